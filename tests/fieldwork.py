"""A day in the field: what receivers at known places log, as RINEX, UBX or RTCM."""

import csv
import functools
import io
import json
import math

import rinex
import rtcm
import ubx
from mishaps import marker_line
from support import command, epochs_of, nav, obs, replaced

WORDS = "--iono=none", "--tropo=none"
HERE = ubx.Scene(count=60, interval_s=10)
NEAR = HERE.but(lat_deg=-22.00003)  # 3 m is too little to show as motion
FAR = HERE.but(lat_deg=-22.3, lon_deg=-47.5, height_m=610)
# It stands for 230 s at each of three marks, and is driven between them from one epoch to the next.
WALK = HERE.but(
    count=72, path=((231, 0, 0, 0), (239, 200, 0, 0), (471, 200, 0, 0), (479, 200, 200, 0))
)
STOPS = [WALK.marker(elapsed_s) for elapsed_s in (0, 300, 600)]
ALL = slice(None)


def as_rinex(scene, epochs=ALL, name=""):
    text = obs(scene, epochs=epochs_of(scene)[epochs])
    return replaced(text, marker_line("SIMU"), marker_line(name)).encode()


@functools.lru_cache(maxsize=None)
def _measured(protocol, scene):
    return protocol.epochs(scene)


def as_ubx(scene, epochs=ALL):
    return ubx.log([epoch._replace(pages=[]) for epoch in _measured(ubx, scene)[epochs]])


def as_rtcm(scene, epochs=ALL, station=0):
    frames = [frame for epoch in _measured(rtcm, scene)[epochs] for frame in rtcm.messages(epoch)]
    return b"".join(
        rtcm.framed((rtcm.number_of(frame) << 12 | station).to_bytes(3, "big") + frame[6:-3])
        for frame in frames
    )


FORMATS = {"obs": as_rinex, "ubx": as_ubx, "rtcm": as_rtcm}


def on_pole(scene, height_m):
    return scene.but(antenna_m=(0, 0, height_m))


def without_position(text, scene):
    """Return RINEX whose header has zeros for its position, as many converters write it."""
    position = rinex.label("".join(f"{x:14.4f}" for x in scene.xyz), "").rstrip()
    return replaced(text, position.encode(), f"{0:14.4f}".encode() * 3)


@functools.lru_cache(maxsize=None)
def orbits():
    return nav(HERE)


def saved(folder, files):
    """Write some files, given by name, and then the orbits. Return their paths."""
    for name, content in {**files, "orbits.nav": orbits().encode()}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return [folder / name for name in [*files, "orbits.nav"]]


def table(*words):
    """Return the rows of --format marks, and the lines of standard error."""
    done = command(*words, *WORDS, "--format=marks")
    assert done.status == 0, done.err
    return list(csv.DictReader(io.StringIO(done.out))), done.err.splitlines()


def result(*words):
    done = command(*WORDS, *words, "--format=json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def xyz_of(row):
    lat, lon, height = (float(row[key]) for key in ("lat", "lon", "height"))
    return HERE.but(lat_deg=lat, lon_deg=lon, height_m=height).xyz


def assert_rows(rows, *marks):
    """A mark is its label, its scene and its count of fixes. RTCM rounds ranges to a millimetre."""
    found = [(row["mark"], int(row["fixes"])) for row in rows]
    assert found == [(label, count) for label, _, count in marks], found
    for row, (_, scene, _) in zip(rows, marks):
        assert math.dist(xyz_of(row), scene.xyz) < 0.01, row


def warned(lines, *words):
    """Say whether one warning has all of some words."""
    return any("warning" in line and all(word in line for word in words) for line in lines)
