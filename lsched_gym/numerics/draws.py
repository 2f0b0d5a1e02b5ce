"""From random numbers to arrivals and gains.

Each row holds one environment's slots × users, flattened. The users' arrival rates, scales and
largest gains are repeated to the same length, so that the loops compile to vector instructions.
"""

from typing import Any

import numpy as np

from . import Flags, Floats, Integers
from .compiler import also_compiled, formula, kernel, small_routine, summing
from .logarithm import log


@formula
def splitmix(counter: int) -> np.uint64:
    """Output number `counter` of Steele, Lea and Flood's generator SplitMix64.

    It can start anywhere, so a sample path does not depend on how many slots are drawn at a time.
    """
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def draw_levels(counters: Integers, rates: Floats, arrivals: Flags, levels: Floats) -> None:
    """Use half of each random number's bits for an arrival, and half for a level in (0, 1)."""
    for row in range(len(counters)):
        first, arrived, level = counters[row], arrivals[row], levels[row]
        for entry in range(len(rates)):
            bits = splitmix(first + entry)
            arrived[entry] = np.uint32(bits) * 2.0**-32 < rates[entry]
            level[entry] = (np.uint32(bits >> np.uint64(32)) + 0.5) * 2.0**-32


@kernel
def to_exponential(levels: Floats) -> None:
    """−ln u, in place, for levels above 0."""
    for place in range(len(levels)):
        levels[place] = -log(levels[place])


@kernel
def scale_fading(fading: Floats, scales: Floats, ceilings: Floats, gains: Floats) -> bool:
    """γ = min(mean × fading, γmax). Returns whether all fading is finite and not negative."""
    faults = 0
    for row in range(len(gains)):
        values, gain = fading[row], gains[row]
        for entry in range(len(scales)):
            value = values[entry]
            scaled, ceiling = value * scales[entry], ceilings[entry]
            gain[entry] = scaled if scaled < ceiling else ceiling
            faults += not ((value >= 0) & (value < np.inf))
    return faults == 0


@kernel
def run_chains(levels: Floats, chances: Floats, before: Flags, states: Flags) -> None:
    """Run a two-state chain for each user. `chances` are of being on, after off and after on."""
    for slot in range(len(levels)):
        previous = states[slot - 1] if slot else before
        for user in range(len(before)):
            states[slot, user] = levels[slot, user] < chances[int(previous[user]), user]


@kernel
def run_gauss_markov(
    correlations: Floats, noise: Floats, amplitudes: Floats, fading: Floats
) -> None:
    """h' = ρ·h + √(1 − ρ²)·noise, for the two parts of each user's amplitude. Writes |h|²/2."""
    for slot in range(len(fading)):
        for user in range(len(correlations)):
            rho = correlations[user]
            spread = np.sqrt(1 - rho * rho)
            real = amplitudes[0, user] = rho * amplitudes[0, user] + spread * noise[slot, 0, user]
            other = amplitudes[1, user] = rho * amplitudes[1, user] + spread * noise[slot, 1, user]
            fading[slot, user] = (real * real + other * other) / 2


@small_routine
def _copy(source: Floats, target: Floats) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@summing
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for place in range(len(second)):
        total += first[place] * second[place]
    return total


@kernel
def correlate_samples(roots: Floats, kinds: Integers, samples: Floats) -> None:
    """Multiply each user's two rows of `samples` by its lower-triangular root, in place.

    NumPy's product would wake the threads of BLAS, which then keep every core busy for a tenth of
    a second, and that is longer than an episode.
    """
    for place in range(samples.shape[2] - 1, -1, -1):
        for user in range(len(kinds)):
            weights = roots[kinds[user], place]
            for part in range(2):
                samples[user, part, place] = _dot(weights, samples[user, part, : place + 1])


