"""`evaluate`, the standard procedure by which every agent is measured.

The agent plays several runs, each with a fixed seed. Each run has an unmeasured burn-in, and then
the measured slots. Together, these two make a *pass*.

Each constraint has a virtual queue, or *debt*, that accumulates its shortfall. The burn-in gives
these queues time to settle at their steady levels. If they may still be settling after a pass, they
are rescaled, and the runs continue with another pass.

The last pass gives the metrics and the score, which is the share of the scenario's throughput bound
that the agent reached.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..core.bounds import bound_of, why_no_bound
from ..core.model import Bound
from ..support.progress import progress_bar
from ..support.validation import checked_integer
from .connection import Connection, Wrap, connect
from .harness import Harness
from .metrics import summarise, with_slices
from .result import Result
from .rollout import Rollout, Runs
from .scoring import with_note, with_score
from .settling import Trend, first_trend, later_trend, scale_debts
from .thresholds import SCALING_PERIOD, SCALING_SLOTS, SLOTS_AFTER_SCALING

# Run k has the seed first_seed + k. These first seeds are far from any that training uses.
FIRST_EVALUATION_SEED = 2**62
FIRST_TUNING_SEED = 2**61 + 2**40  # for tuning an agent's hyperparameters
SEEDS = 10  # the default number of runs
SLOTS = 20_000  # the default number of measured slots per run
MAX_BURN_IN = 1_000_000  # slots, beyond which the burn-in is not extended automatically
MAX_SEEDS = 10_000
MAX_SLOTS = 10**9
_OTHER_DYNAMICS = (
    "A wrapper or a subclass changes the dynamics, so the optimum does not apply and there is no "
    "score. The figures are those of the environment as it is."
)


class Measurement(NamedTuple):
    """A result, and the last pass of the runs, from which it was computed."""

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
    bound: bool = True,
) -> Result:
    """Measure an agent's long-run throughput, delivery, power and delay, and score it.

    Each run starts with empty queues. The seeds are fixed, the same for every agent, and never
    used in training. Each of the result's `notes` is also raised as a warning.

    Args:
        agent: Anything with Stable-Baselines3's `predict`, which may return the actions alone, or
            a function of one observation. A `predict` that takes `action_masks` gets them.
        scenario: A `Scenario`, a preset's name or a file; or an environment, or a function that
            makes one, which is measured with its wrappers. None is the agent's own scenario, the
            environment that a Stable-Baselines3 agent holds, or else the default scenario. For a
            Stable-Baselines3 agent loaded from a file, this argument is required, unless
            `lsched train` saved that file.
        seeds: The number of runs.
        slots: The measured slots in each run, however many of them one step of the agent plays.
        burn_in: The number of unmeasured slots at the start of each run. None is the scenario's
            default, extended up to a million while the agent is still settling. For a `Scenario`,
            the default is 200 × `queue_threshold` × `packet_size`, clipped to between 5,000 and
            200,000. For an `OFDMAScenario`, it is 5 seconds, or 20,000 slots if that is less.
        env_id: The environment's id. None infers it from the agent's `action_space`.
        wrappers: Functions that wrap each run's environment, innermost first. None infers this
            package's wrappers from the agent's spaces.
        normalize: A `VecNormalize`, its saved file, or Gymnasium's `NormalizeObservation`, whose
            statistics are used and not updated. None takes the agent's own, if it has any.
            False says that the agent needs plain observations.
        deterministic: Passed to `predict`.
        progress: Whether to show a progress bar on a terminal or in a notebook.
        bound: False skips finding the bound, so the result has every metric but the score.

    Returns:
        The metrics, the verdict on the constraints, and the score.

    Raises:
        TypeError: If `agent` is not an agent, or an argument has the wrong type.
        ValueError: If an argument is out of range, an action is not legal, the environment has a
            wrapper that cannot be copied, or a trained agent lacks its scenario, normalisation
            statistics or wrappers.
    """
    connection = connect(
        agent,
        scenario,
        env_id=env_id,
        wrappers=wrappers,
        normalize=normalize,
        deterministic=deterministic,
    )
    label = "Evaluating" if progress else None
    result, _ = measure(connection, seeds, slots, burn_in, label, has_bound=bound)
    for note in result.notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return result


def measure(
    connection: Connection,
    seeds: int,
    slots: int,
    burn_in: int | None,
    label: str | None,
    first_seed: int = FIRST_EVALUATION_SEED,
    has_bound: bool = True,
) -> Measurement:
    """Play the runs behind `evaluate`, and work out their result.

    Args:
        connection: The agent and its environments, from `connect`.
        seeds: The number of runs.
        slots: The measured slots in each run.
        burn_in: The number of unmeasured slots at the start of each run. None is the scenario's
            default, extended while the agent is still settling.
        label: The text of the progress bar, or None for no bar.
        first_seed: The seed of the first run. The others count up from it.
        has_bound: False skips finding the bound, and so the score.

    Returns:
        The result, and the runs from which it was computed.

    Raises:
        ValueError: If a number is out of range, or an action is not legal.
    """
    seeds = checked_integer("seeds", seeds, 1, MAX_SEEDS)
    slots = checked_integer("slots", slots, 1, MAX_SLOTS)
    scenario = connection.scenario
    default_burn_in = scenario.problem().settling_slots  # the virtual queues' time to settle
    may_extend_burn_in = burn_in is None
    if burn_in is None:
        burn_in = default_burn_in
    burn_in = checked_integer("burn_in", burn_in, 0, MAX_SLOTS)

    # The harness steps the agent in one environment per run, and `runs` records what happens.
    harness = Harness(connection, n_runs=seeds, start="empty")
    runs = Runs(harness, first_seed)
    bound = bound_of(scenario) if has_bound else None
    # The optimum holds the bound's figures, such as its throughput and whether the constraints can
    # be met at all.
    optimum = bound.optimum if bound else None
    passes = [_one_pass(runs, bound, burn_in, slots, label)]
    trend = first_trend(passes[0], optimum)  # whether the shortfall is still shrinking
    # Each further pass continues the same runs, and all earlier slots count as its burn-in.
    while may_extend_burn_in and trend is not Trend.STEADY and _has_time_to_settle(runs):
        passes.append(_settling_pass(runs, bound, slots, label))
        trend = later_trend(passes, optimum)
    rollout = passes[-1]

    result = summarise(rollout, optimum, scenario.units(), settling=trend is Trend.SHRINKING)
    result = with_slices(result, rollout, connection.model.user_slices(), connection.model.is_rt())
    has_nrt_traffic = rollout.problem.nrt_loads.any()
    is_score_expected = has_bound and has_nrt_traffic
    if harness.envs.has_other_dynamics:
        result = with_note(result, _OTHER_DYNAMICS)
    elif bound:
        result = with_score(result, rollout, bound, scenario.custom_parts())
    elif is_score_expected:
        result = with_note(result, why_no_bound(scenario))
    scenario_may_be_feasible = optimum is None or optimum.feasible
    if result.missed and scenario_may_be_feasible and burn_in < default_burn_in:
        note = (
            f"The burn-in of {burn_in:,} slots may be the cause; the default here is "
            f"{default_burn_in:,}."
        )
        result = with_note(result, note)
    agent_and_model_notes = harness.explanations(result)
    notes = (*result.notes, *agent_and_model_notes)
    result = replace(result, notes=notes, debts_scaled=len(passes) > 1)
    return Measurement(result, rollout)


def _has_time_to_settle(runs: Runs) -> bool:
    """Whether one more `_settling_pass` would keep the burn-in within its limit."""
    return runs.played + SCALING_SLOTS + SLOTS_AFTER_SCALING <= MAX_BURN_IN


def _settling_pass(runs: Runs, bound: Bound | None, slots: int, label: str | None) -> Rollout:
    """Scale the virtual queues towards their steady levels, and measure again.

    The runs go on for `SCALING_SLOTS`. Every `SCALING_PERIOD` slots, a user's queue is scaled up if
    the user missed more packets than its target allows, and down if it missed fewer. A burn-in of
    `SLOTS_AFTER_SCALING` then lets the backlogs adjust.
    """
    if label:
        label = f"{label}, still settling after {runs.played:,} slots"
    with progress_bar(label or "", SCALING_SLOTS, label is not None) as show_progress:
        scale_debts(runs, SCALING_PERIOD, show_progress)
    return _one_pass(runs, bound, SLOTS_AFTER_SCALING, slots, label)


def _one_pass(
    runs: Runs, bound: Bound | None, burn_in: int, slots: int, label: str | None
) -> Rollout:
    """Play a burn-in and the measured slots, behind a progress bar if there is a label."""
    # Given a bound, `roll_out` also measures the throughput lost against it. That is skipped if no
    # throughput is possible.
    if bound and not bound.optimum.throughput:
        bound = None
    with progress_bar(label or "", burn_in + slots, label is not None) as show_progress:
        return runs.roll_out(burn_in, slots, bound, show_progress)
