"""`lsched optimum`."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym import Optimum, optimum
from lsched_gym.support.terminal import say
from lsched_gym.support.units import PACKETS_A_SLOT, throughput_unit

from ..catalogue import catalogue_of
from ..experiments.files import json_text
from ..reports.plots import check_picture_path, save_figure
from ..reports.ranking import describe_optimum
from ..reports.tables import Table, plain_table, print_table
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
    if not best.prices or not best.prices.nrt:  # without NRT users nothing has a price
        return
    print()
    print_table(_price_table(best))
    if best.fairness:
        print()
        print_table(_rate_table(best))


def _price_table(bound: Optimum) -> Table:
    assert bound.prices is not None
    unit = throughput_unit(bound.units)
    nrt_amount = "a packet a slot" if unit == PACKETS_A_SLOT else f"1 {unit}"
    lines = _rows("y: a packet a slot for RT", bound.prices.rt)
    lines += _rows(f"w: {nrt_amount} for NRT", bound.prices.nrt)
    if bound.prices.power is not None:
        lines.append(["x: a unit of mean power", f"{bound.prices.power:.4g}"])
    return plain_table(["price", f"in {unit}"], lines)


def _rate_table(bound: Optimum) -> Table:
    if bound.units is None:
        return plain_table(["rate", PACKETS_A_SLOT], _rows("NRT", bound.nrt_throughputs))
    rates = [bound.units.mbps(rate) for rate in bound.nrt_throughputs]
    return plain_table(["rate", bound.units.rate_unit], _rows("NRT", rates))


def _rows(label: str, prices: Sequence[float]) -> list[list[str]]:
    """A row for each run of users with one figure."""
    rows = []
    for price, run_of_users in groupby(range(len(prices)), prices.__getitem__):
        first, *others = run_of_users
        users = f"users {first} to {others[-1]}" if others else f"user {first}"
        rows.append([f"{label} {users}", f"{price:.4g}"])
    return rows
