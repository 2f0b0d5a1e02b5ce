"""The table and plot of the benchmark suite: the score of each kind of agent on each task.

A task is a preset scenario, played in its default environment or in the one where the agent also
chooses the transmit power. A `Row` is a dict with the results of one run. `row["score"]` is the
fraction of the optimum, or of an upper bound on it, that the run achieved. It is shown in percent,
and the "points lost" are 100 minus that percentage. A run is "ok" if it met its constraints.

`row["part"]` names the section of the suite that a run belongs to: the "baselines" (schedulers that
do not learn), this package's "learner", an unmodified "stock" PPO, or user-defined agents ("own").
In the power environment, the sections are "learner-power" and "stock-power".
"""

from collections.abc import Sequence
from itertools import cycle
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.lines import Line2D

from lsched_gym.evaluation.result import DEBTS_SCALED, MISSED

from ..experiments.rows import Row
from ..recipe import STOCK_PPO
from .means import NO_VERDICT, faults_of, outcome_of
from .notes import PARTIAL_NOTE, counts_text
from .plots import COLOURS, Drawing, Style, add_legend, marker_offset, new_figure
from .selection import all_rows, grouped
from .tables import Table, plain_table

_TABLE_NOTE = (
    "Scores are percent of the optimum, or of a bound where marked *. A learner's is the mean over "
    "its seeds, with their range. The gap is PriceTracker's lead over our learner."
)
_CAPTION = (
    "Each kind of agent's score on each task, with a marker for each training seed. The scale is "
    "logarithmic in the points that are lost. A run that has no score, such as one that failed, "
    'stands at "none".'
)
# Matplotlib's `fillstyle` for the markers of runs that are not "ok", by what went wrong.
_FILLS: dict[str, Any] = {
    MISSED: "none",  # hollow: the run clearly missed a constraint
    NO_VERDICT: "left",  # half filled: the evaluation could not tell
}
_MIN_POINTS_LOST = 0.1  # smaller losses are drawn at this value, as the axis is logarithmic
# Runs without a score are drawn at this many points lost, to the left of a score of 0.
_POINTS_LOST_IF_UNSCORED = 160
_SCORE_TICKS = (0, 50, 70, 80, 90, 95, 98, 99, 99.5, 99.8)
# The height of the figure.
_INCHES_PER_TASK = 0.42
_MARGIN_INCHES = 1.2
_MIN_HEIGHT_INCHES = 2.6
_BLACK = "#222222"
_CUSTOM_MARKERS = "PX^<>h"  # for user-defined agents
# The baselines that have a column of their own, with its title.
_BASELINE_TITLES = {
    "random": "random",
    "lambert-strict": "Lambert-Strict",
    "price-tracker": "PriceTracker",
}
# The colour and the marker of each kind of agent, in the order of the table's columns.
_STYLES = {
    "random": (COLOURS[3], "d"),
    "stock PPO": (COLOURS[4], "v"),
    "best simple rule": (COLOURS[6], "s"),
    "Lambert-Strict": (COLOURS[1], "D"),
    "our learner": (COLOURS[0], "o"),
    "PriceTracker": (COLOURS[2], "*"),
}


class Task(NamedTuple):
    """One line of the suite's table: a preset, in one of its environments."""

    name: str
    runs: dict[str, list[Row]]  # keyed by the kind of agent, which is a column of the table


def tasks_of(rows: Sequence[Row]) -> list[Task]:
    """The tasks on which our learner has runs, from the rows of the suite's folder.

    A preset's power environment, in which the agent also chooses the transmit power, is a separate
    task. It shares the preset's baselines.
    """
    tasks = []
    for preset, preset_rows in grouped(rows, lambda row: row["scenario"]).items():
        rows_by_part = grouped(preset_rows, lambda row: row["part"])
        shared_runs = _baseline_runs(rows_by_part.get("baselines", []))
        shared_runs |= _custom_runs(rows_by_part.get("own", []))
        mark = "*" if any(map(_is_scored_against_a_bound, preset_rows)) else ""

        for name, learner_part, stock_part in (
            (preset, "learner", "stock"),
            (f"{preset}, power", "learner-power", "stock-power"),
        ):
            learner_runs = rows_by_part.get(learner_part, [])
            stock_rows = rows_by_part.get(stock_part, [])
            # This section may also hold another agent, `ppo --policy mlp`, which is left out.
            stock_runs = [row for row in stock_rows if row["agent"] == STOCK_PPO]
            if learner_runs:
                runs = shared_runs | {"stock PPO": stock_runs, "our learner": learner_runs}
                tasks.append(Task(name + mark, runs))
    return tasks


