"""The size of an evaluation, as the commands take it."""

from dataclasses import dataclass
from typing import Any

from lsched_gym.evaluation import SEEDS, SLOTS
from lsched_gym.validation import whole_number


@dataclass(frozen=True)
class Protocol:
    """How agents are measured."""

    eval_seeds: int = SEEDS
    """Evaluation runs of each agent, all agents on the same seeds."""
    slots: int = SLOTS
    """Measured slots in each run."""
    burn_in: int | None = None
    """Slots before those. None is 200 x queue_threshold x packet_size, from 5,000 to 200,000."""

    def check(self) -> None:
        whole_number("the number of evaluation seeds", self.eval_seeds, 1)
        whole_number("--slots", self.slots, 1)
        if self.burn_in is not None:
            whole_number("--burn-in", self.burn_in, 0)

    def arguments(self) -> dict[str, Any]:
        """The keywords for `evaluate`."""
        return {"seeds": self.eval_seeds, "slots": self.slots, "burn_in": self.burn_in}
