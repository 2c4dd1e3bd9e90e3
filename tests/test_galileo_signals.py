"""Galileo's E5a and E5b each have their own health bits, group delay and navigation message.

By the OS SIS ICD, 5.1.3 to 5.1.5, F/NAV's clock is that of the ionosphere-free pair of E1 and E5a,
and I/NAV's that of E1 and E5b. E1's clock is either one less that pair's BGD, and the other
signal's is less by the squared ratio of the frequencies times it.
"""

import functools
import math

import pytest
import rinex
import rtcm
import simulator
import ubx
from mishaps import CLOCK, HEALTH
from support import fixes, obs

E1 = 1575.42e6
BANDS = {"E5a": (1176.45e6, "5Q", 4, 23), "E5b": (1207.14e6, "7Q", 6, 15)}  # UBX's and RTCM's too
SOURCE, BGD_E5A, BGD_E5B = 20, 25, 26  # places among a record's numbers
SCENE = ubx.Scene(systems="E", count=2, interval_s=1)
IONOSPHERE = SCENE.but(ionosphere=simulator.tropical_ionosphere)


@pytest.fixture(params=BANDS)
def band(request, monkeypatch):
    """Give the simulator's Galileo one of the second signals, whose pair its clock is that of."""
    hertz, code, in_ubx, in_rtcm = BANDS[request.param]
    system = simulator.SYSTEMS["E"]._replace(hertz=(E1, hertz), signals=("1C", code))
    monkeypatch.setitem(simulator.SYSTEMS, "E", system)
    monkeypatch.setitem(ubx.SECOND_SIGNALS, "E", in_ubx)
    monkeypatch.setitem(rtcm.SECOND_SIGNALS, "E", in_rtcm)
    return request.param


def record_of(satellite, band, is_fnav, health):
    """Return a record in which the other pair's BGD and clock differ by up to 8 ns, or 2.4 m."""
    record = satellite.record(ubx.issue_time(satellite, SCENE.start_s))
    more_s = (int(satellite.name[1:]) * 5 % 11 - 5) * 7 * 2**-32
    record[BGD_E5B if band == "E5a" else BGD_E5A] += more_s
    if is_fnav != (band == "E5a"):
        record[CLOCK] += more_s
    if is_fnav:
        record[SOURCE], record[BGD_E5B] = 258, 0
    record[HEALTH] = health
    return record


@functools.lru_cache(maxsize=None)
def highest():
    seen = simulator.observe(SCENE)[0][1]
    return max(seen, key=lambda name: seen[name][3])


def files(scene, source, band, is_fnav=False, health=0):
    """Return a scene's files, in which the highest satellite has some health bits."""
    records = {
        s.name: record_of(s, band, is_fnav, health * (s.name == highest()))
        for s in scene.satellites()
    }
    if source == "rtcm":
        head = b"".join(rtcm.kepler(name, record, is_fnav) for name, record in records.items())
        return [head + rtcm.log(scene, orbits=False, dual=True)]
    orbits = rinex.navigation([(name, scene.start, record) for name, record in records.items()])
    if source == "ubx":
        return ubx.log([e._replace(pages=[]) for e in ubx.epochs(scene, dual=True)]), orbits
    return obs(scene, epochs=simulator.observe(scene)), orbits


def last_fix(contents, iono):
    return fixes(*contents, iono=iono, tropo="none", details=True)[-1]


@pytest.mark.parametrize("source", ["rinex", "ubx", "rtcm"])
def test_each_pair_takes_its_own_group_delay(source, band):
    fix = last_fix(files(IONOSPHERE, source, band), "dual")
    assert math.dist(fix.xyz, SCENE.xyz) < 0.02


@pytest.mark.parametrize("source", ["rinex", "rtcm"])
@pytest.mark.parametrize("is_fnav", [False, True], ids=["I/NAV", "F/NAV"])
def test_e1_takes_the_group_delay_that_goes_with_its_messages_clock(source, band, is_fnav):
    fix = last_fix(files(SCENE, source, band, is_fnav), "none")
    assert math.dist(fix.xyz, SCENE.xyz) < 0.02


# RINEX 3.04, Table A8: each signal has a bit for its data's validity, and then two for its health.
@pytest.mark.parametrize("bit", range(3, 9))
def test_a_second_signal_is_barred_by_its_own_health_bits_alone(band, bit):
    contents = files(SCENE, "rinex", band, health=1 << bit)
    one, two = [
        {d.satellite for d in last_fix(contents, iono).details if d.used}
        for iono in ("none", "dual")
    ]
    assert highest() in one
    assert one - two == ({highest()} if (bit < 6) == (band == "E5a") else set())


@pytest.mark.parametrize("band", ["E5b"], indirect=True)
@pytest.mark.parametrize("bit", range(6, 9))
def test_1046_has_e5bs_health(band, bit):
    details = last_fix(files(SCENE, "rtcm", band, health=1 << bit), "dual").details
    assert highest() not in [d.satellite for d in details if d.used]


def test_an_unhealthy_second_signal_does_not_reach_the_carrier_solution(band):
    """Its range is 4 m off, which is too little for a test of the residuals to be sure of."""
    scene = SCENE.but(count=8, interval_s=30)
    _, orbits = files(scene, "rinex", band, health=0b010_000 if band == "E5a" else 0b010_000_000)
    epochs = simulator.observe(scene)
    sound = last_fix([obs(scene, epochs=epochs), orbits], "dual-carrier")
    for _, seen in epochs:
        seen[highest()][4] += 4
    assert last_fix([obs(scene, epochs=epochs), orbits], "dual-carrier").xyz == sound.xyz
