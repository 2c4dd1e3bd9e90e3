"""A made-up sky, and what a receiver under it would measure. It shares no code with spp."""

import functools
import math
import random
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Callable, NamedTuple, Optional

C = 299792458.0
GPS_EPOCH = datetime(1980, 1, 6)
WEEK = 604800
EARTH_SPIN = 7.2921151467e-5
ALPHAS = (2.235e-8, 0.0, -5.960e-8, 1.192e-7)
BETAS = (1.454e5, -1.966e5, 0.0, 1.966e5)
BLOCK_IIF_ANTENNA_M = 1.5613  # below the centre of mass, as the IGS's antenna files have it


class System(NamedTuple):
    planes: int
    per_plane: int
    radius_m: float
    inclination_deg: float
    gravity: float
    spin: float
    behind_s: int  # its time scale, after GPS time
    hertz: tuple
    signals: tuple


SYSTEMS = {
    "G": System(6, 5, 26560e3, 55, 3.986005e14, EARTH_SPIN, 0, (1575.42e6, 1227.6e6), ("1C", "2W")),
    "E": System(
        3, 9, 29600e3, 56, 3.986004418e14, EARTH_SPIN, 0, (1575.42e6, 1176.45e6), ("1C", "5Q")
    ),
    "C": System(
        3, 9, 27906e3, 55, 3.986004418e14, 7.292115e-5, 14, (1561.098e6, 1268.52e6), ("2I", "6I")
    ),
    "J": System(4, 1, 42164e3, 41, 3.986005e14, EARTH_SPIN, 0, (1575.42e6, 1227.6e6), ("1C", "2L")),
    "R": System(
        3, 8, 25510e3, 64.8, 3.986004418e14, 7.292115e-5, 0, (1602e6, 1246e6), ("1C", "2P")
    ),
}


class Sight(NamedTuple):
    """What an ionosphere is told about a signal. Angles are in radians."""

    satellite: str
    seconds: float
    lat: float
    lon: float
    azimuth: float
    elevation: float


@dataclass(frozen=True)
class Scene:
    """A receiver and its surroundings. By default, a perfect one in a vacuum."""

    lat_deg: float = -22.0
    lon_deg: float = -47.9
    height_m: float = 850.0
    start: datetime = datetime(2024, 1, 10, 15)
    count: int = 12
    interval_s: float = 30
    systems: str = "G"
    antenna_m: tuple = (0.0, 0.0, 0.0)  # east, north, up
    velocity_m_s: tuple = (0.0, 0.0, 0.0)
    ionosphere: Optional[Callable[[Sight], float]] = None  # the delay on L1
    troposphere: bool = False
    noise_m: float = 0.0  # of the code at the zenith; it scales all other errors too
    seed: int = 1
    tides: bool = True
    path: tuple = ()  # (seconds, east, north, up): the marker goes straight from each to the next
    second_carrier: bool = False  # a sixth measurement, which every writer then sends
    steady_clocks: str = ""  # systems whose clocks wander a third as much, as Galileo's masers do

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def xyz(self):
        lat, lon, e2 = math.radians(self.lat_deg), math.radians(self.lon_deg), 6.69437999014e-3
        normal = 6378137 / math.sqrt(1 - e2 * math.sin(lat) ** 2)
        out = (normal + self.height_m) * math.cos(lat)
        z = (normal * (1 - e2) + self.height_m) * math.sin(lat)
        return out * math.cos(lon), out * math.sin(lon), z

    @property
    def axes(self):
        """East, north and up as unit vectors."""
        lat, lon = math.radians(self.lat_deg), math.radians(self.lon_deg)
        up = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
        north = -math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)
        return (-math.sin(lon), math.cos(lon), 0), north, up

    @property
    def start_s(self):
        return (self.start - GPS_EPOCH).total_seconds()

    def marker(self, elapsed_s, offset_m=(0, 0, 0)):
        terms = zip(self.velocity_m_s, offset_m, along(self.path, elapsed_s))
        local = [v * elapsed_s + offset + walked for v, offset, walked in terms]
        return [p + dot(local, column) for p, column in zip(self.xyz, zip(*self.axes))]

    def antenna(self, elapsed_s):
        tide_m = tide(self, self.start_s + elapsed_s) if self.tides else (0, 0, 0)
        return self.marker(elapsed_s, [a + b for a, b in zip(self.antenna_m, tide_m)])

    def satellites(self):
        toe = int(self.start_s) // 7200 * 7200
        return [
            (Glonass if letter == "R" else Satellite)(letter, number, toe)
            for letter in self.systems
            for number in range(SYSTEMS[letter].planes * SYSTEMS[letter].per_plane)
        ]


