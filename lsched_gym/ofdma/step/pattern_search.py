"""Finds the best pattern for one sub-band: the power level, or silence, of each cell.

A user's *bid* is its weight times its spectral efficiency, which depends on the pattern. The best
pattern is the one whose cells' highest bids have the largest sum. Up to `records.MAX_PATTERNS`
patterns are all listed and tried. With more, one cell at a time takes its best level, which gives a
local optimum.

The arrays here cover one *cluster*: the cells that choose a pattern together. Users are numbered
cell by cell, and all cells have equally many. A *level* is an index into the scenario's powers, or
`SILENT` (−1). `link` is a record of constants, among them the cap on efficiency ("highest") and the
SNR gap to Shannon capacity ("gap").
"""

from typing import Any, NamedTuple

from ...numerics import Floats, Integers
from ...numerics.compiler import numba_helper, numba_small_helper
from .link import attenuation, efficiency, power_of
from .records import SILENT


class Choices(NamedTuple):
    """The patterns of a cluster, and its users' efficiencies under them.

    If the patterns are too many to list, `patterns` and `table` have room for a single one, which
    `best_pattern` writes. `reports` and `interference` are needed only in that case.
    """

    patterns: Integers  # (patterns, cells) levels; in a full list, pattern 0 is all silent
    table: Floats  # (sub-bands, patterns, users) efficiencies, from `fill_efficiencies`
    reports: Floats  # reported SNRs: (users, sub-bands), flattened
    interference: Floats  # mean interference / noise, 0 from own cell: (users, cells), flattened


@numba_helper
def fill_efficiencies(
    link: Any, attenuations: Floats, reports: Floats, weights: Floats, table: Floats
) -> None:
    """Write the efficiencies that the channel reports (CSI) predict into `table`.

    Args:
        link: The scenario's link constants, a record of dtype `records.LINK`.
        attenuations: (patterns, users) factors that turn a report into an effective SINR. A user
            has 0 in the patterns in which its cell is silent.
        reports: (users, sub-bands) reported linear SNRs, flattened to one axis.
        weights: (users,). Only their signs matter: a user without a positive weight cannot bid, and
            gets efficiencies of 0.
        table: (sub-bands, patterns, users) the output. Pattern 0, in which all cells are silent, is
            not written and must already hold zeros.
    """
    n_subbands, n_patterns, n_users = table.shape
    for user in range(n_users):
        for pattern in range(1, n_patterns):
            factor = attenuations[pattern, user]
            can_bid = weights[user] > 0 and factor > 0
            for subband in range(n_subbands):
                if can_bid:
                    snr = reports[user * n_subbands + subband]
                    table[subband, pattern, user] = efficiency(snr, factor, link["highest"])
                else:
                    table[subband, pattern, user] = 0.0


@numba_small_helper
def highest_bid(efficiencies: Floats, weights: Floats, first: int, stop: int) -> float:
    """Return the highest weight × efficiency among the users in `range(first, stop)`."""
    highest = 0.0
    for user in range(first, stop):
        bid = weights[user] * efficiencies[user]
        if bid > highest:
            highest = bid
    return highest


@numba_small_helper
def winner(efficiencies: Floats, weights: Floats, mean_rates: Floats, first: int, stop: int) -> int:
    """Return the highest bidder in `range(first, stop)`, one cell's users, or -1 if none bids.

    Ties are common, because efficiencies are capped: users with equal weights and good channels bid
    the same. The user with the lowest mean rate then wins, so that a low index is no advantage.
    """
    best_user = -1
    winning_bid = 0.0
    for user in range(first, stop):
        bid = weights[user] * efficiencies[user]
        is_tie = best_user >= 0 and bid == winning_bid
        if bid > winning_bid or (is_tie and mean_rates[user] < mean_rates[best_user]):
            best_user = user
            winning_bid = bid
    return best_user


@numba_small_helper
def _sum_of_bids(efficiencies: Floats, weights: Floats, pattern: Integers) -> float:
    """Return the sum of the sending cells' highest bids. `efficiencies` is (users,)."""
    users_per_cell = len(weights) // len(pattern)
    total = 0.0
    for cell in range(len(pattern)):
        if pattern[cell] != SILENT:
            first = cell * users_per_cell
            total += highest_bid(efficiencies, weights, first, first + users_per_cell)
    return total


