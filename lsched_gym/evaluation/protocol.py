"""The protocol by which every agent is measured."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..dual import Optimum, optimum
from ..envs.start import settling_slots
from ..result import Result
from ..scenario.fields import Scenario
from ..support.progress import progress_bar
from ..support.validation import whole_number
from .agent_spaces import Connection, Wrap, connect
from .explanations import explanations
from .harness import Harness
from .losses import price_array, slot_losses
from .rollout import Rollout, roll_out
from .scoring import summarise
from .settling import Trend, trend_of

FIRST_EVALUATION_SEED = 2**62
SEEDS = 10
SLOTS = 20_000
MAX_BURN_IN = 1_000_000
MAX_SEEDS = 10_000
MAX_SLOTS = 10**9
_AS_THE_AGENT_SHOWS = Connection()


class Measurement(NamedTuple):
    result: Result
    rollout: Rollout


def evaluate(
    agent: Any,
    scenario: Any = None,
    *,
    seeds: int = SEEDS,
    slots: int = SLOTS,
    burn_in: int | None = None,
    env_id: str | None = None,
    wrappers: Sequence[Wrap] | None = None,
    normalize: Any = None,
    deterministic: bool = True,
    progress: bool = True,
) -> Result:
    """Measure an agent's long-run throughput, delivery, power and delay, and score it.

    `agent` is anything with Stable-Baselines3's `predict`, which may return the actions alone, or
    a function of one observation.
    With no `scenario`, it is the agent's own, that of the environment that a model holds, or else
    the default. Each of `seeds` runs starts empty, lets the agent play `burn_in` slots, then
    measures `slots` more. By default the burn-in is 200 × `queue_threshold` × `packet_size`, kept
    between 5,000 and 200,000, and goes on up to a million slots while the agent is still settling.
    The seeds are fixed, the same for every agent, and never used in training.

    The environment is `env_id`, or else the one that the agent's `action_space` shows. `wrappers`
    are applied to each run's environment in order; None picks those of this package that the
    agent's spaces show. `normalize` is a `VecNormalize`, its saved file, or Gymnasium's
    `NormalizeObservation`, whose statistics are used and not updated;
    None takes the model's own, if it has one. A `predict` that takes
    `action_masks` gets them. Each of the result's `notes` is also raised as a warning.
    """
    given = Connection(env_id, wrappers, normalize, deterministic)
    scenario, connection = connect(agent, scenario, given)
    label = "Evaluating" if progress else None
    result, _ = measure(agent, scenario, seeds, slots, burn_in, label, connection)
    for note in result.notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return result


def measure(
    agent: Any,
    scenario: Scenario,
    seeds: int,
    slots: int,
    burn_in: int | None,
    label: str | None,
    connection: Connection = _AS_THE_AGENT_SHOWS,
) -> Measurement:
    """The runs behind `evaluate`, and their result. A `label` turns the progress bar on."""
    seeds = whole_number("seeds", seeds, 1, MAX_SEEDS)
    slots = whole_number("slots", slots, 1, MAX_SLOTS)
    first = settling_slots(scenario) if burn_in is None else burn_in
    first = whole_number("burn_in", first, 0, MAX_SLOTS)
    longest = MAX_BURN_IN if burn_in is None else first
    harness = Harness(agent, scenario, seeds, connection, "empty")
    harness.reset(FIRST_EVALUATION_SEED)
    best = optimum(scenario)
    rollout = _one_pass(harness, best, first, slots, label)
    trend = trend_of(rollout, scenario, best, None)
    passes = [rollout]
    # Each further pass meets the same luck, so every agent is measured on the same slots.
    while trend is not Trend.STEADY and rollout.burn_in + first + slots <= longest:
        harness.rewind(FIRST_EVALUATION_SEED)
        earlier = rollout
        again = label and f"{label}, still settling after {earlier.burn_in + slots:,} slots"
        passes.append(_one_pass(harness, best, first, slots, again))
        rollout = _joined(earlier, passes[-1])
        # Progress slows down, so that of a single pass would be lost in noise.
        trend = trend_of(rollout, scenario, best, passes[len(passes) // 2 - 1])
    result = summarise(rollout, scenario, best, settling=trend is Trend.SHRINKING)
    notes = (*harness.cautions, *result.notes, *explanations(agent, scenario, result))
    return Measurement(replace(result, notes=notes), rollout)


def _one_pass(
    harness: Harness, best: Optimum, burn_in: int, slots: int, label: str | None
) -> Rollout:
    with progress_bar(label or "", burn_in + slots, label is not None) as show:
        if not best.throughput:
            return roll_out(harness, burn_in, slots, show=show)
        tally = partial(slot_losses, harness.scenario, price_array(best))
        return roll_out(harness, burn_in, slots, tally, show)


def _joined(earlier: Rollout, later: Rollout) -> Rollout:
    """`later`, with all of `earlier` as the start of its burn-in."""
    shift = earlier.slots + later.burn_in
    return replace(
        later,
        burn_in=earlier.burn_in + shift,
        times=np.append(earlier.times[:-1] - shift, later.times),
        queues=np.concatenate([earlier.queues[:-1], later.queues]),
    )
