"""The paper's single-cell model, implemented as the `Model` interface of `core/model.py`.

The environments and the evaluation code reach the model only through this interface, so most
methods here just delegate to the module that does the work. Real-time (RT) users have packets that
expire, and non-real-time (NRT) users have buffers. The "bound" is the upper bound on NRT throughput
against which agents are scored.
"""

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
from ..scenario.constants import constants_of, users_of
from ..scenario.fields import Scenario
from ..scenario.physical import Physical
from ..step import records
from ..step.encoding import decode
from ..step.records import by_kind, outcomes_of, slot_state_of
from ..step.waiting import oldest_of, waiting_by_age
from .explanations import explanations
from .layouts import (
    DISCRETE_ENV_ID,
    POWER_ENV_ID,
    State,
    action_layout_of,
    encoding_of,
    observation_layout_of,
    state_of,
)
from .simulator import PaperSimulator

# The allowance for floating-point error when a backlog is rounded up to whole arrivals.
_ROUNDING = 1e-4


class PaperModel(Model[Scenario]):
    """The spaces, simulator, records, bound and pictures of one scenario of the paper's model.

    `Model`, in `core/model.py`, documents what each method must return.
    """

    scenario_type = Scenario
    env_ids = (DISCRETE_ENV_ID, POWER_ENV_ID)

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.constants = constants_of(scenario)

    def observation(self) -> ObservationLayout:
        return observation_layout_of(self.constants)

    def action(self, env_id: str) -> ActionLayout:
        return action_layout_of(self.constants, self.scenario.deadlines().tolist(), env_id)

    @classmethod
    def simulator(cls, scenarios: Sequence[Scenario], n_envs: int, env_id: str) -> Simulator:
        return PaperSimulator(scenarios, n_envs, env_id)

    def queues(self, states: Floats) -> ByKind:
        """The queues in flat state rows, split into the RT users', NRT users' and power's."""
        queues = slot_state_of(self.constants, states).queues
        return by_kind(queues, self.constants.n_rt)

    def record(self, play: Play) -> Record:
        """What happened to each user in each played slot.

        `play.states` has one slot more than `play.outcomes`: the state after the last slot.
        """
        n_rt = self.constants.n_rt
        # Split the flat rows into named arrays, whose leading axes are (slots, runs).
        slots = slot_state_of(self.constants, play.states[:-1])
        outcomes = outcomes_of(self.constants, play.outcomes)

        n_received = outcomes.received[..., :n_rt]
        waiting = waiting_by_age(self.constants, slots)  # (..., RT users, ages) packet flags
        last_ages = self.scenario.deadlines() - 1
        # Whether each RT user has a packet that expires after this slot. The oldest packet is sent
        # first, so that packet is saved if the user receives any packet at all.
        is_last_chance = waiting[..., np.arange(n_rt), last_ages]

        # Backlogs and `packet_size` are amounts of data in nats. The record counts a backlog in
        # arrivals instead, each of which is a batch of packets.
        packets_per_arrival = self.scenario.per_user("nrt_batch")
        next_backlogs = self.queues(play.states[1:]).nrt
        backlogs_in_arrivals = next_backlogs / (packets_per_arrival * self.constants.packet_size)

        # A field of the record that does not apply is an empty array, of shape (slots, runs, 0).
        no_entries = outcomes.airtime[..., :0]
        # A block is one user's transmission. Blocks are counted only on a link that can lose them.
        is_link_ideal = outcomes.block_errors.shape[-1] == 0
        sent_over_link = no_entries if is_link_ideal else outcomes.sent

        slot_totals = outcomes.totals  # (slots, runs, totals); `records` names the last axis
        return Record(
            reward=slot_totals[..., records.LYAPUNOV_REWARD],
            throughput=slot_totals[..., records.DELIVERED],
            power=slot_totals[..., records.SLOT_POWER, None],  # (slots, runs, 1 budget)
            rt_arrived=slots.arrivals[..., :n_rt],
            rt_expired=is_last_chance & (n_received < 1),
            rt_delivered=oldest_of(waiting, n_received),  # flags, by the packets' ages
            nrt_arrived=slots.arrivals[..., n_rt:] * packets_per_arrival,  # in packets
            nrt_admitted=outcomes.nrt_admitted,
            nrt_delivered=outcomes.nrt_delivered,
            nrt_joined=outcomes.nrt_admitted > 0,  # whether an arrival joined the buffer
            nrt_waiting=np.ceil(backlogs_in_arrivals - _ROUNDING),  # in whole arrivals
            blocks=sent_over_link > 0,
            block_errors=outcomes.block_errors,
            rt_load=outcomes.airtime[..., :n_rt].sum(axis=-1) / self.scenario.slot_duration,
            nrt_load=outcomes.airtime[..., n_rt:].sum(axis=-1) / self.scenario.slot_duration,
            # These two serve only to report SINRs, which this model does not have.
            signals=no_entries,
            noises=no_entries,
            # These per-user values serve only to report on network slices, which it lacks too.
            airtimes=no_entries,
            rates=no_entries,
        )

    def solve(self) -> Bound:
        """Compute the bound, with the function `solve` of `bound/solution.py`."""
        return solve(self.bound_scenario())

    def bound_scenario(self) -> Scenario:
        """The scenario with fixed values in the fields on which the bound does not depend.

        Scenarios that differ only in those fields can then share one cached bound.
        """
        return self.scenario.replace(queue_threshold=1, history=0)

    def bound_key(self) -> tuple[Scenario, Physical | None]:
        """The bound's cache key.

        Comparing scenarios ignores `physical`, their values in hertz, dBm and metres. The key adds
        it because an infeasible scenario's bound holds advice, which names the fields to change:
        `avg_power_dbm` if the scenario has physical values, for example, and else `avg_power`.
        """
        return self.bound_scenario(), self.scenario.physical

    def sizes(self) -> dict[str, Any]:
        """What two scenarios must agree on to have the same spaces."""
        return {
            "n_rt": self.constants.n_rt,
            "n_nrt": self.constants.n_nrt,
            "deadlines": self.scenario.deadlines().tolist(),
            "back-offs": self.constants.n_backoffs,
            "history": self.constants.history,
            "fairness": self.constants.fairness > 0,
        }

    def observation_constants(self) -> Any:
        """The constants that determine how an observation is scaled and decoded."""
        return self.constants, users_of(self.scenario).tolist()

    def unpack(self, rows: Observations, shape: tuple[int, ...]) -> State:
        """Decode rows of observations into a `State` whose arrays have the leading axes `shape`."""
        decoded = decode(self.constants, users_of(self.scenario), encoding_of(self.constants), rows)
        flat_states = decoded.values  # (rows, entries)
        batched_states = flat_states.reshape(*shape, flat_states.shape[1])
        named_views = slot_state_of(self.constants, batched_states)
        return state_of(self.constants, named_views)

    def cautions(self) -> list[str]:
        return cautions(self.scenario)

    def explanations(self, agent: Any, score: float | None) -> list[str]:
        return explanations(agent, self.scenario, score)

    def draw(self, frame: Frame, as_text: bool) -> Any:
        from ..picture.image import draw_picture  # Pillow is slow to import

        state = slot_state_of(self.constants, frame.state)
        outcome = outcomes_of(self.constants, frame.outcome)
        scene = Scene(self.scenario, frame.slot, state, outcome)
        return draw_text(scene) if as_text else draw_picture(scene)
