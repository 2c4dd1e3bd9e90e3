"""A survey instrument: a Raspberry Pi Pico, and a u-blox on UART0 that gives raw measurements.

Stand the antenna on a mark for a few minutes, and carry it to the next. Each mark gets a row in
marks.csv on the flash. The LED flashes while there is no fix, blinks slowly while there are fixes
but no mark, and stays on while a mark is being saved.
"""

# python spp.py --keep kernel,ubx,dual_carrier,lookahead,roster -o small.py
# mpy-cross -O3 small.py -o spp.mpy
# mpremote cp spp.mpy docs/pico/main.py :

import os
import time

import machine

import spp

ANTENNA_HEIGHT = 0.0  # metres above the mark
SYSTEMS = "GE"  # GPS and Galileo
MAX_SATELLITES = 11  # more need more heap than a Pico has; with four systems, 10
SAVE_EVERY_MS = 15000
TELL_EVERY_MS = 5000
BEHIND_BYTES = 2500  # with more than this waiting, the epochs are skipped
TABLE = "marks.csv"
HEADER = "start,end,fixes,lat,lon,height,radius95_horizontal,radius95_vertical,antenna_height\n"
# These switch on RXM-RAWX at every second epoch, and RXM-SFRBX.
SET_UP = bytes.fromhex("b562060103000215022371" + "b56206010300021301206c")

# The port's buffer holds what arrives during the longest pause.
port = machine.UART(0, 115200, rxbuf=10240)
block = memoryview(bytearray(512))
led = machine.Pin("LED" if hasattr(machine.Pin.board, "LED") else 25, machine.Pin.OUT)
receiver = spp.Receiver(
    systems=SYSTEMS, max_satellites=MAX_SATELLITES, antenna_height=ANTENNA_HEIGHT
)


def row(mark):
    """Return a mark's line of the table."""
    radii = mark["radius95"]
    lengths = mark["height"], radii["horizontal"], radii["vertical"], mark["antenna_height"]
    cells = [mark["start"], mark["end"], str(mark["solved"])]
    cells += [spp.to_text(mark["lat"], 9), spp.to_text(mark["lon"], 9)]
    return ",".join(cells + [spp.to_text(length, 3) for length in lengths]) + "\n"


def read_port():
    """Return the fixes in the next bytes from the port. If many more wait, epochs are skipped."""
    count = port.readinto(block, min(port.any(), len(block))) if port.any() else 0
    return receiver.feed(block[:count], behind=port.any() > BEHIND_BYTES)


def catch_up():
    """Make room in the port's buffer, before a pause."""
    while port.any() > BEHIND_BYTES + len(block):
        read_port()


def wait_for_lull():
    """Return just after a burst of data. Erasing the flash deafens the port for 45 ms."""
    catch_up()
    waiting, has_begun = port.any(), False
    for _ in range(60):
        time.sleep_ms(20)
        before, waiting = waiting, port.any()
        if has_begun and waiting == before:
            return
        has_begun = waiting != before


class Table:
    """The file of marks. Its first rows are final, and the others are written again and again."""

    def __init__(self):
        self.final_bytes = os.stat(TABLE)[6] if TABLE in os.listdir() else 0
        self.unsaved = "" if self.final_bytes else HEADER  # final text that is not in the file yet

    def save(self, current):
        """Write a new file and rename it, so that a power cut leaves the old one or the new."""
        wait_for_lull()
        with open(TABLE + ".new", "wb") as new:
            if self.final_bytes:
                with open(TABLE, "rb") as old:
                    for at in range(0, self.final_bytes, len(block)):
                        count = old.readinto(block[: self.final_bytes - at])
                        new.write(block[:count])
            new.write((self.unsaved + "".join(map(row, current))).encode())
        os.rename(TABLE + ".new", TABLE)
        self.final_bytes, self.unsaved = self.final_bytes + len(self.unsaved), ""


def survey(table):
    """Bring the table up to date, and say whether the antenna is on a mark."""
    catch_up()
    try:
        for mark in receiver.pop_marks():
            table.unsaved += row(mark)
            print("mark", row(mark), end="")
        solution = receiver.solution()
        current = (solution.occupations or []) if solution.moving else [solution.as_dict()]
        table.save(current)
    except (OSError, MemoryError) as error:
        print("the marks are NOT saved this time:", repr(error))
        return False
    for mark in current:
        print("mark", row(mark), end="")
    if not current:
        print("the antenna has moved, and has not yet rested for two minutes")
    return bool(current)


def tell(fix):
    """Print the latest fix, or why there is none."""
    if fix:
        print("fix", fix.time, fix.lat, fix.lon, "%.2f" % fix.height, fix.satellites, "satellites")
    else:
        print("no fix")
        port.write(SET_UP)  # in case the receiver missed it, or has been restarted
    for warning in receiver.warnings:
        print("warning:", warning)


def main():
    table, fix, has_fixes, is_unsaved, is_on_mark = Table(), None, False, False, False
    told_at = saved_at = time.ticks_ms()
    print("spp", spp.__version__, "is waiting for the receiver")
    port.write(SET_UP)
    while True:
        for new in read_port():
            fix, is_unsaved = new, True
        now = time.ticks_ms()
        if is_unsaved and time.ticks_diff(now, saved_at) > SAVE_EVERY_MS:
            saved_at, is_unsaved, is_on_mark = now, False, survey(table)
        if time.ticks_diff(now, told_at) > TELL_EVERY_MS:
            tell(fix)
            told_at, has_fixes, fix = now, bool(fix), None
        led.value(is_on_mark or now % 2000 < 1000 if has_fixes else now % 500 < 100)
        if not port.any():
            time.sleep_ms(5)


try:
    main()
except MemoryError:  # the table is safe, and the current mark goes on in a new row
    print("out of memory, so restarting: lower MAX_SATELLITES")
    machine.reset()
