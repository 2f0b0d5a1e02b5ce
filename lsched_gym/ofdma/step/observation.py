"""The observation vector: its layout, how it is written, and how it is read back.

`layout_of` lists the segments. `observe` writes them, each divided by a unit that brings it near 1,
and `state_of` converts observations back to physical units. RT users are real-time users, whose
packets have deadlines; NRT users are non-real-time users, who want throughput. `link` and `users`
hold a scenario's constants, with the structured dtypes `records.LINK` and `records.USER`:

- `link["elements"]` is the number of data resource elements in one sub-band and slot.
- `link["slot_bits_per_mbps"]` is the number of bits per slot that equals 1 Mbit/s.
- `users["rt"]` is each user's index among the RT users, or -1 for an NRT user.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.layout import ObservationLayout, Segment
from ...errors import InputValueError
from ...numerics import Floats, Integers, Observations
from ...numerics.compiler import numba_small_helper
from ...numerics.fairness import fair_weights
from ...numerics.logarithm import log
from .link import HIGHEST_MARGIN_DB, REPEAT_SHARE
from .records import DEBT_UNIT, SEEN_PACKETS, Sizes, Slot

_SNR_UNIT = 5.0  # an SNR is observed as ln(1 + SNR) / _SNR_UNIT
_MARGIN_UNIT = 10.0  # dB
# Numbers of bits are observed in units of what the whole band carries in one slot at this
# efficiency, in bits per resource element.
_USUAL_EFFICIENCY = 5.0
LARGE = 1e30  # the observation space's upper limit for entries that have no natural limit
_BELOW_ONE = 1 - 2.0**-24  # the largest float32 below 1
# The integer-valued segments, which are rounded when they are read back from float32.
_WHOLE_NUMBERS = ("rt_unsent", "rt_slots_left", "backlogs", "repeat_bits", "repeat_slots_left")


class State(NamedTuple):
    """What a scheduler knows in a slot. For a batch, each field has extra leading axes."""

    reports: Floats
    """(users, sub-bands) linear SNRs at full power. Unless the cells coordinate, the noise includes
    the user's recent interference. A user's SNRs are 0 while all of its HARQ processes wait for
    feedback."""
    rt_unsent: Floats
    """(RT users, 4) the unsent bits of the 4 oldest packets not yet fully sent; 0 if absent."""
    rt_slots_left: Floats
    """(RT users, 4) the slots left to send each of those packets, including this slot."""
    backlogs: Floats
    """(users,) all unsent bits; infinite for a full buffer."""
    repeat_bits: Floats
    """(users,) the size of the oldest lost block whose NACK has arrived, or 0. That block is
    retransmitted before any new data."""
    repeat_slots_left: Floats
    """(RT users,) the slots left until the first packet in that block expires."""
    margins_db: Floats
    """(users,) the SINR back-off, in dB, of outer-loop link adaptation."""
    rt_debt: Floats
    """(RT users,) virtual queues: deadline misses beyond those that the delivery target allows."""
    mean_rates: Floats
    """(users,) running means, in Mbit/s."""
    fair_weights: Floats
    """(users,) the marginal utility of throughput at those mean rates; 1 for an RT user."""
    tdd_slot: Integers
    """This slot's index in the scenario's `tdd` pattern of downlink and uplink slots."""
    interference: Floats
    """(users, cells) each cell's mean interference-to-noise ratio; 0 for the serving cell."""
    sending: Floats
    """(cells, sub-bands) the share of full power in the last slot; empty for one cell."""

    @property
    def needs(self) -> Floats:
        """(users,) the bits to allocate: the backlog, or half of a block that is to be resent.

        Only half is asked for, because the receiver keeps what it got from earlier attempts.
        """
        return np.where(self.repeat_bits > 0, REPEAT_SHARE * self.repeat_bits, self.backlogs)


def layout_of(sizes: Sizes, link: Any) -> ObservationLayout:
    """Describe the observation's segments.

    The arguments of a `Segment` are:

    - its name, which is a field of `State`;
    - whom it describes: "all" users, the "rt" users, or no single user ("shared");
    - its kind: "peak rate" for a user's own channel, as ln(1 + SNR) at full power, "debt" for a
      virtual queue, "flag" for 0 or 1, and "amount" for anything else;
    - its shape;
    - `highest`, the upper limit of an entry;
    - `unit`, the physical amount that an entry of 1 stands for;
    - `is_past`, whether it describes an earlier slot.
    """
    n_users, n_rt, n_subbands = sizes.n_users, sizes.n_rt, sizes.n_subbands
    longest_deadline = sizes.n_ages  # a packet can be 0, 1, …, deadline − 1 slots old
    band_elements = float(link["elements"]) * n_subbands
    bit_unit = _USUAL_EFFICIENCY * band_elements
    # The Mbit/s of the whole band at one bit per resource element.
    rate_unit = band_elements / float(link["slot_bits_per_mbps"])
    top_margin = HIGHEST_MARGIN_DB / _MARGIN_UNIT
    # A single cell, or a TDD pattern of one slot, needs no entries.
    n_shown_cells = sizes.n_cells if sizes.n_cells > 1 else 0
    n_tdd_flags = sizes.n_tdd if sizes.n_tdd > 1 else 0
    # Shapes with a row for each user.
    per_subband = (n_users, n_subbands)
    per_packet = (n_rt, SEEN_PACKETS)
    per_cell = (n_users, n_shown_cells)
    return ObservationLayout(
        Segment("reports", "all", "peak rate", per_subband, highest=LARGE, unit=_SNR_UNIT),
        Segment("rt_unsent", "rt", "amount", per_packet, highest=LARGE, unit=bit_unit),
        Segment("rt_slots_left", "rt", "amount", per_packet, highest=1, unit=longest_deadline),
        Segment("backlogs", "all", "amount", (n_users,), highest=1, unit=bit_unit),
        Segment("repeat_bits", "all", "amount", (n_users,), highest=LARGE, unit=bit_unit),
        Segment("repeat_slots_left", "rt", "amount", (n_rt,), highest=1, unit=longest_deadline),
        Segment("margins_db", "all", "amount", (n_users,), highest=top_margin, unit=_MARGIN_UNIT),
        Segment("rt_debt", "rt", "debt", (n_rt,), highest=LARGE, unit=DEBT_UNIT),
        Segment("mean_rates", "all", "amount", (n_users,), highest=LARGE, unit=rate_unit),
        Segment("tdd_slot", "shared", "flag", (n_tdd_flags,)),
        # Scaled like an SNR, as ln(1 + interference-to-noise ratio), although it is not a rate.
        Segment("interference", "all", "amount", per_cell, highest=LARGE, unit=_SNR_UNIT),
        Segment("sending", "shared", "amount", (n_shown_cells, n_subbands), is_past=True),
    )


