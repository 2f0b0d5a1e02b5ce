"""Standard schedulers from the literature, adapted to this model.

Each picks the real-time (RT) packets to send, and one non-real-time (NRT) user that gets the rest
of the slot. `as_set_action(rt_packets, nrt_user)` returns these two choices as one action. The
symbols are:

    R   a user's rate at peak power in this slot, less any safety margin (`slots.assumed_rates`)
    R̄   the running mean of that user's rate
    q   an RT user's delivery target
    Y   an RT user's *debt*: the virtual queue of packets by which it is behind that target
    D   an RT user's deadline
    Q   an NRT user's backlog
    L   the size of a packet

The argument `slots` holds the present slot of each environment in a batch, with a row for each.
A subclass of `Scheduler` may keep a state between slots, and a subclass of `Rule` keeps none. Both
have the scenario's parameters in `_constants`, and a record of each user's parameters in `_users`.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Floats, Integers
from lsched_gym.paper.step.account import debt_scale
from lsched_gym.paper.step.records import SlotState, by_kind
from lsched_gym.paper.step.search.nrt_users import best_nrt_users
from lsched_gym.paper.step.search.rules import compare_with_means, fit_in_order
from lsched_gym.paper.step.waiting import waiting_by_age

from .scheduler import (
    Rule,
    Scheduler,
    as_set_action,
    debt_shares,
    nrt_user_with_largest,
    slots_left,
)

_LEAST_MISS_RATE = 1e-9  # a floor on 1 − q, so that a target of 1 has a finite weight
# EDF breaks ties between equal deadlines by R divided by this. R is below 100, so the quotient
# never outweighs a difference of one slot.
_TIE_BREAK_DIVISOR = 128


class DebtRate(Rule):
    """Weighs every user by its queue times its peak rate.

    It serves the NRT user with the largest Q·R. An RT user sends all of its waiting packets if its
    Y·R/L is larger than that.
    """

    # The fraction of Y that weights a packet. `PatientDebtRate` sets an array (RT users, ages).
    _debt_shares: Floats | float = 1.0

    def _choose(self, slots: SlotState) -> Integers:
        n_rt = self._constants.n_rt
        debts, backlogs, _power_debt = by_kind(slots.queues, n_rt)
        rt_weights = debts * slots.assumed_rates[:, :n_rt] / self._constants.packet_size
        nrt_weights = backlogs * slots.assumed_rates[:, n_rt:]
        best_nrt_weight = nrt_weights.max(axis=1, initial=0)

        # The next three arrays have the shape (environments, RT users, packet ages).
        packet_weights = rt_weights[..., None] * self._debt_shares
        outweighs_nrt = packet_weights > best_nrt_weight[:, None, None]
        is_sent = waiting_by_age(self._constants, slots) & outweighs_nrt
        return as_set_action(is_sent.sum(axis=2), nrt_user_with_largest(nrt_weights))


class PatientDebtRate(DebtRate):
    """`DebtRate`, in which a packet that can still wait is weighted by only a fraction of Y.

    Args:
        env_or_scenario: An environment, a `Scenario`, a preset's name or a file.
        patience: That fraction, for a packet with one slot to spare. With n slots to spare, it is
            divided by √n.
        **link: Link adaptation: an `error_target` (default 0.1), or a fixed `backoff_db`.

    Raises:
        ValueError: If an argument is out of range.
    """

    def __init__(self, env_or_scenario: Any = None, *, patience: float = 0.55, **link: Any) -> None:
        super().__init__(env_or_scenario, **link)
        self._debt_shares = debt_shares(self._constants, self._users, patience)


class _InOrder(Scheduler):
    """A rule that takes RT packets in some order, at peak power, until the slot is full."""

    def _fit(self, slots: SlotState, priorities: Floats) -> Integers:
        """Fill the slot in order of priority, and return how many packets each RT user sends.

        `priorities` is (environments, RT users, packet ages), and the result is (environments, RT
        users). A packet with a priority of −inf is never sent. `_Thrifty` overrides this method.
        """
        return fit_in_order(self._constants, slots, priorities)


class EDF(_InOrder, Rule):
    """Earliest deadline first: sends RT packets in that order while they fit in the slot.

    Ties go to the better channel. As in `LambertStrict`, the chosen NRT user has the largest
    Q·rate − X·power/T, each user at its best power. X is the virtual queue of the average-power
    budget, and T a slot's duration.
    """

    def __init__(self, env_or_scenario: Any = None, **link: Any) -> None:
        super().__init__(env_or_scenario, **link)
        self._slots_left = slots_left(self._constants, self._users)  # (RT users, packet ages)

    def _choose(self, slots: SlotState) -> Integers:
        rt_rates = slots.assumed_rates[:, : self._constants.n_rt, None]
        tie_breakers = rt_rates / _TIE_BREAK_DIVISOR
        priorities = tie_breakers - self._slots_left  # fewer slots left give a higher priority
        queues = slots.queues  # each row holds every Y, every Q, and X
        nrt_user = best_nrt_users(self._constants, slots, weights=queues)
        return as_set_action(self._fit(slots, priorities), nrt_user)


class _WithMeanRates(_InOrder):
    """Tracks each user's mean rate R̄ in `predict`'s state, and picks the NRT user by R/R̄."""

    def __init__(self, env_or_scenario: Any = None, **link: Any) -> None:
        super().__init__(env_or_scenario, **link)
        self._weights = self._packet_weights()

    def _initial_rule_state(self) -> AgentState:
        return (np.ones(self.scenario.n_users),)

    def _choose_with_state(
        self, slots: SlotState, state: AgentState
    ) -> tuple[Integers, AgentState]:
        (mean_rates,) = state
        # One step of proportional fair gives R/R̄, the chosen NRT user, and the next R̄.
        rate_ratios, nrt_user, next_means = compare_with_means(self._constants, slots, mean_rates)
        priorities = rate_ratios[:, : self._constants.n_rt, None] * self._weights
        rt_packets = self._fit(slots, priorities)
        return as_set_action(rt_packets, nrt_user), (next_means,)

    @abstractmethod
    def _packet_weights(self) -> Floats:
        """Return the factor on R/R̄ in a packet's priority, as (RT users, packet ages)."""


