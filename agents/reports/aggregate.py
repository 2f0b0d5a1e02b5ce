"""Scores over many tasks, after Agarwal et al., "Deep RL at the Edge of the Statistical
Precipice"."""

import os
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.numerics import Floats

from ..experiments.rows import NOT_RUN
from ..experiments.study import read_study
from .means import outcome_of
from .selection import Selection, by_agent, by_fields, select

_RESAMPLES = 2000
_FEW_RUNS = 5


class Scores(NamedTuple):
    matrix: Floats  # (runs, tasks); 0 where a run has no score
    zeros: Counter[str]  # what became of those runs


def scores_of(shown: Selection) -> tuple[dict[str, Scores], list[str]]:
    """The agents that have all of their runs on every task with a bound, and notes on the rest."""
    tasks = by_fields(shown.rows, [*shown.fields, *shown.over])
    scored = [by_agent(rows) for rows in tasks.values() if any(row["optimum"] for row in rows)]
    if not scored:
        raise ValueError("no task has a bound above 0, so there are no scores")
    scores, partial, notes = {}, [], [*shown.notes]
    for agent in by_agent(shown.rows):
        runs = [task.get(agent, []) for task in scored]
        if (
            len(set(map(len, runs))) > 1
            or not runs[0]
            or any(row["status"] == NOT_RUN for own in runs for row in own)
        ):
            partial.append(agent)
            continue
        zeros = Counter(
            str(outcome_of(row, "score")) for own in runs for row in own if row["score"] is None
        )
        scores[agent] = Scores(
            np.array([[row["score"] or 0.0 for row in own] for own in runs]).T, zeros
        )
    if n_unscored := len(tasks) - len(scored):
        notes.append(f"{n_unscored} of {len(tasks)} tasks have no bound above 0, and are left out.")
    if partial:
        notes.append(f"Left out, as they have not run on every task: {', '.join(partial)}.")
    if not scores:
        raise ValueError(
            "no agent has all of its runs on every task; finish the sweep, or choose "
            "tasks with --where"
        )
    return scores, notes


def method_notes(scores: dict[str, Scores]) -> list[str]:
    shapes = [each.matrix.shape for each in scores.values()]
    notes = [
        f"Over {shapes[0][1]} task{'s' * (shapes[0][1] > 1)}. A run without a score, such as one "
        f"that missed its targets, counts as 0.",
        "Intervals are 95%, by a bootstrap of the runs within each task; an agent with one "
        "run has none.",
    ]
    is_thin = any(1 < n_runs < _FEW_RUNS for n_runs, _ in shapes)
    return notes + [f"With fewer than {_FEW_RUNS} seeds such intervals are too narrow."] * is_thin


def interquartile_mean(scores: Floats) -> Floats:
    """Of the last axis."""
    from scipy.stats import trim_mean

    return np.asarray(trim_mean(scores, 0.25, axis=-1))


def interval_of(matrix: Floats, figure: Callable[[Floats], Floats]) -> Floats | None:
    """The ends of a stratified bootstrap interval. `figure` takes resamples × scores."""
    n_runs, n_tasks = matrix.shape
    if n_runs < 2:
        return None
    picks = np.random.default_rng(0).integers(n_runs, size=(_RESAMPLES, n_runs, n_tasks))
    resamples = matrix[picks, np.arange(n_tasks)].reshape(_RESAMPLES, -1)
    return np.asarray(np.percentile(figure(resamples), [2.5, 97.5], axis=0))


def aggregate_rows(scores: dict[str, Scores]) -> list[dict[str, Any]]:
    """A row for each agent, best first."""
    rows = []
    for agent, (matrix, zeros) in scores.items():
        ends = interval_of(matrix, interquartile_mean)
        low, high = (None, None) if ends is None else ends.tolist()
        figures = {
            "iqm": float(interquartile_mean(matrix.ravel())),
            "iqm_low": low,
            "iqm_high": high,
        }
        counts = ", ".join(f"{count} {outcome}" for outcome, count in zeros.items())
        rows.append(
            {
                "agent": agent,
                **figures,
                "mean": matrix.mean(),
                "runs": matrix.size,
                "counted_as_0": counts or "0",
            }
        )
    return sorted(rows, key=lambda row: -row["iqm"])


def score_matrix(folder: str | os.PathLike[str]) -> dict[str, Floats]:
    """Read each agent's scores from the folder of a sweep or the suite, as rliable takes them.

    A task is a scenario, and tasks are in the order of `results.csv`. A run without a score counts
    as 0. What is left out, such as an agent that has not run on every task, is raised as a warning.

    Args:
        folder: The `--out` folder.

    Returns:
        For each agent's label, an array of runs × tasks.

    Raises:
        ValueError: If the folder holds no scores.
    """
    scores, notes = scores_of(select(read_study(Path(folder).expanduser())))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return {agent: each.matrix for agent, each in scores.items()}
