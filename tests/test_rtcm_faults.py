"""RTCM 3 as receivers, casters and radios deliver it: a fault costs only itself."""

import math
import random
from datetime import timedelta

import convbin
import pytest
import rinex
import rtcm
import simulator
from support import VACUUM, nav, solve, stream
from test_rtcm import (
    ALL,
    GPS,
    OLD,
    assert_right,
    changed,
    each_way,
    from_feed,
    from_file,
    log,
    measured,
    observations,
    orbits,
)

import spp

TITLES = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou", "J": "QZSS"}
ALARMS = "inconsistent", "repeated", "not fit", "converge", "differs", "damaged"
LONG = ALL.but(count=24)


def joined(scene, messages_of):
    """Return a log of the scene's ephemerides, and of messages_of(index, epoch)."""
    frames = [frame for i, epoch in enumerate(measured(scene)) for frame in messages_of(i, epoch)]
    return b"".join([*orbits(scene).values(), *frames])


def count_of(scene, systems="GREJC"):
    return sum(name[0] in systems for name in orbits(scene))


def assert_whole(result, scene=ALL, systems="GREJC"):
    """Require each epoch's fix, from every satellite of some systems. Return the warnings."""
    warnings = assert_right(result, scene, within_m=0.5)  # GLONASS's orbits are rounded to that
    assert {fix.satellites for fix in result[0]} == {count_of(scene, systems)}
    return warnings


def assert_calm(warnings):
    assert [word for word in ALARMS if word in warnings] == []


# Wrong times


def late(letter, ms):
    return lambda system, now: rtcm.time_field(system, now + ms * (system == letter))


@each_way
def test_beidou_on_gps_time_is_named_and_the_others_solve(read):
    warnings = assert_whole(read(log(ALL, time=late("C", 14000)), mask=0), systems="GREJ")
    assert [title for title in TITLES.values() if title in warnings] == ["BeiDou"]


@pytest.mark.parametrize("letter", "GREC")
@pytest.mark.parametrize("ms", [-14000, 1000, 3 * 3600000])
def test_any_one_system_may_have_a_wrong_time(letter, ms):
    result = from_file(log(ALL, time=late(letter, ms)), mask=0)
    if (letter, ms) == ("R", 1000):  # which is what a leap second would do
        assert len(result[0]) == ALL.count
    else:
        assert TITLES[letter] in assert_whole(result, systems="GREJC".replace(letter, ""))


def test_a_wrong_time_of_a_system_that_is_not_asked_for_costs_nothing():
    result = from_file(log(ALL, time=late("C", 14000)), systems="G", mask=0)
    assert_calm(assert_whole(result, systems="G"))


@pytest.mark.parametrize("wrong", [0, 3, 5], ids=["first", "middle", "last"])
def test_one_message_with_a_wrong_time_costs_only_its_satellites(wrong):
    def messages_of(i, epoch):
        return rtcm.messages(epoch, time=late("E", 77000 * (i == wrong)))

    found, _ = result = from_file(joined(ALL, messages_of), mask=0)
    assert "Galileo" in assert_right(result, ALL, within_m=0.5)
    lost = [count_of(ALL) - fix.satellites for fix in found]
    assert lost == [count_of(ALL, "E") * (i == wrong) for i in range(ALL.count)]


@each_way
@pytest.mark.parametrize("is_last", [False, True], ids=["first", "last"])
@pytest.mark.parametrize("letter", "JS", ids=["empty, at time 0", "SBAS, with the time of day"])
def test_a_message_of_no_use_may_have_any_time(read, letter, is_last):
    def messages_of(_, epoch):
        signals, ms = ([], 0) if letter == "J" else (epoch.signals[:2], epoch.ms % 86400000)
        odd = [rtcm.msm(4, letter, ms, signals, more=not is_last)]
        return rtcm.messages(epoch, more=True) + odd if is_last else odd + rtcm.messages(epoch)

    assert_calm(assert_whole(read(joined(GPS, messages_of), mask=0), GPS))


# Two kinds of message, and lost ones


@each_way
@pytest.mark.parametrize("levels", [(4, 7), (7, 4), (0, 7), (7, 0), (0, 4, 5)], ids=str)
def test_of_several_kinds_of_message_the_richest_is_used(read, levels):
    """Only MSM5 and MSM7 have Doppler shifts, and each kind has its own scale of lock times."""

    def messages_of(_, epoch):
        for level in levels:
            yield from rtcm.messages(epoch, level, more=level != levels[-1])

    content = joined(OLD, messages_of)
    found, _ = result = read(content, mask=0)
    assert_calm(assert_whole(result, OLD))
    assert [fix.velocity for fix in found] == [pytest.approx((0, 0, 0), abs=0.01)] * OLD.count
    assert not any(seen.slipped for epoch in observations(content) for seen in epoch.values())


