"""Rank several agents on one scenario, for the output of `lsched train` and `lsched benchmark`.

Real-time (RT) users have packets with deadlines and a target for the fraction delivered on time.
Throughput is that of the non-real-time (NRT) users. An agent's score is the fraction of the
optimum, or of an upper bound on it, that the agent achieved; its "losses" split the remainder by
cause. Scores are compared in percentage points. The verdict (`result.status`) is "ok", and
`result.feasible` is true, if the agent met its delivery targets and its power budget.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.core.optimum import Optimum, objective_name
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.constraints import delivery_decimals
from lsched_gym.evaluation.result import (
    DEBTS_SCALED,
    LEAST_SHOWN_LOSS,
    MISSED,
    Result,
    loss_name,
    percent,
    satisfied_text,
)
from lsched_gym.migrations import FORMAT_VERSION
from lsched_gym.support.display import measured, with_margin
from lsched_gym.support.statistics import half_width
from lsched_gym.support.terminal import one_line
from lsched_gym.support.units import NO_OVERHEAD

from ..catalogue import catalogue_of
from ..experiments.files import library_versions
from ..experiments.measuring import EvaluationSize
from ..experiments.rows import FAILED, Row, is_rt_only, result_from
from ..experiments.sources import RESULTS_EDITION
from ..experiments.study import Study
from .selection import labelled_rows
from .tables import Table, plain_table

# The sentence that describes a bound, keyed by `Optimum.kind`.
_BOUND_SENTENCES = {
    "exact": "The optimum is {}.",
    "bound": "The bound is {}. It is not an optimum: no policy passes it, and none need reach it.",
    "loose": "The bound is {}. It is not an optimum, and is loose.",
}


class Standing(NamedTuple):
    """One agent's entry in a ranking: its name, its row of metrics and its full result."""

    label: str
    row: Row
    result: Result


@dataclass(frozen=True)
class Ranking:
    """The results of several agents on one scenario, all evaluated with the same random seeds."""

    study: Study
    scenario: BaseScenario
    evaluation: EvaluationSize
    versus: str | None  # the label of the reference agent, with which the others are compared

    @cached_property
    def standings(self) -> list[Standing]:
        """The agents that were measured, best first."""
        standings = []
        for row in labelled_rows(self.study):
            job_record = row["record"]  # what was stored for the agent's job
            if "result" in job_record:
                result = result_from(job_record["result"])
                standings.append(Standing(row["label"], row, result))
        return sorted(standings, key=_ranking_key, reverse=True)

    def failures(self) -> dict[str, str]:
        """The error of each agent whose job failed."""
        failed_records = [record for record in self.study.records if record["status"] == FAILED]
        return {record["agent"]: record["error"] for record in failed_records}

    def bound(self) -> Optimum | None:
        """Return the scenario's optimum or upper bound, or None if the evaluation uses none."""
        return self.evaluation.optimum(self.scenario)

    def result_of(self, label: str | None) -> Result | None:
        """The result of the agent with this label; None if no such agent was measured."""
        results = {standing.label: standing.result for standing in self.standings}
        return None if label is None else results.get(label)


def _ranking_key(standing: Standing) -> tuple[float, ...]:
    """Return the sort key of an agent; a higher key ranks first.

    Agents that met their targets come first, then agents whose evaluation was undecided, then
    agents that missed their targets. Within each group, the score and then the throughput decide.

    Without NRT traffic there is no score. Agents that met their targets still come first, and then
    the share of satisfied RT users and the miss rate decide. An agent that met its targets counts
    as satisfying all users, because any user just below its target is there by chance.
    """
    result = standing.result
    if is_rt_only(result):
        satisfied_share = 1.0 if result.feasible else (result.satisfied or 0.0)
        miss_rate = standing.row["miss_rate"] or 0
        return result.feasible, satisfied_share, -miss_rate
    is_ok_or_undecided = result.status != MISSED
    return result.feasible, is_ok_or_undecided, result.score or 0, result.throughput


def _paired_difference(
    values: Sequence[float], reference_values: Sequence[float]
) -> tuple[float | None, float | None]:
    """Return the mean of the per-run differences, and its margin: the 95% interval's half-width.

    Both are None if either sequence is empty.
    """
    if not (values and reference_values):
        return None, None
    differences = np.subtract(values, reference_values)
    return float(differences.mean()), half_width(differences)


