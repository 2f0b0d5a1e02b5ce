import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import TINY, play, sampled_actions

from lsched_gym.wrappers import BoxActions, DictObservation, DiscreteActions, SingleCost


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
@pytest.mark.slow
def test_forked_and_spawned_workers_match(context):
    gym.make("LambertSched-v0", **TINY).reset()
    pair = beside_the_native("LambertSched-v0", "async", {"context": context}, **TINY)
    actions = sampled_actions(pair[0].action_space, 30)
    runs = [(envs.reset(seed=1), play(envs, actions), envs.close()) for envs in pair]
    np.testing.assert_equal(*runs)


def play_and_restart(envs, actions):
    steps = [envs.reset(seed=3)]
    for slot, action in enumerate(actions):
        steps.append(envs.step(action))
        if slot == 2:
            steps.append(envs.reset(options={"reset_mask": np.array([False, True, False])}))
        elif envs.metadata["autoreset_mode"] is AutoresetMode.DISABLED and steps[-1][3].any():
            steps.append(envs.reset(options={"reset_mask": steps[-1][3]}))
        if "final_obs" in steps[-1][-1]:  # NumPy cannot compare arrays of arrays
            steps[-1][-1]["final_obs"] = list(steps[-1][-1]["final_obs"])
    return steps


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("channel", ["rayleigh", {"kind": "rician", "k": 2}])
@pytest.mark.parametrize("episode_steps", [5, 255])
def test_each_autoreset_mode_matches_sync(mode, channel, episode_steps):
    fields = TINY | {"channel": channel, "max_episode_steps": episode_steps}
    native = gym.make_vec("LambertSched-v0", 3, autoreset_mode=mode, **fields)
    sync = gym.make_vec("LambertSched-v0", 3, "sync", {"autoreset_mode": mode}, **fields)
    actions = sampled_actions(native.action_space, episode_steps + 20)
    np.testing.assert_equal(*(play_and_restart(envs, actions) for envs in (native, sync)))
    for name in ("action_masks", "scenario", "action_space", "render_mode", "np_random_seed"):
        np.testing.assert_equal(native.call(name), sync.call(name))
    assert native.get_attr("scenario") == sync.get_attr("scenario")
    assert mode.value in native.spec.to_json()
    assert gym.vector.VectorEnv in type(native).__bases__


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("wrapper", [BoxActions, DictObservation, DiscreteActions, SingleCost])
def test_a_wrapped_batch_matches_wrapped_single_environments(mode, wrapper):
    fields = TINY | {"max_episode_steps": 6, "deadline": 2}
    native = wrapper(gym.make_vec("LambertSched-v0", 3, autoreset_mode=mode.value, **fields))
    sync = gym.make_vec("LambertSched-v0", 3, "sync", {"autoreset_mode": mode}, [wrapper], **fields)
    assert (native.action_space, native.observation_space) == (
        sync.action_space,
        sync.observation_space,
    )
    actions = sampled_actions(native.action_space, 20)
    runs = [play_and_restart(envs, actions) for envs in (native, sync)]
    for info in (step[-1] for run in runs for step in run if wrapper is SingleCost):
        for each in (info, info.get("final_info", info)):  # a batch sums in another order
            each["cost"] = each["cost"].round(9)
    np.testing.assert_equal(*runs)
    if wrapper is DiscreteActions:
        np.testing.assert_equal(native.action_masks(), sync.call("action_masks"))


def test_without_autoreset_an_ended_episode_must_be_reset():
    envs = gym.make_vec(
        "LambertSched-v0", 2, autoreset_mode="Disabled", max_episode_steps=1, **TINY
    )
    envs.reset(), envs.step(envs.action_space.sample())
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step(envs.action_space.sample())
