"""The description of a cell: its users, traffic, channels and budgets."""

import os
import reprlib
from collections.abc import Hashable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ..channels import Channel, Trace
from ..channels.specs import KINDS as CHANNELS
from ..model.records import USER, Cell, Floats, Integers, Records
from ..support.display import Rows, Tabular, brief
from ..support.parts import Family, Imported, Part
from ..support.validation import Each, Number, Plain, Settings, UnknownFieldError, setting
from ..traffic.patterns import KINDS as PATTERNS
from ..traffic.patterns import Bursty
from .files import read_fields
from .physical import Physical

MAX_USERS = 10_000
MAX_DEADLINE = 256
MAX_PLACES = 100_000  # for waiting packets
PARTS = {
    "channel": Family("channel", CHANNELS),
    "rt_traffic": Family("rt_traffic", PATTERNS),
    "nrt_traffic": Family("nrt_traffic", PATTERNS),
}
# These limits keep every product in the model, and every observation, finite.
MAX_GAIN = 1e24
_Count = Annotated[int, Field(strict=True, ge=0, le=MAX_USERS), Plain]
_Share = Annotated[Number, Field(ge=0, le=1)]
_Size = Annotated[Number, Field(ge=1e-9, le=1e9)]
_Power = Annotated[Number, Field(ge=1e-12, le=1e12)]
_Gain = Annotated[Number, Field(ge=1e-20, le=1e20)]
_Deadline = Annotated[int, Field(strict=True, ge=1, le=MAX_DEADLINE), Plain]
_Batch = Annotated[Number, Field(ge=1, le=1e9)]

_COUNT = f"a whole number from 0 to {MAX_USERS:,}"
_SHARES = "a number from 0 to 1, or one for each user"
_SIZE = "a positive number (1e-9 to 1e9)"
_POWER = "a positive number (1e-12 to 1e12)"
_GAINS = "a positive number (1e-20 to 1e20), or one for each user"
_DEADLINES = f"a whole number from 1 to {MAX_DEADLINE}, or one for each user"
_BATCHES = "a number from 1 to 1e9, or one for each user"
_PATTERN = f"{', '.join(PATTERNS)}, or JSON with a kind"


