"""Running an agent on a batch of environments, and adding up what happens."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.records import (
    DELIVERED,
    LYAPUNOV_REWARD,
    SLOT_POWER,
    Floats,
    Integers,
    Outcomes,
    Slots,
    outcomes_of,
    slots_of,
)
from ..model.step.delays import WaitingArrivals
from ..model.step.waiting import oldest_of, waiting_by_age
from ..scenario.derived import deadlines_of, per_user
from .harness import Harness

_HISTORY_POINTS = 400  # at which the queues are noted, in a burn-in and a measurement together
_STRETCH_ENTRIES = 2**18  # of states, which are held until they are added up


class Stretch(NamedTuple):
    """Some slots of every run: a row for each slot and run, with the runs changing fastest."""

    runs: int
    slots: Slots
    outcomes: Outcomes
    departures: Floats  # runs × NRT users: the arrivals whose last bit left
    delays: Floats  # the sum of those arrivals' delays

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
    nrt_delivered: Floats  # runs × NRT users, as are the next two
    nrt_departures: Floats
    nrt_delays: Floats
    rt_arrivals: Floats  # runs × RT users, as are the next two
    rt_served: Floats
    rt_missed: Floats
    rt_served_by_age: Floats  # runs × RT users × ages
    blocks: Floats  # runs × users, if there is a link; and how many of those were lost
    block_errors: Floats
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

    def count(self, means: Floats) -> Integers:
        """Turn each run's mean of some packets into their number in all runs."""
        counts: Integers = np.rint(means.sum(axis=0) * self.slots).astype(np.int64)
        return counts

    @property
    def rt_packets(self) -> Floats:
        """Those that were delivered or expired. One that still waits is neither."""
        return self.rt_served + self.rt_missed

    @property
    def delivery(self) -> Floats:
        """Each RT user's delivered share over all runs; 1 if it had no packet."""
        packets, served = self.rt_packets.sum(axis=0), self.rt_served.sum(axis=0)
        delivery: Floats = np.divide(served, packets, out=np.ones_like(served), where=packets > 0)
        return delivery


class Runs:
    """An agent's runs, which go on from one call to the next."""

    def __init__(self, harness: Harness, first_seed: int) -> None:
        harness.reset(first_seed)
        self.harness, self.played = harness, 0
        self._cell, self._last_ages = harness.cell, deadlines_of(harness.scenario) - 1
        queues = slots_of(self._cell, harness.envs.states()).queues
        self._history = {0: queues.copy()}
        sizes = np.tile(per_user(harness.scenario, "nrt_batch"), len(queues))
        self._arrivals = WaitingArrivals(sizes * self._cell.packet_size)

    def play(self, n_slots: int) -> Iterator[Stretch]:
        """Play so many slots, a stretch at a time, and then note the queues."""
        envs, cell = self.harness.envs, self._cell
        longest = max(_STRETCH_ENTRIES // envs.states().size, 1)
        for first in range(0, n_slots, longest):
            states, rows = [envs.states()], []
            for _ in range(min(longest, n_slots - first)):
                rows.append(self.harness.step())
                states.append(envs.states())
            runs, values = len(rows[0]), np.concatenate(states)
            after, outcomes = slots_of(cell, values[runs:]), outcomes_of(cell, np.concatenate(rows))
            by_buffer = len(rows), runs * cell.n_nrt
            counted = self._arrivals.advance(
                (outcomes.nrt_admitted > 0).reshape(by_buffer),
                after.queues[:, cell.n_rt : -1].reshape(by_buffer),
            )
            departures, delays = (each.reshape(runs, cell.n_nrt) for each in counted)
            self.played += len(rows)
            yield Stretch(runs, slots_of(cell, values[:-runs]), outcomes, departures, delays)
        self._history[self.played] = slots_of(cell, envs.states()).queues.copy()

    def totals(self, stretch: Stretch) -> dict[str, Floats]:
        """Each run's sums of the figures of a `Rollout`."""
        n_rt, slots, outcomes = self._cell.n_rt, stretch.slots, stretch.outcomes
        served, waiting = outcomes.received[:, :n_rt], waiting_by_age(self._cell, slots)
        is_last_chance = waiting[:, np.arange(n_rt), self._last_ages]
        return {
            "reward": stretch.total(outcomes.totals[:, LYAPUNOV_REWARD]),
            "delivered": stretch.total(outcomes.totals[:, DELIVERED]),
            "power": stretch.total(outcomes.totals[:, SLOT_POWER]),
            "nrt_delivered": stretch.total(outcomes.nrt_delivered),
            "nrt_departures": stretch.departures,
            "nrt_delays": stretch.delays,
            "rt_arrivals": stretch.total(slots.arrivals[:, :n_rt]),
            "rt_served": stretch.total(served),
            "rt_missed": stretch.total(is_last_chance & (served < 1)),
            "rt_served_by_age": stretch.total(oldest_of(waiting, served)),
            "blocks": stretch.total(outcomes.sent[:, : outcomes.block_errors.shape[1]] > 0),
            "block_errors": stretch.total(outcomes.block_errors),
        }

    def roll_out(
        self,
        burn_in: int,
        slots: int,
        tally: Tally = lambda stretch: {},
        show: Callable[[int], None] = lambda done: None,
    ) -> Rollout:
        """Play a burn-in, then measure. `tally` gives further figures to average."""
        times = np.union1d(np.linspace(-burn_in, slots, _HISTORY_POINTS + 1).astype(np.int64), [0])
        means: dict[str, Any] = {}
        tallied: dict[str, Any] = {}
        start = self.played + burn_in
        for until in times[1:].tolist():
            for stretch in self.play(start + until - self.played):
                if until > 0:
                    for sums, totals in ((means, self.totals(stretch)), (tallied, tally(stretch))):
                        for name, total in totals.items():
                            sums[name] = sums.get(name, 0) + total / slots
            show(until + burn_in)
        return Rollout(
            **means,
            tallied=tallied,
            burn_in=start,
            slots=slots,
            times=np.array(list(self._history)) - start,
            queues=np.array(list(self._history.values())),
        )
