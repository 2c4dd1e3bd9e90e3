"""RTCM 3: the simulator's writer against other programs, and then spp against the simulator."""

import functools
import gzip
import io
import json
import math
import random
import time
import tracemalloc
from datetime import datetime, timedelta

import convbin
import float32
import micropython
import pytest
import rtcm
import simulator
import ubx
from support import VACUUM, command, fixes, library, nav, refusal, solve, stream

import spp

GPS = ubx.Scene(count=6, interval_s=1)
ALL = GPS.but(systems="GREJC", lat_deg=20, lon_deg=135, start=datetime(2024, 1, 10, 14, 14))
OLD = ALL.but(systems="GR")
KINDS = [(ALL, 4), (ALL, 5), (ALL, 6), (ALL, 7), (OLD, 0)]
DAMAGED = "a damaged or cut message is skipped"

measured = functools.lru_cache(maxsize=None)(rtcm.epochs)
orbits = functools.lru_cache(maxsize=None)(rtcm.ephemerides)


def log(scene=GPS, epochs=None, head=None, between=b"", **form):
    """Return a scene's log. `head` takes the place of its ephemerides."""
    head = b"".join(orbits(scene).values()) if head is None else head
    return head + rtcm.log(scene, epochs or measured(scene), False, between, **form)


def changed(scene, change):
    """Return a scene's epochs, with what `change` makes of each index and signal."""
    return [
        epoch._replace(signals=[change(i, s) for s in epoch.signals])
        for i, epoch in enumerate(measured(scene))
    ]


class Pipe:
    def __init__(self, content):
        file = io.BytesIO(content)
        self.read, self.readinto = file.read, file.readinto


def from_file(content, *more, **options):
    warnings, files = [], map(stream, [content, *more])
    return list(spp.fixes(*files, warnings=warnings, **{**VACUUM, **options})), "\n".join(warnings)


def from_pipe(content, *more, **options):
    warnings, files = [], [Pipe(content), *map(stream, more)]
    return list(spp.fixes(*files, warnings=warnings, **{**VACUUM, **options})), "\n".join(warnings)


def from_feed(content, *more, module=spp, **options):
    receiver = module.Receiver(*map(stream, more), **{**VACUUM, **options})
    draw, found, data = random.Random(1), [], io.BytesIO(content)
    while data.tell() < len(content):
        found += receiver.feed(data.read(draw.choice((0, 1, 2, 7, 64, 500))))
    return found, "\n".join(receiver.warnings)


each_way = pytest.mark.parametrize("read", [from_file, from_pipe, from_feed])


def assert_right(result, scene=GPS, lost=0, within_m=0.1):
    """Require the scene's place at its last so many times. Return the warnings."""
    found, warnings = result
    times = [scene.start + timedelta(seconds=i * scene.interval_s) for i in range(scene.count)]
    assert [fix.time for fix in found] == [t.isoformat().removesuffix("00000") for t in times][
        lost:
    ]
    assert max(math.dist(map(float, fix.xyz), scene.xyz) for fix in found) < within_m
    return warnings


# The writer


@pytest.mark.parametrize("scene, level", KINDS)
def test_convbin_reads_the_measurements_that_were_written(tmp_path, scene, level):
    scene = scene.but(second_carrier=True)
    obs, _ = convbin.convert(tmp_path, log(scene, level=level), scene.start)
    blocks = obs.read_text().split("\n>")[1:]
    assert len(blocks) == scene.count
    for block, epoch in zip(blocks, measured(scene)):
        head, *lines = block.splitlines()
        when = datetime(*(int(float(word)) for word in head.split()[:6]))
        assert when == simulator.GPS_EPOCH + timedelta(milliseconds=epoch.ms)
        rows = {line[:3]: line for line in lines}
        assert set(rows) == {s.satellite for s in epoch.signals}
        for s in epoch.signals:
            line, wave_m = rows[s.satellite], rtcm.wavelength_m(s.satellite)
            values = [float(line[i : i + 14].strip() or 0) for i in range(3, len(line), 16)]
            values = [value for value in values if value]
            assert values.pop(0) == pytest.approx(s.code_m, abs=0.011)
            assert values.pop(0) * wave_m == pytest.approx(s.phase_m, abs=0.001)
            if level % 2:
                assert -values.pop(0) * wave_m == pytest.approx(s.rate_m_s, abs=0.001)
            assert values[:2] == pytest.approx([s.strength, s.second_m], abs=0.011)
            wave_m = rtcm.wavelength_m(s.satellite, 1)
            assert values[2] * wave_m == pytest.approx(s.second_phase_m, abs=0.001)


