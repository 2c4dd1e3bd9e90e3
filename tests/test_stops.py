"""An antenna that moves with no flag to say so: each stop is a mark, and two never blend."""

import json
import math
import random
import re
import statistics
from datetime import datetime

import pytest
import simulator
import ubx
from mishaps import CARRIER, DOPPLER, body, event, lose_lock, marker_line
from support import command, epochs_of, errors_m, nav, obs, solve, stream, written

import spp

FIELD = simulator.NOISY.but(systems="GE", count=120, interval_s=5, second_carrier=True)
STORM = simulator.NOISY.but(count=120, second_carrier=True)


def moved(*offset_m, start_s=301, end_s=303):
    return FIELD.but(path=((start_s, 0, 0, 0), (end_s, *offset_m)))


CARRIED = FIELD.but(path=((0, -60, 0, 0), (92, 0, 0, 0), (503, 0, 0, 0), (600, 20, 70, 2)))
THREE = FIELD.but(
    path=((163, 0, 0, 0), (202, 30, 10, 1), (383, 30, 10, 1), (422, 35, -25, -2)),
)
CAR = FIELD.but(
    path=(
        *((0, -3000, 0, 0), (123, -900, 0, 0), (182, -900, 0, 0)),  # a red light is no stop
        *((242, 0, 0, 0), (423, 0, 0, 0), (600, 0, 2500, 30)),
    )
)
# Each with the times between which the antenna is at rest for two minutes or more.
PATHS = {
    "bump": (moved(0.5, 0, 0), [(0, 301), (303, 595)]),
    "shift": (moved(-1.2, 1.6, 0), [(0, 301), (303, 595)]),
    "lift": (moved(0, 0, 1), [(0, 301), (303, 595)]),
    "creep": (moved(9, -12, 0, start_s=200, end_s=400), [(0, 200), (400, 595)]),
    "carried": (CARRIED, [(92, 503)]),
    "three": (THREE, [(0, 163), (202, 383), (422, 595)]),
    "car": (CAR, [(242, 423)]),
}


def elapsed_s(text, scene=FIELD):
    return (datetime.fromisoformat(text) - scene.start).total_seconds()


def assert_covered(position, truth, most_m=math.inf):
    horizontal, vertical = errors_m(position["xyz"], truth)
    assert horizontal < position["radius95"]["horizontal"] < most_m
    assert vertical < position["radius95"]["vertical"]


def assert_stops(result, scene, spans, slack_s=20):
    """Require an occupation for each span, with its times and its place."""
    assert result["moving"] and len(result["occupations"]) == len(spans)
    for mark, span in zip(result["occupations"], spans):
        times = [elapsed_s(mark[key], scene) for key in ("start", "end")]
        assert times == pytest.approx(span, abs=slack_s) and not mark["moving"]
        assert_covered(mark, scene.marker(sum(span) / 2), 4)


def without(epochs, *places):
    for _, seen in epochs:
        for row in seen.values():
            for place in places:
                row[place] = None
    return epochs


@pytest.mark.parametrize("iono", ["auto", "carrier"])
@pytest.mark.parametrize("name", PATHS)
def test_each_stop_of_two_minutes_is_an_occupation(name, iono):
    scene, spans = PATHS[name]
    assert_stops(solve(obs(scene), nav(scene), iono=iono).as_dict(), scene, spans)


@pytest.mark.parametrize("lacking", [[], [CARRIER], [CARRIER, DOPPLER]], ids=str)
def test_a_cars_stop_with_two_frequencies_with_doppler_and_with_code_alone(lacking):
    text = obs(CAR, epochs=without(epochs_of(CAR), *lacking))
    assert_stops(solve(text, nav(CAR)).as_dict(), CAR, PATHS["car"][1])


def test_text_json_and_geojson_list_the_same_marks(tmp_path):
    words = *written(tmp_path, obs(THREE), nav(THREE)), "--format"
    result = json.loads(command(*words, "json").out)
    assert_stops(result, THREE, PATHS["three"][1])
    line, *points = json.loads(command(*words, "geojson").out)["features"]
    assert len(line["geometry"]["coordinates"]) == THREE.count and len(points) == 3
    blocks = command(*words, "text").out.split("\nMark ")[1:]
    assert len(blocks) == 3
    for mark, point, block in zip(result["occupations"], points, blocks):
        assert point["geometry"]["coordinates"] == [mark["lon"], mark["lat"], mark["height"]]
        assert f"{mark['start']} to {mark['end']}" in block
        xyz = [float(row.split()[1]) for row in block.split("\n") if row[:2] in ("X ", "Y ", "Z ")]
        assert xyz == pytest.approx(mark["xyz"], abs=0.001)


