"""What the carrier's policy sees of each user, and what its sub-bands cost the others.

The policy sets the weights of the RT users, and of NRT users that must repeat a lost block. The
other NRT users bid their fair weights, and their bids are the prices of the sub-bands.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsched_gym import OFDMAScenario
from lsched_gym.core.model import model_of
from lsched_gym.numerics import Flags, Floats, Integers, Observations
from lsched_gym.numerics.compiler import kernel
from lsched_gym.ofdma import State
from lsched_gym.ofdma.envs.allocator import Allocator
from lsched_gym.ofdma.scenario.constants import objective_loads
from lsched_gym.ofdma.step.allocate import (
    WEIGHT_RANGE,
    fill_efficiencies,
    weight_factors,
)
from lsched_gym.ofdma.step.outbidding import fill_bids, winning_weight
from lsched_gym.ofdma.step.records import DEBT_UNIT

N_FEATURES, _N_SHARED = 19, 9  # the first ones are those that NRT users have too
_LEAST_BID = 0.2  # stands in where no NRT user bids, so that every cost has a logarithm
_LEAST_EFFICIENCY = 1e-3
_SILENT = {"kind": "poisson", "per_second": 0, "packet_bytes": 1}
# The fields on which the meaning of an observation depends.
_FIELDS = ["n_rt", "n_nrt", "n_cells", "n_prbs", "n_subbands", "subcarrier_khz", "overhead", "tdd"]
_FIELDS += ["deadline_ms", "fairness", "snr_gap_db", "mcs"]


def carrier_of(scenario: OFDMAScenario) -> dict[str, Any]:
    """What the policy knows of a scenario: no channel, and of traffic only who has none."""
    carrier = {name: getattr(scenario, name) for name in _FIELDS}
    loads = objective_loads(scenario)[~scenario.is_rt()]
    if not loads.all():  # the fair weights leave such users out
        carrier["nrt_traffic"] = ["full-buffer" if load else _SILENT for load in loads]
    return carrier


class Inputs(NamedTuple):
    """Each has the rows first."""

    seen: State
    has_choice: Flags  # (users,)
    features: Any  # (users, N_FEATURES)
    centres: Any  # (users,) the action at which a user wins about a quarter of the sub-bands
    nrt_bids: Floats  # (sub-bands, sets of sending cells, cells) the highest of each cell's
    surpluses: (
        Floats  # (users,) of a repeating NRT user, by how much its fair bids exceed all others
    )


class _Prices(NamedTuple):
    """The bids are as in `Inputs`. The others have a row for each user that was priced."""

    bids: Floats
    features: Floats
    centres: Floats
    bands: Floats  # the bits that all sub-bands carry for it
    surpluses: Floats


@kernel
def _price_subbands(
    links: Any,
    attenuations: Floats,
    reports: Floats,
    weights: Floats,
    has_choice: Flags,
    table: Floats,
    is_wanted: Floats,
    bids: Floats,
    prices: Floats,
) -> None:
    """Write the `bids` at these weights, and the `prices` for the users that have a choice.

    `prices` is (3, priced users, sub-bands): the cost, the efficiency at that cost, and the
    efficiency when all cells send.
    """
    n_rows, n_subbands, _, n_cells = bids.shape
    n_users = len(is_wanted)
    n_priced = 0
    for row in range(n_rows):
        for user in range(n_users):
            is_wanted[user] = weights[row, user] + has_choice[row, user]
        fill_efficiencies(links[0], attenuations[row], reports[row], is_wanted, table)
        for subband in range(n_subbands):
            fill_bids(table[subband], weights[row], bids[row, subband])
        for user in range(n_users):
            if not has_choice[row, user]:
                continue
            cell = user // (n_users // n_cells)
            for subband in range(n_subbands):
                efficiencies = table[subband, :, user]
                cost, rate = winning_weight(
                    efficiencies, bids[row, subband], cell, _LEAST_BID, _LEAST_EFFICIENCY
                )
                prices[0, n_priced, subband] = cost
                prices[1, n_priced, subband] = rate
                prices[2, n_priced, subband] = efficiencies[-1]
            n_priced += 1


class Reader:
    def __init__(self, carrier: dict[str, Any]) -> None:
        n_users = carrier["n_cells"] * (carrier["n_rt"] + carrier["n_nrt"])
        snrs: Any = np.zeros((n_users, carrier["n_cells"]))  # an observation tells them
        self.scenario = cell = OFDMAScenario(**carrier, mean_snr_db=snrs)
        self._model, self.is_rt = model_of(cell), cell.is_rt()
        self._cells, self._deadlines = cell.cells(), cell.deadlines()[self.is_rt]
        self._allocator, self._shares = Allocator(cell), cell.downlink_shares()
        places: Any = np.arange(len(self._shares))[:, None] + [1, 2]
        self._uplink_ahead = 1 - self._shares[places % len(self._shares)].mean(axis=1)

    def _priced(self, seen: State, attenuations: Floats, weights: Floats, users: Flags) -> _Prices:
        """What the sub-bands cost these users, when the others bid with these weights."""
        (n_rows, n_users), cell = users.shape, self.scenario
        bids = np.zeros((n_rows, cell.n_subbands, 2**cell.n_cells, cell.n_cells))
        rows, own = np.nonzero(users)
        costs, rates, crowded_rates = prices = np.empty((3, len(own), cell.n_subbands))
        _price_subbands(
            self._allocator.link,
            attenuations,
            seen.reports.reshape(n_rows, -1),
            weights,
            users,
            np.zeros((*bids.shape[1:3], n_users)),
            np.zeros(n_users),
            bids,
            prices,
        )
        fair = seen.fair_weights[rows, own, None]
        places = [0, cell.n_subbands // 4, cell.n_subbands // 2, -1]
        ranks = np.log(np.sort(costs, axis=1)[:, places] / fair)
        efficiency = crowded_rates.sum(axis=1) / cell.n_subbands + _LEAST_EFFICIENCY
        bands = cell.subband_elements * cell.n_subbands * efficiency
        repeats, features = seen.repeat_bits[rows, own], np.zeros((len(own), N_FEATURES))
        features[:, :4] = 2 * (ranks - ranks[:, 1:2])
        features[:, 1] = ranks[:, 1]
        features[:, 4], features[:, 5] = np.log1p(4 * repeats / bands), repeats > 0
        features[:, 6], features[:, 7] = np.log(efficiency / 4), seen.margins_db[rows, own] / 2
        features[:, 8] = self._uplink_ahead[seen.tdd_slot[rows]]
        surpluses = (rates * np.maximum(fair - costs, 0)).sum(axis=1)
        return _Prices(bids, features, ranks[:, 1] / np.log(WEIGHT_RANGE), bands, surpluses)

    def _packet_features(self, seen: State, band: Floats) -> list[Floats]:
        """Of the RT users. `band` is the bits that all sub-bands carry for each."""
        left, repeat_left = seen.rt_slots_left[..., 0], seen.repeat_slots_left
        paces = seen.rt_unsent.cumsum(axis=2) / np.maximum(seen.rt_slots_left, 1)
        demand = (paces * (seen.rt_unsent > 0)).max(axis=2) / band
        share = np.minimum(demand, 1)
        in_cell = share.reshape(len(share), self.scenario.n_cells, self.scenario.n_rt).sum(axis=2)
        return [
            np.log1p(seen.rt_unsent[..., 0] / band),
            np.log1p(seen.backlogs[:, self.is_rt] / band),
            np.log1p(4 * demand),
            np.log(demand + 0.01) / 3,
            left / self._deadlines,
            (left > 0) / np.maximum(left, 1),
            np.minimum(left, 12) / 6,
            (repeat_left > 0) / np.maximum(repeat_left, 1) ** 0.5,
            2 * (in_cell[:, self._cells[self.is_rt]] - share),
        ]

    def inputs(self, observations: Observations, rt_actions: Callable[..., Floats]) -> Inputs:
        """`rt_actions` gives actions from features and centres. Repeats must outbid those too."""
        seen, is_rt = self._model.unpack(observations, (len(observations),)), self.is_rt
        attenuations, has_data = self._allocator.attenuations(seen), seen.needs > 0
        has_packet, repeats = has_data & is_rt, (seen.repeat_bits > 0) & ~is_rt
        has_choice = has_packet | repeats
        weights = seen.fair_weights * (has_data & ~has_choice)
        features = np.zeros((*has_data.shape, N_FEATURES), np.float32)
        centres, surpluses = np.zeros(has_data.shape, np.float32), np.zeros(has_data.shape)

        first, bands = self._priced(seen, attenuations, weights, has_packet), np.ones(weights.shape)
        features[has_packet], centres[has_packet] = first.features, first.centres
        bands[has_packet] = first.bands
        own = np.array(self._packet_features(seen, bands[:, is_rt]))
        features[:, is_rt, _N_SHARED + 1 :] = own.transpose(1, 2, 0)
        features.clip(-5, 5, out=features)
        # Misses are too rare for a network to learn how to answer a virtual queue; some learned to
        # miss more. So a long queue raises the weight in proportion, as in max-weight scheduling.
        centres[:, is_rt] += np.log(np.maximum(seen.rt_debt / DEBT_UNIT, 1)) / np.log(WEIGHT_RANGE)

        if repeats.any():
            weights[has_packet] = weight_factors(
                rt_actions(features[has_packet], centres[has_packet])
            )
            second = self._priced(seen, attenuations, weights * repeats.any(1)[:, None], repeats)
            second.features[:, _N_SHARED] = 1  # marks an NRT user
            features[repeats], centres[repeats] = second.features.clip(-5, 5), second.centres
            surpluses[repeats] = second.surpluses
        return Inputs(seen, has_choice, features, centres, first.bids, surpluses)

    def in_mbps(self, inputs: Inputs, bids: Floats) -> Floats:
        """What each user's sum of bids is worth in this slot."""
        elements = self._allocator.elements[inputs.seen.tdd_slot, None]
        return np.asarray(bids * elements / self.scenario.bits_for_mbps)

    def displaced(self, inputs: Inputs, assignments: Integers) -> Floats:
        """(rows, users) the NRT bids that each user with a choice took away with its sub-bands."""
        cell, (n_rows, n_users) = self.scenario, inputs.has_choice.shape
        rows, cells = np.arange(n_rows)[:, None, None], np.arange(cell.n_cells)
        chosen = assignments.reshape(n_rows, cell.n_cells, -1).swapaxes(1, 2)
        sends, users = chosen > 0, rows * n_users + cells * (n_users // cell.n_cells) + chosen - 1
        displaces = sends & inputs.has_choice.ravel()[users]
        placed = inputs.nrt_bids[rows[..., 0], np.arange(cell.n_subbands), sends @ 2**cells]
        best = (inputs.nrt_bids @ np.ones(cell.n_cells)).max(axis=2)
        lost = np.maximum(best - (placed * ~displaces).sum(axis=2), _LEAST_BID)
        shares = displaces * (lost / np.maximum(displaces.sum(axis=2), 1))[..., None]
        totals = np.bincount(users[displaces], shares[displaces], n_rows * n_users)
        return np.asarray(totals.reshape(n_rows, n_users), np.float64)
