"""Tuning a rule's constants for a scenario, for a name such as `m-lwdf@tuned`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lsched_gym.core.cache import kept
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.losses import fair_throughputs
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED
from lsched_gym.evaluation.rollout import Runs
from lsched_gym.ofdma import OFDMAScenario
from lsched_gym.support.progress import progress_bar

from .rules import PriorityRule
from .scheduler import Scheduler

SETTINGS = ("tuned", "alone", "reuse")
_SEEDS, _BURN_IN, _SLOTS = 32, 600, 2400
_SPAN, _HALVINGS = 32, 7  # the search reaches so many times above and below the usual priority
_SHARED = (0, 0.25, 0.5, 0.75)  # of the sub-bands, with partial reuse


def _merit(agent: Scheduler) -> tuple[float, float]:
    """Minus the worst user's shortfall, which is 0 if all targets are met; then the objective."""
    harness = Harness(connect(agent), _SEEDS, "steady")
    rollout = Runs(harness, FIRST_TUNING_SEED).roll_out(_BURN_IN, _SLOTS)
    margins = rollout.delivery - rollout.problem.delivery_targets
    return float(margins.min(initial=0)), float(fair_throughputs(rollout).mean())


def _with_priority(make: Callable[..., Scheduler], usual: float, name: str) -> Scheduler:
    """The least `rt_priority` that meets every target; if none does, the highest that is tried."""
    low, high = usual / _SPAN, usual * _SPAN
    with progress_bar(f"Tuning {name}", _HALVINGS) as show:
        for done in range(_HALVINGS):
            middle = math.sqrt(low * high)
            low, high = (
                (low, middle) if _merit(make(rt_priority=middle))[0] == 0 else (middle, high)
            )
            show(done + 1)
    agent = make(rt_priority=float(f"{high:.3g}"))
    if high == usual * _SPAN:
        agent.tuning_note = "No rt_priority that was tried met the targets."
    return agent


def tuned(kind: Any, scenario: OFDMAScenario, setting: str = "tuned") -> Scheduler:
    """A rule whose constants are tuned on seeds that no evaluation uses.

    With several cells, `"tuned"` mutes them jointly, `"alone"` has each use every sub-band, and
    `"reuse"` finds the best partial reuse.
    """
    search = partial(_best_constants, kind, scenario, setting)
    constants, note = kept(f"constants @{setting}", scenario, search, kind)
    agent: Scheduler = kind(scenario, **constants)
    agent.tuning_note = note
    if constants:
        words = " and ".join(f"{name}={value:g}" for name, value in constants.items())
        agent.tuning_note = f"{note or ''} It ran with {words}.".lstrip()
    return agent


def _best_constants(
    kind: Any, scenario: OFDMAScenario, setting: str
) -> tuple[dict[str, Any], str | None]:
    """The rule's arguments, and a note if they do not meet the targets."""
    counts: list[Any] = [None]
    if scenario.n_cells > 1 and setting != "tuned":
        shares = _SHARED if setting == "reuse" else [1]
        counts = np.unique(np.rint(np.multiply(shares, scenario.n_subbands)).astype(int)).tolist()
    agents = []
    for count in counts:
        make = partial(kind, scenario, shared_subbands=count)
        has_priority = issubclass(kind, PriorityRule) and scenario.n_rt and scenario.n_nrt
        agents.append(
            _with_priority(make, kind.usual_priority, kind.__name__) if has_priority else make()
        )
    best = max(agents, key=_merit) if agents[1:] else agents[0]
    chosen = {name: getattr(best, name, None) for name in ("rt_priority", "shared_subbands")}
    constants = {name: value for name, value in chosen.items() if value is not None}
    return constants, best.tuning_note
