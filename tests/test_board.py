"""spp.mpy on real MicroPython: its size, its heap, and the same answers as on CPython."""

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
import ubx
from support import ROOT, command, library, nav, obs, program, without_waypoints, written
from test_packing import ENCODINGS, PACKERS
from test_parts import FILES

import spp


def assert_same_position(folder, *words, heap_kib=2048):
    words = *words, "--format", "json"
    done = micropython.command(folder, *words, heap_kib=heap_kib)
    assert done.status == 0, done.err + done.out
    board, desktop = json.loads(done.out), json.loads(command(*words).out)
    assert math.dist(board["xyz"], desktop["xyz"]) < 0.02
    for key in "solved", "satellites", "warnings", "station":
        assert board[key] == desktop[key]
    assert board["moving"] is False


def assert_fits(folder, *words, limit_kib, needed_kib):
    """Run in the heap that is known to be needed. Missing the limit is an expected failure."""
    assert_same_position(folder, *words, heap_kib=needed_kib)
    if micropython.command(folder, *words, "--format", "json", heap_kib=limit_kib).status:
        pytest.xfail(f"it needs up to {needed_kib} KiB of heap, and the limit is {limit_kib}")


# Each copy's limit and its known size, in KiB. The cut copies miss their limits.
SIZES = [("kernel", 26, 27), ("kernel,ubx", 36, 39), ("kernel,ubx,carrier", 56, 62.5)]
SIZES += [("none", 58.9, 64), ("carrier", 72.5, 77.5), ("", 108, 108)]


@pytest.mark.parametrize("parts, limit_kib, known_kib", SIZES)
def test_the_compiled_file_does_not_grow_unnoticed(tmp_path, parts, limit_kib, known_kib):
    """Each KiB takes one and a half of a Pico's heap, which the uncut file nearly fills."""
    size_kib = micropython.compiled(tmp_path, parts).stat().st_size / 1024
    assert size_kib <= known_kib
    if size_kib > limit_kib:
        pytest.xfail(f"it has {size_kib:.1f} KiB, and the limit is {limit_kib}")


@pytest.mark.parametrize("flags", [[], ["-X", f"heapsize={2048 - 20}k"]], ids=["plain", "spare"])
def test_the_uncut_file_compiles_in_mpy_crosss_own_heap_with_room_to_spare(flags):
    assert micropython.mpy_of((ROOT / "spp.py").read_bytes(), "-O3", *flags)


def test_the_uncut_file_solves_plain_rinex(tmp_path):
    micropython.compiled(tmp_path, "")
    assert_same_position(tmp_path, *sample.FILES, "--iono", "carrier", heap_kib=400)


@pytest.mark.parametrize(
    "words, part",
    [
        ("--iono dual-carrier", "dual_carrier"),
        ("--iono ionex", "maps"),
        *((f"--iono {model}", "thesis") for model in ("slab", "cosine", "pierce")),
        ("--fit pooled", "thesis"),
        ("--compare", "compare"),
        ("--max-satellites 12", "roster"),
        ("--format marks", "tables"),
    ],
)
def test_the_uncut_file_names_the_part_for_an_option_that_it_leaves_out(tmp_path, words, part):
    micropython.compiled(tmp_path, "")
    done = micropython.command(tmp_path, *sample.FILES, *words.split())
    assert done.status == 2 and f"--keep {part}" in done.err


@pytest.mark.parametrize("kind", ["gzip", "zip", "IONEX"])
def test_the_uncut_file_names_the_part_for_a_file_that_it_cannot_read(tmp_path, kind):
    micropython.compiled(tmp_path, "")
    make, part = FILES[kind]
    done = micropython.command(tmp_path, *sample.FILES, *written(tmp_path, make()))
    assert done.status == 1 and f"--keep {part}" in done.err


def test_the_uncut_file_names_the_part_for_glonasss_orbits_from_a_ublox(tmp_path):
    micropython.compiled(tmp_path, "")
    scene = ubx.Scene(systems="GR", count=40, interval_s=1)
    done = micropython.command(tmp_path, *written(tmp_path, ubx.log(ubx.epochs(scene))))
    assert done.status == 0 and "--keep ubx_more" in done.err


def test_the_source_runs_too(tmp_path):
    program("micropython")
    code = f"import sys; sys.path.insert(0, {str(ROOT)!r}); import spp; print(spp.__file__)"
    done = micropython.script(tmp_path, code + f"; spp.main({list(map(str, sample.FILES))})")
    assert done.out.startswith(str(ROOT / "spp.py")) and "240 of 240 solved" in done.out


@pytest.mark.parametrize("form", ["text", "csv", "pos", "nmea", "gpx", "kml"])
def test_every_output(tmp_path, form):
    words = *sample.FILES, "--end", "15:20", "--format", form
    assert micropython.command(tmp_path, *words, "-o", "out") == (0, "", "")
    board, desktop = (tmp_path / "out").read_bytes().decode(), command(*words).out
    desktop = without_waypoints(desktop)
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
    assert len(board["comparison"]) == 12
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


def test_records_that_come_twice(tmp_path):
    scene = simulator.NOISY.but(systems="GER", count=3)
    assert_same_position(tmp_path, *written(tmp_path, obs(scene), nav(scene), nav(scene)))


