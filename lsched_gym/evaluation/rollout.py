"""Running an agent on a batch of environments, and averaging what happens.

`Runs` plays the environments, one per seed, and `Runs.roll_out` returns a `Rollout`: each run's
per-slot means, from which all metrics are computed. Slots are processed in chunks ("stretches") to
limit memory. RT and NRT stand for real-time and non-real-time users. A debt is a virtual queue,
which accumulates a constraint's shortfall. The bound is the scenario's upper bound on throughput.
A loss is the part of an agent's gap to the bound that has one cause, such as poor choices.

A `Play` holds the simulator's raw rows for some consecutive slots: the states before each slot and
after the last, and each slot's outcome. A `Record` is its decoded form: named arrays, such as the
packets delivered, whose first axes are (slots, runs).
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.model import Bound, ByKind, Play, Record
from ..core.scenario import Problem
from ..numerics import Floats, Integers
from .delays import WaitingArrivals
from .environments import debts_in
from .harness import Harness

_HISTORY_POINTS = 400  # how many times the queues are sampled, burn-in included
_STRETCH_ENTRIES = 2**18  # the most state values that one stretch holds in memory


@dataclass(frozen=True)
class Rollout:
    """Each run's means over the measured slots, and the queues through the whole run.

    There is one debt for each constraint: the RT users' targets, then the power budget.
    """

    problem: Problem
    mean: Record  # each run's mean over the slots, so each array starts with the axis of runs
    nrt_departures: Floats  # (runs, n_nrt) packets or files that were completely sent, per slot
    nrt_delays: Floats  # (runs, n_nrt) the sum of their delays, per slot
    losses: dict[str, Floats]  # {cause: each run's mean loss}; empty if there is no bound
    burn_in: int
    slots: int
    times: Integers  # the slots at which the queues were sampled; 0 is the first measured one
    queues: ByKind  # the queues `rt`, `nrt` and `power`, each of shape (times, runs, queues)

    @property
    def n_runs(self) -> int:
        return len(self.mean.throughput)

    @property
    def mean_power(self) -> float | None:
        """The mean power over all runs; None if the model has no power budget."""
        run_powers = self.mean.power
        return float(run_powers.mean()) if run_powers.size else None

    @property
    def debts(self) -> Floats:
        """(times, runs, constraints): each RT user's virtual queue, then the power's."""
        return np.dstack([self.queues.rt, self.queues.power])

    def debt_growth(self, since: int = 0, until: int | None = None) -> Floats:
        """Return (runs, constraints): the mean growth of each debt per slot, between two times.

        Time 0 is the first measured slot. By default the times span the measured slots.
        """
        if until is None:
            until = self.slots
        first, last = np.searchsorted(self.times, [since, until])
        n_slots = max(self.times[last] - self.times[first], 1)
        debts = self.debts
        growth: Floats = (debts[last] - debts[first]) / n_slots
        return growth

    def count(self, means: Floats) -> Integers:
        """Convert per-slot means, (runs, ...), to total counts over all runs and measured slots."""
        counts: Integers = np.rint(means.sum(axis=0) * self.slots).astype(np.int64)
        return counts

    @property
    def rt_served(self) -> Floats:
        """(runs, n_rt): the packets delivered per slot, whatever their latency."""
        delivered_by_latency = self.mean.rt_delivered  # (runs, n_rt, latencies)
        return np.asarray(delivered_by_latency.sum(axis=2))

    @property
    def rt_packets(self) -> Floats:
        """(runs, n_rt): the packets delivered or expired per slot, excluding waiting ones."""
        return self.rt_served + self.mean.rt_expired

    @property
    def delivery(self) -> Floats:
        """Each RT user's delivered share over all runs; 1 if it had no packet."""
        packets = self.rt_packets.sum(axis=0)
        served = self.rt_served.sum(axis=0)
        delivery: Floats = np.divide(served, packets, out=np.ones_like(served), where=packets > 0)
        return delivery

    @property
    def costs(self) -> Floats:
        """(runs, constraints): by how much each constraint was missed per slot, on average.

        As in `info["costs"]`, it is arrived × target − served for each RT user, and then the mean
        power minus its budget.
        """
        packets_short = self.mean.rt_arrived * self.problem.delivery_targets - self.rt_served
        excess_power = self.mean.power - self.problem.power_budgets
        return np.hstack([packets_short, excess_power])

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


class Stretch(NamedTuple):
    """Some consecutive slots of all runs."""

    play: Play
    record: Record
    departures_and_delays: Floats  # (2, runs, n_nrt) NRT departures, and their summed delays


class _Means:
    """The means over the measured slots, to which each stretch adds its part."""

    def __init__(self, n_slots: int) -> None:
        self._n_slots = n_slots
        self.by_field: defaultdict[str, Any] = defaultdict(float)  # for each field of a `Record`
        self.departures_and_delays: Any = 0.0

    def add(self, stretch: Stretch) -> None:
        for name, values in stretch.record._asdict().items():
            self.by_field[name] += values.sum(axis=0, dtype=np.float64) / self._n_slots
        self.departures_and_delays += stretch.departures_and_delays / self._n_slots


def _run_to_end(plays: Iterator[Play]) -> None:
    """Run a generator to its end, and discard what it yields."""
    for _ in plays:
        pass


