"""Training a Stable-Baselines3 model, or resuming its training, in a run folder.

A *run folder* holds one training run: its config.json, model, learning curve and results. The
*recipe* is the run's training settings, such as the algorithm, the seed and the number of steps.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.training_signs import carry_scenario
from lsched_gym.support.progress import progress_bar

from ..model_files import MODEL
from . import run_folder
from .files import replacing
from .measuring import CurvePoint

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm


def train(
    config: run_folder.Config,
    folder: Path,
    *,
    earlier: Path | None = None,
    tensorboard: bool = False,
) -> "OnPolicyAlgorithm":
    """Train a model. The model and its learning curve are saved even if training is interrupted.

    Args:
        config: The scenario, the recipe (with its defaults filled in) and the evaluation's size.
        folder: The run folder to write to.
        earlier: A run folder to resume from. Training continues up to the recipe's total steps.
        tensorboard: Whether to log to the run folder's tensorboard/.

    Returns:
        The trained model.

    Raises:
        InputValueError: If the run is resumed in its own folder, and is finished already.
    """
    from ..sb3.learners import new_model, resumed_model
    from .callbacks import ProbeCallback

    scenario, recipe, evaluation = config
    hyperparameters = recipe.hyperparameters(scenario)
    # A run that was stopped before it saved any model starts from scratch.
    if earlier is not None and (earlier / MODEL).exists():
        is_resumed = True
        # Keep the run's own hyperparameters, in case the defaults have changed since it began.
        hyperparameters |= run_folder.stored_hyperparameters(earlier)
        model = resumed_model(earlier / MODEL, scenario, recipe, hyperparameters)
        # Drop any point of the learning curve that is newer than the saved model.
        stored_curve = run_folder.read_curve(earlier)
        curve = [point for point in stored_curve if point.steps <= model.num_timesteps]
    else:
        is_resumed = False
        model = new_model(scenario, recipe)  # takes the same hyperparameters from the recipe
        curve = []

    total_steps = recipe.total_steps
    steps_done = model.num_timesteps
    steps_left = max(total_steps - steps_done, 0)
    if steps_left == 0 and folder == earlier and (folder / run_folder.RESULTS).exists():
        raise InputValueError(
            f"{folder} is finished at {steps_done:,} steps; give --steps a larger total"
        )
    if steps_done > total_steps:  # the config must tell how long the model was really trained
        longer_recipe = replace(recipe, steps=steps_done)
        config = config._replace(recipe=longer_recipe)

    model.set_logger(_logger(folder, tensorboard))
    save = partial(_save, model, scenario, curve, folder)
    # The curve's scores are relative to an upper bound on the throughput, if one is known.
    has_bound = evaluation.optimum(scenario) is not None
    try:
        run_folder.write_config(folder, config, hyperparameters)
        with progress_bar("Training", total_steps, log=True) as show_progress:
            # The callback measures the model during training, and adds the points to `curve`.
            callback = ProbeCallback(scenario, total_steps, curve, show_progress, save, has_bound)
            model.learn(steps_left, callback, reset_num_timesteps=not is_resumed)
    finally:
        save()
        model.logger.close()
    return model


def _logger(folder: Path, tensorboard: bool) -> "Logger":
    """Make a logger that writes for TensorBoard, or else one that writes nothing."""
    from stable_baselines3.common.logger import Logger, configure

    if tensorboard:
        return configure(str(folder / run_folder.TENSORBOARD), ["tensorboard"])
    return Logger(folder=None, output_formats=[])


def _save(
    model: "OnPolicyAlgorithm", scenario: BaseScenario, curve: list[CurvePoint], folder: Path
) -> None:
    """Save the model, with its scenario inside it, and the learning curve so far."""
    carry_scenario(model, scenario)  # stores it as an attribute, which `model.save` includes
    # Write to a temporary file, which replaces the old model only once it is complete.
    with replacing(folder / MODEL) as temporary_path, temporary_path.open("wb") as file:
        model.save(file)
    # Any stored results describe an older model.
    (folder / run_folder.RESULTS).unlink(missing_ok=True)
    run_folder.write_curve(folder, curve)
