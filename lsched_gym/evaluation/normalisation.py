"""The statistics of a model that was trained on normalised observations."""

import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from .layers import is_normaliser, layers

NO_STATISTICS = (
    "The model was trained on normalised observations, but no statistics were found, so it was "
    "given plain ones and its figures are probably far too low. Give the saved VecNormalize as "
    "normalize= or --normalize FILE; for a wrapper, use wrappers=."
)


def was_normalised(model: Any) -> bool | None:
    """Whether a Stable-Baselines3 model shows it; None if it shows nothing either way."""
    last_observation = getattr(model, "_last_obs", None)
    if last_observation is not None:
        if _has_a_negative_entry(last_observation):  # the environment never gives one
            return True
        has_trained = getattr(model, "num_timesteps", 0) > 0
        return False if has_trained else None
    # This says less: it is also kept where only rewards are normalised, and by off-policy learners.
    keeps_original = getattr(model, "_last_original_obs", None) is not None
    if keeps_original and not hasattr(model, "replay_buffer"):
        return True
    return None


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
    content = path.read_bytes()
    try:
        statistics = pickle.loads(content)
    except (pickle.UnpicklingError, EOFError, ValueError, IndexError, KeyError):
        statistics = None
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"{path} is not a saved VecNormalize")
    return statistics


def statistics_for(agent: Any, normalize: Any) -> Any:
    """Those that `normalize` names, or else the model's own, or else None."""
    if normalize is None:
        return agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    if isinstance(normalize, str | os.PathLike):
        return read_statistics(Path(normalize))
    if hasattr(normalize, "normalize_obs"):
        return normalize
    return _FrozenStatistics(normalize)


class _FrozenStatistics:
    """Those of Gymnasium's `NormalizeObservation`, or of an environment that has one."""

    def __init__(self, env: Any) -> None:
        inner = layers(env) if hasattr(env, "unwrapped") else ()
        wrapper: Any = next(filter(is_normaliser, inner), None)
        if wrapper is None:
            raise TypeError(
                "normalize must be a VecNormalize, its file, or Gymnasium's NormalizeObservation; "
                f"got {type(env).__name__}"
            )
        self._mean = wrapper.obs_rms.mean.copy()
        self._spread = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)

    def normalize_obs(self, observations: Any) -> Any:
        return ((observations - self._mean) / self._spread).astype(np.float32)
