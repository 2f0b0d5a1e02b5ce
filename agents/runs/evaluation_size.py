"""The size of an evaluation, as the commands take it."""

from dataclasses import dataclass
from typing import Annotated, Any

from tyro.conf import arg

from lsched_gym import Result, Scenario
from lsched_gym.evaluation.protocol import MAX_SEEDS, MAX_SLOTS, SEEDS, SLOTS, Measurement, measure
from lsched_gym.evaluation.scoring import with_note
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
    and up to a million for an agent that is still settling."""

    def check(self) -> None:
        whole_number("the number of evaluation seeds", self.eval_seeds, 1, MAX_SEEDS)
        whole_number("--slots", self.slots, 1, MAX_SLOTS)
        if self.burn_in is not None:
            whole_number("--burn-in", self.burn_in, 0, MAX_SLOTS)

    def measure(self, name: str, agent: Any, scenario: Scenario) -> Measurement:
        label = f"Evaluating {name}"
        result, rollout = measure(agent, scenario, self.eval_seeds, self.slots, self.burn_in, label)
        note = getattr(agent, "tuning_note", None)
        return Measurement(with_note(result, note) if note else result, rollout)

    def evaluate(self, name: str, agent: Any, scenario: Scenario) -> Result:
        return self.measure(name, agent, scenario).result
