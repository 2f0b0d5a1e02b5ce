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
    cell = Scenario(nrt_arrival_rate=rates, queue_threshold=15)
    result = evaluate(agent(cell), slots=8000, burn_in=6000)
    expected, margin = score_from_throughput(result, cell)
    assert result.score == pytest.approx(expected, abs=margin)
    if rates == 0.1:  # all prices are 0, so the only possible loss is traffic that is not carried
        assert result.losses.turned_away == pytest.approx(1 - result.score)


def test_each_loss_is_what_a_plain_loop_gives():
    cell = Scenario(**TINY | {"n_nrt": 3}, nrt_arrival_rate=[0.05, 1, 1], packet_size=1.5)
    cell = cell.replace(slot_duration=1.5, queue_threshold=2, delivery_target=0.7)
    best, agent = optimum(cell), BestChannel(cell)
    y, w, x = (np.array(each) for each in astuple(best.prices))
    env = gym.make("LambertSched-v0", scenario=cell, start="empty", max_episode_steps=-1)
    oracle = gym.make("LambertSched-v0", scenario=cell, start="empty")
    priced = {"rt_debt": y, "nrt_backlog": w / 1.5, "power_debt": x}

    def offered(info, now):
        return info["airtime"][3:] * np.log1p(info["power"][3:] * now.nrt_gains) / 1.5

    def worth(info, now):
        return y @ info["rt_served"] + w @ offered(info, now) - x * info["slot_power"]

    (obs, _), losses, extra_traffic = env.reset(seed=2**62), [], []
    for _ in range(1500):
        now = unpack(obs, cell)
        obs, *_, info = env.step(agent.predict(obs)[0])
        after = unpack(obs, cell)
        at_prices, _ = oracle.reset(options={"state": now._asdict() | priced})
        ideal = oracle.step(LambertStrict(cell).predict(at_prices)[0])[-1]
        admitted = now.nrt_arrivals & (now.nrt_backlog < cell.queue_threshold)
        delivered = admitted + (now.nrt_backlog - after.nrt_backlog) / 1.5
        extra_traffic.append((1 - w) @ (now.nrt_arrivals - np.array(cell.nrt_arrival_rate)))
        losses.append(
            [
                worth(ideal, now) - worth(info, now),
                w @ (offered(info, now) - delivered),
                (1 - w) @ (now.nrt_arrivals - delivered),
                -y @ info["costs"][:3],
                -x * info["costs"][3],
            ]
        )
    expected = np.mean(losses, axis=0) / (best.throughput + np.mean(extra_traffic))
    result = evaluate(agent, seeds=1, slots=1500, burn_in=0)
    assert astuple(result.losses) == pytest.approx([*expected.clip(min=0), 0, 0, 0], abs=1e-4)
    assert min(expected[[0, 1, 3]]) > 0.01


class RunsUpDebts(BestChannel):
    """Serves no RT user in the burn-in, so that no later over-delivery is cut from a debt."""

    def __init__(self, scenario, idle_slots):
        super().__init__(scenario)
        self.idle_slots = idle_slots

    def predict(self, observation):
        actions, _ = super().predict(observation)
        self.idle_slots -= 1
        if 0 <= self.idle_slots < self.last_idle:
            actions[:, :-1] = 0
        return actions, None


@pytest.mark.parametrize(("seeds", "last_idle"), [(8, 6000), (8, 20), (1, 6000)])
def test_running_up_debts_in_the_burn_in_earns_nothing(seeds, last_idle):
    cell, size = Scenario(queue_threshold=15), SHORT | {"seeds": seeds}
    honest, cheat = evaluate(BestChannel(cell), **size), RunsUpDebts(cell, SHORT["burn_in"])
    cheat.last_idle = last_idle
    with pytest.warns(RuntimeWarning, match="paid off"):
        result = evaluate(cheat, **size)
    assert honest.settled and not result.settled
    assert result.score == pytest.approx(honest.score, abs=0.001)


def test_lambert_strict_in_other_units_is_told_the_cell_that_suits_it():
    small = {"packet_size": 0.01, "slot_duration": 0.05, "queue_threshold": 1}
    cell = Scenario(**small, avg_power=1, max_power=2, mean_gain=10)
    with pytest.warns(RuntimeWarning, match="depends on units") as caught:
        assert evaluate(LambertStrict(cell), **SHORT).score < 0.9
    fields = str(caught[-1].message).split(" is ")[-1].rstrip(".").split(", ")
    suggested = {name: float(value) for name, value in (each.split("=") for each in fields)}
    assert cell.replace(**suggested) == Scenario()
    assert not evaluate(BestChannel(cell), **SHORT).notes


def test_a_channel_that_outlasts_the_buffers_is_named_with_its_memory():
    slow = {"kind": "gauss-markov", "correlation": 0.995}
    cell = Scenario.load("small", channel=slow, queue_threshold=10, delivery_target=0.3)
    with pytest.warns(RuntimeWarning, match="memory is about") as caught:
        evaluate(BestChannel(cell), **SHORT)
    memory = int(str(caught[-1].message).split("about ")[1].split()[0])
    # The gain's correlation at a lag k is ρ^2k; its logarithm forgets a little sooner.
    assert 0.7 < memory / (-1 / (2 * np.log(0.995))) < 1.1
    with warnings.catch_warnings(action="error"):
        evaluate(BestChannel(cell.replace(channel="rayleigh")), **SHORT)
