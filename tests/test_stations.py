"""Real receivers, against their known positions, precise orbits and other programs' errors."""

import bz2
import csv
import functools
import math
import re
import statistics
from datetime import datetime, timedelta

import pytest
import real_sky
import rinex
import simulator
import stations
from support import PERFECT, assert_exact, errors_m, library, nav, obs, refusal, solve, stream

import spp


def everything(name):
    return sorted(path for path in stations.folder(name).iterdir() if path.suffix != ".csv")


@pytest.mark.parametrize("name", stations.NAMES)
def test_code_fixes_are_as_good_as_rtklibs(name):
    known = stations.station(name)
    track = spp.fixes(*stations.stored(name), systems="G", iono="klobuchar")
    squares = [math.dist(fix.xyz, known["xyz"]) ** 2 for fix in track]
    assert len(squares) >= 0.99 * known["rtklib"]["solved"]
    assert math.sqrt(statistics.mean(squares)) < 1.1 * known["rtklib"]["epoch"]


@functools.lru_cache
def by_the_hour(name):
    """Return a station's solution, and those of its hours that are nearly whole."""
    found = spp.solve(*stations.plain(name), systems="G", window=3600)
    return found, [window for window in found.windows if window["solved"] >= 80]


def covered(name, part):
    """Say of each of a station's hours whether its error is within a 95% radius."""
    k, truth = ["horizontal", "vertical"].index(part), stations.station(name)["xyz"]
    return [errors_m(w["xyz"], truth)[k] < w["radius95"][part] for w in by_the_hour(name)[1]]


@pytest.mark.parametrize("name", stations.NAMES)
def test_carrier_hours_beat_the_peers_and_keep_within_their_radii(name):
    known, (found, hours) = stations.station(name), by_the_hour(name)
    error_m = statistics.mean(math.dist(window["xyz"], known["xyz"]) for window in hours)
    assert error_m < min(
        0.8 * known["rtklib"]["hour"], 1.05 * known.get("glab", known["rtklib"])["hour"]
    )
    assert not any(window["moving"] for window in found.windows) and not found.moving
    for part in "horizontal", "vertical":  # one station's few hours have errors in common
        assert statistics.mean(covered(name, part)) >= 0.75


def test_the_radii_cover_nine_tenths_of_all_stations_hours():
    for part in "horizontal", "vertical":
        assert statistics.mean(x for name in stations.NAMES for x in covered(name, part)) >= 0.9


def test_a_storm_does_not_move_a_station_that_has_code_alone():
    assert not spp.solve(*stations.plain("amc2_2003_303"), iono="klobuchar").moving


def test_rinex_2_and_3_of_one_day_agree():
    three, orbits = stations.plain("bele_2024_010")
    two = stations.plain_copy(stations.folder("bele_2024_010") / "bele0100.24d.gz")
    found = [
        spp.solve(path, orbits, iono="klobuchar", interval=30, systems="G") for path in (two, three)
    ]
    assert math.dist(found[0].xyz, found[1].xyz) < 0.03


def test_rinex_3_and_4_navigation_agree():
    observations, three = stations.plain("tlse_2022_001")
    (four,) = stations.folder("tlse_2022_001").glob("BRD4*")
    found = [spp.solve(observations, path, iono="none", interval=120) for path in (three, four)]
    assert math.dist(found[0].xyz, found[1].xyz) < 0.02


ESBJERG = simulator.Scene(55.5, 8.5, 60, start=datetime(2020, 6, 25, 0, 10))


@pytest.mark.parametrize("system", "GE")
def test_broadcast_orbits_agree_with_sp3(system):
    """The ranges are made from SP3, so all of a fix's error is that of the records."""
    records, *products = stations.plain("esbc_2020_177", "nav", "precise")[:3]
    scene = ESBJERG.but(systems=system, count=40, interval_s=2000)
    text = real_sky.observations(scene, products)
    track = list(spp.fixes(stream(text), records, iono="dual", tropo="none"))
    errors = [math.dist(fix.xyz, scene.xyz) for fix in track]
    assert len(track) > 0.95 * scene.count and statistics.median(errors) < 1.5
    assert statistics.quantiles(errors, n=10)[-1] < 3
    assert sum(fix.satellites for fix in track) > 0.9 * len(re.findall(r"\n[GE]\d\d", text))


