"""`lsched trace` shows how a file of measured channel quality (a *trace*) is interpreted.

The flags mirror the arguments of the `Trace` channel, which replays such files in a simulation. The
command prints statistics for each radio user, and the lines that select the trace in a scenario
file.
"""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from tyro.conf import DisallowNone, Positional

from lsched_gym import Scenario
from lsched_gym.channels import Trace
from lsched_gym.channels.traces import spelling
from lsched_gym.channels.traces.loading import column_labels
from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import say

from ..reports import trace_report
from ..reports.plots import save_figure
from ..reports.tables import print_table
from .parsing import Repeated, Words, flag, words_of

_MAX_ROWS = 200  # the printed table lists at most this many users


@dataclass(frozen=True)
class Options:
    """Show what is understood of measured channels, and the lines for a scenario file.

    Example: lsched trace drive.csv --unit snr_db --column SNR --out drive.png
    """

    files: Annotated[
        tuple[Path, ...],
        Positional,
        flag(
            "Read these files. They may be text (compressed or not), .npy, .npz, .mat, Parquet or "
            "Excel.",
            "FILE...",
        ),
    ]
    unit: Annotated[
        Literal["gain", "gain_db", "snr", "snr_db", "dbm", "cqi"],
        flag("State the unit of the readings. dbm is received power, and needs --noise-dbm."),
    ]
    column: Annotated[
        Words,
        flag(
            "Take the readings from these columns, given by name or by position from 0. By "
            "default, every column but the time is a user.",
            "NAME...",
        ),
    ] = field(default_factory=list)
    user_column: Annotated[
        Words,
        flag("If each row has one user, take its name from this column, or several.", "NAME..."),
    ] = field(default_factory=list)
    where: Annotated[
        Repeated,
        flag(
            "Keep the rows that have one of these values. Repeat it for other columns.",
            "NAME=X,X...",
        ),
    ] = field(default_factory=list)
    missing: Annotated[
        Words, flag("Treat these values as no reading. A limit such as '>60' works too.", "X...")
    ] = field(default_factory=list)
    noise_dbm: Annotated[
        float | None, DisallowNone, flag("State the power of noise and interference.")
    ] = None
    cqi_table: Annotated[
        Literal[1, 2] | None,
        DisallowNone,
        flag("Read CQIs by table 1, the usual one up to 64QAM, or by table 2, up to 256QAM."),
    ] = None
    outages: Annotated[
        Literal["zero", "skip", "hold"] | None,
        DisallowNone,
        flag(
            "Where over 50 readings in a row are missing, assume no signal (zero), leave them out "
            "(skip), or repeat the last one (hold)."
        ),
    ] = None
    unusual: Annotated[
        Words,
        flag(
            "Skip the plausibility checks with these names. A check that fails gives its name in "
            "the error.",
            "NAME...",
        ),
    ] = field(default_factory=list)
    out: Annotated[
        Path | None, DisallowNone, flag("Draw the series in this new .png file.", "FILE")
    ] = None


def run(options: Options) -> None:
    """Print where the readings came from, each user's statistics, and the lines for a scenario."""
    if not options.files:
        raise InputValueError("name one or more files")
    if options.out and (options.out.suffix.lower() != ".png" or options.out.exists()):
        raise InputValueError(f"--out must be a new .png file; got {options.out}")
    with spelling.as_flags():  # so that messages say `--noise-dbm` instead of `noise_dbm`
        trace = _read_trace(options)
    avg_power = Scenario().avg_power  # the default power budget, for converting gains to SNRs
    users = trace_report.users_of(trace, avg_power)
    say(*trace_report.source_lines(trace), "")
    print_table(trace_report.user_table(users[:_MAX_ROWS]))
    if len(users) > _MAX_ROWS:
        say(f"These are the first {_MAX_ROWS} of {len(users):,} users.")
    if not trace.is_snr:
        say(f"The SNRs are at avg_power {avg_power:g} and mean_gain 1.")
    say("\nFor a scenario file in this folder:\n", *trace_report.scenario_lines(trace))
    if options.out:
        options.out.parent.mkdir(parents=True, exist_ok=True)
        save_figure(trace_report.draw_series(users), options.out)
        say(f"\nWrote {options.out}")


def _split_at_commas(words: list[str]) -> list[str]:
    """Split each word at its commas, so that a list may be typed as `a b` or as `a,b`."""
    return [entry.strip() for word in words for entry in word.split(",")]


def _read_trace(options: Options) -> Trace:
    """Read the trace that the flags describe, and check it."""
    # A `Words` flag holds one list of words for each time it was given. `words_of` joins the lists.
    columns = words_of(options.column)
    user_columns = words_of(options.user_column)
    filtered_columns = [condition.partition("=")[0] for condition in options.where]
    column_words = [*columns, *user_columns, *filtered_columns]
    # A word with a comma may be one column name or a list, and a word of digits may be a name or a
    # position. Only the file's header can decide, so it is read in those cases.
    is_ambiguous = any("," in word or word.isdecimal() for word in column_words)
    header = column_labels(options.files[0]) if is_ambiguous else []
    try:
        # The warnings are held back, so that a trace that is refused gets only its error.
        with warnings.catch_warnings(record=True) as trace_warnings:
            trace = Trace(
                list(options.files),
                options.unit,
                _parse_columns(columns, header),
                _parse_columns(user_columns, header),
                where=_parse_conditions(options.where, header),
                missing=_split_at_commas(words_of(options.missing)) or None,
                noise_dbm=options.noise_dbm,
                cqi_table=options.cqi_table,
                outages=options.outages,
                unusual=_split_at_commas(words_of(options.unusual)),
            )
        # Refuse SNRs that are far outside a radio's range. A trace of gains cannot be checked here,
        # because its SNRs depend on the scenario.
        if trace.is_snr:
            # Each table of readings has the shape (slots, users).
            n_users = sum(table.shape[1] for table in trace.recording.tables)
            trace.check_range(scales=np.ones(n_users))  # the readings are SNRs already
    except ValueError as error:
        raise InputValueError(str(error)) from error
    for warning in trace_warnings:
        warnings.warn(warning.message, stacklevel=1)
    return trace


def _parse_columns(words: list[str], header: list[str]) -> list[str | int] | None:
    """Return the names or positions of the columns that the words stand for, or None if none.

    A word that is in the file's `header` means that column, even with a comma or only digits.
    """
    columns: list[str | int] = []
    for word in words:
        names = [word] if word in header else _split_at_commas([word])
        for name in names:
            is_position = name.isdecimal() and name not in header
            columns.append(int(name) if is_position else name)
    return columns or None


def _parse_conditions(texts: list[str], header: list[str]) -> dict[Any, list[str]]:
    """Read the texts of `--where` as the values to keep in each column."""
    conditions: dict[Any, list[str]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        name = name.strip()
        if not values.strip():
            raise InputValueError(f"--where takes NAME=X,X...; got {text!r}")
        # A position such as "7" can stay a string, because `Trace` reads a key of digits as a
        # position. For the same reason, a column that is *named* "7" must be passed by position.
        is_numeric_name = name.isdecimal() and name in header
        column = header.index(name) if is_numeric_name else name
        conditions.setdefault(column, []).extend(_split_at_commas([values]))
    return conditions
