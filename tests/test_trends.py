"""Two carriers' trend locates a short stop, and nothing that befalls them makes it worse.

The pseudoranges have lasting biases, as real ones do, so that they alone leave about a metre.
"""

import functools
import math
import random
import statistics
from datetime import datetime, timedelta

import android
import float32
import habits
import pytest
import rinex
import rtcm
import simulator
import ubx
from mishaps import CARRIER, CLOCK, CODE, DOPPLER, SECOND_CARRIER, SECOND_CODE, STRENGTH
from simulator import SYSTEMS, C
from support import epochs_of, errors_m, library, nav, obs, replaced, solve, stream

import spp

STOP = ubx.Scene.like(
    simulator.NOISY, systems="GE", count=21, interval_s=15, second_carrier=True, steady_clocks="E"
)
# They begin at odd seconds, and most of them cross one of the clock's multiples of five minutes.
STOPS = [
    STOP.but(
        seed=i,
        lat_deg=-30 + 12 * i,
        lon_deg=-70 + 15 * i,
        start=STOP.start + timedelta(seconds=53 * i),
    )
    for i in range(6)
]

orbits = functools.lru_cache(maxsize=None)(nav)


def lengthen(name, row, metres):
    """Add to a satellite's range, as its clock's error does."""
    first_hz, second_hz = SYSTEMS[name[0]].hertz
    row[CODE] += metres
    row[SECOND_CODE] += metres
    row[CARRIER] += metres * first_hz / C
    row[SECOND_CARRIER] += metres * second_hz / C


def biased(scene):
    epochs = epochs_of(scene)
    for _, seen in epochs:
        for name, row in seen.items():
            draw = random.Random(f"{name}{scene.seed}")
            row[CODE] += draw.gauss(0, 0.3)
            row[SECOND_CODE] += draw.gauss(0, 0.3)
    return epochs


