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
from ..numerics import Flags, Floats, Integers, Observations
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
    owner: Literal["rt", "nrt", "all", "shared"]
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
        """The segment's place in the flat vector."""
        return slice(self.start, self.start + self.size)

    @property
    def columns(self) -> Integers:
        """The column of each entry in the flat vector, in the segment's shape."""
        return self.start + np.arange(self.size).reshape(self.shape)


class Layout:
    """Segments that follow one another in a flat vector."""

    def __init__(self, *segments: Segment) -> None:
        self.segments: dict[str, Segment] = {}
        self.size = 0
        for segment in segments:
            self.segments[segment.name] = segment._replace(start=self.size)
            self.size += segment.size
        highest_values = [np.full(segment.size, segment.highest) for segment in segments]
        self.highest = np.concatenate(highest_values)

    def __iter__(self) -> Iterator[Segment]:
        return iter(self.segments.values())

    def split(self, values: Any) -> dict[str, Any]:
        """Views of the segments of a vector or a batch, each flat."""
        return {segment.name: values[..., segment.place] for segment in self}


class ObservationLayout(Layout):
    """The layout of an observation, whose entries run from 0 to their segment's `highest`."""

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(np.zeros(self.size, np.float32), self.highest.astype(np.float32))

    def by_owner(self, is_rt: Flags) -> dict[str, Integers]:
        """Sort the observation's columns by whom they describe.

        Args:
            is_rt: (users,) whether each user is an RT user.

        Returns:
            The columns of "rt" as (n_rt, entries), those of "nrt" as (n_nrt, entries), and those
            of "cell", which the whole cell shares, as (entries,).
        """
        shared_columns: list[int] = []
        for segment in self:
            if segment.owner == "shared":
                shared_columns += segment.columns.ravel().tolist()
        return {
            "rt": self._user_columns("rt", is_rt),
            "nrt": self._user_columns("nrt", ~is_rt),
            "cell": np.array(shared_columns, np.int64),
        }

    def _user_columns(self, owner: str, is_member: Flags) -> Integers:
        """The columns of the RT or of the NRT users, whom `is_member` marks, with a row each."""
        blocks = [np.empty((is_member.sum(), 0), np.int64)]
        for segment in self:
            if segment.size and segment.owner in (owner, "all"):
                user_rows = segment.columns.reshape(segment.shape[0], -1)
                if segment.owner == "all":
                    user_rows = user_rows[is_member]
                blocks.append(user_rows)
        return np.hstack(blocks)

    @cached_property
    def _units(self) -> Floats:
        """(size,) the unit of each column."""
        return np.concatenate([np.full(segment.size, segment.unit, np.float64) for segment in self])

    @cached_property
    def _places(self) -> list[tuple[str, slice, tuple[int, ...]]]:
        """Each segment's name, place and shape. They are kept, as agents unpack in every slot."""
        return [(segment.name, segment.place, segment.shape) for segment in self]

    def in_units(self, rows: Observations) -> dict[str, Any]:
        """Split observations into segments in the model's units, each (rows, *segment.shape)."""
        values = rows * self._units
        n_rows = len(rows)
        return {
            name: values[:, place].reshape(n_rows, *shape) for name, place, shape in self._places
        }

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
        self.description = description
        self._lookalikes = lookalikes or {}

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self.size,), np.float32)

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        """Validate an action, or a batch of them.

        Args:
            action: As the user gave it.
            batch_shape: () for a single action, or (environments,) for a batch.

        Returns:
            The contiguous array that a simulator takes: (environments, size).

        Raises:
            TypeError: If the action is not an array of numbers.
            ValueError: If it has the wrong shape, or an entry that is not legal.
        """
        array = self._numbers(action, batch_shape)
        self._require(array, np.isfinite(array))
        return np.array(array, np.float64, order="C", ndmin=2)

    def _numbers(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        """Convert an action to an array, and check that it holds numbers in the right shape."""
        try:
            array = np.asarray(action)
        except (TypeError, ValueError):
            array = None
        if array is None or array.dtype.kind not in "biuf":
            raise InputTypeError(f"action must be {self.description}; got {reprlib.repr(action)}")
        expected_shape = (*batch_shape, self.size)
        if array.shape != expected_shape:
            raise ActionShapeError(self._wrong_shape_message(array.shape, expected_shape))
        return array

    def _wrong_shape_message(self, shape: tuple[int, ...], expected_shape: tuple[int, ...]) -> str:
        """Say that an action has the wrong shape, and what it may have been meant for."""
        mistake = f"action has shape {shape}, not {expected_shape}"
        if len(shape) == len(expected_shape) and self._lookalikes.get(shape[-1]):
            lookalike = self._lookalikes[shape[-1]]
            return f"{mistake}: it looks like one for {lookalike}. Here it is {self.description}"
        return f"{mistake}; an action is {self.description}"

    def _require(self, array: NDArray[Any], is_legal: Flags) -> None:
        """Raise an error that names the first entry of the action that is not legal, if any."""
        # Against `all`, counting saves a tenth of a single step with real actions.
        if np.count_nonzero(is_legal) < is_legal.size:
            index = np.argwhere(~is_legal)[0].tolist()
            raise InputError(f"action{index} is {array[*index]}; an action is {self.description}")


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
        is_int64_array = type(action) is np.ndarray and action.dtype is _INT64
        if is_int64_array and action.shape == (*batch_shape, self.size) and action.flags.carray:
            rows: NDArray[Any] = action if batch_shape else action[None]
            if are_below(rows, self.choices):
                return rows
        array = self._numbers(action, batch_shape)
        is_in_range = (array >= 0) & (array < self.choices)
        is_whole = array == np.floor(array)
        self._require(array, is_in_range & is_whole)
        # A copy, so that a kernel always meets one type of array and is compiled once.
        return np.array(array, np.int64, order="C", ndmin=2)

    def masks(self, n_envs: int, allowed: Mapping[str, Flags]) -> Flags:
        """Build the action masks that sb3-contrib takes.

        Args:
            n_envs: The number of environments.
            allowed: For some segments, which values have an effect: (environments, entries,
                values). In the other segments every value is allowed.

        Returns:
            (environments, the sum of `choices`): the values of each entry, one after another.
        """
        masks = []
        for segment in self:
            choices = self.choices[segment.place]
            # (entries, values): an entry may have fewer values than others of its segment.
            value_exists = np.arange(choices.max(initial=0)) < choices[:, None]
            is_allowed = allowed.get(segment.name, True) if segment.size else True
            padded_mask = np.broadcast_to(is_allowed, (n_envs, *value_exists.shape))
            masks.append(padded_mask[:, value_exists])
        return np.hstack(masks)
