"""A scheduler of sub-bands that is given by its users' weights, on either environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.core.layout import WholeActions
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.evaluation.result import Result
from lsched_gym.numerics import Flags, Floats, Integers, Observations
from lsched_gym.ofdma import OFDMAScenario, State
from lsched_gym.ofdma.envs.allocator import Allocator
from lsched_gym.ofdma.scenario.constants import attenuations_of
from lsched_gym.ofdma.step.allocate import WEIGHT_RANGE
from lsched_gym.ofdma.step.link import efficiency
from lsched_gym.support.validation import whole_number

from ...written import WrittenAgent


class Scheduler(WrittenAgent):
    """A user's bid for a sub-band is its weight times its reported efficiency there. The highest
    bid is served first, and so on, until a user's data are covered.

    The weights environment spans a ratio of 10,000, so wider ratios are compressed there.
    """

    scenario_type = OFDMAScenario
    scenario: OFDMAScenario
    tuning_note: str | None = None  # what a command chose for it, for the notes of its result

    def __init__(self, env_or_scenario: Any = None, *, shared_subbands: int | None = None) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An OFDMA environment, wrapped or vector; or an `OFDMAScenario`, a
                preset's name or a file. None is the default `OFDMAScenario`.
            shared_subbands: With several cells, None mutes them jointly. A number makes each cell
                schedule by itself, with partial reuse: all use so many sub-bands, and neighbours
                split the rest. `n_subbands` is no coordination at all.

        Raises:
            ValueError: If the scenario is of another model, a wrapper changes the actions, or
                `shared_subbands` is out of range or given on the weights environment.
        """
        super().__init__(env_or_scenario)
        cell, self.shared_subbands = self.scenario, shared_subbands
        self._allocator, self._attenuations = Allocator(cell), attenuations_of(cell)
        self._link, self._elements = self._allocator.link, self._allocator.elements
        self._is_rt, self._deadlines = cell.is_rt(), cell.deadlines()[cell.is_rt()]
        if shared_subbands is not None:
            whole_number("shared_subbands", shared_subbands, 0, cell.n_subbands)
            if not isinstance(self._actions, WholeActions):
                raise ValueError(
                    "the weights environment mutes cells jointly, so it takes no shared_subbands"
                )
            # The ring of six alternates, so that no two neighbours have the same part.
            parts, subbands = (
                np.array([0, 1, 2, 1, 2, 1, 2])[: cell.n_cells],
                np.arange(cell.n_subbands),
            )
            self._is_open = (subbands < shared_subbands) | (
                subbands % (parts.max() + 1) == parts[:, None]
            )

    def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
        """(rows, users), and the next state, which is None for a rule that has none."""
        raise NotImplementedError

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        seen = self._model.unpack(observations, (len(observations),))
        weights, state = self._weights(seen, state)
        weights = weights * (seen.needs > 0)
        if isinstance(self._actions, WholeActions):
            return self._wrapped(self._assignments(seen, weights)), state
        return _as_actions(weights / seen.fair_weights), state

    def _assignments(self, seen: State, weights: Floats) -> Integers:
        if self.shared_subbands is None:
            return self._allocator.jointly(seen, weights)
        return self._allocator.separately(seen, weights, self._is_open)

    def _efficiencies(self, reports: Any) -> Floats:
        """(rows, users, sub-bands) as reported, while every cell sends."""
        attenuations = self._attenuations[-1][:, None]
        return np.asarray(efficiency(reports, attenuations, self._link["highest"]))

    def _with_rt(self, weights: Floats, of_rt_users: Any) -> Floats:
        weights = weights.copy()
        weights[:, self._is_rt] = of_rt_users
        return weights

    def _slots_left(self, seen: State) -> Floats:
        """(rows, RT users) of the packet that each would send now; 0 if it has none."""
        return np.where(
            seen.repeat_slots_left > 0, seen.repeat_slots_left, seen.rt_slots_left[..., 0]
        )

    def _explain_result(self, result: Result, state: Any) -> list[str]:
        return [self.tuning_note] if self.tuning_note else []


def _as_actions(factors: Floats) -> NDArray[np.float32]:
    """The weights environment's actions, for these factors on the fair weights."""
    has_weight = factors > 0
    levels = np.log(factors.clip(min=1e-300)) / np.log(WEIGHT_RANGE)
    high = levels.max(axis=1, keepdims=True)
    low = np.where(has_weight, levels, high).min(axis=1, keepdims=True)
    actions = (levels - (high + low) / 2) / np.maximum((high - low) / 2, 1)
    return np.where(has_weight, actions, -1).astype(np.float32).clip(-1, 1)


def scheduler(weights_of: Callable[[State, OFDMAScenario], ArrayLike]) -> type[Scheduler]:
    """Make a scheduler from a function that gives each user a weight. Use it as a decorator.

    Args:
        weights_of: Takes one slot's `State` and the scenario, and returns a number from 0 up for
            each user. A user's bid for a sub-band is that times its reported efficiency there.

    Returns:
        A class that is built, as the rules are, from an environment or a scenario. Its `predict`
        raises a `ValueError` if a weight is negative or not finite.
    """

    class Own(Scheduler):
        def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
            rows = [
                np.array(weights_of(State(*row), self.scenario), np.float64)
                for row in zip(*seen, strict=True)
            ]
            if any(
                row.shape != self._is_rt.shape or not 0 <= row.min() <= row.max() < np.inf
                for row in rows
            ):
                raise ValueError(
                    f"{Own.__name__} must return {len(self._is_rt)} finite weights from 0 up, "
                    f"one for each user"
                )
            return np.array(rows), None

    for name in ("__name__", "__qualname__", "__module__", "__doc__"):
        setattr(Own, name, getattr(weights_of, name, name))
    return Own