class Runs:
    """An agent's runs. Each call of `play` or `roll_out` continues from the previous one.

    The `harness` holds the agent and its environments, and steps them together.
    """

    def __init__(self, harness: Harness, first_seed: int) -> None:
        harness.reset(first_seed)
        self.harness = harness
        self.played = 0  # the number of slots played so far in each run
        self._model = harness.model
        self.problem = self._model.scenario.problem()
        # One step may span several slots, so the environments can be ahead of `played`. This holds
        # the surplus slots, or None if there are none.
        self._ahead: Play | None = None
        queues = self._model.queues(self._states())
        self._history = {0: queues}  # samples of the queues, keyed by `played`
        # Follows the arrivals in each run's NRT buffers, to measure their delays.
        self._waiting_arrivals = WaitingArrivals(queues.nrt.size)

    def _states(self) -> Floats:
        """Return the runs' states after `played` slots."""
        return self.harness.envs.states() if self._ahead is None else self._ahead.states[0]

    def debts(self) -> Floats:
        """(runs, constraints): each RT user's virtual queue as it is now, then the power's."""
        return debts_in(self.harness.envs.episodes, self._states())

    def set_debts(self, debts: Floats) -> None:
        """Overwrite the virtual queues. The agent observes the change only after its next step.

        The environments may already have simulated some slots beyond `played`. Their queues are
        then set to `debts` plus the change over those slots, so that this change is not lost.
        """
        envs = self.harness.envs
        change_beyond_played = envs.latest_debts() - self.debts()
        envs.set_debts((debts + change_beyond_played).clip(min=0))

    def play(self, n_slots: int) -> Iterator[Stretch]:
        """Play `n_slots`, yielding one stretch at a time, and then sample the queues."""
        longest_stretch = max(_STRETCH_ENTRIES // self._states().size, 1)
        for first_slot in range(0, n_slots, longest_stretch):
            yield self._play_stretch(min(longest_stretch, n_slots - first_slot))
        queues = self._model.queues(self._states())
        self._history[self.played] = ByKind._make(map(np.copy, queues))

    def _next_slots(self, n_slots: int) -> Play:
        """Step the environments as far as is needed, and take the next `n_slots` from them."""
        if self._ahead is None:
            states = [self._states()[None]]
            outcomes = []
        else:
            states = [self._ahead.states]
            outcomes = [self._ahead.outcomes]
        n_available = sum(map(len, outcomes))
        while n_available < n_slots:
            step = self.harness.step()  # its arrays have a row for each slot of the step
            states.append(step.next_states)
            outcomes.append(step.outcomes)
            n_available += len(step.outcomes)

        play = Play(np.concatenate(states), np.concatenate(outcomes))
        self._ahead = None
        if n_available > n_slots:
            self._ahead = Play(play.states[n_slots:], play.outcomes[n_slots:])
        return Play(play.states[: n_slots + 1], play.outcomes[:n_slots])

    def _play_stretch(self, n_slots: int) -> Stretch:
        play = self._next_slots(n_slots)
        self.played += n_slots
        record = self._model.record(play)
        departures_and_delays = self._waiting_arrivals.advance(record)
        return Stretch(play, record, departures_and_delays)

    def roll_out(
        self,
        burn_in: int,
        slots: int,
        bound: Bound | None = None,
        show: Callable[[int], None] = lambda done: None,
        n_points: int = _HISTORY_POINTS,
    ) -> Rollout:
        """Play a burn-in, and then measure.

        Args:
            burn_in: The number of unmeasured slots to play first, on top of any already played.
            slots: The measured slots.
            bound: If one is given, the losses against it are measured too.
            show: Called with the number of slots done, for a progress bar.
            n_points: About how many times the queues are sampled.
        """
        start = self.played
        first_measured = start + burn_in
        # The runs stop at evenly spaced values of `played`, to sample the queues. They also stop at
        # `first_measured`, so that no stretch mixes burn-in slots with measured ones.
        even_offsets = np.linspace(-burn_in, slots, n_points + 1).astype(np.int64)
        stops = np.union1d(first_measured + even_offsets, [first_measured])
        means = _Means(slots)

        def play_all_and_yield_the_measured() -> Iterator[Play]:
            """Play from each stop to the next, adding the measured slots to `means`."""
            for next_stop in stops[1:].tolist():
                is_measured = next_stop > first_measured
                for stretch in self.play(next_stop - self.played):
                    if is_measured:
                        means.add(stretch)
                        yield stretch.play
                show(next_stop - start)

        # Slots are played only as this generator is read, so they are never all in memory.
        plays = play_all_and_yield_the_measured()
        losses = bound.losses(plays) if bound else {}
        _run_to_end(plays)  # plays the remaining slots: all of them, if there is no bound

        departures, delays = means.departures_and_delays
        # Turn the (rt, nrt, power) samples into three sequences over time, one for each kind.
        history_by_kind = zip(*self._history.values(), strict=True)
        return Rollout(
            problem=self.problem,
            mean=Record(**means.by_field),
            nrt_departures=departures,
            nrt_delays=delays,
            losses=losses,
            burn_in=first_measured,
            slots=slots,
            times=np.array(list(self._history)) - first_measured,
            queues=ByKind._make(map(np.array, history_by_kind)),
        )
