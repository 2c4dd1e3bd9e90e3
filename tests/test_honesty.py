"""Whatever mix of mishaps a file has had, spp refuses it or is within twice its radius."""

import random
from dataclasses import dataclass, field
from datetime import timedelta

import mishaps
import pytest
import rinex
import simulator
from mishaps import CARRIER, CODE, L1_M
from support import epochs_of, errors_m, solve

import spp

SKIES = [
    simulator.NOISY.but(count=30),
    simulator.NOISY.but(count=20, systems="GEC", lat_deg=45, lon_deg=10, seed=2),
    simulator.NOISY.but(count=30, systems="GR", lat_deg=60, lon_deg=-120, interval_s=5, seed=3),
    simulator.NOISY.but(count=20, systems="EC", lat_deg=5, lon_deg=100, interval_s=120, seed=4),
]
SEEDS = range(120)


@dataclass
class Case:
    """A scene's files in the making. Each public method is a mishap."""

    scene: simulator.Scene
    draw: random.Random
    epochs: list
    records: list
    misprints: list = field(default_factory=list)  # functions of the navigation file's text

    def _size(self, low, high):
        """Return a number of either sign, as likely to be small as large."""
        return self.draw.choice([-1, 1]) * low * (high / low) ** self.draw.random()

    def _system(self):
        return self.draw.choice(self.scene.systems)

    def _later_epochs(self):
        return self.epochs[self.draw.randrange(len(self.epochs)) :]

    def time_tags_off(self):
        seconds = self.draw.choice([-18, 1, -3600, self._size(0.002, 200), self._size(0.002, 1)])
        self.epochs = mishaps.retimed(self.epochs, seconds)

    def orbits_misdated(self):
        seconds = self.draw.choice([-18, -14, -1, 1, 14, 18])
        self.records = list(mishaps.late_records(self.records, self._system(), seconds))

    def records_only_from_later(self):
        first = self.scene.start + timedelta(minutes=10)
        self.records = [record for record in self.records if record[1] > first]

    def a_record_wrong(self):
        self.draw.choice(self.records)[2][mishaps.CLOCK] += self._size(1e-7, 1e-3)

    def ranges_scaled(self):
        systems = self.draw.choice([self.scene.systems, self._system()])
        mishaps.scaled(self.epochs, CODE, 1 + self._size(1e-4, 1e-2), systems)

    def satellites_renumbered(self):
        self.epochs = mishaps.renumbered(self.epochs, self._system())

    def a_satellite_wrong(self):
        name, error_m = self.draw.choice(sorted(self.epochs[0][1])), self._size(100, 3e5)
        for _, seen in self._later_epochs():
            if name in seen:
                seen[name][CODE] += error_m

    def carrier_reversed_in_metres_or_frozen(self):
        factor = self.draw.choice([-1, L1_M, 0])
        for row in mishaps.rows(self.epochs):
            row[CARRIER] = row[CARRIER] * factor or 12345

    def carriers_slip_at_once(self):
        later = self._later_epochs()
        names = sorted(later[0][1])
        for name in self.draw.sample(names, min(self.draw.randint(2, 6), len(names))):
            cycles = round(self._size(1, 15) / L1_M)
            for row in (seen[name] for _, seen in later if name in seen):
                row[CARRIER] += cycles

    def carrier_on_another_clock(self):
        for i, epoch in enumerate(self.epochs):
            for row in mishaps.rows([epoch]):
                row[CARRIER] += 140 / L1_M * i * self.scene.interval_s

    def epochs_lost_and_repeated(self):
        count = len(self.epochs)
        self.epochs = [self.epochs[i] for i in sorted(self.draw.choices(range(count), k=count))]
        self.epochs = [(t, {k: list(v) for k, v in seen.items()}) for t, seen in self.epochs]

    def numbers_misprinted(self):
        self.misprints.append(self.draw.choice([mishaps.with_commas, mishaps.with_wide_exponents]))


MISHAPS = sorted(name for name, value in vars(Case).items() if callable(value) and name[0] != "_")


def made(seed):
    """Return a scene, its files after one to three mishaps, their names, and a model."""
    draw = random.Random(seed)
    scene, names = draw.choice(SKIES), draw.sample(MISHAPS, draw.randint(1, 3))
    case = Case(scene, draw, epochs_of(scene), simulator.broadcast(scene))
    for name in names:
        getattr(case, name)()
    orbits = rinex.navigation(case.records)
    for misprint in case.misprints:
        orbits = misprint(orbits)
    files = rinex.observations(scene, case.epochs), orbits
    return scene, files, names, draw.choice(["auto", "auto", "klobuchar"])


def outcome(seed):
    """Return "refused" or "right", or else what was wrong."""
    scene, files, names, iono = made(seed)
    try:
        found = solve(*files, iono=iono)
    except spp.Error:
        return "refused"
    errors = errors_m(found.xyz, scene.xyz)
    radii = found.radius95["horizontal"], found.radius95["vertical"]
    if not found.moving and all(error <= 2 * radius for error, radius in zip(errors, radii)):
        return "right"
    figures = ", ".join(f"{error:.1f} m of {radius:.1f}" for error, radius in zip(errors, radii))
    return f"seed {seed}, {scene.systems}, {iono}, {names}: {figures}, moving {found.moving}"


@pytest.mark.parametrize("seeds", [SEEDS[start::4] for start in range(4)], ids=range(4))
def test_a_refusal_or_an_error_within_twice_the_radius(seeds):
    outcomes = [outcome(seed) for seed in seeds]
    assert [text for text in outcomes if text not in ("right", "refused")] == []
    assert outcomes.count("right") > len(seeds) / 3  # refusing everything is no answer
