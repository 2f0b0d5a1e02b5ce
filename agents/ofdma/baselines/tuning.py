"""Tunes the constants of a rule-based scheduler for a scenario, by simulation.

The main constant is `rt_priority`, the factor on the weights of the real-time (RT) users. A higher
value helps them meet their delivery targets, but takes throughput from the other users, so the
search looks for the lowest value that meets every target. With several cells, `shared_subbands`
(the number of sub-bands that all cells use) can be tuned too. Tuning uses seeds that no evaluation
uses, and its results are cached.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.core.cache import cached_on_disk
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.deliveries import Deliveries, delivery_tolerances
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.losses import fair_throughputs
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED
from lsched_gym.evaluation.rollout import Rollout, Runs
from lsched_gym.evaluation.thresholds import MAX_TOLERANCE_FACTOR
from lsched_gym.numerics import Floats
from lsched_gym.ofdma import OFDMAScenario
from lsched_gym.support.progress import progress_bar
from lsched_gym.support.statistics import student_factor

from .scheduler import Scheduler

# The suffixes that a scheduler's name may have, as in `edf@reuse`. See `with_setting`.
SETTINGS = ("tuned", "alone", "reuse", "wmmse")
# The search stays within this factor of the rule's usual priority, in both directions.
_SEARCH_FACTOR = 32
# The number of bisection steps with short trials.
_SHORT_HALVINGS = 6
# The number of bisection steps with long trials.
_LONG_HALVINGS = 2
# Long trials move away from the short trials' estimate by this factor at first. The factor is
# squared after each move.
_FIRST_STEP_FACTOR = 1.12
# The candidates for the fraction of the sub-bands that all cells use under partial frequency reuse.
_SHARED_FRACTIONS = (0, 0.25, 0.5, 0.75)


class Trial(NamedTuple):
    """The settings of one simulation of a candidate."""

    first_seed: int
    n_runs: int
    burn_in: int  # the slots played before measuring starts
    slots: int  # the slots measured in each run
    # The number of standard errors by which a delivery ratio must exceed the lowest ratio that an
    # evaluation accepts.
    safety: float


_SHORT = Trial(FIRST_TUNING_SEED, n_runs=32, burn_in=300, slots=900, safety=0)
# A long trial measures as many slots as an evaluation. Its burn-in lets the running mean rates
# converge.
_LONG = Trial(FIRST_TUNING_SEED + _SHORT.n_runs, n_runs=32, burn_in=2500, slots=6250, safety=3.5)


class _Merit(NamedTuple):
    """The result of a trial. Merits compare as tuples: by margin first, and then by objective."""

    # The worst RT user's delivery ratio minus its required ratio, capped at 0. It is therefore
    # exactly 0 if every user passes.
    margin: float
    objective: float  # the α-fair throughput of the non-real-time users


class TunedPriority(NamedTuple):
    """A value of `rt_priority`, and the result of its long trial."""

    rt_priority: float
    merit: _Merit


def play_trial(agent: Any, trial: Trial) -> Rollout:
    """Simulate the agent on its own scenario, with the trial's settings."""
    # A harness holds the agent and its environments. Their queues start at their usual levels.
    harness = Harness(connect(agent), trial.n_runs, start="steady")
    # A packet is counted only once it is delivered or missed, so the runs must outlast the
    # deadlines.
    burn_in = trial.burn_in + agent.scenario.problem().longest_deadline
    # A trial needs no history of the queues, so they are sampled only once.
    return Runs(harness, trial.first_seed).roll_out(burn_in, trial.slots, n_points=1)


def delivery_margins_in(rollout: Rollout, trial: Trial) -> Floats:
    """Return each RT user's delivery ratio minus the one that it needs to pass the trial."""
    return rollout.delivery - _required_delivery_ratios(rollout, trial.safety)


def _merit(agent: Scheduler, trial: Trial) -> _Merit:
    """Simulate the agent with the trial's settings, and return the result."""
    rollout = play_trial(agent, trial)
    margins = delivery_margins_in(rollout, trial)
    worst_margin = float(margins.min(initial=0))  # `initial` caps it at 0
    return _Merit(worst_margin, objective=float(fair_throughputs(rollout).mean()))


def _required_delivery_ratios(rollout: Rollout, safety: float) -> Floats:
    """Return the share of its packets that each RT user must deliver to pass a trial.

    The share must meet two conditions:

    - It is at least the user's target.
    - It is at least `safety` standard errors above the ratio at which an evaluation fails the
      agent, so that the agent also passes on other seeds. This matters only if the runs are noisy.
    """
    targets = rollout.problem.delivery_targets
    # An evaluation tolerates a small shortfall. With noisy runs it widens that tolerance, by a
    # factor of at most MAX_TOLERANCE_FACTOR.
    widest_tolerances = MAX_TOLERANCE_FACTOR * delivery_tolerances(rollout.problem)
    failure_thresholds = targets - widest_tolerances
    # The half-width of each delivery ratio's 95% interval. The last entry, which pools all users,
    # is dropped.
    half_widths = Deliveries.of(rollout).half_widths()[:-1]
    standard_errors = half_widths / student_factor(rollout.n_runs)
    safe_ratios = failure_thresholds + safety * standard_errors
    return np.asarray(np.maximum(targets, safe_ratios))


