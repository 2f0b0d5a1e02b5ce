"""Aggregate scores over many tasks: the interquartile mean (IQM), with a bootstrap interval.

The method, a stratified bootstrap, is that of Agarwal et al., "Deep RL at the Edge of the
Statistical Precipice". A task is one scenario of a study (a sweep over scenarios and agents). A
run's score is its throughput as a fraction of the task's optimum, or of an upper bound on it, so
only tasks with a positive bound have scores. A run is "ok" if it met its constraints.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.errors import InputValueError
from lsched_gym.numerics import Floats

from ..experiments.joining import Folder, read_studies
from ..experiments.rows import NOT_RUN, Row
from .means import faults_of
from .notes import counts_text
from .selection import Selection, by_agent, by_fields, select

_RESAMPLES = 2000  # the number of bootstrap resamples
_FEW_RUNS = 5  # with fewer runs on a task, the bootstrap's intervals are too narrow


class Scores(NamedTuple):
    """One agent's runs on all tasks."""

    matrix: Floats  # (runs, tasks); 0 where a run has no score
    faults: Counter[str]  # the runs that are not "ok" or have no score, counted by cause
    unscored_by_cause: Counter[str]  # the part of `faults` whose runs have no score


def scores_of(selection: Selection) -> tuple[dict[str, Scores], list[str]]:
    """The scores of the agents that have all of their runs on every task with a bound.

    Returns:
        The scores by agent, and notes on the tasks and agents that are left out.

    Raises:
        InputValueError: If no task has a bound above 0, or no agent has all of its runs.
    """
    # A task is one combination of values of the fields that the study varies. The selection keeps
    # these in two lists: `fields` to show separately, and `over` to average over.
    varied_fields = [*selection.fields, *selection.over]
    rows_by_task = by_fields(selection.rows, varied_fields)  # a row holds one run's results
    scored_tasks = []  # for each task with a bound above 0, a dict from each agent to its runs
    for task_rows in rows_by_task.values():
        bounds = [row["optimum"] for row in task_rows]  # the optimum, an upper bound on it, or None
        if any(bound not in (None, 0) for bound in bounds):
            scored_tasks.append(by_agent(task_rows))
    if not scored_tasks:
        raise InputValueError("no task has a bound above 0, so there are no scores")

    scores = {}
    unfinished = []
    for agent in by_agent(selection.rows):
        runs_by_task = [task.get(agent, []) for task in scored_tasks]
        if _is_complete(runs_by_task):
            scores[agent] = _scores(runs_by_task)
        else:
            unfinished.append(agent)
    if not scores:
        raise InputValueError(
            "no agent has all of its runs on every task; finish the sweep, or choose "
            "tasks with --where"
        )

    notes = list(selection.notes)
    n_tasks = len(rows_by_task)
    n_unscored = n_tasks - len(scored_tasks)
    if n_unscored:
        notes.append(f"{n_unscored} of {n_tasks} tasks have no bound above 0, and are left out.")
    if unfinished:
        notes.append(f"Left out, as they have not run on every task: {', '.join(unfinished)}.")
    return scores, notes


def _is_complete(runs_by_task: list[list[Row]]) -> bool:
    """Whether an agent has the same number of runs on every task, and none is pending."""
    run_counts = {len(runs) for runs in runs_by_task}
    if len(run_counts) != 1 or 0 in run_counts:
        return False
    return all(row["status"] != NOT_RUN for row in chain(*runs_by_task))


def _scores(runs_by_task: list[list[Row]]) -> Scores:
    """Collect one agent's scores.

    A run without a score counts as 0, because leaving out failed runs would inflate the result.
    """
    scores_by_task = []
    for runs in runs_by_task:
        scores_by_task.append([row["score"] or 0.0 for row in runs])
    matrix = np.array(scores_by_task).T

    rows = list(chain(*runs_by_task))
    faults = faults_of(rows, "score")  # counts the runs that are not "ok" or lack a score, by cause
    unscored_rows = [row for row in rows if row["score"] is None]
    unscored_by_cause = faults_of(unscored_rows, "score")
    return Scores(matrix, faults, unscored_by_cause)


