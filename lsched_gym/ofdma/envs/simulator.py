"""A batch of carriers: their arrays, their starts, and their sample paths."""

import reprlib
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.model import Simulator
from ...errors import InputError, InputTypeError
from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import for_types_of
from ...numerics.fairness import fair_weights
from ...numerics.rows import as_slice, row_size
from ...numerics.threads import MIN_THREAD_WORK, over_rows
from ...support.validation import check_choice
from ..scenario.constants import (
    attenuations_of,
    interference_of,
    link_of,
    objective_loads,
    sizes_of,
    users_of,
)
from ..scenario.fields import OFDMAScenario
from ..scenario.sample_paths import SamplePath, Sources, stretch_slots
from ..step import dynamics
from ..step.allocate import ANY_CELLS
from ..step.link import HIGHEST_MARGIN_DB, efficiency
from ..step.observation import layout_of
from ..step.records import (
    ARRIVAL_COLUMNS,
    BLOCK_COLUMNS,
    HARQ_PROCESSES,
    PACKET_COLUMNS,
    PRICED_REWARD,
    THROUGHPUT_REWARD,
    outcome_of,
    slot_of,
)
from .rings import with_room_for

_THREAD_WORK = MIN_THREAD_WORK // 4  # a thread draws for four environments or more
_MAX_BUFFERS = 100_000  # environments × users
_STEADY_DEBT, _HIGHEST_START = 4.0, 20.0  # of the virtual queues
_SETTABLE = {
    "rt_debt": 1e12,
    "mean_rates": 1e12,
    "margins_db": HIGHEST_MARGIN_DB,
}  # and their limits


def _steady_rates(scenario: OFDMAScenario) -> Floats:
    """About each user's Mbit/s, if the RT users get theirs and the NRT users share the rest."""
    highest, is_rt = scenario.highest_efficiency(), scenario.is_rt()
    alone = (
        efficiency(scenario.own_snrs(), attenuations_of(scenario)[-1], highest)
        * scenario.peak_mbps()
        / highest
    )
    mbps = scenario.traffic_rates()[1]
    left = max(1 - (mbps / alone.clip(min=1e-9))[is_rt].sum() / scenario.n_cells, 0.1)
    return np.asarray(
        np.minimum(mbps, np.where(is_rt, alone, alone * left / max(scenario.n_nrt, 1)))
    )


