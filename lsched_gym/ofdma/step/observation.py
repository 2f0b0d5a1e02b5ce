"""The observation: its layout, how it is written, and how it is read back."""

from typing import Any, NamedTuple

import numpy as np

from ...core.layout import ObservationLayout, Segment
from ...errors import InputError
from ...numerics import Floats, Integers, Observations
from ...numerics.compiler import small_routine
from ...numerics.fairness import fair_weights
from ...numerics.logarithm import log
from .link import HIGHEST_MARGIN_DB, REPEAT_SHARE
from .records import DEBT_UNIT, SEEN_PACKETS, Sizes, Slot

_SNR_UNIT = 5.0  # nats: an entry is ln(1 + SNR) over this
_MARGIN_UNIT = 10.0  # dB
_USUAL_EFFICIENCY = 5.0  # the whole band carries one unit of bits in a slot at this
_LARGE = 1e30
_BELOW_ONE = 1 - 2.0**-24  # the nearest in single precision
_WHOLE_NUMBERS = ("rt_unsent", "rt_slots_left", "backlogs", "repeat_bits", "repeat_slots_left")


class State(NamedTuple):
    """What a scheduler knows in a slot. A batch adds its axes in front."""

    reports: Floats
    """(users, sub-bands) linear SNRs, without the other cells' interference. They are 0 while all
    of a user's HARQ processes wait for feedback."""
    rt_unsent: Floats
    """(RT users, 4) the unsent bits of the oldest packets that have any; 0 where there is none."""
    rt_slots_left: Floats
    """(RT users, 4) for those packets, with this slot."""
    backlogs: Floats
    """(users,) all unsent bits; infinite for a full buffer."""
    repeat_bits: Floats
    """(users,) the bits of the oldest lost block, once its NACK is back. It is sent first."""
    repeat_slots_left: Floats
    """(RT users,) until the first packet in that block expires."""
    margins_db: Floats
    """(users,) of the outer loop."""
    rt_debt: Floats
    """(RT users,) virtual queues: misses beyond those that the target allows."""
    mean_rates: Floats
    """(users,) running means, in Mbit/s."""
    fair_weights: Floats
    """(users,) what a bit adds to the objective at those means; 1 for an RT user."""
    tdd_slot: Integers
    """The place in `tdd`."""
    interference: Floats
    """(users, cells) the mean power of each other cell over the noise; 0 for a user's own."""
    sending: Floats
    """(cells, sub-bands) whether each was used in the last slot; empty for one cell."""

    @property
    def needs(self) -> Floats:
        """(users,) the bits that cover a user: half of a lost block, or else its backlog."""
        return np.where(self.repeat_bits > 0, REPEAT_SHARE * self.repeat_bits, self.backlogs)


def layout_of(sizes: Sizes, link: Any) -> ObservationLayout:
    """The observation's segments, each with its shape, its highest entry and its unit."""
    n_cells, n_users, n_rt, n_subbands, n_ages, n_tdd = sizes
    band_elements = float(link["elements"]) * n_subbands
    bit_unit = _USUAL_EFFICIENCY * band_elements
    rate_unit = band_elements / float(link["bits_for_mbps"])
    highest_margin = HIGHEST_MARGIN_DB / _MARGIN_UNIT
    # A single cell, or a pattern of one slot, needs no entries.
    n_shown_cells = n_cells if n_cells > 1 else 0
    n_tdd_flags = n_tdd if n_tdd > 1 else 0
    return ObservationLayout(
        Segment("reports", "all", "peak rate", (n_users, n_subbands), _LARGE, _SNR_UNIT),
        Segment("rt_unsent", "rt", "amount", (n_rt, SEEN_PACKETS), _LARGE, bit_unit),
        Segment("rt_slots_left", "rt", "amount", (n_rt, SEEN_PACKETS), 1, n_ages),
        Segment("backlogs", "all", "amount", (n_users,), 1, bit_unit),
        Segment("repeat_bits", "all", "amount", (n_users,), _LARGE, bit_unit),
        Segment("repeat_slots_left", "rt", "amount", (n_rt,), 1, n_ages),
        Segment("margins_db", "all", "amount", (n_users,), highest_margin, _MARGIN_UNIT),
        Segment("rt_debt", "rt", "debt", (n_rt,), _LARGE, DEBT_UNIT),
        Segment("mean_rates", "all", "amount", (n_users,), _LARGE, rate_unit),
        Segment("tdd_slot", "shared", "flag", (n_tdd_flags,)),
        Segment("interference", "all", "amount", (n_users, n_shown_cells), _LARGE, _SNR_UNIT),
        Segment("sending", "shared", "flag", (n_shown_cells, n_subbands), is_past=True),
    )


