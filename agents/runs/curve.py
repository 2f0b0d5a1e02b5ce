"""The learning curve: short runs of the policy so far, always on the same episodes."""

from typing import Any, NamedTuple

from lsched_gym import Scenario
from lsched_gym.evaluation.connection import Connection
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.rollout import Runs

# Apart from the seeds of training and of evaluation.
_FIRST_PROBE_SEED = 2**61 + 1


class Probe(NamedTuple):
    """Means a slot, after `steps` of training. `delivery` is the mean over RT users."""

    steps: int
    reward: float
    throughput: float
    delivery: float
    power: float


def probe(agent: Any, scenario: Scenario, steps: int = 0) -> Probe:
    """Run the agent briefly from Lambert-Strict's steady state."""
    harness = Harness(agent, scenario, 16, Connection(), "steady")
    rollout = Runs(harness, _FIRST_PROBE_SEED).roll_out(burn_in=0, slots=200)
    return Probe(
        steps=steps,
        reward=float(rollout.reward.mean()),
        throughput=float(rollout.delivered.mean()),
        delivery=float(rollout.delivery.mean()) if scenario.n_rt else 1.0,
        power=float(rollout.power.mean()),
    )
