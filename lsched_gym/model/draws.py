"""From random numbers to arrivals and gains, for a batch of cells × slots × users.

`laws` has three rows, each repeated for every slot of a cell: a user's arrival rate, its factor
from fading to gain, and its largest gain.
"""

import numpy as np

from .cell import Flags, Floats, Integers
from .compiler import formula, kernel
from .logarithm import log


@formula
def splitmix(counter: int) -> np.uint64:
    """Output number `counter` of Steele, Lea and Flood's generator SplitMix64.

    It can start anywhere, so a cell's luck does not depend on how many slots are drawn at a time.
    """
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def draw_levels(counters: Integers, laws: Floats, arrivals: Flags, levels: Floats) -> None:
    """Half of each output is an arrival, a = 1 if u < λ; the other a uniform level in (0, 1)."""
    rates = laws[0]
    for cell in range(len(counters)):
        first, arrived, level = counters[cell], arrivals[cell], levels[cell]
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
def scale_fading(fading: Floats, laws: Floats, gains: Floats) -> bool:
    """γ = min(mean × fading, γmax). Returns whether all fading is finite and not negative."""
    scales, ceilings = laws[1], laws[2]
    faults = 0
    for cell in range(len(gains)):
        values, gain = fading[cell], gains[cell]
        for entry in range(len(scales)):
            value = values[entry]
            scaled, ceiling = value * scales[entry], ceilings[entry]
            gain[entry] = scaled if scaled < ceiling else ceiling
            faults += not ((value >= 0) & (value < np.inf))
    return faults == 0


@kernel
def run_chains(levels: Floats, chances: Floats, before: Flags, states: Flags) -> None:
    """Two-state chains, slots × users. `chances` are those of being on, after off and after on."""
    for slot in range(len(levels)):
        previous = states[slot - 1] if slot else before
        for user in range(len(before)):
            states[slot, user] = levels[slot, user] < chances[int(previous[user]), user]
