"""A batch of cells that share a scenario. The single environment is a batch of one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import dynamics
from ..model.cell import Flags, Floats, Observations, Slots, new_contenders
from ..model.encoding import peak_rates_of
from ..model.queues import report_layout
from ..model.threads import MIN_SHARE, over_rows
from ..observation import sizes_of
from ..scenario.fields import Scenario, constants_of
from .controls import Control
from .restoring import OwnsArrays
from .sample_paths import SamplePaths


class Simulator(OwnsArrays):
    """The cells' queues and sample paths, and the kernel that moves them on."""

    def __init__(self, scenario: Scenario, n_cells: int, control: Control) -> None:
        self.scenario = scenario
        self.control = control
        self.layout = report_layout(scenario.n_rt, scenario.n_nrt)
        self._n_users = n_users = scenario.n_rt + scenario.n_nrt
        self.paths = SamplePaths(scenario, n_cells)
        self.queues = np.zeros((n_cells, n_users + 1))
        self.older = np.zeros((n_cells, sizes_of(scenario)[-1]), np.bool_)
        self._observation_shape = (n_cells, sum(sizes_of(scenario)))
        self._report_shape = (n_cells, self.layout.end)
        self._constants = constants_of(scenario)
        self._contenders = new_contenders(self._constants)
        self._is_large = n_cells * n_users >= 2 * MIN_SHARE

    @property
    def _batch(self) -> dynamics.Batch:
        """Never kept, since a copy need not keep two references to one array."""
        paths = self.paths
        return paths.arrivals, paths.gains, paths.peak_rates, paths.cursors, self.queues, self.older

    def current_slots(self) -> Slots:
        """A copy of what every cell's scheduler knows now."""
        paths = self.paths
        now = np.arange(len(paths.cursors)), paths.cursors
        drawn = paths.arrivals[now], paths.gains[now], paths.peak_rates[now]
        return Slots(*drawn, self.queues.copy(), self.older.copy())

    def replace_slots(self, slots: Slots, cells: Flags) -> None:
        """Overwrite the present of the chosen cells; peak rates follow from the gains."""
        paths = self.paths
        now = np.flatnonzero(cells), paths.cursors[cells]
        paths.arrivals[now], paths.gains[now] = slots.arrivals[cells], slots.gains[cells]
        paths.peak_rates[now] = peak_rates_of(slots.gains[cells], self.scenario.max_power)
        self.queues[cells], self.older[cells] = slots.queues[cells], slots.older[cells]

    def observe(self) -> Observations:
        observations = np.empty(self._observation_shape, np.float32)
        dynamics.observe(self._constants, self._batch, observations)
        return observations

    def blank_reports(self) -> Floats:
        return np.zeros(self._report_shape)

    def step(
        self, actions: NDArray[Any], ending: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Play checked actions. Cells marked `ending` draw nothing, and must then be restarted."""
        observations = np.empty(self._observation_shape, np.float32)
        reports = np.empty(self._report_shape)
        if self._is_large:
            exhausted = self._play_on_threads(actions, observations, reports)
        else:
            exhausted = dynamics.play(
                self._constants, self._contenders, actions, self._batch, observations, reports
            )
        if exhausted:
            self.paths.refill(ending)
        return observations, reports

    def _play_on_threads(self, actions: NDArray[Any], *outputs: NDArray[Any]) -> bool:
        def play(rows: slice) -> bool:
            contenders = new_contenders(self._constants)
            batch: Any = tuple(each[rows] for each in self._batch)
            parts = [each[rows] for each in outputs]
            return dynamics.play(self._constants, contenders, actions[rows], batch, *parts)

        return any(over_rows(play, len(self.queues), self._n_users))