def test_convbin_reads_the_orbits_that_were_written(tmp_path):
    _, path = convbin.convert(tmp_path, log(ALL), ALL.start)
    records = {name: values for name, _, values in convbin.records(path.read_text())}
    assert set(records) == set(orbits(ALL))
    for s in [s for s in ALL.satellites() if s.name in records]:
        if s.name[0] == "R":
            assert records[s.name][3:14] == pytest.approx(s.record(918)[3:14], abs=2**-11)
            assert records[s.name][0] == pytest.approx(s.record(918)[0], abs=2**-30)
        else:
            sent = s.record(ubx.issue_time(s, ALL.start_s))
            for i in *range(20), 25:
                assert records[s.name][i] == pytest.approx(sent[i], rel=1e-9, abs=1e-20)


def spelt(parsed, field):
    return "".join(value for name, value in vars(parsed).items() if name.startswith(field))


def test_pyrtcm_reads_the_fields_that_convbin_does_not_show():
    parse = library("pyrtcm").RTCMReader.parse
    found = parse(rtcm.system_parameters(GPS.start_s))
    assert (found.DF051, found.DF052, found.DF054) == (60319, 15 * 3600 - 18, 18)
    found = parse(rtcm.from_station(rtcm.equipment("TRM57971.00     NONE", "NETR9"), 4001))
    assert (found.DF003, found.DF029, found.DF031, found.DF227) == (4001, 20, 3, 5)
    assert (spelt(found, "DF030"), spelt(found, "DF228")) == ("TRM57971.00     NONE", "NETR9")
    found = parse(rtcm.station((1.5, -2.5, 3.5), 1.25))
    assert [found.DF025, found.DF026, found.DF027, found.DF028] == [1.5, -2.5, 3.5, 1.25]
    by_name = {s.name: s for s in ALL.satellites()}
    found = parse(rtcm.ephemeris(by_name["R01"], ALL.start_s, ln=1, fifth_ln=1))
    assert found.DF131 == found.DF136 == 1
    assert (found.DF108, found.DF123, found.DF129, found.DF134) == (0, 1, 10, 8)
    found = parse(rtcm.ephemeris(by_name["E01"], ALL.start_s, health=0b011_000_100))
    assert (found.DF316, found.DF317, found.DF287, found.DF288) == (1, 1, 2, 0)
    found = parse(rtcm.ephemeris(by_name["E01"], ALL.start_s, health=0b101_000, fnav=True))
    assert (found.DF289, found.DF314, found.DF315) == (2296 - 1024, 2, 1)
    signals = [measured(GPS)[0].signals[0]._replace(lock_ms=100000, half_cycle=True)]
    found = parse(rtcm.msm(7, "G", 5, signals, more=True))
    assert (found.DF393, found.DF407_01, found.DF420_01) == (1, (100000 + 720896) // 2048, 1)
    assert parse(rtcm.msm(4, "G", 5, signals)).DF402_01 == 12  # from 65,536 ms
    assert parse(rtcm.legacy("G", 5, signals)).DF013_01 == (100 + 120) // 4
    invalid = parse(rtcm.legacy("G", 5, [signals[0]._replace(code_m=None)]))
    assert invalid.DF011_01 == 0x80000 / 50
    ahead = signals[0]._replace(phase_m=signals[0].code_m + 270)
    rolled_m = 270 - 1500 * simulator.C / 1575.42e6
    assert abs(parse(rtcm.legacy("G", 5, [ahead])).DF012_01 - rolled_m) < 0.011
    found = parse(rtcm.msm(7, "J", 5, signals, first_id=3))
    assert (found.identity, found.DF395) == ("1117", 1 << 32 - 3)


# Each kind of message


@pytest.mark.parametrize("scene, level", KINDS)
def test_each_kind_gives_the_position_from_each_system(scene, level):
    content = log(scene, level=level, dual=True)
    for systems in ["G", "R"] + ["E", "C", "GJ"] * bool(level):
        within_m = 1.5 if systems == "R" else 0.1  # GLONASS's orbits are rounded to 0.5 m
        result = from_file(content, systems=systems, mask=0)
        assert_right(result, scene, within_m=within_m)
        assert result[0][0].satellites == sum(name[0] in systems for name in orbits(scene))


@pytest.mark.parametrize("scene, level", KINDS)
def test_second_frequency_removes_the_ionosphere(scene, level):
    scene = scene.but(ionosphere=simulator.tropical_ionosphere, count=2)
    for systems in "GREC" if level else "GR":
        result = from_file(log(scene, level=level, dual=True), systems=systems, iono="dual")
        assert_right(result, scene, within_m=15 if systems == "R" else 0.3)


@pytest.mark.parametrize("level", [0, 4, 5, 6, 7])
def test_carrier_is_as_written_and_doppler_gives_the_velocity(level):
    scene = GPS.but(velocity_m_s=(3, -4, 0.5))
    for seen, epoch in zip(observations(log(scene, level=level)), measured(scene)):
        for s in epoch.signals:
            assert seen[s.satellite].carrier_m == pytest.approx(s.phase_m, abs=0.0003)
    first = fixes(log(scene, level=level), **VACUUM)[0]
    assert first.velocity == (pytest.approx(scene.velocity_m_s, abs=0.01) if level % 2 else None)


def observations(content):
    """Return each epoch's observations. No public result shows a slip or a half cycle."""
    messages = spp._Stream(spp.Receiver()._run.inputs).decode(content)
    return [message.observations for message in messages if hasattr(message, "observations")]


@pytest.mark.parametrize("level", [0, 4, 7])
def test_lock_times_and_half_cycles_mark_slips(level):
    scene = GPS.but(interval_s=30)
    one, two, three, *_ = orbits(scene)

    def change(i, s):
        if s.satellite == one and i >= 2:  # it restarts
            return s._replace(lock_ms=(i - 2) * 30000 + 6000)
        if s.satellite == two:  # it grows, but more slowly than time
            return s._replace(lock_ms=2000 * i)
        return s._replace(half_cycle=s.satellite == three and i < 3)

    epochs = observations(log(scene, changed(scene, change), level=level))
    slips = {(n, i) for i, epoch in enumerate(epochs) for n in epoch if epoch[n].slipped}
    assert slips == {(one, 2), *[(two, i) for i in range(1, 6)], *[(three, 3)] * bool(level)}
    assert [bool(e[three].half_cycle) for e in epochs[2:4]] == [bool(level), False]
    assert all(epochs[0][s.satellite].cn0_db == s.strength for s in measured(scene)[0].signals)


@pytest.mark.parametrize("level", [0, 4, 7])
def test_invalid_values_are_missing(level):
    one, two, *_ = orbits(GPS)
    lacks = {one: {"phase_m": None, "rate_m_s": None, "second_m": None}}
    lacks[two] = {"code_m": None}
    epochs = changed(GPS, lambda _, s: s._replace(**lacks.get(s.satellite, {})))
    content = log(GPS, epochs, level=level, dual=True)
    assert_right(from_file(content))
    seen = observations(content)[0]
    assert seen[one].carrier_m is seen[one].rate_m_s is seen[one].pair is None
    assert two not in seen


@pytest.mark.parametrize(
    "letter, changes, is_used",
    [
        ("G", {"health": 1}, False),
        ("C", {"health": 1}, False),
        ("J", {"health": 32}, False),
        ("R", {"bn": 1}, False),
        ("R", {"ln": 1, "fifth_ln": 1}, False),
        ("R", {"ln": 1, "fifth_ln": None}, False),
        ("R", {"ln": 1}, True),  # as a NetR9 sends it for healthy satellites
        ("R", {"days_old": 30}, False),
        ("E", {"health": 1}, False),
        ("E", {"health": 0b111_000_000}, True),
        ("E", {"fnav": True}, True),
        ("E", {"fnav": True, "health": 0b010_000}, False),
    ],
)
def test_health_decides_whether_a_satellite_is_used(letter, changes, is_used):
    satellite = next(s for s in ALL.satellites() if s.name[0] == letter and s.name in orbits(ALL))
    sent = {**orbits(ALL), satellite.name: rtcm.ephemeris(satellite, ALL.start_s, **changes)}
    found, _ = from_file(log(ALL, measured(ALL)[:1], b"".join(sent.values())), mask=0)
    assert found[0].satellites == len(sent) - (not is_used)


def test_station_messages_are_only_a_headers_position():
    x, y, z = GPS.xyz
    for head in rtcm.station((0, 0, 0)), rtcm.station((-x, y, -z), 0):
        assert_right(from_file(head + log()))
    found = solve(rtcm.station((x + 3, y, z + 4), 0) + log(), reference="header", **VACUUM)
    assert found.deviation["spatial"] == pytest.approx(5, abs=0.01)
    assert "no position" in refusal(rtcm.station((0, 0, 0)) + log(), reference="header")


# Dates


@each_way
def test_without_a_date_the_error_asks_for_one(read):
    content = log(head=b"")
    try:
        found, said = read(content)
    except spp.Error as error:
        found, said = [], str(error)
    assert not found and "--date" in said and "1019" in said


@each_way
def test_navigation_file_gives_date_and_orbits(read):
    assert "modulo" not in assert_right(read(log(head=b""), nav(GPS)), within_m=0.1)


@each_way
def test_ten_bit_weeks_give_a_date_with_a_warning(read):
    assert "modulo 1024, so the date is taken as 2024-01-10" in assert_right(read(log()))
    galileo = next(iter(orbits(GPS.but(systems="E")).values()))
    for head in rtcm.system_parameters(GPS.start_s), galileo:
        assert "modulo" not in assert_right(read(head + log()))


def test_one_wrong_week_does_not_date_the_log():
    satellite = GPS.but(systems="C").satellites()[0]
    for week in 940 + 700, 940 + 7168:
        assert_right(from_file(rtcm.ephemeris(satellite, GPS.start_s, week=week) + log()))


@each_way
def test_date_option_chooses_the_era(read):
    scene = GPS.but(start=GPS.start + timedelta(weeks=1024))
    assert "modulo" not in assert_right(read(log(scene), date="2043-08-24"), scene)


def test_date_option_that_the_log_contradicts_is_named():
    assert "the log dates itself 2024-01-10" in refusal(log(), date="2024-03-01")


def test_log_overrules_a_navigation_file_of_another_week():
    other = nav(GPS.but(start=GPS.start - timedelta(weeks=2)))
    assert "the log dates itself 2024-01-10" in assert_right(from_file(log(), other))


@each_way
def test_glonass_time_gives_the_leap_seconds_and_so_the_era(read):
    scene = OLD.but(start=datetime(2005, 12, 18, 23, 7))
    head = b"".join(frame for name, frame in orbits(scene).items() if name[0] == "G")
    form = {"level": 0, "time": functools.partial(rtcm.time_field, leap_s=13)}
    assert_right(read(log(scene, head=head, **form), systems="G"), scene)


def test_leap_second_that_spp_does_not_know_is_learnt():
    content = log(ALL, time=functools.partial(rtcm.time_field, leap_s=19))
    last = from_feed(content, systems="G")[0][-1]
    assert last.utc[0] == ALL.start_s + 5 - 19
    assert set(observations(content)[-1]) == set(orbits(ALL))


@each_way
def test_old_ephemerides_with_todays_toe_are_skipped(read):
    unseen = [s for s in GPS.satellites() if s.name not in orbits(GPS)]
    record = unseen[0].record(3600)
    old = b"".join(rtcm.kepler(name, record, week=2296 - 20) for name in list(orbits(GPS))[:3])
    head = old + b"".join(list(orbits(GPS).values())[3:])
    result = read(log(head=head), mask=0)
    assert "from before the log's date" in assert_right(result)
    assert result[0][0].satellites == len(orbits(GPS)) - 3


@each_way
def test_week_ends_with_beidou_wrapped_and_glonass_dayless(read):
    scene = ALL.but(start=datetime(2024, 1, 13, 23, 59, 50), interval_s=6, systems="GRC")

    def odd_time(letter, ms):
        if letter == "C":
            return (ms % 604800000 - 14000) % 2**30
        return rtcm.time_field(letter, ms) | (7 << 27 if letter == "R" else 0)

    result = read(log(scene, time=odd_time), mask=0)
    assert_right(result, scene, within_m=0.5)
    assert min(fix.satellites for fix in result[0]) >= len(orbits(scene)) - 1


@pytest.mark.parametrize("week", [2296, 2297])
def test_ephemerides_for_the_next_week_may_have_either_weeks_number(week):
    scene = GPS.but(start=datetime(2024, 1, 13, 23, 59))
    seen = [s for s in scene.satellites() if s.name in orbits(scene)]
    content = log(
        scene, head=b"".join(rtcm.kepler(s.name, s.record(7200), week=week) for s in seen)
    )
    assert "--date" in from_file(content)[1]
    assert_right(from_file(content, date="2024-01-13"), scene, within_m=0.5)


def test_glonass_alone_needs_the_date_option():
    scene = ALL.but(systems="R")
    for level in 0, 4:
        assert "--date" in refusal(log(scene, level=level))
        assert_right(from_file(log(scene, level=level), date="2024-01-10"), scene, within_m=1.5)


# Epochs and frames


@each_way
def test_one_system_in_several_messages_and_navic_last(read):
    parts = list(orbits(ALL).values())
    for epoch in measured(ALL):
        parts += rtcm.messages(epoch, most=3, order="RGCEJ", more=True)
        parts += [rtcm.msm(7, "I", rtcm.time_field("I", epoch.ms), [])]
    result = read(b"".join(parts), mask=0)
    assert_right(result, ALL, within_m=0.3)
    assert {fix.satellites for fix in result[0]} == {len(orbits(ALL))}


@each_way
def test_log_starts_in_mid_message_and_mid_epoch(read):
    content = log(ALL, head=b"")[40:]
    at = content.index(rtcm.messages(measured(ALL)[1])[0])
    head = b"".join(orbits(ALL).values())
    found, warnings = read(content[:at] + head + content[at:])
    assert DAMAGED not in assert_right((found[-5:], warnings), ALL, 1, 0.3)


def test_epoch_ends_with_the_next_if_its_last_message_is_lost():
    assert_right(from_file(log(more=True)))


def test_messages_that_each_claim_to_be_the_last_are_joined():
    parts = list(orbits(OLD).values())
    for epoch in measured(OLD):
        parts += rtcm.messages(epoch, order="G") + rtcm.messages(epoch, order="R")
    found, _ = result = from_file(b"".join(parts), mask=0)
    assert_right(result, OLD, within_m=0.3)
    assert {fix.satellites for fix in found[1:]} == {len(orbits(OLD))}


def test_epochs_at_five_hertz():
    scene = OLD.but(interval_s=0.2)
    assert_right(from_feed(log(scene, level=0), systems="G"), scene)


@each_way
def test_other_protocols_between_the_frames_are_no_damage(read):
    other = ubx.NMEA + ubx.frame(7, b"\xd3\x00\x08\x12\xd3\xd3\x03\xff" * 3, 1) + rtcm.framed(b"")
    assert DAMAGED not in assert_right(read(log(between=other) + other * 30))


@each_way
@pytest.mark.parametrize("at", [1, 2, 3, 40, -1])
def test_damage_costs_one_message_and_is_counted(read, at):
    scene = GPS.but(count=12)
    frames = [bytearray(rtcm.messages(epoch)[0]) for epoch in measured(scene)]
    for i in 2, 5:
        frames[i][at] ^= 0x44
    found, warnings = read(b"".join([*orbits(scene).values(), *frames]))
    assert len(found) == 10 and DAMAGED + " (2 times)" in warnings


@pytest.mark.parametrize("read", [from_file, from_pipe])
def test_cut_log_keeps_what_came_before(read):
    assert DAMAGED in assert_right(read(log()[:-20]), GPS.but(count=5))


def test_compressed_log():
    assert_right(from_file(gzip.compress(log())))


@pytest.mark.parametrize("source", [stream, Pipe])
def test_errors_say_which_messages_to_switch_on(source):
    def said(content, **options):
        with pytest.raises(spp.Error) as caught:
            spp.solve(source(content), **options)
        return str(caught.value)

    assert "1077" in said(rtcm.station(GPS.xyz) * 20)
    assert "1077" in said(rtcm.msm(3, "G", 1000, []) + rtcm.msm(3, "G", 2000, []))
    assert "1019" in said(log(head=b""), date="2024-01-10")
    assert "1019" in said(log(head=rtcm.system_parameters(GPS.start_s)))
    assert "RXM-RAWX" in said(ubx.NMEA * 20)


@each_way
def test_ubx_is_used_where_a_base_stations_messages_stand_between(read):
    base, parts = GPS.but(lat_deg=-22.1), []
    for theirs, ours in zip(measured(base), ubx.epochs(GPS)):
        parts += rtcm.messages(theirs) + [ours.rawx()]
    assert_right(read(b"".join(parts), nav(GPS)))


# Boards


@pytest.fixture(scope="module")
def short_spp():
    return float32.load()


@pytest.mark.parametrize("scene, level", [(ALL, 7), (GPS, 4), (OLD, 0)])
def test_short_floats(short_spp, scene, level):
    content = log(scene, level=level, dual=True)
    found, _ = from_feed(content, module=short_spp, systems=scene.systems.replace("R", ""))
    assert len(found) == scene.count
    for fix in found:
        assert math.dist([float(str(x)) for x in fix.xyz], scene.xyz) < 0.1


@pytest.mark.parametrize("version", ["unix", "1.24"])
def test_cut_copy_on_micropython(tmp_path, version):
    scene = ALL.but(troposphere=True)
    micropython.compiled(tmp_path, "kernel,rtcm,carrier")
    (tmp_path / "log").write_bytes(log(scene, dual=True))
    code = """
import spp
receiver, file = spp.Receiver(iono="none"), open("log", "rb")
for _ in range(99):
    for fix in receiver.feed(file.read(300)):
        print(list(fix.xyz))
"""
    if version == "unix":
        done = micropython.script(tmp_path, code, heap_kib=400)
    else:  # from the source, which its compiler must accept
        done = micropython.script_on(version, tmp_path, code.replace("spp", "small"))
    assert not done.err
    track = [json.loads(line) for line in done.out.splitlines()]
    assert len(track) == scene.count
    assert max(math.dist(xyz, scene.xyz) for xyz in track) < 0.7


def test_copy_with_files_but_no_ubx_looks_ahead_for_the_date(tmp_path):
    assert command("--keep", "rtcm", "-o", tmp_path / "small.py").status == 0
    names = {"__name__": "small"}
    exec((tmp_path / "small.py").read_text(encoding="utf-8"), names)
    content = log(head=b"") + b"".join(orbits(GPS).values())
    content += rtcm.messages(measured(GPS.but(count=7))[-1])[0]
    found = list(names["fixes"](stream(content), **VACUUM))
    assert_right((found, ""), GPS.but(count=7), within_m=0.5)  # it has no tides


# Fuzzing


def mutated(frames, draw):
    """Damage some frames. Most get a new CRC, so that the damage reaches the fields."""
    for frame in frames:
        if draw.random() < 0.2:
            payload = bytearray(frame[3:-3])
            for _ in range(draw.choice((1, 1, 3, 30))):
                reach = min(draw.choice((8, 25, 999)), len(payload))
                payload[draw.randrange(reach)] = draw.choice((0, 255, draw.randrange(256)))
            if draw.random() < 0.2:
                del payload[draw.randrange(len(payload)) :]
            frame = rtcm.framed(payload) if draw.random() < 0.9 else frame[:3] + payload
        yield from [frame] * draw.choice((0, 2, *[1] * 20))


@pytest.mark.parametrize("seed", range(60))
def test_fuzzed_logs_raise_only_spps_error(seed):
    draw = random.Random(seed)
    scene, level = draw.choice(KINDS)
    frames = [rtcm.station(scene.xyz), rtcm.system_parameters(scene.start_s)]
    frames += orbits(scene).values()
    frames += [m for epoch in measured(scene) for m in rtcm.messages(epoch, level, True)]
    began = time.process_time()
    try:
        found, _ = draw.choice((from_file, from_pipe, from_feed))(
            b"".join(mutated(frames, draw)), iono=draw.choice(("auto", "none", "dual"))
        )
    except spp.Error:
        found = []
    assert all(math.isfinite(x) for fix in found for x in fix.xyz)
    assert time.process_time() - began < 5


@pytest.mark.parametrize("unit", [b"\xd3", b"\xd3\x00\x00", b"\xd3\x03\xff" + bytes(200), None])
def test_endless_streams_take_bounded_memory(unit):
    receiver, block = spp.Receiver(), unit * (4000 // len(unit)) if unit else log(head=b"")
    receiver.feed(block)
    tracemalloc.start()
    try:
        for _ in range(10):
            assert not receiver.feed(block)
        assert tracemalloc.get_traced_memory()[1] < 40000
    finally:
        tracemalloc.stop()
