"""Receiver as an embedder uses it: bytes or measurements are pushed in, and nothing waits."""

import io
import json
import math
import random
from datetime import timedelta

import pytest
import rtcm
import simulator
import ubx
from mishaps import CARRIER, CODE, DOPPLER, STRENGTH, highest
from support import (
    PERFECT,
    VACUUM,
    command,
    epochs_of,
    errors_m,
    nav,
    obs,
    stream,
    streams,
    written,
)
from test_ubx import OTHERS, SCENE, log_of
from test_ubx_live import Port, parts_of

import spp

# A record's numbers in the order of RINEX 3.05, Tables A6 and A10.
KEPLER = (
    "af0 af1 af2 iode crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot "
    "i_dot source week flag accuracy health tgd tgd2 sent"
).split()
GLONASS = "af0 af1 sent x vx ax health y vy ay channel z vz az age".split()
NOISY = simulator.NOISY.but(count=30, interval_s=20)


def with_ephemerides(scene, **options):
    receiver = spp.Receiver(**options)
    for name, when, values in simulator.broadcast(scene):
        fields = dict(zip(GLONASS if name[0] == "R" else KEPLER, values))
        receiver.add_ephemeris(name, when.isoformat(), fields)
    return receiver


def measured(seen, *places):
    return [{name: row[place] for name, row in seen.items()} for place in places]


@pytest.mark.parametrize("most", [1, 40, 3000, 10**7])
@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_any_pieces_give_the_fixes_of_a_port(protocol, most):
    scene = SCENE.but(count=24)
    content = log_of(scene, between=OTHERS) if protocol == "ubx" else rtcm.log(scene)
    receiver, found, data, draw = spp.Receiver(**VACUUM), [], io.BytesIO(content), random.Random(1)
    while piece := data.read(draw.randint(1, most)):
        found += receiver.feed(draw.choice([bytes, bytearray, memoryview])(piece))
    assert receiver.feed(b"") == [] and found[-1].time == "2024-01-10T15:00:23"
    assert all(math.dist(fix.xyz, scene.xyz) < 0.05 for fix in found)
    assert found == list(spp.fixes(Port([content]), end="+23", **VACUUM))


@pytest.mark.parametrize("options", [{}, {"window": 200}], ids=str)
def test_asking_changes_nothing_that_follows(options):
    scene = ubx.Scene.like(NOISY, count=50, path=((350, 0, 0, 0), (390, 30, 0, 0)))
    epochs = ubx.epochs(scene, dual=True)
    asked, left = spp.Receiver(**options), spp.Receiver(**options)
    for epoch in epochs[:30] + epochs[36:]:
        found = asked.feed(ubx.log([epoch]))
        assert found == left.feed(ubx.log([epoch]))
        if found:
            so_far = asked.solution().as_dict()
            assert so_far["end"] == found[-1].time and asked.warnings == so_far["warnings"]
            for mark in so_far.get("occupations", ()):
                mark.clear()
            asked.satellite_state(epoch.signals[0].satellite, "2024-01-10T15:40")
    assert asked.solution().as_dict() == left.solution().as_dict()


def test_pop_marks_gives_each_stop_once_as_it_ends_and_changes_no_position():
    path = (290, 0, 0, 0), (330, 30, 0, 0), (590, 30, 0, 0), (630, 30, 40, 2)
    scene = ubx.Scene.like(NOISY, count=45, path=path)
    popping, keeping, popped = spp.Receiver(), spp.Receiver(), {}
    assert popping.pop_marks() == []
    for i, part in enumerate(parts_of(scene)):
        assert popping.feed(part) == keeping.feed(part)
        if ended := popping.pop_marks():
            (popped[20 * i],) = ended
        assert popping.pop_marks() == []
    assert list(popped) == [300, 600]
    marks = [*popped.values(), *popping.solution().occupations]
    assert marks == keeping.solution().occupations and len({mark["mark"] for mark in marks}) == 3
    for mark, seconds in zip(marks, (0, 400, 700)):
        assert errors_m(mark["xyz"], scene.marker(seconds))[0] < mark["radius95"]["horizontal"] < 8


def test_pop_marks_keeps_the_current_mark_and_a_solution_outlives_the_last():
    scene = SCENE.but(count=30, interval_s=10, path=((200, 0, 0, 0), (300, 500, 0, 0)))
    receiver, parts = spp.Receiver(**VACUUM), parts_of(scene)
    receiver.feed(b"".join(parts[:20]))
    assert receiver.pop_marks() == [] and math.dist(receiver.solution().xyz, scene.xyz) < 0.005
    receiver.feed(b"".join(parts[20:]))
    (mark,) = receiver.pop_marks()
    assert math.dist(mark["xyz"], scene.xyz) < 0.005
    assert receiver.solution().moving and not receiver.solution().occupations


