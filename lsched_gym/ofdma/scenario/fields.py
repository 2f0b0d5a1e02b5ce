"""`OFDMAScenario`, the validated description of a 5G downlink: its cells, users, traffic and link.

Real-time (RT) users have packet deadlines, and non-real-time (NRT) users want throughput. The
users' mean SNRs are either given directly, or computed from a *drop*: a seeded random placement of
users among base stations (*masts*).

The channel and traffic fields, called *parts*, may hold a mere description such as "tdl".
`self.part(name)` returns the channel or packet source itself. `checks.py` has the rules that span
several fields. The methods after the validators derive the quantities that the simulator needs.
"""

from collections.abc import Mapping, Sequence, Set
from functools import lru_cache
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...channels import Trace
from ...channels.link_budget import Decibels, Drop, Positive, Shadowing
from ...channels.nr import Mcs, mcs_rates
from ...channels.nr_bands import SUBCARRIERS, SYMBOLS
from ...channels.plausible import Unusual, arguments_of, out_of_range, refuse_doubts
from ...channels.reports import ReportDelay, ReportPeriod, SnrGap
from ...channels.urban import propagation_of
from ...core.scenario import BaseScenario, Preset, Problem, listed
from ...errors import InputValueError
from ...numerics import Flags, Floats, Integers
from ...support.decibels import from_decibels
from ...support.display import Rows
from ...support.parts import Family, innermost
from ...support.units import MBPS, Units
from ...support.validation import FOR_EACH_USER, Each, Number, Plain, as_plain, setting
from ..step.records import DEBT_UNIT, MAX_LEVELS, MAX_TDD
from . import checks
from .carrier import DOWNLINK_SHARES, HIGHEST_RATE, Carrier
from .channels import SUBBAND_CHANNELS
from .checks import DROP_FIELDS, MAX_USERS, USUAL_SNR_DB
from .drops import Network, Placement, placement_of
from .presets import PRESETS
from .tdl import TDL
from .traffic import Rates, Video
from .traffic_kinds import TRAFFIC, TrafficFamily, rates_of

MAX_CELLS = 21
MAX_LAYERS = 8
# The fields for network slicing. They do not change how a slot works, so the upper bound on the
# throughput does not depend on them.
SLICING_FIELDS = ("slices", "period", "lend")
# A typical number of bits per resource element, to estimate what one sub-band carries.
_USUAL_EFFICIENCY = 4
_SETTLING_SECONDS = 5  # the time that virtual queues (counts of excess misses) need to settle
_MOST_SETTLING_SLOTS = 20_000  # a cap on that time, for short slots
_ROUNDING = 1e-9  # in slots; keeps floating-point error from shortening a deadline
# The fields that are checked for values that were probably given in the wrong unit.
_PHYSICAL_FIELDS = (
    "carrier_ghz",
    "site_distance_m",
    "power_dbm",
    "path_loss",
    "noise_figure_db",
    "antenna_gain_db",
)
# Field types. `Plain` converts NumPy values to built-in Python types before validation.
_Share = Annotated[Number, Field(ge=0, le=1)]
_Count = Annotated[int, Field(strict=True, ge=0, le=MAX_USERS), Plain]
_PositiveInt = Annotated[int, Field(strict=True, ge=1), Plain]
_SnrRow = Annotated[tuple[Decibels, ...], Plain]
_MeanSnrs = Annotated[Decibels | tuple[Decibels, ...] | tuple[_SnrRow, ...], Plain, FOR_EACH_USER]
_PathLoss = Annotated[
    Literal["uma", "umi", "uma-nlos", "umi-nlos"] | tuple[Decibels, Positive], Plain
]
_PowerLevel = Annotated[Number, Field(ge=-60, le=0)]
_PowerLevels = Annotated[tuple[_PowerLevel, ...], Field(min_length=1, max_length=MAX_LEVELS), Plain]
_NO_CONTROL_CHARACTERS = r"^\P{C}+$"  # a regular expression that refuses line breaks and the like
_Name = Annotated[str, Field(min_length=1, max_length=40, pattern=_NO_CONTROL_CHARACTERS)]
_Names = Annotated[tuple[_Name, ...] | None, Plain, FOR_EACH_USER]
# Phrases for help texts and error messages.
_COUNT_TEXT = f"a whole number from 0 to {MAX_USERS}"
_OR_PER_USER = "or one for each user"
_TRAFFIC_TEXT = f"{', '.join(TRAFFIC)}, or JSON with a kind; or a list with one for each user"


