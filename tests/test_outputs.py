"""Each output, read back by a program that we did not write."""

import csv
import json
import subprocess
from datetime import datetime, timedelta, timezone
from xml.etree import ElementTree

import micropython
import pytest
from support import PERFECT, command, library, nav, obs, program, replaced, written

import spp

CAR = PERFECT.but(
    velocity_m_s=(10, 10, 0), start=datetime(2024, 1, 11, 0, 0, 0, 250000), interval_s=5
)
HOSTILE = '<b>&"São\\ {0}'


@pytest.fixture
def car(tmp_path):
    """Return a function that writes a format, and the fixes as time in UTC, lat, lon, height."""
    paths = written(tmp_path, replaced(obs(CAR), "SIMU".ljust(len(HOSTILE)), HOSTILE), nav(CAR))

    def write(form):
        path = tmp_path / f"track.{form}"
        assert command(*paths, "--iono", "none", "--tropo", "none", "-o", path).status == 0
        return path

    geodetic = library("pyproj").Transformer.from_crs(4978, 4979).transform
    utc = CAR.start.replace(tzinfo=timezone.utc) - timedelta(seconds=18)
    return write, [(utc + timedelta(seconds=t), *geodetic(*CAR.marker(t))) for t in range(0, 60, 5)]


def assert_track(found, truth, degrees=1e-7):
    assert len(found) == len(truth)
    for (when, lat, lon, height), true in zip(found, truth):
        assert when is None or when == true[0]
        assert (float(lat), float(lon)) == pytest.approx(true[1:3], abs=degrees)
        assert height is None or float(height) == pytest.approx(true[3], abs=0.06)


def gpsbabel(path, kind):
    words = [program("gpsbabel"), "-t", "-i", kind, "-f", path, "-x", "transform,trk=wpt"]
    words += ["-o", "unicsv,utc=0", "-F", "-"]
    text = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    return list(csv.DictReader(text.splitlines()))


def test_csv(car):
    write, truth = car
    text = write("csv").read_text()
    assert text.startswith("time,x,y,z,lat,lon,height,clock,satellites,pdop,")
    rows = list(csv.DictReader(text.splitlines()))
    assert_track([(None, row["lat"], row["lon"], row["height"]) for row in rows], truth)
    assert rows[1]["time"] == "2024-01-11T00:00:05.25"
    assert [float(rows[1][k]) for k in ("ve", "vn", "vu")] == pytest.approx([10, 10, 0], abs=0.02)


def test_pos_by_rtklib(car):
    write, truth = car
    path = write("pos")
    subprocess.run([program("pos2kml"), "-gpx", "-a", "-tu", path], check=True)
    points = library("gpxpy").parse(path.with_suffix(".gpx").read_text()).waypoints
    assert_track([(p.time, p.latitude, p.longitude, p.elevation) for p in points], truth)


def test_nmea_by_pynmea2_and_gpsbabel(car):
    write, truth = car
    raw = write("nmea").read_bytes()
    assert raw.count(b"\n") == raw.count(b"\r\n") and max(map(len, raw.splitlines())) <= 80
    note, *said = [library("pynmea2").parse(line, check=True) for line in raw.decode().splitlines()]
    assert "not above sea level" in note.text
    pairs = list(zip(said[1::2], said[::2]))
    assert_track([(r.datetime, g.latitude, g.longitude, g.altitude) for r, g in pairs], truth)
    for rmc, gga in pairs:
        assert (rmc.spd_over_grnd, rmc.true_course) == pytest.approx((27.49, 45), abs=0.1)
        assert (gga.geo_sep, gga.timestamp) == ("0.0", rmc.timestamp)
    rows = gpsbabel(write("nmea"), "nmea")
    assert_track([(None, r["Latitude"], r["Longitude"], r["Altitude"]) for r in rows], truth, 1e-6)


def test_gpx_by_gpxpy(car):
    write, truth = car
    (track,) = library("gpxpy").parse(write("gpx").read_text()).tracks
    assert track.name == HOSTILE and "not above sea level" in track.description
    points = track.segments[0].points
    assert_track([(p.time, p.latitude, p.longitude, p.elevation) for p in points], truth)


