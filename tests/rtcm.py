"""Writes the simulator's scenes as RTCM 3. It shares no code with spp.

A message is a list of fields, each a count and its length, in the order of RTCM 10403.3.
"""

import math
from datetime import datetime
from typing import NamedTuple, Optional

import simulator
import ubx
from simulator import GPS_EPOCH, SYSTEMS, WEEK, C

LIGHT_MS = C / 1000
MSM_BASES = {"G": 1070, "R": 1080, "E": 1090, "S": 1100, "J": 1110, "C": 1120, "I": 1130}
SECOND_SIGNALS = {"G": 10, "R": 9, "E": 23, "J": 16, "C": 8}  # 2W, 2P, 5Q, 2L, 6I; the first is 2


def framed(payload):
    body = b"\xd3" + len(payload).to_bytes(2, "big") + payload
    return body + ubx.remainder(int.from_bytes(body, "big") << 24, 0x1864CFB).to_bytes(3, "big")


def message(number, *fields):
    text = "".join(f"{count % 2**size:0{size}b}" for count, size in [(number, 12), *fields] if size)
    text += "0" * (-len(text) % 8)
    return framed(int(text, 2).to_bytes(len(text) // 8, "big"))


def number_of(frame):
    return int.from_bytes(frame[3:5], "big") // 16


def station(xyz, height_m=None):
    """Return 1005, or with a height 1006."""
    x, y, z = ((round(value * 10000), 38) for value in xyz)
    fields = [(0, 18), (0b1110, 4), x, (0, 2), y, (0, 2), z]
    if height_m is None:
        return message(1005, *fields)
    return message(1006, *fields, (round(height_m * 10000), 16))


def equipment(antenna, receiver):
    """Return 1033."""

    def text(words):
        return [(len(words), 8)] + [(byte, 8) for byte in words.encode("latin-1")]

    fields = *text(antenna), (3, 8), *text("A123"), *text(receiver), *text("5.1"), *text("R456")
    return message(1033, (0, 12), *fields)


def system_parameters(seconds, leap_s=18):
    """Return 1013."""
    day, second = divmod(int(seconds) - leap_s, 86400)
    return message(1013, (0, 12), (day + 44244, 16), (second, 17), (0, 5), (leap_s, 8))


# Ephemerides

ORBIT = "crs delta_n m0 cuc e cus root_a toe cic node cis i0 crc perigee node_dot".split()


def kepler(name, record, fnav=False, **changes):
    """Return 1019, 1042, 1044, 1045 or 1046. The changes are counts; `health` is as in RINEX."""
    n = {**ubx.counts_of(name, record), **changes}
    n.update(prn=int(name[1:]), zero=0, sisa=107, gst_week=n["week"] - 1024)

    def fields(text):
        return [(n[word.split(":")[0]], int(word.split(":")[1])) for word in text.split()]

    def orbit(harmonic, toe):
        sizes = dict.fromkeys("crs cuc cus cic cis crc".split(), harmonic)
        sizes.update(delta_n=16, toe=toe, node_dot=24)
        return [(n[key], sizes.get(key, 32)) for key in ORBIT]

    if name[0] == "G":
        head = "prn:6 week:10 zero:4 source:2 i_dot:14 iode:8 toe:16 af2:8 af1:16 af0:22 other:10"
        return message(1019, *fields(head), *orbit(16, 16), *fields("delay:8 health:6 zero:2"))
    if name[0] == "J":
        head = fields("prn:4 toe:16 af2:8 af1:16 af0:22 iode:8")
        tail = fields("i_dot:14 source:2 week:10 zero:4 health:6 delay:8 other:10 zero:1")
        return message(1044, *head, *orbit(16, 16), *tail)
    if name[0] == "C":
        head = fields("prn:6 week:13 zero:4 i_dot:14 iode:5 toe:17 af2:11 af1:22 af0:24 fit:5")
        return message(1042, *head, *orbit(18, 17), *fields("delay:10 other:10 health:1"))
    head = fields("prn:6 gst_week:12 iode:10 sisa:8 i_dot:14 toe:14 af2:6 af1:21 af0:31")
    body = *head, *orbit(16, 14), (n["delay"], 10)
    e1, e5a, e5b = ([(n["health"] >> i + 1, 2), (n["health"] >> i, 1)] for i in (0, 3, 6))
    if fnav:
        return message(1045, *body, *e5a, (0, 7))
    return message(1046, *body, (n["other"], 10), *e5b, *e1, (0, 2))


def glonass(name, record, utc, bn=0, ln=0, fifth_ln=0, days_old=0):
    """Return 1020, given the UTC of its record. With no fifth_ln it lacks the fifth string."""

    def signed(value, power, size):
        return round(abs(value) / 2**power) + (value < 0) * 2 ** (size - 1), size

    day, second = divmod(utc + 10800 - days_old * 86400, 86400)
    cycle, day = divmod(day - (datetime(1996, 1, 1) - GPS_EPOCH).days, 1461)
    fields = [(int(name[1:]), 6), (simulator.glonass_channel(name) + 7, 5), (0, 4)]
    fields += [(second // 3600, 5), (second // 60 % 60, 6), (0, 1), (bn, 1), (0, 1)]
    fields += [(second // 900, 7)]
    for place, speed, pull in record[3:6], record[7:10], record[11:14]:
        fields += signed(speed, -20, 24), signed(place, -11, 27), signed(pull, -30, 5)
    fields += (0, 1), signed(record[1], -40, 11), (0, 2), (ln, 1), signed(-record[0], -30, 22)
    fields += (0, 15), (day + 1, 11), (1, 2), (fifth_ln is not None, 1)
    fields += (day + 1, 11), (0, 32), (cycle + 1, 5)
    return message(1020, *fields, (0, 22), (fifth_ln or 0, 1), (0, 7))


def ephemeris(satellite, seconds, **changes):
    """Return the ephemeris that a satellite is sending at a time."""
    if satellite.name[0] != "R":
        return kepler(
            satellite.name, satellite.record(ubx.issue_time(satellite, seconds)), **changes
        )
    utc = (int(seconds) - 18) // 1800 * 1800 + 900
    return glonass(satellite.name, satellite.record(utc + 18 - satellite.origin), utc, **changes)


def ephemerides(scene, **changes):
    """Return those of the satellites that are in view at the start, by name."""
    _, seen = simulator.observe(scene.but(count=1))[0]
    return {
        s.name: ephemeris(s, scene.start_s, **changes) for s in scene.satellites() if s.name in seen
    }


# Observations


class Signal(NamedTuple):
    """One satellite's measurements. None is sent as the field's invalid value."""

    satellite: str
    code_m: Optional[float]
    phase_m: Optional[float]
    rate_m_s: Optional[float]
    strength: int
    second_m: Optional[float]
    lock_ms: int
    half_cycle: bool = False
    second_phase_m: Optional[float] = None
    second_lock_ms: Optional[int] = None  # if it is not the first carrier's


class Epoch(NamedTuple):
    ms: int  # of GPS time
    signals: list


def wavelength_m(name, band=0):
    step_hz = (562500, 437500)[band] * simulator.glonass_channel(name) if name[0] == "R" else 0
    return C / (SYSTEMS[name[0]].hertz[band] + step_hz)


def second_lock_ms(signal):
    return signal.lock_ms if signal.second_lock_ms is None else signal.second_lock_ms


def epochs(scene):
    """Return what a receiver measures. It starts each carrier within a cycle of the code."""
    made, locks, second_wholes = [], {}, {}
    for when, seen in simulator.observe(scene):
        made.append(Epoch(round((when - GPS_EPOCH).total_seconds() * 1000), []))
        for name, (code_m, cycles, doppler_hz, strength, second_m, *carrier) in seen.items():
            wave_m, now = wavelength_m(name), made[-1].ms
            since, whole = locks.setdefault(name, (now - 5000, round(cycles - code_m / wave_m)))
            values = code_m, (cycles - whole) * wave_m, -doppler_hz * wave_m, strength, second_m
            signal = Signal(name, *values, now - since)
            if carrier:
                wave_m = wavelength_m(name, 1)
                whole = second_wholes.setdefault(name, round(carrier[0] - second_m / wave_m))
                signal = signal._replace(second_phase_m=(carrier[0] - whole) * wave_m)
            made[-1].signals.append(signal)
    return made


def steps(value, origin, step, size):
    return -(2 ** (size - 1)) if value is None else round((value - origin) / step), size


def indicator(lock, first_steps, later_steps, most):
    """Count the steps in a lock time. They begin at one unit, and double every so many."""
    count, step, run = 0, 1, first_steps
    while lock >= step * run:
        count, lock, step, run = count + run, lock - step * run, 2 * step, later_steps
    return min(count + lock // step, most)


def time_field(letter, ms, leap_s=18):
    if letter == "R":
        day, rest = divmod(ms + (10800 - leap_s) * 1000, 86400000)
        return day % 7 << 27 | rest
    return (ms - 14000 * (letter == "C")) % (WEEK * 1000)


def msm(level, letter, time, signals, more=False, dual=False, first_id=2):
    """Return one MSM of a level from 4 to 7, or of any level with no signals."""
    ids = [first_id, SECOND_SIGNALS[letter]] if dual and signals else [first_id]
    fields = [(0, 12), (time, 30), (more, 1), (0, 18)]
    fields += [(sum(1 << 64 - int(s.satellite[1:]) for s in signals), 64)]
    fields += [(sum(1 << 32 - i for i in ids), 32)]
    rows, cells, fine = [], [], level > 5
    for s in signals:
        rough = round((s.code_m or s.phase_m) / LIGHT_MS * 1024)
        rough_m, rough_m_s = rough * LIGHT_MS / 1024, steps(s.rate_m_s, 0, 1, 14)
        channel = simulator.glonass_channel(s.satellite) + 7 if letter == "R" else 0
        row = [(rough >> 10, 8), (channel, 4), (rough, 10), rough_m_s]
        rows.append(row if level % 2 else row[::2])
        present = [(s.code_m, s.phase_m, s.lock_ms)]
        if dual and s.second_m:
            present.append((s.second_m, s.second_phase_m, second_lock_ms(s)))
        fields += [(i < len(present), 1) for i in range(len(ids))]
        for code_m, phase_m, lock_ms in present:
            if fine:
                cell = [steps(code_m, rough_m, LIGHT_MS / 2**29, 20)]
                cell += [steps(phase_m, rough_m, LIGHT_MS / 2**31, 24)]
                cell += (indicator(lock_ms, 64, 32, 704), 10), (s.half_cycle, 1)
                cell += [(s.strength * 16, 10)]
            else:
                cell = [steps(code_m, rough_m, LIGHT_MS / 2**24, 15)]
                cell += [steps(phase_m, rough_m, LIGHT_MS / 2**29, 22)]
                cell += (min((lock_ms // 32).bit_length(), 15), 4), (s.half_cycle, 1)
                cell += [(s.strength, 6)]
            cells.append(cell + [steps(s.rate_m_s, rough_m_s[0], 0.0001, 15)] * (level % 2))
    for table in rows, cells:
        fields += [field for column in zip(*table) for field in column]
    return message(MSM_BASES[letter] + level, *fields)


def phase_lead(phase_m, sent_m, wave_m):
    """Return DF012 or its like, which rolls over by 1500 cycles where it would overflow."""
    while phase_m is not None and abs(phase_m - sent_m) > 262.143:
        phase_m -= math.copysign(1500 * wave_m, phase_m - sent_m)
    return steps(phase_m, sent_m, 0.0005, 20)


def legacy(letter, time, signals, more=False, dual=False):
    """Return 1002, 1004, 1010 or 1012."""
    is_gps = letter == "G"
    fields = [(0, 12), (time, 30 if is_gps else 27), (more, 1), (len(signals), 5), (0, 4)]
    for s in signals:
        modulus_m = LIGHT_MS if is_gps else 2 * LIGHT_MS
        code_m = s.code_m or s.phase_m
        whole, part = int(code_m // modulus_m), round(code_m % modulus_m / 0.02)
        part = part if s.code_m else 0x80000  # DF011's invalid value
        sent_m = whole * modulus_m + part * 0.02
        lock = indicator(s.lock_ms // 1000, 24, 24, 127), 7
        fields += (int(s.satellite[1:]), 6), (0, 1)
        fields += [] if is_gps else [(simulator.glonass_channel(s.satellite) + 7, 5)]
        lead = phase_lead(s.phase_m, sent_m, wavelength_m(s.satellite))
        fields += (part, 24 if is_gps else 25), lead, lock
        fields += (whole, 8 if is_gps else 7), (s.strength * 4, 8)
        if dual:
            fields += (3 if is_gps else 1, 2), steps(s.second_m, sent_m, 0.02, 14)
            lock = indicator(second_lock_ms(s) // 1000, 24, 24, 127), 7
            lead = phase_lead(s.second_phase_m, sent_m, wavelength_m(s.satellite, 1))
            fields += lead, lock, (s.strength * 4, 8)
    return message((1002 if is_gps else 1010) + 2 * dual, *fields)


def messages(epoch, level=7, dual=False, most=32, order="GREJC", more=False, time=time_field):
    """Return an epoch's messages, each of so many satellites at most. Level 0 is the older kind."""
    groups = []
    for letter in order:
        own = sorted(s for s in epoch.signals if s.satellite[0] == letter)
        groups += [(letter, own[i : i + most]) for i in range(0, len(own), most)]
    made = []
    for i, (letter, signals) in enumerate(groups, 1):
        values = letter, time(letter, epoch.ms), signals, more or i < len(groups), dual
        made.append(msm(level, *values) if level else legacy(*values))
    return made


def log(scene, measured=None, orbits=True, between=b"", **form):
    """Return the bytes of a Scene of the module ubx: its ephemerides, and then its epochs."""
    parts = list(ephemerides(scene).values()) if orbits else []
    form.setdefault("dual", scene.second_carrier)
    for epoch in measured or epochs(scene):
        parts += messages(epoch, **form)
    return between.join(parts)


# What receivers, casters and radios do to a stream


def from_station(frame, number):
    """Return a message with another station's number, DF003."""
    payload = bytearray(frame[3:-3])
    payload[1:3] = (payload[1] >> 4 << 12 | number).to_bytes(2, "big")
    return framed(bytes(payload))


def chunked(content, size):
    """Return a caster's whole answer under NTRIP 2, in the chunks of RFC 9112, 7.1."""
    pieces = [content[at : at + size] for at in range(0, len(content), size)]
    head = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\nTransfer-Encoding: chunked\r\n\r\n"
    return head + b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces)
