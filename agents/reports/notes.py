"""Compose the sentences that go in a plot's caption or below a table.

They say how the values were computed, and what went wrong in which runs. Each row describes one
job, which is one run of one agent on one scenario. The score is the fraction of the optimum, or of
an upper bound on it, that a run achieved.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from textwrap import shorten

from lsched_gym.evaluation.result import DEBTS_SCALED, MISSED
from lsched_gym.support.units import NO_OVERHEAD

from ..experiments.rows import FAILED, Row
from .columns import THROUGHPUTS, column_of, split_unit
from .means import Mean
from .pooling import POOLED
from .selection import Selection, by_agent, by_fields

# Explains a table entry that averages only some of the runs, because the others have no value.
PARTIAL_NOTE = (
    "A value in brackets averages only the runs that produced a value, so it cannot be compared."
)
_NEAR_TARGET_NOTE = (
    "The interval for satisfied users also covers users too near their target to classify."
)
_REDUCED_SCORE_NOTE = (
    "The score of an agent that missed its targets is reduced by how far it missed them, and so is "
    "its net throughput, which is the score times the optimum."
)
_NUMBERS = re.compile(r"\[.*?\]|[\d.,]+")  # matches a bracketed list or a single number
_LONGEST_NOTE = 400  # in characters


def counts_text(counts: Counter[str], n_runs: int) -> str:
    """Summarise the outcomes of problematic runs: "failed in 1, no verdict in 2 of 5 runs".

    For a single run the text is just its outcome. If `counts` is empty, so is the text.
    """
    if not counts:
        return ""
    if n_runs == 1:
        return "".join(counts.keys())  # there is only one outcome
    outcomes = ", ".join(f"{outcome} in {count}" for outcome, count in counts.items())
    return f"{outcomes} of {n_runs} runs"


def method_notes(selection: Selection, names: Sequence[str], means: Iterable[Mean]) -> list[str]:
    """Return sentences that explain how the columns `names` were computed."""
    rows = selection.rows
    # A stem is a column name without its unit: "delay" for "delay_ms".
    stems = [stem for stem, _ in map(split_unit, names)]
    notes = list(selection.notes)  # these say what the selection left out

    # `interval_over` names the samples behind a confidence interval, such as training runs.
    # `dict.fromkeys` removes duplicates and preserves the order.
    interval_kinds = dict.fromkeys(mean.interval_over for mean in means if mean.interval_over)
    if interval_kinds:
        samples = ", or else over ".join(interval_kinds)
        notes.append(f"Intervals are 95%, over {samples}.")

    # The `POOLED` metrics are computed from all runs' data together, not averaged over the runs.
    pooled_titles = [column_of(stem, rows).title for stem in stems if stem in POOLED]
    if pooled_titles and _has_several_runs(selection):
        titles = ", ".join(pooled_titles)
        notes.append(f"Users and packets of all runs are pooled for the {titles}.")

    # The low and high estimates differ if some user is too close to its target to classify.
    if "satisfied" in stems and any(row["satisfied_low"] != row["satisfied_high"] for row in rows):
        notes.append(_NEAR_TARGET_NOTE)
    if "latency_p99" in stems:
        notes.append("Latencies are those of delivered packets.")
    if any(stem in ("score", "optimum", *THROUGHPUTS) for stem in stems):
        notes += _objective_notes(rows)

    has_reduced_score = any(row["status"] == MISSED and row["score"] is not None for row in rows)
    if has_reduced_score and ("score" in stems or "net_throughput" in stems):
        notes.append(_REDUCED_SCORE_NOTE)

    plots_rate_distribution = "rate_cdf" in names
    shows_bit_rates = plots_rate_distribution or any(name.endswith("_mbps") for name in names)
    if shows_bit_rates and any(map(_omits_overhead, rows)):
        notes.append(NO_OVERHEAD)

    # `debts_scaled` says that the evaluation rescaled the agent's virtual queues, which act as its
    # Lagrange multipliers, so that it would meet its targets.
    scaled_agents = by_agent(row for row in rows if row["debts_scaled"])
    if scaled_agents:
        notes.append(f"{', '.join(scaled_agents)}: {DEBTS_SCALED}")
    return notes


def _has_several_runs(selection: Selection) -> bool:
    """Whether any agent has more than one run behind a single plotted or tabulated value."""
    # A point is one combination of values of the selection's scenario fields.
    rows_by_point = by_fields(selection.rows, selection.fields)
    for point_rows in rows_by_point.values():
        if any(len(runs) > 1 for runs in by_agent(point_rows).values()):
            return True
    return False


def _objective_notes(rows: Sequence[Row]) -> list[str]:
    """Return sentences that name the objective and explain loose bounds, if there are bounds."""
    # A row's "optimum" holds the optimum, an upper bound on it, or None. A bound of 0 is skipped
    # like None, because a score is a share of the bound, and so needs one above 0.
    rows_with_positive_bound = [row for row in rows if row["optimum"]]
    objectives = dict.fromkeys(row["objective"] for row in rows_with_positive_bound)
    if not objectives:
        return []
    notes = [f"The objective is {' or '.join(objectives)}."]
    # A row's "optimum_notes" give the reasons why its bound is loose, and are otherwise empty.
    loose_rows = [row for row in rows if row["optimum_notes"]]
    opening = "The" if len(loose_rows) == len(rows) else "In some scenarios the"
    for reason in dict.fromkeys(row["optimum_notes"] for row in loose_rows):
        notes.append(f"{opening} bound is loose. {reason}")
    return notes


def _omits_overhead(row: Row) -> bool:
    """Whether the run's bit rates were computed without deducting the radio's overhead."""
    units = row["record"].get("units") or {}
    return bool(units.get("omits_overhead"))


def job_notes(rows: Sequence[Row]) -> list[str]:
    """Return the jobs' notes and errors, merging those that differ only in their numbers."""
    notes = []
    for agent, runs in by_agent(rows).items():
        for similar_notes in _group_similar_notes(runs):
            heading = agent
            if len(runs) > 1:
                heading += f", in {len(similar_notes)} of {len(runs)} runs"
                if len(set(similar_notes)) > 1:
                    heading += ", for example"
            text = shorten(similar_notes[0], _LONGEST_NOTE, placeholder=" …")
            notes.append(f"{heading}: {text}")
    return notes


def _group_similar_notes(runs: Sequence[Row]) -> list[list[str]]:
    """The runs' notes and errors, in groups that differ only in their numbers.

    Notes are stored as plain text, and errors may come from users' code, so neither has a type to
    group by. Instead, their texts are compared with the numbers removed.
    """
    notes_by_wording: dict[str, list[str]] = {}
    for row in runs:
        for note in _notes_of_run(row):
            wording = _NUMBERS.sub("", note)
            notes_by_wording.setdefault(wording, []).append(note)
    return list(notes_by_wording.values())


def _notes_of_run(row: Row) -> list[str]:
    """The notes of a run's result, and its error if it failed."""
    result = row["record"].get("result", {})
    notes = list(result.get("notes", ()))
    if row["status"] == FAILED:
        error = str(row["error"]).rstrip(".")
        notes.append(f"It failed: {error}.")
    return notes
