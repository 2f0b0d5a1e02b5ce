"""Channel models for the OFDMA model, which needs a fading gain per user and sub-band.

`SubbandTrace` replays measured gains. `SubbandFading` gives every channel model, built-in or
custom, the same interface. A channel may be drawn at a finer frequency resolution than the
sub-bands. Those narrower frequency bins are called *parts* here, and `merged_into_subbands`
combines them into one effective gain per sub-band.

`TDL` is the tapped-delay-line model of frequency-selective fading. A `Carrier` describes the band
and its division into sub-bands.
"""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...channels import CHANNELS, Trace
from ...channels.laws import draw_fading
from ...channels.nr_bands import SUBCARRIERS
from ...channels.trace import File
from ...channels.traces.request import Column, make_request
from ...errors import InputTypeError, InputValueError, users_code
from ...numerics import Floats, Integers
from ...numerics.compiler import numba_kernel
from ...numerics.logarithm import log1p
from ...support.parts import Family, checked_sample
from .carrier import Carrier
from .tdl import TDL


class SubbandTrace(Trace):
    """Replays recorded gains or SNRs on each sub-band, from a seeded offset, in a loop.

    If the recording has fewer users than the scenario, recorded users are reused, at offsets spread
    evenly through the recording. Recorded gains multiply `mean_snr_db`; recorded SNRs replace it.

    The recording may have one column per resource block, or several columns per sub-band. A
    sub-band then gets the effective SNR at which it carries as much data as its columns together.

    Args:
        source: An array of slots × users × sub-bands, or a `.npy`, `.npz` or `.mat` file of one;
            or a file for each user, with a row for each slot and a column for each sub-band.
        unit: As `Trace` takes it: `"gain"`, `"gain_db"`, `"snr"`, `"snr_db"`, `"dbm"` or `"cqi"`.
        column: The sub-bands' columns, or the variable of a `.npz` or `.mat` file. By default
            every column but the time is a sub-band.
        where: Keeps only some rows, as in `{"direction": "DL"}`.
        missing: Values that mean that there is no reading.
        noise_dbm: The power of noise and interference in one column's band, for `unit="dbm"`.
        cqi_table: As `Trace` takes it.
        includes_gap: As `Trace` takes it.
        outages: As `Trace` takes it.
        unusual: As `Trace` takes it.

    Raises:
        ValueError: If a file cannot be read, or the users differ in their numbers of sub-bands.
        TypeError: If an argument has the wrong type.
    """

    _kind = "subband-trace"

    def __init__(
        self,
        source: ArrayLike | File | Sequence[File],
        unit: str,
        column: Column | Sequence[Column] | None = None,
        *,
        where: Mapping[Column, Any] | None = None,
        missing: float | str | Sequence[float | str] | None = None,
        noise_dbm: float | None = None,
        cqi_table: int | None = None,
        includes_gap: bool | None = None,
        outages: str | None = None,
        unusual: str | Sequence[str] | None = None,
    ) -> None:
        request = make_request(
            unit,
            column=column,
            user_column=None,
            where=where,
            missing=missing,
            noise_dbm=noise_dbm,
            cqi_table=cqi_table,
            includes_gap=includes_gap,
            outages=outages,
            unusual=unusual,
        )
        self._read(source, request._replace(has_subbands=True))  # sets `self.recording`
        # The recording has a (slots, columns) table for each user.
        widths = sorted({table.shape[1] for table in self.recording.tables})
        if len(widths) > 1:
            raise InputValueError(
                f"every user needs the same number of sub-bands; got {widths[0]} and {widths[-1]}"
            )
        # The trace's own sub-bands are its columns. They may be narrower than the scenario's.
        self.n_subbands: int = widths[0]

    def check_bands(self, n_subbands: int, n_prbs: int) -> None:
        """Raise `InputValueError` unless the trace's columns fit the scenario's sub-bands.

        The arguments are the scenario's numbers of sub-bands and physical resource blocks (PRBs).
        The trace needs one column per sub-band, one per PRB, or a whole number per sub-band.
        """
        n_slots, n_columns = self.recording.tables[0].shape  # all users have equally many columns
        if n_columns in (n_subbands, n_prbs):
            return
        mismatch = f"the channel has {n_columns} sub-bands, but n_subbands is {n_subbands}"
        if n_slots in (n_subbands, n_prbs) and n_slots > 1:
            raise InputValueError(
                f"{mismatch}. With {n_slots} slots, the table seems to be transposed: a row "
                "must be a slot, and a column a sub-band. If its columns are resource blocks "
                f"after all, give n_prbs={n_columns}."
            )
        # The last valid form has several columns per sub-band. A long, transposed table could fit
        # that form by chance, so it must also have at least as many slots as columns.
        divides_evenly = n_columns % n_subbands == 0
        is_finer_than_subcarriers = n_columns > SUBCARRIERS * n_prbs
        may_be_transposed = n_columns > n_slots
        if not divides_evenly or is_finer_than_subcarriers or may_be_transposed:
            raise InputValueError(
                f"{mismatch}. Give n_subbands={n_columns}, or n_prbs={n_columns} if its columns "
                "are resource blocks. A row must be a slot, and an array slots × users × sub-bands."
            )

    def means(self, n_users: int) -> Floats:
        """(users,) the mean of each user's recording, over its slots and sub-bands."""
        # `np.resize` repeats the recorded users if the scenario has more.
        return np.resize([table.mean() for table in self.recording.tables], n_users)

    def _upper_quartiles(self) -> Floats:
        """Return each recorded user's typical gain: the median of its columns' upper quartiles.

        `Trace.check_range` uses these to refuse SNRs so extreme that the unit is probably wrong.
        """
        quartiles_by_series = super()._upper_quartiles()  # over time, for each (user, column)
        quartiles_by_user = quartiles_by_series.reshape(-1, self.n_subbands)
        return np.median(quartiles_by_user, axis=1)

    def _users_per_file(self) -> list[int]:
        """Return the number of users in each file: 1, since its columns are sub-bands."""
        return [1] * len(self.recording.sources)

    def state_at(self, positions: Iterator[float]) -> Integers:
        """Return each recording's starting row, using the next value of `positions` for all.

        A position is a fraction of a recording's length. Sharing one position keeps recordings of
        equal length synchronised.
        """
        shared_position = next(positions)
        return super().state_at(repeat(shared_position))

    def sample(
        self, rng: Generator, n_slots: int, n_users: int, state: Any, carrier: Carrier | None = None
    ) -> tuple[Floats, Any]:
        """Return the next gains as (slots, users, columns), and the next state.

        The state is the next row to read in each recording, or None at the start of an episode.
        """
        if carrier is None:
            raise InputValueError(
                "a SubbandTrace is for an OFDMAScenario; a Scenario takes a Trace"
            )
        if state is None:
            random_positions = iter([rng.random()])  # `state_at` takes an iterator, and reads one
            first_rows = self.state_at(random_positions)
        else:
            first_rows = state
        rows = first_rows + np.arange(n_slots)[:, None]  # (slots, recorded users)
        n_columns = self.n_subbands  # of the trace, which may have more than the carrier
        # `_replay` looks up the rows, wrapping around, and returns (slots, users × columns).
        fading = self._replay(rows, n_users * n_columns)
        return fading.reshape(n_slots, n_users, -1), first_rows + n_slots


