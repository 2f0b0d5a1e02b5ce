"""The named segments of an observation or an action, whose they are, and their spaces."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, InputTypeError
from ..numerics import Flags, Integers, Observations
from ..numerics.rows import are_below

_INT64 = np.dtype(np.int64)


class ActionShapeError(InputError):
    """An action has the wrong shape, as one for another environment or wrapper would."""


class Segment(NamedTuple):
    """Some entries of an observation or an action.

    The kinds of an observation are "flag", "peak rate", "debt" (a virtual queue, in the order of
    `info["costs"]`) and "amount". Those of an action are "count" (of packets), "user" (one of
    them, counted from 1), "index" (into a rising list) and "real".
    """

    name: str
    owner: Literal["rt", "nrt", "all", "cell"]
    kind: str
    shape: tuple[int, ...]  # its first axis is the owners, unless that is the cell
    highest: float | tuple[int, ...] = 1  # for all entries, or for each
    unit: float = 1.0  # what an entry of 1 stands for in the model
    is_past: bool = False  # whether it tells of earlier slots, of which a start knows nothing
    start: int = 0  # its first column, which `Layout` sets

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def columns(self) -> Integers:
        return self.start + np.arange(self.size).reshape(self.shape)


class Layout:
    """Segments that follow one another in a flat vector."""

    def __init__(self, *segments: Segment) -> None:
        self.segments: dict[str, Segment] = {}
        self.size = 0
        for segment in segments:
            self.segments[segment.name] = segment._replace(start=self.size)
            self.size += segment.size
        self.highest = np.concatenate([np.full(each.size, each.highest) for each in segments])

    def __iter__(self) -> Iterator[Segment]:
        return iter(self.segments.values())

    def split(self, values: Any) -> dict[str, Any]:
        """Views of the segments of a vector or a batch, each flat."""
        return {each.name: values[..., each.place] for each in self}


class ObservationLayout(Layout):
    def space(self) -> spaces.Space[Any]:
        return spaces.Box(np.zeros(self.size, np.float32), self.highest.astype(np.float32))

    def by_owner(self, is_rt: Flags) -> dict[str, Integers]:
        """The columns of each RT user and of each NRT user, as rows; and those of the cell."""
        users = {"rt": is_rt, "nrt": ~is_rt}
        parts = {name: [np.empty((own.sum(), 0), np.int64)] for name, own in users.items()}
        for each in (each for each in self if each.size and each.owner != "cell"):
            rows = each.columns.reshape(each.shape[0], -1)
            for name in users if each.owner == "all" else [each.owner]:
                parts[name].append(rows[users[name]] if each.owner == "all" else rows)
        of_cell = [column for each in self if each.owner == "cell" for column in each.columns.flat]
        return {name: np.hstack(own) for name, own in parts.items()} | {
            "cell": np.array(of_cell, np.int64)
        }

    @cached_property
    def _places(self) -> tuple[Any, list[tuple[str, slice, tuple[int, ...]]]]:
        units = np.concatenate([np.full(each.size, each.unit, np.float64) for each in self])
        return units, [(each.name, each.place, each.shape) for each in self]

    def in_units(self, rows: Observations) -> dict[str, Any]:
        """Each segment of some rows, times its unit and in its shape."""
        units, places = self._places
        values = rows * units
        return {name: values[:, at].reshape(len(rows), *shape) for name, at, shape in places}

    def as_batch(self, observation: ArrayLike) -> tuple[Observations, tuple[int, ...]]:
        """Observations as rows, and the shape of the batch that they came in: () for one."""
        try:
            if isinstance(observation, Mapping):  # from DictObservation
                names = [name for name in self.segments if name in observation]
                observation = np.concatenate([observation[name] for name in names], -1)
            array = np.ascontiguousarray(observation, np.float32)
        except (TypeError, ValueError):
            raise InputTypeError(
                f"observation must be an array of {self.size} numbers, or a batch of them; got a "
                f"{type(observation).__name__} that is not (reset returns the pair obs, info)"
            ) from None
        if array.shape[-1] != self.size:
            raise InputError(
                f"observation has shape {array.shape}, but this scenario gives {self.size} "
                "numbers; check n_rt, n_nrt and its other fields"
            )
        return array.reshape(-1, self.size), array.shape[:-1]


class ActionLayout(Layout):
    """Actions whose entries are real numbers from −1 to 1, unless they are `WholeActions`.

    `description` says what one action may be. `lookalikes` says, by their size, what the actions
    that users send by mistake are for.
    """

    def __init__(
        self, description: str, *segments: Segment, lookalikes: Mapping[int, str] | None = None
    ) -> None:
        super().__init__(*segments)
        self.description, self._lookalikes = description, lookalikes or {}

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self.size,), np.float32)

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        """The action, or a batch of them, as the contiguous rows that a simulator takes."""
        array = self._numbers(action, batch_shape)
        self._require(array, np.isfinite(array))
        return np.array(array, np.float64, order="C", ndmin=2)

    def _numbers(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        try:
            array = np.asarray(action)
        except (TypeError, ValueError):
            array = None
        if array is None or array.dtype.kind not in "biuf":
            raise InputTypeError(f"action must be {self.description}; got {reprlib.repr(action)}")
        if array.shape != (shape := (*batch_shape, self.size)):
            other = array.ndim == len(shape) and self._lookalikes.get(array.shape[-1])
            hint = f": it looks like one for {other}. Here it" if other else "; an action"
            raise ActionShapeError(
                f"action has shape {array.shape}, not {shape}{hint} is {self.description}"
            )
        return array

    def _require(self, array: NDArray[Any], is_legal: Flags) -> None:
        # Against `all`, counting saves a tenth of a single step with real actions.
        if np.count_nonzero(is_legal) < is_legal.size:
            where = np.argwhere(~is_legal)[0].tolist()
            raise InputError(f"action{where} is {array[*where]}; an action is {self.description}")


class WholeActions(ActionLayout):
    """Actions whose entries are whole numbers, from 0 to their segment's `highest`."""

    @cached_property
    def choices(self) -> Integers:
        """The number of values that each entry can take."""
        return self.highest.astype(np.int64) + 1

    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(self.choices)

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        # Checking the usual array in compiled code saves two fifths of a single step.
        is_ready = type(action) is np.ndarray and action.dtype is _INT64
        if is_ready and action.shape == (*batch_shape, self.size) and action.flags.carray:
            rows: NDArray[Any] = action if batch_shape else action[None]
            if are_below(rows, self.choices):
                return rows
        array = self._numbers(action, batch_shape)
        self._require(array, (array >= 0) & (array < self.choices) & (array == np.floor(array)))
        # A copy, so that a kernel always meets one type of array and is compiled once.
        return np.array(array, np.int64, order="C", ndmin=2)

    def masks(self, n_envs: int, allowed: Mapping[str, Flags]) -> Flags:
        """sb3-contrib's masks. `allowed` has environments × entries × values for some segments."""
        masks = []
        for each in self:
            choices = self.choices[each.place]
            exists = np.arange(choices.max(initial=0)) < choices[:, None]
            own = allowed.get(each.name, True) if each.size else True
            masks.append(np.broadcast_to(own, (n_envs, *exists.shape))[:, exists])
        return np.hstack(masks)
