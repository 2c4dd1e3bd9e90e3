"""spp: coordinates from one GNSS receiver's RINEX files, in pure Python.

    python spp.py base.obs base.nav

    import spp
    solution = spp.solve("base.obs", "base.nav")
    print(solution.lat, solution.lon, solution.height)

It implements R. F. Leandro, "A influência da ionosfera no posicionamento GPS por ponto
simples" (master's thesis, EESC-USP, 2003), whose equations "Eq." cites, and adds a
solution from the first frequency's carrier. It runs on CPython 3.9+, PyPy and MicroPython.

Each section uses only those above it:

    Errors, Numbers, Time         wide numbers for 32-bit floats; GPS time
    Geodesy, Least squares        ellipsoids, datums, UTM; the four-unknown adjustment
    Bytes, Lines, Files           gzip, compress, bzip2, zip; text; what kind a file is
    Signals, Observations         RINEX 2, 3 and 4, plain and Hatanaka
    Products                      navigation, SP3, clock and IONEX files
    Orbits                        where each satellite is, and what its clock reads
    Troposphere, Ionosphere       the delay models
    The code fix                  one epoch's position and velocity from pseudoranges
    Carrier tracks                unbroken stretches of carrier phase
    Code-only models              the thesis's fits, maps, two frequencies
    The carrier solution          a Kalman filter on code and carrier
    Options, Results, Runs        solve, fixes and Receiver
    Writers, The report           text, JSON, rows of fixes, HTML
    Arguments, Output             the command line; files and terminals
    Small heaps, The command      making room on a board; main
"""

import gc
import io
import math
import os
import sys
from array import array
from collections import namedtuple

if False:  # Only mypy reads this. MicroPython has no typing, and compiles the block to nothing.
    from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
    from typing import Any, TypeVar

    T = TypeVar("T")
    Vector = Sequence[float]
    Blocks = Iterator[bytes]
    Write = Callable[[str], object]
    Triple = tuple[float, float, float]
    Fields = dict[str, Any]  # options or results, by name
    Files = dict[str, list["_File"]]  # by kind
    Row = tuple["_Sight", float, float]  # see "Least squares"

__version__ = "1.0.0"
__all__ = ["Error", "Fix", "Receiver", "Solution", "UsageError", "fixes", "main", "solve"]

if sys.implementation.name != "micropython":

    def const(value: "T") -> "T":
        """Mark a constant. MicroPython's compiler puts its value in place of its name."""
        return value


# On a board, memory is dearer than time. MicroPython takes _BOARD for a constant, so what
# stands under `if not _BOARD` costs spp.mpy nothing; other Pythons see the second line.
_BOARD = const(True)
globals()["_BOARD"] = sys.implementation.name == "micropython"

# In spp.mpy the first 128 names take one byte at each use and the rest two, so it saves
# 1.7 KiB to mention the commonest ones first.
_ = [
    "", "*", "<listcomp>", "__init__", "__module__", "__name__", "__qualname__", "_digits", "_sin",
    "_text", "_Unsolved", "_wide", "_Wide", "abs", "add", "append", "arc", "carrier", "count",
    "datum", "direction", "enumerate", "epoch", "fit", "fix", "float", "format", "get", "header",
    "index", "int", "iono", "join", "klobuchar", "last", "len", "line", "lines", "list", "live",
    "map", "max", "min", "names", "number", "observations", "offset", "options", "orbits", "peek",
    "precise", "replace", "row", "rows", "run", "satellite", "seconds", "self", "site", "skip",
    "span", "split", "sqrt", "start", "str", "strip", "sums", "system", "systems", "take", "text",
    "times", "toe", "track", "tracks", "types", "used", "ValueError", "view", "warnings", "window",
    "write", "x", "xyz",
]  # fmt: skip

if _BOARD:  # Collecting early keeps the free heap in one piece. The last lines undo this.
    _ = gc.threshold()
    gc.collect()
    gc.threshold(1000)


# ======================================================================================
# Errors
# ======================================================================================


class Error(Exception):
    """The input gives no position. The message names the cause."""


class UsageError(Error):
    """An option or an argument is wrong."""


class _Unsolved(Error):
    """One epoch has no fix. The message is the reason that it is counted under."""


class _Warnings:
    """What went wrong without ending the run: each cause once, with a count."""

    def __init__(self) -> None:
        self.seen: list[list[Any]] = []  # file, cause, first line, last line, count

    def add(self, text: str, file: str = "", line: int = 0) -> None:
        """Note a cause. A line that is read a second time does not count again."""
        for entry in self.seen:
            if entry[:2] == [file, text]:
                if line > entry[3]:
                    entry[3:] = [line, entry[4] + 1]
                return
        self.seen.append([file, text, line, line, 1])

    def lines(self) -> list[str]:
        """Return a sentence for each cause."""
        return [
            _located(file, line, cause) + (f" ({count} times)" if count > 1 else "")
            for file, cause, line, _, count in self.seen
        ]


def _located(file: str, line: int, text: str) -> str:
    """Return a message with its file and line in front, where it has them."""
    place = f"{file}, line {line}" if line else file
    return _printable(f"{place}: {text}" if place else text)


def _printable(text: str) -> str:
    """Replace what could steer a terminal, or is no character in XML."""
    return "".join([c if " " <= c <= "~" or 159 < ord(c) < 0xD800 else "?" for c in text])


# ======================================================================================
# Numbers
#
# Most boards have 32-bit floats, which put a pseudorange on a 2 m grid. So ranges, orbits
# and positions are made by _wide and pass through _sqrt, _sin, _cos, _atan2 and _digits.
# With 64-bit floats those are float and math; with short ones they work on _Wide. Either
# way the formulas are the same, and float(x) steps down once a quantity is small. So does
# MicroPython with a float on the left of a wide number: put it on the right, or use an int.
# ======================================================================================


def _clip(x: "Any", a: float, b: float) -> "Any":
    """Return the number from a to b that is nearest to x."""
    return max(a, min(x, b))


_SHORT_FLOATS = float("1.000000001") == 1
_wide: "Callable[[Any], float]" = float
_sqrt, _sin, _cos, _atan2 = math.sqrt, math.sin, math.cos, math.atan2

