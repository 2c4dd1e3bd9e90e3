"""How files are sorted into sessions: no epoch counts twice, and no file is lost in silence."""

import gzip
import itertools
import math
import random
from datetime import timedelta

import pytest
import rinex
import simulator
from fieldwork import (
    FAR,
    FORMATS,
    HERE,
    NEAR,
    STOPS,
    WALK,
    WORDS,
    as_rinex,
    as_rtcm,
    as_ubx,
    assert_rows,
    on_pole,
    result,
    saved,
    table,
    warned,
    without_position,
    xyz_of,
)
from mishaps import CARRIER, CODE, marker_line
from support import command, epochs_of, nav, obs, replaced, solve, zipped

EACH = pytest.mark.parametrize("kind", FORMATS)
RAW = pytest.mark.parametrize("kind", ["ubx", "rtcm"])
PAIRS = pytest.mark.parametrize("one, other", list(itertools.product(FORMATS, repeat=2)))
EARLY, MIDDLE, LATE = slice(20), slice(20, 40), slice(40, 60)


@pytest.fixture
def day(tmp_path):
    """Return a function that gives the table of some files, whichever way round they are given."""

    def run(files, *words):
        paths = saved(tmp_path, files)
        rows, warnings = table(tmp_path, *words)
        assert table(*reversed(paths), *words)[0] == rows
        return rows, warnings

    return run


# Copies


@PAIRS
def test_copies_count_once(day, one, other):
    files = {f"a/P1.{one}": FORMATS[one](HERE, EARLY), f"b/P1.{other}": FORMATS[other](HERE, EARLY)}
    assert_rows(day(files)[0], ("P1", HERE, 20))


@RAW
@pytest.mark.parametrize(
    "epochs",
    [slice(None), slice(0, 60, 6), slice(20), slice(25, 35), slice(40, 60), slice(7, 8)],
    ids=["whole", "decimated", "start", "middle", "end", "one epoch"],
)
def test_a_conversion_gives_its_log_a_name_and_an_antenna_height(day, kind, epochs):
    scene = on_pole(HERE, 2)
    files = {f"COM3.{kind}": FORMATS[kind](scene), "x.obs": as_rinex(scene, epochs, "P1")}
    rows, warnings = day(files)
    assert_rows(rows, ("P1", scene, 60))
    assert (rows[0]["station"], float(rows[0]["antenna_height"])) == ("P1", 2)
    assert not warned(warnings, "antenna")


@RAW
def test_a_log_and_a_conversion_that_each_lack_an_end_make_up_the_whole(day, kind):
    scene = on_pole(HERE, 2)
    files = {
        f"P1.{kind}": FORMATS[kind](scene, slice(40)),
        "P1.obs": as_rinex(scene, slice(20, 60)),
    }
    assert_rows(day(files)[0], ("P1", scene, 60))


@pytest.mark.parametrize("converted", [slice(None), EARLY, MIDDLE, LATE])
def test_a_log_in_three_files_beside_a_conversion_of_some_of_it(day, converted):
    scene = on_pole(HERE, 2)
    files = {f"log{i}.ubx": as_ubx(scene, part) for i, part in enumerate([EARLY, MIDDLE, LATE])}
    rows, _ = day({**files, "P1.obs": as_rinex(scene, converted, "P1")})
    assert_rows(rows, ("P1", scene, 60))


def test_a_conversions_first_flags_do_not_break_the_carriers_of_a_log_that_began_before():
    scene = simulator.NOISY.but(count=40, interval_s=30, antenna_m=(0, 0, 0))
    epochs = epochs_of(scene)
    start, whole = obs(scene, epochs=epochs[:10]), solve(obs(scene), nav(scene))
    for row in epochs[2][1].values():
        row[CARRIER] = row[CARRIER], "1"
    found = solve(start, obs(scene, epochs=epochs[2:]), nav(scene))
    assert found.solved == 40 and math.dist(found.xyz, whole.xyz) < 0.01


def test_a_conversion_that_has_steered_the_clock_is_still_a_copy(day):
    """The time tags move by a millisecond, and the pseudoranges by a millisecond of light."""
    epochs = [(when + timedelta(milliseconds=1), seen) for when, seen in epochs_of(HERE)]
    for _, seen in epochs:
        for row in seen.values():
            row[CODE] += simulator.C / 1000
    rows, _ = day({"SIMU.ubx": as_ubx(HERE), "SIMU.obs": obs(HERE, epochs=epochs).encode()})
    assert_rows(rows, ("SIMU", HERE, 60))


