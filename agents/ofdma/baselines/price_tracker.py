"""The best scheduler that we could write for a carrier."""

from typing import Any, NamedTuple

import numpy as np

from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Floats
from lsched_gym.numerics.fairness import fair_weights
from lsched_gym.ofdma import State
from lsched_gym.ofdma.scenario.constants import objective_loads
from lsched_gym.ofdma.step.link import REPEAT_SHARE
from lsched_gym.ofdma.step.records import NRT_BUFFER_PACKETS

from .pacing import Demands, set_weights
from .rules import EDF, MLWDF, RT_FIRST
from .scheduler import Claims, Scheduler

# These were tuned on the presets and on random carriers, on seeds that no evaluation uses.
_PACE = 1.3  # times the even pace, at the usual weight
_LEAST_PACE = 0.5  # the same at any weight
_ELASTICITY = 0.7  # the pace falls as the weight to the power of minus this
_WEIGHT_SLOTS = 300  # of the running mean of a user's weight
_RATE_SLOTS = 2000  # of that of its rate
_LEAST_USUAL_WEIGHT = 0.1  # so that sub-bands which no NRT user wants are taken at once

# A miss costs this × exp(virtual queue/scale) times a usual packet.
_MISS_PRICE = 1.25
_DEBT_SCALE = 8.0
# A user is behind by the misses in its virtual queue beyond these.
_CALM_DEBT = 4.0
_STEEP_GROWTH = 0.5  # of that price's logarithm, for each of them
_HASTE = 0.5  # of its pace's logarithm, for each of them
_HASTY_SHARE = 0.3  # of the pace that haste adds, which it buys at any weight
_REPEATS_FOR_A_MISS = 0.25  # for which time is kept, beyond the first repeat
_MOST_RESERVE = 0.7  # of the deadline, for those repeats
_HIGHEST_LOG = 20.0
# From this virtual queue on a rule takes over in the cell, and another each time that it doubles.
_FALLBACK_DEBT = 16.0

_FIRST_REPEAT = 0.15  # of a lost block, while there is time for another
_REPEAT_WEIGHT = 2.0  # times its fair weight: the most that an NRT user pays for a repeat
_FRESH_MARGIN_DB = 0.5
_LONG_BACKLOG_SECONDS = 0.25
# For what link adaptation leaves of a rate.
_DB_FOR_A_BIT = 3.0
_MCS_LOSS = 0.03
_LEAST_SHARE = 0.3


class _Means(NamedTuple):
    """Slow running means for each user, and the slots that each is over."""

    rates: Floats
    rate_slots: Floats
    log_weights: Floats
    weight_slots: Floats


class _Paces(NamedTuple):
    """Each RT user's bits in this slot."""

    even: Floats  # to keep an even pace that leaves time for HARQ
    urgent: Floats  # to finish what has no more time than that
    first_packet: Floats  # for that one alone, with all of its time


