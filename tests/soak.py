"""Six hours of a survey under four systems, and a program that puts them through a cut copy."""

import functools
from unittest import mock

import micropython
import simulator
import ubx
from support import written

PARTS = "kernel,ubx,dual_carrier,lookahead,roster"
PICO_BYTES, PORT_BYTES = 241_000, 12288  # a Pico's free heap at boot, and a port's buffer
HOURS, STOP_S, WALK_S = 6, 2700, 90
STOPS = HOURS * 3600 // STOP_S
GAP_S = 2 * STOP_S + 600, 2 * STOP_S + 1800  # within the third stop
PATH = tuple(
    (seconds, 60 * i, 40 * (i % 2), i % 3)
    for i in range(STOPS)
    for seconds in (i * STOP_S, (i + 1) * STOP_S - WALK_S)
)
SCENE = ubx.Scene.like(simulator.NOISY, systems="GECJ", lat_deg=25, lon_deg=20, path=PATH)

PROGRAM = """
import gc, spp
receiver = spp.Receiver(max_satellites=12)
log, block = open("file1", "rb"), memoryview(bytearray(512))

def show(word, mark):
    print(word, *[spp.to_text(x, 3) for x in mark["xyz"]], mark["radius95"]["horizontal"])

def save():
    for mark in receiver.pop_marks():
        show("mark", mark)
    found = receiver.solution()
    for mark in (found.occupations or []) if found.moving else [found.as_dict()]:
        show("current", mark)

def work():
    # Read up to the next fix, and say whether there was one. Every third asks for the marks.
    while count := log.readinto(block):
        if fixes := receiver.feed(block[:count]):
            for fix in fixes:
                print("fix", fix.time, fix.satellites)
            if fix.utc[0] // 30 % 3 == 0:
                save()
            return True
    return False
"""


@functools.lru_cache(maxsize=None)
def log(hours=HOURS, interval_s=30):
    """Return the bytes. To save time, the satellites' pages come for a minute in every ten."""

    def pages(satellite, after_s, until_s):
        return all_pages(satellite, after_s, until_s) if after_s % 600 < 60 else []

    all_pages = ubx.hourly_pages
    scene = SCENE.but(count=round(hours * 3600 / interval_s), interval_s=interval_s)
    with mock.patch.object(ubx, "hourly_pages", pages):
        epochs = ubx.epochs(scene, dual=True)
    del epochs[GAP_S[0] // interval_s : GAP_S[1] // interval_s]
    return ubx.log(epochs, between=ubx.NMEA)


def in_fixed_heap(folder, heap_kib):
    """Run the program on the unix port, beside a buffer a little larger than main.py's port's."""
    written(folder, log())
    micropython.compiled(folder, PARTS)
    code = PROGRAM.replace("\nreceiver =", f"\nport = bytearray({PORT_BYTES})\nreceiver =")
    return micropython.script(folder, code + "while work(): pass", heap_kib)
