"""The suite's table and picture: what each kind of agent scores on each task."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.lines import Line2D

from lsched_gym.evaluation.result import DEBTS_SCALED, MISSED

from ..experiments.rows import Row
from ..recipe import STOCK_PPO
from .means import NO_VERDICT, outcome_of
from .notes import PARTIAL_NOTE, counts_text
from .plots import COLOURS, Drawing, add_legend, new_figure
from .selection import grouped
from .tables import Table, plain_table

_LEGEND = (
    "Scores are percent of the optimum, or of a bound where marked *. A learner's is the mean over "
    "its seeds, with their range. The gap is PriceTracker's lead over our learner."
)
_CAPTION = (
    "Each kind of agent's score on each task, with a marker for each training seed. The scale is "
    "logarithmic in the points that are lost. A run that has no score, such as one that failed, "
    'stands at "none".'
)
_FILLS: dict[str | None, Any] = {MISSED: "none", NO_VERDICT: "left"}
_LEAST_LOSS = 0.1  # in points; a smaller one is drawn there
_NO_SCORE_PLACE = 160  # on the scale of points lost, so beyond a score of 0
_NAMED = {"random": "random", "lambert-strict": "Lambert-Strict", "price-tracker": "PriceTracker"}
_STYLES = {
    "random": (COLOURS[3], "d"),
    "stock PPO": (COLOURS[4], "v"),
    "best simple rule": (COLOURS[6], "s"),
    "Lambert-Strict": (COLOURS[1], "D"),
    "our learner": (COLOURS[0], "o"),
    "PriceTracker": (COLOURS[2], "*"),
}


class Task(NamedTuple):
    name: str
    runs: dict[str, list[Row]]  # for each kind of agent


def tasks_of(rows: Sequence[Row]) -> list[Task]:
    tasks = []
    for preset, preset_rows in grouped(rows, lambda row: row["scenario"]).items():
        parts = grouped(preset_rows, lambda row: row["part"])
        runs = _baseline_runs(parts.get("baselines", [])) | _users_runs(parts.get("own", []))
        is_bound = any(row["optimum_kind"] not in ("exact", None) for row in preset_rows)
        mark = "*" if is_bound else ""
        for suffix, name in (("", preset), ("-power", f"{preset}, power")):
            ours = parts.get(f"learner{suffix}", [])
            # A folder may also hold `ppo --policy mlp` in this part, which is another learner.
            stock = [row for row in parts.get(f"stock{suffix}", []) if row["agent"] == STOCK_PPO]
            if ours:
                tasks.append(Task(name + mark, runs | {"stock PPO": stock, "our learner": ours}))
    return tasks


def _baseline_runs(rows: list[Row]) -> dict[str, list[Row]]:
    """The run of each baseline that has a column, and that of the best of the others."""
    baselines = [row | {"agent": row["agent"].removesuffix("@tuned")} for row in rows]
    runs = {_NAMED[row["agent"]]: [row] for row in baselines if row["agent"] in _NAMED}
    rules = [row for row in baselines if row["agent"] not in _NAMED]
    runs["best simple rule"] = sorted(rules, key=_merit, reverse=True)[:1]
    return runs


def _users_runs(rows: list[Row]) -> dict[str, list[Row]]:
    runs = {}
    for label, agent_rows in grouped(rows, lambda row: row["agent"]).items():
        kind = f"{label} (yours)" if label in _STYLES else label
        runs[kind] = agent_rows
    return runs


def _merit(row: Row) -> tuple[bool, float]:
    """A rule that missed its targets is never the best while another met them."""
    return row["status"] == "ok", -1 if row["score"] is None else row["score"]


def _scores(runs: list[Row]) -> list[float]:
    """The runs' scores, or none if any run lacks one, since the others' mean would be too high."""
    scores = [row["score"] for row in runs]
    return [] if None in scores else [100 * score for score in scores]


def _text(runs: list[Row], suffix: str = "") -> str:
    """The mean score and its range, then `suffix`, then what became of runs that are not "ok"."""
    faults = Counter(filter(None, (outcome_of(row, "score") for row in runs)))
    caveat = counts_text(faults, len(runs))
    scores = _scores([row for row in runs if row["score"] is not None])
    if not scores:
        return caveat or "-"
    text = f"{fmean(scores):.1f}"
    if len(scores) > 1:
        text += f" ({min(scores):.1f} to {max(scores):.1f})"
    if len(scores) < len(runs):
        text = f"[{text}]"
    return f"{text}{suffix}, but {caveat}" if caveat else text + suffix


def _scaling_notes(rows: Sequence[Row]) -> list[str]:
    scaled = grouped((row for row in rows if row.get("debts_scaled")), lambda row: row["scenario"])
    tasks = [
        f"on {task}: {', '.join(dict.fromkeys(row['agent'] for row in own))}"
        for task, own in scaled.items()
    ]
    return [f"{DEBTS_SCALED} That was so {'; '.join(tasks)}."] * bool(tasks)


def _styles_of(tasks: Sequence[Task]) -> dict[str, tuple[str, str]]:
    """Those of the suite's own kinds of agent, and then of the user's."""
    others = dict.fromkeys(kind for task in tasks for kind in task.runs if kind not in _STYLES)
    return _STYLES | {kind: ("#222222", marker) for kind, marker in zip(others, cycle("PX^<>h"))}


def suite_table(rows: Sequence[Row]) -> Table:
    tasks = tasks_of(rows)
    kinds = list(_styles_of(tasks))
    lines = []
    for name, runs in tasks:
        texts = {kind: _text(runs.get(kind, [])) for kind in kinds}
        best_rule = runs["best simple rule"]
        if _scores(best_rule):
            texts["best simple rule"] = _text(best_rule, f" {best_rule[0]['agent']}")
        ours = _scores(runs["our learner"])
        tracker = _scores(runs.get("PriceTracker", []))
        gap = f"{fmean(tracker) - fmean(ours):.1f}" if ours and tracker else "-"
        lines.append([name, *texts.values(), gap])
    notes = [_LEGEND, *_scaling_notes(rows)]
    if any(_is_partly_scored(runs) for task in tasks for runs in task.runs.values()):
        notes.append(PARTIAL_NOTE)
    return plain_table(["task", *kinds, "gap"], lines, notes)


def _is_partly_scored(runs: list[Row]) -> bool:
    return len({row["score"] is None for row in runs}) > 1


def draw_suite(tasks: Sequence[Task]) -> Drawing:
    """The scale is that of the points lost, so that 99 and 99.7 stand apart."""
    figure, panels = new_figure("A", 9, max(1.2 + 0.42 * len(tasks), 2.6))
    panel = panels["A"]
    styles = _styles_of(tasks)
    keys = {}
    for rank, (kind, (colour, marker)) in enumerate(styles.items()):
        size = 11 if marker == "*" else 6
        shift = 0.6 * ((rank + 0.5) / len(styles) - 0.5)  # so that none hides another
        style: Row = {"color": colour, "marker": marker, "markersize": size, "linestyle": ""}
        for place, task in enumerate(tasks):
            for row in task.runs.get(kind, []):
                fill = _FILLS.get(outcome_of(row), "full")
                panel.plot(_points_lost(row), place + shift, fillstyle=fill, **style)
                keys[kind] = Line2D([], [], **style)
    rows = [row for task in tasks for runs in task.runs.values() for row in runs]
    for outcome, fill in _FILLS.items():
        if outcome in map(outcome_of, rows):
            keys[str(outcome)] = Line2D(
                [], [], color="#222222", marker="o", fillstyle=fill, linestyle=""
            )

    ticks = {100 - score: f"{score:g}" for score in (0, 50, 70, 80, 90, 95, 98, 99, 99.5, 99.8)}
    ticks[_LEAST_LOSS] = f"≥ {100 - _LEAST_LOSS:g}"
    if any(row["score"] is None for row in rows):
        ticks[_NO_SCORE_PLACE] = "none"
    panel.set_xscale("log")
    panel.set_xticks(list(ticks), list(ticks.values()))
    panel.minorticks_off()
    panel.set(xlim=(1.2 * max(ticks), 0.7 * _LEAST_LOSS), ylim=(len(tasks) - 0.5, -0.5))
    panel.set_yticks(range(len(tasks)), [task.name for task in tasks], parse_math=False)
    panel.set_xlabel("score, % of the optimum (*: of a bound)")
    add_legend(figure, list(keys.values()), list(keys))
    return Drawing(figure, [_CAPTION])


def _points_lost(row: Row) -> float:
    if row["score"] is None:
        return _NO_SCORE_PLACE
    return float(max(100 * (1 - row["score"]), _LEAST_LOSS))