def along(path, elapsed_s):
    """Return how far east, north and up a path has led. It rests before and after its ends."""
    for (start_s, *start), (end_s, *end) in zip(path, path[1:]):
        if elapsed_s < end_s:
            share = max(elapsed_s - start_s, 0) / (end_s - start_s)
            return [a + (b - a) * share for a, b in zip(start, end)]
    return path[-1][1:] if path else (0, 0, 0)


class Satellite:
    """One orbit and clock, by the equations of IS-GPS-200. Times count from `origin`."""

    def __init__(self, letter, number, origin):
        system = self.system = SYSTEMS[letter]
        self.name, self.origin = f"{letter}{number + (11 if letter == 'C' else 1):02d}", origin
        self.hertz = system.hertz
        draw = random.Random(self.name).uniform
        plane, slot = divmod(number, system.per_plane)
        self.a, self.e = system.radius_m + draw(-2e3, 2e3), draw(0.002, 0.02)
        self.i0, self.i_dot = (
            math.radians(system.inclination_deg + draw(-1, 1)),
            draw(-3e-10, 3e-10),
        )
        self.node, self.node_dot = math.tau * plane / system.planes, -8e-9
        self.perigee, self.delta_n = draw(-3, 3), draw(4e-9, 5e-9)
        self.m0 = math.tau * (slot + plane * 0.37) / system.per_plane - self.perigee
        self.cuc, self.cus, self.cic, self.cis = (draw(-s, s) for s in (5e-6, 5e-6, 1e-7, 1e-7))
        self.crc, self.crs = draw(150, 300), draw(-100, 100)
        self.af0, self.af1, self.delay_s = (
            draw(-5e-4, 5e-4),
            draw(-1e-11, 1e-11),
            draw(-15e-9, 5e-9),
        )
        self.motion = math.sqrt(system.gravity / self.a**3) + self.delta_n

    def anomaly(self, t):
        anomaly = mean = self.m0 + self.motion * t
        for _ in range(9):
            anomaly = mean + self.e * math.sin(anomaly)
        return anomaly

    def position(self, t):
        anomaly = self.anomaly(t)
        true = 2 * math.atan(math.sqrt((1 + self.e) / (1 - self.e)) * math.tan(anomaly / 2))
        u = true + self.perigee
        sin2, cos2 = math.sin(2 * u), math.cos(2 * u)
        u += self.cus * sin2 + self.cuc * cos2
        r = self.a * (1 - self.e * math.cos(anomaly)) + self.crs * sin2 + self.crc * cos2
        i = self.i0 + self.i_dot * t + self.cis * sin2 + self.cic * cos2
        point = r * math.cos(u), r * math.sin(u) * math.cos(i), r * math.sin(u) * math.sin(i)
        return turned(point, self.node + (self.node_dot - self.system.spin) * t)

    def clock_s(self, t):
        factor = -2 * math.sqrt(self.system.gravity * self.a) / C**2
        return self.af0 + self.af1 * t + factor * self.e * math.sin(self.anomaly(t))

    def precise_clock_s(self, t):
        """Return the clock less -2 r.v / c², which users of precise products add back."""
        before, after = self.position(t - 0.5), self.position(t + 0.5)
        return self.clock_s(t) + (dot(after, after) - dot(before, before)) / C**2

    def group_delays_m(self):
        """Return how much each code is later than the clock says."""
        (first, second), delay_m = self.hertz, C * self.delay_s
        if self.name[0] == "C":  # its clock is B3I's
            return delay_m, 0
        return delay_m, (first / second) ** 2 * delay_m

    def records(self, end):
        """Yield the time, as its system counts it, and the numbers of each record up to an end."""
        for t in range(self.system.behind_s, int(end) + 7200, 7200):
            yield (
                GPS_EPOCH + timedelta(seconds=self.origin + t - self.system.behind_s),
                self.record(t),
            )

    def record(self, t):
        """Return the numbers of a navigation record whose toe and toc are at a time."""
        week, toe = divmod(self.origin + t - self.system.behind_s, WEEK)
        node = self.node + (self.node_dot - self.system.spin) * t + self.system.spin * toe
        letter, issue = self.name[0], t // 3600 % 200
        week -= 1356 if letter == "C" else 0
        return [
            *(self.af0 + self.af1 * t, self.af1, 0),
            *(issue, self.crs, self.delta_n, math.remainder(self.m0 + self.motion * t, math.tau)),
            *(self.cuc, self.e, self.cus, math.sqrt(self.a)),
            *(toe, self.cic, math.remainder(node, math.tau), self.cis),
            *(self.i0 + self.i_dot * t, self.crc, self.perigee, self.node_dot),
            *(self.i_dot, 517 if letter == "E" else 1, week, 0),
            *(2, 0, self.delay_s, self.delay_s if letter in "EC" else issue),
            *(toe - 7200, 4),
        ]


