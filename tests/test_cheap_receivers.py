"""With no options, the fixes of phones and u-blox modules beat those of the code alone."""

import math
import statistics
from datetime import datetime

import habits
import logs
import pytest
from simulator import NOISY
from support import errors_m, fixes, nav, obs, replaced, solve

import spp

STILL = NOISY.but(interval_s=1, count=420)
CAR = STILL.but(velocity_m_s=(9, -4, 0))


def files(scene, *some):
    return obs(scene, epochs=habits.epochs_with(scene, *some)), nav(scene)


def mean_error_m(scene, contents, **options):
    def error_m(fix):
        elapsed_s = (datetime.fromisoformat(fix.time) - scene.start).total_seconds()
        return math.dist(fix.xyz, scene.marker(elapsed_s))

    return statistics.mean(map(error_m, fixes(*contents, **options)))


@pytest.mark.parametrize("scene", [STILL, CAR], ids=["still", "car"])
@pytest.mark.parametrize(
    "habit",
    [habits.noisy_carrier, habits.two_clocks, habits.no_carrier]
    + [habits.half_cycles, habits.reflections, habits.lossy_link],
)
def test_with_each_habit_the_default_halves_the_error_of_a_noisy_code(scene, habit):
    contents = files(scene, habits.noisy_code, habit)
    assert mean_error_m(scene, contents) < mean_error_m(scene, contents, iono="klobuchar") / 2
    assert solve(*contents).moving == (scene is CAR)


def test_a_noisy_carrier_is_named_and_not_taken_for_a_storm():
    found = solve(*files(STILL, habits.noisy_carrier))
    assert any("too noisy" in warning for warning in found.warnings)
    assert math.dist(found.xyz, STILL.xyz) < 3


def test_the_result_says_when_doppler_shifts_carried_the_track():
    observations, navigation = files(CAR, habits.noisy_code)
    found = solve(replaced(observations, "L1C", "L5Q"), navigation)
    assert found.iono == "doppler" and "Doppler" not in "".join(found.warnings)


def test_a_warning_counts_the_epochs_in_which_doppler_shifts_stood_in_for_the_carrier():
    scene = CAR.but(count=60)
    epochs = habits.epochs_with(scene)
    habits.no_carrier(epochs[40:], None)
    found = solve(obs(scene, epochs=epochs), nav(scene), iono="carrier")
    assert any("propagated by Doppler shifts in 20 of 60" in w for w in found.warnings)


def test_klobuchar_stays_epoch_by_epoch():
    epochs = habits.epochs_with(CAR, habits.noisy_code)
    whole, alone = (
        fixes(obs(CAR, epochs=some), nav(CAR), iono="klobuchar")[-1]
        for some in (epochs, epochs[-1:])
    )
    assert math.dist(whole.xyz, alone.xyz) < 0.01


def test_a_carried_fix_follows_a_receiver_that_starts_to_move():
    """After five still minutes the antenna is 3 m further east at each epoch."""
    scene = STILL.but(count=330)
    moving = scene.but(velocity_m_s=(3, 0, 0), antenna_m=(-900, 0, 0))
    epochs = habits.epochs_with(scene)[:300] + habits.epochs_with(moving)[300:]
    track = fixes(obs(scene, epochs=epochs), nav(scene))
    assert math.dist(track[329].xyz, track[299].xyz) == pytest.approx(87, abs=0.5)


def test_without_klobuchars_values_an_average_ionosphere_stands_in():
    contents = obs(STILL), nav(STILL, klobuchar=())
    found, bare = solve(*contents), solve(*contents, iono="none")
    assert any("average ionosphere" in warning for warning in found.warnings)
    up_m = errors_m(found.xyz, STILL.xyz)[1]
    assert up_m < errors_m(bare.xyz, STILL.xyz)[1] / 2 and up_m < found.radius95["vertical"]


@pytest.mark.parametrize("iono", ["klobuchar", "none", "auto"])
def test_the_doppler_shifts_show_a_walk_that_the_code_hides(iono):
    walk = STILL.but(count=30, velocity_m_s=(0.7, 0.7, 0))
    assert solve(*files(walk, habits.noisy_code, habits.no_carrier), iono=iono).moving


def test_under_a_poor_sky_the_radii_of_single_minutes_hold():
    inside = []
    for seed in range(4):
        scene = STILL.but(seed=seed, lon_deg=-47.9 + 20 * seed)
        for window in solve(*files(scene, habits.poor_sky), window=60).windows:
            radii_m = window["radius95"]["horizontal"], window["radius95"]["vertical"]
            inside += [e < r for e, r in zip(errors_m(window["xyz"], scene.xyz), radii_m)]
    assert len(inside) == 56 and statistics.mean(inside) > 0.9


@pytest.mark.parametrize("name", logs.NAMES)
def test_real_logs_beat_the_code_alone_and_lose_no_fix(name):
    default, code = (list(spp.fixes(*logs.files(name), iono=i)) for i in ("auto", "klobuchar"))
    assert len(default) == len(code)
    default_m, code_m = (
        logs.mean_error_m(name, [(fix.time, fix.xyz) for fix in track]) for track in (default, code)
    )
    assert default_m < 0.8 * code_m


@pytest.mark.parametrize("iono, interval_s", [("doppler", 30), ("carrier", 600)])
def test_epochs_too_far_apart_to_carry_a_track_are_warned_of(iono, interval_s):
    found = solve(*files(NOISY.but(interval_s=interval_s, count=6)), iono=iono)
    assert found.iono == "klobuchar" and "code alone" in "".join(found.warnings)
