"""docs/pico/main.py on MicroPython, with a mock of a Pico and of the u-blox on its port."""

import functools
import io
import math
from datetime import datetime

import pico
import pytest
import rtcm
import simulator
import ubx
from support import errors_m, library

PATH = (170, 0, 0, 0), (190, 30, 10, 1), (330, 30, 10, 1), (350, 0, 50, 0)
STOPS_S = (0, 170), (190, 330), (350, 520)
WALK = ubx.Scene.like(
    simulator.NOISY, systems="GE", count=260, interval_s=pico.INTERVAL_S, path=PATH
)


@functools.lru_cache(maxsize=None)
def epochs_of(scene=WALK, dual=True):
    return [ubx.log([epoch]) for epoch in ubx.epochs(scene, dual)]


@pytest.fixture(scope="module")
def walk():
    return pico.run(epochs_of(), wide=True)


def xyz_of(row):
    return simulator.Scene(*(float(row[key]) for key in ("lat", "lon", "height"))).xyz


def elapsed_s(text):
    return (datetime.fromisoformat(text) - WALK.start).total_seconds()


def assert_marks(rows, stops_s):
    assert len(rows) == len(stops_s)
    for row, (start_s, end_s) in zip(rows, stops_s):
        across_m, up_m = errors_m(xyz_of(row), WALK.marker(start_s))
        assert across_m < float(row["radius95_horizontal"]) < 8
        assert up_m < float(row["radius95_vertical"]) < 15
        assert start_s - 4 <= elapsed_s(row["start"]) < elapsed_s(row["end"]) <= end_s + 4
        assert float(row["antenna_height"]) == 0


def saves(run):
    """Return, for each time that the program wrote, all the states that the flash went through."""
    groups, last_s = [], -math.inf
    for seconds, files in run.timed("flash"):
        if seconds > last_s + 1:
            groups.append([])
        groups[-1].append(files)
        last_s = seconds
    return groups


def assert_old_or_new(run, old=None):
    assert len(saves(run)) > 1
    for states in saves(run):
        new = states[-1]["marks.csv"]
        assert len(states) > 2 and {files.get("marks.csv") for files in states} <= {old, new}
        assert new.endswith("\n") and len({line.count(",") for line in new.splitlines()}) == 1
        old = new


def test_each_stop_has_a_row_and_a_power_cut_leaves_the_old_table_or_the_new(walk):
    assert_marks(pico.rows_of(walk.table), STOPS_S)
    assert_old_or_new(walk)
    counts = [len(pico.rows_of(states[-1]["marks.csv"])) for states in saves(walk)]
    assert counts == sorted(counts), "a mark that had been saved was dropped"


def test_klobuchars_page_in_the_middle_of_a_stop_does_not_move_the_mark(walk):
    """It is sent from 78 to 84 s. Two frequencies owe nothing to it, and the noise is 0.3 m."""
    assert math.dist(xyz_of(pico.rows_of(walk.table)[0]), WALK.xyz) < 3


def test_the_current_row_is_never_more_than_30_s_old(walk):
    for now_s in [*range(70, 170), *range(500, 520)]:
        table = [files for seconds, files in walk.timed("flash") if seconds < now_s][-1]
        assert elapsed_s(pico.rows_of(table["marks.csv"])[-1]["end"]) >= now_s - 30


def test_the_flash_is_written_between_bursts_so_no_byte_and_no_epoch_is_lost(walk):
    times_s = [elapsed_s(text) for _, text in walk.timed("fix")]
    assert len(saves(walk)) > 15 and walk.timed("lost") == []
    assert times_s[0] < 40 and times_s == list(range(int(times_s[0]), int(times_s[-1]) + 1, 2))
    assert times_s[-1] >= 516


def test_the_led_and_the_print_tell_no_fix_from_a_mark_and_from_a_walk(walk):
    waiting, on_mark, moved = [walk.lit_share(*span) for span in [(0, 16), (80, 160), (230, 290)]]
    assert 0 < waiting < 0.3 < moved < 0.7 and on_mark == 1
    assert "no fix" in walk.printed(0, 16) and "no fix" not in walk.printed(50)
    assert " -22.0000" in walk.printed(50, 60) or " -21.9999" in walk.printed(50, 60)
    assert "moved" in walk.printed(200, 290) and "moved" not in walk.printed(0, 170)


