"""What was understood of a trace, as text and as a picture."""

import json
import os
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

_MAX_DRAWN = 12
_MAX_POINTS = 4000
_MAX_LISTED = 30
_SAMPLED_SLOTS = 2**16


class User(NamedTuple):
    label: str
    snrs: Floats  # linear
    n_missing: int


def users_of(trace: Trace, avg_power: float) -> list[User]:
    """The trace's series, in the order in which a scenario's users take them."""
    tables, _, _, sources = trace.recording
    series = (column for table in tables for column in table.T)
    users = []
    for source in sources:
        file = f"{Path(source.name).name}: " if sources[1:] else ""
        for name, n_missing in zip(source.users, source.n_missing, strict=True):
            snrs = next(series) * (1 if trace.is_snr else avg_power)
            users.append(User(file + name, snrs, n_missing))
    return users


def _decibels(snrs: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(snrs)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED:,} more" if names[_MAX_LISTED:] else ""
    return ", ".join(names[:_MAX_LISTED]) + more if names else "none"


def source_lines(trace: Trace) -> Iterator[str]:
    for source in trace.recording.sources:
        yield source.name
        yield f"  read as {trace.arguments['unit']}: {_some(source.columns)}"
        yield f"  left out: {_some(source.left_out)}"


def user_table(users: list[User]) -> Table:
    header = ["user", "rows", "missing", "SNR, dB: 5%", "median", "95%", "memory, slots"]
    rows = []
    for label, snrs, n_missing in users:
        levels = _decibels(np.quantile(snrs, [0.05, 0.5, 0.95], method="nearest"))
        rates = np.log1p(snrs[:_SAMPLED_SLOTS])
        memory = memory_in_slots((rates - rates.mean())[:, None])
        counts = [f"{count:,}" for count in (len(snrs), n_missing)]
        rows.append([label, *counts, *(f"{level:.1f}" for level in levels), f"{memory:,}"])
    return plain_table(header, rows)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml(str(name))} = {_toml(each)}" for name, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return "".join(map(_escaped, json.dumps(value, ensure_ascii=False)))


def _escaped(letter: str) -> str:
    """Write a character as a TOML escape if the terminal cannot show it."""
    return letter if printable(letter) == letter else f"\\U{ord(letter):08x}"


def scenario_lines(trace: Trace) -> list[str]:
    """The lines that use the trace in a scenario file in the working folder."""
    arguments = trace.arguments
    paths = [Path(each) for each in arguments["source"]]
    arguments["source"] = [
        Path(os.path.relpath(path) if path.is_relative_to(Path.cwd()) else path).as_posix()
        for path in paths
    ]
    fields = {"kind": "trace", **arguments}
    return ["[channel]", *(f"{name} = {_toml(value)}" for name, value in fields.items())]


def draw_series(users: list[User]) -> Figure:
    """A panel for each of the first users, so that none hides another."""
    drawn = users[:_MAX_DRAWN]
    letters = "ABCDEFGHIJKL"[: len(drawn)]
    size = 10, 1.6 + 0.9 * len(drawn)
    figure, panels = new_figure(";".join(letters), *size, sharex=True, sharey=True)
    lines = []
    for letter, user, colour in zip(letters, drawn, COLOURS, strict=False):
        slots = np.arange(0, len(user.snrs), -(-len(user.snrs) // _MAX_POINTS))
        style = {"color": colour, "linewidth": 0.8, "marker": "." if len(slots) < 100 else ""}
        lines += panels[letter].plot(slots, _decibels(user.snrs[slots]), **style)
    figure.supxlabel("slot", fontsize="medium")
    figure.supylabel("SNR, dB", fontsize="medium")
    if users[len(drawn) :]:
        figure.suptitle(f"The first {len(drawn)} of {len(users):,} users")
    add_legend(figure, lines, [user.label for user in drawn])
    return figure
