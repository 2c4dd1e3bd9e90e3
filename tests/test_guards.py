"""A misfit widens the radii only if it is that of most satellites, and a warning then says so."""

import math

import pytest
import simulator
from mishaps import CODE, SECOND_CODE, STRENGTH, retimed
from support import command, epochs_of, errors_m, nav, obs, solve, stream

STATION = simulator.NOISY.but(count=40)
WIDENED = "the radii are widened"


def assert_covered(found):
    horizontal, vertical = errors_m(found.xyz, STATION.xyz)
    assert horizontal < found.radius95["horizontal"] and vertical < found.radius95["vertical"]


@pytest.mark.parametrize("iono", ["auto", "carrier", "klobuchar"])
@pytest.mark.parametrize("rank, error_m", [(1, 8), (0, 12), (2, -30), (4, 80)])
def test_one_satellites_lasting_fault_does_not_blow_up_the_radii(rank, error_m, iono):
    """The radii may grow with the error, or since a satellite is lost, but no further."""
    epochs = epochs_of(STATION)
    name = sorted(epochs[0][1], key=lambda name: -epochs[0][1][name][STRENGTH])[rank]
    others = [(when, {k: row for k, row in seen.items() if k != name}) for when, seen in epochs]
    for _, seen in epochs:
        seen[name][CODE] += error_m
        seen[name][SECOND_CODE] += error_m
    found, sound = [
        solve(obs(STATION, epochs=e), nav(STATION), iono=iono) for e in (epochs, others)
    ]
    assert_covered(found)
    for key, off_m in zip(("horizontal", "vertical"), errors_m(found.xyz, STATION.xyz)):
        assert found.radius95[key] < 2 * sound.radius95[key] + 3 * off_m


@pytest.mark.parametrize("systems, mask", [("G", 22), ("C", 10), ("C", 20)])
def test_among_few_satellites_the_radii_allow_for_excluding_the_wrong_one(systems, mask):
    scene = STATION.but(systems=systems)
    epochs = epochs_of(scene)
    name = sorted(epochs[0][1], key=lambda name: -epochs[0][1][name][STRENGTH])[2]
    for _, seen in epochs:
        seen[name][CODE] += 40
        seen[name][SECOND_CODE] += 40
    assert_covered(solve(obs(scene, epochs=epochs), nav(scene), mask=mask))


@pytest.fixture(scope="module")
def cut_solve(tmp_path_factory):
    """Return the solve of a copy that lacks the diagnosis, which would find wrong time tags."""
    path = tmp_path_factory.mktemp("cut") / "small.py"
    assert command("--keep", "files,observations,navigation,carrier", "-o", path).status == 0
    text, names = path.read_text(encoding="utf-8"), {"__name__": "small"}
    assert "# Part diagnosis" not in text
    exec(text, names)
    return names["solve"]


@pytest.mark.parametrize(
    "seconds, iono", [(0.03, "carrier"), (-0.1, "carrier"), (-0.1, "klobuchar")]
)
def test_wrong_time_tags_widen_a_cut_copys_radii_with_a_warning(cut_solve, seconds, iono):
    text = obs(STATION, epochs=retimed(epochs_of(STATION), seconds))
    found = cut_solve(stream(text), stream(nav(STATION)), iono=iono)
    assert math.dist(found.xyz, STATION.xyz) > 5 and not found.moving
    assert_covered(found)
    assert WIDENED in "".join(found.warnings)


@pytest.mark.parametrize("iono", ["carrier", "klobuchar"])
def test_sound_data_gets_no_such_warning(cut_solve, iono):
    found = cut_solve(stream(obs(STATION)), stream(nav(STATION)), iono=iono)
    assert WIDENED not in "".join(found.warnings)


def test_the_filters_position_stands_where_the_fixes_disagree_with_it():
    """The fixes rest on Klobuchar's model, which here has a third of the true delay."""

    def dense(sight):
        return 3 * simulator.tropical_ionosphere(sight)

    scene = STATION.but(ionosphere=dense, second_carrier=True)
    best, mean = [solve(obs(scene), nav(scene), iono=iono) for iono in ("auto", "klobuchar")]
    assert math.dist(best.xyz, scene.xyz) < 2 and math.dist(mean.xyz, scene.xyz) > 10
    assert_covered(best)
