"""Why a score is low or missing, when the cause is not the agent."""

from typing import Any

from ..channels import Trace
from ..envs.channel_memory import channel_memory
from ..model.step.link import usable_rates
from ..result import Result
from ..scenario.derived import cell_of, link_array_of, mean_gains, nrt_load, own_parts
from ..scenario.fields import Scenario
from ..support.units import AVG_POWER

_LOW_SCORE = 0.95


def explanations(agent: Any, scenario: Scenario, result: Result) -> tuple[str, ...]:
    if result.score is not None and result.score >= _LOW_SCORE:
        return ()
    notes = [_units_note(scenario)] if getattr(agent, "depends_on_units", False) else []
    if result.score is not None:
        notes.append(_memory_note(scenario))
    return tuple(note for note in notes if note)


def broken_assumption(scenario: Scenario, ratio: float) -> str:
    """The note for runs whose slots offered `ratio` times what the optimum assumes."""
    cause = "the channel changes too slowly for so few runs and slots to sample it; measure more"
    if own := own_parts(scenario):
        cause = (
            f"your own {' or '.join(own)} drifts, while the optimum takes slots 513 to 1024 of an "
            "episode for its long-run distribution"
        )
    return (
        f"The measured slots offered {ratio:.2g} times what the optimum assumes, so there is no "
        f"score. Most likely {cause}."
    )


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
    good_gains = 2 * mean_gains(scenario)[scenario.n_rt :]
    carried = usable_rates(cell_of(scenario), link_array_of(scenario), good_gains)
    rates = nrt_load(scenario)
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
