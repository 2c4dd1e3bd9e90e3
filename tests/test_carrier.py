"""The carrier solution, on what receivers really do."""

import math
import random
import statistics

import pytest
import rinex
import simulator
from simulator import NOISY, C
from support import PERFECT, epochs_of, errors_m, fixes, nav, obs, replaced, solve

HOUR = NOISY.but(count=120)
CYCLES_PER_MS = 1575420

# The simulator has two frequencies, for which the default is dual-carrier.
each_model = pytest.mark.parametrize("iono", ["auto", "carrier"])


def position(epochs, scene=HOUR, **options):
    found = solve(obs(scene, epochs=epochs), nav(scene), **options)
    assert not found.moving
    return found.xyz


def high_satellites(epochs):
    return [name for name in epochs[0][1] if all(v.get(name, [0] * 4)[3] > 41 for _, v in epochs)]


def test_auto_picks_it_for_one_frequency_and_it_beats_the_code():
    found = solve(replaced(obs(HOUR), "C2W", "C9X"), nav(HOUR))
    code = solve(obs(HOUR), nav(HOUR), iono="klobuchar")
    assert found.iono == "carrier"
    assert math.dist(found.xyz, HOUR.xyz) < min(0.6, math.dist(code.xyz, HOUR.xyz) / 2)


def test_auto_without_carrier_says_klobuchar():
    assert solve(replaced(obs(), "L1C", "L5Q"), nav()).iono == "klobuchar"
    epochs = epochs_of(PERFECT)
    for _, values in epochs:
        for row in values.values():
            row[1] = None
    assert solve(obs(epochs=epochs), nav()).iono == "klobuchar"
    assert "code alone" in solve(obs(epochs=epochs), nav(), iono="carrier").warnings[0]


def test_carrier_is_the_default_without_a_second_frequency_and_reads_none():
    epochs = epochs_of(HOUR)
    for _, values in epochs:
        for row in values.values():
            row[4] = None
    assert position(epochs) == position(epochs_of(HOUR), iono="carrier")


@each_model
@pytest.mark.parametrize("interval_s, count", [(0.1, 900), (1, 700), (120, 30), (300, 12)])
def test_any_rate(interval_s, count, iono):
    scene = NOISY.but(interval_s=interval_s, count=count, second_carrier=True)
    found = solve(obs(scene), nav(scene), iono=iono)
    assert (found.solved, found.moving) == (count, False)
    assert found.iono == iono.replace("auto", "dual-carrier")
    horizontal, vertical = errors_m(found.xyz, scene.xyz)
    assert horizontal < found.radius95["horizontal"] and vertical < found.radius95["vertical"]
    assert horizontal < 2 and vertical < 4


@each_model
@pytest.mark.parametrize("cycles, flag", [(1, "1"), (1, " "), (4, " "), (40, " "), (10**6, " ")])
def test_slips(cycles, flag, iono):
    epochs = epochs_of(HOUR)
    for name, start in zip(high_satellites(epochs), (23, 55, 80)):
        for i, (_, values) in enumerate(epochs[start:]):
            values[name][1] = values[name][1] + cycles, flag if i == 0 else " "
    assert math.dist(position(epochs, iono=iono), position(epochs_of(HOUR), iono=iono)) < 0.5


@pytest.mark.parametrize("speed_m_s, interval_s", [(0, 30), (0, 1), (10, 1)])
def test_several_carriers_that_slip_at_once_leave_the_fixes_alone(speed_m_s, interval_s):
    scene = NOISY.but(count=40, interval_s=interval_s, velocity_m_s=(speed_m_s, 0, 0))
    clean, draw = fixes(obs(scene), nav(scene)), random.Random(7)
    for _ in range(12):
        epochs = epochs_of(scene)
        for name in draw.sample(sorted(epochs[25][1]), draw.randint(4, 6)):
            cycles = draw.choice([-1, 1]) * draw.randint(5, 70)
            for _, values in epochs[25:]:
                values[name][1] += cycles
        slipped = fixes(obs(scene, epochs=epochs), nav(scene))
        assert max(math.dist(a.xyz, b.xyz) for a, b in zip(clean, slipped)) < 3


@pytest.mark.parametrize("seed", range(6))
def test_slips_among_five_satellites_do_not_mislead_the_mark(seed):
    """The code shows the large slip. The four others could pass for a motion."""
    scene, draw = NOISY.but(count=30), random.Random(seed)
    epochs, names = epochs_of(scene), sorted(solve(obs(scene), nav(scene), mask=25).satellites)
    assert len(names) == 5
    for name, cycles in zip(draw.sample(names, 3), (70, 10, -10)):
        for _, values in epochs[13:]:
            values[name][1] += cycles
    found = solve(obs(scene, epochs=epochs), nav(scene), mask=25)
    horizontal, vertical = errors_m(found.xyz, scene.xyz)
    assert horizontal < found.radius95["horizontal"] and vertical < found.radius95["vertical"]


def test_sure_slips_of_a_metre_leave_no_lasting_error():
    scene = NOISY.but(count=500, interval_s=1)
    epochs = epochs_of(scene)
    for name, cycles in zip(high_satellites(epochs), (5, -5, -5)):
        for _, values in epochs[280:]:
            values[name][1] += cycles
    clean, slipped = (
        fixes(text, nav(scene))[-1] for text in (obs(scene), obs(scene, epochs=epochs))
    )
    assert math.dist(clean.xyz, slipped.xyz) < 0.3


def test_with_no_carrier_to_follow_the_result_is_klobuchars():
    epochs = epochs_of(HOUR)
    for _, values in epochs:
        for row in values.values():
            row[1] = -row[1]
    files = obs(HOUR, epochs=epochs), nav(HOUR)
    found, code = solve(*files), solve(*files, iono="klobuchar")
    assert (found.iono, found.xyz, found.radius95) == ("klobuchar", code.xyz, code.radius95)


