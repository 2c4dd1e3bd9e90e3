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
    The command                   main
"""

import io
import math
import os
import struct
import sys
import time
from array import array
from binascii import crc32
from collections import namedtuple

if False:  # Only mypy reads this. MicroPython has no typing, and compiles the block to nothing.
    from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
    from typing import Any

    Vector = Sequence[float]
    Blocks = Iterator[bytes]
    Write = Callable[[str], object]

__version__ = "1.0.0"
__all__ = ["Error", "Fix", "Receiver", "Solution", "UsageError", "fixes", "main", "solve"]

_BOARD = sys.implementation.name == "micropython"  # where memory is dearer than time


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
        self.causes: list[list[Any]] = []  # file, cause, first line, last line, count

    def add(self, cause: str, file: str = "", line: int = 0) -> None:
        """Note a cause. A line that is read a second time does not count again."""
        for entry in self.causes:
            if entry[0] == file and entry[1] == cause:
                if line > entry[3]:
                    entry[3:] = [line, entry[4] + 1]
                return
        self.causes.append([file, cause, line, line, 1])

    def texts(self) -> list[str]:
        """Return a sentence for each cause."""
        return [
            _located(file, line, cause) + (f" ({count} times)" if count > 1 else "")
            for file, cause, line, _, count in self.causes
        ]


def _located(file: str, line: int, cause: str) -> str:
    """Return a message with its file and line in front, where it has them."""
    place = f"{file}, line {line}" if line else file
    return _printable(f"{place}: {cause}" if place else cause)


def _printable(text: str) -> str:
    """Replace what could steer a terminal, or is no character in XML."""
    return "".join([c if 31 < ord(c) < 127 or 159 < ord(c) < 0xD800 else "?" for c in text])


def _count(tally: "dict[Any, int]", key: object) -> None:
    """Add one to a key's count."""
    tally[key] = tally.get(key, 0) + 1


# ======================================================================================
# Numbers
#
# Most boards have 32-bit floats, which put a pseudorange on a 2 m grid. So ranges, orbits
# and positions are made by _wide and pass through _sqrt, _sin, _cos, _atan2 and _digits.
# With 64-bit floats those are float and math; with short ones they work on _Wide. Either
# way the formulas are the same, and float(x) steps down once a quantity is small.
# ======================================================================================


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


