"""Receiver.feed and Receiver.fix when something is wrong: what they say, and how they go on."""

import json
import math
import random
import struct

import micropython
import pytest
import rtcm
import simulator
import ubx
from mishaps import CARRIER, CODE, DOPPLER
from support import PERFECT, VACUUM, epochs_of, nav, stream, written
from test_parts import cut
from test_push import KEPLER, measured, with_ephemerides
from test_ubx import SCENE, log_of
from test_ubx_live import FIRST, parts_of

import spp

# The first day's faults


def at_the_wrong_speed(content, ratio):
    """Return what a UART reads whose bits last `ratio` times as long as the sender's."""
    levels = [bit for byte in content for bit in (0, *(byte >> k & 1 for k in range(8)), 1)]
    at, read = 0, bytearray()
    while at + 10 * ratio < len(levels):
        if not levels[int(at)]:
            read.append(sum(levels[int(at + (k + 1.5) * ratio)] << k for k in range(8)))
            at += 9.5 * ratio
        at += ratio / 8
    return bytes(read)


def streams():
    """Return some streams, each with the words that its diagnosis needs."""
    msm = rtcm.log(SCENE.but(count=8), orbits=False, between=ubx.NMEA)
    return {
        "silence": (b"", "no data"),
        "a port that is too fast": (at_the_wrong_speed(ubx.NMEA * 20, 1 / 3), "baud"),
        "a port that is too slow": (at_the_wrong_speed(log_of(), 3), "baud"),
        "noise": (random.Random(1).randbytes(200_000), "baud"),
        "NMEA": (ubx.NMEA * 50, "only NMEA RXM-RAWX"),
        "NAV-PVT": (ubx.frame(7, bytes(92), group=1) * 20, "no raw RXM-RAWX"),
        "raw data that stops": (b"".join(parts_of()[:25]) + ubx.NMEA * 400, "stopped RXM-RAWX"),
        "no pages": (ubx.log([e._replace(pages=[]) for e in ubx.epochs(SCENE)[:9]]), "RXM-SFRBX"),
        "a u-blox's MSM": (msm, "u-blox RAWX"),
        "nothing wrong": (log_of(between=ubx.NMEA * 9), ""),
    }


STREAMS = streams()
CAUSES = "no data", "baud", "only NMEA", "stopped"
FEEDING = """
import json, spp
for number in range(1, %d):
    receiver, port = spp.Receiver(), open("file%%d" %% number, "rb")
    while True:
        receiver.feed(data := port.read(100))
        if not data:
            break
    print(json.dumps(receiver.warnings))
"""


def warnings_of(module, content, size=100):
    receiver = module.Receiver()
    for at in range(0, len(content) + 1, size):
        receiver.feed(content[at : at + size])
    return receiver.warnings


def warnings_on_a_board(folder, parts, *contents):
    written(folder, *contents)
    micropython.compiled(folder, parts)
    done = micropython.script(folder, FEEDING % (len(contents) + 1))
    assert (done.status, done.err) == (0, ""), done.out
    return [json.loads(line) for line in done.out.splitlines()]


def assert_diagnoses(warnings, words):
    said = "\n".join(warnings)
    assert all(word in said for word in words.split()), said
    assert [c for c in CAUSES if c in said] == [c for c in CAUSES if c in words], said


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return cut(tmp_path_factory.mktemp("small"), "kernel,ubx")


@pytest.mark.parametrize("fault", STREAMS)
def test_each_fault_is_named_and_no_other(small, fault):
    content, words = STREAMS[fault]
    assert_diagnoses(warnings_of(spp, content), words)
    assert_diagnoses(warnings_of(spp, content, 10**6), words)
    assert_diagnoses(warnings_of(small, content[:30000], 1), words)


