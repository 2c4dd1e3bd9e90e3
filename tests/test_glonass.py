"""GLONASS: its records, time scale and channels, against the simulator, RTKLIB and SP3."""

import json
import math
import re
import statistics
from datetime import datetime, timedelta

import float32
import micropython
import pytest
import real_sky
import rinex
import rtklib
import simulator
import stations
from support import (
    PERFECT,
    VACUUM,
    assert_exact,
    command,
    epochs_of,
    fixes,
    nav,
    obs,
    refusal,
    replaced,
    solve,
    stream,
    written,
)

import spp

CLOCK, X, HEALTH, CHANNEL = 0, 3, 6, 10  # places among a record's numbers
ALONE = PERFECT.but(systems="R", lat_deg=50)
MIXED = ALONE.but(systems="GR")
SEEN = max(epochs_of(ALONE)[0][1].items(), key=lambda item: item[1][3])[0]


def without_channels(text):
    return replaced(text, rinex.channel_lines(), "")


def navigation_with(changes, scene=ALONE, minute=15):
    """Return a navigation file with something added to one record of the highest satellite."""
    records = simulator.broadcast(scene)
    when = scene.start.replace(minute=minute)
    values = next(values for *key, values in records if key == [SEEN, when])
    for place, change in changes.items():
        values[place] += change
    return rinex.navigation(records)


def test_rtklib_agrees_with_the_simulator(tmp_path):
    def night(sight):
        return simulator.C * 5e-9 * (1 + 16 * (0.53 - sight.elevation / math.pi) ** 3)

    scene = ALONE.but(troposphere=True, ionosphere=night)
    texts = obs(scene), nav(scene, klobuchar=([1e-20] * 4, [0] * 4))
    track = rtklib.antenna_fixes(tmp_path, written(tmp_path, *texts), "R")
    assert len(track) == 12 and math.dist(track[5], scene.antenna(150)) < 0.3


@pytest.mark.parametrize("version", [3.04, 3.05, 4.0])
def test_records_of_rinex_3_and_4(version):
    assert assert_exact(obs(ALONE), nav(ALONE, version), scene=ALONE) == ""


def test_it_is_on_by_default_and_can_be_left_out():
    files = obs(MIXED), nav(MIXED)
    assert assert_exact(*files, scene=MIXED) == ""
    assert [solve(*files, systems=s).systems for s in (None, "G", "r")] == ["GR", "G", "R"]


def test_rinex_2_has_a_file_of_its_own_and_no_channels_in_its_header():
    files = (
        obs(MIXED, 2.11),
        nav(PERFECT, 2.11),
        rinex.glonass_navigation(simulator.broadcast(MIXED)),
    )
    assert assert_exact(*files, scene=MIXED, iono="none") == ""
    assert solve(*files).systems == "GR"


def test_rinex_4s_other_messages_are_passed_over():
    other = rinex.record_text(SEEN, ALONE.start, [1e-4, 2e3, -3e4] * 11, 4.0).replace(
        "FDMA", "L3OC"
    )
    text = replaced(nav(ALONE, 4.0), "> EPH", other + "> EPH")
    assert assert_exact(obs(ALONE), text, scene=ALONE) == ""


def test_a_file_in_glonass_time():
    epochs = [(when - timedelta(seconds=18), seen) for when, seen in epochs_of(ALONE)]
    text = obs(ALONE, epochs=epochs)
    for scale in "GLO", "   ":
        assert_exact(replaced(text, "     GPS", "     " + scale), nav(ALONE), scene=ALONE)


@pytest.mark.parametrize("source", ["both", "records", "records, unsigned", "header"])
def test_carriers_and_doppler_shifts_are_on_each_satellites_own_channel(source):
    """On its neighbour's channel, a carrier would stray by up to 0.3 m each second."""
    scene = ALONE.but(count=24, velocity_m_s=(3, -2, 0))
    records = simulator.broadcast(scene)
    for _, _, values in records if "unsigned" in source else ():
        values[CHANNEL] %= 256
    text = without_channels(obs(scene)) if "records" in source else obs(scene)
    orbits = (
        rinex.sp3(simulator.precise(scene)) if source == "header" else rinex.navigation(records)
    )
    track = fixes(text, orbits, iono="carrier", tropo="none")
    assert len(track) == 24
    told = track[1:] if "records" in source else track  # the records are read after an epoch
    assert all(math.dist(fix.velocity, scene.velocity_m_s) < 0.03 for fix in told)


