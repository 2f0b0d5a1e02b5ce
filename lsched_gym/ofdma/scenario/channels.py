"""The channels that a carrier can have, and measured gains on each sub-band."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...channels import CHANNELS, Trace
from ...channels.laws import draw_fading
from ...channels.trace import File
from ...channels.traces.request import Column, make_request
from ...numerics import Floats
from ...support.parts import Family, checked_sample
from .carrier import Carrier
from .tdl import TDL


class SubbandTrace(Trace):
    """Replays recorded gains or SNRs on each sub-band, from a seeded offset and wrapping round.

    With fewer recorded users than the cell has they are reused, at offsets spread evenly through
    the recording. Gains multiply `mean_snr_db`; SNRs take its place.

    Args:
        source: An array of slots × users × sub-bands, or a `.npy` file of one; or a file for each
            user, with a row for each slot and a column for each sub-band.
        unit: As `Trace` takes it: `"gain"`, `"gain_db"`, `"snr"`, `"snr_db"`, `"dbm"` or `"cqi"`.
        column: The sub-bands' columns. By default every column but the time is one.
        where: Keeps only some rows, as in `{"direction": "DL"}`.
        missing: Values that mean that there is no reading.
        noise_dbm: The power of noise and interference in a sub-band, for `unit="dbm"`.

    Raises:
        ValueError: If a file cannot be read, or the users differ in their numbers of sub-bands.
        TypeError: If an argument has the wrong type.
    """

    _kind = "subband-trace"

    def __init__(
        self,
        source: ArrayLike | File | Sequence[File],
        unit: str,
        column: Sequence[Column] | None = None,
        *,
        where: Mapping[Column, Any] | None = None,
        missing: float | str | Sequence[float | str] | None = None,
        noise_dbm: float | None = None,
    ) -> None:
        request = make_request(unit, column, None, where, missing, noise_dbm)
        self._read(source, request._replace(has_subbands=True))
        widths = sorted({table.shape[1] for table in self.recording.tables})
        if widths[1:]:
            raise ValueError(
                f"every user needs the same number of sub-bands; got {widths[0]} and {widths[-1]}"
            )
        self.n_subbands: int = widths[0]

    def sample(
        self, rng: Generator, n_slots: int, n_users: int, state: Any, carrier: Carrier | None = None
    ) -> tuple[Floats, Any]:
        if carrier is None:
            raise ValueError("a SubbandTrace is for an OFDMAScenario; a Scenario takes a Trace")
        lengths = np.array([len(table) for table in self.recording.tables])
        # Users whose recordings are equally long stay in step.
        rows = (rng.random() * lengths).astype(np.int64) if state is None else state
        fading = self._replay(rows + np.arange(n_slots)[:, None], n_users * self.n_subbands)
        return fading.reshape(n_slots, n_users, -1), rows + n_slots


SUBBAND_CHANNELS = Family("channel", {"tdl": TDL, "subband-trace": SubbandTrace, **CHANNELS})


class SubbandFading:
    """Any channel as slots × users × sub-bands. One with no sub-bands is drawn anew for each."""

    def __init__(self, channel: Any, carrier: Carrier, n_users: int) -> None:
        self._channel, self._carrier, self._n_users = channel, carrier, n_users
        parameters = list(inspect.signature(channel.sample).parameters.values())
        self._has_subbands = any(each.name == "carrier" for each in parameters)
        if not self._has_subbands and any(
            each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD
            for each in parameters[4:]
        ):
            raise TypeError(
                f"channel {type(channel).__name__}: the fifth argument of sample must be "
                f"named carrier"
            )

    def sample(self, rng: Generator, n_slots: int, state: Any) -> tuple[Floats, Any]:
        channel, n_subbands = self._channel, self._carrier.n_subbands
        if self._has_subbands:
            answer = channel.sample(rng, n_slots, self._n_users, state, carrier=self._carrier)
            shape = n_slots, self._n_users, n_subbands
            fading, state = checked_sample(
                f"channel {type(channel).__name__}", answer, "fading", shape
            )
        else:
            states = state or [None] * n_subbands
            drawn = [draw_fading(channel, rng, n_slots, self._n_users, each) for each in states]
            fading, state = np.stack([each for each, _ in drawn], 2), [each for _, each in drawn]
        fading = np.asarray(fading, np.float64)
        if not 0 <= fading.min() <= fading.max() < np.inf:
            raise ValueError(f"channel {channel!r} gave a negative or non-finite value")
        return fading, state
