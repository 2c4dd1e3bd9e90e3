"""The worked example in the docs: its numbers, the functions that it names, and its program."""

import functools
import math
import re
import runpy

import pytest
import sample
import simulator
from support import ROOT, library

import spp

PAGE = (ROOT / "docs/example.md").read_text("utf-8").replace("−", "-")
C, WEEK, TAG_S = 299792458, 2296, 313200
GUESS = 3967100, -4390500, -2374700


@pytest.fixture(scope="module")
def fix():
    return list(spp.fixes(*sample.FILES, iono="klobuchar", details=True, end="15:00:10"))[0]


def says(words, *values):
    """Require a phrase whose numbers, marked by #, are these values to their last digit."""
    pattern = re.escape(words).replace(r"\#", r"(-?\d+(?:\.\d+)?)")
    found = re.search(pattern, " ".join(PAGE.split()))
    assert found, words
    assert len(found.groups()) == len(values)
    for text, value in zip(found.groups(), values):
        unit = 10 ** -len(text.partition(".")[2])
        assert float(text) == pytest.approx(value, abs=0.6 * unit), words


def local(vector):
    return [sum(a * b for a, b in zip(axis, vector)) for axis in sample.SCENE.axes]


def apart(a, b):
    return [x - y for x, y in zip(a, b)]


def test_every_function_that_it_names_is_in_the_kernel():
    names = re.findall(r"`([\w.]+)`", PAGE.replace("`spp.py`", ""))
    kernel = (ROOT / "spp.py").read_text("utf-8").split("\n# Part ")[0]
    assert len(names) > 15 and "**simulated**" in PAGE
    for name in names:
        assert callable(functools.reduce(getattr, name.split("."), spp))
        assert f"def {name.split('.')[-1]}(" in kernel


def test_the_satellites_clock_and_position(fix):
    g05 = fix.details[0]
    says("G05, whose pseudorange is #.", g05.pseudorange)
    unmasked = list(spp.fixes(*sample.FILES, mask=0, details=True, end="15:00:10"))[0].details
    assert len(unmasked) == 9 and len(fix.details) == 7
    assert [d.satellite for d in unmasked if d.elevation < 10] == ["G01", "G08"]

    record = sample.FILES[1].read_text().split("G05 2024 01 10 16 00 00")[1]
    fields = [float(number) for number in re.findall(r"-?\d\.\d+E[-+]\d\d", record)]
    polynomial_m, group_m = C * (fields[0] - 3600 * fields[1]), -C * fields[25]
    says("the polynomial is #.", polynomial_m)
    says("eccentricity, adds #.", g05.satellite_clock - polynomial_m - group_m)
    says("which adds #. The sum is #:", group_m, g05.satellite_clock)

    before_s = (g05.pseudorange + g05.satellite_clock) / C
    says("15:00:00 - # s", before_s)
    *xyz, _ = spp.Receiver(sample.FILES[1]).satellite_state("G05", (WEEK, TAG_S - before_s))
    says("G05 is at (#, #, #)", *xyz)
    says("range, # for G05", math.dist((g05.x, g05.y, g05.z), GUESS) - math.dist(xyz, GUESS))
    for d in fix.details:
        row = d.pseudorange, d.x, d.y, d.z, d.satellite_clock
        says(f"| {d.satellite} | # | # | # | # | # |", *row)


def test_the_atmosphere(fix):
    weather, g05 = spp.standard_weather(math.radians(fix.lat), fix.height), fix.details[0]
    says("assumes # °C, #% humidity and # hPa", *weather)
    says("delays of # for dry air and # for", *spp.hopfield(*weather))
    obliquity = 1 + 16 * (0.53 - g05.elevation / 180) ** 3
    says("F is # and the vertical delay is #.", obliquity, g05.ionosphere / obliquity)


