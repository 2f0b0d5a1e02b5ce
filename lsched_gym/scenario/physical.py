"""From a radio's units to the model's: bandwidth, powers, distances, path loss and speeds."""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..channels.jakes import DOPPLER_RANGE, Jakes
from ..numerics import Floats
from ..support.display import brief
from ..support.units import AVG_POWER, from_decibels
from ..support.validation import Each, Number, Plain, Settings, as_plain

NEAREST_M = 35.0  # of a dropped user to the mast
_NOISE_DBM_PER_HZ = -174.0
_USER_HEIGHT_M = 1.5
_LIGHT_KM_PER_H = 299_792_458 * 3.6
_POSITIVE, _DECIBELS = "a positive number", "a number from -150 to 150"
_SPEED = "a positive number (for a user who stands, give 0.5 or so, as things move around it)"
_Positive = Annotated[Number, Field(gt=0, description=_POSITIVE)]
_Decibels = Annotated[Number, Field(ge=-150, le=150, description=_DECIBELS)]


class _PathLoss(NamedTuple):
    """loss = at_1_m + per_distance·log(distance) + per_carrier·log(GHz), in dB."""

    at_1_m: float
    per_distance: float
    per_carrier: float = 0.0
    mast_m: float = _USER_HEIGHT_M
    shadowing_db: float = 0.0


# From TR 38.901, without a line of sight.
_PATH_LOSSES = {
    "uma-nlos": _PathLoss(13.54, 39.08, 20, 25, 6),
    "umi-nlos": _PathLoss(22.4, 35.3, 21.3, 10, 7.82),
}


_PATH_LOSS_RANGE = (10, 5000, "the path loss holds from 10 m to 5 km")
# For each argument: the lowest and highest plausible value, and how a warning puts that.
_RANGES = {
    "distance_m": _PATH_LOSS_RANGE,
    "cell_radius_m": _PATH_LOSS_RANGE,
    "carrier_ghz": (0.5, 100, "the path loss and the fading hold from 0.5 to 100 GHz"),
    "bandwidth_hz": (1e3, 2e10, "a radio has from 1e3 to 2e10 Hz"),
    "slot_seconds": (1e-6, 0.1, "a slot lasts from 1e-6 to 0.1 seconds"),
    "avg_power_dbm": (-40, 70, "a mast sends from -40 to 70 dBm"),
    "max_power_dbm": (-40, 70, "a mast sends from -40 to 70 dBm"),
    "mean_snr_db": (-40, 70, "a radio's SNR is from -40 to 70 dB"),
    "speed_kmh": (0, 1200, "a user moves at 1200 km/h at most"),
}


def range_warnings(arguments: dict[str, Any]) -> list[str]:
    """A warning for each physical value that is implausible. None is left unchecked."""
    found = []
    for name, given in arguments.items():
        low, high, reason = _RANGES[name]
        if given is not None and not low <= np.min(given) <= np.max(given) <= high:
            found.append(f"{name} is {brief(given)}, but {reason}. Check its unit.")
    return found


def _for_each(allowed: str, whom: str = "user") -> Any:
    return Field(description=f"{allowed}, or one for each {whom}")