def test_a_solution_stays_as_it_was_given():
    receiver, parts = spp.Receiver(window=30), parts_of()
    receiver.feed(b"".join(parts[:40]))
    early = receiver.solution()
    before = json.dumps(early.as_dict())
    receiver.feed(b"".join(parts[40:]))
    assert json.dumps(early.as_dict()) == before and receiver.solution().solved == early.solved + 24


def test_before_a_fix_there_is_no_solution_and_the_warnings_say_why():
    receiver = spp.Receiver()
    for content, cause in (b"", "no fix"), (ubx.NMEA, "RXM-RAWX"), (parts_of()[0] * 2, "no orbits"):
        assert receiver.feed(content) == []
        with pytest.raises(spp.Error, match=cause):
            receiver.solution()
        assert not content or cause in "".join(receiver.warnings)


def test_the_warnings_count_damage_as_it_comes():
    receiver, parts = spp.Receiver(), parts_of()
    receiver.feed(b"".join(parts[:30]))
    assert "damaged" not in "".join(receiver.warnings)
    for part in parts[30:33]:
        receiver.feed(part[:-1] + bytes([part[-1] ^ 1]))
    assert "a damaged or cut message is skipped (3 times)" in receiver.warnings


@pytest.mark.parametrize("system", ["G", "E", "C", "R", "GECJR"])
def test_a_callers_own_ephemerides_and_measurements(system):
    scene = PERFECT.but(systems=system, count=3, velocity_m_s=(3, -4, 0.5))
    receiver = with_ephemerides(scene, **VACUUM)
    for i, (when, seen) in enumerate(epochs_of(scene)):
        fix = receiver.fix(when.isoformat(), *measured(seen, CODE, CARRIER, DOPPLER, STRENGTH))
        assert math.dist(fix.xyz, scene.antenna(30 * i)) < 0.005
        assert fix.velocity == pytest.approx(scene.velocity_m_s, abs=0.02)


def test_pushed_measurements_give_what_their_file_gives():
    """The file has no antenna height, and the tide is 0.3 m at most."""
    receiver = with_ephemerides(NOISY)
    receiver.add_klobuchar(simulator.ALPHAS + simulator.BETAS)
    from_file = list(spp.fixes(*streams([obs(NOISY), nav(NOISY)]), iono="carrier"))
    tide_m = math.dist(NOISY.antenna(300), NOISY.xyz)
    for i, (_, seen) in enumerate(epochs_of(NOISY)):
        fix = receiver.fix((2296, 313200 + 20 * i), *measured(seen, *range(4)))
        assert math.dist(fix.xyz, from_file[i].xyz) == pytest.approx(tide_m, abs=0.02)
    assert receiver.solution().iono == "carrier" and receiver.warnings == []


@pytest.mark.parametrize(
    "listing",
    [dict, iter, " ".join, lambda names: [name[0] + str(int(name[1:])) for name in names]],
    ids=["dict", "iterator", "text", "one digit"],
)
def test_a_slip_that_is_declared_does_no_harm(listing):
    """Every carrier jumps as if the antenna had moved a metre up, so only the flag can tell."""
    scene, errors = PERFECT.but(count=10, interval_s=5), []
    lifted = scene.but(height_m=scene.height_m + 1)
    for is_declared in True, False:
        receiver = with_ephemerides(scene, iono="carrier", tropo="none")
        for i, ((when, seen), (_, above)) in enumerate(zip(epochs_of(scene), epochs_of(lifted))):
            values = measured(seen, CODE) + measured(seen if i < 9 else above, CARRIER)
            fix = receiver.fix(
                when.isoformat(), *values, slipped=listing(seen) if is_declared and i == 9 else ()
            )
            errors.append(fix.height)
    assert abs(errors[9] - errors[8]) < 0.1 and errors[19] - errors[18] > 0.5


def test_a_weak_signal_counts_for_less():
    ((when, seen),) = epochs_of(PERFECT.but(count=1))
    name, (ranges,) = highest([(when, seen)]), measured(seen, CODE)
    ranges[name] += 2
    strong, weak = [
        with_ephemerides(PERFECT, **VACUUM).fix(when.isoformat(), ranges, cn0={name: cn0})
        for cn0 in (50, 25)
    ]
    truth = PERFECT.antenna(0)
    assert math.dist(weak.xyz, truth) < math.dist(strong.xyz, truth) / 3


