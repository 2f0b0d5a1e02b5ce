"""The interference that a user suffers from the other cells, and what its reports say of it.

Powers here are multiples of the noise. Cells that coordinate know a slot's interference in advance,
and it does not fade. Between cells that do not, it has a Rayleigh factor (a *fade*) for each user
and sub-band, and link adaptation knows only the level that the user has *heard* lately. `heard` is
one environment's circular history of that level, as (slots, users): its row for a slot has the
level at the start of that slot. See docs/4-reference/carrier.md, "Coordination".
"""

from typing import Any

from ...numerics import Floats
from ...numerics.compiler import small_routine
from .records import Sizes, Slot

_SMOOTHING = 0.2  # the weight of the latest downlink slot in the level that a user has heard


@small_routine
def fill_interference(
    sizes: Sizes, slot: Slot, user: int, at_full_power: Floats, out: Floats
) -> None:
    """Write a user's interference on each sub-band into `out`, from the powers in `slot.sending`.

        interference = fade × Σ over the cells of (share of full power × mean interference)

    `at_full_power` is (users × cells,) the mean interference, which is 0 from a user's own cell.
    """
    n_subbands = sizes.n_subbands
    for subband in range(n_subbands):
        out[subband] = 0.0
    for cell in range(sizes.n_cells):
        from_cell = at_full_power[user * sizes.n_cells + cell]
        powers = slot.sending[cell * n_subbands : (cell + 1) * n_subbands]
        for subband in range(n_subbands):
            out[subband] += powers[subband] * from_cell
    if sizes.n_fades:
        fades = slot.fades[user * n_subbands : (user + 1) * n_subbands]
        for subband in range(n_subbands):
            out[subband] *= fades[subband]


@small_routine
def listen(slot: Slot, user: int, interference: Floats, is_downlink: bool, heard: Floats) -> None:
    """Move the level that a user has heard towards the mean of this slot's `interference`.

    An uplink slot has nothing to measure, so it leaves the level as it is.
    """
    clock = int(slot.clock[0])
    level = heard[clock % len(heard), user]
    if is_downlink:
        level += _SMOOTHING * (interference.mean() - level)
    heard[(clock + 1) % len(heard), user] = level


@small_routine
def count_in_reports(sizes: Sizes, link: Any, slot: Slot, heard: Floats) -> None:
    """Turn the reported SNRs into SINRs, with the interference heard when they were measured."""
    clock = int(slot.clock[0])
    measured_slot = max(clock - clock % link["report_period"] - link["report_delay"], 0)
    levels = heard[measured_slot % len(heard)]
    for user in range(sizes.n_users):
        reports = slot.reports[user * sizes.n_subbands : (user + 1) * sizes.n_subbands]
        for subband in range(sizes.n_subbands):
            reports[subband] /= 1 + levels[user]
