"""Each cell's arrivals and gains, drawn ahead in blocks. They depend on its generator alone."""

from typing import Any

import numpy as np

from ..channels import Channel, Rayleigh
from ..model.cell import Floats, Integers
from ..model.draws import draw_levels, scale_fading
from ..model.encoding import peak_rates_of
from ..model.threads import over_rows
from ..scenario.fields import Scenario, channel_of, user_laws
from .arrivals import patterned_arrivals
from .restoring import OwnsArrays

# User-slots in one call of a channel's or a pattern's `sample`. It shapes the random stream, so it
# must not depend on the number of cells.
_SAMPLED_ENTRIES = 2560
# User-slots that are drawn together when the stream does not depend on it: they fit the cache.
_BATCH_ENTRIES = 2**14


def draw_fading(
    channel: Channel, rng: np.random.Generator, n_slots: int, n_users: int, state: Any
) -> tuple[Floats, Any]:
    """`channel.sample`, with the form of its answer checked."""
    answer = channel.sample(rng, n_slots, n_users, state)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError(f"channel {channel!r}: sample must return the pair (fading, state)")
    fading = np.asarray(answer[0], np.float64)
    if fading.shape != (n_slots, n_users):
        raise ValueError(
            f"channel {channel!r}: sample returned shape {fading.shape}, "
            f"not (n_slots, n_users) = {(n_slots, n_users)}"
        )
    return fading, answer[1]


def write_gains(channel: Channel, fading: Floats, laws: Floats, gains: Floats) -> None:
    if not scale_fading(np.require(fading, np.float64, ["C", "W"]), laws, gains):
        raise ValueError(f"channel {channel!r} gave a negative or non-finite value")


def draw_gains(scenario: Scenario, rng: np.random.Generator, n_slots: int) -> Floats:
    """The gains of one episode, slots × users."""
    channel, n_users = channel_of(scenario), scenario.n_rt + scenario.n_nrt
    fading, _ = draw_fading(channel, rng, n_slots, n_users, None)
    gains = np.empty(fading.shape)
    write_gains(channel, fading, user_laws(scenario), gains)
    return gains


class SamplePaths(OwnsArrays):
    """Blocks of cells × slots × users, and the slot of its block that each cell has reached.

    A step reads two slots, so a block starts with the last slot of the one before.
    """

    def __init__(self, scenario: Scenario, n_cells: int) -> None:
        self._channel, self._max_power = channel_of(scenario), scenario.max_power
        self._n_users = n_users = scenario.n_rt + scenario.n_nrt
        # Rayleigh fading is one logarithm of a uniform level, which is quickest for all cells
        # at once. Other channels are asked cell by cell.
        self._is_batched = type(self._channel) is Rayleigh
        self._patterned = patterned_arrivals(scenario, n_cells)
        if self._is_batched and not self._patterned:
            self._fresh_slots = min(max(_BATCH_ENTRIES // (n_cells * n_users), 15), 255)
        else:
            self._fresh_slots = min(max(_SAMPLED_ENTRIES // n_users, 8), 256)
        self._laws = np.tile(user_laws(scenario), self._fresh_slots + 1)
        shape = (n_cells, self._fresh_slots + 1, n_users)
        self.arrivals = np.zeros(shape, np.bool_)
        self.gains, self.peak_rates = np.zeros(shape), np.zeros(shape)
        self.cursors = np.zeros(n_cells, np.int64)
        self._counters = np.zeros(n_cells, np.int64)  # where each cell's next block starts
        self._generators: list[Any] = [None] * n_cells
        self._channel_states: list[Any] = [None] * n_cells
        self._last_fading = np.zeros((n_cells, n_users))

    def restart(self, cells: Integers, generators: list[np.random.Generator], keys: Floats) -> None:
        """Start new streams. `keys` are uniform numbers, one from each cell's generator."""
        self._counters[cells] = keys * 2.0**62
        for cell, rng in zip(cells.tolist(), generators, strict=True):
            self._generators[cell], self._channel_states[cell] = rng, None
            for arrivals in self._patterned:
                arrivals.restart(cell, int(self._counters[cell]))
        self._draw(cells)
        self.cursors[cells] = 1

    def refill(self, ending: Any = False) -> None:
        """Draw for the cells that have reached their last slot, except those that are `ending`."""
        at_last_slot = self.cursors == self._fresh_slots
        self._draw(np.flatnonzero(at_last_slot & np.logical_not(ending)))

    def _draw(self, cells: Integers) -> None:
        if not len(cells):
            return
        if len(cells) < len(self.cursors):
            for cell in cells.tolist():
                self._draw_range(slice(cell, cell + 1))
        elif self._is_batched:
            over_rows(self._draw_range, len(cells), self.gains[0].size // 4)
        else:  # a user's channel need not be safe on threads
            self._draw_range(slice(None))
        for arrivals in self._patterned:
            for cell in cells.tolist():
                arrivals.write(cell, self.arrivals[cell])

    def _draw_range(self, cells: slice) -> None:
        first, end, _ = cells.indices(len(self.cursors))
        width = self._laws.shape[1]
        stride = max(_BATCH_ENTRIES // width, 1)
        for start in range(first, end, stride):
            part = slice(start, min(start + stride, end))
            arrivals = self.arrivals[part].reshape(-1, width)
            gains = self.gains[part].reshape(-1, width)
            draw_levels(self._counters[part], self._laws, arrivals, gains)
            fading = Rayleigh.from_uniform(gains) if self._is_batched else self._sample(part)
            write_gains(self._channel, fading, self._laws, gains)
            peak_rates_of(self.gains[part], self._max_power, out=self.peak_rates[part])
        self._counters[cells] += self._fresh_slots * self._n_users
        self.cursors[cells] = 0

    def _sample(self, cells: slice) -> Floats:
        fading = np.empty(self.gains[cells].shape)
        fading[:, 0] = self._last_fading[cells]
        for cell, block in enumerate(fading, cells.start):
            rng, state = self._generators[cell], self._channel_states[cell]
            block[1:], self._channel_states[cell] = draw_fading(
                self._channel, rng, self._fresh_slots, self._n_users, state
            )
        self._last_fading[cells] = fading[:, -1]
        return fading.reshape(len(fading), -1)
