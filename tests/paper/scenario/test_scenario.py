"""A scenario as a value."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from lsched_gym import Scenario


def test_a_scenario_is_an_immutable_value():
    scenario = Scenario(n_rt=np.int64(2), delivery_target=np.array([0.5, 0.7]))
    same = Scenario(n_rt=2, delivery_target=[0.5, 0.7])
    unpickled = pickle.loads(pickle.dumps(same))
    assert len({scenario, same, unpickled, Scenario()}) == 2
    assert scenario.delivery_target == (0.5, 0.7)
    assert scenario.rt_arrival_rate == 0.8
    with pytest.raises(ValueError, match="frozen"):
        scenario.n_rt = 3


def test_fields_beside_a_scenario_override_it():
    env = gym.make("LambertSched-v0", scenario=Scenario(n_rt=2, avg_power=3), n_rt=4)
    assert env.unwrapped.scenario == Scenario(n_rt=4, avg_power=3)


def test_replace_validates():
    with pytest.raises(ValueError, match="n_rt"):
        Scenario().replace(n_rt=-1)
