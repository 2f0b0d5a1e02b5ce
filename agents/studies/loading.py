"""From an agent's name on the command line to the agent."""

import inspect
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.support.importing import existing_file, import_attribute
from lsched_gym.support.validation import check_choice, require_extra, unknown

from ..catalogue import baseline_names, catalogue_of
from ..runs.model_files import model_in, statistics_of
from ..runs.recipe import ALGORITHMS


def is_baseline(name: str) -> bool:
    """Whether it is a baseline's name, which may have a setting after an @."""
    kind, at, setting = name.partition("@")
    if (owner := baseline_names().get(kind)) is None or (at and os.path.exists(name)):  # noqa: PTH110
        return False
    if at:
        owner.check_setting(kind, setting)
    return True


def agent_files(name: str, learners: Collection[str] = ()) -> list[Path]:
    """The files that an agent is read from, the main one first. It loads nothing."""
    if name in learners or is_baseline(name):
        return []
    if os.path.exists(name):  # noqa: PTH110 (it is False, not an error, for an overlong name)
        path = Path(name).absolute()
        if path.suffix == ".py":
            raise ValueError(f"name the agent inside the file, as {name}:attribute")
        model = model_in(path) if path.is_dir() else path
        return [each for each in (model, statistics_of(model)) if each]
    if name in ALGORITHMS:
        raise ValueError(f"train it first, with `lsched train --algo {name}`, and name its folder")
    if ":" not in name:
        raise ValueError(
            f"{unknown('agent', name, [*baseline_names(), *learners])} An agent may also be a run "
            "folder, a model.zip, module:attribute or file.py:attribute."
        )
    source = name.rsplit(":", 1)[0]
    return [existing_file(source)] if source.endswith(".py") else []


def is_model(name: str) -> bool:
    is_other = name in baseline_names() or name.endswith(".py")
    return not is_other and os.path.exists(name)  # noqa: PTH110


def load_agent(name: str, scenario: BaseScenario, normalize: Path | None = None) -> Any:
    """A baseline, a run folder or saved model, `module:attribute` or `file.py:attribute`.

    `normalize` holds a saved model's statistics, in place of any that are found beside it.
    """
    if is_baseline(name):
        kind, at, setting = name.partition("@")
        catalogue = catalogue_of(scenario)
        check_choice(f"baseline of the model {scenario.model!r}:", kind, catalogue.baselines)
        return catalogue.baseline(kind, setting if at else None, scenario)
    files = agent_files(name)
    if not files or files[0].suffix == ".py":
        return _load_own(name, scenario)
    require_extra("stable_baselines3", "train", "Loading a model")
    from ..sb3.saved import load

    return load(files[0], scenario, normalize=normalize)


def _load_own(reference: str, scenario: BaseScenario) -> Any:
    found = import_attribute(reference)
    if not isinstance(found, type):
        return found
    return found(scenario) if inspect.signature(found).parameters else found()
