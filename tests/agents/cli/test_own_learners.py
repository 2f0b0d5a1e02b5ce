"""A researcher's own learner, the quick score, and aggregates over tasks."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import TINY, flags

from lsched_agents import EDF, LambertStrict, PriceTracker, read_results, score_matrix
from lsched_agents.reports import aggregate
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import measure
from lsched_gym.wrappers import UserTokens

pytestmark = pytest.mark.filterwarnings("ignore")
SCENARIO = Scenario(**TINY)
MINE = """
from lsched_agents import LambertStrict

def train(scenario, seed, steps, report):
    assert steps == 50
    idle = lambda observation: [0] * (scenario.n_rt + 1)
    if seed == 2 and scenario.n_nrt == 3:
        raise RuntimeError("diverged")
    agent = idle if seed == 1 else LambertStrict(scenario)
    report(steps, agent)
    return agent
"""


def test_a_function_that_returns_an_agent_is_told_apart_from_a_policy():
    for maker in (
        lambda scenario: EDF(scenario),
        lambda anything: EDF(SCENARIO),
        lambda: EDF(SCENARIO),
    ):
        with pytest.raises(TypeError, match="seems to return an agent"):
            evaluate(maker, SCENARIO)


def test_own_learners_are_swept_and_aggregated(lsched, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    scenario = flags({name: value for name, value in TINY.items() if name != "n_nrt"})
    agents = ["--learners", "Ours=mine.py:train", "--agents", "lambert-strict"]
    size = ["--seeds", 3, "--steps", 50, "--slots", 1000, "--burn-in", 6000]
    command = ["sweep", *scenario, "--vary", "n_nrt=2,3", *agents, *size, "--out", "s"]
    assert "diverged" in lsched(*command, status=1).err
    assert "Running 1 of 8" in lsched(*command, status=1).out

    # Seed 0 gives Lambert-Strict, seed 1 an idle agent, and seed 2 fails on the second task.
    scores = score_matrix("s")
    (strict_scores,) = scores["lambert-strict"].tolist()
    idle_scores = read_results("s").query("seed == 1").score.tolist()
    assert scores["Ours"].tolist() == [strict_scores, idle_scores, [strict_scores[0], 0]]
    assert min(strict_scores) > 0.5
    curve_file = next(tmp_path.glob("s/cells/*-0/learning_curve.json"))
    (point,) = json.loads(curve_file.read_text())
    assert point["steps"] == 50
    assert point["score"] > 0.5

    printed = lsched("table", "s", "--aggregate").out
    assert "1 failed" in printed
    assert "missed its targets in 2, failed in 1 of 6 runs" in printed
    lsched("table", "s", "--aggregate", "--out", "t.csv")
    interquartile_means = pd.read_csv("t.csv").set_index("agent")["iqm"]
    middle_scores = np.sort(scores["Ours"], axis=None)[1:5]
    assert interquartile_means["Ours"] == pytest.approx(middle_scores.mean())
    for y in ("profile", "learning_curve"):
        lsched("plot", "s", "--y", y, "--out", f"{y}.png")
    shutil.rmtree(next(tmp_path.glob("s/cells/*-0")))
    assert list(score_matrix("s")) == ["lambert-strict"]


def test_the_bootstrap_resamples_within_each_task():
    apart = np.tile([0.1, 0.5, 0.6, 0.9], (5, 1))
    assert aggregate.interval_of(apart, aggregate.interquartile_mean) == pytest.approx([0.55, 0.55])
    noisy = np.random.default_rng(0).normal(0.5, 0.1, (40, 5))
    low, high = aggregate.interval_of(noisy, lambda runs: runs.mean(axis=1))
    assert high - low == pytest.approx(2 * 1.96 * 0.1 / np.sqrt(200), rel=0.15)


def test_price_tracker_is_an_expert_on_the_set_environment():
    scenario = SCENARIO.replace(deadline=3, queue_threshold=50, nrt_batch=4)
    env = gym.make("LambertSched-v0", scenario=scenario)
    agent = PriceTracker(env)
    assert agent.action_space == env.action_space
    tracker = evaluate(agent, slots=4000, burn_in=4000)
    strict = evaluate(LambertStrict(scenario), slots=4000, burn_in=4000)
    assert tracker.score - tracker.score_ci95 > max(strict.score + strict.score_ci95, 0.97)


@pytest.mark.parametrize(
    ("env_id", "preset"), [("LambertSched-v0", "noisy"), ("LambertSchedOFDMA-v0", "three-cells")]
)
def test_tokens_hold_each_entry_once_in_its_users_row(env_id, preset):
    plain_env = gym.make(env_id, scenario=preset)
    env = UserTokens(gym.make(env_id, scenario=preset))
    observation, _ = plain_env.reset(seed=1)
    tokens, _ = env.reset(seed=1)
    assert tokens in env.observation_space
    entries = np.concatenate([table.ravel() for table in tokens.values()])
    assert sorted(entries) == sorted(observation)

    # One column of the RT users' tokens is their debts, up to a scale.
    debts = unpack(observation, plain_env).rt_debt
    rescaled_columns = [column * debts.sum() / (column.sum() or 1) for column in tokens["rt"].T]
    assert any(np.allclose(column, debts) for column in rescaled_columns)

    envs = UserTokens(gym.make_vec(env_id, 2, scenario=preset))
    batch, _ = envs.reset(seed=0)
    assert np.array_equal(batch["nrt"][1], tokens["nrt"])

    class IdleAgent:
        observation_space = env.observation_space
        action_space = env.action_space

        def predict(self, observations):
            n_envs = len(observations["rt"])
            return np.zeros((n_envs, *env.action_space.shape), int)

    connection = connect(IdleAgent(), env.unwrapped.scenario)
    measurement = measure(connection, seeds=2, slots=5, burn_in=0, label=None, has_bound=False)
    assert measurement.result.throughput == 0


def test_unequal_shares_of_a_batch_are_pointed_out():
    with pytest.warns(UserWarning, match=r"\[2, 2, 1, 2, 1\]"):
        gym.make_vec("LambertSched-v0", 8, scenario=[SCENARIO] * 5)