def test_a_record_is_not_taken_for_a_neighbour_that_starts_alike(tmp_path):
    with_others = re.sub(r"(> EPH \w+) LNAV\n(.*\n)", r"\1 CNAV\n\2\g<0>", nav(version=4.0))
    assert with_others.count("CNAV") == with_others.count("> EPH") / 2
    assert_same_position(tmp_path, *written(tmp_path, obs(), with_others))


def test_latin_1_and_a_cut_gzip_file(tmp_path):
    raw = gzip.compress(obs().replace("SIMU", "Belé").encode("latin-1"))
    done = micropython.command(tmp_path, *written(tmp_path, raw[:-400], nav()))
    assert done.status == 0 and "Belé" in done.out and "cut short" in done.err


def test_standard_input_and_errors(tmp_path):
    nav_file, packed = written(tmp_path, nav(), PACKERS["bzip2"](obs().encode()))
    assert "12 of 12" in micropython.command(tmp_path, "-", nav_file, stdin=obs().encode()).out
    for words, status, said in [
        (["absent"], 1, "absent"),
        ([packed, nav_file], 1, "bzip2"),
        (["--iono", "x"], 2, "klobuchar"),
    ]:
        done = micropython.command(tmp_path, *words)
        assert done.status == status and said in done.err and "Traceback" not in done.err


def test_a_full_heap_is_a_clear_message(tmp_path):
    micropython.compiled(tmp_path, "compare,carrier,thesis")
    done = micropython.command(tmp_path, *sample.FILES, "--compare", heap_kib=260)
    assert (done.status, done.out) == (1, "") and "out of memory" in done.err
    assert "--keep" in done.err


def test_running_out_of_stack_is_a_clear_message(tmp_path):
    code = f"""import spp
def dive():
    try:
        return dive()
    except RuntimeError:
        return spp.main({list(map(str, sample.FILES))})
print(dive())"""
    done = micropython.script(tmp_path, code)
    assert done.out == "1\n" and "out of stack" in done.err


def test_a_run_leaves_the_collector_as_it_was(tmp_path):
    code = f"import gc, spp; gc.threshold(51200); spp.solve(*{list(map(str, sample.FILES))})"
    assert micropython.script(tmp_path, code + "; print(gc.threshold())").out == "51200\n"


@pytest.mark.parametrize(
    "parts, spread", [("carrier,tides,lookahead", True), ("carrier,tides", False)]
)
def test_lookahead_spreads_the_fitting_of_orbits_over_epochs(tmp_path, parts, spread):
    micropython.compiled(tmp_path, parts)
    code = f"""import spp
fit, fitted = spp._Orbits.fit, []
spp._Orbits.fit = lambda *given: fitted.append(1) or fit(*given)
for fix in spp.fixes(*{list(map(str, sample.FILES))}):
    print(len(fitted), fix.x, fix.y, fix.z)
    fitted.clear()
"""
    rows = [
        list(map(float, row.split())) for row in micropython.script(tmp_path, code).out.splitlines()
    ]
    assert (max(row[0] for row in rows[1:]) <= 3) is spread
    desktop = [fix.xyz for fix in spp.fixes(*sample.FILES, iono="carrier")]
    assert len(rows) == len(desktop) == 240
    assert max(math.dist(row[1:], xyz) for row, xyz in zip(rows, desktop)) < 0.02


def test_the_example_in_the_docs(tmp_path):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/boards.md").read_text("utf-8"), re.S
    )
    (tmp_path / "sample.nav").write_bytes(sample.FILES[1].read_bytes())
    micropython.compiled(tmp_path, "none")
    done = micropython.script(tmp_path, example, heap_kib=200)
    assert [float(word) for word in done.out.split()[:2]] == pytest.approx([-22, -47.9], abs=1e-4)


@pytest.mark.parametrize("count", [120, 1200])
def test_ten_times_the_epochs_need_no_more_heap(tmp_path, count):
    scene = simulator.NOISY.but(count=count, interval_s=3600 / count)
    files = written(tmp_path, obs(scene), nav(scene))
    micropython.compiled(tmp_path, "tides")
    assert_fits(tmp_path, *files, "--iono", "klobuchar", limit_kib=216, needed_kib=232)


@pytest.mark.parametrize(
    "name, keys, parts, heap_kib",
    [
        ("esbc_2020_177", ("obs", "nav"), "tides,glonass", 264),
        ("chpi_2004_001", ("obs", "nav", "precise"), "tides,carrier,precise", 320),
        ("bele_2024_010", (), "tides,glonass,carrier,packing,hatanaka", 460),
    ],
)
def test_real_hours_in_a_small_heap(tmp_path, name, keys, parts, heap_kib):
    """The heaps are the 64-bit port's, which needs half as much again as a board."""
    files = stations.plain(name, *keys) if keys else stations.stored(name)
    micropython.compiled(tmp_path, parts)
    iono = "carrier" if "carrier" in parts else "klobuchar"
    options = "--systems", "G", "--iono", iono, "--end", "05:00"
    assert_same_position(tmp_path, *files, *options, heap_kib=heap_kib)
