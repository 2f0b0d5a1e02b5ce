"""Base classes and helpers for baselines that only decide which users to serve.

Their decision is a *set action*: how many packets to send to each real-time (RT) user, and then
which non-real-time (NRT) user to serve, counted from 1, or 0 for none. So [1, 0, 2] serves the
first of two RT users, and the second NRT user. A batch of them has the shape (slots, RT users + 1),
with one slot from each environment.

On a link that can lose packets, the base class `AdaptsLinks` chooses each user's *back-off* (a rate
margin) with an *outer loop* on ACKs and NACKs. The *assumed gain* is the reported gain reduced by
that back-off. An RT user's *virtual queue*, or *debt*, counts how many packets it is behind its
delivery target.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Floats, Integers, Observations, Records
from lsched_gym.paper.step.allocate import allocation_of, as_power_actions
from lsched_gym.paper.step.encoding import lower_reports
from lsched_gym.paper.step.link import write_assumed_gains
from lsched_gym.paper.step.records import Constants, SlotState, by_kind
from lsched_gym.paper.step.waiting import waiting_packets

from .outer_loop import AdaptsLinks

# A debt below this counts as 0. Rounding can leave a remainder: 0.9 minus nine times 0.1 is not 0.
_LEAST_DEBT = 1e-9


class Scheduler(AdaptsLinks, ABC):
    """Picks RT packets and an NRT user, based on the assumed gains.

    Subclasses implement the scheduling rule. The state that the agent carries from slot to slot is
    a tuple: the rule's entries, followed by the outer loop's entries if the link is imperfect.
    """

    def _initial_state(self) -> AgentState:
        if self._is_link_imperfect:
            return *self._initial_rule_state(), *self._initial_loop_state()
        return self._initial_rule_state()

    def _initial_rule_state(self) -> AgentState:
        """Return the rule's state at the start of an episode. By default it has none."""
        return ()

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        """Choose the back-offs, apply the rule, and convert the result to an environment action."""
        slots = self._decode(observations)  # the gains, packets and queues of each environment
        if self._sets_power:  # the environment's actions include the transmit powers
            # Observations are rounded, so a decoded gain may be slightly too high, and the power
            # computed from it too low to deliver the packet. Lower the gains to be safe.
            lower_reports(self._constants, slots)

        rule_state = state
        loop_state: AgentState = ()
        backoffs = None
        if self._is_link_imperfect:
            # Split the state in two, and update the outer loop's part from the ACKs and NACKs.
            rule_state, backoffs, loop_state = self._adapt(slots, state)
            # Write the assumed gains and rates into `slots`, where the rule reads them.
            write_assumed_gains(self._constants, self._link, slots, backoffs)

        set_actions, rule_state = self._choose_with_state(slots, rule_state)
        joined_state = (*rule_state, *loop_state)
        next_state = joined_state if joined_state else None  # a stateless agent returns None

        if self._sets_power:
            # Give the chosen users their optimal powers and airtimes, with the queues as weights.
            weights = slots.queues
            allocation = allocation_of(self._constants, self._link, slots, weights, set_actions)
            return as_power_actions(self._constants, self._users, allocation, backoffs), next_state
        # The action has entries for back-offs only if the link offers a choice of them.
        if backoffs is not None and self._action_layout.segments["backoffs"].size:
            set_actions = np.concatenate([set_actions, backoffs], axis=1)
        # If the environment has an action wrapper, convert to that wrapper's format.
        return self._encoded(set_actions), next_state

    @abstractmethod
    def _choose_with_state(
        self, slots: SlotState, state: AgentState
    ) -> tuple[Integers, AgentState]:
        """Each slot's set action, and the rule's next state."""


class Rule(Scheduler):
    """A stateless scheduler, whose choice depends only on the current slot."""

    def _choose_with_state(
        self, slots: SlotState, state: AgentState
    ) -> tuple[Integers, AgentState]:
        return self._choose(slots), ()

    @abstractmethod
    def _choose(self, slots: SlotState) -> Integers:
        """Each slot's set action."""


def as_set_action(rt_packets: Integers, nrt_user: Integers) -> Integers:
    """Join the RT packets, (slots, RT users), and the NRT user, (slots,), into set actions."""
    return np.concatenate([rt_packets, nrt_user[:, None]], axis=1)


def packets_in_debt(constants: Constants, slots: SlotState) -> Integers:
    """Return the number of waiting packets, (slots, RT users), or 0 for a user without debt."""
    queues = by_kind(slots.queues, constants.n_rt)  # split into RT, NRT and power queues
    debts = queues.rt
    return np.where(debts > _LEAST_DEBT, waiting_packets(constants, slots), 0)


def nrt_user_with_largest(values: Floats) -> Integers:
    """Each slot's NRT user with the largest value, counted from 1; 0 if there are no NRT users."""
    n_slots, n_nrt = values.shape
    if n_nrt == 0:
        return np.zeros(n_slots, np.int64)
    nrt_user: Integers = values.argmax(axis=1) + 1
    return nrt_user


def slots_left(constants: Constants, users: Records) -> Integers:
    """Return how many slots a packet has left, including this one, as (RT users, packet ages)."""
    deadlines = users["deadline"][: constants.n_rt, None]
    ages = np.arange(constants.longest_deadline)
    n_slots: Integers = deadlines - ages
    return n_slots


def debt_shares(constants: Constants, users: Records, patience: float) -> Floats:
    """Return each packet's urgency, as a factor on its user's debt: (RT users, packet ages).

    The factor is 1 in the packet's last slot, and patience/√n if it can wait n further slots.
    """
    if not 0 < patience <= 1:
        raise InputValueError(f"patience must be above 0 and at most 1; got {patience!r}")
    spare_slots = slots_left(constants, users) - 1
    shares_if_waiting = patience / np.sqrt(spare_slots.clip(min=1))
    return np.where(spare_slots > 0, shares_if_waiting, 1.0)
