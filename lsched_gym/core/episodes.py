"""What the single and the vector environment share: arguments, resets, infos and masks."""

import reprlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.random import Generator

from ..errors import InputError, InputTypeError
from ..numerics import Flags, Floats, Observations
from ..support.validation import check_choice
from .model import Model, OwnsArrays
from .registry import model_for
from .scenario import scenarios_of
from .viewer import FRAMES_A_SECOND, MODES, Viewer

METADATA = {"render_modes": list(MODES), "render_fps": FRAMES_A_SECOND}
_MAX_ENTRIES = 10**8  # of a batch of observations; the sample paths take some 100 bytes for each


def _check_sizes(models: Sequence[Model[Any]], n_envs: int) -> None:
    if (entries := n_envs * models[0].observation().size) > _MAX_ENTRIES:
        raise InputError(
            f"{n_envs:,} environments of this scenario observe {entries:,} numbers in a step; the "
            f"limit is {_MAX_ENTRIES:,}"
        )
    first, *others = (model.sizes() for model in models)
    for index, other in enumerate(others, 1):
        for name, value in other.items():
            if value != first[name]:
                raise InputError(
                    f"the scenarios must have the same spaces, but number {index} has {name} "
                    f"{reprlib.repr(value)} and number 0 has {reprlib.repr(first[name])}"
                )


class Episodes(OwnsArrays):
    """A model's simulator, with the checks of its input and the choice of each one's scenario."""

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
        kind = model_for(env_id)
        self.scenarios = tuple(scenarios_of(kind.scenario_type, source, fields))
        self.models = [kind(scenario) for scenario in self.scenarios]
        _check_sizes(self.models, n_envs)
        self.simulator = kind.simulator(self.scenarios, n_envs, env_id)
        check_choice("reward", reward, self.simulator.reward_columns)
        check_choice("start", start, kind.starts)
        for caution in (caution for model in self.models for caution in model.cautions()):
            warnings.warn(caution, stacklevel=1)
        self.actions: Any = self.models[0].action(env_id)
        self.has_list = isinstance(source, list | tuple) or len(self.scenarios) > 1
        # Each environment's scenario. Neighbours share one, so their slots are drawn together.
        self.assigned = np.arange(n_envs) * len(self.scenarios) // n_envs
        if (
            n_envs > len(self.scenarios)
            and n_envs % len(self.scenarios)
            and n_envs < 4 * len(self.scenarios)
        ):
            warnings.warn(
                f"{len(self.scenarios)} scenarios get unequal shares of {n_envs} environments "
                f"({reprlib.repr(np.bincount(self.assigned).tolist())}), and keep them. Give a "
                "multiple of the number of scenarios.",
                stacklevel=1,
            )
        self.viewer = None if render_mode is None else Viewer(render_mode, n_envs)
        self.reward, self.start, self.started = reward, start, False
        self.reward_column = self.simulator.reward_columns[reward]
        # If this is a list, each step adds its actions and outcomes, which wrappers cannot alter.
        self.log: list[tuple[Any, Floats]] | None = None

    def check_options(self, options: Any, *others: str) -> Any:
        """Validate `reset`'s options, and return the state that they set, if any."""
        if not isinstance(options, Mapping | None):
            raise InputTypeError(
                f"options must be a dict such as {{'state': ...}}; got {reprlib.repr(options)}"
            )
        for name in (options := options or {}):
            check_choice("reset option", name, ("state", *others))
        return self.simulator.check_state(options["state"]) if "state" in options else None

    def require_start(self) -> None:
        if not self.started:
            raise ResetNeeded("Call reset() first: no episode has started.")

    def blank_outcomes(self) -> Floats:
        return np.zeros((len(self.assigned), self.simulator.outcome_size))

    def begin(self, chosen: Flags, generators: list[Generator], state: Any = None) -> Observations:
        """Start an episode in the chosen environments. Returns every environment's observation."""
        rows, simulator = np.flatnonzero(chosen), self.simulator
        generators = [generators[row] for row in rows.tolist()]
        if len(self.scenarios) > len(self.assigned):  # too many to have an environment each
            self.assigned[rows] = [rng.integers(len(self.scenarios)) for rng in generators]
        simulator.restart(rows, self.assigned[rows], generators, self.start, self.reward)
        if state:
            simulator.write_state(rows, state)
        self.started = True
        self._show(simulator.states, self.blank_outcomes(), chosen, is_reset=True)
        return simulator.observe()

    def play(
        self, action: Any, batch_shape: tuple[int, ...], ending: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Check an action, or a batch of them, and step."""
        if not self.started:
            self.require_start()
        actions = self.actions.check(action, batch_shape)
        if self.viewer is None and self.log is None:
            return self.simulator.step(actions, ending)
        before = self.simulator.states.copy()
        observations, outcomes = self.simulator.step(actions, ending)
        if self.log is not None:
            self.log.append((actions.copy(), outcomes.copy()))
        self._show(before, outcomes, ~np.broadcast_to(ending, len(outcomes)), is_reset=False)
        return observations, outcomes

    def _show(self, states: Floats, outcomes: Floats, chosen: Flags, is_reset: bool) -> None:
        if self.viewer:
            models = [self.models[index] for index in self.assigned]
            self.viewer.note(models, states.copy(), outcomes.copy(), chosen, is_reset)

    def action_masks(self) -> Flags:
        """For each environment, whether each value of each entry of an action has an effect."""
        self.require_start()
        masks: Flags = self.actions.masks(len(self.assigned), self.simulator.allowed())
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