def test_a_restart_after_a_cut_in_mid_write_adds_to_the_rows(walk):
    """The table is made longer than the block in which it is copied."""
    head, *rows = walk.table.splitlines(keepends=True)
    old = head + "".join(rows * 5)
    cut = max(saves(walk)[-1][:-1], key=lambda files: sum(map(len, files.values())))
    again = pico.run(epochs_of()[:45], flash={**cut, "marks.csv": old})
    assert len(cut) == 2 and len(old) > 1024 and again.table.startswith(old)
    assert_old_or_new(again, old)
    assert_marks(pico.rows_of(again.table)[len(rows) * 5 :], STOPS_S[:1])


def test_a_mark_that_ends_while_the_flash_is_full_is_saved_once_there_is_room():
    run = pico.run(epochs_of()[:135], full_s=(100, 230))
    assert "NOT saved" in run.printed(100, 230) and "NOT saved" not in run.printed(231)
    assert run.lit_share(130, 160) < 1
    assert_marks(pico.rows_of(run.table), STOPS_S[:1])
    assert elapsed_s(pico.rows_of(run.table)[0]["end"]) > 160


def test_the_set_up_switches_on_the_raw_messages_and_ends_with_the_first_fixes(walk):
    pyubx2 = library("pyubx2")
    sent = io.BytesIO(bytes.fromhex(walk.timed("sent")[0][1]))
    reader = pyubx2.UBXReader(sent, msgmode=pyubx2.SET, quitonerror=pyubx2.ERR_RAISE)
    assert [(message.identity, *message.payload) for _, message in reader] == [
        ("CFG-MSG", 2, ubx.RAWX, pico.INTERVAL_S),
        ("CFG-MSG", 2, ubx.SFRBX, 1),
    ]
    assert walk.timed("sent")[-1][0] < walk.timed("fix")[0][0] + 1


def test_a_receiver_that_starts_late_is_reported_and_is_set_up_again():
    run = pico.run(epochs_of()[:45], off_s=(0, 12.5))
    assert run.printed(0, 1) and run.lit_share(0, 1) > 0
    assert "no data" in run.printed(0, 12) and "only NMEA" in run.printed(13, 25)
    assert_marks(pico.rows_of(run.table), STOPS_S[:1])


def test_a_receiver_that_restarts_and_forgets_its_set_up_gets_it_again():
    run = pico.run(epochs_of()[:45], off_s=(50, 55))
    assert not [seconds for seconds, _ in run.timed("fix") if 53 < seconds < 55]
    assert [seconds for seconds, _ in run.timed("fix") if 55 < seconds < 70]


@pytest.mark.parametrize("fix_ms", [2500, 4000])
def test_a_slow_board_skips_epochs_and_does_not_overflow_its_port(fix_ms):
    run = pico.run(epochs_of()[:84], fix_ms=fix_ms)
    assert run.timed("lost") == [] and "damaged" not in run.printed()
    assert "skipped to keep up" in run.printed()
    assert max(seconds - elapsed_s(text) for seconds, text in run.timed("fix")) < 15
    assert len(run.timed("fix")) > 0.5 * 130_000 / fix_ms
    assert_marks(pico.rows_of(run.table), STOPS_S[:1])


@pytest.mark.parametrize("is_dual", [True, False])
@pytest.mark.parametrize("system", "GE")
def test_gps_and_galileo_are_each_used_on_two_frequencies(system, is_dual):
    """No model knows of this storm. Two frequencies must remove three quarters of its 20 m."""

    def storm(sight):
        return 20 * simulator.pierce_point(sight)[2]

    scene = WALK.but(systems=system, count=70, ionosphere=storm, noise_m=0.02)
    (row,) = pico.rows_of(pico.run(epochs_of(scene, is_dual)).table)
    error_m = math.dist(xyz_of(row), scene.xyz)
    assert error_m < 5 if is_dual else error_m > 15


def test_a_copy_for_rtcm_serves_another_receiver():
    scene = WALK.but(count=40)
    epochs = [b"".join(rtcm.messages(epoch, dual=True)) for epoch in rtcm.epochs(scene)]
    for i, ephemeris in enumerate(rtcm.ephemerides(scene).values()):
        epochs[i % 8] += ephemeris
    run = pico.run(epochs, parts=pico.PARTS.replace("ubx", "rtcm"))
    assert_marks(pico.rows_of(run.table), STOPS_S[:1])