class OFDMASimulator(Simulator):
    def __init__(
        self, scenarios: Sequence[OFDMAScenario], n_envs: int, takes_weights: bool
    ) -> None:
        self._scenarios, self._takes_weights = scenarios, takes_weights
        self.sizes = sizes = sizes_of(scenarios[0])
        if (n_buffers := n_envs * sizes.n_users) > _MAX_BUFFERS:
            raise InputError(
                f"{n_envs:,} environments have {n_buffers:,} users; the limit is {_MAX_BUFFERS:,}"
            )
        self._sources, self._paths = list(map(Sources, scenarios)), list[Any]([None] * n_envs)
        self._steady_rates = np.array(list(map(_steady_rates, scenarios)))
        self._loads = np.array(list(map(objective_loads, scenarios)))
        links, users = np.concatenate(list(map(link_of, scenarios))), (n_envs, sizes.n_users)
        n_gains = sizes.n_users * sizes.n_subbands
        n_slots = stretch_slots(scenarios[0])
        # A user gets one block in a slot, so with quick feedback it never needs all its processes.
        n_processes = min(links["feedback_slots"].max(), HARQ_PROCESSES)
        self.states = np.zeros((n_envs, row_size(partial(slot_of, sizes))))
        self._arrays: list[Any] = [
            *dynamics.Batch(
                links=links,
                users=np.array(list(map(users_of, scenarios))),
                counts_in_objective=self._loads > 0,
                attenuations=np.array(list(map(attenuations_of, scenarios))),
                interference=np.array([interference_of(each).ravel() for each in scenarios]),
                scenarios=np.zeros(n_envs, np.int64),
                states=self.states,
                rings=np.zeros((n_envs, 0, PACKET_COLUMNS)),
                ring_starts=np.zeros(sizes.n_users + 1, np.int64),
                blocks=np.zeros((*users, n_processes, BLOCK_COLUMNS)),
                gains=np.zeros((n_envs, n_slots, 2, n_gains), np.float32),
                arrivals=np.zeros((n_envs, 1, ARRIVAL_COLUMNS)),
                cursors=np.zeros((n_envs, 2), np.int64),
            )
        ]
        self._shape = n_envs, layout_of(sizes, links[0]).size
        self._space = np.zeros((8, max(sizes.n_users, sizes.n_subbands)))
        self._table = np.zeros((sizes.n_subbands, 2**sizes.n_cells, sizes.n_users))
        self._any_cells = np.full(sizes.n_subbands, ANY_CELLS)
        # A user's own channel or traffic need not be thread-safe.
        self._thread_work = 0 if any(each.own_parts() for each in scenarios) else _THREAD_WORK
        self.outcome_size = row_size(partial(outcome_of, sizes))
        # Naming the parts of 0, 1, 2, … gives the columns at which they lie.
        at: Any = outcome_of(sizes, np.arange(self.outcome_size))
        self.reward_columns = {"priced": PRICED_REWARD, "throughput": THROUGHPUT_REWARD}
        names = ("delivered_bits", "rt_served", "rt_missed", "block_errors", "assignment", "costs")
        self.info_columns = {name: as_slice(getattr(at, name)) for name in names}
        self._bind()

    def _bind(self) -> None:
        """Make what cannot be copied or pickled."""
        self._batch = dynamics.Batch(*self._arrays)
        self.states, self._is_used_up = self._batch.states, False
        self._step: Any = None
        self._assign: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("_batch", "_step", "_assign", "states"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._bind()
        self._is_used_up = True

    def restart(
        self,
        rows: Integers,
        scenarios: Integers,
        generators: list[Generator],
        start: str,
        reward: str,
    ) -> None:
        batch, slots = self._batch, slot_of(self.sizes, self.states)
        batch.scenarios[rows] = scenarios
        batch.states[rows] = 0
        batch.blocks[rows] = 0
        slots.arrived[rows], slots.weights[rows] = (
            np.where(np.isinf(self._loads[scenarios]), np.inf, 0),
            1,
        )
        for row, index, rng in zip(rows.tolist(), scenarios.tolist(), generators, strict=True):
            self._paths[row] = SamplePath(self._sources[index], rng)
            # Every kind of start draws these, so that later episodes are the same for all.
            debts = rng.uniform(0, _HIGHEST_START, self.sizes.n_rt)
            if start != "empty":
                slots.rt_debt[row] = debts if start == "random" else _STEADY_DEBT
                slots.mean_rates[row] = self._steady_rates[index]
        self._draw(rows.tolist())
        dynamics.begin_episodes(self.sizes, self._batch, rows, np.empty(self._shape, np.float32))

    def _draw(self, rows: list[int]) -> None:
        """Draw the next stretch of these environments' sample paths."""
        batch = self._batch

        def draw_some(some: slice) -> list[Floats]:
            return [self._paths[row].draw_into(batch.gains[row]) for row in rows[some]]

        drawn = list(chain.from_iterable(over_rows(draw_some, len(rows), self._thread_work)))
        most_packets = max(map(len, drawn), default=0)
        if most_packets >= batch.arrivals.shape[1]:
            arrivals = np.pad(batch.arrivals, [(0, 0), (0, 2 * most_packets), (0, 0)])
            batch = batch._replace(arrivals=arrivals)
        batch = with_room_for(self.sizes, batch, dict(zip(rows, drawn, strict=True)))
        self._batch = batch
        self._arrays = [*batch]
        for row, packets in zip(rows, drawn, strict=True):
            batch.arrivals[row, : len(packets)] = packets
            batch.arrivals[row, len(packets)] = -1
        batch.cursors[rows] = 0

    def check_state(self, state: Any) -> Any:
        if not isinstance(state, Mapping):
            raise InputTypeError(f"state must be a dict; got {reprlib.repr(state)}")
        checked, slot = {}, slot_of(self.sizes, self.states[0])
        for name, given in state.items():
            check_choice("part of the state that can be set", name, _SETTABLE)
            values, size = np.asarray(given), len(getattr(slot, name))
            is_legal = values.dtype.kind in "iuf" and values.shape in ((), (size,))
            if not (is_legal and ((values >= 0) & (values <= _SETTABLE[name])).all()):
                raise InputError(
                    f"{name} must be a number from 0 to {_SETTABLE[name]:g}, or {size} of them; "
                    f"got {reprlib.repr(given)}"
                )
            checked[name] = values
        return checked

    def write_state(self, rows: Integers, state: Any) -> None:
        slots = slot_of(self.sizes, self.states)
        for name, values in state.items():
            getattr(slots, name)[rows] = values
        for row, index in zip(rows, self._batch.scenarios[rows], strict=True):
            fairness = self._scenarios[index].fairness
            slots.weights[row] = fair_weights(fairness, self._loads[index], slots.mean_rates[row])

    def observe(self) -> Observations:
        dynamics.observe_all(
            self.sizes, self._batch, observations := np.empty(self._shape, np.float32)
        )
        return observations

    def _assignments(self, actions: Floats) -> Integers:
        sizes = self.sizes
        assignments = np.zeros((len(actions), sizes.n_cells * sizes.n_subbands), np.int64)
        arguments = (
            sizes,
            self._batch,
            actions,
            self._any_cells,
            self._table,
            self._space,
            assignments,
        )
        self._assign = self._assign or for_types_of(dynamics.assign_by_weights, *arguments)
        self._assign(*arguments)
        return assignments

    def step(self, actions: Any, ending: Flags | bool = False) -> tuple[Observations, Floats]:
        if self._is_used_up:
            is_used_up = self._batch.cursors[:, 0] == self._batch.gains.shape[1]
            self._draw(np.flatnonzero(is_used_up).tolist())
        if self._takes_weights:
            actions = self._assignments(actions)
        answer = np.empty(self._shape, np.float32), np.empty((len(actions), self.outcome_size))
        arguments = self.sizes, self._batch, actions, self._space, *answer
        self._step = self._step or for_types_of(dynamics.step, *arguments)
        self._is_used_up = self._step(*arguments)
        return answer

    def allowed(self) -> dict[str, Flags]:
        sizes, slots, batch = self.sizes, slot_of(self.sizes, self.states), self._batch
        places = slots.clock[:, 0].astype(np.int64) % sizes.n_tdd
        is_downlink = batch.links["shares"][batch.scenarios, places] > 0
        has_data = ((slots.repeat_bits > 0) | (slots.arrived > slots.sent)) & is_downlink[:, None]
        has_data &= slots.is_stalled == 0
        by_cell = has_data.reshape(len(has_data), sizes.n_cells, -1)
        return {"users": np.insert(by_cell, 0, True, axis=2).repeat(sizes.n_subbands, axis=1)}
