"""The per-user inputs of `CarrierPolicy`, the shared policy of the OFDMA model (a "carrier").

Sub-bands are shared out as in an auction. A user's *bid* for a sub-band is its weight times its
spectral efficiency there, and the highest bidder in each cell is served. Cells interfere, so a
group of cells (a *cluster*) also chooses a *pattern* for each sub-band: a power level, or silence,
for each cell. The pattern whose highest bids add up to the most is used.

Each user has a *fair weight*: 1 for a real-time (RT) user, and the gradient of the fairness
objective for a non-real-time (NRT) user. The policy's action scales this weight for RT users, and
for NRT users that must retransmit ("repeat") a lost block. Those users "have a choice". The other
NRT users bid with their fair weights unchanged.

The main input for a user with a choice is each sub-band's *cost*: the lowest weight at which that
user would outbid the others. To "price" a user is to compute its costs.

In the arrays' shapes, "rows" are the observations of a batch. See docs/5-background/learner.md.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsched_gym import OFDMAScenario, migrations
from lsched_gym.core.model import model_of
from lsched_gym.numerics import Flags, Floats, Integers, Observations
from lsched_gym.numerics.compiler import numba_kernel
from lsched_gym.ofdma import State
from lsched_gym.ofdma.envs.allocator import Allocator
from lsched_gym.ofdma.scenario.constants import nrt_offered_mbps_of
from lsched_gym.ofdma.step.allocate import WEIGHT_RANGE, weight_factors
from lsched_gym.ofdma.step.outbidding import fill_bids, winning_weight
from lsched_gym.ofdma.step.pattern_search import fill_efficiencies
from lsched_gym.ofdma.step.records import DEBT_UNIT

# Each user has nine features of its link, a flag that marks an NRT user, and nine features of its
# packets, which are 0 for an NRT user.
N_FEATURES = 19
_LINK_FEATURES = slice(0, 9)
_NRT_FLAG = 9
_PACKET_FEATURES = slice(10, N_FEATURES)
_FEATURE_LIMIT = 5  # features are clipped to ± this

# The bid that is assumed where no NRT user bids. It keeps every cost above 0, so that its logarithm
# is finite.
_LEAST_BID = 0.2
# A floor on spectral efficiencies, which keeps costs and logarithms finite.
_LEAST_EFFICIENCY = 1e-3
# Stand-ins for an NRT user's real traffic, which say only whether the user has any.
_SOME_TRAFFIC = "full-buffer"
_NO_TRAFFIC = {"kind": "poisson", "per_second": 0, "packet_bytes": 1}
# The fields on which the meaning of an observation depends.
_CARRIER_FIELDS = (
    "n_rt",
    "n_nrt",
    "n_cells",
    "coordinated",
    "power_levels_db",
    "layers",
    "n_prbs",
    "n_subbands",
    "subcarrier_khz",
    "overhead",
    "tdd",
    "deadline_ms",
    "fairness",
    "snr_gap_db",
    "mcs",
)


def carrier_of(scenario: OFDMAScenario) -> dict[str, Any]:
    """Return the scenario's fields that the policy needs in order to read an observation.

    They leave out the channel. Of the traffic, they say only which NRT users have none.
    """
    carrier = {name: getattr(scenario, name) for name in _CARRIER_FIELDS}
    nrt_loads = nrt_offered_mbps_of(scenario)[~scenario.is_rt()]
    if np.any(nrt_loads == 0):  # the fair weights leave out users without traffic
        carrier["nrt_traffic"] = [_SOME_TRAFFIC if load else _NO_TRAFFIC for load in nrt_loads]
    return carrier


class Inputs(NamedTuple):
    """What the policy and the users' rewards need of a batch of observations."""

    state: State
    """The observations, unpacked into named arrays in physical units."""
    has_choice: Flags
    """(rows, users) whether the policy sets the user's weight in this slot."""
    features: Any
    """(rows, users, N_FEATURES) the network's inputs."""
    centres: Any
    """(rows, users) the starting action, which the network adjusts.

    It wins about a quarter of the sub-bands, or more for an RT user with a large debt.
    """
    nrt_bids: Floats
    """(rows × clusters, sub-bands, patterns, cells) the highest bid of each cell's NRT users."""
    surpluses: Floats
    """(rows, users) what a retransmitting NRT user would gain by bidding its fair weight.

    It is the user's bid minus the bid needed to win, summed over the sub-bands that it would win.
    """


