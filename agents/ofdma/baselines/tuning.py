"""Tuning a rule's constants for a scenario, on seeds that no evaluation uses."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsched_gym.core.cache import kept
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.losses import fair_throughputs
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED
from lsched_gym.evaluation.rollout import Runs
from lsched_gym.ofdma import OFDMAScenario
from lsched_gym.support.progress import progress_bar

from .scheduler import Scheduler

SETTINGS = ("tuned", "alone", "reuse")
_SPAN = 32  # the search reaches so many times above and below the usual priority
_HALVINGS = 9
# By these factors in turn a priority is raised, until it passes the longer trial.
_RAISES = (1.01, 1.03, 1.08, 1.2, 1.6, 2.5, 8.0, 32.0)
_SHARED = (0, 0.25, 0.5, 0.75)  # of the sub-bands, with partial reuse


class _Trial(NamedTuple):
    first_seed: int
    n_runs: int
    burn_in: int
    slots: int


_SHORT = _Trial(FIRST_TUNING_SEED, n_runs=32, burn_in=300, slots=900)
# It measures as many slots as an evaluation, after the running means have settled.
_LONG = _Trial(FIRST_TUNING_SEED + _SHORT.n_runs, n_runs=32, burn_in=2500, slots=6250)


class _Merit(NamedTuple):
    """The larger of two is the better."""

    margin: float  # the worst user's delivery less its target, but at most 0
    objective: float


class TunedPriority(NamedTuple):
    rt_priority: float
    merit: _Merit


def _merit(agent: Scheduler, trial: _Trial) -> _Merit:
    harness = Harness(connect(agent), trial.n_runs, "steady")
    # A packet counts only once its fate is known, so the runs must outlast the deadlines.
    burn_in = trial.burn_in + agent.scenario.problem().longest_deadline
    rollout = Runs(harness, trial.first_seed).roll_out(burn_in, trial.slots)
    margins = rollout.delivery - rollout.problem.delivery_targets
    return _Merit(float(margins.min(initial=0)), float(fair_throughputs(rollout).mean()))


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
    """Short trials find where the rule begins to pass. That may be luck, so a long one checks."""
    low = usual / _SPAN
    high = usual * _SPAN
    with progress_bar(label, _HALVINGS + 1) as show:
        for done in range(_HALVINGS):
            middle = math.sqrt(low * high)
            if merit_at(middle, _SHORT).margin == 0:
                high = middle
            else:
                low = middle
            show(done + 1)

        tried = []
        for factor in np.cumprod(_RAISES):
            priority = float(f"{factor * high:.3g}")
            tried.append(TunedPriority(priority, merit_at(priority, _LONG)))
            if tried[-1].merit.margin == 0 or priority >= usual * _SPAN:
                break
    return max(tried, key=lambda tuned: tuned.merit)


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
