"""Measuring an agent: the full evaluation, and the short runs behind a learning curve.

An agent is measured over several runs. Each run begins with a *burn-in*: time slots that are played
but not measured, while the queues settle. The agent's *score* compares its throughput with the
*bound*, which no policy can exceed.

Real-time (RT) users have packets with deadlines. The help texts call an OFDMA scenario a "carrier".
"""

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
from lsched_gym.support.validation import checked_integer


@dataclass(frozen=True)
class EvaluationSize:
    """These settings say how agents are measured."""

    eval_seeds: Annotated[
        int, arg(help="Evaluate each agent in this many runs. All agents get the same seeds.")
    ] = SEEDS
    slots: Annotated[int, arg(help="Measure this many slots in each run.")] = SLOTS
    burn_in: Annotated[
        int | None,
        arg(
            help="Play this many slots before the measured ones. The default is 200 x "
            "queue_threshold x packet_size, kept from 5000 to 200000, and up to a million for an "
            "agent that is still settling. On a carrier it is 5 seconds.",
            metavar="INT",
            help_behavior_hint="",
        ),
    ] = None
    no_bound: Annotated[
        bool,
        arg(
            help="Do not find the bound. There is then no score, and no check that a scenario is "
            "feasible.",
            help_behavior_hint="",
        ),
    ] = False

    def optimum(self, scenario: BaseScenario) -> Optimum | None:
        """Return the scenario's bound, or None if it has none or `no_bound` is set."""
        return None if self.no_bound else optimum_of(scenario)

    def check(self) -> None:
        """Refuse a size that is out of range."""
        checked_integer("the number of evaluation seeds", self.eval_seeds, 1, MAX_SEEDS)
        checked_integer("--slots", self.slots, 1, MAX_SLOTS)
        if self.burn_in is not None:
            checked_integer("--burn-in", self.burn_in, 0, MAX_SLOTS)

    def measure(self, name: str, agent: Any, scenario: BaseScenario) -> Measurement:
        """Evaluate an agent, and return the result and its runs. `name` is shown while it runs."""
        connection = connect(agent, scenario)  # the agent, with an environment that fits it
        return measure(
            connection,
            seeds=self.eval_seeds,
            slots=self.slots,
            burn_in=self.burn_in,
            label=f"Evaluating {name}",
            has_bound=not self.no_bound,
        )

    def evaluate(self, name: str, agent: Any, scenario: BaseScenario) -> Result:
        """Evaluate an agent, and return only the result."""
        return self.measure(name, agent, scenario).result


# Each point of a learning curve is measured in `_CURVE_RUNS` runs of at least `_CURVE_SLOTS` slots.
_FIRST_CURVE_SEED = 2**61 + 1  # far from the seeds of training and of evaluation
_CURVE_RUNS = 16
_CURVE_SLOTS = 200
# The burn-in of those runs, in multiples of the longest time that an RT packet can wait. The
# measured period is at least as long as the burn-in.
_CURVE_BURN_IN_FACTOR = 4


class CurvePoint(NamedTuple):
    """One point of a learning curve: an agent's means per slot, after `steps` of training.

    `delivery` is the share of an RT user's packets that arrive in time, averaged over those users.
    `shortfall` is the size of the worst constraint violation. It and `score` need a longer
    measurement, `lsched_gym.probe`, so only some points have them.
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
    """Measure one point of a learning curve, in short runs that start from steady-state queues.

    Args:
        agent: The agent as it is now.
        scenario: The scenario to play.
        steps: How many steps the agent has been trained for.
        is_scored: Whether to estimate its score too, which needs the bound and takes longer.
    """
    # The "steady" start has no waiting RT packets, so the RT buffers need time to fill. A packet
    # with a deadline of d slots can wait for d - 1 slots.
    longest_wait = scenario.problem().longest_deadline - 1
    burn_in = _CURVE_BURN_IN_FACTOR * longest_wait
    measured_slots = max(_CURVE_SLOTS, burn_in)

    # The harness steps the agent in a batch of environments, one for each run.
    harness = Harness(connect(agent, scenario), n_runs=_CURVE_RUNS, start="steady")
    runs = Runs(harness, first_seed=_FIRST_CURVE_SEED)
    n_queue_samples = 1  # a learning curve does not need the history of the queues
    rollout = runs.roll_out(burn_in, measured_slots, n_points=n_queue_samples)

    per_run = rollout.mean  # each run's means over its slots
    score_and_shortfall = asdict(probe(agent, scenario)) if is_scored else {}
    has_rt_users = rollout.delivery.size > 0
    return CurvePoint(
        steps=steps,
        reward=float(per_run.reward.mean()),
        throughput=float(per_run.throughput.mean()),
        delivery=float(rollout.delivery.mean()) if has_rt_users else 1.0,
        power=rollout.mean_power,
        **score_and_shortfall,
    )
