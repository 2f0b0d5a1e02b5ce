"""Converts an `OFDMAScenario` into the constant arrays that the compiled step function takes.

RT users are real-time users, whose packets have deadlines; NRT users are non-real-time users, whose
throughput is the objective. `LINK` and `USER` are NumPy structured dtypes.
"""

from functools import cache
from typing import Any

import numpy as np

from ...channels.nr import mcs_rates
from ...numerics import Floats
from ...support.decibels import from_decibels
from ..step.link import NACK_STEP_DB
from ..step.records import LINK, USER, Sizes
from .fields import OFDMAScenario


def sizes_of(scenario: OFDMAScenario) -> Sizes:
    """Return the array sizes of a scenario. `n_ages` is the longest deadline in slots."""
    return Sizes(
        n_cells=scenario.n_cells,
        n_users=scenario.n_users,
        n_rt=scenario.n_cells * scenario.n_rt,  # the scenario's `n_rt` is per cell
        n_subbands=scenario.n_subbands,
        n_ages=max(int(scenario.deadlines().max()), 1),
        n_tdd=len(scenario.tdd),
    )


def link_of(scenario: OFDMAScenario) -> Any:
    """The constants of link adaptation and HARQ, as an array of one `LINK`."""
    rates = mcs_rates(scenario.mcs)
    shares = scenario.downlink_shares()  # the downlink's share of each slot of the TDD pattern
    link = np.zeros(1, LINK)
    link["elements"] = scenario.subband_elements
    link["bits_for_mbps"] = scenario.bits_for_mbps
    link["shares"][0, : len(shares)] = shares
    link["mean_share"] = shares.mean()
    link["mcs"][0, : len(rates)] = rates
    link["n_mcs"] = len(rates)
    link["highest"] = scenario.highest_efficiency()  # in bits per resource element
    link["fairness"] = scenario.fairness
    # Link adaptation raises its SINR margin after a NACK and lowers it after an ACK. With this step
    # size, the mean change is zero when the block error rate equals `error_target`.
    link["ack_step_db"] = NACK_STEP_DB * scenario.error_target / (1 - scenario.error_target)
    link["feedback_slots"][0, : len(shares)] = scenario.feedback_slots()
    return link


def users_of(scenario: OFDMAScenario) -> Any:
    """The users' constants, as an array with a `USER` for each."""
    is_rt = scenario.is_rt()
    users = np.zeros(scenario.n_users, USER)
    # The index among the RT users, or -1 for an NRT user.
    users["rt"] = np.where(is_rt, is_rt.cumsum() - 1, -1)
    users["deadline"] = scenario.deadline_slots()
    users["target"] = scenario.of_rt_users("delivery_target")  # 0 for an NRT user
    users["worth"] = scenario.packet_worths()  # the NRT throughput that a packet displaces
    return users


def objective_loads(scenario: OFDMAScenario) -> Floats:
    """Return each NRT user's offered load in Mbit/s, and 0 for each RT user."""
    _, offered_mbps = scenario.traffic_rates()
    return np.where(scenario.is_rt(), 0, offered_mbps)


def interference_of(scenario: OFDMAScenario) -> Floats:
    """(users, cells) each cell's mean interference-to-noise ratio; 0 for the serving cell."""
    is_own_cell = scenario.cells()[:, None] == np.arange(scenario.n_cells)
    return np.where(is_own_cell, 0, scenario.mean_snrs())


def attenuations_at(interference: Floats, snr_gap_db: float) -> Floats:
    """Return the factor that turns a user's SNR into its effective SINR, per set of sending cells.

        attenuation = 1 / (gap × (1 + Σ interference from the cells in the set))

    The gap is the SNR gap between a practical code and Shannon capacity. `interference` is (…,
    users, cells), and the result is (…, sets, users). A set's index is a bit mask, in which bit c
    is 1 if cell c transmits, so the last set contains all cells.
    """
    n_cells = interference.shape[-1]
    sets = np.arange(2**n_cells)
    sends = (sets[:, None, None] >> np.arange(n_cells)) & 1  # (sets, 1, cells)
    total_interference = (sends * interference[..., None, :, :]).sum(axis=-1)
    return np.asarray(1 / (_gap(snr_gap_db) * (1 + total_interference)))


@cache
def _gap(snr_gap_db: float) -> float:
    """Return the gap as a linear ratio. It is cached because schedulers need it in every slot."""
    return float(from_decibels(snr_gap_db))


def attenuations_of(scenario: OFDMAScenario) -> Floats:
    """(sets of sending cells, users) the scenario's attenuations; see `attenuations_at`."""
    return attenuations_at(interference_of(scenario), scenario.snr_gap_db)
