"""With 32-bit floats, every model and output gives what CPython does."""

import contextlib
import io
import json
import math
import re
from datetime import datetime

import float32
import pytest
import rinex
import simulator
from support import command, nav, obs, written

SCENE = simulator.NOISY.but(count=24, interval_s=60, start=datetime(2024, 1, 13, 14, 50))
MIXED = SCENE.but(systems="GECJ", count=4, velocity_m_s=(3, 1, 0))


@pytest.fixture(scope="module")
def short_spp():
    return float32.load()


def printed(module, *words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert module.main(list(words)) == 0
    return out.getvalue()


def apart_m(module, *words):
    words = *words, "--format", "json"
    return math.dist(
        *(json.loads(t)["xyz"] for t in (printed(module, *words), command(*words).out))
    )


def test_the_tool_rounds_as_a_board_does(short_spp):
    assert short_spp.float("23456789.123") == 23456790
    assert short_spp.short_add(604799.0, 0.01) == 604799
    assert short_spp.math.pi != math.pi and short_spp._SHORT_FLOATS


def test_without_the_seam_the_position_is_wrong(tmp_path):
    files = written(tmp_path, obs(SCENE), nav(SCENE))
    assert apart_m(float32.load(seam=False), *files, "--iono", "klobuchar") > 0.1


@pytest.mark.parametrize(
    "options",
    ["", "--iono klobuchar --datum sad69", "--iono dual --datum sirgas2000", "--iono ionex"]
    + [
        "--iono slab --tropo saastamoinen",
        "--iono cosine --fit pooled",
        "--iono pierce --mapping herring",
    ]
    + ["--orbits precise"],
)
def test_every_model(short_spp, tmp_path, options):
    maps = rinex.ionex(datetime(2024, 1, 13, 14), simulator.tropical_tecu, 2)
    products = rinex.sp3(simulator.precise(SCENE)), rinex.clocks(simulator.precise(SCENE, 300, 300))
    extra = [maps] * ("ionex" in options) + list(products) * ("precise" in options)
    files = written(tmp_path, obs(SCENE), nav(SCENE), *extra)
    assert apart_m(short_spp, *files, *options.split()) < 0.02


@pytest.mark.parametrize("form", ["text", "json", "csv", "pos", "nmea", "gpx", "kml"])
def test_every_output_to_its_last_digits(short_spp, tmp_path, form):
    scene = MIXED.but(velocity_m_s=(0, 0, 0)) if form in ("text", "json") else MIXED
    words = *written(tmp_path, obs(scene), nav(scene)), "--format", form
    ours, theirs = (
        re.sub(r"\*..", "", t) for t in (printed(short_spp, *words), command(*words).out)
    )
    number = r"-?\d+\.\d+"
    assert re.sub(number, "", ours).split() == re.sub(number, "", theirs).split()
    for a, b in zip(re.findall(number, ours), re.findall(number, theirs)):
        decimals = len(b.split(".")[1])
        assert len(a.split(".")[1]) == decimals
        assert abs(float(a) - float(b)) <= 10**-decimals * (1.01 if decimals < 3 else 30)