class Glonass(Satellite):
    """An orbit that is integrated in an inertial frame, which is the Earth's at `origin`.

    Its clock is that of its first code, and it counts UTC as that has stood since 2017.
    """

    STEP_S, LEAP_S = 30, 18

    def __init__(self, letter, number, origin):
        super().__init__(letter, number, origin)
        self.channel = glonass_channel(self.name)
        self.hertz = 1602e6 + 562500 * self.channel, 1246e6 + 437500 * self.channel
        draw = random.Random(number).uniform
        self.pull = [draw(-3e-6, 3e-6) for _ in "xyz"]  # the Sun's and the Moon's
        before, after = (turned(super(Glonass, self).position(t), t * EARTH_SPIN) for t in (0, 1))
        self.nodes = {0: (*before, *(b - a for a, b in zip(before, after)))}

    def rates(self, t, state):
        place, r = state[:3], math.hypot(*state[:3])
        flat, polar = 1.5 * 1082625.75e-9 * (6378136 / r) ** 2, 5 * (place[2] / r) ** 2
        factors = [-self.system.gravity / r**3 * (1 + flat * (k - polar)) for k in (1, 1, 3)]
        pull = turned(self.pull, self.system.spin * t)
        return *state[3:], *(f * x + p for f, x, p in zip(factors, place, pull))

    def stepped(self, t, state, step):
        slopes = [self.rates(t, state)]
        for part in step / 2, step / 2, step:
            slopes.append(self.rates(t + part, [x + part * v for x, v in zip(state, slopes[-1])]))
        return [x + step * dot((1, 2, 2, 1), v) / 6 for x, v in zip(state, zip(*slopes))]

    def state(self, t):
        """Return the position and the velocity in the turning frame."""
        node = int(t / self.STEP_S) * self.STEP_S
        step = self.STEP_S if node > 0 else -self.STEP_S
        for time in range(0, node, step) if node not in self.nodes else ():
            if time + step not in self.nodes:
                self.nodes[time + step] = self.stepped(time, self.nodes[time], step)
        state, spin = self.stepped(node, self.nodes[node], t - node), self.system.spin
        (x, y, z), (vx, vy, vz) = turned(state[:3], -spin * t), turned(state[3:], -spin * t)
        return (x, y, z), (vx + spin * y, vy - spin * x, vz)

    def position(self, t):
        return self.state(t)[0]

    def clock_s(self, t):
        return self.af0 + self.af1 * t

    def precise_clock_s(self, t):
        return super().precise_clock_s(t) + self.delay_s

    def group_delays_m(self):
        return 0, C * self.delay_s * (81 / 49 - 1)

    def records(self, end):
        for t in range(900, int(end) + 1800, 1800):
            yield GPS_EPOCH + timedelta(seconds=self.origin + t), self.record(t + self.LEAP_S)

    def record(self, t):
        """Return the numbers of RINEX 3.05, of which earlier versions lack the last four."""
        values = [self.clock_s(t), self.af1, (self.origin + t - self.LEAP_S - 900) % WEEK]
        for *axis, other in zip(*self.state(t), self.pull, (0, self.channel, 0)):
            values += [value / 1000 for value in axis] + [other]
        return [*values, 179, self.group_delays_m()[1] / C, 2, 0]