class Scenario(Tabular, Settings):
    """One cell: its users, traffic, channel and budgets. It is immutable and hashable.

    RT users are real-time and NRT users non-real-time. "Each" means that a field takes one value
    for all of its users, or a sequence with one for each.

    Args:
        n_rt: The number of RT users (10).
        n_nrt: The number of NRT users (10).
        rt_arrival_rate: The chance of an arrival in a slot (0.8); each RT user.
        nrt_arrival_rate: The same for each NRT user (0.8).
        delivery_target: The share of its packets that a user must get (0.9); each RT user.
        packet_size: In nats (1).
        slot_duration: A slot at the rate R carries `slot_duration` × R nats (5).
        avg_power: The budget for the mean power (10).
        max_power: The limit of the power at any moment (20).
        queue_threshold: A buffer admits packets while it holds fewer nats than this (100).
        mean_gain: Multiplies the fading (1); each user, RT first.
        max_gain: Clips the gain; each user. None is 20 times the user's mean.
        channel: A name, a dict with `kind`, or an object ("rayleigh").
        deadline: The slots in which a packet may be sent (1); each RT user.
        rt_traffic: The pattern of RT arrivals, given as a channel is ("bernoulli").
        nrt_traffic: The same for NRT arrivals ("bernoulli").
        nrt_batch: The packets in one arrival (1); each NRT user.

    Raises:
        ValueError: If a field is out of range, or has the wrong number of values.
        TypeError: If a field is unknown. That error is a `ValueError` too.
    """

    n_rt: _Count = setting(10, "real-time (RT) users", _COUNT)
    n_nrt: _Count = setting(10, "non-real-time (NRT) users", _COUNT)
    rt_arrival_rate: Each[_Share] = setting(0.8, "an RT user's arrivals a slot", _SHARES)
    nrt_arrival_rate: Each[_Share] = setting(0.8, "an NRT user's arrivals a slot", _SHARES)
    delivery_target: Each[_Share] = setting(0.9, "the share that an RT user must get", _SHARES)
    packet_size: _Size = setting(1.0, "a packet's nats", _SIZE)
    slot_duration: _Size = setting(5.0, "a slot's length", _SIZE)
    avg_power: _Power = setting(10.0, "the budget for the mean power", _POWER)
    max_power: _Power = setting(20.0, "the peak power", _POWER)
    queue_threshold: _Size = setting(100.0, "the nats below which a buffer admits", _SIZE)
    mean_gain: Each[_Gain] = setting(1.0, "the mean channel gain, RT users first", _GAINS)
    max_gain: Each[_Gain] | None = setting(None, "the largest gain", f"None, or {_GAINS}")
    channel: Any = setting(
        "rayleigh", f"the fading: {', '.join(CHANNELS)}, or JSON with a kind", "a channel"
    )
    deadline: Each[_Deadline] = setting(1, "the slots that an RT packet lives", _DEADLINES)
    rt_traffic: Any = setting("bernoulli", f"RT arrivals: {_PATTERN}", "a pattern")
    nrt_traffic: Any = setting("bernoulli", f"NRT arrivals: {_PATTERN}", "a pattern")
    nrt_batch: Each[_Batch] = setting(1.0, "the packets in one NRT arrival", _BATCHES)

    @field_validator(*PARTS)
    @classmethod
    def _check_part(cls, spec: Any, info: ValidationInfo) -> Any:
        part = PARTS[str(info.field_name)].from_spec(spec)
        return spec if isinstance(spec, str) and not isinstance(part, Imported) else part

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        if self.n_rt + self.n_nrt == 0:
            raise ValueError("n_rt and n_nrt are both 0; a cell needs at least one user.")
        for name, values, (count, whose) in _listed_values(self):
            if isinstance(values, tuple) and len(values) != count:
                raise ValueError(
                    f"{name} has {len(values)} values, but {whose} is {count}; "
                    "give one number, or one for each user."
                )
        if (places := self.n_rt * longest_deadline(self)) > MAX_PLACES:
            raise ValueError(
                f"n_rt × the longest deadline is {places:,} places for waiting packets; the limit "
                f"is {MAX_PLACES:,}."
            )
        for users in ("rt", "nrt"):
            if isinstance(pattern := part_of(self, f"{users}_traffic"), Bursty):
                pattern.check_rates(per_user(self, f"{users}_arrival_rate"))
        return self

    def replace(self, **fields: Any) -> "Scenario":
        """Make a copy with some fields changed.

        Args:
            **fields: The new values.

        Returns:
            The new scenario.

        Raises:
            ValueError: If a field is unknown or out of range.
        """
        return Scenario(**(dict(self) | fields))

    @staticmethod
    def load(source: str | os.PathLike[str], **fields: Any) -> "Scenario":
        """Open a preset or a file.

        Args:
            source: A preset's name, a TOML or JSON file, or a run folder.
            **fields: Values that override those of the source.

        Returns:
            The scenario.

        Raises:
            ValueError: If there is no such preset or file, or it is not a valid scenario.
        """
        stored = read_fields(source)
        try:
            return Scenario(**stored | fields)
        except (ValueError, TypeError) as error:
            kind = UnknownFieldError if isinstance(error, UnknownFieldError) else ValueError
            raise kind(f"{os.fspath(source)}: {error}") from None

    @staticmethod
    def from_physical(
        *,
        bandwidth_hz: float,
        slot_seconds: float,
        packet_bytes: float,
        avg_power_dbm: float,
        max_power_dbm: float,
        mean_snr_db: Any,
        nrt_packet_bytes: Any = None,
        **fields: Any,
    ) -> "Scenario":
        """A scenario from a radio's units, normalised to `packet_size` 1 and `avg_power` 10.

        `mean_snr_db` is each user's at the average power, RT users first. `nrt_packet_bytes` sets
        `nrt_batch`. Other `fields` pass through; `queue_threshold` then counts packets of
        `packet_bytes`.
        """
        physical = Physical(
            bandwidth_hz=bandwidth_hz,
            slot_seconds=slot_seconds,
            packet_bytes=packet_bytes,
            avg_power_dbm=avg_power_dbm,
            max_power_dbm=max_power_dbm,
            mean_snr_db=mean_snr_db,
            nrt_packet_bytes=nrt_packet_bytes,
        )
        return Scenario(**physical.fields(fields))

    def _rows(self) -> Rows:
        return [(name, brief(value)) for name, value in self]

    def _identity(self) -> tuple[Hashable, ...]:
        parts = {name: family.identity_of(getattr(self, name)) for name, family in PARTS.items()}
        return tuple((dict(self) | parts).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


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


def _listed_values(scenario: Scenario) -> Iterator[tuple[str, Any, tuple[int, str]]]:
    """Each field or part's argument that may be given for each user, and how many users it has."""
    counts = _user_counts(scenario)
    for name, count in counts.items():
        yield name, getattr(scenario, name), count
    for field, like in (("rt_traffic", "rt_arrival_rate"), ("nrt_traffic", "nrt_arrival_rate")):
        if isinstance(part := part_of(scenario, field), Part):
            yield from ((f"{field}'s {name}", value, counts[like]) for name, value in part)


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
    return dict(scenario) | parts


def cell_of(scenario: Scenario) -> Cell:
    """The numbers that hold for all users, as compiled code takes them."""
    return Cell(
        scenario.n_rt,
        scenario.n_nrt,
        longest_deadline(scenario),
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
    nrt["batch"] = scenario.nrt_batch
    return users


def as_scenario(source: Any = None, **fields: Any) -> Scenario:
    """From a Scenario, a preset, a file, a dict or an environment, with `fields` changed."""
    if source is None:
        return Scenario(**fields)
    if isinstance(source, str | os.PathLike):
        return Scenario.load(source, **fields)
    if isinstance(source, Mapping):
        return Scenario(**{**source, **fields})
    scenario = source
    if hasattr(source, "unwrapped"):
        scenario = getattr(source.unwrapped, "scenario", None)
        if scenario is None and hasattr(source.unwrapped, "get_attr"):
            scenario = source.unwrapped.get_attr("scenario")[0]
    if not isinstance(scenario, Scenario):
        raise TypeError(
            "scenario must be a Scenario, a preset's name, a file or a LambertSched environment; "
            f"got {reprlib.repr(source)}"
        )
    return scenario.replace(**fields) if fields else scenario
