"""Tabulate the means of a study (a parameter sweep), with their intervals and footnotes.

A `Selection` holds the results, with a row for each run of an agent and a column for each metric.
The "score" metric is the fraction of the optimum, or of an upper bound on it, that a run achieved.

A "point" is one setting of the swept scenario fields, such as n_rt=4 real-time (RT) users. A table
shows a `Mean` for each point, agent and metric, which has:

    value    the mean over the runs
    ends     the two ends of its 95% confidence interval, clipped to the metric's range
    margin   the distance from the value to the further end, before that clipping
    lacking  counts, by cause, of the runs that have no value
    faults   counts of those runs and of all others whose status is not "ok"

A "caveat" puts the faults into words, for example that some runs failed or missed their targets.
"""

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

_DEFAULT_COLUMNS = ("score", "net_throughput", "jain_index", "rate_p5", "latency_p99", "miss_rate")
_DEFAULT_COLUMNS_RT_ONLY = ("satisfied", "miss_rate", "latency_p99")
_BOLD_NOTE = (
    "Bold is the best figure among the agents that met their targets in every run; it may lie "
    "within another's interval. No rank is given where the agents' runs differ."
)
_BOUND_NOTE = "* A share of a bound, which no policy need reach."
_TOLERANCE_NOTE = (
    "‡ Partly bought with the tolerance on the targets; the net throughput leaves that out."
)


class _Cell(NamedTuple):
    """One cell of the table: an agent's mean of one metric at one point, and its markings."""

    mean: Mean
    is_best: bool
    is_of_a_bound: bool  # a score relative to an upper bound, while others use the optimum


# The cells of one point: for each agent, a list with one cell per metric.
_Point = dict[str, list[_Cell]]


def usual_columns(rows: Sequence[Row]) -> list[str]:
    """Return the columns that a table shows by default, omitting those without any value."""
    candidates = _DEFAULT_COLUMNS_RT_ONLY if are_rt_only(rows) else _DEFAULT_COLUMNS
    names = []
    for name in candidates:
        if any(row[name] is not None for row in rows):
            names.append(name)
    if not names:
        names = ["throughput"]
    return [in_best_unit(name, rows) for name in names]


def _point_of(selection: Selection, rows: list[Row], columns: Sequence[str]) -> _Point:
    """Compute the cells of one point from its rows."""
    # Scores relative to an upper bound are marked only if others are relative to an exact optimum.
    has_both_kinds = len(bound_kinds(selection.rows)) > 1
    are_scores_marked = has_both_kinds and UPPER_BOUND in bound_kinds(rows)
    point: _Point = {agent: [] for agent in by_agent(rows)}
    for name in columns:
        means = means_of(rows, name, selection.over)  # averaged over the fields in `over`
        better_direction = column_of(name, rows).better
        best_agents = best_of(means, better_direction)
        is_of_a_bound = are_scores_marked and name == "score"
        for agent, mean in means.items():
            point[agent].append(_Cell(mean, agent in best_agents, is_of_a_bound))
    return point


def _entry(cell: _Cell) -> Entry:
    """Format a cell: its mean, its interval and its footnote marks."""
    mean = cell.mean
    if mean.value is None:
        return Entry("-")
    text = measured(mean.value, mean.margin)  # such as "1.23 ± 0.04"
    if mean.ends and mean.margin:
        low, high = mean.ends
        # "value ± margin" spans two margins, which overstates an interval with one shorter side.
        is_asymmetric = high - low < 1.999 * mean.margin  # not 2, to allow for rounding errors
        if is_asymmetric:
            form = f".{decimals_for(mean.value, mean.margin)}f"
            text = f"{mean.value:{form}} ({low:{form}} to {high:{form}})"
    # Brackets mark a mean that omits some runs, because they have no value.
    if mean.lacking:
        text = f"[{text}]"
    # ‡ marks a throughput that was partly gained by missing the targets, within their tolerance.
    if mean.gains_from_tolerance:
        text += " ‡"
    if cell.is_of_a_bound:
        text += " *"
    return Entry(text, cell.is_best)


def _caveat(cells: Sequence[_Cell]) -> str:
    """Describe an agent's problematic runs, using the cell with the highest serious-fault count.

    All faults are serious except `NO_FIGURE`, which only says that a run lacks the cell's metric.
    """
    means = [cell.mean for cell in cells]
    highest_count = max(map(_count_serious_faults, means))
    candidates = [mean for mean in means if _count_serious_faults(mean) == highest_count]
    # Break a tie in favour of the metric that the fewest runs lack.
    chosen = min(candidates, key=lambda mean: mean.faults[NO_FIGURE])
    return counts_text(chosen.faults, chosen.runs)


def _count_serious_faults(mean: Mean) -> int:
    return mean.faults.total() - mean.faults[NO_FIGURE]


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
    cells: list[_Cell] = []
    for field_values, rows in by_fields(selection.rows, selection.fields).items():
        points[field_values] = _point_of(selection, rows, columns)
        for agent_cells in points[field_values].values():
            cells += agent_cells

    notes = method_notes(selection, columns, [cell.mean for cell in cells])
    notes += _mark_notes(cells, has_bold)
    notes += job_notes(selection.rows)

    field_labels = [field_label(name) for name in selection.fields]
    column_labels = [column_of(name, selection.rows).label for name in columns]
    if len(columns) == 1 and selection.fields:
        agents = list(by_agent(selection.rows))
        notes.insert(0, f"The entries are the {column_labels[0]}.")
        return _wide_table(points, field_labels, agents, notes)
    return _long_table(points, field_labels, column_labels, notes)


