"""Splits the gap between an agent's throughput and the upper bound into three causes.

The bound is recomputed on the channel and arrivals of each evaluation run, so that sampling noise
cancels. Bits are valued at the bound's Lagrange multipliers ("prices"), for both real-time (RT) and
non-real-time (NRT) users. `empty_buffers` is the value of allocated capacity that carried padding.
`link` is the value of the filled capacity that the link did not deliver. `choices` is the rest of
the gap, which is due to the agent's allocation of the sub-bands.

A `Relaxation` holds the scenario's constants for the bound's Lagrangian relaxation. A `Path` is
that relaxation on one run's channel and arrivals.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.model import Bound, Play, mean_over_slots
from ...numerics import Floats, Integers
from ...numerics.threads import MIN_THREAD_WORK, split_over_threads
from ..scenario.constants import sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.records import outcome_of, slot_state_of
from .pricing import Prices
from .relaxation import Arrivals, Path, Relaxation
from .sampling import path_slots

_LOSSES = ("choices", "empty_buffers", "link")


class _Played(NamedTuple):
    """The data of some played slots that the losses need.

    Each field has shape (slots, runs, …). Users are ordered with the RT users first, except in
    `snrs` and `fades`.
    """

    clock: Integers  # the slot's number, which gives its position in the TDD pattern
    snrs: Any  # in the scenario's order of users
    fades: Any  # the factors on the interference; without entries if it does not fade
    arrivals: Floats  # (slots, runs, 4, RT users): the four fields of `Arrivals`, stacked
    capacity: Floats  # the bits that each user's sub-bands could carry
    padding: Floats  # the bits of that capacity for which the user had no data
    delivered: Floats  # bits
    missed: Floats  # packets of each RT user


@dataclass(frozen=True)
class PathBound(Bound):
    """A scenario's bound, with the prices needed to recompute it on an agent's runs."""

    scenario: OFDMAScenario
    # prices.misses: (RT users,) the price of a missed packet.
    # prices.usual: (RT users,) the typical price of an RT bit. Each packet has a price of its own.
    # prices.nrt: (NRT users,) the price of an NRT bit.
    prices: Prices

    def losses(self, plays: Iterable[Play]) -> dict[str, Floats]:
        """Return each run's mean losses in Mbit/s. A `Play` records some slots of all runs."""
        relaxation = Relaxation(self.scenario)
        stretches = self._stretches(relaxation, plays)
        return mean_over_slots(self._losses_of_runs(relaxation, stretch) for stretch in stretches)

    def _played(self, relaxation: Relaxation, play: Play) -> _Played:
        """Extract the needed fields from the recorded states and outcomes."""
        sizes = sizes_of(self.scenario)
        slots = slot_state_of(sizes, play.states[:-1])  # the state before each slot
        outcomes = outcome_of(sizes, play.outcomes)
        arrivals = [slots.new_packets, slots.new_bits, slots.largest_bits, slots.longest_life]
        rt_first = relaxation.order  # the permutation of the users that puts the RT users first
        return _Played(
            clock=slots.clock[..., 0].astype(np.int64),
            snrs=slots.snrs.astype(np.float32),
            fades=slots.fades.astype(np.float32),
            arrivals=np.stack(arrivals, axis=2)[..., self.scenario.is_rt()],
            capacity=outcomes.capacity[..., rt_first],
            padding=outcomes.padding[..., rt_first],
            delivered=outcomes.delivered_bits[..., rt_first],
            missed=outcomes.rt_missed.copy(),
        )

    def _stretches(self, relaxation: Relaxation, plays: Iterable[Play]) -> Iterator[_Played]:
        """Regroup the played slots into stretches about as long as the bound's sample paths.

        The slots in a margin at each end of a stretch are not measured. Consecutive stretches
        overlap by two margins, so that no slot between them is left out.
        """
        overlap = 2 * relaxation.margin
        held: list[_Played] = []
        n_new = 0  # the slots in `held`, apart from the overlap with the previous stretch
        for play in plays:
            held.append(self._played(relaxation, play))
            n_slots, n_runs = held[-1].clock.shape
            n_new += n_slots
            if n_new >= path_slots(self.scenario, n_runs):
                stretch = _joined(held)
                # Start the next stretch with the last `overlap` slots of this one.
                tail_start = len(stretch.clock) - overlap
                held = [_Played._make(field[tail_start:].copy() for field in stretch)]
                n_new = 0
                yield stretch
        if n_new:
            yield _joined(held)

    def _losses_of_runs(self, relaxation: Relaxation, stretch: _Played) -> dict[str, Floats]:
        """Return each loss in Mbit/s, with shape (measured slots, runs)."""
        n_runs = stretch.clock.shape[1]
        runs = [_one_run(stretch, run) for run in range(n_runs)]

        def losses_of_chunk(chunk: slice) -> list[Floats]:
            return [self._losses_of_run(relaxation, played) for played in runs[chunk]]

        work_per_run = MIN_THREAD_WORK  # so that each run may get a thread of its own
        chunks = split_over_threads(losses_of_chunk, n_runs, work_per_run)
        by_run = [run_losses for chunk in chunks for run_losses in chunk]
        losses = np.stack(by_run, axis=2) / self.scenario.slot_bits_per_mbps
        return dict(zip(_LOSSES, losses, strict=True))

    def _losses_of_run(self, relaxation: Relaxation, played: _Played) -> Floats:
        """Return one run's losses in bits of the objective, with shape (3, measured slots)."""
        snrs = played.snrs.reshape(len(played.clock), self.scenario.n_users, -1)
        fades = played.fades.reshape(snrs.shape) if played.fades.size else None
        capacities = relaxation.capacities(snrs, fades, played.clock)
        arrivals_by_field = played.arrivals.swapaxes(0, 1).copy()  # (4, slots, RT users)
        arrivals = Arrivals(*arrivals_by_field)

        # Search for each RT packet's price per bit, starting from the typical price for its user.
        # `lowest` finds the prices that give the tightest bound. It returns each slot's term of
        # that bound, and the best allocation of the sub-bands at those prices.
        path = Path(relaxation, capacities, arrivals, first_prices=self.prices.usual)
        slot_bounds, best_allocation = path.lowest(self.prices.misses, self.prices.nrt)

        n_rt = relaxation.n_rt
        bit_prices = np.empty(played.delivered.shape)  # (slots, users)
        bit_prices[:, :n_rt] = best_allocation.rt_prices
        bit_prices[:, n_rt:] = self.prices.nrt

        # These arrays hold bits, with the shape (slots, users).
        max_backlog = np.full(played.delivered.shape, np.inf)  # NRT users have no limit
        max_backlog[:, :n_rt] = path.alive  # the RT bits that have arrived and not yet expired
        usable_capacity = np.minimum(played.capacity, max_backlog)
        sent = (played.capacity - played.padding).clip(0, max_backlog)

        nrt_earnings = played.delivered[:, n_rt:] @ self.prices.nrt
        miss_costs = played.missed @ self.prices.misses
        agent_earnings = nrt_earnings - miss_costs
        gap = slot_bounds - agent_earnings

        empty_buffers = (bit_prices * (usable_capacity - sent)).sum(axis=1)
        link = (bit_prices * (sent - played.delivered)).sum(axis=1)
        choices = gap - empty_buffers - link
        measured_slots = path.inner  # without the margin at each end
        return np.array([choices, empty_buffers, link])[:, measured_slots]


def _one_run(stretch: _Played, run: int) -> _Played:
    """Select one run from every field, which removes the axis of runs."""
    return _Played._make(field[:, run] for field in stretch)


def _joined(stretches: list[_Played]) -> _Played:
    """Concatenate the stretches along the axis of slots."""
    return _Played._make(np.concatenate(pieces) for pieces in zip(*stretches, strict=True))
