"""What a figure or a table must tell its reader, in its notes or its caption."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from textwrap import shorten

from lsched_gym.evaluation.result import DEBTS_SCALED, MISSED
from lsched_gym.support.units import NO_OVERHEAD

from ..experiments.rows import FAILED, Row
from .columns import THROUGHPUTS, column_of, without_unit
from .means import POOLED, Mean
from .selection import Selection, by_agent, by_fields

PARTIAL_NOTE = "A figure in brackets is over only the runs that have one, so it cannot be compared."
_NEAR_TARGET = (
    "The interval of the satisfied users takes in those that are too near their target to tell."
)
_REDUCED = (
    "The score of an agent that missed its targets is reduced by how far it missed them, and so is "
    "its net throughput, which is the score times the optimum."
)


def counts_text(counts: Counter[str], runs: int) -> str:
    """Such as "failed in 1, no verdict in 2 of 5 runs"."""
    if runs == 1 or not counts:
        return "".join(counts)
    return (
        ", ".join(f"{outcome} in {count}" for outcome, count in counts.items()) + f" of {runs} runs"
    )


def method_notes(shown: Selection, names: Sequence[str], means: Iterable[Mean]) -> list[str]:
    """What a reader needs to know of these figures, in a plot as in a table."""
    rows, stems = shown.rows, [without_unit(name)[0] for name in names]
    objectives = dict.fromkeys(row["objective"] for row in rows if row["optimum"])
    notes = [*shown.notes]
    if kinds := dict.fromkeys(filter(None, (mean.interval_over for mean in means))):
        notes.append(f"Intervals are 95%, over {', or else over '.join(kinds)}.")
    pooled = [column_of(stem, rows).title for stem in stems if stem in POOLED]
    if pooled and any(
        len(own) > 1
        for at in by_fields(rows, shown.fields).values()
        for own in by_agent(at).values()
    ):
        notes.append(f"Users and packets of all runs are pooled for the {', '.join(pooled)}.")
    if "satisfied" in stems and any(row["satisfied_low"] != row["satisfied_high"] for row in rows):
        notes.append(_NEAR_TARGET)
    if "latency_p99" in stems:
        notes.append("Latencies are those of delivered packets.")
    if objectives and {"score", "optimum", *THROUGHPUTS} & set(stems):
        notes.append(f"The objective is {' or '.join(objectives)}.")
        is_loose = [row for row in rows if row["optimum_notes"]]
        for note in dict.fromkeys(row["optimum_notes"] for row in is_loose):
            where = "The" if len(is_loose) == len(rows) else "In some scenarios the"
            notes.append(f"{where} bound is loose. {note}")
    has_reduced = any(row["status"] == MISSED and row["score"] is not None for row in rows)
    if has_reduced and {"score", "net_throughput"} & set(stems):
        notes.append(_REDUCED)
    if any(name.endswith("_mbps") or name == "rate_cdf" for name in names):
        notes += [NO_OVERHEAD] * any(
            (row["record"].get("units") or {}).get("omits_overhead") for row in rows
        )
    if scaled := by_agent(row for row in rows if row["debts_scaled"]):
        notes.append(f"{', '.join(scaled)}: {DEBTS_SCALED}")
    return notes


def job_notes(rows: Sequence[Row]) -> list[str]:
    """The jobs' own notes and errors. Those that differ only in their numbers stand once."""
    notes = []
    for agent, own in by_agent(rows).items():
        alike: dict[str, list[str]] = {}
        for row in own:
            errors = [f"It failed: {str(row['error']).rstrip('.')}."] * (row["status"] == FAILED)
            for note in (*row["record"].get("result", {}).get("notes", ()), *errors):
                alike.setdefault(re.sub(r"\[.*?\]|[\d.,]+", "", note), []).append(note)
        for first, *others in alike.values():
            example = ", for example" * bool(set(others) - {first})
            share = f", in {1 + len(others)} of {len(own)} runs{example}" * (len(own) > 1)
            notes.append(f"{agent}{share}: {shorten(first, 400, placeholder=' …')}")
    return notes
