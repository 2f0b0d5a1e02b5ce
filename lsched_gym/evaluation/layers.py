"""Walking through an environment's wrappers, and copying it without its logging wrappers.

Evaluation uses these functions to give each run its own wrapped environment. They support the
single and vector environments of Gymnasium and of Stable-Baselines3. One function also checks the
wrappers for settings that were meant for the environment inside.

A *layer* is one wrapper, or the environment at the centre. A *normaliser* is a wrapper that
normalises observations. *Recorder* is short for any of the library wrappers in `_RECORDERS`. Some,
such as `TimeLimit`, do more than record, but none changes actions or observations.
"""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from ..core.specs import is_fixed, refuse_change

# The libraries' wrappers that only log, check, end episodes or rescale rewards. Evaluation
# leaves them out, because it plays each run as one unbroken episode, and must not write to the
# training logs.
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
# The attributes in which a wrapper holds what it wraps.
_INNER_LAYERS = ("env", "venv", "envs", "vec_envs")
_GYMNASIUM_NORMALISERS = gym.wrappers.NormalizeObservation, gym.wrappers.vector.NormalizeObservation


def layers(env: Any) -> Iterator[Any]:
    """Each wrapper and environment in this process, from the outermost inwards."""
    while env is not None:
        yield env
        env = _inner_layer(env)


def _inner_layer(layer: Any) -> Any:
    """Return what a layer wraps, or None. If it holds a list of environments, return the first."""
    for name in _INNER_LAYERS:
        inner = vars(layer).get(name)
        if inner:
            return inner[0] if isinstance(inner, list) else inner
    return None


def is_parallel(env: Any) -> bool:
    """Whether it is a PettingZoo environment or wrapper, whose classes all define `num_agents`."""
    return hasattr(type(env), "num_agents")


def parallel_inside(env: Any) -> Any:
    """Return the PettingZoo environment inside a SuperSuit vector environment, or else `env`."""
    for layer in layers(env):
        if "par_env" in vars(layer):
            return layer.par_env
    return env


def is_normaliser(layer: Any) -> bool:
    """Whether it is `VecNormalize`, or one of Gymnasium's two `NormalizeObservation`."""
    return hasattr(type(layer), "normalize_obs") or isinstance(layer, _GYMNASIUM_NORMALISERS)


def is_recorder(layer_class: type) -> bool:
    """Whether it is a library wrapper that only logs, checks, ends episodes or scales rewards."""
    is_from_a_library = layer_class.__module__.startswith(_RECORDER_LIBRARIES)
    return is_from_a_library and layer_class.__name__ in _RECORDERS


def refuse_stray_fields(env: Any) -> None:
    """Raise an error if a setting of the environment, such as `n_rt`, was set on a recorder.

    Stable-Baselines3's `set_attr("n_rt", 5)` sets the attribute on the outermost wrapper, such as
    `Monitor`. The environment inside never sees it, so the intended change has not happened.
    """
    for layer in layers(env):
        if is_recorder(type(layer)):
            for name in vars(layer):
                if is_fixed(name):  # a setting that is fixed when the environment is made
                    refuse_change(name)
        envs = vars(layer).get("envs")
        if isinstance(envs, list):
            for other in envs[1:]:  # the outer loop visits envs[0]
                refuse_stray_fields(other)


def is_left_out(layer: Any, without_normaliser: bool) -> bool:
    """Whether evaluation omits this layer: a recorder, or a normaliser if `without_normaliser`."""
    return is_recorder(type(layer)) or (without_normaliser and is_normaliser(layer))


def relinked(env: gym.Env[Any, Any], without_normaliser: bool) -> Any:
    """Unlink the layers that evaluation omits, in place, and return the outermost layer left.

    Gymnasium's trained normalisers, if they are kept, stop updating their statistics.
    """
    last_kept = None
    for layer in reversed(list(layers(env))):  # from the centre outwards
        if is_left_out(layer, without_normaliser):
            continue
        if last_kept is not None:
            layer.env = last_kept
        _freeze_statistics(layer)
        last_kept = layer
    return last_kept


def copied(env: Any, without_normaliser: bool = False) -> Any:
    """Deep-copy a single or vector environment, without the layers that evaluation omits."""
    # deepcopy's memo: wherever it meets an object whose id is a key, it substitutes the value.
    copies: dict[int, Any] = {}
    last_copy = None
    for layer in reversed(list(layers(env))):  # from the centre outwards
        if last_copy is None:  # the environment at the centre, which is always kept
            last_copy = copy.deepcopy(layer, copies)
        elif not is_left_out(layer, without_normaliser):
            last_copy = _copy_of_wrapper(layer, copies)
            _freeze_statistics(last_copy)
        # A kept layer maps to its own copy. An omitted layer maps to the copy of the nearest kept
        # layer inside it, so the copies of the outer wrappers skip it.
        copies[id(layer)] = last_copy
    return last_copy


def _copy_of_wrapper(wrapper: Any, copies: dict[int, Any]) -> Any:
    """Deep-copy a wrapper. Its inner layers are in `copies` already, and are taken from there."""
    duplicate = object.__new__(type(wrapper))
    copies[id(wrapper)] = duplicate
    # Stable-Baselines3's vector wrappers store their class's members in `class_attributes`, which
    # cannot be deep-copied. Entering it in the memo makes the copy share it.
    class_attributes = vars(wrapper).get("class_attributes")
    if class_attributes is not None:
        copies[id(class_attributes)] = class_attributes
    vars(duplicate).update(copy.deepcopy(vars(wrapper), copies))
    return duplicate


def _freeze_statistics(layer: Any) -> None:
    """Stop a trained `NormalizeObservation` from updating its statistics during the evaluation.

    An untrained one is left to update them. `VecNormalize` needs no freezing: evaluation leaves it
    out of the environment, and only calls its `normalize_obs`, which updates nothing.
    """
    if isinstance(layer, _GYMNASIUM_NORMALISERS):
        is_trained = layer.obs_rms.count > 1  # `count` is the number of observations seen
        if is_trained:
            layer.update_running_mean = False
