"""The rules that an `OFDMAScenario` must obey, where they span several of its fields.

A broken rule raises an `InputValueError` that names the fields. The users' mean SNRs are either
given in `mean_snr_db`, or follow from a *drop*, which is a random placement of the users. Real-time
(RT) users have packets with deadlines, whereas non-real-time (NRT) users have no deadlines.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...channels import Trace
from ...errors import InputValueError
from ...support.parts import Part
from ..step.records import MAX_PATTERNS
from .channels import SubbandTrace
from .drops import DROP_CELLS, WRAPPED_CELLS
from .tdl import TDL
from .traffic import FullBuffer

if TYPE_CHECKING:
    from .fields import OFDMAScenario

MAX_USERS = 500
MAX_DEADLINE = 2000  # slots
USUAL_SNR_DB = 18.0  # the default of `mean_snr_db`
# The fields that have an effect only in a drop, that is, when `site_distance_m` is set.
DROP_FIELDS = (
    "drop",
    "neighbour_load",
    "power_dbm",
    "sectors",
    "antenna_rows",
    "downtilt_deg",
    "path_loss",
    "indoor_share",
    "high_loss_share",
    "shadowing_db",
    "noise_figure_db",
    "antenna_gain_db",
)
# To allocate the sub-bands, the simulator fills a table of users × sub-bands × power patterns.
# A pattern gives each cell a power level, or silence. This is the table's largest size.
_MAX_ENTRIES = 10**6


def check_layout(scenario: "OFDMAScenario") -> None:
    """Check the numbers of cells, users and sub-bands, and where the users' SNRs come from."""
    _check_sizes(scenario)
    _check_list_lengths(scenario)
    if scenario.has_drops():
        _check_drop(scenario)
    else:
        _check_given_snrs(scenario)


def check_channel(scenario: "OFDMAScenario") -> None:
    """Check that the channel suits the carrier."""
    channel = scenario.part("channel")  # as an object, even if it was given by name
    if isinstance(channel, TDL):
        channel.dopplers(scenario.carrier())  # called only to reject an out-of-range Doppler shift
    if isinstance(channel, Trace):
        _check_trace(scenario, channel)


def check_rt_users(scenario: "OFDMAScenario") -> None:
    """Each RT user needs packets, and a deadline that the simulator can hold."""
    deadlines = scenario.deadlines()[scenario.is_rt()]
    if (deadlines < 1).any() or (deadlines > MAX_DEADLINE).any():
        slot_ms = 1e3 * scenario.slot_seconds
        raise InputValueError(
            f"deadline_ms must be from one slot ({slot_ms:g} ms) to {MAX_DEADLINE:,} slots."
        )
    sources = scenario.traffic_of("rt_traffic", scenario.n_rt)
    if any(isinstance(source, FullBuffer) for source in sources):
        raise InputValueError('rt_traffic cannot be "full-buffer": an RT user needs packets.')


def _check_trace(scenario: "OFDMAScenario", trace: Trace) -> None:
    """A measured channel must suit the scenario's sub-bands, SNRs, MCS table and cells."""
    if isinstance(trace, SubbandTrace):
        trace.check_bands(scenario.n_subbands, scenario.n_prbs)
    trace.check_use(scenario.serving_snrs(), scenario.mcs)
    if trace.is_snr and scenario.n_cells > 1:
        # The user can waive this error with `unusual="interference"`.
        trace.raise_unless_waived(
            "interference",
            "A measured SNR or CQI already counts the interference, and the scenario's other "
            "cells would add theirs. Give n_cells=1, or a trace of gains",
        )


def _check_sizes(scenario: "OFDMAScenario") -> None:
    if not 0 < scenario.n_users <= MAX_USERS:
        raise InputValueError(
            f"n_cells × (n_rt + n_nrt) is {scenario.n_users:,}; it must be from 1 to {MAX_USERS}."
        )
    if scenario.n_subbands > scenario.n_prbs:
        raise InputValueError(
            f"n_subbands must be from 1 to n_prbs, which is {scenario.n_prbs}; got "
            f"{scenario.n_subbands}."
        )
    cells_decide_together = scenario.foresees_interference  # coordinated, or only one cell
    if cells_decide_together and scenario.n_patterns <= MAX_PATTERNS:
        n_listed_patterns = scenario.n_patterns  # few enough for the table to list them all
    else:
        # The table then lists only a single cell's two patterns: silent, and sending.
        n_listed_patterns = 2
    n_entries = scenario.n_users * scenario.n_subbands * n_listed_patterns
    if n_entries > _MAX_ENTRIES:
        raise InputValueError(
            f"users × n_subbands × {n_listed_patterns} patterns of sending cells is {n_entries:,}; "
            f"the limit is {_MAX_ENTRIES:,}."
        )


