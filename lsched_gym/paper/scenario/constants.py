"""A scenario's numbers, in the forms that compiled code takes."""

from typing import NamedTuple

import numpy as np

from ...channels import Trace
from ...numerics import Floats, Records
from ...support.decibels import from_decibels
from ..step.link import new_link_array
from ..step.records import USER, Constants
from .fields import MAX_GAIN, Scenario

_USUAL_CEILING = 20  # times a user's mean gain


class UserLaws(NamedTuple):
    """What turns random numbers into each user's arrivals and gains."""

    arrival_rates: Floats
    scales: Floats  # from fading to gain
    ceilings: Floats  # the largest gain


def user_laws(scenario: Scenario) -> UserLaws:
    """The arrival rates, scales and ceilings of all users, with the RT users first."""
    rt_rates = scenario.per_user("rt_arrival_rate")
    nrt_rates = scenario.per_user("nrt_arrival_rate")
    scales = scenario.gain_scales()
    if scenario.max_gain is not None:
        ceilings = scenario.per_user("max_gain")
    elif isinstance(scenario.channel, Trace):
        ceilings = np.full_like(scales, MAX_GAIN)
    else:
        ceilings = _USUAL_CEILING * scales
    return UserLaws(np.concatenate([rt_rates, nrt_rates]), scales, ceilings)


def constants_of(scenario: Scenario) -> Constants:
    """The numbers that hold for all users, as compiled code takes them."""
    link = scenario.link_tables()
    return Constants(
        n_rt=scenario.n_rt,
        n_nrt=scenario.n_nrt,
        longest_deadline=scenario.longest_deadline(),
        n_backoffs=len(link.backoffs_db) if link else 0,
        history=scenario.history,
        fairness=scenario.fairness,
        n_mcs=len(link.rates) if link else 0,
        packet_size=scenario.packet_size,
        slot_duration=scenario.slot_duration,
        avg_power=scenario.avg_power,
        max_power=scenario.max_power,
        queue_threshold=scenario.queue_threshold,
    )


def users_of(scenario: Scenario) -> Records:
    """Each user's own numbers, as compiled code takes them."""
    users = np.zeros(scenario.n_users, USER)
    rt_users = users[: scenario.n_rt]
    rt_users["delivery_target"] = scenario.delivery_target
    rt_users["deadline"] = scenario.deadline
    nrt_users = users[scenario.n_rt :]
    nrt_users["batch"] = scenario.nrt_batch
    nrt_users["has_traffic"] = scenario.nrt_loads() > 0
    return users


def link_array_of(scenario: Scenario) -> Floats:
    """The link's tables, as compiled code takes them."""
    link = scenario.link_tables()
    if link is None:
        return new_link_array(np.empty(0), np.empty(0))
    backoff_factors = from_decibels(np.negative(link.backoffs_db))
    return new_link_array(backoff_factors, link.rates)
