"""Compiled loops that turn random numbers into packet arrivals and channel gains.

"Fading" is a random power gain with mean 1, which is multiplied by a user's mean gain. The loops
cover independent Rayleigh fading, on-off Markov chains, Gauss-Markov fading, Jakes fading and
errors in channel reports. They write into arrays that the caller provides.
docs/4-reference/cell.md, "Fading laws", describes the distributions.

All the decorators compile with numba. `numba_summing_helper` also lets it reorder a sum, and
`python_and_numba` keeps the plain Python function for callers that are not compiled.
"""

from typing import Any

import numpy as np

from . import Flags, Floats, Integers
from .compiler import (
    numba_formula,
    numba_kernel,
    numba_small_helper,
    numba_summing_helper,
    python_and_numba,
)
from .logarithm import log
from .rows import copy_row

_STENCIL = 6  # the number of neighbouring samples from which one value is interpolated


@numba_formula
def splitmix(counter: int) -> np.uint64:
    """Output number `counter` of Steele, Lea and Flood's generator SplitMix64.

    Each output is computed directly from its counter, so the random sequence does not depend on
    how many slots are drawn at a time. The constants are those of the published generator.
    """
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@numba_kernel
def draw_arrivals_and_uniforms(
    counters: Integers, rates: Floats, arrivals: Flags, uniforms: Floats
) -> None:
    """Draw Bernoulli `arrivals`, and `uniforms` in the open interval (0, 1).

    The low 32 bits of each random number give an arrival, and the high 32 bits give a uniform.
    `counters` has each environment's place in the generator's sequence. The outputs have a row for
    each environment, which holds its slots × users, flattened. The users' arrival `rates` are
    repeated to a row's length, so that the loop compiles to vector instructions.
    """
    for row in range(len(counters)):
        first_counter = counters[row]
        row_arrivals = arrivals[row]
        row_uniforms = uniforms[row]
        for entry in range(len(rates)):
            bits = splitmix(first_counter + entry)
            low_half = np.uint32(bits)
            high_half = np.uint32(bits >> np.uint64(32))
            row_arrivals[entry] = low_half * 2.0**-32 < rates[entry]
            row_uniforms[entry] = (high_half + 0.5) * 2.0**-32  # the 0.5 keeps it above 0


@numba_kernel
def to_exponential(uniforms: Floats) -> None:
    """Replace each uniform number u, which is above 0, by the exponential number −ln u."""
    for place in range(len(uniforms)):
        uniforms[place] = -log(uniforms[place])


@numba_kernel
def scale_fading(fading: Floats, mean_gains: Floats, ceilings: Floats, gains: Floats) -> bool:
    """Write gain = min(mean gain × fading, ceiling), and return whether all fading is in [0, ∞).

    `fading` and `gains` have a row for each environment, which holds its slots × users, flattened.
    The users' `mean_gains` and `ceilings` are repeated to a row's length, so that the loop compiles
    to vector instructions.
    """
    n_invalid = 0
    for row in range(len(gains)):
        row_fading = fading[row]
        row_gains = gains[row]
        for entry in range(len(mean_gains)):
            value = row_fading[entry]
            gain = value * mean_gains[entry]
            ceiling = ceilings[entry]
            row_gains[entry] = gain if gain < ceiling else ceiling
            is_valid = (value >= 0) & (value < np.inf)
            n_invalid += not is_valid
    return n_invalid == 0


@numba_kernel
def run_chains(uniforms: Floats, chances: Floats, before: Flags, states: Flags) -> None:
    """Run an on-off Markov chain for each user, and write its `states`.

    Args:
        uniforms: (slots, users) random numbers from 0 to 1.
        chances: (2, users) the chance of being on after an off slot, and after an on slot.
        before: (users,) the states in the slot before the first.
        states: (slots, users) the output.
    """
    for slot in range(len(uniforms)):
        previous = states[slot - 1] if slot else before
        for user in range(len(before)):
            chance = chances[int(previous[user]), user]
            states[slot, user] = uniforms[slot, user] < chance


@numba_kernel
def run_gauss_markov(
    correlations: Floats, noise: Floats, amplitudes: Floats, fading: Floats
) -> None:
    """Update each user's complex amplitude, h' = ρ·h + √(1 − ρ²)·noise, and write |h|²/2.

    The real and imaginary parts each have the variance 1, so the fading |h|²/2 has the mean 1.

    Args:
        correlations: (users,) ρ, the correlation of h between consecutive slots.
        noise: (slots, 2, users) standard normal numbers.
        amplitudes: (2, users) the real and imaginary parts of h, which are updated in place.
        fading: (slots, users) the output.
    """
    for slot in range(len(fading)):
        for user in range(len(correlations)):
            rho = correlations[user]
            spread = np.sqrt(1 - rho * rho)
            real = rho * amplitudes[0, user] + spread * noise[slot, 0, user]
            amplitudes[0, user] = real
            imaginary = rho * amplitudes[1, user] + spread * noise[slot, 1, user]
            amplitudes[1, user] = imaginary
            fading[slot, user] = (real * real + imaginary * imaginary) / 2