def test_a_receiver_lists_the_marks_as_they_come():
    scene, receiver, counts = ubx.Scene.like(THREE), spp.Receiver(stream(nav(THREE))), []
    for i, epoch in enumerate(ubx.epochs(scene)):
        receiver.feed(epoch.rawx())
        if i * 5 in (150, 250, 370, 595):
            counts.append(len(receiver.solution().occupations or ()))
    assert counts == [0, 1, 2, 3]
    assert_stops(receiver.solution().as_dict(), scene, PATHS["three"][1])


def set_up_again(*offset_m):
    """Return a scene with two sessions of ten minutes, and the slices of their epochs."""
    scene = FIELD.but(count=100, interval_s=20, path=((700, 0, 0, 0), (800, *offset_m)))
    return scene, slice(30), slice(70, 100)


@pytest.mark.parametrize("offset_m", [(5, 0, 0), (-6, 8, 0), (0, 0, 10), (0, 0, 0)], ids=str)
def test_switched_off_and_set_up_again(offset_m):
    scene, early, late = set_up_again(*offset_m)
    epochs = epochs_of(scene)
    result = solve(obs(scene, epochs=epochs[early] + epochs[late]), nav(scene)).as_dict()
    if any(offset_m):
        assert_stops(result, scene, [(0, 580), (1400, 1980)], 0)
    else:
        assert not result["moving"] and "occupations" not in result
        assert_covered(result, scene.xyz, 2)


SLOW = simulator.NOISY.but(count=40, second_carrier=True)  # at 30 s, as stations record


def jumped(offset_m, seed):
    """Return a scene whose antenna moves between its 20th epoch and its 21st."""
    return SLOW.but(path=((575, 0, 0, 0), (595, *offset_m)), seed=seed, lon_deg=-70 + 25 * seed)


@pytest.mark.parametrize("iono", ["auto", "carrier"])
@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_a_loss_of_all_carriers_is_a_gap_however_short(seed, lost, iono):
    scene = jumped((12 * math.cos(2 * seed), 12 * math.sin(2 * seed), 0), seed)
    epochs = epochs_of(scene)
    del epochs[20 : 20 + lost]
    lose_lock(epochs[20:], random.Random(seed))
    result = solve(obs(scene, epochs=epochs), nav(scene), iono=iono).as_dict()
    assert_stops(result, scene, [(0, 570), (600 + 30 * lost, 1170)], 0)


@pytest.mark.parametrize("seed", range(3))
def test_two_sides_of_a_gap_that_are_too_near_to_tell_apart_are_both_covered(seed):
    scene = jumped((2.5 * math.cos(2 * seed), 2.5 * math.sin(2 * seed), 0), seed)
    epochs = epochs_of(scene)
    lose_lock(epochs[20:], random.Random(seed))
    assert_both_places_covered(solve(obs(scene, epochs=epochs), nav(scene)).as_dict(), scene)


def assert_both_places_covered(result, scene):
    marks = result.get("occupations") or [result]
    assert_covered(marks[0], scene.marker(0))
    assert_covered(marks[-1], scene.marker(1200))


@pytest.mark.parametrize("iono", ["auto", "carrier"])
@pytest.mark.parametrize("seed", range(3))
def test_a_lift_of_five_metres_between_two_slow_epochs_is_seen(seed, iono):
    scene = jumped((0, 0, 5), seed)
    result = solve(obs(scene), nav(scene), iono=iono).as_dict()
    assert_stops(result, scene, [(0, 570), (600, 1170)], 0)


@pytest.mark.parametrize("iono", ["auto", "carrier"])
@pytest.mark.parametrize("offset_m", [(0.9, 0, 0), (0, -0.9, 0), (0, 0, 0.9)], ids=str)
def test_a_bump_between_two_slow_epochs_is_seen_or_covered(offset_m, iono):
    scene = jumped(offset_m, 1)
    assert_both_places_covered(solve(obs(scene), nav(scene), iono=iono).as_dict(), scene)


def test_two_u_blox_logs_of_two_marks_are_named_after_their_files():
    scene, early, late = set_up_again(6, -6, 0)
    scene = ubx.Scene.like(scene)
    epochs = ubx.epochs(scene)
    logs = stream(ubx.log(epochs[late]), "gate.ubx"), stream(ubx.log(epochs[early]), "well.ubx")
    result = spp.solve(*logs).as_dict()
    assert [mark["station"] for mark in result["occupations"]] == ["well", "gate"]
    assert_stops(result, scene, [(0, 580), (1380, 1980)])


