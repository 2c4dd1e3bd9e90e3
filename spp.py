"""spp: coordinates from one GNSS receiver's files or serial port, in pure Python.

    python spp.py base.obs base.nav

    import spp
    solution = spp.solve("base.obs", "base.nav")
    print(solution.lat, solution.lon, solution.height)

It implements R. F. Leandro, "A influência da ionosfera no posicionamento GPS por ponto
simples" (master's thesis, EESC-USP, 2003), whose equations "Eq." cites, and adds a
solution from the first frequency's carrier. It runs on CPython 3.9+ and MicroPython 1.24+.

The file is a core and then parts. The core is a whole positioning program, in which each
section uses only those above it:

    Errors, Numbers, The heap     wide numbers for 32-bit floats; a board's collector
    Time, Geodesy, Least squares  GPS time; ellipsoids, UTM; the four-unknown adjustment
    Kepler orbits, Systems        broadcast orbits; GPS, Galileo, BeiDou and QZSS
    Bytes, Lines, Readers, Files  streams; text; what a reader gives; which one a file needs
    RINEX observations, RINEX navigation
    The catalogue, Arcs           the record that holds at a time; where a satellite is
    The atmosphere                Hopfield's troposphere, Klobuchar's ionosphere
    Options, Inputs               what a run is asked, and the epochs that it reads
    The code fix, Trust           one epoch's position; whether its ranges fit a place
    Velocity, Spans, Models       Doppler shifts; many fixes as one position; the ionosphere
    Results, Runs, The API        what users get; a pass over the epochs; solve, fixes and Receiver
    Writers, Output, The command  text, JSON and CSV; files and the terminal; main

Each part is one section, whose last lines enter it in the core's tables. The rest works
without it. `--keep list` names the parts, and `--keep PARTS -o small.py` cuts a copy.
"""

import gc
import math
import os
import sys
import time
from array import array

# A board finds a builtin only after a miss among the globals, which costs a Pico 71 µs.
from builtins import abs, float, int, isinstance, len, list, max, min, range, zip
from collections import OrderedDict, namedtuple

if False:  # Only mypy reads this. MicroPython has no typing, and compiles the block to nothing.
    from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
    from typing import Any, TypeVar

    T = TypeVar("T")
    Vector = Sequence[float]
    Triple = tuple[float, float, float]
    Blocks = Iterator[bytes]
    Write = Callable[[str], object]
    Fields = dict[str, Any]  # a JSON object of the result

__version__ = "1.1.0"
__all__ = ["Error", "Fix", "Receiver", "Solution", "UsageError", "fixes", "main", "solve"]

if sys.implementation.name != "micropython":

    def const(value: "T") -> "T":
        """Mark a constant. MicroPython's compiler puts its value in place of its name."""
        return value


# On a board, memory is dearer than time. MicroPython takes _BOARD for a constant, so what
# stands under `if not _BOARD` costs spp.mpy nothing; other Pythons see the second line.
_BOARD = const(True)
globals()["_BOARD"] = sys.implementation.name == "micropython"

if _BOARD:  # Collecting often while the file loads doubles the free heap that is in large pieces.
    _USUAL_THRESHOLD = gc.threshold()
    gc.collect()
    gc.threshold(8000)


# ======================================================================================
# Errors
# ======================================================================================


class Error(Exception):
    """The input gives no position. The message names the cause."""


class UsageError(Error):
    """An option or an argument is wrong."""


class _Unsolved(Error):
    """One epoch has no fix. The message is the reason that it is counted under."""


class _Warning:
    """One cause of trouble in one file, and how often it has come up."""

    def __init__(self, text: str, file: str, line: int, place: int) -> None:
        self.text, self.file, self.line = text, file, line
        self.place = place  # the furthest point in the file at which it was counted
        self.count = 1


class _Warnings:
    """What went wrong without ending the run: each cause once, with a count."""

    def __init__(self) -> None:
        self.noted: list[_Warning] = []

    def note(self, text: str, file: str = "", line: int = 0, offset: int = 0) -> None:
        """Note a cause at a line or a byte. What is read a second time does not count again."""
        place = line or offset
        for warning in self.noted:
            if warning.text == text and warning.file == file:
                if place > warning.place:
                    warning.place = place
                    warning.count += 1
                return
        self.noted.append(_Warning(text, file, line, place))

    def lines(self) -> list[str]:
        """Return a sentence for each cause."""
        return [
            _located(w.file, w.line, w.text if w.count == 1 else f"{w.text} ({w.count} times)")
            for w in self.noted
        ]

    def lacks(self) -> str:
        """Return a further line for an error, if a missing part has been noted."""
        for line in self.lines():
            if "--keep" in line:
                return "\n" + line
        return ""


def _located(file: str, line: int, text: str) -> str:
    """Return a message with its file and line in front, where it has them."""
    place = f"{file}, line {line}" if line else file
    return _printable(f"{place}: {text}" if place else text)


def _printable(text: str) -> str:
    """Replace what could steer a terminal, or is no character in XML."""
    return "".join([c if " " <= c <= "~" or 159 < ord(c) < 0xD800 else "?" for c in text])


def _reason(error: Exception) -> str:
    """Return what an error says, if possible without the system's number for it."""
    if not _BOARD and isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error)


def _counts(counts: dict[str, int]) -> str:
    """Return some counts as text, each with what it counts."""
    return ", ".join([f"{name} ({counts[name]})" for name in sorted(counts)])


# What this copy of spp lacks, with the part that has it. Both are empty unless it has been cut.
_LEFT_OUT: dict[str, str] = {}  # "--option", "--option value" or a public name
_FILES_LEFT_OUT: dict[bytes, str] = {}  # bytes that mark a kind of file


def _refuse_if_left_out(what: str) -> None:
    """Name the part that would give something, if this copy was cut without it."""
    if what in _LEFT_OUT:
        raise UsageError(_lack(what, _LEFT_OUT[what]))


def _lack(what: str, part: str) -> str:
    """Return the sentence that names a missing part."""
    return f"{what} needs the part {part}: cut a copy with --keep {part}"


# ======================================================================================
# Numbers
#
# Most boards have 32-bit floats, which put a pseudorange on a 2 m grid. So ranges, orbits
# and positions are made by _wide and pass through _sqrt, _sin_cos and _digits.
# With 64-bit floats those are float and math; with short ones they work on _Wide. Either
# way the formulas are the same, and float(x) steps down once a quantity is small. So does
# MicroPython with a float on the left of a wide number: put it on the right, or use an int.
# ======================================================================================


def _clip(x: float, low: float, high: float) -> float:
    """Return the number from low to high that is nearest to x."""
    return max(low, min(x, high))


_SHORT_FLOATS = float("1.000000001") == 1
_wide: "Callable[[Any], float]" = float
_sqrt = math.sqrt


def _sin_cos(angle_rad: float) -> tuple[float, float]:
    """Return an angle's sine and cosine."""
    return math.sin(angle_rad), math.cos(angle_rad)


if _SHORT_FLOATS:
    _ONE = const(1 << 64)
    _UNIT = math.ldexp(1, -64)

    class _Wide:
        """A fixed-point number: a long integer that counts 2**-64ths."""

        def __init__(self, units: int) -> None:
            self.units = units

        def __add__(self, other: object) -> "_Wide":
            return _Wide(self.units + _units(other))

        def __sub__(self, other: object) -> "_Wide":
            return _Wide(self.units - _units(other))

        def __rsub__(self, other: object) -> "_Wide":
            return _Wide(_units(other) - self.units)

        def __mul__(self, other: object) -> "_Wide":
            return _Wide(self.units * _units(other) >> 64)

        def __truediv__(self, other: object) -> "_Wide":
            return _Wide((self.units << 64) // _units(other))

        def __rtruediv__(self, other: object) -> "_Wide":
            return _Wide((_units(other) << 64) // self.units)

        def __neg__(self) -> "_Wide":
            return _Wide(-self.units)

        def __abs__(self) -> "_Wide":
            return _Wide(abs(self.units))

        def __lt__(self, other: object) -> bool:
            return self.units < _units(other)

        def __gt__(self, other: object) -> bool:
            return self.units > _units(other)

        def __bool__(self) -> bool:
            return self.units != 0

        def __float__(self) -> float:
            return self.units * _UNIT

        def __repr__(self) -> str:
            return _digits(self, 9)  # type: ignore[arg-type]

        __radd__ = __add__
        __rmul__ = __mul__

    def _units(x: "Any") -> int:
        """Return a wide number, an integer or a float in 2**-64ths."""
        if isinstance(x, _Wide):
            return x.units
        return x << 64 if isinstance(x, int) else int(math.ldexp(x, 64))

    def _wide(x: "Any") -> "Any":
        """Return a number, or its decimal text with every digit kept, as a wide number."""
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
        """Polish the short square root by Newton's method, which doubles its digits."""
        root = _units(math.sqrt(float(x)))
        return _Wide(root and (root + (_units(x) << 64) // root) >> 1)

    def _sin_cos(angle_rad: float) -> tuple[float, float]:
        """Sum Taylor's series about the nearest quarter of a turn, on bare integers for speed."""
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


def _digits(x: float, decimals: int = 4) -> str:
    """Return a number with so many decimals, all of them true."""
    if not _SHORT_FLOATS:
        return "%.*f" % (decimals, x)
    units = _units(x)
    whole, part = divmod((abs(units) * 10**decimals + (1 << 63)) >> 64, 10**decimals)
    sign = "-" if units < 0 else ""
    return sign + str(whole) + "." + str(10**decimals + part)[1:]


def _number(text: "str | bytes | float") -> float:
    """Parse a wide number, refusing NaN, infinity and what no field could hold."""
    value = _wide(text)
    if abs(value) < 1e12:
        return value
    raise ValueError


def _pack(values: "Vector") -> "array[float]":
    """Store wide numbers in eight bytes each: if need be, a short float and what it leaves."""
    if not _SHORT_FLOATS:
        return array("d", values)
    packed = array("f", bytes(8 * len(values)))
    for i, value in enumerate(values):
        packed[2 * i] = float(value)
        packed[2 * i + 1] = float(value - packed[2 * i])
    return packed


def _unpack(data: "array[float]", first: int, count: int) -> list[float]:
    """Return some of the numbers that _pack stored."""
    if not _SHORT_FLOATS:
        return list(data[first : first + count])
    places = range(2 * first, 2 * (first + count), 2)
    return [_Wide(_units(data[i]) + _units(data[i + 1])) for i in places]  # type: ignore[misc]


def _zeros(count: int) -> "Any":
    """Return short numbers in the form that suits: a list is faster, an array smaller."""
    return array("f", bytes(4 * count)) if _BOARD else [0.0] * count


def _added(sums: "Any", values: "Vector", factor: float = 1.0) -> "Any":
    """Return some _zeros with a multiple of some values added. A board adds in place."""
    if not _BOARD:
        return [total + factor * value for total, value in zip(sums, values)]
    for i in range(len(sums)):
        sums[i] += factor * values[i]
    return sums


def _divided(sums: "Vector", count: float) -> list[float]:
    """Return the short means of some sums."""
    return [float(total / count) for total in sums]


def _median(values: "Iterable[float]") -> float:
    """Return the middle value, or the upper of the middle two."""
    ordered = sorted(values)
    return ordered[len(ordered) // 2]


# ======================================================================================
# The heap
#
# A board must collect before its heap is full. Else floats splinter it, and no list fits. But
# each collection costs a Pico 20 ms, and an epoch makes 100 kB of garbage.
# ======================================================================================


_STEADY_BYTES = const(10000)  # of the heap, that an ordinary epoch holds on to
_HEAVY_BYTES = const(20000)  # likewise reading orbits, making arcs or filtering
_TIGHT_BYTES = const(32000)  # with less free, it is mostly in small holes
_TIGHT_HELD_BYTES = const(17000)  # so then any work is left this much


def _pace_collector(held_bytes: int) -> None:
    """Set when a board collects, for work that holds on to so much."""
    if _BOARD:
        gc.collect()
        free = gc.mem_free()
        if free < _TIGHT_BYTES:
            gc.threshold(max(free - _TIGHT_HELD_BYTES, free // 3 - 2000, 2000))
        else:
            gc.threshold(min(free * 3 // 4, free - held_bytes))


class _Pacing:
    """The context of heavy work. The pace before it is put back."""

    def __enter__(self) -> None:
        if _BOARD:
            self.before = gc.threshold()
            _pace_collector(_HEAVY_BYTES)

    def __exit__(self, *error: object) -> None:
        if _BOARD:
            gc.threshold(self.before)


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
_BEHIND_GPS_S = {"BDT": 14, "TAI": -19}


def _whole_seconds(seconds: float) -> tuple[int, float]:
    """Split a wide number of seconds, of either sign, into whole ones and a short fraction."""
    whole = math.floor(float(seconds))
    return whole, float(seconds - whole)


def _parse_time(words: "Sequence[Any]") -> tuple[int, float]:
    """Return the time and fraction of six words: year, month, day, hour, minute, second."""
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
    """Return a time as ISO 8601 text, with up to seven decimals if it has any."""
    carry, ticks = divmod(round(fraction * 10000000), 10000000)
    days, second = divmod(seconds + carry, _DAY)
    year, quarters = divmod((days + 723140) * 4 + 3, 1461)
    month, fifths = divmod(quarters // 4 * 5 + 308, 153)  # 2 is March, and 13 the next February
    date = year + month // 12, month % 12 + 1, fifths // 5 + 1
    clock = second // 3600, second // 60 % 60, second % 60, ticks
    return ("%04d-%02d-%02dT%02d:%02d:%02d.%07d" % (date + clock)).rstrip("0").rstrip(".")


def _leap_seconds(seconds: int) -> int:
    """Return GPS time minus UTC."""
    count = len(_LEAP_DAYS)
    while count and seconds - count < _LEAP_DAYS[count - 1] * _DAY:
        count -= 1
    return count


def _to_gps_time(seconds: int, time_scale: str) -> int:
    """Return the GPS time of a time on a file's own scale. Galileo's and QZSS's are GPS's."""
    if time_scale in ("GLO", "UTC"):
        return seconds + _leap_seconds(seconds + _leap_seconds(seconds))
    return seconds + _BEHIND_GPS_S.get(time_scale, 0)


def _year(seconds: int) -> float:
    """Return a time as a decimal year."""
    return 1980.01 + seconds / 31557600


# ======================================================================================
# Geodesy
# ======================================================================================

# from_wgs84(xyz, year) carries a position into the datum. caveat(lat_deg, lon_deg) says what
# is wrong with using it at a place, or gives "".
_Datum = namedtuple("_Datum", "title radius_m inverse_flattening from_wgs84 caveat")

_DATUMS: dict[str, _Datum] = OrderedDict()
_DATUMS["wgs84"] = _Datum(
    "WGS 84", 6378137, _wide("298.257223563"), lambda xyz, year: xyz, lambda lat, lon: ""
)


def _datum(name: str) -> _Datum:
    """Return the datum of a name."""
    if name not in _DATUMS:
        _refuse_if_left_out(f"--datum {name}")
        raise UsageError(f"no datum {name}; there are " + ", ".join(_DATUMS))
    return _DATUMS[name]


def _ellipsoid(name: str) -> tuple[int, float, float]:
    """Return a datum's equatorial radius, flattening and squared eccentricity."""
    datum = _datum(name)
    f = 1 / datum.inverse_flattening
    return datum.radius_m, f, f * (2 - f)


def to_geodetic(xyz: "Vector", datum: str = "wgs84") -> "Triple":
    """Return latitude and longitude in degrees and ellipsoidal height in metres.

    Newton's method polishes a short first guess, until the point lies on the latitude's normal.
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
    return lat / _DEGREE, (_wide(lon) + float(east_m) / (float(out_m) or 1)) / _DEGREE, height_m


def to_xyz(lat_deg: float, lon_deg: float, height_m: float, datum: str = "wgs84") -> list[float]:
    """Return Earth-centred X, Y and Z in metres."""
    a, _, e2 = _ellipsoid(datum)
    sin, cos = _sin_cos(_DEGREE * lat_deg)
    normal_m = a / _sqrt(1 - e2 * sin * sin)
    x, y = _rotate((normal_m + height_m) * cos, 0, _DEGREE * lon_deg)
    return [x, y, (normal_m * (1 - e2) + height_m) * sin]


def to_datum(xyz: "Vector", datum: str, year: float) -> list[float]:
    """Carry a WGS 84 position, measured in a decimal year, into a datum."""
    return list(_datum(datum).from_wgs84(list(map(_wide, xyz)), year))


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


class _Site:
    """A point with its local east, north and up. Only `xyz` is wide."""

    def __init__(self, xyz: "Vector") -> None:
        self.xyz = xyz
        lat_deg, lon_deg, height_m = to_geodetic(xyz)
        self.lat_rad = lat = float(lat_deg * _DEGREE)
        self.lon_rad = lon = float(lon_deg * _DEGREE)
        self.height_m = float(height_m)
        self.sines = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)

    def local(self, x: float, y: float, z: float) -> "Triple":
        """Turn a short vector from X, Y, Z into east, north, up."""
        sin_lat, cos_lat, sin_lon, cos_lon = self.sines
        out = cos_lon * x + sin_lon * y
        east = cos_lon * y - sin_lon * x
        return east, cos_lat * z - sin_lat * out, cos_lat * out + sin_lat * z

    def offset(self, xyz: "Vector") -> "Triple":
        """Return how far east, north and up another point lies."""
        x, y, z = self.xyz
        return self.local(float(xyz[0] - x), float(xyz[1] - y), float(xyz[2] - z))

    def moved(self, offset_m: "Vector") -> list[float]:
        """Return the X, Y, Z of the point so far east, north and up."""
        sin_lat, cos_lat, sin_lon, cos_lon = self.sines
        (x, y, z), (east, north, up) = self.xyz, offset_m
        out = cos_lat * up - sin_lat * north
        return [
            x + (cos_lon * out - sin_lon * east),
            y + (sin_lon * out + cos_lon * east),
            z + (cos_lat * north + sin_lat * up),
        ]


def _length(x: float, y: float, z: float = 0.0) -> float:
    """Return the length of a short vector."""
    return math.sqrt(x * x + y * y + z * z)


def _dot(a: "Vector", b: "Vector") -> float:
    """Return the scalar product of two vectors of three."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _apart(a: "Vector", b: "Vector") -> list[float]:
    """Return the short difference between two wide vectors that are near each other."""
    return [float(x - y) for x, y in zip(a, b)]


def _rotate(x: float, y: float, angle_rad: float) -> tuple[float, float]:
    """Turn a point in a plane anticlockwise."""
    sin, cos = _sin_cos(angle_rad)
    return x * cos - y * sin, x * sin + y * cos


# ======================================================================================
# Least squares
#
# Every adjustment here has one shape (Eq. 4-8). A row is (sight, residual, weight), and
#     residual = clock of the sight's system - direction . shift + noise
# where the sight's direction is the unit vector to its satellite, in east, north and up.
# ======================================================================================

# One satellite as seen from a site. residual_m is the code less all that is modelled but the
# ionosphere, for which klobuchar_m is the broadcast guess. noise is the code's, in m².
_Sight = namedtuple(
    "_Sight",
    "satellite system observation arc direction elevation_rad residual_m klobuchar_m noise",
)

# cofactor: the shift's covariance for unit variance, as ee, nn, uu, en, eu, nu.
# clocks and centres are by system. misfit is the weighted sum of the squared leftovers, which
# has `freedom` degrees of freedom.
_Adjustment = namedtuple("_Adjustment", "shift cofactor clocks centres rows misfit freedom")

# The total weight of a system's rows, and their mean direction and residual.
_Centre = namedtuple("_Centre", "weight east north up residual")

if False:
    Row = tuple[_Sight, float, float]

_FAULTY = const(25)  # variances, or five sigmas: how far a faulty row stands out
_GROSSLY_FAULTY = const(400)  # this far from recent epochs, it is faulty whatever the others show


def _solve(rows: "list[Row]", known: "Vector" = ()) -> "tuple[Vector, Vector, dict[str, _Centre]]":
    """Return the shift, its cofactor and each system's centre.

    `known` are normal equations to start from: a matrix, ordered as a cofactor, and its right
    side. Centring a system's rows on their mean removes its clock. The sums are spelt out
    because this is the hottest loop in the program.
    """
    groups: dict[str, list[Row]] = {}
    for row in rows:
        sight, _, _ = row
        groups.setdefault(sight.system, []).append(row)
    if len(rows) < len(groups) + 3 and not known:
        raise _Unsolved("too few satellites")
    centres = {}
    ee, nn, uu, en, eu, nu, er, nr, ur = known or (0.0,) * 9
    for system, group in groups.items():
        total = e0 = n0 = u0 = r0 = 0.0
        for sight, r, w in group:
            e, n, u = sight.direction
            we, wn, wu = w * e, w * n, w * u
            total, r0 = total + w, r0 + w * r
            e0, n0, u0 = e0 + we, n0 + wn, u0 + wu
            ee, nn, uu = ee + we * e, nn + wn * n, uu + wu * u
            en, eu, nu = en + we * n, eu + we * u, nu + wn * u
            er, nr, ur = er - we * r, nr - wn * r, ur - wu * r
        e, n, u, r = e0 / total, n0 / total, u0 / total, r0 / total
        centres[system] = _Centre(total, e, n, u, r)
        ee, nn, uu = ee - e0 * e, nn - n0 * n, uu - u0 * u
        en, eu, nu = en - e0 * n, eu - e0 * u, nu - n0 * u
        er, nr, ur = er + e0 * r, nr + n0 * r, ur + u0 * r
    cofactor = _invert(ee, nn, uu, en, eu, nu)
    return _transform(cofactor, er, nr, ur), cofactor, centres


def _adjust(rows: "list[Row]") -> _Adjustment:
    """Solve for the shift and the clocks, and see how well they fit."""
    shift, cofactor, centres = _solve(rows)
    east, north, up = shift
    clocks, misfit = {}, 0.0
    for system, (_, e, n, u, r) in centres.items():
        clocks[system] = r + e * east + n * north + u * up
    for sight, r, w in rows:
        e, n, u = sight.direction
        r += e * east + n * north + u * up - clocks[sight.system]
        misfit += w * r * r
    return _Adjustment(shift, cofactor, clocks, centres, rows, misfit, len(rows) - len(centres) - 3)


def _dilution(found: _Adjustment) -> tuple[float, float]:
    """Return PDOP and HDOP: what the geometry makes of equal errors.

    This is _solve without weights or residuals, which saves a fortieth of a run's time.
    """
    ee = nn = uu = en = eu = nu = 0.0
    for system in found.clocks:
        count = e0 = n0 = u0 = 0.0
        for sight, _, _ in found.rows:
            if sight.system == system:
                e, n, u = sight.direction
                count += 1.0
                e0, n0, u0 = e0 + e, n0 + n, u0 + u
                ee, nn, uu = ee + e * e, nn + n * n, uu + u * u
                en, eu, nu = en + e * n, eu + e * u, nu + n * u
        ee, nn, uu = ee - e0 * e0 / count, nn - n0 * n0 / count, uu - u0 * u0 / count
        en, eu, nu = en - e0 * n0 / count, eu - e0 * u0 / count, nu - n0 * u0 / count
    east, north, up, _, _, _ = _invert(ee, nn, uu, en, eu, nu)
    return math.sqrt(abs(east + north + up)), math.sqrt(abs(east + north))


def _invert(a: float, b: float, c: float, ab: float, ac: float, bc: float) -> "Vector":
    """Invert a symmetric 3 by 3 matrix, given and returned as its diagonal, then the rest."""
    first, second, third = b * c - bc * bc, ac * bc - ab * c, ab * bc - ac * b
    det, trace = a * first + ab * second + ac * third, abs(a + b + c)
    if not det > 1e-7 * trace * trace * trace + 1e-30:
        raise _Unsolved("weak geometry")
    b, c, bc = a * c - ac * ac, a * b - ab * ab, ab * ac - a * bc
    return first / det, b / det, c / det, second / det, third / det, bc / det


def _transform(cofactor: "Vector", x: float, y: float, z: float) -> "Triple":
    """Multiply a vector by a symmetric matrix."""
    a, b, c, ab, ac, bc = cofactor
    return a * x + ab * y + ac * z, ab * x + b * y + bc * z, ac * x + bc * y + c * z


def _expected(found: _Adjustment, sight: _Sight) -> float:
    """Return the part of a sight's residual that an adjustment explains."""
    clock: float = found.clocks[sight.system]
    return clock - _dot(sight.direction, found.shift)


def _blame(found: _Adjustment, row: "Row") -> float:
    """Return how much the misfit would fall if a row were left out (Baarda's w, squared)."""
    sight, residual, weight = row
    centre = found.centres[sight.system]
    east, north, up = sight.direction
    lever = east - centre.east, north - centre.north, up - centre.up
    leverage = weight * (1 / centre.weight + _dot(lever, _transform(found.cofactor, *lever)))
    return float(weight * (residual - _expected(found, sight)) ** 2 / max(1 - leverage, 0.001))


def _mean_weight(found: _Adjustment) -> float:
    """Return the mean weight of an adjustment's rows."""
    return float(sum([centre.weight for centre in found.centres.values()]) / len(found.rows))


def _scatter(found: _Adjustment) -> float:
    """Return the size of a typical leftover, in the residuals' unit."""
    return math.sqrt(found.misfit / max(found.freedom, 1) / _mean_weight(found))


def _sigmas(found: _Adjustment) -> list[float]:
    """Return the shift's standard deviations, widened if the misfit is more than foreseen."""
    scale = max(1, found.misfit / max(found.freedom, 1))
    return [math.sqrt(abs(scale * variance)) for variance in found.cofactor[:3]]


class _Screen:
    """Least squares that leaves out faulty rows.

    A row is faulty if it stands out from the others and from recent epochs. A storm makes
    every residual large, which raises `variance` and condemns nobody. But a scatter above
    the `ceiling` never becomes normal.
    """

    def __init__(self, ceiling: float) -> None:
        self.ceiling = ceiling
        self.variance = 1.0  # of unit weight, over about the last ten epochs

    def adjust(self, rows: "list[Row]") -> _Adjustment:
        """Adjust the rows, less any that are faulty and can be told from the rest."""
        usual = max(self.variance, 1)
        while True:
            found = _adjust(rows)
            if found.freedom < 2 or found.misfit < _FAULTY * usual:
                return found
            blames = [_blame(found, row) for row in rows]
            worst = max(blames)
            others = (found.misfit - worst + 2 * usual) / (found.freedom + 1)
            if worst < min(_FAULTY * max(others, usual), _GROSSLY_FAULTY * usual):
                return found
            rows = list(rows)
            rows.pop(blames.index(worst))

    def accept(self, found: _Adjustment) -> _Adjustment:
        """Learn from an adjustment, and refuse it if it hides a fault that cannot be named."""
        if found.freedom:
            usual, variance = max(self.variance, 1), found.misfit / found.freedom
            if variance > _FAULTY and _scatter(found) > self.ceiling:
                raise _Unsolved("inconsistent ranges")
            self.variance += (min(variance, 9 * usual) - self.variance) / 10
            if variance > 4 * _FAULTY * usual:
                raise _Unsolved("inconsistent ranges")
        return found


# ======================================================================================
# Kepler orbits
# ======================================================================================

# A satellite's broadcast record. toe and toc are the times of its orbit and of its clock, and
# `sent` is when it was first sent, or 0; all in GPS time. A `fallback` serves only if there is
# no other. delay_s is the first frequency's group delay against this record's clock, and
# pair_delays_s against the clock of its pair with each of the system's second signals. channel
# is the satellite's frequency number, if it has one. Only its system reads the `elements`.
_Ephemeris = namedtuple(
    "_Ephemeris",
    "satellite toe toc sent healthy fallback accuracy_m delay_s pair_delays_s channel elements",
)


def _kepler(
    record: _Ephemeris, times: "Sequence[int]", gravity: float, spin: float, tilt_rad: float
) -> "list[Vector]":
    """Return X, Y, Z and the clock, in metres, at some times (IS-GPS-200, 20.3.3).

    `gravity` and `spin` are the system's own values of GM and of the Earth's rotation. A
    geostationary orbit is given in a plane with a tilt, since its node would be ill defined.
    """
    af0, af1, af2, crs, delta_n, m0, cuc, e, cus, root_a = _unpack(record.elements, 0, 10)
    toe, cic, omega0, cis, i0, crc, omega, omega_dot, i_dot = _unpack(record.elements, 10, 9)
    crs, crc, cus, cuc, cis, cic = map(float, (crs, crc, cus, cuc, cis, cic))
    root_gm, a = _sqrt(gravity), root_a * root_a
    motion, relativity_m = root_gm / (a * root_a) + delta_n, 2 * root_gm * e * root_a / _LIGHT_M_S
    axis_ratio = _sqrt(1 - e * e)
    states: list[Vector] = []
    for seconds in times:
        t, clock_t = seconds - record.toe, seconds - record.toc
        sin, cos = _eccentric_anomaly(m0 + motion * t, e)
        x, y = cos - e, axis_ratio * sin  # on the ellipse, from its focus, in units of a
        phi = math.atan2(float(y), float(x)) + float(omega)  # only small terms depend on it
        sin2, cos2 = math.sin(phi + phi), math.cos(phi + phi)
        stretched = a + (crs * sin2 + crc * cos2) / float(1 - e * cos)
        x, y = _rotate(x * stretched, y * stretched, omega + (cus * sin2 + cuc * cos2))
        y, z = _rotate(y, 0, i0 + i_dot * t + (cis * sin2 + cic * cos2))
        node = omega0 + omega_dot * t - spin * toe
        if tilt_rad:
            x, y = _rotate(x, y, node)
            y, z = _rotate(y, z, tilt_rad)
            node = 0
        x, y = _rotate(x, y, node - spin * t)
        clock_m = (af0 + (af1 + af2 * clock_t) * clock_t) * _LIGHT_M_S - relativity_m * sin
        states.append((x, y, z, clock_m))
    return states


def _eccentric_anomaly(mean_rad: float, e: float) -> tuple[float, float]:
    """Solve Kepler's equation by Newton's method, and return the sine and cosine.

    The first guess is right to e³ / 6, so one step is enough for a nearly round orbit.
    """
    angle = float(mean_rad)
    anomaly = mean_rad + math.atan2(float(e) * math.sin(angle), 1 - float(e) * math.cos(angle))
    while True:
        sin, cos = _sin_cos(anomaly)
        step = (mean_rad - anomaly + e * sin) / (1 - e * cos)
        if abs(step) < 2e-6:  # its square no longer counts
            return sin + step * cos, cos - step * sin
        anomaly += step


# ======================================================================================
# Systems
# ======================================================================================

# A carrier wave. Its ionospheric delay is `scale` times that of GPS's L1.
_Band = namedtuple("_Band", "wavelength_m scale")

# codes: the pseudoranges on one frequency, best first, as RINEX 3 and then RINEX 2 name them.
# A satellite with a frequency channel of its own sends step_hz higher for each.
_Signal = namedtuple("_Signal", "codes hz step_hz")

_L1_HZ = const(1575420000)
_L2_HZ = const(1227600000)
_ORBIT_WANDER = const(0.003)  # m/√s, of today's broadcast error; in 2000, five times this
_DITHER_M = const(25.0)  # Selective Availability dithered the clocks by this much...
_DITHER_END = const(641275200)  # ...until 2000-05-02 04:00


def _band(signal: _Signal, channel: int = 0) -> _Band:
    """Return a signal's carrier wave."""
    hz = signal.hz + channel * signal.step_hz
    return _Band(_wide(_LIGHT_M_S) / hz, float(_wide(_L1_HZ) / hz) ** 2)


class _System:
    """A satellite system: its signals, and the meaning of its broadcast records.

    These are GPS's rules (IS-GPS-200). Another system's row states where it differs.
    """

    time_scale = "GPS"
    first = _Signal("C1C C1W C1P C1Y C1X C1L C1S CA C1 P1", _L1_HZ, 0)
    # Precise clocks are those of `first` paired with the first of these.
    second: "Sequence[_Signal]" = (_Signal("C2W C2P C2Y C2D C2L C2X C2S C2C P2 C2 CC", _L2_HZ, 0),)
    code_noise = 1.0  # its codes' variance, over that of GPS's
    record_rows: "Sequence[int]" = (8,)  # how many a record may have in RINEX
    before_s = after_s = 7200  # how long before and after its toe a record serves
    uploads = True  # a record with a toe off the hour begins a new upload; the others overlap
    gravity, spin = _wide("3.986005e14"), _wide("7.2921151467e-5")
    error_share = 1.0  # of GPS's broadcast error
    precise_variance = 0.25  # m², that precise products leave: the antenna's unknown offset
    precise_wander = 4e-8  # m² a second
    is_rough = False  # its variances are set high, so its residuals say little of the others'

    def ephemeris(self, satellite: str, seconds: int, fields: "Vector") -> _Ephemeris:
        """Return a record, or raise ValueError, given its time and numbers as RINEX has them."""
        eccentricity, _, root_a, toe = map(float, fields[8:12])
        source, _, _, accuracy_m, health, delay_s, other_s, sent = map(float, fields[20:28])
        is_orbit = 0 <= eccentricity < 0.5 and 4000 < root_a < 7000
        in_range = max(map(abs, fields[:20])) < _WEEK + 1 and abs(fields[0]) < 0.1
        if not (is_orbit and in_range and abs(delay_s) < 1e-6):
            raise ValueError
        toc = _to_gps_time(seconds, self.time_scale)

        def dated(week_seconds: float) -> int:  # week numbers are often wrong, so go by toc
            return toc + (int(week_seconds) - seconds + _WEEK // 2) % _WEEK - _WEEK // 2

        fallback = self.is_fallback(int(source))
        delay_s, pair_delays_s = self.group_delays(delay_s, other_s, fallback)
        return _Ephemeris(
            satellite, dated(toe), toc, dated(sent) if 0 < abs(sent) < 2 * _WEEK else 0,
            self.is_healthy(int(health)) and accuracy_m >= 0, fallback, accuracy_m,
            delay_s, pair_delays_s, None, _pack(list(fields[:3]) + list(fields[4:20])),
        )  # fmt: skip

    def is_healthy(self, bits: int) -> bool:
        """Say whether the health bits allow the first frequency's signal."""
        return not bits

    def is_fallback(self, source: int) -> bool:
        """Say whether a record came in another signal's message."""
        return False

    def group_delays(
        self, first_s: float, other_s: float, fallback: bool
    ) -> "tuple[float, Vector]":
        """Return a record's delay_s and pair_delays_s, from its two fields for them."""
        return first_s, (first_s,)

    def states(self, record: _Ephemeris, times: "Sequence[int]") -> "list[Vector]":
        """Return X, Y, Z and the clock, in metres, at some times."""
        return _kepler(record, times, self.gravity, self.spin, 0)

    def remoteness(self, age_s: int) -> int:
        """Rank a record by the time since its toe. The lowest serves."""
        return abs(age_s)

    def error(self, accuracy_m: float, age_s: int, seconds: int) -> tuple[float, float]:
        """Return the variance that a record adds to a range, and its wander in m² a second.

        These errors have shrunk from 1.5 m in 2000 to 0.5 m while the stated accuracy, at best
        2 m, has stayed; so that counts only when it is unusually poor.
        """
        years = (seconds - _DITHER_END) / 31557600
        if years < 0:
            return _DITHER_M**2, _DITHER_M**2 / 30
        excess = math.exp(-years / 8)
        sigma_m = max((0.5 + excess) * self.error_share, min(accuracy_m, 1000) / 4 - 0.6)
        return sigma_m**2, (_ORBIT_WANDER * (1 + 4 * excess) * self.error_share) ** 2


class _Galileo(_System):
    """Galileo (OS SIS ICD). Its records are made for the time after their toe."""

    time_scale = "GAL"
    first = _Signal("C1C C1X C1B C1Z C1 P1", _L1_HZ, 0)
    second = _Signal("C5Q C5X C5I C5", 1176450000, 0), _Signal("C7Q C7X C7I C7", 1207140000, 0)
    before_s, after_s = 900, 10800
    uploads = False
    gravity = _wide("3.986004418e14")
    error_share = 0.4  # its records are minutes old, not hours

    def is_healthy(self, bits: int) -> bool:
        return not bits & 7  # the higher bits are E5a's and E5b's

    def is_fallback(self, source: int) -> bool:
        return bool(source & 0x102)  # F/NAV, on E5a, does not have E1's health

    def group_delays(
        self, first_s: float, other_s: float, fallback: bool
    ) -> "tuple[float, Vector]":
        return first_s if fallback else other_s, (first_s, other_s)

    def remoteness(self, age_s: int) -> int:
        return age_s if age_s >= 0 else 7200 - age_s

    def error(self, accuracy_m: float, age_s: int, seconds: int) -> tuple[float, float]:
        outside_s = max(-age_s, age_s - 7200, 0)  # of the two hours that it fits best
        return super().error(accuracy_m + outside_s / 300, age_s, seconds)


class _Beidou(_System):
    """BeiDou (BDS-SIS-ICD-B1I)."""

    time_scale = "BDT"
    # RINEX 3.02 numbered B1I as band 1, where B1C now has its own letters.
    first = _Signal("C2I C2X C2Q C1I C1Q C2 P2", 1561098000, 0)
    second = _Signal("C6I C6X C6Q C6", 1268520000, 0), _Signal("C7I C7X C7Q C7", 1207140000, 0)
    before_s = 1800
    uploads = False
    gravity, spin = _wide("3.986004418e14"), _wide("7.292115e-5")

    def group_delays(
        self, first_s: float, other_s: float, fallback: bool
    ) -> "tuple[float, Vector]":
        """The clock is B3I's, and the two fields are B1I's and B2I's delays against it."""
        b3, b2 = [(self.first.hz / signal.hz) ** 2 - 1 for signal in self.second]
        return first_s, (-first_s / b3, (other_s - first_s) / b2)

    def states(self, record: _Ephemeris, times: "Sequence[int]") -> "list[Vector]":
        is_geostationary = not 5 < int(record.satellite[1:]) < 59
        return _kepler(
            record, times, self.gravity, self.spin, _DEGREE * 5 if is_geostationary else 0
        )


class _Qzss(_System):
    """QZSS (IS-QZSS-PNT)."""

    time_scale = "QZS"
    first = _Signal("C1C C1E C1X C1L C1S CA C1 P1", _L1_HZ, 0)
    second = (_Signal("C2L C2X C2S P2 C2 CC", _L2_HZ, 0),)
    uploads = False

    def is_healthy(self, bits: int) -> bool:
        return not bits & 0x20  # the others mark signals as absent: L1C/A, if it sends L1C/B


# The systems that spp can use, by RINEX's letter.
_SYSTEMS: dict[str, _System] = OrderedDict(
    (("G", _System()), ("E", _Galileo()), ("C", _Beidou()), ("J", _Qzss()))
)

# All that RINEX has a letter for.
_SYSTEM_NAMES = OrderedDict((
    ("G", "GPS"), ("E", "Galileo"), ("C", "BeiDou"), ("J", "QZSS"),
    ("R", "GLONASS"), ("S", "SBAS"), ("I", "NavIC"), ("L", "low orbiters"),
))  # fmt: skip


def _satellite(raw: bytes) -> str:
    """Return a satellite's name, as "G05", from "G05", "G 5" or "  5"."""
    letter, number = "G" if raw[:1] == b" " else chr(raw[0]), int(raw[1:3])
    if letter not in _SYSTEM_NAMES or number < 0 or len(raw) < 3:
        raise ValueError
    return "%s%02d" % (letter, number)


def _system_names(letters: "Iterable[str]") -> str:
    """Return the names of the systems with these letters."""
    return ", ".join([name for letter, name in _SYSTEM_NAMES.items() if letter in letters])


# ======================================================================================
# Bytes
# ======================================================================================

_BLOCK = 384 if _BOARD else 32768  # bytes that are read at once; a splintered heap has no more
_CUT = const("the file is cut short")


class _Source:
    """A path or a binary stream, read from its start as often as it allows."""

    def __init__(self, source: "Any", room: list[object]) -> None:
        self.room = room  # the heap that an unpacker keeps for its next reading; a run has one
        self.stream: Any = None
        self.start: int | None = None  # where in the stream the data begins
        self.live = False  # it is a pipe or a port, which is read once, as it arrives
        if source == "-":
            self.name, self.stream = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
        elif hasattr(source, "read") and not hasattr(source, "encoding"):
            self.name, self.stream = str(getattr(source, "name", "stream")), source
        elif isinstance(source, str):
            self.name = source
        else:
            raise UsageError("a source is a path or an open binary stream")

    def blocks(self, offset: int = 0) -> "Generator[bytes, None, None]":
        """Yield the bytes from an offset on. Several readings can be under way at once."""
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
                    block = _await_block(stream)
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

    def probe(self, stream: "Any") -> None:
        """Find whether a stream is live. On Windows, seeking a pipe succeeds and does nothing."""
        self.start = 0
        try:
            self.start = start = stream.seek(0, 1)
            self.live = stream.seek(start + 1) != start + 1 or stream.seek(0, 1) != start + 1
        except (OSError, AttributeError):
            self.live = True
        if not _BOARD and self.live and not hasattr(stream, "in_waiting"):
            _make_raw(stream)


if not _BOARD:

    def _make_raw(stream: "Any") -> None:
        """Stop a serial port's driver from editing and echoing bytes as if they were typed.

        The user's own terminal, which alone has a foreground process, keeps its Ctrl-C.
        """
        if os.name == "posix" and hasattr(stream, "isatty") and stream.isatty():
            import termios
            import tty

            try:
                os.tcgetpgrp(stream.fileno())
            except OSError:
                tty.setraw(stream, termios.TCSANOW)

    def _opener(path: str, flags: int) -> int:
        """Open a file. A port is not to become the terminal of a service that has none."""
        return os.open(path, flags | getattr(os, "O_NOCTTY", 0))


def _await_block(stream: "Any") -> bytes:
    """Return what has come from a live stream, or b"" at its end. A silent port is waited for."""
    block: bytes | None
    while True:
        if _BOARD:  # its standard input would wait for a whole block
            is_console = stream is getattr(sys.stdin, "buffer", None)
            block = stream.readline(_BLOCK) if is_console else stream.read(_BLOCK)
        elif hasattr(stream, "in_waiting"):  # pyserial's port, where b"" is only a timeout
            block = stream.read(stream.in_waiting or 1) or None
        else:
            block = getattr(stream, "read1", stream.read)(_BLOCK)
        if block is not None:
            return bytes(block)
        time.sleep(0.005)


class _Bytes:
    """One reading of a file: a stream of blocks that can be peeked at and read by exact counts.

    The blocks raise EOFError if they were cut short, which here ends them and sets `cut`.
    """

    def __init__(self, name: str, blocks: "Blocks", source: "_Source | None" = None) -> None:
        self.name = name
        self.blocks = blocks
        self.source = source  # whose plain bytes these are, if they are
        self.buffer = b""
        self.index = 0  # of the next byte in the buffer
        self.end = 0  # the offset in the file of the buffer's end
        self.cut = False

    def peek(self, count: int) -> bytes:
        """Return the next bytes, fewer at the end, and leave them unread."""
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
        """Return exactly so many bytes, or raise EOFError."""
        data = self.peek(count)
        if len(data) < count:
            raise EOFError
        self.index += count
        return data

    def some(self) -> bytes:
        """Return the bytes that are at hand: at least one, but for the end."""
        self.peek(1)
        start, self.index = self.index, len(self.buffer)
        return self.buffer[start:] if start else self.buffer  # which spares a board a copy

    def offset(self) -> int:
        """Return how many bytes have been read."""
        return self.end - len(self.buffer) + self.index

    def skip_to(self, offset: int) -> None:
        """Go on from a later byte. A plain file jumps there."""
        if self.source and offset > self.end:
            self.blocks.close()  # type: ignore[attr-defined]
            self.blocks = self.source.blocks(offset)
            self.buffer, self.index, self.end = b"", 0, offset
        while offset > self.end and self.some():
            pass
        self.index = len(self.buffer) - (self.end - offset)


def _text(raw: bytes) -> str:
    """Decode words from a file: UTF-8 if they can be, else Latin-1."""
    try:
        return raw.decode().strip()
    except UnicodeError:
        return "".join(map(chr, raw)).strip()


# ======================================================================================
# Lines
# ======================================================================================

_MAX_LINE_BYTES = const(8192)
_MAX_IDLE_LINES = const(10000)  # in a header, or in a row with nothing usable
_BYTE_ORDER_MARKS = const(b"\xef\xbb\xbf\xff\xfe")


def _split(block: bytes) -> list[bytes]:
    """Return a block's whole lines, then the rest. A last CR waits to see whether LF follows."""
    whole = block.rstrip(b"\r")
    has_cr = b"\r" in whole  # a search for one byte is many times faster
    lines = (whole.replace(b"\r\r\n", b"\n") if has_cr else whole).splitlines()
    rest = lines.pop() if lines and whole[-1] != 10 else b""
    return lines + [rest + block[len(whole) :]]


def _is_utf16(head: bytes) -> bool:
    """Say whether a file starts as UTF-16 does. RINEX is ASCII, so its zero bytes can go."""
    return head[:2] in (b"\xff\xfe", b"\xfe\xff") or head[:4].count(b"\0") == 2


def _first_line(head: bytes) -> bytes:
    """Return the first line that is not blank, from a file's first bytes."""
    for line in head.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS).splitlines():
        if line.strip():
            return line
    return b""


class _Lines:
    """A text file's lines as bytes, whatever their endings, encoding or decimal sign."""

    def __init__(self, data: _Bytes, warnings: _Warnings) -> None:
        self.data = data
        self.warnings = warnings
        self.number = 0
        self.used = 0  # the last line that a reader could make sense of
        self.unended = False  # the current line is the last, and may have been cut
        self.utf16 = _is_utf16(data.peek(4))
        self.block = b""  # that the current line is from
        self.searched = 0  # how far in it offset_of has come
        self.rows = self.decode()
        self.first = b""
        for line in self.rows:
            self.first = line.lstrip(_BYTE_ORDER_MARKS)
            if self.first.strip():
                break

    def decode(self) -> "Iterator[bytes]":
        """Yield the lines."""
        rest = b""
        try:
            while block := self.data.some():
                self.block = rest + (block.replace(b"\0", b"") if self.utf16 else block)
                lines, self.searched = _split(self.block), 0
                longest, rest = max(map(len, lines)), lines.pop()
                for line in map(_with_points, lines) if b"," in self.block else lines:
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
            yield _with_points(rest.rstrip(b"\r"))

    def check_limits(self, longest: int) -> None:
        """Refuse a file that has stopped being made of lines that mean something."""
        if longest > _MAX_LINE_BYTES:
            raise Error(f"a line is longer than {_MAX_LINE_BYTES} bytes")
        if self.number > self.used + _MAX_IDLE_LINES:
            raise Error(f"no usable data in {_MAX_IDLE_LINES} lines")

    def read(self) -> "bytes | None":
        """Return the next line, or None at the end."""
        for line in self.rows:
            return line
        return None

    def header(self) -> "Iterator[bytes]":
        """Yield the lines up to END OF HEADER."""
        for line in self.rows:
            if "END OF HEAD" in _label(line):
                self.used = self.number
                return
            yield line
        raise self.error("the file ends before END OF HEADER")

    def offset_of(self, line: bytes) -> int:
        """Return where in the file the current line starts, or 0 if that cannot be told.

        It goes by the start, before any decimal sign, so ask it of every line that may start alike.
        """
        index = -1 if self.utf16 else self.block.find(line[:17], self.searched)
        self.searched = index + 1
        return 0 if index < 0 else self.data.offset() - len(self.block) + index

    def skip_to(self, offset: int, number: int) -> None:
        """Go on from a later line, given its offset and its number."""
        passed = self.data.offset() - offset  # it may be in the current block
        if passed > 0:
            self.data.buffer = self.block[-passed:] + self.data.buffer[self.data.index :]
            self.data.index = 0
        else:
            self.data.skip_to(offset)
        self.rows, self.number, self.used = self.decode(), number - 1, number

    def warn(self, text: str) -> None:
        """Note a fault at the current line."""
        self.warnings.note(text, self.data.name, self.number)

    def pass_over(self, what: str) -> None:
        """Note that something at the current line is passed over."""
        self.warn(what + " is passed over")

    def error(self, text: str) -> Error:
        """Return an error at the current line."""
        return Error(_located(self.data.name, self.number, text))


def _with_points(line: bytes) -> bytes:
    """Return a line with points for its decimal commas. A name keeps its commas."""
    return line if b"NAME" in line else line.replace(b",", b".")


def _label(line: bytes) -> str:
    """Return the end of a line, where a header label stands however far it has shifted."""
    tail = _text(line.rstrip()[-22:]).upper()
    return "" if "COMMENT" in tail else tail


def _field(line: bytes, start: int, count: int = 14) -> float:
    """Return the number in fixed columns: 0 if they are blank, ValueError if it is cut."""
    text = line[start : start + count]
    if len(text) == count and text[-1] != 32:
        if _SHORT_FLOATS and text[-4] == 46:  # three decimals, which this reads in half the time
            return _Wide((int(text.replace(b".", b"", 1)) << 64) // 1000)  # type: ignore[return-value]
        value = _wide(text)
        if abs(float(value)) < 1e12:  # as _number, whose call would cost a tenth of the reading
            return value
    elif not text.strip():
        return 0
    raise ValueError


def _has_long_exponent(text: bytes, start: int) -> bool:
    """Say whether the exponent whose E is at an index has three digits, as old Windows wrote."""
    return text[start + 4 : start + 5].isdigit() and text[start + 5 : start + 6] != b"."


def _exponent_fields(text: bytes) -> list[float]:
    """Return the numbers in a text by their exponents, whether they touch or stand apart."""
    text, start, values = text.upper().replace(b"D", b"E"), 0, []
    while (letter := text.find(b"E", start)) > 0:
        end = letter + (5 if _has_long_exponent(text, letter) else 4)
        if len(text) < end:
            raise ValueError
        values.append(_number(text[start:end]))
        start = end
    return values


# ======================================================================================
# Readers
# ======================================================================================

# One satellite's measurements on the first frequency, whose carrier wave is `band`. code_m and
# carrier_m are wide, and grow with the range; rate_m_s is the range's rate by the Doppler shift.
# What is missing is None, but strength_db is 0. `slipped` says that the receiver has lost lock
# since the last epoch, and `half_cycle` that the carrier may still be off by half a cycle.
_Observation = namedtuple(
    "_Observation", "band code_m carrier_m rate_m_s strength_db slipped half_cycle pair"
)

# Codes on two frequencies. The second's is of `signal`, one of its system's `second`.
_Pair = namedtuple("_Pair", "first_m second_m signal")

# How a receiver was set up. `position` is the file's own guess, or None. antenna_m leads east,
# north and up from the mark, or is None. `visit` counts the file's moves to another mark, and
# `walking` is true between two marks. `measures` has "carrier" and "doppler" if the file does.
_Setup = namedtuple("_Setup", "station position antenna_m visit walking measures")

# observations is by satellite. fault says why the epoch is unusable, or is "".
_Epoch = namedtuple("_Epoch", "seconds fraction observations setup fault reader")

# Klobuchar's four alphas and four betas, and the time that they were made for.
_Klobuchar = namedtuple("_Klobuchar", "seconds values")

# What a run wants of the observations, and what it lends their reader.
#   systems    the letters of those that are wanted
#   measures   what is wanted besides code, Doppler shift and strength: "carrier", "pair"
#   seen       the set that the reader adds each system's letter to, wanted or not
#   channels   the frequency channels that are known, by satellite
#   take       takes each orbit record that comes between the epochs of a live stream
#   tell       shows a terminal what a live stream has yet to send
_Request = namedtuple("_Request", "systems measures seen channels take tell")

if False:
    Record = _Ephemeris | _Klobuchar
    # Says whether a satellite's record of a time is needed, given its offset and line.
    Wanted = Callable[[str, int, int, int], bool]


class _Reader:
    """One reading of one kind of file. It gives epochs, orbit records or both."""

    kinds: "Sequence[str]" = ()  # of what it holds, such as "observation" and "navigation"
    marks: "Sequence[bytes]" = ()  # bytes near the start, by which a copy without it names its part
    companion = ""  # the kind of orbits without which it is of no use
    orbit_advice = ""  # a further line for the error that says that its epochs lack orbits
    leap_s = 0  # GPS time minus UTC, if it has said so. It may know of more than _LEAP_DAYS.

    @staticmethod
    def recognises(head: bytes) -> bool:
        """Say whether a file that starts with these bytes is of this kind."""
        raise NotImplementedError

    def __init__(self, data: _Bytes, warnings: _Warnings, live: bool) -> None:
        self.data = data
        self.warnings = warnings
        self.live = live  # it comes through a pipe or a port, so nothing may be read ahead

    def epochs(self, request: _Request) -> "Iterator[_Epoch]":
        """Yield the epochs. From a live source, each comes as soon as its last byte has."""
        raise NotImplementedError

    def records(self, systems: str, wanted: "Wanted") -> "Iterator[Record]":
        """Yield some systems' orbit records, and Klobuchar's values. `wanted` can save work."""
        raise NotImplementedError

    def record_at(self, offset: int, line: int) -> "Iterator[Record]":
        """Yield the record that `wanted` was told of at a later place in the file."""
        raise NotImplementedError

    def warn(self, text: str) -> None:
        """Note a fault at the place that has been reached."""
        self.warnings.note(text, self.data.name, 0, self.data.offset())


class _TextReader(_Reader):
    """A reader of a file that is made of lines."""

    def __init__(self, data: _Bytes, warnings: _Warnings, live: bool) -> None:
        super().__init__(data, warnings, live)
        self.lines = _Lines(data, warnings)

    def warn(self, text: str) -> None:
        self.lines.warn(text)


def _rinex_type(head: bytes) -> str:
    """Return the letter for the type of RINEX file that starts so, or "" if it is no RINEX."""
    line = _first_line(head)
    label = _label(line)
    is_rinex = ("RINEX" in label or "VERSION" in label) and not (
        "CRINEX" in label or "IONEX" in label
    )
    return _text(line[10:40])[:1].upper() if is_rinex else ""


_READERS: list[type[_Reader]] = []

# By a packed file's first two bytes, what yields the files in it.
_UNPACKERS: "dict[bytes, Callable[[_Bytes], Iterator[_Bytes]]]" = {}


# ======================================================================================
# Files
# ======================================================================================

_MAX_NESTING = const(4)
_HEAD_BYTES = const((200, 4096))  # a first line; a raw log's first whole message

# The system of a RINEX 2 navigation file's records, by the letter of its type.
_NAVIGATION_TYPES = {"N": "G", "G": "R"}

# RINEX files that a wildcard picks up, by the letter of their type.
_OTHER_RINEX = {
    "M": "meteorological",
    "G": "GLONASS navigation",
    "H": "SBAS navigation",
    "E": "non-GPS navigation",
    "J": "non-GPS navigation",
    "L": "non-GPS navigation",
}


def _members(data: _Bytes) -> "Iterator[_Bytes]":
    """Yield each plain file inside whatever packing. A loop spares a board's stack."""
    levels: list[Iterator[_Bytes]] = [iter((data,))]
    while levels:
        for member in levels[-1]:
            unpack = _UNPACKERS.get(member.peek(2))
            if not unpack:
                yield member
            elif len(levels) > _MAX_NESTING:
                raise Error(f"packed more than {_MAX_NESTING} times over")
            else:
                levels.append(unpack(member))
                break
        else:
            levels.pop()


class _Reading:
    """The context in which a file is open, with its reader."""

    def __init__(self, file: "_File") -> None:
        self.file = file
        self.whole: _Bytes | None
        self.data: _Bytes | None
        self.whole, self.data = file.waiting or (None, None)
        file.waiting = None

    def __enter__(self) -> _Reader:
        file, source = self.file, self.file.source
        if source.live and not self.data:
            raise Error(f"{file.name}: this run reads it twice, so it must be a file")
        try:
            if not self.data:
                self.whole = _Bytes(source.name, source.blocks(), source)
                members = _members(self.whole)
                for _ in range(file.index + 1):
                    self.data = next(members)
        except (OSError, StopIteration) as error:
            raise Error(_located(file.name, 0, _reason(error) or _CUT)) from None
        assert self.data
        return file.reader(self.data, file.warnings, source.live)

    def __exit__(self, *error: object) -> None:
        self.whole.blocks.close()  # type: ignore[union-attr]


class _File:
    """One plain file in a source: what reads it, and the way to it."""

    def __init__(
        self, name: str, source: _Source, index: int, reader: type[_Reader], warnings: _Warnings
    ) -> None:
        self.name = name
        self.source = source
        self.index = index  # among the source's members
        self.reader = reader
        self.warnings = warnings
        self.waiting: tuple[_Bytes, _Bytes] | None = None  # a live source's bytes, and the file's

    def open(self) -> _Reading:
        """Return the context of a new reading."""
        return _Reading(self)


def _reader_of(data: _Bytes) -> "type[_Reader] | None":
    """Return the reader that knows a file by its first bytes."""
    for count in _HEAD_BYTES:
        for reader in _READERS:
            if reader.recognises(data.peek(count)):
                return reader
    return None


def _foreign(data: _Bytes) -> str:
    """Say what a file that no reader knows seems to be."""
    head = data.peek(_HEAD_BYTES[-1])
    marks = [(head.find(key), key) for key in _FILES_LEFT_OUT]
    marks = [(at, key) for at, key in marks if at == 0 or (at > 0 and len(key) > 2)]
    if marks:
        return _lack("this kind of file", _FILES_LEFT_OUT[min(marks)[1]])
    if not head.strip():
        return _CUT if data.cut else "the file is empty"
    if not _BOARD and (advice := _advice_on(head)):
        return advice
    return "this is not a RINEX file, nor another kind that spp reads"


if not _BOARD:

    def _advice_on(head: bytes) -> str:
        """Say what to do with a file that starts so, if it is a kind that people often bring."""
        if _first_line(head).lstrip()[:1] == b"<":
            return "this is a web page, perhaps a login form: download the file again"
        if b"# Raw," in head or b"Header Description" in head:
            return (
                "this is a log of Android's GnssLogger. Rokubun's android_rinex makes RINEX of it, "
                "to go with that day's navigation file: "
                "gnsslogger_to_rnx --fix-bias -o phone.obs FILE"
            )
        if _is_rtcm(head):
            return (
                "this is an RTCM 3 log. RTKLIB makes RINEX of it, given the day on which it began: "
                "convbin -r rtcm3 -tr YYYY/MM/DD 00:00:00 -od -os -oi FILE"
            )
        return ""

    def _is_rtcm(head: bytes) -> bool:
        """Say whether RTCM 3's 0xD3 and length of ten bits start the file, or lead to the next."""
        for i in range(len(head) - 2):
            if head[i] == 0xD3 and head[i + 1] < 4:
                after = i + 6 + 256 * head[i + 1] + head[i + 2]
                if i == 0 or head[after : after + 1] == b"\xd3":
                    return True
        return False


def _files_in(source: _Source, warnings: _Warnings, named: bool) -> list[_File]:
    """Return the files in a source. It must be of use if it was `named`, and not just found."""
    files: list[_File] = []
    whole = _Bytes(source.name, source.blocks(), source)
    try:
        for index, data in enumerate(_members(whole)):
            if reader := _reader_of(data):
                files.append(_File(data.name, source, index, reader, warnings))
            elif other := _OTHER_RINEX.get(letter := _rinex_type(data.peek(_HEAD_BYTES[0]))):
                part = _LEFT_OUT.get("--systems " + _NAVIGATION_TYPES.get(letter, ""))
                warnings.note(
                    _lack(other, part) if part else f"a {other} file, passed over", data.name
                )
            elif named and data.name == source.name:
                raise Error(_foreign(data))
            else:
                warnings.note(_foreign(data), data.name)
            if reader and source.live:
                if data.name != source.name:
                    warnings.note("from a pipe, only an archive's first file is read", data.name)
                files[0].waiting = whole, data
                return files
    except EOFError:
        if not files:
            raise Error(_located(source.name, 0, _CUT)) from None
        warnings.note(_CUT, source.name)
    except (Error, OSError) as error:
        raise Error(_located(source.name, 0, _reason(error))) from None
    finally:
        if not (files and source.live):
            whole.blocks.close()  # type: ignore[attr-defined]
    return files


def _expanded(source: "Any") -> "list[tuple[Any, bool]]":
    """Return the sources that an argument stands for, each with whether it was named outright.

    A folder stands for its files, and a wildcard for its matches: Windows' shell leaves it alone.
    """
    if not _BOARD and isinstance(source, (str, os.PathLike)):
        source = os.fsdecode(source)
        is_folder = os.path.isdir(source)
        if is_folder or (not os.path.exists(source) and set(source) & set("*?")):
            import glob

            pattern = os.path.join(glob.escape(source), "*") if is_folder else source
            if paths := sorted(filter(os.path.isfile, glob.glob(pattern))):
                return [(path, False) for path in paths]
            cause = "the folder has no files" if is_folder else "no such file"
            raise Error(_located(source, 0, cause))
    return [(source, True)]


class _Files:
    """The files of a run. A source that is given twice counts once."""

    def __init__(self, arguments: "Sequence[object]", warnings: _Warnings) -> None:
        self.warnings = warnings
        self.sources: list[object] = []
        self.all: list[_File] = []
        room: list[object] = []
        for argument in arguments:
            for source, named in _expanded(argument):
                if source not in self.sources:
                    self.sources.append(source)
                    self.all += _files_in(_Source(source, room), warnings, named)
        self.live = any([file.source.live for file in self.all])

    def of(self, kind: str) -> list[_File]:
        """Return the files of a kind."""
        return [file for file in self.all if kind in file.reader.kinds]

    def need(self, kind: str) -> list[_File]:
        """Return the files of a kind, of which there must be one."""
        if not self.of(kind):
            raise Error(f"no {kind} file is among those given" + self.warnings.lacks())
        return self.of(kind)


def _in_time_order(files: list[_File], read: "Callable[[Any], Iterator[Any]]") -> list[_File]:
    """Sort files by the `seconds` of the first thing that is read from each. A pipe comes last."""

    def start(file: _File) -> int:
        if file.source.live:
            return 1 << 40
        with file.open() as reader:
            for first in read(reader):
                return int(first.seconds)
        return 0

    if len(files) < 2:
        return files
    return [files[i] for _, i in sorted([(start(file), i) for i, file in enumerate(files)])]


# ======================================================================================
# RINEX observations
# ======================================================================================

_MAX_TYPES = const(200)
_MAX_SATELLITES = const(300)
_FIELD_COLUMNS = const(16)  # a value's 14, its loss-of-lock flags, and its strength from 1 to 9

# Where one signal's values start in a line, counted as in RINEX 3. What is absent or not
# wanted is 0.
_Columns = namedtuple("_Columns", "code carrier doppler strength")

# Where a system's values stand. `signals` are the first frequency's _Columns, best first.
# If a pair is wanted, `firsts` has the columns of its first code and `seconds` those of its
# second, each with its signal. `scales` are the divisors by column, and `count` of all types.
_Layout = namedtuple("_Layout", "signals firsts seconds scales count")

# A satellite as a file lists it. Its carrier and Doppler shift need its band to be `known`.
_Listed = namedtuple("_Listed", "name layout band known")

# `when` is None for an undated event. `rest` lists the satellites in RINEX 2.
_EpochLine = namedtuple("_EpochLine", "when flag count rest")


class _ObservationHeader:
    """What an observation file's header says, as lines in mid-file may amend it."""

    def __init__(self, lines: _Lines, channels: dict[str, int]) -> None:
        self.lines = lines
        self.channels = channels
        self.version = 0.0
        self.station = self.time_scale = ""
        self.position: Vector | None = None
        self.system = ""  # the system whose list a continuation line adds to
        self.factor = 1  # likewise, the scale factor
        self.read(lines.first)

    def read(self, first: bytes) -> None:
        """Take in a whole header, of which the first line has been read."""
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
        """Take in one header line."""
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
            self.lines.pass_over("a damaged or cut line")

    def take_types(self, line: bytes) -> None:
        """Start a list of observation types, or add to it."""
        if line[:6].strip():
            self.system = _text(line[:1]) if line[:1].isalpha() else ""
            self.types[self.system] = []
            self.counts[self.system] = _text(line[1:6]).replace(" ", "")
        self.types[self.system] += _type_names(line[6:60].split(b"#")[0])
        if len(self.types[self.system]) > _MAX_TYPES:
            raise self.lines.error(f"more than {_MAX_TYPES} observation types")

    def measures(self, systems: str) -> set[str]:
        """Return what some systems' first frequencies have besides their codes."""
        measures = set()
        for system in systems:
            for columns in self.layout(system, {"carrier"}).signals:
                if columns.carrier:
                    measures.add("carrier")
                if columns.doppler:
                    measures.add("doppler")
        return measures

    def layout(self, system: str, measures: set[str]) -> _Layout:
        """Return where a system's values stand in a line, as far as they are wanted."""
        key = system if system in self.types else ""
        names = self.types.get(key, [])
        if self.counts.get(key, "").lstrip("0") != str(len(names)).lstrip("0"):
            self.lines.warn("the observation types disagree with their count; the list is used")
        starts, scales = {}, {}
        for i, name in enumerate(names):
            start = starts[name] = 3 + i * _FIELD_COLUMNS
            if self.scales:
                scales[start] = self.scales.get(key + name, self.scales.get(key, 1))
        first = _SYSTEMS[system].first.codes
        if self.version < 3.03 and "2" not in "".join(names):
            first = first.replace("2", "1")  # a first frequency that later versions renumbered
        codes = [code for code in first.split() if code in starts]
        signals = [
            _Columns(
                starts[code],
                starts.get("L" + code[1:], 0) if "carrier" in measures else 0,
                starts.get("D" + code[1:], 0),
                starts.get("S" + code[1:], 0),
            )
            for code in codes
        ]
        seconds = []
        for signal in _SYSTEMS[system].second if "pair" in measures else ():
            seconds += [(starts[code], signal) for code in signal.codes.split() if code in starts]
        precise = [code for code in codes if code[0] == "P" or code[-1] == "W"]  # as clocks use
        firsts = [starts[code] for code in precise + codes if seconds]
        return _Layout(signals, firsts, seconds, scales, len(names))


def _type_names(text: bytes) -> list[str]:
    """Return the observation types among some words: those like C1, C1C or RINEX 2.20's LA."""
    words = _text(text).upper().split()
    return [w for w in words if w[0].isalpha() and (len(w) == 2 or len(w) == 3 and w[1].isdigit())]


def _three_numbers(line: bytes) -> "Vector":
    """Return a header line's three numbers, in their columns or merely apart."""
    try:
        return _field(line, 0), _field(line, 14), _field(line, 28)
    except ValueError:
        x, y, z = map(_number, line.split()[:3])
        return x, y, z


def _epoch_line(line: bytes) -> _EpochLine:
    """Parse an epoch line from its seconds' decimal point, so a shifted line reads the same."""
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
    """Return a run of satellites with three bytes for each, counting from its end."""
    text = text.strip()
    return b" " * (-len(text) % 3) + text


class _RinexObservations(_TextReader):
    """A reader of RINEX 2, 3 and 4 observations. Of a line it parses only the fields in need."""

    kinds = ("observation",)
    last_event_flag = 5  # 6 repeats the values that slipped, in the form of an epoch
    value: "Callable[[Any, int], float]" = staticmethod(_field)  # of a row, at a column

    @staticmethod
    def recognises(head: bytes) -> bool:
        return _rinex_type(head) == "O"

    def epochs(self, request: _Request) -> "Iterator[_Epoch]":
        self.request = request
        self.header = header = _ObservationHeader(self.lines, request.channels)
        self.early: bytes | None = None  # a line that was read too soon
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
            setup = self.setup  # a joined file's header may end the epoch
            observations, fault = self.read_epoch(head)
            if head.flag < 2:
                seconds, fraction = head.when
                seconds, self.has_begun = _to_gps_time(seconds, header.time_scale), True
                yield _Epoch(seconds, fraction, observations, setup, fault, self)

    def set_up(self) -> None:
        """Start anew from what the header now says."""
        header = self.header
        self.layouts: dict[str, _Layout] = {}
        self.listed: dict[bytes, _Listed | None] = {}  # None if its system is not wanted
        self.setup = _Setup(
            header.station, header.position, header.antenna_m,
            self.visit, self.walking, header.measures(self.request.systems),
        )  # fmt: skip

    def next_line(self) -> "bytes | None":
        """Return the line where the next epoch should start."""
        line, self.early = self.early, None
        return self.lines.read() if line is None else line

    def stray_line(self, line: bytes) -> None:
        """Deal with a line where an epoch should start: a joined file's header, or junk.

        If the file before had no last newline, the header shows only by its second line.
        """
        if self.recognises(line) or "RUN BY" in _label(line):
            self.header.read(line)
            self.set_up()
        elif line.strip(b" \t\x1a"):
            self.lines.pass_over("a line outside any epoch")

    def take_event(self, event: _EpochLine) -> None:
        """Take in an event: the antenna leaves its mark (2) or reaches one (3); header lines."""
        if event.flag in (2, 3):
            self.walking = event.flag == 2
            self.visit += self.has_begun
        for _ in range(event.count):
            line = self.lines.read() or b""
            try:
                _epoch_line(line)
                self.early = line  # the count was too high
                break
            except ValueError:
                self.header.take(line)
        self.set_up()

    def read_epoch(self, head: _EpochLine) -> tuple[dict[str, _Observation], str]:
        """Return an epoch's observations, and its fault if it has one."""
        self.observations: dict[str, _Observation] = {}
        self.power_failed = head.flag == 1  # so every carrier has slipped
        fault = ""
        try:
            if self.read_satellites(head) != head.count:
                self.lines.warn("an epoch's satellites disagree with their count")
        except (EOFError, ValueError) as error:
            fault = "cut short" if isinstance(error, EOFError) else "damaged"
            self.lines.pass_over("an epoch that is " + fault)
        self.lines.used = self.lines.number
        return self.observations, fault

    def read_satellites(self, head: _EpochLine) -> int:
        """Read one epoch's data, and return how many satellites it had."""
        if "" in self.header.types:
            return self.read_satellites_2(head)
        count, enough, listed = 0, min(head.count, _MAX_SATELLITES + 1), self.listed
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
                if self.live:
                    return count
        if count < head.count:
            raise EOFError
        return count

    def read_satellites_2(self, head: _EpochLine) -> int:
        """Read a RINEX 2 epoch: twelve satellites to a line, then five values to a line."""
        lines = self.lines
        names = _satellite_list(head.rest[:36])
        line = lines.read() if names else None
        while line and not line[:31].strip() and line.strip() and b"." not in line[:68]:
            names += _satellite_list(line[30:70])
            self.check_count(len(names) // 3)
            line = lines.read()
        depth = range(0, len(self.header.types[""]), 5)
        for i in range(0, len(names), 3):
            row = raw = names[i : i + 3]  # in front, as in RINEX 3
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
        """Refuse an epoch with too many satellites."""
        if satellites > _MAX_SATELLITES:
            raise self.lines.error(f"more than {_MAX_SATELLITES} satellites in an epoch")

    def look_up(self, raw: bytes) -> "_Listed | None":
        """Return how to read a satellite that is not `listed` yet, unless it is not wanted."""
        name, request = _satellite(raw), self.request
        system = name[0]
        request.seen.add(system)
        if system not in request.systems:
            self.listed[raw] = None
            return None
        if system not in self.layouts:
            self.layouts[system] = self.header.layout(system, request.measures)
        signal = _SYSTEMS[system].first
        known = name in request.channels or not signal.step_hz
        band = _band(signal, request.channels.get(name, 0))
        satellite = _Listed(name, self.layouts[system], band, known)
        if known:  # else a navigation record may yet tell
            self.listed[raw] = satellite
        return satellite

    def observe(self, satellite: _Listed, row: "Any") -> None:
        """Add a satellite's observation, from the best signal that has a code."""
        name, layout, band, known = satellite
        if name in self.observations:
            return self.lines.pass_over("a repeated satellite")
        value = self.scaled(layout.scales) if layout.scales else self.value
        try:
            for code, carrier, doppler, strength in layout.signals:
                if code_m := value(row, code):
                    cycles = known and carrier and value(row, carrier)
                    doppler_hz = known and doppler and value(row, doppler)
                    flags = self.flags(row, carrier) if cycles else 0
                    self.observations[name] = _Observation(
                        band,
                        code_m,
                        cycles * band.wavelength_m if cycles else None,
                        -float(doppler_hz * band.wavelength_m) if doppler_hz else None,
                        strength and float(value(row, strength)),
                        flags & 1 or self.power_failed,
                        flags & 2,
                        _pair(layout, row, value) if layout.seconds else None,
                    )
                    break
        except ValueError:
            self.lines.pass_over("a satellite with a damaged or cut value")

    def scaled(self, scales: dict[int, int]) -> "Callable[[Any, int], float]":
        """Return a function like `value` that undoes the header's scale factors."""
        return lambda row, start: self.value(row, start) / scales[start]

    def flags(self, row: "Any", start: int) -> int:
        """Return the character after a value, whose low bits are its loss-of-lock flags."""
        return int(row[start + 14]) if len(row) > start + 14 else 0


def _pair(layout: _Layout, row: object, value: "Callable[[Any, int], float]") -> "_Pair | None":
    """Return each frequency's best code that is present, if both have one."""
    for second, signal in layout.seconds:
        if second_m := value(row, second):
            for first in layout.firsts:
                if first_m := value(row, first):
                    return _Pair(first_m, second_m, signal)
    return None


_READERS.append(_RinexObservations)


# ======================================================================================
# RINEX navigation
# ======================================================================================

_FIRST_FREQUENCY_MESSAGES = const(("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA", ""))
_MAX_RECORD_ROWS = const(12)
_DAMAGED_RECORD = const("a damaged or cut record is passed over")


class _RinexNavigation(_TextReader):
    """A reader of RINEX 2, 3 and 4 navigation files, for the first frequency's messages."""

    kinds = ("navigation",)

    @staticmethod
    def recognises(head: bytes) -> bool:
        return _NAVIGATION_TYPES.get(_rinex_type(head), "") in _SYSTEMS

    def __init__(self, data: _Bytes, warnings: _Warnings, live: bool) -> None:
        super().__init__(data, warnings, live)
        self.take_version(self.lines.first)

    def records(self, systems: str, wanted: "Wanted") -> "Iterator[Record]":
        in_header: Vector = ()
        total = count = 0
        for kind, rows, offset, line in self.paragraphs([self.lines.first]):
            try:
                if kind == "HEAD":
                    in_header = in_header or _header_klobuchar(rows)
                elif kind == "ION":
                    if values := _klobuchar_values(_record_fields(rows)[:8]):
                        yield _Klobuchar(_record_time(rows), values)
                elif (name := _satellite(rows[0][:3]))[0] in systems:
                    seconds = _record_time(rows)
                    total, count = total + seconds, count + 1
                    if wanted(name, seconds, offset, line):
                        yield self.parse(name, seconds, rows)
            except (ValueError, IndexError):
                self.warnings.note(_DAMAGED_RECORD, self.data.name, line)
        if in_header:  # they are for the noon of the records' day
            yield _Klobuchar(total // max(count, 1) // _DAY * _DAY + _DAY // 2, in_header)

    def record_at(self, offset: int, line: int) -> "Iterator[Record]":
        self.lines.skip_to(offset, line)
        for _, rows, _, _ in self.paragraphs([]):
            try:
                yield self.parse(_satellite(rows[0][:3]), _record_time(rows), rows)
            except (ValueError, IndexError):
                self.warnings.note(_DAMAGED_RECORD, self.data.name, line)
            break

    def parse(self, name: str, seconds: int, rows: list[bytes]) -> _Ephemeris:
        """Return the last paragraph's record. An eighth row, of when it was sent, may be cut."""
        system = _SYSTEMS[name[0]]
        if len(rows) not in system.record_rows:
            raise ValueError
        rows = rows[:1] + [self.indent + row for row in rows[1:]]  # as in RINEX 3
        try:
            fields = _record_fields(rows)
        except ValueError:
            fields = _record_fields(rows[:7]) + [0]
        return system.ephemeris(name, seconds, fields)

    def take_version(self, line: bytes) -> None:
        """Note the letter that RINEX 2 leaves out before each record."""
        is_old = _text(line.lstrip(_BYTE_ORDER_MARKS)) < "3"
        self.letter = _NAVIGATION_TYPES.get(_rinex_type(line), " ").encode() if is_old else b""

    def paragraphs(self, first: list[bytes]) -> "Iterator[tuple[str, list[bytes], int, int]]":
        """Yield each record's kind, rows, offset and line number, after any line that was read.

        The kind is "EPH" or, for Klobuchar's values, "ION" in RINEX 4 and "HEAD" in a header.
        Whatever the version, the first row starts with its system's letter.
        """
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
                    letter = b"" if line[:1].isalpha() else self.letter  # as 2.12's Galileo has
                    rows = [letter + line] if kind else []
                    number, self.indent = lines.number, b" " * len(letter)
        if rows:
            yield kind, rows, offset, number


def _record_kind(line: bytes) -> str:
    """Return the kind of record that a line of RINEX 4 announces, or "" if it is of no use."""
    kind, system, message = _text(line[2:5]), _text(line[6:7]), _text(line[10:14])
    is_useful = kind == "EPH" or (kind, system) == ("ION", "G")
    return kind if is_useful and message in _FIRST_FREQUENCY_MESSAGES else ""


def _record_time(rows: list[bytes]) -> int:
    """Return the time in a record's first row, on its system's scale."""
    return _parse_time(rows[0][3:23].split())[0]


def _record_fields(rows: list[bytes]) -> list[float]:
    """Return a record's numbers: three from its first row, and four from each other."""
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
    """Return the first alphas and betas among a header's rows."""
    values: list[float] = []
    for old, new in ("ALPHA", b"GPSA"), ("BETA", b"GPSB"):
        for row in rows:
            if old in _label(row) or row[:4] == new:
                text = row[4:60] if row[:4] == new else row[:60]
                values += (_exponent_fields(text) or list(map(_number, text.split())))[:4]
                break
    return _klobuchar_values(values) if values else ()


def _klobuchar_values(values: "Vector") -> "Vector":
    """Return four alphas and four betas as short numbers, or nothing if they are zero."""
    if len(values) != 8 or max(map(abs, values[:4])) > 1e-4:
        raise ValueError
    return list(map(float, values)) if any(values[:4]) else ()


_READERS.append(_RinexNavigation)


# ======================================================================================
# The catalogue
# ======================================================================================

_ARC_S = const(900)  # a record is chosen for this long at a time
_SLACK_S = const(500)  # so it may serve half of that beyond its time
_REACH_S = const(15400)  # a record that is further from its toe is not even a witness
_HELD_S = 4 * 3600 if _BOARD else _DAY  # one reading of the files serves so long
_MAX_RECORDS = const(2000)  # of one satellite
_WITNESSES = const(3)  # of a satellite's records, only so many nearest ones count
_REFUTED_M = const(1000)


def _is_same_record(a: _Ephemeris, b: _Ephemeris) -> bool:
    """Compare all fields, the elements as bytes: MicroPython cannot compare arrays of floats."""
    return a.toe == b.toe and a[:-1] == b[:-1] and bytes(a.elements) == bytes(b.elements)


class _Catalogue:
    """The navigation files' records around the current time, and the choice among them.

    Records come in any order, so the files are read again as time moves on. A board notes only
    where each one is, and fetches it when it is needed. What comes through a pipe is kept.
    """

    def __init__(self, files: list[_File], systems: str, channels: dict[str, int]) -> None:
        self.files = [file for file in files if not file.source.live]
        self.warnings = files[0].warnings if files else _Warnings()
        self.systems = systems
        self.channels = channels
        self.start = self.end = 0  # the times that the last reading serves
        self.times: list[int] = []  # the first and last time in the files
        self.held: dict[str, list[_Ephemeris]] = {}
        self.piped: dict[str, list[_Ephemeris]] = {}
        self.places: list[dict[str, array[int]]] = []  # by file and satellite: time, offset, line
        self.ionospheres: list[_Klobuchar] = []
        self.piped_ionospheres: list[_Klobuchar] = []
        self.distances_m: dict[tuple[int, int], float] = {}  # what apart_m has worked out
        for file in files:
            if file.source.live and "observation" not in file.reader.kinds:
                with file.open() as reader:
                    for record in reader.records(systems, lambda *place: True):
                        self.take(record, _MAX_RECORDS)

    def take(self, record: "Record", most: int = _WITNESSES) -> None:
        """Keep what a live stream has sent: of each kind, only so many of the latest."""
        self.distances_m = {}
        if isinstance(record, _Klobuchar):
            self.piped_ionospheres = (self.piped_ionospheres + [record])[-most:]
        else:
            if not _BOARD:
                self.note_time(record.toc)
            self.hold(record, self.piped)
            del self.piped[record.satellite][:-most]

    def hold(self, record: _Ephemeris, shelf: dict[str, list[_Ephemeris]]) -> None:
        """Put a record with its satellite's others, unless it is there already."""
        records = shelf.setdefault(record.satellite, [])
        is_held = any(_is_same_record(record, other) for other in records)
        if not is_held and len(records) <= _MAX_RECORDS:
            records.append(record)
        if record.channel is not None:
            self.channels[record.satellite] = record.channel

    if not _BOARD:

        def note_time(self, seconds: int) -> None:
            """Widen the span of the files' records."""
            first, last = self.times or (seconds, seconds)
            self.times = [min(first, seconds), max(last, seconds)]

    def load(self, seconds: int) -> None:
        """Have at hand the records that a time could need."""
        if self.start <= seconds < self.end:
            return
        self.start, self.end = seconds - _ARC_S, seconds + _HELD_S
        self.held, self.places, self.ionospheres, self.distances_m = {}, [], [], {}
        for file in self.files:
            self.places.append({})
            with _Pacing(), file.open() as reader:
                for record in reader.records(self.systems, self.wanted):
                    if isinstance(record, _Klobuchar):
                        is_near = self.start - _DAY < record.seconds < self.end + _DAY
                        if is_near or not self.ionospheres:
                            self.ionospheres.append(record)
                    elif self.wanted(record.satellite, record.toc, 0, 0):
                        self.hold(record, self.held)

    def wanted(self, name: str, seconds: int, offset: int, line: int) -> bool:
        """Say whether a record is to be parsed and held. If it has an offset, note that instead."""
        if not _BOARD:
            self.note_time(seconds)
        system = _SYSTEMS[name[0]]
        reach_s = max(system.before_s, system.after_s) + _SLACK_S
        if not self.start - reach_s < seconds < self.end + reach_s:
            return False
        if offset:
            self.places[-1].setdefault(name, array("I")).extend(array("I", (seconds, offset, line)))
        return not offset

    def fetch(self, names: list[str], middle: int) -> dict[str, list[_Ephemeris]]:
        """Return some satellites' records for a time, from the files where they are only noted."""
        fetched: dict[str, list[_Ephemeris]] = {}
        for file, places in zip(self.files, self.places):
            chosen: list[tuple[int, int]] = []
            for name in names:
                noted, rank = places.get(name, ()), _SYSTEMS[name[0]].remoteness
                starts = range(0, len(noted), 3)
                best = sorted({rank(middle - noted[i]) for i in starts})[:_WITNESSES]
                chosen += [
                    (noted[i + 1], noted[i + 2]) for i in starts if rank(middle - noted[i]) in best
                ]
            if chosen:
                with file.open() as reader:
                    for offset, line in sorted(chosen):
                        for record in reader.record_at(offset, line):
                            self.hold(record, fetched)  # type: ignore[arg-type]
        return fetched

    def klobuchar(self, seconds: int) -> "Vector":
        """Return the alphas and betas that were made for the nearest time, if there are any."""
        dated = self.ionospheres + self.piped_ionospheres[::-1]
        return min(dated, key=lambda made: abs(made.seconds - seconds)).values if dated else ()

    def choose(self, name: str, middle: int, fetched: list[_Ephemeris]) -> list[_Ephemeris]:
        """Return the records that serve around a time, best first, less those that are refuted."""
        system = _SYSTEMS[name[0]]
        records = fetched + self.held.get(name, []) + self.piped.get(name, [])
        ranked = sorted(
            [record for record in records if abs(middle - record.toe) < _REACH_S],
            key=lambda r: (r.fallback, system.remoteness(middle - r.toe), -r.sent, r.healthy),
        )
        earliest, latest = middle - system.after_s - _SLACK_S, middle + system.before_s + _SLACK_S
        usable = [record for record in ranked if earliest < record.toe < latest][:_WITNESSES]
        witnesses = [record for record in ranked if record.healthy][:_WITNESSES]
        for i, record in enumerate(usable):
            if not record.healthy and i == 0:
                break
            if record.healthy and any(self.apart_m(record, w) < _REFUTED_M for w in witnesses):
                if i:
                    self.warnings.note(f"a record of {name} is refuted by others")
                return self.latest_first(usable[i:], middle)
        return self.latest_first(usable, middle)[:1]

    def latest_first(self, records: list[_Ephemeris], middle: int) -> list[_Ephemeris]:
        """Put first a record that overrules the nearest: a new upload, or a word of ill health."""
        best = nearest = records[0] if records else None
        for record in records[1:]:
            assert best and nearest
            system = _SYSTEMS[record.satellite[0]]
            is_upload = system.uploads and record.toe % 3600 and record.toe > nearest.toe - 100
            if is_upload and abs(middle - record.toe) < system.before_s:
                if not (record.healthy and best.healthy) or self.apart_m(record, best) < 100:
                    best = record
            elif not record.healthy and 0 < best.sent < record.sent < middle + _ARC_S // 2:
                best = record
        return [best] + [record for record in records if record is not best] if best else []

    def apart_m(self, record: _Ephemeris, other: _Ephemeris) -> float:
        """Return how far two records disagree, half way between them. The clock counts thrice.

        A record is no witness for itself.
        """
        key = min(id(record), id(other)), max(id(record), id(other))
        if record is not other and key not in self.distances_m:
            states, when = _SYSTEMS[record.satellite[0]].states, [(record.toe + other.toe) // 2]
            x, y, z, clock_m = _apart(states(record, when)[0], states(other, when)[0])
            self.distances_m[key] = max(_length(x, y, z), 3 * abs(clock_m))
        return self.distances_m.get(key, 1e9)


# ======================================================================================
# Arcs
#
# Orbits are dear to work out and smooth, so each satellite gets a polynomial for every 15 minutes.
# ======================================================================================

_NODE_S = const(90.0)  # the polynomial's unit of time, u; it is fitted at u = -5, -3, -1, 1, 3, 5
_ARCS_AHEAD = const(2)  # a board makes so many of the next arcs in an epoch, to spread the pause

# An arc's coordinates count this unit. Where floats are short they are integers, which are exact
# and cost a board a third of what wide numbers do.
_COUNT_M = math.ldexp(1, -22) if _SHORT_FLOATS else 1.0
_SIXTEENTH = const(1 << 18)  # of a metre, in that unit

# What a source of orbits knows of one satellite, for an arc. delay_s is as a record's.
_Motion = namedtuple("_Motion", "axes delay_s variance wander")


def _polynomial(*values: float) -> list[float]:
    """Return the terms, lowest first, of the polynomial through values at an arc's nodes.

    Its even and its odd part are each a parabola in u². An orbit keeps within a millimetre.
    """
    a, b, c, d, e, f = values
    terms = [0.0] * 6
    even, odd = (d + c, e + b, f + a), (d - c, (e - b) / 3, (f - a) / 5)
    for power, (at_1, at_9, at_25) in enumerate((even, odd)):
        slope = (at_9 - at_1) / 16
        bend = terms[power + 4] = ((at_25 - at_9) / 32 - slope) / 24
        terms[power], terms[power + 2] = at_1 / 2 - slope + 9 * bend, slope - 10 * bend
    return terms


def _counted(length_m: float) -> float:
    """Return a wide length in _COUNT_M."""
    return _units(length_m) >> 42 if _SHORT_FLOATS else length_m


class _Arc:
    """A satellite's X, Y, Z and clock, as the first frequency has it, for 15 minutes.

    With short floats, each polynomial is split into a parabola in seconds, whose terms are whole
    sixteenths of a metre, and the few kilometres that this leaves.
    """

    def __init__(self, middle: int, motion: _Motion, pair_delays_s: "Vector") -> None:
        self.middle = middle
        self.variance = motion.variance  # m², of the error that it puts in a range
        self.wander = motion.wander  # of that error, in m² a second
        self.pair_delays_m = [delay_s * _LIGHT_M_S for delay_s in pair_delays_s]
        self.jump_m: Vector = ()  # how far it starts from where the arc before ended
        axes = motion.axes
        axes[3][0] -= motion.delay_s * _LIGHT_M_S
        self.clock_m = float(axes[3][0])
        self.parabolas: Sequence[Sequence[int]] = ()
        if _SHORT_FLOATS:
            self.parabolas = tuple(map(_take_parabola, axes))
            axes = [tuple(map(_counted, terms)) for terms in axes]  # most take no heap
        elif _BOARD:
            axes = [array("d", terms) for terms in axes]
        self.axes = axes

    def state(self, seconds: int, fraction: float) -> list[float]:
        """Return X, Y, Z and the clock, in _COUNT_M, so long after the middle."""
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
        """Return the rates of X, Y, Z and the clock, in metres a second."""
        u, scale, rates = seconds / _NODE_S, _COUNT_M / _NODE_S, []
        for _, b, c, d, e, f in self.axes:
            rates.append((b + u * (c + c + u * (3 * d + u * (4 * e + u * (5 * f))))) * scale)
        for i, (_, b, c) in enumerate(self.parabolas):
            rates[i] += (b + 2 * c * seconds) / 16
        return rates

    def follow(self, before: "_Arc") -> None:
        """Work out the jump from the arc before."""
        apart = _apart(self.state(-_ARC_S // 2, 0), before.state(_ARC_S // 2, 0))
        self.jump_m = array("f", [count * _COUNT_M for count in apart])


def _take_parabola(terms: list[float]) -> "Sequence[int]":
    """Take out of a polynomial the nearest parabola that _Arc describes, and return that."""
    wholes = []
    for power in range(3):
        step_m = (1, _NODE_S, _NODE_S * _NODE_S)[power] / 16
        wholes.append(round(float(terms[power]) / step_m))
        terms[power] -= _wide(step_m) * wholes[-1]
    return tuple(wholes)


class _Orbits:
    """The satellites' current arcs, from their broadcast records."""

    kind = "navigation"  # of the files that it needs

    def __init__(self, files: _Files, systems: str, channels: dict[str, int]) -> None:
        self.catalogue = _Catalogue(files.of("navigation"), systems, channels)
        self.seconds = self.middle = 0
        self.arcs: dict[str, _Arc | None] = {}  # None if it has no orbit or is unhealthy
        self.ahead: dict[str, _Arc | None] = {}  # the next ones
        self.before: dict[str, _Arc | None] = {}  # the last ones, until the next are made
        self.klobuchar: Vector = ()

    def take(self, record: "Record") -> None:
        """Take in what a live stream has sent. It may be the orbit that a satellite lacked."""
        self.catalogue.take(record)
        if isinstance(record, _Klobuchar):
            self.klobuchar = record.values
        elif not (self.arcs.get(record.satellite) and record.healthy):
            self.arcs.pop(record.satellite, None)
            self.ahead.pop(record.satellite, None)

    def advance(self, epoch: _Epoch) -> None:
        """Move on to an epoch, and have its satellites' arcs ready."""
        seconds, gap_s = epoch.seconds, max(epoch.seconds - self.seconds, 1)
        middle = seconds - seconds % _ARC_S + _ARC_S // 2
        if middle != self.middle:
            is_next = middle - self.middle == _ARC_S
            self.before, self.arcs = (self.arcs, self.ahead) if is_next else ({}, {})
            self.middle, self.ahead = middle, {}
            self.catalogue.load(middle)
            self.klobuchar = self.catalogue.klobuchar(middle)
        self.seconds = seconds
        if missing := [name for name in epoch.observations if name not in self.arcs]:
            self.make_arcs(missing, middle, self.before.pop, self.arcs)
        elif _BOARD and not 0 < gc.threshold() < _TIGHT_BYTES // 2:  # there is room for two sets
            missing = [name for name in epoch.observations if name not in self.ahead]
            if 0 < (middle + _ARC_S // 2 - seconds) * _ARCS_AHEAD <= (len(missing) + 2) * gap_s:
                self.make_arcs(missing[:_ARCS_AHEAD], middle + _ARC_S, self.arcs.get, self.ahead)
        self.before = {}

    def make_arcs(
        self,
        names: list[str],
        middle: int,
        before: "Callable[[str, None], _Arc | None]",
        arcs: "dict[str, _Arc | None]",
    ) -> None:
        """Add some satellites' arcs to `arcs`. A board has room for only so many's records."""
        self.catalogue.load(middle)
        with _Pacing():
            batch = max(gc.mem_free() // 3000 - 8, 2) if _BOARD else 999
            for start in range(0, len(names), batch):
                fetched = self.catalogue.fetch(names[start : start + batch], middle)
                for name in names[start : start + batch]:
                    records = self.catalogue.choose(name, middle, fetched.pop(name, []))
                    arcs[name] = self.arc(name, records, middle, before(name, None))
                    if _BOARD:
                        self.catalogue.distances_m = {}

    def arc(
        self, name: str, records: list[_Ephemeris], middle: int, before: "_Arc | None"
    ) -> "_Arc | None":
        """Return a satellite's arc, if it is healthy and has an orbit."""
        if records and not records[0].healthy:
            return None
        times = [middle + node * _ARC_S // 10 for node in range(-5, 6, 2)]
        motion = self.motion(name, records, times)
        if not motion:
            return None
        arc = _Arc(middle, motion, records[0].pair_delays_s if records else ())
        if before:
            arc.follow(before)
        return arc

    def motion(self, name: str, records: list[_Ephemeris], times: list[int]) -> "_Motion | None":
        """Return what a satellite's records say of an arc with these nodes.

        Overlapping records of one upload fade into each other, which halves their fit errors.
        """
        if not records:
            return None
        system, best, middle = _SYSTEMS[name[0]], records[0], (times[0] + times[-1]) // 2
        states = system.states(best, times)
        axes = list(map(_polynomial, *states))
        for other in records[1:] if system.uploads else ():
            overlaps = abs(other.toe - best.toe) > 1800 and abs(middle - other.toe) < system.after_s
            if overlaps and other.healthy and self.catalogue.apart_m(best, other) < 1:
                ends = system.states(other, [times[0], times[-1]])
                for end, slope in (0, -0.2), (-1, 0.2):  # within an arc, the fade is a line
                    share = (times[end] - best.toe) / (other.toe - best.toe) / 2
                    for axis, apart_m in zip(axes, _apart(ends[end], states[end])):
                        axis[0] += apart_m * share
                        axis[1] += apart_m * share * slope
                break
        return _Motion(
            axes, best.delay_s, *system.error(best.accuracy_m, middle - best.toe, middle)
        )

    def clocks_m(self, epoch: _Epoch) -> "dict[str, float] | None":
        """Return the satellites' clocks that the arcs lack, or None if those have them."""
        return None

    def shortcomings(self) -> list[str]:
        """Say what the orbits lacked."""
        return []

    if not _BOARD:

        def coverage(self) -> list[int]:
            """Return the first and the last time that there are orbits for."""
            return self.catalogue.times

        @staticmethod
        def advice(seconds: int, files: _Files) -> str:
            """Return a further line, if there is one, that names the file with a time's orbits."""
            year = _iso(seconds)[:4]
            day = "%03d" % ((seconds - _parse_time([year, 1, 1, 0, 0, 0])[0]) // _DAY + 1)
            return (
                "\nthe navigation file that is needed is usually named "
                f"brdc{day}0.{year[2:]}n for GPS alone, or BRDC00IGS_R_{year}{day}0000_01D_MN.rnx"
            )


# By their names for --orbits. The last one that has its files is the default.
_ORBIT_SOURCES: dict[str, type[_Orbits]] = OrderedDict(broadcast=_Orbits)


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
    """Return the pressure of the water vapour (Eq. 40)."""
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

_TROPOSPHERES: dict[str, _Troposphere] = OrderedDict()
_TROPOSPHERES["hopfield"] = _Troposphere(hopfield, hopfield_slant)
_TROPOSPHERES["none"] = _Troposphere(lambda *weather: (0.0, 0.0), hopfield_slant)

# What makes a `slant` for a latitude, height and temperature, in place of the model's own.
_MAPPINGS: "dict[str, Callable[..., Callable[..., float]] | None]" = OrderedDict(model=None)

_SHELL = const(0.947924416)  # the Earth's radius over that of a thin ionosphere: 6371 / 6721


def klobuchar(
    values: "Vector",
    lat_rad: float,
    lon_rad: float,
    azimuth_rad: float,
    elevation_rad: float,
    day_seconds: float,
) -> float:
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


def pierce(elevation_rad: float, local_hours: float = 0.0, shell: float = _SHELL) -> float:
    """Return slant over vertical delay through a thin shell, 350 km up (Eq. 28-31)."""
    cos = shell * math.cos(elevation_rad)
    return 1 / math.sqrt(1 - cos * cos)


# ======================================================================================
# Options
# ======================================================================================


class _Option:
    """An option of the command, and a keyword of the API with "_" for "-".

    `parse` turns text or a Python value into the option's value, or raises ValueError. An option
    that takes nothing is a switch, and one that takes a FILE names an input.
    """

    def __init__(
        self,
        name: str,
        takes: str,
        meaning: str,
        parse: "Callable[[Any], object]",
        default: object = None,
    ) -> None:
        self.name = name
        self.takes = takes
        self.meaning = meaning
        self.parse = parse
        self.default = default


def _range(
    name: str, low: float, high: float, unit: str, meaning: str, default: object = None
) -> _Option:
    """Return an option that takes a number, which may have a decimal comma."""

    def parse(given: object) -> float:
        value = _number(str(given).replace(",", "."))
        if not low <= float(value) <= high:
            raise ValueError
        return float(value)

    return _Option(name, f"{low}..{high} {unit}", meaning, parse, default)


def _choice(name: str, choices: "Iterable[str]", meaning: str) -> _Option:
    """Return an option that takes one of some words. The first is its default."""
    words = list(choices)

    def parse(given: object) -> str:
        word = str(given).strip().lower()
        if word not in words:
            _refuse_if_left_out(f"--{name} {word}")
            raise ValueError
        return word

    return _Option(name, "|".join(words), meaning, parse, words[0])


def _typed_systems(given: object) -> str:
    """Parse some systems' letters."""
    letters = str(given).strip().upper().replace(",", "")
    for letter in letters or " ":
        if letter not in _SYSTEMS:
            _refuse_if_left_out(f"--systems {letter}")
            raise ValueError
    return letters


def _typed_time(given: object) -> tuple[int, float]:
    """Parse a date with or without a time, or a time alone, which gives seconds of the day."""
    text = str(given).strip().replace(",", ".")
    words: list[str | int] = list("".join([" " if c in "-/:tT" else c for c in text]).split())
    if ":" in text[:3] and len(words) > 1:
        words[:0] = [1980, 1, 6]
    elif len(words) < 3 or len(str(words[0])) != 4:
        raise ValueError
    midnight, _ = _parse_time(words[:3] + [0] * 3)
    if int(_iso(midnight)[8:10]) != int(words[2]):  # as 30 February
        raise ValueError
    return _parse_time(words + [0] * (6 - len(words)))


# `after` is what the time is counted from: "first epoch", "midnight" before that, or "".
_Moment = namedtuple("_Moment", "seconds fraction after")


def _typed_start(given: object) -> _Moment:
    """Parse a date and time, or a time on the first epoch's day."""
    seconds, fraction = _typed_time(given)
    return _Moment(seconds, fraction, "midnight" if seconds < 2 * _DAY else "")


def _typed_end(given: object) -> _Moment:
    """Parse the same, or +SECONDS."""
    text = str(given).strip()
    if text[:1] != "+":
        return _typed_start(given)
    seconds, fraction = _typed_seconds(text[1:])
    if seconds < 0:
        raise ValueError
    return _Moment(seconds, fraction, "first epoch")


def _typed_seconds(given: object) -> tuple[int, float]:
    """Parse seconds, of up to a few years, into whole ones and a fraction."""
    seconds = _number(str(given).replace(",", "."))
    if abs(seconds) > 1e8:
        raise ValueError
    return _whole_seconds(seconds)


# The tables that options choose from are filled by later sections, so each row of this one is
# a function that makes its option.
_OPTIONS: "list[Callable[[], _Option]]" = [
    lambda: _choice("tropo", _TROPOSPHERES, "the troposphere model"),
    lambda: _choice("mapping", _MAPPINGS, "of the troposphere to low satellites"),
    lambda: _range("temperature", -90, 60, "Celsius", "at the site; else a usual one"),
    lambda: _range("humidity", 0, 100, "%", "likewise"),
    lambda: _range("pressure", 200, 1100, "hPa", "likewise"),
    lambda: _choice("orbits", ["auto"] + list(_ORBIT_SOURCES), "auto is the best that is given"),
    lambda: _Option(
        "systems", "LETTERS of " + "".join(_SYSTEMS), _system_names(_SYSTEMS), _typed_systems,
        "".join(_SYSTEMS),
    ),
    lambda: _range("mask", 0, 89, "degrees", "the lowest elevation (10)", 10),
    lambda: _range("antenna-height", -100, 100, "metres", "in place of the file's"),
    lambda: _Option("start", "TIME as 2024-01-10T15:00 or 15:00", "in GPS time", _typed_start),
    lambda: _Option("end", "TIME as --start, or +SECONDS", "+ is from the first epoch", _typed_end),
    lambda: _choice("datum", _DATUMS, "of the coordinates"),
]  # fmt: skip


class _Options:
    """Every option's value, checked, as an attribute. What is not given is its default, or None."""

    if False:

        def __getattr__(self, name: str) -> Any: ...

    def __init__(self, given: "dict[str, Any]") -> None:
        given = {name.replace("_", "-"): value for name, value in given.items()}
        self.inputs: list[object] = []  # the files that options name
        names = []
        for make in _OPTIONS:
            option = make()
            names.append(option.name)
            value = given.pop(option.name, None)
            try:
                parsed = option.default if value is None else option.parse(value)
            except (ValueError, TypeError, OverflowError):
                takes = option.takes or "no value"
                raise UsageError(f"--{option.name} takes {takes}, not '{value}'") from None
            setattr(self, option.name.replace("-", "_"), parsed)
            if value and option.takes.startswith("FILE"):
                self.inputs.append(value)
        for name in given:
            _refuse_if_left_out(f"--{name}")
            raise UsageError(f"no option --{name}; there are --" + ", --".join(sorted(names)))

    def chosen(self, kinds: "list[Any]") -> "list[Any]":
        """Return those of some classes whose `option` is given, or that have none."""
        return [kind for kind in kinds if not kind.option or getattr(self, kind.option)]


# ======================================================================================
# Inputs
# ======================================================================================

_MAX_GAP_S = const(330)  # epochs that are further apart do not follow on each other
_MAX_STRETCHES = const(9)  # of unbroken epochs, that are remembered to find repeated ones


def _is_same_station(name: str, other: str) -> bool:
    """Say whether two markers' names can be one's, as BELE and BELE00BRA are."""
    short, long = sorted([name.upper(), other.upper()], key=len)
    return short == long or (long.startswith(short) and len(short) in (0, 4))


class _Sieve:
    """A step that picks or amends the epochs of one reading, if its option is given."""

    option = ""
    amends = False  # it only amends, so it serves a Receiver too

    def __init__(self, inputs: "_Inputs") -> None:
        self.inputs = inputs

    def pick(self, epoch: _Epoch) -> "_Epoch | None":
        """Return an epoch as it is to be used, if it is."""
        raise NotImplementedError


class _Selection(_Sieve):
    """Picks the epochs from --start to --end, once each."""

    def __init__(self, inputs: "_Inputs") -> None:
        super().__init__(inputs)
        self.first: tuple[int, float] | None = None  # the first time that was picked
        self.station = ""
        self.covered: list[list[tuple[int, float]]] = []  # its stretches' first and last times

    def pick(self, epoch: _Epoch) -> "_Epoch | None":
        inputs, options = self.inputs, self.inputs.options
        inputs.midnight = inputs.midnight or epoch.seconds - epoch.seconds % _DAY
        if self.is_repeated(epoch):
            epoch.reader.warn("a repeated epoch is passed over")
            return None
        if options.start and self.seconds_after(options.start, epoch) < 0:
            return None
        self.first = self.first or (epoch.seconds, epoch.fraction)
        over_s = self.seconds_after(options.end, epoch) if options.end else -1
        inputs.is_over = over_s >= 0
        return None if over_s > 0 else epoch

    def seconds_after(self, moment: _Moment, epoch: _Epoch) -> float:
        """Return how long after --start or --end an epoch is."""
        seconds, fraction = moment.seconds, moment.fraction
        if moment.after == "midnight":
            seconds += self.inputs.midnight
        elif moment.after and self.first:
            first_s, first_fraction = self.first
            seconds, fraction = seconds + first_s, fraction + first_fraction
        return float(epoch.seconds - seconds + (epoch.fraction - fraction))

    def is_repeated(self, epoch: _Epoch) -> bool:
        """Say whether the station's files have covered an epoch's time already."""
        now, station, covered = (epoch.seconds, epoch.fraction), epoch.setup.station, self.covered
        if station != self.station and not _is_same_station(station, self.station):
            covered.clear()
        self.station = station
        for first, last in covered:
            if first <= now <= last:
                return True
        if covered and last < now and epoch.seconds < last[0] + _MAX_GAP_S:
            covered[-1] = [first, now]
        else:
            covered.append([now, now])
            del covered[:-_MAX_STRETCHES]
        return False


_SIEVES: list[type[_Sieve]] = [_Selection]


class _Inputs:
    """The files and options of a run."""

    def __init__(self, sources: "Sequence[object]", options: _Options) -> None:
        self.options = options
        self.warnings = _Warnings()
        self.files = files = _Files(sources, self.warnings)
        self.seen: set[str] = set()  # the systems in the observations
        self.channels: dict[str, int] = {}
        self.midnight = 0  # before the first epoch
        self.is_over = False  # --end has been reached
        self.tell: Callable[[str], None] = lambda text: None  # see _Request
        self.shared: dict[object, Any] = {}
        if options.orbits == "auto":
            given = [name for name, source in _ORBIT_SOURCES.items() if files.of(source.kind)]
            options.orbits = given[-1] if given else "broadcast"  # type: ignore[attr-defined]
        kind = _ORBIT_SOURCES[options.orbits].kind
        for file in files.all:
            if file.reader.companion not in ("", kind):
                used = f"it is used only with {file.reader.companion} orbits"
                self.warnings.note(used, file.name)

    def once(self, make: "Callable[[_Inputs], T]") -> "T":
        """Return what a function makes of these inputs, which all who ask for it share."""
        if make not in self.shared:
            self.shared[make] = make(self)
        made: T = self.shared[make]
        return made

    def orbits(self) -> _Orbits:
        """Return the orbits, for one pass over the epochs."""
        source = _ORBIT_SOURCES[self.options.orbits]
        if not _BOARD and self.files.of("observation") and not self.files.of(source.kind):
            for epoch in self.epochs(set(), lambda record: None):
                raise Error(
                    f"no {source.kind} file is among those given; the observations begin at "
                    + _iso(epoch.seconds)
                    + source.advice(epoch.seconds, self.files)
                    + self.warnings.lacks()
                )
        self.files.need(source.kind)
        return source(self.files, self.options.systems, self.channels)

    def epochs(self, measures: set[str], take: "Callable[[Record], None]") -> "Iterator[_Epoch]":
        """Yield the epochs that the options pick, on a reading of their own. See _Request."""
        sieves = [kind(self) for kind in self.options.chosen(_SIEVES)]
        request = _Request(
            self.options.systems, measures, self.seen, self.channels, take, self.tell
        )
        files = self.files.need("observation")
        for file in _in_time_order(files, lambda reader: reader.epochs(request)):
            with file.open() as reader:
                for epoch in reader.epochs(request):
                    picked: _Epoch | None = epoch
                    for sieve in sieves:
                        picked = picked and sieve.pick(picked)
                    if picked:
                        yield picked
                    if reader.live and self.is_over:
                        return  # a receiver's stream would never end


# ======================================================================================
# The code fix
# ======================================================================================

# The error budget of a pseudorange, as standard deviations.
_CODE_NOISE_M = const(0.3)  # noise and multipath; low satellites have more, by 1 / sin(elevation)
_WEAK_SIGNAL_DB_HZ = const(38)  # at this strength, thermal noise matches that
_IONOSPHERE_LEFT = const(0.2)  # the share of Klobuchar's delay that differs between satellites

_MAX_PDOP = const(30)  # past this, a few metres of error make a fix that spoils a whole mean
_SETTLED_M = const(20)  # a shift this short leaves the sights and the troposphere as they were
_STILL_M = const(5)  # after a shift this short, the same site serves the next epoch too
_DISPLACEMENT_S = const(180)  # the ground is taken to stand still for so long: 2 mm of tide

# What moves the ground under a site at a time: each gives east, north and up in metres.
_DISPLACEMENTS: "list[Callable[[_Site, int], Vector]]" = []

# One epoch as seen from a site near the marker: the sights that passed the residual test, with
# clock_m taken off them all; their adjustment with Klobuchar; and the rows that were left out.
_View = namedtuple("_View", "epoch site clock_m sights adjustment left_out")

if False:
    Signal = tuple[str, _Observation, _Arc, float, list[float]]


class _Sky:
    """Turns epochs into views, each starting from the fix before it (Eq. 1-8)."""

    def __init__(self, orbits: _Orbits, options: _Options) -> None:
        self.orbits = orbits
        self.options = options
        self.displacements = _DISPLACEMENTS
        self.near = False  # the last epoch was solved, near the site

    def view(
        self,
        epoch: _Epoch,
        adjust: "Callable[[list[Row]], _Adjustment]",
        barred: str,
        late_s: float = 0.0,
    ) -> _View:
        """Solve an epoch, without some systems and as if it were so much later.

        With no fix before it, the start is the Earth's centre.
        """
        near, self.near, clock_m = self.near, False, None
        if not near:
            self.place([_wide(0)] * 3)
        for _ in range(12):
            site = self.site
            rows, clock_m = self.rows(epoch, self.signals(epoch, barred, late_s), clock_m, near)
            if len(rows) < 4 and self.lacks_orbits(epoch):
                raise _Unsolved("no orbits")
            found = adjust(rows)
            step_m = _length(*found.shift)
            sights = [sight for sight, _, _ in found.rows]
            clock_step_m = found.clocks[sights[0].system]
            if step_m > 100000000:
                break
            if step_m > _STILL_M:
                self.place(site.moved(found.shift))
            if near and step_m < _SETTLED_M and abs(clock_step_m) < 1000:
                self.near = True
                left_out = [] if found.rows is rows else [r for r in rows if r not in found.rows]
                return _View(epoch, site, clock_m, sights, found, left_out)
            near, clock_m = step_m < 50000, clock_m + clock_step_m
            del found, rows, sights  # a board needs the room
        raise _Unsolved("no convergence")

    def lacks_orbits(self, epoch: _Epoch) -> bool:
        """Say whether orbits alone are in the way, in the systems that have any."""
        names = [sight[0] for sight in self.signals(epoch, "", 0.0)]
        systems = [name[0] for name in names]
        wanted = [name for name in epoch.observations if name[0] in systems or not systems]
        return len(names) < 4 <= len(wanted)

    def place(self, xyz: "Vector") -> None:
        """Take a new site, and its troposphere: the mapping and the two zenith delays."""
        site, options = _Site(xyz), self.options
        typed = options.temperature, options.humidity, options.pressure
        usual = standard_weather(site.lat_rad, site.height_m)
        weather = [value if value is not None else guess for value, guess in zip(typed, usual)]
        model, mapping = _TROPOSPHERES[options.tropo], _MAPPINGS[options.mapping]
        self.slant = mapping(site.lat_rad, site.height_m, weather[0]) if mapping else model.slant
        self.site, self.zenith_m = site, model.zenith(*weather)
        self.placed: tuple[int, _Setup | None] = 0, None  # what `antenna` was worked out for

    def antenna_xyz(self, epoch: _Epoch) -> "Vector":
        """Return where the antenna is, in _COUNT_M, if the marker's mean place is the site."""
        seconds = epoch.seconds - epoch.seconds % _DISPLACEMENT_S + _DISPLACEMENT_S // 2
        if self.placed != (seconds, epoch.setup):
            offset_m = _antenna_m(epoch.setup, self.options)
            for displacement in self.displacements if self.site.height_m > -100000 else ():
                offset_m = _added(offset_m, displacement(self.site, seconds))
            self.placed = seconds, epoch.setup
            self.antenna = list(map(_counted, self.site.moved(offset_m)))
        return self.antenna

    def signals(self, epoch: _Epoch, barred: str, late_s: float) -> "Iterator[Signal]":
        """Yield each satellite, observation, arc and code, and the state as the signal left."""
        arcs, clocks_m = self.orbits.arcs, self.orbits.clocks_m(epoch)
        seconds, fraction = epoch.seconds - self.orbits.middle, epoch.fraction + late_s
        for name, observation in epoch.observations.items():
            arc, code_m = arcs[name], observation.code_m
            if not arc or (barred and name[0] in barred):
                continue
            if clocks_m is not None:
                if name not in clocks_m:
                    continue
                code_m += clocks_m[name]
            flight_s = (float(code_m) + arc.clock_m) / 299792458.0
            if -3.0 < flight_s < 3.0:
                yield name, observation, arc, code_m, arc.state(seconds, fraction - flight_s)

    def rows(
        self, epoch: _Epoch, signals: "Iterable[Signal]", clock_m: "Any", near: bool
    ) -> "tuple[list[Row], float]":
        """Return each signal's row of observed minus computed, and the clock that was taken off.

        Until the site is `near` the receiver, there is no horizon and no atmosphere.
        """
        site, slant, (dry_m, wet_m) = self.site, self.slant, self.zenith_m
        x0, y0, z0 = self.antenna_xyz(epoch)
        lowest = math.sin(math.radians(self.options.mask)) if near else -2.0
        values = self.orbits.klobuchar if near else ()
        lat, lon, day_seconds = site.lat_rad, site.lon_rad, float(epoch.seconds % _DAY)
        # The Earth's rotation carries the antenna so far east while a signal flies one _COUNT_M.
        carried_m = 7.2921151e-5 * _length(x0 * _COUNT_M, y0 * _COUNT_M) / _LIGHT_M_S * _COUNT_M
        rows = []
        for name, observation, arc, code_m, (x, y, z, clock) in signals:
            x, y, z = x - x0, y - y0, z - z0
            distance = _sqrt(x * x + y * y + z * z)
            length = float(distance) or 1.0
            direction = site.local(x / length, y / length, z / length)
            east, north, up = direction
            if up < lowest:
                continue
            if not near or up > 1.0:
                up = 1.0
            elevation, system, delay_m = math.asin(up), name[0], 0.0
            residual_m = code_m + (clock - distance) * _COUNT_M
            if clock_m is None:  # any satellite's will do to keep the residuals small
                clock_m = residual_m
            residual_m = float(residual_m - clock_m) + length * east * carried_m
            residual_m -= slant(elevation, dry_m, wet_m)
            if values:
                delay_m = klobuchar(
                    values, lat, lon, math.atan2(east, north), elevation, day_seconds
                )
                delay_m *= observation.band.scale
            noise = _code_noise(up, observation.strength_db) * _SYSTEMS[system].code_noise
            sight = _Sight(
                name, system, observation, arc, direction, elevation, residual_m, delay_m, noise
            )
            rows.append(_code_row(sight, delay_m))
        return rows, clock_m


def _antenna_m(setup: _Setup, options: _Options) -> list[float]:
    """Return how far east, north and up the antenna is from the marker."""
    east, north, up = setup.antenna_m or (0.0, 0.0, 0.0)
    return [east, north, up if options.antenna_height is None else options.antenna_height]


def _code_noise(up: float, strength_db: float) -> float:
    """Return a pseudorange's variance. A strength that cannot be in dB-Hz is ignored."""
    factor = 1.0 + 1.0 / (up * up + 0.001)
    if strength_db and 10 < strength_db < 60:
        factor += 10 ** ((_WEAK_SIGNAL_DB_HZ - strength_db) / 5.0)
    return _CODE_NOISE_M * _CODE_NOISE_M * factor


def _code_row(sight: _Sight, delay_m: float) -> "Row":
    """Return a pseudorange's row in the adjustment."""
    left_m = _IONOSPHERE_LEFT * sight.klobuchar_m
    variance = sight.noise + sight.arc.variance + left_m * left_m
    return sight, sight.residual_m - delay_m, 1.0 / variance


def _range_rate(sight: _Sight, site: _Site, epoch: _Epoch) -> float:
    """Return how fast a still receiver's pseudorange grows, in m/s."""
    # The signal left about 75 ms ago; 50 ms more or less would cost 6 mm/s.
    since_middle_s = epoch.seconds - sight.arc.middle + epoch.fraction - 0.075
    x, y, z, clock_rate = sight.arc.rates(since_middle_s)
    rate_m_s: float = _dot(sight.direction, site.local(x, y, z)) - clock_rate
    return rate_m_s


# ======================================================================================
# Trust
#
# A storm or a city street leaves tens of metres in the ranges, and they still give a fix. What
# leaves more has a cause, such as wrong time tags or one wrong system, and never becomes normal.
# ======================================================================================

_MAX_SCATTER_M = const(80)  # of an epoch's ranges about its fix
_GROSS_M = const(200)  # no reflection makes a range this much too long
_UNFIT = const("inconsistent ranges")


def _gross_faults(view: _View) -> int:
    """Return how many of the ranges that were left out are wrong beyond any natural cause."""
    found = view.adjustment
    return len([1 for sight, r, _ in view.left_out if abs(r - _expected(found, sight)) > _GROSS_M])


def _is_near_ground(site: _Site) -> bool:
    """Say whether a site is between the deepest mine and the highest balloon."""
    return -4000 < site.height_m < 100000


def _fits_a_place(view: _View) -> bool:
    """Say whether a view's ranges agree, and more of them vouch for it than are grossly wrong."""
    found = view.adjustment
    if view.left_out and _gross_faults(view) > found.freedom:
        return False
    if not found.freedom:
        return _is_near_ground(view.site)
    return found.misfit < _FAULTY or _scatter(found) < _MAX_SCATTER_M


class _Examiner:
    """Gives the view of each epoch that can be trusted."""

    def __init__(self, orbits: _Orbits, options: _Options) -> None:
        self.sky = _Sky(orbits, options)
        self.screen = _Screen(_MAX_SCATTER_M)
        self.trust = 0.0  # from -1 to 1, by whether recent epochs have fitted a place
        self.last_site = _Site([_wide(0)] * 3)  # of a fix
        self.faulty: dict[str, int] = {}  # in how many epochs each satellite was left out
        self.wrong: dict[str, int] = {}  # likewise each whole system

    def view(self, epoch: _Epoch) -> _View:
        """Solve an epoch, or raise _Unsolved."""
        if epoch.fault:
            raise _Unsolved(epoch.fault)
        self.sky.orbits.advance(epoch)
        view = self.examine(epoch)
        try:
            if not (view and _fits_a_place(view)):
                self.trust += (-1 - self.trust) / 10
                raise _Unsolved(_UNFIT if view else "no convergence")
            self.accept(view)
        except _Unsolved:
            self.sky.near = False
            raise
        return view

    def examine(self, epoch: _Epoch) -> "_View | None":
        """Return the best view of an epoch."""
        return self.attempt(epoch, "")

    def attempt(self, epoch: _Epoch, barred: str) -> "_View | None":
        """Return an epoch's view without some systems, or None if its ranges lead nowhere."""
        try:
            return self.sky.view(epoch, self.screen.adjust, barred)
        except _Unsolved as reason:
            site = self.sky.site  # from a wild one, most satellites are below the horizon
            is_astray = any(site.xyz) and not _is_near_ground(site)
            if not (is_astray or str(reason) == "no convergence"):
                raise
        return None

    def accept(self, view: _View) -> None:
        """Refuse a fix of weak geometry, or one that nothing vouches for among misfits."""
        found = view.adjustment
        # The weighted cofactor comes free, and shows when the true PDOP is worth working out.
        is_weak = sum(found.cofactor[:3]) * _mean_weight(found) > _MAX_PDOP
        if is_weak and _dilution(found)[0] > _MAX_PDOP:
            raise _Unsolved("weak geometry")
        is_vouched_for = found.freedom > 1 + (_gross_faults(view) if view.left_out else 0)
        if self.trust < 0 and not (is_vouched_for and found.misfit < 100 * _FAULTY):
            raise _Unsolved(_UNFIT)
        self.screen.accept(found)
        if found.freedom:
            self.trust += (1 - self.trust) / 10
        self.last_site = view.site
        for sight, _, _ in view.left_out:
            self.faulty[sight.satellite] = self.faulty.get(sight.satellite, 0) + 1

    def shortcomings(self) -> "Iterator[str]":
        """Say what was left out."""
        if self.faulty:
            yield "left out as faulty, in so many epochs: " + _counts(self.faulty)

    def advice(self, unsolved: dict[str, int], seconds: int) -> str:
        """Say what may mend the epochs that were not solved, if anything is known."""
        if self.trust < 0 and (_UNFIT in unsolved or "no convergence" in unsolved):
            return (
                "the ranges fit no place: they may be scaled or under other satellites' numbers, "
                "or their time tags may be wrong, as in local time or of another day"
            )
        return ""


_EXAMINERS = [_Examiner]  # the last one serves


# ======================================================================================
# Velocity
# ======================================================================================

_MAX_RATE_SCATTER_M_S = const(20)
_RATE_WEIGHT = const(400)  # a rate's noise, in m/s, is a twentieth of the code's in m


def _rate_rows(view: _View, scale: float = 1.0) -> "list[Row]":
    """Return the Doppler shifts' rows, whose shift is the velocity. `scale` is on the variances."""
    rows = []
    for sight in view.sights:
        if (rate_m_s := sight.observation.rate_m_s) is not None:
            rate_m_s -= _range_rate(sight, view.site, view.epoch)
            rows.append((sight, rate_m_s, _RATE_WEIGHT / (scale * sight.noise)))
    return rows


def _adjust_rates(view: _View, screen: _Screen) -> "_Adjustment | None":
    """Return the Doppler shifts' adjustment, if enough of them agree."""
    rows = _rate_rows(view)
    try:
        return screen.accept(screen.adjust(rows)) if rows else None
    except _Unsolved:
        return None


def _velocity(view: _View, screen: _Screen) -> "Vector | None":
    """Return the velocity east, north and up in m/s, if it is known."""
    found = _adjust_rates(view, screen)
    return found.shift if found else None


# ======================================================================================
# Spans
# ======================================================================================

# The 95% radii are calibrated on real stations, from ten minutes to a day (docs/carrier.md).
_CODE_ERROR_S = const(8500)  # a mean of code fixes averages their errors out in this time...
_CODE_ERROR_KEPT = const(0.135)  # ...but for this share of their variance
# What a model leaves of the ionosphere is much the same for all satellites, so it hides from
# the residuals. This is what it does to the radii.
_IONOSPHERE_ACROSS = const(0.3)
_IONOSPHERE_UP = const(2.7)

_STRAYED_M = const(10)  # fixes that stay this far from their mean...
_STRAYED_SIGMAS = const(10)  # ...and so many sigmas further, have moved; a storm gives less
_WALKING_M_S = const(0.2)  # so has a receiver whose Doppler shifts keep showing this speed...
_WALKING_SIGMAS = const(3)  # ...and so many sigmas more

# A span's X, Y and Z, and its two 95% radii.
_Position = namedtuple("_Position", "xyz horizontal_m vertical_m")


def _telling_rows(rows: "list[Row]", systems: "Iterable[str]") -> "tuple[Sequence[int], int]":
    """Return the places of the rows that show how noisy a receiver is, and their freedom.

    A rough system's would make it look quiet, so they count only if the others have no freedom.
    """
    systems = list(systems)
    if rough := [name for name in systems if name and _SYSTEMS[name].is_rough]:
        places = [i for i, (sight, _, _) in enumerate(rows) if sight.system not in rough]
        if (freedom := len(places) - len(systems) + len(rough) - 3) > 0:
            return places, freedom
    return range(len(rows)), len(rows) - len(systems) - 3


class _Span:
    """The fixes of some time, taken as those of a receiver that stood still.

    Its radii squared are `radius_variances` times the variances of its mean.
    """

    def __init__(self, radius_variances: float) -> None:
        self.radius_variances = radius_variances
        self.count = 0
        self.first = self.last = 0  # the times of its fixes
        self.sums = [_wide(0)] * 3  # of X, Y and Z, from the first fix
        self.squares = [_wide(0)] * 3
        # The sums of the horizontal and vertical variance, their scale, and the ionosphere left.
        self.errors = _zeros(4)
        self.strays = self.strayed_at = 0  # how many fixes have been far from the mean, since when
        self.paces = self.paced_at = 0  # likewise for those that have had a speed
        self.rate_screen = _Screen(_MAX_RATE_SCATTER_M_S)
        self.moving = False

    def take_fix(self, view: _View, found: _Adjustment, ionosphere_left_m: float) -> None:
        """Add a fix, whose model may have missed so much of the vertical delay."""
        xyz, self.last = view.site.moved(found.shift), view.epoch.seconds
        if self.count:
            self.watch_for_motion(self.site.offset(xyz), _sigmas(found))
        else:
            self.site: _Site = _Site(xyz)
            self.first = self.last
        if (self.paces or self.count % 4 == 0) and not self.moving:  # a still one seldom pays
            self.watch_speed(view)
        self.count += 1
        for i in range(3):
            apart_m = xyz[i] - self.site.xyz[i]
            self.sums[i] += apart_m
            self.squares[i] += apart_m * apart_m
        east, north, up = found.cofactor[:3]
        _, freedom = _telling_rows(found.rows, found.clocks)
        scale = (found.misfit + 1.4) / (max(freedom, 0) + 1)
        self.errors = _added(self.errors, (east + north, up, scale, ionosphere_left_m))

    def watch_for_motion(self, offset_m: "Vector", sigmas_m: "Vector") -> None:
        """Call the receiver moving if its fixes stay further off than their errors explain."""
        mean = self.site.local(*_divided(self.sums, self.count))
        east, north, up = [
            (a - b) / (_STRAYED_M + _STRAYED_SIGMAS * s)
            for a, b, s in zip(offset_m, mean, sigmas_m)
        ]
        if not self.strays:
            self.strayed_at = self.last
        self.strays = self.strays + 1 if _length(east, north, up / 2) > 1 else 0
        if self.strays > 4 and abs(self.last - self.strayed_at) > 20:
            self.moving = True

    def watch_speed(self, view: _View) -> None:
        """Call the receiver moving if its Doppler shifts show a speed for some seconds."""
        found = _adjust_rates(view, self.rate_screen)
        if not self.paces:
            self.paced_at = self.last
        self.paces += 1
        if found and found.freedom:
            east, north, _ = _sigmas(found)
            if _length(*found.shift[:2]) > _WALKING_M_S + _WALKING_SIGMAS * _length(east, north):
                self.moving = self.paces > 3 and abs(self.last - self.paced_at) > 2
                return
        self.paces = 0

    def position(self) -> _Position:
        """Return the mean of the fixes."""
        horizontal, vertical, scale, delay_m = _divided(self.errors, self.count)
        scale *= 1 / (1 + abs(self.last - self.first) / _CODE_ERROR_S) + _CODE_ERROR_KEPT
        scale *= self.radius_variances
        return _Position(
            [origin + total / self.count for origin, total in zip(self.site.xyz, self.sums)],
            math.sqrt(scale * horizontal + (_IONOSPHERE_ACROSS * delay_m) ** 2),
            math.sqrt(scale * vertical + (_IONOSPHERE_UP * delay_m) ** 2),
        )

    def scatter_m(self) -> list[float]:
        """Return the standard deviations of the fixes' X, Y and Z."""
        return [
            math.sqrt(abs(float(square - total * total / self.count)) / max(self.count - 1, 1))
            for total, square in zip(self.sums, self.squares)
        ]


# ======================================================================================
# Models
# ======================================================================================

_USUAL_VERTICAL_M = const(4)  # the ionosphere's delay, where Klobuchar's values are missing


class _Model:
    """A way to deal with the ionosphere. This one leaves it in.

    A model turns each view into a fix, and makes the spans that turn fixes into a position.
    """

    name = "none"
    fit: "str | None" = None  # how it was fitted, for the result
    merit = 0.0  # --iono auto takes the highest that the inputs allow, and never one of 0
    measures: "Sequence[str]" = ()  # that it reads, as in a _Request
    leaves = 1.1  # the share of the usual delay that stays in its fixes
    radius_variances = 6.0  # see _Span
    velocity: "Vector | None" = None  # at its last fix, if it has had to find that

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        """Say what the model needs and the inputs do not have, or return ""."""
        return ""

    def __init__(self, inputs: _Inputs, setup: _Setup) -> None:
        pass

    def fix(self, view: _View) -> _Adjustment:
        """Return an epoch's fix, or raise _Unsolved."""
        return _corrected(view, lambda sight: 0.0)

    def ionosphere_left_m(self, view: _View) -> float:
        """Return how much of the vertical delay may still be in a fix."""
        return self.leaves * (_vertical_m(view.sights[0]) or _USUAL_VERTICAL_M)

    def open_span(self) -> _Span:
        """Return a span, which is given each fix from now on."""
        return _Span(self.radius_variances)

    def close_span(self, span: _Span) -> None:
        """Finish a span, whose position is about to be read."""

    def restart(self) -> None:
        """Forget the receiver's past, for the next epoch is at another mark."""

    def used(self) -> str:
        """Return the name of the model that was really used, a lesser one if input was lacking."""
        return self.name

    def shortcomings(self) -> "Iterable[str]":
        """Say what the model lacked."""
        return ()


class _Broadcast(_Model):
    """Klobuchar's model, with which every view is made."""

    name = "klobuchar"
    merit = 1.0
    leaves = 0.2
    has_values = False

    def fix(self, view: _View) -> _Adjustment:
        self.has_values = self.has_values or bool(view.sights[0].klobuchar_m)
        found: _Adjustment = view.adjustment
        return found

    def ionosphere_left_m(self, view: _View) -> float:
        if view.sights[0].klobuchar_m:
            return super().ionosphere_left_m(view)
        return _Model.leaves * _USUAL_VERTICAL_M

    def used(self) -> str:
        return self.name if self.has_values else _Model.name

    def shortcomings(self) -> "Iterable[str]":
        if not self.has_values:
            yield "there are no Klobuchar values, which a navigation file would give"


def _vertical_m(sight: _Sight) -> float:
    """Return Klobuchar's delay where a sight crosses the ionosphere, as if it went straight up."""
    return float(sight.klobuchar_m / pierce(sight.elevation_rad))


def _corrected(view: _View, delay_m: "Callable[[_Sight], float]") -> _Adjustment:
    """Return the fix with another ionosphere, given as each sight's delay on L1."""
    return _adjust([_code_row(s, delay_m(s) * s.observation.band.scale) for s in view.sights])


def _best_model(inputs: _Inputs, setup: _Setup, below: float = 1e9) -> _Model:
    """Return the model of most merit, below some, that the inputs allow."""
    models = [m for m in _MODELS.values() if 0 < m.merit < below and not m.lack(inputs, setup)]
    return max(models, key=lambda model: model.merit)(inputs, setup)


_MODELS: dict[str, type[_Model]] = OrderedDict((("none", _Model), ("klobuchar", _Broadcast)))
_OPTIONS.insert(0, lambda: _choice("iono", ["auto"] + list(_MODELS), "ionosphere"))


# ======================================================================================
# Results
# ======================================================================================

# One epoch's position. time is GPS time as ISO text, and utc is UTC as (seconds since
# 1980-01-06, fraction). lat and lon are in degrees; the ellipsoidal height and the receiver's
# clock in metres. sigma (m) and velocity (m/s, or None) are east, north and up. orthometric is
# the height above sea level, or None.
Fix = namedtuple(
    "Fix", "time x y z lat lon height clock satellites pdop hdop xyz sigma velocity utc orthometric"
)

_PASS_GAP_S = const(600)  # a satellite that is away for longer has begun another pass
_OPTIONAL_KEYS = const(("deviation", "windows", "comparison", "occupations", "orthometric"))

# By the option that names it, what makes a sea level: a function from WGS 84 latitude and
# longitude to its height above the ellipsoid.
_SEA_LEVELS: "dict[str, Callable[[Any], Callable[[float, float], float]]]" = {}


class _Passes:
    """When each satellite's signal began and ended."""

    def __init__(self) -> None:
        self.times: dict[str, array[int]] = {}  # each pass's first and last epoch

    def take_view(self, view: _View) -> None:
        """Note that a view's satellites were seen."""
        now = view.epoch.seconds
        for sight in view.sights:
            times = self.times.get(sight.satellite)
            if times and 0 <= now - times[-1] <= _PASS_GAP_S:
                times[-1] = now
            else:
                self.times[sight.satellite] = (times or array("I")) + array("I", (now, now))

    def items(self) -> "Iterator[tuple[str, list[list[str]]]]":
        """Yield each satellite with its passes' first and last epochs, as a dictionary would."""
        for name in sorted(self.times):
            times = self.times[name]
            yield name, [[_iso(times[i]), _iso(times[i + 1])] for i in range(0, len(times), 2)]


class Solution:
    """One position from a whole run. Its attributes are the keys of the JSON output."""

    def __init__(self, fields: "Fields") -> None:
        self._fields = fields

    def __getattr__(self, name: str) -> "Any":
        if name in _OPTIONAL_KEYS:
            return self._fields.get(name)
        if name[0] == "_" or name not in self._fields:
            raise AttributeError(name)
        return dict(self._fields[name].items()) if name == "satellites" else self._fields[name]

    if not _BOARD:

        def __repr__(self) -> str:
            return f"Solution({dict(self._fields, satellites=...)})"


class _Coordinates:
    """Gives positions in the datum, and above the sea level, that the options ask for."""

    def __init__(self, options: _Options) -> None:
        self.datum: str = options.datum
        self.sea_level = None
        for name, make in _SEA_LEVELS.items():
            if getattr(options, name):
                self.sea_level = make(getattr(options, name))

    def in_datum(self, xyz: "Vector", seconds: int) -> "Vector":
        """Return a WGS 84 position, measured at a time, in the datum."""
        in_datum: Vector = _DATUMS[self.datum].from_wgs84(xyz, _year(seconds))
        return in_datum

    def orthometric(self, xyz: "Vector") -> "float | None":
        """Return a WGS 84 position's height above sea level, if that is known."""
        if not self.sea_level:
            return None
        lat_deg, lon_deg, height_m = to_geodetic(xyz)
        return height_m - self.sea_level(lat_deg, lon_deg)

    def describe(self, span: _Span) -> "Fields":
        """Return a span's part of a result. Without a fix, its position's keys are null."""
        fields: Fields = {"solved": span.count, "moving": span.moving}
        for key in "xyz", "lat", "lon", "height", "scatter_xyz", "radius95":
            fields[key] = None
        if self.sea_level:
            fields["orthometric"] = None
        if span.count:
            position = span.position()
            xyz = fields["xyz"] = self.in_datum(position.xyz, (span.first + span.last) // 2)
            fields["lat"], fields["lon"], fields["height"] = to_geodetic(xyz, self.datum)
            fields["scatter_xyz"] = span.scatter_m()
            fields["radius95"] = {
                "horizontal": position.horizontal_m,
                "vertical": position.vertical_m,
            }
            if self.sea_level:
                fields["orthometric"] = self.orthometric(position.xyz)
        return fields

    def fix(self, view: _View, found: _Adjustment, velocity: "Vector | None") -> Fix:
        """Return an adjustment in the form that users get."""
        seconds, fraction = view.epoch.seconds, view.epoch.fraction
        wgs84 = view.site.moved(found.shift)
        x, y, z = xyz = self.in_datum(wgs84, seconds)
        lat, lon, height_m = to_geodetic(xyz, self.datum)
        for system in _SYSTEMS:
            if system in found.clocks:
                break
        pdop, hdop = _dilution(found)
        leap_s = max(_leap_seconds(seconds), view.epoch.reader.leap_s if view.epoch.reader else 0)
        clock_m = view.clock_m + found.clocks[system]
        return Fix(
            _iso(seconds, fraction), x, y, z, lat, lon, height_m, clock_m,
            len(found.rows), pdop, hdop, xyz, _sigmas(found), velocity,
            (seconds - leap_s, fraction), self.orthometric(wgs84),
        )  # fmt: skip


def _utm(position: "Fields", datum: str) -> "Fields | None":
    """Return a position's UTM coordinates, unless it is too near a pole to have any."""
    if not -80 < float(position["lat"]) < 84:
        return None
    zone, east_m, north_m = to_utm(position["lat"], position["lon"], datum)
    return {"zone": zone, "easting": east_m, "northing": north_m}


# ======================================================================================
# Runs
# ======================================================================================


class _Tally:
    """What one model has made of a run so far.

    A stay is the time at one mark, or on the way between two.
    """

    def __init__(self, model: _Model) -> None:
        self.model = model
        self.solved = 0
        self.unsolved: dict[str, int] = {}
        self.spans: list[_Span] = []  # all that are open
        self.stay: _Span | None = None
        self.marks: list[Fields] = []  # the stays that are over
        self.walks: list[Fields] = []

    def open_span(self) -> _Span:
        """Return a span that takes each fix from now on."""
        self.spans.append(self.model.open_span())
        return self.spans[-1]

    def close_span(self, span: _Span) -> None:
        """Give a span no more fixes."""
        self.spans.remove(span)
        self.model.close_span(span)

    def take_view(self, view: _View) -> "_Adjustment | None":
        """Solve a view and add it to the spans, or count it under its reason."""
        try:
            found = self.model.fix(view)
        except _Unsolved as reason:
            self.count_unsolved(str(reason))
            return None
        self.solved += 1
        for span in self.spans:
            span.take_fix(view, found, self.model.ionosphere_left_m(view))
        return found

    def count_unsolved(self, reason: str) -> None:
        """Count an epoch that has no fix."""
        self.unsolved[reason] = self.unsolved.get(reason, 0) + 1


class _Feature:
    """What one option adds to a run and its result. Here each step does nothing."""

    option = ""
    measures: "Sequence[str]" = ()  # that it reads, as in a _Request

    def __init__(self, run: "_Run") -> None:
        self.run = run

    def begin(self, setup: _Setup) -> None:
        """Prepare, now that the first epoch has been read and the model chosen."""

    def start_epoch(self, epoch: "_Epoch | None") -> None:
        """Open and close spans before an epoch is solved, or for None at the end."""

    def describe_span(self, fields: "Fields") -> None:
        """Add to a position's keys."""

    def describe_model(self, tally: _Tally, fields: "Fields") -> None:
        """Add to the keys of one model's result."""

    def describe_run(self, fields: "Fields") -> None:
        """Add to the keys of the whole result."""

    def text_lines(self, solution: Solution) -> "Iterable[str]":
        """Return the lines that follow the summary."""
        return ()

    def row_writer(self, form: str) -> "Callable[[_Run, Write], None] | None":
        """Return what to write in place of a format with a row per fix, if anything."""
        self.run.warnings.note(f"{form} has a row per fix, so --{self.option} adds nothing to it")
        return None


_FEATURES: list[type[_Feature]] = []


class _Run:
    """One pass over the observations, by one model or by several side by side."""

    def __init__(self, sources: "Sequence[object]", options: _Options) -> None:
        self.coordinates = _Coordinates(options)  # which may fail before a port is waited for
        self.inputs = _Inputs(sources, options)
        self.options, self.warnings = options, self.inputs.warnings
        self.orbits = self.inputs.orbits()
        self.examiner = _EXAMINERS[-1](self.orbits, options)
        self.rate_screen = _Screen(_MAX_RATE_SCATTER_M_S)
        self.features = [kind(self) for kind in options.chosen(_FEATURES)]
        self.tallies: list[_Tally] = []
        self.count = 0  # of the epochs
        self.used: set[str] = set()  # the systems in the fixes
        self.sums_up = False  # the fixes go into spans
        self.progress: Callable[[_Epoch], None] | None = None
        self.ends_at_interrupt = self.interrupted = False
        self.is_solving = False  # an epoch is between its reading and its last use

    def begin(self, setup: _Setup) -> None:
        """Choose the model, now that it is known what the receiver measured."""
        if self.options.iono == "auto":
            model = _best_model(self.inputs, setup)
        elif lack := _MODELS[self.options.iono].lack(self.inputs, setup):
            raise Error(lack)
        else:
            model = _MODELS[self.options.iono](self.inputs, setup)
        self.chosen = _Tally(model)
        self.tallies, self.station = [self.chosen], setup.station
        for feature in self.features:
            feature.begin(setup)

    def measures(self) -> set[str]:
        """Return what the models that may be used need to have read."""
        iono = self.options.iono
        models = [m for m in _MODELS.values() if m.name == iono or (iono == "auto" and m.merit)]
        wanted = [model.measures for model in models] + [f.measures for f in self.features]
        return {measure for measures in wanted for measure in measures}

    def solved(self) -> "Iterator[tuple[_View, _Adjustment]]":
        """Yield the view and the chosen model's fix of each epoch that has one."""
        threshold = _BOARD and gc.threshold()
        try:
            _pace_collector(_HEAVY_BYTES)
            for epoch in self.inputs.epochs(self.measures(), self.orbits.take):
                if self.count % 8 == 1:
                    _pace_collector(_STEADY_BYTES)
                self.is_solving = True
                self.start_epoch(epoch)
                result = self.solve_epoch(epoch)
                if self.progress:
                    self.progress(epoch)
                if result:
                    yield result
                del epoch, result  # a board needs the room
                self.is_solving = False
                if self.interrupted:
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            if not (self.ends_at_interrupt and self.used):
                raise
            self.interrupted = True
        finally:
            if _BOARD:
                gc.threshold(threshold)
        if not self.used:
            raise Error(_failure(self))
        for shortcoming in _shortcomings(self):
            self.warnings.note(shortcoming)

    def start_epoch(self, epoch: _Epoch) -> None:
        """Count an epoch, and open the spans that it starts."""
        now = epoch.seconds, epoch.fraction
        if not self.count:
            self.start = self.end = now
            self.begin(epoch.setup)
        is_new_stay = not self.count or self.has_left(epoch)
        if is_new_stay and self.count:
            self.leave_mark()
        for feature in self.features if self.sums_up else ():
            feature.start_epoch(epoch)
        if is_new_stay:
            self.begin_stay(epoch)
        self.count, self.start, self.end = self.count + 1, min(self.start, now), max(self.end, now)
        if epoch.setup is not self.stay_setup and (
            _antenna_m(epoch.setup, self.options) != _antenna_m(self.stay_setup, self.options)
        ):
            self.warnings.note("the antenna height changes at one mark: the first is shown")
        self.setup: _Setup = epoch.setup
        self.reader: _Reader = epoch.reader
        self.stay_end = now
        if epoch.setup.antenna_m is None and self.options.antenna_height is None:
            cause = "no antenna height (ANTENNA: DELTA H/E/N, --antenna-height): "
            cause += "the position is the antenna's"
            self.warnings.note(cause, epoch.reader.data.name)

    def has_left(self, epoch: _Epoch) -> bool:
        """Say whether the antenna has left its mark, or reached one, since the last epoch."""
        setup, before = epoch.setup, self.setup
        if setup is before:
            return False
        visits = before.visit if epoch.reader is self.reader else 0
        has_moved = setup.visit != visits or setup.walking != before.walking
        return has_moved or not _is_same_station(setup.station, before.station)

    def begin_stay(self, epoch: _Epoch) -> None:
        """Open each model's span for a new stay."""
        self.stay_setup, self.stay_start = epoch.setup, (epoch.seconds, epoch.fraction)
        for tally in self.tallies if self.sums_up else ():
            for span in tally.spans:  # one that goes on would blend two places
                span.moving = span.moving or span.count > 0
            tally.stay = tally.open_span()

    def leave_mark(self) -> None:
        """End a stay, and forget the place."""
        self.end_stay()
        self.examiner.sky.near = False
        for tally in self.tallies:
            tally.model.restart()

    def end_stay(self) -> None:
        """Close and describe each model's span for the stay."""
        setup = self.stay_setup
        for tally in self.tallies:
            if tally.stay:
                tally.close_span(tally.stay)
                fields = {
                    "station": setup.station,
                    "start": _iso(*self.stay_start),
                    "end": _iso(*self.stay_end),
                }
                fields["antenna_height"] = _antenna_m(setup, self.options)[2]
                fields.update(self.describe_span(tally.stay))
                (tally.walks if setup.walking else tally.marks).append(fields)

    def solve_epoch(self, epoch: _Epoch) -> "tuple[_View, _Adjustment] | None":
        """Solve an epoch by each model, or count it under its reason."""
        try:
            view = self.examiner.view(epoch)
        except _Unsolved as reason:
            for tally in self.tallies:
                tally.count_unsolved(str(reason))
            if epoch.reader.live:
                ready = len([name for name in epoch.observations if self.orbits.arcs.get(name)])
                self.inputs.tell(
                    f"waiting ({reason}): {len(epoch.observations)} in view, {ready} with orbits"
                )
            return None
        result = None
        for tally in self.tallies:
            found = tally.take_view(view)
            if found and tally is self.chosen:
                self.used.update(found.clocks)
                result = view, found
        return result

    def fix(self, view: _View, found: _Adjustment) -> Fix:
        """Return a fix in the form that users get."""
        velocity = self.chosen.model.velocity or _velocity(view, self.rate_screen)
        return self.coordinates.fix(view, found, velocity)

    def solution(self, watch: "Callable[[_View, _Adjustment], None] | None" = None) -> Solution:
        """Go through the run and sum it up. Each fix is shown to `watch`."""
        self.sums_up, passes = True, _Passes()
        for view, found in self.solved():
            passes.take_view(view)
            if watch:
                watch(view, found)
            del view, found
        del self.examiner, self.orbits  # a board needs their room for the result
        self.end_stay()
        for feature in self.features:
            feature.start_epoch(None)
        fields = self.describe_run()
        fields.update(satellites=passes, warnings=self.warnings.lines())
        return Solution(fields)

    def describe_span(self, span: _Span) -> "Fields":
        """Return a position's keys."""
        fields = self.coordinates.describe(span)
        for feature in self.features:
            feature.describe_span(fields)
        return fields

    def describe_model(self, tally: _Tally) -> "Fields":
        """Return a model's keys. Of several stays the position is the first mark's.

        A walk that stands alone is judged by its fixes, for a phone's logger calls every log one.
        """
        stays = [stay for stay in tally.marks + tally.walks if stay["solved"]]
        fields: Fields = {"iono": tally.model.used(), "fit": tally.model.fit}
        for key, value in stays[0].items():
            if key not in ("station", "start", "end"):
                fields[key] = value
        fields.update(solved=tally.solved, unsolved=tally.unsolved)
        if len(tally.marks + tally.walks) > 1:
            fields.update(moving=True, occupations=tally.marks)
        for feature in self.features:
            feature.describe_model(tally, fields)
        return fields

    def describe_run(self) -> "Fields":
        """Return the keys of the whole result."""
        options = self.options
        fields: Fields = {
            "station": self.station,
            "start": _iso(*self.start),
            "end": _iso(*self.end),
        }
        fields["epochs"] = self.count
        fields["systems"] = "".join([system for system in _SYSTEMS if system in self.used])
        for name in "tropo", "mapping", "orbits", "datum":
            fields[name] = getattr(options, name)
        fields.update(self.describe_model(self.chosen))
        fields["utm"] = _utm(fields, options.datum)
        for feature in self.features:
            feature.describe_run(fields)
        return fields


def _shortcomings(run: _Run) -> "Iterator[str]":
    """Say what a run lacked, though it gave fixes."""
    unsolved, examiner, seen = run.chosen.unsolved, run.examiner, run.inputs.seen
    if unsolved:
        yield "epochs not solved: " + _counts(unsolved)
        if advice := examiner.advice(unsolved, run.end[0]):
            yield advice
    yield from run.chosen.model.shortcomings()
    yield from run.orbits.shortcomings()
    if idle := _system_names(seen & set(run.options.systems) - run.used - set(examiner.wrong)):
        yield "no orbits or no usable signal, so passed over: " + idle
    unknown = seen - set(_SYSTEMS)
    for system in list(unknown):
        if part := _LEFT_OUT.get("--systems " + system):
            unknown.remove(system)
            yield _lack(_SYSTEM_NAMES[system], part)
    if unknown:
        yield "not supported, so passed over: " + _system_names(unknown)
    yield from examiner.shortcomings()
    site = examiner.last_site
    if caveat := _DATUMS[run.options.datum].caveat(
        math.degrees(site.lat_rad), math.degrees(site.lon_rad)
    ):
        yield caveat


def _failure(run: _Run) -> str:
    """Say why a run gave no fix at all."""
    seen, advice = run.inputs.seen, run.warnings.lines()[: 1 if run.count else 3]
    if not run.count:
        cause = (
            "there is no epoch between --start and --end"
            if run.inputs.midnight
            else "there is no epoch"
        )
    elif not seen & set(run.options.systems):
        cause = f"it has only {_system_names(seen) or 'empty epochs'}"
    elif not _BOARD and "no orbits" in run.chosen.unsolved and not run.examiner.trust:
        return _lack_of_orbits(run)
    else:
        cause = "epochs not solved: " + _counts(run.chosen.unsolved)
        if found := run.examiner.advice(run.chosen.unsolved, run.end[0]):
            advice = [found]
    return "\n".join([_located(run.inputs.files.of("observation")[0].name, 0, cause)] + advice)


if not _BOARD:

    def _lack_of_orbits(run: _Run) -> str:
        """Say why there were no orbits: their records are unreadable, or are for another time."""
        (start, _), (end, _), times = run.start, run.end, run.orbits.coverage()
        overlaps = not times or (times[0] - _REACH_S < end and start < times[-1] + _REACH_S)
        for warning in run.warnings.noted if overlaps else ():
            if warning.text == _DAMAGED_RECORD:
                cause = f"the orbits cannot be read: {warning.count} records are damaged or cut"
                return _located(warning.file, warning.line, cause)
        covered = " to ".join(map(_iso, times)) or "none of their satellites"
        if times and times[0] <= end and start <= times[-1]:
            covered += ", but too few of their satellites then"
        advice = run.orbits.advice(start, run.inputs.files)
        if times and times[0] - _DAY // 2 < start and end < times[-1] + _DAY // 2:
            advice = "\nthe time tags may be in local time, and not in GPS time" + advice
        if run.orbits.kind in run.reader.kinds:
            advice += run.reader.orbit_advice
        return (
            f"the observations run from {_iso(start)} to {_iso(end)} and lack orbits; "
            f"those given cover {covered}{advice}{run.warnings.lacks()}"
        )


# ======================================================================================
# The API
# ======================================================================================


def solve(*sources: "Any", **options: "Any") -> Solution:
    """Return one position from observation files and their navigation or SP3 files.

    A source is a path or an open binary stream. The keywords are the command's options.
    """
    return _Run(sources, _Options(options)).solution()


def fixes(
    *sources: "Any", warnings: "list[str] | None" = None, **options: "Any"
) -> "Iterator[Fix]":
    """Yield each epoch's fix as it is solved. The arguments are those of solve.

    At the end, what went wrong and how many epochs were not solved is added to `warnings`.
    """
    run = _Run(sources, _Options(options))
    for view, found in run.solved():
        yield run.fix(view, found)
        del view, found  # a board needs the room
    if warnings is not None:
        warnings += run.warnings.lines()


class Receiver:
    """Turns a receiver's own pseudoranges into fixes, given navigation or SP3 files."""

    def __init__(self, *sources: "Any", **options: "Any") -> None:
        run = self._run = _Run(sources, _Options(options))
        run.examiner.sky.displacements = []  # a fix is where the antenna is then
        self._setup = _Setup("", None, None, 0, False, set())
        self._sieves = [kind(run.inputs) for kind in run.options.chosen(_SIEVES) if kind.amends]
        run.begin(self._setup)

    def fix(self, gps_time: "Any", pseudoranges: "dict[str, Any]") -> Fix:
        """Return the antenna's fix, or raise Error.

        The time is ISO text or (week, seconds of week), and the pseudoranges are metres by
        satellite, as {"G05": 21234567.891}. Where floats are short, give numbers as text.
        """
        run, observations = self._run, {}
        try:
            if isinstance(gps_time, str):
                seconds, fraction = _typed_time(gps_time)
            else:
                seconds, fraction = _whole_seconds(_number(gps_time[1]))
                seconds += gps_time[0] * _WEEK
            for name in pseudoranges:
                satellite, code_m = _satellite(name.encode()), _number(pseudoranges[name])
                if code_m and satellite[0] in run.options.systems:
                    band = _band(
                        _SYSTEMS[satellite[0]].first, run.inputs.channels.get(satellite, 0)
                    )
                    observations[satellite] = _Observation(
                        band, code_m, None, None, 0, False, False, None
                    )
        except (ValueError, TypeError, AttributeError, IndexError, OverflowError):
            raise UsageError('give a time and ranges, as (2296, 259200), {"G05": 2.1e7}') from None
        epoch = _Epoch(seconds, fraction, observations, self._setup, "", None)
        for sieve in self._sieves:
            epoch = sieve.pick(epoch)
        try:
            view = run.examiner.view(epoch)
        except _Unsolved as reason:
            advice = run.examiner.advice({str(reason): 1}, seconds)
            raise Error(f"{reason}: {advice}" if advice else str(reason)) from None
        return run.fix(view, run.chosen.model.fix(view))


# ======================================================================================
# Writers
# ======================================================================================

_BATCH = const(30000)  # characters of rows that are written at once, where nobody waits for them
_LISTS_BY_LINE = const(("satellites", "occupations", "windows", "comparison", "warnings"))

# write(run, write) goes through a run. A format that `has_rows` has one for each fix, and one
# that `is_wgs84` has no way to name another datum. `ending` is a file's, if not the format's name.
_Format = namedtuple("_Format", "write has_rows is_wgs84 ending")


def _escaped(text: str, special: str, form: str) -> str:
    """Return text in plain ASCII, with the special and foreign characters' codes in a form."""
    return "".join([form % ord(c) if c in special or c > "~" else c for c in text])


def _markup(text: str) -> str:
    """Return text as it must stand in HTML or XML."""
    return _escaped(text, "&<>\"'", "&#%d;")


def _write_value(value: "Any", write: "Write", key: str = "") -> None:
    """Write JSON a piece at a time, with every digit of a wide number."""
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
        write(_digits(value, 9 if key in ["lat", "lon"] else 4))


def _write_json(run: _Run, write: "Write") -> None:
    """Write the result as JSON."""
    _write_value(run.solution()._fields, write)
    write("\n")


def _sexagesimal(degrees: float, positive: str, negative: str) -> str:
    """Return an angle in degrees, minutes and seconds, to 3 mm on the ground."""
    ticks = int(_digits(abs(degrees) * 3600).replace(".", ""))
    parts = ticks // 36000000, ticks // 600000 % 60, ticks // 10000 % 60, ticks % 10000
    return "%3d°%02d'%02d.%04d\" " % parts + (negative if degrees < 0 else positive)


def _place(lat_deg: float, lon_deg: float, height_m: float) -> tuple[str, str, str]:
    """Return latitude, longitude and height as text, to a tenth of a millimetre."""
    return _digits(lat_deg, 9), _digits(lon_deg, 9), _digits(height_m)


def _model_name(fields: "Fields") -> str:
    """Return the name of a result's model, with its fit."""
    return " ".join([fields["iono"], fields["fit"] or ""]).strip()


def _run_lines(s: Solution) -> "Iterator[str]":
    """Yield what was read and how it was solved."""
    unsolved = "; not solved: " + _counts(s.unsolved) if s.unsolved else ""
    yield (
        f"Station    {s.station}\n"
        f"GPS time   {s.start} to {s.end}\n"
        f"Epochs     {s.solved} of {s.epochs} solved{unsolved}\n"
        f"Orbits     {s.orbits}, {_system_names(s.systems)}\n"
        f"Models     ionosphere {_model_name(s._fields)}, troposphere {s.tropo}, "
        f"mapping {s.mapping}"
    )


def _position_lines(fields: "Fields", datum: str) -> "Iterator[str]":
    """Yield a mark's antenna height, coordinates and radii."""
    yield "Antenna    %.3f m above the marker, taken off\n" % fields["antenna_height"]
    if not fields["solved"]:
        yield "No epoch was solved."
        return
    if fields["moving"]:
        yield "The receiver moved, so no one position is given. --format csv gives its track."
        return
    lat, lon = fields["lat"], fields["lon"]
    yield f"The marker in {_DATUMS[datum].title}, with the standard deviation of the fixes:"
    for axis, value, scatter in zip("XYZ", fields["xyz"], fields["scatter_xyz"]):
        yield "%-9s %14s m   ± %.3f m" % (axis, _digits(value, 3), scatter)
    yield "Latitude  %14s°   %s" % (_digits(lat, 8), _sexagesimal(lat, "N", "S"))
    yield "Longitude %14s°   %s" % (_digits(lon, 8), _sexagesimal(lon, "E", "W"))
    yield "Height    %14s m   ellipsoidal, not above sea level" % _digits(fields["height"], 3)
    if "orthometric" in fields:
        yield "Height    %14s m   orthometric, above sea level" % _digits(fields["orthometric"], 3)
    if utm := _utm(fields, datum):
        east, north = _digits(utm["easting"], 3), _digits(utm["northing"], 3)
        yield "UTM %-5s %14s m E %s m N" % (utm["zone"], east, north)
    yield (
        "\n95%% radius %(horizontal).2f m horizontal, %(vertical).2f m vertical"
        % fields["radius95"]
    )


def _write_text(run: _Run, write: "Write") -> None:
    """Write the summary, which for one mark fits a screen."""
    solution = run.solution()
    parts: list[Iterable[str]] = [_run_lines(solution)]
    for mark in solution.occupations or ():
        parts.append(["\nMark       %(station)s, %(start)s to %(end)s, %(solved)d fixes" % mark])
        parts.append(_position_lines(mark, solution.datum))
    if not solution.occupations:
        parts.append(_position_lines(solution._fields, solution.datum))
    for lines in parts + [feature.text_lines(solution) for feature in run.features]:
        for line in lines:
            write(line + "\n")


def _write_rows(
    run: _Run,
    write: "Write",
    head: "Callable[[Fix], str]",
    row: "Callable[[Fix], str]",
    end: str = "",
) -> None:
    """Write the fixes: from a live stream each as it is solved, else in batches, which is faster.

    Nothing is written until there is one. `head` is given the first.
    """
    text, has_head = "", False
    try:
        for view, found in run.solved():
            fix = run.fix(view, found)
            del view, found
            if not has_head:
                text, has_head = head(fix), True
            text += row(fix)
            if _BOARD or run.inputs.files.live or len(text) > _BATCH:
                batch, text = text, ""
                write(batch)
        text += end
    finally:
        write(text)


def _csv_head(fix: Fix) -> str:
    """Return the columns' names."""
    names = "time,x,y,z,lat,lon,height,clock,satellites,pdop,hdop,ve,vn,vu"
    return names + ("\n" if fix.orthometric is None else ",orthometric\n")


def _csv_row(fix: Fix) -> str:
    """Return a line of CSV."""
    cells = [fix.time, _digits(fix.x), _digits(fix.y), _digits(fix.z)]
    cells += _place(fix.lat, fix.lon, fix.height)
    cells.append("%s,%d,%.2f,%.2f" % (_digits(fix.clock, 3), fix.satellites, fix.pdop, fix.hdop))
    cells.append("%.3f,%.3f,%.3f" % tuple(fix.velocity) if fix.velocity else ",,")
    if fix.orthometric is not None:
        cells.append(_digits(fix.orthometric))
    return ",".join(cells) + "\n"


_FORMATS: dict[str, _Format] = OrderedDict()
_FORMATS["text"] = _Format(_write_text, False, False, "txt")
_FORMATS["json"] = _Format(_write_json, False, False, "")
_FORMATS["csv"] = _Format(
    lambda run, write: _write_rows(run, write, _csv_head, _csv_row), True, False, ""
)
_OPTIONS.append(lambda: _choice("format", _FORMATS, "of the output"))


# ======================================================================================
# Output
# ======================================================================================


def _status(path: "Any") -> "tuple[int, int, float] | None":
    """Return a file's mode, then what tells it from other files; or None if there is none."""
    try:
        status = os.stat(0 if not _BOARD and path == "-" else path)
    except OSError:
        return None
    # A board's file system has no inode numbers, so there the size and date have to do.
    return (status[0], status[1], status[2]) if status[1] else (status[0], status[6], status[8])


def _write_file(path: str, inputs: "Sequence[object]", fill: "Callable[[Write], object]") -> None:
    """Fill a new file beside the path, and only then put it in the path's place."""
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
            fill(lambda text: file.write(text.encode()))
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


def _print(text: str) -> None:
    """Write to standard output at once, in the characters that it has."""
    if _BOARD:
        sys.stdout.write(text)
    else:
        try:
            sys.stdout.write(text.replace(os.linesep, "\n"))  # Windows adds its own CR to NMEA
        except UnicodeError:
            sys.stdout.write(_escaped(text.replace("±", "+-").replace("°", "d"), "", "\\u%04x"))
        sys.stdout.flush()


if not _BOARD:

    class _Progress:
        """A line on a terminal that says, once a second, where a run is or what it awaits."""

        def __init__(self) -> None:
            self.shown_at, self.width = time.time(), 0

        def show(self, text: str) -> None:
            """Show some text in place of the last, unless that is too recent."""
            if time.time() - self.shown_at > 1:
                text = "spp: " + text
                print(text.ljust(self.width), end="\r", file=sys.stderr)
                self.shown_at, self.width = time.time(), len(text)

        def show_epoch(self, epoch: _Epoch) -> None:
            """Show the time that has been reached."""
            self.show("at " + _iso(epoch.seconds))

        def clear(self) -> None:
            """Leave the line blank."""
            if self.width:
                print(" " * self.width, end="\r", file=sys.stderr)


# ======================================================================================
# The command
# ======================================================================================

_USAGE = const("usage: spp OBS NAV [MORE FILES] [options]")

if not _BOARD:
    _ABOUT = """
Coordinates from one GNSS receiver: RINEX files in any order, a folder, a u-blox's log or
serial port, or - for standard input. The first value of an option is its default.
"""
    _EXAMPLES = """\
  -o FILE                                    write there; the ending picks the format
  --help, --version

examples:
  spp base.24o base.24n
  spp car.obs car.nav -o track.csv
  spp log.ubx --antenna-height 1.5 -o report.html
  spp - --end +3600 < /dev/ttyACM0"""

    # Options that do something else than a run. run(value, path) is given -o's path, or "-".
    _Command = namedtuple("_Command", "takes meaning run")
    _COMMANDS: dict[str, _Command] = {}


def _help_lines() -> "Iterator[str]":
    """Yield the usage and the options."""
    yield _USAGE
    if not _BOARD:
        yield _ABOUT
    for make in _OPTIONS:
        option = make()
        yield _help_line(f"--{option.name} {option.takes}", option.meaning)
    if not _BOARD:
        for name, command in _COMMANDS.items():
            yield _help_line(f"--{name} {command.takes}", command.meaning)
        yield _EXAMPLES


def _help_line(usage: str, meaning: str) -> str:
    """Return an option's line."""
    return "  %-41s  %s" % (usage, meaning)


def _parse_arguments(words: "Sequence[str]") -> "tuple[list[str], dict[str, Any]]":
    """Return the files, and the options by name."""
    switches = ["h", "help", "version"] + [make().name for make in _OPTIONS if not make().takes]
    rest = list(words)
    files: list[str] = []
    given: dict[str, Any] = {}
    while rest:
        word = rest.pop(0)
        name, equals, value = word.lstrip("-").partition("=")
        name = name.lower()
        if word == "--":
            return files + rest, given
        if word[:1] != "-" or word == "-":
            files.append(word)
        elif equals:
            given[name] = value
        else:
            given[name] = True if name in switches else rest.pop(0) if rest else ""
    return files, given


def _format_of(path: str) -> "str | None":
    """Return the format that an output's ending picks, if it has an ending."""
    name = path.replace("\\", "/").split("/")[-1].lower()
    if "." not in name:
        return None
    ending = name.split(".")[-1]
    for form, row in _FORMATS.items():
        if ending == row.ending:
            return form
    return ending


if not _BOARD:

    def _check_ending(path: str, form: "str | None") -> None:
        """Refuse an output whose ending picks no format."""
        if form is not None and form not in _FORMATS:
            _refuse_if_left_out(f"--format {form}")
            forms = "|".join(_FORMATS)
            raise UsageError(f"-o {path}: no format has that ending; --format takes {forms}")


def _write_result(run: _Run, write: "Write") -> None:
    """Go through a run and write it in its format."""
    form = _FORMATS[run.options.format]
    for feature in run.features[::-1] if form.has_rows else ():
        if writer := feature.row_writer(run.options.format):
            writer(run, write)
            return
    form.write(run, write)


def _command(words: "Sequence[str]") -> int:
    """Do what a command line asks, and return the exit status."""
    files, given = _parse_arguments(words)
    path = given.pop("o", "-")
    if "h" in given or "help" in given:
        _print("\n".join(_help_lines()) + "\n")
    elif "version" in given:
        _print(f"spp {__version__}\n")
    elif not _BOARD and (names := [name for name in _COMMANDS if name in given]):
        if files:
            raise UsageError(f"--{names[0]} takes one word, with commas, and no '{files[0]}'")
        _COMMANDS[names[0]].run(given[names[0]], path)
    else:
        if "format" not in given:
            given["format"] = _format_of(path)
            if not _BOARD:
                _check_ending(path, given["format"])
        options = _Options(given)
        if not (files and path):
            raise UsageError(_USAGE + "\n--help lists the options")
        if _FORMATS[options.format].is_wgs84 and options.datum != "wgs84":
            raise UsageError(f"{options.format} holds fixes in WGS 84: it takes no --datum")
        return _run_command(_Run(files, options), path)
    return 0


if not _BOARD:

    def _defer_interrupt(run: _Run) -> "Callable[[], object]":
        """Let a first Ctrl-C or SIGTERM wait for an epoch's end, and return what undoes that."""
        import signal

        def interrupt(*details: object) -> None:
            if run.interrupted or not run.is_solving:
                raise KeyboardInterrupt
            run.interrupted = True

        try:
            before = {n: signal.signal(n, interrupt) for n in (signal.SIGINT, signal.SIGTERM)}
        except ValueError:  # this is not the main thread, so no Ctrl-C comes here
            return lambda: None
        return lambda: [signal.signal(number, handler) for number, handler in before.items()]


def _run_command(run: _Run, path: str) -> int:
    """Write a run's result to a path and its warnings to the user, and return the exit status."""
    run.ends_at_interrupt = run.inputs.files.live
    if not _BOARD:
        progress = _Progress()
        undo = _defer_interrupt(run) if run.ends_at_interrupt else lambda: None
        if sys.stderr.isatty():
            run.inputs.tell = progress.show
            shows_rows = (
                path == "-" and _FORMATS[run.options.format].has_rows and sys.stdout.isatty()
            )
            run.progress = None if shows_rows else progress.show_epoch
    try:
        if path == "-":
            _write_result(run, _print)
        else:
            inputs = run.inputs.files.sources + run.options.inputs
            _write_file(path, inputs, lambda write: _write_result(run, write))
    finally:
        if not _BOARD:
            undo()
            progress.clear()
    for warning in run.warnings.lines():
        print("spp: warning:", warning, file=sys.stderr)
    return 130 if run.interrupted else 0


def main(argv: "Sequence[str] | None" = None) -> int:
    """Run the command, and return its exit status: 0 with a position, 1 without, 2 if misused."""
    status, said = 1, ""
    try:
        return _command(sys.argv[1:] if argv is None else list(map(str, argv)))
    except Error as error:
        status, said = 2 if isinstance(error, UsageError) else 1, str(error)
    except MemoryError:
        said = "out of memory: unpack the files, try --systems G, or cut a smaller copy with --keep"
    except RuntimeError as error:
        if "recursion" not in str(error):
            raise
        said = "out of stack: unpack the files first"
    except KeyboardInterrupt:
        status = 130
    except OSError as error:  # of standard output
        said = "" if error.errno == 32 else _reason(error)  # a closed pipe needs no comment
        if not _BOARD:  # or Python would complain again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    for line in said.splitlines():
        print("spp:", _printable(line), file=sys.stderr)
    return status


# ======================================================================================
# Part packing: reads gzip, zip, Unix .Z and bzip2 files as a stream
#
# Each decoder turns a _Bytes into blocks. EOFError means that the input was cut short.
# ======================================================================================

_DAMAGED_PACKING = const("the packed data is damaged: download it again")


def _inflater(data: _Bytes) -> "Callable[[int], bytes]":
    """Return what reads a deflate stream (RFC 1951), and leaves `data` just past its end."""
    if _BOARD:
        import io

        import deflate  # type: ignore[import-not-found]

        class Feed(io.IOBase):
            def readinto(self, target: bytearray) -> int:
                """Hand MicroPython's inflater the one byte that it asks for."""
                if data.index == len(data.buffer) and not data.peek(1):
                    raise EOFError
                target[0] = data.buffer[data.index]
                data.index += 1
                return 1

        # Its first read takes 32 KiB in one piece. So the last inflater is held until just then.
        stream, block = deflate.DeflateIO(Feed(), deflate.RAW, 15), bytearray(_BLOCK)

        unread = [stream]

        def read(count: int) -> bytes:
            if unread:
                if data.source:
                    data.source.room[:] = unread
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
        """Return what reads through one of CPython's decoders, a bounded block at a time."""

        def read(count: int) -> bytes:
            fed = b""  # it may have more to give from what it has had
            while not decoder.eof:
                try:
                    block: bytes = decoder.decompress(fed, count)
                except failure:
                    raise Error(_DAMAGED_PACKING) from None
                left = (
                    decoder.unused_data if decoder.eof else getattr(decoder, "unconsumed_tail", b"")
                )
                data.index -= len(left)
                if block or decoder.eof:
                    return block
                if not (fed := data.some()):
                    raise EOFError
            return b""

        return read


def _checked(read: "Callable[[int], bytes]", stated: "Callable[[], bytes]") -> "Blocks":
    """Yield all that there is to read, then hold its CRC-32 against the one that is stated."""
    from binascii import crc32

    crc = 0
    try:
        while block := read(_BLOCK):
            crc = crc32(block, crc)
            yield block
    except OSError as error:
        if not _BOARD or error.errno != 22:  # which is how MicroPython's inflater complains
            raise
        raise Error(_DAMAGED_PACKING) from None
    if crc.to_bytes(4, "little") != stated():
        raise Error(_DAMAGED_PACKING)


def _gunzip(data: _Bytes) -> "Blocks":
    """Decode every member of a gzip file (RFC 1952)."""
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
    """Decode every stream of a bzip2 file."""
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
    raise Error("this Python has no bzip2: unpack the file first")


def _lzw_codes(data: _Bytes, flags: int) -> "Iterator[int]":
    """Yield LZW codes, which widen as their table grows; or -1 where it is cleared."""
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
    """Decode Unix compress (LZW). Each code stands for an earlier code plus one byte."""
    flags = data.take(3)[2]
    previous, first, out = -1, 0, bytearray()
    for code in _lzw_codes(data, flags):
        if previous < 0:
            suffixes = bytearray(256 + (flags >> 7))
            prefixes = array("H", range(len(suffixes)))
        if code > (255 if previous < 0 else len(suffixes)) or not 9 <= flags & 31 <= 16:
            raise Error(_DAMAGED_PACKING)
        if code >= 0:
            # The bytes come backwards. A code that is not in the table yet is the one being made.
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
    """Return the CRC that a streamed zip member states after its data, and pass its sizes."""
    if data.peek(4) == b"PK\7\x08":
        data.take(4)
    crc = data.take(12)[:4]
    if data.peek(2) != b"PK":  # the sizes had eight bytes each
        data.take(len(data.peek(8)))
    return crc


def _zip_member(data: _Bytes) -> "Iterator[_Bytes]":
    """Yield the file at a zip archive's next local header, unless it is a folder; then pass it."""
    import struct

    header = struct.unpack("<6sHH4s4sIIHH", data.take(30))
    _, flags, method, _, crc, size, _, name_size, extra_size = header
    name, extra = _printable(_text(data.take(name_size))), data.take(extra_size)
    if size == 0xFFFFFFFF:  # zip64's extra field has it
        size = int.from_bytes(extra[extra.find(b"\1\0\x10\0") + 12 :][:8], "little")
    is_streamed, is_folder, end = flags & 8, name.endswith("/"), data.offset() + size
    if flags & 1 or method not in (0, 8) or (is_streamed and not method and not is_folder):
        raise Error(f"{name} is encrypted or packed in a rare way: unzip it first")

    def stored(count: int) -> bytes:
        return data.take(min(count, max(end - data.offset(), 0)))

    read = _inflater(data) if method else stored
    blocks = _checked(read, lambda: _zip_descriptor(data) if is_streamed else crc)
    if not is_folder:
        yield _Bytes(data.name + "/" + name, blocks)
    for _ in blocks if is_streamed else ():
        pass
    while stored(_BLOCK):
        pass


def _unzip(data: _Bytes) -> "Iterator[_Bytes]":
    """Yield each file in a zip archive."""
    while data.peek(4) == b"PK\3\4":
        yield from _zip_member(data)


_UNPACKERS[b"\x1f\x8b"] = lambda data: iter([_Bytes(data.name, _gunzip(data))])
_UNPACKERS[b"\x1f\x9d"] = lambda data: iter([_Bytes(data.name, _uncompress(data))])
_UNPACKERS[b"BZ"] = lambda data: iter([_Bytes(data.name, _bunzip(data))])
_UNPACKERS[b"PK"] = _unzip


# ======================================================================================
# Part hatanaka: reads Compact RINEX 1 and 3
#
# An epoch line holds only the characters that changed. A value is in thousandths: "3&123"
# starts a series, and what follows are its differences, up to the third (Hatanaka, 2008).
# ======================================================================================

if False:
    # By column: the order of its differences, its flag, and its value with the differences.
    Series = dict[int, tuple[int, int, tuple[int, ...]]]


def _series_step(order: int, terms: tuple[int, ...], field: bytes) -> tuple[int, tuple[int, ...]]:
    """Return a series' order and terms once it has taken in a field."""
    if field[1:2] == b"&":
        return int(field[:1]), (int(field[2:]),)
    if not terms:
        raise ValueError
    sums = list(terms[:order]) + [int(field)]
    for k in range(len(sums) - 1, 0, -1):
        sums[k - 1] += sums[k]
    return order, tuple(sums[: order or 1])


class _Hatanaka(_RinexObservations):
    """A reader of Compact RINEX. It follows only the series that are wanted."""

    marks = (b"COMPACT RINEX",)
    last_event_flag = 6

    @staticmethod
    def recognises(head: bytes) -> bool:
        return b"COMPACT RINEX" in _first_line(head)

    def __init__(self, data: _Bytes, warnings: _Warnings, live: bool) -> None:
        super().__init__(data, warnings, live)
        self.last = b""  # the last epoch line, in full
        self.ahead: list[bytes] = []  # lines of the epoch that have been read already
        self.series: dict[str, Series] = {}  # by satellite

    def next_line(self) -> "bytes | None":
        """Return the next epoch line, with its unchanged characters put back."""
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
        """Return the epoch's next line, which must be whole."""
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
                self.advance(series, line, layout.count)
                self.observe(satellite, series)
        return len(names) // 3

    def advance(self, series: "Series", line: bytes, count: int) -> None:
        """Bring a satellite's series up to this epoch. The line has `count` fields, then flags."""
        fields = line.split(b" ", count)
        flags = fields.pop() if len(fields) > count else b""
        fields += [b""] * (count - len(fields))
        restarts = b"&" in line
        for column, (order, flag, terms) in series.items():
            i = column // _FIELD_COLUMNS
            field = fields[i]
            try:
                if not field:
                    terms = ()
                    flag = 32 if "" in self.header.types else flag  # version 1 forgets it
                elif order == 3 == len(terms) and not restarts:  # as nearly always; twice as fast
                    value, first, second = terms
                    second += int(field)
                    first += second
                    terms = value + first, first, second
                else:
                    order, terms = _series_step(order, terms, field)
            except ValueError:
                terms = ()
                self.lines.pass_over("a satellite with a damaged or cut value")
            if flags and 2 * i < len(flags) and flags[2 * i] != 32:
                flag = flags[2 * i]
            series[column] = order, flag, terms

    def value(self, row: "Series", start: int) -> float:
        """Return a series' current value, or 0 if it has none."""
        _, _, terms = row[start]
        if terms and abs(terms[0]) >> 47:
            raise ValueError
        return _wide(terms[0]) / 1000 if terms else 0

    def flags(self, row: "Series", start: int) -> int:
        _, flag, _ = row[start]
        return 0 if flag == 38 else flag


def _new_series(layout: _Layout) -> "Series":
    """Return an empty series for each column that is wanted."""
    starts = [start for columns in layout.signals for start in columns if start]
    starts += layout.firsts + [start for start, _ in layout.seconds]
    return {start: (0, 32, ()) for start in starts}


_READERS.append(_Hatanaka)


# ======================================================================================
# Part timelines: holds a product's few epochs around the current time
# ======================================================================================

# One epoch of a product: orbits, clocks or a map.
_Node = namedtuple("_Node", "seconds values")


class _Timeline:
    """The nodes around the current time, of those that `read` yields from each file's reader."""

    def __init__(
        self, files: list[_File], read: "Callable[[Any], Iterator[_Node]]", gap_s: int
    ) -> None:
        self.files = _in_time_order(files, read)
        self.read = read
        self.gap_s = gap_s  # up to this, a step is no gap however short those before it
        self.rewind()
        self.first_s = self.nodes[0].seconds if self.nodes else 0

    def rewind(self) -> None:
        """Go back to the product's start."""
        self.unread = _all_nodes(self.files, self.read)
        self.nodes: list[_Node] = []
        self.step_s = self.last_step_s = 1 << 20  # the shorter of the last two steps, and the last
        self.around(0, 0, 1)

    def around(self, start: int, end: int, count: int) -> list[_Node]:
        """Return the nodes from start to end and `count` more on each side.

        At a product's end, what is missing on one side is made up on the other.
        """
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
                nodes[-1] = node  # a file may end with the next one's first epoch, less its clocks
            if len(nodes) > 2 * count and nodes[count].seconds <= start:
                nodes.pop(0)
        return nodes

    def pair(self, seconds: int, reach_s: int) -> list[_Node]:
        """Return the two held nodes around a time, or none in a gap or out of an end's reach."""
        nodes, after = self.nodes, 1
        while after < len(nodes) - 1 and nodes[after].seconds <= seconds:
            after += 1
        pair = nodes[after - 1 : after + 1]
        if len(pair) < 2 or self.is_gap(*pair):
            return []
        return pair if pair[0].seconds - reach_s <= seconds <= pair[1].seconds + reach_s else []

    def is_gap(self, node: _Node, other: _Node) -> bool:
        """Say whether nodes are missing between two."""
        return bool(other.seconds - node.seconds > _clip(1.5 * self.step_s, self.gap_s, 14400))


def _all_nodes(files: list[_File], read: "Callable[[Any], Iterator[_Node]]") -> "Iterator[_Node]":
    """Yield the nodes of one file after another."""
    for file in files:
        with file.open() as reader:
            yield from read(reader)


# ======================================================================================
# Part precise: orbits from SP3 files, and clocks from those or from RINEX clock files
# Needs: timelines
# ======================================================================================

_EXTRAPOLATION_S = const(300)  # past a precise product's end, where the orbit still holds to 0.3 m
_ANTENNA_BELOW_M = const(1.5)  # SP3 gives the centre of mass; a typical antenna is this much lower


class _States:
    """Some satellites' X, Y, Z and clock in metres, packed. What is unknown is 0."""

    def __init__(self) -> None:
        self.names = ""  # run together
        self.packed = _pack([])

    def of(self, name: str) -> "Vector":
        """Return a satellite's state."""
        place = self.names.find(name) // 3
        return _unpack(self.packed, 4 * place, 4) if place >= 0 else (0, 0, 0, 0)


class _ProductReader(_TextReader):
    """A reader of satellites' states, epoch by epoch."""

    def states(self, systems: str) -> "Iterator[tuple[int, str, Vector]]":
        """Yield each time, satellite and state."""
        raise NotImplementedError

    def nodes(self, systems: str) -> "Iterator[_Node]":
        """Yield the states, gathered by epoch."""
        then, states = 0, _States()
        for seconds, name, state in self.states(systems):
            if states.names and seconds != then:
                yield _Node(then, states)
                states = _States()
            if name not in states.names:
                then, states.names = seconds, states.names + name
                states.packed = states.packed + _pack(state)  # += would leave room to spare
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
                    seconds = 0  # a damaged time must not lend its lines to the epoch before
                    seconds = _to_gps_time(_parse_time(line[1:].split()[:6])[0], time_scale)
                elif line[:1] == b"P" and seconds:
                    name, lines.used = _satellite(line[1:4]), lines.number
                    if name[0] in systems and (state := _sp3_state(line)):
                        yield seconds, name, state
                elif line[:2] == b"%c":
                    time_scale = time_scale or _text(line[9:12])
            except (ValueError, IndexError):
                lines.pass_over("a damaged or cut line")


def _sp3_state(line: bytes) -> "Vector | None":
    """Return the state in a line of SP3, unless it marks a gap or a manoeuvre."""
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
    companion = "SP3"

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
                    lines.pass_over("a damaged or cut line")


def _lagrange(nodes: list[_Node], name: str, times: "Sequence[int]") -> "list[Vector]":
    """Return a satellite's X, Y, Z and squared radius at some times, from a product's nodes."""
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
    """The satellites' current arcs from SP3. Broadcast records add health and group delays."""

    kind = "SP3"

    def __init__(self, files: _Files, systems: str, channels: dict[str, int]) -> None:
        super().__init__(files, systems, channels)
        self.positions = _Timeline(files.of("SP3"), lambda reader: reader.nodes(systems), 300)
        self.clock_files = files.of("clock")
        self.clocks: dict[str, _Timeline] = {}  # by system, since each may have its own rate
        self.epoch_clocks_m: dict[str, float] = {}
        self.lacks_delay = False

    def advance(self, epoch: _Epoch) -> None:
        super().advance(epoch)
        self.hold(self.middle)
        pairs: dict[str, list[_Node]] = {}
        self.epoch_clocks_m = {}
        for name in epoch.observations:
            if name[0] not in pairs:
                pairs[name[0]] = self.clock_nodes(name[0], epoch.seconds)
            if pairs[name[0]]:
                one, other = pairs[name[0]]
                first_m, second_m = one.values.of(name)[3], other.values.of(name)[3]
                if first_m and second_m:
                    share = (epoch.seconds - one.seconds + epoch.fraction) / (
                        other.seconds - one.seconds
                    )
                    self.epoch_clocks_m[name] = first_m + (second_m - first_m) * share

    def hold(self, middle: int) -> list[_Node]:
        """Return the nodes for the arc with this middle."""
        return self.positions.around(middle - _ARC_S // 2, middle + _ARC_S // 2 - 1, 5)

    def clock_nodes(self, system: str, seconds: int) -> list[_Node]:
        """Return the two nodes that a system's clocks are drawn between, or none."""
        pair = self.positions.pair(seconds, _EXTRAPOLATION_S)
        if not (pair and self.clock_files):
            return pair
        if system not in self.clocks:
            self.clocks[system] = _Timeline(
                self.clock_files, lambda reader: reader.nodes(system), 300
            )
        self.clocks[system].around(seconds, seconds, 1)
        return self.clocks[system].pair(seconds, _EXTRAPOLATION_S)

    def clocks_m(self, epoch: _Epoch) -> dict[str, float]:
        return self.epoch_clocks_m

    def unbroken(self, name: str, start: int, end: int) -> list[_Node]:
        """Return a satellite's unbroken run of nodes from start to end, if it has one."""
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

    def motion(self, name: str, records: list[_Ephemeris], times: list[int]) -> "_Motion | None":
        """Interpolate over ten nodes. The arc's clock is only the relativistic term.

        That term is -2 r.v / c, which is the rate of r² over -c.
        """
        nodes, middle = self.unbroken(name, times[0], times[-1]), (times[0] + times[-1]) // 2
        if len(nodes) < 8:
            return None
        nodes.sort(key=lambda node: abs(2 * (node.seconds - middle) - 1))
        *axes, square = map(_polynomial, *_lagrange(nodes[:10], name, times))
        lower = _ANTENNA_BELOW_M / (math.sqrt(abs(float(square[0]))) + 1)
        axes = [[term - term * lower for term in axis] for axis in axes]
        axes.append([-k * square[k] / _NODE_S / _LIGHT_M_S for k in range(1, 6)] + [0.0])
        system = _SYSTEMS[name[0]]
        error = system.precise_variance, system.precise_wander
        if middle < _DITHER_END:  # the nodes are too far apart to follow it
            error = system.error(0, 0, middle)
        self.lacks_delay |= not records
        return _Motion(axes, records[0].pair_delays_s[0] if records else 0, *error)

    def shortcomings(self) -> list[str]:
        lack = "satellites with no navigation record lack their group delay (TGD)"
        return [lack] if self.lacks_delay else []

    if not _BOARD:

        def coverage(self) -> list[int]:
            """Read the product that falls short to its end, and return its first and last time."""
            clocks = [timeline for timeline in self.clocks.values() if timeline.nodes]
            product = (
                clocks[0] if clocks and self.positions.pair(self.middle, _ARC_S) else self.positions
            )
            last = product.around(1 << 40, 1 << 40, 1)
            return [product.first_s, last[-1].seconds] if last else []

        @staticmethod
        def advice(seconds: int, files: _Files) -> str:
            hint = "\nthese are the SP3 files' orbits; --orbits broadcast uses the others"
            return hint if files.of("navigation") and files.of(_PreciseOrbits.kind) else ""


_READERS.extend([_Sp3, _RinexClocks])
_ORBIT_SOURCES["precise"] = _PreciseOrbits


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
# Part reference: --reference, the deviation from a known position (Eq. 63-64)
# ======================================================================================


def _typed_point(given: "Any") -> "Vector | str":
    """Parse "header" or three numbers. Between blanks or semicolons, commas are decimal."""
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
    """Say whether three numbers can only be latitude, longitude and height."""
    return not (abs(point[0]) > 90 or abs(point[1]) > 360 or abs(point[2]) > 100000)


def _mean_deviation(positions: "list[Fields]") -> "Fields":
    """Return the keys of the thesis's Table 2: some positions' mean deviation, and its spread."""
    means, spreads = {}, {}
    for kind in "planar", "spatial":
        found = [position["deviation"][kind] for position in positions if position["solved"]]
        mean = means[kind] = sum(found) / max(len(found), 1)
        squares = sum([(deviation - mean) ** 2 for deviation in found])
        spreads[kind] = math.sqrt(squares / max(len(found) - 1, 1))
    return {"mean_deviation": means, "spread": spreads}


class _Reference(_Feature):
    """Measures each position against a known one."""

    option = "reference"

    def begin(self, setup: _Setup) -> None:
        point = self.run.options.reference
        if point == "header":
            point = setup.position
            if not point or _is_geodetic(point):
                raise Error("--reference header: the header has no position")
        elif _is_geodetic(point):
            point = to_xyz(point[0], point[1], point[2], self.run.options.datum)
        self.site = _Site(point)

    def describe_span(self, fields: "Fields") -> None:
        fields["deviation"] = None
        if fields["solved"]:
            east, north, up = self.site.offset(fields["xyz"])
            fields["deviation"] = {
                "planar": _length(east, north),
                "spatial": _length(east, north, up),
            }

    def describe_model(self, tally: _Tally, fields: "Fields") -> None:
        fields.update(_mean_deviation([fields]))

    def text_lines(self, solution: Solution) -> "Iterator[str]":
        form = "Deviation  %(planar).2f m planar, %(spatial).2f m spatial"
        if not solution.moving:
            yield form % solution.deviation
        for mark in solution.occupations or ():
            if mark["solved"] and not mark["moving"]:
                yield form % mark["deviation"] + " at %(station)s, from %(start)s" % mark


_FEATURES.append(_Reference)
_OPTIONS.append(
    lambda: _Option("reference", "X,Y,Z or lat,lon,h or header", "a known position", _typed_point)
)


# ======================================================================================
# Part windows: --window, a position for each span of so many seconds
# Needs: reference
# ======================================================================================

_MAX_EMPTY_WINDOWS = const(1000)  # in a row; a longer gap is not filled


def _window_start(epoch: _Epoch, inputs: _Inputs, length_s: int) -> int:
    """Return when an epoch's window begins. They are counted from the first midnight."""
    return int(epoch.seconds - (epoch.seconds - inputs.midnight) % length_s)


def _table_lines(rows: "list[Fields]") -> "Iterator[str]":
    """Yield a table of windows or of models: deviations if there are any, else positions."""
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
            for figure in sorted(row["deviation"].values()) if is_measured else row["scatter_xyz"]:
                line += "%7s" % _digits(figure, 2)
        yield line


class _Windows(_Feature):
    """Solves each window on its own, by each model."""

    option = "window"

    def begin(self, setup: _Setup) -> None:
        self.length_s: int = self.run.options.window
        self.start = 0  # of the open window
        self.spans: dict[_Tally, _Span] = {}
        self.closed: dict[_Tally, list[Fields]] = {}

    def start_epoch(self, epoch: "_Epoch | None") -> None:
        start = _window_start(epoch, self.run.inputs, self.length_s) if epoch else 0
        while start != self.start:  # those between are empty
            after = self.start + self.length_s
            is_near = 0 < start - after < _MAX_EMPTY_WINDOWS * self.length_s
            self.start_window(after if is_near else start)

    def start_window(self, start: int) -> None:
        """End the open window, and open the one with this start, if any."""
        for tally in self.run.tallies:
            if span := self.spans.pop(tally, None):
                tally.close_span(span)
                fields = {"start": _iso(self.start)}
                fields.update(self.run.describe_span(span))
                self.closed.setdefault(tally, []).append(fields)
            if start:
                self.spans[tally] = tally.open_span()
        self.start = start

    def describe_model(self, tally: _Tally, fields: "Fields") -> None:
        fields["windows"] = self.closed[tally]
        if "deviation" in fields:
            fields.update(_mean_deviation(fields["windows"]))

    def text_lines(self, solution: Solution) -> "Iterable[str]":
        return () if solution.comparison else _table_lines(solution.windows)


def _typed_window(given: object) -> int:
    """Parse whole seconds, of up to a year."""
    seconds, fraction = _typed_seconds(given)
    if fraction or not 1 <= seconds <= 366 * _DAY:
        raise ValueError
    return seconds


_FEATURES.append(_Windows)
_OPTIONS.append(
    lambda: _Option("window", "1..31622400 s", "also solve each such span alone", _typed_window)
)


# ======================================================================================
# Part diagnosis: finds wrong time tags, scaled ranges or a wrong system; --time-offset
#
# These are faults of files and their converters. A board has no room to look for them: it
# refuses what fits no place, and takes --time-offset.
# ======================================================================================

if not _BOARD:
    _BARRED_S = 60  # a wrong system is tried again after so long
    _PROVEN = 3  # after so many epochs that fit, the time tags are taken to be right
    _LEAST_SCALE = 3e-5  # which puts 100 m in the height; the atmosphere cannot mimic so much
    _MISTIMED = "wrong time tags"

    _LOOK_S = 120  # the ranges are averaged for so long, to look for a slight fault...
    _LOOKS_APART_S = 900  # ...at first without a break, and in the end this seldom
    _MISTIMED_M_S = 1000  # at most so far off is a fix for each second that its tag is
    _SCALED_M = 6e6  # likewise for a scale of 1

    class _FifthUnknown:
        """What an adjustment says of a further unknown, whose effect on a range is `partial`.

        Only what position and clocks cannot mimic tells.
        """

        def __init__(self, found: _Adjustment, partial: "Callable[[_Sight], float]") -> None:
            effects = _adjust([(sight, partial(sight), weight) for sight, _, weight in found.rows])
            self.misfit, self.freedom = found.misfit, found.freedom
            self.weight: float = effects.misfit or 1e-9  # of its value
            self.value = 0.0
            for (sight, residual_m, weight), (_, effect, _) in zip(found.rows, effects.rows):
                leftover_m = residual_m - _expected(found, sight)
                self.value += weight * leftover_m * (effect - _expected(effects, sight))
            self.value /= self.weight

        def misfit_at(self, value: float) -> float:
            """Return the misfit that a value of it would leave."""
            return float(max(self.misfit + self.weight * value * (value - 2 * self.value), 0))

    def _all_rows(view: _View) -> "list[Row]":
        """Return a view's rows, with those that were left out."""
        return list(view.adjustment.rows + view.left_out)

    def _rate_in(view: _View) -> "Callable[[_Sight], float]":
        """Return what gives the rate of a view's ranges."""
        return lambda sight: _range_rate(sight, view.site, view.epoch)

    def _length_of(systems: str) -> "Callable[[_Sight], float]":
        """Return what gives the length of some systems' ranges, and 0 for the others."""
        return lambda sight: sight.observation.code_m if sight.system in systems else 0.0

    def _length_in(view: _View) -> "Callable[[_Sight], float]":
        """Return what gives the length of a view's ranges."""
        return _length_of("".join(_SYSTEMS))

    class _Hindsight:
        """What all the fixes together say of a fault that is too slight to show in one.

        A `cause` is _rate_in, for an offset of the time tags, or _length_in, for a scale.
        """

        def __init__(self) -> None:
            self.start = self.count = 0  # of the last look, and of all looks
            self.leftovers: dict[str, tuple[_Sight, float, int, float]] = {}  # sum, count, weight
            self.sums = {_rate_in: _zeros(5), _length_in: _zeros(5)}  # of the looks that are over

        def take_view(self, view: _View) -> None:
            """Add a view's leftovers to the look, if one is due."""
            since_s = abs(view.epoch.seconds - self.start)
            if since_s >= min(self.count * _LOOK_S, _LOOKS_APART_S):
                self.sums, self.leftovers = {cause: self.all_sums(cause) for cause in self.sums}, {}
                self.start, self.count = view.epoch.seconds, self.count + 1
            elif since_s >= _LOOK_S:
                return
            found = _adjust(_all_rows(view)) if view.left_out else view.adjustment
            self.view = view
            for sight, residual_m, weight in found.rows:
                _, sum_m, count, _ = self.leftovers.get(sight.satellite, (sight, 0, 0, 0))
                sum_m += residual_m - _expected(found, sight)
                self.leftovers[sight.satellite] = sight, sum_m, count + 1, weight

        def all_sums(self, cause: "Any") -> "Any":
            """Return the looks' count, freedom, misfit, and their values' weight and moment."""
            rows = [(s, sum_m / count, w) for s, sum_m, count, w in self.leftovers.values()]
            try:
                look = _FifthUnknown(_adjust(rows), cause(self.view))
            except _Unsolved:
                return self.sums[cause]
            terms = 1, min(look.freedom, 6), look.misfit, look.weight, look.weight * look.value
            return _added(self.sums[cause], terms) if look.freedom else self.sums[cause]

        def rules_out(self, late_s: float) -> bool:
            """Say whether the fixes so far are far from lacking so many seconds."""
            looks, _, _, weight, moment = self.all_sums(_rate_in)
            return bool(looks and abs(moment / weight) < abs(late_s) / 3)

        def suspicion(self, cause: "Any") -> float:
            """Return the value that a fault seems to have, if it is large and explains much."""
            looks, freedom, misfit, weight, moment = self.all_sums(cause)
            explained = moment * moment / weight if looks else 0
            trials = 1 + (looks - 1) / 4  # errors last, so a later look tells less
            if explained * trials <= 16 * looks:  # four sigmas
                return 0.0
            chance = max(1 - explained / misfit, 1e-9) ** ((trials * freedom / looks - 1) / 2)
            return float(moment / weight) if chance < math.sqrt(explained / looks) / 1000 else 0.0

    class _Diagnostician(_Examiner):
        """An examiner that finds out why an epoch's ranges do not fit."""

        def __init__(self, orbits: _Orbits, options: _Options) -> None:
            super().__init__(orbits, options)
            self.proofs = 0  # how many epochs have fitted since the time tags were last in doubt
            self.late_s = 0.0  # what the tags lacked when they were last found wrong
            self.findings = 0  # how often that has been, since an epoch proved them right
            self.hindsight = _Hindsight()
            self.barred, self.barred_at = "", 0  # the systems that are wrong for now

        def examine(self, epoch: _Epoch) -> "_View | None":
            if self.barred and abs(epoch.seconds - self.barred_at) >= _BARRED_S:
                self.barred = ""
            view = self.attempt(epoch, self.barred)
            return view if view and not self.is_suspect(view) else self.diagnose(epoch, view)

        def accept(self, view: _View) -> None:
            if self.findings and not self.is_on_time(view):
                raise self.refusal(_MISTIMED)
            super().accept(view)
            self.findings = 0
            self.hindsight.take_view(view)
            self.proofs += view.adjustment.freedom > 1
            for system in self.barred:
                self.wrong[system] = self.wrong.get(system, 0) + 1

        def is_suspect(self, view: _View) -> bool:
            """Say whether a view fits badly enough to ask why."""
            found = view.adjustment
            if self.proofs < _PROVEN and (view.left_out or found.misfit > _FAULTY):
                return True
            is_sudden = found.misfit > _FAULTY * max(self.screen.variance, 1) * max(
                found.freedom, 1
            )
            return is_sudden or len(view.left_out) > 1 or not _fits_a_place(view)

        def diagnose(self, epoch: _Epoch, view: "_View | None") -> "_View | None":
            """Return a suspect view, or a better one without a wrong system, or raise the cause."""
            if self.is_mistimed(epoch, view):
                self.findings += 1
                if self.findings == _PROVEN and self.has_misled():
                    raise Error(self.advice({_MISTIMED: 1}, epoch.seconds))
                raise self.refusal(_MISTIMED)
            wrong = self.scaled_systems(view) if view else ""
            if view and set(wrong) == {sight.system for sight, _, _ in _all_rows(view)}:
                raise self.refusal(_UNFIT)
            if not (wrong or (view and _fits_a_place(view) and _gross_faults(view) < 2)):
                wrong, self.sky.near = self.scattered_system(epoch), False
            if not wrong:
                return view
            self.barred, self.barred_at = self.barred + wrong, epoch.seconds
            return self.examine(epoch)

        def is_on_time(self, view: _View) -> bool:
            """Say whether a view fits its own tag far better than one as wrong as the last."""
            late = _FifthUnknown(_adjust(_all_rows(view)), _rate_in(view))
            return bool(late.freedom > 1 and late.misfit_at(self.late_s) > 10 * (late.misfit + 1))

        def has_misled(self) -> bool:
            """Say whether the fixes that were given may have had the tags that were found wrong."""
            return bool(
                self.findings and self.hindsight.count and not self.hindsight.rules_out(self.late_s)
            )

        def doubt_s(self) -> float:
            """Return how wrong the tags of the fixes that were given may be."""
            return self.late_s if self.has_misled() else self.hindsight.suspicion(_rate_in)

        def doubted_scale(self) -> float:
            """Return by what share the ranges of those fixes may be too long."""
            scale = self.hindsight.suspicion(_length_in)
            return scale if abs(scale) > _LEAST_SCALE else 0.0

        def refusal(self, reason: str) -> _Unsolved:
            """Return the error for an epoch that is wrong as a whole, and doubt the next ones."""
            self.trust, self.proofs, self.sky.near = -1.0, 0, False
            return _Unsolved(reason)

        def is_beyond_chance(self, before: float, left: float, freedom: int) -> bool:
            """Say whether a fifth unknown has taken far more from a misfit than chance would."""
            if freedom < 1 or left > before / 10:
                return False
            is_normal = self.proofs < _PROVEN and freedom > 1 and left < 3 * freedom
            return bool(
                before - left
                > (100 if is_normal else 30 * 10 ** (3 / freedom) * max(left / freedom, 1))
            )

        def scaled_systems(self, view: _View) -> str:
            """Return the systems, one or all, whose ranges are too long or too short in proportion.

            Most of that goes into the height, so little of it shows.
            """
            for found in view.adjustment, _adjust(_all_rows(view)):
                systems = "".join(found.clocks)
                trials: list[tuple[float, str]] = []
                for some in {systems} | set(systems):
                    scale = _FifthUnknown(found, _length_of(some))
                    left = scale.misfit_at(scale.value)
                    if _LEAST_SCALE < abs(scale.value) < 0.05 and self.is_beyond_chance(
                        found.misfit, left, found.freedom - 1
                    ):
                        trials.append((left, some))
                if trials:
                    return min(trials)[1]
            return ""

        def is_mistimed(self, epoch: _Epoch, view: "_View | None") -> bool:
            """Say whether another time explains an epoch's misfit: each second is up to 800 m."""
            try:
                view = view or self.sky.view(epoch, _adjust, self.barred)
                if view.left_out and self.explains(view, _adjust(_all_rows(view))):
                    return True
                return self.explains(view, view.adjustment)
            except _Unsolved:
                return False

        def explains(self, view: _View, found: _Adjustment) -> bool:
            """Say whether an offset of the time tags, found by iteration, explains a misfit."""
            freedom, before, late_s = found.freedom - 1, found.misfit, 0.0
            for _ in range(5):
                step = _FifthUnknown(found, _rate_in(view))
                late_s, left = late_s + step.value, step.misfit_at(step.value)
                if freedom < 1 or left > before / 10 or abs(late_s) > _ARC_S:
                    return False
                if abs(step.value) < 0.5:  # so far the ranges change in a straight line
                    break
                view = self.sky.view(view.epoch, _adjust, self.barred, late_s)
                found = view.adjustment
            if not self.is_beyond_chance(before, left, freedom):
                return False
            self.late_s = late_s
            return True

        def scattered_system(self, epoch: _Epoch) -> str:
            """Return a system whose ranges are scattered about the others' fix, if one's are."""
            systems: set[str] = {name[0] for name in epoch.observations} - set(self.barred)
            for system in sorted(systems) if len(systems) > 1 else ():
                try:
                    view = self.attempt(epoch, self.barred + system)
                except _Unsolved:
                    continue
                if view and view.adjustment.freedom > _gross_faults(view) and _fits_a_place(view):
                    spread_m = self.spread_m(view, system)
                    if spread_m > max(_GROSS_M / 4, 10 * _scatter(view.adjustment)):
                        return system
            return ""

        def spread_m(self, view: _View, system: str) -> float:
            """Return how far apart a system's ranges lie from a fix that it had no part in."""
            signals = self.sky.signals(view.epoch, "".join(_SYSTEMS).replace(system, ""), 0.0)
            rows, _ = self.sky.rows(view.epoch, signals, None, True)
            if len(rows) < 2:
                return 0.0
            middle_m = _median([residual_m for _, residual_m, _ in rows])
            return _median([abs(residual_m - middle_m) for _, residual_m, _ in rows])

        def shortcomings(self) -> "Iterator[str]":
            for system, count in sorted(self.wrong.items()):
                name = _SYSTEM_NAMES[system]
                yield f"{name} is left out of {count} epochs: its ranges do not fit its orbits"
            if (late_s := self.doubt_s()) and not self.findings:
                said = _offset_words(late_s, self.hindsight.start, self.sky.options)
                yield f"the radii are widened, since it seems that {said}"
            if scale := self.doubted_scale():
                yield f"the radii are widened, since the ranges seem scaled by {1 + scale:.6f}"
            yield from super().shortcomings()

        def advice(self, unsolved: dict[str, int], seconds: int) -> str:
            if _MISTIMED not in unsolved:
                return super().advice(unsolved, seconds)
            return _offset_words(self.late_s, seconds, self.sky.options)

    def _offset_words(late_s: float, seconds: int, options: _Options) -> str:
        """Say how wrong the time tags are, and what mends them."""

        def digits(offset_s: float) -> str:
            is_whole = abs(offset_s - round(offset_s)) < min(0.01, abs(late_s) / 10)
            return str(round(offset_s)) if is_whole else "%.3f" % offset_s

        side = "behind" if late_s > 0 else "ahead of"
        hint = ", as if they were in UTC" if abs(late_s - _leap_seconds(seconds)) < 0.1 else ""
        mending_s = late_s + sum(options.time_offset or ())
        return (
            f"the time tags are {digits(abs(late_s))} s {side} the orbits{hint}; "
            f"if the fault is theirs, --time-offset {digits(mending_s)} mends it"
        )

    class _Allowance(_Feature):
        """Widens the radii by what doubtful time tags or a doubtful scale would do."""

        def __init__(self, run: _Run) -> None:
            self.examiner: Any = run.examiner

        def describe_span(self, fields: "Fields") -> None:
            examiner = self.examiner
            doubt_m = _length(
                examiner.doubt_s() * _MISTIMED_M_S, examiner.doubted_scale() * _SCALED_M
            )
            for key, radius_m in (fields["radius95"] or {}).items():
                fields["radius95"][key] = _length(radius_m, doubt_m)

        def row_writer(self, form: str) -> None:
            return None

    _EXAMINERS.append(_Diagnostician)
    _FEATURES.append(_Allowance)


class _Retiming(_Sieve):
    """Adds --time-offset to the time tags."""

    option = "time_offset"
    amends = True

    def pick(self, epoch: _Epoch) -> _Epoch:
        whole, part = self.inputs.options.time_offset
        carry, fraction = _whole_seconds(epoch.fraction + part + 1e-9)
        return _Epoch(
            epoch.seconds + whole + carry, fraction - 1e-9,
            epoch.observations, epoch.setup, epoch.fault, epoch.reader,
        )  # fmt: skip


_SIEVES.insert(0, _Retiming)
_OPTIONS.append(
    lambda: _Option("time-offset", "SECONDS", "add to the files' time tags", _typed_seconds)
)


# ======================================================================================
# Part interval: --interval, which uses one epoch in so many seconds
# ======================================================================================


class _Thinning(_Sieve):
    """Picks the first epoch of each interval. It takes on the others' losses of lock."""

    option = "interval"

    def __init__(self, inputs: _Inputs) -> None:
        super().__init__(inputs)
        self.slot = -1
        self.slipped: set[str] = set()  # the satellites that lost lock since the last pick

    def pick(self, epoch: _Epoch) -> "_Epoch | None":
        # A receiver's epochs may fall a few milliseconds before the second.
        now_ms = (epoch.seconds - self.inputs.midnight) * 1000 + int(epoch.fraction * 1000) + 5
        last, self.slot = self.slot, now_ms // round(self.inputs.options.interval * 1000)
        observations = epoch.observations
        self.slipped.update([name for name, seen in observations.items() if seen.slipped])
        if self.slot == last:
            return None
        for name in self.slipped & set(observations):
            seen = observations[name]
            observations[name] = _Observation(
                seen.band, seen.code_m, seen.carrier_m, seen.rate_m_s, seen.strength_db,
                True, seen.half_cycle, seen.pair,
            )  # fmt: skip
        self.slipped.clear()
        return epoch


_SIEVES.append(_Thinning)
_OPTIONS.append(lambda: _range("interval", 0.01, 86400, "s", "use one epoch in so long"))


# ======================================================================================
# Part tracks: follows each carrier from epoch to epoch, and finds where it slips
#
# A carrier measures a range's change to a centimetre, until it slips by some cycles. There are
# two witnesses to a slip: the satellite's own code, and the other carriers, whose steps must all
# be explained by one motion and one clock.
# ======================================================================================

_ROUNDS = const(4)
_DOUBTED = const(9)  # variances: if a leftover is larger, the rows are weighed again
_HALF_WEIGHT = const(4)  # variances: a leftover so large then halves its row's weight
_HALF_TRUST = const(25)  # likewise for what was foreseen
_LEARNING = const(30)  # a receiver's noise is learnt over so many adjustments

_STEP_NOISE_M = const(0.02)  # of a carrier's change between two epochs, at the zenith
_STEP_DRIFT_M_S = const(0.001)  # what ionosphere and clock add to that each second
_SLIP_M = const(1.5)  # a carrier that strays this far from the others starts a new track
_HALF_CYCLE_M = const(0.1)

# A shift east, north and up, and its covariance in the order of a cofactor.
_Estimate = namedtuple("_Estimate", "shift covariance")
_NO_MOTION = _Estimate((0, 0, 0), (0.02, 0.02, 0.02, 0, 0, 0))


def _learnt(scale: float, ratio: float, count: int) -> float:
    """Return a factor on some variances, after the count-th sample showed `ratio` times more."""
    return _clip(scale * _clip(ratio, 0.1, 10) ** (1 / min(count, _LEARNING)), 1, 10000)


class _Weigher:
    """Least squares that learns how noisy a receiver is, and gives less weight to what misfits.

    The weights are Cauchy's. Unlike a _Screen it copes with many faults at once, as in a street,
    for it can lean on what was foreseen. A leftover that is too long counts `late` times.
    """

    def __init__(self, late: float = 1.0) -> None:
        self.late = late
        self.scale = 1.0  # of the variances; the rows are to be made with it
        self.count = 0
        self.leftovers: list[float] = []  # of the last adjustment's rows
        self.surprise = 1.0  # their typical variance, over what their weights said

    def adjust(self, rows: "Any", foreseen: "_Estimate | None", worth: float = 1.0) -> _Adjustment:
        """Adjust rows of which only a share, `worth`, is news. The cofactor is a covariance."""
        known: Vector = ()  # the normal equations of what was foreseen
        if foreseen:
            inverse = _invert(*foreseen.covariance)
            known = tuple(inverse) + _transform(inverse, *foreseen.shift)
        weighed, trust, doubt = rows, 1.0, 0.0
        for rounds_left in range(_ROUNDS, -1, -1):
            shift, covariance, centres = _solve(weighed, [trust * term for term in known])
            clocks, squares = self.compare(rows, centres, shift)
            if foreseen and self.late > 1:
                apart = _apart(shift, foreseen.shift)
                doubt = _dot(apart, _transform(inverse, *apart))
            if not rounds_left or (weighed is rows and max(max(squares), doubt / 3) < _DOUBTED):
                break
            trust = 1 / (1 + doubt / _HALF_TRUST)
            weighed = [
                (sight, r, w / (1 + square * (self.late if left > 0 else 1) / _HALF_WEIGHT))
                for (sight, r, w), square, left in zip(rows, squares, self.leftovers)
            ]
        if worth < 1:
            shift, covariance, centres = _solve(weighed, [trust / worth * term for term in known])
            covariance = [term / worth for term in covariance]
            clocks, _ = self.compare(rows, centres, shift)
        freedom, self.surprise = max(len(rows) - len(centres) - 3, 0), 1.0
        if freedom:  # the median of a squared normal error is 0.45 variances
            places, telling = _telling_rows(rows, centres)
            typical = _median([squares[i] for i in places]) / 0.45
            self.surprise = typical * len(places) / (telling + 1)
            self.count += 1
            self.scale = _learnt(self.scale, self.surprise, self.count)
        misfit = self.surprise * freedom
        return _Adjustment(shift, covariance, clocks, centres, weighed, misfit, freedom)

    def compare(
        self, rows: "list[Row]", centres: dict[str, _Centre], shift: "Vector"
    ) -> tuple[dict[str, float], list[float]]:
        """Find what a shift leaves of the rows. Return the clocks, and that in variances."""
        east, north, up = shift
        clocks, leftovers, squares = {}, [], []
        for system, (_, e, n, u, r) in centres.items():
            clocks[system] = r + e * east + n * north + u * up
        for sight, r, w in rows:
            e, n, u = sight.direction
            r += e * east + n * north + u * up - clocks[sight.system]
            leftovers.append(r)
            squares.append(w * r * r)
        self.leftovers = leftovers
        return clocks, squares


def _estimate(found: _Adjustment) -> _Estimate:
    """Return a _Weigher's shift, less sure if the misfit is more than usual."""
    scale = max(1, found.misfit / max(found.freedom, 1))
    return _Estimate(found.shift, [scale * term for term in found.cofactor])


class _Track:
    """One satellite's carrier while it stays unbroken: one ambiguity.

    In an adjustment of steps it stands for its sight, so that all systems share one clock.
    """

    system = ""

    def __init__(self, sight: _Sight) -> None:
        self.direction = sight.direction
        self.raw_m = sight.observation.code_m - sight.observation.carrier_m
        # How that has changed, less the _Tracks' common_m. The two together are twice the
        # ionosphere plus a constant (Eq. 21).
        self.divergence_m = 0.0
        self.residual_m = sight.residual_m + sight.klobuchar_m  # the carrier's, which is advanced
        self.jump_m = 0.0  # how far a new ephemeris has just moved the residuals
        self.stray_m = 0.0  # how far the carrier has just strayed from the others
        self.doubt = 0.0  # the sum of squares of strays that may have been small slips
        self.is_broken = False


class _Tracks:
    """Follows every carrier from epoch to epoch, and starts a new track where one slips."""

    def __init__(self) -> None:
        self.tracks: dict[str, _Track] = {}
        self.weigher = _Weigher()
        self.common_m = 0.0  # what all divergences have shared, but for the clocks' steps
        self.seconds, self.fraction = 0, 0.0  # of the last epoch
        self.was_still = False  # in the step to that epoch
        self.tried: dict[str, int] = {}  # by system: the steps that had no flag...
        self.denied: dict[str, int] = {}  # ...and those of them that the code denied

    def gap_s(self, epoch: _Epoch) -> float:
        """Return the time since the last epoch, or 0 if this one does not follow on it."""
        gap_s = epoch.seconds - self.seconds + (epoch.fraction - self.fraction)
        return float(gap_s) if 0 < gap_s <= _MAX_GAP_S else 0.0

    def follow(
        self, view: _View, code_scale: float = 4.0, foreseen: "_Estimate | None" = None
    ) -> "_Estimate | None":
        """Bring the tracks up to an epoch. Return the motion since the last, if they show it.

        The codes' variances are `code_scale` times their usual ones.
        """
        gap_s, changes, motion = self.gap_s(view.epoch), [], None
        for sight in view.sights if gap_s else ():
            seen, track = sight.observation, self.tracks.get(sight.satellite)
            if track and seen.carrier_m is not None and not seen.slipped:
                before_m, track.raw_m = track.raw_m, seen.code_m - seen.carrier_m
                changes.append((sight, track, track.raw_m - before_m))
        if changes:
            self.ask_codes(changes, gap_s, code_scale)
            rows = self.steps(view, changes, gap_s)
            if self.was_still and _prove_stillness(rows):
                foreseen = foreseen or _NO_MOTION
            motion = self.ask_carriers(rows, foreseen)
        self.was_still = motion is not None and _length(*motion.shift) < _SLIP_M / 2
        self.tracks = {s.satellite: track for s, track, _ in changes if not track.is_broken}
        for sight in view.sights:
            if sight.satellite not in self.tracks and sight.observation.carrier_m is not None:
                self.tracks[sight.satellite] = _Track(sight)
        self.seconds, self.fraction = view.epoch.seconds, view.epoch.fraction
        self.site: _Site = view.site
        self.shift: Vector = view.adjustment.shift
        return motion

    def ask_codes(self, changes: "list[Any]", gap_s: float, code_scale: float) -> None:
        """Break each track whose code minus carrier changed beyond noise and the ionosphere.

        The median change is taken off, since code and carrier may run on different clocks.
        """
        common_m, denied = _median([change_m for _, _, change_m in changes]), 0
        least_m = 2 + 0.03 * gap_s
        if abs(common_m) < least_m:
            self.common_m += float(common_m)
        for sight, track, change_m in changes:
            change_m, system = float(change_m - common_m), sight.system
            track.divergence_m += change_m
            self.tried[system] = self.tried.get(system, 0) + 1
            if abs(change_m) > least_m + 2 * math.sqrt(code_scale * sight.noise):
                self.denied[system] = self.denied.get(system, 0) + 1
                track.is_broken, denied = True, denied + 1
        if 2 * denied >= len(changes):  # the median itself may have slipped
            for _, track, _ in changes:
                track.is_broken = True

    def steps(self, view: _View, changes: "list[Any]", gap_s: float) -> "list[Any]":
        """Return the rows of the carriers' steps, whose shift is the receiver's motion."""
        rows, site, scale = [], view.site, self.weigher.scale
        noise = (_STEP_NOISE_M + _STEP_DRIFT_M_S * gap_s) ** 2
        east, north, up = self.shift  # the sights turn, and the receiver was not at the site
        moved_m = site is not self.site and site.offset(self.site.xyz)
        for sight, track, _ in changes:
            arc, (e0, n0, u0), (e, n, u) = sight.arc, track.direction, sight.direction
            before_m = track.residual_m + (e0 - e) * east + (n0 - n) * north + (u0 - u) * up
            if moved_m:
                before_m -= _dot(sight.direction, moved_m)
            track.residual_m = sight.residual_m + sight.klobuchar_m - track.divergence_m
            track.direction, track.jump_m, track.stray_m = sight.direction, 0.0, 0.0
            if self.seconds < arc.middle - _ARC_S // 2 and arc.jump_m:
                x, y, z, clock_m = arc.jump_m
                track.jump_m = clock_m - _dot(sight.direction, site.local(x, y, z))
            variance = scale * (
                noise / (1.0 - _SHELL * _SHELL * (1.0 - u * u)) + arc.wander * gap_s
            )
            if sight.observation.half_cycle:
                variance += _HALF_CYCLE_M * _HALF_CYCLE_M
            rows.append((track, track.residual_m - track.jump_m - before_m, 1.0 / variance))
        return rows

    def ask_carriers(self, rows: "list[Any]", foreseen: "_Estimate | None") -> "_Estimate | None":
        """Explain the steps by one motion, and return it. Who disagrees has slipped.

        If too many do, the guilty cannot be told from the rest, and all start anew. So they do
        if there are too few to tell a motion from a slip.
        """
        count, rows = len(rows), [row for row in rows if not row[0].is_broken]
        if not rows:
            return None
        try:
            found = self.weigher.adjust(rows, foreseen)
        except _Unsolved:
            return None
        suspects = 0
        for (track, _, weight), stray_m in zip(rows, self.weigher.leftovers):
            track.stray_m = stray_m
            if (surprise := weight * stray_m * stray_m) > _FAULTY:
                track.doubt += stray_m * stray_m
                track.is_broken = abs(stray_m) > _SLIP_M or surprise > _GROSSLY_FAULTY
                suspects += 1
        hidden = 0 if foreseen else max(count - len(rows) - 1, 0)  # slips come in crowds
        is_unchecked = not (found.freedom or foreseen) and _length(*found.shift) > _SLIP_M / 2
        if is_unchecked or 2 * suspects + hidden > found.freedom + (3 if foreseen else 0):
            for track, _, _ in rows:
                track.is_broken = True
            return None
        return _estimate(found) if found.freedom or foreseen else None


def _prove_stillness(rows: "list[Any]") -> bool:
    """Say whether some steps show no motion though others are far off. If so, those are broken.

    A few satellites' slips can pass for a motion. But steps that agree to a few centimetres are
    no chance: half of them prove it, or three if the codes have shown that there are slips.
    """
    steps_m = [step_m for _, step_m, _ in rows]
    if max(steps_m) - min(steps_m) < _SLIP_M / 2:
        return False
    groups = [
        [step_m for _, step_m, w in rows if (step_m - centre_m) ** 2 * min(w, weight) < _DOUBTED]
        for _, centre_m, weight in rows
    ]
    agreed = max(groups, key=len)
    has_slips = any([track.is_broken for track, _, _ in rows])
    if not (3 if has_slips else max(len(rows) / 2, 4)) <= len(agreed) < len(rows):
        return False
    clock_m = _median(agreed)
    for track, step_m, _ in rows:
        if step_m in agreed or abs(step_m - clock_m) > _SLIP_M:
            track.is_broken = step_m not in agreed
    return True


# ======================================================================================
# Part thesis: the ionosphere models slab, cosine and pierce, fitted to the observations
# Needs: windows, tracks
#
# Along a track, half of code minus carrier is v * m plus a constant (Eq. 19-31). Each model
# has a law for m, and least squares gives v.
# ======================================================================================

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


def _law(name: str, view: _View, sight: _Sight) -> float:
    """Return a sight's m by one of the laws, at the site's solar time."""
    hours = view.epoch.seconds % _DAY / 3600 + view.site.lon_rad * 12 / math.pi
    return _LAWS[name](sight.elevation_rad, hours)


class _Fits:
    """Each law's v for the current span.

    A fix needs the v of its whole span, so a second reading of the files runs one span ahead.
    """

    def __init__(self, inputs: _Inputs) -> None:
        self.inputs = inputs
        self.tracks = _Tracks()
        self.views = self.solved()
        self.ahead = next(self.views)
        self.start: int | None = None  # of the span

    def solved(self) -> "Iterator[_View | None]":
        """Yield the view of each epoch that has one, and then None."""
        orbits = self.inputs.orbits()
        examiner = _EXAMINERS[-1](orbits, self.inputs.options)
        for epoch in self.inputs.epochs({"carrier"}, orbits.take):
            try:
                yield examiner.view(epoch)
            except _Unsolved:
                continue
        yield None

    def start_of(self, view: _View) -> int:
        """Return when a view's span begins."""
        return _window_start(view.epoch, self.inputs, self.inputs.options.window or _FIT_SPAN_S)

    def reach(self, view: _View) -> None:
        """Read ahead through a view's span, and add up its sums."""
        if self.start_of(view) == self.start:
            return
        self.start = self.start_of(view)
        # By law and satellite, "" for all: the sums of m², and of dm² and dm * dy within tracks.
        self.sums: dict[tuple[str, str], Vector] = {}
        # Likewise the current track, its count, and its mean m and y.
        self.means: dict[tuple[str, str], tuple[_Track | None, int, float, float]] = {}
        while self.ahead and self.start_of(self.ahead) == self.start:
            self.tracks.follow(self.ahead)
            for sight in self.ahead.sights:
                if track := self.tracks.tracks.get(sight.satellite):
                    for name in _LAWS:
                        self.take_point(name, sight, track, _law(name, self.ahead, sight))
            self.ahead = next(self.views)

    def take_point(self, name: str, sight: _Sight, track: _Track, m: float) -> None:
        """Add a point by Welford's update. Each track's own mean absorbs its ambiguity."""
        key = name, sight.satellite
        y = (track.divergence_m + self.tracks.common_m) / 2 / sight.observation.band.scale
        before, count, mean_m, mean_y = self.means.get(key, (None, 0, m, y))
        count = count + 1 if before is track else 1
        dm, dy, share = m - mean_m, y - mean_y, 1 - 1 / count
        self.means[key] = track, count, m - dm * share, y - dy * share
        for whose in key, (name, ""):
            sums = self.sums.get(whose) or _zeros(3)
            self.sums[whose] = _added(sums, (m * m, dm * dm * share, dm * dy * share))

    def vertical_m(self, name: str, satellite: str) -> "float | None":
        """Return a satellite's v; or if its m hardly changes, that of all; or None."""
        for whose in satellite, "":
            size, variation, product = self.sums.get((name, whose), (0, 0, 0))
            if variation * _MAX_LEVER**2 > size:
                return product / variation
        return None


class _Slab(_Model):
    """A model that is fitted to the observations. The others differ only in their law."""

    name = "slab"
    leaves = 0.55

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        if "carrier" not in setup.measures:
            return f"--iono {cls.name} needs the first frequency's carrier phase; there is none"
        return (
            f"--iono {cls.name} reads the files twice, so not from a pipe"
            if inputs.files.live
            else ""
        )

    def __init__(self, inputs: _Inputs, setup: _Setup) -> None:
        self.fit = inputs.options.fit
        self.fits = inputs.once(_Fits)
        self.sources: set[str] = set()  # of the delays: this model's name, or a lesser one's

    def fix(self, view: _View) -> _Adjustment:
        self.fits.reach(view)
        if not self.fits.sums:
            raise _Unsolved("no carrier phase")
        return _corrected(view, lambda sight: self.delay_m(view, sight))

    def delay_m(self, view: _View, sight: _Sight) -> float:
        """Return a sight's fitted delay on L1, or Klobuchar's for want of any fit."""
        vertical_m = self.fits.vertical_m(
            self.name, "" if self.fit == "pooled" else sight.satellite
        )
        lesser = _Broadcast.name if sight.klobuchar_m else _Model.name
        source = lesser if vertical_m is None else self.name
        self.sources.add(source)
        self.leaves = _MODELS[source].leaves
        if vertical_m is None:
            return float(sight.klobuchar_m / sight.observation.band.scale)
        return vertical_m * _law(self.name, view, sight)

    def shortcomings(self) -> "Iterator[str]":
        if _Broadcast.name in self.sources:
            yield "where no ionosphere could be fitted, Klobuchar's was used"
        if _Model.name in self.sources:
            yield "where no ionosphere could be fitted, it was left in, for want of Klobuchar's"


class _Cosine(_Slab):
    name = "cosine"


class _Pierce(_Slab):
    name = "pierce"


_MODELS["slab"], _MODELS["cosine"], _MODELS["pierce"] = _Slab, _Cosine, _Pierce
_OPTIONS.insert(1, lambda: _choice("fit", _FITS, "of slab, cosine and pierce"))


# ======================================================================================
# Part maps: --iono ionex, the ionosphere from IONEX maps
# Needs: timelines
# ======================================================================================

# An ionosphere map: rows of latitude, each an array of longitudes. `start` is the first point's
# latitude and longitude, and `step` leads from each to the next, in degrees.
_Map = namedtuple("_Map", "rows start step shell")
_MAP_UNITS = const(50)  # in a TECU
_NO_VALUE = const(32767)


class _Ionex(_TextReader):
    """A reader of IONEX 1's TEC maps."""

    kinds = ("ionosphere",)
    marks = (b"IONEX VERSION",)

    @staticmethod
    def recognises(head: bytes) -> bool:
        return "IONEX" in _label(_first_line(head))

    def nodes(self) -> "Iterator[_Node]":
        """Yield the maps. One that lacks its closing line ends where anything else starts."""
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
                    self.lines.pass_over("a damaged or cut map")
                    self.rows = None
        yield from self.close(False)

    def take(self, line: bytes, label: str) -> None:
        """Take in a line of the header or of a map."""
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
        """Yield the map that has been read, if it is whole."""
        if rows := self.rows:
            lat, lon, last_lon, lon_step, height_km = self.first_head
            last_lat = self.last_head[0]
            is_even = self.first_head[1:] == self.last_head[1:] and lon_step and lat != last_lat
            is_whole = is_even and set(map(len, rows)) == {round((last_lon - lon) / lon_step) + 1}
            if is_whole and (
                has_end or self.last_lat in (last_lat, None) and not self.lines.unended
            ):
                shell = min(abs(self.radius_km / (self.radius_km + height_km or 1)), 0.99)
                steps = (last_lat - lat) / (len(rows) - 1), lon_step
                yield _Node(self.seconds, _Map(rows, (lat, lon), steps, shell))
            else:
                self.lines.pass_over("a damaged or cut map")


def _pierce_point(site: _Site, direction: "Vector", shell: float) -> tuple[float, float]:
    """Return the latitude and longitude, in degrees, where a sight crosses a shell."""
    east, north, up = direction
    along = math.sqrt(1 - shell * shell * (1 - up * up)) - shell * up  # in the shell's radii
    sin_lat, cos_lat, _, _ = site.sines
    north, up = north * along, up * along + shell
    lat = math.asin(_clip(cos_lat * north + sin_lat * up, -1, 1))
    lon = site.lon_rad + math.atan2(east * along, cos_lat * up - sin_lat * north)
    return math.degrees(lat), math.degrees(lon)


def _map_tecu(values: _Map, lat_deg: float, lon_deg: float, seconds: int) -> float:
    """Interpolate a map between four points, once it has turned with the Sun for some seconds.

    A regional map turns no further than its edge. Past its last row, that row holds to the pole.
    """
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
    """Return the delay on L1 between two maps (Eq. 10; IONEX 1)."""
    shell = maps[0].values.shell
    lat_deg, lon_deg = _pierce_point(site, direction, shell)
    tecu = 0.0
    for node in maps:
        share = 1 - abs(seconds - node.seconds) / (maps[1].seconds - maps[0].seconds)
        tecu += share * _map_tecu(node.values, lat_deg, lon_deg, seconds - node.seconds)
    return 40.3e16 / 1575.42e6**2 * tecu * pierce(math.asin(direction[2]), 0, shell)


class _Mapped(_Model):
    """The ionosphere of a map."""

    name = "ionex"
    merit = 2
    leaves = _Broadcast.leaves

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        return "" if inputs.files.of("ionosphere") else "no ionosphere file is among those given"

    def __init__(self, inputs: _Inputs, setup: _Setup) -> None:
        self.maps = inputs.once(_maps)

    def fix(self, view: _View) -> _Adjustment:
        now = view.epoch.seconds
        self.maps.around(now, now, 1)
        pair = self.maps.pair(now, 30)  # maps are in UTC, which trails GPS time
        if not pair:
            raise _Unsolved("outside the ionosphere map")
        return _corrected(view, lambda sight: _ionex_delay_m(pair, view.site, sight.direction, now))


def _maps(inputs: _Inputs) -> _Timeline:
    """Return a run's maps."""
    return _Timeline(inputs.files.of("ionosphere"), _Ionex.nodes, 7200)


_READERS.append(_Ionex)
_MODELS["ionex"] = _Mapped


# ======================================================================================
# Part dual: --iono dual, the combination of two codes that is free of the ionosphere
# ======================================================================================


class _Dual(_Model):
    """Two codes, whose difference measures the ionosphere."""

    name = "dual"
    measures = ("pair",)
    leaves = 0.0
    radius_variances = 2.0  # its errors are mostly noise

    def __init__(self, inputs: _Inputs, setup: _Setup) -> None:
        self.screen = _Screen(_MAX_SCATTER_M)

    def fix(self, view: _View) -> _Adjustment:
        rows = [_dual_row(sight) for sight in view.sights if sight.observation.pair]
        if len(rows) < 4:
            raise _Unsolved("no second frequency")
        return self.screen.accept(self.screen.adjust(rows))


def _dual_row(sight: _Sight) -> "Row":
    """Return the row of a sight's two codes."""
    system, (first_m, second_m, signal) = _SYSTEMS[sight.system], sight.observation.pair
    delay_m = float(second_m - first_m) / ((system.first.hz / signal.hz) ** 2 - 1)
    residual_m = sight.residual_m + float(first_m - sight.observation.code_m) - delay_m
    if sight.arc.pair_delays_m:  # the pair's clock lacks the first frequency's group delay
        residual_m += sight.arc.pair_delays_m[system.second.index(signal)]
    return sight, residual_m, 1 / (4 * sight.noise + 2 * sight.arc.variance)


_MODELS["dual"] = _Dual


# ======================================================================================
# Part compare: --compare, every ionosphere model side by side, as in the thesis's Table 2
# Needs: windows, thesis
# ======================================================================================


class _Comparison(_Feature):
    """Runs each model that the files allow beside the chosen one."""

    option = "compare"
    measures = ("carrier", "pair")

    def begin(self, setup: _Setup) -> None:
        run = self.run
        if run.inputs.files.live:
            run.warnings.note("slab, cosine and pierce read the files twice, so not from a pipe")
        kinds = [kind for kind in _MODELS.values() if not kind.lack(run.inputs, setup)]
        models = [kind(run.inputs, setup) for kind in kinds]
        fitted = [model for model in models if model.fit]
        for i, model in enumerate(fitted):  # each of them again, after the last
            twin = type(model)(run.inputs, setup)
            model.fit, twin.fit = _FITS
            models.insert(models.index(fitted[-1]) + 1 + i, twin)
        chosen = run.chosen.model.name, run.chosen.model.fit
        run.tallies = [run.chosen if (m.name, m.fit) == chosen else _Tally(m) for m in models]

    def describe_run(self, fields: "Fields") -> None:
        tallies = [t for t in self.run.tallies if t.solved and t.model.used() == t.model.name]
        fields["comparison"] = list(map(self.run.describe_model, tallies))
        fitted = [t.model for t in tallies if isinstance(t.model, _Slab)]
        if idle := sorted({model.name for model in fitted if model.name not in model.sources}):
            self.run.warnings.note(", ".join(idle) + ": no fit, so the rows repeat another's")

    def text_lines(self, solution: Solution) -> "Iterable[str]":
        return _table_lines(solution.comparison)

    def row_writer(self, form: str) -> "Callable[[_Run, Write], None]":
        if form != "csv":
            raise UsageError(f"{form} holds one model's fixes: it takes no --compare")
        return _write_comparison


def _write_comparison(run: _Run, write: "Write") -> None:
    """Write CSV with a row for each model. Deviations are the mean and spread over the windows."""
    rows = run.solution().comparison
    write(
        "iono,fit,solved,x,y,z,lat,lon,height,scatter_x,scatter_y,scatter_z,"
        "planar,planar_spread,spatial,spatial_spread"
        + (",orthometric\n" if run.coordinates.sea_level else "\n")
    )
    for row in rows:
        cells = [row["iono"], row["fit"] or "", str(row["solved"])] + list(map(_digits, row["xyz"]))
        cells += _place(row["lat"], row["lon"], row["height"])
        cells += map(_digits, row["scatter_xyz"])
        for kind in "planar", "spatial":
            for figure in "mean_deviation", "spread":
                cells.append(_digits(row[figure][kind]) if figure in row else "")
        if "orthometric" in row:
            cells.append(_digits(row["orthometric"]))
        write(",".join(cells) + "\n")


def _typed_switch(given: object) -> bool:
    """Parse the value of an option that is on or off."""
    if given not in (True, False):
        raise ValueError
    return bool(given)


_FEATURES.append(_Comparison)
_OPTIONS.append(lambda: _Option("compare", "", "run each ionosphere model", _typed_switch))


# ======================================================================================
# Part filter: estimates the errors that change slowly, from the means of some minutes
#
# With Klobuchar's delay taken out, a satellite's two residuals are
#     code    = clock - direction . position + wet + orbit + (plane + patch)
#     carrier = clock - direction . position + wet + orbit - (plane + patch) + ambiguity
# The position, the wet delay and the ionosphere's plane are seven states common to all. A
# satellite's own two, its orbit's error and its patch of ionosphere, are held as functions of
# those, and the ambiguity drops out of the carrier's change from block to block. So the work
# grows with the number of satellites, where a plain Kalman filter's grows with its cube.
#
# A form is a linear function, as its factors on
#     the clocks | the common states' changes since the last block | their values | 1
# ======================================================================================

_COMMON = const(7)  # east, north, up; the wet delay; the plane's height and its two slopes
_FREE = const(1600)  # the variance of an unknown position

# The slow errors' standard deviations, and the times in which they are forgotten.
_WET_M = const(0.1)  # the zenith delay that the troposphere model misses
_WET_S = const(180000)
_VERTICAL_M = const(2)  # likewise for Klobuchar, where that gives 3 m
_VERTICAL_S = const(80000)
_GRADIENT_M = const(1.2)  # its slope over 1000 km
_GRADIENT_S = const(10000)
_PATCH_M = const(0.2)  # what one satellite's ionosphere has apart from that plane
_PATCH_S = const(20000)
_STORM_GAIN = const(10)  # from the carriers' wobble to more of the patches' variance
_BIAS_FACTOR = const(2)  # an orbit's state holds the code's bias too, which doubles its variance
_CARRIER_NOISE_M = const(0.01)  # of a block's mean carrier, at the zenith

# A satellite's mean residuals over a block.
#   variance, wander   of its arc
#   factors, patch     what _factors gives
#   noise              the variance of code_m
#   track, doubt       its carrier's, which counts only if the track is not None
#   excess_m           code minus carrier, less twice Klobuchar's delay
#   jump_m             how far a new ephemeris has moved code and carrier
#   wobble             how fast the ionosphere changed unforeseen, in m² at the zenith a block
_Mean = namedtuple(
    "_Mean",
    "satellite variance wander factors patch code_m noise track doubt carrier_m excess_m jump_m "
    "wobble",
)

# The means of a block, whose residuals are measured from a site, and Klobuchar's vertical delay.
_Block = namedtuple("_Block", "seconds site means vertical_m")

if not _BOARD:
    from operator import mul


def _inner(a: "Vector", b: "Vector") -> float:
    """Return the scalar product, as far as the shorter vector goes."""
    if not _BOARD:
        return sum(map(mul, a, b))  # type: ignore[no-any-return]
    total = 0.0
    for i in range(min(len(a), len(b))):
        total += a[i] * b[i]
    return total


def _times(factor: float, form: "Vector") -> "Any":
    """Return a multiple of a form."""
    if not _BOARD:
        return [factor * term for term in form]
    return _added(_zeros(len(form)), form, factor)


def _normal_matrix(equations: "Iterable[Vector]", size: int) -> "list[Any]":
    """Return the rows of some equations' normal matrix, as far as its diagonal."""
    if not _BOARD:  # three times as fast, but it holds all the equations at once
        columns = list(zip(*equations))
        return [[sum(map(mul, a, b)) for b in columns[: i + 1]] for i, a in enumerate(columns)]
    rows = [_zeros(i + 1) for i in range(size)]
    for equation in equations:
        for i, factor in enumerate(equation):
            if factor:
                rows[i] = _added(rows[i], equation, factor)
    return rows


def _triangle(rows: "list[Any]") -> "list[Vector]":
    """Return equations with a normal matrix, of which the i-th starts with i zeros.

    This is Cholesky's factor. The last equation holds only the misfit.
    """
    for i, row in enumerate(rows):
        for k in range(i):
            row[k] = (row[k] - _inner(row[:k], rows[k])) / rows[k][k]
        least = 1e-7 * row[i]  # which keeps short floats off zero
        row[i] = math.sqrt(max(row[i] - _inner(row[:i], row), least) + 1e-6)
    return [_times(1, [0.0] * i + [row[i] for row in rows[i:]]) for i in range(len(rows))]


def _substitute(triangle: "list[Vector]", unknown: int, column: int) -> "Any":
    """Return the values that fit a triangle if one is 1 and the rest but the first few are 0."""
    values = _zeros(len(triangle[0]))
    values[column] = 1.0
    for i in range(unknown - 1, -1, -1):
        values[i] = -_inner(triangle[i], values) / triangle[i][i]
    return values


def _factors(direction: "Vector", scale: float) -> tuple[list[float], float]:
    """Return what the common states, and a patch, do to a code on a band of this scale."""
    east, north, up = direction
    root = math.sqrt(1 - _SHELL * _SHELL * (1 - up * up))
    slant, reach = scale / root, 6.7 * (root - _SHELL * up)  # to the pierce point, in 1000 km
    far = math.sqrt(1 + 6 * reach * reach * (1 - up * up))  # the plane fits worse there
    plane = [slant, slant * reach * east, slant * reach * north]
    return [-east, -north, -up, 1 / max(up, 0.05)] + plane, slant * far


def _carrier_factors(mean: _Mean) -> list[float]:
    """Return what the common states do to a carrier, which the ionosphere advances."""
    return list(mean.factors[:4]) + [-factor for factor in mean.factors[4:]]


def _kept(gap_s: float, memory_s: float) -> float:
    """Return the share of a slow error that outlasts a gap."""
    return math.exp(-min(gap_s / memory_s, 40))


def _before(form: "Vector", clocks: int) -> list[float]:
    """Turn a form in the last block's common states and 1 into one in all this block's unknowns."""
    return [0.0] * clocks + [-factor for factor in form[:_COMMON]] + list(form)


class _OwnErrors:
    """A satellite's orbit and patch as forms, and the covariance that those leave: oo, op, pp."""

    def __init__(self, mean: _Mean) -> None:
        self.mean = mean  # the last one
        self.carrier_m = 0.0  # its carrier, from the filter's site
        self.orbit, self.patch = _zeros(_COMMON + 1), _zeros(_COMMON + 1)
        self.oo = self.op = self.pp = 0.0

    def advance(
        self, mean: _Mean, offset_m: "Vector", gap_s: float, patch_variance: float, clocks: int
    ) -> "Iterator[Vector]":
        """Let time pass, and yield the equation of the carrier's change if it was unbroken.

        The mean is measured from a point so far from the filter's site.
        """
        more_m, carrier_m = _dot(mean.factors, offset_m), self.carrier_m
        self.code_m, self.carrier_m = mean.code_m + more_m, mean.carrier_m + more_m
        last, self.mean, is_new = self.mean, mean, self.mean is mean
        orbit_variance = _BIAS_FACTOR * mean.variance
        orbit_kept = 0 if is_new else _kept(gap_s, 2 * orbit_variance / mean.wander)
        patch_kept = 0 if is_new else _kept(gap_s, _PATCH_S)
        orbit_news = orbit_variance * (1 - orbit_kept * orbit_kept)
        patch_news = patch_variance * (1 - patch_kept * patch_kept)
        orbit, patch = _before(self.orbit, clocks), _before(self.patch, clocks)
        # What the old orbit and patch add to the carrier's change, and their covariances with it.
        a, b = orbit_kept - 1, last.patch - mean.patch * patch_kept
        with_orbit, with_patch = a * self.oo + b * self.op, a * self.op + b * self.pp
        self.orbit, self.patch = _times(orbit_kept, orbit), _times(patch_kept, patch)
        self.orbit[-1] += mean.jump_m
        self.oo = orbit_kept * orbit_kept * self.oo + orbit_news
        self.op *= orbit_kept * patch_kept
        self.pp = patch_kept * patch_kept * self.pp + patch_news
        if mean.track and mean.track is last.track and not is_new:
            then = _carrier_factors(last)
            form = [1.0] + [0.0] * (clocks - 1) + then + _apart(_carrier_factors(mean), then)
            form.append(mean.jump_m - self.carrier_m + carrier_m)
            noise = (_CARRIER_NOISE_M * mean.factors[3]) ** 2 + mean.doubt
            yield self.observe(
                _added(_added(form, orbit, a), patch, b),
                orbit_kept * with_orbit + orbit_news,
                patch_kept * with_patch - mean.patch * patch_news,
                a * with_orbit + b * with_patch + orbit_news + mean.patch**2 * patch_news + noise,
            )

    def code_equation(self, clocks: list[float]) -> "Vector":
        """Return the equation of the mean code, given its factors on the clocks."""
        mean, k = self.mean, self.mean.patch
        form = clocks + [0.0] * _COMMON + list(mean.factors) + [-self.code_m]
        with_orbit, with_patch = self.oo + k * self.op, self.op + k * self.pp
        form = _added(_added(form, self.orbit), self.patch, k)
        return self.observe(form, with_orbit, with_patch, with_orbit + k * with_patch + mean.noise)

    def observe(
        self, form: "Vector", with_orbit: float, with_patch: float, variance: float
    ) -> "Vector":
        """Make Kalman's update by a form that should be 0. Return it, scaled to unit variance."""
        orbit_gain, patch_gain = with_orbit / variance, with_patch / variance
        self.orbit = _added(self.orbit, form, -orbit_gain)
        self.patch = _added(self.patch, form, -patch_gain)
        self.oo -= orbit_gain * with_orbit
        self.op -= orbit_gain * with_patch
        self.pp -= patch_gain * with_patch
        scaled: Vector = _times(1 / math.sqrt(variance), form)
        return scaled

    def reduce(self, responses: "list[Vector]") -> None:
        """Leave forms in the common states and 1, given how all unknowns respond to each."""
        self.orbit = _times(1, [_inner(self.orbit, response) for response in responses])
        self.patch = _times(1, [_inner(self.patch, response) for response in responses])


class _Filter:
    """The slow errors, and a position that is either `fixed` or new in every block."""

    def __init__(self, fixed: bool) -> None:
        self.fixed = fixed
        self.site: _Site | None = None  # that the position is measured from
        self.seconds = 0  # of the last block
        self.known: list[Vector] = []  # the triangle of equations in the common states
        self.states: Vector = [0.0] * _COMMON + [1.0]  # their values
        self.own: dict[str, _OwnErrors] = {}
        self.wobble = 0.0  # the mean of the last half hour
        self.surprise = 1.0  # the last block's codes' variance, over what was foreseen
        self.misfit = self.freedom = 4.0  # of all blocks' codes

    def update(self, block: _Block) -> None:
        """Take in a block."""
        self.site = self.site if self.fixed and self.site else block.site
        gap_s, self.seconds = max(abs(block.seconds - self.seconds), 1), block.seconds
        wobbles = [mean.wobble for mean in block.means if mean.track]
        wobble = sum(wobbles) / max(len(wobbles) - 4, 1)
        self.wobble += (wobble - self.wobble) * min(gap_s / 1800, 1)
        # The first clock is the carriers' change, and the others are the codes'.
        systems = [""] + sorted({mean.satellite[0] for mean in block.means})
        codes: list[Vector] = []
        equations = self.equations(block, self.site.offset(block.site.xyz), gap_s, systems, codes)
        with _Pacing():
            unknowns = len(systems) + 2 * _COMMON + 1
            values = self.solve(_triangle(_normal_matrix(equations, unknowns)))
        misfit = sum([_inner(code, values) ** 2 for code in codes])
        freedom = len(codes) - len(systems) + 1
        self.misfit, self.freedom = self.misfit + misfit, self.freedom + freedom
        self.surprise = misfit / (freedom - 3) if freedom > 4 else 1.0
        self.clocks = dict(zip(systems, values))

    def equations(
        self,
        block: _Block,
        offset_m: "Vector",
        gap_s: int,
        systems: list[str],
        codes: "list[Vector]",
    ) -> "Iterator[Vector]":
        """Yield a block's equations, whose site is so far off. The codes' also go in a list."""
        level = ((block.vertical_m + 0.5) / 3.5) ** 2  # a strong ionosphere is a less sure one
        yield from self.foresee(block, gap_s, level, len(systems))
        before, self.own = self.own, {}
        for mean in block.means:
            own = self.own[mean.satellite] = before.get(mean.satellite) or _OwnErrors(mean)
            patch_variance = _PATCH_M**2 * level + _STORM_GAIN * (self.wobble + mean.wobble)
            yield from own.advance(mean, offset_m, gap_s, patch_variance, len(systems))
            codes.append(own.code_equation([float(s == mean.satellite[0]) for s in systems]))
            yield codes[-1]

    def foresee(self, block: _Block, gap_s: int, level: float, clocks: int) -> "Iterator[Vector]":
        """Yield the equations of what the common states were, and of how little they change."""
        for form in self.known:
            yield _before(form, clocks)
        free = _FREE * max(1, min([mean.variance for mean in block.means]) / 10)
        priors: list[tuple[float, float]] = [(free, 1e13 if self.fixed else 1e-9)] * 3
        priors += [(_WET_M**2, _WET_S), (_VERTICAL_M**2 * level, _VERTICAL_S)]
        priors += [(_GRADIENT_M**2 * level, _GRADIENT_S)] * 2
        for i, (variance, memory_s) in enumerate(priors):
            lost = max(1 - _kept(gap_s, memory_s), 1e-9) if self.known else 1
            weight = 1 / math.sqrt(variance * lost * (2 - lost))
            prior = _zeros(clocks + 2 * _COMMON + 1)
            prior[clocks + i], prior[clocks + _COMMON + i] = (1 - lost) * weight, lost * weight
            yield prior

    def solve(self, triangle: "list[Vector]") -> "Any":
        """Keep what a triangle says of the common states alone. Return all unknowns' values."""
        last = len(triangle) - 1
        first = last - _COMMON
        responses = [_substitute(triangle, first, column) for column in range(first, last + 1)]
        for own in self.own.values():
            own.reduce(responses)
        values = _substitute(triangle, last, last)
        self.known, self.states = [form[first:] for form in triangle[first:last]], values[first:]
        return values

    def variances(self) -> "Vector":
        """Return the position's variances, east, north and up."""
        variances = _zeros(3)
        for i, form in enumerate(self.known):
            variances = _added(
                variances, [x * x for x in _substitute(self.known, i, i)], form[i] ** -2
            )
        return list(variances)


# ======================================================================================
# Part carrier: the default model, from the first frequency's carrier and Doppler shifts
# Needs: tracks, filter
#
# An epoch's fix has three sources, and never assumes that the receiver stands still:
#   - the last fix, carried on by the carriers' steps, or else by the Doppler shifts;
#   - the half sum of each code and carrier, which has no ionosphere in it, or else the code;
#   - the filter's slow errors, which are taken off those.
# The residuals' five-minute means feed that filter, and one with a fixed position for each span.
# ======================================================================================

_BLOCK_S = const(300)
_LASTING_NOISE_S = const(15)  # multipath: codes that are closer in time than this repeat each other
_MULTIPATH_S = const(40)  # likewise in a block's mean, where the slower reflections remain
_RANDOM_SHARE = const(0.3)  # of a code's variance, that a block's mean has to average out
_HALF_SUM_SHARE = const(0.15)  # likewise what a half sum keeps
_HALF_SUM_M = const(0.055)  # what else is in it, but for the orbit
_ORBIT_LAG_S = const(30)  # the orbit's wander in this time counts as its noise too
_REFLECTED = const(4)  # a reflection makes a code too long, so such a leftover counts more
_STEADY_WANDER = const(0.00025)  # m² a second: the poorest of GPS's clocks
_TRACK_WANDER = const(0.0001)  # m² a second, that a carried fix loses whatever carries it
_PULL_KEPT = const(0.9)  # the codes' pull on that fix is summed over about ten epochs

_MAX_CARRY_S = const(20)  # Doppler shifts say nothing of a longer gap
_SWERVE = const(2.25)  # (m/s)² a second, by which a vehicle's velocity changes
_CLIMB = const(0.09)  # likewise upwards, where it tends to 0
_JERK_M_S2 = const(0.1)  # of a path, beyond the mean of its ends' velocities
_RATE_LASTING = const(3)  # the Doppler shifts' errors last for about so many epochs

_MOVED_M = const(1)  # the steps show a move if it is this long in about a minute...
_MOVED_SIGMAS = const(8)  # ...and so many of its sigmas longer, which a storm does not reach

# The 95% radii are calibrated on real receivers, from a minute to a day (docs/carrier.md).
_RADIUS_SIGMAS = const(1.3)  # of the filter's, which is cautious over a short span...
_RADIUS_FLOOR_M = const(0.2)  # ...and blind to antennas; twice this vertically

# Klobuchar's alphas and betas for a middling Sun: 1.5 m at night, and about 5 m at 14 h.
_AVERAGE_IONOSPHERE = const((1.2e-8, 1.5e-8, -6e-8, -6e-8, 1e5, 6.5e4, -1.3e5, -2e5))
_AVERAGE_DOUBT = const(2)  # its error, over that of the broadcast values


def _widened(covariance: "Vector", *more: float) -> list[float]:
    """Return a covariance with more variance east, north and up."""
    return [a + b for a, b in zip(covariance, more + (0, 0, 0))]


def _with_average_ionosphere(view: _View) -> _View:
    """Return a view that lacks Klobuchar's values as if it had the average ones."""
    site, day_seconds, sights = view.site, float(view.epoch.seconds % _DAY), []
    vertical_m = klobuchar(_AVERAGE_IONOSPHERE, site.lat_rad, site.lon_rad, 0, 1.57, day_seconds)
    for name, system, seen, arc, direction, elevation_rad, residual_m, _, noise in view.sights:
        delay_m = vertical_m * pierce(elevation_rad) * seen.band.scale
        sights.append(
            _Sight(name, system, seen, arc, direction, elevation_rad, residual_m, delay_m, noise)
        )
    return _View(view.epoch, site, view.clock_m, sights, view.adjustment, view.left_out)


class _Reckoning:
    """Tells the motion between two epochs from their Doppler shifts."""

    def __init__(self) -> None:
        self.weigher = _Weigher()
        self.velocity: _Estimate | None = None  # at the last epoch
        self.proven: Vector | None = None  # the same, if that epoch's shifts alone bear it out

    def motion(self, view: _View, gap_s: float) -> "_Estimate | None":
        """Return the motion since the last epoch, so long ago, if both have a velocity.

        The last velocity tells a reflected signal's shift from the others.
        """
        before = self.velocity if 0 < gap_s <= _MAX_CARRY_S else None
        self.velocity = self.proven = foreseen = None
        if before:
            (east, north, up), (ee, nn, _, en, _, _) = before
            swerve, climb = _SWERVE * gap_s, _CLIMB * gap_s + up * up / 2
            foreseen = _Estimate((east, north, 0), (ee + swerve, nn + swerve, climb, en, 0, 0))
        if gap_s > _MAX_CARRY_S or not (rows := _rate_rows(view, self.weigher.scale)):
            return None
        try:
            found = self.weigher.adjust(rows, foreseen)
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


class _Sums:
    """One satellite's sums over a block. Its residuals are measured from each epoch's fix."""

    def __init__(self, sight: _Sight, track: "_Track | None") -> None:
        self.scale = sight.observation.band.scale
        self.variance, self.wander = sight.arc.variance, sight.arc.wander
        self.track = track  # None once it has broken
        self.count = 0
        self.code_m = self.noise = self.east = self.north = self.up = 0.0
        self.carrier_m = self.excess_m = self.jump_m = self.stray_m = 0.0

    def mean(self, satellite: str, epochs: int, span_s: float, noise_scale: float) -> _Mean:
        """Return the means, given the block's size. Part of a block gives only a rough code."""
        count, is_whole = self.count, self.count == epochs
        direction = self.east / count, self.north / count, self.up / count
        factors, patch = _factors(direction, self.scale)
        noise = self.noise / count * _RANDOM_SHARE * (1 + _MULTIPATH_S * epochs / span_s) / count
        track, wobble = self.track if is_whole else None, 0.0
        if track:  # a poor clock strays as a storm does, and so hides it
            wobble = self.stray_m / factors[4] * _BLOCK_S / max(span_s, 100)
            wobble = (wobble * min(1, _STEADY_WANDER / self.wander)) ** 2
        return _Mean(
            satellite, self.variance, self.wander, _times(1, factors), patch,
            self.code_m / count, noise_scale * (noise if is_whole else noise + 1),
            track, track.doubt if track else 0, self.carrier_m / count, self.excess_m / count,
            self.jump_m, wobble,
        )  # fmt: skip


class _FilteredSpan(_Span):
    """A span whose position is a filter's, unless the receiver moved."""

    def __init__(self, radius_variances: float) -> None:
        super().__init__(radius_variances)
        self.filter = _Filter(True)
        self.is_followed = False  # by the carriers, whose steps say more than a speed

    def watch_speed(self, view: _View) -> None:
        if not self.is_followed:
            super().watch_speed(view)

    def position(self) -> _Position:
        found = self.filter
        if self.moving or not found.site:
            return super().position()
        east, north, up = found.variances()
        scale = max(1, found.misfit / found.freedom)
        return _Position(
            found.site.moved(found.states[:3]),
            _RADIUS_SIGMAS * math.sqrt(scale * (east + north)) + _RADIUS_FLOOR_M,
            _RADIUS_SIGMAS * math.sqrt(scale * up) + 2 * _RADIUS_FLOOR_M,
        )


class _Carrier(_Broadcast):
    """The carrier solution: a fix for each epoch, and a fixed position for each span."""

    name = "carrier"
    merit = 9.0
    measures: "Sequence[str]" = ("carrier",)

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        if "carrier" in setup.measures:
            return ""
        return "--iono carrier needs the first frequency's carrier phase; there is none"

    def __init__(self, inputs: _Inputs, setup: _Setup) -> None:
        self.tracks, self.reckoning = _Tracks(), _Reckoning()
        self.weigher = _Weigher(_REFLECTED)
        self.spans: list[_FilteredSpan] = []
        self.waiting: list[tuple[_Filter, _Block]] = []
        self.block_scale, self.blocks = 1.0, 0  # what the means' variances have proved to lack
        self.counts = {"all": 0, "carrier": 0, "noisy": 0, "doppler": 0, "average": 0}  # of fixes
        self.epochs = 0  # in the block
        self.restart()

    def restart(self) -> None:
        self.close_block()
        self.filter = _Filter(False)
        self.tracks.seconds = 0
        self.slow_m: dict[str, float] = {}  # by satellite, but for the wet delay
        self.biases_m: dict[_Track, float] = {}  # what code minus carrier was as slow_m was found
        self.lasting: Vector = ()  # the variances that those leave in a fix
        self.pull_m: Vector = 0, 0, 0  # the sum of the last corrections to the carried fix
        self.drift: Vector = 0, 0, 0  # the last minute's motion, east and north, and its variance

    def fix(self, view: _View) -> _Adjustment:
        self.counts["all"] += 1
        if self.has_values != bool(view.sights[0].klobuchar_m):
            self.restart()
            self.has_values = not self.has_values
        if not self.has_values:
            view = _with_average_ionosphere(view)
            self.counts["average"] += 1
        if self.epochs and view.epoch.seconds // _BLOCK_S != self.start // _BLOCK_S:
            self.close_block()
        elif self.waiting:  # one filter an epoch keeps a board's pauses short
            _Filter.update(*self.waiting.pop())
        gap_s = self.gap_s = self.tracks.gap_s(view.epoch)
        foreseen = self.carried(view, gap_s)
        rows = self.rows(view)
        try:
            found = self.weigher.adjust(rows, foreseen, min((gap_s or 1) / _LASTING_NOISE_S, 1))
        except _Unsolved:
            found = view.adjustment
        self.tracks.shift, self.covariance = found.shift, found.cofactor
        if foreseen and gap_s < _LASTING_NOISE_S:
            self.heed_pull(_apart(found.shift, foreseen.shift))
        self.add_to_block(view, found, rows)
        if self.is_code_alone() and self.has_values:
            return super().fix(view)
        cofactor = _widened(found.cofactor, *(self.lasting or view.adjustment.cofactor[:3]))
        return _Adjustment(found.shift, cofactor, *found[2:])

    def carried(self, view: _View, gap_s: float) -> "_Estimate | None":
        """Follow the carriers to an epoch, and return where the last fix has been carried to."""
        tracks = self.tracks
        last = gap_s and view.site.offset(tracks.site.moved(tracks.shift))
        reckoned = self.reckoning.motion(view, gap_s)
        self.velocity = self.reckoning.proven
        motion = tracks.follow(view, self.weigher.scale, reckoned)
        noise_m = math.sqrt(tracks.weigher.scale) * (_STEP_NOISE_M + _STEP_DRIFT_M_S * gap_s)
        self.is_noisy = noise_m > 0.05 + 0.015 * gap_s
        if self.is_noisy:
            self.counts["noisy"] += 1
        is_followed = bool(motion) and not self.is_noisy
        if is_followed:
            self.counts["carrier"] += 1
        elif motion := reckoned:
            self.counts["doppler"] += 1
        for span in self.spans:
            span.is_followed = is_followed
        if not (motion and last):
            return None
        self.watch_for_motion(motion, gap_s)
        wander = _TRACK_WANDER * gap_s
        covariance = [a + b for a, b in zip(self.covariance, motion.covariance)]
        shift = [a + b for a, b in zip(last, motion.shift)]
        return _Estimate(shift, _widened(covariance, wander, wander, wander))

    def heed_pull(self, correction_m: "Vector") -> None:
        """Doubt a carried fix that the codes keep pulling one way, for it has been led astray."""
        e, n, u = self.pull_m = _added(correction_m, self.pull_m, _PULL_KEPT)
        pull = e * e, n * n, u * u, e * n, e * u, n * u
        self.covariance = _added(list(self.covariance), pull, 1 - _PULL_KEPT)

    def watch_for_motion(self, motion: _Estimate, gap_s: float) -> None:
        """Call the spans moving once the steps add up to a sure motion."""
        step = [motion.shift[0], motion.shift[1], motion.covariance[0] + motion.covariance[1]]
        east, north, variance = self.drift = _added(step, self.drift, _kept(gap_s, 60))
        if _length(east, north) > _MOVED_M + _MOVED_SIGMAS * math.sqrt(abs(variance)):
            self.drift = 0, 0, 0
            for span in self.spans:
                span.moving = span.moving or span.count > 0

    def rows(self, view: _View) -> "list[Row]":
        """Return each half sum's row where its ambiguity is known, else the code's."""
        tracks, scale, states = self.tracks.tracks, self.weigher.scale, self.filter.states
        halves, weights, level_m = {}, 0.0, 0.0
        for sight in () if self.is_noisy else view.sights:
            if (track := tracks.get(sight.satellite)) in self.biases_m:
                excess_m = track.divergence_m - 2 * sight.klobuchar_m - self.biases_m[track]
                halves[sight.satellite] = excess_m
                weights, level_m = weights + 1 / sight.noise, level_m + excess_m / sight.noise
        level_m = level_m / weights if weights else 0.0  # the carriers' clock is not the codes'
        rows = []
        for sight in view.sights:
            name, arc, direction = sight.satellite, sight.arc, sight.direction
            if name not in self.slow_m:
                factors, _ = _factors(direction, sight.observation.band.scale)
                self.slow_m[name] = _dot(factors[4:], states[4:])
            if (track := tracks.get(name)) and track.jump_m:
                self.slow_m[name] += track.jump_m
            residual_m = sight.residual_m - sight.klobuchar_m - self.slow_m[name]
            residual_m -= states[3] / max(direction[2], 0.05)
            if track and name in halves:
                residual_m -= (halves[name] - level_m) / 2
                variance = scale * sight.noise * _HALF_SUM_SHARE + _HALF_SUM_M * _HALF_SUM_M
                variance += track.doubt + arc.wander * _ORBIT_LAG_S
            else:
                variance = scale * sight.noise + arc.variance
                variance += (_IONOSPHERE_LEFT * sight.klobuchar_m) ** 2
            rows.append((sight, residual_m, 1.0 / variance))
        return rows

    def add_to_block(self, view: _View, found: _Adjustment, rows: "list[Row]") -> None:
        """Add an epoch's residuals to the sums. A row that was given less weight has more noise."""
        if not self.epochs:
            self.site, self.start, self.offset_m = view.site, view.epoch.seconds, _zeros(3)
            self.sums: dict[str, _Sums] = {}
            self.vertical_m = _median(list(map(_vertical_m, view.sights)))
        self.epochs += 1
        self.offset_m = _added(self.offset_m, self.site.offset(view.site.moved(found.shift)))
        tracks, scale = {} if self.is_noisy else self.tracks.tracks, self.weigher.scale
        (east, north, up), clocks = found.shift, found.clocks
        clock_m = clocks[min(clocks)]
        for (sight, _, usual), (_, _, weight) in zip(rows, found.rows):
            name, (e, n, u) = sight.satellite, sight.direction
            track, moved_m = tracks.get(name), e * east + n * north + u * up
            sums = self.sums.get(name) or self.sums.setdefault(name, _Sums(sight, track))
            sums.count += 1
            sums.code_m += sight.residual_m - sight.klobuchar_m + moved_m - clocks[sight.system]
            sums.noise += scale * sight.noise + 1.0 / weight - 1.0 / usual
            sums.east, sums.north, sums.up = sums.east + e, sums.north + n, sums.up + u
            if track is not sums.track:
                sums.track = None
            if track:
                sums.carrier_m += track.residual_m + moved_m - clock_m
                sums.excess_m += track.divergence_m - 2.0 * sight.klobuchar_m
                sums.jump_m += track.jump_m
                sums.stray_m += track.stray_m

    def close_block(self) -> None:
        """Give the block's means to the filters."""
        while self.waiting:
            _Filter.update(*self.waiting.pop())
        if not self.epochs:
            return
        end, epochs, self.epochs = self.tracks.seconds, self.epochs, 0
        if self.is_code_alone():
            return
        span_s = max(end - self.start + min(self.gap_s, _BLOCK_S), 1)
        names, scale = sorted(self.sums), self.block_scale
        means = [self.sums.pop(name).mean(name, epochs, span_s, scale) for name in names]
        vertical_m = self.vertical_m * (1 if self.has_values else _AVERAGE_DOUBT)
        site = _Site(self.site.moved(_divided(self.offset_m, epochs)))
        block = _Block((self.start + end) // 2, site, means, vertical_m)
        self.filter.update(block)
        self.waiting = [(span.filter, block) for span in self.spans if not span.moving]
        self.blocks += 1
        self.block_scale = _learnt(
            self.block_scale, _clip(self.filter.surprise, 0.2, 5), self.blocks
        )
        self.take_slow_errors(means)

    def take_slow_errors(self, means: list[_Mean]) -> None:
        """Keep what the filter has found, for the next block's fixes."""
        found, self.slow_m, self.biases_m = self.filter, {}, {}
        self.lasting = found.variances()
        # The carried fix has yet to learn what the filter has just found of the position.
        self.covariance = _widened(self.covariance, *[x * x for x in found.states[:3]])
        for mean in means:
            name, own = mean.satellite, found.own[mean.satellite]
            orbit_m = _inner(own.orbit, found.states)
            delay_m = mean.patch * _inner(own.patch, found.states)
            delay_m += _dot(mean.factors[4:], found.states[4:])
            self.slow_m[name] = delay_m + (orbit_m if mean.wander < 1 else 0)  # dither is stale
            if mean.track:
                left_m = mean.code_m - found.clocks[name[0]] - orbit_m - delay_m
                left_m -= _inner(mean.factors[:4], found.states)
                self.biases_m[mean.track] = mean.excess_m - left_m
        for track in self.tracks.tracks.values():
            track.doubt /= 3  # a slip in mid-block shows in the next block's mean too

    def is_code_alone(self) -> bool:
        """Say whether no track has been carried on yet. The filter is then blind to a storm."""
        return not (self.counts["carrier"] or self.counts["doppler"])

    def ionosphere_left_m(self, view: _View) -> float:
        return super().ionosphere_left_m(view) if self.is_code_alone() else 0.0

    def open_span(self) -> _Span:
        self.close_block()
        self.spans.append(_FilteredSpan(self.radius_variances))
        return self.spans[-1]

    def close_span(self, span: _Span) -> None:
        self.close_block()
        self.close_block()
        self.spans = [other for other in self.spans if other is not span]

    def used(self) -> str:
        if self.counts["carrier"]:
            return "carrier"
        return "doppler" if self.counts["doppler"] else "klobuchar"

    def shortcomings(self) -> "Iterable[str]":
        counts, tracks = self.counts, self.tracks
        of_all = f" of {counts['all']} epochs"
        if counts["average"]:
            yield (
                f"there are no Klobuchar values for {counts['average']}{of_all}, "
                "so an average ionosphere stands in"
            )
        wrong = [s for s, count in tracks.denied.items() if 2 * count > tracks.tried[s] > 20]
        if wrong:
            yield (
                f"the carrier does not follow the code, so it is not used: {_system_names(wrong)}; "
                "it may be reversed, frozen or in metres"
            )
        elif 10 * counts["noisy"] > counts["all"]:
            yield f"the carrier is too noisy to use in {counts['noisy']}{of_all}"
        elif self.name == "carrier" and not tracks.tried and not tracks.tracks:
            cause = "every carrier phase is blank"
            yield cause if counts["doppler"] else cause + ", so the fixes are from code alone"
        elif counts["all"] > 1 and self.is_code_alone():
            yield f"no track could be carried on by {self.name}, so the fixes are from code alone"
        if 10 * counts["doppler"] > counts["all"]:
            yield f"the track is carried on by Doppler shifts in {counts['doppler']}{of_all}"


class _Doppler(_Carrier):
    """The same without a carrier."""

    name = "doppler"
    merit = 1.5
    measures = ()

    @classmethod
    def lack(cls, inputs: _Inputs, setup: _Setup) -> str:
        if "doppler" in setup.measures and (
            "carrier" not in setup.measures or inputs.options.iono == cls.name
        ):
            return ""
        return "--iono doppler needs the first frequency's Doppler shifts; there are none"


_MODELS["carrier"] = _Carrier
_MODELS["doppler"] = _Doppler


# ======================================================================================
# Part glonass: GLONASS, whose records are integrated and whose frequencies differ
# ======================================================================================

_GLONASS_STEP_S = const(60)  # Runge and Kutta's method then strays 2 mm in 45 minutes
_PZ90_REALIGNED = const(874368000)  # until 2007-09-21, GLONASS's frame was 10 m from WGS 84


def _glonass_acceleration(place: "Vector", velocity: "Vector", lunisolar: "Vector") -> "Triple":
    """Return a satellite's acceleration in the turning frame (GLONASS ICD 5.1, A.3.1.2)."""
    (x, y, z), (vx, vy, _) = place, velocity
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
    place: "Vector", velocity: "Vector", lunisolar: "Vector", step_s: int
) -> "tuple[Vector, Vector]":
    """Return the place and the velocity after a step of Runge and Kutta's fourth-order method.

    Only those two are wide. Short accelerations cost millimetres, and spare a board much time.
    """
    start, speed = list(map(float, place)), list(map(float, velocity))
    trial, slopes = speed, [_glonass_acceleration(start, speed, lunisolar)]
    for part_s in step_s / 2, step_s / 2, step_s:
        ahead = [x + part_s * v for x, v in zip(start, trial)]
        trial = [v + part_s * a for v, a in zip(speed, slopes[-1])]
        slopes.append(_glonass_acceleration(ahead, trial, lunisolar))
    sixth_s, axes = step_s / 6, list(zip(place, velocity, *slopes))
    return (
        [x + (v + sixth_s * (a + b + c)) * step_s for x, v, a, b, c, _ in axes],
        [v + sixth_s * (a + 2 * (b + c) + d) for _, v, a, b, c, d in axes],
    )


class _Glonass(_System):
    """GLONASS (ICD 5.1). A record is the satellite's state at one time, and comes half-hourly."""

    time_scale = "GLO"
    first = _Signal("C1C C1P CA C1 P1", 1602000000, 562500)
    second = (_Signal("C2P C2C P2 C2 CD", 1246000000, 437500),)
    code_noise = 4.0  # its chips are twice as long
    record_rows = 4, 5  # RINEX 3.05 added the fifth
    before_s = after_s = 2700
    uploads = False
    precise_variance = 36.0  # a receiver delays each channel's code differently, by metres
    precise_wander = 0.01**2  # its antennas sit half a metre off the axis, and turn with the Sun
    is_rough = True

    def ephemeris(self, satellite: str, seconds: int, fields: "Vector") -> _Ephemeris:
        clock_s, drift = fields[:2]
        place, velocity, lunisolar = [[km * 1000 for km in fields[i:15:4]] for i in (3, 4, 5)]
        channel = (int(float(fields[10])) + 128) % 256 - 128  # some write it as an unsigned byte
        radius_m, speed_m_s, pull = [_length(*map(float, v)) for v in (place, velocity, lunisolar)]
        is_orbit = 24e6 < radius_m < 27e6 and 2000 < speed_m_s < 5000 and pull < 1e-4
        if not (is_orbit and abs(clock_s) < 0.01 and abs(drift) < 1e-8 and -7 <= channel <= 13):
            raise ValueError
        # The clock is the first code's. The second code's lag is 0.999999999999e9 if unknown.
        lag_s = float(fields[16]) if len(fields) > 16 and abs(fields[16]) < 1e-6 else 0
        pair_delay_s = lag_s / ((self.first.hz / self.second[0].hz) ** 2 - 1)
        toe = _to_gps_time(seconds, self.time_scale)
        elements = _pack(place + velocity + lunisolar + [clock_s, drift])
        return _Ephemeris(
            satellite, toe, toe, 0, not fields[6], False, 0, 0, (pair_delay_s,), channel, elements
        )

    def states(self, record: _Ephemeris, times: "Sequence[int]") -> "list[Vector]":
        """Integrate from the toe to each time in turn. The clock has relativity in it already."""
        place: Vector = _unpack(record.elements, 0, 3)
        velocity: Vector = _unpack(record.elements, 3, 3)
        lunisolar = list(map(float, _unpack(record.elements, 6, 3)))
        clock_s, drift = _unpack(record.elements, 9, 2)
        age_s = 0
        states: list[Vector] = []
        for seconds in times:
            while step_s := int(
                _clip(seconds - record.toe - age_s, -_GLONASS_STEP_S, _GLONASS_STEP_S)
            ):
                place, velocity = _glonass_step(place, velocity, lunisolar, step_s)
                age_s += step_s
            states.append(list(place) + [(clock_s + drift * age_s) * _LIGHT_M_S])
        return states

    def error(self, accuracy_m: float, age_s: int, seconds: int) -> tuple[float, float]:
        """Its clocks are poorer than GPS's, and its codes' delays differ by channel.

        Both figures are set high, so that it adds to a poor sky and does not spoil a good one.
        """
        sigma_m = 5.0 if seconds > _PZ90_REALIGNED else 20.0
        return sigma_m**2 + (age_s / 900) ** 2, 0.03**2


_SYSTEMS["R"] = _Glonass()


# ======================================================================================
# Part tides: the solid Earth's tides, which move a mark by up to 0.3 m
# ======================================================================================

_LOVE, _SHIDA = 0.6078, 0.0847  # how far the ground follows the tidal potential, up and sideways


def _sun_and_moon(days: float) -> "list[tuple[float, float, float, float]]":
    """Return each one's mass in Earths, distance in Earth radii, ecliptic longitude and latitude.

    Days count from J2000. These are the largest terms of the series in Montenbruck and Gill,
    Satellite Orbits, 3.3.2. They are good to a quarter of a degree, which is 2 mm of tide.
    """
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
    """Return how far the ground has moved east, north and up (IERS Conventions 2010, Eq. 7.5).

    This is the second degree. What is left out reaches 2 cm.
    """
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


_DISPLACEMENTS.append(_tide_m)


# ======================================================================================
# Part geoid: heights above sea level, from a .gtx grid
#
# A grid is a header and then rows of heights, from the south-west corner. Only the four
# around a point are read, so a grid may be larger than the memory.
# ======================================================================================

_GTX_HEADER = const(">4d2i")  # the corner's latitude and longitude, their steps, rows, columns
_GTX_HEADER_BYTES = const(40)
_GTX_NO_VALUE = const(b"\xc2\xb1\xc7\x11")  # -88.8888


class _Geoid:
    """The height of sea level above the ellipsoid, by a grid in NOAA's .gtx format."""

    def __init__(self, path: str) -> None:
        import struct

        self.path = path
        self.cell: tuple[int, int] | None = None  # the row and column that `corners_m` are for
        (header,) = self.read([0], _GTX_HEADER_BYTES)
        if header[:3] in (b"II*", b"II+", b"MM\0"):
            raise self.refusal("this is a GeoTIFF: convert it with gdal_translate -of GTX")
        fields = struct.unpack(_GTX_HEADER, header + bytes(_GTX_HEADER_BYTES - len(header)))
        self.south, self.west, self.lat_step, self.lon_step, self.rows, self.columns = fields
        is_on_earth = abs(self.south) < 91 and abs(self.west) < 361
        has_cells = self.rows > 1 and self.columns > 1 and self.lat_step > 0 and self.lon_step > 0
        if not (is_on_earth and has_cells and self.north() < 91 and self.east() < self.west + 361):
            raise self.refusal("not a .gtx grid")
        (last,) = self.read([self.offset(self.rows - 1, self.columns - 1)], 4)
        if len(last) < 4:
            raise self.refusal("the grid is cut short")
        self.is_global = self.lon_step * (self.columns + 0.5) > 360

    def north(self) -> float:
        """Return the last row's latitude."""
        return float(self.south + (self.rows - 1) * self.lat_step)

    def east(self) -> float:
        """Return the last column's longitude."""
        return float(self.west + (self.columns - 1) * self.lon_step)

    def offset(self, row: int, column: int) -> int:
        """Return where a height is in the file. A global grid's columns go round."""
        return int(_GTX_HEADER_BYTES + 4 * (row * self.columns + column % self.columns))

    def refusal(self, cause: str) -> Error:
        """Return an error that names the file."""
        return Error(_located(self.path, 0, cause))

    def read(self, offsets: "Iterable[int]", size: int) -> list[bytes]:
        """Return so many bytes from each of some places in the file."""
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
        """Read a cell's corners: south-west, south-east, north-west, north-east."""
        import struct

        pieces = self.read([self.offset(row + i, column + j) for i in (0, 1) for j in (0, 1)], 4)
        corners_m = struct.unpack(">4f", b"".join(pieces))
        if _GTX_NO_VALUE in pieces or not all([abs(height) < 1000 for height in corners_m]):
            place = self.south + row * self.lat_step, self.west + column * self.lon_step
            raise self.refusal("the grid has no value near latitude %.2f, longitude %.2f" % place)
        self.cell, self.corners_m = (row, column), corners_m

    def height_m(self, lat_deg: float, lon_deg: float) -> float:
        """Return the height at a place, by bilinear interpolation."""
        lat_deg, lon_deg = float(lat_deg), float(lon_deg)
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


def _typed_path(given: object) -> str:
    """Parse a file's name. A stream will not do, for the file is opened again and again."""
    if hasattr(given, "read") or not str(given):
        raise ValueError
    return str(given)


_SEA_LEVELS["geoid"] = lambda path: _Geoid(path).height_m
_OPTIONS.append(
    lambda: _Option("geoid", "FILE.gtx", "a grid, for heights above sea level", _typed_path)
)


# ======================================================================================
# Part datums: Brazil's datums, SAD69 and SIRGAS2000
# ======================================================================================

_SIRGAS_EPOCH = const(2000.4)
_SAD69_REDEFINED = const(2005.15)  # by IBGE's resolution of 25 February 2005


def _to_sirgas2000(xyz: "Vector", year: float) -> list[float]:
    """Undo the South American plate's turn since the epoch at which SIRGAS2000 is frozen."""
    x, y, z = xyz
    turn = (year - _SIRGAS_EPOCH) * 4.8481368e-12  # radians for each microarcsecond a year
    wx, wy, wz = 270 * turn, 301 * turn, 140 * turn
    return [x + (z * wy - y * wz), y + (x * wz - z * wx), z + (y * wx - x * wy)]


def _to_sad69(xyz: "Vector", year: float) -> list[float]:
    """Shift by the thesis's parameters, or by today's from SIRGAS2000 (EPSG:15485)."""
    if year < _SAD69_REDEFINED:
        shift_m = 66.87, -4.37, 38.52
    else:
        xyz, shift_m = _to_sirgas2000(xyz, year), (67.35, -3.88, 38.22)
    return [axis + shift for axis, shift in zip(xyz, shift_m)]


def _off_the_plate(lat_deg: float, lon_deg: float) -> str:
    """Warn of a place outside the plate's rigid part, which leaves out the Andes."""
    west_deg = -67 if lat_deg < -12 else -74
    if -56 < lat_deg < 9 and west_deg < lon_deg < -14:
        return ""
    return "the datum is for the South American plate; this point is off it"


_DATUMS["sad69"] = _Datum("SAD69", 6378160, _wide("298.25"), _to_sad69, _off_the_plate)
_DATUMS["sirgas2000"] = _Datum(
    "SIRGAS2000", 6378137, _wide("298.257222101"), _to_sirgas2000, _off_the_plate
)


# ======================================================================================
# Part ubx: a u-blox's raw measurements and orbits, from a log, a pipe or a serial port
#
# The receiver sends its measurements once an epoch, and passes on each satellite's message a page
# at a time, bit for bit. First come those messages, then the gathering of their pages into
# records, and last the receiver's own protocol, UBX.
# ======================================================================================

from struct import unpack_from  # noqa: E402  (an import in a function is slow on a board)

if False:
    Fieldset = Sequence[Sequence[tuple[str, int, int, int]]]

# The satellites' messages. Each table has a row for each page, and lists that page's fields:
# name, first bit as the interface document counts it, length, and the power of two that scales
# it. A field runs on over parity bits, and one that is named again goes on there.
# fmt: off
_LNAV_FIELDS = const((  # IS-GPS-200, Figure 20-1 and Tables 20-I and 20-III
    (("accuracy", 73, 4, 0), ("health", 77, 6, 0), ("delay", 197, 8, -31), ("toc", 219, 16, 4),
     ("af2", 241, 8, -55), ("af1", 249, 16, -43), ("af0", 271, 22, -31)),
    (("crs", 69, 16, -5), ("delta_n", 91, 16, -43), ("m0", 107, 32, -31), ("cuc", 151, 16, -29),
     ("e", 167, 32, -33), ("cus", 211, 16, -29), ("root_a", 227, 32, -19), ("toe", 271, 16, 4)),
    (("cic", 61, 16, -29), ("node", 77, 32, -31), ("cis", 121, 16, -29), ("i0", 137, 32, -31),
     ("crc", 181, 16, -5), ("perigee", 197, 32, -31), ("node_dot", 241, 24, -43),
     ("i_dot", 279, 14, -43)),
))
_INAV_FIELDS = const((  # Galileo's OS SIS ICD, word types 1 to 5. Its times count minutes.
    (("toe", 17, 14, 0), ("m0", 31, 32, -31), ("e", 63, 32, -33), ("root_a", 95, 32, -19)),
    (("node", 17, 32, -31), ("i0", 49, 32, -31), ("perigee", 81, 32, -31), ("i_dot", 113, 14, -43)),
    (("node_dot", 17, 24, -43), ("delta_n", 41, 16, -43), ("cuc", 57, 16, -29),
     ("cus", 73, 16, -29), ("crc", 89, 16, -5), ("crs", 105, 16, -5), ("accuracy", 121, 8, 0)),
    (("cic", 23, 16, -29), ("cis", 39, 16, -29), ("toc", 55, 14, 0), ("af0", 69, 31, -34),
     ("af1", 100, 21, -46), ("af2", 121, 6, -59)),
    (("delay", 48, 10, -32), ("delay2", 58, 10, -32), ("health", 70, 2, 0), ("health", 73, 1, 0)),
))
_D1_FIELDS = const((  # BeiDou's B1I ICD, Figures 5-8 to 5-10. Its delays count 0.1 ns.
    (("health", 43, 1, 0), ("accuracy", 49, 4, 0), ("toc", 74, 17, 3), ("delay", 99, 10, 0),
     ("delay2", 109, 10, 0), ("af2", 215, 11, -66), ("af0", 226, 24, -33), ("af1", 258, 22, -50)),
    (("delta_n", 43, 16, -43), ("cuc", 67, 18, -31), ("m0", 93, 32, -31), ("e", 133, 32, -33),
     ("cus", 181, 18, -31), ("crc", 199, 18, -6), ("crs", 225, 18, -6), ("root_a", 251, 32, -19),
     ("toe", 291, 2, 3)),
    (("toe", 43, 15, 3), ("i0", 66, 32, -31), ("cic", 106, 18, -31), ("node_dot", 132, 24, -43),
     ("cis", 164, 18, -31), ("i_dot", 190, 14, -43), ("node", 212, 32, -31),
     ("perigee", 252, 32, -31)),
))
# fmt: on
_UNSIGNED_FIELDS = const(("toc", "toe", "e", "root_a", "accuracy", "health"))
_SEMICIRCLE_FIELDS = const(("m0", "delta_n", "node", "node_dot", "i0", "i_dot", "perigee"))

# IS-GPS-200, Table 20-XIV: the data bits under each parity bit.
_LNAV_PARITY = const((0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27))

# The part of a message that a satellite sends at once: its number from 1, the issue that the
# pages of one record share (None fits any), and its data bits without their parity.
_Page = namedtuple("_Page", "number issue bits")


def _joined(words: "Sequence[int]", size: int, parity: int) -> int:
    """Return the bits of some words of a size as one integer, less each word's last few."""
    bits, size = 0, size - parity
    mask = (1 << size) - 1
    for word in words:
        bits = bits << size | word >> parity & mask
    return bits


def _is_multiple(bits: int, length: int, divisor: int, degree: int) -> bool:
    """Say whether one polynomial over GF(2) is a multiple of another, as a cyclic code's are."""
    for shift in range(length - degree - 1, -1, -1):
        if bits >> shift + degree:
            bits ^= divisor << shift
    return not bits


def _nearest(seconds: int, period_s: int, now: int) -> int:
    """Return the time nearest to now that lies so far into its week or day."""
    return now + (seconds - now + period_s // 2) % period_s - period_s // 2


class _Lnav:
    """The message of GPS and QZSS. Another message states where it differs."""

    fields: "Fieldset" = _LNAV_FIELDS
    word_counts: "Sequence[int]" = (10,)  # as the receiver passes a page on
    size, parity = 240, 6  # bits: of a page's data, and at the end of each 30
    time_unit_s, delays_per_s = 1, 1
    order = (  # of a record's numbers in RINEX. What is not among the fields is of no use here.
        "af0 af1 af2 issue crs delta_n m0 cuc e cus root_a toe cic node cis i0 crc perigee "
        "node_dot i_dot source week flag accuracy health delay delay2 sent"
    )

    def page(self, words: "Sequence[int]") -> "_Page | None":
        """Return the page in some words, unless they are of another message."""
        if words[0] >> 22 & 0xFF != 0x8B:
            return None
        number = words[1] >> 8 & 7
        issue = words[{1: 7, 2: 2}.get(number, 9)] >> 22 & 0xFF
        return _Page(number, issue, _joined(words[2:], 30, 6))  # the first two tell the time

    def is_intact(self, words: "Sequence[int]") -> bool:
        """Check a page's parity.

        Receivers differ in whether they undo what the last two bits of the word before add to
        it, so all four outcomes pass. A wrong bit in a word still shows.
        """
        for word in words:
            data, parity = word >> 6 & 0xFFFFFF, 0
            for mask in _LNAV_PARITY:
                parity = parity << 1 | bin(data & mask).count("1") & 1
            if parity ^ word & 63 not in (0, 0b101001, 0b010110, 0b111111):
                return False
        return True

    def field(self, page: _Page, first: int, length: int) -> int:
        """Return some bits of a page, without a sign. They are found from its end."""
        before = first - 1 - (first - 1) // 30 * self.parity
        return int(page.bits >> self.size - before - length & (1 << length) - 1)

    def signed(self, count: int, length: int) -> int:
        """Return the meaning of some bits in two's complement."""
        return count - (count >> length - 1 << length)

    def values(self, pages: "Sequence[Any]") -> dict[str, float]:
        """Return the wide numbers in a record's pages, with angles in radians."""
        counts: dict[str, int] = {}
        values: dict[str, float] = {}
        for page, fields in zip(pages, self.fields):
            for name, first, length, power in fields:
                count = self.field(page, first, length)
                if name in counts:
                    count += counts[name] << length
                elif name not in _UNSIGNED_FIELDS:
                    count = self.signed(count, length)
                counts[name] = count
                value = _PI * count if name in _SEMICIRCLE_FIELDS else _wide(count)
                values[name] = value * (1 << power) if power >= 0 else value / (1 << -power)
        return values

    def complete(self, values: dict[str, float], now: int, leap_s: int) -> int:
        """Give some values RINEX's units, and return their record's time on its own scale.

        The week is the receiver's, since a message counts it only modulo 1024 or so.
        """
        values["toe"] *= self.time_unit_s
        values["accuracy"] = self.accuracy_m(float(values["accuracy"]))
        values["sent"] = now % _WEEK
        for name in "delay", "delay2":
            values[name] = values.get(name, 0) / self.delays_per_s
        return _nearest(int(float(values["toc"])) * self.time_unit_s, _WEEK, now)

    def accuracy_m(self, index: float) -> float:
        """Return the nominal accuracy that an index stands for (IS-GPS-200, 20.3.3.3.1.3)."""
        return 2 ** max(1 + index / 2, index - 2)


class _CheckedLnav(_Lnav):
    """GPS's message from an old receiver, which has checked the parity and taken it off."""

    def is_intact(self, words: "Sequence[int]") -> bool:
        return True


class _Inav(_Lnav):
    """Galileo's I/NAV, on E1-B and E5b-I. A page has an even and an odd half, of four words."""

    fields = _INAV_FIELDS
    word_counts = 8, 9
    size, parity = 128, 0
    time_unit_s = 60

    def page(self, words: "Sequence[int]") -> "_Page | None":
        if words[0] >> 30 or words[4] >> 30 != 2:  # an alert, or halves out of order
            return None
        number = words[0] >> 24
        bits = _joined(words[:4], 32, 0) >> 14 << 16 | words[4] >> 14 & 0xFFFF
        return _Page(number, None if number == 5 else words[0] >> 14 & 0x3FF, bits)

    def is_intact(self, words: "Sequence[int]") -> bool:
        even, odd = _joined(words[:4], 32, 0) >> 14, _joined(words[4:8], 32, 0) >> 22
        return _is_multiple(even << 106 | odd, 220, 0x1864CFB, 24)

    def accuracy_m(self, index: float) -> float:
        """Its steps grow from 1 cm to 16 cm. Beyond them, no accuracy is promised."""
        centimetres = max(index, 2 * index - 50, 4 * index - 200, 16 * index - 1400)
        return centimetres / 100 if index < 126 else -1


class _D1(_Lnav):
    """BeiDou's D1. It has no issue number, so a record's pages must be of the same 30 s."""

    fields: "Fieldset" = _D1_FIELDS
    size, parity = 220, 8
    delays_per_s = 10_000_000_000

    def page(self, words: "Sequence[int]") -> "_Page | None":
        if words[0] >> 19 & 0x7FF != 0x712:
            return None
        second = (words[0] >> 4 & 0xFF) << 12 | words[1] >> 18 & 0xFFF
        return _Page(words[0] >> 12 & 7, second // 30, _joined(words, 30, 8))

    def is_intact(self, words: "Sequence[int]") -> bool:
        """Each BCH(15, 11) code has four parity bits. The first word has one, and the rest two."""
        codes = [words[0] & 0x7FFF]
        for word in words[1:]:
            codes += word >> 15 & 0x7FF0 | word >> 4 & 15, word >> 4 & 0x7FF0 | word & 15
        return all([_is_multiple(code, 15, 0b10011, 4) for code in codes])


# By system. BeiDou's geostationary satellites have a message of their own, under "GEO".
_NAVIGATION_MESSAGES = {"G": _Lnav(), "J": _Lnav(), "E": _Inav(), "C": _D1()}

_MAX_NUMBER = const(63)  # of a satellite. GLONASS's is 255 until the satellite has said it.
_PAGE_LIFE_S = const(3600)  # issue numbers come round again, but not so soon

# IS-GPS-200, Table 20-X: the first bit and the power of two of each alpha and beta.
_KLOBUCHAR_FIELDS = const(
    ((69, -30), (77, -27), (91, -24), (99, -24), (107, 11), (121, 14), (129, 16), (137, 16))
)


class _Pages:
    """Gathers the satellites' pages into records, and gives each record once."""

    def __init__(self, systems: str, reader: _Reader) -> None:
        self.systems, self.reader = systems, reader
        self.latest: dict[str, list[_Page | None]] = {}  # by satellite, in their numbers' order
        self.undated: dict[str, tuple[_Lnav, Sequence[Any], int]] = {}  # until the next epoch
        self.given: dict[str, object] = {}  # what tells each satellite's last record from others
        self.klobuchar: Vector = ()
        self.since = 0  # no page is older

    def take_words(
        self, letter: str, number: int, message: _Lnav, words: "Sequence[int]", channel: int
    ) -> None:
        """Put a page with its satellite's others. If all are there, of one issue, keep them."""
        if not (page := len(words) in message.word_counts and message.page(words)):
            return
        name, count = "%s%02d" % (letter, number), len(message.fields)
        if letter in self.systems and 0 < number <= _MAX_NUMBER and 0 < page.number <= count:
            pages = self.latest.setdefault(name, [None] * count)
            if page not in pages and self.is_intact(message, words):
                pages[page.number - 1] = page
                if all(pages) and len({page.issue for page in pages if page} - {None}) == 1:
                    self.undated[name] = message, tuple(pages), channel
        is_ionosphere = letter == "G" and page.number == 4 and message.field(page, 63, 6) == 56
        if is_ionosphere and self.is_intact(message, words):
            self.take_ionosphere(message, page)

    def is_intact(self, message: _Lnav, words: "Sequence[int]") -> bool:
        """Check a page's parity, and warn if it fails."""
        if not (is_intact := message.is_intact(words)):
            self.reader.warn("a subframe that fails its parity check is passed over")
        return is_intact

    def take_ionosphere(self, message: _Lnav, page: _Page) -> None:
        """Take Klobuchar's values and the leap seconds from GPS's page 18 of subframe 4."""
        self.klobuchar = [
            math.ldexp(message.signed(message.field(page, first, 8), 8), power)
            for first, power in _KLOBUCHAR_FIELDS
        ]
        self.reader.leap_s = message.signed(message.field(page, 241, 8), 8)

    def records(self, now: int) -> "Iterator[Record]":
        """Yield what is new since the last epoch, given the time of this one."""
        if abs(now - self.since) > _PAGE_LIFE_S:
            if self.since:
                self.latest, self.undated = {}, {}
            self.since = now
        if any(self.klobuchar[:4]) and self.is_new("Klobuchar", self.klobuchar):
            yield _Klobuchar(now, self.klobuchar)
        while self.undated:
            name, (message, pages, channel) = self.undated.popitem()
            values = dict(message.values(pages), channel=channel)
            seconds = message.complete(values, now, max(self.reader.leap_s, _leap_seconds(now)))
            if self.is_new(name, (seconds, float(values["af0"]), float(values["health"]))):
                fields = [_wide(values.get(field, 0)) for field in message.order.split()]
                try:
                    yield _SYSTEMS[name[0]].ephemeris(name, seconds, fields)
                except ValueError:
                    self.reader.warn("a record that describes no orbit is passed over")

    def is_new(self, name: str, marks: object) -> bool:
        """Say whether something differs from the last of its name, and remember it."""
        last, self.given[name] = self.given.get(name), marks
        return marks != last


def _double(payload: bytes, start: int) -> float:
    """Return an IEEE 754 double as a wide number. `struct` would round it to a short float."""
    if not _SHORT_FLOATS:
        return _number(unpack_from("<d", payload, start)[0])
    bits = unpack_from("<Q", payload, start)[0]
    shift = 1075 - (bits >> 52 & 0x7FF)
    if shift < 13:  # as in _number: too large, or no number
        raise ValueError
    units = (bits & (1 << 52) - 1 | 1 << 52) << 64 >> shift
    return _Wide(-units if bits >> 63 else units)  # type: ignore[return-value]


def _has_checksum(frame: bytes) -> bool:
    """Say whether a UBX frame ends with Fletcher's sums of what follows its first two bytes."""
    first = second = 0
    for byte in frame[2:-2]:
        first += byte
        second += first
    return frame[-2] == first & 0xFF and frame[-1] == second & 0xFF


# By the receiver's number for a system: its letter, its numbers for the first frequency's signals,
# and those for each of the system's `second` (u-blox's manual, "Signal identifiers").
_Gnss = namedtuple("_Gnss", "letter first second")
_UBX_SYSTEMS = {
    0: _Gnss("G", (0,), ((3, 4),)),
    1: _Gnss("S", (), ()),
    2: _Gnss("E", (0, 1), ((3, 4), (5, 6))),
    3: _Gnss("C", (0, 1), ((4, 10), (2, 3))),
    5: _Gnss("J", (0, 12), ((4, 5),)),
    6: _Gnss("R", (0,), ((2,),)),
    7: _Gnss("I", (), ()),
}

_RXM = const(b"\xb5\x62\x02")  # the start of a frame of the receiver manager's class
_RAW = const(0x10)
_SFRB = const(0x11)
_SFRBX = const(0x13)
_RAWX = const(0x15)

# By message: the bytes of its fixed part, where in that its blocks are counted, and a block's.
_UBX_SIZES = {_RAW: (8, 6, 24), _SFRB: (42, 0, 0), _SFRBX: (8, 4, 4), _RAWX: (16, 11, 32)}

_SHORTEST = const(16)  # bytes of a frame: RXM-RAW with no satellite
_MAX_IDLE_BYTES = const(1 << 24)  # with no epoch among them: hours of NMEA
_MAX_AWAITED_BYTES = const(1 << 18)  # before a live stream's first epoch: minutes of it
_MAX_LOCK_MS = const(64500)  # where the receiver stops counting
_MAX_CARRIER_SIGMA = const(5)  # in 0.004 cycles. A noisier carrier is about to slip.
_NO_RAW = const(
    "no raw measurements: switch on the u-blox messages RXM-RAWX and RXM-SFRBX, or RXM-RAW and "
    "RXM-SFRB, which only some receivers have (M8T, M8P, F9P, F9T, 6T)"
)
_DAMAGED_MESSAGE = const("a damaged or cut message is passed over")


class _Ublox(_Reader):
    """A reader of the UBX protocol's raw messages. It steps over all else without a look."""

    kinds = "observation", "navigation"
    marks = _RXM, b"\xb5\x62\x01", b"\xb5\x62\x0a", b"\n$G"  # also NAV, MON, and NMEA
    orbit_advice = "\na u-blox's own orbits need RXM-SFRBX switched on, and a minute of open sky"
    leap_s = 0

    @staticmethod
    def recognises(head: bytes) -> bool:
        return any([mark in head for mark in _Ublox.marks])

    def records(self, systems: str, wanted: "Wanted") -> "Iterator[Record]":
        pages, seconds = _Pages(systems, self), 0
        for _, _, seconds, _ in self.measurements(pages):
            yield from pages.records(seconds)
        if seconds:
            yield from pages.records(seconds)

    def epochs(self, request: _Request) -> "Iterator[_Epoch]":
        self.request = request
        self.bands: dict[tuple[str, int], _Band] = {}  # by system and channel
        self.locks: dict[str, tuple[int, int, int]] = {}  # see has_slipped
        setup = _Setup("", None, None, 0, False, {"carrier", "doppler"})
        pages = _Pages(request.systems if self.live else "", self)  # a file's were read ahead
        for kind, payload, seconds, fraction in self.measurements(pages):
            for record in pages.records(seconds) if self.live else ():
                request.take(record)
            self.week_ms = seconds % _WEEK * 1000 + round(fraction * 1000)
            try:
                observations = self.read_rawx(payload) if kind == _RAWX else self.read_raw(payload)
                fault = ""
            except ValueError:
                observations, fault = {}, "damaged"
            yield _Epoch(seconds, fraction, observations, setup, fault, self)

    def measurements(self, pages: _Pages) -> "Iterator[tuple[int, bytes, int, float]]":
        """Yield each epoch's kind of message, payload and time. Pages go to their gatherer."""
        data, last = self.data, 0  # where the last epoch ended
        limit = _MAX_AWAITED_BYTES if self.live else _MAX_IDLE_BYTES
        while data.offset() - last < limit and len(data.peek(_SHORTEST)) == _SHORTEST:
            kind, payload = self.next_message()
            if kind in (_RAW, _RAWX):
                last, limit = data.offset(), _MAX_IDLE_BYTES
                if when := self.read_time(kind, payload):
                    yield kind, payload, when[0], when[1]
            elif kind:
                _pass_on_page(kind, payload, pages)
            if not _BOARD and self.live and not last:
                self.request.tell("waiting for RXM-RAWX: is it switched on?")
        if not last:
            self.warn(_NO_RAW)
        elif data.offset() - last >= limit:
            self.warn("the raw measurements stop for 16 MiB, so the rest is passed over")
        elif data.cut or _RXM in data.peek(_SHORTEST):
            self.warn(_CUT)

    def next_message(self) -> tuple[int, bytes]:
        """Return the kind and payload of the raw message that starts here, or step on and give 0.

        A length counts only if the message's own count bears it out. After damage the search
        goes on from the frame's start, since the next one may lie within it.
        """
        data = self.data
        head = data.peek(_SHORTEST)
        if head[:3] == _RXM and head[3] in _UBX_SIZES:
            fixed, count_at, block = _UBX_SIZES[head[3]]
            length = head[4] | head[5] << 8
            if length == fixed + block * sum(data.peek(7 + count_at)[-1:]):
                frame = data.peek(length + 8)
                if len(frame) == length + 8 and _has_checksum(frame):
                    data.index += len(frame)
                    return head[3], frame[6:-2]
            self.warn(_DAMAGED_MESSAGE)
        start = data.buffer.find(_RXM, data.index + 1)
        data.index = start if start > 0 else len(data.buffer) - 2
        return 0, b""

    def read_time(self, kind: int, payload: bytes) -> "tuple[int, float] | None":
        """Return an epoch's time by the receiver's clock, if it has one."""
        try:
            if kind == _RAWX:
                week, leap_s, _, status = unpack_from("<HbBB", payload, 8)
                seconds = _double(payload, 0)
                if status & 1:  # it has heard the leap seconds, and is not guessing
                    self.leap_s = leap_s
            else:
                milliseconds, week = unpack_from("<IH", payload)
                seconds = _wide(milliseconds) / 1000
            about = int(float(seconds))  # a short float may round up
            if not (0 <= about <= _WEEK and week < 6260):  # the year 2100
                raise ValueError
        except ValueError:
            self.warn(_DAMAGED_MESSAGE)
            return None
        if not week:
            self.warn("an epoch before the receiver knew the week is passed over")
            if not _BOARD and self.live:
                self.request.tell("waiting for the receiver to learn the date")
            return None
        more, fraction = _whole_seconds(seconds - about)
        return week * _WEEK + about + more, fraction

    def read_rawx(self, payload: bytes) -> dict[str, _Observation]:
        """Return the observations in RXM-RAWX, which has a block for each signal."""
        request, observations = self.request, {}
        for start in range(16, len(payload), 32):
            if not (gnss := _UBX_SYSTEMS.get(payload[start + 20])):
                continue
            request.seen.add(gnss.letter)
            if gnss.letter not in request.systems or payload[start + 22] not in gnss.first:
                continue
            doppler_hz, number, slot, lock_ms, strength_db, sigma, status = unpack_from(
                "<fxBxBHBxBxB", payload, start + 16
            )
            if status & 1 and 0 < number <= _MAX_NUMBER:  # the code is valid
                name, code_m = "%s%02d" % (gnss.letter, number), _double(payload, start)
                has_carrier = status & 2 and sigma & 15 <= _MAX_CARRIER_SIGMA
                observations[name] = self.observation(
                    self.band(gnss.letter, slot - 7),
                    code_m,
                    _double(payload, start + 8) if has_carrier else 0,
                    doppler_hz,
                    strength_db,
                    has_carrier and self.has_slipped(name, lock_ms, status & 8),
                    not status & 4,
                    _ubx_pair(payload, start, code_m) if "pair" in request.measures else None,
                )
        return observations

    def read_raw(self, payload: bytes) -> dict[str, _Observation]:
        """Return the observations in RXM-RAW, which has RINEX's loss-of-lock flags."""
        observations = {}
        for start in range(8, len(payload), 24):
            doppler_hz, number, quality, strength_db, flags = unpack_from(
                "<fBbbB", payload, start + 16
            )
            self.request.seen.add("G" if number <= 32 else "S")
            if 0 < number <= 32 and quality >= 4 and "G" in self.request.systems:
                observations["G%02d" % number] = self.observation(
                    self.band("G", 0),
                    _double(payload, start + 8),
                    _double(payload, start) if quality >= 5 else 0,
                    doppler_hz,
                    strength_db,
                    flags & 1 or quality == 5,  # which says that lock was probably lost
                    flags & 2,
                    None,
                )
        return observations

    def observation(
        self, band: _Band, code_m: float, cycles: float, doppler_hz: float, *rest: object
    ) -> _Observation:
        """Return an observation with the wanted measures in metres, and the rest as they are."""
        if not abs(doppler_hz) < 1e6:
            raise ValueError
        wavelength_m = band.wavelength_m
        carrier_m = wavelength_m * cycles if cycles and "carrier" in self.request.measures else None
        rate_m_s = -doppler_hz * float(wavelength_m) if doppler_hz else None
        return _Observation(band, code_m, carrier_m, rate_m_s, *rest)

    def band(self, letter: str, channel: int) -> _Band:
        """Return the carrier wave of a system's first frequency."""
        key = letter, channel
        if key not in self.bands:
            self.bands[key] = _band(_SYSTEMS[letter].first, channel)
        return self.bands[key]

    def has_slipped(self, name: str, lock_ms: int, half_cycle: int) -> bool:
        """Say whether a lock is younger than its last epoch, or half a cycle has come off."""
        then_ms, last_lock_ms, last_half_cycle = self.locks.get(name, (self.week_ms, 1, half_cycle))
        self.locks[name] = self.week_ms, lock_ms, half_cycle
        elapsed_ms = min((self.week_ms - then_ms) % (_WEEK * 1000), _MAX_LOCK_MS)
        return lock_ms < max(elapsed_ms, last_lock_ms, 1) or half_cycle != last_half_cycle


def _pass_on_page(kind: int, payload: bytes, pages: _Pages) -> None:
    """Give the words in RXM-SFRBX or RXM-SFRB to their gatherer."""
    number = payload[1]
    if kind == _SFRBX:
        gnss, is_fnav = _UBX_SYSTEMS.get(payload[0]), payload[0] == 2 and payload[2] == 3
        if gnss and gnss.letter in pages.systems + "G" and not is_fnav:
            is_geostationary = gnss.letter == "C" and not 5 < number < 59
            if message := _NAVIGATION_MESSAGES.get("GEO" if is_geostationary else gnss.letter):
                words = unpack_from("<%dI" % payload[4], payload, 8)
                pages.take_words(gnss.letter, number, message, words, payload[3] - 7)
            else:
                pages.reader.warnings.note(_lack("a navigation message in the log", "ubx_more"))
    elif number <= 32:  # GPS
        words = tuple([word << 6 for word in unpack_from("<10I", payload, 2)])
        pages.take_words("G", number, _CheckedLnav(), words, 0)


def _ubx_pair(payload: bytes, first: int, first_m: float) -> "_Pair | None":
    """Pair the code in one block of RXM-RAWX with its satellite's best on another frequency."""
    gnss, satellite = _UBX_SYSTEMS[payload[first + 20]], payload[first + 20 : first + 22]
    for signal, numbers in zip(_SYSTEMS[gnss.letter].second, gnss.second):
        for start in range(16, len(payload), 32):
            is_signal = payload[start + 22] in numbers and payload[start + 30] & 1
            if is_signal and payload[start + 20 : start + 22] == satellite:
                return _Pair(first_m, _double(payload, start), signal)
    return None


_READERS.append(_Ublox)


# ======================================================================================
# Part ubx_more: the orbits of GLONASS and of geostationary BeiDou, from a u-blox
# Needs: ubx
# ======================================================================================

# fmt: off
_D2_FIELDS = const((  # BeiDou's B1I ICD, Figure 5-14
    (("health", 47, 1, 0), ("accuracy", 61, 4, 0), ("toc", 78, 17, 3), ("delay", 103, 10, 0),
     ("delay2", 121, 10, 0)),
    (),
    (("af0", 101, 24, -33), ("af1", 133, 4, -50)),
    (("af1", 47, 18, -50), ("af2", 73, 11, -66), ("delta_n", 97, 16, -43), ("cuc", 121, 14, -31)),
    (("cuc", 47, 4, -31), ("m0", 51, 32, -31), ("cus", 99, 18, -31), ("e", 125, 10, -33)),
    (("e", 47, 22, -33), ("root_a", 77, 32, -19), ("cic", 125, 10, -31)),
    (("cic", 47, 8, -31), ("cis", 63, 18, -31), ("toe", 81, 17, 3), ("i0", 106, 21, -31)),
    (("i0", 47, 11, -31), ("crc", 66, 18, -6), ("crs", 92, 18, -6), ("node_dot", 110, 19, -43)),
    (("node_dot", 47, 5, -43), ("node", 52, 32, -31), ("perigee", 100, 27, -31)),
    (("perigee", 47, 5, -31), ("i_dot", 52, 14, -43)),
))
_STRING_FIELDS = const((  # GLONASS ICD 5.1, Table 4.6. Its bit 85, which is sent first, is 1 here.
    (("vx", 22, 24, -20), ("ax", 46, 5, -30), ("x", 51, 27, -11)),
    (("health", 6, 1, 0), ("toc", 10, 7, 0), ("vy", 22, 24, -20), ("ay", 46, 5, -30),
     ("y", 51, 27, -11)),
    (("af1", 7, 11, -40), ("vz", 22, 24, -20), ("az", 46, 5, -30), ("z", 51, 27, -11)),
    (("tau", 6, 22, -30),),
))
# fmt: on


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
    order = "af0 af1 sent x vx ax health y vy ay channel z vz az age"

    def page(self, words: "Sequence[int]") -> "_Page | None":
        return _Page(words[0] >> 27, words[3], _joined(words[:3], 32, 0))

    def is_intact(self, words: "Sequence[int]") -> bool:
        """Check Hamming's code (ICD, 4.7): data bits take the places that are no power of two."""
        bits = _joined(words[:3], 32, 0) >> 11
        check = 0
        for i, place in enumerate([place for place in range(85) if place & place - 1]):
            if bits >> 8 + i & 1:
                check ^= place
        return check == bits & 0x7F

    def signed(self, count: int, length: int) -> int:
        """The first bit is the sign, and the rest the magnitude."""
        return (1 << length - 1) - count if count >> length - 1 else count

    def complete(self, values: dict[str, float], now: int, leap_s: int) -> int:
        """Its time counts quarters of an hour in Moscow's day, which has leap seconds."""
        values["af0"] = -values["tau"]
        utc = _nearest(int(float(values["toc"])) * 900 - 3 * 3600, _DAY, now)
        return utc + leap_s - _leap_seconds(now)  # its system adds those that spp knows of


_NAVIGATION_MESSAGES["GEO"] = _D2()
_NAVIGATION_MESSAGES["R"] = _Strings()


# ======================================================================================
# Part formats: RTKLIB's .pos, NMEA, GPX, KML and GeoJSON, for maps and other programs
# ======================================================================================

_HELD_POINTS = 100 if _BOARD else 10000  # of a line, until the receiver is seen to move


def _pos_head(fix: Fix) -> str:
    """Return the comments from which RTKLIB learns the columns."""
    return (
        "% (lat/lon/height=WGS84/ellipsoidal,Q=5:single,ns=# of satellites)\n"
        "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)"
        " sdne(m) sdeu(m) sdun(m) age(s) ratio\n"
    )


def _pos_row(fix: Fix) -> str:
    """Return a line of RTKLIB's solution format, in which 5 means single point."""
    when = fix.time.replace("-", "/").replace("T", " ") + ("" if "." in fix.time else ".00")
    east, north, up = fix.sigma
    cells = (when,) + _place(fix.lat, fix.lon, fix.height) + (fix.satellites, north, east, up)
    return "%s %14s %14s %10s   5 %3d %8.4f %8.4f %8.4f 0 0 0 0 0\n" % cells


def _height_note(fix: Fix) -> str:
    """Say what a track's heights are measured from."""
    if fix.orthometric is None:
        return "Heights are ellipsoidal (WGS 84) and not above sea level"
    return "Heights are above sea level, by the geoid grid given"


def _altitude_m(fix: Fix) -> float:
    """Return the height above sea level. Without a geoid, the ellipsoid stands in for the sea."""
    height_m: float = fix.height if fix.orthometric is None else fix.orthometric
    return height_m


def _geoid_height(fix: Fix, unknown: str) -> str:
    """Return the sea's height above the ellipsoid, or a format's way to write none."""
    return unknown if fix.orthometric is None else _digits(fix.height - fix.orthometric, 3)


def _nmea_sentence(*fields: str) -> str:
    """Return an NMEA 0183 sentence, with its checksum."""
    text, checksum = ",".join(fields), 0
    for byte in text.encode():
        checksum ^= byte
    return "$%s*%02X\r\n" % (text, checksum)


def _nmea_angle(degrees: float, digits: int, positive: str, negative: str) -> str:
    """Return whole degrees in so many digits, decimal minutes, and the hemisphere."""
    microminutes = int(_digits(abs(degrees) * 60, 6).replace(".", ""))
    minutes, decimals = divmod(microminutes, 1000000)
    hemisphere = negative if degrees < 0 else positive
    return "%0*d%02d.%06d,%s" % (digits, minutes // 60, minutes % 60, decimals, hemisphere)


def _nmea_time(seconds: int, fraction: float) -> tuple[str, str]:
    """Return a time as ddmmyy and hhmmss.ss."""
    carry, hundredths = divmod(round(fraction * 100), 100)
    date, clock = _iso(seconds + carry).split("T")
    year, month, day = date.split("-")
    return day + month + year[2:], "%s.%02d" % (clock.replace(":", ""), hundredths)


def _nmea_motion(velocity: "Vector | None") -> str:
    """Return the speed in knots and the course in degrees, or two empty fields."""
    if not velocity:
        return ","
    east, north, _ = velocity
    course_deg = round(math.degrees(math.atan2(east, north)), 1) % 360
    return _digits(_length(east, north) * 3600 / 1852, 2) + "," + _digits(course_deg, 1)


def _nmea_row(fix: Fix) -> str:
    """Return the GGA and the RMC sentence."""
    date, clock = _nmea_time(*fix.utc)
    place = _nmea_angle(fix.lat, 2, "N", "S") + "," + _nmea_angle(fix.lon, 3, "E", "W")
    quality = "1,%02d,%.1f" % (fix.satellites, fix.hdop)
    heights = "%s,M,%s,M" % (_digits(_altitude_m(fix), 3), _geoid_height(fix, "0.0"))
    gga = _nmea_sentence("GPGGA", clock, place, quality, heights, "", "")
    motion = _nmea_motion(fix.velocity)
    return gga + _nmea_sentence("GPRMC", clock, "A", place, motion, date, "", "", "A")


def _write_nmea(run: _Run, write: "Write") -> None:
    """Write the fixes as a receiver would."""
    _write_rows(
        run, write, lambda fix: _nmea_sentence("GPTXT,01,01,02", _height_note(fix)), _nmea_row
    )


def _gpx_row(fix: Fix) -> str:
    """Return a track point."""
    place = _place(fix.lat, fix.lon, _altitude_m(fix))
    return (
        '<trkpt lat="%s" lon="%s"><ele>%s</ele><time>%sZ</time><geoidheight>%s</geoidheight>'
        "<sat>%d</sat></trkpt>\n"
    ) % (place + (_iso(*fix.utc), _geoid_height(fix, "0"), fix.satellites))


def _write_gpx(run: _Run, write: "Write") -> None:
    """Write the fixes as a track of GPX 1.1."""

    def head(fix: Fix) -> str:
        return (
            '<?xml version="1.0"?>\n<gpx version="1.1" creator="spp" '
            'xmlns="http://www.topografix.com/GPX/1/1">\n'
            "<trk><name>%s</name><desc>%s</desc><trkseg>\n"
        ) % (_markup(run.station), _height_note(fix))

    _write_rows(run, write, head, _gpx_row, "</trkseg></trk></gpx>\n")


def _kml_row(fix: Fix) -> str:
    """Return a timed placemark. KML's default is to ignore heights, and lie on the ground."""
    lat, lon, height = _place(fix.lat, fix.lon, _altitude_m(fix))
    return (
        "<Placemark><TimeStamp><when>%sZ</when></TimeStamp>"
        "<Point><coordinates>%s,%s,%s</coordinates></Point></Placemark>\n"
    ) % (_iso(*fix.utc), lon, lat, height)


def _write_kml(run: _Run, write: "Write") -> None:
    """Write the fixes as placemarks of KML 2.2."""

    def head(fix: Fix) -> str:
        return (
            '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
            "<Document><name>%s</name><description>%s</description>\n"
        ) % (_markup(run.station), _height_note(fix))

    _write_rows(run, write, head, _kml_row, "</Document></kml>\n")


def _geojson_position(lat_deg: float, lon_deg: float, height_m: float) -> str:
    """Return a position, whose height is ellipsoidal (RFC 7946, section 4)."""
    lat, lon, height = _place(lat_deg, lon_deg, height_m)
    return f"[{lon}, {lat}, {height}]"


class _GeoJson:
    """Writes a feature collection: a point for each mark, after a line if the receiver moved.

    Until it is seen to move there may be no line, so the fixes are held, and thinned if many.
    """

    def __init__(self, run: _Run, write: "Write") -> None:
        self.run, self.write = run, write
        self.before_feature = '{"type": "FeatureCollection", "features": [\n'
        self.held: list[str] = []
        self.count, self.step = 0, 1  # of so many fixes, one in `step` is held
        self.has_line = False

    def take_fix(self, view: _View, found: _Adjustment) -> None:
        """Add a fix to the line, or hold it."""
        position = _geojson_position(*to_geodetic(view.site.moved(found.shift)))
        tally = self.run.chosen
        if self.held and (tally.marks or tally.walks or (tally.stay and tally.stay.moving)):
            self.open_line()
        if self.has_line:
            self.write(",\n" + position)
        elif self.count % self.step == 0:
            self.held.append(position)
            if len(self.held) > _HELD_POINTS:
                self.held, self.step = self.held[::2], self.step * 2
        self.count += 1

    def open_line(self) -> None:
        """Begin the line with the fixes that were held."""
        self.open_feature("LineString", "[\n" + ",\n".join(self.held))
        self.held, self.has_line = [], True
        if self.step > 1:
            self.run.warnings.note(f"until the receiver moves, the line has one fix in {self.step}")

    def open_feature(self, kind: str, coordinates: str) -> None:
        """Begin a feature with its geometry."""
        self.write(self.before_feature + '{"type": "Feature", "geometry": ')
        self.write('{"type": "%s", "coordinates": %s' % (kind, coordinates))
        self.before_feature = ",\n"

    def close_feature(self, fields: "Fields") -> None:
        """End a feature with a result's keys as its properties."""
        self.write('}, "properties": ')
        keys = [key for key in fields if key not in ("satellites", "occupations")]
        _write_value({key: fields[key] for key in keys}, self.write)
        self.write("}")

    def write_run(self) -> None:
        """Go through the run and write it."""
        result = self.run.solution(self.take_fix)._fields
        if result["moving"] and not self.has_line:  # it was clear only at the end
            if len(self.held) == 1:  # a line needs two positions
                self.held *= 2
            self.open_line()
        if self.has_line:
            self.write("]")
            self.close_feature(result)
        for mark in result.get("occupations", [result]):
            if mark["solved"] and not mark["moving"]:
                self.open_feature(
                    "Point", _geojson_position(mark["lat"], mark["lon"], mark["height"])
                )
                self.close_feature(mark)
        self.write("\n]}\n")


_FORMATS["pos"] = _Format(
    lambda run, write: _write_rows(run, write, _pos_head, _pos_row), True, True, ""
)
_FORMATS["nmea"] = _Format(_write_nmea, True, True, "")
_FORMATS["gpx"] = _Format(_write_gpx, True, True, "")
_FORMATS["kml"] = _Format(_write_kml, True, True, "")
_FORMATS["geojson"] = _Format(lambda run, write: _GeoJson(run, write).write_run(), False, True, "")


# ======================================================================================
# Part report: one page of HTML with the result's tables and charts
#
# The page has no script and needs no network. A board has no room for its code, and writes a page
# with the text summary.
# ======================================================================================

if not _BOARD:
    _PAGE_HEAD = """\
<!DOCTYPE html><html lang=en><meta charset=utf-8>
<meta name=viewport content="width=device-width"><style>
body{font:13px/1.4 Arial,sans-serif;max-width:70em;margin:auto;padding:1em}
h1,h2,li{overflow-wrap:anywhere}
h2{border-bottom:2px solid;margin:1em 0 .4em}
h2,p{break-after:avoid}
tr,.pair table{break-inside:avoid}
table{width:100%;border-collapse:collapse;margin-bottom:1em}
th,td{border-bottom:1px solid #ddd;padding:.2em;text-align:right}
th{text-align:left;font-weight:400}
.pair td{white-space:nowrap}
@media(min-width:640px){.pair{display:grid;grid:auto/1fr 1fr;gap:0 2em;align-items:start}}
@media print{body{font-size:11px}}@page{size:A4;margin:12mm}
"""

    _PAIR = "<h2>%s</h2><div class=pair>%s%s</div>"

    # By their key in a result, the pairs of lengths by which a position is judged.
    _ERRORS = OrderedDict((
        ("radius95", ("95% radius", ("horizontal", "vertical"))),
        ("deviation", ("Deviation from the reference", ("planar", "spatial"))),
    ))  # fmt: skip

    def _html_row(cells: "Sequence[object]", end: str = "") -> str:
        """Return a table's row, whose first cell is its heading."""
        return "<tr><th>" + "<td>".join([_markup(str(cell)) for cell in cells]) + end + "\n"

    def _html_table(rows: "Iterable[Sequence[object]]") -> str:
        """Return a table."""
        return "<table>" + "".join(map(_html_row, rows)) + "</table>"

    def _is_placed(fields: "Fields") -> bool:
        """Say whether a mark, a window or a model has one position."""
        return bool(fields["solved"]) and not fields["moving"]

    def _coordinate_rows(mark: "Fields", datum: str) -> "Iterator[tuple[str, str]]":
        """Yield a mark's coordinates."""
        lat, lon = mark["lat"], mark["lon"]
        yield "Latitude", _sexagesimal(lat, "N", "S")
        yield "Longitude", _sexagesimal(lon, "E", "W")
        yield "In degrees", _digits(lat, 8) + ", " + _digits(lon, 8)
        lengths = [("Ellipsoidal height", mark["height"])]
        if "orthometric" in mark:
            lengths.append(("Height above sea level", mark["orthometric"]))
        if utm := _utm(mark, datum):
            lengths += [(f"UTM {utm['zone']} {key}", utm[key]) for key in ("easting", "northing")]
        for name, length_m in lengths + list(zip("XYZ", mark["xyz"])):
            yield name, _digits(length_m, 3) + " m"

    def _quality_rows(mark: "Fields", datum: str) -> "Iterator[tuple[str, str]]":
        """Yield what a mark's coordinates are of, and how good they are."""
        yield "Datum", _DATUMS[datum].title
        if _is_placed(mark):
            for key, (name, kinds) in _ERRORS.items():
                for kind in kinds if mark.get(key) else ():
                    yield f"{name}, {kind}", "%.2f m" % mark[key][kind]
            yield "Scatter in X, Y, Z", "%.2f, %.2f, %.2f m" % tuple(mark["scatter_xyz"])
        yield "Antenna height, taken off", "%.3f m" % mark["antenna_height"]
        yield "Start, GPS time", _plain_time(mark["start"])
        yield "End", _plain_time(mark["end"])
        yield "Fixes", mark["solved"]

    def _plain_time(iso: str) -> str:
        """Return a date and time to the second."""
        return iso[:19].replace("T", " ")

    def _write_answer(s: Solution, mask_deg: float, write: "Write") -> None:
        """Write each mark's tables, the warnings, and how the result was reached."""
        title = "GNSS report " + _markup(s.station)
        write(f"{_PAGE_HEAD}{_CHART_STYLE}</style><title>{title}</title><h1>{title}</h1>")
        for number, mark in enumerate(s.occupations or [s._fields], 1):
            heading = f"Mark {number}: {_markup(mark['station'])}" if s.occupations else "Position"
            if _is_placed(mark):
                place = _html_table(_coordinate_rows(mark, s.datum))
            elif mark["solved"]:
                place = "<p>The receiver moved, so no one position is given.</p>"
            else:
                place = "<p>No epoch was solved.</p>"
            write(_PAIR % (heading, place, _html_table(_quality_rows(mark, s.datum))))
        if s.warnings:
            write(
                "<h2 style=color:#d55e00>Warnings</h2><ul><li>%s</ul>"
                % "<li>".join(map(_markup, s.warnings))
            )
        inputs = (
            ("Epochs solved", f"{s.solved} of {s.epochs}"),
            ("Systems", _system_names(s.systems)),
            ("Elevation mask", "%g°" % mask_deg),
            ("Program", "spp " + __version__),
        )
        models = (
            ("Orbits", s.orbits),
            ("Ionosphere", _model_name(s._fields)),
            ("Troposphere", s.tropo),
            ("Mapping", s.mapping),
        )
        write(_PAIR % ("Processing", _html_table(inputs), _html_table(models)))

    # A chart's labels are placed by percentages and its lines are stretched to fit, so that both
    # keep their size on a phone, a desktop and paper.
    _DRAWN_POINTS = 720  # the most in a chart's line
    _LISTED_WINDOWS = 48
    _NAMED_SATELLITES = 24  # in the sky, where more names would hide each other
    _SKY_STEP_S = 600
    _SKY_STEPS = 144  # a day, after which GPS repeats itself
    _CANVAS = 1000  # a chart's width and height in its own units
    _CLOCK_STEPS_S = (1, 2, 3, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 5400)

    _LIST_HEAD = "<div style=overflow:auto><table><thead>%s<tbody>"

    # The systems' letters name Okabe and Ito's colours, which colour-blind readers tell apart.
    _CHART_STYLE = """\
thead{color:#666}
hr{border:solid #0072b2;border-width:9px 0 0;margin:0}
figure{break-inside:avoid;margin:0;padding:0 2.4em 2.5em 3.8em}
figcaption{margin:0 -2.4em 1.4em -3.8em;font-weight:700}
svg{display:block;width:100%;aspect-ratio:1;overflow:visible;font-size:11px}
text{text-anchor:middle;dominant-baseline:central}.y{text-anchor:end}
path{fill:none;stroke:currentColor;stroke-linecap:round;vector-effect:non-scaling-stroke}
.faint{color:#ccc}.dot{stroke-width:3}.bold{stroke-width:6}
.G{color:#0072b2}.E{color:#d55e00}.C{color:#009e73}.R{color:#cc79a7}.J{color:#e69f00}
"""

    # `ticks` are pairs of a value and its label.
    _Axis = namedtuple("_Axis", "low high ticks")

    class _Sketch:
        """What the report keeps of a run: thinned fixes, and where the satellites stood."""

        def __init__(self, coordinates: _Coordinates) -> None:
            self.coordinates = coordinates
            self.count, self.stride = 0, 1  # one fix in `stride` is kept
            self.track = [array("f") for _ in range(4)]  # time, east, north, up from the first
            self.sky: dict[str, array[int]] = {}  # tenths of a degree east and north of the zenith
            self.sky_steps = self.last_step = self.first = 0

        def take_fix(self, view: _View, found: _Adjustment) -> None:
            """Keep a fix if it is its turn. When there are too many, every other one goes."""
            if not self.count % self.stride:
                seconds = view.epoch.seconds
                xyz = self.coordinates.in_datum(view.site.moved(found.shift), seconds)
                if not self.count:
                    self.origin, self.first = _Site(xyz), seconds
                values = [seconds - self.first + view.epoch.fraction] + self.offset_m(xyz)
                for column, value in zip(self.track, values):
                    column.append(value)
                if len(column) > _DRAWN_POINTS:
                    self.track = [array("f", _thinned(column)) for column in self.track]
                    self.stride *= 2
            self.count += 1
            self.note_sky(view)

        def note_sky(self, view: _View) -> None:
            """Note where each satellite stands when it is first seen, and then once a step."""
            step = view.epoch.seconds // _SKY_STEP_S
            is_due = step != self.last_step and self.sky_steps < _SKY_STEPS
            self.last_step, self.sky_steps = step, self.sky_steps + int(is_due)
            for sight in view.sights:
                if is_due or sight.satellite not in self.sky:
                    east, north, _ = sight.direction
                    scale = (900 - 10 * math.degrees(sight.elevation_rad)) / (
                        _length(east, north) or 1
                    )
                    point = array("h", (round(east * scale), round(north * scale)))
                    self.sky[sight.satellite] = self.sky.get(sight.satellite, array("h")) + point

        def offset_m(self, xyz: "Vector") -> list[float]:
            """Return how far east and north of the origin a point is, and how much higher."""
            east, north, _ = self.origin.offset(xyz)
            return [east, north, _Site(xyz).height_m - self.origin.height_m]

        def move_origin(self, xyz: "Vector") -> None:
            """Measure from a point near the first fix, in place of that fix."""
            for column, shift_m in zip(self.track[1:], self.offset_m(xyz)):
                for i in range(len(column)):
                    column[i] -= shift_m
            self.origin = _Site(xyz)

        def elapsed_s(self, iso: str) -> int:
            """Return how many whole seconds after the first fix a time is."""
            return _typed_time(iso)[0] - self.first

    def _thinned(items: "Sequence[T]", most: int = _DRAWN_POINTS) -> "Iterator[T]":
        """Yield at most so many items, evenly spaced."""
        for i in range(0, len(items), (len(items) - 1) // most + 1):
            yield items[i]

    def _metre_axis(spanned_m: "Vector", width_m: float = 0) -> _Axis:
        """Return an axis that spans some lengths, and at least a width, with two to six ticks."""
        low_m, high_m, count = min(spanned_m), max(spanned_m), 0
        middle_m, half_m = (low_m + high_m) / 2, 0.54 * max(high_m - low_m, width_m, 0.05)
        low_m, high_m = middle_m - half_m, middle_m + half_m
        while (step_m := (1, 2, 5)[count % 3] * 10 ** (count // 3) / 100) * 3 < half_m:
            count += 1
        values = [
            i * step_m for i in range(math.ceil(low_m / step_m), math.floor(high_m / step_m) + 1)
        ]
        labels = ["%g" % v if step_m < 1000 else "%gk" % (v / 1000) for v in values]
        return _Axis(low_m, high_m, list(zip(values, labels)))

    def _clock_axis(first: int, low_s: int, high_s: int) -> _Axis:
        """Return an axis of seconds after a time, with a few ticks at round times or dates."""
        for step_s in _CLOCK_STEPS_S:
            if 4 * step_s >= high_s - low_s:
                break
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
            """Return how far across and down a point falls, in a picture of some size."""
            across = (x - self.x.low) / (self.x.high - self.x.low)
            return size * across, size * (self.y.high - y) / (self.y.high - self.y.low)

        def line(self, style: str, points: "Iterable[Vector]", reach: float = 1e30) -> None:
            """Draw points, and join each to the last if that is within reach."""
            self.write(f'<path class="{style}" d="')
            last = None
            for x, y in points:
                is_joined = last and _length(x - last[0], y - last[1]) < reach
                form = "L%.0f %.0f" if is_joined else "M%.0f %.0fh0"
                self.write(form % self.place(x, y, _CANVAS))
                last = x, y
            self.write('"/>\n')

        def series(self, style: str, xs: "Vector", ys: "Vector", thread: str = "faint") -> None:
            """Draw dots, on a thread that shows their order."""
            if thread:
                self.line(thread, zip(xs, ys))
            self.line(style + " dot", zip(xs, ys), 0)

        def circle(self, style: str, x: float, y: float, radius: float) -> None:
            """Draw a circle, on axes of one scale."""
            angles = [math.pi * i / 30 for i in range(61)]
            self.line(style, [(x + radius * math.cos(a), y + radius * math.sin(a)) for a in angles])

        def label(self, x: float, y: float, text: object, attributes: str) -> None:
            """Put some text at a point."""
            across, down = self.place(x, y, 100)
            self.labels += "<text x=%.1f%% y=%.1f%% %s>%s</text>" % (across, down, attributes, text)

        def close(self) -> None:
            """End the figure."""
            self.write(f"</svg>{self.labels}</svg></figure>\n")

    class _Evidence:
        """Writes the sections that follow the answer.

        Their lengths are from the position if there is one, or else from the first fix.
        """

        def __init__(self, solution: Solution, sketch: _Sketch, write: "Write") -> None:
            self.solution, self.sketch, self.write = solution, sketch, write
            if not solution.moving:
                sketch.move_origin(solution.xyz)
            self.clock = _clock_axis(
                sketch.first, sketch.elapsed_s(solution.start), sketch.elapsed_s(solution.end) + 1
            )
            self.key = "deviation" if solution.deviation else "radius95"
            self.name, self.kinds = _ERRORS[self.key]

        def plan(self) -> None:
            """Draw the fixes from above, with each mark's 95% circle."""
            s, (_, east_m, north_m, _) = self.solution, self.sketch.track
            circles, xs, ys = [], [min(east_m), max(east_m)], [min(north_m), max(north_m)]
            for number, mark in enumerate(s.occupations or [s._fields], 1):
                if _is_placed(mark):
                    x, y, _ = self.sketch.offset_m(mark["xyz"])
                    radius_m = mark["radius95"]["horizontal"]
                    circles.append((number, x, y, radius_m))
                    xs += x - radius_m, x + radius_m
                    ys += y - radius_m, y + radius_m
            width_m = max(max(xs) - min(xs), max(ys) - min(ys))
            title = "Plan, m, with the mark's 95% circle" if circles else "Plan of the track, m"
            chart = _Chart(self.write, title, _metre_axis(xs, width_m), _metre_axis(ys, width_m))
            chart.series("G", east_m, north_m, "faint" if s.moving else "")
            for number, x, y, radius_m in circles:
                chart.circle("E", x, y, radius_m)
                chart.line("E bold", [(x, y)])
                if s.occupations:
                    chart.label(x, y, number, "dy=-12")
            chart.close()

        def sky(self) -> None:
            """Draw the satellites' paths, from the zenith in the middle to the horizon."""
            axis, paths = _Axis(-900, 900, ()), self.sketch.sky
            key = [f"<b class={c}>{_SYSTEM_NAMES[c]}</b>" for c in self.solution.systems]
            chart = _Chart(self.write, "Sky: " + ", ".join(key), axis, axis)
            for name, x, y in ("N", 0, 1), ("E", 1, 0), ("S", 0, -1), ("W", -1, 0):
                chart.line("faint", [(0, 0), (900 * x, 900 * y)])
                chart.label(900 * x, 900 * y, name, f"dx={9 * x} dy={-9 * y}")
            for ring in 300, 600, 900:
                chart.circle("faint", 0, 0, ring)
                chart.label(0, ring, f"{90 - ring // 10}&deg;", "dx=12 dy=8")
            for name, path in sorted(paths.items()):
                chart.line(name[0], [path[i : i + 2] for i in range(0, len(path), 2)], 150)
                chart.line(name[0] + " bold", [path[-2:]])
                if len(paths) <= _NAMED_SATELLITES:
                    chart.label(path[-2], path[-1], name, "dy=-9 font-size=9")
            chart.close()

        def fixes(self) -> None:
            """Draw the plan and the sky, then east, north and up against time."""
            stride, track, moving = self.sketch.stride, self.sketch.track, self.solution.moving
            origin = "first fix" if moving else "position"
            thinning = f" One fix in {stride} is drawn." if stride > 1 else ""
            self.write(
                f"<h2>Fixes</h2><p>Lengths are from the {origin}, and times are GPS time.{thinning}"
                "<div class=pair>"
            )
            self.plan()
            self.sky()
            self.write("</div>")
            width_m = 0 if moving else max([max(values) - min(values) for values in track[1:]])
            for name, values in zip(("East", "North", "Up"), track[1:]):
                chart = _Chart(
                    self.write, name + ", m", self.clock, _metre_axis(values, width_m), 110
                )
                chart.series("G", track[0], values)
                chart.close()

        def passes(self) -> None:
            """Draw when each satellite was used, in two charts of equal height."""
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
                            bar = [(ends[k] - self.sketch.first, row) for k in (start, i - 1)]
                            chart.line(name[0] + " bold", bar)
                            start = i
                chart.close()
            self.write("</div>")

        def errors_m(self, fields: "Fields") -> list[float]:
            """Return the two lengths by which a window or a model is judged."""
            lengths = fields.get("mean_deviation") or fields[self.key]
            return [lengths[kind] for kind in self.kinds]

        def window_charts(self, models: "list[Fields]") -> None:
            """Draw each model's windows against time, all on one scale."""
            drawn = [list(filter(_is_placed, _thinned(model["windows"]))) for model in models]
            top_m = max([max(self.errors_m(w)) for windows in drawn for w in windows] + [0])
            axis = _metre_axis((0, top_m))
            key = ": <b class=G>%s</b>, <b class=E>%s</b>, m" % self.kinds
            for model, windows in zip(models, drawn):
                if windows:
                    chart = _Chart(self.write, _model_name(model) + key, self.clock, axis, 90)
                    times_s = [
                        self.sketch.elapsed_s(max(w["start"], self.solution.start)) for w in windows
                    ]
                    for style, kind in zip("GE", self.kinds):
                        chart.series(style, times_s, [w[self.key][kind] for w in windows], style)
                    chart.close()

        def windows(self) -> None:
            """Draw the chosen model's windows, and list them."""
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
                if _is_placed(window):
                    lengths_m = self.errors_m(window) + self.sketch.offset_m(window["xyz"])
                    cells = ["%.2f" % length_m for length_m in lengths_m]
                start = window["start"]
                self.write(_html_row([start[11:] if is_one_day else _plain_time(start)] + cells))
            self.write("</table></div>")

        def comparison(self) -> None:
            """List the models with a bar each, the best first, and draw their windows."""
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
            for model in s.comparison:
                if not _is_placed(model):
                    self.write(_html_row((_model_name(model), model["solved"], "moved", "", "")))
            self.write("</table></div><div class=pair>")
            if s.windows:
                self.window_charts(models)
            self.write("</div>")


def _write_report(run: _Run, write: "Write") -> None:
    """Write the page: first the answer, then the evidence."""
    if _BOARD:
        write("<!DOCTYPE html><title>GNSS report</title><pre>")
        _write_text(run, lambda text: write(_markup(text)))
        write(_markup("\n".join([""] + run.warnings.lines())) + "</pre>\n")
    else:
        sketch = _Sketch(run.coordinates)
        solution = run.solution(sketch.take_fix)
        _write_answer(solution, run.options.mask, write)
        evidence = _Evidence(solution, sketch, write)
        evidence.fixes()
        if solution.comparison:
            evidence.comparison()
        if solution.windows:
            evidence.windows()
        evidence.passes()


_FORMATS["html"] = _Format(_write_report, False, False, "htm")


# ======================================================================================
# Part keep: --keep, which writes a copy of this file with only some parts
# ======================================================================================

if not _BOARD:
    _RULE = "# " + "=" * 86 + "\n"
    _LACKS_TITLE = "What this copy lacks"
    _LACKS = '''{rule}# {title}
{rule}
{tables}

def __getattr__(name: str) -> None:
    """Name the part that has a function of the API."""
    raise AttributeError(_lack(name, _LEFT_OUT[name]) if name in _LEFT_OUT else name)


'''

    # A section of this file. Only a part has a name.
    _Section = namedtuple("_Section", "name job needs text")

    def _sections() -> list[_Section]:
        """Return this file's sections, from the docstring to the start."""
        try:
            with open(__file__, encoding="utf-8") as file:
                head, *pieces = file.read().split("\n" + _RULE)
        except (OSError, UnicodeError):
            raise Error("--keep needs the text of spp.py, which cannot be read") from None
        sections = [_Section("", "", [], head + "\n")]
        for banner, body in zip(pieces[::2], pieces[1::2]):
            title, _, rest = banner[2:].partition("\n")
            name, _, job = (
                title[5:].partition(": ") if title.startswith("Part ") else ("", "", title)
            )
            needs = rest.split("\n")[0][9:].split(", ") if rest.startswith("# Needs: ") else []
            sections.append(_Section(name, job, needs, f"{_RULE}{banner}\n{_RULE}{body}\n"))
        return [section for section in sections if section.job != _LACKS_TITLE]

    def _offers(names: "dict[str, Any]") -> "set[str | bytes]":
        """Return all that a program with these globals can be asked for, as _LEFT_OUT has it."""
        offers: set[str | bytes] = {
            name for name, value in names.items() if name[0] != "_" and hasattr(value, "__code__")
        }
        for option in [make() for make in names["_OPTIONS"]]:
            offers.add("--" + option.name)
            if option.takes and " " not in option.takes:
                offers.update(f"--{option.name} {word}" for word in option.takes.split("|"))
        offers.update("--" + name for name in names["_COMMANDS"])
        offers.update("--systems " + letter for letter in names["_SYSTEMS"])
        offers.update(mark for reader in names["_READERS"] for mark in reader.marks)
        return offers | set(names["_UNPACKERS"])

    def _lacks(sections: list[_Section], kept: set[str]) -> str:
        """Return the section that tells a copy what the other parts would have added."""
        lacks: dict[Any, str] = dict(_LEFT_OUT)
        lacks.update(_FILES_LEFT_OUT)
        names = {"__name__": "spp"}
        exec("".join(section.text for section in sections if not section.name), names)
        for part in [section for section in sections if section.name]:
            before = _offers(names)
            exec(part.text, names)
            added = set() if part.name in kept else _offers(names) - before
            for key in added:
                option, _, word = str(key).partition(" ")
                if not (word and option in added):  # a lacking option's values go without saying
                    lacks[key] = part.name
        tables = _table_text("_LEFT_OUT", lacks, str) + _table_text("_FILES_LEFT_OUT", lacks, bytes)
        return _LACKS.format(rule=_RULE, title=_LACKS_TITLE, tables=tables) if lacks else ""

    def _table_text(name: str, lacks: "dict[Any, str]", kind: type) -> str:
        """Return the statement that gives a table the lacks whose keys are of a kind."""
        keys = [key for key in sorted(lacks, key=repr) if isinstance(key, kind)]
        rows = "".join(f"    {key!r}: {lacks[key]!r},\n" for key in keys).replace("'", '"')
        return f"{name} = {{\n{rows}}}\n" if rows else ""

    def _with_needs(given: str, parts: dict[str, _Section]) -> set[str]:
        """Return the parts that some text names, and those that they need."""
        kept = set(given.lower().replace(",", " ").split() or [""]) - {"none"}
        for name in sorted(kept - set(parts)):
            raise UsageError(
                f"no part '{name}'; --keep takes list, none, or some of " + ", ".join(parts)
            )
        for part in reversed(parts.values()):  # each stands below what it needs
            if part.name in kept:
                kept.update(part.needs)
        return kept

    def _keep(given: str, path: str) -> None:
        """Write a copy with the core and some parts, or list the parts."""
        if given.lower() != "list" and _format_of(path) not in (None, "py"):
            raise UsageError("--keep writes Python, so -o takes a name that ends in .py")
        *sections, start = _sections()
        parts = {section.name: section for section in sections if section.name}
        if given.lower() == "list":
            text = "".join(map(_part_line, parts.values()))
        else:
            kept = _with_needs(given, parts)
            text = "".join(section.text for section in sections if section.name in kept | {""})
            text += _lacks(sections, kept) + start.text[:-1]
        if path == "-":
            _print(text)
        else:
            _write_file(path, [__file__], lambda write: write(text))

    def _part_line(part: _Section) -> str:
        """Return a part's name, length and job."""
        needs = f" (needs {', '.join(part.needs)})" if part.needs else ""
        return f"{part.name:13}{len(part.text.splitlines()):4} lines  {part.job}{needs}\n"

    _COMMANDS["keep"] = _Command("PARTS|none|list", "write a copy with only these parts", _keep)


# ======================================================================================
# The start
# ======================================================================================

if _BOARD:
    gc.threshold(_USUAL_THRESHOLD)

if __name__ == "__main__":
    sys.exit(main())
