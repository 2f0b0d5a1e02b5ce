"""Converts an `OFDMAScenario` into the constant arrays that the compiled step function takes.

RT users are real-time users, whose packets have deadlines; NRT users are non-real-time users, whose
throughput is the objective. `LINK` and `USER` are NumPy structured dtypes.
"""

from typing import Any

import numpy as np

from ...channels.nr import mcs_rates
from ...numerics import Floats
from ...support.decibels import from_decibels
from ..step.link import NACK_STEP_DB
from ..step.records import LINK, USER, Sizes
from .fields import OFDMAScenario


def sizes_of(scenario: OFDMAScenario) -> Sizes:
    """Return the array sizes of a scenario."""
    longest_deadline = int(scenario.deadlines().max())  # in whole slots
    # `n_fades` counts the random factors by which the interference varies, one for each user and
    # sub-band. There are none if link adaptation knows each slot's interference in advance.
    n_fades = 0 if scenario.foresees_interference else scenario.n_users * scenario.n_subbands
    return Sizes(
        n_cells=scenario.n_cells,
        n_users=scenario.n_users,
        n_rt=scenario.n_cells * scenario.n_rt,  # the scenario's `n_rt` is per cell
        n_subbands=scenario.n_subbands,
        n_ages=max(longest_deadline, 1),  # the ages that a waiting packet can have
        n_tdd=len(scenario.tdd),
        n_levels=len(scenario.power_levels_db),
        n_fades=n_fades,
    )


def link_of(scenario: OFDMAScenario) -> Any:
    """The constants of link adaptation and HARQ, as an array of one `LINK`.

    The record's array fields have fixed maximum lengths, so only their first entries are filled.
    """
    rates = mcs_rates(scenario.mcs)  # of the modulation and coding schemes
    shares = scenario.downlink_shares()  # the downlink's share of each slot of the TDD pattern
    powers = from_decibels(scenario.power_levels_db)
    link = np.zeros(1, LINK)
    link["elements"] = scenario.subband_elements  # data resource elements per sub-band and slot
    link["slot_bits_per_mbps"] = scenario.slot_bits_per_mbps
    link["shares"][0, : len(shares)] = shares
    link["mean_share"] = shares.mean()
    link["mcs"][0, : len(rates)] = rates
    link["n_mcs"] = len(rates)
    link["highest"] = scenario.highest_efficiency()  # in bits per resource element
    link["gap"] = from_decibels(scenario.snr_gap_db)
    link["powers"][0, : len(powers)] = powers
    link["n_levels"] = len(powers)
    link["highest_level"] = powers.argmax()
    link["report_delay"] = scenario.report_delay
    link["report_period"] = scenario.report_period
    link["fairness"] = scenario.fairness  # the α of α-fairness
    # Link adaptation raises its SINR margin after a NACK and lowers it after an ACK. With this step
    # size, the mean change is zero when the block error rate equals `error_target`.
    link["ack_step_db"] = NACK_STEP_DB * scenario.error_target / (1 - scenario.error_target)
    ack_delays = scenario.feedback_slots()  # one for each slot of the TDD pattern
    link["feedback_slots"][0, : len(ack_delays)] = ack_delays
    return link


def users_of(scenario: OFDMAScenario) -> Any:
    """The users' constants, as an array with a `USER` for each."""
    is_rt = scenario.is_rt()
    users = np.zeros(scenario.n_users, USER)
    # The index among the RT users, or -1 for an NRT user.
    users["rt"] = np.where(is_rt, is_rt.cumsum() - 1, -1)
    users["deadline"] = scenario.deadline_slots()  # not rounded to whole slots
    users["target"] = scenario.of_rt_users("delivery_target")  # 0 for an NRT user
    # The weight of an RT user's penalty in the reward: roughly the NRT throughput, in Mbit/s, that
    # is given up to send it one packet per slot.
    users["worth"] = scenario.packet_worths()
    return users


def nrt_offered_mbps_of(scenario: OFDMAScenario) -> Floats:
    """Return each NRT user's offered load in Mbit/s, and 0 for each RT user."""
    _packets_per_slot, offered_mbps = scenario.traffic_rates()
    return np.where(scenario.is_rt(), 0, offered_mbps)
