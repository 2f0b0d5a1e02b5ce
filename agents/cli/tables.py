"""Tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lsched_gym import Result


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is aligned left. Cells are text, never markup, and are never cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(header):
        table.add_column(Text(title), justify="right" if place else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=10_000).print(table)


def print_results(results: Mapping[str, Result]) -> None:
    header = ("agent", "throughput", "delivery", "power", "delay", "feasible")
    print_table(
        header,
        (
            (
                name,
                f"{result.throughput:.3f}",
                f"{min(result.delivery, default=1):.3f}",
                f"{result.avg_power:.2f}",
                f"{result.delay or 0:.1f}",
                "yes" if result.feasible else "no",
            )
            for name, result in results.items()
        ),
    )
