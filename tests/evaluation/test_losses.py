"""The score from losses, against the formula that takes it from the throughput."""

import warnings
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, score_from_throughput

from lsched_agents import BestChannel, LambertStrict, PriceTracker
from lsched_gym import Scenario, evaluate, optimum, unpack

pytestmark = pytest.mark.slow

SHORT = {"seeds": 8, "slots": 4000, "burn_in": 6000}


@pytest.mark.parametrize("rates", [0.1, (0.05, 0.9) * 5], ids=["light", "mixed"])
@pytest.mark.parametrize("agent", [LambertStrict, PriceTracker, BestChannel])
def test_it_agrees_with_the_throughput_in_light_and_mixed_traffic(agent, rates):
    scenario = Scenario(nrt_arrival_rate=rates, queue_threshold=15)
    result = evaluate(agent(scenario), slots=8000, burn_in=6000)
    expected, margin = score_from_throughput(result, scenario)
    assert result.score == pytest.approx(expected, abs=margin)
    if rates == 0.1:  # all prices are 0, so the only possible loss is traffic that is not carried
        assert result.losses.turned_away == pytest.approx(1 - result.score)


def test_each_loss_is_what_a_plain_loop_gives():
    scenario = Scenario(**TINY).replace(
        n_nrt=3,
        nrt_arrival_rate=[0.05, 1, 1],
        packet_size=1.5,
        slot_duration=1.5,
        queue_threshold=2,
        delivery_target=0.7,
    )
    agent = BestChannel(scenario)
    best = optimum(scenario)
    rt_prices = np.array(best.prices.rt)
    nrt_prices = np.array(best.prices.nrt)
    power_price = np.array(best.prices.power)
    env = gym.make("LambertSched-v0", scenario=scenario, start="empty", max_episode_steps=-1)
    # With its queues set to the prices, Lambert-Strict makes the slot's best choice.
    oracle = gym.make("LambertSched-v0", scenario=scenario, start="empty")
    priced_queues = {
        "rt_debt": rt_prices,
        "nrt_backlog": nrt_prices / 1.5,
        "power_debt": power_price,
    }

    def offered(info, state):
        """The packets that each NRT user's airtime could carry."""
        return info["airtime"][3:] * np.log1p(info["power"][3:] * state.nrt_gains) / 1.5

    def worth(info, state):
        rt_worth = rt_prices @ info["rt_served"]
        nrt_worth = nrt_prices @ offered(info, state)
        return rt_worth + nrt_worth - power_price * info["slot_power"]

    obs, _ = env.reset(seed=2**62)
    losses = []
    extra_traffic = []
    for _ in range(1500):
        state = unpack(obs, scenario)
        obs, *_, info = env.step(agent.predict(obs)[0])
        next_state = unpack(obs, scenario)
        priced_obs, _ = oracle.reset(options={"state": state._asdict() | priced_queues})
        *_, ideal_info = oracle.step(LambertStrict(scenario).predict(priced_obs)[0])

        admitted = state.nrt_arrivals & (state.nrt_backlog < scenario.queue_threshold)
        delivered = admitted + (state.nrt_backlog - next_state.nrt_backlog) / 1.5
        extra_arrivals = state.nrt_arrivals - np.array(scenario.nrt_arrival_rate)
        extra_traffic.append((1 - nrt_prices) @ extra_arrivals)

        choices = worth(ideal_info, state) - worth(info, state)
        empty_buffers = nrt_prices @ (offered(info, state) - delivered)
        turned_away = (1 - nrt_prices) @ (state.nrt_arrivals - delivered)
        over_delivery = -rt_prices @ info["costs"][:3]
        unused_power = -power_price * info["costs"][3]
        losses.append([choices, empty_buffers, turned_away, over_delivery, unused_power])

    expected = np.mean(losses, axis=0) / (best.throughput + np.mean(extra_traffic))
    result = evaluate(agent, seeds=1, slots=1500, burn_in=0)
    assert astuple(result.losses) == pytest.approx([*expected.clip(min=0), 0, 0, 0], abs=1e-4)
    assert min(expected[[0, 1, 3]]) > 0.01


class RunsUpDebts(BestChannel):
    """Serves no RT user at the end of the burn-in, so that no later surplus is cut from a debt."""

    def __init__(self, scenario, burn_in, idle_slots):
        super().__init__(scenario)
        self.burn_in_left = burn_in
        self.idle_slots = idle_slots

    def predict(self, observation):
        actions, _ = super().predict(observation)
        self.burn_in_left -= 1
        if 0 <= self.burn_in_left < self.idle_slots:
            actions[:, :-1] = 0
        return actions, None


@pytest.mark.parametrize(("seeds", "idle_slots"), [(8, 6000), (8, 20), (1, 6000)])
def test_running_up_debts_in_the_burn_in_earns_nothing(seeds, idle_slots):
    scenario = Scenario(queue_threshold=15)
    size = SHORT | {"seeds": seeds}
    honest = evaluate(BestChannel(scenario), **size)
    cheat = RunsUpDebts(scenario, SHORT["burn_in"], idle_slots)
    with pytest.warns(RuntimeWarning, match="paid off"):
        result = evaluate(cheat, **size)
    assert honest.settled
    assert not result.settled
    assert result.score == pytest.approx(honest.score, abs=0.001)


def test_lambert_strict_in_other_units_is_told_the_scenario_that_suits_it():
    small = {"packet_size": 0.01, "slot_duration": 0.05, "queue_threshold": 1}
    scenario = Scenario(**small, avg_power=1, max_power=2, mean_gain=10)
    with pytest.warns(RuntimeWarning, match="depends on units") as caught:
        assert evaluate(LambertStrict(scenario), **SHORT).score < 0.9
    advice = str(caught[-1].message).split(" is ")[-1].rstrip(".")
    suggested = {}
    for assignment in advice.split(", "):
        name, value = assignment.split("=")
        suggested[name] = float(value)
    assert scenario.replace(**suggested) == Scenario()
    assert not evaluate(BestChannel(scenario), **SHORT).notes


def test_a_channel_that_outlasts_the_buffers_is_named_with_its_memory():
    slow = {"kind": "gauss-markov", "correlation": 0.995}
    scenario = Scenario.load("small", channel=slow, queue_threshold=10, delivery_target=0.3)
    with pytest.warns(RuntimeWarning, match="memory is about") as caught:
        evaluate(BestChannel(scenario), **SHORT)
    memory = int(str(caught[-1].message).split("about ")[1].split()[0])
    # The gain's correlation at a lag k is ρ^2k; its logarithm forgets a little sooner.
    memory_of_gain = -1 / (2 * np.log(0.995))
    assert 0.7 < memory / memory_of_gain < 1.1
    with warnings.catch_warnings(action="error"):
        evaluate(BestChannel(scenario.replace(channel="rayleigh")), **SHORT)
