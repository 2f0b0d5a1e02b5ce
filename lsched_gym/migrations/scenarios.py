"""Upgrade stored scenarios, and the traces in them, from formats 1 to 4 to the current format, 5.

A `Table` is a dict that holds a JSON object or a pickle's attributes. A *spec* is a dict of the
arguments that rebuild an object, such as a scenario or its channel.
"""

from collections.abc import Callable, Mapping
from typing import Any

from .formats import FORMAT_VERSION, Table


def scenario(stored: Table, doubts_of: Callable[[Table], Mapping[str, str]]) -> Table:
    """Upgrade the fields of a scenario from a run's config, a pickle or an environment spec.

    Format 5 refuses a physical value outside its plausible range, unless the field `unusual` lists
    the value's name. Older formats accepted such values, so this function lists them there.
    `doubts_of(fields)` finds them: it returns a warning for each implausible value, by name.
    """
    if "unusual" in stored:  # only the current format has this field
        return stored
    fields = with_coordination(with_overhead(stored))
    fields = {name: _with_trace_arguments(value) for name, value in fields.items()}
    unusual = tuple(sorted(doubts_of(fields)))
    if unusual:
        fields["unusual"] = unusual
    return fields


def written_fields(stored: Table, version: int) -> Table:
    """Return the scenario fields of a file, with `unusual` present if its format is current.

    `scenario`, above, takes fields without `unusual` to be in an old format. A current file from
    which someone deleted that field would otherwise be upgraded by mistake.
    """
    if version < FORMAT_VERSION:
        return stored
    return {"unusual": None} | stored


def is_from_spec(fields: Table) -> bool:
    """Return whether the fields come from a stored spec, and so may need upgrading.

    A stored spec lists every field, while hand-written fields are only those that the author needs.
    So a spec is recognised by having all the fields of one set below (one set per system model).
    """
    paper_fields = {"physical", "packet_size", "slot_duration"}
    ofdma_fields = {"mean_snr_db", "site_distance_m", "drop", "rt_traffic", "nrt_traffic"}
    return paper_fields.issubset(fields) or ofdma_fields.issubset(fields)


def with_coordination(stored: Table) -> Table:
    """Return an OFDMA scenario's fields, with `coordinated` set where that was implied.

    Before format 5, several cells always coordinated: they knew each slot's interference in
    advance. This function also upgrades the scenario fields in a saved `CarrierPolicy`.
    """
    if stored.get("n_cells", 1) > 1:
        return {"coordinated": True} | stored
    return stored


def with_overhead(stored: Table) -> Table:
    """Return a scenario's fields, with `physical.overhead` set to 0 where that was implied.

    The overhead is the share of radio resources that carries no data. Before format 5, a link that
    took its rates from a 5G NR table assumed no overhead unless one was given.
    """
    physical = stored.get("physical")  # a dict, or a pydantic model if it comes from a pickle
    if physical is None:
        return stored
    has_overhead = dict(physical).get("overhead") is not None
    if has_overhead or not _may_have_nr_table(stored.get("link")):
        return stored
    if isinstance(physical, dict):
        physical = physical | {"overhead": 0.0}
    else:
        physical = physical.model_copy(update={"overhead": 0.0})
    return stored | {"physical": physical}


def _may_have_nr_table(link: Any) -> bool:
    """Return whether a link (a dict or an object) may take its rates from a 5G NR table.

    A string in `mcs` is the name of such a table.
    """
    if isinstance(link, dict):
        # The spec of a custom class need not show the link's `mcs`, so assume that it has a table.
        return isinstance(link.get("mcs"), str) or _names_custom_class(link)
    # A custom link class is wrapped in an `Imported` object, whose `part` is the link itself.
    unwrapped_link = getattr(link, "part", link)
    return isinstance(getattr(unwrapped_link, "mcs", None), str)


def _names_custom_class(spec: Table) -> bool:
    """Return whether the spec's kind has the form `module:Class` or `file.py:Class`."""
    return ":" in spec.get("kind", "")


# Traces (recorded channels or packet streams).
#
# The current code refuses a trace that fails a plausibility check, unless the trace's argument
# `unusual` lists that check's name. For example, the check "copies" refuses two identical users.
# Formats 1 to 4 replayed such traces, so their specs are upgraded to list all of these checks.

# The names of the checks on a channel trace's files, and on how the trace fits the scenario.
_FILE_CHECKS = ("blanks", "commas", "constant", "copies", "mixed", "outliers", "unit", "wide")
_FIT_CHECKS = ("interference", "range", "unused")
_CHANNEL_CHECKS = _FILE_CHECKS + _FIT_CHECKS
# The names of the checks on a packet trace.
_PACKET_CHECKS = ("blanks", "mixed", "order", "rate", "unit")


def _with_trace_arguments(spec: Any) -> Any:
    """Return a scenario field's value, with the implied arguments added to each trace spec."""
    if isinstance(spec, list):
        return [_with_trace_arguments(entry) for entry in spec]
    kind = spec.get("kind") if isinstance(spec, dict) else None
    if kind == "packet-trace":
        return {"unusual": list(_PACKET_CHECKS)} | spec
    if kind in ("trace", "subband-trace"):
        return _trace_arguments(spec)
    return spec


def _trace_arguments(stored: Table) -> Table:
    """Add the arguments that make the current code read a channel trace as formats 1 to 4 did.

    Those formats filled every outage with the last reading. They converted a channel quality
    indicator (CQI) to an SNR with 5G NR's CQI table 1, and assumed that the SNR gap to capacity
    had yet to be subtracted from that SNR (`includes_gap=False`).
    """
    implied: Table = {"outages": "hold", "unusual": list(_CHANNEL_CHECKS)}
    if stored.get("unit") == "cqi":
        implied |= {"cqi_table": 1, "includes_gap": False}
    return implied | stored


def trace(stored: Table) -> Table:
    """Upgrade the attributes of a pickled `Trace`."""
    if "_includes_gap" in stored:  # only the current format has this attribute
        return stored
    return stored | {"_includes_gap": False, "_spec": _trace_arguments(stored["_spec"])}
