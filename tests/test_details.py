"""Each satellite's terms of the pseudorange equation, in --format satellites and in the API."""

import csv
import io
import math
import statistics
import sys
from datetime import datetime

import pytest
import rinex
import simulator
from mishaps import CODE
from support import PERFECT, VACUUM, command, epochs_of, fixes, library, nav, obs, written
from test_ubx import SCENE
from test_ubx_live import FIRST, Port, parts_of

import spp

COLUMNS = (
    "time,satellite,used,azimuth,elevation,cn0,x,y,z,pseudorange,range,satellite_clock,"
    "receiver_clock,troposphere,ionosphere,residual,pierce_lat,pierce_lon,vtec,sigma"
)
SKY = simulator.NOISY.but(systems="GECR", count=8, interval_s=120, antenna_m=(0.2, -0.3, 1.5))
EXACT = PERFECT.but(systems="GECR", count=2)
HERTZ = {satellite.name: satellite.hertz[0] for satellite in SKY.satellites()}
SYSTEM_BIASES_M = {"G": 0, "E": 7, "C": -40, "R": 23}  # of the simulator's receiver


def rows_of(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    return [{k: v if k in ("time", "satellite") else float(v) for k, v in r.items()} for r in rows]


def sight_of(detail, scene):
    seconds = (datetime.fromisoformat(detail.time) - simulator.GPS_EPOCH).total_seconds()
    angles = scene.lat_deg, scene.lon_deg, detail.azimuth, detail.elevation
    return simulator.Sight(detail.satellite, seconds, *map(math.radians, angles))


def true_delay_m(detail, scene):
    return scene.ionosphere(sight_of(detail, scene)) * (1575.42e6 / HERTZ[detail.satellite]) ** 2


@pytest.mark.parametrize(
    "iono", "none klobuchar slab cosine pierce ionex dual carrier doppler dual-carrier".split()
)
def test_the_terms_add_up_to_the_measured_pseudorange(tmp_path, iono):
    texts = [obs(SKY), nav(SKY)]
    if iono == "ionex":
        texts.append(
            rinex.ionex(datetime(2024, 1, 10, 14), simulator.tropical_tecu, 2, -1, (-90, 0))
        )
    done = command(*written(tmp_path, *texts), "--iono", iono, "--format=satellites")
    assert done.out.split("\n")[0] == COLUMNS
    rows, epochs = rows_of(done.out), {when.isoformat(): seen for when, seen in epochs_of(SKY)}
    assert {row["time"] for row in rows} == set(epochs)
    for row in rows:
        total_m = row["range"] + row["receiver_clock"] - row["satellite_clock"]
        total_m += row["troposphere"] + row["ionosphere"] + row["residual"]
        assert total_m == pytest.approx(epochs[row["time"]][row["satellite"]][CODE], abs=0.004)
    # The residual is what is left, so only its size shows that the other terms are right.
    assert abs(statistics.median(row["residual"] for row in rows)) < 0.5
    if iono not in ("slab", "cosine", "pierce"):  # a quarter of an hour is too short to fit these
        assert statistics.median(abs(row["residual"]) for row in rows) < 1.5


@pytest.mark.parametrize("orbits", ["broadcast", "precise"])
def test_each_term_in_a_vacuum_is_the_simulators(orbits):
    """SP3 does not say where a satellite's antenna is, and a typical one is 6 cm from this."""
    scene, most_m = (EXACT.but(systems="G"), 0.07) if orbits == "precise" else (EXACT, 0.005)
    products = [rinex.sp3(simulator.precise(scene))] if orbits == "precise" else []
    satellites = {satellite.name: satellite for satellite in scene.satellites()}
    fix = fixes(obs(scene), nav(scene), *products, details=True, **VACUUM)[1]
    assert len(fix.details) == fix.satellites
    for d in fix.details:
        satellite, antenna, clock_s = satellites[d.satellite], scene.antenna(30), 1e-4 + 6e-8
        t = scene.start_s - satellite.origin + 30 - clock_s
        vector, pseudorange_m = simulator.flight(satellite, t, antenna)
        east, north, up = (simulator.dot(vector, axis) for axis in scene.axes)
        true_clock_m = math.hypot(*vector) - pseudorange_m - satellite.group_delays_m()[0]
        assert d.azimuth == pytest.approx(math.degrees(math.atan2(east, north)) % 360, abs=0.005)
        assert d.elevation == pytest.approx(math.degrees(math.asin(up / d.range)), abs=0.005)
        assert math.dist((d.x, d.y, d.z), [a + v for a, v in zip(antenna, vector)]) < most_m
        found = d.range, d.satellite_clock, d.receiver_clock, d.residual
        receiver_m = simulator.C * clock_s + SYSTEM_BIASES_M[d.satellite[0]]
        assert found == pytest.approx(
            (math.hypot(*vector), true_clock_m, receiver_m, 0), abs=most_m
        )
        assert (d.used, d.cn0) == (True, epochs_of(scene)[1][1][d.satellite][3])


def least_squares(rows):
    """Solve rows of factors and a value, by Gauss and Jordan's method on the normal equations."""
    columns = list(zip(*rows))
    table = [[simulator.dot(a, b) for b in columns] for a in columns[:-1]]
    for i in range(len(table)):
        pivot = [x / table[i][i] for x in table[i]]
        table = [[x - row[i] * p for x, p in zip(row, pivot)] for row in table]
        table[i] = pivot
    return [row[-1] for row in table]


def readjusted(rows, start):
    """Return the position that an epoch's rows give in one step, each divided by its sigma."""
    letters, equations = sorted({row["satellite"][0] for row in rows}), []
    for row in rows:
        range_m = math.dist(start, [row[axis] for axis in "xyz"])
        factors = [(x - row[axis]) / range_m for x, axis in zip(start, "xyz")]
        factors += [row["satellite"][0] == letter for letter in letters]
        left_m = row["pseudorange"] - range_m + row["satellite_clock"] - rows[0]["receiver_clock"]
        left_m -= row["troposphere"] + row["ionosphere"]
        equations.append([value / row["sigma"] for value in (*factors, left_m)])
    return [x + step for x, step in zip(start, least_squares(equations))]


@pytest.mark.parametrize("iono", ["none", "klobuchar", "dual"])
def test_sigma_lets_a_student_repeat_the_weighted_adjustment(tmp_path, iono):
    scene = SKY.but(antenna_m=(0, 0, 0), count=3)
    paths = written(tmp_path, obs(scene), nav(scene))
    table = rows_of(command(*paths, "--iono", iono, "--format=satellites").out)
    for i, fix in enumerate(spp.fixes(*paths, iono=iono)):
        rows = [row for row in table if row["time"] == fix.time and row["used"]]
        antenna = [x + a - m for x, a, m in zip(fix.xyz, scene.antenna(120 * i), scene.xyz)]
        assert math.dist(readjusted(rows, scene.xyz), antenna) < 0.01
        assert math.dist(readjusted([{**r, "sigma": 1} for r in rows], scene.xyz), antenna) > 0.05


def test_positions_and_clocks_are_rtklibs(tmp_path):
    """RTKLIB's clock leaves out the group delay, and its frame is that of the transmission."""
    rtk, paths = library("pyrtklib"), written(tmp_path, obs(EXACT), nav(EXACT))
    ephemerides, state, clock = rtk.nav_t(), rtk.Arr1Ddouble(6), rtk.Arr1Ddouble(2)
    assert rtk.readrnx(str(paths[1]), 1, "", rtk.obs_t(), ephemerides, rtk.sta_t())
    satellites = {satellite.name: satellite for satellite in EXACT.satellites()}
    details = next(spp.fixes(*paths, details=True)).details
    assert {d.satellite[0] for d in details} == set("GECR")
    for d in details:
        flight_s = (d.pseudorange + d.satellite_clock) / simulator.C
        sent = rtk.timeadd(rtk.gpst2time(2296, 313200), -flight_s)
        outputs = state, clock, rtk.Arr1Ddouble(1), rtk.Arr1Dint(1)
        assert rtk.satpos(sent, sent, rtk.satid2no(d.satellite), 0, ephemerides, *outputs)
        turn = -simulator.EARTH_SPIN * d.range / simulator.C
        assert (
            math.dist((d.x, d.y, d.z), simulator.turned([state[i] for i in range(3)], turn)) < 0.01
        )
        group_m = satellites[d.satellite].group_delays_m()[0]
        assert d.satellite_clock + group_m == pytest.approx(simulator.C * clock[0], abs=0.005)


def test_the_delays_and_the_pierce_points_are_the_simulators():
    scene = SKY.but(noise_m=0, count=2)
    for d in fixes(obs(scene), nav(scene), iono="dual", details=True)[1].details:
        sight = sight_of(d, scene)
        lat, lon, obliquity = simulator.pierce_point(sight)
        assert (
            d.ionosphere == pytest.approx(true_delay_m(d, scene), abs=0.01) or d.satellite[0] == "R"
        )
        assert d.troposphere == pytest.approx(simulator.troposphere_m(scene, sight.elevation), 0.03)
        assert [d.pierce_lat, d.pierce_lon] == pytest.approx(list(map(math.degrees, (lat, lon))))
        if d.satellite[0] != "R":  # RINEX 3.04 lacks the delay between GLONASS's two codes
            assert d.vtec == pytest.approx(scene.ionosphere(sight) / obliquity / 0.16237, abs=0.05)


def test_one_frequencys_delays_follow_the_truth_better_than_klobuchars():
    """Their common level cannot be told from the receiver's clock, and is left out."""
    scene, misses = simulator.NOISY.but(systems="GE", count=60, interval_s=120), {}
    for iono in "klobuchar", "carrier":
        late = fixes(obs(scene), nav(scene), iono=iono, details=True)[30:]
        errors = [d.ionosphere - true_delay_m(d, scene) for fix in late for d in fix.details]
        misses[iono] = statistics.pstdev(errors)
    assert misses["carrier"] < 0.7 * misses["klobuchar"]


@pytest.mark.parametrize("iono", ["none", "dual", "dual-carrier"])
def test_an_excluded_satellite_has_its_row_and_its_residual(tmp_path, iono):
    epochs = epochs_of(EXACT)
    name = min(n for n, row in epochs[0][1].items() if n[0] == "E" and row[3] > 42)
    for place in CODE, 4:
        epochs[1][1][name][place] += 150
    paths = written(tmp_path, obs(EXACT, epochs=epochs), nav(EXACT, 3.05))
    rows = rows_of(command(*paths, "--iono", iono, "--tropo=none", "--format=satellites").out)
    (row,) = [row for row in rows if not row["used"]]
    assert (row["satellite"], row["time"][11:]) == (name, "15:00:30")
    assert row["residual"] == pytest.approx(150, abs=3 if "carrier" in iono else 0.02)


def test_the_api_gives_the_same_records_and_only_when_asked(tmp_path):
    paths = written(tmp_path, obs(SKY), nav(SKY))
    plain, asked = list(spp.fixes(*paths)), list(spp.fixes(*paths, details=True))
    assert plain == [fix._replace(details=None) for fix in asked]
    assert next(spp.fixes(*paths, details=False)).details is None
    records = [detail._asdict() for fix in asked for detail in fix.details]
    rows = rows_of(command(*paths, "--format=satellites").out)
    assert len(rows) == len(records) and ",".join(spp.Detail._fields) == COLUMNS
    for row, record in zip(rows, records):
        assert row == pytest.approx({**record, "used": int(record["used"])}, abs=0.0006)
    (fix,) = spp.Receiver(details=True).feed(b"".join(parts_of()[: FIRST + 1]))
    assert [d.used for d in fix.details] == [True] * fix.satellites


def test_a_ports_rows_come_with_their_epochs(monkeypatch):
    class Screen(io.StringIO):
        def write(self, text):
            seen.extend((port.count - 1, row[17:19]) for row in text.split() if row[0] == "2")

    port, seen = Port(parts_of(SCENE)), []
    monkeypatch.setattr(sys, "stdin", port)
    monkeypatch.setattr(sys, "stdout", Screen())
    assert spp.main(["-", "--format=satellites", "--end=+24"]) == 0
    assert set(seen) == {(i, str(i)) for i in range(FIRST, 25)}


def test_the_command_says_that_details_is_a_format_there(tmp_path):
    assert "--format satellites" in command(*written(tmp_path, obs(), nav()), "--details").err
