"""A scenario as the arrays that compiled code takes."""

from functools import cache
from typing import Any

import numpy as np

from ...channels.nr import mcs_rates
from ...numerics import Floats
from ...support.units import from_decibels
from ..step.link import NACK_STEP_DB
from ..step.records import LINK, USER, Sizes
from .fields import OFDMAScenario


def sizes_of(scenario: OFDMAScenario) -> Sizes:
    n_rt, n_ages = scenario.n_cells * scenario.n_rt, max(int(scenario.deadlines().max()), 1)
    return Sizes(
        scenario.n_cells, scenario.n_users, n_rt, scenario.n_subbands, n_ages, len(scenario.tdd)
    )


def link_of(scenario: OFDMAScenario) -> Any:
    """An array of one `LINK`."""
    link, rates, shares = np.zeros(1, LINK), mcs_rates(scenario.mcs), scenario.downlink_shares()
    link["elements"], link["bits_for_mbps"] = scenario.subband_elements, scenario.bits_for_mbps
    link["shares"][0, : len(shares)], link["mean_share"] = shares, shares.mean()
    link["mcs"][0, : len(rates)], link["n_mcs"] = rates, len(rates)
    link["highest"], link["fairness"] = scenario.highest_efficiency(), scenario.fairness
    # The steps up and down cancel at the target.
    link["ack_step_db"] = NACK_STEP_DB * scenario.error_target / (1 - scenario.error_target)
    link["feedback_slots"][0, : len(shares)] = scenario.feedback_slots()
    return link


def users_of(scenario: OFDMAScenario) -> Any:
    """An array with a `USER` for each."""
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
    return np.where(
        scenario.cells()[:, None] == np.arange(scenario.n_cells), 0, scenario.mean_snrs()
    )


def attenuations_at(interference: Floats, snr_gap_db: float) -> Floats:
    """(…, sets, users) what multiplies an SNR when a set of cells sends. Cell c is the
    set's bit c."""
    n_cells = interference.shape[-1]
    sends = np.arange(2**n_cells)[:, None, None] >> np.arange(n_cells) & 1
    return np.asarray(
        1 / (_gap(snr_gap_db) * (1 + (sends * interference[..., None, :, :]).sum(axis=-1)))
    )


@cache
def _gap(snr_gap_db: float) -> float:
    return float(from_decibels(snr_gap_db))


def attenuations_of(scenario: OFDMAScenario) -> Floats:
    return attenuations_at(interference_of(scenario), scenario.snr_gap_db)
