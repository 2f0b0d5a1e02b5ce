"""The schedulers that the literature compares with, fitted to this model."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.model.records import Floats, Integers, Observations, Slots
from lsched_gym.model.search.nrt_users import best_nrt_users
from lsched_gym.scenario.fields import per_user

from .base import Baseline, Rule
from .choosing import in_order_while_they_fit, largest, set_action, waiting_packets

WINDOW = 100  # slots, of the running means of rates
_LEAST_MEAN = 1e-9
_LEAST_MISSES = 1e-9  # so that a target of 1 has a finite weight


class DebtRate(Rule):
    """Queue times peak rate, for both classes.

    The NRT user has the largest Q·R. An RT user sends all that waits if its Y·R/L is larger.
    """

    def _choose(self, slots: Slots) -> Integers:
        n_rt = self.scenario.n_rt
        products = slots.queues[:, :-1] * slots.peak_rates
        rt, nrt = products[:, :n_rt] / self.scenario.packet_size, products[:, n_rt:]
        is_ahead = rt > nrt.max(axis=1, keepdims=True, initial=0)
        return set_action(waiting_packets(self._cell, slots) * is_ahead, largest(nrt))


class EDF(Rule):
    """Earliest deadline first: RT packets in that order while they fit, ties to the better channel.

    The NRT user has the largest Ψ, as in Lambert-Strict.
    """

    def _choose(self, slots: Slots) -> Integers:
        ages = np.arange(self._cell.longest_deadline)
        slots_left = per_user(self.scenario, "deadline")[:, None] - ages
        keys = slots_left, -slots.gains[:, : self._cell.n_rt, None]
        packets = in_order_while_they_fit(self._cell, slots, keys)
        return set_action(packets, best_nrt_users(self._cell, slots, slots.queues))


class _WithMeanRates(Baseline):
    """Keeps each user's running mean rate as `predict`'s state, and picks the NRT user that has
    data and the largest R/R̄. For an NRT user R̄ counts only the slots that it was given."""

    def _act(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> tuple[NDArray[Any], Any]:
        slots, n_rt = self._decode(observations), self.scenario.n_rt
        rates = slots.peak_rates
        means = np.ones_like(rates) if state is None else state[0]
        if np.shape(means) != rates.shape:
            raise ValueError(f"state must be what predict last returned for {len(rates)} rows")
        if episode_start is not None:
            means = np.where(np.reshape(episode_start, (-1, 1)), 1.0, means)
        relative = rates / np.maximum(means, _LEAST_MEAN)
        has_data = slots.arrivals[:, n_rt:] + slots.queues[:, n_rt:-1] > 0
        nrt_user = largest(np.where(has_data, relative[:, n_rt:], -np.inf))
        sets = set_action(self._rt_packets(slots, relative[:, :n_rt]), nrt_user)
        users = np.arange(rates.shape[1])
        counted = (users < n_rt) | (users == n_rt + nrt_user[:, None] - 1)
        return self._answer(slots, sets), (means + (rates * counted - means) / WINDOW,)

    @abstractmethod
    def _rt_packets(self, slots: Slots, relative_rates: Floats) -> Integers: ...


class ProportionalFair(_WithMeanRates):
    """RT users first, in order of R/R̄ while they fit; then the NRT user with the largest R/R̄.

    The mean rates R̄ are `predict`'s state: pass it back.
    """

    def _rt_packets(self, slots: Slots, relative_rates: Floats) -> Integers:
        keys = (-relative_rates[..., None],)
        return in_order_while_they_fit(self._cell, slots, keys)


class MLWDF(_WithMeanRates):
    """Modified largest weighted delay first: RT packets in order of −ln(1 − q)/D · W · R/R̄ while
    they fit, where W is a packet's age counted from 1. The NRT user is proportionally fair.

    The mean rates R̄ are `predict`'s state: pass it back.
    """

    def _rt_packets(self, slots: Slots, relative_rates: Floats) -> Integers:
        scenario = self.scenario
        misses = np.maximum(1 - per_user(scenario, "delivery_target"), _LEAST_MISSES)
        weights = -np.log(misses) / per_user(scenario, "deadline") * relative_rates
        delays = np.arange(1, self._cell.longest_deadline + 1)
        keys = (-weights[..., None] * delays,)
        return in_order_while_they_fit(self._cell, slots, keys)
