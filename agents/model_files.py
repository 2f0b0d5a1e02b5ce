"""Finding a saved model, its scenario and its `VecNormalize` statistics."""

import json
import zipfile
import zlib
from pathlib import Path

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputError
from lsched_gym.evaluation.training_signs import carried_scenario
from lsched_gym.support.text import read_text

MODEL = "model.zip"
CONFIG = "config.json"
STATISTICS = "vecnormalize.pkl"  # of a model that was trained behind VecNormalize


def _zoo_folders(folder: Path) -> list[Path]:
    """rl_zoo3 keeps a run's settings and statistics in a folder named after the environment."""
    return sorted(path.parent for path in folder.glob("*/config.yml"))


def model_in(folder: Path) -> Path:
    """Find the model in a run folder. In a folder of rl_zoo3 it is the final one, or else the best.

    Raises:
        InputError: If the folder has no model.
    """
    final_zoo_models = [folder / f"{zoo_folder.name}.zip" for zoo_folder in _zoo_folders(folder)]
    for path in (folder / MODEL, *final_zoo_models, folder / "best_model.zip"):
        if path.is_file():
            return path
    raise InputError(f"the folder {folder} has no {MODEL}")


def statistics_in(path: Path) -> Path | None:
    """Find the `VecNormalize` statistics in a folder that the user has named as the agent.

    Reading them runs their code. So a model that is named as a file has none, whatever lies beside
    it: the user has not said that its folder is to be trusted.
    """
    if not path.is_dir():
        return None
    for folder in (path, *_zoo_folders(path)):
        if (folder / STATISTICS).is_file():
            return folder / STATISTICS
    return None


def training_scenario(path: Path) -> BaseScenario | None:
    """Return the scenario that a model was trained on, or None if that is not recorded.

    `path` is the model's file or its run folder. The model's own record comes before the folder's.
    """
    folder = path if path.is_dir() else path.parent
    model = folder / MODEL if path.is_dir() else path
    return _scenario_in_model(model) or _scenario_in_config(folder)


def _scenario_in_model(model: Path) -> BaseScenario | None:
    """Read the scenario from the JSON in a model's archive, which runs none of its code."""
    try:
        with zipfile.ZipFile(model) as archive:
            attributes = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, OSError):  # loading says why
        return None
    return carried_scenario(attributes)


def _scenario_in_config(folder: Path) -> BaseScenario | None:
    """Read the scenario from a run folder's config."""
    try:
        # Other tools also write a config.json beside a model.
        if "training" not in json.loads(read_text(folder / CONFIG)):
            return None
        return BaseScenario.load(folder / CONFIG)
    except (ValueError, TypeError, OSError):  # it is no run folder, or its channel's code is gone
        return None
