"""Baselines that pick users, and leave the back-offs to the usual link adaptation."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsched_gym.errors import InputError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Floats, Integers, Observations, Records
from lsched_gym.paper.step.allocate import allocation_of, as_power_actions
from lsched_gym.paper.step.encoding import lower_reports
from lsched_gym.paper.step.link import assume_in_slots
from lsched_gym.paper.step.records import Cell, Slots, by_kind
from lsched_gym.paper.step.waiting import waiting_packets

from .outer_loop import AdaptsLinks


class Scheduler(AdaptsLinks, ABC):
    """Picks RT packets and an NRT user on the gains that the outer loop assumes."""

    def _first_state(self) -> AgentState:
        if self._has_link:
            return *self._first_rule_state(), *self._first_loop_state()
        return self._first_rule_state()

    def _first_rule_state(self) -> AgentState:
        return ()

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        slots = self._decode(observations)
        if self._sets_power:
            lower_reports(self._cell, slots)
        backoffs = None
        loop_state: AgentState = ()
        if self._has_link:
            state, backoffs, loop_state = self._adapt(slots, state)
            assume_in_slots(self._cell, self._link, slots, backoffs)
        sets, rule_state = self._choose_with_state(slots, state)
        next_state = (*rule_state, *loop_state) or None
        if not self._sets_power:
            if backoffs is not None and self._actions.segments["backoffs"].size:
                sets = np.concatenate([sets, backoffs], axis=1)
            return self._wrapped(sets), next_state
        allocation = allocation_of(self._cell, self._link, slots, slots.queues, sets)
        return as_power_actions(self._cell, self._users, allocation, backoffs), next_state

    @abstractmethod
    def _choose_with_state(self, slots: Slots, state: AgentState) -> tuple[Integers, AgentState]:
        """Each slot's RT packets and NRT user, and the rule's next state."""


class Rule(Scheduler):
    """A scheduler whose choice depends on the slot alone."""

    def _choose_with_state(self, slots: Slots, state: AgentState) -> tuple[Integers, AgentState]:
        return self._choose(slots), ()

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
        raise InputError(f"patience must be above 0 and at most 1; got {patience!r}")
    spare_slots = slots_left(cell, users) - 1
    return np.where(spare_slots > 0, patience / np.sqrt(spare_slots.clip(min=1)), 1.0)
