"""The description of a cell: its users, traffic, channels and budgets."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...channels import CHANNELS
from ...channels.plausible import Unusual, arguments_of, out_of_range, refuse_doubts
from ...channels.trace import Trace
from ...core.scenario import BaseScenario, Preset, Problem
from ...errors import InputError
from ...numerics import Floats, Integers
from ...support.display import Rows, brief
from ...support.parts import Family, Part
from ...support.units import Units
from ...support.validation import Each, Number, Plain, as_plain, check_choice, setting, whole_number
from .links import LINKS, Ideal, Link, has_nr_table
from .physical import Physical
from .presets import PRESETS
from .traffic import PATTERNS, Bursty

USUAL_USERS, MAX_USERS = 10, 10_000  # of each class
MAX_GAIN = 1e24  # keeps every product in the model, and every observation, finite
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


class Scenario(BaseScenario):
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
        unusual: The names of physical values that are meant as they are, though outside a radio's
            usual range. Any other such value is refused, as it is probably in another unit.

    Raises:
        ValueError: If a field is out of range, or has the wrong number of values.
        TypeError: If a field is unknown. That error is a `ValueError` too.
    """

    model: ClassVar[str] = "paper"
    parts: ClassVar[dict[str, Family]] = {
        "channel": Family("channel", CHANNELS),
        "rt_traffic": Family("rt_traffic", PATTERNS),
        "nrt_traffic": Family("nrt_traffic", PATTERNS),
        "link": LINKS,
    }
    presets: ClassVar[dict[str, Preset]] = PRESETS
    drop_field: ClassVar[str] = "physical.drop"

    n_rt: _Count = setting(USUAL_USERS, "real-time (RT) users", _COUNT)
    n_nrt: _Count = setting(USUAL_USERS, "non-real-time (NRT) users", _COUNT)
    rt_arrival_rate: Each[_Share] = setting(0.8, "an RT user's arrivals a slot", _SHARES)
    nrt_arrival_rate: Each[_Share] = setting(0.8, "an NRT user's arrivals a slot", _SHARES)
    delivery_target: Each[_Share] = setting(0.9, "the share that an RT user must get", _SHARES)
    packet_size: _Size = setting(1.0, "a packet's size, in nats", _SIZE)
    slot_duration: _Size = setting(5.0, "a slot's length", _SIZE)
    avg_power: _Power = setting(10.0, "the budget for the mean power", _POWER)
    max_power: _Power = setting(20.0, "the peak power", _POWER)
    queue_threshold: _Size = setting(
        100.0, "the backlog, in nats, at which a buffer is full", _SIZE
    )
    mean_gain: Each[_Gain] = setting(1.0, "the mean channel gain, RT users first", _GAINS)
    max_gain: Each[_Gain] | None = setting(
        None, "the largest gain; None is 20 x the mean, except on a trace", f"None, or {_GAINS}"
    )
    channel: Any = setting(
        "rayleigh", f"the fading: {', '.join(CHANNELS)}, or JSON with a kind", "a channel"
    )
    deadline: Each[_Deadline] = setting(1, "an RT packet's deadline, in slots", _DEADLINES)
    rt_traffic: Any = setting("bernoulli", f"RT arrivals: {_PATTERN}", "a pattern")
    nrt_traffic: Any = setting("bernoulli", f"NRT arrivals: {_PATTERN}", "a pattern")
    nrt_batch: Each[_Batch] = setting(1.0, "the packets in one NRT arrival", _BATCHES)
    link: Any = setting("ideal", "the link: ideal, or JSON of Link's arguments", "a link")
    history: Annotated[int, Field(strict=True, ge=0, le=MAX_HISTORY), Plain] = setting(
        0, "how many earlier CSI reports are observed", f"a whole number from 0 to {MAX_HISTORY}"
    )
    fairness: Annotated[Number, Field(ge=0, le=5)] = setting(
        0.0, "0 for the most throughput, 1 for proportional fairness", "a number from 0 to 5"
    )
    physical: Physical | None = setting(None, "a radio's figures, as JSON", "a table of values")
    unusual: Unusual = None

    @model_validator(mode="before")
    @classmethod
    def _derive_fields(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Fill in what follows from the physical values. They are forgotten if it is overruled."""
        if not isinstance(physical := fields.get("physical"), Mapping | Physical):
            return fields
        physical = Physical(**dict(physical))
        refuse_doubts(physical.doubts(), fields.get("unusual"))
        physical.require_overhead(has_nr_table(fields.get("link", "ideal")))
        derived = _from_physical(fields)
        fields = derived | fields
        has_units = all(fields[name] == derived[name] for name in ("packet_size", "slot_duration"))
        return fields | {"physical": physical if has_units else None}

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        refuse_doubts(self.doubts(dict(self)), self.unusual)
        if self.n_rt + self.n_nrt == 0:
            raise InputError("n_rt and n_nrt are both 0; a cell needs at least one user.")
        for name, values, (count, whose) in self._listed_values():
            if isinstance(values, tuple) and len(values) != count:
                raise InputError(
                    f"{name} has {len(values)} values, but {whose} is {count}; "
                    "give one number, or one for each user."
                )
        if (places := self.n_rt * self.longest_deadline()) > MAX_PLACES:
            raise InputError(
                f"n_rt × the longest deadline is {places:,} places for waiting packets; the limit "
                f"is {MAX_PLACES:,}."
            )
        link = self.link_tables()  # which checks the tables of a user's own link
        if isinstance(self.channel, Trace):
            self.channel.check_use(self.avg_power * self.gain_scales(), link.mcs if link else None)
        for users in ("rt", "nrt"):
            if isinstance(pattern := self.part(f"{users}_traffic"), Bursty):
                pattern.check_rates(self.per_user(f"{users}_arrival_rate"))
        return self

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
        overhead: float | None = None,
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
            overhead: The share of the band and slot that carries no data: guard bands, cyclic
                prefixes, pilots and control. None is NR's own if the link has one of NR's tables,
                such as 0.263 on 20 MHz with slots of 0.5 ms, and otherwise 0.
            **fields: Any field of `Scenario` that does not follow from the others.

        Returns:
            The scenario, which remembers these values as `physical`.

        Raises:
            ValueError: If a value is out of range, a field is given that follows from them, or
                the link has a table of NR on a band that NR does not have, with no `overhead`.
        """
        given = locals()
        physical = {name: given[name] for name in Physical.model_fields}
        return Scenario(**Scenario.as_typed(fields | {"physical": physical}))

    @classmethod
    def doubts(cls, fields: Mapping[str, Any]) -> dict[str, str]:
        doubts = out_of_range(arguments_of(fields.get("channel"), ["doppler"]))
        if fields.get("physical") is None:
            return doubts
        physical = Physical(**dict(fields["physical"]))
        if physical.speed_kmh is not None:  # the Doppler shift follows from it
            return physical.doubts()
        return doubts | physical.doubts()

    @classmethod
    def derived_fields(cls, fields: Mapping[str, Any]) -> set[str]:
        # No name depends on the link, whose class may be a user's and gone.
        return set(_from_physical({**fields, "link": "ideal"}))

    @classmethod
    def as_typed(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if clash := cls.derived_fields(fields) & fields.keys():
            raise InputError(f"{min(clash)} follows from the physical values; do not give it too.")
        return fields

    @classmethod
    def _with_changes(cls, fields: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """What followed from the physical values follows them again."""
        before = _from_physical(fields)
        if "physical" in changes and changes["physical"] is None:
            fields, before = before | fields, {}
        new = super()._with_changes(before | fields, changes)
        touched = {name.partition(".")[0] for name in changes}
        for name in before.keys() - touched:
            if new[name] == before[name]:
                del new[name]
        after = _from_physical(new) if "physical" in touched else {}
        if stuck := [name for name in after if name in new and after[name] != before.get(name)]:
            raise InputError(
                f"{stuck[0]} is set by itself, so it cannot follow the physical values."
            )
        return new

    @classmethod
    def _has_arguments(cls, field: str, fields: dict[str, Any]) -> bool:
        if field == "physical":
            return fields.get(field) is not None
        return super()._has_arguments(field, fields)

    @classmethod
    def _arguments_of(cls, field: str, fields: dict[str, Any]) -> dict[str, Any]:
        check_choice("field with arguments", field, [*cls.parts, "physical"])
        if field != "physical":
            return super()._arguments_of(field, fields)
        if fields.get(field) is None:
            raise InputError("the scenario has no physical values; give it a [physical] table")
        return dict(fields[field])

    @property
    def n_users(self) -> int:
        return self.n_rt + self.n_nrt

    def _users_of(self, field: str) -> tuple[int, str]:
        """How many users a field has values for, and what gives that number."""
        if field.startswith("nrt_"):
            return self.n_nrt, "n_nrt"
        is_rt = field.startswith("rt_") or field in ("delivery_target", "deadline")
        return (self.n_rt, "n_rt") if is_rt else (self.n_users, "n_rt + n_nrt")

    def _listed_values(self) -> Iterator[tuple[str, Any, tuple[int, str]]]:
        """Each field and part's argument, which may be given for each user, and its users."""
        for field, value in self:
            if field != "unusual":
                yield field, value, self._users_of(field)
            if field in self.parts and isinstance(part := self.part(field), Part):
                for name, values in part.per_user().items():
                    yield f"{field}'s {name}", values, self._users_of(field)

    def per_user(self, field: str) -> Floats:
        """A field that is given for each user, as an array."""
        return np.full(self._users_of(field)[0], getattr(self, field), np.float64)

    def deadlines(self) -> Integers:
        return self.per_user("deadline").astype(np.int64)

    def longest_deadline(self) -> int:
        return int(np.max(self.deadline)) if self.n_rt else 1

    def nrt_loads(self) -> Floats:
        """Each NRT user's packets a slot."""
        return self.per_user("nrt_arrival_rate") * self.per_user("nrt_batch")

    def mean_gains(self) -> Floats:
        """Each user's γ̄, before any clipping."""
        scales, channel = self.gain_scales(), self.channel
        return scales * channel.means(len(scales)) if isinstance(channel, Trace) else scales

    def mean_snrs_db(self) -> Floats:
        """Each user's mean SNR at the average power."""
        snrs: Floats = 10 * np.log10((self.mean_gains() * self.avg_power).clip(min=1e-30))
        return snrs

    def gain_scales(self) -> Floats:
        """What turns each user's fading value into its gain."""
        scales = self.per_user("mean_gain")
        if not (isinstance(self.channel, Trace) and self.channel.is_snr):
            return scales
        # The link takes the gap off every gain, so it is put back where it is already off.
        if self.channel.includes_gap and (link := self.link_tables()):
            scales = scales * link.gap
        return scales / self.avg_power

    def link_tables(self) -> Link | None:
        """None for the ideal link. For a user's own, a `Link` with its back-offs and MCS table."""
        link = self.part("link")
        if type(link) is Ideal or isinstance(link, Link):
            return link if isinstance(link, Link) else None
        return Link(**{k: getattr(link, k) for k in ("mcs", "backoffs_db") if hasattr(link, k)})

    def problem(self) -> Problem:
        debt_unit = self.queue_threshold * self.packet_size
        return Problem(
            delivery_targets=self.per_user("delivery_target"),
            rt_rates=self.per_user("rt_arrival_rate"),
            nrt_loads=self.nrt_loads(),
            power_budgets=np.array([self.avg_power]),
            fairness=self.fairness,
            debt_unit=debt_unit,
            settling_slots=round(min(max(200 * debt_unit, 5_000), 200_000)),
            longest_deadline=self.longest_deadline(),
        )

    def units(self) -> Units | None:
        physical = self.physical
        if physical is None:
            return None
        return Units(
            physical.packet_bytes,
            physical.slot_seconds,
            physical.avg_power_dbm,
            omits_overhead=physical.overhead == 0 and has_nr_table(self.link),
        )

    def has_drops(self) -> bool:
        return self.physical is not None and self.physical.cell_radius_m is not None

    def _rows(self) -> Rows:
        """Fields of the radio are left out while they have no effect."""
        unused = {"link": "ideal", "history": 0, "fairness": 0, "physical": self.physical}
        rows = [row for row in super()._rows() if unused.get(row[0], ...) != getattr(self, row[0])]
        units = self.units()
        if self.physical is None or units is None:
            return rows
        rows.append(("bandwidth", f"{self.physical.bandwidth_hz / 1e6:.4g} MHz"))
        overhead = self.physical.counted_overhead(has_nr_table(self.link))
        if overhead or units.omits_overhead:
            rows.append(("overhead", brief(overhead)))
        powers = (units.dbm(power) for power in (self.avg_power, self.max_power))
        rows += [
            ("slot", f"{units.ms(1):.4g} ms"),
            ("packet", f"{units.packet_bytes:g} bytes"),
            ("power", "{:.4g} dBm on average, {:.4g} dBm at most".format(*powers)),
            ("mean SNR", f"{brief(as_plain(self.mean_snrs_db().round(1)))} dB"),
        ]
        if self.n_rt:
            rows.append(("RT deadline", f"{brief(as_plain(self.deadlines() * units.ms(1)))} ms"))
        return rows

    def _identity(self) -> dict[str, Hashable]:
        return super()._identity() | {"physical": None}


def _from_physical(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that follow from the physical values among `fields`."""
    if not isinstance(physical := fields.get("physical"), Mapping | Physical):
        return {}
    counts = (fields.get(name, USUAL_USERS) for name in ("n_rt", "n_nrt"))
    n_users = sum(whole_number("n_rt and n_nrt", count, 0, MAX_USERS) for count in counts)
    physical = Physical(**dict(physical))
    overhead = physical.counted_overhead(has_nr_table(fields.get("link", "ideal")))
    # An unknown overhead is refused only when the scenario is made, as a change may yet give it.
    return physical.fields(n_users, overhead or 0.0)
