"""PriceTracker, the strongest rule-based scheduler for the OFDMA model.

Real-time (RT) users have packets with deadlines, and non-real-time (NRT) users want throughput.
Each sub-band is auctioned: a user bids its weight times its spectral efficiency, and the highest
bid wins. A sub-band's *cost* to a user is the lowest weight that wins it. The user *buys* the
sub-band by taking on (*paying*) at least that weight.

An NRT user bids with its *fair weight*, the gradient of the fairness objective.

An RT user has a *pace*: the bits that it should send in this slot. For example, 800 bits that are
due in 4 slots have an *even pace* of 200. The user buys more when sub-bands cost less than its
*usual weight*, the geometric mean of the weights that it has lately paid. It also buys more when
its *debt* is large: its virtual queue, which counts the misses beyond what its target allows. This
module computes the paces, and `pacing.py` finds the weights that win that many bits.

A "repeat" in a name is a HARQ retransmission. In array shapes, "rows" are a batch's observations.
"""

from typing import Any, NamedTuple

import numpy as np

from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Floats
from lsched_gym.numerics.fairness import fair_weights
from lsched_gym.ofdma import State
from lsched_gym.ofdma.scenario.constants import nrt_offered_mbps_of
from lsched_gym.ofdma.step.link import REPEAT_SHARE
from lsched_gym.ofdma.step.records import NRT_BUFFER_PACKETS

from .pacing import Demands, set_weights
from .rules import EDF, MLWDF, RT_FIRST
from .scheduler import Claims, Scheduler

# The constants below were tuned on the presets and on random scenarios, with seeds that no
# evaluation uses.

# At its usual weight, a user buys this multiple of the even pace.
_PACE = 1.3
# The multiple of the even pace that a user buys even when sub-bands are expensive.
_LEAST_PACE = 0.5
# The pace is proportional to (a sub-band's cost)^(−_ELASTICITY).
_ELASTICITY = 0.7
# The time constant, in slots, of the running mean of a user's log-weight.
_WEIGHT_SLOTS = 300
# The time constant, in slots, of the running mean of a user's rate.
_RATE_SLOTS = 2000
# That time constant starts at 0 and grows by only this much per slot, so that the unreliable first
# rates are forgotten quickly.
_RATE_SLOTS_GROWTH = 0.25
# A floor on the usual weight, so that sub-bands which no NRT user wants are taken at once.
_LEAST_USUAL_WEIGHT = 0.1

# A miss costs _MISS_PRICE × exp(virtual queue / _DEBT_SCALE) times what the user usually pays for
# a packet.
_MISS_PRICE = 1.25
_DEBT_SCALE = 8.0
# A user counts as "behind" by the amount by which its virtual queue exceeds this length.
_CALM_DEBT = 4.0
# The additional growth of the logarithm of the miss price, per packet behind.
_STEEP_GROWTH = 0.5
# The growth of the logarithm of the pace, per packet behind. The resulting factor is called
# "haste".
_HASTE = 0.5
# The fraction of the pace added by haste that the user buys even when sub-bands are expensive.
_HASTY_SHARE = 0.3
# Time is reserved before a deadline for one retransmission, plus this many per packet behind.
_RETRANSMISSIONS_PER_MISS = 0.25
# The largest fraction of the deadline that is reserved for retransmissions.
_MOST_RESERVE = 0.7
# A cap on exponents, which prevents overflow.
_HIGHEST_LOG = 20.0
# When a virtual queue reaches this length, a fallback rule takes over its cell. Each time the queue
# doubles, the next rule takes over.
_FALLBACK_DEBT = 16.0

