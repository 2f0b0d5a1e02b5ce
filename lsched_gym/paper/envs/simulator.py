"""A batch of cells as the environments need it: with starts, rewards, infos and masks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.model import Simulator
from ...numerics import Flags, Integers
from ...numerics.fairness import fair_weights
from ...numerics.rows import as_slice
from ..scenario.fields import Scenario
from ..step import records
from ..step.records import by_kind, outcome_size, outcomes_of
from ..step.waiting import waiting_packets
from .dynamics import Dynamics
from .layouts import POWER_ENV_ID
from .start import check_state, starting_state, write_state


class PaperSimulator(Dynamics, Simulator):
    def __init__(self, scenarios: Sequence[Scenario], n_envs: int, env_id: str) -> None:
        super().__init__(scenarios, n_envs, env_id == POWER_ENV_ID)
        self.outcome_size = outcome_size(self.cell)
        # Naming the parts of 0, 1, 2, … gives the columns at which they lie.
        at: Any = outcomes_of(self.cell, np.arange(self.outcome_size))
        totals = at.totals.tolist()
        self.reward_columns = {
            "lyapunov": totals[records.LYAPUNOV_REWARD],
            "priced": totals[records.PRICED_REWARD],
            "throughput": totals[records.THROUGHPUT_REWARD],
        }
        lists = ["nrt_delivered", "power", "airtime", "costs"]
        lists += ["block_errors"] if at.block_errors.size else []
        self.info_columns = {
            "delivered": totals[records.DELIVERED],
            "admitted": totals[records.ADMITTED],
            "slot_power": totals[records.SLOT_POWER],
            "rt_served": as_slice(at.received[: self.cell.n_rt]),
            **{name: as_slice(getattr(at, name)) for name in lists},
        }

    def restart(
        self,
        rows: Integers,
        scenarios: Integers,
        generators: list[Generator],
        start: str,
        reward: str,
    ) -> None:
        self.paths.scenarios[rows], slots = scenarios, self.slots
        # Every kind of start draws these, so that a seed's sample path is the same for all.
        draws = np.array([rng.random(slots.queues.shape[1] + 1) for rng in generators])
        self.empty(rows, generators, draws[:, 0])
        for index in np.unique(scenarios).tolist():
            own = scenarios == index
            queues, rates = starting_state(self.scenarios[index], start, reward, draws[own, 1:])
            slots.queues[rows[own]], slots.nrt_mean_rates[rows[own]] = queues, rates
        self.write_state(rows, {})

    def check_state(self, state: Any) -> Any:
        return [check_state(state, each) for each in self.scenarios][-1]

    def write_state(self, rows: Integers, state: Any) -> None:
        slots, scenarios = self.slots, self.paths.scenarios[rows]
        for index in np.unique(scenarios).tolist():
            own, scenario = rows[scenarios == index], self.scenarios[index]
            write_state(state, self.cells[index], slots, own)
            if scenario.fairness:
                loads, rates = scenario.nrt_loads(), slots.nrt_mean_rates[own]
                slots.nrt_weights[own] = fair_weights(scenario.fairness, loads, rates)

    def allowed(self) -> dict[str, Flags]:
        cell, slots = self.cell, self.slots
        has_data = by_kind(slots.queues, cell.n_rt).nrt > 0
        packets = np.arange(cell.longest_deadline + 1) <= waiting_packets(cell, slots)[..., None]
        return {"packets": packets, "nrt_user": np.insert(has_data, 0, True, axis=1)[:, None]}