def _check_list_lengths(scenario: "OFDMAScenario") -> None:
    """A field that is given as a list needs a value for each of its users."""
    for name in ("rt_traffic", "deadline_ms", "delivery_target"):
        _check_length(scenario, name, getattr(scenario, name), "n_rt", scenario.n_rt)
    _check_length(scenario, "nrt_traffic", scenario.nrt_traffic, "n_nrt", scenario.n_nrt)
    users_per_cell = scenario.n_rt + scenario.n_nrt
    _check_length(scenario, "mean_snr_db", scenario.mean_snr_db, "n_rt + n_nrt", users_per_cell)
    if scenario.slices is not None:
        if scenario.n_cells > 1:
            raise InputValueError(f"slices are for one cell, and n_cells is {scenario.n_cells}.")
        if len(scenario.slices) != users_per_cell:
            raise InputValueError(
                f"slices has {len(scenario.slices)} names, but n_rt + n_nrt is {users_per_cell}; "
                "give one for each user, RT users first."
            )
    channel = scenario.part("channel")
    if isinstance(channel, Part):  # a built-in channel, whose arguments may be lists too
        for name, values in channel.per_user().items():
            _check_length(scenario, f"channel's {name}", values, "n_rt + n_nrt", users_per_cell)


def _check_length(
    scenario: "OFDMAScenario", name: str, values: Any, count_name: str, count_per_cell: int
) -> None:
    """If the field `name` is a tuple, it needs `count_per_cell` values for each cell.

    `count_name` is what the error message calls that count.
    """
    n_users = scenario.n_cells * count_per_cell
    if not isinstance(values, tuple) or len(values) == n_users:
        return
    if scenario.n_cells > 1:
        count_name += " over all cells"
    raise InputValueError(
        f"{name} has {len(values)} values, but {count_name} is {n_users}; "
        "give one, or one for each user."
    )


def is_changed(scenario: "OFDMAScenario", name: str) -> bool:
    """Whether a field differs from its default."""
    return bool(getattr(scenario, name) != type(scenario).model_fields[name].default)


def unused_drop_fields(scenario: "OFDMAScenario") -> dict[str, str]:
    """Map each drop field that has no effect in this scenario to the setting that it requires."""
    needs: dict[str, str] = {}
    if scenario.sectors == 1:
        needs |= dict.fromkeys(("antenna_rows", "downtilt_deg"), "sectors=3")
    if not scenario.indoor_share:
        needs["high_loss_share"] = "an indoor_share"
    # `neighbour_load` scales the interference from the masts around the network. The 21-cell
    # network has no such masts, because its opposite edges are joined (wrap-around).
    if scenario.n_cells == WRAPPED_CELLS:
        needs["neighbour_load"] = "fewer cells, since 21 wrap around and have no masts outside them"
    return needs


def _check_drop(scenario: "OFDMAScenario") -> None:
    if is_changed(scenario, "mean_snr_db"):
        raise InputValueError("give mean_snr_db or site_distance_m, not both.")
    allowed_cell_counts = DROP_CELLS[scenario.sectors]
    if scenario.n_cells not in allowed_cell_counts:
        raise InputValueError(
            "a drop has 1, 3 or 7 cells, and with sectors=3 it has 3 or 21; for others, give "
            "mean_snr_db."
        )
    for name, need in unused_drop_fields(scenario).items():
        if is_changed(scenario, name):
            raise InputValueError(f"{name} has no effect here; it goes with {need}.")
    needs_heights = scenario.sectors > 1 or scenario.indoor_share > 0
    # `path_loss` is either the name of a model, or the pair (loss in dB at 1 m, exponent).
    is_named_model = isinstance(scenario.path_loss, str)
    if needs_heights and not is_named_model:
        raise InputValueError(
            "sectors and indoor_share need the height of a mast, which a pair for path_loss does "
            'not have. Give path_loss="uma" or "umi".'
        )


def _check_given_snrs(scenario: "OFDMAScenario") -> None:
    """Without a drop, `mean_snr_db` must give each user's SNR from every cell."""
    for name in DROP_FIELDS:
        if is_changed(scenario, name):
            raise InputValueError(f"{name} has no effect here; it goes with site_distance_m.")
    given = scenario.mean_snr_db  # one number for all users, or a number or a row for each
    snrs_by_user = given if isinstance(given, tuple) else [given]
    if any(np.size(snrs) != scenario.n_cells for snrs in snrs_by_user):
        raise InputValueError(
            f"n_cells is {scenario.n_cells}, so mean_snr_db needs a row of {scenario.n_cells} for "
            "each user, with its SNR from every mast. Or give site_distance_m, for a drop."
        )
