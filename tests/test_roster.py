"""--max-satellites: how many satellites are used, which, and for how long."""

import math
import random
import statistics

import pytest
import rtcm
import simulator
import ubx
from support import PERFECT, VACUUM, command, epochs_of, fixes, library, nav, obs, written

import spp

SKY = PERFECT.but(
    systems="GEC", count=40, interval_s=10, lat_deg=25, lon_deg=20, antenna_m=(0,) * 3
)

# A satellite within 2° of the mask is not worth a place. None comes that near to this one.
CLEAR = {"mask": 15}


def used_in(fix):
    return {detail.satellite for detail in fix.details if detail.used}


def track(most, epochs=None, scene=SKY, mask=10):
    files = obs(scene, epochs=epochs), nav(scene)
    return fixes(*files, max_satellites=most, mask=mask, details=True, **VACUUM)


@pytest.mark.parametrize("most", [6, 8, 12])
def test_no_more_are_used_and_they_stay_the_same(most):
    """Each change costs an arc of carrier. Once the choice has settled, one may yet be bettered."""
    found = track(most, **CLEAR)
    assert len(epochs_of(SKY)[0][1]) > 20
    # Until there is a position the choice is blind, which may cost the first three epochs.
    assert {when.isoformat() for when, _ in epochs_of(SKY)[3:]} <= {fix.time for fix in found}
    assert max(fix.satellites for fix in found) == most
    assert sum(len(used_in(a) - used_in(b)) for a, b in zip(found[20:], found[21:])) <= 1
    assert found[-1].satellites == most
    assert all(math.dist(fix.xyz, SKY.xyz) < 0.05 for fix in found)


def test_a_limit_above_the_sky_leaves_none_out():
    assert used_in(track(100, **CLEAR)[-1]) == used_in(track(None, **CLEAR)[-1])


@pytest.mark.parametrize("lon_deg", [20, 110, -70])
def test_their_geometry_is_better_than_chance(lon_deg):
    """It is compared with the median PDOP of as many satellites drawn from those above the mask."""
    numpy, sights, scene = library("numpy"), [], SKY.but(lon_deg=lon_deg)
    simulator.observe(scene.but(count=1, ionosphere=lambda sight: sights.append(sight) or 0))

    def pdop(some):
        letters = sorted({name[0] for name, *_ in some})
        rows = [
            [math.cos(e) * math.sin(a), math.cos(e) * math.cos(a), math.sin(e)]
            + [name[0] == letter for letter in letters]
            for name, *_, a, e in some
        ]
        return math.sqrt(sum(numpy.diag(numpy.linalg.inv(numpy.array(rows).T @ rows))[:3]))

    high, draw = [s for s in sights if s.elevation > math.radians(10)], random.Random(1)
    chance = statistics.median(pdop(draw.sample(high, 10)) for _ in range(200))
    chosen = used_in(track(10, scene=scene)[-1])
    assert len(chosen) == 10 and pdop([s for s in sights if s.satellite in chosen]) < chance


@pytest.mark.parametrize("absent_s, is_replaced", [(20, False), (100, True)])
def test_a_satellite_keeps_its_place_through_only_a_short_absence(absent_s, is_replaced):
    name, epochs = min(set.intersection(*map(used_in, track(8, **CLEAR)[10:]))), epochs_of(SKY)
    back = 21 + absent_s // 10
    for _, seen in epochs[21:back]:
        del seen[name]
    found = {fix.time: used_in(fix) for fix in track(8, epochs, **CLEAR)}
    without, after = (found[when.isoformat()] for when, _ in epochs[back - 1 : back + 1])
    assert len(without) == (8 if is_replaced else 7) and len(after) == 8
    assert is_replaced or name in after


def test_fixes_go_on_after_all_the_chosen_are_hidden():
    """As on walking round a building. The others must be taken up within three minutes."""
    scene = SKY.but(count=60)
    hidden, epochs = used_in(track(8, scene=scene)[20]), epochs_of(scene)
    for _, seen in epochs[21:]:
        for name in hidden:
            del seen[name]
    later = [fix for fix in track(8, epochs, scene) if fix.time >= epochs[39][0].isoformat()]
    assert len(later) == 21 and later[0].satellites == 8
    assert all(math.dist(fix.xyz, scene.xyz) < 0.05 for fix in later)


def test_a_stream_has_fixes_when_its_first_satellites_send_no_ephemerides():
    """They are listed first in each epoch, so they are the first to be followed."""
    scene = ubx.Scene.like(SKY, count=36)
    epochs = ubx.epochs(scene)
    mute = [signal.satellite for signal in epochs[0].signals[:12]]
    log = ubx.log([e._replace(pages=[p for p in e.pages if p[0] not in mute]) for e in epochs])
    found = spp.Receiver(max_satellites=8, **VACUUM).feed(log)
    assert found[-1].time == "2024-01-10T15:05:50" and found[-1].satellites == 8
    assert math.dist(found[-1].xyz, scene.xyz) < 0.05


def test_the_command_takes_six_or_more(tmp_path):
    files = written(tmp_path, obs(SKY), nav(SKY))
    head, *rows = command(*files, "--max-satellites=7", "--format=csv").out.split()
    assert rows[-1].split(",")[head.split(",").index("satellites")] == "7"
    done = command(*files, "--max-satellites=5")
    assert done.status == 2 and "6..100" in done.err


@pytest.mark.parametrize("log", [lambda s: ubx.log(ubx.epochs(s)), rtcm.log], ids=["ubx", "rtcm"])
def test_a_logs_ephemerides_are_read_ahead_for_every_satellite(log):
    scene = ubx.Scene.like(SKY, count=12)
    found = fixes(log(scene), max_satellites=15, **VACUUM)
    assert found[-1].satellites == 15
