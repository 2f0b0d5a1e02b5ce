"""Decibels become linear values accurately, and with the same bits everywhere."""

import hashlib
from decimal import Decimal, localcontext

import numpy as np

from lsched_gym import Scenario
from lsched_gym.channels import Trace
from lsched_gym.support.decibels import from_decibels

LEVELS = np.arange(-20_000, 20_000) / 137


def exact(levels):
    with localcontext(prec=30):
        return np.array([float(10 ** (Decimal(level) / 10)) for level in levels.tolist()])


def test_decibels_agree_with_decimal_arithmetic():
    whole = np.arange(-300, 301)
    assert np.array_equal(from_decibels(whole), exact(whole))
    np.testing.assert_array_max_ulp(from_decibels(LEVELS)[::37], exact(LEVELS[::37]), maxulp=2)


def test_decibels_keep_their_shape_and_their_extremes():
    levels = np.array([[np.nan, -np.inf, np.inf], [-1e300, 3082.7, 3082.49]]).T
    original = levels.copy()
    linear = from_decibels(levels)
    np.testing.assert_allclose(linear.T, [[np.nan, 0, np.inf], [0, np.inf, 10**308.249]])
    assert np.array_equal(levels, original, equal_nan=True)
    assert from_decibels(20).shape == ()


def test_decibels_have_the_same_bits_on_every_machine_and_in_every_release():
    """Stored sweeps know a trace by these bits."""
    digest = hashlib.sha256(from_decibels(LEVELS).astype("<f8").tobytes()).hexdigest()
    assert digest[:16] == "e55a4a300dac7b0e"


def test_traces_and_physical_units_use_those_bits():
    levels = LEVELS[::400]
    assert Trace(levels, "snr_db", missing=[]) == Trace(from_decibels(levels), "snr", missing=[])
    scenario = Scenario.from_physical(
        bandwidth_hz=1e6,
        slot_seconds=1e-3,
        packet_bytes=100,
        avg_power_dbm=20,
        max_power_dbm=23,
        mean_snr_db=levels[40:60],
    )
    assert np.array_equal(scenario.mean_gain, from_decibels(levels[40:60]) / 10)
    assert scenario.max_power == 10 * exact(np.array([3]))[0]
