"""A surveyor's day: a folder of several marks, and the table and waypoints made of it."""

import gzip
import io
import json
import math
import random
from xml.etree import ElementTree

import pytest
import rinex
from fieldwork import FAR, NEAR, STOPS, WALK, WORDS, as_rinex, as_ubx, saved, table, xyz_of
from mishaps import marker_line
from support import (
    PERFECT,
    VACUUM,
    command,
    epochs_of,
    library,
    nav,
    obs,
    replaced,
    stream,
    written,
    zipped,
)
from test_survey import gtx, hills_m
from test_ubx import SCENE, log_of

import spp

COLUMNS = (
    "station,start,end,fixes,lat,lon,height,zone,easting,northing,radius95_horizontal,"
    "radius95_vertical,antenna_height"
)
DAY = PERFECT.but(count=18)
MARKS = {
    "M01": DAY,
    "M02": DAY.but(lat_deg=-22.3, lon_deg=-48.2, height_m=610, antenna_m=(0, 0, 2)),
    "M03 <&>": DAY.but(lat_deg=-22.00003, antenna_m=(0, 0, 1.234)),
}


def named(name, scene=PERFECT, epochs=slice(None)):
    text = obs(scene, epochs=epochs_of(scene)[epochs])
    return replaced(text, marker_line("SIMU"), marker_line(name))


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """The folders' order is not that of the day, and each holds much that is of no use."""
    root, noise = tmp_path_factory.mktemp("campaign"), random.Random(1).randbytes(9000)
    for i, (name, scene) in enumerate(MARKS.items()):
        folder = root / f"site {9 - i}" / "gnss"
        folder.mkdir(parents=True)
        text, orbits = named(name, scene, slice(6 * i, 6 * i + 6)).encode(), nav(DAY).encode()
        for file, content in {
            "mark.24o": text,
            "mark.24n": orbits,
            "sent.zip": zipped(text, orbits, b"%PDF-1.4\n" + noise),
            "../sheet.pdf": b"%PDF-1.7\n" + noise,
            "../north.jpg": b"\xff\xd8\xff\xe0\0\x10JFIF\0" + noise,
            "../notes.docx": zipped(b"<?xml version='1.0'?><document/>"),
            "../Thumbs.db": b"",
            "mark.pos": b"% program   : RTKLIB ver.2.4.3\n% inp file  : mark.24o\n",
            "mark.sum": b"CSRS-PPP\nRNX mark.24o\nMKR M01\n",
            "mark.kml": b"<?xml version='1.0'?>\n<kml/>",
        }.items():
            (folder / file).write_bytes(content)
    return root


def test_a_folder_gives_a_row_for_each_mark_and_few_warnings(campaign):
    rows, warnings = table(campaign)
    assert [row["station"] for row in rows] == list(MARKS)
    assert ",".join(rows[0]) == COLUMNS + ",mark,datum"
    assert len([line for line in warnings if "warning" in line]) <= 3
    for i, (row, scene) in enumerate(zip(rows, MARKS.values())):
        times = [epochs_of(scene)[6 * i + k][0].isoformat() for k in (0, 5)]
        assert [row["start"], row["end"], row["fixes"]] == [*times, "6"]
        place = scene.but(lat_deg=float(row["lat"]), lon_deg=float(row["lon"]))
        assert math.dist(place.but(height_m=float(row["height"])).xyz, scene.xyz) < 0.005
        assert float(row["antenna_height"]) == scene.antenna_m[2]
        assert 0 < float(row["radius95_horizontal"]) < float(row["radius95_vertical"])


def test_each_mark_is_in_its_own_utm_zone_and_has_its_height_above_the_sea(campaign, tmp_path):
    proj = library("pyproj").Proj
    rows, _ = table(campaign, "--geoid", *written(tmp_path, gtx()))
    assert ",".join(rows[0]) == COLUMNS + ",orthometric,mark,datum"
    for row, scene, zone in zip(rows, MARKS.values(), (23, 22, 23)):
        wanted = proj(proj="utm", zone=zone, south=True, ellps="WGS84")(
            scene.lon_deg, scene.lat_deg
        )
        assert row["zone"] == f"{zone}S"
        assert math.dist(wanted, (float(row["easting"]), float(row["northing"]))) < 0.005
    sea_m = hills_m(DAY.lat_deg, DAY.lon_deg)
    assert float(rows[0]["orthometric"]) == pytest.approx(DAY.height_m - sea_m, abs=0.5)


@pytest.mark.parametrize(
    "name, cell",
    [
        *((n, "'" + n) for n in ("=1+1", "+5", "-A1", "@SUM(1;2)")),
        *((n, n) for n in ('a,"b"', "x=1")),
    ],
)
def test_a_name_stays_text_in_a_spreadsheet(tmp_path, name, cell):
    (row,), _ = table(*written(tmp_path, named(name, epochs=slice(2)), nav()))
    assert (row["station"], row["fixes"]) == (cell, "2")


@pytest.mark.parametrize("file, name", [("P7.ubx", "P7"), ("v1.2.ubx.gz", "v1.2"), ("RN3", "RN3")])
def test_a_raw_log_is_named_after_its_file(tmp_path, file, name):
    content = log_of(SCENE.but(count=24))
    (tmp_path / file).write_bytes(gzip.compress(content) if file.endswith("gz") else content)
    assert [row["station"] for row in table(tmp_path)[0]] == [name]


def test_a_track_has_no_row_and_a_warning_says_why(tmp_path):
    rows, warnings = table(*written(tmp_path, obs(PERFECT.but(velocity_m_s=(9, 0, 0))), nav()))
    assert rows == [] and "SIMU has no row: no stop lasted 120 s" in "".join(warnings)