@numba_summing_helper
def _dot(first: Floats, second: Floats) -> float:
    """The dot product over the length of `second`. Any further entries of `first` are ignored."""
    total = 0.0
    for place in range(len(second)):
        total += first[place] * second[place]
    return total


@numba_kernel
def correlate_samples(roots: Floats, process_of_user: Integers, samples: Floats) -> None:
    """Correlate independent normal `samples` in place, to start each user's autoregression.

    Each vector x of samples becomes L·x, where L·Lᵀ is the covariance matrix that it should have.
    `samples` is (users, 2, samples), for the real and imaginary parts. Users may share an
    autoregression: `roots` has a lower-triangular L for each distinct one, and `process_of_user`
    has each user's index into `roots`.

    NumPy's matrix product is avoided because it wakes the BLAS threads, which then keep every core
    busy for a tenth of a second, longer than an episode takes.
    """
    # L is lower-triangular, so entry i of L·x needs only x[:i + 1]. With i going backwards, those
    # samples have not been overwritten yet.
    for i in range(samples.shape[2] - 1, -1, -1):
        for user in range(len(process_of_user)):
            root_row = roots[process_of_user[user], i]
            for part in range(2):  # real, then imaginary
                samples[user, part, i] = _dot(root_row, samples[user, part, : i + 1])


@numba_small_helper
def _lagrange_value(samples: Any, first: int, x: float) -> float:
    """Lagrange's polynomial through six samples, from `samples[first]` on, evaluated at x.

    The samples lie at −2, −1, 0, 1, 2 and 3, and x is from 0 to 1. The value is their weighted
    sum, in which the weight of the sample at p is ∏(x − q) / ∏(p − q), over the five other
    positions q. The samples are added in pairs whose weights share four of their five factors.
    """
    inner_factor = x * (x - 1)
    middle_factor = (x + 1) * (x - 2)
    outer_factor = (x + 2) * (x - 3)

    # samples[first + 3], at 1, has the weight  middle_factor · outer_factor · x / 12.
    # samples[first + 2], at 0, has the weight −middle_factor · outer_factor · (x − 1) / 12.
    inner_pair = x * samples[first + 3] - (x - 1) * samples[first + 2]
    value = middle_factor * outer_factor * inner_pair * (1 / 12)

    # Likewise for the samples at −1 and 2, whose denominators are 24 and −24.
    middle_pair = (x - 2) * samples[first + 1] - (x + 1) * samples[first + 4]
    value += inner_factor * outer_factor * middle_pair * (1 / 24)

    # Likewise for the samples at 3 and −2, whose denominators are 120 and −120.
    outer_pair = (x + 2) * samples[first + 5] - (x - 3) * samples[first]
    value += inner_factor * middle_factor * outer_pair * (1 / 120)
    return float(value)


@numba_small_helper
def _interpolate(samples: Floats, offset: float, step: float, values: Floats) -> None:
    """Write each slot's value, interpolated at the time `offset + slot·step`.

    `samples[i]` lies at the time i − 2. A time between n and n + 1 therefore has `samples[n:n + 6]`
    around it, three on each side, and is interpolated from those six.

    The slots between the same two samples are taken together, so that they compile to vector
    instructions. That saves an eighth of the time of a batched step of the OFDMA model.
    """
    first_slot = 0
    while first_slot < len(values):
        floor_time = int(offset + first_slot * step)
        end_slot = first_slot + 1
        while end_slot < len(values) and offset + end_slot * step < floor_time + 1:
            end_slot += 1

        # All the slots of this group use the same six samples, so read them once, before the loop.
        stencil = (
            samples[floor_time],
            samples[floor_time + 1],
            samples[floor_time + 2],
            samples[floor_time + 3],
            samples[floor_time + 4],
            samples[floor_time + 5],
        )
        group = values[first_slot:end_slot]
        for place in range(len(group)):
            time = offset + (first_slot + place) * step
            group[place] = _lagrange_value(stencil, 0, time - floor_time)
        first_slot = end_slot


