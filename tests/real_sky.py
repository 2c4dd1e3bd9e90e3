"""What a perfect receiver in a vacuum would measure of real satellites, from their SP3 files.

It shares no code with spp. Both codes are those of the two-frequency clock, so `--iono dual`
solves them with no group delay.
"""

import math
from datetime import datetime, timedelta

import rinex
import simulator

NODES = 10


class Satellite:
    """An orbit and clock between their nodes, by Lagrange's formula and by a line."""

    def __init__(self):
        self.nodes = {}  # X, Y, Z and the clock, by GPS time

    def nearest(self, t, count):
        return sorted(self.nodes, key=lambda node: abs(node - t))[:count]

    def between(self, t, count):
        times = self.nearest(t, count)
        weights = [math.prod((t - b) / (a - b) for b in times if b != a) for a in times]
        return [simulator.dot(weights, column) for column in zip(*map(self.nodes.get, times))]

    def position(self, t):
        return self.between(t, NODES)[:3]

    def clock_s(self, t):
        before, after = self.position(t - 0.5), self.position(t + 0.5)
        growth = simulator.dot(after, after) - simulator.dot(before, before)
        return self.between(t, 2)[3] - growth / simulator.C**2

    def is_known(self, t):
        times = self.nearest(t, NODES)
        return min(times) < t < max(times) == min(times) + 900 * (NODES - 1)


def satellites(paths, origin):
    """Return the satellites of SP3 files with nodes 15 minutes apart, timed from an origin."""
    found = {}
    for line in (line for path in paths for line in path.read_text().splitlines()):
        if line.startswith("*"):
            t = (datetime(*map(int, line.split()[1:6])) - origin).total_seconds()
        elif line.startswith("P"):
            x, y, z, clock_us = map(float, line[4:60].split())
            if x and clock_us < 999999:
                state = x * 1e3, y * 1e3, z * 1e3, clock_us / 1e6
                found.setdefault(line[1:4], Satellite()).nodes[t] = state
    return found


def observations(scene, paths):
    """Return an observation file of all that is more than 15° above a scene's horizon."""
    sky, epochs = satellites(paths, scene.start), []
    for t in (i * scene.interval_s for i in range(scene.count)):
        seen = {}
        for name, satellite in sky.items():
            if name[0] in scene.systems and satellite.is_known(t):
                vector, code_m = simulator.flight(satellite, t, scene.xyz)
                if simulator.dot(vector, scene.axes[2]) > 0.26 * math.hypot(*vector):
                    seen[name] = [code_m, None, None, None, code_m]
        epochs.append((scene.start + timedelta(seconds=t), seen))
    return rinex.observations(scene, epochs)
