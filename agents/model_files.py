"""Finding a saved model, its training scenario and its `VecNormalize` statistics.

A *model* here is a trained Stable-Baselines3 agent in a zip file. It may be named directly, or by a
folder that `lsched train` (a *run folder*) or RL Baselines3 Zoo (rl_zoo3) wrote.
"""

import json
import zipfile
import zlib
from pathlib import Path

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.training_signs import stored_scenario
from lsched_gym.support.text import read_text

MODEL = "model.zip"
CONFIG = "config.json"
# The normalisation statistics of a model that was trained with `VecNormalize`.
STATISTICS = "vecnormalize.pkl"


def _zoo_folders(folder: Path) -> list[Path]:
    """Return the subfolders in which rl_zoo3 stored a run's settings and statistics.

    For the environment `Env-v0`, the subfolder is `Env-v0`, next to the final model `Env-v0.zip`.
    """
    return sorted(path.parent for path in folder.glob("*/config.yml"))


def model_in(folder: Path) -> Path:
    """Return the path of the model in a run folder.

    In an rl_zoo3 folder, prefer the final model and fall back to `best_model.zip`.

    Raises:
        InputValueError: If the folder has no model.
    """
    final_zoo_models = [folder / f"{zoo_folder.name}.zip" for zoo_folder in _zoo_folders(folder)]
    for path in (folder / MODEL, *final_zoo_models, folder / "best_model.zip"):
        if path.is_file():
            return path
    raise InputValueError(f"the folder {folder} has no {MODEL}")


def statistics_in(path: Path) -> Path | None:
    """Return the `VecNormalize` statistics file in the folder `path`, or None.

    The file is a pickle, so loading it can run arbitrary code. Only a folder that the user named is
    trusted: if `path` is a model file, the result is None even if statistics lie next to it.
    """
    if not path.is_dir():
        return None
    for folder in (path, *_zoo_folders(path)):
        if (folder / STATISTICS).is_file():
            return folder / STATISTICS
    return None


def training_scenario(path: Path) -> BaseScenario | None:
    """Return the scenario that a model was trained on, or None if that is not recorded.

    `path` is the model's file or its run folder. A scenario stored inside the model takes
    precedence over the one in the folder's config.json.
    """
    if path.is_dir():
        folder, model = path, path / MODEL
    else:
        folder, model = path.parent, path
    return _scenario_in_model(model) or _scenario_in_config(folder)


def _scenario_in_model(model: Path) -> BaseScenario | None:
    """Read the scenario stored in a model's zip file, without loading the network.

    The scenario is stored as a pickle, so reading it can run code from the file.
    """
    try:
        with zipfile.ZipFile(model) as archive:
            # Stable-Baselines3 saves a model's attributes as JSON, in a member named "data".
            model_attributes = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, OSError):
        # The file is missing or damaged. That is reported later, when the model is loaded.
        return None
    return stored_scenario(model_attributes)


def _scenario_in_config(folder: Path) -> BaseScenario | None:
    """Read the scenario from a run folder's config."""
    try:
        # Other tools also write a config.json next to a model. Ours has a "training" entry.
        if "training" not in json.loads(read_text(folder / CONFIG)):
            return None
        return BaseScenario.load(folder / CONFIG)
    except (ValueError, TypeError, OSError):
        # This is not a run folder, or the scenario's custom channel can no longer be imported.
        return None
