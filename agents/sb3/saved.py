"""Loads a saved Stable-Baselines3 model, and transfers it to another scenario if needed.

Only a "shared" policy (`SharedPolicy` or `CarrierPolicy`) can be transferred to other numbers of
users, because it applies one network to every user. In this file, `model` is the trained agent, and
`model_of(scenario)` is the simulated system.
"""

import os
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from lsched_gym.core.model import model_of
from lsched_gym.core.scenario import BaseScenario, as_scenario
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.connection import forms_for, wrapped_env
from lsched_gym.evaluation.normalisation import read_statistics, was_normalised
from lsched_gym.migrations import unrecorded_units
from lsched_gym.support.display import brief

from .. import pretrained
from ..model_files import CONFIG, model_in, statistics_in, training_scenario
from .algorithms import load_model
from .inputs import units_of
from .pretrained import pretrained_model
from .transfer import transferred


def load(
    path: str | os.PathLike[str],
    scenario: Any = None,
    *,
    normalize: str | os.PathLike[str] | None = None,
) -> Any:
    """Open a saved model or a run folder, whichever algorithm wrote it. This runs its pickled code.

    Args:
        path: A `model.zip`, a run folder, or a folder of rl_zoo3. Or the name of an agent that
            ships with the package, such as `pretrained:xr`. Such an agent has no pickled code. It
            has environments attached, so `learn` can train it further.
        scenario: The scenario that `evaluate(model)` then uses; by default the run's own. If it
            has other numbers of users, a `SharedPolicy` or `CarrierPolicy` is transferred to it.
        normalize: The file of the model's `VecNormalize`. If None and `path` is a folder, its
            `vecnormalize.pkl` is used. If `path` is a model file, no such file is looked for.

    Returns:
        The model, as an instance of its own algorithm.

    Raises:
        FileNotFoundError: If there is nothing at `path`.
        ValueError: If it is not a model, or does not fit `scenario` and cannot be transferred.
    """
    if scenario is not None:
        scenario = as_scenario(scenario)
    name = os.fspath(path)
    if pretrained.is_pretrained_name(name):  # "pretrained" or "pretrained:TASK"
        if normalize:
            raise InputValueError(f"{name} saw plain observations, so it takes no statistics")
        task = pretrained.task_of(name, scenario)  # TASK, or else the scenario's preset
        return pretrained_model(task, scenario)

    path = Path(path).expanduser()
    file = _model_file(path)
    model = load_model(file)
    statistics_file = normalize or statistics_in(path)
    statistics = None
    if statistics_file:
        statistics = read_statistics(Path(statistics_file))

    if scenario is None:
        scenario = _recorded_scenario_if_it_fits(model, file)
    elif not _fits(model, scenario):
        _check_can_transfer(model, scenario, statistics)
        # A transfer needs the slot duration and packet size used in training. An older model did
        # not save them, so they are read from its run's config. For a newer model this gives None.
        training_units = unrecorded_units(model.policy_kwargs, file.with_name(CONFIG))
        model = transferred(model, scenario, training_units)
    if statistics:
        model._vec_normalize_env = statistics
    if scenario is not None:
        # `model.save` pickles the model's attributes, but stores only the weights of its policy.
        # So a scenario that is kept on the policy stays out of the saved file.
        model.policy.scenario = scenario
    return model


def _model_file(path: Path) -> Path:
    """The zip file that a path stands for: a folder's model, or a file with or without `.zip`."""
    if path.is_dir():
        return model_in(path)
    for file in (path, path.with_name(f"{path.name}.zip")):
        if file.exists():
            return file
    raise FileNotFoundError(f"there is no model or run folder {path}")


def _recorded_scenario_if_it_fits(model: Any, file: Path) -> BaseScenario | None:
    """The scenario that the model or its folder records, or None.

    It is also None if the model does not match that scenario, for example because the model was
    copied into the folder from another run.
    """
    scenario: Any = training_scenario(file)
    if scenario is None or not _fits(model, scenario):
        return None
    units = model.policy_kwargs.get("units")  # the slot duration and packet size in training
    has_same_units = units is None or list(units) == units_of(scenario)
    return scenario if has_same_units else None


