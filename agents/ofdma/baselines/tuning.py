"""Tuning a rule's constants for a scenario, on seeds that no evaluation uses."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.core.cache import kept
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.deliveries import delivery_tolerances
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.losses import fair_throughputs
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED
from lsched_gym.evaluation.rollout import Rollout, Runs
from lsched_gym.evaluation.thresholds import MOST_WIDENING
from lsched_gym.numerics import Floats
from lsched_gym.ofdma import OFDMAScenario
from lsched_gym.support.progress import progress_bar

from .scheduler import Scheduler

SETTINGS = ("tuned", "alone", "reuse")
_SPAN = 32  # the search reaches so many times above and below the usual priority
_SHORT_HALVINGS = 6
_LONG_HALVINGS = 2
_FIRST_STRIDE = 1.12  # between two priorities of the long trials, until they bracket the least
_SHARED = (0, 0.25, 0.5, 0.75)  # of the sub-bands, with partial reuse


class _Trial(NamedTuple):
    first_seed: int
    n_runs: int
    burn_in: int
    slots: int
    safety: float  # standard errors by which a delivery must be above one that would fail


_SHORT = _Trial(FIRST_TUNING_SEED, n_runs=32, burn_in=300, slots=900, safety=0)
# It measures as many slots as an evaluation, after the running means have settled.
_LONG = _Trial(FIRST_TUNING_SEED + _SHORT.n_runs, n_runs=32, burn_in=2500, slots=6250, safety=3.5)


class _Merit(NamedTuple):
    """The larger of two is the better."""

    margin: float  # the worst user's delivery less the one that it needs, but at most 0
    objective: float


class TunedPriority(NamedTuple):
    rt_priority: float
    merit: _Merit


def _merit(agent: Scheduler, trial: _Trial) -> _Merit:
    harness = Harness(connect(agent), trial.n_runs, "steady")
    # A packet counts only once its fate is known, so the runs must outlast the deadlines.
    burn_in = trial.burn_in + agent.scenario.problem().longest_deadline
    rollout = Runs(harness, trial.first_seed).roll_out(burn_in, trial.slots)
    margins = rollout.delivery - _needed_deliveries(rollout, trial.safety)
    return _Merit(float(margins.min(initial=0)), float(fair_throughputs(rollout).mean()))


def _needed_deliveries(rollout: Rollout, safety: float) -> Floats:
    """Each user's target, or more where the runs differ so much that other seeds could fail."""
    targets = rollout.problem.delivery_targets
    failing = targets - MOST_WIDENING * delivery_tolerances(rollout.problem)
    surpluses = rollout.rt_served - rollout.delivery * rollout.rt_packets
    mean_packets = rollout.rt_packets.mean(axis=0).clip(min=1e-12)
    standard_errors = surpluses.std(axis=0, ddof=1) / mean_packets / math.sqrt(rollout.n_runs)
    return np.asarray(np.maximum(targets, failing + safety * standard_errors))


def tuned_priority(
    rule: Callable[..., Scheduler],
    scenario: OFDMAScenario,
    shared_subbands: int | None,
    usual: float,
) -> TunedPriority:
    """The least `rt_priority` that meets every target; if none does, the one that comes nearest."""

    def merit_at(rt_priority: float, trial: _Trial) -> _Merit:
        agent = rule(scenario, rt_priority=rt_priority, shared_subbands=shared_subbands)
        return _merit(agent, trial)

    search = partial(_search, merit_at, usual, f"Tuning {rule.__name__}")
    return kept(f"rt_priority, sharing {shared_subbands}", scenario, search, rule)


def _search(merit_at: Callable[[float, _Trial], _Merit], usual: float, label: str) -> TunedPriority:
    """Short trials find about where the rule begins to pass, and long ones find it closely."""
    lowest = usual / _SPAN
    highest = usual * _SPAN
    tried: list[TunedPriority] = []

    def passes_short(priority: float) -> bool:
        return merit_at(priority, _SHORT).margin == 0

    def passes_long(priority: float) -> bool:
        rounded = float(f"{priority:.3g}")
        merit = merit_at(rounded, _LONG)
        tried.append(TunedPriority(rounded, merit))
        return merit.margin == 0

    with progress_bar(label, 3) as show:
        guess = _bisect(passes_short, lowest, highest, _SHORT_HALVINGS)
        show(1)
        bracket = _bracket(passes_long, guess, lowest, highest)
        show(2)
        if bracket is not None:
            _bisect(passes_long, *bracket, _LONG_HALVINGS)
    return max(tried, key=lambda tuned: tuned.merit)


def _bisect(passes: Callable[[float], bool], low: float, high: float, n_halvings: int) -> float:
    """The middle of the range that is left, between a priority that fails and one that passes."""
    for _ in range(n_halvings):
        middle = math.sqrt(low * high)
        if passes(middle):
            high = middle
        else:
            low = middle
    return math.sqrt(low * high)


def _bracket(
    passes: Callable[[float], bool], guess: float, lowest: float, highest: float
) -> tuple[float, float] | None:
    """A priority that fails and a higher one that passes, or None if all do the same."""
    guess_passes = passes(guess)
    stride = 1 / _FIRST_STRIDE if guess_passes else _FIRST_STRIDE
    priority = guess
    while lowest < priority < highest:
        further = priority * stride
        if passes(further) != guess_passes:
            return min(priority, further), max(priority, further)
        priority = further
        stride = stride**2
    return None


def with_setting(rule: Any, scenario: OFDMAScenario, setting: str) -> Scheduler:
    """A scheduler as `name@setting` asks for it, whose result states its constants.

    With several cells, `"tuned"` mutes them jointly, `"alone"` has each use every sub-band, and
    `"reuse"` finds the best partial reuse.
    """
    n_shared = None
    if scenario.n_cells > 1 and setting == "alone":
        n_shared = scenario.n_subbands
    elif scenario.n_cells > 1 and setting == "reuse":
        n_shared = kept("shared_subbands", scenario, partial(_best_reuse, rule, scenario), rule)
    agent: Scheduler = rule(scenario, shared_subbands=n_shared)
    constants = {name: getattr(agent, name, None) for name in ("rt_priority", "shared_subbands")}
    words = [f"{name}={value:g}" for name, value in constants.items() if value is not None]
    if words:
        agent.tuning_note = f"{agent.tuning_note or ''} It ran with {' and '.join(words)}.".lstrip()
    return agent


def _best_reuse(rule: Any, scenario: OFDMAScenario) -> int:
    counts = sorted({round(share * scenario.n_subbands) for share in _SHARED})
    return max(counts, key=lambda count: _merit(rule(scenario, shared_subbands=count), _LONG))