def test_a_poorer_kind_that_claims_to_end_the_epoch_does_not_hide_the_richer():
    content = joined(GPS, lambda _, epoch: rtcm.messages(epoch, 0) + rtcm.messages(epoch, 7))
    found, _ = result = from_file(content, mask=0)
    assert_calm(assert_whole(result, GPS))
    assert all(fix.velocity for fix in found[1:])
    assert solve(content).iono == "carrier"


@pytest.mark.parametrize("seed", range(6))
def test_a_radio_that_loses_messages_loses_nothing_else(seed):
    draw, arrived = random.Random(seed), []

    def messages_of(i, epoch):
        kept = [pair for pair in zip("GREJC", rtcm.messages(epoch)) if draw.random() < 0.6 or i < 2]
        arrived.append(count_of(LONG, [letter for letter, _ in kept]))
        return [frame for _, frame in kept]

    found, warnings = from_file(joined(LONG, messages_of), mask=0)
    assert_calm(warnings)
    counts = {int(fix.time[-2:]): fix.satellites for fix in found}
    assert counts == {i: count for i, count in enumerate(arrived) if count > 3}
    assert max(math.dist(fix.xyz, LONG.xyz) for fix in found) < 1.5  # some have GLONASS alone


@each_way
@pytest.mark.parametrize("size", [256, 700, 1460])
def test_https_chunks_are_read_or_named(read, size):
    try:
        result = read(rtcm.chunked(log(LONG), size), mask=0)
    except spp.Error as error:
        assert "chunk" in str(error)
    else:
        assert_whole(result, LONG)


def test_https_header_alone_is_no_fault():
    content = log(ALL)
    assert_calm(assert_whole(from_file(rtcm.chunked(content, len(content)), mask=0)))


# Stations


def result_of(content, is_fed, **options):
    if not is_fed:
        return solve(content, **VACUUM, **options)
    receiver = spp.Receiver(**VACUUM, **options)
    receiver.feed(content)
    return receiver.solution()


file_and_feed = pytest.mark.parametrize("is_fed", [False, True], ids=["file", "feed"])


@file_and_feed
def test_another_stations_number_begins_an_occupation_with_its_own_height(is_fed):
    """The two marks are too near, and the stays too short, for the ranges to tell them apart."""
    first = GPS.but(antenna_m=(0, 0, 1.5))
    second = GPS.but(antenna_m=(0, 0, 2), lat_deg=-22.000005, start=GPS.start + timedelta(0, 6))
    parts = list(orbits(GPS).values())
    for number, scene in (17, first), (4001, second):
        frames = [rtcm.station(scene.xyz, scene.antenna_m[2])]
        frames += [frame for epoch in measured(scene) for frame in rtcm.messages(epoch)]
        parts += [rtcm.from_station(frame, number) for frame in frames]
    marks = result_of(b"".join(parts), is_fed).occupations
    assert [(mark["solved"], mark["antenna_height"]) for mark in marks] == [(6, 1.5), (6, 2)]
    for mark, scene in zip(marks, (first, second)):
        assert math.dist(mark["xyz"], scene.xyz) < 0.02


def test_systems_that_each_keep_their_own_stations_number_are_one_occupation():
    def messages_of(_, epoch):
        return [rtcm.from_station(frame, i) for i, frame in enumerate(rtcm.messages(epoch))]

    found = solve(joined(ALL, messages_of), **VACUUM)
    assert (found.solved, found.occupations) == (ALL.count, None)


@file_and_feed
def test_1006_gives_the_antennas_height_unless_one_is_typed(is_fed):
    scene = GPS.but(antenna_m=(0, 0, 1.2345))
    found = result_of(rtcm.station(scene.xyz, 1.2345) + log(scene), is_fed)
    assert found.antenna_height == 1.2345 and math.dist(found.xyz, scene.xyz) < 0.02
    assert "antenna height" not in "".join(found.warnings)
    found = result_of(rtcm.station(scene.xyz, 6.5) + log(scene), is_fed, antenna_height=1.2345)
    assert math.dist(found.xyz, scene.xyz) < 0.02


@file_and_feed
def test_a_height_that_comes_after_the_first_epochs_still_gives_the_mark(is_fed):
    scene = GPS.but(antenna_m=(0, 0, 2), count=12)

    def messages_of(i, epoch):
        return [rtcm.station(scene.xyz, 2)] * (i % 5 == 4) + rtcm.messages(epoch)

    found = result_of(joined(scene, messages_of), is_fed)
    assert not found.moving and math.dist(found.xyz, scene.xyz) < 0.02


