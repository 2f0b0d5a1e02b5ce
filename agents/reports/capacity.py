"""Each agent's capacity: the highest load at which enough RT users are satisfied."""

from itertools import takewhile

from .column_plot import SATISFIED_PERCENT, is_number
from .columns import field_label
from .means import Mean, means_of
from .selection import Selection, by_agent, by_fields

_LOADS = (
    "n_rt",
    "rt_arrival_rate",
    "rt_traffic.mbps",
    "rt_traffic.per_second",
    "rt_traffic.packet_bytes",
)


def load_field(shown: Selection) -> str | None:
    """The varied field that sets the RT load."""
    return next((name for name in shown.fields if name in _LOADS), None)


def _capacity(by_load: dict[float, Mean | None]) -> str:
    """`by_load` rises. A load counts only if every lower one has enough satisfied users too."""
    means = {load: mean for load, mean in by_load.items() if mean and not mean.lacking}
    passed = list(
        takewhile(
            lambda load: load in means and (means[load].value or 0) >= SATISFIED_PERCENT - 1e-9,
            by_load,
        )
    )
    if len(passed) == len(by_load):
        return f"{passed[-1]:g} or more"
    failed = list(by_load)[len(passed)]
    if failed not in means:
        return (
            f"{passed[-1]:g} or more, with runs missing at {failed:g}"
            if passed
            else "unknown, as runs are missing"
        )
    text = f"{passed[-1]:g}" if passed else f"below {failed:g}"
    if passed and isinstance(failed, int) and failed > passed[-1] + 1:
        text += f" to {failed - 1}"
    ends = [means[load].ends for load in (*passed[-1:], failed)]
    return text + " (within noise)" * any(
        each and each[0] < SATISFIED_PERCENT < each[1] for each in ends
    )


def capacity_notes(shown: Selection, x: str | None) -> list[str]:
    """A sentence for each value of the other fields; none unless `x` sets the RT load."""
    if x is None or x not in _LOADS or not all(is_number(row["varied"][x]) for row in shown.rows):
        return []
    if shown.infeasible:
        return [
            "There is no capacity, as infeasible scenarios were not run; sweep with --no-bound."
        ]
    others, notes = [name for name in shown.fields if name != x], []
    for values, rows in by_fields(shown.rows, others).items():
        points = sorted(by_fields(rows, [x]).items())
        means = {load: means_of(own, "satisfied", shown.over) for (load,), own in points}
        found = (
            f"{agent} {_capacity({k: at.get(agent) for k, at in means.items()})}"
            for agent in by_agent(rows)
        )
        where = "".join(f", at {field_label(k)} = {v}" for k, v in zip(others, values, strict=True))
        notes.append(
            f"Capacity in {field_label(x)}, with {SATISFIED_PERCENT}% satisfied{where}: "
            f"{'; '.join(found)}."
        )
    return notes
