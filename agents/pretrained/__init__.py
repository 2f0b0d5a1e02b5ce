"""The trained agents that ship with the package. Nothing here needs torch.

There is one agent per task. A task is the name of a preset (a built-in scenario), followed by
`-power` if the agent also sets the transmit power. The agent's weights are in a NumPy file, and its
settings in `index.json`. Neither file holds a pickle.
"""

import hashlib
import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from lsched_gym.core.scenario import BaseScenario, as_scenario
from lsched_gym.errors import InputValueError
from lsched_gym.support.validation import unknown_name_message

NAME = "pretrained"
FOLDER = Path(__file__).parent
INDEX = FOLDER / "index.json"


class Entry(NamedTuple):
    """What `index.json` records of one agent."""

    preset: str
    training: dict[str, Any]  # the training settings, as the fields of a `Recipe`
    policy: dict[str, Any]  # the policy's arguments
    score: float  # the score that `evaluate` gave the agent


@cache
def entries() -> dict[str, Entry]:
    """The entries of `index.json`, by task."""
    index = json.loads(INDEX.read_bytes())
    return {task: Entry(**fields) for task, fields in index.items()}


def weights_file(task: str) -> Path:
    return FOLDER / f"{task}.npz"


def weight_digests(name: str) -> dict[str, str]:
    """Return the SHA-256 of the weights and policy arguments of each agent that `name` may mean.

    `pretrained:TASK` means one agent, and `pretrained` alone may mean any of them.
    """
    tasks = list(entries()) if name == NAME else [task_of(name, scenario=None)]
    digests = {}
    for task in tasks:
        weights = weights_file(task).read_bytes()
        policy_arguments = json.dumps(entries()[task].policy).encode()
        digests[f"{NAME}:{task}"] = hashlib.sha256(weights + policy_arguments).hexdigest()
    return digests


def is_pretrained_name(name: str) -> bool:
    """Whether an agent's name is `pretrained` or `pretrained:TASK`.

    A local file, folder or importable module of the same name takes precedence.

    Raises:
        InputValueError: If the task is unknown, and the name cannot be that of a custom agent.
    """
    prefix, colon, task = name.partition(":")
    if prefix != NAME:
        return False
    is_local_model = Path(name).exists() or Path(f"{name}.zip").exists()
    if is_local_model:
        return False
    if not colon or task in entries():
        return True
    is_local_module = Path(f"{NAME}.py").exists() or Path(NAME).exists() or find_spec(NAME)
    if is_local_module:  # then the name is module:attribute
        return False
    raise InputValueError(unknown_name_message("pretrained task", task, entries()))


def task_of(name: str, scenario: BaseScenario | None) -> str:
    """The task that an agent's name stands for.

    Args:
        name: `pretrained:TASK`, or `pretrained` alone for the preset that equals the scenario.
        scenario: The scenario that the agent is to play. None is the default one.

    Raises:
        InputValueError: If the name has no task, and the scenario equals no preset.
    """
    if name != NAME:
        return name.removeprefix(f"{NAME}:")
    scenario = scenario or as_scenario()  # without an argument, the default scenario
    # Each system model (the single cell, or OFDMA) has a scenario class with its own presets.
    preset_names = type(scenario).presets.keys()
    candidates = [task for task in entries() if task in preset_names]  # never a `-power` task
    for task in candidates:
        preset_scenario = as_scenario(task)
        if preset_scenario == scenario:
            return task
    example = candidates[0] if candidates else "default"
    tasks_of_system_model = ", ".join(candidates) or "none"
    raise InputValueError(
        "no agent was pretrained on exactly this scenario. To use one on it all the same, name "
        f"its task, as in {NAME}:{example}. This model's are: {tasks_of_system_model}."
    )
