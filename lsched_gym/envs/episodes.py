"""What the single and the vector environment share: arguments, resets, infos and masks."""

import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..model import records
from ..model.records import Flags, Floats, Observations, outcome_size, outcomes_of
from ..model.step.waiting import waiting_by_age
from ..rendering import FRAMES_A_SECOND, MODES, Viewer
from ..scenario.fields import Scenario
from ..scenario.plausibility import snr_warning
from ..support.validation import check_choice
from .controls import Control, PowerControl
from .simulator import Simulator
from .start import STARTS, check_state, starting_queues, write_state

METADATA = {"render_modes": list(MODES), "render_fps": FRAMES_A_SECOND}
REWARDS = {
    "lyapunov": records.LYAPUNOV_REWARD,
    "priced": records.PRICED_REWARD,
    "throughput": records.DELIVERED,
}


def _as_slice(columns: Any) -> slice:
    return slice(int(columns[0]), int(columns[-1]) + 1) if len(columns) else slice(0, 0)


class Episodes(Simulator):
    """A simulator that starts its own episodes and names the parts of its outcomes for `info`."""

    def __init__(
        self,
        scenario: Scenario,
        n_envs: int,
        control: Control,
        reward: str,
        start: str,
        render_mode: str | None,
    ) -> None:
        check_choice("reward", reward, REWARDS)
        check_choice("start", start, STARTS)
        if caution := snr_warning(scenario):
            warnings.warn(caution, stacklevel=1)
        super().__init__(scenario, n_envs, isinstance(control, PowerControl))
        self.control = control
        self.viewer = None if render_mode is None else Viewer(render_mode, scenario, n_envs)
        self.reward, self.start = reward, start
        self.started = False
        # If this is a list, each step adds its actions and outcomes, which wrappers cannot alter.
        self.log: list[tuple[Any, Floats]] | None = None
        # Naming the parts of 0, 1, 2, … gives the columns at which they lie.
        at: Any = outcomes_of(self.cell, np.arange(outcome_size(self.cell)))
        self.reward_column = int(at.totals[REWARDS[reward]])
        self.info_columns: dict[str, int | slice] = {
            "delivered": int(at.totals[records.DELIVERED]),
            "admitted": int(at.totals[records.ADMITTED]),
            "slot_power": int(at.totals[records.SLOT_POWER]),
            "rt_served": _as_slice(at.received[: scenario.n_rt]),
            "nrt_delivered": _as_slice(at.nrt_delivered),
            "power": _as_slice(at.power),
            "airtime": _as_slice(at.airtime),
            "costs": _as_slice(at.costs),
        }

    def check_options(self, options: Any, *others: str) -> dict[str, Floats]:
        """Validate `reset`'s options, and return the state that they set."""
        if options is None:
            return {}
        if not isinstance(options, Mapping):
            raise TypeError(
                f"options must be a dict such as {{'state': ...}}; got {reprlib.repr(options)}"
            )
        for name in options:
            check_choice("reset option", name, ("state", *others))
        return check_state(options.get("state", {}), self.scenario)

    def require_start(self) -> None:
        if not self.started:
            raise ResetNeeded("Call reset() first: no episode has started.")

    def begin(
        self, chosen: Flags, generators: list[np.random.Generator], state: dict[str, Floats]
    ) -> Observations:
        """Start an episode in the chosen environments. Returns every environment's observation."""
        rows, queues = np.flatnonzero(chosen), self.slots.queues
        generators = [generators[row] for row in rows.tolist()]
        # Every kind of start draws these, so that a seed's sample path is the same for all.
        draws = np.array([rng.random(queues.shape[1] + 1) for rng in generators])
        starts = starting_queues(self.scenario, self.start, self.reward, draws[:, 1:])
        self.restart(rows, generators, draws[:, 0])
        queues[rows] = starts
        write_state(state, self.cell, self.slots, rows)
        self.started = True
        if self.viewer:
            self.viewer.note(self.states.copy(), self.blank_outcomes(), chosen, is_reset=True)
        return self.observe()

    def play(
        self, action: Any, batch_shape: tuple[int, ...], ending: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Check an action, or a batch of them, and step."""
        if not self.started:
            self.require_start()
        actions = self.control.check(action, batch_shape)
        if self.viewer is None and self.log is None:
            return self.step(actions, ending)
        before = self.states.copy()
        observations, outcomes = self.step(actions, ending)
        if self.log is not None:
            self.log.append((actions.copy(), outcomes.copy()))
        if self.viewer:
            going_on = ~np.broadcast_to(ending, len(outcomes))
            self.viewer.note(before, outcomes.copy(), going_on, is_reset=False)
        return observations, outcomes

    def action_masks(self) -> Flags:
        """For each environment, whether each value of each entry of a set action has an effect."""
        self.require_start()
        n_waiting = waiting_by_age(self.cell, self.slots).sum(axis=2)
        choices = self.control.deadlines + 1
        users = np.repeat(np.arange(len(choices)), choices)
        counts = np.arange(len(users)) - (np.cumsum(choices) - choices)[users]
        may_idle = np.ones((len(self.states), 1), np.bool_)
        has_data = self.slots.queues[:, self.cell.n_rt : -1] > 0
        return np.hstack([counts <= n_waiting[:, users], may_idle, has_data])

    def render(self) -> tuple[Any, ...] | None:
        if self.viewer is None:
            gym.logger.warn("render() draws nothing without a render_mode; give one to gym.make")
            return None
        self.require_start()
        return self.viewer.render()

    def close(self) -> None:
        if self.viewer:
            self.viewer.close()
