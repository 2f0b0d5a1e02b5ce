"""The OFDMA model, as the shell and evaluation see it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.layout import ActionLayout, ObservationLayout
from ...core.model import Adapted, Bound, ByKind, Frame, Model, Play, Record, Simulator
from ...numerics import Flags, Floats, Observations
from ..bound.solution import solve
from ..picture.scene import Scene
from ..picture.text import draw_text
from ..scenario.cautions import cautions
from ..scenario.constants import link_of, objective_loads, sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.observation import State, layout_of, state_of
from ..step.records import PRICED_REWARD, SHOWN_SLOTS, outcome_of, slot_of
from .cell_connection import for_every_cell, is_for_one_cell
from .layouts import SUBBANDS_ENV_ID, WEIGHTS_ENV_ID, action_of
from .simulator import OFDMASimulator


class OFDMAModel(Model[OFDMAScenario]):
    """A carrier's layouts, simulator, records and bound. `Model` describes each method."""

    scenario_type = OFDMAScenario
    env_ids = (SUBBANDS_ENV_ID, WEIGHTS_ENV_ID)
    shown_slots = SHOWN_SLOTS

    def __init__(self, scenario: OFDMAScenario) -> None:
        self.scenario = scenario
        self._sizes = sizes_of(scenario)
        self._is_rt = scenario.is_rt()
        self._layout = layout_of(self._sizes, link_of(scenario)[0])
        self._loads = objective_loads(scenario)
        self._nrt_loads = scenario.problem().nrt_loads

    def observation(self) -> ObservationLayout:
        return self._layout

    def action(self, env_id: str) -> ActionLayout:
        return action_of(self._sizes, env_id)

    @classmethod
    def simulator(cls, scenarios: Sequence[OFDMAScenario], n_envs: int, env_id: str) -> Simulator:
        return OFDMASimulator(scenarios, n_envs, takes_weights=env_id == WEIGHTS_ENV_ID)

    def queues(self, states: Floats) -> ByKind:
        """The virtual queues, and the NRT backlogs in Mbit, which are 0 for a full buffer."""
        slots = slot_of(self._sizes, states)
        backlogs = (slots.arrived - slots.sent)[..., ~self._is_rt] / 1e6
        finite_backlogs = np.where(np.isinf(backlogs), 0, backlogs)
        no_power_queues = states[..., :0]
        return ByKind(slots.rt_debt, finite_backlogs, no_power_queues)

    def record(self, play: Play) -> Record:
        """What arrived, was delivered and expired in each slot. NRT traffic is in Mbit/s."""
        sizes = self._sizes
        slots = slot_of(sizes, play.states[:-1])
        next_slots = slot_of(sizes, play.states[1:])
        outcomes = outcome_of(sizes, play.outcomes)

        is_nrt = ~self._is_rt
        is_full_buffer = np.isinf(self._loads[is_nrt])
        rates = outcomes.rates[..., is_nrt]
        arrived_mbps = slots.new_bits[..., is_nrt] / self.scenario.bits_for_mbps
        admitted_mbps = slots.joined_bits[..., is_nrt] / self.scenario.bits_for_mbps
        return Record(
            reward=outcomes.rewards[..., PRICED_REWARD],
            throughput=rates.sum(axis=-1),
            power=rates[..., :0],  # a carrier has no power budget
            # A packet counts once its fate is known, as it does in the virtual queue.
            rt_arrived=outcomes.rt_served + outcomes.rt_missed,
            rt_expired=outcomes.rt_missed,
            rt_delivered=outcomes.rt_latencies.reshape(*outcomes.costs.shape, sizes.n_ages),
            nrt_arrived=np.where(is_full_buffer, self._nrt_loads, arrived_mbps),
            nrt_admitted=np.where(is_full_buffer, rates, admitted_mbps),
            nrt_delivered=rates,
            nrt_joined=slots.joined_packets[..., is_nrt],
            nrt_waiting=(next_slots.n_packets - next_slots.joined_packets)[..., is_nrt],
            blocks=outcomes.new_blocks,
            block_errors=outcomes.new_blocks * outcomes.block_errors,
            rt_load=outcomes.airtime[..., self._is_rt].sum(axis=-1),
            nrt_load=outcomes.airtime[..., is_nrt].sum(axis=-1),
        )

    def solve(self) -> Bound:
        return solve(self.scenario)

    def sizes(self) -> dict[str, Any]:
        names = ("n_cells", "n_rt", "n_nrt", "n_subbands")
        sizes = {name: getattr(self.scenario, name) for name in names}
        return sizes | {
            "a longest deadline of": self._sizes.n_ages,
            "a tdd of length": self._sizes.n_tdd,
        }

    def observation_constants(self) -> Any:
        return self._layout.segments, self.scenario.fairness, (self._loads > 0).tolist()

    def unpack(self, rows: Observations, shape: tuple[int, ...]) -> State:
        state = state_of(self._layout, self.scenario.fairness, self._loads, rows)
        if len(shape) == 1:
            return state
        return State._make(part.reshape(shape + part.shape[1:]) for part in state)

    def is_rt(self) -> Flags:
        return self._is_rt

    def cautions(self) -> list[str]:
        return cautions(self.scenario)

    def is_for_another_view(self, agent: Any) -> bool:
        return is_for_one_cell(self, agent)

    def adapted(
        self, agent: Any, env: Any = None, wrappers: Any = None, normalize: Any = None
    ) -> Adapted | None:
        """A policy that has the spaces of one cell plays every cell."""
        return for_every_cell(self, agent, env, wrappers, normalize)

    def draw(self, frame: Frame, as_text: bool) -> Any:
        from ..picture.image import draw_picture  # Pillow is slow to import

        scene = Scene(self.scenario, frame)
        return draw_text(scene) if as_text else draw_picture(scene)
