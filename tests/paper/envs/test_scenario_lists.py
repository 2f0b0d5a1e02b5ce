"""Environments that are made with a list of scenarios."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.wrappers import DictObservation

CELL = Scenario(**TINY, deadline=2, link={"report_correlation": 0.9})
CELLS = [
    CELL,
    CELL.replace(mean_gain=3, max_power=30, delivery_target=0.5, queue_threshold=5),
    CELL.replace(channel={"kind": "jakes", "doppler": 0.1}, **{"link.mcs": "nr-64qam"}),
]


def test_each_environment_of_a_batch_plays_as_its_scenario_alone_does(env_id):
    envs = gym.make_vec(env_id, 6, scenario=CELLS)
    first, info = envs.reset(seed=10)
    assert info["scenario"].tolist() == [0, 0, 1, 1, 2, 2]
    actions = sampled_actions(envs.action_space, 600)
    together = play(envs, actions)
    for row, index in enumerate(info["scenario"]):
        env = gym.make(env_id, scenario=CELLS[index])
        np.testing.assert_equal(env.reset(seed=10 + row)[0], first[row])
        alone = play(env, [action[row] for action in actions])
        for (obs, reward, *_), (batch, rewards, *_, told) in zip(alone, together, strict=True):
            assert (obs == batch[row]).all() and reward == rewards[row]
            assert told["scenario"][row] == index


@pytest.mark.parametrize("n_envs", [None, 2])
def test_with_too_few_environments_each_episode_draws_a_scenario(n_envs):
    cells = [
        Scenario(**TINY, mean_gain=gain, channel={"kind": "on-off", "p_on": 1})
        for gain in (1, 2, 3)
    ]
    settings = {"scenario": cells, "start": "empty"}
    env = (
        gym.make_vec("LambertSched-v0", n_envs, **settings)
        if n_envs
        else gym.make("LambertSched-v0", **settings)
    )
    starts = [env.reset(seed=0), *(env.reset() for _ in range(299))]
    indices = np.ravel([info["scenario"] for _, info in starts])
    gains = np.ravel([unpack(obs, env).rt_gains[..., 0] for obs, _ in starts])
    assert gains == pytest.approx(indices + 1, rel=1e-5)
    assert np.bincount(indices) / len(indices) == pytest.approx([1 / 3] * 3, abs=0.08)
    np.testing.assert_equal(env.reset(seed=0), starts[0])


def test_a_spec_and_overriding_fields_keep_the_list():
    env = gym.make(
        "LambertSched-v0", scenario=["small", Scenario.load("small", avg_power=5)], deadline=2
    )
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    found = [(each.avg_power, each.deadline) for each in again.unwrapped.scenarios]
    assert found == [(10, 2), (5, 2)]
    assert "scenario" not in gym.make("LambertSched-v0", **TINY).reset()[1]


def test_what_needs_one_scenario_does_not_take_the_first():
    env = gym.make("LambertSched-v0", scenario=CELLS, start="empty")
    for use in (LambertStrict, lambda env: evaluate(LambertStrict(CELL), env)):
        with pytest.raises(ValueError, match="the environment has 3"):
            use(env)
    for use in (DictObservation, lambda env: unpack(env.reset()[0], env)):
        with pytest.raises(ValueError, match="different units"):
            use(env)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([], "empty"),
        ([CELL, CELL.replace(history=1)], "number 1 has history 1"),
        ([CELL, CELL.replace(n_rt=2, n_nrt=3)], "n_rt 2"),
        ([CELL, CELL.replace(deadline=[2, 2, 1])], "deadlines"),
        ([CELL, CELL.replace(link="ideal")], "back-offs 0"),
    ],
    ids=range(5),
)
def test_a_list_with_other_spaces_is_refused(cells, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make_vec("LambertSched-v0", 4, scenario=cells)
