"""All constraints as one cost."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorWrapper

from ..errors import InputError
from ..numerics import Floats
from .base import AlsoForVectors, model_under, single_space
from .observations import DictObservation, VectorUserTokens


def _changes_observations(env: Any) -> bool:
    is_changing = isinstance(env, gym.ObservationWrapper | VectorObservationWrapper)
    is_changing |= isinstance(env, VectorUserTokens)
    if is_changing and type(env) is not DictObservation:
        return True
    return hasattr(env, "env") and _changes_observations(env.env)


class _Debts:
    """The debts of the last observation, from which a step's costs give their growth."""

    def __init__(self, env: Any) -> None:
        model = model_under("SingleCost", env)
        self._layout, problem = model.observation(), model.scenario.problem()
        seen = single_space(env, "observation")
        is_plain = isinstance(seen, spaces.Dict) or seen == self._layout.space()
        if not is_plain or _changes_observations(env):
            raise InputError(
                "SingleCost reads the virtual queues from the plain observation, so put it "
                "inside the wrappers that change observations."
            )
        debts = [each for each in self._layout if each.kind == "debt"]
        self._places, self._unit = np.hstack([d.columns for d in debts]), np.float64(debts[0].unit)
        self._weights = np.append(np.ones(len(problem.rt_rates)), 1 / problem.power_budgets)

    def note(self, observations: Any) -> None:
        self._debts = self._layout.as_batch(observations)[0][:, self._places] * self._unit

    def growth(self, costs: Floats) -> Floats:
        """ΣΔY + ΔX/Pavg, where no debt falls below 0."""
        growth: Floats = np.maximum(costs, -self._debts) @ self._weights
        return growth


class VectorSingleCost(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._debts = _Debts(env)
        super().__init__(env)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        self._debts.note(observations)
        self._add_cost(info)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, *_, info = answer = self.env.step(actions)
        self._add_cost(info)
        if "final_info" in info:
            self._add_cost(info["final_info"])
        self._debts.note(observations)
        return answer

    def _add_cost(self, info: dict[str, Any]) -> None:
        info["cost"], info["_cost"] = self._debts.growth(info["costs"]), info["_costs"].copy()


class SingleCost(AlsoForVectors, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds `info["cost"]`, for safe RL: the growth of the virtual queues, `ΣΔY + ΔX/Pavg`.

    Its long-run mean is 0 only if every constraint holds.

    Args:
        env: A single or a vector environment.

    Raises:
        TypeError: If `env` is not from `gym.make` or `gym.make_vec`.
        ValueError: If a wrapper inside this one changes the observations.
    """

    vector_form = VectorSingleCost

    def __init__(self, env: Any) -> None:
        self._debts = _Debts(env)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**options)
        self._debts.note(observation)
        return observation, info | {"cost": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, *_, info = answer = self.env.step(action)
        info["cost"] = self._debts.growth(info["costs"]).item()
        self._debts.note(observation)
        return answer
