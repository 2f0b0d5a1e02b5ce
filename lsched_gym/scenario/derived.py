"""What follows from a scenario's fields, in the forms that the rest of the package takes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..channels import Channel, Trace
from ..channels.specs import KINDS as CHANNELS
from ..links.standard import KINDS as LINKS
from ..links.standard import Ideal, Link
from ..model.records import USER, Cell, Floats, Integers, Records
from ..model.step.link import new_link_array
from ..support.decibels import from_decibels
from ..support.display import Rows, brief
from ..support.parts import Family, Part
from ..support.units import Units
from ..traffic.patterns import KINDS as PATTERNS

if TYPE_CHECKING:
    from .fields import Scenario

MAX_USERS = 10_000
MAX_GAIN = 1e24  # keeps every product in the model, and every observation, finite
PARTS = {
    "channel": Family("channel", CHANNELS),
    "rt_traffic": Family("rt_traffic", PATTERNS),
    "nrt_traffic": Family("nrt_traffic", PATTERNS),
    "link": Family("link", LINKS, usual_kind="link"),
}


def _user_counts(scenario: Scenario) -> dict[str, tuple[int, str]]:
    rt, everyone = (scenario.n_rt, "n_rt"), (scenario.n_rt + scenario.n_nrt, "n_rt + n_nrt")
    return {
        "rt_arrival_rate": rt,
        "nrt_arrival_rate": (scenario.n_nrt, "n_nrt"),
        "delivery_target": rt,
        "deadline": rt,
        "nrt_batch": (scenario.n_nrt, "n_nrt"),
        "mean_gain": everyone,
        "max_gain": everyone,
    }


def listed_values(scenario: Scenario) -> Iterator[tuple[str, Any, tuple[int, str]]]:
    """Each field or part's argument that may be given for each user, and how many users it has."""
    counts = _user_counts(scenario)
    for name, count in counts.items():
        yield name, getattr(scenario, name), count
    for field in PARTS:
        count = counts.get(field.replace("traffic", "arrival_rate"), counts["mean_gain"])
        if isinstance(part := part_of(scenario, field), Part):
            for name, values in part.per_user().items():
                yield f"{field}'s {name}", values, count


def per_user(scenario: Scenario, name: str) -> Floats:
    """A field that is given for each user, as an array."""
    return np.full(_user_counts(scenario)[name][0], getattr(scenario, name), np.float64)


class UserLaws(NamedTuple):
    """What turns random numbers into each user's arrivals and gains."""

    arrival_rates: Floats
    scales: Floats  # from fading to gain
    ceilings: Floats  # the largest gain


def user_laws(scenario: Scenario) -> UserLaws:
    rates = [per_user(scenario, "rt_arrival_rate"), per_user(scenario, "nrt_arrival_rate")]
    scale = per_user(scenario, "mean_gain")
    ceiling = 20 * scale
    if isinstance(scenario.channel, Trace):
        ceiling = np.full_like(scale, MAX_GAIN)
        scale /= scenario.avg_power if scenario.channel.is_snr else 1
    if scenario.max_gain is not None:
        ceiling = per_user(scenario, "max_gain")
    return UserLaws(np.concatenate(rates), scale, ceiling)


def deadlines_of(scenario: Scenario) -> Integers:
    return per_user(scenario, "deadline").astype(np.int64)


def longest_deadline(scenario: Scenario) -> int:
    deadline = scenario.deadline if scenario.n_rt else 1
    return max(deadline) if isinstance(deadline, tuple) else deadline


def nrt_load(scenario: Scenario) -> Floats:
    """Each NRT user's packets a slot."""
    return per_user(scenario, "nrt_arrival_rate") * per_user(scenario, "nrt_batch")


def part_of(scenario: Scenario, name: str) -> Any:
    """The channel or a traffic pattern, as the object that has `sample`."""
    return PARTS[name].object_of(getattr(scenario, name))


def own_parts(scenario: Scenario) -> list[str]:
    """The fields that hold an object of a user's class, rather than one of this package's."""
    kinds = {name: type(part_of(scenario, name)) for name in PARTS}
    return [name for name in PARTS if kinds[name] not in PARTS[name].kinds.values()]


