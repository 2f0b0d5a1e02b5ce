"""The logic that the single and the vector environment share: resets, steps, masks and rendering.

Both hold an `Episodes` object and delegate to it; the single environment is a batch of one. A
scenario is a set of simulation parameters. A model is the simulated system that they configure, and
provides the spaces and the simulator. An outcome is the row of numbers that the simulator returns
for one slot of one environment, from which the reward and `info` are read.
"""

import reprlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from ..errors import InputTypeError, InputValueError
from ..numerics import Flags, Floats, Integers, Observations
from ..support.validation import check_choice
from .model import Model, OwnsArrays, StepSlots
from .registry import model_for
from .scenario import scenarios_of
from .viewer import FRAMES_A_SECOND, MODES, Viewer

METADATA = {"render_modes": list(MODES), "render_fps": FRAMES_A_SECOND}
# The limit on environments × observation size. The pre-drawn random samples need about 100 bytes of
# memory per observation entry.
_MAX_ENTRIES = 10**8
# With at least this many environments per scenario, an uneven split is not worth a warning.
_ENOUGH_ENVS_PER_SCENARIO = 4
_NOT_STARTED = "Call reset() first: no episode has started."


def _check_sizes(models: Sequence[Model[Any]], n_envs: int) -> None:
    """Refuse a batch that is too large, or scenarios whose spaces differ."""
    n_entries = n_envs * models[0].observation().size
    if n_entries > _MAX_ENTRIES:
        raise InputValueError(
            f"{n_envs:,} environments of this scenario observe {n_entries:,} numbers in a step; "
            f"the limit is {_MAX_ENTRIES:,}"
        )
    first_sizes = models[0].sizes()
    for index, model in enumerate(models[1:], start=1):
        for name, size in model.sizes().items():
            if size != first_sizes[name]:
                raise InputValueError(
                    f"the scenarios must have the same spaces, but number {index} has {name} "
                    f"{reprlib.repr(size)} and number 0 has {reprlib.repr(first_sizes[name])}"
                )


def _warn_of_unequal_shares(assigned: Integers, n_scenarios: int) -> None:
    """Warn if some scenarios get noticeably more environments than others.

    `assigned` has the index of each environment's scenario. Scenarios keep their environments in
    all later episodes, so the imbalance never averages out.
    """
    n_envs = len(assigned)
    is_uneven = n_envs > n_scenarios and n_envs % n_scenarios != 0
    if is_uneven and n_envs < _ENOUGH_ENVS_PER_SCENARIO * n_scenarios:
        env_counts = np.bincount(assigned).tolist()
        warnings.warn(
            f"{n_scenarios} scenarios get unequal shares of {n_envs} environments "
            f"({reprlib.repr(env_counts)}), and keep them. Give a multiple of the number of "
            "scenarios.",
            stacklevel=1,
        )


class LoggedStep(NamedTuple):
    """A copy of one step of a simulator. A step is one slot, or in some environments several."""

    actions: Any
    first_states: Floats  # (environments, state size) before the step
    slots: StepSlots  # each slot's outcomes, and the states after it


