"""Estimate each agent's capacity from a sweep over the real-time (RT) load.

An RT user is satisfied if the fraction of its packets delivered on time meets its target. A load
passes if at least `SATISFIED_PERCENT` of the RT users are satisfied, and the capacity is the
highest load that passes. The results are sentences for the caption of a plot. Throughout, `x` is
the name of the scenario field that was swept along the horizontal axis.

A `Row` holds the results of one run, and `row["varied"]` its values of the swept fields. A
`Selection` holds the rows that a plot shows. `selection.fields` lists the swept fields whose values
the plot shows separately, and `selection.over` those that it averages over.
"""

from ..experiments.rows import Row
from .column_plot import SATISFIED_PERCENT, is_number
from .columns import field_label
from .means import Mean, means_of
from .selection import Selection, by_agent, by_fields

# The fields that set the RT load.
_LOAD_FIELDS = (
    "n_rt",
    "rt_arrival_rate",
    "rt_traffic.mbps",
    "rt_traffic.per_second",
    "rt_traffic.packet_bytes",
)
_ROUNDING_TOLERANCE = 1e-9  # a percentage that is short by less than this still passes


def load_field(selection: Selection) -> str | None:
    """The varied field that sets the RT load; None if there is none."""
    for name in selection.fields:
        if name in _LOAD_FIELDS:
            return name
    return None


def capacity_notes(selection: Selection, x: str | None) -> list[str]:
    """Return sentences that give each agent's capacity, in terms of the field `x`.

    There is one sentence for each combination of the other varied fields. The list is empty unless
    `x` is a numeric field that sets the RT load.
    """
    if x is None or x not in _LOAD_FIELDS:
        return []
    if not all(is_number(row["varied"][x]) for row in selection.rows):
        return []
    # A sweep skips a scenario if the throughput bound proves that no policy can meet all targets.
    # With `--no-bound` there is no such proof, so every scenario is run.
    if selection.infeasible:  # the rows of the skipped scenarios
        return [
            "There is no capacity estimate, as infeasible scenarios were not run; sweep with "
            "--no-bound."
        ]

    other_fields = [name for name in selection.fields if name != x]
    notes = []
    for values, rows in by_fields(selection.rows, other_fields).items():
        conditions = ""
        for name, value in zip(other_fields, values, strict=True):
            conditions += f", at {field_label(name)} = {value}"
        capacities = "; ".join(_agent_capacities(rows, x, averaged_fields=selection.over))
        notes.append(
            f"Capacity in {field_label(x)}, with {SATISFIED_PERCENT}% satisfied{conditions}: "
            f"{capacities}."
        )
    return notes


def _agent_capacities(rows: list[Row], x: str, averaged_fields: list[str]) -> list[str]:
    """Return "<agent> <capacity>" for each agent, pooling the values of `averaged_fields`."""
    agents = list(by_agent(rows))
    # An agent's curve maps each load to its mean percentage of satisfied users, or None if not run.
    curves: dict[str, dict[float, Mean | None]] = {agent: {} for agent in agents}
    for (load,), load_rows in sorted(by_fields(rows, [x]).items()):
        satisfied_by_agent = means_of(load_rows, "satisfied", averaged_fields)
        for agent in agents:
            curves[agent][load] = satisfied_by_agent.get(agent)
    return [f"{agent} {_capacity(curve)}" for agent, curve in curves.items()]


def _capacity(satisfied_by_load: dict[float, Mean | None]) -> str:
    """Describe one agent's capacity, given its percentage of satisfied users at each load.

    The loads must be in increasing order. A load counts only if all lower loads passed too.
    """
    passed_load = None
    is_pass_uncertain = False
    for load, satisfied in satisfied_by_load.items():
        # `lacking` counts the runs that produced no value, for example because they failed.
        if satisfied is None or satisfied.value is None or satisfied.lacking:
            if passed_load is None:
                return "unknown, as runs are missing"
            return f"{passed_load:g} or more, with runs missing at {load:g}"

        if satisfied.value < SATISFIED_PERCENT - _ROUNDING_TOLERANCE:
            text = _capacity_range_text(passed_load, load)
            if is_pass_uncertain or _is_within_noise(satisfied):
                text += " (within noise)"
            return text

        passed_load = load
        is_pass_uncertain = _is_within_noise(satisfied)
    return f"{passed_load:g} or more"


def _capacity_range_text(passed_load: float | None, failed_load: float) -> str:
    """The capacity, from the last load that passed and the first that failed."""
    if passed_load is None:
        return f"below {failed_load:g}"
    # With an integer load, such as a number of users, the sweep may have skipped values.
    has_untried_loads = isinstance(failed_load, int) and failed_load > passed_load + 1
    if has_untried_loads:
        return f"{passed_load:g} to {failed_load - 1}"
    return f"{passed_load:g}"


def _is_within_noise(satisfied: Mean) -> bool:
    """Whether the required percentage lies inside the 95% interval of the measured percentage."""
    interval = satisfied.ends
    if interval is None:
        return False
    low, high = interval
    return low < SATISFIED_PERCENT < high
