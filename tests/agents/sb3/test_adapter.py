"""`VecEnvAdapter`, method by method, against Stable-Baselines3's `DummyVecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from lsched_agents.sb3 import VecEnvAdapter, load
from lsched_gym import evaluate
from lsched_gym.wrappers import BoxActions, DiscreteActions

pytestmark = pytest.mark.slow

ENV_ID = "lsched_gym:LambertSched-v0"
FIELDS = TINY | {"render_mode": "ansi", "max_episode_steps": 9}


class Counts(gym.Wrapper):
    count = 0

    def bump(self, by=1):
        self.count += by
        return self.count


def adapter_and_dummy(mode, wrappers=()):
    """Three equal environments behind each class, after a reset. No mode is the native one."""
    if mode:
        envs = gym.make_vec(ENV_ID, 3, mode, wrappers=list(wrappers), **FIELDS)
    else:
        envs = gym.make_vec(ENV_ID, 3, **FIELDS)
        for wrap in wrappers:
            envs = wrap(envs)

    def make():
        env = gym.make(ENV_ID, **FIELDS)
        for wrap in wrappers:
            env = wrap(env)
        return env

    adapter = VecEnvAdapter(envs)
    dummy = DummyVecEnv([make] * 3)
    seeds = adapter.seed(1)
    dummy.seed(seeds[0])
    np.testing.assert_equal(adapter.reset(), dummy.reset())
    return adapter, dummy


@pytest.mark.parametrize("indices", [None, 1, [2, 0], [-1]])
@pytest.mark.parametrize("mode", [None, "sync", "async"])
def test_reading_and_resetting_give_the_same_answers(mode, indices):
    adapter, dummy = adapter_and_dummy(mode, [DiscreteActions])
    calls = [
        ("get_attr", "action_space"),
        ("get_attr", "observation_space"),
        ("get_attr", "scenario"),
        ("get_attr", "render_mode"),
        ("get_attr", "np_random_seed"),
        ("env_method", "action_masks"),
        ("env_method", "render"),
        ("env_method", "get_wrapper_attr", "reward_name"),
        ("env_is_wrapped", DiscreteActions),
        ("env_is_wrapped", BoxActions),
        ("env_is_wrapped", gym.wrappers.TimeLimit),
        ("env_method", "reset"),
    ]
    for method, *arguments in calls:
        answer = getattr(adapter, method)(*arguments, indices=indices)
        expected = getattr(dummy, method)(*arguments, indices=indices)
        np.testing.assert_equal(answer, expected, err_msg=str(arguments))

    actions = np.array([3, 9, 23])
    np.testing.assert_equal(adapter.step(actions)[:3], dummy.step(actions)[:3])
    for envs in (adapter, dummy):
        assert envs.has_attr("scenario")
        assert not envs.has_attr("absent")
        for method in (envs.get_attr, envs.env_method):
            with pytest.raises(AttributeError, match="absent"):
                method("absent")
        envs.close()


def test_an_index_beyond_the_batch_is_refused():
    for envs in adapter_and_dummy(None, [DiscreteActions]):
        with pytest.raises(IndexError):
            envs.get_attr("scenario", indices=envs.num_envs)


@pytest.mark.parametrize("mode", [None, "sync"])
def test_an_attribute_is_set_for_the_chosen_environments_alone(mode):
    for envs in adapter_and_dummy(mode):
        envs.set_attr("tag", "all")
        envs.set_attr("tag", "one", indices=1)
        assert envs.get_attr("tag") == ["all", "one", "all"]


def test_a_method_runs_in_the_chosen_environments_alone():
    for envs in adapter_and_dummy("sync", [Counts]):
        assert envs.env_method("bump", by=5, indices=[0]) == [5]
        envs.set_attr("count", 2, indices=2)
        assert envs.get_attr("count") == [5, 0, 2]


def test_what_a_batch_shares_is_set_and_called_for_all_or_refused():
    class Scaled(gym.vector.VectorRewardWrapper):
        factor = 1

        def rewards(self, rewards):
            return self.factor * rewards

        def double(self):
            self.factor *= 2
            return self.factor

    envs = VecEnvAdapter(Scaled(gym.make_vec(ENV_ID, 3, **TINY)))
    assert envs.env_method("double") == [2, 2, 2]
    with pytest.raises(ValueError, match="whole batch"):
        envs.env_method("double", indices=[0])
    with pytest.raises(ValueError, match="whole batch"):
        envs.set_attr("factor", 9, indices=[0])

    envs.set_attr("factor", 0)
    envs.reset()
    _, rewards, _, _ = envs.step(np.ones((3, 4), int))
    assert not rewards.any()


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("name", ["avg_power", "scenario"])
def test_assigning_a_field_is_refused_with_the_remedy(mode, name):
    envs = VecEnvAdapter(gym.make_vec(ENV_ID, 2, mode, **TINY))
    with pytest.raises(AttributeError, match=rf"gym\.make\(.*{name}=\.\.\."):
        envs.set_attr(name, 1)


def test_a_field_that_set_attr_left_on_a_monitor_is_refused_when_measured():
    envs = make_vec_env(lambda: gym.make(ENV_ID, **TINY), 2)
    envs.set_attr("avg_power", 1, indices=1)
    with pytest.raises(AttributeError, match="avg_power cannot be set"):
        evaluate(PPO("MlpPolicy", envs))


def test_behind_a_monitor_episode_rewards_are_logged():
    envs = VecMonitor(VecEnvAdapter(gym.make_vec(ENV_ID, 2, **TINY, max_episode_steps=8)))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32).learn(32)
    assert [episode["l"] for episode in model.ep_info_buffer] == [8] * 4


class OwnPolicy(MaskableActorCriticPolicy):
    pass


def test_a_maskable_model_with_its_own_policy_class_loads_as_what_it_is(tmp_path):
    MaskablePPO(OwnPolicy, gym.make(ENV_ID, **TINY)).save(tmp_path / "model")
    assert type(load(tmp_path / "model")) is MaskablePPO
