"""Carrying a stateful agent's state between slots, even if the caller does not pass it back.

Stable-Baselines3's `predict` returns `(actions, state)`, and expects the state in the next call.
Many callers discard it, so this package's agents inherit from `Remembering`, which then saves the
state in a store (a dict keyed by agent).

A state is a tuple. Most of its parts are arrays with one row per environment, and this module
resets a row when that environment starts an episode. Any other part, such as the state of an inner
agent, is passed through unchanged, and the agent must reset it.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputValueError
from ..numerics import Flags

AgentState = tuple[Any, ...]


class _SavedState(NamedTuple):
    """A state, and the number of environments that it is for."""

    n_rows: int
    state: AgentState


Store = dict["Remembering", _SavedState]  # the states that a caller has not passed back
_active_store: ContextVar[Store | None] = ContextVar("store", default=None)


def call_with_store(store: Store, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call `function`, making any `Remembering` agent that it calls save its state in `store`.

    Evaluation uses one store per run, so that a policy such as
    `lambda obs: baseline.predict(obs)[0]` has a separate state in each run.
    """
    token = _active_store.set(store)
    try:
        return function(*args, **kwargs)
    finally:
        _active_store.reset(token)


class Remembering:
    """Base class of agents that continue from their last state when `predict` is given none."""

    def __init__(self) -> None:
        self._own_store: Store = {}

    def _initial_state(self) -> AgentState:
        """Return the state of a single environment at the start of an episode.

        The arrays have no batch axis. None stands for a part that is passed through unchanged.
        """
        return ()

    def _advance(
        self,
        act: Callable[[AgentState, Flags], tuple[Any, AgentState | None]],
        n_rows: int,
        state: Any,
        episode_start: ArrayLike | None,
    ) -> tuple[Any, AgentState | None]:
        """Play a slot, given the `state` and `episode_start` of a call of `predict`.

        `act(state, is_starting)` returns the actions and the next state. `is_starting` marks the
        environments that start an episode, and `n_rows` is the number of environments.
        """
        store = _active_store.get()
        if store is None:
            store = self._own_store
        saved = store.pop(self, None)  # the state that the previous call saved, if any
        is_state_omitted = state is None
        if is_state_omitted and saved and saved.n_rows == n_rows:
            state = saved.state

        initial_state = self._initial_state()
        is_stateless = not initial_state
        if state is None or is_stateless:
            is_starting = np.ones(n_rows, np.bool_)
            state = tuple(_for_each_row(part, n_rows) for part in initial_state)
        else:
            _check_state(state, initial_state, n_rows)
            is_starting = _starting_rows(episode_start, n_rows)
            if is_starting.any():
                state = tuple(
                    _restarted(part, initial_part, is_starting)
                    for part, initial_part in zip(state, initial_state, strict=True)
                )

        actions, next_state = act(state, is_starting)
        # Save nothing for a caller that keeps the state itself. If that caller later passes
        # `state=None`, it wants a fresh start.
        if is_state_omitted and next_state:
            store[self] = _SavedState(n_rows, next_state)
        return actions, next_state


def _for_each_row(part: Any, n_rows: int) -> Any:
    """Repeat a part of one environment's state for every environment."""
    if part is None:
        return None
    return np.repeat(part[None], n_rows, axis=0)


def _check_state(state: Any, initial_state: AgentState, n_rows: int) -> None:
    """Refuse a state that does not have the agent's parts, each with a row for each environment."""
    if not _fits(state, initial_state, n_rows):
        raise InputValueError(f"state must be what predict last returned for {n_rows} observations")


def _fits(state: Any, initial_state: AgentState, n_rows: int) -> bool:
    if not isinstance(state, tuple | list) or len(state) != len(initial_state):
        return False
    for part, initial_part in zip(state, initial_state, strict=True):
        if initial_part is None:  # a part that is passed through may be anything
            continue
        if getattr(part, "shape", None) != (n_rows, *initial_part.shape):
            return False
    return True


def _starting_rows(episode_start: ArrayLike | None, n_rows: int) -> Flags:
    """Convert `episode_start` to one flag per environment. None means that none starts."""
    is_starting = np.zeros(n_rows, np.bool_)
    if episode_start is not None:
        is_starting[:] = np.ravel(episode_start)
    return is_starting


def _restarted(part: Any, initial_part: Any, is_starting: Flags) -> Any:
    """Copy a part of a state, with the rows that start an episode set to their initial value."""
    if initial_part is None:
        return part
    restarted = part.copy()
    restarted[is_starting] = initial_part
    return restarted
