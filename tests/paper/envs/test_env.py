"""What users rely on in a Gymnasium environment."""

import copy
import pickle
import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import TINY, differ, play, run_python, sampled_actions

from lsched_gym import Scenario, unpack


def make_three(env_id, **fields):
    return gym.make_vec(env_id, 3, **fields)


def pickled_copy(env):
    return pickle.loads(pickle.dumps(env))


@pytest.mark.parametrize("fields", [{}, {"n_rt": 0}, TINY | {"n_nrt": 0}])
def test_both_checkers_pass_without_a_warning(env_id, fields):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **fields).unwrapped)
        check_for_sb3(gym.make(env_id, **fields))


def test_a_seed_repeats_a_run_and_later_episodes_differ(env_id):
    env = gym.make(env_id, **TINY)
    actions = sampled_actions(env.action_space, 600)

    def three_episodes(first_seed):
        episodes = []
        for seed in (first_seed, None, None):
            start = env.reset(seed=seed)
            episodes.append((start, play(env, actions)))
        return episodes

    episodes = three_episodes(3)
    np.testing.assert_equal(three_episodes(3), episodes)
    assert differ(episodes[0], episodes[1])
    assert differ(episodes[1], episodes[2])
    assert differ(three_episodes(4), episodes)


def test_no_global_random_state_is_touched(env_id):
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    env = gym.make(env_id, **TINY | {"avg_power": 9})
    env.reset()
    play(env, sampled_actions(env.action_space, 300))
    np.testing.assert_equal((random.getstate(), np.random.get_state()), before)  # noqa: NPY002


def test_luck_depends_on_the_seed_alone(env_id):
    def luck(env_id, action_seed, start):
        env = gym.make(env_id, **TINY, start=start)
        env.reset(seed=1)
        steps = play(env, sampled_actions(env.action_space, 600, action_seed))
        observations = [observation for observation, *_ in steps]
        next_start, _ = env.reset()
        state = unpack([*observations, next_start], env)
        return state.rt_arrivals, state.rt_gains, state.nrt_arrivals, state.nrt_gains

    np.testing.assert_equal(luck(env_id, 0, "random"), luck("LambertSched-v0", 1, "empty"))


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled_copy])
@pytest.mark.parametrize("make", [gym.make, make_three])
def test_a_copy_in_mid_episode_continues_identically(env_id, make, clone):
    env = make(env_id, **TINY)
    actions = sampled_actions(env.action_space, 600)
    env.reset(seed=0)
    play(env, actions[:37])
    twin = clone(env)
    np.testing.assert_equal(play(twin, actions), play(env, actions))
    np.testing.assert_equal(twin.reset(), env.reset())


@pytest.mark.parametrize("make", [gym.make, make_three])
def test_what_is_returned_belongs_to_the_caller(env_id, make):
    env = make(env_id, **TINY)
    twin = make(env_id, **TINY)
    actions = sampled_actions(env.action_space, 300)
    original_actions = copy.deepcopy(actions)
    expected_answers = [twin.reset(seed=0), *play(twin, actions)]

    answer = env.reset(seed=0)
    for expected, action in zip(expected_answers, actions, strict=False):
        np.testing.assert_equal(answer, expected)
        # Overwriting all that was returned must change nothing that follows.
        *values, info = answer
        for value in (*values, *info.values()):
            if isinstance(value, np.ndarray):
                value[...] = 1
        answer = env.step(action)
    np.testing.assert_equal(actions, original_actions)


def test_info_has_the_same_keys_and_types_after_reset(env_id):
    def form(info):
        return {name: (type(value), value.dtype, value.shape) for name, value in info.items()}

    env = gym.make(env_id, **TINY)
    _, reset_info = env.reset(seed=0)
    *_, step_info = env.step(env.action_space.sample())
    assert form(reset_info) == form(step_info)
    shapes = {name: np.shape(value) for name, value in reset_info.items()}
    assert shapes == {
        "rt_served": (3,),
        "nrt_delivered": (2,),
        "power": (5,),
        "airtime": (5,),
        "costs": (4,),
        "delivered": (),
        "admitted": (),
        "slot_power": (),
    }