@numba_kernel
def _merge(
    fading: Floats, scales: Floats, max_bits: float, scratch: Floats, merged: Floats
) -> None:
    """The kernel of `merged_into_subbands`, which writes the result into `merged`.

    `fading` is (users, parts, slots), `merged` is (slots, users, sub-bands) and `scratch` is
    (2, slots). The slots are the innermost loop, which then compiles to vector instructions.
    """
    n_users, n_parts, n_slots = fading.shape
    n_subbands = merged.shape[2]
    parts_per_subband = n_parts / n_subbands  # may be fractional
    max_nats = max_bits * math.log(2)
    total_nats = scratch[0]  # the sum of the parts' spectral efficiencies
    weakest_gains = scratch[1]
    for user in range(n_users):
        scale = scales[user]
        for subband in range(n_subbands):
            # The sub-band's edges, measured in parts.
            start = subband * n_parts / n_subbands
            end = (subband + 1) * n_parts / n_subbands
            total_nats[:] = 0.0
            weakest_gains[:] = np.inf
            for part in range(int(start), math.ceil(end)):
                overlap = min(part + 1, end) - max(part, start)
                gains = fading[user, part]
                for slot in range(n_slots):
                    nats = min(log1p(gains[slot] * scale), max_nats)
                    total_nats[slot] += nats * overlap
                    weakest_gains[slot] = min(weakest_gains[slot], gains[slot])
            for slot in range(n_slots):
                effective_gain = math.expm1(total_nats[slot] / parts_per_subband) / scale
                # The `max` matters only if every part exceeds `max_nats`. The effective gain then
                # stops at that cap and understates the channel, so the weakest part's gain is used.
                merged[slot, user, subband] = max(effective_gain, weakest_gains[slot])


