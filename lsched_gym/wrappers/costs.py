"""A wrapper that combines all constraints into one scalar cost, as safe-RL libraries expect.

Each constraint has a *debt*, or virtual queue, which measures how far the agent is behind on it. Y
is the number of packets owed to a real-time (RT) user, and X is the power spent beyond the average
power budget Pavg. The scalar cost is the growth of these queues during a step.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorWrapper

from ..errors import InputValueError
from ..numerics import Floats
from .base import AlsoForVectors, single_space, system_model_of
from .observations import DictObservation, VectorUserTokens


def _changes_observations(env: Any) -> bool:
    """Whether some wrapper of an environment changes the values or the order of observations."""
    is_observation_wrapper = isinstance(
        env, gym.ObservationWrapper | VectorObservationWrapper | VectorUserTokens
    )
    # `DictObservation` itself only splits the vector into named parts. A subclass may do more.
    only_splits = type(env) is DictObservation
    if is_observation_wrapper and not only_splits:
        return True
    return hasattr(env, "env") and _changes_observations(env.env)


class _Debts:
    """Tracks the debts in the latest observation, and computes their growth in the next step.

    Each RT user has a debt Y of packets, and each power budget Pavg has a debt X. A step adds its
    `info["costs"]` to them, but no debt falls below 0.
    """

    def __init__(self, env: Any) -> None:
        system_model = system_model_of("SingleCost", env)
        self._layout = system_model.observation()  # the named segments of the observation vector
        space = single_space(env, "observation")
        is_split_into_parts = isinstance(space, spaces.Dict)  # as `DictObservation` does
        has_readable_space = is_split_into_parts or space == self._layout.space()
        if not has_readable_space or _changes_observations(env):
            raise InputValueError(
                "SingleCost reads the virtual queues from the plain observation, so put it "
                "inside the wrappers that change observations."
            )
        debt_segments = [segment for segment in self._layout if segment.kind == "debt"]
        self._columns = np.hstack([segment.columns for segment in debt_segments])
        debt_unit = debt_segments[0].unit  # all debts are observed in multiples of this one unit
        self._scale = np.float64(debt_unit)  # float64, to compute the debts in double precision

        # Each debt's weight in the scalar cost. A packet debt Y counts in packets, and a power debt
        # X counts in multiples of its budget Pavg.
        problem = system_model.scenario.problem()  # the objective and the constraints
        n_rt = len(problem.delivery_targets)
        rt_weights = np.ones(n_rt)
        power_weights = 1 / problem.power_budgets
        self._weights = np.append(rt_weights, power_weights)

    def read(self, observations: Any) -> None:
        """Store the debts of one observation or a batch, as an array (environments, debts)."""
        rows, _batch_shape = self._layout.as_batch(observations)
        self._debts = rows[:, self._columns] * self._scale

    def growth(self, costs: Floats) -> Floats:
        """Return ΣΔY + ΔX/Pavg per environment, for the step after the last call of `read`."""
        # A debt cannot fall below 0, so its change is
        # max(debt + cost, 0) − debt = max(cost, −debt).
        changes = np.maximum(costs, -self._debts)
        growth: Floats = changes @ self._weights
        return growth


class VectorSingleCost(VectorWrapper):
    """`SingleCost` for a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._debts = _Debts(env)
        super().__init__(env)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        self._debts.read(observations)
        self._add_cost(info)  # after a reset `info["costs"]` is all zeros, so "cost" is 0 too
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._add_cost(info)
        # With same-step autoreset, Gymnasium moves the info of an episode's last step to
        # "final_info", so that step's cost belongs there.
        if "final_info" in info:
            self._add_cost(info["final_info"])
        self._debts.read(observations)  # the next step's growth is measured from these debts
        return observations, rewards, terminated, truncated, info

    def _add_cost(self, info: dict[str, Any]) -> None:
        """Add the scalar "cost" to `info`, whose "costs" has one entry for each constraint."""
        info["cost"] = self._debts.growth(info["costs"])
        # In a vector environment's info, "_key" flags the environments that have a value for "key".
        info["_cost"] = info["_costs"].copy()


class SingleCost(AlsoForVectors, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds `info["cost"]`, for safe RL: the growth of the virtual queues, `ΣΔY + ΔX/Pavg`.

    Y is an RT user's queue of owed packets, and X is the queue of power spent beyond the budget
    Pavg. The long-run mean of the cost is 0 only if every constraint holds.

    Args:
        env: A single or a vector environment.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If a wrapper inside this one changes the observations.
    """

    vector_wrapper = VectorSingleCost  # `AlsoForVectors` builds this class for a vector environment

    def __init__(self, env: Any) -> None:
        self._debts = _Debts(env)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**options)
        self._debts.read(observation)
        return observation, info | {"cost": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        info["cost"] = self._debts.growth(info["costs"]).item()
        self._debts.read(observation)
        return observation, reward, terminated, truncated, info
