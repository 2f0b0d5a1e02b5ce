"""A scenario as the arrays that compiled code takes."""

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
    return Sizes(
        n_cells=scenario.n_cells,
        n_users=scenario.n_users,
        n_rt=scenario.n_cells * scenario.n_rt,
        n_subbands=scenario.n_subbands,
        n_ages=max(int(scenario.deadlines().max()), 1),
        n_tdd=len(scenario.tdd),
    )


def link_of(scenario: OFDMAScenario) -> Any:
    """The constants of link adaptation and HARQ, as an array of one `LINK`."""
    rates = mcs_rates(scenario.mcs)
    shares = scenario.downlink_shares()
    link = np.zeros(1, LINK)
    link["elements"] = scenario.subband_elements
    link["bits_for_mbps"] = scenario.bits_for_mbps
    link["shares"][0, : len(shares)] = shares
    link["mean_share"] = shares.mean()
    link["mcs"][0, : len(rates)] = rates
    link["n_mcs"] = len(rates)
    link["highest"] = scenario.highest_efficiency()
    link["fairness"] = scenario.fairness
    # The steps up and down cancel at the target.
    link["ack_step_db"] = NACK_STEP_DB * scenario.error_target / (1 - scenario.error_target)
    link["feedback_slots"][0, : len(shares)] = scenario.feedback_slots()
    return link


def users_of(scenario: OFDMAScenario) -> Any:
    """The users' constants, as an array with a `USER` for each."""
    is_rt = scenario.is_rt()
    users = np.zeros(scenario.n_users, USER)
    users["rt"] = np.where(is_rt, is_rt.cumsum() - 1, -1)
    users["deadline"] = scenario.deadline_slots()
    users["target"] = scenario.of_rt_users("delivery_target")
    users["worth"] = scenario.packet_worths()
    return users


def objective_loads(scenario: OFDMAScenario) -> Floats:
    """Each NRT user's Mbit/s, and 0 for each RT user."""
    return np.where(scenario.is_rt(), 0, scenario.traffic_rates()[1])


def interference_of(scenario: OFDMAScenario) -> Floats:
    """(users, cells) the mean power of each other cell over the noise."""
    is_own_cell = scenario.cells()[:, None] == np.arange(scenario.n_cells)
    return np.where(is_own_cell, 0, scenario.mean_snrs())


def attenuations_at(interference: Floats, snr_gap_db: float) -> Floats:
    """What multiplies each user's SNR while a set of cells sends.

        attenuation = 1 / (gap × (1 + Σ interference from the cells in the set))

    `interference` is (…, users, cells), and the result is (…, sets, users). A set is a whole
    number, whose bit c is 1 if cell c sends. So the last set is that of all cells.
    """
    n_cells = interference.shape[-1]
    sets = np.arange(2**n_cells)
    sends = (sets[:, None, None] >> np.arange(n_cells)) & 1  # (sets, 1, cells)
    total_interference = (sends * interference[..., None, :, :]).sum(axis=-1)
    return np.asarray(1 / (_gap(snr_gap_db) * (1 + total_interference)))


@cache
def _gap(snr_gap_db: float) -> float:
    return float(from_decibels(snr_gap_db))


def attenuations_of(scenario: OFDMAScenario) -> Floats:
    """(sets of sending cells, users) the scenario's attenuations; see `attenuations_at`."""
    return attenuations_at(interference_of(scenario), scenario.snr_gap_db)
