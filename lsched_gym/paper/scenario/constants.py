"""A scenario's numbers, in the forms that compiled code takes."""

from typing import NamedTuple

import numpy as np

from ...channels import Trace
from ...numerics import Floats, Records
from ...support.units import from_decibels
from ..step.link import new_link_array
from ..step.records import USER, Cell
from .fields import MAX_GAIN, Scenario


class UserLaws(NamedTuple):
    """What turns random numbers into each user's arrivals and gains."""

    arrival_rates: Floats
    scales: Floats  # from fading to gain
    ceilings: Floats  # the largest gain


def user_laws(scenario: Scenario) -> UserLaws:
    rates = [scenario.per_user("rt_arrival_rate"), scenario.per_user("nrt_arrival_rate")]
    scales = scenario.gain_scales()
    is_trace = isinstance(scenario.channel, Trace)
    ceilings = np.full_like(scales, MAX_GAIN) if is_trace else 20 * scales
    if scenario.max_gain is not None:
        ceilings = scenario.per_user("max_gain")
    return UserLaws(np.concatenate(rates), scales, ceilings)


def cell_of(scenario: Scenario) -> Cell:
    """The numbers that hold for all users, as compiled code takes them."""
    link = scenario.link_tables()
    return Cell(
        scenario.n_rt,
        scenario.n_nrt,
        scenario.longest_deadline(),
        len(link.backoffs_db) if link else 0,
        scenario.history,
        scenario.fairness,
        len(link.rates) if link else 0,
        scenario.packet_size,
        scenario.slot_duration,
        scenario.avg_power,
        scenario.max_power,
        scenario.queue_threshold,
    )


def users_of(scenario: Scenario) -> Records:
    """Each user's own numbers, as compiled code takes them."""
    users = np.zeros(scenario.n_users, USER)
    rt, nrt = users[: scenario.n_rt], users[scenario.n_rt :]
    rt["delivery_target"], rt["deadline"] = scenario.delivery_target, scenario.deadline
    nrt["batch"], nrt["has_traffic"] = scenario.nrt_batch, scenario.nrt_loads() > 0
    return users


def link_array_of(scenario: Scenario) -> Floats:
    """The link's tables, as compiled code takes them."""
    if link := scenario.link_tables():
        return new_link_array(from_decibels(np.negative(link.backoffs_db)), link.rates)
    return new_link_array(np.empty(0), np.empty(0))
