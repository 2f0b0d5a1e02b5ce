"""The trained agents that ship with the package. Nothing here needs torch.

Each task has its weights in a NumPy file, and an entry in `index.json`. Neither holds a pickle.
"""

import hashlib
import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from lsched_gym.core.scenario import BaseScenario, as_scenario
from lsched_gym.errors import InputError
from lsched_gym.support.validation import unknown

NAME = "pretrained"
FOLDER = Path(__file__).parent
INDEX = FOLDER / "index.json"


class Entry(NamedTuple):
    preset: str
    training: dict[str, Any]  # the recipe's fields
    policy: dict[str, Any]  # the policy's arguments
    score: float  # as `evaluate` gave it


@cache
def entries() -> dict[str, Entry]:
    """By task. That is a preset's name, with `-power` if the agent sets the power too."""
    return {task: Entry(**fields) for task, fields in json.loads(INDEX.read_bytes()).items()}


def weights_file(task: str) -> Path:
    return FOLDER / f"{task}.npz"


def weight_digests(name: str) -> dict[str, str]:
    """A SHA-256 of each agent that a name may stand for; `pretrained` alone stands for any."""
    tasks = list(entries()) if name == NAME else [task_of(name, None)]
    digests = {}
    for task in tasks:
        content = weights_file(task).read_bytes() + json.dumps(entries()[task].policy).encode()
        digests[f"{NAME}:{task}"] = hashlib.sha256(content).hexdigest()
    return digests


def is_named(name: str) -> bool:
    """Whether an agent's name is that of one of these. A user's own file or module comes first."""
    first, colon, task = name.partition(":")
    if first != NAME or any(Path(each).exists() for each in (name, f"{name}.zip")):
        return False
    if colon and task not in entries():
        if Path(f"{NAME}.py").exists() or Path(NAME).exists() or find_spec(NAME):
            return False
        raise InputError(unknown("pretrained task", task, entries()))
    return True


def task_of(name: str, scenario: BaseScenario | None) -> str:
    """The task in `pretrained:xr`; for `pretrained` alone, the preset that the scenario is."""
    if name != NAME:
        return name.removeprefix(f"{NAME}:")
    scenario = scenario or as_scenario()
    alike = [task for task in entries() if task in scenario.presets]
    for task in alike:
        if as_scenario(task) == scenario:
            return task
    raise InputError(
        f"no agent was pretrained on exactly this scenario. To use one on it all the same, name "
        f"its task, as in {NAME}:{alike[0] if alike else 'default'}. This model's are: "
        f"{', '.join(alike) or 'none'}."
    )