@numba_kernel
def run_interpolated(
    samples_per_slot: Floats,
    process_of_user: Integers,
    coefficients: Floats,
    noise: Floats,
    state: tuple[Floats, Floats],
    next_state: tuple[Floats, Floats],
    series: Floats,
    fading: Floats,
    amplitudes: Floats,
) -> None:
    """Draw Jakes fading: extend each user's autoregression, and interpolate it at every slot.

    The autoregression runs on its own time grid, whose samples may be several slots apart. The
    real and imaginary parts of a user's amplitude h are two series of samples, each with

        sample = coefficients · the last `order` samples + scale · noise

    Only one output is written: `amplitudes`, or `fading` if the caller passes empty `amplitudes`.

    Args:
        samples_per_slot: (users,) the length of a slot on the user's time grid.
        process_of_user: (users,) each user's row of `coefficients`.
        coefficients: (processes, order + 1) an autoregression's coefficients, then its noise scale.
        noise: standard normal numbers, two for each new sample.
        state: the pair (offsets, last_samples) at the start.
            offsets: (users,) where the first slot lies between two samples, from 0 to 1.
            last_samples: (users, 2, order) the latest samples of each series.
        next_state: receives the same pair at the end.
        series: (2, order + slots + 1) working space for one user's samples.
        fading: (slots, users) the output |h|²/2.
        amplitudes: (users, 2, slots) the output h, as its real and imaginary parts.
    """
    offsets, last_samples = state
    next_offsets, next_last_samples = next_state
    order = last_samples.shape[2]
    # The first slot is interpolated from the last _STENCIL of the `order` samples so far.
    stencil_start = order - _STENCIL
    noise_used = 0

    for user in range(len(samples_per_slot)):
        weights_and_scale = coefficients[process_of_user[user]]
        noise_scale = weights_and_scale[order]
        offset = offsets[user]
        step = samples_per_slot[user]
        end_time = offset + len(fading) * step
        # Time is counted in samples, so each whole unit of it takes one new sample. The caller
        # draws just enough noise for those; the `min` is only a bounds check.
        n_new = min(int(end_time), (len(noise) - noise_used) // 2)

        # Copy the latest samples to the start of the two series, and append the new ones.
        for part in range(2):
            copy_row(last_samples[user, part], series[part, :order])
        for place in range(n_new):
            for part in range(2):
                # The slice has `order` entries, so `_dot` stops before the scale.
                predicted = _dot(weights_and_scale, series[part, place : place + order])
                series[part, place + order] = predicted + noise_scale * noise[noise_used]
                noise_used += 1

        # Interpolate the series at the slots' times.
        if len(amplitudes):
            for part in range(2):
                _interpolate(series[part, stencil_start:], offset, step, amplitudes[user, part])
        else:
            for slot in range(len(fading)):
                time = offset + slot * step
                first = stencil_start + int(time)
                fraction = time - int(time)
                real = _lagrange_value(series[0], first, fraction)
                imaginary = _lagrange_value(series[1], first, fraction)
                fading[slot, user] = (real * real + imaginary * imaginary) / 2

        # Save the state from which the next call starts.
        for part in range(2):
            copy_row(series[part, n_new : n_new + order], next_last_samples[user, part])
        next_offsets[user] = end_time - n_new


@python_and_numba
def correlated_gains(
    gains: Any, correlation: Any, means: Any, real_noise: Any, imaginary_noise: Any
) -> Any:
    """New gains whose complex amplitudes have the correlation ρ with those of `gains`.

        new gain = |ρ·√gain + √((1 − ρ²)·mean gain)·error|²

    The error is complex normal with variance 1. Its phase is uniform, so the phase of the old
    amplitude does not matter, and that amplitude is taken as the real number √gain.

    `means` holds the mean gains. `real_noise` and `imaginary_noise` are standard normal numbers for
    the error's real and imaginary parts: error = (real_noise + i·imaginary_noise) / √2.
    """
    spread = np.sqrt((1 - correlation * correlation) * means / 2)
    real = correlation * np.sqrt(gains) + real_noise * spread
    imaginary = imaginary_noise * spread
    return real * real + imaginary * imaginary


@numba_kernel
def write_true_gains(
    gains: Floats, correlations: Floats, means: Floats, normals: Floats, true_gains: Floats
) -> None:
    """Write the `true_gains`, which decide reception, as noisy versions of the reported `gains`.

    Both are (slots, users). For a user whose correlation ρ is 1, the two are exactly equal.
    `correlations` and `means` have the shape (users,), and `normals` the shape (2, slots, users).
    """
    for slot in range(len(gains)):
        for user in range(len(correlations)):
            gain = gains[slot, user]
            rho = correlations[user]
            real_noise = normals[0, slot, user]
            imaginary_noise = normals[1, slot, user]
            noisy_gain = correlated_gains(gain, rho, means[user], real_noise, imaginary_noise)
            true_gains[slot, user] = noisy_gain if rho < 1 else gain
