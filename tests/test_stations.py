"""Real receivers, against their known positions, precise orbits and other programs' errors."""

import csv
import math
import statistics

import pytest
import stations
from support import errors_m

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


@pytest.mark.parametrize("name", stations.NAMES)
def test_carrier_hours_beat_the_peers_and_keep_within_their_radii(name):
    known, found = (
        stations.station(name),
        spp.solve(*stations.plain(name), systems="G", window=3600),
    )
    hours = [window for window in found.windows if window["solved"] >= 80]
    error_m = statistics.mean(math.dist(window["xyz"], known["xyz"]) for window in hours)
    assert error_m < min(
        0.8 * known["rtklib"]["hour"], 1.05 * known.get("glab", known["rtklib"])["hour"]
    )
    assert not any(window["moving"] for window in found.windows) and not found.moving
    for k, part in enumerate(["horizontal", "vertical"]):
        inside = [errors_m(w["xyz"], known["xyz"])[k] < w["radius95"][part] for w in hours]
        assert statistics.mean(inside) >= 0.75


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


def arcs(files, precise, systems):
    """Yield each satellite's state every 100 minutes of 2020-06-25."""
    orbits = spp._Orbits(spp._sort_files(files, spp._Warnings()), systems, precise)
    names = [f"{letter}{number:02d}" for letter in systems for number in range(1, 37)]
    for seconds in range(1277078400 + 700, 1277078400 + 85000, 6000):
        orbits.advance(seconds, names)
        for name, arc in orbits.arcs.items():
            if arc and arc.variance < 2:  # not a Galileo record long before its time
                yield (
                    (name, seconds),
                    spp._arc_state(arc.axes, seconds - arc.middle, -arc.axes[3][0]),
                )


@pytest.mark.parametrize("system", "GE")
def test_broadcast_orbits_agree_with_sp3(system):
    files = stations.plain("esbc_2020_177", "nav", "precise")[:3]
    broadcast, precise = (dict(arcs(files, flag, system)) for flag in (False, True))
    apart = [math.dist(broadcast[k][:3], precise[k][:3]) for k in broadcast.keys() & precise.keys()]
    assert len(apart) > 100 and statistics.median(apart) < 2
    assert statistics.quantiles(apart, n=10)[-1] < 4


def test_an_sp3_orbit_holds_for_five_minutes_past_its_end():
    before, after = stations.plain("esbc_2020_177", "precise")[:2]
    names, seconds, states = [f"G{number:02d}" for number in range(1, 33)], 1277078400 - 600, []
    for files in [before], [before, after]:
        orbits = spp._Orbits(spp._sort_files(files, spp._Warnings()), "G", True)
        orbits.advance(seconds, names)
        states.append(
            [spp._arc_state(a.axes, seconds - a.middle) for a in orbits.arcs.values() if a]
        )
    assert len(states[0]) == 30 and 0 < max(map(math.dist, *states)) < 0.3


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


READERS = {
    "observation": (spp._read_observations, "GECJ", "LDS2", set()),
    "navigation": (spp._read_navigation,),
    "SP3": (spp._read_sp3, "GECJ"),
    "clock": (spp._read_clocks, "GECJ"),
    "ionosphere": (spp._read_ionex,),
}


def test_every_format_sample_is_read_or_passed_over_by_name():
    passed_over = []
    for path in sorted(stations.folder("formats").iterdir()):
        warnings = spp._Warnings()
        kinds = spp._sort_files([path], warnings)
        for kind, (file,) in kinds.items():
            assert list(file.read(*READERS[kind])), path
        assert not kinds or not warnings.lines(), path
        passed_over += [] if kinds else [(path.name, warnings.lines()[0].split(": ")[-1])]
    assert passed_over == [
        ("amel0010.21g", "a GLONASS navigation file, passed over"),
        ("clar0020.00m", "a meteorological file, passed over"),
    ]


def test_a_format_sample_solves_near_its_header():
    found = spp.solve(*stations.folder("formats").glob("14601736.*"), reference="header")
    assert found.deviation["spatial"] < 10
