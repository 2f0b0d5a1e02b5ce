"""Scores over many tasks, after Agarwal et al., "Deep RL at the Edge of the Statistical
Precipice"."""

import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.errors import InputError
from lsched_gym.numerics import Floats

from ..experiments.joining import Folder, read_studies
from ..experiments.rows import NOT_RUN, Row
from .means import outcome_of
from .notes import counts_text
from .selection import Selection, by_agent, by_fields, select

_RESAMPLES = 2000
_FEW_RUNS = 5


class Scores(NamedTuple):
    """One agent's runs on all tasks."""

    matrix: Floats  # (runs, tasks); 0 where a run has no score
    faults: Counter[str]  # what became of the runs that are not "ok", or have no score
    zeros: Counter[str]  # those of them that have no score


def scores_of(shown: Selection) -> tuple[dict[str, Scores], list[str]]:
    """The agents that have all of their runs on every task with a bound, and notes on the rest."""
    tasks = by_fields(shown.rows, [*shown.fields, *shown.over])
    scored = [by_agent(rows) for rows in tasks.values() if any(row["optimum"] for row in rows)]
    if not scored:
        raise InputError("no task has a bound above 0, so there are no scores")
    scores = {}
    unfinished = []
    for agent in by_agent(shown.rows):
        runs_by_task = [task.get(agent, []) for task in scored]
        if _is_complete(runs_by_task):
            scores[agent] = _scores(runs_by_task)
        else:
            unfinished.append(agent)
    if not scores:
        raise InputError(
            "no agent has all of its runs on every task; finish the sweep, or choose "
            "tasks with --where"
        )
    notes = [*shown.notes]
    if n_unscored := len(tasks) - len(scored):
        notes.append(f"{n_unscored} of {len(tasks)} tasks have no bound above 0, and are left out.")
    if unfinished:
        notes.append(f"Left out, as they have not run on every task: {', '.join(unfinished)}.")
    return scores, notes


def _is_complete(runs_by_task: list[list[Row]]) -> bool:
    counts = {len(runs) for runs in runs_by_task}
    have_run = all(row["status"] != NOT_RUN for runs in runs_by_task for row in runs)
    return len(counts) == 1 and 0 not in counts and have_run


def _scores(runs_by_task: list[list[Row]]) -> Scores:
    """Leaving out a run that failed would flatter its agent, so it counts as 0."""
    matrix = np.array([[row["score"] or 0.0 for row in runs] for runs in runs_by_task]).T
    rows = [row for runs in runs_by_task for row in runs]
    faults = Counter(filter(None, (outcome_of(row, "score") for row in rows)))
    zeros = Counter(str(outcome_of(row, "score")) for row in rows if row["score"] is None)
    return Scores(matrix, faults, zeros)


def method_notes(scores: dict[str, Scores]) -> list[str]:
    shapes = [runs.matrix.shape for runs in scores.values()]
    n_tasks = shapes[0][1]
    notes = [
        "Over 1 task." if n_tasks == 1 else f"Over {n_tasks} tasks.",
        "Intervals are 95%, by a bootstrap of the runs within each task; an agent with one "
        "run has none.",
    ]
    if any(1 < n_runs < _FEW_RUNS for n_runs, _ in shapes):
        notes.append(f"With fewer than {_FEW_RUNS} seeds such intervals are too narrow.")
    if any(runs.zeros for runs in scores.values()):
        notes.append("A run that has no score, such as one that failed, counts as 0.")
    return notes


def fault_notes(scores: dict[str, Scores]) -> list[str]:
    """A sentence for each agent that has runs which are not "ok"."""
    notes = []
    for agent, (matrix, faults, zeros) in scores.items():
        if faults:
            unscored = f"; {zeros.total()} counted as 0 for want of a score" if zeros else ""
            notes.append(f"{agent}: {counts_text(faults, matrix.size)}{unscored}.")
    return notes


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
    for agent, (matrix, faults, zeros) in scores.items():
        ends = interval_of(matrix, interquartile_mean)
        low, high = (None, None) if ends is None else ends.tolist()
        zero_counts = ", ".join(f"{count} {outcome}" for outcome, count in zeros.items())
        rows.append(
            {
                "agent": agent,
                "iqm": float(interquartile_mean(matrix.ravel())),
                "iqm_low": low,
                "iqm_high": high,
                "mean": matrix.mean(),
                "runs": matrix.size,
                "counted_as_0": zero_counts or "0",
                "caveat": counts_text(faults, matrix.size),
            }
        )
    return sorted(rows, key=lambda row: -row["iqm"])


def score_matrix(folder: Folder, *more_folders: Folder) -> dict[str, Floats]:
    """Read each agent's scores from the folders of sweeps or the suite, as rliable takes them.

    A task is a scenario, and tasks are in the order of `read_results`. A run that missed its
    targets has its score; one that has none, such as one that failed, counts as 0. A warning names
    the agents with such runs, and what is left out, such as an agent that has not run on every
    task.

    Args:
        folder: The `--out` folder.
        *more_folders: Others, with more agents, seeds or tasks.

    Returns:
        For each agent's label, an array of runs × tasks.

    Raises:
        ValueError: If the folders hold no scores, or their results cannot be compared.
    """
    scores, notes = scores_of(select(read_studies([folder, *more_folders])))
    for note in (*notes, *fault_notes(scores)):
        warnings.warn(note, stacklevel=2)
    return {agent: runs.matrix for agent, runs in scores.items()}