# Two receivers


@PAIRS
def test_files_that_overlap_with_other_measurements_are_two_receivers(day, one, other):
    files = {f"base.{one}": FORMATS[one](HERE, EARLY)}
    files[f"rover.{other}"] = FORMATS[other](NEAR, slice(5, 15))
    assert_rows(day(files)[0], ("base", HERE, 20), ("rover", NEAR, 10))


def test_two_receivers_on_one_antenna_differ_by_their_noise_alone(day):
    noisy = {seed: HERE.but(count=12, noise_m=0.3, seed=seed) for seed in (1, 2)}
    rows, _ = day({f"r{seed}.ubx": as_ubx(scene) for seed, scene in noisy.items()})
    assert [(row["mark"], row["fixes"]) for row in rows] == [("r1", "12"), ("r2", "12")]


@pytest.mark.parametrize("name, labels", [("", ["a", "b"]), ("P1", ["P1-1", "P1-2"])])
@pytest.mark.parametrize("second", [slice(0, 60, 2), slice(1, 60, 2)], ids=["at once", "in turn"])
def test_two_receivers_are_told_apart_even_under_one_name(day, name, labels, second):
    files = {"a.obs": as_rinex(HERE, slice(0, 60, 2), name), "b.obs": as_rinex(NEAR, second, name)}
    assert_rows(day(files)[0], (labels[0], HERE, 30), (labels[1], NEAR, 30))


@EACH
@pytest.mark.parametrize("path", ["{who}{hour}", "{who}/{hour}", "{hour}_{who}", "{hour}/{who}"])
def test_two_receivers_that_each_start_a_file_on_the_hour(day, kind, path):
    files = {
        f"{path.format(who=who, hour=hour)}.{kind}": FORMATS[kind](scene, epochs)
        for who, scene in [("base", HERE), ("rover", NEAR)]
        for hour, epochs in [(13, EARLY), (14, MIDDLE), (15, LATE)]
    }
    rows, _ = day(files)
    assert_rows(rows, (rows[0]["mark"], HERE, 60), (rows[1]["mark"], NEAR, 60))


def test_it_does_not_matter_which_of_two_receivers_starts_its_next_file_first(day):
    files = {"13_base.ubx": as_ubx(HERE, EARLY), "14_base.ubx": as_ubx(HERE, slice(21, 40))}
    files.update({"13_rover.ubx": as_ubx(NEAR, EARLY), "14_rover.ubx": as_ubx(NEAR, MIDDLE)})
    assert_rows(day(files)[0], ("13_base", HERE, 39), ("13_rover", NEAR, 40))


def test_a_rovers_next_mark_does_not_continue_the_base(day):
    """The base's log is cut just before the rover is switched on."""
    files = {"base1.ubx": as_ubx(HERE, EARLY), "base2.ubx": as_ubx(HERE, slice(22, 60))}
    rows, _ = day({**files, "rover.ubx": as_ubx(NEAR, slice(21, 50))})
    assert_rows(rows, ("base1", HERE, 58), ("rover", NEAR, 29))


# Marker names


def test_one_marker_name_is_one_session_across_a_gap_and_another_mark(day):
    files = {"c.obs": as_rinex(HERE, slice(10), "P1"), "a.obs": as_rinex(HERE, slice(50, 60), "p1")}
    rows, _ = day({**files, "b.obs": as_rinex(NEAR, MIDDLE, "P2")})
    assert_rows(rows, ("P1", HERE, 20), ("P2", NEAR, 20))


def test_a_stations_short_and_long_names_are_one(day):
    files = {"a.obs": as_rinex(HERE, EARLY, "BELE"), "b.obs": as_rinex(HERE, LATE, "BELE00BRA")}
    assert_rows(day(files)[0], ("BELE", HERE, 40))


@pytest.mark.parametrize(
    "first, second", [("P1", "P10"), ("BASE", "BASE2"), ("P100", "P1001"), ("MARK", "MARK NORTH")]
)
def test_a_name_that_begins_with_another_is_another_mark(day, first, second):
    files = {"a.obs": as_rinex(HERE, EARLY, first), "b.obs": as_rinex(NEAR, MIDDLE, second)}
    assert_rows(day(files)[0], (first, HERE, 20), (second, NEAR, 20))