@small_routine
def _put(values: Floats, unit: float, observation: Observations, start: int) -> int:
    """Write values/unit from the column `start` on, and return the next free column."""
    for place in range(len(values)):
        observation[start + place] = values[place] / unit
    return start + len(values)


@small_routine
def _put_snrs(snrs: Floats, observation: Observations, start: int) -> int:
    """Write ln(1 + SNR)/unit from the column `start` on, and return the next free column."""
    segment = observation[start : start + len(snrs)]
    for place in range(len(snrs)):
        segment[place] = log(1 + snrs[place]) * (1 / _SNR_UNIT)
    return start + len(snrs)


@small_routine
def _squashed(backlog: float) -> float:
    """x/(1 + x). Only a full buffer gives 1, so no other backlog is read back as infinite."""
    if backlog == np.inf:
        return 1.0
    return min(1 - 1 / (1 + backlog), _BELOW_ONE)


@small_routine
def observe(
    sizes: Sizes, link: Any, users: Any, interference: Floats, slot: Slot, out: Observations
) -> None:
    """Write an observation, in the order of `layout_of`."""
    band_elements = link["elements"] * sizes.n_subbands
    bit_unit = _USUAL_EFFICIENCY * band_elements
    column = _put_snrs(slot.reports, out, 0)
    column = _put(slot.packet_unsent, bit_unit, out, column)
    column = _put(slot.packet_slots_left, sizes.n_ages, out, column)

    for user in range(sizes.n_users):
        backlog = slot.arrived[user] - slot.sent[user]
        out[column + user] = _squashed(backlog / bit_unit)
    column += sizes.n_users

    column = _put(slot.repeat_bits, bit_unit, out, column)
    for user in range(sizes.n_users):
        rt_index = users[user]["rt"]
        if rt_index >= 0:
            out[column + rt_index] = slot.repeat_slots[user] / sizes.n_ages
    column += sizes.n_rt

    column = _put(slot.margins_db, _MARGIN_UNIT, out, column)
    column = _put(slot.rt_debt, DEBT_UNIT, out, column)
    column = _put(slot.mean_rates, band_elements / link["bits_for_mbps"], out, column)
    if sizes.n_tdd > 1:
        tdd_slot = int(slot.clock[0]) % sizes.n_tdd
        out[column : column + sizes.n_tdd] = 0
        out[column + tdd_slot] = 1
        column += sizes.n_tdd
    if sizes.n_cells > 1:
        column = _put_snrs(interference, out, column)
        _put(slot.sending, 1.0, out, column)


def state_of(
    layout: ObservationLayout, fairness: float, loads: Floats, rows: Observations
) -> State:
    """Read observations (rows, entries) back into a batch of states, which undoes `observe`.

    `loads` is (users,): above 0 for the NRT users that have traffic, and 0 for all others.
    """
    if not rows.min(initial=0) >= 0:
        raise InputError("observation has a negative entry or NaN; it may have been normalised")
    parts = layout.in_units(rows)

    squashed_backlogs = parts["backlogs"] / layout.segments["backlogs"].unit
    with np.errstate(divide="ignore"):  # a full buffer becomes infinite
        parts["backlogs"] /= 1 - squashed_backlogs
    for name in _WHOLE_NUMBERS:
        np.rint(parts[name], out=parts[name])
    parts["reports"] = np.expm1(parts["reports"])
    parts["interference"] = np.expm1(parts["interference"])

    tdd_flags = parts["tdd_slot"]
    if tdd_flags.size:
        parts["tdd_slot"] = tdd_flags.argmax(axis=1)
    else:
        parts["tdd_slot"] = np.zeros(len(rows), np.int64)
    return State(**parts, fair_weights=fair_weights(fairness, loads, parts["mean_rates"]))
