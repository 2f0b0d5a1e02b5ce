"""Each agent's capacity: the highest load at which enough RT users are satisfied."""

from ..experiments.rows import Row
from .column_plot import SATISFIED_PERCENT, is_number
from .columns import field_label
from .means import Mean, means_of
from .selection import Selection, by_agent, by_fields

# The fields that set the RT load.
_LOADS = (
    "n_rt",
    "rt_arrival_rate",
    "rt_traffic.mbps",
    "rt_traffic.per_second",
    "rt_traffic.packet_bytes",
)
_ROUNDING = 1e-9  # a percentage that is short by less than this still passes


def load_field(selection: Selection) -> str | None:
    """The varied field that sets the RT load; None if there is none."""
    for name in selection.fields:
        if name in _LOADS:
            return name
    return None


def capacity_notes(selection: Selection, x: str | None) -> list[str]:
    """A sentence with the agents' capacities in the field `x`, for each value of the other fields.

    There is none unless `x` sets the RT load.
    """
    if x is None or x not in _LOADS:
        return []
    if not all(is_number(row["varied"][x]) for row in selection.rows):
        return []
    if selection.infeasible:
        return [
            "There is no capacity, as infeasible scenarios were not run; sweep with --no-bound."
        ]

    other_fields = [name for name in selection.fields if name != x]
    notes = []
    for values, rows in by_fields(selection.rows, other_fields).items():
        conditions = ""
        for name, value in zip(other_fields, values, strict=True):
            conditions += f", at {field_label(name)} = {value}"
        capacities = "; ".join(_agent_capacities(rows, x, selection.over))
        notes.append(
            f"Capacity in {field_label(x)}, with {SATISFIED_PERCENT}% satisfied{conditions}: "
            f"{capacities}."
        )
    return notes


def _agent_capacities(rows: list[Row], x: str, over: list[str]) -> list[str]:
    """Each agent's name and its capacity in the field `x`."""
    means_by_load = {}
    for (load,), load_rows in sorted(by_fields(rows, [x]).items()):
        means_by_load[load] = means_of(load_rows, "satisfied", over)

    texts = []
    for agent in by_agent(rows):
        satisfied_by_load = {load: means.get(agent) for load, means in means_by_load.items()}
        texts.append(f"{agent} {_capacity(satisfied_by_load)}")
    return texts


def _capacity(satisfied_by_load: dict[float, Mean | None]) -> str:
    """One agent's capacity as text, from its percentage of satisfied users at rising loads.

    A load counts only if every lower one has enough satisfied users too.
    """
    passed_load = None
    is_pass_uncertain = False
    for load, satisfied in satisfied_by_load.items():
        if satisfied is None or satisfied.lacking:
            if passed_load is None:
                return "unknown, as runs are missing"
            return f"{passed_load:g} or more, with runs missing at {load:g}"

        if (satisfied.value or 0) < SATISFIED_PERCENT - _ROUNDING:
            text = _between(passed_load, load)
            if is_pass_uncertain or _is_within_noise(satisfied):
                text += " (within noise)"
            return text

        passed_load = load
        is_pass_uncertain = _is_within_noise(satisfied)
    return f"{passed_load:g} or more"


def _between(passed_load: float | None, failed_load: float) -> str:
    """The capacity, from the last load that passed and the first that failed."""
    if passed_load is None:
        return f"below {failed_load:g}"
    has_untried_loads = isinstance(failed_load, int) and failed_load > passed_load + 1
    if has_untried_loads:
        return f"{passed_load:g} to {failed_load - 1}"
    return f"{passed_load:g}"


def _is_within_noise(satisfied: Mean) -> bool:
    """Whether the required percentage lies inside the interval of the measured one."""
    if satisfied.ends is None:
        return False
    low, high = satisfied.ends
    return low < SATISFIED_PERCENT < high
