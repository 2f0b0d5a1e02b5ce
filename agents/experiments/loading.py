"""From an agent's name on the command line to the agent."""

import inspect
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from lsched_gym.core.scenario import BaseScenario, as_scenario
from lsched_gym.errors import InputError
from lsched_gym.evaluation.connection import own_source
from lsched_gym.evaluation.training_signs import is_learned
from lsched_gym.support.importing import existing_file, import_attribute
from lsched_gym.support.validation import require_extra, unknown

from .. import pretrained
from ..catalogue import baseline_names, catalogue_of
from ..model_files import model_in, statistics_in
from ..recipe import ALGORITHMS, OWN_LEARNER
from .sources import Digests, module_digests


def labelled(words: Iterable[str]) -> dict[str, str]:
    """Each agent's name by its label. `Ours=mine.py:Slack` has one; otherwise it is the name."""
    agents: dict[str, str] = {}
    for word in words:
        found = None if os.path.exists(word) else re.fullmatch(r"([^=/\\]+)=(.+)", word)  # noqa: PTH110
        is_path = found and os.path.exists(re.split("[:@]", word)[0])  # noqa: PTH110
        label, name = (found[1].strip(), found[2]) if found and not is_path else (word, word)
        if agents.setdefault(label, name) != name:
            raise InputError(f"{agents[label]} and {name} have the same label, {label}")
    return agents


def with_learners(agents: dict[str, str], words: Iterable[str]) -> dict[str, str]:
    """Add users' functions that train, which are given as `Ours=mine.py:train`."""
    learners = labelled(words)
    for label, name in learners.items():
        if ":" not in name:
            raise InputError(
                f"--learners takes file.py:function or module:function; got {name!r}. Ours "
                f"go in --agents."
            )
        if label in agents:
            raise InputError(f"{agents[label]} and {name} have the same label, {label}")
    return agents | {label: OWN_LEARNER + name for label, name in learners.items()}


def without_setting(name: str) -> tuple[str, str | None]:
    """An agent's own name, and what follows its @, as in `edf@0.03`. A file's name stays whole."""
    own, at, setting = name.rpartition("@")
    if not at or os.path.exists(name) or ":" in setting:  # noqa: PTH110
        return name, None
    number = r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
    is_target = re.fullmatch(number, setting) and 0 < float(setting) < 1
    if not (
        setting in ("tuned", "alone", "reuse")
        or is_target
        or re.fullmatch(f"[+-]?{number}db", setting.lower())
    ):
        raise InputError(
            f"after the @ give an error target ({own}@0.03), a back-off ({own}@3db) or "
            f"{own}@tuned; got {setting!r}"
        )
    return own, setting


def is_baseline(name: str) -> bool:
    """Whether it is a baseline's name, which may have a setting after an @."""
    return without_setting(name)[0] in baseline_names()


def check_baseline(name: str, scenario: BaseScenario) -> None:
    if name not in (own := catalogue_of(scenario).baselines):
        raise InputError(
            f"{name} is a baseline of another model. This scenario's is {scenario.model!r}, "
            f"which has {', '.join(own) or 'none'}."
        )


def agent_files(name: str, learners: Collection[str] = ()) -> list[Path]:
    """The files that an agent is read from, the main one first. It loads nothing."""
    if name in learners or is_baseline(name):
        return []
    name, _ = without_setting(name)
    if pretrained.is_named(name):
        return []
    if os.path.exists(name):  # noqa: PTH110 (it is False, not an error, for an overlong name)
        path = Path(name).absolute()
        if path.suffix == ".py":
            raise InputError(f"name the agent inside the file, as {name}:attribute")
        model = model_in(path) if path.is_dir() else path
        return [model]
    if name in ALGORITHMS:
        raise InputError(f"train it first, with `lsched train --algo {name}`, and name its folder")
    if ":" not in name:
        known = [*baseline_names(), pretrained.NAME, *learners]
        raise InputError(
            f"{unknown('agent', name, known)} An agent may also be a run "
            "folder, a model.zip, module:attribute or file.py:attribute."
        )
    source = name.rsplit(":", 1)[0]
    return [existing_file(source)] if source.endswith(".py") else []


def is_model(name: str) -> bool:
    name, _ = without_setting(name)
    is_other = name in baseline_names() or name.endswith(".py")
    return not is_other and os.path.exists(name)  # noqa: PTH110


def code_reference(name: str) -> str | None:
    """The `module:attribute` or `file.py:attribute` in an agent's or a learner's name, if any."""
    name, _ = without_setting(name.removeprefix(OWN_LEARNER))
    is_code = ":" in name and not is_model(name) and not pretrained.is_named(name)
    return name if is_code else None


def agent_sources(name: str) -> Digests:
    """Of what decides how an agent acts, apart from its own files and from our code."""
    if reference := code_reference(name):
        return module_digests(reference)
    name, _ = without_setting(name)
    return pretrained.weight_digests(name) if pretrained.is_named(name) else {}


def statistics_file(name: str) -> Path | None:
    """The statistics in the folder that is a saved model's name, if it is one and has some."""
    return statistics_in(Path(without_setting(name)[0]).absolute())


def load_agent(
    name: str, scenario: BaseScenario, normalize: Path | None = None, is_guess: bool = False
) -> Any:
    """A baseline, `pretrained`, a run folder or model, `module:attribute` or `file.py:attribute`.

    `normalize` holds a saved model's statistics, in place of those in a named folder. `is_guess`
    says that the user has not chosen the scenario.
    """
    (name, setting), catalogue = without_setting(name), catalogue_of(scenario)
    if is_baseline(name):
        check_baseline(name, scenario)
    if setting is not None:
        agent = None if is_baseline(name) else load_agent(name, scenario, normalize, is_guess)
        return catalogue.with_setting(agent, name, setting, scenario)
    if is_baseline(name):
        return catalogue.baselines[name](scenario)
    files = agent_files(name)
    if not pretrained.is_named(name) and (not files or files[0].suffix == ".py"):
        agent = _load_own(name, scenario)
        if is_guess and is_learned(agent) and not _is_trained_on(agent, scenario):
            raise InputError(
                f"{name} is a model that may have been trained on another scenario. Give its own "
                "with --scenario; the default one is --scenario default."
            )
        return agent
    require_extra("stable_baselines3", "train", "Loading a model")
    from ..sb3.saved import load

    return load(name, scenario, normalize=normalize)


def _is_trained_on(model: Any, scenario: BaseScenario) -> bool:
    try:
        return as_scenario(own_source(model)) == scenario
    except (ValueError, TypeError):  # it records none, or several
        return False


def _load_own(reference: str, scenario: BaseScenario) -> Any:
    found = import_attribute(reference)
    if not isinstance(found, type):
        return found
    return found(scenario) if inspect.signature(found).parameters else found()
