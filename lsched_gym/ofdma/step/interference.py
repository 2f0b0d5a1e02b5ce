"""The interference that a user suffers from the other cells, and what its reports say of it.

Received powers are in units of the noise power, so SINR = SNR / (1 + interference).

If the cells coordinate, a slot's interference is known in advance and does not fade. Otherwise it
is multiplied by a Rayleigh factor (a *fade*) for each user and sub-band. Link adaptation then knows
only each user's *heard level*: a moving average of the interference that the user has measured.

Reports arrive late, so past levels are kept in `heard`, a ring buffer of shape (slots, users). Row
`t % len(heard)` holds the levels at the start of slot t. `slot` is one environment's current state,
whose arrays are all flat. See docs/4-reference/carrier.md, "Coordination".
"""

from typing import Any

from ...numerics import Floats
from ...numerics.compiler import numba_small_helper
from .records import Sizes, Slot

_SMOOTHING = 0.2  # the weight of the latest downlink slot in the moving average


@numba_small_helper
def fill_interference(
    sizes: Sizes, slot: Slot, user: int, at_full_power: Floats, out: Floats
) -> None:
    """Write a user's interference on each sub-band into `out`.

        interference = fade × Σ over the cells of (share of full power × mean interference)

    `slot.sending` is a flattened (cells, sub-bands) array: the share of full power sent on each.
    `at_full_power` is a flattened (users, cells) array: the mean interference from each cell when
    it sends at full power. The entry for a user's own cell is 0.
    """
    n_subbands = sizes.n_subbands
    for subband in range(n_subbands):
        out[subband] = 0.0
    for cell in range(sizes.n_cells):
        from_cell = at_full_power[user * sizes.n_cells + cell]
        powers = slot.sending[cell * n_subbands : (cell + 1) * n_subbands]
        for subband in range(n_subbands):
            out[subband] += powers[subband] * from_cell
    has_fading = sizes.n_fades > 0
    if has_fading:
        fades = slot.fades[user * n_subbands : (user + 1) * n_subbands]
        for subband in range(n_subbands):
            out[subband] *= fades[subband]


@numba_small_helper
def update_heard_level(
    slot: Slot, user: int, interference: Floats, is_downlink: bool, heard: Floats
) -> None:
    """Move a user's heard level towards the mean of this slot's `interference`.

    An uplink slot has nothing to measure, so it leaves the level as it is.
    """
    clock = int(slot.clock[0])
    level = heard[clock % len(heard), user]
    if is_downlink:
        level += _SMOOTHING * (interference.mean() - level)
    heard[(clock + 1) % len(heard), user] = level


@numba_small_helper
def add_interference_to_reports(sizes: Sizes, link: Any, slot: Slot, heard: Floats) -> None:
    """Turn the reported SNRs into SINRs, with the interference heard when they were measured.

    `link` is a NumPy record of the scenario's link constants. Users report every `report_period`
    slots, and each report was measured `report_delay` slots before it arrives.
    """
    clock = int(slot.clock[0])
    last_report_slot = clock - clock % link["report_period"]
    measured_slot = max(last_report_slot - link["report_delay"], 0)
    levels = heard[measured_slot % len(heard)]
    for user in range(sizes.n_users):
        reports = slot.reports[user * sizes.n_subbands : (user + 1) * sizes.n_subbands]
        for subband in range(sizes.n_subbands):
            reports[subband] /= 1 + levels[user]
