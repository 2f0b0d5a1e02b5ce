"""The usual schedulers, on slots that can be worked by hand."""

import gymnasium as gym
import numpy as np
import pytest

from lsched_agents import EDF, MLWDF, DebtRate, ProportionalFair
from lsched_agents.studies.loading import BASELINES
from lsched_gym import Scenario, evaluate

# Peak rates are 2, 2.5 and 4, so a slot of 0.95 holds two packets at most.
CELL = Scenario(n_rt=3, n_nrt=2, deadline=3, slot_duration=0.95, delivery_target=(0.999, 0.9, 0.5))
STATE = {
    "rt_waiting": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "rt_gains": np.expm1([2, 2.5, 4]) / 20,
    "rt_debt": [10, 50, 26],
    "nrt_gains": np.expm1([1, 3]) / 20,
    "nrt_backlog": [100, 20],
    "power_debt": 0,
}


@pytest.mark.parametrize(
    ("agent", "action"),
    [
        (EDF, [1, 1, 0, 1]),
        (MLWDF, [1, 1, 0, 2]),
        (ProportionalFair, [0, 1, 1, 2]),
        (DebtRate, [0, 1, 1, 1]),
    ],
)
def test_the_choice_follows_the_formula(agent, action):
    env = gym.make("LambertSched-v0", scenario=CELL, start="empty")
    observation, _ = env.reset(seed=0, options={"state": STATE})
    assert agent(env).predict(observation)[0].tolist() == action


def test_proportional_fairness_shares_slots_evenly_between_unequal_users():
    env = gym.make("LambertSched-v0", n_rt=0, n_nrt=2, mean_gain=(10, 0.1), nrt_batch=50)
    agent, state, (observation, _), chosen = ProportionalFair(env), None, env.reset(seed=0), []
    for _ in range(1000):
        action, state = agent.predict(observation, state)
        observation = env.step(action)[0]
        chosen.append(action[0])
    assert np.mean(chosen) == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_plays_with_deadlines(name):
    cell = Scenario(n_rt=2, n_nrt=2, slot_duration=1.2, deadline=(2, 6))
    result = evaluate(BASELINES[name](cell), seeds=2, slots=300, burn_in=600)
    assert min(result.delivery) > 0.3 and 1 <= result.latency[0] <= 2
