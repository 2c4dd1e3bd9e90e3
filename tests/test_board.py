"""spp.mpy on real MicroPython: its size, its heap, and the same answers as on CPython."""

import functools
import gzip
import json
import math
import re
from datetime import datetime

import micropython
import pytest
import rinex
import sample
import simulator
import stations
from support import PERFECT, ROOT, command, library, nav, obs, program, replaced, written, zipped
from test_packing import ENCODINGS, PACKERS


def assert_same_position(folder, *words, heap_kib=2048):
    words = *words, "--format", "json"
    done = micropython.command(folder, *words, heap_kib=heap_kib)
    assert done.status == 0, done.err + done.out
    board, desktop = json.loads(done.out), json.loads(command(*words).out)
    assert math.dist(board["xyz"], desktop["xyz"]) < 0.02
    for key in "solved", "satellites", "warnings", "station":
        assert board[key] == desktop[key]
    assert board["moving"] is False


def test_the_compiled_file_fits(tmp_path):
    assert micropython.compiled(tmp_path).stat().st_size <= 64 * 1024


def test_the_source_runs_too(tmp_path):
    program("micropython")
    code = f"import sys; sys.path.insert(0, {str(ROOT)!r}); import spp; print(spp.__file__)"
    done = micropython.script(tmp_path, code + f"; spp.main({list(map(str, sample.FILES))})")
    assert done.out.startswith(str(ROOT / "spp.py")) and "240 of 240 solved" in done.out


def sky_apart(page):
    """Return a report without its sky's dots, and the dots, which come in a dict's order."""
    dots = re.search(r'(?s)<b>Sky.*? d="(.*?)"', page)[1]
    points = [(float(x), float(y)) for x, y in re.findall(r"M(\S+) (\S+?)h", dots)]
    return replaced(page, dots, ""), points


@pytest.mark.parametrize("form", ["text", "csv", "pos", "nmea", "gpx", "kml", "html"])
def test_every_output(tmp_path, form):
    words = *sample.FILES, "--end", "15:20", "--format", form
    assert micropython.command(tmp_path, *words, "-o", "out") == (0, "", "")
    board, desktop = (tmp_path / "out").read_bytes().decode(), command(*words).out
    if form == "html":
        (board, ours), (desktop, theirs) = map(sky_apart, (board, desktop))
        assert len(ours) == len(theirs) > 20
        assert all(min(math.dist(dot, other) for other in ours) < 0.15 for dot in theirs)
    course_at_rest, checksum, number = r"[\d.]+(?=,\d{6},,,A)", r"\*..", r"-?\d+(?:\.\d+)?"
    texts = [re.sub(f"{course_at_rest}|{checksum}", "", text) for text in (board, desktop)]
    assert re.sub(f"{number}| ", "", texts[0]) == re.sub(f"{number}| ", "", texts[1])
    ours, theirs = (re.findall(number, text) for text in texts)
    assert len(ours) == len(theirs) > 20
    for a, b in zip(ours, theirs):
        decimals = len(b.partition(".")[2])
        last_digits = 30 if decimals > 2 else 1.01 if decimals else 0
        assert abs(float(a) - float(b)) <= last_digits * 10**-decimals


def test_every_model_and_system(tmp_path):
    scene = simulator.NOISY.but(systems="GECJ", count=20, interval_s=60)
    maps = rinex.ionex(datetime(2024, 1, 10, 14), simulator.tropical_tecu, 2)
    files = written(tmp_path, obs(scene), nav(scene, 4.0), maps)
    words = (
        *files,
        "--compare",
        "--window=600",
        "--mapping=herring",
        "--datum=sad69",
        "--format=json",
    )
    board, desktop = (
        json.loads(d.out) for d in (micropython.command(tmp_path, *words), command(*words))
    )
    assert len(board["comparison"]) == 11
    for ours, theirs in zip(board["comparison"], desktop["comparison"]):
        assert math.dist(ours["xyz"], theirs["xyz"]) < 0.02


@pytest.mark.parametrize("packer", [name for name in PACKERS if "bzip2" not in name])
def test_packed_files(tmp_path, packer):
    contents = library("hatanaka").rnx2crx(obs().encode()), nav().encode()
    assert_same_position(tmp_path, *written(tmp_path, *map(PACKERS[packer], contents)))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(tmp_path, encoding):
    texts = obs(version=2.11), nav(version=2.11)
    assert_same_position(tmp_path, *written(tmp_path, *map(ENCODINGS[encoding], texts)))


def test_latin_1_and_a_cut_gzip_file(tmp_path):
    raw = gzip.compress(obs().replace("SIMU", "Belé").encode("latin-1"))
    done = micropython.command(tmp_path, *written(tmp_path, raw[:-400], nav()))
    assert done.status == 0 and "Belé" in done.out and "cut short" in done.err