def ranking_json(ranking: Ranking) -> dict[str, Any]:
    """The content of a benchmark's `results.json`."""
    reference = ranking.result_of(ranking.versus)
    agents = {}
    for label, _, result in ranking.standings:
        entry = asdict(result) | {"status": result.status}
        if reference:
            throughput_difference, throughput_margin = _paired_difference(
                result.seed_throughputs, reference.seed_throughputs
            )
            entry["difference"] = throughput_difference
            entry["difference_ci95"] = throughput_margin
            score_difference, score_margin = _score_difference(result, reference)
            entry["score_difference"] = score_difference
            entry["score_difference_ci95"] = score_margin
        agents[label] = entry
    bound = ranking.bound()
    return {
        "format_version": FORMAT_VERSION,
        "edition": RESULTS_EDITION,
        "scenario": ranking.scenario.plain_fields(),
        "evaluation": asdict(ranking.evaluation),
        "optimum": asdict(bound) if bound else None,
        "versus": ranking.versus,
        "agents": agents,
        "failures": ranking.failures(),
        "versions": library_versions(),
    }


def ranking_table(ranking: Ranking) -> Table:
    """A line for each agent, with the metrics that the scenario has."""
    bound = ranking.bound()
    score_title = "score, of a bound" if bound and bound.kind != "exact" else "score"
    reference = ranking.result_of(ranking.versus)
    metrics_by_agent = [
        _metric_entries(row, result, ranking.scenario) for _, row, result in ranking.standings
    ]
    lines = []
    for (label, _, result), metrics in zip(ranking.standings, metrics_by_agent, strict=True):
        difference = "-" if label == ranking.versus else _difference_text(result, reference)
        lines.append(
            [label, score_text(result), difference, _largest_loss(result), *metrics.values()]
        )
    # Every agent has the same metrics, so any agent's keys serve as the column titles.
    metric_titles = list(metrics_by_agent[-1]) if metrics_by_agent else []
    header = ["agent", score_title, f"vs {ranking.versus or '-'}", "largest loss", *metric_titles]
    return plain_table(header, lines, _notes(ranking))


def number(value: float | None, form: str) -> str:
    """A value in the format `form`, or a dash if there is none."""
    return "-" if value is None else f"{value:{form}}"


def score_text(result: Result) -> str:
    """Format the score as a percentage, followed by the verdict unless the verdict is "ok"."""
    if result.score is None:
        return "no score" if result.feasible else result.status
    score = percent(result.score, result.score_ci95)
    return score if result.feasible else f"{score}, {result.status}"


def _score_difference(
    result: Result, reference: Result | None
) -> tuple[float | None, float | None]:
    """The agent's score minus the reference's, and its 95% margin."""
    if reference is None:
        return None, None
    difference, margin = _paired_difference(result.seed_scores, reference.seed_scores)
    # If an agent missed its targets, the scores of all its runs are reduced by one common factor.
    # The per-run differences do not show the uncertainty of that factor, so add it in quadrature.
    for compared_result in (result, reference):
        if margin is not None and not compared_result.feasible:
            margin = math.hypot(margin, compared_result.score_ci95 or 0)
    return difference, margin


def _difference_text(result: Result, reference: Result | None) -> str:
    """The difference from the reference in points of score, such as "+1.20 ± 0.05"."""
    difference, margin = _score_difference(result, reference)
    if difference is None:
        return "-"
    margin_in_points = None if margin is None else 100 * margin
    return with_margin(100 * difference, margin_in_points, "+.2f")


def _largest_loss(result: Result) -> str:
    """Format the cause and size of the largest loss, or a dash if it is too small to show."""
    if result.losses is None:
        return "-"
    shares = asdict(result.losses)
    largest = max(shares, key=lambda name: shares[name])
    if shares[largest] < LEAST_SHOWN_LOSS:
        return "-"
    return f"{loss_name(largest)} {100 * shares[largest]:.2f}"


def _has_varying_latency(result: Result) -> bool:
    """Whether an RT packet can wait for a later slot, so that latencies differ."""
    # Each RT user has a histogram, whose bins are the latencies of 1, 2, … slots.
    return any(len(histogram) > 1 for histogram in result.latency_counts)


