"""Geodetic coordinates, datums and UTM, against PROJ and the thesis."""

import math
import random
from datetime import datetime

import pytest
from support import PERFECT, VACUUM, library, nav, obs, solve

import spp

ELLIPSOIDS = {
    "wgs84": "+ellps=WGS84",
    "sad69": "+a=6378160 +rf=298.25",
    "sirgas2000": "+ellps=GRS80",
}


def places(lat_limit):
    draw = random.Random(3).uniform
    return [(draw(-lat_limit, lat_limit), draw(-180, 180), draw(-500, 40000)) for _ in range(300)]


@pytest.mark.parametrize("datum", ELLIPSOIDS)
def test_geodetic_and_cartesian_equal_projs(datum):
    proj = library("pyproj").Transformer.from_pipeline("+proj=cart " + ELLIPSOIDS[datum])
    for lat, lon, height in places(90) + [(90, 0, 0), (-90, 0, 10), (0, 0, 2e7)]:
        xyz = proj.transform(lon, lat, height)
        assert spp.to_xyz(lat, lon, height, datum) == pytest.approx(xyz, abs=1e-5)
        back = spp.to_geodetic(xyz, datum)
        assert back[:2] == pytest.approx((lat, lon), abs=1e-10)
        assert back[2] == pytest.approx(height, abs=1e-5)


@pytest.mark.parametrize("datum", ELLIPSOIDS)
def test_utm_is_within_a_millimetre_of_projs(datum):
    pyproj = library("pyproj")
    for lat, lon, _ in places(80):
        zone, east, north = spp.to_utm(lat, lon, datum)
        assert zone == f"{int((lon + 180) // 6) + 1}{'S' if lat < 0 else 'N'}"
        proj = pyproj.Proj(
            f"+proj=utm +zone={zone[:-1]} {ELLIPSOIDS[datum]}" + " +south" * (lat < 0)
        )
        assert (east, north) == pytest.approx(proj(lon, lat), abs=0.001)


def test_the_thesis_figure_13():
    xyz = spp.to_datum((3763754.28, -4365114.61, -2724420.00), "sad69", 2000)
    assert xyz == pytest.approx((3763821.15, -4365118.98, -2724381.48), abs=1e-6)
    lat, lon, height = spp.to_geodetic(xyz, "sad69")
    assert -lat * 3600 == pytest.approx(25 * 3600 + 26 * 60 + 52.77, abs=0.005)
    assert -lon * 3600 == pytest.approx(49 * 3600 + 13 * 60 + 49.67, abs=0.005)
    assert height == pytest.approx(937.42, abs=0.005)


def test_sirgas2000_undoes_the_plates_turn_as_proj_does():
    turn = library("pyproj").Transformer.from_pipeline(
        "+proj=helmert +drx=0.000270 +dry=0.000301 +drz=0.000140 +t_epoch=2000.4 "
        "+convention=position_vector"
    )
    found = solve(obs(), nav(), datum="sirgas2000", **VACUUM)
    assert found.xyz == pytest.approx(turn.transform(*PERFECT.xyz, 2024.03)[:3], abs=0.003)
    assert 0.25 < math.dist(found.xyz, PERFECT.xyz) < 0.35
    assert found.warnings == []


def test_a_point_off_the_plate_is_warned_of():
    scene = PERFECT.but(lat_deg=48, lon_deg=2)
    assert "plate" in solve(obs(scene), nav(scene), datum="sirgas2000").warnings[0]


def test_deviations_are_local_distances():
    scene = PERFECT.but(lat_deg=60)
    reference = scene.marker(0, (3, 4, 12))
    for point in reference, spp.to_geodetic(reference):
        found = solve(obs(scene), nav(scene), reference=point, **VACUUM)
        assert found.deviation == pytest.approx({"planar": 5, "spatial": 13}, abs=0.005)
        assert math.dist(found.xyz, scene.xyz) < 0.005


def test_sad69_since_2005_is_epsgs_shift_from_sirgas2000():
    to_sirgas = library("pyproj").Transformer.from_pipeline("EPSG:15485")
    scene = PERFECT.but(height_m=0)  # for EPSG's operation has no heights
    sirgas, sad69 = (solve(obs(scene), nav(scene), datum=d) for d in ("sirgas2000", "sad69"))
    assert to_sirgas.transform(sad69.lat, sad69.lon) == pytest.approx(
        (sirgas.lat, sirgas.lon), abs=2e-8
    )
    shift = [a - b for a, b in zip(sad69.xyz, sirgas.xyz)]
    assert shift == pytest.approx((67.35, -3.88, 38.22), abs=1e-4)


@pytest.mark.parametrize("day, is_old", [(24, True), (25, False)])
def test_the_date_of_the_observations_picks_sad69s_shift(day, is_old):
    scene = PERFECT.but(start=datetime(2005, 2, day, 12), count=1)
    found = solve(obs(scene), nav(scene), datum="sad69", **VACUUM)
    old = [axis + shift for axis, shift in zip(scene.xyz, (66.87, -4.37, 38.52))]
    assert math.dist(found.xyz, old) == pytest.approx(0 if is_old else 0.8, abs=0.05)