def test_standard_input_errors_and_a_full_heap(tmp_path):
    nav_file, packed = written(tmp_path, nav(), PACKERS["bzip2"](obs().encode()))
    assert "12 of 12" in micropython.command(tmp_path, "-", nav_file, stdin=obs().encode()).out
    for words, status, said in [
        (["absent"], 1, "absent"),
        ([packed, nav_file], 1, "bzip2"),
        (["--iono", "x"], 2, "klobuchar"),
    ]:
        done = micropython.command(tmp_path, *words)
        assert done.status == status and said in done.err and "Traceback" not in done.err
    done = micropython.command(tmp_path, *sample.FILES, "--compare", heap_kib=160)
    assert (done.status, done.out) == (1, "") and "--iono klobuchar" in done.err


def test_the_example_in_the_docs(tmp_path):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/boards.md").read_text("utf-8"), re.S
    )
    (tmp_path / "sample.nav").write_bytes(sample.FILES[1].read_bytes())
    done = micropython.script(tmp_path, example, heap_kib=200)
    assert [float(word) for word in done.out.split()[:2]] == pytest.approx([-22, -47.9], abs=1e-4)


def test_a_tight_heap_asks_for_a_new_import_before_another_command(tmp_path):
    words = [*map(str, written(tmp_path, obs(PERFECT), nav())), "--iono", "klobuchar"]
    code = f"import spp; print(spp.main({words}), spp.main({words}))"
    done = micropython.script(tmp_path, code, heap_kib=160)
    assert done.out.endswith("0 1\n") and "import it again" in done.err


@functools.lru_cache
def files_of_every_kind():
    """Return observations, navigation and products, by the names that the test below uses."""
    maps = rinex.ionex(datetime(2024, 1, 10, 14), simulator.tropical_tecu, 2, lons=(-90, 0))
    return {
        "obs": obs(),
        "obs2": obs(version=2.11),
        "crx": library("hatanaka").rnx2crx(obs().encode()),
        "obs.Z.gz": gzip.compress(library("ncompress").compress(obs().encode())),
        "obs.zip": zipped(obs().encode()),
        "code": replaced(obs(), "L1C", "L5Q"),
        "nav": nav(),
        "sp3": rinex.sp3(simulator.precise(PERFECT)),
        "clk": rinex.clocks(simulator.precise(PERFECT, 300, 600)),
        "maps": maps,
    }


@pytest.mark.parametrize(
    "line",
    [f"obs nav --format {form}" for form in "text json html csv pos nmea gpx kml".split()]
    + [f"obs nav maps --iono {iono}" for iono in "klobuchar slab ionex dual none".split()]
    + [f"obs nav --compare --format {form}" for form in "text json html csv".split()]
    + [f"{name} nav --format json" for name in ["obs2", "crx", "obs.Z.gz", "obs.zip", "code maps"]]
    + [
        "obs nav sp3 clk --iono none --format json",
        "obs nav --window 120 --reference -22,-47.9,850 --datum sad69 --format json",
        "obs nav --interval 60 --start 15:01 --mapping herring -o /dev/stdout",
    ],
)
def test_no_command_calls_a_part_that_was_unloaded(tmp_path, line):
    for name, content in files_of_every_kind().items():
        written(tmp_path, content)[0].rename(tmp_path / name)
    code = f"import spp, sys; print(spp.main({line.split()}), 'spp' in sys.modules)"
    roomy = micropython.script(tmp_path, code)
    tight = micropython.script(tmp_path, "ballast = bytes(1200000); " + code)
    assert roomy.out.endswith("0 True\n")
    assert (tight.out, tight.err) == (roomy.out.replace("0 True\n", "0 False\n"), roomy.err)


def test_the_names_leave_room_in_the_string_pools(tmp_path):
    """The pools hold 620. A run adds 25, and a build with fewer modules 21 more."""
    done = micropython.script(tmp_path, "import spp, micropython; micropython.qstr_info()")
    assert int(re.search(r"n_qstr=(\d+)", done.out)[1]) <= 620 - 25 - 21


@pytest.mark.parametrize("count", [120, 1200])
def test_ten_times_the_epochs_need_no_more_heap(tmp_path, count):
    scene = simulator.NOISY.but(count=count, interval_s=3600 / count)
    files = written(tmp_path, obs(scene), nav(scene))
    assert_same_position(tmp_path, *files, "--iono", "klobuchar", heap_kib=160)


@pytest.mark.parametrize(
    "name, keys, iono, heap_kib, end",
    [
        ("chpi_2004_001", ("obs", "nav"), "klobuchar", 160, "24:00"),
        ("chpi_2004_001", ("obs", "nav", "precise"), "carrier", 200, "24:00"),
        ("esbc_2020_177", ("obs", "nav"), "klobuchar", 160, "07:00"),
        ("bele_2024_010", (), "carrier", 256, "07:00"),
    ],
)
def test_real_days_in_a_boards_heap(tmp_path, name, keys, iono, heap_kib, end):
    """The last two would take minutes in full, which the benchmark gives them."""
    files = stations.plain(name, *keys) if keys else stations.stored(name)
    options = "--systems", "G", "--iono", iono, "--end", end
    assert_same_position(tmp_path, *files, *options, heap_kib=heap_kib)
