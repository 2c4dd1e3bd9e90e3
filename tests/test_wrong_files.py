"""Files that read well and are wrong: the right answer or none, and the cause by name."""

import math
import random
import re
from datetime import timedelta

import logs
import pytest
import rinex
import simulator
from mishaps import CODE, late_records, renumbered, retimed, rows, scaled
from support import (
    PERFECT,
    assert_exact,
    command,
    epochs_of,
    errors_m,
    fixes,
    nav,
    obs,
    refusal,
    solve,
    streams,
    written,
)

import spp

SHORT = simulator.NOISY.but(count=40)
MIXED = SHORT.but(systems="GEC", count=20)
NAMES = {"G": "GPS", "E": "Galileo", "C": "BeiDou", "R": "GLONASS"}


def tagged(seconds, scene=SHORT):
    return obs(scene, epochs=retimed(epochs_of(scene), seconds))


def advised_offset_s(message):
    return float(re.search(r"--time-offset[ =]([-+]?\d+\.?\d*)", message)[1])


@pytest.mark.parametrize("iono", ["auto", "klobuchar"])
@pytest.mark.parametrize("seconds", [-1, 1, 0.1, -14, -18, 18, 120])
def test_a_time_offset_is_found_named_and_refused(seconds, iono):
    message = refusal(tagged(seconds), nav(SHORT), iono=iono)
    assert "time" in message.replace("--time-offset", "")
    assert advised_offset_s(message) == pytest.approx(-seconds, abs=0.01)
    assert ("UTC" in message) == (seconds == -18)


def test_the_hint_of_utc_counts_the_leap_seconds_of_the_day():
    scene = SHORT.but(start=SHORT.start.replace(year=2004))
    assert "UTC" in refusal(tagged(-13, scene), nav(scene))
    assert "UTC" not in refusal(tagged(-18, scene), nav(scene))


@pytest.mark.parametrize("count", [1, 3])
def test_a_time_offset_is_found_in_the_shortest_file(count):
    scene = SHORT.but(count=count)
    assert advised_offset_s(refusal(tagged(-1, scene), nav(scene))) == pytest.approx(1, abs=0.01)


def test_no_fix_is_given_before_a_time_offset_is_found():
    with pytest.raises(spp.Error, match="time"):
        next(spp.fixes(*streams([tagged(-1), nav(SHORT)])))


@pytest.mark.parametrize("hours", [-3, 1, 24])
def test_local_time_and_the_wrong_day_are_refused_though_there_are_orbits(hours):
    t = SHORT.start_s - SHORT.satellites()[0].origin
    records = [
        (s.name, SHORT.start + timedelta(hours=h), s.record(t + 3600 * h))
        for s in SHORT.satellites()
        for h in (0, hours)
    ]
    assert "time" in refusal(tagged(3600 * hours), rinex.navigation(records))


@pytest.mark.parametrize("seconds", [-18, 0.1, -0.25, -3 * 3600, 86400])
def test_time_offset_mends_the_tags(seconds):
    text = tagged(seconds, PERFECT)
    assert assert_exact(text, nav(), time_offset=-seconds) == ""
    assert fixes(text, nav(), time_offset=-seconds)[1].time == "2024-01-10T15:00:30"


def test_the_command_takes_the_offset_that_it_advised(tmp_path):
    paths = written(tmp_path, tagged(1), nav(SHORT))
    refused = command(*paths)
    assert (refused.status, refused.out) == (1, "")
    mended = command(*paths, "--time-offset", advised_offset_s(refused.err))
    paths[0].write_text(obs(SHORT))
    assert mended == command(*paths)


def test_tags_that_go_wrong_in_mid_file_do_not_move_the_mark():
    epochs = epochs_of(SHORT)
    files = obs(SHORT, epochs=epochs[:10] + retimed(epochs[10:], 1)), nav(SHORT)
    try:
        found = solve(*files)
    except spp.Error as error:
        assert "time" in str(error)
    else:
        assert math.dist(found.xyz, SHORT.xyz) < 5 and not found.moving and found.warnings


def with_few_satellites(epochs, count=4):
    names = sorted(epochs_of(SHORT)[0][1])[:count]
    return [(when, {name: seen[name] for name in names if name in seen}) for when, seen in epochs]


@pytest.mark.parametrize("few", [slice(0, 20), slice(5, 40), slice(1, 40, 2)])
def test_epochs_that_are_too_poor_to_show_a_time_offset_give_no_position_either(few):
    epochs = retimed(epochs_of(SHORT), 1)
    epochs[few] = with_few_satellites(epochs[few])
    message = refusal(obs(SHORT, epochs=epochs), nav(SHORT))
    assert advised_offset_s(message) == pytest.approx(-1, abs=0.02)


def test_tags_that_come_right_in_mid_file_are_used_from_then_on():
    epochs = epochs_of(SHORT)
    found = solve(obs(SHORT, epochs=retimed(epochs[:10], 1) + epochs[10:]), nav(SHORT))
    assert found.unsolved == {"wrong time tags": 10} and math.dist(found.xyz, SHORT.xyz) < 5
    assert found.radius95["horizontal"] < 5


