"""A study's means as a table, with their intervals and notes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from lsched_gym.support.display import decimals_for, measured

from ..experiments.rows import NOT_RUN, Row
from . import aggregate
from .columns import UPPER_BOUND, are_rt_only, bound_kinds, column_of, field_label, in_best_unit
from .means import NO_FIGURE, Mean, best_of, means_of
from .notes import PARTIAL_NOTE, counts_text, job_notes, method_notes
from .selection import Selection, by_agent, by_fields
from .tables import Entry, Table, plain_table

_USUAL = ("score", "net_throughput", "jain_index", "rate_p5", "latency_p99", "miss_rate")
_USUAL_WITH_RT_ONLY = ("satisfied", "miss_rate", "latency_p99")
_BOLD = (
    "Bold is the best figure among the agents that met their targets in every run; it may lie "
    "within another's interval. No rank is given where the agents' runs differ."
)
_OF_A_BOUND = "* A share of a bound, which no policy need reach."
_BOUGHT = "‡ Partly bought with the tolerance on the targets; the net throughput leaves that out."


class _Figure(NamedTuple):
    """One agent's mean of one column at one point, with what marks it in the table."""

    mean: Mean
    is_best: bool
    is_of_a_bound: bool  # whether it is a score of a bound, in a table that also has exact ones


# The figures of one point: for each agent, one for each column.
_Point = dict[str, list[_Figure]]


def usual_columns(rows: Sequence[Row]) -> list[str]:
    """What a table shows unless it is told otherwise: the usual columns that have a figure."""
    candidates = _USUAL_WITH_RT_ONLY if are_rt_only(rows) else _USUAL
    names = []
    for name in candidates:
        if any(row[name] is not None for row in rows):
            names.append(name)
    if not names:
        names = ["throughput"]
    return [in_best_unit(name, rows) for name in names]


def _point_of(selection: Selection, rows: list[Row], columns: Sequence[str]) -> _Point:
    """The figures of the point that has these rows."""
    has_both_kinds = len(bound_kinds(selection.rows)) > 1
    are_scores_marked = has_both_kinds and UPPER_BOUND in bound_kinds(rows)
    point: _Point = {agent: [] for agent in by_agent(rows)}
    for name in columns:
        means = means_of(rows, name, selection.over)
        best_agents = best_of(means, column_of(name, rows).better)
        is_of_a_bound = are_scores_marked and name == "score"
        for agent, mean in means.items():
            point[agent].append(_Figure(mean, agent in best_agents, is_of_a_bound))
    return point


def _entry(figure: _Figure) -> Entry:
    """A figure as the table shows it: its mean, its interval and its marks."""
    mean = figure.mean
    if mean.value is None:
        return Entry("-")
    text = measured(mean.value, mean.margin)
    if mean.ends and mean.margin:
        low, high = mean.ends
        is_lopsided = high - low < 1.999 * mean.margin  # a symmetric interval spans 2 margins
        if is_lopsided:
            form = f".{decimals_for(mean.value, mean.margin)}f"
            text = f"{mean.value:{form}} ({low:{form}} to {high:{form}})"
    if mean.lacking:
        text = f"[{text}]"
    if mean.is_bought:
        text += " ‡"
    if figure.is_of_a_bound:
        text += " *"
    return Entry(text, figure.is_best)


def _caveat(figures: Sequence[_Figure]) -> str:
    """What became of an agent's runs, by its figure with the most to tell."""

    def gravity(mean: Mean) -> tuple[int, int]:
        # That a column has no figure says little about a run, so all other faults count first.
        n_without_figure = mean.faults[NO_FIGURE]
        n_other_faults = mean.faults.total() - n_without_figure
        return n_other_faults, -n_without_figure

    gravest = max((figure.mean for figure in figures), key=gravity)
    return counts_text(gravest.faults, gravest.runs)


def table_of(selection: Selection, columns: Sequence[str], has_bold: bool = True) -> Table:
    """A study's means as a table.

    Args:
        selection: The rows to show.
        columns: The names of the columns of the results.
        has_bold: Whether the table's format can show bold type, which a note then explains.

    Returns:
        A table with a line for each point and agent. With one column and a varied field, it has
        a line for each point, and the agents stand side by side.
    """
    points = {}
    figures: list[_Figure] = []
    for values, rows in by_fields(selection.rows, selection.fields).items():
        points[values] = _point_of(selection, rows, columns)
        for agent_figures in points[values].values():
            figures += agent_figures

    notes = method_notes(selection, columns, [figure.mean for figure in figures])
    notes += _mark_notes(figures, has_bold)
    notes += job_notes(selection.rows)

    field_labels = [field_label(name) for name in selection.fields]
    column_labels = [column_of(name, selection.rows).label for name in columns]
    if len(columns) == 1 and selection.fields:
        agents = list(by_agent(selection.rows))
        notes.insert(0, f"The entries are the {column_labels[0]}.")
        return _wide_table(points, field_labels, agents, notes)
    return _long_table(points, field_labels, column_labels, notes)


