"""Convert a cell's description in physical units to the normalised fields of a `Scenario`.

The inputs are bandwidth, powers, distances, path loss and speeds. The users' mean SNRs come from
exactly one *source*: they are given directly, computed from given distances, or computed for a
*drop*, which is a seeded random placement of the users in the cell. The *overhead* is the fraction
of the band and slot that carries no data. NR is the 5G radio standard, and RT and NRT are the
real-time and non-real-time users.
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...channels.jakes import DOPPLER_RANGE, Jakes
from ...channels.link_budget import (
    DECIBELS,
    NEAREST_M,
    POSITIVE,
    SPEED_DESCRIPTION,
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
from ...errors import InputValueError
from ...numerics import Floats
from ...support.decibels import from_decibels
from ...support.display import brief
from ...support.units import AVG_POWER
from ...support.validation import Each, Number, Settings, as_plain

_DROP_STREAM = 0xD809  # added to the seed sequence, to separate a drop's draws from other uses
_SNR_SOURCES = ("mean_snr_db", "distance_m", "cell_radius_m")
# The arguments that are used only to compute SNRs from distances.
_LINK_BUDGET = ("drop", "path_loss", "shadowing_db", "noise_figure_db", "antenna_gain_db")

# The ranges that keep the derived fields within those that `Scenario` allows.
_SNR_RANGE_DB = (-190, 210)
_PEAK_RANGE_DB = (-130, 110)  # the peak power, relative to the average power
_SLOT_DURATION_RANGE = (1e-9, 1e9)
_BATCH_RANGE = (1, 1e9)  # the size of an NRT arrival, in RT packets

_CellRadius = Annotated[Number, Field(gt=NEAREST_M)]  # no user is dropped nearer than NEAREST_M
_Overhead = Annotated[Number, Field(ge=0, lt=1)]


def _for_each(allowed: str, whom: str = "user") -> Any:
    """Return a field whose error message describes one `allowed` value, or one for each user."""
    return Field(description=f"{allowed}, or one for each {whom}")


class Physical(Settings):
    """The arguments of `Scenario.from_physical`.

    `Settings` is a pydantic model, so types such as `Positive` and `Decibels` validate the values.
    """

    bandwidth_hz: Positive
    slot_seconds: Positive
    packet_bytes: Positive
    avg_power_dbm: Decibels
    max_power_dbm: Decibels
    # `Each[T]` is one T for all users, or a tuple with one per user.
    mean_snr_db: Annotated[Each[Decibels] | None, _for_each(DECIBELS)] = None
    nrt_packet_bytes: Annotated[Each[Positive] | None, _for_each(POSITIVE, "NRT user")] = None
    distance_m: Annotated[Each[Positive] | None, _for_each(POSITIVE)] = None
    cell_radius_m: Annotated[
        _CellRadius | None, Field(description="a number of metres above 35")
    ] = None
    drop: Drop = 0  # the seed of the random positions and shadowing
    path_loss: PathLossName = "uma-nlos"
    # The standard deviation. None means the path-loss model's own for a drop, and otherwise 0.
    shadowing_db: Shadowing = None
    noise_figure_db: Decibels = 7.0
    antenna_gain_db: Decibels = 0.0
    speed_kmh: Annotated[Each[Positive] | None, _for_each(SPEED_DESCRIPTION)] = None
    carrier_ghz: Positive = 3.5
    overhead: Annotated[_Overhead | None, Field(description="a share from 0 to below 1")] = None

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        """Require exactly one source of the SNRs, and refuse arguments that it would ignore."""
        sources = [name for name in _SNR_SOURCES if getattr(self, name) is not None]
        if len(sources) != 1:
            raise InputValueError(
                "give exactly one of mean_snr_db, distance_m and cell_radius_m; the others must be "
                "None."
            )
        for name in self._ignored_arguments():
            if not self._is_default(name):
                # Suggest `cell_radius_m`, the only source that always accepts all the arguments.
                raise InputValueError(f"{name} has no effect here; it goes with cell_radius_m.")
        return self

    def _ignored_arguments(self) -> tuple[str, ...]:
        """Return the names of the arguments that have no effect with the chosen SNR source."""
        if self.mean_snr_db is not None:
            if self._needs_carrier_beyond_path_loss():
                return _LINK_BUDGET
            return (*_LINK_BUDGET, "carrier_ghz")
        if self.distance_m is not None and not self.shadowing_db:
            return ("drop",)  # nothing is random, so the seed is not used
        return ()

    def _needs_carrier_beyond_path_loss(self) -> bool:
        """Whether `carrier_ghz` sets a Doppler shift, or chooses between two overheads of NR."""
        if self.speed_kmh is not None:
            return True
        default_ghz = type(self).model_fields["carrier_ghz"].default
        overhead = nr_overhead(self.bandwidth_hz, self.slot_seconds, self.carrier_ghz)
        return overhead != nr_overhead(self.bandwidth_hz, self.slot_seconds, default_ghz)

    def _is_default(self, name: str) -> bool:
        return bool(getattr(self, name) == type(self).model_fields[name].default)

    def doubts(self) -> dict[str, str]:
        """Return a warning for each implausible or ineffective value, keyed by argument name."""
        # `out_of_range` knows the plausible ranges of `path_loss` and of the arguments in `RANGES`.
        checked_names = (*RANGES, "path_loss")
        values = {name: value for name, value in dict(self).items() if name in checked_names}
        if isinstance(self.path_loss, str):  # the name of a built-in model
            return out_of_range(values, RANGES)

        # The path loss is a custom pair (loss at 1 m, exponent), which may hold at any distance.
        any_distances = {"distance_m": ANY_DISTANCE, "cell_radius_m": ANY_DISTANCE}
        doubts = out_of_range(values, RANGES | any_distances)
        if not self._is_default("carrier_ghz") and not self._needs_carrier_beyond_path_loss():
            doubts["carrier_ghz"] = (
                "carrier_ghz has no effect here: a path_loss of your own must count the frequency "
                "in its loss at 1 m. Leave carrier_ghz out."
            )
        return doubts

    def counted_overhead(self, has_nr_table: bool) -> float | None:
        """Return `overhead` if it was given, and otherwise its default.

        The default is NR's overhead if the link uses one of NR's rate tables, and otherwise 0. The
        result is None if NR's overhead is needed, but NR does not define this bandwidth and slot.
        """
        if self.overhead is not None:
            return self.overhead
        if not has_nr_table:
            return 0.0
        return nr_overhead(self.bandwidth_hz, self.slot_seconds, self.carrier_ghz)

    def require_overhead(self, has_nr_table: bool) -> None:
        """Refuse a band for which the overhead is needed, but neither given nor known."""
        if self.counted_overhead(has_nr_table) is None:
            raise InputValueError(
                f"the link has a table of NR, but NR has no carrier of {self.bandwidth_hz / 1e6:g} "
                f"MHz with slots of {self.slot_seconds * 1e3:g} ms, so its overhead is not known. "
                "Give physical.overhead: the share of the band and slot that carries no data. It "
                "is about 0.25 in NR, and 0 counts none."
            )

    def _check_derived(
        self, quantity: str, values: Any, limits: tuple[float, float], inputs: tuple[str, ...]
    ) -> None:
        """Refuse a derived quantity that is out of range, naming the arguments it follows from."""
        lowest, highest = limits
        if np.all((lowest <= values) & (values <= highest)):
            return
        arguments = []
        for name in inputs:
            value = getattr(self, name)
            if value is not None:
                arguments.append(f"{name}={brief(value)}")
        raise InputValueError(
            f"{quantity} that follows from {', '.join(arguments)} is out of range. Check their "
            "units."
        )

    def _check_length(self, name: str, n_users: int) -> None:
        """Refuse a per-user argument that does not have one value for each user."""
        values = getattr(self, name)
        if isinstance(values, tuple) and len(values) != n_users:
            raise InputValueError(
                f"{name} has {len(values)} values, but n_rt + n_nrt is {n_users}; give one number, "
                "or one for each user."
            )

    def _drop_uniforms(self, n_users: int) -> Floats:
        """Return uniform random numbers, (3, users), for the distance, bearing and shadowing.

        They are drawn user by user, so a user's numbers do not depend on how many others there are.
        """
        rng = np.random.default_rng([self.drop, _DROP_STREAM])
        return rng.random((n_users, 3)).T

    def positions(self, n_users: int) -> tuple[Floats, Floats]:
        """Each user's distance from the foot of the mast, and its bearing in radians."""
        if self.cell_radius_m is None:
            self._check_length("distance_m", n_users)
            distances = np.full(n_users, self.distance_m, np.float64)
            even_bearings = 2 * np.pi * np.arange(n_users) / n_users
            return distances, even_bearings
        # Users are uniform over the area, so the square of their distance is uniform.
        distance_uniforms, bearing_uniforms, _ = self._drop_uniforms(n_users)
        radius = min(self.cell_radius_m, 1e100)  # so that its square is finite
        squared_distances = NEAREST_M**2 + distance_uniforms * (radius**2 - NEAREST_M**2)
        return np.sqrt(squared_distances), 2 * np.pi * bearing_uniforms

    def snrs_db(self, n_users: int) -> Any:
        """Return the mean SNR at the average power, as given or from each user's link budget."""
        if self.mean_snr_db is not None:
            return self.mean_snr_db
        from scipy.special import ndtri

        path_loss = path_loss_of(self.path_loss)
        distances, _ = self.positions(n_users)
        losses_db = path_loss.decibels(distances, self.carrier_ghz)

        spread_db = self.shadowing_db
        if spread_db is None:  # by default, only randomly placed users have shadowing
            spread_db = path_loss.shadowing_db if self.cell_radius_m else 0
        _, _, shadowing_uniforms = self._drop_uniforms(n_users)
        # Log-normal shadowing. `ndtri` is the inverse CDF of the standard normal distribution.
        losses_db += spread_db * ndtri(shadowing_uniforms)

        radiated_dbm = self.avg_power_dbm + self.antenna_gain_db
        return received_snrs_db(radiated_dbm, losses_db, self.bandwidth_hz, self.noise_figure_db)

    def fields(self, n_users: int, overhead: float) -> dict[str, Any]:
        """Return the `Scenario` fields, normalised to a packet size of 1 and a mean power of 10.

        Schedulers track their constraints with virtual queues, whose dynamics depend on the units.
        In bits and watts, those queues would take millions of slots to reach their steady state.
        """
        mean_gains = self._mean_gains(n_users)
        fields: dict[str, Any] = {
            "packet_size": 1,
            "slot_duration": self._slot_duration(overhead),
            "avg_power": AVG_POWER,
            "max_power": self._max_power(),
            "mean_gain": mean_gains,
        }
        if self.nrt_packet_bytes is not None:
            fields["nrt_batch"] = self._nrt_batches(self.nrt_packet_bytes)
        if self.speed_kmh is not None:
            self._check_length("speed_kmh", n_users)
            fields["channel"] = self._jakes_channel(self.speed_kmh)
        return {name: as_plain(value) for name, value in fields.items()}  # no NumPy types

    def _mean_gains(self, n_users: int) -> Floats:
        """Return the gains for which gain × normalised average power equals the mean SNR."""
        snrs_db = self.snrs_db(n_users)
        inputs = (*_SNR_SOURCES, "carrier_ghz", "bandwidth_hz")
        self._check_derived("The mean SNR", np.asarray(snrs_db), _SNR_RANGE_DB, inputs)
        return from_decibels(snrs_db) / AVG_POWER

    def _slot_duration(self, overhead: float) -> float:
        """Return the normalised slot length: the packets per slot at one nat per symbol."""
        symbols = self.bandwidth_hz * self.slot_seconds * (1 - overhead)
        packet_nats = 8 * math.log(2) * self.packet_bytes  # 8 bits per byte, ln 2 nats per bit
        duration = symbols / packet_nats
        inputs = ("bandwidth_hz", "slot_seconds", "packet_bytes")
        self._check_derived("The slot's capacity", duration, _SLOT_DURATION_RANGE, inputs)
        return duration

    def _max_power(self) -> Floats:
        peak_db = self.max_power_dbm - self.avg_power_dbm
        inputs = ("max_power_dbm", "avg_power_dbm")
        self._check_derived("The peak power", peak_db, _PEAK_RANGE_DB, inputs)
        return AVG_POWER * from_decibels(peak_db)

    def _nrt_batches(self, nrt_packet_bytes: float | tuple[float, ...]) -> Any:
        """The size of an NRT arrival, in RT packets."""
        batches = np.divide(nrt_packet_bytes, self.packet_bytes)
        if np.any(batches < 1):
            raise InputValueError("nrt_packet_bytes must be at least packet_bytes.")
        self._check_derived("The batch", batches, _BATCH_RANGE, ("nrt_packet_bytes",))
        return batches

    def _jakes_channel(self, speed_kmh: float | tuple[float, ...]) -> Jakes:
        """Return Jakes fading with the Doppler shifts of these speeds."""
        dopplers = dopplers_of(speed_kmh, self.carrier_ghz, self.slot_seconds)
        inputs = ("speed_kmh", "carrier_ghz", "slot_seconds")
        self._check_derived("The Doppler shift", dopplers, DOPPLER_RANGE, inputs)
        return Jakes(doppler=as_plain(dopplers))