# The capacity bought for a retransmission, as a fraction of the lost block, while there is time for
# another try.
_FIRST_REPEAT = 0.15
# The most that an NRT user pays for a retransmission, as a multiple of its fair weight.
_REPEAT_WEIGHT = 2.0
# A link-adaptation margin above this is taken as a sign of stale channel reports.
_FRESH_MARGIN_DB = 0.5
# An NRT user bids its whole fair weight once its backlog holds this many seconds of its traffic.
_LONG_BACKLOG_SECONDS = 0.25
# A margin of this many dB costs about one bit of spectral efficiency.
_DB_PER_BIT = 3.0
# The fraction of the rate that is assumed lost by rounding down to an entry of the MCS table.
_MCS_LOSS = 0.03
# A floor on the estimated fraction of the rate that link adaptation leaves.
_LEAST_SHARE = 0.3


class _Means(NamedTuple):
    """Each user's running means of its rate and log-weight, and the slots that each mean covers.

    Every field is (rows, users).
    """

    rates: Floats
    rate_slots: Floats
    log_weights: Floats
    weight_slots: Floats


class _Paces(NamedTuple):
    """The (rows, RT users) bits to send in this slot, by three measures."""

    even: Floats  # to keep an even pace that leaves time for HARQ
    urgent: Floats  # to finish the packets that cannot wait without using up their time for HARQ
    first_packet: Floats  # to send only the oldest packet, evenly until its deadline


