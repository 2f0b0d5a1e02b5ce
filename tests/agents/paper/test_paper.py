"""The paper's searches, theorems and figures."""

import csv
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from reference import random_fields, random_state

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate, optimum, unpack

pytestmark = pytest.mark.slow


def random_observations(seed, count, max_rt):
    rng = np.random.default_rng(seed)
    fields = random_fields(rng, max_rt) | {"deadline": 1}
    env = gym.make("LambertSched-v0", start="empty", **fields)
    states = [random_state(rng, env.unwrapped.scenario) for _ in range(count)]
    return env, np.array([env.reset(options={"state": state})[0] for state in states])


@pytest.mark.parametrize(("search", "max_rt"), [("exhaustive", 10), ("pruned", 16)])
def test_the_papers_searches_make_the_same_choice(search, max_rt):
    for seed in range(40):
        env, obs = random_observations(seed, 50, max_rt)
        expected, _ = LambertStrict(env).predict(obs)
        actions, _ = LambertStrict(env, search=search).predict(obs)
        np.testing.assert_array_equal(actions, expected)


@pytest.mark.parametrize(
    ("debts", "search", "sets"),
    [([1, 2, 3, 4], "exhaustive", 16), ([1, 2, 3, 4], "pruned", 5), ([4, 3, 2, 1], "pruned", 16)],
)
def test_sets_are_counted(debts, search, sets):
    env = gym.make("LambertSched-v0", n_rt=4, n_nrt=0, start="empty")
    state = {"rt_arrivals": 1, "rt_debt": debts, "rt_gains": [1, 2, 3, 4]}
    agent = LambertStrict(env, search=search)
    obs, _ = env.reset(options={"state": state})
    slots = agent._decode(obs[None])
    assert agent._decide(slots).sets == sets


def test_the_papers_searches_refuse_what_they_cannot_finish():
    for search, n_rt in (("exhaustive", 21), ("pruned", 51)):
        with pytest.raises(ValueError, match=f"cannot finish with n_rt={n_rt}"):
            LambertStrict(Scenario(n_rt=n_rt), search=search)
    env = gym.make("LambertSched-v0", n_rt=40, slot_duration=0.1, start="empty")
    unordered = {"rt_arrivals": 1, "rt_debt": range(40), "rt_gains": range(40, 0, -1)}
    obs, _ = env.reset(options={"state": unordered})
    with pytest.raises(ValueError, match="sets; use the default search"):
        LambertStrict(env, search="pruned").predict(obs)


def test_theorem_2_lambert_power_falls_as_the_gain_rises():
    env = gym.make("LambertSched-v0", n_rt=30, n_nrt=1, slot_duration=40, start="empty")
    rng = np.random.default_rng(0)
    for _ in range(50):
        gains = np.sort(rng.uniform(0.2, 20, 30))
        state = {"rt_arrivals": 1, "rt_gains": gains, "nrt_backlog": rng.uniform(0, 100)}
        env.reset(options={"state": state | {"power_debt": 10 ** rng.uniform(3, 5)}})
        *_, info = env.step([1] * 31)
        power = info["power"][:30]
        assert (np.diff(power) < 0).all()
        assert power[-1] > 0


def test_theorem_3_no_best_set_passes_over_more_debt_on_a_better_channel():
    n_pairs = 0
    for seed in range(100, 130):
        env, obs = random_observations(seed, 50, 9)
        actions, _ = LambertStrict(env, search="exhaustive").predict(obs)
        state = unpack(obs, env)
        is_served = actions[:, :-1] == 1
        is_passed_over = state.rt_arrivals & ~is_served
        # These are by slot, the user that is passed over, and the one that is served.
        is_pair = is_passed_over[:, :, None] & is_served[:, None, :]
        has_more_debt = state.rt_debt[:, :, None] > state.rt_debt[:, None, :]
        has_better_gain = state.rt_gains[:, :, None] > state.rt_gains[:, None, :]
        assert not (is_pair & has_more_debt & has_better_gain).any()
        n_pairs += is_pair.sum()
    assert n_pairs > 1000


def test_lambert_strict_is_feasible_and_nears_the_optimum_as_the_threshold_grows():
    gaps = []
    for threshold in (5, 10, 25, 100):
        scenario = Scenario(queue_threshold=threshold)
        result = evaluate(LambertStrict(scenario), scenario, slots=10_000)
        assert result.feasible
        gaps.append(optimum(scenario).throughput - result.throughput)
    assert all(wide > 2 * narrow for wide, narrow in pairwise(gaps))
    assert abs(gaps[-1]) < 0.06


@pytest.mark.published
def test_reproduce_writes_each_figure_with_its_numbers(lsched, tmp_path):
    lsched("reproduce", "--eval-seeds", 2, "--slots", 200, "--burn-in", 100)
    tables = {
        path.stem: list(csv.DictReader(path.read_text().splitlines()))
        for path in tmp_path.glob("reproduction/*.csv")
    }
    assert {path.stem for path in tmp_path.glob("reproduction/*.png")} == set(tables)
    assert len({(row["n_rt"], row["throughput"]) for row in tables["throughput_by_users"]}) == 5
    every_set = [row for row in tables["sets_by_users"] if row["search"] == "exhaustive"]
    assert float(every_set[-1]["sets"]) == 2 ** int(every_set[-1]["n_rt"])
    powers = np.array([list(row.values()) for row in tables["power_by_gain"]], float)
    assert (np.diff(powers[:, 1]) <= 0).all()
    assert (np.diff(powers[:, 2]) >= 0).all()
    assert len(tables["delay_by_threshold"]) == 7
