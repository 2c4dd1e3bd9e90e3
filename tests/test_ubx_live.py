"""A u-blox's output as it arrives: through pipes, pseudo-terminals and boards' ports."""

import contextlib
import gc
import io
import itertools
import json
import math
import os
import random
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time
import tracemalloc

import pytest
import rtcm
import ubx
from support import ROOT, VACUUM, command, library, nav, stream, written
from test_ubx import OTHERS, SCENE, epochs_of, log_of, with_pages

import spp

PAGE = (ROOT / "docs/receivers.md").read_text(encoding="utf-8")
PATIENCE_S = 120  # for what should come at once; it only keeps a failure from hanging
FIRST = 18  # the epoch by which subframes 1 to 3 have come
WORDS = ["--iono", "none", "--tropo", "none"]


class Port:
    """A board's serial port, which gives a few bytes or None, and must not be read to its end."""

    def __init__(self, parts, most=300):
        self.parts, self.most, self.rest = iter(parts), most, b""
        self.draw = random.Random(1)
        self.count = 0  # of the parts that have been begun

    def read(self, size):
        if self.draw.random() < 0.002:
            return None
        if not self.rest:
            self.rest = next(self.parts, None)
            assert self.rest is not None, "it would wait for ever"
            self.count += 1
        size = min(size, self.draw.randint(1, self.most))
        block, self.rest = self.rest[:size], self.rest[size:]
        return block


def parts_of(scene=SCENE, **more):
    return [ubx.log([epoch], **more) for epoch in epochs_of(scene)]


@pytest.mark.parametrize("old", [False, True])
def test_each_fix_comes_with_its_last_byte_from_the_first_that_has_orbits(old):
    port = Port(parts_of(old=old))
    for i, fix in zip(range(FIRST, 64), spp.fixes(port, **VACUUM)):
        assert (port.count, port.rest) == (i + 1, b"")
        assert math.dist(fix.xyz, SCENE.xyz) < 0.005
    assert port.count == 64


def test_end_stops_a_stream_without_another_read():
    found = spp.solve(Port(parts_of()[:41]), end="+40", **VACUUM)
    assert (found.epochs, found.solved) == (41, 41 - FIRST)
    assert math.dist(found.xyz, SCENE.xyz) < 0.005


def test_every_systems_orbits_come_through_a_port():
    port = Port(parts_of(SCENE.but(systems="GECJR"), between=OTHERS))
    found = spp.solve(port, end="+63", **VACUUM)
    assert found.systems == "GECJR" and math.dist(found.xyz, SCENE.xyz) < 0.05


def test_a_navigation_file_gives_a_stream_fixes_from_the_start():
    assert spp.solve(Port(parts_of()), stream(nav(SCENE)), end="+5").solved == 6


def test_a_stream_that_never_has_orbits_says_so():
    with pytest.raises(spp.Error, match="RXM-SFRBX"):
        spp.solve(Port([with_pages(epochs_of(), lambda page: [])]), end="+60")


def test_an_endless_stream_of_nmea_is_given_up():
    with pytest.raises(spp.Error, match="switch on"):
        spp.solve(Port(itertools.repeat(ubx.NMEA * 9)))


def test_a_port_that_fails_gives_the_result_so_far():
    def unplugged():
        yield from parts_of()
        raise OSError(5, "Input/output error")

    found = spp.solve(Port(unplugged()), **VACUUM)
    assert found.solved == 64 - FIRST and "cut short" in " ".join(found.warnings)


