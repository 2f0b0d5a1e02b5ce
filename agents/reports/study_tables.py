"""A study's means as a table, with their intervals and notes."""

from collections.abc import Sequence

from lsched_gym.support.display import decimals_for, measured

from ..experiments.rows import NOT_RUN, Row
from . import aggregate
from .columns import are_rt_only, bound_kinds, column_of, field_label, in_best_unit
from .means import NO_FIGURE, Mean, best_of, means_of
from .notes import PARTIAL_NOTE, counts_text, job_notes, method_notes
from .selection import Selection, by_agent, by_fields
from .tables import Entry, Table, plain_table

_USUAL = ("score", "net_throughput", "jain_index", "rate_p5", "latency_p99", "miss_rate")
_BOLD = (
    "Bold is the best figure among the agents that met their targets in every run; it may lie "
    "within another's interval. No rank is given where the agents' runs differ."
)
_OF_A_BOUND = "* A share of a bound, which no policy need reach."
_BOUGHT = "‡ Partly bought with the tolerance on the targets; the net throughput leaves that out."


def usual_columns(rows: Sequence[Row]) -> list[str]:
    usual = ("satisfied", "miss_rate", "latency_p99") if are_rt_only(rows) else _USUAL
    known = [name for name in usual if any(row[name] is not None for row in rows)]
    return [in_best_unit(name, rows) for name in known or ["throughput"]]


def _text(mean: Mean, is_marked: bool) -> str:
    if mean.value is None:
        return "-"
    text = measured(mean.value, mean.margin)
    if mean.ends and mean.margin and mean.ends[1] - mean.ends[0] < 1.999 * mean.margin:
        form = f".{decimals_for(mean.value, mean.margin)}f"  # the interval is not symmetric
        text = "{:{form}} ({:{form}} to {:{form}})".format(mean.value, *mean.ends, form=form)
    return (f"[{text}]" if mean.lacking else text) + " ‡" * mean.is_bought + " *" * is_marked


def _point(shown: Selection, rows: list[Row], name: str) -> dict[str, tuple[Mean, Entry]]:
    means = means_of(rows, name, shown.over)
    best = best_of(means, column_of(name, rows).better)
    is_marked = name == "score" and len(bound_kinds(shown.rows)) > 1 and False in bound_kinds(rows)
    return {a: (mean, Entry(_text(mean, is_marked), a in best)) for a, mean in means.items()}


def _faults(means: Sequence[Mean]) -> str:
    """What became of an agent's runs, by its figure with the most to tell."""
    mean = max(
        means,
        key=lambda each: (each.faults.total() - each.faults[NO_FIGURE], -each.faults[NO_FIGURE]),
    )
    return counts_text(mean.faults, mean.runs)


def table_of(shown: Selection, columns: Sequence[str], has_bold: bool = True) -> Table:
    """A row for each point and agent; or, for one column, a row for each point."""
    header, groups = list(map(field_label, shown.fields)), []
    cells: list[tuple[Mean, Entry]] = []
    labels = [column_of(name, shown.rows).label for name in columns]
    agents, is_wide = list(by_agent(shown.rows)), len(columns) == 1 and bool(shown.fields)
    for values, rows in by_fields(shown.rows, shown.fields).items():
        point, lines = [Entry(str(value)) for value in values], {}
        by_column = [_point(shown, rows, name) for name in columns]
        for agent in by_agent(rows):
            means, entries = zip(*(each[agent] for each in by_column), strict=True)
            cells += zip(means, entries, strict=True)
            lines[agent] = [*entries, Entry(_faults(means))]
        if is_wide:
            groups.append(
                [
                    point
                    + [_with_faults(*lines.get(a, [Entry("-"), Entry(NOT_RUN)])) for a in agents]
                ]
            )
        else:
            groups.append([[*point, Entry(agent), *line] for agent, line in lines.items()])
    texts = "".join(entry.text for _, entry in cells)
    notes = [f"The entries are the {labels[0]}."] * is_wide + method_notes(
        shown, columns, [mean for mean, _ in cells]
    )
    notes += [_BOLD] * (has_bold and any(entry.is_best for _, entry in cells))
    notes += [
        note
        for mark, note in {"[": PARTIAL_NOTE, "‡": _BOUGHT, "*": _OF_A_BOUND}.items()
        if mark in texts
    ]
    notes += job_notes(shown.rows)
    if is_wide:
        return Table(header + agents, [[row for (row,) in groups]], len(header), notes)
    if any(row[-1].text for rows in groups for row in rows):
        return Table([*header, "agent", *labels, "caveat"], groups, len(header) + 1, notes)
    groups = [[row[:-1] for row in rows] for rows in groups]
    return Table([*header, "agent", *labels], groups, len(header) + 1, notes)


def _with_faults(entry: Entry, faults: Entry) -> Entry:
    if not faults.text:
        return entry
    return faults if entry.text == "-" else entry._replace(text=f"{entry.text}, but {faults.text}")


def as_numbers(shown: Selection, columns: Sequence[str]) -> list[Row]:
    """The means in full, in the units of `results.csv`. `best_in` stands for the bold type."""
    lines, fields = [], [f"scenario.{name}" if name in columns else name for name in shown.fields]
    for values, rows in by_fields(shown.rows, shown.fields).items():
        by_column = {name: _point(shown, rows, name) for name in columns}
        for agent, own in by_agent(rows).items():
            means = {name: each[agent][0] for name, each in by_column.items()}
            runs = means[columns[0]].runs
            line = dict(zip(fields, values, strict=True)) | {"agent": agent, "runs": runs}
            line["missed"] = runs - sum(row["status"] == "ok" for row in own)
            for name, mean in means.items():
                scale = column_of(name, rows).scale
                figures = mean.value, mean.margin, *(mean.ends or (None, None))
                for suffix, figure in zip(("", "_ci95", "_low", "_high"), figures, strict=True):
                    line[name + suffix] = figure and float(figure / scale)
                line[f"{name}_runs"] = mean.counted
            line["best_in"] = " ".join(
                name for name in columns if by_column[name][agent][1].is_best
            )
            notes = method_notes(shown._replace(rows=own), columns, means.values()) + job_notes(own)
            lines.append(line | {"caveat": _faults(list(means.values())), "notes": " ".join(notes)})
    return lines


def aggregate_table(shown: Selection) -> tuple[Table, list[Row]]:
    """The interquartile mean over tasks and seeds; and the same as numbers."""
    scores, notes = aggregate.scores_of(shown)
    notes = aggregate.method_notes(scores) + notes
    notes += method_notes(shown._replace(notes=[]), ["score"], [])
    rows = aggregate.aggregate_rows(scores)
    score_label = column_of("score", shown.rows).label
    header = ["agent", f"IQM of the {score_label}", "interval", "mean", "runs"]
    has_zeros = any(runs.zeros for runs in scores.values())
    has_faults = any(runs.faults for runs in scores.values())
    if has_zeros:
        header.append("counted as 0")
    if has_faults:
        header.append("caveat")

    lines = []
    for row in rows:
        interval = "-"
        if row["iqm_low"] is not None:
            interval = f"{100 * row['iqm_low']:.1f} to {100 * row['iqm_high']:.1f}"
        line = [row["agent"], f"{100 * row['iqm']:.1f}", interval, f"{100 * row['mean']:.1f}"]
        line.append(str(row["runs"]))
        if has_zeros:
            line.append(row["counted_as_0"])
        if has_faults:
            line.append(row["caveat"])
        lines.append(line)
    return plain_table(header, lines, notes), [row | {"notes": " ".join(notes)} for row in rows]
