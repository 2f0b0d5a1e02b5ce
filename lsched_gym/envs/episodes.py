"""What the single and the vector environment share: arguments, resets, infos and masks."""

import reprlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..model import records
from ..model.records import Flags, Floats, Observations, outcome_size, outcomes_of
from ..model.step.fairness import admission_weights
from ..model.step.waiting import waiting_packets
from ..observation import observation_size
from ..rendering import FRAMES_A_SECOND, MODES, Viewer
from ..scenario.derived import cell_of, deadlines_of
from ..scenario.fields import Scenario, as_scenarios
from ..scenario.plausibility import snr_warning
from ..support.validation import check_choice
from .controls import Control, PowerControl
from .simulator import Simulator
from .start import STARTS, check_state, starting_state, write_state

_MAX_ENTRIES = 10**8  # of a batch of observations; the sample paths take some 100 bytes for each
METADATA = {"render_modes": list(MODES), "render_fps": FRAMES_A_SECOND}
REWARDS = {
    "lyapunov": records.LYAPUNOV_REWARD,
    "priced": records.PRICED_REWARD,
    "throughput": records.THROUGHPUT_REWARD,
}


def _as_slice(columns: Any) -> slice:
    return slice(int(columns[0]), int(columns[-1]) + 1) if len(columns) else slice(0, 0)


def _check_sizes(scenarios: Sequence[Scenario], n_envs: int) -> None:
    if (entries := n_envs * observation_size(cell_of(scenarios[0]))) > _MAX_ENTRIES:
        raise ValueError(
            f"{n_envs:,} environments of this scenario observe {entries:,} numbers in a step; the "
            f"limit is {_MAX_ENTRIES:,}"
        )
    first, *others = map(_what_sets_spaces, scenarios)
    for index, other in enumerate(others, 1):
        for name, value in other.items():
            if value != first[name]:
                raise ValueError(
                    f"the scenarios must have the same spaces, but number {index} has {name} "
                    f"{reprlib.repr(value)} and number 0 has {reprlib.repr(first[name])}"
                )


def _what_sets_spaces(scenario: Scenario) -> dict[str, Any]:
    cell = cell_of(scenario)
    sizes = {"n_rt": cell.n_rt, "n_nrt": cell.n_nrt, "deadlines": deadlines_of(scenario).tolist()}
    parts = {"back-offs": cell.n_backoffs, "history": cell.history, "fairness": cell.fairness > 0}
    return sizes | parts


class Episodes(Simulator):
    """A simulator that starts its own episodes and names the parts of its outcomes for `info`."""

    def __init__(
        self,
        source: Any,
        fields: dict[str, Any],
        n_envs: int,
        control: type[Control],
        reward: str,
        start: str,
        render_mode: str | None,
    ) -> None:
        scenarios = as_scenarios(source, **fields)
        _check_sizes(scenarios, n_envs)
        check_choice("reward", reward, REWARDS)
        check_choice("start", start, STARTS)
        for caution in filter(None, map(snr_warning, scenarios)):
            warnings.warn(caution, stacklevel=1)
        super().__init__(scenarios, n_envs, control is PowerControl)
        self.control = control(scenarios[0])
        self.has_list = isinstance(source, list | tuple) or len(scenarios) > 1
        # Neighbours share a scenario, which lets their slots be drawn together.
        self.paths.scenarios[:] = np.arange(n_envs) * len(scenarios) // n_envs
        self.viewer = None if render_mode is None else Viewer(render_mode, n_envs)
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
            "rt_served": _as_slice(at.received[: self.cell.n_rt]),
            "nrt_delivered": _as_slice(at.nrt_delivered),
            "power": _as_slice(at.power),
            "airtime": _as_slice(at.airtime),
            "costs": _as_slice(at.costs),
        }
        if self.cell.n_backoffs:
            self.info_columns["block_errors"] = _as_slice(at.block_errors)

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
        checked = [check_state(options.get("state", {}), each) for each in self.scenarios]
        return checked[0]

    def require_start(self) -> None:
        if not self.started:
            raise ResetNeeded("Call reset() first: no episode has started.")

    def begin(
        self, chosen: Flags, generators: list[np.random.Generator], state: dict[str, Floats]
    ) -> Observations:
        """Start an episode in the chosen environments. Returns every environment's observation."""
        rows, slots = np.flatnonzero(chosen), self.slots
        generators = [generators[row] for row in rows.tolist()]
        if len(self.scenarios) > len(self.states):  # too many to have an environment each
            self.paths.scenarios[rows] = [rng.integers(len(self.scenarios)) for rng in generators]
        # Every kind of start draws these, so that a seed's sample path is the same for all.
        draws = np.array([rng.random(slots.queues.shape[1] + 1) for rng in generators])
        self.restart(rows, generators, draws[:, 0])
        for index in np.unique(self.paths.scenarios[rows]).tolist():
            is_own, cell = self.paths.scenarios[rows] == index, self.cells[index]
            own, scenario = rows[is_own], self.scenarios[index]
            start = starting_state(scenario, self.start, self.reward, draws[is_own, 1:])
            slots.queues[own], slots.nrt_mean_rates[own] = start
            write_state(state, cell, slots, own)
            if cell.fairness:
                rates = slots.nrt_mean_rates[own]
                slots.nrt_weights[own] = admission_weights(cell, self.users[index], rates)
        self.started = True
        if self.viewer:
            self._show(self.states.copy(), self.blank_outcomes(), chosen, is_reset=True)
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
            self._show(before, outcomes.copy(), going_on, is_reset=False)
        return observations, outcomes

    def _show(self, states: Floats, outcomes: Floats, chosen: Flags, is_reset: bool) -> None:
        if self.viewer:
            scenarios = [self.scenarios[index] for index in self.paths.scenarios]
            self.viewer.note(scenarios, states, outcomes, chosen, is_reset)

    def action_masks(self) -> Flags:
        """For each environment, whether each value of each entry of a set action has an effect."""
        self.require_start()
        n_waiting = waiting_packets(self.cell, self.slots)
        choices = self.control.deadlines + 1
        users = np.repeat(np.arange(len(choices)), choices)
        counts = np.arange(len(users)) - (np.cumsum(choices) - choices)[users]
        may_idle = np.ones((len(self.states), 1), np.bool_)
        has_data = self.slots.queues[:, self.cell.n_rt : -1] > 0
        backoffs = np.ones(
            (len(has_data), self.control.n_choosing * self.cell.n_backoffs), np.bool_
        )
        return np.hstack([counts <= n_waiting[:, users], may_idle, has_data, backoffs])

    def render(self) -> tuple[Any, ...] | None:
        if self.viewer is None:
            gym.logger.warn("render() draws nothing without a render_mode; give one to gym.make")
            return None
        self.require_start()
        return self.viewer.render()

    def close(self) -> None:
        if self.viewer:
            self.viewer.close()