class _Pricing(NamedTuple):
    """The costs of the sub-bands for the priced users, which are flattened over all rows."""

    bids: Floats  # as `Inputs.nrt_bids`, of the users that are not priced
    features: Floats  # (priced users, N_FEATURES) with only those of the link filled in
    centres: Floats  # (priced users,) as in `Inputs`
    band_bits: Floats  # (priced users,) the bits that all sub-bands would carry for the user
    surpluses: Floats  # (priced users,) as in `Inputs`


@numba_kernel
def _price_subbands(
    links: Any,
    patterns: Integers,
    all_sending: int,
    attenuations: Floats,
    reports: Floats,
    weights: Floats,
    is_priced: Flags,
    efficiencies: Floats,
    is_wanted: Floats,
    bids: Floats,
    results: Floats,
) -> None:
    """Find the least weight at which each priced user would win each sub-band.

    To win under a pattern, the user's bid must lift that pattern's sum of bids to the best sum that
    any pattern has without the user:

        bid needed = best sum − the other cells' bids in the pattern
        cost = min over the patterns of (bid needed / the user's efficiency in the pattern)

    The rule that shares out the sub-bands is in docs/4-reference/carrier.md, "A slot". A row here
    is one cluster of one observation.

    Args:
        links: (1,) the record of the link's constants.
        patterns: (patterns, cells) each cell's power level.
        all_sending: The index of the pattern in which every cell sends at the highest level.
        attenuations: (rows, patterns, users) the factor on an SNR for interference and the SNR gap.
        reports: (rows, users × sub-bands) the reported SNRs.
        weights: (rows, users) the weights of the other users; 0 for a priced user.
        is_priced: (rows, users) the users for which the costs are computed.
        efficiencies: (sub-bands, patterns, users) working space.
        is_wanted: (users,) working space: 1.0 if the user's efficiencies are needed, else 0.0.
        bids: (rows, sub-bands, patterns, cells) zeros, which become each cell's highest bid.
        results: (3, priced users, sub-bands) output: the cost, the efficiency at that cost, and the
            efficiency when all cells send.
    """
    n_rows, n_subbands, _, n_cells = bids.shape
    n_users = len(is_wanted)
    users_per_cell = n_users // n_cells
    priced_index = 0  # runs over the priced users of all rows
    for row in range(n_rows):
        # Efficiencies are needed for the users that bid (weight above 0) and for the priced users.
        for user in range(n_users):
            is_wanted[user] = weights[row, user] > 0 or is_priced[row, user]
        fill_efficiencies(links[0], attenuations[row], reports[row], is_wanted, efficiencies)
        for subband in range(n_subbands):
            fill_bids(patterns, efficiencies[subband], weights[row], bids[row, subband])

        for user in range(n_users):
            if not is_priced[row, user]:
                continue
            cell = user // users_per_cell
            for subband in range(n_subbands):
                user_efficiencies = efficiencies[subband, :, user]
                cost, efficiency = winning_weight(
                    user_efficiencies, bids[row, subband], cell, _LEAST_BID, _LEAST_EFFICIENCY
                )
                results[0, priced_index, subband] = cost
                results[1, priced_index, subband] = efficiency
                results[2, priced_index, subband] = user_efficiencies[all_sending]
            priced_index += 1


def _action_for(log_factors: Floats) -> Floats:
    """The action that multiplies a user's fair weight by exp(log_factors).

    An action a in [−1, 1] multiplies the weight by WEIGHT_RANGE ** a.
    """
    actions: Floats = log_factors / np.log(WEIGHT_RANGE)
    return actions


def _uplink_ahead(downlink_shares: Floats) -> Floats:
    """For each slot of the TDD pattern, the share of the next two slots that is not downlink."""
    period = len(downlink_shares)
    slots: Any = np.arange(period)
    next_slots = (slots[:, None] + [1, 2]) % period
    uplink_shares: Floats = 1 - downlink_shares[next_slots].mean(axis=1)
    return uplink_shares


