"""`Scenario`, the validated description of one cell: its users, traffic, channel and budgets.

Real-time (RT) users have packets with deadlines, and non-real-time (NRT) users have buffered data.
The channel, the link and the two traffic patterns are replaceable objects, called *parts*.

The fields are in normalised units, with data in nats (1 nat = 1.44 bits). A scenario can also be
made from *physical* values in hertz, dBm and metres. Fields such as `slot_duration` are then
derived from those values.

A value that is probably in the wrong unit, such as a bandwidth in MHz instead of Hz, is refused
unless `unusual` names it. The error message about it is called a *doubt*.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...channels import CHANNELS
from ...channels.plausible import Unusual, arguments_of, out_of_range, refuse_doubts
from ...channels.trace import Trace
from ...core.scenario import BaseScenario, Preset, Problem
from ...errors import InputValueError
from ...numerics import Floats, Integers
from ...support.display import Rows, brief
from ...support.parts import Family, Part
from ...support.units import Units
from ...support.validation import (
    Each,
    Number,
    Plain,
    as_plain,
    check_choice,
    checked_integer,
    setting,
)
from .links import LINKS, Ideal, Link, has_nr_table
from .physical import Physical
from .presets import PRESETS
from .traffic import PATTERNS, Bursty

USUAL_USERS = 10  # the default number of RT users, and of NRT users
MAX_USERS = 10_000  # the maximum number of RT users, and of NRT users
MAX_GAIN = 1e24  # keeps every product in the model, and every observation, finite
MAX_DEADLINE = 256
MAX_HISTORY = 256
# The most RT packets that may wait at once. It limits n_rt × the longest deadline, because a user
# has at most one arrival per slot.
MAX_WAITING_PACKETS = 100_000

# The queues reach their steady state ("settle") after about this many slots for each unit of
# queue_threshold × packet_size. The estimate is clipped to the fewest and most slots below.
_SETTLING_SLOTS_PER_UNIT = 200
_FEWEST_SETTLING_SLOTS = 5_000
_MOST_SETTLING_SLOTS = 200_000

# With these values a field has no effect, so a printed scenario leaves it out.
_NEUTRAL_VALUES = {"link": "ideal", "history": 0, "fairness": 0}

# Field types. Their limits keep every product in the model, and every observation, finite. `Plain`
# converts NumPy values to built-in Python types before validation.
_Count = Annotated[int, Field(strict=True, ge=0, le=MAX_USERS), Plain]
_Share = Annotated[Number, Field(ge=0, le=1)]
_Size = Annotated[Number, Field(ge=1e-9, le=1e9)]
_Power = Annotated[Number, Field(ge=1e-12, le=1e12)]
_Gain = Annotated[Number, Field(ge=1e-20, le=1e20)]
_Deadline = Annotated[int, Field(strict=True, ge=1, le=MAX_DEADLINE), Plain]
_Batch = Annotated[Number, Field(ge=1, le=1e9)]
_History = Annotated[int, Field(strict=True, ge=0, le=MAX_HISTORY), Plain]
_Fairness = Annotated[Number, Field(ge=0, le=5)]

# The allowed values in words, for error messages.
_COUNT_TEXT = f"a whole number from 0 to {MAX_USERS:,}"
_SHARES_TEXT = "a number from 0 to 1, or one for each user"
_SIZE_TEXT = "a positive number (1e-9 to 1e9)"
_POWER_TEXT = "a positive number (1e-12 to 1e12)"
_GAINS_TEXT = "a positive number (1e-20 to 1e20), or one for each user"
_DEADLINES_TEXT = f"a whole number from 1 to {MAX_DEADLINE}, or one for each user"
_BATCHES_TEXT = "a number from 1 to 1e9, or one for each user"
_PATTERN_TEXT = f"{', '.join(PATTERNS)}, or JSON with a kind"


class Scenario(BaseScenario):
    """One cell: its users, traffic, channel and budgets. It is immutable and hashable.

    RT users are real-time and NRT users non-real-time. A field marked "per user" takes one
    value for all of its users, or a sequence with one for each. Defaults are in parentheses.

    Args:
        n_rt: The number of RT users (10).
        n_nrt: The number of NRT users (10).
        rt_arrival_rate: The chance of an arrival in a slot (0.8); per RT user.
        nrt_arrival_rate: The chance of an arrival in a slot (0.8); per NRT user.
        delivery_target: The share of its packets that a user must get (0.9); per RT user.
        packet_size: The size of a packet, in nats (1).
        slot_duration: A slot at the rate R carries `slot_duration` × R nats (5).
        avg_power: The budget for the mean power (10).
        max_power: The limit of the power at any moment (20).
        queue_threshold: A buffer admits packets while it holds fewer nats than this (100).
        mean_gain: The factor from fading to channel gain (1); per user, with the RT users first.
        max_gain: The value at which gains are clipped; per user. None is 20 times the user's mean.
        channel: The fading model: a name, a dict with `kind`, or an object ("rayleigh").
        deadline: The number of slots in which a packet may be sent (1); per RT user.
        rt_traffic: The pattern of RT arrivals, in the same forms as `channel` ("bernoulli").
        nrt_traffic: The pattern of NRT arrivals, in the same forms ("bernoulli").
        nrt_batch: The packets in one arrival (1); per NRT user.
        link: "ideal" for perfect channel knowledge and no losses. Otherwise a `Link`, a dict of its
            arguments, or a custom link object.
        history: How many earlier peak rates (rates at `max_power`) of each user are observed (0).
        fairness: α, from 0 (the most throughput) through 1 (proportional fairness) to 5.
        physical: The arguments of `from_physical`, if the scenario was made from them. They give
            the units in which results are shown, and are ignored when scenarios are compared.
        unusual: The names of physical values that are intentionally outside the usual range.
            Any other value outside that range is refused, as it is probably in the wrong unit.

    Raises:
        ValueError: If a field is out of range, or has the wrong number of values.
        TypeError: If a field is unknown. That error is a `ValueError` too.
    """

    model: ClassVar[str] = "paper"
    summary: ClassVar[str] = "one cell: its users, traffic, channel and budgets"
    parts: ClassVar[dict[str, Family]] = {
        "channel": Family("channel", CHANNELS),
        "rt_traffic": Family("rt_traffic", PATTERNS),
        "nrt_traffic": Family("nrt_traffic", PATTERNS),
        "link": LINKS,
    }
    presets: ClassVar[dict[str, Preset]] = PRESETS
    # The field that holds the seed of the users' random positions (a "drop").
    drop_field: ClassVar[str] = "physical.drop"

    # `setting` takes the default, the help text, and a description of the allowed values.
    n_rt: _Count = setting(USUAL_USERS, "the number of real-time (RT) users", _COUNT_TEXT)
    n_nrt: _Count = setting(USUAL_USERS, "the number of non-real-time (NRT) users", _COUNT_TEXT)
    rt_arrival_rate: Each[_Share] = setting(
        0.8, "the chance that an RT user has an arrival in a slot", _SHARES_TEXT
    )
    nrt_arrival_rate: Each[_Share] = setting(
        0.8, "the chance that an NRT user has an arrival in a slot", _SHARES_TEXT
    )
    delivery_target: Each[_Share] = setting(
        0.9, "the share of its packets that an RT user must get", _SHARES_TEXT
    )
    packet_size: _Size = setting(1.0, "the size of a packet, in nats", _SIZE_TEXT)
    slot_duration: _Size = setting(
        5.0, "the length of a slot. At a rate R, a slot carries this times R nats", _SIZE_TEXT
    )
    avg_power: _Power = setting(10.0, "the budget for the mean power", _POWER_TEXT)
    max_power: _Power = setting(20.0, "the peak power", _POWER_TEXT)
    queue_threshold: _Size = setting(
        100.0, "the backlog, in nats, at which a buffer is full", _SIZE_TEXT
    )
    mean_gain: Each[_Gain] = setting(
        1.0, "the mean channel gain, with the RT users first", _GAINS_TEXT
    )
    max_gain: Each[_Gain] | None = setting(
        None,
        "the gain at which a channel is clipped. Left out, it is 20 times the mean, and a trace "
        "is not clipped",
        f"None, or {_GAINS_TEXT}",
    )
    channel: Any = setting(
        "rayleigh",
        f"the law of the fading: {', '.join(CHANNELS)}, or JSON with a kind",
        "a channel",
    )
    deadline: Each[_Deadline] = setting(
        1, "the number of slots in which an RT packet may be sent", _DEADLINES_TEXT
    )
    rt_traffic: Any = setting(
        "bernoulli", f"the pattern of RT arrivals: {_PATTERN_TEXT}", "a pattern"
    )
    nrt_traffic: Any = setting(
        "bernoulli", f"the pattern of NRT arrivals: {_PATTERN_TEXT}", "a pattern"
    )
    nrt_batch: Each[_Batch] = setting(
        1.0, "the number of packets in one NRT arrival", _BATCHES_TEXT
    )
    link: Any = setting("ideal", "the link: ideal, or the arguments of a Link as JSON", "a link")
    history: _History = setting(
        0,
        "the number of earlier channel reports that an agent observes",
        f"a whole number from 0 to {MAX_HISTORY}",
    )
    fairness: _Fairness = setting(
        0.0,
        "the fairness among NRT users: 0 for the most throughput, 1 for proportional fairness",
        "a number from 0 to 5",
    )
    physical: Physical | None = setting(
        None, "a radio's bandwidth, powers and distances, as JSON", "a table of values"
    )
    unusual: Unusual = None  # a tuple of names; the type `Unusual` supplies the help text

    @model_validator(mode="before")
    @classmethod
    def _derive_fields(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Fill in the fields that follow from the physical values.

        Explicit fields override derived ones. If they change `packet_size` or `slot_duration`, the
        conversion to physical units is invalid, so `physical` is set to None.
        """
        physical = _physical_in(fields)
        if physical is None:
            return fields
        # Refuse values that are probably in the wrong unit, unless `unusual` names them.
        refuse_doubts(physical.doubts(), fields.get("unusual"))
        # If the link uses a 5G NR rate table, refuse a band whose overhead is unknown.
        link = fields.get("link", "ideal")
        physical.require_overhead(has_nr_table=has_nr_table(link))
        derived = _derived_values(fields)
        fields = derived | fields
        unit_fields = ("packet_size", "slot_duration")
        is_convertible = all(fields[name] == derived[name] for name in unit_fields)
        return fields | {"physical": physical if is_convertible else None}

    @model_validator(mode="after")
    def _check_fields_together(self) -> Self:
        refuse_doubts(self.doubts(dict(self)), self.unusual)
        self._check_sizes()
        self._check_parts()
        return self

    def _check_sizes(self) -> None:
        """Refuse a cell without users, a list of the wrong length, and too many waiting packets."""
        if self.n_users == 0:
            raise InputValueError("n_rt and n_nrt are both 0; a cell needs at least one user.")
        for name, values, field in self._maybe_per_user_values():
            n_users, count_name = self._users_of(field)
            if isinstance(values, tuple) and len(values) != n_users:
                raise InputValueError(
                    f"{name} has {len(values)} values, but {count_name} is {n_users}; "
                    "give one number, or one for each user."
                )
        places = self.n_rt * self.longest_deadline()
        if places > MAX_WAITING_PACKETS:
            raise InputValueError(
                f"n_rt × the longest deadline is {places:,} places for waiting packets; the limit "
                f"is {MAX_WAITING_PACKETS:,}."
            )

    def _check_parts(self) -> None:
        """Refuse a link, a trace or a traffic pattern that does not suit the other fields."""
        link = self.link_tables()  # this also validates a custom link's back-offs and rates
        if isinstance(self.channel, Trace):
            snr_scales = self.avg_power * self.gain_scales()
            self.channel.check_use(snr_scales, link.mcs if link else None)
        for user_class in ("rt", "nrt"):
            pattern = self.part(f"{user_class}_traffic")
            if isinstance(pattern, Bursty):
                pattern.check_rates(self.per_user(f"{user_class}_arrival_rate"))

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
            packet_bytes: An RT packet's size. It is the unit of throughput and `queue_threshold`.
            avg_power_dbm: The budget for the mean power.
            max_power_dbm: The peak power.
            mean_snr_db: The mean SNR at the average power; for all users or for each.
            nrt_packet_bytes: The size of an NRT arrival, which sets `nrt_batch`.
            distance_m: The distance from the foot of the mast; for all users or for each.
            cell_radius_m: Places the users uniformly over the area from 35 m out to this radius.
            drop: The seed of the positions and the shadowing.
            path_loss: "uma-nlos" or "umi-nlos" of TR 38.901, or a pair (dB at 1 m, exponent).
            shadowing_db: The spread of the shadowing. None is the path loss model's value with
                `cell_radius_m`, and 0 with `distance_m`.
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
        # Every named argument of this method is a field of `Physical`.
        arguments = locals()
        physical = {name: arguments[name] for name in Physical.model_fields}
        return Scenario(**Scenario.check_hand_written(fields | {"physical": physical}))

    @classmethod
    def doubts(cls, fields: Mapping[str, Any]) -> dict[str, str]:
        """Return a message for each value that is probably in the wrong unit, keyed by name."""
        channel_arguments = arguments_of(fields.get("channel"), names=["doppler"])
        doppler_doubts = out_of_range(channel_arguments)
        if fields.get("physical") is None:
            return doppler_doubts
        physical = Physical(**dict(fields["physical"]))
        # The Doppler shift is derived from the speed, so only the speed needs a message.
        if physical.speed_kmh is not None:
            return physical.doubts()
        return doppler_doubts | physical.doubts()

    @classmethod
    def derived_fields(cls, fields: Mapping[str, Any]) -> set[str]:
        """The names of the fields that follow from the physical values."""
        # The names do not depend on the link. Substitute the ideal one, because a saved scenario
        # may name a custom link class that cannot be imported.
        return set(_derived_values({**fields, "link": "ideal"}))

    @classmethod
    def check_hand_written(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Return user-supplied fields unchanged, refusing any that `physical` also determines."""
        clashes = cls.derived_fields(fields) & fields.keys()
        if clashes:
            raise InputValueError(
                f"{min(clashes)} follows from the physical values; do not give it too."
            )
        return fields

    @classmethod
    def _with_changes(cls, fields: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return `fields` with `changes` applied. A change may be nested, as in `physical.drop`.

        Fields that were derived from the physical values are left out, so that validation derives
        them again from the new ones. A derived field that was overridden keeps its value.
        """
        derived_before = _derived_values(fields)
        new_fields = super()._with_changes(derived_before | fields, changes)
        removes_physical = "physical" in changes and changes["physical"] is None
        if removes_physical:
            return new_fields  # the derived values remain, as ordinary fields

        # Remove the fields that still have their derived values, so that only overrides remain.
        changed_names = {name.partition(".")[0] for name in changes}
        for name in derived_before.keys() - changed_names:
            is_overridden = new_fields[name] != derived_before[name]
            if not is_overridden:
                del new_fields[name]

        # An override would hide the effect of new physical values on its field. So refuse new
        # physical values if they give an overridden field a different derived value than before.
        if "physical" in changed_names:
            derived_after = _derived_values(new_fields)
            overridden_names = [name for name in derived_after if name in new_fields]
            for name in overridden_names:
                if derived_after[name] != derived_before.get(name):
                    raise InputValueError(
                        f"{name} is set by itself, so it cannot follow the physical values."
                    )
        return new_fields

    @classmethod
    def _has_arguments(cls, field: str, fields: dict[str, Any]) -> bool:
        """Return whether `field` has nested arguments, as in `physical.drop`."""
        if field == "physical":
            return fields.get(field) is not None
        return super()._has_arguments(field, fields)

    @classmethod
    def _arguments_of(cls, field: str, fields: dict[str, Any]) -> dict[str, Any]:
        """Return the nested arguments of a part, or of `physical`."""
        check_choice("field with arguments", field, [*cls.parts, "physical"])
        if field != "physical":
            return super()._arguments_of(field, fields)
        if fields.get(field) is None:
            raise InputValueError("the scenario has no physical values; give it a [physical] table")
        return dict(fields[field])

    @property
    def n_users(self) -> int:
        return self.n_rt + self.n_nrt

    def _users_of(self, field: str) -> tuple[int, str]:
        """Return the number of users that a field covers, and that number's name for messages."""
        if field.startswith("nrt_"):
            return self.n_nrt, "n_nrt"
        if field.startswith("rt_") or field in ("delivery_target", "deadline"):
            return self.n_rt, "n_rt"
        return self.n_users, "n_rt + n_nrt"

    def _maybe_per_user_values(self) -> Iterator[tuple[str, Any, str]]:
        """Yield (display name, value, field) for every value that may be a per-user tuple.

        These are the fields, and the arguments of the channel, the link and the traffic patterns.
        For such an argument, `field` is the field that holds the part, such as "channel".
        """
        for field, value in self:
            if field != "unusual":  # this tuple holds names, not per-user values
                yield field, value, field
            part = self.part(field) if field in self.parts else None
            if isinstance(part, Part):
                for name, values in part.per_user().items():
                    yield f"{field}'s {name}", values, field

    def per_user(self, field: str) -> Floats:
        """Return a per-user field as a float array, with a single value repeated for all users."""
        n_users, _ = self._users_of(field)
        return np.full(n_users, getattr(self, field), np.float64)

    def deadlines(self) -> Integers:
        """Return each RT user's deadline in slots, as integers."""
        return self.per_user("deadline").astype(np.int64)

    def longest_deadline(self) -> int:
        """Return the longest deadline in slots, or 1 if there are no RT users."""
        return int(np.max(self.deadline)) if self.n_rt else 1

    def nrt_loads(self) -> Floats:
        """Return each NRT user's mean number of arriving packets per slot."""
        return self.per_user("nrt_arrival_rate") * self.per_user("nrt_batch")

    def mean_gains(self) -> Floats:
        """Each user's mean gain γ̄, before any clipping."""
        scales = self.gain_scales()
        if isinstance(self.channel, Trace):
            return scales * self.channel.means(self.n_users)
        return scales

    def mean_snrs_db(self) -> Floats:
        """Each user's mean SNR at the average power."""
        snrs = self.mean_gains() * self.avg_power
        snrs_db: Floats = 10 * np.log10(snrs.clip(min=1e-30))
        return snrs_db

    def gain_scales(self) -> Floats:
        """Return the factor that converts each user's fading value to its gain."""
        scales = self.per_user("mean_gain")
        if not (isinstance(self.channel, Trace) and self.channel.is_snr):
            return scales
        # The trace records SNRs, so dividing by the average power gives gains. The link divides
        # every gain by its SNR gap. If the trace already includes that gap, cancel it here so that
        # it is not applied twice.
        link = self.link_tables()
        if self.channel.includes_gap and link:
            scales = scales * link.gap
        return scales / self.avg_power

    def link_tables(self) -> Link | None:
        """Return a `Link` that holds the back-offs and the rate (MCS) table, or None if ideal.

        For a custom link, a `Link` is built from that object's `mcs` and `backoffs_db`, if any.
        """
        link = self.part("link")
        if type(link) is Ideal:
            return None
        if isinstance(link, Link):
            return link
        names = [name for name in ("mcs", "backoffs_db") if hasattr(link, name)]
        return Link(**{name: getattr(link, name) for name in names})

    def problem(self) -> Problem:
        """Return the targets, loads and budgets in the model-independent form for evaluation."""
        # A debt is a virtual queue that counts how far an RT user is behind its delivery target.
        # The scheduler weighs it against backlog × packet_size, the worth of one NRT packet.
        # `debt_unit` is that worth at a full buffer, so debt / `debt_unit` estimates the target's
        # cost in NRT packets: its Lagrange multiplier.
        debt_unit = self.queue_threshold * self.packet_size
        settling_slots = max(_SETTLING_SLOTS_PER_UNIT * debt_unit, _FEWEST_SETTLING_SLOTS)
        return Problem(
            delivery_targets=self.per_user("delivery_target"),
            rt_rates=self.per_user("rt_arrival_rate"),
            nrt_loads=self.nrt_loads(),
            power_budgets=np.array([self.avg_power]),
            fairness=self.fairness,
            debt_unit=debt_unit,
            settling_slots=round(min(settling_slots, _MOST_SETTLING_SLOTS)),
            longest_deadline=self.longest_deadline(),
        )

    def units(self) -> Units | None:
        """The radio's units in which results are shown, if the scenario was made from them."""
        physical = self.physical
        if physical is None:
            return None
        # A real NR link always has overhead, so flag results for which it was explicitly set to 0.
        omits_overhead = physical.overhead == 0 and has_nr_table(self.link)
        return Units(
            physical.packet_bytes,
            physical.slot_seconds,
            physical.avg_power_dbm,
            omits_overhead=omits_overhead,
        )

    def has_drops(self) -> bool:
        """Return whether the users' positions are drawn at random."""
        return self.physical is not None and self.physical.cell_radius_m is not None

    def _rows(self) -> Rows:
        """Return the (name, text) rows to print: the fields in effect, then the physical values."""
        rows = []
        for name, text in super()._rows():
            is_neutral = name in _NEUTRAL_VALUES and getattr(self, name) == _NEUTRAL_VALUES[name]
            if not is_neutral and name != "physical":
                rows.append((name, text))
        return rows + self._radio_rows()

    def _radio_rows(self) -> Rows:
        """Return the rows that describe the scenario in physical units, if it has any."""
        units = self.units()
        if self.physical is None or units is None:
            return []
        rows = [("bandwidth", f"{self.physical.bandwidth_hz / 1e6:.4g} MHz")]
        overhead = self.physical.counted_overhead(has_nr_table(self.link))
        # An overhead of 0 is worth a row only if it was set for an NR link, which normally has one.
        if overhead or units.omits_overhead:
            rows.append(("overhead", brief(overhead)))
        avg_dbm = units.dbm(self.avg_power)
        max_dbm = units.dbm(self.max_power)
        snrs_db = as_plain(self.mean_snrs_db().round(1))
        rows += [
            ("slot", f"{units.ms(1):.4g} ms"),
            ("packet", f"{units.packet_bytes:g} bytes"),
            ("power", f"{avg_dbm:.4g} dBm on average, {max_dbm:.4g} dBm at most"),
            ("mean SNR", f"{brief(snrs_db)} dB"),
        ]
        if self.n_rt:
            deadlines_ms = as_plain(self.deadlines() * units.ms(1))
            rows.append(("RT deadline", f"{brief(deadlines_ms)} ms"))
        return rows

    def _identity(self) -> dict[str, Hashable]:
        """Return the values that define equality. `physical` only affects the display."""
        return super()._identity() | {"physical": None}


def _physical_in(fields: Mapping[str, Any]) -> Physical | None:
    """The physical values among `fields`, validated; or None if there are none."""
    physical = fields.get("physical")
    if not isinstance(physical, Mapping | Physical):
        return None
    return Physical(**dict(physical))


def _derived_values(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Compute the fields that follow from `fields["physical"]`; none if that is not given."""
    physical = _physical_in(fields)
    if physical is None:
        return {}
    n_users = 0
    for name in ("n_rt", "n_nrt"):
        count = fields.get(name, USUAL_USERS)
        n_users += checked_integer("n_rt and n_nrt", count, least=0, most=MAX_USERS)
    overhead = physical.counted_overhead(has_nr_table(fields.get("link", "ideal")))
    # `overhead` is None if it was not given and 5G NR defines none for this band. That is an error
    # only in a finished scenario. `_with_changes` also passes unfinished fields, so use 0 here.
    return physical.fields(n_users, overhead or 0.0)