class Physical(Settings):
    """The arguments of `Scenario.from_physical`."""

    bandwidth_hz: _Positive
    slot_seconds: _Positive
    packet_bytes: _Positive
    avg_power_dbm: _Decibels
    max_power_dbm: _Decibels
    mean_snr_db: Annotated[Each[_Decibels] | None, _for_each(_DECIBELS)] = None
    nrt_packet_bytes: Annotated[Each[_Positive] | None, _for_each(_POSITIVE, "NRT user")] = None
    distance_m: Annotated[Each[_Positive] | None, _for_each(_POSITIVE)] = None
    cell_radius_m: Annotated[
        Annotated[Number, Field(gt=NEAREST_M)] | None, Field(description="a number above 35")
    ] = None
    drop: Annotated[int, Field(strict=True, ge=0, description="a whole number from 0"), Plain] = 0
    path_loss: Annotated[
        Literal["uma-nlos", "umi-nlos"] | tuple[_Decibels, _Positive],
        Plain,
        Field(description='"uma-nlos", "umi-nlos", or the pair (dB at 1 m, exponent)'),
    ] = "uma-nlos"
    shadowing_db: Annotated[
        Annotated[Number, Field(ge=0, le=30)] | None, Field(description="a number from 0 to 30")
    ] = None
    noise_figure_db: _Decibels = 7.0
    antenna_gain_db: _Decibels = 0.0
    speed_kmh: Annotated[Each[_Positive] | None, _for_each(_SPEED)] = None
    carrier_ghz: _Positive = 3.5
    overhead: Annotated[
        Annotated[Number, Field(ge=0, lt=1)] | None, Field(description="a share from 0 to below 1")
    ] = None

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        sources = ("mean_snr_db", "distance_m", "cell_radius_m")
        if sum(getattr(self, name) is not None for name in sources) != 1:
            raise ValueError("give exactly one of mean_snr_db, distance_m and cell_radius_m.")
        unused = ["drop", "path_loss", "shadowing_db", "noise_figure_db", "antenna_gain_db"]
        if self.mean_snr_db is None:
            unused = [] if self.cell_radius_m or self.shadowing_db else ["drop"]
        elif self.speed_kmh is None:
            unused.append("carrier_ghz")
        for name in unused:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"{name} has no effect here; it goes with cell_radius_m.")
        return self

    def cautions(self) -> list[str]:
        """A warning for each value outside the range in which its model holds."""
        names = ["bandwidth_hz", "slot_seconds", "avg_power_dbm", "max_power_dbm", "mean_snr_db"]
        names.append("speed_kmh")
        has_3gpp_loss = self.mean_snr_db is None and isinstance(self.path_loss, str)
        names += ["distance_m", "cell_radius_m"] * has_3gpp_loss
        found = range_warnings({name: getattr(self, name) for name in names})
        if has_3gpp_loss or self.speed_kmh is not None:
            found += range_warnings({"carrier_ghz": self.carrier_ghz})
        elif self.carrier_ghz != type(self).model_fields["carrier_ghz"].default:
            found.append(
                "carrier_ghz has no effect here; it goes with speed_kmh, or a path loss of 3GPP's."
            )
        return found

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
            hints = "".join(f" {each}" for each in self.cautions())
            raise ValueError(f"{what} that follows from {', '.join(given)} is out of range.{hints}")

    def _each(self, name: str, n_users: int) -> Floats:
        values = getattr(self, name)
        if isinstance(values, tuple) and len(values) != n_users:
            raise ValueError(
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

        own = self.path_loss
        law = _PATH_LOSSES[own] if isinstance(own, str) else _PathLoss(own[0], 10 * own[1])
        distances = np.hypot(self.positions(n_users)[0], law.mast_m - _USER_HEIGHT_M)
        loss = law.at_1_m + law.per_distance * np.log10(distances)
        loss += law.per_carrier * math.log10(self.carrier_ghz)
        usual = law.shadowing_db if self.cell_radius_m else 0
        spread = usual if self.shadowing_db is None else self.shadowing_db
        loss += spread * ndtri(self._levels(n_users)[:, 2])
        noise = _NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
        # Rounded, because the last bits of a logarithm differ between machines.
        return (self.avg_power_dbm + self.antenna_gain_db - loss - noise).round(8)

    def fields(self, n_users: int) -> dict[str, Any]:
        """A scenario's fields, with a packet as the unit of data and 10 as the mean power.

        In raw units the debts would take millions of slots to settle.
        """
        symbols = self.bandwidth_hz * self.slot_seconds * (1 - (self.overhead or 0))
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
                raise ValueError("nrt_packet_bytes must be at least packet_bytes.")
            self._refuse_outside(fields["nrt_batch"], (1, 1e9), "The batch", "nrt_packet_bytes")
        if self.speed_kmh is not None:
            self._each("speed_kmh", n_users)
            shifts_hz = np.multiply(self.speed_kmh, 1e9 * self.carrier_ghz / _LIGHT_KM_PER_H)
            dopplers, sources = (
                shifts_hz * self.slot_seconds,
                ("speed_kmh", "carrier_ghz", "slot_seconds"),
            )
            self._refuse_outside(dopplers, DOPPLER_RANGE, "The Doppler shift", *sources)
            fields["channel"] = Jakes(doppler=as_plain(dopplers))
        return {name: as_plain(value) for name, value in fields.items()}
