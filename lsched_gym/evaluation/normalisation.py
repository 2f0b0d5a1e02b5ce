"""Finding and checking the observation statistics of a model trained with normalisation.

A model trained behind Stable-Baselines3's `VecNormalize` or Gymnasium's `NormalizeObservation` must
be evaluated with the same running mean and variance (its "statistics"), which are not saved in the
model's file. This module loads the statistics, and detects when they are missing or were given by
mistake. The detection relies on one fact: this package's raw observations are never negative,
whereas normalised observations have many negative entries.
"""

import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputTypeError, InputValueError
from .layers import is_normaliser, layers

_HOW_TO_PASS_STATISTICS = (
    "Pass the saved VecNormalize as normalize=FILE. On the command line give --normalize FILE, or "
    "name a folder that holds the model as model.zip and its statistics as vecnormalize.pkl."
)
_STATISTICS_MISSING = (
    "the model was trained behind VecNormalize, and has lost its statistics. "
    f"{_HOW_TO_PASS_STATISTICS}"
)
_STATISTICS_PERHAPS_MISSING = (
    "the model does not show whether it was trained on observations from VecNormalize. If it was "
    "not, say so with normalize=False. If it was, it has lost its statistics. "
    f"{_HOW_TO_PASS_STATISTICS}"
)
_STATISTICS_UNEXPECTED = (
    "the model was trained on observations that were not normalised, so these statistics are "
    "another model's. Leave them out, or pass normalize=False."
)


def was_normalised(model: Any) -> bool | None:
    """Return whether a Stable-Baselines3 model was trained on observations from `VecNormalize`.

    A saved model stores its last training observation as the policy saw it (`_last_obs`) and, if it
    had a `VecNormalize`, also before normalisation (`_last_original_obs`). If the first has
    negative entries and the second has none, the observations were normalised.

    Returns:
        True if the observations were normalised. False if they were not, or if nothing shows that
        the model had a `VecNormalize`. None if there is no way to tell, as when the model has been
        given a new environment, which makes it forget `_last_obs`.
    """
    raw_observation = getattr(model, "_last_original_obs", None)
    if raw_observation is None:
        return False
    observation = _last_training_observation(model)
    if observation is None:
        return None
    # Negative entries prove normalisation only if the raw observation has none.
    if not _has_a_negative_entry(raw_observation):
        return _has_a_negative_entry(observation)

    # The signs prove nothing here, so ask only whether the model shows that it had a VecNormalize.
    # An on-policy model stores the raw observation only if it had one. An off-policy model (one
    # with a replay buffer) always stores it, so it shows nothing and counts as unnormalised.
    shows_vec_normalize = not hasattr(model, "replay_buffer")
    return None if shows_vec_normalize else False


def _last_training_observation(model: Any) -> Any:
    """Return the last observation that a model's policy saw in training, or None if unknown.

    It is unknown before any training, and after `set_env`, which clears `_last_obs`.
    """
    # An algorithm without a buffer, such as ARS, leaves `_last_obs` as it was at the first reset.
    updates_last_obs = hasattr(model, "rollout_buffer") or hasattr(model, "replay_buffer")
    if updates_last_obs and model.num_timesteps > 0:
        return model._last_obs
    return None


def saw_negative_entries(model: Any) -> bool | None:
    """Whether a Stable-Baselines3 model observed negative entries in training; None if unknown."""
    observation = _last_training_observation(model)
    return None if observation is None else _has_a_negative_entry(observation)


def check_statistics(model: Any, statistics: Any) -> None:
    """Refuse a normalised model with no statistics, or an unnormalised model with statistics.

    `statistics` is the return value of `statistics_for`. Its `norm_obs` attribute is False for a
    `VecNormalize` that normalises only rewards.
    """
    if statistics is None:
        is_normalised = was_normalised(model)
        if is_normalised is None:
            raise InputValueError(_STATISTICS_PERHAPS_MISSING)
        if is_normalised:
            raise InputValueError(_STATISTICS_MISSING)
    elif getattr(statistics, "norm_obs", False):
        is_known_unnormalised = saw_negative_entries(model) is False  # not None, which is unknown
        if is_known_unnormalised:
            raise InputValueError(_STATISTICS_UNEXPECTED)


def _has_a_negative_entry(observation: Any) -> bool:
    parts = observation.values() if isinstance(observation, Mapping) else [observation]
    return any(np.min(part) < 0 for part in parts)


def vector_normaliser(env: Any) -> Any:
    """Return the vector wrapper that normalises the environment's observations, or None.

    Normalisers of a single environment (instances of `gym.Env`) are ignored.
    """
    for wrapper in layers(env):  # from the outermost inwards
        if is_normaliser(wrapper) and not isinstance(wrapper, gym.Env):
            return wrapper
    return None


def read_statistics(path: Path) -> Any:
    """Load a saved `VecNormalize`, and refuse a file that holds anything else."""
    content = path.read_bytes()
    try:
        statistics = pickle.loads(content)
    except (pickle.UnpicklingError, EOFError, ValueError, IndexError, KeyError):
        statistics = None
    is_vec_normalize = hasattr(type(statistics), "normalize_obs")
    if not is_vec_normalize:
        raise InputValueError(f"{path} is not a saved VecNormalize")
    return statistics


def statistics_for(agent: Any, normalize: Any) -> Any:
    """Convert the `normalize` argument of `evaluate` to an object with `normalize_obs`, or None.

    False means no normalisation. None means the agent's own `VecNormalize`, if it has one. A path
    is loaded as a saved `VecNormalize`, and an object with `normalize_obs` is returned unchanged.
    Anything else must be an environment wrapped in Gymnasium's `NormalizeObservation`.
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
    """A snapshot of the mean and variance in an environment's `NormalizeObservation` wrapper.

    It has the two members of `VecNormalize` that evaluation uses: `norm_obs` and `normalize_obs`.
    """

    norm_obs = True

    def __init__(self, env: Any) -> None:
        normalisers = []
        is_an_environment = hasattr(env, "unwrapped")
        if is_an_environment:
            normalisers = [layer for layer in layers(env) if is_normaliser(layer)]
        if not normalisers:
            raise InputTypeError(
                "normalize must be a VecNormalize, its file, Gymnasium's NormalizeObservation or "
                f"False; got {type(env).__name__}"
            )
        wrapper = normalisers[0]
        self._mean = wrapper.obs_rms.mean.copy()
        self._std = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)

    def normalize_obs(self, observations: Any) -> Any:
        return ((observations - self._mean) / self._std).astype(np.float32)