@pytest.mark.parametrize("iono", ["auto", "klobuchar"])
@pytest.mark.parametrize("seconds", [0.012, -0.02])
def test_an_offset_too_slight_for_one_epoch_is_named_and_widens_the_radii(seconds, iono):
    scene = SHORT.but(count=240)
    found = solve(tagged(seconds, scene), nav(scene), iono=iono)
    assert advised_offset_s("".join(found.warnings)) == pytest.approx(-seconds, abs=0.003)
    assert 2 < errors_m(found.xyz, scene.xyz)[0] < found.radius95["horizontal"]


@pytest.mark.parametrize("seconds", [1, -1, 0.3, -0.1, 0.05])
def test_a_time_offset_on_a_phone_with_six_satellites(seconds):
    log = "android_2016_182"
    try:
        found = spp.solve(*logs.files(log), time_offset=seconds)
    except spp.Error as error:
        said = str(error)
    else:
        said = "".join(found.warnings)
        assert errors_m(found.xyz, logs.log(log)["xyz"])[0] < 2 * found.radius95["horizontal"]
    assert advised_offset_s(said) == pytest.approx(0, abs=0.03)  # in place of the one given


@pytest.mark.parametrize("factor", [1.001, 0.999, 1.0002])
def test_scaled_ranges_fit_no_place(factor):
    message = refusal(obs(SHORT, epochs=scaled(epochs_of(SHORT), CODE, factor)), nav(SHORT))
    assert "ranges" in message and "--time-offset" not in message.split("\n")[0]


def test_a_scale_too_slight_for_one_epoch_is_named_and_widens_the_radii():
    found = solve(obs(SHORT, epochs=scaled(epochs_of(SHORT), CODE, 1.00004)), nav(SHORT))
    assert 100 < math.dist(found.xyz, SHORT.xyz) < 2 * found.radius95["vertical"]
    assert "scaled by 1.0000" in "".join(found.warnings)


def test_local_time_is_suggested_where_the_orbits_are_for_other_hours():
    assert "local time" in refusal(tagged(-8 * 3600), nav(SHORT))
    assert "local time" not in refusal(tagged(-3 * 86400), nav(SHORT))


def test_ranges_under_other_satellites_numbers_fit_no_place():
    assert "ranges" in refusal(obs(SHORT, epochs=renumbered(epochs_of(SHORT), "G")), nav(SHORT))


def with_errors(scene, error_m):
    epochs = epochs_of(scene)
    for row in rows(epochs):
        row[CODE] += error_m()
    return obs(scene, epochs=epochs), nav(scene)


@pytest.mark.parametrize("iono", ["auto", "klobuchar"])
def test_a_streets_tens_of_metres_still_solve(iono):
    draw = random.Random(2)
    found = solve(*with_errors(MIXED, lambda: draw.expovariate(1 / 25)), iono=iono)
    horizontal, vertical = errors_m(found.xyz, MIXED.xyz)
    assert found.solved >= 17 and found.systems == "GEC" and not found.moving
    assert horizontal < min(2 * found.radius95["horizontal"], 25)
    assert vertical < 2 * found.radius95["vertical"]


def test_many_hundreds_of_metres_at_every_epoch_never_become_normal():
    draw, scene = random.Random(2), SHORT.but(count=120)
    assert "ranges" in refusal(*with_errors(scene, lambda: draw.gauss(0, 900)))


def test_selective_availability_still_solves():
    scene = SHORT.but(start=SHORT.start.replace(year=1998))
    draw = random.Random(2)
    found = solve(*with_errors(scene, lambda: draw.gauss(0, 25)))
    assert found.solved == 40 and math.dist(found.xyz, scene.xyz) < 30


def test_a_system_that_is_wrong_as_a_whole_gives_no_position_alone():
    records = rinex.navigation(list(late_records(simulator.broadcast(MIXED), "C", 14)))
    assert re.search("time|BeiDou", refusal(obs(MIXED), records, systems="C"))


def assert_left_out(system, scene, epochs, records):
    found = solve(obs(scene, epochs=epochs), rinex.navigation(list(records)))
    others = scene.systems.replace(system, "")
    assert (set(found.systems), found.solved, found.moving) == (set(others), scene.count, False)
    assert math.dist(found.xyz, solve(obs(scene), nav(scene), systems=others).xyz) < 0.3
    said = "\n".join(found.warnings)
    assert [letter for letter in NAMES if NAMES[letter] in said] == [system]


@pytest.mark.parametrize(
    "systems, system, seconds",
    [("GEC", "C", 14), ("GC", "C", -14), ("GEC", "G", 18), ("GEC", "E", 1), ("GR", "R", -18)],
)
def test_a_system_whose_orbits_are_misdated_is_named_and_left_out(systems, system, seconds):
    scene = MIXED.but(systems=systems)
    records = late_records(simulator.broadcast(scene), system, seconds)
    assert_left_out(system, scene, epochs_of(scene), records)


@pytest.mark.parametrize("system", "GC")
def test_a_system_whose_ranges_are_wrong_is_named_and_left_out(system):
    records = simulator.broadcast(MIXED)
    assert_left_out(system, MIXED, renumbered(epochs_of(MIXED), system), records)
    assert_left_out(system, MIXED, scaled(epochs_of(MIXED), CODE, 1.001, system), records)
