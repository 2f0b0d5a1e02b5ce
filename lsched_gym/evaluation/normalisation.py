"""The statistics of a model that was trained on normalised observations."""

import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, InputTypeError
from .layers import is_normaliser, layers

_HOW_TO_GIVE = (
    "Pass the saved VecNormalize as normalize=FILE. On the command line give --normalize FILE, or "
    "name a folder that holds the model as model.zip and its statistics as vecnormalize.pkl."
)
_LOST = f"the model was trained behind VecNormalize, and has lost its statistics. {_HOW_TO_GIVE}"
_PERHAPS_LOST = f"{_LOST} If only its rewards were normalised, say so with normalize=False."
_NOT_ITS_OWN = (
    "the model was trained on observations that were not normalised, so these statistics are "
    "another model's. Leave them out, or pass normalize=False."
)


def was_normalised(model: Any) -> bool | None:
    """Whether a Stable-Baselines3 model saw its observations through `VecNormalize`.

    A saved model keeps `_last_obs`, as its policy saw it, and `_last_original_obs`, from inside
    its `VecNormalize`. The environments give no negative entry, and normalising gives many.

    Returns:
        None if it had a `VecNormalize`, but does not show whether only for the rewards.
    """
    original = getattr(model, "_last_original_obs", None)
    if original is None:
        return False
    observation = _last_training_observation(model)
    if observation is not None and not _has_a_negative_entry(original):
        return _has_a_negative_entry(observation)
    # An off-policy learner keeps that observation even with no VecNormalize.
    return False if hasattr(model, "replay_buffer") else None


def _last_training_observation(model: Any) -> Any:
    """Return the last observation that a model's policy saw in training.

    It is None if it is gone, as `set_env` drops it; or if it is only that of the first reset.
    """
    follows_steps = hasattr(model, "rollout_buffer") or hasattr(model, "replay_buffer")
    if follows_steps and model.num_timesteps > 0:
        return model._last_obs
    return None


def saw_negative_entries(model: Any) -> bool | None:
    """Whether a Stable-Baselines3 model observed negative entries in training; None if unknown."""
    observation = _last_training_observation(model)
    return None if observation is None else _has_a_negative_entry(observation)


def check_statistics(model: Any, statistics: Any) -> None:
    """Refuse a model that lacks the statistics of its training, or is given some that it lacked."""
    if statistics is None:
        is_normalised = was_normalised(model)
        if is_normalised is None:
            raise InputError(_PERHAPS_LOST)
        if is_normalised:
            raise InputError(_LOST)
    elif getattr(statistics, "norm_obs", False) and saw_negative_entries(model) is False:
        raise InputError(_NOT_ITS_OWN)


def _has_a_negative_entry(observation: Any) -> bool:
    parts = observation.values() if isinstance(observation, Mapping) else [observation]
    return any(np.min(part) < 0 for part in parts)


def vector_normaliser(env: Any) -> Any:
    """The layer that normalises a whole batch's observations, if the environment has one."""
    for layer in layers(env):
        if is_normaliser(layer) and not isinstance(layer, gym.Env):
            return layer
    return None


def read_statistics(path: Path) -> Any:
    """Load a saved `VecNormalize`, and refuse a file that holds anything else."""
    content = path.read_bytes()
    try:
        statistics = pickle.loads(content)
    except (pickle.UnpicklingError, EOFError, ValueError, IndexError, KeyError):
        statistics = None
    if not hasattr(type(statistics), "normalize_obs"):
        raise InputError(f"{path} is not a saved VecNormalize")
    return statistics


def statistics_for(agent: Any, normalize: Any) -> Any:
    """Return the statistics that `normalize` names, or else the model's own, or else None.

    Statistics are any object with `normalize_obs`.
    """
    if normalize is False:
        return None
    if normalize is None:
        return agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    if isinstance(normalize, str | os.PathLike):
        return read_statistics(Path(normalize))
    if hasattr(normalize, "normalize_obs"):
        return normalize
    return _FrozenStatistics(normalize)


class _FrozenStatistics:
    """A fixed copy of the statistics of Gymnasium's `NormalizeObservation`, in an environment."""

    norm_obs = True

    def __init__(self, env: Any) -> None:
        normalisers = []
        if hasattr(env, "unwrapped"):
            normalisers = [layer for layer in layers(env) if is_normaliser(layer)]
        if not normalisers:
            raise InputTypeError(
                "normalize must be a VecNormalize, its file, Gymnasium's NormalizeObservation or "
                f"False; got {type(env).__name__}"
            )
        wrapper = normalisers[0]
        self._mean = wrapper.obs_rms.mean.copy()
        self._spread = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)

    def normalize_obs(self, observations: Any) -> Any:
        return ((observations - self._mean) / self._spread).astype(np.float32)