def _is_scored_against_a_bound(row: Row) -> bool:
    """Whether the run is compared with an upper bound, and not with the exact optimum."""
    return row["optimum_kind"] is not None and row["optimum_kind"] != "exact"


def _baseline_runs(rows: list[Row]) -> dict[str, list[Row]]:
    """Return the run of each baseline with its own column, and of the best remaining baseline."""
    runs: dict[str, list[Row]] = {}
    simple_rules = []
    for row in rows:
        # The suffix "@tuned" marks a baseline with tuned parameters; the table omits it.
        agent = row["agent"].removesuffix("@tuned")
        renamed_row = row | {"agent": agent}
        if agent in _BASELINE_TITLES:
            runs[_BASELINE_TITLES[agent]] = [renamed_row]
        else:
            simple_rules.append(renamed_row)
    runs["best simple rule"] = [max(simple_rules, key=_ranking_key)] if simple_rules else []
    return runs


def _custom_runs(rows: list[Row]) -> dict[str, list[Row]]:
    """Return the runs of user-defined agents, renaming any that clash with a built-in column."""
    runs = {}
    for label, agent_rows in grouped(rows, lambda row: row["agent"]).items():
        kind = f"{label} (yours)" if label in _STYLES else label
        runs[kind] = agent_rows
    return runs


def _ranking_key(row: Row) -> tuple[bool, float]:
    """Return a sort key that ranks runs that met their targets first, and then by score."""
    is_ok = row["status"] == "ok"
    score = -1 if row["score"] is None else row["score"]
    return is_ok, score


def _scores(runs: list[Row]) -> list[float]:
    """Return the runs' scores in percent, or an empty list if any run lacks a score.

    A mean over only the runs that have a score would be too high.
    """
    scores = [row["score"] for row in runs]
    return [] if None in scores else [100 * score for score in scores]


def _score_text(runs: list[Row], suffix: str = "") -> str:
    """Format the mean score and its range, then `suffix`, then a caveat on problematic runs.

    The score is in brackets if it covers only some of the runs.
    """
    # Count the runs by what went wrong. Naming the "score" column makes a missing score count too.
    fault_counts = faults_of(runs, name="score")
    caveat = counts_text(fault_counts, len(runs))  # such as "failed in 1 of 5 runs"; "" if none
    scores = [100 * row["score"] for row in runs if row["score"] is not None]
    if not scores:
        return caveat or "-"
    text = f"{fmean(scores):.1f}"
    if len(scores) > 1:
        text += f" ({min(scores):.1f} to {max(scores):.1f})"
    if len(scores) < len(runs):
        text = f"[{text}]"
    return f"{text}{suffix}, but {caveat}" if caveat else text + suffix


def _scaling_notes(rows: Sequence[Row]) -> list[str]:
    """Return a note naming the agents whose virtual queues were rescaled, if there are any.

    The virtual queues act as Lagrange multipliers of the constraints. The evaluation may rescale
    them so that an agent meets its targets.
    """
    scaled_rows = [row for row in rows if row.get("debts_scaled")]
    if not scaled_rows:
        return []
    cases = []
    for preset, preset_rows in grouped(scaled_rows, lambda row: row["scenario"]).items():
        agents = dict.fromkeys(row["agent"] for row in preset_rows)
        cases.append(f"on {preset}: {', '.join(agents)}")
    case_list = "; ".join(cases)  # such as "on default: ppo, a2c; on fair: ppo"
    # DEBTS_SCALED is a full sentence, which says that the virtual queues were rescaled.
    return [f"{DEBTS_SCALED} This happened {case_list}."]


def _styles_of(tasks: Sequence[Task]) -> dict[str, tuple[str, str]]:
    """Return the colour and marker of each kind of agent: built-in first, then user-defined."""
    styles = dict(_STYLES)
    markers = cycle(_CUSTOM_MARKERS)
    for task in tasks:
        for kind in task.runs:
            if kind not in styles:
                styles[kind] = (_BLACK, next(markers))
    return styles


def suite_table(rows: Sequence[Row]) -> Table:
    """The suite's table, with a line for each task and a column for each kind of agent."""
    tasks = tasks_of(rows)
    kinds = list(_styles_of(tasks))
    lines = [_task_line(task, kinds) for task in tasks]
    notes = [_TABLE_NOTE, *_scaling_notes(rows)]
    if any(map(_has_partial_score, tasks)):
        notes.append(PARTIAL_NOTE)
    return plain_table(["task", *kinds, "gap"], lines, notes)


