"""The heap that a cut copy holds through a long survey, on the 32-bit builds for WebAssembly.

Their objects have a Pico's sizes. Their heap grows on demand, so they show a leak, but not whether
the free heap has fallen into small holes: `benchmark.py heap` measures that.
"""

import micropython
import pytest
import soak
from support import errors_m, written

WORKING_BYTES = 20_000  # that fitting orbits or filtering needs at once
LIVE_BYTES = 208_000
INTERVAL_S = 60  # these builds take 50 ms for an epoch
STEP = "(print('heap', gc.mem_alloc()), work(), gc.collect())[1]"


def soaked(version, folder, hours):
    """Return the words of the printed lines, by each line's first."""
    written(folder, soak.log(hours, INTERVAL_S))
    micropython.compiled(folder, soak.PARTS, wide=True)
    done = micropython.script_on(version, folder, soak.PROGRAM + "gc.collect()", STEP)
    assert done.status == 0, done.err
    rows = {}
    for kind, *words in map(str.split, done.out.splitlines()):
        rows.setdefault(kind, []).append(words)
    heap = rows["heap"] = [int(size) for (size,) in rows["heap"]]
    assert (folder / "spp.mpy").stat().st_size < min(heap)
    assert max(heap) < LIVE_BYTES < soak.PICO_BYTES - soak.PORT_BYTES - WORKING_BYTES
    assert {satellites for _, satellites in rows["fix"]} <= set(map(str, range(4, 13)))
    return rows


def test_six_hours_of_four_systems_with_stops_and_a_gap(tmp_path):
    rows = soaked("newest", tmp_path, soak.HOURS)
    heap, marks = rows["heap"], rows["mark"] + rows["current"][-1:]
    assert len(rows["fix"]) >= (soak.HOURS * 3600 - 1200) / INTERVAL_S - 3
    assert max(heap[len(heap) * 2 // 3 :]) < max(heap[: len(heap) // 2]) + 3000
    assert len(marks) == soak.STOPS == 8
    for i, words in enumerate(marks):
        *xyz, radius_m = map(float, words)
        assert errors_m(xyz, soak.SCENE.marker(i * soak.STOP_S))[0] < radius_m < 3


@pytest.mark.parametrize("version", micropython.VERSIONS[:-1])
def test_the_first_twenty_minutes_on_older_builds(tmp_path, version):
    *xyz, radius_m = map(float, soaked(version, tmp_path, 1 / 3)["current"][-1])
    assert errors_m(xyz, soak.SCENE.xyz)[0] < radius_m < 3
