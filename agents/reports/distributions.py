"""Plot the distributions of packet latency, user rate and SINR in a study (a parameter sweep).

Latencies are those of the real-time (RT) users, whose packets have deadlines. Rates are those of
the non-real-time (NRT) users. Each row describes one run of one agent, and `row["record"]` holds
everything that the run stored. The runs of an agent are pooled into one curve.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.lines import Line2D

from lsched_gym.errors import InputValueError
from lsched_gym.support.units import Units

from ..experiments.rows import Row, active_rates, result_from
from .plots import Style, draw_cdf, draw_latency
from .selection import by_agent

_Record = dict[str, Any]  # what one run stored, including its "result" and its "units"


def _records_with(rows: Sequence[Row], field: str) -> list[_Record]:
    """Return the records of the runs whose result has a non-empty value for `field`."""
    records = [row["record"] for row in rows]
    return [record for record in records if record.get("result", {}).get(field)]


def _all_have_units(records: Sequence[_Record]) -> bool:
    """Return whether there are records, and each can be converted to physical units."""
    return len(records) > 0 and all(record.get("units") for record in records)


def _slot_length_ms(records: Sequence[_Record]) -> float:
    """Return the duration of one slot, which must be the same in all of these records."""
    all_units = [Units(**record["units"]) for record in records]
    slot_lengths_ms = {units.ms(1) for units in all_units}  # `ms` converts slots to milliseconds
    if len(slot_lengths_ms) > 1:
        raise InputValueError("latencies cannot be pooled over slots of different lengths")
    return slot_lengths_ms.pop()


def _draw_latency(panel: Any, rows: list[Row], styles: dict[str, Style]) -> dict[str, Line2D]:
    """Draw each agent's latency CCDF: the fraction of RT packets not delivered by each time."""
    all_records = _records_with(rows, "latency_counts")
    in_ms = _all_have_units(all_records)
    slot_length = _slot_length_ms(all_records) if in_ms else 1

    lines = {}
    for agent, runs in by_agent(rows).items():
        records = _records_with(runs, "latency_counts")
        results = [result_from(record["result"]) for record in records]
        if results:
            lines[agent] = draw_latency(panel, results, slot_length, styles[agent])
    unit = "ms" if in_ms else "slots"
    panel.set(xlabel=f"latency ({unit})")
    return lines


def _draw_rates(panel: Any, rows: list[Row], styles: dict[str, Style]) -> dict[str, Line2D]:
    """Draw each agent's empirical distribution of the NRT users' rates, over all of its runs."""
    all_records = _records_with(rows, "nrt_throughputs")
    in_mbps = _all_have_units(all_records)
    lines = {}
    for agent, runs in by_agent(rows).items():
        rates = _nrt_rates(runs, in_mbps)
        if rates:
            lines[agent] = draw_cdf(panel, rates, styles[agent])
    unit = "Mbit/s" if in_mbps else "packets a slot"
    panel.set(xlabel=f"an NRT user's rate ({unit})", ylabel="share of users at or below")
    return lines


def _nrt_rates(runs: list[Row], in_mbps: bool) -> list[float]:
    """The rates of the NRT users that have traffic, in all of these runs."""
    rates = []
    for record in _records_with(runs, "nrt_throughputs"):
        run_rates = active_rates(result_from(record["result"]))
        if in_mbps:
            units = Units(**record["units"])
            run_rates = [units.mbps(rate) for rate in run_rates]
        rates += run_rates
    return rates


def _draw_sinrs(panel: Any, rows: list[Row], styles: dict[str, Style]) -> dict[str, Line2D]:
    """Draw each agent's empirical distribution of the users' SINRs, over all of its runs."""
    lines = {}
    for agent, runs in by_agent(rows).items():
        records = _records_with(runs, "sinrs_db")
        sinrs_db = [sinr for record in records for sinr in record["result"]["sinrs_db"]]
        # A user that was never served has no SINR.
        sinrs_db = [sinr for sinr in sinrs_db if sinr is not None]
        if sinrs_db:
            lines[agent] = draw_cdf(panel, sinrs_db, styles[agent])
    panel.set(xlabel="a user's mean SINR (dB)", ylabel="share of users at or below")
    return lines


# The drawing function for each plot name. Each returns its lines, keyed by agent.
DISTRIBUTIONS = {"latency_ccdf": _draw_latency, "rate_cdf": _draw_rates, "sinr_cdf": _draw_sinrs}
