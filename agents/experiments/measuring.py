"""How the commands measure an agent: in full, or by the short runs of a learning curve."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, NamedTuple

from tyro.conf import arg

from lsched_gym.core.bounds import optimum_of
from lsched_gym.core.optimum import Optimum
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.probing import probe
from lsched_gym.evaluation.protocol import MAX_SEEDS, MAX_SLOTS, SEEDS, SLOTS, Measurement, measure
from lsched_gym.evaluation.result import Result
from lsched_gym.evaluation.rollout import Runs
from lsched_gym.support.validation import whole_number


@dataclass(frozen=True)
class EvaluationSize:
    """How agents are measured."""

    eval_seeds: int = SEEDS
    """Evaluation runs of each agent, all agents on the same seeds."""
    slots: int = SLOTS
    """Measured slots in each run."""
    burn_in: Annotated[int | None, arg(metavar="INT")] = None
    """Slots before those. By default 200 x queue_threshold x packet_size, from 5000 to 200000,
    and up to a million for an agent that is still settling. On a carrier, 5 seconds."""
    no_bound: bool = False
    """Do not find the bound. There is then no score, and no check that a scenario is feasible."""

    def optimum(self, scenario: BaseScenario) -> Optimum | None:
        return None if self.no_bound else optimum_of(scenario)

    def check(self) -> None:
        whole_number("the number of evaluation seeds", self.eval_seeds, 1, MAX_SEEDS)
        whole_number("--slots", self.slots, 1, MAX_SLOTS)
        if self.burn_in is not None:
            whole_number("--burn-in", self.burn_in, 0, MAX_SLOTS)

    def measure(self, name: str, agent: Any, scenario: BaseScenario) -> Measurement:
        label = f"Evaluating {name}"
        size = self.eval_seeds, self.slots, self.burn_in
        return measure(connect(agent, scenario), *size, label, has_bound=not self.no_bound)

    def evaluate(self, name: str, agent: Any, scenario: BaseScenario) -> Result:
        return self.measure(name, agent, scenario).result


# Apart from the seeds of training and of evaluation.
_FIRST_PROBE_SEED = 2**61 + 1
_RUNS = 16
_SLOTS = 200
_DEADLINES = 4  # that pass before a curve's point is measured, and at least while it is


class CurvePoint(NamedTuple):
    """Means a slot, after `steps` of training. `delivery` is the mean over RT users.

    Some points also have the figures of `lsched_gym.probe`.
    """

    steps: int
    reward: float
    throughput: float
    delivery: float
    power: float | None
    score: float | None = None
    shortfall: float | None = None


def curve_point(
    agent: Any, scenario: BaseScenario, steps: int = 0, is_scored: bool = False
) -> CurvePoint:
    """Run the agent briefly from the steady start, in which no RT packet waits yet."""
    waiting_slots = _DEADLINES * (scenario.problem().longest_deadline - 1)
    harness = Harness(connect(agent, scenario), _RUNS, "steady")
    runs = Runs(harness, _FIRST_PROBE_SEED)
    rollout = runs.roll_out(waiting_slots, max(_SLOTS, waiting_slots), n_points=1)
    return CurvePoint(
        **asdict(probe(agent, scenario)) if is_scored else {},
        steps=steps,
        reward=float(rollout.mean.reward.mean()),
        throughput=float(rollout.mean.throughput.mean()),
        delivery=float(rollout.delivery.mean()) if rollout.delivery.size else 1.0,
        power=rollout.mean_power,
    )
