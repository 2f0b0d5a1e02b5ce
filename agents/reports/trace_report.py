"""Summarise a channel trace as text and as a plot, so that one can check how it was read.

A trace is a recording of measured channel gains or SNRs, loaded from one or more files (its
"sources"). It has one time series for each radio user, with one value per slot. This module also
writes the TOML lines that use the trace in a scenario file.
"""

import json
import math
import os
import string
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lsched_gym.channels import Trace
from lsched_gym.numerics import Floats
from lsched_gym.support.statistics import memory_in_slots
from lsched_gym.support.terminal import printable

from .plots import COLOURS, add_legend, new_figure
from .tables import Table, plain_table

_MAX_DRAWN_USERS = 12
_MAX_POINTS_PER_LINE = 4000  # longer series are subsampled
_FEW_POINTS = 100  # a line with fewer points shows each as a dot
_MAX_LISTED_COLUMNS = 30
_SAMPLED_SLOTS = 2**16  # the channel's memory is estimated from at most this many slots


class User(NamedTuple):
    """One series of a trace."""

    label: str
    snrs: Floats  # linear, one for each slot
    n_missing: int  # the number of values that were missing from the file


def users_of(trace: Trace, avg_power: float) -> list[User]:
    """The trace's series, in the order in which a scenario's users take them."""
    recording = trace.recording
    # The noise power is 1, so a gain times the transmit power is an SNR.
    snr_factor = 1 if trace.is_snr else avg_power
    has_several_files = len(recording.sources) > 1
    labels = []
    missing_counts: list[int] = []
    for source in recording.sources:
        prefix = f"{Path(source.name).name}: " if has_several_files else ""
        labels += [prefix + name for name in source.users]
        missing_counts += source.n_missing

    # Each table is slots × users, and the tables are in the order of the sources.
    snrs = [column * snr_factor for table in recording.tables for column in table.T]
    return list(map(User, labels, snrs, missing_counts))


def _decibels(snrs: Any) -> Any:
    """Convert linear SNRs to dB. An SNR of 0 becomes -inf, without a warning."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(snrs)


def _listed(names: list[str]) -> str:
    """The first names, and how many more there are."""
    if not names:
        return "none"
    text = ", ".join(names[:_MAX_LISTED_COLUMNS])
    if len(names) > _MAX_LISTED_COLUMNS:
        text += f" and {len(names) - _MAX_LISTED_COLUMNS:,} more"
    return text


def source_lines(trace: Trace) -> Iterator[str]:
    """Lines that say which columns of each file were read, and which were left out."""
    for source in trace.recording.sources:
        yield source.name
        yield f"  read as {trace.arguments['unit']}: {_listed(source.columns)}"
        yield f"  left out: {_listed(source.left_out)}"


def user_table(users: list[User]) -> Table:
    """Return a table with each user's SNR percentiles and channel memory.

    The memory is the first lag, in slots, at which the autocorrelation of the Shannon rate ln(1 +
    SNR) falls below 1/e.
    """
    header = ["user", "rows", "missing", "SNR, dB: 5%", "median", "95%", "memory, slots"]
    lines = []
    for label, snrs, n_missing in users:
        percentiles = np.quantile(snrs, [0.05, 0.5, 0.95], method="nearest")
        levels = [f"{level:.1f}" for level in _decibels(percentiles)]
        rates = np.log1p(snrs[:_SAMPLED_SLOTS])
        deviations = (rates - rates.mean())[:, None]  # slots × 1 series
        memory = memory_in_slots(deviations)
        lines.append([label, f"{len(snrs):,}", f"{n_missing:,}", *levels, f"{memory:,}"])
    return plain_table(header, lines)


def _toml(value: Any) -> str:
    """Format a value as inline TOML."""
    if isinstance(value, dict):
        pairs = [f"{_toml(str(name))} = {_toml(entry)}" for name, entry in value.items()]
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    text = json.dumps(value, ensure_ascii=False)  # TOML writes single values as JSON does
    return "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    """Write a character as a TOML escape if the terminal cannot show it."""
    is_printable = printable(character) == character  # `printable` replaces all other characters
    return character if is_printable else f"\\U{ord(character):08x}"


def scenario_lines(trace: Trace) -> list[str]:
    """Return the TOML lines that select this trace, for a scenario file in the working folder."""
    arguments = trace.arguments  # a copy, so it is safe to modify
    arguments["source"] = [_short_path(Path(source)) for source in arguments["source"]]
    lines = ["[channel]", 'kind = "trace"']
    for name, value in arguments.items():
        lines.append(f"{name} = {_toml(value)}")
    return lines


def _short_path(path: Path) -> str:
    """Make the path relative if it is inside the working folder; otherwise leave it unchanged."""
    if path.is_relative_to(Path.cwd()):
        path = Path(os.path.relpath(path))
    return path.as_posix()


def draw_series(users: list[User]) -> Figure:
    """Draw the first users' SNRs over time, each on its own panel so that none hides another."""
    drawn_users = users[:_MAX_DRAWN_USERS]
    letters = string.ascii_uppercase[: len(drawn_users)]
    height = 1.6 + 0.9 * len(drawn_users)  # in inches: the margins, and a panel for each user
    layout = ";".join(letters)  # a `subplot_mosaic` layout with one panel per row
    figure, panels = new_figure(layout, width=10, height=height, sharex=True, sharey=True)

    lines = []
    colours = COLOURS[: len(drawn_users)]
    for letter, user, colour in zip(letters, drawn_users, colours, strict=True):
        stride = math.ceil(len(user.snrs) / _MAX_POINTS_PER_LINE)
        slots = np.arange(0, len(user.snrs), stride)
        marker = "." if len(slots) < _FEW_POINTS else ""
        snrs_db = _decibels(user.snrs[slots])
        lines += panels[letter].plot(slots, snrs_db, color=colour, linewidth=0.8, marker=marker)
    figure.supxlabel("slot", fontsize="medium")
    figure.supylabel("SNR, dB", fontsize="medium")
    if len(users) > len(drawn_users):
        figure.suptitle(f"The first {len(drawn_users)} of {len(users):,} users")
    add_legend(figure, lines, [user.label for user in drawn_users])
    return figure