@numba_small_helper
def _put(values: Floats, unit: float, observation: Observations, start: int) -> int:
    """Write values/unit from the column `start` on, and return the next free column."""
    for place in range(len(values)):
        observation[start + place] = values[place] / unit
    return start + len(values)


@numba_small_helper
def _put_snrs(snrs: Floats, observation: Observations, start: int) -> int:
    """Write ln(1 + SNR)/unit from the column `start` on, and return the next free column."""
    segment = observation[start : start + len(snrs)]
    for place in range(len(snrs)):
        segment[place] = log(1 + snrs[place]) * (1 / _SNR_UNIT)
    return start + len(snrs)


@numba_small_helper
def _squashed(backlog: float) -> float:
    """Map a backlog x to x/(1 + x), which is in [0, 1].

    Only an infinite backlog (a full buffer) gives exactly 1, so no finite backlog is read back as
    infinite.
    """
    if backlog == np.inf:
        return 1.0
    return min(1 - 1 / (1 + backlog), _BELOW_ONE)


@numba_small_helper
def observe(
    sizes: Sizes, link: Any, users: Any, interference: Floats, slot: Slot, out: Observations
) -> None:
    """Write the observation of the simulator's state `slot` into `out`, as `layout_of` orders it.

    `interference` is that field of `State`, flattened. The fields of `slot` are flat too.
    """
    longest_deadline = sizes.n_ages  # in slots
    band_elements = link["elements"] * sizes.n_subbands
    bit_unit = _USUAL_EFFICIENCY * band_elements
    column = _put_snrs(slot.reports, out, 0)
    column = _put(slot.packet_unsent, bit_unit, out, column)
    column = _put(slot.packet_slots_left, longest_deadline, out, column)

    for user in range(sizes.n_users):
        backlog = slot.arrived[user] - slot.sent[user]  # both are cumulative counts of bits
        out[column + user] = _squashed(backlog / bit_unit)
    column += sizes.n_users

    column = _put(slot.repeat_bits, bit_unit, out, column)
    for user in range(sizes.n_users):
        rt_index = users[user]["rt"]
        if rt_index >= 0:
            repeat_slots_left = slot.repeat_slots[user]
            out[column + rt_index] = repeat_slots_left / longest_deadline
    column += sizes.n_rt

    column = _put(slot.margins_db, _MARGIN_UNIT, out, column)
    column = _put(slot.rt_debt, DEBT_UNIT, out, column)
    rate_unit = band_elements / link["slot_bits_per_mbps"]
    column = _put(slot.mean_rates, rate_unit, out, column)
    if sizes.n_tdd > 1:
        slots_since_reset = int(slot.clock[0])
        tdd_slot = slots_since_reset % sizes.n_tdd
        out[column : column + sizes.n_tdd] = 0
        out[column + tdd_slot] = 1
        column += sizes.n_tdd
    if sizes.n_cells > 1:
        column = _put_snrs(interference, out, column)
        _put(slot.sending, 1.0, out, column)


def refuse_normalised(rows: Observations) -> None:
    """Refuse observations with entries that the environments never give."""
    if not rows.min(initial=0) >= 0:  # written with `not` so that NaN fails too
        raise InputValueError(
            "observation has a negative entry or NaN; it may have been normalised"
        )


def state_of(
    layout: ObservationLayout, fairness: float, loads: Floats, rows: Observations
) -> State:
    """Read observations (rows, entries) back into a batch of states, which undoes `observe`.

    `fairness` is the α of α-fairness, which sets the fair weights.
    `loads` is (users,): above 0 for the NRT users that have traffic, and 0 for all others.
    """
    refuse_normalised(rows)
    parts = layout.in_units(rows)  # the segments by name, each multiplied by its unit

    # Invert `_squashed`: an entry s stands for s × unit / (1 − s) bits. `in_units` has already
    # multiplied by the unit, which leaves the division by 1 − s.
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