def tuned_priority(
    rule: Callable[..., Scheduler],
    scenario: OFDMAScenario,
    options: dict[str, Any],
    usual: float,
) -> TunedPriority:
    """Return the lowest `rt_priority` that meets every target, or else the one that comes nearest.

    `rule` is the scheduler's class, and `options` are its other arguments. `usual` is the priority
    at the centre of the search.
    """

    def merit_at(rt_priority: float, trial: Trial) -> _Merit:
        agent = rule(scenario, rt_priority=rt_priority, **options)
        return _merit(agent, trial)

    search = partial(_search, merit_at, usual, f"Tuning {rule.__name__}")
    return cached_on_disk(f"rt_priority with {options}", scenario, search, agent_class=rule)


def _search(merit_at: Callable[[float, Trial], _Merit], usual: float, label: str) -> TunedPriority:
    """Locate the lowest passing priority roughly with short trials, then refine it with long ones.

    Returns the priority with the best merit among all long trials.
    """
    lowest = usual / _SEARCH_FACTOR
    highest = usual * _SEARCH_FACTOR
    tried: list[TunedPriority] = []

    def passes_short(priority: float) -> bool:
        return merit_at(priority, _SHORT).margin == 0

    def passes_long(priority: float) -> bool:
        # Results show this value, so keep only three significant digits.
        rounded = float(f"{priority:.3g}")
        merit = merit_at(rounded, _LONG)
        tried.append(TunedPriority(rounded, merit))
        return merit.margin == 0

    with progress_bar(label, 3) as show:  # the three stages below
        guess = _bisect(passes_short, lowest, highest, _SHORT_HALVINGS)
        show(1)
        bracket = _bracket(passes_long, guess, lowest, highest)
        show(2)
        if bracket is not None:
            # The return value is not needed, because `passes_long` records every trial in `tried`.
            _bisect(passes_long, *bracket, _LONG_HALVINGS)
    return max(tried, key=lambda tuned: tuned.merit)


def _bisect(passes: Callable[[float], bool], low: float, high: float, n_halvings: int) -> float:
    """Bisect on a log scale between `low`, assumed to fail, and `high`, assumed to pass.

    Returns the geometric middle of the final interval.
    """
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
    """Step away from `guess` by growing factors until the outcome of the trial changes.

    Returns a failing priority and a higher passing one, or None if the search range ends first.
    """
    guess_passes = passes(guess)
    step_factor = 1 / _FIRST_STEP_FACTOR if guess_passes else _FIRST_STEP_FACTOR
    priority = guess
    while lowest < priority < highest:
        next_priority = priority * step_factor
        if passes(next_priority) != guess_passes:
            return min(priority, next_priority), max(priority, next_priority)
        priority = next_priority
        step_factor = step_factor**2
    return None


def with_setting(rule: Any, scenario: OFDMAScenario, setting: str) -> Scheduler:
    """Build the scheduler for `name@setting`, and note its constants for the evaluation's result.

    Under every setting, a rule that has an `rt_priority` tunes it. The settings differ only in how
    several cells deal with each other:

    - "tuned": tuning and nothing more. The cells coordinate if the scenario says so.
    - "alone": each cell schedules on its own, and uses every sub-band at full power.
    - "reuse": each cell schedules on its own. All cells use a tuned number of the sub-bands, and
      neighbours split the rest.
    - "wmmse": the weighted minimum mean square error (WMMSE) algorithm sets the powers.
    """
    # The number of sub-bands on which every cell transmits. Giving the rule any number also makes
    # each cell schedule on its own, whereas None leaves coordination to the scenario.
    n_used_by_all = None
    has_several_cells = scenario.n_cells > 1
    cells_coordinate = has_several_cells and scenario.coordinated
    if setting == "alone" and cells_coordinate:  # without coordination, they are alone already
        n_used_by_all = scenario.n_subbands
    elif setting == "reuse" and has_several_cells:
        search = partial(_best_reuse, rule, scenario)
        n_used_by_all = cached_on_disk("shared_subbands", scenario, search, agent_class=rule)
    agent: Scheduler = rule(scenario, shared_subbands=n_used_by_all, wmmse=setting == "wmmse")
    _note_constants(agent)
    return agent


def _note_constants(agent: Scheduler) -> None:
    """Add a sentence with the values of the agent's tunable constants to its `tuning_note`."""
    # Reading `rt_priority` runs its tuning, if the rule has that constant.
    constants = {name: getattr(agent, name, None) for name in ("rt_priority", "shared_subbands")}
    assignments = [f"{name}={value:g}" for name, value in constants.items() if value is not None]
    if assignments:
        listed = " and ".join(assignments)
        sentence = f"It ran with {listed}."
        agent.tuning_note = f"{agent.tuning_note} {sentence}" if agent.tuning_note else sentence


def _best_reuse(rule: Any, scenario: OFDMAScenario) -> int:
    """Return the number of shared sub-bands with the best merit in a long trial."""
    counts = sorted({round(fraction * scenario.n_subbands) for fraction in _SHARED_FRACTIONS})
    return max(counts, key=lambda count: _merit(rule(scenario, shared_subbands=count), _LONG))