def test_kml_by_gpsbabel(car):
    write, truth = car
    document = ElementTree.parse(write("kml")).find("{*}Document")
    assert document.findtext("{*}name") == HOSTILE
    assert "not above sea level" in document.findtext("{*}description")
    rows = gpsbabel(write("kml"), "kml")[:12]
    assert_track([(None, r["Latitude"], r["Longitude"], r["Altitude"]) for r in rows], truth, 1e-6)
    assert (rows[0]["Date"], rows[0]["Time"][:8]) == ("2024/01/10", "23:59:42")


def test_json_keeps_text_as_text_and_text_gives_no_mark_for_a_car(car):
    write, _ = car
    found = json.loads(write("json").read_text())
    assert (found["station"], found["moving"]) == (HOSTILE, True)
    text = write("txt").read_text(encoding="utf-8")
    assert "moved" in text and "Latitude" not in text


def test_sexagesimal_angles_carry_when_they_round(tmp_path):
    scene = PERFECT.but(lat_deg=-(25 + 26 / 60 + 52.77 / 3600), lon_deg=10 - 1e-9)
    text = command(*written(tmp_path, obs(scene), nav(scene)), "--iono=none", "--tropo=none").out
    assert "25°26'52.7700\" S" in text and "10°00'00.0000\" E" in text
    assert len(text.splitlines()) <= 24 and max(map(len, text.splitlines())) <= 80


def geojson_features(text):
    """Return each feature's shape, as GEOS reads it, and its properties."""
    collection = library("geojson").loads(text)
    assert collection.is_valid and collection.type == "FeatureCollection"
    shapes = library("shapely").from_geojson(text).geoms
    return [(shape, f.properties) for shape, f in zip(shapes, collection.features)]


def test_geojson_gives_a_car_as_a_line(car):
    write, truth = car
    ((line, properties),) = geojson_features(write("geojson").read_text())
    assert (line.geom_type, properties["station"]) == ("LineString", HOSTILE)
    assert_track([(None, lat, lon, height) for lon, lat, height in line.coords], truth)


def test_geojson_gives_a_mark_as_a_point(tmp_path):
    words = *written(tmp_path, obs(), nav()), "--iono=none", "--tropo=none", "--format=geojson"
    ((point, properties),) = geojson_features(command(*words).out)
    assert (point.x, point.y) == pytest.approx((PERFECT.lon_deg, PERFECT.lat_deg), abs=1e-7)
    assert point.z == pytest.approx(850, abs=0.005) and properties["radius95"]["horizontal"] > 0
    assert command(*words, "--datum=sad69").status == 2


def test_geojson_gives_two_marks_as_points_and_no_line(tmp_path):
    other = PERFECT.but(lat_deg=-22.01, start=PERFECT.start + timedelta(minutes=30))
    paths = written(tmp_path, obs(), replaced(obs(other), "SIMU ", "NEXT "), nav())
    done = command(*paths, "--iono=none", "--tropo=none", "--format=geojson")
    marks = geojson_features(done.out)
    found = [(properties["station"], round(point.y, 6)) for point, properties in marks]
    assert found == [("SIMU", -22), ("NEXT", -22.01)]


def test_geojson_says_so_if_it_thins_the_start_of_a_line(tmp_path, monkeypatch):
    monkeypatch.setattr(spp, "_HELD_POINTS", 4)
    no_doppler = replaced(obs(CAR), "D1C", "D5Q")  # so that the motion is seen late
    done = command(*written(tmp_path, no_doppler, nav(CAR)), "--iono=none", "--format=geojson")
    ((line, _),) = geojson_features(done.out)
    assert 4 < len(line.coords) < CAR.count and "one fix in 2" in done.err


def test_micropython_writes_the_same_geojson(tmp_path):
    words = *written(tmp_path, obs(CAR), nav(CAR)), "--iono=none", "--format=geojson"
    ((board, _),) = geojson_features(micropython.command(tmp_path, *words).out)
    ((desktop, _),) = geojson_features(command(*words).out)
    assert board.equals_exact(desktop, 1e-8)
