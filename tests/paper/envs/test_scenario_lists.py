"""Environments that are made with a list of scenarios."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import TINY, play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.wrappers import DictObservation

SCENARIO = Scenario(**TINY, deadline=2, link={"report_correlation": 0.9})
SCENARIOS = [
    SCENARIO,
    SCENARIO.replace(mean_gain=3, max_power=30, delivery_target=0.5, queue_threshold=5),
    SCENARIO.replace(channel={"kind": "jakes", "doppler": 0.1}, **{"link.mcs": "nr-64qam"}),
]


def test_each_environment_of_a_batch_plays_as_its_scenario_alone_does(env_id):
    envs = gym.make_vec(env_id, 6, scenario=SCENARIOS)
    first, info = envs.reset(seed=10)
    assert info["scenario"].tolist() == [0, 0, 1, 1, 2, 2]
    actions = sampled_actions(envs.action_space, 600)
    batch_steps = play(envs, actions)
    for row, index in enumerate(info["scenario"]):
        env = gym.make(env_id, scenario=SCENARIOS[index])
        np.testing.assert_equal(env.reset(seed=10 + row)[0], first[row])
        single_steps = play(env, [action[row] for action in actions])
        for single_step, batch_step in zip(single_steps, batch_steps, strict=True):
            observation, reward, *_ = single_step
            observations, rewards, *_, batch_info = batch_step
            assert (observation == observations[row]).all()
            assert reward == rewards[row]
            assert batch_info["scenario"][row] == index


@pytest.mark.parametrize("n_envs", [None, 2])
def test_with_too_few_environments_each_episode_draws_a_scenario(n_envs):
    always_on = {"kind": "on-off", "p_on": 1}
    scenarios = [Scenario(**TINY, mean_gain=gain, channel=always_on) for gain in (1, 2, 3)]
    if n_envs:
        env = gym.make_vec("LambertSched-v0", n_envs, scenario=scenarios, start="empty")
    else:
        env = gym.make("LambertSched-v0", scenario=scenarios, start="empty")
    starts = [env.reset(seed=0)]
    starts += [env.reset() for _ in range(299)]

    indices = np.ravel([info["scenario"] for _, info in starts])
    gains = np.ravel([unpack(obs, env).rt_gains[..., 0] for obs, _ in starts])
    assert gains == pytest.approx(indices + 1, rel=1e-5)
    assert np.bincount(indices) / len(indices) == pytest.approx([1 / 3] * 3, abs=0.08)
    np.testing.assert_equal(env.reset(seed=0), starts[0])


def test_a_spec_and_overriding_fields_keep_the_list():
    env = gym.make(
        "LambertSched-v0", scenario=["small", Scenario.load("small", avg_power=5)], deadline=2
    )
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    scenarios = remade.unwrapped.scenarios
    assert [scenario.avg_power for scenario in scenarios] == [10, 5]
    assert [scenario.deadline for scenario in scenarios] == [2, 2]

    _, info_without_list = gym.make("LambertSched-v0", **TINY).reset()
    assert "scenario" not in info_without_list


def test_what_needs_one_scenario_does_not_take_the_first():
    env = gym.make("LambertSched-v0", scenario=SCENARIOS, start="empty")
    with pytest.raises(ValueError, match="the environment has 3"):
        LambertStrict(env)
    with pytest.raises(ValueError, match="the environment has 3"):
        evaluate(LambertStrict(SCENARIO), env)
    with pytest.raises(ValueError, match="different units"):
        DictObservation(env)
    observation, _ = env.reset()
    with pytest.raises(ValueError, match="different units"):
        unpack(observation, env)


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ([], "empty"),
        ([SCENARIO, SCENARIO.replace(history=1)], "number 1 has history 1"),
        ([SCENARIO, SCENARIO.replace(n_rt=2, n_nrt=3)], "n_rt 2"),
        ([SCENARIO, SCENARIO.replace(deadline=[2, 2, 1])], "deadlines"),
        ([SCENARIO, SCENARIO.replace(link="ideal")], "back-offs 0"),
    ],
    ids=range(5),
)
def test_a_list_with_other_spaces_is_refused(scenarios, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make_vec("LambertSched-v0", 4, scenario=scenarios)
