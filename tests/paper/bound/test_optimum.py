"""The optimum against formulas that owe nothing to the package."""

import json

import numpy as np
import pytest
from helpers import run_python
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import exp1

from lsched_gym import Scenario, optimum

UNLIMITED = {"max_power": 1e6, "max_gain": 1e3}
# Gains so large that all are clipped to one value.
CONSTANT = {"mean_gain": 1e12, "max_gain": 1}


def test_the_default_optimum_is_tight():
    best = optimum(Scenario())
    assert best.throughput == pytest.approx(4.365, abs=0.01)
    assert 0 < best.throughput_ci95 < 0.001 * best.throughput


def test_one_buffer_gets_the_water_filling_capacity():
    """Goldsmith and Varaiya: T·E1(γ0)/L, where e^−γ0/γ0 − E1(γ0) = Pavg."""
    cutoff = brentq(lambda gain: np.exp(-gain) / gain - exp1(gain) - 10, 1e-3, 1)
    best = optimum(Scenario(n_rt=0, n_nrt=1, nrt_arrival_rate=1, packet_size=20))
    assert best.throughput == pytest.approx(5 * exp1(cutoff) / 20, rel=1e-4)
    assert best.prices.power == pytest.approx(5 * cutoff / 20, rel=1e-2)


def test_unequal_buffers_get_water_filling_on_the_best_gain():
    means = np.array([0.5, 1, 1, 3])

    def exceeds(gain):
        return 1 - np.prod(1 - np.exp(-gain / means))

    def mean_power(cutoff):  # E[1/γ0 − 1/γ]+, integrated by parts
        return quad(lambda gain: exceeds(gain) / gain**2, cutoff, np.inf)[0]

    cutoff = brentq(lambda gain: mean_power(gain) - 2, 1e-2, 10)
    capacity = quad(lambda gain: exceeds(gain) / gain, cutoff, np.inf)[0]
    scenario = Scenario(n_rt=0, n_nrt=4, mean_gain=means, avg_power=2, packet_size=30, **UNLIMITED)
    assert optimum(scenario).throughput == pytest.approx(5 * capacity / 30, rel=1e-3)


@pytest.mark.parametrize("max_power", [20, 8])
def test_on_one_constant_channel_each_rt_packet_costs_one_nrt_packet(max_power):
    """The rate is concave in power, so all send at one power and share what the slot carries."""
    rates = np.array([0.3, 0.6, 0.9])
    targets = np.array([1, 0.5, 0.8])
    scenario = Scenario(
        n_rt=3, n_nrt=15, rt_arrival_rate=rates, delivery_target=targets, **CONSTANT
    )
    best = optimum(scenario.replace(max_power=max_power))
    carried = 5 * np.log(1 + min(10, max_power))
    assert best.throughput == pytest.approx(carried - rates @ targets, rel=1e-3)


@pytest.mark.parametrize("n_nrt", [0, 1])
def test_one_rt_user_is_feasible_up_to_truncated_channel_inversion(n_nrt):
    """It fills the slot whenever γ > γ0, where (e^(L/T) − 1)·E1(γ0) = Pavg, and gets e^−γ0."""
    most = np.exp(-brentq(lambda gain: np.expm1(1) * exp1(gain) - 2, 1e-3, 5))
    scenario = Scenario(n_rt=1, n_nrt=n_nrt, rt_arrival_rate=1, slot_duration=1, avg_power=2)
    assert optimum(scenario.replace(delivery_target=0.995 * most, **UNLIMITED)).feasible
    beyond = optimum(scenario.replace(delivery_target=most / 0.9905, **UNLIMITED))
    assert beyond.feasible is False
    assert beyond.throughput is None
    assert beyond.prices is None
    assert "more than 99% of its delivery target" in beyond.reason
    assert "avg_power" in beyond.reason


def test_an_infeasible_scenario_names_the_user_and_what_would_help():
    reason = optimum(Scenario(n_rt=3, n_nrt=1, mean_gain=[1, 0.01, 1, 1])).reason
    assert "RT users [1]" in reason
    assert "max_power" in reason


@pytest.mark.parametrize("rates", [0.1, [0.0, 0.3, 0.05], 0.0])
def test_in_light_traffic_the_optimum_is_all_that_arrives(rates):
    best = optimum(Scenario(n_rt=3, n_nrt=3, nrt_arrival_rate=rates))
    assert best.throughput == pytest.approx(np.broadcast_to(rates, 3).sum())
    assert not any([*best.prices.rt, *best.prices.nrt, best.prices.power])


def test_a_light_user_among_heavy_ones_is_priced_below_one():
    scenario = Scenario(n_rt=0, n_nrt=3, packet_size=10, nrt_arrival_rate=[0.05, 1, 1])
    light, *heavy = optimum(scenario).prices.nrt
    assert 0 < light < 0.9
    assert heavy == [1, 1]


def test_nearly_equal_users_get_the_optimum_of_equal_ones():
    equal = Scenario(n_rt=4, n_nrt=4, slot_duration=2)
    apart = optimum(equal.replace(mean_gain=1 + 1e-9 * np.arange(8)))
    assert apart.throughput == pytest.approx(optimum(equal).throughput, rel=1e-3)


def test_units_do_not_matter():
    sizes = {"packet_size": 1e3, "slot_duration": 5e3}
    raw = Scenario(mean_gain=1e-9, avg_power=1e10, max_power=2e10, **sizes)
    assert optimum(raw).throughput == pytest.approx(optimum(Scenario()).throughput, rel=1e-6)


@pytest.mark.slow
def test_the_answer_is_computed_once_and_is_the_same_in_another_process(lsched):
    assert optimum(Scenario()) is optimum(Scenario(queue_threshold=7))
    elsewhere = run_python("-c", "import lsched_gym; print(lsched_gym.optimum().throughput)")
    assert json.loads(lsched("optimum", "--json").out)["throughput"] == float(elsewhere)
    assert "RT users 0 to 9" in lsched("optimum").out


@pytest.mark.parametrize("rate", [0.03, 0.001, 1e-6])
@pytest.mark.slow
def test_a_quiet_user_with_too_poor_a_channel_makes_the_scenario_infeasible(rate):
    scenario = Scenario.load("small", channel={"kind": "on-off", "p_on": 0.9})
    scenario = scenario.replace(rt_arrival_rate=[rate, 0.8, 0.8, 0.8])
    assert optimum(scenario.replace(delivery_target=[0.88, 0.8, 0.8, 0.8])).feasible
    assert "RT users [0]" in optimum(scenario.replace(delivery_target=[0.92, 0.8, 0.8, 0.8])).reason


def test_a_quiet_user_gets_its_true_price():
    """At one power on constant channels, a packet costs the NRT packets that its time carries."""
    scenario = Scenario(n_rt=2, n_nrt=15, rt_arrival_rate=[0.005, 1], mean_gain=[1e12] * 17)
    steady = scenario.replace(max_gain=[0.1] + [1] * 16, max_power=10)
    assert optimum(steady).prices.rt == pytest.approx([np.log(11) / np.log(2), 1], rel=0.03)
