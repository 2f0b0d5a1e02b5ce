"""Running an agent on a batch of environments, and adding up what happens."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.model import Bound, ByKind, Play, Record
from ..core.scenario import Problem
from ..numerics import Floats, Integers
from .delays import WaitingArrivals
from .harness import Harness

_HISTORY_POINTS = 400  # at which the queues are noted, in a burn-in and a measurement together
_STRETCH_ENTRIES = 2**18  # of states, which are held until they are added up


@dataclass(frozen=True)
class Rollout:
    """Each run's means over the measured slots, and the queues through the whole run."""

    problem: Problem
    mean: Record  # each array without its axis of slots
    nrt_departures: Floats  # (runs, n_nrt) arrivals whose last bit left, a slot
    nrt_delays: Floats  # (runs, n_nrt) the sum of their delays, a slot
    losses: dict[str, Floats]  # (runs,) each of the bound's; empty without one
    burn_in: int
    slots: int
    times: Integers  # at which the queues were noted, counted from the first measured slot
    queues: ByKind  # each (times, runs, queues)

    @property
    def n_runs(self) -> int:
        return len(self.mean.throughput)

    @property
    def mean_power(self) -> float | None:
        """Over all runs; None if the model has no power budget."""
        return float(self.mean.power.mean()) if self.mean.power.size else None

    @property
    def debts(self) -> Floats:
        """(times, runs, constraints): each RT user's virtual queue, then the power's."""
        return np.dstack([self.queues.rt, self.queues.power])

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
    def rt_served(self) -> Floats:
        return np.asarray(self.mean.rt_delivered.sum(axis=2))

    @property
    def rt_packets(self) -> Floats:
        """Those that were delivered or expired. One that still waits is neither."""
        return self.rt_served + self.mean.rt_expired

    @property
    def delivery(self) -> Floats:
        """Each RT user's delivered share over all runs; 1 if it had no packet."""
        packets, served = self.rt_packets.sum(axis=0), self.rt_served.sum(axis=0)
        delivery: Floats = np.divide(served, packets, out=np.ones_like(served), where=packets > 0)
        return delivery

    @property
    def costs(self) -> Floats:
        """(runs, constraints), as `info["costs"]`: a·q − served for each RT user, then P̄ − Pavg."""
        owed = self.mean.rt_arrived * self.problem.delivery_targets - self.rt_served
        return np.hstack([owed, self.mean.power - self.problem.power_budgets])

    def pooled(self) -> "Rollout":
        """The mean of all runs, as if it were one run."""

        def over_runs(values: Floats, axis: int = 0) -> Floats:
            return np.asarray(values.mean(axis=axis, keepdims=True))

        return replace(
            self,
            mean=Record._make(map(over_runs, self.mean)),
            nrt_departures=over_runs(self.nrt_departures),
            nrt_delays=over_runs(self.nrt_delays),
            losses={name: over_runs(values) for name, values in self.losses.items()},
            queues=ByKind._make(over_runs(history, axis=1) for history in self.queues),
        )


class Runs:
    """An agent's runs, which go on from one call to the next."""

    def __init__(self, harness: Harness, first_seed: int) -> None:
        harness.reset(first_seed)
        self.harness, self.played, self._model = harness, 0, harness.model
        self.problem = self._model.scenario.problem()
        queues = self._model.queues(harness.envs.states())
        self._history, self._arrivals = {0: queues}, WaitingArrivals(queues.nrt.size)

    def debts(self) -> Floats:
        """(runs, constraints): each RT user's virtual queue as it is now, then the power's."""
        queues = self._model.queues(self.harness.envs.states())
        return np.hstack([queues.rt, queues.power])

    def set_debts(self, debts: Floats) -> None:
        """Change the virtual queues. The agent sees that after the next slot."""
        self.harness.envs.set_debts(debts)

    def play(self, n_slots: int) -> Iterator[tuple[Play, Record, Floats]]:
        """Play so many slots, and then note the queues.

        It yields a stretch of slots at a time, with the departures and delays of NRT arrivals.
        """
        envs = self.harness.envs
        longest = max(_STRETCH_ENTRIES // envs.states().size, 1)
        for first in range(0, n_slots, longest):
            states, outcomes = [envs.states()], []
            for _ in range(min(longest, n_slots - first)):
                outcomes.append(self.harness.step())
                states.append(envs.states())
            record = self._model.record(play := Play(np.array(states), np.array(outcomes)))
            self.played += len(outcomes)
            yield play, record, self._arrivals.advance(record)
        self._history[self.played] = ByKind._make(map(np.copy, self._model.queues(envs.states())))

    def roll_out(
        self,
        burn_in: int,
        slots: int,
        bound: Bound | None = None,
        show: Callable[[int], None] = lambda done: None,
        n_points: int = _HISTORY_POINTS,
    ) -> Rollout:
        """Play a burn-in, then measure, with the losses against a bound if there is one."""
        times = np.union1d(np.linspace(-burn_in, slots, n_points + 1).astype(np.int64), [0])
        start, means = self.played + burn_in, defaultdict[str, Any](float)

        def measured() -> Iterator[Play]:
            for until in times[1:].tolist():
                for play, record, waits in self.play(start + until - self.played):
                    if until > 0:
                        for name, values in (record._asdict() | {"waits": waits[None]}).items():
                            means[name] += values.sum(axis=0, dtype=np.float64) / slots
                        yield play
                show(until + burn_in)

        plays = measured()
        losses = bound.losses(plays) if bound else {}
        deque(plays, maxlen=0)  # plays the slots that no bound has asked for
        mean = Record._make(map(means.pop, Record._fields))
        departures, delays = means.pop("waits")
        noted = np.array(list(self._history)) - start
        queues = ByKind._make(map(np.array, zip(*self._history.values(), strict=True)))
        return Rollout(self.problem, mean, departures, delays, losses, start, slots, noted, queues)
