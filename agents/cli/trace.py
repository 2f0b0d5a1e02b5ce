"""`lsched trace`."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro

from lsched_gym import Scenario
from lsched_gym.channels import Trace
from lsched_gym.scenario.plausibility import snr_warning
from lsched_gym.support.terminal import say

from ..reports import trace_report
from ..reports.plots import save_figure
from ..reports.tables import print_table

_MAX_ROWS = 200
_NO_HINT: dict[str, Any] = {"help_behavior_hint": ""}  # in place of an empty default
_Repeated = tyro.conf.UseAppendAction[list[str]]


@dataclass(frozen=True)
class Options:
    """Show what is understood of measured channels, and the lines for a scenario file.

    Example: lsched trace drive.csv --unit snr_db --column SNR --out drive.png
    """

    files: Annotated[
        tuple[Path, ...], tyro.conf.Positional, tyro.conf.arg(metavar="FILE...", **_NO_HINT)
    ]
    """Text (compressed or not), .npy, .npz, .mat, Parquet or Excel."""
    unit: Literal["gain", "gain_db", "snr", "snr_db", "dbm"]
    """The unit of the readings. dbm is received power, and needs --noise-dbm."""
    column: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME...", **_NO_HINT)] = ()
    """The readings: names, or positions from 0. By default, each column but the time is a user."""
    user_column: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME...", **_NO_HINT)] = ()
    """The column that names the user, if each row has one user."""
    where: Annotated[_Repeated, tyro.conf.arg(metavar="NAME=X,X...")] = field(default_factory=list)
    """Keep the rows that have one of these values. Repeat it for several columns."""
    missing: Annotated[tuple[str, ...], tyro.conf.arg(metavar="X...", **_NO_HINT)] = ()
    """Values that mean no reading."""
    noise_dbm: Annotated[float | None, tyro.conf.DisallowNone] = None
    """The power of noise and interference."""
    out: Annotated[Path | None, tyro.conf.DisallowNone] = None
    """A new .png file for a picture of the series."""


def run(options: Options) -> None:
    if not options.files:
        raise ValueError("name one or more files")
    if options.out and (options.out.suffix.lower() != ".png" or options.out.exists()):
        raise ValueError(f"--out must be a new .png file; got {options.out}")
    trace = Trace(
        list(options.files),
        options.unit,
        _columns(options.column),
        _columns(options.user_column),
        where=_conditions(options.where),
        missing=_listed(options.missing),
        noise_dbm=options.noise_dbm,
    )
    avg_power = Scenario().avg_power
    users = trace_report.users_of(trace, avg_power)
    if caution := snr_warning(Scenario(n_rt=0, n_nrt=min(len(users), _MAX_ROWS), channel=trace)):
        warnings.warn(caution, stacklevel=1)
    say(*trace_report.source_lines(trace), "")
    header, *rows = trace_report.user_table(users[:_MAX_ROWS])
    print_table(header, rows)
    if users[_MAX_ROWS:]:
        say(f"These are the first {_MAX_ROWS} of {len(users):,} users.")
    if not trace.is_snr:
        say(f"The SNRs are at avg_power {avg_power:g} and mean_gain 1.")
    say("\nFor a scenario file in this folder:\n", *trace_report.scenario_lines(trace))
    if options.out:
        options.out.parent.mkdir(parents=True, exist_ok=True)
        save_figure(trace_report.draw_series(users), options.out)
        say(f"\nWrote {options.out}")


def _listed(words: tuple[str, ...]) -> list[str]:
    """Accept a list both as `a b` and as `a,b`."""
    return [each.strip() for word in words for each in word.split(",")]


def _column(name: str) -> str | int:
    return int(name) if name.isdecimal() else name


def _columns(words: tuple[str, ...]) -> list[str | int] | None:
    return [_column(name) for name in _listed(words)] or None


def _conditions(texts: list[str]) -> dict[Any, list[str]]:
    conditions: dict[Any, list[str]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        if not values:
            raise ValueError(f"--where takes NAME=X,X...; got {text!r}")
        conditions.setdefault(_column(name.strip()), []).extend(_listed((values,)))
    return conditions