class PriceTracker(Scheduler):
    """Paces each RT packet, and gives up the dearest ones that the target allows.

    In each slot an RT user buys its cheapest sub-bands at the other users' bids: enough to finish
    in time for HARQ, more while they cost less than usual, and fewer while they cost more. It
    never pays more than a miss would cost. That price and its pace rise with its virtual queue.
    NRT users bid their fair weights, at rates that are averaged over some seconds.

    A cell whose virtual queue grows all the same is handed to EDF and to M-LWDF in turn. The queue
    stops growing under one that meets the targets, so PriceTracker meets them too.

    It needs no bound. Its running means are `predict`'s state.
    """

    def __init__(self, env_or_scenario: Any = None) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An OFDMA environment, an `OFDMAScenario`, a preset's name or a file.

        Raises:
            ValueError: If the scenario is of another model, or a wrapper changes the actions.
        """
        super().__init__(env_or_scenario)
        scenario = self.scenario
        self._fallbacks = EDF(scenario), MLWDF(scenario, rt_priority=RT_FIRST)
        self._loads = objective_loads(scenario)
        self._worths = (scenario.packet_worths() * scenario.bits_for_mbps)[self._is_rt]
        self._has_harq = bool(scenario.report_delay or scenario.report_period > 1 or scenario.mcs)
        self._feedback_slots = scenario.feedback_slots()

        # The downlink slots among the next 0, 1, 2, …, from each place in the TDD pattern.
        shares = scenario.downlink_shares()
        ahead = np.arange(len(shares))[:, None] + np.arange(self._deadlines.max(initial=1))
        shares_ahead = shares[ahead % len(shares)]
        self._downlink = np.pad(shares_ahead.cumsum(axis=1), [(0, 0), (1, 0)])

        # The bits from which an NRT user bids its whole fair weight.
        long_backlogs = np.minimum(
            1e6 * _LONG_BACKLOG_SECONDS * self._loads,
            NRT_BUFFER_PACKETS / 4 * scenario.packet_bits(),
        )
        self._long_backlogs = np.where(np.isinf(self._loads), 1, long_backlogs.clip(min=1))

    def _first_state(self) -> AgentState:
        return tuple(np.zeros((len(_Means._fields), len(self._is_rt))))

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        means = _with_rates(_Means(*memory), state.mean_rates)
        fair = fair_weights(self.scenario.fairness, self._loads, means.rates)
        usual = np.exp(means.log_weights).clip(min=_LEAST_USUAL_WEIGHT)
        weights = self._paced_weights(state, fair, usual)
        is_paid = (weights > 0) & (state.repeat_bits == 0)
        means = _with_weights(means, weights, is_paid)
        return self._with_fallbacks(state, weights), tuple(means)

    def _with_fallbacks(self, state: State, weights: Floats) -> Claims:
        """The claims of the rule whose turn it is in each cell. Pacing has a turn too."""
        if state.rt_debt.max(initial=0) < _FALLBACK_DEBT:
            return Claims(weights)
        scenario = self.scenario
        highest_debts = state.rt_debt.reshape(len(weights), scenario.n_cells, -1).max(axis=2)
        doublings = np.floor(np.log2(np.maximum(2 * highest_debts / _FALLBACK_DEBT, 1)))
        turns = doublings[:, scenario.cells()] % (1 + len(self._fallbacks))
        ranks = np.zeros(weights.shape)
        for turn, rule in enumerate(self._fallbacks, 1):
            claims, _ = rule._claims(state, None)
            weights = np.where(turns == turn, claims.weights, weights)
            ranks = np.where(turns == turn, claims.ranks, ranks)
        return Claims(weights, ranks)

    def _paced_weights(self, state: State, fair: Floats, usual: Floats) -> Floats:
        """(rows, users) the weights at which the users buy what they demand.

        `fair` has the fair weights at the slow mean rates, and `usual` the weights that each user
        has lately paid. Both are (rows, users).
        """
        n_rows, n_users = fair.shape
        n_subbands = self.scenario.n_subbands
        n_sets = len(self._attenuations)
        demands = self._demands(state, fair, usual)
        # While its backlog is short, an NRT user waits for cheap sub-bands.
        nrt_weights = fair * np.minimum(state.backlogs / self._long_backlogs, 1)
        weights = np.where(self._is_rt | (demands.bits > 0), 0, nrt_weights)
        slots_left = self._with_rt(np.full(weights.shape, np.inf), self._slots_left(state))
        set_weights(
            self._link,
            self._attenuations,
            self._elements[state.tdd_slot],
            state.reports.reshape(n_rows, -1),
            demands,
            _ELASTICITY,
            np.argsort(-slots_left, axis=1),
            np.zeros((n_subbands, n_sets, n_users)),
            np.zeros((n_sets, self.scenario.n_cells)),
            np.zeros((3, max(n_users, n_subbands))),
            weights,
        )
        return weights

    def _paces(self, state: State, behind: Floats) -> _Paces:
        """The RT users' paces. `behind` is (rows, RT users), the virtual queues beyond calm."""
        repeats = np.zeros(behind.shape)
        if self._has_harq:
            repeats = 1 + _REPEATS_FOR_A_MISS * behind
        # The slots before a deadline that are kept for those repeats.
        reserve = (self._feedback_slots[state.tdd_slot, None] * repeats).clip(min=1)
        reserve = np.rint(np.minimum(reserve, _MOST_RESERVE * self._deadlines)).astype(np.int64)
        slots_left = state.rt_slots_left.astype(np.int64)
        slots_before_reserve = (slots_left - reserve[..., None]).clip(min=1)

        # The downlink time in this slot, until the reserve, and until the deadline.
        place = state.tdd_slot[:, None, None]
        now = self._downlink[place, 1]
        in_time = self._downlink[place, slots_before_reserve]
        at_all = self._downlink[place, slots_left]
        # Each packet must be sent after those before it. The unseen ones go with the last one seen.
        unsent = state.rt_unsent.cumsum(axis=2)
        unsent[..., -1] = state.backlogs[:, self._is_rt]
        paces = np.where(slots_left > 0, unsent * now / in_time.clip(min=1e-9), 0)
        return _Paces(
            even=paces.max(axis=2),
            urgent=np.where(in_time <= now, paces, 0).max(axis=2),
            first_packet=(unsent * now / at_all.clip(min=1e-9))[..., 0],
        )

    def _demands(self, state: State, fair: Floats, usual: Floats) -> Demands:
        """What each user wants in this slot. An NRT user has a demand only for a repeat."""
        is_rt = self._is_rt
        zeros = np.zeros(fair.shape)
        mean_reports = state.reports.mean(axis=2, keepdims=True)
        efficiencies = self._efficiencies(mean_reports)[..., 0].clip(min=1e-6)
        subband_bits = self.scenario.subband_elements * efficiencies[:, is_rt]

        behind = (state.rt_debt - _CALM_DEBT).clip(min=0)
        haste = np.exp((_HASTE * behind).clip(max=_HIGHEST_LOG))
        paces = self._paces(state, behind)
        # A large margin means stale reports. Waiting then gains little, and wide blocks are safer.
        staleness = (state.margins_db[:, is_rt] - _FRESH_MARGIN_DB).clip(min=0)
        pace = paces.even * (1 + staleness**2)
        slowest_pace = np.where(pace > subband_bits, _LEAST_PACE * pace, 0)
        hasty_pace = _HASTY_SHARE * _PACE * pace * (haste - 1)
        least_bits = np.maximum(np.maximum(paces.urgent, slowest_pace), hasty_pace)

        is_repeat = state.repeat_bits > 0
        repeat_bits = self._repeat_bits(state, haste)
        miss_prices = self._miss_prices(state, behind, usual)
        bits_to_buy = np.maximum(state.rt_unsent[..., 0] + repeat_bits[:, is_rt], subband_bits)
        worthwhile_bits = self._with_rt(zeros, paces.first_packet / haste)
        return Demands(
            bits=np.where(is_repeat, 1, self._with_rt(zeros, _PACE * pace * haste)),
            least_bits=np.where(is_repeat, repeat_bits, self._with_rt(zeros, least_bits)),
            most_bits=state.needs,
            usual_weights=usual,
            highest_weights=self._with_rt(_REPEAT_WEIGHT * fair, miss_prices / bits_to_buy),
            worthwhile_bits=np.where(is_repeat, 0, worthwhile_bits),
            rate_shares=self._rate_shares(state, efficiencies),
        )

    def _repeat_bits(self, state: State, haste: Floats) -> Floats:
        """(rows, users) the room to buy for a lost block. It is more for the last try."""
        has_one_try = state.repeat_slots_left <= self._feedback_slots[state.tdd_slot, None]
        rt_shares = np.where(has_one_try, REPEAT_SHARE, _FIRST_REPEAT * haste)
        shares = self._with_rt(np.full(state.repeat_bits.shape, _FIRST_REPEAT), rt_shares)
        return np.asarray(shares.clip(max=REPEAT_SHARE) * state.repeat_bits)

    def _miss_prices(self, state: State, behind: Floats, usual: Floats) -> Floats:
        """(rows, RT users) what a missed packet costs, which rises with the virtual queue."""
        log_growth = state.rt_debt / _DEBT_SCALE + _STEEP_GROWTH * behind
        growth = np.exp(log_growth.clip(max=_HIGHEST_LOG))
        return np.asarray(_MISS_PRICE * growth * self._worths * usual[:, self._is_rt])

    def _rate_shares(self, state: State, efficiencies: Floats) -> Floats:
        """(rows, users) about the share of a reported efficiency that link adaptation leaves."""
        lost_to_margins = state.margins_db / _DB_FOR_A_BIT / efficiencies
        shares = 1 - lost_to_margins
        if self.scenario.mcs:
            shares = shares - _MCS_LOSS
        return np.asarray(shares.clip(min=_LEAST_SHARE))


def _with_rates(means: _Means, rates: Floats) -> _Means:
    """The means, after this slot has moved those of the rates."""
    n_slots = np.minimum(means.rate_slots + 0.25, _RATE_SLOTS)  # the first rates count for little
    mean_rates = means.rates + (rates - means.rates) * np.minimum(1 / n_slots, 1)
    return means._replace(rates=mean_rates, rate_slots=n_slots)


def _with_weights(means: _Means, weights: Floats, is_paid: Any) -> _Means:
    """The means, after this slot has moved the log-weights of the users that paid."""
    n_slots = np.minimum(means.weight_slots + is_paid, _WEIGHT_SLOTS)
    changes = np.log(weights.clip(min=1e-300)) - means.log_weights
    log_weights = means.log_weights + is_paid * changes / n_slots.clip(min=1)
    return means._replace(log_weights=log_weights, weight_slots=n_slots)
