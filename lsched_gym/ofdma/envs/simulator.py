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
# The virtual queues at the start of an episode.
_STEADY_DEBT = 4.0
_HIGHEST_RANDOM_DEBT = 20.0
_LEAST_NRT_SHARE = 0.1  # of the band, for the mean rates at the start
# The parts of the state that `reset` can set, and the highest value of each.
_SETTABLE = {"rt_debt": 1e12, "mean_rates": 1e12, "margins_db": HIGHEST_MARGIN_DB}
_INFO_NAMES = ("delivered_bits", "rt_served", "rt_missed", "block_errors", "assignment", "costs")


def _steady_rates(scenario: OFDMAScenario) -> Floats:
    """About each user's Mbit/s, if the RT users get theirs and the NRT users share the rest."""
    is_rt = scenario.is_rt()
    highest = scenario.highest_efficiency()
    efficiencies = efficiency(scenario.serving_snrs(), attenuations_of(scenario)[-1], highest)
    whole_band_mbps = efficiencies * scenario.peak_mbps() / highest
    _, offered_mbps = scenario.traffic_rates()

    needed_shares = offered_mbps / whole_band_mbps.clip(min=1e-9)
    rt_share = needed_shares[is_rt].sum() / scenario.n_cells
    nrt_share = max(1 - rt_share, _LEAST_NRT_SHARE)
    nrt_mbps = whole_band_mbps * nrt_share / max(scenario.n_nrt, 1)
    available_mbps = np.where(is_rt, whole_band_mbps, nrt_mbps)
    return np.asarray(np.minimum(offered_mbps, available_mbps))


def _empty_batch(scenarios: Sequence[OFDMAScenario], n_envs: int) -> dynamics.Batch:
    """The scenarios' constants, and zeros for the rest. Buffers get room as packets are drawn."""
    sizes = sizes_of(scenarios[0])
    links = np.concatenate([link_of(scenario) for scenario in scenarios])
    n_gains = sizes.n_users * sizes.n_subbands
    n_slots = stretch_slots(scenarios[0])
    # A user gets one block in a slot, so with quick feedback it never needs all its processes.
    n_processes = min(links["feedback_slots"].max(), HARQ_PROCESSES)
    return dynamics.Batch(
        links=links,
        users=np.array([users_of(scenario) for scenario in scenarios]),
        counts_in_objective=np.array([objective_loads(scenario) > 0 for scenario in scenarios]),
        attenuations=np.array([attenuations_of(scenario) for scenario in scenarios]),
        interference=np.array([interference_of(scenario).ravel() for scenario in scenarios]),
        scenarios=np.zeros(n_envs, np.int64),
        states=np.zeros((n_envs, row_size(partial(slot_of, sizes)))),
        rings=np.zeros((n_envs, 0, PACKET_COLUMNS)),
        ring_starts=np.zeros(sizes.n_users + 1, np.int64),
        blocks=np.zeros((n_envs, sizes.n_users, n_processes, BLOCK_COLUMNS)),
        gains=np.zeros((n_envs, n_slots, 2, n_gains), np.float32),
        arrivals=np.zeros((n_envs, 1, ARRIVAL_COLUMNS)),
        cursors=np.zeros((n_envs, 2), np.int64),
    )


