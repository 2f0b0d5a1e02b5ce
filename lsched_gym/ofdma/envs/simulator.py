"""The simulator of a batch of OFDMA environments: the Python side of the compiled step function.

It owns the arrays, with one *row* for each environment, and starts episodes. It also draws each
environment's channel gains and packets (its *sample path*) ahead, a *stretch* of slots at a time.

Real-time (RT) users have packets with deadlines, and non-real-time (NRT) users want throughput. An
RT user's *debt* is a virtual queue that counts its missed packets beyond what its target allows.

An action chooses a user and a power level for each cell and sub-band. In the *weights environment*
it gives each user a scheduling weight instead, from which the simulator allocates the sub-bands.
The state's field `weights` is something else: the users' *fairness weights* in the objective.

States and outcomes are flat arrays. `slot_state_of` splits states into named fields, and
`outcome_of` splits outcomes. The fields are views, so writing to one changes the flat array.
"""

import reprlib
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.model import Simulator
from ...errors import InputTypeError, InputValueError
from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import for_types_of
from ...numerics.fairness import fair_weights
from ...numerics.rows import as_slice, row_size
from ...numerics.threads import MIN_THREAD_WORK, split_over_threads
from ...support.validation import check_choice
from ..scenario.constants import (
    link_of,
    nrt_offered_mbps_of,
    sizes_of,
    users_of,
)
from ..scenario.fields import OFDMAScenario
from ..scenario.patterns import Patterns, interference_of
from ..scenario.sample_paths import SamplePath, Sources, stretch_slots
from ..step import by_weights, dynamics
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
    slot_state_of,
)
from .rings import with_room_for

_MIN_ENVS_PER_THREAD = 4  # when sample paths are drawn on several threads
# `split_over_threads` gives each thread at least MIN_THREAD_WORK units of work.
_WORK_PER_ENV = MIN_THREAD_WORK // _MIN_ENVS_PER_THREAD
_MAX_TOTAL_USERS = 100_000  # the limit on environments × users
_STEADY_DEBT = 4.0  # the initial debt with start="steady"
_HIGHEST_RANDOM_DEBT = 20.0  # the upper limit of the initial debt with start="random"
_LEAST_NRT_SHARE = 0.1  # the least share of the band that NRT users get in `_steady_rates`
# The parts of the state that `reset` can set, and the highest value of each.
_SETTABLE = {"rt_debt": 1e12, "mean_rates": 1e12, "margins_db": HIGHEST_MARGIN_DB}
# The fields of a slot's outcome that appear in `info`.
_INFO_NAMES = (
    "delivered_bits",
    "rt_served",
    "rt_missed",
    "block_errors",
    "assignment",
    "power",
    "costs",
)


def _steady_rates(scenario: OFDMAScenario) -> Floats:
    """Estimate each user's long-run Mbit/s, to initialise the running mean rates.

    The RT users are assumed to get their offered load, and the NRT users to share the rest of the
    band equally.
    """
    is_rt = scenario.is_rt()
    highest_efficiency = scenario.highest_efficiency()
    # Each user's spectral efficiency at full load, when every cell sends at its highest power.
    power_patterns = Patterns(scenario)  # the cells' possible combinations of power levels
    sinr_over_snr = power_patterns.at_full_load(interference_of(scenario))
    efficiencies = efficiency(scenario.serving_snrs(), sinr_over_snr, highest_efficiency)
    # Each user's rate with the whole band: the cell's peak rate, scaled to the user's efficiency.
    whole_band_mbps = efficiencies * scenario.peak_mbps() / highest_efficiency
    _, offered_mbps = scenario.traffic_rates()

    # The fraction of the band that each user's load needs. The clip avoids division by zero.
    needed_shares = offered_mbps / whole_band_mbps.clip(min=1e-9)
    rt_share = needed_shares[is_rt].sum() / scenario.n_cells
    nrt_share = max(1 - rt_share, _LEAST_NRT_SHARE)
    nrt_mbps = whole_band_mbps * nrt_share / max(scenario.n_nrt, 1)
    available_mbps = np.where(is_rt, whole_band_mbps, nrt_mbps)
    return np.asarray(np.minimum(offered_mbps, available_mbps))


