"""Parsing an agent's name on the command line, and loading that agent.

A name has one of these forms:

    edf                                   a baseline
    pretrained, pretrained:PRESET         a trained agent that ships with the package
    runs/first, model.zip                 a run folder, or a saved model
    module:attribute, file.py:attribute   custom code

It can be extended in two ways:

    edf@0.03                              with a *setting*, here the target block error rate
    Mine=mine.py:Slack                    with a *label*, which tables show in place of the name

A *learner* is an algorithm or a custom function that trains an agent. Each simulated system, such
as OFDMA, has a *catalogue* of its baselines.
"""

import inspect
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from lsched_gym.core.scenario import BaseScenario, as_scenario
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.connection import source_of_agent
from lsched_gym.evaluation.training_signs import is_learned
from lsched_gym.support.importing import existing_file, import_attribute
from lsched_gym.support.validation import require_extra, unknown_name_message

from .. import pretrained
from ..catalogue import baseline_names, catalogue_of
from ..model_files import model_in, statistics_in
from ..recipe import ALGORITHMS, CUSTOM_LEARNER_PREFIX
from .sources import Digests, module_digests

_LABEL_AND_NAME = re.compile(r"([^=/\\]+)=(.+)")
_NUMBER = r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
# The settings that are words rather than numbers. The last three are for several cells.
_NAMED_SETTINGS = (
    "tuned",  # tune the agent's parameters
    "alone",  # send at full power
    "reuse",  # partial frequency reuse
    "wmmse",  # weighted-MMSE power control
)


def _exists(path: str) -> bool:
    """Whether there is such a file or folder. `Path.exists` would raise for an overlong name."""
    return os.path.exists(path)  # noqa: PTH110


def parse_labels(words: Iterable[str]) -> dict[str, str]:
    """Parse `label=name` words into `{label: name}`. A word without a label is its own label.

    Raises:
        InputValueError: If two different agents have the same label.
    """
    agents: dict[str, str] = {}
    for word in words:
        label, name = _label_and_name(word)
        if label in agents and agents[label] != name:
            raise InputValueError(f"{agents[label]} and {name} have the same label, {label}")
        agents[label] = name
    return agents


def _label_and_name(word: str) -> tuple[str, str]:
    """Split `label=name` into its two halves, unless the equals sign is in an existing path."""
    match = _LABEL_AND_NAME.fullmatch(word)
    path_part = re.split("[:@]", word)[0]  # the text before any :attribute or @setting
    if not match or _exists(word) or _exists(path_part):
        return word, word
    return match[1].strip(), match[2]


def with_learners(agents: dict[str, str], words: Iterable[str]) -> dict[str, str]:
    """Return `agents` plus custom training functions, given as words like `Mine=mine.py:train`.

    The words come from the option `--learners`. The package's own algorithms ("ours") are named in
    `--agents` instead. Each function's name gets the prefix `CUSTOM_LEARNER_PREFIX`, which tells it
    apart from a ready-made agent.
    """
    learners = parse_labels(words)
    for label, name in learners.items():
        if ":" not in name:
            raise InputValueError(
                f"--learners takes file.py:function or module:function; got {name!r}. Ours "
                "go in --agents."
            )
        if label in agents:
            raise InputValueError(f"{agents[label]} and {name} have the same label, {label}")
    return agents | {label: CUSTOM_LEARNER_PREFIX + name for label, name in learners.items()}


def split_setting(name: str) -> tuple[str, str | None]:
    """Split `edf@0.03` into the agent's name and its setting. A file's name stays whole.

    Raises:
        InputValueError: If the text after the @ is not a valid setting.
    """
    plain_name, at_sign, setting = name.rpartition("@")
    # The @ may instead be part of a path: an existing one, or one like `a@b/mine.py:Slack`.
    if not at_sign or _exists(name) or ":" in setting:
        return name, None
    is_error_target = re.fullmatch(_NUMBER, setting) and 0 < float(setting) < 1
    is_back_off = re.fullmatch(f"[+-]?{_NUMBER}db", setting.lower())  # an SNR margin, as in 3db
    if not (is_error_target or is_back_off or setting in _NAMED_SETTINGS):
        raise InputValueError(
            f"after the @ give an error target ({plain_name}@0.03), a back-off ({plain_name}@3db) "
            f"or {plain_name}@tuned; with several cells also @alone, @reuse or @wmmse; "
            f"got {setting!r}"
        )
    return plain_name, setting


def is_baseline(name: str) -> bool:
    """Whether `name`, ignoring any @setting, is the name of a baseline."""
    plain_name, _ = split_setting(name)
    return plain_name in baseline_names()


def check_baseline(name: str, scenario: BaseScenario) -> None:
    """Refuse a baseline that does not belong to the scenario's model.

    Here a *model* is a simulated system, such as "ofdma", and not a trained network.
    """
    baselines = catalogue_of(scenario).baselines
    if name not in baselines:
        raise InputValueError(
            f"{name} is a baseline of another model. This scenario's is {scenario.model!r}, "
            f"which has {', '.join(baselines) or 'none'}."
        )


