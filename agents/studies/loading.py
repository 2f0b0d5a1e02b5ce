"""From an agent's name on the command line to the agent."""

import inspect
import os
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from lsched_gym import Scenario
from lsched_gym.scenario.derived import link_of
from lsched_gym.support.importing import existing_file, import_attribute
from lsched_gym.support.validation import require_extra, unknown

from ..baselines.lambert_strict import LambertStrict
from ..baselines.price_tracker import PriceTracker
from ..baselines.rules import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from ..baselines.textbook import (
    EDF,
    MLWDF,
    DebtRate,
    PatientDebtRate,
    ProportionalFair,
    ThriftyEDF,
    ThriftyMLWDF,
    ThriftyProportionalFair,
)
from ..runs.model_files import model_in, statistics_of
from ..runs.recipe import ALGORITHMS
from .link_adaptation import parse_setting, tuned

BASELINES: dict[str, Callable[..., Any]] = {
    "lambert-strict": LambertStrict,
    "price-tracker": PriceTracker,
    "patient-debt-rate": PatientDebtRate,
    "thrifty-edf": ThriftyEDF,
    "thrifty-m-lwdf": ThriftyMLWDF,
    "thrifty-proportional-fair": ThriftyProportionalFair,
    "debt-rate": DebtRate,
    "edf": EDF,
    "m-lwdf": MLWDF,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
    "longest-queue": LongestQueue,
    "best-channel": BestChannel,
    "round-robin": RoundRobin,
    "random": RandomAgent,
}


_OWN_BACKOFFS = ("price-tracker", "random")


def is_baseline(name: str) -> bool:
    """Whether it is a baseline's name, which may have a setting after an @."""
    kind, at, setting = name.partition("@")
    if kind not in BASELINES or (at and os.path.exists(name)):  # noqa: PTH110
        return False
    if at and kind in _OWN_BACKOFFS:
        raise ValueError(f"{kind} chooses its own back-offs, so it takes no @{setting}")
    if at:
        parse_setting(kind, setting)
    return True


def agent_files(name: str, known: Collection[str] = BASELINES) -> list[Path]:
    """The files that an agent is read from, the main one first. It loads nothing."""
    if name in known or is_baseline(name):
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
            f"{unknown('agent', name, known)} An agent may also be a run folder, a model.zip, "
            "module:attribute or file.py:attribute."
        )
    source = name.rsplit(":", 1)[0]
    return [existing_file(source)] if source.endswith(".py") else []


def is_model(name: str) -> bool:
    return name not in BASELINES and not name.endswith(".py") and os.path.exists(name)  # noqa: PTH110


def load_agent(name: str, scenario: Scenario, normalize: Path | None = None) -> Any:
    """A baseline, a run folder or saved model, `module:attribute` or `file.py:attribute`.

    `normalize` holds a saved model's statistics, in place of any that are found beside it.
    """
    if is_baseline(name):
        kind, at, setting = name.partition("@")
        arguments = parse_setting(kind, setting) if at else {}
        if arguments is None:
            return tuned(BASELINES[kind], scenario)
        if "error_target" in arguments and not link_of(scenario):
            warnings.warn(f"{name} acts as {kind}: the scenario has no link", stacklevel=1)
        return BASELINES[kind](scenario, **arguments)
    files = agent_files(name)
    if not files or files[0].suffix == ".py":
        return _load_own(name, scenario)
    require_extra("stable_baselines3", "train", "Loading a model")
    from ..sb3.saved import load

    return load(files[0], scenario, normalize=normalize)


def _load_own(reference: str, scenario: Scenario) -> Any:
    found = import_attribute(reference)
    if not isinstance(found, type):
        return found
    return found(scenario) if inspect.signature(found).parameters else found()
