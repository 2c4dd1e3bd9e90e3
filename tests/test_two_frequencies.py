"""A second frequency improves the carrier solution, and a bad one does not spoil it."""

import functools
import math
import random
import statistics

import pytest
import simulator
import ubx
from mishaps import highest
from support import epochs_of, errors_m, nav, obs, refusal, replaced, solve

SECOND = 4  # its pseudorange's place among a satellite's measurements
L1, L5, B1I, B3I = 1575.42e6, 1176.45e6, 1561.098e6, 1268.52e6


FIVE_MINUTES = simulator.NOISY.but(systems="GE", count=20, interval_s=15)
SCENES = [
    FIVE_MINUTES.but(seed=i, lat_deg=-30 + 9 * i, lon_deg=-70 + 11 * i, height_m=100)
    for i in range(8)
]


def spoilt(scene, change):
    """Return a file whose second pseudoranges are change(satellite, epoch) metres off."""
    epochs = epochs_of(scene)
    for i, (_, seen) in enumerate(epochs):
        for name, row in seen.items():
            more_m = change("high" if name == highest(epochs) else name, i + 100 * scene.seed)
            row[SECOND] = None if more_m is None else row[SECOND] + more_m
    return obs(scene, epochs=epochs)


@functools.lru_cache(maxsize=None)
def mean_error_m(iono, change=lambda name, i: 0):
    """Return the mean error of the scenes' positions, having checked their radii."""
    errors, inside = [], []
    for scene in SCENES:
        found = solve(spoilt(scene, change), nav(scene), iono=iono)
        assert found.solved == scene.count and not found.moving
        errors.append(math.dist(found.xyz, scene.xyz))
        radii = found.radius95["horizontal"], found.radius95["vertical"]
        inside += [error / radius for error, radius in zip(errors_m(found.xyz, scene.xyz), radii)]
    assert sorted(inside)[-3] < 1 and max(inside) < 1.5  # of 16, chance puts 3 outside 1 time in 25
    return statistics.mean(errors)


FAULTS = {
    "noisy": lambda name, i: random.Random(f"{name}{i}").gauss(0, 15),
    "biased": lambda name, i: random.Random(name).gauss(0, 6),
    "offset": lambda name, i: 2345.0,
    "one wrong": lambda name, i: 300.0 * (name == "high"),
    "one a millisecond off": lambda name, i: simulator.C / 1000 * (name == "high"),
    "intermittent": lambda name, i: 0 if random.Random(f"{name}{i // 3}").random() < 0.6 else None,
    "on half the satellites": lambda name, i: 0 if name[-1] in "02468" else None,
    "on one system": lambda name, i: 0 if name[0] == "E" else None,
}


def test_auto_takes_the_second_frequency_and_beats_one_in_five_minutes():
    assert solve(obs(SCENES[0]), nav(SCENES[0])).iono == "dual-carrier"
    assert mean_error_m("auto") < 0.7 * mean_error_m("carrier")


def test_carrier_stays_on_one_frequency():
    scene = SCENES[0]
    one = solve(spoilt(scene, lambda name, i: None), nav(scene))
    two = solve(spoilt(scene, FAULTS["biased"]), nav(scene), iono="carrier")
    assert (one.iono, two.iono) == ("carrier", "carrier") and math.dist(one.xyz, two.xyz) < 1e-6


@pytest.mark.parametrize("name", FAULTS)
def test_a_poor_second_frequency_is_little_worse_than_none(name):
    assert mean_error_m("auto", FAULTS[name]) < 1.1 * mean_error_m("carrier")


@pytest.mark.parametrize("name", ["offset", "one wrong", "on half the satellites"])
def test_what_is_sound_in_it_still_helps(name):
    assert mean_error_m("auto", FAULTS[name]) < 0.9 * mean_error_m("carrier")


# Today's signals


@pytest.fixture
def retune(monkeypatch):
    """Return what gives a system other signals in the simulator, and their numbers in a u-blox."""

    def change(letter, hertz, signals, second_number):
        system = simulator.SYSTEMS[letter]._replace(hertz=hertz, signals=signals)
        monkeypatch.setitem(simulator.SYSTEMS, letter, system)
        monkeypatch.setitem(ubx.SECOND_SIGNALS, letter, second_number)

    return change


QUIET = ubx.Scene(ionosphere=simulator.tropical_ionosphere, count=12, interval_s=30)


def contents(scene, source, first_number=0):
    """Return a scene's files, made anew since the signals may have changed."""
    if source == "rinex":
        return obs(scene, epochs=simulator.observe(scene)), nav(scene)
    epochs = ubx.epochs(scene, dual=True)
    for epoch in epochs:
        epoch.signals[:] = [s._replace(signal=s.signal or first_number) for s in epoch.signals]
    return ubx.log(epochs), nav(scene)