def _task_line(task: Task, kinds: list[str]) -> list[str]:
    """The task's name, each kind of agent's score, and PriceTracker's lead over our learner."""
    score_texts = []
    for kind in kinds:
        runs = task.runs.get(kind, [])
        if kind == "best simple rule" and runs:
            rule_name = runs[0]["agent"]  # shown because the best rule differs between tasks
            score_texts.append(_score_text(runs, suffix=f" {rule_name}"))
        else:
            score_texts.append(_score_text(runs))

    learner_scores = _scores(task.runs["our learner"])
    tracker_scores = _scores(task.runs.get("PriceTracker", []))
    gap = "-"
    if learner_scores and tracker_scores:
        gap = f"{fmean(tracker_scores) - fmean(learner_scores):.1f}"
    return [task.name, *score_texts, gap]


def _has_partial_score(task: Task) -> bool:
    """Whether some kind of agent has a score in some of its runs, but not in all."""
    for runs in task.runs.values():
        n_scored = sum(row["score"] is not None for row in runs)
        if 0 < n_scored < len(runs):
            return True
    return False


def draw_suite(tasks: Sequence[Task]) -> Drawing:
    """Draw the suite's scores, with a line for each task and a marker for each run."""
    height = max(_MARGIN_INCHES + _INCHES_PER_TASK * len(tasks), _MIN_HEIGHT_INCHES)
    figure, panels = new_figure("A", width=9, height=height)  # a single panel, named "A"
    panel = panels["A"]
    legend_entries = _draw_runs(panel, tasks)

    rows = []
    for task in tasks:
        rows += all_rows(task.runs)
    fault_counts = faults_of(rows)
    for fault, fill in _FILLS.items():
        if fault in fault_counts:
            legend_entries[fault] = Line2D(
                [], [], color=_BLACK, marker="o", fillstyle=fill, linestyle=""
            )

    _label_scores(panel, has_unscored_runs=any(row["score"] is None for row in rows))
    panel.set(ylim=(len(tasks) - 0.5, -0.5))  # reversed, so that the first task is at the top
    panel.set_yticks(range(len(tasks)), [task.name for task in tasks], parse_math=False)
    add_legend(figure, list(legend_entries.values()), list(legend_entries))
    return Drawing(figure, [_CAPTION])


def _draw_runs(panel: Any, tasks: Sequence[Task]) -> dict[str, Line2D]:
    """Draw a marker for each run. Return the legend's entry for each kind of agent that has any."""
    styles = _styles_of(tasks)
    legend_entries = {}
    for kind_index, (kind, (colour, marker)) in enumerate(styles.items()):
        size = 11 if marker == "*" else 6  # a star looks smaller than the other markers
        style: Style = {"color": colour, "marker": marker, "markersize": size, "linestyle": ""}
        y_offset = marker_offset(kind_index, len(styles))  # keeps the kinds from overlapping
        for task_index, task in enumerate(tasks):
            for row in task.runs.get(kind, []):
                fault = outcome_of(row)  # a label for what went wrong, or None
                fill = _FILLS.get(fault, "full") if fault else "full"
                panel.plot(_points_lost(row), task_index + y_offset, fillstyle=fill, **style)
                legend_entries[kind] = Line2D([], [], **style)
    return legend_entries


def _label_scores(panel: Any, has_unscored_runs: bool) -> None:
    """Set up the axis of the scores.

    Its scale is logarithmic in the points lost, so that 99 and 99.7 stand apart, and it is
    reversed, so that scores rise to the right.
    """
    # Each tick's position, in points lost, and its label.
    ticks = {100 - score: f"{score:g}" for score in _SCORE_TICKS}
    ticks[_MIN_POINTS_LOST] = f"≥ {100 - _MIN_POINTS_LOST:g}"
    if has_unscored_runs:
        ticks[_POINTS_LOST_IF_UNSCORED] = "none"
    panel.set_xscale("log")
    panel.set_xticks(list(ticks), list(ticks.values()))
    panel.minorticks_off()
    panel.set(xlim=(1.2 * max(ticks), 0.7 * _MIN_POINTS_LOST))  # with a margin at each end
    panel.set_xlabel("score, % of the optimum (*: of a bound)")


def _points_lost(row: Row) -> float:
    """A run's place on the axis of the scores."""
    if row["score"] is None:
        return _POINTS_LOST_IF_UNSCORED
    return float(max(100 * (1 - row["score"]), _MIN_POINTS_LOST))
