"""What cheap receivers and phones do to the simulator's measurements.

Each habit changes a scene's epochs in place, given a seeded source of chance.
"""

import math
import random

from simulator import C
from support import epochs_of

CODE, CARRIER, DOPPLER, STRENGTH = range(4)
CYCLES_PER_M = 1575.42e6 / C


def rows_of(epochs):
    return [row for _, seen in epochs for row in seen.values()]


def noisy_code(epochs, draw):
    """A phone's code has metres of noise, though its signal is strong."""
    for row in rows_of(epochs):
        row[CODE] += draw.gauss(0, 5)


def noisy_carrier(epochs, draw):
    """A carrier that is no more than a sum of noisy Doppler shifts wanders off."""
    wandered_m = {}
    for _, seen in epochs:
        for name, row in seen.items():
            wandered_m[name] = wandered_m.get(name, 0) + draw.gauss(0, 0.3)
            row[CARRIER] += wandered_m[name] * CYCLES_PER_M


def two_clocks(epochs, draw):
    """The code's clock is steered at each epoch, and the carrier's runs free."""
    for i, (_, seen) in enumerate(epochs):
        steered_m = draw.uniform(-10, 10) - 0.7 * i
        for row in seen.values():
            row[CODE] += steered_m


def no_carrier(epochs, draw):
    for row in rows_of(epochs):
        row[CARRIER] = None


def half_cycles(epochs, draw):
    """For a while a carrier is half a cycle off, and its flag says that it may be."""
    for name in sorted(epochs[0][1])[::2]:
        start = draw.randrange(len(epochs))
        for _, seen in epochs[start : start + 40]:
            if name in seen:
                seen[name][CARRIER] = seen[name][CARRIER] + 0.5, "2"


def reflections(epochs, draw):
    """In a street, a signal comes for some seconds by a longer path, whose length changes."""
    for turn, name in enumerate(sorted(epochs[0][1])):
        for start in range(30 + 8 * turn, len(epochs), 80):
            longer_m, rate_m_s = draw.uniform(20, 80), draw.uniform(-3, 3)
            for _, seen in epochs[start : start + 15]:
                if row := seen.get(name):
                    row[CODE] += longer_m
                    row[DOPPLER] -= rate_m_s * CYCLES_PER_M
                    row[CARRIER] = None


def lossy_link(epochs, draw):
    """Most epochs never arrive."""
    epochs[:] = [epoch for epoch in epochs if draw.random() < 0.3]


def poor_sky(epochs, draw):
    """Walls leave five satellites, each of whose codes swings by metres over some minutes."""
    names = sorted(epochs[0][1], key=lambda name: -epochs[0][1][name][STRENGTH])[1:6]
    swings = {name: (draw.uniform(100, 400), draw.uniform(0, math.tau)) for name in names}
    for i, (_, seen) in enumerate(epochs):
        for name in set(seen) - set(names):
            del seen[name]
        for name, (period, phase) in swings.items():
            seen[name][CODE] += 1.5 * math.sin(math.tau * i / period + phase)


def epochs_with(scene, *habits):
    epochs, draw = epochs_of(scene), random.Random(scene.seed)
    for habit in habits:
        habit(epochs, draw)
    return epochs
