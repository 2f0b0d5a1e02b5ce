"""From an agent's name on the command line to the agent."""

import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from lsched_gym import Scenario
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
        return _load_attribute(*name.rsplit(":", 1), scenario=scenario)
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


def _import(source: str) -> ModuleType:
    """Import as Python would if it had been started on the file, or in this folder."""
    path = Path(source).resolve()
    folder = str(path.parent if source.endswith(".py") else Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    if not source.endswith(".py"):
        return importlib.import_module(source)
    if not path.is_file():
        raise ValueError(f"there is no file {source}")
    # A name of its own, so that files of one name in two folders stay apart.
    name = f"_agent_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec: Any = importlib.util.spec_from_file_location(name, path)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _load_attribute(source: str, attribute: str, *, scenario: Scenario) -> Any:
    module = _import(source)
    try:
        found = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise ValueError(f"{source} has no attribute {attribute!r}") from None
    if not inspect.isclass(found):
        return found
    return found(scenario) if inspect.signature(found).parameters else found()
