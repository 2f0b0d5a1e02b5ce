"""From an agent's name on the command line to the agent."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lsched_gym import Scenario
from lsched_gym.importing import import_attribute
from lsched_gym.validation import require_extra, unknown

from . import runs
from .baselines import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from .lambert_strict import LambertStrict

BASELINES: dict[str, Callable[[Scenario], Any]] = {
    "lambert-strict": LambertStrict,
    "max-weight": MaxWeight,
    "longest-queue": LongestQueue,
    "best-channel": BestChannel,
    "round-robin": RoundRobin,
    "random": RandomAgent,
}


def load_agent(name: str, scenario: Scenario) -> Any:
    """A baseline, a run folder or saved model, `module:attribute` or `file.py:attribute`."""
    if name in BASELINES:
        return BASELINES[name](scenario)
    if os.path.exists(name):  # noqa: PTH110 (it is False, not an error, for an overlong name)
        return _load_saved(Path(name), scenario)
    if ":" in name:
        return _load_own(name, scenario)
    raise ValueError(
        f"{unknown('agent', name, BASELINES)} An agent may also be a run folder, a model.zip, "
        "module:attribute or file.py:attribute."
    )


def _load_saved(path: Path, scenario: Scenario) -> Any:
    if path.suffix == ".py":
        raise ValueError(f"name the agent inside the file, as {path}:attribute")
    if path.is_dir() and not (path / runs.MODEL).is_file():
        raise ValueError(f"the folder has no {runs.MODEL}")
    require_extra("stable_baselines3", "train", "Loading a model")
    from .sb3.saved import load_for

    return load_for(path / runs.MODEL if path.is_dir() else path, scenario)


def _load_own(reference: str, scenario: Scenario) -> Any:
    found = import_attribute(reference)
    if not isinstance(found, type):
        return found
    return found(scenario) if inspect.signature(found).parameters else found()