def test_the_files_flags_prevail():
    """It calls the second stop a walk, and has a mark that is shorter than two minutes."""
    epochs = epochs_of(THREE)
    text = obs(THREE, epochs=epochs[:12]) + event(3.04, 2) + body(epochs[12:90])
    text += event(3.04, 3, marker_line("P3")) + body(epochs[90:])
    result = solve(text, nav(THREE)).as_dict()
    assert [mark["station"] for mark in result["occupations"]] == ["SIMU", "P3"]
    assert_stops(result, THREE, [(0, 55), (450, 595)], 0)


@pytest.mark.parametrize(
    "iono, interval_s", [("auto", 30), ("carrier", 5), ("doppler", 5), ("klobuchar", 30)]
)
def test_a_static_station_in_a_storm_is_never_split(iono, interval_s):
    scene = STORM.but(ionosphere=simulator.storm, interval_s=interval_s)
    found = solve(obs(scene), nav(scene), iono=iono)
    assert not found.moving and found.occupations is None


@pytest.mark.parametrize("iono", ["auto", "carrier"])
@pytest.mark.parametrize("seed", range(3))
def test_a_loss_of_lock_in_a_storm_does_not_split_a_station(seed, iono):
    scene = jumped((0, 0, 0), seed).but(ionosphere=simulator.storm)
    epochs = epochs_of(scene)
    lose_lock(epochs[14 + 6 * seed :], random.Random(seed))
    result = solve(obs(scene, epochs=epochs), nav(scene), iono=iono).as_dict()
    assert not result["moving"]
    assert_covered(result, scene.xyz)


@pytest.mark.parametrize("iono", ["auto", "carrier"])
@pytest.mark.parametrize("offset_m", [(3, 0, 0), (0, 0, 6), (0.6, 0.6, 0)], ids=str)
def test_a_creep_that_goes_unseen_gets_no_small_radius(offset_m, iono):
    scene = moved(*offset_m, start_s=0, end_s=600)
    result = solve(obs(scene), nav(scene), iono=iono).as_dict()
    assert not result["moving"], "the creep is seen now, so this test needs a slower one"
    assert_covered(result, scene.marker(300))


# Five stops of a minute, 40 m apart and each 1 m higher than the last.
HOPS = FIELD.but(
    count=84, path=tuple((90 * i + t, 40 * i, 0, i) for i in range(5) for t in (0, 60))
)


@pytest.mark.parametrize("iono", ["auto", "klobuchar"])
def test_a_run_with_no_stop_gives_the_mean_of_its_track_and_its_length(iono):
    found = solve(obs(HOPS), nav(HOPS), iono=iono)
    places = [HOPS.marker(5 * i) for i in range(HOPS.count)]
    assert found.moving and not found.occupations
    horizontal, vertical = errors_m(found.xyz, [statistics.mean(axis) for axis in zip(*places)])
    assert horizontal < found.track["accuracy"]["horizontal"] < 10
    assert vertical < found.track["accuracy"]["vertical"] < 20
    assert found.track["length"] == pytest.approx(160, rel=0.1)


def test_a_tracks_text_has_no_radius_and_does_not_deny_its_short_stops(tmp_path):
    text = command(*written(tmp_path, obs(HOPS), nav(HOPS))).out
    assert re.search(r"\b1[456]\d(\.\d+)? m", text)
    assert "radius" not in text.lower() and "never stood still" not in text


def test_only_a_run_that_was_seen_on_its_way_has_a_track():
    assert "track" not in solve(obs(SLOW), nav(SLOW)).as_dict()
    length_m = math.hypot(30, 10) + math.hypot(5, 35)
    assert solve(obs(THREE), nav(THREE)).track["length"] == pytest.approx(length_m, rel=0.1)


@pytest.mark.parametrize("name", ["shift", "three"])
def test_a_window_with_a_move_in_it_is_moving_and_the_others_are_at_their_marks(name):
    scene, _ = PATHS[name]
    windows = solve(obs(scene), nav(scene), window=120).windows
    assert len(windows) == 5
    for window in windows:
        first, last = [scene.marker(elapsed_s(window["start"]) + t) for t in (0, 115)]
        assert window["moving"] == (first != last), window["start"]
        if first == last:
            assert_covered(window, first, 5)


@pytest.mark.parametrize("iono", ["auto", "klobuchar"])
@pytest.mark.parametrize("scene", [STORM.but(count=40), THREE], ids=["static", "three"])
def test_windows_change_nothing_else(scene, iono):
    plain = solve(obs(scene), nav(scene), iono=iono).as_dict()
    windowed = solve(obs(scene), nav(scene), iono=iono, window=77).as_dict()
    assert windowed.pop("windows") and windowed == plain
