"""Opening a model of any algorithm, and making a stock policy answer more quickly."""

import importlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.save_util import json_to_data
from torch import Tensor
from torch.distributions import Categorical

from lsched_gym.errors import InputError
from lsched_gym.support.validation import require_extra

# The first row that matches decides: a word in the policy's modules, or the name of a setting.
_MARKS = (
    ("maskable", "sb3_contrib", "MaskablePPO"),
    ("recurrent", "sb3_contrib", "RecurrentPPO"),
    ("qrdqn", "sb3_contrib", "QRDQN"),
    ("crossq", "sb3_contrib", "CrossQ"),
    ("top_quantiles_to_drop_per_net", "sb3_contrib", "TQC"),
    ("cg_max_steps", "sb3_contrib", "TRPO"),
    ("n_delta", "sb3_contrib", "ARS"),
    ("clip_range", "stable_baselines3", "PPO"),
    ("exploration_rate", "stable_baselines3", "DQN"),
    ("target_entropy", "stable_baselines3", "SAC"),
    ("policy_delay", "stable_baselines3", "TD3"),
    ("gae_lambda", "stable_baselines3", "A2C"),
)


def _algorithm(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile
            settings = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError):
        raise InputError(
            f"{path} is not a saved Stable-Baselines3 model, or is damaged. Restore it, or delete "
            "it and train again."
        ) from None
    # A user's own policy class shows its algorithm only through the classes that it extends.
    policy = json_to_data(json.dumps({"policy": settings.get("policy_class")})).get("policy")
    modules = [each.__module__ for each in getattr(policy, "__mro__", ())]
    module = " ".join(each for each in modules if each.startswith("sb3_contrib."))
    for mark, library, name in _MARKS:
        if mark in settings or mark in module:
            require_extra(library, "train", f"Loading a {name} model")
            return getattr(importlib.import_module(library), name)
    raise InputError(f"the algorithm of {path} is unknown; load it in a file.py:attribute agent")


def load_model(path: Path, learner: Any = None, **options: Any) -> Any:
    """`learner` is a class to open it as, in place of the stock one that its settings show."""
    torch.set_num_threads(1)
    stock = _algorithm(path)  # it refuses a damaged file
    model = (learner or stock).load(path, device="cpu", **options)
    use_quick_mode(model)
    return model


class _LazyMultiCategorical(MultiCategoricalDistribution):
    """The stock class builds a distribution for each user in each slot, even to find the mode.

    Building them only on demand saves two thirds of an evaluation.
    """

    def __init__(self, action_dims: list[int]) -> None:
        self.action_dims = action_dims

    def proba_distribution(self, action_logits: Tensor) -> Self:
        self._logits = action_logits.split(list(self.action_dims), dim=1)
        self._built: list[Categorical] = []
        return self

    @property
    def distribution(self) -> list[Categorical]:  # type: ignore[override]
        self._built = self._built or [Categorical(logits=each) for each in self._logits]
        return self._built

    def mode(self) -> Tensor:
        return torch.stack([each.argmax(1) for each in self._logits], dim=1)


def use_quick_mode(model: Any) -> None:
    """Swap in the lazy distribution. A model that is saved afterwards is still a stock one."""
    own: Any = getattr(model.policy, "action_dist", None)
    if type(own) is MultiCategoricalDistribution:
        model.policy.action_dist = _LazyMultiCategorical(own.action_dims)
