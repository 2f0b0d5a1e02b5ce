"""The probe, against the full protocol."""

import numpy as np
import pytest
from helpers import TINY

from lsched_agents import EDF, LambertStrict, PriceTracker, RandomAgent
from lsched_agents.experiments.measuring import curve_point
from lsched_gym import Scenario, evaluate, probe, unpack

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

SMALL = Scenario.load("small")


class IdleWhenFarBehind:
    """It aims a little low, so its virtual queues grow, and it breaks down once they are large."""

    def __init__(self, scenario, highest_debt, aim=0.885):
        self.scenario = scenario
        self.highest_debt = highest_debt
        self.agent = PriceTracker(scenario.replace(delivery_target=aim))
        self.action_space = self.agent.action_space

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        actions, state = self.agent.predict(observation, state, episode_start)
        debts = unpack(observation, self.scenario).rt_debt
        actions[debts.max(axis=1) > self.highest_debt] = self.action_space.low
        return actions, state


@pytest.mark.parametrize("agent_class", [LambertStrict, EDF, PriceTracker])
def test_it_is_within_a_point_for_an_agent_that_meets_its_targets(agent_class):
    agent = agent_class(SMALL)
    quick = probe(agent)
    assert quick.score == pytest.approx(evaluate(agent).score, abs=0.01)
    assert quick.shortfall < 0.015
    assert "no verdict" in str(quick)


def test_it_is_within_three_points_for_a_random_agent():
    full = evaluate(RandomAgent(SMALL, seed=0))
    quick = probe(RandomAgent(SMALL, seed=1))
    assert quick.score == pytest.approx(full.score, abs=0.03)
    assert quick.shortfall == pytest.approx(full.shortfall, abs=0.02)


@pytest.mark.parametrize("highest_debt", [1500, 100])
def test_it_takes_the_virtual_queues_where_evaluate_does(highest_debt):
    """They pass 100 in `evaluate`, and never reach 1,500."""
    agent = IdleWhenFarBehind(Scenario(), highest_debt)
    assert probe(agent).score == pytest.approx(evaluate(agent).score, abs=0.03)


def test_a_later_pass_takes_the_virtual_queues_as_far_as_that_of_evaluate():
    """The agent misses its targets narrowly, and breaks down only in the second pass."""
    agent = IdleWhenFarBehind(Scenario(), highest_debt=350, aim=0.893)
    full = evaluate(agent)
    assert full.debts_scaled
    assert probe(agent).score == pytest.approx(full.score, abs=0.03)


def test_short_runs_outlast_a_long_deadline():
    scenario = Scenario(**TINY, deadline=250, delivery_target=0.8, rt_arrival_rate=0.5)
    agent = LambertStrict(scenario)
    full = evaluate(agent, slots=5000)
    quick = probe(agent)
    assert quick.score == pytest.approx(full.score, abs=0.03)
    assert quick.shortfall < 0.015
    assert curve_point(agent, scenario).delivery == pytest.approx(np.mean(full.delivery), abs=0.05)


def test_it_always_gives_numbers():
    scenario = Scenario(**TINY)
    idle = probe(lambda observation: [0] * 4, scenario)
    assert idle.score == 0
    assert idle.shortfall == pytest.approx(0.9)
    assert probe(EDF(scenario.replace(n_nrt=0))).score == 0