def test_a_new_station_number_in_rtcm_begins_a_session(day):
    rows, _ = day({"log.rtcm": as_rtcm(HERE, EARLY, 7) + as_rtcm(NEAR, MIDDLE, 8)})
    assert_rows(rows, ("log-1", HERE, 20), ("log-2", NEAR, 20))


def test_a_new_station_number_begins_a_session_with_a_new_file_too(day):
    rows, _ = day({"P1.rtcm": as_rtcm(HERE, EARLY, 7), "P2.rtcm": as_rtcm(NEAR, MIDDLE, 8)})
    assert_rows(rows, ("P1", HERE, 20), ("P2", NEAR, 20))


# Files without a name


@PAIRS
@pytest.mark.parametrize("lost", [0, 3])
def test_a_file_that_starts_where_another_ends_continues_it(day, one, other, lost):
    files = {f"z.{one}": FORMATS[one](HERE, slice(10))}
    files[f"a.{other}"] = FORMATS[other](HERE, slice(10 + lost, 20))
    assert_rows(day(files)[0], ("z", HERE, 20 - lost))


@EACH
@pytest.mark.parametrize("repeated", [1, 3])
def test_a_file_may_repeat_the_last_epochs_of_the_one_before(day, kind, repeated):
    write = FORMATS[kind]
    files = {f"z.{kind}": write(HERE, EARLY), f"a.{kind}": write(HERE, slice(20 - repeated, 40))}
    assert_rows(day(files)[0], ("z", HERE, 40))


@PAIRS
def test_a_gap_parts_two_files(day, one, other):
    files = {f"z.{one}": FORMATS[one](HERE, slice(10))}
    files[f"a.{other}"] = FORMATS[other](NEAR, slice(20, 30))
    assert_rows(day(files)[0], ("z", HERE, 10), ("a", NEAR, 10))


@pytest.mark.parametrize("name", ["0000", "UNKN", "Unknown"])
def test_what_a_converter_writes_for_want_of_a_name_is_no_name(day, name):
    files = {"P1.obs": as_rinex(HERE, EARLY, name), "P2.obs": as_rinex(NEAR, LATE, name)}
    assert_rows(day(files)[0], ("P1", HERE, 20), ("P2", NEAR, 20))


def test_a_log_does_not_continue_a_named_mark(day):
    files = {"a.obs": as_rinex(HERE, EARLY, "P1"), "P2.ubx": as_ubx(NEAR, MIDDLE)}
    assert_rows(day(files)[0], ("P1", HERE, 20), ("P2", NEAR, 20))


def test_every_order_of_a_mixed_day_gives_the_same_table(tmp_path):
    files = {
        "base1.rtcm": as_rtcm(FAR, slice(8)),
        "base2.rtcm": as_rtcm(FAR, slice(8, 16)),
        "P1.ubx": as_ubx(HERE, slice(2, 6)),
        "P1.obs": as_rinex(HERE, slice(2, 6), "P1"),
        "P2.ubx": as_ubx(NEAR, slice(12, 16)),
    }
    paths, shuffler = saved(tmp_path, files), random.Random(1)
    for _ in range(8):
        shuffler.shuffle(paths)
        assert_rows(table(*paths)[0], ("base1", FAR, 16), ("P1", HERE, 4), ("P2", NEAR, 4))


# Every file ends in a row, or in a warning that names it


@EACH
@pytest.mark.parametrize("count", [1, 2, 10])
def test_a_mark_has_a_row_however_short_it_is(day, kind, count):
    parts = {
        "P1": (HERE, slice(15)),
        "P2": (NEAR, slice(25, 25 + count)),
        "P3": (FAR, slice(45, 60)),
    }
    rows, _ = day({f"{name}.{kind}": FORMATS[kind](*part) for name, part in parts.items()})
    assert_rows(rows, ("P1", HERE, 15), ("P2", NEAR, count), ("P3", FAR, 15))


def three_satellites():
    epochs = [(when, dict(list(seen.items())[:3])) for when, seen in epochs_of(NEAR)[25:35]]
    return replaced(obs(NEAR, epochs=epochs), marker_line("SIMU"), marker_line("")).encode()


