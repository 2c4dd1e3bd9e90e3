"""Writes the simulator's scenes as a u-blox would. It shares no code with spp.

Bits are placed by their numbers in the interface documents' figures, parity included.
"""

import math
import struct
from dataclasses import fields
from typing import NamedTuple

import simulator
from simulator import ALPHAS, BETAS, GPS_EPOCH, SYSTEMS, WEEK

RAW, SFRB, SFRBX, RAWX = 0x10, 0x11, 0x13, 0x15
GNSS_IDS = {"G": 0, "E": 2, "C": 3, "J": 5, "R": 6}
SECOND_SIGNALS = {"G": 3, "E": 4, "C": 4, "J": 5, "R": 2}  # L2 CL, E5a Q, B3I, L2 CL, L2 OF
CODE_VALID, CARRIER_VALID, HALF_CYCLE_KNOWN, HALF_CYCLE_TAKEN = 1, 2, 4, 8
LEAP_S = 18
NMEA = b"$GNTXT,01,01,02,SIMULATED*09\r\n"
RECORD = (
    "af0 af1 af2 iode crs delta_n m0 cuc e cus root_a toe cic node cis i0 crc perigee node_dot "
    "i_dot source week flag accuracy health delay other sent fit"
).split()


def frame(number, payload, group=2):
    body = struct.pack("<BBH", group, number, len(payload)) + payload
    weighted = sum(byte * (len(body) - i) for i, byte in enumerate(body))
    return b"\xb5\x62" + body + bytes([sum(body) % 256, weighted % 256])


# Quantised orbits

ANGLE, RATE = math.pi * 2**-31, math.pi * 2**-43
COMMON_STEPS = {
    **dict.fromkeys(["m0", "node", "i0", "perigee"], ANGLE),
    **dict.fromkeys(["delta_n", "node_dot", "i_dot"], RATE),
    **dict.fromkeys(["cuc", "cus", "cic", "cis"], 2**-29),
    **{"crs": 2**-5, "crc": 2**-5, "e": 2**-33, "root_a": 2**-19},
}
STEPS = {
    "G": {**COMMON_STEPS, "af0": 2**-31, "af1": 2**-43, "af2": 2**-55, "delay": 2**-31, "toe": 16},
    "E": {
        **COMMON_STEPS,
        **{"af0": 2**-34, "af1": 2**-46, "af2": 2**-59, "toe": 60},
        **{"delay": 2**-32, "other": 2**-32},
    },
    "C": {
        **COMMON_STEPS,
        **dict.fromkeys(["cuc", "cus", "cic", "cis"], 2**-31),
        **{"crs": 2**-6, "crc": 2**-6, "af0": 2**-33, "af1": 2**-50, "af2": 2**-66, "toe": 8},
        **{"delay": 1e-10, "other": 1e-10},
    },
}
STEPS["J"] = STEPS["G"]


def counts_of(name, record):
    """Return a RINEX record's numbers as the whole numbers that a satellite sends."""
    steps = STEPS[name[0]]
    return {key: round(value / steps.get(key, 1)) for key, value in zip(RECORD, record)}


def rounded(name, record):
    steps = STEPS[name[0]]
    return {key: count * steps.get(key, 1) for key, count in counts_of(name, record).items()}


def issue_time(satellite, seconds):
    """Return when the record on the air has its toe, from the satellite's origin: each hour."""
    return int(seconds - satellite.origin) // 3600 * 3600 + satellite.system.behind_s


def quantise(satellite, t):
    """Put a satellite on the very orbit that its record of a time describes, once rounded."""
    sent, system = rounded(satellite.name, satellite.record(t)), satellite.system
    for key in "af1 crs delta_n cuc e cus cic cis crc perigee node_dot i_dot".split():
        setattr(satellite, key, sent[key])
    satellite.a, satellite.delay_s = sent["root_a"] ** 2, sent["delay"]
    satellite.motion = math.sqrt(system.gravity / satellite.a**3) + satellite.delta_n
    satellite.af0 = sent["af0"] - satellite.af1 * t
    satellite.m0 = sent["m0"] - satellite.motion * t
    satellite.i0 = sent["i0"] - satellite.i_dot * t
    turn = (satellite.node_dot - system.spin) * t + system.spin * sent["toe"]
    satellite.node = sent["node"] - turn
    return satellite


class Scene(simulator.Scene):
    """A scene whose first broadcast records are exact. Later ones are centimetres off.

    GLONASS's are rounded to half a metre.
    """

    @classmethod
    def like(cls, scene, **changes):
        return cls(**{f.name: getattr(scene, f.name) for f in fields(scene)}).but(**changes)

    def satellites(self):
        return [
            s if s.name[0] == "R" else quantise(s, issue_time(s, self.start_s))
            for s in super().satellites()
        ]