def _to_wide(x: "Any") -> "Any":
    """Return a number, or its decimal text with every digit kept, as a wide number."""
    if isinstance(x, bytes):
        x = x.decode()
    if not isinstance(x, str):
        return _Wide(_units(x))
    mantissa, _, exponent = x.strip().lower().partition("e")
    whole, _, decimals = mantissa.partition(".")
    power = max(-99, min(99, int(exponent or "0") - len(decimals)))
    units = int(whole + decimals) << 64
    return _Wide(units * 10**power if power > 0 else units // 10**-power)


def _wide_sqrt(x: float) -> float:
    """Polish the short square root by Newton's method, which doubles its digits."""
    root = _wide(math.sqrt(float(x)))
    return (root + x / root) / 2 if root else root


def _wide_sin(x: float) -> "Any":
    """Sum Taylor's series, on bare integers for speed."""
    half_turn = _units(_PI)
    term = total = (_units(x) + half_turn) % (2 * half_turn) - half_turn
    square = term * term >> 64
    for k in range(2, 26, 2):
        term = -(term * square >> 64) // (k * k + k)
        total += term
    return _Wide(total)


def _wide_cos(x: float) -> "Any":
    """Take the sine a quarter of a turn further on."""
    return _wide_sin(_PI / 2 + x)


def _wide_atan2(y: float, x: float) -> float:
    """Polish the short angle: turned back by it, the point is a hair off the x axis."""
    angle = _wide(math.atan2(float(y), float(x)))
    sin, cos = _sin(angle), _cos(angle)
    return angle + (y * cos - x * sin) / (x * cos + y * sin or 1)


_SHORT_FLOATS = float("1.000000001") == 1
_wide: "Callable[[Any], float]" = _to_wide if _SHORT_FLOATS else float
_sqrt: "Callable[[float], float]" = _wide_sqrt if _SHORT_FLOATS else math.sqrt
_sin: "Callable[[float], float]" = _wide_sin if _SHORT_FLOATS else math.sin
_cos: "Callable[[float], float]" = _wide_cos if _SHORT_FLOATS else math.cos
_atan2: "Callable[[float, float], float]" = _wide_atan2 if _SHORT_FLOATS else math.atan2

_PI = _wide("3.14159265358979323846")
_DEGREE = _PI / 180
_LIGHT_M_S = 299792458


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
    """Store wide numbers in eight bytes each: a short float and what it leaves out."""
    packed = array("f", [0] * (2 * len(values)))
    for i, value in enumerate(values):
        packed[2 * i] = float(value)
        packed[2 * i + 1] = float(value - packed[2 * i])
    return packed


def _unpack(packed: "array[float]") -> list[float]:
    """Undo _pack."""
    return [_wide(packed[i]) + packed[i + 1] for i in range(0, len(packed), 2)]


def _median(values: "Iterable[float]") -> float:
    """Return the middle value, or the upper of the middle two."""
    ordered = sorted(values)
    return ordered[len(ordered) // 2]


# ======================================================================================
# Time
#
# A time is whole seconds of GPS time since 1980-01-06, as an int, and a fraction beside it.
# ======================================================================================

_DAY = 86400
_WEEK = 604800

# The months, as yyyymm, that began with a leap second (IERS Bulletin C).
_LEAP_MONTHS = (
    198107, 198207, 198307, 198507, 198801, 199001, 199101, 199207, 199307,
    199407, 199601, 199707, 199901, 200601, 200901, 201207, 201507, 201701,
)  # fmt: skip


def _seconds(year: int, month: int, day: int, hour: int = 0, minute: int = 0) -> int:
    """Return the time of a calendar date. Years 80 to 99 and 0 to 79 lack their century."""
    if 0 <= year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1980 <= year < 2100 and 0 < month < 13 and 0 < day < 32):
        raise ValueError
    if not (0 <= hour <= 24 and 0 <= minute <= 60):
        raise ValueError
    months = year * 12 + month - 3  # years start in March, so the leap day comes last
    days = months // 12 * 1461 // 4 + (months % 12 * 153 + 2) // 5 + day - 723141
    return days * _DAY + hour * 3600 + minute * 60


def _parse_time(words: "Sequence[Any]") -> tuple[int, float]:
    """Return the time and fraction of six words: year, month, day, hour, minute, second."""
    year, month, day, hour, minute, second = words
    value = _number(second)
    whole = int(float(value))
    if not 0 <= whole <= 60:
        raise ValueError
    seconds = _seconds(int(year), int(month), int(day), int(hour), int(minute))
    return seconds + whole, float(value - whole)


def _iso(seconds: int, fraction: float = 0.0) -> str:
    """Return a time as ISO 8601 text, with up to seven decimals if it has any."""
    carry, ticks = divmod(round(fraction * 10000000), 10000000)
    days, second = divmod(seconds + carry, _DAY)
    year, quarters = divmod((days + 723140) * 4 + 3, 1461)
    month, fifths = divmod(quarters // 4 * 5 + 2, 153)
    date = (year + (month + 2) // 12, (month + 2) % 12 + 1, fifths // 5 + 1)
    clock = (second // 3600, second // 60 % 60, second % 60)
    text = "%04d-%02d-%02dT%02d:%02d:%02d" % (date + clock)
    return text + (".%07d" % ticks).rstrip("0") if ticks else text


def _leap_seconds(seconds: int) -> int:
    """Return GPS time minus UTC."""
    count = len(_LEAP_MONTHS)
    while count:
        year, month = divmod(_LEAP_MONTHS[count - 1], 100)
        if seconds - count >= _seconds(year, month, 1):
            break
        count -= 1
    return count


def _to_gps_time(seconds: int, scale: bytes) -> int:
    """Return the GPS time of a time on a file's own scale. Galileo's and QZSS's are GPS's."""
    if scale in (b"GLO", b"UTC"):
        return seconds + _leap_seconds(seconds + _leap_seconds(seconds))
    return seconds + (14 if scale == b"BDT" else -19 if scale == b"TAI" else 0)


# ======================================================================================
# Geodesy
# ======================================================================================

_EARTH_SPIN_RAD_S = "7.2921151467e-5"

_Datum = namedtuple("_Datum", "title radius_m inverse_flattening shift_m spin_mas_year")
_DATUMS = {
    "wgs84": _Datum("WGS 84", 6378137, "298.257223563", (0, 0, 0), (0, 0, 0)),
    "sad69": _Datum("SAD69", 6378160, "298.25", (66.87, -4.37, 38.52), (0, 0, 0)),
    "sirgas2000": _Datum("SIRGAS2000", 6378137, "298.257222101", (0, 0, 0), (-0.27, -0.301, -0.14)),
}


def _ellipsoid(datum: str) -> tuple[int, float, float]:
    """Return a datum's equatorial radius, flattening and squared eccentricity."""
    f = 1 / _wide(_DATUMS[datum].inverse_flattening)
    return _DATUMS[datum].radius_m, f, f * (2 - f)


def to_geodetic(xyz: "Vector", datum: str = "wgs84") -> tuple[float, float, float]:
    """Return latitude and longitude in degrees and ellipsoidal height in metres.

    Bowring's formula, applied twice, is good to a micrometre up to the satellites' height.
    """
    a, f, e2 = _ellipsoid(datum)
    x, y, z = map(_wide, xyz)
    p = _sqrt(x * x + y * y)
    north, out = z, p * (1 - e2)
    for _ in (1, 2):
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
    _, _, _, (dx, dy, dz), spin = _DATUMS[datum]
    x, y, z = map(_wide, xyz)
    rad_per_rate = (2000.4 - year) * 4.8481368e-9
    wx, wy, wz = spin[0] * rad_per_rate, spin[1] * rad_per_rate, spin[2] * rad_per_rate
    return [x + dx + wy * z - wz * y, y + dy + wz * x - wx * z, z + dz + wx * y - wy * x]


def to_utm(lat_deg: float, lon_deg: float, datum: str = "wgs84") -> tuple[str, float, float]:
    """Return the six-degree zone with its hemisphere, as "23S", then easting and northing.

    The series are Redfearn's for the projection and Helmert's for the meridian's length.
    """
    a, f, e2 = _ellipsoid(datum)
    zone = min(int((float(lon_deg) + 180) // 6), 59) + 1
    lat = _DEGREE * lat_deg
    sin, cos, n = _sin(lat), _cos(lat), f / (2 - f)
    n2 = n * n
    meridian = (1 + n2 / 4) * lat - 1.5 * n * (1 - n2 / 8) * _sin(2 * lat)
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

    def local(self, dx: float, dy: float, dz: float) -> tuple[float, float, float]:
        """Turn a short vector from X, Y, Z into east, north, up."""
        sin_lat, cos_lat, sin_lon, cos_lon = self.turn
        out = cos_lon * dx + sin_lon * dy
        east = cos_lon * dy - sin_lon * dx
        return east, cos_lat * dz - sin_lat * out, cos_lat * out + sin_lat * dz

    def offset(self, xyz: "Vector") -> tuple[float, float, float]:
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


def _length(vector: "Vector") -> float:
    """Return the length of a short vector."""
    return math.sqrt(_dot(vector, vector))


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

# cofactor: the shift's covariance for unit variance, as ee, nn, uu, en, eu, nu.
# centres: for each system, its total weight and its mean east, north, up and residual.
# misfit: the weighted sum of squared leftovers, which has `freedom` degrees of freedom.
_Adjustment = namedtuple("_Adjustment", "shift cofactor centres rows misfit freedom")


def _adjust(rows: "list[Any]") -> _Adjustment:
    """Solve for the shift. Centring each system's rows on their mean removes its clock."""
    groups: dict[str, list[Any]] = {}
    for row in rows:
        groups.setdefault(row[0].system, []).append(row)
    freedom = len(rows) - len(groups) - 3
    if freedom < 0:
        raise _Unsolved("too few satellites")
    # The sums are spelt out because this is the hottest loop in the program.
    ee = nn = uu = en = eu = nu = er = nr = ur = 0.0
    centres = {}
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
        _, e, n, u, r = centres[system] = total, e0 / total, n0 / total, u0 / total, r0 / total
        ee, nn, uu = ee - e0 * e, nn - n0 * n, uu - u0 * u
        en, eu, nu = en - e0 * n, eu - e0 * u, nu - n0 * u
        er, nr, ur = er + e0 * r, nr + n0 * r, ur + u0 * r
    cofactor = _invert(ee, nn, uu, en, eu, nu)
    east, north, up = shift = _transform(cofactor, er, nr, ur)
    misfit = 0.0
    for system, group in groups.items():
        clock = _clock(centres[system], shift)
        for sight, r, w in group:
            e, n, u = sight.direction
            r += e * east + n * north + u * up - clock
            misfit += w * r * r
    return _Adjustment(shift, cofactor, centres, rows, misfit, freedom)


def _invert(a: float, b: float, c: float, ab: float, ac: float, bc: float) -> "Vector":
    """Invert a symmetric 3 by 3 matrix, given and returned as its diagonal, then the rest."""
    first, second, third = b * c - bc * bc, ac * bc - ab * c, ab * bc - ac * b
    det = a * first + ab * second + ac * third
    if not det > max(1e-7 * abs(a + b + c) ** 3, 1e-30):
        raise _Unsolved("weak geometry")
    diagonal = first / det, (a * c - ac * ac) / det, (a * b - ab * ab) / det
    return diagonal + (second / det, third / det, (ab * ac - a * bc) / det)


def _transform(matrix: "Vector", x: float, y: float, z: float) -> tuple[float, float, float]:
    """Multiply a vector by a symmetric matrix."""
    a, b, c, ab, ac, bc = matrix
    return a * x + ab * y + ac * z, ab * x + b * y + bc * z, ac * x + bc * y + c * z


def _clock(centre: "Vector", shift: "Vector") -> float:
    """Return a system's clock, from its centre in an adjustment."""
    return centre[4] + centre[1] * shift[0] + centre[2] * shift[1] + centre[3] * shift[2]


def _blame(adjustment: _Adjustment, row: "Any") -> float:
    """Return how much the misfit would fall if a row were left out (Baarda's w, squared)."""
    sight, residual, weight = row
    total, e0, n0, u0, r0 = adjustment.centres[sight.system]
    e, n, u = sight.direction
    centred = e - e0, n - n0, u - u0
    leverage = weight * (1 / total + _dot(centred, _transform(adjustment.cofactor, *centred)))
    leftover = residual - r0 + _dot(centred, adjustment.shift)
    return float(weight * leftover * leftover / max(1 - leverage, 0.001))


class _Screen:
    """Least squares that leaves out faulty rows.

    A row is faulty if it stands out from the others and from recent epochs. A storm makes
    every residual large, which raises `variance` and condemns nobody.
    """

    SIGMAS = 5  # how far a faulty row stands out
    GROSS_SIGMAS = 20  # this far from recent epochs, it is faulty whatever the others show

    def __init__(self, least_variance: float = 1.0) -> None:
        self.least_variance = least_variance
        self.variance = 1.0  # of unit weight, over about the last ten epochs

    def adjust(self, rows: "list[Any]") -> _Adjustment:
        """Adjust the rows, less any that are faulty and can be told from the rest."""
        usual = max(self.variance, self.least_variance)
        while True:
            found = _adjust(rows)
            if found.freedom < 2 or found.misfit < self.SIGMAS**2 * usual / found.freedom:
                return found
            blames = [_blame(found, row) for row in rows]
            worst = max(blames)
            others = (found.misfit - worst + 2 * usual) / (found.freedom + 1)
            if worst < min(self.SIGMAS**2 * max(others, usual), self.GROSS_SIGMAS**2 * usual):
                return found
            rows = list(rows)
            rows.pop(blames.index(worst))

    def accept(self, found: _Adjustment) -> None:
        """Learn from an adjustment, and refuse it if it hides a fault that cannot be named."""
        if found.freedom:
            usual = max(self.variance, self.least_variance)
            variance = found.misfit / found.freedom
            self.variance += (min(variance, 9 * usual) - self.variance) / 10
            if variance > 4 * self.SIGMAS**2 * usual:
                raise _Unsolved("inconsistent ranges")


# ======================================================================================
# Bytes
#
# Each decoder turns a _Bytes into blocks. EOFError means that the input was cut short.
# ======================================================================================

_BLOCK = 512 if _BOARD else 65536
_MAX_NESTING = 4
_DAMAGED = "the packed data is damaged: download it again"


class _Bytes(io.IOBase):
    """A stream of blocks that can be peeked at and read by exact counts."""

    def __init__(self, blocks: "Blocks") -> None:
        self.blocks = blocks
        self.buffer = b""
        self.at = 0

    def peek(self, count: int) -> bytes:
        """Return the next bytes, fewer at the end, and leave them unread."""
        while len(self.buffer) - self.at < count:
            block = next(self.blocks, b"")
            if not block:
                break
            self.buffer, self.at = self.buffer[self.at :] + block, 0
        return self.buffer[self.at : self.at + count]

    def take(self, count: int) -> bytes:
        """Return exactly so many bytes."""
        data = self.peek(count)
        if len(data) < count:
            raise EOFError
        self.at += count
        return data

    def some(self, most: int = _BLOCK) -> bytes:
        """Return at least one byte, and no more than are at hand."""
        self.peek(1)
        return self.take(max(1, min(most, len(self.buffer) - self.at)))

    def section(self, size: int) -> "Blocks":
        """Yield the next `size` bytes."""
        while size:
            block = self.some(min(size, _BLOCK))
            size -= len(block)
            yield block

    def readinto(self, target: bytearray) -> int:
        """Hand MicroPython's inflater the one byte that it asks for."""
        if self.at == len(self.buffer) and not self.peek(1):
            return 0
        target[0] = self.buffer[self.at]
        self.at += 1
        return 1


def _inflate(data: _Bytes) -> "Blocks":
    """Decode one deflate stream (RFC 1951), and leave `data` just past its end."""
    if _BOARD:
        import deflate  # type: ignore[import-not-found]

        stream = deflate.DeflateIO(data, deflate.RAW, 15)
        try:
            while block := stream.read(_BLOCK):
                yield block
        except OSError:
            raise Error(_DAMAGED) if data.peek(1) else EOFError  # noqa: B904
    else:
        import zlib

        yield from _decompress(data, zlib.decompressobj(-15), zlib.error)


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
    data.at -= len(decoder.unused_data)


def _checked(blocks: "Blocks", stated_crc: "Callable[[], bytes]") -> "Blocks":
    """Pass blocks on, then hold their CRC-32 against the one that the file states."""
    crc = 0
    for block in blocks:
        crc = crc32(block, crc)
        yield block
    if struct.pack("<I", crc) != stated_crc():
        raise Error(_DAMAGED)


def _gunzip(data: _Bytes) -> "Blocks":
    """Decode every member of a gzip file (RFC 1952)."""
    while data.peek(2) == b"\x1f\x8b":
        flags = data.take(10)[3]
        if flags & 4:  # an extra field
            data.take(struct.unpack("<H", data.take(2))[0])
        for text in (8, 16):  # a name, a comment
            while flags & text and data.take(1) != b"\0":
                pass
        data.take(flags & 2)  # the header's own checksum
        yield from _checked(_inflate(data), lambda: data.take(8)[:4])
    if data.peek(2).strip(b"\0\r\n\x1a"):  # a further member that has lost its start
        raise EOFError


def _bunzip(data: _Bytes) -> "Blocks":
    """Decode every stream of a bzip2 file."""
    try:
        import bz2
    except ImportError:
        raise Error("this Python has no bzip2: unpack the file first") from None
    while data.peek(1) == b"B":
        yield from _decompress(data, bz2.BZ2Decompressor(), OSError)


def _uncompress(data: _Bytes) -> "Blocks":
    """Decode Unix compress (LZW). Each code stands for an earlier code plus one byte."""
    flags = data.take(3)[2]
    widest, clear = flags & 31, 256 if flags & 128 else -1
    if not 9 <= widest <= 16:
        raise Error(_DAMAGED)
    prefixes, suffixes = array("H", range(257 if flags & 128 else 256)), bytearray(257)
    free = first_free = len(prefixes)
    width, previous, first, out = 9, -1, 0, bytearray()
    while group := data.peek(width):  # codes come in eights; a change of width wastes the rest
        bits = int.from_bytes(data.take(len(group)), "little")
        for _ in range(len(group) * 8 // width):
            code = link = bits & (1 << width) - 1
            bits >>= width
            if code == clear:
                width, previous, free = 9, -1, first_free
                break
            if code > (255 if previous < 0 else free):
                raise Error(_DAMAGED)
            spelt = []  # backwards
            if code == free:
                spelt, link = [first], previous
            while link > 255:
                spelt.append(suffixes[link])
                link = prefixes[link]
            first = link
            spelt.append(first)
            spelt.reverse()
            out += bytes(spelt)
            if previous >= 0 and free < 1 << widest:
                if free == len(prefixes):
                    prefixes.append(0)
                    suffixes.append(0)
                prefixes[free], suffixes[free] = previous, first
                free += 1
            previous = code
            if free >> width and width < widest:
                width += 1
                break
        if len(out) >= _BLOCK or (out and not data.peek(1)):
            yield bytes(out)
            out = bytearray()


def _unzip(data: _Bytes) -> "Iterator[tuple[str, Blocks]]":
    """Yield the name and blocks of each file in a zip archive, from its local headers."""

    def described_crc() -> bytes:  # a streamed member states its CRC and sizes afterwards
        if data.peek(4) == b"PK\7\x08":
            data.take(4)
        crc = data.take(12)[:4]
        if data.peek(2) != b"PK":  # the sizes had eight bytes each
            data.take(len(data.peek(8)))
        return crc

    while data.peek(4) == b"PK\3\4":
        header = struct.unpack("<6sHH4s4sIIHH", data.take(30))
        _, flags, method, _, crc, size, _, name_size, extra_size = header
        name = _text(data.take(name_size))
        extra = data.take(extra_size)
        if size == 0xFFFFFFFF and extra[:1] == b"\1" and len(extra) >= 20:
            size = struct.unpack("<Q", extra[12:20])[0]
        if flags & 1 or method not in (0, 8) or (flags & 8 and not method and name[-1:] != "/"):
            raise Error(f"{name} is encrypted or packed in a rare way: unzip it first")
        if flags & 8:
            rest = blocks = _checked(_inflate(data) if method else iter(()), described_crc)
        else:
            rest = data.section(size)
            blocks = _checked(_inflate(_Bytes(rest)) if method else rest, lambda: crc)  # noqa: B023
        if name[-1:] != "/":
            yield name, blocks
        for _ in rest:
            pass


_DECODERS = {b"\x1f\x8b": _gunzip, b"\x1f\x9d": _uncompress, b"BZ": _bunzip}


def _members(name: str, blocks: "Blocks", depth: int = 0) -> "Iterator[tuple[str, _Bytes]]":
    """Yield the name and bytes of each plain file inside whatever packing."""
    if depth > _MAX_NESTING:
        raise Error(f"packed more than {_MAX_NESTING} times over")
    data = _Bytes(blocks)
    if data.peek(4) == b"PK\3\4":
        for member, inner in _unzip(data):
            yield from _members(f"{name}/{member}", inner, depth + 1)
    elif data.peek(2) in _DECODERS:
        yield from _members(name, _DECODERS[data.peek(2)](data), depth + 1)
    else:
        yield name, data


def _text(raw: bytes) -> str:
    """Decode a name from a file: UTF-8 if it can be, else Latin-1."""
    try:
        text = raw.decode()
    except UnicodeError:
        text = "".join(map(chr, raw))
    return _printable(text.strip())


# ======================================================================================
# Lines
# ======================================================================================

_MAX_LINE_BYTES = 8192
_MAX_IDLE_LINES = 10000  # in a header, or in a row with nothing usable
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"


class _Lines:
    """One reading of a text file: its lines as bytes, whatever their endings or encoding."""

    def __init__(self, name: str, data: _Bytes, warnings: _Warnings) -> None:
        self.name = name
        self.warnings = warnings
        self.number = 0
        self.used = 0  # the last line that a reader could make sense of
        self.live = False  # it comes through a pipe, so no line should be read ahead
        self.unended = False  # the current line is the last, and may have been cut
        self.rows = self._split(data)
        self.first = b""
        for line in self.rows:
            self.first = line.lstrip(_BYTE_ORDER_MARKS)
            if self.first.strip():
                break

    def _split(self, data: _Bytes) -> "Iterator[bytes]":
        rest = b""
        try:
            utf16 = data.peek(2) in (b"\xff\xfe", b"\xfe\xff") or data.peek(4).count(b"\0") == 2
            while data.peek(1):
                block = rest + (data.some().replace(b"\0", b"") if utf16 else data.some())
                whole = block.rstrip(b"\r")  # a last CR waits to see whether LF follows
                lines = whole.replace(b"\r\r\n", b"\n").splitlines()
                rest = lines.pop() if lines and whole[-1:] != b"\n" else b""
                rest += block[len(whole) :]
                if max(map(len, lines + [rest])) > _MAX_LINE_BYTES:
                    raise Error(f"a line is longer than {_MAX_LINE_BYTES} bytes")
                for line in lines:
                    self.number += 1
                    if self.number > self.used + _MAX_IDLE_LINES:
                        raise Error(f"no usable data in {_MAX_IDLE_LINES} lines")
                    yield line
        except EOFError:
            self.warn("the packed file is cut short; what came before is used")
        except (Error, OSError) as error:
            raise self.error(_reason(error)) from None
        rest = rest.rstrip(b"\x1a")
        if rest:
            self.number += 1
            self.unended = rest[-1:] != b"\r"
            yield rest.rstrip(b"\r")

    def header(self) -> "Iterator[bytes]":
        """Yield the lines up to END OF HEADER."""
        for line in self.rows:
            if b"END OF HEAD" in _label(line):
                self.used = self.number
                return
            yield line
        raise self.error("the file ends before END OF HEADER")

    def warn(self, cause: str) -> None:
        """Note a fault at the current line."""
        self.warnings.add(cause, self.name, self.number)

    def error(self, cause: str) -> Error:
        """Return an error at the current line."""
        return Error(_located(self.name, self.number, cause))


def _reason(error: Exception) -> str:
    """Return what an error says, without the system's number for it."""
    return getattr(error, "strerror", None) or str(error)


def _label(line: bytes) -> bytes:
    """Return the end of a line, where a header label stands however far it has shifted."""
    tail = line.rstrip()[-22:].upper()
    return b"" if b"COMMENT" in tail else tail


def _field(line: bytes, start: int, width: int) -> float:
    """Return the number in fixed columns: 0 if they are blank, ValueError if it is cut."""
    text = line[start : start + width]
    if len(text) == width and text[-1] != 32:
        return _number(text)
    if text.strip():
        raise ValueError
    return 0


# ======================================================================================
# Files
# ======================================================================================

_RINEX_KINDS = {b"O": "observation", b"N": "navigation", b"C": "clock"}
_OTHER_RINEX = {b"M": "meteorological", b"G": "GLONASS navigation", b"H": "SBAS navigation"}


class _Source:
    """A path or a binary stream, read from its start as often as it allows."""

    def __init__(self, source: "Any") -> None:
        self.stream: Any = None
        self.start: int | None = None
        self.live = False  # a pipe: it is read once, as it arrives
        if source == "-":
            self.name, self.stream = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
        elif hasattr(source, "read"):
            self.name, self.stream = str(getattr(source, "name", "stream")), source
        elif isinstance(source, str) or hasattr(source, "__fspath__"):
            self.name = source if isinstance(source, str) else source.__fspath__()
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
                read = getattr(stream, "read1", None) or getattr(stream, "readline", read)
            while True:
                if not self.live:
                    stream.seek(at)
                block = read(_BLOCK)
                if not block:
                    return
                if isinstance(block, str):
                    raise UsageError("open the stream in binary mode")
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
        self.unread = lines if source.live else None
        lines.live = source.live

    def read(self, reader: "Callable[..., Iterator[Any]]", *more: "Any") -> "Any":
        """Yield what a reader makes of the file's lines. Closing this closes the file."""
        if self.source.live:
            lines, self.unread = self.unread, None
            if not lines:
                raise Error(f"{self.name}: this run reads it twice, so it must be a file")
            yield from reader(lines, *more)
            return
        blocks = self.source.blocks()
        try:
            for index, (name, data) in enumerate(_members(self.source.name, blocks)):
                if index == self.index:
                    yield from reader(_Lines(name, data, self.warnings), *more)
                    break
        except OSError as error:
            raise Error(_located(self.name, 0, _reason(error))) from None
        finally:
            blocks.close()


def _recognise(first: bytes) -> str:
    """Return the kind of file that starts with this line, or "" if it is none of ours."""
    letter = first[10:40].strip()[:1].upper()
    if b"COMPACT RINEX" in first:
        return "observation"
    if b"IONEX" in _label(first):
        return "ionosphere"
    if b"RINEX" in _label(first) or b"VERSION" in _label(first):
        return _RINEX_KINDS.get(letter) or _OTHER_RINEX.get(letter, "")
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
        for index, (name, data) in enumerate(_members(source.name, blocks)):
            head, kind = data.peek(64), ""
            if b"\n" in head or head.replace(b"\0", b"").strip()[:1] < b"\x80" or head[0] > 0xEE:
                lines = _Lines(name, data, warnings)
                kind = _recognise(lines.first)
            if kind in _OTHER_RINEX.values():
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
            raise Error(_located(source.name, 0, "the packed file is cut short")) from None
        warnings.add("the archive is cut short", source.name)
    except (Error, OSError) as error:
        said = _reason(error)
        named = said.startswith(_printable(source.name))
        raise Error(said if named else _located(source.name, 0, said)) from None
    blocks.close()
    return files


def _sort_files(sources: "Sequence[Any]", warnings: _Warnings) -> dict[str, list[_File]]:
    """Return the sources' files by kind. A source that is given twice counts once."""
    kinds: dict[str, list[_File]] = {}
    for i, source in enumerate(sources):
        if source not in sources[:i]:
            for file in _files_in(_Source(source), warnings):
                kinds.setdefault(file.kind, []).append(file)
    return kinds


def _in_time_order(files: list[_File], reader: "Any", *more: "Any") -> "Iterator[Any]":
    """Yield the records of several files, each of which has a `seconds`. A pipe comes last."""

    def start(file: _File) -> int:
        if file.source.live:
            return 1 << 40
        records = file.read(reader, *more)
        first = next(records, None)
        records.close()
        return first.seconds if first else 0

    for _, _, file in sorted([(len(files) > 1 and start(f), i, f) for i, f in enumerate(files)]):
        yield from file.read(reader, *more)


# ======================================================================================
# Signals
# ======================================================================================

# first, second: RINEX 3's band digit, then the tracking modes on it, best first.
# gravity and spin are each interface document's own values of GM and the Earth's rotation.
_System = namedtuple("_System", "first second first_khz second_khz gravity spin time_scale")
_SYSTEMS = {
    "G": _System("1CWPYXLS", "2WPYDLXSC", 1575420, 1227600, "3.986005e14", _EARTH_SPIN_RAD_S, b""),
    "E": _System("1CXBZ", "5QXI", 1575420, 1176450, "3.986004418e14", _EARTH_SPIN_RAD_S, b""),
    "C": _System("2IXQ", "6IXQ", 1561098, 1268520, "3.986004418e14", "7.292115e-5", b"BDT"),
    "J": _System("1CEXLS", "2LXS", 1575420, 1227600, "3.986005e14", _EARTH_SPIN_RAD_S, b""),
}
_SYSTEM_LETTERS = "GECJRSI"
_SYSTEM_NAMES = ("GPS", "Galileo", "BeiDou", "QZSS", "GLONASS", "SBAS", "NavIC")

_WAVELENGTHS_M = {k: _wide(_LIGHT_M_S) / (1000 * s.first_khz) for k, s in _SYSTEMS.items()}
_IONOSPHERE_SCALES = {k: (1575420 / s.first_khz) ** 2 for k, s in _SYSTEMS.items()}  # from L1


def _gamma(system: str) -> float:
    """Return how many times the first frequency's ionospheric delay the second one has."""
    return float((_SYSTEMS[system].first_khz / _SYSTEMS[system].second_khz) ** 2)


def _satellite(raw: bytes) -> str:
    """Return a satellite's name as "G05", from "G05", "G 5" or "  5"."""
    letter, number = chr(raw[0] if raw[0] != 32 else 71), int(raw[1:3])
    if letter not in _SYSTEM_LETTERS + "L" or number < 0 or len(raw) < 3:
        raise ValueError
    return "%s%02d" % (letter, number)


def _system_names(letters: "Iterable[str]") -> str:
    """Return the names of the systems with these letters."""
    return ", ".join([name for k, name in zip(_SYSTEM_LETTERS, _SYSTEM_NAMES) if k in letters])


# ======================================================================================
# Observations
# ======================================================================================

_MAX_TYPES = 200
_MAX_SATELLITES = 300
_BLANK_LINE = b" " * 80

# Missing values are 0. carrier is in cycles; slipped is the receiver's loss-of-lock flag.
_Observation = namedtuple(
    "_Observation", "satellite code_m carrier slipped doppler_hz strength_db second_code_m"
)
# fault: why the epoch is unusable, or "". antenna_m: east, north and up from the marker.
_Epoch = namedtuple("_Epoch", "seconds fraction observations antenna_m fault header")
# The columns of one signal's types. Those that are absent or not needed are None.
_Signal = namedtuple("_Signal", "code carrier doppler strength")


class _ObservationHeader:
    """What an observation file's header says, as lines in mid-file may amend it."""

    def __init__(self, lines: _Lines) -> None:
        self.lines = lines
        self.version = 0.0
        self.station = ""
        self.position: Vector = (0, 0, 0)
        self.antenna_m: Vector = (0, 0, 0)
        self.time_scale = b""
        self.leap_seconds = 0
        self.types: dict[str, list[str]] = {}  # by system; RINEX 2 has one list, under ""
        self.stated: dict[str, int] = {}  # how many types each list should have
        self.scales: dict[str, int] = {}  # by system, or by system and type
        self.listing = ""  # the system whose list a continuation line adds to
        self.factor = 1  # likewise, the scale factor

    def read(self, first: bytes) -> None:
        """Take in a whole header, of which the first line has been read."""
        self.types, self.scales, self.antenna_m = {}, {}, ()
        self.take(first)
        for line in self.lines.header():
            self.take(line)
        if not self.types:
            raise self.lines.error("the header lists no observation types")
        if not self.antenna_m:
            self.antenna_m = (0, 0, 0)
            self.lines.warn("no ANTENNA: DELTA H/E/N in the header; the position is the antenna's")

    def take(self, line: bytes) -> None:
        """Take in one header line."""
        label = _label(line)
        try:
            if b"TYPES OF OBS" in label or b"OBS TYPE" in label:
                self._take_types(line)
            elif b"SCALE FACTOR" in label:
                self._take_scale(line)
            elif b"RINEX VERSION" in label:
                self.version = float(_number(line.lstrip(_BYTE_ORDER_MARKS).split()[0]))
                self.time_scale = {b"C": b"BDT", b"R": b"GLO"}.get(line[40:41], b"")
            elif b"MARKER NAME" in label:
                self.station = _text(line[: line.upper().rfind(b"MARKER NAME")]).split("  ")[0]
            elif b"APPROX POS" in label:
                self.position = _three_numbers(line)
            elif b"DELTA H" in label:
                up, east, north = _three_numbers(line)
                self.antenna_m = float(east), float(north), float(up)
            elif b"FIRST OBS" in label:
                self.time_scale = line[44:58].strip()[:3] or self.time_scale
            elif b"LEAP SEC" in label:
                self.leap_seconds = int(line[:6])
        except (ValueError, IndexError):
            self.lines.warn("a damaged header line is passed over")

    def _take_types(self, line: bytes) -> None:
        if line[:6].strip():
            self.listing = _text(line[:1]) if line[:1].isalpha() else ""
            self.types[self.listing] = []
            self.stated[self.listing] = int(line[1:6]) if line[1:6].strip().isdigit() else 0
        types = self.types.setdefault(self.listing, [])
        types += _type_names(line[6:60])
        if len(types) > _MAX_TYPES:
            raise self.lines.error(f"more than {_MAX_TYPES} observation types")

    def _take_scale(self, line: bytes) -> None:
        names = _type_names(line[10:60])
        if line[:6].strip():
            self.listing, self.factor = _text(line[:1]), max(1, int(line[1:6]))
        for name in names or [""]:
            self.scales[self.listing + name] = self.factor

    def has_carrier(self, systems: str) -> bool:
        """Say whether any of some systems has the first frequency's carrier among its types."""
        signals = [signal for system in systems for signal in self.layout(system, "L")[0]]
        return any([signal.carrier is not None for signal in signals])

    def layout(self, system: str, needs: str) -> "tuple[Any, ...]":
        """Return a system's first-frequency signals, second codes, and each column's scale.

        `needs` has the letters of what to read besides the code: L, D, S, and 2.
        """
        key = system if system in self.types else ""
        types = self.types.get(key, [])
        if len(types) != self.stated.get(key, 0):
            self.lines.warn("the observation types disagree with their count; the list is used")

        def column(name: str) -> "int | None":
            return types.index(name) if name in types and name[0] in "CP" + needs else None

        first, second = _SYSTEMS[system][:2]
        if system == "C" and self.version < 3.03 and not [t for t in types if t[1] == "2"]:
            first = "1" + first[1:]  # as RINEX 3.02 numbered B1
        if key:
            codes = ["C" + first[0] + mode for mode in first[1:]]
            seconds = ["C" + second[0] + mode for mode in second[1:]]
        else:
            codes, seconds = ["C" + first[0], "P" + first[0]], ["P" + second[0], "C" + second[0]]
        signals = [
            _Signal(column(code), *[column(kind + code[1:]) for kind in "LDS"])
            for code in codes
            if code in types
        ]
        scales = [self.scales.get(key + name, self.scales.get(key, 1)) for name in types]
        return signals, [column(c) for c in seconds if c in types and "2" in needs], scales


def _type_names(text: bytes) -> list[str]:
    """Return the observation types among some words."""
    words = _text(text).upper().split()
    return [w for w in words if 1 < len(w) < 4 and w[0].isalpha() and w.isalpha() != (w[1] < ":")]


def _three_numbers(line: bytes) -> "Vector":
    """Return a header line's three numbers, in their columns or merely apart."""
    try:
        return [_field(line, start, 14) for start in (0, 14, 28)]
    except ValueError:
        x, y, z = line.split()[:3]
        return _number(x), _number(y), _number(z)


def _epoch_line(line: bytes) -> "tuple[Any, int, int, bytes]":
    """Return an epoch line's time (None for an undated event), flag, count and satellites.

    The fields are found from the seconds' decimal point, so a shifted line reads the same.
    """
    point = line.find(b".", 0, 28)
    end = line.index(b" ", point) if point > 0 else 1
    when = _parse_time(line[:end].lstrip(b">&").split()) if point > 0 else None
    tail = line[end:].lstrip()
    if when and line[end : end + 4] == b"    " and not tail[1:3].isspace():  # a blank flag
        tail = b"0" + line[end + 3 :]
    flag = int(tail[:1])
    if flag > 6 or not (when or (1 < flag < 6 and len(tail.rstrip()) < 5)):
        raise ValueError
    return when, flag, int(tail[1:4].strip() or b"0"), tail[4:]


def _satellite_list(text: bytes) -> list[bytes]:
    """Split a run of satellites into threes, counting from its end."""
    text = b"  " + text.rstrip()
    starts = range(len(text) % 3, len(text), 3)
    return [text[i : i + 3] for i in starts if text[i : i + 3].strip()]


class _Rinex:
    """A reader of plain RINEX observations. Of a line it parses only the fields in need."""

    def __init__(self, lines: _Lines, systems: str, needs: str, seen: set[str]) -> None:
        self.lines = lines
        self.systems = systems
        self.needs = needs
        self.seen = seen  # the letters of all systems in the file, wanted or not
        self.header = _ObservationHeader(lines)
        self.known: dict[bytes, Any] = {}  # a satellite as written: its name and layout
        self.layouts: dict[str, Any] = {}
        self.held: bytes | None = None  # a line that was read too early

    def epochs(self) -> "Iterator[_Epoch]":
        """Yield the epochs. From a live source, each comes as soon as its last line has."""
        lines, header = self.lines, self.header
        header.read(lines.first)
        while (line := self._next_epoch_line()) is not None:
            try:
                when, flag, count, listed = _epoch_line(line)
            except ValueError:
                self._stray(line)
                continue
            if 1 < flag < 6:
                self._event(count)
                continue
            observations: list[_Observation] = []
            fault = ""
            try:
                found = self._body(count, listed, observations)
                if found != count:
                    lines.warn("an epoch's satellites disagree with their count")
            except EOFError:
                lines.warn("the file is cut short inside an epoch")
                fault = "cut short"
            except ValueError:
                lines.warn("a damaged epoch is passed over")
                fault = "damaged"
            lines.used = lines.number
            if flag < 2:  # 6 repeats values that slipped
                seconds = _to_gps_time(when[0], header.time_scale)
                yield _Epoch(seconds, when[1], observations, header.antenna_m, fault, header)

    def _next_epoch_line(self) -> "bytes | None":
        line, self.held = self.held, None
        return next(self.lines.rows, None) if line is None else line

    def _stray(self, line: bytes) -> None:
        """Deal with a line where an epoch should start: a joined file's header, or junk."""
        if _recognise(line) == "observation":
            self.header.read(line)
            self._event(0)
        elif line.strip(b" \t\x1a"):
            self.lines.warn("a line that belongs to no epoch is passed over")

    def _event(self, count: int) -> None:
        """Take in an event's header lines, which may change the types or the antenna."""
        for _ in range(count):
            self.header.take(next(self.lines.rows, b""))
        self.known, self.layouts = {}, {}

    def _look_up(self, raw: bytes) -> "Any":
        """Return a satellite's name and layout, or () if its system is not wanted."""
        name = _satellite(raw)
        system = name[0]
        self.seen.add(system)
        if system in self.systems and system not in self.layouts:
            self.layouts[system] = self.header.layout(system, self.needs)
        self.known[raw] = (name, self.layouts[system]) if system in self.systems else ()
        return self.known[raw]

    def _body(self, count: int, listed: bytes, into: list[_Observation]) -> int:
        """Read one epoch's data, and return how many satellites it had."""
        if "" in self.header.types:
            return self._body_2(listed, into)
        found, known = 0, self.known
        for line in self.lines.rows:
            entry = known.get(line[:3])
            if entry is None:
                if line[:1] == b">" or b"RINEX" in line or line[:2] == b" >":
                    self.held = line.lstrip() if b">" in line[:2] else line
                    return found
                try:
                    entry = self._look_up(line[:3])
                except (ValueError, IndexError):
                    self._stray(line)
                    continue
            if entry:
                self._observe(entry, line[3:], into)
            found += 1
            if found >= count or found > _MAX_SATELLITES:
                self._limit(found)
                if self.lines.live:
                    return found
        if found < count:
            raise EOFError
        return found

    def _body_2(self, listed: bytes, into: list[_Observation]) -> int:
        """Read a RINEX 2 epoch: twelve satellites to a line, then five values to a line."""
        rows = self.lines.rows
        names = _satellite_list(listed[:36])
        line = next(rows, None) if names else None
        while line and not line[:31].strip() and line.strip() and b"." not in line[:68]:
            names += _satellite_list(line[30:70])
            self._limit(len(names))
            line = next(rows, None)
        depth = (len(self.header.types[""]) + 4) // 5
        for raw in names:
            row = b""
            for _ in range(depth):
                if line is None and (line := next(rows, None)) is None:
                    raise EOFError
                if b"." in line[17:20]:  # the next epoch has begun
                    self.held = line
                    raise ValueError
                row, line = row + (line + _BLANK_LINE)[:80], None
            entry = self.known[raw] if raw in self.known else self._look_up(raw)
            if entry:
                self._observe(entry, row, into)
        return len(names)

    def _limit(self, satellites: int) -> None:
        if satellites > _MAX_SATELLITES:
            raise self.lines.error(f"more than {_MAX_SATELLITES} satellites in an epoch")

    def _observe(self, entry: "Any", row: "Any", into: list[_Observation]) -> None:
        """Add a satellite's observation, from the best signal that has a code."""
        name, (signals, second_codes, scales) = entry
        value = self._value
        try:
            for code, carrier, doppler, strength in signals:
                code_m = value(row, code, scales)
                if code_m:
                    break
            else:
                return
            second_m = 0.0
            for column in second_codes:
                second_m = second_m or value(row, column, scales)
            observation = _Observation(
                name,
                code_m,
                0 if carrier is None else value(row, carrier, scales),
                carrier is not None and self._flag(row, carrier) in b"1357",
                0 if doppler is None else float(value(row, doppler, scales)),
                0 if strength is None else float(value(row, strength, scales)),
                second_m,
            )
        except ValueError:
            self.lines.warn("a damaged or cut value; its satellite is left out of the epoch")
            return
        for other in into:
            if other.satellite == name:
                self.lines.warn("a satellite is repeated in an epoch; the first is used")
                return
        into.append(observation)

    def _value(self, row: "Any", column: int, scales: list[int]) -> float:
        return _field(row, 16 * column, 14) / scales[column]

    def _flag(self, row: "Any", column: int) -> bytes:
        return bytes(row[16 * column + 14 : 16 * column + 15] or b" ")


class _Hatanaka(_Rinex):
    """A reader of Compact RINEX 1 and 3 (Hatanaka, 2008).

    An epoch line holds only the characters that changed. A value is in thousandths: "3&123"
    starts a series, and what follows are its differences, up to the third.
    """

    def __init__(self, *arguments: "Any") -> None:
        super().__init__(*arguments)
        self.previous = b""  # the last epoch line, in full
        self.series: dict[bytes, Any] = {}  # by satellite and column: order, flag, differences

    def _next_epoch_line(self) -> "bytes | None":
        line = next(self.lines.rows, None)
        if line is None or b"COMPACT RINEX" in line:
            return line
        if line[:1] in (b"&", b">"):
            self.previous, self.series = b" ", {}
        elif not self.previous:  # differences from a line that was lost
            return b"?"
        full = bytearray(self.previous + b" " * (len(line) - len(self.previous)))
        for i, char in enumerate(line):
            if char != 32:
                full[i] = 32 if char == 38 else char
        self.previous = bytes(full)
        return self.previous

    def _stray(self, line: bytes) -> None:
        self.previous = b""
        super()._stray(line)

    def _body(self, count: int, listed: bytes, into: list[_Observation]) -> int:
        lines, types = self.lines, self.header.types
        names = _satellite_list(listed)
        self._limit(len(names))
        before, self.series = self.series, {}
        next(lines.rows, None)  # the receiver's clock
        for raw in names:
            line = next(lines.rows, None)
            if line is None or lines.unended:
                raise EOFError
            entry = self.known[raw] if raw in self.known else self._look_up(raw)
            if entry:
                row = self.series[raw] = before.get(raw) or self._new_row(entry[1])
                self._advance(row, line, len(entry[1][2]), "" in types)
                self._observe(entry, row, into)
        return len(names)

    def _new_row(self, layout: "Any") -> "dict[int, list[int]]":
        row = {column: [0, 32] for column in layout[1]}
        for signal in layout[0]:
            row.update({column: [0, 32] for column in signal if column is not None})
        return row

    def _advance(self, row: "dict[int, list[int]]", line: bytes, width: int, old: bool) -> None:
        """Bring a satellite's series up to this epoch."""
        fields = line.split(b" ", width)
        flags = fields.pop() if len(fields) > width else b""
        for column, series in row.items():
            field = fields[column] if column < len(fields) else b""
            try:
                if not field:
                    series[1:] = [32 if old else series[1]]  # version 1 forgets the flag too
                elif field[1:2] == b"&":
                    series[:] = [int(field[:1]), series[1], int(field[2:])]
                elif len(series) == 2:
                    raise ValueError
                else:
                    if len(series) < series[0] + 3:
                        series.append(0)
                    series[-1] = int(field)
                    for k in range(len(series) - 2, 1, -1):
                        series[k] += series[k + 1]
            except ValueError:
                series[2:] = []
                self.lines.warn("a damaged value; its satellite is lost until its series restarts")
            if 2 * column < len(flags) and flags[2 * column] != 32:
                series[1] = flags[2 * column]

    def _value(self, row: "Any", column: int, scales: list[int]) -> float:
        series = row[column]
        if len(series) > 2 and abs(series[2]) > 10**14:
            raise ValueError
        return _wide(series[2]) / (1000 * scales[column]) if len(series) > 2 else 0

    def _flag(self, row: "Any", column: int) -> bytes:
        return bytes(row[column][1:2])


def _read_observations(lines: _Lines, *wants: "Any") -> "Iterator[_Epoch]":
    """Yield the epochs of an observation file of either form."""
    return (_Hatanaka if b"COMPACT RINEX" in lines.first else _Rinex)(lines, *wants).epochs()


# ======================================================================================
# Products
# ======================================================================================

# A broadcast record. fallback marks Galileo's F/NAV, which is not E1's own message. The
# first frequency's group delay is delay_m against this record's clock, and pair_delay_m
# against the two-frequency clock of precise products. elements is None if it is unhealthy.
_Ephemeris = namedtuple("_Ephemeris", "toe toc fallback delay_m pair_delay_m accuracy_m elements")

# One epoch of a product: packed X, Y, Z and clock, in metres, by satellite; or a map.
_Node = namedtuple("_Node", "seconds values")

# An ionosphere map: rows of latitude, each an array of longitudes, in units of `tecu`.
_Map = namedtuple("_Map", "rows tecu lat_deg lat_step_deg lon_deg lon_step_deg shell")


def _read_navigation(lines: _Lines) -> "Iterator[tuple[str, int, list[bytes]]]":
    """Yield each record as its satellite, its clock's time as written, and its lines.

    Every line has four fields of 19 from column 4, whatever the version. Klobuchar's values
    come as satellite "ION": from a header with time 0, or from a RINEX 4 record.
    """
    record: list[bytes] = []
    kind = [b"EPH", b"", b"LNAV"]
    line: bytes | None = lines.first
    while True:
        if line is None or line[:3].strip() or b"VERSION" in line:
            try:
                yield from _navigation_record(record, kind)
                lines.used = lines.number if record else lines.used
            except (ValueError, IndexError):
                lines.warnings.add(_BAD_RECORD, lines.name, lines.number - len(record))
            record = []
        if line is None:
            return
        if b"VERSION" in line:
            indent = b"G" if line.lstrip(_BYTE_ORDER_MARKS).strip()[:1] < b"3" else b""
            yield "ION", 0, [row for row in lines.header() if b"ION" in _label(row)]
        elif line[:1] == b">":
            kind = line[1:].split()
        elif line.strip() and len(record) < 12:
            record.append((indent if not record else b" " * len(indent)) + line)
        line = next(lines.rows, None)


_BAD_RECORD = "a damaged or cut navigation record is passed over"


def _navigation_record(record: list[bytes], kind: list[bytes]) -> "Iterator[Any]":
    """Yield a record if its message is one that the first frequency's open signal carries."""
    if record and kind[2] in (b"LNAV", b"INAV", b"FNAV", b"D1", b"D2"):
        is_orbit = kind[0] == b"EPH"
        if is_orbit or (kind[0] == b"ION" and kind[1][:1] == b"G"):
            name = _satellite(record[0][:3]) if is_orbit else "ION"
            yield name, _parse_time(record[0][3:23].split())[0], record


def _record_fields(record: list[bytes]) -> list[float]:
    """Return a record's numbers, of which the first line has three."""
    fields = []
    for line in record:
        line = line.upper().replace(b"D", b"E")
        for start in (4, 23, 42, 61) if fields else (23, 42, 61):
            fields.append(_field(line, start, 19))
    return fields


def _klobuchar_values(record: list[bytes], in_header: bool) -> "Vector":
    """Return the four alphas and four betas, or nothing if they are absent or zero."""
    values = [] if in_header else _record_fields(record)[:8]
    for marks in ((b"ALPHA", b"GPSA"), (b"BETA", b"GPSB")) if in_header else ():
        for line in [row for row in record if marks[0] in row or marks[1] in row][:1]:
            text = line[5:53] if marks[1] in line else line[2:50]
            text = text.upper().replace(b"D", b"E").replace(b"-", b" -").replace(b"E -", b"E-")
            values += map(_number, text.split())
    if values and (len(values) != 8 or max(map(abs, values[:4])) > 1e-4):
        raise ValueError
    return [float(value) for value in values] if any(values[:4]) else ()


def _ephemeris(name: str, written: int, record: list[bytes]) -> _Ephemeris:
    """Parse a record of GPS, Galileo, BeiDou or QZSS, which share one layout."""
    fields = _record_fields(record[:7])
    system = name[0]
    eccentricity, _, root_a, toe = map(float, fields[8:12])
    _, _, source, _, _, accuracy_m, health, delay_s, other_delay_s = map(float, fields[18:27])
    if not (0 <= eccentricity < 0.5 and 4000 < root_a < 7000 and 0 <= toe <= _WEEK):
        raise ValueError
    if max(map(abs, fields[:20])) > 1e6 or abs(fields[0]) > 0.1 or abs(delay_s) > 1e-6:
        raise ValueError
    pair_delay_s, fallback = delay_s, False
    if system == "E":
        fallback = bool(int(source) & 0x102)
        delay_s = delay_s if fallback else other_delay_s
    elif system == "C":  # the clock is B3I's
        pair_delay_s = delay_s / (1 - _gamma(system))
    healthy = not int(health) & (0x30 if system == "J" else -1) and accuracy_m >= 0
    toc = _to_gps_time(written, _SYSTEMS[system].time_scale)
    # Week numbers are often wrong, so toe is placed in the week that puts it nearest toc.
    toe_seconds = toc + (int(toe) - written + _WEEK // 2) % _WEEK - _WEEK // 2
    elements = _pack(fields[:3] + fields[4:20]) if healthy else None
    delays_m = delay_s * _LIGHT_M_S, pair_delay_s * _LIGHT_M_S
    return _Ephemeris(toe_seconds, toc, fallback, delays_m[0], delays_m[1], accuracy_m, elements)


def _read_sp3(lines: _Lines, systems: str) -> "Iterator[_Node]":
    """Yield the epochs of an SP3 file, versions a to d. A missing clock is left off."""
    node, scale = None, b""
    for line in lines.rows:
        try:
            if line[:1] == b"*":
                if node:
                    yield node
                node = None
                node = _Node(_to_gps_time(_parse_time(line[1:].split()[:6])[0], scale), {})
            elif line[:1] == b"P" and node:
                lines.used = lines.number
                name = _satellite(line[1:4])
                if name[0] in systems:
                    values = [_field(line, start, 14) * 1000 for start in (4, 18, 32)]
                    clock_us = _field(line, 46, 14)
                    if clock_us and abs(clock_us) < 999999 and line[74:75] != b"E":
                        values.append(clock_us * _LIGHT_M_S / 1000000)
                    if all(values[:3]) and line[78:79] != b"M":  # no gap, and no manoeuvre
                        node.values[name] = _pack(values)
            elif line[:2] == b"%c":
                scale = scale or line[9:12]
        except (ValueError, IndexError):
            lines.warn("a damaged or cut line is passed over")
    if node:
        yield node


def _read_clocks(lines: _Lines, systems: str) -> "Iterator[_Node]":
    """Yield the epochs of a RINEX clock file. Words are split, since 3.04 moved the columns."""
    node, stamp, scale = None, [b""], b""
    for line in lines.header():
        if b"TIME SYSTEM ID" in _label(line):
            scale = line.split()[0]
    for line in lines.rows:
        if line[:1] == b"A":
            lines.used = lines.number
        if line[:3] != b"AS " or chr(line[3:4][0] if line[3:] else 32) not in systems:
            continue
        try:
            words = line[6:].upper().replace(b"D", b"E").split()
            if words[:6] != stamp:
                seconds = _to_gps_time(_parse_time(words[:6])[0], scale)
                if node:
                    yield node
                node, stamp = _Node(seconds, {}), words[:6]
            text = words[7][: words[7].index(b"E") + 4]  # a negative sigma may touch it
            if not node or len(text) - text.index(b"E") < 4:
                raise ValueError
            node.values[_satellite(line[3:6])] = _pack([_number(text) * _LIGHT_M_S])
        except (ValueError, IndexError):
            lines.warn("a damaged or cut line is passed over")
    if node:
        yield node


def _read_ionex(lines: _Lines) -> "Iterator[_Node]":
    """Yield the TEC maps of an IONEX file."""
    rows: list[array[int]] | None = None
    exponent, radius_km, seconds, grid = -1, 6371.0, 0, []
    for line in lines.rows:
        label = _label(line)
        try:
            if b"EXPONENT" in label:
                exponent = max(-9, min(9, int(line.split()[0])))
            elif b"BASE RADIUS" in label:
                radius_km = float(_number(line.split()[0]))
            elif b"START OF" in label:
                rows, grid, lines.used = [] if b"TEC MAP" in label else None, [], lines.number
            elif rows is None:
                continue
            elif b"CURRENT MAP" in label:
                seconds = _to_gps_time(_parse_time(line.split()[:6])[0], b"UTC")
            elif b"LAT/LON" in label:
                rows.append(array("h"))
                grid = grid[:1] + [[float(_field(line, i, 6)) for i in range(2, 32, 6)]]
            elif b"END OF TEC" in label:
                (lat, lon, last_lon, lon_step, height_km), last = grid
                if {len(row) for row in rows} != {round((last_lon - lon) / lon_step) + 1}:
                    raise ValueError
                step = 1 / ((len(rows) - 1) / (last[0] - lat))
                shell = min(abs(radius_km / (radius_km + height_km)), 0.99)
                yield _Node(seconds, _Map(rows, 10.0**exponent, lat, step, lon, lon_step, shell))
                rows = None
            elif line.strip():
                for i in range(0, len(line.rstrip()), 5):
                    rows[-1].append(min(int(line[i : i + 5]), 32767))
        except (ValueError, IndexError, ArithmeticError):
            lines.warn("a damaged map is passed over")
            rows = None
    if rows:
        lines.warn("the file is cut short inside a map")


class _Timeline:
    """The few nodes of a product that lie around the current time."""

    def __init__(self, files: list[_File], *reader: "Any") -> None:
        self.files = files
        self.reader = reader
        self._rewind()
        self.first = self.nodes[0].seconds if self.nodes else 0

    def _rewind(self) -> None:
        self.unread = _in_time_order(self.files, *self.reader)
        self.nodes: list[_Node] = []
        self.step = 1 << 20  # the shortest time between two nodes
        self.around(0, 0, 1)

    def around(self, start: int, end: int, margin: int) -> list[_Node]:
        """Return the nodes from start to end and `margin` more on each side.

        At a product's end, what is missing on one side is made up on the other.
        """
        if start and self.nodes and self.first < self.nodes[0].seconds > start:
            self._rewind()
        nodes = self.nodes
        while len(nodes) < 2 * margin or nodes[-margin].seconds <= end:
            node = next(self.unread, None)
            if node is None:
                break
            if nodes and node.seconds <= nodes[-1].seconds:  # where two files overlap
                continue
            if nodes:
                self.step = min(self.step, node.seconds - nodes[-1].seconds)
            nodes.append(node)
            if len(nodes) > 2 * margin and nodes[margin].seconds <= start:
                nodes.pop(0)
        return nodes

    def run(self, nodes: list[_Node], name: str, size: int, seconds: int) -> "list[Any]":
        """Return a satellite's unbroken run of (time, values) around a time, if it has one.

        Each has at least `size` values. The run ends at a gap; only at the product's own
        first and last node may the time lie beyond it.
        """
        run: list[Any] = []
        for node in nodes:
            values = node.values.get(name, ())
            usable = len(values) >= 2 * size
            if run and (not usable or node.seconds - run[-1][0] > max(1.5 * self.step, 300)):
                if seconds <= run[-1][0]:
                    break
                run = []
            if usable:
                if not run and node is not nodes[0] and node.seconds > seconds:
                    break
                run.append((node.seconds, values))
        return run

    def span(self) -> str:
        """Say what time the product covers. This reads it to its end."""
        last = self.around(1 << 40, 1 << 40, 1)
        return f"{_iso(self.first)} to {_iso(last[-1].seconds)}" if last else "nothing"


# ======================================================================================
# Orbits
# ======================================================================================

_ARC_S = 900  # each satellite's motion is one polynomial for this long
_ARC_NODES = (-5, -3, -1, 1, 3, 5)  # in tenths of an arc, from its middle
_EPHEMERIS_REACH_S = 7700  # from toe to an arc's middle: two hours and half an arc
_EXTRAPOLATION_S = 300  # past a precise product's end, where the orbit still holds to 0.1 m
_ANTENNA_BELOW_M = 1.5  # SP3 gives the centre of mass; a typical antenna is this much lower
_ORBIT_WANDER = 0.003  # m/√s, of today's broadcast error; 2000's wandered five times as fast
_GALILEO_SHARE = 0.4  # of GPS's error: its records are minutes old, not hours
_PRECISE_ERROR = 0.25, 4e-8  # as _orbit_error: a satellite's unknown antenna offset, which stays
_DITHER_M = 25.0  # Selective Availability dithered the clocks by this much...
_DITHER_END = 641275200  # ...until 2000-05-02 04:00

# axes: polynomials for X, Y, Z and the clock, in metres. The delays are as in _Ephemeris,
# but delay_m is against this arc's own clock. The error that it puts in a range has a
# variance, in m², and wanders by so many m² a second.
_Arc = namedtuple("_Arc", "middle axes delay_m pair_delay_m variance wander")


def _kepler(name: str, ephemeris: _Ephemeris) -> "Callable[[int], Vector]":
    """Return the function from time to X, Y, Z and clock, in metres (IS-GPS-200, 20.3.3).

    Galileo, BeiDou and QZSS use the same orbit with their own constants.
    """
    values = _unpack(ephemeris.elements)
    af0, af1, af2, crs, delta_n, m0, cuc, e, cus, root_a = values[:10]
    toe, cic, omega0, cis, i0, crc, omega, omega_dot, i_dot = values[10:]
    system = _SYSTEMS[name[0]]
    root_gm, spin, a = _sqrt(_wide(system.gravity)), _wide(system.spin), root_a * root_a
    motion = root_gm / (a * root_a) + delta_n
    geostationary = name[0] == "C" and not "C05" < name < "C59"

    def state(seconds: int) -> "Vector":
        t, clock_t = seconds - ephemeris.toe, seconds - ephemeris.toc
        anomaly = mean = m0 + motion * t
        for _ in range(9):  # Kepler's equation, by Newton's method
            sin, cos = _sin(anomaly), _cos(anomaly)
            step = (mean - anomaly + e * sin) / (1 - e * cos)
            anomaly += step
            if abs(step) < 1e-12:
                break
        phi = _atan2(_sqrt(1 - e * e) * sin, cos - e) + omega
        sin2, cos2 = _sin(2 * phi), _cos(2 * phi)
        u = phi + cus * sin2 + cuc * cos2
        r = a * (1 - e * cos) + crs * sin2 + crc * cos2
        y, z = _rotate(r * _sin(u), 0, i0 + i_dot * t + cis * sin2 + cic * cos2)
        node = omega0 + omega_dot * t - spin * toe
        if geostationary:  # its elements refer to a plane tilted by 5° (BDS-SIS-ICD-B1I)
            x, y = _rotate(r * _cos(u), y, node)
            y, z = _rotate(y, z, 5 * _DEGREE)
            x, y = _rotate(x, y, -spin * t)
        else:
            x, y = _rotate(r * _cos(u), y, node - spin * t)
        relativity_m = -2 * root_gm * e * root_a * sin / _LIGHT_M_S
        return x, y, z, (af0 + (af1 + af2 * clock_t) * clock_t) * _LIGHT_M_S + relativity_m

    return state


def _fade(name: str, one: _Ephemeris, other: _Ephemeris) -> "Callable[[int], Vector]":
    """Return the orbit that is each record's at its own toe, and linear between."""
    first, second = _kepler(name, one), _kepler(name, other)

    def state(seconds: int) -> "Vector":
        share = (seconds - one.toe) / (other.toe - one.toe)
        return [a + float(b - a) * share for a, b in zip(first(seconds), second(seconds))]

    return state


def _rotate(x: float, y: float, angle_rad: float) -> tuple[float, float]:
    """Turn a point in a plane anticlockwise."""
    sin, cos = _sin(angle_rad), _cos(angle_rad)
    return x * cos - y * sin, x * sin + y * cos


def _lagrange(nodes: "list[Any]", seconds: int) -> list[float]:
    """Interpolate (time, position) nodes. The weights are ratios of exact integers."""
    x = y = z = 0.0
    times = [node[0] for node in nodes]
    for own, position in nodes:
        above = below = 1
        for other in times:
            if other != own:
                above, below = above * (seconds - other), below * (own - other)
        weight = _wide(above) / below
        x, y, z = x + weight * position[0], y + weight * position[1], z + weight * position[2]
    return [x, y, z]


def _fit_axes(state: "Callable[[int], Vector]", middle: int) -> "list[Vector]":
    """Return the polynomials through six states of an arc. They hold to about a millimetre.

    An epoch then costs five multiplications an axis, and only the first three terms are wide.
    """
    states = [state(middle + node * _ARC_S // 10) for node in _ARC_NODES]
    axes: list[Vector] = []
    for axis in range(4):
        c = [values[axis] for values in states]
        for order in range(1, 6):  # Newton's divided differences
            for i in range(5, order - 1, -1):
                c[i] = (c[i] - c[i - 1]) / (2 * order)
        for first in range(4, -1, -1):  # multiplied out into plain powers
            for i in range(first, 5):
                c[i] -= c[i + 1] * _ARC_NODES[first]
        wide_terms = 3 if axis < 3 else 1
        axes.append(tuple(c[:wide_terms] + list(map(float, c[wide_terms:]))))
    return axes


def _arc_state(arc: _Arc, since_middle_s: float) -> list[float]:
    """Return X, Y, Z and the clock, in metres."""
    u = since_middle_s / (_ARC_S // 10)
    v = float(u)
    return [a + u * (b + u * (c + v * (d + v * (e + v * f)))) for a, b, c, d, e, f in arc.axes]


def _arc_rates(arc: _Arc, since_middle_s: float) -> list[float]:
    """Return the rates of X, Y, Z and the clock, in metres a second."""
    v = since_middle_s / (_ARC_S // 10)
    return [
        (float(b) + v * (2 * float(c) + v * (3 * d + v * (4 * e + v * 5 * f)))) / (_ARC_S // 10)
        for _, b, c, d, e, f in arc.axes
    ]


def _orbit_error(system: str, accuracy_m: float, seconds: int) -> tuple[float, float]:
    """Return the variance and the wander of what a broadcast orbit and clock add to a range.

    Their errors have shrunk from 1.5 m in 2000 to 0.5 m while the stated accuracy, at best
    2 m, has stayed; so that counts only when it is unusually poor.
    """
    years = (seconds - _DITHER_END) / 31557600
    if years < 0:
        return _DITHER_M**2, _DITHER_M**2 / 100
    age = math.exp(-years / 8)
    share = _GALILEO_SHARE if system == "E" else 1
    sigma_m = max((0.5 + age) * share, min(accuracy_m, 1000) / 4 - 0.6)
    return sigma_m**2, (_ORBIT_WANDER * (1 + 4 * age) * share) ** 2


class _Broadcast:
    """The navigation files' records around the current time.

    Records come in any order, so the files are read again as time moves on: every two hours
    on a board and every day elsewhere. What came through a pipe is all kept.
    """

    def __init__(self, files: list[_File], systems: str) -> None:
        self.files = files
        self.systems = systems
        self.span_s = 7200 if _BOARD else _DAY
        if [file for file in files if file.source.live]:
            self.span_s = 1 << 40
        self.held = -1  # which span is held
        self.records: dict[str, list[_Ephemeris]] = {}
        self.klobuchar: list[tuple[int, Vector]] = []
        self.gaps: dict[tuple[int, int], float] = {}  # what apart_m has worked out
        self.covers: list[int] = []  # the first and last time in the files
        self.found: set[str] = set()  # the systems in the files

    def load(self, seconds: int) -> None:
        """Hold the records that a time could need."""
        if seconds // self.span_s != self.held:
            self.held = seconds // self.span_s
            self.records, self.klobuchar, self.gaps = {}, [], {}
            for file in self.files:
                for _ in file.read(self._scan):
                    pass

    def _scan(self, lines: _Lines) -> "Iterator[None]":
        start = self.held * self.span_s - _EPHEMERIS_REACH_S
        end = start + self.span_s + 2 * _EPHEMERIS_REACH_S
        in_header: Vector = ()
        total = count = 0
        for name, written, record in _read_navigation(lines):
            try:
                if name == "ION":
                    values = _klobuchar_values(record, not written)
                    in_header = in_header if written else in_header or values
                    if written and values and start - _DAY < written < end + _DAY:
                        self.klobuchar.append((written, values))
                elif name[0] in self.systems:
                    self.found.add(name[0])
                    self.covers = [min(self.covers + [written]), max(self.covers + [written])]
                    total, count = total + written, count + 1
                    if start < written < end:
                        self._keep(name, _ephemeris(name, written, record))
            except ValueError:
                lines.warnings.add(_BAD_RECORD, lines.name, lines.number - len(record))
        if in_header:  # these values are dated by the middle of their file
            self.klobuchar.append((total // max(count, 1), in_header))
        yield

    def _keep(self, name: str, ephemeris: _Ephemeris) -> None:
        records = self.records.setdefault(name, [])
        if ephemeris not in records and len(records) < 2000:
            records.append(ephemeris)

    def choose(self, name: str, middle: int) -> list[_Ephemeris]:
        """Return a satellite's records for an arc, best first.

        The best is the nearest in toe, unless its neighbours refute it. Galileo's records
        are made to be used after their toe, so for them earlier comes before nearer.
        """

        def rank(record: _Ephemeris) -> "tuple[Any, ...]":
            early = name[0] == "E" and record.toe > middle
            return record.fallback, early, abs(middle - record.toe), bool(record.elements)

        ranked = sorted(self.records.get(name, ()), key=rank)
        usable = [r for r in ranked if abs(middle - r.toe) < _EPHEMERIS_REACH_S][:4]
        witnesses = [record for record in ranked if record.elements][:4]
        for i, record in enumerate(usable):
            others = [other for other in witnesses if other is not record]
            if not record.elements or any(self.apart_m(name, record, o) < 1000 for o in others):
                if i:
                    self.files[0].warnings.add(f"a record of {name} is refuted by its neighbours")
                return usable[i:]
        return usable[:1]

    def apart_m(self, name: str, one: _Ephemeris, other: _Ephemeris) -> float:
        """Return how far two records disagree, half way between them. The clock counts thrice."""
        key = min(id(one), id(other)), max(id(one), id(other))
        if key not in self.gaps:
            when = (one.toe + other.toe) // 2
            pairs = zip(_kepler(name, one)(when), _kepler(name, other)(when))
            x, y, z, clock = [float(a - b) for a, b in pairs]
            self.gaps[key] = max(_length((x, y, z)), 3 * abs(clock))
        return self.gaps[key]

    def orbit(self, name: str, records: list[_Ephemeris], middle: int) -> "Callable[..., Vector]":
        """Return the function from time to X, Y, Z and clock that the chosen records give.

        For GPS, a new upload is used as early as it is valid: its first toe is off the hour.
        Overlapping records of one upload fade into each other, which halves their fit errors.
        """
        best = records[0]
        if name[0] == "G":
            valid = [r for r in records if r.elements and abs(middle - r.toe) < 7200]
            for record in valid:
                newer = record.toe % 3600 and record.toe > records[0].toe - 100
                if newer and record is not best and self.apart_m(name, record, best) < 100:
                    best = record
            for other in valid:
                if abs(other.toe - best.toe) > 1800 and self.apart_m(name, best, other) < 1:
                    return _fade(name, best, other)
        return _kepler(name, best)


class _Orbits:
    """Every satellite's current arc, from broadcast records or from precise products."""

    def __init__(self, kinds: dict[str, list[_File]], systems: str, precise: bool) -> None:
        self.broadcast = _Broadcast(kinds.get("navigation", []), systems)
        self.sp3 = _Timeline(kinds["SP3"], _read_sp3, systems) if precise else None
        self.clocks = None
        if precise and "clock" in kinds:
            self.clocks = _Timeline(kinds["clock"], _read_clocks, systems)
        self.middle = 0
        self.arcs: dict[str, _Arc | None] = {}
        self.klobuchar: Vector = ()
        self.no_delay: set[str] = set()  # systems with a satellite whose group delay is unknown

    def advance(self, seconds: int) -> None:
        """Move on to a time."""
        middle = seconds - seconds % _ARC_S + _ARC_S // 2
        if middle != self.middle:
            self.middle, self.arcs = middle, {}
            self.broadcast.load(middle)
            sets = self.broadcast.klobuchar
            self.klobuchar = min(sets, key=lambda entry: abs(entry[0] - middle))[1] if sets else ()

    def arc(self, name: str) -> "_Arc | None":
        """Return a satellite's arc, or None if it has no orbit or is unhealthy."""
        if name not in self.arcs:
            self.arcs[name] = self._make_arc(name)
        return self.arcs[name]

    def _make_arc(self, name: str) -> "_Arc | None":
        records = self.broadcast.choose(name, self.middle)
        record = records[0] if records else None
        if record and not record.elements:
            return None
        delay_m, pair_delay_m, accuracy_m = record[3:6] if record else (0.0, 0.0, 0.0)
        error = _orbit_error(name[0], accuracy_m, self.middle)
        if self.sp3:
            state, delay_m = self._interpolation(self.sp3, name), pair_delay_m
            error = _PRECISE_ERROR if self.middle > _DITHER_END else error
            if state and not record:
                self.no_delay.add(name[0])
        else:
            state = self.broadcast.orbit(name, records, self.middle) if record else None
        if not state:
            return None
        return _Arc(self.middle, _fit_axes(state, self.middle), delay_m, pair_delay_m, *error)

    def _nodes(self, sp3: _Timeline) -> list[_Node]:
        return sp3.around(self.middle - _ARC_S // 2, self.middle + _ARC_S // 2 - 1, 5)

    def _interpolation(self, sp3: _Timeline, name: str) -> "Callable[[int], Vector] | None":
        """Return the function from time to X, Y, Z and the relativistic term, -2 r.v / c."""
        run = [(t, _unpack(v)) for t, v in sp3.run(self._nodes(sp3), name, 3, self.middle)]
        if len(run) < 8:
            return None

        def state(seconds: int) -> "Vector":
            nodes = sorted(run, key=lambda node: abs(2 * (node[0] - seconds) - 1))[:10]
            now, then = _lagrange(nodes, seconds), _lagrange(nodes, seconds + 1)
            square = _dot(now, now)
            lower = _ANTENNA_BELOW_M / (math.sqrt(float(square)) + 1)
            return [x - x * lower for x in now] + [(square - _dot(then, then)) / _LIGHT_M_S]

        return state

    def precise_clock_m(self, name: str, seconds: int, fraction: float) -> "float | None":
        """Return the clock that a precise arc lacks, on the line between two nodes."""
        product: Any = self.clocks or self.sp3
        nodes = product.around(seconds, seconds, 1) if self.clocks else self._nodes(product)
        ends = [self.sp3.nodes, nodes]  # type: ignore[union-attr]
        for held in ends:
            if not (held and held[0].seconds - _EXTRAPOLATION_S <= seconds):
                return None
            if seconds > held[-1].seconds + _EXTRAPOLATION_S:
                return None
        after = len([node for node in nodes[1:-1] if node.seconds <= seconds]) + 1
        size = 1 if self.clocks else 4
        run = product.run(nodes[after - 1 : after + 1], name, size, seconds)
        if len(run) < 2:
            return None
        (start, before), (end, later) = run
        first, second = _unpack(before[-2:])[0], _unpack(later[-2:])[0]
        return first + float(second - first) * (seconds - start + fraction) / (end - start)

    def systems(self) -> set[str]:
        """Return the systems that have orbits."""
        if self.sp3:
            return {name[0] for node in self.sp3.nodes for name in node.values}
        return self.broadcast.found

    def span(self) -> str:
        """Say what time the orbits cover."""
        if self.sp3:
            return self.sp3.span() + (f" (clocks {self.clocks.span()})" if self.clocks else "")
        return " to ".join(map(_iso, self.broadcast.covers)) or "nothing"


# ======================================================================================
# Troposphere
# ======================================================================================


def standard_weather(lat_rad: float, height_m: float) -> tuple[float, float, float]:
    """Return a usual temperature (°C), humidity (%) and pressure (hPa) for a place.

    This is the International Standard Atmosphere, but warmer towards the equator, since
    the vapour in tropical air delays a signal by 0.15 m more.
    """
    low_m = max(-1000.0, min(height_m, 11000.0))  # above 11 km the air cools no further
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * low_m) ** 5.2568
    pressure_hpa *= math.exp(max(-50.0, min(0.0, (low_m - height_m) / 6342)))
    temperature_c = 28 - 35 * math.sin(lat_rad) ** 2 - 0.0065 * low_m
    return temperature_c, 70.0 if height_m < 11000 else 0.0, pressure_hpa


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
    place = math.cos(lat_rad), max(-1.0, min(height_m / 1000, 8.0)), temperature_c - 9.85
    terms = [(row[0] + _dot(row[1:], place)) / 1000 for row in _HERRING]

    def marini(sin: float, a: float, b: float, c: float) -> float:
        return (1 + a / (1 + b / (1 + c))) / (sin + a / (sin + b / (sin + c)))

    def slant(elevation_rad: float, dry_m: float, wet_m: float) -> float:
        sin = math.sin(elevation_rad)
        return dry_m * marini(sin, *terms[:3]) + wet_m * marini(sin, *terms[3:])

    return slant


_TROPOSPHERES: "dict[str, Any]" = {
    "hopfield": (hopfield, hopfield_slant),
    "saastamoinen": (saastamoinen, saastamoinen_slant),
    "none": (lambda *weather: (0.0, 0.0), hopfield_slant),
}


# ======================================================================================
# Ionosphere
# ======================================================================================

_SHELL = 6371 / (6371 + 350)  # the Earth's radius over that of a thin ionosphere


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
    x = 2 * pi * ((43200 * lon + day_seconds) % _DAY - 50400) / max(period, 72000)
    delay_s = 5e-9
    if amplitude > 0 and -1.57 < x < 1.57:
        delay_s += amplitude * (1 - x * x / 2 * (1 - x * x / 12))
    low = 0.53 - elevation
    return (1 + 16 * low * low * low) * delay_s * _LIGHT_M_S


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


_FITTED_LAWS: "dict[str, Any]" = {"slab": slab, "cosine": cosine, "pierce": pierce}


def _pierce_point(site: _Site, direction: "Vector", shell: float) -> tuple[float, float]:
    """Return the latitude and longitude, in degrees, where a sight crosses a shell."""
    east, north, up = direction
    along = math.sqrt(1 - shell * shell * (1 - up * up)) - shell * up  # in the shell's radii
    sin_lat, cos_lat = site.turn[:2]
    north, up = north * along, up * along + shell
    lat = math.asin(max(-1.0, min(1.0, cos_lat * north + sin_lat * up)))
    lon = site.lon_rad + math.atan2(east * along, cos_lat * up - sin_lat * north)
    return math.degrees(lat), math.degrees(lon)


def _map_tecu(tec: _Map, lat_deg: float, lon_deg: float) -> float:
    """Interpolate a map between four points. Past its last row, that row holds to the pole."""
    rows = tec.rows
    y = (lat_deg - tec.lat_deg) / tec.lat_step_deg
    x = (lon_deg - tec.lon_deg) / tec.lon_step_deg % abs(360 / tec.lon_step_deg)
    if -1.01 < y < len(rows) + 0.01 and x <= len(rows[0]):
        y = max(0.0, min(y, len(rows) - 1))
        i, j = min(int(y), len(rows) - 2), min(int(x), len(rows[0]) - 1)
        k = (j + 1) % len(rows[0])
        a, b, c, d = rows[i][j], rows[i][k], rows[i + 1][j], rows[i + 1][k]
        if 9999 not in (a, b, c, d):
            near, far = a + (b - a) * (x - j), c + (d - c) * (x - j)
            return float((near + (far - near) * (y - i)) * tec.tecu)
    raise _Unsolved("outside the ionosphere map")


def _ionex_delay_m(maps: list[_Node], site: _Site, direction: "Vector", seconds: int) -> float:
    """Return the delay on L1 between two maps, each turned with the Sun (Eq. 10; IONEX 1)."""
    shell = maps[0].values.shell
    lat_deg, lon_deg = _pierce_point(site, direction, shell)
    tecu = 0.0
    for node in maps:
        share = 1 - abs(seconds - node.seconds) / (maps[1].seconds - maps[0].seconds)
        tecu += share * _map_tecu(node.values, lat_deg, lon_deg + (seconds - node.seconds) / 240)
    return 40.3e16 / 1575.42e6**2 * tecu * pierce(math.asin(direction[2]), 0, shell)


# ======================================================================================
# The code fix
# ======================================================================================

# The error budget of a pseudorange, as standard deviations.
_CODE_NOISE_M = 0.3  # noise and multipath; low satellites have more, by 1 / sin(elevation)
_WEAK_SIGNAL_DB_HZ = 38  # at this strength, thermal noise matches that
_IONOSPHERE_LEFT = 0.2  # the share of Klobuchar's delay that differs between satellites

_MAX_PDOP = 30
_SETTLED_M = 20  # a shift this short leaves the sights and the troposphere as they were

# One satellite as seen from a site. residual_m is the code less all that is modelled but
# the ionosphere, for which klobuchar_m is the broadcast guess. The variances are in m².
_Sight = namedtuple(
    "_Sight",
    "satellite system direction elevation_rad residual_m klobuchar_m noise range_m"
    " arc observation",
)

# One epoch as seen from a site near the marker: the sights that passed the residual test,
# with clock_m taken off them all, and their adjustment with Klobuchar.
_View = namedtuple("_View", "epoch site clock_m sights adjustment")


class _Sky:
    """Turns epochs into views, each starting from the fix before it (Eq. 1-8)."""

    def __init__(self, orbits: _Orbits, options: "dict[str, Any]") -> None:
        self.orbits = orbits
        self.options = options
        self.screen = _Screen()
        self.xyz: Vector = ()  # the last fix
        self.faulty: dict[str, int] = {}  # in how many epochs each satellite was left out

    def view(self, epoch: _Epoch) -> _View:
        """Solve an epoch. With no fix before it, the start is the Earth's centre."""
        if epoch.fault:
            raise _Unsolved(epoch.fault)
        signals = self._signals(epoch)
        near = bool(self.xyz)
        xyz, self.xyz, clock_m = self.xyz or [_wide(0)] * 3, (), None
        for _ in range(12):
            site = _Site(xyz)
            sights, clock_m = self._sights(epoch, signals, site, clock_m, near)
            try:
                found = self.screen.adjust([_code_row(s, s.klobuchar_m) for s in sights])
            except _Unsolved:
                if len(signals) < 4 <= len(epoch.observations):
                    raise _Unsolved("no orbits") from None
                raise
            xyz, step_m = site.moved(found.shift), _length(found.shift)
            clock_step_m = _clock(found.centres[found.rows[0][0].system], found.shift)
            if near and step_m < _SETTLED_M and abs(clock_step_m) < 1000:
                self._accept(found, sights, site)
                self.xyz = xyz
                return _View(epoch, site, clock_m, [row[0] for row in found.rows], found)
            if step_m > 1e8:
                break
            near, clock_m = step_m < 50000, clock_m + clock_step_m
        raise _Unsolved("no convergence")

    def _accept(self, found: _Adjustment, sights: list[_Sight], site: _Site) -> None:
        self.screen.accept(found)
        if not found.freedom and not -2000 < site.height_m < 100000:
            raise _Unsolved("inconsistent ranges")
        if len(found.rows) < len(sights):
            for name in {s.satellite for s in sights} - {row[0].satellite for row in found.rows}:
                _count(self.faulty, name)

    def _signals(self, epoch: _Epoch) -> "list[Any]":
        """Return each observation with its arc, and where and how late its signal left."""
        orbits, signals = self.orbits, []
        orbits.advance(epoch.seconds)
        since_middle_s = _wide(epoch.seconds - orbits.middle) + epoch.fraction
        for observation in epoch.observations:
            arc, code_m, clock_m = orbits.arc(observation.satellite), observation.code_m, 0.0
            if arc and orbits.sp3:
                precise_m = orbits.precise_clock_m(observation.satellite, *epoch[:2])
                arc, clock_m = (None, 0.0) if precise_m is None else (arc, precise_m)
            if arc and abs(code_m) < 1e9:
                flight_s = (code_m + arc.axes[3][0] + clock_m) / _LIGHT_M_S
                x, y, z, arc_clock_m = _arc_state(arc, since_middle_s - flight_s)
                corrected_m = code_m + (clock_m + arc_clock_m - arc.delay_m)
                signals.append((observation, arc, x, y, z, corrected_m))
        return signals

    def _troposphere(self, site: _Site) -> "tuple[Callable[..., float], float, float]":
        """Return the mapping and the dry and wet zenith delays."""
        options = self.options
        zenith, slant = _TROPOSPHERES[options["tropo"]]
        usual = standard_weather(site.lat_rad, site.height_m)
        given = options["temperature"], options["humidity"], options["pressure"]
        weather = [a if b is None else b for a, b in zip(usual, given)]
        if options["mapping"] == "herring":
            slant = herring(site.lat_rad, site.height_m, weather[0])
        dry_m, wet_m = zenith(*weather)
        return slant, dry_m, wet_m

    def _sights(
        self, epoch: _Epoch, signals: "list[Any]", site: _Site, clock_m: "Any", near: bool
    ) -> tuple[list[_Sight], float]:
        """Return observed minus computed for each signal, and the clock that was taken off.

        Until the site is `near` the receiver, there is no horizon and no atmosphere.
        """
        x0, y0, z0 = site.moved(epoch.antenna_m)
        slant, dry_m, wet_m = self._troposphere(site)
        lowest = math.sin(math.radians(self.options["mask"])) if near else -2
        values = self.orbits.klobuchar if near else ()
        day_seconds = epoch.seconds % _DAY
        # During the flight the Earth's rotation carries the antenna east at this share of c.
        carried = 7.2921151e-5 * math.sqrt(float(x0 * x0 + y0 * y0)) / _LIGHT_M_S
        sights = []
        for observation, arc, x, y, z, corrected_m in signals:
            x, y, z = x - x0, y - y0, z - z0
            range_m = _sqrt(x * x + y * y + z * z)
            length_m = float(range_m) or 1.0
            direction = site.local(float(x) / length_m, float(y) / length_m, float(z) / length_m)
            east, north, up = direction
            if up < lowest:
                continue
            elevation = math.asin(min(up, 1.0)) if near else math.pi / 2
            residual_m = corrected_m - range_m + length_m * east * carried
            if clock_m is None:  # any satellite's will do to keep the residuals small
                clock_m = residual_m
            residual_m = float(residual_m - clock_m) - slant(elevation, dry_m, wet_m)
            name, delay_m = observation.satellite, 0.0
            if values:
                azimuth = math.atan2(east, north)
                delay_m = klobuchar(
                    values, site.lat_rad, site.lon_rad, azimuth, elevation, day_seconds
                )
                delay_m *= _IONOSPHERE_SCALES[name[0]]
            noise = _code_noise(up if near else 1.0, observation.strength_db)
            sight = _Sight(
                name, name[0], direction, elevation, residual_m, delay_m, noise,
                length_m, arc, observation,
            )  # fmt: skip
            sights.append(sight)
        return sights, clock_m


def _code_noise(sin_elevation: float, strength_db: float) -> float:
    """Return a pseudorange's variance. A strength that cannot be in dB-Hz is ignored."""
    factor = 1 + 1 / (sin_elevation * sin_elevation + 0.001)
    if 10 < strength_db < 60:
        factor += 10 ** ((_WEAK_SIGNAL_DB_HZ - strength_db) / 5)
    return _CODE_NOISE_M * _CODE_NOISE_M * factor


def _code_row(sight: _Sight, ionosphere_m: float) -> "tuple[_Sight, float, float]":
    """Return a pseudorange's row in the adjustment."""
    left_m = _IONOSPHERE_LEFT * sight.klobuchar_m
    variance = sight.noise + sight.arc.variance + left_m * left_m
    return sight, sight.residual_m - ionosphere_m, 1 / variance


def _dilution(sights: "Sequence[_Sight]") -> tuple[float, float]:
    """Return PDOP and HDOP: what the geometry makes of equal errors."""
    east, north, up = _adjust([(sight, 0.0, 1.0) for sight in sights]).cofactor[:3]
    return math.sqrt(abs(east + north + up)), math.sqrt(abs(east + north))


def _velocity(view: _View, screen: _Screen) -> "Vector | None":
    """Return the velocity east, north and up in m/s, if enough Doppler shifts agree on one."""
    rows = []
    for sight in view.sights:
        if sight.observation.doppler_hz:
            since_middle_s = view.epoch.seconds - sight.arc.middle + view.epoch.fraction
            x, y, z, clock_rate = _arc_rates(sight.arc, since_middle_s - sight.range_m / 3e8)
            rate = -sight.observation.doppler_hz * float(_WAVELENGTHS_M[sight.system])
            rate += clock_rate - _dot(sight.direction, view.site.local(x, y, z))
            rows.append((sight, rate, 400 / sight.noise))  # in m/s, a twentieth of the code's
    try:
        found = screen.adjust(rows)
        screen.accept(found)
    except _Unsolved:
        return None
    return found.shift if found.misfit <= 1e4 * found.freedom + 1 else None


# ======================================================================================
# Carrier tracks
# ======================================================================================

_MILLISECOND_M = _wide(_LIGHT_M_S) / 1000
_MAX_GAP_S = 330  # a carrier is not followed across a longer gap
_STEP_NOISE_M = 0.02  # of a carrier's change between two epochs, at the zenith
_STEP_DRIFT_M_S = 0.001  # what ionosphere and clock add to that each second
_SLIP_M = 1.5  # a carrier that strays this far from the others starts a new track
_SMOOTHING_S = 100  # the code's noise averages out in this time, before the ionosphere moves


class _Track:
    """One satellite's carrier while it stays unbroken: one ambiguity."""

    def __init__(self, sight: _Sight) -> None:
        # Code minus carrier is twice the ionosphere plus a constant (Eq. 21). The constant
        # is chosen so that it starts at Klobuchar's value.
        self.divergence_m = 2 * sight.klobuchar_m
        self.raw_m = 0.0  # code minus carrier as the file has it
        self.left_m = 0.0  # the carrier's residual at the last fix
        self.arc = sight.arc
        self.count = 0
        self.smooth_m = 0.0  # the recent mean of the code's residual less the carrier's
        self.jump_m = 0.0  # how far a new ephemeris has just moved the residuals
        self.stray_m = 0.0  # how far the carrier has just strayed from the others
        self.doubt = 0.0  # the sum of squares of strays that may have been small slips


class _Tracks:
    """Follows every carrier from epoch to epoch, and starts a new track where one slips."""

    def __init__(self) -> None:
        self.tracks: dict[str, _Track] = {}
        self.screen = _Screen()
        self.last: Any = None  # the last epoch's seconds, fraction and fix
        self.gap_s = 0.0  # since then
        self.motion: Any = None  # since then, east and north, and their variance; if known

    def follow(self, view: _View) -> None:
        """Bring the tracks up to an epoch."""
        epoch, shift, last = view.epoch, view.adjustment.shift, self.last
        gap_s = self.gap_s = epoch.seconds - last[0] + (epoch.fraction - last[1]) if last else 0
        before, self.tracks = self.tracks if 0 < gap_s <= _MAX_GAP_S else {}, {}
        carriers, changes = [], []
        for sight in view.sights:
            name, code_m, carrier, slipped = sight.observation[:4]
            if carrier:
                raw_m = code_m - carrier * _WAVELENGTHS_M[sight.system]
                carriers.append((sight, raw_m))
                if name in before and not slipped:
                    changes.append((sight, before[name], raw_m - before[name].raw_m))
        self.motion = None
        if changes:
            self._test_steps(self._steps(changes, view.site), view.site)
        for sight, raw_m in carriers:
            track = self.tracks[sight.satellite] = self.tracks.get(sight.satellite) or _Track(sight)
            track.raw_m, track.arc, track.count = raw_m, sight.arc, track.count + 1
            track.left_m = _carrier_residual_m(sight, track) + _dot(sight.direction, shift)
            gain = max(1 / track.count, min(gap_s / _SMOOTHING_S, 1))
            track.smooth_m += gain * (track.divergence_m - 2 * sight.klobuchar_m - track.smooth_m)
        self.last = epoch.seconds, epoch.fraction, view.site.moved(shift)

    def _steps(self, changes: "list[Any]", site: _Site) -> "list[Any]":
        """Carry on the tracks whose code and carrier moved together; return their steps."""
        rows, gap_s = [], self.gap_s
        common_m = _median([change[2] for change in changes])
        # A receiver may step its clock in the code or in the carrier alone.
        clock_m = _MILLISECOND_M * round(float(common_m / _MILLISECOND_M))
        if abs(common_m - clock_m) > 30:
            clock_m = common_m
        for sight, track, change_m in changes:
            change_m = float(change_m - clock_m)
            if abs(change_m) < 10 + 8 * math.sqrt(sight.noise) + 0.03 * gap_s:
                track.divergence_m += change_m
                track.jump_m, track.stray_m = _ephemeris_jump_m(track.arc, sight, site), 0.0
                step_m = _carrier_residual_m(sight, track) - track.jump_m - track.left_m
                sigma_m = (_STEP_NOISE_M + _STEP_DRIFT_M_S * gap_s) * pierce(sight.elevation_rad)
                rows.append((sight, step_m, 1 / (sigma_m * sigma_m + sight.arc.wander * gap_s)))
                self.tracks[sight.satellite] = track
        return rows

    def _test_steps(self, rows: "list[Any]", site: _Site) -> None:
        """Explain the carriers' steps by one motion and one clock. Who disagrees has slipped."""
        found = None
        try:
            found = self.screen.adjust(rows)
            self.screen.accept(found)
        except _Unsolved:
            if found:  # some have slipped, and nobody can say which
                self.tracks = {}
            return
        shift = found.shift
        for row in rows:
            sight, step_m, _ = row
            track = self.tracks[sight.satellite]
            clock_m = _clock(found.centres[sight.system], shift)
            track.stray_m = step_m + _dot(sight.direction, shift) - clock_m
            if found.rows is not rows and row not in found.rows:
                track.doubt += track.stray_m**2
                if abs(track.stray_m) > _SLIP_M:
                    del self.tracks[sight.satellite]
        if found.freedom > 1:
            east, north, _ = site.offset(self.last[2])
            scale = max(1, self.screen.variance, found.misfit / found.freedom)
            self.motion = shift[0] - east, shift[1] - north, scale * sum(found.cofactor[:2])


def _carrier_residual_m(sight: _Sight, track: _Track) -> float:
    """Return the carrier less all that is modelled. The ionosphere advances it."""
    return float(sight.residual_m - track.divergence_m + sight.klobuchar_m)


def _ephemeris_jump_m(old: _Arc, sight: _Sight, site: _Site) -> float:
    """Return what a change of arc adds to a satellite's residuals."""
    new = sight.arc
    if abs(new.middle - old.middle) != _ARC_S:
        return 0.0
    was, now = _arc_state(old, _wide(_ARC_S // 2)), _arc_state(new, _wide(-_ARC_S // 2))
    x, y, z, clock_m = [float(b - a) for a, b in zip(was, now)]
    return float(clock_m - new.delay_m + old.delay_m - _dot(sight.direction, site.local(x, y, z)))


# ======================================================================================
# Code-only models
#
# A model is a function from a view to the adjustment that is its fix.
# ======================================================================================

_FIT_SPAN_S = 3600
_MAX_LEVER = 50  # v is fitted only if m's size is at most this many times its variation


def _corrected(view: _View, delay_m: "Callable[[_Sight], float]") -> _Adjustment:
    """Return the fix with another ionosphere, given as each sight's delay on L1."""
    return _adjust([_code_row(s, delay_m(s) * _IONOSPHERE_SCALES[s.system]) for s in view.sights])


def _mapped(view: _View, maps: _Timeline) -> _Adjustment:
    """Return the fix with the ionosphere of a map."""
    now = view.epoch.seconds
    nodes = maps.around(now, now, 1)[-2:]
    if len(nodes) < 2 or not -30 < now - nodes[0].seconds < min(maps.step, 14400) + 30:
        raise _Unsolved("outside the ionosphere map")
    return _corrected(view, lambda sight: _ionex_delay_m(nodes, view.site, sight.direction, now))


def _dual(view: _View, screen: _Screen) -> _Adjustment:
    """Return the fix from two codes, whose difference measures the ionosphere."""
    rows = []
    for sight in view.sights:
        observation = sight.observation
        if observation.second_code_m:
            apart_m = float(observation.second_code_m - observation.code_m)
            delay_m = apart_m / (_gamma(sight.system) - 1) - sight.arc.pair_delay_m
            variance = 4 * sight.noise + 2 * sight.arc.variance
            rows.append((sight, sight.residual_m - delay_m, 1 / variance))
    if len(rows) < 4:
        raise _Unsolved("no second frequency")
    found = screen.adjust(rows)
    screen.accept(found)
    return found


class _Fits:
    """The thesis's fit of half of code minus carrier to v * m, for each law m (Eq. 19-31).

    A fix needs the v of its whole span, so a second reading of the files runs one span ahead.
    """

    def __init__(self, views: "Iterator[_View]", span_of: "Callable[[_Epoch], int]") -> None:
        self.views = views
        self.span_of = span_of
        self.tracks = _Tracks()
        self.ahead = next(views, None)
        self.span: int | None = None
        # By law and satellite, "" for all: the sums of m², and of dm² and dm * dy within tracks.
        self.sums: dict[tuple[str, str], list[float]] = {}
        self.borrowed = 0  # how many delays were Klobuchar's, for want of any fit

    def fix(self, view: _View, law: str, pooled: bool) -> _Adjustment:
        """Return the fix with a fitted ionosphere."""
        if self.span_of(view.epoch) != self.span:
            self._fit(self.span_of(view.epoch))
        if not self.sums:
            raise _Unsolved("no carrier phase")
        hours = _local_hours(view)

        def delay_m(sight: _Sight) -> float:
            for key in ("",) if pooled else (sight.satellite, ""):
                size, variation, product = self.sums.get((law, key), (0.0, 0.0, 0.0))
                if variation * _MAX_LEVER**2 > size:
                    return float(product / variation * _FITTED_LAWS[law](sight.elevation_rad, hours))
            self.borrowed += 1
            return float(sight.klobuchar_m / _IONOSPHERE_SCALES[sight.system])

        return _corrected(view, delay_m)

    def _fit(self, span: int) -> None:
        self.span, self.sums = span, {}
        means: dict[tuple[str, str], list[Any]] = {}  # a track, its count, its mean m and y
        while self.ahead and self.span_of(self.ahead.epoch) == span:
            self.tracks.follow(self.ahead)
            hours = _local_hours(self.ahead)
            for sight in self.ahead.sights:
                track = self.tracks.tracks.get(sight.satellite)
                for law, function in _FITTED_LAWS.items() if track else ():
                    key = law, sight.satellite
                    if key not in means or means[key][0] is not track:
                        means[key] = [track, 0, 0.0, 0.0]
                    y = track.divergence_m / 2 / _IONOSPHERE_SCALES[sight.system]  # type: ignore[union-attr]
                    self._add(key, means[key], function(sight.elevation_rad, hours), y)
            self.ahead = next(self.views, None)

    def _add(self, key: tuple[str, str], mean: "list[Any]", m: float, y: float) -> None:
        """Add a point by Welford's update. Each track's own mean absorbs its ambiguity."""
        mean[1] += 1
        dm = m - mean[2]
        mean[2] += dm / mean[1]
        mean[3] += (y - mean[3]) / mean[1]
        for whose in (key, (key[0], "")):
            size, variation, product = self.sums.get(whose, (0.0, 0.0, 0.0))
            variation, product = variation + dm * (m - mean[2]), product + dm * (y - mean[3])
            self.sums[whose] = [size + m * m, variation, product]


def _local_hours(view: _View) -> float:
    """Return the solar time at the site."""
    return float(view.epoch.seconds % _DAY / 3600 + view.site.lon_rad * 12 / math.pi)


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

_BLOCK_S = 300
_FREE = 100  # the variance of what is unknown; a larger one would swamp 32-bit floats
_EVER_S = 1 << 29

# Each slow error's standard deviation, and the time in which it is forgotten.
_WET_M, _WET_S = 0.1, 180000  # the zenith delay that the troposphere model misses
_VERTICAL_M, _VERTICAL_S = 3, 80000  # likewise for Klobuchar, where that gives 3 m
_GRADIENT_M, _GRADIENT_S = 1.2, 10000  # its slope over 1000 km
_PATCH_M, _PATCH_S = 0.15, 20000  # what one satellite's ionosphere has apart from that plane
_STORM_GAIN = 10  # from the carriers' straying in a block, squared, to more of that variance
_LASTING_NOISE_S = 11  # multipath: a block's mean code is no better than of epochs so far apart
_CARRIER_NOISE_M = 0.02  # of a block's mean carrier, at the zenith
_OUTLIER_SIGMAS = 6  # a surprise beyond this is given less weight

# A satellite's means over a block. track is None unless its carrier was unbroken throughout.
# wobble is how fast its ionosphere changed unforeseen, in m² at the zenith a block.
_Mean = namedtuple(
    "_Mean", "satellite arc track direction code_m carrier_m noise jump_m wobble vertical_m"
)


class _Kalman:
    """A Kalman filter whose states have names, and come and go.

    It keeps the covariance's lower triangle, which halves both its time and its memory.
    """

    def __init__(self) -> None:
        self.names: list[Any] = []
        self.values: dict[Any, float] = {}
        self.rows: list[Any] = []

    def advance(self, states: "dict[Any, tuple[float, float]]", elapsed_s: float) -> None:
        """Keep these states. Each has a variance, and a time in which it is forgotten."""
        old = self.names
        kept = [
            (i, math.exp(-min(elapsed_s / states[name][1], 40)) if states[name][1] < _EVER_S else 1)
            for i, name in enumerate(old)
            if name in states
        ]
        self.names = [old[i] for i, _ in kept] + [name for name in states if name not in old]
        values, rows, self.values, self.rows = self.values, self.rows, {}, []
        for k, name in enumerate(self.names):
            i, fade = kept[k] if k < len(kept) else (0, 0)
            row = [fade * f * rows[i][j] for j, f in kept[: k + 1]] if fade else [0.0] * (k + 1)
            row[k] += states[name][0] * (1 - fade * fade)
            self.rows.append(array("f", row) if _BOARD else row)
            self.values[name] = fade * values.get(name, 0.0)

    def expected(self, terms: "list[Any]") -> float:
        """Return the sum of (name, factor) terms. A state that is not held counts as 0."""
        total = 0.0
        for name, factor in terms:
            total += factor * self.values.get(name, 0.0)
        return total

    def observe(self, terms: "list[Any]", measured: float, variance: float) -> float:
        """Take in a measurement of a sum of terms. Return its surprise, in variances."""
        rows, names = self.rows, self.names
        spread = [0.0] * len(rows)  # each state's covariance with the measurement
        places = [(names.index(name), factor) for name, factor in terms]
        for j, factor in places:
            column = list(rows[j][:j]) + [row[j] for row in rows[j:]]
            spread = [s + factor * p for s, p in zip(spread, column)]
        variance += max(0.0, sum([factor * spread[j] for j, factor in places]))
        surprise = measured - self.expected(terms)
        variance *= max(1, abs(surprise) / math.sqrt(variance) / _OUTLIER_SIGMAS)
        for i, name in enumerate(names):
            gain = spread[i] / variance
            self.values[name] += gain * surprise
            row = [p - gain * s for p, s in zip(rows[i], spread)]
            rows[i] = array("f", row) if _BOARD else row
        return surprise * surprise / variance

    def variances(self, names: "Iterable[Any]") -> list[float]:
        """Return some states' variances."""
        return [abs(self.rows[self.names.index(name)][-1]) for name in names]


def _delay_terms(satellite: str, direction: "Vector", sign: int) -> "list[Any]":
    """Return the slow errors in a code (sign 1) or a carrier (sign -1), as filter terms."""
    east, north, up = direction
    root = math.sqrt(1 - _SHELL * _SHELL * (1 - up * up))
    slant = sign * _IONOSPHERE_SCALES[satellite[0]] / root
    reach = 6.7 * (root - _SHELL * up)  # to the pierce point, in 1000 km
    far = math.sqrt(1 + 6 * reach * reach * (1 - up * up))  # the plane fits worse there
    return [
        (satellite, 1),
        ("wet", 1 / max(up, 0.05)),
        ("vertical", slant),
        ("eastward", slant * reach * east),
        ("northward", slant * reach * north),
        (satellite + "patch", slant * far),
    ]


class _Filter(_Kalman):
    """The slow errors, and a position that is either `fixed` or new in every block."""

    def __init__(self, fixed: bool) -> None:
        super().__init__()
        self.fixed = fixed
        self.site: Any = None  # that the position is measured from
        self.seconds = 0  # of the last block
        self.storm = 0.0  # the mean wobble of the last half hour
        self.misfit = self.freedom = 4.0  # the codes' surprises, and their number

    def update(self, seconds: int, xyz: "Vector", means: list[_Mean]) -> None:
        """Take in a block, whose residuals are measured from the point xyz."""
        if not (self.fixed and self.site):
            self.site = _Site(xyz)
        offset, elapsed_s = self.site.offset(xyz), abs(seconds - self.seconds)
        for mean in means:
            if mean.satellite in self.values:
                self.values[mean.satellite] += mean.jump_m
        self.advance(self._states(means, elapsed_s), max(elapsed_s, 1))
        self.seconds = seconds
        carriers = []
        for mean in means:
            name, (east, north, up), track = mean.satellite, mean.direction, mean.track
            terms = [("e", -east), ("n", -north), ("u", -up), (name[0], 1)]
            moved_m = _dot(mean.direction, offset)
            code_terms = terms + _delay_terms(name, mean.direction, 1)
            self.misfit += self.observe(code_terms, mean.code_m - moved_m, mean.noise)
            self.freedom += 1
            if track:
                terms += _delay_terms(name, mean.direction, -1) + [("carrier", 1), (track, 1)]
                carriers.append((track, terms, mean.carrier_m - moved_m, max(up, 0.05)))
        self._observe_carriers(carriers)

    def _states(self, means: list[_Mean], elapsed_s: int) -> "dict[Any, Any]":
        """Return each state's variance and memory. A strong ionosphere is a less sure one."""
        wobbles = [mean.wobble for mean in means if mean.track]
        storm = sum(wobbles) / max(len(wobbles) - 4, 1)
        self.storm += (storm - self.storm) * min(elapsed_s / 1800, 1)
        level = ((_median([mean.vertical_m for mean in means]) or 3) + 0.5) ** 2 / 3.5**2
        position = (4 * _FREE, _EVER_S) if self.fixed else (_FREE, 0.01)
        gradient = _GRADIENT_M**2 * level, _GRADIENT_S
        states: dict[Any, Any] = {"e": position, "n": position, "u": position}
        states.update(eastward=gradient, northward=gradient, carrier=(_FREE, 0.01))
        states.update(wet=(_WET_M**2, _WET_S), vertical=(_VERTICAL_M**2 * level, _VERTICAL_S))
        for mean in means:
            name, arc = mean.satellite, mean.arc
            patch = _PATCH_M**2 * level + _STORM_GAIN * (self.storm + mean.wobble)
            states[name[0]] = _FREE, 0.01  # the system's clock
            states[name] = arc.variance * P1, 2 * P1 * arc.variance / arc.wander
            states[name + "patch"] = patch, _PATCH_S
            if mean.track:
                states[mean.track] = _FREE, _EVER_S
        return states

    def _observe_carriers(self, carriers: "list[Any]") -> None:
        """Take in the carriers. Their clock and each new ambiguity start where they fit."""
        values = self.values
        known = [z - self.expected(terms) for track, terms, z, _ in carriers if values[track]]
        values["carrier"] = _median(known or [0.0])
        for track, terms, carrier_m, up in carriers:
            values[track] = values[track] or carrier_m - self.expected(terms)
            self.rows[self.names.index(track)][-1] += track.doubt
            self.observe(terms, carrier_m, (_CARRIER_NOISE_M / up) ** 2)


P1 = 2.0


class _Block:
    """The sums of five minutes' residuals, each measured from its own epoch's fix."""

    def __init__(self, view: _View) -> None:
        self.site = view.site
        self.start = self.end = view.epoch.seconds
        self.count = 0
        self.offset: Vector = (0.0, 0.0, 0.0)
        self.sums: dict[str, list[Any]] = {}  # by satellite: arc, first track, then the sums

    def add(self, view: _View, fix: _Adjustment, tracks: dict[str, _Track]) -> None:
        """Add an epoch."""
        shift, sums = fix.shift, self.sums
        self.count, self.end = self.count + 1, view.epoch.seconds
        offset = self.site.offset(view.site.moved(shift))
        self.offset = [total + part for total, part in zip(self.offset, offset)]
        clocks_m = {system: _clock(centre, shift) for system, centre in fix.centres.items()}
        for sight in view.sights:
            name, klobuchar_m = sight.satellite, sight.klobuchar_m
            track = tracks.get(name)
            fix_m = clocks_m[sight.system] - _dot(sight.direction, shift)
            parts = (1, sight.residual_m - klobuchar_m - fix_m, sight.noise, klobuchar_m)
            parts += sight.direction
            if track:
                parts += _carrier_residual_m(sight, track) - fix_m, track.jump_m, track.stray_m
            else:
                parts += 0, 0, 0
            if name in sums:
                entry = sums[name]
                entry[1] = track if track is entry[1] else None
                entry[2] = [total + part for total, part in zip(entry[2], parts)]
            else:
                sums[name] = [sight.arc, track, parts]

    def means(self, gap_s: float) -> list[_Mean]:
        """Return each satellite's means. One seen for part of the block gives only a rough code."""
        means, span_s = [], max(self.end - self.start + min(gap_s, _BLOCK_S), 1)
        for name in sorted(self.sums):
            arc, track, sums = self.sums[name]
            count, jump_m, stray_m = sums[0], sums[-2], sums[-1]
            code_m, noise, klobuchar_m, east, north, up, carrier_m = [s / count for s in sums[1:8]]
            slant, whole = pierce(math.asin(min(up, 1))), count == self.count
            noise = noise * P2 * (1 / count + _LASTING_NOISE_S / span_s) + (0 if whole else 1)
            wobble = (stray_m / slant * _BLOCK_S / max(span_s, 100)) ** 2
            mean = _Mean(
                name, arc, track if whole else None, (east, north, up), code_m, carrier_m,
                noise, jump_m, wobble, klobuchar_m / slant,
            )  # fmt: skip
            means.append(mean)
        return means


P2 = 0.6


class _Carrier:
    """The carrier solution: a fix for each epoch, and fixed positions for whoever asks."""

    def __init__(self) -> None:
        self.tracks = _Tracks()
        self.filter = _Filter(False)
        self.fixed: list[_Filter] = []  # these are given every block as well
        self.block: _Block | None = None
        self.drift = 0.0, 0.0, 0.0  # the last minutes' motion, east and north, and its variance

    def fix(self, view: _View) -> _Adjustment:
        """Return an epoch's fix. Until there has been a carrier, it is Klobuchar's."""
        if self.block and view.epoch.seconds // _BLOCK_S != self.block.start // _BLOCK_S:
            self.close()
        self.tracks.follow(view)
        tracks = self.tracks.tracks
        if not (tracks or self.block or self.filter.site):
            return view.adjustment
        block = self.block = self.block or _Block(view)
        found = _adjust([self._row(sight, tracks.get(sight.satellite)) for sight in view.sights])
        block.add(view, found, tracks)
        if self.filter.site:  # the ambiguities' errors are in the fix too
            cofactor = [a + b for a, b in zip(found.cofactor, self.filter.variances("enu"))]
            found = _Adjustment(found.shift, cofactor, *found[2:])
        return found

    def _row(self, sight: _Sight, track: "_Track | None") -> "tuple[_Sight, float, float]":
        """Return a half sum's row if its ambiguity is known, else a smoothed code's."""
        values, name = self.filter.values, sight.satellite
        if track and track.jump_m and name in values:
            self.jumps = 0
        if track in values:
            slow_m = values[name] + values["wet"] / max(sight.direction[2], 0.05)
            slow_m += (values[track] + values["carrier"]) / 2
            entry = self.block.sums.get(name)
            slow_m += track.jump_m + (entry[2][-2] if entry else 0)
            variance = sight.noise / P3 + P4 + track.doubt + sight.arc.wander * P5
            return sight, _carrier_residual_m(sight, track) + track.smooth_m / 2 - slow_m, 1 / variance
        slow_m = sight.klobuchar_m + self.filter.expected(_delay_terms(name, sight.direction, 1))
        if track:
            slow_m += track.divergence_m - 2 * sight.klobuchar_m - track.smooth_m
        return _code_row(sight, slow_m)

    def close(self) -> None:
        """Give the current block to the filters."""
        block, self.block = self.block, None
        if block:
            xyz = block.site.moved([total / block.count for total in block.offset])
            means = block.means(abs(self.tracks.gap_s))
            for kalman in [self.filter] + self.fixed:
                kalman.update((block.start + block.end) // 2, xyz, means)
            for track in self.tracks.tracks.values():
                track.doubt /= 3  # a slip in mid-block shows in the next block's mean too

    def moved(self) -> bool:
        """Say whether the carriers' steps have just added up to a sure motion."""
        motion, fade = self.tracks.motion, math.exp(-min(abs(self.tracks.gap_s) / 60, 40))
        east, north, variance = [a * fade + b for a, b in zip(self.drift, motion or (0, 0, 0))]
        moved = math.sqrt(east * east + north * north) > 1 + 5 * math.sqrt(min(variance, 1e9))
        self.ratio = max(getattr(self, "ratio", 0), math.sqrt(east * east + north * north) / (1 + 5 * math.sqrt(variance)))
        self.drift = (0, 0, 0) if moved else (east, north, variance)
        return moved


P3 = 40
P4 = 0.003
P5 = 30


# ======================================================================================
# Options
# ======================================================================================

# The help's text is the table too. After each name come its values with the default first,
# or its range, or the kind of text that it takes.
_OPTIONS = """\
  --iono auto|carrier|klobuchar|slab|cosine|pierce|ionex|dual|none
  --fit satellite|pooled  how slab, cosine and pierce are fitted
  --tropo hopfield|saastamoinen|none
  --mapping model|herring
  --temperature -90..60   in Celsius; these three default to a standard atmosphere
  --humidity 0..100       in %
  --pressure 200..1100    in hPa
  --orbits auto|broadcast|precise
  --systems LETTERS       of GECJ: GPS, Galileo, BeiDou, QZSS (all with orbits)
  --mask 0..89            lowest elevation in degrees (10)
  --start TIME            GPS time: 2024-01-10T15:00, or 15:00 on the first day
  --end TIME
  --interval 0.01..86400  use one epoch in this many seconds
  --window 1..31622400    also solve each window of this many seconds
  --reference POINT       X,Y,Z or lat,lon,height or header: report deviations
  --compare               tabulate every ionosphere model that the files allow
  --datum wgs84|sad69|sirgas2000
  --format text|json|html|csv|pos|nmea|gpx|kml
"""


def _options(given: "dict[str, Any]") -> "dict[str, Any]":
    """Return every option's value, checked. What is given may be text or a Python value."""
    kinds = {line.split()[0][2:]: line.split()[1] for line in _OPTIONS.splitlines()}
    options: dict[str, Any] = {"mask": 10, "systems": "GECJ"}
    for name, kind in kinds.items():
        options.setdefault(name, kind.split("|")[0] if "|" in kind else None)
    for name, value in given.items():
        if name not in kinds:
            raise UsageError(f"no option --{name}; there are --{', --'.join(sorted(kinds))}")
        try:
            if value is not None:
                options[name] = _option(kinds[name], value)
        except (ValueError, TypeError, OverflowError):
            said = _OPTIONS.split(f"--{'start' if name == 'end' else name} ")[1].split("\n")[0]
            said = ", ".join([part.strip() for part in said.split("  ") if part])
            raise UsageError(f"--{name} takes {said}; not '{value}'") from None
    return options


def _option(kind: str, value: "Any") -> "Any":
    """Return one option's value, or raise ValueError."""
    text = str(value).strip().lower()
    if "|" in kind:
        valid, value = text in kind.split("|"), text
    elif ".." in kind:
        low, high = map(float, kind.split(".."))
        value = float(_number(text.replace(",", ".")))
        valid = low <= value <= high and (low != 1 or value == int(value))
    elif kind == "LETTERS":
        value = text.upper().replace(",", "")
        valid = value and not value.strip("GECJ")
    elif kind == "TIME":
        valid = value = _typed_time(text)
    elif kind == "POINT":
        valid = value = text if text == "header" else _typed_point(value)
    else:
        valid, value = True, bool(value)
    if not valid:
        raise ValueError
    return value


def _typed_time(text: str) -> tuple[int, float]:
    """Parse a date with or without a time, or a time alone, which gives seconds of the day."""
    words = "".join([" " if c in "-/:tT" else c for c in text.replace(",", ".")]).split()
    if ":" in text[:3] and len(words) > 1:
        words = ["1980", "1", "6"] + words
    elif len(words) < 3 or len(words[0]) != 4:
        raise ValueError
    seconds, fraction = _parse_time(words + ["0"] * (6 - len(words)))
    if len(words) == 3 and int(_iso(seconds)[8:10]) != int(words[2]):  # as 30 February
        raise ValueError
    return seconds, fraction


def _typed_point(value: "Any") -> "Vector":
    """Parse three numbers. Between semicolons or blanks, they may have decimal commas."""
    if isinstance(value, str):
        words = value.replace(", ", " ").replace(";", " ").split()
        value = [w.replace(",", ".") for w in words] if len(words) == 3 else value.split(",")
    a, b, c = point = [_number(word) for word in value]
    if not _is_geodetic(point) and not 6.3e6 < _length((float(a), float(b), float(c))) < 6.5e6:
        raise ValueError
    return point


def _is_geodetic(point: "Vector") -> bool:
    """Say whether three numbers can only be latitude, longitude and height."""
    return not (abs(point[0]) > 90 or abs(point[1]) > 360 or abs(point[2]) > 100000)


# ======================================================================================
# Results
# ======================================================================================

# One epoch's position. time is GPS time as ISO text, and utc is UTC as (seconds since
# 1980-01-06, fraction). lat and lon are in degrees; the ellipsoidal height and the receiver's
# clock in metres. sigma (m) and velocity (m/s, or None) are east, north and up.
Fix = namedtuple("Fix", "time xyz lat lon height clock satellites pdop hdop sigma velocity utc")

_PASS_GAP_S = 600  # a satellite that is away for longer has begun another pass

# What a code-only model leaves of the ionosphere, as a share of Klobuchar's delay. Being much
# the same for all satellites, it hides from the residuals and has to be budgeted.
_SHARES_LEFT = {"none": 1.0, "dual": 0.0, "ionex": 0.15}
_USUAL_SHARE_LEFT = 0.35


class Solution:
    """One position from a whole run. Its attributes are the keys of the JSON output."""

    def __init__(self, fields: "dict[str, Any]", passes: "dict[str, array[int]]") -> None:
        self._fields = fields
        self._passes = passes

    def __getattr__(self, name: str) -> "Any":
        if name == "satellites":
            return {key: _spans(times) for key, times in sorted(self._passes.items())}
        if name[0] != "_" and name in self._fields:
            return self._fields[name]
        if name in ("deviation", "windows", "comparison"):  # they were not asked for
            return None
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"Solution({self._fields})"


def _spans(times: "array[int]") -> list[list[str]]:
    """Return the first and last epoch of each of a satellite's passes."""
    return [[_iso(times[i]), _iso(times[i + 1])] for i in range(0, len(times), 2)]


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
        self.errors = [0.0] * 4  # the sums of horizontal and vertical variance, scale and delay
        self.times = 0, 0  # the first and last fix's
        self.away = 0, 0  # since when the fixes have been far from their mean, and how many
        self.moving = False
        self.filter = _Filter(True)

    def add(self, view: _View, found: _Adjustment) -> None:
        """Add a fix."""
        xyz, now = view.site.moved(found.shift), view.epoch.seconds
        if self.site:
            self._watch(self.site.offset(xyz), _sigmas_m(found), now)
        else:
            self.site, self.times = _Site(xyz), (now, now)
        self.count, self.times = self.count + 1, (self.times[0], now)
        for i in range(3):
            apart_m = xyz[i] - self.site.xyz[i]
            self.sums[i] += apart_m
            self.sums[i + 3] += apart_m * apart_m
        sight, (east, north, up) = view.sights[0], found.cofactor[:3]
        vertical_m = sight.klobuchar_m / pierce(sight.elevation_rad) or 4
        parts = east + north, up, (found.misfit + 1) / (found.freedom + 1), vertical_m
        self.errors = [total + part for total, part in zip(self.errors, parts)]

    def _watch(self, offset_m: "Vector", sigmas_m: "Vector", now: int) -> None:
        """Call the receiver moving if its fixes stay further off than their errors explain."""
        mean = self.site.local(*[float(total / self.count) for total in self.sums[:3]])
        east, north, up = [abs(a - b) / (5 + 6 * s) for a, b, s in zip(offset_m, mean, sigmas_m)]
        since, count = self.away if self.away[1] else (now, 0)
        self.ratio = getattr(self, "ratio", [])
        self.ratio.append(_length((east, north, up / 3)))
        self.away = since, count + 1 if _length((east, north, up / 3)) > 1 else 0
        if self.away[1] > 4 and abs(now - since) > 20:
            self.moving = True

    def position(self, iono: str) -> "tuple[Vector, float, float]":
        """Return X, Y, Z and the variance of its horizontal and vertical error."""
        kalman, count = self.filter, self.count
        if kalman.site and not self.moving:
            east, north, up = kalman.variances("enu")
            scale = max(1, kalman.misfit / kalman.freedom)
            xyz = kalman.site.moved([kalman.values[axis] for axis in "enu"])
            return xyz, scale * (east + north) + 0.005, scale * up + 0.02
        horizontal, vertical, scale, delay_m = [total / count for total in self.errors]
        scale = (scale + Q1) * (1 / (1 + abs(self.times[1] - self.times[0]) / Q2) + Q3)
        left = (delay_m * _SHARES_LEFT.get(iono, _USUAL_SHARE_LEFT)) ** 2
        xyz = [origin + total / count for origin, total in zip(self.site.xyz, self.sums)]
        return xyz, scale * horizontal + Q4 * left, scale * vertical + Q5 * left

    def summary(self, iono: str, datum: str, reference: "_Site | None") -> "dict[str, Any]":
        """Return the position's part of a result."""
        fields: dict[str, Any] = {"solved": self.count, "moving": self.moving}
        for name in "xyz lat lon height scatter_xyz radius95".split() + ["deviation"] * bool(reference):
            fields[name] = None
        if self.count:
            xyz, horizontal, vertical = self.position(iono)
            xyz = fields["xyz"] = _in_datum(xyz, datum, sum(self.times) // 2)
            fields["lat"], fields["lon"], fields["height"] = to_geodetic(xyz, datum)
            fields["scatter_xyz"] = [
                math.sqrt(abs(float(square - total * total / self.count)) / max(self.count - 1, 1))
                for total, square in zip(self.sums, self.sums[3:])
            ]
            radii_m = 1.8 * math.sqrt(horizontal), 1.96 * math.sqrt(vertical)
            fields["radius95"] = {"horizontal": radii_m[0], "vertical": radii_m[1]}
            if reference:
                east, north, up = reference.offset(xyz)
                planar_m, spatial_m = _length((east, north, 0)), _length((east, north, up))
                fields["deviation"] = {"planar": planar_m, "spatial": spatial_m}
        return fields


Q1, Q2, Q3, Q4, Q5 = 0.3, 5000, 0.03, 0.2, 2.5


def _in_datum(xyz: "Vector", datum: str, seconds: int) -> "Vector":
    """Return a position, measured at a time, in a datum."""
    return xyz if datum == "wgs84" else to_datum(xyz, datum, 1980.01 + seconds / 31557600)


# ======================================================================================
# Runs
# ======================================================================================

_MAX_EMPTY_WINDOWS = 1000  # in a row; a longer gap is not filled


class _Inputs:
    """The files and options of a run, and the epochs that they select."""

    def __init__(self, sources: "Sequence[Any]", given: "dict[str, Any]") -> None:
        options = self.options = _options(given)
        self.warnings = _Warnings()
        kinds = self.kinds = _sort_files(sources, self.warnings)
        self.precise = options["orbits"] != "broadcast" and "SP3" in kinds
        self.seen: set[str] = set()  # the systems in the observations
        self.midnight = 0  # before the first epoch
        if options["orbits"] == "precise":
            self.need("SP3")
        if options["iono"] == "ionex":
            self.need("ionosphere")
        if "clock" in kinds and not self.precise:
            self.warnings.add("a clock file is used only with SP3 orbits", kinds["clock"][0].name)

    def need(self, kind: str) -> list[_File]:
        """Return the files of a kind, of which there must be one."""
        if kind not in self.kinds:
            raise Error(f"no {kind} file is among those given")
        return self.kinds[kind]

    def sky(self) -> _Sky:
        """Return a fresh solver of epochs."""
        return _Sky(_Orbits(self.kinds, self.options["systems"], self.precise), self.options)

    def window(self, epoch: _Epoch, otherwise_s: int = _FIT_SPAN_S) -> int:
        """Return the start of an epoch's window."""
        length_s = int(self.options["window"] or otherwise_s)
        return int(epoch.seconds - (epoch.seconds - self.midnight) % length_s)

    def epochs(self, needs: str) -> "Iterator[_Epoch]":
        """Yield the epochs between --start and --end, one in each --interval."""
        options, slot, slipped = self.options, None, set()
        for epoch in self._fresh_epochs(needs):
            self.midnight = self.midnight or epoch.seconds - epoch.seconds % _DAY
            if self._after(epoch, "start") < 0 or self._after(epoch, "end") > 0:
                continue
            if options["interval"]:
                # A receiver's epochs may fall a few milliseconds before the second.
                now_ms = (epoch.seconds - self.midnight) * 1000 + int(epoch.fraction * 1000) + 5
                last, slot = slot, now_ms // round(options["interval"] * 1000)
                if slot == last:  # a loss of lock holds for the next epoch that is used
                    slipped.update([o.satellite for o in epoch.observations if o.slipped])
                    continue
                for i, seen in enumerate(epoch.observations):
                    if seen.satellite in slipped:
                        epoch.observations[i] = _Observation(*seen[:3] + (True,) + seen[4:])
                slipped = set()
            yield epoch

    def _after(self, epoch: _Epoch, limit: str) -> float:
        """Return how many seconds after --start or --end an epoch is, or 0 if there is none."""
        if not self.options[limit]:
            return 0
        seconds, fraction = self.options[limit]
        seconds += self.midnight if seconds < 2 * _DAY else 0
        return float(epoch.seconds - seconds + (epoch.fraction - fraction))

    def _fresh_epochs(self, needs: str) -> "Iterator[_Epoch]":
        """Yield all files' epochs, but for those at times that have been covered already."""
        files, wants = self.need("observation"), (self.options["systems"], needs, self.seen)
        covered: list[Any] = []  # the first and last time of the latest unbroken stretches
        for epoch in _in_time_order(files, _read_observations, *wants):
            now = epoch[:2]
            if [span for span in covered if span[0] <= now <= span[1]]:
                epoch.header.lines.warn("an epoch's time repeats or runs back; it is passed over")
                continue
            if covered and covered[-1][1] < now < (covered[-1][1][0] + _MAX_GAP_S, 0):
                covered[-1][1] = now
            else:
                covered = covered[-20:] + [[now, now]]
            yield epoch

    def views(self, needs: str) -> "Iterator[_View]":
        """Yield the epochs that can be solved, on a reading of their own."""
        sky = self.sky()
        for epoch in self.epochs(needs):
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
        self.windows: list[dict[str, Any]] = []

    def solve(self, view: _View) -> _Adjustment:
        """Return an epoch's fix."""
        if self.carrier:
            return self.carrier.fix(view)
        if self.fit:
            return self.run.fits().fix(view, self.iono, self.fit == "pooled")
        if self.iono == "dual":
            return _dual(view, self.screen)
        if self.iono == "ionex":
            return _mapped(view, self.run.maps)
        return view.adjustment if self.iono == "klobuchar" else _corrected(view, lambda _: 0)

    def add(self, view: _View, found: _Adjustment) -> None:
        """Add a fix to the run and to its window."""
        stands = [self.whole, self.window] if self.window else [self.whole]
        moved = self.carrier and self.carrier.moved()
        for stand in stands:
            stand.moving = stand.moving or bool(moved and stand.count)
            stand.add(view, found)
        if self.carrier:
            self.carrier.fixed = [stand.filter for stand in stands if not stand.moving]

    def turn(self, start: "int | None") -> None:
        """End the window, and open the one with this start. Those between them are empty."""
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
        """Return the model that was really used, which is a lesser one if input was lacking."""
        if self.carrier and (self.carrier.filter.site or self.carrier.block):
            return self.iono
        if self.iono in ("carrier", "klobuchar"):
            return "klobuchar" if self.run.had_klobuchar else "none"
        return self.iono

    def summary(self, stand: _Stand, fields: "dict[str, Any]") -> "dict[str, Any]":
        """Add a stand's position to some fields."""
        fields.update(stand.summary(self.used(), self.run.options["datum"], self.run.reference))
        return fields

    def result(self) -> "dict[str, Any]":
        """Return the model's part of the result, with the thesis's Table 2 for its windows."""
        fields = self.summary(self.whole, {"iono": self.used(), "fit": self.fit})
        fields["unsolved"] = self.unsolved
        if self.run.options["window"]:
            fields["windows"] = self.windows
        if self.run.reference:
            found = [w["deviation"] for w in self.windows or [fields] if w["solved"]]
            means, spreads = fields["mean_deviation"], fields["spread"] = {}, {}
            for kind in "planar", "spatial":
                means[kind] = sum([d[kind] for d in found]) / max(len(found), 1)
                squares = sum([(d[kind] - means[kind]) ** 2 for d in found])
                spreads[kind] = math.sqrt(squares / max(len(found) - 1, 1))
        return fields


class _Run(_Inputs):
    """One pass over the observations. Iterating over it gives the fixes."""

    def __init__(self, sources: "Sequence[Any]", given: "dict[str, Any]") -> None:
        super().__init__(sources, given)
        self.solver = self.sky()
        self.maps = _Timeline(self.kinds.get("ionosphere", []), _read_ionex)
        self.models: list[_Model] = []  # the chosen one, then those compared with it
        self.fitter: _Fits | None = None
        self.doppler_screen = _Screen()
        self.reference: _Site | None = None
        self.station = ""
        self.count = 0
        self.span: Any = None  # the earliest and latest epoch's time
        self.used: set[str] = set()  # the systems in the fixes
        self.had_klobuchar = False
        self.progress: Callable[[_Epoch], None] | None = None

    def fits(self) -> _Fits:
        """Return the fits, which all the fitted models share."""
        self.fitter = self.fitter or _Fits(self.views("LS"), self.window)
        return self.fitter

    def begin(self, header: "Any") -> None:
        """Choose the models and place the reference, now that a header has been read."""
        options = self.options
        iono, point = options["iono"], options["reference"]
        has_carrier = header and header.has_carrier(options["systems"])
        if iono == "auto":
            iono = "carrier" if has_carrier else "ionex" if self.maps.nodes else "klobuchar"
        elif not has_carrier and (iono == "carrier" or iono in _FITTED_LAWS):
            raise Error(f"--iono {iono} needs the first frequency's carrier phase; there is none")
        self.models = [_Model(iono, options["fit"], self)]
        if options["compare"]:
            self._add_rivals(has_carrier)
        if point == "header":
            point = header.position
            if _is_geodetic(point):
                raise Error("--reference header: the header has no position")
        elif point and _is_geodetic(point):
            point = to_xyz(point[0], point[1], point[2], options["datum"])
        self.reference = _Site(point) if point else None

    def _add_rivals(self, has_carrier: bool) -> None:
        names = ["none", "klobuchar"] + ["ionex"] * bool(self.maps.nodes) + ["dual"]
        rivals = [_Model(name, "", self) for name in names + ["carrier"] * has_carrier]
        if [f for files in self.kinds.values() for f in files if f.source.live]:
            self.warnings.add("slab, cosine and pierce read the files twice, so not from a pipe")
        elif has_carrier:
            fits = "satellite", "pooled"
            rivals[2:2] = [_Model(law, fit, self) for fit in fits for law in ("slab", "cosine", "pierce")]
        chosen = self.models[0]
        self.rivals = [chosen if (m.iono, m.fit) == (chosen.iono, chosen.fit) else m for m in rivals]
        self.models += [model for model in self.rivals if model is not chosen]

    def steps(self, summed: bool) -> "Iterator[tuple[_View, _Adjustment]]":
        """Yield each fix of the chosen model. If `summed`, all models add up their results."""
        iono, compare = self.options["iono"], self.options["compare"]
        needs = "S" + "D" * (not summed) + "2" * (compare or iono == "dual")
        needs += "L" * (compare or iono in ("auto", "carrier"))
        for epoch in self.epochs(needs):
            self._note(epoch, summed)
            view = fault = None
            try:
                view = self.solver.view(epoch)
            except _Unsolved as reason:
                fault = str(reason)
            for model in self.models:
                try:
                    if not view:
                        raise _Unsolved(fault)
                    found = model.solve(view)
                except _Unsolved as reason:
                    _count(model.unsolved, str(reason))
                    continue
                self.had_klobuchar = self.had_klobuchar or bool(self.solver.orbits.klobuchar)
                if summed:
                    model.add(view, found)
                if model is self.models[0]:
                    self.used.update(found.centres)
                    yield view, found
        for model in self.models:
            model.turn(None)
        self._conclude()

    def _note(self, epoch: _Epoch, summed: bool) -> None:
        """Count an epoch, and open its window."""
        now, station = epoch[:2], epoch.header.station
        if not self.count:
            self.station, self.span = station, (now, now)
            self.begin(epoch.header)
        if station[:4].upper() != self.station[:4].upper():
            self.warnings.add(f"stations {self.station} and {station} are taken as one")
        self.count, self.span = self.count + 1, (min(self.span[0], now), max(self.span[1], now))
        if self.progress:
            self.progress(epoch)
        if summed and self.options["window"]:
            for model in self.models:
                if not model.window or model.window.start != self.window(epoch):
                    model.turn(self.window(epoch))

    def reasons(self) -> str:
        """Say why epochs were not solved."""
        unsolved = self.models[0].unsolved
        return ", ".join([f"{unsolved[reason]} {reason}" for reason in sorted(unsolved)])

    def _conclude(self) -> None:
        """Say what the run lacked: as an error if it gave no fix, else as warnings."""
        if not self.used:
            raise Error(self._failure())
        warn, orbits, model = self.warnings.add, self.solver.orbits, self.models[0]
        if model.unsolved:
            warn(f"epochs not solved: {self.reasons()}")
        if not self.had_klobuchar and model.iono in ("klobuchar", "carrier"):
            warn("there are no Klobuchar values, which a navigation file would give")
        if self.options["iono"] == "carrier" and model.used() != "carrier":
            warn("every carrier phase is blank, so the fixes are from code alone")
        if self.fitter and self.fitter.borrowed:
            warn("where no ionosphere could be fitted, Klobuchar's was used")
        if orbits.no_delay & self.used:
            warn("satellites with no navigation record lack their group delay (TGD)")
        wanted = "".join([k for k in self.seen if k in self.options["systems"] or k in "RSI"])
        if lacking := _system_names(set(wanted) - self.used - set("RSI")):
            warn(f"no orbits or no usable signal, so passed over: {lacking}")
        if unknown := _system_names(self.seen & set("RSI")):
            warn(f"not supported, so passed over: {unknown}")
        if faulty := self.solver.faulty:
            counts = ", ".join([f"{name} in {faulty[name]}" for name in sorted(faulty)])
            warn(f"left out of some epochs as faulty: {counts}")

    def _failure(self) -> str:
        """Say why there is no fix at all."""
        said = "".join(["\n" + text for text in self.warnings.texts()[:1]])
        name = self.kinds["observation"][0].name
        if not self.count:
            limited = " between --start and --end" if self.midnight else ""
            return _located(name, 0, f"there is no epoch{limited}") + said
        if not self.seen & set(self.options["systems"]):
            return _located(name, 0, f"it has only {_system_names(self.seen) or 'empty epochs'}")
        if "no orbits" not in self.models[0].unsolved:
            return _located(name, 0, f"no epoch could be solved: {self.reasons()}") + said
        first, last = _iso(self.span[0][0]), _iso(self.span[1][0])
        day = "%03d" % ((self.span[0][0] - _seconds(int(first[:4]), 1, 1)) // _DAY + 1)
        return (
            f"the observations run from {first} to {last}, but the orbits cover "
            f"{self.solver.orbits.span()}\nthe navigation file that is needed is usually named "
            f"brdc{day}0.{first[2:4]}n or BRDC00IGS_R_{first[:4]}{day}0000_01D_MN.rnx"
        )

    def fix(self, view: _View, found: _Adjustment) -> Fix:
        """Return an adjustment in the form that users get."""
        (seconds, fraction), datum = view.epoch[:2], self.options["datum"]
        xyz = _in_datum(view.site.moved(found.shift), datum, seconds)
        lat, lon, height_m = to_geodetic(xyz, datum)
        system = min(found.centres, key=_SYSTEM_LETTERS.index)
        clock_m = view.clock_m + _clock(found.centres[system], found.shift)
        pdop, hdop = _dilution([row[0] for row in found.rows])
        self.check_datum(lat, lon)
        return Fix(
            _iso(seconds, fraction), xyz, lat, lon, height_m, clock_m, len(found.rows), pdop, hdop,
            _sigmas_m(found), _velocity(view, self.doppler_screen),
            (seconds - _leap_seconds(seconds), fraction),
        )  # fmt: skip

    def check_datum(self, lat_deg: float, lon_deg: float) -> None:
        """Warn if the datum is South America's and the point is off its plate, or in the Andes."""
        if self.options["datum"] != "wgs84":
            lat, lon = float(lat_deg), float(lon_deg)
            if not (-56 < lat < 9 and (-67 if lat < -12 else -74) < lon < -14):
                self.warnings.add("the datum is for the South American plate; this point is off it")

    def solution(self, watch: "Callable[..., None] | None" = None) -> Solution:
        """Go through the run and sum it up."""
        passes: dict[str, array[int]] = {}
        for view, found in self.steps(True):
            _extend_passes(passes, view)
            if watch:
                watch(view, found)
        del self.solver  # a board needs its room for the results
        options, (start, end) = self.options, self.span
        fields = {"station": self.station, "start": _iso(*start), "end": _iso(*end)}
        fields.update(epochs=self.count, tropo=options["tropo"], mapping=options["mapping"])
        fields["orbits"] = "precise" if self.precise else "broadcast"
        fields["systems"] = "".join([k for k in _SYSTEM_LETTERS if k in self.used])
        fields.update(self.models[0].result())
        fields["datum"] = datum = options["datum"]
        self.check_datum(fields["lat"], fields["lon"])
        zone, east_m, north_m = to_utm(fields["lat"], fields["lon"], datum)
        utm = {"zone": zone, "easting": east_m, "northing": north_m}
        fields["utm"] = utm if -80 < float(fields["lat"]) < 84 else None
        if options["compare"]:
            allowed = [m for m in self.rivals if m.whole.count and m.used() == m.iono]
            fields["comparison"] = [model.result() for model in allowed]
        fields["warnings"] = self.warnings.texts()
        return Solution(fields, passes)


def _extend_passes(passes: "dict[str, array[int]]", view: _View) -> None:
    """Note that a view's satellites were seen."""
    now = view.epoch.seconds
    for sight in view.sights:
        times = passes[sight.satellite] = passes.get(sight.satellite) or array("I", (now, now))
        if not 0 <= now - times[-1] <= _PASS_GAP_S:
            times.extend(array("I", (now, now)))
        times[-1] = now


def solve(*sources: "Any", **options: "Any") -> Solution:
    """Return one position from observation files and their navigation or SP3 files.

    A source is a path or an open binary stream. The keywords are the command's options.
    """
    return _Run(sources, options).solution()


def fixes(*sources: "Any", warnings: "list[str] | None" = None, **options: "Any") -> "Iterator[Fix]":
    """Yield each epoch's fix as it is solved. The arguments are those of solve.

    At the end, what went wrong and how many epochs were not solved is added to `warnings`.
    """
    run = _Run(sources, options)
    for view, found in run.steps(False):
        yield run.fix(view, found)
    if warnings is not None:
        warnings += run.warnings.texts()


class Receiver:
    """Turns a receiver's own pseudoranges into fixes, given navigation or SP3 files."""

    def __init__(self, *sources: "Any", **options: "Any") -> None:
        self._run = _Run(sources, options)
        self._run.need("SP3" if self._run.precise else "navigation")
        self._run.begin(None)

    def fix(self, gps_time: "Any", pseudoranges: "dict[str, Any]") -> Fix:
        """Return the antenna's fix, or raise Error.

        The time is ISO text or (week, seconds of week), and the pseudoranges are metres by
        satellite, as {"G05": 21234567.891}. Where floats are short, give numbers as text.
        """
        run, observations = self._run, []
        try:
            if isinstance(gps_time, str):
                seconds, fraction = _typed_time(gps_time)
            else:
                week, second = gps_time[0], _number(gps_time[1])
                whole = int(float(second))
                seconds, fraction = week * _WEEK + whole, float(second - whole)
            for name in sorted(pseudoranges):
                satellite, code_m = _satellite(name.encode()), _number(pseudoranges[name])
                if code_m and satellite[0] in run.options["systems"]:
                    observations.append(_Observation(satellite, code_m, 0, False, 0, 0, 0))
        except (ValueError, TypeError, AttributeError, IndexError, OverflowError):
            raise UsageError('give a time and ranges, as (2296, 259200), {"G05": 2.1e7}') from None
        view = run.solver.view(_Epoch(seconds, fraction, observations, (0, 0, 0), "", None))
        return run.fix(view, run.models[0].solve(view))


# ======================================================================================
# Writers
# ======================================================================================

_HEIGHT_NOTE = "Heights are above the WGS 84 ellipsoid and not above sea level"


def _escaped(text: str, special: str, form: str) -> str:
    """Return text in plain ASCII, with the special and foreign characters' codes in a form."""
    return "".join([form % ord(c) if c in special or c > "~" else c for c in text])


def _markup(text: str) -> str:
    """Return text as it must stand in HTML or XML."""
    return _escaped(text, "&<>\"'", "&#%d;")


def _write_json(value: "Any", write: "Write", key: str = "") -> None:
    """Write JSON a piece at a time, with every digit of a wide number."""
    if isinstance(value, array):
        value = _spans(value)
    if isinstance(value, (dict, list)):
        named = isinstance(value, dict)
        write("[{"[named])
        for i, item in enumerate(value):
            own_line = key in ("all", "satellites", "windows", "comparison", "warnings")
            write("," * (i > 0) + ("\n " + " " * (key != "all") if own_line else " " * (i > 0)))
            if named:
                write(f'"{item}": ')
            _write_json(value[item] if named else item, write, item if named else "")
        write("]}"[named])
    elif isinstance(value, str):
        write('"' + _escaped(value, '"\\', "\\u%04x") + '"')
    elif value is None or isinstance(value, int):
        write("null" if value is None else str(value).lower())
    else:
        write(_digits(value, 9 if key in ("lat", "lon") else 4))


def _sexagesimal(degrees: float, signs: str) -> str:
    """Return an angle in degrees, minutes and seconds, to 3 mm on the ground."""
    ticks = int(_digits(abs(degrees) * 3600).replace(".", ""))
    parts = ticks // 36000000, ticks // 600000 % 60, ticks // 10000 % 60, ticks % 10000
    return "%3d°%02d'%02d.%04d\" " % parts + signs[degrees < 0]


def _summary_lines(solution: Solution) -> "Iterator[str]":
    """Yield the summary, which fits one screen."""
    s, datum = solution, _DATUMS[solution.datum].title
    unsolved = "".join([f"; {s.unsolved[reason]} {reason}" for reason in sorted(s.unsolved)])
    iono = s.iono + (f" ({s.fit} fit)" if s.fit else "")
    tropo = s.tropo + " with Herring's mapping" * (s.mapping == "herring")
    yield f"Station    {s.station or 'unnamed'}"
    yield f"GPS time   {s.start} to {s.end}"
    yield f"Epochs     {s.solved} of {s.epochs} solved{unsolved}"
    yield f"Orbits     {s.orbits}: {_system_names(s.systems)}"
    yield f"Models     ionosphere {iono}, troposphere {tropo}\n"
    if s.moving:
        yield "The receiver moved, so no one position is given. --format csv gives its track."
        return
    yield f"The marker in {datum}, with the standard deviation of the fixes:"
    for axis, value, scatter in zip("XYZ", s.xyz, s.scatter_xyz):
        yield "%-9s %14s m   ± %.3f m" % (axis, _digits(value, 3), scatter)
    yield "Latitude  %14s°   %s" % (_digits(s.lat, 8), _sexagesimal(s.lat, "NS"))
    yield "Longitude %14s°   %s" % (_digits(s.lon, 8), _sexagesimal(s.lon, "EW"))
    yield "Height    %14s m   ellipsoidal, not above sea level" % _digits(s.height, 3)
    if s.utm:
        east, north = _digits(s.utm["easting"], 3), _digits(s.utm["northing"], 3)
        yield "UTM %-5s %14s m E %s m N" % (s.utm["zone"], east, north)
    yield "\n95%% radius %(horizontal).2f m horizontal, %(vertical).2f m vertical" % s.radius95
    if s.deviation:
        yield "Deviation  %(planar).2f m planar, %(spatial).2f m spatial" % s.deviation


def _table_lines(first: str, rows: "list[Any]") -> "Iterator[str]":
    """Yield a table of windows or of models: deviations if there are any, else positions."""
    compared, measured = first == "Model", "deviation" in rows[0]
    if compared and measured:
        yield "\n%-19s Solved   Mean deviation ± spread, m: planar, spatial" % first
    else:
        last = "Planar, spatial deviation" if measured else "Scatter X, Y, Z"
        yield "\n%-19s Solved      Latitude     Longitude    Height  %s, m" % (first, last)
    for row in rows:
        name = f"{row['iono']} {row['fit'] or ''}" if compared else row["start"]
        line = "%-19s %6d" % (name, row["solved"])
        if compared and measured:
            for kind in "planar", "spatial":
                line += " %9.2f ± %5.2f" % (row["mean_deviation"][kind], row["spread"][kind])
        elif row["moving"]:
            line += "  moving"
        elif row["solved"]:
            place = _digits(row["lat"], 8), _digits(row["lon"], 8), _digits(row["height"], 3)
            line += " %13s %13s %9s" % place
            figures = sorted(row["deviation"].values()) if measured else row["scatter_xyz"]
            line += "".join([" %6.2f" % figure for figure in figures])
        yield line


def _text_lines(solution: Solution) -> "Iterator[str]":
    """Yield the summary, then the comparison or the windows."""
    yield from _summary_lines(solution)
    if solution.comparison:
        yield from _table_lines("Model", solution.comparison)
    elif solution.windows:
        yield from _table_lines("Window", solution.windows)


def _write_comparison_csv(solution: Solution, write: "Write") -> None:
    """Write a row for each model. Deviations are the mean and spread over the windows."""
    write("iono,fit,solved,x,y,z,lat,lon,height,scatter_x,scatter_y,scatter_z,")
    write("planar,planar_spread,spatial,spatial_spread\n")
    for row in solution.comparison:
        cells = [row["iono"], row["fit"] or "", str(row["solved"])] + list(map(_digits, row["xyz"]))
        cells += [_digits(row["lat"], 9), _digits(row["lon"], 9), _digits(row["height"])]
        cells += map(_digits, row["scatter_xyz"])
        for kind in "planar", "spatial":
            for figure in "mean_deviation", "spread":
                cells.append(_digits(row[figure][kind]) if figure in row else "")
        write(",".join(cells) + "\n")


def _place(fix: Fix) -> tuple[str, str, str]:
    """Return a fix's latitude, longitude and height as text, to a tenth of a millimetre."""
    return _digits(fix.lat, 9), _digits(fix.lon, 9), _digits(fix.height)


def _csv_row(fix: Fix) -> str:
    cells = (fix.time,) + tuple(map(_digits, fix.xyz)) + _place(fix)
    cells += _digits(fix.clock, 3), fix.satellites, fix.pdop, fix.hdop
    velocity = "%.3f,%.3f,%.3f" % fix.velocity if fix.velocity else ",,"
    return "%s,%s,%s,%s,%s,%s,%s,%s,%d,%.2f,%.2f," % cells + velocity + "\n"


def _pos_row(fix: Fix) -> str:
    when = fix.time.replace("-", "/").replace("T", " ") + ".000" * ("." not in fix.time)
    east, north, up = fix.sigma
    cells = (when,) + _place(fix) + (fix.satellites, north, east, up)
    return "%s %14s %14s %10s   5 %3d %8.4f %8.4f %8.4f 0 0 0 0 0\n" % cells


def _sentence(body: str) -> str:
    """Return an NMEA 0183 sentence, with its checksum."""
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return "$%s*%02X\r\n" % (body, checksum)


def _nmea_row(fix: Fix) -> str:
    utc = _iso(fix.utc[0], round(fix.utc[1], 2)) + ".00"
    clock = utc[11:19].replace(":", "") + (utc[19:22].rstrip(".") + "0")[:3]
    place = ""
    for degrees, form, signs in (fix.lat, "%02d", "NS"), (fix.lon, "%03d", "EW"):
        ticks = int(_digits(abs(degrees) * 60, 6).replace(".", ""))
        parts = ticks // 60000000, ticks // 1000000 % 60, ticks % 1000000, signs[degrees < 0]
        place += (form + "%02d.%06d,%s,") % parts
    motion = ","
    if fix.velocity:
        east, north, _ = fix.velocity
        course_deg = round(math.degrees(math.atan2(east, north)), 1) % 360
        motion = "%.2f,%.1f" % (_length((east, north, 0)) * 3600 / 1852, course_deg)
    figures = clock, place, fix.satellites, fix.hdop, _digits(fix.height, 3)
    rmc = f"GPRMC,{clock},A,{place}{motion},{utc[8:10]}{utc[5:7]}{utc[2:4]},,,A"
    return _sentence(rmc) + _sentence("GPGGA,%s,%s1,%02d,%.1f,%s,M,0.0,M,," % figures)


def _gpx_row(fix: Fix) -> str:
    return (
        '<trkpt lat="%s" lon="%s"><ele>%s</ele><time>%sZ</time><geoidheight>0</geoidheight>'
        "<sat>%d</sat></trkpt>\n"
    ) % (_place(fix) + (_iso(*fix.utc), fix.satellites))


def _kml_row(fix: Fix) -> str:
    lat, lon, height = _place(fix)  # KML's default is to ignore heights, and lie on the ground
    return (
        "<Placemark><TimeStamp><when>%sZ</when></TimeStamp>"
        "<Point><coordinates>%s,%s,%s</coordinates></Point></Placemark>\n"
    ) % (_iso(*fix.utc), lon, lat, height)


# Each format's head, with places for the station and the note on heights; its row; its end.
_ROW_FORMATS: "dict[str, Any]" = {
    "csv": ("time,x,y,z,lat,lon,height,clock,satellites,pdop,hdop,ve,vn,vu\n", _csv_row, ""),
    "pos": (
        "% (lat/lon/height=WGS84/ellipsoidal,Q=5:single,ns=# of satellites)\n"
        "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)"
        "   sde(m)   sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio\n",
        _pos_row,
        "",
    ),
    "nmea": ("", _nmea_row, ""),
    "gpx": (
        '<?xml version="1.0"?>\n<gpx version="1.1" creator="spp" '
        'xmlns="http://www.topografix.com/GPX/1/1">\n<trk><name>{}</name><desc>{}</desc><trkseg>\n',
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
    """Write each fix as it is solved. Nothing is written until there is one."""
    head, row, end = _ROW_FORMATS[form]
    if form == "nmea":
        head = _sentence("GPTXT,01,01,02," + _HEIGHT_NOTE)
    for view, found in run.steps(False):
        write((head and head.format(_markup(run.station), _HEIGHT_NOTE)) + row(run.fix(view, found)))
        head = ""
    write(end)


# ======================================================================================
# The command
# ======================================================================================

_USAGE = "usage: spp OBS NAV [MORE FILES] [options]\n"
_HELP = """
Coordinates from one receiver's RINEX files, packed or plain, in any order. SP3,
clock and IONEX files may be added. - reads observations from standard input.
The first value of an option is its default.

%s  -o FILE                 write there; the ending picks the format
  --help, --version

examples:
  spp base.24o base.24n
  spp car.obs car.nav -o track.gpx
  spp base.24d.Z brdc.24n --compare --window 3600 --reference header -o report.html
"""


def _parse_arguments(words: "Sequence[str]") -> "tuple[list[str], dict[str, Any]]":
    """Return the files, and the options by name."""
    files, given, rest = [], {}, iter(words)
    for word in rest:
        name, equals, value = word.lstrip("-").partition("=")
        name = name.lower()
        if word == "--":
            files += list(rest)
        elif word[:1] != "-" or word == "-":
            files.append(word)
        elif name in ("h", "help", "version", "compare") and not equals:
            given[name] = True
        else:
            given[name] = value if equals else next(rest, "")
    return files, given


def _output_format(options: "dict[str, Any]", given: "dict[str, Any]", path: "str | None") -> str:
    """Return the format that was named, or else the one that the output's ending picks."""
    form = options["format"]
    if path and "format" not in given and "." in path.replace("\\", "/").split("/")[-1]:
        ending = path.lower().split(".")[-1]
        form = _options({"format": {"txt": "text", "htm": "html"}.get(ending, ending)})["format"]
    if form in _ROW_FORMATS and form != "csv":
        if options["compare"] or options["datum"] != "wgs84":
            raise UsageError(f"{form} holds fixes in WGS 84: it takes no --compare or --datum")
    return str(form)


def _write_result(run: _Run, form: str, write: "Write") -> None:
    """Go through a run and write it in a format."""
    if form == "html":
        _write_report(run, write)
    elif form in _ROW_FORMATS and not run.options["compare"]:
        if run.options["window"] or run.options["reference"]:
            run.warnings.add(f"{form} has a row per fix, so no windows and no deviations")
        _write_rows(run, form, write)
    elif form == "csv":
        _write_comparison_csv(run.solution(), write)
    elif form == "json":
        solution = run.solution()
        _write_json(dict(solution._fields, satellites=solution._passes), write, "all")
        write("\n")
    else:
        for line in _text_lines(run.solution()):
            write(line + "\n")


def _status(path: str) -> "Any":
    """Return a file's mode, then what tells it from other files; or None if there is none."""
    try:
        status = os.fstat(0) if path == "-" else os.stat(path)
    except (OSError, AttributeError):
        return None
    # A board's file system has no inode numbers, so there the size and date have to do.
    return (status[0], status[1], status[2]) if status[1] else (status[0], status[6], status[8])


def _write_file(path: str, inputs: list[str], fill: "Callable[[Write], None]") -> None:
    """Fill a new file beside the path, and only then put it in the path's place."""
    status = _status(path)
    if status and status in map(_status, inputs):
        raise UsageError(f"-o {path} would overwrite an input")
    direct = status and status[0] >> 12 != 8  # a device or a pipe
    target = path if direct or _BOARD else os.path.realpath(path)
    part = target
    while not direct and (part == target or _status(part)):
        part += ".part"
    try:
        with open(part, "wb") as file:
            fill(lambda text: (file.write(text.encode()), file.flush()))
        if not direct:
            if status and not _BOARD:
                os.chmod(part, status[0])
            getattr(os, "replace", os.rename)(part, target)
    except OSError as error:
        raise Error(_located(path, 0, _reason(error))) from None
    finally:
        if not direct and _status(part):
            os.remove(part)


def _print(text: str) -> None:
    """Write to standard output at once, in the characters that it has."""
    try:
        sys.stdout.write(text)
    except UnicodeError:
        sys.stdout.write(_escaped(text.replace("±", "+-").replace("°", "d"), "", "\\u%04x"))
    if not _BOARD:
        sys.stdout.flush()


def _progress() -> "Callable[[_Epoch], None]":
    """Return a function that shows, once a second, the time that a run has reached."""
    shown = time.time()

    def show(epoch: _Epoch) -> None:
        nonlocal shown
        if time.time() - shown > 1:
            shown = time.time()
            print("spp: at", _iso(epoch.seconds), end="\r", file=sys.stderr)

    return show


def _command(words: "Sequence[str]") -> None:
    """Do what a command line asks."""
    files, given = _parse_arguments(words)
    if "h" in given or "help" in given:
        return _print(_USAGE + _HELP % _OPTIONS)
    if "version" in given:
        return _print(f"spp {__version__}\n")
    path = given.pop("o", None)
    form = _output_format(_options(given), given, path)
    if not files or path == "":
        raise UsageError(_USAGE + "--help lists the options")
    run = _Run(files, given)
    to_file = path and path != "-"
    if not _BOARD and sys.stderr.isatty():
        if to_file or form not in _ROW_FORMATS or not sys.stdout.isatty():
            run.progress = _progress()
    try:
        if to_file:
            _write_file(path, files, lambda write: _write_result(run, form, write))
        else:
            _write_result(run, form, _print)
    finally:
        if run.progress:
            print(" " * 27, end="\r", file=sys.stderr)
    for warning in run.warnings.texts():
        print("spp: warning:", warning, file=sys.stderr)


def main(arguments: "Sequence[str] | None" = None) -> int:
    """Run the command, and return its exit status: 0 with a position, 1 without, 2 if misused."""
    status, said = 1, ""
    try:
        _command(sys.argv[1:] if arguments is None else list(map(str, arguments)))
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
    for line in said.splitlines():
        print("spp:", _printable(line), file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
