"""`lsched table` prints or writes a table from stored results.

The flags that choose the folders and filter or average their results come from `StudyOptions`.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from tyro.conf import DisallowNone

from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import say

from ..reports.columns import check_column
from ..reports.study_tables import aggregate_table, as_numbers, table_of, usual_columns
from ..reports.tables import print_table, write_table
from .parsing import Words, flag, split_names, words_of
from .study_options import StudyOptions


@dataclass(frozen=True)
class Options(StudyOptions):
    """Write a paper's table from stored results, with 95% intervals and the best in bold.

    Example: lsched table grid --y score,jain_index --over physical.drop --out table.tex
    """

    out: Annotated[
        Path | None,
        DisallowNone,
        flag(
            "Write this .tex (booktabs), .md, .html or .csv file, and do not print the table.",
            "FILE",
        ),
    ] = None
    y: Annotated[
        Words,
        flag(
            "Show these columns of results.csv. With a single one, each agent gets a column of the "
            "table.",
            "COLUMN,COLUMN...",
            default="the usual ones",
        ),
    ] = field(default_factory=list)
    aggregate: Annotated[
        bool,
        flag(
            "Give each agent's interquartile mean score over all tasks and seeds, with an interval."
        ),
    ] = False


def run(options: Options) -> None:
    """Build the table, both formatted and as plain numbers for CSV, then print or write it."""
    results_files = [(folder / "results.csv").resolve() for folder in options.folders]
    if options.out and options.out.resolve() in results_files:
        raise InputValueError(
            f"{options.out} holds the results themselves; give --out another file"
        )
    selection = options.selection()  # the chosen rows of results, and notes on what was left out
    if options.aggregate:
        if options.y:
            raise InputValueError("--aggregate is of the score, so it takes no --y")
        table, csv_rows = aggregate_table(selection)
    else:
        # For example, `--y a,b --y c` gives the words ["a,b", "c"], and the columns a, b and c.
        chosen_columns = split_names(words_of(options.y))
        columns = chosen_columns or usual_columns(selection.rows)
        for name in columns:
            check_column(name, selection.rows)
        is_for_file = bool(options.out)
        table = table_of(selection, columns, has_bold=is_for_file)
        csv_rows = as_numbers(selection, columns)
    if options.out:
        write_table(table, csv_rows, options.out)
        say(*selection.notes, f"Wrote {options.out}")
    else:
        print_table(table)