@pytest.mark.parametrize("parts", ["", "kernel,ubx"], ids=["uncut", "cut"])
def test_a_board_names_them_too_and_the_part_for_rtcm(tmp_path, parts):
    contents, wanted = zip(*STREAMS.values(), (rtcm.log(SCENE.but(count=8)), ""))
    found = warnings_on_a_board(tmp_path, parts, *contents)
    assert len(found) == len(wanted)
    for warnings, words in zip(found, wanted):
        assert_diagnoses(warnings, words)
    assert ["--keep rtcm" in "".join(warnings) for warnings in found[-4:]] == [0, 1, 0, 1]


def test_a_copy_for_rtcm_names_the_part_for_a_ublox(tmp_path):
    assert "--keep ubx" in "".join(warnings_of(cut(tmp_path, "kernel,rtcm"), log_of()))


@pytest.mark.parametrize("fault", ["silence", "noise", "NMEA", "raw data that stops"])
def test_a_diagnosis_goes_when_its_fault_does(fault):
    receiver = spp.Receiver()
    receiver.feed(STREAMS[fault][0])
    assert receiver.feed(b"".join(parts_of()[25:]))[-1].time == "2024-01-10T15:01:03"
    assert_diagnoses(receiver.warnings, "")


def test_a_port_whose_speed_is_put_right_and_gives_only_nmea_is_told_so():
    assert_diagnoses(warnings_of(spp, STREAMS["noise"][0] + ubx.NMEA * 9), "only NMEA")


# A caller that is behind


def test_epochs_are_skipped_and_counted_while_their_orbits_are_kept():
    receiver, parts = spp.Receiver(**VACUUM), parts_of()
    assert receiver.feed(b"".join(parts[:30]), behind=True) == []
    found = receiver.feed(b"".join(parts[30:34]))
    assert [fix.time[-2:] for fix in found] == ["30", "31", "32", "33"]
    assert all(math.dist(fix.xyz, SCENE.xyz) < 0.005 for fix in found)
    assert "skipped to keep up with the receiver (30 times)" in "".join(receiver.warnings)
    assert_diagnoses(receiver.warnings, "")


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_a_skipped_epoch_is_not_decoded(monkeypatch, protocol):
    content = log_of() if protocol == "ubx" else rtcm.log(SCENE.but(count=9))
    monkeypatch.setattr(spp._Signals, "add", None)
    assert spp.Receiver().feed(content, behind=True) == []
    with pytest.raises(TypeError):
        spp.Receiver().feed(content)


def test_the_epoch_after_a_skip_is_solved_at_once():
    """If it waited for the next, a board that is too slow would have to solve two in one call."""
    receiver, parts = spp.Receiver(), parts_of()
    receiver.feed(b"".join(parts[:30]))
    for i in range(30, 60, 5):
        receiver.feed(b"".join(parts[i : i + 4]), behind=True)
        assert [fix.time[-2:] for fix in receiver.feed(parts[i + 4])] == [str(i + 4)]


def test_a_slip_in_a_skipped_epoch_is_still_seen():
    """Every carrier jumps as if the antenna had moved a metre up, so only the lock can tell."""
    lifted, steps_m = ubx.epochs(SCENE.but(height_m=SCENE.height_m + 1))[45], []
    codes = {s.satellite: s.code_m for s in ubx.epochs(SCENE)[45].signals}
    for lock_ms in 3000, 45000:
        receiver, parts = spp.Receiver(iono="carrier", tropo="none"), parts_of()
        before = receiver.feed(b"".join(parts[:40]))[-1]
        receiver.feed(b"".join(parts[40:45]), behind=True)
        signals = [s._replace(code_m=codes[s.satellite], lock_ms=lock_ms) for s in lifted.signals]
        after = receiver.feed(lifted._replace(signals=signals).rawx() + parts[46])[0]
        steps_m.append(after.height - before.height)
    assert abs(steps_m[0]) < 0.3 and steps_m[1] > 0.7


# Exceptions within feed


