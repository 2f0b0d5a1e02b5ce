"""The description of a cell: its users, traffic, channels and budgets."""

import os
import reprlib
from collections.abc import Hashable, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ..channels.specs import KINDS as CHANNELS
from ..support.display import Rows, Tabular
from ..support.parts import Imported
from ..support.validation import (
    Each,
    Number,
    Plain,
    Settings,
    UnknownFieldError,
    setting,
)
from ..traffic.patterns import KINDS as PATTERNS
from ..traffic.patterns import Bursty
from .changes import USUAL_USERS, changed, count_users, without_clash
from .derived import (
    MAX_USERS,
    PARTS,
    link_of,
    listed_values,
    longest_deadline,
    part_of,
    per_user,
    scenario_rows,
)
from .files import read_fields
from .physical import Physical

MAX_DEADLINE = MAX_HISTORY = 256
MAX_PLACES = 100_000  # for waiting packets
# These limits keep every product in the model, and every observation, finite.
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
        link: "ideal", or a `Link`, a dict of its arguments or an object, whose blocks can be lost.
        history: How many earlier peak rates of each user are observed (0).
        fairness: α, from 0 (the most throughput) through 1 (proportional fairness) to 5.
        physical: The arguments of `from_physical`, if the scenario was made from them. They give
            the units in which results are shown, and do not count in its equality.

    Raises:
        ValueError: If a field is out of range, or has the wrong number of values.
        TypeError: If a field is unknown. That error is a `ValueError` too.
    """

    n_rt: _Count = setting(USUAL_USERS, "real-time (RT) users", _COUNT)
    n_nrt: _Count = setting(USUAL_USERS, "non-real-time (NRT) users", _COUNT)
    rt_arrival_rate: Each[_Share] = setting(0.8, "an RT user's arrivals a slot", _SHARES)
    nrt_arrival_rate: Each[_Share] = setting(0.8, "an NRT user's arrivals a slot", _SHARES)
    delivery_target: Each[_Share] = setting(0.9, "the share that an RT user must get", _SHARES)
    packet_size: _Size = setting(1.0, "a packet's nats", _SIZE)
    slot_duration: _Size = setting(5.0, "a slot's length", _SIZE)
    avg_power: _Power = setting(10.0, "the budget for the mean power", _POWER)
    max_power: _Power = setting(20.0, "the peak power", _POWER)
    queue_threshold: _Size = setting(100.0, "the nats below which a buffer admits", _SIZE)
    mean_gain: Each[_Gain] = setting(1.0, "the mean channel gain, RT users first", _GAINS)
    max_gain: Each[_Gain] | None = setting(
        None, "the largest gain; None is 20 x the mean, except on a trace", f"None, or {_GAINS}"
    )
    channel: Any = setting(
        "rayleigh", f"the fading: {', '.join(CHANNELS)}, or JSON with a kind", "a channel"
    )
    deadline: Each[_Deadline] = setting(1, "the slots that an RT packet lives", _DEADLINES)
    rt_traffic: Any = setting("bernoulli", f"RT arrivals: {_PATTERN}", "a pattern")
    nrt_traffic: Any = setting("bernoulli", f"NRT arrivals: {_PATTERN}", "a pattern")
    nrt_batch: Each[_Batch] = setting(1.0, "the packets in one NRT arrival", _BATCHES)
    link: Any = setting("ideal", "the whole link: ideal, or JSON of Link's arguments", "a link")
    history: Annotated[int, Field(strict=True, ge=0, le=MAX_HISTORY), Plain] = setting(
        0, "the earlier peak rates that are observed", f"a whole number from 0 to {MAX_HISTORY}"
    )
    fairness: Annotated[Number, Field(ge=0, le=5)] = setting(
        0.0, "0 for the most throughput, 1 for proportional fairness", "a number from 0 to 5"
    )
    physical: Physical | None = setting(
        None, "all of a radio's figures, as JSON", "a table of values"
    )

    @model_validator(mode="before")
    @classmethod
    def _derive_fields(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Fill in what follows from the physical values. They are forgotten if it is overruled."""
        if not isinstance(physical := fields.get("physical"), Mapping | Physical):
            return fields
        physical = Physical(**dict(physical))
        derived = physical.fields(count_users(fields))
        fields = derived | fields
        has_units = all(fields[name] == derived[name] for name in ("packet_size", "slot_duration"))
        return fields | {"physical": physical if has_units else None}

    @field_validator(*PARTS)
    @classmethod
    def _check_part(cls, spec: Any, info: ValidationInfo) -> Any:
        part = PARTS[str(info.field_name)].from_spec(spec)
        return spec if isinstance(spec, str) and not isinstance(part, Imported) else part

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        if self.n_rt + self.n_nrt == 0:
            raise ValueError("n_rt and n_nrt are both 0; a cell needs at least one user.")
        for name, values, (count, whose) in listed_values(self):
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
        link_of(self)  # which checks the tables of a user's own link
        for users in ("rt", "nrt"):
            if isinstance(pattern := part_of(self, f"{users}_traffic"), Bursty):
                pattern.check_rates(per_user(self, f"{users}_arrival_rate"))
        return self

    def replace(self, **fields: Any) -> "Scenario":
        """Make a copy with some fields changed.

        Args:
            **fields: The new values. A dotted name, such as `"link.report_delay"` or
                `"physical.drop"`, changes one argument of a part.

        Returns:
            The new scenario.

        Raises:
            ValueError: If a field is unknown or out of range.
        """
        return Scenario(**changed(dict(self), fields))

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
        stored, is_written = read_fields(source)
        try:
            return Scenario(**changed(without_clash(stored, is_written), fields))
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
        mean_snr_db: Any = None,
        nrt_packet_bytes: Any = None,
        distance_m: Any = None,
        cell_radius_m: float | None = None,
        drop: int = 0,
        path_loss: Any = "uma-nlos",
        shadowing_db: float | None = None,
        noise_figure_db: float = 7.0,
        antenna_gain_db: float = 0.0,
        speed_kmh: Any = None,
        carrier_ghz: float = 3.5,
        **fields: Any,
    ) -> "Scenario":
        """Make a scenario from a radio's units, normalised to `packet_size` 1 and `avg_power` 10.

        Give exactly one of `mean_snr_db`, `distance_m` and `cell_radius_m`. Values for each user
        have the RT users first.

        Args:
            bandwidth_hz: The bandwidth that the users share.
            slot_seconds: A slot's duration.
            packet_bytes: An RT packet's size. Throughput and `queue_threshold` count in these.
            avg_power_dbm: The budget for the mean power.
            max_power_dbm: The peak power.
            mean_snr_db: The mean SNR at the average power; for all users or for each.
            nrt_packet_bytes: The size of an NRT arrival, which sets `nrt_batch`.
            distance_m: The distance from the foot of the mast; for all users or for each.
            cell_radius_m: Drops the users uniformly over the area from 35 m out to this radius.
            drop: The seed of the positions and the shadowing.
            path_loss: "uma-nlos" or "umi-nlos" of TR 38.901, or a pair (dB at 1 m, exponent).
            shadowing_db: The spread of the shadowing. None is the model's own for a drop, and 0
                for given distances.
            noise_figure_db: The receivers' noise above −174 dBm/Hz.
            antenna_gain_db: The gain of both antennas together.
            speed_kmh: Sets the channel to `Jakes`; for all users or for each.
            carrier_ghz: The carrier frequency, for the path loss and the Doppler shift.
            **fields: Any field of `Scenario` that does not follow from the others.

        Returns:
            The scenario, which remembers these values as `physical`.

        Raises:
            ValueError: If a value is out of range, or a field is given that follows from them.
        """
        given = locals()
        physical = {name: given[name] for name in Physical.model_fields}
        return Scenario(**without_clash(fields | {"physical": physical}))

    def _rows(self) -> Rows:
        return scenario_rows(self)

    def _identity(self) -> tuple[Hashable, ...]:
        parts = {name: family.identity_of(getattr(self, name)) for name, family in PARTS.items()}
        return tuple((dict(self) | parts | {"physical": None}).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


def as_scenario(source: Any = None, **fields: Any) -> Scenario:
    """From a Scenario, a preset, a file, a dict or an environment, with `fields` changed."""
    if source is None:
        return Scenario(**changed({}, fields))
    if isinstance(source, str | os.PathLike):
        return Scenario.load(source, **fields)
    if isinstance(source, Mapping):
        return Scenario(**changed(dict(source), fields))
    found = _scenarios_in(source) if hasattr(source, "unwrapped") else (source,)
    if not isinstance(scenario := found[0], Scenario):
        raise TypeError(
            "scenario must be a Scenario, a preset's name, a file or a LambertSched environment; "
            f"got {reprlib.repr(source)}"
        )
    if len(found) > 1:
        raise ValueError(
            f"one scenario is needed here, but the environment has {len(found)}; give each of "
            "env.unwrapped.scenarios in turn"
        )
    return scenario.replace(**fields) if fields else scenario


def as_scenarios(source: Any = None, **fields: Any) -> tuple[Scenario, ...]:
    """As `as_scenario`, but also from a list, or from an environment that was made with one."""
    if isinstance(source, list | tuple):
        if not source:
            raise ValueError("the list of scenarios is empty")
        return tuple(as_scenario(each, **fields) for each in source)
    if hasattr(source, "unwrapped") and len(found := _scenarios_in(source)) > 1:
        return as_scenarios(found, **fields)
    return (as_scenario(source, **fields),)


def _scenarios_in(env: Any) -> tuple[Any, ...]:
    inner = env.unwrapped
    if not hasattr(inner, "scenario") and hasattr(inner, "get_attr"):
        return tuple(inner.get_attr("scenarios")[0])
    return getattr(inner, "scenarios", (getattr(inner, "scenario", None),))