def _metric_entries(row: Row, result: Result, scenario: BaseScenario) -> dict[str, str]:
    """Return an agent's table entries by column title, in physical units if there are any."""
    has_units = scenario.units() is not None
    # The suffixes select a column of `row`. The units are appended to the column titles.
    rate_suffix = "_mbps" if has_units else ""
    rate_unit = ", Mbit/s" if has_units else ""
    time_suffix = "_ms" if has_units else ""
    time_unit = ", ms" if has_units else ""
    has_nrt_traffic = not is_rt_only(result)

    def rate(name: str) -> str:
        return measured(row[f"{name}{rate_suffix}"], row[f"{name}{rate_suffix}_ci95"])

    metrics = {}
    if has_nrt_traffic:
        if result.fairness:  # the objective's α; at 0, the α-fair throughput is the total
            metrics[f"fair{rate_unit}"] = rate("fair_throughput")
        metrics[f"throughput{rate_unit}"] = rate("throughput")
    decimals = delivery_decimals(scenario.problem())
    metrics["delivery"] = number(row["delivery"], f".{decimals}f")
    if not has_nrt_traffic:
        metrics["satisfied"] = satisfied_text(result)
        metrics["miss rate"] = measured(row["miss_rate"], row["miss_rate_ci95"])
    metrics |= _resource_entries(row, scenario)
    if has_nrt_traffic:
        metrics[f"delay{time_unit}"] = number(row[f"delay{time_suffix}"], ".1f")
        metrics["Jain"] = number(row["jain_index"], ".3f")
    if result.block_error_rates:
        metrics["BLER"] = number(row["block_error_rate"], ".3f")
    if _has_varying_latency(result):
        metrics[f"latency{time_unit}"] = number(row[f"latency{time_suffix}"], ".2f")
    return metrics


def _resource_entries(row: Row, scenario: BaseScenario) -> dict[str, str]:
    """Return the entries for the resource that the agent used.

    This is the mean power if the scenario has a power budget, and otherwise the share of the band
    used for RT users.
    """
    has_power_budget = len(scenario.problem().power_budgets) > 0
    if not has_power_budget:
        return {"RT load": number(row["rt_load"], ".1%")}
    if scenario.units():
        return {
            "power, dBm": number(row["avg_power_dbm"], ".2f"),
            "nJ/bit": number(row["energy_nj_per_bit"], ".4g"),
        }
    return {"power": number(row["avg_power"], "#.4g")}


def describe_optimum(bound: Optimum | None) -> str:
    """Sentences that give the bound, and say what kind of bound it is."""
    if bound is None:
        return "There is no bound, so no agent has a score."
    if bound.throughput is None:  # no policy can meet the constraints, and `reason` says why
        return str(bound.reason)
    # Without NRT users there is no throughput to bound, so say only that the targets can be met.
    rt_only_sentence = bound.feasibility()  # None if there are NRT users
    if rt_only_sentence:
        return " ".join([rt_only_sentence, *bound.notes])
    bound_text = f"{bound.figure()} of {objective_name(bound.fairness)}"
    sentence = _BOUND_SENTENCES[bound.kind].format(bound_text)
    return " ".join([sentence, *bound.notes])


def _notes(ranking: Ranking) -> list[str]:
    """The sentences below a ranking's table."""
    results = [standing.result for standing in ranking.standings]
    units = ranking.scenario.units()
    worst_user_note = "delivery is the lowest RT user's"
    if any(map(_has_varying_latency, results)):
        worst_user_note += ", and latency the highest"
    notes = [
        describe_optimum(ranking.bound()),
        f"± is a 95% interval; gains and losses are in points of score; {worst_user_note}.",
    ]
    if units and units.omits_overhead:
        notes.append(NO_OVERHEAD)
    if any(result.block_error_rates for result in results):
        notes.append(catalogue_of(ranking.scenario).link_note)
    return notes + _agent_notes(ranking)


def _agent_notes(ranking: Ranking) -> list[str]:
    """Return the notes about individual agents. A note shared by several agents is listed once."""
    # The burn-in is the unmeasured start of a run, during which the queues reach a steady state.
    usual_burn_in = ranking.scenario.problem().settling_slots
    labels_by_note: dict[str, list[str]] = {}
    for label, _, result in ranking.standings:
        notes = [f"{missed_constraint}." for missed_constraint in result.missed]
        if result.slice_names:  # network slices, each with its own share of the band
            slices = [f"{name} {text}" for name, text in result.slice_rows()]
            notes.append(f"{'; '.join(slices)}.")
        if result.burn_in and result.burn_in > usual_burn_in:
            notes.append(f"The burn-in was {result.burn_in:,} slots.")
        # The evaluation rescaled the agent's virtual queues so that it would meet its targets.
        if result.debts_scaled:
            notes.append(DEBTS_SCALED)
        for note in (*notes, *result.notes):
            labels_by_note.setdefault(note, []).append(label)
    return [one_line(f"{', '.join(labels)}: {note}") for note, labels in labels_by_note.items()]
