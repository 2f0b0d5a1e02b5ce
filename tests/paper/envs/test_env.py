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

    def episodes(seed):
        return [(env.reset(seed=each), play(env, actions)) for each in (seed, None, None)]

    first = episodes(3)
    np.testing.assert_equal(episodes(3), first)
    assert differ(first[0], first[1]) and differ(first[1], first[2])
    assert differ(episodes(4), first)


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
        state = unpack([step[0] for step in steps] + [env.reset()[0]], env)
        return state.rt_arrivals, state.rt_gains, state.nrt_arrivals, state.nrt_gains

    np.testing.assert_equal(luck(env_id, 0, "random"), luck("LambertSched-v0", 1, "empty"))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, lambda *id, **rest: gym.make_vec(*id, 3, **rest)])
def test_a_copy_in_mid_episode_continues_identically(env_id, make, clone):
    env = make(env_id, **TINY)
    actions = sampled_actions(env.action_space, 600)
    env.reset(seed=0)
    play(env, actions[:37])
    twin = clone(env)
    np.testing.assert_equal((play(twin, actions), twin.reset()), (play(env, actions), env.reset()))


@pytest.mark.parametrize("make", [gym.make, lambda *id, **rest: gym.make_vec(*id, 3, **rest)])
def test_what_is_returned_belongs_to_the_caller(env_id, make):
    env, twin = make(env_id, **TINY), make(env_id, **TINY)
    actions = sampled_actions(env.action_space, 300)
    untouched = copy.deepcopy(actions)
    kept = [twin.reset(seed=0), *play(twin, actions)]
    answer = env.reset(seed=0)
    for expected, action in zip(kept, actions, strict=False):
        np.testing.assert_equal(answer, expected)
        for array in (*answer[:-1], *answer[-1].values()):
            if isinstance(array, np.ndarray):
                array[...] = 1
        answer = env.step(action)
    np.testing.assert_equal(actions, untouched)


def test_info_has_the_same_keys_and_types_after_reset(env_id):
    def form(info):
        return {name: (type(value), value.dtype, value.shape) for name, value in info.items()}

    env = gym.make(env_id, **TINY)
    first = env.reset(seed=0)[1]
    assert form(first) == form(env.step(env.action_space.sample())[-1])
    sizes = {
        "rt_served": (3,),
        "nrt_delivered": (2,),
        "power": (5,),
        "airtime": (5,),
        "costs": (4,),
    }
    sizes |= dict.fromkeys(["delivered", "admitted", "slot_power"], ())
    assert {name: np.shape(value) for name, value in first.items()} == sizes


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
    state = unpack([step[0] for step in play(env, [[0, 0, 0]] * 30_000)], scenario)
    np.testing.assert_allclose(state.rt_arrivals.mean(0), [0, 0.3], rtol=0.03)
    np.testing.assert_allclose(state.rt_gains.mean(0), [1 - np.exp(-1), 5], rtol=0.02)
    assert state.nrt_arrivals.all() and state.nrt_gains.mean() == pytest.approx(0.1, rel=0.02)
    assert abs(np.corrcoef(state.rt_arrivals[:, 1], state.rt_gains[:, 1])[0, 1]) < 0.02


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
    answers = [(env.reset(seed=0), env.step(each([1, 0, 1, 2]))) for each in (np.array, form)]
    np.testing.assert_equal(*answers)


def test_spec_survives_json(env_id):
    env = gym.make(env_id, **TINY, delivery_target=[0.5, 0.6, 0.7], reward="throughput")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    np.testing.assert_equal(again.reset(seed=0), env.reset(seed=0))


def test_episodes_are_truncated_and_the_other_reward_is_the_throughput(env_id):
    env = gym.make(env_id, **TINY, reward="throughput")
    env.reset(seed=0)
    steps = play(env, sampled_actions(env.action_space, 1000))
    assert [step[3] for step in steps] == [False] * 999 + [True]
    assert all(step[1] == step[4]["delivered"] for step in steps)


def test_starts_are_empty_steady_or_spread_around_steady():
    def starts(start):
        envs = gym.make_vec("LambertSched-v0", 500, start=start)
        return unpack(envs.reset(seed=0)[0], envs)

    empty, steady, spread = starts("empty"), starts("steady"), starts("random")
    assert not (empty.rt_debt.any() or empty.nrt_backlog.any() or empty.power_debt.any())
    assert (steady.rt_debt == steady.rt_debt[0]).all()
    assert steady.nrt_backlog.mean() == pytest.approx(100, abs=5)
    level = spread.power_debt / steady.power_debt
    assert level.min() < 0.05 and 1.25 < level.max() < 1.3
    factor = spread.rt_debt / steady.rt_debt / level[:, None]
    assert (factor.min(), factor.max()) == pytest.approx((0.7, 1.3), abs=0.01)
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
