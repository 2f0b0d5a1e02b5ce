"""Baselines that pick users, and leave the back-offs to the usual link adaptation."""

import warnings
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.model.records import Cell, Slots, by_kind
from lsched_gym.model.search.rules import ERROR_TARGET, outer_loop
from lsched_gym.model.step.allocate import allocation_of, as_power_actions
from lsched_gym.model.step.encoding import lower_reports
from lsched_gym.model.step.link import assume_in_slots
from lsched_gym.model.step.waiting import waiting_packets
from lsched_gym.numerics import Floats, Integers, Observations, Records

from .base import Baseline

_CALLS_OF_A_LOOP = 100  # so many calls without a state are a loop that drops it


class Scheduler(Baseline):
    """Picks RT packets and an NRT user on the assumed gains.

    On a link, each user's back-off follows the outer loop: it rises by 0.5 dB on a NACK, and falls
    on an ACK. Those margins are the last entry of `predict`'s state, so pass that back.
    """

    tuning_note: str | None = None  # what a command chose for it, for the notes of its result

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        error_target: float = ERROR_TARGET,
        backoff_db: float | None = None,
    ) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An environment, wrapped or vector; or a `Scenario`, a preset's name or
                a file. None is the default scenario.
            error_target: On a link, the share of blocks that the outer loop aims to lose.
            backoff_db: One of the link's back-offs, to be used always in place of the outer loop.

        Raises:
            ValueError: If an argument is out of range, or a wrapper changes the agent's actions.
        """
        super().__init__(env_or_scenario)
        link = self.scenario.link_tables()
        self._backoffs_db = np.array(link.backoffs_db if link else [0.0])
        if not 0 < error_target < 1:
            raise ValueError(f"error_target must be above 0 and below 1; got {error_target!r}")
        if backoff_db and not link:
            raise ValueError(f"a back-off of {backoff_db!r} dB needs a link; the scenario has none")
        if backoff_db is not None and backoff_db not in self._backoffs_db.tolist():
            listed = ", ".join(f"{each:g}" for each in self._backoffs_db)
            raise ValueError(
                f"backoff_db must be one of the link's back-offs ({listed}); got {backoff_db!r}"
            )
        self.error_target: float = float(error_target)
        self.backoff_db: float | None = backoff_db
        self._calls_without_state: int = 0

    def _act(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> tuple[NDArray[Any], Any]:
        slots, backoffs = self._decode(observations), None
        if self._sets_power:
            lower_reports(self._cell, slots)
        if self._has_link:
            sets, backoffs, state = self._choose_on_link(slots, state, episode_start)
        else:
            sets, state = self._choose_with_state(slots, state, episode_start)
        if not self._sets_power:
            if backoffs is not None and self._actions.segments["backoffs"].size:
                sets = np.concatenate([sets, backoffs], axis=1)
            return self._wrapped(sets), state
        allocation = allocation_of(self._cell, self._link, slots, slots.queues, sets)
        return as_power_actions(self._cell, self._users, allocation, backoffs), state

    def _choose_on_link(
        self, slots: Slots, state: Any, episode_start: ArrayLike | None
    ) -> tuple[Integers, Integers, Any]:
        """The set actions, the back-offs and the next state. The slots get the assumed gains."""
        *own, margins = (np.zeros(slots.acks.shape),) if state is None else state
        if np.shape(margins) != slots.acks.shape:
            raise ValueError(f"state must be what predict last returned for {len(slots.acks)} rows")
        if self.backoff_db is None:
            self._note_call(has_state=state is not None)
            if episode_start is not None and np.count_nonzero(episode_start):
                margins = np.where(np.reshape(episode_start, (-1, 1)), 0.0, margins)
            margins, backoffs = outer_loop(
                self._cell, slots, margins, self._backoffs_db, self.error_target
            )
        else:
            backoffs = np.full(margins.shape, self._backoffs_db.searchsorted(self.backoff_db))
        assume_in_slots(self._cell, self._link, slots, backoffs)
        sets, own_state = self._choose_with_state(slots, own or None, episode_start)
        return sets, backoffs, (*(own_state or ()), margins)

    def _note_call(self, has_state: bool) -> None:
        self._calls_without_state = 0 if has_state else self._calls_without_state + 1
        if self._calls_without_state == _CALLS_OF_A_LOOP and len(self._backoffs_db) > 1:
            warnings.warn(
                f"{type(self).__name__} gets no state, so its outer loop cannot adapt. Pass it "
                "back: action, state = agent.predict(obs, state).",
                RuntimeWarning,
                stacklevel=5,
            )

    @abstractmethod
    def _choose_with_state(
        self, slots: Slots, state: Any, episode_start: ArrayLike | None
    ) -> tuple[Integers, Any]:
        """Each slot's RT packets and NRT user, and the next state: None or a tuple of arrays."""


class Rule(Scheduler):
    """A scheduler whose choice depends on the slot alone."""

    def _choose_with_state(self, slots: Slots, *memory: Any) -> tuple[Integers, Any]:
        return self._choose(slots), None

    @abstractmethod
    def _choose(self, slots: Slots) -> Integers: ...


def set_action(rt_packets: Integers, nrt_user: Integers) -> Integers:
    return np.concatenate([rt_packets, nrt_user[:, None]], axis=1)


def in_debt(cell: Cell, slots: Slots) -> Integers:
    """The waiting packets of the users in debt."""
    # A debt that is paid off can leave a rounding error: 0.9 less nine times 0.1 is not 0.
    return waiting_packets(cell, slots) * (by_kind(slots.queues, cell.n_rt).rt > 1e-9)


def largest(values: Floats) -> Integers:
    """The NRT user with the largest value, counted from 1; 0 if there is no user."""
    return values.argmax(axis=1) + 1 if values.shape[1] else np.zeros(len(values), np.int64)


def slots_left(cell: Cell, users: Records) -> Integers:
    """By RT user and age, the slots in which a packet can still be sent, this one included."""
    left: Integers = users["deadline"][: cell.n_rt, None] - np.arange(cell.longest_deadline)
    return left


def debt_shares(cell: Cell, users: Records, patience: float) -> Floats:
    """By RT user and age, the share of the debt that a packet counts for: less if it can wait."""
    if not 0 < patience <= 1:
        raise ValueError(f"patience must be above 0 and at most 1; got {patience!r}")
    spare_slots = slots_left(cell, users) - 1
    return np.where(spare_slots > 0, patience / np.sqrt(spare_slots.clip(min=1)), 1.0)