class Reader:
    """Turns a carrier's observations into the policy's `Inputs`.

    Args:
        carrier: The scenario's fields, from `carrier_of`.
    """

    def __init__(self, carrier: dict[str, Any]) -> None:
        n_users = carrier["n_cells"] * (carrier["n_rt"] + carrier["n_nrt"])
        # The constructor requires mean SNRs. They are never used, because the observations contain
        # the reported SNRs.
        unused_snrs: Any = np.zeros((n_users, carrier["n_cells"]))
        fields = migrations.with_coordination(carrier)  # older saved policies lack `coordinated`
        scenario = OFDMAScenario(**fields, mean_snr_db=unused_snrs)
        self.scenario = scenario
        self.is_rt = scenario.is_rt()
        self._model = model_of(scenario)
        self._allocator = Allocator(scenario)
        pattern_table = self._allocator.patterns
        # One cluster of all cells, if they coordinate and their joint patterns are few enough to
        # list. Otherwise each cell is a cluster of its own.
        self._clusters = pattern_table.listed_clusters
        _, cells_per_cluster = self._clusters.patterns.shape
        highest_powers = np.full(cells_per_cluster, pattern_table.powers.max())
        # The index of the pattern in which every cell sends at the highest level.
        self._all_sending = int(pattern_table.indices(self._clusters, highest_powers))
        self._rt_cells = scenario.cells()[self.is_rt]
        self._rt_deadlines = scenario.deadlines()[self.is_rt]
        self._uplink_ahead = _uplink_ahead(scenario.downlink_shares())

    def inputs(self, observations: Observations, rt_actions: Callable[..., Floats]) -> Inputs:
        """Price the sub-bands for the RT users, and then for the NRT users that repeat a block.

        Args:
            observations: (rows, size of an observation).
            rt_actions: Returns the policy's actions for RT users, from their features and centres.
                They are needed because a retransmitting NRT user must outbid the RT users too.
        """
        state = self._model.unpack(observations, (len(observations),))
        attenuations = np.ascontiguousarray(self._allocator.attenuations(state, self._clusters))
        has_data = state.needs > 0  # `needs` is the number of bits to allocate to each user
        has_packet = has_data & self.is_rt
        must_repeat = (state.repeat_bits > 0) & ~self.is_rt
        has_choice = has_packet | must_repeat
        # The users without a choice bid their fair weights, if they have data.
        weights = state.fair_weights * (has_data & ~has_choice)

        rt_pricing = self._price(state, attenuations, weights, has_packet)
        features = self._rt_features(state, rt_pricing, has_packet)
        centres = self._rt_centres(state, rt_pricing, has_packet)
        surpluses = np.zeros(has_choice.shape)

        if must_repeat.any():
            actions = rt_actions(features[has_packet], centres[has_packet])
            # An RT user's fair weight is 1, so its weight equals the action's scale factor.
            weights[has_packet] = weight_factors(actions)
            # Zero the weights in the rows without a retransmission, so that the kernel skips their
            # bids.
            weights = weights * must_repeat.any(axis=1, keepdims=True)
            nrt_pricing = self._price(state, attenuations, weights, must_repeat)
            nrt_pricing.features[:, _NRT_FLAG] = 1
            features[must_repeat] = nrt_pricing.features.clip(-_FEATURE_LIMIT, _FEATURE_LIMIT)
            centres[must_repeat] = nrt_pricing.centres
            surpluses[must_repeat] = nrt_pricing.surpluses
        return Inputs(state, has_choice, features, centres, rt_pricing.bids, surpluses)

    def _price(
        self, state: State, attenuations: Floats, weights: Floats, is_priced: Flags
    ) -> _Pricing:
        """What the sub-bands cost some users, when the others bid with these weights.

        `attenuations` is (rows × clusters, patterns, users of a cluster).
        `weights` and `is_priced` are (rows, users).
        """
        n_cluster_rows, n_patterns, users_per_cluster = attenuations.shape
        n_subbands = self.scenario.n_subbands
        patterns = self._clusters.patterns
        rows, users = np.nonzero(is_priced)
        bids = np.zeros((n_cluster_rows, n_subbands, *patterns.shape))
        results = np.empty((3, len(users), n_subbands))
        efficiency_scratch = np.zeros((n_subbands, n_patterns, users_per_cluster))
        is_wanted_scratch = np.zeros(users_per_cluster)
        _price_subbands(
            self._allocator.link,
            patterns,
            self._all_sending,
            attenuations,
            state.reports.reshape(n_cluster_rows, -1),
            weights.reshape(n_cluster_rows, -1),
            is_priced.reshape(n_cluster_rows, -1),
            efficiency_scratch,
            is_wanted_scratch,
            bids,
            results,
        )
        costs, efficiencies, all_sending_efficiencies = results

        # Four quantiles of a user's costs, as logarithms of multiples of its fair weight.
        fair_weights = state.fair_weights[rows, users, None]
        quantile_ranks = [0, n_subbands // 4, n_subbands // 2, -1]
        quantiles = np.sort(costs, axis=1)[:, quantile_ranks]
        log_quantiles = np.log(quantiles / fair_weights)  # (priced users, 4)
        log_min, log_quartile, log_median, log_max = log_quantiles.T

        mean_efficiency = all_sending_efficiencies.sum(axis=1) / n_subbands + _LEAST_EFFICIENCY
        band_bits = self.scenario.subband_elements * n_subbands * mean_efficiency
        repeat_bits = state.repeat_bits[rows, users]
        # The first four features describe the costs: their level (the lower quartile), and their
        # spread around that level. The constants only bring each feature to a size of about 1.
        link_features = [
            2 * (log_min - log_quartile),
            log_quartile,
            2 * (log_median - log_quartile),
            2 * (log_max - log_quartile),
            np.log1p(4 * repeat_bits / band_bits),
            repeat_bits > 0,
            np.log(mean_efficiency / 4),
            state.margins_db[rows, users] / 2,  # link adaptation's back-off from the reported SNR
            self._uplink_ahead[state.tdd_slot[rows]],
        ]
        features = np.zeros((len(users), N_FEATURES))
        features[:, _LINK_FEATURES] = np.array(link_features).T

        # The surplus is (fair weight − cost) × efficiency, summed over the sub-bands where it is
        # positive.
        spare_weights = np.maximum(fair_weights - costs, 0)
        surpluses = (efficiencies * spare_weights).sum(axis=1)
        return _Pricing(bids, features, _action_for(log_quartile), band_bits, surpluses)

    def _rt_features(self, state: State, pricing: _Pricing, has_packet: Flags) -> Any:
        """(rows, users, N_FEATURES) the RT users' features, with zeros for the NRT users."""
        features = np.zeros((*has_packet.shape, N_FEATURES), np.float32)
        features[has_packet] = pricing.features
        band_bits = np.ones(has_packet.shape)  # 1 for users without a packet, as it is a divisor
        band_bits[has_packet] = pricing.band_bits
        packet_features = self._packet_features(state, band_bits[:, self.is_rt])
        features[:, self.is_rt, _PACKET_FEATURES] = packet_features
        return features.clip(-_FEATURE_LIMIT, _FEATURE_LIMIT, out=features)

    def _packet_features(self, state: State, band_bits: Floats) -> Floats:
        """(rows, RT users, 9) how much each RT user has to send, and how soon.

        `band_bits` is (rows, RT users): the bits that all sub-bands would carry for each.
        """
        # `rt_unsent` (in bits) and `rt_slots_left` are (rows, RT users, packets), oldest first.
        oldest_bits = state.rt_unsent[..., 0]
        slots_left = state.rt_slots_left[..., 0]  # of the oldest packet
        repeat_slots_left = state.repeat_slots_left

        # A packet's pace is the rate, in bits per slot, that sends it and all older ones in time.
        paces = state.rt_unsent.cumsum(axis=2) / np.maximum(state.rt_slots_left, 1)
        fastest_pace = (paces * (state.rt_unsent > 0)).max(axis=2)
        demand = fastest_pace / band_bits  # as a share of the band

        # The total demand of the other RT users in the same cell.
        capped_demand = np.minimum(demand, 1)
        by_cell = capped_demand.reshape(len(demand), self.scenario.n_cells, self.scenario.n_rt)
        cell_demand = by_cell.sum(axis=2)
        other_users_demand = cell_demand[:, self._rt_cells] - capped_demand

        # The constants only bring each feature to a size of about 1.
        features = [
            np.log1p(oldest_bits / band_bits),
            np.log1p(state.backlogs[:, self.is_rt] / band_bits),
            np.log1p(4 * demand),
            np.log(demand + 0.01) / 3,
            slots_left / self._rt_deadlines,
            (slots_left > 0) / np.maximum(slots_left, 1),  # 1 / slots, or 0 with no packet
            np.minimum(slots_left, 12) / 6,
            (repeat_slots_left > 0) / np.maximum(repeat_slots_left, 1) ** 0.5,
            2 * other_users_demand,
        ]
        return np.array(features).transpose(1, 2, 0)

    def _rt_centres(self, state: State, pricing: _Pricing, has_packet: Flags) -> Any:
        """(rows, users) the actions that the network adjusts, with zeros for the NRT users."""
        centres = np.zeros(has_packet.shape, np.float32)
        centres[has_packet] = pricing.centres
        # `rt_debt` is the virtual queue, which counts how far a user is behind its delivery target.
        # Misses are too rare for the network to learn a response to it, and some networks learned
        # to miss more. So a queue longer than DEBT_UNIT raises the weight in proportion, as in
        # max-weight scheduling.
        debt_factors = np.maximum(state.rt_debt / DEBT_UNIT, 1)
        centres[:, self.is_rt] += _action_for(np.log(debt_factors))
        return centres

    def in_mbps(self, inputs: Inputs, bids: Floats) -> Floats:
        """Convert (rows, users) sums of bids, in weighted bits per resource element, to Mbit/s."""
        resource_elements = self._allocator.elements[inputs.state.tdd_slot, None]
        bits_per_slot = bids * resource_elements
        return np.asarray(bits_per_slot / self.scenario.slot_bits_per_mbps)

    def displaced(self, inputs: Inputs, assignments: Integers, powers: Floats) -> Floats:
        """Return the NRT bids that each user with a choice displaced by winning its sub-bands.

        Args:
            inputs: The inputs from before the slot.
            assignments: (rows, cells × sub-bands) the user that got each sub-band, counted from 1
                in its cell, or 0 for none.
            powers: (rows, cells × sub-bands) the share of full power on each.

        Returns:
            (rows, users) sums of bids over the sub-bands.
        """
        # From here on, a row is one cluster of one observation, and cells and users are counted
        # within a cluster.
        n_rows, _, _, n_cells = inputs.nrt_bids.shape
        n_users = inputs.has_choice.size // n_rows
        rows = np.arange(n_rows)[:, None]
        subbands = np.arange(self.scenario.n_subbands)
        cells = np.arange(n_cells)

        # These arrays are (rows, sub-bands, cells). `winners` indexes the flattened (rows, users),
        # and is meaningful only where the cell sends.
        assigned = assignments.reshape(n_rows, n_cells, -1).swapaxes(1, 2)
        is_sending = assigned > 0
        users_per_cell = n_users // n_cells
        first_user_of_row = rows[..., None] * n_users
        first_user_of_cell = first_user_of_row + cells * users_per_cell
        winners = first_user_of_cell + assigned - 1
        displaces = is_sending & inputs.has_choice.ravel()[winners]

        # On each sub-band: NRT loss = the best sum of NRT bids − the NRT bids that still won.
        cell_powers = powers.reshape(n_rows, n_cells, -1).swapaxes(1, 2)
        used_patterns = self._allocator.patterns.indices(self._clusters, cell_powers)
        # Each row and sub-band used one pattern. Take its bids, as (rows, sub-bands, cells).
        bids_in_pattern = inputs.nrt_bids[rows, subbands, used_patterns]
        kept_bids = (bids_in_pattern * ~displaces).sum(axis=2)
        # The product sums over the cells. With several cells, it is faster than `.sum(axis=-1)`.
        sums_by_pattern = inputs.nrt_bids @ np.ones(n_cells)
        # Even a sub-band that no NRT user wants costs _LEAST_BID.
        lost_bids = np.maximum(sums_by_pattern.max(axis=2) - kept_bids, _LEAST_BID)

        # The users that displace them on a sub-band share that loss equally.
        n_displacing = np.maximum(displaces.sum(axis=2), 1)
        shares = displaces * (lost_bids / n_displacing)[..., None]
        totals = np.bincount(
            winners[displaces], weights=shares[displaces], minlength=n_rows * n_users
        )
        return np.asarray(totals.reshape(inputs.has_choice.shape), np.float64)
