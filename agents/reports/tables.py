"""Tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lsched_gym.core.bounds import optimum_of
from lsched_gym.core.optimum import Optimum, objective_name
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.constraints import delivery_decimals
from lsched_gym.evaluation.result import DEBTS_SCALED, Result, loss_name, percent, status_text
from lsched_gym.support.display import measured, with_margin
from lsched_gym.support.terminal import one_line, printable, say
from lsched_gym.support.units import NO_OVERHEAD, has_power

from ..catalogue import catalogue_of
from ..experiments.comparison import ranked, score_difference
from ..experiments.rows import is_rt_only, mean_error_rate

_SENTENCES = {
    "exact": "The optimum is {}.",
    "bound": "The bound is {}. It is not an optimum: no policy passes it, and none need reach it.",
    "hindsight": "The bound is {}. It is not an optimum, and is loose.",
}


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is aligned left. Fields are text, never markup, and are never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, title in enumerate(header):
        table.add_column(Text(printable(title)), justify="right" if place else "left")
    for row in rows:
        table.add_row(*(Text(printable(one_line(field))) for field in row))
    Console(width=10_000, force_jupyter=False).print(table)


def number(value: float | None, form: str, margin: float | None = None) -> str:
    return "-" if value is None else with_margin(value, margin, form)


def describe_optimum(best: Optimum | None) -> str:
    if best is None:
        return "There is no bound, so no agent has a score."
    if best.throughput is None:
        return str(best.reason)
    figure = f"{best.figure()} of {objective_name(best.fairness)}"
    return " ".join([_SENTENCES[best.kind].format(figure), *best.notes])


def optimum_behind(results: Mapping[str, Result], scenario: BaseScenario) -> Optimum | None:
    """None if the agents were measured without a bound."""
    kinds = {each.optimum_kind for each in results.values()}
    return None if kinds <= {"none"} else optimum_of(scenario)


def score_text(result: Result) -> str:
    if result.score is None:
        return "no score" if result.feasible else status_text(result.status)
    return percent(result.score, result.score_ci95)


def _largest_loss(result: Result) -> str:
    if result.losses is None:
        return "-"
    name, share = max(asdict(result.losses).items(), key=lambda loss: loss[1])
    return f"{loss_name(name)} {100 * share:.2f}" if share >= 5e-5 else "-"


def _gain_text(result: Result, reference: Result | None) -> str:
    if reference is None or result is reference:
        return "-"
    gain, margin = score_difference(result, reference)
    return "-" if gain is None else number(100 * gain, "+.2f", margin and 100 * margin)


def _can_wait(result: Result) -> bool:
    return any(len(counts) > 1 for counts in result.latency_counts)


def _figures(result: Result, scenario: BaseScenario) -> dict[str, str]:
    """The columns that this scenario has, in a radio's units if it has those."""
    units = scenario.units()
    mbps, ms = (units.mbps(1), units.ms(1)) if units else (1, 1)
    of_rate, of_time = (", Mbit/s", ", ms") if units else ("", "")

    def rate(mean: float | None, margin: float | None) -> str:
        return "-" if mean is None else measured(mean * mbps, margin and margin * mbps)

    figures = {f"throughput{of_rate}": rate(result.throughput, result.throughput_ci95)}
    if result.fairness:
        fair = rate(result.fair_throughput, result.fair_throughput_ci95)
        figures = {f"fair{of_rate}": fair} | figures
    decimals = delivery_decimals(scenario.problem())
    figures["delivery"] = number(min(result.delivery, default=None), f".{decimals}f")
    if is_rt_only(result) or not has_power(units):
        figures["satisfied"] = number(result.satisfied, ".0%")
    if is_rt_only(result):
        figures["miss rate"] = measured(
            sum(result.rt_misses) / sum(result.rt_packets), result.miss_rate_ci95
        )
    if not has_power(units):
        figures["RT load"] = number(result.rt_load, ".1%")
    elif units:
        figures["power, dBm"] = number(units.dbm(result.avg_power), ".2f")
        packets = result.throughput + result.rt_throughput
        figures["nJ/bit"] = number(units.nj_per_bit(result.avg_power, packets), ".4g")
    else:
        figures["power"] = number(result.avg_power, "#.4g")
    figures[f"delay{of_time}"] = number(result.delay and result.delay * ms, ".1f")
    figures["Jain"] = number(result.jain_index, ".3f")
    if result.block_error_rates:
        figures["BLER"] = number(mean_error_rate(result), ".3f")
    if _can_wait(result):
        latency = max(filter(None, result.latency), default=None)
        figures[f"latency{of_time}"] = number(latency and latency * ms, ".2f")
    of_nrt = ("fair", "throughput", "delay", "Jain") if is_rt_only(result) else ()
    return {name: text for name, text in figures.items() if not name.startswith(of_nrt)}


def results_table(
    results: Mapping[str, Result], scenario: BaseScenario, versus: str | None
) -> list[list[str]]:
    """A header and a row for each agent, best first."""
    best, reference = optimum_behind(results, scenario), versus or "-"
    score = "score, of a bound" if best and best.kind != "exact" else "score"
    rows = [["agent", score, f"vs {reference}", "largest loss"]]
    for name, result in ranked(results).items():
        figures = _figures(result, scenario)
        rows[0][4:] = figures
        gain = _gain_text(result, results.get(reference))
        rows.append([name, score_text(result), gain, _largest_loss(result), *figures.values()])
    return rows


def result_notes(results: Mapping[str, Result], scenario: BaseScenario) -> list[str]:
    """A note that several agents share stands once."""
    owners: dict[str, list[str]] = {}
    for name, result in ranked(results).items():
        notes = [f"{missed}." for missed in result.missed]
        if result.burn_in and result.burn_in > scenario.problem().settling_slots:
            notes.append(f"The burn-in was {result.burn_in:,} slots.")
        notes += [DEBTS_SCALED] * bool(result.debts_scaled)
        for note in (*notes, *result.notes):
            owners.setdefault(note, []).append(name)
    return [
        *[describe_optimum(optimum_behind(results, scenario))] * bool(results),
        "± is a 95% interval; gains and losses are in points of score; delivery is the lowest RT "
        "user's" + (", and latency the highest." if any(map(_can_wait, results.values())) else "."),
        *[NO_OVERHEAD] * getattr(scenario.units(), "omits_overhead", False),
        *[catalogue_of(scenario).link_note]
        * any(each.block_error_rates for each in results.values()),
        *(one_line(f"{', '.join(names)}: {note}") for note, names in owners.items()),
    ]


def print_results(
    results: Mapping[str, Result], scenario: BaseScenario, versus: str | None
) -> None:
    header, *rows = results_table(results, scenario, versus)
    print_table(header, rows)
    say(*result_notes(results, scenario))
