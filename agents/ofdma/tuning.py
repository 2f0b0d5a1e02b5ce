"""Tuning a rule's constant for a scenario, for a name such as `m-lwdf@tuned`."""

import math

from lsched_gym.evaluation.connection import Connection
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED
from lsched_gym.evaluation.rollout import Runs
from lsched_gym.ofdma import OFDMAScenario
from lsched_gym.support.progress import progress_bar

from .rules import PriorityRule

_SEEDS, _BURN_IN, _SLOTS = 32, 1000, 3000
_SPAN, _HALVINGS = 32, 7  # the search reaches so many times above and below the usual priority


def _meets_targets(agent: PriorityRule) -> bool:
    harness = Harness(agent, agent.scenario, _SEEDS, Connection(), "steady")
    rollout = Runs(harness, FIRST_TUNING_SEED).roll_out(_BURN_IN, _SLOTS)
    return bool((rollout.delivery >= rollout.problem.delivery_targets).all())


def tuned(kind: type[PriorityRule], scenario: OFDMAScenario) -> PriorityRule:
    """The rule with the least `rt_priority` that meets every target, on seeds that no evaluation
    uses. If none does, it has the highest that is tried."""
    low, high = kind.usual_priority / _SPAN, kind.usual_priority * _SPAN
    with progress_bar(f"Tuning {kind.__name__}", _HALVINGS) as show:
        for done in range(_HALVINGS if scenario.n_rt and scenario.n_nrt else 0):
            middle = math.sqrt(low * high)
            low, high = (
                (low, middle)
                if _meets_targets(kind(scenario, rt_priority=middle))
                else (middle, high)
            )
            show(done + 1)
    agent = kind(scenario, rt_priority=float(f"{high:.3g}"))
    agent.tuning_note = f"Its rt_priority was tuned to {agent.rt_priority:g}."
    return agent