class Episodes(OwnsArrays):
    """The episodes of a batch of environments, which a model's simulator plays.

    It checks the user's input, gives each environment a scenario, and updates the viewer. The
    mixin `OwnsArrays` keeps its arrays writable after unpickling.

    Args:
        env_id: The environment's id, which decides the model and the form of an action.
        source: A scenario, anything that names one, or a list of those.
        fields: Changes to the fields of each scenario.
        n_envs: The number of environments.
        reward: The name of the reward.
        start: How an episode starts: one of the model's `starts`.
        render_mode: One of the viewer's modes, or None to draw nothing.
    """

    def __init__(
        self,
        env_id: str,
        source: Any,
        fields: dict[str, Any],
        n_envs: int,
        reward: str,
        start: str,
        render_mode: str | None,
    ) -> None:
        model_class = model_for(env_id)
        self.scenarios = tuple(scenarios_of(model_class.scenario_type, source, fields))
        # One model per scenario. `for_env` picks the variant that has this id's observations.
        self.models = [model_class(scenario).for_env(env_id) for scenario in self.scenarios]
        _check_sizes(self.models, n_envs)
        self.simulator = self.models[0].simulator(self.scenarios, n_envs, env_id)
        check_choice("reward", reward, self.simulator.reward_columns)
        check_choice("start", start, model_class.starts)
        for model in self.models:
            for caution in model.cautions():
                warnings.warn(caution, stacklevel=1)
        # The layout of an action, which checks actions and builds their masks.
        self.action_layout: Any = self.models[0].action(env_id)
        # Whether a list of scenarios was given. If so, `info` says which one an environment plays.
        self.has_scenario_list = isinstance(source, list | tuple) or len(self.scenarios) > 1
        # The index of each environment's scenario. Adjacent environments share a scenario, so that
        # their random samples can be drawn together.
        self.scenario_indices = np.arange(n_envs) * len(self.scenarios) // n_envs
        _warn_of_unequal_shares(self.scenario_indices, len(self.scenarios))
        self.viewer = None if render_mode is None else Viewer(render_mode, n_envs)
        self.reward = reward
        self.start = start
        self.started = False
        self.reward_column = self.simulator.reward_columns[reward]
        # Evaluation sets this to a list, to which each step is appended. That shows what the
        # simulator really played, whatever the wrappers do.
        self.log: list[LoggedStep] | None = None

    @property
    def n_envs(self) -> int:
        return len(self.scenario_indices)

    def checked_start_state(self, options: Any, also_allowed: Sequence[str] = ()) -> Any:
        """Validate `reset`'s options, and return the state that they set, if any.

        `also_allowed` names the options that the caller allows in addition to "state".
        """
        if options is None:
            return None
        if not isinstance(options, Mapping):
            raise InputTypeError(
                f"options must be a dict such as {{'state': ...}}; got {reprlib.repr(options)}"
            )
        for name in options:
            check_choice("reset option", name, ("state", *also_allowed))
        if "state" not in options:
            return None
        return self.simulator.check_state(options["state"])

    def require_start(self) -> None:
        if not self.started:
            raise ResetNeeded(_NOT_STARTED)

    def blank_outcomes(self) -> Floats:
        """The outcomes before any slot is played: (environments, outcome size), all 0."""
        return np.zeros((self.n_envs, self.simulator.outcome_size))

    def begin(self, chosen: Flags, generators: list[Generator], state: Any = None) -> Observations:
        """Start an episode in some environments.

        Args:
            chosen: (environments,) which of them restart.
            generators: Every environment's random generator.
            state: What `checked_start_state` returned, which overwrites the drawn start.

        Returns:
            Every environment's observation.
        """
        simulator = self.simulator
        rows = np.flatnonzero(chosen)
        chosen_rngs = [generators[row] for row in rows.tolist()]
        # With more scenarios than environments, each episode draws its scenario at random.
        if len(self.scenarios) > self.n_envs:
            self.scenario_indices[rows] = [rng.integers(len(self.scenarios)) for rng in chosen_rngs]
        simulator.restart(rows, self.scenario_indices[rows], chosen_rngs, self.start, self.reward)
        if state:
            simulator.write_state(rows, state)
        self.started = True
        self._send_to_viewer(simulator.states, self.blank_outcomes(), chosen, is_reset=True)
        return simulator.observe()

    def play(
        self, action: Any, batch_shape: tuple[int, ...], will_restart: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Check an action, or a batch of them, and play one step.

        Args:
            action: The unvalidated action or batch of actions.
            batch_shape: () for a single action, or (environments,) for a batch.
            will_restart: (environments,) which ones the caller will restart right after this call,
                and whose results it will discard. False means none.

        Returns:
            The observations and the outcomes, each with a row for every environment.
        """
        if not self.started:
            raise ResetNeeded(_NOT_STARTED)
        actions = self.action_layout.check(action, batch_shape)
        if self.viewer is None and self.log is None:
            return self.simulator.step(actions, will_restart)

        states_before = self.simulator.states.copy()
        observations, outcomes = self.simulator.step(actions, will_restart)
        if self.log is not None:
            slots = self.simulator.last_slots(outcomes.copy())
            self.log.append(LoggedStep(actions.copy(), states_before, slots))
        has_played = ~np.broadcast_to(will_restart, len(outcomes))
        self._send_to_viewer(states_before, outcomes, has_played, is_reset=False)
        return observations, outcomes

    def _send_to_viewer(
        self, states: Floats, outcomes: Floats, chosen: Flags, is_reset: bool
    ) -> None:
        if self.viewer:
            models = [self.models[index] for index in self.scenario_indices]
            self.viewer.note(models, states.copy(), outcomes.copy(), chosen, is_reset)

    def action_masks(self) -> Flags:
        """Return sb3-contrib's action masks, with a row for each environment.

        A row has a flag for each possible value of the action's first entry, then of its second,
        and so on. A flag is True if choosing that value has an effect.
        """
        self.require_start()
        allowed_values = self.simulator.allowed()  # flags, keyed by the part of the action
        masks: Flags = self.action_layout.masks(self.n_envs, allowed_values)
        return masks

    def render(self) -> tuple[Any, ...] | None:
        if self.viewer is None:
            gym.logger.warn("render() draws nothing without a render_mode; give one to gym.make")
            return None
        self.require_start()
        return self.viewer.render()

    def close(self) -> None:
        if self.viewer:
            self.viewer.close()
