"""`lsched optimum`."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym import optimum
from lsched_gym.support.terminal import say
from lsched_gym.support.units import has_power

from ..catalogue import catalogue_of
from ..experiments.files import json_text
from ..reports.plots import check_picture_path, save_figure
from ..reports.tables import describe_optimum, print_table
from .options import ScenarioFlags


@dataclass(frozen=True)
class Options:
    """Find the most NRT throughput that meets the delivery targets and the power budget.

    Example: lsched optimum --n-rt 4 --channel '{"kind": "rician", "k": 3}'
    """

    json: bool = False
    """Print JSON and nothing else."""
    out: Annotated[Path | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="FILE")] = None
    """Draw where the users stand, their SNRs and their prices, as PNG, PDF or SVG."""
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)


def run(options: Options) -> None:
    scenario = options.cell.resolve()
    if options.out:
        check_picture_path(options.out)
    best = optimum(scenario)
    if options.out:
        save_figure(catalogue_of(scenario).draw(scenario, best), options.out)
        say(f"Wrote {options.out}", file=sys.stderr)
    if options.json:
        print(json_text(asdict(best)), end="")
        return
    say(describe_optimum(best))
    if best.prices:
        y, w, unit = "a packet a slot", "1 Mbit/s", "Mbit/s"
        if has_power(best.units):
            y, w, unit = "a packet", "a packet", "NRT packets"
        rows = _rows(f"y: {y} for RT", best.prices.rt) + _rows(f"w: {w} for NRT", best.prices.nrt)
        rows += [["x: a unit of mean power", f"{best.prices.power:.4g}"]] * has_power(best.units)
        print()
        print_table(["price", f"in {unit}"], rows)
    if best.prices and best.fairness:
        scale, unit = (
            (best.units.mbps(1), best.units.rate_unit) if best.units else (1, "packets a slot")
        )
        print()
        print_table(["rate", unit], _rows("NRT", [scale * rate for rate in best.nrt_throughputs]))


def _rows(label: str, prices: Sequence[float]) -> list[list[str]]:
    """A row for each run of users with one figure."""
    rows = []
    for price, run_of_users in groupby(range(len(prices)), prices.__getitem__):
        first, *others = run_of_users
        users = f"users {first} to {others[-1]}" if others else f"user {first}"
        rows.append([f"{label} {users}", f"{price:.4g}"])
    return rows