def highest(epochs, count):
    """Return some high satellites, half of them Galileo's, whose trends count most."""
    names = sorted(epochs[0][1], key=lambda name: -epochs[0][1][name][STRENGTH])
    return [name for letter in "EG" for name in [n for n in names if n[0] == letter][: count // 2]]


def without_second_carrier(epochs):
    return [(when, {k: row[:SECOND_CARRIER] for k, row in seen.items()}) for when, seen in epochs]


@functools.lru_cache(maxsize=None)
def solutions(fault=None, has_trends=True, stops=tuple(STOPS)):
    """Return each stop's solution, after fault(epochs, a seeded source of chance)."""
    found = []
    for scene in stops:
        epochs = biased(scene)
        if fault:
            fault(epochs, random.Random(scene.seed))
        epochs = epochs if has_trends else without_second_carrier(epochs)
        found.append(solve(obs(scene, epochs=epochs), orbits(scene)))
        assert not found[-1].moving
    return found


def mean_error_m(fault=None, has_trends=True, stops=tuple(STOPS)):
    """Return the stops' mean error, having checked their radii."""
    errors, shares = [], []
    for scene, found in zip(stops, solutions(fault, has_trends, stops)):
        truth = scene.marker(scene.count * scene.interval_s / 2)
        errors.append(math.dist(found.xyz, truth))
        radii = found.radius95["horizontal"], found.radius95["vertical"]
        shares += [error / radius for error, radius in zip(errors_m(found.xyz, truth), radii)]
    if has_trends:  # of 12, chance puts 3 outside one time in 50
        most = 1.83 if len(shares) >= 60 else 1.5  # and of 60, one beyond 1.83 radii as rarely
        assert sum(share > 1 for share in shares) <= max(len(shares) / 10, 2) and max(shares) < most
    return statistics.mean(errors)


def test_the_trends_take_a_quarter_off_the_error_of_five_minutes():
    assert mean_error_m() < 0.75 * mean_error_m(has_trends=False)


def test_the_radii_shrink_with_the_error():
    for key in "horizontal", "vertical":
        two, one = [sum(s.radius95[key] for s in solutions(None, has)) for has in (True, False)]
        assert two < one


@pytest.mark.parametrize("count, interval_s", [(9, 15), (11, 30), (16, 120)])
def test_other_lengths_and_rates_are_no_worse_for_it(count, interval_s):
    stops = tuple(scene.but(count=count, interval_s=interval_s) for scene in STOPS[:4])
    assert mean_error_m(stops=stops) < 1.05 * mean_error_m(None, False, stops)


def test_the_second_at_which_a_stop_begins_does_not_matter():
    """In a vacuum only the trends can mend the biases, so each stop must gain much from them."""
    scene = STOP.but(count=40, noise_m=0, ionosphere=None, troposphere=False)
    for first in range(0, 20, 3):
        epochs = biased(scene)[first : first + 21]
        two, one = [
            math.dist(solve(obs(scene, epochs=some), orbits(scene), tropo="none").xyz, scene.xyz)
            for some in (epochs, without_second_carrier(epochs))
        ]
        assert two < 0.75 * one, first


def test_carrier_reads_nothing_of_the_second_frequency():
    scene, draw = STOPS[0], random.Random(1)
    epochs = biased(scene)
    alone = [(when, {k: row[:SECOND_CODE] for k, row in seen.items()}) for when, seen in epochs]
    for row in habits.rows_of(epochs):
        row[SECOND_CARRIER] = row[SECOND_CARRIER] + draw.gauss(0, 0.1), draw.choice("1   ")
    one = solve(obs(scene, epochs=alone), orbits(scene))
    two = solve(obs(scene, epochs=epochs), orbits(scene), iono="carrier")
    assert (two.iono, two.xyz, two.radius95) == ("carrier", one.xyz, one.radius95)


# Each kind of input

# Both codes are off as if the antenna were here, which no test of their residuals can show.
DECOY_M = 0.6, -0.6, 0.5
EXACT = STOP.but(noise_m=0, ionosphere=None, start=STOP.start + timedelta(seconds=97))


@pytest.fixture
def decoyed(monkeypatch):
    """Make the simulator's codes, for every writer, agree on a place a metre from the antenna."""
    measure = simulator.Channel.measure

    def decoy(channel, elapsed_s):
        if row := measure(channel, elapsed_s):
            scene, satellite = channel.scene, channel.satellite
            t = scene.start_s - satellite.origin + elapsed_s
            true_m, false_m = [
                math.dist(satellite.position(t), scene.marker(0, offset_m))
                for offset_m in ((0, 0, 0), DECOY_M)
            ]
            row[CODE] += false_m - true_m
            row[SECOND_CODE] += false_m - true_m
        return row

    monkeypatch.setattr(simulator.Channel, "measure", decoy)


def as_rinex(scene, version=3.04):
    return rinex.observations(scene, simulator.observe(scene), version)


WRITERS = {
    "RINEX 3": as_rinex,
    "RINEX 2": lambda scene: as_rinex(scene, 2.11),
    "Hatanaka": lambda scene: library("hatanaka").rnx2crx(as_rinex(scene).encode()),
    "UBX": lambda scene: ubx.log(ubx.epochs(scene, dual=True)),
    "MSM7": lambda scene: rtcm.log(scene, dual=True),
    "MSM4": lambda scene: rtcm.log(scene, dual=True, level=4),
    "1004": lambda scene: rtcm.log(scene, dual=True, level=0),
    "Android": lambda scene: android.log(android.epochs(scene, second=True)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_of_input_gives_its_second_carrier(decoyed, kind):
    """GPS alone, with its restless clocks, is trusted to mend only a little."""
    scene, share = (EXACT.but(systems="G"), 0.95) if kind == "1004" else (EXACT, 0.75)
    two, one = [
        math.dist(solve(WRITERS[kind](some), orbits(scene)).xyz, scene.xyz)
        for some in (scene, scene.but(second_carrier=False))
    ]
    assert two < share * one


def fed(module, content, scene):
    receiver = module.Receiver(stream(orbits(scene)))
    for at in range(0, len(content), 300):
        receiver.feed(content[at : at + 300])
    return [float(str(x)) for x in receiver.solution().xyz]


@pytest.mark.parametrize("kind", ["UBX", "MSM7"])
def test_feed_gives_what_a_file_does(decoyed, kind):
    content = WRITERS[kind](STOPS[1])
    assert math.dist(fed(spp, content, STOPS[1]), solve(content, orbits(STOPS[1])).xyz) < 0.001


def test_short_floats_give_what_long_ones_do(decoyed):
    scene = STOPS[1]
    content = WRITERS["UBX"](scene)
    assert math.dist(fed(float32.load(), content, scene), fed(spp, content, scene)) < 0.02


# Faults that spoil some arcs, and leave the rest to help


def slips(first, second, flag=" "):
    """Return a fault in which four satellites' carriers each slip once, by so many cycles."""

    def fault(epochs, draw):
        for name in highest(epochs, 4):
            sign = draw.choice([-1, 1])
            for i, (_, seen) in enumerate(epochs[draw.randrange(4, 17) :]):
                seen[name][CARRIER] += sign * first
                cycles = seen[name][SECOND_CARRIER] + sign * second
                seen[name][SECOND_CARRIER] = cycles, " " if i else flag

    return fault


def all_lose_lock(epochs, draw):
    """Each second carrier is lost for an epoch, and comes back with another ambiguity."""
    for name in sorted(epochs[0][1]):
        cycles = draw.randrange(-99, 99)
        for i, (_, seen) in enumerate(epochs[draw.randrange(1, 20) :]):
            if row := seen.get(name):
                row[SECOND_CARRIER] = row[SECOND_CARRIER] + cycles if i else None


def half_have_one_frequency(epochs, _):
    for _, seen in epochs:
        for name in [name for name in seen if name[-1] in "147"]:
            seen[name][SECOND_CODE] = seen[name][SECOND_CARRIER] = None


SLIPS = {
    "flagged": slips(0, 1, "1"),
    "one cycle": slips(0, 1),
    "a thousand cycles": slips(0, 1000),
    "one cycle of each": slips(1, 1),
    "equal lengths on E1 and E5a": slips(4, 3),
    "equal lengths on L1 and L2": slips(9, 7),
    "all lose lock": all_lose_lock,
    "some have one frequency": half_have_one_frequency,
}


@pytest.mark.parametrize("name", SLIPS)
def test_the_unbroken_parts_of_the_arcs_still_help(name):
    assert mean_error_m(SLIPS[name]) < 0.9 * mean_error_m(has_trends=False)


def test_a_flag_ends_a_trend_where_the_step_is_too_small_to_see():
    """Four second carriers gain 1 cm in every epoch, which only a flag can call a slip."""

    def creeping(flag):
        def fault(epochs, _):
            for name in highest(epochs, 4):
                for i, (_, seen) in enumerate(epochs):
                    seen[name][SECOND_CARRIER] = seen[name][SECOND_CARRIER] + 0.04 * i, flag

        return fault

    def lacking(epochs, _):
        for name in highest(epochs, 4):
            for _, seen in epochs:
                seen[name][SECOND_CARRIER] = None

    faults = creeping("1"), creeping(" "), lacking
    flagged, unflagged, absent = [solutions(f, stops=(STOPS[0],))[0].xyz for f in faults]
    assert math.dist(flagged, absent) < 0.001 and math.dist(unflagged, absent) > 0.01


@pytest.mark.parametrize("other", ["L2C", "L5"])
def test_the_second_signal_changes_in_mid_pass(other):
    """L2C's carrier is a quarter of a cycle from L2W's. L5 has another wavelength altogether."""
    (l1_hz, l2_hz), hz = SYSTEMS["G"].hertz, {"L2C": 1227.6e6, "L5": 1176.45e6}[other]
    code = {"L2C": "2L", "L5": "5Q"}[other]
    types = "G    6 C1C L1C D1C S1C C2W L2W" + " " * 8
    errors = []
    for scene in STOPS:
        epochs, draw = biased(scene), random.Random(scene.seed)
        more = ((l1_hz / hz) ** 2 - 1) / ((l1_hz / l2_hz) ** 2 - 1)  # of the geometry-free parts
        for name in [name for name in sorted(epochs[0][1]) if name[0] == "G"]:
            for _, seen in epochs[draw.randrange(4, 17) :]:
                if row := seen.get(name):
                    first_m, second_m = row[CARRIER] * C / l1_hz, row[SECOND_CARRIER] * C / l2_hz
                    code_m = row[CODE] + more * (row[SECOND_CODE] - row[CODE])
                    cycles = (first_m + more * (second_m - first_m)) * hz / C + 0.25
                    row[SECOND_CODE:] = None, None, code_m, cycles
        text = replaced(obs(scene, epochs=epochs), types, f"G    8{types[6:31]}C{code} L{code}")
        errors.append(math.dist(solve(text, orbits(scene)).xyz, scene.xyz))
    assert statistics.mean(errors) < 0.9 * mean_error_m(has_trends=False)


# Events that must change nothing


def test_a_new_ephemeris_is_no_trend():
    """The next record's clocks are off by centimetres or by metres, as after an upload."""
    scene = STOP.but(systems="G", start=datetime(2024, 1, 10, 14, 57, 40))
    records, text = simulator.broadcast(scene), obs(scene, epochs=biased(scene))
    steady = solve(text, rinex.navigation(records))
    for name, when, values in records:
        values[CLOCK] += (when.hour == 16) * random.Random(name).choice((0.05, -0.08, 0.6, -1)) / C
    uploaded = solve(text, rinex.navigation(records))
    codes = [solve(text, n, iono="dual").xyz for n in (orbits(scene), rinex.navigation(records))]
    assert not uploaded.moving and math.dist(*codes) > 0.1
    assert math.dist(uploaded.xyz, steady.xyz) < 0.02


@pytest.mark.parametrize("code, carrier", [(1, 0), (0, 1), (1, 1)])
def test_a_clock_jump_of_a_millisecond_is_no_trend(code, carrier):
    def fault(epochs, _):
        for _, seen in epochs[9:]:
            for name, row in seen.items():
                first_hz, second_hz = SYSTEMS[name[0]].hertz
                lengthen(name, row, code * row[DOPPLER] / 1000 * C / first_hz)  # sampled earlier
                row[CODE] += code * C / 1000
                row[SECOND_CODE] += code * C / 1000
                row[CARRIER] += carrier * first_hz / 1000
                row[SECOND_CARRIER] += carrier * second_hz / 1000

    stops = tuple(STOPS[:2])
    for jumped, steady in zip(solutions(fault, True, stops), solutions()):
        assert math.dist(jumped.xyz, steady.xyz) < 0.05


# Skies and receivers in which the trends are worth little


def restless_clocks(m_per_root_s, names):
    """Return a fault in which the clocks wander of the satellites whose names begin so."""

    def fault(epochs, draw):
        wandered_m = {}
        for _, seen in epochs:
            for name in [name for name in seen if name.startswith(names)]:
                wandered_m[name] = wandered_m.get(name, 0) + draw.gauss(0, m_per_root_s * 15**0.5)
                lengthen(name, seen[name], wandered_m[name])

    return fault


def scintillation(epochs, draw):
    """Diffraction moves each carrier of a third of the satellites by itself, and makes slips."""
    for name in sorted(epochs[0][1])[::3]:
        for place in CARRIER, SECOND_CARRIER:
            slipped = 0
            for row in [seen[name] for _, seen in epochs if name in seen]:
                slipped += draw.choice([-1, 1, *[0] * 10])
                row[place] += slipped + draw.gauss(0, 0.12)


def phones_carriers(epochs, draw):
    """Each carrier wanders by itself, by 7 cm in the five minutes, and some slip by half cycles."""
    for name in sorted(epochs[0][1]):
        for place in CARRIER, SECOND_CARRIER:
            cycles = 0
            for row in [seen[name] for _, seen in epochs if name in seen]:
                cycles += draw.gauss(0, 0.08) + draw.choice([-0.5, 0.5, *[0] * 40])
                row[place] += cycles


def second_carrier_times(factor):
    def fault(epochs, _):
        for row in habits.rows_of(epochs):
            row[SECOND_CARRIER] = row[SECOND_CARRIER] * factor or 12345

    return fault


def one_clock_runs_away(epochs, _):
    """A satellite's clock drifts smoothly from its broadcast model, by 0.3 m in five minutes."""
    name = highest(epochs, 2)[0]
    for i, (_, seen) in enumerate(epochs):
        lengthen(name, seen[name], 0.015 * i)


HARMS = {
    "one clock runs away": one_clock_runs_away,
    "scintillation": scintillation,
    "a phone's carriers": phones_carriers,
    "a reversed second carrier": second_carrier_times(-1),
    "a frozen second carrier": second_carrier_times(0),
}


@pytest.mark.parametrize("name", HARMS)
def test_poor_trends_do_no_harm(name):
    assert mean_error_m(HARMS[name]) < 1.1 * mean_error_m(HARMS[name], False)


@pytest.mark.parametrize("scene", STOPS[:3], ids=range(3))
def test_a_trend_is_weighted_by_its_own_clocks_noise(scene):
    """Two of Galileo's clocks wander by 0.2 m, where its ephemerides promise a tenth of that."""
    epochs, names = biased(scene), tuple(highest(biased(scene), 4)[:2])
    restless_clocks(0.012, names)(epochs, random.Random(scene.seed))
    found = solve(obs(scene, epochs=epochs), orbits(scene))
    for row in [seen[name] for _, seen in epochs for name in names]:
        row[SECOND_CARRIER] = None
    assert math.dist(found.xyz, solve(obs(scene, epochs=epochs), orbits(scene)).xyz) < 0.25


def test_a_storm_is_no_trend():
    stops = tuple(scene.but(ionosphere=simulator.storm) for scene in STOPS[:4])
    assert mean_error_m(stops=stops) < 0.9 * mean_error_m(None, False, stops)


def orbits_of_2003(epochs, draw):
    """GPS's broadcast ranges then erred by a metre, and its clocks wandered by 0.2 m in a stop."""
    restless_clocks(0.012, "G")(epochs, draw)
    lasting_m = {}
    for _, seen in epochs:
        for name, row in seen.items():
            lengthen(name, row, lasting_m.setdefault(name, draw.gauss(0, 1)))


def dither(epochs, draw):
    """Selective Availability swung each clock by some 25 m, over a few minutes."""
    for name in sorted({name for _, seen in epochs for name in seen}):
        waves = [(draw.uniform(200, 700), draw.uniform(0, math.tau)) for _ in range(3)]
        for i, (_, seen) in enumerate(epochs):
            if name in seen:
                swing_m = sum(20 * math.sin(math.tau * 15 * i / s + phase) for s, phase in waves)
                lengthen(name, seen[name], swing_m)


@pytest.mark.parametrize(
    "year, fault, count",
    [(2003, orbits_of_2003, 30), (1999, dither, 6)],
    ids=["2003", "dither"],
)
def test_the_clocks_of_earlier_years_do_no_harm(year, fault, count):
    """The errors scatter so much that it takes many stops to compare their means."""
    first = STOP.but(systems="G", start=STOP.start.replace(year=year))
    stops = tuple(first.but(seed=i, lat_deg=-40 + 3 * i, lon_deg=9 * i) for i in range(count))
    assert mean_error_m(fault, True, stops) < 1.1 * mean_error_m(fault, False, stops)


# Poles that do not stand quite still

SWAY = tuple((t, 0.02 * math.sin(t / 7), 0.02 * math.sin(t / 11), 0) for t in range(0, 301, 15))
POLES = {
    "sways by 2 cm": SWAY,
    "leans by 4 cm": ((0, 0, 0, 0), (300, 0.03, -0.03, 0)),
    "sinks by 3 cm": ((0, 0, 0, 0), (300, 0, 0, -0.03)),
    "settles by 5 cm at first": ((0, 0, 0, 0), (90, 0.02, 0.03, -0.035)),
}


def test_a_lean_that_the_carriers_show_is_not_taken_for_a_trend():
    """With three systems' steady clocks, 15 cm is plain to see, though too little to be a move."""
    lean = (0, 0, 0, 0), (300, 0, 0.15, 0)
    for stop in STOPS[:3]:
        scene = stop.but(systems="GEC", steady_clocks="GEC", noise_m=0.1, path=lean)
        found = solve(obs(scene), orbits(scene))
        horizontal, vertical = errors_m(found.xyz, scene.marker(150))
        assert horizontal < found.radius95["horizontal"] and vertical < found.radius95["vertical"]


@pytest.mark.parametrize("name", POLES)
def test_the_radii_cover_a_pole_that_creeps(name):
    """Taken for a trend, a creep of 4 cm is an error of a metre."""
    stops = tuple(scene.but(path=POLES[name]) for scene in STOPS[:4])
    assert mean_error_m(stops=stops) < 1.25 * mean_error_m(None, False, tuple(STOPS[:4]))
