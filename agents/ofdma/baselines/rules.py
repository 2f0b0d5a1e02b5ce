"""The textbook schedulers, adapted to a carrier with several sub-bands.

A user's *bid* for a sub-band is its weight times its spectral efficiency there, and the highest bid
wins. A rule may also rank the users, and a lower rank is then served first whatever the bids. Each
rule's `_claims` returns these weights and ranks, and the memory that the rule keeps until the next
slot (None if it keeps none).

Real-time (RT) users have packets with deadlines. Under most rules, the non-real-time (NRT) users
have their *fair weights*, which are the gradient of the fair-throughput objective.

In the array shapes, "rows" are the observations of a batch. The rules often use:

- `state.needs`: (rows, users), the bits that each user has to send.
- `state.reports`: (rows, users, sub-bands), the reported SNRs.
- `_with_rt_columns(array, values)`: a copy of `array` with `values` in the RT users' columns.
"""

import math
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from lsched_gym.core.layout import IntegerActions
from lsched_gym.errors import InputTypeError, InputValueError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Floats, Observations
from lsched_gym.ofdma import State
from lsched_gym.ofdma.scenario.sample_paths import SamplePath, Sources
from lsched_gym.ofdma.step.link import efficiency

from ...written import checked_seed, generator_for
from .scheduler import Claims, Scheduler
from .tuning import tuned_priority

RT_FIRST = 1e4  # an RT weight that no NRT user outbids, not even in another cell
# A floor on a mean rate, as a fraction of the peak rate, which avoids division by 0.
_LEAST_RATE = 1e-4
# A floor on the NRT users' mean bid in the exponential rule. Without it, all RT weights would be 0
# while no NRT user bids.
_LEAST_MEAN_BID = 0.1
# The exponential rule estimates mean efficiencies from the first _SAMPLED_SLOTS slots of this many
# episodes.
_SAMPLED_EPISODES = 64
_SAMPLED_SLOTS = 8


class BestChannel(Scheduler):
    """Each sub-band goes to the user with data whose reported efficiency is highest."""

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        return Claims(np.ones(state.backlogs.shape)), None