def _is_shared(model: Any) -> bool:
    """Return whether the policy is a shared one. Only those have the method `is_made_for`."""
    return hasattr(model.policy, "is_made_for")


def _fits(model: Any, scenario: BaseScenario) -> bool:
    """Whether the model can play the scenario as it is."""
    if _is_shared(model) and not model.policy.is_made_for(scenario):
        return False
    system = model_of(scenario)
    if system.is_for_another_interface(model):
        # A model for a single cell is applied to each cell, so its spaces need not match those of
        # the whole scenario.
        return True
    env_id = system.env_id_for(model.action_space, model.observation_space)
    try:
        action_layout = system.action(env_id)
        # The wrappers that give the environment the model's kind of observations and actions.
        wrappers = forms_for(model, action_layout)
        env = wrapped_env(env_id, scenario, wrappers)
    except ValueError:  # the scenario has too many actions for one Discrete space
        return False
    has_same_observations = model.observation_space == env.observation_space
    has_same_actions = model.action_space == env.action_space
    return bool(has_same_observations and has_same_actions)


def _is_known_unnormalised(model: Any, statistics: Any) -> bool:
    """Whether the model is known to have been trained on unnormalised observations."""
    if statistics:
        return not statistics.norm_obs
    # `was_normalised` returns None if it cannot tell.
    return was_normalised(model) is False


def _sizes_text(scenario: BaseScenario) -> str:
    """List the scenario's sizes, such as its numbers of users, for an error message."""
    sizes_by_name = model_of(scenario).sizes()
    slice_names = set(model_of(scenario).user_slices())
    if slice_names:
        sizes_by_name["number of slices"] = len(slice_names)
    return ", ".join(f"{name} {brief(size)}" for name, size in sizes_by_name.items())


def _check_can_transfer(model: Any, scenario: BaseScenario, statistics: Any) -> None:
    """Raise `InputValueError`, with the reason, if the model cannot be transferred to the scenario.

    A transfer needs a shared policy that was trained on unnormalised observations. `statistics` is
    the model's `VecNormalize`, or None.
    """
    if _is_shared(model) and _is_known_unnormalised(model, statistics):
        return
    sizes = _sizes_text(scenario)
    if _is_shared(model):
        raise InputValueError(
            f"the model cannot transfer to this scenario ({sizes}): its VecNormalize is for "
            "one size"
        )
    n_frames = _stacked_frames(model, scenario)
    if n_frames > 1:
        wrappers = f"partial(FrameStackObservation, stack_size={n_frames}, padding_type='zero')"
        if len(model.observation_space.shape) == 1:
            wrappers += ", FlattenObservation"
        raise InputValueError(
            f"the model seems to see {n_frames} stacked observations. Open it with its algorithm's "
            f"own load, and score it in Python: evaluate(model, scenario, wrappers=[{wrappers}])"
        )
    raise InputValueError(
        f"the model does not fit this scenario ({sizes}), and only a SharedPolicy or a "
        "CarrierPolicy can transfer. Give the scenario that it was trained on, such as its run's "
        "config.json."
    )


def _stacked_frames(model: Any, scenario: BaseScenario) -> int:
    """Return how many of the scenario's observations the model stacks, or 0 if no number fits."""
    stacked_space = model.observation_space
    frame_space: Any = model_of(scenario).observation().space()
    if not isinstance(stacked_space, gym.spaces.Box):
        return 0
    n_frames, remainder = divmod(int(stacked_space.high.size), int(frame_space.high.size))
    if remainder:
        return 0
    # Stacking repeats each upper bound of a frame. Compare the bounds in sorted order, because
    # wrappers stack the frames along different axes.
    bounds = np.sort(stacked_space.high, axis=None)
    expected_bounds = np.sort(frame_space.high.repeat(n_frames))
    return n_frames if np.array_equal(bounds, expected_bounds) else 0
