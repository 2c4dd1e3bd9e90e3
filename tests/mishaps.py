"""What goes wrong with files on their way from a receiver, done to the simulator's."""

import re
from datetime import timedelta

import rinex
from simulator import C

# Places among a satellite's measurements.
CODE, CARRIER, DOPPLER, STRENGTH, SECOND_CODE, SECOND_CARRIER = range(6)
CLOCK, ISSUE, TOE, HEALTH, SENT = 0, 3, 11, 24, 27  # and among a Kepler record's numbers
L1_M = C / 1575.42e6


def highest(epochs):
    return max(epochs[0][1], key=lambda name: epochs[0][1][name][STRENGTH])


def rows(epochs, systems="GECJR"):
    return [row for _, seen in epochs for name, row in seen.items() if name[0] in systems]


def retimed(epochs, seconds):
    return [(when + timedelta(seconds=seconds), seen) for when, seen in epochs]


def scaled(epochs, place, factor, systems="GECJR"):
    for row in rows(epochs, systems):
        row[place] *= factor
    return epochs


def lose_lock(epochs, draw):
    """Start every carrier anew in the first of some epochs, with a flag and another ambiguity."""
    cycles = {}
    for i, (_, seen) in enumerate(epochs):
        for name, row in seen.items():
            for place in [place for place in (CARRIER, SECOND_CARRIER) if place < len(row)]:
                value, flag = row[place] if isinstance(row[place], tuple) else (row[place], " ")
                value += cycles.setdefault((name, place), draw.randrange(-999, 999))
                row[place] = value, flag if i else "1"


def renumbered(epochs, system):
    """Give each of a system's satellites the number of the next one in view."""
    names = sorted({name for _, seen in epochs for name in seen if name[0] == system})
    other = dict(zip(names, names[1:] + names[:1]))
    return [(when, {other.get(k, k): row for k, row in seen.items()}) for when, seen in epochs]


def late_records(records, system, seconds):
    """Date a system's orbits as a converter does that mistakes their time scale."""
    for name, when, values in records:
        if name[0] == system == "R":
            when += timedelta(seconds=seconds)
        elif name[0] == system:
            values = [*values[:TOE], values[TOE] + seconds, *values[TOE + 1 :]]
        yield name, when, values


def with_commas(text):
    return re.sub(r"(?<=[\d -])\.(?=\d)", ",", text)


def with_wide_exponents(text):
    """As old Windows C prints them: a negative number outgrows its columns."""
    return re.sub(r" ?(-?\d\.\d+)E([+-])", r"\1E\g<2>0", text)


def event(version, flag, *lines):
    indent = ">" + " " * 30 if version >= 3 else " " * 28
    return f"{indent}{flag}{len(lines):3}\n" + "".join(lines)


def marker_line(name):
    return rinex.label(name, "MARKER NAME")


def body(epochs, version=3.04):
    return "".join(rinex.epoch_text(*epoch, version) for epoch in epochs)
