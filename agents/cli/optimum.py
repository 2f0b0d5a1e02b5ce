"""`lsched optimum` prints a scenario's bound and the prices of its constraints.

Real-time (RT) users have packets with deadlines and a target delivery ratio. Non-real-time (NRT)
users want throughput. The *bound* is the highest NRT throughput that any policy can reach while it
meets the delivery targets and the power budget. A constraint's *price* is its Lagrange multiplier
at that optimum.
"""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Annotated

from tyro.conf import DisallowNone

from lsched_gym import Optimum
from lsched_gym.core.bounds import optimum_of, why_no_bound
from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import say
from lsched_gym.support.units import PACKETS_A_SLOT, throughput_unit

from ..catalogue import catalogue_of
from ..experiments.files import json_text
from ..reports.plots import check_picture_path, save_figure
from ..reports.ranking import describe_optimum
from ..reports.tables import Table, plain_table, print_table
from .options import JsonFlag
from .parsing import flag
from .scenario_flags import ScenarioFlags, ScenarioOptions


@dataclass(frozen=True)
class Options:
    """Find the most NRT throughput that meets the delivery targets and the power budget.

    Example: lsched optimum --n-rt 4 --channel '{"kind": "rician", "k": 3}'
    """

    json: JsonFlag = False
    out: Annotated[
        Path | None,
        DisallowNone,
        flag(
            "Draw where the users stand, their SNRs and their prices, as PNG, PDF or SVG.", "FILE"
        ),
    ] = None
    scenario_flags: ScenarioOptions = field(default_factory=ScenarioFlags)


def run(options: Options) -> None:
    """Solve for the bound, then print it with its prices and, under fairness, each user's rate."""
    scenario = options.scenario_flags.resolve()
    if options.out:
        check_picture_path(options.out)
    bound = optimum_of(scenario)  # None if no bound is known for this kind of scenario
    if options.out:
        catalogue = catalogue_of(scenario)  # the baselines and plots for this kind of scenario
        figure = catalogue.draw(scenario, bound)
        save_figure(figure, options.out)
        say(f"Wrote {options.out}", file=sys.stderr)
    if bound is None:
        wants_only_picture = options.out and not options.json
        if wants_only_picture:  # the picture needs no bound, so the command has succeeded
            say(why_no_bound(scenario))
            return
        raise InputValueError(why_no_bound(scenario))
    if options.json:
        print(json_text(asdict(bound)), end="")
        return
    say(describe_optimum(bound))
    if not bound.prices or not bound.prices.nrt:  # infeasible, or without NRT users
        return
    print()
    print_table(_price_table(bound))
    if bound.fairness != 0:  # the objective is α-fair throughput, not total throughput
        print()
        print_table(_rate_table(bound))


def _price_table(bound: Optimum) -> Table:
    """Tabulate the Lagrange multipliers, in units of NRT throughput.

    Each row starts with the multiplier's symbol. `y` is the cost of delivering one more packet per
    slot to an RT user, `w` the cost of carrying one more unit of an NRT user's traffic, and `x` the
    value of one more unit of mean transmit power.
    """
    assert bound.prices is not None
    unit = throughput_unit(bound.units)
    # The unit "packets a slot" is plural, so one of it needs its own wording.
    one_unit_text = "a packet a slot" if unit == PACKETS_A_SLOT else f"1 {unit}"
    rows = _user_rows("y: a packet a slot for RT", bound.prices.rt)
    rows += _user_rows(f"w: {one_unit_text} for NRT", bound.prices.nrt)
    if bound.prices.power is not None:
        rows.append(["x: a unit of mean power", f"{bound.prices.power:.4g}"])
    return plain_table(["price", f"in {unit}"], rows)


def _rate_table(bound: Optimum) -> Table:
    """Tabulate the rate that each NRT user has at the optimum."""
    if bound.units is None:  # the scenario has no physical units
        return plain_table(["rate", PACKETS_A_SLOT], _user_rows("NRT", bound.nrt_throughputs))
    rates_mbps = [bound.units.mbps(rate) for rate in bound.nrt_throughputs]
    return plain_table(["rate", bound.units.rate_unit], _user_rows("NRT", rates_mbps))


def _user_rows(label: str, values: Sequence[float]) -> list[list[str]]:
    """Make table rows from one value per user. Consecutive users with equal values share a row."""
    rows = []
    first = 0
    for value, equal_values in groupby(values):
        last = first + len(list(equal_values)) - 1
        users = f"user {first}" if first == last else f"users {first} to {last}"
        rows.append([f"{label} {users}", f"{value:.4g}"])
        first = last + 1
    return rows
