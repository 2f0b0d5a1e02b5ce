"""A batch of cells and their random streams. The single environment is a batch of one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..channels import Channel
from ..model import dynamics
from ..model.cell import Flags, Floats, Observations, Slots, new_roster
from ..model.encoding import peak_rates_of
from ..model.queues import report_layout
from ..model.traffic import load_block
from ..scenario import Scenario, channel_of, constants_of, per_user, user_laws
from .controls import Control

# Slots are drawn in blocks of about this many user-slots. It is part of the random stream, and
# must not depend on the number of cells.
_BLOCK_ENTRIES = 2560


def draw_fading(
    channel: Channel, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
) -> tuple[Floats, Any]:
    """`channel.sample`, with the form of its answer checked."""
    answer = channel.sample(rng, n_slots, n_users, state)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError(f"channel {channel!r}: sample must return the pair (fading, state)")
    fading = np.require(answer[0], np.float64, ["C", "W"])
    if fading.shape != (n_slots, n_users):
        raise ValueError(
            f"channel {channel!r}: sample returned shape {fading.shape}, "
            f"not (n_slots, n_users) = {(n_slots, n_users)}"
        )
    return fading, answer[1]


class Simulator:
    """Steps cells that share a scenario. What a cell draws depends on its generator alone."""

    def __init__(self, scenario: Scenario, n_cells: int, control: Control) -> None:
        self.scenario = scenario
        self.control = control
        self.layout = report_layout(scenario.n_rt, scenario.n_nrt)
        n_users = scenario.n_rt + scenario.n_nrt
        self._observation_shape = (n_cells, 3 * n_users + 1)
        self._report_shape = (n_cells, self.layout.end)
        self._constants = constants_of(scenario)
        self._targets = per_user(scenario, "delivery_target")
        self._roster = new_roster(scenario.n_rt)
        self._channel = channel_of(scenario)

        # A block's first slot is the last of the block before, as a step needs two slots.
        self._fresh_slots = min(max(_BLOCK_ENTRIES // n_users, 2), 256)
        self._laws = np.tile(user_laws(scenario), self._fresh_slots)
        shape = (n_cells, self._fresh_slots + 1, n_users)
        self._arrivals = np.zeros(shape, np.bool_)
        self._gains = np.zeros(shape)
        self._peak_rates = np.zeros(shape)
        self._cursors = np.zeros(n_cells, np.int64)
        self._generators: list[Any] = [None] * n_cells
        self._channel_states: list[Any] = [None] * n_cells
        self.queues = np.zeros((n_cells, n_users + 1))

    def restart(self, cell: int, rng: np.random.Generator, queues: Floats) -> None:
        self._generators[cell], self._channel_states[cell] = rng, None
        self._draw_block(cell)
        self._cursors[cell] = 1
        self.queues[cell] = queues

    def _draw_block(self, cell: int) -> None:
        rng = self._generators[cell]
        arrivals, gains = self._arrivals[cell], self._gains[cell]
        arrivals[0], gains[0] = arrivals[-1], gains[-1]
        uniforms = rng.random(self._laws.shape[1])
        fading, self._channel_states[cell] = draw_fading(
            self._channel, rng, self._fresh_slots, gains.shape[1], self._channel_states[cell]
        )
        fresh = arrivals[1:].ravel(), gains[1:].ravel()
        if not load_block(uniforms, fading.ravel(), self._laws, *fresh):
            raise ValueError(
                f"channel {self._channel!r}: sample returned a negative or non-finite value"
            )
        peak_rates_of(gains, self.scenario.max_power, out=self._peak_rates[cell])
        self._cursors[cell] = 0

    def current_slots(self) -> Slots:
        """A copy of what every cell's scheduler knows now."""
        now = np.arange(len(self._cursors)), self._cursors
        return Slots(self._arrivals[now], self._gains[now], self._peak_rates[now], +self.queues)

    def replace_slots(self, slots: Slots, cells: Flags) -> None:
        """Overwrite the present of the chosen cells; peak rates follow from the gains."""
        now = np.flatnonzero(cells), self._cursors[cells]
        self._arrivals[now], self._gains[now] = slots.arrivals[cells], slots.gains[cells]
        self._peak_rates[now] = peak_rates_of(slots.gains[cells], self.scenario.max_power)
        self.queues[cells] = slots.queues[cells]

    def observe(self) -> Observations:
        observations = np.empty(self._observation_shape, np.float32)
        present = self._arrivals, self._peak_rates, self._cursors, self.queues
        dynamics.observe(self._constants, *present, observations)
        return observations

    def blank_reports(self) -> Floats:
        return np.zeros(self._report_shape)

    def step(
        self, actions: NDArray[Any], ending: Flags | None = None
    ) -> tuple[Observations, Floats]:
        """Play checked actions. Cells marked `ending` draw nothing, and must then be restarted."""
        observations = np.empty(self._observation_shape, np.float32)
        reports = np.empty(self._report_shape)
        if self.control.kernel(
            self._constants,
            self._targets,
            self._roster,
            actions,
            self._arrivals,
            self._gains,
            self._peak_rates,
            self._cursors,
            self.queues,
            observations,
            reports,
        ):
            for cell in np.flatnonzero(self._cursors == self._fresh_slots).tolist():
                if ending is None or not ending[cell]:
                    self._draw_block(cell)
        return observations, reports
