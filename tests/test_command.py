"""The command line: what people type, exit statuses, -o, pipes and the terminal."""

import itertools
import json
import os
import signal
import subprocess
import sys
import threading

import pytest
import rinex
import sample
from fieldwork import WORDS, warned
from support import PERFECT, ROOT, command, epochs_of, nav, obs, replaced, written

import spp

SPP = [sys.executable, str(ROOT / "spp.py")]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes, links or terminals")


@pytest.fixture
def files(tmp_path):
    return written(tmp_path, obs(), nav())


def result(*words):
    done = command(*words, "--format", "json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_help_fits_a_screen_names_every_option_and_ends_with_examples():
    lines = command("--help").out.splitlines()
    assert len(lines) < 36 and max(map(len, lines)) < 90 and lines[-1].startswith("  spp ")
    options = command("--no-such", "option").err.split("there are ")[1].split()
    options.remove("--details,")  # only the API has a use for it
    assert {name.strip(",") for name in options} <= {line.split()[0] for line in lines if line}
    assert command("--version") == (0, f"spp {spp.__version__}\n", "")


def test_spellings_that_people_use(files):
    assert (
        result(*files, "--iono=dual")["iono"] == result("--IONO", "DUAL", *files)["iono"] == "dual"
    )
    assert result(*files, "--pressure", "1013,2") == result(*files, "--pressure=1013.2")
    assert result(*files, "--systems", "g,e")["systems"] == "G"
    for point in "-22,-47.9,850", "-22, -47.9, 850", "-22;-47,9;850", "header":
        found = result(*files, "--iono", "none", "--tropo", "none", "--reference", point)
        assert found["deviation"]["spatial"] < 0.005


@pytest.mark.parametrize(
    "words, said",
    [
        (["--iona", "slab"], "--iono"),
        (["--iono", "klobucher"], "none|klobuchar"),
        (["--iono"], "none|klobuchar"),
        (["--pressure", "101325"], "hPa"),
        (["--pressure", "101.3"], "hPa"),
        (["--temperature", "293"], "Celsius"),
        (["--mask", "nan"], "degrees"),
        (["--window", "0"], "--window"),
        (["--window", "1.5"], "--window"),
        (["--systems", "GS"], "GECJR"),
        (["--start", "2024-02-30T10:00"], "2024-01-10T15:00"),
        (["--end", "yesterday"], "--end"),
        (["--reference", "1,2"], "X,Y,Z"),
        (["--reference", "4000,4000,4000"], "X,Y,Z"),
        (["--compare=no"], "--compare"),
        (["--format", "gpx", "--datum", "sad69"], "WGS 84"),
        (["-o", "out.docx"], "json|csv"),
        (["-o"], "usage"),
    ],
)
def test_a_wrong_call_says_what_would_be_right(files, words, said):
    done = command(*files, *words)
    assert (done.status, done.out) == (2, "")
    assert said in done.err and done.err.count("\n") <= 2


def test_no_files_is_a_wrong_call_and_no_epochs_is_a_failure(files):
    assert command().status == 2
    done = command(*files, "--start", "20:00")
    assert done.status == 1 and "between --start and --end" in done.err


def test_warnings_go_to_standard_error(tmp_path):
    done = command(*written(tmp_path, obs(), nav(klobuchar=())), "--format", "csv")
    assert done.status == 0 and "Klobuchar" in done.err and "Klobuchar" not in done.out


@pytest.mark.parametrize(
    "name, start",
    [
        ("a.JSON", "{"),
        ("a.csv", "time,"),
        ("a.txt", "Station"),
        ("a", "Station"),
        ("a.htm", "<!DOC"),
    ]
    + [("a.pos", "%"), ("a.nmea", "$GP"), ("a.gpx", "<?xml"), ("a.kml", "<?xml")],
)
def test_the_ending_picks_the_format(files, tmp_path, name, start):
    assert command(*files, *WORDS, "-o", tmp_path / name) == (0, "", "")
    assert (tmp_path / name).read_text(encoding="utf-8").startswith(start)


def test_several_outputs_are_each_what_it_would_be_alone(files, tmp_path):
    names = [f"a.{ending}" for ending in "html csv marks json gpx kml geojson satellites".split()]
    words = [word for name in names for word in ("-o", tmp_path / name)]
    done = command(*files, *WORDS, *words, "-o", "-")
    assert done == command(*files, *WORDS)
    for name in names:
        alone = command(*files, *WORDS, "--format", name[2:]).out
        assert (tmp_path / name).read_text("utf-8") == alone


@pytest.mark.parametrize(
    "words",
    [
        ["-o", "a.csv", "-o", "a.csv"],
        ["-o", "a.csv", "-o", "./a.csv"],
        ["-o", "a.csv", "-o", "b.txt", "--format=json"],
        ["-o", "a.csv", "-o", "b.docx"],
        ["-o", "a.csv", "-o", "b.gpx", "--datum=sad69"],
        ["-o", "a.csv", "-o", "file1"],
    ],
    ids=" ".join,
)
def test_outputs_that_conflict_are_refused_and_none_is_written(files, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    assert command(*files, *words).status == 2
    assert sorted(tmp_path.iterdir()) == files


@pytest.mark.parametrize("form", "txt html csv marks json pos nmea gpx kml geojson".split())
def test_an_output_in_the_input_folder_can_be_written_again(files, tmp_path, form):
    path = tmp_path / f"result.{form}"
    assert command(tmp_path, *WORDS, "-o", path) == (0, "", "")
    first = path.read_bytes()
    assert command(tmp_path, *WORDS, "-o", path).status == 0
    assert path.read_bytes() == first


@pytest.mark.parametrize(
    "form, option",
    [
        ("marks", "--compare"),
        *itertools.product(["marks", "gpx", "kml", "csv", "pos", "nmea"], ["--window=60"]),
        *itertools.product(["marks", "gpx", "csv"], ["--reference=header"]),
        ("csv", "--notes=notes.csv"),
    ],
)
def test_an_option_that_no_output_shows_is_warned_of(files, tmp_path, monkeypatch, form, option):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.csv").write_text("mark,name\nSIMU,Well\n")
    words, name = (*files, *WORDS, option, "-o", f"a.{form}"), option.split("=")[0]
    done = command(*words)
    assert done.status == 0 and warned(done.err.splitlines(), name, "ignored")
    done = command(*words, "-o", "b.json")
    assert done.status == 0 and name not in done.err


@posix
def test_an_input_is_never_overwritten(files, tmp_path):
    (tmp_path / "link").symlink_to(files[1])
    for path in files[0], tmp_path / "." / files[1].name, tmp_path / "link":
        assert command(*files, "-o", path).status == 2
    assert [path.read_text() for path in files] == [obs(), nav()]


def test_a_failed_run_leaves_the_output_as_it_was(tmp_path):
    late_failure = obs() + "x" * 9000
    paths = written(tmp_path, late_failure, nav())
    for name in "out.csv", "out.csv.part":
        (tmp_path / name).write_text("precious")
    assert command(*paths, "-o", tmp_path / "out.csv").status == 1
    assert {path.read_text() for path in tmp_path.glob("out*")} == {"precious"}
    assert "absent" in command(*sample.FILES, "-o", tmp_path / "absent" / "out.csv").err


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    text = replaced(obs(), "SIMU     ", "\x1b[2J\x07\x9bEvil")
    paths = written(tmp_path, text, nav())
    said = command(*paths).out + command(tmp_path / "\x1b[2J").err
    assert "Evil" in said and not set(said) & set("\x1b\x07\x9b")


def test_a_terminal_without_accents(files):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*SPP, *files, *WORDS], capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"") and b"+-" in done.stdout


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_each_fix_from_standard_input_is_written_as_soon_as_it_is_solved(files, version):
    words = [*SPP, "-", files[1], "--format", "csv"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        watchdog = threading.Timer(60, child.kill)
        watchdog.start()
        child.stdin.write(rinex.observation_header(PERFECT, version))
        for i, (when, values) in enumerate(epochs_of(PERFECT)[:3]):
            child.stdin.write(rinex.epoch_text(when, values, version))
            child.stdin.flush()
            assert i or child.stdout.readline().startswith("time,")
            assert child.stdout.readline().startswith(when.isoformat())
        watchdog.cancel()
    assert child.returncode == 0


@posix
def test_a_closed_pipe_ends_quietly():
    read_end, write_end = os.pipe()
    os.close(read_end)
    words = [*SPP, *sample.FILES, "--format", "csv"]
    done = subprocess.run(words, stdout=write_end, stderr=subprocess.PIPE)
    os.close(write_end)
    assert done.stderr == b""


@posix
def test_ctrl_c_ends_quietly(files):
    def let_it_through():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    words = [*SPP, "-", files[1], "--format", "csv"]
    with subprocess.Popen(words, **pipes, preexec_fn=let_it_through) as child:
        child.stdin.write(obs().encode())
        child.stdin.flush()
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert (child.wait(60), child.stderr.read()) == (130, b"")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(files, monkeypatch, capsys, terminal):
    ticks = iter(range(10**6))
    monkeypatch.setattr("time.time", lambda: 2 * next(ticks))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert spp.main(files) == 0
    assert ("at 2024-01-10T15:05:00\r" in capsys.readouterr().err) == terminal
