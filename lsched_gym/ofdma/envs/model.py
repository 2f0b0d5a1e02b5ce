"""`OFDMAModel`, through which the generic environments and evaluation code use the OFDMA model.

Most methods delegate to the module that does the work. RT users are real-time users, whose packets
have deadlines; NRT users are non-real-time users, who want throughput. A *virtual queue*
(`rt_debt`) counts an RT user's deadline misses beyond those that its delivery target allows. A
*full-buffer* user always has data, so its load and backlog are infinite.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...core.layout import ActionLayout, ObservationLayout
from ...core.model import Adapted, Bound, ByKind, Frame, Model, Play, Record, Simulator
from ...numerics import Flags, Floats, Observations
from ..bound.sampling import why_too_large
from ..bound.solution import solve
from ..picture.scene import Scene
from ..picture.text import draw_text
from ..scenario.cautions import cautions
from ..scenario.constants import link_of, nrt_offered_mbps_of, sizes_of
from ..scenario.fields import SLICING_FIELDS, OFDMAScenario
from ..step.observation import State, layout_of, state_of
from ..step.records import PRICED_REWARD, SHOWN_SLOTS, outcome_of, slot_state_of
from .cell_connection import for_every_cell, is_for_one_cell
from .layouts import SLICING_ENV_ID, SUBBANDS_ENV_ID, WEIGHTS_ENV_ID, action_layout_of
from .simulator import OFDMASimulator


class OFDMAModel(Model[OFDMAScenario]):
    """The layouts, simulator, evaluation records and throughput bound of one OFDMA scenario.

    The base class `Model` documents each method.
    """

    scenario_type = OFDMAScenario
    env_ids = (SUBBANDS_ENV_ID, WEIGHTS_ENV_ID, SLICING_ENV_ID)
    shown_slots = SHOWN_SLOTS

    def __init__(self, scenario: OFDMAScenario) -> None:
        self.scenario = scenario
        self._sizes = sizes_of(scenario)
        self._is_rt = scenario.is_rt()
        (link,) = link_of(scenario)  # an array of one record: link adaptation and HARQ constants
        self._layout = layout_of(self._sizes, link)
        # (users,) the offered NRT traffic in Mbit/s: infinite for a full buffer, 0 for an RT user.
        self._loads = nrt_offered_mbps_of(scenario)
        # (NRT users,) the same, but a full buffer offers twice the peak rate instead of infinity.
        self._nrt_loads = scenario.problem().nrt_loads

    def for_env(self, env_id: str | None) -> "OFDMAModel":
        return self._slicing_model if env_id == SLICING_ENV_ID else self

    @cached_property
    def _slicing_model(self) -> "OFDMAModel":
        from .slicing_model import SlicingModel  # that module imports this one

        return SlicingModel(self.scenario)

    def observation(self) -> ObservationLayout:
        return self._layout

    def action(self, env_id: str) -> ActionLayout:
        return action_layout_of(self._sizes, len(self.scenario.slice_names()), env_id)

    @classmethod
    def simulator(cls, scenarios: Sequence[OFDMAScenario], n_envs: int, env_id: str) -> Simulator:
        return OFDMASimulator(scenarios, n_envs, takes_weights=env_id == WEIGHTS_ENV_ID)

    def queues(self, states: Floats) -> ByKind:
        """The virtual queues, and the NRT backlogs in Mbit, which are 0 for a full buffer."""
        state = slot_state_of(self._sizes, states)  # splits the flat states into named fields
        waiting_bits = state.arrived - state.sent  # both are running totals
        backlogs_mbit = waiting_bits[..., ~self._is_rt] / 1e6
        finite_backlogs = np.where(np.isinf(backlogs_mbit), 0, backlogs_mbit)
        no_power_queues = states[..., :0]  # zero columns, as this model has no power budget
        return ByKind(state.rt_debt, finite_backlogs, no_power_queues)

    def record(self, play: Play) -> Record:
        """What arrived, was delivered and expired in each slot. NRT traffic is in Mbit/s."""
        sizes = self._sizes
        # The state before and after each slot, and the slot's outcome, split into named fields.
        before = slot_state_of(sizes, play.states[:-1])
        after = slot_state_of(sizes, play.states[1:])
        outcomes = outcome_of(sizes, play.outcomes)

        n_latencies = sizes.n_ages  # a latency ranges from 1 slot to the longest deadline
        rt_shape = outcomes.rt_missed.shape  # (slots, runs, RT users)
        served_by_latency = outcomes.rt_latencies.reshape(*rt_shape, n_latencies)

        is_nrt = ~self._is_rt
        is_full_buffer = np.isinf(self._loads[is_nrt])
        nrt_rates = outcomes.rates[..., is_nrt]
        # The state's `joined_*` fields count the new arrivals that were admitted to the buffer.
        arrived_mbps = before.new_bits[..., is_nrt] / self.scenario.slot_bits_per_mbps
        admitted_mbps = before.joined_bits[..., is_nrt] / self.scenario.slot_bits_per_mbps
        # `after` already includes the next slot's arrivals, so subtract them.
        packets_left = after.n_packets - after.joined_packets

        return Record(
            # The priced reward is the throughput minus a penalty for growing virtual queues.
            reward=outcomes.rewards[..., PRICED_REWARD],
            throughput=nrt_rates.sum(axis=-1),
            power=nrt_rates[..., :0],  # zero columns, as this model has no power budget
            # To match the virtual queue, each arrival is recorded late: when served or missed.
            rt_arrived=outcomes.rt_served + outcomes.rt_missed,
            rt_expired=outcomes.rt_missed,
            rt_delivered=served_by_latency,
            # A full buffer's data are infinite, so report its finite stand-in load as arriving,
            # and what it delivers as admitted.
            nrt_arrived=np.where(is_full_buffer, self._nrt_loads, arrived_mbps),
            nrt_admitted=np.where(is_full_buffer, nrt_rates, admitted_mbps),
            nrt_delivered=nrt_rates,
            nrt_joined=before.joined_packets[..., is_nrt],  # in packets, not Mbit/s
            nrt_waiting=packets_left[..., is_nrt],
            # Only first transmissions count: `new_blocks` is 1 for those, and 0 otherwise.
            blocks=outcomes.new_blocks,
            block_errors=outcomes.new_blocks * outcomes.block_errors,
            rt_load=outcomes.airtime[..., self._is_rt].sum(axis=-1),
            nrt_load=outcomes.airtime[..., is_nrt].sum(axis=-1),
            signals=outcomes.signal,
            noises=outcomes.noise,
            airtimes=outcomes.airtime,
            rates=outcomes.rates,
        )

    def why_no_bound(self) -> str | None:
        return why_too_large(self.scenario)

    def solve(self) -> Bound:
        return solve(self.bound_scenario())

    def bound_scenario(self) -> OFDMAScenario:
        """The scenario with its slicing fields at their defaults.

        The bound ignores them, since it also holds for schedulers that decide in every slot.
        """
        fields = type(self.scenario).model_fields
        defaults = {name: fields[name].default for name in SLICING_FIELDS}
        return self.scenario.model_copy(update=defaults)

    def user_slices(self) -> tuple[str, ...]:
        """The name of each user's slice (group of users), or () if the scenario names none."""
        return self.scenario.slices or ()

    def sizes(self) -> dict[str, Any]:
        """The sizes that scenarios in one environment must share.

        The keys are worded for an error message, as in "number 1 has a longest deadline of 20".
        """
        names = ("n_cells", "n_rt", "n_nrt", "n_subbands")
        sizes = {name: getattr(self.scenario, name) for name in names}
        return sizes | {
            "a longest deadline of": self._sizes.n_ages,
            "a tdd of length": self._sizes.n_tdd,
            "power_levels_db of length": self._sizes.n_levels,
            # A single cell has no neighbours to coordinate with, so it counts as coordinated.
            "coordinated": self.scenario.coordinated or self.scenario.n_cells == 1,
        }

    def observation_constants(self) -> Any:
        """The values that must match for two scenarios' observations to be decoded alike."""
        has_nrt_traffic = (self._loads > 0).tolist()
        return self._layout.segments, self.scenario.fairness, has_nrt_traffic

    def unpack(self, rows: Observations, shape: tuple[int, ...]) -> Any:
        """Decode flat observations into a `State` whose leading axes are `shape`."""
        state = state_of(self._layout, self.scenario.fairness, self._loads, rows)
        if len(shape) == 1:  # the state already has one leading axis
            return state
        return State._make(part.reshape(shape + part.shape[1:]) for part in state)

    def is_rt(self) -> Flags:
        return self._is_rt

    def cautions(self) -> list[str]:
        return cautions(self.scenario)

    def is_for_another_interface(self, agent: Any) -> bool:
        """Whether the agent was made for a single cell rather than for the whole scenario."""
        return is_for_one_cell(self, agent)

    def adapted(
        self, agent: Any, env: Any = None, wrappers: Any = None, normalize: Any = None
    ) -> Adapted | None:
        """Adapt a policy for one cell so that it controls every cell; None for other agents."""
        return for_every_cell(self, agent, env, wrappers, normalize)

    def draw(self, frame: Frame, as_text: bool) -> Any:
        from ..picture.image import draw_picture  # Pillow is slow to import

        scene = Scene(self.scenario, frame)
        return draw_text(scene) if as_text else draw_picture(scene)
