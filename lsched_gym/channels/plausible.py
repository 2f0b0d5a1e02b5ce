"""Plausibility checks for the physical values of a scenario.

A value outside its usual range was nearly always given in the wrong unit, such as kilometres
instead of metres. The message about such a value is called a *doubt*. A scenario with a doubt is
refused, unless the scenario's field `unusual` lists the name of the value to confirm that it is
intended.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from ..errors import InputValueError
from ..support.display import brief
from ..support.parts import Part
from ..support.validation import check_choice


class Range(NamedTuple):
    """The usual range of one quantity, and the explanation that an error message gives for it."""

    lowest: float
    highest: float
    reason: str
    may_be_zero: bool = False  # whether 0 is accepted too, although it is below `lowest`

    def holds(self, values: Any) -> bool:
        """Whether a number, or each of several, is in the range."""
        values = np.asarray(values)
        is_inside = (self.lowest <= values) & (values <= self.highest)
        if self.may_be_zero:
            is_inside |= values == 0
        return bool(is_inside.all())


_DISTANCE = Range(10, 5000, "3GPP's path losses hold from 10 to 5,000 metres")
_POWER = Range(-40, 70, "a mast sends from -40 to 70 dBm")
RANGES = {
    "distance_m": _DISTANCE,
    "cell_radius_m": _DISTANCE,
    "site_distance_m": Range(50, 5000, "masts stand from 50 to 5,000 metres apart"),
    "carrier_ghz": Range(0.5, 100, "the path loss and the fading hold from 0.5 to 100 GHz"),
    "bandwidth_hz": Range(1.2e5, 2e10, "a radio has from 120,000 to 2e10 Hz"),
    "slot_seconds": Range(1e-6, 0.1, "a slot lasts from 1e-6 to 0.1 seconds"),
    "packet_bytes": Range(8, math.inf, "a packet has at least 8 bytes"),
    "avg_power_dbm": _POWER,
    "max_power_dbm": _POWER,
    "power_dbm": _POWER,
    "mean_snr_db": Range(-40, 70, "a radio's SNR is from -40 to 70 dB"),
    "noise_figure_db": Range(0, 30, "a receiver adds from 0 to 30 dB to the thermal noise"),
    "antenna_gain_db": Range(-40, 70, "two antennas gain from -40 to 70 dB"),
    "speed_kmh": Range(0, 1200, "a user moves at 1,200 km/h at most"),
    "doppler": Range(0, 1, "it is the shift in Hz times the slot's seconds, which is at most 1"),
    "delay_spread_ns": Range(5, math.inf, "a delay spread is 0 or at least 5 ns", may_be_zero=True),
    "mbps": Range(0, 2000, "a video has at most 2,000 Mbit/s"),
    "jitter_ms": Range(0.05, math.inf, "a jitter is 0 or at least 0.05 ms", may_be_zero=True),
}
# The range of distances under a custom path-loss model, which is defined from 1 m.
ANY_DISTANCE = Range(1, math.inf, "the path loss holds from 1 metre")
# The ranges of the two numbers that define a custom path-loss model. In dB, its loss is
# (loss at 1 m) + 10 × exponent × log10(metres), so each decade of distance adds 10 × exponent.
_LOSS_AT_1_M = Range(0, 80, "the loss at 1 metre is from 0 to 80 dB")
_LOSS_EXPONENT = Range(1, 10, "the exponent is from 1 to 10, so 30 dB a decade is 3")


def _checked_names(unusual: Any) -> tuple[str, ...] | None:
    """The names in the field `unusual`, sorted, or None if there are none.

    The field may be a list of names, or one comma-separated string.
    """
    if unusual is None:
        return None
    if isinstance(unusual, str):
        names = [name.strip() for name in unusual.split(",")]
    elif isinstance(unusual, list | tuple):
        names = list(unusual)
    else:
        raise InputValueError(
            f'unusual must be a list of names, such as ["distance_m"]; got {unusual!r}.'
        )
    for name in names:
        check_choice("name in unusual:", name, [*RANGES, "path_loss"])
    return tuple(sorted(set(names))) or None


# The type of a scenario's field `unusual`.
Unusual = Annotated[
    tuple[str, ...] | None,
    BeforeValidator(_checked_names),
    Field(
        title="the physical values that are meant, though outside a radio's usual range",
        description="a list of names",
    ),
]


def out_of_range(values: Mapping[str, Any], ranges: Mapping[str, Range] = RANGES) -> dict[str, str]:
    """Return the doubts: a mapping from the name of each out-of-range value to its message.

    A value of None is left unchecked.
    """
    doubts = {}
    for name, value in values.items():
        if value is None:
            continue
        for usual_range, numbers in _ranges_to_check(name, value, ranges):
            if not usual_range.holds(numbers):
                reason = usual_range.reason
                doubts[name] = f"{name} is {brief(value)}, but {reason}. Check its unit."
    return doubts


def _ranges_to_check(name: str, value: Any, ranges: Mapping[str, Range]) -> list[tuple[Range, Any]]:
    """Return pairs of a range and the numbers of `value` that must lie in it.

    Most values have one range. A custom path-loss model has two, one for each of its numbers.
    """
    if name != "path_loss":
        return [(ranges[name], value)]
    if isinstance(value, str):  # the name of a built-in 3GPP model, which has no numbers to check
        return []
    loss_at_1_m, exponent = value  # a custom model
    return [(_LOSS_AT_1_M, loss_at_1_m), (_LOSS_EXPONENT, exponent)]


def arguments_of(part: Any, names: Iterable[str]) -> dict[str, Any]:
    """Return the named arguments of a scenario component, such as a channel, for checking.

    `part` is a built-in component or the dict that describes one. An argument that it lacks is
    returned as None. For a custom class, whose kind has the form `module:Class`, the result is
    empty, because its arguments may mean something else.
    """
    if not isinstance(part, Mapping | Part):  # `Part` is the base class of the built-in components
        return {}
    is_custom_class = isinstance(part, Mapping) and ":" in str(part.get("kind"))
    if is_custom_class:
        return {}
    arguments = dict(part)
    return {name: arguments.get(name) for name in names}


def refuse_doubts(doubts: Mapping[str, str], unusual: Any) -> None:
    """Raise an `InputValueError` for the doubts that the field `unusual` does not name."""
    accepted_names = _checked_names(unusual) or ()
    messages = [message for name, message in doubts.items() if name not in accepted_names]
    if messages:
        needed_names = json.dumps(sorted({*accepted_names, *doubts}))
        raise InputValueError(
            f"{' '.join(messages)} If it is really so, give the scenario unusual={needed_names}."
        )