# Navigation messages. A field is its count, then the first bit and the length of each piece.


def placed(length, *items):
    """Return so many bits as an integer. The first, bit 1, is the most significant."""
    bits = 0
    for count, *pieces in items:
        for first, size in reversed(list(zip(pieces[::2], pieces[1::2]))):
            bits |= count % 2**size << length - (first - 1) - size
            count >>= size
    return bits


def split(bits, count, size):
    return [bits >> size * i & 2**size - 1 for i in reversed(range(count))]


def remainder(bits, divisor):
    """Divide one polynomial over GF(2) by another."""
    while bits.bit_length() >= divisor.bit_length():
        bits ^= divisor << bits.bit_length() - divisor.bit_length()
    return bits


# IS-GPS-200, Table 20-XIV: each parity bit's source in the word before, and its data bits.
PARITY = [
    (29, [1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23]),
    (30, [2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24]),
    (29, [1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22]),
    (30, [2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23]),
    (30, [1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24]),
    (29, [3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24]),
]


def with_parity(words):
    last = 0
    for word in words:
        for i, (before, sources) in enumerate(PARITY):
            word |= ((last >> 30 - before) + sum(word >> 30 - k for k in sources)) % 2 << 5 - i
        last = word
        yield word


def klobuchar_page():
    powers = -30, -27, -24, -24, 11, 14, 16, 16
    starts = 69, 77, 91, 99, 107, 121, 129, 137
    values = [(round(v / 2**p), at, 8) for v, p, at in zip(ALPHAS + BETAS, powers, starts)]
    return [(1, 61, 2), (56, 63, 6), *values, (LEAP_S, 241, 8), (LEAP_S, 271, 8)]


