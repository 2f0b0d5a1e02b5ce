"""Several agents on one scenario, best first: what `train` and `benchmark` print."""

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

# By the kind of the bound.
_BOUND_SENTENCES = {
    "exact": "The optimum is {}.",
    "bound": "The bound is {}. It is not an optimum: no policy passes it, and none need reach it.",
    "loose": "The bound is {}. It is not an optimum, and is loose.",
}


class Standing(NamedTuple):
    """One agent of a ranking."""

    label: str
    row: Row
    result: Result


@dataclass(frozen=True)
class Ranking:
    """A study of one scenario, in which every agent played the same sample paths."""

    study: Study
    scenario: BaseScenario
    evaluation: EvaluationSize
    versus: str | None  # the label of the agent that the others are paired with

    @cached_property
    def standings(self) -> list[Standing]:
        """The agents that were measured, best first."""
        standings = []
        for row in labelled_rows(self.study):
            if "result" in row["record"]:
                result = result_from(row["record"]["result"])
                standings.append(Standing(row["label"], row, result))
        return sorted(standings, key=_merit, reverse=True)

    def failures(self) -> dict[str, str]:
        """The error of each agent whose job failed."""
        failed_records = [record for record in self.study.records if record["status"] == FAILED]
        return {record["agent"]: record["error"] for record in failed_records}

    def bound(self) -> Optimum | None:
        return self.evaluation.optimum(self.scenario)

    def result_of(self, label: str | None) -> Result | None:
        """The result of the agent with this label; None if no such agent was measured."""
        results = {standing.label: standing.result for standing in self.standings}
        return None if label is None else results.get(label)


def _merit(standing: Standing) -> tuple[float, ...]:
    """The key by which agents are ranked, of which the highest comes first.

    Those that met their targets lead; then come those without a verdict; then the rest.
    With no NRT traffic there is no score, so the satisfied users count, and then the miss rate.
    Among agents that met their targets only chance decides who is satisfied, so all users count.
    """
    result = standing.result
    if is_rt_only(result):
        satisfied = 1.0 if result.feasible else result.satisfied or 0.0
        miss_rate = standing.row["miss_rate"] or 0
        return result.feasible, satisfied, -miss_rate
    return result.feasible, result.status != MISSED, result.score or 0, result.throughput


def _paired_gain(
    values: Sequence[float], reference_values: Sequence[float]
) -> tuple[float | None, float | None]:
    """The mean gain, run by run, and its 95% half-width; None unless both have figures."""
    if not (values and reference_values):
        return None, None
    gains = np.subtract(values, reference_values)
    return float(gains.mean()), half_width(gains)


def ranking_json(ranking: Ranking) -> dict[str, Any]:
    """The content of a benchmark's `results.json`."""
    reference = ranking.result_of(ranking.versus)
    agents = {}
    for label, _, result in ranking.standings:
        figures = asdict(result) | {"status": result.status}
        if reference:
            gain, margin = _paired_gain(result.seed_throughputs, reference.seed_throughputs)
            figures["difference"] = gain
            figures["difference_ci95"] = margin
            score_gain, score_margin = _score_gain(result, reference)
            figures["score_difference"] = score_gain
            figures["score_difference_ci95"] = score_margin
        agents[label] = figures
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
    """A line for each agent, with the figures that the scenario has."""
    bound = ranking.bound()
    score_title = "score, of a bound" if bound and bound.kind != "exact" else "score"
    reference = ranking.result_of(ranking.versus)
    figure_titles: list[str] = []  # the same for every agent
    lines = []
    for label, row, result in ranking.standings:
        gain = "-" if label == ranking.versus else _gain_text(result, reference)
        figures = _figures(row, result, ranking.scenario)
        figure_titles = list(figures)
        lines.append([label, score_text(result), gain, _largest_loss(result), *figures.values()])
    header = ["agent", score_title, f"vs {ranking.versus or '-'}", "largest loss", *figure_titles]
    return plain_table(header, lines, _notes(ranking))


def number(value: float | None, form: str) -> str:
    """A value in the format `form`, or a dash if there is none."""
    return "-" if value is None else f"{value:{form}}"


def score_text(result: Result) -> str:
    """The score, and the verdict unless that is "ok"."""
    if result.score is None:
        return "no score" if result.feasible else result.status
    score = percent(result.score, result.score_ci95)
    return score if result.feasible else f"{score}, {result.status}"


def _score_gain(result: Result, reference: Result | None) -> tuple[float | None, float | None]:
    """The gain in score over the reference, and its 95% half-width."""
    if reference is None:
        return None, None
    gain, margin = _paired_gain(result.seed_scores, reference.seed_scores)
    # All runs of an agent that missed share one factor, whose error their differences do not show.
    for side in (result, reference):
        if margin is not None and not side.feasible:
            margin = math.hypot(margin, side.score_ci95 or 0)
    return gain, margin


