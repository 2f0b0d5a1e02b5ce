"""Frequency-selective fading from the tapped delay line (TDL) models of 3GPP TR 38.901.

A TDL channel is a sum of independently fading echoes (taps), each with a fixed delay and mean
power. The delays make the gain vary across frequency. Each tap varies in time according to Jakes'
Doppler model. For speed, the taps are replaced by their few principal components.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ...channels.jakes import DOPPLER_RANGE, draw_jakes
from ...channels.link_budget import SPEED_DESCRIPTION, Positive, dopplers_of
from ...errors import InputValueError
from ...numerics import Floats
from ...numerics.compiler import numba_kernel
from ...support.parts import Part
from ...support.validation import Each, Number
from .carrier import Carrier

# Tables 7.7.2-1 to 7.7.2-3: each tap's delay in delay spreads, and its power in dB.
_DELAYS = {
    "A": (
        "0 0.3819 0.4025 0.5868 0.461 0.5375 0.6708 0.575 0.7618 1.5375 1.8978 2.2242 2.1718 "
        "2.4942 2.5119 3.0582 4.081 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586 "
    ),
    "B": (
        "0 0.1072 0.2155 0.2095 0.287 0.2986 0.3752 0.5055 0.3681 0.3697 0.57 0.5283 1.1021 "
        "1.2756 1.5474 1.7842 2.0169 2.8294 3.0219 3.6187 4.1067 4.279 4.7834 "
    ),
    "C": (
        "0 0.2099 0.2219 0.2329 0.2176 0.6366 0.6448 0.656 0.6584 0.7935 0.8213 0.9336 1.2285 "
        "1.3083 2.1704 2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523 "
    ),
}
_POWERS_DB = {
    "A": (
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 "
        "-12.7 -16.2 -18.3 -18.9 -16.6 -19.9 -29.7 "
    ),
    "B": (
        "0 -2.2 -4 -3.2 -9.8 -1.2 -3.4 -5.2 -7.6 -3 -8.9 -9 -4.8 -5.7 -7.5 -1.9 -7.6 -12.2 "
        "-9.8 -11.4 -14.9 -9.2 -11.3 "
    ),
    "C": (
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 -6.8 -8.7 -13.2 -13.9 "
        "-13.9 -15.8 -17.1 -16 -15.7 -21.6 -22.8 "
    ),
}
_NEGLIGIBLE = 1e-4  # the largest fraction of the power that the omitted components may hold
# The fading is evaluated at _DENSITY × √(delay spread × sub-band width) frequencies per sub-band.
# This value was checked against a fine grid of 256 frequencies, on the rate of a sub-band that goes
# to the best of four users. The error is within about 0.5%. With only the centre frequency, that
# rate would be 3% too high in the built-in scenarios.
_DENSITY = 6.5
_MOST_POINTS = 64  # the maximum number of frequencies per sub-band


@lru_cache(maxsize=16)
def _components(profile: str, spread_times_width: float, n_subbands: int) -> Floats:
    """Return the matrix that mixes a few independent fading processes into sub-band amplitudes.

    The processes are the principal components of the taps, which give the same correlations with
    less work. `spread_times_width` is the delay spread in seconds times the sub-band width in Hz.
    The result is (2, sub-bands, components): the real part, then the imaginary part.
    """
    delays = np.array(_DELAYS[profile].split(), float)
    powers_db = np.array(_POWERS_DB[profile].split(), float)
    tap_amplitudes = 10 ** (powers_db / 20)
    # The delays are in delay spreads, so the frequencies are in cycles per delay spread.
    frequencies = np.arange(n_subbands) * spread_times_width
    phase_cycles = np.outer(frequencies, delays)  # (sub-bands, taps)
    responses = tap_amplitudes * np.exp(-2j * np.pi * phase_cycles)
    vectors, singular_values, _ = np.linalg.svd(responses, full_matrices=False)
    # The components come strongest first. This is the power of each one plus all weaker ones.
    tail_power = np.cumsum(singular_values[::-1] ** 2)[::-1]
    is_needed = tail_power > _NEGLIGIBLE * np.sum(singular_values**2)
    # A singular vector's phase is arbitrary and differs between machines. For reproducible draws,
    # rotate each vector so that its first entry is real and positive.
    rotations = np.exp(-1j * np.angle(vectors[0]))
    components = vectors * singular_values * rotations  # one column per component
    mixing = components[:, is_needed]
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)  # unit mean power on every sub-band
    return np.array([mixing.real, mixing.imag])


@numba_kernel
def _mix(mixing: Floats, amplitudes: Floats, scratch: Floats, fading: Floats) -> None:
    """Write each sub-band's power gain into `fading`, which is (users, sub-bands, slots).

        h = Σ over the components of mixing × amplitude
        fading = |h|² / 2

    `mixing` is from `_components`, and `amplitudes` is (users, components, 2, slots), with the
    real part first. Real and imaginary parts each have unit variance, hence the division by 2.
    `scratch` is (2, slots).
    """
    h_real = scratch[0]
    h_imag = scratch[1]
    for user in range(len(amplitudes)):
        for subband in range(mixing.shape[1]):
            h_real[:] = 0.0
            h_imag[:] = 0.0
            for component in range(mixing.shape[2]):
                mix_real = mixing[0, subband, component]
                mix_imag = mixing[1, subband, component]
                real = amplitudes[user, component, 0]
                imag = amplitudes[user, component, 1]
                for slot in range(len(h_real)):
                    h_real[slot] += mix_real * real[slot] - mix_imag * imag[slot]
                    h_imag[slot] += mix_real * imag[slot] + mix_imag * real[slot]
            for slot in range(len(h_real)):
                fading[user, subband, slot] = (h_real[slot] ** 2 + h_imag[slot] ** 2) / 2


class TDL(Part):
    """Rayleigh fading, correlated in frequency by a delay profile and in time by Jakes' model.

    A scenario draws the fading at several frequencies within each sub-band, and combines them into
    the sub-band's effective SNR. Users fade independently.

    Args:
        profile: `"A"`, `"B"` or `"C"` of TR 38.901.
        delay_spread_ns: The root mean square of the taps' delays.
        speed_kmh: The users' speed: one value for all, or one per user.

    Raises:
        ValueError: If an argument is out of range.
    """

    profile: Annotated[Literal["A", "B", "C"], Field(description='"A", "B" or "C"')] = "A"
    delay_spread_ns: Annotated[
        Number, Field(ge=0, le=1e5, description="a number from 0 to 100,000")
    ] = 30.0
    # `Each[Positive]` is one positive number for all users, or a tuple with one for each.
    speed_kmh: Annotated[
        Each[Positive], Field(description=f"{SPEED_DESCRIPTION}, or one for each user")
    ] = 3.0

    def dopplers(self, carrier: Carrier) -> Floats:
        """The Doppler shift times the slot length: one value for all users, or one per user."""
        dopplers = np.asarray(
            dopplers_of(self.speed_kmh, carrier.carrier_ghz, carrier.slot_seconds)
        )
        lowest, highest = DOPPLER_RANGE
        if not lowest <= dopplers.min() <= dopplers.max() <= highest:
            raise InputValueError(
                "The Doppler shift that follows from channel.speed_kmh and carrier_ghz is out of "
                "range. Check their units."
            )
        return dopplers

    def resolved(self, carrier: Carrier) -> Carrier:
        """Return the carrier with its sub-bands subdivided finely enough to resolve the fading."""
        spread_times_width = 1e-9 * self.delay_spread_ns * carrier.subband_hz
        n_points = math.ceil(_DENSITY * math.sqrt(spread_times_width))
        n_points = min(max(n_points, 1), _MOST_POINTS)
        return carrier._replace(
            n_subbands=carrier.n_subbands * n_points, subband_hz=carrier.subband_hz / n_points
        )

    def sample(
        self, rng: Generator, n_slots: int, n_users: int, state: Any, carrier: Carrier
    ) -> tuple[Floats, Any]:
        """Draw the power gain at each sub-band's centre, as (slots, users, sub-bands).

        To get several frequencies per sub-band, pass the finer carrier that `resolved` returns.
        Also returns the fading processes' `state`, from which the next call continues. The first
        call takes None.
        """
        spread_times_width = 1e-9 * self.delay_spread_ns * carrier.subband_hz
        mixing = _components(self.profile, spread_times_width, carrier.n_subbands)
        n_components = mixing.shape[2]
        user_dopplers = self.dopplers(carrier)
        dopplers: float | tuple[float, ...]
        if user_dopplers.ndim:  # one value per user, which all of its components share
            dopplers = tuple(user_dopplers.repeat(n_components).tolist())
        else:
            dopplers = user_dopplers.item()

        amplitudes = np.empty((n_users, n_components, 2, n_slots))
        # `draw_jakes` writes one series per user and component into this view of `amplitudes`.
        series = amplitudes.reshape(-1, 2, n_slots)
        _, state = draw_jakes(dopplers, rng, n_slots, len(series), state, amplitudes=series)
        fading = np.empty((n_users, carrier.n_subbands, n_slots))
        scratch = np.empty((2, n_slots))
        _mix(mixing, amplitudes, scratch, fading)
        return fading.transpose(2, 0, 1), state
