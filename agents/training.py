"""Training a learner into a run folder."""

from pathlib import Path
from typing import TYPE_CHECKING

from lsched_gym import Scenario
from lsched_gym.progress import progress_bar

from . import runs
from .curve import Point
from .files import replacing
from .protocol import Protocol
from .recipe import Recipe

if TYPE_CHECKING:
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm


def train(
    scenario: Scenario, recipe: Recipe, protocol: Protocol, folder: Path
) -> tuple["OnPolicyAlgorithm", list[Point]]:
    """Returns the model and its learning curve. Both are saved however training ends."""
    from .sb3.learners import new_model
    from .sb3.monitor import Monitor

    model = new_model(scenario, recipe)
    curve: list[Point] = []
    try:
        runs.write_config(folder, scenario, recipe, protocol)
        with progress_bar("Training", recipe.steps, log=True) as show:
            model.learn(recipe.steps, Monitor(scenario, recipe.steps, curve, show))
    finally:
        with replacing(folder / runs.MODEL) as partial, partial.open("wb") as file:
            model.save(file)
        runs.write_curve(folder, curve)
    return model, curve
