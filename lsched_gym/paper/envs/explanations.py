"""Why a score is low, when the cause is not the agent: units, or the channel's memory."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...channels import Trace
from ...channels.laws import is_memoryless
from ...support.statistics import memory_in_slots
from ...support.units import AVG_POWER
from ..scenario.constants import cell_of, link_array_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import draw_gains
from ..step.link import usable_rates

_MEMORY_ENTRIES = 2**19
_MEMORY_RUNS = 4


class ChannelMemory(NamedTuple):
    slots: int
    is_cut_short: bool  # the memory is longer than the sample could show


@lru_cache(maxsize=16)
def channel_memory(scenario: Scenario) -> ChannelMemory:
    """The lag at which the users' rates at the average power are no longer correlated."""
    if is_memoryless(scenario.part("channel")):
        return ChannelMemory(1, False)
    n_slots = int(np.clip(_MEMORY_ENTRIES // (scenario.n_users), 64, 2**15))
    rng = np.random.default_rng(0)
    gains = np.stack([draw_gains(scenario, rng, n_slots) for _ in range(_MEMORY_RUNS)], axis=1)
    rates = np.log1p(scenario.avg_power * gains)
    slots = memory_in_slots((rates - rates.mean(axis=(0, 1))).reshape(n_slots, -1))
    return ChannelMemory(slots, slots == n_slots // 2)


_LOW_SCORE = 0.95


def explanations(agent: Any, scenario: Scenario, score: float | None) -> list[str]:
    if score is not None and score >= _LOW_SCORE:
        return []
    notes = [_units_note(scenario)] if getattr(agent, "depends_on_units", False) else []
    if score is not None:
        notes.append(_memory_note(scenario))
    return [note for note in notes if note]


def _units_note(scenario: Scenario) -> str | None:
    size, factor = scenario.packet_size, AVG_POWER / scenario.avg_power
    if 0.5 < size < 2 and 0.5 < factor < 2:
        return None
    fields = [
        "packet_size=1",
        f"slot_duration={scenario.slot_duration / size:.6g}",
        f"queue_threshold={scenario.queue_threshold / size:.6g}",
        f"avg_power={AVG_POWER:g}",
    ]
    if factor != 1:
        fields.append(f"max_power={scenario.max_power * factor:.6g}")
        # An SNR is measured at the average power, so it follows that by itself.
        is_snr = isinstance(scenario.channel, Trace) and scenario.channel.is_snr
        for name in ["max_gain"] if is_snr else ["mean_gain", "max_gain"]:
            if isinstance(gain := getattr(scenario, name), tuple):
                fields.append(f"each {name} times {1 / factor:.6g}")
            elif gain is not None:
                fields.append(f"{name}={gain / factor:.6g}")
    return (
        "Lambert-Strict depends on units, as it weighs packets, nats and power against one "
        f"another. The same cell in the units that suit it is {', '.join(fields)}."
    )


def _memory_note(scenario: Scenario) -> str | None:
    # A buffer that gains more in a slot than a good channel carries never runs empty.
    good_gains = 2 * scenario.mean_gains()[scenario.n_rt :]
    carried = usable_rates(cell_of(scenario), link_array_of(scenario), good_gains)
    rates = scenario.nrt_loads()
    rates = rates[rates * scenario.packet_size < scenario.slot_duration * carried]
    if not rates.any():
        return None
    memory, is_cut_short = channel_memory(scenario)
    filling = scenario.queue_threshold / scenario.packet_size / rates.max()
    # A buffer must ride out several spells of a bad channel.
    if memory < max(filling / 4, 3):
        return None
    return (
        f"The channel's memory is {'over' if is_cut_short else 'about'} {memory:,} "
        f"slots, and a buffer fills in {filling:,.0f}. The optimum assumes endless buffers, so no "
        "agent comes near it here; a larger queue_threshold lets them."
    )