def _with_help(default: Any, meaning: str) -> Any:
    """Declare a field with a default and a help text. Its type describes the allowed values."""
    return Field(default, title=meaning)


class OFDMAScenario(BaseScenario):
    """A 5G carrier whose sub-bands the users share. It is immutable and hashable.

    Users are ordered cell by cell, with the RT users first in each cell. A field marked "per user"
    takes either one value for all the users it applies to, or a sequence with one value for each
    of them over all cells. Defaults are in parentheses. Rates are in Mbit/s.

    Args:
        n_rt: The real-time (RT) users in each cell (6).
        n_nrt: The non-real-time (NRT) users in each cell (4).
        n_cells: Up to 21 cells, which interfere (1).
        coordinated: Whether the cells decide together which of them send, and link adaptation knows
            their interference (False). Otherwise each cell acts alone, on delayed reports of the
            interference.
        power_levels_db: The powers at which a cell may send on a sub-band, relative to its full
            power (0 dB only). A cell may always stay silent too.
        n_prbs: The carrier's resource blocks (273).
        n_subbands: The number of equal sub-bands into which the resource blocks are divided (17).
        subcarrier_khz: The subcarrier spacing (30). A slot lasts 15/`subcarrier_khz` ms.
        overhead: The share of resource elements that carries no data (0.14).
        tdd: A repeating pattern of slots ("D"). `S` has 10/14 of a `D` slot's data, and `U` none.
        mean_snr_db: The mean SNR (18); per user. With several cells, a users × cells table.
        site_distance_m: The distance between masts. Setting it replaces `mean_snr_db` by a drop.
        drop: The seed of the users' positions and shadowing (0).
        neighbour_load: The fraction of full power at which two surrounding rings of masts
            interfere (0).
        power_dbm: A mast's power over the whole carrier (46).
        sectors: The cells of one site: 1, or 3 with the antenna of TR 38.901. With 3, `n_cells` is
            3, or 21 for seven sites with wrap-around.
        antenna_rows: The elements in the column of a sector's antenna (8).
        downtilt_deg: The angle below the horizon at which that column points (12).
        path_loss: "uma" or "umi" of TR 38.901, with a line of sight drawn for each user and site;
            "uma-nlos" (the default) or "umi-nlos", without; or a pair (dB at 1 m, exponent).
        indoor_share: The share of the users that are in buildings (0).
        high_loss_share: The share of those that are behind high-loss walls (0.2).
        shadowing_db: The shadowing's standard deviation. None uses that of the path loss model.
        noise_figure_db: The receivers' noise above −174 dBm/Hz (7).
        antenna_gain_db: The gain of both antennas together (0).
        beam_gain_db: A gain on each user's serving link alone, which stands for beamforming (0).
        layers: The spatial layers of a block, from 1 (the default) to 8. Each has the user's SINR.
        carrier_ghz: The carrier frequency (3.5), for the path loss and the Doppler shift.
        channel: `TDL`, `SubbandTrace`, or any channel of the single-cell `lsched_gym.Scenario`,
            which is then independent on each sub-band; as an object, a name or a dict with `kind`.
        rt_traffic: `Video`, `Periodic`, `Poisson`, `PacketTrace`, `Sessions` or a custom
            `PacketSource` (`Video(mbps=30)`); per RT user.
        nrt_traffic: Any of the same sources, or "full-buffer" (the default); per NRT user.
        deadline_ms: The deadline, measured from a packet's arrival (10); per RT user.
        delivery_target: The share of packets that must meet the deadline (0.99); per RT user.
        fairness: α, from 0 (the most throughput) through 1 (the default) to 5.
        report_delay: The age of a channel state (CSI) report, in slots (0).
        report_period: The number of slots between two CSI reports (1).
        snr_gap_db: The SNR gap between a practical code and Shannon capacity (2.15, as for NR).
        mcs: The allowed rates: "nr-64qam", "nr-256qam" or a list, in bits per resource element.
            None allows any rate up to 7.4063.
        error_target: The target block error rate of outer-loop link adaptation (0.1).
        harq_delay: The slots from sending a block until it can be retransmitted (4). The block's
            NACK also waits for a `U` slot, if `tdd` has any.
        slices: The name of each user's slice, for one cell. None is "rt" and "nrt".
        period: The slots of one step of `LambertSchedSlicing-v0` (20).
        lend: Whether that environment gives a slice's unused resources to other slices (False).
        unusual: The names of physical values that are intentionally outside their usual range.
            Any other value outside its range is refused, as it is probably in the wrong unit.

    Raises:
        ValueError: If a field is out of range, or has the wrong number of values.
        TypeError: If a field is unknown. The error's class also inherits from `ValueError`.
    """

    model: ClassVar[str] = "ofdma"
    summary: ClassVar[str] = "a 5G carrier whose sub-bands the users share"
    parts: ClassVar[dict[str, Family]] = {
        "channel": SUBBAND_CHANNELS,
        "rt_traffic": TrafficFamily("rt_traffic", TRAFFIC),
        "nrt_traffic": TrafficFamily("nrt_traffic", TRAFFIC),
    }
    presets: ClassVar[dict[str, Preset]] = PRESETS

    # The arguments of `setting` are the default, the field's meaning, and the allowed values.
    n_rt: _Count = setting(6, "the number of real-time (RT) users in each cell", _COUNT_TEXT)
    n_nrt: _Count = setting(4, "the number of non-real-time (NRT) users in each cell", _COUNT_TEXT)
    n_cells: Annotated[_PositiveInt, Field(le=MAX_CELLS)] = setting(
        1, "the number of cells", f"a whole number from 1 to {MAX_CELLS}"
    )
    coordinated: Annotated[bool, Field(strict=True), Plain] = setting(
        False,
        "whether the cells decide together which of them send: true or false",
        "true or false",
    )
    power_levels_db: _PowerLevels = setting(
        (0.0,),
        "the powers at which a cell may send on a sub-band, relative to its full one",
        f"a list of 1 to {MAX_LEVELS} different numbers from -60 to 0",
    )
    n_prbs: Annotated[_PositiveInt, Field(le=2000)] = setting(
        273, "the carrier's resource blocks", "a whole number from 1 to 2,000"
    )
    n_subbands: _PositiveInt = setting(
        17, "the number of sub-bands", "a whole number from 1 to n_prbs"
    )
    subcarrier_khz: Annotated[Literal[15, 30, 60, 120, 240, 480, 960], Plain] = setting(
        30, "the subcarrier spacing", "15, 30, 60, 120, 240, 480 or 960"
    )
    overhead: Annotated[Number, Field(ge=0, le=0.9)] = setting(
        0.14, "the share of resource elements that carry no data", "a share from 0 to 0.9"
    )
    tdd: Annotated[str, Field(pattern="^[DSU]*[DS][DSU]*$", max_length=MAX_TDD)] = setting(
        "D",
        "the pattern of slots, such as DDDSU",
        f"up to {MAX_TDD} of the letters D, S and U, not all U",
    )
    mean_snr_db: _MeanSnrs = setting(
        USUAL_SNR_DB,
        "the mean SNR, RT users first",
        f"a number from -150 to 150, {_OR_PER_USER}; with several cells, users × cells",
    )
    site_distance_m: Annotated[Number, Field(gt=75, le=1e5)] | None = setting(
        None,
        "the distance between masts, for a random drop of users",
        "a number of metres above 75, up to 100,000",
    )
    drop: Drop = _with_help(0, "the seed of the drop")
    neighbour_load: _Share = setting(
        0.0, "the load of two tiers of further masts", "a share from 0 to 1"
    )
    power_dbm: Decibels = _with_help(46.0, "a mast's power")
    sectors: Annotated[Literal[1, 3], Plain] = setting(1, "the cells of one site", "1 or 3")
    antenna_rows: Annotated[_PositiveInt, Field(le=64)] = setting(
        8, "the elements in a sector's antenna column", "a whole number from 1 to 64"
    )
    downtilt_deg: Annotated[Number, Field(ge=-90, le=90)] = setting(
        12.0, "a sector's tilt below the horizon", "a number of degrees from -90 to 90"
    )
    path_loss: _PathLoss = setting(
        "uma-nlos",
        "the path loss: uma, umi, uma-nlos, umi-nlos, or dB at 1 m and the exponent",
        '"uma", "umi", "uma-nlos", "umi-nlos", or the pair (dB at 1 m, exponent)',
    )
    indoor_share: _Share = setting(0.0, "the share of users indoors", "a share from 0 to 1")
    high_loss_share: _Share = setting(
        0.2, "the share of indoor users behind high-loss walls", "a share from 0 to 1"
    )
    shadowing_db: Shadowing = _with_help(
        None, "the shadowing's spread. Left out, it is that of the path loss model"
    )
    noise_figure_db: Decibels = _with_help(7.0, "the receivers' noise figure")
    antenna_gain_db: Decibels = _with_help(0.0, "the gain of both antennas")
    beam_gain_db: Annotated[Number, Field(ge=0, le=40)] = setting(
        0.0, "a gain on the serving link alone", "a number from 0 to 40"
    )
    layers: Annotated[_PositiveInt, Field(le=MAX_LAYERS)] = setting(
        1, "the spatial layers of a block", f"a whole number from 1 to {MAX_LAYERS}"
    )
    carrier_ghz: Positive = _with_help(3.5, "the carrier frequency")
    channel: Any = setting(TDL(), "the fading: tdl, or JSON with a kind", "a channel")
    rt_traffic: Any = setting(Video(), f"the RT traffic: {_TRAFFIC_TEXT}", "traffic")
    nrt_traffic: Any = setting("full-buffer", f"the NRT traffic: {_TRAFFIC_TEXT}", "traffic")
    deadline_ms: Each[Annotated[Number, Field(gt=0, le=1e6)]] = setting(
        10.0, "an RT packet's deadline", f"a positive number, {_OR_PER_USER}"
    )
    delivery_target: Each[_Share] = setting(
        0.99,
        "the share of its packets that an RT user must get",
        f"a number from 0 to 1, {_OR_PER_USER}",
    )
    fairness: Annotated[Number, Field(ge=0, le=5)] = setting(
        1.0,
        "the fairness among NRT users: 0 for the most throughput, 1 for proportional fairness",
        "a number from 0 to 5",
    )
    report_delay: ReportDelay = _with_help(0, "a CSI report's age in slots")
    report_period: ReportPeriod = _with_help(1, "the slots between two CSI reports")
    snr_gap_db: SnrGap = _with_help(2.15, "a real code's distance from Shannon's rate")
    mcs: Mcs = _with_help(None, "the table of rates: nr-64qam, nr-256qam or a list")
    error_target: Annotated[Number, Field(ge=1e-6, le=0.9)] = setting(
        0.1, "the outer loop's BLER", "a number from 1e-6 to 0.9"
    )
    harq_delay: Annotated[_PositiveInt, Field(le=64)] = setting(
        4, "the slots until a block can be repeated", "a whole number from 1 to 64"
    )
    slices: _Names = setting(
        None, "each user's slice, RT users first", "a list with a short name for each user"
    )
    period: Annotated[_PositiveInt, Field(le=2000)] = setting(
        20, "the slots for which a controller of slices decides", "a whole number from 1 to 2,000"
    )
    lend: Annotated[bool, Field(strict=True), Plain] = setting(
        False, "whether a slice lends what it does not need: true or false", "true or false"
    )
    unusual: Unusual = None

    @field_validator("mean_snr_db", mode="before")
    @classmethod
    def _one_cell_as_a_list(cls, snrs: Any) -> Any:
        """Turn users × 1 SNRs, which are those of a single cell, into a flat list."""
        rows = as_plain(snrs)
        if not isinstance(rows, tuple):
            return snrs
        is_column = all(isinstance(row, list | tuple) and len(row) == 1 for row in rows)
        return [row[0] for row in rows] if is_column else snrs

    @field_validator("power_levels_db", mode="before")
    @classmethod
    def _one_level_as_a_list(cls, levels: Any) -> Any:
        return [levels] if isinstance(levels, Real) else levels

    @field_validator("power_levels_db")
    @classmethod
    def _refuse_repeated_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(levels)) < len(levels):
            raise InputValueError(
                f"power_levels_db has a level more than once; got {list(levels)}."
            )
        return levels

    @field_validator("slices", mode="before")
    @classmethod
    def _as_names(cls, names: Any) -> Any:
        """Accept names with commas between them, as in a flag, and whole numbers as names."""
        if isinstance(names, Set):
            raise InputValueError("slices must be a list, since a set has no order of users.")
        names = names.split(",") if isinstance(names, str) else as_plain(names)
        if not isinstance(names, list | tuple):
            return names
        return [str(name).strip() if isinstance(name, str | int) else name for name in names]

    @field_validator("tdd", mode="before")
    @classmethod
    def _in_capitals(cls, pattern: Any) -> Any:
        return pattern.strip().upper() if isinstance(pattern, str) else pattern

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_layout(self)
        # A *doubt* is a message about a value that is probably in the wrong unit.
        values_by_name = dict(self)
        doubts = self.doubts(values_by_name)
        refuse_doubts(doubts, self.unusual)  # raises, unless `unusual` names every such value
        checks.check_rt_users(self)
        checks.check_channel(self)
        return self

    @classmethod
    def doubts(cls, fields: Mapping[str, Any]) -> dict[str, str]:
        """Return a message, keyed by name, for each value that is probably in the wrong unit."""
        values = {name: fields.get(name) for name in _PHYSICAL_FIELDS}
        values |= arguments_of(fields.get("channel"), ["speed_kmh", "delay_spread_ns", "doppler"])
        snrs_db: Any = fields.get("mean_snr_db")
        # Check only each user's strongest SNR, because a distant mast's may rightly be very low.
        if np.ndim(snrs_db) == 2:
            snrs_db = as_plain(np.max(snrs_db, axis=1))
        doubts = out_of_range(values | {"mean_snr_db": snrs_db})  # maps names to messages
        sources = listed(fields.get("rt_traffic")) + listed(fields.get("nrt_traffic"))
        for source in sources:
            traffic = innermost(source)  # unwraps `Sessions`, which holds another source
            arguments = arguments_of(traffic, ["per_second", "mbps", "jitter_ms", "packet_bytes"])
            packets_per_second = arguments.pop("per_second", None)
            if packets_per_second != 0:  # a source that sends nothing may have any packet size
                doubts |= out_of_range(arguments)
        return doubts

    @classmethod
    def _with_changes(cls, fields: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """Apply changes, so that a new drop replaces `mean_snr_db`, and new SNRs replace a drop."""
        obsolete_names = []
        if changes.get("site_distance_m"):
            obsolete_names.append("mean_snr_db")
        removes_drop = "site_distance_m" in changes and changes["site_distance_m"] is None
        if "mean_snr_db" in changes or removes_drop:
            obsolete_names += ["site_distance_m", *DROP_FIELDS]
        kept_fields = {name: value for name, value in fields.items() if name not in obsolete_names}
        return super()._with_changes(kept_fields, changes)

    @property
    def n_users(self) -> int:
        """The users of all cells."""
        return self.n_cells * (self.n_rt + self.n_nrt)

    @property
    def slot_seconds(self) -> float:
        return 15e-3 / self.subcarrier_khz  # a slot lasts 1 ms at a subcarrier spacing of 15 kHz

    @property
    def subband_elements(self) -> float:
        """The data resource elements in one sub-band of a full downlink slot, on all layers."""
        per_layer = self.n_prbs * SUBCARRIERS * SYMBOLS * (1 - self.overhead) / self.n_subbands
        return self.layers * per_layer

    @property
    def foresees_interference(self) -> bool:
        """Whether link adaptation knows each slot's interference. A single cell has none."""
        return self.coordinated or self.n_cells == 1

    @property
    def n_patterns(self) -> int:
        """The number of joint power settings: each cell is silent or sends at one power level."""
        return int((1 + len(self.power_levels_db)) ** self.n_cells)

    @property
    def slot_bits_per_mbps(self) -> float:
        """The number of bits per slot that equals 1 Mbit/s."""
        return 1e6 * self.slot_seconds

    def carrier(self) -> Carrier:
        """The grid of slots and sub-bands, as a channel needs it."""
        subband_hz = self.n_prbs * SUBCARRIERS * self.subcarrier_khz * 1e3 / self.n_subbands
        return Carrier(self.n_subbands, subband_hz, self.slot_seconds, self.carrier_ghz)

    def downlink_shares(self) -> Floats:
        """For each slot of `tdd`, its data resource elements as a fraction of a `D` slot's."""
        return np.array([DOWNLINK_SHARES[letter] for letter in self.tdd])

    def highest_efficiency(self) -> float:
        """The most bits that a resource element can carry."""
        return HIGHEST_RATE if self.mcs is None else float(mcs_rates(self.mcs)[-1])

    def peak_mbps(self) -> float:
        """The highest throughput of one cell, in Mbit/s."""
        elements = self.subband_elements * self.n_subbands * self.downlink_shares().mean()
        return float(elements * self.highest_efficiency() / self.slot_bits_per_mbps)

    def is_rt(self) -> Flags:
        """(users,) whether each user is a real-time one."""
        return np.tile(np.arange(self.n_rt + self.n_nrt) < self.n_rt, self.n_cells)

    def cells(self) -> Integers:
        """Each user's cell."""
        return np.arange(self.n_cells).repeat(self.n_rt + self.n_nrt)

    def user_names(self) -> list[str]:
        """R0, R1, … for RT users and N0, N1, … for NRT users; "2:R0" in cell 2 of several."""
        names = [f"R{place}" for place in range(self.n_rt)]
        names += [f"N{place}" for place in range(self.n_nrt)]
        if self.n_cells == 1:
            return names
        return [f"{cell}:{name}" for cell in range(self.n_cells) for name in names]

    def _slice_of_each_user(self) -> Sequence[str]:
        return self.slices or ["rt" if is_rt else "nrt" for is_rt in self.is_rt()]

    def slice_names(self) -> tuple[str, ...]:
        """The names of the slices, in the order in which they first appear."""
        return tuple(dict.fromkeys(self._slice_of_each_user()))

    def user_slices(self) -> Integers:
        """Each user's slice, as an index into `slice_names`."""
        names = self.slice_names()
        return np.array([names.index(name) for name in self._slice_of_each_user()])

    def of_rt_users(self, field: str) -> Floats:
        """A field that is given for each RT user, as an array over all users; 0 for NRT users."""
        values = np.zeros(self.n_users)
        values[self.is_rt()] = getattr(self, field)
        return values

    def deadline_slots(self) -> Floats:
        """Each user's deadline, in slots and their fractions; 0 for NRT users."""
        return self.of_rt_users("deadline_ms") / (1e3 * self.slot_seconds)

    def deadlines(self) -> Integers:
        """Each user's deadline, rounded down to whole slots; 0 for NRT users."""
        return (self.deadline_slots() + _ROUNDING).astype(np.int64)

    def feedback_slots(self) -> Integers:
        """Return the ACK delay, in slots, of a block sent at each position of the `tdd` pattern.

        That is `harq_delay`, or more where the ACK must wait for an uplink slot.
        """
        pattern_length = len(self.tdd)
        delays = np.full(pattern_length, self.harq_delay)
        is_uplink = self.downlink_shares() == 0
        if is_uplink.any():
            for block_slot in range(pattern_length):
                # An ACK is sent in an uplink slot, and the base station knows it one slot later.
                ack_slot = block_slot + self.harq_delay - 1
                while not is_uplink[ack_slot % pattern_length]:
                    ack_slot += 1
                delays[block_slot] = ack_slot + 1 - block_slot
        return delays

    def traffic_of(self, field: str, users_per_cell: int) -> list[Any]:
        """Expand the field `rt_traffic` or `nrt_traffic` into one packet source per user."""
        traffic = self.part(field)
        if isinstance(traffic, tuple):
            return list(traffic)
        return [traffic] * (self.n_cells * users_per_cell)

    def traffic(self) -> list[Any]:
        """Each user's source of packets."""
        rt_sources = iter(self.traffic_of("rt_traffic", self.n_rt))
        nrt_sources = iter(self.traffic_of("nrt_traffic", self.n_nrt))
        return [next(rt_sources if is_rt else nrt_sources) for is_rt in self.is_rt()]

    def traffic_rates(self) -> tuple[Floats, Floats]:
        """Each user's mean packets per slot, and its Mbit/s (infinite for a full buffer)."""
        rates = np.array(_traffic_rates(self), np.float64)  # (users, 2)
        packets_per_second, mbps = rates.T
        return packets_per_second * self.slot_seconds, mbps

    def packet_bits(self) -> Floats:
        """The bits of each user's mean packet; 0 if it has none."""
        packets_per_slot, mbps = self.traffic_rates()
        bits_per_slot = mbps * self.slot_bits_per_mbps
        has_packets = packets_per_slot > 0
        return np.divide(
            bits_per_slot, packets_per_slot, out=np.zeros(len(mbps)), where=has_packets
        )

    def packet_worths(self) -> Floats:
        """For each user, roughly the NRT throughput in Mbit/s that one packet per slot displaces.

        The reward scales an RT user's penalty by this value. Even a small packet occupies a whole
        sub-band, so a sub-band's typical capacity is the minimum.
        """
        subband_bits = _USUAL_EFFICIENCY * self.subband_elements
        return np.maximum(self.packet_bits(), subband_bits) / self.slot_bits_per_mbps

    def placement(self) -> Placement:
        """Where the masts and users of a drop stand."""
        assert self.site_distance_m is not None
        network = Network(
            n_cells=self.n_cells,
            users_per_cell=self.n_rt + self.n_nrt,
            site_distance_m=self.site_distance_m,
            seed=self.drop,
            sectors=self.sectors,
            antenna_rows=self.antenna_rows,
            downtilt_deg=self.downtilt_deg,
            propagation=propagation_of(self.path_loss),
            shadowing_db=self.shadowing_db,
            indoor_share=self.indoor_share,
            high_loss_share=self.high_loss_share,
            radiated_dbm=self.power_dbm + self.antenna_gain_db,
            carrier_ghz=self.carrier_ghz,
            bandwidth_hz=self.carrier().subband_hz * self.n_subbands,
            noise_figure_db=self.noise_figure_db,
        )
        return placement_of(network)

    def mean_snrs(self) -> Floats:
        """(users, cells) each user's linear mean SNR from each cell; see `mean_snrs_db`."""
        if self.site_distance_m is None:
            snrs = from_decibels(self.mean_snr_db).reshape(-1, self.n_cells)
            return np.full((self.n_users, self.n_cells), snrs)  # broadcasts a single SNR
        # There is a column for each of the scenario's cells, and then for each surrounding cell.
        snrs = from_decibels(self.placement().snrs_db)
        from_cells = snrs[:, : self.n_cells]
        from_neighbours = snrs[:, self.n_cells :].sum(axis=1, keepdims=True)
        return np.asarray(from_cells / (1 + self.neighbour_load * from_neighbours))

    def mean_snrs_db(self) -> Floats:
        """Return each user's mean SNR from each cell, with the antennas and without the beam.

        In a drop, interference from the surrounding masts, scaled by `neighbour_load`, counts as
        noise.

        Returns:
            An array of users × cells, in dB. The users are ordered cell by cell.
        """
        return np.asarray(10 * np.log10(self.mean_snrs()))

    def serving_snrs(self) -> Floats:
        """(users,) the factor that turns each user's fading into its SNR from its serving mast.

        This is the mean SNR times the beam's gain. If the channel is a trace of SNRs, the fading is
        already an SNR, so the mean SNR is left out.
        """
        beam_gain = from_decibels(self.beam_gain_db)
        channel = self.part("channel")
        if isinstance(channel, Trace) and channel.is_snr:
            # The simulator subtracts the SNR gap. If the recorded values already have it
            # subtracted, add it back so that it is not counted twice.
            gap_db = self.snr_gap_db if channel.includes_gap else 0.0
            return np.full(self.n_users, beam_gain * from_decibels(gap_db))
        return beam_gain * self.mean_snrs()[np.arange(self.n_users), self.cells()]

    def problem(self) -> Problem:
        """The delivery targets and traffic loads, in the model-independent form for evaluation."""
        is_rt = self.is_rt()
        packet_rates, mbps = self.traffic_rates()
        # No policy delivers more than the peak, so twice the peak is a finite load that acts as a
        # full buffer.
        loads = np.where(np.isinf(mbps), 2 * self.peak_mbps(), mbps)
        settling_slots = min(_SETTLING_SECONDS / self.slot_seconds, _MOST_SETTLING_SLOTS)
        # An RT user's *debt* is its virtual queue. The reward's penalty for a missed packet acts as
        # the Lagrange multiplier of the delivery target, and evaluation estimates it from the debt:
        #     multiplier ≈ debt × worth / DEBT_UNIT = debt / debt_per_multiplier
        rt_worths = self.packet_worths()[is_rt]
        debt_per_multiplier = DEBT_UNIT / rt_worths
        return Problem(
            delivery_targets=self.of_rt_users("delivery_target")[is_rt],
            rt_rates=packet_rates[is_rt],
            nrt_loads=loads[~is_rt],
            power_budgets=np.empty(0),  # this model has no power constraint
            fairness=self.fairness,
            debt_unit=debt_per_multiplier,
            settling_slots=round(settling_slots),
            longest_deadline=int(self.deadlines().max(initial=1)),
        )

    def units(self) -> Units:
        """The conversions from the simulator's quantities to physical units."""
        bytes_for_mbps = self.slot_bits_per_mbps / 8
        return Units(bytes_for_mbps, self.slot_seconds, avg_power_dbm=None, throughput_unit=MBPS)

    def has_drops(self) -> bool:
        """Whether the mean SNRs come from a random placement of the users."""
        return self.site_distance_m is not None

    def _rows(self) -> Rows:
        """The (name, text) rows that display the scenario, without fields that have no effect."""
        unused = ["mean_snr_db"] if self.has_drops() else ["site_distance_m", *DROP_FIELDS]
        unused += checks.unused_drop_fields(self)  # such as `downtilt_deg` without sectors
        if self.n_cells == 1:
            unused.append("coordinated")
        if self.power_levels_db == (0,):
            unused.append("power_levels_db")
        if self.slices is None:
            unused += [name for name in SLICING_FIELDS if not checks.is_changed(self, name)]
        texts = dict(super()._rows()) | {"slices": ", ".join(self.slice_names())}
        return [(name, text) for name, text in texts.items() if name not in unused]


@lru_cache(maxsize=64)  # the rates of a custom source are found by slow sampling
def _traffic_rates(scenario: OFDMAScenario) -> list[Rates]:
    """Each user's rates. A source that several users share is measured once."""
    sources = scenario.traffic()
    distinct_sources = {id(source): source for source in sources}
    rates_by_id = {key: rates_of(source) for key, source in distinct_sources.items()}
    return [rates_by_id[id(source)] for source in sources]
