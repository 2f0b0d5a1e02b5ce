"""The layers of an environment: walking through them, and copying them without the recorders."""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from ..core.specs import refuse_change

# The libraries' wrappers that only record, check or end episodes. A measurement leaves them out,
# because its runs never end and must not write to the user's logs.
_RECORDER_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_RECORDERS = (
    "Autoreset",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "TimeLimit",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
)
_INNER_LAYERS = ("env", "venv", "envs", "vec_envs")  # the attributes that hold them
_GYMNASIUM_NORMALISERS = gym.wrappers.NormalizeObservation, gym.wrappers.vector.NormalizeObservation


def layers(env: Any) -> Iterator[Any]:
    """Each wrapper and environment in this process, from the outermost inwards."""
    while env is not None:
        yield env
        env = _inner_layer(env)


def _inner_layer(layer: Any) -> Any:
    """Return what a layer wraps, or None. Of a list of environments, it is the first."""
    for name in _INNER_LAYERS:
        inner = vars(layer).get(name)
        if inner:
            return inner[0] if isinstance(inner, list) else inner
    return None


def is_parallel(env: Any) -> bool:
    """Whether it is a PettingZoo environment, wrapped or not."""
    return hasattr(type(env), "num_agents")


def parallel_inside(env: Any) -> Any:
    """The PettingZoo environment of which SuperSuit made this batch; or else `env` itself."""
    for layer in layers(env):
        if "par_env" in vars(layer):
            return layer.par_env
    return env


def is_normaliser(layer: Any) -> bool:
    """Whether it is `VecNormalize`, or one of Gymnasium's two `NormalizeObservation`."""
    return hasattr(type(layer), "normalize_obs") or isinstance(layer, _GYMNASIUM_NORMALISERS)


def is_recorder(layer_class: type) -> bool:
    """Whether it is a library's wrapper that only records, checks or ends episodes."""
    is_from_a_library = layer_class.__module__.startswith(_RECORDER_LIBRARIES)
    return is_from_a_library and layer_class.__name__ in _RECORDERS


def refuse_stray_fields(env: Any) -> None:
    """Refuse an environment on whose `Monitor` or `TimeLimit` a field was set, to no effect.

    Stable-Baselines3's `set_attr` does that, and the environment inside is not told.
    """
    for layer in layers(env):
        if is_recorder(type(layer)):
            for name in vars(layer):
                refuse_change(name)
        envs = vars(layer).get("envs")
        if isinstance(envs, list):
            for other in envs[1:]:  # `layers` goes on into the first
                refuse_stray_fields(other)


def is_left_out(layer: Any, without_normaliser: bool) -> bool:
    """Whether a measurement does without this layer: a recorder, or if asked, a normaliser."""
    return is_recorder(type(layer)) or (without_normaliser and is_normaliser(layer))


def relinked(env: gym.Env[Any, Any], without_normaliser: bool) -> Any:
    """The environment's own layers, linked anew around those that are left out."""
    inner = None
    for layer in reversed(list(layers(env))):
        if is_left_out(layer, without_normaliser):
            continue
        if inner is not None:
            layer.env = inner
        _freeze_statistics(layer)
        inner = layer
    return inner


def copied(env: Any, without_normaliser: bool = False) -> Any:
    """A copy of a single or a vector environment, but for the layers that are left out."""
    copies: dict[int, Any] = {}  # deepcopy's memo
    inner = None
    for layer in reversed(list(layers(env))):
        if inner is None:
            inner = copy.deepcopy(layer, copies)
        elif not is_left_out(layer, without_normaliser):
            inner = _copy_of_wrapper(layer, copies)
            _freeze_statistics(inner)
        # So whatever points at a layer that is left out will point at the one inside it.
        copies[id(layer)] = inner
    return inner


def _copy_of_wrapper(wrapper: Any, copies: dict[int, Any]) -> Any:
    """Deep-copy a wrapper. Its inner layers are in `copies` already, and are taken from there."""
    duplicate = object.__new__(type(wrapper))
    copies[id(wrapper)] = duplicate
    # Stable-Baselines3's vector wrappers keep their class's members, which cannot be copied.
    members = vars(wrapper).get("class_attributes")
    copies[id(members)] = members
    vars(duplicate).update(copy.deepcopy(vars(wrapper), copies))
    return duplicate


def _freeze_statistics(layer: Any) -> None:
    """A normaliser that has been trained must not go on learning while it is measured."""
    if isinstance(layer, _GYMNASIUM_NORMALISERS) and layer.obs_rms.count > 1:
        layer.update_running_mean = False