class PriceTracker(Scheduler):
    """Paces each RT packet, and gives up the most expensive ones that the target allows.

    In each slot an RT user buys its cheapest sub-bands at the other users' bids: enough to finish
    in time for HARQ, more while they cost less than usual, and fewer while they cost more. It
    never pays more than a miss would cost. That price and its pace rise with its virtual queue.
    NRT users bid their fair weights, at rates that are averaged over some seconds.

    If a virtual queue still keeps growing, its cell is handed to EDF and to M-LWDF in turn. Under a
    rule that meets the targets the queue stops growing, so PriceTracker then meets them too.

    It does not need the scenario's bound. Its running means are the state that `predict` returns.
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
        self._loads = nrt_offered_mbps_of(scenario)  # offered Mbit/s of NRT users; 0 for RT users
        # An RT packet's "worth" is roughly the number of NRT bits that it displaces.
        displaced_mbps = scenario.packet_worths()  # if the user sent one packet in every slot
        worths_in_bits = displaced_mbps * scenario.slot_bits_per_mbps
        self._worths = worths_in_bits[self._is_rt]
        # A cluster is a group of cells that are scheduled jointly. A pattern gives each of these
        # cells a power level, or silence.
        self._clusters = self._patterns.listed_clusters
        # (clusters, patterns, users of a cluster) the factors that turn reported SNRs into SINRs.
        attenuations = self._patterns.attenuations(self._clusters, self._interference)
        self._attenuations = np.ascontiguousarray(attenuations)
        # Blocks can be lost, and so need HARQ, with stale reports, with interference that is not
        # foreseen, or with a table of rates (MCS).
        has_stale_reports = scenario.report_delay > 0 or scenario.report_period > 1
        has_table = scenario.mcs is not None
        self._has_harq = has_stale_reports or has_table or not scenario.foresees_interference
        # The slots until a block's ACK or NACK arrives, by its position in the TDD pattern.
        self._feedback_slots = scenario.feedback_slots()

        # `_downlink_time[p, n]` is the downlink time, in slots, within the n slots that start at
        # position p of the TDD pattern.
        shares = scenario.downlink_shares()
        starts = np.arange(len(shares))[:, None]
        offsets = np.arange(self._deadlines.max(initial=1))
        shares_ahead = shares[(starts + offsets) % len(shares)]
        cumulative_shares = shares_ahead.cumsum(axis=1)
        self._downlink_time = np.pad(cumulative_shares, [(0, 0), (1, 0)])  # adds zeros for n = 0

        # The backlog, in bits, from which an NRT user bids its whole fair weight.
        traffic_bits = 1e6 * _LONG_BACKLOG_SECONDS * self._loads
        quarter_buffer_bits = NRT_BUFFER_PACKETS / 4 * scenario.packet_bits()
        long_backlogs = np.minimum(traffic_bits, quarter_buffer_bits).clip(min=1)
        always_has_data = np.isinf(self._loads)  # for such a user, even 1 bit counts as long
        self._long_backlogs = np.where(always_has_data, 1, long_backlogs)

    def _initial_state(self) -> AgentState:
        """Return the initial `_Means`, all zeros, as a plain tuple."""
        n_users = len(self._is_rt)
        return tuple(np.zeros(n_users) for _ in _Means._fields)

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        """Return the users' weights for this slot, and the updated `memory` of running means."""
        # The environment's mean rates cover about 1,000 slots. They are smoothed further here.
        means = _with_updated_rates(_Means(*memory), state.mean_rates)
        fair = fair_weights(self.scenario.fairness, self._loads, means.rates)
        usual = np.exp(means.log_weights).clip(min=_LEAST_USUAL_WEIGHT)
        weights = self._paced_weights(state, fair, usual)
        bids_for_new_data = (weights > 0) & (state.repeat_bits == 0)
        means = _with_updated_weights(means, weights, bids_for_new_data)
        return self._with_fallbacks(state, weights), tuple(means)

    def _with_fallbacks(self, state: State, weights: Floats) -> Claims:
        """Replace the paced weights by a fallback rule's in the cells with a long virtual queue.

        Each time its longest queue doubles, a cell moves on in the cycle of pacing (turn 0), EDF
        (1) and M-LWDF (2). Those rules also set ranks: a lower rank is served first at any bid.
        """
        if state.rt_debt.max(initial=0) < _FALLBACK_DEBT:
            return Claims(weights)
        scenario = self.scenario
        highest_debts = state.rt_debt.reshape(len(weights), scenario.n_cells, -1).max(axis=2)
        # A cell's stage is 0 below _FALLBACK_DEBT, 1 from there, 2 from twice that, and so on.
        stage_0_debt = _FALLBACK_DEBT / 2  # one doubling short of stage 1
        doublings = np.log2(np.maximum(highest_debts / stage_0_debt, 1))
        cell_stages = np.floor(doublings)
        user_stages = cell_stages[:, scenario.cells()]
        turns = user_stages % (1 + len(self._fallbacks))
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
        demands = self._demands(state, fair, usual)
        # While its backlog is short, an NRT user waits for cheap sub-bands.
        nrt_weights = fair * np.minimum(state.backlogs / self._long_backlogs, 1)
        # RT users, and NRT users with a retransmission, start at 0 and get a weight by bidding.
        weights = np.where(self._is_rt | (demands.bits > 0), 0, nrt_weights)
        slots_left = np.full(weights.shape, np.inf)  # NRT users have no deadline
        slots_left[:, self._is_rt] = self._slots_left(state)
        return self._outbid(state, demands, weights, slots_left)

    def _outbid(
        self, state: State, demands: Demands, weights: Floats, slots_left: Floats
    ) -> Floats:
        """Let the users with a demand outbid one another in turn, and return all users' weights."""
        n_subbands = self.scenario.n_subbands
        n_clusters, n_patterns, n_users = self._attenuations.shape
        patterns = self._clusters.patterns
        shape_by_cluster = (len(weights) * n_clusters, -1)
        cluster_weights = weights.reshape(shape_by_cluster)
        cluster_demands = Demands._make(field.reshape(shape_by_cluster) for field in demands)
        # The most urgent user bids last, so that it can outbid all the others.
        bidding_order = np.argsort(-slots_left.reshape(shape_by_cluster), axis=1)
        # A sub-band's resource elements depend on the TDD slot, which a row's clusters all share.
        elements_by_row = self._elements[state.tdd_slot]
        elements_by_cluster = elements_by_row.repeat(n_clusters)

        # The compiled `set_weights` needs work space, including three rows that each hold a value
        # per user or per sub-band.
        scratch_efficiencies = np.zeros((n_subbands, n_patterns, n_users))
        scratch_bids = np.zeros(patterns.shape)
        scratch_rows = np.zeros((3, max(n_users, n_subbands)))
        set_weights(
            self._link,
            patterns,
            self._attenuations,
            elements_by_cluster,
            state.reports.reshape(shape_by_cluster),
            cluster_demands,
            _ELASTICITY,
            bidding_order,
            scratch_efficiencies,
            scratch_bids,
            scratch_rows,
            cluster_weights,  # updated in place
        )
        return cluster_weights.reshape(weights.shape)

    def _paces(self, state: State, behind: Floats) -> _Paces:
        """Return the RT users' paces. `behind` is each virtual queue's excess over _CALM_DEBT."""
        repeats = np.zeros(behind.shape)
        if self._has_harq:
            repeats = 1 + _RETRANSMISSIONS_PER_MISS * behind
        # The slots before a deadline that are reserved for those retransmissions.
        ack_delays = self._feedback_slots[state.tdd_slot, None]
        reserve = (ack_delays * repeats).clip(min=1)
        reserve = np.rint(np.minimum(reserve, _MOST_RESERVE * self._deadlines)).astype(np.int64)
        slots_left = state.rt_slots_left.astype(np.int64)  # (rows, RT users, oldest packets)
        slots_before_reserve = (slots_left - reserve[..., None]).clip(min=1)

        # The downlink time in this slot, until the reserve, and until the deadline.
        tdd_slot = state.tdd_slot[:, None, None]
        time_in_slot = self._downlink_time[tdd_slot, 1]
        time_to_reserve = self._downlink_time[tdd_slot, slots_before_reserve]
        time_to_deadline = self._downlink_time[tdd_slot, slots_left]
        # A packet is sent after all older ones, so its pace must cover their bits too. The state
        # lists only the oldest packets, so the rest of the backlog is counted with the last one
        # listed.
        unsent = state.rt_unsent.cumsum(axis=2)
        unsent[..., -1] = state.backlogs[:, self._is_rt]
        paces_to_reserve = unsent * time_in_slot / time_to_reserve.clip(min=1e-9)
        paces_to_deadline = unsent * time_in_slot / time_to_deadline.clip(min=1e-9)
        packet_paces = np.where(slots_left > 0, paces_to_reserve, 0)
        cannot_wait = time_to_reserve <= time_in_slot
        return _Paces(
            even=packet_paces.max(axis=2),
            urgent=np.where(cannot_wait, packet_paces, 0).max(axis=2),
            first_packet=paces_to_deadline[..., 0],
        )

    def _demands(self, state: State, fair: Floats, usual: Floats) -> Demands:
        """Return what each user wants in this slot. An NRT user has a demand only to retransmit."""
        is_rt = self._is_rt
        zeros = np.zeros(fair.shape)
        mean_reports = state.reports.mean(axis=2, keepdims=True)
        efficiencies = self._efficiencies(mean_reports)[..., 0].clip(min=1e-6)
        subband_bits = self.scenario.subband_elements * efficiencies[:, is_rt]

        behind = (state.rt_debt - _CALM_DEBT).clip(min=0)
        haste = np.exp((_HASTE * behind).clip(max=_HIGHEST_LOG))
        paces = self._paces(state, behind)
        # A large link-adaptation margin is a sign of stale reports. The user then sends faster, as
        # waiting for a good report gains little, and a block that spans more sub-bands is safer.
        excess_margins_db = (state.margins_db[:, is_rt] - _FRESH_MARGIN_DB).clip(min=0)
        even_pace = paces.even * (1 + excess_margins_db**2)
        usual_bits = _PACE * even_pace * haste  # wanted at the usual weight

        # Even when sub-bands are expensive, a user buys the largest of: its urgent bits, a part of
        # its even pace if that needs more than one sub-band, and a part of what haste adds.
        steady_bits = np.where(even_pace > subband_bits, _LEAST_PACE * even_pace, 0)
        hasty_bits = _HASTY_SHARE * _PACE * even_pace * (haste - 1)
        least_bits = np.maximum(np.maximum(paces.urgent, steady_bits), hasty_bits)

        is_repeat = state.repeat_bits > 0
        repeat_bits = self._repeat_bits(state, haste)
        miss_prices = self._miss_prices(state, behind, usual)
        # To avoid a miss, an RT user must send its oldest packet and any retransmission. It pays at
        # most the price of a miss for those bits, and cannot buy less than a whole sub-band.
        bits_to_avoid_miss = state.rt_unsent[..., 0] + repeat_bits[:, is_rt]
        bits_to_buy = np.maximum(bits_to_avoid_miss, subband_bits)
        highest_weights = _REPEAT_WEIGHT * fair  # this is kept only for the NRT users
        highest_weights[:, is_rt] = miss_prices / bits_to_buy
        # An RT user gives up this slot if it cannot afford the pace that its oldest packet needs.
        # Dividing by haste lowers that threshold, so a user that is behind gives up less readily.
        worthwhile_bits = self._with_rt_columns(zeros, rt_values=paces.first_packet / haste)
        return Demands(
            # For a retransmission, 1 only marks that there is a demand. `least_bits` sets its size.
            bits=np.where(is_repeat, 1, self._with_rt_columns(zeros, usual_bits)),
            least_bits=np.where(is_repeat, repeat_bits, self._with_rt_columns(zeros, least_bits)),
            most_bits=state.needs,
            usual_weights=usual,
            highest_weights=highest_weights,
            worthwhile_bits=np.where(is_repeat, 0, worthwhile_bits),
            rate_shares=self._rate_shares(state, efficiencies),
        )

    def _repeat_bits(self, state: State, haste: Floats) -> Floats:
        """Return the (rows, users) capacity, in bits, to buy for retransmitting a lost block.

        The receiver keeps what it got from earlier tries, so a fraction of the block is bought, at
        most REPEAT_SHARE. An RT user buys more if it is behind, and the most on its last try.
        """
        is_last_try = state.repeat_slots_left <= self._feedback_slots[state.tdd_slot, None]
        rt_shares = np.where(is_last_try, REPEAT_SHARE, _FIRST_REPEAT * haste)
        shares = np.full(state.repeat_bits.shape, _FIRST_REPEAT)
        shares[:, self._is_rt] = rt_shares
        return np.asarray(shares.clip(max=REPEAT_SHARE) * state.repeat_bits)

    def _miss_prices(self, state: State, behind: Floats, usual: Floats) -> Floats:
        """(rows, RT users) what a missed packet costs, which rises with the virtual queue."""
        log_growth = state.rt_debt / _DEBT_SCALE + _STEEP_GROWTH * behind
        growth = np.exp(log_growth.clip(max=_HIGHEST_LOG))
        return np.asarray(_MISS_PRICE * growth * self._worths * usual[:, self._is_rt])

    def _rate_shares(self, state: State, efficiencies: Floats) -> Floats:
        """Estimate the (rows, users) share of the reported efficiency left by link adaptation."""
        lost_to_margins = state.margins_db / _DB_PER_BIT / efficiencies
        shares = 1 - lost_to_margins
        if self.scenario.mcs:
            shares = shares - _MCS_LOSS
        return np.asarray(shares.clip(min=_LEAST_SHARE))


def _with_updated_rates(means: _Means, rates: Floats) -> _Means:
    """Return the running means, with the mean rates updated by this slot's `rates`."""
    n_slots = np.minimum(means.rate_slots + _RATE_SLOTS_GROWTH, _RATE_SLOTS)
    mean_rates = means.rates + (rates - means.rates) * np.minimum(1 / n_slots, 1)
    return means._replace(rates=mean_rates, rate_slots=n_slots)


def _with_updated_weights(means: _Means, weights: Floats, is_counted: Any) -> _Means:
    """Return the running means, with the log-weights updated where `is_counted` is true."""
    n_slots = np.minimum(means.weight_slots + is_counted, _WEIGHT_SLOTS)
    deviations = np.log(weights.clip(min=1e-300)) - means.log_weights  # the clip avoids log(0)
    log_weights = means.log_weights + is_counted * deviations / n_slots.clip(min=1)
    return means._replace(log_weights=log_weights, weight_slots=n_slots)
