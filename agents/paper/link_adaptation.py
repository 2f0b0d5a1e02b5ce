"""A baseline's link adaptation, as its name gives it: `edf@0.03`, `edf@3db` or `edf@tuned`."""

import math
from collections.abc import Callable

from lsched_gym import Scenario
from lsched_gym.core.model import model_of
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED, measure
from lsched_gym.simulation.layouts import SET_ENV_ID

from ..baselines.scheduler import Scheduler

ERROR_TARGETS = (0.01, 0.02, 0.05, 0.1, 0.2)
_SEEDS, _SLOTS = 10, 5000


def parse_setting(name: str, setting: str) -> dict[str, float] | None:
    """The arguments that follow the @, or None for those that tuning finds."""
    if setting == "tuned":
        return None
    number = setting.lower().removesuffix("db")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if number != setting.lower() and math.isfinite(value):
        return {"backoff_db": value}
    if not 0 < value < 1:
        raise ValueError(
            f"after the @ give an error target ({name}@0.03), a back-off ({name}@3db) or "
            f"{name}@tuned; got {setting!r}"
        )
    return {"error_target": value}


def tuned(kind: Callable[..., Scheduler], scenario: Scenario) -> Scheduler:
    """The agent with the error target that scores best, on seeds that no evaluation uses."""
    if not model_of(scenario).action(SET_ENV_ID).segments["backoffs"].size:
        return kind(scenario)
    agents: list[Scheduler] = [kind(scenario, error_target=target) for target in ERROR_TARGETS]

    def merit(agent: Scheduler) -> tuple[float, float]:
        label = f"Trying an error target of {agent.error_target:g}"
        result, _ = measure(
            agent, scenario, _SEEDS, _SLOTS, None, label, first_seed=FIRST_TUNING_SEED
        )
        return result.score or 0, min(result.delivery, default=0)

    best = max(agents, key=merit)
    best.tuning_note = f"Its error target was tuned to {best.error_target:g}."
    return best
