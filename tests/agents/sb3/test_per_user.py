"""The advantage for each user, and the parts of the reward that it rests on."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import TINY
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import StopTrainingOnMaxEpisodes

from lsched_agents.experiments.measuring import curve_point
from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import SharedPolicy, VecEnvAdapter, cell_rewards, load, policy_kwargs
from lsched_agents.sb3.learners import new_model, resumed_model
from lsched_agents.sb3.per_user import PerUserPPO
from lsched_agents.sb3.starts import WiderStarts
from lsched_gym import Scenario, unpack

SCENARIO = Scenario(**TINY, deadline=[3, 2, 1], link={"report_correlation": 0.9})


def test_the_parts_add_up_to_the_throughput_less_the_prices_of_energy_and_misses(monkeypatch):
    monkeypatch.setattr(cell_rewards, "ADVANCE_SHARE", 0)
    envs = gym.make_vec("LambertSched-v0", 32, scenario=SCENARIO, reward="priced")
    rewards = cell_rewards.CellRewards([SCENARIO], "priced")
    observations, _ = envs.reset(seed=0)
    envs.action_space.seed(0)
    n_checked = 0
    n_missed = 0
    for _ in range(40):
        next_observations, _, _, _, info = envs.step(envs.action_space.sample())
        state = unpack(observations, SCENARIO)
        next_state = unpack(next_observations, SCENARIO)
        still_waiting = next_state.rt_waiting[..., 1:].sum(2)
        missed = state.rt_waiting.sum(2) - info["rt_served"] - still_waiting
        prices = (state.rt_debt * missed).sum(1) + state.power_debt * info["slot_power"]
        expected = info["delivered"] - prices / 100

        parts = rewards.of(observations, info)
        total = parts[:, :3].sum(1) + parts[:, 4] * SCENARIO.slot_duration
        is_used = info["airtime"].sum(1) > 0.9999 * SCENARIO.slot_duration
        # A slot that leaves the NRT user under a thousandth of its time counts as full.
        nrt_share = info["airtime"][:, 3:].sum(1) / SCENARIO.slot_duration
        is_used &= (nrt_share == 0) | (nrt_share > 1e-3)
        np.testing.assert_allclose(total[is_used], expected[is_used], atol=1e-3)

        observations = next_observations
        n_checked += is_used.sum()
        n_missed += missed.sum()
    assert n_checked > 500
    assert n_missed > 100


def test_only_packets_from_earlier_slots_are_carried_over():
    env = gym.make("LambertSched-v0", scenario=SCENARIO)
    arguments = policy_kwargs(env) | {"has_user_values": True}
    policy = PPO(SharedPolicy, env, policy_kwargs=arguments, seed=0).policy
    waiting = [[0, 1, 1], [1, 0, 0], [0, 0, 0]]
    observation, _ = env.reset(seed=0, options={"state": {"rt_waiting": waiting}})
    _, tensors, has_choice = policy.read(observation[None])
    _, user_values = policy.user_outputs(*tensors)
    values, carried = user_values[0].unbind(1)
    assert has_choice.tolist() == [[True, True, False, True]]
    assert (values != 0).tolist() == [True, True, False, True, True]
    assert carried.tolist() == [values[0], 0, 0, 0, 0]
    assert policy.predict_values(tensors[0]).item() == pytest.approx(values.sum().item())


def test_a_users_advantage_is_stable_baselines3s_own_estimate():
    model = new_model(SCENARIO, Recipe(advantage="per-user").suited_to(SCENARIO))
    buffer = model.rollout_buffer
    model.gae_lambda = 0.7
    buffer.gae_lambda = 0.7
    rng = torch.Generator().manual_seed(0)
    values = torch.randn(buffer.buffer_size + 1, buffer.n_envs, generator=rng)
    rewards = torch.randn(values[1:].shape, generator=rng)
    buffer.rewards[:] = rewards
    buffer.values[:] = values[:-1]
    buffer.compute_returns_and_advantage(values[-1], np.zeros(buffer.n_envs, bool))
    advantages = model._advantages(rewards, values[:-1], values, torch.ones_like(rewards))
    np.testing.assert_allclose(advantages, buffer.advantages, atol=1e-4)


def test_a_choice_that_has_become_certain_is_still_pulled_back():
    env = gym.make("LambertSched-v0", scenario=Scenario(**TINY))
    choices = PPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env)).policy.action_dist
    logits = torch.full((1, TINY["n_rt"] + TINY["n_nrt"] + 1), 30.0, requires_grad=True)
    choices.proba_distribution(logits)
    (entropy_gradient,) = torch.autograd.grad(choices.user_entropies().sum(), logits)
    (bonus_gradient,) = torch.autograd.grad(choices.user_bonuses().sum(), logits)
    assert abs(entropy_gradient[0, 0]) < 1e-9
    assert bonus_gradient[0, 0] < -1e-3


def test_wider_starts_scale_only_the_queues_of_users_whose_packets_can_wait():
    def make_envs():
        return gym.make_vec("LambertSched-v0", 200, scenario=SCENARIO, max_episode_steps=2)

    def debts_in(observations):
        return unpack(observations, SCENARIO).rt_debt

    plain_envs = make_envs()
    wider_envs = WiderStarts(make_envs())
    for lowest_factor in (0.2, 0.2, 0.7):  # the first two episodes reach lower
        plain_observations, _ = plain_envs.reset(seed=0)
        wider_observations, _ = wider_envs.reset(seed=0)
        factors = debts_in(wider_observations) / debts_in(plain_observations)
        assert np.allclose(factors[:, 2], 1)
        assert np.allclose(factors[:, 0], factors[:, 1])
        assert lowest_factor < factors[:, 0].min() < lowest_factor + 0.05
        assert 2.1 < factors[:, 0].max() < 2.2

    last_debts = []
    for envs in (VecEnvAdapter(plain_envs), VecEnvAdapter(wider_envs)):
        for _ in range(2):  # the second step starts the next episodes
            observations, *_ = envs.step(np.zeros_like(plain_envs.action_space.sample()))
        last_debts.append(debts_in(observations)[:, 0].mean())
    plain_debt, wider_debt = last_debts
    assert wider_debt > 1.15 * plain_debt


@pytest.mark.published
def test_the_learner_soon_gives_packets_up_in_deep_fades():
    """With long virtual queues from the start, this seed delivers 99% for a target of 98%."""
    scenario = Scenario.load("mobile")
    model = new_model(scenario, Recipe(seed=304).suited_to(scenario))
    model.learn(1_000_000, callback=lambda *_: model.num_timesteps < 150_000)
    assert curve_point(model, scenario).delivery < 0.98


def test_a_model_opens_as_stock_ppo_goes_on_there_and_transfers(tmp_path):
    model = new_model(SCENARIO, Recipe(advantage="per-user").suited_to(SCENARIO)).learn(1)
    assert isinstance(model, PerUserPPO)
    model.save(tmp_path / "model")
    env = gym.make("LambertSched-v0", scenario=SCENARIO)
    assert PPO.load(tmp_path / "model", env=env).learn(64).num_timesteps == 64
    larger = SCENARIO.replace(n_rt=4, deadline=3)
    assert load(tmp_path / "model", larger).policy.is_made_for(larger)


def test_a_run_resumes_with_it_and_tells_callbacks_of_its_steps(tmp_path):
    scenario = Scenario(n_rt=4, n_nrt=4, slot_duration=2, queue_threshold=10)
    recipe = Recipe(advantage="per-user").suited_to(scenario)
    new_model(scenario, recipe).save(tmp_path / "model.zip")
    settings = recipe.hyperparameters(scenario)
    model = resumed_model(tmp_path / "model.zip", scenario, recipe, settings)
    assert isinstance(model, PerUserPPO)
    assert recipe.gamma == 0
    assert model.learn(10**6, StopTrainingOnMaxEpisodes(1)).num_timesteps == 64 * 64


def test_what_cannot_have_an_advantage_for_each_user_is_refused(lsched):
    message = lsched("train", "--advantage", "per-user", "--algo", "a2c", status=2).err
    assert "needs --algo ppo and --policy shared" in message


def test_the_recipe_takes_it_only_where_the_nrt_users_could_use_more_time():
    busy = Scenario.load("small", deadline=3)
    scenarios = [busy, busy.replace(nrt_arrival_rate=0.3), busy.replace(queue_threshold=10)]
    advantages = [Recipe().suited_to(scenario).advantage for scenario in scenarios]
    assert advantages == ["per-user", "joint", "joint"]
