"""Random days of stops, walks and outages: each stop gets one mark, which hides no other."""

import functools
import math
import random
from datetime import datetime
from typing import NamedTuple

import pytest
import rinex
import simulator
from mishaps import lose_lock
from support import errors_m, nav, solve

DAYS = 12  # at each rate
RATES = {10: (140, 400), 30: (240, 900)}  # by interval, the shortest and the longest stop


class Stop(NamedTuple):
    start_s: float
    end_s: float
    offset_m: tuple


def stops_of(draw, interval_s):
    """Return four stops, from 1.5 to 100 m apart, and now and then a pause that is no stop."""
    stops, start_s, place = [], 0, (0, 0, 0)
    for is_pause in [False, False, draw.random() < 0.5, False]:
        length_s = 45 if is_pause else draw.uniform(*RATES[interval_s])
        stops.append(Stop(start_s, start_s + length_s, place))
        far_m, bearing = 1.5 * (100 / 1.5) ** draw.random(), draw.uniform(0, math.tau)
        heading = math.sin(bearing), math.cos(bearing), draw.gauss(0, 0.05)
        place = tuple(x + far_m * share for x, share in zip(place, heading))
        start_s += length_s + far_m / draw.uniform(0.4, 1.5)
    return stops


def day(seed, interval_s):
    """Return a scene, its stops and its result. On one of its walks the receiver is covered."""
    draw = random.Random(f"{seed} {interval_s}")
    stops = stops_of(draw, interval_s)
    scene = simulator.NOISY.but(
        seed=seed,
        lat_deg=draw.uniform(-50, 50),
        lon_deg=draw.uniform(-180, 180),
        interval_s=interval_s,
        count=int(stops[-1].end_s / interval_s),
        second_carrier=True,
        path=tuple((t, *stop.offset_m) for stop in stops for t in stop[:2]),
    )
    epochs, walk = simulator.observe(scene), draw.randrange(3)
    off, on = [math.ceil(t / interval_s) for t in (stops[walk].end_s, stops[walk + 1].start_s)]
    lose_lock(epochs[on:], draw)
    text = rinex.observations(scene, epochs[:off] + epochs[on:])
    return scene, stops, solve(text, nav(scene), iono=("auto", "carrier")[seed % 2]).as_dict()


def shared_s(mark, stop, scene):
    start_s, end_s = [
        (datetime.fromisoformat(mark[key]) - scene.start).total_seconds()
        for key in ("start", "end")
    ]
    return min(end_s, stop.end_s) - max(start_s, stop.start_s)


def share_of_radii(mark, truth):
    horizontal, vertical = errors_m(mark["xyz"], truth)
    radii = mark["radius95"]
    return max(horizontal / radii["horizontal"], vertical / radii["vertical"])


@functools.lru_cache(maxsize=None)
def outcomes(interval_s):
    """Return each long stop's number of marks, and each mark's errors at the stops within it."""
    counts, marks = {}, {}
    for seed in range(DAYS):
        scene, stops, result = day(seed, interval_s)
        found = result.get("occupations") or ([] if result["moving"] else [result])
        for i, stop in enumerate(stops):
            if stop.end_s - stop.start_s > 150 + 2 * interval_s:
                counts[seed, i] = sum(shared_s(mark, stop, scene) > 60 for mark in found)
        for i, mark in enumerate(found):
            within = [stop for stop in stops if shared_s(mark, stop, scene) > 60]
            marks[seed, i] = [share_of_radii(mark, scene.marker(stop.start_s)) for stop in within]
    return counts, marks


each_rate = pytest.mark.parametrize("interval_s", RATES)


@each_rate
def test_no_stop_is_lost_or_split(interval_s):
    counts, _ = outcomes(interval_s)
    assert len(counts) > 2 * DAYS and {key: n for key, n in counts.items() if n != 1} == {}


@each_rate
def test_every_mark_is_a_stop_and_one_that_joins_two_covers_both(interval_s):
    _, marks = outcomes(interval_s)
    assert all(marks.values())
    assert {key: s for key, s in marks.items() if len(s) > 1 and max(s) > 1} == {}


@each_rate
def test_the_radii_cover_nine_marks_in_ten(interval_s):
    """A mark has two radii of 95%."""
    shares = [max(shares) for shares in outcomes(interval_s)[1].values()]
    assert sum(share > 1 for share in shares) <= len(shares) / 10 and max(shares) < 2