def channel_of(scenario: Scenario) -> Channel:
    channel: Channel = part_of(scenario, "channel")
    return channel


def plain_fields(scenario: Scenario) -> dict[str, Any]:
    """The fields as values that JSON can hold."""
    parts = {name: family.spec_of(getattr(scenario, name)) for name, family in PARTS.items()}
    physical = scenario.physical and {k: v for k, v in scenario.physical if v is not None}
    return dict(scenario) | parts | {"physical": physical}


def cell_of(scenario: Scenario) -> Cell:
    """The numbers that hold for all users, as compiled code takes them."""
    link = link_of(scenario)
    return Cell(
        scenario.n_rt,
        scenario.n_nrt,
        longest_deadline(scenario),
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
    users = np.zeros(scenario.n_rt + scenario.n_nrt, USER)
    rt, nrt = users[: scenario.n_rt], users[scenario.n_rt :]
    rt["delivery_target"], rt["deadline"] = scenario.delivery_target, scenario.deadline
    nrt["batch"], nrt["has_traffic"] = scenario.nrt_batch, nrt_load(scenario) > 0
    return users


def link_of(scenario: Scenario) -> Link | None:
    """None for the ideal link. For a user's own, a `Link` with its back-offs and its MCS table."""
    link = part_of(scenario, "link")
    if type(link) is Ideal or isinstance(link, Link):
        return link if isinstance(link, Link) else None
    return Link(
        **{name: getattr(link, name) for name in ("mcs", "backoffs_db") if hasattr(link, name)}
    )


def link_array_of(scenario: Scenario) -> Floats:
    """The link's tables, as compiled code takes them."""
    if link := link_of(scenario):
        return new_link_array(from_decibels(np.negative(link.backoffs_db)), link.rates)
    return new_link_array(np.empty(0), np.empty(0))


def mean_gains(scenario: Scenario) -> Floats:
    """Each user's γ̄, before any clipping."""
    scales, channel = user_laws(scenario).scales, scenario.channel
    return scales * channel.means(len(scales)) if isinstance(channel, Trace) else scales


def mean_snrs_db(scenario: Scenario) -> Floats:
    """Each user's mean SNR at the average power."""
    snrs: Floats = 10 * np.log10((mean_gains(scenario) * scenario.avg_power).clip(min=1e-30))
    return snrs


def units_of(scenario: Scenario) -> Units | None:
    if (physical := scenario.physical) is None:
        return None
    return Units(physical.packet_bytes, physical.slot_seconds, physical.avg_power_dbm)


def _shown(name: str, value: Any) -> str:
    """A built-in part is shown with the arguments that are not at their defaults."""
    if name not in PARTS or not isinstance(value, Part):
        return brief(value)
    usual = type(value).model_fields
    own = [f"{field}={brief(each)}" for field, each in value if each != usual[field].default]
    return f"{type(value).__name__}({', '.join(own)})"


def scenario_rows(scenario: Scenario) -> Rows:
    """The fields by name. Those of the radio are left out while they have no effect."""
    unused = {"link": "ideal", "history": 0, "fairness": 0, "physical": scenario.physical}
    rows = [
        (name, _shown(name, value))
        for name, value in scenario
        if name not in unused or value != unused[name]
    ]
    return rows + _radio_rows(scenario)


def _radio_rows(scenario: Scenario) -> Rows:
    """The scenario in a radio's units, if it has them."""
    if not (scenario.physical and (units := units_of(scenario))):
        return []
    snrs = mean_snrs_db(scenario)
    powers = (units.dbm(power) for power in (scenario.avg_power, scenario.max_power))
    rows = [
        ("bandwidth", f"{scenario.physical.bandwidth_hz / 1e6:.4g} MHz"),
        ("slot", f"{units.ms(1):.4g} ms"),
        ("packet", f"{units.packet_bytes:g} bytes"),
        ("power", "{:.4g} dBm on average, {:.4g} dBm at most".format(*powers)),
        ("mean SNR", f"{brief(tuple(snrs.round(1).tolist()))} dB"),
    ]
    deadlines = brief(tuple(units.ms(each) for each in deadlines_of(scenario).tolist()))
    return rows + [("RT deadline", f"{deadlines} ms")] * bool(scenario.n_rt)