@pytest.mark.parametrize("system", "GECR")
def test_a_satellites_state_is_the_simulators(system):
    scene = PERFECT.but(systems=system)
    receiver, satellite = with_ephemerides(scene), scene.satellites()[3]
    for elapsed_s in 0, 449.25, 900:
        when = (scene.start + timedelta(seconds=elapsed_s)).isoformat()
        *xyz, clock_m = receiver.satellite_state(satellite.name, when)
        t = scene.start_s - satellite.origin + elapsed_s
        assert math.dist(xyz, satellite.position(t)) < 0.005
        wanted_m = simulator.C * satellite.clock_s(t) - satellite.group_delays_m()[0]
        assert clock_m == pytest.approx(wanted_m, abs=0.002)


@pytest.mark.parametrize(
    "name, when",
    [
        ("G31", (2296, 313200)),
        ("G01", "2024-02-10"),
        ("X01", (2296, 0)),
        (5, (2296, 0)),
        ("G01", 5),
    ],
)
def test_a_satellite_without_an_orbit_has_no_state(name, when):
    with pytest.raises(spp.Error):
        with_ephemerides(PERFECT).satellite_state(name, when)


@pytest.mark.parametrize(
    "method, arguments",
    [
        ("feed", ["text"]),
        ("feed", [None]),
        ("add_klobuchar", [[1e-8] * 7]),
        ("add_klobuchar", [None]),
        ("add_klobuchar", [simulator.BETAS + simulator.ALPHAS]),
        ("add_ephemeris", ["G01", "2024-01-10", {"sqrtA": 5153}]),
        ("add_ephemeris", ["G01", "2024-01-10", {"sqrt_a": 26560e3}]),
        ("add_ephemeris", ["G01", "2024-01-10", {"sqrt_a": math.nan}]),
        ("add_ephemeris", ["G01", "2024-01-10", {"sqrt_a": 10**400}]),
        ("add_ephemeris", ["G01", "noon", {"sqrt_a": 5153}]),
        ("add_ephemeris", ["S20", "2024-01-10", {"sqrt_a": 5153}]),
        ("add_ephemeris", ["G01", "2024-01-10", [0] * 28]),
        ("fix", ["2024-01-10", {"G01": 2e7}, [1e8]]),
        ("fix", ["2024-01-10", {"G01": 2e7}, {"G01": "none"}]),
    ],
)
def test_wrong_arguments_are_usage_errors(method, arguments):
    with pytest.raises(spp.UsageError):
        getattr(spp.Receiver(), method)(*arguments)


@pytest.mark.parametrize("source", [b"\xb5\x62", 7, None, ["a.obs"], io.StringIO("text")], ids=type)
@pytest.mark.parametrize("call", [spp.solve, spp.Receiver, lambda s: next(spp.fixes(s))])
def test_a_wrong_kind_of_source_is_an_error(call, source):
    with pytest.raises(spp.Error):
        call(source)


def test_as_dict_is_the_json_output(tmp_path):
    def rounded(text):
        return pytest.approx(float(text), abs=1e-4)

    paths = written(tmp_path, obs(NOISY), nav(NOISY))
    out = command(*paths, "--window=300", "--reference=header", "--format=json").out
    found = spp.solve(*paths, window=300, reference="header").as_dict()
    assert json.loads(json.dumps(found)) == json.loads(out, parse_float=rounded)


@pytest.mark.parametrize(
    "call, keyword",
    [
        *(("fixes", {name: value}) for name, value in [("window", 60), ("format", "csv")]),
        *(("fixes", {name: value}) for name, value in [("reference", "header"), ("compare", True)]),
        *(("solve", {name: value}) for name, value in [("details", True), ("format", "csv")]),
        *(("fix", {name: value}) for name, value in [("interval", 60), ("end", "+5")]),
    ],
    ids=str,
)
def test_an_ignored_keyword_is_warned_of(call, keyword):
    files, warnings = streams([obs(), nav()]), []
    if call == "fixes":
        list(spp.fixes(*files, warnings=warnings, **keyword))
    elif call == "solve":
        warnings = spp.solve(*files, **keyword).warnings
    else:
        receiver, (when, seen) = spp.Receiver(files[1], **keyword), epochs_of(PERFECT)[0]
        receiver.fix(when.isoformat(), *measured(seen, CODE))
        warnings = receiver.warnings
    assert f"--{min(keyword)} is ignored" in "".join(warnings)


def test_breaking_out_of_fixes_keeps_the_warnings():
    warnings = []
    for _ in spp.fixes(stream(log_of()), warnings=warnings):
        break
    assert "no antenna height" in "".join(warnings)


def test_a_window_that_sets_the_span_of_a_fit_is_not_called_ignored():
    warnings = []
    list(spp.fixes(*streams([obs(), nav()]), iono="slab", window=600, warnings=warnings))
    assert "ignored" not in "".join(warnings)