def _mark_notes(figures: Sequence[_Figure], has_bold: bool) -> list[str]:
    """A sentence for each kind of mark that the table has."""
    printed_figures = [figure for figure in figures if figure.mean.value is not None]
    notes = []
    if has_bold and any(figure.is_best for figure in printed_figures):
        notes.append(_BOLD)
    if any(figure.mean.lacking for figure in printed_figures):
        notes.append(PARTIAL_NOTE)
    if any(figure.mean.is_bought for figure in printed_figures):
        notes.append(_BOUGHT)
    if any(figure.is_of_a_bound for figure in printed_figures):
        notes.append(_OF_A_BOUND)
    return notes


def _long_table(
    points: dict[tuple[Any, ...], _Point],
    field_labels: list[str],
    column_labels: list[str],
    notes: list[str],
) -> Table:
    """A group of lines for each point, with a line for each agent."""
    has_caveats = False
    for point in points.values():
        if any(_caveat(figures) for figures in point.values()):
            has_caveats = True

    groups = []
    for values, point in points.items():
        lines = []
        for agent, figures in point.items():
            line = [Entry(str(value)) for value in values]
            line.append(Entry(agent))
            line += [_entry(figure) for figure in figures]
            if has_caveats:
                line.append(Entry(_caveat(figures)))
            lines.append(line)
        groups.append(lines)

    header = [*field_labels, "agent", *column_labels]
    if has_caveats:
        header.append("caveat")
    return Table(header, groups, n_labels=len(field_labels) + 1, notes=notes)


def _wide_table(
    points: dict[tuple[Any, ...], _Point],
    field_labels: list[str],
    agents: list[str],
    notes: list[str],
) -> Table:
    """A line for each point, with an entry for each agent. Each has only one figure."""
    lines = []
    for values, point in points.items():
        line = [Entry(str(value)) for value in values]
        for agent in agents:
            if agent in point:
                (figure,) = point[agent]
                line.append(_entry_with_caveat(figure))
            else:
                line.append(Entry(NOT_RUN))
        lines.append(line)
    return Table([*field_labels, *agents], [lines], n_labels=len(field_labels), notes=notes)


def _entry_with_caveat(figure: _Figure) -> Entry:
    entry = _entry(figure)
    caveat = _caveat([figure])
    if not caveat:
        return entry
    if figure.mean.value is None:
        return Entry(caveat)
    return entry._replace(text=f"{entry.text}, but {caveat}")


def as_numbers(selection: Selection, columns: Sequence[str]) -> list[Row]:
    """The table's means in full, in the units of `results.csv`: a row for each point and agent."""
    # A field may have the name of a column, as avg_power has.
    field_names = [f"scenario.{name}" if name in columns else name for name in selection.fields]
    lines = []
    for values, rows in by_fields(selection.rows, selection.fields).items():
        point = _point_of(selection, rows, columns)
        for agent, runs in by_agent(rows).items():
            line = dict(zip(field_names, values, strict=True))
            line["agent"] = agent
            line |= _agent_numbers(selection._replace(rows=runs), columns, point[agent])
            lines.append(line)
    return lines


def _agent_numbers(selection: Selection, columns: Sequence[str], figures: list[_Figure]) -> Row:
    """The numbers of one agent at one point. The selection holds only its runs there."""
    runs = selection.rows
    means = [figure.mean for figure in figures]
    n_runs = means[0].runs
    n_ok = sum(row["status"] == "ok" for row in runs)
    numbers: Row = {"runs": n_runs, "missed": n_runs - n_ok}

    best_columns = []
    for name, figure in zip(columns, figures, strict=True):
        mean = figure.mean
        scale = column_of(name, runs).scale
        low, high = mean.ends or (None, None)
        numbers[name] = _unscaled(mean.value, scale)
        numbers[f"{name}_ci95"] = _unscaled(mean.margin, scale)
        numbers[f"{name}_low"] = _unscaled(low, scale)
        numbers[f"{name}_high"] = _unscaled(high, scale)
        numbers[f"{name}_runs"] = mean.counted
        if figure.is_best:
            best_columns.append(name)

    numbers["best_in"] = " ".join(best_columns)  # stands for the bold type
    numbers["caveat"] = _caveat(figures)
    numbers["notes"] = " ".join(method_notes(selection, columns, means) + job_notes(runs))
    return numbers


def _unscaled(value: float | None, scale: float) -> float | None:
    return None if value is None else float(value / scale)


def aggregate_table(selection: Selection) -> tuple[Table, list[Row]]:
    """The table of each agent's interquartile mean over tasks and seeds, and its numbers."""
    scores, left_out_notes = aggregate.scores_of(selection)
    notes = aggregate.method_notes(scores) + left_out_notes
    # The selection's own notes are already among those on what is left out.
    notes += method_notes(selection._replace(notes=[]), ["score"], means=[])
    rows = aggregate.aggregate_rows(scores)
    score_label = column_of("score", selection.rows).label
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
        iqm = f"{100 * row['iqm']:.1f}"
        mean = f"{100 * row['mean']:.1f}"
        line = [row["agent"], iqm, interval, mean, str(row["runs"])]
        if has_zeros:
            line.append(row["counted_as_0"])
        if has_faults:
            line.append(row["caveat"])
        lines.append(line)
    numbers = [row | {"notes": " ".join(notes)} for row in rows]
    return plain_table(header, lines, notes), numbers