def test_observation_is_laid_out_as_documented_and_never_clipped():
    env = gym.make("LambertSched-v0", n_rt=2, n_nrt=1, packet_size=2, start="empty")
    state = {
        "rt_arrivals": [0, 1],
        "rt_debt": [50, 2e12],
        "rt_gains": [0.5, 0],
        "nrt_arrivals": [1],
        "nrt_backlog": [30],
        "nrt_gains": [4],
        "power_debt": 20,
    }
    obs, _ = env.reset(options={"state": state})
    expected = [0, 1, 0.25, 1e10, np.log(11), 0, 1, 0.3, np.log(81), 0.1]
    np.testing.assert_allclose(obs, expected, rtol=1e-6)
    assert obs in env.observation_space
    for name, value in state.items():
        np.testing.assert_allclose(getattr(unpack(obs, env), name), value, rtol=1e-6)


def test_arrivals_and_gains_follow_each_users_settings():
    rates = {"rt_arrival_rate": [0, 0.3], "nrt_arrival_rate": 1}
    scenario = Scenario(n_rt=2, n_nrt=1, **rates, mean_gain=[1, 5, 0.1], max_gain=[1, 1e3, 1e3])
    env = gym.make("LambertSched-v0", scenario=scenario, start="empty")
    env.reset(seed=0)
    steps = play(env, [[0, 0, 0]] * 30_000)
    state = unpack([observation for observation, *_ in steps], scenario)
    np.testing.assert_allclose(state.rt_arrivals.mean(0), [0, 0.3], rtol=0.03)
    np.testing.assert_allclose(state.rt_gains.mean(0), [1 - np.exp(-1), 5], rtol=0.02)
    assert state.nrt_arrivals.all()
    assert state.nrt_gains.mean() == pytest.approx(0.1, rel=0.02)
    correlation = np.corrcoef(state.rt_arrivals[:, 1], state.rt_gains[:, 1])[0, 1]
    assert abs(correlation) < 0.02


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        lambda action: np.array(action, np.uint8),
        lambda action: np.array(action, np.float32),
        lambda action: np.array(action, ">i4"),
        lambda action: np.repeat(action, 2)[::2],
        lambda action: np.broadcast_to(np.array(action), 4),
    ],
)
def test_an_action_may_be_any_sequence_of_whole_numbers(form):
    env = gym.make("LambertSched-v0", **TINY)

    def first_step(action):
        start = env.reset(seed=0)
        return start, env.step(action)

    action = [1, 0, 1, 2]
    np.testing.assert_equal(first_step(np.array(action)), first_step(form(action)))


def test_spec_survives_json(env_id):
    env = gym.make(env_id, **TINY, delivery_target=[0.5, 0.6, 0.7], reward="throughput")
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert remade.unwrapped.scenario == env.unwrapped.scenario
    np.testing.assert_equal(remade.reset(seed=0), env.reset(seed=0))


def test_episodes_are_truncated_and_the_other_reward_is_the_throughput(env_id):
    env = gym.make(env_id, **TINY, reward="throughput")
    env.reset(seed=0)
    steps = play(env, sampled_actions(env.action_space, 1000))
    truncations = [truncated for *_, truncated, _ in steps]
    assert truncations == [False] * 999 + [True]
    for _, reward, *_, info in steps:
        assert reward == info["delivered"]


def test_starts_are_empty_steady_or_spread_around_steady():
    def starts(start):
        envs = gym.make_vec("LambertSched-v0", 500, start=start)
        observations, _ = envs.reset(seed=0)
        return unpack(observations, envs)

    empty = starts("empty")
    assert not empty.rt_debt.any()
    assert not empty.nrt_backlog.any()
    assert not empty.power_debt.any()

    steady = starts("steady")
    assert (steady.rt_debt == steady.rt_debt[0]).all()
    assert steady.nrt_backlog.mean() == pytest.approx(100, abs=5)

    spread = starts("random")
    level = spread.power_debt / steady.power_debt
    assert level.min() < 0.05
    assert 1.25 < level.max() < 1.3
    factor = spread.rt_debt / steady.rt_debt / level[:, None]
    assert factor.min() == pytest.approx(0.7, abs=0.01)
    assert factor.max() == pytest.approx(1.3, abs=0.01)
    assert spread.nrt_backlog.max() == 100


@pytest.mark.slow
def test_the_id_with_its_module_needs_no_import_and_agents_need_no_torch():
    program = """
import sys, gymnasium
env = gymnasium.make("lsched_gym:LambertSched-v0", start="empty")
print("lsched_agents" in sys.modules)
import lsched_agents
lsched_agents.LambertStrict(env).predict(env.reset()[0])
print("torch" in sys.modules)
"""
    assert run_python("-c", program).split() == ["False", "False"]
