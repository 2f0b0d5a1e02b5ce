"""WMMSE, the usual baseline for power control among interfering cells (Shi et al., 2011).

On one sub-band, each cell serves one user, and WMMSE climbs to a local maximum of

    Σ over the links k of  weight_k × log(1 + G_kk·p_k / (1 + Σ over the others j of G_kj·p_j))

over the powers p from 0 to 1. G_kj is the gain from cell j to the user of cell k, as a multiple of
the noise. A *level* is an index into the scenario's `power_levels_db`, or `SILENT`. In the array
shapes, "rows" are the observations of a batch.
"""

import math

import numpy as np

from lsched_gym.numerics import Floats, Integers
from lsched_gym.numerics.compiler import numba_kernel, numba_small_helper
from lsched_gym.ofdma import State
from lsched_gym.ofdma.envs.allocator import Allocator
from lsched_gym.ofdma.step.records import SILENT

_MOST_ROUNDS = 1000
_TOLERANCE = 1e-4  # the search ends when no amplitude changes by more than this share of itself
_LEAST_AMPLITUDE = 1e-3  # a smaller one is as good as silence, and need not converge further


@numba_small_helper
def _update_receivers(
    gains: Floats, weights: Floats, amplitudes: Floats, receivers: Floats, error_weights: Floats
) -> None:
    """Write each link's MMSE receiver u, and the weight w of its mean squared error.

    u = √G_kk·v_k / (1 + Σ_j G_kj·v_j²),  w = weight × (1 + SINR),  where v = √p
    """
    for link in range(len(weights)):
        noise_and_interference = 1.0
        for other in range(len(weights)):
            if other != link:
                noise_and_interference += gains[link, other] * amplitudes[other] ** 2
        signal = gains[link, link] * amplitudes[link] ** 2
        receivers[link] = math.sqrt(signal) / (noise_and_interference + signal)
        error_weights[link] = weights[link] * (1 + signal / noise_and_interference)


@numba_small_helper
def _update_amplitudes(
    gains: Floats, receivers: Floats, error_weights: Floats, amplitudes: Floats
) -> bool:
    """Set v_k = min(w_k·u_k·√G_kk / Σ_j w_j·u_j²·G_jk, 1); return whether any of them moved."""
    has_moved = False
    for link in range(len(amplitudes)):
        if amplitudes[link] == 0:
            continue
        denominator = 0.0
        for other in range(len(amplitudes)):
            denominator += error_weights[other] * receivers[other] ** 2 * gains[other, link]
        numerator = error_weights[link] * receivers[link] * math.sqrt(gains[link, link])
        amplitude = min(numerator / denominator, 1.0) if numerator > 0 else 0.0
        change = abs(amplitude - amplitudes[link])
        has_moved |= amplitude > _LEAST_AMPLITUDE and change > _TOLERANCE * amplitude
        amplitudes[link] = amplitude
    return has_moved


@numba_kernel
def _climb(gains: Floats, weights: Floats, scratch: Floats, amplitudes: Floats) -> None:
    """Iterate WMMSE on each problem, updating `amplitudes` in place. `scratch` is (2, links)."""
    receivers = scratch[0]
    error_weights = scratch[1]
    for problem in range(len(gains)):
        for _ in range(_MOST_ROUNDS):
            _update_receivers(
                gains[problem], weights[problem], amplitudes[problem], receivers, error_weights
            )
            has_moved = _update_amplitudes(
                gains[problem], receivers, error_weights, amplitudes[problem]
            )
            if not has_moved:
                break


def wmmse_amplitudes(gains: Floats, weights: Floats) -> Floats:
    """Return the square roots of the powers that WMMSE reaches from full power.

    The problems are independent, such as one for each sub-band of each observation.

    Args:
        gains: (problems, links, links), where [k, j] is from cell j to the user of cell k.
        weights: (problems, links); 0 for a cell that has no user, and so stays silent.
    """
    amplitudes = (weights > 0).astype(np.float64)
    _climb(gains, weights, np.empty((2, weights.shape[1])), amplitudes)
    return amplitudes


def wmmse_levels(allocator: Allocator, state: State, weights: Floats, users: Integers) -> Integers:
    """Return (rows, cells, sub-bands) the levels that are nearest in amplitude to WMMSE's powers.

    Args:
        allocator: The scenario's allocator.
        state: A batch of states.
        weights: (rows, users) each user's weight in the weighted sum rate.
        users: (rows, cells × sub-bands) each link's user, counted from 1 in its cell, or 0.
    """
    snr_gap = allocator.patterns.gap  # a practical code's loss against Shannon, as a linear factor
    level_powers = allocator.patterns.powers  # each level's share of full power
    interference = allocator.interference(state)  # mean interference-to-noise ratios
    n_rows, n_users, n_cells = interference.shape
    n_subbands = state.reports.shape[2]
    users_per_cell = n_users // n_cells

    # A link is one cell on one sub-band. These indices broadcast to (rows, sub-bands, cells), which
    # is the shape of the arrays below.
    rows, subbands, cells = np.indices((n_rows, n_subbands, n_cells), sparse=True)
    user_numbers = users.reshape(n_rows, n_cells, n_subbands).swapaxes(1, 2)
    has_user = user_numbers > 0
    index_in_cell = (user_numbers - 1).clip(min=0)
    link_users = cells * users_per_cell + index_in_cell  # indices among the users of all cells
    link_weights = np.where(has_user, weights[rows, link_users], 0.0)
    reported_snrs = state.reports[rows, link_users, subbands]

    gains = interference[rows, link_users, :]  # G_kj, as (rows, sub-bands, cell k, cell j)
    diagonal = np.arange(n_cells)
    gains[..., diagonal, diagonal] = reported_snrs / snr_gap  # G_kk

    # WMMSE's powers run from 0 to 1, so scale the gains such that 1 is the highest level's power.
    highest_power = level_powers.max()
    flat_gains = np.ascontiguousarray(highest_power * gains).reshape(-1, n_cells, n_cells)
    flat_weights = np.ascontiguousarray(link_weights).reshape(-1, n_cells)
    amplitudes = wmmse_amplitudes(flat_gains, flat_weights).reshape(link_weights.shape)

    levels = np.arange(SILENT, len(level_powers))  # `SILENT` is −1
    level_amplitudes = np.sqrt(allocator.patterns.powers_of(levels) / highest_power)
    nearest = np.abs(amplitudes[..., None] - level_amplitudes).argmin(axis=-1)
    return np.asarray(levels[nearest].swapaxes(1, 2))