@small_routine
def _between(samples: Any, at: int, x: float) -> float:
    """Lagrange's polynomial through six samples from `at`, at x beyond the third of them."""
    inner, middle, outer = x * (x - 1), (x + 1) * (x - 2), (x + 2) * (x - 3)
    value = middle * outer * (x * samples[at + 3] - (x - 1) * samples[at + 2]) * (1 / 12)
    value += inner * outer * ((x - 2) * samples[at + 1] - (x + 1) * samples[at + 4]) * (1 / 24)
    value += inner * middle * ((x + 2) * samples[at + 5] - (x - 3) * samples[at]) * (1 / 120)
    return float(value)


@small_routine
def _interpolate(samples: Floats, offset: float, step: float, values: Floats) -> None:
    """`_between` for each slot. Those between the same two samples take vector instructions.

    That saves an eighth of a step of a batch of carriers.
    """
    first = 0
    while first < len(values):
        at, last = int(offset + first * step), first + 1
        while last < len(values) and offset + last * step < at + 1:
            last += 1
        near = samples[at], samples[at + 1], samples[at + 2]
        six = near + (samples[at + 3], samples[at + 4], samples[at + 5])  # noqa: RUF005
        own = values[first:last]
        for slot in range(len(own)):
            own[slot] = _between(six, 0, offset + (first + slot) * step - at)
        first = last


@kernel
def run_interpolated(
    steps: Floats,
    kinds: Integers,
    coefficients: Floats,
    noise: Floats,
    before: tuple[Floats, Floats],
    after: tuple[Floats, Floats],
    space: Floats,
    fading: Floats,
    amplitudes: Floats,
) -> None:
    """Extend each user's autoregression, read it every `steps` samples, and write |h|²/2.

    `kinds` name each user's row of `coefficients`. The states `before` and `after` are how far
    between two samples the next slot lies, and the last samples of the amplitude's two parts.
    Unless `amplitudes` is empty it gets those parts, as users × 2 × slots, and `fading` is not
    written.
    """
    (offsets, earlier), (next_offsets, later) = before, after
    order, used = earlier.shape[2], 0
    for user in range(len(steps)):
        own, offset, step = coefficients[kinds[user]], offsets[user], steps[user]
        end = offset + len(fading) * step
        n_new = min(int(end), (len(noise) - used) // 2)
        for part in range(2):
            _copy(earlier[user, part], space[part, :order])
        for place in range(n_new):
            for part in range(2):
                predicted = _dot(own, space[part, place : place + order])
                space[part, place + order] = predicted + own[order] * noise[used]
                used += 1
        if len(amplitudes):
            for part in range(2):
                _interpolate(space[part, order - 6 :], offset, step, amplitudes[user, part])
        else:
            for slot in range(len(fading)):
                time = offset + slot * step
                at = order - 6 + int(time)
                x = time - int(time)
                real = _between(space[0], at, x)
                other = _between(space[1], at, x)
                fading[slot, user] = (real * real + other * other) / 2
        for part in range(2):
            _copy(space[part, n_new : n_new + order], later[user, part])
        next_offsets[user] = end - n_new


@also_compiled
def correlated_gains(gains: Any, correlation: Any, means: Any, along: Any, across: Any) -> Any:
    """|ρ·√γ + √((1 − ρ²)·γ̄)·e|², given the two parts of e, each of variance 1."""
    spread = np.sqrt((1 - correlation * correlation) * means / 2)
    real, other = correlation * np.sqrt(gains) + along * spread, across * spread
    return real * real + other * other


@kernel
def write_true_gains(
    gains: Floats, rhos: Floats, means: Floats, normals: Floats, truth: Floats
) -> None:
    """`correlated_gains` for slots × users. A user with ρ = 1 keeps its gain to the last digit."""
    for slot in range(len(gains)):
        for user in range(len(rhos)):
            gain, along, across = gains[slot, user], normals[0, slot, user], normals[1, slot, user]
            noisy = correlated_gains(gain, rhos[user], means[user], along, across)
            truth[slot, user] = noisy if rhos[user] < 1 else gain
