"""spp: coordinates from one GNSS receiver's files or live stream, in pure Python.

    solution = spp.solve("base.obs", "base.nav")    # or: python spp.py base.obs base.nav
    fixes = spp.Receiver().feed(port.read(512))     # push bytes in, and get positions out

Each pseudorange P gives one equation in the receiver's position and clock (see _PointSolver):

    P = range + receiver clock - satellite clock + troposphere + ionosphere

"Eq." cites R. F. Leandro, "A influência da ionosfera no posicionamento GPS por ponto simples"
(master's thesis, EESC-USP, 2003). The file has five layers, and each uses only those above it:

    1. The kernel, which does no input or output, and is a whole positioning library.
    2. Parts that need only the kernel: static positions, the carrier filter, UBX and RTCM 3.
    3. Files: RINEX, sessions, solve and fixes, compression, SP3, IONEX and Android logs.
    4. Analysis: windows, the thesis's models and their comparison, the diagnosis of misfits.
    5. Output: writers, the report and the command, whose --keep cuts a copy with fewer parts.

To learn the method, read these sections in this order: The point solution, Least squares,
Ephemerides, The atmosphere, RAIM. Skip the wide numbers (on a desktop they are plain floats),
the garbage collector and the options. docs/example.py solves one epoch in a page.

A private function is described by a comment, because docstrings would exhaust mpy-cross's heap.
"""

import gc
import math
import sys
from array import array

# A board finds a builtin only after a miss among the globals, which costs a Pico 71 µs.
from builtins import abs, float, int, isinstance, len, list, max, min, range, zip
from collections import OrderedDict, namedtuple

if False:  # Only mypy reads this. MicroPython has no typing, and compiles the block to nothing.
    from collections.abc import Callable, Iterable, Iterator, Sequence
    from typing import Any, Protocol, TypeVar

    T = TypeVar("T")
    Vector = Sequence[float]
    Triple = tuple[float, float, float]
    Time = tuple[int, float]  # whole seconds and a fraction
    Fields = dict[str, Any]  # a JSON object of the result

__version__ = "1.3.0"
__all__ = ["Error", "Fix", "Receiver", "UsageError", "to_text"]

if sys.implementation.name != "micropython":

    def const(value: "T") -> "T":
        """Mark a constant. MicroPython's compiler puts its value in place of its name."""
        return value


# On a board, memory matters more than time. MicroPython takes _BOARD for a constant, so code
# under `if not _BOARD` costs spp.mpy nothing. Other Pythons see the second assignment.
_BOARD = const(True)
globals()["_BOARD"] = sys.implementation.name == "micropython"
_UNCUT = const(True)  # --keep clears it. A board has no room for every part of the uncut file.

if _BOARD:  # Frequent garbage collection during the import leaves the heap less fragmented.
    _USUAL_THRESHOLD = gc.threshold()
    gc.collect()
    gc.threshold(8000)


# ======================================================================================
# Errors and warnings
# ======================================================================================


class Error(Exception):
    """The input gives no position. The message names the cause."""


class UsageError(Error):
    """An option or an argument is wrong."""


class _Unsolved(Error):
    """One epoch has no fix. The message is the reason under which it is counted."""


_BAD_VALUE = ValueError, TypeError, AttributeError, LookupError, OverflowError  # from a caller


# `place` is the furthest line or byte of the file at which the warning has been counted.
_Warning = namedtuple("_Warning", "text file line place times")


class _Warnings:
    """What went wrong without ending the run: each cause once, with a count."""

    def __init__(self) -> None:
        self.noted: list[_Warning] = []

    def note(self, text: str, file: str = "", line: int = 0, offset: int = 0) -> None:
        # Note a cause at a line or a byte. What is read a second time does not count again.
        place = line or offset
        for i, known in enumerate(self.noted):
            if known.text == text and known.file == file:
                if place > known.place:
                    self.noted[i] = _Warning(text, file, known.line, place, known.times + 1)
                return
        self.noted.append(_Warning(text, file, line, place, 1))

    def lines(self) -> list[str]:
        # Return a sentence for each cause.
        return [
            _located(file, line, text if times == 1 else f"{text} ({times} times)")
            for text, file, line, _, times in self.noted
        ]


def _located(file: str, line: int, text: str) -> str:
    # Return a message with its file and line in front, and without control characters.
    place = f"{file}, line {line}" if line else file
    return _printable(f"{place}: {text}" if place else text)


def _printable(text: str) -> str:
    # Replace what could control a terminal, or is not a character in XML.
    if not text or " " <= min(text) <= max(text) <= "~":  # this saves a board a long list
        return text
    return "".join([c if " " <= c <= "~" or 159 < ord(c) < 0xD800 else "?" for c in text])


def _counts(counts: dict[str, int]) -> str:
    # Return some counts as text, each with what it counts.
    return ", ".join(["%s (%d)" % item for item in sorted(counts.items())])


def _count(counts: dict[str, int], name: str) -> None:
    # Add one to a count.
    counts[name] = counts.get(name, 0) + 1


# For each part that --keep left out, the options, values and functions that it offers.
_LEFT_OUT: dict[str, str] = {}


def _missing_part(what: str, called: str = "") -> str:
    # Return a sentence that names the part with an option, value or function, if it is missing.
    for part, offers in _LEFT_OUT.items():
        if set(what.split()) <= set(offers.split()):
            return f"{called or what} needs the part {part}: cut a copy with --keep {part}"
    return ""


def _needed(seam: "T | None", what: str) -> "T":
    # Return what a part provides, or name the part if this copy lacks it.
    if not seam:
        raise UsageError(_missing_part(what))
    return seam


# ======================================================================================
# Numbers, and the heap
#
# Most boards have 32-bit floats, which put a pseudorange on a 2 m grid. So ranges, orbits and
# positions are held in extended precision: _wide makes such a number, and _sqrt, _sin_cos and
# to_text take one. With 64-bit floats those are float and math, and otherwise they work on _Wide.
# The formulas are the same, and float(x) gives a plain float once a quantity is small. So does
# MicroPython when a float stands left of a _Wide: put it on the right, or use an int.
# ======================================================================================


def _clip(x: float, low: float, high: float) -> float:
    # Return the number from low to high that is nearest to x.
    return max(low, min(x, high))


_SHORT_FLOATS = float("1.000000001") == 1
_wide: "Callable[[float | str | bytes], float]" = float
_sqrt = math.sqrt


def _sin_cos(angle_rad: float) -> tuple[float, float]:
    # Return an angle's sine and cosine.
    return math.sin(angle_rad), math.cos(angle_rad)


if _SHORT_FLOATS:
    _ONE = 1 << 64
    _UNIT = math.ldexp(1, -64)

    class _Wide:
        """A fixed-point number: a long integer that counts 2**-64ths."""

        def __init__(self, units: int) -> None:
            self.units = units

        def __add__(self, other: object) -> "_Wide":
            return _Wide(self.units + _units(other))

        def __sub__(self, other: object) -> "_Wide":
            return _Wide(self.units - _units(other))

        def __mul__(self, other: object) -> "_Wide":
            return _Wide(self.units * _units(other) >> 64)

        def __truediv__(self, other: object) -> "_Wide":
            return _Wide((self.units << 64) // _units(other))

        def __neg__(self) -> "_Wide":
            return _Wide(-self.units)

        def __abs__(self) -> "_Wide":
            return _Wide(abs(self.units))

        def __lt__(self, other: object) -> bool:
            return self.units < _units(other)

        def __gt__(self, other: object) -> bool:
            return self.units > _units(other)

        def __float__(self) -> float:
            return self.units * _UNIT

        # The operators that spp seldom needs are here for the sake of its users' arithmetic.
        __radd__, __rmul__ = __add__, __mul__
        __rsub__ = lambda self, x: _Wide(_units(x) - self.units)
        __rtruediv__ = lambda self, x: _Wide(_units(x)) / self
        __floordiv__ = lambda self, x: self.units // _units(x)
        __rfloordiv__ = lambda self, x: _units(x) // self.units
        __mod__ = lambda self, x: _Wide(self.units % _units(x))
        __rmod__ = lambda self, x: _Wide(_units(x) % self.units)
        __divmod__ = lambda self, x: (self // x, self % x)
        __pow__ = lambda self, x: self * self if x == 2 else float(self) ** float(x)
        __rpow__ = lambda self, x: x ** float(self)
        __le__ = lambda self, x: not self > x
        __ge__ = lambda self, x: not self < x
        __eq__ = lambda self, x: isinstance(x, (_Wide, int, float)) and _units(self) == _units(x)
        __hash__ = lambda self: hash(_units(self) * _UNIT)
        __pos__ = lambda self: self
        __bool__ = lambda self: self.units != 0
        __int__ = lambda self: self.units >> 64 if self.units > 0 else -(-self.units >> 64)
        __repr__ = lambda self: to_text(_wide(self), 9)  # type: ignore[arg-type]

    def _units(x: "Any") -> int:
        # Return a _Wide, an integer or a float in units of 2**-64.
        if isinstance(x, _Wide):
            return x.units
        return x << 64 if isinstance(x, int) else int(math.ldexp(x, 64))

    def _wide(x: "Any") -> "Any":
        # Return a number, or its decimal text with every digit kept, in extended precision.
        if isinstance(x, str):
            x = x.encode()  # a board looks up each new str among its names, but not bytes
        elif not isinstance(x, bytes):
            return _Wide(_units(x))
        mantissa, _, exponent = x.upper().partition(b"E")
        whole, _, decimals = mantissa.rstrip().partition(b".")
        power = max(-99, min(int(exponent or 0) - len(decimals), 99))
        units = int(whole + decimals) << 64
        return _Wide(units * 10**power if power > 0 else units // 10**-power)

    def _sqrt(x: "Any") -> "Any":
        # Refine the 32-bit square root by Newton's method, which doubles its digits.
        root = _units(math.sqrt(float(x)))
        return _Wide(root and (root + (_units(x) << 64) // root) >> 1)

    def _sin_cos(angle_rad: float) -> tuple[float, float]:
        # Sum Taylor's series about the nearest quarter of a turn, on bare integers for speed.
        quarter = _units(_PI) >> 1
        quarters, angle = divmod(_units(angle_rad) + (quarter >> 1), quarter)
        angle -= quarter >> 1
        square, total = angle * angle >> 64, _ONE
        for k in range(12, 0, -2):
            total = _ONE - (total * square >> 64) // (k * k + k)
        sin: Any = _Wide(angle * total >> 64)
        cos = _sqrt(1 - sin * sin)
        for _ in range(quarters & 3):
            sin, cos = cos, -sin
        return sin, cos


_PI = _wide("3.14159265358979323846")
_DEGREE = _PI / 180
_LIGHT_M_S = const(299792458)


def to_text(number: float, decimals: int = 4) -> str:
    """Return a number with so many decimals, all of them true even where floats have 32 bits."""
    if not _SHORT_FLOATS:
        return "%.*f" % (decimals, number)
    units = _units(number)
    whole, part = divmod((abs(units) * 10**decimals + (1 << 63)) >> 64, 10**decimals)
    sign = "-" if units < 0 else ""
    return (sign + str(whole) + "." + str(10**decimals + part)[1:]).rstrip(".")


def _number(text: "str | bytes | float") -> float:
    # Parse a number in extended precision. Refuse NaN, infinity and what no field can hold.
    value = _wide(text)
    if abs(value) < 1e12:
        return value
    raise ValueError


def _pack(values: "Vector") -> "array[float]":
    # Store extended-precision numbers in eight bytes each: a double, or two 32-bit floats.
    if not _SHORT_FLOATS:
        return array("d", values)
    packed = array("f", bytes(8 * len(values)))
    for i, value in enumerate(values):
        packed[2 * i] = float(value)
        packed[2 * i + 1] = float(value - packed[2 * i])
    return packed


def _unpack(data: "array[float]", first: int, count: int) -> list[float]:
    # Return some of the numbers that _pack stored.
    if not _SHORT_FLOATS:
        return list(data[first : first + count])
    places = range(2 * first, 2 * (first + count), 2)
    return [_Wide(_units(data[i]) + _units(data[i + 1])) for i in places]  # type: ignore[misc]


# A board needs a garbage collection before its heap is full, or floats fragment it and no list
# fits. But each collection takes a Pico 20 ms, and an epoch makes 100 kB of garbage.
_STEADY_BYTES = const(10000)  # of the heap, that an ordinary epoch needs at once
_HEAVY_BYTES = const(20000)  # likewise for reading ephemerides, fitting orbits or filtering
_TIGHT_BYTES = const(32000)  # with less than this free, it is mostly in small holes...
_TIGHT_HELD_BYTES = const(17000)  # ...so then any work is left this much


class _Pacing:
    """A context in which a board's garbage collector leaves room for so many bytes."""

    def __init__(self, held_bytes: int = _HEAVY_BYTES) -> None:
        self.held_bytes, self.threshold, self.messages = held_bytes, 0, 0

    def __enter__(self) -> None:
        if _BOARD:
            self.before = gc.threshold()
            gc.threshold(self.threshold or self.measure())

    def __exit__(self, *error: object) -> None:
        if _BOARD:
            gc.threshold(self.before)

    def count_message(self) -> None:
        # Follow the free heap. Measuring it takes a collection, so one message in eight does.
        self.messages += 1
        if _BOARD and self.messages % 8 == 2:
            gc.threshold(self.measure())

    def measure(self) -> int:
        # Return how many bytes may be allocated between collections.
        gc.collect()
        scale = 2 if sys.maxsize >> 32 else 1  # a 64-bit build's objects are twice as large
        free = gc.mem_free() // scale
        allowed = min(free * 4 // 5, free - self.held_bytes)
        if free < _TIGHT_BYTES:
            allowed = max(free - _TIGHT_HELD_BYTES, free // 3 - 2000, 2000)
        self.threshold = allowed * scale
        return self.threshold


# ======================================================================================
# Time
#
# A time is whole seconds of GPS time since 1980-01-06, as an int, and a fraction beside it.
# It never goes into `range`, which wraps above 2**30 on 32-bit MicroPython before 1.27.
# ======================================================================================

_DAY = const(86400)
_WEEK = const(604800)

# The days that began with a leap second, from 1981-07-01 to 2017-01-01 (IERS Bulletin C).
_LEAP_DAYS = const((
    542, 907, 1272, 2003, 2917, 3648, 4013, 4560, 4925,
    5290, 5839, 6386, 6935, 9492, 10588, 11865, 12960, 13510,
))  # fmt: skip


def _whole_seconds(seconds: float) -> "Time":
    # Split extended-precision seconds, of either sign, into an integer and a float fraction.
    whole = math.floor(float(seconds))
    return whole, float(seconds - whole)


def _parse_time(words: "Sequence[str | bytes | int]") -> "Time":
    # Return the time and fraction of six words: year, month, day, hour, minute, second.
    year, month, day, hour, minute = map(int, words[:-1])
    whole, fraction = _whole_seconds(_number(words[-1]))
    if 0 <= year < 100:  # 80 to 99 and 0 to 79 lack their century
        year += 1900 if year >= 80 else 2000
    is_date = 1979 < year < 2100 and 0 < month < 13 and 0 < day < 32
    if is_date and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= whole <= 60:
        months = year * 12 + month - 3  # years start in March, so the leap day comes last
        days = months // 12 * 1461 // 4 + (months % 12 * 153 + 2) // 5 + day - 723141
        return days * _DAY + hour * 3600 + minute * 60 + whole, fraction
    raise ValueError


def _iso(seconds: int, fraction: float = 0.0) -> str:
    # Return a time as ISO 8601 text, with up to seven decimals if it has any.
    carry, ticks = divmod(round(fraction * 10000000), 10000000)
    days, second = divmod(seconds + carry, _DAY)
    year, quarters = divmod((days + 723140) * 4 + 3, 1461)
    month, fifths = divmod(quarters // 4 * 5 + 308, 153)  # 2 is March, and 13 the next February
    date = year + month // 12, month % 12 + 1, fifths // 5 + 1
    clock = second // 3600, second // 60 % 60, second % 60, ticks
    return ("%04d-%02d-%02dT%02d:%02d:%02d.%07d" % (date + clock)).rstrip("0").rstrip(".")


def _leap_seconds(seconds: int) -> int:
    # Return GPS time minus UTC.
    count = len(_LEAP_DAYS)
    while count and seconds - count < _LEAP_DAYS[count - 1] * _DAY:
        count -= 1
    return count


def _to_gps_time(seconds: int, time_scale: str) -> int:
    # Return the GPS time of a time on a file's own scale. Galileo's and QZSS's are GPS's.
    if time_scale in ("GLO", "UTC"):
        return seconds + _leap_seconds(seconds + _leap_seconds(seconds))
    return seconds + {"BDT": 14, "TAI": -19}.get(time_scale, 0)


def _parse_typed_time(given: object) -> "Time":
    # Parse a date with or without a time, or a time alone, which gives seconds of the day.
    text = str(given).strip().replace(",", ".")
    words: list[str | int] = list("".join([" " if c in "-/:tT" else c for c in text]).split())
    if ":" in text[:3] and len(words) > 1:
        words[:0] = [1980, 1, 6]
    elif len(words) < 3 or len(str(words[0])) != 4:
        raise ValueError
    if int(_iso(*_parse_time(words[:3] + [0] * 3))[8:10]) != int(words[2]):  # as 30 February
        raise ValueError
    return _parse_time(words + [0] * (6 - len(words)))


def _nearest(seconds: int, period_s: int, now: int) -> int:
    # Return the time nearest to now that lies so many seconds into its week, day or cycle.
    return now + (seconds - now + period_s // 2) % period_s - period_s // 2


# ======================================================================================
# Geodesy
# ======================================================================================

# from_wgs84(xyz, year) transforms a position to the datum. caveat(lat_deg, lon_deg) says what
# is wrong with using it at a place, or gives "". WGS 84 has neither.
_Datum = namedtuple("_Datum", "title radius_m inverse_flattening from_wgs84 caveat")

_DATUMS: dict[str, _Datum] = OrderedDict()
_DATUMS["wgs84"] = _Datum("WGS 84", 6378137, _wide("298.257223563"), None, None)


def _ellipsoid(datum: str) -> tuple[int, float, float]:
    # Return a datum's equatorial radius, flattening and squared eccentricity.
    if datum not in _DATUMS:
        missing = _missing_part("--datum " + datum)
        raise UsageError(missing or f"the datum {datum} is none of " + ", ".join(_DATUMS))
    f = 1 / _DATUMS[datum].inverse_flattening
    return _DATUMS[datum].radius_m, f, f * (2 - f)


def to_geodetic(xyz: "Vector", datum: str = "wgs84") -> "Triple":
    """Return latitude and longitude in degrees and ellipsoidal height in metres.

    Newton's method refines a first guess, until the point lies on the latitude's normal.
    """
    a, _, e2 = _ellipsoid(datum)
    x, y, z = map(_wide, xyz)
    lon = math.atan2(float(y), float(x))
    out_m, east_m = _rotate(x, y, -lon)
    lat = _wide(math.atan2(float(z), float(out_m) * (1 - float(e2))))  # right at height 0
    for _ in range(4):
        sin, cos = _sin_cos(lat)
        e2_sin = e2 * sin
        w = _sqrt(1 - e2_sin * sin)
        height_m = out_m * cos + z * sin - w * a
        north_m = (z + e2_sin * a / w) * cos - out_m * sin
        meridian_m = a * (1 - float(e2)) / float(w) ** 3  # its radius of curvature
        step = float(north_m) / (meridian_m + float(height_m) or 1)
        lat += step
        if abs(step) < (5e-6 if _SHORT_FLOATS else 5e-7):  # which leaves 0.1 mm or 1 µm in height
            break
    lon = _wide(lon) + float(east_m) / (float(out_m) or 1)
    return lat / _DEGREE, lon / _DEGREE, float(height_m)


def _in_datum(xyz: "Vector", datum: str, seconds: int) -> "Vector":
    # Return a WGS 84 position, measured at a time, in a datum.
    transform = _DATUMS[datum].from_wgs84
    return transform(xyz, 1980.01 + seconds / 31557600) if transform else xyz


class _Site:
    """A point with its local east, north and up. Only `xyz` has extended precision."""

    def __init__(self, xyz: "Vector") -> None:
        self.xyz = xyz
        lat_deg, lon_deg, self.height_m = to_geodetic(xyz)
        self.lat_rad = lat = float(lat_deg * _DEGREE)
        self.lon_rad = lon = float(lon_deg * _DEGREE)
        self.sines = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)

    def local(self, x: float, y: float, z: float) -> "Triple":
        # Rotate a vector of plain floats from X, Y, Z to east, north, up.
        sin_lat, cos_lat, sin_lon, cos_lon = self.sines
        out = cos_lon * x + sin_lon * y
        east = cos_lon * y - sin_lon * x
        return east, cos_lat * z - sin_lat * out, cos_lat * out + sin_lat * z

    def offset(self, xyz: "Vector") -> "Triple":
        # Return how far east, north and up another point lies.
        x, y, z = self.xyz
        return self.local(float(xyz[0] - x), float(xyz[1] - y), float(xyz[2] - z))

    def moved(self, offset_m: "Vector") -> list[float]:
        # Return the X, Y, Z of the point so far east, north and up.
        sin_lat, cos_lat, sin_lon, cos_lon = self.sines
        (x, y, z), (east, north, up) = self.xyz, offset_m
        out = cos_lat * up - sin_lat * north
        return [
            x + (cos_lon * out - sin_lon * east),
            y + (sin_lon * out + cos_lon * east),
            z + (cos_lat * north + sin_lat * up),
        ]


def _length(x: float, y: float, z: float = 0.0) -> float:
    # Return the length of a vector of plain floats.
    return math.sqrt(x * x + y * y + z * z)


def _dot(a: "Vector", b: "Vector") -> float:
    # Return the scalar product of two vectors of three.
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _apart(a: "Vector", b: "Vector") -> list[float]:
    # Return the difference between two nearby extended-precision vectors, as plain floats.
    return [float(x - y) for x, y in zip(a, b)]


def _rotate(x: float, y: float, angle_rad: float) -> tuple[float, float]:
    # Rotate a point in a plane anticlockwise.
    sin, cos = _sin_cos(angle_rad)
    return x * cos - y * sin, x * sin + y * cos


# ======================================================================================
# Least squares
#
# Every adjustment here has one shape (Eq. 4-8). A row is (line of sight, residual, weight), and
#     residual = receiver clock - direction . shift + noise
# where the direction is the unit vector to the satellite, and the shift that of the receiver, both
# in east, north and up. Each satellite system has a receiver clock of its own.
# ======================================================================================

# One satellite as seen from a site, called `los`. `clock` names the receiver clock that applies.
# residual_m is the pseudorange less all that is modelled except the ionosphere, for which
# klobuchar_m is the broadcast estimate. noise is the pseudorange's variance in m².
_LineOfSight = namedtuple(
    "_LineOfSight",
    "satellite clock observation orbit direction elevation_rad residual_m klobuchar_m noise",
)

# cofactor is the shift's covariance for unit variance, as ee, nn, uu, en, eu, nu. chi_square is
# the weighted sum of the squared post-fit residuals, with `freedom` degrees of freedom.
_Adjustment = namedtuple("_Adjustment", "shift cofactor clocks centroids rows chi_square freedom")

# A shift east, north and up, and its covariance in the order of a cofactor.
_Estimate = namedtuple("_Estimate", "shift covariance")

# The total weight of one clock's rows, and their mean direction and residual.
_Centroid = namedtuple("_Centroid", "weight east north up residual")

if False:
    Row = tuple[_LineOfSight, float, float]
    AnyRow = tuple[Any, float, float]  # whatever has a `clock` and a `direction` can be adjusted
    Centroids = dict[str, _Centroid]


def _solve(rows: "Sequence[AnyRow]", known: "Vector" = ()) -> "tuple[Vector, Vector, Centroids]":
    # Return the shift, its cofactor and each clock's centroid.
    # `known` are normal equations to start from: a matrix, ordered as a cofactor, and its right
    # side. Centring a clock's rows on their mean eliminates it. The sums are written out
    # because this is the hottest loop in the program.
    groups: dict[str, list[Row]] = {}
    for row in rows:
        los, _, _ = row
        groups.setdefault(los.clock, []).append(row)
    if len(rows) < len(groups) + 3 and not known:
        raise _Unsolved("too few satellites")
    centroids = {}
    ee, nn, uu, en, eu, nu, er, nr, ur = known or (0.0,) * 9
    for clock, group in groups.items():
        total = e0 = n0 = u0 = r0 = 0.0
        for los, r, w in group:
            e, n, u = los.direction
            we, wn, wu = w * e, w * n, w * u
            total, r0 = total + w, r0 + w * r
            e0, n0, u0 = e0 + we, n0 + wn, u0 + wu
            ee, nn, uu = ee + we * e, nn + wn * n, uu + wu * u
            en, eu, nu = en + we * n, eu + we * u, nu + wn * u
            er, nr, ur = er - we * r, nr - wn * r, ur - wu * r
        e, n, u, r = e0 / total, n0 / total, u0 / total, r0 / total
        centroids[clock] = _Centroid(total, e, n, u, r)
        ee, nn, uu = ee - e0 * e, nn - n0 * n, uu - u0 * u
        en, eu, nu = en - e0 * n, eu - e0 * u, nu - n0 * u
        er, nr, ur = er + e0 * r, nr + n0 * r, ur + u0 * r
    cofactor = _invert(ee, nn, uu, en, eu, nu)
    return _transform(cofactor, er, nr, ur), cofactor, centroids


def _adjust(rows: "list[AnyRow]") -> _Adjustment:
    # Solve for the shift and the clocks, and see how well they fit.
    shift, cofactor, centroids = _solve(rows)
    east, north, up = shift
    clocks, chi_square = {}, 0.0
    for clock, (_, e, n, u, r) in centroids.items():
        clocks[clock] = r + e * east + n * north + u * up
    for los, r, w in rows:
        e, n, u = los.direction
        r += e * east + n * north + u * up - clocks[los.clock]
        chi_square += w * r * r
    freedom = len(rows) - len(centroids) - 3
    return _Adjustment(shift, cofactor, clocks, centroids, rows, chi_square, freedom)


def _dilution(found: _Adjustment) -> tuple[float, float]:
    # Return PDOP and HDOP: what the geometry makes of equal errors.
    _, (east, north, up, _, _, _), _ = _solve([(los, 0.0, 1.0) for los, _, _ in found.rows])
    return math.sqrt(abs(east + north + up)), math.sqrt(abs(east + north))


def _invert(a: float, b: float, c: float, ab: float, ac: float, bc: float) -> "Vector":
    # Invert a symmetric 3 by 3 matrix, given and returned as its diagonal, then the rest.
    first, second, third = b * c - bc * bc, ac * bc - ab * c, ab * bc - ac * b
    det, trace = a * first + ab * second + ac * third, abs(a + b + c)
    if not det > 1e-7 * trace * trace * trace + 1e-30:
        raise _Unsolved("weak geometry")
    b, c, bc = a * c - ac * ac, a * b - ab * ab, ab * ac - a * bc
    return first / det, b / det, c / det, second / det, third / det, bc / det


def _transform(cofactor: "Vector", x: float, y: float, z: float) -> "Triple":
    # Multiply a vector by a symmetric matrix.
    a, b, c, ab, ac, bc = cofactor
    return a * x + ab * y + ac * z, ab * x + b * y + bc * z, ac * x + bc * y + c * z


def _post_fit(found: _Adjustment, row: "Row") -> float:
    # Return what an adjustment leaves of a row's residual.
    los, residual, _ = row
    return float(residual + _dot(los.direction, found.shift) - found.clocks[los.clock])


def _mean_weight(found: _Adjustment) -> float:
    # Return the mean weight of an adjustment's rows.
    return float(sum([mean.weight for mean in found.centroids.values()]) / len(found.rows))


def _variance_factor(found: _Adjustment) -> float:
    # Return the variance of unit weight: how many times the residuals exceed their budget.
    return float(found.chi_square / max(found.freedom, 1))


def _scatter(found: _Adjustment) -> float:
    # Return the size of a typical post-fit residual.
    return math.sqrt(_variance_factor(found) / _mean_weight(found))


def _estimate(found: _Adjustment) -> _Estimate:
    # Return the shift with its covariance, widened if the residuals exceed their budget.
    scale = max(1, _variance_factor(found))
    return _Estimate(found.shift, [scale * term for term in found.cofactor])


def _sigmas(found: _Adjustment) -> list[float]:
    # Return the standard deviations of the shift.
    scale = max(1, _variance_factor(found))
    return [math.sqrt(abs(scale * variance)) for variance in found.cofactor[:3]]


# ======================================================================================
# The atmosphere
# ======================================================================================


def standard_weather(lat_rad: float, height_m: float) -> "Triple":
    """Return a usual temperature (°C), humidity (%) and pressure (hPa) for a place.

    This is the International Standard Atmosphere, but warmer towards the equator, since
    the vapour in tropical air delays a signal by 0.15 m more.
    """
    low_m = _clip(height_m, -1000, 11000)  # above 11 km the air cools no further
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * low_m) ** 5.2568
    pressure_hpa *= math.exp(_clip((low_m - height_m) / 6342, -50, 0))
    temperature_c = 28 - 35 * math.sin(lat_rad) ** 2 - 0.0065 * low_m
    return temperature_c, 70 if height_m < 11000 else 0, pressure_hpa


def _vapour_hpa(temperature_c: float, humidity_pct: float) -> float:
    # Return the pressure of the water vapour (Eq. 40).
    return 0.0611 * humidity_pct * math.pow(10, 7.5 * temperature_c / (237.3 + temperature_c))


def hopfield(temperature_c: float, humidity_pct: float, pressure_hpa: float) -> "Vector":
    """Return Hopfield's dry and wet zenith delays in metres (Eq. 38-50)."""
    kelvin = temperature_c + 273.15
    dry = 77.604 * pressure_hpa / kelvin
    wet = (64.79 + 377600 / kelvin) * _vapour_hpa(temperature_c, humidity_pct) / kelvin
    return 2e-7 * dry * (40136 + 148.72 * (kelvin - 273.16)), 2e-7 * wet * 11000


def hopfield_slant(elevation_rad: float, dry_m: float, wet_m: float) -> float:
    """Map zenith delays to an elevation as Hopfield does, with 2.5° and 1.5° (Eq. 51-52)."""
    square = elevation_rad * elevation_rad
    dry_sin = math.sin(math.sqrt(square + 0.00190386))
    return dry_m / dry_sin + wet_m / math.sin(math.sqrt(square + 0.00068539))


# zenith(temperature_c, humidity_pct, pressure_hpa) gives the dry and the wet delay, and
# slant(elevation_rad, dry_m, wet_m) maps them to a satellite.
_Troposphere = namedtuple("_Troposphere", "zenith slant")

_TROPOSPHERES = OrderedDict(hopfield=_Troposphere(hopfield, hopfield_slant))
_TROPOSPHERES["none"] = _Troposphere(lambda *weather: (0.0, 0.0), hopfield_slant)

# Each mapping function makes a `slant` for a latitude, height and temperature.
_MAPPINGS: "dict[str, Callable[..., Callable[..., float]] | None]" = OrderedDict(model=None)


def klobuchar(
    values: "Vector", lat_rad: float, lon_rad: float,
    azimuth_rad: float, elevation_rad: float, day_seconds: float,
) -> float:  # fmt: skip
    """Return the broadcast model's delay on L1 in metres (IS-GPS-200, 20.3.3.5.2.5).

    `values` are the four alphas and four betas. The model's angles are in semicircles.
    """
    a0, a1, a2, a3, b0, b1, b2, b3 = values
    pi = math.pi
    elevation = elevation_rad / pi
    psi = 0.0137 / (elevation + 0.11) - 0.022
    lat = lat_rad / pi + psi * math.cos(azimuth_rad)
    lat = 0.416 if lat > 0.416 else -0.416 if lat < -0.416 else lat
    lon = lon_rad / pi + psi * math.sin(azimuth_rad) / math.cos(lat * pi)
    m = lat + 0.064 * math.cos((lon - 1.617) * pi)  # geomagnetic latitude
    amplitude, period = a0 + m * (a1 + m * (a2 + m * a3)), b0 + m * (b1 + m * (b2 + m * b3))
    x = (43200.0 * lon + day_seconds) % 86400.0 - 50400.0  # seconds after 14 h, local time
    x *= (pi + pi) / (period if period > 72000.0 else 72000.0)
    delay_s = 5e-9
    if amplitude > 0.0 and abs(x) < 1.57:
        delay_s += amplitude * (1.0 - x * x * (0.5 - x * x / 24.0))
    low = 0.53 - elevation
    return (1.0 + 16.0 * low * low * low) * delay_s * 299792458.0


# ======================================================================================
# Ephemerides
# ======================================================================================

# A satellite's broadcast ephemeris. toe and toc are the reference times of its orbit and clock,
# and `sent` is when it was first sent, or 0; all in GPS time. A `fallback` is used only if there
# is no other. delay_s is the first frequency's group delay (TGD), and delays_s are both fields for
# group delays. channel is the satellite's frequency number. `healthy` is of the first frequency,
# and `health` has the bits of all signals. Only its system reads the `elements`.
_Ephemeris = namedtuple(
    "_Ephemeris",
    "satellite toe toc sent healthy fallback accuracy_m delay_s delays_s channel health elements",
)

# Klobuchar's four alphas and four betas, and the time that they were made for.
_Klobuchar = namedtuple("_Klobuchar", "seconds values")


def _klobuchar_values(values: "Vector") -> "Vector":
    # Return four alphas and four betas as plain floats, or nothing if they are zero.
    if len(values) != 8 or max(map(abs, values[:4])) > 1e-4:
        raise ValueError
    return list(map(float, values)) if any(values[:4]) else ()


def _kepler(
    ephemeris: _Ephemeris, times: "Sequence[int]", gm: float, spin: float, tilt: float
) -> "list[Vector]":
    # Return X, Y, Z and the clock, in metres, at some times (IS-GPS-200, 20.3.3).
    # `gm` and `spin` are the system's own values of GM and of the Earth's rotation. A
    # geostationary orbit is given in a plane with a tilt, since its node would be ill defined.
    af0, af1, af2, crs, delta_n, m0, cuc, e, cus, root_a = _unpack(ephemeris.elements, 0, 10)
    toe, cic, omega0, cis, i0, crc, omega, omega_dot, i_dot = _unpack(ephemeris.elements, 10, 9)
    crs, crc, cus, cuc, cis, cic = map(float, (crs, crc, cus, cuc, cis, cic))
    root_gm, a = _sqrt(gm), root_a * root_a
    motion, relativity_m = root_gm / (a * root_a) + delta_n, 2 * root_gm * e * root_a / _LIGHT_M_S
    axis_ratio = _sqrt(1 - e * e)
    states: list[Vector] = []
    for seconds in times:
        t, clock_t = seconds - ephemeris.toe, seconds - ephemeris.toc
        sin, cos = _eccentric_anomaly(m0 + motion * t, e)
        x, y = cos - e, axis_ratio * sin  # on the ellipse, from its focus, in units of a
        phi = math.atan2(float(y), float(x)) + float(omega)  # only small terms depend on it
        sin2, cos2 = math.sin(phi + phi), math.cos(phi + phi)
        stretched = a + (crs * sin2 + crc * cos2) / float(1 - e * cos)
        x, y = _rotate(x * stretched, y * stretched, omega + (cus * sin2 + cuc * cos2))
        y, z = _rotate(y, 0, i0 + i_dot * t + (cis * sin2 + cic * cos2))
        node = omega0 + omega_dot * t - spin * toe
        if tilt:
            x, y = _rotate(x, y, node)
            y, z = _rotate(y, z, tilt)
            node = 0
        x, y = _rotate(x, y, node - spin * t)
        clock_m = (af0 + (af1 + af2 * clock_t) * clock_t) * _LIGHT_M_S - relativity_m * sin
        states.append((x, y, z, clock_m))
    return states


def _eccentric_anomaly(mean_rad: float, e: float) -> tuple[float, float]:
    # Solve Kepler's equation by Newton's method, and return the sine and cosine.
    # The first guess is right to e³ / 6, so one step is enough for a nearly round orbit.
    angle = float(mean_rad)
    anomaly = mean_rad + math.atan2(float(e) * math.sin(angle), 1 - float(e) * math.cos(angle))
    while True:
        sin, cos = _sin_cos(anomaly)
        step = (mean_rad - anomaly + e * sin) / (1 - e * cos)
        if abs(step) < 2e-6:  # its square no longer counts
            return sin + step * cos, cos - step * sin
        anomaly += step


# ======================================================================================
# Satellite systems, their signals, and the observations of them
# ======================================================================================

# codes are the pseudoranges of one signal, best first, as RINEX 3 and then RINEX 2 name them. A
# satellite with a frequency channel sends step_hz higher for each. bias_m is the size of a group
# delay that the ephemeris does not give. A receiver delays each signal by a different amount, so
# `clock` tells a system's signals apart.
_Signal = namedtuple("_Signal", "codes hz step_hz bias_m clock")

# A signal as one satellite sends it. Its ionospheric delay is `scale` times that of GPS L1, and its
# variance `noise` times. `bias` is the variance of what the ephemeris lacks of its group delay.
_Band = namedtuple("_Band", "wavelength_m scale clock noise bias")

_L1_HZ = const(1575420000)
_ORBIT_WANDER = const(0.003)  # m/√s, of today's broadcast error; in 2000, five times this
_DITHER_M = const(25.0)  # Selective Availability dithered the clocks by this much...
_DITHER_END = const(641275200)  # ...until 2000-05-02 04:00


class _System:
    """A satellite system: its signals, and the meaning of its ephemerides.

    These are GPS's rules (IS-GPS-200). The other systems state where they differ.
    """

    time_scale = "GPS"
    signals: "tuple[_Signal, ...]" = (
        _Signal("C1C C1W C1P C1Y C1X C1L C1S CA C1 P1", _L1_HZ, 0, 0, ""),
    )
    fields = (  # the names of an ephemeris's numbers, in the order of RINEX
        "af0 af1 af2 iode crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega "
        "omega_dot i_dot source week flag accuracy health tgd tgd2 sent"
    )
    code_noise = 1.0  # the variance of its pseudoranges, over that of GPS's
    before_s = after_s = 7200  # how long before and after its toe an ephemeris is used
    uploads = True  # an ephemeris whose toe is not on the hour begins a new upload
    gravity, spin = _wide("3.986005e14"), _wide("7.2921151467e-5")
    error_share = 1.0  # of GPS's broadcast error
    is_rough = False  # its variances are set high, so its residuals say little of the others'

    def ephemeris(self, satellite: str, seconds: int, fields: "Vector") -> _Ephemeris:
        # Return an ephemeris, or raise ValueError, given its toc and numbers as RINEX has them.
        eccentricity, _, root_a, toe = map(float, fields[8:12])
        source, _, _, accuracy_m, health, delay_s, other_s, sent = map(float, fields[20:28])
        is_orbit = 0 <= eccentricity < 0.5 and 4000 < root_a < 7000
        in_range = max(map(abs, fields[:20])) < _WEEK + 1 and abs(fields[0]) < 0.1
        if not (is_orbit and in_range and abs(delay_s) < 1e-6):
            raise ValueError
        toc = _to_gps_time(seconds, self.time_scale)

        def dated(week_seconds: float) -> int:  # week numbers are often wrong, so go by toc
            return toc + _nearest(int(week_seconds), _WEEK, seconds) - seconds

        fallback, bad_bits, uses_other = self.message(int(source))
        return _Ephemeris(
            satellite, dated(toe), toc, dated(sent) if 0 < abs(sent) < 2 * _WEEK else 0,
            not int(health) & bad_bits and accuracy_m >= 0, fallback, accuracy_m,
            other_s if uses_other else delay_s, (delay_s, other_s), None, int(health),
            _pack(list(fields[:3]) + list(fields[4:20])),
        )  # fmt: skip

    def message(self, source: int) -> tuple[bool, int, bool]:
        # Say if a message is a fallback, which health bits bar it, and if its TGD is tgd2.
        return False, -1, False

    def states(self, ephemeris: _Ephemeris, times: "Sequence[int]") -> "list[Vector]":
        # Return X, Y, Z and the clock, in metres, at some times.
        return _kepler(ephemeris, times, self.gravity, self.spin, 0)

    def remoteness(self, age_s: int) -> int:
        # Rank an ephemeris by the time since its toe. The lowest is the best.
        return abs(age_s)

    def error(self, accuracy_m: float, age_s: int, seconds: int) -> tuple[float, float]:
        # Return the variance that an ephemeris adds to a range, and its growth in m²/s.
        # These errors have shrunk from 1.5 m in 2000 to 0.5 m while the stated accuracy, at best
        # 2 m, has stayed; so that counts only when it is unusually poor.
        years = (seconds - _DITHER_END) / 31557600
        if years < 0:
            return _DITHER_M**2, _DITHER_M**2 / 30
        excess = math.exp(-years / 8)
        sigma_m = max((0.5 + excess) * self.error_share, min(accuracy_m, 1000) / 4 - 0.6)
        return sigma_m**2, (_ORBIT_WANDER * (1 + 4 * excess) * self.error_share) ** 2


class _Galileo(_System):
    """Galileo (OS SIS ICD). Its ephemerides are made for the time after their toe."""

    signals = (_Signal("C1C C1X C1B C1Z C1 P1", _L1_HZ, 0, 0, ""),)
    before_s, after_s = 900, 10800
    uploads = False
    gravity = _wide("3.986004418e14")
    error_share = 0.4  # its ephemerides are minutes old, not hours

    def message(self, source: int) -> tuple[bool, int, bool]:
        return (True, 0x3F, False) if source & 0x102 else (False, 7, True)  # F/NAV is on E5a

    def remoteness(self, age_s: int) -> int:
        return age_s if age_s >= 0 else 7200 - age_s

    def error(self, accuracy_m: float, age_s: int, seconds: int) -> tuple[float, float]:
        outside_s = max(-age_s, age_s - 7200, 0)  # of the two hours that it fits best
        return super().error(accuracy_m + outside_s / 300, age_s, seconds)


class _Beidou(_System):
    """BeiDou (BDS-SIS-ICD-B1I). B1C borrows B1I's group delay."""

    time_scale = "BDT"
    signals = (  # RINEX 3.02 numbered B1I as band 1, where B1C now has its own letters
        _Signal("C2I C2X C2Q C1I C1Q C2 P2", 1561098000, 0, 0, ""),
        _Signal("C1P C1X C1D", _L1_HZ, 0, 0.5, "1"),
    )
    before_s = 1800
    uploads = False
    gravity, spin = _wide("3.986004418e14"), _wide("7.292115e-5")

    def states(self, ephemeris: _Ephemeris, times: "Sequence[int]") -> "list[Vector]":
        tilt_rad = 0 if 5 < int(ephemeris.satellite[1:]) < 59 else _DEGREE * 5  # geostationary
        return _kepler(ephemeris, times, self.gravity, self.spin, tilt_rad)


class _Qzss(_System):
    """QZSS (IS-QZSS-PNT)."""

    signals = (_Signal("C1C C1E C1X C1L C1S CA C1 P1", _L1_HZ, 0, 0, ""),)
    uploads = False

    def message(self, source: int) -> tuple[bool, int, bool]:
        return False, 0x20, False  # the other bits mark signals as absent, as L1C/A can be


# The systems that spp can use, by RINEX's letter.
_SYSTEMS = OrderedDict((("G", _System()), ("E", _Galileo()), ("C", _Beidou()), ("J", _Qzss())))

# By letter, the signals that can serve as a second frequency, if a part has a use for them.
_SECOND_SIGNALS: "dict[str, tuple[_Signal, ...]]" = {}


def _satellite(raw: bytes) -> str:
    # Return a satellite's name, as "G05", from "G05", "G 5" or "  5".
    letter, number = "G" if raw[:1] == b" " else chr(raw[0]), int(raw[1:3])
    if letter not in "GECJRSIL" or number < 0 or len(raw) < 3:
        raise ValueError
    return "%s%02d" % (letter, number)


def _band(letter: str, signal: _Signal, channel: int = 0) -> _Band:
    # Return one of a system's signals as it is sent on a frequency channel.
    hz, noise = signal.hz + channel * signal.step_hz, _SYSTEMS[letter].code_noise
    scale = float(_wide(_L1_HZ) / hz) ** 2
    return _Band(_wide(_LIGHT_M_S) / hz, scale, letter + signal.clock, noise, signal.bias_m**2)


# One satellite's measurements on the first frequency. The pseudorange and the carrier phase are
# in extended precision. rate_m_s is the Doppler range rate. What is missing is None, but cn0_db
# (C/N0) is 0. `slipped` says that lock was lost since the last epoch, and `half_cycle` that the
# carrier may still be off by half a cycle.
_Observation = namedtuple(
    "_Observation", "band pseudorange_m carrier_m rate_m_s cn0_db slipped half_cycle pair"
)

# Pseudoranges on two frequencies; and the second one's band, carrier phase and loss of lock.
_Pair = namedtuple("_Pair", "first_m second_m band carrier_m slipped")

# observations is by satellite. fault says why the epoch is unusable, or is "". leap_s is GPS time
# minus UTC, or 0 if the receiver has not said. line is where the epoch ends in a text file, or 0.
_Epoch = namedtuple("_Epoch", "seconds fraction observations setup fault leap_s line")


def _observation(
    band: _Band, range_m: float, cycles: float, doppler_hz: float,
    cn0_db: float, slipped: int, half_cycle: int,
) -> _Observation:  # fmt: skip
    # Return an observation from a receiver's own units, in which 0 is a missing value.
    carrier_m = cycles * band.wavelength_m if cycles else None
    rate_m_s = -float(doppler_hz) * float(band.wavelength_m) if doppler_hz else None
    return _Observation(band, range_m, carrier_m, rate_m_s, cn0_db, slipped, half_cycle, None)


class _Setup:
    """How the receiver was set up for some epochs."""

    file = station = receiver = antenna = ""  # their names and types, if they are known
    position: "Vector | None" = None  # the file's own estimate
    antenna_m: "Vector | None" = None  # east, north and up from the marker
    number = 0  # RTCM's for the station
    walking = False  # the file says that the antenna is between two markers
    session = 0  # it changes with the receiver or the station's name
    visit = 0  # likewise, and when the file says that the antenna has left a marker or reached one

    def __init__(self, measures: "Iterable[str]") -> None:
        self.measures = set(measures)  # which of "carrier", "doppler" and "pair" there can be


# ======================================================================================
# The ephemeris store
# ======================================================================================

_ORBIT_S = const(900)  # an ephemeris is chosen for this long at a time...
_SLACK_S = const(500)  # ...so it may be used for half of that beyond its time
_CANDIDATES = const(3)  # of a satellite's ephemerides, only so many nearest ones count


class _EphemerisStore:
    """The ephemerides and Klobuchar values at hand, and the choice among them."""

    def __init__(self, channels: dict[str, int]) -> None:
        self.channels = channels  # where the satellites' frequency channels are to be noted
        self.held: dict[str, list[_Ephemeris]] = {}  # by satellite
        self.ionospheres: list[_Klobuchar] = []

    def add(self, message: "_Ephemeris | _Klobuchar", most: int) -> None:
        # Keep a navigation message, and at most so many of the latest of its kind.
        if isinstance(message, _Klobuchar):
            self.ionospheres = [message] + self.ionospheres[: most - 1]
            return
        held = self.held.setdefault(message.satellite, [])
        if not any([_is_same(message, other) for other in held]):
            held.append(message)
            del held[:-most]
        if message.channel is not None:
            self.channels[message.satellite] = message.channel

    def candidates(self, names: list[str], seconds: int) -> "Iterator[list[_Ephemeris]]":
        # Yield the ephemerides of each of some satellites that a time could need.
        for name in names:
            yield self.held.get(name, [])

    def klobuchar(self, seconds: int) -> "Vector":
        # Return the alphas and betas that were made for the nearest time, if there are any.
        dated = self.ionospheres
        return min(dated, key=lambda made: abs(made.seconds - seconds)).values if dated else ()

    def choose(self, name: str, held: list[_Ephemeris], seconds: int) -> "_Ephemeris | None":
        # Return the best ephemeris for a time. It may be unhealthy.
        system = _SYSTEMS[name[0]]
        earliest, latest = seconds - system.after_s - _SLACK_S, seconds + system.before_s + _SLACK_S
        usable = [e for e in held if earliest < e.toe < latest]
        rank = system.remoteness
        usable.sort(key=lambda e: (e.fallback, rank(seconds - e.toe), -e.sent, e.healthy))
        return _overruling(usable[:_CANDIDATES], seconds) if usable else None


def _is_same(one: _Ephemeris, other: _Ephemeris) -> bool:
    # Say whether two ephemerides differ at most in when they were sent.
    is_alike = one[:3] == other[:3] and one[4:-1] == other[4:-1]
    return is_alike and bytes(one.elements) == bytes(other.elements)  # a board compares no arrays


def _overruling(ephemerides: list[_Ephemeris], seconds: int) -> _Ephemeris:
    # Return the first ephemeris, unless another is a new upload or a later word of ill health.
    best = nearest = ephemerides[0]
    system = _SYSTEMS[best.satellite[0]]
    for other in ephemerides[1:]:
        is_upload = system.uploads and other.toe % 3600 and other.toe > nearest.toe - 100
        is_recall = not other.healthy and 0 < best.sent < other.sent < seconds + _ORBIT_S // 2
        if is_recall or (is_upload and abs(seconds - other.toe) < system.before_s):
            best = other
    return best


# ======================================================================================
# Orbit polynomials
#
# Orbits are smooth and costly to compute, so each satellite gets a polynomial for 15 minutes.
# ======================================================================================

_NODE_S = const(90.0)  # the polynomial's unit of time, u; it is fitted at u = -5, -3, -1, 1, 3, 5

# The unit of a polynomial's coordinates. Where floats have 32 bits they are integers, which are
# exact and cost a board a third of what _Wide numbers do.
_COUNT_M = math.ldexp(1, -22) if _SHORT_FLOATS else 1.0
_SIXTEENTH = const(1 << 18)  # of a metre, in that unit


def _polynomial(*values: float) -> list[float]:
    # Return the terms, lowest first, of the polynomial through values at the six nodes.
    # Its even and its odd part are each a parabola in u². An orbit keeps within a millimetre.
    a, b, c, d, e, f = values
    terms = [0.0] * 6
    even, odd = (d + c, e + b, f + a), (d - c, (e - b) / 3, (f - a) / 5)
    for power, (at_1, at_9, at_25) in enumerate((even, odd)):
        slope = (at_9 - at_1) / 16
        bend = terms[power + 4] = ((at_25 - at_9) / 32 - slope) / 24
        terms[power], terms[power + 2] = at_1 / 2 - slope + 9 * bend, slope - 10 * bend
    return terms


def _counted(length_m: float) -> float:
    # Return an extended-precision length in units of _COUNT_M.
    return _units(length_m) >> 42 if _SHORT_FLOATS else length_m


def _range_to(state: "Vector", antenna: "Vector") -> "tuple[float, float, Triple]":
    # Return a satellite's range and clock in metres, and its direction, from units of _COUNT_M.
    x, y, z = state[0] - antenna[0], state[1] - antenna[1], state[2] - antenna[2]
    square = x * x + y * y + z * z
    length = math.sqrt(square) or 1.0
    direction = x / length, y / length, z / length
    if _SHORT_FLOATS:  # one step of Newton's method doubles the root's digits
        counts: Any = int(length) + square // int(length), state[3]
        return _Wide(counts[0] << 41), _Wide(counts[1] << 42), direction  # type: ignore[return-value]
    return length, state[3], direction


class _Orbit:
    """A satellite's X, Y, Z and clock, as the first frequency has it, for 15 minutes.

    With short floats, each polynomial is split into a parabola in seconds, whose terms are whole
    sixteenths of a metre, and the few kilometres that this leaves.
    """

    def __init__(self, middle: int, axes: "list[Any]", error: "Vector", delays_s: "Vector") -> None:
        self.middle = middle
        self.variance, self.wander = error  # of the error in a range: m², and its growth in m²/s
        self.delays_s = delays_s  # as its ephemeris has them
        self.health = 0  # the bits of all the ephemerides with its toe
        self.jump_m: Vector = ()  # how far it starts from where the one before ended
        self.clock_m = float(axes[3][0])
        self.parabolas: Sequence[Sequence[int]] = ()
        if _SHORT_FLOATS:
            self.parabolas = tuple(map(_take_parabola, axes))
            axes = [tuple(map(_counted, terms)) for terms in axes]  # most take no heap
        elif _BOARD:
            axes = [array("d", terms) for terms in axes]
        self.axes = axes

    def state(self, seconds: int, fraction: float) -> list[float]:
        # Return X, Y, Z and the clock, in _COUNT_M, so long after the middle.
        u, state = (seconds + fraction) / _NODE_S, []
        for a, b, c, d, e, f in self.axes:
            state.append(a + u * (b + u * (c + u * (d + u * (e + u * f)))))
        if self.parabolas:
            both, fraction = 2 * seconds + fraction, fraction * _SIXTEENTH
            for i, (a, b, c) in enumerate(self.parabolas):
                rest = int(state[i] + fraction * (b + c * both))
                state[i] = (a + seconds * (b + seconds * c)) * _SIXTEENTH + rest
        return state

    def rates(self, seconds: float) -> list[float]:
        # Return the rates of X, Y, Z and the clock, in metres a second.
        u, scale, rates = seconds / _NODE_S, _COUNT_M / _NODE_S, []
        for _, b, c, d, e, f in self.axes:
            rates.append((b + u * (c + c + u * (3 * d + u * (4 * e + u * (5 * f))))) * scale)
        for i, (_, b, c) in enumerate(self.parabolas):
            rates[i] += (b + 2 * c * seconds) / 16
        return rates


def _take_parabola(terms: list[float]) -> "Sequence[int]":
    # Take out of a polynomial the nearest parabola that _Orbit describes, and return that.
    wholes = []
    for power in range(3):
        step_m = (1, _NODE_S, _NODE_S * _NODE_S)[power] / 16
        wholes.append(round(float(terms[power]) / step_m))
        terms[power] -= _wide(step_m) * wholes[-1]
    return tuple(wholes)


class _Orbits:
    """The satellites' current orbit polynomials, from their broadcast ephemerides."""

    name = "broadcast"

    def __init__(self, store: _EphemerisStore) -> None:
        self.store, self.middle = store, 0
        self.current: dict[str, _Orbit | None] = {}  # None if it has no orbit or is unhealthy
        self.klobuchar: Vector = ()
        self.clocks_m: dict[str, float] | None = None  # at this epoch, if the polynomials lack them

    def add(self, message: "_Ephemeris | _Klobuchar", most: int = _CANDIDATES) -> None:
        # Take a navigation message as it arrives. It may be the one that a satellite lacked.
        self.store.add(message, most)
        if isinstance(message, _Klobuchar):
            self.klobuchar = message.values
        elif not (self.current.get(message.satellite) and message.healthy):
            self.current.pop(message.satellite, None)

    def advance(self, seconds: int, fraction: float, names: "Iterable[str]") -> None:
        # Move on to a time, and have some satellites' orbits ready.
        middle = seconds - seconds % _ORBIT_S + _ORBIT_S // 2
        before: dict[str, _Orbit | None] = {}
        if middle != self.middle:
            before = self.current if middle - self.middle == _ORBIT_S else {}
            self.middle, self.current, self.klobuchar = middle, {}, self.store.klobuchar(middle)
        if not (missing := [name for name in names if name not in self.current]):
            return
        times = [middle + node * _ORBIT_S // 10 for node in range(-5, 6, 2)]
        with _Pacing():
            for name, held in zip(missing, self.store.candidates(missing, middle)):
                ephemeris, last = self.store.choose(name, held, middle), before.pop(name, None)
                is_barred = ephemeris and not ephemeris.healthy
                orbit = self.current[name] = None if is_barred else self.fit(name, ephemeris, times)
                for other in held:
                    if orbit and ephemeris and other.toe == ephemeris.toe:
                        orbit.health |= other.health
                if orbit and last:
                    apart = _apart(orbit.state(-_ORBIT_S // 2, 0), last.state(_ORBIT_S // 2, 0))
                    orbit.jump_m = array("f", [count * _COUNT_M for count in apart])

    def fit(self, name: str, ephemeris: "_Ephemeris | None", times: list[int]) -> "_Orbit | None":
        # Return a satellite's orbit through these nodes, if it has one.
        if not ephemeris:
            return None
        system, middle = _SYSTEMS[name[0]], (times[0] + times[-1]) // 2
        axes = list(map(_polynomial, *system.states(ephemeris, times)))
        axes[3][0] -= ephemeris.delay_s * _LIGHT_M_S
        error = system.error(ephemeris.accuracy_m, middle - ephemeris.toe, middle)
        return _Orbit(middle, axes, error, ephemeris.delays_s)


# ======================================================================================
# Options
# ======================================================================================

# An option of the command, and a keyword of the API with "_" for "-". `takes` describes its value,
# or is a table whose keys are the choices. `parse` turns text or a Python value into the option's
# value, or raises ValueError. One that takes "" is a switch.
_Option = namedtuple("_Option", "takes parse default")

_OPTIONS: dict[str, _Option] = OrderedDict()


def _add_range(name: str, low: float, high: float, unit: str, default: object = None) -> None:
    # Add an option that takes a number, which may have a decimal comma.

    def parse(given: object) -> float:
        value = float(_number(str(given).replace(",", ".")))
        if not low <= value <= high:
            raise ValueError
        return value

    _OPTIONS[name] = _Option(f"{low}..{high} {unit}", parse, default)


def _add_choice(name: str, table: "Iterable[str]") -> None:
    # Add an option that takes one of a table's keys. The first is its default.

    def parse(given: object) -> str:
        word = str(given).strip().lower()
        if word not in table:
            raise ValueError(_missing_part(f"--{name} {word}"))
        return word

    _OPTIONS[name] = _Option(table, parse, list(table)[0])


def _takes(option: _Option) -> str:
    # Return what an option takes, as text.
    return option.takes if isinstance(option.takes, str) else "|".join(option.takes)


def _parse_systems(given: object) -> str:
    # Parse the letters of some satellite systems.
    letters = str(given).strip().upper().replace(",", "")
    for letter in letters or " ":
        if letter not in _SYSTEMS:
            raise ValueError(_missing_part("--systems " + letter))
    return letters


class _Options:
    """Every option's value, checked, as an attribute. What is not given is its default, or None."""

    geoid: "Any" = None  # a grid, which has the method orthometric_m(xyz)
    details = False

    if False:

        def __getattr__(self, name: str) -> Any: ...

    def __init__(self, given: "dict[str, object]") -> None:
        self.given = {k.replace("_", "-"): value for k, value in given.items() if value is not None}
        for name in set(self.given) - set(_OPTIONS):
            known = f"no option --{name}; there are --" + ", --".join(sorted(_OPTIONS))
            raise UsageError(_missing_part("--" + name) or known)
        for name, option in _OPTIONS.items():
            value = self.given.get(name)
            try:
                parsed = option.default if value is None else option.parse(value)
            except _BAD_VALUE as error:
                wrong = f"--{name} takes {_takes(option) or 'no value'}, not '{value}'"
                raise UsageError(str(error) if str(error)[:2] == "--" else wrong) from None
            setattr(self, name.replace("-", "_"), parsed)
        self.systems: str = self.systems or "".join(_SYSTEMS)

    def is_on(self, name: str) -> bool:
        # Say whether an option is given and not zero, if there is a name.
        return not name or bool(getattr(self, name))


_MODELS: "dict[str, type[_Model] | None]" = OrderedDict(auto=None)

_add_choice("iono", _MODELS)
_add_choice("tropo", _TROPOSPHERES)
_add_choice("mapping", _MAPPINGS)
_add_range("temperature", -90, 60, "Celsius")
_add_range("humidity", 0, 100, "%")
_add_range("pressure", 200, 1100, "hPa")
_OPTIONS["systems"] = _Option("LETTERS of GECJR", _parse_systems, None)
_add_range("mask", 0, 89, "degrees", 10)
_add_range("antenna-height", -100, 100, "metres")
_add_choice("datum", _DATUMS)


class _Inputs:
    """What the stages of a run share. These are the inputs of a Receiver that has no files."""

    live = True  # the observations can be read only once

    def __init__(self, options: _Options) -> None:
        self.options, self.warnings = options, _Warnings()
        self.seen: set[str] = set()  # the systems in the observations, whether wanted or not
        self.channels: dict[str, int] = {}  # the frequency channels that are known, by satellite
        self.admits: Callable[[str], bool] | None = None  # whether a satellite is worth decoding
        self.measures: set[str] = set()  # what is wanted of "carrier" and "pair"
        for name, model in _MODELS.items():
            if model and (name == options.iono or (options.iono == "auto" and model.merit)):
                self.measures.update(model.measures)

    def orbits(self) -> _Orbits:
        # Return the orbits for one pass over the epochs.
        return _PARTS.orbits(_EphemerisStore(self.channels))

    if not _BOARD:

        def ignore(self, names: "Iterable[str]", reason: str) -> None:
            # Warn of each of some options that was given.
            for name in filter(self.options.given.get, names):
                self.warnings.note(f"--{name} is ignored, since {reason}")

    def findings(self, run: "_Run") -> "Iterable[str]":
        # Say what the inputs had that a run could not use.
        return ()


# ======================================================================================
# The point solution (Eq. 1-8)
#
#     P = ρ + c·δt_receiver - c·δt_satellite + T + I
#
# The range ρ is from where the satellite was when it sent the signal. Linearised about a site, the
# equation has four unknowns, the site's shift and the receiver's clock, which least squares gives.
# ======================================================================================

# The error budget of a pseudorange, as standard deviations.
_CODE_NOISE_M = const(0.3)  # noise and multipath; low satellites have more, by 1 / sin(elevation)
_WEAK_SIGNAL_DB_HZ = const(38)  # at this C/N0, thermal noise matches that
_IONOSPHERE_LEFT = const(0.2)  # the share of Klobuchar's delay that differs between satellites

_CONVERGED_M = const(20)  # a shift this short leaves the directions and delays as they were
_SAME_SITE_M = const(5)  # after a shift this short, the same site serves the next epoch too
_TIDE_S = const(180)  # the ground is taken to be at rest for so long, in which it moves 2 mm

# One epoch as seen from a site near the marker: the lines of sight that passed RAIM, with clock_m
# taken off their residuals; their adjustment with Klobuchar's model; and the excluded rows.
_PointSolution = namedtuple("_PointSolution", "epoch site clock_m satellites adjustment excluded")


class _PointSolver:
    """Solves epochs by iterated least squares, each from the position before it."""

    def __init__(self, orbits: _Orbits, options: _Options) -> None:
        self.orbits, self.options = orbits, options
        self.tide, self.site = _PARTS.tide, _Site([_wide(0)] * 3)
        self.near = False  # the last epoch was solved, near the site

    def solve(self, epoch: _Epoch, adjust: "Callable[[list[Row]], _Adjustment]") -> _PointSolution:
        # Solve an epoch. With no fix before it, the iteration starts at the Earth's centre.
        near, self.near, clock_m = self.near, False, None
        if not near:
            self.move_to([_wide(0)] * 3)
        for _ in range(12):
            site = self.site
            rows, clock_m = self.residuals(epoch, clock_m, near)
            if len(rows) < 4 and self.lacks_orbits(epoch):
                raise _Unsolved("no orbits")
            found = adjust(rows)
            step_m = _length(*found.shift)
            satellites = [los for los, _, _ in found.rows]
            clock_step_m = found.clocks[satellites[0].clock]
            if step_m > 100000000:
                break
            if step_m > _SAME_SITE_M:
                self.move_to(site.moved(found.shift))
            if near and step_m < _CONVERGED_M and abs(clock_step_m) < 1000:
                self.near = True
                excluded = [] if found.rows is rows else [r for r in rows if r not in found.rows]
                return _PointSolution(epoch, site, clock_m, satellites, found, excluded)
            near, clock_m = step_m < 50000, clock_m + clock_step_m
            del found, rows, satellites  # a board needs the room
        raise _Unsolved("no convergence")

    def residuals(
        self, epoch: _Epoch, clock_m: "float | None", near: bool
    ) -> "tuple[list[Row], float]":
        # Return each pseudorange's row of observed minus computed, and the receiver clock used.
        # Until the site is `near` the receiver, there is no horizon and no ionosphere.
        site, antenna, (dry_m, wet_m), rows = self.site, self.antenna_xyz(epoch), self.zenith_m, []
        lowest = math.sin(math.radians(self.options.mask)) if near else -2.0
        values = self.orbits.klobuchar if near else ()
        lat, lon, day_seconds = site.lat_rad, site.lon_rad, float(epoch.seconds % _DAY)
        for name, seen, orbit, pseudorange_m, state in self.signals(epoch):
            range_m, satellite_clock_m, (x, y, z) = _range_to(state, antenna)
            east, north, up = direction = site.local(x, y, z)
            if up < lowest:
                continue
            if not near or up > 1.0:
                up = 1.0
            elevation, band, ionosphere_m = math.asin(up), seen.band, 0.0

            # During the signal's flight, the Earth's rotation carries the antenna to the east.
            flight_s = float(range_m) / 299792458.0
            sagnac_m = -self.eastward_m_s * flight_s * east
            troposphere_m = self.slant(elevation, dry_m, wet_m)
            if values:
                azimuth = math.atan2(east, north)
                delay_m = klobuchar(values, lat, lon, azimuth, elevation, day_seconds)
                ionosphere_m = delay_m * band.scale
            if clock_m is None:  # any satellite's guess will keep the residuals small
                clock_m = pseudorange_m - range_m + satellite_clock_m
            computed_m = range_m + clock_m - satellite_clock_m
            residual_m = float(pseudorange_m - computed_m) - sagnac_m - troposphere_m

            noise = _code_noise(up, seen.cn0_db) * band.noise + band.bias
            los = _LineOfSight(
                name, band.clock, seen, orbit, direction, elevation, residual_m, ionosphere_m, noise
            )
            rows.append(_pseudorange_row(los, ionosphere_m))
        return rows, clock_m or 0.0

    def signals(self, epoch: _Epoch) -> "Iterator[tuple[str, _Observation, _Orbit, float, Vector]]":
        # Yield each satellite, observation, orbit and pseudorange, and the state when it sent.
        orbits, clocks_m = self.orbits.current, self.orbits.clocks_m
        seconds, fraction = epoch.seconds - self.orbits.middle, epoch.fraction
        for name, seen in epoch.observations.items():
            orbit, pseudorange_m = orbits[name], seen.pseudorange_m
            if orbit and (clocks_m is None or name in clocks_m):
                if clocks_m:
                    pseudorange_m += clocks_m[name]
                flight_s = (float(pseudorange_m) + orbit.clock_m) / 299792458.0
                if -3.0 < flight_s < 3.0:
                    state = orbit.state(seconds, fraction - flight_s)
                    yield name, seen, orbit, pseudorange_m, state

    def lacks_orbits(self, epoch: _Epoch) -> bool:
        # Say whether only orbits are lacking, in the systems that have any.
        systems = [signal[0][0] for signal in self.signals(epoch)]
        wanted = [name for name in epoch.observations if name[0] in systems or not systems]
        return len(systems) < 4 <= len(wanted)

    def move_to(self, xyz: "Vector") -> None:
        # Take a new site, and its troposphere: the mapping function and the zenith delays.
        site, options = _Site(xyz), self.options
        typed = options.temperature, options.humidity, options.pressure
        usual = standard_weather(site.lat_rad, site.height_m)
        weather = [value if value is not None else guess for value, guess in zip(typed, usual)]
        model, mapping = _TROPOSPHERES[options.tropo], _MAPPINGS[options.mapping]
        self.slant = mapping(site.lat_rad, site.height_m, weather[0]) if mapping else model.slant
        self.site, self.zenith_m = site, model.zenith(*weather)
        self.eastward_m_s = 7.2921151e-5 * _length(float(xyz[0]), float(xyz[1]))
        self.placed: tuple[int, _Setup | None] = 0, None  # what `antenna` was worked out for

    def antenna_xyz(self, epoch: _Epoch) -> "Vector":
        # Return where the antenna is, in _COUNT_M, if the marker's mean position is the site.
        seconds = epoch.seconds - epoch.seconds % _TIDE_S + _TIDE_S // 2
        if self.placed != (seconds, epoch.setup):
            self.offset_m = _antenna_m(epoch.setup, self.options)
            if self.tide and self.site.height_m > -100000:
                tide_m = self.tide(self.site, seconds)
                self.offset_m = [a + b for a, b in zip(self.offset_m, tide_m)]
            self.placed = seconds, epoch.setup
            self.antenna = list(map(_counted, self.site.moved(self.offset_m)))
        return self.antenna


def _antenna_m(setup: _Setup, options: _Options) -> list[float]:
    # Return how far east, north and up the antenna is from the marker.
    east, north, up = setup.antenna_m or (0.0, 0.0, 0.0)
    return [east, north, up if options.antenna_height is None else options.antenna_height]


def _code_noise(up: float, cn0_db: float) -> float:
    # Return a pseudorange's variance. A C/N0 that cannot be in dB-Hz is ignored.
    factor = 1.0 + 1.0 / (up * up + 0.001)
    if cn0_db and 10 < cn0_db < 60:
        factor += 10 ** ((_WEAK_SIGNAL_DB_HZ - cn0_db) / 5.0)
    return _CODE_NOISE_M * _CODE_NOISE_M * factor


def _pseudorange_row(los: _LineOfSight, ionosphere_m: float) -> "Row":
    # Return a pseudorange's row in the adjustment, given its ionospheric delay.
    left_m = _IONOSPHERE_LEFT * los.klobuchar_m
    variance = los.noise + los.orbit.variance + left_m * left_m
    return los, los.residual_m - ionosphere_m, 1.0 / variance


# ======================================================================================
# RAIM: fault detection and exclusion
#
# A storm or a city street leaves tens of metres in the residuals, and the ranges still give a fix.
# Anything that leaves more has a cause, such as wrong time tags, and never counts as normal.
# ======================================================================================

_FAULTY = const(25)  # variances, or five sigmas: how far a faulty row stands out
_GROSSLY_FAULTY = const(400)  # this far from recent epochs, it is faulty whatever the others show
_MAX_SCATTER_M = const(80)  # of an epoch's pseudoranges about its fix
_GROSS_M = const(200)  # no reflection makes a pseudorange this much too long
_MAX_PDOP = const(30)  # past this, a few metres of error make a fix that spoils a whole mean
_INCONSISTENT = const("inconsistent ranges")


def _w_test(found: _Adjustment, row: "Row") -> float:
    # Return how much chi-square would fall if a row were excluded (Baarda's w, squared).
    los, _, weight = row
    mean, (east, north, up) = found.centroids[los.clock], los.direction
    lever = east - mean.east, north - mean.north, up - mean.up
    leverage = weight * (1 / mean.weight + _dot(lever, _transform(found.cofactor, *lever)))
    return float(weight * _post_fit(found, row) ** 2 / max(1 - leverage, 0.001))


class _FaultExclusion:
    """Least squares with a chi-square test, which excludes faulty rows.

    A row is faulty if it stands out from the others and from recent epochs. A storm makes every
    residual large, which raises `variance` and excludes none, up to a scatter of `ceiling`.
    """

    def __init__(self, ceiling: float) -> None:
        self.ceiling = ceiling
        self.variance = 1.0  # of unit weight, over about the last ten epochs

    def adjust(self, rows: "list[Row]") -> _Adjustment:
        # Adjust the rows, less any that are faulty and can be told from the rest.
        usual = max(self.variance, 1)
        while True:
            found = _adjust(rows)
            if found.freedom < 2 or found.chi_square < _FAULTY * usual:
                return found
            tests = [_w_test(found, row) for row in rows]
            worst = max(tests)
            others = (found.chi_square - worst + 2 * usual) / (found.freedom + 1)
            if worst < min(_FAULTY * max(others, usual), _GROSSLY_FAULTY * usual):
                return found
            rows = list(rows)
            rows.pop(tests.index(worst))

    def accept(self, found: _Adjustment) -> _Adjustment:
        # Learn from an adjustment, and refuse it if it has a fault that cannot be identified.
        if found.freedom:
            usual, variance = max(self.variance, 1), found.chi_square / found.freedom
            if variance > _FAULTY and _scatter(found) > self.ceiling:
                raise _Unsolved(_INCONSISTENT)
            self.variance += (min(variance, 9 * usual) - self.variance) / 10
            if variance > 4 * _FAULTY * usual:
                raise _Unsolved(_INCONSISTENT)
        return found


def _gross_faults(point: _PointSolution) -> int:
    # Return how many of the excluded pseudoranges are wrong beyond any natural cause.
    return len([1 for row in point.excluded if abs(_post_fit(point.adjustment, row)) > _GROSS_M])


def _is_near_ground(site: _Site) -> bool:
    # Say whether a site is between the deepest mine and the highest balloon.
    return -4000 < site.height_m < 100000


def _is_consistent(point: _PointSolution) -> bool:
    # Say whether the pseudoranges agree, and more of them confirm it than are grossly wrong.
    found = point.adjustment
    if point.excluded and _gross_faults(point) > found.freedom:
        return False
    if not found.freedom:
        return _is_near_ground(point.site)
    return found.chi_square < _FAULTY or _scatter(found) < _MAX_SCATTER_M


class _Raim:
    """Gives each epoch's point solution, if it passes the tests of integrity."""

    def __init__(self, orbits: _Orbits, options: _Options) -> None:
        self.solver = _PointSolver(orbits, options)
        self.exclusion = _FaultExclusion(_MAX_SCATTER_M)
        self.consistency = 0.0  # from -1 to 1, by whether recent epochs have been consistent
        self.excluded: dict[str, int] = {}  # from how many epochs, by satellite or whole system

    def solve(self, epoch: _Epoch) -> _PointSolution:
        # Solve an epoch, or raise _Unsolved.
        if epoch.fault:
            raise _Unsolved(epoch.fault)
        self.solver.orbits.advance(epoch.seconds, epoch.fraction, epoch.observations)
        point = self.attempt(epoch)
        try:
            if not (point and _is_consistent(point)):
                self.consistency += (-1 - self.consistency) / 10
                raise _Unsolved(_INCONSISTENT if point else "no convergence")
            self.validate(point)
        except _Unsolved:
            self.solver.near = False
            raise
        return point

    def attempt(self, epoch: _Epoch) -> "_PointSolution | None":
        # Return an epoch's point solution, or None if the iteration diverges.
        try:
            return self.solver.solve(epoch, self.exclusion.adjust)
        except _Unsolved as reason:
            site = self.solver.site  # from a wild one, most satellites are below the horizon
            if str(reason) == "no convergence" or (any(site.xyz) and not _is_near_ground(site)):
                return None
            raise

    def validate(self, point: _PointSolution) -> None:
        # Refuse a solution of weak geometry, or an unconfirmed one among inconsistent epochs.
        found = point.adjustment
        # The weighted cofactor comes free, and shows when the true PDOP is worth computing.
        is_weak = sum(found.cofactor[:3]) * _mean_weight(found) > _MAX_PDOP
        if is_weak and _dilution(found)[0] > _MAX_PDOP:
            raise _Unsolved("weak geometry")
        is_confirmed = found.freedom > 1 + (_gross_faults(point) if point.excluded else 0)
        if self.consistency < 0 and not (is_confirmed and found.chi_square < 100 * _FAULTY):
            raise _Unsolved(_INCONSISTENT)
        self.exclusion.accept(found)
        if found.freedom:
            self.consistency += (1 - self.consistency) / 10
        for los, _, _ in point.excluded:
            _count(self.excluded, los.satellite)

    def doubt_m(self) -> float:
        # Return how far a fault that no single epoch shows may have moved the fixes.
        return 0.0

    def findings(self, unsolved: dict[str, int]) -> "Iterator[str]":
        # Say what was excluded, and what may be wrong with the epochs that were not solved.
        if self.consistency < 0 and (_INCONSISTENT in unsolved or "no convergence" in unsolved):
            yield "the ranges fit no position: their time tags, scale or satellites may be wrong"
        if self.excluded:
            yield "excluded as faulty (epochs): " + _counts(self.excluded)


# ======================================================================================
# Velocity, from the Doppler shifts
# ======================================================================================

_MAX_RATE_SCATTER_M_S = const(20)
_RATE_WEIGHT = const(400)  # a range rate's noise, in m/s, is a twentieth of a pseudorange's in m


def _range_rate(los: _LineOfSight, point: _PointSolution) -> float:
    # Return how fast the pseudorange of a receiver at rest grows, in m/s.
    # The signal left about 75 ms ago; 50 ms more or less would cost 6 mm/s.
    since_middle_s = point.epoch.seconds - los.orbit.middle + point.epoch.fraction - 0.075
    x, y, z, clock_rate = los.orbit.rates(since_middle_s)
    rate_m_s: float = _dot(los.direction, point.site.local(x, y, z)) - clock_rate
    return rate_m_s


class _Velocity:
    """Finds the receiver's velocity, once for each epoch."""

    def __init__(self) -> None:
        self.exclusion = _FaultExclusion(_MAX_RATE_SCATTER_M_S)
        self.sign = 0  # of the range rates: -1 if they are reversed, and 0 until that is known
        self.is_due = True  # it is yet to be found for this epoch

    def rows(self, point: _PointSolution, scale: float = 1.0) -> "list[Row]":
        # Return the range rates' rows, whose shift is the velocity, with scaled variances.
        rows, sign = [], self.sign or self.find_sign(point)
        for los in point.satellites:
            if (rate_m_s := los.observation.rate_m_s) is not None:
                residual = sign * rate_m_s - _range_rate(los, point)
                rows.append((los, residual, _RATE_WEIGHT / (scale * los.noise)))
        return rows

    def find_sign(self, point: _PointSolution) -> int:
        # Compare the range rates with the satellites' own, which are far above any receiver's.
        seen = [los for los in point.satellites if los.observation.rate_m_s is not None]
        if len(seen) > 3:
            rates = [(los.observation.rate_m_s, _range_rate(los, point)) for los in seen]
            right, wrong = [sorted([a - sign * b for a, b in rates]) for sign in (1, -1)]
            right_m_s, wrong_m_s = right[-2] - right[1], wrong[-2] - wrong[1]  # their spreads
            self.sign = 1 if 2 * right_m_s < wrong_m_s else -1 if 2 * wrong_m_s < right_m_s else 0
        return self.sign or 1

    def at(self, point: _PointSolution) -> "_Estimate | None":
        # Return the velocity east, north and up in m/s, if enough range rates agree.
        if self.is_due:
            self.is_due, self.found = False, None
            try:
                if rows := self.rows(point):
                    found = self.exclusion.accept(self.exclusion.adjust(rows))
                    self.found, self.is_checked = _estimate(found), found.freedom > 0
            except _Unsolved:
                pass
        return self.found


# ======================================================================================
# Ionosphere models
# ======================================================================================


class _Model:
    """A way to deal with the ionosphere, which makes fixes of point solutions. This ignores it."""

    name = "none"
    fit: "str | None" = None  # how it was fitted, for the result
    merit = 0.0  # --iono auto takes the highest that the inputs allow, and never one of 0
    rank = 0  # its place in --compare, after the thesis's models
    measures: "Sequence[str]" = ()  # what it reads of "carrier" and "pair"
    fits_windows = False  # its fixes depend on --window
    leaves = 1.1  # the share of the usual delay that stays in its fixes
    radius_variances = 6.0  # a mean of its fixes has a squared 95% radius of so many variances
    velocity: "Vector | None" = None  # at the last fix, if the model has found that itself

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        # Say what the model needs and the inputs do not have, or return "".
        return ""

    def __init__(self, front: "_FrontEnd") -> None:
        self.front = front

    def delay_m(self, point: _PointSolution, los: _LineOfSight) -> float:
        # Return the ionosphere's slant delay on a line of sight, at its own frequency.
        return 0.0

    def fix(self, point: _PointSolution) -> _Adjustment:
        # Return an epoch's fix, or raise _Unsolved.
        return _adjust([_pseudorange_row(s, self.delay_m(point, s)) for s in point.satellites])

    def used(self) -> str:
        # Return the name of the model that was really used, a lesser one if input was lacking.
        return self.name

    def findings(self) -> "Iterable[str]":
        # Say what the model lacked.
        return ()


class _Broadcast(_Model):
    """Klobuchar's model, with which every point solution is made."""

    name = "klobuchar"
    merit = 1.0
    leaves = 0.2
    has_values = False

    def delay_m(self, point: _PointSolution, los: _LineOfSight) -> float:
        return float(los.klobuchar_m)

    def fix(self, point: _PointSolution) -> _Adjustment:
        self.leaves = _Model.leaves
        if point.satellites[0].klobuchar_m:
            self.has_values, self.leaves = True, _Broadcast.leaves
        found: _Adjustment = point.adjustment
        return found

    def used(self) -> str:
        return self.name if self.has_values else _Model.name

    def findings(self) -> "Iterable[str]":
        if not self.has_values:
            yield "there are no Klobuchar values: give a navigation file"


_MODELS["none"], _MODELS["klobuchar"] = _Model, _Broadcast


# ======================================================================================
# The receiver
#
# Receiver is the public face of a _Run, which applies a model to a _FrontEnd's point solutions.
# ======================================================================================

# One epoch's position. time is GPS time as ISO text, and utc is UTC as (seconds since
# 1980-01-06, fraction). lat and lon are in degrees; the ellipsoidal height and the receiver's
# clock in metres. sigma (m) and velocity (m/s, or None) are east, north and up. orthometric is
# the height above sea level, and details has each satellite's terms; both are None unless asked.
Fix = namedtuple(
    "Fix",
    "time x y z lat lon height clock satellites pdop hdop xyz sigma velocity utc orthometric "
    "details",
)

if False:
    Message = _Epoch | _Ephemeris | _Klobuchar
    Solved = tuple[_PointSolution, _Adjustment]  # an epoch's point solution, and its fix

    class Stage(Protocol):
        """Amends or selects epochs, if its `option` is given. Those of lower `rank` act first."""

        option: str
        rank: int

        def __init__(self, front: "_FrontEnd") -> None: ...
        def pick(self, epoch: _Epoch) -> _Epoch | None: ...


_AMENDS = const(0)  # the rank of a stage that corrects every epoch, even Receiver.fix's


class _FrontEnd:
    """Turns a run's epochs into point solutions, which are the same for every model."""

    def __init__(self, inputs: _Inputs) -> None:
        self.inputs, self.orbits, self.setup = inputs, inputs.orbits(), _Setup(())
        self.start_session()
        self.stages = [kind(self) for kind in _PARTS.stages if inputs.options.is_on(kind.option)]
        self.stages.sort(key=lambda stage: stage.rank)

    def start_session(self) -> None:
        # Forget what has been learnt of a receiver.
        self.raim, self.velocity = _PARTS.raim(self.orbits, self.inputs.options), _Velocity()

    def pick(self, epoch: _Epoch, last_rank: int = 9) -> "_Epoch | None":
        # Put an epoch through the stages, and return it if it is to be used.
        picked: _Epoch | None = epoch
        for stage in self.stages:
            if picked and stage.rank <= last_rank:
                picked = stage.pick(picked)
        return picked

    def solve(self, epoch: _Epoch) -> "_PointSolution | str":
        # Return an epoch's point solution, or the reason why it has none.
        if epoch.setup.session != self.setup.session:
            self.start_session()
        elif epoch.setup.visit != self.setup.visit:
            self.raim.solver.near = False
        self.setup, self.velocity.is_due = epoch.setup, True
        try:
            return self.raim.solve(epoch)
        except _Unsolved as reason:
            return str(reason)


class _Run:
    """One ionosphere model's fixes, and the count of the epochs that had none."""

    def __init__(self, front: _FrontEnd) -> None:
        self.front, self.inputs, self.pacing = front, front.inputs, _Pacing(_STEADY_BYTES)
        self.setup: _Setup | None = None  # of the last epoch
        self.used: set[str] = set()  # the clocks in the fixes
        self.unsolved: dict[str, int] = {}  # by reason
        self.reason = self.awaited = ""  # of the last of those; what a stream has yet to send
        self.site: _Site | None = None  # of the last fix

    def take(self, message: "Message", last_rank: int = 9) -> "Solved | None":
        # Take an epoch or a navigation message. Return an epoch's fix, if it has one.
        self.pacing.count_message()
        if not isinstance(message, _Epoch):
            self.front.orbits.add(message)
        elif epoch := self.front.pick(message, last_rank):
            self.set_up(epoch.setup)
            return self.estimate(epoch, self.front.solve(epoch))
        return None

    def set_up(self, setup: _Setup) -> None:
        # Prepare for an epoch. Each session has a model of its own.
        if not self.setup or setup.session != self.setup.session:
            self.model, self.site = self.new_model(setup), None
        self.setup = setup

    def new_model(self, setup: _Setup) -> _Model:
        # Return the model that --iono names, or the best one that the inputs allow.
        able = [kind for kind in _MODELS.values() if kind and not kind.lack(self.inputs, setup)]
        kind = _MODELS[self.inputs.options.iono] or max(able, key=lambda model: model.merit)
        if kind not in able and not self.setup:
            raise Error(f"--iono {kind.name} {kind.lack(self.inputs, setup)}")
        return kind(self.front)

    def estimate(self, epoch: _Epoch, point: "_PointSolution | str") -> "Solved | None":
        # Apply the ionosphere model to an epoch's point solution, or count why there is none.
        try:
            if isinstance(point, str):
                raise _Unsolved(point)
            found, self.site = self.model.fix(point), point.site
        except _Unsolved as reason:
            self.reason = str(reason)
            _count(self.unsolved, self.reason)
            return None
        self.used.update(found.clocks)
        return point, found

    def fix(self, point: _PointSolution, found: _Adjustment) -> Fix:
        # Return an adjustment in the form that users get.
        options, seconds, fraction = self.inputs.options, point.epoch.seconds, point.epoch.fraction
        wgs84, velocity = point.site.moved(found.shift), self.model.velocity
        if not velocity and (rates := self.front.velocity.at(point)):
            velocity = rates.shift
        x, y, z = xyz = _in_datum(wgs84, options.datum, seconds)
        lat, lon, height_m = to_geodetic(xyz, options.datum)
        clock = min(sorted(found.clocks), key=lambda name: "GECJR".find(name[0]))
        pdop, hdop = _dilution(found)
        return Fix(
            _iso(seconds, fraction), x, y, z, lat, lon, height_m,
            point.clock_m + found.clocks[clock], len(found.rows), pdop, hdop, xyz, _sigmas(found),
            velocity, (seconds - max(_leap_seconds(seconds), point.epoch.leap_s), fraction),
            options.geoid and options.geoid.orthometric_m(wgs84),
            _PARTS.details(self, point, found) if options.details and _PARTS.details else None,
        )  # fmt: skip

    def findings(self) -> "Iterator[str]":
        # Say what was wrong with the measurements.
        if unsolved := self.unsolved_here():
            yield "epochs not solved: " + _counts(unsolved)
        yield from self.front.raim.findings(unsolved)
        if self.front.velocity.sign < 0:
            yield "the Doppler shifts contradict the pseudoranges, so their sign is reversed"
        if self.site:
            yield from self.model.findings()

    def warnings(self) -> list[str]:
        # Return the warnings so far.
        found = self.inputs.warnings.lines() + ([self.awaited] if self.awaited else [])
        return found + list(self.findings()) + list(self.inputs.findings(self))

    def unsolved_here(self) -> dict[str, int]:
        # Return the counts of the current session's unsolved epochs.
        return self.unsolved

    def solution(self) -> "Any":
        # Return the Solution so far. That takes a part.
        raise UsageError(_missing_part("solution"))

    pop_marks = solution


class _Seams:
    """Where parts join the kernel. What a copy has no part for stays None."""

    def __init__(self) -> None:
        self.stages: list[type[Stage]] = []
        self.run: type[_Run] = _Run
        self.orbits: type[_Orbits] = _Orbits
        self.raim: type[_Raim] = _Raim
        self.tide: Callable[[_Site, int], Vector] | None = None  # east, north and up at a time
        self.files: Callable[[_Options, Sequence[object]], _Inputs] | None = None
        self.feed: Callable[[_Run], Callable[[bytes, bool], list[Fix]]] | None = None
        self.details: Callable[[_Run, _PointSolution, _Adjustment], object] | None = None
        self.states: Callable[[_Orbits], Callable[[str, int, float], list[float]]] | None = None
        self.main: Callable[[], int] | None = None


_PARTS = _Seams()


def _parse_gps_time(given: "str | Sequence[float]") -> "Time":
    # Parse a time that is ISO text or (week, seconds of the week).
    try:
        if isinstance(given, str):
            return _parse_typed_time(given)
        seconds, fraction = _whole_seconds(_number(given[1]))
        return seconds + int(given[0]) * _WEEK, fraction
    except _BAD_VALUE:
        raise UsageError("give a time as ISO text or as (week, seconds)") from None


def _parse_satellite(given: str) -> str:
    # Parse a satellite's name, in which the number may have one digit.
    return _satellite(("%s%2s" % (given[0], given[1:])).encode())


class Receiver:
    """Turns measurements into fixes. It opens nothing but its sources, and never waits.

    The sources, if any, are navigation or SP3 files. The keywords are the command's options.
    """

    def __init__(self, *sources: object, **options: object) -> None:
        given, opener = (
            _Options(options),
            _needed(_PARTS.files, "files") if sources else _PARTS.files,
        )
        inputs = opener(given, sources) if opener else _Inputs(given)
        self._run = _PARTS.run(_FrontEnd(inputs))
        self._feed: Callable[[bytes, bool], list[Fix]] | None = None
        self._states: Callable[[str, int, float], list[float]] | None = None
        if not _BOARD:
            inputs.ignore(["format"], "only the command writes")

    def feed(self, data: bytes, behind: bool = False) -> list[Fix]:
        """Take any bytes of a UBX or RTCM 3 stream, and return the fixes that they complete.

        A caller that is `behind` with its input has the epochs in these bytes skipped cheaply.
        """
        self._feed = self._feed or _needed(_PARTS.feed, "feed")(self._run)
        return self._feed(data, behind)

    def fix(
        self, gps_time: "str | Sequence[float]", pseudoranges: "Fields",
        carriers: "Fields | None" = None, dopplers: "Fields | None" = None,
        cn0: "Fields | None" = None, slipped: "Iterable[str]" = (),
    ) -> Fix:  # fmt: skip
        """Return the antenna's fix from one epoch of the first frequency, or raise Error.

        The measurements are by satellite, as {"G05": 21234567.891}, in metres, cycles, Hz and
        dB-Hz. `slipped` names those that lost lock. Where floats are short, give numbers as text.
        """
        run, inputs, observations = self._run, self._run.inputs, {}
        try:
            lost = slipped if isinstance(slipped, str) else list(map(_parse_satellite, slipped))
            for key in pseudoranges:
                name, range_m = _parse_satellite(key), _number(pseudoranges[key])
                cycles, hz, db = [
                    _number((d or {}).get(key) or 0) for d in (carriers, dopplers, cn0)
                ]
                inputs.seen.add(letter := name[0])
                if range_m and letter in inputs.options.systems:
                    band = _band(letter, _SYSTEMS[letter].signals[0], inputs.channels.get(name, 0))
                    seen = _observation(band, range_m, cycles, hz, float(db), name in lost, 0)
                    observations[name] = seen
        except _BAD_VALUE:
            raise UsageError('give measurements as {"G05": 2.1e7}') from None
        if not run.setup:
            run.front.raim.solver.tide = None  # the fix is where the antenna is at that moment
            if not _BOARD:
                inputs.ignore(["start", "end", "interval"], "Receiver.fix solves each epoch")
        setup = run.setup or _Setup(["carrier" if carriers else "", "doppler" if dopplers else ""])
        epoch = _Epoch(*_parse_gps_time(gps_time) + (observations, setup, "", 0, 0))
        with run.pacing:
            if solved := run.take(epoch, _AMENDS):
                return run.fix(*solved)
        if not _BOARD and run.front.raim.consistency < 0:
            for advice in run.front.raim.findings({run.reason: 1}):
                raise Error(f"{run.reason}: {advice}")
        raise Error(run.reason)

    def add_ephemeris(self, satellite: str, toc: "str | Sequence[float]", fields: "Fields") -> None:
        """Add a broadcast ephemeris, given its toc and its numbers by name, in RINEX's units."""
        try:
            name = _parse_satellite(satellite)
            system = _SYSTEMS[name[0]]
            if not _BOARD and (unknown := set(fields) - set(system.fields.split())):
                raise UsageError(f"there is no field {min(unknown)}; there are {system.fields}")
            if 0.22 < float(fields.get("i0", 0)) < 0.4:  # all are under 10° or from 40° to 70°
                raise UsageError(f"{name}'s angles seem to be in semicircles: give radians")
            values = [_number(fields.get(field, 0)) for field in system.fields.split()]
            self._run.front.orbits.add(system.ephemeris(name, _parse_gps_time(toc)[0], values), 24)
        except _BAD_VALUE:
            raise UsageError(f"this is no orbit of {satellite}") from None

    def add_klobuchar(self, values: "Vector") -> None:
        """Add the four alphas and four betas of GPS's ionosphere model."""
        try:
            message = _Klobuchar(0, _klobuchar_values(list(map(_number, values))))
        except _BAD_VALUE:
            raise UsageError("give four alphas and four betas") from None
        self._run.front.orbits.add(message, 1)

    def satellite_state(self, satellite: str, gps_time: "str | Sequence[float]") -> list[float]:
        """Return a satellite's X, Y, Z and clock, in metres, in the Earth-fixed frame of a time."""
        self._states = self._states or _needed(_PARTS.states, "details")(self._run.front.orbits)
        return self._states(satellite, *_parse_gps_time(gps_time))

    def solution(self) -> "Any":
        """Return the Solution so far, or raise Error. Asking changes nothing that follows."""
        return self._run.solution()

    def pop_marks(self) -> "list[Fields]":
        """Return the occupations that have ended, and forget them, so that memory stays bounded."""
        return list(self._run.pop_marks())

    @property
    def warnings(self) -> list[str]:
        """The warnings so far, which also count the epochs that had no fix."""
        return self._run.warnings()


# ======================================================================================
# Part datums: Brazil's datums, SAD69 and SIRGAS2000
# ======================================================================================

_SIRGAS_EPOCH = const(2000.4)
_SAD69_REDEFINED = const(2005.15)  # by IBGE's resolution of 25 February 2005


def _to_sirgas2000(xyz: "Vector", year: float) -> list[float]:
    # Undo the South American plate's rotation since the epoch at which SIRGAS2000 is frozen.
    x, y, z = xyz
    turn = (year - _SIRGAS_EPOCH) * 4.8481368e-12  # radians for each microarcsecond a year
    wx, wy, wz = 270 * turn, 301 * turn, 140 * turn
    return [x + (z * wy - y * wz), y + (x * wz - z * wx), z + (y * wx - x * wy)]


def _to_sad69(xyz: "Vector", year: float) -> list[float]:
    # Shift by the thesis's parameters, or by today's from SIRGAS2000 (EPSG:15485).
    if year < _SAD69_REDEFINED:
        shift_m = 66.87, -4.37, 38.52
    else:
        xyz, shift_m = _to_sirgas2000(xyz, year), (67.35, -3.88, 38.22)
    return [axis + shift for axis, shift in zip(xyz, shift_m)]


def _off_the_plate(lat_deg: float, lon_deg: float) -> str:
    # Warn of a place outside the plate's rigid part, which leaves out the Andes.
    west_deg = -67 if lat_deg < -12 else -74
    if -56 < lat_deg < 9 and west_deg < lon_deg < -14:
        return ""
    return "the datum is for the South American plate; this point is off it"


_DATUMS["sad69"] = _Datum("SAD69", 6378160, _wide("298.25"), _to_sad69, _off_the_plate)
_DATUMS["sirgas2000"] = _Datum(
    "SIRGAS2000", 6378137, _wide("298.257222101"), _to_sirgas2000, _off_the_plate
)


# ======================================================================================
# Part tropospheres: Saastamoinen's troposphere and Herring's mapping
# ======================================================================================


def saastamoinen(temperature_c: float, humidity_pct: float, pressure_hpa: float) -> "Vector":
    """Return Saastamoinen's dry and wet zenith delays in metres (Eq. 53)."""
    wet_hpa = (1255 / (temperature_c + 273.15) + 0.05) * _vapour_hpa(temperature_c, humidity_pct)
    return 0.002277 * pressure_hpa, 0.002277 * wet_hpa


def saastamoinen_slant(elevation_rad: float, dry_m: float, wet_m: float) -> float:
    """Map zenith delays to an elevation as Saastamoinen does (Eq. 53).

    The formula peaks near 3° and then turns negative, so below its peak it keeps that value.
    """
    zenith_m = dry_m + wet_m
    peak_sin = min(1.0, math.sqrt(3 * 0.002277 / (zenith_m + 0.002277)))
    sin = max(math.sin(elevation_rad), peak_sin)
    return (zenith_m - 0.002277 * (1 / (sin * sin) - 1)) / sin


# For Marini's a, b and c, dry and then wet, in thousandths: a constant, and the terms in
# cos(latitude), height in km and temperature above 283 K (Herring, 1992).
_HERRING = (
    (1.2320, 0.0139, -0.0209, 0.00215),
    (3.1612, -0.1600, -0.0331, 0.00206),
    (71.244, -4.293, -0.149, -0.0021),
    (0.583, -0.011, -0.052, 0.0014),
    (1.402, -0.102, -0.101, 0.0020),
    (45.85, -1.91, -1.29, 0.015),
)


def herring(lat_rad: float, height_m: float, temperature_c: float) -> "Callable[..., float]":
    """Return Herring's mapping for a place, to be called like hopfield_slant (Eq. 55-62)."""
    place = math.cos(lat_rad), _clip(height_m / 1000, -1, 8), temperature_c - 9.85
    terms = [(row[0] + _dot(row[1:], place)) / 1000 for row in _HERRING]

    def delay_m(elevation_rad: float, dry_m: float, wet_m: float) -> float:
        sin, total_m = math.sin(elevation_rad), 0.0
        for zenith_m, (a, b, c) in (dry_m, terms[:3]), (wet_m, terms[3:]):
            total_m += zenith_m * (1 + a / (1 + b / (1 + c))) / (sin + a / (sin + b / (sin + c)))
        return total_m

    return delay_m


_TROPOSPHERES["saastamoinen"] = _Troposphere(saastamoinen, saastamoinen_slant)
_MAPPINGS["herring"] = herring


# ======================================================================================
# Part tides: the solid Earth's tides, which move a mark by up to 0.3 m
# ======================================================================================

_LOVE, _SHIDA = 0.6078, 0.0847  # how far the ground follows the tidal potential, up and sideways


def _sun_and_moon(days: float) -> "list[tuple[float, float, float, float]]":
    # Return each one's mass in Earths, distance in Earth radii, ecliptic longitude and latitude.
    # Days count from J2000. These are the largest terms of the series in Montenbruck and Gill,
    # Satellite Orbits, 3.3.2. They are good to a quarter of a degree, which is 2 mm of tide.
    sin, cos = math.sin, math.cos
    anomaly = 6.24006 + 0.01720197 * days
    sun = 4.89506 + 0.01720279 * days + 0.03342 * sin(anomaly)
    m = 2.35556 + 0.22802714 * days  # the Moon's mean anomaly,
    d = 5.19847 + 0.21276871 * days  # its mean distance from the Sun,
    f = 1.62791 + 0.23089572 * days  # and from its ascending node
    ahead = 0.10976 * sin(m) + 0.02224 * sin(2 * d - m) + 0.01149 * sin(2 * d)
    ahead += 0.00373 * sin(2 * m) - 0.00323 * sin(anomaly)
    radii = 60.363 - 3.278 * cos(m) - 0.580 * cos(2 * d - m) - 0.463 * cos(2 * d)
    radii -= 0.089 * cos(2 * m)
    return [
        (332946, 23455 * (1 - 0.0167 * cos(anomaly)), sun, 0),
        (0.0123, radii, 3.81034 + 0.22997150 * days + ahead, 0.0898 * sin(f + ahead)),
    ]


def _tide_m(site: _Site, seconds: int) -> "Triple":
    # Return how far the ground has moved east, north and up (IERS Conventions 2010, Eq. 7.5).
    # This is the second degree. What is left out reaches 2 cm.
    whole, part = divmod(seconds - _leap_seconds(seconds), _DAY)
    days = whole - 7300.5 + part / _DAY
    sidereal_rad = 1.75337 + 0.01720279 * days + 2 * math.pi * part / _DAY
    east = north = up = 0.0
    for mass, radii, lon, lat in _sun_and_moon(days):
        x, y, z = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
        y, z = 0.91748 * y - 0.39778 * z, 0.39778 * y + 0.91748 * z  # the ecliptic's tilt
        sin, cos = math.sin(sidereal_rad), math.cos(sidereal_rad)
        e, n, u = site.local(cos * x + sin * y, cos * y - sin * x, z)
        size_m = 6378137 * mass / radii**3
        east += size_m * 3 * _SHIDA * u * e
        north += size_m * 3 * _SHIDA * u * n
        up += size_m * _LOVE * (1.5 * u * u - 0.5)
    return east, north, up


_PARTS.tide = _tide_m


# ======================================================================================
# Part glonass: GLONASS, whose orbits are integrated and whose frequencies differ
# ======================================================================================

_GLONASS_STEP_S = const(90)  # Runge-Kutta integration then errs by 1 cm in 45 minutes
_PZ90_REALIGNED = const(874368000)  # until 2007-09-21, GLONASS's frame was 10 m from WGS 84


def _glonass_acceleration(position: "Vector", velocity: "Vector", lunisolar: "Vector") -> "Triple":
    # Return a satellite's acceleration in the rotating frame (GLONASS ICD 5.1, A.3.1.2).
    (x, y, z), (vx, vy, _) = position, velocity
    r2, spin = x * x + y * y + z * z, 7.292115e-5
    central = -3.986004418e14 / (r2 * math.sqrt(r2))
    bulge = central * 1.5 * 1082625.75e-9 * 6378136.0**2 / r2  # J2, and the equator's radius
    gravity = central + bulge * (1 - 5 * z * z / r2)
    return (
        (gravity + spin * spin) * x + 2 * spin * vy + lunisolar[0],
        (gravity + spin * spin) * y - 2 * spin * vx + lunisolar[1],
        (gravity + 2 * bulge) * z + lunisolar[2],
    )


def _glonass_step(
    position: "Vector", velocity: "Vector", lunisolar: "Vector", step_s: int
) -> "tuple[Vector, Vector]":
    # Return the position and the velocity after one fourth-order Runge-Kutta step.
    # Only those have extended precision. Plain floats elsewhere cost millimetres and save time.
    start, speed = list(map(float, position)), list(map(float, velocity))
    trial, slopes = speed, [_glonass_acceleration(start, speed, lunisolar)]
    for part_s in step_s / 2, step_s / 2, step_s:
        ahead = [x + part_s * v for x, v in zip(start, trial)]
        trial = [v + part_s * a for v, a in zip(speed, slopes[-1])]
        slopes.append(_glonass_acceleration(ahead, trial, lunisolar))
    sixth_s, axes = step_s / 6, list(zip(position, velocity, *slopes))
    return (
        [x + (v + sixth_s * (a + b + c)) * step_s for x, v, a, b, c, _ in axes],
        [v + sixth_s * (a + 2 * (b + c) + d) for _, v, a, b, c, d in axes],
    )


class _Glonass(_System):
    """GLONASS (ICD 5.1). An ephemeris is the satellite's state at one time in each half hour."""

    time_scale = "GLO"
    signals = (_Signal("C1C C1P CA C1 P1", 1602000000, 562500, 0, ""),)
    fields = "af0 af1 sent x vx ax health y vy ay channel z vz az age"
    code_noise = 4.0  # its chips are twice as long
    before_s = after_s = 2700
    uploads = False
    is_rough = True

    def ephemeris(self, satellite: str, seconds: int, fields: "Vector") -> _Ephemeris:
        clock_s, drift = fields[:2]
        position, velocity, lunisolar = [[km * 1000 for km in fields[i:15:4]] for i in (3, 4, 5)]
        channel = (int(float(fields[10])) + 128) % 256 - 128  # some write it as an unsigned byte
        radius_m, speed_m_s, pull = [
            _length(*map(float, v)) for v in (position, velocity, lunisolar)
        ]
        is_orbit = 24e6 < radius_m < 27e6 and 2000 < speed_m_s < 5000 and pull < 1e-4
        if not (is_orbit and abs(clock_s) < 0.01 and abs(drift) < 1e-8 and -7 <= channel <= 13):
            raise ValueError
        # The clock is the first code's. The second code's lag is 0.999999999999e9 if unknown.
        lag_s = float(fields[16]) if len(fields) > 16 and abs(fields[16]) < 1e-6 else 0
        toe = _to_gps_time(seconds, self.time_scale)
        elements = _pack(position + velocity + lunisolar + [clock_s, drift])
        has_fault = fields[6] or (len(fields) > 18 and 3 < float(fields[18]) < 8)  # Bn, or ln
        return _Ephemeris(
            satellite, toe, toe, 0, not has_fault, False, 0, 0, (0, lag_s), channel, 0, elements
        )

    def states(self, ephemeris: _Ephemeris, times: "Sequence[int]") -> "list[Vector]":
        # Integrate from the toe to each time in turn. The clock already includes relativity.
        position: Vector = _unpack(ephemeris.elements, 0, 3)
        velocity: Vector = _unpack(ephemeris.elements, 3, 3)
        lunisolar = list(map(float, _unpack(ephemeris.elements, 6, 3)))
        clock_s, drift = _unpack(ephemeris.elements, 9, 2)
        age_s = 0
        states: list[Vector] = []
        for seconds in times:
            while step_s := int(
                _clip(seconds - ephemeris.toe - age_s, -_GLONASS_STEP_S, _GLONASS_STEP_S)
            ):
                position, velocity = _glonass_step(position, velocity, lunisolar, step_s)
                age_s += step_s
            states.append(list(position) + [(clock_s + drift * age_s) * _LIGHT_M_S])
        return states

    def error(self, accuracy_m: float, age_s: int, seconds: int) -> tuple[float, float]:
        # Its clocks are poorer than GPS's, and its codes' delays differ by channel.
        # Both figures are set high, so that it helps a weak solution and cannot spoil a good one.
        sigma_m = 5.0 if seconds > _PZ90_REALIGNED else 20.0
        return sigma_m**2 + (age_s / 900) ** 2, 0.03**2


_SYSTEMS["R"] = _Glonass()


# ======================================================================================
# Part interval: --interval, which uses one epoch in so many seconds
# ======================================================================================


class _Thinning:
    """A stage that picks the first epoch of each interval, and keeps the others' cycle slips."""

    option, rank = "interval", 2

    def __init__(self, front: _FrontEnd) -> None:
        self.interval_ms = round(front.inputs.options.interval * 1000)
        self.midnight, self.slot = 0, -1
        self.slipped: set[str] = set()  # the satellites that lost lock since the last pick...
        self.pair_slipped: set[str] = set()  # ...on the first frequency, and on the second

    def pick(self, epoch: _Epoch) -> "_Epoch | None":
        # Return an epoch if it is to be used.
        self.midnight = self.midnight or epoch.seconds - epoch.seconds % _DAY
        # A receiver's epochs may fall a few milliseconds before the second.
        now_ms = (epoch.seconds - self.midnight) * 1000 + int(epoch.fraction * 1000) + 5
        last, self.slot, observations = self.slot, now_ms // self.interval_ms, epoch.observations
        for name, seen in observations.items():
            if seen.slipped:
                self.slipped.add(name)
            if seen.pair and seen.pair.slipped:
                self.pair_slipped.add(name)
        if self.slot == last:
            return None
        for name in (self.slipped | self.pair_slipped) & set(observations):
            seen = observations[name]
            pair = seen.pair and _Pair(*seen.pair[:-1] + (name in self.pair_slipped,))
            flags = name in self.slipped, seen.half_cycle
            observations[name] = _Observation(*seen[:-3] + flags + (pair,))
        self.slipped, self.pair_slipped = set(), set()
        return epoch


_PARTS.stages.append(_Thinning)
_add_range("interval", 0.01, 86400, "s")


# ======================================================================================
# Part lookahead: fits a board's next orbits early, which avoids a long pause every 15 minutes
# ======================================================================================

if _BOARD and not _UNCUT:

    class _Lookahead(_Orbits):
        """Fits two satellites' next orbits in each of the last epochs before they are needed."""

        def __init__(self, store: _EphemerisStore) -> None:
            super().__init__(store)
            self.last_s = 0  # the time of the last epoch
            self.following: dict[str, _Orbit | None] = {}

        def add(self, message: "_Ephemeris | _Klobuchar", most: int = _CANDIDATES) -> None:
            super().add(message, most)
            if isinstance(message, _Ephemeris):
                self.following.pop(message.satellite, None)

        def advance(self, seconds: int, fraction: float, names: "Iterable[str]") -> None:
            left_s = self.middle + _ORBIT_S // 2 - seconds
            step_s, self.last_s = max(seconds - self.last_s, 1), seconds
            due = [name for name in names if self.current.get(name) and name not in self.following]
            if 0 < 2 * left_s <= (len(due) + 2) * step_s:
                self.fit_following(due[:2])
            elif self.following and -_ORBIT_S < 2 * left_s <= 0:
                self.fit_following(due)
                self.middle += _ORBIT_S
                self.current, self.following = self.following, {}
                self.klobuchar = self.store.klobuchar(self.middle)
            elif not 0 < left_s <= _ORBIT_S:
                self.following = {}
            super().advance(seconds, fraction, names)

        def fit_following(self, names: list[str]) -> None:
            # Fit the orbits that follow some satellites' current ones.
            later = _Orbits(self.store)
            later.middle, later.current = self.middle, dict(self.current)
            later.advance(self.middle + _ORBIT_S, 0, names)
            self.following.update(later.current)

    _PARTS.orbits = _Lookahead


# ======================================================================================
# Part roster: --max-satellites, which bounds a board's heap and time whatever the sky holds
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["roster"] = "--max-satellites"
else:
    _RESERVES = const(3)  # so many more are decoded, to have their ephemerides when one is needed
    _AT_ONCE = const(6)  # in an epoch, so many satellites are looked at, and so many taken into use
    _LOOK_AGAIN_S = const(240)  # a satellite's direction changes by 2° in this time
    _ABSENCE_S = const(30)  # one that is of no use for longer gives up its place...
    _PATIENCE_S = const(90)  # ...and after this long unused, it makes way for another reserve

    _Sight = namedtuple("_Sight", "clock direction")  # stands for a line of sight in a row

    class _Roster:
        """A stage that keeps some satellites while they are good, and fills gaps in their sky."""

        option, rank = "max_satellites", 3

        def __init__(self, front: _FrontEnd) -> None:
            self.front, self.most, self.now = front, int(front.inputs.options.max_satellites), 0
            self.chosen: list[str] = []
            self.followed: dict[str, int] = {}  # those and the reserves: when each was last used
            self.resting: dict[str, int] = {}  # since when some others are ignored
            self.looked_s: dict[str, int] = {}  # when each one's direction was found
            self.directions: dict[str, Vector] = {}  # of those with orbits, above the mask
            self.admitted = ""  # the systems of those that have been, since the last epoch
            self.swapped_s = 0  # when the reserves were last compared with the chosen
            if not front.inputs.admits:
                front.inputs.admits = self.admits

        def admits(self, name: str) -> bool:
            # Say whether a satellite is followed. It is, from now on, if there is room.
            # A stream lists one system after another, so each has only a few admitted in an epoch.
            has_room = (
                len(self.followed) < self.most + _RESERVES and self.admitted.count(name[0]) < 4
            )
            if has_room and name not in self.followed and name not in self.resting:
                self.followed[name], self.admitted = self.now, self.admitted + name[0]
            return name in self.followed

        def pick(self, epoch: _Epoch) -> _Epoch:
            # Return an epoch with only the chosen satellites.
            now = self.now = epoch.seconds
            seen, looked = [name for name in sorted(epoch.observations) if self.admits(name)], 0
            for name in seen:
                if looked < _AT_ONCE and abs(now - self.looked_s.get(name, 0)) > _LOOK_AGAIN_S:
                    looked += self.look_at(name)
            good, self.admitted = [name for name in seen if name in self.directions], ""
            self.review(good)
            if min(looked, len(self.chosen)) < _AT_ONCE or not self.front.raim.solver.near:
                self.choose([n for n in good if n in self.followed and n not in self.chosen], epoch)
            kept = self.chosen if len(self.chosen) > 3 else seen[: self.most]
            for name in set(epoch.observations) - set(kept):
                del epoch.observations[name]
            return epoch

        def look_at(self, name: str) -> bool:
            # Find a satellite's direction, if it is usable. Say whether that took any work.
            store, solver, now = self.front.orbits.store, self.front.raim.solver, self.now
            if _BOARD:
                del store.held.get(name, [])[:-1]
            ephemeris = store.choose(name, next(store.candidates([name], now)), now)
            self.directions.pop(name, None)
            if not (ephemeris and ephemeris.healthy):
                return False
            if not _is_near_ground(solver.site):  # any direction will do until there is a position
                self.directions[name] = 0, 0, 1
                return False
            east, north, up = solver.site.offset(_SYSTEMS[name[0]].states(ephemeris, [now])[0])
            self.looked_s[name], range_m = now, _length(east, north, up)
            if up > range_m * math.sin(math.radians(min(solver.options.mask + 2, 90))):
                self.directions[name] = array("f", (east / range_m, north / range_m, up / range_m))
            return True

        def review(self, good: list[str]) -> None:
            # Dismiss the satellites that have been of no use for too long.
            now, is_full = self.now, len(self.followed) >= self.most + _RESERVES
            rest_s = _PATIENCE_S * (5 if len(self.followed) > self.most else 1)
            self.resting = {n: s for n, s in self.resting.items() if abs(now - s) < rest_s}
            for name in list(self.followed):
                if not self.followed[name] or (name in good and name in self.chosen):
                    self.followed[name] = now
                idle_s = abs(now - self.followed[name])
                if idle_s > _ABSENCE_S and name in self.chosen:
                    self.chosen.remove(name)
                is_low = name in self.looked_s and name not in self.directions
                if is_full and (idle_s > _PATIENCE_S or (is_low and name not in self.chosen)):
                    self.resting[name] = now
                    for table in self.followed, self.looked_s, self.directions:
                        table.pop(name, None)
                    if _BOARD:
                        self.front.orbits.store.held.pop(name, None)

        def choose(self, reserves: list[str], epoch: _Epoch) -> None:
            # Give the free places to the best reserves, and now and then a far worse one's too.
            if reserves and len(self.chosen) == self.most and abs(self.now - self.swapped_s) > 10:
                merits, self.swapped_s = self.merits(epoch), self.now
                worst = min(self.chosen, key=lambda name: merits.get(name, 9))
                if max([merits[name] for name in reserves]) > 1.5 * merits.get(worst, 9):
                    self.chosen.remove(worst)
            for _ in range(min(len(reserves), self.most - len(self.chosen), _AT_ONCE)):
                merits = self.merits(epoch)
                self.chosen.append(max(reserves, key=lambda name: merits[name]))
                reserves.remove(self.chosen[-1])

        def merits(self, epoch: _Epoch) -> dict[str, float]:
            # Return what each satellite adds to the chosen others: its leverage, less if weak.
            taken = [self.directions[name] for name in self.chosen if name in self.directions]
            rows = [(_Sight("", direction), 0.0, 1.0) for direction in taken or [(0, 0, 1)]]
            _, cofactor, centroids = _solve(rows, (0.1, 0.1, 0.1, 0, 0, 0, 0, 0, 0))
            merits = {}
            for name, seen in epoch.observations.items():
                if name in self.directions:
                    lever = _apart(self.directions[name], centroids[""][1:4])
                    share = 1 / len(rows) + _dot(lever, _transform(cofactor, *lever))
                    if name in self.chosen:
                        share /= max(1 - share, 0.01)
                    carriers = bool(seen.carrier_m) + bool(seen.pair and seen.pair.carrier_m)
                    merits[name] = (
                        share * (1 + carriers) * 10 ** (min(seen.cn0_db or 40, 40) / 20 - 2)
                    )
            return merits

    _PARTS.stages.append(_Roster)
    _add_range("max-satellites", 6, 100, "satellites")


# ======================================================================================
# Part averaging: the static position of some fixes, and its 95% radii
# ======================================================================================

# The radii are calibrated on real stations, from ten minutes to a day (docs/carrier.md).
_CODE_ERROR_S = const(8500)  # a mean of code fixes averages their errors out in this time...
_CODE_ERROR_KEPT = const(0.135)  # ...except for this share of their variance
# The ionosphere that a model misses is much the same for all satellites, so the residuals do
# not show it. These factors give its effect on the radii.
_IONOSPHERE_ACROSS = const(0.3)
_IONOSPHERE_UP = const(2.7)
_LOOK_S = const(20)  # residuals are compared this far apart; noise and most multipath last less
_NATURAL_MISFIT = const(9)  # an ionospheric storm keeps the variance factor under this...
_UNMODELLED_MISFIT = const(100)  # ...and so does any ionosphere if no model takes it out
_USUAL_VERTICAL_M = const(4)  # the ionosphere's delay, if there are no Klobuchar coefficients
_SHELL = const(0.947924416)  # the Earth's radius over that of a thin ionosphere: 6371 / 6721

# The sums over some fixes, the last of which is at `end`. sums and squares are of X, Y and Z from
# the first fix. errors are the horizontal and vertical variance, their scale, and the ionosphere.
_Totals = namedtuple("_Totals", "fixes end sums squares errors")

# A static position: the times of its first and last fix, their number, its X, Y and Z, the
# standard deviations of the fixes' X, Y and Z, and its horizontal and vertical 95% radius.
# `doubt` says why a guard has widened those much, or is "".
_Position = namedtuple("_Position", "start end fixes xyz scatter_m radii_m doubt")


def _zeros(count: int) -> list[float]:
    # Return a vector of zeros: a list, which is faster, or on a board a float array.
    return array("f", bytes(4 * count)) if _BOARD else [0.0] * count  # type: ignore[return-value]


def _added(sums: list[float], values: "Vector", factor: float = 1.0) -> list[float]:
    # Return sums + factor * values, where sums is from _zeros. A board adds in place.
    if not _BOARD:
        return [total + factor * value for total, value in zip(sums, values)]
    for i in range(len(sums)):
        if value := values[i]:
            sums[i] += factor * value
    return sums


def _median(values: "Iterable[float]") -> float:
    # Return the middle value, or the upper of the middle two.
    ordered = sorted(values)
    return ordered[len(ordered) // 2]


def pierce(elevation_rad: float, local_hours: float = 0.0, shell: float = _SHELL) -> float:
    """Return slant over vertical delay through a thin shell, 350 km up (Eq. 28-31)."""
    cos = shell * math.cos(elevation_rad)
    return 1 / math.sqrt(1 - cos * cos)


def _vertical_m(los: _LineOfSight) -> float:
    # Return Klobuchar's vertical delay at the point where a line of sight pierces the shell.
    return float(los.klobuchar_m / pierce(los.elevation_rad))


def _telling_rows(rows: "Sequence[AnyRow]", clocks: "Iterable[str]") -> "tuple[Sequence[int], int]":
    # Return the indices of the rows that show a receiver's noise, and their degrees of freedom.
    # A system that is_rough would understate it, so it counts only if the rest have no redundancy.
    clocks = list(clocks)
    if rough := [name for name in clocks if name and _SYSTEMS[name[0]].is_rough]:
        indices = [i for i, (los, _, _) in enumerate(rows) if los.clock not in rough]
        if (freedom := len(indices) - len(clocks) + len(rough) - 3) > 0:
            return indices, freedom
    return range(len(rows)), len(rows) - len(clocks) - 3


def _unexcluded(point: _PointSolution) -> _Adjustment:
    # Return the adjustment with its excluded rows put back, if it has too little redundancy.
    found: _Adjustment = point.adjustment
    rows = [row for row in point.excluded if abs(_post_fit(found, row)) < 1000]
    return _adjust(found.rows + rows) if rows and found.freedom < 2 else found


class _LastingMisfit:
    """Measures what persists of the residuals of most satellites, as wrong time tags leave it.

    Averaging does not reduce the error from such a misfit, whatever its cause.
    """

    def __init__(self) -> None:
        self.seconds, self.looks = 0, -1
        self.post_fit: dict[str, float] = {}  # at the last sample
        self.sums = _zeros(4)  # the lasting excess and the whole variance factor; two cofactors

    def add(self, point: _PointSolution) -> None:
        # Sample a point solution's residuals, if a sample is due.
        if abs(point.epoch.seconds - self.seconds) < _LOOK_S:
            return
        self.seconds, self.looks = point.epoch.seconds, self.looks + 1
        found, before, self.post_fit, lasting = _unexcluded(point), self.post_fit, {}, 0.0
        natural = _NATURAL_MISFIT if point.satellites[0].klobuchar_m else _UNMODELLED_MISFIT
        if (whole := _variance_factor(found)) > natural:
            self.post_fit = {row[0].satellite: _post_fit(found, row) for row in found.rows}
            products = [
                w * self.post_fit[s.satellite] * before.get(s.satellite, 0)
                for s, _, w in found.rows
            ]
            # A few satellites' faults raise the sum, but not the median.
            lasting = min(sum(products), 3 * len(products) * _median(products)) / max(
                found.freedom, 1
            )
        if self.looks:
            east, north, up = found.cofactor[:3]
            self.sums = _added(self.sums, (lasting - natural, whole, east + north, up))

    def radii_m(self) -> "Vector":
        # Return lower bounds for the horizontal and the vertical 95% radius.
        looks = max(self.looks, 1)
        lasting, whole, across, up = [total / looks for total in self.sums]
        excess = max(lasting - whole / math.sqrt(2 * looks), 0)
        return 3 * math.sqrt(excess * across), 3 * math.sqrt(excess * up)


def _at_least(position: _Position, radii_m: "Vector", doubt: str) -> _Position:
    # Return a position whose radii are no smaller than some others, for a reason.
    is_much = any([wider > 1.5 * radius for wider, radius in zip(radii_m, position.radii_m)])
    radii_m = list(map(max, radii_m, position.radii_m))
    return _Position(*position[:-2] + (radii_m, doubt if is_much else position.doubt))


def _separation_m(site: _Site, one: "Vector", other: "Vector") -> tuple[float, float]:
    # Return how far apart two points near a site are, horizontally and vertically.
    east, north, up = site.local(*_apart(one, other))
    return _length(east, north), abs(up)


if False:

    class StaticFilter(Protocol):
        """Makes a better position of an interval's fixes than their mean, with its radii."""

        def position(self, ends_in_motion: bool) -> tuple[Vector, Vector] | None: ...
        def close(self) -> None: ...


class _Tracking(_Broadcast):
    """A model that follows the antenna from epoch to epoch, and has a filter for its stops."""

    displacement: "_Estimate | None" = None  # since the fix before the last, if it is known
    drift_scale = 1.0  # how many times their variances the displacements' errors add up to

    if False:

        def static_filter(self) -> StaticFilter:
            """Return a filter for the fixes that follow."""

        def learn(self, point: _PointSolution, found: _Adjustment) -> None:
            """Remember a fix, now that it is known which static positions it belongs to."""

        def restart(self) -> None:
            """Forget the past, since the next epoch is at another marker."""

        def is_filter_due(self) -> bool:
            """Say whether the next epoch is likely to run a filter."""


class _Interval:
    """The fixes in an interval of time, during which the antenna is taken to be static."""

    def __init__(self, model: _Model, point: _PointSolution, found: _Adjustment) -> None:
        # Begin with the epoch of a fix, which is yet to be added.
        self.model, self.start, self.misfit = model, point.epoch[:2], _LastingMisfit()
        self.filter = model.static_filter() if isinstance(model, _Tracking) else None
        self.site, self.travel_m = _Site(point.site.moved(found.shift)), _zeros(3)
        self.totals = self.sure = _Totals(0, self.start, [_wide(0)] * 3, [_wide(0)] * 3, [0.0] * 4)

    def add(self, point: _PointSolution, found: _Adjustment, is_sure: bool = True) -> None:
        # Add a fix. If not `is_sure`, it may be the start of a move.
        fixes, _, sums, squares, errors = self.totals
        apart = [a - b for a, b in zip(point.site.moved(found.shift), self.site.xyz)]
        east, north, up = found.cofactor[:3]
        scale = (found.chi_square + 1.4) / (max(_telling_rows(found.rows, found.clocks)[1], 0) + 1)
        delay_m = self.model.leaves * (_vertical_m(point.satellites[0]) or _USUAL_VERTICAL_M)
        self.totals = _Totals(
            fixes + 1,
            point.epoch[:2],
            [total + x for total, x in zip(sums, apart)],
            [total + x * x for total, x in zip(squares, apart)],
            [total + x for total, x in zip(errors, (east + north, up, scale, delay_m))],
        )
        self.misfit.add(point)
        if is_sure or not fixes:
            self.sure = self.totals

    def mean_xyz(self, totals: _Totals) -> list[float]:
        # Return the mean of some of the fixes.
        return [x + total / max(totals.fixes, 1) for x, total in zip(self.site.xyz, totals.sums)]

    def mean(self, totals: _Totals) -> _Position:
        # Return the mean of some of the fixes, with its radii.
        fixes, end, sums, squares, errors = totals
        scatter_m = [
            math.sqrt(abs(float(square - total * total / fixes)) / max(fixes - 1, 1))
            for total, square in zip(sums, squares)
        ]
        across, up, scale, delay_m = [total / fixes for total in errors]
        scale *= 1 / (1 + abs(end[0] - self.start[0]) / _CODE_ERROR_S) + _CODE_ERROR_KEPT
        scale *= self.model.radius_variances
        radii_m = (
            math.sqrt(scale * across + (_IONOSPHERE_ACROSS * delay_m) ** 2),
            math.sqrt(scale * up + (_IONOSPHERE_UP * delay_m) ** 2),
        )
        return _Position(self.start, end, fixes, self.mean_xyz(totals), scatter_m, radii_m, "")

    def position(self, ends_in_motion: bool = False) -> _Position:
        # Return the static filter's position, or if there is none the mean of the fixes.
        found = mean = self.mean(self.sure if ends_in_motion else self.totals)
        if filtered := self.filter and self.filter.position(ends_in_motion):
            # A few epochs have not shown the filter their noise, so their fixes bound its radii.
            xyz = filtered[0]
            radii_m = [max(own, x / mean.fixes) for own, x in zip(filtered[1], mean.radii_m)]
            found = _Position(mean.start, mean.end, mean.fixes, xyz, mean.scatter_m, radii_m, "")
            # The filter magnifies an undetected creep about ninefold, and the fixes do not.
            spread_m, delay_m = _length(*mean.scatter_m), self.totals.errors[3] / self.totals.fixes
            natural_m = spread_m + _IONOSPHERE_ACROSS * delay_m, spread_m + _IONOSPHERE_UP * delay_m
            apart_m = _separation_m(self.site, xyz, mean.xyz)
            beyond_m = [min(2 * (x - usual), 1.2 * x) for x, usual in zip(apart_m, natural_m)]
            found = _at_least(found, beyond_m, "the single fixes disagree with it")
        return _at_least(found, self.misfit.radii_m(), "the pseudoranges keep fitting it badly")

    def close(self) -> None:
        # Stop the static filter. The position is then the mean of the fixes.
        if self.filter:
            self.filter.close()
        self.filter = None


# ======================================================================================
# Part stops: decides when the antenna is static, and makes an occupation of each stop
# Needs: averaging
#
# Three tests detect a move: the displacements between epochs, from the carrier or else from the
# Doppler shifts; fixes that stay far from the stop's mean; and, after a gap, a new static position
# that disagrees with the old one.
# ======================================================================================

_MIN_STOP_S = const(120)
_PROBATION_S = const(1200)  # after a gap, the new position is compared with the old for so long
_LINKED_M = const(0.5)  # a displacement that is known no better does not bridge a gap
_UNKNOWN_M = const(3)  # the sigma of one that is not known at all
_STRAYED_M = const(10)  # fixes that stay this far from their mean...
_STRAYED_SIGMAS = const(10)  # ...and so many sigmas further have moved; a storm gives less

_DRIFT_S = const(60)  # the time constant of the displacements' sum, which detects a creep...
_CREEP_M = const(0.6)  # ...of more than this, or vertically twice this,
_BUMP_M = const(0.15)  # and likewise one displacement alone,
_MOVED_SIGMAS = const(7)  # plus so many sigmas


def _is_move(step: "Vector", least_m: float) -> bool:
    # Say whether a step is a move. It is east, north, up, and horizontal and vertical variance.
    east, north, up, across, vertical = step
    is_across = _length(east, north) > least_m + _MOVED_SIGMAS * math.sqrt(abs(across))
    return is_across or abs(up) > 2 * least_m + _MOVED_SIGMAS * math.sqrt(abs(vertical))


# A gap whose sides agree: how far apart they are beyond chance, and how long the shorter one is.
_Joint = namedtuple("_Joint", "apart_m side_s")


class _Segmenter:
    """Splits the fixes of one visit to a marker into stops and the moves between them."""

    def __init__(self, run: _Run, epoch: _Epoch) -> None:
        self.model, self.velocity = run.model, run.front.velocity
        self.setup, self.start, self.end = epoch.setup, epoch[:2], epoch[:2]
        self.whole: _Interval | None = None  # all the fixes, which is `stop` until it moves
        self.stop: _Interval | None = None  # the fixes since it last moved
        self.stops: list[_Position] = []  # those that have ended, and were long enough
        self.gap: tuple[_Position, _Interval] | None = None  # before a gap, and since
        self.joints: list[_Joint] = []  # the most doubtful of the stop's earlier gaps
        self.move_s = 0, 0  # between which times the antenna last moved
        self.last, self.step_s = epoch[:2], 0.0  # of the last fix...
        self.doubt_m: float = _UNKNOWN_M  # ...and the sigma of the displacement to it
        self.drift = [0.0] * 5  # the displacements' sums east, north, up, and two variances

    def add(self, point: _PointSolution, found: _Adjustment) -> None:
        # Decide where a fix belongs, and add it there.
        model, now, is_sure = self.model, point.epoch[:2], True
        step_s = now[0] - self.last[0] + (now[1] - self.last[1])
        motion = model.displacement if isinstance(model, _Tracking) else None
        doubt_m = math.sqrt(abs(sum(motion.covariance[:2]))) if motion else _UNKNOWN_M
        if self.stop and self.has_drifted(point, abs(step_s)):
            self.end_in_motion(self.last[0], now[0])
        elif self.stop:
            is_sudden = doubt_m > 2 * self.doubt_m or not 0 < step_s < 1.5 * self.step_s + 10
            if doubt_m > _LINKED_M and is_sudden:
                self.end_probation()
                self.gap = self.position(), _Interval(model, point, found)
            elif self.gap and now[0] > self.gap[1].start[0] + _PROBATION_S:
                self.end_probation()
            stop = self.current()
            stop.travel_m = _added(stop.travel_m, motion.shift if motion else (_STRAYED_M, 0, 0))
            is_sure = _length(*stop.travel_m) < _STRAYED_M or not self.is_stray(stop, point, found)
            strays, since_s = stop.totals.fixes - stop.sure.fixes, stop.sure.end[0]
            if not is_sure and strays > 3 and abs(now[0] - since_s) > 20:
                self.end_in_motion(since_s, now[0])
        self.stop = self.stop or _Interval(model, point, found)
        self.whole = self.whole or self.stop
        for interval in {self.whole, self.stop, self.current()}:
            interval.add(point, found, is_sure)
        self.last, self.step_s, self.doubt_m = now, abs(step_s), doubt_m

    def end_in_motion(self, start_s: int, end_s: int) -> None:
        # End the stop, since the antenna has moved between two times.
        self.end_probation(True)
        is_long = end_s - self.current().start[0] >= _MIN_STOP_S - 10  # else save the work
        self.end_stop(self.position(True) if is_long else None, None)
        self.move_s = start_s, end_s

    def is_stray(self, stop: _Interval, point: _PointSolution, found: _Adjustment) -> bool:
        # Say whether a fix is further from a stop's mean than its errors explain.
        apart = stop.site.local(*_apart(point.site.moved(found.shift), stop.mean_xyz(stop.sure)))
        east, north, up = [
            x / (_STRAYED_M + _STRAYED_SIGMAS * sigma) for x, sigma in zip(apart, _sigmas(found))
        ]
        return _length(east, north, up / 2) > 1

    def has_drifted(self, point: _PointSolution, step_s: float) -> bool:
        # Add the displacement since the last fix to the sums, and say whether they show a move.
        model, velocity = self.model, self.velocity
        if is_tracked := isinstance(model, _Tracking) and (motion := model.displacement):
            step, scale = list(motion.shift), model.drift_scale
        elif (motion := velocity.at(point)) and velocity.is_checked:
            # One epoch's Doppler shifts can all be wrong, so their contribution is clipped.
            limit, span_s = _MOVED_SIGMAS * math.sqrt(abs(motion.covariance[0])), min(step_s, 1)
            step, scale = [span_s * _clip(v, -limit, limit) for v in motion.shift], span_s * span_s
        else:
            return False
        across, vertical = motion.covariance[0] + motion.covariance[1], motion.covariance[2]
        kept = math.exp(-min(step_s / _DRIFT_S, 40))
        slack_m = step_s / 100  # for the ionosphere's drift
        if across < 4:  # a less certain step would hide the next ones
            self.drift[:3] = _added(list(step), self.drift, kept)
            self.drift[3:] = _added([scale * across, scale * vertical], self.drift[3:], kept * kept)
        # Only carriers that have been precise for a while can show a bump.
        is_bump = is_tracked and max(across, self.drift[3] * (1 - kept * kept)) < 0.03
        is_bump = is_bump and _is_move(step + [across, vertical], _BUMP_M + slack_m)
        if has_moved := is_bump or _is_move(self.drift, _CREEP_M + slack_m):
            self.drift = [0.0] * 5
        return has_moved

    def current(self) -> _Interval:
        # Return the fixes since the last move or gap.
        assert self.stop
        return self.gap[1] if self.gap else self.stop

    def position(self, ends_in_motion: bool = False, joints: "Sequence[_Joint]" = ()) -> _Position:
        # Return the stop's position. Its radii allow for a gap's sides' being two places.
        # A side that is under a twelfth of the stop moves its position little, and counts less.
        assert self.stop
        found = own = self.stop.position(ends_in_motion)
        for apart_m, side_s in self.joints + list(joints):
            share = min(12 * side_s / max(_duration_s(own), 1), 1)
            radii_m = [_length(radius_m, share * x) for radius_m, x in zip(own.radii_m, apart_m)]
            found = _at_least(found, radii_m, "the antenna may have moved in a gap")
        return found

    def across_gap(self, ends_in_motion: bool = False) -> "tuple[_Position | None, list[_Joint]]":
        # Return the position since a gap if it is another place, or else the gap as a joint.
        if not self.gap:
            return None, []
        before, after = self.gap[0], self.gap[1].position(ends_in_motion)
        apart_m = _separation_m(self.gap[1].site, after.xyz, before.xyz)
        pairs = list(zip(apart_m, map(_length, before.radii_m, after.radii_m)))
        if any([x > 1.5 * chance_m for x, chance_m in pairs]):
            return after, []
        beyond_m = [math.sqrt(max(x * x - chance_m * chance_m / 4, 0)) for x, chance_m in pairs]
        return None, [_Joint(beyond_m, min(_duration_s(before), _duration_s(after)))]

    def end_probation(self, ends_in_motion: bool = False) -> None:
        # Let the fixes since a gap join the stop before it, or become a stop of their own.
        elsewhere, joints = self.across_gap(ends_in_motion)
        self.joints = sorted(self.joints + joints, key=lambda j: -sum(j.apart_m) * j.side_s)[:3]
        if self.gap and elsewhere:
            self.move_s = self.gap[0].end[0], elsewhere.start[0]
            self.end_stop(*self.gap)
        elif self.gap:
            self.gap[1].close()
        self.gap = None

    def end_stop(self, position: "_Position | None", following: "_Interval | None") -> None:
        # Keep the current stop's position, and go on with another.
        assert self.stop
        if position and _duration_s(position) >= _MIN_STOP_S:
            self.stops.append(position)
        self.stop.close()
        self.stop, self.joints = following, []

    def result(self) -> "tuple[_Position | None, list[_Position] | None]":
        # Return the position and None if the antenna never moved; else a mean and the stops.
        if not self.whole:
            return None, None
        elsewhere, joints = self.across_gap()
        latest = (
            [self.gap[0], elsewhere] if self.gap and elsewhere else [self.position(False, joints)]
        )
        if self.stop is self.whole and not elsewhere:
            return latest[0], None
        mean = self.whole.mean(self.whole.totals)
        track = _at_least(mean, [2 * _length(*mean.scatter_m)] * 2, "")
        return track, self.stops + [stop for stop in latest if _duration_s(stop) >= _MIN_STOP_S]


def _duration_s(stop: _Position) -> float:
    # Return how long a stop lasted, with up to 10 s for its last fix.
    length_s: int = stop.end[0] - stop.start[0]
    return length_s + min(length_s / max(int(stop.fixes) - 1, 1), 10)


# ======================================================================================
# Part static: Receiver.solution, which sums up a run as one position or several occupations
# Needs: averaging, stops
# ======================================================================================

# Every system that has a letter in RINEX.
_SYSTEM_NAMES = OrderedDict((
    ("G", "GPS"), ("E", "Galileo"), ("C", "BeiDou"), ("J", "QZSS"),
    ("R", "GLONASS"), ("S", "SBAS"), ("I", "NavIC"), ("L", "low orbiters"),
))  # fmt: skip


def _system_names(letters: "Iterable[str]") -> str:
    # Return the names of the systems with these letters.
    return ", ".join([name for letter, name in _SYSTEM_NAMES.items() if letter in letters])


class Solution:
    """One position from a whole run. Its attributes are the keys of the JSON output."""

    def __init__(self, fields: "Fields") -> None:
        self._fields = fields

    def __getattr__(self, name: str) -> "Any":
        if name == "_fields" or name not in self._fields:
            if name in (
                "deviation",
                "windows",
                "comparison",
                "occupations",
                "orthometric",
                "track",
            ):
                return None
            raise AttributeError(name)
        return dict(self._fields[name].items()) if name == "satellites" else self._fields[name]

    def as_dict(self) -> "Fields":
        """Return the result as the JSON output has it."""
        return {key: getattr(self, key) for key in self._fields}

    if not _BOARD:

        def __repr__(self) -> str:
            return f"Solution({dict(self._fields, satellites=...)})"


class _Summary:
    """What a run keeps of its epochs for its Solution."""

    option = ""  # if it has one, it is used only when that is given
    is_of_model = True  # each model of --compare has its own
    runs: "Sequence[_SummingRun]" = ()  # that it has going beside this one

    def __init__(self, run: "_SummingRun") -> None:
        self.run = run

    def take(self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None") -> None:
        """Take an epoch, its point solution or the reason for none, and its fix if it has one."""

    def end_visit(self, following: _Setup) -> None:
        """Sum up the epochs at one marker, before those of the next are solved."""

    def describe(self, fields: "Fields") -> None:
        """Add keys to the result so far. Its "warnings" can be added to."""

    def annotate(self, fields: "Fields") -> None:
        """Add keys that derive from the positions, now that all summaries have given theirs."""

    def text_lines(self, solution: Solution) -> "Iterable[str]":
        # Return what it adds to the text of a result.
        return ()


def _among(objects: "Iterable[object]", kind: "type[T]") -> "list[T]":
    # Return those of a run's summaries or stages that are of a class.
    return [one for one in objects if isinstance(one, kind)]


class _Overview(_Summary):
    """The run's times, counts and models."""

    is_of_model = False
    epochs = 0

    def take(self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None") -> None:
        now, self.epochs = epoch[:2], self.epochs + 1
        if self.epochs == 1:
            self.station, self.start, self.end = epoch.setup.station, now, now
        self.start, self.end = min(self.start, now), max(self.end, now)

    def describe(self, fields: "Fields") -> None:
        options, used = self.run.inputs.options, [name[0] for name in self.run.used]
        fields.update(
            station=self.station, start=_iso(*self.start), end=_iso(*self.end), epochs=self.epochs,
            systems="".join([letter for letter in _SYSTEMS if letter in used]), tropo=options.tropo,
            mapping=options.mapping, orbits=self.run.front.orbits.name, datum=options.datum,
        )  # fmt: skip


# An occupation's keys in the result, the setup that it had, and its _Position's doubt.
_Occupation = namedtuple("_Occupation", "fields setup doubt")


class _Survey(_Summary):
    """The position of each marker that the antenna visited, and of each stop that it made."""

    def __init__(self, run: "_SummingRun") -> None:
        super().__init__(run)
        self.solved = 0
        self.visit: _Segmenter | None = None
        self.model: _Model | None = None  # of the first fix
        self.wholes: list[_Occupation] = []  # of the visits that are over, the first with a fix
        self.ended: list[_Occupation] = []  # the occupations of those visits
        self.listed: list[_Occupation] = []  # in the last description
        self.is_travelling = False  # the current visit was a track, in the last description
        self.popped: dict[str, int] = {}  # by station: how many occupations have been forgotten
        self.travelled: set[int] = set()  # the sessions in which the antenna was seen on its way

    def take(self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None") -> None:
        visit, inputs = self.visit, self.run.inputs
        is_typed = inputs.options.antenna_height is not None
        if visit and epoch.setup.antenna_m != visit.setup.antenna_m and not is_typed:
            if visit.setup.antenna_m or epoch.seconds - visit.start[0] >= _MIN_STOP_S:
                inputs.warnings.note("the antenna height changes at one marker: the first is shown")
            else:
                inputs.warnings.note("the epochs before the antenna height came are in no mark")
                self.close_visit()
        visit = self.visit = self.visit or _Segmenter(self.run, epoch)
        visit.end = epoch[:2]
        if solved:
            self.solved, self.model = self.solved + 1, self.model or self.run.model
            visit.add(*solved)

    def end_visit(self, following: _Setup) -> None:
        assert self.visit
        whole, marks = self.summed_up(following.session != self.visit.setup.session)
        self.ended += marks
        if whole.fields["moving"] or whole.setup.walking:
            self.travelled.add(whole.setup.session)
        if not (self.wholes and self.wholes[0].fields["solved"]):
            self.wholes = [whole]
        self.close_visit()

    def close_visit(self) -> None:
        # Stop the visit's filters, and forget it.
        if self.visit and self.visit.stop:
            self.visit.stop.close()
            self.visit.current().close()
        self.visit = None

    def summed_up(
        self, ends_session: bool, is_alone: bool = False
    ) -> "tuple[_Occupation, list[_Occupation]]":
        # Return the visit's fixes as one position, and its occupations if it is one of several.
        # Event flags prevail. A session that gives no mark is listed all the same.
        assert self.visit
        setup, (position, stops) = self.visit.setup, self.visit.result()
        whole = self.occupation(position, self.visit.start, self.visit.end)
        whole.fields["moving"] = stops is not None
        marks = [self.occupation(stop, stop.start, stop.end) for stop in stops or ()]
        if not setup.walking:
            return whole, marks or [whole]
        if (
            not _BOARD
            and ends_session
            and all(m.setup.session != setup.session for m in self.ended)
        ):
            return whole, [_Occupation(dict(whole.fields, moving=True), setup, "")]
        return whole, marks if is_alone else []

    def occupation(self, position: "_Position | None", start: "Time", end: "Time") -> _Occupation:
        # Return an occupation of the current visit.
        assert self.visit
        setup, run = self.visit.setup, self.run
        fields: Fields = {"station": setup.station, "start": _iso(*start), "end": _iso(*end)}
        fields["antenna_height"] = _antenna_m(setup, run.inputs.options)[2]
        fields.update(_position_keys(run.inputs.options, position, run.front.raim.doubt_m()))
        return _Occupation(fields, setup, position.doubt if position else "")

    def describe(self, fields: "Fields") -> None:
        # Give the first occupation's position if there are several, and a track's mean.
        assert self.model and self.visit
        whole, marks = self.summed_up(bool(self.visit.setup.session), not self.wholes)
        is_listed = self.wholes or (marks and marks[0] is not whole)
        self.listed = (self.ended + marks) if is_listed else [whole]
        rows = self.labelled(self.listed, False)
        for row, mark in zip(rows, self.listed):
            if mark.doubt and not row["moving"]:
                fields["warnings"].append(
                    f"{row['mark']}: the radii are widened, since {mark.doubt}"
                )
        wholes = [other.fields for other in self.wholes + [whole]]
        first = [row for row in rows + wholes if row["solved"]][0]
        fields.update({key: first[key] for key in first if key not in ("station", "start", "end")})
        fields.update(iono=self.model.used(), fit=self.model.fit)
        fields.update(solved=self.solved, unsolved=dict(self.run.unsolved))
        if is_listed:
            fields.update(moving=True, occupations=rows)
        self.is_travelling = whole.fields["moving"] or whole.setup.walking
        if self.travelled or self.is_travelling:
            fields["track"] = {}

    def has_track(self, session: int) -> bool:
        # Say whether the antenna moved in a session that has ended or has been described.
        is_current = self.visit is not None and self.visit.setup.session == session
        return session in self.travelled or (is_current and self.is_travelling)

    def labelled(self, marks: list[_Occupation], are_more: bool) -> "list[Fields]":
        # Return some occupations' keys, with labels. A station with several numbers them.
        names = [mark.setup.station or _log_name(mark.setup.file) or "mark" for mark in marks]
        numbers, rows = self.popped if are_more else dict(self.popped), []
        keys = [name.lower() for name in names]  # field notes match in any letter case
        for name, key, mark in zip(names, keys, marks):
            label = name
            while label.lower() in keys and (are_more or key in numbers or keys.count(key) > 1):
                _count(numbers, key)
                label = f"{name}-{numbers[key]}"
            rows.append(dict(mark.fields, mark=label))
        return rows

    def pop_marks(self) -> "list[Fields]":
        # Return the keys of the occupations that have ended, and forget those.
        marks, self.ended = self.ended, []
        while self.visit and self.visit.stops:
            stop = self.visit.stops.pop(0)
            marks.append(self.occupation(stop, stop.start, stop.end))
        return self.labelled(marks, True)


def _log_name(path: str) -> str:
    # Return the name of a session that has no marker's: its file's, without folder or extension.
    name = "" if path == "standard input" else path.replace("\\", "/").split("/")[-1]
    for _ in range(2 if name.endswith(".gz") else 1):
        name = name.rsplit(".", 1)[0]
    return _printable(name)


def _position_keys(options: _Options, position: "_Position | None", doubt_m: float) -> "Fields":
    # Return a position's keys in the result. Without a fix, they are null.
    fields: Fields = {"solved": position.fixes if position else 0, "moving": False}
    for key in "xyz", "lat", "lon", "height", "scatter_xyz", "radius95":
        fields[key] = None
    if options.geoid:
        fields["orthometric"] = position and options.geoid.orthometric_m(position.xyz)
    if position:
        xyz = _in_datum(position.xyz, options.datum, (position.start[0] + position.end[0]) // 2)
        fields["lat"], fields["lon"], fields["height"] = to_geodetic(xyz, options.datum)
        across_m, up_m = [_length(radius_m, doubt_m) for radius_m in position.radii_m]
        fields.update(xyz=xyz, scatter_xyz=position.scatter_m)
        fields["radius95"] = {"horizontal": across_m, "vertical": up_m}
    return fields


def _described(summaries: list[_Summary]) -> "Fields":
    # Return the keys that some summaries have made of the fixes so far.
    fields: Fields = {"warnings": []}
    for summary in summaries:
        summary.describe(fields)
    for summary in summaries:
        summary.annotate(fields)
    return fields


_SUMMARIES = [_Overview, _Survey]
_PACKING_BYTES = const(3500)  # between a board's collections, to keep what survives them together


class _SummingRun(_Run):
    """A run that has summaries, which make its Solution, and that tells its sessions apart."""

    def __init__(self, front: _FrontEnd, kinds: "Iterable[type[_Summary]]" = _SUMMARIES) -> None:
        super().__init__(front)
        self.earlier: list[str] = []  # the findings of earlier sessions
        self.unsolved_earlier: dict[str, int] = {}  # and their unsolved epochs
        self.summaries = [kind(self) for kind in kinds if self.inputs.options.is_on(kind.option)]

    def set_up(self, setup: _Setup) -> None:
        if self.setup and setup.visit != self.setup.visit:
            for summary in self.summaries:
                summary.end_visit(setup)
            if setup.session != self.setup.session:
                self.earlier = list(self.findings(True))
                self.unsolved_earlier = dict(self.unsolved)
            elif isinstance(self.model, _Tracking):
                self.model.restart()
        super().set_up(setup)

    def estimate(self, epoch: _Epoch, point: "_PointSolution | str") -> "Solved | None":
        solved = super().estimate(epoch, point)
        for summary in self.summaries:
            summary.take(epoch, point, solved)
        if solved and isinstance(self.model, _Tracking):
            self.model.learn(*solved)
            if _BOARD and self.pacing.threshold < _TIGHT_BYTES and self.model.is_filter_due():
                # Else the next epoch's objects would be strewn over the room that the filter needs.
                self.pacing.threshold, self.pacing.messages = _PACKING_BYTES, 2
            elif _BOARD and self.pacing.threshold == _PACKING_BYTES:
                self.pacing.measure()
        return solved

    def findings(self, are_more: bool = False) -> "Iterator[str]":
        # Among several sessions, each one's findings are under its name.
        name = self.setup.station if self.setup and (are_more or self.setup.session) else ""
        return iter(self.earlier + [_located(name, 0, text) for text in super().findings()])

    def unsolved_here(self) -> dict[str, int]:
        counts = {why: n - self.unsolved_earlier.get(why, 0) for why, n in self.unsolved.items()}
        return {why: count for why, count in counts.items() if count}

    def survey(self) -> _Survey:
        # Return the summary that knows the marks.
        return _among(self.summaries, _Survey)[0]

    def solution(self) -> Solution:
        if not self.used:
            raise Error("\n".join(["there is no fix yet"] + self.warnings()))
        with _Pacing():
            fields = _described(self.summaries)
        fields["warnings"] = self.warnings() + fields.pop("warnings")
        return Solution(fields)

    def pop_marks(self) -> "list[Fields]":
        return self.survey().pop_marks()


__all__ += ["Solution"]
_PARTS.run = _SummingRun


# ======================================================================================
# Part coordinates: conversions to X, Y, Z, other datums and UTM; a solution's `utm`
# Needs: static
# ======================================================================================


def to_xyz(lat_deg: float, lon_deg: float, height_m: float, datum: str = "wgs84") -> list[float]:
    """Return Earth-centred X, Y and Z in metres."""
    a, _, e2 = _ellipsoid(datum)
    sin, cos = _sin_cos(_DEGREE * lat_deg)
    normal_m = a / _sqrt(1 - e2 * sin * sin)
    x, y = _rotate((normal_m + height_m) * cos, 0, _DEGREE * lon_deg)
    return [x, y, (normal_m * (1 - e2) + height_m) * sin]


def to_datum(xyz: "Vector", datum: str, year: float) -> list[float]:
    """Transform a WGS 84 position, measured in a decimal year, to a datum."""
    _ellipsoid(datum)  # which checks the name
    return list(_in_datum(list(map(_wide, xyz)), datum, int((year - 1980.01) * 31557600)))


def to_utm(lat_deg: float, lon_deg: float, datum: str = "wgs84") -> tuple[str, float, float]:
    """Return the six-degree zone with its hemisphere, as "23S", then easting and northing.

    The series are Redfearn's for the projection and Helmert's for the meridian's length.
    """
    a, f, e2 = _ellipsoid(datum)
    zone = min(int((float(lon_deg) + 180) // 6), 59) + 1
    lat = _DEGREE * lat_deg
    (sin, cos), n = _sin_cos(lat), f / (2 - f)
    n2 = n * n
    sin2, sin4, sin6 = [_sin_cos(k * lat)[0] for k in (2, 4, 6)]
    meridian = (1 + n2 / 4) * lat - n * 3 / 2 * (1 - n2 / 8) * sin2
    meridian += n2 * 15 / 16 * sin4 - n * n2 * 35 / 48 * sin6
    normal_m = a / _sqrt(1 - e2 * sin * sin)
    tan = sin / cos
    t, c = tan * tan, e2 / (1 - e2) * cos * cos
    w = _DEGREE * (_wide(lon_deg) + 183 - 6 * zone) * cos
    w2 = w * w
    east = 1 + w2 / 6 * (1 - t + c + w2 / 20 * (5 - 18 * t + t * t + 14 * c - 58 * t * c))
    north = 5 - t + 9 * c + 4 * c * c + w2 / 30 * (61 - 58 * t + t * t + 270 * c - 330 * t * c)
    north = a / (1 + n) * meridian + normal_m * tan * w2 / 2 * (1 + w2 / 12 * north)
    hemisphere, false_northing_m = ("S", 10000000) if lat_deg < 0 else ("N", 0)
    return (
        str(zone) + hemisphere,
        500000 + normal_m * w * east * 9996 / 10000,
        false_northing_m + north * 9996 / 10000,
    )


def _utm(position: "Fields", datum: str) -> "Fields | None":
    # Return a position's UTM coordinates, unless it is too near a pole to have any.
    if not -80 < float(position["lat"]) < 84:
        return None
    zone, east_m, north_m = to_utm(position["lat"], position["lon"], datum)
    return {"zone": zone, "easting": east_m, "northing": north_m}


def _place(lat_deg: float, lon_deg: float, height_m: float) -> tuple[str, str, str]:
    # Return latitude, longitude and height as text, to a tenth of a millimetre.
    return to_text(lat_deg, 9), to_text(lon_deg, 9), to_text(height_m)


def _model_name(fields: "Fields") -> str:
    # Return the name of a result's model, with its fit.
    return " ".join([fields["iono"], fields["fit"] or ""]).strip()


class _Projection(_Summary):
    """The position in UTM."""

    is_of_model = False

    def annotate(self, fields: "Fields") -> None:
        fields["utm"] = _utm(fields, fields["datum"])


_SUMMARIES.append(_Projection)


# ======================================================================================
# Part passes: a solution's `satellites`, which says when each one was used
# Needs: static
# ======================================================================================

_PASS_GAP_S = const(600)  # a satellite that is away for longer has begun another pass


class _Passes(_Summary):
    """The satellites' passes. It stands in for a dictionary, which a board has no room for."""

    is_of_model = False

    def __init__(self, run: _SummingRun) -> None:
        super().__init__(run)
        self.times: dict[str, array[int]] = {}  # each pass's first and last epoch

    def take(self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None") -> None:
        if not solved:
            return
        now = epoch.seconds
        for los in solved[0].satellites:
            times = self.times.get(los.satellite)
            if times and 0 <= now - times[-1] <= _PASS_GAP_S:
                times[-1] = now
            else:
                self.times[los.satellite] = (times or array("I")) + array("I", (now, now))

    def describe(self, fields: "Fields") -> None:
        so_far = fields["satellites"] = _Passes(self.run)
        so_far.times = {name: times[:] for name, times in self.times.items()}

    def items(self) -> "Iterator[tuple[str, list[list[str]]]]":
        # Yield each satellite with its passes' first and last epochs.
        for name in sorted(self.times):
            times = self.times[name]
            yield name, [[_iso(times[i]), _iso(times[i + 1])] for i in range(0, len(times), 2)]


_SUMMARIES.append(_Passes)


# ======================================================================================
# Part route: the length and the typical accuracy of a solution's `track`
# Needs: static
# ======================================================================================

if not _BOARD:
    _STRIDE_M = 2.0  # a track is measured in strides of this, so that its jitter adds no length

    class _Route(_Summary):
        """Measures the way that the antenna has gone within each session."""

        is_of_model = False

        def __init__(self, run: _SummingRun) -> None:
            super().__init__(run)
            self.session, self.strides, self.length_m = -1, 0, 0.0
            self.sigmas_m = [0.0, 0.0]  # the sums over the strides, horizontal and vertical

        def take(
            self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None"
        ) -> None:
            if not solved:
                return
            site, found = solved[0].site, solved[1]
            xyz = site.moved(found.shift)
            if epoch.setup.session == self.session:
                if math.dist(xyz, self.xyz) < self.stride_m:
                    return
                self.length_m += _separation_m(site, xyz, self.xyz)[0]
            east, north, up = _sigmas(found)
            self.sigmas_m = _added(self.sigmas_m, (_length(east, north), up))
            is_smooth = isinstance(self.run.model, _Tracking)
            self.stride_m: float = _STRIDE_M + (0 if is_smooth else 2 * _length(east, north, up))
            self.xyz: Vector = xyz
            self.session, self.strides = epoch.setup.session, self.strides + 1

        def describe(self, fields: "Fields") -> None:
            if "track" in fields:
                across_m, up_m = [2 * total / self.strides for total in self.sigmas_m]
                accuracy = {"horizontal": across_m, "vertical": up_m}
                fields["track"] = {"length": self.length_m, "accuracy": accuracy}

    _SUMMARIES.append(_Route)


# ======================================================================================
# Part tracks: follows each arc of carrier phase from epoch to epoch, and detects cycle slips
# Needs: averaging, stops
#
# The time-differenced carrier phase, a "step", measures a range's change to a centimetre unless the
# carrier slips. There are two tests for a slip: against the satellite's own pseudorange, and
# against the other carriers, whose steps must all be explained by one motion and one clock.
# ======================================================================================

_ROUNDS = const(4)
_DOUBTED = const(9)  # variances: if a post-fit residual is larger, the rows are reweighted
_HALF_WEIGHT = const(4)  # variances: a squared residual this large halves its row's weight
_HALF_TRUST = const(25)  # likewise for the weight of the prediction
_LEARNING = const(30)  # a receiver's noise is estimated over this many adjustments

_STEP_NOISE_M = const(0.02)  # of a carrier's change between two epochs, at the zenith
_STEP_DRIFT_M_S = const(0.001)  # what ionosphere and clock add to that each second
_SLIP_M = const(1.5)  # a carrier that strays this far from the others starts a new arc
_HALF_CYCLE_M = const(0.1)
_MAX_STEP_S = const(330)  # an arc does not outlast a longer gap

_NO_CARRIER = const("needs the first frequency's carrier phase, and there is none")
_NO_MOTION = _Estimate((0, 0, 0), (0.02, 0.02, 0.02, 0, 0, 0))


def _learnt(scale: float, ratio: float, count: int) -> float:
    # Return a variance factor, updated after the count-th sample was `ratio` times larger.
    return _clip(scale * _clip(ratio, 0.1, 10) ** (1 / min(count, _LEARNING)), 1, 10000)


class _RobustAdjuster:
    """Robust least squares, which estimates a receiver's noise and gives outliers less weight.

    The weights are Cauchy's. Unlike fault exclusion it copes with many faults at once, as in a
    street, since it can use a prediction. The square of a positive residual counts `late` times.
    """

    def __init__(self, late: float = 1.0) -> None:
        self.late = late
        self.scale = 1.0  # of the variances; the rows are to be made with it
        self.count = 0
        self.post_fit: list[float] = []  # of the last adjustment's rows
        self.surprise = 1.0  # their typical variance, over the a priori one

    def adjust(
        self, rows: "Sequence[AnyRow]", predicted: "_Estimate | None", worth: float = 1.0
    ) -> _Adjustment:
        # Adjust rows that count for the share `worth`. The cofactor is a covariance.
        known: Vector = ()  # the normal equations of the prediction
        if predicted:
            inverse = _invert(*predicted.covariance)
            known = tuple(inverse) + _transform(inverse, *predicted.shift)
        weighed, trust, doubt = rows, 1.0, 0.0
        for rounds_left in range(_ROUNDS, -1, -1):
            shift, covariance, centroids = _solve(weighed, [trust * term for term in known])
            clocks, squares = self.compare(rows, centroids, shift)
            if predicted and self.late > 1:
                apart = _apart(shift, predicted.shift)
                doubt = _dot(apart, _transform(inverse, *apart))
            if not rounds_left or (weighed is rows and max(max(squares), doubt / 3) < _DOUBTED):
                break
            trust = 1 / (1 + doubt / _HALF_TRUST)
            weighed = [
                (los, r, w / (1 + square * (self.late if left > 0 else 1) / _HALF_WEIGHT))
                for (los, r, w), square, left in zip(rows, squares, self.post_fit)
            ]
        if worth < 1:
            shift, covariance, centroids = _solve(weighed, [trust / worth * term for term in known])
            covariance = [term / worth for term in covariance]
            clocks, _ = self.compare(rows, centroids, shift)
        freedom, self.surprise = max(len(rows) - len(centroids) - 3, 0), 1.0
        if freedom:  # the median of a squared normal error is 0.45 variances
            places, telling = _telling_rows(rows, centroids)
            typical = _median([squares[i] for i in places]) / 0.45
            self.surprise = typical * len(places) / (telling + 1)
            self.count += 1
            self.scale = _learnt(self.scale, self.surprise, self.count)
        chi_square = self.surprise * freedom
        return _Adjustment(shift, covariance, clocks, centroids, weighed, chi_square, freedom)

    def compare(
        self, rows: "Sequence[AnyRow]", centroids: "Centroids", shift: "Vector"
    ) -> tuple[dict[str, float], list[float]]:
        # Keep the post-fit residuals. Return the clocks, and the weighted squared residuals.
        east, north, up = shift
        clocks, post_fit, squares = {}, [], []
        for clock, (_, e, n, u, r) in centroids.items():
            clocks[clock] = r + e * east + n * north + u * up
        for los, r, w in rows:
            e, n, u = los.direction
            r += e * east + n * north + u * up - clocks[los.clock]
            post_fit.append(r)
            squares.append(w * r * r)
        self.post_fit = post_fit
        return clocks, squares


class _Arc:
    """One satellite's unbroken run of carrier phase, which has one ambiguity.

    In an adjustment of steps it stands for its line of sight, so that all systems share one clock.
    """

    clock = ""

    def __init__(self, los: _LineOfSight) -> None:
        self.direction = los.direction
        self.raw_m = los.observation.pseudorange_m - los.observation.carrier_m
        # How that has changed, less the _Arcs' common_m. The two together are twice the
        # ionosphere plus a constant (Eq. 21).
        self.divergence_m = 0.0
        self.residual_m = los.residual_m + los.klobuchar_m  # the carrier's, which is advanced
        self.jump_m = 0.0  # how far a new ephemeris has just moved the residuals
        self.stray_m = 0.0  # how far the carrier has just strayed from the others
        self.drift = 0.0  # the sum of its last minute's strays, in sigmas
        self.doubt = 0.0  # the sum of squares of strays that may have been small slips
        self.is_broken = False


if False:
    Change = tuple[_LineOfSight, _Arc, float]  # of code minus carrier, since the last epoch
    Step = tuple[_Arc, float, float]  # a carrier's row


class _Arcs:
    """Follows every carrier from epoch to epoch, and starts a new arc at each cycle slip."""

    def __init__(self) -> None:
        self.arcs: dict[str, _Arc] = {}
        self.adjuster = _RobustAdjuster()
        self.common_m = 0.0  # the divergences' common part, without the clock's jumps
        self.seconds, self.fraction = 0, 0.0  # of the last epoch
        self.drift_scale = 1.0  # see _Tracking
        self.was_static = False  # in the step to that epoch
        self.tried: dict[str, int] = {}  # by system: the steps with no loss-of-lock flag...
        self.denied: dict[str, int] = {}  # ...and those that failed the code-minus-carrier test

    def gap_s(self, epoch: _Epoch) -> float:
        # Return the time since the last epoch, or 0 if this one does not follow on it.
        gap_s = epoch.seconds - self.seconds + (epoch.fraction - self.fraction)
        return float(gap_s) if 0 < gap_s <= _MAX_STEP_S else 0.0

    def follow(
        self, point: _PointSolution, code_scale: float = 4.0, predicted: "_Estimate | None" = None
    ) -> "_Estimate | None":
        # Bring the arcs up to an epoch. Return the motion since the last, if they show it.
        # The codes' variances are `code_scale` times their usual ones.
        gap_s, changes, motion = self.gap_s(point.epoch), [], None
        for los in point.satellites:
            seen, arc = los.observation, self.arcs.get(los.satellite)
            if gap_s and arc and seen.carrier_m is not None and not seen.slipped:
                before_m, arc.raw_m = arc.raw_m, seen.pseudorange_m - seen.carrier_m
                changes.append((los, arc, arc.raw_m - before_m))
        if changes:
            self.test_codes(changes, gap_s, code_scale)
            rows = self.steps(point, changes, gap_s)
            if self.was_static and _shows_no_motion(rows):
                predicted = predicted or _NO_MOTION
            motion = self.test_carriers(rows, predicted, math.exp(-gap_s / _DRIFT_S))
        self.was_static = motion is not None and _length(*motion.shift) < _SLIP_M / 2
        self.arcs = {s.satellite: arc for s, arc, _ in changes if not arc.is_broken}
        for los in point.satellites:
            if los.satellite not in self.arcs and los.observation.carrier_m is not None:
                self.arcs[los.satellite] = _Arc(los)
        self.seconds, self.fraction = point.epoch.seconds, point.epoch.fraction
        self.site: _Site = point.site
        self.shift: Vector = point.adjustment.shift
        return motion

    def test_codes(self, changes: "list[Change]", gap_s: float, code_scale: float) -> None:
        # Break each arc whose code minus carrier changed beyond noise and the ionosphere.
        # The median change is taken off, since code and carrier may run on different clocks.
        common_m, denied = _median([change_m for _, _, change_m in changes]), 0
        least_m = 2 + 0.03 * gap_s
        if abs(common_m) < least_m:
            self.common_m += float(common_m)
        for los, arc, change_m in changes:
            change_m, system = float(change_m - common_m), los.satellite[0]
            arc.divergence_m += change_m
            _count(self.tried, system)
            if abs(change_m) > least_m + 2 * math.sqrt(code_scale * los.noise):
                _count(self.denied, system)
                arc.is_broken, denied = True, denied + 1
        if 2 * denied >= len(changes):  # the median itself may have slipped
            for _, arc, _ in changes:
                arc.is_broken = True

    def steps(self, point: _PointSolution, changes: "list[Change]", gap_s: float) -> "list[Step]":
        # Return the rows of the carriers' steps, whose shift is the receiver's motion.
        rows, site, scale = [], point.site, self.adjuster.scale
        noise = (_STEP_NOISE_M + _STEP_DRIFT_M_S * gap_s) ** 2
        east, north, up = self.shift  # the directions turn, and the receiver was not at the site
        moved_m = site is not self.site and site.offset(self.site.xyz)
        for los, arc, _ in changes:
            orbit, (e0, n0, u0), (e, n, u) = los.orbit, arc.direction, los.direction
            before_m = arc.residual_m + (e0 - e) * east + (n0 - n) * north + (u0 - u) * up
            if moved_m:
                before_m -= _dot(los.direction, moved_m)
            arc.residual_m = los.residual_m + los.klobuchar_m - arc.divergence_m
            arc.direction, arc.jump_m, arc.stray_m = los.direction, 0.0, 0.0
            if self.seconds < orbit.middle - _ORBIT_S // 2 and orbit.jump_m:
                x, y, z, clock_m = orbit.jump_m
                arc.jump_m = clock_m - _dot(los.direction, site.local(x, y, z))
            variance = scale * (
                noise / (1.0 - _SHELL * _SHELL * (1.0 - u * u)) + orbit.wander * gap_s
            )
            if los.observation.half_cycle:
                variance += _HALF_CYCLE_M * _HALF_CYCLE_M
            rows.append((arc, arc.residual_m - arc.jump_m - before_m, 1.0 / variance))
        return rows

    def test_carriers(
        self, rows: "list[Step]", predicted: "_Estimate | None", kept: float
    ) -> "_Estimate | None":
        # Explain the steps by one motion, and return it. A carrier that disagrees has slipped.
        # If too many do, the slipped ones cannot be identified, and all arcs restart. The same
        # holds if there are too few to tell a motion from a slip.
        count, rows = len(rows), [row for row in rows if not row[0].is_broken]
        if not rows:
            return None
        try:
            found = self.adjuster.adjust(rows, predicted)
        except _Unsolved:
            return None
        suspects, squares = 0, 0.0
        for (arc, _, weight), stray_m in zip(rows, self.adjuster.post_fit):
            arc.stray_m, arc.drift = stray_m, kept * arc.drift + stray_m * math.sqrt(weight)
            squares += arc.drift * arc.drift
            if (surprise := weight * stray_m * stray_m) > _FAULTY:
                arc.doubt += stray_m * stray_m
                arc.is_broken = abs(stray_m) > _SLIP_M or surprise > _GROSSLY_FAULTY
                suspects += 1
        # Noise cancels from step to step, but a storm's errors add up.
        self.drift_scale = (squares * (1 - kept * kept) + 1.5) / (found.freedom + 1.5)
        hidden = 0 if predicted else max(count - len(rows) - 1, 0)  # slips come in groups
        is_unchecked = not (found.freedom or predicted) and _length(*found.shift) > _SLIP_M / 2
        if is_unchecked or 2 * suspects + hidden > found.freedom + (3 if predicted else 0):
            for arc, _, _ in rows:
                arc.is_broken = True
            return None
        return _estimate(found) if found.freedom or predicted else None


def _is_one_motion(rows: "list[Step]") -> bool:
    # Say whether one motion explains all the steps, with too many to spare for that to be chance.
    try:
        found = _adjust(rows)
    except _Unsolved:
        return False
    return bool(found.freedom > 2 and _variance_factor(found) < 2)


def _shows_no_motion(rows: "list[Step]") -> bool:
    # Say whether the steps show no motion apart from outliers. If so, break the outliers' arcs.
    # A few satellites' slips can pass for a motion. But steps that agree to a few centimetres are
    # not chance: half of them prove it, or three if the codes have shown that there are slips.
    steps_m = [step_m for _, step_m, _ in rows]
    if max(steps_m) - min(steps_m) < _SLIP_M / 2 or _is_one_motion(rows):
        return False
    groups = [
        [step_m for _, step_m, w in rows if (step_m - centre_m) ** 2 * min(w, weight) < _DOUBTED]
        for _, centre_m, weight in rows
    ]
    agreed = max(groups, key=len)
    has_slips = any([arc.is_broken for arc, _, _ in rows])
    if not (3 if has_slips else max(len(rows) / 2, 4)) <= len(agreed) < len(rows):
        return False
    clock_m = _median(agreed)
    for arc, step_m, _ in rows:
        if step_m in agreed or abs(step_m - clock_m) > _SLIP_M:
            arc.is_broken = step_m not in agreed
    return True


# ======================================================================================
# Part filter: a Kalman filter for the errors that change slowly, fed with five-minute means
# Needs: averaging
#
# With Klobuchar's delay taken out, a satellite's two residuals are
#     pseudorange = clock - direction . position + wet + orbit + ionosphere
#     carrier     = clock - direction . position + wet + orbit - ionosphere + ambiguity
# Seven states are common to all: the position, the wet delay, and the ionosphere's vertical delay
# and gradients. A satellite's own two, its orbit error and residual slant ionosphere, are held as
# functions of those, and the ambiguity drops out of the carrier's change from block to block. So
# the work grows with the number of satellites, where a plain Kalman filter's grows with its cube.
#
# A form is a linear function, given by its factors on
#     the clocks | the common states' changes since the last block | their values | 1
# ======================================================================================

_COMMON = const(7)  # east, north, up; the wet delay; the vertical delay and its two gradients
_FREE = const(1600)  # the variance of an unknown position

# The states' standard deviations and correlation times.
_WET_M = const(0.1)  # the zenith delay that the troposphere model misses
_WET_S = const(180000)
_VERTICAL_M = const(2)  # likewise for Klobuchar, where that gives 3 m
_VERTICAL_S = const(80000)
_GRADIENT_M = const(1.2)  # its gradient over 1000 km
_GRADIENT_S = const(10000)
_DELAY_M = const(0.2)  # a satellite's residual ionosphere, which those do not describe
_DELAY_S = const(20000)
_STORM_GAIN = const(10)  # from the carriers' wobble to more of the residual ionosphere's variance
_BIAS_FACTOR = const(2)  # an orbit's state holds the code's bias too, which doubles its variance
_CARRIER_NOISE_M = const(0.01)  # of a block's mean carrier, at the zenith

# A satellite's mean residuals over a block.
#   clock              the receiver clock of its pseudorange
#   variance, wander   of its orbit
#   factors, slant     what _factors gives
#   noise              the variance of pseudorange_m
#   static_m           what that gains if the antenna was static, and the fixes only wandered
#   arc, doubt         of its carrier, which counts only if the arc is not None
#   excess_m           pseudorange minus carrier, less twice Klobuchar's delay
#   jump_m             how far a new ephemeris has moved both
#   wobble             how fast the ionosphere changed unpredicted, in m² at the zenith per block
_Mean = namedtuple(
    "_Mean",
    "satellite clock variance wander factors slant pseudorange_m noise static_m arc doubt "
    "carrier_m excess_m jump_m wobble",
)

# The means of a block, whose residuals are measured from a site; Klobuchar's vertical delay, and
# whether it is from broadcast values; the squares of the antenna's jolts since the block before,
# and of those within this one alone; and what a second frequency's pseudoranges and carriers add.
_Block = namedtuple("_Block", "seconds site means vertical_m has_values jolts pairs trends")

if not _BOARD:
    from operator import mul


def _inner(a: "Vector", b: "Vector") -> float:
    # Return the scalar product, as far as the shorter vector goes.
    if not _BOARD:
        return sum(map(mul, a, b))  # type: ignore[no-any-return]
    total = 0.0
    for i in range(min(len(a), len(b))):
        if term := a[i]:
            total += term * b[i]
    return total


def _times(factor: float, form: "Vector") -> list[float]:
    # Return a multiple of a form.
    if not _BOARD:
        return [factor * term for term in form]
    return _added(_zeros(len(form)), form, factor)


def _normal_matrix(equations: "Iterable[Vector]", size: int) -> list[list[float]]:
    # Return the rows of some equations' normal matrix, as far as its diagonal.
    if not _BOARD:  # three times as fast, but it holds all the equations at once
        columns = list(zip(*equations))
        return [[sum(map(mul, a, b)) for b in columns[: i + 1]] for i, a in enumerate(columns)]
    rows = [_zeros(i + 1) for i in range(size)]
    for equation in equations:
        terms = [(i, factor) for i, factor in enumerate(equation) if factor]  # half are zero
        for count, (i, factor) in enumerate(terms):
            row = rows[i]
            for k, other in terms[: count + 1]:
                row[k] += factor * other
    return rows


def _triangle(rows: list[list[float]]) -> "list[Vector]":
    # Return the Cholesky factor of a normal matrix, as upper triangular equations.
    # The i-th equation starts with i zeros, and the last holds only the misfit.
    for i, row in enumerate(rows):
        for k in range(i):
            row[k] = (row[k] - _inner(row[:k], rows[k])) / rows[k][k]
        least = 1e-7 * row[i]  # keeps the pivot positive with 32-bit floats
        row[i] = math.sqrt(max(row[i] - _inner(row[:i], row), least) + 1e-6)
    return [_times(1, [0.0] * i + [row[i] for row in rows[i:]]) for i in range(len(rows))]


def _substitute(triangle: "list[Vector]", unknown: int, column: int) -> list[float]:
    # Back-substitute for the first `unknown` values, with 1 at `column` and 0 elsewhere.
    values = _zeros(len(triangle[0]))
    values[column] = 1.0
    for i in range(unknown - 1, -1, -1):
        values[i] = -_inner(triangle[i][i:], values[i:]) / triangle[i][i]
    return values


def _reduced(form: "Vector", responses: "Sequence[Vector]") -> list[float]:
    # Return a form in the common states and 1, given how all the unknowns respond to those.
    first = len(form) - len(responses)
    head = form[:first]
    return _times(1, [_inner(head, one) + form[first + i] for i, one in enumerate(responses)])


def _factors(direction: "Vector", scale: float) -> tuple[list[float], float]:
    # Return a pseudorange's partial derivatives by the common states and by its own delay.
    east, north, up = direction
    root = math.sqrt(1 - _SHELL * _SHELL * (1 - up * up))
    slant, reach = scale / root, 6.7 * (root - _SHELL * up)  # to the pierce point, in 1000 km
    far = math.sqrt(1 + 6 * reach * reach * (1 - up * up))  # the gradients fit worse there
    common = [slant, slant * reach * east, slant * reach * north]
    return [-east, -north, -up, 1 / max(up, 0.05)] + common, slant * far


def _carrier_factors(factors: "Vector") -> list[float]:
    # Return a carrier's partial derivatives by the common states. The ionosphere advances it.
    return list(factors[:4]) + [-factor for factor in factors[4:]]


def _kept(gap_s: float, memory_s: float) -> float:
    # Return the share of a Gauss-Markov state that remains after a gap.
    return math.exp(-min(gap_s / memory_s, 40))


def _before(form: "Vector", clocks: int) -> list[float]:
    # Turn a form in the last block's common states and 1 into one in all this block's unknowns.
    return [0.0] * clocks + [-factor for factor in form[:_COMMON]] + list(form)


class _OwnStates:
    """A satellite's orbit error and residual ionosphere after a block, as forms.

    oo, od and dd are their covariance, given the common states.
    """

    def __init__(self, mean: _Mean, offset_m: "Vector", static: bool) -> None:
        # Begin with a mean that is measured from a point so far from the filter's site.
        self.arc, self.factors, self.slant = mean.arc, mean.factors, mean.slant
        more_m = _dot(mean.factors, offset_m)
        self.pseudorange_m = mean.pseudorange_m + more_m + (mean.static_m if static else 0)
        self.carrier_m = mean.carrier_m + more_m
        self.orbit = self.delay = _zeros(_COMMON + 1)
        self.oo = self.od = self.dd = 0.0

    def follow(
        self, mean: _Mean, last: "_OwnStates | None", gap_s: float,
        delay_variance: float, jolt: float, clocks: int,
    ) -> "Iterator[Vector]":  # fmt: skip
        # Predict from the last block. Yield the equation of the carrier's change, if unbroken.
        orbit_variance = _BIAS_FACTOR * mean.variance
        orbit_kept = _kept(gap_s, 2 * orbit_variance / mean.wander) if last else 0
        delay_kept = _kept(gap_s, _DELAY_S) if last else 0
        orbit_noise = orbit_variance * (1 - orbit_kept * orbit_kept)
        delay_noise = delay_variance * (1 - delay_kept * delay_kept)
        last = last or self
        orbit, delay = _before(last.orbit, clocks), _before(last.delay, clocks)
        # What the old states add to the carrier's change, and their covariances with it.
        a, b = orbit_kept - 1, last.slant - mean.slant * delay_kept
        with_orbit, with_delay = a * last.oo + b * last.od, a * last.od + b * last.dd
        self.orbit, self.delay = _times(orbit_kept, orbit), _times(delay_kept, delay)
        self.orbit[-1] += mean.jump_m
        self.oo = orbit_kept * orbit_kept * last.oo + orbit_noise
        self.od = orbit_kept * delay_kept * last.od
        self.dd = delay_kept * delay_kept * last.dd + delay_noise
        if mean.arc and mean.arc is last.arc and last is not self:
            then = _carrier_factors(last.factors)
            form = (
                [1.0] + [0.0] * (clocks - 1) + then + _apart(_carrier_factors(mean.factors), then)
            )
            form.append(mean.jump_m - self.carrier_m + last.carrier_m)
            noise = (_CARRIER_NOISE_M * mean.factors[3]) ** 2 + mean.doubt + jolt
            yield self.observe(
                _added(_added(form, orbit, a), delay, b),
                orbit_kept * with_orbit + orbit_noise,
                delay_kept * with_delay - mean.slant * delay_noise,
                a * with_orbit + b * with_delay + orbit_noise + mean.slant**2 * delay_noise + noise,
            )

    def code_equation(
        self, clocks: list[float], ratio: float, more_m: float, noise: float
    ) -> "Vector":
        # Return the equation of the mean pseudorange, or of another band's, more_m longer.
        factors, k = list(self.factors), ratio * self.slant
        form = clocks + [0.0] * _COMMON + factors[:4] + [ratio * factor for factor in factors[4:]]
        form = _added(_added(form + [-self.pseudorange_m - more_m], self.orbit), self.delay, k)
        with_orbit, with_delay = self.oo + k * self.od, self.od + k * self.dd
        return self.observe(form, with_orbit, with_delay, with_orbit + k * with_delay + noise)

    def observe(
        self, form: "Vector", with_orbit: float, with_delay: float, variance: float
    ) -> "Vector":
        # Apply the Kalman update for a form that should be 0. Return it at unit variance.
        orbit_gain, delay_gain = with_orbit / variance, with_delay / variance
        self.orbit = _added(self.orbit, form, -orbit_gain)
        self.delay = _added(self.delay, form, -delay_gain)
        self.oo -= orbit_gain * with_orbit
        self.od -= orbit_gain * with_delay
        self.dd -= delay_gain * with_delay
        return _times(1 / math.sqrt(variance), form)


class _Filter:
    """The states after a block, with a position that is either `static` or new in every block.

    It uses up the satellites' states of the filter before it, so a board never holds both.
    """

    def __init__(self, last: "_Filter | None", block: _Block, static: bool) -> None:
        self.static, self.seconds, self.jolts = static, block.seconds, block.jolts
        self.has_values: bool = block.has_values
        # When broadcast values replace the average ionosphere, what is left of it is unknown again.
        self.is_rebased = bool(last and last.has_values != block.has_values)
        self.site: _Site = last.site if static and last else block.site  # of the position
        gap_s = max(abs(block.seconds - last.seconds), 1) if last else 1800
        wobbles = [mean.wobble for mean in block.means if mean.arc]
        wobble, before = sum(wobbles) / max(len(wobbles) - 4, 1), last.wobble if last else 0
        self.wobble: float = before + (wobble - before) * min(gap_s / 1800, 1)  # over half an hour
        self.own: dict[str, _OwnStates] = {}
        self.codes: list[Vector] = []  # the pseudoranges' equations, until they have been tested
        clocks = self.clock_names(block)
        with _Pacing():
            equations = self.equations(last, block, gap_s, clocks)
            values = self.solve(_triangle(_normal_matrix(equations, len(clocks) + 2 * _COMMON + 1)))
        chi_square = sum([_inner(code, values) ** 2 for code in self.codes])
        freedom = len(self.codes) - len({mean.clock for mean in block.means})
        self.chi_square: float = chi_square + (last.chi_square if last else 4)  # of all blocks
        self.freedom: int = freedom + (last.freedom if last else 4)
        self.surprise = chi_square / (freedom - 3) if freedom > 4 else 1.0  # of this block
        self.clocks, self.codes = dict(zip(clocks, values)), []
        # How far the satellites' lasting errors exceed their orbits', not counting the worst one.
        squares = [
            _inner(self.own[m.satellite].orbit, self.states) ** 2 / m.variance for m in block.means
        ]
        self.bias_factor = (sum(squares) - max(squares)) / max(len(squares) - 5, 1)

    def clock_names(self, block: _Block) -> list[str]:
        # Return the names of the clocks: the change of the carriers', then the pseudoranges'.
        return [""] + sorted({mean.clock for mean in block.means})

    def equations(
        self, last: "_Filter | None", block: _Block, gap_s: int, clocks: list[str]
    ) -> "Iterator[Vector]":
        # Yield a block's equations.
        level = ((block.vertical_m + 0.5) / 3.5) ** 2  # a strong ionosphere is a less certain one
        yield from self.predict(last, block, gap_s, level, len(clocks))
        offset_m = self.site.offset(block.site.xyz)
        # A static filter would magnify a jolt that is too small to end the stop about ninefold.
        jolt = block.jolts[0] + last.jolts[1] if last and self.static else 0
        for mean in block.means:
            own = self.own[mean.satellite] = _OwnStates(mean, offset_m, self.static)
            before = last.own.pop(mean.satellite, None) if last else None
            variance = _DELAY_M**2 * level + _STORM_GAIN * (self.wobble + mean.wobble)
            yield from own.follow(mean, before, gap_s, variance, jolt, len(clocks))
            on_clocks = [float(clock == mean.clock) for clock in clocks]
            self.codes.append(own.code_equation(on_clocks, 1, 0, mean.noise))
            yield self.codes[-1]

    def predict(
        self, last: "_Filter | None", block: _Block, gap_s: int, level: float, clocks: int
    ) -> "Iterator[Vector]":
        # Yield the time update's equations: the last common states, and their process noise.
        if last:
            for form in last.known:
                yield _before(form, clocks)
        free = _FREE * max(1, min([mean.variance for mean in block.means]) / 10)
        priors: list[tuple[float, float]] = [(free, 1e13 if self.static else 1e-9)] * 3
        priors += [(_WET_M**2, _WET_S), (_VERTICAL_M**2 * level, _VERTICAL_S)]
        priors += [(_GRADIENT_M**2 * level, _GRADIENT_S)] * 2
        for i, (variance, memory_s) in enumerate(priors):
            is_new = not last or (self.is_rebased and i > 3)
            lost = 1 if is_new else max(1 - _kept(gap_s, memory_s), 1e-9)
            weight = 1 / math.sqrt(variance * lost * (2 - lost))
            prior = _zeros(clocks + 2 * _COMMON + 1)
            prior[clocks + i], prior[clocks + _COMMON + i] = (1 - lost) * weight, lost * weight
            yield prior

    def solve(self, triangle: "list[Vector]") -> "Vector":
        # Reduce a Cholesky factor to the common states. Return the values of all the unknowns.
        last = len(triangle) - 1
        first = last - _COMMON
        responses = [_substitute(triangle, first, column) for column in range(first, last + 1)]
        for own in self.own.values():
            own.orbit, own.delay = _reduced(own.orbit, responses), _reduced(own.delay, responses)
        values = _substitute(triangle, last, last)
        self.known: list[Vector] = [form[first:] for form in triangle[first:last]]
        self.states: Vector = values[first:]
        return values

    def variances(self) -> "Vector":
        # Return the position's variances, east, north and up.
        variances = _zeros(3)
        for i, form in enumerate(self.known):
            variances = _added(
                variances, [x * x for x in _substitute(self.known, i, i)], form[i] ** -2
            )
        return list(variances)


# ======================================================================================
# Part carrier: the default model, from the first frequency's carrier phase and Doppler shifts
# Needs: static, averaging, tracks, filter
#
# An epoch's fix has three sources, and never assumes that the receiver is static:
#   - the last fix, propagated by time-differenced carrier phase, or else by the Doppler shifts;
#   - each GRAPHIC combination (P + λφ) / 2, which is free of the ionosphere, or else P itself;
#   - the filter's states, which correct those.
# The residuals' five-minute means feed that filter, and a static one for each interval.
# ======================================================================================

_BLOCK_S = const(300)
_DOUBTFUL_TAIL_S = const(60)  # a shorter block just before a move may hold the start of that move
_LASTING_NOISE_S = const(15)  # multipath correlates pseudoranges that are closer in time than this
_MULTIPATH_S = const(40)  # likewise in a block's mean, where the slower reflections remain
_RANDOM_SHARE = const(0.3)  # of a code's variance, that a block's mean has to average out
_GRAPHIC_SHARE = const(0.15)  # likewise what the GRAPHIC combination keeps
_GRAPHIC_M = const(0.055)  # its other errors, except the orbit's
_ORBIT_LAG_S = const(30)  # the orbit's wander in this time counts as its noise too
_REFLECTED = const(4)  # a reflection makes a code too long, so such a residual counts more
_STEADY_WANDER = const(0.00025)  # m² a second: the poorest of GPS's clocks
_FIX_WANDER = const(0.0001)  # m² a second: the process noise of a propagated fix

_JOLT_M = const(0.1)  # a displacement of this and five sigmas loosens a static filter's carriers

_MAX_DOPPLER_S = const(20)  # Doppler shifts say nothing of a longer gap
_SWERVE = const(2.25)  # (m/s)² a second, by which a vehicle's velocity changes
_CLIMB = const(0.09)  # likewise upwards, where it tends to 0
_JERK_M_S2 = const(0.1)  # a path's departure from the mean of its ends' velocities
_RATE_LASTING = const(3)  # the Doppler shifts' errors last for about so many epochs

# The 95% radii are calibrated on real receivers, from a minute to a day (docs/carrier.md).
_RADIUS_SIGMAS = const(1.3)  # times the filter's sigma, which is cautious over a short interval...
_RADIUS_FLOOR_M = const(0.2)  # ...and ignores antenna errors; twice this vertically

# Klobuchar coefficients for average solar activity: 1.5 m at night, and about 5 m at 14 h.
_AVERAGE_IONOSPHERE = 1.2e-8, 1.5e-8, -6e-8, -6e-8, 1e5, 6.5e4, -1.3e5, -2e5
_AVERAGE_DOUBT = const(2)  # its error, over that of the broadcast values


def _widened(covariance: "Vector", *more: float) -> list[float]:
    # Return a covariance with more variance east, north and up.
    return [a + b for a, b in zip(covariance, more + (0, 0, 0))]


def _with_average_ionosphere(point: _PointSolution) -> _PointSolution:
    # Return a point solution that has no Klobuchar delays with the average ionosphere's.
    site, day_seconds, satellites = point.site, float(point.epoch.seconds % _DAY), []
    vertical_m = klobuchar(_AVERAGE_IONOSPHERE, site.lat_rad, site.lon_rad, 0, 1.57, day_seconds)
    for los in point.satellites:
        delay_m = vertical_m * pierce(los.elevation_rad) * los.observation.band.scale
        satellites.append(_LineOfSight(*los[:-2] + (delay_m, los.noise)))
    return _PointSolution(point.epoch, site, point.clock_m, satellites, point.adjustment, [])


class _DopplerMotion:
    """Estimates the displacement between two epochs from their Doppler shifts."""

    def __init__(self, front: _FrontEnd) -> None:
        self.front, self.adjuster = front, _RobustAdjuster()
        self.velocity: _Estimate | None = None  # at the last epoch
        self.proven: Vector | None = None  # the same, if that epoch's shifts alone confirm it

    def motion(self, point: _PointSolution, gap_s: float) -> "_Estimate | None":
        # Return the motion since the last epoch, gap_s ago, if both have a velocity.
        # The last velocity helps to identify the Doppler shift of a reflected signal.
        before = self.velocity if 0 < gap_s <= _MAX_DOPPLER_S else None
        self.velocity = self.proven = predicted = None
        if before:
            (east, north, up), (ee, nn, _, en, _, _) = before
            swerve, climb = _SWERVE * gap_s, _CLIMB * gap_s + up * up / 2
            predicted = _Estimate((east, north, 0), (ee + swerve, nn + swerve, climb, en, 0, 0))
        if gap_s > _MAX_DOPPLER_S or not (
            rows := self.front.velocity.rows(point, self.adjuster.scale)
        ):
            return None
        try:
            found = self.adjuster.adjust(rows, predicted)
        except _Unsolved:
            return None
        self.velocity = now = _estimate(found)
        if found.freedom and _scatter(found) < 1:
            self.proven = found.shift
        if not before:
            return None
        change = _apart(now.shift, before.shift)
        bend = (_JERK_M_S2 * gap_s * gap_s) ** 2 * (0.1 + _dot(change, change))
        share = _RATE_LASTING * gap_s * gap_s / 2
        covariance = [share * (a + b) for a, b in zip(before.covariance, now.covariance)]
        shift = [(a + b) * gap_s / 2 for a, b in zip(before.shift, now.shift)]
        return _Estimate(shift, _widened(covariance, bend, bend, bend))


# The places in a _Sums's vector, which takes a board a third of the heap that attributes would.
_EAST, _NORTH, _UP, _PSEUDORANGE, _NOISE, _CARRIER, _EXCESS, _JUMP, _STRAY = range(9)


class _Sums:
    """One satellite's sums over a block. Its residuals are measured from each epoch's fix."""

    def __init__(self, los: _LineOfSight, arc: "_Arc | None", missed_m: "Vector") -> None:
        self.band = los.observation.band
        self.variance, self.wander = los.orbit.variance, los.orbit.wander
        self.arc = arc  # None once it has broken
        self.count, self.totals = 0, _zeros(9)
        self.missed_m = _times(1, missed_m)  # the sum of the offsets of the fixes without it

    def mean(self, satellite: str, block: "_BlockSums") -> _Mean:
        # Return the means. Part of a block gives only a rough range.
        count, epochs, span_s, totals = self.count, block.epochs, block.span_s, self.totals
        means = _times(1 / count, totals)
        factors, slant = _factors(means[:3], self.band.scale)
        noise = means[_NOISE] * _RANDOM_SHARE * (1 + _MULTIPATH_S * epochs / span_s) / count
        noise = block.model.block_scale * (noise if count == epochs else noise + 1)
        # The fixes that it shared may lie off the block's mean, and the clock took part of that.
        off_m = [(a - b) / count - a / epochs for a, b in zip(block.offset_m, self.missed_m)]
        static_m = _dot(_apart(block.centroid, means), off_m)
        arc, wobble = self.arc if count == epochs else None, 0.0
        if arc:  # a poor clock looks like an ionospheric storm, so its wobble counts less
            wobble = totals[_STRAY] / factors[4] * _BLOCK_S / max(span_s, 100)
            wobble = (wobble * min(1, _STEADY_WANDER / self.wander)) ** 2
        return _Mean(
            satellite, self.band.clock, self.variance + self.band.bias, self.wander,
            _times(1, factors), slant, means[_PSEUDORANGE], noise, static_m, arc,
            arc.doubt if arc else 0, means[_CARRIER], means[_EXCESS], totals[_JUMP], wobble,
        )  # fmt: skip


class _BlockSums:
    """All satellites' sums over a block, or over the part of it since an interval began."""

    def __init__(self, model: "_Carrier") -> None:
        self.model, self.epochs, self.jolts = model, 0, (0.0, 0.0)
        self.sums: dict[str, _Sums] = {}

    def add(self, point: _PointSolution, found: _Adjustment) -> None:
        # Add an epoch's residuals. A row that was given less weight has more noise.
        model, self.end = self.model, point.epoch.seconds
        if not self.epochs:
            self.site, self.start, self.offset_m = point.site, self.end, _zeros(3)
            self.vertical_m = _median([_vertical_m(los) for los, _, _ in found.rows])
            self.vertical_m *= 1 if model.has_values else _AVERAGE_DOUBT
        if model.displacement:
            self.take_jolt(model.displacement)
        self.epochs += 1
        self.span_s = max(self.end - self.start + min(model.gap_s, _BLOCK_S), 1)
        arcs, scale = {} if model.is_noisy else model.arcs.arcs, model.adjuster.scale
        (east, north, up), clocks = found.shift, found.clocks
        clock_m = clocks[min(clocks)]
        for (los, _, weight), variance in zip(found.rows, model.variances):
            name, (e, n, u) = los.satellite, los.direction
            arc, moved_m = arcs.get(name), e * east + n * north + u * up
            sums = self.sums.get(name) or self.sums.setdefault(name, _Sums(los, arc, self.offset_m))
            totals = sums.totals
            sums.count += 1
            totals[_EAST] += e
            totals[_NORTH] += n
            totals[_UP] += u
            totals[_PSEUDORANGE] += los.residual_m - los.klobuchar_m + moved_m - clocks[los.clock]
            totals[_NOISE] += scale * los.noise + 1.0 / weight - variance
            if arc is not sums.arc:
                sums.arc = None
            if arc:
                totals[_CARRIER] += arc.residual_m + moved_m - clock_m
                totals[_EXCESS] += arc.divergence_m - 2.0 * los.klobuchar_m
                totals[_JUMP] += arc.jump_m
                totals[_STRAY] += arc.stray_m
        self.take_offset(self.site.offset(point.site.moved(found.shift)), found)

    def take_jolt(self, motion: _Estimate) -> None:
        # Add a displacement's square, if it is beyond doubt.
        if (jolt := _dot(motion.shift, motion.shift)) > _JOLT_M * _JOLT_M:
            squares = [x * x / abs(variance) for x, variance in zip(*motion)]
            if sum(squares) > _FAULTY * self.model.drift_scale:
                self.jolts = self.jolts[0] + jolt, self.jolts[1] + (jolt if self.epochs else 0)

    def take_offset(self, offset_m: "Vector", found: _Adjustment) -> None:
        # Add where a fix lies from the site, also for the satellites that it lacks.
        self.offset_m = _added(self.offset_m, offset_m)
        self.centroid = max(found.centroids.values())[1:4]  # the weightiest clock's direction
        if len(self.sums) > len(found.rows):
            for name in set(self.sums) - {los.satellite for los, _, _ in found.rows}:
                self.sums[name].missed_m = _added(self.sums[name].missed_m, offset_m)

    def block(self) -> _Block:
        # Return the means so far.
        means = [self.sums[name].mean(name, self) for name in sorted(self.sums)]
        site = _Site(self.site.moved(_times(1 / self.epochs, self.offset_m)))
        seconds, has_values = (self.start + self.end) // 2, self.model.has_values
        return _Block(seconds, site, means, self.vertical_m, has_values, self.jolts, {}, [])


class _StaticFilter:
    """The filter of one interval. It shares the model's blocks, except a partial first one."""

    def __init__(self, model: "_Carrier") -> None:
        self.model, self.start_s = model, model.arcs.seconds
        self.filter: _Filter | None = None
        self.sums = model.make_sums(model) if model.sums.epochs else None
        self.waiting: _Block | None = None

    def catch_up(self) -> None:
        # Take the block that is waiting, if there is one.
        if self.waiting:
            self.filter = self.model.make_filter(self.filter, self.waiting, True)
        self.waiting = None

    def position(self, ends_in_motion: bool) -> "tuple[Vector, Vector] | None":
        # Return X, Y, Z and the two 95% radii so far, if the filter can give them.
        self.catch_up()
        found, sums = self.filter, self.sums or self.model.sums
        is_doubtful = found and ends_in_motion and sums.epochs and sums.span_s < _DOUBTFUL_TAIL_S
        if sums.epochs and not is_doubtful and not self.model.is_code_alone():
            own = dict(found.own) if found else {}  # the block is only tried
            try:
                found = self.model.make_filter(found, sums.block(), True)
            finally:
                if self.filter:
                    self.filter.own = own
        if not found:
            return None
        east, north, up = found.variances()
        scale = max(1, found.chi_square / found.freedom, found.bias_factor)
        return found.site.moved(found.states[:3]), (
            _RADIUS_SIGMAS * math.sqrt(scale * (east + north)) + _RADIUS_FLOOR_M,
            _RADIUS_SIGMAS * math.sqrt(scale * up) + 2 * _RADIUS_FLOOR_M,
        )

    def close(self) -> None:
        # Take no more blocks.
        self.model.statics.remove(self)


class _Carrier(_Tracking):
    """The carrier solution: a fix for each epoch, and a static position for each interval."""

    name = "carrier"
    merit, rank = 9.0, 3
    measures: "Sequence[str]" = ("carrier",)
    make_sums: type[_BlockSums] = _BlockSums
    make_filter: type[_Filter] = _Filter

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        return "" if "carrier" in setup.measures else _NO_CARRIER

    def __init__(self, front: _FrontEnd) -> None:
        super().__init__(front)
        self.arcs, self.doppler = _Arcs(), _DopplerMotion(front)
        self.adjuster = _RobustAdjuster(_REFLECTED)
        self.statics: list[_StaticFilter] = []
        self.covariance: Vector = ()  # of the last fix
        self.sums = self.make_sums(self)
        self.block_scale, self.blocks = 1.0, 0  # the estimated variance factor of the means
        self.counts = {"all": 0, "carrier": 0, "noisy": 0, "doppler": 0, "average": 0}  # of fixes
        self.restart()

    def restart(self) -> None:
        self.close_block()
        self.filter: _Filter | None = None
        self.arcs.seconds = 0
        self.errors_m: dict[str, float] = {}  # by satellite: orbit and ionosphere, by the filter
        self.biases_m: dict[_Arc, float] = {}  # code minus carrier when those were estimated
        self.lasting: Vector = ()  # the variances that those leave in a fix
        self.pull_m: Vector = 0, 0, 0  # the sum of about the last ten corrections to the prediction

    def fix(self, point: _PointSolution) -> _Adjustment:
        self.counts["all"] += 1
        if self.has_values != bool(point.satellites[0].klobuchar_m):
            self.restart()
            self.has_values = not self.has_values
        if self.sums.epochs and point.epoch.seconds // _BLOCK_S != self.sums.start // _BLOCK_S:
            self.close_block()
        else:  # one filter in an epoch keeps a board's pauses short
            for static in [static for static in self.statics if static.waiting][:1]:
                static.catch_up()
        code_fix = super().fix(point)
        if not self.has_values:
            point = _with_average_ionosphere(point)
            self.counts["average"] += 1
        gap_s = self.gap_s = self.arcs.gap_s(point.epoch)
        predicted = self.propagate(point, gap_s)
        rows = self.rows(point)
        try:
            found = self.adjuster.adjust(rows, predicted, min((gap_s or 1) / _LASTING_NOISE_S, 1))
        except _Unsolved:
            found = _Adjustment(*code_fix[:4] + (rows,) + code_fix[5:])
        self.arcs.shift, self.covariance, self.found = found.shift, found.cofactor, found
        if predicted and gap_s < _LASTING_NOISE_S:
            # Widen the covariance if the pseudoranges keep pulling a propagated fix one way.
            e, n, u = self.pull_m = _added(_apart(found.shift, predicted.shift), self.pull_m, 0.9)
            pull = e * e, n * n, u * u, e * n, e * u, n * u
            self.covariance = _added(list(self.covariance), pull, 0.1)
        if self.is_code_alone():
            if self.has_values:
                return code_fix
        elif self.filter:
            self.leaves = 0
        cofactor = _widened(found.cofactor, *(self.lasting or code_fix.cofactor[:3]))
        return _Adjustment(found.shift, cofactor, *found[2:])

    def learn(self, point: _PointSolution, found: _Adjustment) -> None:
        for sums in [self.sums] + [static.sums for static in self.statics if static.sums]:
            sums.add(point, self.found)
        del self.found  # a board needs the room

    def propagate(self, point: _PointSolution, gap_s: float) -> "_Estimate | None":
        # Follow the arcs to an epoch, and return the position that the last fix predicts.
        arcs = self.arcs
        last = gap_s and point.site.offset(arcs.site.moved(arcs.shift))
        by_doppler = self.doppler.motion(point, gap_s)
        motion = arcs.follow(point, self.adjuster.scale, by_doppler)
        self.velocity = self.doppler.proven
        noise_m = math.sqrt(arcs.adjuster.scale) * (_STEP_NOISE_M + _STEP_DRIFT_M_S * gap_s)
        self.is_noisy = noise_m > 0.05 + 0.015 * gap_s
        if self.is_noisy:
            self.counts["noisy"] += 1
        self.drift_scale = 1.0
        if motion and not self.is_noisy:
            self.counts["carrier"] += 1
            self.drift_scale = arcs.drift_scale
        elif motion := by_doppler:
            self.counts["doppler"] += 1
        self.displacement = motion
        if not (motion and last):
            return None
        wander = _FIX_WANDER * gap_s
        covariance = [a + b for a, b in zip(self.covariance, motion.covariance)]
        shift = [a + b for a, b in zip(last, motion.shift)]
        return _Estimate(shift, _widened(covariance, wander, wander, wander))

    def excesses_m(self, satellites: list[_LineOfSight]) -> dict[str, float]:
        # Return by how much each GRAPHIC combination of known ambiguity is shorter than its P.
        excesses_m, weights, level_m = {}, 0.0, 0.0
        for los in satellites:
            if (arc := self.arcs.arcs.get(los.satellite)) in self.biases_m:
                excess_m = arc.divergence_m - 2 * los.klobuchar_m - self.biases_m[arc]
                excesses_m[los.satellite] = excess_m
                weights, level_m = weights + 1 / los.noise, level_m + excess_m / los.noise
        level_m /= weights or 1  # the carriers' clock is not the pseudoranges'
        return {name: (excess_m - level_m) / 2 for name, excess_m in excesses_m.items()}

    def rows(self, point: _PointSolution) -> "list[Row]":
        # Return each GRAPHIC combination's row where its ambiguity is known, else its P's.
        arcs, scale, errors_m = self.arcs.arcs, self.adjuster.scale, self.errors_m
        excesses_m = {} if self.is_noisy else self.excesses_m(point.satellites)
        rows, self.variances = [], []
        for los in point.satellites:
            name, orbit = los.satellite, los.orbit
            if name not in errors_m:
                errors_m[name] = self.ionosphere_m(los)
            if (arc := arcs.get(name)) and arc.jump_m:
                errors_m[name] += arc.jump_m
            residual_m = los.residual_m - los.klobuchar_m - errors_m[name]
            if arc and name in excesses_m:
                residual_m -= excesses_m[name]
                variance = scale * los.noise * _GRAPHIC_SHARE + _GRAPHIC_M * _GRAPHIC_M
                variance += arc.doubt + orbit.wander * _ORBIT_LAG_S
            else:
                variance = scale * los.noise + orbit.variance
                variance += (_IONOSPHERE_LEFT * los.klobuchar_m) ** 2
            rows.append((los, residual_m, 1.0 / variance))
            self.variances.append(variance)
        return rows

    def ionosphere_m(self, los: _LineOfSight) -> float:
        # Return the filter's estimate of the slant delay that Klobuchar's model misses.
        if not (found := self.filter):
            return 0.0
        factors, slant = _factors(los.direction, los.observation.band.scale)
        own = found.own.get(los.satellite)
        own_m = slant * _inner(own.delay, found.states) if own else 0
        return _dot(factors[4:], found.states[4:]) + own_m

    def delay_m(self, point: _PointSolution, los: _LineOfSight) -> float:
        return float(los.klobuchar_m + self.ionosphere_m(los))

    def close_block(self) -> None:
        # Give the block's means to the filters.
        sums, self.sums = self.sums, self.make_sums(self)
        block = sums.block() if sums.epochs and not self.is_code_alone() else None
        del sums
        for static in self.statics:
            static.catch_up()
            own, static.sums = static.sums, None
            static.waiting = (own.block() if own.epochs else None) if block and own else block
        if block:
            found = self.filter = self.make_filter(self.filter, block, False)
            self.blocks += 1
            self.block_scale = _learnt(self.block_scale, _clip(found.surprise, 0.2, 5), self.blocks)
            self.take_states(found, block.means)

    def take_states(self, found: _Filter, means: list[_Mean]) -> None:
        # Keep the filter's estimates, to correct the next block's fixes.
        self.errors_m, self.biases_m, self.lasting = {}, {}, found.variances()
        # The propagated fix lacks the filter's new position correction, so widen its covariance.
        self.covariance = _widened(self.covariance, *[x * x for x in found.states[:3]])
        for mean in means:
            name, own = mean.satellite, found.own[mean.satellite]
            orbit_m = _inner(own.orbit, found.states)
            delay_m = mean.slant * _inner(own.delay, found.states)
            delay_m += _dot(mean.factors[4:], found.states[4:])
            self.errors_m[name] = delay_m + (orbit_m if mean.wander < 1 else 0)  # not under SA
            if mean.arc:
                left_m = mean.pseudorange_m - found.clocks[mean.clock] - orbit_m - delay_m
                left_m -= _inner(mean.factors[:4], found.states)
                self.biases_m[mean.arc] = mean.excess_m - left_m
        for arc in self.arcs.arcs.values():
            arc.doubt /= 3  # a slip in mid-block shows in the next block's mean too

    def is_filter_due(self) -> bool:
        is_ending = self.arcs.seconds % _BLOCK_S + self.gap_s + 5 >= _BLOCK_S
        return is_ending or any([static.waiting for static in self.statics])

    def is_code_alone(self) -> bool:
        # Say whether no fix has been propagated yet. The filter then cannot detect a storm.
        return not (self.counts["carrier"] or self.counts["doppler"])

    def static_filter(self) -> _StaticFilter:
        self.statics.append(_StaticFilter(self))
        return self.statics[-1]

    def used(self) -> str:
        if self.counts["carrier"]:
            return "carrier"
        return "doppler" if self.counts["doppler"] else "klobuchar"

    def findings(self) -> "Iterable[str]":
        counts, arcs = self.counts, self.arcs
        of_all = f" of {counts['all']} epochs"
        if counts["average"]:
            yield f"an average ionosphere stands in for Klobuchar's in {counts['average']}{of_all}"
        if wrong := [s for s, count in arcs.denied.items() if 2 * count > arcs.tried[s] > 20]:
            yield (
                f"the carrier does not follow the code, so it is not used: {_system_names(wrong)}; "
                "it may be reversed, frozen or in metres"
            )
        elif 10 * counts["noisy"] > counts["all"]:
            yield f"the carrier is too noisy to use in {counts['noisy']}{of_all}"
        elif counts["all"] > 1 and self.is_code_alone():
            yield "no carrier or Doppler shift links two epochs, so the fixes are from code alone"
        if counts["carrier"] and 10 * counts["doppler"] > counts["all"]:
            yield f"the fixes are propagated by Doppler shifts in {counts['doppler']}{of_all}"


class _Doppler(_Carrier):
    """The carrier solution's method without carrier phase: fixes are propagated by Doppler."""

    name = "doppler"
    merit, rank = 1.5, 0
    measures = ()

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        is_wanted = "carrier" not in setup.measures or inputs.options.iono == cls.name
        if "doppler" in setup.measures and is_wanted:
            return ""
        return "needs the first frequency's Doppler shifts, and there are none"


_MODELS["carrier"], _MODELS["doppler"] = _Carrier, _Doppler


# ======================================================================================
# Part dual: --iono dual, the ionosphere-free combination of two pseudoranges
# ======================================================================================

_GPS_PAIRS = (
    _Signal("C2W C2P C2Y C2D C2L C2X C2S C2C P2 C2 CC", 1227600000, 0, 0, "2"),
    _Signal("C5Q C5X C5I C5", 1176450000, 0, 3.0, "5"),  # it borrows L2's group delay
)
_SECOND_SIGNALS.update(  # precise clocks refer to a pair with the first of each
    G=_GPS_PAIRS,
    J=_GPS_PAIRS,
    R=(_Signal("C2P C2C P2 C2 CD", 1246000000, 437500, 2.0, "2"),),
    E=(
        _Signal("C5Q C5X C5I C5", 1176450000, 0, 0, "5"),
        _Signal("C7Q C7X C7I C7", 1207140000, 0, 0, "7"),
    ),
    C=(  # the group delays of its two generations of satellites disagree by metres
        _Signal("C6I C6X C6Q C6", 1268520000, 0, 2.0, "6"),
        _Signal("C7I C7X C7Q C7", 1207140000, 0, 2.0, "7"),
        _Signal("C5P C5X C5D", 1176450000, 0, 2.0, "5"),
    ),
)


_HEALTH_BITS = {"E5": 0x38, "E7": 0x1C0}  # that bar a second signal, as RINEX has them


def _healthy_pair(los: _LineOfSight) -> "_Pair | None":
    # Return a satellite's pair of signals, unless it has none or the second is unhealthy.
    pair: _Pair | None = los.observation.pair
    return None if pair and los.orbit.health & _HEALTH_BITS.get(pair.band.clock, 0) else pair


def _pair_group_delay_m(clock: str, delays_s: "Vector", ratio: float) -> float:
    # Return the first frequency's group delay against its ionosphere-free pair with a signal.
    # `ratio` is that signal's ionosphere over the first's. L5 borrows L2's delay, and B2a B3I's.
    delay_s, other_s = delays_s
    if clock[0] in "CR":  # theirs are each signal's own delay against the clock
        delay_s = ((other_s if clock in ("C7", "R2") else 0) - delay_s) / (ratio - 1)
    return (other_s if clock == "E7" else delay_s) * _LIGHT_M_S


def _pair_delay_m(los: _LineOfSight) -> float:
    # Return the first frequency's ionospheric delay by two pseudoranges, with the receiver's bias.
    # This is the geometry-free combination, less the satellite's group delay.
    first_m, second_m, band, _, _ = los.observation.pair
    ratio: float = band.scale / los.observation.band.scale
    group_m = _pair_group_delay_m(band.clock, los.orbit.delays_s, ratio)
    return float(second_m - first_m) / (ratio - 1) - group_m


class _Dual(_Model):
    """Two pseudoranges, whose difference measures the ionosphere."""

    name = "dual"
    rank = 2
    measures = ("pair",)
    leaves = 0.0
    radius_variances = 2.0  # its errors are mostly noise

    def __init__(self, front: _FrontEnd) -> None:
        super().__init__(front)
        self.exclusion = _FaultExclusion(_MAX_SCATTER_M)

    def delay_m(self, point: _PointSolution, los: _LineOfSight) -> float:
        return _pair_delay_m(los) if _healthy_pair(los) else 0.0

    def fix(self, point: _PointSolution) -> _Adjustment:
        rows = []
        for los in point.satellites:
            if pair := _healthy_pair(los):
                residual_m = los.residual_m + float(pair.first_m - los.observation.pseudorange_m)
                variance = 4 * los.noise + 2 * los.orbit.variance + pair.band.bias
                # Each pair of signals has a receiver bias, and so a clock, of its own.
                paired = _LineOfSight(los.satellite, los.clock + "+" + pair.band.clock, *los[2:])
                rows.append((paired, residual_m - _pair_delay_m(los), 1 / variance))
        if len(rows) < 4:
            raise _Unsolved("no second frequency")
        return self.exclusion.accept(self.exclusion.adjust(rows))


_MODELS["dual"] = _Dual


# ======================================================================================
# Part dual_carrier: the carrier solution, with a second frequency's evidence of the ionosphere
# Needs: carrier, dual
#
# A second pseudorange gives the filter one more equation in each block. It is the first one's,
# with an ionosphere that is larger by the squared ratio of the frequencies, and a clock of its own.
#
# A second carrier gives a static filter another. The ionosphere-free combination of two carriers
# follows a range to a centimetre, and a line of sight turns by 0.04 rad in five minutes. So the
# combination's rise over a block locates the antenna, whatever the pseudoranges' biases are:
#     rise = clock - change of direction . position + change of mapping * wet - direction . creep
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["dual_carrier"] = "--iono dual-carrier"
else:
    _PAIR_BIAS_M = 0.75  # what a satellite's code biases leave in the geometry-free combination
    _PAIRS_APART_S = 800
    _PAIR_MULTIPATH_S = 150  # how long the multipath of a cheap antenna lasts

    # A satellite's mean geometry-free combination, less Klobuchar's delay; the variances of its
    # noise and of its lasting bias; the second frequency's ionosphere over the first's; its clock.
    _PairMean = namedtuple("_PairMean", "delay_m noise bias ratio clock")

    _SAMPLE_S = const(15)  # carriers are compared this far apart, where a clock's wander shows
    _TREND_S = const(300)  # later trends would only repeat the orbits' and antennas' errors
    _TREND_WANDER = const(0.4)  # a trend's variance has this share of its orbit's wander,
    _TREND_SCATTER = const(1.5)  # so many times the squares of its own steps,
    _TREND_NOISE_M = const(0.004)  # and this noise for each unbroken piece, at the zenith
    _CREEP_SIGMA_M = const(0.01)  # how far a pole is taken to creep in a block, unless more shows
    _L5_DRIFT_M_S = const(0.0002)  # GPS's clocks are those of L1 and L2, and L5's drifts from them
    _SLIP_STEP_M = const(0.05)  # a step this far beyond its noise is a slip. So is a change of...
    _IONOSPHERE_M_S = const(0.004)  # ...the geometry-free combination beyond that and this rate

    # A trend's equation. `factors` are on the position and the wet delay, and `share` on the clock.
    _Trend = namedtuple("_Trend", "direction factors share rise_m variance")

    # What stands for a line of sight in a row of an adjustment.
    _Partials = namedtuple("_Partials", "clock direction")

    class _Rise:
        """The sums of one satellite's steps of ionosphere-free carrier phase between samples."""

        def __init__(self) -> None:
            self.arc: _Arc | None = None  # at the last sample, unless a carrier has slipped since
            self.band: _Band | None = None  # of the second carrier
            self.geometry_free_m = 0.0
            self.last = _zeros(5)  # the first carrier's residual, and the four factors
            self.sums = _zeros(9)  # of their steps; then the squares, seconds, steps and pieces

        def step(
            self, los: _LineOfSight, pair: _Pair, arc: _Arc, moved_m: "Vector", gap_s: float
        ) -> "Vector":
            # Take a sample, measured from a point so far off the site. Return any step to it.
            (east, north, up), first = los.direction, los.observation
            geometry_free_m = first.carrier_m - pair.carrier_m
            change_m = float(geometry_free_m - self.geometry_free_m)
            residual_m = arc.residual_m - los.klobuchar_m + _dot(los.direction, moved_m)
            before, is_unbroken = self.last, arc is self.arc
            self.arc, self.band, self.geometry_free_m = arc, pair.band, geometry_free_m
            self.last = _times(1, (residual_m, -east, -north, -up, 1 / up))
            if not is_unbroken or abs(change_m) > _SLIP_STEP_M + _IONOSPHERE_M_S * gap_s:
                return ()
            before[0] -= change_m / (pair.band.scale / first.band.scale - 1)
            return _apart(self.last, before)

        def trend(self, own: _Sums, offset_m: "Vector") -> "_Trend | None":
            # Return the equation, measured from a point so far off. Its scatter weighs it.
            rise_m, factors, (squares, seconds, steps, pieces) = (
                self.sums[0],
                self.sums[1:5],
                self.sums[5:],
            )
            if steps < 3:
                return None
            direction = _times(1 / own.count, own.totals[:3])
            scatter = abs(squares - rise_m * rise_m / steps) * steps / (steps - 1)
            variance = _TREND_WANDER * own.wander * seconds + _TREND_SCATTER * scatter
            variance += pieces * (_TREND_NOISE_M / direction[2]) ** 2
            if self.band and self.band.clock == "G5":
                variance += (_L5_DRIFT_M_S * seconds) ** 2
            rise_m -= _dot(factors, offset_m)
            return _Trend(direction, factors, seconds / _BLOCK_S, rise_m, variance)

    class _Rises:
        """All satellites' rises over a block, within which the ephemerides do not change."""

        def __init__(self) -> None:
            self.rises: dict[str, _Rise] = {}
            self.used: list[_Rise] = []  # in the last step
            self.sampled: Time = 0, 0.0

        def add(
            self, epoch: _Epoch, rows: "list[Row]", arcs: dict[str, _Arc], moved_m: "Vector"
        ) -> None:
            # Follow the carriers through an epoch, and take a sample if one is due.
            gap_s = epoch.seconds - self.sampled[0] + (epoch.fraction - self.sampled[1])
            is_due, steps = abs(gap_s) > _SAMPLE_S - 0.5, []
            for los, _, _ in rows:
                pair, arc, rise = (
                    _healthy_pair(los),
                    arcs.get(los.satellite),
                    self.rises.get(los.satellite),
                )
                if rise and not (
                    pair and pair.carrier_m and pair.band is rise.band and not pair.slipped
                ):
                    rise.arc = None
                if not (pair and pair.carrier_m and arc and los.direction[2] > 0.05):
                    continue
                rise = rise or self.rises.setdefault(los.satellite, _Rise())
                if is_due and (step := rise.step(los, pair, arc, moved_m, gap_s)):
                    variance = los.orbit.wander * gap_s + (_TREND_NOISE_M / los.direction[2]) ** 2
                    steps.append((rise, step, variance))
            if is_due:
                self.sampled = epoch[:2]
                self.take_steps(steps, gap_s)

        def take_steps(self, steps: "list[tuple[_Rise, Vector, float]]", gap_s: float) -> None:
            # Add the steps that agree, less their weighted mean, which is the receiver's clock.
            middle_m = _median([step[0] for _, step, _ in steps] or [0])
            steps = [
                (rise, step, variance)
                for rise, step, variance in steps
                if abs(step[0] - middle_m) < _SLIP_STEP_M + 4 * math.sqrt(variance)
            ]
            before, self.used = self.used, []
            if len(steps) < 3:
                return
            mean, total = _zeros(5), sum([1 / variance for _, _, variance in steps])
            for _, step, variance in steps:
                mean = _added(mean, step, 1 / variance / total)
            for rise, step, _ in steps:
                own = _apart(step, mean)
                rise.sums = _added(
                    rise.sums, own + [own[0] ** 2, gap_s, 1, float(rise not in before)]
                )
                self.used.append(rise)

        def trends(self, sums: dict[str, _Sums], offset_m: "Vector") -> list[_Trend]:
            # Return the equations, with less weight for those that the others contradict.
            made = [self.rises[name].trend(sums[name], offset_m) for name in sorted(self.rises)]
            trends = list(filter(None, made))
            if len(trends) < 4:
                return []
            rows = [
                (_Partials("", _times(-1, t.factors[:3])), t.rise_m, 1 / t.variance) for t in trends
            ]
            try:
                found = _RobustAdjuster().adjust(rows, _Estimate((0, 0, 0), (4, 4, 16, 0, 0, 0)))
            except _Unsolved:
                return []
            return [
                _Trend(*t[:-1] + (1 / weight,)) for t, (_, _, weight) in zip(trends, found.rows)
            ]

    def _creep_variance(trends: list[_Trend]) -> float:
        # Return the variance of the antenna's creep in a block, which is more if one shows.
        try:
            found = _adjust(
                [(_Partials("", t.direction), t.rise_m, 1 / t.variance) for t in trends]
            )
        except _Unsolved:
            return _CREEP_SIGMA_M**2
        excess = _dot(found.shift, found.shift) - 4 * sum(found.cofactor[:3])
        return float(_CREEP_SIGMA_M**2 + max(excess, 0))

    class _PairSums(_BlockSums):
        """A block's sums, with those of each satellite's geometry-free combination."""

        def __init__(self, model: _Carrier) -> None:
            super().__init__(model)
            # The second band, the first value, and the count, sum and squares of its changes.
            self.pairs: dict[str, tuple[_Band, float, int, float, float]] = {}
            self.rises = _Rises()

        def add(self, point: _PointSolution, found: _Adjustment) -> None:
            super().add(point, found)
            model, now = self.model, point.epoch.seconds
            statics = [static for static in model.statics if (static.sums or model.sums) is self]
            if any([now - static.start_s < _TREND_S + _BLOCK_S for static in statics]):
                arcs = {} if model.is_noisy else model.arcs.arcs
                self.rises.add(point.epoch, found.rows, arcs, point.site.offset(self.site.xyz))
            filters = [static.filter for static in statics] + [model.filter]
            if any(
                [_pairs_due_s(one, model.has_values) < self.start + _BLOCK_S for one in filters]
            ):
                self.add_pairs(found.rows)

        def add_pairs(self, rows: "list[Row]") -> None:
            # Add the geometry-free combinations of an epoch's pseudoranges.
            for los, _, _ in rows:
                if (pair := _healthy_pair(los)) and not _SYSTEMS[los.clock[0]].is_rough:
                    x = _pair_delay_m(los) - los.klobuchar_m
                    sums = self.pairs.get(los.satellite) or (pair.band, x, 0, 0.0, 0.0)
                    band, first_m, count, total_m, squares = sums
                    if band.clock == pair.band.clock:
                        x -= first_m
                        sums = band, first_m, count + 1, total_m + x, squares + x * x
                        self.pairs[los.satellite] = sums

        def block(self) -> _Block:
            # Each mean's noise is estimated from the scatter about it.
            block = super().block()
            for name, (band, first_m, count, total_m, squares) in self.pairs.items():
                sums = self.sums[name]
                if count > max(sums.count / 2, 1):
                    noise = 2 * abs(squares - total_m * total_m / count) / (count - 1)
                    noise *= (1 + _MULTIPATH_S * self.epochs / self.span_s) / count
                    # A short block's scatter does not show the multipath that outlasts it.
                    noise += (
                        sums.totals[_NOISE] / sums.count * (_PAIR_MULTIPATH_S / self.span_s) ** 3
                    )
                    block.pairs[name] = _PairMean(
                        first_m + total_m / count,
                        noise,
                        _PAIR_BIAS_M**2 + band.bias + sums.band.bias,
                        band.scale / sums.band.scale,
                        sums.band.clock + "+" + band.clock,
                    )
            _learn_biases(block)
            block.trends.extend(self.rises.trends(self.sums, self.site.offset(block.site.xyz)))
            return block

    def _learn_biases(block: _Block) -> None:
        # Increase the pairs' bias variances by their ionosphere-free combinations' misfit.
        rows, pairs = [], dict(block.pairs)
        for mean in block.means:
            if pair := pairs.get(mean.satellite):
                # The receiver's own bias can be kilometres, too much for the filter's rounding.
                level_m = _median([p.delay_m for p in pairs.values() if p.clock == pair.clock])
                pair = block.pairs[mean.satellite] = _PairMean(pair.delay_m - level_m, *pair[1:])
                los = _Partials(pair.clock, [-factor for factor in mean.factors[:3]])
                variance = pair.noise + pair.bias + mean.variance + mean.noise
                rows.append((los, mean.pseudorange_m - pair.delay_m, 1 / variance))
        adjuster, near_m2 = _RobustAdjuster(), 4 + block.vertical_m**2
        try:
            adjuster.adjust(rows, _Estimate((0, 0, 0), (near_m2, near_m2, 4 * near_m2, 0, 0, 0)))
        except (_Unsolved, ValueError):  # there are no pairs, or one is absurd
            block.pairs.clear()
            return
        names = [mean.satellite for mean in block.means if mean.satellite in pairs]
        for name, (_, _, weight), misfit_m in zip(names, rows, adjuster.post_fit):
            delay_m, noise, bias, ratio, clock = block.pairs[name]
            bias += 9 * max((adjuster.surprise - 1) / weight, misfit_m**2 - 4 / weight, 0)
            block.pairs[name] = _PairMean(delay_m, noise, bias, ratio, clock)

    def _pairs_due_s(last: "_Filter | None", has_values: bool) -> int:
        # Return from when the filter after this one takes the second frequency's pseudoranges.
        return last.due_s if isinstance(last, _PairFilter) and last.has_values == has_values else 0

    class _PairFilter(_Filter):
        """The filter, with the second frequency's pseudoranges.

        A bias does not average out, so they count only in one block of each quarter of an hour.
        """

        def __init__(self, last: "_Filter | None", block: _Block, static: bool) -> None:
            self.start_s: int = last.start_s if isinstance(last, _PairFilter) else block.seconds
            self.due_s: int = _pairs_due_s(last, block.has_values)
            self.pairs = block.pairs if block.seconds >= self.due_s else {}
            if self.pairs:
                self.due_s = block.seconds + _PAIRS_APART_S
            self.trends = block.trends if static and block.seconds < self.start_s + _TREND_S else []
            super().__init__(last, block, static)
            self.pairs, self.trends = {}, []  # a board needs the room

        def clock_names(self, block: _Block) -> list[str]:
            # The trends have four more unknowns of that kind: a clock's change, and the creep.
            names = super().clock_names(block) + sorted({p.clock for p in self.pairs.values()})
            return names + (["rise", "east", "north", "up"] if self.trends else [])

        def equations(
            self, last: "_Filter | None", block: _Block, gap_s: int, clocks: list[str]
        ) -> "Iterator[Vector]":
            yield from super().equations(last, block, gap_s, clocks)
            for name, (delay_m, noise, bias, ratio, clock) in self.pairs.items():
                on_clocks, more = [float(clock == other) for other in clocks], ratio - 1
                variance = more * more * (noise + bias)
                yield self.own[name].code_equation(on_clocks, ratio, more * delay_m, variance)
            if self.trends:
                yield from self.trend_equations(self.site.offset(block.site.xyz), len(clocks))

        def trend_equations(self, offset_m: "Vector", clocks: int) -> "Iterator[Vector]":
            # Yield the creep's prior, and the trends that are measured from so far off the site.
            weight = 1 / math.sqrt(_creep_variance(self.trends))
            for i in range(clocks - 3, clocks):
                prior = _zeros(clocks + 2 * _COMMON + 1)
                prior[i] = weight
                yield prior
            for direction, factors, share, rise_m, variance in self.trends:
                form = [0.0] * (clocks - 4) + [share] + [-x for x in direction] + [0.0] * _COMMON
                form += list(factors) + [0.0] * 3 + [-rise_m - _dot(factors, offset_m)]
                yield _times(1 / math.sqrt(variance), form)

    class _DualCarrier(_Carrier):
        """The carrier solution for satellites with one frequency and with two."""

        name = "dual-carrier"
        merit, rank = 10.0, 4
        measures = "carrier", "pair"
        make_sums, make_filter = _PairSums, _PairFilter
        has_pairs = False

        @classmethod
        def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
            no_pair = (
                "" if "pair" in setup.measures else "needs a second frequency, and there is none"
            )
            return super().lack(inputs, setup) or no_pair

        def learn(self, point: _PointSolution, found: _Adjustment) -> None:
            super().learn(point, found)
            if not self.has_pairs:
                self.has_pairs = len(list(filter(_healthy_pair, point.satellites))) > 1

        def findings(self) -> "Iterable[str]":
            yield from super().findings()
            if self.front.inputs.options.iono == self.name and not self.has_pairs:
                yield "there is no second frequency, so --iono dual-carrier uses only the first"

        def used(self) -> str:
            return self.name if self.has_pairs and self.counts["carrier"] else super().used()

    _MODELS["dual-carrier"] = _DualCarrier


# ======================================================================================
# Part signals: makes observations of the signals that a receiver reports one by one
# ======================================================================================


# A signal that is wanted. Of a satellite's signals on a frequency, the lowest rank is the best.
_Wanted = namedtuple("_Wanted", "is_first rank band has_carrier")


class _Signals:
    """Keeps each satellite's best signal on the first frequency in an epoch, and on a second."""

    def __init__(self, inputs: _Inputs, systems: str) -> None:
        self.inputs, self.systems = inputs, systems
        self.known: dict[tuple[str, str, int], _Wanted | None] = {}
        self.first: dict[str, tuple[int, _Observation]] = {}  # by satellite, with their rank
        self.second: dict[str, tuple[int, _Observation]] = {}

    def wanted(self, letter: str, code: str, channel: int = 0) -> "_Wanted | None":
        # Describe the signal with a RINEX code, as "1C", if it is wanted.
        if letter not in self.systems:
            self.inputs.seen.add(letter)
            return None
        if (key := (letter, code, channel)) not in self.known:
            self.inputs.seen.add(letter)
            self.known[key], first, measures = None, _SYSTEMS[letter].signals, self.inputs.measures
            second = _SECOND_SIGNALS[letter] if "pair" in measures else ()
            for i, signal in enumerate(first + second):
                if (at := signal.codes.find("C" + code)) >= 0:
                    band, has_carrier = _band(letter, signal, channel), "carrier" in measures
                    self.known[key] = _Wanted(i < len(first), 100 * i + at, band, has_carrier)
        return self.known[key]

    def admits(self, name: str) -> bool:
        # Say whether a satellite is worth decoding. All are, in a pass that reads only orbits.
        return not (self.systems and self.inputs.admits) or self.inputs.admits(name)

    def add(self, name: str, wanted: _Wanted, seen: _Observation) -> None:
        # Add a signal's observation.
        best = self.first if wanted.is_first else self.second
        if seen.pseudorange_m and (name not in best or wanted.rank < best[name][0]):
            best[name] = wanted.rank, seen

    def observations(self) -> dict[str, _Observation]:
        # Return the epoch's observations, and begin the next epoch.
        found = {}
        for name, (_, seen) in self.first.items():
            if name in self.second:
                band, range_m, carrier_m, _, _, slipped, _, _ = self.second[name][1]
                pair = _Pair(seen.pseudorange_m, range_m, band, carrier_m, slipped)
                seen = _Observation(*seen[:-1] + (pair,))
            found[name] = seen
        self.first, self.second = {}, {}
        return found


# ======================================================================================
# Part stream: Receiver.feed, which finds the frames of a raw protocol in any bytes, and --date
# Needs: signals
#
# Each protocol has a decoder. They share the framing, the test of the epochs' times, and the
# conversion of a navigation message's bit fields to an ephemeris.
# ======================================================================================

_ROLLOVER_S = const(619315200)  # 1024 weeks
_DAMAGED_MESSAGE = const("a damaged or cut message is skipped")
_WRONG_TIME = const("an epoch whose time does not fit its neighbours is skipped")
_NO_DATA = const("no data has come yet")
_STOPPED_BYTES = const(4608)  # an epoch is overdue after this many more than three epochs had
_BUFFER_BYTES = 3584 if _BOARD else 65536  # a u-blox's epoch has 32 for each signal
_UNSIGNED_FIELDS = const(("toc", "toe", "e", "sqrt_a", "accuracy", "health", "e5a", "e5b"))
_SEMICIRCLE_FIELDS = const(("m0", "delta_n", "omega0", "omega_dot", "i0", "i_dot", "omega"))


class _Decoder:
    """Turns one protocol's frames into epochs and navigation messages."""

    name = ""  # of the protocol
    sync = b""  # the first bytes of a frame
    header_bytes = 0  # how many of a frame's bytes tell its length
    marks: "Sequence[bytes]" = ()  # bytes near the start of a log, by which it is recognised
    advice = ""  # what to switch on, if it gives no epochs
    orbit_advice = ""  # likewise, if it gives no ephemerides
    needs_date = False  # its epochs have no week

    def __init__(self, stream: "_Stream") -> None:
        self.stream = stream
        self.signals = _Signals(stream.inputs, stream.systems)
        self.locks: dict[str, tuple[int, int, int]] = {}  # by signal, for has_slipped
        self.tables: list[dict[str, Any]] = [self.locks]  # whose keys start with a satellite

    @classmethod
    def recognises(cls, head: bytes) -> bool:
        # Say whether a log that starts with these bytes may be of this protocol.
        return any([mark in head for mark in cls.marks])

    if False:

        def length(self, header: memoryview) -> int:
            """Return the length of the frame with this header, or 0 if it is of no use."""

        def decode(self, frame: memoryview) -> Iterable[_Epoch] | None:
            """Return the epochs that a frame completes, or None if it fails its checksum."""

        def navigation(self, now: int) -> Iterable[_Ephemeris | _Klobuchar]:
            """Return the navigation messages since the last epoch, given this one's time."""

    def note_damage(self, header: memoryview) -> None:
        # Report that what starts like a frame is not a whole one.
        self.stream.warn(_DAMAGED_MESSAGE)

    def finish(self) -> "Iterable[_Epoch]":
        # Return the epochs that the end of the stream completes.
        return ()

    def forget_dismissed(self) -> None:
        # Drop what is held of the satellites that are no longer worth decoding.
        for table in self.tables:
            for key in [key for key in table if not self.signals.admits(key[:3])]:
                del table[key]


_DECODERS: list[type[_Decoder]] = []  # of two that give epochs, the earlier one is used


def _rtcm_headers(data: bytes) -> int:
    # Count what look like RTCM 3's messages 992 to 1135, which is possible without their part.
    at = count = 0
    while 0 < (at := data.find(b"\xd3", at) + 1) < len(data) - 2:
        count += data[at] < 4 and 0x3E <= data[at + 2] <= 0x46
    return count


class _Sniffer:
    """Finds out what a stream holds while it gives no epochs."""

    def __init__(self) -> None:
        self.tail, self.count, self.rtcm = b"\n", 0, 0
        self.has_nmea = self.has_ubx = False

    def take(self, piece: memoryview) -> None:
        # Look at some more bytes.
        data = self.tail + bytes(piece)
        self.tail, self.count = data[-3:], self.count + len(piece)
        self.rtcm += _rtcm_headers(data)
        self.has_nmea |= b"\n$G" in data
        self.has_ubx |= any([b"\xb5\x62" + kind in data for kind in (b"\1", b"\2", b"\5", b"\n")])

    def diagnosis(self, advice: str) -> str:
        # Say why there is no epoch, given what the receiver should have switched on.
        has_rtcm = self.rtcm > 1 + self.count // 50000  # noise looks like it now and then
        if has_rtcm and (missing := _missing_part("RTCM", "RTCM 3")):
            return missing + "; a u-blox must send RXM-RAWX instead, as it has no RTCM ephemerides"
        if self.has_ubx and (missing := _missing_part("UBX")):
            return missing
        if has_rtcm or self.has_ubx or (0 < self.count < 600 and not self.has_nmea):
            return "no raw measurements: " + advice
        if self.has_nmea:
            return "no raw measurements, only NMEA: " + advice
        if self.count:
            return (
                "the bytes are not UBX, RTCM 3 or NMEA: the port's speed (baud) is probably wrong"
            )
        return _NO_DATA + ": check that the receiver has power, and that its TX goes to RX"


class _Stream:
    """Decodes bytes, in pieces of any size, into one stream of navigation messages and epochs.

    Its one buffer is allocated at the start, since a board's heap soon has no hole that large.
    """

    def __init__(self, inputs: _Inputs, file: str = "") -> None:
        self.inputs, self.warnings, self.kinds = inputs, inputs.warnings, _DECODERS
        self.systems = self.orbit_systems = inputs.options.systems  # that are to be decoded
        self.setup = _Setup(("carrier", "doppler", "pair"))
        self.setup.file = file
        self.dated_s: int = inputs.options.date or 0  # a time within days of the data, if known
        self.orbit_hours: dict[int, int] = {}  # how many ephemerides the files have, by hour
        self.stations: dict[int, _Setup] = {}  # what the stream says of each, by its number
        self.decoders: list[_Decoder] = []
        self.buffer = bytearray(_BUFFER_BYTES)
        self.start = self.end = self.base = 0  # of what is not decoded yet; the buffer's offset
        self.offset = self.epoch_offset = self.epoch_bytes = 0  # of a frame; of the last epoch
        self.sniffer, self.lack = _Sniffer(), ""  # what a decoder knows to be lacking
        self.is_behind = False  # epochs are to be skipped
        self.held: _Epoch | None = None  # an epoch whose time is in doubt
        self.last_s, self.step_s = 0, 0  # the last trusted time, and the step to it

    def warn(self, text: str) -> None:
        # Note a fault at the frame that has been reached.
        self.warnings.note(text, self.setup.file, 0, self.offset + 1)

    def skips_epoch(self) -> bool:
        # Say whether an epoch is to be left undecoded, and if so count it.
        if self.is_behind:
            self.warn("an epoch is skipped to keep up with the receiver")
            self.count_epoch()
            self.step_s = 60  # the next epoch's time is no surprise
        return self.is_behind

    def count_epoch(self) -> None:
        # Note that an epoch has come at the frame that has been reached.
        self.epoch_bytes = max(self.offset - self.epoch_offset, self.epoch_bytes // 2)
        self.epoch_offset = self.offset + 1

    def awaited(self) -> str:
        # Say what the stream has yet to send, or return "" while its epochs are coming.
        if not self.epoch_offset:
            return self.lack or self.sniffer.diagnosis(self.kinds[0].advice)
        if self.offset - self.epoch_offset > 3 * self.epoch_bytes + _STOPPED_BYTES:
            return "the raw measurements have stopped: " + self.decoders[-1].advice
        return ""

    def decode(self, data: bytes, is_last: bool = False) -> "Iterator[Message]":
        # Yield the epochs and navigation messages that some more bytes complete.
        self.decoders = self.decoders or [kind(self) for kind in self.kinds]
        view, rest = memoryview(self.buffer), memoryview(data)
        while True:
            kept = self.end - self.start
            piece, rest = rest[: len(view) - kept], rest[len(view) - kept :]
            if self.start:
                view[:kept] = view[self.start : self.end]
            self.base, self.start, self.end = self.base + self.start, 0, kept + len(piece)
            view[kept : self.end] = piece
            if not self.epoch_offset:
                self.sniffer.take(piece)
            yield from self.frames(view, is_last)
            if not len(rest):
                return

    def frames(self, view: memoryview, is_last: bool) -> "Iterator[Message]":
        # Yield what the buffer's whole frames give.
        # After damage the search goes on from the frame's start, since the next may lie within it.
        places = [-1] * len(self.decoders)  # of each protocol's next frame
        while True:
            for i, decoder in enumerate(self.decoders):
                if places[i] < self.start:
                    at = self.buffer.find(decoder.sync, self.start, self.end)
                    places[i] = self.end if at < 0 else at
            at = min(places[: len(self.decoders)])
            i = places.index(at)
            self.start = at if at < self.end else max(self.start, at - 2)
            decoder, self.offset, left = self.decoders[i], self.base + self.start, self.end - at
            header = view[at : at + min(decoder.header_bytes, left)]
            length = decoder.length(header) if len(header) == decoder.header_bytes else left + 1
            if length > left:
                if not left or not (is_last or length > len(view)):
                    return
                decoder.note_damage(header)
            self.start += 1  # before anything can raise, so that no frame is ever decoded twice
            epochs = decoder.decode(view[at : at + length]) if 0 < length <= left else None
            if epochs is not None:
                self.start = at + length
            for epoch in epochs or ():
                if i + 1 < len(self.decoders):  # the other protocol may be another receiver's
                    self.decoders, self.held, self.last_s = self.decoders[: i + 1], None, 0
                yield from self.in_order(decoder, epoch)

    def in_order(self, decoder: _Decoder, epoch: _Epoch) -> "Iterator[Message]":
        # Yield an epoch if its time follows the last. Else hold it until the next one comes.
        self.count_epoch()
        held, self.held = self.held, None
        if held:
            last_s, now_s = self.last_s, epoch.seconds
            is_astray = last_s <= now_s and not last_s <= held.seconds <= now_s
            if is_astray or (not last_s and now_s - held.seconds > _DAY):
                self.warn(_WRONG_TIME)
            else:
                yield from self.release(decoder, held)
        step_s = epoch.seconds - self.last_s
        if 0 <= step_s <= min(self.step_s, 60) + 1 or abs(step_s - self.step_s) <= 1:
            yield from self.release(decoder, epoch)
        else:
            self.held = epoch

    def release(self, decoder: _Decoder, epoch: _Epoch) -> "Iterator[Message]":
        # Yield the navigation messages that an epoch dates, and then the epoch.
        if self.inputs.admits and epoch.seconds // 30 != self.last_s // 30:
            decoder.forget_dismissed()
        self.step_s = epoch.seconds - self.last_s if self.last_s else 60
        self.last_s = epoch.seconds
        yield from decoder.navigation(epoch.seconds)
        yield epoch

    def near_s(self) -> int:
        # Return a time that is likely to be near the data, or 0.
        hours = self.orbit_hours
        return self.dated_s or (max([(hours[h], h) for h in hours])[1] * 3600 if hours else 0)

    def unrolled(self, seconds: int, earliest: int) -> int:
        # Return a time whose week may have rolled over, given the earliest that it can be.
        dated = _nearest(seconds, _ROLLOVER_S, near_s := self.near_s())
        if not (self.inputs.options.date or (near_s and abs(dated - near_s) < 8 * _WEEK)):
            dated = seconds + max((earliest - seconds - 1) // _ROLLOVER_S + 1, 0) * _ROLLOVER_S
        if dated != seconds:
            text = f"the week has rolled over, so {_iso(seconds)[:4]} is taken as {_iso(dated)[:4]}"
            self.warnings.note(text + "; --date can say otherwise", self.setup.file)
        return dated


class _Feed:
    """Puts the bytes that Receiver.feed is given through a run."""

    def __init__(self, run: _Run, stream: "_Stream | None" = None) -> None:
        self.run, self.stream = run, stream or _Stream(run.inputs)
        self.fixes: list[Fix] = []  # that have not been returned, since an exception came after

    def __call__(self, data: bytes, behind: bool) -> list[Fix]:
        # An epoch's Error is raised only once all the bytes are taken, so it costs no others.
        run, stream, failure = self.run, self.stream, None
        if not _BOARD and not isinstance(data, (bytes, bytearray, memoryview)):
            raise UsageError("feed takes bytes")
        stream.is_behind = behind
        if len(data):
            with run.pacing:
                for message in stream.decode(data if _BOARD else bytes(data)):
                    try:
                        if solved := run.take(message):
                            self.fixes.append(run.fix(*solved))
                    except Error as error:
                        failure = failure or error
                    message = solved = None  # type: ignore[assignment]  # a board needs the room
        run.awaited = stream.awaited()
        if run.reason == "no orbits" and not (run.used or run.awaited):
            run.awaited = stream.decoders[-1].orbit_advice
        if failure:
            raise failure
        fixes, self.fixes = self.fixes, []
        return fixes


def _is_multiple(bits: int, length: int, divisor: int, degree: int) -> bool:
    # Say whether one polynomial over GF(2) is a multiple of another, as a cyclic code's are.
    for shift in range(length - degree - 1, -1, -1):
        if bits >> shift + degree:
            bits ^= divisor << shift
    return not bits


def _field_values(letter: str, fields: "Iterable[tuple[str, int, int, int]]") -> dict[str, float]:
    # Return the values of a system's bit fields in extended precision, with angles in radians.
    # A field is (name, bits, length, power of two that scales it). A repeated name holds further
    # bits of the same field. GLONASS has a sign bit, and the others two's complement.
    counts: dict[str, int] = {}
    values: dict[str, float] = {}
    for name, count, length, power in fields:
        if name in counts:
            count += counts[name] << length
        elif name not in _UNSIGNED_FIELDS and count >> length - 1:
            count = (1 << length - 1) - count if letter == "R" else count - (1 << length)
        counts[name] = count
        value = _PI * count if name in _SEMICIRCLE_FIELDS else _wide(count)
        values[name] = value * (1 << power) if power >= 0 else value / (1 << -power)
    return values


def _dated_ephemeris(name: str, values: dict[str, float], now: int, leap_s: int) -> _Ephemeris:
    # Return the ephemeris of a message's values that is nearest to a time, or raise ValueError.
    letter, toc, index = name[0], int(float(values["toc"])), float(values.get("accuracy", 0))
    values["accuracy"] = 2 ** min(max(1 + index / 2, index - 2), 20)  # IS-GPS-200, 20.3.3.3.1.3
    values["sent"] = now % _WEEK
    if letter == "E":  # its times count minutes, and its accuracy's steps grow from 1 to 16 cm
        toc, values["toe"] = toc * 60, values["toe"] * 60
        centimetres = max(index, 2 * index - 50, 4 * index - 200, 16 * index - 1400)
        values["accuracy"] = centimetres / 100 if index < 126 else -1
        for signal, shift in ("health", 0), ("e5a", 3), ("e5b", 6):  # as RINEX joins them
            values["health"] = values.pop(signal, 0) * (1 << shift) + values.get("health", 0)
    elif letter == "C":  # its group delays count 0.1 ns
        values["tgd"], values["tgd2"] = values["tgd"] / 10**10, values["tgd2"] / 10**10
    elif letter == "R":  # its time counts quarters of an hour in Moscow's day, with leap seconds
        toc = _nearest(toc * 900 - 3 * 3600, _DAY, now) + max(leap_s - _leap_seconds(now), 0)
        values["af0"] = -values["tau"]
    system = _SYSTEMS[letter]
    fields = [_wide(values.get(field, 0)) for field in system.fields.split()]
    return system.ephemeris(name, _nearest(toc, _WEEK, now), fields)


def _parse_date(given: object) -> int:
    # Parse a date, and return its noon.
    if (seconds := _parse_typed_time(given)[0]) < 2 * _DAY:
        raise ValueError
    return seconds - seconds % _DAY + _DAY // 2


_PARTS.feed = _Feed
_OPTIONS["date"] = _Option("YYYY-MM-DD", _parse_date, None)


# ======================================================================================
# Part subframes: gathers the pages of the satellites' navigation messages into ephemerides
# Needs: stream
# ======================================================================================

# Each table has a row for each page, and lists that page's fields: name, first bit as the
# interface document counts it, length, and the power of two that scales it. A field continues
# over parity bits.
_LNAV_FIELDS = (  # IS-GPS-200, Figure 20-1 and Tables 20-I and 20-III
    "accuracy 73 4 0, health 77 6 0, tgd 197 8 -31, toc 219 16 4, af2 241 8 -55, af1 249 16 -43, "
    "af0 271 22 -31",
    "crs 69 16 -5, delta_n 91 16 -43, m0 107 32 -31, cuc 151 16 -29, e 167 32 -33, "
    "cus 211 16 -29, sqrt_a 227 32 -19, toe 271 16 4",
    "cic 61 16 -29, omega0 77 32 -31, cis 121 16 -29, i0 137 32 -31, crc 181 16 -5, "
    "omega 197 32 -31, omega_dot 241 24 -43, i_dot 279 14 -43",
)
_INAV_FIELDS = (  # Galileo's OS SIS ICD, word types 1 to 5. Its times count minutes.
    "toe 17 14 0, m0 31 32 -31, e 63 32 -33, sqrt_a 95 32 -19",
    "omega0 17 32 -31, i0 49 32 -31, omega 81 32 -31, i_dot 113 14 -43",
    "omega_dot 17 24 -43, delta_n 41 16 -43, cuc 57 16 -29, cus 73 16 -29, crc 89 16 -5, "
    "crs 105 16 -5, accuracy 121 8 0",
    "cic 23 16 -29, cis 39 16 -29, toc 55 14 0, af0 69 31 -34, af1 100 21 -46, af2 121 6 -59",
    "tgd 48 10 -32, tgd2 58 10 -32, e5b 68 2 0, health 70 2 0, e5b 72 1 0, health 73 1 0",
)
_D1_FIELDS = (  # BeiDou's B1I ICD, Figures 5-8 to 5-10. Its delays count 0.1 ns.
    "health 43 1 0, accuracy 49 4 0, toc 74 17 3, tgd 99 10 0, tgd2 109 10 0, af2 215 11 -66, "
    "af0 226 24 -33, af1 258 22 -50",
    "delta_n 43 16 -43, cuc 67 18 -31, m0 93 32 -31, e 133 32 -33, cus 181 18 -31, "
    "crc 199 18 -6, crs 225 18 -6, sqrt_a 251 32 -19, toe 291 2 3",
    "toe 43 15 3, i0 66 32 -31, cic 106 18 -31, omega_dot 132 24 -43, cis 164 18 -31, "
    "i_dot 190 14 -43, omega0 212 32 -31, omega 252 32 -31",
)

# IS-GPS-200, Table 20-XIV: the data bits under each parity bit.
_LNAV_PARITY = const((0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27))

_KLOBUCHAR_FIELDS = const(  # Table 20-X
    "a0 69 8 -30, a1 77 8 -27, a2 91 8 -24, a3 99 8 -24, b0 107 8 11, b1 121 8 14, b2 129 8 16, "
    "b3 137 8 16, leap 241 8 0"
)
_PAGE_LIFE_S = const(3600)  # issue numbers (IODE) are reused, but not this soon

# The part of a message that a satellite sends at once: its number from 1, the issue that the
# pages of one ephemeris share (None fits any), and its data bits without their parity.
_Page = namedtuple("_Page", "number issue bits")

# A page is held as bytes, of which the first is 0 until it has come.
_ISSUE_BYTES = const(5)
_RECORD_BYTES = const(35)
_ANY_ISSUE = const(b"\1\0\0\0\0")


def _joined(words: "Sequence[int]", size: int, parity: int) -> int:
    # Return the bits of some words of a size as one integer, less each word's last few.
    bits, size = 0, size - parity
    mask = (1 << size) - 1
    for word in words:
        bits = bits << size | word >> parity & mask
    return bits


class _Lnav:
    """The LNAV message of GPS and QZSS. Its subclasses override what differs."""

    fields: "Sequence[str]" = _LNAV_FIELDS
    word_counts: "Sequence[int]" = (10,)  # as the receiver passes a page on
    size, parity = 240, 6  # bits: of a page's data, and at the end of each 30

    def page(self, words: "Sequence[int]") -> "_Page | None":
        # Return the page in some words, unless they are of another message.
        if words[0] >> 22 & 0xFF != 0x8B:
            return None
        number = words[1] >> 8 & 7
        issue = words[{1: 7, 2: 2}.get(number, 9)] >> 22 & 0xFF
        return _Page(number, issue, _joined(words[2:], 30, 6))  # the first two tell the time

    def is_intact(self, words: "Sequence[int]") -> bool:
        # Check a page's parity.
        # Receivers differ in whether they undo what the last two bits of the word before add to
        # it, so all four outcomes pass. A wrong bit in a word still shows.
        for word in words:
            data, parity = word >> 6 & 0xFFFFFF, 0
            for mask in _LNAV_PARITY:
                parity = parity << 1 | bin(data & mask).count("1") & 1
            if parity ^ word & 63 not in (0, 0b101001, 0b010110, 0b111111):
                return False
        return True

    def __init__(self) -> None:
        self.masks = [  # the bits of each page that belong to an ephemeris
            sum([(1 << length) - 1 << after for _, after, length, _ in self.places(row)])
            for row in self.fields
        ]

    def places(self, row: str) -> "Iterator[tuple[str, int, int, int]]":
        # Yield each field's name, the number of a page's bits after it, its length and power.
        for field in filter(None, row.split(", ")):
            name, *numbers = field.split()
            first, length, power = map(int, numbers)
            yield (
                name,
                self.size - (first - 1 - (first - 1) // 30 * self.parity) - length,
                length,
                power,
            )

    def record(self, page: _Page) -> bytes:
        # Return a page as it is held: its issue, and only the bits that belong to an ephemeris.
        bits: int = page.bits & self.masks[page.number - 1]
        issue = _ANY_ISSUE if page.issue is None else b"\2" + page.issue.to_bytes(4, "big")
        return issue + bits.to_bytes(_RECORD_BYTES - _ISSUE_BYTES, "big")

    def read(self, bits: int, row: str) -> "list[tuple[str, int, int, int]]":
        # Return a row of fields from a page's bits, as _field_values takes them.
        return [
            (name, bits >> after & (1 << length) - 1, length, power)
            for name, after, length, power in self.places(row)
        ]


class _Inav(_Lnav):
    """Galileo's I/NAV, on E1-B and E5b-I. A page has an even and an odd half, of four words."""

    fields = _INAV_FIELDS
    word_counts = 8, 9
    size, parity = 128, 0

    def page(self, words: "Sequence[int]") -> "_Page | None":
        if words[0] >> 30 or words[4] >> 30 != 2:  # an alert, or halves out of order
            return None
        number = words[0] >> 24
        bits = _joined(words[:4], 32, 0) >> 14 << 16 | words[4] >> 14 & 0xFFFF
        return _Page(number, None if number == 5 else words[0] >> 14 & 0x3FF, bits)

    def is_intact(self, words: "Sequence[int]") -> bool:
        even, odd = _joined(words[:4], 32, 0) >> 14, _joined(words[4:8], 32, 0) >> 22
        return _is_multiple(even << 106 | odd, 220, 0x1864CFB, 24)


class _D1(_Lnav):
    """BeiDou's D1. It has no issue number, so an ephemeris's pages must be of the same 30 s."""

    fields: "Sequence[str]" = _D1_FIELDS
    size, parity = 220, 8

    def page(self, words: "Sequence[int]") -> "_Page | None":
        if words[0] >> 19 & 0x7FF != 0x712:
            return None
        second = (words[0] >> 4 & 0xFF) << 12 | words[1] >> 18 & 0xFFF
        return _Page(words[0] >> 12 & 7, second // 30, _joined(words, 30, 8))

    def is_intact(self, words: "Sequence[int]") -> bool:
        # Each BCH(15, 11) code has four parity bits. The first word has one, and the rest two.
        codes = [words[0] & 0x7FFF]
        for word in words[1:]:
            codes += word >> 15 & 0x7FF0 | word >> 4 & 15, word >> 4 & 0x7FF0 | word & 15
        return all([_is_multiple(code, 15, 0b10011, 4) for code in codes])


# By system. BeiDou's geostationary satellites have a message of their own, under "GEO".
_NAVIGATION_MESSAGES = {"G": _Lnav(), "J": _Lnav(), "E": _Inav(), "C": _D1()}


class _Pages:
    """Gathers the satellites' pages, and gives an ephemeris whenever its bits have changed."""

    def __init__(self, stream: _Stream) -> None:
        self.stream = stream
        self.latest: dict[str, bytearray] = {}  # by satellite: its pages as records, in order
        self.changed: set[str] = set()  # the satellites with pages that have not been given
        self.undated: dict[str, tuple[_Lnav, bytes, int]] = {}  # until the next epoch
        self.klobuchar: Vector = ()  # likewise
        self.last_klobuchar: Vector = ()
        self.leap_s = self.since = 0  # no page is older than `since`

    def take_words(
        self, name: str, message: _Lnav, words: "Sequence[int]", channel: int, has_parity: bool
    ) -> None:
        # Take a page, unless it is of no use or is held already.
        if not (page := len(words) in message.word_counts and message.page(words)):
            return
        is_ionosphere = name[0] == "G" and page.number == 4 and page.bits >> 184 & 63 == 56
        if not is_ionosphere:
            admits = self.stream.inputs.admits if self.stream.systems else None
            is_orbit = 0 < page.number <= len(message.fields)
            if not (is_orbit and name[0] in self.stream.orbit_systems) or (
                admits and not admits(name)
            ):
                return
            record, at = message.record(page), (page.number - 1) * _RECORD_BYTES
            if self.latest.get(name, b"")[at : at + _RECORD_BYTES] == record:
                return
        if has_parity and not message.is_intact(words):
            self.stream.warn("a subframe that fails its parity check is skipped")
        elif is_ionosphere:  # page 18 of subframe 4
            values = _field_values("G", message.read(page.bits, _KLOBUCHAR_FIELDS))
            self.leap_s = int(float(values.pop("leap")))
            self.klobuchar = [float(values[name]) for name in sorted(values)]
        else:
            self.keep(name, message, record, at, channel)

    def keep(self, name: str, message: _Lnav, record: bytes, at: int, channel: int) -> None:
        # Put a page with its satellite's others, which make an ephemeris if all have one issue.
        size = _RECORD_BYTES * len(message.fields)
        held = self.latest.get(name) or self.latest.setdefault(name, bytearray(size))
        if not held[at] or held[at + _ISSUE_BYTES : at + _RECORD_BYTES] != record[_ISSUE_BYTES:]:
            self.changed.add(name)
        held[at : at + _RECORD_BYTES] = record
        issues = {bytes(held[i : i + _ISSUE_BYTES]) for i in range(0, size, _RECORD_BYTES)}
        if name in self.changed and issues - {_ANY_ISSUE} == {max(issues)} and min(issues)[0]:
            self.changed.remove(name)
            self.undated[name] = message, bytes(held), channel

    def navigation(self, now: int) -> "Iterator[_Ephemeris | _Klobuchar]":
        # Yield what is new since the last epoch, given the time of this one.
        if abs(now - self.since) > _PAGE_LIFE_S:
            if self.since:
                self.latest.clear()
                self.undated.clear()
            self.since = now
        if any(self.klobuchar[:4]) and self.klobuchar != self.last_klobuchar:
            self.last_klobuchar = self.klobuchar
            yield _Klobuchar(now, self.klobuchar)
        while self.undated:
            name, (message, held, channel) = self.undated.popitem()
            fields = []
            for i, row in enumerate(message.fields):
                bits = held[i * _RECORD_BYTES + _ISSUE_BYTES : (i + 1) * _RECORD_BYTES]
                fields += message.read(int.from_bytes(bits, "big"), row)
            values = dict(_field_values(name[0], fields), channel=channel)
            try:
                yield _dated_ephemeris(name, values, now, self.leap_s)
            except ValueError:
                self.stream.warn("an ephemeris that describes no orbit is skipped")


# ======================================================================================
# Part ubx: a u-blox's raw measurements and orbits, from a log, a pipe or a serial port
# Needs: stream, subframes
# ======================================================================================

from struct import unpack_from  # an import in a function is slow on a board

# By the receiver's number for a system: its letter, and the RINEX code of each of its signals in
# the order of their numbers (u-blox's interface description, "Signal identifiers").
_UBX_SYSTEMS = {
    0: ("G", "1C----2L2S--5I5Q"),
    1: ("S", "1C"),
    2: ("E", "1C1B--5I5Q7I7Q"),
    3: ("C", "2I2I7I7I6I1P1D5P5D--6I"),
    5: ("J", "1C------2S2L----5I5Q----1E"),
    6: ("R", "1C--2C"),
    7: ("I", "5A"),
}

_RAW = const(0x10)
_SFRB = const(0x11)
_SFRBX = const(0x13)
_RAWX = const(0x15)

# By message: the bytes of its fixed part, where in that its blocks are counted, and a block's.
_UBX_SIZES = {_RAW: (8, 6, 24), _SFRB: (42, 0, 0), _SFRBX: (8, 4, 4), _RAWX: (16, 11, 32)}

_FIRST_WEEKS = {_RAW: 1150, _RAWX: 1700}  # of 2002 and 2012: no receiver had the message earlier
_MAX_NUMBER = const(63)  # of a satellite. GLONASS's is 255 until the satellite has said it.
_MAX_LOCK_MS = const(64500)  # where the receiver stops counting


def _double(payload: memoryview, start: int) -> float:
    # Return an IEEE 754 double in extended precision. `struct` would round it to 32 bits.
    if not _SHORT_FLOATS:
        return _number(unpack_from("<d", payload, start)[0])
    bits = unpack_from("<Q", payload, start)[0]
    shift = 1075 - (bits >> 52 & 0x7FF)
    if shift < 13:  # as in _number: too large, or no number
        raise ValueError
    units = (bits & (1 << 52) - 1 | 1 << 52) << 64 >> shift
    return _Wide(-units if bits >> 63 else units)  # type: ignore[return-value]


class _Ublox(_Decoder):
    """A decoder of the UBX protocol's raw messages. It skips all other messages."""

    name = "UBX"
    sync, header_bytes = b"\xb5\x62\x02", 16  # of the class RXM; no raw message is shorter
    marks = sync, b"\xb5\x62\x01", b"\xb5\x62\x0a", b"\n$G"  # also NAV, MON, and NMEA
    advice = (
        "switch on u-blox's RXM-RAWX and RXM-SFRBX, or RXM-RAW and RXM-SFRB, which only some "
        "receivers have (M8T, M8P, F9P, F9T, 6T)"
    )
    orbit_advice = "a u-blox's own orbits need RXM-SFRBX switched on, and a minute of open sky"

    def __init__(self, stream: _Stream) -> None:
        super().__init__(stream)
        self.pages = _Pages(stream)
        self.tables.append(self.pages.latest)
        self.max_sigma = 5  # of a carrier, in 0.004 cycles. On an M8 a noisier one soon slips.

    def length(self, header: memoryview) -> int:
        # Accept a length only if it is the fixed part plus a whole number of blocks.
        if header[3] not in _UBX_SIZES:
            return 0
        fixed, count_at, block = _UBX_SIZES[header[3]]
        length = header[4] | header[5] << 8
        count = header[6 + count_at] if count_at < 10 else (length - fixed) // block & 0xFF
        if length == fixed + block * count:
            return length + 8
        self.stream.warn(_DAMAGED_MESSAGE)
        return 0

    def decode(self, frame: memoryview) -> "Iterable[_Epoch] | None":
        if frame[3] in _FIRST_WEEKS and self.stream.skips_epoch():
            return ()
        first = second = 0
        for byte in frame[2:-2]:  # Fletcher's checksum
            first += byte
            second += first
        if frame[-2] != first & 0xFF or frame[-1] != second & 0xFF:
            self.stream.warn(_DAMAGED_MESSAGE)
            return None
        if frame[3] in _FIRST_WEEKS:
            return self.epoch(frame[3], frame[6:-2])
        self.take_page(frame[3], frame[6:-2])
        return ()

    def navigation(self, now: int) -> "Iterable[_Ephemeris | _Klobuchar]":
        return self.pages.navigation(now)

    def take_page(self, kind: int, payload: memoryview) -> None:
        # Pass on the words in RXM-SFRBX or RXM-SFRB.
        letter = _UBX_SYSTEMS.get(payload[0], "?")[0] if kind == _SFRBX else "G"
        number, is_fnav = payload[1], letter == "E" and payload[2] == 3
        is_wanted = letter in self.stream.orbit_systems + "G" and 0 < number <= _MAX_NUMBER
        if is_fnav or not is_wanted:
            return
        name = "%s%02d" % (letter, number)
        is_geostationary = letter == "C" and not 5 < number < 59
        if not (message := _NAVIGATION_MESSAGES.get("GEO" if is_geostationary else letter)):
            self.stream.warnings.note(_missing_part("GEO", "a navigation message in the log"))
        elif kind == _SFRBX:
            words = unpack_from("<%dI" % payload[4], payload, 8)
            self.pages.take_words(name, message, words, payload[3] - 7, True)
        elif number <= 32:  # an old receiver has checked the parity, and taken it off
            words = tuple([word << 6 for word in unpack_from("<10I", payload, 2)])
            self.pages.take_words(name, message, words, 0, False)

    def epoch(self, kind: int, payload: memoryview) -> list[_Epoch]:
        # Return the epoch in RXM-RAWX or RXM-RAW, if it has a time.
        stream, fault = self.stream, ""
        try:
            if kind == _RAWX:
                week, leap_s, _, status = unpack_from("<HbBB", payload, 8)
                second = _double(payload, 0)
                if status & 1:  # the leap seconds are decoded, not the firmware's default
                    self.pages.leap_s = leap_s
            else:
                milliseconds, week = unpack_from("<IH", payload)
                second = _wide(milliseconds) / 1000
            whole = int(float(second))  # a 32-bit float may round up
            if not (0 <= whole <= _WEEK and week < 6260):  # the year 2100
                raise ValueError
        except ValueError:
            stream.warn(_DAMAGED_MESSAGE)
            return []
        if not week:
            stream.warn("an epoch before the receiver knew the week is skipped")
            stream.lack = "the receiver does not know the date yet"
            return []
        more, fraction = _whole_seconds(second - whole)
        seconds = stream.unrolled(week * _WEEK + whole + more, _FIRST_WEEKS[kind] * _WEEK)
        self.week_ms = seconds % _WEEK * 1000 + round(fraction * 1000)
        try:
            for start in range(_UBX_SIZES[kind][0], len(payload), _UBX_SIZES[kind][2]):
                (self.add_rawx if kind == _RAWX else self.add_raw)(payload, start)
        except ValueError:
            fault = "damaged"
        observations = self.signals.observations()
        return [_Epoch(seconds, fraction, observations, stream.setup, fault, self.pages.leap_s, 0)]

    def add_rawx(self, payload: memoryview, start: int) -> None:
        # Add the signal in one block of RXM-RAWX.
        system, number, signal, slot = payload[start + 20 : start + 24]
        letter, codes = _UBX_SYSTEMS.get(system, ("S", ""))
        if signal > 1:  # only an F9 or later has it, whose carriers are good unless the sigma is 15
            self.max_sigma = 14
        code = codes[2 * signal : 2 * signal + 2] or "--"
        wanted = self.signals.wanted(letter, code, slot - 7 if letter == "R" else 0)
        if not (wanted and 0 < number <= _MAX_NUMBER):
            return
        hz, lock_ms, cn0_db, sigma, status = unpack_from("<fxxxxHBxBxB", payload, start + 16)
        name = "%s%02d" % (letter, number)
        if status & 1 and self.signals.admits(name):  # the pseudorange is valid
            has_carrier = wanted.has_carrier and status & 2 and sigma & 15 <= self.max_sigma
            seen = _observation(
                wanted.band, _double(payload, start),
                _double(payload, start + 8) if has_carrier else 0, _doppler(hz), cn0_db,
                has_carrier and self.has_slipped(name + code, lock_ms, status & 8), not status & 4,
            )  # fmt: skip
            self.signals.add(name, wanted, seen)

    def add_raw(self, payload: memoryview, start: int) -> None:
        # Add the signal in one block of RXM-RAW, which has RINEX's loss-of-lock flags.
        doppler_hz, number, quality, cn0_db, flags = unpack_from("<fBbbB", payload, start + 16)
        wanted = self.signals.wanted("G" if number <= 32 else "S", "1C")
        if wanted and number and quality >= 4:
            cycles = _double(payload, start) if wanted.has_carrier and quality >= 5 else 0
            seen = _observation(
                wanted.band, _double(payload, start + 8), cycles, _doppler(doppler_hz), cn0_db,
                flags & 1 or quality == 5,  # which says that lock was probably lost
                flags & 2,
            )  # fmt: skip
            self.signals.add("G%02d" % number, wanted, seen)

    def has_slipped(self, name: str, lock_ms: int, half_cycle: int) -> bool:
        # Say whether the lock time shows a loss of lock, or the half-cycle correction changed.
        then_ms, last_lock_ms, last_half_cycle = self.locks.get(name, (self.week_ms, 1, half_cycle))
        self.locks[name] = self.week_ms, lock_ms, half_cycle
        elapsed_ms = min((self.week_ms - then_ms) % (_WEEK * 1000), _MAX_LOCK_MS)
        return lock_ms < max(elapsed_ms, last_lock_ms, 1) or half_cycle != last_half_cycle


def _doppler(hz: float) -> float:
    # Return a Doppler shift, or raise ValueError if it cannot be one.
    if not abs(hz) < 1e6:
        raise ValueError
    return hz


_DECODERS.append(_Ublox)


# ======================================================================================
# Part ubx_more: the orbits of GLONASS and of geostationary BeiDou, from a u-blox
# Needs: ubx, subframes
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["ubx_more"] = "GEO"
else:
    _D2_FIELDS = (  # BeiDou's B1I ICD, Figure 5-14
        "health 47 1 0, accuracy 61 4 0, toc 78 17 3, tgd 103 10 0, tgd2 121 10 0",
        "",
        "af0 101 24 -33, af1 133 4 -50",
        "af1 47 18 -50, af2 73 11 -66, delta_n 97 16 -43, cuc 121 14 -31",
        "cuc 47 4 -31, m0 51 32 -31, cus 99 18 -31, e 125 10 -33",
        "e 47 22 -33, sqrt_a 77 32 -19, cic 125 10 -31",
        "cic 47 8 -31, cis 63 18 -31, toe 81 17 3, i0 106 21 -31",
        "i0 47 11 -31, crc 66 18 -6, crs 92 18 -6, omega_dot 110 19 -43",
        "omega_dot 47 5 -43, omega0 52 32 -31, omega 100 27 -31",
        "omega 47 5 -31, i_dot 52 14 -43",
    )
    _STRING_FIELDS = (  # GLONASS ICD 5.1, Table 4.6. Its bit 85, which is sent first, is 1 here.
        "vx 22 24 -20, ax 46 5 -30, x 51 27 -11",
        "health 6 1 0, toc 10 7 0, vy 22 24 -20, ay 46 5 -30, y 51 27 -11",
        "af1 7 11 -40, health 21 1 0, vz 22 24 -20, az 46 5 -30, z 51 27 -11",
        "tau 6 22 -30",
    )

    class _D2(_D1):
        """The message of BeiDou's geostationary satellites, whose first subframe has ten pages."""

        fields = _D2_FIELDS

        def page(self, words: "Sequence[int]") -> "_Page | None":
            page = super().page(words)
            if page and page.number == 1:
                return _Page(words[1] >> 14 & 15, page.issue, page.bits)
            return None

    class _Strings(_Lnav):
        """GLONASS's message. In a fourth word, the receiver adds the number of a string's frame."""

        fields = _STRING_FIELDS
        word_counts = (4,)
        size, parity = 96, 0

        def page(self, words: "Sequence[int]") -> "_Page | None":
            return _Page(words[0] >> 27, words[3], _joined(words[:3], 32, 0))

        def is_intact(self, words: "Sequence[int]") -> bool:
            # Check the Hamming code (ICD, 4.7): data bits take the places that are no power of two.
            bits = _joined(words[:3], 32, 0) >> 11
            check = 0
            for i, place in enumerate([place for place in range(85) if place & place - 1]):
                if bits >> 8 + i & 1:
                    check ^= place
            return check == bits & 0x7F

    _NAVIGATION_MESSAGES["GEO"] = _D2()
    _NAVIGATION_MESSAGES["R"] = _Strings()


# ======================================================================================
# Part rtcm: the observations and orbits in RTCM 3, which most other receivers can send
# Needs: stream
#
# "DF" cites a data field of RTCM 10403.3. Bits are counted from 0, at the start of the frame.
# ======================================================================================

if not (_BOARD and _UNCUT):
    # An ephemeris's fields from bit 36 on: name, length, and the power of two that scales it.
    # fmt: off
    _RTCM_ORBIT = (
        ("crs", 16, -5), ("delta_n", 16, -43), ("m0", 32, -31), ("cuc", 16, -29), ("e", 32, -33),
        ("cus", 16, -29), ("sqrt_a", 32, -19), ("toe", 16, 4), ("cic", 16, -29),
        ("omega0", 32, -31), ("cis", 16, -29), ("i0", 32, -31), ("crc", 16, -5), ("omega", 32, -31),
        ("omega_dot", 24, -43))
    _RTCM_CLOCK = ("toc", 16, 4), ("af2", 8, -55), ("af1", 16, -43), ("af0", 22, -31)
    _RTCM_GALILEO = (  # its times count minutes
        ("prn", 6, 0), ("week", 12, 0), ("", 10, 0), ("accuracy", 8, 0), ("i_dot", 14, -43),
        ("toc", 14, 0), ("af2", 6, -59), ("af1", 21, -46), ("af0", 31, -34)
    ) + _RTCM_ORBIT[:7] + (("toe", 14, 0),) + _RTCM_ORBIT[8:] + (("tgd", 10, -32),)

    # By message: the system, the GPS week of its week 0, the seconds in toe's unit, and the fields.
    _RTCM_EPHEMERIDES: "dict[int, tuple[str, int, int, Sequence[tuple[str, int, int]]]]" = {
        1019: ("G", 0, 16, (
            ("prn", 6, 0), ("week", 10, 0), ("accuracy", 4, 0), ("", 2, 0), ("i_dot", 14, -43),
            ("", 8, 0)) + _RTCM_CLOCK + (("", 10, 0),) + _RTCM_ORBIT + (
            ("tgd", 8, -31), ("health", 6, 0))),
        1020: ("R", 0, 0, (
            ("prn", 6, 0), ("channel", 5, 0), ("", 16, 0), ("health", 1, 0), ("", 1, 0),
            ("toc", 7, 0), ("vx", 24, -20), ("x", 27, -11), ("ax", 5, -30), ("vy", 24, -20),
            ("y", 27, -11), ("ay", 5, -30), ("vz", 24, -20), ("z", 27, -11), ("az", 5, -30),
            ("", 1, 0), ("af1", 11, -40), ("", 2, 0), ("ln3", 1, 0), ("tau", 22, -30),
            ("", 15, 0), ("day", 11, 0), ("", 2, 0), ("has_ln5", 1, 0), ("", 70, 0),
            ("ln5", 1, 0))),
        1042: ("C", 1356, 8, (
            ("prn", 6, 0), ("week", 13, 0), ("accuracy", 4, 0), ("i_dot", 14, -43), ("", 5, 0),
            ("toc", 17, 3), ("af2", 11, -66), ("af1", 22, -50), ("af0", 24, -33), ("", 5, 0),
            ("crs", 18, -6), ("delta_n", 16, -43), ("m0", 32, -31), ("cuc", 18, -31),
            ("e", 32, -33), ("cus", 18, -31), ("sqrt_a", 32, -19), ("toe", 17, 3), ("cic", 18, -31),
            ("omega0", 32, -31), ("cis", 18, -31), ("i0", 32, -31), ("crc", 18, -6),
            ("omega", 32, -31), ("omega_dot", 24, -43), ("tgd", 10, 0), ("tgd2", 10, 0),
            ("health", 1, 0))),
        1044: ("J", 0, 16, (("prn", 4, 0),) + _RTCM_CLOCK + (("", 8, 0),) + _RTCM_ORBIT + (
            ("i_dot", 14, -43), ("", 2, 0), ("week", 10, 0), ("accuracy", 4, 0), ("health", 6, 0),
            ("tgd", 8, -31))),
        1045: ("E", 1024, 60, _RTCM_GALILEO + (("e5a", 3, 0),)),
        1046: ("E", 1024, 60, _RTCM_GALILEO + (("tgd2", 10, -32), ("e5b", 3, 0), ("health", 3, 0))),
    }
    # fmt: on

    _MSM_SYSTEMS = const("GRESJCI")  # of the messages 1071-1077, 1081-1087 and so on
    _MSM_CODES = {  # the RINEX code of each bit in the signal mask (DF395), if spp has a use for it
        "G": "--1C1P1W------2C2P2W--------2S2L2X--------5I5Q5X----------1S1L1X",
        "R": "--1C1P--------2C2P",
        "E": "--1C--1B1X1Z--------------7I7Q7X----------5I5Q5X",
        "J": "--1C1E----------------------2S2L2X--------5I5Q5X----------1S1L1X",
        "C": "--2I2Q2X------6I6Q6X------7I7Q7X----------5D5P5X----------1D1P1X",
    }
    _MSM_UNIT_M = _wide(_LIGHT_M_S) / (1000 << 31)  # the finest step of a range
    _WEEK_MS = const(604800000)
    _DAY_MS = const(86400000)
    _CURRENT_S = const(15400)  # an ephemeris this near to its toe is a current one
    _QUORUM = const(4)  # ephemerides that must agree on the week. A fix needs as many anyway.
    _RTCM_ORBIT_ADVICE = const(
        "switch on the ephemerides 1019, 1020, 1042, 1044 and 1046. A u-blox cannot send those, so "
        "use its RXM-RAWX and RXM-SFRBX"
    )
    _RTCM_TITLES = {"G": "GPS", "E": "Galileo", "J": "QZSS", "R": "GLONASS", "C": "BeiDou"}
    _RICHNESS = const((1002, 1010, 1004, 1012, 4, 6, 5, 7))  # of the legacy messages and MSM

    def _crc24q_table() -> "array[int]":
        # Return each byte's remainder under the polynomial of CRC-24Q.
        table = array("I", range(256))
        for byte in range(256):
            for _ in range(24):
                table[byte] = table[byte] << 1 ^ (0x1864CFB if table[byte] >> 23 else 0)
        return table

    _CRC24Q = _crc24q_table()

    def _passes_crc(frame: "bytes | memoryview") -> bool:
        # Check a frame's CRC. No step exceeds 24 bits, so a board allocates nothing.
        crc, table = 0, _CRC24Q
        for byte in frame:
            crc = (crc & 0xFFFF) << 8 ^ table[crc >> 16 ^ byte]
        return not crc

    def _unsigned(frame: "bytes | memoryview", first: int, length: int) -> int:
        # Return some bits of a frame's message, or raise ValueError if it is too short.
        end = first + length
        if end > 8 * len(frame) - 24:
            raise ValueError
        bits = int.from_bytes(frame[first >> 3 : end + 7 >> 3], "big")
        return bits >> (-end & 7) & (1 << length) - 1

    def _signed(frame: "bytes | memoryview", first: int, length: int) -> "int | None":
        # Return a field in two's complement, or None for its least value, which means invalid.
        bits, sign = _unsigned(frame, first, length), 1 << length - 1
        return None if bits == sign else (bits ^ sign) - sign

    def _set_bits(frame: "bytes | memoryview", first: int, length: int) -> list[int]:
        # Return the places of the ones in a mask.
        digits = bin(1 << length | _unsigned(frame, first, length))[3:]
        return [i for i, digit in enumerate(digits) if digit == "1"]

    def _counted_text(frame: memoryview, at: int) -> tuple[str, int]:
        # Return the text after the byte that counts its characters, and where it ends.
        end = at + 1 + _unsigned(frame, 8 * at, 8)
        return _printable(" ".join("".join(map(chr, frame[at + 1 : end])).split())), end

    def _lock_ms(indicator: int, length: int) -> int:
        # Return the least lock time that an indicator of so many bits stands for.
        if length == 4:  # DF402
            return indicator and 16 << indicator
        if length == 7:  # DF013 and DF043
            return ((indicator % 24 + 24 << indicator // 24) - 24) * 1000
        return indicator if indicator < 32 else indicator % 32 + 32 << indicator // 32 - 1  # DF407

    def _rtcm_fields(number: int, frame: "bytes | memoryview") -> list[tuple[str, int, int, int]]:
        # Return an ephemeris's fields as _field_values takes them.
        fields, first = [], 36
        for name, length, power in _RTCM_EPHEMERIDES[number][3]:
            if name:
                fields.append((name, _unsigned(frame, first, length), length, power))
            first += length
        return fields

    def _is_week_in_doubt(toe: int) -> bool:
        # Say whether an ephemeris is for one week and sent in another. Receivers give either.
        return (toe + 3600) % _WEEK < 7200

    class _RtcmCalendar:
        """Finds the epochs' week: by --date, message 1013, the log's ephemerides, or the files'."""

        def __init__(self, stream: _Stream) -> None:
            self.stream, self.now = stream, stream.dated_s
            self.is_told = False  # by the log itself
            self.times: dict[str, int] = {}  # each satellite's toe and 1013's time, by their weeks
            self.has_news = False

        def hear(self, name: str, seconds: int) -> None:
            # Take the time in a message, which may be modulo 1024 weeks.
            if seconds < 6260 * _WEEK:  # the year 2100
                self.times[name], self.has_news = seconds, True

        def vote(self, week_s: int) -> list[tuple[int, bool]]:
            # Return the time, and whether it is in doubt, by each current message that agrees.
            votes: dict[int, list[tuple[int, bool]]] = {}
            for name, seconds in self.times.items():
                now = _nearest(week_s, _WEEK, seconds)
                in_doubt = name != "1013" and _is_week_in_doubt(seconds)
                if abs(now - seconds) < _CURRENT_S and not (in_doubt and self.now):
                    now = seconds - seconds % _WEEK + week_s if in_doubt else now
                    if name == "1013":
                        return [(now, False)]
                    votes.setdefault(now % _ROLLOVER_S, []).append((now, in_doubt))
            most = max([(len(agreeing), agreeing) for agreeing in votes.values()] or [(0, [])])[1]
            return most if len(most) >= _QUORUM else []

        def covered(self, week_s: int) -> int:
            # Return the time of a second of the week for which the navigation files hold most.
            counts: dict[int, int] = {}
            for hour, count in self.stream.orbit_hours.items():
                now = _nearest(week_s, _WEEK, hour * 3600)
                if abs(now - hour * 3600) < _CURRENT_S:
                    counts[now] = counts.get(now, 0) + count
            return (
                max([(counts[now], now) for now in counts])[1] if counts else self.stream.near_s()
            )

        def date(self, week_s: int, earliest: int) -> int:
            # Return the time of a second of the week, or 0, given the earliest that is likely.
            self.now = self.now or self.covered(week_s)
            now = self.now = self.now and _nearest(week_s, _WEEK, self.now)
            votes, self.has_news = self.has_news and self.vote(week_s), False
            if votes:
                told = max(votes)[0]  # Galileo's and BeiDou's weeks are whole, and so is 1013's
                near_s = now or (told > earliest and told)
                told = _nearest(told, _ROLLOVER_S, near_s or earliest + _ROLLOVER_S // 2)
                inputs = self.stream.inputs  # its warnings outlast a look-ahead
                if now and told != now:
                    other = "--date" if inputs.options.date else _iso(now)[:10]
                    inputs.warnings.note(f"the log dates itself {_iso(told)[:10]}, unlike {other}")
                elif not near_s or all([in_doubt for _, in_doubt in votes]):
                    doubt = "week may be one off" if near_s else "week is only known modulo 1024"
                    taken = f", so the date is taken as {_iso(told)[:10]}; --date can say otherwise"
                    inputs.warnings.note("the log's " + doubt + taken)
                self.now = now if inputs.options.date else told
            if self.now and not self.is_told and (votes or not self.stream.dated_s):
                self.stream.dated_s, self.is_told = self.now, bool(votes)
            return self.now

    # An observation message that waits for the rest of its epoch. `stamp` is its time as it gives
    # it. `frame` is None if its system is not to be decoded.
    _Waiting = namedtuple("_Waiting", "number letter stamp station frame")

    class _RtcmAssembly:
        """Gathers observation messages into epochs, and trusts no single one for the time.

        Messages wait until one says that it is the last, or until their kind comes again. If they
        then have several times, the one that most systems give is an epoch. Another is an epoch
        only if it is near, and its systems have agreed with others before: a message was lost.
        """

        def __init__(self, stream: _Stream, calendar: _RtcmCalendar) -> None:
            self.stream, self.calendar = stream, calendar
            self.waiting: list[_Waiting] = []
            self.store, self.filled = (
                memoryview(bytearray(_BUFFER_BYTES + 2048)),
                0,
            )  # for their frames
            self.week_ms = -1  # the time of the last epoch, in its GPS week
            self.ender = 0  # the number of the message that marked it complete
            self.false_enders: set[int] = set()  # messages that have done so too early
            self.in_step: dict[str, bool] = {}  # by system: whether its time last fitted others'
            self.leap_s = self.lead_s = self.lead_votes = 0  # GPS - UTC: confirmed, and likely

        def take(self, number: int, frame: memoryview) -> "Iterator[tuple[int, list[_Waiting]]]":
            # Take a message. Yield the time and the messages of each epoch that it completes.
            is_msm = number > 1070
            letter = _MSM_SYSTEMS[number // 10 - 107] if is_msm else "G" if number < 1005 else "R"
            flag_at = 75 if letter == "R" and not is_msm else 78  # DF005 or DF393
            has_satellites = (
                _unsigned(frame, 97, 64) if is_msm else _unsigned(frame, flag_at + 1, 5)
            )
            if has_satellites and _kind(number) in _RICHNESS:  # the others lack whole milliseconds
                self.stream.inputs.seen.add(letter)
                if letter in _RTCM_TITLES:
                    stamp, station = _unsigned(frame, 48, flag_at - 48), _unsigned(frame, 36, 12)
                    yield from self.hold(_Waiting(number, letter, stamp, station, frame))
            if (
                not _unsigned(frame, flag_at, 1)
                and number not in self.false_enders
                and self.waiting
            ):
                yield from self.epochs()
                self.ender = number

        def hold(self, message: _Waiting) -> "Iterator[tuple[int, list[_Waiting]]]":
            # Keep a message, after the epochs that it shows to be over.
            number, letter, stamp, _, frame = message
            if self.filled + len(frame) > len(self.store) or len(self.waiting) > 64:
                yield from self.epochs()
            elif any([m.number == number and m.stamp != stamp for m in self.waiting]):
                yield from self.epochs(self.time_of(message))
            if letter in self.stream.systems:
                copy = self.store[self.filled : self.filled + len(frame)]
                copy[:], self.filled = frame, self.filled + len(frame)
            self.waiting.append(
                _Waiting(*message[:-1] + (copy if letter in self.stream.systems else None,))
            )

        def epochs(self, open_ms: int = -1) -> "Iterator[tuple[int, list[_Waiting]]]":
            # Yield the epochs among the messages that wait, except one that is still open.
            self.learn_leap_seconds()
            groups: dict[int, list[_Waiting]] = OrderedDict()
            for message in self.waiting:
                groups.setdefault(self.time_of(message), []).append(message)
            groups.pop(-1, None)
            self.waiting, ender, self.ender = groups.pop(open_ms, []), self.ender, 0
            for week_ms in self.credible(groups):
                step_ms = _nearest(week_ms, _WEEK_MS, self.week_ms) - self.week_ms
                if self.week_ms >= 0 and -60000 < step_ms <= 0:  # the next epochs will wait for it
                    self.false_enders.add(ender)
                if week_ms != self.week_ms:
                    self.week_ms = week_ms
                    yield week_ms, groups[week_ms]
            self.filled = self.filled if self.waiting else 0

        def credible(self, groups: "dict[int, list[_Waiting]]") -> "Iterator[int]":
            # Yield those of some messages' times that are epochs, and warn of the others.
            systems = {ms: {message.letter for message in groups[ms]} for ms in groups}
            order = [
                (len(some), all([self.in_step.get(s, True) for s in some]), "G" in some, ms)
                for ms, some in systems.items()
            ]
            main_ms = max(order)[-1] if order else 0
            for ms in groups:
                is_near = abs(_nearest(ms, _WEEK_MS, main_ms) - main_ms) <= 4000 * max(
                    self.stream.step_s, 1
                )
                for letter in systems[ms]:
                    if len(systems[ms]) > 1 and (ms == main_ms or is_near):
                        self.in_step[letter] = True
                    elif ms != main_ms and not (is_near and self.in_step.get(letter)):
                        self.in_step[letter] = False
                wrong = [letter for letter in systems[ms] if not self.in_step.get(letter, True)]
                if not wrong:
                    yield ms
                for letter in set(wrong) & set(self.stream.inputs.options.systems):
                    title = _RTCM_TITLES[letter]
                    self.stream.warn(f"{title} is skipped where its time differs from the others'")

        def own_ms(self, message: _Waiting) -> int:
            # Return a message's milliseconds of the GPS week, or for GLONASS of the UTC day.
            stamp: int = message.stamp
            if message.letter == "R":  # it has Moscow's time
                return stamp % (1 << 27) - 3 * 3600000
            if message.letter == "C":  # some receivers let it fall below zero as GPS's week begins
                return (stamp + 14000) % (1 << 30) % _WEEK_MS
            return stamp % _WEEK_MS

        def learn_leap_seconds(self) -> None:
            # Compare GLONASS's time with another system's. Lost messages make that a vote.
            times = {m.letter: self.own_ms(m) for m in self.waiting[::-1]}
            if "R" in times and len(times) > 1:
                utc_ms, known_s = times.pop("R"), _leap_seconds(self.calendar.now)
                leads = [divmod((ms - utc_ms) % _DAY_MS, 1000) for ms in times.values()]
                lead_s, rest = max(leads, key=lambda lead: (lead[0] == known_s, leads.count(lead)))
                if 12 < lead_s < 30 and not rest:
                    self.lead_votes = min(self.lead_votes + (1 if lead_s == self.lead_s else -1), 8)
                    if self.lead_votes <= 0:
                        self.lead_s, self.lead_votes = lead_s, 1
                    elif self.lead_votes > 1:
                        self.leap_s = self.lead_s

        def time_of(self, message: _Waiting) -> int:
            # Return a message's milliseconds of the GPS week, or -1 if its day is unknown.
            ms, now, date = self.own_ms(message), self.calendar.now, self.stream.inputs.options.date
            if message.letter != "R":
                return ms
            ms += 1000 * (
                self.leap_s or (_leap_seconds(now) if now else self.lead_s or len(_LEAP_DAYS))
            )
            near = [self.own_ms(other) for other in self.waiting if other.letter != "R"]
            if self.week_ms >= 0:
                near.append(self.week_ms)
            elif message.number > 1070 and message.stamp >> 27 < 7:  # it gives the day of the week
                near.append((message.stamp >> 27) * _DAY_MS + ms)
            elif date:
                near.append(date % _WEEK * 1000)
            if not near:
                self.stream.lack = "GLONASS's messages do not give the day: give it with --date"
                return -1
            near_ms = min(near, key=lambda other: abs(_nearest(ms, _DAY_MS, other) - other))
            return _nearest(ms, _DAY_MS, near_ms) % _WEEK_MS

    def _kind(number: int) -> int:
        # Return the level of an MSM, or a legacy message's own number.
        return number % 10 if number > 1070 else number

    class _Msm:
        """Finds the fields of MSM4 to MSM7, in which each is a column of its values."""

        def __init__(self, number: int, frame: memoryview) -> None:
            self.frame, self.is_fine, self.has_rates = frame, number % 10 > 5, number % 2
            self.satellites, self.signals = _set_bits(frame, 97, 64), _set_bits(frame, 161, 32)
            if (size := len(self.satellites) * len(self.signals)) > 64:
                raise ValueError
            self.cells = _set_bits(frame, 193, size)
            code, phase, lock, cn0 = (20, 24, 10, 10) if self.is_fine else (15, 22, 4, 6)
            rates = self.has_rates
            by_satellite = ("ms", 8), ("info", 4 * rates), ("part", 10), ("rate", 14 * rates)
            by_cell = ("code", code), ("phase", phase), ("lock", lock), ("half", 1), ("cn0", cn0)
            self.columns: dict[str, tuple[int, int]] = {}  # each one's first bit and width
            at = 193 + size
            for rows, fields in (
                (self.satellites, by_satellite),
                (self.cells, by_cell + (("fine_rate", 15 * rates),)),
            ):
                for name, width in fields:
                    self.columns[name], at = (at, width), at + width * len(rows)
            _unsigned(frame, at, 0)  # a message that is too short adds nothing

        def unsigned(self, name: str, i: int) -> int:
            # Return a column's value for the i-th satellite or cell.
            at, width = self.columns[name]
            return _unsigned(self.frame, at + width * i, width)

        def signed(self, name: str, i: int) -> "int | None":
            # Return a value that has a sign, or None if it is invalid.
            at, width = self.columns[name]
            return _signed(self.frame, at + width * i, width)

    class _Rtcm(_Decoder):
        """A decoder of RTCM 3. An epoch is a run of messages with one time, and has no week."""

        name, sync, header_bytes, needs_date = "RTCM", b"\xd3", 5, True
        marks = b"\xd3\x00", b"\xd3\x01", b"\xd3\x00\x13\x3e", b"\xd3\x00\x3d\x3f"  # 1005, 1019
        advice = "switch on RTCM 3's MSM7 (1077, 1087, 1097, 1117 and 1127) or MSM4 (1074 etc.)"
        orbit_advice = "for the receiver's own orbits, " + _RTCM_ORBIT_ADVICE

        def __init__(self, stream: _Stream) -> None:
            super().__init__(stream)
            self.calendar = _RtcmCalendar(stream)
            self.assembly = _RtcmAssembly(stream, self.calendar)
            self.numbers: set[int] = set()  # of the intact messages so far
            self.next_offset = -1  # where the last of them ended
            self.chunk_marks = 0  # how many of HTTP's have been found inside frames
            self.week_ms = 0  # of the epoch that is being decoded
            self.senders: dict[int, int] = {}  # the station's number in each kind of message
            self.laps: dict[str, int] = {}  # by legacy signal: its last phase less pseudorange
            self.crcs: dict[str, bytes] = {}  # of each satellite's last ephemeris of each kind
            self.undated: dict[tuple[int, str], bytes] = {}  # ephemerides, until the next epoch
            self.tables += [self.laps, self.crcs]

        @classmethod
        def recognises(cls, head: bytes) -> bool:
            # A log has an intact frame near its start, or else NMEA.
            at = -1
            while 0 <= (at := head.find(cls.sync, at + 1)) < len(head) - 5:
                end = at + (head[at + 1] << 8 | head[at + 2]) + 6
                if head[at + 1] < 4 and end <= len(head) and _passes_crc(head[at:end]):
                    return True
            return b"\n$G" in head

        def length(self, header: memoryview) -> int:
            # The length has ten bits, after six zeros.
            if header[1] < 4:
                return (header[1] << 8 | header[2]) + 6
            self.note_damage(header[:0])
            return 0

        def note_damage(self, header: memoryview) -> None:
            # Warn only if a frame was due here or its number is known: the sync byte is common.
            is_known = len(header) > 4 and header[3] << 4 | header[4] >> 4 in self.numbers
            if is_known or self.stream.offset == self.next_offset:
                self.stream.warn(_DAMAGED_MESSAGE)

        def check_chunks(self, frame: memoryview) -> None:
            # Refuse a stream if its damaged frames keep holding a line with a chunk's length.
            for line in bytes(frame).split(b"\r\n")[1:-1]:
                self.chunk_marks += 0 < len(line) < 6 and not line.lower().strip(
                    b"0123456789abcdef"
                )
            if self.chunk_marks > 3:
                text = (
                    "HTTP's chunk markers break the messages: save the stream with an NTRIP client"
                )
                raise Error(_located(self.stream.setup.file, 0, text + ", or use NTRIP 1"))

        def decode(self, frame: memoryview) -> "Iterable[_Epoch] | None":
            # Check a frame, and pass it on by its message's number.
            if not _passes_crc(frame):
                self.note_damage(frame)
                self.check_chunks(frame)
                return None
            stream, number = self.stream, frame[3] << 4 | frame[4] >> 4
            if not self.numbers:
                advice = "; or ".join([kind.advice for kind in stream.kinds[::-1]])
                stream.lack = "there are corrections, but no raw measurements: " + advice
            self.numbers.add(number)
            self.next_offset = stream.offset + len(frame)
            is_msm = 1070 < number < 1138 and 0 < number % 10 < 8
            epochs: list[_Epoch] = []
            try:
                if is_msm or 1000 < number < 1005 or 1008 < number < 1013:
                    for week_ms, messages in self.assembly.take(number, frame):
                        epochs += self.epoch(week_ms, messages)
                elif number in _RTCM_EPHEMERIDES:
                    self.take_ephemeris(number, frame)
                elif number == 1013:  # a Modified Julian Day, a second of UTC, and leap seconds
                    seconds = (_unsigned(frame, 48, 16) - 44244) * _DAY + _unsigned(frame, 64, 17)
                    self.calendar.hear("1013", seconds)
                elif number in (1005, 1006, 1033):
                    self.take_station(number, frame)
            except ValueError:
                stream.warn(_DAMAGED_MESSAGE)
            return epochs

        def take_station(self, number: int, frame: memoryview) -> None:
            # Note a station's position and antenna height, or the types of its equipment.
            station = self.stream.stations.setdefault(_unsigned(frame, 36, 12), _Setup(()))
            if number == 1033:  # the antenna's type, its setup's number and its serial number
                antenna, at = _counted_text(frame, 6)
                receiver, _ = _counted_text(frame, _counted_text(frame, at + 1)[1])
                station.antenna, station.receiver = antenna, receiver
                return
            xyz = [_wide(_signed(frame, first, 38) or 0) / 10000 for first in (58, 98, 138)]
            station.position = xyz if any(xyz) else None
            if number == 1006 and (height := _unsigned(frame, 176, 16)):
                station.antenna_m = 0.0, 0.0, height / 10000

        def setup(self, messages: list[_Waiting]) -> _Setup:
            # Return an epoch's setup, which is a new one if its station or description is.
            stream, last = self.stream, self.stream.setup
            if has_changed := any(
                [self.senders.get(m.number, m.station) != m.station for m in messages]
            ):
                self.senders = {}
                self.locks.clear()
            self.senders.update({m.number: m.station for m in messages})
            told = stream.stations.get(messages[0].station) or _Setup(())
            if has_changed or (told.antenna_m and told.antenna_m != last.antenna_m):
                setup = stream.setup = _Setup(last.measures)
                setup.file, setup.station, setup.antenna_m = last.file, last.station, told.antenna_m
                setup.session = setup.visit = last.session + (1 if has_changed else 0)
            setup = stream.setup
            setup.position, setup.number = told.position or setup.position, messages[0].station
            setup.receiver, setup.antenna = (
                told.receiver or setup.receiver,
                told.antenna or setup.antenna,
            )
            return setup

        def finish(self) -> list[_Epoch]:
            return [epoch for found in self.assembly.epochs() for epoch in self.epoch(*found)]

        def epoch(self, week_ms: int, messages: list[_Waiting]) -> list[_Epoch]:
            # Return the epoch of each system's richest kind of message, if it can be dated.
            stream, self.week_ms, (week_s, ms) = self.stream, week_ms, divmod(week_ms, 1000)
            # Failing other evidence, MSM is from after the 16th leap second (2012), and the older
            # messages from after the 15th (2009).
            leaps = self.assembly.lead_s or (16 if self.numbers & {1074, 1075, 1076, 1077} else 15)
            before = self.calendar.now
            seconds = self.calendar.date(week_s, _LEAP_DAYS[:leaps][-1] * _DAY)
            if before and abs(seconds - before) > _DAY:  # the ephemerides must be dated anew
                self.crcs.clear()
            if not seconds:
                stream.warn("an epoch before the log gives its date is skipped")
                stream.lack = "nothing gives the date: give --date or a navigation file, or "
                stream.lack += _RTCM_ORBIT_ADVICE
            if not seconds or stream.skips_epoch():
                return []
            setup = self.setup(messages)
            for number, letter, _, _, frame in messages:
                kinds = [_RICHNESS.index(_kind(m.number)) for m in messages if m.letter == letter]
                try:
                    if frame and _kind(number) == _RICHNESS[max(kinds)]:
                        (self.add_msm if number > 1070 else self.add_legacy)(number, letter, frame)
                except ValueError:
                    stream.warn(_DAMAGED_MESSAGE)
            observations = self.signals.observations()
            return [_Epoch(seconds, ms / 1000, observations, setup, "", self.assembly.leap_s, 0)]

        def add_msm(self, number: int, letter: str, frame: memoryview) -> None:
            # Add the signals in MSM4 to MSM7.
            msm = _Msm(number, frame)
            for cell, place in enumerate(msm.cells):
                row, column = divmod(place, len(msm.signals))
                name, channel = "%s%02d" % (letter, msm.satellites[row] + 1), 0
                if letter == "R":  # its ranges are in metres, so an unknown channel costs little
                    told = msm.unsigned("info", row) if msm.has_rates else 15
                    channel = told - 7 if told < 14 else self.stream.inputs.channels.get(name, 0)
                code = _MSM_CODES[letter][2 * msm.signals[column] :][:2] or "--"
                wanted = self.signals.wanted(letter, code, channel)
                if not (wanted and self.signals.admits(name)):
                    continue
                if seen := self.cell(msm, row, cell, wanted, name + code):
                    self.signals.add(name, wanted, seen)

        def cell(
            self, msm: _Msm, row: int, cell: int, wanted: _Wanted, signal: str
        ) -> "_Observation | None":
            # Return the observation in one cell of an MSM, unless its pseudorange is invalid.
            whole_ms, fine = msm.unsigned("ms", row), msm.signed("code", cell)
            if whole_ms == 255 or fine is None:
                return None
            rough = (whole_ms << 10 | msm.unsigned("part", row)) << 21
            range_m = _MSM_UNIT_M * (rough + (fine << (2 if msm.is_fine else 7)))
            carrier_m, rate_m_s, slipped, half_cycle = None, None, False, msm.unsigned("half", cell)
            if wanted.has_carrier and (fine := msm.signed("phase", cell)) is not None:
                carrier_m = _MSM_UNIT_M * (rough + (fine if msm.is_fine else fine << 2))
                indicator, width = msm.unsigned("lock", cell), msm.columns["lock"][1]
                slipped = self.has_slipped(signal, indicator, width, half_cycle)
            if wanted.is_first and msm.has_rates:
                whole_m_s, fine = msm.signed("rate", row), msm.signed("fine_rate", cell)
                if whole_m_s is not None and fine is not None:
                    rate_m_s = whole_m_s + fine / 10000 or None
            cn0_db = msm.unsigned("cn0", cell) / (16 if msm.is_fine else 1)
            return _Observation(
                wanted.band, range_m, carrier_m, rate_m_s, cn0_db, slipped, half_cycle, None
            )

        def add_legacy(self, number: int, letter: str, frame: memoryview) -> None:
            # Add the signals in 1002, 1004, 1010 or 1012, which have a block per satellite.
            is_glonass, is_dual = letter == "R", number in (1004, 1012)
            first, size = (85, 79) if is_glonass else (88, 74)
            step = size + (51 if is_dual else 0)
            end = first + step * _unsigned(frame, first - 9, 5)
            _unsigned(frame, end, 0)  # a message that is too short adds nothing
            for start in range(first, end, step):
                prn, after = _unsigned(frame, start, 6), start + size  # L2's fields come after
                name, code = "%s%02d" % (letter, prn), "1" + "CP"[_unsigned(frame, start + 6, 1)]
                if is_glonass:
                    channel = _unsigned(frame, start + 7, 5) - 7
                    part = _unsigned(frame, start + 12, 25)
                    whole_ms = 2 * _unsigned(frame, after - 15, 7)
                else:
                    channel, part = 0, _unsigned(frame, start + 7, 24)
                    whole_ms = _unsigned(frame, after - 16, 8)
                wanted = self.signals.wanted(letter if prn <= 32 else "S", code, channel)
                is_valid = prn and whole_ms and (is_glonass or part != 0x80000)  # DF011
                if not (wanted and is_valid and self.signals.admits(name)):
                    continue
                range_m = _wide(whole_ms * _LIGHT_M_S + 20 * part) / 1000
                phase_at, cn0_db = (
                    start + (37 if is_glonass else 31),
                    _unsigned(frame, after - 8, 8) / 4,
                )
                cycles, slipped = self.legacy_carrier(frame, phase_at, range_m, wanted, name + code)
                self.signals.add(
                    name, wanted, _observation(wanted.band, range_m, cycles, 0, cn0_db, slipped, 0)
                )
                if is_dual and (ahead := _signed(frame, after + 2, 14)) is not None:
                    code = "2" + ("CPPP" if is_glonass else "XPDW")[_unsigned(frame, after, 2)]
                    if wanted := self.signals.wanted(letter, code, channel):
                        cycles, slipped = self.legacy_carrier(
                            frame, after + 16, range_m, wanted, name + code
                        )
                        seen = _observation(
                            wanted.band, range_m + ahead / 50, cycles, 0, 0, slipped, 0
                        )
                        self.signals.add(name, wanted, seen)

        def legacy_carrier(
            self, frame: memoryview, at: int, range_m: float, wanted: _Wanted, signal: str
        ) -> tuple[float, bool]:
            # Return a legacy carrier phase in cycles, or 0, and whether it has slipped.
            # It is sent as its lead on the pseudorange, which rolls over by 1500 cycles (DF012).
            ahead = _signed(frame, at, 20)  # in half millimetres
            if ahead is None or not wanted.has_carrier:
                return 0, False
            cycles = ahead / 2000 / float(wanted.band.wavelength_m)
            slipped = self.has_slipped(signal, _unsigned(frame, at + 20, 7), 7, 0)
            laps = 0 if slipped else round((self.laps.get(signal, cycles) - cycles) / 1500)
            self.laps[signal] = round(cycles) + 1500 * laps
            return (range_m + ahead / 2000) / wanted.band.wavelength_m + 1500 * laps, slipped

        def has_slipped(self, signal: str, indicator: int, width: int, half_cycle: int) -> bool:
            # Say whether the lock time shows a loss of lock, or the half-cycle flag changed.
            # Each width of indicator has its own scale, and so its own record.
            key = signal + str(width)
            then_ms, least_ms, was_half = self.locks.get(key, (self.week_ms, 0, half_cycle))
            self.locks[key] = self.week_ms, _lock_ms(indicator, width), half_cycle
            needed_ms = max(least_ms, (self.week_ms - then_ms) % _WEEK_MS)
            return _lock_ms(indicator + 1, width) <= needed_ms or half_cycle != was_half

        def take_ephemeris(self, number: int, frame: memoryview) -> None:
            # Keep an ephemeris for the next epoch to date, unless it is only repeated.
            letter, first_week, toe_unit_s, fields = _RTCM_EPHEMERIDES[number]
            prn = _unsigned(frame, 36, fields[0][1])
            name, crc = "%s%02d" % (letter, prn), bytes(frame[-3:])
            is_wanted = letter in self.stream.orbit_systems
            if not prn or self.crcs.get(name + str(number)) == crc:
                return
            if is_wanted and not self.signals.admits(name):
                return
            counts = {name: count for name, count, _, _ in _rtcm_fields(number, frame)}
            self.crcs[name + str(number)] = crc
            if letter == "R":
                self.stream.inputs.channels[name] = counts["channel"] - 7
            else:
                toe = (first_week + counts["week"]) * _WEEK + counts["toe"] * toe_unit_s
                self.calendar.hear(name, toe)
            if is_wanted:
                self.undated[number, name] = bytes(frame)

        def navigation(self, now: int) -> "Iterator[_Ephemeris]":
            # Yield the new ephemerides, but no stale one whose time of week looks current.
            for number, name in sorted(self.undated):
                fields = _rtcm_fields(number, self.undated.pop((number, name)))
                counts = {field: count for field, count, _, _ in fields}
                values = _field_values(name[0], fields)
                if name[0] == "R":  # some receivers garble the third string's health flag, ln
                    values["health"] += counts["ln5" if counts["has_ln5"] else "ln3"]
                    values["channel"] = counts["channel"] - 7
                values["source"] = 2 if number == 1045 else 1  # as RINEX marks F/NAV
                try:
                    found = _dated_ephemeris(name, values, now, self.assembly.leap_s)
                except ValueError:
                    self.stream.warn("an ephemeris that describes no orbit is skipped")
                    continue
                if name[0] == "R":  # its days count from 1 in each four years since 1996, or are 0
                    days = ((found.toe + 3 * 3600) // _DAY - 5838 - counts["day"]) % 1461
                    is_old = counts["day"] > 0 and 1 < days < 1000
                else:
                    weeks = found.toe // _WEEK - _RTCM_EPHEMERIDES[number][1] - counts["week"]
                    is_old = int(_is_week_in_doubt(found.toe)) < weeks % 1024 < 512
                if is_old:
                    self.stream.warn("an ephemeris from before the log's date is skipped")
                else:
                    yield found

    _DECODERS.append(_Rtcm)
else:
    _LEFT_OUT["rtcm"] = "RTCM"


# ======================================================================================
# Part shell: the ionospheric pierce point, where a line of sight crosses a thin shell
# ======================================================================================

if not (_BOARD and _UNCUT):

    def _pierce_point(site: _Site, direction: "Vector", shell: float) -> tuple[float, float]:
        # Return the latitude and longitude, in degrees, where a line of sight crosses a shell.
        east, north, up = direction
        along = math.sqrt(1 - shell * shell * (1 - up * up)) - shell * up  # in the shell's radii
        sin_lat, cos_lat, _, _ = site.sines
        north, up = north * along, up * along + shell
        lat = math.asin(_clip(cos_lat * north + sin_lat * up, -1, 1))
        lon = site.lon_rad + math.atan2(east * along, cos_lat * up - sin_lat * north)
        return math.degrees(lat), math.degrees(lon)


# ======================================================================================
# Part details: each satellite's terms of the pseudorange equation, and its position at any time
# Needs: averaging, shell
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["details"] = "details --details --format satellites"
else:
    _TECU_M = 0.162372  # the delay on L1 of 1e16 electrons a square metre (Eq. 10)

    # One satellite in one epoch, in metres and degrees, with C/N0 in dB-Hz and vtec in TECU:
    # pseudorange = range + receiver_clock - satellite_clock + troposphere + ionosphere + residual
    # sigma is the standard deviation that gave it its weight. vtec only restates `ionosphere`.
    Detail = namedtuple(
        "Detail",
        "time satellite used azimuth elevation cn0 x y z pseudorange range satellite_clock "
        "receiver_clock troposphere ionosphere residual pierce_lat pierce_lon vtec sigma",
    )

    def _details(run: _Run, point: _PointSolution, found: _Adjustment) -> list[Detail]:
        # Return the pseudorange terms of each satellite, whether the fix used it or not.
        solver, details = run.front.raim.solver, []
        used = {row[0].satellite: row for row in found.rows}
        seen = {row[0].satellite: row for row in point.adjustment.rows + point.excluded}
        antenna = point.site.moved(_added(list(found.shift), solver.offset_m))
        for name, observation, _, shifted_m, state in solver.signals(point.epoch):
            if name not in seen:
                continue
            los, _, weight = used.get(name) or seen[name]
            x, y, z, clock_m = [_wide(count) * _COUNT_M for count in state]
            clock_m += shifted_m - observation.pseudorange_m  # a precise clock is not in the state
            flight_s = _distance((x, y, z), antenna) / _LIGHT_M_S
            x, y = _rotate(x, y, -flight_s * _System.spin)  # the Sagnac correction
            range_m, (east, north, _) = _distance((x, y, z), antenna), los.direction
            # An unused satellite takes its signal's clock, or its pair's, or else any other.
            clock = min([c for c in found.clocks if c.startswith(los.clock)] or found.clocks)
            receiver_m = point.clock_m + found.clocks[clock]
            troposphere_m = solver.slant(los.elevation_rad, *solver.zenith_m)
            ionosphere_m = run.model.delay_m(point, los)
            left_m = observation.pseudorange_m - range_m - receiver_m + clock_m
            residual_m = float(left_m) - troposphere_m - ionosphere_m
            vertical_m = ionosphere_m / observation.band.scale / pierce(los.elevation_rad)
            pierce_lat, pierce_lon = _pierce_point(point.site, los.direction, _SHELL)
            detail = Detail(
                _iso(*point.epoch[:2]), name, name in used,
                math.degrees(math.atan2(east, north)) % 360, math.degrees(los.elevation_rad),
                observation.cn0_db or None, x, y, z, observation.pseudorange_m, range_m, clock_m,
                receiver_m, troposphere_m, ionosphere_m, residual_m,
                pierce_lat, (pierce_lon + 180) % 360 - 180, vertical_m / _TECU_M, weight**-0.5,
            )  # fmt: skip
            details.append(detail)
        return sorted(details, key=lambda detail: detail.satellite)

    def _distance(a: "Vector", b: "Vector") -> float:
        # Return the distance between two points, in extended precision.
        apart = [p - q for p, q in zip(a, b)]
        return _sqrt(_dot(apart, apart))

    class _SatelliteStates:
        """Gives a satellite's X, Y, Z and clock at any time, from orbits of its own."""

        def __init__(self, orbits: _Orbits) -> None:
            self.orbits = type(orbits)(orbits.store)

        def __call__(self, satellite: str, seconds: int, fraction: float) -> list[float]:
            orbits = self.orbits
            try:
                name = _parse_satellite(satellite)
            except _BAD_VALUE:
                raise UsageError(f"'{satellite}' is no satellite's name, as G05 is") from None
            orbits.middle = 0  # an ephemeris may have been added since
            orbits.advance(seconds, fraction, [name] if name[0] in _SYSTEMS else [])
            orbit, clocks_m = orbits.current.get(name), orbits.clocks_m
            if not orbit or (clocks_m is not None and name not in clocks_m):
                raise Error(f"there is no healthy orbit of {name} at {_iso(seconds)}")
            state = [_wide(n) * _COUNT_M for n in orbit.state(seconds - orbits.middle, fraction)]
            return state[:3] + [state[3] + (clocks_m[name] if clocks_m else 0)]

    __all__ += ["Detail"]
    _PARTS.details, _PARTS.states = _details, _SatelliteStates
    _OPTIONS["details"] = _Option("", bool, None)


# ======================================================================================
# Part sources: reads paths, streams and serial ports as blocks of bytes
# ======================================================================================

import os
import time

if False:
    from collections.abc import Generator

    Blocks = Iterator[bytes]
    Port = Any  # a file, a pipe, pyserial's Serial or a board's UART, with the methods that it has

_BLOCK = 384 if _BOARD else 32768  # bytes per read; a board's fragmented heap allows no more
_CUT = const("the file is cut short")


def _reason(error: Exception) -> str:
    # Return an error's message, if possible without its errno.
    if not _BOARD and isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error)


if False:

    class Watch(Protocol):
        """Attends to a desktop's live sources."""

        def should_wait(self) -> bool: ...
        def record(self, block: bytes) -> None: ...


class _Source:
    """A path or a binary stream. Unless it is live, it can be read more than once."""

    def __init__(self, source: object, watch: "Watch | None", is_listed: bool) -> None:
        self.watch, self.is_listed = watch, is_listed  # it was not named, but found in a folder
        self.stream: Port = None
        self.start: int | None = None  # where in the stream the data begins
        self.live = False  # it is a pipe or a port, which is read once, as it arrives
        if isinstance(source, str) and source == "-":
            self.name, self.stream = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
        elif hasattr(source, "read") and not hasattr(source, "encoding"):
            self.name, self.stream = str(getattr(source, "name", "stream")), source
        elif isinstance(source, str):
            self.name = source
        else:
            raise UsageError("a source is a path or an open binary stream")

    def blocks(self, offset: int = 0) -> "Generator[bytes, None, None]":
        # Yield the bytes from an offset on. Several passes can be in progress at once.
        if _BOARD:
            stream = self.stream or open(self.name, "rb")  # noqa: SIM115
        else:
            stream = self.stream or open(self.name, "rb", opener=_opener)  # noqa: SIM115
        try:
            if self.start is None:
                self.probe(stream)
            offset += self.start or 0
            while True:
                if self.live:
                    block = self.await_block(stream)
                else:
                    stream.seek(offset)
                    block = stream.read(_BLOCK)
                if not block:
                    return
                offset += len(block)
                yield block
        except OSError:
            if self.live and offset:  # a port was unplugged; what it has sent still counts
                raise EOFError from None
            raise
        finally:
            if not self.stream:
                stream.close()

    def probe(self, stream: "Port") -> None:
        # Find whether a stream is live.
        # Seeking succeeds and does nothing on a terminal of macOS, and on a pipe of Windows.
        self.start, self.live = 0, not _BOARD and _is_terminal(stream)
        try:
            if not self.live:
                self.start = start = stream.seek(0, 1)
                self.live = stream.seek(start + 1) != start + 1 or stream.seek(0, 1) != start + 1
        except (OSError, AttributeError, TypeError):
            self.live = True

    def await_block(self, stream: "Port") -> bytes:
        # Wait for the next bytes of a live stream and return them, or b"" at its end.
        is_own = stream is not self.stream or self.name == "standard input"
        while not self.watch or self.watch.should_wait():
            if _BOARD:  # its standard input would wait for a whole block
                block = stream.readline(_BLOCK) if is_own else stream.read(_BLOCK)
            elif hasattr(stream, "in_waiting"):  # pyserial's port, where b"" is only a timeout
                block = stream.read(stream.in_waiting or 1) or None
            elif is_own and _is_silent(stream):
                continue
            else:
                block = getattr(stream, "read1", stream.read)(_BLOCK)
            if not _BOARD and isinstance(block, str):
                raise UsageError("a stream must give bytes, not text")
            if block is not None:
                if self.watch:
                    self.watch.record(block)
                return bytes(block)
            time.sleep(0.005)
        return b""


if not _BOARD:

    def _is_terminal(stream: "Port") -> bool:
        # Say whether a stream is a serial port, and if so turn off its editing and echo.
        # The user's own terminal, which alone has a foreground process, keeps its Ctrl-C.
        if not (hasattr(stream, "isatty") and stream.isatty()):
            return False
        if os.name == "posix" and not hasattr(stream, "in_waiting"):
            import termios
            import tty

            try:
                os.tcgetpgrp(stream.fileno())
            except OSError:
                tty.setraw(stream, termios.TCSANOW)
        return True

    def _is_silent(stream: "Port") -> bool:
        # Wait up to half a second for bytes, and say if none came. Windows cannot tell.
        import select

        try:
            return not select.select([stream], [], [], 0.5)[0]
        except (OSError, ValueError, TypeError):
            return False

    def _parse_path(given: object) -> str:
        # Parse a file's name.
        if not isinstance(given, (str, os.PathLike)) or os.fsdecode(given) in ("", "-"):
            raise ValueError
        return os.fsdecode(given)

    def _opener(path: str, flags: int) -> int:
        # Open a file. A serial port must not become a daemon's controlling terminal.
        return os.open(path, flags | getattr(os, "O_NOCTTY", 0))


class _Bytes:
    """One pass over a file: a stream of blocks that can be peeked at and read by exact counts.

    If the file is truncated, the blocks raise EOFError, which ends the stream and sets `cut`.
    """

    def __init__(self, name: str, blocks: "Blocks", source: "_Source | None" = None) -> None:
        self.name = name
        self.blocks = blocks
        self.source = source  # set only if the bytes come from it uncompressed
        self.buffer = b""
        self.index = 0  # of the next byte in the buffer
        self.end = 0  # the offset in the file of the buffer's end
        self.cut = False
        self.member_at = 0  # in an archive, the offset of the member that is being read

    def peek(self, count: int) -> bytes:
        # Return the next bytes, fewer at the end, and leave them unread.
        while len(self.buffer) - self.index < count:
            try:
                block = next(self.blocks)
            except (StopIteration, EOFError) as end:
                self.cut |= isinstance(end, EOFError)
                break
            self.buffer, self.index = self.buffer[self.index :] + block, 0
            self.end += len(block)
        return self.buffer[self.index : self.index + count]

    def take(self, count: int) -> bytes:
        # Return exactly `count` bytes, or raise EOFError.
        data = self.peek(count)
        if len(data) < count:
            raise EOFError
        self.index += count
        return data

    def some(self) -> bytes:
        # Return the buffered bytes: at least one, except at the end of the file.
        self.peek(1)
        start, self.index = self.index, len(self.buffer)
        return self.buffer[start:] if start else self.buffer  # this saves a board a copy

    def close(self) -> None:
        # Close the generator of the blocks, and so the file.
        self.blocks.close()  # type: ignore[attr-defined]

    def offset(self) -> int:
        # Return how many bytes have been read.
        return self.end - len(self.buffer) + self.index

    def skip_to(self, offset: int) -> None:
        # Skip forward to an offset. An uncompressed file seeks there.
        if self.source and offset > self.end:
            self.close()
            self.blocks = self.source.blocks(offset)
            self.buffer, self.index, self.end = b"", 0, offset
        while offset > self.end and self.some():
            pass
        self.index = len(self.buffer) - (self.end - offset)


def _text(raw: bytes) -> str:
    # Decode text from a file as UTF-8, or as Latin-1 if that fails.
    try:
        return raw.decode().strip()
    except UnicodeError:
        return "".join(map(chr, raw)).strip()


# ======================================================================================
# Part lines: reads text files as lines and fixed columns
# Needs: sources
# ======================================================================================

_MAX_LINE_BYTES = const(8192)
_MAX_IDLE_LINES = const(10000)  # in a header, or in a row with nothing usable
_BYTE_ORDER_MARKS = const(b"\xef\xbb\xbf\xff\xfe")


def _split(block: bytes) -> list[bytes]:
    # Return a block's whole lines, then the rest. A final CR is held back, as LF may follow.
    whole = block.rstrip(b"\r")
    has_cr = b"\r" in whole  # a search for one byte is many times faster
    lines = (whole.replace(b"\r\r\n", b"\n") if has_cr else whole).splitlines()
    rest = lines.pop() if lines and whole[-1] != 10 else b""
    return lines + [rest + block[len(whole) :]]


def _is_utf16(head: bytes) -> bool:
    # Say whether a file starts like UTF-16. RINEX is ASCII, so zero bytes can be dropped.
    return head[:2] in (b"\xff\xfe", b"\xfe\xff") or head[:4].count(b"\0") == 2


def _first_line(head: bytes) -> bytes:
    # Return the first line that is not blank, from a file's first bytes.
    for line in head.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS).splitlines():
        if line.strip():
            return line
    return b""


class _Lines:
    """A text file's lines as bytes, whatever their endings, encoding or decimal sign."""

    def __init__(self, data: _Bytes, warnings: _Warnings, is_csv: bool = False) -> None:
        self.data = data
        self.warnings = warnings
        self.is_csv = is_csv  # its commas separate fields, and are no decimal signs
        self.number = 0
        self.used = 0  # the last line that a reader could make sense of
        self.unended = False  # the current line is the last, and may have been cut
        self.utf16 = _is_utf16(data.peek(4))
        self.block = b""  # the block that holds the current line
        self.searched = 0  # how far offset_of has searched that block
        self.rows = self.decode()
        self.first = b""
        for line in self.rows:
            self.first = line.lstrip(_BYTE_ORDER_MARKS)
            if self.first.strip():
                break

    def decode(self) -> "Iterator[bytes]":
        # Yield the lines.
        rest = b""
        try:
            while block := self.data.some():
                self.block = rest + (block.replace(b"\0", b"") if self.utf16 else block)
                lines, self.searched = _split(self.block), 0
                longest, rest = max(map(len, lines)), lines.pop()
                has_commas = not self.is_csv and b"," in self.block
                for line in map(_with_points, lines) if has_commas else lines:
                    self.number += 1
                    yield line
                if longest > _MAX_LINE_BYTES and self.used and rest[-1:] == b"\0":
                    self.data.cut = True  # a power cut leaves a run of zeros
                    break
                self.check_limits(longest)
        except (Error, OSError) as error:
            raise self.error(_reason(error)) from None
        if self.data.cut:
            self.warn(_CUT)
        if rest := rest.rstrip(b"\x1a\0"):
            self.number += 1
            self.unended = not rest.endswith(b"\r")
            yield (rest if self.is_csv else _with_points(rest)).rstrip(b"\r")

    def check_limits(self, longest: int) -> None:
        # Refuse a file with an overlong line, or with too many unusable lines in a row.
        if longest > _MAX_LINE_BYTES:
            raise Error(f"a line is longer than {_MAX_LINE_BYTES} bytes")
        if self.number > self.used + _MAX_IDLE_LINES:
            raise Error(f"no usable data in {_MAX_IDLE_LINES} lines")

    def read(self) -> "bytes | None":
        # Return the next line, or None at the end.
        for line in self.rows:
            return line
        return None

    def header(self) -> "Iterator[bytes]":
        # Yield the lines up to END OF HEADER.
        for line in self.rows:
            if "END OF HEAD" in _label(line):
                self.used = self.number
                return
            yield line
        raise self.error("the file ends before END OF HEADER")

    def offset_of(self, line: bytes) -> int:
        # Return the file offset of the current line, or 0 if it cannot be found.
        # It searches for the line's first 17 bytes, so call it for every line that may start alike.
        index = -1 if self.utf16 else self.block.find(line[:17], self.searched)
        self.searched = index + 1
        return 0 if index < 0 else self.data.offset() - len(self.block) + index

    def skip_to(self, offset: int, number: int) -> None:
        # Skip forward to a line, given its offset and its number.
        passed = self.data.offset() - offset  # it may be in the current block
        if passed > 0:
            self.data.buffer = self.block[-passed:] + self.data.buffer[self.data.index :]
            self.data.index = 0
        else:
            self.data.skip_to(offset)
        self.rows, self.number, self.used = self.decode(), number - 1, number

    def warn(self, text: str) -> None:
        # Note a fault at the current line.
        self.warnings.note(text, self.data.name, self.number)

    def skip(self, what: str) -> None:
        # Note that something at the current line is skipped.
        self.warn(what + " is skipped")

    def error(self, text: str) -> Error:
        # Return an error at the current line.
        return Error(_located(self.data.name, self.number, text))


def _with_points(line: bytes) -> bytes:
    # Return a line with points for its decimal commas. A name keeps its commas.
    return line if b"NAME" in line else line.replace(b",", b".")


def _label(line: bytes) -> str:
    # Return the end of a line, which holds the header label even if the columns are shifted.
    tail = _text(line.rstrip()[-22:]).upper()
    return "" if "COMMENT" in tail else tail


def _field(line: bytes, start: int, count: int = 14) -> float:
    # Return the number in fixed columns: 0 if they are blank, ValueError if it is cut.
    text = line[start : start + count]
    if len(text) == count and text[-1] != 32:
        if _SHORT_FLOATS and text[-4] == 46:  # three decimals, which this reads in half the time
            return _Wide((int(text.replace(b".", b"", 1)) << 64) // 1000)  # type: ignore[return-value]
        value = _wide(text)
        if abs(float(value)) < 1e12:  # like _number, but calling it would add 10% to the read time
            return value
    elif not text.strip():
        return 0
    raise ValueError


def _has_long_exponent(text: bytes, start: int) -> bool:
    # Say whether the exponent whose E is at an index has three digits, as old Windows wrote.
    return text[start + 4 : start + 5].isdigit() and text[start + 5 : start + 6] != b"."


def _exponent_fields(text: bytes) -> list[float]:
    # Return the numbers in a text, split after their exponents, since they may touch.
    text, start, values = text.upper().replace(b"D", b"E"), 0, []
    while (letter := text.find(b"E", start)) > 0:
        end = letter + (5 if _has_long_exponent(text, letter) else 4)
        if len(text) < end:
            raise ValueError
        values.append(_number(text[start:end]))
        start = end
    return values


# ======================================================================================
# Part readers: finds the files in folders and archives, and the reader that each one needs
# Needs: sources, lines
# ======================================================================================

_MAX_NESTING = const(4)
_HEAD_BYTES = const((200, 4096))  # enough for a first line, and for a raw log's first message

# The system of a RINEX 2 navigation file's ephemerides, by the letter of its type.
_NAVIGATION_TYPES = {"N": "G", "G": "R"}
_OTHER_RINEX = const(("M", "G", "H", "E", "J", "L"))  # RINEX types that are skipped with a warning

# The signatures of file formats that this copy cannot read, with the part that reads each.
_FILES_LEFT_OUT: dict[bytes, str] = {}

if False:
    Navigation = _Ephemeris | _Klobuchar
    # Says whether a satellite's ephemeris of a time is needed, given its offset and line.
    Wanted = Callable[[str, int, int, int], bool]


class _InputFiles(_Inputs):
    """Inputs that have files."""

    def __init__(self, options: _Options) -> None:
        super().__init__(options)
        self.files: list[_File] = []
        self.foreign: list[str] = []  # the unrecognised files in folders
        self.awaited = ""  # what a live source has yet to send
        self.made: dict[object, Any] = {}

    def of(self, kind: str) -> "list[_File]":
        # Return the files of a kind.
        return [file for file in self.files if kind in file.reader.kinds]

    def shared(self, make: "Callable[[_InputFiles], T]") -> "T":
        # Return what a function makes of these inputs. It is called only once.
        if make not in self.made:
            self.made[make] = make(self)
        made: T = self.made[make]
        return made


def _with_files(inputs: _Inputs) -> _InputFiles:
    # Return the inputs as what they are in a copy that reads files.
    assert isinstance(inputs, _InputFiles)
    return inputs


class _Reader:
    """One pass over one kind of file, as a context manager."""

    kinds: "Sequence[str]" = ()  # of what it holds, such as "observation" and "navigation"
    marks: "Sequence[bytes]" = ()  # signatures, by which a copy without this reader names its part
    is_raw = False  # it is a receiver's own log, which names no marker

    @staticmethod
    def recognises(head: bytes) -> bool:
        # Say whether a file that starts with these bytes is of this kind.
        raise NotImplementedError

    def __init__(self, file: "_File", data: _Bytes) -> None:
        self.file, self.data, self.inputs = file, data, file.inputs
        self.whole = data  # the source's own bytes, if these are decompressed from them

    def __enter__(self) -> "_Reader":
        return self

    def __exit__(self, *error: object) -> None:
        self.whole.close()

    if False:

        def messages(self, systems: str | None = None) -> Iterator[Message]:
            """Yield its epochs, and from a live source the navigation messages between them.

            The epochs have the observations of the given systems, or else of those in the options.
            """

        def navigation(self, wanted: Wanted) -> Iterator[Navigation]:
            """Yield its ephemerides and Klobuchar coefficients. `wanted` can save work."""

        def ephemeris_at(self, offset: int, line: int) -> Iterator[_Ephemeris]:
            """Yield the ephemeris at a later offset and line, which were passed to `wanted`."""


class _TextReader(_Reader):
    """A reader of a file that is made of lines."""

    def __init__(self, file: "_File", data: _Bytes) -> None:
        super().__init__(file, data)
        self.lines = _Lines(data, file.inputs.warnings)


def _rinex_type(head: bytes) -> str:
    # Return the RINEX file type's letter from a file's first bytes, or "" if it is not RINEX.
    line = _first_line(head)
    label = _label(line)
    is_rinex = ("RINEX" in label or "VERSION" in label) and not (
        "CRINEX" in label or "IONEX" in label
    )
    return _text(line[10:40])[:1].upper() if is_rinex else ""


_READERS: list[type[_Reader]] = []

# The decompressors by magic number, a file's first two bytes. Each yields the files inside.
_DECOMPRESSORS: "dict[bytes, Callable[[_Bytes], Iterator[_Bytes]]]" = {}


def _members(data: _Bytes) -> "Iterator[_Bytes]":
    # Yield each file inside any layers of compression. Recursion would fill a board's stack.
    levels: list[Iterator[_Bytes]] = [iter((data,))]
    while levels:
        for member in levels[-1]:
            decompress = _DECOMPRESSORS.get(member.peek(2))
            if not decompress:
                yield member
            elif len(levels) > _MAX_NESTING:
                raise Error(f"compressed more than {_MAX_NESTING} times over")
            else:
                levels.append(decompress(member))
                break
        else:
            levels.pop()


class _File:
    """One decompressed file in a source: where to find it, and which reader it needs."""

    def __init__(
        self, inputs: _InputFiles, source: _Source, name: str, reader: type[_Reader]
    ) -> None:
        self.inputs, self.source, self.name, self.reader = inputs, source, name, reader
        self.orbit_advice = ""  # how its receiver can be made to give ephemerides
        self.offset = self.index = 0  # it is `index` members after `offset` in the source
        self.waiting: tuple[_Bytes, _Bytes] | None = None  # a live source's bytes, and the file's

    def open(self) -> _Reader:
        # Return a new reader at the start of the file.
        source = self.source
        if self.waiting:
            (whole, data), self.waiting = self.waiting, None
        elif source.live:
            raise Error(f"{self.name}: this run reads it twice, so it must be a file")
        else:
            whole = _Bytes(source.name, source.blocks(), source)
            try:
                whole.skip_to(self.offset)
                members = _members(whole)
                for _ in range(self.index + 1):
                    data = next(members)
            except (OSError, StopIteration) as error:
                raise Error(_located(self.name, 0, _reason(error) or _CUT)) from None
        try:
            reader = self.reader(self, data)
        except Error:
            whole.close()
            raise
        reader.whole = whole
        return reader


def _reader_of(data: _Bytes) -> "type[_Reader] | None":
    # Return the reader that recognises a file by its first bytes.
    for count in _HEAD_BYTES:
        for reader in _READERS:
            if reader.recognises(data.peek(count)):
                return reader
    return None


def _unreadable(data: _Bytes) -> str:
    # Return why no reader recognises a file, or "" if there is no specific reason.
    head = data.peek(_HEAD_BYTES[-1])
    marks = [(head.find(key), key) for key in _FILES_LEFT_OUT]
    if marks := [(at, key) for at, key in marks if at == 0 or (at > 0 and len(key) > 2)]:
        part = _FILES_LEFT_OUT[min(marks)[1]]
        return f"this kind of file needs the part {part}: cut a copy with --keep {part}"
    if (letter := _rinex_type(head)) in _OTHER_RINEX:
        kind = "meteorological" if letter == "M" else "non-GPS navigation"
        missing = _missing_part("--systems " + _NAVIGATION_TYPES.get(letter, "?"), "this file")
        return missing or f"a {kind} file is skipped"
    return _CUT if data.cut and not head.strip() else ""


def _files_in(source: _Source, inputs: _InputFiles) -> list[_File]:
    # Return a source's readable files. Any other is noted as foreign, or is reported.
    files, whole, warn = [], _Bytes(source.name, source.blocks(), source), inputs.warnings.note
    offset = index = 0
    try:
        for data in _members(whole):
            offset, index = whole.member_at, index if whole.member_at == offset else 0
            is_named = not source.is_listed and data.name == source.name
            if reader := _reader_of(data):
                file = _File(inputs, source, data.name, reader)
                file.offset, file.index = offset, index
                files.append(file)
                if source.live:
                    if not _BOARD and data.name != source.name:
                        warn("from a pipe, only an archive's first file is read", data.name)
                    file.waiting = whole, data
                    break
            elif is_named and _rinex_type(data.peek(_HEAD_BYTES[0])) not in _OTHER_RINEX:
                raise Error(_unreadable(data) or _unknown(data.peek(_HEAD_BYTES[-1])))
            elif cause := _unreadable(data):
                warn(cause, data.name)
            elif not source.is_listed or (not _BOARD and _is_named_as_observations(data.name)):
                warn(_unknown(data.peek(_HEAD_BYTES[-1])), data.name)
            else:
                inputs.foreign.append(data.name)
            index += 1
    except UsageError:
        raise
    except (Error, OSError, EOFError) as error:
        cause = _reason(error) or _CUT
        if not source.is_listed and not (files and cause == _CUT):
            raise Error(_located(source.name, 0, cause)) from None
        warn(cause, source.name)
    finally:
        if not (files and source.live):
            whole.close()
    return files


def _unknown(head: bytes) -> str:
    # Say what an unrecognised file seems to be.
    if not _BOARD and not head.strip():
        return "the file is empty"
    if not _BOARD and _first_line(head).lstrip()[:1] == b"<":
        return "this is a web page, perhaps a login form: download the file again"
    return "this is not a RINEX file, nor another kind that spp reads"


if not _BOARD:

    def _is_named_as_observations(path: str) -> bool:
        # Say whether a file's extension promises observations, so that it is no mere photograph.
        import re

        return bool(re.search(r"(?i)\.(ubx|rtcm3?|obs|rnx|crx|\d\d[od])(\.gz|\.z)?$", path))

    def _expanded(source: object) -> "list[str] | None":
        # Return the files under a folder, or those that match a wildcard; otherwise None.
        # The Windows shell does not expand wildcards.
        if not isinstance(source, str):
            return None
        is_folder = os.path.isdir(source)
        if not is_folder and (os.path.exists(source) or not set(source) & set("*?")):
            return None
        import glob

        roots = [source] if is_folder else glob.glob(source)
        paths = [os.path.join(at, n) for root in roots for at, _, ns in os.walk(root) for n in ns]
        if paths := sorted(filter(os.path.isfile, roots + paths)):
            return paths
        raise Error(_located(source, 0, "the folder has no files" if is_folder else "no such file"))


def _in_time_order(files: list[_File], read: "Callable[[_Reader], Iterable[Any]]") -> list[_File]:
    # Return some files in the order of their first messages. A pipe comes last.
    firsts = []
    for i, file in enumerate(files):
        seconds = 0
        if len(files) > 1 and not file.source.live:
            with file.open() as reader:
                for first in read(reader):
                    seconds = first.seconds
                    break
        firsts.append((file.source.live, seconds, i))
    return [files[i] for _, _, i in sorted(firsts)]


# ======================================================================================
# Part observations: reads RINEX 2, 3 and 4 observation files
# Needs: readers
# ======================================================================================

_MAX_TYPES = const(200)
_MAX_SATELLITES = const(300)
_FIELD_COLUMNS = const(16)  # 14 for the value, then the loss-of-lock and signal strength digits

# Where one signal's values start in a line, counted as in RINEX 3. What is absent or not
# wanted is 0.
_Columns = namedtuple("_Columns", "code carrier doppler cn0 signal")

# The columns of a system's values. `signals` are the first frequency's _Columns, best first, and
# `seconds` the second's. `precise` is the column of the first frequency's P code, if a pair is
# wanted and there is one. `scales` are the divisors by column, and `types` the number of all types.
_Layout = namedtuple("_Layout", "signals seconds precise scales types")

# A satellite as a file lists it, with its _Band by signal. Its carrier and Doppler shift are of
# use only if its frequency channel is `known`.
_Listed = namedtuple("_Listed", "name layout bands known")

# `when` is None for an undated event. `rest` lists the satellites in RINEX 2.
_EpochLine = namedtuple("_EpochLine", "when flag size rest")


class _ObservationHeader:
    """The contents of an observation file's header, which event records may amend later."""

    def __init__(self, lines: _Lines, channels: dict[str, int]) -> None:
        self.lines = lines
        self.channels = channels
        self.version = 0.0
        self.station = self.time_scale = self.receiver = self.antenna = ""
        self.position: Vector | None = None
        self.system = ""  # the system whose list a continuation line adds to
        self.factor = 1  # the scale factor that a continuation line inherits
        self.read(lines.first)

    def read(self, first: bytes) -> None:
        # Parse a whole header, whose first line has already been read.
        self.antenna_m: Vector | None = None
        self.types: dict[str, list[str]] = {}  # by system, or under "" in RINEX 2
        self.counts: dict[str, str] = {}  # of the types, as stated
        self.scales: dict[str, int] = {}  # by system, or by system and type
        self.take(first)
        for line in self.lines.header():
            self.take(line)
        if not self.types:
            raise self.lines.error("the header lists no observation types")

    def take(self, line: bytes) -> None:
        # Parse one header line.
        label = _label(line)
        try:
            if "TYPES OF OBS" in label or "OBS TYPE" in label:
                self.take_types(line)
            elif "SCALE FACTOR" in label:
                if line[:6].strip():
                    self.system, self.factor = _text(line[:1]), max(1, int(line[1:6]))
                for name in _type_names(line[10:60]) or [""]:
                    self.scales[self.system + name] = self.factor
            elif "RINEX VERSION" in label:
                self.version = float(_number(line.lstrip(_BYTE_ORDER_MARKS).split()[0]))
                self.time_scale = {"C": "BDT", "R": "GLO"}.get(_text(line[40:41]), "")
            elif "MARKER NAME" in label:
                self.station = _printable(_text(line.rstrip()[:-11]).split("  ")[0])
            elif not _BOARD and "REC # / TYPE" in label:
                self.receiver = _printable(_text(line[20:40]))
            elif not _BOARD and "ANT # / TYPE" in label:
                self.antenna = _printable(" ".join(_text(line[20:40]).split()))
            elif "APPROX POSITION" in label:
                self.position = _three_numbers(line)
            elif "DELTA H/E/N" in label:
                up, east, north = map(float, _three_numbers(line))
                self.antenna_m = east, north, up
            elif "OF FIRST OBS" in label:
                self.time_scale = _text(line[44:58])[:3] or self.time_scale
            elif "SLOT / FRQ" in label:
                for start in range(4, len(line[:60].rstrip()), 7):
                    self.channels[_satellite(line[start : start + 3])] = int(
                        line[start + 3 : start + 7]
                    )
        except (ValueError, LookupError):
            self.lines.skip("a damaged or cut line")

    def take_types(self, line: bytes) -> None:
        # Start a list of observation types, or add to it.
        if line[:6].strip():
            self.system = _text(line[:1]) if line[:1].isalpha() else ""
            self.types[self.system] = []
            self.counts[self.system] = _text(line[1:6]).replace(" ", "")
        self.types[self.system] += _type_names(line[6:60].split(b"#")[0])
        if len(self.types[self.system]) > _MAX_TYPES:
            raise self.lines.error(f"more than {_MAX_TYPES} observation types")

    def layout(self, letter: str, measures: set[str]) -> _Layout:
        # Return the columns of a system's wanted observation types.
        key, system = letter if letter in self.types else "", _SYSTEMS[letter]
        names = self.types.get(key, [])
        if self.counts.get(key, "").lstrip("0") != str(len(names)).lstrip("0"):
            self.lines.warn("the observation types disagree with their count; the list is used")
        starts, scales = {}, {}
        for i, name in enumerate(names):
            start = starts[name] = 3 + i * _FIELD_COLUMNS
            if self.scales:
                scales[start] = self.scales.get(key + name, self.scales.get(key, 1))
        is_renumbered = self.version < 3.03 and "2" not in "".join(names)  # BeiDou's first band
        signals, seconds, precise = [], [], 0
        for signal in system.signals:
            for code in (signal.codes.replace("2", "1") if is_renumbered else signal.codes).split():
                if code in starts:
                    carrier, doppler, cn0 = [starts.get(kind + code[1:], 0) for kind in "LDS"]
                    carrier = carrier if "carrier" in measures else 0
                    signals.append(_Columns(starts[code], carrier, doppler, cn0, signal))
                    if not precise and (code[0] == "P" or code[-1] == "W"):  # the clocks' code
                        precise = starts[code]
        if "pair" in measures:
            for signal in _SECOND_SIGNALS[letter]:
                for code in filter(starts.get, signal.codes.split()):
                    carrier = starts.get("L" + code[1:], 0) if "carrier" in measures else 0
                    seconds.append(_Columns(starts[code], carrier, 0, 0, signal))
        return _Layout(signals, seconds, precise if seconds else 0, scales, len(names))


def _type_names(text: bytes) -> list[str]:
    # Return the observation types among some words: those like C1, C1C or RINEX 2.20's LA.
    words = _text(text).upper().split()
    return [w for w in words if w[0].isalpha() and (len(w) == 2 or len(w) == 3 and w[1].isdigit())]


def _three_numbers(line: bytes) -> "Vector":
    # Return a header line's three numbers, in fixed columns or separated by blanks.
    try:
        return _field(line, 0), _field(line, 14), _field(line, 28)
    except ValueError:
        x, y, z = map(_number, line.split()[:3])
        return x, y, z


def _epoch_line(line: bytes) -> _EpochLine:
    # Parse an epoch line from its seconds' decimal point, so a shifted line reads the same.
    point = line.find(b".", 0, 28)
    end = line.index(b" ", point) if point > 0 else 1
    when = _parse_time(line[:end].lstrip(b" >&").split()) if point > 0 else None
    tail = line[end:].lstrip()
    if when and line[end : end + 4] == b"    " and not tail[1:3].isspace():  # a blank flag
        tail = b"0" + line[end + 3 :]
    flag = int(tail[:1])
    if flag > 6 or not (when or (1 < flag < 6 and len(tail.rstrip()) < 5)):
        raise ValueError
    return _EpochLine(when, flag, int(tail[1:4].strip() or b"0"), tail[4:])


def _satellite_list(text: bytes) -> bytes:
    # Return a satellite list, padded on the left to three bytes for each satellite.
    text = text.strip()
    return b" " * (-len(text) % 3) + text


class _RinexObservations(_TextReader):
    """A reader of RINEX 2, 3 and 4 observations. It parses only the fields that are needed."""

    kinds = ("observation",)
    last_event_flag = 5  # flag 6 lists cycle slips in the form of an epoch
    value: "Callable[[Any, int], float]" = staticmethod(_field)  # of a row, at a column

    @staticmethod
    def recognises(head: bytes) -> bool:
        return _rinex_type(head) == "O"

    def messages(self, systems: "str | None" = None) -> "Iterator[_Epoch]":
        self.systems = self.inputs.options.systems if systems is None else systems
        self.header = header = _ObservationHeader(self.lines, self.inputs.channels)
        self.early: bytes | None = None  # a line that was read ahead and put back
        self.visit, self.walking, self.has_begun = 0, False, False
        self.set_up()
        while (line := self.next_line()) is not None:
            try:
                head = _epoch_line(line)
            except ValueError:
                self.stray_line(line)
                continue
            if 1 < head.flag <= self.last_event_flag:
                self.take_event(head)
                continue
            setup = self.setup  # a concatenated file's header may end the epoch
            observations, fault = self.read_epoch(head)
            if head.flag < 2:
                seconds, fraction = head.when
                seconds, self.has_begun = _to_gps_time(seconds, header.time_scale), True
                yield _Epoch(seconds, fraction, observations, setup, fault, 0, self.lines.number)

    def set_up(self) -> None:
        # Rebuild the column layouts and the setup from the current header.
        header, setup = self.header, _Setup(())
        self.layouts: dict[str, _Layout] = {}
        self.listed: dict[bytes, _Listed | None] = {}  # None if its system is not wanted
        self.bands: dict[tuple[str, int], dict[int, _Band]] = {}  # by system and channel
        for letter in self.systems:
            layout = self.layouts[letter] = header.layout(letter, self.inputs.measures)
            for columns in layout.signals:
                has = (
                    ("carrier", columns.carrier),
                    ("doppler", columns.doppler),
                    ("pair", layout.seconds),
                )
                setup.measures.update([measure for measure, column in has if column])
        setup.file, setup.station, setup.position = self.data.name, header.station, header.position
        setup.antenna_m, setup.visit, setup.walking = header.antenna_m, self.visit, self.walking
        setup.receiver, setup.antenna = header.receiver, header.antenna
        self.setup = setup

    def next_line(self) -> "bytes | None":
        # Return the line where the next epoch should start.
        line, self.early = self.early, None
        return self.lines.read() if line is None else line

    def stray_line(self, line: bytes) -> None:
        # Handle a line where an epoch should start: a concatenated file's header, or junk.
        # If the previous file had no final newline, the header is recognised by its second line.
        if self.recognises(line) or "RUN BY" in _label(line):
            self.header.read(line)
            self.set_up()
        elif line.strip(b" \t\x1a"):
            self.lines.skip("a line outside any epoch")

    def take_event(self, event: _EpochLine) -> None:
        # Apply an event's header lines. Flag 2 starts a move, and flag 3 a new occupation.
        if event.flag in (2, 3):
            self.walking = event.flag == 2
            self.visit += self.has_begun
        for _ in range(event.size):
            line = self.lines.read() or b""
            try:
                _epoch_line(line)
                self.early = line  # the count was too high
                break
            except ValueError:
                self.header.take(line)
        self.set_up()

    def read_epoch(self, head: _EpochLine) -> tuple[dict[str, _Observation], str]:
        # Return an epoch's observations, and its fault if it has one.
        self.observations: dict[str, _Observation] = {}
        self.power_failed = head.flag == 1  # a cycle slip on every carrier
        fault = ""
        try:
            if self.read_satellites(head) != head.size:
                self.lines.warn("an epoch's satellites disagree with their count")
        except (EOFError, ValueError) as error:
            fault = "cut short" if isinstance(error, EOFError) else "damaged"
            self.lines.skip("an epoch that is " + fault)
        self.lines.used = self.lines.number
        return self.observations, fault

    def read_satellites(self, head: _EpochLine) -> int:
        # Read one epoch's data, and return how many satellites it had.
        if "" in self.header.types:
            return self.read_satellites_2(head)
        count, enough, listed = 0, min(head.size, _MAX_SATELLITES + 1), self.listed
        for line in self.lines.rows:
            if line[:3] in listed:
                satellite = listed[line[:3]]
            elif b">" in line[:2] or b"RINEX" in line:
                self.early = line
                return count
            else:
                try:
                    satellite = self.look_up(line[:3])
                except (ValueError, IndexError):
                    self.stray_line(line)
                    continue
            if satellite:
                self.observe(satellite, line)
            count += 1
            if count >= enough:
                self.check_count(count)
                if self.file.source.live:
                    return count
        if count < head.size:
            raise EOFError
        return count

    def read_satellites_2(self, head: _EpochLine) -> int:
        # Read a RINEX 2 epoch: twelve satellites to a line, then five values to a line.
        lines = self.lines
        names = _satellite_list(head.rest[:36])
        line = lines.read() if names else None
        while line and not line[:31].strip() and line.strip() and b"." not in line[:68]:
            names += _satellite_list(line[30:70])
            self.check_count(len(names) // 3)
            line = lines.read()
        depth = range(0, len(self.header.types[""]), 5)
        for i in range(0, len(names), 3):
            row = raw = names[i : i + 3]  # the name goes in front, as in RINEX 3
            for _ in depth:
                if line is None and (line := lines.read()) is None:
                    raise EOFError
                if line.find(b".", 17, 20) > 0 or line[60:63] == b"PGM":  # another epoch, or file
                    self.early = line
                    raise ValueError
                row, line = row + line[:80] + b" " * (80 - len(line)), None
            if satellite := self.listed[raw] if raw in self.listed else self.look_up(raw):
                self.observe(satellite, row)
        return len(names) // 3

    def check_count(self, satellites: int) -> None:
        # Refuse an epoch with too many satellites.
        if satellites > _MAX_SATELLITES:
            raise self.lines.error(f"more than {_MAX_SATELLITES} satellites in an epoch")

    def look_up(self, raw: bytes) -> "_Listed | None":
        # Return how to read a satellite that is not `listed` yet, unless it is not wanted.
        try:
            name, channels = _satellite(raw), self.inputs.channels
        except ValueError:
            if not raw.isupper():
                raise
            self.lines.skip("a satellite with an impossible name")
            return None
        self.inputs.seen.add(name[0])
        if not (layout := self.layouts.get(name[0])):
            self.listed[raw] = None
            return None
        letter, channel = key = name[0], channels.get(name, 0)
        if key not in self.bands:
            signals = [columns.signal for columns in layout.signals + layout.seconds]
            self.bands[key] = {signal.hz: _band(letter, signal, channel) for signal in signals}
        known = name in channels or not _SYSTEMS[letter].signals[0].step_hz
        satellite = _Listed(name, layout, self.bands[key], known)
        if known:  # otherwise an ephemeris may still give its frequency channel
            self.listed[raw] = satellite
        return satellite

    def observe(self, satellite: _Listed, row: "Any") -> None:
        # Add a satellite's observation, from the best signal that has a pseudorange.
        name, (signals, seconds, precise, scales, _), bands, known = satellite
        if name in self.observations:
            return self.lines.skip("a repeated satellite")
        value, pair = self.scaled(scales) if scales else self.value, None
        try:
            for code, carrier, doppler, cn0, signal in signals:
                if pseudorange_m := value(row, code):
                    band, cycles = bands[signal.hz], known and carrier and value(row, carrier)
                    doppler_hz = known and doppler and value(row, doppler)
                    flags = self.flags(row, carrier) if cycles else 0
                    for second in seconds:
                        if second_m := value(row, second.code):
                            first_m = precise and value(row, precise) or pseudorange_m
                            other, at = bands[second.signal.hz], known and second.carrier
                            phase_m = at and value(row, at) * other.wavelength_m
                            slipped = phase_m and self.flags(row, at) & 1
                            pair = _Pair(first_m, second_m, other, phase_m or None, slipped)
                            break
                    self.observations[name] = _Observation(  # _observation, inlined for speed
                        band,
                        pseudorange_m,
                        cycles * band.wavelength_m if cycles else None,
                        -float(doppler_hz * band.wavelength_m) if doppler_hz else None,
                        cn0 and float(value(row, cn0)),
                        flags & 1 or self.power_failed,
                        flags & 2,
                        pair,
                    )
                    break
        except ValueError:
            self.lines.skip("a satellite with a damaged or cut value")

    def scaled(self, scales: dict[int, int]) -> "Callable[[Any, int], float]":
        # Return a function like `value` that undoes the header's scale factors.
        return lambda row, start: self.value(row, start) / scales[start]

    def flags(self, row: "Any", start: int) -> int:
        # Return the character after a value, whose low bits are its loss-of-lock flags.
        return int(row[start + 14]) if len(row) > start + 14 else 0


_READERS.append(_RinexObservations)


# ======================================================================================
# Part navigation: reads RINEX 2, 3 and 4 navigation files
# Needs: readers
# ======================================================================================

_FIRST_FREQUENCY_MESSAGES = const(("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA", ""))
_MAX_RECORD_ROWS = const(12)
_DAMAGED_EPHEMERIS = const("a damaged or cut ephemeris is skipped")


class _RinexNavigation(_TextReader):
    """A reader of RINEX 2, 3 and 4 navigation files, for the first frequency's messages."""

    kinds = ("navigation",)

    @staticmethod
    def recognises(head: bytes) -> bool:
        return _NAVIGATION_TYPES.get(_rinex_type(head), "") in _SYSTEMS

    def __init__(self, file: _File, data: _Bytes) -> None:
        super().__init__(file, data)
        self.take_version(self.lines.first)

    def navigation(self, wanted: "Wanted") -> "Iterator[Navigation]":
        in_header: Vector = ()
        total = count = 0
        for kind, rows, offset, line in self.records([self.lines.first]):
            try:
                if kind == "HEAD":
                    in_header = in_header or _header_klobuchar(rows)
                elif kind == "ION":
                    if values := _klobuchar_values(_record_fields(rows)[:8]):
                        yield _Klobuchar(_record_time(rows), values)
                elif (name := _satellite(rows[0][:3]))[0] in self.inputs.options.systems:
                    seconds = _record_time(rows)
                    total, count = total + seconds, count + 1
                    if wanted(name, seconds, offset, line):
                        yield self.parse(name, seconds, rows)
            except (ValueError, IndexError):
                self.inputs.warnings.note(_DAMAGED_EPHEMERIS, self.data.name, line)
        if in_header:  # the header's coefficients are dated at noon of the ephemerides' day
            yield _Klobuchar(total // max(count, 1) // _DAY * _DAY + _DAY // 2, in_header)

    def ephemeris_at(self, offset: int, line: int) -> "Iterator[_Ephemeris]":
        self.lines.skip_to(offset, line)
        for _, rows, _, _ in self.records([]):
            try:
                yield self.parse(_satellite(rows[0][:3]), _record_time(rows), rows)
            except (ValueError, IndexError):
                self.inputs.warnings.note(_DAMAGED_EPHEMERIS, self.data.name, line)
            break

    def parse(self, name: str, seconds: int, rows: list[bytes]) -> _Ephemeris:
        # Parse the record just read. Its eighth row, the transmission time, may be cut.
        system = _SYSTEMS[name[0]]
        if len(rows) not in ((4, 5) if name[0] == "R" else (8,)):  # RINEX 3.05 added a fifth
            raise ValueError
        rows = rows[:1] + [self.indent + row for row in rows[1:]]  # as in RINEX 3
        try:
            fields = _record_fields(rows)
        except ValueError:
            fields = _record_fields(rows[:7]) + [0]
        return system.ephemeris(name, seconds, fields)

    def take_version(self, line: bytes) -> None:
        # Note the letter that RINEX 2 leaves out before each record.
        is_old = _text(line.lstrip(_BYTE_ORDER_MARKS)) < "3"
        self.letter = _NAVIGATION_TYPES.get(_rinex_type(line), " ").encode() if is_old else b""

    def records(self, first: list[bytes]) -> "Iterator[tuple[str, list[bytes], int, int]]":
        # Yield each record's kind, rows, offset and line number. `first` was already read.
        # The kind is "EPH" or, for Klobuchar coefficients, "ION" in RINEX 4 and "HEAD" in a header.
        # Whatever the version, the first row starts with its system's letter.
        lines = self.lines
        rows: list[bytes] = []
        kind, offset, number = "EPH", 0, 0
        for source in first, lines.rows:
            for line in source:
                if not line or line.isspace():
                    continue
                is_header = b"VERSION" in line
                if rows and line.startswith(b"  ") and not is_header:
                    if len(rows) < _MAX_RECORD_ROWS:
                        rows.append(line)
                    continue
                if rows:
                    yield kind, rows, offset, number
                    rows, lines.used = [], lines.number
                if is_header:
                    self.take_version(line)
                    kind, number = "EPH", lines.number
                    yield "HEAD", [row for row in lines.header() if "ION" in _label(row)], 0, number
                elif line.startswith(b">"):
                    kind, lines.used = _record_kind(line), lines.number
                elif kind or line[0] != 32:
                    offset = lines.offset_of(line) if _BOARD else 0
                    letter = b"" if line[:1].isalpha() else self.letter  # 2.12's Galileo has one
                    rows = [letter + line] if kind else []
                    number, self.indent = lines.number, b" " * len(letter)
        if rows:
            yield kind, rows, offset, number


def _record_kind(line: bytes) -> str:
    # Return the kind of record that a line of RINEX 4 announces, or "" if it is of no use.
    kind, system, message = _text(line[2:5]), _text(line[6:7]), _text(line[10:14])
    is_useful = kind == "EPH" or (kind, system) == ("ION", "G")
    return kind if is_useful and message in _FIRST_FREQUENCY_MESSAGES else ""


def _record_time(rows: list[bytes]) -> int:
    # Return the time in a record's first row, on its system's scale.
    return _parse_time(rows[0][3:23].split())[0]


def _record_fields(rows: list[bytes]) -> list[float]:
    # Return a record's numbers: three from its first row, and four from each other.
    fields: list[float] = []
    for row in rows:
        row = row.upper().replace(b"D", b"E")
        starts = range(4 if fields else 23, 80, 19)
        if _has_long_exponent(row, row.rfind(b"E")):  # which shifts the columns
            fields += (_exponent_fields(row if fields else row[23:]) + [0] * 4)[: len(starts)]
        else:
            fields += [_field(row, start, 19) for start in starts]
    return fields


def _header_klobuchar(rows: list[bytes]) -> "Vector":
    # Return the first Klobuchar coefficients, alpha and beta, in a header's rows.
    values: list[float] = []
    for old, new in ("ALPHA", b"GPSA"), ("BETA", b"GPSB"):
        for row in rows:
            if old in _label(row) or row[:4] == new:
                text = row[4:60] if row[:4] == new else row[:60]
                values += (_exponent_fields(text) or list(map(_number, text.split())))[:4]
                break
    return _klobuchar_values(values) if values else ()


_READERS.append(_RinexNavigation)


# ======================================================================================
# Part paging: holds the ephemerides of the navigation files around the current time
# Needs: readers
# ======================================================================================

_PAGE_S = 4 * 3600 if _BOARD else _DAY  # the time span that one pass over the files loads
_MAX_EPHEMERIDES = const(2000)  # of one satellite
_REACH_S = const(15400)  # further than this from its toe, an ephemeris is not used to check others
_REFUTED_M = const(1000)  # two ephemerides this far apart do not confirm each other


def _distance_m(one: _Ephemeris, other: _Ephemeris) -> float:
    # Return how far two ephemerides disagree midway between their toes, with the clock × 3.
    states, when = _SYSTEMS[one.satellite[0]].states, [(one.toe + other.toe) // 2]
    x, y, z, clock_m = _apart(states(one, when)[0], states(other, when)[0])
    return max(_length(x, y, z), 3 * abs(clock_m))


class _PagedStore(_EphemerisStore):
    """An ephemeris store that also loads the navigation files, a page of hours at a time.

    Ephemerides come in any order, so the files are read again for each page. A board notes only
    where each one is, and fetches it when it is needed. Those from a pipe are all kept.
    """

    def __init__(self, inputs: _InputFiles) -> None:
        super().__init__(inputs.channels)
        self.inputs = inputs
        self.start = self.end = 0  # the time span of the current page
        self.confirmed: dict[str, _Ephemeris] = {}  # each satellite's last, if there is room
        self.times: list[int] = []  # the earliest and the latest toc seen
        self.files = [file for file in inputs.of("navigation") if not file.source.live]
        for file in inputs.of("navigation"):
            if file.source.live and not file.reader.is_raw:
                with file.open() as reader:
                    for message in reader.navigation(lambda *place: True):
                        self.add(message, _MAX_EPHEMERIDES)

    if not _BOARD:

        def add(self, message: "Navigation", most: int) -> None:
            super().add(message, most)
            if isinstance(message, _Ephemeris):
                self.note_time(message.toc)

        def note_time(self, seconds: int) -> None:
            # Extend the time span of the ephemerides to include a toc.
            first, last = self.times or (seconds, seconds)
            self.times = [min(first, seconds), max(last, seconds)]

    def load(self, seconds: int) -> None:
        # Load the page for a time, unless it is loaded already.
        if self.start <= seconds < self.end:
            return
        self.start, self.end = seconds - _ORBIT_S, seconds + _PAGE_S
        page = self.page = _EphemerisStore(self.channels)
        self.places: list[dict[str, array[int]]] = []  # by file and satellite: toc, offset, line
        for file in self.files:
            self.places.append({})
            with _Pacing(), file.open() as reader:
                for message in reader.navigation(self.wanted):
                    if isinstance(message, _Ephemeris):
                        if self.wanted(message.satellite, message.toc, 0, 0):
                            page.add(message, _MAX_EPHEMERIDES)
                    elif abs(message.seconds - seconds) < 2 * _DAY or not page.ionospheres:
                        page.ionospheres.append(message)

    def wanted(self, name: str, seconds: int, offset: int, line: int) -> bool:
        # Say whether an ephemeris is to be parsed. If it has an offset, note that instead.
        if not _BOARD:
            self.note_time(seconds)
        system = _SYSTEMS[name[0]]
        reach_s = max(system.before_s, system.after_s) + _SLACK_S
        if not self.start - reach_s < seconds < self.end + reach_s:
            return False
        if offset:
            self.places[-1].setdefault(name, array("I")).extend(array("I", (seconds, offset, line)))
        return not offset

    def klobuchar(self, seconds: int) -> "Vector":
        self.load(seconds)
        return super().klobuchar(seconds) or self.page.klobuchar(seconds)

    def candidates(self, names: list[str], seconds: int) -> "Iterator[list[_Ephemeris]]":
        # Yield each satellite's ephemerides. A board fetches them in batches to save memory.
        self.load(seconds)
        batch = max(gc.mem_free() // 3000 - 8, 2) if _BOARD else 999
        for i, name in enumerate(names):
            if i % batch == 0:
                fetched = self.fetch(names[i : i + batch], seconds)
            yield fetched.pop(name, []) + self.page.held.get(name, []) + self.held.get(name, [])

    def choose(self, name: str, held: list[_Ephemeris], seconds: int) -> "_Ephemeris | None":
        # Files have no checksums, so take the best ephemeris that another one confirms.
        checks = [e for e in held if e.healthy and abs(seconds - e.toe) < _REACH_S]
        checks.sort(key=lambda e: abs(seconds - e.toe))
        first = best = super().choose(name, held, seconds)
        for _ in range(_CANDIDATES):
            if not (best and best.healthy):
                break
            if self.confirmed.get(name) is best or any(
                c is not best and _distance_m(best, c) < _REFUTED_M for c in checks[:4]
            ):
                if not _BOARD:
                    self.confirmed[name] = best
                if best is not first:
                    self.inputs.warnings.note(f"an ephemeris of {name} is refuted by others")
                return best
            held = [e for e in held if e is not best]
            best = super().choose(name, held, seconds)
        return first

    def fetch(self, names: list[str], seconds: int) -> dict[str, list[_Ephemeris]]:
        # Read some satellites' best ephemerides for a time from the offsets that were noted.
        fetched = _EphemerisStore(self.channels)
        for file, places in zip(self.files, self.places):
            chosen: list[tuple[int, int]] = []
            for name in names:
                noted, rank = places.get(name, ()), _SYSTEMS[name[0]].remoteness
                ranks = [(rank(seconds - noted[i]), i) for i in range(0, len(noted), 3)]
                best = sorted({remoteness for remoteness, _ in ranks})[:_CANDIDATES]
                chosen += [(noted[i + 1], noted[i + 2]) for r, i in ranks if r in best]
            if chosen:
                with file.open() as reader:
                    for offset, line in sorted(chosen):
                        for ephemeris in reader.ephemeris_at(offset, line):
                            fetched.add(ephemeris, _MAX_EPHEMERIDES)
        return fetched.held


class _OrbitSource:
    """A kind of file that gives orbits. This one is the navigation files."""

    kind = "navigation"

    def __init__(self, inputs: _InputFiles) -> None:
        self.inputs, self.store = inputs, _PagedStore(inputs)

    def orbits(self) -> _Orbits:
        # Return the orbits for one pass over the epochs.
        return _PARTS.orbits(self.store)

    if not _BOARD:

        def coverage(self, orbits: _Orbits) -> list[int]:
            # Return the first and the last time that a pass has found orbits for.
            return self.store.times

        def advice(self, seconds: int) -> str:
            # Return advice that names the navigation file for a time.
            year = _iso(seconds)[:4]
            day = "%03d" % ((seconds - _parse_time([year, 1, 1, 0, 0, 0])[0]) // _DAY + 1)
            return (
                f"the navigation file with all systems is BRDC00IGS_R_{year}{day}0000_01D_MN.rnx.gz"
                f" at https://igs.bkg.bund.de/root_ftp/IGS/BRDC/{year}/{day}/ (for a recent day, "
                f"BRDC00WRD_...); brdc{day}0.{year[2:]}n has GPS alone"
            )


# The orbit sources by their names for --orbits. The default is the last one whose files are given.
_ORBIT_SOURCES: "dict[str, type[_OrbitSource] | None]" = OrderedDict(auto=None)
_ORBIT_SOURCES["broadcast"] = _OrbitSource
_add_choice("orbits", _ORBIT_SOURCES)


# ======================================================================================
# Part selection: --start and --end, and each epoch of a session only once
# ======================================================================================

_MAX_GAP_S = const(330)  # epochs that are further apart belong to different stretches
_MAX_STRETCHES = const(9)  # so many stretches are remembered, to detect repeated epochs
_NEVER_S = const(1000000000)


def _parse_seconds(given: object) -> "Time":
    # Parse seconds, of up to a few years, into whole ones and a fraction.
    seconds = _number(str(given).replace(",", "."))
    if abs(seconds) > 1e8:
        raise ValueError
    return _whole_seconds(seconds)


def _parse_end(given: object) -> "Time":
    # Parse a time, or +SECONDS.
    text = str(given).strip()
    end = _parse_seconds(text[1:]) if text[:1] == "+" else _parse_typed_time(text)
    if end[0] < 0:
        raise ValueError
    return end


def _is_relative(options: _Options) -> bool:
    # Say whether --end counts from the first epoch.
    return str(options.given.get("end")).strip()[:1] == "+"


class _Selection:
    """A stage that picks the epochs from --start to --end, once each."""

    option, rank = "", 1

    def __init__(self, front: _FrontEnd) -> None:
        self.warnings, options = front.inputs.warnings, front.inputs.options
        self.start, self.end, self.is_relative = options.start, options.end, _is_relative(options)
        self.midnight = self.session = self.picked = 0  # the first epoch's day; the last's session
        self.remaining_s: float = _NEVER_S  # from the last epoch to --end
        self.covered: list[list[Time]] = []  # each stretch's first, last and latest time

    def pick(self, epoch: _Epoch) -> "_Epoch | None":
        # Return an epoch if it is to be used.
        seconds, fraction = epoch[:2]
        self.midnight = self.midnight or seconds - seconds % _DAY
        if self.is_repeated(epoch):
            self.warnings.note("a repeated epoch is skipped", epoch.setup.file, epoch.line, seconds)
            return None
        if self.start and self.seconds_until(self.start, epoch) > 0:
            return None
        if self.is_relative:
            self.end, self.is_relative = (seconds + self.end[0], fraction + self.end[1]), False
        if self.end:
            self.remaining_s = self.seconds_until(self.end, epoch)
        if self.remaining_s < 0:
            return None
        self.picked += 1
        return epoch

    def seconds_until(self, time: "Time", epoch: _Epoch) -> float:
        # Return how long after an epoch a time is. A time of day is on the first epoch's day.
        seconds = time[0] + (self.midnight if time[0] < 2 * _DAY else 0)
        return float(seconds - epoch.seconds + (time[1] - epoch.fraction))

    def is_repeated(self, epoch: _Epoch) -> bool:
        # Say whether the session has covered an epoch's time already.
        # A stretch is extended one epoch late, so one wrong time tag cannot hide those up to it.
        now, covered = epoch[:2], self.covered
        if epoch.setup.session != self.session:
            self.session = epoch.setup.session
            covered.clear()
        for first, last, latest in covered:
            if first <= now <= last or now == latest:
                return True
        if covered and last < now and epoch.seconds < latest[0] + _MAX_GAP_S:
            covered[-1] = [first, latest if latest < now else last, now]
        else:
            covered.append([now, now, now])
            del covered[:-_MAX_STRETCHES]
        return False


_PARTS.stages.append(_Selection)
_OPTIONS["start"] = _Option("TIME as 2024-01-10T15:00 or 15:00", _parse_typed_time, None)
_OPTIONS["end"] = _Option("TIME or +SECONDS", _parse_end, None)


# ======================================================================================
# Part sessions: sorts the observation files into sessions, by what they hold
# Needs: static, readers
#
# A session is one receiver's unbroken work under one name. Files with the same measurements are
# copies. Others join if they have one marker name, or have none and follow on each other; but never
# if they overlap, since they are then from two receivers. A board takes all files for one session.
# ======================================================================================

# The epochs of a file between two times, and the setup of its RINEX copy if it is a raw log.
_Piece = namedtuple("_Piece", "file start_s end_s header")

# `name` is "" if the files name their marker.
_Session = namedtuple("_Session", "name pieces")


def _is_same_station(name: str, other: str) -> bool:
    # Say whether two marker names can mean the same station, as BELE and BELE00BRA do.
    short, long = sorted([name.upper(), other.upper()], key=len)
    return short in ("", long) or (len(long) == 9 and long[4:6].isdigit() and short == long[:4])


def _is_named(setup: _Setup) -> bool:
    # Say whether a marker has a name, other than what converters write when they know none.
    return setup.station.upper() not in ("", "0000", "UNKN", "UNKNOWN", "GEO++")


def _one_session(files: list[_File]) -> _Session:
    # Return the session of some whole files.
    name = _log_name(files[0].name) if files[0].reader.is_raw else ""
    return _Session(name, [_Piece(file, 0, 1e10, None) for file in files])


if not _BOARD:
    _SAME_TIME_S = 0.02  # converters round a receiver's time tags, which are milliseconds off
    _SAME_RANGE_M = 0.05  # likewise its pseudoranges; two receivers differ by more
    _FEW_EPOCHS = 5  # a logger can lose so many when it starts its next file

    # What an observation file holds: its first and last setup, span, epochs and usual step.
    _Extent = namedtuple("_Extent", "file setup last_setup start_s end_s epochs step_s")

    def _epochs_in(file: _File, systems: str) -> "Iterator[tuple[float, _Epoch]]":
        # Yield a file's epochs with their times.
        with file.open() as reader:
            for epoch in reader.messages(systems):
                if isinstance(epoch, _Epoch):
                    yield epoch.seconds + epoch.fraction, epoch

    def _extent(file: _File) -> "_Extent | None":
        # Read a file's times, which is quick without its observations.
        setup, start_s, end_s, last_s, count, steps = None, math.inf, 0.0, 0.0, 0, []
        for now_s, epoch in _epochs_in(file, ""):
            if 0 < count < 20:
                steps.append(abs(now_s - last_s))
            start_s, end_s, last_s = min(start_s, now_s), max(end_s, now_s), now_s
            setup, count = setup or epoch.setup, count + 1
        step_s = _median(steps or [1])
        return setup and _Extent(file, setup, epoch.setup, start_s, end_s, count, step_s)

    def _overlap_s(one: _Extent, other: _Extent) -> float:
        # Return for how long two files overlap, which is negative if there is a gap.
        return float(min(one.end_s, other.end_s) - max(one.start_s, other.start_s))

    def _are_alike(one: _Extent, other: _Extent) -> "bool | None":
        # Say whether two files have the same pseudoranges, or None if they share no epoch.
        # A converter may have shifted the receiver's clock, so a common difference does not count.
        if _overlap_s(one, other) < -_SAME_TIME_S:
            return None
        systems, votes = "".join(_SYSTEMS), []
        others, then_s = _epochs_in(other.file, systems), 0.0
        for now_s, epoch in _epochs_in(one.file, systems):
            while then_s < now_s - _SAME_TIME_S:
                then_s, twin = next(others, (math.inf, epoch))
            if then_s < now_s + _SAME_TIME_S:
                ours, theirs = epoch.observations, twin.observations
                apart_m = [
                    ours[n].pseudorange_m - theirs[n].pseudorange_m for n in ours if n in theirs
                ]
                if len(apart_m) > 3:
                    common_m = _median(apart_m)
                    alike = [x for x in apart_m if abs(x - common_m) < _SAME_RANGE_M]
                    votes.append(len(alike) > 0.7 * len(apart_m))
            if len(votes) == 5 or then_s == math.inf:
                break
        return 2 * sum(votes) > len(votes) if votes else None

    def _is_copy(one: _Extent, other: _Extent) -> bool:
        # Say whether a file repeats another. Under another marker's name, it must do so wholly.
        is_within = _overlap_s(one, other) > min(e.end_s - e.start_s for e in (one, other)) - 1
        is_named_alike = _is_same_station(_marker([one]), _marker([other]))
        return (is_within or is_named_alike) and bool(_are_alike(one, other))

    def _marker(extents: list[_Extent]) -> str:
        # Return the marker's name in the first of some files that has one.
        return next((e.setup.station for e in extents if _is_named(e.setup)), "")

    def _continues(earlier: list[_Extent], later: list[_Extent]) -> bool:
        # Say whether some copies belong to the session of some earlier files.
        name, other = _marker(earlier), _marker(later)
        if name and other:
            overlaps = [(a, b) for a in earlier for b in later if _overlap_s(a, b) > -_SAME_TIME_S]
            return _is_same_station(name, other) and all(_are_alike(a, b) for a, b in overlaps)
        # A log's files follow on each other, even if a conversion of some of them has a name.
        before, after = [[e for e in files if not _is_named(e.setup)] for files in (earlier, later)]
        if not (before and after):
            return False
        last = max(before, key=lambda extent: extent.end_s)
        gap_s = after[0].start_s - last.end_s
        if last.last_setup.number != after[0].setup.number:
            return False
        return bool(_SAME_TIME_S < gap_s <= max(_FEW_EPOCHS * last.step_s, 2) + 0.5)

    def _likeness(earlier: list[_Extent], later: list[_Extent]) -> float:
        # Rate how alike two files' names are, which tells two receivers' hourly files apart.
        from difflib import SequenceMatcher

        return SequenceMatcher(None, earlier[-1].file.name, later[0].file.name, False).ratio()

    def _is_next(earlier: list[_Extent], later: list[_Extent], rest: list[list[_Extent]]) -> bool:
        # Say whether some copies continue a session, and no others of that time do so better.
        rivals = (copies for copies in rest if _overlap_s(copies[0], later[0]) > 0)
        return _continues(earlier, later) and not any(
            _continues(earlier, rival) and _likeness(earlier, rival) > _likeness(earlier, later)
            for rival in rivals
        )

    def _pieces(copies: list[_Extent], warnings: _Warnings) -> list[_Piece]:
        # Cover the span of some copies once. RINEX is preferred, unless it has far fewer epochs.
        header = next((e.setup for e in copies if not e.file.reader.is_raw), None)
        pieces: list[_Piece] = []
        for extent in sorted(
            copies, key=lambda e: -e.epochs * (0.9 if e.file.reader.is_raw else 1)
        ):
            # A converter flags its first carriers as slipped, so an earlier copy gives that epoch.
            from_s = extent.start_s - _SAME_TIME_S
            if any(e.start_s < from_s < e.end_s and e.step_s < 1.5 * extent.step_s for e in copies):
                from_s += 2 * _SAME_TIME_S
            spans = [(from_s, extent.end_s + _SAME_TIME_S)]
            for file, start_s, end_s, _ in pieces:
                if min(end_s, extent.end_s) - max(start_s, extent.start_s) > 2 * _SAME_TIME_S:
                    text = f"it repeats {os.path.basename(file.name)}, so those epochs count once"
                    warnings.note(text, extent.file.name)
                sides = [((a, min(b, start_s)), (max(a, end_s), b)) for a, b in spans]
                spans = [(a, b) for both in sides for a, b in both if b - a > _SAME_TIME_S]
            pieces += [_Piece(extent.file, a, b, header) for a, b in spans]
        return sorted(pieces, key=lambda piece: piece.start_s)

    def _sessions(extents: list[_Extent], warnings: _Warnings) -> list[_Session]:
        # Return the sessions of some files, in the order in which they begin.
        groups: list[list[_Extent]] = []  # of copies
        for extent in sorted(extents, key=lambda e: (e.start_s, e.file.name)):
            if group := next((g for g in groups if any(_is_copy(extent, e) for e in g)), None):
                group.append(extent)
            else:
                groups.append([extent])
        sessions: list[tuple[list[_Extent], list[_Piece]]] = []
        for i, copies in enumerate(groups, 1):
            fitting = [session for session in sessions if _is_next(session[0], copies, groups[i:])]
            if not fitting:
                sessions.append(([], []))
            members, pieces = max(
                fitting, key=lambda session: _likeness(session[0], copies), default=sessions[-1]
            )
            members += copies
            pieces += _pieces(copies, warnings)
        return [_session(members, pieces) for members, pieces in sessions]

    def _session(members: list[_Extent], pieces: list[_Piece]) -> _Session:
        # Return the session of some files. A conversion's header serves the rest of its log too.
        header = next((piece.header for piece in pieces if piece.header), None)
        pieces = [piece._replace(header=piece.header or header) for piece in pieces]
        return _Session(_marker(members) or _log_name(members[0].file.name), pieces)


class _Numbering:
    """Gives each setup of a run its station's name, and the numbers of its session and visit."""

    def __init__(self) -> None:
        self.last: _Setup | None = None
        self.piece: _Piece | None = None  # that the last setup is from...
        self.session: _Session | None = None
        self.own = 0, 0  # ...and the session and visit that its reader gave it

    def take(self, setup: _Setup, session: _Session, piece: _Piece) -> None:
        # Complete a setup that a reader has just begun to use.
        own, last = (setup.session, setup.visit), self.last
        before = self.own if piece is self.piece else (0, 0)
        if not _BOARD and piece.header and piece.file.reader.is_raw and not setup.session:
            setup.antenna_m, setup.position = piece.header.antenna_m, piece.header.position
            setup.receiver, setup.antenna = piece.header.receiver, piece.header.antenna
        setup.station = setup.station if _is_named(setup) else session.name or setup.station
        setup.session = setup.visit = 0
        if last:
            is_renamed = not _is_same_station(setup.station, last.station)
            is_new = session is not self.session or own[0] != before[0] or is_renamed
            has_left = is_new or own[1] != before[1] or setup.walking != last.walking
            setup.session, setup.visit = last.session + int(is_new), last.visit + int(has_left)
        self.last, self.piece, self.session, self.own = setup, piece, session, own


# ======================================================================================
# Part files: solve and fixes, which put files, pipes and ports through a run
# Needs: static, coordinates, passes, route, observations, navigation, paging, selection, sessions
# ======================================================================================

if not _BOARD:
    _GRACE_S = 5  # how long past --end to wait for a live stream that has fallen silent
    _NOTHING_YET = "no data has come yet"

    class _Watch:
        """Attends to live sources: ends a wait by the wall clock, and saves their bytes."""

        def __init__(self, inputs: _InputFiles, tell: "Callable[[str], None] | None") -> None:
            self.inputs, self.tell = inputs, tell  # `tell` is called with what is being waited for
            self.heard_at = time.time()  # when the last message came
            self.is_waiting = self.is_interrupted = False  # for bytes; by a signal
            self.left_s: float = inputs.options.end[0] if _is_relative(inputs.options) else _NEVER_S

        def should_wait(self) -> bool:
            # Say whether to keep waiting for bytes.
            inputs, self.is_waiting = self.inputs, True
            if self.is_interrupted:
                raise KeyboardInterrupt
            if self.tell:
                self.tell(inputs.awaited)
            if is_over := time.time() - self.heard_at > self.left_s + _GRACE_S:
                if inputs.awaited == _NOTHING_YET:
                    raise Error("no usable data came before --end")
                inputs.warnings.note("no measurements came, so --end ended the run by the clock")
            return not is_over

        def record(self, block: bytes) -> None:
            # Add some bytes to the file of --save. If that fails, the run goes on.
            if path := self.inputs.options.save:
                try:
                    with open(path, "ab") as file:
                        file.write(block)
                except OSError as error:
                    self.inputs.warnings.note(f"bytes are not saved: {_reason(error)}", path)

        def hear(self, remaining_s: float) -> None:
            # Note that a message has come, so long before --end.
            self.heard_at, self.is_waiting = time.time(), False
            self.left_s = min(self.left_s, remaining_s)
            if self.is_interrupted:
                raise KeyboardInterrupt

    _OPTIONS["save"] = _Option("FILE", _parse_path, None)


class _FileInputs(_InputFiles):
    """The inputs of a run on files. A source that is given twice counts once."""

    def __init__(
        self, options: _Options, sources: "Sequence[object]",
        tell: "Callable[[str], None] | None" = None,
    ) -> None:  # fmt: skip
        super().__init__(options)
        self.sources: list[object] = []
        self.outputs: list[object] = []  # the paths that the command writes
        if _BOARD:
            for source in sources:
                self.add_source(source, None, False)
        else:
            self.watch, self.awaited = _Watch(self, tell), _NOTHING_YET
            self.check_saving(sources)
            for source in sources:
                source = os.fsdecode(source) if isinstance(source, os.PathLike) else source
                found = _expanded(source)
                for path in [source] if found is None else found:
                    self.add_source(path, self.watch, found is not None)
            for file in self.of("navigation"):
                if file.source.is_listed and not file.reader.is_raw:
                    self.tried(file, _first_ephemeris)
            if not any(file.source.live for file in self.files):
                self.ignore(["save"], "no source is a pipe or a port")
        self.awaited, self.sessions = "", self.sorted_files()
        self.live = not self.sessions or any([file.source.live for file in self.files])

    def add_source(self, source: object, watch: "Watch | None", is_listed: bool) -> None:
        # Find the files in a source.
        if source not in self.sources:
            self.sources.append(source)
            self.files += _files_in(_Source(source, watch, is_listed), self)

    def sorted_files(self) -> list[_Session]:
        # Return the sessions of the observation files. A live source is the last.
        files = self.of("observation")
        if _BOARD or len(files) < 2:
            return [_one_session(_in_time_order(files, lambda r: r.messages()))] if files else []
        else:
            extents = []
            for file in files:
                if not file.source.live and (extent := self.tried(file, _extent)):
                    extents.append(extent)
                elif file in self.files and not (file.source.live or file.reader.is_raw):
                    self.warnings.note("the file has no epoch", file.name)
            live = [_one_session([file]) for file in files if file.source.live]
            return _sessions(extents, self.warnings) + live

    if not _BOARD:

        def check_saving(self, sources: "Sequence[object]") -> None:
            # Refuse a file for --save that is an input, or that cannot be written.
            if not (path := self.options.save):
                return
            named = [os.path.realpath(s) for s in sources if isinstance(s, (str, os.PathLike))]
            if os.path.realpath(path) in named:
                raise UsageError(f"--save {path} is an input")
            if os.path.isdir(path) or not os.access(os.path.dirname(path) or ".", os.W_OK):
                raise UsageError(f"--save {path} cannot be written")

        def remarks(self) -> list[str]:
            # Return what is worth knowing of the inputs, and is no fault.
            own = [self.options.given.get(name) for name in ("geoid", "notes")] + self.outputs
            own = [os.path.realpath(str(path)) for path in own if path]
            foreign = [path for path in self.foreign if os.path.realpath(path) not in own]
            names = ", ".join(map(os.path.basename, foreign[:3])) + (", ..." if foreign[3:] else "")
            return (
                [_printable(f"files of other kinds are skipped ({len(foreign)}): {names}")]
                if foreign
                else []
            )

        def tried(self, file: _File, read: "Callable[[_File], T]") -> "T | None":
            # Return what is read from a file. One from a folder is skipped if that fails.
            try:
                return read(file)
            except Error as error:
                if isinstance(error, UsageError) or not file.source.is_listed:
                    raise
                self.warnings.note(f"{error}; the file is skipped")
                self.files.remove(file)
                return None

    def lack(self, kind: str, more: str = "") -> Error:
        # Return the error for a missing kind of file. A file that was skipped may be the cause.
        skipped = self.warnings.lines()[:3] + ([] if _BOARD else self.remarks())
        return Error("\n".join([f"no {kind} file is among those given{more}"] + skipped))

    def orbits(self) -> _Orbits:
        kinds = [kind for kind in _ORBIT_SOURCES.values() if kind and self.of(kind.kind)]
        kind = _ORBIT_SOURCES[self.options.orbits] or (kinds[-1] if kinds else _OrbitSource)
        source = self.orbit_source = kind(self)
        if self.sources and not self.of(kind.kind):
            if not _BOARD and self.of("observation"):
                for _, epoch in _epochs_in(self.of("observation")[0], ""):
                    begin = f"; the observations begin at {_iso(epoch.seconds)}\n"
                    raise self.lack(kind.kind, begin + source.advice(epoch.seconds))
            raise self.lack(kind.kind)
        if not _BOARD and kind is _OrbitSource and self.of("clock"):
            self.warnings.note("it is used only with SP3 orbits", self.of("clock")[0].name)
        return source.orbits()

    def findings(self, run: _Run) -> "Iterator[str]":
        if not run.used:
            yield from filter(None, [self.awaited])
            return
        busy = {name[0] for name in list(run.used) + list(run.front.raim.excluded)}
        if idle := _system_names(self.seen & set(self.options.systems) - busy):
            yield "skipped for lack of orbits or of a usable signal: " + idle
        if "systems" not in self.options.given:
            for letter in sorted(self.seen - set(_SYSTEMS)):
                name = _SYSTEM_NAMES[letter]
                yield _missing_part("--systems " + letter, name) or name + " is not supported"
        caveat, site = _DATUMS[self.options.datum].caveat, run.site
        if (
            text := caveat
            and site
            and caveat(math.degrees(site.lat_rad), math.degrees(site.lon_rad))
        ):
            yield text

    def messages(self, front: _FrontEnd) -> "Iterator[Message]":
        # Yield the epochs of all sessions in turn, and what a live one sends between them.
        if not self.of("observation"):
            raise self.lack("observation")
        numbering, (selection,) = _Numbering(), _among(front.stages, _Selection)
        for session in self.sessions:
            picked = selection.picked
            for piece in session.pieces:
                with piece.file.open() as reader:
                    for message in reader.messages():
                        if isinstance(message, _Epoch):
                            if not _BOARD and not piece.start_s < sum(message[:2]) < piece.end_s:
                                continue
                            if message.setup is not numbering.last:
                                numbering.take(message.setup, session, piece)
                                self.check_height(message.setup)
                        if not _BOARD and piece.file.source.live:
                            self.watch.hear(selection.remaining_s)
                        yield message
                        if piece.file.source.live and selection.remaining_s <= 0:
                            return  # a receiver's stream would never end
                        del message  # a board needs the room
            if not _BOARD and picked == selection.picked and len(self.sessions) > 1:
                self.warnings.note("no epoch is between --start and --end", piece.file.name)

    def check_height(self, setup: _Setup) -> None:
        # Warn if nothing gives a setup's antenna height. Field notes warn of their own gaps.
        given = self.options.given
        if setup.antenna_m is None and not ("antenna-height" in given or "notes" in given):
            name = setup.station if len(self.sessions) > 1 else ""
            self.warnings.note(
                "no antenna height (--antenna-height): the position is the antenna's", name
            )


if not _BOARD:

    def _first_ephemeris(file: _File) -> object:
        # Read a navigation file up to its data.
        with file.open() as reader:
            return next(reader.navigation(lambda *place: True), None)


def _process(run: _SummingRun, inputs: _FileInputs) -> "Generator[Solved, None, None]":
    # Put some files through a run, and yield each epoch's fix.
    with run.pacing:
        for message in inputs.messages(run.front):
            solved = run.take(message)
            del message  # a board needs the room
            if solved:
                yield solved
                del solved
    if not run.used:
        raise Error(_failure(run, inputs))


def _failure(run: _SummingRun, inputs: _FileInputs) -> str:
    # Say why a run gave no fix at all.
    more, raim = inputs.warnings.lines()[:3], run.front.raim
    if not run.setup:
        has_epochs = _among(run.front.stages, _Selection)[0].midnight
        cause = "there is no epoch" + (" between --start and --end" if has_epochs else "")
        more += [inputs.awaited] if inputs.awaited else []
    elif not _BOARD and not inputs.seen & set(inputs.options.systems):
        cause = f"it has only {_system_names(inputs.seen) or 'empty epochs'}"
    elif not _BOARD and "no orbits" in run.unsolved and not raim.consistency:
        return _lack_of_orbits(run, inputs)
    else:
        cause = "epochs not solved: " + _counts(run.unsolved)
        more = list(raim.findings(run.unsolved))[:1] or run.earlier[:3] or more
    return "\n".join([_located(inputs.of("observation")[0].name, 0, cause)] + more)


if not _BOARD:

    def _lack_of_orbits(run: _SummingRun, inputs: _FileInputs) -> str:
        # Say why there were no orbits: the ephemerides are unreadable, or for another time.
        (overview,), source = _among(run.summaries, _Overview), inputs.orbit_source
        (start, _), (end, _), times = (
            overview.start,
            overview.end,
            source.coverage(run.front.orbits),
        )
        is_near = not times or (times[0] - _REACH_S < end and start < times[-1] + _REACH_S)
        for warning in inputs.warnings.noted:
            if is_near and warning.text == _DAMAGED_EPHEMERIS:
                cause = f"the orbits cannot be read: {warning.times} ephemerides are damaged or cut"
                return _located(warning.file, warning.line, cause)
        covered = " to ".join(map(_iso, times)) or "none of their satellites"
        if times and times[0] <= end and start <= times[-1]:
            covered += ", but too few of their satellites then"
        span = f"from {_iso(start)} to {_iso(end)}"
        lines = [f"the observations run {span} and lack orbits; those given cover {covered}"]
        log = inputs.of("observation")[0]
        if log.reader.is_raw:
            lines.append(log.orbit_advice)
        elif not is_near and times[0] - _DAY // 2 < start and end < times[-1] + _DAY // 2:
            lines.append("the time tags may be in local time, and not in GPS time")
        lines += [source.advice(start)] + inputs.warnings.lines()[:3]
        return "\n".join(filter(None, lines))


def _file_run(
    inputs: _FileInputs, needs_solution: bool, unused: "Sequence[str]", reason: str
) -> _SummingRun:
    # Return a run without the summaries of some options, which are ignored for a reason.
    kinds = [kind for kind in _SUMMARIES if needs_solution and kind.option not in unused]
    if not _BOARD:
        model = _MODELS[inputs.options.iono] or _Model
        dropped = [kind.option for kind in _SUMMARIES if kind not in kinds]
        inputs.ignore(
            [name for name in dropped if name != "window" or not model.fits_windows], reason
        )
        kinds = kinds or [_Overview]  # which the error messages use
    return _SummingRun(_FrontEnd(inputs), kinds)


def solve(*sources: object, **options: object) -> Solution:
    """Return one position from observation files and their navigation or SP3 files.

    A source is a path or an open binary stream. The keywords are the command's options.
    """
    inputs = _FileInputs(_Options(options), sources)
    run = _file_run(inputs, True, (), "")
    if not _BOARD:
        inputs.ignore(["format"], "only the command writes")
        inputs.ignore(["details"], "solve gives no fixes")
    for solved in _process(run, inputs):
        del solved  # a board needs the room
    return run.solution()


def fixes(
    *sources: object, warnings: "list[str] | None" = None, **options: object
) -> "Iterator[Fix]":
    """Yield each epoch's fix as it is solved. The arguments are those of solve.

    When it ends or is closed, what went wrong is added to `warnings`.
    """
    inputs = _FileInputs(_Options(options), sources)
    if not _BOARD:
        inputs.ignore(["format"], "only the command writes")
    run = _file_run(inputs, False, (), "fixes gives no solution")
    solving = _process(run, inputs)
    try:
        for point, found in solving:
            yield run.fix(point, found)
            del point, found  # a board needs the room
    finally:
        solving.close()
        if warnings is not None:
            warnings += run.warnings()


__all__ += ["fixes", "solve"]
_PARTS.files = _FileInputs


# ======================================================================================
# Part logs: reads a raw log or a port through the decoders that Receiver.feed uses
# Joins: stream, files
# ======================================================================================

_MAX_IDLE_BYTES = const(1 << 24)  # the most bytes without an epoch: hours of NMEA
_MAX_AWAITED_BYTES = const(1 << 18)  # the most before a live stream's first epoch: minutes of NMEA


def _finished(stream: _Stream) -> "Iterator[Message]":
    # Yield what is left at the end of a log.
    yield from stream.decode(b"", True)
    decoder = stream.decoders[-1]
    for epoch in decoder.finish():
        yield from stream.in_order(decoder, epoch)
    if stream.held and stream.last_s and abs(stream.held.seconds - stream.last_s) > _DAY:
        stream.warn(_WRONG_TIME)
    elif stream.held:
        yield from stream.release(decoder, stream.held)
    if stream.last_s:
        yield from decoder.navigation(stream.last_s)


def _orbit_hours(inputs: _InputFiles) -> dict[int, int]:
    # Return how many ephemerides the navigation files have for each hour, which dates a log.
    counts: dict[int, int] = {}

    def count(name: str, seconds: int, offset: int, line: int) -> bool:
        counts[seconds // 3600] = counts.get(seconds // 3600, 0) + 1
        return False

    for file in inputs.of("navigation"):
        if not (file.reader.is_raw or file.source.live):
            with file.open() as reader:
                list(reader.navigation(count))
    return counts


def _dated_stream(inputs: _InputFiles, name: str = "") -> _Stream:
    # Return a stream that can take its date from the navigation files.
    stream = _Stream(inputs, name)
    stream.orbit_hours = inputs.shared(_orbit_hours)
    return stream


# What a first pass over a log has found: its decoder, its date, and what it says of its stations.
_Preview = namedtuple("_Preview", "kinds dated_s stations")


def _previews(inputs: _InputFiles) -> dict[_File, _Preview]:
    # Return a place for the previews of a run's logs.
    return {}


class _RawLog(_Reader):
    """A reader of a receiver's own output."""

    kinds = "observation", "navigation"
    is_raw = True

    @staticmethod
    def recognises(head: bytes) -> bool:
        if head.startswith(b"$GPTXT,01,01,02,Heights"):  # an earlier run's output
            return False
        is_unread_rtcm = _missing_part("RTCM") and _rtcm_headers(head) > 1
        return bool(is_unread_rtcm) or any([kind.recognises(head) for kind in _DECODERS])

    def messages(self, systems: "str | None" = None) -> "Iterator[Message]":
        stream, live = self.stream(), self.file.source.live
        stream.systems = stream.systems if systems is None else systems
        if not live:  # its ephemerides have been read ahead
            stream.orbit_systems = ""
        for message in self.decode(stream):
            self.file.orbit_advice = stream.decoders[-1].orbit_advice
            if live or isinstance(message, _Epoch):
                yield message

    def navigation(self, wanted: "Wanted") -> "Iterator[Navigation]":
        stream = self.stream()
        stream.systems = ""
        return (message for message in self.decode(stream) if not isinstance(message, _Epoch))

    def stream(self) -> _Stream:
        # Return a stream for the log.
        previews, file = self.inputs.shared(_previews), self.file
        if not (file.source.live or file in previews) and _DECODERS[-1].needs_date:
            previews[file] = self.preview()
        stream = _dated_stream(self.inputs, self.data.name)
        if file in previews:
            stream.kinds, stream.dated_s, stream.stations = previews[file]
        return stream

    def preview(self) -> _Preview:
        # Find the file's protocol, which is the first one that gives an epoch, and its date.
        for kind in _DECODERS:
            trial = _dated_stream(self.inputs, self.data.name)
            trial.kinds, trial.warnings, trial.systems, trial.orbit_systems = (
                [kind],
                _Warnings(),
                "",
                "",
            )
            with self.file.open() as reader:
                assert isinstance(reader, _RawLog)
                for _ in reader.decode(trial):
                    if not kind.needs_date:
                        break
            if trial.epoch_offset:
                return _Preview([kind], trial.dated_s, trial.stations)
        return _Preview(_DECODERS, trial.dated_s, {})

    def decode(self, stream: _Stream) -> "Iterator[Message]":
        # Yield the log's messages, until it ends or has had no epoch for too long.
        while block := self.data.some():
            yield from stream.decode(block)
            self.inputs.awaited = stream.awaited()
            is_awaited = self.file.source.live and not stream.epoch_offset
            most_bytes = _MAX_AWAITED_BYTES if is_awaited else _MAX_IDLE_BYTES
            if stream.offset - stream.epoch_offset > most_bytes:
                if stream.epoch_offset:
                    stream.warn("the raw measurements stop for 16 MiB, so the rest is skipped")
                break
        yield from _finished(stream)
        if not stream.epoch_offset:
            stream.warnings.note(stream.awaited(), self.data.name)
        elif self.data.cut:
            stream.warnings.note(_CUT, self.data.name)
        self.inputs.awaited = ""


_READERS.append(_RawLog)
_PARTS.feed = lambda run: _Feed(run, _dated_stream(_with_files(run.inputs)))


# ======================================================================================
# Part packing: reads gzip, zip, Unix .Z and bzip2 files as a stream
# Needs: readers
#
# Each decoder turns a _Bytes into blocks. EOFError means that the input was cut short.
# ======================================================================================

if _BOARD and _UNCUT:
    _FILES_LEFT_OUT.update(dict.fromkeys((b"\x1f\x8b", b"\x1f\x9d", b"BZ", b"PK"), "packing"))
else:
    _DAMAGED_ARCHIVE = const("the compressed data is damaged: download it again")
    _LAST_INFLATER: list[object] = []

    def _inflater(data: _Bytes) -> "Callable[[int], bytes]":
        # Return a function that reads a deflate stream (RFC 1951), leaving `data` at its end.
        if _BOARD:
            import io

            import deflate  # type: ignore[import-not-found]

            class Feed(io.IOBase):
                def readinto(self, target: bytearray) -> int:
                    # Hand MicroPython's inflater the one byte that it asks for.
                    if data.index == len(data.buffer) and not data.peek(1):
                        raise EOFError
                    target[0] = data.buffer[data.index]
                    data.index += 1
                    return 1

            # The first read allocates 32 KiB in one piece, so the last inflater is freed only then.
            stream, block = deflate.DeflateIO(Feed(), deflate.RAW, 15), bytearray(_BLOCK)

            unread = [stream]

            def read(count: int) -> bytes:
                if unread:
                    _LAST_INFLATER[:] = unread
                    unread.pop()
                    gc.collect()
                count = stream.readinto(block)
                return bytes(memoryview(block)[:count])

            return read
        else:
            import zlib

            return _decompressor(data, zlib.decompressobj(-15), zlib.error)

    if not _BOARD:

        def _decompressor(
            data: _Bytes, decoder: "Any", failure: type[Exception]
        ) -> "Callable[[int], bytes]":
            # Return a function that reads a bounded block from one of CPython's decompressors.

            def read(count: int) -> bytes:
                fed = b""  # the decompressor may still have output from earlier input
                while not decoder.eof:
                    try:
                        block: bytes = decoder.decompress(fed, count)
                    except failure:
                        raise Error(_DAMAGED_ARCHIVE) from None
                    left = (
                        decoder.unused_data
                        if decoder.eof
                        else getattr(decoder, "unconsumed_tail", b"")
                    )
                    data.index -= len(left)
                    if block or decoder.eof:
                        return block
                    if not (fed := data.some()):
                        raise EOFError
                return b""

            return read

    def _checked(read: "Callable[[int], bytes]", stated: "Callable[[], bytes]") -> "Blocks":
        # Yield all the blocks, then check their CRC-32 against the stated one.
        from binascii import crc32

        crc = 0
        try:
            while block := read(_BLOCK):
                crc = crc32(block, crc)
                yield block
        except OSError as error:
            if not _BOARD or error.errno != 22:  # MicroPython's inflater raises EINVAL on bad data
                raise
            raise Error(_DAMAGED_ARCHIVE) from None
        if crc.to_bytes(4, "little") != stated():
            raise Error(_DAMAGED_ARCHIVE)

    def _gunzip(data: _Bytes) -> "Blocks":
        # Decode every member of a gzip file (RFC 1952).
        while data.peek(2) == b"\x1f\x8b":
            flags = data.take(10)[3]
            if flags & 4:  # an extra field
                data.take(int.from_bytes(data.take(2), "little"))
            for text in 8, 16:  # a name, a comment
                while flags & text and data.take(1) != b"\0":
                    pass
            data.take(flags & 2)  # the header's own checksum
            yield from _checked(_inflater(data), lambda: data.take(8)[:4])
        if data.peek(2).strip(b"\0\r\n\x1a"):  # a further member that has lost its start
            raise EOFError

    def _bunzip(data: _Bytes) -> "Blocks":
        # Decode every stream of a bzip2 file.
        if not _BOARD:
            try:
                import bz2

                while data.peek(1) == b"B":
                    read = _decompressor(data, bz2.BZ2Decompressor(), OSError)
                    while block := read(_BLOCK):
                        yield block
                return
            except ImportError:
                pass
        raise Error("this Python has no bzip2: decompress the file first")

    def _lzw_codes(data: _Bytes, flags: int) -> "Iterator[int]":
        # Yield LZW codes, which widen as their table grows; or -1 where it is cleared.
        width, size = 9, 255 + (flags >> 7)
        while group := data.peek(width):  # codes come in eights; a change of width wastes the rest
            bits = int.from_bytes(data.take(len(group)), "little")
            for shift in range(0, len(group) * 8 - width + 1, width):
                code = bits >> shift & (1 << width) - 1
                if code == 256 and flags & 128:
                    width, size = 9, 256
                    yield -1
                    break
                yield code
                size += 1
                if size >> width and width < flags & 31:
                    width += 1
                    break

    def _uncompress(data: _Bytes) -> "Blocks":
        # Decode Unix compress (LZW). Each code stands for an earlier code plus one byte.
        flags = data.take(3)[2]
        previous, first, out = -1, 0, bytearray()
        for code in _lzw_codes(data, flags):
            if previous < 0:
                suffixes = bytearray(256 + (flags >> 7))
                prefixes = array("H", range(len(suffixes)))
            if code > (255 if previous < 0 else len(suffixes)) or not 9 <= flags & 31 <= 16:
                raise Error(_DAMAGED_ARCHIVE)
            if code >= 0:
                # The bytes come backwards. A code not in the table yet is the one being made.
                spelt, first = ([first], previous) if code == len(suffixes) else ([], code)
                while first > 255:
                    spelt.append(suffixes[first])
                    first = prefixes[first]
                out += bytes([first] + spelt[::-1])
                if previous >= 0 and len(suffixes) < 1 << (flags & 31):
                    prefixes.append(previous)
                    suffixes.append(first)
            previous = code
            if len(out) >= _BLOCK:
                yield bytes(out)
                out = bytearray()
        yield bytes(out)

    def _zip_descriptor(data: _Bytes) -> bytes:
        # Return the CRC from a streamed zip member's data descriptor, and skip its sizes.
        if data.peek(4) == b"PK\7\x08":
            data.take(4)
        crc = data.take(12)[:4]
        if data.peek(2) != b"PK":  # the sizes had eight bytes each
            data.take(len(data.peek(8)))
        return crc

    def _zip_member(data: _Bytes) -> "Iterator[_Bytes]":
        # Yield the file at a zip archive's next local header, unless it is a folder; then skip it.
        import struct

        header = struct.unpack("<6sHH4s4sIIHH", data.take(30))
        _, flags, method, _, crc, size, _, name_size, extra_size = header
        name, extra = _printable(_text(data.take(name_size))), data.take(extra_size)
        if size == 0xFFFFFFFF:  # zip64's extra field has it
            size = int.from_bytes(extra[extra.find(b"\1\0\x10\0") + 12 :][:8], "little")
        is_streamed, is_folder, end = flags & 8, name.endswith("/"), data.offset() + size
        if flags & 1 or method not in (0, 8) or (is_streamed and not method and not is_folder):
            raise Error(f"{name} is encrypted or compressed in a rare way: unzip it first")

        def stored(count: int) -> bytes:
            return data.take(min(count, max(end - data.offset(), 0)))

        read = _inflater(data) if method else stored
        blocks = _checked(read, lambda: _zip_descriptor(data) if is_streamed else crc)
        if not is_folder:
            yield _Bytes(data.name + "/" + name, blocks)
        if is_streamed:  # only decompressing it finds its end
            for _ in blocks:
                pass
        while stored(_BLOCK):
            pass

    def _unzip(data: _Bytes) -> "Iterator[_Bytes]":
        # Yield each file in a zip archive.
        while data.peek(4) == b"PK\3\4":
            data.member_at = data.offset()
            yield from _zip_member(data)

    _DECOMPRESSORS[b"\x1f\x8b"] = lambda data: iter([_Bytes(data.name, _gunzip(data))])
    _DECOMPRESSORS[b"\x1f\x9d"] = lambda data: iter([_Bytes(data.name, _uncompress(data))])
    _DECOMPRESSORS[b"BZ"] = lambda data: iter([_Bytes(data.name, _bunzip(data))])
    _DECOMPRESSORS[b"PK"] = _unzip


# ======================================================================================
# Part hatanaka: reads Compact RINEX 1 and 3
# Needs: observations
#
# An epoch line holds only the characters that changed. A value is in thousandths: "3&123"
# starts a series, and what follows are its differences, up to the third (Hatanaka, 2008).
# ======================================================================================

if _BOARD and _UNCUT:
    _FILES_LEFT_OUT[b"COMPACT RINEX"] = "hatanaka"
else:

    class _Series:
        """One observation type of one satellite."""

        def __init__(self, column: int) -> None:
            self.index, self.order, self.flag = column // _FIELD_COLUMNS, 0, 32
            self.terms: list[int] = []  # its value and then its differences, if it has a value

        def take(self, field: bytes) -> None:
            # Take a field that starts the series, or goes on with it.
            terms, self.terms = self.terms, []
            if field[1:2] == b"&":
                self.order, self.terms = int(field[:1]), [int(field[2:])]
            elif terms:
                sums = terms[: self.order] + [int(field)]
                for k in range(len(sums) - 1, 0, -1):
                    sums[k - 1] += sums[k]
                self.terms = sums[: self.order or 1]
            else:
                raise ValueError

    class _Hatanaka(_RinexObservations):
        """A reader of Compact RINEX. It decompresses only the observation types that are wanted."""

        marks = (b"COMPACT RINEX",)
        last_event_flag = 6

        @staticmethod
        def recognises(head: bytes) -> bool:
            return b"COMPACT RINEX" in _first_line(head)

        def __init__(self, file: _File, data: _Bytes) -> None:
            super().__init__(file, data)
            self.last = b""  # the last epoch line, in full
            self.ahead: list[bytes] = []  # lines of the epoch that have been read already
            self.series: dict[str, dict[int, _Series]] = {}  # by satellite and column

        def next_line(self) -> "bytes | None":
            # Return the next epoch line, with its unchanged characters put back.
            line, blanks = super().next_line(), 0
            while line == b"":
                line, blanks = self.lines.read(), blanks + 1
            if line is None or b"RINEX" in line:
                return line
            if line[:1] in (b"&", b">"):
                self.last, self.series = b" ", {}
            elif not self.last:  # differences from a line that was lost
                return line
            elif blanks:  # nothing changed: the epoch is repeated
                self.ahead = [b""] * (blanks - 1) + [line]
                return self.last
            full = bytearray(self.last + b" " * (len(line) - len(self.last)))
            for i, char in enumerate(line):
                if char != 32:
                    full[i] = 32 if char == 38 else char  # & stands for a new blank
            self.last = bytes(full)
            return self.last

        def stray_line(self, line: bytes) -> None:
            self.last = b""
            super().stray_line(line)

        def data_line(self) -> bytes:
            # Return the epoch's next line, which must be whole.
            for line in [self.ahead.pop(0)] if self.ahead else self.lines.rows:
                if not self.lines.unended:
                    return line
            raise EOFError

        def read_satellites(self, head: _EpochLine) -> int:
            names = _satellite_list(head.rest)
            self.check_count(len(names) // 3)
            before, self.series = self.series, {}
            self.data_line()  # the receiver's clock
            for i in range(0, len(names), 3):
                raw, line = names[i : i + 3], self.data_line()
                if satellite := self.listed[raw] if raw in self.listed else self.look_up(raw):
                    name, layout, _, _ = satellite
                    series = self.series[name] = before.pop(name, {}) or _new_series(layout)
                    self.advance(series, line, layout.types)
                    self.observe(satellite, series)
            return len(names) // 3

        def advance(self, row: dict[int, _Series], line: bytes, count: int) -> None:
            # Bring a satellite's series up to this epoch. The line has `count` fields, then flags.
            fields = line.split(b" ", count)
            flags = fields.pop() if len(fields) > count else b""
            fields += [b""] * (count - len(fields))
            restarts = b"&" in line
            for series in row.values():
                field, terms = fields[series.index], series.terms
                try:
                    if field and len(terms) == 3 == series.order and not restarts:  # the usual case
                        second = terms[2] = terms[2] + int(field)
                        first = terms[1] = terms[1] + second
                        terms[0] += first
                    elif field:
                        series.take(field)
                    elif terms:  # version 1 forgets the flag too
                        series.terms, series.flag = (
                            [],
                            32 if "" in self.header.types else series.flag,
                        )
                except ValueError:
                    series.terms = []
                    self.lines.skip("a satellite with a damaged or cut value")
                if flags and 2 * series.index < len(flags) and flags[2 * series.index] != 32:
                    series.flag = flags[2 * series.index]

        def value(self, row: dict[int, _Series], start: int) -> float:
            # Return a series' current value, or 0 if it has none.
            if not (terms := row[start].terms):
                return 0
            if abs(terms[0]) >> 47:
                raise ValueError
            return (_wide(terms[0]) if _SHORT_FLOATS else terms[0]) / 1000

        def flags(self, row: dict[int, _Series], start: int) -> int:
            flag = row[start].flag
            return 0 if flag == 38 else flag

    def _new_series(layout: _Layout) -> dict[int, _Series]:
        # Return an empty series for each column that is wanted.
        starts = [start for columns in layout.signals + layout.seconds for start in columns[:4]]
        return {start: _Series(start) for start in starts + [layout.precise] if start}

    _READERS.append(_Hatanaka)


# ======================================================================================
# Part timelines: holds a few epochs of an SP3, clock or IONEX product around the current time
# Needs: readers
# ======================================================================================

if not (_BOARD and _UNCUT):
    # One epoch of a product: orbits, clocks or a map.
    _Node = namedtuple("_Node", "seconds values")

    class _Timeline:
        """A sliding window over the nodes that `read` yields from each file's reader."""

        def __init__(
            self, files: list[_File], read: "Callable[[Any], Iterator[_Node]]", gap_s: int
        ) -> None:
            self.files = _in_time_order(files, read)
            self.read = read
            self.gap_s = gap_s  # a step up to this long is never taken for a gap
            self.rewind()
            self.first_s = self.nodes[0].seconds if self.nodes else 0

        def rewind(self) -> None:
            # Go back to the product's start.
            self.unread = _all_nodes(self.files, self.read)
            self.nodes: list[_Node] = []
            self.step_s = self.last_step_s = (
                1 << 20
            )  # the shorter of the last two steps, and the last
            self.around(0, 0, 1)

        def around(self, start: int, end: int, count: int) -> list[_Node]:
            # Return the nodes from start to end and `count` more on each side.
            # At a product's end, what is missing on one side is made up on the other.
            if start and self.nodes and self.nodes[0].seconds > max(start, self.first_s):
                self.rewind()
            nodes, step_s = self.nodes, 1
            while len(nodes) < 2 * count or nodes[-count].seconds <= end:
                try:
                    node = next(self.unread)
                except StopIteration:
                    break
                before_s = step_s
                step_s = node.seconds - nodes[-1].seconds if nodes else self.last_step_s
                if step_s > 0:
                    self.step_s, self.last_step_s = min(self.last_step_s, step_s), step_s
                    nodes.append(node)
                elif before_s > 0 and not step_s:
                    nodes[-1] = (
                        node  # a file may end with the next one's first epoch, without clocks
                    )
                if len(nodes) > 2 * count and nodes[count].seconds <= start:
                    nodes.pop(0)
            return nodes

        def pair(self, seconds: int, reach_s: int) -> list[_Node]:
            # Return the two nodes around a time; none in a gap, or over reach_s past an end.
            nodes, after = self.nodes, 1
            while after < len(nodes) - 1 and nodes[after].seconds <= seconds:
                after += 1
            pair = nodes[after - 1 : after + 1]
            if len(pair) < 2 or self.is_gap(*pair):
                return []
            return pair if pair[0].seconds - reach_s <= seconds <= pair[1].seconds + reach_s else []

        def is_gap(self, node: _Node, other: _Node) -> bool:
            # Say whether nodes are missing between two.
            return bool(other.seconds - node.seconds > _clip(1.5 * self.step_s, self.gap_s, 14400))

    def _all_nodes(
        files: list[_File], read: "Callable[[Any], Iterator[_Node]]"
    ) -> "Iterator[_Node]":
        # Yield the nodes of one file after another.
        for file in files:
            with file.open() as reader:
                yield from read(reader)


# ======================================================================================
# Part precise: orbits from SP3 files, and clocks from those or from RINEX clock files
# Needs: dual, timelines, paging
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["precise"] = "--orbits precise"
    _FILES_LEFT_OUT[b"\n## "] = _FILES_LEFT_OUT[b"CLOCK DATA"] = "precise"
else:
    _EXTRAPOLATION_S = const(
        300
    )  # past a precise product's end, where the orbit still holds to 0.3 m
    _ANTENNA_BELOW_M = const(
        1.5
    )  # SP3 gives the centre of mass; a typical antenna is this much lower

    class _States:
        """Some satellites' X, Y, Z and clock in metres, in one array. An unknown value is 0."""

        def __init__(self) -> None:
            self.names = ""  # concatenated, three characters each
            self.packed = _pack([])

        def of(self, name: str) -> "Vector":
            # Return a satellite's state.
            place = self.names.find(name) // 3
            return _unpack(self.packed, 4 * place, 4) if place >= 0 else (0, 0, 0, 0)

    class _ProductReader(_TextReader):
        """A reader of satellites' states, epoch by epoch."""

        def states(self, systems: str) -> "Iterator[tuple[int, str, Vector]]":
            # Yield each time, satellite and state.
            raise NotImplementedError

        def nodes(self, systems: str) -> "Iterator[_Node]":
            # Yield the states, gathered by epoch.
            then, states = 0, _States()
            for seconds, name, state in self.states(systems):
                if states.names and seconds != then:
                    yield _Node(then, states)
                    states = _States()
                if name not in states.names:
                    then, states.names = seconds, states.names + name
                    states.packed = states.packed + _pack(state)  # += would over-allocate
            if states.names:
                yield _Node(then, states)

    class _Sp3(_ProductReader):
        """A reader of SP3 a to d."""

        kinds = ("SP3",)
        marks = (b"\n## ",)

        @staticmethod
        def recognises(head: bytes) -> bool:
            line = _first_line(head)
            return line[:1] == b"#" and line[1:2] in b"abcd " and line[3:7].isdigit()

        def states(self, systems: str) -> "Iterator[tuple[int, str, Vector]]":
            lines, seconds, time_scale = self.lines, 0, ""
            for line in lines.rows:
                try:
                    if line[:1] == b"*":
                        seconds = (
                            0  # if the time is damaged, its lines must not join the last epoch
                        )
                        seconds = _to_gps_time(_parse_time(line[1:].split()[:6])[0], time_scale)
                    elif line[:1] == b"P" and seconds:
                        name, lines.used = _satellite(line[1:4]), lines.number
                        if name[0] in systems and (state := _sp3_state(line)):
                            yield seconds, name, state
                    elif line[:2] == b"%c":
                        time_scale = time_scale or _text(line[9:12])
                except (ValueError, IndexError):
                    lines.skip("a damaged or cut line")

    def _sp3_state(line: bytes) -> "Vector | None":
        # Return the state in a line of SP3, unless it marks a gap or a manoeuvre.
        x, y, z, clock_us = [_field(line, start) for start in range(4, 60, 14)]
        if not (x and y and z) or line[78:79] == b"M":
            return None
        if not abs(clock_us) < 999999 or line[74:75] == b"E":  # it is unknown, or jumped
            clock_us = 0
        return x * 1000, y * 1000, z * 1000, clock_us * _LIGHT_M_S / 1000000

    class _RinexClocks(_ProductReader):
        """A reader of RINEX clock files. Words are split, since 3.04 moved the columns."""

        kinds = ("clock",)
        marks = (b"CLOCK DATA", b"# / TYPES OF DATA")

        @staticmethod
        def recognises(head: bytes) -> bool:
            return _rinex_type(head) == "C"

        def states(self, systems: str) -> "Iterator[tuple[int, str, Vector]]":
            lines, seconds, stamp, time_scale = self.lines, 0, None, ""
            for line in lines.header():
                if "TIME SYSTEM ID" in _label(line):
                    time_scale = _text(line[:12])
            starts = [b"AS " + system.encode() for system in systems]
            for line in lines.rows:
                if line[:1] == b"A":
                    lines.used = lines.number
                if line[:4] in starts:
                    try:
                        words = line[6:].split()
                        if words[:6] != stamp:
                            seconds = _to_gps_time(_parse_time(words[:6])[0], time_scale)
                            stamp = words[:6]
                        clock_s = _exponent_fields(words[7])[0]  # a negative sigma may touch it
                        yield seconds, _satellite(line[3:6]), (0, 0, 0, clock_s * _LIGHT_M_S)
                    except (ValueError, IndexError):
                        lines.skip("a damaged or cut line")

    def _lagrange(nodes: list[_Node], name: str, times: "Sequence[int]") -> "list[Vector]":
        # Return a satellite's X, Y, Z and squared radius at some times, from a product's nodes.
        sums: list[Triple] = [(0, 0, 0)] * len(times)
        for node in nodes:
            x, y, z, _ = node.values.of(name)
            for i, seconds in enumerate(times):
                above = below = 1  # a ratio of exact integers
                for other in nodes:
                    if other is not node:
                        above *= seconds - other.seconds
                        below *= node.seconds - other.seconds
                weight, (a, b, c) = _wide(above) / below, sums[i]
                sums[i] = a + weight * x, b + weight * y, c + weight * z
        return [xyz + (_dot(xyz, xyz),) for xyz in sums]

    class _PreciseOrbits(_Orbits):
        """The satellites' orbit polynomials from SP3. Ephemerides add health and group delays."""

        name = "precise"

        def __init__(self, store: _EphemerisStore) -> None:
            super().__init__(store)
            assert isinstance(store, _PagedStore)
            inputs, self.warnings = store.inputs, store.inputs.warnings
            self.positions = _Timeline(
                inputs.of("SP3"), lambda r: r.nodes(inputs.options.systems), 300
            )
            self.clock_files = inputs.of("clock")
            self.clocks: dict[str, _Timeline] = {}  # by system, since each may have its own rate

        def advance(self, seconds: int, fraction: float, names: "Iterable[str]") -> None:
            super().advance(seconds, fraction, names)
            self.hold(self.middle)
            pairs: dict[str, list[_Node]] = {}
            self.clocks_m = {}
            for name in names:
                if name[0] not in pairs:
                    pairs[name[0]] = self.clock_nodes(name[0], seconds)
                if pairs[name[0]]:
                    one, other = pairs[name[0]]
                    first_m, second_m = one.values.of(name)[3], other.values.of(name)[3]
                    if first_m and second_m:
                        share = (seconds - one.seconds + fraction) / (other.seconds - one.seconds)
                        self.clocks_m[name] = first_m + (second_m - first_m) * share

        def hold(self, middle: int) -> list[_Node]:
            # Return the nodes for the polynomial with this middle.
            return self.positions.around(middle - _ORBIT_S // 2, middle + _ORBIT_S // 2 - 1, 5)

        def clock_nodes(self, system: str, seconds: int) -> list[_Node]:
            # Return the two nodes between which a system's clocks are interpolated, or none.
            pair = self.positions.pair(seconds, _EXTRAPOLATION_S)
            if not (pair and self.clock_files):
                return pair
            if system not in self.clocks:
                self.clocks[system] = _Timeline(
                    self.clock_files, lambda reader: reader.nodes(system), 300
                )
            self.clocks[system].around(seconds, seconds, 1)
            return self.clocks[system].pair(seconds, _EXTRAPOLATION_S)

        def unbroken(self, name: str, start: int, end: int) -> list[_Node]:
            # Return a satellite's unbroken run of nodes from start to end, if it has one.
            run: list[_Node] = []
            for node in self.hold((start + end) // 2):
                is_there = name in node.values.names
                if not is_there or (run and self.positions.is_gap(run[-1], node)):
                    if run and run[-1].seconds >= end:
                        break
                    if node.seconds >= start:
                        return []
                    run = []
                if is_there:
                    run.append(node)
            return run

        def fit(
            self, name: str, ephemeris: "_Ephemeris | None", times: list[int]
        ) -> "_Orbit | None":
            # Interpolate over ten nodes. The polynomial's clock is only the relativistic term.
            # That term is -2 r.v / c, which is the rate of r² over -c.
            nodes, middle = self.unbroken(name, times[0], times[-1]), (times[0] + times[-1]) // 2
            if len(nodes) < 8:
                return None
            nodes.sort(key=lambda node: abs(2 * (node.seconds - middle) - 1))
            *axes, square = map(_polynomial, *_lagrange(nodes[:10], name, times))
            lower = _ANTENNA_BELOW_M / (math.sqrt(abs(float(square[0]))) + 1)
            axes = [[term - term * lower for term in axis] for axis in axes]
            axes.append([-k * square[k] / _NODE_S / _LIGHT_M_S for k in range(1, 6)] + [0.0])
            system = _SYSTEMS[name[0]]
            # The error is the unknown antenna offset. GLONASS's also turns with the Sun, and a
            # receiver delays each of its channels differently, by metres.
            error = (36.0, 0.01**2) if system.is_rough else (0.25, 4e-8)
            if middle < _DITHER_END:  # the nodes are too far apart to follow Selective Availability
                error = system.error(0, 0, middle)
            if ephemeris:
                second = _SECOND_SIGNALS[name[0]][0]
                ratio = (system.signals[0].hz / second.hz) ** 2
                axes[3][0] -= _pair_group_delay_m(name[0] + second.clock, ephemeris.delays_s, ratio)
            else:
                self.warnings.note("satellites with no ephemeris lack their group delay (TGD)")
            return _Orbit(middle, axes, error, ephemeris.delays_s if ephemeris else (0, 0))

    class _PreciseSource(_OrbitSource):
        """The SP3 files, with any clock files."""

        kind = "SP3"

        def orbits(self) -> _Orbits:
            return _PreciseOrbits(self.store)

        if not _BOARD:

            def coverage(self, orbits: _Orbits) -> list[int]:
                # Return the first and last time of the limiting product: the clocks or the orbits.
                assert isinstance(orbits, _PreciseOrbits)
                clocks = [timeline for timeline in orbits.clocks.values() if timeline.nodes]
                has_positions = orbits.positions.pair(orbits.middle, _ORBIT_S)
                product = clocks[0] if clocks and has_positions else orbits.positions
                last = product.around(1 << 40, 1 << 40, 1)
                return [product.first_s, last[-1].seconds] if last else []

            def advice(self, seconds: int) -> str:
                hint = "SP3 orbits were used; --orbits broadcast uses the navigation files"
                return hint if self.inputs.of("navigation") and self.inputs.of(self.kind) else ""

    _READERS.extend([_Sp3, _RinexClocks])
    _ORBIT_SOURCES["precise"] = _PreciseSource


# ======================================================================================
# Part maps: --iono ionex, the ionosphere from IONEX maps
# Needs: timelines, averaging, shell, files
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["maps"], _FILES_LEFT_OUT[b"IONEX VERSION"] = "--iono ionex", "maps"
else:
    # An ionosphere map: rows of latitude, each an array of longitudes. `start` is the first point's
    # latitude and longitude, and `step` is the grid's spacing in each, in degrees.
    _Map = namedtuple("_Map", "rows start step shell")
    _MAP_UNITS = const(50)  # stored units per TECU
    _NO_VALUE = const(32767)

    class _Ionex(_TextReader):
        """A reader of IONEX 1's TEC maps."""

        kinds = ("ionosphere",)
        marks = (b"IONEX VERSION",)

        @staticmethod
        def recognises(head: bytes) -> bool:
            return "IONEX" in _label(_first_line(head))

        def nodes(self) -> "Iterator[_Node]":
            # Yield the maps. One that lacks its closing line ends where anything else starts.
            self.exponent, self.radius_km, self.seconds = -1, 6371.0, 0
            self.last_lat: float | None = None  # that a map must reach, if it has no closing line
            self.rows: list[array[int]] | None = None  # while in a TEC map
            for line in self.lines.rows:
                label = _label(line)
                if "START OF" in label or "END OF" in label:
                    yield from self.close("END OF TEC" in label)
                    self.rows = [] if "START OF TEC" in label else None
                    self.lines.used = self.lines.number
                else:
                    try:
                        self.take(line, label)
                    except (ValueError, IndexError, ArithmeticError):
                        self.lines.skip("a damaged or cut map")
                        self.rows = None
            yield from self.close(False)

        def take(self, line: bytes, label: str) -> None:
            # Parse a line of the header or of a map.
            if "EXPONENT" in label:
                self.exponent = max(-9, min(int(line.split()[0]), 9))
            elif "BASE RADIUS" in label:
                self.radius_km = float(_number(line.split()[0]))
            elif "LAT1 / LAT2" in label:
                self.last_lat = float(_field(line, 8, 6))
            elif "LAT/LON1/LON2" in label:
                self.lines.used = self.lines.number
                if self.rows is not None:
                    self.last_head = [float(_field(line, i, 6)) for i in range(2, 32, 6)]
                    if not self.rows:
                        self.first_head = self.last_head
                    self.rows.append(array("h"))
            elif "CURRENT MAP" in label:
                self.seconds = _to_gps_time(_parse_time(line.split()[:6])[0], "UTC")
            elif self.rows is not None:
                for i in range(0, len(line.rstrip()), 5):
                    value = int(line[i : i + 5])
                    units = round(value * _MAP_UNITS * 10**self.exponent)
                    self.rows[-1].append(_NO_VALUE if value == 9999 else min(units, _NO_VALUE))

        def close(self, has_end: bool) -> "Iterator[_Node]":
            # Yield the map that has been read, if it is whole.
            if rows := self.rows:
                lat, lon, last_lon, lon_step, height_km = self.first_head
                last_lat = self.last_head[0]
                is_even = self.first_head[1:] == self.last_head[1:] and lon_step and lat != last_lat
                is_whole = is_even and set(map(len, rows)) == {
                    round((last_lon - lon) / lon_step) + 1
                }
                if is_whole and (
                    has_end or self.last_lat in (last_lat, None) and not self.lines.unended
                ):
                    shell = min(abs(self.radius_km / (self.radius_km + height_km or 1)), 0.99)
                    steps = (last_lat - lat) / (len(rows) - 1), lon_step
                    yield _Node(self.seconds, _Map(rows, (lat, lon), steps, shell))
                else:
                    self.lines.skip("a damaged or cut map")

    def _map_tecu(values: _Map, lat_deg: float, lon_deg: float, seconds: int) -> float:
        # Interpolate a map bilinearly, after rotating it with the Sun for some seconds.
        # A regional map is rotated only as far as its edge. The last row is extended to the pole.
        rows, (first_lat, first_lon), (lat_step, lon_step), _ = values
        width, circle = len(rows[0]), abs(360 / lon_step)
        y, x = (lat_deg - first_lat) / lat_step, (lon_deg - first_lon) / lon_step % circle
        if -1.01 < y < len(rows) + 0.01 and x <= width:
            x += seconds / 240 / lon_step
            x = x % circle if width > circle - 0.5 else _clip(x, 0, width - 1)
            y = _clip(y, 0, len(rows) - 1)
            i, j = min(int(y), len(rows) - 2), min(int(x), width - 1)
            k = (j + 1) % width
            a, b, c, d = corners = rows[i][j], rows[i][k], rows[i + 1][j], rows[i + 1][k]
            if _NO_VALUE not in corners:
                near, far = a + (b - a) * (x - j), c + (d - c) * (x - j)
                return float(near + (far - near) * (y - i)) / _MAP_UNITS
        raise _Unsolved("outside the ionosphere map")

    def _ionex_delay_m(maps: list[_Node], site: _Site, direction: "Vector", seconds: int) -> float:
        # Return the slant delay on L1, interpolated in time between two maps (Eq. 10; IONEX 1).
        shell = maps[0].values.shell
        lat_deg, lon_deg = _pierce_point(site, direction, shell)
        tecu = 0.0
        for node in maps:
            share = 1 - abs(seconds - node.seconds) / (maps[1].seconds - maps[0].seconds)
            tecu += share * _map_tecu(node.values, lat_deg, lon_deg, seconds - node.seconds)
        return 40.3e16 / 1575.42e6**2 * tecu * pierce(math.asin(direction[2]), 0, shell)

    class _Mapped(_Model):
        """The ionosphere model that takes its delays from IONEX maps."""

        name = "ionex"
        merit, rank = 2, 1
        leaves = _Broadcast.leaves

        @classmethod
        def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
            has_maps = _with_files(inputs).of("ionosphere")
            return "" if has_maps else "needs an IONEX file, and none is given"

        def __init__(self, front: _FrontEnd) -> None:
            super().__init__(front)
            self.maps = _Timeline(_with_files(front.inputs).of("ionosphere"), _Ionex.nodes, 7200)

        def delay_m(self, point: _PointSolution, los: _LineOfSight) -> float:
            delay_m = _ionex_delay_m(self.pair, point.site, los.direction, point.epoch.seconds)
            return float(delay_m * los.observation.band.scale)

        def fix(self, point: _PointSolution) -> _Adjustment:
            now = point.epoch.seconds
            self.maps.around(now, now, 1)
            self.pair = self.maps.pair(now, 30)  # maps are in UTC, which trails GPS time
            if not self.pair:
                raise _Unsolved("outside the ionosphere map")
            return super().fix(point)

    _READERS.append(_Ionex)
    _MODELS["ionex"] = _Mapped


# ======================================================================================
# Part geoid: heights above sea level, from a .gtx grid
# Needs: sources
#
# A grid is a header and then rows of heights, from the south-west corner. Only the four
# around a point are read, so a grid may be larger than the memory.
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["geoid"] = "--geoid"
else:
    _GTX_HEADER = const(">4d2i")  # the corner's latitude and longitude, their steps, rows, columns
    _GTX_HEADER_BYTES = const(40)
    _GTX_NO_VALUE = const(b"\xc2\xb1\xc7\x11")  # -88.8888

    class _Geoid:
        """The geoid's height above the ellipsoid, from a grid in NOAA's .gtx format."""

        def __init__(self, path: str) -> None:
            import struct

            self.path = path
            self.cell: tuple[int, int] | None = None  # the row and column that `corners_m` are for
            (header,) = self.read([0], _GTX_HEADER_BYTES)
            if header[:3] in (b"II*", b"II+", b"MM\0"):
                raise self.refusal("this is a GeoTIFF: convert it with gdal_translate -of GTX")
            if (
                not _BOARD
                and header
                and not header.translate(None, bytes(range(9, 14)) + bytes(range(32, 127)))
            ):
                raise self.refusal("this grid is text: convert it with gdal_translate -of GTX")
            fields = struct.unpack(_GTX_HEADER, header + bytes(_GTX_HEADER_BYTES - len(header)))
            self.south, self.west, self.lat_step, self.lon_step, self.rows, self.columns = fields
            is_on_earth = abs(self.south) < 91 and abs(self.west) < 361
            has_cells = (
                self.rows > 1 and self.columns > 1 and self.lat_step > 0 and self.lon_step > 0
            )
            if not (
                is_on_earth and has_cells and self.north() < 91 and self.east() < self.west + 361
            ):
                raise self.refusal("not a .gtx grid")
            (last,) = self.read([self.offset(self.rows - 1, self.columns - 1)], 4)
            if len(last) < 4:
                raise self.refusal("the grid is cut short")
            self.is_global = self.lon_step * (self.columns + 0.5) > 360

        def north(self) -> float:
            # Return the last row's latitude.
            return float(self.south + (self.rows - 1) * self.lat_step)

        def east(self) -> float:
            # Return the last column's longitude.
            return float(self.west + (self.columns - 1) * self.lon_step)

        def offset(self, row: int, column: int) -> int:
            # Return the file offset of a grid point. A global grid's columns wrap around.
            return int(_GTX_HEADER_BYTES + 4 * (row * self.columns + column % self.columns))

        def refusal(self, cause: str) -> Error:
            # Return an error that names the file.
            return Error(_located(self.path, 0, cause))

        def read(self, offsets: "Iterable[int]", size: int) -> list[bytes]:
            # Return `size` bytes from each of some offsets in the file.
            pieces = []
            try:
                with open(self.path, "rb") as file:
                    for offset in offsets:
                        file.seek(offset)
                        pieces.append(file.read(size))
            except (OSError, ValueError, OverflowError) as error:
                raise self.refusal(_reason(error)) from None
            return pieces

        def load_cell(self, row: int, column: int) -> None:
            # Read a cell's corners: south-west, south-east, north-west, north-east.
            import struct

            pieces = self.read(
                [self.offset(row + i, column + j) for i in (0, 1) for j in (0, 1)], 4
            )
            corners_m = struct.unpack(">4f", b"".join(pieces))
            if _GTX_NO_VALUE in pieces or not all([abs(height) < 1000 for height in corners_m]):
                place = self.south + row * self.lat_step, self.west + column * self.lon_step
                raise self.refusal(
                    "the grid has no value near latitude %.2f, longitude %.2f" % place
                )
            self.cell, self.corners_m = (row, column), corners_m

        def orthometric_m(self, xyz: "Vector") -> float:
            # Return a WGS 84 position's height above sea level.
            lat_deg, lon_deg, height_m = to_geodetic(xyz)
            return height_m - self.height_m(float(lat_deg), float(lon_deg))

        def height_m(self, lat_deg: float, lon_deg: float) -> float:
            # Return the geoid height at a place, by bilinear interpolation.
            y = (lat_deg - self.south) / self.lat_step
            x = (lon_deg - self.west) % 360 / self.lon_step
            cells_across = self.columns if self.is_global else self.columns - 1
            if not (0 <= y <= self.rows - 1 and (self.is_global or x <= cells_across)):
                raise self.refusal(
                    "latitude %.2f, longitude %.2f is outside the grid's %.2f to %.2f, %.2f to %.2f"
                    % (lat_deg, lon_deg, self.south, self.north(), self.west, self.east())
                )
            row, column = min(int(y), self.rows - 2), min(int(x), cells_across - 1)
            if self.cell != (row, column):
                self.load_cell(row, column)
            sw, se, nw, ne = self.corners_m
            south_m, north_m = sw + (se - sw) * (x - column), nw + (ne - nw) * (x - column)
            return float(south_m + (north_m - south_m) * (y - row))

    def _parse_geoid(given: object) -> _Geoid:
        # Open a grid by its name. A stream will not do, since the file is opened again and again.
        if hasattr(given, "read") or not str(given):
            raise ValueError
        return _Geoid(str(given))

    _OPTIONS["geoid"] = _Option("FILE.gtx", _parse_geoid, None)


# ======================================================================================
# Part android: reads a phone's GnssLogger text, and the Decimeter Challenge's device_gnss.csv
# Needs: signals, readers
#
# A row has the fields of Android's GnssClock and GnssMeasurement for one signal. It gives no
# pseudorange, but the times of reception and transmission, in integer nanoseconds:
#     P = c · (TimeNanos + TimeOffsetNanos - FullBiasNanos - BiasNanos - ReceivedSvTimeNanos)
# ======================================================================================

_ANDROID_MARK = const(b"TimeNanos")

if not (_BOARD and _UNCUT):
    _NS, _MS = 1000000000, 1000000  # the nanoseconds in a second and in a millisecond
    _CONSTELLATIONS = {1: "G", 2: "S", 3: "R", 4: "J", 5: "C", 6: "E", 7: "I"}

    # RINEX's codes by the carrier frequency in MHz. A row without one is of the first frequency.
    _ANDROID_CODES = {0: "1C", 1575: "1C", 1602: "1C", 1176: "5Q"}
    _ANDROID_BEIDOU_CODES = {0: "2I", 1561: "2I", 1575: "1P", 1176: "5P"}

    # Bits of State: the time of week, or GLONASS's time of day, is decoded or otherwise known.
    _TOW_KNOWN, _TOD_KNOWN, _MSEC_AMBIGUOUS = 0x4008, 0x8080, 0x10
    _SECONDARY_CODE_LOCK = 0x800  # of Galileo's E1C, which gives the time modulo 100 ms
    # Bits of AccumulatedDeltaRangeState. A reset counts as a cycle slip.
    _ADR_VALID, _ADR_SLIPPED, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_REPORTED = 1, 6, 8, 16
    _MAX_TIME_SIGMA_NS, _MAX_RATE_SIGMA_M_S = 500, 10  # beyond these, a signal is not tracked

    # One row. `wanted` is from _Signals. offset_ns is how long after its epoch it was measured.
    _Measurement = namedtuple(
        "_Measurement",
        "wanted is_timed bias_ns sent_ns offset_ns carrier_m rate_m_s cn0_db slipped half_cycle",
    )

    def _integer(text: bytes) -> int:
        # Parse a whole number that may have decimals or an exponent. No float holds 19 digits.
        mantissa, _, exponent = text.upper().partition(b"E")
        whole, _, decimals = mantissa.partition(b".")
        digits, power = int(whole + decimals), int(exponent or 0) - len(decimals)
        if power > 19 or len(text) > 40:
            raise ValueError
        return int(digits * 10**power if power >= 0 else digits // 10 ** min(-power, 40))

    def _flight_ns(letter: str, sent_ns: int, received_ns: int, leap_s: int) -> int:
        # Return the travel time, given the time of week (GLONASS: of day) of transmission.
        behind_s = leap_s - 3 * 3600 if letter == "R" else 14 if letter == "C" else 0
        now_ns, period_s = received_ns - behind_s * _NS, _DAY if letter == "R" else _WEEK
        return now_ns - _nearest(sent_ns, period_s * _NS, now_ns)

    def _cells(line: bytes, separator: bytes) -> list[bytes]:
        # Split a row that a spreadsheet may have saved, with quotes and decimal commas.
        pieces = line.replace(b" ", b"").split(b'"')
        line = b"".join([p.replace(b",", b".") if i % 2 else p for i, p in enumerate(pieces)])
        return (line if separator == b"," else line.replace(b",", b".")).split(separator)

    class _AndroidLog(_Reader):
        """A reader of an Android log's Raw rows."""

        kinds, marks, is_raw = ("observation",), (_ANDROID_MARK,), True

        @staticmethod
        def recognises(head: bytes) -> bool:
            # Look for the line that names the columns, with stray spaces or in UTF-16.
            return _ANDROID_MARK in head.replace(b"\0", b"").replace(b" ", b"")

        def messages(self, systems: "str | None" = None) -> "Iterator[_Epoch]":
            # Yield an epoch for each run of rows with the same TimeNanos.
            self.lines = lines = _Lines(self.data, self.inputs.warnings, True)
            self.signals = _Signals(
                self.inputs, self.inputs.options.systems if systems is None else systems
            )
            self.setup = _Setup(("carrier", "doppler", "pair"))
            self.setup.file, self.setup.antenna_m = (
                self.data.name,
                (0.0, 0.0, 0.0),
            )  # it has no pole
            self.found: dict[tuple[str, str], _Measurement] = {}  # by satellite and RINEX code
            self.before = self.found  # in the last epoch
            self.time_ns = self.bias_ns = self.leap_s = self.breaks = self.last_breaks = 0
            for row in self.rows():
                try:
                    if (time_ns := _integer(row[b"TimeNanos"])) != self.time_ns:
                        yield from self.epoch()
                    self.time_ns = time_ns
                    self.take(row)
                    lines.used = lines.number
                except ValueError:
                    lines.skip("a damaged or cut row")
                except KeyError as error:
                    lines.warn("the header has no column " + _text(error.args[0]))
            yield from self.epoch()
            if not self.bias_ns:
                text = "no Raw row has a usable time: log GNSS measurements, under an open sky"
                self.inputs.warnings.note(text, self.data.name)

        def rows(self) -> "Iterator[dict[bytes, bytes]]":
            # Yield each whole Raw row's fields by name. Of a repeated name, the first counts.
            lines, separator, kind_at = self.lines, b",", 0
            line: bytes | None = lines.first
            names: list[bytes] = []
            while line is not None:
                if b"TimeNanos" in line and b"Svid" in line:  # Agc rows have only the clock
                    separator = max((b",", b";", b"\t"), key=line.count)
                    names = _cells(line, separator)
                    kinds = [
                        i for i, n in enumerate(names) if n.lstrip(b"#") in (b"Raw", b"MessageType")
                    ]
                    kind_at, line = kinds[0] if kinds else -1, b""
                words = _cells(line, separator)
                kind, fits = (
                    words[kind_at] if 0 <= kind_at < len(words) else b"Raw",
                    len(words) == len(names),
                )
                is_other = kind.lstrip(b"$").isalpha() and len(words) > 1 and b"Raw" not in line
                if kind == b"Raw" and fits and any(words):
                    yield dict(zip(names[::-1], words[::-1]))
                elif is_other and (not fits or len(kind) > 3 or kind in (b"Nav", b"Fix", b"Agc")):
                    lines.used = lines.number  # indoors, the sensors' rows can run for hours
                elif any(words) and b"#" not in b"".join(words[:2])[:8]:
                    lines.skip("a damaged or cut row")
                line = lines.read()

        def take(self, row: dict[bytes, bytes]) -> None:
            # Keep a row's measurement, if its times of transmission and reception are known.
            if not (letter := _CONSTELLATIONS.get(_integer(row[b"ConstellationType"]))):
                return self.lines.skip("a satellite of an unknown system")
            mhz = float(_number(row.get(b"CarrierFrequencyHz") or 0)) / 1e6
            channel = round((mhz - 1602) / 0.5625) if letter == "R" and 1597 < mhz < 1606 else 0
            codes = _ANDROID_BEIDOU_CODES if letter == "C" else _ANDROID_CODES
            code = codes.get(round(mhz - 0.5625 * channel), "--")
            wanted, state = self.signals.wanted(letter, code, channel), _integer(row[b"State"])
            is_timed = state & (_TOD_KNOWN if letter == "R" else _TOW_KNOWN) and letter not in "SI"
            bias_ns = -abs(_integer(row[b"FullBiasNanos"] or b"0"))  # some have the wrong sign
            is_resolvable = (letter, code) == ("E", "1C") and state & _SECONDARY_CODE_LOCK
            if not ((is_timed or is_resolvable) and bias_ns) or state & _MSEC_AMBIGUOUS:
                return
            if not bias_ns % 10**12 and b"E" in row[b"FullBiasNanos"].upper():
                return self.lines.warn("a spreadsheet has rounded the times: use the original log")
            if _integer(row[b"ReceivedSvTimeUncertaintyNanos"]) > _MAX_TIME_SIGMA_NS:
                return
            number = _integer(row[b"Svid"]) - (192 if letter == "J" else 0)
            if not 0 < number < 64:  # GLONASS's 93 to 106 is a channel, which two slots share
                return self.lines.skip("a satellite without a PRN or a slot number")
            bias_ns += _integer(row.get(b"BiasNanos") or b"0")
            if not 0 < self.time_ns - bias_ns < 6260 * _WEEK * _NS:  # the year 2100
                raise ValueError
            adr = _integer(row.get(b"AccumulatedDeltaRangeState") or b"0")
            rate_sigma = float(row.get(b"PseudorangeRateUncertaintyMetersPerSecond") or 0)
            rate = rate_sigma <= _MAX_RATE_SIGMA_M_S and row.get(b"PseudorangeRateMetersPerSecond")
            self.breaks = _integer(row.get(b"HardwareClockDiscontinuityCount") or b"0")
            self.leap_s = _integer(row.get(b"LeapSecond") or b"0")
            self.found["%s%02d" % (letter, number), code] = _Measurement(
                wanted, is_timed, bias_ns, _integer(row[b"ReceivedSvTimeNanos"]),
                _number(row.get(b"TimeOffsetNanos") or 0),
                _number(row[b"AccumulatedDeltaRangeMeters"] or 0) if adr & _ADR_VALID else 0,
                float(_number(rate or 0)), float(_number(row[b"Cn0DbHz"])), adr & _ADR_SLIPPED,
                adr & _HALF_CYCLE_REPORTED and not adr & _HALF_CYCLE_RESOLVED,
            )  # fmt: skip

        def reception(self) -> tuple[int, int]:
            # Return the epoch's GPS time in nanoseconds, and the leap seconds.
            # The clock's bias is held until it has changed by 1 ms, so that the pseudoranges stay
            # on the carrier's clock. Before a phone's first fix the bias can be seconds off. Then
            # the satellites give the time, since their signals travel for 64 to 140 ms.
            found = {key: seen for key, seen in self.found.items() if seen.is_timed}
            middle = len(found) // 2
            bias_ns = sorted([seen.bias_ns for seen in found.values()])[middle]
            if abs(bias_ns - self.bias_ns) > _MS:
                self.bias_ns = bias_ns
            now_ns = self.time_ns - self.bias_ns
            leap_s = _leap_seconds(now_ns // _NS)
            leap_s = self.leap_s if 0 < self.leap_s - leap_s < 4 else leap_s  # if it is newer
            flights = [_flight_ns(key[0][0], found[key].sent_ns, now_ns, leap_s) for key in found]
            flight_ms = sorted(flights)[middle] // _MS
            return now_ns - (0 if 50 < flight_ms < 150 else flight_ms // 10 * 10 - 70) * _MS, leap_s

        def epoch(self) -> "Iterator[_Epoch]":
            # Yield the epoch of the measurements that are kept, if there are any.
            if not any([seen.is_timed for seen in self.found.values()]):
                self.found = {}
                return
            now_ns, leap_s = self.reception()
            for key, seen in self.found.items():
                if seen.wanted:
                    self.add(key, seen, _flight_ns(key[0][0], seen.sent_ns, now_ns, leap_s))
            self.before, self.found, self.last_breaks = self.found, {}, self.breaks
            observations, line = self.signals.observations(), self.lines.number - 1
            seconds, fraction = now_ns // _NS, now_ns % _NS / _NS
            yield _Epoch(seconds, fraction, observations, self.setup, "", leap_s, line)

        def add(self, key: tuple[str, str], seen: _Measurement, flight_ns: int) -> None:
            # Add a measurement to the epoch's signals.
            if not seen.is_timed:  # Galileo's signals travel for 77 to 97 ms
                flight_ns = _nearest(flight_ns, 100 * _MS, 87 * _MS)
            band, has_carrier = seen.wanted.band, seen.wanted.has_carrier and seen.carrier_m
            moved_m = float(seen.offset_ns) * 1e-9 * seen.rate_m_s  # since the epoch
            observation = _Observation(
                band, (seen.offset_ns + flight_ns) * _LIGHT_M_S / _NS - moved_m,
                seen.carrier_m - moved_m if has_carrier else None, seen.rate_m_s or None,
                seen.cn0_db, seen.slipped or self.breaks != self.last_breaks,
                seen.half_cycle or self.before.get(key, seen).half_cycle, None,
            )  # fmt: skip
            self.signals.add(key[0], seen.wanted, observation)

    _READERS.insert(0, _AndroidLog)  # its NMEA rows could make it pass for a receiver's log
else:
    _FILES_LEFT_OUT[_ANDROID_MARK] = "android"


# ======================================================================================
# Part time_offset: --time-offset, which corrects the time tags
# Needs: selection
# ======================================================================================


class _Retiming:
    """A stage that adds --time-offset to the time tags."""

    option, rank = "time_offset", _AMENDS

    def __init__(self, front: _FrontEnd) -> None:
        self.whole, self.part = front.inputs.options.time_offset

    def pick(self, epoch: _Epoch) -> _Epoch:
        # Return an epoch with its time corrected.
        carry, fraction = _whole_seconds(epoch.fraction + self.part + 1e-9)
        return _Epoch(epoch.seconds + self.whole + carry, fraction - 1e-9, *epoch[2:])


_PARTS.stages.append(_Retiming)
_OPTIONS["time-offset"] = _Option("SECONDS", _parse_seconds, None)


# ======================================================================================
# Part diagnosis: finds the cause of a misfit: wrong time tags, scaled ranges or a wrong system
# Needs: averaging, static, time_offset
#
# These are faults of files and their converters. A board has no room to look for them: it rejects
# ranges that fit no position, or widens the 95% radii. It does accept --time-offset.
# ======================================================================================

if not _BOARD:
    _BARRED_S = 60  # an excluded system is tried again after this long
    _PROVEN = 3  # after so many epochs that fit, the time tags are taken to be right
    _LEAST_SCALE = 3e-5  # this scale error puts 100 m in the height, more than the atmosphere can
    _MISTIMED = "wrong time tags"

    _MEAN_S = 120  # residuals are averaged over a "look" this long, to find a slight fault
    _LOOKS_APART_S = 900  # the looks are contiguous at first, and in the end this far apart
    _MISTIMED_M_S = 1000  # the largest position error for each second of error in the time tag
    _SCALED_M = 6e6  # the position error for a scale error of 1

    class _FifthUnknown:
        """The least-squares estimate of one more unknown, whose partial derivative is `partial`.

        Only the part of its effect that position and clocks cannot absorb is observable.
        """

        def __init__(self, found: _Adjustment, partial: "Callable[[_LineOfSight], float]") -> None:
            effects = _adjust([(los, partial(los), weight) for los, _, weight in found.rows])
            self.chi_square, self.freedom = found.chi_square, found.freedom
            self.weight: float = effects.chi_square or 1e-9  # the inverse variance of `value`
            self.value = 0.0
            for row, effect in zip(found.rows, effects.rows):
                self.value += row[2] * _post_fit(found, row) * _post_fit(effects, effect)
            self.value /= self.weight

        def chi_square_at(self, value: float) -> float:
            # Return the chi-square that would remain if the unknown had this value.
            return float(max(self.chi_square + self.weight * value * (value - 2 * self.value), 0))

    def _all_rows(point: _PointSolution) -> "list[Row]":
        # Return a point solution's rows, including those that were excluded.
        return list(point.adjustment.rows + point.excluded)

    def _rate_in(point: _PointSolution) -> "Callable[[_LineOfSight], float]":
        # Return the partial derivative for a time tag offset: each satellite's range rate.
        return lambda los: _range_rate(los, point)

    def _length_of(systems: str) -> "Callable[[_LineOfSight], float]":
        # Return the partial derivative for some systems' scale: the pseudorange, or else 0.
        return lambda los: los.observation.pseudorange_m if los.satellite[0] in systems else 0.0

    def _length_in(point: _PointSolution) -> "Callable[[_LineOfSight], float]":
        # Return the partial derivative for a scale error in all the pseudoranges.
        return _length_of("".join(_SYSTEMS))

    if False:
        Cause = Callable[[_PointSolution], Callable[[_LineOfSight], float]]

    class _Hindsight:
        """Detects a fault that is too slight to show in one epoch, from averaged residuals.

        A `cause` is _rate_in, for an offset of the time tags, or _length_in, for a scale.
        """

        def __init__(self) -> None:
            self.start = self.count = 0  # the last look's start, and the number of looks
            # By satellite: the sum and count of its residuals in this look, and their weight.
            self.leftovers: dict[str, tuple[_LineOfSight, float, int, float]] = {}
            self.sums: dict[Cause, list[float]] = {_rate_in: _zeros(5), _length_in: _zeros(5)}

        def take_point(self, point: _PointSolution) -> None:
            # Add a point solution's post-fit residuals to the look, if one is open or due.
            since_s = abs(point.epoch.seconds - self.start)
            if since_s >= min(self.count * _MEAN_S, _LOOKS_APART_S):
                self.sums, self.leftovers = {cause: self.all_sums(cause) for cause in self.sums}, {}
                self.start, self.count = point.epoch.seconds, self.count + 1
            elif since_s >= _MEAN_S:
                return
            found, self.point = _unexcluded(point), point
            for los, residual_m, weight in found.rows:
                _, sum_m, count, _ = self.leftovers.get(los.satellite, (los, 0, 0, 0))
                sum_m += _post_fit(found, (los, residual_m, weight))
                self.leftovers[los.satellite] = los, sum_m, count + 1, weight

        def all_sums(self, cause: "Cause") -> list[float]:
            # Return the looks' summed count, freedom, chi_square, weight and weighted value.
            rows = [(s, sum_m / count, w) for s, sum_m, count, w in self.leftovers.values()]
            try:
                look = _FifthUnknown(_adjust(rows), cause(self.point))
            except _Unsolved:
                return self.sums[cause]
            terms = 1, min(look.freedom, 6), look.chi_square, look.weight, look.weight * look.value
            return _added(self.sums[cause], terms) if look.freedom else self.sums[cause]

        def rules_out(self, late_s: float) -> bool:
            # Say whether the fixes so far rule out a time tag offset of late_s.
            looks, _, _, weight, moment = self.all_sums(_rate_in)
            return bool(looks and abs(moment / weight) < abs(late_s) / 3)

        def suspicion(self, cause: "Cause") -> float:
            # Return a fault's estimated value if it is statistically significant, or else 0.
            looks, freedom, chi_square, weight, moment = self.all_sums(cause)
            explained = moment * moment / weight if looks else 0
            trials = 1 + (looks - 1) / 4  # errors are correlated, so a later look counts less
            if explained * trials <= 16 * looks:  # four sigmas
                return 0.0
            chance = max(1 - explained / chi_square, 1e-9) ** ((trials * freedom / looks - 1) / 2)
            return float(moment / weight) if chance < math.sqrt(explained / looks) / 1000 else 0.0

    class _Diagnosis(_Raim):
        """Fault detection and exclusion that also finds why an epoch's pseudoranges do not fit."""

        def __init__(self, orbits: _Orbits, options: _Options) -> None:
            super().__init__(orbits, options)
            self.proofs = 0  # how many epochs have fitted since the time tags were last in doubt
            self.late_s = 0.0  # the correction that the time tags needed when last found wrong
            self.mistimed = 0  # how often they were found wrong since they were last proved right
            self.hindsight = _Hindsight()
            self.wrong: dict[str, int] = {}  # from how many epochs each whole system was excluded
            self.barred, self.barred_at = "", 0  # the systems excluded for now, and since when

        def attempt(self, epoch: _Epoch) -> "_PointSolution | None":
            if self.barred and abs(epoch.seconds - self.barred_at) >= _BARRED_S:
                self.barred = ""
            point = super().attempt(_without(epoch, self.barred))
            return point if point and not self.is_suspect(point) else self.diagnose(epoch, point)

        def validate(self, point: _PointSolution) -> None:
            if self.mistimed and not self.is_on_time(point):
                raise self.refusal(_MISTIMED)
            super().validate(point)
            self.mistimed = 0
            self.hindsight.take_point(point)
            self.proofs += point.adjustment.freedom > 1
            for letter in self.barred:
                _count(self.wrong, letter)

        def is_suspect(self, point: _PointSolution) -> bool:
            # Say whether a point solution fits badly enough to need a diagnosis.
            found = point.adjustment
            if self.proofs < _PROVEN and (point.excluded or found.chi_square > _FAULTY):
                return True
            is_sudden = found.chi_square > _FAULTY * max(self.exclusion.variance, 1) * max(
                found.freedom, 1
            )
            return is_sudden or len(point.excluded) > 1 or not _is_consistent(point)

        def diagnose(
            self, epoch: _Epoch, point: "_PointSolution | None"
        ) -> "_PointSolution | None":
            # Return the solution, or a better one without a faulty system, or raise the cause.
            if self.is_mistimed(epoch, point):
                self.mistimed += 1
                if self.mistimed == _PROVEN and self.has_misled():
                    raise Error(_offset_words(self.late_s, epoch.seconds, self.solver.options))
                raise self.refusal(_MISTIMED)
            wrong = self.scaled_systems(point) if point else ""
            if point and set(wrong) == {los.satellite[0] for los, _, _ in _all_rows(point)}:
                raise self.refusal(_INCONSISTENT)
            if not (wrong or (point and _is_consistent(point) and _gross_faults(point) < 2)):
                wrong, self.solver.near = self.scattered_system(epoch), False
            if not wrong:
                return point
            self.barred, self.barred_at = self.barred + wrong, epoch.seconds
            return self.attempt(epoch)

        def is_on_time(self, point: _PointSolution) -> bool:
            # Say whether an epoch fits its own time tag far better than one offset by late_s.
            late = _FifthUnknown(_adjust(_all_rows(point)), _rate_in(point))
            return bool(
                late.freedom > 1 and late.chi_square_at(self.late_s) > 10 * (late.chi_square + 1)
            )

        def has_misled(self) -> bool:
            # Say whether the fixes already given may have had the same error in their tags.
            return bool(
                self.mistimed and self.hindsight.count and not self.hindsight.rules_out(self.late_s)
            )

        def doubt_s(self) -> float:
            # Return the suspected error in the time tags of the fixes already given.
            return self.late_s if self.has_misled() else self.hindsight.suspicion(_rate_in)

        def doubted_scale(self) -> float:
            # Return the suspected scale error in the pseudoranges of those fixes.
            scale = self.hindsight.suspicion(_length_in)
            return scale if abs(scale) > _LEAST_SCALE else 0.0

        def refusal(self, reason: str) -> _Unsolved:
            # Return the error for an epoch that is wrong as a whole, and doubt the next ones.
            self.consistency, self.proofs, self.solver.near = -1.0, 0, False
            return _Unsolved(reason)

        def is_beyond_chance(self, before: float, left: float, freedom: int) -> bool:
            # Say whether a fifth unknown has reduced chi-square far more than chance would.
            if freedom < 1 or left > before / 10:
                return False
            is_normal = self.proofs < _PROVEN and freedom > 1 and left < 3 * freedom
            return bool(
                before - left
                > (100 if is_normal else 30 * 10 ** (3 / freedom) * max(left / freedom, 1))
            )

        def scaled_systems(self, point: _PointSolution) -> str:
            # Return the systems, one or all, whose pseudoranges have a scale error.
            # The height absorbs most of such an error, so little of it shows in the residuals.
            for found in point.adjustment, _adjust(_all_rows(point)):
                systems = "".join({clock[0] for clock in found.clocks})
                trials: list[tuple[float, str]] = []
                for some in {systems} | set(systems):
                    scale = _FifthUnknown(found, _length_of(some))
                    left = scale.chi_square_at(scale.value)
                    if _LEAST_SCALE < abs(scale.value) < 0.05 and self.is_beyond_chance(
                        found.chi_square, left, found.freedom - 1
                    ):
                        trials.append((left, some))
                if trials:
                    return min(trials)[1]
            return ""

        def is_mistimed(self, epoch: _Epoch, point: "_PointSolution | None") -> bool:
            # Say whether a time tag offset explains a misfit. A second is up to 800 m of range.
            try:
                point = point or self.solver.solve(_without(epoch, self.barred), _adjust)
                if point.excluded and self.explains(point, _adjust(_all_rows(point))):
                    return True
                return self.explains(point, point.adjustment)
            except _Unsolved:
                return False

        def explains(self, point: _PointSolution, found: _Adjustment) -> bool:
            # Say whether an offset of the time tags, found by iteration, explains a misfit.
            freedom, before, late_s, epoch = found.freedom - 1, found.chi_square, 0.0, point.epoch
            for _ in range(5):
                step = _FifthUnknown(found, _rate_in(point))
                late_s, left = late_s + step.value, step.chi_square_at(step.value)
                if freedom < 1 or left > before / 10 or abs(late_s) > _ORBIT_S:
                    return False
                if abs(step.value) < 0.5:  # over so short a step, the ranges change linearly
                    break
                point = self.solver.solve(epoch._replace(fraction=epoch.fraction + late_s), _adjust)
                found = point.adjustment
            if not self.is_beyond_chance(before, left, freedom):
                return False
            self.late_s = late_s
            return True

        def scattered_system(self, epoch: _Epoch) -> str:
            # Return a system whose pseudoranges scatter widely about the others' fix, or "".
            systems: set[str] = {name[0] for name in epoch.observations} - set(self.barred)
            if len(systems) < 2:
                return ""
            for system in sorted(systems):
                try:
                    point = super().attempt(_without(epoch, self.barred + system))
                except _Unsolved:
                    continue
                if (
                    point
                    and point.adjustment.freedom > _gross_faults(point)
                    and _is_consistent(point)
                ):
                    spread_m = self.spread_m(epoch, system)
                    if spread_m > max(_GROSS_M / 4, 10 * _scatter(point.adjustment)):
                        return system
            return ""

        def spread_m(self, epoch: _Epoch, system: str) -> float:
            # Return a system's median absolute deviation of residuals at the others' fix.
            alone = _without(epoch, "".join(_SYSTEMS).replace(system, ""))
            rows, _ = self.solver.residuals(alone, None, True)
            if len(rows) < 2:
                return 0.0
            middle_m = _median([residual_m for _, residual_m, _ in rows])
            return _median([abs(residual_m - middle_m) for _, residual_m, _ in rows])

        def doubt_m(self) -> float:
            return _length(self.doubt_s() * _MISTIMED_M_S, self.doubted_scale() * _SCALED_M)

        def findings(self, unsolved: dict[str, int]) -> "Iterator[str]":
            options, seconds = self.solver.options, self.solver.orbits.middle
            if _MISTIMED in unsolved:
                yield _offset_words(self.late_s, seconds, options)
                unsolved = {}
            yield from super().findings(unsolved)
            for letter, count in sorted(self.wrong.items()):
                name = _SYSTEM_NAMES[letter]
                yield f"{name} is excluded from {count} epochs: its ranges do not fit its orbits"
            if (late_s := self.doubt_s()) and not self.mistimed:
                said = _offset_words(late_s, seconds, options)
                yield f"the radii are widened, since it seems that {said}"
            if scale := self.doubted_scale():
                yield f"the radii are widened, since the ranges seem scaled by {1 + scale:.6f}"

    def _without(epoch: _Epoch, systems: str) -> _Epoch:
        # Return an epoch without some systems.
        if not systems:
            return epoch
        kept = {name: seen for name, seen in epoch.observations.items() if name[0] not in systems}
        return epoch._replace(observations=kept)

    def _offset_words(late_s: float, seconds: int, options: _Options) -> str:
        # Say how wrong the time tags are, and what corrects them.

        def digits(offset_s: float) -> str:
            is_whole = abs(offset_s - round(offset_s)) < min(0.01, abs(late_s) / 10)
            return str(round(offset_s)) if is_whole else "%.3f" % offset_s

        side = "behind" if late_s > 0 else "ahead of"
        hint = ", as if they were in UTC" if abs(late_s - _leap_seconds(seconds)) < 0.1 else ""
        total_s = late_s + sum(options.time_offset or ())
        return (
            f"the time tags are {digits(abs(late_s))} s {side} the orbits{hint}; "
            f"if the fault is theirs, --time-offset {digits(total_s)} fixes it"
        )

    _PARTS.raim = _Diagnosis


# ======================================================================================
# Part notes: --notes, a spreadsheet that gives each mark its name and antenna height
# Needs: static, sources
# ======================================================================================

if not _BOARD:
    # A row of the notes, whose name may be "" and whose height None.
    _Note = namedtuple("_Note", "mark name height_m line")

    def _spreadsheet_text(path: str) -> str:
        # Return a small file's text, in whichever encoding a spreadsheet has saved it.
        try:
            with open(path, "rb") as file:
                raw = file.read(1 << 24)
        except OSError as error:
            raise Error(_located(path, 0, _reason(error))) from None
        if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
            return raw.decode("utf-16", "replace")
        try:
            return raw.decode("utf-8-sig")
        except UnicodeError:
            return raw.decode("cp1252", "replace")

    def _note_columns(cells: list[str], where: str) -> list[str]:
        # Return the columns' names if a row is the heading. A height's unit can only be metres.
        import re

        names = ["_".join(re.findall("[a-z]+", cell.lower())) for cell in cells]
        names = [re.sub("_(m|metres|meters|metros)$", "", name) for name in names]
        heights = [name for name in names if name.startswith("antenna_height")]
        if "mark" in names and heights and "antenna_height" not in heights:
            raise Error(where + "head the column antenna_height, and give it in metres")
        return names if "mark" in names and (heights or "name" in names) else []

    def _note_rows(path: str) -> "Iterator[tuple[int, dict[str, str]]]":
        # Yield the line and the cells of each row under the heading "mark", by column.
        import csv

        lines = _spreadsheet_text(path).replace("\0", "").rstrip("\x1a").splitlines(True)
        for separator in ";\t,":
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
            names: list[str] = []
            try:
                for cells in rows:
                    if not names:
                        names = _note_columns(cells, _located(path, rows.line_num, ""))
                    elif any(cell.strip() for cell in cells[len(names) :]):
                        text = "the row has more cells than the heading: quote a decimal comma"
                        raise Error(_located(path, rows.line_num, text))
                    else:
                        yield rows.line_num, dict(zip(names, [" ".join(c.split()) for c in cells]))
            except csv.Error:
                if names:
                    raise Error(_located(path, rows.line_num, "a quote is not closed")) from None
            if names:
                return
        raise Error(
            _located(path, 0, "notes are CSV with the columns mark, and name or antenna_height")
        )

    def _read_notes(path: str) -> dict[str, _Note]:
        # Return a file's notes by their marks' labels, in lower case.
        notes: dict[str, _Note] = {}
        for line, cells in _note_rows(path):
            mark, name, height = [cells.get(key, "") for key in ("mark", "name", "antenna_height")]
            try:
                number = height.lower().removesuffix("m")
                height_m = _OPTIONS["antenna-height"].parse(number) if height else None
            except ValueError:
                raise Error(_located(path, line, f"'{height}' is no height in metres")) from None
            note, key = _Note(mark, _printable(name), height_m, line), mark.lstrip("'").lower()
            if (name or height) and notes.setdefault(key, note)[1:3] != note[1:3]:
                raise Error(_located(path, line, f"'{mark}' is in line {notes[key].line} too"))
        return notes

    class _Notes(_Summary):
        """Renames the marks, and lowers each one by its own antenna height."""

        option = "notes"

        def __init__(self, run: _SummingRun) -> None:
            super().__init__(run)
            self.notes = _read_notes(run.inputs.options.notes)

        def annotate(self, fields: "Fields") -> None:
            # Lower each window with its mark.
            listed = list(zip(fields.get("occupations", [fields]), self.run.survey().listed))
            for window in fields.get("windows", ()):
                for mark, (unnoted, setup, _) in listed:
                    is_of_session = window.get("station", setup.station) == setup.station
                    if is_of_session and window["start"] <= mark["end"]:
                        _raise(window, unnoted["antenna_height"] - mark["antenna_height"])
                        break

        def describe(self, fields: "Fields") -> None:
            marks, options = fields.get("occupations", [fields]), self.run.inputs.options
            for mark, (_, setup, _) in zip(marks, self.run.survey().listed):
                note = self.notes.get(mark["mark"].lower()) or _Note("", "", None, 0)
                mark["station"] = note.name or mark["station"]
                if note.height_m is not None:
                    _set_antenna_height(mark, note.height_m)
                    if mark is not fields and mark["mark"] == fields.get("mark"):
                        _set_antenna_height(fields, note.height_m)
                elif setup.antenna_m is None and options.antenna_height is None:
                    text = ": the notes give no antenna height, so the position is the antenna's"
                    fields["warnings"].append(mark["mark"] + text)
            labels = [mark["mark"] for mark in marks]
            for key, note in self.notes.items():
                if key not in map(str.lower, labels):
                    text = f"'{note.mark}' matches none of the marks " + ", ".join(labels[:20])
                    fields["warnings"].append(_located(options.notes, note.line, text))

    def _set_antenna_height(mark: "Fields", height_m: float) -> None:
        # Change the antenna height that has been taken off a mark's position.
        _raise(mark, mark["antenna_height"] - height_m)
        mark["antenna_height"] = height_m

    def _raise(mark: "Fields", up_m: float) -> None:
        # Move a mark's or a window's position upwards.
        if mark["xyz"]:
            mark["xyz"] = _Site(mark["xyz"]).moved((0, 0, up_m))
            mark.update({key: mark[key] + up_m for key in ("height", "orthometric") if key in mark})

    _SUMMARIES.append(_Notes)
    _OPTIONS["notes"] = _Option("FILE.csv", _parse_path, None)


# ======================================================================================
# Part reference: --reference, the deviation from a known position (Eq. 63-64)
# Needs: static, coordinates
# ======================================================================================

_NO_HEADER_POSITION = const("--reference header: the header has no position")


def _parse_point(given: "str | Iterable[str | float]") -> "Vector | str":
    # Parse "header" or three numbers, with decimal commas if blanks or ";" separate them.
    if isinstance(given, str):
        if given.strip().lower() == "header":
            return "header"
        words = given.replace(", ", " ").replace(";", " ").split()
        given = [w.replace(",", ".") for w in words] if len(words) == 3 else given.split(",")
    point = list(map(_number, given))
    if len(point) == 3 and (_is_geodetic(point) or 6300000 < _length(*map(float, point)) < 6500000):
        return point
    raise ValueError


def _is_geodetic(point: "Vector") -> bool:
    # Say whether three numbers can only be latitude, longitude and height.
    return not (abs(point[0]) > 90 or abs(point[1]) > 360 or abs(point[2]) > 100000)


def _mean_deviation(positions: "list[Fields]") -> "Fields":
    # Return the keys of the thesis's Table 2: some positions' mean deviation, and its spread.
    means, spreads = {}, {}
    for kind in "planar", "spatial":
        found = [position["deviation"][kind] for position in positions if position["deviation"]]
        mean = means[kind] = sum(found) / max(len(found), 1)
        squares = sum([(deviation - mean) ** 2 for deviation in found])
        spreads[kind] = math.sqrt(squares / max(len(found) - 1, 1))
    return {"mean_deviation": means, "spread": spreads}


class _Reference(_Summary):
    """Adds each position's deviation from a known one to the solution."""

    option = "reference"

    def __init__(self, run: _SummingRun) -> None:
        super().__init__(run)
        self.is_unchecked = run.inputs.live  # a live run must fail at once, not after hours

    def known(self, setup: _Setup) -> "_Site | None":
        # Return the known position for a setup, unless that is a header's and it has none.
        options = self.run.inputs.options
        known = options.reference
        if known == "header":
            return (
                _Site(setup.position)
                if setup.position and not _is_geodetic(setup.position)
                else None
            )
        return _Site(
            to_xyz(known[0], known[1], known[2], options.datum) if _is_geodetic(known) else known
        )

    def take(self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None") -> None:
        if self.is_unchecked and not self.known(epoch.setup):
            raise Error(_NO_HEADER_POSITION)
        self.is_unchecked = False

    def annotate(self, fields: "Fields") -> None:
        # Compare each mark with its own known position, and each window with the nearest mark's.
        survey, marks = self.run.survey(), fields.get("occupations", [fields])
        sites = [self.known(mark.setup) for mark in survey.listed or survey.wholes]
        placed = [mark for mark in marks if mark["xyz"]]
        if not any(sites):
            raise Error(_NO_HEADER_POSITION)
        own = {mark["mark"]: site for mark, site in zip(marks, sites)}
        for position in [fields] + fields.get("occupations", []) + fields.get("windows", []):
            position["deviation"] = None
            if xyz := position["xyz"]:
                nearest = min(placed, key=lambda mark: _length(*_Site(xyz).offset(mark["xyz"])))
                if site := own.get(position.get("mark"), own[nearest["mark"]]):
                    east, north, up = site.offset(xyz)
                    planar, spatial = _length(east, north), _length(east, north, up)
                    position["deviation"] = {"planar": planar, "spatial": spatial}
        fields["warnings"] += [f"{name}: {_NO_HEADER_POSITION}" for name in own if not own[name]]
        fields.update(_mean_deviation(fields.get("windows", [fields])))

    def text_lines(self, solution: Solution) -> "Iterator[str]":
        form = "Deviation  %(planar).2f m planar, %(spatial).2f m spatial"
        if not solution.moving:
            yield form % solution.deviation
        for mark in solution.occupations or ():
            if mark["deviation"] and not mark["moving"]:
                yield form % mark["deviation"] + " at %(mark)s, from %(start)s" % mark


_SUMMARIES.append(_Reference)
_OPTIONS["reference"] = _Option("X,Y,Z or lat,lon,h or header", _parse_point, None)


# ======================================================================================
# Part windows: --window, a position for each interval of so many seconds
# Needs: reference, selection
# ======================================================================================

_MAX_EMPTY_WINDOWS = const(1000)  # in a row; a longer gap is not filled


def _window_start(epoch: _Epoch, front: _FrontEnd, length_s: int) -> int:
    # Return when an epoch's window begins. They are counted from the first midnight.
    midnight = _among(front.stages, _Selection)[0].midnight
    return int(epoch.seconds - (epoch.seconds - midnight) % length_s)


def _table_lines(rows: "list[Fields]") -> "Iterator[str]":
    # Yield a table of windows or of models: deviations if there are any, else positions.
    is_measured, is_averaged = "deviation" in rows[0], "spread" in rows[0]
    head = "planar, spatial deviation" if is_measured else "scatter X, Y, Z"
    head = "      latitude      longitude     height  " + head
    head = "    planar, spatial deviation ± spread" if is_averaged else head
    yield "\n                    solved %s, m" % head
    for row in rows:
        line = "%-19s %6d " % (row.get("start") or _model_name(row), row["solved"])
        if is_averaged:
            for kind in "planar", "spatial":
                line += " %9.2f ± %5.2f" % (row["mean_deviation"][kind], row["spread"][kind])
        elif row["moving"]:
            line += "moving"
        elif row["solved"]:
            line += "%14s %14s %10s " % _place(row["lat"], row["lon"], row["height"])
            figures = sorted((row["deviation"] or {}).values()) if is_measured else None
            for figure in row["scatter_xyz"] if figures is None else figures:
                line += "%7s" % to_text(figure, 2)
        yield line + ("  " + row["station"] if "station" in row else "")


# A window's start, its position if it has fixes, and the RAIM that those have passed.
_Window = namedtuple("_Window", "start position raim setup")


class _Windows(_Summary):
    """Solves each window on its own."""

    option = "window"

    def __init__(self, run: _SummingRun) -> None:
        super().__init__(run)
        self.start, self.visit = 0, 0  # of the open window, and of its first fix
        self.raim = run.front.raim  # likewise
        self.setup = _Setup(())  # of the last epoch
        self.move_s = 0, 0  # the times around the last move that was detected
        self.interval: _Interval | None = None
        self.closed: list[_Window] = []
        self.moving: set[tuple[int, int]] = set()  # session and start of those with a move

    def segmenter(self) -> _Segmenter:
        # Return what watches the current visit for moves.
        visit = self.run.survey().visit
        assert visit
        return visit

    def take(self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None") -> None:
        start = _window_start(epoch, self.run.front, self.run.inputs.options.window)
        if self.start and epoch.setup.session != self.setup.session:
            self.close_window(self.start)
        elif self.start and start != self.start:
            self.close_window(start)
        self.start, self.setup = start, epoch.setup
        if solved:
            if not self.interval:
                self.interval = _Interval(self.run.model, *solved)
                self.visit, self.raim = epoch.setup.visit, self.run.front.raim
            self.interval.add(*solved)
            if epoch.setup.visit != self.visit:
                self.moving.add((self.setup.session, start))
            if (move_s := self.segmenter().move_s) != self.move_s:
                self.move_s = move_s
                self.moving.update(self.overlapping(move_s))
            if (self.setup.session, start) in self.moving:
                self.interval.close()

    def close_window(self, following: int) -> None:
        # Close the open window, and list the empty ones up to the start of the next.
        length_s = self.run.inputs.options.window
        self.closed.append(self.open_window())
        if (empty := (following - self.start) // length_s - 1) <= _MAX_EMPTY_WINDOWS:
            starts = [self.start + (i + 1) * length_s for i in range(empty)]
            self.closed += [_Window(start, None, self.raim, self.setup) for start in starts]
        if self.interval:
            self.interval.close()
        self.interval = None

    def open_window(self) -> _Window:
        # Return the open window, with its position so far.
        position = self.interval.position() if self.interval else None
        return _Window(self.start, position, self.raim, self.setup)

    def overlapping(self, move_s: tuple[int, int]) -> "Iterator[tuple[int, int]]":
        # Yield the session and start of each window that has fixes from both sides of a move.
        session = self.setup.session
        if self.interval and self.interval.start[0] < move_s[1]:
            yield session, self.start
        for start, position, _, setup in reversed(self.closed):
            if setup.session != session or (position and position.end[0] <= move_s[0]):
                break
            if position and position.start[0] < move_s[1]:
                yield session, start

    def describe(self, fields: "Fields") -> None:
        visit, moving, fields["windows"] = self.segmenter(), set(self.moving), []
        if visit.gap and (elsewhere := visit.across_gap()[0]):
            moving.update(self.overlapping((visit.gap[0].end[0], elsewhere.start[0])))
        windows = self.closed + [self.open_window()]
        doubts_m = {raim: raim.doubt_m() for raim in {window.raim for window in windows}}
        for start, position, raim, setup in windows:
            keys = _position_keys(self.run.inputs.options, position, doubts_m[raim])
            keys["moving"] = (setup.session, start) in moving
            if self.setup.session:  # there are several
                keys["station"] = setup.station
            fields["windows"].append(dict({"start": _iso(start)}, **keys))

    def text_lines(self, solution: Solution) -> "Iterable[str]":
        return () if solution.comparison else _table_lines(solution.windows)


def _parse_window(given: object) -> int:
    # Parse whole seconds, of up to a year.
    seconds, fraction = _parse_seconds(given)
    if fraction or not 1 <= seconds <= 366 * _DAY:
        raise ValueError
    return seconds


_SUMMARIES.append(_Windows)
_OPTIONS["window"] = _Option("1..31622400 s", _parse_window, None)


# ======================================================================================
# Part thesis: the ionosphere models slab, cosine and pierce, fitted to the observations
# Needs: windows, tracks, files
#
# Along an arc, half of code minus carrier is v * m plus a constant (Eq. 19-31). Each model has
# its own mapping function m (its "law"), and least squares gives the vertical delay v.
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["thesis"] = "--iono slab cosine pierce --fit"
else:
    _FIT_SPAN_S = const(3600)  # without --window
    _MAX_LEVER = const(50)  # v is fitted only if m's size is at most this many times its variation
    _FITS = const(("satellite", "pooled"))

    def slab(elevation_rad: float, local_hours: float = 0.0) -> float:
        """Return slant over vertical delay through a flat layer (Eq. 22-23)."""
        return 1 / max(math.sin(elevation_rad), 0.02)

    def cosine(elevation_rad: float, local_hours: float) -> float:
        """Return slant delay over the daily peak's vertical delay, at 14 h (Eq. 24-27)."""
        return math.cos(2 * math.pi * (local_hours - 14) / 24) * slab(elevation_rad)

    _LAWS: "dict[str, Callable[[float, float], float]]" = {
        "slab": slab,
        "cosine": cosine,
        "pierce": pierce,
    }

    def _law(name: str, point: _PointSolution, los: _LineOfSight) -> float:
        # Return a model's mapping function m for a line of sight, at the site's solar time.
        hours = point.epoch.seconds % _DAY / 3600 + point.site.lon_rad * 12 / math.pi
        return _LAWS[name](los.elevation_rad, hours)

    class _Fits:
        """Each model's fitted vertical delay v for the current interval.

        A fix needs the v of its whole interval, so a second pass over the files runs ahead.
        """

        def __init__(self, inputs: _InputFiles) -> None:
            assert isinstance(inputs, _FileInputs)
            self.inputs, self.front, self.arcs = inputs, _FrontEnd(inputs), _Arcs()
            self.points = self.solved()
            self.ahead = next(self.points)
            self.start: tuple[int, int] | None = None  # the interval's session and time

        def solved(self) -> "Iterator[_PointSolution | None]":
            # Yield the point solution of each epoch that has one, and then None.
            for message in self.inputs.messages(self.front):
                if isinstance(message, _Epoch) and (epoch := self.front.pick(message)):
                    point = self.front.solve(epoch)
                    if not isinstance(point, str):
                        yield point
            yield None

        def start_of(self, point: _PointSolution) -> tuple[int, int]:
            # Return an epoch's session, and when its interval begins.
            length_s = self.inputs.options.window or _FIT_SPAN_S
            return point.epoch.setup.session, _window_start(point.epoch, self.front, length_s)

        def reach(self, point: _PointSolution) -> None:
            # Read ahead through an epoch's interval, and add up its sums.
            if self.start_of(point) == self.start:
                return
            self.start = self.start_of(point)
            # By model and satellite, "" for all: the sums of m², and within arcs dm² and dm * dy.
            self.sums: dict[tuple[str, str], list[float]] = {}
            # By the same key: the current arc, its count, and its mean m and y.
            self.means: dict[tuple[str, str], tuple[_Arc | None, int, float, float]] = {}
            while self.ahead and self.start_of(self.ahead) == self.start:
                self.arcs.follow(self.ahead)
                for los in self.ahead.satellites:
                    if arc := self.arcs.arcs.get(los.satellite):
                        for name in _LAWS:
                            self.take_point(name, los, arc, _law(name, self.ahead, los))
                self.ahead = next(self.points)

        def take_point(self, name: str, los: _LineOfSight, arc: _Arc, m: float) -> None:
            # Add a point by Welford's update. Each arc's own mean absorbs its ambiguity.
            key = name, los.satellite
            y = (arc.divergence_m + self.arcs.common_m) / 2 / los.observation.band.scale
            before, count, mean_m, mean_y = self.means.get(key, (None, 0, m, y))
            count = count + 1 if before is arc else 1
            dm, dy, share = m - mean_m, y - mean_y, 1 - 1 / count
            self.means[key] = arc, count, m - dm * share, y - dy * share
            for whose in key, (name, ""):
                sums = self.sums.get(whose) or _zeros(3)
                self.sums[whose] = _added(sums, (m * m, dm * dm * share, dm * dy * share))

        def vertical_m(self, name: str, satellite: str) -> "float | None":
            # Return a satellite's v, or the pooled v if its m hardly changes, or else None.
            for whose in satellite, "":
                size, variation, product = self.sums.get((name, whose), (0, 0, 0))
                if variation * _MAX_LEVER**2 > size:
                    return product / variation
            return None

    class _Slab(_Model):
        """A model that is fitted to the observations. Its subclasses differ only in their m."""

        name = "slab"
        measures = ("carrier",)
        leaves = 0.55
        fits_windows = True

        @classmethod
        def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
            if "carrier" not in setup.measures:
                return _NO_CARRIER
            return "reads the files twice, so not from a pipe" if inputs.live else ""

        def __init__(self, front: _FrontEnd) -> None:
            super().__init__(front)
            self.fit = front.inputs.options.fit
            self.fits = _with_files(front.inputs).shared(
                _Fits
            )  # with the other models of --compare
            self.sources: set[str] = set()  # of the delays: this model's name, or a fallback's

        def fix(self, point: _PointSolution) -> _Adjustment:
            self.fits.reach(point)
            if not self.fits.sums:
                raise _Unsolved("no carrier phase")
            return super().fix(point)

        def delay_m(self, point: _PointSolution, los: _LineOfSight) -> float:
            # Return the fitted delay, or Klobuchar's if there is no fit.
            vertical_m = self.fits.vertical_m(
                self.name, "" if self.fit == "pooled" else los.satellite
            )
            lesser = _Broadcast.name if los.klobuchar_m else _Model.name
            source = lesser if vertical_m is None else self.name
            self.sources.add(source)
            self.leaves = (_MODELS[source] or _Model).leaves
            if vertical_m is None:
                return float(los.klobuchar_m)
            return float(vertical_m * _law(self.name, point, los) * los.observation.band.scale)

        def findings(self) -> "Iterator[str]":
            if _Broadcast.name in self.sources:
                yield "where no ionosphere could be fitted, Klobuchar's was used"
            if _Model.name in self.sources:
                yield "where no ionosphere could be fitted, it was left in, for want of Klobuchar's"

    class _Cosine(_Slab):
        name = "cosine"

    class _Pierce(_Slab):
        name = "pierce"

    _MODELS["slab"], _MODELS["cosine"], _MODELS["pierce"] = _Slab, _Cosine, _Pierce
    _add_choice("fit", _FITS)


# ======================================================================================
# Part compare: --compare, every ionosphere model side by side, as in the thesis's Table 2
# Needs: dual, windows, thesis
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["compare"] = "--compare"
else:

    class _Follower(_SummingRun):
        """A run that applies its own ionosphere model to another's point solutions."""

        def __init__(self, leader: _SummingRun, kind: type[_Model], fit: "str | None") -> None:
            summaries = leader.summaries
            super().__init__(
                leader.front, [type(other) for other in summaries if other.is_of_model]
            )
            self.kind, self.fit_name = kind, fit

        def new_model(self, setup: _Setup) -> _Model:
            model = self.kind(self.front)
            model.fit = self.fit_name
            return model

    class _Comparison(_Summary):
        """Runs each model that the files allow beside the chosen one."""

        option, is_of_model = "compare", False

        def __init__(self, run: _SummingRun) -> None:
            super().__init__(run)
            run.inputs.measures.update(("carrier", "pair"))
            if run.inputs.live:
                text = "slab, cosine and pierce read the files twice, so not from a pipe"
                run.inputs.warnings.note(text)

        def take(
            self, epoch: _Epoch, point: "_PointSolution | str", solved: "Solved | None"
        ) -> None:
            self.runs = self.runs or self.for_each_model(epoch.setup)
            for follower in _among(self.runs, _Follower):
                follower.set_up(epoch.setup)
                follower.estimate(epoch, point)

        def end_visit(self, following: _Setup) -> None:
            for follower in _among(self.runs, _Follower):
                follower.set_up(following)

        def for_each_model(self, setup: _Setup) -> list[_SummingRun]:
            # Return a run for each model, and for the thesis's models one for each fit.
            leader = self.run
            kinds = [
                kind for kind in _MODELS.values() if kind and not kind.lack(leader.inputs, setup)
            ]
            rows: list[tuple[type[_Model], str | None]] = []
            for rank in sorted({kind.rank for kind in kinds}):
                for fit in (None,) + _FITS:
                    rows += [
                        (k, fit) for k in kinds if k.rank == rank and k.fits_windows == bool(fit)
                    ]
            chosen = type(leader.model), leader.model.fit
            return [leader if row == chosen else _Follower(leader, *row) for row in rows]

        def describe(self, fields: "Fields") -> None:
            fields["comparison"], idle = [], set()
            for run in self.runs:
                if run.used and run.model.used() == run.model.name:
                    row = _described([s for s in run.summaries if s.is_of_model])
                    del row["warnings"]
                    fields["comparison"].append(row)
                    if isinstance(run.model, _Slab) and run.model.name not in run.model.sources:
                        idle.add(run.model.name)
            if idle:
                fields["warnings"].append(
                    ", ".join(sorted(idle)) + ": no fit, so the rows repeat another's"
                )

        def text_lines(self, solution: Solution) -> "Iterable[str]":
            return _table_lines(solution.comparison)

    def _parse_switch(given: object) -> bool:
        # Parse the value of an option that is on or off.
        if given not in (True, False):
            raise ValueError
        return bool(given)

    _SUMMARIES.append(_Comparison)
    _OPTIONS["compare"] = _Option("", _parse_switch, None)


# ======================================================================================
# Part nmea: to_nmea, which gives a fix as the sentences that a receiver would send
# ======================================================================================


def _altitude_m(fix: Fix) -> float:
    # Return the orthometric height, or the ellipsoidal height if there is no geoid grid.
    height_m: float = fix.height if fix.orthometric is None else fix.orthometric
    return height_m


def _geoid_height(fix: Fix, unknown: str) -> str:
    # Return the geoid height, or the format's text for an unknown one.
    return unknown if fix.orthometric is None else to_text(fix.height - fix.orthometric, 3)


def _nmea_sentence(*fields: str) -> str:
    # Return an NMEA 0183 sentence, with its checksum.
    text, checksum = ",".join(fields), 0
    for byte in text.encode():
        checksum ^= byte
    return "$%s*%02X\r\n" % (text, checksum)


def _nmea_angle(degrees: float, digits: int, positive: str, negative: str) -> str:
    # Return whole degrees in so many digits, decimal minutes, and the hemisphere.
    microminutes = int(to_text(abs(degrees) * 60, 6).replace(".", ""))
    minutes, decimals = divmod(microminutes, 1000000)
    hemisphere = negative if degrees < 0 else positive
    return "%0*d%02d.%06d,%s" % (digits, minutes // 60, minutes % 60, decimals, hemisphere)


def _nmea_time(seconds: int, fraction: float) -> tuple[str, str]:
    # Return a time as ddmmyy and hhmmss.ss.
    carry, hundredths = divmod(round(fraction * 100), 100)
    date, clock = _iso(seconds + carry).split("T")
    year, month, day = date.split("-")
    return day + month + year[2:], "%s.%02d" % (clock.replace(":", ""), hundredths)


def _nmea_motion(velocity: "Vector | None") -> str:
    # Return the speed in knots and the course in degrees, or two empty fields.
    if not velocity:
        return ","
    east, north, _ = velocity
    course_deg = round(math.degrees(math.atan2(east, north)), 1) % 360
    return to_text(_length(east, north) * 3600 / 1852, 2) + "," + to_text(course_deg, 1)


def to_nmea(fix: Fix) -> str:
    """Return a fix's GGA and RMC sentences, each with its CR and LF."""
    date, clock = _nmea_time(*fix.utc)
    place = _nmea_angle(fix.lat, 2, "N", "S") + "," + _nmea_angle(fix.lon, 3, "E", "W")
    quality = "1,%02d,%.1f" % (fix.satellites, fix.hdop)
    heights = "%s,M,%s,M" % (to_text(_altitude_m(fix), 3), _geoid_height(fix, "0.0"))
    gga = _nmea_sentence("GPGGA", clock, place, quality, heights, "", "")
    motion = _nmea_motion(fix.velocity)
    return gga + _nmea_sentence("GPRMC", clock, "A", place, motion, date, "", "", "A")


__all__ += ["to_nmea"]


# ======================================================================================
# Part writers: text, JSON and CSV
# Needs: static, coordinates, passes
# ======================================================================================

if False:
    Write = Callable[[str], object]

_BATCH = const(30000)  # characters of rows that are written at once, unless the run is live
_LISTS_BY_LINE = const(("satellites", "occupations", "windows", "comparison", "warnings"))


class _Writer:
    """An output format, given each fix and then the solution. This base class writes text."""

    ending = "txt"  # its file extension, if that can differ from the format's name
    is_wgs84 = False  # it has no way to name another datum
    has_rows = False  # it writes a row for each fix
    has_solution = True  # it needs the solution at the end
    omits: "Sequence[str]" = ()  # the options whose results it has no place for

    def __init__(self, run: _SummingRun, write: "Write") -> None:
        self.run, self.write = run, write

    def take(self, point: _PointSolution, found: _Adjustment) -> None:
        """Take a fix."""

    def flush(self) -> None:
        """Write any buffered output, even if the run has failed."""

    def finish(self, solution: Solution) -> None:
        # Write what the solution gives, if it `has_solution`.
        parts: list[Iterable[str]] = [_run_lines(solution)]
        if not solution.occupations:
            parts.append(_position_lines(solution._fields, solution.datum))
        elif solution.track is not None:
            parts += [
                _track_lines(solution._fields),
                ["\nThe antenna moved, and stopped at these marks:"],
            ]
        for mark in solution.occupations or ():
            parts.append(
                ["\nMark       " + _title(mark) + ", %(start)s to %(end)s, %(solved)d fixes" % mark]
            )
            parts.append(_position_lines(mark, solution.datum))
        for lines in parts + [s.text_lines(solution) for s in self.run.summaries]:
            for line in lines:
                self.write(line + "\n")

    def close(self) -> None:
        """Write the end of the output."""


class _Json(_Writer):
    """The solution as JSON."""

    ending = ""

    def finish(self, solution: Solution) -> None:
        _write_value(solution._fields, self.write)
        self.write("\n")


class _Csv(_Writer):
    """A row for each fix: from a live stream at once, and else in batches, which is faster."""

    ending = ""
    has_rows, has_solution = True, False
    text: "str | None" = None  # the buffered rows; None before the first fix

    def take(self, point: _PointSolution, found: _Adjustment) -> None:
        fix, self.setup = self.run.fix(point, found), point.epoch.setup
        self.text = (self.head(fix) if self.text is None else self.text) + self.row(fix)
        if _BOARD or self.run.inputs.live or len(self.text) > _BATCH:
            self.flush()

    def flush(self) -> None:
        if text := self.text:
            self.text = ""
            self.write(text)

    def head(self, fix: Fix) -> str:
        # Return the header that precedes the rows, given the first fix.
        names = "time,x,y,z,lat,lon,height,clock,satellites,pdop,hdop,ve,vn,vu"
        return names + ("\n" if fix.orthometric is None else ",orthometric\n")

    def row(self, fix: Fix) -> str:
        # Return a fix's row.
        cells = [fix.time, to_text(fix.x), to_text(fix.y), to_text(fix.z)]
        cells += _place(fix.lat, fix.lon, fix.height)
        cells.append(
            "%s,%d,%.2f,%.2f" % (to_text(fix.clock, 3), fix.satellites, fix.pdop, fix.hdop)
        )
        cells.append("%.3f,%.3f,%.3f" % tuple(fix.velocity) if fix.velocity else ",,")
        if fix.orthometric is not None:
            cells.append(to_text(fix.orthometric))
        return ",".join(cells) + "\n"


def _placed_marks(fields: "Fields") -> "list[Fields]":
    # Return a result's occupations that have a position, or the result itself if it has one.
    return [m for m in fields.get("occupations", [fields]) if m["solved"] and not m["moving"]]


def _title(mark: "Fields") -> str:
    # Return a mark's label, after the name that field notes have given it.
    label: str = mark["mark"]
    is_renamed = mark["station"] and mark["station"] not in (label, label.rsplit("-", 1)[0])
    return f"{mark['station']} ({label})" if is_renamed else label


def _escaped(text: str, special: str, form: str) -> str:
    # Return text in ASCII, with special and non-ASCII characters escaped by a format.
    return "".join([form % ord(c) if c in special or c > "~" else c for c in text])


def _markup(text: str) -> str:
    # Return text escaped for HTML or XML.
    return _escaped(text, "&<>\"'", "&#%d;")


def _write_value(value: "Any", write: "Write", key: str = "") -> None:
    # Write JSON a piece at a time, keeping the digits of extended-precision numbers.
    is_object = hasattr(value, "items")
    if is_object or isinstance(value, list):
        indent = "\n " if not key else "\n  " if key in _LISTS_BY_LINE else ""
        write("{" if is_object else "[")
        for i, (name, item) in enumerate(value.items() if is_object else enumerate(value)):
            write("," + (indent or " ") if i else indent)
            if is_object:
                write(f'"{name}": ')
            _write_value(item, write, str(name))
        write("}" if is_object else "]")
    elif isinstance(value, str):
        write('"' + _escaped(value, '"\\', "\\u%04x") + '"')
    elif value is None or isinstance(value, (int, bool)):  # MicroPython's bool is no int
        write("null" if value is None else str(value).lower())
    else:
        write(to_text(value, 9 if key in ["lat", "lon"] else 4))


def _sexagesimal(degrees: float, positive: str, negative: str) -> str:
    # Return an angle in degrees, minutes and seconds, to 3 mm on the ground.
    ticks = int(to_text(abs(degrees) * 3600).replace(".", ""))
    parts = ticks // 36000000, ticks // 600000 % 60, ticks // 10000 % 60, ticks % 10000
    return "%3d°%02d'%02d.%04d\" " % parts + (negative if degrees < 0 else positive)


def _run_lines(s: Solution) -> "Iterator[str]":
    # Yield what was read and how it was solved.
    unsolved = "; not solved: " + _counts(s.unsolved) if s.unsolved else ""
    stations = {mark["station"] for mark in s.occupations or ()}
    is_campaign = len(stations) > 1 or (stations and s.track is None)
    marks = len(_placed_marks(s._fields))
    yield f"Campaign   {marks} marks" if is_campaign else f"Station    {s.station}"
    yield (
        f"GPS time   {s.start} to {s.end}\n"
        f"Epochs     {s.solved} of {s.epochs} solved{unsolved}\n"
        f"Orbits     {s.orbits}, {_system_names(s.systems)}\n"
        f"Models     ionosphere {_model_name(s._fields)}, troposphere {s.tropo}, "
        f"mapping {s.mapping}"
    )


def _track_lines(fields: "Fields") -> "Iterator[str]":
    # Yield a track's length and typical accuracy, if they have been measured.
    if not _BOARD and (track := fields.get("track")):
        typical = (
            "%(horizontal).1f m horizontally and %(vertical).1f m vertically" % track["accuracy"]
        )
        yield "Track      %.0f m long; a fix is typically within %s" % (track["length"], typical)


def _position_lines(fields: "Fields", datum: str) -> "Iterator[str]":
    # Yield a mark's antenna height, coordinates and radii.
    yield "Antenna    %.3f m above the marker, taken off\n" % fields["antenna_height"]
    if not fields["solved"]:
        yield "No epoch was solved."
        return
    lat, lon = fields["lat"], fields["lon"]
    if fields["moving"]:
        yield "The receiver moved, so no one position is given. --format csv gives its track."
        centre = to_text(lat, 5), to_text(lon, 5), to_text(fields["height"], 0)
        yield "Around     latitude %s°, longitude %s°, ellipsoidal height %s m" % centre
        yield from _track_lines(fields)
        return
    yield f"The marker in {_DATUMS[datum].title}, with the standard deviation of the fixes:"
    for axis, value, scatter in zip("XYZ", fields["xyz"], fields["scatter_xyz"]):
        yield "%-9s %14s m   ± %.3f m" % (axis, to_text(value, 3), scatter)
    yield "Latitude  %14s°   %s" % (to_text(lat, 8), _sexagesimal(lat, "N", "S"))
    yield "Longitude %14s°   %s" % (to_text(lon, 8), _sexagesimal(lon, "E", "W"))
    yield "Height    %14s m   ellipsoidal, not above sea level" % to_text(fields["height"], 3)
    if "orthometric" in fields:
        yield "Height    %14s m   orthometric, above sea level" % to_text(fields["orthometric"], 3)
    if utm := _utm(fields, datum):
        east, north = to_text(utm["easting"], 3), to_text(utm["northing"], 3)
        yield "UTM %-5s %14s m E %s m N" % (utm["zone"], east, north)
    yield (
        "\n95%% radius %(horizontal).2f m horizontal, %(vertical).2f m vertical"
        % fields["radius95"]
    )


_FORMATS: dict[str, type[_Writer]] = OrderedDict(text=_Writer)
_FORMATS["json"], _FORMATS["csv"] = _Json, _Csv
_add_choice("format", _FORMATS)

# By format: what writes --compare in place of the rows of one model's fixes.
_COMPARISON_FORMATS: dict[str, type[_Writer]] = {}


# ======================================================================================
# Part command: the command line, its output files and the terminal
# Needs: files, writers
# ======================================================================================

_USAGE = const("usage: spp FILE... [options]")


def _status(path: "Any") -> "tuple[int, int, float] | None":
    # Return a file's mode and two numbers that identify it, or None if it does not exist.
    try:
        status = os.stat(0 if not _BOARD and path == "-" else path)
    except OSError:
        return None
    # A board's file system has no inode numbers, so there the size and date have to do.
    return (status[0], status[1], status[2]) if status[1] else (status[0], status[6], status[8])


def _write_file(path: str, inputs: "Sequence[object]", fill: "Callable[[Write], T]") -> "T":
    # Write a temporary file beside the path, and rename it to the path once it is complete.
    if path == "-":
        return fill(_print)
    status = _status(path)
    if status and status in map(_status, inputs):
        raise UsageError(f"-o {path} would overwrite an input")
    direct = status and status[0] >> 12 != 8  # a device or a pipe
    part = target = path
    if not _BOARD:
        part = target = path if direct else os.path.realpath(path)
    while not direct and (part == target or _status(part)):
        part += ".part"
    try:
        with open(part, "wb", 0 if direct else -1) as file:
            result = fill(lambda text: file.write(text.encode()))
        if not direct:
            if _BOARD:
                os.rename(part, target)
            else:
                os.chmod(part, (status or os.stat(part))[0])
                os.replace(part, target)
    except OSError as error:
        raise Error(_located(path, 0, _reason(error))) from None
    finally:
        if not direct and _status(part):
            os.remove(part)
    return result


def _print(text: str) -> None:
    # Write to standard output at once, replacing characters that it cannot encode.
    if _BOARD:
        sys.stdout.write(text)
    else:
        try:
            sys.stdout.write(text.replace(os.linesep, "\n"))  # Windows adds its own CR to NMEA
        except UnicodeError:
            sys.stdout.write(_escaped(text.replace("±", "+-").replace("°", "d"), "", "\\u%04x"))
        sys.stdout.flush()


if not _BOARD:

    class _StatusLine:
        """A line on a terminal that says, once a second, how far a run is or what it awaits."""

        def __init__(self, is_wanted: bool) -> None:
            self.is_wanted = is_wanted and sys.stderr.isatty()
            self.shown_at, self.width = time.time(), 0
            self.run: _SummingRun | None = None
            self.fixed_at = 0.0  # when the last fix came

        def is_due(self) -> bool:
            # Say whether it is time for a new line.
            return self.is_wanted and time.time() - self.shown_at > 1

        def show(self, text: str) -> None:
            # Show some text in place of the last.
            import shutil

            text = _printable(text)[: shutil.get_terminal_size().columns - 1]
            try:
                print(text.ljust(self.width), end="\r", file=sys.stderr)
            except OSError:  # the terminal has hung up
                self.is_wanted = False
            self.shown_at, self.width = time.time(), len(text)

        def show_wait(self, awaited: str) -> None:
            # Show why a live source has given no recent fix.
            if self.is_due() and time.time() - self.fixed_at > 3:
                run = self.run
                if run and not awaited and isinstance(run.inputs, _FileInputs):
                    if time.time() - run.inputs.watch.heard_at > 3:
                        awaited = "no measurements are coming"
                    elif run.unsolved:
                        ready = len(list(filter(None, run.front.orbits.current.values())))
                        awaited = f"{run.reason} ({ready} with orbits)"
                self.show("spp: waiting: " + (awaited or "for the next epoch"))

        def show_fix(self, point: _PointSolution, found: _Adjustment) -> None:
            # Show the time that a file has reached, or how good a live mark is so far.
            self.fixed_at, run = time.time(), self.run
            if not (self.is_due() and run):
                return
            visits = [survey.visit for survey in _among(run.summaries, _Survey) if survey.visit]
            if not (run.inputs.live and visits):
                return self.show("spp: at " + _iso(point.epoch.seconds))
            position = visits[0].current().position()
            mark = _position_keys(run.inputs.options, position, run.front.raim.doubt_m())
            minutes, seconds = divmod(position.end[0] - position.start[0], 60)
            self.show(
                "%(lat).7f %(lon).7f %(height).2f m  " % mark
                + "95%%: %(horizontal).2f m H, %(vertical).2f m V  " % mark["radius95"]
                + "%d sats  %d:%02d" % (len(found.rows), minutes, seconds)
            )

    def _defer_interrupts(watch: _Watch) -> "Callable[[], object]":
        # Defer Ctrl-C, SIGTERM and SIGHUP to the end of an epoch. Return an undo function.
        import signal

        def interrupt(*details: object) -> None:
            if watch.is_interrupted or watch.is_waiting:
                raise KeyboardInterrupt
            watch.is_interrupted = True

        numbers = [n for n in signal.Signals if n.name in ("SIGINT", "SIGTERM", "SIGHUP")]
        numbers = [n for n in numbers if signal.getsignal(n) != signal.SIG_IGN]  # as by nohup
        try:
            before = {number: signal.signal(number, interrupt) for number in numbers}
        except ValueError:  # this is not the main thread, so no signal comes here
            before = {}
        return lambda: [signal.signal(number, handler) for number, handler in before.items()]

    # Options that do something other than a run. `parse` is given the value and -o's path, or "-".
    _COMMANDS: dict[str, _Option] = {}

    _MEANINGS = {
        "iono": "the ionosphere model",
        "tropo": "the troposphere model",
        "mapping": "the troposphere's mapping function",
        "temperature": "the temperature at the site",
        "humidity": "the relative humidity at the site",
        "pressure": "the pressure at the site",
        "systems": "the satellite systems to use (all)",
        "mask": "the elevation mask (10)",
        "antenna-height": "the antenna's height above the marker",
        "datum": "the datum of the coordinates",
        "interval": "use one epoch in this many seconds",
        "date": "a raw log's rough date, to find its week",
        "orbits": "the orbit source; auto takes the best given",
        "start": "skip earlier epochs; times are GPS time",
        "end": "skip later ones; + counts from the first",
        "max-satellites": "use at most so many, chosen for geometry",
        "save": "also append a live stream's bytes to a file",
        "notes": "each mark's name and antenna height",
        "geoid": "a grid for heights above sea level",
        "time-offset": "add this to the time tags",
        "reference": "measure the deviation from this position",
        "window": "also solve each interval of this length",
        "fit": "how slab, cosine and pierce are fitted",
        "compare": "run every ionosphere model",
        "format": "the output format",
        "keep": "write a copy of spp with only these parts",
    }

    # Each example, with the features that a copy needs to run it.
    _EXAMPLES = (
        ("base.24o base.24n", ""),
        ("FOLDER --datum sirgas2000 --format marks", "--format marks|--datum sirgas2000"),
        ("/dev/ttyACM0 --end +3600 --antenna-height 1.5 -o report.html", "feed|--format html"),
    )


def _help_lines() -> "Iterator[str]":
    # Yield the usage and the options. A board has no room for what they mean.
    yield _USAGE + " | --help | --version"
    if _BOARD:
        for name, option in _OPTIONS.items():
            yield f"  --{name} {_takes(option)}"
    else:
        yield "FILE: a GNSS file, folder, port or - (a pipe). Each first value is the default."
        for name, option in list(_OPTIONS.items()) + list(_COMMANDS.items()):
            usage, meaning = f"  --{name} {_takes(option)}", _MEANINGS.get(name, "")
            if name != "details":  # only the API has a use for it
                yield f"{usage:44} {meaning}" if len(usage) < 45 else f"{usage}\n{'':45}{meaning}"
        yield f"{'  -o FILE':45}write to FILE, by its extension; repeatable"
        yield "examples:"
        for example, needs in _EXAMPLES:
            if not any(map(_missing_part, filter(None, needs.split("|")))):
                yield "  spp " + example


def _parse_arguments(words: "Sequence[str]") -> tuple[list[str], list[str], dict[str, object]]:
    # Return the input files, the output files, and the options by name.
    switches = ["h", "help", "version"] + [name for name in _OPTIONS if not _OPTIONS[name].takes]
    rest, files, paths = list(words), [], []  # type: list[str], list[str], list[str]
    given: dict[str, object] = {}
    while rest:
        word = rest.pop(0)
        name, equals, value = word.lstrip("-").partition("=")
        name = name.lower()
        if word == "--":
            return files + rest, paths, given
        if word[:1] != "-" or word == "-":
            files.append(word)
        elif name in switches and not equals:
            given[name] = True
        else:
            value = rest.pop(0) if rest and not equals else value
            if name == "o":
                paths.append(value)
            else:
                given[name] = value
    return files, paths, given


def _format_of(path: str) -> "str | None":
    # Return the format that an output's file extension selects, or None if it has none.
    name = path.replace("\\", "/").split("/")[-1].lower()
    if "." not in name:
        return None
    ending = name.split(".")[-1]
    for form, row in _FORMATS.items():
        if ending == row.ending:
            return form
    return ending


def _command(words: "Sequence[str]") -> int:
    # Do what a command line asks, and return the exit status.
    files, paths, given = _parse_arguments(words)
    paths = paths or ["-"]
    if "h" in given or "help" in given:
        _print("\n".join(_help_lines()) + "\n")
    elif "version" in given:
        _print(f"spp {__version__}\n")
    elif not _BOARD and (names := [name for name in _COMMANDS if name in given]):
        if files:
            raise UsageError(f"--{names[0]} takes one word, with commas, and no '{files[0]}'")
        for path in paths:
            _COMMANDS[names[0]].parse(given[names[0]], path)
    elif files and all(paths):
        options = _Options(given)
        targets = set(paths if _BOARD else map(os.path.realpath, paths))
        if paths[1:] and ("format" in given or len(targets) < len(paths)):
            raise UsageError("give several -o different names, and no --format")
        return _run(files, options, [(path, _writer_for(path, options)) for path in paths])
    else:
        _Options(given)  # an error in an option is more useful than the usage
        raise UsageError(_USAGE + "\n--help lists the options")
    return 0


def _writer_for(path: str, options: _Options) -> type[_Writer]:
    # Return the writer that --format or an output's extension selects, if it suits the options.
    form = _format_of(path)
    if form is None or "format" in options.given:
        form = options.format
    if form not in _FORMATS:
        wrong = f"-o {path}: no format has that extension; --format takes " + "|".join(_FORMATS)
        raise UsageError(_missing_part("--format " + form) or wrong)
    kind = _FORMATS[form]
    if kind.is_wgs84 and options.datum != "wgs84":
        raise UsageError(f"{form} holds positions in WGS 84: it takes no --datum")
    if kind.has_rows and "compare" in options.given and options.compare:
        if form not in _COMPARISON_FORMATS:
            raise UsageError(f"{form} holds one model's fixes: it takes no --compare")
        return _COMPARISON_FORMATS[form]
    return kind


def _run(files: list[str], options: _Options, outputs: list[tuple[str, type[_Writer]]]) -> int:
    # Write a run's result to some paths and its warnings to the user. Return the exit status.
    tell_wait = tell_fix = undo = None
    if not _BOARD:
        has_rows = any(kind.has_rows and path == "-" for path, kind in outputs)
        line = _StatusLine(not (has_rows and sys.stdout.isatty()))
        tell_wait, tell_fix = line.show_wait, line.show_fix
        if options.save and os.path.realpath(options.save) in [
            os.path.realpath(p) for p, _ in outputs
        ]:
            raise UsageError(f"-o would overwrite --save {options.save}")
    try:
        try:
            output = _Output(_FileInputs(options, files, tell_wait), outputs, tell_fix)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("no data has come yet") from None
        if not _BOARD:
            output.inputs.ignore(["details"], "the command gives them with --format satellites")
            line.run = output.run
            undo = _defer_interrupts(output.inputs.watch) if output.inputs.live else None
        status = output.open_rest([])
    finally:
        if undo:
            undo()
        if not _BOARD and line.width:
            line.show("")
    if not _BOARD:
        for remark in output.inputs.remarks():
            print("spp: note:", remark, file=sys.stderr)
    for warning in output.warnings + [w for w in output.run.warnings() if w not in output.warnings]:
        print("spp: warning:", warning, file=sys.stderr)
    return status


class _Output:
    """Puts some files through one run, and that through the writers of some paths."""

    def __init__(
        self, inputs: _FileInputs, outputs: list[tuple[str, type[_Writer]]],
        tell: "Callable[[_PointSolution, _Adjustment], None] | None" = None,
    ) -> None:  # fmt: skip
        self.inputs, self.outputs, self.tell = inputs, outputs, tell
        inputs.outputs.extend([path for path, _ in outputs])
        kinds = [kind for _, kind in outputs if kind.has_solution]
        unused = [name for name in _OPTIONS if all([name in kind.omits for kind in kinds])]
        self.run = _file_run(inputs, bool(kinds), unused, "the output has no place for it")
        self.warnings: list[str] = []  # of the solution

    def open_rest(self, writers: list[_Writer]) -> int:
        # Open the outputs that have no writer yet, write them all, and return the exit status.
        if len(writers) == len(self.outputs):
            return self.write(writers)
        (path, kind), inputs = self.outputs[len(writers)], self.inputs
        kept = [source for source in inputs.sources if source not in inputs.foreign]
        kept += [inputs.options.given.get(name, "") for name in ("geoid", "notes")]
        return _write_file(
            path, kept, lambda write: self.open_rest(writers + [kind(self.run, write)])
        )

    def write(self, writers: list[_Writer]) -> int:
        # Give the writers each fix, and then the solution. An interrupt ends a live run with 130.
        run, inputs, status = self.run, self.inputs, 0
        try:
            for point, found in _process(run, inputs):
                for writer in writers:
                    writer.take(point, found)
                if self.tell:
                    self.tell(point, found)
                del point, found  # a board needs the room
        except KeyboardInterrupt:
            if not (inputs.live and run.used):
                raise KeyboardInterrupt(_failure(run, inputs) if inputs.live else "") from None
            status = 130
        finally:
            for writer in writers:
                writer.flush()
        solution = None
        for writer in writers:
            if writer.has_solution:
                solution = solution or run.solution()
                writer.finish(solution)
                self.warnings = solution.warnings
            writer.close()
        return status


def main(argv: "Sequence[str] | None" = None) -> int:
    """Run the command, and return its exit status: 0 with a position, 1 without, 2 if misused."""
    status, said = 1, ""
    if not _BOARD and __name__ == "__main__":
        gc.set_threshold(50000)  # a run makes many objects and no cycles
    try:
        return _command(sys.argv[1:] if argv is None else list(map(str, argv)))
    except Error as error:
        status, said = 2 if isinstance(error, UsageError) else 1, str(error)
    except MemoryError:
        said = "out of memory: try --systems G, or cut a smaller copy with --keep"
    except RuntimeError as error:
        if "recursion" not in str(error):
            raise
        said = "out of stack: decompress the files first"
    except KeyboardInterrupt as interrupt:
        status, said = 130, str(interrupt)
    except OSError as error:  # of standard output
        said = "" if error.errno == 32 else _reason(error)  # a closed pipe needs no comment
        if not _BOARD:  # or Python would complain again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    for line in said.splitlines():
        print("spp:", _printable(line), file=sys.stderr)
    return status


__all__ += ["main"]
_PARTS.main = main


# ======================================================================================
# Part comparison_csv: writes --compare as CSV
# Joins: compare, command
# ======================================================================================

if not (_BOARD and _UNCUT):

    class _ComparisonCsv(_Writer):
        """CSV with a row for each model. Deviations are the mean and spread over the windows."""

        def finish(self, solution: Solution) -> None:
            write = self.write
            rows = solution.comparison
            write(
                "iono,fit,solved,x,y,z,lat,lon,height,scatter_x,scatter_y,scatter_z,"
                "planar,planar_spread,spatial,spatial_spread"
                + (",orthometric\n" if "orthometric" in rows[0] else "\n")
            )
            for row in rows:
                cells = [row["iono"], row["fit"] or "", str(row["solved"])] + list(
                    map(to_text, row["xyz"])
                )
                cells += _place(row["lat"], row["lon"], row["height"])
                cells += map(to_text, row["scatter_xyz"])
                for kind in "planar", "spatial":
                    for figure in "mean_deviation", "spread":
                        cells.append(to_text(row[figure][kind]) if figure in row else "")
                if "orthometric" in row:
                    cells.append(to_text(row["orthometric"]))
                write(",".join(cells) + "\n")

    _COMPARISON_FORMATS["csv"] = _ComparisonCsv


# ======================================================================================
# Part formats: RTKLIB's .pos, NMEA, GPX, KML and GeoJSON, for maps and other programs
# Needs: nmea, writers
# ======================================================================================

_HELD_POINTS = 100 if _BOARD else 10000  # a line's points, buffered until the receiver moves


class _Pos(_Csv):
    """RTKLIB's .pos format, whose header comments name the columns. Quality 5 is single point."""

    is_wgs84 = True

    def head(self, fix: Fix) -> str:
        return (
            "% (lat/lon/height=WGS84/ellipsoidal,Q=5:single,ns=# of satellites)\n"
            "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)"
            " sdne(m) sdeu(m) sdun(m) age(s) ratio\n"
        )

    def row(self, fix: Fix) -> str:
        when = fix.time.replace("-", "/").replace("T", " ") + ("" if "." in fix.time else ".00")
        east, north, up = fix.sigma
        cells = (when,) + _place(fix.lat, fix.lon, fix.height) + (fix.satellites, north, east, up)
        return "%s %14s %14s %10s   5 %3d %8.4f %8.4f %8.4f 0 0 0 0 0\n" % cells


def _height_note(fix: Fix) -> str:
    # Say what a track's heights are measured from.
    if fix.orthometric is None:
        return "Heights are ellipsoidal (WGS 84) and not above sea level"
    return "Heights are above sea level by the geoid grid given"


class _Nmea(_Pos):
    """A GGA and an RMC sentence for each fix, as a receiver would send."""

    def head(self, fix: Fix) -> str:
        return _nmea_sentence("GPTXT,01,01,02", _height_note(fix))

    def row(self, fix: Fix) -> str:
        return to_nmea(fix)


class _Gpx(_Pos):
    """A track in GPX 1.1."""

    start = (
        '<?xml version="1.0"?>\n'
        '<gpx version="1.1" creator="spp" xmlns="http://www.topografix.com/GPX/1/1">\n'
    )

    def head(self, fix: Fix) -> str:
        self.session = self.setup.session
        return self.start + self.track_head(fix)

    def track_head(self, fix: Fix) -> str:
        # Return the start of a session's track.
        track = "<trk><name>%s</name><desc>%s</desc><trkseg>\n"
        return track % (_markup(self.setup.station), _height_note(fix))

    def row(self, fix: Fix) -> str:
        before = (
            "" if self.session == self.setup.session else "</trkseg></trk>\n" + self.track_head(fix)
        )
        place, self.session = _place(fix.lat, fix.lon, _altitude_m(fix)), self.setup.session
        return before + (
            '<trkpt lat="%s" lon="%s"><ele>%s</ele><time>%sZ</time><geoidheight>%s</geoidheight>'
            "<sat>%d</sat></trkpt>\n"
        ) % (place + (_iso(*fix.utc), _geoid_height(fix, "0"), fix.satellites))

    def close(self) -> None:
        self.write("</trkseg></trk></gpx>\n")


class _Kml(_Pos):
    """A timed placemark for each fix, in KML 2.2, which clamps it to the ground by default."""

    def head(self, fix: Fix) -> str:
        return (
            '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
            "<Document><name>%s</name><description>%s</description>\n"
        ) % (_markup(self.setup.station), _height_note(fix))

    def row(self, fix: Fix) -> str:
        lat, lon, height = _place(fix.lat, fix.lon, _altitude_m(fix))
        return (
            "<Placemark><TimeStamp><when>%sZ</when></TimeStamp>"
            "<Point><coordinates>%s,%s,%s</coordinates></Point></Placemark>\n"
        ) % (_iso(*fix.utc), lon, lat, height)

    def close(self) -> None:
        self.write("</Document></kml>\n")


def _geojson_position(lat_deg: float, lon_deg: float, height_m: float) -> str:
    # Return a position, whose height is ellipsoidal (RFC 7946, section 4).
    lat, lon, height = _place(lat_deg, lon_deg, height_m)
    return f"[{lon}, {lat}, {height}]"


class _GeoJson(_Json):
    """Writes a feature collection: a line for each session that moved, then the marks' points.

    Until it is seen to move there may be no line, so the fixes are held, and thinned if many.
    """

    is_wgs84 = True

    def __init__(self, run: _SummingRun, write: "Write") -> None:
        super().__init__(run, write)
        self.before_feature = '{"type": "FeatureCollection", "features": [\n'
        self.setup = _Setup(())  # of the session's first fix
        self.begin_session()

    def begin_session(self) -> None:
        # Forget the fixes that are held.
        self.held: list[str] = []
        self.count, self.step = 0, 1  # of so many fixes, one in `step` is held
        self.has_line = False

    def take(self, point: _PointSolution, found: _Adjustment) -> None:
        # Add a fix to the line, or hold it.
        position, setup = (
            _geojson_position(*to_geodetic(point.site.moved(found.shift))),
            point.epoch.setup,
        )
        if setup.session != self.setup.session:
            self.close_line({"station": self.setup.station})
            self.begin_session()
        self.setup = self.setup if self.count else setup
        visit = self.run.survey().visit
        if self.held and (setup.walking or (visit and visit.stop is not visit.whole)):
            self.open_line()
        if self.has_line:
            self.write(",\n" + position)
        elif self.count % self.step == 0:
            self.held.append(position)
            if len(self.held) > _HELD_POINTS:
                self.held, self.step = self.held[::2], self.step * 2
        self.count += 1

    def open_line(self) -> None:
        # Begin the line with the fixes that were held.
        self.open_feature("LineString", "[\n" + ",\n".join(self.held))
        self.held, self.has_line = [], True
        if self.step > 1:
            text = f"until the receiver moves, the line has one fix in {self.step}"
            self.run.inputs.warnings.note(text)

    def close_line(self, fields: "Fields") -> None:
        # End the line, if there is one. A move may have been clear only at the session's end.
        if self.held and self.run.survey().has_track(self.setup.session):
            if len(self.held) == 1:  # a line needs two positions
                self.held *= 2
            self.open_line()
        if self.has_line:
            self.write("]")
            self.close_feature(fields)

    def open_feature(self, kind: str, coordinates: str) -> None:
        # Begin a feature with its geometry.
        self.write(self.before_feature + '{"type": "Feature", "geometry": ')
        self.write('{"type": "%s", "coordinates": %s' % (kind, coordinates))
        self.before_feature = ",\n"

    def close_feature(self, fields: "Fields") -> None:
        # End a feature with a result's keys as its properties.
        self.write('}, "properties": ')
        keys = [key for key in fields if key not in ("satellites", "occupations")]
        _write_value({key: fields[key] for key in keys}, self.write)
        self.write("}")

    def finish(self, solution: Solution) -> None:
        result = solution._fields
        self.close_line({"station": self.setup.station} if self.setup.session else result)
        for mark in _placed_marks(result):
            self.open_feature("Point", _geojson_position(mark["lat"], mark["lon"], mark["height"]))
            self.close_feature(mark)
        self.write("\n]}\n")


_FORMATS["pos"], _FORMATS["nmea"], _FORMATS["gpx"], _FORMATS["kml"] = _Pos, _Nmea, _Gpx, _Kml
_FORMATS["geojson"] = _GeoJson

if not _BOARD:

    def _waypoints(solution: Solution, form: str) -> str:
        # Return each mark's latitude, longitude, height and name, through a format string.
        text = ""
        for mark in _placed_marks(solution._fields):
            place = _place(mark["lat"], mark["lon"], mark.get("orthometric") or mark["height"])
            text += form.format(*place, _markup(_title(mark)))
        return text

    class _MarkedKml(_Kml):
        """KML with a named placemark for each mark."""

        has_solution, omits = True, ("window", "reference")

        def finish(self, solution: Solution) -> None:
            point = "<Point><coordinates>{1},{0},{2}</coordinates></Point>"
            self.write(
                _waypoints(solution, "<Placemark><name>{3}</name>" + point + "</Placemark>\n")
            )

    class _MarkedGpx(_Gpx):
        """GPX with a waypoint for each mark.

        Waypoints must come first, so the track waits in a temporary file, unless it is live.
        """

        has_solution, omits = True, _MarkedKml.omits

        def __init__(self, run: _SummingRun, write: "Write") -> None:
            import tempfile

            super().__init__(run, write)
            self.sessions: list[int] = []  # of the tracks
            if not run.inputs.live:
                self.spool = tempfile.SpooledTemporaryFile(1 << 20, "w+")  # noqa: SIM115
                self.write, self.write_out, self.start = self.spool.write, write, ""

        def track_head(self, fix: Fix) -> str:
            self.sessions.append(self.setup.session)
            return super().track_head(fix)

        def finish(self, solution: Solution) -> None:
            self.solution = solution

        def close(self) -> None:
            if self.start:
                return super().close()
            self.write("</trkseg></trk>\n")
            form = '<wpt lat="{0}" lon="{1}"><ele>{2}</ele><name>{3}</name></wpt>\n'
            self.write_out(_Gpx.start + _waypoints(self.solution, form))
            with self.spool:
                self.spool.seek(0)
                for session in self.sessions:  # among several, a mark has no track
                    is_kept = not self.solution.occupations or self.run.survey().has_track(session)
                    for line in iter(self.spool.readline, "</trkseg></trk>\n"):
                        if is_kept:
                            self.write_out(line)
                    if is_kept:
                        self.write_out("</trkseg></trk>" + "\n" * (session != self.sessions[-1]))
            self.write_out("</gpx>\n")

    _FORMATS["gpx"], _FORMATS["kml"] = _MarkedGpx, _MarkedKml


# ======================================================================================
# Part tables: --format satellites and --format marks
# Joins: details, writers
# ======================================================================================

if _BOARD and _UNCUT:
    _LEFT_OUT["tables"] = "--format marks"
else:

    class _Satellites(_Csv):
        """A row for each satellite and epoch, with the terms of its pseudorange."""

        def take(self, point: _PointSolution, found: _Adjustment) -> None:
            self.details = _details(self.run, point, found)
            super().take(point, found)

        def head(self, fix: Fix) -> str:
            return (
                "time,satellite,used,azimuth,elevation,cn0,x,y,z,pseudorange,range,satellite_clock,"
                "receiver_clock,troposphere,ionosphere,residual,pierce_lat,pierce_lon,vtec,sigma\n"
            )

        def row(self, fix: Fix) -> str:
            rows = []
            for detail in self.details:
                numbers = ["" if x is None else to_text(x, 3) for x in detail[3:]]
                rows.append("%s,%s,%d,%s\n" % (detail[:3] + (",".join(numbers),)))
            return "".join(rows)

    def _cell(text: str) -> str:
        # Return text as a cell of CSV that a spreadsheet does not take for a formula.
        text = "'" + text if text[:1] in ("=", "+", "-", "@") else text
        return '"' + text.replace('"', '""') + '"' if set(text) & set('",;') else text

    class _Marks(_Json):
        """A row for each occupation."""

        omits = "window", "reference", "compare"

        def finish(self, solution: Solution) -> None:
            has_geoid, marks = "orthometric" in solution._fields, _placed_marks(solution._fields)
            self.write(
                "station,start,end,fixes,lat,lon,height,zone,easting,northing,radius95_horizontal,"
                "radius95_vertical,antenna_height"
                + (",orthometric,mark,datum\n" if has_geoid else ",mark,datum\n")
            )
            for mark in marks:
                utm, radii = _utm(mark, solution.datum), mark["radius95"]
                cells = [_cell(mark["station"]), mark["start"], mark["end"], str(mark["solved"])]
                cells += _place(mark["lat"], mark["lon"], mark["height"])
                cells += (
                    [utm["zone"], to_text(utm["easting"]), to_text(utm["northing"])]
                    if utm
                    else [""] * 3
                )
                lengths_m = [radii["horizontal"], radii["vertical"], mark["antenna_height"]]
                cells += map(to_text, lengths_m + ([mark["orthometric"]] if has_geoid else []))
                self.write(",".join(cells + [_cell(mark["mark"]), solution.datum]) + "\n")
            for mark in solution.occupations or [solution._fields]:
                if mark not in marks:
                    cause = (
                        f"no stop lasted {_MIN_STOP_S} s"
                        if mark["solved"]
                        else "no epoch was solved"
                    )
                    self.run.inputs.warnings.note(
                        f"{mark.get('mark') or mark['station']} has no row: {cause}"
                    )

    _FORMATS["satellites"], _FORMATS["marks"] = _Satellites, _Marks


# ======================================================================================
# Part report: one page of HTML with the result's tables and charts
# Needs: datums, details, files, writers
#
# The page has no script and needs no network. A board has no room for its code, and writes a page
# with the text summary.
# ======================================================================================

if not _BOARD:
    _PAGE_HEAD = """\
<!DOCTYPE html><html lang=en><meta charset=utf-8>
<meta name=viewport content="width=device-width"><style>
body{font:13px/1.4 Arial,sans-serif;max-width:70em;margin:auto;padding:1em}
h1,h2,li,p,.marks tbody th{overflow-wrap:anywhere}
h2{border-bottom:2px solid;margin:1em 0 .4em}
h2,h2+p{break-after:avoid}
tr,.pair:has(table){break-inside:avoid}
table{width:100%;border-collapse:collapse;margin-bottom:1em}
th,td{border-bottom:1px solid #ddd;padding:.2em;text-align:right}
th{text-align:left;font-weight:400}
.pair td,.marks td{white-space:nowrap}.marks tbody th{min-width:7em}.marks td{padding-left:.6em}
@media(max-width:899px){.marks{font-size:10px}.marks td:nth-child(2){display:none}}
@media(max-width:639px){.marks td:nth-child(-n+4){display:none}.marks td{padding-left:.3em}
.marks td:nth-child(10){display:none}.marks tbody th{min-width:0}}
@media(min-width:640px){.pair{display:grid;grid:auto/1fr 1fr;gap:0 2em;align-items:start}}
@media print{body{font-size:11px}}@page{size:A4;margin:12mm}
"""

    # By their key in a result, the two measures of a position's error.
    _ERRORS = {
        "radius95": ("95% radius", ("horizontal", "vertical")),
        "deviation": ("Deviation from the reference", ("planar", "spatial")),
    }

    def _html_row(cells: "Sequence[object]", end: str = "") -> str:
        # Return a table's row, whose first cell is its heading.
        return "<tr><th>" + "<td>".join([_markup(str(cell)) for cell in cells]) + end + "\n"

    def _html_table(rows: "Iterable[Sequence[object]]") -> str:
        # Return a table.
        return "<table>" + "".join(map(_html_row, rows)) + "</table>"

    def _is_placed(fields: "Fields") -> bool:
        # Say whether a mark, a window or a model has a static position.
        return bool(fields["solved"]) and not fields["moving"]

    def _coordinate_rows(mark: "Fields", datum: str) -> "Iterator[tuple[str, str]]":
        # Yield a mark's coordinates.
        lat, lon = mark["lat"], mark["lon"]
        yield "Latitude", _sexagesimal(lat, "N", "S")
        yield "Longitude", _sexagesimal(lon, "E", "W")
        yield "In degrees", to_text(lat, 8) + ", " + to_text(lon, 8)
        lengths = [("Ellipsoidal height", mark["height"])]
        if "orthometric" in mark:
            lengths.append(("Height above sea level", mark["orthometric"]))
        if utm := _utm(mark, datum):
            lengths += [(f"UTM {utm['zone']} {key}", utm[key]) for key in ("easting", "northing")]
        for name, length_m in list(zip("XYZ", mark["xyz"])) + lengths:
            yield name, to_text(length_m, 3) + " m"
        if utm:
            meridian_deg = 6 * int(utm["zone"][:-1]) - 183
            yield "Central meridian", f"{abs(meridian_deg)}° {'W' if meridian_deg < 0 else 'E'}"

    def _quality_rows(mark: "Fields", datum: str) -> "Iterator[tuple[str, str]]":
        # Yield a mark's datum, accuracy, antenna height and times.
        year = 1980.014 + _parse_typed_time(mark["start"])[0] / 31557600
        is_frozen = datum == "sirgas2000" or (datum == "sad69" and year >= _SAD69_REDEFINED)
        yield "Datum", _DATUMS[datum].title
        yield "Epoch of the coordinates", str(_SIRGAS_EPOCH) if is_frozen else "%.2f" % year
        if _is_placed(mark):
            for key, (name, kinds) in _ERRORS.items():
                if mark.get(key):
                    yield from ((f"{name}, {kind}", "%.2f m" % mark[key][kind]) for kind in kinds)
            yield "Scatter in X, Y, Z", "%.2f, %.2f, %.2f m" % tuple(mark["scatter_xyz"])
        elif track := mark.get("track"):
            if "occupations" not in mark:
                yield "Around", to_text(mark["lat"], 5) + ", " + to_text(mark["lon"], 5)
            yield "Length", "%.0f m" % track["length"]
            for kind, length_m in track["accuracy"].items():
                yield f"Typical accuracy of a fix, {kind}", "%.1f m" % length_m
        yield "Antenna height, taken off", "%.3f m" % mark["antenna_height"]
        yield "Start, GPS time", _plain_time(mark["start"])
        yield "End", _plain_time(mark["end"])
        yield "Fixes", mark["solved"]

    def _plain_time(iso: str) -> str:
        # Return a date and time to the second.
        return iso[:19].replace("T", " ")

    def _marks_table(s: Solution) -> str:
        # Return a table with a row for each occupation.
        heights = [key for key in ("height", "orthometric") if key in s._fields]
        rows = []
        for number, mark in enumerate(s.occupations, 1):
            cells = ["moved" if mark["solved"] else "no fix"] + [""] * (len(heights) + 5)
            if _is_placed(mark):
                utm = _utm(mark, s.datum)
                cells = [to_text(mark["lat"], 8), to_text(mark["lon"], 8)]
                cells += (
                    [utm["zone"], to_text(utm["easting"], 3), to_text(utm["northing"], 3)]
                    if utm
                    else [""] * 3
                )
                cells += [to_text(mark[key], 3) for key in heights]
                cells.append("%(horizontal).2f, %(vertical).2f" % mark["radius95"])
            rows.append([f"{number}. {_title(mark)}", _plain_time(mark["start"])[:16], *cells])
        names = ["mark", "start", "latitude", "longitude", "UTM", "easting", "northing"]
        head = _html_row(names + ["height", "altitude"][: len(heights)] + ["95% radii"])
        text = f"<p>In {_DATUMS[s.datum].title}, in degrees and metres. The height is ellipsoidal, "
        text += "the altitude is above sea level, " if "orthometric" in heights else ""
        text += "and the radii are horizontal and vertical.<div class=marks>" + _LIST_HEAD % head
        return text + "".join(map(_html_row, rows)) + "</table></div></div>"

    def _processing(s: Solution, inputs: _FileInputs) -> str:
        # Return the section that says what the result was made from, and by which models.
        options = inputs.options
        run = [("Epochs solved", f"{s.solved} of {s.epochs}"), ("Program", "spp " + __version__)]
        run += ("Systems", _system_names(s.systems)), ("Elevation mask", f"{options.mask:g}°")
        models = [("Orbits", s.orbits), ("Ionosphere", _model_name(s._fields))]
        models += ("Troposphere", s.tropo), ("Mapping", s.mapping)
        paths = list(dict.fromkeys(file.source.name for file in inputs.files))
        bases = [os.path.basename(path) for path in paths]
        shown = [path if bases.count(base) > 1 else base for path, base in zip(paths, bases)]
        names = [_markup(_printable(name)) for name in shown]
        text = f"<h2>Processing</h2><div class=pair>{_html_table(run)}{_html_table(models)}</div>"
        text += "<p>Input files: " + ", ".join(names[:_LISTED_FILES])
        if others := names[_LISTED_FILES:]:
            text += f"<details><summary>and {len(others)} more</summary>"
            text += f"<p>{', '.join(others)}</details>"
        if options.notes:
            text += "<p>Field notes: " + _markup(_printable(os.path.basename(options.notes)))
        if options.geoid:
            text += "<p>Geoid grid: " + _markup(_printable(os.path.basename(options.geoid.path)))
        return text + "".join(f"<p>Note: {_markup(remark)}" for remark in inputs.remarks())

    # A chart's labels are placed by percentages and its lines are stretched to fit, so that both
    # keep their size on a phone, a desktop and paper.
    _DRAWN_POINTS = 720  # the most in a chart's line
    _KEPT_FIXES = 2880  # more than are drawn at once, since the marks' plots share them
    _KEPT_EPOCHS = 120  # with their satellites' terms, which take time to compute
    _LISTED_WINDOWS = 48
    _LISTED_FILES = 24  # the others are folded away
    _NAMED_SATELLITES = 24  # in the sky plot, where more names would overlap
    _CANVAS = 1000  # a chart's width and height in its own units
    _CLOCK_STEPS_S = (1, 2, 3, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 5400)

    _TRACK_PLAN, _MARK_PLAN = "Plan of the track, m", "Plan, m, with the mark's 95% circle"
    _LIST_HEAD = "<div style=overflow:auto><table><thead>%s<tbody>"

    # The colours of systems and models are Okabe and Ito's, which suit colour-blind readers.
    _CHART_STYLE = """\
thead{color:#666}
hr{border:solid #0072b2;border-width:9px 0 0;margin:0}
figure{break-inside:avoid;margin:0;padding:0 2.4em 2.5em 3.8em}
figcaption{margin:0 -2.4em 1.4em -3.8em;font-weight:700}
svg{display:block;width:100%;aspect-ratio:1;overflow:visible;font-size:11px}
text{text-anchor:middle;dominant-baseline:central}.y{text-anchor:end}
path{fill:none;stroke:currentColor;stroke-linecap:round;vector-effect:non-scaling-stroke}
.faint{color:#ccc}.dot{stroke-width:3}.bold{stroke-width:6}
.wide{stroke-width:2}.pooled{stroke-dasharray:2 5}
.G,.carrier{color:#0072b2}.E,.dual-carrier{color:#d55e00}.C,.dual{color:#009e73}
.R,.cosine{color:#cc79a7}.J,.slab{color:#e69f00}.pierce{color:#56b4e9}.ionex{color:#8c510a}
"""

    # `ticks` are pairs of a value and its label.
    _Axis = namedtuple("_Axis", "low high ticks")
    _SKY_AXIS = _Axis(-90, 90, ())  # degrees from the zenith

    # `elapsed_s` counts from the first fix, and `details` are those of the satellites that were
    # used. `vertical_m` is the delay on L1 by the model's name, which is "" for the chosen one.
    _KeptFix = namedtuple("_KeptFix", "elapsed_s xyz setup")
    _KeptEpoch = namedtuple("_KeptEpoch", "elapsed_s details vertical_m")

    class _Sample:
        """A bounded number of items, evenly spaced through a run of unknown length."""

        def __init__(self, most: int) -> None:
            self.most, self.count, self.stride = most, 0, 1
            self.items: list[Any] = []

        def is_due(self) -> bool:
            # Count an item, and say whether to append it. A full sample drops every other one.
            is_due, self.count = self.count % self.stride == 0, self.count + 1
            if is_due and len(self.items) == self.most:
                self.items, self.stride = self.items[::2], 2 * self.stride
            return is_due

    class _Report(_Writer):
        """Keeps a sample of a run's epochs, and writes the page at the end."""

        ending = "htm"

        def __init__(self, run: _SummingRun, write: "Write") -> None:
            super().__init__(run, write)
            self.first = 0  # the time of the first fix
            self.fixes, self.epochs = _Sample(_KEPT_FIXES), _Sample(_KEPT_EPOCHS)
            self.failures: dict[_SummingRun, int] = {}  # each model's count of unsolved epochs

        def take(self, point: _PointSolution, found: _Adjustment) -> None:
            epoch, run = point.epoch, self.run
            self.first, compared = self.first or epoch.seconds, self.compared_models()
            elapsed_s = epoch.seconds - self.first + epoch.fraction
            if self.fixes.is_due():
                xyz = _in_datum(
                    point.site.moved(found.shift), run.inputs.options.datum, epoch.seconds
                )
                self.fixes.items.append(_KeptFix(elapsed_s, xyz, epoch.setup))
            if self.epochs.is_due():
                used = [detail for detail in _details(run, point, found) if detail.used]
                models = {"klobuchar": _Broadcast(run.front), "": run.model}
                models.update({f"{m.name} {m.fit or ''}".strip(): m for m in compared})
                vertical_m = {name: _median_vertical_m(m, point) for name, m in models.items()}
                self.epochs.items.append(_KeptEpoch(elapsed_s, used, vertical_m))

        def compared_models(self) -> list[_Model]:
            # Return the models of --compare that have not failed since the last fix.
            # Only a model that has just solved an epoch can be asked for its delays.
            before = self.failures
            compared = [run for s in self.run.summaries for run in s.runs]
            self.failures = {run: sum(run.unsolved.values()) for run in compared}
            return [run.model for run in compared if self.failures[run] == before.get(run, 0)]

        def finish(self, solution: Solution) -> None:
            page = _ReportPage(solution, self)
            page.coordinates()
            page.fixes()
            page.satellites()
            page.ionosphere()
            if solution.comparison:
                page.comparison()
            if solution.windows:
                page.windows()
            page.passes()

    def _median_vertical_m(model: _Model, point: _PointSolution) -> "float | None":
        # Return the median of the satellites' vertical delays on L1, if a model gives any.
        delays_m = [
            delay_m / los.observation.band.scale / pierce(los.elevation_rad)
            for los in point.satellites
            if (delay_m := model.delay_m(point, los))
        ]
        return _median(delays_m) if delays_m else None

    def _crowds(circles: "Sequence[Vector]", reach_m: float) -> "dict[Vector, list[str]]":
        # Group the numbers of marks by place, where their labels would overlap.
        crowds: dict[Vector, list[str]] = {}
        for number, x, y, _ in circles:
            place = next((at for at in crowds if math.dist(at, (x, y)) < reach_m), (x, y))
            crowds.setdefault(place, []).append(str(number))
        return crowds

    def _thinned(items: "Sequence[T]", most: int = _DRAWN_POINTS) -> "Iterator[T]":
        # Yield at most so many items, evenly spaced.
        for i in range(0, len(items), max(len(items) - 1, 0) // most + 1):
            yield items[i]

    def _metre_axis(spanned_m: "Vector", width_m: float = 0) -> _Axis:
        # Return an axis that spans some lengths, and at least a width, with two to six ticks.
        low_m, high_m, count = min(spanned_m), max(spanned_m), 0
        middle_m, half_m = (low_m + high_m) / 2, 0.54 * max(high_m - low_m, width_m, 0.05)
        low_m, high_m = middle_m - half_m, middle_m + half_m
        while (step_m := (1, 2, 5)[count % 3] * 10 ** (count // 3) / 100) * 3 < half_m:
            count += 1
        form, unit_m = ("%g", 1) if step_m < 1000 else ("%gk", 1000)
        steps = range(math.ceil(low_m / step_m), math.floor(high_m / step_m) + 1)
        return _Axis(
            low_m, high_m, [(i * step_m, form % (i * step_m / unit_m) if i else "0") for i in steps]
        )

    def _clock_axis(first: int, low_s: int, high_s: int) -> _Axis:
        # Return an axis of seconds after a time, with a few ticks at round times or dates.
        step_s = next((s for s in _CLOCK_STEPS_S if 4 * s >= high_s - low_s), _CLOCK_STEPS_S[-1])
        while 4 * step_s < high_s - low_s:  # 3, 6 and 12 hours, then days
            step_s *= 2
        ticks, tick_s = [], low_s + -(first + low_s) % step_s
        while tick_s <= high_s:
            iso = _iso(first + tick_s)
            is_date = high_s - low_s > _DAY and iso.endswith("00:00:00")
            ticks.append((tick_s, iso[5:10] if is_date else iso[11 : 19 if step_s < 60 else 16]))
            tick_s += step_s
        return _Axis(low_s, high_s, ticks)

    class _Chart:
        """A figure that is written as it is drawn. Without a height it is square."""

        def __init__(
            self, write: "Write", title: str, x: _Axis, y: _Axis, height_px: int = 0
        ) -> None:
            self.write, self.x, self.y = write, x, y
            self.labels = ""  # they go over the lines
            size = f" height={height_px}" if height_px else ""
            write(
                f"<figure><figcaption>{title}</figcaption><svg role=img{size}>"
                f'<svg viewBox="0 0 {_CANVAS} {_CANVAS}" preserveAspectRatio=none>'
            )
            for value, text in x.ticks:
                self.line("faint", [(value, y.low), (value, y.high)])
                self.label(value, y.low, text, "dy=12")
            for value, text in y.ticks:
                self.line("faint", [(x.low, value), (x.high, value)])
                self.label(x.low, value, text, "dx=-7 class=y")

        def place(self, x: float, y: float, size: int) -> tuple[float, float]:
            # Return how far across and down a point falls, in a picture of some size.
            across = (x - self.x.low) / (self.x.high - self.x.low)
            return size * across, size * (self.y.high - y) / (self.y.high - self.y.low)

        def line(self, style: str, points: "Iterable[Vector]", reach: float = 1e30) -> None:
            # Draw points, and join each to the last if that is within reach.
            moves: list[str] = []
            last: Vector = ()
            for x, y in points:
                is_joined = last and math.dist(last, (x, y)) < reach
                form, last = "L%.0f %.0f" if is_joined else "M%.0f %.0fh0", (x, y)
                moves.append(form % self.place(x, y, _CANVAS))
            self.write(f'<path class="{style}" d="{"".join(moves)}"/>\n')

        def series(self, style: str, points: "Sequence[Vector]") -> None:
            # Draw a line against time, which is broken where the data has a gap.
            steps_s = [abs(b[0] - a[0]) for a, b in zip(points, points[1:])]
            self.line(style, points, 4 * _median(steps_s or [0]) + 100)

        def circle(self, style: str, x: float, y: float, radius: float) -> None:
            # Draw a circle, on axes of one scale.
            angles = [math.pi * i / 30 for i in range(61)]
            self.line(style, [(x + radius * math.cos(a), y + radius * math.sin(a)) for a in angles])

        def label(self, x: float, y: float, text: object, attributes: str) -> None:
            # Put some text at a point.
            across, down = self.place(x, y, 100)
            self.labels += "<text x=%.1f%% y=%.1f%% %s>%s</text>" % (across, down, attributes, text)

        def close(self) -> None:
            # End the figure.
            self.write(f"</svg>{self.labels}</svg></figure>\n")

    class _ReportPage:
        """Writes the report's sections.

        Lengths are from the position of the mark that a fix belongs to, or on a track from its
        first fix.
        """

        def __init__(self, s: Solution, report: _Report) -> None:
            self.solution, self.report, self.write = s, report, report.write
            self.kept, self.epochs = report.fixes.items, report.epochs.items
            spanned = [m for m in s.occupations or () if m["solved"]]  # a failed one may be far off
            spanned = spanned if spanned and s.track is None else [s._fields]
            start, end = min(m["start"] for m in spanned), max(m["end"] for m in spanned)
            self.clock = _clock_axis(report.first, *self.span_s(start, end))
            self.key = "deviation" if s.deviation else "radius95"
            self.name, self.kinds = _ERRORS[self.key]
            survey = report.run.survey()
            listed = zip(s.occupations or ([] if s.moving else [s._fields]), survey.listed)
            self.setups = {mark["mark"]: known.setup for mark, known in listed}
            self.marks = [m for m in (s.occupations or [] if s.moving else [s._fields]) if m["xyz"]]
            self.spans_s = [self.span_s(m["start"], m["end"]) for m in self.marks]
            self.owners = list(map(self.mark_at, self.kept))
            self.is_track = s.moving and (not self.marks or self.shows_travel())

        def span_s(self, start: str, end: str) -> tuple[int, int]:
            # Return the whole seconds, counted from the first fix, that enclose two times.
            first = self.report.first
            return _parse_typed_time(start)[0] - first, _parse_typed_time(end)[0] - first + 1

        def mark_at(self, fix: _KeptFix) -> "Fields | None":
            # Return the mark that was occupied at a fix.
            for mark, (start_s, end_s) in zip(self.marks, self.spans_s):
                is_of_visit = self.setups[mark["mark"]].visit == fix.setup.visit
                if is_of_visit and start_s <= fix.elapsed_s < end_s:
                    return mark
            return None

        def shows_travel(self) -> bool:
            # Say whether the fixes between the marks cover a tenth of the run's extent.
            travelled_m = sum(
                math.dist(a.xyz, b.xyz)
                for a, b, at_a, at_b in zip(self.kept, self.kept[1:], self.owners, self.owners[1:])
                if not (at_a or at_b) and abs(b.elapsed_s - a.elapsed_s) < _PASS_GAP_S
            )
            return 10 * travelled_m > max(math.dist(f.xyz, self.kept[0].xyz) for f in self.kept)

        def offset_m(
            self, xyz: "Vector", mark: "Fields | None", is_fix: bool = True
        ) -> list[float]:
            # Return a point's east, north and up, as the charts against time have them.
            origin = _Site(mark["xyz"] if mark and not self.is_track else self.kept[0].xyz)
            east, north, _ = origin.offset(xyz)
            up_m = _Site(xyz).height_m - origin.height_m
            if mark and is_fix and not self.is_track:  # field notes lower a mark, and not its fixes
                options = self.report.run.inputs.options
                up_m += _antenna_m(self.setups[mark["mark"]], options)[2] - mark["antenna_height"]
            return [east, north, up_m]

        def coordinates(self) -> None:
            # Write the position, track or table of marks, the warnings, and then each mark.
            s, write, marks = self.solution, self.write, self.solution.occupations or []
            placed = len(_placed_marks(s._fields))
            title = "GNSS report " + (f"of {placed} marks" if placed > 1 else _markup(s.station))
            write(f"{_PAGE_HEAD}{_CHART_STYLE}</style><title>{title}</title><h1>{title}</h1>")
            if self.is_track or not marks:
                self.mark("Track" if self.is_track else "Position", s._fields)
            if marks:
                write(f"<h2>{'Stops' if self.is_track else 'Marks'}</h2>{_marks_table(s)}")
            if self.marks[1:] and not self.is_track:
                write("<div class=pair>")
                self.plan("Overview, m from the first mark", self.marks[0]["xyz"], [], marks)
                write("</div>")
            if s.warnings:
                items = "<li>".join(map(_markup, s.warnings))
                write(f"<h2 style=color:#d55e00>Warnings</h2><ul><li>{items}</ul>")
            assert isinstance(self.report.run.inputs, _FileInputs)
            write(_processing(s, self.report.run.inputs))
            for number, mark in enumerate(marks, 1):
                self.mark(f"Mark {number}: {_markup(_title(mark))}", mark)

        def mark(self, heading: str, mark: "Fields") -> None:
            # Write the table of a mark or of the whole track, with its plan beside it.
            datum, setup = (
                self.solution.datum,
                self.setups.get(mark.get("mark"), self.kept[0].setup),
            )
            rows = list(_coordinate_rows(mark, datum)) if _is_placed(mark) else []
            rows += _quality_rows(mark, datum)
            rows += [
                row for row in (("Receiver", setup.receiver), ("Antenna", setup.antenna)) if row[1]
            ]
            self.write(f"<h2>{heading}</h2>")
            if mark["moving"]:
                self.write("<p>The receiver moved, so no one position is given.")
            self.write("<div class=pair>" + _html_table(rows))
            if self.is_track and mark is self.solution._fields:
                self.plan(_TRACK_PLAN, self.kept[0].xyz, self.kept, self.solution.occupations or [])
            elif mark["solved"]:
                fixes = [fix for fix, owner in zip(self.kept, self.owners) if owner is mark]
                self.plan(_TRACK_PLAN if mark["moving"] else _MARK_PLAN, mark["xyz"], fixes, [mark])
            self.write("</div>")

        def plan(
            self, title: str, centre: "Vector", fixes: list[_KeptFix], marks: "list[Fields]"
        ) -> None:
            # Draw a plan view of some fixes, with the 95% circles of some marks.
            origin, circles = _Site(centre), []
            points = [origin.offset(fix.xyz)[:2] for fix in _thinned(fixes)]
            corners = list(points) or [(0.0, 0.0)]
            for number, mark in enumerate(marks, 1):
                if _is_placed(mark):
                    (x, y, _), radius_m = origin.offset(mark["xyz"]), mark["radius95"]["horizontal"]
                    circles.append((number, x, y, radius_m))
                    corners += (x - radius_m, y - radius_m), (x + radius_m, y + radius_m)
            xs, ys = zip(*corners)
            width_m = max(max(xs) - min(xs), max(ys) - min(ys))
            chart = _Chart(self.write, title, _metre_axis(xs, width_m), _metre_axis(ys, width_m))
            if title == _TRACK_PLAN:
                for session in sorted({fix.setup.session for fix in fixes}):
                    own = zip(points, _thinned(fixes))
                    chart.line("faint", [at for at, fix in own if fix.setup.session == session])
            chart.line("G dot", points, 0)
            for _, x, y, radius_m in circles:
                chart.circle("E", x, y, radius_m)
                chart.line("E bold", [(x, y)])
            if title != _MARK_PLAN:
                for (x, y), numbers in _crowds(circles, width_m / 25).items():
                    chart.label(x, y, ", ".join(numbers), "dy=-12")
            chart.close()

        def sky(self, details: list[Detail]) -> None:
            # Draw the sky plot, with the zenith in the middle and the horizon at the edge.
            paths: dict[str, list[Vector]] = {}
            for d in details:
                north, east = _rotate(90 - d.elevation, 0, math.radians(d.azimuth))
                paths.setdefault(d.satellite, []).append((east, north))
            key = [f"<b class={c}>{_SYSTEM_NAMES[c]}</b>" for c in self.solution.systems]
            chart = _Chart(self.write, "Sky: " + ", ".join(key), _SKY_AXIS, _SKY_AXIS)
            for name, x, y in ("N", 0, 1), ("E", 1, 0), ("S", 0, -1), ("W", -1, 0):
                chart.line("faint", [(0, 0), (90 * x, 90 * y)])
                chart.label(90 * x, 90 * y, name, f"dx={9 * x} dy={-9 * y}")
            for ring in 30, 60, 90:
                chart.circle("faint", 0, 0, ring)
                chart.label(0, ring, f"{90 - ring}&deg;", "dx=12 dy=8")
            for name, path in sorted(paths.items()):
                chart.line(name[0], path, 15)
                chart.line(name[0] + " bold", path[-1:])
                if len(paths) <= _NAMED_SATELLITES:
                    chart.label(path[-1][0], path[-1][1], name, "dy=-9 font-size=9")
            chart.close()

        def satellites(self) -> None:
            # Draw the sky plot, and beside it the post-fit residuals against elevation.
            details = [detail for epoch in self.epochs for detail in epoch.details]
            self.write("<h2>Satellites</h2><div class=pair>")
            self.sky(details)
            top_m = max(abs(detail.residual) for detail in details)
            elevations = _Axis(0, 90, [(angle, f"{angle}&deg;") for angle in (0, 30, 60, 90)])
            title = "Pseudorange residuals, m, against elevation"
            chart = _Chart(self.write, title, elevations, _metre_axis((-top_m, top_m)))
            for letter in self.solution.systems:
                points = [(d.elevation, d.residual) for d in details if d.satellite[0] == letter]
                chart.line(letter + " dot", points, 0)
            chart.close()
            self.write("</div>")

        def fixes(self) -> None:
            # Draw east, north and up against time.
            pairs = list(zip(self.kept, self.owners))
            pairs = [(f, mark) for f, mark in pairs if self.is_track or (mark and _is_placed(mark))]
            drawn = list(_thinned(pairs or [(self.kept[0], None)]))
            times_s = [fix.elapsed_s for fix, _ in drawn]
            axes_m = list(zip(*[self.offset_m(fix.xyz, mark) for fix, mark in drawn]))
            width_m = 0 if self.is_track else max(max(axis) - min(axis) for axis in axes_m)
            origin = "the first fix" if self.is_track else "the mark's position"
            self.write(
                f"<h2>Fixes</h2><p>Lengths are from {origin}, and times are GPS time. "
                f"Drawn: {len(drawn)} of {self.solution.solved}. A fix uses only the data before "
                "it, and a mark's position all of them, so that may lie outside its fixes."
            )
            for name, values in zip(("East, m", "North, m", "Up, m"), axes_m):
                chart = _Chart(self.write, name, self.clock, _metre_axis(values, width_m), 110)
                chart.series("faint", list(zip(times_s, values)))
                chart.line("G dot", zip(times_s, values), 0)
                chart.close()

        def ionosphere(self) -> None:
            # Draw the vertical electron content, and with --compare each model's delay.
            s = self.solution
            is_own = any(
                e.vertical_m[""] not in (None, e.vertical_m["klobuchar"]) for e in self.epochs
            )
            if not (is_own or s.comparison):
                return  # the chart would only repeat Klobuchar's model
            self.write("<h2>Ionosphere</h2><p>Each value is the median over the satellites.")
            if s.iono == "dual" or "dual" in self.epochs[0].vertical_m:
                self.write(" That of dual includes the receiver's code bias.")
            if is_own:
                chosen = {_model_name(s._fields): "", "klobuchar": "klobuchar"}
                self.delays("Vertical electron content, TECU", chosen, _TECU_M, 130)
                self.write(
                    "<p>This is not a measurement of electron content. It restates the delays that "
                    "the model applied, whose level can be 10 TECU off, or negative. The carrier "
                    "models' delays step by up to 20 TECU every five minutes."
                )
            if s.comparison:
                names = {name: name for name in map(_model_name, s.comparison)}
                self.delays("Vertical delay on L1, m (pooled fits are dotted)", names, 1, 260)

        def delays(self, title: str, keys: dict[str, str], unit_m: float, height_px: int) -> None:
            # Draw some models' vertical delays, given their keys in the sample by name.
            lines: dict[str, list[Vector]] = {}
            for name, key in keys.items():
                for elapsed_s, _, vertical_m in self.epochs:
                    if vertical_m.get(key):
                        lines.setdefault(name, []).append((elapsed_s, vertical_m[key] / unit_m))
            if not lines:
                return
            models = dict.fromkeys(name.split()[0] for name in lines)
            legend = " ".join(f"<b class={model}>&mdash;&nbsp;{model}</b>" for model in models)
            axis = _metre_axis([0] + [y for points in lines.values() for _, y in points])
            chart = _Chart(self.write, f"{title}: {legend}", self.clock, axis, height_px)
            for name, points in lines.items():
                chart.series(name + " wide", points)  # the name's words are classes of the style
            chart.close()

        def passes(self) -> None:
            # Draw when each satellite was used, in two charts of equal height.
            times, clock = self.solution._fields["satellites"].times, self.clock
            names, rows = sorted(times), (len(times) + 1) // 2
            unseen_s = (clock.high - clock.low) / 100  # a gap that the bars' round ends would fill
            self.write("<h2>Passes of the satellites</h2><div class=pair>")
            for half in names[:rows], names[rows:]:
                axis = _Axis(rows - 0.5, -0.5, list(enumerate(half)))
                chart = _Chart(self.write, f"{half[0]} to {half[-1]}", clock, axis, 13 * rows)
                for row, name in axis.ticks:
                    ends, start = times[name], 0
                    for i in range(2, len(ends) + 1, 2):
                        if i == len(ends) or abs(ends[i] - ends[i - 1]) > unseen_s:
                            bar = [(ends[k] - self.report.first, row) for k in (start, i - 1)]
                            chart.line(name[0] + " bold", bar)
                            start = i
                chart.close()
            self.write("</div>")

        def errors_m(self, fields: "Fields") -> list[float]:
            # Return the two measures of a window's or a model's error.
            lengths = fields.get("mean_deviation") or fields[self.key]
            return [lengths[kind] for kind in self.kinds]

        def window_charts(self, models: "list[Fields]") -> None:
            # Draw each model's windows against time, all on one scale.
            drawn = [
                [w for w in _thinned(model["windows"]) if _is_placed(w) and w[self.key]]
                for model in models
            ]
            top_m = max([max(self.errors_m(w)) for windows in drawn for w in windows] + [0])
            axis = _metre_axis((0, top_m))
            key = ": <b class=G>%s</b>, <b class=E>%s</b>, m" % self.kinds
            for model, windows in zip(models, drawn):
                if windows:
                    chart = _Chart(self.write, _model_name(model) + key, self.clock, axis, 90)
                    starts = [max(w["start"], self.solution.start) for w in windows]
                    times_s = [_parse_typed_time(start)[0] - self.report.first for start in starts]
                    for style, kind in zip("GE", self.kinds):
                        points = list(zip(times_s, [w[self.key][kind] for w in windows]))
                        chart.series(style, points)
                        chart.line(style + " dot", points, 0)
                    chart.close()

        def windows(self) -> None:
            # Draw the chosen model's windows, and list them.
            s, listed = self.solution, list(_thinned(self.solution.windows, _LISTED_WINDOWS))
            self.write(
                f"<h2>Windows</h2><p>Each is solved on its own. {self.name}, then east, north and "
                "up as in the charts of the fixes, in metres. "
                f"Listed: {len(listed)} of {len(s.windows)}."
            )
            if not s.comparison:
                self.window_charts([s._fields])
            self.write(_LIST_HEAD % _html_row(("start",) + self.kinds + ("east", "north", "up")))
            is_one_day = s.start[:10] == s.end[:10]
            for window in listed:
                cells = ["moved" if window["solved"] else "no fix"] + [""] * 4
                if _is_placed(window) and not window[self.key]:
                    cells[0] = "no reference"
                elif _is_placed(window):
                    xyz = window["xyz"]
                    mark = min(self.marks, key=lambda m: math.dist(m["xyz"], xyz), default=None)
                    lengths_m = self.errors_m(window) + self.offset_m(xyz, mark, False)
                    cells = ["%.2f" % length_m for length_m in lengths_m]
                start = window["start"]
                self.write(_html_row([start[11:] if is_one_day else _plain_time(start)] + cells))
            self.write("</table></div>")

        def comparison(self) -> None:
            # List the models with a bar each, the best first, and draw their windows.
            s = self.solution
            models = sorted(filter(_is_placed, s.comparison), key=lambda m: self.errors_m(m)[1])
            has_spread = s.windows and s.deviation
            mean = ": the windows' mean &plusmn; standard deviation" if has_spread else ""
            self.write(f"<h2>Ionosphere models</h2><p>{self.name} in metres{mean}.")
            self.write(_LIST_HEAD % _html_row(("model", "fixes") + self.kinds, "<td width=25%>"))
            for model in models:
                errors_m = self.errors_m(model)
                cells = ["%.2f" % error_m for error_m in errors_m]
                if has_spread:
                    cells = [c + " ±%.2f" % model["spread"][k] for c, k in zip(cells, self.kinds)]
                percent = 100 * errors_m[1] / (self.errors_m(models[-1])[1] or 1)
                bar = "<td><hr width=%.1f%%>" % percent
                self.write(_html_row([_model_name(model), model["solved"]] + cells, bar))
            for model in [m for m in s.comparison if not _is_placed(m)]:
                self.write(_html_row((_model_name(model), model["solved"], "moved", "", "")))
            self.write("</table></div><div class=pair>")
            self.window_charts(models if s.windows else [])
            self.write("</div>")

    _FORMATS["html"] = _Report

else:

    class _TextPage(_Writer):
        """A page with the text summary and the warnings."""

        ending = "htm"

        def finish(self, solution: Solution) -> None:
            write = self.write
            write("<!DOCTYPE html><title>GNSS report</title><pre>")
            _Writer(self.run, lambda text: write(_markup(text))).finish(solution)
            write(_markup("\n".join([""] + solution.warnings)) + "</pre>\n")

    _FORMATS["html"] = _TextPage


# ======================================================================================
# Part keep: --keep, which writes a copy of this file with only some parts
# Needs: command
# ======================================================================================

if not _BOARD:
    _RULE = "# " + "=" * 86 + "\n"
    _LACKS_TITLE = "What this copy lacks"
    _LACKS = '''{rule}# {title}
{rule}
{tables}

def __getattr__(name: str) -> None:
    """Name the part that has a function of the API."""
    raise AttributeError(_missing_part(name) or name)


'''

    # A section of this file; only a part has a name. If it `joins`, it is kept when its needs are.
    _Section = namedtuple("_Section", "name job needs joins text")

    def _sections() -> list[_Section]:
        # Return this file's sections, from the module's docstring to the last, "The start".
        try:
            with open(__file__, encoding="utf-8") as file:
                head, *pieces = file.read().split("\n" + _RULE)
        except (OSError, UnicodeError):
            raise Error("--keep needs the text of spp.py, which cannot be read") from None
        sections = [_Section("", "", [], False, head + "\n")]
        for banner, body in zip(pieces[::2], pieces[1::2]):
            title, _, rest = banner[2:].partition("\n")
            name, _, job = (
                title[5:].partition(": ") if title.startswith("Part ") else ("", "", title)
            )
            word, _, listed = rest.split("\n")[0][2:].partition(": ")
            needs = listed.split(", ") if word in ("Needs", "Joins") else []
            text = f"{_RULE}{banner}\n{_RULE}{body}\n"
            sections.append(_Section(name, job, needs, word == "Joins", text))
        return [section for section in sections if section.job != _LACKS_TITLE]

    def _offers(names: "dict[str, Any]") -> "set[str | bytes]":
        # Return the functions, options and file signatures that these globals provide.
        offers = {k for k, value in names.items() if k[0] != "_" and hasattr(value, "__code__")}
        for name, option in names["_OPTIONS"].items():
            offers.add("--" + name)
            if not isinstance(option.takes, str):
                offers.update(f"--{name} {word}" for word in option.takes)
        offers.update("--" + name for name in names.get("_COMMANDS", ()))
        offers.update("--systems " + letter for letter in names["_SYSTEMS"])
        seams = vars(names["_PARTS"])
        offers.update(name for name in ("details", "feed", "files") if seams[name])
        if "Solution" in names:
            offers.add("solution")
        offers.update(decoder.name for decoder in names.get("_DECODERS", ()))
        offers.update({"GEO"} & set(names.get("_NAVIGATION_MESSAGES", ())))
        readers = names.get("_READERS", []) + names.get("_DECODERS", [])
        marks = {mark for reader in readers for mark in reader.marks}
        return offers | marks | set(names.get("_DECOMPRESSORS", ()))

    def _lacks(sections: list[_Section], kept: set[str]) -> str:
        # Return the section that tells a copy what the other parts would have added.
        offers = {part: text.split() for part, text in _LEFT_OUT.items()}
        marks, names = dict(_FILES_LEFT_OUT), {"__name__": "spp"}
        for section in sections:
            before = _offers(names) if section.name else set()
            exec(section.text, names)
            if section.name and section.name not in kept:
                added = _offers(names) - before
                marks.update({key: section.name for key in added if isinstance(key, bytes)})
                words = [key for key in added if isinstance(key, str)]
                # Omit the values of a missing option, and the formats if there are no writers.
                words = [w for w in words if " " not in w or w.split()[0] not in added]
                words = [w for w in words if "writers" in kept or not w.startswith("--format ")]
                offers[section.name] = sorted(set(" ".join(words).split()))
        # The part stream reads nothing without a protocol.
        offers["ubx"] = offers.get("ubx", []) + offers.pop("stream", [])
        if "files" not in kept:  # then the parts from "sources" on are reported as files or command
            later = [section.name for section in sections]
            later = [p for p in later[later.index("sources") :] if p not in ("geoid", "nmea")]
            offers = {p: w for p, w in offers.items() if p not in later}
            offers.update(files=["files", "fixes", "solve"], command=["main"])
        tables = _table_text(
            "_LEFT_OUT", {p: " ".join(words) for p, words in offers.items() if words}
        )
        if "readers" in kept:
            tables += _table_text("_FILES_LEFT_OUT", marks)
        return _LACKS.format(rule=_RULE, title=_LACKS_TITLE, tables=tables) if tables else ""

    def _table_text(name: str, table: "dict[str, str] | dict[bytes, str]") -> str:
        # Return the source of an assignment of a dictionary to a name.
        rows = "".join("    %r: %r,\n" % item for item in sorted(table.items())).replace("'", '"')
        return f"{name} = {{\n{rows}}}\n" if rows else ""

    def _with_needs(given: str, parts: dict[str, _Section]) -> set[str]:
        # Return the parts that some text names, and those that they need.
        words = set(given.lower().replace(",", " ").split() or [""])
        for name in sorted(words - set(parts) - {"kernel", "none", "all"}):
            choices = "list, none, all, kernel, or some of " + ", ".join(parts)
            raise UsageError(f"there is no part '{name}'; --keep takes {choices}")
        kept = set(parts) if "all" in words else words if "kernel" in words else words | {"command"}
        for part in reversed(parts.values()):  # each part comes after those that it needs
            if part.name in kept:
                kept.update(part.needs)
        return kept | {p.name for p in parts.values() if p.joins and kept.issuperset(p.needs)}

    def _keep(given: str, path: str) -> None:
        # Write a copy with the kernel and some parts, or list the parts.
        if given.lower() != "list" and _format_of(path) not in (None, "py"):
            raise UsageError("--keep writes Python, so -o takes a name that ends in .py")
        *sections, start = _sections()
        parts = {section.name: section for section in sections if section.name}
        if given.lower() == "list":
            text = "".join(map(_part_line, parts.values()))
        else:
            kept = _with_needs(given, parts)
            text = "".join(section.text for section in sections if section.name in kept | {""})
            text = text.replace("_UNCUT = const(True)", "_UNCUT = const(False)", 1)
            text += _lacks(sections, kept) + start.text[:-1]
        _write_file(path, [__file__], lambda write: write(text))

    def _part_line(part: _Section) -> str:
        # Return a part's name, length and job.
        needs = f" (needs {', '.join(part.needs)})" if part.needs else ""
        return f"{part.name:15}{len(part.text.splitlines()):4} lines  {part.job}{needs}\n"

    _COMMANDS["keep"] = _Option("[kernel,]PARTS|none|all|list", _keep, None)


# ======================================================================================
# The start
# ======================================================================================

if _BOARD:
    gc.threshold(_USUAL_THRESHOLD)

if __name__ == "__main__":
    sys.exit(_needed(_PARTS.main, "main")())
