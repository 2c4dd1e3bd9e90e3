"""Solves the epoch of example.md. With spp installed, run: python docs/example.py

P = ρ + c·δt_receiver - c·δt_satellite + T + I
"""

import math
from pathlib import Path

import spp

C_M_S, EARTH_SPIN_RAD_S = 299792458, 7.2921151467e-5
WEEK, TIME_TAG_S = 2296, 313200  # 2024-01-10 15:00:00, by the receiver's clock
KLOBUCHAR = 2.235e-8, 0, -5.96e-8, 1.192e-7, 145400, -196600, 0, 196600  # from sample.nav's header
PSEUDORANGES_M = {  # from sample.obs, for the satellites above 10°
    "G05": 20913497.487, "G09": 21747260.617, "G12": 24347922.666, "G13": 20383453.951,
    "G17": 22336718.489, "G28": 23394199.240, "G29": 22200751.413,
}  # fmt: skip
ORBITS = spp.Receiver(Path(__file__).resolve().parent.parent / "data" / "sample.nav")


def equation(satellite, pseudorange_m, xyz, receiver_clock_m):
    """Return a pseudorange's derivatives by the four unknowns, its residual, and its weight."""
    sent_s = TIME_TAG_S - pseudorange_m / C_M_S  # by the satellite's clock
    sent_s -= ORBITS.satellite_state(satellite, (WEEK, sent_s))[3] / C_M_S  # in GPS time
    x, y, z, satellite_clock_m = ORBITS.satellite_state(satellite, (WEEK, sent_s))
    turn_rad = EARTH_SPIN_RAD_S * math.dist((x, y, z), xyz) / C_M_S  # the Sagnac correction
    position = x + y * turn_rad, y - x * turn_rad, z
    range_m = math.dist(position, xyz)
    dx, dy, dz = [(far - near) / range_m for far, near in zip(position, xyz)]

    lat_deg, lon_deg, height_m = spp.to_geodetic(xyz)
    lat, lon = math.radians(lat_deg), math.radians(lon_deg)
    east, outward = dy * math.cos(lon) - dx * math.sin(lon), dx * math.cos(lon) + dy * math.sin(lon)
    azimuth = math.atan2(east, dz * math.cos(lat) - outward * math.sin(lat))
    elevation = math.asin(dz * math.sin(lat) + outward * math.cos(lat))
    zenith_delays_m = spp.hopfield(*spp.standard_weather(lat, height_m))
    troposphere_m = spp.hopfield_slant(elevation, *zenith_delays_m)
    ionosphere_m = spp.klobuchar(KLOBUCHAR, lat, lon, azimuth, elevation, TIME_TAG_S % 86400)

    modelled_m = range_m + receiver_clock_m - satellite_clock_m + troposphere_m + ionosphere_m
    weight = 1 / ionosphere_m**2  # the largest error is the share of this that Klobuchar misses
    return [-dx, -dy, -dz, 1], pseudorange_m - modelled_m, weight


def least_squares(equations):
    """Solve the normal equations, HᵀWH·x = HᵀW·y, by Gauss-Jordan elimination."""
    rows = [
        [sum(w * h[i] * (h + [y])[j] for h, y, w in equations) for j in range(5)] for i in range(4)
    ]
    for i in range(4):
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot)] for row in rows]
        rows[i] = pivot
    return [row[4] for row in rows]


xyz, clock_m, step_m = [3967100, -4390500, -2374700], 0, [math.inf]  # a guess
while math.hypot(*step_m) > 0.001:
    *step_m, clock_step_m = least_squares(
        [equation(name, measured_m, xyz, clock_m) for name, measured_m in PSEUDORANGES_M.items()]
    )
    xyz, clock_m = [a + b for a, b in zip(xyz, step_m)], clock_m + clock_step_m
print("The antenna is at X, Y, Z = {:.2f}, {:.2f}, {:.2f} m".format(*xyz))
print("That is latitude {:.7f}, longitude {:.7f}, height {:.2f} m".format(*spp.to_geodetic(xyz)))
print(f"The receiver's clock is ahead by {clock_m:.2f} m")
