"""`lsched table`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym.errors import InputError
from lsched_gym.support.terminal import say

from ..reports.columns import check_column
from ..reports.study_tables import aggregate_table, as_numbers, table_of, usual_columns
from ..reports.tables import print_table, write_table
from .options import Words, split_names, words_of
from .study_options import StudyOptions


@dataclass(frozen=True)
class Options(StudyOptions):
    """Write a paper's table from stored results, with 95% intervals and the best in bold.

    Example: lsched table grid --y score,jain_index --over physical.drop --out table.tex
    """

    out: Annotated[Path | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="FILE")] = None
    """A .tex (booktabs), .md, .html or .csv file. Left out, the table is printed."""
    y: Annotated[
        Words,
        tyro.conf.arg(metavar="COLUMN,COLUMN...", help_behavior_hint="(default: the usual ones)"),
    ] = field(default_factory=list)
    """Columns of results.csv. With a single one, each agent gets a column of the table."""
    aggregate: bool = False
    """Give each agent's interquartile mean score over all tasks and seeds, with its interval."""


def run(options: Options) -> None:
    stored_tables = [(folder / "results.csv").resolve() for folder in options.folders]
    if options.out and options.out.resolve() in stored_tables:
        raise InputError(f"{options.out} holds the results themselves; give --out another file")
    shown = options.selection()
    if options.aggregate:
        if options.y:
            raise InputError("--aggregate is of the score, so it takes no --y")
        table, numbers = aggregate_table(shown)
    else:
        columns = split_names(words_of(options.y)) or usual_columns(shown.rows)
        for name in columns:
            check_column(name, shown.rows)
        table, numbers = (
            table_of(shown, columns, has_bold=bool(options.out)),
            as_numbers(shown, columns),
        )
    if options.out:
        write_table(table, numbers, options.out)
        say(*shown.notes, f"Wrote {options.out}")
    else:
        print_table(table)