def test_another_stations_height_is_not_taken():
    found = solve(rtcm.from_station(rtcm.station(GPS.xyz, 2), 9) + log(), **VACUUM)
    assert math.dist(found.xyz, GPS.xyz) < 0.02


def test_1033_gives_the_types_of_antenna_and_receiver():
    content = rtcm.equipment("TRM57971.00     NONE", "TRIMBLE NETR9") + log()
    *_, epoch = spp._Stream(spp.Receiver()._run.inputs).decode(content)
    assert (epoch.setup.antenna, epoch.setup.receiver) == ("TRM57971.00 NONE", "TRIMBLE NETR9")


# Dates


def records_of(weeks_before, count=None):
    return simulator.broadcast(GPS.but(start=GPS.start - timedelta(weeks=weeks_before)))[:count]


@each_way
@pytest.mark.parametrize("has_orbits", [False, True], ids=["bare", "with its own orbits"])
def test_an_older_days_navigation_file_first_does_not_date_the_log(read, has_orbits):
    older = nav(GPS.but(start=GPS.start - timedelta(days=13)))
    warnings = assert_right(read(log(head=None if has_orbits else b""), older, nav(GPS)))
    assert "date" not in warnings


@each_way
def test_stale_records_at_the_same_time_of_week_do_not_date_the_log(read):
    records = records_of(50, 3) + records_of(0) + records_of(3, 2)
    assert "date" not in assert_right(read(log(head=b""), rinex.navigation(records)))


def test_a_log_that_is_dated_late_does_not_say_that_nothing_dates_it():
    early, later = measured(GPS)[:2], measured(GPS)[2:]
    content = log(GPS, early, b"") + rtcm.system_parameters(GPS.start_s) + log(GPS, later)
    for found, warnings in from_file(content), from_feed(content):
        assert len(found) >= len(later) and "nothing gives the date" not in warnings
    with pytest.raises(spp.Error) as caught:
        spp.solve(
            stream(log(GPS, early, b"") + log(GPS, later, rtcm.system_parameters(GPS.start_s)))
        )
    assert "1019" in str(caught.value) and "nothing gives the date" not in str(caught.value)


# Fields


def test_1004s_invalid_range_is_no_measurement():
    name = next(iter(orbits(GPS)))
    epochs = changed(GPS, lambda _, s: s._replace(code_m=None) if s.satellite == name else s)
    found, _ = result = from_file(log(GPS, epochs, level=0), mask=0)
    assert "excluded" not in assert_right(result)
    assert {fix.satellites for fix in found} == {count_of(GPS) - 1}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_older_carriers_rollover_is_undone_as_convbin_does(tmp_path, sign):
    """Both carriers draw away from the code by 1 m a second, across their field's end."""

    def drifting(i, s):
        more_m = sign * (259.5 + i)
        return s._replace(phase_m=s.phase_m + more_m, second_phase_m=s.second_phase_m + more_m)

    scene = OLD.but(second_carrier=True)
    epochs = changed(scene, drifting)
    content = log(scene, epochs, level=0)
    for seen, epoch in zip(observations(content), epochs):
        for s in epoch.signals:
            found, pair = seen[s.satellite], seen[s.satellite].pair
            wanted = pytest.approx((s.phase_m, s.second_phase_m), abs=0.0003)
            assert (found.carrier_m, pair.carrier_m) == wanted
            assert not found.slipped and not pair.slipped
    last = convbin.convert(tmp_path, content, scene.start)[0].read_text().split("\n>")[-1]
    cycles = {line[:3]: float(line[19:33]) for line in last.splitlines()[1:]}
    for s in epochs[-1].signals:
        wave_m = rtcm.wavelength_m(s.satellite)
        assert cycles[s.satellite] * wave_m == pytest.approx(s.phase_m, abs=0.001)


def test_qzss_l1c_b_is_signal_3():
    def messages_of(_, epoch):
        qzss = sorted(s for s in epoch.signals if s.satellite[0] == "J")
        last = rtcm.msm(7, "J", rtcm.time_field("J", epoch.ms), qzss, first_id=3)
        return [*rtcm.messages(epoch, order="G", more=True), last]

    assert count_of(ALL, "J")
    assert_whole(from_file(joined(ALL, messages_of), mask=0), systems="GJ")


def test_dual_carrier_on_a_log_of_one_frequency_says_so():
    found = solve(log(), iono="dual-carrier")
    assert found.iono == "carrier" and "no second frequency" in "".join(found.warnings)
    assert "no second frequency" not in "".join(solve(log()).warnings)
    assert "no second frequency" not in "".join(solve(log(dual=True), iono="dual-carrier").warnings)