def test_the_carrier_smooths_the_code():
    scene = ALONE.but(noise_m=0.3, count=60)

    def jitter_m(iono):
        text = without_channels(obs(scene))
        track = fixes(text, nav(scene, klobuchar=()), iono=iono, tropo="none")[30:]
        return statistics.median(math.dist(a.xyz, b.xyz) for a, b in zip(track, track[1:]))

    assert jitter_m("carrier") < 0.3 * jitter_m("none")


def test_with_no_channel_from_anywhere_the_code_still_serves():
    scene = ALONE.but(count=24)
    files = without_channels(obs(scene)), rinex.sp3(simulator.precise(scene))
    assert_exact(*files, scene=scene, within_m=6)  # SP3 alone has no group delays
    assert solve(*files).solved == 24
    assert not any(fix.velocity for fix in fixes(*files))


def test_the_ionosphere_is_scaled_to_glonasss_frequency():
    scene = ALONE.but(ionosphere=lambda sight: 3.2474 * simulator.pierce_point(sight)[2])
    maps = rinex.ionex(datetime(2024, 1, 10, 14), lambda *_: 20, 2)
    assert_exact(obs(scene), nav(scene), maps, scene=scene, iono="ionex", within_m=0.06)


@pytest.mark.parametrize("iono", ["none", "dual"])
@pytest.mark.parametrize("orbits", ["broadcast", "precise"])
def test_the_records_clock_is_the_first_codes_and_sp3s_is_that_of_the_pair(iono, orbits):
    files = obs(ALONE), nav(ALONE, 3.05), rinex.sp3(simulator.precise(ALONE))
    assert assert_exact(*files, scene=ALONE, iono=iono, orbits=orbits, within_m=0.02) == ""


def test_an_unknown_delay_between_the_codes_is_no_delay():
    records = simulator.broadcast(ALONE)
    unknown = [
        (name, when, [*values[:15], 0, 0.999999999999e9, 15, 0]) for name, when, values in records
    ]
    found = [
        solve(obs(ALONE), text, iono="dual")
        for text in (rinex.navigation(unknown, 3.05), rinex.navigation(records))
    ]
    assert found[0].xyz == found[1].xyz and found[0].warnings == []


@pytest.mark.parametrize("minute, used", [(15, False), (45, True)])
def test_the_nearest_records_health_counts(minute, used):
    scene = ALONE.but(count=100)
    text = navigation_with({HEALTH: 1}, scene, minute)
    assert (SEEN in solve(obs(ALONE), text).satellites) == used


@pytest.mark.parametrize("changes", [{X: 50}, {X: 1e5}, {CLOCK: 1e-5}, {CLOCK: 3}, {CHANNEL: 40}])
def test_a_plainly_wrong_record_gives_way_to_its_neighbour(changes):
    said = assert_exact(obs(ALONE), navigation_with(changes), scene=ALONE, within_m=0.02)
    assert ("refuted" in said or "damaged" in said) and "faulty" not in said


def test_a_record_at_the_earths_centre_is_damaged():
    records = simulator.broadcast(ALONE)
    zeros = [(name, when, [0] * 15 if name == SEEN else v) for name, when, v in records]
    assert "damaged" in assert_exact(obs(ALONE), rinex.navigation(zeros), scene=ALONE)


@pytest.mark.parametrize("version", [3.04, 3.05])
@pytest.mark.parametrize("lost", [1, 2, 3])
def test_a_record_that_has_lost_a_line_is_passed_over(version, lost):
    lines = nav(ALONE, version).split("\n")
    del lines[[line[:20] for line in lines].index(f"{SEEN} 2024 01 10 15 15") + lost]
    assert "cut ephemeris" in assert_exact(obs(ALONE), "\n".join(lines), scene=ALONE, within_m=0.02)


def test_a_record_serves_for_an_hour_each_way():
    scene = ALONE.but(start=datetime(2024, 1, 10, 13, 50), count=12, interval_s=900)
    records = [r for r in simulator.broadcast(scene) if r[1] == datetime(2024, 1, 10, 15, 15)]
    track = fixes(obs(scene), rinex.navigation(records), **VACUUM)
    assert (len(track), track[0].time[11:16], track[-1].time[11:16]) == (8, "14:20", "16:05")
    assert max(math.dist(fix.xyz, scene.xyz) for fix in track) < 0.03


