"""Finding a saved model, its scenario and its `VecNormalize` statistics."""

import json
import re
from pathlib import Path

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.support.text import read_text

MODEL = "model.zip"
CONFIG = "config.json"
STATISTICS = "vecnormalize.pkl"  # a user's, beside a model that was trained behind VecNormalize

_CHECKPOINT = re.compile(r"(.*)_(\d+_steps)")
_STATISTICS = re.compile(r"vec[_-]?(env[_-]?)?norm|norm.*stat|^(env|vec_?env|stats|normali[sz]e)$")


def _zoo_folders(folder: Path) -> list[Path]:
    """rl_zoo3 keeps a run's settings and statistics in a folder named after the environment."""
    return sorted(path.parent for path in folder.glob("*/config.yml"))


def model_in(folder: Path) -> Path:
    """The model in a run folder. In a folder of rl_zoo3, the final model or else the best."""
    final = [folder / f"{each.name}.zip" for each in _zoo_folders(folder)]
    for path in (folder / MODEL, *final, folder / "best_model.zip"):
        if path.is_file():
            return path
    raise ValueError(f"the folder {folder} has no {MODEL}")


def statistics_of(model: Path) -> Path | None:
    """The statistics named after the model, or else the only ones that no other model owns."""
    if checkpoint := _CHECKPOINT.fullmatch(model.stem):
        own = model.with_name(f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl")
        if own.is_file():
            return own
    files = sorted(path for path in model.parent.glob("*.pkl") if path.is_file())
    owners = {path: _owner(path) for path in files if _STATISTICS.search(path.stem.lower())}
    others = {path.stem.lower() for path in model.parent.glob("*.zip")}
    for found in (
        [path for path, owner in owners.items() if owner == model.stem.lower()],
        [path for path in owners if path.name == STATISTICS],
        [each / STATISTICS for each in _zoo_folders(model.parent)],
        [
            path
            for path, owner in owners.items()
            if owner not in others and not _CHECKPOINT.fullmatch(path.stem)
        ],
    ):
        if len(found) == 1 and found[0].is_file():
            return found[0]
    return None


def _owner(statistics: Path) -> str:
    """`ppo` for `ppo_vecnormalize.pkl` or `vec_normalize_ppo.pkl`."""
    words = r"(vec[_-]?(env[_-]?)?)?norm(ali[sz](e|ation))?([_-]?stat(istic)?s)?"
    return re.sub(words, "", statistics.stem.lower(), count=1).strip("_-.")


def own_scenario(path: Path) -> BaseScenario | None:
    """The scenario of a run folder, or of the run folder that a model lies in."""
    folder = path if path.is_dir() else path.parent
    try:
        # Other tools also write a config.json beside a model.
        if "training" not in json.loads(read_text(folder / CONFIG)):
            return None
        return BaseScenario.load(folder / CONFIG)
    except (ValueError, TypeError, OSError):  # it is no run folder, or its channel's code is gone
        return None