def _empty_batch(scenarios: Sequence[OFDMAScenario], n_envs: int) -> dynamics.Batch:
    """Return a batch with the scenarios' constants and zeroed state. Buffers start at size 0."""
    sizes = sizes_of(scenarios[0])
    links = np.concatenate([link_of(scenario) for scenario in scenarios])
    n_gains = sizes.n_users * sizes.n_subbands
    n_slots = stretch_slots(scenarios[0])
    # A user is sent at most one block per slot, so it never needs more HARQ processes than the
    # feedback delay has slots.
    n_processes = min(links["feedback_slots"].max(), HARQ_PROCESSES)
    # If several cells each schedule alone, the interference between them fades at random, with one
    # factor per user and sub-band. `n_fades` counts those factors. It is 0 for a single cell, and
    # for cells that decide together, whose interference is modelled without fading.
    has_fading_interference = sizes.n_fades > 0
    if has_fading_interference:
        n_gain_kinds = 3  # the reported SNRs, the true SNRs and the fading of the interference
        # Reports include past interference, so keep it for as long as a report can be old.
        n_past_slots = (links["report_delay"] + links["report_period"]).max()
    else:
        n_gain_kinds = 2  # the reported and the true SNRs
        n_past_slots = 0
    return dynamics.Batch(
        # The constants of each scenario.
        links=links,
        users=np.array([users_of(scenario) for scenario in scenarios]),
        counts_in_objective=np.array([nrt_offered_mbps_of(scenario) > 0 for scenario in scenarios]),
        interference=np.array([interference_of(scenario).ravel() for scenario in scenarios]),
        # The state of each environment.
        scenario_indices=np.zeros(n_envs, np.int64),
        states=np.zeros((n_envs, row_size(partial(slot_state_of, sizes)))),
        rings=np.zeros((n_envs, 0, PACKET_COLUMNS)),  # all users' circular packet buffers, joined
        ring_starts=np.zeros(sizes.n_users + 1, np.int64),  # the boundaries between those buffers
        blocks=np.zeros((n_envs, sizes.n_users, n_processes, BLOCK_COLUMNS)),  # held for HARQ
        heard=np.zeros((n_envs, n_past_slots, sizes.n_users)),  # the interference that users heard
        # The pre-drawn stretch of each sample path.
        gains=np.zeros((n_envs, n_slots, n_gain_kinds, n_gains), np.float32),
        arrivals=np.zeros((n_envs, 1, ARRIVAL_COLUMNS)),
        cursors=np.zeros((n_envs, 2), np.int64),  # the next index into `gains` and into `arrivals`
    )


def _weight_tables(scenarios: Sequence[OFDMAScenario]) -> by_weights.Tables:
    """Return what the weights environment needs in order to allocate the sub-bands.

    A *cluster* is a group of cells that decide together, and a *pattern* is a power level, or
    silence, for each of them. An *attenuation* turns a reported SNR into the SINR under a pattern.
    """
    cluster_patterns = []
    attenuations = []
    for scenario in scenarios:
        patterns = Patterns(scenario)
        cluster_patterns.append(patterns.clusters.patterns)
        attenuations.append(patterns.attenuations(patterns.clusters, interference_of(scenario)))
    _n_clusters, n_patterns, users_per_cluster = attenuations[0].shape
    n_subbands = scenarios[0].n_subbands
    return by_weights.Tables(
        patterns=np.array(cluster_patterns),
        attenuations=np.array(attenuations, order="C"),
        # Working memory, which the compiled function fills.
        efficiencies=np.zeros((n_subbands, n_patterns, users_per_cluster)),
        space=np.zeros((by_weights.SCRATCH_ROWS, max(users_per_cluster, n_subbands))),
    )