def glonass_channel(name):
    return int(name[1:]) * 5 % 14 - 7


class Geostationary(Satellite):
    """BeiDou's kind, whose elements are in a frame that is tilted by 5° and stands still at toe.

    That is 14 s after `origin`, and so is the only record that describes it.
    """

    def position(self, t):
        turn = self.system.spin * (t - self.system.behind_s)
        x, y, z = turned(super().position(t), turn)
        sin, cos = math.sin(math.radians(-5)), math.cos(math.radians(-5))
        return turned((x, cos * y + sin * z, cos * z - sin * y), -turn)


def overhead(scene, name, geostationary):
    """Return a BeiDou satellite that hangs over the equator at a scene's longitude."""
    satellite = (Geostationary if geostationary else Satellite)("C", 0, int(scene.start_s))
    satellite.name, satellite.a, satellite.i0 = name, 42164e3, math.radians(4)
    satellite.m0 = math.radians(scene.lon_deg) - satellite.node - satellite.perigee
    satellite.motion = math.sqrt(satellite.system.gravity / satellite.a**3) + satellite.delta_n
    return satellite


def dot(a, b):
    return sum(x * y for x, y in zip(a, b))


def turned(point, angle):
    """Turn a point about the Earth's axis."""
    x, y, z = point
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle), z


def flight(satellite, t, antenna):
    """Return the vector to where a signal left that arrives at a time, and its range."""
    flight_s = 0.075
    for _ in range(3):
        source = turned(satellite.position(t - flight_s), -EARTH_SPIN * flight_s)
        flight_s = math.dist(source, antenna) / C
    clock_s = satellite.clock_s(t - flight_s)
    return [s - a for s, a in zip(source, antenna)], C * (flight_s - clock_s)


@functools.lru_cache(maxsize=64)
def sun_and_moon(seconds):
    """Return each one's mass in Earths, distance, and direction in the turning frame.

    The series are the largest terms of Meeus, Astronomical Algorithms, chapters 25 and 47.
    """

    def sin(degrees):
        return math.sin(math.radians(degrees))

    def cos(degrees):
        return math.cos(math.radians(degrees))

    days = (seconds - 18) / 86400 - 7300.5
    t = days / 36525
    d, sun = 297.8502 + 445267.1114 * t, 357.5291 + 35999.0503 * t
    m, f = 134.9634 + 477198.8675 * t, 93.2721 + 483202.0175 * t
    lon = 218.3164 + 481267.8812 * t + 6.2888 * sin(m) + 1.274 * sin(2 * d - m)
    lon += 0.6583 * sin(2 * d) + 0.2136 * sin(2 * m) - 0.1851 * sin(sun) - 0.1143 * sin(2 * f)
    lat = 5.1281 * sin(f) + 0.2806 * sin(m + f) + 0.2777 * sin(m - f) + 0.1732 * sin(2 * d - f)
    km = 385001 - 20905 * cos(m) - 3699 * cos(2 * d - m) - 2956 * cos(2 * d) - 570 * cos(2 * m)
    sun_lon = 280.4665 + 36000.7698 * t + 1.9146 * sin(sun) + 0.02 * sin(2 * sun)
    bodies, tilt = [], 23.4393 - 0.013 * t
    for mass, distance_m, longitude, latitude in [
        (332946, 1.495979e11 * (1 - 0.0167 * cos(sun)), sun_lon, 0),
        (0.0123, km * 1000, lon, lat),
    ]:
        x, y, z = cos(latitude) * cos(longitude), cos(latitude) * sin(longitude), sin(latitude)
        equatorial = x, cos(tilt) * y - sin(tilt) * z, sin(tilt) * y + cos(tilt) * z
        sidereal = math.radians(280.46061837 + 360.98564736629 * days)
        bodies.append((mass, distance_m, turned(equatorial, -sidereal)))
    return bodies


