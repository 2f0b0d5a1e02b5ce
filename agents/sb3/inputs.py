"""What the shared policy must know of an environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from lsched_gym import Scenario
from lsched_gym.envs import SET_ENV_ID
from lsched_gym.observation import parts_of
from lsched_gym.scenario.derived import cell_of, deadlines_of, longest_deadline
from lsched_gym.scenario.fields import as_scenario

_SAMPLED_STARTS = 64


def sizes_of(scenario: Scenario) -> list[float]:
    """The slot duration and packet size, for rescaling the power debt in another cell."""
    return [scenario.slot_duration, scenario.packet_size]


def _input_scales(scenario: Scenario, reward: str) -> list[list[float]]:
    """A mean and a spread for each entry of an observation, shared by the users of a class."""
    envs = gym.make_vec(SET_ENV_ID, _SAMPLED_STARTS, scenario=scenario, reward=reward)
    observations, _ = envs.reset(seed=0)
    scales = np.ones((2, observations.shape[1]))
    for name, part in parts_of(cell_of(scenario)).items():
        if name == "rt_waiting":  # none waits at a start
            scales[:, part.place] = [[0], [0.5]]
        elif (values := observations[:, part.place]).size:
            # The floor keeps a queue that starts nearly constant from being blown up later.
            scales[:, part.place] = [[values.mean()], [max(values.std(), 0.1)]]
    return [row.tolist() for row in scales]


def reward_of(env: Any) -> str:
    inner: Any = getattr(env, "unwrapped", None)
    if hasattr(inner, "reward_name"):
        return str(inner.reward_name)
    return str(inner.get_attr("reward_name")[0]) if hasattr(inner, "get_attr") else "lyapunov"


def policy_kwargs(env: Any) -> dict[str, Any]:
    """The `policy_kwargs` of `SharedPolicy` for an environment.

    Args:
        env: A single or vector environment, or a `VecEnv`. It is neither reset nor stepped.

    Returns:
        The sizes of the cell, and the scales of the network's inputs.

    Raises:
        TypeError: If `env` is not one of this package's environments.
    """
    scenario = as_scenario(env)
    return {
        "n_rt": scenario.n_rt,
        "scales": _input_scales(scenario, reward_of(env)),
        "width": 24 if longest_deadline(scenario) > 1 else 16,
        "deadlines": deadlines_of(scenario).tolist(),
        "units": sizes_of(scenario),
    }