class RoundRobin(Scheduler):
    """The users with data take turns, starting with the one that has had the least airtime.

    Each user takes the sub-bands that it needs, and leaves the rest to the next. A user that gets
    only such leftovers is charged only for those, so it keeps the rest of its turn.
    """

    def _initial_state(self) -> AgentState:
        """Return each user's airtime so far, in whole-band slots, relative to its cell's lowest."""
        n_cells = self.scenario.n_cells
        return (np.zeros((n_cells, self.scenario.n_users // n_cells)),)

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        (airtimes,) = memory  # (rows, cells, users of a cell)
        wanted = self._wanted_airtimes(state).reshape(airtimes.shape)
        # Count from the lowest airtime among the users with data, so idle users save up no turns.
        # To leave the idle users out of that minimum, give them their cell's highest airtime.
        highest = airtimes.max(axis=2, keepdims=True)
        lowest_with_data = np.where(wanted > 0, airtimes, highest).min(axis=2, keepdims=True)
        airtimes = (airtimes - lowest_with_data).clip(min=0)

        order = airtimes.argsort(axis=2, kind="stable")  # the users, least airtime first
        ranks = order.argsort(axis=2)  # each user's position in `order`
        # A full downlink slot offers an airtime of 1. The other slots of a TDD pattern offer less.
        available = self.scenario.downlink_shares()[state.tdd_slot, None, None]
        # In order of rank, each user takes what it wants until the slot is full.
        wanted_in_order = np.take_along_axis(wanted, order, axis=2)
        filled = np.minimum(wanted_in_order.cumsum(axis=2), available)
        taken_in_order = np.diff(filled, prepend=0)
        taken = np.take_along_axis(taken_in_order, ranks, axis=2)

        shape = state.backlogs.shape
        claims = Claims(np.ones(shape), ranks.reshape(shape).astype(np.float64))
        return claims, (airtimes + taken,)

    def _wanted_airtimes(self, state: State) -> Floats:
        """Estimate the share of a downlink slot that each user needs, with shape (rows, users).

        The need is rounded up to whole sub-bands.
        """
        bits_per_resource_element = self._efficiencies(state.reports).mean(axis=2)
        subband_bits = self.scenario.subband_elements * bits_per_resource_element
        n_subbands = np.ceil(state.needs / subband_bits.clip(min=1))
        shares = (n_subbands / self.scenario.n_subbands).clip(max=1)
        return np.where(subband_bits > 0, shares, 0)


class RandomAgent(Scheduler):
    """Uniform actions, from a generator that is seeded anew when all episodes start.

    Args:
        env_or_scenario: An environment, an `OFDMAScenario`, a preset's name or a file.
        seed: With the first observations, it decides the draws. None takes one from the system.
        shared_subbands: Accepted for consistency with the other rules. It changes no action.

    Raises:
        ValueError: If the scenario or the seed is not valid, or a wrapper changes the actions.
    """

    env_ids = ()  # empty means that every OFDMA environment is accepted

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        seed: int | None = 0,
        shared_subbands: int | None = None,
    ) -> None:
        super().__init__(env_or_scenario, shared_subbands=shared_subbands)
        self._seed = checked_seed(seed)

    def _initial_state(self) -> AgentState:
        """Return a placeholder for the generator, which `_act` creates when the episodes start."""
        return (None,)

    def _act(
        self, observations: Observations, memory: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        (rng,) = memory
        if is_first.all():
            rng = generator_for(self._seed, observations)
        shape = len(observations), self._action_layout.size
        if isinstance(self._action_layout, IntegerActions):
            actions = rng.integers(self._action_layout.choices, size=shape)
            return self._encoded(actions), (rng,)  # encoded for the action wrapper, if any
        return rng.uniform(-1, 1, shape).astype(np.float32), (rng,)


class EDF(Scheduler):
    """Earliest deadline first: RT users take their best sub-bands, the most urgent user first.

    NRT users share the remaining sub-bands by their fair weights.
    """

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        weights = self._with_rt_columns(state.fair_weights, RT_FIRST)
        # An RT user's rank is the slots left until its deadline. NRT users come last.
        infinite_ranks = np.full(weights.shape, np.inf)
        ranks = self._with_rt_columns(infinite_ranks, self._slots_left(state))
        return Claims(weights, ranks), None


class PriorityRule(Scheduler):
    """A rule with one constant: the factor on its RT users' weights."""

    usual_priority: ClassVar[float]  # the centre of the range that tuning searches

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        rt_priority: float | None = None,
        shared_subbands: int | None = None,
        wmmse: bool = False,
    ) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An OFDMA environment, an `OFDMAScenario`, a preset's name or a file.
            rt_priority: The factor on the RT users' weights. None selects the lowest that meets
                the targets, which is searched for before the first action, and cached on disk.
            shared_subbands: With several cells, None lets them act as the scenario says: together
                if it is `coordinated`, and otherwise each by itself. A number makes each cell
                schedule by itself, with partial reuse: all cells use this many sub-bands, and
                neighbours split the rest.
            wmmse: Whether WMMSE sets the cells' powers on each sub-band. It needs `coordinated`.

        Raises:
            ValueError: If `rt_priority` is not a positive number, or the scenario is not valid.
            TypeError: If `rt_priority` is not a number.
        """
        super().__init__(env_or_scenario, shared_subbands=shared_subbands, wmmse=wmmse)
        self._least_rate = _LEAST_RATE * self.scenario.peak_mbps()
        if rt_priority is not None:
            message = f"rt_priority must be a positive number; got {rt_priority!r}"
            if not isinstance(rt_priority, Real):
                raise InputTypeError(message)
            if not 0 < rt_priority < math.inf:
                raise InputValueError(message)
            self.rt_priority = rt_priority

    @cached_property
    def rt_priority(self) -> float:
        """The factor on the RT weights. Unless `__init__` sets it, it is tuned on first use."""
        scenario = self.scenario
        has_rt_traffic = scenario.problem().rt_rates.any()
        if not (has_rt_traffic and scenario.problem().nrt_loads.any()):
            # The priority only trades RT against NRT traffic, so there is nothing to tune.
            return self.usual_priority
        options = {"shared_subbands": self.shared_subbands, "wmmse": self.wmmse}
        tuned = tuned_priority(type(self), scenario, options, self.usual_priority)
        # The margin is negative if any RT user delivered too few packets in the tuning runs.
        if tuned.merit.margin < 0:
            self.tuning_note = "No rt_priority that was tried met the targets beyond doubt."
        return tuned.rt_priority

    def _rt_weights(self, state: State) -> Floats:
        """Return the rule's (rows, RT users) weights, before `rt_priority` multiplies them."""
        raise NotImplementedError

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        rt_weights = self.rt_priority * self._rt_weights(state)
        return Claims(self._with_rt_columns(state.fair_weights, rt_weights)), None

    def _ages(self, state: State) -> Floats:
        """Return the fraction of its deadline that the oldest packet has used by this slot's end.

        The shape is (rows, RT users).
        """
        slots_after_this_one = self._slots_left(state) - 1
        return np.asarray(1 - slots_after_this_one / self._deadlines)

    def _inverse_rates(self, state: State) -> Floats:
        """Return 1 / mean rate for each user, as (rows, users).

        The values are scaled to a geometric mean of 1 over the NRT users (over all users, if there
        are none), so that they are comparable with the fair weights.
        """
        rates = state.mean_rates.clip(min=self._least_rate)
        reference_rates = rates[:, ~self._is_rt] if self.scenario.n_nrt else rates
        geometric_mean = np.exp(np.log(reference_rates).mean(axis=1, keepdims=True))
        return np.asarray(geometric_mean / rates)


class ProportionalFair(PriorityRule):
    """Every user's weight is one over its mean rate, whatever the scenario's `fairness`."""

    usual_priority = 2.0

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        priorities = np.where(self._is_rt, self.rt_priority, 1)
        return Claims(priorities * self._inverse_rates(state)), None


class MLWDF(PriorityRule):
    """Modified largest weighted delay first (Andrews et al., 2001).

    An RT user's weight is −ln(1 − delivery target) × (delay of its oldest packet / deadline) / its
    mean rate. NRT users have their fair weights.
    """

    usual_priority = 0.75

    def _rt_weights(self, state: State) -> Floats:
        all_users_targets = self.scenario.of_rt_users("delivery_target")  # 0 for NRT users
        targets = all_users_targets[self._is_rt]
        strictness = -np.log((1 - targets).clip(min=1e-9))
        inverse_rates = self._inverse_rates(state)[:, self._is_rt]
        return np.asarray(strictness * self._ages(state) * inverse_rates)


class MaxWeight(PriorityRule):
    """An RT user's weight is its backlog, in packets of mean size, plus its virtual queue.

    The virtual queue counts the packets by which the user is behind its delivery target. NRT users
    have their fair weights, because a user that always has data has no backlog to compare.
    """

    usual_priority = 0.35

    def _rt_weights(self, state: State) -> Floats:
        bits = state.backlogs + state.repeat_bits  # those unsent, and those to be retransmitted
        virtual_queues = state.rt_debt
        return np.asarray(bits[:, self._is_rt] / self._packet_bits + virtual_queues)

    @cached_property
    def _packet_bits(self) -> Floats:
        return np.asarray(self.scenario.packet_bits()[self._is_rt].clip(min=1))


class ExponentialRule(PriorityRule):
    """The exponential rule, after Shakkottai and Stolyar (2002).

    An RT user's weight is (the NRT users' mean winning bid / its own mean efficiency) × exp(delay
    of its oldest packet / deadline).
    """

    usual_priority = 0.9

    def _rt_weights(self, state: State) -> Floats:
        scenario = self.scenario
        is_bidding = ~self._is_rt & (state.needs > 0)
        nrt_weights = np.where(is_bidding, state.fair_weights, 0)
        bids = self._efficiencies(state.reports) * nrt_weights[..., None]
        by_cell = bids.reshape(len(bids), scenario.n_cells, -1, scenario.n_subbands)
        highest_bids = by_cell.max(axis=2)  # (rows, cells, sub-bands)
        mean_bids = highest_bids.mean(axis=2).clip(min=_LEAST_MEAN_BID)
        bids_to_beat = mean_bids.repeat(scenario.n_rt, axis=1)  # each cell has `n_rt` RT users
        return np.asarray(bids_to_beat / self._mean_efficiencies * np.exp(self._ages(state)))

    @cached_property
    def _mean_efficiencies(self) -> Floats:
        """Each RT user's mean spectral efficiency.

        It is sampled from many short episodes, because one episode may stay in a slow fade.
        """
        sources = Sources(self.scenario)
        rng = np.random.default_rng(0)
        episodes = [SamplePath(sources, rng) for _ in range(_SAMPLED_EPISODES)]
        snrs = np.concatenate([episode.draw(_SAMPLED_SLOTS).reports for episode in episodes])
        # `snrs` is (slots, users, sub-bands), and counts no interference. `at_full_load` gives each
        # user's ratio of SINR to SNR while all cells send at their highest power.
        sinr_per_snr = self._patterns.at_full_load(self._interference)
        highest_efficiency = self._link["highest"]
        efficiencies = efficiency(snrs, sinr_per_snr[:, None], highest_efficiency)
        means = efficiencies.mean(axis=(0, 2))
        return np.asarray(means[self._is_rt].clip(min=1e-3))
