"""An agent's losses against the bound, which is found anew on each run's own slots."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.model import Bound, Play, mean_over_slots
from ...numerics import Floats, Integers
from ...numerics.threads import MIN_THREAD_WORK, over_rows
from ..scenario.constants import sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.records import outcome_of, slot_of
from .pricing import Prices
from .relaxation import Arrivals, Path, Relaxation
from .sampling import path_slots

_LOSSES = ("choices", "empty_buffers", "link")


class _Played(NamedTuple):
    """What the losses need of some slots. Each is (slots, runs, …), with the RT users first."""

    clock: Integers
    snrs: Any  # in the scenario's order of users
    arrivals: Floats  # the fields of `Arrivals`
    capacity: Floats
    padding: Floats
    delivered: Floats
    missed: Floats


@dataclass(frozen=True)
class PathBound(Bound):
    scenario: OFDMAScenario
    prices: Prices

    def losses(self, plays: Iterable[Play]) -> dict[str, Floats]:
        relaxation = Relaxation(self.scenario)
        stretches = self._stretches(relaxation, plays)
        return mean_over_slots(self._of_runs(relaxation, stretch) for stretch in stretches)

    def _played(self, relaxation: Relaxation, play: Play) -> _Played:
        sizes = sizes_of(self.scenario)
        slots = slot_of(sizes, play.states[:-1])
        outcomes = outcome_of(sizes, play.outcomes)
        arrivals = [slots.new_packets, slots.new_bits, slots.largest_bits, slots.longest_life]
        return _Played(
            clock=slots.clock[..., 0].astype(np.int64),
            snrs=slots.snrs.astype(np.float32),
            arrivals=np.stack(arrivals, axis=2)[..., self.scenario.is_rt()],
            capacity=outcomes.capacity[..., relaxation.order],
            padding=outcomes.padding[..., relaxation.order],
            delivered=outcomes.delivered_bits[..., relaxation.order],
            missed=outcomes.rt_missed.copy(),
        )

    def _stretches(self, relaxation: Relaxation, plays: Iterable[Play]) -> Iterator[_Played]:
        """The slots, a path's length at a time. Stretches overlap by their margins."""
        overlap = 2 * relaxation.margin
        held: list[_Played] = []
        n_new = 0
        for play in plays:
            held.append(self._played(relaxation, play))
            n_slots, n_runs = held[-1].clock.shape
            n_new += n_slots
            if n_new >= path_slots(relaxation, n_runs):
                stretch = _joined(held)
                held = [_Played._make(part[len(part) - overlap :].copy() for part in stretch)]
                n_new = 0
                yield stretch
        if n_new:
            yield _joined(held)

    def _of_runs(self, relaxation: Relaxation, stretch: _Played) -> dict[str, Floats]:
        runs = range(stretch.clock.shape[1])

        def of_some(some: slice) -> list[Floats]:
            by_run = (_Played._make(part[:, run] for part in stretch) for run in runs[some])
            return [self._of_run(relaxation, played) for played in by_run]

        by_run = [run for some in over_rows(of_some, len(runs), MIN_THREAD_WORK) for run in some]
        losses = np.stack(by_run, axis=2) / self.scenario.bits_for_mbps
        return dict(zip(_LOSSES, losses, strict=True))

    def _of_run(self, relaxation: Relaxation, played: _Played) -> Floats:
        """(losses, inner slots) in bits of the objective."""
        snrs = played.snrs.reshape(len(played.clock), self.scenario.n_users, -1)
        capacities = relaxation.capacities(snrs, played.clock)
        arrivals = Arrivals(*played.arrivals.swapaxes(0, 1).copy())
        path = Path(relaxation, capacities, arrivals, self.prices.usual)
        values, auction = path.lowest(self.prices.misses, self.prices.nrt)

        n_rt = relaxation.n_rt
        prices = np.empty(played.delivered.shape)
        prices[:, :n_rt] = auction.rt_prices
        prices[:, n_rt:] = self.prices.nrt
        alive = np.full(played.delivered.shape, np.inf)
        alive[:, :n_rt] = path.alive
        usable = np.minimum(played.capacity, alive)
        filled = (played.capacity - played.padding).clip(0, alive)

        empty_buffers = (prices * (usable - filled)).sum(axis=1)
        link = (prices * (filled - played.delivered)).sum(axis=1)
        earned = played.delivered[:, n_rt:] @ self.prices.nrt - played.missed @ self.prices.misses
        choices = values - earned - empty_buffers - link
        return np.array([choices, empty_buffers, link])[:, path.inner]


def _joined(stretches: list[_Played]) -> _Played:
    return _Played._make(np.concatenate(parts) for parts in zip(*stretches, strict=True))
