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
from lsched_agents.sb3.columns import history_columns, with_differences
from lsched_agents.sb3.learners import new_model
from lsched_gym import Scenario, evaluate, optimum, unpack
from lsched_gym.paper.scenario.constants import constants_of

pytestmark = pytest.mark.slow

SCENARIO = Scenario(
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


def observations(scenario, n_envs=20):
    """A batch of observations after five random steps."""
    envs = gym.make_vec("LambertSched-v0", n_envs, scenario=scenario)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(5):
        obs, *_ = envs.step(envs.action_space.sample())
    return obs


def test_the_history_becomes_a_first_and_then_second_differences():
    obs = observations(SCENARIO)
    state = unpack(obs, SCENARIO)
    present_gains = np.hstack([state.rt_gains, state.nrt_gains])
    gains = np.dstack([present_gains, state.history])
    rates = np.moveaxis(np.log1p(20 * gains), 2, 0)  # by their age in slots
    differences = [
        rates[0] - rates[1],
        rates[0] - 2 * rates[1] + rates[2],
        rates[1] - 2 * rates[2] + rates[3],
    ]
    expected = np.dstack(differences).reshape(20, -1)
    inputs = with_differences(obs, history_columns(constants_of(SCENARIO)))
    np.testing.assert_allclose(inputs[:, -17:-2], expected, atol=1e-5)


def test_only_the_back_offs_of_users_that_are_sent_to_count():
    env = gym.make("LambertSched-v0", scenario=SCENARIO)
    policy = PPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env), seed=0).policy
    choice = policy.get_distribution(torch.tensor(observations(SCENARIO)))
    actions = choice.sample()
    log_probs_by_entry = [
        categorical.log_prob(entry)
        for categorical, entry in zip(choice.distribution, actions.T, strict=True)
    ]
    log_probs = torch.stack(log_probs_by_entry, 1)
    is_rt_sent = actions[:, :3] > 0
    is_nrt_sent = actions[:, 3:4] == torch.tensor([1, 2])
    is_sent = torch.cat([is_rt_sent, is_nrt_sent], 1)
    assert 0.2 < is_sent.float().mean() < 0.8
    expected = log_probs[:, :4].sum(1) + (log_probs[:, 4:] * is_sent).sum(1)
    torch.testing.assert_close(choice.log_prob(actions), expected)


@pytest.mark.parametrize("settings", [{}, {"env": "power"}, {"algo": "maskable-ppo"}], ids=str)
def test_a_model_learns_plays_a_batch_alike_and_transfers(settings, tmp_path):
    model = new_model(SCENARIO, Recipe(**settings).suited_to(SCENARIO)).learn(4000)
    obs = observations(SCENARIO)
    batch_actions, _ = model.predict(obs, deterministic=True)
    one_by_one = [model.predict(row, deterministic=True)[0] for row in obs]
    np.testing.assert_allclose(batch_actions, one_by_one, atol=1e-5)

    model.save(tmp_path / "model.zip")
    other_scenario = SCENARIO.replace(n_rt=2, n_nrt=4)
    transferred = load(tmp_path / "model.zip", other_scenario)
    assert transferred.policy.is_made_for(other_scenario)
    # Packets arrive whatever the policy does, so only the spent power shows that it acts.
    assert evaluate(transferred, slots=100, burn_in=0).avg_power > 0
    for change in ({"history": 2}, {"fairness": 0}, {"link": "ideal"}):
        with pytest.raises(ValueError, match="back-offs, history or fairness"):
            load(tmp_path / "model.zip", SCENARIO.replace(**change))


def test_a_transferred_policy_treats_copies_of_its_users_alike(tmp_path):
    model = new_model(SCENARIO, Recipe().suited_to(SCENARIO))
    model.save(tmp_path / "model.zip")
    doubled = SCENARIO.replace(n_rt=6, n_nrt=4)
    obs = observations(SCENARIO, 1)[0]
    state = {}
    for name, value in unpack(obs, SCENARIO)._asdict().items():
        if name in ("acks", "nacks", "history"):  # these have the RT users, then the NRT users
            state[name] = value[[0, 1, 2, 0, 1, 2, 3, 4, 3, 4]]
        elif value.ndim:
            state[name] = np.concatenate([value, value])
        else:
            state[name] = value
    env = gym.make("LambertSched-v0", scenario=doubled, channel="rayleigh", start="empty")
    doubled_obs, _ = env.reset(options={"state": state})

    def actor_outputs(model, observation):
        outputs = model.policy.mlp_extractor.forward_actor(torch.tensor(observation[None]))
        return outputs[0].detach()

    small = actor_outputs(model, obs)
    large = actor_outputs(load(tmp_path / "model.zip", doubled), doubled_obs)
    np.testing.assert_allclose([*large[:6], *large[-8:]], [*small[:6], *small[-8:]], atol=1e-3)


def test_a_brief_training_on_deadlines_learns_to_wait_for_good_channels():
    scenario = Scenario.load("deadlines")
    model = new_model(scenario, Recipe(steps=250_000).suited_to(scenario)).learn(250_000)
    result = evaluate(model, scenario, seeds=5, slots=3000, burn_in=9000)
    strict = evaluate(LambertStrict(scenario), seeds=5, slots=3000, burn_in=9000)
    # The virtual queues are still rising, so the scores would say little.
    assert min(result.delivery) > 0.97
    assert result.throughput > 1.2 * strict.throughput
    assert np.mean(result.latency) > 1.2 * np.mean(strict.latency)


def test_a_model_is_trained_on_some_drops_and_measured_on_others(lsched, tmp_path):
    (tmp_path / "scenario.toml").write_text(DROPPED)
    size = ["--slots", 500, "--burn-in", 1500, "--eval-seeds", 3]
    training = ["--scenario", "scenario.toml", "--drops", 3, "--steps", 4000]
    lsched("train", *training, *size, "--out", "run", "--allow-infeasible")
    config = json.loads((tmp_path / "run/config.json").read_text())
    recipe = Recipe(**config["training"])
    scenario = Scenario.load("scenario.toml")
    assert [drop.physical.drop for drop in recipe.training_scenarios(scenario)] == [1, 2, 3]

    command = ["benchmark", "run", "--drops", 5, *size, "--out", "drops"]
    report = json.loads(lsched(*command, "--json").out)
    drops = [scenario.replace(**{"physical.drop": number}) for number in range(1000, 1005)]
    feasible_drops = [drop for drop in drops if optimum(drop).feasible]
    results = [
        evaluate(load("run"), drop, seeds=3, slots=500, burn_in=1500) for drop in feasible_drops
    ]
    assert report["infeasible"] == 5 - len(results)
    assert 0 < report["infeasible"] < 4
    rates = [result.units.mbps(result.throughput) for result in results]
    row = report["agents"][1]
    assert row["fair_throughput_mbps"] == pytest.approx(np.mean(rates))
    half_width = stats.sem(rates) * stats.t.ppf(0.975, len(rates) - 1)
    assert row["fair_throughput_mbps_ci95"] == pytest.approx(half_width)
    assert row["missed"] == sum(not result.feasible for result in results)
    assert f"{report['infeasible']} of 5 scenarios are infeasible" in lsched(*command).out
    for command in ("train", "benchmark"):
        assert "cell_radius_m" in lsched(command, "--drops", 2, status=2).err
