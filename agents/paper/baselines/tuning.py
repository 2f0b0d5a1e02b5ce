"""Tuning an agent's error target, for a name such as `edf@tuned`."""

from collections.abc import Callable

from lsched_gym import Scenario
from lsched_gym.core.model import model_of
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED, measure
from lsched_gym.paper.envs.layouts import SET_ENV_ID

from .outer_loop import AdaptsLinks

ERROR_TARGETS = (0.01, 0.02, 0.05, 0.1, 0.2)
_SEEDS, _SLOTS = 10, 5000


def tuned(kind: Callable[..., AdaptsLinks], scenario: Scenario) -> AdaptsLinks:
    """The agent with the error target that scores best, on seeds that no evaluation uses."""
    if not model_of(scenario).action(SET_ENV_ID).segments["backoffs"].size:
        return kind(scenario)
    agents: list[AdaptsLinks] = [kind(scenario, error_target=target) for target in ERROR_TARGETS]

    def merit(agent: AdaptsLinks) -> tuple[float, float]:
        label = f"Trying an error target of {agent.error_target:g}"
        result, _ = measure(
            connect(agent), _SEEDS, _SLOTS, None, label, first_seed=FIRST_TUNING_SEED
        )
        return result.score or 0, min(result.delivery, default=0)

    best = max(agents, key=merit)
    best.tuning_note = f"Its error target was tuned to {best.error_target:g}."
    return best
