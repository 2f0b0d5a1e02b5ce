"""No copy of an environment, and no failure in one, leads a kernel out of its arrays."""

import copy
import pickle
from pathlib import Path

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import TINY, play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario
from lsched_gym.channels import GaussMarkov, Rician, Trace
from lsched_gym.traffic import Bursty
from lsched_gym.wrappers import BoxActions, DictObservation

BUSY = {"deadline": 3, "rt_traffic": Bursty(), "channel": GaussMarkov(0.5), "start": "empty"}


def copy_of(env, how, path):
    if how == "deepcopy":
        return copy.deepcopy(env)
    if how == "pickle":
        return pickle.loads(pickle.dumps(env))
    joblib.dump(env, path)
    if how == "read-only":
        return joblib.load(path, mmap_mode="r")  # as joblib's Parallel passes it
    return joblib.load(path)


@pytest.mark.parametrize("how", ["deepcopy", "pickle", "joblib", "read-only"])
@pytest.mark.parametrize("fields", [{}, BUSY], ids=["plain", "busy"])
@pytest.mark.parametrize("n_envs", [None, 3])
@pytest.mark.slow
def test_a_copy_goes_on_as_the_original_does(tmp_path, how, fields, n_envs):
    arguments = TINY | fields | {"max_episode_steps": 400}
    if n_envs:
        env = gym.make_vec("LambertSched-v0", n_envs, **arguments)
    else:
        env = gym.make("LambertSched-v0", **arguments)
    env = DictObservation(BoxActions(env))
    actions = sampled_actions(env.action_space, 600)
    env.reset(seed=0)
    play(env, actions[:5])
    twin = copy_of(env, how, tmp_path / "env")
    np.testing.assert_equal(play(twin, actions), play(env, actions))


class FailsLater:
    """A channel whose first block of slots is drawn, and whose second is not."""

    def sample(self, rng, n_slots, n_users, state):
        if state:
            raise OSError("the disk is gone")
        return np.ones((n_slots, n_users)), True


def test_stepping_on_after_a_failed_draw_is_refused_until_a_reset():
    env = gym.make("LambertSched-v0", **TINY, channel=FailsLater(), start="empty")
    env.reset(seed=0)
    with pytest.raises(OSError, match="disk"):
        play(env, [[0] * 4] * 300)
    with pytest.raises(RuntimeError, match=r"call reset\(\)"):
        env.step([0] * 4)
    env.reset()
    env.step([0] * 4)


def test_sizes_that_were_changed_from_outside_are_refused():
    envs = gym.make_vec("LambertSched-v0", 4, **TINY)
    agent = LambertStrict()
    observations, _ = envs.reset(seed=0)
    envs.num_envs = 2
    with pytest.raises(ValueError, match="one action for each"):
        envs.step(np.zeros((2, 4), int))
    with pytest.raises(ValueError, match="gives 61 numbers"):
        agent.predict(observations)


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": Scenario(**TINY, deadline=(1, 2, 3), channel=Rician(2), rt_traffic=Bursty())},
        {"channel": GaussMarkov(0.5), "n_rt": np.int64(2), "delivery_target": np.array([0.5, 0.6])},
        {"channel": Trace([[1, 2], [3, 4]], "snr_db")},
        {"scenario": Path(__file__).parents[2] / "stored/v1/cell.toml"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*missing reading")
def test_a_spec_goes_through_json(arguments):
    env = gym.make("LambertSched-v0", **arguments)
    scenario = env.unwrapped.scenario
    spec = EnvSpec.from_json(BoxActions(env).spec.to_json())
    remade = gym.make(spec)
    assert remade.unwrapped.scenario == scenario
    assert type(remade) is BoxActions

    envs = gym.make_vec("LambertSched-v0", 2, **arguments)
    vector_spec = EnvSpec.from_json(envs.spec.to_json())
    assert gym.make_vec(vector_spec).scenario == scenario
