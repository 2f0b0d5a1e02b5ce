"""What the single and the vector environment share: arguments, resets, rewards and infos."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from ..model import queues
from ..model.cell import Flags, Floats, Observations
from ..observation import state_of
from ..scenario import Scenario
from ..validation import check_choice
from .controls import Control
from .simulator import Simulator
from .start import STARTS, check_state, starting_queues

REWARDS = {"lyapunov": queues.LYAPUNOV_REWARD, "throughput": queues.DELIVERED}


class Episodes(Simulator):
    """A simulator that starts its own episodes and names the parts of its reports."""

    def __init__(
        self, scenario: Scenario, n_cells: int, control: Control, reward: str, start: str
    ) -> None:
        check_choice("reward", reward, REWARDS)
        check_choice("start", start, STARTS)
        super().__init__(scenario, n_cells, control)
        self.start = start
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
        starts = starting_queues(self.scenario, self.start, draws[:, 1:])
        self.luck.restart(chosen, generators, draws[:, 0])
        self.queues[chosen] = starts
        if state:
            slots = self.current_slots()
            parts = state_of(slots, self.scenario.n_rt)
            for name, value in state.items():
                getattr(parts, name)[...] = value
            self.replace_slots(slots, cells)
        self.started = True
        return self.observe()
