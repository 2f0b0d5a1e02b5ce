"""The paper's model, as the shell and evaluation see it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.layout import ActionLayout, ObservationLayout
from ...core.model import Bound, ByKind, Frame, Model, Play, Record, Simulator
from ...numerics import Floats, Observations
from ..bound.solution import solve
from ..picture.scene import Scene
from ..picture.text import draw_text
from ..scenario.cautions import cautions
from ..scenario.constants import cell_of, users_of
from ..scenario.fields import Scenario
from ..scenario.physical import Physical
from ..step import records
from ..step.encoding import decode
from ..step.records import by_kind, outcomes_of, slots_of
from ..step.waiting import oldest_of, waiting_by_age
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
from .simulator import PaperSimulator

_ROUNDING = 1e-4  # of an NRT arrival; with less than this left, it is gone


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
            power=outcomes.totals[..., records.SLOT_POWER, None],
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
        return solve(self.bound_scenario())

    def bound_scenario(self) -> Scenario:
        return self.scenario.replace(queue_threshold=1, history=0)

    def bound_key(self) -> tuple[Scenario, Physical | None]:
        """The physical values count, as the bound's messages name them."""
        return self.bound_scenario(), self.scenario.physical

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
