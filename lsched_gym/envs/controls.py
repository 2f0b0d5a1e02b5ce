"""What an action is: its space and its checks."""

import reprlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..model.step import dynamics
from ..scenario.derived import cell_of, deadlines_of
from ..scenario.fields import Scenario

_INT64 = np.dtype(np.int64)


class Control(ABC):
    """One way for an agent to act on a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.n_rt, self.n_nrt = scenario.n_rt, scenario.n_nrt
        self.deadlines = deadlines_of(scenario)
        self.n_backoffs = cell_of(scenario).n_backoffs
        self.n_users = self.n_rt + self.n_nrt
        self.n_choosing = self.n_users if self.n_backoffs > 1 else 0  # users with a back-off entry
        # The number of values that each entry of a set action can take.
        self.choices = np.concatenate(
            [self.deadlines + 1, [self.n_nrt + 1], np.full(self.n_choosing, self.n_backoffs)]
        )

    @abstractmethod
    def space(self) -> spaces.Space[Any]: ...

    @abstractmethod
    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        """The action, or a batch of them, as the rows that the kernel takes."""

    @abstractmethod
    def describe(self) -> str:
        """What one action may be."""

    def _numbers(self, action: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        try:
            array = np.asarray(action)
        except (TypeError, ValueError):
            array = None
        if array is None or array.dtype.kind not in "biuf":
            raise TypeError(f"action must be {self.describe()}; got {reprlib.repr(action)}")
        if array.shape != shape:
            raise ValueError(
                f"action has shape {array.shape}, not {shape}; an action is {self.describe()}"
            )
        return array

    def finite(self, action: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        array = self._numbers(action, shape)
        if not (is_finite := np.isfinite(array)).all():
            raise self._refusal(array, is_finite)
        return array

    def _refusal(self, array: NDArray[Any], legal: NDArray[np.bool_]) -> ValueError:
        where = np.argwhere(~legal)[0].tolist()
        return ValueError(f"action{where} is {array[tuple(where)]}; an action is {self.describe()}")


class SetControl(Control):
    """The agent picks RT packets and one NRT user; the environment sets power and airtime."""

    def space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(self.choices)

    def describe(self) -> str:
        packets = "0 or 1" if self.deadlines.max(initial=1) == 1 else "from 0 to its deadline"
        backoffs = f", then each user's back-off as an index from 0 to {self.n_backoffs - 1}"
        return (
            f"{len(self.choices)} whole numbers: {packets} for each of the {self.n_rt} RT users, "
            f"then the NRT user from 0 (none) to {self.n_nrt}{backoffs if self.n_choosing else ''}"
        )

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        shape = (*batch_shape, len(self.choices))
        is_ready = type(action) is np.ndarray and action.dtype is _INT64 and action.shape == shape
        if is_ready and action.flags.carray:
            rows: NDArray[Any] = action if batch_shape else action[None]
            if dynamics.are_below(rows, self.choices):
                return rows
        power_shape = (*batch_shape, 2 * self.n_users + self.n_choosing)
        if power_shape != shape and getattr(action, "shape", None) == power_shape:
            raise ValueError(
                f"action has shape {action.shape}, not {shape}: it looks like one for "
                f"LambertSchedPower-v0, where PriceTracker acts. Here it is {self.describe()}"
            )
        array = self._numbers(action, shape)
        if array.dtype.kind != "f" or self._legal(array).all():
            # A copy, so that the kernel always meets one type of array and is compiled once.
            rows = np.array(array, np.int64, order="C", ndmin=2)
            if dynamics.are_below(rows, self.choices):
                return rows
        raise self._refusal(array, self._legal(array))

    def _legal(self, array: NDArray[Any]) -> NDArray[np.bool_]:
        legal: NDArray[np.bool_] = (
            (array >= 0) & (array < self.choices) & (array == np.floor(array))
        )
        return legal


class PowerControl(Control):
    """The agent sets each user's power, and claims airtime for it."""

    def space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (2 * self.n_users + self.n_choosing,), np.float32)

    def describe(self) -> str:
        backoffs = f", then {self.n_users} back-offs" if self.n_choosing else ""
        return (
            f"{2 * self.n_users + self.n_choosing} finite numbers from -1 to 1: {self.n_users} "
            f"levels, then {self.n_users} claims{backoffs}"
        )

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        array = self.finite(action, (*batch_shape, 2 * self.n_users + self.n_choosing))
        return np.array(array, np.float64, order="C", ndmin=2)


def sets_power(owner: Any, scenario: Scenario) -> bool:
    """Whether an agent or an environment has the power environment's actions."""
    space = getattr(owner, "single_action_space", getattr(owner, "action_space", None))
    return isinstance(space, spaces.Box) and space == PowerControl(scenario).space()