@numba_helper
def _rate_of_winners(
    efficiencies: Floats, weights: Floats, mean_rates: Floats, n_cells: int
) -> float:
    """Return the sum of the mean rates of each cell's winner of a sub-band, to break ties.

    `efficiencies` is (users,), for one pattern.
    """
    users_per_cell = len(weights) // n_cells
    total = 0.0
    for first in range(0, len(weights), users_per_cell):
        user = winner(efficiencies, weights, mean_rates, first, first + users_per_cell)
        if user >= 0:
            total += mean_rates[user]
    return total


@numba_small_helper
def _try_all(
    patterns: Integers, table: Floats, weights: Floats, mean_rates: Floats
) -> tuple[int, float]:
    """Return the index of the best listed pattern, and its sum of bids.

    `table` holds the sub-band's efficiencies, as (patterns, users). A tie goes to the pattern whose
    winners have the lower total mean rate, and then to the earlier one.
    """
    n_patterns, n_cells = patterns.shape
    best_index = 0  # the pattern in which all cells are silent
    best_sum = 0.0
    for index in range(1, n_patterns):
        total = _sum_of_bids(table[index], weights, patterns[index])
        is_better = total > best_sum
        if total > 0 and total == best_sum:
            winners_rate = _rate_of_winners(table[index], weights, mean_rates, n_cells)
            rate_to_beat = _rate_of_winners(table[best_index], weights, mean_rates, n_cells)
            is_better = winners_rate < rate_to_beat
        if is_better:
            best_index = index
            best_sum = total
    return best_index, best_sum


@numba_helper
def _evaluate_pattern(link: Any, choices: Choices, subband: int, weights: Floats) -> float:
    """Return the sum of bids of `choices.patterns[0]`, and write its efficiencies to the table."""
    pattern = choices.patterns[0]
    efficiencies = choices.table[subband, 0]
    n_subbands = len(choices.table)
    n_cells = len(pattern)
    users_per_cell = len(weights) // n_cells
    for user in range(len(weights)):
        level = pattern[user // users_per_cell]
        efficiencies[user] = 0.0
        if level == SILENT or weights[user] <= 0:
            continue
        interference = 0.0
        for cell in range(n_cells):
            from_cell = choices.interference[user * n_cells + cell]
            interference += power_of(link, pattern[cell]) * from_cell
        snr_to_sinr = attenuation(power_of(link, level), interference, link["gap"])
        snr = choices.reports[user * n_subbands + subband]
        efficiencies[user] = efficiency(snr, snr_to_sinr, link["highest"])
    return _sum_of_bids(efficiencies, weights, pattern)


@numba_small_helper
def _has_bidder(weights: Floats, cell: int, n_cells: int) -> bool:
    users_per_cell = len(weights) // n_cells
    return bool(weights[cell * users_per_cell : (cell + 1) * users_per_cell].sum() > 0)


@numba_helper
def _improve_cell_by_cell(link: Any, choices: Choices, subband: int, weights: Floats) -> float:
    """Write into `choices` a pattern that no single cell can improve, and return its sum of bids.

    The search starts with every cell that has a bidder at the highest level. It ends, because each
    change raises the sum.
    """
    pattern = choices.patterns[0]
    n_cells = len(pattern)
    for cell in range(n_cells):
        pattern[cell] = link["highest_level"] if _has_bidder(weights, cell, n_cells) else SILENT

    best_sum = _evaluate_pattern(link, choices, subband, weights)
    has_improved = True
    while has_improved:
        has_improved = False
        for cell in range(n_cells):
            if not _has_bidder(weights, cell, n_cells):
                continue
            old_level = pattern[cell]
            best_level = old_level
            for level in range(SILENT, link["n_levels"]):  # silence, then every power level
                if level == old_level:
                    continue
                pattern[cell] = level
                total = _evaluate_pattern(link, choices, subband, weights)
                if total > best_sum:
                    best_level = level
                    best_sum = total
                    has_improved = True
            pattern[cell] = best_level
    # The table still holds the last trial's efficiencies, so evaluate the best pattern again.
    return _evaluate_pattern(link, choices, subband, weights)


@numba_small_helper
def lists_all_patterns(choices: Choices) -> bool:
    """Whether `choices` lists all patterns, and does not just have room for one."""
    return len(choices.patterns) > 1


@numba_helper
def best_pattern(
    link: Any, choices: Choices, subband: int, weights: Floats, mean_rates: Floats
) -> tuple[int, float]:
    """Return the index in `choices` of a sub-band's best pattern, and its sum of bids."""
    if lists_all_patterns(choices):
        return _try_all(choices.patterns, choices.table[subband], weights, mean_rates)
    return 0, _improve_cell_by_cell(link, choices, subband, weights)
