"""The advantage for each user, and the parts of the reward that it rests on."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import TINY
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import StopTrainingOnMaxEpisodes

from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import SharedPolicy, load, policy_kwargs, user_rewards
from lsched_agents.sb3.learners import new_model, resumed_model
from lsched_agents.sb3.per_user import PerUserPPO
from lsched_agents.sb3.starts import WiderStarts
from lsched_gym import Scenario, unpack

CELL = Scenario(**TINY, deadline=[3, 2, 1], link={"report_correlation": 0.9})


def test_the_parts_add_up_to_the_throughput_less_the_prices_of_energy_and_misses(monkeypatch):
    monkeypatch.setattr(user_rewards, "_ADVANCE", 0)
    envs = gym.make_vec("LambertSched-v0", 32, scenario=CELL, reward="priced")
    parts, (before, _) = user_rewards.CellRewards([CELL], "priced"), envs.reset(seed=0)
    envs.action_space.seed(0)
    n_checked = n_missed = 0
    for _ in range(40):
        after, _, _, _, info = envs.step(envs.action_space.sample())
        then, now = unpack(before, CELL), unpack(after, CELL)
        missed = then.rt_waiting.sum(2) - info["rt_served"] - now.rt_waiting[..., 1:].sum(2)
        prices = (then.rt_debt * missed).sum(1) + then.power_debt * info["slot_power"]
        found = parts.of(before, info)
        whole = found[:, :3].sum(1) + found[:, 4] * CELL.slot_duration
        is_used = info["airtime"].sum(1) > 0.9999 * CELL.slot_duration
        # A slot that leaves the NRT user under a thousandth of its time counts as full.
        nrt_share = info["airtime"][:, 3:].sum(1) / CELL.slot_duration
        is_used &= (nrt_share == 0) | (nrt_share > 1e-3)
        expected = info["delivered"] - prices / 100
        np.testing.assert_allclose(whole[is_used], expected[is_used], atol=1e-3)
        before, n_checked, n_missed = after, n_checked + is_used.sum(), n_missed + missed.sum()
    assert n_checked > 500 and n_missed > 100


def test_only_packets_from_earlier_slots_are_carried_over():
    env = gym.make("LambertSched-v0", scenario=CELL)
    policy = PPO(
        SharedPolicy, env, policy_kwargs=policy_kwargs(env) | {"has_user_values": True}, seed=0
    ).policy
    waiting = [[0, 1, 1], [1, 0, 0], [0, 0, 0]]
    observation, _ = env.reset(seed=0, options={"state": {"rt_waiting": waiting}})
    _, tensors, has_choice = policy.read(observation[None])
    values, carried = policy.user_outputs(*tensors)[1][0].unbind(1)
    assert has_choice.tolist() == [[True, True, False, True]]
    assert (values != 0).tolist() == [True, True, False, True, True]
    assert carried.tolist() == [values[0], 0, 0, 0, 0]
    assert policy.predict_values(tensors[0]).item() == pytest.approx(values.sum().item())


def test_a_users_advantage_is_stable_baselines3s_own_estimate():
    model = new_model(CELL, Recipe(advantage="per-user").suited_to(CELL))
    model.gae_lambda = model.rollout_buffer.gae_lambda = 0.7
    buffer, rng = model.rollout_buffer, torch.Generator().manual_seed(0)
    values = torch.randn(buffer.buffer_size + 1, buffer.n_envs, generator=rng)
    rewards = torch.randn(values[1:].shape, generator=rng)
    buffer.rewards[:], buffer.values[:] = rewards, values[:-1]
    buffer.compute_returns_and_advantage(values[-1], np.zeros(buffer.n_envs, bool))
    found = model._advantages(rewards, values, values, torch.ones_like(rewards))
    np.testing.assert_allclose(found, buffer.advantages, atol=1e-4)


def test_a_choice_that_has_become_certain_is_still_pulled_back():
    env = gym.make("LambertSched-v0", scenario=Scenario(**TINY))
    choices = PPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env)).policy.action_dist
    logits = torch.full((1, TINY["n_rt"] + TINY["n_nrt"] + 1), 30.0, requires_grad=True)
    choices.proba_distribution(logits)
    of_entropy, of_bonus = (
        torch.autograd.grad(each.sum(), logits)[0][0, 0]
        for each in (choices.user_entropies(), choices.user_bonuses())
    )
    assert abs(of_entropy) < 1e-9 and of_bonus < -1e-3


def test_wider_starts_scale_only_the_queues_of_users_whose_packets_can_wait():
    plain, inner = (
        gym.make_vec("LambertSched-v0", 200, scenario=CELL, max_episode_steps=2) for _ in range(2)
    )
    wider, idle = WiderStarts(inner), np.zeros_like(plain.action_space.sample())
    then, now = (unpack(each.reset(seed=0)[0], CELL).rt_debt for each in (plain, wider))
    factors = now / then
    assert np.allclose(factors[:, 2], 1) and np.allclose(factors[:, 0], factors[:, 1])
    assert 0.7 < factors[:, 0].min() < 0.75 and 2.1 < factors[:, 0].max() < 2.2
    for _ in range(3):
        then, now = (unpack(each.step(idle)[0], CELL).rt_debt for each in (plain, wider))
    assert now[:, 0].mean() > 1.15 * then[:, 0].mean()


def test_a_model_opens_as_stock_ppo_goes_on_there_and_transfers(tmp_path):
    model = new_model(CELL, Recipe(advantage="per-user").suited_to(CELL)).learn(1)
    assert isinstance(model, PerUserPPO)
    model.save(tmp_path / "model")
    env = gym.make("LambertSched-v0", scenario=CELL)
    assert PPO.load(tmp_path / "model", env=env).learn(64).num_timesteps == 64
    larger = CELL.replace(n_rt=4, deadline=3)
    assert load(tmp_path / "model", larger).policy.is_made_for(larger)


def test_a_run_resumes_with_it_and_tells_callbacks_of_its_steps(tmp_path):
    cell = Scenario(n_rt=4, n_nrt=4, slot_duration=2, queue_threshold=10)
    recipe = Recipe(advantage="per-user").suited_to(cell)
    new_model(cell, recipe).save(tmp_path / "model.zip")
    model = resumed_model(tmp_path / "model.zip", cell, recipe, recipe.hyperparameters(cell))
    assert isinstance(model, PerUserPPO) and recipe.gamma == 0
    assert model.learn(10**6, StopTrainingOnMaxEpisodes(1)).num_timesteps == 64 * 64


def test_what_cannot_have_an_advantage_for_each_user_is_refused(lsched):
    said = lsched("train", "--advantage", "per-user", "--algo", "a2c", status=2).err
    assert "needs --algo ppo and --policy shared" in said
    env = gym.make("LambertSched-v0", scenario=CELL)
    with pytest.raises(TypeError, match="open it with PPO"):
        PerUserPPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env)).learn(1)


def test_the_recipe_takes_it_only_where_the_nrt_users_could_use_more_time():
    busy = Scenario.load("small", deadline=3)
    cells = busy, busy.replace(nrt_arrival_rate=0.3), busy.replace(queue_threshold=10)
    picked = [Recipe().suited_to(cell).advantage for cell in cells]
    assert picked == ["per-user", "joint", "joint"]