def test_memory_stays_flat():
    """Two days pass, with bursts of epochs that are long enough for new orbits."""

    def receiver():
        for hour in range(0, 48, 3):
            start = SCENE.start.replace(day=11 + hour // 24, hour=hour % 24)
            yield ubx.log(ubx.epochs(SCENE.but(start=start, count=12, interval_s=6)))

    parts, used = list(receiver()), []
    tracemalloc.start()
    try:
        port = Port(parts)
        for fix in spp.fixes(port, end=f"+{45 * 3600 + 66}"):
            if fix.time.endswith("01:06"):
                gc.collect()
                used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert len(used) == 16
    assert max(used[12:]) < max(used[8:12]) + 2000


# The command


@contextlib.contextmanager
def terminal():
    """Yield the two ends of a pseudo-terminal, as the system makes it: it edits and echoes."""
    ends = os.openpty() if hasattr(os, "openpty") else pytest.skip("no pseudo-terminals")
    with open(ends[0], "r+b", 0) as far, open(ends[1], "r+b", 0) as near:
        yield far, near


@contextlib.contextmanager
def running(*words, **more):
    """Start the command as a service would: with no terminal of its own."""
    more = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **more}
    words = [sys.executable, ROOT / "spp.py", *words, *WORDS]

    def restore():  # the tests may be run with these ignored, as by nohup
        for number in signal.SIGINT, signal.SIGHUP:
            signal.signal(number, signal.SIG_DFL)

    with subprocess.Popen(
        words, bufsize=0, start_new_session=True, preexec_fn=restore, **more
    ) as child:
        watchdog = threading.Timer(PATIENCE_S, child.kill)
        watchdog.start()
        try:
            yield child
        finally:
            watchdog.cancel()
            child.kill()


def await_raw_mode(near, child):
    termios = library("termios")
    while termios.tcgetattr(near)[3] & termios.ICANON:
        assert child.poll() is None
        time.sleep(0.01)


def dribble(far, content):
    draw = random.Random(1)
    while content:
        content = content[far.write(content[: draw.randint(1, 40)]) :]
        time.sleep(0.0001)


@pytest.mark.parametrize("by_path", [False, True])
def test_a_pseudo_terminal_that_dribbles_gives_each_row_at_once(by_path):
    with terminal() as (far, near):
        name, stdin = (os.ttyname(near.fileno()), None) if by_path else ("-", near)
        with running(name, "--format", "csv", "--end", "+24", stdin=stdin) as child:
            await_raw_mode(near, child)
            parts = parts_of(between=ubx.NMEA)
            dribble(far, b"".join(parts[:FIRST]))
            for i in range(FIRST, 25):
                dribble(far, parts[i])
                assert i > FIRST or child.stdout.readline().startswith(b"time,")
                when, *xyz = child.stdout.readline().decode().split(",")[:4]
                assert when == f"2024-01-10T15:00:{i}"
                assert math.dist(map(float, xyz), SCENE.xyz) < 0.005
            assert child.wait() == 0 and b"damaged" not in child.stderr.read()
            assert not select.select([far], [], [], 0)[0], "the receiver got an echo"


def test_a_terminal_shows_what_is_awaited():
    undated = epochs_of()[0]._replace(week=0)
    stages = [
        (b"RXM-RAWX", itertools.repeat(ubx.NMEA * 9)),
        (b"date", itertools.repeat(undated.rawx())),
        (b"0 with orbits", (epoch.rawx() for epoch in epochs_of())),
    ]
    with terminal() as (far, near), running("-", stdin=subprocess.PIPE, stderr=near) as child:
        for awaited, parts in stages:
            shown, patience = b"", time.monotonic() + 30
            while awaited not in shown:
                assert time.monotonic() < patience, shown[-200:]
                child.stdin.write(next(parts))
                if select.select([far], [], [], 0.2)[0]:
                    shown += far.read(999)


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_ctrl_c_prints_the_result_so_far(stop):
    """The receiver sends more than a pipe holds, so the first epochs have been read."""
    with running("-", "--format", "json", stdin=subprocess.PIPE) as child:
        with open(child.stdin.fileno(), "wb", closefd=False) as pipe:
            pipe.write(log_of() + ubx.NMEA * 10_000)
        child.send_signal(getattr(signal, stop))
        found = json.loads(child.stdout.read())
        assert child.wait() == 130
    assert found["solved"] == 64 - FIRST and math.dist(found["xyz"], SCENE.xyz) < 0.005


def test_ctrl_c_before_any_fix_says_why_there_is_none():
    with running("-", stdin=subprocess.PIPE) as child:
        with open(child.stdin.fileno(), "wb", closefd=False) as pipe:
            pipe.write(b"".join(parts_of()[:3]) + ubx.NMEA * 10_000)
        child.send_signal(signal.SIGINT)
        assert child.wait() == 130
        said = child.stderr.read()
    assert b"lack orbits" in said and b"RXM-SFRBX" in said and b"Traceback" not in said