def test_the_pages_own_least_squares_gives_the_programs_fix(fix):
    np = library("numpy")
    says("here (#, #, #)", *GUESS)
    site, rows, ys, sigmas = spp._Site(GUESS), [], [], []
    orbit_variance, _ = spp._SYSTEMS["G"].error(2, 0, WEEK * 604800 + TAG_S)
    for d in fix.details:
        vector = apart((d.x, d.y, d.z), GUESS)
        range_m = math.hypot(*vector)
        unit = [part / range_m for part in site.local(*vector)]
        rows.append([-part for part in unit] + [1])
        ys.append(d.pseudorange - (range_m - d.satellite_clock + d.troposphere + d.ionosphere))
        noise = spp._code_noise(unit[2], d.cn0)
        sigmas.append(math.sqrt(noise + orbit_variance + (d.ionosphere / 5) ** 2))
        cells = d.elevation, d.troposphere, d.ionosphere, range_m, ys[-1], *unit, sigmas[-1]
        says(f"| {d.satellite} | #° |" + " # |" * 9, *cells, d.residual)
    h, w = np.array(rows), np.diag(np.array(sigmas) ** -2)
    covariance = np.linalg.inv(h.T @ w @ h)
    solved = covariance @ h.T @ w @ ys
    left = ys - h @ solved
    assert solved[3] == pytest.approx(fix.clock, abs=0.002)
    assert left == pytest.approx([d.residual for d in fix.details], abs=0.002)
    assert np.diag(covariance)[:3] ** 0.5 == pytest.approx(fix.sigma, abs=0.002)
    says("= (#, #, #, #)", *solved)
    antenna = site.moved(solved[:3])
    says("the antenna, at (#, #, #)", *antenna)
    says("It is #. Above #,", left @ w @ left, spp._FAULTY)
    says("of # east, # north and # up", *fix.sigma)
    says("(PDOP) of #.", fix.pdop)
    says("lifted the ground by #.", local(apart(antenna, fix.xyz))[2] - 1.5)


def test_the_count_of_iterations(monkeypatch):
    calls, residuals = [], spp._PointSolver.residuals
    monkeypatch.setattr(spp._PointSolver, "residuals", lambda *a: calls.append(a) or residuals(*a))
    assert len(list(spp.fixes(*sample.FILES, iono="klobuchar", end="15:00:10"))) == 1
    says("needs # iterations", len(calls))


def test_the_position_and_its_error(fix):
    scene = sample.SCENE
    says("The marker is at (#, #, #)", *fix.xyz)
    says("| this fix | #° | #° | # |", fix.lat, fix.lon, fix.height)
    says("| the truth | #° | #° | # |", scene.lat_deg, scene.lon_deg, scene.height_m)
    east, north, up = local(apart(fix.xyz, scene.xyz))
    says("is # west, # south and # up", -east, -north, up)
    mean = spp.solve(*sample.FILES, iono="klobuchar")
    says("is still # from the truth", math.dist(mean.xyz, scene.xyz))
    assert "comes within 0.2" in PAGE
    assert math.dist(spp.solve(*sample.FILES).xyz, scene.xyz) < 0.2


def test_the_program_finds_the_antenna_from_the_samples_pseudoranges(capsys):
    program = runpy.run_path(str(ROOT / "docs/example.py"))
    lines = sample.FILES[0].read_text().split("\n>")[1].splitlines()[1:]
    measured = {line[:3]: float(line[3:17]) for line in lines if line[:3] not in ("G01", "G08")}
    assert program["PSEUDORANGES_M"] == measured
    # Noise and Klobuchar's error leave about a metre.
    assert math.dist(program["xyz"], sample.SCENE.antenna(0)) < 1.5
    assert program["clock_m"] == pytest.approx(C * 1e-4, abs=3)  # the simulator's clock
    assert "latitude -22.0000" in capsys.readouterr().out


def test_the_programs_equation_is_exact_given_the_true_atmosphere(monkeypatch):
    program, sights = runpy.run_path(str(ROOT / "docs/example.py")), {}

    def ionosphere_m(sight):
        sights[sight.satellite] = sight
        return 7.0

    def klobuchar(values, lat, lon, azimuth, elevation, day_s):
        true = sights[name]
        assert values == simulator.ALPHAS + simulator.BETAS and day_s == 15 * 3600
        assert (lat, lon, azimuth, elevation) == pytest.approx(true[2:], abs=1e-5)
        return 7.0

    scene = sample.SCENE.but(count=1, noise_m=0, ionosphere=ionosphere_m)
    ((_, seen),) = simulator.observe(scene)
    monkeypatch.setattr(spp, "klobuchar", klobuchar)
    monkeypatch.setattr(spp, "hopfield_slant", lambda e, *zenith: simulator.troposphere_m(scene, e))
    for name in program["PSEUDORANGES_M"]:
        _, residual_m, _ = program["equation"](name, seen[name][0], scene.antenna(0), C * 1e-4)
        assert abs(residual_m) < 0.005


def test_the_program_is_short_and_uses_only_what_is_public():
    source = (ROOT / "docs/example.py").read_text("utf-8")
    assert len([line for line in source.splitlines() if line]) < 60 and "._" not in source
    assert set(re.findall(r"(?m)^(?:import|from) (\w+)", source)) == {"math", "pathlib", "spp"}
