"""What the carrier's policy sees of each RT user, and what its sub-bands cost the others."""

from typing import Any, NamedTuple

import numpy as np

from lsched_gym import OFDMAScenario
from lsched_gym.core.model import model_of
from lsched_gym.numerics import Floats, Integers, Observations
from lsched_gym.ofdma import State
from lsched_gym.ofdma.allocator import Allocator
from lsched_gym.ofdma.link import WEIGHT_RANGE, efficiency
from lsched_gym.ofdma.state import DEBT_UNIT

N_FEATURES = 18
_LEAST_BID = 0.2  # stands in where no NRT user bids, so that every cost has a logarithm
# The fields on which the meaning of an observation depends.
_FIELDS = ["n_rt", "n_nrt", "n_cells", "n_prbs", "n_subbands", "subcarrier_khz", "overhead", "tdd"]
_FIELDS += ["deadline_ms", "fairness", "snr_gap_db", "mcs"]


def carrier_of(scenario: OFDMAScenario) -> dict[str, Any]:
    """What the policy knows of a scenario. It has no channel and no traffic."""
    return {name: getattr(scenario, name) for name in _FIELDS}


class Inputs(NamedTuple):
    """Each has the rows first."""

    seen: State
    features: Any  # (RT users, N_FEATURES)
    centres: Any  # (RT users,) the action at which a user wins about a quarter of the sub-bands
    nrt_bids: Floats  # (sets of sending cells, cells, sub-bands) the highest of each cell's


class Reader:
    def __init__(self, carrier: dict[str, Any]) -> None:
        n_users = carrier["n_cells"] * (carrier["n_rt"] + carrier["n_nrt"])
        snrs: Any = np.zeros((n_users, carrier["n_cells"]))  # an observation tells them
        self.scenario = cell = OFDMAScenario(**carrier, mean_snr_db=snrs)
        self._model, self.is_rt = model_of(cell), cell.is_rt()
        self._cells, self._deadlines = cell.cells()[self.is_rt], cell.deadlines()[self.is_rt]
        self._allocator = Allocator(cell)
        self._sends = np.arange(2**cell.n_cells)[:, None] >> np.arange(cell.n_cells) & 1
        self._shares, self._highest = cell.downlink_shares(), np.float32(cell.highest_efficiency())

    def _efficiencies(self, seen: State) -> Any:
        """(rows, sets, users, sub-bands); 0 for a user whose cell is not in the set."""
        attenuations = self._allocator.attenuations(seen)
        attenuations = (attenuations * self._sends[:, self.scenario.cells()])[:, 1:, :, None]
        return efficiency(
            seen.reports[:, None].astype(np.float32), attenuations.astype(np.float32), self._highest
        )

    def inputs(self, observations: Observations) -> Inputs:
        cell, is_rt = self.scenario, self.is_rt
        seen = self._model.unpack(observations, (n_rows := len(observations),))
        rates = self._efficiencies(seen)
        bids = (
            rates
            * (seen.fair_weights * ~is_rt * (seen.needs > 0)).astype(np.float32)[:, None, :, None]
        )
        bids = bids.reshape(n_rows, rates.shape[1], cell.n_cells, -1, cell.n_subbands).max(axis=3)
        # A user's cost of a sub-band is the least weight at which it outbids the NRT users there.
        totals, own = bids.sum(axis=2, keepdims=True), rates[:, :, is_rt]
        to_beat = (totals.max(axis=1, keepdims=True) - totals + bids[:, :, self._cells]).clip(
            min=_LEAST_BID
        )
        costs = np.sort(np.log((to_beat / own.clip(min=1e-3)).min(axis=1)), axis=2)
        ranks = costs[..., [0, cell.n_subbands // 4, cell.n_subbands // 2, -1]]
        band = cell.subband_elements * own[:, -1].sum(axis=2).clip(min=1e-3)
        first, backlog, repeat = (
            each / band
            for each in (
                seen.rt_unsent[..., 0],
                seen.backlogs[:, is_rt],
                seen.repeat_bits[:, is_rt],
            )
        )
        left, repeat_left = seen.rt_slots_left[..., 0], seen.repeat_slots_left
        demand = (
            seen.rt_unsent.cumsum(axis=2) / seen.rt_slots_left.clip(min=1) * (seen.rt_unsent > 0)
        ).max(axis=2) / band
        in_cell = demand.clip(max=1).reshape(n_rows, cell.n_cells, -1).sum(axis=2)[:, self._cells]
        ahead = self._shares[(seen.tdd_slot[:, None] + [1, 2]) % len(self._shares)].mean(
            axis=1, keepdims=True
        )
        features = [
            *(np.log1p(each) for each in (first, backlog, 4 * repeat, 4 * demand)),
            np.log(demand + 0.01) / 3,
            left / self._deadlines,
            (left > 0) / left.clip(min=1),
            (left > 0) * np.minimum(left, 12) / 6,
            (repeat_left > 0) / repeat_left.clip(min=1) ** 0.5,
            repeat > 0,
            ranks[..., 1],
            *(2 * (ranks[..., k] - ranks[..., 1]) for k in (0, 2, 3)),
            np.log(band / (cell.subband_elements * cell.n_subbands * 4)),
            2 * (in_cell - demand.clip(max=1)),
            np.log1p(seen.rt_debt.clip(max=20 * DEBT_UNIT) / DEBT_UNIT),
            np.broadcast_to(1 - ahead, left.shape),
        ]
        stacked = np.stack(features, axis=2, dtype=np.float32).clip(-5, 5)
        return Inputs(
            seen, stacked, (ranks[..., 1] / np.log(WEIGHT_RANGE)).astype(np.float32), bids
        )

    def displaced(self, inputs: Inputs, assignments: Integers) -> Floats:
        """(rows, RT users) the Mbit/s of NRT bids that each one's sub-bands took away."""
        cell = self.scenario
        users = assignments.reshape(len(assignments), cell.n_cells, -1) - 1
        has_rt, has_nrt = (users >= 0) & (users < cell.n_rt), users >= cell.n_rt
        sets = ((users >= 0) << np.arange(cell.n_cells)[:, None]).sum(axis=1)
        placed = np.take_along_axis(inputs.nrt_bids, (sets[:, None, None] - 1).clip(min=0), axis=1)[
            :, 0
        ]
        lost = inputs.nrt_bids.sum(axis=2).max(axis=1) - (placed * has_nrt).sum(axis=1)
        shares = lost.clip(min=_LEAST_BID) / has_rt.sum(axis=1).clip(min=1)
        is_own = users[:, :, None] == np.arange(cell.n_rt)[:, None]
        elements = cell.subband_elements * self._shares[inputs.seen.tdd_slot, None]
        totals = (is_own * shares[:, None, None]).sum(axis=3).reshape(len(users), -1)
        return np.asarray(totals * elements / cell.bits_for_mbps)