def _mark_notes(cells: Sequence[_Cell], has_bold: bool) -> list[str]:
    """A sentence for each kind of mark that the table has."""
    printed_cells = [cell for cell in cells if cell.mean.value is not None]
    notes = []
    if has_bold and any(cell.is_best for cell in printed_cells):
        notes.append(_BOLD_NOTE)
    if any(cell.mean.lacking for cell in printed_cells):
        notes.append(PARTIAL_NOTE)
    if any(cell.mean.gains_from_tolerance for cell in printed_cells):
        notes.append(_TOLERANCE_NOTE)
    if any(cell.is_of_a_bound for cell in printed_cells):
        notes.append(_BOUND_NOTE)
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
        if any(_caveat(cells) for cells in point.values()):
            has_caveats = True

    groups = []
    for field_values, point in points.items():
        lines = []
        for agent, cells in point.items():
            line = [Entry(str(value)) for value in field_values]
            line.append(Entry(agent))
            line += [_entry(cell) for cell in cells]
            if has_caveats:
                line.append(Entry(_caveat(cells)))
            lines.append(line)
        groups.append(lines)

    header = [*field_labels, "agent", *column_labels]
    if has_caveats:
        header.append("caveat")
    return Table(header, groups, n_label_columns=len(field_labels) + 1, notes=notes)


def _wide_table(
    points: dict[tuple[Any, ...], _Point],
    field_labels: list[str],
    agents: list[str],
    notes: list[str],
) -> Table:
    """A line for each point, with an entry for each agent. The table has only one metric."""
    lines = []
    for field_values, point in points.items():
        line = [Entry(str(value)) for value in field_values]
        for agent in agents:
            if agent in point:
                (cell,) = point[agent]
                line.append(_entry_with_caveat(cell))
            else:
                line.append(Entry(NOT_RUN))
        lines.append(line)
    return Table([*field_labels, *agents], [lines], n_label_columns=len(field_labels), notes=notes)


def _entry_with_caveat(cell: _Cell) -> Entry:
    entry = _entry(cell)
    caveat = _caveat([cell])
    if not caveat:
        return entry
    if cell.mean.value is None:
        return Entry(caveat)
    return entry._replace(text=f"{entry.text}, but {caveat}")


def as_numbers(selection: Selection, columns: Sequence[str]) -> list[Row]:
    """Return the table's unrounded values in the units of `results.csv`, per point and agent."""
    # Add a prefix to a varied field that has the same name as a metric, such as avg_power.
    field_names = [f"scenario.{name}" if name in columns else name for name in selection.fields]
    lines = []
    for field_values, rows in by_fields(selection.rows, selection.fields).items():
        point = _point_of(selection, rows, columns)
        for agent, runs in by_agent(rows).items():
            line = dict(zip(field_names, field_values, strict=True))
            line["agent"] = agent
            line |= _agent_numbers(selection._replace(rows=runs), columns, point[agent])
            lines.append(line)
    return lines


def _agent_numbers(selection: Selection, columns: Sequence[str], cells: list[_Cell]) -> Row:
    """Return one agent's values at one point. `selection` must hold only those runs."""
    runs = selection.rows
    means = [cell.mean for cell in cells]
    n_runs = means[0].runs
    n_ok = sum(row["status"] == "ok" for row in runs)
    # "missed" counts every run that is not "ok", including failed and pending runs.
    numbers: Row = {"runs": n_runs, "missed": n_runs - n_ok}

    best_columns = []
    for name, cell in zip(columns, cells, strict=True):
        mean = cell.mean
        scale = column_of(name, runs).scale  # shown value / stored value, such as 100 for %
        low, high = mean.ends or (None, None)
        numbers[name] = _unscaled(mean.value, scale)
        numbers[f"{name}_ci95"] = _unscaled(mean.margin, scale)
        numbers[f"{name}_low"] = _unscaled(low, scale)
        numbers[f"{name}_high"] = _unscaled(high, scale)
        numbers[f"{name}_runs"] = mean.counted
        if cell.is_best:
            best_columns.append(name)

    numbers["best_in"] = " ".join(best_columns)  # replaces bold type, which CSV lacks
    numbers["caveat"] = _caveat(cells)
    numbers["notes"] = " ".join(method_notes(selection, columns, means) + job_notes(runs))
    return numbers


def _unscaled(value: float | None, scale: float) -> float | None:
    return None if value is None else float(value / scale)


def _score_notes(selection: Selection) -> list[str]:
    """Return only the sentences that explain how a score is computed."""
    # `method_notes` would also repeat `selection.notes`, which say what the selection left out.
    selection_without_notes = selection._replace(notes=[])
    return method_notes(selection_without_notes, ["score"], means=[])


def aggregate_table(selection: Selection) -> tuple[Table, list[Row]]:
    """Return the table of each agent's interquartile mean (IQM) score, and its raw values."""
    scores, left_out_notes = aggregate.scores_of(selection)
    iqm_notes = aggregate.method_notes(scores)  # how the IQM and its interval were computed
    notes = iqm_notes + left_out_notes + _score_notes(selection)

    rows = aggregate.aggregate_rows(scores)
    score_label = column_of("score", selection.rows).label
    header = ["agent", f"IQM of the {score_label}", "interval", "mean", "runs"]
    has_runs_counted_as_0 = any(agent_scores.unscored_by_cause for agent_scores in scores.values())
    has_faults = any(agent_scores.faults for agent_scores in scores.values())
    if has_runs_counted_as_0:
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
        if has_runs_counted_as_0:
            line.append(row["counted_as_0"])
        if has_faults:
            line.append(row["caveat"])
        lines.append(line)
    numbers = [row | {"notes": " ".join(notes)} for row in rows]
    return plain_table(header, lines, notes), numbers
