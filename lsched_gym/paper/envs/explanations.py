"""Notes that explain a low score when the cause is the scenario and not the agent.

The score is an agent's throughput as a share of the optimum. There are two notes. The first is for
agents such as Lambert-Strict (the paper's scheduler), whose performance depends on the scenario's
units. The second is for a channel that stays correlated for so long that the buffers of the
non-real-time (NRT) users are too short to wait for it to improve.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...channels import Trace
from ...channels.laws import is_memoryless
from ...support.statistics import memory_in_slots
from ...support.units import AVG_POWER
from ..scenario.constants import constants_of, link_array_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import draw_gains
from ..step.link import usable_rates

_LOW_SCORE = 0.95  # A score from here upwards needs no explanation.

# The channel's memory (its correlation time) is measured on _MEMORY_RUNS independent runs. Each has
# about _MEMORY_ENTRIES gains (slots × users), within the two limits on its number of slots.
_MEMORY_ENTRIES = 2**19
_MEMORY_RUNS = 4
_FEWEST_SLOTS = 64
_MOST_SLOTS = 2**15

_SHORTEST_MEMORY = 3  # in slots; a shorter memory is never reported as the cause
# A buffer is long enough if filling it takes more than this many times the channel's memory.
_FILL_TIME_IN_MEMORIES = 4


class ChannelMemory(NamedTuple):
    """A channel's correlation time, in slots."""

    slots: int
    is_lower_bound: bool  # whether the true memory is longer than the sample could show


@lru_cache(maxsize=16)
def channel_memory(scenario: Scenario) -> ChannelMemory:
    """The lag at which the autocorrelation of the rates at average power falls below 1/e."""
    channel_model = scenario.part("channel")
    if is_memoryless(channel_model):
        return ChannelMemory(slots=1, is_lower_bound=False)

    n_slots = int(np.clip(_MEMORY_ENTRIES // scenario.n_users, _FEWEST_SLOTS, _MOST_SLOTS))
    rng = np.random.default_rng(0)
    runs = [draw_gains(scenario, rng, n_slots) for _ in range(_MEMORY_RUNS)]
    gains = np.stack(runs, axis=1)  # (slots, runs, users)
    rates = np.log1p(scenario.avg_power * gains)
    deviations = rates - rates.mean(axis=(0, 1))
    memory = memory_in_slots(deviations.reshape(n_slots, -1))
    # `memory_in_slots` stops at this lag, and returns it if the correlation is still above 1/e.
    search_limit = n_slots // 2
    return ChannelMemory(slots=memory, is_lower_bound=memory == search_limit)


def explanations(agent: Any, scenario: Scenario, score: float | None) -> list[str]:
    """The notes that may explain a low or missing score. A good score has none."""
    if score is not None and score >= _LOW_SCORE:
        return []
    notes = []
    if getattr(agent, "depends_on_units", False):
        notes.append(_units_note(scenario))
    if score is not None:
        notes.append(_memory_note(scenario))
    return [note for note in notes if note]


def _units_note(scenario: Scenario) -> str | None:
    """A note that gives the scenario's fields in the units that suit Lambert-Strict.

    In those units a packet has the size 1, and the average power is `AVG_POWER`. Returns None if
    the scenario is already within a factor of 2 of both.
    """
    packet_size = scenario.packet_size
    power_factor = AVG_POWER / scenario.avg_power
    if 0.5 < packet_size < 2 and 0.5 < power_factor < 2:
        return None

    fields = [
        "packet_size=1",
        f"slot_duration={scenario.slot_duration / packet_size:.6g}",
        f"queue_threshold={scenario.queue_threshold / packet_size:.6g}",
        f"avg_power={AVG_POWER:g}",
    ]
    if power_factor != 1:
        fields.append(f"max_power={scenario.max_power * power_factor:.6g}")
        fields += _rescaled_gains(scenario, power_factor)
    return (
        "Lambert-Strict depends on units, as it weighs packets, nats and power against one "
        f"another. The same cell in the units that suit it is {', '.join(fields)}."
    )


def _rescaled_gains(scenario: Scenario, power_factor: float) -> list[str]:
    """The gain settings, as text, that preserve every SNR when power is scaled by this factor."""
    # A recorded trace of SNRs is converted to gains by dividing it by the average power, so those
    # gains rescale automatically. Only `max_gain`, at which they are clipped, must then be changed.
    is_snr_trace = isinstance(scenario.channel, Trace) and scenario.channel.is_snr
    names = ["max_gain"] if is_snr_trace else ["mean_gain", "max_gain"]
    fields = []
    for name in names:
        gain = getattr(scenario, name)
        if isinstance(gain, tuple):
            fields.append(f"each {name} times {1 / power_factor:.6g}")
        elif gain is not None:
            fields.append(f"{name}={gain / power_factor:.6g}")
    return fields


def _memory_note(scenario: Scenario) -> str | None:
    """A note if the NRT buffers are short compared with the channel's memory, or else None.

    A short buffer overflows while the channel is bad, and then runs empty while it is good, which
    wastes the best slots. A user whose arrivals exceed what even a good channel can carry always
    has data to send, so it is left out. A "good" channel here has twice the mean gain.
    """
    good_gains = 2 * scenario.mean_gains()[scenario.n_rt :]
    constants = constants_of(scenario)  # scalar parameters, such as the maximum power
    link_array = link_array_of(scenario)  # includes the link's allowed rates, if it restricts them
    peak_rates = usable_rates(constants, link_array, good_gains)  # in nats per unit of time
    loads = scenario.nrt_loads()  # packets per slot
    arriving_nats = loads * scenario.packet_size  # per slot; a packet's size is in nats
    servable_nats = scenario.slot_duration * peak_rates  # per slot
    can_run_empty = arriving_nats < servable_nats
    light_loads = loads[can_run_empty]
    if not (light_loads > 0).any():
        return None

    memory, is_lower_bound = channel_memory(scenario)
    buffer_packets = scenario.queue_threshold / scenario.packet_size
    slots_to_fill = buffer_packets / light_loads.max()
    is_buffer_long_enough = slots_to_fill > _FILL_TIME_IN_MEMORIES * memory
    if is_buffer_long_enough or memory < _SHORTEST_MEMORY:
        return None
    qualifier = "over" if is_lower_bound else "about"
    return (
        f"The channel's memory is {qualifier} {memory:,} slots, and a buffer fills in "
        f"{slots_to_fill:,.0f}. The optimum assumes endless buffers, so no agent comes near it "
        "here; a larger queue_threshold lets them."
    )
