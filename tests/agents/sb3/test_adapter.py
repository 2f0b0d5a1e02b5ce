"""`VecEnvAdapter`, method by method, against Stable-Baselines3's `DummyVecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from lsched_agents.sb3 import VecEnvAdapter, load
from lsched_gym.wrappers import BoxActions, DiscreteActions

pytestmark = pytest.mark.slow

ID, FIELDS = "lsched_gym:LambertSched-v0", TINY | {"render_mode": "ansi", "max_episode_steps": 9}


class Counts(gym.Wrapper):
    count = 0

    def bump(self, by=1):
        self.count += by
        return self.count


def beside_dummy(mode, wrappers=()):
    envs = gym.make_vec(ID, 3, mode, wrappers=list(wrappers) if mode else None, **FIELDS)
    for wrap in () if mode else wrappers:
        envs = wrap(envs)

    def make():
        env = gym.make(ID, **FIELDS)
        for wrap in wrappers:
            env = wrap(env)
        return env

    pair = VecEnvAdapter(envs), DummyVecEnv([make] * 3)
    pair[1].seed(pair[0].seed(1)[0])
    np.testing.assert_equal(*(each.reset() for each in pair))
    return pair


@pytest.mark.parametrize("indices", [None, 1, [2, 0], [-1]])
@pytest.mark.parametrize("mode", [None, "sync", "async"])
def test_reading_and_resetting_give_the_same_answers(mode, indices):
    pair = beside_dummy(mode, [DiscreteActions])
    calls = [
        *(("get_attr", name) for name in ("action_space", "observation_space", "scenario")),
        *(("get_attr", name) for name in ("render_mode", "np_random_seed")),
        *(("env_method", name) for name in ("action_masks", "render")),
        ("env_method", "get_wrapper_attr", "reward_name"),
        *(
            ("env_is_wrapped", kind)
            for kind in (DiscreteActions, BoxActions, gym.wrappers.TimeLimit)
        ),
        ("env_method", "reset"),
    ]
    for method, *arguments in calls:
        answers = (getattr(envs, method)(*arguments, indices=indices) for envs in pair)
        np.testing.assert_equal(*answers, err_msg=str(arguments))
    np.testing.assert_equal(*(envs.step(np.array([3, 9, 23]))[:3] for envs in pair))
    for envs in pair:
        assert envs.has_attr("scenario") and not envs.has_attr("absent")
        for method in (envs.get_attr, envs.env_method):
            with pytest.raises(AttributeError, match="absent"):
                method("absent")
        envs.close()


@pytest.mark.parametrize("mode", [None, "sync"])
def test_an_attribute_is_set_for_the_chosen_environments_alone(mode):
    for envs in beside_dummy(mode):
        envs.set_attr("tag", "all"), envs.set_attr("tag", "one", indices=1)
        assert envs.get_attr("tag") == ["all", "one", "all"]


def test_a_method_runs_in_the_chosen_environments_alone():
    for envs in beside_dummy("sync", [Counts]):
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

    envs = VecEnvAdapter(Scaled(gym.make_vec(ID, 3, **TINY)))
    assert envs.env_method("double") == [2, 2, 2]
    for attempt in (envs.env_method, lambda name, indices: envs.set_attr("factor", 9, indices)):
        with pytest.raises(ValueError, match="whole batch"):
            attempt("double", indices=[0])
    envs.set_attr("factor", 0), envs.reset()
    assert not envs.step(np.ones((3, 4), int))[1].any()


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("name", ["avg_power", "scenario"])
def test_assigning_a_field_is_refused_with_the_remedy(mode, name):
    envs = VecEnvAdapter(gym.make_vec(ID, 2, mode, **TINY))
    with pytest.raises(AttributeError, match=rf"gym\.make\(.*{name}=\.\.\."):
        envs.set_attr(name, 1)


def test_a_field_that_set_attr_left_on_a_monitor_is_refused_when_measured():
    from stable_baselines3.common.env_util import make_vec_env

    from lsched_gym import evaluate

    envs = make_vec_env(lambda: gym.make(ID, **TINY), 2)
    envs.set_attr("avg_power", 1, indices=1)
    with pytest.raises(AttributeError, match="avg_power cannot be set"):
        evaluate(PPO("MlpPolicy", envs))


def test_behind_a_monitor_episode_rewards_are_logged():
    envs = VecMonitor(VecEnvAdapter(gym.make_vec(ID, 2, **TINY, max_episode_steps=8)))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32).learn(32)
    assert [episode["l"] for episode in model.ep_info_buffer] == [8] * 4


class OwnPolicy(MaskableActorCriticPolicy):
    pass


def test_a_maskable_model_with_its_own_policy_class_loads_as_what_it_is(tmp_path):
    MaskablePPO(OwnPolicy, gym.make(ID, **TINY)).save(tmp_path / "model")
    assert type(load(tmp_path / "model")) is MaskablePPO