class OFDMASimulator(Simulator):
    """Holds the arrays that the compiled step works on, and draws channels and packets ahead.

    `Simulator` describes the public methods. A row is an environment's place in the batch.
    """

    def __init__(
        self, scenarios: Sequence[OFDMAScenario], n_envs: int, takes_weights: bool
    ) -> None:
        sizes = sizes_of(scenarios[0])
        n_buffers = n_envs * sizes.n_users
        if n_buffers > _MAX_BUFFERS:
            raise InputError(
                f"{n_envs:,} environments have {n_buffers:,} users; the limit is {_MAX_BUFFERS:,}"
            )
        self.sizes = sizes
        self._scenarios = scenarios
        self._takes_weights = takes_weights
        self._sources = [Sources(scenario) for scenario in scenarios]
        self._steady_rates = np.array([_steady_rates(scenario) for scenario in scenarios])
        self._loads = np.array([objective_loads(scenario) for scenario in scenarios])
        self._paths: list[Any] = [None] * n_envs
        # A user's own channel or traffic need not be thread-safe.
        has_own_parts = any(scenario.user_parts() for scenario in scenarios)
        self._thread_work = 0 if has_own_parts else _THREAD_WORK

        batch = _empty_batch(scenarios, n_envs)
        self._arrays: list[Any] = list(batch)
        self._observations_shape = n_envs, layout_of(sizes, batch.links[0]).size
        self._space = np.zeros((dynamics.SPACE_ROWS, max(sizes.n_users, sizes.n_subbands)))
        self._efficiency_table = np.zeros((sizes.n_subbands, 2**sizes.n_cells, sizes.n_users))
        self._any_cells = np.full(sizes.n_subbands, ANY_CELLS)

        self.outcome_size = row_size(partial(outcome_of, sizes))
        # Naming the parts of 0, 1, 2, … gives the columns at which they lie.
        columns = outcome_of(sizes, np.arange(self.outcome_size))
        self.reward_columns = {"priced": PRICED_REWARD, "throughput": THROUGHPUT_REWARD}
        self.info_columns = {name: as_slice(getattr(columns, name)) for name in _INFO_NAMES}
        self._bind()

    def _bind(self) -> None:
        """Make what cannot be copied or pickled."""
        self._batch = dynamics.Batch(*self._arrays)
        self.states = self._batch.states
        self._is_used_up = False  # whether some environment may need further slots drawn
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
        batch = self._batch
        slots = slot_of(self.sizes, self.states)
        batch.scenarios[rows] = scenarios
        batch.states[rows] = 0
        batch.blocks[rows] = 0
        is_full_buffer = np.isinf(self._loads[scenarios])
        slots.arrived[rows] = np.where(is_full_buffer, np.inf, 0)
        slots.weights[rows] = 1
        for row, index, rng in zip(rows.tolist(), scenarios.tolist(), generators, strict=True):
            self._paths[row] = SamplePath(self._sources[index], rng)
            # Every kind of start draws these, so that later episodes are the same for all.
            debts = rng.uniform(0, _HIGHEST_RANDOM_DEBT, self.sizes.n_rt)
            if start != "empty":
                slots.rt_debt[row] = debts if start == "random" else _STEADY_DEBT
                slots.mean_rates[row] = self._steady_rates[index]
        self._draw(rows.tolist())
        unused_observations = np.empty(self._observations_shape, np.float32)
        dynamics.begin_episodes(self.sizes, self._batch, rows, unused_observations)

    def _draw(self, rows: list[int]) -> None:
        """Draw the next stretch of these environments' sample paths."""
        batch = self._batch

        def draw_some(some: slice) -> list[Floats]:
            return [self._paths[row].draw_into(batch.gains[row]) for row in rows[some]]

        packets_by_thread = over_rows(draw_some, len(rows), self._thread_work)
        packets_by_row = list(chain.from_iterable(packets_by_thread))
        most_packets = max(map(len, packets_by_row), default=0)
        if most_packets >= batch.arrivals.shape[1]:
            arrivals = np.pad(batch.arrivals, [(0, 0), (0, 2 * most_packets), (0, 0)])
            batch = batch._replace(arrivals=arrivals)
        batch = with_room_for(self.sizes, batch, dict(zip(rows, packets_by_row, strict=True)))
        self._batch = batch
        self._arrays = list(batch)
        for row, packets in zip(rows, packets_by_row, strict=True):
            batch.arrivals[row, : len(packets)] = packets
            batch.arrivals[row, len(packets)] = -1  # in no slot, so it marks the end
        batch.cursors[rows] = 0

    def check_state(self, state: Any) -> Any:
        if not isinstance(state, Mapping):
            raise InputTypeError(f"state must be a dict; got {reprlib.repr(state)}")
        slot = slot_of(self.sizes, self.states[0])
        checked = {}
        for name, value in state.items():
            check_choice("part of the state that can be set", name, _SETTABLE)
            values = np.asarray(value)
            size = len(getattr(slot, name))
            highest = _SETTABLE[name]
            is_legal = values.dtype.kind in "iuf" and values.shape in ((), (size,))
            if is_legal:
                is_legal = bool(((values >= 0) & (values <= highest)).all())
            if not is_legal:
                raise InputError(
                    f"{name} must be a number from 0 to {highest:g}, or {size} of them; "
                    f"got {reprlib.repr(value)}"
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
        observations = np.empty(self._observations_shape, np.float32)
        dynamics.observe_all(self.sizes, self._batch, observations)
        return observations

    def _assignments(self, actions: Floats) -> Integers:
        """A user for each cell and sub-band, from the weights environment's actions."""
        sizes = self.sizes
        assignments = np.zeros((len(actions), sizes.n_cells * sizes.n_subbands), np.int64)
        arguments = (
            sizes,
            self._batch,
            actions,
            self._any_cells,
            self._efficiency_table,
            self._space,
            assignments,
        )
        if self._assign is None:
            self._assign = for_types_of(dynamics.assign_by_weights, *arguments)
        self._assign(*arguments)
        return assignments

    def step(self, actions: Any, ending: Flags | bool = False) -> tuple[Observations, Floats]:
        if self._is_used_up:
            is_used_up = self._batch.cursors[:, dynamics.NEXT_SLOT] == self._batch.gains.shape[1]
            self._draw(np.flatnonzero(is_used_up).tolist())
        if self._takes_weights:
            actions = self._assignments(actions)
        observations = np.empty(self._observations_shape, np.float32)
        outcomes = np.empty((len(actions), self.outcome_size))
        arguments = self.sizes, self._batch, actions, self._space, observations, outcomes
        if self._step is None:
            self._step = for_types_of(dynamics.step, *arguments)
        self._is_used_up = self._step(*arguments)
        return observations, outcomes

    def allowed(self) -> dict[str, Flags]:
        """(rows, cells × sub-bands, 1 + users in a cell) the choices that would send, and none."""
        sizes = self.sizes
        batch = self._batch
        slots = slot_of(sizes, self.states)
        tdd_slots = slots.clock[:, 0].astype(np.int64) % sizes.n_tdd
        is_downlink = batch.links["shares"][batch.scenarios, tdd_slots] > 0
        has_data = (slots.repeat_bits > 0) | (slots.arrived > slots.sent)
        can_receive = has_data & is_downlink[:, None] & (slots.is_stalled == 0)
        by_cell = can_receive.reshape(len(can_receive), sizes.n_cells, -1)
        with_silence = np.insert(by_cell, 0, True, axis=2)
        return {"users": with_silence.repeat(sizes.n_subbands, axis=1)}