def _gain_text(result: Result, reference: Result | None) -> str:
    """The gain over the reference in points of score, such as "+1.20 ± 0.05"."""
    gain, margin = _score_gain(result, reference)
    if gain is None:
        return "-"
    margin_in_points = None if margin is None else 100 * margin
    return with_margin(100 * gain, margin_in_points, "+.2f")


def _largest_loss(result: Result) -> str:
    """The name and the points of the largest loss, unless that is too small to show."""
    if result.losses is None:
        return "-"
    shares = asdict(result.losses)
    largest = max(shares, key=lambda name: shares[name])
    if shares[largest] < LEAST_SHOWN_LOSS:
        return "-"
    return f"{loss_name(largest)} {100 * shares[largest]:.2f}"


def _can_wait(result: Result) -> bool:
    """Whether an RT packet can wait for a later slot, so that latencies differ."""
    return any(len(counts) > 1 for counts in result.latency_counts)


def _figures(row: Row, result: Result, scenario: BaseScenario) -> dict[str, str]:
    """An agent's entries by their titles, in a radio's units if the scenario has those."""
    has_units = scenario.units() is not None
    # A suffix ends the name of a row's column, and a unit ends a title.
    rate_suffix = "_mbps" if has_units else ""
    rate_unit = ", Mbit/s" if has_units else ""
    time_suffix = "_ms" if has_units else ""
    time_unit = ", ms" if has_units else ""
    has_nrt_traffic = not is_rt_only(result)

    def rate(name: str) -> str:
        return measured(row[f"{name}{rate_suffix}"], row[f"{name}{rate_suffix}_ci95"])

    figures = {}
    if has_nrt_traffic:
        if result.fairness:
            figures[f"fair{rate_unit}"] = rate("fair_throughput")
        figures[f"throughput{rate_unit}"] = rate("throughput")
    decimals = delivery_decimals(scenario.problem())
    figures["delivery"] = number(row["delivery"], f".{decimals}f")
    if not has_nrt_traffic:
        figures["satisfied"] = satisfied_text(result)
        figures["miss rate"] = measured(row["miss_rate"], row["miss_rate_ci95"])
    figures |= _spending(row, scenario)
    if has_nrt_traffic:
        figures[f"delay{time_unit}"] = number(row[f"delay{time_suffix}"], ".1f")
        figures["Jain"] = number(row["jain_index"], ".3f")
    if result.block_error_rates:
        figures["BLER"] = number(row["block_error_rate"], ".3f")
    if _can_wait(result):
        figures[f"latency{time_unit}"] = number(row[f"latency{time_suffix}"], ".2f")
    return figures


def _spending(row: Row, scenario: BaseScenario) -> dict[str, str]:
    """What the agent used of the power budget; without one, of the band for its RT users."""
    if not len(scenario.problem().power_budgets):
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
    if bound.throughput is None:
        return str(bound.reason)
    feasibility = bound.feasibility()
    if feasibility:
        return " ".join([feasibility, *bound.notes])
    figure = f"{bound.figure()} of {objective_name(bound.fairness)}"
    sentence = _BOUND_SENTENCES[bound.kind].format(figure)
    return " ".join([sentence, *bound.notes])


def _notes(ranking: Ranking) -> list[str]:
    """The sentences below a ranking's table."""
    results = [standing.result for standing in ranking.standings]
    units = ranking.scenario.units()
    latency = ", and latency the highest" if any(map(_can_wait, results)) else ""
    notes = [
        describe_optimum(ranking.bound()),
        "± is a 95% interval; gains and losses are in points of score; delivery is the lowest RT "
        f"user's{latency}.",
    ]
    if units and units.omits_overhead:
        notes.append(NO_OVERHEAD)
    if any(result.block_error_rates for result in results):
        notes.append(catalogue_of(ranking.scenario).link_note)
    return notes + _agent_notes(ranking)


def _agent_notes(ranking: Ranking) -> list[str]:
    """The notes on single agents. One that several agents share stands once."""
    usual_burn_in = ranking.scenario.problem().settling_slots
    labels_by_note: dict[str, list[str]] = {}
    for label, _, result in ranking.standings:
        notes = [f"{missed}." for missed in result.missed]
        if result.burn_in and result.burn_in > usual_burn_in:
            notes.append(f"The burn-in was {result.burn_in:,} slots.")
        if result.debts_scaled:
            notes.append(DEBTS_SCALED)
        for note in (*notes, *result.notes):
            labels_by_note.setdefault(note, []).append(label)
    return [one_line(f"{', '.join(labels)}: {note}") for note, labels in labels_by_note.items()]