def method_notes(scores: dict[str, Scores]) -> list[str]:
    """Return caption sentences that say how the aggregate and its intervals were computed."""
    shapes = [agent_scores.matrix.shape for agent_scores in scores.values()]
    _, n_tasks = shapes[0]  # all agents have the same tasks
    notes = [
        "Over 1 task." if n_tasks == 1 else f"Over {n_tasks} tasks.",
        "Intervals are 95%, by a bootstrap of the runs within each task; an agent with one "
        "run has none.",
    ]
    if any(1 < n_runs < _FEW_RUNS for n_runs, _ in shapes):
        notes.append(f"With fewer than {_FEW_RUNS} seeds such intervals are too narrow.")
    if any(agent_scores.unscored_by_cause for agent_scores in scores.values()):
        notes.append("A run that has no score, such as one that failed, counts as 0.")
    return notes


def fault_notes(scores: dict[str, Scores]) -> list[str]:
    """A sentence for each agent that has runs which are not "ok"."""
    notes = []
    for agent, (matrix, faults, unscored_by_cause) in scores.items():
        if faults:
            n_unscored = unscored_by_cause.total()
            addition = f"; {n_unscored} counted as 0 for want of a score" if n_unscored else ""
            notes.append(f"{agent}: {counts_text(faults, matrix.size)}{addition}.")
    return notes


def interquartile_mean(scores: Floats) -> Floats:
    """The mean of the middle half of the scores, along the last axis."""
    from scipy.stats import trim_mean

    return np.asarray(trim_mean(scores, proportiontocut=0.25, axis=-1))


def interval_of(matrix: Floats, statistic: Callable[[Floats], Floats]) -> Floats | None:
    """A 95% bootstrap interval, for which the runs are resampled within each task.

    Args:
        matrix: The scores, runs × tasks.
        statistic: Maps scores of shape (resamples, runs · tasks) to the statistic of each resample.

    Returns:
        The low and the high end, along the first axis; None if there is only one run.
    """
    n_runs, n_tasks = matrix.shape
    if n_runs < 2:
        return None
    rng = np.random.default_rng(0)
    picked_runs = rng.integers(n_runs, size=(_RESAMPLES, n_runs, n_tasks))
    # Each task (column) picks from its own runs. The shape is (resamples, runs, tasks).
    resamples = matrix[picked_runs, np.arange(n_tasks)]
    statistics = statistic(resamples.reshape(_RESAMPLES, -1))
    return np.asarray(np.percentile(statistics, [2.5, 97.5], axis=0))


def aggregate_rows(scores: dict[str, Scores]) -> list[dict[str, Any]]:
    """A row for each agent, with its interquartile mean (IQM). The best agent comes first."""
    rows = []
    for agent, (matrix, faults, unscored_by_cause) in scores.items():
        ends = interval_of(matrix, interquartile_mean)
        unscored_text = ", ".join(f"{count} {cause}" for cause, count in unscored_by_cause.items())
        row: Row = {
            "agent": agent,
            "iqm": float(interquartile_mean(matrix.ravel())),
            "iqm_low": None if ends is None else float(ends[0]),
            "iqm_high": None if ends is None else float(ends[1]),
            "mean": matrix.mean(),
            "runs": matrix.size,
            "counted_as_0": unscored_text or "0",
            "caveat": counts_text(faults, matrix.size),
        }
        rows.append(row)
    return sorted(rows, key=lambda row: -row["iqm"])


def score_matrix(folder: Folder, *more_folders: Folder) -> dict[str, Floats]:
    """Read each agent's scores from sweep or suite folders, in the format that rliable expects.

    A task is a scenario, and tasks are in the order of `read_results`. A run that missed its
    targets keeps its score. A run without a score, such as a failed run, counts as 0. Warnings name
    the agents that have such runs, and anything that is left out, such as an agent that has not run
    on every task.

    Args:
        folder: The `--out` folder.
        *more_folders: Further folders, with more agents, seeds or tasks.

    Returns:
        For each agent's label, an array of runs × tasks.

    Raises:
        ValueError: If the folders hold no scores, or their results cannot be compared.
    """
    study = read_studies([folder, *more_folders])
    scores, notes = scores_of(select(study))
    for note in (*notes, *fault_notes(scores)):
        warnings.warn(note, stacklevel=2)
    return {agent: agent_scores.matrix for agent, agent_scores in scores.items()}