def assert_waypoints(found):
    """Each is a name, a latitude, a longitude and a height, as text."""
    assert [name for name, *_ in found] == list(MARKS)
    for (_, lat, lon, height), scene in zip(found, MARKS.values()):
        place = scene.but(lat_deg=float(lat), lon_deg=float(lon), height_m=float(height))
        assert math.dist(place.xyz, scene.xyz) < 0.005


def test_gpx_has_a_waypoint_for_each_mark_and_no_track(campaign):
    root = ElementTree.fromstring(command(campaign, *WORDS, "--format=gpx").out)
    assert [child.tag.split("}")[1] for child in root] == ["wpt"] * 3
    assert_waypoints(
        [(w.findtext("{*}name"), w.get("lat"), w.get("lon"), w.findtext("{*}ele")) for w in root]
    )


def test_geojson_has_a_point_for_each_mark_and_no_line(campaign):
    features = json.loads(command(campaign, *WORDS, "--format=geojson").out)["features"]
    assert {feature["geometry"]["type"] for feature in features} == {"Point"}
    places = [(f["properties"]["mark"], *f["geometry"]["coordinates"]) for f in features]
    assert_waypoints([(name, lat, lon, height) for name, lon, lat, height in places])


@pytest.fixture(params=["base first", "walk first"])
def base_and_walk(tmp_path, request):
    epochs = slice(0, 20) if request.param == "base first" else slice(5, 25)
    return saved(tmp_path, {"base.ubx": as_ubx(FAR, epochs), "walk.ubx": as_ubx(WALK)})


def test_beside_a_base_only_the_walk_has_a_track_and_it_follows_the_waypoints(base_and_walk):
    root = ElementTree.fromstring(command(*base_and_walk, *WORDS, "--format=gpx").out)
    assert [child.tag.split("}")[1] for child in root] == ["wpt"] * 4 + ["trk"]  # as in its schema
    assert root[4].findtext("{*}name") == "walk" and len(root.findall(".//{*}trkpt")) == WALK.count


def test_beside_a_base_only_the_walk_has_a_line(base_and_walk):
    line, *points = json.loads(command(*base_and_walk, *WORDS, "--format=geojson").out)["features"]
    assert [point["geometry"]["type"] for point in points] == ["Point"] * 4
    assert line["properties"]["station"] == "walk"
    track = [dict(zip(("lon", "lat", "height"), at)) for at in line["geometry"]["coordinates"]]
    assert len(track) == WALK.count
    assert all(math.dist(xyz_of(at), STOPS[i // 24]) < 0.01 for i, at in enumerate(track))


def test_other_files_are_a_note_and_no_warning(campaign):
    _, said = table(campaign)
    (line,) = [line for line in said if "other kinds" in line]
    assert line.startswith("spp: note:") and "(24)" in line  # eight for each mark


def test_the_text_calls_it_a_campaign_and_not_a_move(campaign):
    text = command(campaign, *WORDS).out
    assert text.startswith("Campaign   3 marks") and "moved" not in text


def test_two_logs_of_one_name_are_a_campaign_too(tmp_path):
    saved(tmp_path, {"a/log.ubx": as_ubx(NEAR, slice(5)), "b/log.ubx": as_ubx(FAR, slice(20, 25))})
    text = command(tmp_path, *WORDS).out
    assert text.startswith("Campaign   2 marks") and "moved" not in text


@pytest.mark.parametrize("datum", ["wgs84", "sirgas2000", "sad69"])
def test_the_table_says_its_datum(tmp_path, datum):
    (row,), _ = table(*saved(tmp_path, {"P1.obs": as_rinex(FAR, slice(2))}), "--datum", datum)
    assert (row["mark"], row["datum"]) == ("P1", datum)


def test_kml_has_a_named_placemark_for_each_mark(campaign):
    root, found = ElementTree.fromstring(command(campaign, *WORDS, "--format=kml").out), []
    for mark in root.findall(".//{*}Placemark[{*}name]"):
        lon, lat, height = mark.findtext(".//{*}coordinates").split(",")
        found.append((mark.findtext("{*}name"), lat, lon, height))
    assert_waypoints(found)


def test_the_text_of_nmeas_txt_is_one_field(tmp_path):
    *paths, grid = written(tmp_path, obs(), nav(), gtx())
    for more in [], ["--geoid", grid]:
        line = command(*paths, *more, "--format=nmea").out.splitlines()[0]
        assert line.split(",")[:4] == ["$GPTXT", "01", "01", "02"] and line.count(",") == 4
        assert len(line) <= 80


def test_a_zip_of_many_files_is_read_in_proportion_to_its_size():
    class Counted(io.BytesIO):
        count = 0

        def read(self, size):
            block = super().read(size)
            self.count += len(block)
            return block

    scene, shares = PERFECT.but(count=160, interval_s=1), []
    texts = [rinex.observations(scene, [epoch]).encode() for epoch in epochs_of(scene)]
    for count in 40, 160:  # stored, so that the archive is many blocks long
        archive = Counted(zipped(*texts[:count], method=0))
        assert spp.solve(archive, stream(nav()), **VACUUM).solved == count
        shares.append(archive.count / count)
    assert shares[1] < 1.3 * shares[0]


@pytest.mark.parametrize("kind", [obs, nav])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_a_file_that_is_cut_in_its_header_is_skipped_with_a_warning(tmp_path, kind, pack):
    written(tmp_path, obs(DAY), nav(DAY))
    text = kind(DAY)
    (tmp_path / "broken").write_bytes(pack(text[: text.index("END OF HEADER") - 70].encode()))
    rows, warnings = table(tmp_path)
    assert [row["fixes"] for row in rows] == ["18"]
    assert any("broken" in warning and "skipped" in warning for warning in warnings)
