"""The usual schedulers, on slots that can be worked by hand."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from lsched_agents import (
    EDF,
    MLWDF,
    DebtRate,
    PatientDebtRate,
    ProportionalFair,
    ThriftyEDF,
    ThriftyMLWDF,
    ThriftyProportionalFair,
)
from lsched_agents.paper import BASELINES
from lsched_gym import Scenario, evaluate

# Peak rates are 2, 2.5 and 4, so a slot of 0.95 holds two packets at most.
SCENARIO = Scenario(
    n_rt=3, n_nrt=2, deadline=3, slot_duration=0.95, delivery_target=(0.999, 0.9, 0.5)
)
STATE = {
    "rt_waiting": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "rt_gains": np.expm1([2, 2.5, 4]) / 20,
    "rt_debt": [10, 50, 26],
    "nrt_gains": np.expm1([1, 3]) / 20,
    "nrt_backlog": [100, 20],
    "power_debt": 0,
}


def action_in_worked_slot(make_agent):
    env = gym.make("LambertSched-v0", scenario=SCENARIO, start="empty")
    observation, _ = env.reset(seed=0, options={"state": STATE})
    action, _ = make_agent(env).predict(observation)
    return action.tolist()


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
    assert action_in_worked_slot(agent) == action


def test_proportional_fairness_shares_slots_evenly_between_unequal_users():
    env = gym.make("LambertSched-v0", n_rt=0, n_nrt=2, mean_gain=(10, 0.1), nrt_batch=50)
    agent = ProportionalFair(env)
    observation, _ = env.reset(seed=0)
    state = None
    chosen_users = []
    for _ in range(1000):
        action, state = agent.predict(observation, state)
        observation, *_ = env.step(action)
        chosen_users.append(action[0])
    assert np.mean(chosen_users) == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.slow
def test_every_baseline_plays_with_deadlines(name):
    scenario = Scenario(n_rt=2, n_nrt=2, slot_duration=1.2, deadline=(2, 6))
    result = evaluate(BASELINES[name](scenario), seeds=2, slots=300, burn_in=600)
    assert min(result.delivery) > (0.7 if name == "random" else 0.8)
    # Patient rules use most of the longer deadline; the others send well before it.
    if name.startswith(("patient", "thrifty")):
        assert result.latency[0] > 1.3
        assert result.latency[1] > 5
    else:
        assert result.latency[0] < 1.55
        assert result.latency[1] < 3.7


@pytest.mark.parametrize(
    ("agent", "action"),
    [
        # Y·R is 20, 125 and 104, and the packets can wait 1, 0 and 2 slots. The NRT Q·R is 100.
        (partial(PatientDebtRate, patience=1), [0, 1, 0, 1]),
        (partial(ThriftyEDF, patience=1, threshold=0.7), [0, 1, 1, 1]),
        (partial(ThriftyEDF, patience=1, threshold=0.75), [0, 1, 0, 1]),
        (partial(ThriftyMLWDF, patience=0.5, threshold=0.09), [1, 1, 0, 2]),
        (partial(ThriftyProportionalFair, threshold=1.3), [0, 0, 0, 2]),
    ],
)
def test_a_packet_that_can_wait_counts_for_less(agent, action):
    assert action_in_worked_slot(agent) == action


@pytest.mark.parametrize(
    ("name", "preset", "least"),
    [
        ("thrifty-edf", "default", 0.985),
        ("patient-debt-rate", "deadlines", 0.87),
        ("thrifty-edf", "deadlines", 0.87),
        ("thrifty-m-lwdf", "deadlines", 0.855),
        ("thrifty-proportional-fair", "deadlines", 0.855),
    ],
)
@pytest.mark.published
def test_the_improved_rules_are_no_straw_men(name, preset, least):
    assert evaluate(BASELINES[name](preset), slots=5000).score > least
