"""Other programs read the tests' UBX, so that its writer and spp cannot share a mistake."""

import io
import math
import statistics

import convbin
import pytest
import rtklib
import sample
import simulator
import ubx
from support import library

SCENE = ubx.Scene(systems="GECJ", count=95, interval_s=1)


def converted_records(folder, log):
    text = convbin.convert(folder, log)[1].read_text()
    return {name: numbers for name, _, numbers in convbin.records(text)}


def assert_same_record(theirs, name, record):
    ours, theirs = ubx.rounded(name, record), dict(zip(ubx.RECORD, theirs))
    for key in ubx.STEPS[name[0]]:
        assert theirs[key] == pytest.approx(ours[key], rel=1e-11, abs=1e-30), (name, key)
    assert (theirs["week"], theirs["iode"]) == (ours["week"], ours["iode"])


def test_convbin_finds_every_orbit(tmp_path):
    epochs = ubx.epochs(SCENE)
    records = converted_records(tmp_path, ubx.log(epochs))
    assert set(records) == {signal.satellite for signal in epochs[0].signals}
    assert {name[0] for name in records} == set("GECJ")
    for satellite in SCENE.satellites():
        if satellite.name in records:
            record = satellite.record(ubx.issue_time(satellite, SCENE.start_s))
            assert_same_record(records[satellite.name], satellite.name, record)


def test_convbin_finds_a_geostationary_orbit(tmp_path):
    record = simulator.Satellite("C", 0, int(SCENE.start_s)).record(14)
    epochs = ubx.epochs(SCENE.but(count=2))
    epochs[1].pages.extend(ubx.pages("C03", record, SCENE.start_s, SCENE.start_s + 60))
    assert_same_record(converted_records(tmp_path, ubx.log(epochs))["C03"], "C03", record)


def test_convbin_finds_glonass_orbits(tmp_path):
    scene = SCENE.but(systems="R")
    epochs = ubx.epochs(scene)
    text = convbin.convert(tmp_path, ubx.log(epochs))[1].read_text()
    records, satellites = convbin.records(text), {s.name: s for s in scene.satellites()}
    assert {name for name, _, _ in records} == {signal.satellite for signal in epochs[0].signals}
    for name, utc, theirs in records:
        t = (utc - simulator.GPS_EPOCH).total_seconds() + ubx.LEAP_S - satellites[name].origin
        ours = satellites[name].record(t)
        assert theirs[:2] == pytest.approx(ours[:2], abs=2**-31)
        assert theirs[3:15] == pytest.approx(ours[3:15], abs=2**-12)


@pytest.mark.parametrize("systems, old", [("G", True), ("G", False), ("E", False), ("C", False)])
def test_rtklib_finds_the_antenna(tmp_path, systems, old):
    scene = SCENE.but(systems=systems, troposphere=True, ionosphere=simulator.tropical_ionosphere)
    files = convbin.convert(tmp_path, ubx.log(ubx.epochs(scene), old, ubx.NMEA))
    assert "GPSA    .2235D-07" in files[1].read_text() or systems != "G"
    fixes = rtklib.antenna_fixes(tmp_path, files, systems)
    assert len(fixes) > 90
    assert max(math.dist(fix, scene.xyz) for fix in fixes) < 25


def test_pyubx2_reads_the_measurements():
    pyubx2 = library("pyubx2")
    epochs = ubx.epochs(SCENE.but(count=7, second_carrier=True))
    log = io.BytesIO(ubx.log(epochs, between=ubx.NMEA))
    read = [message for _, message in pyubx2.UBXReader(log, quitonerror=pyubx2.ERR_RAISE)]
    assert sum(m.identity == "RXM-SFRBX" for m in read) == sum(len(e.pages) for e in epochs)
    last = [message for message in read if message.identity == "RXM-RAWX"][-1]
    assert (last.week, last.rcvTow, last.leapS) == (2296, 313206, 18)
    assert last.numMeas == len(epochs[-1].signals)
    names = "gnssId svId sigId prMes cpMes cno locktime prValid cpValid halfCyc subHalfCyc"
    for i, s in enumerate(epochs[-1].signals, 1):
        assert [getattr(last, f"{name}_{i:02}") for name in names.split()] == [
            *(ubx.GNSS_IDS[s.satellite[0]], int(s.satellite[1:]), s.signal),
            *(s.code_m, s.cycles, s.strength, 6000, 1, 1, 1, 0),
        ]
        assert getattr(last, f"doMes_{i:02}") == pytest.approx(s.doppler_hz, abs=1e-3)


def test_the_sample_log_is_the_simulators_and_says_so(tmp_path):
    log = sample.LOG.read_bytes()
    assert b"SIMULATED" in log[:40] and len(log) == len(sample.log()) < 60_000
    stored, fresh = (
        rtklib.antenna_fixes(tmp_path, convbin.convert(tmp_path, content))
        for content in (log, sample.log())
    )
    assert len(stored) == 120
    assert max(map(math.dist, stored, fresh)) < 0.01
    antenna = sample.SCENE.marker(0, sample.SCENE.antenna_m)
    assert math.dist(map(statistics.mean, zip(*stored)), antenna) < 5