def test_after_any_exception_no_byte_is_decoded_twice_and_no_fix_is_lost(monkeypatch):
    def failing(run, message):
        if getattr(message, "fault", None) == "" and message.seconds % 60 == 25:
            raise MemoryError
        return take(run, message)

    take, receiver, parts = spp._Run.take, spp.Receiver(**VACUUM), parts_of()
    monkeypatch.setattr(spp._Run, "take", failing)
    with pytest.raises(MemoryError):
        receiver.feed(b"".join(parts[:28]))
    found = receiver.feed(b"".join(parts[28:40]))
    assert [int(fix.time[-2:]) for fix in found] == [i for i in range(FIRST, 40) if i != 25]


@pytest.mark.parametrize("epochs_at_once", [1, 7])
def test_a_copy_recovers_after_leaving_its_geoid_grid(tmp_path, epochs_at_once):
    """The grid ends 111 m north of the mark, and the antenna is beyond that from 33 to 42 s."""
    path = (30, 0, 0, 0), (35, 0, 200, 0), (40, 0, 200, 0), (45, 0, 0, 0)
    scene = SCENE.but(path=path, tides=False)
    head = struct.pack(">4d2i", scene.lat_deg + 0.001 - 2, -49, 1, 1, 3, 3)
    (grid,) = written(tmp_path, head + struct.pack(">9f", *[-5] * 9))
    module, parts, found = cut(tmp_path, "kernel,ubx,geoid"), parts_of(scene), []
    receiver, refusals = module.Receiver(geoid=grid, **VACUUM), 0
    for at in range(0, len(parts), epochs_at_once):
        try:
            found += receiver.feed(b"".join(parts[at : at + epochs_at_once]))
        except module.Error:
            refusals += 1
    heights = {int(fix.utc[0] + 18 - scene.start_s): fix.orthometric for fix in found}
    assert refusals and len(heights) == len(found)
    assert list(heights) == [*range(FIRST, 33), *range(43, 64)]
    assert list(heights.values()) == pytest.approx([855] * len(found), abs=0.02)


# Calls in an unusual order, or with unusual arguments


@pytest.mark.parametrize("interval_s", [1, 60, 120, 600])
def test_epochs_far_apart_give_each_fix_with_its_own_bytes(interval_s):
    """The first two epochs show how far apart they are."""
    scene = SCENE.but(count=7, interval_s=interval_s)
    receiver = spp.Receiver(stream(nav(scene)), **VACUUM)
    found = [receiver.feed(epoch.rawx()) for epoch in ubx.epochs(scene)]
    times = [when.isoformat() for when, _ in simulator.observe(scene)]
    assert [fix.time for fixes in found for fix in fixes] == times
    assert [len(fixes) for fixes in found[3:]] == [1] * 4


def test_a_receiver_that_compares_needs_no_observation_file():
    receiver = spp.Receiver(stream(nav(SCENE)), compare=True, tropo="none")
    assert len(receiver.feed(b"".join(parts_of()[:12]))) == 12
    (row,) = [row for row in receiver.solution().comparison if row["iono"] == "none"]
    assert math.dist(row["xyz"], SCENE.xyz) < 0.005


@pytest.mark.parametrize("iono", ["auto", "carrier", "doppler", "none"])
@pytest.mark.parametrize("second", [30, 39])
def test_fix_after_feed_for_an_epoch_already_seen(iono, second):
    """Without a model, the two differ by the tide at most. A model errs by metres in a vacuum."""
    receiver = spp.Receiver(iono=iono, tropo="none")
    fed = receiver.feed(b"".join(parts_of()[:40]))[second - FIRST]
    when, seen = epochs_of(SCENE)[second]
    fix = receiver.fix(when.isoformat(), *measured(seen, CODE, CARRIER, DOPPLER))
    assert fix.time == fed.time and math.dist(fix.xyz, SCENE.xyz) < (0.3 if iono == "none" else 15)
    assert len(receiver.feed(b"".join(parts_of()[40:]))) == 24
    assert receiver.solution().moving is False


