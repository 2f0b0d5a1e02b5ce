"""The layout of observations and actions: which columns of the flat vector mean what.

A `Layout` is a sequence of named `Segment`s, such as the users' backlogs. From it this module
builds the Gymnasium space, converts observations back to the model's units, validates actions and
builds action masks. The *model* is the simulated system. RT and NRT stand for real-time and
non-real-time users.
"""

import math
import reprlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ..errors import InputTypeError, InputValueError
from ..numerics import Flags, Floats, Integers, Observations
from ..numerics.rows import are_in_range

_INT64 = np.dtype(np.int64)


class ActionShapeError(InputValueError):
    """An action has the wrong shape, as one for another environment or wrapper would."""


class Segment(NamedTuple):
    """A named, contiguous block of entries in an observation or an action.

    `owner` says whom the entries describe: the RT users, the NRT users, all users, or the cell as a
    whole ("shared").

    `kind` says what the entries are. In an observation it is one of:

    - "flag": 0 or 1;
    - "peak rate": a channel gain, given as the rate at full power;
    - "debt": a virtual queue, which grows while a constraint is being missed. The debts are in the
      same order as the constraints in `info["costs"]`;
    - "amount": any other quantity, such as a backlog.

    In an action it is one of:

    - "count": a number of packets;
    - "user": a user's number, counted from 1;
    - "index": an index into an increasing list of values;
    - "real": a real number.
    """

    name: str
    owner: Literal["rt", "nrt", "all", "shared"]
    kind: str
    shape: tuple[int, ...]  # the first axis is the users, unless `owner` is "shared"
    highest: float | tuple[int, ...] = 1  # the largest value: one for all entries, or one per entry
    unit: float = 1.0  # multiplying an entry by this converts it to the model's units
    is_past: bool = False  # whether it describes earlier slots, which are unknown at a reset
    start: int = 0  # its first column, which `Layout` sets

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def place(self) -> slice:
        """The slice of the flat vector that the segment occupies."""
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
        """Split a vector, or a batch of vectors, into views by segment name, without reshaping."""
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
            Column indices under three keys: "rt" is (n_rt, entries per user), "nrt" is
            (n_nrt, entries per user), and "cell" is (entries,) for the shared segments.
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
        """Return one row of column indices per user of a group.

        `owner` is "rt" or "nrt", and `is_member` marks the users of that group among all users.
        """
        blocks = [np.empty((is_member.sum(), 0), np.int64)]  # so that `hstack` always has a block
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
        """Each segment's name, place and shape. Cached, as `in_units` runs in every slot."""
        return [(segment.name, segment.place, segment.shape) for segment in self]

    def in_units(self, rows: Observations) -> dict[str, Any]:
        """Split a batch of observations into named segments, converted to the model's units.

        `rows` has the shape (observations, size), and each result (observations, *segment.shape).
        """
        values = rows * self._units
        n_rows = len(rows)
        return {
            name: values[:, place].reshape(n_rows, *shape) for name, place, shape in self._places
        }

    def as_batch(self, observation: ArrayLike) -> tuple[Observations, tuple[int, ...]]:
        """Return observations as (rows, size), and their batch shape, which is () for just one."""
        try:
            if isinstance(observation, Mapping):  # from DictObservation
                names = [name for name in self.segments if name in observation]
                observation = np.concatenate([observation[name] for name in names], -1)
            array = np.ascontiguousarray(observation, np.float32)
        except (TypeError, ValueError):
            raise InputTypeError(
                f"observation must be an array of {self.size} numbers, or a batch of them; got a "
                f"{type(observation).__name__}. Note that reset returns the pair (obs, info)."
            ) from None
        if array.shape[-1] != self.size:
            raise InputValueError(
                f"observation has shape {array.shape}, but this scenario gives {self.size} "
                "numbers; check n_rt, n_nrt and its other fields"
            )
        return array.reshape(-1, self.size), array.shape[:-1]


class ActionLayout(Layout):
    """The layout of an action with real entries from −1 to 1. See `IntegerActions` for integers.

    Both `description` and `lookalikes` are for error messages. `description` says what a legal
    action is. `lookalikes` maps a wrong action size to the name of the environment or wrapper that
    takes actions of that size.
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
            action: The unvalidated action or batch of actions.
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
        if array is None or array.dtype.kind not in "biuf":  # bool, int, unsigned int or float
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
        # `count_nonzero` is faster than `all`: it saves a tenth of the time of a single
        # environment's step with real-valued actions.
        if np.count_nonzero(is_legal) < is_legal.size:
            index = np.argwhere(~is_legal)[0].tolist()
            raise InputValueError(
                f"action{index} is {array[*index]}; an action is {self.description}"
            )


class IntegerActions(ActionLayout):
    """Actions whose entries are whole numbers, from 0 to their segment's `highest`."""

    @cached_property
    def choices(self) -> Integers:
        """The number of values that each entry can take."""
        return self.highest.astype(np.int64) + 1

    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(self.choices)

    def check(self, action: Any, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        # Fast path: an array that needs no conversion is checked in compiled code, which saves two
        # fifths of the time of a single environment's step.
        needs_no_conversion = (
            type(action) is np.ndarray
            and action.dtype is _INT64
            and action.shape == (*batch_shape, self.size)
            and action.flags.carray  # C-contiguous, aligned and writeable
        )
        if needs_no_conversion:
            rows: NDArray[Any] = action if batch_shape else action[None]
            if are_in_range(rows, self.choices):
                return rows
        array = self._numbers(action, batch_shape)
        is_in_range = (array >= 0) & (array < self.choices)
        is_whole = array == np.floor(array)
        self._require(array, is_in_range & is_whole)
        # Always return the same array type, so that numba compiles the simulator only once.
        return np.array(array, np.int64, order="C", ndmin=2)

    def masks(self, n_envs: int, allowed: Mapping[str, Flags]) -> Flags:
        """Build the action masks that sb3-contrib takes.

        Args:
            n_envs: The number of environments.
            allowed: By segment name, which values have an effect, as (environments, entries,
                values). In a segment that is not listed, every value is allowed.

        Returns:
            (environments, the sum of `choices`): a flag for each value, entry after entry.
        """
        masks = []
        for segment in self:
            n_values = self.choices[segment.place]  # (entries,)
            # Entries can have different numbers of values. Build the mask as if each had the
            # largest number, and then drop the values that do not exist.
            padded_values = np.arange(n_values.max(initial=0))
            value_exists = padded_values < n_values[:, None]  # (entries, values)
            # An empty segment's mask has no values, so `allowed` might not broadcast to its shape.
            is_restricted = segment.size > 0 and segment.name in allowed
            is_allowed = allowed[segment.name] if is_restricted else True
            padded_mask = np.broadcast_to(is_allowed, (n_envs, *value_exists.shape))
            masks.append(padded_mask[:, value_exists])
        return np.hstack(masks)
