"""`lsched trace`."""

import ast
import re
import shlex
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

from lsched_gym import Scenario
from lsched_gym.channels import Trace
from lsched_gym.channels.traces.loading import column_labels
from lsched_gym.errors import InputError
from lsched_gym.support.terminal import say

from ..reports import trace_report
from ..reports.plots import save_figure
from ..reports.tables import print_table
from .options import Repeated, Words, words_of

_MAX_ROWS = 200
_NO_HINT: dict[str, Any] = {"help_behavior_hint": ""}  # in place of an empty default


@dataclass(frozen=True)
class Options:
    """Show what is understood of measured channels, and the lines for a scenario file.

    Example: lsched trace drive.csv --unit snr_db --column SNR --out drive.png
    """

    files: Annotated[
        tuple[Path, ...], tyro.conf.Positional, tyro.conf.arg(metavar="FILE...", **_NO_HINT)
    ]
    """Text (compressed or not), .npy, .npz, .mat, Parquet or Excel."""
    unit: Literal["gain", "gain_db", "snr", "snr_db", "dbm", "cqi"]
    """The unit of the readings. dbm is received power, and needs --noise-dbm."""
    column: Annotated[Words, tyro.conf.arg(metavar="NAME...", **_NO_HINT)] = field(
        default_factory=list
    )
    """The readings: names, or else positions from 0. By default, all but the time are users."""
    user_column: Annotated[Words, tyro.conf.arg(metavar="NAME...", **_NO_HINT)] = field(
        default_factory=list
    )
    """The column that names the user, if each row has one user."""
    where: Annotated[Repeated, tyro.conf.arg(metavar="NAME=X,X...")] = field(default_factory=list)
    """Keep the rows that have one of these values. Repeat it for several columns."""
    missing: Annotated[Words, tyro.conf.arg(metavar="X...", **_NO_HINT)] = field(
        default_factory=list
    )
    """Values that mean no reading, or limits such as '>60'."""
    noise_dbm: Annotated[float | None, tyro.conf.DisallowNone] = None
    """The power of noise and interference."""
    cqi_table: Annotated[Literal[1, 2] | None, tyro.conf.DisallowNone] = None
    """The table of the CQIs: 1 up to 64QAM, which is the usual one, or 2 up to 256QAM."""
    outages: Annotated[Literal["zero", "skip", "hold"] | None, tyro.conf.DisallowNone] = None
    """For over 50 missing readings in a row: no signal, leave them out, or hold the last one."""
    unusual: Annotated[Words, tyro.conf.arg(metavar="NAME...", **_NO_HINT)] = field(
        default_factory=list
    )
    """Likely mistakes that are none in this data. The error for each gives its name."""
    out: Annotated[Path | None, tyro.conf.DisallowNone] = None
    """A new .png file for a picture of the series."""


def run(options: Options) -> None:
    if not options.files:
        raise InputError("name one or more files")
    if options.out and (options.out.suffix.lower() != ".png" or options.out.exists()):
        raise InputError(f"--out must be a new .png file; got {options.out}")
    trace = _trace(options)
    avg_power = Scenario().avg_power
    users = trace_report.users_of(trace, avg_power)
    say(*trace_report.source_lines(trace), "")
    print_table(trace_report.user_table(users[:_MAX_ROWS]))
    if users[_MAX_ROWS:]:
        say(f"These are the first {_MAX_ROWS} of {len(users):,} users.")
    if not trace.is_snr:
        say(f"The SNRs are at avg_power {avg_power:g} and mean_gain 1.")
    say("\nFor a scenario file in this folder:\n", *trace_report.scenario_lines(trace))
    if options.out:
        options.out.parent.mkdir(parents=True, exist_ok=True)
        save_figure(trace_report.draw_series(users), options.out)
        say(f"\nWrote {options.out}")


def _listed(words: list[str]) -> list[str]:
    """Accept a list both as `a b` and as `a,b`."""
    return [each.strip() for word in words for each in word.split(",")]


def _trace(options: Options) -> Trace:
    """The trace, with the advice in its errors and warnings written as this command's flags."""
    columns = words_of(options.column)
    user_columns = words_of(options.user_column)
    words = [*columns, *user_columns, *(t.partition("=")[0] for t in options.where)]
    is_ambiguous = any("," in word or word.isdecimal() for word in words)
    labels = column_labels(options.files[0]) if is_ambiguous else []
    try:
        with warnings.catch_warnings(record=True) as caught:
            trace = Trace(
                list(options.files),
                options.unit,
                _columns(columns, labels),
                _columns(user_columns, labels),
                where=_conditions(options.where, labels),
                missing=_listed(words_of(options.missing)) or None,
                noise_dbm=options.noise_dbm,
                cqi_table=options.cqi_table,
                outages=options.outages,
                unusual=_listed(words_of(options.unusual)),
            )
        if trace.is_snr:  # the SNRs of gains depend on a scenario
            n_users = sum(table.shape[1] for table in trace.recording.tables)
            trace.check_range(np.ones(n_users))
    except ValueError as error:
        raise InputError(_as_flags(str(error))) from error
    for each in caught:
        warnings.warn(_as_flags(str(each.message)), stacklevel=1)
    return trace


def _as_flags(message: str) -> str:
    """Rewrite `name=value` in a message as `--name value`."""

    def flag(found: re.Match[str]) -> str:
        value = ast.literal_eval(found[2]) if found[2] else []
        if isinstance(value, dict):
            value = [f"{name}={kept}" for name, kept in value.items()]
        words = value if isinstance(value, list) else [value]
        return shlex.join([f"--{found[1].replace('_', '-')}", *map(str, words)])

    text = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)"""
    value = rf"{text}|\[{text}(?:, {text})*\]|\{{{text}: {text}\}}"
    arguments = "unit|column|user_column|where|missing|outages|unusual"
    flags = re.sub(rf"(?<= )({arguments})=({value})?", flag, message)
    return flags.replace(" noise_dbm", " --noise-dbm")


def _columns(words: list[str], labels: list[str]) -> list[str | int] | None:
    """A word that is a column's whole name means that column, even with a comma or only digits."""
    names = [name for word in words for name in ([word] if word in labels else _listed([word]))]
    columns = [int(name) if name.isdecimal() and name not in labels else name for name in names]
    return columns or None


def _conditions(texts: list[str], labels: list[str]) -> dict[Any, list[str]]:
    conditions: dict[Any, list[str]] = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if not values:
            raise InputError(f"--where takes NAME=X,X...; got {text!r}")
        # As a key of `where`, digits are a position, so a name of digits is looked up here.
        key = labels.index(name) if name.isdecimal() and name in labels else name
        conditions.setdefault(key, []).extend(_listed([values]))
    return conditions
