"""The tolerance, and the burn-in that goes on while an agent settles."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, flags

from lsched_agents import LambertStrict, RandomAgent
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.evaluation import protocol
from lsched_gym.wrappers import DictObservation

pytestmark = pytest.mark.slow

# Every packet fits its slot at any power, and there is nothing else to send.
EASY = Scenario(n_rt=2, n_nrt=0, rt_arrival_rate=1, mean_gain=1e12, max_gain=1e3, max_power=10)
SLOW = Scenario.load("small", queue_threshold=25, rt_arrival_rate=0.05, slot_duration=1)


class Skips:
    """Serves every RT user, except in every `period`-th slot."""

    def __init__(self, period):
        self.period = period

    def predict(self, observation, state=None):
        slot = state or 1
        serves = slot % self.period > 0
        actions = np.tile([serves, serves, 0], (len(observation), 1))
        return actions, slot + 1


class Watched:
    """Keeps the gains that an agent meets."""

    def __init__(self, agent):
        self.agent = agent
        self.scenario = agent.scenario
        self.gains = []

    def predict(self, observation):
        self.gains.append(unpack(observation, self.scenario).rt_gains)
        return self.agent.predict(observation)


@pytest.mark.parametrize(
    ("target", "period", "missed"),
    [
        (0.999, 204, "0.9951 for 0.999"),
        (0.999, 500, "0.9980 for 0.999"),
        (0.999, 900, None),
        (0.99, 80, "0.988 for 0.99"),
        (0.99, 90, None),
        (0.904, 10, None),
        (0.906, 10, "0.900 for 0.906"),
        (1, 9000, "0.999889 for 1"),
    ],
)
def test_the_tolerance_shrinks_with_the_packets_that_may_be_lost(target, period, missed):
    scenario = EASY.replace(delivery_target=target)
    result = evaluate(Skips(period), scenario, seeds=10, slots=9000, burn_in=0)
    assert result.feasible == (missed is None)
    if missed is not None:
        assert missed in result.missed[0]
        assert result.status == "missed its targets"


def test_the_tolerance_widens_to_the_sampling_error_of_few_packets():
    size = {"seeds": 1, "slots": 100, "burn_in": 0}
    assert evaluate(Skips(7), EASY, **size).feasible
    assert not evaluate(Skips(5), EASY, **size).feasible


def test_a_slow_agent_burns_in_until_it_is_feasible_and_meets_no_slot_twice():
    short = evaluate(LambertStrict(SLOW), slots=5000, burn_in=500)
    assert short.status == "not settled"
    assert short.settled is False
    assert short.burn_in == 500
    slow = Watched(LambertStrict(SLOW))
    hopeless = Watched(RandomAgent(SLOW))
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "It passes only because the tolerance was widened")
        result = evaluate(slow, slots=5000)
        hopeless_result = evaluate(hopeless, slots=5000)
    assert result.status == "ok"
    assert result.settled
    assert result.burn_in > 5000
    assert len(slow.gains) == result.burn_in + 5000
    assert hopeless_result.status == "missed its targets"
    assert hopeless_result.burn_in == 5000
    assert len(hopeless.gains) == 10_000
    np.testing.assert_array_equal(slow.gains[:10_000], hopeless.gains)
    first_run_gains = np.array(slow.gains)[:, 0]
    assert len(np.unique(first_run_gains, axis=0)) == len(slow.gains)


def test_the_burn_in_goes_on_behind_wrappers_too():
    size = {"seeds": 2, "slots": 1000}
    plain = evaluate(LambertStrict(SLOW), **size)
    assert plain.burn_in > 5000
    assert evaluate(LambertStrict(SLOW), wrappers=[DictObservation], **size) == plain


def test_a_run_that_settles_keeps_the_figures_of_the_plain_burn_in():
    agent = LambertStrict(Scenario(**TINY))
    assert evaluate(agent, slots=4000) == evaluate(agent, slots=4000, burn_in=5000)


def test_debts_that_climb_slowly_are_not_settled_when_the_cap_is_reached(lsched, monkeypatch):
    monkeypatch.setattr(protocol, "MAX_BURN_IN", 0)
    fields = {"n_rt": 4, "n_nrt": 4, "packet_size": 100, "slot_duration": 200}
    size = ["--burn-in", 100_000, "--slots", 3000, "--eval-seeds", 4]
    row = lsched("benchmark", "lambert-strict", *flags(fields), *size).out.splitlines()[2]
    assert "not settled" in row
    assert "infeasible" not in row
    result = evaluate(LambertStrict(SLOW.replace(rt_arrival_rate=0.001)), slots=2000)
    assert result.status == "not settled"
    assert result.settled is False
    assert result.burn_in == 5000


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_strict_target_settles_in_one_round_of_scaling():
    scenario = Scenario(n_rt=2, n_nrt=2, slot_duration=2.5, deadline=3, delivery_target=0.999)
    scenario = scenario.replace(queue_threshold=25, nrt_batch=4)
    assert not evaluate(LambertStrict(scenario), burn_in=5000).feasible
    result = evaluate(LambertStrict(scenario))
    assert result.status == "ok"
    assert result.burn_in == 67_000
    assert result.delivery == pytest.approx([0.999] * 2, abs=3e-4)


@pytest.mark.slow
def test_scaled_virtual_queues_are_stated_in_the_result_and_in_every_table(lsched):
    slow = Scenario(
        n_rt=2,
        n_nrt=1,
        nrt_batch=9,
        slot_duration=1.5,
        deadline=3,
        delivery_target=0.999,
        queue_threshold=25,
    )
    scaled = evaluate(LambertStrict(slow), slots=4000)
    plain = evaluate(LambertStrict(slow), slots=4000, burn_in=500)
    assert scaled.debts_scaled is True
    assert plain.debts_scaled is False
    assert "Settling scaled" in str(scaled)
    assert "Settling scaled" not in str(plain)
    Path("scenario.json").write_text(json.dumps(slow.plain_fields()))
    printed = lsched(
        "benchmark",
        "lambert-strict",
        "--scenario",
        "scenario.json",
        "--slots",
        4000,
        "--out",
        "out",
    ).out
    assert "Settling scaled" in printed
    assert "Settling scaled" in lsched("table", "out").out
