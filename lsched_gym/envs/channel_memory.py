"""How long a scenario's channel remembers, measured on a sample."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..channels.laws import is_memoryless
from ..scenario.derived import channel_of
from ..scenario.fields import Scenario
from ..support.memory import memory_in_slots
from .sample_paths import draw_gains

_SAMPLED_ENTRIES = 2**19
_SAMPLED_RUNS = 4


class ChannelMemory(NamedTuple):
    slots: int
    is_cut_short: bool  # the memory is longer than the sample could show


@lru_cache(maxsize=16)
def channel_memory(scenario: Scenario) -> ChannelMemory:
    """The lag at which the users' rates at the average power are no longer correlated."""
    if is_memoryless(channel_of(scenario)):
        return ChannelMemory(1, False)
    n_slots = int(np.clip(_SAMPLED_ENTRIES // (scenario.n_rt + scenario.n_nrt), 64, 2**15))
    rng = np.random.default_rng(0)
    gains = np.stack([draw_gains(scenario, rng, n_slots) for _ in range(_SAMPLED_RUNS)], axis=1)
    rates = np.log1p(scenario.avg_power * gains)
    slots = memory_in_slots((rates - rates.mean(axis=(0, 1))).reshape(n_slots, -1))
    return ChannelMemory(slots, slots == n_slots // 2)