class ProportionalFair(_WithMeanRates):
    """RT users first, in order of R/R̄ while they fit; then the NRT user with the largest R/R̄."""

    def _packet_weights(self) -> Floats:
        return np.ones((self._constants.n_rt, self._constants.longest_deadline))


class MLWDF(_WithMeanRates):
    """Modified largest weighted delay first.

    RT packets go in order of −ln(1 − q)/D · W · R/R̄ while they fit, where W is a packet's age
    counted from 1. The NRT user is proportionally fair.
    """

    def _packet_weights(self) -> Floats:
        rt_users = self._users[: self._constants.n_rt]
        allowed_miss_rates = np.maximum(1 - rt_users["delivery_target"], _LEAST_MISS_RATE)
        user_weights = -np.log(allowed_miss_rates) / rt_users["deadline"]
        delays = np.arange(1, self._constants.longest_deadline + 1)
        weights: Floats = user_weights[:, None] * delays
        return weights


class _Thrifty(_InOrder):
    """A mixin that skips the RT packets for which Y·R is below a threshold.

    So a user skips the slots in which its channel is worst. Skipping raises Y, which lets more
    packets pass, and Y settles where the user just meets its delivery target.
    """

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        patience: float = 0.7,
        threshold: float = 1.5,
        **link: Any,
    ) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An environment, a `Scenario`, a preset's name or a file.
            patience: The fraction of Y that weights a packet with one slot to spare.
            threshold: The minimum Y·R for sending, in units of the scenario's debt scale. That
                scale is max(B·L, 100), where B is the NRT buffers' limit (`queue_threshold`).
            **link: Link adaptation: an `error_target` (default 0.1), or a fixed `backoff_db`.

        Raises:
            ValueError: If an argument is out of range.
        """
        super().__init__(env_or_scenario, **link)
        if not 0 <= threshold < np.inf:
            raise InputValueError(f"threshold must be a number, 0 or more; got {threshold!r}")
        threshold_unit = debt_scale(self._constants.queue_threshold, self._constants.packet_size)
        shares = debt_shares(self._constants, self._users, patience)
        # A packet counts with only a share of Y, which is the same as raising its threshold.
        self._thresholds = threshold * threshold_unit / shares  # (RT users, packet ages)

    def _fit(self, slots: SlotState, priorities: Floats) -> Integers:
        n_rt = self._constants.n_rt
        debts = by_kind(slots.queues, n_rt).rt
        debt_rates = debts * slots.assumed_rates[:, :n_rt]
        is_worth_sending = debt_rates[..., None] >= self._thresholds
        return super()._fit(slots, np.where(is_worth_sending, priorities, -np.inf))


class ThriftyEDF(_Thrifty, EDF):
    """A variant of `EDF` that skips a user's worst slots, and lets packets wait for good ones."""


class ThriftyMLWDF(_Thrifty, MLWDF):
    """A variant of `MLWDF` that skips a user's worst slots, and lets packets wait for good ones."""


class ThriftyProportionalFair(_Thrifty, ProportionalFair):
    """`ProportionalFair` that skips an RT user's worst slots, and lets packets wait."""
