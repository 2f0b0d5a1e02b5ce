"""The native vector environments, against Gymnasium's own batches of single ones."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import TINY, play, sampled_actions

from lsched_gym.wrappers import BoxActions, DictObservation, DiscreteActions, SingleCost


def beside_the_native(env_id, mode, vector_kwargs=None, **fields):
    """A native batch of three environments, and Gymnasium's batch of that mode."""
    native = gym.make_vec(env_id, 3, **fields)
    assert not isinstance(native, gym.vector.SyncVectorEnv)
    return native, gym.make_vec(f"lsched_gym:{env_id}", 3, mode, vector_kwargs, **fields)


@pytest.mark.parametrize("episode_steps", [1, 7, 127, 128, 129, 255, 256])
def test_native_matches_sync_step_for_step_across_episode_ends(env_id, episode_steps):
    native, sync = beside_the_native(env_id, "sync", max_episode_steps=episode_steps)
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space
    actions = sampled_actions(native.action_space, 300)
    np.testing.assert_equal(native.reset(seed=5), sync.reset(seed=5))
    np.testing.assert_equal(play(native, actions), play(sync, actions))
    np.testing.assert_equal(native.reset(), sync.reset())


def reset_the_second(envs):
    return envs.reset(options={"reset_mask": np.array([False, True, False])})


def test_a_list_of_seeds_and_a_partial_reset_match_sync(env_id):
    native, sync = beside_the_native(env_id, "sync", max_episode_steps=20, **TINY)
    actions = sampled_actions(native.action_space, 50)
    np.testing.assert_equal(native.reset(seed=[9, 2, 4]), sync.reset(seed=[9, 2, 4]))
    np.testing.assert_equal(play(native, actions[:20]), play(sync, actions[:20]))
    np.testing.assert_equal(reset_the_second(native), reset_the_second(sync))
    np.testing.assert_equal(play(native, actions), play(sync, actions))


@pytest.mark.parametrize("context", ["fork", "spawn"])
@pytest.mark.slow
def test_forked_and_spawned_workers_match(context):
    gym.make("LambertSched-v0", **TINY).reset()
    native, workers = beside_the_native("LambertSched-v0", "async", {"context": context}, **TINY)
    actions = sampled_actions(native.action_space, 30)
    np.testing.assert_equal(native.reset(seed=1), workers.reset(seed=1))
    np.testing.assert_equal(play(native, actions), play(workers, actions))
    np.testing.assert_equal(native.close(), workers.close())


def play_and_restart(envs, actions):
    """All that `reset` and `step` answer, in a run that resets one environment early."""
    has_autoreset = envs.metadata["autoreset_mode"] is not AutoresetMode.DISABLED
    answers = [envs.reset(seed=3)]
    for slot, action in enumerate(actions):
        answer = envs.step(action)
        answers.append(answer)
        *_, truncated, _ = answer
        if slot == 2:
            answers.append(reset_the_second(envs))
        elif not has_autoreset and truncated.any():
            answers.append(envs.reset(options={"reset_mask": truncated}))

        *_, last_info = answers[-1]
        if "final_obs" in last_info:  # NumPy cannot compare arrays of arrays
            last_info["final_obs"] = list(last_info["final_obs"])
    return answers


def round_costs(answers):
    """A batch sums its costs in another order, so their last digits differ."""
    for *_, info in answers:
        info["cost"] = info["cost"].round(9)
        if "final_info" in info:
            info["final_info"]["cost"] = info["final_info"]["cost"].round(9)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("channel", ["rayleigh", {"kind": "rician", "k": 2}])
@pytest.mark.parametrize("episode_steps", [5, 255])
def test_each_autoreset_mode_matches_sync(mode, channel, episode_steps):
    fields = TINY | {"channel": channel, "max_episode_steps": episode_steps}
    native = gym.make_vec("LambertSched-v0", 3, autoreset_mode=mode, **fields)
    sync = gym.make_vec("LambertSched-v0", 3, "sync", {"autoreset_mode": mode}, **fields)
    actions = sampled_actions(native.action_space, episode_steps + 20)
    np.testing.assert_equal(play_and_restart(native, actions), play_and_restart(sync, actions))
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
    assert native.action_space == sync.action_space
    assert native.observation_space == sync.observation_space

    actions = sampled_actions(native.action_space, 20)
    native_answers = play_and_restart(native, actions)
    sync_answers = play_and_restart(sync, actions)
    if wrapper is SingleCost:
        round_costs(native_answers)
        round_costs(sync_answers)
    np.testing.assert_equal(native_answers, sync_answers)
    if wrapper is DiscreteActions:
        np.testing.assert_equal(native.action_masks(), sync.call("action_masks"))


def test_without_autoreset_an_ended_episode_must_be_reset():
    envs = gym.make_vec(
        "LambertSched-v0", 2, autoreset_mode="Disabled", max_episode_steps=1, **TINY
    )
    envs.reset()
    envs.step(envs.action_space.sample())
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step(envs.action_space.sample())
