"""The shared policy with a link, a history, fairness and drops."""

import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import TINY
from scipy import stats
from stable_baselines3 import PPO

from lsched_agents import LambertStrict
from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import SharedPolicy, load, policy_kwargs
from lsched_agents.sb3.learners import new_model
from lsched_agents.sb3.network import history_columns, with_differences
from lsched_gym import Scenario, evaluate, optimum, unpack
from lsched_gym.paper.scenario.constants import cell_of

pytestmark = pytest.mark.slow

CELL = Scenario(
    **TINY,
    deadline=2,
    history=3,
    fairness=1,
    link={"report_delay": 1, "backoffs_db": [0, 2, 4, 6]},
    channel={"kind": "jakes", "doppler": 0.02},
)
DROPPED = """n_rt = 2
n_nrt = 2
queue_threshold = 10
[physical]
bandwidth_hz = 5e6
slot_seconds = 1e-3
packet_bytes = 300
nrt_packet_bytes = 3000
avg_power_dbm = 43
max_power_dbm = 46
cell_radius_m = 900
"""


def observations(cell, n_envs=20):
    envs = gym.make_vec("LambertSched-v0", n_envs, scenario=cell)
    envs.reset(seed=0), envs.action_space.seed(0)
    return [envs.step(envs.action_space.sample())[0] for _ in range(5)][-1]


def test_the_history_becomes_a_first_and_then_second_differences():
    obs = observations(CELL)
    state = unpack(obs, CELL)
    gains = np.dstack([np.hstack([state.rt_gains, state.nrt_gains]), state.history])
    now, one, two, three = np.moveaxis(np.log1p(20 * gains), 2, 0)
    expected = np.dstack([now - one, now - 2 * one + two, one - 2 * two + three]).reshape(20, -1)
    found = with_differences(obs, history_columns(cell_of(CELL)))
    np.testing.assert_allclose(found[:, -17:-2], expected, atol=1e-5)


def test_only_the_back_offs_of_users_that_are_sent_to_count():
    env = gym.make("LambertSched-v0", scenario=CELL)
    policy = PPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env), seed=0).policy
    choice = policy.get_distribution(torch.tensor(observations(CELL)))
    actions = choice.sample()
    each = torch.stack(
        [d.log_prob(a) for d, a in zip(choice.distribution, actions.T, strict=True)], 1
    )
    is_sent = torch.cat([actions[:, :3] > 0, actions[:, 3:4] == torch.tensor([1, 2])], 1)
    assert 0.2 < is_sent.float().mean() < 0.8
    expected = each[:, :4].sum(1) + (each[:, 4:] * is_sent).sum(1)
    torch.testing.assert_close(choice.log_prob(actions), expected)


@pytest.mark.parametrize("settings", [{}, {"env": "power"}, {"algo": "maskable-ppo"}], ids=str)
def test_a_model_learns_plays_a_batch_alike_and_transfers(settings, tmp_path):
    model = new_model(CELL, Recipe(**settings).suited_to(CELL)).learn(4000)
    obs = observations(CELL)
    quick = model.predict(obs, deterministic=True)[0]
    np.testing.assert_allclose(
        quick, [model.predict(o, deterministic=True)[0] for o in obs], atol=1e-5
    )
    model.save(tmp_path / "model.zip")
    other = CELL.replace(n_rt=2, n_nrt=4)
    moved = load(tmp_path / "model.zip", other)
    # Packets arrive whatever the policy does, so only the spent power shows that it acts.
    assert moved.policy.is_made_for(other) and evaluate(moved, slots=100, burn_in=0).avg_power > 0
    for change in ({"history": 2}, {"fairness": 0}, {"link": "ideal"}):
        with pytest.raises(ValueError, match="back-offs, history or fairness"):
            load(tmp_path / "model.zip", CELL.replace(**change))


def test_a_transferred_policy_treats_copies_of_its_users_alike(tmp_path):
    model = new_model(CELL, Recipe().suited_to(CELL))
    model.save(tmp_path / "model.zip")
    doubled = CELL.replace(n_rt=6, n_nrt=4)
    obs = observations(CELL, 1)[0]
    state = {}
    for name, value in unpack(obs, CELL)._asdict().items():
        users = [0, 1, 2] * 2 + [3, 4] * 2 if name in ("acks", "nacks", "history") else None
        state[name] = (
            value[users] if users else np.concatenate([value] * 2) if value.ndim else value
        )
    env = gym.make("LambertSched-v0", scenario=doubled, channel="rayleigh", start="empty")
    twice, _ = env.reset(options={"state": state})
    networks = (
        model.policy.mlp_extractor,
        load(tmp_path / "model.zip", doubled).policy.mlp_extractor,
    )
    small, large = (
        n.forward_actor(torch.tensor(o[None]))[0].detach()
        for n, o in zip(networks, (obs, twice), strict=True)
    )
    np.testing.assert_allclose([*large[:6], *large[-8:]], [*small[:6], *small[-8:]], atol=1e-3)


def test_a_brief_training_on_deadlines_learns_to_wait_for_good_channels():
    cell = Scenario.load("deadlines")
    model = new_model(cell, Recipe(steps=250_000).suited_to(cell)).learn(250_000)
    result = evaluate(model, cell, seeds=5, slots=3000, burn_in=9000)
    strict = evaluate(LambertStrict(cell), seeds=5, slots=3000, burn_in=9000)
    # The virtual queues are still rising, so the scores would say little.
    assert min(result.delivery) > 0.97 and result.throughput > 1.2 * strict.throughput
    assert np.mean(result.latency) > 1.2 * np.mean(strict.latency)


def test_a_model_is_trained_on_some_drops_and_measured_on_others(lsched, tmp_path):
    (tmp_path / "cell.toml").write_text(DROPPED)
    size = ["--slots", 500, "--burn-in", 1500, "--eval-seeds", 3]
    lsched(
        "train",
        "--scenario",
        "cell.toml",
        "--drops",
        3,
        "--steps",
        4000,
        *size,
        "--out",
        "run",
        "--allow-infeasible",
    )
    recipe = Recipe(**json.loads((tmp_path / "run/config.json").read_text())["training"])
    cell = Scenario.load("cell.toml")
    assert [each.physical.drop for each in recipe.training_scenarios(cell)] == [1, 2, 3]

    command = ["benchmark", "run", "--drops", 5, *size, "--out", "drops"]
    found = json.loads(lsched(*command, "--json").out)
    drops = [cell.replace(**{"physical.drop": drop}) for drop in range(1000, 1005)]
    results = [
        evaluate(load("run"), each, seeds=3, slots=500, burn_in=1500)
        for each in drops
        if optimum(each).feasible
    ]
    assert 0 < found["infeasible"] == 5 - len(results) < 4
    rates = [result.units.mbps(result.throughput) for result in results]
    ours = found["agents"][1]
    assert ours["fair_throughput_mbps"] == pytest.approx(np.mean(rates))
    assert ours["fair_throughput_mbps_ci95"] == pytest.approx(
        stats.sem(rates) * stats.t.ppf(0.975, len(rates) - 1)
    )
    assert ours["missed"] == sum(not result.feasible for result in results)
    assert f"{found['infeasible']} of 5 scenarios are infeasible" in lsched(*command).out
    for command in ("train", "benchmark"):
        assert "cell_radius_m" in lsched(command, "--drops", 2, status=2).err
