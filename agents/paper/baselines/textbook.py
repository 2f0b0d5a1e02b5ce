"""The schedulers that the literature compares with, fitted to this model.

R is a user's peak rate in this slot, and R̄ its running mean rate. Y is an RT user's virtual queue,
q its delivery target and D its deadline. Q is an NRT user's backlog, and L the size of a packet.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from lsched_gym.errors import InputError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Floats, Integers
from lsched_gym.paper.step.account import debt_scale
from lsched_gym.paper.step.records import Slots, by_kind
from lsched_gym.paper.step.search.nrt_users import best_nrt_users
from lsched_gym.paper.step.search.rules import compare_with_means, fit_in_order
from lsched_gym.paper.step.waiting import waiting_by_age

from .scheduler import Rule, Scheduler, debt_shares, nrt_user_with_largest, set_action, slots_left

_LEAST_MISSES = 1e-9  # so that a target of 1 has a finite weight
_ABOVE_ANY_RATE = 128  # a peak rate is below 100, so a rate divided by this only breaks ties


class DebtRate(Rule):
    """Queue times peak rate, for both classes.

    The NRT user has the largest Q·R. An RT user sends all that waits if its Y·R/L is larger.
    """

    # By RT user and age, the share of the virtual queue that a packet counts for.
    _debt_shares: Floats | float = 1.0

    def _choose(self, slots: Slots) -> Integers:
        n_rt = self._constants.n_rt
        debts, backlogs, _ = by_kind(slots.queues, n_rt)
        rt_weights = debts * slots.assumed_rates[:, :n_rt] / self._constants.packet_size
        nrt_weights = backlogs * slots.assumed_rates[:, n_rt:]
        best_nrt_weight = nrt_weights.max(axis=1, initial=0)

        # These are by slot, RT user and age.
        packet_weights = rt_weights[..., None] * self._debt_shares
        is_ahead = packet_weights > best_nrt_weight[:, None, None]
        is_sent = waiting_by_age(self._constants, slots) & is_ahead
        return set_action(is_sent.sum(axis=2), nrt_user_with_largest(nrt_weights))


class PatientDebtRate(DebtRate):
    """`DebtRate`, in which a packet that can still wait counts for a share of its virtual queue.

    Args:
        env_or_scenario: An environment, a `Scenario`, a preset's name or a file.
        patience: That share, for a packet with one slot to spare. With n slots to spare, it is
            divided by √n.
        **link: On a link, the outer loop's `error_target` (0.1), or a fixed `backoff_db`.

    Raises:
        ValueError: If an argument is out of range.
    """

    def __init__(self, env_or_scenario: Any = None, *, patience: float = 0.55, **link: Any) -> None:
        super().__init__(env_or_scenario, **link)
        self._debt_shares = debt_shares(self._constants, self._users, patience)


class _InOrder(Scheduler):
    """A rule that takes RT packets in some order, at peak power, until the slot is full."""

    def _fit(self, slots: Slots, priorities: Floats) -> Integers:
        """By slot and RT user, the packets that fit when those of highest priority go first.

        `priorities` are by slot, RT user and age.
        """
        return fit_in_order(self._constants, slots, priorities)


class EDF(_InOrder, Rule):
    """Earliest deadline first: RT packets in that order while they fit, ties to the better channel.

    The NRT user is Lambert-Strict's: the one that earns most for each unit of time, Ψ.
    """

    def __init__(self, env_or_scenario: Any = None, **link: Any) -> None:
        super().__init__(env_or_scenario, **link)
        self._slots_left = slots_left(self._constants, self._users)

    def _choose(self, slots: Slots) -> Integers:
        rt_rates = slots.assumed_rates[:, : self._constants.n_rt, None]
        priorities = rt_rates / _ABOVE_ANY_RATE - self._slots_left
        nrt_user = best_nrt_users(self._constants, slots, slots.queues)
        return set_action(self._fit(slots, priorities), nrt_user)


class _WithMeanRates(_InOrder):
    """Keeps each user's mean rate R̄ as `predict`'s state, and picks the NRT user by R/R̄."""

    def __init__(self, env_or_scenario: Any = None, **link: Any) -> None:
        super().__init__(env_or_scenario, **link)
        self._weights = self._packet_weights()

    def _first_rule_state(self) -> AgentState:
        return (np.ones(self.scenario.n_users),)

    def _choose_with_state(self, slots: Slots, state: AgentState) -> tuple[Integers, AgentState]:
        (mean_rates,) = state
        rate_ratios, nrt_user, mean_rates = compare_with_means(self._constants, slots, mean_rates)
        priorities = rate_ratios[:, : self._constants.n_rt, None] * self._weights
        rt_packets = self._fit(slots, priorities)
        return set_action(rt_packets, nrt_user), (mean_rates,)

    @abstractmethod
    def _packet_weights(self) -> Floats:
        """By RT user and age, what multiplies R/R̄ in a packet's priority."""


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
        allowed_misses = np.maximum(1 - rt_users["delivery_target"], _LEAST_MISSES)
        user_weights = -np.log(allowed_misses) / rt_users["deadline"]
        delays = np.arange(1, self._constants.longest_deadline + 1)
        weights: Floats = user_weights[:, None] * delays
        return weights


class _Thrifty(_InOrder):
    """Leaves out the packets whose virtual queue times peak rate is below a threshold.

    That queue settles where the user skips as many of its worst channels as its target allows.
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
            patience: The share of the virtual queue for a packet with one slot to spare.
            threshold: The least virtual queue times peak rate, in units of max(Bmax·L, 100).
            **link: On a link, the outer loop's `error_target` (0.1), or a fixed `backoff_db`.

        Raises:
            ValueError: If an argument is out of range.
        """
        super().__init__(env_or_scenario, **link)
        if not 0 <= threshold < np.inf:
            raise InputError(f"threshold must be a number, 0 or more; got {threshold!r}")
        scale = debt_scale(self._constants.queue_threshold, self._constants.packet_size)
        shares = debt_shares(self._constants, self._users, patience)
        self._thresholds = threshold * scale / shares  # by RT user and age

    def _fit(self, slots: Slots, priorities: Floats) -> Integers:
        n_rt = self._constants.n_rt
        debts = by_kind(slots.queues, n_rt).rt
        debt_rates = debts * slots.assumed_rates[:, :n_rt]
        is_worth_sending = debt_rates[..., None] >= self._thresholds
        return super()._fit(slots, np.where(is_worth_sending, priorities, -np.inf))


class ThriftyEDF(_Thrifty, EDF):
    """`EDF`, which skips each user's worst channels and lets a packet wait for a good one."""


class ThriftyMLWDF(_Thrifty, MLWDF):
    """`MLWDF`, which skips each user's worst channels and lets a packet wait for a good one."""


class ThriftyProportionalFair(_Thrifty, ProportionalFair):
    """`ProportionalFair`, which skips each RT user's worst channels and lets a packet wait."""
