"""Bad input names its cause and leaves the environment as it was."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate
from lsched_gym.paper.envs.environments import LambertSchedVectorEnv

REFUSED = (ValueError, TypeError)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"n_rt": -1}, "n_rt must be a whole number from 0"),
        ({"n_rt": 2.5}, "n_rt must be a whole number"),
        ({"n_rt": True}, "n_rt must be"),
        ({"n_nrt": 10**9}, "n_nrt.*10,000"),
        ({"n_rt": 0, "n_nrt": 0}, "at least one user"),
        ({"delivery_target": 1.1}, "delivery_target must be a number from 0 to 1"),
        ({"delivery_target": [0.9, 0.8]}, "delivery_target has 2 values, but n_rt is 10"),
        ({"mean_gain": [1] * 10}, r"mean_gain has 10 values, but n_rt \+ n_nrt is 20"),
        ({"avg_power": float("nan")}, "avg_power must be a positive"),
        ({"max_power": float("inf")}, "max_power must be a positive"),
        ({"packet_size": "1"}, "packet_size must be"),
        ({"slot_duration": 0}, "slot_duration must be a positive"),
        ({"channel": "raleigh"}, "channel.*rayleigh"),
        ({"queue_treshold": 5}, "Did you mean 'queue_threshold'"),
        ({"reward": "lyapunof"}, "reward.*lyapunov, priced, throughput"),
        ({"start": None}, "start.*random, steady, empty"),
        ({"scenario": 3}, "scenario must be"),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_wrong_argument_is_named(make, fields, message):
    with pytest.raises(REFUSED, match=message):
        make("LambertSched-v0", **fields)


def test_a_refused_vector_environment_still_closes():
    refused = LambertSchedVectorEnv.__new__(LambertSchedVectorEnv)
    with pytest.raises(ValueError, match="n_rt"):
        refused.__init__(2, n_rt=-1)
    refused.close()  # as Gymnasium 1.1 does when the object is collected
    assert refused.closed


def assert_refused_without_trace(env_id, attempt, message):
    """After the refused `attempt`, the environment goes on like a twin that never saw it."""
    env = gym.make(env_id, **TINY)
    twin = gym.make(env_id, **TINY)
    actions = sampled_actions(env.action_space, 5)
    for environment in (env, twin):
        environment.reset(seed=0)
        play(environment, actions)

    with pytest.raises(REFUSED, match=message):
        attempt(env)
    np.testing.assert_equal(play(env, actions), play(twin, actions))
    np.testing.assert_equal(env.reset(), twin.reset())


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([1, 1, 1], r"shape \(3,\)"),
        ([[1, 1, 1, 1]], "shape"),
        ([1, 2, 1, 1], r"action\[1\] is 2"),
        ([1, 1, 1, 3], r"action\[3\] is 3.*to 2"),
        ([1, 1, 1, -1], r"action\[3\] is -1"),
        ([0.5, 1, 1, 1], r"action\[0\] is 0.5"),
        ([np.nan, 1, 1, 1], "is nan"),
        (np.array([0, 0, 0, 2**63], np.uint64), r"action\[3\]"),
        (None, "action must be"),
        ("1111", "action must be"),
    ],
)
def test_an_action_outside_the_space_is_refused(action, message):
    assert_refused_without_trace("LambertSched-v0", lambda env: env.step(action), message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": {"rt_dept": 1}}, "Did you mean 'rt_debt'"),
        ({"state": {"rt_debt": [1, 2]}}, "rt_debt.*3 RT users"),
        ({"state": {"nrt_gains": -1}}, "nrt_gains.*from 0"),
        ({"state": {"power_debt": np.nan}}, "power_debt"),
        ({"state": {"rt_arrivals": 0.5}}, "0 or 1"),
        ({"state": {"rt_debt": "a"}}, "rt_debt"),
        ({"state": [1]}, "state must be a dict"),
        ({"stat": {}}, "Did you mean 'state'"),
    ],
)
def test_a_malformed_state_is_refused(env_id, options, message):
    assert_refused_without_trace(env_id, lambda env: env.reset(seed=9, options=options), message)


def test_a_refused_first_reset_spoils_nothing(env_id):
    env = gym.make(env_id, **TINY)
    twin = gym.make(env_id, **TINY)
    action = env.action_space.sample()
    with pytest.raises(ValueError, match="rt_debt"):
        env.reset(options={"state": {"rt_debt": -1}})
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)
    np.testing.assert_equal(env.reset(seed=0), twin.reset(seed=0))
    np.testing.assert_equal(env.step(action), twin.step(action))


def test_one_bad_row_moves_no_environment_of_a_batch():
    envs = gym.make_vec("LambertSched-v0", 3, **TINY)
    twin = gym.make_vec("LambertSched-v0", 3, **TINY)
    envs.reset(seed=0)
    twin.reset(seed=0)
    good_actions = np.ones((3, 4), int)
    with pytest.raises(ValueError, match=r"action\[2, 0\] is 7"):
        envs.step([*good_actions[:2], [7, 0, 0, 0]])
    np.testing.assert_equal(envs.step(good_actions), twin.step(good_actions))


@pytest.mark.parametrize(
    ("observation", "message"),
    [(np.zeros(5), "gives 61 numbers"), (-np.ones(61), "negative"), ((np.ones(61), {}), "pair")],
)
def test_a_baseline_refuses_what_is_no_observation(observation, message):
    with pytest.raises(REFUSED, match=message):
        LambertStrict(Scenario()).predict(observation)


@pytest.mark.parametrize(
    ("agent", "options", "message"),
    [
        (3, {}, "predict method"),
        (LambertStrict, {}, "pass an instance"),
        (print, {"seeds": 0}, "seeds must be"),
        (print, {"slots": 1.5}, "slots must be"),
        (print, {"burn_in": -1}, "burn_in must be"),
    ],
)
def test_evaluate_refuses_wrong_arguments(agent, options, message):
    with pytest.raises(REFUSED, match=message):
        evaluate(agent, **options)
