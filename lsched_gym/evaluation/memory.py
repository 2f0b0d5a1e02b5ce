"""What this package's agents remember from slot to slot, whether or not the caller passes it back.

A state is a tuple. Each part is an array with a row for each environment, or else something that
the agent restarts by itself, such as the state of an agent inside it.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics import Flags

AgentState = tuple[Any, ...]


class _Kept(NamedTuple):
    """A state, and the number of environments that it is for."""

    n_rows: int
    state: AgentState


Store = dict["Remembering", _Kept]  # the states that a caller has not passed back
_present_store: ContextVar[Store | None] = ContextVar("store", default=None)


def call_with_store(store: Store, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a user's agent, while any of ours that it calls keep their states in `store`.

    So `lambda obs: baseline.predict(obs)[0]` has a memory for each run of an evaluation.
    """
    token = _present_store.set(store)
    try:
        return function(*args, **kwargs)
    finally:
        _present_store.reset(token)


class Remembering:
    """An agent that goes on from its own last state for as long as it is given none."""

    def __init__(self) -> None:
        self._own_store: Store = {}

    def _first_state(self) -> AgentState:
        """Return one environment's state at its start, without the axis of rows.

        A part that has no rows is None.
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

        `act` takes the state and whether each row starts, and returns actions and the next state.
        """
        store = _present_store.get()
        if store is None:
            store = self._own_store
        # A caller that passes the state back means a new start by its next None.
        kept = store.pop(self, None)
        is_state_omitted = state is None
        if is_state_omitted and kept and kept.n_rows == n_rows:
            state = kept.state

        first_state = self._first_state()
        if state is None or not first_state:
            is_first = np.ones(n_rows, np.bool_)
            state = tuple(_for_each_row(part, n_rows) for part in first_state)
        else:
            _check_state(state, first_state, n_rows)
            is_first = _starting_rows(episode_start, n_rows)
            if is_first.any():
                pairs = zip(state, first_state, strict=True)
                state = tuple(_restarted(part, first_part, is_first) for part, first_part in pairs)

        actions, next_state = act(state, is_first)
        if is_state_omitted and next_state:
            store[self] = _Kept(n_rows, next_state)
        return actions, next_state


def _for_each_row(part: Any, n_rows: int) -> Any:
    """Repeat a part of one environment's state for every environment."""
    if part is None:
        return None
    return np.repeat(part[None], n_rows, axis=0)


def _check_state(state: Any, first_state: AgentState, n_rows: int) -> None:
    """Refuse a state that does not have the agent's parts, each with a row for each environment."""
    if not _fits(state, first_state, n_rows):
        raise InputError(f"state must be what predict last returned for {n_rows} observations")


def _fits(state: Any, first_state: AgentState, n_rows: int) -> bool:
    if not isinstance(state, tuple | list) or len(state) != len(first_state):
        return False
    for part, first_part in zip(state, first_state, strict=True):
        if first_part is not None and getattr(part, "shape", None) != (n_rows, *first_part.shape):
            return False
    return True


def _starting_rows(episode_start: ArrayLike | None, n_rows: int) -> Flags:
    is_first = np.zeros(n_rows, np.bool_)
    if episode_start is not None:
        is_first[:] = np.ravel(episode_start)
    return is_first


def _restarted(part: Any, first_part: Any, is_first: Flags) -> Any:
    """Copy a part of a state, with the rows that start an episode set to their first value."""
    if first_part is None:
        return part
    restarted = part.copy()
    restarted[is_first] = first_part
    return restarted
