"""Why a score is low, when the cause is not the agent."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..channels import Trace
from ..envs.sample_paths import draw_gains
from ..result import Result
from ..scenario.fields import Scenario, nrt_load
from ..scenario.physical import AVG_POWER
from ..support.memory import memory_in_slots

_LOW_SCORE = 0.95
_SAMPLED_ENTRIES = 2**19
_SAMPLED_RUNS = 4


def explanations(agent: Any, scenario: Scenario, result: Result) -> tuple[str, ...]:
    if result.score is not None and result.score >= _LOW_SCORE:
        return ()
    notes = [_units_note(scenario)] if getattr(agent, "depends_on_units", False) else []
    if result.score is not None:
        notes.append(_memory_note(scenario))
    return tuple(note for note in notes if note)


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


@lru_cache(maxsize=16)
def _memory_note(scenario: Scenario) -> str | None:
    rates = nrt_load(scenario)
    if not rates.any():
        return None
    n_users = scenario.n_rt + scenario.n_nrt
    n_slots = int(np.clip(_SAMPLED_ENTRIES // n_users, 64, 2**15))
    rng = np.random.default_rng(0)
    gains = np.stack([draw_gains(scenario, rng, n_slots) for _ in range(_SAMPLED_RUNS)], axis=1)
    capacities = np.log1p(scenario.avg_power * gains[..., scenario.n_rt :])
    memory = memory_in_slots((capacities - capacities.mean(axis=(0, 1))).reshape(n_slots, -1))
    filling = scenario.queue_threshold / scenario.packet_size / rates.max()
    # A buffer must ride out several spells of a bad channel.
    if memory < max(filling / 4, 3):
        return None
    return (
        f"The channel's memory is {'over' if memory == n_slots // 2 else 'about'} {memory:,} "
        f"slots, and a buffer fills in {filling:,.0f}. The optimum assumes endless buffers, so no "
        "agent comes near it here; a larger queue_threshold lets them."
    )
