"""A batch of environments that share a scenario. The single environment is a batch of one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.numerics.threads import MIN_THREAD_WORK, over_rows
from ..model.records import (
    CELL,
    Flags,
    Floats,
    Integers,
    Observations,
    Slots,
    outcome_size,
    slots_of,
    state_size,
)
from ..model.step import dynamics
from ..model.step.contenders import new_contenders
from ..observation import encoding_of, observation_size
from ..scenario.fields import Scenario, cell_of, users_of
from ..support.copying import OwnsArrays
from .sample_paths import SamplePaths


class Simulator(OwnsArrays):
    """The environments' states and sample paths, and the compiled step that moves them on."""

    def __init__(self, scenario: Scenario, n_envs: int, sets_power: bool = False) -> None:
        self.scenario, self.sets_power = scenario, sets_power
        self.cell = cell = cell_of(scenario)
        self.paths = SamplePaths(scenario, n_envs)
        self.states = np.zeros((n_envs, state_size(cell)))
        self._cells, self._users = np.array([cell], CELL), users_of(scenario)
        self._encoding, self._contenders = encoding_of(cell), new_contenders(cell)
        self._observation_shape = (n_envs, observation_size(cell))
        self._outcome_shape = (n_envs, outcome_size(cell))
        self._is_large = n_envs * len(self._users) >= 2 * MIN_THREAD_WORK
        self._batch = self._new_batch()

    def _new_batch(self) -> tuple[Any, ...]:
        paths = self.paths
        drawn = paths.arrivals, paths.gains, paths.peak_rates
        return tuple(dynamics.Batch(self.states, *drawn, paths.cursors))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_batch": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._batch = self._new_batch()  # rebuilt, because copying can break aliasing

    @property
    def slots(self) -> Slots:
        """Views of every environment's present state."""
        return slots_of(self.cell, self.states)

    def restart(self, rows: Integers, generators: list[np.random.Generator], keys: Floats) -> None:
        """Give some environments empty queues and the first slot of a new sample path."""
        paths, slots = self.paths, self.slots
        paths.restart(rows, generators, keys)
        self.states[rows] = 0
        slots.arrivals[rows], slots.gains[rows] = paths.arrivals[rows, 0], paths.gains[rows, 0]
        slots.peak_rates[rows], paths.cursors[rows] = paths.peak_rates[rows, 0], 1

    def observe(self) -> Observations:
        values: Floats = self.states[:, self._encoding["source"]] * self._encoding["scale"]
        return values.astype(np.float32, order="C")

    def blank_outcomes(self) -> Floats:
        return np.zeros(self._outcome_shape)

    def step(
        self, actions: NDArray[Any], ending: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Play checked actions. Environments marked `ending` draw nothing, and must restart."""
        if len(actions) != len(self.states):
            raise ValueError("there must be one action for each environment")
        observations = np.empty(self._observation_shape, np.float32)
        outcomes = np.empty(self._outcome_shape)
        sets, powers = (None, actions) if self.sets_power else (actions, None)
        arrays = self._contenders, self._batch, sets, powers, observations, outcomes
        play: Any = self._play_on_threads if self._is_large else dynamics.play
        if play(self._cells, self._users, self._encoding, *arrays):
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

        return any(over_rows(play, len(self.states), len(self._users)))