def test_an_sp3_orbit_holds_for_five_minutes_past_its_end():
    before, after = stations.plain("esbc_2020_177", "precise")[:2]
    scene = ESBJERG.but(start=datetime(2020, 6, 24, 23, 50), count=1)
    text = real_sky.observations(scene, [before, after])
    past, within = (
        spp.solve(stream(text), *files, iono="dual", tropo="none")
        for files in ([before], [before, after])
    )
    assert past.satellites == within.satellites and math.dist(within.xyz, scene.xyz) < 0.15
    assert 0 < math.dist(past.xyz, within.xyz) < 0.5


@pytest.mark.parametrize(
    "name, system", [("bele_2024_010", "E"), ("bele_2024_010", "C"), ("esbc_2020_177", "C")]
)
def test_galileo_and_beidou_alone(name, system):
    found = spp.solve(*stations.plain(name, "obs", "mixed_nav"), systems=system, interval=120)
    assert math.dist(found.xyz, stations.station(name)["xyz"]) < 1.5
    assert name != "esbc_2020_177" or "C05" in found.satellites  # which is geostationary
    assert not [warning for warning in found.warnings if "C05" in warning]


def test_belem_in_sirgas2000_is_where_its_header_says():
    truth = stations.station("bele_2024_010")["xyz"]
    head = stations.plain("bele_2024_010")[0].read_bytes()[:9000].decode("latin-1")
    (line,) = [line for line in head.splitlines() if "APPROX POSITION" in line]
    assert (
        math.dist(spp.to_datum(truth, "sirgas2000", 2024.03), map(float, line.split()[:3])) < 0.05
    )


@pytest.mark.parametrize(
    "name, xyz, within_m",
    [
        ("phone_2024_092", (4199886, 164694, 4781346), 5),
        ("kms3_2022_159", (3516213.438, 781859.860, 5246037.966), 3),
        ("site_2001_090", (-2341332.9, -3539049.5, 4745791.3), 1),
        ("coco_1997_009", (-741950.0, 6190961.7, -1337768.6), 12),
    ],
)
def test_other_receivers(name, xyz, within_m):
    found = spp.solve(*everything(name))
    assert math.dist(found.xyz, xyz) < within_m and not found.moving
    assert found.solved > 0.99 * found.epochs


def test_a_fixed_stations_velocity_is_zero():
    track = spp.fixes(*stations.plain("esbc_2020_177"), iono="klobuchar", end="02:00")
    assert statistics.mean(math.hypot(*fix.velocity) for fix in track) < 0.03


def test_a_car_is_moving_at_its_true_velocity():
    with open(stations.folder("tst_2019_118") / "groundTruth_TST.csv") as lines:
        true = {int(row[1]) % 86400: (float(row[2]), float(row[3])) for row in csv.reader(lines)}
    misses = []
    for fix in spp.fixes(*everything("tst_2019_118")):
        second = round(fix.utc[0] + 18 + fix.utc[1]) % 86400
        if fix.velocity and second - 1 in true and second + 1 in true:
            (lat, lon), (next_lat, next_lon) = true[second - 1], true[second + 1]
            velocity = (next_lon - lon) * 103020 / 2, (next_lat - lat) * 110740 / 2
            misses.append(math.dist(velocity, fix.velocity[:2]))
    assert len(misses) > 350 and statistics.median(misses) < 0.8
    assert spp.solve(*everything("tst_2019_118")).moving


@functools.lru_cache
def unpacked_sample(path):
    raw = stations.unpacked(path)
    unpack = {b"BZ": bz2.decompress, b"\x1f\x9d": library("ncompress").decompress}.get(raw[:2])
    raw = unpack(raw) if unpack else raw
    return library("hatanaka").crx2rnx(raw) if b"COMPACT RINEX" in raw[:80] else raw