def lnav(n, seconds):
    """Return the words of the subframe that starts at a time (IS-GPS-200, Figure 20-1)."""
    number, page = seconds // 6 % 5 + 1, seconds % WEEK // 30 % 25 + 1
    head = (0x8B, 1, 8), (seconds % WEEK // 6 + 1, 31, 17), (number, 50, 3)
    body = {
        1: [
            *((n["week"], 61, 10), (n["source"], 71, 2), (n["health"], 77, 6)),
            *((n["other"], 83, 2, 211, 8), (n["delay"], 197, 8), (n["toe"], 219, 16)),
            *((n["af2"], 241, 8), (n["af1"], 249, 16), (n["af0"], 271, 22)),
        ],
        2: [
            *((n["iode"], 61, 8), (n["crs"], 69, 16), (n["delta_n"], 91, 16)),
            *((n["m0"], 107, 8, 121, 24), (n["cuc"], 151, 16), (n["e"], 167, 8, 181, 24)),
            *((n["cus"], 211, 16), (n["root_a"], 227, 8, 241, 24), (n["toe"], 271, 16)),
        ],
        3: [
            *((n["cic"], 61, 16), (n["node"], 77, 8, 91, 24), (n["cis"], 121, 16)),
            *((n["i0"], 137, 8, 151, 24), (n["crc"], 181, 16), (n["perigee"], 197, 8, 211, 24)),
            *((n["node_dot"], 241, 24), (n["iode"], 271, 8), (n["i_dot"], 279, 14)),
        ],
        4: klobuchar_page() if page == 18 else [(1, 61, 2)],
        5: [(1, 61, 2)],
    }[number]
    return list(with_parity(split(placed(300, *head, *body), 10, 30)))


def inav(n, seconds):
    """Return the words of the E1-B page that starts at a time (Galileo's OS SIS ICD, 4.3)."""
    number = {0: 2, 2: 4, 4: 6, 20: 1, 22: 3, 24: 5}.get(seconds % 30, 0)
    issue, week, second = (n["iode"], 7, 10), seconds // WEEK - 1024, seconds % WEEK
    body = {
        0: [(2, 7, 2), (week, 97, 12), (second, 109, 20)],
        6: [(LEAP_S, 63, 8), (LEAP_S, 98, 8), (second, 106, 20)],
        1: [issue, (n["toe"], 17, 14), (n["m0"], 31, 32), (n["e"], 63, 32), (n["root_a"], 95, 32)],
        2: [
            *(issue, (n["node"], 17, 32), (n["i0"], 49, 32)),
            *((n["perigee"], 81, 32), (n["i_dot"], 113, 14)),
        ],
        3: [
            *(issue, (n["node_dot"], 17, 24), (n["delta_n"], 41, 16), (n["cuc"], 57, 16)),
            *((n["cus"], 73, 16), (n["crc"], 89, 16), (n["crs"], 105, 16), (100, 121, 8)),
        ],
        4: [
            *(issue, (n["number"], 17, 6), (n["cic"], 23, 16), (n["cis"], 39, 16)),
            *((n["toe"], 55, 14), (n["af0"], 69, 31), (n["af1"], 100, 21), (n["af2"], 121, 6)),
        ],
        5: [
            *((n["delay"], 48, 10), (n["other"], 58, 10)),
            *((n["health"] >> 7, 68, 2), (n["health"] >> 1, 70, 2)),
            *((n["health"] >> 6, 72, 1), (n["health"], 73, 1), (week, 74, 12), (second, 86, 20)),
        ],
    }[number]
    word = placed(128, (number, 1, 6), *body)
    covered = placed(196, (word, 3, 112, 117, 16), (1, 115, 1))
    crc = remainder(covered << 24, 0x1864CFB)
    # Early F9 firmware adds a ninth word, and RTKLIB 2.4.3 insists on it.
    return split(placed(288, (covered, 1, 114, 129, 82), (crc, 211, 24)), 9, 32)


def beidou_words(number, seconds, body):
    """Return a subframe's words with their BCH(15, 11) parity, no longer interleaved."""
    head = (0x712, 1, 11), (number, 16, 3), (seconds % WEEK, 19, 8, 31, 12)
    first, *others = split(placed(300, *head, *body), 10, 30)

    def parity(bits):
        return remainder(bits % 2**11 << 4, 0b10011)

    return [first | parity(first >> 4)] + [
        w | parity(w >> 19) << 4 | parity(w >> 8) for w in others
    ]


def d1(n, seconds):
    """Return the subframe that starts at a BeiDou time (the B1I ICD, Figures 5-8 to 5-10)."""
    number = seconds // 6 % 5 + 1
    body = {
        1: [
            *((n["health"], 43, 1), (n["fit"], 44, 5), (n["week"], 61, 13)),
            *((n["toe"], 74, 9, 91, 8), (n["delay"], 99, 10), (n["other"], 109, 4, 121, 6)),
            *((n["af2"], 215, 11), (n["af0"], 226, 7, 241, 17), (n["af1"], 258, 5, 271, 17)),
            (n["iode"], 288, 5),
        ],
        2: [
            *((n["delta_n"], 43, 10, 61, 6), (n["cuc"], 67, 16, 91, 2), (n["m0"], 93, 20, 121, 12)),
            *((n["e"], 133, 10, 151, 22), (n["cus"], 181, 18), (n["crc"], 199, 4, 211, 14)),
            *((n["crs"], 225, 8, 241, 10), (n["root_a"], 251, 12, 271, 20)),
            (n["toe"] >> 15, 291, 2),
        ],
        3: [
            *((n["toe"], 43, 10, 61, 5), (n["i0"], 66, 17, 91, 15), (n["cic"], 106, 7, 121, 11)),
            *((n["node_dot"], 132, 11, 151, 13), (n["cis"], 164, 9, 181, 9)),
            *((n["i_dot"], 190, 13, 211, 1), (n["node"], 212, 21, 241, 11)),
            (n["perigee"], 252, 11, 271, 21),
        ],
    }.get(number, [])
    return beidou_words(number, seconds, body)


def d2(n, seconds):
    """Return the page of a geostationary satellite's subframe 1 (the same, Figure 5-14)."""
    page = seconds // 3 % 10 + 1
    body = {
        1: [
            *((n["health"], 47, 1), (n["fit"], 48, 5), (n["week"], 65, 13)),
            *((n["toe"], 78, 5, 91, 12), (n["delay"], 103, 10), (n["other"], 121, 10)),
        ],
        2: [],
        3: [(n["af0"], 101, 12, 121, 12), (n["af1"] >> 18, 133, 4)],
        4: [
            *((n["af1"], 47, 6, 61, 12), (n["af2"], 73, 10, 91, 1), (n["iode"], 92, 5)),
            *((n["delta_n"], 97, 16), (n["cuc"] >> 4, 121, 14)),
        ],
        5: [
            *((n["cuc"], 47, 4), (n["m0"], 51, 2, 61, 22, 91, 8)),
            *((n["cus"], 99, 14, 121, 4), (n["e"] >> 22, 125, 10)),
        ],
        6: [
            *((n["e"], 47, 6, 61, 16), (n["root_a"], 77, 6, 91, 22, 121, 4)),
            (n["cic"] >> 8, 125, 10),
        ],
        7: [
            *((n["cic"], 47, 6, 61, 2), (n["cis"], 63, 18)),
            *((n["toe"], 81, 2, 91, 15), (n["i0"] >> 11, 106, 7, 121, 14)),
        ],
        8: [
            *((n["i0"], 47, 6, 61, 5), (n["crc"], 66, 17, 91, 1)),
            *((n["crs"], 92, 18), (n["node_dot"] >> 5, 110, 3, 121, 16)),
        ],
        9: [
            *((n["node_dot"], 47, 5), (n["node"], 52, 1, 61, 22, 91, 9)),
            (n["perigee"] >> 5, 100, 13, 121, 14),
        ],
        10: [(n["perigee"], 47, 5), (n["i_dot"], 52, 1, 61, 13)],
    }[page]
    return beidou_words(1, seconds, [(page, 43, 4), *body])


def glonass_string(record, utc_of_record, slot, utc):
    """Return the string that starts at a time (GLONASS ICD 5.1, Table 4.6, whose bit 85 is 1)."""

    def signed(value, power, first, length):
        return round(abs(value) / 2**power) + (value < 0) * 2 ** (length - 1), first, length

    number, moscow = utc % 30 // 2 + 1, (utc + 10800) % 86400
    body = []
    if number <= 3:
        place, speed, pull = record[4 * number - 1 : 4 * number + 2]
        body = [signed(speed, -20, 22, 24), signed(pull, -30, 46, 5), signed(place, -11, 51, 27)]
    body += {
        1: [(moscow // 3600, 10, 5), (moscow // 60 % 60, 15, 6), (moscow // 30 % 2, 21, 1)],
        2: [(record[6], 6, 1), ((utc_of_record + 10800) % 86400 // 900, 10, 7)],
        3: [signed(record[1], -40, 7, 11)],
        4: [signed(-record[0], -30, 6, 22), (slot, 71, 5)],
    }.get(number, [])
    bits = placed(85, (number, 2, 4), *body)
    for i, sources in enumerate(HAMMING):
        bits |= sum(bits >> k - 1 for k in sources) % 2 << i
    bits |= bin(bits).count("1") % 2 << 7
    return [*split(bits << 11, 3, 32), utc // 150 % 2**16 << 16 | utc // 30 % 5 + 1]


def runs(*ends):
    return [k for first, last in zip(ends[::2], ends[1::2]) for k in range(first, last + 1)]


# The same, Table 4.13: the bits under each of the first seven check bits.
HAMMING = [
    [9, 10, 12, 13, 15, 17, 19, 20, *range(22, 35, 2), *range(35, 66, 2), *range(66, 85, 2)],
    [9, 11, 12, 14, 15, 18, 19, 21, 22, 25, 26, 29, 30, 33, 34]
    + [k + i for k in [*range(36, 65, 4), *range(67, 84, 4)] for i in (0, 1)],
    runs(10, 12, 16, 19, 23, 26, 31, 34, 38, 41, 46, 49, 54, 57, 62, 65, 69, 72, 77, 80, 85, 85),
    runs(13, 19, 27, 34, 42, 49, 58, 65, 73, 80),
    runs(20, 34, 50, 65, 81, 85),
    runs(35, 65),
    runs(66, 85),
]


def glonass_pages(satellite, after_s, until_s):
    """Return the strings that end after one GPS time, and by another."""
    made = []
    for end in range(math.floor(after_s) + 1 - LEAP_S, math.floor(until_s) + 1 - LEAP_S):
        if end % 2 == 0:
            middle = (end - 2) // 1800 * 1800 + 900
            record = satellite.record(middle + LEAP_S - satellite.origin)
            words = glonass_string(record, middle, int(satellite.name[1:]), end - 2)
            made.append(Page(satellite.name, words))
    return made


def names_of(satellite, signal):
    """Return the receiver's numbers for a system, a satellite, a signal and a frequency."""
    slot = simulator.glonass_channel(satellite) + 7 if satellite[0] == "R" else 0
    return GNSS_IDS[satellite[0]], int(satellite[1:]), signal, slot


def format_of(name):
    """Return the function that makes a satellite's pages, and the seconds that each takes."""
    if name[0] == "C":
        return (d1, 6) if 5 < int(name[1:]) < 59 else (d2, 3)
    return (inav, 2) if name[0] == "E" else (lnav, 6)


class Page(NamedTuple):
    satellite: str
    words: list
    signal: int = 0

    def sfrbx(self):
        head = *names_of(self.satellite, self.signal), len(self.words)
        return frame(SFRBX, struct.pack(f"<8B{len(self.words)}I", *head, 0, 2, 0, *self.words))

    def sfrb(self):
        words = [word >> 6 for word in self.words]
        return frame(SFRB, struct.pack("<2B10I", 0, int(self.satellite[1:]), *words))


def pages(name, record, after_s, until_s):
    """Return the pages of a record that end after one GPS time, and by another."""
    make, period_s = format_of(name)
    counts, behind_s = counts_of(name, record), SYSTEMS[name[0]].behind_s
    counts["number"] = int(name[1:])
    ends = range(math.floor(after_s) + 1 - behind_s, math.floor(until_s) + 1 - behind_s)
    return [Page(name, make(counts, end - period_s)) for end in ends if end % period_s == 0]


def hourly_pages(satellite, after_s, until_s):
    """Return the same of a satellite whose record changes on its own system's hour."""
    made, behind_s = [], satellite.system.behind_s
    for hour in range(int(after_s - behind_s) // 3600 * 3600, math.ceil(until_s - behind_s), 3600):
        times = max(after_s, hour + behind_s), min(until_s, hour + behind_s + 3600)
        made += pages(satellite.name, satellite.record(issue_time(satellite, hour)), *times)
    return made


# Measurements


class Signal(NamedTuple):
    satellite: str
    code_m: float
    cycles: float
    doppler_hz: float
    strength: int
    lock_ms: int
    signal: int = 0
    status: int = CODE_VALID | CARRIER_VALID | HALF_CYCLE_KNOWN
    carrier_sigma: int = 1  # in 0.004 cycles


class Epoch(NamedTuple):
    """One epoch's measurements, and the pages that came since the epoch before."""

    week: int
    second: float
    signals: list
    pages: list
    leap_s: int = LEAP_S

    def rawx(self):
        head = self.second, self.week, self.leap_s, len(self.signals)
        payload = struct.pack("<dHbBBB2x", *head, 1, 1)
        for s in self.signals:
            names = names_of(s.satellite, s.signal)
            payload += struct.pack("<ddf4B", s.code_m, s.cycles, s.doppler_hz, *names)
            payload += struct.pack("<H5Bx", s.lock_ms, s.strength, 5, s.carrier_sigma, 5, s.status)
        return frame(RAWX, payload)

    def raw(self):
        payload = struct.pack("<ihBx", round(self.second * 1000), self.week, len(self.signals))
        for s in self.signals:
            quality = 7 if s.status & CARRIER_VALID else 4 if s.status & CODE_VALID else 3
            loss_of_lock = (s.lock_ms == 0) + 2 * (not s.status & HALF_CYCLE_KNOWN)
            tail = int(s.satellite[1:]), quality, s.strength, loss_of_lock
            payload += struct.pack("<ddfBbbB", s.cycles, s.code_m, s.doppler_hz, *tail)
        return frame(RAW, payload)


def signals_of(name, values, lock_ms, dual):
    """Return a satellite's signals. The second has a carrier only if the scene gives it one."""
    code_m, cycles, doppler_hz, strength, second_m, *carrier = (round(v, 3) for v in values)
    first = Signal(name, code_m, cycles, doppler_hz, strength, lock_ms)
    if not dual and not carrier:
        return [first]
    second = first._replace(code_m=second_m, signal=SECOND_SIGNALS[name[0]])
    if carrier:
        return [first, second._replace(cycles=carrier[0])]
    return [first, second._replace(cycles=0, status=CODE_VALID)]


def epochs(scene, dual=False):
    """Return what a receiver gathers in a Scene of this module."""
    satellites = {satellite.name: satellite for satellite in scene.satellites()}
    made, risen = [], {}
    for when, seen in simulator.observe(scene):
        now = (when - GPS_EPOCH).total_seconds()
        week, second = divmod(now, WEEK)
        epoch = Epoch(int(week), round(second, 6), [], [])
        for name, values in seen.items():
            lock_ms = min(round((now - risen.setdefault(name, now)) * 1000), 64500)
            epoch.signals.extend(signals_of(name, values, lock_ms, dual))
            if made:
                send = glonass_pages if name[0] == "R" else hourly_pages
                epoch.pages.extend(send(satellites[name], now - scene.interval_s, now))
        made.append(epoch)
    return made


def log(epochs, old=False, between=b""):
    """Return the bytes of some epochs. The `old` messages hold GPS's first frequency alone."""
    parts = []
    for epoch in epochs:
        parts += [page.sfrb() if old else page.sfrbx() for page in epoch.pages]
        parts += [epoch.raw() if old else epoch.rawx(), between]
    return b"".join(parts)