def assert_free_of_the_ionosphere(scene, files, within_m):
    dual, best, one = [solve(*files, iono=i, tropo="none") for i in ("dual", "auto", "carrier")]
    assert dual.solved == scene.count and dual.satellites == one.satellites
    assert math.dist(dual.xyz, scene.xyz) < within_m and best.iono == "dual-carrier"
    assert math.dist(best.xyz, scene.xyz) < math.dist(one.xyz, scene.xyz)
    return dual


@pytest.mark.parametrize("source", ["rinex", "ubx"])
def test_l5_of_gps_and_qzss(retune, source):
    retune("G", (L1, L5), ("1C", "5Q"), 7)
    retune("J", (L1, L5), ("1C", "5Q"), 9)
    scene = QUIET.but(systems="GJ", lat_deg=10, lon_deg=20)
    assert assert_free_of_the_ionosphere(scene, contents(scene, source), 0.01).systems == "GJ"


def test_the_radii_allow_for_the_group_delay_that_gps_l5_lacks(retune):
    """The ephemeris gives L2's. With it, the pair errs by 2.8 m between real satellites."""
    retune("G", (L1, L5), ("1C", "5Q"), 7)
    half_hour = simulator.NOISY.but(count=10, interval_s=180)
    scenes = [half_hour.but(seed=i, lat_deg=-30 + i, lon_deg=-70 + 3 * i) for i in range(32)]
    shares, errors = [], {"dual": 0, "dual-carrier": 0, "carrier": 0}
    for scene in scenes:
        epochs = simulator.observe(scene)
        for name, row in [item for _, seen in epochs for item in seen.items()]:
            pair_m = random.Random(f"{name}{scene.seed}").gauss(0, 2.8)
            row[SECOND] += pair_m * ((L1 / L5) ** 2 - 1)
        files = obs(scene, epochs=epochs), nav(scene)
        for iono in errors:
            found = solve(*files, iono=iono)
            errors[iono] += math.dist(found.xyz, scene.xyz)
            radii = found.radius95["horizontal"], found.radius95["vertical"]
            shares.append(max(e / r for e, r in zip(errors_m(found.xyz, scene.xyz), radii)))
    assert sum(share > 1 for share in shares[::3]) <= len(scenes) / 4
    assert errors["dual-carrier"] < 1.1 * errors["carrier"]


@pytest.mark.parametrize("source", ["rinex", "ubx"])
@pytest.mark.parametrize(
    "hertz, signals, numbers",
    [
        ((B1I, L5), ("2I", "5P"), (0, 7)),
        ((L1, L5), ("1P", "5P"), (5, 7)),
        ((L1, B3I), ("1P", "6I"), (5, 4)),
    ],
    ids=["B1I+B2a", "B1C+B2a", "B1C+B3I"],
)
def test_beidous_new_signals(retune, source, hertz, signals, numbers):
    retune("C", hertz, signals, numbers[1])
    scene = QUIET.but(systems="C")
    assert_free_of_the_ionosphere(scene, contents(scene, source, numbers[0]), 0.01)


@pytest.mark.parametrize("source", ["rinex", "ubx"])
@pytest.mark.parametrize("share", [1, 2], ids=["alone", "mixed"])
def test_b1c_alone_or_beside_b1i_with_a_bias_between_them(source, share):
    scene = QUIET.but(systems="C", ionosphere=None, count=4)
    epochs, logged = epochs_of(scene), ubx.epochs(scene)
    chosen = sorted(epochs[0][1])[::share]
    for (_, seen), epoch in zip(epochs, logged):
        for i, (name, (code_m, cycles, hz, cn0, _)) in enumerate(seen.items()):
            seen[name] = [code_m, cycles, hz, cn0]
            if name in chosen:
                values = code_m + 25, cycles * L1 / B1I, hz * L1 / B1I, cn0
                seen[name] = [None] * 4 + list(values)
                epoch.signals[i] = ubx.Signal(name, *values, epoch.signals[i].lock_ms, 5)
    types = "C    5 C2I L2I D2I S2I C6I" + " " * 12, "C    8 C2I L2I D2I S2I C1P L1P D1P S1P"
    content = replaced(obs(scene, epochs=epochs), *types) if source == "rinex" else ubx.log(logged)
    found = solve(content, nav(scene), iono="none", tropo="none")
    assert math.dist(found.xyz, scene.xyz) < 0.01 and "excluded" not in "".join(found.warnings)
    assert set(chosen) & set(found.satellites)
    assert found.satellites == solve(obs(scene), nav(scene)).satellites


def test_dual_carrier_needs_a_second_frequency():
    text = replaced(obs(), "G    5 C1C L1C D1C S1C C2W", "G    5 C1C L1C D1C S1C S2W")
    assert "second frequency" in refusal(text, nav(), iono="dual-carrier")