def test_code_biases_of_metres_hardly_move_a_fix_and_are_no_faults():
    epochs = epochs_of(MIXED)
    for _, seen in epochs:
        for name in [name for name in seen if name[0] == "R"]:
            seen[name][0] += simulator.glonass_channel(name) / 2
    files = obs(MIXED, epochs=epochs), nav(MIXED)
    alone_m = math.dist(solve(*files, systems="R", **VACUUM).xyz, MIXED.xyz)
    assert assert_exact(*files, scene=MIXED, within_m=alone_m / 5) == ""


def test_short_floats_and_micropython_give_the_same(tmp_path):
    scene = simulator.NOISY.but(systems="R", lat_deg=50, count=12, interval_s=120)
    files = written(tmp_path, without_channels(obs(scene)), nav(scene, 4.0))
    desktop = json.loads(command(*files, "--format=json").out)
    board = json.loads(micropython.command(tmp_path, *files, "--format=json").out)
    short = float32.load().solve(*map(str, files))
    assert desktop["iono"] == short.iono == board["iono"] == "dual-carrier"
    for xyz in board["xyz"], [float(repr(x)) for x in short.xyz]:
        assert math.dist(xyz, desktop["xyz"]) < 0.04  # short accelerations cost millimetres a range


def test_real_records_agree_with_sp3():
    """The ranges are made from SP3, so all of a fix's error is that of the records."""
    records, *products = stations.plain("esbc_2020_177", "mixed_nav", "precise")[:3]
    start = datetime(2020, 6, 25, 0, 10)
    scene = simulator.Scene(55.5, 8.5, 60, start, count=40, interval_s=2000, systems="R")
    text = real_sky.observations(scene, products)
    track = list(spp.fixes(stream(text), records, iono="dual", tropo="none"))
    errors = [math.dist(fix.xyz, scene.xyz) for fix in track]
    assert len(track) > 0.9 * scene.count and statistics.median(errors) < 5
    assert sum(fix.satellites for fix in track) > 0.9 * len(re.findall(r"\nR\d\d", text))


def test_a_real_rinex_2_file_is_read_to_its_last_record():
    path = stations.folder("formats") / "amel0010.21g"
    message = refusal(obs(ALONE), path.read_bytes())
    assert re.search(r"cover 2020-12-31T23:45:\d\d to 2021-01-01T16:15", message)


@pytest.mark.parametrize("name", ["bele_2024_010", "esbc_2020_177"])
def test_alone_on_a_real_day(name):
    found = spp.solve(*stations.plain(name, "obs", "mixed_nav"), systems="R", interval=120)
    assert math.dist(found.xyz, stations.station(name)["xyz"]) < 1.5
    assert found.solved > 0.95 * found.epochs


@pytest.mark.parametrize("log", ["m8p_2018_277a", "m8p_2018_277b"])
def test_it_does_not_spoil_a_cheap_receivers_fixes(log):
    listed = json.loads((stations.folder(log).parent / "field.json").read_text())
    truth = next(entry["xyz"] for entry in listed if entry["name"] == log)
    files = [stations.folder(log) / name for name in ("rover.obs.gz", "rover.nav.gz")]
    gps_m, both_m = (
        statistics.mean(math.dist(fix.xyz, truth) for fix in spp.fixes(*files, systems=systems))
        for systems in ("G", "GR")
    )
    assert both_m < 1.05 * gps_m


def test_rough_ranges_do_not_shrink_the_radii():
    """They add little to the position, so they must add little to the trust in it."""
    scene = MIXED.but(noise_m=0.5)
    gps, both = (solve(obs(scene), nav(scene), systems=s, **VACUUM).radius95 for s in ("G", "GR"))
    assert both["horizontal"] > 0.9 * gps["horizontal"]


def test_it_fills_a_poor_sky():
    files = [stations.folder("m8p_2018_277c") / name for name in ("rover.obs.gz", "rover.nav.gz")]
    gps, both = (spp.solve(*files, mask=30, interval=5, systems=s) for s in ("G", "GR"))
    assert gps.solved < 0.85 * gps.epochs and both.solved > 0.95 * both.epochs