def merged_into_subbands(
    fading: Floats, n_subbands: int, scales: Floats, max_bits: float
) -> Floats:
    """Return the gain at which each sub-band has the mean spectral efficiency of its parts.

    That is the effective SNR 2^mean(log2(1 + SNR)) − 1. A mean of linear values would overstate
    the rate, and one of decibels would understate it.

    Args:
        fading: Power gains, as (slots, users, parts). A part may straddle two sub-bands.
        n_subbands: The number of sub-bands to merge the parts into.
        scales: For each user, the factor that turns its gain into the SINR that sets its rate.
        max_bits: The most bits that a resource element can carry.
    """
    n_slots, n_users, _ = fading.shape
    slots_last = np.ascontiguousarray(fading.transpose(1, 2, 0))  # no copy for a `TDL`'s gains
    merged = np.empty((n_slots, n_users, n_subbands))
    _merge(slots_last, scales, max_bits, np.empty((2, n_slots)), merged)
    return merged


# The channel classes that a scenario's `channel` field can select by name.
SUBBAND_CHANNELS = Family("channel", {"tdl": TDL, "subband-trace": SubbandTrace, **CHANNELS})


def _takes_carrier(channel: Any) -> bool:
    """Whether the channel's `sample` has the argument `carrier`, and so draws all sub-bands."""
    parameters = list(inspect.signature(channel.sample).parameters.values())
    if any(parameter.name == "carrier" for parameter in parameters):
        return True
    # The first four parameters are rng, n_slots, n_users and state. Another required one is
    # probably `carrier` under a different name.
    for parameter in parameters[4:]:
        is_required = parameter.default is parameter.empty
        if is_required and parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            raise InputTypeError(
                f"channel {type(channel).__name__}: the fifth argument of sample must be "
                "named carrier"
            )
    return False


class SubbandFading:
    """Adapts any channel model to give gains of shape (slots, users, sub-bands).

    A channel model without a frequency axis is drawn independently for each sub-band. A trace or a
    `TDL` may give more columns than there are sub-bands; see `merged_into_subbands`.
    """

    def __init__(self, channel: Any, carrier: Carrier, n_users: int) -> None:
        self._channel = channel
        # A `TDL`'s gain varies within a sub-band, so `resolved` splits each into narrower parts.
        self._carrier = channel.resolved(carrier) if isinstance(channel, TDL) else carrier
        self._n_users = n_users
        self._has_subbands = _takes_carrier(channel)

    def recorded_slots(self) -> int:
        """Return the length in slots of a trace's longest recording; 0 for any other channel."""
        if not isinstance(self._channel, Trace):
            return 0
        return max(len(table) for table in self._channel.recording.tables)

    def state_at(self, positions: Iterator[float]) -> Any:
        """Return the initial state for a trace, or None for any other channel.

        `positions` yields the starting points, as fractions of a recording's length.
        """
        if not isinstance(self._channel, Trace):
            return None
        if self._has_subbands:
            return self._channel.state_at(positions)
        return [self._channel.state_at(positions) for _ in range(self._carrier.n_subbands)]

    def sample(self, rng: Generator, n_slots: int, state: Any) -> tuple[Floats, Any]:
        """The next slots' power gains, as (slots, users, sub-bands or finer), and the state."""
        if self._has_subbands:
            fading, state = self._sample_together(rng, n_slots, state)
        else:
            fading, state = self._sample_one_by_one(rng, n_slots, state)
        fading = np.asarray(fading, np.float64)
        is_valid = fading.min() >= 0 and fading.max() < np.inf  # false if there is a NaN
        if not is_valid:
            raise InputValueError(f"channel {self._channel!r} gave a negative or non-finite value")
        return fading, state

    def _sample_together(self, rng: Generator, n_slots: int, state: Any) -> tuple[Any, Any]:
        """Draw all sub-bands in one call, and check the shape of the result."""
        channel = self._channel
        with users_code():  # marks any error as coming from the channel's code
            answer = channel.sample(rng, n_slots, self._n_users, state, carrier=self._carrier)
        n_columns = self._carrier.n_subbands
        if isinstance(channel, SubbandTrace):
            n_columns = channel.n_subbands
        shape = n_slots, self._n_users, n_columns
        return checked_sample(f"channel {type(channel).__name__}", answer, "fading", shape)

    def _sample_one_by_one(self, rng: Generator, n_slots: int, states: Any) -> tuple[Any, Any]:
        """Each sub-band is an independent draw of the channel, with a state of its own."""
        if not states:  # the start of an episode
            states = [None] * self._carrier.n_subbands
        fadings = []
        next_states = []
        for state in states:
            fading, next_state = draw_fading(self._channel, rng, n_slots, self._n_users, state)
            fadings.append(fading)
            next_states.append(next_state)
        return np.stack(fadings, axis=2), next_states
