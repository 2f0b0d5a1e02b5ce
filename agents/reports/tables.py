"""Tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lsched_gym import Optimum, Result
from lsched_gym.evaluation.scoring import STILL_CLIMBING

from ..studies.comparison import REFERENCE, paired_difference, ranked


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is aligned left. Cells are text, never markup, and are never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, title in enumerate(header):
        table.add_column(Text(title), justify="right" if place else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=10_000).print(table)


def number(value: float | None, form: str, margin: float | None = None) -> str:
    if value is None:
        return "-"
    return f"{value:{form}}" + ("" if margin is None else f" ± {margin:{form.lstrip('+')}}")


def describe_optimum(best: Optimum) -> str:
    figure = number(best.throughput, ".4f", best.throughput_ci95)
    return best.reason or f"The optimum is {figure} NRT packets a slot."


def score_text(result: Result, best: Optimum) -> str:
    if result.score is None or not best.throughput:
        return "-" if result.feasible else "infeasible"
    margin = result.throughput_ci95
    return f"{result.score:.1%}" + (f" ± {100 * margin / best.throughput:.1f}" if margin else "")


def results_table(results: Mapping[str, Result], best: Optimum) -> list[list[str]]:
    """A header and a row for each agent, best first."""
    rows = [["agent", "score", "throughput", f"vs {REFERENCE}", "delivery", "power", "delay"]]
    for name, result in ranked(results).items():
        difference, margin = None, None
        if name != REFERENCE and REFERENCE in results:
            difference, margin = paired_difference(result, results[REFERENCE])
        rows.append(
            [
                name,
                score_text(result, best),
                number(result.throughput, ".3f", result.throughput_ci95),
                number(difference, "+.3f", margin),
                number(min(result.delivery, default=None), ".3f"),
                number(result.avg_power, "#.4g"),
                number(result.delay, ".1f"),
            ]
        )
    return rows


def result_notes(results: Mapping[str, Result], best: Optimum) -> list[str]:
    notes = [describe_optimum(best), "± is a 95% interval; delivery is the lowest RT user's."]
    for name, result in ranked(results).items():
        notes += [f"{name}: {missed}." for missed in result.missed]
        if not result.settled and name != "random":  # which no burn-in would help
            notes.append(f"{name}: {STILL_CLIMBING}")
    return notes


def print_results(results: Mapping[str, Result], best: Optimum) -> None:
    header, *rows = results_table(results, best)
    print_table(header, rows)
    print(*result_notes(results, best), sep="\n")
