"""Convert a `Scenario` to the tuples and arrays that the Numba-compiled simulator takes.

Per-user arrays have the real-time (RT) users first, and then the non-real-time (NRT) users. The
*ideal link* never loses a packet. Other links can have tables of back-offs (safety margins in dB
on the reported gain) and of allowed rates (modulation and coding schemes, MCS).
"""

from typing import NamedTuple

import numpy as np

from ...channels import Trace
from ...numerics import Floats, Records
from ...support.decibels import from_decibels
from ..step.link import new_link_array
from ..step.records import USER, Constants
from .fields import MAX_GAIN, Scenario

_DEFAULT_CEILING = 20  # without `max_gain`, gains are clipped at this multiple of the user's mean


class UserDistributions(NamedTuple):
    """The parameters of each user's arrival and gain distributions."""

    arrival_rates: Floats
    scales: Floats  # gain = scale × the channel's fading value
    ceilings: Floats  # the gain is clipped at this value


def user_distributions(scenario: Scenario) -> UserDistributions:
    """Return the distribution parameters of all users."""
    rt_rates = scenario.per_user("rt_arrival_rate")
    nrt_rates = scenario.per_user("nrt_arrival_rate")
    scales = scenario.gain_scales()
    if scenario.max_gain is not None:
        ceilings = scenario.per_user("max_gain")
    elif isinstance(scenario.channel, Trace):
        # Recorded gains are used as they are. MAX_GAIN only keeps the arithmetic finite.
        ceilings = np.full_like(scales, MAX_GAIN)
    else:
        ceilings = _DEFAULT_CEILING * scales  # without a trace, the scales are the mean gains
    return UserDistributions(np.concatenate([rt_rates, nrt_rates]), scales, ceilings)


def constants_of(scenario: Scenario) -> Constants:
    """Return the scalar parameters that all users share."""
    link = scenario.link_tables()  # None on the ideal link
    return Constants(
        n_rt=scenario.n_rt,
        n_nrt=scenario.n_nrt,
        longest_deadline=scenario.longest_deadline(),
        n_backoffs=len(link.backoffs_db) if link else 0,
        history=scenario.history,  # how many earlier channel reports the agent observes
        fairness=scenario.fairness,
        n_mcs=len(link.rates) if link else 0,
        packet_size=scenario.packet_size,
        slot_duration=scenario.slot_duration,
        avg_power=scenario.avg_power,
        max_power=scenario.max_power,
        queue_threshold=scenario.queue_threshold,
    )


def users_of(scenario: Scenario) -> Records:
    """Return a structured array with one record of parameters for each user."""
    users = np.zeros(scenario.n_users, USER)
    # The slices are views, so assigning to them fills `users`.
    rt_users = users[: scenario.n_rt]
    rt_users["delivery_target"] = scenario.delivery_target
    rt_users["deadline"] = scenario.deadline
    nrt_users = users[scenario.n_rt :]
    nrt_users["batch"] = scenario.nrt_batch  # the packets in one arrival
    nrt_users["has_traffic"] = scenario.nrt_loads() > 0
    return users


def link_array_of(scenario: Scenario) -> Floats:
    """Return the link's back-off factors and allowed rates, packed into one array.

    A back-off's factor multiplies the reported gain. The ideal link has neither table.
    """
    link = scenario.link_tables()
    if link is None:
        return new_link_array(factors=np.empty(0), rates=np.empty(0))
    backoff_factors = from_decibels(np.negative(link.backoffs_db))
    return new_link_array(backoff_factors, link.rates)