def test_ctrl_c_in_mid_epoch_still_leaves_a_whole_file(tmp_path, monkeypatch, request):
    def interrupted_fix(*given):
        made = fix(*given)
        if made.time.endswith(":30"):
            signal.raise_signal(signal.SIGINT)
        return made

    fix, handler = spp._Run.fix, signal.default_int_handler
    before = signal.signal(signal.SIGINT, handler)  # a shell has it ignored in the background
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(spp._Run, "fix", interrupted_fix)
    monkeypatch.setattr(sys, "stdin", Port(parts_of()))
    assert command("-", "-o", tmp_path / "track.gpx").status == 130
    text = (tmp_path / "track.gpx").read_text()
    assert text.count("<trkpt") == 31 - FIRST and text.rstrip().endswith("</gpx>")
    assert signal.getsignal(signal.SIGINT) is handler


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def hurried(monkeypatch):
    """Make a fifth of a second pass whenever the clock is read, and waits end at once."""
    monkeypatch.setattr(time, "time", itertools.count(time.time(), 0.2).__next__)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)


def on_a_screen(monkeypatch, port, *words):
    """Run the command on a port. Return its status, its output, and each line that was shown."""
    monkeypatch.setattr(sys, "stdin", port)
    monkeypatch.setenv("COLUMNS", "80")
    out, screen = io.StringIO(), Screen()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(screen):
        status = spp.main(["-", *words])
    return status, out.getvalue(), [line.strip() for line in screen.getvalue().split("\r")]


class Silent(Port):
    """A port that has nothing more to give after its parts."""

    def __init__(self, parts):
        super().__init__(parts)
        self.patience = iter(range(5000))

    def read(self, size):
        assert next(self.patience, None) is not None, "it would wait for ever"
        return next(self.parts, None)


def test_a_terminal_shows_the_position_radii_satellites_and_time_at_the_mark(monkeypatch, hurried):
    status, _, lines = on_a_screen(monkeypatch, Silent(parts_of()), "--end=+63", *WORDS)
    pattern = r"(\S+) (\S+) (\S+) m +95%: (\S+) m H, (\S+) m V +(\d+) sats +0:(\d\d)"
    rows = [list(map(float, m.groups())) for m in map(re.compile(pattern).fullmatch, lines) if m]
    above = [s for s in epochs_of()[-1].signals if s.strength > 38]  # 10° gives 38.4
    assert status == 0 and len(rows) > 5
    for lat, lon, height, horizontal, vertical, satellites, _ in rows:
        assert (lat, lon, height) == (SCENE.lat_deg, SCENE.lon_deg, SCENE.height_m)
        assert 0 < horizontal < vertical and len(above) <= satellites <= len(
            epochs_of()[-1].signals
        )
    seconds = [row[-1] for row in rows]
    assert seconds == sorted(set(seconds)) and seconds[0] < 5 < 40 < seconds[-1] <= 63 - FIRST


def test_a_silent_port_says_that_it_is_waiting_until_the_end(monkeypatch, hurried):
    status, out, lines = on_a_screen(monkeypatch, Silent([]), "--end=+20")
    assert "spp: waiting: no data has come yet" in lines
    assert (status, out) == (1, "") and "no usable data came" in lines[-1]


@pytest.mark.parametrize("after", [[], itertools.repeat(ubx.NMEA)], ids=["silence", "nmea"])
def test_end_stops_a_stream_whose_raw_messages_have_stopped(monkeypatch, hurried, after):
    port = Silent(itertools.chain(parts_of()[:41], after))
    status, out, lines = on_a_screen(monkeypatch, port, "--end=+60", "--format=json", *WORDS)
    found = json.loads(out)
    assert (status, found["solved"]) == (0, 41 - FIRST) and "--end" in "".join(found["warnings"])
    assert "spp: waiting: no measurements are coming" in lines


def test_a_terminal_on_which_seeking_succeeds_is_live():
    """As on macOS before 2025. The position moves, and the bytes do not."""

    class Seekable(Port):
        position = 0

        def isatty(self):
            return True

        def fileno(self):
            return near.fileno()

        def seek(self, offset, whence=0):
            self.position = offset + (self.position if whence else 0)
            return self.position

    termios = library("termios")
    with terminal() as (_, near):
        assert spp.solve(Seekable(parts_of()), end="+40", **VACUUM).solved == 41 - FIRST
        assert not termios.tcgetattr(near)[3] & termios.ECHO