FAILURES = {
    "empty.ubx": lambda: b"",
    "empty.obs": lambda: b"",
    "header.obs": lambda: rinex.observation_header(NEAR).encode(),
    "half_header.obs": lambda: as_rinex(NEAR)[:500],
    "half_message.ubx": lambda: as_ubx(NEAR)[:200],
    "half_message.rtcm": lambda: as_rtcm(NEAR)[:100],
    "zeros.ubx": lambda: bytes(5000),
    "cut.obs.gz": lambda: gzip.compress(as_rinex(NEAR))[:60],
    "nmea_only.ubx": lambda: b"$GNGGA,150000.00,,,,,0,00,99.99,,,,,,*7C\r\n" * 50,
    "three.obs": three_satellites,
    "next_week.ubx": lambda: as_ubx(NEAR.but(count=5, start=NEAR.start + timedelta(days=7))),
    "last_week.ubx": lambda: as_ubx(NEAR.but(count=5, start=NEAR.start - timedelta(days=7))),
    "drive.ubx": lambda: as_ubx(NEAR.but(count=10, velocity_m_s=(9, 0, 0))),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_file_that_gives_no_row_is_named_in_a_warning_and_spoils_no_other(tmp_path, name):
    files = {"P1.ubx": as_ubx(HERE, slice(15)), "P3.ubx": as_ubx(FAR, slice(45, 60))}
    saved(tmp_path, {**files, name: FAILURES[name]()})
    rows, warnings = table(tmp_path)
    assert_rows(rows, ("P1", HERE, 15), ("P3", FAR, 15))
    assert warned([line for line in warnings if "antenna" not in line], name.split(".")[0])


@pytest.mark.parametrize("name", ["header.obs", "half_header.obs", "cut.obs.gz"])
def test_a_folder_of_nothing_but_a_broken_file_names_it(tmp_path, name):
    saved(tmp_path, {name: FAILURES[name]()})
    done = command(tmp_path)
    assert done.status == 1 and name in done.err


def test_a_file_that_turns_to_rubbish_keeps_its_row_and_spoils_no_other(tmp_path):
    files = {"P1.obs": as_rinex(HERE, EARLY) + b"x" * 9000, "P2.obs": as_rinex(NEAR, LATE)}
    saved(tmp_path, files)
    rows, warnings = table(tmp_path)
    assert_rows(rows[-1:], ("P2", NEAR, 20))
    assert warned(warnings, "P1.obs")


@EACH
def test_a_file_that_lost_its_end_to_a_flat_battery_keeps_its_row(day, kind):
    write = FORMATS[kind]
    cut = write(HERE, slice(21))[: len(write(HERE, EARLY)) + 20]
    rows, warnings = day({f"P1.{kind}": cut, f"P2.{kind}": write(NEAR, LATE)})
    assert_rows(rows, ("P1", HERE, 20), ("P2", NEAR, 20))
    assert warned(warnings, f"P1.{kind}")


def test_a_warning_names_the_mark_that_it_is_about_and_no_other(day):
    files = {"P1.obs": as_rinex(HERE, slice(15)), "P2.obs": three_satellites()}
    _, warnings = day({**files, "P3.ubx": as_ubx(FAR, slice(45, 60))})
    assert warned(warnings, "P3", "antenna height") and not warned(warnings, "P1")
    assert warned(warnings, "P2", "too few satellites")
    assert not warned(warnings, "P2", "antenna height") and not warned(warnings, "P3", "solved")


# Labels


def test_the_stops_of_a_walk_are_numbered_and_keep_its_station(day):
    rows, _ = day({"walk.ubx": as_ubx(WALK)})
    assert [row["mark"] for row in rows] == ["walk-1", "walk-2", "walk-3"]
    assert {row["station"] for row in rows} == {"walk"}
    assert all(math.dist(xyz_of(row), stop) < 0.01 for row, stop in zip(rows, STOPS))


def test_the_text_gives_each_stops_deviation_under_its_label(tmp_path):
    paths = saved(tmp_path, {"walk.ubx": as_ubx(WALK)})
    text = command(*paths, *WORDS, "--reference=-22,-47.9,850").out
    assert " 0.00 m spatial at walk-1" in text and " 200.00 m spatial at walk-2" in text


def test_labels_are_unique_whatever_the_files_are_called(day):
    files = {"a/log.ubx": as_ubx(HERE, slice(5)), "b/log.ubx": as_ubx(NEAR, slice(15, 20))}
    files.update(
        {"log-1.ubx": as_ubx(FAR, slice(30, 35)), "c/LOG-2.ubx": as_ubx(FAR, slice(50, 55))}
    )
    labels = [row["mark"].lower() for row in day(files)[0]]  # as field notes are matched
    assert len(set(labels)) == 4 and labels[2:] == ["log-1", "log-2"]


def test_a_log_in_an_archive_is_named_after_itself(day):
    rows, _ = day({"sent.zip": zipped(as_ubx(HERE, EARLY), as_ubx(NEAR, LATE))})
    assert_rows(rows, ("member0", HERE, 20), ("member1", NEAR, 20))


# Options that span the sessions


@pytest.fixture
def three(tmp_path):
    """A base that logs from 15:00:00 to 15:09:50, and a rover at two marks."""
    files = {"BASE.obs": as_rinex(FAR, name="BASE"), "P1.obs": as_rinex(HERE, slice(6, 24), "P1")}
    saved(tmp_path, {**files, "P2.obs": as_rinex(NEAR, slice(36, 54), "P2")})
    return tmp_path


def test_start_and_end_cut_every_session(three):
    rows, _ = table(three, "--start=15:03", "--end=15:07")
    assert_rows(rows, ("BASE", FAR, 25), ("P1", HERE, 6), ("P2", NEAR, 7))


@pytest.mark.parametrize("words", [["--end=15:05"], ["--end=+300"]])
def test_a_session_that_is_left_out_by_the_end_is_named(three, words):
    rows, warnings = table(three, *words)
    assert_rows(rows, ("BASE", FAR, 31), ("P1", HERE, 18))
    assert warned(warnings, "P2.obs", "--end")


def test_an_interval_thins_every_session(three):
    rows, _ = table(three, "--interval=60")
    assert_rows(rows, ("BASE", FAR, 10), ("P1", HERE, 3), ("P2", NEAR, 3))


@pytest.mark.parametrize("length_s", [120, 3600])
def test_each_session_has_its_own_windows(three, length_s):
    windows = [w for w in result(three, f"--window={length_s}")["windows"] if w["solved"]]
    assert not any(window["moving"] for window in windows)
    for scene, count in (FAR, 60), (HERE, 18), (NEAR, 18):
        own = [window for window in windows if math.dist(window["xyz"], scene.xyz) < 0.01]
        assert sum(window["solved"] for window in own) == count


def test_each_compared_model_gives_each_mark_what_it_gives_alone(tmp_path):
    first = simulator.NOISY.but(count=12)
    second = first.but(lat_deg=-22.3, seed=2)
    paths = saved(tmp_path, {"a.obs": as_rinex(first), "b.obs": as_rinex(second, slice(2, 12))})
    paths[-1].write_text(nav(first))
    compared = result(*paths, "--compare")["comparison"]
    assert {"klobuchar", "carrier", "dual", "slab"} <= {model["iono"] for model in compared}
    for model in compared:
        words = [f"--{key}={model[key]}" for key in ("iono", "fit") if model[key]]
        for mark, path in zip(model["occupations"], paths):
            alone = result(path, paths[-1], *words)
            assert mark["solved"] == alone["solved"], words
            assert math.dist(mark["xyz"], alone["xyz"]) < 0.005, words


def test_each_mark_is_compared_with_its_own_header(three):
    off = "".join(f"{x:14.4f}" for x in NEAR.marker(0, (3, 4, 12))).encode()
    true = "".join(f"{x:14.4f}" for x in NEAR.xyz).encode()
    (three / "P2.obs").write_bytes(replaced((three / "P2.obs").read_bytes(), true, off))
    marks = result(three, "--reference=header")["occupations"]
    found = [mark["deviation"][kind] for mark in marks for kind in ("planar", "spatial")]
    assert found == pytest.approx([0, 0, 0, 0, 5, 13], abs=0.01)


@pytest.mark.parametrize("form", ["json", "text", "html", "geojson"])
@pytest.mark.parametrize("name, scene", [("BASE", FAR), ("P1", HERE)])
def test_a_mark_whose_header_has_no_position_is_named(three, name, scene, form):
    path = three / f"{name}.obs"
    path.write_bytes(without_position(path.read_bytes(), scene))
    done = command(three, "--reference=header", "--window=300", "--format", form)
    assert done.status == 0 and warned(done.err.splitlines(), name, "no position")


def test_a_window_is_not_compared_with_another_marks_header(three):
    (three / "P1.obs").write_bytes(without_position((three / "P1.obs").read_bytes(), HERE))
    found = result(three, "--reference=header", "--window=60")
    assert found["mean_deviation"]["spatial"] < 0.01