if _SHORT_FLOATS:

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
            return math.ldexp(float(self.units), -64)

        def __repr__(self) -> str:
            return _digits(self, 9)

        __radd__ = __add__
        __rmul__ = __mul__

    def _units(x: "Any") -> int:
        """Return a wide number, an integer or a float in 2**-64ths."""
        if isinstance(x, _Wide):
            return x.units
        return x << 64 if isinstance(x, int) else int(math.ldexp(x, 64))

    def _wide(x: "Any") -> "Any":
        """Return a number, or its decimal text with every digit kept, as a wide number."""
        if isinstance(x, bytes):
            x = x.decode()
        if not isinstance(x, str):
            return _Wide(_units(x))
        mantissa, _, exponent = x.strip().lower().partition("e")
        whole, _, decimals = mantissa.partition(".")
        power = _clip(int(exponent or "0") - len(decimals), -99, 99)
        units = int(whole + decimals) << 64
        return _Wide(units * 10**power if power > 0 else units // 10**-power)

    def _sqrt(x: "Any") -> "Any":
        """Polish the short square root by Newton's method, which doubles its digits."""
        root = _wide(math.sqrt(float(x)))
        return (root + x / root) / 2 if root else root

    def _sin(x: "Any") -> "Any":
        """Sum Taylor's series, on bare integers for speed."""
        half_turn = _units(_PI)
        term = total = (_units(x) + half_turn) % (2 * half_turn) - half_turn
        square = term * term >> 64
        for k in range(2, 26, 2):
            term = -(term * square >> 64) // (k * k + k)
            total += term
        return _Wide(total)

    def _cos(x: "Any") -> "Any":
        """Take the sine a quarter of a turn further on."""
        return _sin(_PI / 2 + x)

    def _atan2(y: "Any", x: "Any") -> "Any":
        """Polish the short angle: turned back by it, the point is a hair off the x axis."""
        angle = _wide(math.atan2(float(y), float(x)))
        sin, cos = _sin(angle), _cos(angle)
        return angle + (y * cos - x * sin) / (x * cos + y * sin or 1)


_PI = _wide("3.14159265358979323846")
_DEGREE = _PI / 180
_LIGHT_M_S = const(299792458)


def _digits(x: "Any", decimals: int = 4) -> str:
    """Return a number with so many decimals, all of them true."""
    if not _SHORT_FLOATS:
        return "%.*f" % (decimals, x)
    units = _units(x)
    whole, part = divmod((abs(units) * 10**decimals + (1 << 63)) >> 64, 10**decimals)
    return ("-" if units < 0 else "") + str(whole) + "." + str(10**decimals + part)[1:]


def _number(text: "Any") -> float:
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


def _unpack(data: "array[float]", first: int, count: int) -> "list[Any]":
    """Return some of the numbers that _pack stored."""
    if not _SHORT_FLOATS:
        return list(data[first : first + count])
    places = range(2 * first, 2 * (first + count), 2)
    return [_Wide(_units(data[i]) + _units(data[i + 1])) for i in places]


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
# Time
#
# A time is whole seconds of GPS time since 1980-01-06, as an int, and a fraction beside it.
# ======================================================================================

_DAY = const(86400)
_WEEK = const(604800)

# The days that began with a leap second, from 1981-07-01 to 2017-01-01 (IERS Bulletin C).
_LEAP_DAYS = const((
    542, 907, 1272, 2003, 2917, 3648, 4013, 4560, 4925,
    5290, 5839, 6386, 6935, 9492, 10588, 11865, 12960, 13510,
))  # fmt: skip


def _parse_time(words: "Sequence[Any]") -> tuple[int, float]:
    """Return the time and fraction of six words: year, month, day, hour, minute, second."""
    year, month, day, hour, minute = map(int, words[:-1])
    second = _number(words[-1])
    whole = int(float(second))
    if 0 <= year < 100:  # 80 to 99 and 0 to 79 lack their century
        year += 1900 if year >= 80 else 2000
    is_date = 1979 < year < 2100 and 0 < month < 13 and 0 < day < 32
    if is_date and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= whole <= 60:
        months = year * 12 + month - 3  # years start in March, so the leap day comes last
        days = months // 12 * 1461 // 4 + (months % 12 * 153 + 2) // 5 + day - 723141
        return days * _DAY + hour * 3600 + minute * 60 + whole, float(second - whole)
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
    if time_scale in ["GLO", "UTC"]:
        return seconds + _leap_seconds(seconds + _leap_seconds(seconds))
    return seconds + (14 if time_scale == "BDT" else -19 if time_scale == "TAI" else 0)


# ======================================================================================
# Geodesy
# ======================================================================================

# Each datum's title, equatorial radius in metres and inverse flattening.
_DATUMS = {
    "wgs84": ("WGS 84", 6378137, "298.257223563"),
    "sad69": ("SAD69", 6378160, "298.25"),
    "sirgas2000": ("SIRGAS2000", 6378137, "298.257222101"),
}


def _ellipsoid(datum: str) -> tuple[int, float, float]:
    """Return a datum's equatorial radius, flattening and squared eccentricity."""
    _, radius_m, inverse_flattening = _DATUMS[datum]
    f = 1 / _wide(inverse_flattening)
    return radius_m, f, f * (2 - f)


def to_geodetic(xyz: "Vector", datum: str = "wgs84") -> "Triple":
    """Return latitude and longitude in degrees and ellipsoidal height in metres.

    Bowring's formula, applied twice, is good to a micrometre up to the satellites' height.
    """
    a, f, e2 = _ellipsoid(datum)
    x, y, z = map(_wide, xyz)
    p = _sqrt(x * x + y * y)
    north, out = z, p * (1 - e2)
    for _ in [1, 2]:
        north *= 1 - f
        length = _sqrt(north * north + out * out) or 1
        sin, cos = north / length, out / length  # of the parametric latitude
        north, out = z + e2 * a / (1 - f) * sin * sin * sin, p - e2 * a * cos * cos * cos
    lat = _atan2(north, abs(out))
    sin = _sin(lat)
    height_m = p * _cos(lat) + z * sin - a * _sqrt(1 - e2 * sin * sin)
    return lat / _DEGREE, _atan2(y, x) / _DEGREE, height_m


def to_xyz(lat_deg: float, lon_deg: float, height_m: float, datum: str = "wgs84") -> list[float]:
    """Return Earth-centred X, Y and Z in metres."""
    a, _, e2 = _ellipsoid(datum)
    lat, lon = _DEGREE * lat_deg, _DEGREE * lon_deg
    sin = _sin(lat)
    normal_m = a / _sqrt(1 - e2 * sin * sin)
    p = (normal_m + height_m) * _cos(lat)
    return [p * _cos(lon), p * _sin(lon), (normal_m * (1 - e2) + height_m) * sin]


def to_datum(xyz: "Vector", datum: str, year: float) -> list[float]:
    """Carry a WGS 84 position, measured in a decimal year, into a datum.

    SAD69 is a shift. SIRGAS2000 is frozen at 2000.4, so its plate's turn since is undone.
    """
    x, y, z = map(_wide, xyz)
    if datum == "sad69":
        return [x + 66.87, y - 4.37, z + 38.52]
    if datum == "sirgas2000":
        turn = (year - 2000.4) * 4.8481368e-12  # radians for each microarcsecond a year
        wx, wy, wz = 270 * turn, 301 * turn, 140 * turn
        return [x + wy * z - wz * y, y + wz * x - wx * z, z + wx * y - wy * x]
    return [x, y, z]


def to_utm(lat_deg: float, lon_deg: float, datum: str = "wgs84") -> tuple[str, float, float]:
    """Return the six-degree zone with its hemisphere, as "23S", then easting and northing.

    The series are Redfearn's for the projection and Helmert's for the meridian's length.
    """
    a, f, e2 = _ellipsoid(datum)
    zone = min(int((float(lon_deg) + 180) // 6), 59) + 1
    lat = _DEGREE * lat_deg
    sin, cos, n = _sin(lat), _cos(lat), f / (2 - f)
    n2 = n * n
    meridian = (1 + n2 / 4) * lat - n * 3 / 2 * (1 - n2 / 8) * _sin(2 * lat)
    meridian += n2 * 15 / 16 * _sin(4 * lat) - n * n2 * 35 / 48 * _sin(6 * lat)
    normal_m = a / _sqrt(1 - e2 * sin * sin)
    tan = sin / cos
    t, c = tan * tan, e2 / (1 - e2) * cos * cos
    w = _DEGREE * (_wide(lon_deg) + 183 - 6 * zone) * cos
    w2 = w * w
    east = 1 + w2 / 6 * (1 - t + c + w2 / 20 * (5 - 18 * t + t * t + 14 * c - 58 * t * c))
    north = 5 - t + 9 * c + 4 * c * c + w2 / 30 * (61 - 58 * t + t * t + 270 * c - 330 * t * c)
    north = a / (1 + n) * meridian + normal_m * tan * w2 / 2 * (1 + w2 / 12 * north)
    south = lat_deg < 0
    return (
        str(zone) + "NS"[south],
        500000 + normal_m * w * east * 9996 / 10000,
        10000000 * south + north * 9996 / 10000,
    )


class _Site:
    """A point with its local east, north and up. Only `xyz` is wide."""

    def __init__(self, xyz: "Vector") -> None:
        self.xyz = xyz
        lat_deg, lon_deg, height_m = to_geodetic(xyz)
        self.lat_rad = lat = float(lat_deg * _DEGREE)
        self.lon_rad = lon = float(lon_deg * _DEGREE)
        self.height_m = float(height_m)
        self.turn = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)

    def local(self, x: float, y: float, z: float) -> "Triple":
        """Turn a short vector from X, Y, Z into east, north, up."""
        sin_lat, cos_lat, sin_lon, cos_lon = self.turn
        out = cos_lon * x + sin_lon * y
        east = cos_lon * y - sin_lon * x
        return east, cos_lat * z - sin_lat * out, cos_lat * out + sin_lat * z

    def offset(self, xyz: "Vector") -> "Triple":
        """Return how far east, north and up another point lies."""
        x, y, z = self.xyz
        return self.local(float(xyz[0] - x), float(xyz[1] - y), float(xyz[2] - z))

    def moved(self, offset_m: "Vector") -> list[float]:
        """Return the X, Y, Z of the point so far east, north and up."""
        sin_lat, cos_lat, sin_lon, cos_lon = self.turn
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


# ======================================================================================
# Least squares
#
# Every adjustment here has one shape (Eq. 4-8). A row is (sight, residual, weight), and
#     residual = clock of the sight's system - direction . shift + noise
# where the sight's direction is the unit vector to its satellite, in east, north and up.
# ======================================================================================

# One satellite as seen from a site. residual_m is the code less all that is modelled but
# the ionosphere, for which klobuchar_m is the broadcast guess. noise is the code's, in m².
_Sight = namedtuple(
    "_Sight", "satellite system direction elevation_rad residual_m klobuchar_m noise arc"
)

# cofactor: the shift's covariance for unit variance, as ee, nn, uu, en, eu, nu.
# clocks: each system's. means: its total weight, and its mean east, north, up and residual.
# misfit: the weighted sum of squared leftovers, which has `freedom` degrees of freedom.
_Adjustment = namedtuple("_Adjustment", "shift cofactor clocks means rows misfit freedom")

_FAULTY = const(25)  # variances, or five sigmas: how far a faulty row stands out
_GROSSLY_FAULTY = const(400)  # this far from recent epochs, it is faulty whatever the others show


def _solve(rows: "list[Row]") -> "tuple[Vector, Vector, Fields]":
    """Return the shift, its cofactor and each system's means.

    Centring a system's rows on their mean removes its clock. The sums are spelt out because
    this is the hottest loop in the program.
    """
    groups: Fields = {}
    for row in rows:
        groups.setdefault(row[0].system, []).append(row)
    if len(rows) < len(groups) + 3:
        raise _Unsolved("too few satellites")
    ee = nn = uu = en = eu = nu = er = nr = ur = 0.0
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
        _, e, n, u, r = groups[system] = total, e0 / total, n0 / total, u0 / total, r0 / total
        ee, nn, uu = ee - e0 * e, nn - n0 * n, uu - u0 * u
        en, eu, nu = en - e0 * n, eu - e0 * u, nu - n0 * u
        er, nr, ur = er + e0 * r, nr + n0 * r, ur + u0 * r
    cofactor = _invert(ee, nn, uu, en, eu, nu)
    return _transform(cofactor, er, nr, ur), cofactor, groups


def _adjust(rows: "list[Row]") -> _Adjustment:
    """Solve for the shift and the clocks, and see how well they fit."""
    shift, cofactor, means = _solve(rows)
    east, north, up = shift
    clocks, misfit = {}, 0.0
    for system, (_, e, n, u, r) in means.items():
        clocks[system] = r + e * east + n * north + u * up
    for sight, r, w in rows:
        e, n, u = sight.direction
        r += e * east + n * north + u * up - clocks[sight.system]
        misfit += w * r * r
    return _Adjustment(shift, cofactor, clocks, means, rows, misfit, len(rows) - len(means) - 3)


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


def _invert(*values: float) -> "Vector":
    """Invert a symmetric 3 by 3 matrix, given and returned as its diagonal, then the rest."""
    a, b, c, ab, ac, bc = values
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


def _expected(found: _Adjustment, sight: _Sight) -> "Any":
    """Return the part of a sight's residual that an adjustment explains."""
    return found.clocks[sight.system] - _dot(sight.direction, found.shift)


def _blame(found: _Adjustment, row: "Row") -> float:
    """Return how much the misfit would fall if a row were left out (Baarda's w, squared)."""
    sight, residual, weight = row
    total, e0, n0, u0, _ = found.means[sight.system]
    e, n, u = sight.direction
    centred = e - e0, n - n0, u - u0
    leverage = weight * (1 / total + _dot(centred, _transform(found.cofactor, *centred)))
    return float(weight * (residual - _expected(found, sight)) ** 2 / max(1 - leverage, 0.001))


class _Screen:
    """Least squares that leaves out faulty rows.

    A row is faulty if it stands out from the others and from recent epochs. A storm makes
    every residual large, which raises `variance` and condemns nobody.
    """

    variance = 1.0  # of unit weight, over about the last ten epochs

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
            self.variance += (min(variance, 9 * usual) - self.variance) / 10
            if variance > 4 * _FAULTY * usual:
                raise _Unsolved("inconsistent ranges")
        return found


# ======================================================================================
# Bytes
#
# Each decoder turns a _Bytes into blocks. EOFError means that the input was cut short. The
# modules that only packed files need are imported where they are used.
# ======================================================================================

_BLOCK = 128 if _BOARD else 32768
_MAX_NESTING = const(4)
_CUT = const("the file is cut short")
_DAMAGED = const("the packed data is damaged: download it again")


class _Bytes(io.IOBase):
    """A stream of blocks that can be peeked at and read by exact counts."""

    def __init__(self, blocks: "Blocks", room: "list[Any]") -> None:
        self.blocks = blocks
        self.room = room  # on a board, a spent inflater keeps 32 KiB in one piece for the next
        self.buffer = b""
        self.index = 0

    def peek(self, count: int) -> bytes:
        """Return the next bytes, fewer at the end, and leave them unread."""
        while len(self.buffer) - self.index < count:
            block = next(self.blocks, b"")
            if not block:
                break
            self.buffer, self.index = self.buffer[self.index :] + block, 0
        return self.buffer[self.index : self.index + count]

    def take(self, count: int) -> bytes:
        """Return exactly so many bytes."""
        data = self.peek(count)
        if len(data) < count:
            raise EOFError
        self.index += count
        return data

    def some(self, count: int = _BLOCK) -> bytes:
        """Return at least one byte, and no more than are at hand."""
        self.peek(1)
        return self.take(max(1, min(count, len(self.buffer) - self.index)))

    def section(self, count: int) -> "Blocks":
        """Yield so many bytes."""
        while count:
            block = self.some(min(count, _BLOCK))
            count -= len(block)
            yield block

    def readinto(self, target: bytearray) -> int:
        """Hand MicroPython's inflater the one byte that it asks for."""
        if self.index == len(self.buffer) and not self.peek(1):
            return 0
        target[0] = self.buffer[self.index]
        self.index += 1
        return 1


def _inflate(data: _Bytes) -> "Blocks":
    """Decode one deflate stream (RFC 1951), and leave `data` just past its end."""
    if _BOARD:
        import deflate  # type: ignore[import-not-found]

        stream, block = deflate.DeflateIO(data, deflate.RAW, 15), bytearray(_BLOCK)
        data.room[:] = [stream]
        gc.collect()  # nothing may be allocated from here until the first read takes the room
        try:
            while count := stream.readinto(block):
                yield bytes(block[:count])
        except OSError:
            raise Error(_DAMAGED) if data.peek(1) else EOFError  # noqa: B904
    else:
        import zlib

        yield from _decompress(data, zlib.decompressobj(-15), zlib.error)


if not _BOARD:

    def _decompress(data: _Bytes, decoder: "Any", failure: type[Exception]) -> "Blocks":
        """Drive one of CPython's decompressors, a bounded block at a time."""
        block = b""
        while not decoder.eof:
            fed = getattr(decoder, "unconsumed_tail", b"")
            if not fed and len(block) < _BLOCK:
                fed = data.some()
            try:
                block = decoder.decompress(fed, _BLOCK)
            except failure:
                raise Error(_DAMAGED) from None
            if block:
                yield block
        data.index -= len(decoder.unused_data)


def _checked(blocks: "Blocks", expected: "Callable[[], bytes]") -> "Blocks":
    """Pass blocks on, then hold their CRC-32 against the one that the file states."""
    from binascii import crc32

    crc = 0
    for block in blocks:
        crc = crc32(block, crc)
        yield block
    if crc.to_bytes(4, "little") != expected():
        raise Error(_DAMAGED)


def _gunzip(data: _Bytes) -> "Blocks":
    """Decode every member of a gzip file (RFC 1952)."""
    while data.peek(2) == b"\x1f\x8b":
        flags = data.take(10)[3]
        if flags & 4:  # an extra field
            data.take(int.from_bytes(data.take(2), "little"))
        for text in [8, 16]:  # a name, a comment
            while flags & text and data.take(1) != b"\0":
                pass
        data.take(flags & 2)  # the header's own checksum
        yield from _checked(_inflate(data), lambda: data.take(8)[:4])
    if data.peek(2).strip(b"\0\r\n\x1a"):  # a further member that has lost its start
        raise EOFError


def _bunzip(data: _Bytes) -> "Blocks":
    """Decode every stream of a bzip2 file."""
    if not _BOARD:
        try:
            import bz2

            while data.peek(1) == b"B":
                yield from _decompress(data, bz2.BZ2Decompressor(), OSError)
            return
        except ImportError:
            pass
    raise Error("this Python has no bzip2: unpack the file first")


def _codes(data: _Bytes, flags: int) -> "Iterator[int]":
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
    for code in _codes(data, flags):
        if previous < 0:
            suffixes = bytearray(256 + (flags >> 7))
            prefixes = array("H", range(len(suffixes)))
        if code > (255 if previous < 0 else len(suffixes)) or not 9 <= flags & 31 <= 16:
            raise Error(_DAMAGED)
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


def _descriptor(data: _Bytes) -> bytes:
    """Return the CRC that a streamed zip member states after its data, and pass its sizes."""
    if data.peek(4) == b"PK\7\x08":
        data.take(4)
    crc = data.take(12)[:4]
    if data.peek(2) != b"PK":  # the sizes had eight bytes each
        data.take(len(data.peek(8)))
    return crc


def _unzip(data: _Bytes) -> "Iterator[tuple[str, Blocks]]":
    """Yield the name and blocks of each file in a zip archive, from its local headers."""
    import struct

    while data.peek(4) == b"PK\3\4":
        header = struct.unpack("<6sHH4s4sIIHH", data.take(30))
        _, flags, method, _, crc, size, _, name_size, extra_size = header
        name = _printable(_text(data.take(name_size)))
        extra = data.take(extra_size)
        if size == 0xFFFFFFFF:  # zip64's extra field has it
            size = int.from_bytes(extra[extra.find(b"\1\0\x10\0") + 12 :][:8], "little")
        if flags & 1 or method not in [0, 8] or (flags & 8 and not method and name[-1:] != "/"):
            raise Error(f"{name} is encrypted or packed in a rare way: unzip it first")
        if flags & 8:
            rest = _inflate(data) if method else iter(())
            rest = blocks = _checked(rest, lambda: _descriptor(data))
        else:
            rest = data.section(size)
            blocks = _checked(_inflate(_Bytes(rest, data.room)) if method else rest, lambda: crc)  # noqa: B023
        if name[-1:] != "/":
            yield name, blocks
        for _ in rest:
            pass


def _members(name: str, data: _Bytes, count: int = 0) -> "Iterator[tuple[str, _Bytes]]":
    """Yield the name and bytes of each plain file inside whatever packing."""
    if count > _MAX_NESTING:
        raise Error(f"packed more than {_MAX_NESTING} times over")
    decoder = {b"\x1f\x8b": _gunzip, b"\x1f\x9d": _uncompress, b"BZ": _bunzip}.get(data.peek(2))
    if data.peek(4) == b"PK\3\4":
        for member, inner in _unzip(data):
            yield from _members(name + "/" + member, _Bytes(inner, []), count + 1)
    elif decoder:
        yield from _members(name, _Bytes(decoder(data), []), count + 1)
    else:
        yield name, data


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


class _Lines:
    """One reading of a text file: its lines as bytes, whatever their endings or encoding."""

    def __init__(self, name: str, data: _Bytes, warnings: _Warnings) -> None:
        self.name = name
        self.warnings = warnings
        self.number = 0
        self.used = 0  # the last line that a reader could make sense of
        self.live = False  # it comes through a pipe, so no line should be read ahead
        self.unended = False  # the current line is the last, and may have been cut
        self.rows = self.decode(data)
        self.first = b""
        for line in self.rows:
            self.first = line.lstrip(_BYTE_ORDER_MARKS)
            if self.first.strip():
                break

    def decode(self, data: _Bytes) -> "Iterator[bytes]":
        """Yield the lines. UTF-16 is read by dropping its zero bytes, since RINEX is ASCII."""
        rest = b""
        try:
            utf16 = data.peek(2) in [b"\xff\xfe", b"\xfe\xff"] or data.peek(4).count(b"\0") == 2
            while data.peek(1):
                lines = _split(rest + (data.some().replace(b"\0", b"") if utf16 else data.some()))
                longest, rest = max(map(len, lines)), lines.pop()
                for line in lines:
                    self.number += 1
                    yield line
                self.check(longest, rest)
        except EOFError:
            self.warn(_CUT)
        except (Error, OSError) as error:
            raise self.error(_reason(error)) from None
        if rest := rest.rstrip(b"\x1a\0"):
            self.number += 1
            self.unended = rest[-1] != 13
            yield rest.rstrip(b"\r")

    def check(self, length: int, text: bytes) -> None:
        """Hold a block to the limits, given its longest line's length and its unended text."""
        if length > _MAX_LINE_BYTES:
            if self.used and text[-1:] == b"\0":  # what a power cut leaves
                raise EOFError
            raise Error(f"a line is longer than {_MAX_LINE_BYTES} bytes")
        if self.number > self.used + _MAX_IDLE_LINES:
            raise Error(f"no usable data in {_MAX_IDLE_LINES} lines")

    def header(self) -> "Iterator[bytes]":
        """Yield the lines up to END OF HEADER."""
        for line in self.rows:
            if "END OF HEAD" in _label(line):
                self.used = self.number
                return
            yield line
        raise self.error("the file ends before END OF HEADER")

    def warn(self, text: str) -> None:
        """Note a fault at the current line."""
        self.warnings.add(text, self.name, self.number)

    def skip(self, text: str) -> None:
        """Note that something at the current line is passed over."""
        self.warn(text + " is passed over")

    def error(self, text: str) -> Error:
        """Return an error at the current line."""
        return Error(_located(self.name, self.number, text))


def _reason(error: Exception) -> str:
    """Return what an error says, if possible without the system's number for it."""
    if not _BOARD and isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error)


def _label(line: bytes) -> str:
    """Return the end of a line, where a header label stands however far it has shifted."""
    tail = _text(line.rstrip()[-22:]).upper()
    return "" if "COMMENT" in tail else tail


def _field(line: bytes, start: int, count: int = 14) -> float:
    """Return the number in fixed columns: 0 if they are blank, ValueError if it is cut."""
    text = line[start : start + count]
    if len(text) == count and text[-1] != 32:
        value = _wide(text)
        if abs(value) < 1e12:  # as _number, whose call would cost a tenth of the reading time
            return value
    elif not text.strip():
        return 0
    raise ValueError


# ======================================================================================
# Files
# ======================================================================================


_USABLE_KINDS = const("observation navigation SP3 clock ionosphere")


class _Source:
    """A path or a binary stream, read from its start as often as it allows."""

    def __init__(self, source: "Any") -> None:
        self.stream: Any = None
        self.start: int | None = None
        self.live = False  # a pipe: it is read once, as it arrives
        self.room: list[Any] = []  # see _Bytes
        if not _BOARD and hasattr(source, "__fspath__"):
            source = os.fsdecode(source)
        if source == "-":
            self.name, self.stream = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
        elif hasattr(source, "read") and not hasattr(source, "encoding"):
            self.name, self.stream = str(getattr(source, "name", "stream")), source
        elif isinstance(source, str):
            self.name = source
        else:
            raise UsageError("a source is a path or an open binary stream")

    def blocks(self) -> "Generator[bytes, None, None]":
        """Yield the bytes. Several readings can be under way at once."""
        stream = self.stream or open(self.name, "rb")  # noqa: SIM115
        try:
            if self.start is None:
                try:
                    self.start = stream.seek(0, 1)
                except (OSError, AttributeError):
                    self.live = True
            at = self.start or 0
            read = stream.read
            if self.live:  # take what has come, and wait for no more
                read = getattr(stream, "readline", read)
                if not _BOARD:
                    read = getattr(stream, "read1", read)
            while True:
                if not self.live:
                    stream.seek(at)
                block = read(_BLOCK)
                if not block:
                    return
                at += len(block)
                yield block
        finally:
            if not self.stream:
                stream.close()


class _File:
    """One plain file in a source: what kind it is, and the way to read it again."""

    def __init__(self, source: _Source, index: int, lines: _Lines, kind: str) -> None:
        self.source = source
        self.index = index
        self.name = lines.name
        self.kind = kind
        self.warnings = lines.warnings
        self.live = lines.live = source.live
        self.format = "Hatanaka" if b"COMPACT RINEX" in lines.first else kind
        self.lines = lines if source.live else None  # a pipe's lines wait here to be read

    def read(self, reader: "Callable[..., Iterator[Any]]", *args: "Any") -> "Any":
        """Yield what a reader makes of the file's lines. Closing this closes the file."""
        source, lines, self.lines = self.source, self.lines, None
        if lines:
            yield from reader(lines, *args)
            return
        if self.live:
            raise Error(f"{self.name}: this run reads it twice, so it must be a file")
        blocks = source.blocks()
        try:
            members = _members(source.name, _Bytes(blocks, source.room))
            for index, (name, data) in enumerate(members):
                if index == self.index:
                    yield from reader(_Lines(name, data, self.warnings), *args)
                    break
        except OSError as error:
            raise Error(_located(self.name, 0, _reason(error))) from None
        finally:
            blocks.close()


def _recognise(first: bytes) -> str:
    """Return the kind of file that starts with this line, or "" if it is none of ours."""
    letter, label = _text(first[10:40])[:1].upper(), _label(first)
    if b"COMPACT RINEX" in first:
        return "observation"
    if "IONEX" in label:
        return "ionosphere"
    if "RINEX" in label or "VERSION" in label:
        kinds = "observation,navigation,clock,meteorological,GLONASS navigation,SBAS navigation"
        kinds += ",non-GPS navigation" * 3
        return dict(zip("ONCMGHEJL", kinds.split(","))).get(letter, "")
    return "SP3" if first[:1] == b"#" and first[3:7].strip().isdigit() else ""


def _foreign(head: bytes) -> str:
    """Say what a file that is none of ours seems to be, from its first bytes."""
    if not head.strip():
        return "the file is empty"
    if head.lstrip(_BYTE_ORDER_MARKS).strip()[:1] == b"<":
        return "this is a web page, perhaps a login form: download the file again"
    if b"\xb5b" in head or head[0] == 0xD3:
        return "this is raw u-blox or RTCM data: RTKLIB's convbin makes RINEX of it"
    return "this is not a RINEX, SP3 or IONEX file"


def _files_in(source: _Source, warnings: _Warnings) -> list[_File]:
    """Return the files in a source. What else an archive holds is named and passed over."""
    files = []
    blocks = source.blocks()
    try:
        for index, (name, data) in enumerate(_members(source.name, _Bytes(blocks, source.room))):
            head, kind = data.peek(64), ""
            # A raw log or a web page may have no lines.
            if (head.lstrip() or head)[:1] not in b"\xb5\xd3<":
                lines = _Lines(name, data, warnings)
                kind = _recognise(lines.first)
            if kind not in _USABLE_KINDS:
                warnings.add(f"a {kind} file, passed over", name)
            elif kind:
                files.append(_File(source, index, lines, kind))
            elif name == source.name:
                raise Error(_foreign(head))
            else:
                warnings.add(_foreign(head), name)
            if files and source.live:
                if name != source.name:
                    warnings.add("from a pipe, only an archive's first file is read", name)
                return files
    except EOFError:
        if not files:
            raise Error(_located(source.name, 0, _CUT)) from None
        warnings.add(_CUT, source.name)
    except (Error, OSError) as error:
        said = _reason(error)
        named = said.startswith(_printable(source.name))
        raise Error(said if named else _located(source.name, 0, said)) from None
    blocks.close()
    return files


def _sort_files(given: "Sequence[Any]", warnings: _Warnings) -> "Files":
    """Return some sources' files by kind. A source that is given twice counts once."""
    kinds: Files = {}
    for i, source in enumerate(given):
        if source not in given[:i]:
            for file in _files_in(_Source(source), warnings):
                files = kinds.setdefault(file.kind, [])
                files.append(file)
                file.source.room = files[0].source.room  # they are read one after another
    return kinds


def _in_time_order(files: list[_File], reader: "Any", *args: "Any") -> "Iterator[Any]":
    """Yield the records of several files, each of which has a `seconds`. A pipe comes last."""

    def start(file: _File) -> int:
        if file.live:
            return 1 << 40
        records = file.read(reader, *args)
        first = next(records, None)
        records.close()
        return first.seconds if first else 0

    for _, _, file in sorted([(len(files) > 1 and start(f), i, f) for i, f in enumerate(files)]):
        yield from file.read(reader, *args)


# ======================================================================================
# Signals
# ======================================================================================

# first, second: each frequency's codes, best first, as RINEX 3 and then RINEX 2 name them.
# gravity and spin are each interface document's own values of GM and the Earth's rotation.
# The numbers stay text until _wide reads them.
_System = namedtuple("_System", "first second first_mhz second_mhz gravity spin time_scale")
_SYSTEMS = const("""\
G C1C,C1W,C1P,C1Y,C1X,C1L,C1S,CA,C1,P1 C2W,C2P,C2Y,C2D,C2L,C2X,C2S,C2C,P2,C2,CC \
1575.42 1227.6 3.986005e14 7.2921151467e-5 GPS
E C1C,C1X,C1B,C1Z,C1,P1 C5Q,C5X,C5I,C5 1575.42 1176.45 3.986004418e14 7.2921151467e-5 GAL
C C2I,C2X,C2Q,C2,P2 C6I,C6X,C6Q,C6 1561.098 1268.52 3.986004418e14 7.292115e-5 BDT
J C1C,C1E,C1X,C1L,C1S,CA,C1,P1 C2L,C2X,C2S,P2,C2,CC \
1575.42 1227.6 3.986005e14 7.2921151467e-5 QZS""")
_SUPPORTED = const("GECJ")
_SYSTEM_LETTERS = const("GECJRSI")
_SYSTEM_NAMES = const("GPS Galileo BeiDou QZSS GLONASS SBAS NavIC")


def _system(system: str) -> _System:
    """Return a system's row of the table. Held as text, that costs a board a fifth as much."""
    return _System(*_SYSTEMS.split("\n")[_SUPPORTED.index(system)].split()[1:])


if not _BOARD:  # others have room to keep the rows
    _system = {k: _system(k) for k in _SUPPORTED}.__getitem__  # type: ignore[assignment]

_WAVELENGTHS_M = {k: _LIGHT_M_S / (_wide(_system(k).first_mhz) * 1000000) for k in _SUPPORTED}
_IONOSPHERE_SCALES = {k: float(w / _WAVELENGTHS_M["G"]) ** 2 for k, w in _WAVELENGTHS_M.items()}
# How many times the first frequency's ionospheric delay the second one has.
_GAMMAS = {k: (float(_system(k).first_mhz) / float(_system(k).second_mhz)) ** 2 for k in _SUPPORTED}


def _satellite(raw: bytes) -> str:
    """Return a satellite's name as "G05", from "G05", "G 5" or "  5"."""
    letter, number = chr(raw[0] if raw[0] != 32 else 71), int(raw[1:3])
    if letter not in _SYSTEM_LETTERS + "L" or number < 0 or len(raw) < 3:
        raise ValueError
    return "%s%02d" % (letter, number)


def _system_names(systems: "Iterable[str]") -> str:
    """Return the names of the systems with these letters."""
    names = zip(_SYSTEM_LETTERS, _SYSTEM_NAMES.split())
    return ", ".join([name for letter, name in names if letter in systems])


# ======================================================================================
# Observations
# ======================================================================================

_MAX_TYPES = const(200)
_MAX_SATELLITES = const(300)

# raw_m is code minus carrier, or None; other missing values are 0. slipped is the receiver's
# loss-of-lock flag. pair_m, if it was asked for, holds the first and the second frequency's code.
_Observation = namedtuple("_Observation", "code_m raw_m slipped doppler_hz strength_db pair_m")
# observations is by satellite. antenna_m is east, north and up from the marker. fault says
# why the epoch is unusable, or is "".
_Epoch = namedtuple("_Epoch", "seconds fraction observations antenna_m fault header")


class _ObservationHeader:
    """What an observation file's header says, as lines in mid-file may amend it."""

    def __init__(self, lines: _Lines) -> None:
        self.lines = lines
        self.version = 0.0
        self.station = self.time_scale = ""
        self.position: Vector = (0, 0, 0)
        self.system = ""  # the system whose list a continuation line adds to
        self.factor = 1  # likewise, the scale factor
        self.read(lines.first)

    def read(self, first: bytes) -> None:
        """Take in a whole header, of which the first line has been read."""
        self.antenna_m: Vector = ()
        # By system, or under "" in RINEX 2: the stated count, then the types, as one text.
        self.types: dict[str, str] = {}
        self.scales: dict[str, int] = {}  # by system, or by system and type
        self.take(first)
        for line in self.lines.header():
            self.take(line)
        if not self.types:
            raise self.lines.error("the header lists no observation types")
        if not self.antenna_m:
            self.antenna_m = (0, 0, 0)
            self.lines.warn("no ANTENNA: DELTA H/E/N; the position is the antenna's")

    def take(self, line: bytes) -> None:
        """Take in one header line."""
        label = _label(line)
        try:
            if "TYPES OF OBS" in label or "OBS TYPE" in label:
                self.extend(line)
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
        except (ValueError, LookupError):
            self.lines.skip("a damaged or cut line")

    def extend(self, line: bytes) -> None:
        """Start a list of observation types, or add to it."""
        if line[:6].strip():
            self.system = _text(line[:1]) if line[:1].isalpha() else ""
            self.types[self.system] = _text(line[1:6]).replace(" ", "") or "0"
        self.types[self.system] += " " + " ".join(_type_names(line[6:60].split(b"#")[0]))
        if self.types[self.system].count(" ") > _MAX_TYPES:
            raise self.lines.error(f"more than {_MAX_TYPES} observation types")

    def has_carrier(self, systems: str) -> bool:
        """Say whether any of some systems has the first frequency's carrier among its types."""
        signals = [signal for system in systems for signal in self.layout(system, "L", _field)[0]]
        return any([carrier for _, carrier, _, _ in signals])

    def layout(self, system: str, types: str, value: "Any") -> "tuple[Any, ...]":
        """Return where a system's values stand in a line, counted in columns as in RINEX 3.

        First come its signals, best first, each as the column of its code, carrier, Doppler
        shift and strength; then the columns of each frequency's codes, the precise ones
        first; the function `value`, made to undo any scale factors; and how many types there
        are. `types` has the letters of what to read besides the code: L, D, S, and 2 for both
        frequencies. What is absent or not needed is 0.
        """
        key = system if system in self.types else ""
        count, *names = self.types.get(key, "0").split()
        if count.lstrip("0") != str(len(names)).lstrip("0"):
            self.lines.warn("the observation types disagree with their count; the list is used")
        columns, scales = {}, {}
        for i, name in enumerate(names):
            if name[0] in "CP" + types:
                columns[name] = 16 * i + 3
                scales[16 * i + 3] = self.scales.get(key + name, self.scales.get(key, 1))
        first, second = _system(system)[:2]
        if system == "C" and self.version < 3.03 and "2" not in str(names):
            first = first.replace("2", "1")  # as RINEX 3.02 numbered B1
        signals = [
            [columns.get(kind + code[1:], 0) for kind in code[0] + "LDS"]
            for code in first.split(",")
            if code in columns
        ]
        pair = [
            list(filter(None, map(columns.get, codes.split(","))))
            for codes in (f"C1W,{first[-2:]},{first}", second)
            if "2" in types
        ]
        scaled = self.scales and (lambda row, start: value(row, start) / scales[start])
        return signals, pair, scaled or value, len(names)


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


def _epoch_line(line: bytes) -> "tuple[Any, int, int, bytes]":
    """Return an epoch line's time (None for an undated event), flag, count and satellites.

    The fields are found from the seconds' decimal point, so a shifted line reads the same.
    """
    point = line.find(b".", 0, 28)
    end = line.index(b" ", point) if point > 0 else 1
    when = _parse_time(line[:end].lstrip(b" >&").split()) if point > 0 else None
    tail = line[end:].lstrip()
    if when and line[end : end + 4] == b"    " and not tail[1:3].isspace():  # a blank flag
        tail = b"0" + line[end + 3 :]
    flag = int(tail[:1])
    if flag > 6 or not (when or (1 < flag < 6 and len(tail.rstrip()) < 5)):
        raise ValueError
    return when, flag, int(tail[1:4].strip() or b"0"), tail[4:]


def _satellite_list(text: bytes) -> bytes:
    """Return a run of satellites with three bytes for each, counting from its end."""
    text = text.strip()
    return b" " * (-len(text) % 3) + text


class _Rinex:
    """A reader of plain RINEX observations. Of a line it parses only the fields in need."""

    value: "Any" = staticmethod(_field)  # of a row, at a column
    line: "bytes | None" = None  # that was read too early

    def __init__(self, lines: _Lines, systems: str, types: str, seen: set[str]) -> None:
        self.lines = lines
        self.systems = systems
        self.types = types  # see _ObservationHeader.layout
        self.seen = seen  # the letters of all systems in the file, wanted or not
        self.header = _ObservationHeader(lines)
        self.reset(0)

    def epochs(self) -> "Iterator[_Epoch]":
        """Yield the epochs. From a live source, each comes as soon as its last line has."""
        lines, header = self.lines, self.header
        while (line := self.readline()) is not None:
            try:
                when, flag, count, listed = _epoch_line(line)
            except ValueError:
                self.skip(line)
                continue
            if 1 < flag < 6 + (self.value is not _field):  # Hatanaka makes an event of 6 too
                self.reset(count)
                continue
            self.slipped = flag & 1  # the power has failed, so every carrier has
            observations: dict[str, _Observation] = {}
            fault, antenna_m = "", header.antenna_m  # a joined file's header may end the epoch
            try:
                if self.observations(count, listed, observations) != count:
                    lines.warn("an epoch's satellites disagree with their count")
            except (EOFError, ValueError) as error:
                fault = "cut short" if isinstance(error, EOFError) else "damaged"
                lines.skip("an epoch that is " + fault)
            lines.used = lines.number
            if flag < 2:  # 6 repeats values that slipped
                seconds = _to_gps_time(when[0], header.time_scale)
                yield _Epoch(seconds, when[1], observations, antenna_m, fault, header)

    def readline(self) -> "bytes | None":
        """Return the line where the next epoch should start."""
        line, self.line = self.line, None
        return next(self.lines.rows, None) if line is None else line

    def skip(self, line: bytes) -> None:
        """Deal with a line where an epoch should start: a joined file's header, or junk.

        If the file before had no last newline, the header shows only by its second line.
        """
        if _recognise(line) == "observation" or "RUN BY" in _label(line):
            self.header.read(line)
            self.reset(0)
        elif line.strip(b" \t\x1a"):
            self.lines.skip("a line outside any epoch")

    def reset(self, count: int) -> None:
        """Take in an event's header lines, which may change the types or the antenna."""
        for _ in range(count):
            line = next(self.lines.rows, b"")
            try:
                _epoch_line(line)
                self.line = line  # the count was too high
                break
            except ValueError:
                self.header.take(line)
        self.known: dict[Any, Any] = {}  # each system's layout, and what find has said

    def find(self, raw: bytes) -> "Any":
        """Return a satellite's name and layout, or () if its system is not wanted."""
        name = _satellite(raw)
        system = name[0]
        self.seen.add(system)
        if system in self.systems and system not in self.known:
            self.known[system] = self.header.layout(system, self.types, self.value)
        found = (name, self.known[system]) if system in self.known else ()
        if not _BOARD:
            self.known[raw] = found
        return found

    def observations(self, count: int, text: bytes, observations: dict[str, _Observation]) -> int:
        """Read one epoch's data, and return how many satellites it had."""
        if "" in self.header.types:
            return self.observations_2(text, observations)
        found, known = 0, self.known
        enough = min(count, _MAX_SATELLITES + 1)
        for line in self.lines.rows:
            entry = known.get(line[:3])
            if entry is None:
                if b">" in line[:2] or b"RINEX" in line:
                    self.line = line
                    return found
                try:
                    entry = self.find(line[:3])
                except (ValueError, IndexError):
                    self.skip(line)
                    continue
            if entry:
                self.observe(entry, line, observations)
            found += 1
            if found >= enough:
                self.check(found)
                if self.lines.live:
                    return found
        if found < count:
            raise EOFError
        return found

    def observations_2(self, text: bytes, observations: dict[str, _Observation]) -> int:
        """Read a RINEX 2 epoch: twelve satellites to a line, then five values to a line."""
        rows = self.lines.rows
        names = _satellite_list(text[:36])
        line = next(rows, None) if names else None
        while line and not line[:31].strip() and line.strip() and b"." not in line[:68]:
            names += _satellite_list(line[30:70])
            self.check(len(names) // 3)
            line = next(rows, None)
        depth = range(1, len(self.header.types[""].split()), 5)
        for i in range(0, len(names), 3):
            row = raw = names[i : i + 3]  # in front, as in RINEX 3
            for _ in depth:
                if line is None and (line := next(rows, None)) is None:
                    raise EOFError
                if line.find(b".", 17, 20) > 0 or line[60:63] == b"PGM":  # another epoch, or file
                    self.line = line
                    raise ValueError
                row, line = row + line[:80] + b" " * (80 - len(line)), None
            entry = self.known.get(raw) or self.find(raw)
            if entry:
                self.observe(entry, row, observations)
        return len(names) // 3

    def check(self, satellites: int) -> None:
        """Refuse an epoch with too many satellites."""
        if satellites > _MAX_SATELLITES:
            raise self.lines.error(f"more than {_MAX_SATELLITES} satellites in an epoch")

    def observe(self, found: "Any", row: "Any", observations: dict[str, _Observation]) -> None:
        """Add a satellite's observation, from the best signal that has a code."""
        name, (signals, pair, value, _) = found
        if name in observations:
            return self.lines.skip("a repeated satellite")
        try:
            for code, carrier, doppler, strength in signals:
                if code_m := value(row, code):
                    cycles = carrier and value(row, carrier)
                    observations[name] = _Observation(
                        code_m,
                        code_m - cycles * _WAVELENGTHS_M[name[0]] if cycles else None,
                        carrier and self.flags(row, carrier) & 1 | self.slipped,
                        doppler and value(row, doppler),
                        strength and float(value(row, strength)),
                        pair and _pair(value, row, pair),
                    )
                    break
        except ValueError:
            self.lines.skip("a satellite with a damaged or cut value")

    def flags(self, row: "Any", start: int) -> int:
        """Return the character after a value, whose last bit says that lock was lost."""
        return int(row[start + 14]) if len(row) > start + 14 else 0


def _pair(value: "Any", row: "Any", pair: list[list[int]]) -> "Vector":
    """Return each frequency's first code that is present, or nothing if either has none."""
    first, second = [list(filter(None, [value(row, start) for start in codes])) for codes in pair]
    return first and second and [first[0], second[0]]


class _Hatanaka(_Rinex):
    """A reader of Compact RINEX 1 and 3 (Hatanaka, 2008).

    An epoch line holds only the characters that changed. A value is in thousandths: "3&123"
    starts a series, and what follows are its differences, up to the third.
    """

    last = b""  # the last epoch line, in full
    series: "Fields" = {}  # by satellite and column: order, flag, differences

    def readline(self) -> "bytes | None":
        """Return the next epoch line, with its unchanged characters put back."""
        line = super().readline()
        if not line or b"RINEX" in line:
            return line
        if line[:1] in [b"&", b">"]:
            self.last, self.series = b" ", {}
        elif not self.last:  # differences from a line that was lost
            return line
        full = bytearray(self.last + b" " * (len(line) - len(self.last)))
        for i, char in enumerate(line):
            if char != 32:
                full[i] = 32 if char == 38 else char
        self.last = bytes(full)
        return self.last

    def skip(self, line: bytes) -> None:
        self.last = b""
        super().skip(line)

    def observations(self, count: int, text: bytes, observations: dict[str, _Observation]) -> int:
        lines, names = self.lines, _satellite_list(text)
        self.check(len(names) // 3)
        before, self.series = self.series, {}
        next(lines.rows, None)  # the receiver's clock
        for i in range(0, len(names), 3):
            raw, line = names[i : i + 3], next(lines.rows, None)
            if line is None or lines.unended:
                raise EOFError
            entry = self.known.get(raw)
            if entry := self.find(raw) if entry is None else entry:
                signals, pair, _, width = entry[1]
                row = before.pop(entry[0], None)
                row = row or {c: (0, 32) for columns in signals + pair for c in columns if c}
                self.series[entry[0]] = row
                self.advance(row, line, width)
                self.observe(entry, row, observations)
        return len(names) // 3

    def advance(self, row: "dict[int, Any]", line: bytes, count: int) -> None:
        """Bring a satellite's series up to this epoch. The line has `count` fields, then flags."""
        fields = line.split(b" ", count)
        flags = fields.pop() if len(fields) > count else b""
        for column, series in row.items():
            i, order, flag, terms = column // 16, series[0], series[1], []
            field = fields[i] if i < len(fields) else b""
            try:
                if not field:
                    flag = 32 if "" in self.header.types else flag  # version 1 forgets it
                elif field[1:2] == b"&":
                    order, terms = int(field[:1]), [int(field[2:])]
                elif len(series) == 2:
                    raise ValueError
                else:
                    terms = list(series[2 : order + 2]) + [int(field)]
                    for k in range(len(terms) - 1, 0, -1):
                        terms[k - 1] += terms[k]
            except ValueError:
                self.lines.skip("a satellite with a damaged or cut value")
            if 2 * i < len(flags) and flags[2 * i] != 32:
                flag = flags[2 * i]
            row[column] = (order, flag) + tuple(terms)

    def value(self, row: "Any", start: int) -> float:
        """Return a series' current value, or 0 if it has none."""
        series = row[start]
        if len(series) < 3:
            return 0
        if abs(series[2]) >> 47:
            raise ValueError
        return _wide(series[2]) / 1000

    def flags(self, row: "Any", start: int) -> int:
        return int(row[start][1])


def _read_observations(lines: _Lines, *args: "Any") -> "Iterator[_Epoch]":
    """Yield the epochs of an observation file of either form."""
    return (_Hatanaka if b"COMPACT RINEX" in lines.first else _Rinex)(lines, *args).epochs()


# ======================================================================================
# Products
# ======================================================================================

# A broadcast record. fallback marks Galileo's F/NAV, which is not E1's own message. elements
# is None if the satellite is unhealthy. Else it packs the nineteen numbers of orbit and clock;
# the first frequency's group delay in seconds, against this record's clock and then against
# the two-frequency clock of precise products; and the stated accuracy in metres.
_Ephemeris = namedtuple("_Ephemeris", "toe toc fallback elements")

# One epoch of a product. For orbits and clocks, `names` runs the satellites together and
# `values` packs X, Y, Z and the clock of each, in metres. For the ionosphere it is a map.
_Node = namedtuple("_Node", "seconds names values")

# An ionosphere map: rows of latitude, each an array of longitudes. `start` is the first point's
# latitude and longitude, and `step` leads from each to the next, in degrees.
_Map = namedtuple("_Map", "rows start step shell")
_MAP_UNITS = const(50)  # in a TECU
_NO_VALUE = const(32767)


def _read_navigation(lines: _Lines) -> "Iterator[tuple[str, list[bytes]]]":
    """Yield the kind and the lines of each record that the first frequency's signal carries.

    The kind is "EPH" or, for Klobuchar's values, "ION" in RINEX 4 and "HEAD" in a header.
    Whatever the version, a record's lines come with their four fields of 19 from column 4.
    """
    record: list[bytes] = []
    line: bytes | None = lines.first
    kind, old = "EPH", False
    while line is not None:
        is_header = line.find(b"VERSION") > 0
        if record and (is_header or line[:3].strip()):
            yield kind, record
            record, lines.used = [], lines.number
        if is_header:
            kind, old = "EPH", _text(line.lstrip(_BYTE_ORDER_MARKS)) < "3"
            yield "HEAD", [row for row in lines.header() if "ION" in _label(row)]
        elif line[:1] == b">":
            kind, lines.used = _text(line[1:]), lines.number
            is_wanted = kind[8:12] in "LNAV INAV FNAV D1 D2"
            kind = kind[:3] if is_wanted and (kind[:3] == "EPH" or kind[:5] == "ION G") else ""
        elif kind and line.strip() and len(record) < 12:
            has_letter = not old or (record or [line])[0][:1].isalpha()  # as 2.12's Galileo has
            record.append(line if has_letter else b" " + line)
        line = next(lines.rows, None)
    if record:
        yield kind, record


def _record_fields(record: list[bytes]) -> list[float]:
    """Return a record's numbers, of which the first line has three."""
    fields: list[float] = []
    for line in record:
        line = line.upper().replace(b"D", b"E")
        for start in range(4 if fields else 23, 80, 19):
            fields.append(_field(line, start, 19))
    return fields


def _klobuchar_values(record: list[bytes], header: bool) -> "Vector":
    """Return the four alphas and four betas, or nothing if they are absent or zero."""
    values = [] if header else _record_fields(record)[:8]
    for old, new in (("ALPHA", "GPSA"), ("BETA", "GPSB")) if header else ():
        for line in record:
            if old in _label(line) or _text(line[:4]) == new:
                text = _text(line[2:50] if old in _label(line) else line[5:53]).upper()
                text = text.replace("D", "E").replace("-", " -").replace("E -", "E-")
                values += map(_number, text.split())
                break
    if values and (len(values) != 8 or max(map(abs, values[:4])) > 1e-4):
        raise ValueError
    return list(map(float, values)) if any(values[:4]) else ()


def _ephemeris(system: str, seconds: int, record: list[bytes]) -> _Ephemeris:
    """Parse a record of GPS, Galileo, BeiDou or QZSS, which share one layout."""
    fields = _record_fields(record[:7])
    eccentricity, _, root_a, toe = map(float, fields[8:12])
    source, _, _, accuracy_m, health, delay_s, other_delay_s = map(float, fields[20:27])
    if not (len(record) == 8 and 0 <= eccentricity < 0.5 and 4000 < root_a < 7000):
        raise ValueError
    if max(map(abs, fields[:20])) > _WEEK or abs(fields[0]) > 0.1 or abs(delay_s) > 1e-6:
        raise ValueError
    pair_delay_s, fallback = delay_s, False
    if system == "E":
        fallback = bool(int(source) & 0x102)
        delay_s = delay_s if fallback else other_delay_s
    elif system == "C":  # the clock is B3I's
        pair_delay_s = delay_s / (1 - _GAMMAS[system])
    # QZSS's top bit is for L1. The others mark signals as absent: L1C/A, if it sends L1C/B.
    healthy = not int(health) & (0x20 if system == "J" else -1) and accuracy_m >= 0
    toc = _to_gps_time(seconds, _system(system).time_scale)
    # Week numbers are often wrong, so toe is placed in the week that puts it nearest toc.
    toe_seconds = toc + (int(toe) - seconds + _WEEK // 2) % _WEEK - _WEEK // 2
    elements = fields[:3] + fields[4:20] + [delay_s, pair_delay_s, accuracy_m]
    return _Ephemeris(toe_seconds, toc, fallback, _pack(elements) if healthy else None)


def _read_sp3(lines: _Lines, systems: str) -> "Iterator[tuple[int, str, Vector]]":
    """Yield time, satellite, and X, Y, Z and clock from SP3 a to d. An unknown clock is 0."""
    seconds, scale = 0, ""
    for line in lines.rows:
        try:
            if line[:1] == b"*":
                seconds = 0  # a damaged time must not lend its lines to the epoch before
                seconds = _to_gps_time(_parse_time(line[1:].split()[:6])[0], scale)
            elif line[:1] == b"P" and seconds:
                name, lines.used = _satellite(line[1:4]), lines.number
                if name[0] in systems:
                    x, y, z, clock_us = [_field(line, start) for start in range(4, 60, 14)]
                    if not abs(clock_us) < 999999 or _text(line[74:75]) == "E":  # it jumped
                        clock_us = 0
                    if x and y and z and _text(line[78:79]) != "M":  # no gap, and no manoeuvre
                        clock_m = clock_us * _LIGHT_M_S / 1000000
                        yield seconds, name, (x * 1000, y * 1000, z * 1000, clock_m)
            elif line[:2] == b"%c":
                scale = scale or _text(line[9:12])
        except (ValueError, IndexError):
            lines.skip("a damaged or cut line")


def _read_clocks(lines: _Lines, systems: str) -> "Iterator[tuple[int, str, Vector]]":
    """Yield the same from a RINEX clock file. Words are split, since 3.04 moved the columns."""
    seconds, stamp, scale = 0, None, ""
    for line in lines.header():
        if "TIME SYSTEM ID" in _label(line):
            scale = _text(line[:12])
    for line in lines.rows:
        mark = _text(line[:4])
        if mark[:1] == "A":
            lines.used = lines.number
        if mark[:3] == "AS " and mark[3] in systems:
            try:
                words = _text(line[6:]).upper().replace("D", "E").split()
                if words[:6] != stamp:
                    seconds, stamp = _to_gps_time(_parse_time(words[:6])[0], scale), words[:6]
                end = words[7].index("E") + 4  # a negative sigma may touch the value
                if len(words[7]) < end:
                    raise ValueError
                yield (
                    seconds,
                    _satellite(line[3:6]),
                    (0, 0, 0, _number(words[7][:end]) * _LIGHT_M_S),
                )
            except (ValueError, IndexError):
                lines.skip("a damaged or cut line")


def _read_nodes(lines: _Lines, reader: "Any", systems: str) -> "Iterator[_Node]":
    """Yield what _read_sp3 or _read_clocks reads, gathered by epoch."""
    then, names, packed = 0, "", _pack([])
    for seconds, name, values in reader(lines, systems):
        if names and seconds != then:
            yield _Node(then, names, packed[:])  # a copy has no room to spare
            names, packed = "", _pack([])
        if name not in names:
            then, names = seconds, names + name
            packed += _pack(values)
    if names:
        yield _Node(then, names, packed)


def _read_ionex(lines: _Lines) -> "Iterator[_Node]":
    """Yield the TEC maps of an IONEX file."""
    rows: Any = None
    exponent, seconds, radius_km = -1, 0, 6371.0
    for line in lines.rows:
        label = _label(line)
        try:
            if "EXPONENT" in label:
                exponent = _clip(int(line.split()[0]), -9, 9)
            elif "BASE RADIUS" in label:
                radius_km = float(_number(line.split()[0]))
            elif "START OF" in label:
                rows, lines.used = [] if " OF TEC MAP" in label else None, lines.number
                heads: list[Vector] = []  # what the first and the latest row say of themselves
            elif rows is None:
                lines.used = lines.number if "LAT/LON1/LON2" in label else lines.used
            elif "CURRENT MAP" in label:
                seconds = _to_gps_time(_parse_time(line.split()[:6])[0], "UTC")
            elif "LAT/LON1/LON2" in label:
                rows.append(array("h"))
                heads[1:] = [[float(_field(line, i, 6)) for i in range(2, 32, 6)]]
                lines.used = lines.number
            elif "END OF TEC MAP" in label:
                yield _Node(seconds, "", _grid(rows, radius_km, *heads))
                rows = None
            else:
                for i in range(0, len(line.rstrip()), 5):
                    value = int(line[i : i + 5])
                    units = round(value * _MAP_UNITS * 10**exponent)
                    rows[-1].append(_NO_VALUE if value == 9999 else min(units, _NO_VALUE))
        except (ValueError, TypeError, IndexError, ArithmeticError):
            lines.skip("a damaged or cut map")
            rows = None
    if rows:
        lines.skip("a damaged or cut map")


def _grid(rows: "list[array[int]]", radius_km: float, first: "Vector", last: "Vector") -> _Map:
    """Return the map of some rows, given what the first and the last say of themselves."""
    lat, lon, last_lon, lon_step, height_km = first
    if first[1:] != last[1:] or set(map(len, rows)) != {round((last_lon - lon) / lon_step) + 1}:
        raise ValueError
    lat_step = 1 / ((len(rows) - 1) / (last[0] - lat))  # which fails if they share a latitude
    shell = min(abs(radius_km / (radius_km + height_km)), 0.99)
    return _Map(rows, (lat, lon), (lat_step, lon_step), shell)


class _Timeline:
    """The few nodes of a product that lie around the current time."""

    def __init__(self, files: list[_File], gap_s: int, *args: "Any") -> None:
        self.files = files
        self.gap_s = gap_s  # up to this, a step is no gap however short those before it
        self.args = args  # the reader, and what it takes
        self.seek()
        self.first = self.nodes[0].seconds if self.nodes else 0

    def seek(self) -> None:
        """Go back to the product's start."""
        self.records = _in_time_order(self.files, *self.args)
        self.nodes: list[_Node] = []
        self.step = self.last = 1 << 20  # the shorter of the last two steps, and the last
        self.around(0, 0, 1)

    def around(self, start: int, end: int, count: int) -> list[_Node]:
        """Return the nodes from start to end and `count` more on each side.

        At a product's end, what is missing on one side is made up on the other.
        """
        if start and self.nodes and self.first < self.nodes[0].seconds > start:
            self.seek()
        nodes, step = self.nodes, 1
        while len(nodes) < 2 * count or nodes[-count].seconds <= end:
            node = next(self.records, None)
            if node is None:
                break
            before, step = step, node.seconds - nodes[-1].seconds if nodes else self.last
            if step > 0:
                self.step, self.last = min(self.last, step), step
                nodes.append(node)
            elif before > 0 and not step:
                nodes[-1] = node  # a file may end with the next one's first epoch, less its clocks
            if len(nodes) > 2 * count and nodes[count].seconds <= start:
                nodes.pop(0)
        return nodes

    def between(self, nodes: list[_Node], seconds: int, span: int) -> list[_Node]:
        """Return the two nodes around a time, or none in a gap or out of an end's reach."""
        after = 1
        while after < len(nodes) - 1 and nodes[after].seconds <= seconds:
            after += 1
        pair = nodes[after - 1 : after + 1]
        if len(pair) < 2 or self.is_gap(*pair):
            return []
        return pair if pair[0].seconds - span <= seconds <= pair[1].seconds + span else []

    def is_gap(self, node: _Node, other: _Node) -> bool:
        """Say whether nodes are missing between two."""
        return bool(other.seconds - node.seconds > _clip(1.5 * self.step, self.gap_s, 14400))

    def run(self, name: str, start: int, end: int) -> list[_Node]:
        """Return a satellite's unbroken run of nodes from start to end, if it has one."""
        run: list[_Node] = []
        for node in self.nodes:
            if name not in node.names or (run and self.is_gap(run[-1], node)):
                if run and run[-1].seconds >= end:
                    break
                if node.seconds >= start:
                    return []
                run = []
            if name in node.names:
                run.append(node)
        return run


def _node_values(node: _Node, name: str) -> "Vector":
    """Return a satellite's X, Y, Z and clock in a node. What is unknown is 0."""
    place = node.names.find(name) // 3
    return _unpack(node.values, 4 * place, 4) if place >= 0 else (0, 0, 0, 0)


# ======================================================================================
# Orbits
# ======================================================================================

_ARC_S = const(900)  # each satellite's motion is one polynomial for this long
# That polynomial's unit of time, u; it is fitted at u = -5, -3, -1, 1, 3 and 5.
_NODE_S = const(90.0)
_EPHEMERIS_REACH_S = const(7700)  # from toe to an arc's middle: two hours and half an arc
_EXTRAPOLATION_S = const(300)  # past a precise product's end, where the orbit still holds to 0.3 m
_ANTENNA_BELOW_M = const(1.5)  # SP3 gives the centre of mass; a typical antenna is this much lower
_ORBIT_WANDER = const(0.003)  # m/√s, of today's broadcast error; 2000's wandered five times as fast
_GALILEO_SHARE = const(0.4)  # of GPS's error: its records are minutes old, not hours
# As _orbit_error: a satellite's unknown antenna offset, which stays.
_PRECISE_ERROR = const((0.25, 4e-8))
_DITHER_M = const(25.0)  # Selective Availability dithered the clocks by this much...
_DITHER_END = const(641275200)  # ...until 2000-05-02 04:00

# axes holds polynomials, in metres, for X, Y, Z and the clock as the first frequency has it.
# pair_delay_m is that frequency's group delay against a two-frequency clock. jump_m is how far
# X, Y, Z and the clock start from where the arc before ended. The error that the arc puts in a
# range has a variance, in m², and wanders by so many m² a second.
_Arc = namedtuple("_Arc", "middle axes pair_delay_m jump_m variance wander")


def _kepler(name: str, record: _Ephemeris, times: "Sequence[int]") -> "list[Vector]":
    """Return X, Y, Z and the clock, in metres, at some times (IS-GPS-200, 20.3.3).

    Galileo, BeiDou and QZSS use the same orbit with their own constants.
    """
    af0, af1, af2, crs, delta_n, m0, cuc, e, cus, root_a = _unpack(record.elements, 0, 10)
    toe, cic, omega0, cis, i0, crc, omega, omega_dot, i_dot = _unpack(record.elements, 10, 9)
    system = _system(name[0])
    root_gm, spin, a = _sqrt(_wide(system.gravity)), _wide(system.spin), root_a * root_a
    motion, relativity_m = root_gm / (a * root_a) + delta_n, 2 * root_gm * e * root_a / _LIGHT_M_S
    states: list[Vector] = []
    for seconds in times:
        t, clock_t = float(seconds - record.toe), seconds - record.toc
        sin, cos = _eccentric_anomaly(m0 + motion * t, e)
        phi = _atan2(_sqrt(1 - e * e) * sin, cos - e) + omega
        sin2, cos2 = _sin(phi + phi), _cos(phi + phi)
        u = phi + cus * sin2 + cuc * cos2
        r = a * (1 - e * cos) + crs * sin2 + crc * cos2
        i = i0 + i_dot * t + cis * sin2 + cic * cos2
        x, y = r * _cos(u), r * _sin(u)
        y, z = y * _cos(i), y * _sin(i)
        node = omega0 + omega_dot * t - spin * toe
        if name[0] == "C" and not 5 < int(name[1:]) < 59:  # geostationary (BDS-SIS-ICD-B1I)
            x, y = _rotate(x, y, node)
            y, z = _rotate(y, z, 5 * _DEGREE)
            node = 0
        x, y = _rotate(x, y, node - spin * t)
        clock_m = (af0 + (af1 + af2 * clock_t) * clock_t) * _LIGHT_M_S - relativity_m * sin
        states.append((x, y, z, clock_m))
    return states


def _eccentric_anomaly(angle_rad: float, e: float) -> tuple[float, float]:
    """Solve Kepler's equation by Newton's method, and return the sine and cosine."""
    anomaly = angle_rad
    while True:
        sin, cos = _sin(anomaly), _cos(anomaly)
        step = (angle_rad - anomaly + e * sin) / (1 - e * cos)
        if abs(step) < 1e-6:  # its square no longer counts
            return sin + step * cos, cos - step * sin
        anomaly += step


def _rotate(x: float, y: float, angle_rad: float) -> tuple[float, float]:
    """Turn a point in a plane anticlockwise."""
    sin, cos = _sin(angle_rad), _cos(angle_rad)
    return x * cos - y * sin, x * sin + y * cos


def _apart(a: "Vector", b: "Vector") -> "array[float]":
    """Return the short difference between two states that are near each other."""
    return array("f", [float(x - y) for x, y in zip(a, b)])


def _lagrange(nodes: list[_Node], name: str, times: "Sequence[int]") -> "list[Vector]":
    """Return a satellite's X, Y, Z and squared radius at some times, from a product's nodes."""
    sums: list[Any] = [(0, 0, 0)] * len(times)
    for node in nodes:
        x, y, z, _ = _node_values(node, name)
        for i, seconds in enumerate(times):
            above = below = 1  # a ratio of exact integers
            for other in nodes:
                if other is not node:
                    above *= seconds - other.seconds
                    below *= node.seconds - other.seconds
            weight, (a, b, c) = _wide(above) / below, sums[i]
            sums[i] = a + weight * x, b + weight * y, c + weight * z
    return [xyz + (_dot(xyz, xyz),) for xyz in sums]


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


def _pack_axes(axes: "list[Any]") -> "array[float]":
    """Return an arc's polynomials in a board's form. Only their first three terms are wide."""
    terms = [axis[power] for power in range(6) for axis in axes]
    return _pack(terms[:12]) + array("f" if _SHORT_FLOATS else "d", map(float, terms[12:]))


def _unpack_axes(data: "Any") -> "list[Vector]":
    """Undo _pack_axes."""
    terms = _unpack(data, 0, 12) + list(data[-12:])
    return [terms[axis::4] for axis in range(4)]


def _arc_state(axes: "Any", since_middle_s: float, code_m: float = 0.0) -> list[float]:
    """Return an arc's X, Y, Z and clock, in metres, as a signal left that had a pseudorange."""
    if _BOARD:
        axes = _unpack_axes(axes)
    u = (since_middle_s - (code_m + axes[3][0]) / 299792458.0) / _NODE_S
    v, state = float(u), []
    for a, b, c, d, e, f in axes:
        state.append(a + u * (b + u * (c + v * (d + v * (e + v * f)))))
    return state


def _arc_rates(arc: _Arc, since_middle_s: float) -> list[float]:
    """Return the rates of X, Y, Z and the clock, in metres a second."""
    v, rates = since_middle_s / _NODE_S, []
    for _, b, c, d, e, f in _unpack_axes(arc.axes) if _BOARD else arc.axes:
        rates.append(float(b + v * (c + c + v * (3.0 * d + v * (4.0 * e + v * 5.0 * f)))) / _NODE_S)
    return rates


def _orbit_error(system: str, accuracy_m: float, seconds: int) -> tuple[float, float]:
    """Return the variance and the wander of what a broadcast orbit and clock add to a range.

    Their errors have shrunk from 1.5 m in 2000 to 0.5 m while the stated accuracy, at best
    2 m, has stayed; so that counts only when it is unusually poor.
    """
    years = (seconds - _DITHER_END) / 31557600
    if years < 0:
        return _DITHER_M**2, _DITHER_M**2 / 30
    age = math.exp(-years / 8)
    share = _GALILEO_SHARE if system == "E" else 1
    sigma_m = max((0.5 + age) * share, min(accuracy_m, 1000) / 4 - 0.6)
    return sigma_m**2, (_ORBIT_WANDER * (1 + 4 * age) * share) ** 2


class _Broadcast:
    """The navigation files' records around the current time.

    Records come in any order, so the files are read again as time moves on: every day, or on
    a board whenever arcs are to be made. What came through a pipe is all kept.
    """

    def __init__(self, files: list[_File], systems: str) -> None:
        self.files = files
        self.systems = systems
        self.live = any([file.live for file in files])
        self.span = 0, 0  # the times that the records serve
        self.times: list[int] = []  # the first and last time in the files
        self.klobuchar: Vector = ()  # the alphas and betas, if there are any

    def load(self, seconds: int, names: list[str]) -> None:
        """Hold the records that some satellites could need at a time, and Klobuchar's values."""
        if not self.span[0] <= seconds < self.span[1]:
            self.span = (0, 1 << 40) if self.live else (seconds, seconds + _DAY * (not _BOARD))
            self.records: dict[str, list[_Ephemeris]] = {}
            self.values: list[tuple[int, Vector]] = []  # Klobuchar's, dated
            self.known: dict[tuple[int, int], float] = {}  # what apart_m has worked out
            for file in self.files:
                self.values += file.read(self.read, _BOARD and not self.live and names)
        dated = [(abs(when - seconds), values) for when, values in self.values if values]
        self.klobuchar = min(dated)[1] if dated else ()

    def read(self, lines: _Lines, names: "Any") -> "Iterator[tuple[int, Vector]]":
        """Keep the records of these satellites, or of all. Yield Klobuchar's values, dated."""
        start, end = self.span[0] - _EPHEMERIS_REACH_S, self.span[1] + _EPHEMERIS_REACH_S
        in_header: Vector = ()
        total = count = 0
        for kind, record in _read_navigation(lines):
            try:
                if kind == "HEAD":
                    in_header = in_header or _klobuchar_values(record, True)
                    continue
                name = "" if kind == "ION" else _satellite(record[0][:3])
                if name and (name not in names if names else name[0] not in self.systems):
                    continue
                written = _parse_time(record[0][3:23].split())[0]
                if name:
                    self.times = [min(self.times + [written]), max(self.times + [written])]
                    total, count = total + written, count + 1
                    if start < written < end:
                        self.keep(name, _ephemeris(name[0], written, record))
                elif start - _DAY < written < end + _DAY:
                    yield written, _klobuchar_values(record, False)
            except (ValueError, IndexError):
                cause = "a damaged or cut record is passed over"
                lines.warnings.add(cause, lines.name, lines.number - len(record))
        yield total // max(count, 1) // _DAY * _DAY + _DAY // 2, in_header  # its day's noon

    def keep(self, name: str, record: _Ephemeris) -> None:
        """Hold a record. For a single arc, the three best will do."""
        records = self.records.setdefault(name, [])
        if record not in records and len(records) < 2000:
            records.append(record)
        if _BOARD and not self.live:
            self.records[name] = self.ranked(name, self.span[0])[:3]

    def ranked(self, name: str, middle: int) -> list[_Ephemeris]:
        """Return a satellite's records, the nearest in toe first.

        Galileo's records are made to be used after their toe, so earlier comes before nearer.
        """

        def key(record: _Ephemeris) -> "tuple[Any, ...]":
            early = name[0] == "E" and record.toe > middle
            return record.fallback, early, abs(middle - record.toe), bool(record.elements)

        records = self.records.get(name, ())
        return sorted([r for r in records if abs(middle - r.toe) < 2 * _EPHEMERIS_REACH_S], key=key)

    def choose(self, name: str, middle: int) -> list[_Ephemeris]:
        """Return a satellite's records for an arc, less the first if the others refute it."""
        ranked = self.ranked(name, middle)
        if _BOARD and ranked and not self.live:  # they are read again for the next arc
            del self.records[name]
            self.known = {}
        usable = [r for r in ranked if abs(middle - r.toe) < _EPHEMERIS_REACH_S][:3]
        for i, record in enumerate(usable):
            for other in [r for r in ranked if r.elements][:3]:
                # An unhealthy record holds if it is the nearest; any other needs a witness.
                if self.apart_m(name, record, other) < 1000 if record.elements else not i:
                    if i:
                        self.files[0].warnings.add(f"a record of {name} is refuted by others")
                    return usable[i:]
        return usable[:1]

    def apart_m(self, name: str, record: _Ephemeris, other: _Ephemeris) -> float:
        """Return how far two records disagree, half way between them. The clock counts thrice.

        A record is no witness for itself.
        """
        key = id(record), id(other)
        if record is not other and key not in self.known:
            when = [(record.toe + other.toe) // 2]
            x, y, z, clock = _apart(_kepler(name, record, when)[0], _kepler(name, other, when)[0])
            self.known[key] = self.known[key[1], key[0]] = max(_length(x, y, z), 3 * abs(clock))
        return self.known.get(key, 1e9)

    def axes(self, name: str, records: list[_Ephemeris], times: "Sequence[int]") -> "list[Any]":
        """Return the polynomials of X, Y, Z and the clock that the chosen records give.

        For GPS, a new upload is used as early as it is valid: its first toe is off the hour.
        Overlapping records of one upload fade into each other, which halves their fit errors.
        """
        best, middle = records[0], (times[0] + times[5]) // 2
        valid = [r for r in records if name[0] == "G" and r.elements and abs(middle - r.toe) < 7200]
        for record in valid:
            newer = record.toe % 3600 and record.toe > records[0].toe - 100
            if newer and self.apart_m(name, record, best) < 100:
                best = record
        states = _kepler(name, best, times)
        axes = list(map(_polynomial, *states))
        for other in valid:
            if abs(other.toe - best.toe) > 1800 and self.apart_m(name, best, other) < 1:
                for i, state in enumerate(_kepler(name, other, [times[0], times[5]])):
                    share = (times[5 * i] - best.toe) / (other.toe - best.toe) / 2
                    for axis, apart_m in zip(axes, _apart(state, states[5 * i])):
                        axis[0] += apart_m * share  # within an arc, the fade is a line
                        axis[1] += apart_m * share * (0.4 * i - 0.2)
                break
        return axes


class _Precise:
    """SP3 orbits around the current time, with their own clocks or those of clock files."""

    def __init__(self, kinds: "Files", systems: str) -> None:
        self.orbits = self.clocks = _Timeline(kinds["SP3"], 300, _read_nodes, _read_sp3, systems)
        if "clock" in kinds:
            self.clocks = _Timeline(kinds["clock"], 300, _read_nodes, _read_clocks, systems)

    def advance(self, seconds: int, middle: int) -> None:
        """Hold the orbits for the arc with this middle, and the clocks on each side of a time."""
        nodes = self.orbits.around(middle - _ARC_S // 2, middle + _ARC_S // 2 - 1, 5)
        self.middle, self.pair = middle, self.orbits.between(nodes, seconds, _EXTRAPOLATION_S)
        if self.pair and self.clocks is not self.orbits:
            nodes = self.clocks.around(seconds, seconds, 1)
            self.pair = self.clocks.between(nodes, seconds, _EXTRAPOLATION_S)

    def axes(self, name: str, times: "Sequence[int]") -> list[list[float]]:
        """Return the polynomials of the antenna's X, Y, Z and of the relativistic term.

        That term is -2 r.v / c, which is the rate of r² over -c.
        """
        run = self.orbits.run(name, times[0], times[5])
        if len(run) < 8:
            return []
        run.sort(key=lambda node: abs(2 * (node.seconds - self.middle) - 1))
        *axes, square = map(_polynomial, *_lagrange(run[:10], name, times))
        square.append(0)
        lower = _ANTENNA_BELOW_M / (math.sqrt(abs(float(square[0]))) + 1)
        axes = [[term - term * lower for term in axis] for axis in axes]
        return axes + [[-k * square[k] / _NODE_S / _LIGHT_M_S for k in range(1, 7)]]

    def clock_m(self, name: str, epoch: _Epoch) -> float:
        """Return the clock that the arcs lack, on the line between two nodes; or 0."""
        if not self.pair:
            return 0
        one, other = self.pair
        first, second = _node_values(one, name)[3], _node_values(other, name)[3]
        share = (epoch.seconds - one.seconds + epoch.fraction) / (other.seconds - one.seconds)
        return first and second and first + (second - first) * share

    def span(self) -> list[int]:
        """Return the first and last time of the product that falls short. This reads to its end."""
        has_orbits = self.orbits.between(self.orbits.nodes, self.middle, _ARC_S)
        product = self.clocks if has_orbits else self.orbits
        return [product.first] + [node.seconds for node in product.around(1 << 40, 1 << 40, 1)[-1:]]


class _Orbits:
    """The satellites' current arcs, from broadcast records or from precise products."""

    def __init__(self, kinds: "Files", systems: str, precise: bool) -> None:
        self.broadcast = _Broadcast(kinds.get("navigation", []), systems)
        self.precise: Any = precise and _Precise(kinds, systems)
        self.middle = 0
        self.arcs: dict[str, _Arc | None] = {}  # None if it has no orbit or is unhealthy
        self.last: Fields = {}  # where the arcs before these ended
        self.lacks_delay = False  # a satellite's group delay was unknown

    def advance(self, seconds: int, names: "Iterable[str]") -> None:
        """Move on to a time, and have the arcs of some satellites ready."""
        middle = seconds - seconds % _ARC_S + _ARC_S // 2
        if middle != self.middle:
            self.last = {}
            for name, arc in self.arcs.items():
                if arc and middle - self.middle == _ARC_S:
                    self.last[name] = _pack(_arc_state(arc.axes, _wide(_ARC_S // 2)))
            self.middle, self.arcs = middle, {}
        if self.precise:
            self.precise.advance(seconds, middle)
        if missing := [name for name in names if name not in self.arcs]:
            # A board has room for only so many satellites' records.
            batch = max(gc.mem_free() // 2000 - 8, 2) if _BOARD else 99
            for i, name in enumerate(missing):
                if not i % batch:
                    self.broadcast.load(middle, missing[i : i + batch])
                self.arcs[name] = self.arc(name, middle)

    def arc(self, name: str, middle: int) -> "_Arc | None":
        """Make a satellite's arc, unless it has no orbit or is unhealthy."""
        records = self.broadcast.choose(name, middle)
        if not (records[0].elements if records else self.precise):
            return None
        known = _unpack(records[0].elements, 19, 3) if records else (0, 0, 0)
        delay_s, pair_delay_s, accuracy_m = map(float, known)
        if records and name[0] == "E":  # used before its toe, its record soon loses accuracy
            accuracy_m += max(records[0].toe - middle, 0) / 300
        error = _orbit_error(name[0], accuracy_m, middle)
        times = range(middle - _ARC_S // 2, middle + _ARC_S // 2 + 1, _ARC_S // 5)
        if self.precise:
            axes, delay_s = self.precise.axes(name, times), pair_delay_s
            if not axes:
                return None
            error = _PRECISE_ERROR if middle > _DITHER_END else error
            self.lacks_delay |= not records
        else:
            axes = self.broadcast.axes(name, records, times)
        axes[3][0] -= delay_s * _LIGHT_M_S
        if _BOARD:
            axes = _pack_axes(axes)
        end = self.last.pop(name, None)
        jump_m = end and _apart(_arc_state(axes, _wide(-_ARC_S // 2)), _unpack(end, 0, 4))
        return _Arc(middle, axes, pair_delay_s * _LIGHT_M_S, jump_m, *error)


# ======================================================================================
# Troposphere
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
_HERRING = const("""
1.2320 0.0139 -0.0209 0.00215, 3.1612 -0.16 -0.0331 0.00206, 71.244 -4.293 -0.149 -0.0021,
0.583 -0.011 -0.052 0.0014, 1.402 -0.102 -0.101 0.002, 45.85 -1.91 -1.29 0.015""")


def herring(lat_rad: float, height_m: float, temperature_c: float) -> "Callable[..., float]":
    """Return Herring's mapping for a place, to be called like hopfield_slant (Eq. 55-62)."""
    place = math.cos(lat_rad), _clip(height_m / 1000, -1, 8), temperature_c - 9.85
    rows = [list(map(float, row.split())) for row in _HERRING.split(",")]
    terms = [(row[0] + _dot(row[1:], place)) / 1000 for row in rows]

    def delay_m(elevation_rad: float, dry_m: float, wet_m: float) -> float:
        sin, total_m = math.sin(elevation_rad), 0.0
        for zenith_m, (a, b, c) in (dry_m, terms[:3]), (wet_m, terms[3:]):
            total_m += zenith_m * (1 + a / (1 + b / (1 + c))) / (sin + a / (sin + b / (sin + c)))
        return total_m

    return delay_m


_TROPOSPHERES: "Fields" = {
    "hopfield": (hopfield, hopfield_slant),
    "saastamoinen": (saastamoinen, saastamoinen_slant),
    "none": (lambda *weather: (0.0, 0.0), hopfield_slant),
}


# ======================================================================================
# Ionosphere
# ======================================================================================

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


def slab(elevation_rad: float, local_hours: float = 0.0) -> float:
    """Return slant over vertical delay through a flat layer (Eq. 22-23)."""
    return 1 / max(math.sin(elevation_rad), 0.02)


def cosine(elevation_rad: float, local_hours: float) -> float:
    """Return slant delay over the daily peak's vertical delay, at 14 h (Eq. 24-27)."""
    return math.cos(2 * math.pi * (local_hours - 14) / 24) * slab(elevation_rad)


def pierce(elevation_rad: float, local_hours: float = 0.0, shell: float = _SHELL) -> float:
    """Return slant over vertical delay through a thin shell, 350 km up (Eq. 28-31)."""
    cos = shell * math.cos(elevation_rad)
    return 1 / math.sqrt(1 - cos * cos)


_FITTED_LAWS: "dict[str, Callable[..., float]]" = {"slab": slab, "cosine": cosine, "pierce": pierce}


def _pierce_point(site: _Site, direction: "Vector", shell: float) -> tuple[float, float]:
    """Return the latitude and longitude, in degrees, where a sight crosses a shell."""
    east, north, up = direction
    along = math.sqrt(1 - shell * shell * (1 - up * up)) - shell * up  # in the shell's radii
    sin_lat, cos_lat = site.turn[:2]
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

# One epoch as seen from a site near the marker: the sights that passed the residual test,
# with clock_m taken off them all, and their adjustment with Klobuchar.
_View = namedtuple("_View", "epoch site clock_m sights adjustment")


class _Sky:
    """Turns epochs into views, each starting from the fix before it (Eq. 1-8)."""

    def __init__(self, kinds: "Files", options: "Fields") -> None:
        self.orbits = _Orbits(kinds, options["systems"], options["orbits"] == "precise")
        self.options = options
        self.screen = _Screen()
        self.near = False  # the last epoch was solved, near the site
        self.faulty: dict[str, int] = {}  # in how many epochs each satellite was left out

    def view(self, epoch: _Epoch) -> _View:
        """Solve an epoch. With no fix before it, the start is the Earth's centre."""
        if epoch.fault:
            raise _Unsolved(epoch.fault)
        self.orbits.advance(epoch.seconds, epoch.observations)
        near, self.near, clock_m = self.near, False, None
        if not near:
            self.place([_wide(0)] * 3)
        for _ in range(12):
            site = self.site
            rows, clock_m = self.rows(epoch, clock_m, near)
            if len(rows) < 4 and self.lacks_orbits(epoch):
                raise _Unsolved("no orbits")
            found = self.screen.adjust(rows)
            step_m = _length(*found.shift)
            clock_step_m = found.clocks[found.rows[0][0].system]
            if step_m > 100000000:
                break
            if step_m > _STILL_M:
                self.place(site.moved(found.shift))
            if near and step_m < _SETTLED_M and abs(clock_step_m) < 1000:
                self.accept(found, rows)
                return _View(epoch, site, clock_m, [row[0] for row in found.rows], found)
            near, clock_m, rows = step_m < 50000, clock_m + clock_step_m, []
            del found  # a board needs the room
        raise _Unsolved("no convergence")

    def lacks_orbits(self, epoch: _Epoch) -> bool:
        """Say whether orbits alone are in the way, in the systems that have any."""
        names = "".join([state[0] for state in self.states(epoch)])
        wanted = [name for name in epoch.observations if name[0] in names or not names]
        return len(names) // 3 < 4 <= len(wanted)

    def place(self, xyz: "Vector") -> None:
        """Take a new site, and its troposphere: the mapping and the two zenith delays."""
        site, options = _Site(xyz), self.options
        zenith, slant = _TROPOSPHERES[options["tropo"]]
        weather = list(standard_weather(site.lat_rad, site.height_m))
        for i, name in enumerate(["temperature", "humidity", "pressure"]):
            if options[name] is not None:
                weather[i] = options[name]
        if options["mapping"] == "herring":
            slant = herring(site.lat_rad, site.height_m, weather[0])
        self.site, self.tropo = site, (slant,) + zenith(*weather)

    def accept(self, found: _Adjustment, rows: "list[Row]") -> None:
        """Refuse a fix that cannot be trusted, and count the satellites that it left out."""
        # The weighted cofactor comes free, and shows when the true PDOP is worth working out.
        weight = found.means[found.rows[0][0].system][0] / len(found.rows)
        if sum(found.cofactor[:3]) * weight > _MAX_PDOP and _dilution(found)[0] > _MAX_PDOP:
            raise _Unsolved("weak geometry")
        self.screen.accept(found)
        if not found.freedom and not -2000 < self.site.height_m < 100000:
            raise _Unsolved("inconsistent ranges")
        self.near = True
        for row in rows if found.rows is not rows else ():
            if row not in found.rows:
                self.faulty[row[0].satellite] = self.faulty.get(row[0].satellite, 0) + 1

    def states(self, epoch: _Epoch) -> "Iterator[Any]":
        """Yield each observation with its arc, where its signal left, and its corrected code."""
        orbits = self.orbits
        arcs, precise = orbits.arcs, orbits.precise
        since_middle_s = _wide(epoch.seconds - orbits.middle) + epoch.fraction
        for name, observation in epoch.observations.items():
            arc, code_m = arcs[name], observation.code_m
            if precise and arc:
                clock_m = precise.clock_m(name, epoch)
                code_m = clock_m and code_m + clock_m
            if arc and code_m and abs(code_m) < 1e9:
                x, y, z, clock_m = _arc_state(arc.axes, since_middle_s, code_m)
                yield name, observation, arc, x, y, z, code_m + clock_m

    def rows(self, epoch: _Epoch, clock_m: "Any", near: bool) -> "tuple[list[Row], float]":
        """Return each signal's row of observed minus computed, and the clock that was taken off.

        Until the site is `near` the receiver, there is no horizon and no atmosphere.
        """
        site, (slant, dry_m, wet_m) = self.site, self.tropo
        x0, y0, z0 = site.moved(epoch.antenna_m)
        lowest = math.sin(math.radians(self.options["mask"])) if near else -2.0
        values = self.orbits.broadcast.klobuchar if near else ()
        lat, lon, day_seconds = site.lat_rad, site.lon_rad, float(epoch.seconds % _DAY)
        # During the flight the Earth's rotation carries the antenna east at this share of c.
        carried = 7.2921151e-5 * _length(float(x0), float(y0)) / _LIGHT_M_S
        rows = []
        for name, observation, arc, x, y, z, code_m in self.states(epoch):
            x, y, z = x - x0, y - y0, z - z0
            range_m = _sqrt(x * x + y * y + z * z)
            length_m = float(range_m) or 1.0
            direction = site.local(float(x) / length_m, float(y) / length_m, float(z) / length_m)
            east, north, up = direction
            if up < lowest:
                continue
            if not near or up > 1.0:
                up = 1.0
            elevation, system, delay_m = math.asin(up), name[0], 0.0
            residual_m = code_m - range_m + length_m * east * carried
            if clock_m is None:  # any satellite's will do to keep the residuals small
                clock_m = residual_m
            residual_m = float(residual_m - clock_m) - slant(elevation, dry_m, wet_m)
            if values:
                delay_m = klobuchar(
                    values, lat, lon, math.atan2(east, north), elevation, day_seconds
                )
                delay_m *= _IONOSPHERE_SCALES[system]
            noise = _code_noise(up, observation.strength_db)
            sight = _Sight(name, system, direction, elevation, residual_m, delay_m, noise, arc)
            rows.append(_code_row(sight, delay_m))
        return rows, clock_m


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


def _velocity(view: _View, screen: _Screen) -> "Vector | None":
    """Return the velocity east, north and up in m/s, if enough Doppler shifts agree on one."""
    rows, epoch = [], view.epoch
    for sight in view.sights:
        if doppler_hz := epoch.observations[sight.satellite].doppler_hz:
            # The signal left about 75 ms ago; 50 ms more or less would cost 6 mm/s.
            since_middle_s = epoch.seconds - sight.arc.middle + epoch.fraction - 0.075
            x, y, z, clock_rate = _arc_rates(sight.arc, since_middle_s)
            rate = clock_rate - float(doppler_hz * _WAVELENGTHS_M[sight.system])
            rate -= _dot(sight.direction, view.site.local(x, y, z))
            rows.append((sight, rate, 400 / sight.noise))  # in m/s, a twentieth of the code's
    try:
        return screen.accept(screen.adjust(rows)).shift if rows else None
    except _Unsolved:
        return None


# ======================================================================================
# Carrier tracks
# ======================================================================================

_MAX_GAP_S = const(330)  # a carrier is not followed across a longer gap
_STEP_NOISE_M = const(0.02)  # of a carrier's change between two epochs, at the zenith
_STEP_DRIFT_M_S = const(0.001)  # what ionosphere and clock add to that each second
_SLIP_M = const(1.5)  # a carrier that strays this far from the others starts a new track
_SMOOTHING_S = const(100)  # the code's noise averages out in this time, before the ionosphere moves


class _Track:
    """One satellite's carrier while it stays unbroken: one ambiguity."""

    def __init__(self, sight: _Sight, raw_m: float) -> None:
        self.raw_m = raw_m  # code minus carrier as the file has it
        # That is twice the ionosphere plus a constant (Eq. 21). Here the constant is chosen
        # so that it starts at Klobuchar's value.
        self.divergence_m = 2 * sight.klobuchar_m
        self.count = 0
        self.smooth_m = 0.0  # the recent mean of the code's residual less the carrier's
        self.bias_m: float | None = None  # what the filter has found in the half sum
        self.jump_m = 0.0  # how far a new ephemeris has just moved the residuals
        self.stray_m = 0.0  # how far the carrier has just strayed from the others
        self.doubt = 0.0  # the sum of squares of strays that may have been small slips

    def add(self, sight: _Sight, shift: "Vector", gap_s: float) -> None:
        """Take in an epoch whose fix is shifted so far from its site."""
        self.count += 1
        self.residual_m = _carrier_residual_m(sight, self) + _dot(sight.direction, shift)
        gain = _clip(gap_s / _SMOOTHING_S, 1 / self.count, 1)
        self.smooth_m += gain * (self.divergence_m - 2 * sight.klobuchar_m - self.smooth_m)


class _Tracks:
    """Follows every carrier from epoch to epoch, and starts a new track where one slips."""

    def __init__(self) -> None:
        self.tracks: dict[str, _Track] = {}
        self.screen = _Screen()
        self.last: Any = None  # the last epoch's seconds, fraction and fix
        self.gap_s = 0.0  # since then
        self.motion: Vector = 0, 0, 0  # since then, east and north, and their variance; if known

    def follow(self, view: _View) -> None:
        """Bring the tracks up to an epoch."""
        epoch, shift, last = view.epoch, view.adjustment.shift, self.last
        gap_s = self.gap_s = epoch.seconds - last[0] + (epoch.fraction - last[1]) if last else 0
        before, self.tracks = self.tracks if 0 < gap_s <= _MAX_GAP_S else {}, {}
        changes: list[Any] = []
        for sight in view.sights:
            track, seen = before.get(sight.satellite), epoch.observations[sight.satellite]
            if track and seen.raw_m is not None and not seen.slipped:
                changes.append((sight, track, seen.raw_m - track.raw_m))
                track.raw_m = seen.raw_m
        self.motion = 0, 0, 0
        if changes:
            changes = self.rows(changes, view.site)  # under one name, since a board needs the room
            self.adjust(changes, view.site)
        for sight in view.sights:
            name = sight.satellite
            if (raw_m := epoch.observations[name].raw_m) is not None:
                track = self.tracks[name] = self.tracks.get(name) or _Track(sight, raw_m)
                track.add(sight, shift, gap_s)
        self.last = epoch.seconds, epoch.fraction, view.site.moved(shift)

    def rows(self, tracks: "list[Any]", site: _Site) -> "list[Row]":
        """Carry on the tracks whose code and carrier moved together; return their steps."""
        rows, gap_s = [], self.gap_s
        common_m = _median([change_m for _, _, change_m in tracks])
        # A receiver may step its clock in the code or in the carrier alone.
        clock_m = _wide(round(float(common_m) * 1000 / _LIGHT_M_S) * _LIGHT_M_S) / 1000
        if abs(common_m - clock_m) > 30:
            clock_m = common_m
        for sight, track, change_m in tracks:
            change_m = float(change_m - clock_m)
            if abs(change_m) < 10 + 8 * math.sqrt(sight.noise) + 0.03 * gap_s:
                track.divergence_m += change_m
                track.jump_m = track.stray_m = 0.0
                if sight.arc.jump_m and self.last[0] < sight.arc.middle - _ARC_S // 2:
                    x, y, z, clock_jump_m = sight.arc.jump_m
                    track.jump_m = clock_jump_m - _dot(sight.direction, site.local(x, y, z))
                step_m = _carrier_residual_m(sight, track) - track.jump_m - track.residual_m
                sigma_m = (_STEP_NOISE_M + _STEP_DRIFT_M_S * gap_s) * pierce(sight.elevation_rad)
                rows.append((sight, step_m, 1 / (sigma_m * sigma_m + sight.arc.wander * gap_s)))
                self.tracks[sight.satellite] = track
        return rows

    def adjust(self, rows: "list[Row]", site: _Site) -> None:
        """Explain the carriers' steps by one motion and one clock. Who disagrees has slipped."""
        found = None
        try:
            found = self.screen.adjust(rows)
            self.screen.accept(found)
        except _Unsolved:
            if found:  # some have slipped, and nobody can say which
                self.tracks = {}
            return
        for row in rows:
            sight, step_m, _ = row
            track = self.tracks[sight.satellite]
            track.stray_m = step_m - _expected(found, sight)
            if found.rows is not rows and row not in found.rows:
                track.doubt += track.stray_m**2
                if abs(track.stray_m) > _SLIP_M:
                    del self.tracks[sight.satellite]
        if found.freedom > 1:
            east, north, _ = _apart(found.shift, site.offset(self.last[2]))
            scale = max(1, self.screen.variance, found.misfit / found.freedom)
            self.motion = east, north, scale * sum(found.cofactor[:2])


def _carrier_residual_m(sight: _Sight, track: _Track) -> float:
    """Return the carrier less all that is modelled. The ionosphere advances it."""
    return float(sight.residual_m - track.divergence_m + sight.klobuchar_m)


# ======================================================================================
# Code-only models
#
# A model is a function from a view to the adjustment that is its fix.
# ======================================================================================

_FIT_SPAN_S = const(3600)
_MAX_LEVER = const(50)  # v is fitted only if m's size is at most this many times its variation


def _corrected(view: _View, delay_m: "Callable[[_Sight], float]") -> _Adjustment:
    """Return the fix with another ionosphere, given as each sight's delay on L1."""
    return _adjust([_code_row(s, delay_m(s) * _IONOSPHERE_SCALES[s.system]) for s in view.sights])


def _mapped(view: _View, maps: _Timeline) -> _Adjustment:
    """Return the fix with the ionosphere of a map. Maps are in UTC, which trails GPS time."""
    now = view.epoch.seconds
    pair = maps.between(maps.around(now, now, 1), now, 30)
    if not pair:
        raise _Unsolved("outside the ionosphere map")
    return _corrected(view, lambda sight: _ionex_delay_m(pair, view.site, sight.direction, now))


def _dual(view: _View, screen: _Screen) -> _Adjustment:
    """Return the fix from two codes, whose difference measures the ionosphere."""
    rows = []
    for sight in view.sights:
        observation = view.epoch.observations[sight.satellite]
        if observation.pair_m:
            first_m, second_m = observation.pair_m
            delay_m = float(second_m - first_m) / (_GAMMAS[sight.system] - 1)
            residual_m = sight.residual_m + float(first_m - observation.code_m) - delay_m
            residual_m += sight.arc.pair_delay_m  # the pair has no group delay
            rows.append((sight, residual_m, 1 / (4 * sight.noise + 2 * sight.arc.variance)))
    if len(rows) < 4:
        raise _Unsolved("no second frequency")
    return screen.accept(screen.adjust(rows))


class _Fits:
    """The thesis's fit of half of code minus carrier to v * m, for each law m (Eq. 19-31).

    A fix needs the v of its whole span, so a second reading of the files runs one span ahead.
    """

    def __init__(self, views: "Iterator[_View]", window: "Callable[[_Epoch], int]") -> None:
        self.views = views
        self.window = window
        self.tracks = _Tracks()
        self.view = next(views, None)
        self.span: int | None = None
        self.count = 0  # of the delays that were Klobuchar's, for want of any fit

    def fix(self, view: _View, iono: str, pooled: bool) -> _Adjustment:
        """Return the fix with a fitted ionosphere."""
        if self.window(view.epoch) != self.span:
            self.fit(self.window(view.epoch))
        if not self.sums:
            raise _Unsolved("no carrier phase")

        def delay_m(sight: _Sight) -> "Any":
            for key in "" if pooled else sight.satellite, "":
                size, variation, product = self.sums.get((iono, key), (0, 0, 0))
                if variation * _MAX_LEVER**2 > size:
                    return product / variation * _law(iono, view, sight)
            self.count += 1
            return sight.klobuchar_m / _IONOSPHERE_SCALES[sight.system]

        return _corrected(view, delay_m)

    def fit(self, span: int) -> None:
        """Read ahead through a span, and add up its sums."""
        self.span = span
        # By law and satellite, "" for all: the sums of m², and of dm² and dm * dy within tracks.
        self.sums: dict[tuple[str, str], Vector] = {}
        self.means: dict[tuple[str, str], Any] = {}  # a track, its count, its mean m and y
        while self.view and self.window(self.view.epoch) == span:
            self.tracks.follow(self.view)
            for sight in self.view.sights:
                track: Any = self.tracks.tracks.get(sight.satellite)
                for iono in _FITTED_LAWS if track else ():
                    self.add(iono, sight, track, _law(iono, self.view, sight))
            self.view = next(self.views, None)

    def add(self, iono: str, sight: _Sight, track: _Track, m: float) -> None:
        """Add a point by Welford's update. Each track's own mean absorbs its ambiguity."""
        key, y = (iono, sight.satellite), track.divergence_m / 2 / _IONOSPHERE_SCALES[sight.system]
        before, count, mean_m, mean_y = self.means.get(key, (None, 0, m, y))
        count = count + 1 if before is track else 1
        dm, dy, share = m - mean_m, y - mean_y, 1 - 1 / count
        self.means[key] = track, count, m - dm * share, y - dy * share
        for whose in key, (iono, ""):
            sums = self.sums.get(whose) or _zeros(3)
            self.sums[whose] = _added(sums, (m * m, dm * dm * share, dm * dy * share))


def _law(iono: str, view: _View, sight: _Sight) -> float:
    """Return a sight's m by one of the thesis's laws, at the site's solar time."""
    hours = view.epoch.seconds % _DAY / 3600 + view.site.lon_rad * 12 / math.pi
    return _FITTED_LAWS[iono](sight.elevation_rad, hours)


# ======================================================================================
# The carrier solution
#
# With Klobuchar's delay taken out, a satellite's two residuals are
#     code    = clock - direction . shift + orbit + wet + ionosphere
#     carrier = clock - direction . shift + orbit + wet - ionosphere + ambiguity
# All but the clock and the shift change slowly. So a Kalman filter estimates them from
# five-minute means, and each epoch's fix is an ordinary adjustment of the half sum of code
# and carrier, which has no ionosphere in it, less what the filter has found.
# ======================================================================================

_BLOCK_S = const(300)
_FREE = const(400)  # the variance of what is unknown; a larger one would swamp 32-bit floats

# The slow errors' standard deviations, and the times in which they are forgotten.
_WET_M = const(0.1)  # the zenith delay that the troposphere model misses
_WET_S = const(180000)
_VERTICAL_M = const(3)  # likewise for Klobuchar, where that gives 3 m
_VERTICAL_S = const(80000)
_GRADIENT_M = const(1.2)  # its slope over 1000 km
_GRADIENT_S = const(10000)
_PATCH_M = const(0.15)  # what one satellite's ionosphere has apart from that plane
_PATCH_S = const(20000)
# A satellite's state holds its code bias too, which doubles the arc's variance.
_BIAS_FACTOR = const(2)
_STORM_GAIN = const(10)  # from the carriers' straying in a block, squared, to more of that variance
# Multipath: a block's mean code is no better than of epochs so far apart.
_LASTING_NOISE_S = const(11)
_RANDOM_SHARE = const(0.6)  # of the code's variance, that averages out
_CARRIER_NOISE_M = const(0.02)  # of a block's mean carrier, at the zenith
_HALF_SUM_SHARE = const(0.025)  # of the code's variance, that a smoothed half sum keeps
_HALF_SUM_M = const(0.055)  # what else is in it, but for the orbit
_MOVED_M = const(1)  # the carriers show a move if it is this long in about a minute...
_MOVED_SIGMAS = const(8)  # ...and so many of its sigmas longer, which a storm does not reach
_ORBIT_LAG_S = const(30)  # the orbit's wander in this time counts as its noise too
_OUTLIER_SIGMAS = const(6)  # a surprise beyond this is given less weight

# A satellite's means over a block. track is None unless its carrier was unbroken throughout.
# wobble is how fast its ionosphere changed unforeseen, in m² at the zenith a block; under
# Selective Availability that cannot be seen.
_Mean = namedtuple(
    "_Mean", "satellite arc track direction code_m carrier_m noise jump_m wobble vertical_m"
)


class _Kalman:
    """A Kalman filter whose states have names, and come and go.

    A state's row holds its value, then its covariances up to its own variance. Keeping only
    that lower triangle halves both time and memory.
    """

    def __init__(self) -> None:
        self.names: list[Any] = []
        self.rows: list[Any] = []
        self.stale: list[Any] = []  # the states that the next sweep drops, unless they are kept

    def keep(self, name: "Any", variance: float, factor: float = 1.0) -> None:
        """Let a state's value fade, as new errors of this variance take its place."""
        names, rows = self.names, self.rows
        if name not in names:
            names.append(name)
            rows.append(_zeros(len(names) + 1))
            factor = 0.0
        if name in self.stale:
            self.stale.remove(name)
        i = names.index(name)
        rows[i] = _added(rows[i], rows[i], factor - 1.0)
        for row in rows[i:]:
            row[i + 1] *= factor
        rows[i][-1] += variance * (1 - factor * factor)

    def sweep(self) -> None:
        """Drop the states that were not kept."""
        rows = self.rows
        for name in self.stale:
            i = self.names.index(name)
            del self.names[i], rows[i]
            for k in range(i, len(rows)):
                rows[k] = rows[k][: i + 1] + rows[k][i + 2 :]
        self.stale = []

    def row(self, name: "Any") -> "Any":
        """Return a state's row. One that is not held is zeros."""
        return self.rows[self.names.index(name)] if name in self.names else [0.0]

    def expected(self, terms: "list[Any]") -> float:
        """Return the sum of (name, factor) terms."""
        total = 0.0
        for name, factor in terms:
            total += factor * self.row(name)[0]
        return total

    def observe(self, terms: "list[Any]", value: float, variance: float) -> float:
        """Take in a measurement of a sum of terms. Return its surprise, in variances."""
        rows, names = self.rows, self.names
        spread = _zeros(len(rows) + 1)  # the terms' rows, in full and summed
        for name, factor in terms:
            i = names.index(name) + 1
            spread[: i + 1] = _added(spread[: i + 1], rows[i - 1], factor)
            for k in range(i, len(rows)):
                spread[k + 1] += factor * rows[k][i]
        variance += max(0, sum([factor * spread[names.index(name) + 1] for name, factor in terms]))
        spread[0] -= value
        variance *= max(1, abs(spread[0]) / math.sqrt(variance) / _OUTLIER_SIGMAS)
        for i, row in enumerate(rows):
            rows[i] = _added(row, spread, -spread[i + 1] / variance)
        return float(spread[0] * spread[0] / variance)


def _delay_terms(satellite: str, direction: "Vector", sign: int) -> "list[Any]":
    """Return the slow errors in a code (sign 1) or a carrier (sign -1), as filter terms."""
    east, north, up = direction
    root = math.sqrt(1 - _SHELL * _SHELL * (1 - up * up))
    slant = sign * _IONOSPHERE_SCALES[satellite[0]] / root
    reach = 6.7 * (root - _SHELL * up)  # to the pierce point, in 1000 km
    far = math.sqrt(1 + 6 * reach * reach * (1 - up * up))  # the plane fits worse there
    return [
        (satellite, 1),
        ("tropo", 1 / max(up, 0.05)),
        ("vertical", slant),
        ("easting", slant * reach * east),
        ("northing", slant * reach * north),
        ((satellite,), slant * far),  # its patch
    ]


def _equation(mean: _Mean, sign: int, offset_m: "Vector") -> "tuple[list[Any], float]":
    """Return a mean code's or carrier's terms, and its value from a point so far back."""
    east, north, up = mean.direction
    terms = [("e", -east), ("n", -north), ("u", -up), (mean.satellite[0], 1)]
    terms += _delay_terms(mean.satellite, mean.direction, sign)
    if sign < 0:
        terms += ("carrier", 1), (mean.track, 1)
    return terms, (mean.carrier_m if sign < 0 else mean.code_m) - _dot(mean.direction, offset_m)


class _Filter(_Kalman):
    """The slow errors, and a position that is either `fixed` or new in every block."""

    def __init__(self, fixed: bool) -> None:
        super().__init__()
        self.fixed = fixed
        self.site: Any = None  # that the position is measured from
        self.seconds = 0  # of the last block
        self.wobble = 0.0  # the mean wobble of the last half hour
        self.misfit = self.freedom = 4.0  # the codes' surprises, and their number

    def update(self, seconds: int, site: _Site, means: list[_Mean]) -> None:
        """Take in a block, whose residuals are measured from a site.

        The clocks and each new ambiguity start where they fit, so that they pull nowhere.
        """
        if not (self.fixed and self.site):
            self.site = site
        self.advance(means, max(abs(seconds - self.seconds), 1))
        self.seconds, offset = seconds, self.site.offset(site.xyz)
        for mean in means:
            clock = self.row(mean.satellite[0])
            clock[0] = clock[0] or self.residual_m(mean, 1, offset)
            self.misfit += self.observe(*_equation(mean, 1, offset), mean.noise)
            self.freedom += 1
        carriers = [mean for mean in means if mean.track]
        known = [self.residual_m(mean, -1, offset) for mean in carriers if self.row(mean.track)[0]]
        self.row("carrier")[0] = _median(known or [0.0])
        for mean in carriers:
            row = self.row(mean.track)
            row[0] = row[0] or self.residual_m(mean, -1, offset)
            row[-1] += mean.track.doubt
            noise = (_CARRIER_NOISE_M / max(mean.direction[2], 0.05)) ** 2 + mean.arc.wander / 100
            self.observe(*_equation(mean, -1, offset), noise)

    def residual_m(self, mean: _Mean, sign: int, offset_m: "Vector") -> float:
        """Return what the states leave unexplained of a mean code or carrier."""
        terms, measured = _equation(mean, sign, offset_m)
        return measured - self.expected(terms)

    def advance(self, means: list[_Mean], gap_s: int) -> None:
        """Let time pass for each state. A strong ionosphere is a less sure one."""

        def keep(name: "Any", variance: float, span: float) -> None:
            self.keep(name, variance, math.exp(-min(gap_s / span, 40)))

        self.stale = self.names[:]
        wobbles = [mean.wobble for mean in means if mean.track]
        storm = sum(wobbles) / max(len(wobbles) - 4, 1)
        self.wobble += (storm - self.wobble) * min(gap_s / 1800, 1)
        level = ((_median([mean.vertical_m for mean in means]) or 3) + 0.5) ** 2 / 3.5**2
        free = _FREE * max(1, min([mean.arc.variance for mean in means]) / 10)
        for axis in "enu":
            self.keep(axis, 4 * free, self.fixed)
        self.keep("carrier", _FREE, 0)  # what the carriers' clock has apart from the codes'
        keep("tropo", _WET_M**2, _WET_S)
        keep("vertical", _VERTICAL_M**2 * level, _VERTICAL_S)
        keep("easting", _GRADIENT_M**2 * level, _GRADIENT_S)
        keep("northing", _GRADIENT_M**2 * level, _GRADIENT_S)
        for mean in means:
            name, variance = mean.satellite, _BIAS_FACTOR * mean.arc.variance
            self.keep(name[0], free, 0)  # the system's clock
            self.row(name)[0] += mean.jump_m
            keep(name, variance, 2 * variance / mean.arc.wander)
            patch = _PATCH_M**2 * level + _STORM_GAIN * (self.wobble + mean.wobble)
            keep((name,), patch, _PATCH_S)
            if mean.track:
                self.keep(mean.track, _FREE)
        self.sweep()

    def variances(self) -> list[float]:
        """Return the position's variances, east, north and up."""
        return [abs(row[-1]) for row in self.rows[:3]]


class _Block:
    """The sums of five minutes' residuals, each measured from its own epoch's fix."""

    def __init__(self, view: _View) -> None:
        self.site = view.site
        self.start = self.end = view.epoch.seconds
        self.count = 0
        self.offset = _zeros(3)
        self.sums: Fields = {}  # by satellite: its arc, its unbroken track, the sums

    def add(self, view: _View, fix: _Adjustment, tracks: dict[str, _Track]) -> None:
        """Add an epoch."""
        shift, sums = fix.shift, self.sums
        self.count, self.end = self.count + 1, view.epoch.seconds
        self.offset = _added(self.offset, self.site.offset(view.site.moved(shift)))
        for sight in view.sights:
            name, klobuchar_m = sight.satellite, sight.klobuchar_m
            track = tracks.get(name)
            fix_m = _expected(fix, sight)
            parts = (1, sight.residual_m - klobuchar_m - fix_m, sight.noise, klobuchar_m)
            parts += sight.direction
            if track:
                parts += _carrier_residual_m(sight, track) - fix_m, track.jump_m, track.stray_m
            else:
                parts += 0, 0, 0
            _, first, totals = sums.get(name) or (None, track, _zeros(10))
            sums[name] = sight.arc, track if track is first else None, _added(totals, parts)

    def means(self, gap_s: float) -> list[_Mean]:
        """Return each satellite's means. One seen for part of the block gives only a rough code."""
        means, span_s = [], max(self.end - self.start + min(gap_s, _BLOCK_S), 1)
        for name in sorted(self.sums):
            arc, track, sums = self.sums.pop(name)
            count, jump_m, stray_m = sums[0], sums[-2], sums[-1]
            code_m, noise, klobuchar_m, east, north, up, carrier_m = _divided(sums[1:8], count)
            slant, whole = pierce(math.asin(min(up, 1))), count == self.count
            noise = noise * _RANDOM_SHARE * (1 / count + _LASTING_NOISE_S / span_s) + (not whole)
            wobble = (stray_m / slant * _BLOCK_S / max(span_s, 100)) ** 2 * (arc.wander < 1)
            mean = _Mean(
                name, arc, whole and track, (east, north, up), code_m, carrier_m,
                noise, jump_m, wobble, klobuchar_m / slant,
            )  # fmt: skip
            means.append(mean)
        return means


class _Carrier(_Tracks):
    """The carrier solution: a fix for each epoch, and fixed positions for whoever asks."""

    def __init__(self) -> None:
        super().__init__()
        self.filter = _Filter(False)
        self.fixed: list[_Filter] = []  # these are given every block as well
        self.block: _Block | None = None
        self.drift: Vector = 0, 0, 0  # the last minutes' motion, east and north, and its variance

    def fix(self, view: _View) -> "_Adjustment | None":
        """Return an epoch's fix, or None until there has been a carrier."""
        self.follow(view)
        if not (self.tracks or self.block or self.filter.site):
            return None
        wet_m = self.filter.row("tropo")[0]
        found = _adjust([self.row(sight, wet_m) for sight in view.sights])
        self.block = self.block or _Block(view)
        self.block.add(view, found, self.tracks)
        # The ambiguities' errors are in the fix too.
        cofactor = _added(self.filter.variances() or [0.0] * 3, found.cofactor)
        return _Adjustment(found.shift, cofactor, *found[2:])

    def row(self, sight: _Sight, wet_m: float) -> "Row":
        """Return a half sum's row if its ambiguity is known, else a smoothed code's."""
        track = self.tracks.get(sight.satellite)
        if track and track.bias_m is not None:
            track.bias_m += track.jump_m
            slow_m = track.bias_m + wet_m / max(sight.direction[2], 0.05) - track.smooth_m / 2
            variance = sight.noise * _HALF_SUM_SHARE + _HALF_SUM_M**2 + track.doubt
            variance += sight.arc.wander * _ORBIT_LAG_S
            return sight, _carrier_residual_m(sight, track) - slow_m, 1 / variance
        slow_m = self.filter.expected(_delay_terms(sight.satellite, sight.direction, 1))
        if track:
            slow_m += track.divergence_m - 2 * sight.klobuchar_m - track.smooth_m
        return _code_row(sight, sight.klobuchar_m + slow_m)

    def close(self, seconds: int = 0) -> None:
        """Give the current block to the filters, unless a time still falls within it."""
        block = self.block
        if block and seconds // _BLOCK_S != block.start // _BLOCK_S:
            site = _Site(block.site.moved(_divided(block.offset, block.count)))
            means, self.block = block.means(abs(self.gap_s)), None
            for kalman in [self.filter] + self.fixed:
                kalman.update((block.start + block.end) // 2, site, means)
            for name, track in self.tracks.items():
                track.doubt /= 3  # a slip in mid-block shows in the next block's mean too
                if track in self.filter.names:
                    terms = [(name, block.start > _DITHER_END), (track, 0.5), ("carrier", 0.5)]
                    track.bias_m = self.filter.expected(terms)  # dither is stale in a minute

    def moved(self) -> bool:
        """Say whether the carriers' steps have just added up to a sure motion."""
        fade = math.exp(-min(abs(self.gap_s) / 60, 40))
        east, north, variance = _added(list(self.motion), self.drift, fade)
        moved = _length(east, north) > _MOVED_M + _MOVED_SIGMAS * math.sqrt(abs(variance))
        self.drift = (0, 0, 0) if moved else (east, north, variance)
        return moved


# ======================================================================================
# Options
# ======================================================================================

# After each name come its values with the default first, or its range and unit, or the kind
# of text that it takes. The messages and _HELP quote these lines.
_OPTIONS = const("""\
iono auto|carrier|klobuchar|slab|cosine|pierce|ionex|dual|none
fit satellite|pooled
tropo hopfield|saastamoinen|none
mapping model|herring
temperature -90..60 Celsius
humidity 0..100 %
pressure 200..1100 hPa
orbits auto|broadcast|precise
systems LETTERS of GECJ
mask 0..89 degrees
start TIME as 2024-01-10T15:00 or 15:00
end TIME as --start
interval 0.01..86400 s
window 1..31622400 s
reference POINT as X,Y,Z or lat,lon,height or header
compare .
datum wgs84|sad69|sirgas2000
format text|json|html|csv|pos|nmea|gpx|kml""")


def _options(given: "Fields") -> "Fields":
    """Return every option's value, checked. What is given may be text or a Python value."""
    options: Fields = {"mask": 10, "systems": _SUPPORTED}
    for line in _OPTIONS.split("\n"):
        name, takes = line.split(" ", 1)
        options.setdefault(name, takes.split("|")[0] if "|" in takes else None)
        try:
            if given.get(name) is not None:
                options[name] = _option(name, takes.split()[0], given[name])
        except (ValueError, TypeError, OverflowError):
            raise UsageError(f"--{name} takes {takes}, not '{given[name]}'") from None
    for name in set(given) - set(options):
        raise UsageError(f"no option --{name}; there are --" + ", --".join(sorted(options)))
    return options


def _option(name: str, kind: str, value: "Any") -> "Any":
    """Return one option's value, or raise ValueError."""
    text = str(value).strip().lower()
    valid: object
    if "|" in kind:
        valid, value = text in kind.split("|"), text
    elif ".." in kind:
        low, high = map(float, kind.split(".."))
        value = float(_number(text.replace(",", ".")))
        valid = low <= value <= high and (name != "window" or value == int(value))
    elif name == "systems":
        value = text.upper().replace(",", "")
        valid = value and not set(value) - set(_SUPPORTED)
    elif name == "reference":
        valid = value = text if text == "header" else _typed_point(value)
    elif name == "compare":
        valid, value = value in [True, False], bool(value)
    else:
        valid = value = _typed_time(text)
    if not valid:
        raise ValueError
    return value


def _typed_time(text: str) -> tuple[int, float]:
    """Parse a date with or without a time, or a time alone, which gives seconds of the day."""
    words: list[Any] = "".join([" " if c in "-/:tT" else c for c in text.replace(",", ".")]).split()
    if ":" in text[:3] and len(words) > 1:
        words = [1980, 1, 6] + words
    elif len(words) < 3 or len(words[0]) != 4:
        raise ValueError
    if int(_iso(_parse_time(words[:3] + [0] * 3)[0])[8:10]) != int(words[2]):  # as 30 February
        raise ValueError
    return _parse_time(words + [0] * (6 - len(words)))


def _typed_point(value: "Any") -> "Vector":
    """Parse three numbers. Between semicolons or blanks, they may have decimal commas."""
    if isinstance(value, str):
        words = value.replace(", ", " ").replace(";", " ").split()
        value = [w.replace(",", ".") for w in words] if len(words) == 3 else value.split(",")
    point = list(map(_number, value))
    if len(point) == 3 and (_is_geodetic(point) or 6300000 < _length(*map(float, point)) < 6500000):
        return point
    raise ValueError


def _is_geodetic(xyz: "Vector") -> bool:
    """Say whether three numbers can only be latitude, longitude and height."""
    return not (abs(xyz[0]) > 90 or abs(xyz[1]) > 360 or abs(xyz[2]) > 100000)


# ======================================================================================
# Results
# ======================================================================================

# One epoch's position. time is GPS time as ISO text, and utc is UTC as (seconds since
# 1980-01-06, fraction). lat and lon are in degrees; the ellipsoidal height and the receiver's
# clock in metres. sigma (m) and velocity (m/s, or None) are east, north and up.
Fix = namedtuple(
    "Fix", "time x y z lat lon height clock satellites pdop hdop xyz sigma velocity utc"
)

_PASS_GAP_S = const(600)  # a satellite that is away for longer has begun another pass

# The 95% radii are calibrated on real stations, from ten minutes to a day (docs/carrier.md).
_RADIUS_SIGMAS = const(1.3)  # of the filter's, which is cautious over a short span...
_RADIUS_FLOOR_M = const(0.2)  # ...and blind to antennas and tides; twice this vertically
_CODE_ERROR_S = const(8500)  # a mean of code fixes averages their errors out in this time...
_CODE_ERROR_KEPT = const(0.135)  # ...but for this share of their variance
_CODE_RADIUS = const(6)  # squared, in variances; two frequencies' errors are noise, and need 2
# What a model leaves of the ionosphere is much the same for all satellites, so it hides from
# the residuals. These are its shares of Klobuchar's delay, and what they do to the radii.
_BROADCAST_LEAVES = const(0.2)  # Klobuchar's model, or a map
_FIT_LEAVES = const(0.55)
_IONOSPHERE_ACROSS = const(0.3)
_IONOSPHERE_UP = const(2.7)

_STRAYED_M = const(10)  # fixes that stay this far from their mean...
_STRAYED_SIGMAS = const(10)  # ...and so many sigmas further, have moved; a storm gives less


class _Passes:
    """When each satellite's signal began and ended. It reads like a dictionary."""

    def __init__(self) -> None:
        self.names = ""  # each pass's satellite, run together
        self.times = array("I")  # each pass's first and last epoch

    def add(self, view: _View) -> None:
        """Note that a view's satellites were seen."""
        now = view.epoch.seconds
        for sight in view.sights:
            last = self.names.rfind(sight.satellite) // 3 * 2 + 1
            if last > 0 and 0 <= now - self.times[last] <= _PASS_GAP_S:
                self.times[last] = now
            else:
                self.names += sight.satellite
                self.times += array("I", (now, now))

    def items(self) -> "Iterator[tuple[str, list[list[str]]]]":
        """Yield each satellite with the first and last epoch of each of its passes."""
        names = [self.names[i : i + 3] for i in range(0, len(self.names), 3)]
        for name in sorted(set(names)):
            passes = []
            for i, other in enumerate(names):
                if other == name:
                    passes.append(list(map(_iso, self.times[2 * i : 2 * i + 2])))
            yield name, passes


class Solution:
    """One position from a whole run. Its attributes are the keys of the JSON output."""

    def __init__(self, fields: "Fields") -> None:
        self._fields = fields

    def __getattr__(self, name: str) -> "Any":
        if name in ["deviation", "windows", "comparison"]:  # None unless they were asked for
            return self._fields.get(name)
        if name[0] == "_" or name not in self._fields:
            raise AttributeError(name)
        return dict(self._fields[name].items()) if name == "satellites" else self._fields[name]

    if not _BOARD:

        def __repr__(self) -> str:
            return f"Solution({dict(self._fields, satellites=...)})"


def _sigmas_m(found: _Adjustment) -> list[float]:
    """Return a fix's standard deviations, widened if its residuals are larger than foreseen."""
    scale = max(1, found.misfit / max(found.freedom, 1))
    return [math.sqrt(abs(scale * variance)) for variance in found.cofactor[:3]]


class _Stand:
    """The fixes of a run or a window, taken as those of a receiver that stood still."""

    def __init__(self, start: int = 0) -> None:
        self.start = start
        self.count = 0
        self.site: Any = None  # the first fix
        self.sums = [_wide(0)] * 6  # of X, Y, Z from there, and of their squares
        # The sums of the horizontal and vertical variance, their scale, and the zenith delay.
        self.variances = _zeros(4)
        self.times = 0, 0  # the first and last fix's
        self.drift = 0, 0  # since when the fixes have been far from their mean, and how many
        self.moving = False
        self.filter: Any = None  # the carrier solution's

    def add(self, view: _View, found: _Adjustment) -> None:
        """Add a fix."""
        xyz, now = view.site.moved(found.shift), view.epoch.seconds
        if self.site:
            self.watch(self.site.offset(xyz), _sigmas_m(found), now)
        else:
            self.site, self.times = _Site(xyz), (now, now)
        self.count, self.times = self.count + 1, (self.times[0], now)
        for i in range(3):
            apart_m = xyz[i] - self.site.xyz[i]
            self.sums[i] += apart_m
            self.sums[i + 3] += apart_m * apart_m
        sight, (east, north, up) = view.sights[0], found.cofactor[:3]
        vertical_m = sight.klobuchar_m / pierce(sight.elevation_rad) or 4
        parts = east + north, up, (found.misfit + 1.4) / (found.freedom + 1), vertical_m
        self.variances = _added(self.variances, parts)

    def watch(self, offset_m: "Vector", sigma: "Vector", seconds: int) -> None:
        """Call the receiver moving if its fixes stay further off than their errors explain."""
        mean = self.site.local(*_divided(self.sums[:3], self.count))
        east, north, up = [
            (a - b) / (_STRAYED_M + _STRAYED_SIGMAS * s) for a, b, s in zip(offset_m, mean, sigma)
        ]
        since, count = self.drift if self.drift[1] else (seconds, 0)
        self.drift = since, count + 1 if _length(east, north, up / 2) > 1 else 0
        if self.drift[1] > 4 and abs(seconds - since) > 20:
            self.moving = True

    def position(self, iono: str) -> "tuple[Vector, float, float]":
        """Return X, Y, Z, and the horizontal and the vertical 95% radius."""
        kalman, count = self.filter, self.count
        if kalman and kalman.site and not self.moving:
            east, north, up = kalman.variances()
            scale = max(1, kalman.misfit / kalman.freedom)
            return (
                kalman.site.moved([row[0] for row in kalman.rows[:3]]),
                _RADIUS_SIGMAS * math.sqrt(scale * (east + north)) + _RADIUS_FLOOR_M,
                _RADIUS_SIGMAS * math.sqrt(scale * up) + 2 * _RADIUS_FLOOR_M,
            )
        horizontal, vertical, scale, delay_m = _divided(self.variances, count)
        scale *= 1 / (1 + abs(self.times[1] - self.times[0]) / _CODE_ERROR_S) + _CODE_ERROR_KEPT
        scale *= 2 if iono == "dual" else _CODE_RADIUS
        share = _FIT_LEAVES if iono in _FITTED_LAWS else _BROADCAST_LEAVES
        delay_m *= {"none": 1.1, "dual": 0}.get(iono, share)
        return (
            [origin + total / count for origin, total in zip(self.site.xyz, self.sums)],
            math.sqrt(scale * horizontal + (_IONOSPHERE_ACROSS * delay_m) ** 2),
            math.sqrt(scale * vertical + (_IONOSPHERE_UP * delay_m) ** 2),
        )

    def summary(self, iono: str, datum: str, reference: "_Site | None") -> "Fields":
        """Return the position's part of a result."""
        fields: Fields = {"solved": self.count, "moving": self.moving}
        keys = "xyz lat lon height scatter_xyz radius95 deviation".split()
        for name in keys if reference else keys[:-1]:
            fields[name] = None
        if self.count:
            xyz, horizontal, vertical = self.position(iono)
            xyz = fields["xyz"] = _in_datum(xyz, datum, sum(self.times) // 2)
            fields["lat"], fields["lon"], fields["height"] = to_geodetic(xyz, datum)
            fields["scatter_xyz"] = [
                math.sqrt(abs(float(square - total * total / self.count)) / max(self.count - 1, 1))
                for total, square in zip(self.sums, self.sums[3:])
            ]
            fields["radius95"] = {"horizontal": horizontal, "vertical": vertical}
            if reference:
                east, north, up = reference.offset(xyz)
                planar_m, spatial_m = _length(east, north), _length(east, north, up)
                fields["deviation"] = {"planar": planar_m, "spatial": spatial_m}
        return fields


def _in_datum(xyz: "Vector", datum: str, seconds: int) -> "Vector":
    """Return a position, measured at a time, in a datum."""
    return xyz if datum == "wgs84" else to_datum(xyz, datum, 1980.01 + seconds / 31557600)


# ======================================================================================
# Runs
# ======================================================================================

_MAX_EMPTY_WINDOWS = const(1000)  # in a row; a longer gap is not filled


class _Inputs:
    """The files and options of a run, and the epochs that they select."""

    def __init__(self, files: "Sequence[Any]", given: "Fields") -> None:
        options = self.options = _options(given)
        self.warnings = _Warnings()
        kinds = self.kinds = _sort_files(files, self.warnings)
        if options["orbits"] == "auto":
            options["orbits"] = "precise" if "SP3" in kinds else "broadcast"
        self.precise = options["orbits"] == "precise"
        self.live = any([file.live for files in kinds.values() for file in files])
        self.seen: set[str] = set()  # the systems in the observations
        self.midnight = 0  # before the first epoch
        self.need("SP3" if self.precise else "navigation")
        if options["iono"] == "ionex":
            self.need("ionosphere")
        if "clock" in kinds and not self.precise:
            self.warnings.add("a clock file is used only with SP3 orbits", kinds["clock"][0].name)

    def need(self, kind: str) -> list[_File]:
        """Return the files of a kind, of which there must be one."""
        if kind not in self.kinds:
            raise Error(f"no {kind} file is among those given")
        return self.kinds[kind]

    def window(self, epoch: _Epoch) -> int:
        """Return the start of an epoch's window. The fits have one even if the results don't."""
        length_s = int(self.options["window"] or _FIT_SPAN_S)
        return int(epoch.seconds - (epoch.seconds - self.midnight) % length_s)

    def epochs(self, types: str) -> "Iterator[_Epoch]":
        """Yield the epochs between --start and --end, one in each --interval."""
        epochs = self.between(self.records(types))
        return self.thinned(epochs) if self.options["interval"] else epochs

    def between(self, epochs: "Iterator[_Epoch]") -> "Iterator[_Epoch]":
        """Yield the epochs between --start and --end."""
        for epoch in epochs:
            self.midnight = self.midnight or epoch.seconds - epoch.seconds % _DAY
            if self.offset(epoch, "end") > 0:
                if epoch.header.lines.live:  # a receiver's stream would never end
                    return
            elif self.offset(epoch, "start") >= 0:
                yield epoch

    def thinned(self, epochs: "Iterator[_Epoch]") -> "Iterator[_Epoch]":
        """Yield one epoch in each --interval. A loss of lock holds for the next that is used."""
        slot, slipped = -1, set()
        for epoch in epochs:
            # A receiver's epochs may fall a few milliseconds before the second.
            now_ms = (epoch.seconds - self.midnight) * 1000 + int(epoch.fraction * 1000) + 5
            last, slot = slot, now_ms // round(self.options["interval"] * 1000)
            for name, seen in epoch.observations.items():
                if seen.slipped or name in slipped:
                    slipped.add(name)
                    epoch.observations[name] = _Observation(*seen[:2] + (1,) + seen[3:])
            if slot != last:
                slipped.clear()
                yield epoch

    def offset(self, epoch: _Epoch, name: str) -> "Any":
        """Return how many seconds after --start or --end an epoch is; without it, 0."""
        seconds, fraction = self.options[name] or epoch[:2]
        seconds += self.midnight if seconds < 2 * _DAY else 0
        return epoch.seconds - seconds + (epoch.fraction - fraction)

    def records(self, types: str) -> "Iterator[_Epoch]":
        """Yield all files' epochs, but for those at times that have been covered already."""
        files, wants = self.need("observation"), (self.options["systems"], types, self.seen)
        covered: list[Any] = []  # the first and last time of the latest unbroken stretches
        for epoch in _in_time_order(files, _read_observations, *wants):
            now = epoch[:2]
            for first, last in covered:
                if first <= now <= last:
                    epoch.header.lines.skip("a repeated epoch")
                    break
            else:
                goes_on = covered and last < now < (last[0] + _MAX_GAP_S, 0)
                covered = covered[:-1] + [(first, now)] if goes_on else covered[-8:] + [(now, now)]
                yield epoch

    def views(self, types: str) -> "Iterator[_View]":
        """Yield the epochs that can be solved, on a reading of their own."""
        sky = _Sky(self.kinds, self.options)
        for epoch in self.epochs(types):
            try:
                yield sky.view(epoch)
            except _Unsolved:
                continue


class _Model:
    """One way to deal with the ionosphere, and the results that it has given so far."""

    def __init__(self, iono: str, fit: str, run: "_Run") -> None:
        self.iono = iono
        self.fit = fit if iono in _FITTED_LAWS else None
        self.run = run
        self.screen = _Screen()
        self.carrier = _Carrier() if iono == "carrier" else None
        self.unsolved: dict[str, int] = {}
        self.whole = _Stand()
        self.window: _Stand | None = None
        self.windows: list[Fields] = []

    def solve(self, view: _View) -> _Adjustment:
        """Return an epoch's fix."""
        if self.carrier and (found := self.carrier.fix(view)):
            return found
        if self.fit and self.run.fit:
            return self.run.fit.fix(view, self.iono, self.fit == "pooled")
        if self.iono == "dual":
            return _dual(view, self.screen)
        if self.used() == "ionex":
            return _mapped(view, self.run.maps)
        return _corrected(view, lambda _: 0) if self.iono == "none" else view.adjustment

    def add(self, view: _View, found: _Adjustment) -> None:
        """Add a fix to the run and to its window."""
        carrier: Any = self.carrier
        moved, filters = carrier and carrier.moved(), []
        for stand in [self.whole, self.window] if self.window else [self.whole]:
            stand.moving = stand.moving or bool(moved and stand.count)
            stand.add(view, found)
            if carrier and not stand.moving:
                stand.filter = stand.filter or _Filter(True)
                filters.append(stand.filter)
        if carrier:
            carrier.fixed = filters

    def turn(self, start: int) -> None:
        """End the window, and open the one with this start, if any. Those between are empty."""
        if self.carrier:
            self.carrier.close()
        while self.window:
            window, length_s = self.window, int(self.run.options["window"])
            self.windows.append(self.summary(window, {"start": _iso(window.start)}))
            after = window.start + length_s
            empty = start and 0 < start - after < _MAX_EMPTY_WINDOWS * length_s
            self.window = _Stand(after) if empty else None
        self.window = _Stand(start) if start else None

    def used(self) -> str:
        """Return the model that is really used, which is a lesser one if input is lacking."""
        if self.carrier and (self.carrier.filter.site or self.carrier.block):
            return self.iono
        if self.carrier and self.run.maps:
            return "ionex"
        if self.iono in ["carrier", "klobuchar"]:
            return "klobuchar" if self.run.klobuchar else "none"
        return self.iono

    def summary(self, window: _Stand, fields: "Fields") -> "Fields":
        """Add a stand's position to some fields."""
        fields.update(window.summary(self.used(), self.run.options["datum"], self.run.reference))
        return fields

    def result(self) -> "Fields":
        """Return the model's part of the result."""
        fields = self.summary(self.whole, {"iono": self.used(), "fit": self.fit})
        fields["unsolved"] = self.unsolved
        if self.run.options["window"]:
            fields["windows"] = self.windows
        if self.run.reference:
            self.deviations(fields)
        return fields

    def deviations(self, fields: "Fields") -> None:
        """Add the thesis's Table 2 to a result: its windows' mean deviation, and their spread."""
        means, spreads = fields["mean_deviation"], fields["spread"] = {}, {}
        for kind in "planar", "spatial":
            found = [w["deviation"][kind] for w in self.windows or [fields] if w["solved"]]
            mean = means[kind] = sum(found) / max(len(found), 1)
            squares = sum([(deviation - mean) ** 2 for deviation in found])
            spreads[kind] = math.sqrt(squares / max(len(found) - 1, 1))


class _Run(_Inputs):
    """One pass over the observations, by one model or by several side by side."""

    def __init__(self, files: "Sequence[Any]", given: "Fields") -> None:
        super().__init__(files, given)
        self.sky = _Sky(self.kinds, self.options)
        maps = self.kinds.get("ionosphere")
        self.maps: Any = maps and _Timeline(maps, 7200, _read_ionex)
        self.models: list[_Model] = []
        self.fit: _Fits | None = None  # which all the fitted models share
        self.screen = _Screen()
        self.station = ""
        self.count = 0
        self.used: set[str] = set()  # the systems in the fixes
        self.klobuchar = False
        self.progress: Callable[[_Epoch], None] | None = None

    def begin(self, header: "Any") -> None:
        """Choose the models and place the reference, now that a header has been read."""
        options = self.options
        iono, has_carrier = options["iono"], header and header.has_carrier(options["systems"])
        if iono == "auto":
            iono = "carrier" if has_carrier else "ionex" if self.maps else "klobuchar"
        elif not has_carrier and (iono == "carrier" or iono in _FITTED_LAWS):
            raise Error(f"--iono {iono} needs the first frequency's carrier phase; there is none")
        self.chosen = _Model(iono, options["fit"], self)
        self.models = self.compare(has_carrier) if options["compare"] else [self.chosen]
        self.reference = options["reference"] and self.place(options["reference"], header)
        for model in self.models:
            if model.fit and not self.fit:
                self.fit = _Fits(self.views("LDS"), self.window)

    def place(self, xyz: "Any", header: "Any") -> _Site:
        """Return the point that --reference gives."""
        if xyz == "header":
            xyz = header and header.position
            if not xyz or _is_geodetic(xyz):
                raise Error("--reference header: the header has no position")
        elif _is_geodetic(xyz):
            xyz = to_xyz(xyz[0], xyz[1], xyz[2], self.options["datum"])
        return _Site(xyz)

    def compare(self, has_carrier: bool) -> list[_Model]:
        """Return the models that the files allow, with the chosen one among them."""
        chosen, models = self.chosen, [_Model("none", "", self), _Model("klobuchar", "", self)]
        if self.live:
            self.warnings.add("slab, cosine and pierce read the files twice, so not from a pipe")
        elif has_carrier:
            for fit in "satellite", "pooled":
                models += [_Model(law, fit, self) for law in ("slab", "cosine", "pierce")]
        for name in ["ionex"] * bool(self.maps) + ["dual"] + ["carrier"] * has_carrier:
            models.append(_Model(name, "", self))
        models = [chosen if (m.iono, m.fit) == (chosen.iono, chosen.fit) else m for m in models]
        return models if chosen in models else models + [chosen]

    def results(self, take: "Callable[[_View, _Adjustment], T]", summed: bool) -> "Iterator[T]":
        """Yield what `take` makes of each fix. If `summed`, the models add up their results."""
        iono, compare = self.options["iono"], self.options["compare"]
        types = "S" + "D" * (not summed) + "2" * (compare or iono == "dual")
        for epoch in self.epochs(types + "L" * (compare or iono in ["auto", "carrier"])):
            self.add(epoch, summed)
            if result := self.step(epoch, take, summed):
                yield result
        for model in self.models:
            model.turn(0)
        if not self.used:
            raise Error(_failure(self))
        for shortcoming in _shortcomings(self):
            self.warnings.add(shortcoming)

    def add(self, epoch: _Epoch, summed: bool) -> None:
        """Count an epoch, and open its window and its block."""
        now, station = epoch[:2], epoch.header.station
        if not self.count:
            self.station, self.span = station, (now, now)
            self.begin(epoch.header)
        names = sorted([station.upper(), self.station.upper()]) if station != self.station else ()
        if names and not names[1].startswith(names[0]):  # BELE00BRA is BELE
            self.warnings.add(f"stations {self.station} and {station} are taken as one")
        self.count, self.span = self.count + 1, (min(self.span[0], now), max(self.span[1], now))
        if self.progress:
            self.progress(epoch)
        start = summed and self.options["window"] and self.window(epoch)
        for model in self.models:
            if start and not (model.window and model.window.start == start):
                model.turn(start)
            if model.carrier:
                model.carrier.close(epoch.seconds)

    def step(self, epoch: _Epoch, take: "Callable[..., T]", summed: bool) -> "T | None":
        """Solve an epoch by each model, or count it under its reason."""
        view = fault = result = None
        try:
            view = self.sky.view(epoch)
            self.klobuchar = self.klobuchar or bool(self.sky.orbits.broadcast.klobuchar)
        except _Unsolved as reason:
            fault = str(reason)
        for model in self.models:
            try:
                if not view:
                    raise _Unsolved(fault)
                found = model.solve(view)
            except _Unsolved as reason:
                model.unsolved[str(reason)] = model.unsolved.get(str(reason), 0) + 1
                continue
            if summed:
                model.add(view, found)
            if model is self.chosen:
                self.used.update(found.clocks)
                result = take(view, found)
        if _BOARD:  # its collector takes leftovers on the stack for references
            epoch.observations.clear()
        return result

    def fix(self, view: _View, found: _Adjustment) -> Fix:
        """Return an adjustment in the form that users get."""
        seconds, fraction = view.epoch[:2]
        x, y, z = xyz = _in_datum(view.site.moved(found.shift), self.options["datum"], seconds)
        lat, lon, height_m = to_geodetic(xyz, self.options["datum"])
        clock_m = view.clock_m + found.clocks[min(found.clocks, key=_SYSTEM_LETTERS.index)]
        pdop, hdop = _dilution(found)
        return Fix(
            _iso(seconds, fraction), x, y, z, lat, lon, height_m, clock_m, len(found.rows),
            pdop, hdop, xyz, _sigmas_m(found), _velocity(view, self.screen),
            (seconds - _leap_seconds(seconds), fraction),
        )  # fmt: skip

    def solution(self, watch: "Callable[[_View, _Adjustment], None] | None" = None) -> Solution:
        """Go through the run and sum it up."""
        passes = _Passes()

        def take(view: _View, found: _Adjustment) -> None:
            passes.add(view)
            if watch:
                watch(view, found)

        list(self.results(take, True))
        del self.sky  # a board needs its room for the results
        options, (start, end) = self.options, self.span
        fields: Fields = {"station": self.station, "start": _iso(*start), "end": _iso(*end)}
        fields["epochs"] = self.count
        fields["systems"] = "".join([k for k in _SYSTEM_LETTERS if k in self.used])
        for name in ["tropo", "mapping", "orbits", "datum"]:
            fields[name] = options[name]
        fields.update(self.chosen.result())
        zone, east_m, north_m = to_utm(fields["lat"], fields["lon"], options["datum"])
        utm = {"zone": zone, "easting": east_m, "northing": north_m}
        fields["utm"] = utm if -80 < float(fields["lat"]) < 84 else None
        if options["compare"]:
            models = self.models
            fields["comparison"] = [
                m.result() for m in models if m.whole.count and m.used() == m.iono
            ]
        fields.update(satellites=passes, warnings=self.warnings.lines())
        return Solution(fields)


def _tally(values: dict[str, int]) -> str:
    """Return some counts as text, each with what it counts."""
    return ", ".join([f"{name} ({values[name]})" for name in sorted(values)])


def _shortcomings(run: _Run) -> "Iterator[str]":
    """Say what a run lacked, though it gave fixes."""
    model, sky, options = run.chosen, run.sky, run.options
    if model.unsolved:
        yield "epochs not solved: " + _tally(model.unsolved)
    if not run.klobuchar and model.iono in ["klobuchar", "carrier"]:
        yield "there are no Klobuchar values, which a navigation file would give"
    if options["iono"] == "carrier" and model.used() != "carrier":
        yield "every carrier phase is blank, so the fixes are from code alone"
    if run.fit and run.fit.count:
        yield "where no ionosphere could be fitted, Klobuchar's was used"
    if sky.orbits.lacks_delay:
        yield "satellites with no navigation record lack their group delay (TGD)"
    if lacking := _system_names(run.seen & set(options["systems"]) - run.used):
        yield "no orbits or no usable signal, so passed over: " + lacking
    if unknown := _system_names(run.seen - set(_SUPPORTED)):
        yield "not supported, so passed over: " + unknown
    if sky.faulty:
        yield "left out as faulty, in so many epochs: " + _tally(sky.faulty)
    lat, lon = math.degrees(sky.site.lat_rad), math.degrees(sky.site.lon_rad)
    on_plate = -56 < lat < 9 and (-67 if lat < -12 else -74) < lon < -14  # less the Andes
    if options["datum"] != "wgs84" and not on_plate:
        yield "the datum is for the South American plate; this point is off it"


def _failure(run: _Run) -> str:
    """Say why a run gave no fix at all."""
    if not run.count:
        cause = "there is no epoch" + " between --start and --end" * bool(run.midnight)
    elif not run.seen & set(run.options["systems"]):
        cause = f"it has only {_system_names(run.seen) or 'empty epochs'}"
    elif "no orbits" not in run.chosen.unsolved:
        cause = "epochs not solved: " + _tally(run.chosen.unsolved)
    else:
        first, last = _iso(run.span[0][0]), _iso(run.span[1][0])
        orbits = run.sky.orbits
        times = orbits.precise.span() if run.precise else orbits.broadcast.times
        covered = " to ".join(map(_iso, times)) or "none of their satellites"
        day = str((run.span[0][0] - _parse_time([first[:4], 1, 1, 0, 0, 0])[0]) // _DAY + 1001)[1:]
        return (
            f"the observations run from {first} to {last} and lack orbits; those given cover "
            f"{covered}\nthe navigation file that is needed is usually named "
            f"brdc{day}0.{first[2:4]}n or BRDC00IGS_R_{first[:4]}{day}0000_01D_MN.rnx"
        ).rsplit("\n", run.precise)[0]  # the second line is no help with SP3
    said = _located(run.need("observation")[0].name, 0, cause)
    return "\n".join([said] + run.warnings.lines()[:1])


def solve(*sources: "Any", **options: "Any") -> Solution:
    """Return one position from observation files and their navigation or SP3 files.

    A source is a path or an open binary stream. The keywords are the command's options.
    """
    return _Run(sources, options).solution()


def fixes(
    *sources: "Any", warnings: "list[str] | None" = None, **options: "Any"
) -> "Iterator[Fix]":
    """Yield each epoch's fix as it is solved. The arguments are those of solve.

    At the end, what went wrong and how many epochs were not solved is added to `warnings`.
    """
    run = _Run(sources, options)
    yield from run.results(run.fix, False)
    if warnings is not None:
        warnings += run.warnings.lines()


class Receiver:
    """Turns a receiver's own pseudoranges into fixes, given navigation or SP3 files."""

    def __init__(self, *sources: "Any", **options: "Any") -> None:
        self._run = _Run(sources, options)
        self._run.begin(None)

    def fix(self, gps_time: "Any", pseudoranges: "Fields") -> Fix:
        """Return the antenna's fix, or raise Error.

        The time is ISO text or (week, seconds of week), and the pseudoranges are metres by
        satellite, as {"G05": 21234567.891}. Where floats are short, give numbers as text.
        """
        run, observations = self._run, {}
        try:
            if isinstance(gps_time, str):
                seconds, fraction = _typed_time(gps_time)
            else:
                week, second = gps_time[0], _number(gps_time[1])
                whole = int(float(second))
                seconds, fraction = week * _WEEK + whole, float(second - whole)
            for name in pseudoranges:
                satellite, code_m = _satellite(name.encode()), _number(pseudoranges[name])
                if code_m and satellite[0] in run.options["systems"]:
                    observations[satellite] = _Observation(code_m, None, 0, 0, 0, ())
        except (ValueError, TypeError, AttributeError, IndexError, OverflowError):
            raise UsageError('give a time and ranges, as (2296, 259200), {"G05": 2.1e7}') from None
        view = run.sky.view(_Epoch(seconds, fraction, observations, (0, 0, 0), "", None))
        return run.fix(view, run.chosen.solve(view))


# ======================================================================================
# Writers
# ======================================================================================

_SUMMARY_FORMATS = const(("text", "json", "html"))  # the others have a row per fix
_HEIGHT_NOTE = const("Heights are ellipsoidal (WGS 84) and not above sea level")


def _escaped(text: str, special: str, form: str) -> str:
    """Return text in plain ASCII, with the special and foreign characters' codes in a form."""
    return "".join([form % ord(c) if c in special or c > "~" else c for c in text])


def _markup(text: str) -> str:
    """Return text as it must stand in HTML or XML."""
    return _escaped(text, "&<>\"'", "&#%d;")


def _write_json(value: "Any", write: "Write", key: str = "") -> None:
    """Write JSON a piece at a time, with every digit of a wide number."""
    named = hasattr(value, "items")
    if named or isinstance(value, list):
        write("{" if named else "[")
        own_line = key in ["", "satellites", "windows", "comparison", "warnings"]
        for i, (name, item) in enumerate(value.items() if named else enumerate(value)):
            write("," * (i > 0) + ("\n " + " " * bool(key) if own_line else " " * (i > 0)))
            write(f'"{name}": ' * named)
            _write_json(item, write, str(name))
        write("}" if named else "]")
    elif isinstance(value, str):
        write('"' + _escaped(value, '"\\', "\\u%04x") + '"')
    elif value is None or isinstance(value, (int, bool)):  # MicroPython's bool is no int
        write("null" if value is None else str(value).lower())
    else:
        write(_digits(value, 9 if key in ["lat", "lon"] else 4))


def _sexagesimal(degrees: float, sign: str) -> str:
    """Return an angle in degrees, minutes and seconds, to 3 mm on the ground."""
    ticks = int(_digits(abs(degrees) * 3600).replace(".", ""))
    parts = ticks // 36000000, ticks // 600000 % 60, ticks // 10000 % 60, ticks % 10000
    return "%3d°%02d'%02d.%04d\" " % parts + sign[degrees < 0]


def _summary_lines(solution: Solution) -> "Iterator[str]":
    """Yield the summary, which fits one screen."""
    s, unsolved = solution, "; not solved: " + _tally(solution.unsolved)
    yield (
        f"Station    {s.station}\n"
        f"GPS time   {s.start} to {s.end}\n"
        f"Epochs     {s.solved} of {s.epochs} solved{unsolved * bool(s.unsolved)}\n"
        f"Orbits     {s.orbits}, {_system_names(s.systems)}\n"
        f"Models     ionosphere {_model_name(s._fields)}, troposphere {s.tropo}, "
        f"mapping {s.mapping}\n"
    )
    if s.moving:
        yield "The receiver moved, so no one position is given. --format csv gives its track."
        return
    yield f"The marker in {_DATUMS[s.datum][0]}, with the standard deviation of the fixes:"
    for axis, value, scatter in zip("XYZ", s.xyz, s.scatter_xyz):
        yield "%-9s %14s m   ± %.3f m" % (axis, _digits(value, 3), scatter)
    yield (
        f"Latitude  {_digits(s.lat, 8):>14}°   {_sexagesimal(s.lat, 'NS')}\n"
        f"Longitude {_digits(s.lon, 8):>14}°   {_sexagesimal(s.lon, 'EW')}\n"
        f"Height    {_digits(s.height, 3):>14} m   ellipsoidal, not above sea level"
    )
    if s.utm:
        east, north = _digits(s.utm["easting"], 3), _digits(s.utm["northing"], 3)
        yield "UTM %-5s %14s m E %s m N" % (s.utm["zone"], east, north)
    yield "\n95%% radius %(horizontal).2f m horizontal, %(vertical).2f m vertical" % s.radius95
    if s.deviation:
        yield "Deviation  %(planar).2f m planar, %(spatial).2f m spatial" % s.deviation


def _model_name(row: "Fields") -> str:
    """Return the name of a result's model, with its fit."""
    return " ".join([row["iono"], row["fit"] or ""]).strip()


def _place(lat_deg: float, lon_deg: float, height_m: float) -> tuple[str, str, str]:
    """Return latitude, longitude and height as text, to a tenth of a millimetre."""
    return _digits(lat_deg, 9), _digits(lon_deg, 9), _digits(height_m)


def _table_lines(rows: "list[Any]") -> "Iterator[str]":
    """Yield a table of windows or of models: deviations if there are any, else positions."""
    measured, averaged = "deviation" in rows[0], "spread" in rows[0]
    head = "planar, spatial deviation" if measured else "scatter X, Y, Z"
    head = "      latitude      longitude     height  " + head
    head = "    planar, spatial deviation ± spread" if averaged else head
    yield "\n                    solved %s, m" % head
    for row in rows:
        line = "%-19s %6d " % (row.get("start") or _model_name(row), row["solved"])
        if averaged:
            for kind in ["planar", "spatial"]:
                line += " %9.2f ± %5.2f" % (row["mean_deviation"][kind], row["spread"][kind])
        elif row["moving"]:
            line += "moving"
        elif row["solved"]:
            line += "%14s %14s %10s " % _place(row["lat"], row["lon"], row["height"])
            for figure in sorted(row["deviation"].values()) if measured else row["scatter_xyz"]:
                line += "%7s" % _digits(figure, 2)
        yield line


def _text_lines(solution: Solution) -> "Iterator[str]":
    """Yield the summary, then the comparison or the windows."""
    yield from _summary_lines(solution)
    if rows := solution.comparison or solution.windows:
        yield from _table_lines(rows)


def _write_comparison_csv(solution: Solution, write: "Write") -> None:
    """Write a row for each model. Deviations are the mean and spread over the windows."""
    write(
        "iono,fit,solved,x,y,z,lat,lon,height,scatter_x,scatter_y,scatter_z,"
        "planar,planar_spread,spatial,spatial_spread\n"
    )
    for row in solution.comparison:
        cells = [row["iono"], row["fit"] or "", str(row["solved"])] + list(map(_digits, row["xyz"]))
        cells += _place(row["lat"], row["lon"], row["height"])
        cells += map(_digits, row["scatter_xyz"])
        for kind in ["planar", "spatial"]:
            for figure in ["mean_deviation", "spread"]:
                cells.append(_digits(row[figure][kind]) if figure in row else "")
        write(",".join(cells) + "\n")


def _csv_row(fix: Fix) -> str:
    """Return a line of CSV."""
    cells = (fix.time, _digits(fix.x), _digits(fix.y), _digits(fix.z)) + _place(*fix[4:7])
    figures = _digits(fix.clock, 3), fix.satellites, fix.pdop, fix.hdop
    velocity = "%.3f,%.3f,%.3f\n" % fix.velocity if fix.velocity else ",,\n"
    return ",".join(cells) + ",%s,%d,%.2f,%.2f," % figures + velocity


def _pos_row(fix: Fix) -> str:
    """Return a line of RTKLIB's solution format, in which 5 means single point."""
    when = fix.time.replace("-", "/").replace("T", " ") + ".00" * ("." not in fix.time)
    east, north, up = fix.sigma
    cells = (when,) + _place(*fix[4:7]) + (fix.satellites, north, east, up)
    return "%s %14s %14s %10s   5 %3d %8.4f %8.4f %8.4f 0 0 0 0 0\n" % cells


def _sentence(text: str) -> str:
    """Return an NMEA 0183 sentence, with its checksum."""
    checksum = 0
    for byte in text.encode():
        checksum ^= byte
    return "$%s*%02X\r\n" % (text, checksum)


def _nmea_row(fix: Fix) -> str:
    """Return the GGA and RMC sentences. With a geoid separation of 0, height is ellipsoidal."""
    utc = _iso(fix.utc[0], round(fix.utc[1], 2)) + ".00"
    clock = utc[11:19].replace(":", "") + (utc[19:22].rstrip(".") + "0")[:3]
    place, motion = "", ","
    for degrees, digits, signs in (fix.lat, 2, "NS"), (fix.lon, 3, "EW"):
        ticks = int(_digits(abs(degrees) * 60, 6).replace(".", ""))
        parts = digits, ticks // 60000000, ticks // 1000000 % 60, ticks % 1000000
        place += "%0*d%02d.%06d," % parts + signs[degrees < 0] + ","
    if fix.velocity:
        east, north, _ = fix.velocity
        course_deg = round(math.degrees(math.atan2(east, north)), 1) % 360
        motion = _digits(_length(east, north) * 3600 / 1852, 2) + "," + _digits(course_deg, 1)
    figures = clock, place, fix.satellites, fix.hdop, _digits(fix.height, 3)
    rmc = f"GPRMC,{clock},A,{place}{motion},{utc[8:10]}{utc[5:7]}{utc[2:4]},,,A"
    return _sentence("GPGGA,%s,%s1,%02d,%.1f,%s,M,0.0,M,," % figures) + _sentence(rmc)


def _gpx_row(fix: Fix) -> str:
    """Return a track point."""
    return (
        '<trkpt lat="%s" lon="%s"><ele>%s</ele><time>%sZ</time><geoidheight>0</geoidheight>'
        "<sat>%d</sat></trkpt>\n"
    ) % (_place(*fix[4:7]) + (_iso(*fix.utc), fix.satellites))


def _kml_row(fix: Fix) -> str:
    """Return a timed placemark. KML's default is to ignore heights, and lie on the ground."""
    lat, lon, height = _place(*fix[4:7])
    return (
        "<Placemark><TimeStamp><when>%sZ</when></TimeStamp>"
        "<Point><coordinates>%s,%s,%s</coordinates></Point></Placemark>\n"
    ) % (_iso(*fix.utc), lon, lat, height)


def _row_formats() -> "Fields":
    """Return each format's head, with places for the station and a note; its row; its end."""
    return {
        "csv": ("time,x,y,z,lat,lon,height,clock,satellites,pdop,hdop,ve,vn,vu\n", _csv_row, ""),
        "pos": (
            "% (lat/lon/height=WGS84/ellipsoidal,Q=5:single,ns=# of satellites)\n"
            "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)"
            " sdne(m) sdeu(m) sdun(m) age(s) ratio\n",
            _pos_row,
            "",
        ),
        "nmea": ("", _nmea_row, ""),
        "gpx": (
            '<?xml version="1.0"?>\n<gpx version="1.1" creator="spp" '
            'xmlns="http://www.topografix.com/GPX/1/1">\n'
            "<trk><name>{}</name><desc>{}</desc><trkseg>\n",
            _gpx_row,
            "</trkseg></trk></gpx>\n",
        ),
        "kml": (
            '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
            "<Document><name>{}</name><description>{}</description>\n",
            _kml_row,
            "</Document></kml>\n",
        ),
    }


def _write_rows(run: _Run, form: str, write: "Write") -> None:
    """Write the fixes: from a pipe each as it is solved, else in batches, which is faster.

    Nothing is written until there is one.
    """
    head, row, end = _row_formats()[form]
    if form == "nmea":
        head = _sentence("GPTXT,01,01,02," + _HEIGHT_NOTE)
    text = ""
    try:
        for fix in run.results(run.fix, False):
            text += (head and head.format(_markup(run.station), _HEIGHT_NOTE)) + row(fix)
            head = ""
            if _BOARD or run.live or len(text) > 30000:
                batch, text = text, ""
                write(batch)
        text += end
    finally:
        write(text)


# ======================================================================================
# The report
# ======================================================================================

_MAX_SAMPLES = const(720)  # of the fixes; past that, every other one is dropped
_SKY_SAMPLES = const(288)  # one every five minutes, for the day in which GPS repeats itself

# Okabe and Ito's colours, which colour-blind readers tell apart. Then they repeat, dashed.
_COLOURS = const("0072b2 d55e00 009e73 cc79a7 e69f00 56b4e9 000")

_PAGE = const("""<!DOCTYPE html><html lang=en><meta charset=utf-8>
<meta name=viewport content="width=device-width"><title>spp: %s</title><style>
body{font:15px sans-serif;max-width:62em;margin:auto;padding:1em}
pre{overflow:auto;font-size:min(1em,2.1vw)}
figure{display:inline-block;vertical-align:top;width:29em;max-width:100%%;margin:1em 1em 0 0}
svg{font-size:11px;text-anchor:middle}path,circle{fill:none;stroke-linecap:round}
text{paint-order:stroke;stroke:#fff;stroke-width:3px}b{white-space:nowrap}
</style><h1>%s</h1><pre>%s</pre>""")


class _Sketch:
    """What the report keeps of a run: thinned fixes, and where the satellites stood."""

    def __init__(self) -> None:
        self.site: Any = None  # the first fix
        self.count, self.step = 0, 1
        self.track = array("f")  # of each fix: hours from the first midnight, east, north, up
        self.sky: dict[str, array[float]] = {}  # by system: degrees east and north of the zenith
        self.samples = self.last = 0

    def add(self, view: _View, found: _Adjustment) -> None:
        """Take in a fix."""
        xyz, (seconds, fraction) = view.site.moved(found.shift), view.epoch[:2]
        if not self.site:
            self.site, self.midnight = _Site(xyz), int(seconds - seconds % _DAY)
        if not self.count % self.step:
            hours = (seconds - self.midnight + fraction) / 3600
            self.track += array("f", (hours,) + self.site.offset(xyz))
            if len(self.track) == 4 * _MAX_SAMPLES:
                self.track = array("f", (v for i, v in enumerate(self.track) if i % 8 < 4))
                self.step *= 2
        self.count += 1
        if seconds // 300 != self.last and self.samples < _SKY_SAMPLES:
            self.samples, self.last = self.samples + 1, seconds // 300
            self.observe(view)

    def observe(self, view: _View) -> None:
        """Note where the satellites stand."""
        for sight in view.sights:
            east, north, _ = sight.direction
            scale = (90 - math.degrees(sight.elevation_rad)) / (_length(east, north) or 1)
            points = self.sky.setdefault(_system_names(sight.system), array("f"))
            points += array("f", (east * scale, north * scale))

    def hours(self, text: str) -> float:
        """Return how long after the first midnight an ISO time is."""
        return (_typed_time(text)[0] - self.midnight) / 3600

    def points(self, x: int, y: int, mean: "Vector") -> "array[float]":
        """Return two of the track's columns as points, measured from their means."""
        starts = range(0, len(self.track), 4)
        return array("f", (self.track[i + k] - mean[k] for i in starts for k in (x, y)))

    def passes(self, passes: _Passes) -> "tuple[list[str], array[float]]":
        """Return the satellites' names, and the ends of their passes as points in their rows."""
        names, points = [], array("f")
        for name, spans in passes.items():
            names.append(name)
            for when in sum(spans, []):
                points += array("f", (self.hours(when), -len(names)))
        return names, points

    def deviations(self, row: "Fields", kind: str) -> "tuple[str, array[float]]":
        """Return a model's name, and its windows' deviations as points."""
        points = array("f")
        for window in row["windows"]:
            if window["solved"]:
                points += array("f", (self.hours(window["start"]), window["deviation"][kind]))
        return _model_name(row), points


def _ticks(series: "list[Any]", axes: list[int]) -> tuple[float, range]:
    """Return a round step, and the multiples of it that span the points' x or y, or both."""
    low = high = series[0][1][axes[0]]
    for _, points in series:
        for i, value in enumerate(points):
            if i % 2 in axes:
                low, high = min(low, value), max(high, value)
    if axes[1:]:  # a plan has its centre in the middle
        low, high = min(low, -high), max(high, -low)
    count = 0
    while (step := [1, 2, 5][count % 3] * 10 ** (count // 3) / 1000) * 7 < high - low:
        count += 1
    return step, range(math.floor(low / step), math.floor(high / step) + 2)


class _Chart:
    """One figure, of series that are each a label and an array of x, y, x, y and so on.

    The title's three lines are the caption and the labels of x and y. The kind is "time" for
    lines, "passes" for bars in named rows, or "plan" or "sky" for dots.
    """

    def __init__(self, text: str, series: "list[Any]", kind: str, names: "Any" = ()) -> None:
        self.text, self.series, self.kind, self.names = text.split("\n"), series, kind, names
        if kind in ["plan", "sky"]:
            self.x = self.y = _ticks(series, [0, 1]) if kind == "plan" else (30, range(-3, 4))
            self.height = 340
        else:
            self.x = _ticks(series, [0])
            self.y = (1, range(-len(names) - 1, 1)) if names else _ticks(series, [1])
            self.height = max(240, 11 * len(names))

    def place(self, x: float, y: float) -> tuple[float, float]:
        """Return where a point falls in the picture."""
        (x_step, xs), (y_step, ys) = self.x, self.y
        across, down = (x / x_step - xs[0]) / (len(xs) - 1), (ys[-1] - y / y_step) / (len(ys) - 1)
        return 50 + 340 * across, 10 + self.height * down

    def axes(self) -> "Iterator[str]":
        """Yield the grid's lines, or the sky's rings, with their labels."""
        (x_step, xs), (y_step, ys), height = self.x, self.y, self.height
        if self.kind == "sky":
            for ring in range(1, 4):
                radius = 170 * ring // 3
                yield (
                    f'<circle stroke="#999" cx="220" cy="180" r="{radius}"/>'
                    f'<text x="220" y="{184 - radius}">{90 - 30 * ring}&#176;</text>'
                )
            return
        for i in xs:
            x = self.place(i * x_step, 0)[0]
            line = '<path stroke="#0002" d="M%.1f 10v%d"/><text x="%.1f" y="%d">%g</text>'
            yield line % (x, height, x, height + 24, i * x_step)
        for i in ys:
            y = self.place(0, i * y_step)[1]
            label = ([""] + self.names + [""])[-i] if self.names else "%g" % (i * y_step)
            line = '<path stroke="#0002" d="M50 %.1fh340"/><text x="32" y="%.1f">%s</text>'
            yield line % (y, y + 4, label)

    def path(self, points: "array[float]", write: "Write") -> None:
        """Write a series' points. A line is broken where they are unusually far apart."""
        reach = 6 * (points[-2] - points[0]) / len(points) * (self.kind == "time")
        for i in range(0, len(points), 2):
            joined = i % 4 if self.names else i and 0 < points[i] - points[i - 2] < reach
            write(("L" if joined else "M") + "%.1f %.1fh0" % self.place(points[i], points[i + 1]))

    def write(self, write: "Write") -> None:
        """Write the figure."""
        (caption, x_label, y_label), height, legend = self.text, self.height, ""
        width = 6 if self.names else 1.5 if self.kind == "time" else 3
        write(f'<figure><b>{caption}</b><svg viewBox="0 0 410 {height + 48}" role="img">')
        for k, (label, points) in enumerate(self.series):
            colour, dash = _COLOURS.split()[k % 7], k // 7 * 4
            write(f'<path stroke="#{colour}" stroke-width="{width}" stroke-dasharray="{dash}" d="')
            self.path(points, write)
            write('"></path>\n ')
            if label:
                mark = 9549 if dash else 9644  # dashes, or a bar
                legend += f'<b><b style="color:#{colour}">&#{mark};</b> {label}</b> '
        for part in self.axes():
            write(part)
        write(
            f'<text x="220" y="{height + 40}">{x_label}</text><text x="{-10 - height // 2}" y="10"'
            f' transform="rotate(-90)">{y_label}</text></svg>{legend}</figure>\n'
        )


def _write_report(run: _Run, write: "Write") -> None:
    """Write one page with the summary and the charts. It needs no script and no network."""
    sketch = _Sketch()
    solution = run.solution(sketch.add)
    lines = map(_markup, list(_text_lines(solution)) + [""] + solution.warnings)
    station = _markup(solution.station)
    write(_PAGE % (station, station, "\n".join(lines)))
    hours = f"\nhours of GPS time from {_iso(sketch.midnight)[:10]}\n"
    mean = (0,) + sketch.site.offset(run.chosen.whole.position("")[0])
    series = [(n, sketch.points(0, k + 1, mean)) for k, n in enumerate("east north up".split())]
    _Chart(f"Fixes about the position{hours}m", series, "time").write(write)
    names, points = sketch.passes(solution._fields["satellites"])
    _Chart(f"Passes of the satellites{hours}", [("", points)], "passes", names).write(write)
    _Chart("Plan\neast, m\nnorth, m", [("", sketch.points(1, 2, mean))], "plan").write(write)
    _Chart("Sky, by elevation\nsouth\nwest", sorted(sketch.sky.items()), "sky").write(write)
    for kind in ["planar", "spatial"] * bool(solution.windows and run.reference):
        series = [sketch.deviations(row, kind) for row in solution.comparison or [solution._fields]]
        _Chart(f"Each window's {kind} deviation{hours}m", series, "time").write(write)


# ======================================================================================
# Arguments
# ======================================================================================

if not _BOARD:
    _HELP = """\
usage: spp OBS NAV [MORE FILES] [options]

Coordinates from one receiver's RINEX files, packed or plain, in any order. SP3,
clock and IONEX files may be added. - reads observations from standard input.
The first value of an option is its default.

  --iono auto|carrier|klobuchar|slab|cosine|pierce|ionex|dual|none
  --fit satellite|pooled                   how slab, cosine and pierce are fitted
  --tropo hopfield|saastamoinen|none
  --mapping model|herring                  of the troposphere
  --temperature -90..60 Celsius            these three default to a standard
  --humidity 0..100 %                        atmosphere at the site
  --pressure 200..1100 hPa
  --orbits auto|broadcast|precise          auto is precise if SP3 is given
  --systems LETTERS of GECJ                GPS, Galileo, BeiDou, QZSS (all)
  --mask 0..89 degrees                     the lowest elevation (10)
  --start TIME as 2024-01-10T15:00 or 15:00  in GPS time
  --end TIME as --start
  --interval 0.01..86400 s                 use one epoch in so long
  --window 1..31622400 s                   also solve each such span on its own
  --reference POINT as X,Y,Z or lat,lon,height or header  report deviations
  --compare                                tabulate every ionosphere model
  --datum wgs84|sad69|sirgas2000
  --format text|json|html|csv|pos|nmea|gpx|kml
  -o FILE                                  write there; the ending picks the format
  --help, --version

examples:
  spp base.24o base.24n
  spp car.obs car.nav -o track.gpx
  spp base.24d.Z brdc.24n --compare --window 3600 --reference header -o report.html
"""


def _parse_arguments(words: "Sequence[str]") -> "tuple[list[str], dict[str, Any]]":
    """Return the files, and the options by name."""
    files, rest = [], iter(words)
    given: Fields = {}
    for word in rest:
        name, equals, value = word.lstrip("-").partition("=")
        name = name.lower()
        if word == "--":
            files += list(rest)
        elif word[:1] != "-" or word == "-":
            files.append(word)
        elif name in ["h", "help", "version", "compare"] and not equals:
            given[name] = True
        else:
            given[name] = value if equals else next(rest, "")
    return files, given


def _output_format(options: "Fields", given: "Fields", path: str) -> str:
    """Return the format that was named, or else the one that the output's ending picks."""
    form = options["format"]
    if "format" not in given and "." in path.replace("\\", "/").split("/")[-1]:
        ending = path.lower().split(".")[-1]
        form = _options({"format": {"txt": "text", "htm": "html"}.get(ending, ending)})["format"]
    is_foreign = form not in _SUMMARY_FORMATS and form != "csv"
    if is_foreign and (options["compare"] or options["datum"] != "wgs84"):
        raise UsageError(f"{form} holds fixes in WGS 84: it takes no --compare or --datum")
    return str(form)


# ======================================================================================
# Output
# ======================================================================================


def _write_result(run: _Run, form: str, write: "Write") -> None:
    """Go through a run and write it in a format."""
    if form == "html":
        _write_report(run, write)
    elif form not in _SUMMARY_FORMATS and not run.options["compare"]:
        if run.options["window"] or run.options["reference"]:
            run.warnings.add(f"{form} has a row per fix, so no windows and no deviations")
        _write_rows(run, form, write)
    elif form == "csv":
        _write_comparison_csv(run.solution(), write)
    elif form == "json":
        _write_json(run.solution()._fields, write)
        write("\n")
    else:
        for line in _text_lines(run.solution()):
            write(line + "\n")


def _status(path: str) -> "Any":
    """Return a file's mode, then what tells it from other files; or None if there is none."""
    try:
        status = os.stat(0 if not _BOARD and path == "-" else path)
    except OSError:
        return None
    # A board's file system has no inode numbers, so there the size and date have to do.
    return (status[0], status[1], status[2]) if status[1] else (status[0], status[6], status[8])


def _write_file(path: str, files: list[str], fill: "Callable[[Write], None]") -> None:
    """Fill a new file beside the path, and only then put it in the path's place."""
    status = _status(path)
    if status and status in map(_status, files):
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

    def _progress() -> "Callable[[_Epoch], None]":
        """Return a function that shows, once a second, the time that a run has reached."""
        import time

        shown = time.time()

        def show(epoch: _Epoch) -> None:
            nonlocal shown
            if time.time() - shown > 1:
                shown = time.time()
                print("spp: at", _iso(epoch.seconds), end="\r", file=sys.stderr)

        return show


# ======================================================================================
# Small heaps
# ======================================================================================


def _unused_parts(run: _Run, form: str, path: str) -> "Iterator[Any]":
    """Yield the functions, methods and classes that a run, now set up, will never call."""
    options, files = run.options, [file for files in run.kinds.values() for file in files]
    iono, compare = options["iono"], options["compare"]
    formats, has_rows = [file.format for file in files], form not in _SUMMARY_FORMATS
    is_fitted, has_carrier = compare or iono in _FITTED_LAWS, compare or iono in "auto carrier"
    for is_needed, *parts in [
        (False, Receiver, solve, fixes, _parse_arguments, _output_format, _make_room),
        (False, _unused_parts, _options, _option, _typed_point, _sort_files, _files_in, _foreign),
        (False, _Source.__init__, _File.__init__, _Inputs.__init__, _Run.__init__),
        (path != "-", _write_file, _status),
        (form == "html", _write_report, _Chart, _Sketch, _ticks, _typed_time),
        (form != "json", _text_lines, _summary_lines, _table_lines, _sexagesimal, _model_name),
        (form != "json", _place, _markup),
        (has_rows, _write_rows, _row_formats, _csv_row, _pos_row, _nmea_row, _gpx_row, _kml_row),
        (has_rows, _sentence, _write_comparison_csv, Fix, _Run.fix, _velocity, _arc_rates),
        (compare, _Run.compare),
        (compare or iono == "dual", _dual, _pair),
        (is_fitted, _Fits, _law, _Inputs.views, _Orbits.__init__, _Broadcast.__init__),
        (is_fitted or iono == "none" or run.maps, _corrected),
        (is_fitted or has_carrier, _Tracks, _Track, _carrier_residual_m),
        (has_carrier, _Carrier, _Kalman, _Filter, _Block, _Mean, _equation, _delay_terms),
        (options["mapping"] == "herring", herring),
        (options["reference"], to_xyz, _is_geodetic, _Run.place, _Model.deviations),
        (options["interval"], _Inputs.thinned),
        (options["datum"] != "wgs84", to_datum),
        ("Hatanaka" in formats, _Hatanaka),
        ("observation" in formats, _Rinex.observations, _Rinex.observations_2),
        (run.precise, _Precise, _read_sp3, _read_clocks, _read_nodes, _node_values, _lagrange),
        (run.precise or run.maps, _Timeline, _Node),
        (run.maps, _read_ionex, _grid, _Map, _map_tecu, _pierce_point, _ionex_delay_m, _mapped),
        (any([file.name != file.source.name for file in files]), _unzip, _descriptor),
    ]:
        yield from () if is_needed else parts


def _make_room(run: _Run, form: str, path: str) -> None:
    """Unload the parts of spp that a command does not call for, which frees 20 to 35 KiB.

    It is for a board that has less heap left than spp takes. The next import loads all anew.
    """
    gc.collect()
    if gc.mem_free() < gc.mem_alloc():
        parts = list(_unused_parts(run, form, path))
        module = __import__(__name__)
        for owner in module, _Source, _File, _Rinex, _Broadcast, _Orbits, _Inputs, _Model, _Run:
            for name in dir(owner):
                if getattr(owner, name) in parts:
                    setattr(owner, name, _unloaded)
        sys.modules.pop(__name__, None)


def _unloaded(*args: "Any") -> None:
    """Stand in for a part that is gone."""
    raise Error("part of spp was unloaded to make room: del spp, then import it again")


def _pace_collector(epoch: _Epoch) -> None:
    """Have a board collect early if its heap is tight, which keeps the free part in one piece."""
    gc.collect()
    gc.threshold(max(gc.mem_free() - 50000, gc.mem_free() // 7 - 1000, 1000))


# ======================================================================================
# The command
# ======================================================================================


def _command(words: "Sequence[str]") -> None:
    """Do what a command line asks."""
    files, given = _parse_arguments(words)
    if "h" in given or "help" in given:
        return _print(_OPTIONS + "\n" if _BOARD else _HELP)
    if "version" in given:
        return _print(f"spp {__version__}\n")
    path = given.pop("o", "-")
    form = _output_format(_options(given), given, path)
    if not (files and path):
        raise UsageError("usage: spp OBS NAV [MORE FILES] [options]\n--help lists the options")
    run = _Run(files, given)
    if not _BOARD:
        shows_rows = path == "-" and form not in _SUMMARY_FORMATS and sys.stdout.isatty()
        run.progress = _progress() if sys.stderr.isatty() and not shows_rows else None
    else:
        _make_room(run, form, path)
        run.progress = _pace_collector
    try:
        if path == "-":
            _write_result(run, form, _print)
        else:
            _write_file(path, files, lambda write: _write_result(run, form, write))
    finally:
        if not _BOARD and run.progress:
            print(" " * 27, end="\r", file=sys.stderr)
    for warning in run.warnings.lines():
        print("spp: warning:", warning, file=sys.stderr)


def main(argv: "Sequence[str] | None" = None) -> int:
    """Run the command, and return its exit status: 0 with a position, 1 without, 2 if misused."""
    status, said = 1, ""
    if _BOARD:
        usual = gc.threshold()
        gc.threshold(3000)  # until _pace_collector knows better
    try:
        _command(sys.argv[1:] if argv is None else list(map(str, argv)))
        return 0
    except Error as error:
        status, said = 2 if isinstance(error, UsageError) else 1, str(error)
    except MemoryError:
        said = "out of memory: unpack the files first, or try --systems G --iono klobuchar"
    except KeyboardInterrupt:
        status = 130
    except OSError as error:  # of standard output
        said = "" if error.errno == 32 else _reason(error)  # a closed pipe needs no comment
        if not _BOARD:  # or Python would complain again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    finally:
        if _BOARD:
            gc.threshold(usual)
    for line in said.splitlines():
        print("spp:", _printable(line), file=sys.stderr)
    return status


if _BOARD:
    gc.threshold(_)

if __name__ == "__main__":
    sys.exit(main())