@pytest.mark.parametrize("iono", ["carrier", "doppler", "none"])
def test_a_second_fix_at_one_time_tag_has_its_own_velocity(iono):
    receiver = with_ephemerides(PERFECT, iono=iono, tropo="none")
    for velocity in (3, -4, 0), (-5, 1, 2):
        ((when, seen),) = epochs_of(PERFECT.but(count=1, velocity_m_s=velocity))
        fix = receiver.fix(when.isoformat(), *measured(seen, CODE, CARRIER, DOPPLER))
        assert fix.velocity == pytest.approx(velocity, abs=0.02)


def test_satellites_may_be_named_with_one_digit():
    receiver, (when, seen) = spp.Receiver(**VACUUM), epochs_of(PERFECT)[0]
    for name, toc, values in simulator.broadcast(PERFECT):
        receiver.add_ephemeris(f"G{int(name[1:])}", toc.isoformat(), dict(zip(KEPLER, values)))
    ranges = {f"G{int(name[1:])}": row[CODE] for name, row in seen.items()}
    fix = receiver.fix(when.isoformat(), ranges)
    assert "G5" in ranges and math.dist(fix.xyz, PERFECT.antenna(0)) < 0.005
    assert fix == with_ephemerides(PERFECT, **VACUUM).fix(when.isoformat(), *measured(seen, CODE))
    third = PERFECT.satellites()[2]
    xyz = receiver.satellite_state("G3", when.isoformat())[:3]
    assert math.dist(xyz, third.position(PERFECT.start_s - third.origin)) < 0.005


@pytest.mark.parametrize("system", "GECJ")
def test_an_ephemeris_in_semicircles_is_called_that(system):
    name, toc, values = simulator.broadcast(PERFECT.but(systems=system))[0]
    fields = dict(zip(KEPLER, values))
    for angle in "m0 delta_n omega0 omega_dot i0 i_dot omega".split():
        fields[angle] /= math.pi
    with pytest.raises(spp.UsageError, match="semicircles"):
        spp.Receiver().add_ephemeris(name, toc.isoformat(), fields)


# An ephemeris that changes


@pytest.mark.parametrize("field, change", [("af0", 1e-6), ("m0", 1e-4)])
def test_a_later_ephemeris_with_the_same_toe_is_taken(field, change):
    """1 µs is 300 m of clock, and 0.0001 rad is 2.7 km of orbit."""
    (name, toc, values), satellite = simulator.broadcast(PERFECT)[0], PERFECT.satellites()[0]
    right, receiver = dict(zip(KEPLER, values)), spp.Receiver()
    wrong = {**right, field: right[field] + change, "sent": right["sent"] - 600}
    for fields in wrong, right:
        receiver.add_ephemeris(name, toc.isoformat(), fields)
        *xyz, clock_m = receiver.satellite_state(name, toc.isoformat())
        wanted_m = simulator.C * satellite.clock_s(0) - satellite.group_delays_m()[0]
        error_m = math.dist([*xyz, clock_m], [*satellite.position(0), wanted_m])
        assert error_m < 0.005 if fields is right else error_m > 250


def test_a_satellite_that_sends_other_bits_under_the_same_issue_and_toe_is_followed():
    """In the first 30 s, one clock is said to be 30 m later than it is."""
    epochs, satellite = ubx.epochs(SCENE), SCENE.satellites()[4]
    record = satellite.record(ubx.issue_time(satellite, SCENE.start_s))
    record[0] += 1e-7
    for i, epoch in enumerate(epochs[1:30], 1):
        wrong = ubx.pages(satellite.name, record, SCENE.start_s + i - 1, SCENE.start_s + i)
        epoch.pages[:] = [page for page in epoch.pages if page.satellite != satellite.name] + wrong
    receiver, clocks_m = spp.Receiver(**VACUUM), []
    for some in epochs[:30], epochs[30:]:
        fix = receiver.feed(ubx.log(some))[-1]
        clocks_m.append(receiver.satellite_state(satellite.name, SCENE.start.isoformat())[3])
    assert clocks_m[0] - clocks_m[1] == pytest.approx(1e-7 * simulator.C, abs=0.15)
    assert math.dist(fix.xyz, SCENE.xyz) < 0.005
