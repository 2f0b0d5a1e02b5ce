"""From a radio's units to the model's: bandwidth, powers, distances, path loss and speeds."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...channels.jakes import DOPPLER_RANGE, Jakes
from ...channels.link_budget import (
    DECIBELS,
    NEAREST_M,
    POSITIVE,
    SPEED,
    Decibels,
    Drop,
    PathLossName,
    Positive,
    Shadowing,
    dopplers_of,
    path_loss_of,
    received_snrs_db,
)
from ...channels.nr_bands import nr_overhead
from ...channels.plausible import ANY_DISTANCE, RANGES, out_of_range
from ...errors import InputError
from ...numerics import Floats
from ...support.display import brief
from ...support.units import AVG_POWER, from_decibels
from ...support.validation import Each, Number, Settings, as_plain


def _for_each(allowed: str, whom: str = "user") -> Any:
    return Field(description=f"{allowed}, or one for each {whom}")


class Physical(Settings):
    """The arguments of `Scenario.from_physical`."""

    bandwidth_hz: Positive
    slot_seconds: Positive
    packet_bytes: Positive
    avg_power_dbm: Decibels
    max_power_dbm: Decibels
    mean_snr_db: Annotated[Each[Decibels] | None, _for_each(DECIBELS)] = None
    nrt_packet_bytes: Annotated[Each[Positive] | None, _for_each(POSITIVE, "NRT user")] = None
    distance_m: Annotated[Each[Positive] | None, _for_each(POSITIVE)] = None
    cell_radius_m: Annotated[
        Annotated[Number, Field(gt=NEAREST_M)] | None,
        Field(description="a number of metres above 35"),
    ] = None
    drop: Drop = 0
    path_loss: PathLossName = "uma-nlos"
    shadowing_db: Shadowing = None
    noise_figure_db: Decibels = 7.0
    antenna_gain_db: Decibels = 0.0
    speed_kmh: Annotated[Each[Positive] | None, _for_each(SPEED)] = None
    carrier_ghz: Positive = 3.5
    overhead: Annotated[
        Annotated[Number, Field(ge=0, lt=1)] | None, Field(description="a share from 0 to below 1")
    ] = None

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        sources = ("mean_snr_db", "distance_m", "cell_radius_m")
        if sum(getattr(self, name) is not None for name in sources) != 1:
            raise InputError(
                "give exactly one of mean_snr_db, distance_m and cell_radius_m; the others must be "
                "None."
            )
        unused = ["drop", "path_loss", "shadowing_db", "noise_figure_db", "antenna_gain_db"]
        if self.mean_snr_db is None:
            unused = [] if self.cell_radius_m or self.shadowing_db else ["drop"]
        elif self.speed_kmh is None:
            unused.append("carrier_ghz")
        for name in unused:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise InputError(f"{name} has no effect here; it goes with cell_radius_m.")
        return self

    def doubts(self) -> dict[str, str]:
        """By name, a sentence on each value that is probably not what was meant."""
        values = {name: value for name, value in self if name in (*RANGES, "path_loss")}
        if isinstance(self.path_loss, str):
            return out_of_range(values)
        own_ranges = {"distance_m": ANY_DISTANCE, "cell_radius_m": ANY_DISTANCE}
        doubts = out_of_range(values, RANGES | own_ranges)
        has_carrier = self.carrier_ghz != type(self).model_fields["carrier_ghz"].default
        if has_carrier and self.speed_kmh is None:
            doubts["carrier_ghz"] = (
                "carrier_ghz has no effect here: a path_loss of your own must count the frequency "
                "in its loss at 1 m. Leave carrier_ghz out."
            )
        return doubts

    def counted_overhead(self, has_nr_table: bool) -> float | None:
        """`overhead` or its default. None if that is NR's, on a band that NR does not have."""
        if self.overhead is not None:
            return self.overhead
        if not has_nr_table:
            return 0.0
        return nr_overhead(self.bandwidth_hz, self.slot_seconds, self.carrier_ghz)

    def require_overhead(self, has_nr_table: bool) -> None:
        if self.counted_overhead(has_nr_table) is None:
            raise InputError(
                f"the link has a table of NR, but NR has no carrier of {self.bandwidth_hz / 1e6:g} "
                f"MHz with slots of {self.slot_seconds * 1e3:g} ms, so its overhead is not known. "
                "Give physical.overhead: the share of the band and slot that carries no data. It "
                "is about 0.25 in NR, and 0 counts none."
            )

    def _refuse_outside(
        self, values: Any, limits: tuple[float, float], what: str, *names: str
    ) -> None:
        """Name the arguments that were given, where a field that follows from them is wrong."""
        if not np.all((limits[0] <= values) & (values <= limits[1])):
            given = [
                f"{name}={brief(getattr(self, name))}"
                for name in names
                if getattr(self, name) is not None
            ]
            raise InputError(
                f"{what} that follows from {', '.join(given)} is out of range. Check their units."
            )

    def _each(self, name: str, n_users: int) -> Floats:
        values = getattr(self, name)
        if isinstance(values, tuple) and len(values) != n_users:
            raise InputError(
                f"{name} has {len(values)} values, but n_rt + n_nrt is {n_users}; give one number, "
                "or one for each user."
            )
        return np.full(n_users, values, np.float64)

    def _levels(self, n_users: int) -> Floats:
        """The drop's uniform numbers: a row for each user, whatever the number of users."""
        return np.random.default_rng([self.drop, 0xD809]).random((n_users, 3))

    def positions(self, n_users: int) -> tuple[Floats, Floats]:
        """Each user's distance from the foot of the mast, and its bearing in radians."""
        share, turn, _ = self._levels(n_users).T
        if self.cell_radius_m is None:
            return self._each("distance_m", n_users), 2 * np.pi * np.arange(n_users) / n_users
        area = NEAREST_M**2 + share * (min(self.cell_radius_m, 1e100) ** 2 - NEAREST_M**2)
        return np.sqrt(area), 2 * np.pi * turn

    def snrs_db(self, n_users: int) -> Any:
        """Each user's mean SNR at the average power."""
        if self.mean_snr_db is not None:
            return self.mean_snr_db
        from scipy.special import ndtri

        law = path_loss_of(self.path_loss)
        loss = law.decibels(self.positions(n_users)[0], self.carrier_ghz)
        usual = law.shadowing_db if self.cell_radius_m else 0
        spread = usual if self.shadowing_db is None else self.shadowing_db
        loss += spread * ndtri(self._levels(n_users)[:, 2])
        radiated = self.avg_power_dbm + self.antenna_gain_db
        return received_snrs_db(radiated, loss, self.bandwidth_hz, self.noise_figure_db)

    def fields(self, n_users: int, overhead: float) -> dict[str, Any]:
        """A scenario's fields, with a packet as the unit of data and 10 as the mean power.

        In raw units the debts would take millions of slots to settle.
        """
        symbols = self.bandwidth_hz * self.slot_seconds * (1 - overhead)
        packet_nats = 8 * math.log(2) * self.packet_bytes
        snrs_db = self.snrs_db(n_users)
        sources: tuple[str, ...] = (
            "mean_snr_db",
            "distance_m",
            "cell_radius_m",
            "carrier_ghz",
            "bandwidth_hz",
        )
        self._refuse_outside(np.asarray(snrs_db), (-190, 210), "The mean SNR", *sources)
        sources = ("bandwidth_hz", "slot_seconds", "packet_bytes")
        self._refuse_outside(symbols / packet_nats, (1e-9, 1e9), "The slot's capacity", *sources)
        peak_db = self.max_power_dbm - self.avg_power_dbm
        self._refuse_outside(
            peak_db, (-130, 110), "The peak power", "max_power_dbm", "avg_power_dbm"
        )
        fields: dict[str, Any] = {
            "packet_size": 1,
            "slot_duration": symbols / packet_nats,
            "avg_power": AVG_POWER,
            "max_power": AVG_POWER * from_decibels(peak_db),
            "mean_gain": from_decibels(snrs_db) / AVG_POWER,
        }
        if self.nrt_packet_bytes is not None:
            fields["nrt_batch"] = np.divide(self.nrt_packet_bytes, self.packet_bytes)
            if np.min(fields["nrt_batch"], initial=1) < 1:
                raise InputError("nrt_packet_bytes must be at least packet_bytes.")
            self._refuse_outside(fields["nrt_batch"], (1, 1e9), "The batch", "nrt_packet_bytes")
        if self.speed_kmh is not None:
            self._each("speed_kmh", n_users)
            dopplers = dopplers_of(self.speed_kmh, self.carrier_ghz, self.slot_seconds)
            sources = ("speed_kmh", "carrier_ghz", "slot_seconds")
            self._refuse_outside(dopplers, DOPPLER_RANGE, "The Doppler shift", *sources)
            fields["channel"] = Jakes(doppler=as_plain(dopplers))
        return {name: as_plain(value) for name, value in fields.items()}
