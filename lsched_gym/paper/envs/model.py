"""The paper's model, as the shell and evaluation see it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.layout import ActionLayout, ObservationLayout
from ...core.model import Bound, ByKind, Frame, Model, Play, Record, Simulator
from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.fairness import fair_weights
from ...numerics.rows import as_slice
from ..bound.solution import solve
from ..picture.scene import Scene
from ..picture.text import draw_text
from ..scenario.cautions import cautions
from ..scenario.constants import cell_of, users_of
from ..scenario.fields import Scenario
from ..scenario.physical import Physical
from ..step import records
from ..step.encoding import decode
from ..step.records import by_kind, outcome_size, outcomes_of, slots_of
from ..step.waiting import oldest_of, waiting_by_age, waiting_packets
from .explanations import explanations
from .layouts import (
    POWER_ENV_ID,
    SET_ENV_ID,
    State,
    action_of,
    encoding_of,
    observation_of,
    state_of,
)
from .simulator import Dynamics
from .start import check_state, starting_state, write_state

_ROUNDING = 1e-4  # of an NRT arrival; with less than this left, it is gone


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


class PaperModel(Model[Scenario]):
    scenario_type, env_ids = Scenario, (SET_ENV_ID, POWER_ENV_ID)

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.cell = scenario, cell_of(scenario)

    def observation(self) -> ObservationLayout:
        return observation_of(self.cell)

    def action(self, env_id: str) -> ActionLayout:
        return action_of(self.cell, self.scenario.deadlines().tolist(), env_id)

    @classmethod
    def simulator(cls, scenarios: Sequence[Scenario], n_envs: int, env_id: str) -> Simulator:
        return PaperSimulator(scenarios, n_envs, env_id)

    def queues(self, states: Floats) -> ByKind:
        return by_kind(slots_of(self.cell, states).queues, self.cell.n_rt)

    def record(self, play: Play) -> Record:
        cell, n_rt, batches = self.cell, self.cell.n_rt, self.scenario.per_user("nrt_batch")
        slots, outcomes = slots_of(cell, play.states[:-1]), outcomes_of(cell, play.outcomes)
        served, waiting = outcomes.received[..., :n_rt], waiting_by_age(cell, slots)
        is_last_chance = waiting[..., np.arange(n_rt), self.scenario.deadlines() - 1]
        backlogs = self.queues(play.states[1:]).nrt / (batches * cell.packet_size)
        return Record(
            reward=outcomes.totals[..., records.LYAPUNOV_REWARD],
            throughput=outcomes.totals[..., records.DELIVERED],
            power=outcomes.totals[..., records.SLOT_POWER],
            rt_arrived=slots.arrivals[..., :n_rt],
            rt_expired=is_last_chance & (served < 1),
            rt_delivered=oldest_of(waiting, served),
            nrt_arrived=slots.arrivals[..., n_rt:] * batches,
            nrt_admitted=outcomes.nrt_admitted,
            nrt_delivered=outcomes.nrt_delivered,
            nrt_joined=outcomes.nrt_admitted > 0,
            nrt_waiting=np.ceil(backlogs - _ROUNDING),
            blocks=outcomes.sent[..., : outcomes.block_errors.shape[-1]] > 0,
            block_errors=outcomes.block_errors,
            rt_load=outcomes.airtime[..., :n_rt].sum(axis=-1) / self.scenario.slot_duration,
            nrt_load=outcomes.airtime[..., n_rt:].sum(axis=-1) / self.scenario.slot_duration,
        )

    def solve(self) -> Bound:
        return solve(self.bound_key()[0])

    def bound_key(self) -> tuple[Scenario, Physical | None]:
        """The physical values count, as the bound's messages name them."""
        return self.scenario.replace(queue_threshold=1, history=0), self.scenario.physical

    def sizes(self) -> dict[str, Any]:
        cell, deadlines = self.cell, self.scenario.deadlines().tolist()
        sizes = {"n_rt": cell.n_rt, "n_nrt": cell.n_nrt, "deadlines": deadlines}
        parts = {"back-offs": cell.n_backoffs, "history": cell.history}
        return sizes | parts | {"fairness": cell.fairness > 0}

    def constants(self) -> Any:
        return self.cell, users_of(self.scenario).tolist()

    def unpack(self, rows: Observations, shape: tuple[int, ...]) -> State:
        values = decode(self.cell, users_of(self.scenario), encoding_of(self.cell), rows).values
        return state_of(self.cell, slots_of(self.cell, values.reshape(*shape, values.shape[1])))

    def cautions(self) -> list[str]:
        return cautions(self.scenario)

    def explanations(self, agent: Any, score: float | None) -> list[str]:
        return explanations(agent, self.scenario, score)

    def draw(self, frame: Frame, as_text: bool) -> Any:
        from ..picture.image import draw_picture  # Pillow is slow to import

        state, outcome = slots_of(self.cell, frame.state), outcomes_of(self.cell, frame.outcome)
        scene = Scene(self.scenario, frame.slot, state, outcome)
        return draw_text(scene) if as_text else draw_picture(scene)
