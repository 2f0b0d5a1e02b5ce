"""Running an agent on a batch of environments, and adding up what happens."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..model.records import (
    DELIVERED,
    LYAPUNOV_REWARD,
    SLOT_POWER,
    Cell,
    Floats,
    Integers,
    Outcomes,
    Slots,
    outcomes_of,
    slots_of,
)
from ..model.step.waiting import oldest_of, waiting_by_age
from .harness import Harness

_HISTORY_POINTS = 400
_STRETCH_ENTRIES = 2**18  # of states, which are held until they are added up


class Stretch(NamedTuple):
    """Some slots of every run: a row for each slot and run, with the runs changing fastest."""

    runs: int
    slots: Slots
    outcomes: Outcomes

    def total(self, values: Any) -> Floats:
        """Each run's sum over the slots."""
        by_slot = values.reshape(len(values) // self.runs, self.runs, *values.shape[1:])
        totals: Floats = by_slot.sum(axis=0, dtype=np.float64)
        return totals


Tally = Callable[[Stretch], dict[str, Floats]]


@dataclass(frozen=True)
class Rollout:
    """Each run's means over the measured slots, and the queues through the whole run."""

    reward: Floats
    delivered: Floats
    power: Floats
    backlog: Floats  # of all NRT users together, in packets
    rt_arrivals: Floats  # runs × RT users
    rt_served: Floats
    rt_latency: Floats  # the sum of the served packets' latencies
    tallied: dict[str, Floats]  # the means of what `tally` gave
    burn_in: int
    slots: int
    times: Integers  # at which the queues were noted, counted from the first measured slot
    queues: Floats  # times × runs × queues

    @property
    def debts(self) -> Floats:
        """times × runs × (each RT debt, then the power debt)."""
        return np.dstack([self.queues[..., : self.rt_served.shape[1]], self.queues[..., -1:]])

    def debt_growth(self, since: int = 0, until: int | None = None) -> Floats:
        """Each run's growth of each debt in a slot; by default over the measured slots."""
        first, last = np.searchsorted(self.times, [since, self.slots if until is None else until])
        debts, n_slots = self.debts, max(self.times[last] - self.times[first], 1)
        growth: Floats = (debts[last] - debts[first]) / n_slots
        return growth

    @property
    def delivery(self) -> Floats:
        """Each RT user's delivered share over all runs; 1 if nothing arrived."""
        arrived, served = self.rt_arrivals.sum(axis=0), self.rt_served.sum(axis=0)
        delivery: Floats = np.divide(served, arrived, out=np.ones_like(served), where=arrived > 0)
        return delivery

    @property
    def latency(self) -> tuple[float | None, ...]:
        pairs = zip(self.rt_latency.sum(axis=0), self.rt_served.sum(axis=0), strict=True)
        return tuple(float(total / served) if served else None for total, served in pairs)


def _play_stretch(harness: Harness, n_slots: int) -> Stretch:
    states, outcomes = [], []
    for _ in range(n_slots):
        states.append(harness.envs.states())
        outcomes.append(harness.step())
    slots, rows = slots_of(harness.cell, np.concatenate(states)), np.concatenate(outcomes)
    return Stretch(len(states[0]), slots, outcomes_of(harness.cell, rows))


def _totals(stretch: Stretch, cell: Cell) -> dict[str, Floats]:
    slots, totals = stretch.slots, stretch.outcomes.totals
    served = stretch.outcomes.received[:, : cell.n_rt]
    is_served = oldest_of(waiting_by_age(cell, slots), served)
    return {
        "reward": stretch.total(totals[:, LYAPUNOV_REWARD]),
        "delivered": stretch.total(totals[:, DELIVERED]),
        "power": stretch.total(totals[:, SLOT_POWER]),
        "backlog": stretch.total(slots.queues[:, cell.n_rt : -1]).sum(axis=1) / cell.packet_size,
        "rt_arrivals": stretch.total(slots.arrivals[:, : cell.n_rt]),
        "rt_served": stretch.total(served),
        "rt_latency": stretch.total(is_served @ np.arange(1.0, is_served.shape[2] + 1)),
    }


def roll_out(
    harness: Harness,
    burn_in: int,
    slots: int,
    tally: Tally = lambda stretch: {},
    show: Callable[[int], None] = lambda done: None,
) -> Rollout:
    """Continue the harness's runs. `tally` gives further figures to average."""
    times = np.union1d(np.linspace(-burn_in, slots, _HISTORY_POINTS + 1).astype(np.int64), [0])
    history = [harness.envs.states()]
    longest = max(_STRETCH_ENTRIES // history[0].size, 1)
    means: dict[str, Any] = {}
    tallied: dict[str, Any] = {}

    def add(sums: dict[str, Any], totals: dict[str, Floats]) -> None:
        for name, total in totals.items():
            sums[name] = sums.get(name, 0) + total / slots

    for since, until in pairwise(times.tolist()):
        if since < 0:
            for _ in range(since, until):
                harness.step()
        else:
            for first in range(since, until, longest):
                stretch = _play_stretch(harness, min(longest, until - first))
                add(means, _totals(stretch, harness.cell))
                add(tallied, tally(stretch))
        history.append(harness.envs.states())
        show(until + burn_in)

    queues = slots_of(harness.cell, np.array(history)).queues.copy()
    return Rollout(
        **means, tallied=tallied, burn_in=burn_in, slots=slots, times=times, queues=queues
    )
