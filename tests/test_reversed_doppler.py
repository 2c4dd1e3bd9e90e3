"""Doppler shifts with the wrong sign are named and mended, in every kind of input."""

import android
import pytest
import rtcm
import simulator
import ubx
from mishaps import DOPPLER, scaled
from support import epochs_of, fixes, nav, obs, solve, stream

import spp

STILL = ubx.Scene.like(simulator.NOISY, count=8, interval_s=1)
CAR = STILL.but(velocity_m_s=(20, -15, 1))
RATE = "PseudorangeRateMetersPerSecond"
NAMED = "sign is reversed"


def as_rinex(scene, sign):
    return obs(scene, epochs=scaled(epochs_of(scene), DOPPLER, sign))


def as_ubx(scene, sign):
    epochs = ubx.epochs(scene)
    for epoch in epochs:
        epoch.signals[:] = [s._replace(doppler_hz=sign * s.doppler_hz) for s in epoch.signals]
    return ubx.log(epochs)


def as_rtcm(scene, sign):
    epochs = rtcm.epochs(scene)
    for epoch in epochs:
        epoch.signals[:] = [s._replace(rate_m_s=sign * s.rate_m_s) for s in epoch.signals]
    return rtcm.log(scene, epochs)


def as_android(scene, sign):
    epochs = android.epochs(scene)
    return android.log([[{**row, RATE: sign * row[RATE]} for row in rows] for rows in epochs])


def assert_velocities(found, scene):
    """The simulator's range rates have 1 cm/s of noise at the zenith."""
    wanted = [pytest.approx(scene.velocity_m_s, abs=0.15)] * scene.count
    assert [fix.velocity for fix in found] == wanted


@pytest.mark.parametrize("scene", [STILL, CAR], ids=["still", "car"])
@pytest.mark.parametrize("write", [as_rinex, as_ubx, as_rtcm, as_android])
def test_the_velocity_is_right_and_only_the_wrong_sign_is_named(write, scene):
    for sign in 1, -1:
        warnings = []
        assert_velocities(fixes(write(scene, sign), nav(scene), warnings=warnings), scene)
        assert (NAMED in "".join(warnings)) == (sign < 0)


@pytest.mark.parametrize("iono", ["auto", "doppler", "klobuchar"])
def test_a_static_antenna_stays_static_under_each_model(iono):
    found = solve(as_rinex(STILL, -1), nav(STILL), iono=iono)
    assert not found.moving and NAMED in "".join(found.warnings)


@pytest.mark.parametrize("write", [as_ubx, as_rtcm])
def test_through_feed(write):
    receiver = spp.Receiver(stream(nav(CAR)))
    assert_velocities(receiver.feed(write(CAR, -1)), CAR)
    assert NAMED in "".join(receiver.warnings)


def test_an_airliner_is_not_taken_for_a_wrong_sign():
    scene, warnings = STILL.but(velocity_m_s=(-200, 200, 0)), []
    assert_velocities(fixes(as_rinex(scene, 1), nav(scene), warnings=warnings), scene)
    assert NAMED not in "".join(warnings)
