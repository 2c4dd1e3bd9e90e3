"""Stands in for a Pico's clock, serial port, LED and flash. It runs on MicroPython, for pico.py.

Time passes only in sleeps, in flash operations, and as the settings say that spp's work takes.
What happens is printed as lines of JSON: the time in ms, a kind, and a value.
"""

import io
import json
import sys

import spp

with open("settings.json") as file:
    SETTINGS = json.load(file)

BYTES_PER_MS = 11.52  # at 115200 baud
FIFO_BYTES = 32  # all that the port can take while interrupts are masked
ERASE_MS = 45
TICKS = 1 << 30


class PowerCut(BaseException):
    pass


def report(kind, value):
    print(json.dumps([clock.now, kind, value]))


class Clock:
    """The module time. Its ticks wrap after a minute."""

    now = 0

    def sleep_ms(self, ms):
        self.now += ms
        if self.now > SETTINGS["end_ms"]:
            raise PowerCut

    def sleep(self, seconds):
        self.sleep_ms(round(1000 * seconds))

    def ticks_ms(self):
        return (self.now - 60000) % TICKS

    def ticks_add(self, ticks, ms):
        return (ticks + ms) % TICKS

    def ticks_diff(self, later, earlier):
        return (later - earlier + TICKS // 2) % TICKS - TICKS // 2


class Wire:
    """A receiver that sends a burst each second: NMEA, after raw data if it has been set up."""

    def __init__(self):
        self.bursts = [bytes.fromhex(text) for text in SETTINGS["bursts"]]
        self.second, self.burst, self.sent = -1, b"", 0
        self.set_up_ms = None

    def arrived(self):
        """Return the bytes that have come since the last call."""
        data = b""
        while True:
            due = int((clock.now - 1000 * self.second - 300) * BYTES_PER_MS)
            if due > self.sent:
                data, self.sent = data + self.burst[self.sent : due], due
            if clock.now < 1000 * self.second + 1300:
                return data
            self.second, self.sent = self.second + 1, 0
            self.burst = self.next_burst()

    def next_burst(self):
        start_ms, end_ms = SETTINGS["off_ms"]
        if start_ms <= 1000 * self.second < end_ms:
            self.set_up_ms = None
            return b""
        has_raw = self.set_up_ms is not None and self.second < len(self.bursts)
        return (self.bursts[self.second] if has_raw else b"") + SETTINGS["nmea"].encode()


class UART:
    waiting, room = b"", 0

    def __init__(self, number, baudrate, rxbuf=256):
        assert (number, baudrate) == (0, 115200)
        UART.room = rxbuf

    @staticmethod
    def take(data, most):
        most = min(most, UART.room - len(UART.waiting))
        if len(data) > most:
            report("lost", len(data) - most)
        UART.waiting += data[:most]

    def any(self):
        if data := wire.arrived():
            self.take(data, len(data))
        return len(UART.waiting)

    def read(self, size):
        self.any()
        data, UART.waiting = UART.waiting[:size], UART.waiting[size:]
        return data or None

    def readinto(self, buffer, size=None):
        if data := self.read(len(buffer) if size is None else size):
            buffer[: len(data)] = data
            return len(data)

    def write(self, data):
        self.any()
        report("sent", bytes(data).hex())
        wire.set_up_ms = clock.now


class Pin:
    OUT = 1
    is_on = False

    class board:
        LED = 25

    def __init__(self, name, mode):
        assert name in ("LED", 25) and mode == self.OUT

    def value(self, is_on):
        if bool(is_on) != self.is_on:
            self.is_on = bool(is_on)
            report("led", self.is_on)


class Machine:
    UART, Pin = UART, Pin


class Flash:
    """The module os, and open. As is worst for a power cut, all but a renaming happens in steps."""

    def __init__(self):
        self.files = {name: text.encode() for name, text in SETTINGS["flash"].items()}

    def store(self, name, content):
        start_ms, end_ms = SETTINGS["full_ms"]
        if content and start_ms <= clock.now < end_ms:
            raise OSError(28)
        self.files[name] = content
        self.show()

    def show(self):
        report("flash", {name: content.decode() for name, content in self.files.items()})

    def erase(self):
        data = wire.arrived()
        UART.take(data, len(data))
        clock.now += ERASE_MS
        UART.take(wire.arrived(), FIFO_BYTES)

    def content(self, name):
        if name not in self.files:
            raise OSError(2)
        return self.files[name]

    def open(self, name, mode="r"):
        if "r" in mode:
            return (
                io.BytesIO(self.content(name)) if "b" in mode else io.StringIO(self.content(name))
            )
        self.erase()
        self.store(name, self.files.get(name, b"") if "a" in mode else b"")
        return Written(name)

    def listdir(self):
        return list(self.files)

    def stat(self, name):
        return 0x8000, 0, 0, 0, 0, 0, len(self.content(name)), 0, 0, 0

    def remove(self, name):
        self.content(name)
        del self.files[name]
        self.show()

    def rename(self, old, new):
        self.files[new] = self.content(old)
        self.remove(old)


class Written:
    def __init__(self, name):
        self.name = name

    def __enter__(self):
        return self

    def __exit__(self, *error):
        flash.erase()

    close = __exit__

    def write(self, data):
        data = data.encode() if isinstance(data, str) else bytes(data)
        for half in data[: len(data) // 2], data[len(data) // 2 :]:
            flash.store(self.name, flash.files[self.name] + half)
        return len(data)


class Receiver(spp.Receiver):
    def feed(self, data, **more):
        fixes = super().feed(data, **more)
        clock.now += len(data) // 16 + SETTINGS["fix_ms"] * len(fixes)
        for fix in fixes:
            report("fix", fix.time)
        return fixes

    def solution(self):
        clock.now += SETTINGS["fix_ms"] // 2
        return super().solution()


def shown(*words, end="\n"):
    report("print", " ".join(map(str, words)) + end)


clock, wire, flash = Clock(), Wire(), Flash()
spp.Receiver = Receiver
sys.modules.update(time=clock, os=flash, machine=Machine)
with open("main.py") as file:
    try:
        exec(file.read(), {"__name__": "__main__", "open": flash.open, "print": shown})
    except PowerCut:
        pass