def tide(scene, seconds):
    """Return how far the ground has moved east, north and up, by Love's and Shida's numbers."""

    def height_m(direction):
        """Return the height of the tidal potential's second degree."""
        return sum(
            mass * 6378137**4 / distance_m**3 * (1.5 * dot(direction, body) ** 2 - 0.5)
            for mass, distance_m, body in sun_and_moon(seconds)
        )

    def slope(axis):
        one, other = ([u + step * a for u, a in zip(up, axis)] for step in (0.001, -0.001))
        return (height_m(one) - height_m(other)) / 0.002

    east, north, up = scene.axes
    return 0.0847 * slope(east), 0.0847 * slope(north), 0.6078 * height_m(up)


def pierce_point(sight, height_km=350):
    """Return the latitude and longitude where a sight meets a shell, and its obliquity."""
    zenith = math.asin(6371 / (6371 + height_km) * math.cos(sight.elevation))
    arc = math.pi / 2 - sight.elevation - zenith
    sin_lat = math.sin(sight.lat) * math.cos(arc)
    lat = math.asin(sin_lat + math.cos(sight.lat) * math.sin(arc) * math.cos(sight.azimuth))
    east = math.sin(arc) * math.sin(sight.azimuth) * math.cos(sight.lat)
    lon = sight.lon + math.atan2(east, math.cos(arc) - math.sin(sight.lat) * math.sin(lat))
    return lat, lon, 1 / math.cos(zenith)


def tropical_tecu(lat, lon, seconds):
    """An afternoon peak, with the equatorial anomaly's crest near 18° S."""
    hours = seconds % 86400 / 3600 + math.degrees(lon) / 15
    day = max(0, math.cos((hours - 14.5) * math.tau / 32)) if hours % 24 > 6 else 0
    return 10 + day * (30 + 22 * math.exp(-(((math.degrees(lat) + 18) / 11) ** 2)))


def tropical_ionosphere(sight):
    lat, lon, obliquity = pierce_point(sight)
    ripple = 0.4 * math.sin(60 * lat + sight.seconds / 400)
    return 0.16237 * (tropical_tecu(lat, lon, sight.seconds) + ripple) * obliquity


def storm(sight):
    """Fronts that pass in a quarter of an hour, and change a delay by up to 2 cm a second."""
    lat, lon, obliquity = pierce_point(sight)
    wave = 3 * math.sin(25 * lat + 18 * lon + sight.seconds / 300)
    return 2 * tropical_ionosphere(sight) + wave * obliquity


def troposphere_m(scene, elevation):
    """Black and Eisner's mapping of a dry and a humid layer."""
    zenith = 2.3 * math.exp(-scene.height_m / 8400) + 0.2 * math.exp(-scene.height_m / 2200)
    return zenith * 1.001 / math.sqrt(0.002001 + math.sin(elevation) ** 2)


