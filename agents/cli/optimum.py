"""`lsched optimum`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby

from lsched_gym import optimum
from lsched_gym.support.terminal import say

from ..reports.tables import describe_optimum, print_table
from ..runs.files import json_text
from .options import ScenarioFlags


@dataclass(frozen=True)
class Options:
    """Find the most NRT throughput that meets the delivery targets and the power budget.

    Example: lsched optimum --n-rt 4 --channel '{"kind": "rician", "k": 3}'
    """

    json: bool = False
    """Print JSON and nothing else."""
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)


def run(options: Options) -> None:
    best = optimum(options.cell.resolve())
    if options.json:
        print(json_text(asdict(best)), end="")
        return
    say(describe_optimum(best))
    if best.prices:
        rows = _rows("y: a packet for RT", best.prices.rt)
        rows += _rows("w: a packet for NRT", best.prices.nrt)
        rows.append(["x: a unit of mean power", f"{best.prices.power:.4g}"])
        print()
        print_table(["price", "in NRT packets"], rows)


def _rows(label: str, prices: Sequence[float]) -> list[list[str]]:
    """A row for each run of users with one price."""
    rows = []
    for price, run_of_users in groupby(range(len(prices)), prices.__getitem__):
        first, *others = run_of_users
        users = f"users {first} to {others[-1]}" if others else f"user {first}"
        rows.append([f"{label} {users}", f"{price:.4g}"])
    return rows
