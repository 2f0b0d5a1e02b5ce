"""What `optimum` returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .. import migrations
from ..numerics import Floats
from ..support.display import Rows, Tabular, brief, with_margin
from ..support.units import MBPS, Units, rate_text, throughput_unit

Kind = Literal["exact", "bound", "loose"]
# What a score is a share of, for each `Optimum.kind`.
CEILINGS = {"exact": "optimum", "bound": "bound", "loose": "loose bound"}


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
    """What one more unit of each requirement costs, in NRT packets a slot."""

    rt: tuple[float, ...]
    """y: a packet delivered to each RT user."""
    nrt: tuple[float, ...]
    """w: a packet carried for each NRT user; its weight v if its traffic cannot all be carried."""
    power: float | None = None
    """x: a unit of mean power. None if the model has no power budget."""


@dataclass(frozen=True, kw_only=True)
class Optimum(Tabular):
    """The most that any policy can deliver. An infeasible scenario has only a `reason`."""

    feasible: bool
    throughput: float | None = None
    """NRT packets a slot, or Mbit/s on a carrier; with fairness, the fair throughput."""
    throughput_ci95: float | None = None
    """The half-width of its 95% interval."""
    prices: Prices | None = None
    reason: str | None = None
    """Why no policy meets the constraints, and what to relax."""
    kind: Kind = "exact"
    """`"exact"` if some policy can reach the figure. Otherwise it is only a bound, and `feasible`
    means only "not proved infeasible": `"bound"`, or `"loose"`, which lets an agent
    know more than it can: the coming channel, or fresh reports. `notes` says which."""
    notes: tuple[str, ...] = ()
    """Why the bound is loose, if it is."""
    nrt_throughputs: tuple[float, ...] = ()
    """Each NRT user's packets a slot."""
    nrt_weights: tuple[float, ...] = ()
    """v: what one more packet of each NRT user adds to the objective; 1 without fairness."""
    fairness: float = 0.0
    """The scenario's α, which says what the objective is."""
    units: Units | None = field(default=None, compare=False)
    """The radio's units, if the scenario was made from physical values."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.optimum(state))

    def price_arrays(self) -> tuple[Floats, Floats, Floats]:
        """Return the RT prices y, the NRT prices w and the power's price x, as arrays.

        The last has one entry, or none if the model has no power budget.
        """
        assert self.prices is not None
        power_prices = [] if self.prices.power is None else [self.prices.power]
        return np.array(self.prices.rt), np.array(self.prices.nrt), np.array(power_prices)

    def feasibility(self) -> str | None:
        """Say that a scenario with no NRT user is feasible. For any other scenario it is None."""
        if self.prices is None or self.prices.nrt:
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
        """The throughput, with its interval and unit."""
        assert self.throughput is not None
        number_format = ".2f" if throughput_unit(self.units) == MBPS else ".4f"
        figure = with_margin(self.throughput, self.throughput_ci95, number_format)
        return rate_text(figure, self.units, self.throughput)

    def _rows(self) -> Rows:
        if self.throughput is None or self.prices is None:
            return [("infeasible", str(self.reason))]
        notes = [("note", note) for note in self.notes]
        feasibility = self.feasibility()
        if feasibility:
            return [("feasible", feasibility), *notes]
        rows = [(CEILINGS[self.kind], self.figure())]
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
