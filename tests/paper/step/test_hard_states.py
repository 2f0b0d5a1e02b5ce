"""The search on large and awkward slots."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from lsched_agents import LambertStrict
from lsched_gym import unpack
from lsched_gym.paper.step.search import decision


def decide(gains, debts, power_debt=0):
    """A slot that fits a third of its RT users at a gain of 1."""
    n_rt = len(gains)
    duration = (n_rt / 3 + 0.5) / np.log(21)
    env = gym.make("LambertSched-v0", n_rt=n_rt, n_nrt=0, slot_duration=duration, start="empty")
    state = {"rt_arrivals": 1, "rt_gains": gains, "rt_debt": debts, "power_debt": power_debt}
    obs, _ = env.reset(options={"state": state})
    agent = LambertStrict(env)
    actions, sets = agent._decide(agent._decode(obs[None]))
    return actions[0, :-1] == 1, sets[0], unpack(obs, env), duration


@pytest.mark.parametrize("power_debt", [0, 70])
@pytest.mark.parametrize("spread", [0, 1e-4, 1])
def test_equal_users_need_few_sets(spread, power_debt):
    debts = 400 + spread * np.random.default_rng(0).random(300)
    served, sets, now, _ = decide(np.ones(300), debts, power_debt)
    assert sets < 10
    assert set(np.flatnonzero(served)) == set(np.argsort(-now.rt_debt, kind="stable")[:100])


def test_with_free_power_it_solves_the_knapsack_as_a_general_solver_does():
    rng = np.random.default_rng(0)
    for _ in range(10):
        served, _, now, duration = decide(rng.exponential(size=80), rng.uniform(100, 500, 80))
        found = milp(
            -now.rt_debt,
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(1 / np.log1p(20 * now.rt_gains), ub=duration),
            options={"mip_rel_gap": 0},
        )
        assert now.rt_debt[served].sum() == pytest.approx(-found.fun, rel=1e-9)


def test_past_its_budget_it_answers_and_warns_once_with_a_true_bound(monkeypatch):
    monkeypatch.setattr(decision, "_has_warned", False)
    gains = np.random.default_rng(0).uniform(0.5, 2, 300)
    debts = 400 / np.log1p(20 * gains)  # every full slot is worth the same: subset sum
    with pytest.warns(RuntimeWarning, match="budget") as caught:
        served, sets, _, duration = decide(gains, debts)
    stated = float(str(caught[0].message).split("at most ")[1].split("%")[0]) / 100
    assert sets == 10_000_000 // 300
    assert 0 <= 1 - debts[served].sum() / (400 * duration) <= 1.05 * stated + 1e-7 < 0.01
    with warnings.catch_warnings(action="error"):
        decide(gains, debts)