class Channel:
    """A receiver's lock on one satellite."""

    def __init__(self, scene, satellite):
        self.scene, self.satellite = scene, satellite
        self.random = random.Random(f"{scene.seed}{satellite.name}")
        self.ambiguity = self.random.randrange(-(10**6), 10**6)
        self.orbit_error_m, self.multipath = self.random.gauss(0, scene.noise_m), 0
        self.second_random = random.Random(f"{scene.seed}{satellite.name} second carrier")
        self.second_ambiguity = self.second_random.randrange(-(10**6), 10**6)

    def measure(self, elapsed_s):
        """Return code, carrier, Doppler, strength and second code; None below five degrees.

        The second carrier follows if the scene has it. It changes none of the other values.
        """
        scene, satellite, gauss = self.scene, self.satellite, self.random.gauss
        letter, (first, second) = satellite.name[0], satellite.hertz
        clock_s = 1e-4 + 2e-9 * elapsed_s  # the receiver's
        t = scene.start_s - satellite.origin + elapsed_s - clock_s

        def path(dt):
            return flight(satellite, t + dt, scene.antenna(elapsed_s + dt))

        vector, range_m = path(0)
        east, north, up = (dot(vector, axis) for axis in scene.axes)
        elevation = math.atan2(up, math.hypot(east, north))
        if elevation < math.radians(5):
            return None
        place = math.radians(scene.lat_deg), math.radians(scene.lon_deg)
        angles = math.atan2(east, north), elevation
        sight = Sight(satellite.name, scene.start_s + elapsed_s, *place, *angles)
        delay_m = scene.ionosphere(sight) * (1575.42e6 / first) ** 2 if scene.ionosphere else 0
        wander = 0.002 if letter in scene.steady_clocks else 0.006
        self.orbit_error_m += gauss(0, wander * scene.noise_m * math.sqrt(scene.interval_s))
        range_m += C * clock_s + self.orbit_error_m + {"E": 7, "C": -40, "R": 23}.get(letter, 0)
        range_m += troposphere_m(scene, elevation) if scene.troposphere else 0
        sigma_m, gamma = scene.noise_m / math.sin(elevation), (first / second) ** 2
        self.multipath = 0.6 * self.multipath + gauss(0, 0.5)
        group_m, second_group_m = satellite.group_delays_m()
        values = [
            range_m + delay_m + group_m + sigma_m * (self.multipath + gauss(0, 0.6)),
            (range_m - delay_m + gauss(0, sigma_m / 100)) * first / C + self.ambiguity,
            -(path(0.5)[1] - path(-0.5)[1] + C * 2e-9 + gauss(0, sigma_m / 30)) * first / C,
            round(36 + 14 * math.sin(elevation)),
            range_m + gamma * delay_m + second_group_m + gauss(0, sigma_m),
        ]
        if scene.second_carrier:
            phase_m = range_m - gamma * delay_m + self.second_random.gauss(0, sigma_m / 100)
            values.append(phase_m * second / C + self.second_ambiguity)
        return values


def observe(scene):
    """Return each epoch's time and its measurements by satellite."""
    channels = [Channel(scene, satellite) for satellite in scene.satellites()]
    epochs = []
    for elapsed_s in (i * scene.interval_s for i in range(scene.count)):
        values = {channel.satellite.name: channel.measure(elapsed_s) for channel in channels}
        seen = {name: row for name, row in values.items() if row}
        epochs.append((scene.start + timedelta(seconds=elapsed_s), seen))
    return epochs


def broadcast(scene):
    """Return each record's satellite, time as its system counts it, and numbers."""
    records = []
    for satellite in scene.satellites():
        end = scene.start_s - satellite.origin + scene.count * scene.interval_s
        records += [(satellite.name, *record) for record in satellite.records(end)]
    return records


def precise(scene, step_s=900, margin_s=5400):
    """Return each node's time, and each satellite's centre of mass and two-frequency clock."""
    satellites, nodes = scene.satellites(), []
    first = int(scene.start_s - margin_s) // step_s * step_s
    last = int(scene.start_s + scene.count * scene.interval_s + margin_s)
    for seconds in range(first, last + 1, step_s):
        states = {}
        for satellite in satellites:
            t = seconds - satellite.origin
            antenna = satellite.position(t)
            centre = [x * (1 + BLOCK_IIF_ANTENNA_M / math.hypot(*antenna)) for x in antenna]
            states[satellite.name] = *centre, satellite.precise_clock_s(t)
        nodes.append((GPS_EPOCH + timedelta(seconds=seconds), states))
    return nodes


NOISY = Scene(ionosphere=tropical_ionosphere, troposphere=True, noise_m=0.3)
