"""Loads a saved Stable-Baselines3 model of any algorithm.

The zip file does not name its algorithm, so that is inferred from the policy's class and from the
names of the saved attributes.
"""

import importlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.save_util import json_to_data

from lsched_gym.errors import InputValueError
from lsched_gym.support.validation import require_extra

from .quick_mode import use_quick_mode

# Algorithms that are recognised by the subpackage of sb3-contrib that defines their policy. The
# values are (library, class name).
_BY_POLICY_PACKAGE = {
    "maskable": ("sb3_contrib", "MaskablePPO"),
    "recurrent": ("sb3_contrib", "RecurrentPPO"),
    "qrdqn": ("sb3_contrib", "QRDQN"),
    "crossq": ("sb3_contrib", "CrossQ"),
}
# The other algorithms are recognised by an attribute that they save. The first match decides,
# because an algorithm may also have the attributes of later rows: PPO has `gae_lambda` too.
_BY_ATTRIBUTE = {
    "top_quantiles_to_drop_per_net": ("sb3_contrib", "TQC"),
    "cg_max_steps": ("sb3_contrib", "TRPO"),
    "n_delta": ("sb3_contrib", "ARS"),
    "clip_range": ("stable_baselines3", "PPO"),
    "exploration_rate": ("stable_baselines3", "DQN"),
    "target_entropy": ("stable_baselines3", "SAC"),
    "policy_delay": ("stable_baselines3", "TD3"),
    "gae_lambda": ("stable_baselines3", "A2C"),
}


def load_model(path: Path, learner: Any = None, **options: Any) -> Any:
    """Open a saved model on the CPU.

    Args:
        path: The model's zip file.
        learner: The algorithm's class. None infers it from the file.
        options: Further arguments of the class's `load`.

    Returns:
        The model.

    Raises:
        InputValueError: If the file is damaged, or its algorithm is unknown.
    """
    # The networks are so small that more threads only add overhead.
    torch.set_num_threads(1)
    # This runs even if `learner` is given, because it also checks that the file is not damaged.
    inferred_algorithm = _algorithm_of(path)
    algorithm = learner or inferred_algorithm
    model = algorithm.load(path, device="cpu", **options)
    use_quick_mode(model)  # speeds up deterministic `MultiDiscrete` actions
    return model


def _algorithm_of(path: Path) -> Any:
    """The class of Stable-Baselines3 or sb3-contrib that wrote the model."""
    attributes = _saved_attributes(path)
    packages = _contrib_packages_of_policy(attributes)
    for package, (library, name) in _BY_POLICY_PACKAGE.items():
        if package in packages:
            return _import_algorithm(library, name)
    for attribute, (library, name) in _BY_ATTRIBUTE.items():
        if attribute in attributes:
            return _import_algorithm(library, name)
    # Users can still load such a model in their own Python file. On the command line, they then
    # name the agent by that file and an object in it, as `file.py:attribute`.
    raise InputValueError(
        f"the algorithm of {path} is unknown; load it in a file.py:attribute agent"
    )


def _saved_attributes(path: Path) -> Any:
    """Return the model's saved attributes as parsed JSON. Pickled values stay encoded."""
    try:
        with zipfile.ZipFile(path) as archive:
            damaged_member = archive.testzip()
            if damaged_member:
                raise zipfile.BadZipFile
            return json.loads(archive.read("data"))
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError):
        raise InputValueError(
            f"{path} is not a saved Stable-Baselines3 model, or is damaged. Restore it, or delete "
            "it and train again."
        ) from None


def _contrib_packages_of_policy(attributes: dict[str, Any]) -> set[str]:
    """Return the names in the sb3-contrib module paths of the policy's class and its bases.

    For example, `sb3_contrib.common.maskable.policies` gives "common", "maskable" and "policies".
    A custom policy class reveals its algorithm only through its base classes.
    """
    # Unpickle only the policy's class, and none of the other attributes.
    policy_json = json.dumps({"policy": attributes.get("policy_class")})
    policy_class = json_to_data(policy_json).get("policy")
    packages = set()
    for base in getattr(policy_class, "__mro__", ()):
        library, *module_path = base.__module__.split(".")
        if library == "sb3_contrib":
            packages.update(module_path)
    return packages


def _import_algorithm(library: str, name: str) -> Any:
    require_extra(library, "train", f"Loading a {name} model")
    return getattr(importlib.import_module(library), name)
