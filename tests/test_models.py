"""Each model as a plain function, against RTKLIB or its own published equation."""

import math
import random
from datetime import datetime, timedelta

import pytest
from simulator import ALPHAS, BETAS, GPS_EPOCH
from support import library

import spp


def c_array(rtklib, values):
    made = rtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        made[i] = value
    return made


def test_klobuchar_equals_rtklibs():
    rtklib, draw = library("pyrtklib"), random.Random(1).uniform
    for _ in range(500):
        lat, lon, azimuth, elevation = draw(-1.5, 1.5), draw(-3, 3), draw(-3, 3), draw(0.01, 1.57)
        seconds = draw(0, 86400)
        theirs = rtklib.ionmodel(
            rtklib.gpst2time(2296, seconds),
            *(c_array(rtklib, v) for v in (ALPHAS + BETAS, (lat, lon, 0), (azimuth, elevation))),
        )
        ours = spp.klobuchar(ALPHAS + BETAS, lat, lon, azimuth, elevation, seconds)
        assert ours == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("degrees", [90, 45, 20, 10])
def test_the_tropospheres_agree_with_rtklibs(degrees):
    """RTKLIB's Saastamoinen lacks the tan² term, and its Niell mapping is not Herring's."""
    rtklib, elevation, weather = library("pyrtklib"), math.radians(degrees), (15, 70, 1013.25)
    when = rtklib.gpst2time(2310, 0)
    place, angles = c_array(rtklib, (0.785, 0, 0)), c_array(rtklib, (0, elevation))
    flat = rtklib.tropmodel(when, place, angles, 0.7)
    curved = flat - 0.002277 / math.tan(elevation) ** 2 / math.sin(elevation)
    zenith = spp.saastamoinen(*weather)
    assert spp.saastamoinen_slant(elevation, *zenith) == pytest.approx(curved, rel=0.001)
    assert spp.hopfield_slant(elevation, *spp.hopfield(*weather)) == pytest.approx(curved, rel=0.01)
    wet = c_array(rtklib, [0])
    dry = rtklib.tropmapf(when, place, angles, wet)
    herring = spp.herring(0.785, 0, 10)
    assert (herring(elevation, 1, 0), herring(elevation, 0, 1)) == pytest.approx(
        (dry, wet[0]), 1e-3
    )


def test_hopfield_by_hand():
    # At 20 °C, saturated vapour has 23.39 hPa; half of it gives N = 53.97.
    dry = 1e-6 * (77.604 * 1000 / 293.15) * (40136 + 148.72 * 19.99) / 5
    assert spp.hopfield(20, 50, 1000) == pytest.approx((dry, 53.97e-6 * 11000 / 5), abs=1e-4)
    assert spp.hopfield_slant(0, 1, 0) == pytest.approx(1 / math.sin(math.radians(2.5)), 1e-5)
    assert spp.hopfield_slant(0, 0, 1) == pytest.approx(1 / math.sin(math.radians(1.5)), 1e-5)


def test_saastamoinen_keeps_rising_to_the_horizon():
    zenith = spp.saastamoinen(15, 70, 1013)
    delays = [spp.saastamoinen_slant(math.radians(e / 10), *zenith) for e in range(900, -1, -1)]
    assert delays == sorted(delays) and 2 < delays[0] < delays[-1] < 60


def test_the_standard_atmosphere():
    assert spp.standard_weather(0, 5000)[2] == pytest.approx(540.2, abs=0.5)  # ISO 2533
    assert spp.standard_weather(0, 20000)[2] == pytest.approx(54.75, abs=0.5)


def test_the_three_laws():
    assert spp.slab(math.radians(30)) == pytest.approx(2)
    assert [spp.cosine(math.radians(30), h) for h in (14, 18, 2)] == pytest.approx([2, 1, -2])
    assert spp.pierce(0) == pytest.approx(6721 / math.sqrt(6721**2 - 6371**2))


def test_the_calendar_equals_pythons():
    draw = random.Random(2)
    for _ in range(2000):
        when = GPS_EPOCH + timedelta(seconds=draw.randrange(119 * 365 * 86400))
        seconds = round((when - GPS_EPOCH).total_seconds())
        assert spp._parse_time(when.timetuple()[:6]) == (seconds, 0)
        assert spp._iso(seconds) == when.isoformat()


def test_leap_seconds_equal_rtklibs():
    rtklib = library("pyrtklib")
    for year in range(1981, 2026):
        for month, second in [(m, s) for m in (1, 7) for s in range(-1, 20)]:
            seconds = round((datetime(year, month, 1) - GPS_EPOCH).total_seconds()) + second
            when = rtklib.gpst2time(*divmod(seconds, 604800))
            assert spp._leap_seconds(seconds) == rtklib.timediff(when, rtklib.gpst2utc(when))