def agent_files(name: str, learners: Collection[str] = ()) -> list[Path]:
    """Find the files that an agent is read from, the main one first. Nothing is loaded.

    Args:
        name: The agent's name.
        learners: The algorithms that may be named here, because they will be trained.

    Raises:
        InputValueError: If the name is not a valid agent, or its file is missing.
    """
    if name in learners or is_baseline(name):
        return []
    name, _ = split_setting(name)
    if pretrained.is_pretrained_name(name):
        return []
    if _exists(name):
        path = Path(name).absolute()
        if path.suffix == ".py":
            raise InputValueError(f"name the agent inside the file, as {name}:attribute")
        model = model_in(path) if path.is_dir() else path
        return [model]
    if name in ALGORITHMS:
        raise InputValueError(
            f"train it first, with `lsched train --algo {name}`, and name its folder"
        )
    if ":" not in name:
        valid_names = [*baseline_names(), pretrained.NAME, *learners]
        raise InputValueError(
            f"{unknown_name_message('agent', name, valid_names)} An agent may also be a run "
            "folder, a model.zip, module:attribute or file.py:attribute."
        )
    module_or_file = name.rsplit(":", 1)[0]
    return [existing_file(module_or_file)] if module_or_file.endswith(".py") else []


def is_model(name: str) -> bool:
    """Whether the name is the path of a saved Stable-Baselines3 model, or of its folder."""
    name, _ = split_setting(name)
    if name in baseline_names() or name.endswith(".py"):
        return False
    return _exists(name)


def code_reference(name: str) -> str | None:
    """Return the `module:attribute` or `file.py:attribute` in an agent's or a learner's name.

    Returns None if the agent is not custom code.
    """
    name, _ = split_setting(name.removeprefix(CUSTOM_LEARNER_PREFIX))
    is_code = ":" in name and not is_model(name) and not pretrained.is_pretrained_name(name)
    return name if is_code else None


def agent_sources(name: str) -> Digests:
    """Return SHA-256 digests of the agent's dependencies, to detect later changes to them.

    These are the custom modules that the agent imports, or the weights of a pretrained agent. The
    files that `agent_files` returns and the code of lsched-gym are not included.
    """
    reference = code_reference(name)
    if reference:
        return module_digests(reference)
    name, _ = split_setting(name)
    return pretrained.weight_digests(name) if pretrained.is_pretrained_name(name) else {}


def statistics_file(name: str) -> Path | None:
    """Find a saved model's `VecNormalize` statistics, if its name is a folder that has them."""
    path, _ = split_setting(name)
    return statistics_in(Path(path).absolute())


def load_agent(
    name: str,
    scenario: BaseScenario,
    normalize: Path | None = None,
    is_default_scenario: bool = False,
) -> Any:
    """Make or load the agent of this name.

    Args:
        name: The agent's name, with its setting if it has one.
        scenario: The scenario that it will play.
        normalize: A file of `VecNormalize` statistics, to replace those in a saved model's folder.
        is_default_scenario: Whether `scenario` is only a default, because the command line did not
            give one. An imported model is then refused unless it is known to be trained on that
            scenario.

    Raises:
        InputValueError: If the name is not a valid agent, or the agent does not fit the scenario.
    """
    name, setting = split_setting(name)
    catalogue = catalogue_of(scenario)
    if is_baseline(name):
        check_baseline(name, scenario)
        if setting is None:
            return catalogue.baselines[name](scenario)
        # With no agent given, the catalogue builds the baseline from its name.
        return catalogue.with_setting(agent=None, name=name, setting=setting, scenario=scenario)
    if setting is not None:
        plain_agent = load_agent(name, scenario, normalize, is_default_scenario)
        return catalogue.with_setting(plain_agent, name, setting, scenario)

    files = agent_files(name)
    has_model_file = bool(files) and files[0].suffix != ".py"
    if has_model_file or pretrained.is_pretrained_name(name):
        require_extra("stable_baselines3", "train", "Loading a model")
        from ..sb3.saved import load

        return load(name, scenario, normalize=normalize)

    agent = _import_agent(name, scenario)
    if is_default_scenario and is_learned(agent) and not _is_trained_on(agent, scenario):
        raise InputValueError(
            f"{name} is a model that may have been trained on another scenario. Give its own "
            "with --scenario; the default one is --scenario default."
        )
    return agent


def _is_trained_on(model: Any, scenario: BaseScenario) -> bool:
    try:
        env_or_scenario = source_of_agent(model)
        return as_scenario(env_or_scenario) == scenario
    except (ValueError, TypeError):  # the model records no scenario, or several
        return False


def _import_agent(reference: str, scenario: BaseScenario) -> Any:
    """Import a custom agent. A class is instantiated, with the scenario if it takes arguments."""
    attribute = import_attribute(reference)
    if not isinstance(attribute, type):
        return attribute
    if inspect.signature(attribute).parameters:
        return attribute(scenario)
    return attribute()
