"""Upgrade evaluation results and throughput bounds that were saved in an older file format.

The formats are numbered. A `Table` is a dict of an object's fields, read from a pickle or from
JSON. An `Optimum` is the throughput bound against which a `Result` is scored. A *carrier* is an
OFDMA scenario: it counts throughput in Mbit/s, and has no budget on the mean power.

Each public function is named after what it upgrades.
"""

import dataclasses
from typing import Any

from .formats import Table


def units(stored: Table) -> Table:
    """Upgrade the fields of `Units`. Format 4 marked a carrier's units with `counts_mbps`."""
    fields = dict(stored)
    if fields.pop("counts_mbps", False):
        fields["throughput_unit"] = "Mbit/s"
        fields["avg_power_dbm"] = None  # the power budget
    return fields


def bound_kind(kind: str | None) -> str | None:
    """Return the current name of a kind of throughput bound."""
    return "loose" if kind == "hindsight" else kind


def result(stored: Table) -> Table:
    """Upgrade the fields of a `Result`."""
    fields = dict(stored)
    stored_kind = fields.get("optimum_kind", "exact")  # a missing kind is read as exact
    fields["optimum_kind"] = bound_kind(stored_kind)
    # Before format 3 there was no fairness, so the objective was the throughput.
    fields.setdefault("fair_throughput", fields["throughput"])
    fields.setdefault("fair_throughput_ci95", fields["throughput_ci95"])
    if isinstance(fields.get("units"), dict):
        fields["units"] = units(fields["units"])
    # "avg_power" is the measured mean power, which is reported only if there is a power budget.
    # A carrier has no budget, but format 4 stored 0 for it instead of None.
    if _has_no_power_budget(fields.get("units")):
        fields["avg_power"] = None
    return fields


def _has_no_power_budget(stored_units: Any) -> bool:
    """Return whether stored units (a dict, a `Units` or None) have None as their power budget."""
    if not stored_units:
        return False
    fields = stored_units if isinstance(stored_units, dict) else vars(stored_units)
    return fields["avg_power_dbm"] is None


def optimum(stored: Table) -> Table:
    """Upgrade the fields of a pickled `Optimum`."""
    stored_kind = stored.get("kind", "exact")  # a missing kind is read as exact
    fields: Table = stored | {"kind": bound_kind(stored_kind)}
    # A carrier has no power budget. Format 4 stored that constraint's Lagrange multiplier (its
    # price) as 0 instead of None.
    if fields.get("prices") and _has_no_power_budget(fields.get("units")):
        fields["prices"] = dataclasses.replace(fields["prices"], power=None)
    return fields