def format_samples(label):
    """Yield the name, bytes and unpacked text of each sample whose first line has a label."""
    for path in sorted(stations.folder("formats").iterdir()):
        text = unpacked_sample(path).decode("latin-1")
        if re.search(label, text.split("\n")[0]):
            yield path.name, path.read_bytes(), text


def times_in(text, before):
    """Return the dates and times, to the minute, that follow a pattern at a line's start."""
    found = re.findall(rf"(?m)^{before} *(\d+)" + r" +(\d\d?)" * 4 + r" +\d{0,2}[-. ]", text)
    dated = [[int(word) for word in words] for words in found]
    return sorted(datetime(y if y > 99 else 1980 + (y + 20) % 100, *rest) for y, *rest in dated)


def assert_span(times, pattern, message, name):
    """Require a message to give the first and last of some times, whatever their scale."""
    said = re.search(pattern + r" (\S{16})\S* to (\S{16})", message)
    assert said, (name, message)
    for text, when in zip(said.groups(), (times[0], times[-1])):
        assert abs(datetime.fromisoformat(text) - when) <= timedelta(minutes=1), (name, message)


def test_every_observation_sample_is_read_from_its_first_epoch_to_its_last():
    samples = list(format_samples("OBSERVATION|Observation"))
    assert len(samples) == 20
    for name, raw, text in samples:
        times = times_in(text.split("END OF HEADER")[1], "[> ]")
        assert_span(times, "run from", refusal(raw, nav()), name)


def test_every_navigation_sample_is_read_and_none_of_its_records_is_damaged():
    samples = list(format_samples(r"^.{20}N"))
    assert len(samples) == 4
    for name, raw, text in samples:
        times = times_in(text.split("END OF HEADER")[1], r"[GECJ]?[ \d]\d ")
        assert_span(times, "cover", refusal(obs(), raw, systems="GECJ"), name)
        scene = PERFECT.but(start=times[0], count=2)
        found = solve(obs(scene), nav(scene), raw, systems="GECJ")
        assert not [warning for warning in found.warnings if "damaged" in warning], name


def test_every_orbit_and_clock_sample_is_read_from_its_first_node_to_its_last():
    orbits, clocks = list(format_samples("^#")), list(format_samples(r"^.{20,21}C"))
    assert (len(orbits), len(clocks)) == (5, 2)
    for name, raw, text in orbits:
        assert_span(times_in(text, r"\*"), "cover", refusal(obs(), raw), name)
    for name, raw, text in clocks:
        message = refusal(obs(), rinex.sp3(simulator.precise(PERFECT)), raw, systems="G")
        assert_span(times_in(text, r"AS G\d\d"), "cover", message, name)


def test_every_map_sample_takes_off_an_afternoons_ionosphere():
    samples = list(format_samples("IONEX"))
    assert len(samples) == 2
    for name, raw, text in samples:
        day = re.search(r"(\d{4}) +(\d+) +(\d+).*EPOCH OF FIRST MAP", text).groups()
        scene = PERFECT.but(start=datetime(*map(int, day), 17), count=2)
        found = solve(obs(scene), nav(scene), raw, iono="ionex", tropo="none")
        assert 2 < scene.height_m - found.height < 30 and found.solved == 2, name


def test_a_meteorological_sample_is_passed_over_by_name():
    ((_, raw, _),) = format_samples("METEOROLOGICAL")
    assert assert_exact(obs(), nav(), raw) == "file3: a meteorological file is skipped"


def test_a_format_sample_solves_near_its_header():
    """It has three epochs of 5 or 6 satellites, one of them faulty: too few for a static filter."""
    files = stations.folder("formats").glob("14601736.*")
    found = spp.solve(*files, reference="header", iono="klobuchar")
    assert found.deviation["spatial"] < 10
