"""The real logs of cheap receivers and phones that have a known truth."""

import bisect
import csv
import functools
import json
import math
import statistics
from datetime import datetime

import simulator
import stations

NAMES = [
    "m8p_2018_277a",
    "m8p_2018_277b",
    "m8p_2018_277c",
    "android_2016_182",
    "android_2016_235",
    "street_2025_099",
    "flyover_2025_141",
    "tst_2019_118",
]


def log(name):
    """Return what is known of a log: its files, and its true position or track."""
    listed = json.loads((stations.folder(name).parent / "field.json").read_text())
    return next(entry for entry in listed if entry["name"] == name)


def files(name):
    entries = [log(name)[key] for key in ("obs", "nav")]
    return [stations.folder(name) / f for e in entries for f in (e if isinstance(e, list) else [e])]


@functools.lru_cache(maxsize=None)
def true_track(name):
    """Return the seconds of the week, and the position at each."""
    with open(stations.folder(name) / log(name)["track"]) as lines:
        rows = [list(map(float, row)) for row in csv.reader(lines) if row[0].isdigit()]
    return [row[1] for row in rows], [simulator.Scene(*row[2:5]).xyz for row in rows]


def true_xyz(name, time):
    """Return where a moving receiver was at an ISO time, or None in a gap of its true track."""
    seconds, points = true_track(name)
    whole, _, decimals = time.partition(".")
    now = (datetime.fromisoformat(whole) - simulator.GPS_EPOCH).total_seconds() % simulator.WEEK
    now += float("0." + decimals)
    i = bisect.bisect(seconds, now)
    if not 0 < i < len(seconds) or seconds[i] - seconds[i - 1] > 1.5:
        return None
    share = (now - seconds[i - 1]) / (seconds[i] - seconds[i - 1])
    return [a + share * (b - a) for a, b in zip(points[i - 1], points[i])]


def mean_error_m(name, track):
    """Return the mean 3D error of some pairs of a time and a position."""
    mark = log(name).get("xyz")
    pairs = [(xyz, mark or true_xyz(name, time)) for time, xyz in track]
    return statistics.mean(math.dist(xyz, truth) for xyz, truth in pairs if truth)
