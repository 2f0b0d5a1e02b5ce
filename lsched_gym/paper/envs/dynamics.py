"""The environments' states and sample paths, and the compiled step that moves them on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...core.model import OwnsArrays
from ...errors import InputError
from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import for_types_of
from ...numerics.threads import MIN_THREAD_WORK, over_rows
from ..scenario.constants import cell_of, link_array_of, users_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import SamplePaths
from ..step import dynamics
from ..step.contenders import new_contenders
from ..step.encoding import ENCODING, encode_rows
from ..step.records import CELL, USER, Slots, outcome_size, slots_of, state_size
from .layouts import encoding_of, observation_of


class Dynamics(OwnsArrays):
    """A batch that starts from empty queues. `PaperSimulator` adds the other starts."""

    def __init__(
        self, scenarios: Sequence[Scenario], n_envs: int, sets_power: bool = False
    ) -> None:
        self.scenarios, self.sets_power = tuple(scenarios), sets_power
        self.cells = [cell_of(scenario) for scenario in scenarios]
        self.cell = cell = self.cells[0]  # all have its sizes
        self.paths = SamplePaths(scenarios, n_envs)
        self.states = np.zeros((n_envs, state_size(cell)))
        self._cells = np.array(self.cells, CELL)
        self.users = np.stack([users_of(scenario) for scenario in scenarios]).astype(USER)
        links = [link_array_of(scenario) for scenario in scenarios]
        widest = max(each.shape[1] for each in links)
        self._links = np.stack(
            [np.pad(each, [(0, 0), (0, widest - each.shape[1])]) for each in links]
        )
        self._encodings = np.stack([encoding_of(each) for each in self.cells]).astype(ENCODING)
        self._contenders = new_contenders(cell)
        self._observation_shape = (n_envs, observation_of(cell).size)
        self._outcome_shape = (n_envs, outcome_size(cell))
        self._is_large = n_envs * self.users.shape[1] >= 2 * MIN_THREAD_WORK
        self._batch = self._new_batch()
        self._play: Any = None  # set by the first step

    def _new_batch(self) -> tuple[Any, ...]:
        paths = self.paths
        drawn = paths.arrivals, paths.reports, paths.peak_rates, paths.decodable
        return tuple(dynamics.Batch(self.states, paths.scenarios, *drawn, paths.cursors))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_batch": None, "_play": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._batch = self._new_batch()  # rebuilt, because copying can break aliasing

    @property
    def slots(self) -> Slots:
        """Views of every environment's present state."""
        return slots_of(self.cell, self.states)

    def empty(self, rows: Integers, generators: list[Generator], keys: Floats) -> None:
        """Give some environments empty queues and the first slot of a new sample path."""
        paths, slots = self.paths, self.slots
        paths.restart(rows, generators, keys)
        self.states[rows] = 0
        slots.arrivals[rows], slots.reports[rows] = paths.arrivals[rows, 0], paths.reports[rows, 0]
        slots.peak_rates[rows], paths.cursors[rows] = paths.peak_rates[rows, 0], 1
        slots.decodable[rows], slots.nrt_weights[rows] = paths.decodable[rows, 0], 1
        # Nothing is known of earlier slots, so they read as the first one does.
        slots.history[rows] = slots.peak_rates[rows].repeat(self.cell.history, axis=1)

    def observe(self) -> Observations:
        observations = np.empty(self._observation_shape, np.float32)
        encode_rows(self._encodings, self.paths.scenarios, self.states, observations)
        return observations

    def step(
        self, actions: NDArray[Any], ending: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Play checked actions, which are contiguous rows of int64 or float64.

        Environments marked `ending` draw nothing, and must restart.
        """
        if len(actions) != len(self.states):
            raise InputError("there must be one action for each environment")
        observations = np.empty(self._observation_shape, np.float32)
        outcomes = np.empty(self._outcome_shape)
        sets, powers = (None, actions) if self.sets_power else (actions, None)
        constants = self._cells, self.users, self._links, self._encodings
        arguments = *constants, self._contenders, self._batch, sets, powers, observations, outcomes
        if self._play is None:
            self._play = for_types_of(dynamics.play, *arguments)
        if (self._play_on_threads if self._is_large else self._play)(*arguments):
            self.paths.refill(ending)
        return observations, outcomes

    def _play_on_threads(self, *arguments: Any) -> bool:
        """`dynamics.play`, with a share of the rows and a working space for each thread."""
        *constants, _, batch, sets, powers, observations, outcomes = arguments

        def play(rows: slice) -> bool:
            own: list[Any] = [new_contenders(self.cell), tuple(each[rows] for each in batch)]
            rest = (sets, powers, observations, outcomes)
            parts = (None if each is None else each[rows] for each in rest)
            return dynamics.play(*constants, *own, *parts)

        return any(over_rows(play, len(self.states), self.users.shape[1]))
