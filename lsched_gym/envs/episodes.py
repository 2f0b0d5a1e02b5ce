"""What the single and the vector environment share: arguments, resets, infos and masks."""

import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..model import queues
from ..model.cell import Flags, Floats, Observations
from ..observation import state_of
from ..rendering import FRAMES_A_SECOND, MODES, Viewer
from ..scenario.fields import Scenario
from ..scenario.plausibility import snr_doubt
from ..support.validation import check_choice
from .controls import Control
from .simulator import Simulator
from .start import STARTS, check_state, starting_queues, write_state

METADATA = {"render_modes": list(MODES), "render_fps": FRAMES_A_SECOND}
REWARDS = {
    "lyapunov": queues.LYAPUNOV_REWARD,
    "priced": queues.PRICED_REWARD,
    "throughput": queues.DELIVERED,
}


class Episodes(Simulator):
    """A simulator that starts its own episodes and names the parts of its reports."""

    def __init__(
        self,
        scenario: Scenario,
        n_cells: int,
        control: Control,
        reward: str,
        start: str,
        render_mode: str | None,
    ) -> None:
        check_choice("reward", reward, REWARDS)
        check_choice("start", start, STARTS)
        if doubt := snr_doubt(scenario):
            warnings.warn(doubt, stacklevel=1)
        super().__init__(scenario, n_cells, control)
        self.viewer = None if render_mode is None else Viewer(render_mode, scenario, n_cells)
        self.reward, self.start = reward, start
        self.started = False
        self.reward_column = REWARDS[reward]
        at = self.layout
        self.info_columns: dict[str, int | slice] = {
            "delivered": queues.DELIVERED,
            "admitted": queues.ADMITTED,
            "slot_power": queues.SLOT_POWER,
            "rt_served": slice(at.rt_served, at.power),
            "power": slice(at.power, at.airtime),
            "airtime": slice(at.airtime, at.costs),
            "costs": slice(at.costs, at.end),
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
        self, cells: Flags, generators: list[np.random.Generator], state: dict[str, Floats]
    ) -> Observations:
        """Start an episode in the chosen cells. Returns every cell's observation."""
        chosen = np.flatnonzero(cells)
        generators = [generators[cell] for cell in chosen.tolist()]
        # Drawn for every kind of start, so that one seed gives the same luck under all three.
        draws = np.array([rng.random(self.queues.shape[1] + 1) for rng in generators])
        starts = starting_queues(self.scenario, self.start, self.reward, draws[:, 1:])
        self.paths.restart(chosen, generators, draws[:, 0])
        self.queues[chosen], self.older[chosen] = starts, False
        if state:
            slots = self.current_slots()
            write_state(state, slots, self.scenario.n_rt)
            self.replace_slots(slots, cells)
        self.started = True
        if self.viewer:
            self.viewer.note(self.current_slots(), self.blank_reports(), cells, is_reset=True)
        return self.observe()

    def play(
        self, action: Any, batch_shape: tuple[int, ...], ending: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Check an action, or a batch of them, and step."""
        if not self.started:
            self.require_start()
        actions = self.control.check(action, batch_shape)
        if self.viewer is None:
            return self.step(actions, ending)
        before = self.current_slots()
        observations, reports = self.step(actions, ending)
        self.viewer.note(before, reports, ~np.broadcast_to(ending, len(reports)), is_reset=False)
        return observations, reports

    def action_masks(self) -> Flags:
        """For each cell, whether each value of each entry of a set action is worth choosing."""
        self.require_start()
        now = state_of(self.current_slots(), self.scenario.n_rt)
        n_waiting, choices = now.rt_waiting.sum(axis=2), self.control.choices[:-1]
        users = np.repeat(np.arange(len(choices)), choices)
        counts = np.arange(len(users)) - (np.cumsum(choices) - choices)[users]
        may_idle = np.ones((len(self.queues), 1), np.bool_)
        return np.hstack([counts <= n_waiting[:, users], may_idle, now.nrt_backlog > 0])

    def render(self) -> tuple[Any, ...] | None:
        if self.viewer is None:
            gym.logger.warn("render() draws nothing without a render_mode; give one to gym.make")
            return None
        self.require_start()
        return self.viewer.render()

    def close(self) -> None:
        if self.viewer:
            self.viewer.close()
