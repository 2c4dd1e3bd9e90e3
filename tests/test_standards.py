"""Rules of the interface documents and file standards that an ordinary file does not exercise."""

import math
import re
from datetime import timedelta

import pytest
import rinex
import simulator
from support import PERFECT, VACUUM, assert_exact, epochs_of, nav, obs, replaced, solve

# Places among a navigation record's numbers.
CLOCK, ACCURACY, HEALTH, DELAY_E5A, DELAY_E5B = 0, 23, 24, 25, 26
GALILEO, BEIDOU = PERFECT.but(systems="E"), PERFECT.but(systems="C")


def highest(scene):
    return max(epochs_of(scene)[0][1].items(), key=lambda item: item[1][3])[0]


def navigation_with(scene, satellite, changes):
    """Return a scene's navigation file with something added to one satellite's numbers."""
    records = simulator.broadcast(scene)
    for name, _, values in records:
        for place, change in changes.items() if name == satellite else ():
            values[place] += change
    return rinex.navigation(records)


def relabelled(epochs, behind_s):
    """Return epochs or nodes as a time scale names them that is so far behind GPS time."""
    return [(when - timedelta(seconds=behind_s), values) for when, values in epochs]


@pytest.mark.parametrize(
    "name, geostationary",
    [(f"C{number:02d}", True) for number in (1, 5, 59, 60, 63)] + [("C06", False), ("C58", False)],
)
def test_beidous_geostationary_satellites_have_their_own_frame(name, geostationary):
    satellite = simulator.overhead(BEIDOU, name, geostationary)
    epochs, channel = epochs_of(BEIDOU), simulator.Channel(BEIDOU, satellite)
    for i, (_, seen) in enumerate(epochs):
        seen[name] = channel.measure(i * BEIDOU.interval_s)
    when = simulator.GPS_EPOCH + timedelta(seconds=satellite.origin)
    records = [*simulator.broadcast(BEIDOU), (name, when, satellite.record(14))]
    files = obs(BEIDOU, epochs=epochs), rinex.navigation(records)
    assert assert_exact(*files) == ""
    assert name in solve(*files).satellites


@pytest.mark.parametrize(
    "scene, changes",
    [
        pytest.param(GALILEO, {HEALTH: 1}, id="E1 without guarantee"),
        pytest.param(GALILEO, {HEALTH: 2}, id="E1 out of service"),
        pytest.param(GALILEO, {HEALTH: 6}, id="E1 in test"),
        pytest.param(GALILEO, {ACCURACY: -3}, id="no accuracy prediction, written -1"),
        pytest.param(BEIDOU, {HEALTH: 1}, id="BeiDou"),
    ],
)
def test_a_satellite_that_its_record_disowns_is_not_used(scene, changes):
    name = highest(scene)
    everyone = set(solve(obs(scene), nav(scene)).satellites)
    found = solve(obs(scene), navigation_with(scene, name, changes))
    assert everyone - set(found.satellites) == {name}


def test_a_poor_stated_accuracy_lowers_a_satellites_weight():
    def error_m(accuracy_m):
        changes = {CLOCK: 1 / simulator.C, ACCURACY: accuracy_m}
        found = solve(obs(GALILEO), navigation_with(GALILEO, highest(GALILEO), changes), **VACUUM)
        return math.dist(found.xyz, GALILEO.xyz)

    assert error_m(100) < 0.02 and error_m(0) > 0.3


@pytest.mark.parametrize("iono", ["none", "dual"])
@pytest.mark.parametrize("orbits", ["broadcast", "precise"])
def test_galileos_two_group_delays_each_go_with_their_own_clock(iono, orbits):
    """I/NAV's clock is that of E1 with E5b. SP3's, and the second code here, are with E5a."""
    records = simulator.broadcast(GALILEO)
    for name, _, values in records:
        apart_s = int(name[1:]) % 5 * 1e-9
        values[CLOCK] += apart_s
        values[DELAY_E5B] = values[DELAY_E5A] + apart_s
    files = obs(GALILEO), rinex.navigation(records), rinex.sp3(simulator.precise(GALILEO))
    assert assert_exact(*files, iono=iono, orbits=orbits, within_m=0.02) == ""


@pytest.mark.parametrize("system, wrong_hour", [("E", 16), ("G", 14), ("C", 14)])
def test_only_galileo_prefers_a_past_toe_to_a_nearer_one(system, wrong_hour):
    scene = PERFECT.but(systems=system, start=PERFECT.start + timedelta(minutes=30))
    records = simulator.broadcast(scene)
    for name, when, values in records:
        if when.hour == wrong_hour:
            values[CLOCK] += (1 + int(name[1:]) % 3) / simulator.C
    assert_exact(obs(scene), rinex.navigation(records))


@pytest.mark.parametrize(
    "column, flag, used", [(75, "E", False), (79, "M", False), (76, "P", True), (80, "P", True)]
)
def test_sp3s_flags_for_a_clock_event_and_a_manoeuvre_bar_a_node_but_a_prediction_does_not(
    column, flag, used
):
    name = highest(PERFECT)
    lines = rinex.sp3(simulator.precise(PERFECT)).split("\n")
    after_start = [i for i, line in enumerate(lines) if line.startswith("P" + name)][7]
    lines[after_start] = lines[after_start].ljust(column - 1) + flag
    assert (name in solve(obs(), nav(), "\n".join(lines)).satellites) == used


TIME_SCALES = [("UTC", 18), ("TAI", -19), ("BDT", 14), ("GAL", 0)]


@pytest.mark.parametrize("scale, behind_s", TIME_SCALES)
def test_an_sp3_files_time_system(scale, behind_s):
    text = rinex.sp3(relabelled(simulator.precise(PERFECT), behind_s))
    assert assert_exact(obs(), nav(), replaced(text, "cc GPS", "cc " + scale), within_m=0.01) == ""


@pytest.mark.parametrize("scale, behind_s", TIME_SCALES)
def test_a_clock_files_time_system(scale, behind_s):
    text = rinex.clocks(relabelled(simulator.precise(PERFECT, 30, 60), behind_s))
    files = obs(), nav(), rinex.sp3(simulator.precise(PERFECT)), replaced(text, "GPS", scale)
    assert assert_exact(*files, within_m=0.01) == ""


@pytest.mark.parametrize("letter, behind_s", [("C", 14), ("R", 18), ("E", 0), ("M", 0)])
def test_a_file_that_names_no_time_system_is_in_that_of_its_satellite_system(letter, behind_s):
    text = obs(BEIDOU, epochs=relabelled(epochs_of(BEIDOU), behind_s))
    text = replaced(text[:40] + letter + text[41:], "     GPS", " " * 8)
    assert not re.search("GPS|BDT|GLO", text)
    assert assert_exact(text, nav(BEIDOU)) == ""
    assert solve(text, nav(BEIDOU)).start == BEIDOU.start.isoformat()


def test_sp3_gives_the_centre_of_mass_and_not_the_antenna():
    """The simulator has a real satellite's offset, which spp does not know exactly."""
    assert_exact(obs(), nav(), rinex.sp3(simulator.precise(PERFECT)), within_m=0.01)