# --save


def test_save_has_every_byte_before_the_next_is_read_and_adds_to_a_file(tmp_path):
    def parts():
        for i, part in enumerate(sent):
            assert path.read_bytes() == b"earlier" + b"".join(sent[:i])
            yield part

    (path,), sent = written(tmp_path, b"earlier"), parts_of(between=OTHERS)[:41]
    sent[40] = parts_of()[40]
    assert spp.solve(Port(parts()), end="+40", save=path, **VACUUM).solved == 41 - FIRST
    assert path.read_bytes() == b"earlier" + b"".join(sent)


def test_what_a_killed_run_saved_gives_the_mark(tmp_path):
    path, content = tmp_path / "saved.ubx", log_of()
    with running("-", "--format=csv", "--save", path, stdin=subprocess.PIPE) as child:
        with open(child.stdin.fileno(), "wb", closefd=False) as pipe:
            pipe.write(content)
        assert any(line.startswith(b"2024-01-10T15:01:03") for line in child.stdout)
        child.kill()
    assert path.read_bytes() == content
    assert math.dist(spp.solve(path, **VACUUM).xyz, SCENE.xyz) < 0.005


def test_save_takes_only_the_live_source_and_is_said_to_be_ignored_without_one(tmp_path):
    path, (log, orbits) = tmp_path / "saved.ubx", written(tmp_path, log_of(), nav(SCENE))
    assert "--save is ignored" in command(log, "--save", path).err and not path.exists()
    spp.solve(orbits, Port(parts_of()[:6]), end="+5", save=path)
    assert path.read_bytes() == b"".join(parts_of()[:6])


@pytest.mark.parametrize("words", ["file1", ".", "absent/a.ubx", "a.csv -o ./a.csv"])
def test_save_refuses_an_input_the_output_and_what_cannot_be_written(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", Port(parts_of()))
    (orbits,) = written(tmp_path, nav(SCENE))
    done = command("-", orbits, "--end=+5", "--save", *words.split())
    assert done.status == 2 and "--save" in done.err
    assert list(tmp_path.iterdir()) == [orbits] and orbits.read_text() == nav(SCENE)


def test_a_run_goes_on_when_saving_fails(tmp_path):
    def parts():
        yield from parts_of()[:20]
        folder.rename(tmp_path / "unplugged")
        yield from parts_of()[20:]

    folder = tmp_path / "stick"
    folder.mkdir()
    found = spp.solve(Port(parts()), end="+40", save=folder / "a.ubx", **VACUUM)
    assert found.solved == 41 - FIRST and "not saved" in "".join(found.warnings)


# The page for makers


@pytest.mark.parametrize("log", [log_of, rtcm.log], ids=["ubx", "rtcm"])
def test_the_asyncio_example_follows_a_receiver_over_tcp(tmp_path, log):
    (example,) = [
        code for code in re.findall(r"```python\n(.*?)```", PAGE, re.S) if "async" in code
    ]
    (tmp_path / "follow.py").write_text(example)
    content = log(SCENE)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        words = [sys.executable, tmp_path / "follow.py", *map(str, server.getsockname())]
        settings = {**os.environ, "PYTHONPATH": str(ROOT)}
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=settings) as child:
            with server.accept()[0] as connection:
                connection.sendall(content)
            *rows, mark = child.communicate(timeout=PATIENCE_S)[0].splitlines()
    receiver = spp.Receiver()
    assert rows == [f"{f.time} {f.lat} {f.lon} {f.height}" for f in receiver.feed(content)]
    found = receiver.solution()
    assert len(rows) >= 64 - FIRST and mark == f"mark {found.lat} {found.lon} {found.height}"
    assert child.returncode == 0


def test_pyubx2_reads_the_pages_configuration_messages():
    rows = re.findall(r"\| (RXM-\w+) \| `(.*)` \|", PAGE)
    assert len(rows) == 4
    pyubx2 = library("pyubx2")
    for name, text in rows:
        message = pyubx2.UBXReader.parse(bytes.fromhex(text), msgmode=pyubx2.SET)
        wanted = bytes([2, getattr(ubx, name[4:]), 1])
        assert (message.identity, message.payload) == ("CFG-MSG", wanted)
