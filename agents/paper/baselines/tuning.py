"""Tuning an agent's error target, for a name such as `edf@tuned`."""

from collections.abc import Callable
from functools import partial

from lsched_gym import Scenario
from lsched_gym.core.cache import kept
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
    target = kept("error target", scenario, partial(_best_target, kind, scenario), kind)
    agent = kind(scenario, error_target=target)
    agent.tuning_note = f"Its error target was tuned to {target:g}."
    return agent


def _best_target(kind: Callable[..., AdaptsLinks], scenario: Scenario) -> float:
    def merit(target: float) -> tuple[float, float]:
        """The score if it met its targets; then its lowest delivery."""
        connection = connect(kind(scenario, error_target=target))
        label = f"Trying an error target of {target:g}"
        result, _ = measure(connection, _SEEDS, _SLOTS, None, label, first_seed=FIRST_TUNING_SEED)
        score = result.score if result.feasible else None
        return score or 0, min(result.delivery, default=0)

    return max(ERROR_TARGETS, key=merit)