@each_model
def test_a_flag_survives_thinning(iono):
    epochs = epochs_of(HOUR)
    for i, (_, values) in enumerate(epochs[55:]):
        for k, row in enumerate(values.values()):
            row[1] = row[1] + 3 * k, "1" if i == 0 else " "
    moved_flag = [(t, {k: list(v) for k, v in values.items()}) for t, values in epochs[::2]]
    for row in moved_flag[28][1].values():
        row[1] = row[1][0], "1"
    assert (
        math.dist(position(epochs, interval=60, iono=iono), position(moved_flag, iono=iono)) < 1e-6
    )


@each_model
@pytest.mark.parametrize("code, carrier", [(1, 0), (0, 1), (1, 1)])
def test_a_clock_jump_of_a_millisecond_costs_nothing(code, carrier, iono):
    epochs = epochs_of(HOUR)
    for _, values in epochs[47:]:
        for row in values.values():
            drift = row[2] / 1000 * code  # a clock that is ahead samples that much earlier
            for place in 0, 4:
                row[place] += code * C / 1000 + drift * C / 1575.42e6
            row[1] += carrier * CYCLES_PER_MS + drift
    assert math.dist(position(epochs, iono=iono), position(epochs_of(HOUR), iono=iono)) < 0.01


@each_model
def test_gaps_and_outliers(iono):
    epochs, draw = epochs_of(HOUR), random.Random(4)
    for _, values in epochs[::7]:
        values[draw.choice(sorted(values))][draw.randrange(2)] += draw.choice([-60, 25, 3000])
    assert math.dist(position(epochs[:40] + epochs[44:70] + epochs[90:], iono=iono), HOUR.xyz) < 1


def test_a_new_ephemeris_does_not_break_a_pass():
    """The second record's clock is off by metres, as after an upload."""
    scene = HOUR.but(start=HOUR.start.replace(minute=30, hour=14))
    records, names = simulator.broadcast(scene), high_satellites(epochs_of(scene))
    for name, when, values in records:
        values[0] += (when.hour == 16 and name in names[:3]) * 4 / C
    steady, uploaded = (fixes(obs(scene), n) for n in (nav(scene), rinex.navigation(records)))
    assert max(math.dist(a.xyz, b.xyz) for a, b in zip(steady, uploaded)) < 0.2
    code = fixes(obs(scene), rinex.navigation(records), iono="klobuchar")[-1]
    assert math.dist(code.xyz, fixes(obs(scene), nav(scene), iono="klobuchar")[-1].xyz) > 2


def test_a_useless_carrier_is_no_worse_than_code():
    draw, errors = random.Random(5), {"auto": 0, "carrier": 0, "klobuchar": 0}
    for scene in (NOISY.but(count=40, seed=i, lon_deg=-47.9 + 9 * i) for i in range(6)):
        epochs = epochs_of(scene)
        for row in (row for _, values in epochs for row in values.values()):
            row[1] += draw.gauss(0, 200)
        for iono in errors:
            errors[iono] += math.dist(position(epochs, scene, iono=iono), scene.xyz)
    assert max(errors["auto"], errors["carrier"]) < 1.1 * errors["klobuchar"]


@pytest.mark.parametrize("speed_m_s, iono", [(15, "auto"), (15, "klobuchar"), (0.1, "carrier")])
def test_a_moving_receiver_is_followed_and_not_called_a_mark(speed_m_s, iono):
    scene = NOISY.but(velocity_m_s=(speed_m_s, 0, 0), interval_s=2, count=200)
    assert solve(obs(scene), nav(scene), iono=iono).moving
    track = fixes(obs(scene), nav(scene), iono=iono)
    assert statistics.mean(math.dist(f.xyz, scene.marker(2 * i)) for i, f in enumerate(track)) < 3


@each_model
def test_a_storm_is_not_motion(iono):
    def storm(sight):
        lat, lon, obliquity = simulator.pierce_point(sight)
        return obliquity * (12 + 8 * math.sin(25 * lat + 15 * lon + sight.seconds / 900))

    scene = HOUR.but(ionosphere=storm)
    assert math.dist(position(epochs_of(scene), scene, iono=iono), scene.xyz) < 2.5


def test_the_radius_shrinks_with_time():
    radii = [solve(obs(HOUR), nav(HOUR), end=end).radius95 for end in ("15:10", "15:59")]
    assert (
        radii[1]["horizontal"] < radii[0]["horizontal"]
        and radii[1]["vertical"] < radii[0]["vertical"]
    )


def test_epochs_of_too_few_satellites_are_counted_and_the_rest_go_on():
    epochs = epochs_of(HOUR)
    for _, values in epochs[10:20]:
        for name in sorted(values)[3:]:
            del values[name]
    found = solve(obs(HOUR, epochs=epochs), nav(HOUR))
    assert found.unsolved == {"too few satellites": 10} and math.dist(found.xyz, HOUR.xyz) < 0.6


def test_a_power_failure_restarts_every_carrier():
    def after_a_restart(lost_lock, flag):
        epochs = epochs_of(HOUR)
        for i, (_, values) in enumerate(epochs[65:]):
            for name, row in values.items():
                row[1] = row[1] + int(name[1:]) % 3 - 1, lost_lock if i == 0 else " "
        lines = [rinex.epoch_text(*e, flag=flag * (i == 65)) for i, e in enumerate(epochs)]
        return solve(rinex.observation_header(HOUR) + "".join(lines), nav(HOUR)).xyz

    assert after_a_restart(" ", 1) == after_a_restart("1", 0) != after_a_restart(" ", 0)
