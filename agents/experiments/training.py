"""Training a learner into a run folder."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from lsched_gym.errors import InputError
from lsched_gym.evaluation.training_signs import carry_scenario
from lsched_gym.support.progress import progress_bar

from ..model_files import MODEL
from . import run_folder
from .files import replacing

if TYPE_CHECKING:
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm


def train(
    config: run_folder.Config,
    folder: Path,
    *,
    earlier: Path | None = None,
    tensorboard: bool = False,
) -> "OnPolicyAlgorithm":
    """Train a model. It and its learning curve are saved however training ends.

    `earlier` is a run folder to go on from, up to the recipe's total of steps.
    """
    from stable_baselines3.common.logger import Logger, configure

    from ..sb3.learners import new_model, resumed_model
    from .callbacks import ProbeCallback

    scenario, recipe, evaluation = config
    is_resumed = bool(earlier and (earlier / MODEL).exists())
    settings = recipe.hyperparameters(scenario)
    if earlier and is_resumed:
        settings |= run_folder.stored_settings(earlier)
        model = resumed_model(earlier / MODEL, scenario, recipe, settings)
        curve = [
            point for point in run_folder.read_curve(earlier) if point.steps <= model.num_timesteps
        ]
    else:
        model = new_model(scenario, recipe)
        curve = []
    total, done = recipe.total_steps, model.num_timesteps
    if done >= total and folder == earlier and (folder / run_folder.RESULTS).exists():
        raise InputError(f"{folder} is finished at {done:,} steps; give --steps a larger total")
    if total < done:
        config = config._replace(recipe=replace(recipe, steps=done))
    logs = str(folder / run_folder.TENSORBOARD)
    model.set_logger(configure(logs, ["tensorboard"]) if tensorboard else Logger(None, []))

    def save() -> None:
        carry_scenario(model, scenario)
        with replacing(folder / MODEL) as partial, partial.open("wb") as file:
            model.save(file)
        (folder / run_folder.RESULTS).unlink(missing_ok=True)  # they were an earlier model's
        run_folder.write_curve(folder, curve)

    try:
        run_folder.write_config(folder, config, settings)
        with progress_bar("Training", total, log=True) as show:
            callback = ProbeCallback(scenario, total, curve, show, save, not evaluation.no_bound)
            model.learn(max(total - done, 0), callback, reset_num_timesteps=not is_resumed)
    finally:
        save()
        model.logger.close()
    return model
