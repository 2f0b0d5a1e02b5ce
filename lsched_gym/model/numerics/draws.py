"""From random numbers to arrivals and gains.

Each row holds one environment's slots × users, flattened. The users' arrival rates, scales and
largest gains are repeated to the same length, so that the loops compile to vector instructions.
"""

import numpy as np

from ..compiler import formula, kernel
from ..records import Flags, Floats, Integers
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
