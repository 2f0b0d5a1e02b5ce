"""Running an agent on a batch of cells, and adding up what happens."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..model.cell import Floats, Integers, Slots
from ..model.encoding import decode
from ..model.waiting import oldest_of
from ..observation import state_of
from ..scenario.fields import constants_of
from .harness import Harness

_HISTORY_POINTS = 400
_STRETCH_ENTRIES = 2**18  # of observations, held before they are added up
_INFO = ("delivered", "slot_power", "rt_served", "power", "airtime")


class Stretch(NamedTuple):
    """Some slots of every run: a row for each slot and run, with the runs changing fastest."""

    runs: int
    slots: Slots
    info: dict[str, Floats]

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


def _slots_of(harness: Harness, observations: Any) -> Slots:
    rows = np.concatenate(observations)
    return decode(constants_of(harness.scenario), rows, harness.scenario.max_power)


def _play_stretch(harness: Harness, n_slots: int) -> Stretch:
    seen, rewards, infos = [], [], []
    for _ in range(n_slots):
        seen.append(harness.observations.copy())  # the agent may write to its own
        reward, info = harness.step()
        rewards.append(reward)
        infos.append(info)
    info = {name: np.concatenate([each[name] for each in infos]) for name in _INFO}
    info["reward"] = np.concatenate(rewards)
    return Stretch(len(seen[0]), _slots_of(harness, seen), info)


def _totals(stretch: Stretch, n_rt: int, packet_size: float) -> dict[str, Floats]:
    is_sent = oldest_of(state_of(stretch.slots, n_rt).rt_waiting, stretch.info["rt_served"])
    return {
        "reward": stretch.total(stretch.info["reward"]),
        "delivered": stretch.total(stretch.info["delivered"]),
        "power": stretch.total(stretch.info["slot_power"]),
        "backlog": stretch.total(stretch.slots.queues[:, n_rt:-1]).sum(axis=1) / packet_size,
        "rt_arrivals": stretch.total(stretch.slots.arrivals[:, :n_rt]),
        "rt_served": stretch.total(stretch.info["rt_served"]),
        "rt_latency": stretch.total(is_sent @ np.arange(1.0, is_sent.shape[2] + 1)),
    }


def roll_out(
    harness: Harness,
    burn_in: int,
    slots: int,
    tally: Tally = lambda stretch: {},
    show: Callable[[int], None] = lambda done: None,
) -> Rollout:
    """Go on with the run in each of the harness's cells. `tally` gives more figures to average."""
    scenario = harness.scenario
    times = np.union1d(np.linspace(-burn_in, slots, _HISTORY_POINTS + 1).astype(np.int64), [0])
    history = [harness.observations.copy()]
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
                add(means, _totals(stretch, scenario.n_rt, scenario.packet_size))
                add(tallied, tally(stretch))
        history.append(harness.observations.copy())
        show(until + burn_in)

    queues = _slots_of(harness, history).queues.reshape(len(times), len(history[0]), -1)
    return Rollout(
        **means, tallied=tallied, burn_in=burn_in, slots=slots, times=times, queues=queues
    )
