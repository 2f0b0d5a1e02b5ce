"""`Optimum`, the result of the function `optimum`: the best throughput that a scenario allows.

The objective is the throughput of the non-real-time (NRT) users, or an α-fair version of it. The
constraints are listed below. Each has a Lagrange multiplier, called its *price*:

- Each real-time (RT) user meets its delivery target (price y).
- Each NRT user's queue is stable: packets enter it no faster than they are served (price w).
- In some models, the mean power stays within a budget (price x).
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .. import migrations
from ..numerics import Floats
from ..support.display import Rows, Tabular, brief, with_margin
from ..support.units import MBPS, Units, rate_text, throughput_unit

Kind = Literal["exact", "bound", "loose"]
# What tables and messages call `Optimum.throughput`, for each `Optimum.kind`.
BOUND_NAMES = {"exact": "optimum", "bound": "bound", "loose": "loose bound"}


def objective_name(fairness: float) -> str:
    """Name the objective of a scenario whose α is `fairness`."""
    if fairness == 0:
        return "total throughput"
    name = f"fair throughput, α = {fairness:g}"
    if fairness == 1:
        name += " (proportional fairness)"
    return name


@dataclass(frozen=True)
class Prices:
    """The Lagrange multipliers of the constraints, measured in NRT packets per slot."""

    rt: tuple[float, ...]
    """y: the price of delivering one packet to each RT user."""
    nrt: tuple[float, ...]
    """w: what serving one more packet of each NRT user is worth. If a user always has packets
    waiting, its w equals its weight in the objective, `Optimum.nrt_weights`."""
    power: float | None = None
    """x: the price of one unit of mean power. None if the model has no power budget."""


@dataclass(frozen=True, kw_only=True)
class Optimum(Tabular):
    """The most that any policy can deliver. An infeasible scenario has only a `reason`."""

    feasible: bool
    throughput: float | None = None
    """The objective's best value: the total NRT throughput, or the α-fair one if `fairness` is not
    0. It is in packets per slot, or in Mbit/s for an `OFDMAScenario`."""
    throughput_ci95: float | None = None
    """The half-width of the 95% confidence interval of `throughput`."""
    prices: Prices | None = None
    reason: str | None = None
    """Why no policy meets the constraints, and what to relax."""
    kind: Kind = "exact"
    """How tight `throughput` is. `"exact"` means that some policy can reach it. `"bound"` means
    that it is only an upper bound. `"loose"` is an upper bound that also assumes knowledge which no
    agent has, either the future channel or up-to-date channel reports; `notes` says which. Unless
    `kind` is `"exact"`, `feasible` means only "not proved infeasible"."""
    notes: tuple[str, ...] = ()
    """Why the bound is loose, if it is."""
    nrt_throughputs: tuple[float, ...] = ()
    """Each NRT user's packets per slot."""
    nrt_weights: tuple[float, ...] = ()
    """The weights v: what one more packet of each NRT user adds to the objective. Without fairness
    they are all 1."""
    fairness: float = 0.0
    """The α of the scenario's α-fair objective: 0 is total throughput, 1 proportional fairness."""
    units: Units | None = field(default=None, compare=False)
    """The radio's units, if the scenario was made from physical values."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Upgrade an optimum that was pickled by an older version.
        vars(self).update(migrations.optimum(state))

    def price_arrays(self) -> tuple[Floats, Floats, Floats]:
        """Return the RT prices y, the NRT prices w and the power's price x, as arrays.

        The last has one entry, or none if the model has no power budget.
        """
        assert self.prices is not None
        power_prices = [] if self.prices.power is None else [self.prices.power]
        return np.array(self.prices.rt), np.array(self.prices.nrt), np.array(power_prices)

    def feasibility(self) -> str | None:
        """Return the text to show for a feasible scenario with no NRT user, or else None.

        Such a scenario has no throughput to report, so its feasibility is the only result.
        """
        if self.prices is None:  # the scenario is infeasible
            return None
        has_nrt_users = bool(self.prices.nrt)
        if has_nrt_users:
            return None
        if self.kind == "exact":
            verdict = "The scenario is feasible: a policy can meet every delivery target."
        else:
            verdict = (
                "The scenario is feasible as far as the bound can tell; an agent that meets every "
                "delivery target would prove it."
            )
        return f"{verdict} It has no NRT user, so there is no throughput to bound."

    def figure(self) -> str:
        """Format the throughput as text, with its confidence interval and unit.

        If the radio's `units` are known, a throughput in packets is followed by its bit rate.
        """
        assert self.throughput is not None
        is_in_mbps = throughput_unit(self.units) == MBPS  # otherwise it is in packets per slot
        number_format = ".2f" if is_in_mbps else ".4f"
        interval_text = with_margin(self.throughput, self.throughput_ci95, number_format)
        # Append the unit to a text like "1.25 ± 0.02", and any bit rate, computed from `rate`.
        return rate_text(interval_text, self.units, rate=self.throughput)

    def _rows(self) -> Rows:
        if self.throughput is None or self.prices is None:
            return [("infeasible", str(self.reason))]
        notes = [("note", note) for note in self.notes]
        rt_only_verdict = self.feasibility()
        if rt_only_verdict:
            return [("feasible", rt_only_verdict), *notes]
        rows = [(BOUND_NAMES[self.kind], self.figure())]
        if self.fairness:
            rows.append(("objective", objective_name(self.fairness)))
            rows.append(("NRT rates", brief(self.nrt_throughputs)))
        if self.prices.rt:
            rows.append(("RT price y", brief(self.prices.rt)))
        if self.prices.nrt:
            rows.append(("NRT price w", brief(self.prices.nrt)))
        if self.prices.power is not None:
            rows.append(("power price x", brief(self.prices.power)))
        return rows + notes
