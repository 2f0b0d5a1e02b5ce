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
    """The model in a run folder. In a folder of rl_zoo3, the final model or else the best."""
    final = [folder / f"{each.name}.zip" for each in _zoo_folders(folder)]
    for path in (folder / MODEL, *final, folder / "best_model.zip"):
        if path.is_file():
            return path
    raise InputError(f"the folder {folder} has no {MODEL}")


def statistics_in(path: Path) -> Path | None:
    """The statistics of a folder that the user has named as the agent.

    Reading them runs their code. So a model that is named as a file has none, whatever lies beside
    it: the user has not said that its folder is to be trusted.
    """
    if not path.is_dir():
        return None
    for folder in (path, *_zoo_folders(path)):
        if (folder / STATISTICS).is_file():
            return folder / STATISTICS
    return None


def own_scenario(path: Path) -> BaseScenario | None:
    """The scenario that a model carries, or else that of its run folder. `path` is either."""
    folder = path if path.is_dir() else path.parent
    model = folder / MODEL if path.is_dir() else path
    return _scenario_in_model(model) or _scenario_in_config(folder)


def _scenario_in_model(model: Path) -> BaseScenario | None:
    try:
        with zipfile.ZipFile(model) as archive:
            attributes = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, OSError):  # loading says why
        return None
    return carried_scenario(attributes)


def _scenario_in_config(folder: Path) -> BaseScenario | None:
    try:
        # Other tools also write a config.json beside a model.
        if "training" not in json.loads(read_text(folder / CONFIG)):
            return None
        return BaseScenario.load(folder / CONFIG)
    except (ValueError, TypeError, OSError):  # it is no run folder, or its channel's code is gone
        return None
