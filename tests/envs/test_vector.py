import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, play, sampled_actions


def beside_the_native(env_id, mode, vector_kwargs=None, **fields):
    native = gym.make_vec(env_id, 3, **fields)
    assert not isinstance(native, gym.vector.SyncVectorEnv)
    return native, gym.make_vec(f"lsched_gym:{env_id}", 3, mode, vector_kwargs, **fields)


@pytest.mark.parametrize("episode_steps", [1, 7, 127, 128, 129, 255, 256])
def test_native_matches_sync_step_for_step_across_episode_ends(env_id, episode_steps):
    native, sync = beside_the_native(env_id, "sync", max_episode_steps=episode_steps)
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )
    actions = sampled_actions(native.action_space, 300)
    runs = [(envs.reset(seed=5), play(envs, actions), envs.reset()) for envs in (native, sync)]
    np.testing.assert_equal(*runs)


def test_a_list_of_seeds_and_a_partial_reset_match_sync(env_id):
    pair = beside_the_native(env_id, "sync", max_episode_steps=20, **TINY)
    actions = sampled_actions(pair[0].action_space, 50)
    runs = [
        (
            envs.reset(seed=[9, 2, 4]),
            play(envs, actions[:20]),
            envs.reset(options={"reset_mask": np.array([False, True, False])}),
            play(envs, actions),
        )
        for envs in pair
    ]
    np.testing.assert_equal(*runs)


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_forked_and_spawned_workers_match(context):
    gym.make("LambertSched-v0", **TINY).reset()
    pair = beside_the_native("LambertSched-v0", "async", {"context": context}, **TINY)
    actions = sampled_actions(pair[0].action_space, 30)
    runs = [(envs.reset(seed=1), play(envs, actions), envs.close()) for envs in pair]
    np.testing.assert_equal(*runs)
