"""The statistics of a model that was trained on normalised observations."""

import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .layers import is_normaliser, layers

NO_STATISTICS = (
    "The model was trained on normalised observations, but no statistics were found, so it was "
    "given plain ones and its figures are probably far too low. Give the saved VecNormalize as "
    "normalize= or --normalize FILE; for a wrapper, use wrappers=."
)


def was_normalised(model: Any) -> bool | None:
    """Whether a Stable-Baselines3 model shows it; None if it shows nothing either way."""
    if (last := getattr(model, "_last_obs", None)) is not None:
        # The environment never gives a negative number. `_last_original_obs` says less: it is
        # also set where only rewards are normalised, and by every off-policy learner.
        parts = last.values() if isinstance(last, Mapping) else [last]
        if any(np.min(part) < 0 for part in parts):
            return True
        return False if getattr(model, "num_timesteps", 0) else None
    if getattr(model, "_last_original_obs", None) is None or hasattr(model, "replay_buffer"):
        return None
    return True


def read_statistics(path: Path) -> Any:
    content = path.read_bytes()
    try:
        statistics = pickle.loads(content)
    except (pickle.UnpicklingError, EOFError, ValueError, IndexError, KeyError):
        statistics = None
    if not hasattr(type(statistics), "normalize_obs"):
        raise ValueError(f"{path} is not a saved VecNormalize")
    return statistics


def statistics_for(agent: Any, given: Any) -> Any:
    """`given`, read if it is a file; or else the model's own, if it has any."""
    if isinstance(given, str | os.PathLike):
        return read_statistics(Path(given))
    if given is None and hasattr(agent, "get_vec_normalize_env"):
        return agent.get_vec_normalize_env()
    if given is not None and not hasattr(given, "normalize_obs"):
        return _FrozenStatistics(given)
    return given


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