class OFDMASimulator(Simulator):
    """Holds the arrays that the compiled step works on, and draws channels and packets ahead.

    `Simulator` describes the public methods.
    """

    def __init__(
        self, scenarios: Sequence[OFDMAScenario], n_envs: int, takes_weights: bool
    ) -> None:
        sizes = sizes_of(scenarios[0])
        total_users = n_envs * sizes.n_users
        if total_users > _MAX_TOTAL_USERS:
            raise InputValueError(
                f"{n_envs:,} environments have {total_users:,} users; "
                f"the limit is {_MAX_TOTAL_USERS:,}"
            )
        self.sizes = sizes
        self._scenarios = scenarios
        self._takes_weights = takes_weights
        self._sources = [Sources(scenario) for scenario in scenarios]
        self._steady_rates = np.array([_steady_rates(scenario) for scenario in scenarios])
        # (scenarios, users) each NRT user's offered Mbit/s, which is infinite for a full buffer.
        # RT users are not part of the objective, so their entries are 0.
        self._loads = np.array([nrt_offered_mbps_of(scenario) for scenario in scenarios])
        self._paths: list[Any] = [None] * n_envs
        # Custom channel or traffic classes may not be thread-safe. A work of 0 uses one thread.
        has_custom_parts = any(scenario.custom_parts() for scenario in scenarios)
        self._thread_work = 0 if has_custom_parts else _WORK_PER_ENV

        batch = _empty_batch(scenarios, n_envs)
        # The arrays of `self._batch` as a plain list, which is pickled in its place. The base class
        # makes unpickled arrays writable (joblib's may not be), but not those in a named tuple.
        self._arrays: list[Any] = list(batch)
        self._observations_shape = n_envs, layout_of(sizes, batch.links[0]).size
        # Scratch space for the compiled functions, which allocate no arrays.
        self._space = np.zeros((dynamics.SCRATCH_ROWS, max(sizes.n_users, sizes.n_subbands)))

        self.outcome_size = row_size(partial(outcome_of, sizes))
        # An outcome starts with its rewards, so each reward's index is also its column. The priced
        # reward is the throughput reward minus a penalty for the growth of the debts.
        self.reward_columns = {"priced": PRICED_REWARD, "throughput": THROUGHPUT_REWARD}
        # Splitting the row 0, 1, 2, … like an outcome gives the column indices of each field.
        columns = outcome_of(sizes, np.arange(self.outcome_size))
        self.info_columns = {name: as_slice(getattr(columns, name)) for name in _INFO_NAMES}
        self._bind()

    def _bind(self) -> None:
        """Create the attributes that `__getstate__` leaves out of a copy or pickle."""
        self._batch = dynamics.Batch(*self._arrays)
        self.states = self._batch.states
        self._tables = _weight_tables(self._scenarios) if self._takes_weights else None
        self._is_used_up = False  # whether any environment may have run out of pre-drawn slots
        self._step: Any = None  # `dynamics.step`, compiled on first use
        self._assign: Any = None  # `by_weights.assign_by_weights`, compiled on first use

    def __getstate__(self) -> dict[str, Any]:
        left_out = ("_batch", "_tables", "_step", "_assign", "states")
        return vars(self) | dict.fromkeys(left_out, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._bind()
        self._is_used_up = True  # makes the next step check every environment

    def restart(
        self,
        rows: Integers,
        scenario_indices: Integers,
        generators: list[Generator],
        start: str,
        reward: str,
    ) -> None:
        """Start new episodes in `rows`, each with its scenario index and random generator.

        `reward` is part of the interface, but does not affect this model's initial state.
        """
        batch = self._batch
        fields = slot_state_of(self.sizes, self.states)
        batch.scenario_indices[rows] = scenario_indices
        batch.states[rows] = 0
        batch.blocks[rows] = 0
        # Users have no measurements yet, so they start by expecting every cell to send.
        flat_inrs = batch.interference[scenario_indices]  # mean interference-to-noise ratios
        inrs = flat_inrs.reshape(len(rows), self.sizes.n_users, self.sizes.n_cells)
        total_inrs = inrs.sum(axis=2)  # (rows, users)
        highest_powers = batch.links["powers"][scenario_indices].max(axis=1, keepdims=True)
        expected_interference = highest_powers * total_inrs  # (rows, users)
        batch.heard[rows] = expected_interference[:, None]  # the same in every past slot
        is_full_buffer = np.isinf(self._loads[scenario_indices])
        fields.arrived[rows] = np.where(is_full_buffer, np.inf, 0)  # in bits
        fields.weights[rows] = 1  # equal fairness weights
        for row, index, rng in zip(
            rows.tolist(), scenario_indices.tolist(), generators, strict=True
        ):
            self._paths[row] = SamplePath(self._sources[index], rng)
            # Draw even if unused, so that the generator's later draws do not depend on `start`.
            debts = rng.uniform(0, _HIGHEST_RANDOM_DEBT, self.sizes.n_rt)
            if start != "empty":
                fields.rt_debt[row] = debts if start == "random" else _STEADY_DEBT
                fields.mean_rates[row] = self._steady_rates[index]
        self._draw(rows.tolist())
        dynamics.begin_episodes(self.sizes, self._batch, rows)  # loads the first drawn slot

    def _draw(self, rows: list[int]) -> None:
        """Draw the next stretch of these environments' sample paths."""
        batch = self._batch

        def draw_slice(selection: slice) -> list[Floats]:
            """Write the selected environments' gains into the batch, and return their packets."""
            return [self._paths[row].draw_into(batch.gains[row]) for row in rows[selection]]

        packets_by_thread = split_over_threads(draw_slice, len(rows), self._thread_work)
        packets_by_row = list(chain.from_iterable(packets_by_thread))
        most_packets = max(map(len, packets_by_row), default=0)
        # Grow `arrivals` if needed. After the packets, it must hold one entry that marks the end.
        if most_packets >= batch.arrivals.shape[1]:
            arrivals = np.pad(batch.arrivals, [(0, 0), (0, 2 * most_packets), (0, 0)])
            batch = batch._replace(arrivals=arrivals)
        # Grow the users' packet buffers too, if the new packets might not fit.
        batch = with_room_for(self.sizes, batch, dict(zip(rows, packets_by_row, strict=True)))
        self._batch = batch
        self._arrays = list(batch)  # keep the list that is pickled up to date
        for row, packets in zip(rows, packets_by_row, strict=True):
            batch.arrivals[row, : len(packets)] = packets
            batch.arrivals[row, len(packets)] = -1  # the end marker: no slot has index -1
        batch.cursors[rows] = 0

    def _draw_where_used_up(self) -> None:
        """Draw the next stretch of each environment that has run out of pre-drawn slots."""
        next_slots = self._batch.cursors[:, dynamics.NEXT_SLOT]
        n_drawn_slots = self._batch.gains.shape[1]
        rows = np.flatnonzero(next_slots == n_drawn_slots).tolist()
        if rows:
            self._draw(rows)

    def check_state(self, state: Any) -> Any:
        """Validate the `state` option of `reset`, and return its values as arrays."""
        if not isinstance(state, Mapping):
            raise InputTypeError(f"state must be a dict; got {reprlib.repr(state)}")
        fields = slot_state_of(self.sizes, self.states[0])
        checked = {}
        for name, value in state.items():
            check_choice("part of the state that can be set", name, _SETTABLE)
            values = np.asarray(value)
            size = len(getattr(fields, name))
            highest = _SETTABLE[name]
            # The kinds "iuf" are signed integers, unsigned integers and floats.
            is_legal = values.dtype.kind in "iuf" and values.shape in ((), (size,))
            if is_legal:
                is_legal = bool(((values >= 0) & (values <= highest)).all())
            if not is_legal:
                raise InputValueError(
                    f"{name} must be a number from 0 to {highest:g}, or {size} of them; "
                    f"got {reprlib.repr(value)}"
                )
            checked[name] = values
        return checked

    def write_state(self, rows: Integers, state: Any) -> None:
        """Write a validated state into `rows`, and recompute the fairness weights."""
        fields = slot_state_of(self.sizes, self.states)
        for name, values in state.items():
            getattr(fields, name)[rows] = values
        for row, index in zip(rows, self._batch.scenario_indices[rows], strict=True):
            fairness = self._scenarios[index].fairness
            fields.weights[row] = fair_weights(fairness, self._loads[index], fields.mean_rates[row])

    def observe(self) -> Observations:
        observations = np.empty(self._observations_shape, np.float32)
        dynamics.observe_all(self.sizes, self._batch, observations)
        return observations

    def _subband_actions(self, actions: Floats) -> Integers:
        """Turn the users' weights into a user and a power level for each cell and sub-band."""
        sizes = self.sizes
        action_size = 2 * sizes.n_cells * sizes.n_subbands  # the users and the power levels
        subband_actions = np.zeros((len(actions), action_size), np.int64)
        arguments = sizes, self._batch, self._tables, actions, subband_actions
        if self._assign is None:
            self._assign = for_types_of(by_weights.assign_by_weights, *arguments)
        self._assign(*arguments)  # fills `subband_actions`
        return subband_actions

    def step(self, actions: Any, will_restart: Flags | bool = False) -> tuple[Observations, Floats]:
        """Simulate one slot, and return the next observations and the slot's outcomes.

        `will_restart` is part of the interface, but this model does not need it.
        """
        if self._is_used_up:
            self._draw_where_used_up()
        if self._takes_weights:
            actions = self._subband_actions(actions)
        observations = np.empty(self._observations_shape, np.float32)
        outcomes = np.empty((len(actions), self.outcome_size))
        arguments = self.sizes, self._batch, actions, self._space, observations, outcomes
        if self._step is None:
            self._step = for_types_of(dynamics.step, *arguments)
        # This fills `observations` and `outcomes`, and returns whether any stretch has run out.
        self._is_used_up = self._step(*arguments)
        return observations, outcomes

    def allowed(self) -> dict[str, Flags]:
        """Return the action mask, as (rows, cells × sub-bands, 1 + users per cell).

        Choice 0, which leaves the sub-band unused, is always allowed. A user is allowed if the slot
        is a downlink slot, it has data, and not all its HARQ processes are waiting for feedback.
        """
        sizes = self.sizes
        batch = self._batch
        fields = slot_state_of(sizes, self.states)
        elapsed_slots = fields.clock[:, 0].astype(np.int64)  # `clock` has the shape (rows, 1)
        tdd_positions = elapsed_slots % sizes.n_tdd  # in the cycle of downlink and uplink slots
        # (scenarios, TDD positions) the fraction of each slot that is for the downlink.
        downlink_shares = batch.links["shares"]
        is_downlink = downlink_shares[batch.scenario_indices, tdd_positions] > 0
        has_retransmission = fields.repeat_bits > 0
        has_data = has_retransmission | (fields.arrived > fields.sent)
        can_receive = has_data & is_downlink[:, None] & (fields.is_stalled == 0)
        by_cell = can_receive.reshape(len(can_receive), sizes.n_cells, -1)
        with_silence = np.insert(by_cell, 0, values=True, axis=2)
        return {"users": with_silence.repeat(sizes.n_subbands, axis=1)}
