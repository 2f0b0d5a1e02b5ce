"""The wrappers between an agent and the environment, wherever they run."""

import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium import spaces, vector

from ..observation import observation_space
from ..scenario.fields import Scenario
from ..wrappers import BoxActions, DictObservation, DiscreteActions

OURS = (BoxActions, DictObservation, DiscreteActions)
_SINGLE_FORMS: dict[type, type] = {each.vector_form: each for each in OURS}
_ON_ACTIONS = (gym.ActionWrapper, vector.VectorActionWrapper)
_ON_OBSERVATIONS = (gym.ObservationWrapper, vector.VectorObservationWrapper)


def layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper, Gymnasium's or Stable-Baselines3's, inwards in this process."""
    while env is not None:
        yield env
        inner = vars(env).get("env") or vars(env).get("venv") or vars(env).get("envs")
        env = inner[0] if isinstance(inner, list) else inner


def _subclasses(parent: type) -> Iterator[type]:
    for child in list[type](parent.__subclasses__()):
        yield child
        yield from _subclasses(child)


def _in_workers(env: Any) -> list[type]:
    """The wrappers inside a `SubprocVecEnv` or `AsyncVectorEnv`, outermost first.

    They are known by name, as a worker dies if it is asked for something that cannot be pickled.
    """
    if isinstance(env, vector.AsyncVectorEnv):
        text = env.call("__str__")[0]
    elif hasattr(env, "remotes"):
        text = env.env_method("__str__", indices=0)[0]
    else:
        return []
    names = re.findall(r"<(\w+)", text.split("<LambertSched")[0])
    classes = list(_subclasses(gym.Wrapper))
    found = []
    for name in names:
        namesakes = [each for each in classes if each.__name__ == name]
        # One that only the worker has imported may do anything.
        unseen = namesakes or [type(name, (gym.ObservationWrapper,), {})]
        found.append(max(unseen, key=lambda each: issubclass(each, _ON_ACTIONS + _ON_OBSERVATIONS)))
    return found


def wrapper_classes(env: Any) -> list[type]:
    """Innermost first. This package's vector wrappers count as their single forms."""
    here = list(layers(env))
    classes = [_SINGLE_FORMS.get(type(each), type(each)) for each in here]
    return [*classes, *_in_workers(here[-1])][::-1]


def foreign_action_wrappers(env: Any) -> list[type]:
    """Those that change actions and are not this package's."""
    classes = wrapper_classes(env)
    return [
        each for each in classes if issubclass(each, _ON_ACTIONS) and not issubclass(each, OURS)
    ]


def foreign_observation_wrappers(env: Any, scenario: Scenario) -> list[type]:
    """Those that change observations and are not this package's, `VecNormalize` aside."""
    classes = [each for each in wrapper_classes(env) if not issubclass(each, OURS)]
    found = [each for each in classes if issubclass(each, _ON_OBSERVATIONS)]
    plain = observation_space(scenario).shape
    for layer in reversed(list(layers(env))):
        seen = getattr(layer, "single_observation_space", layer.observation_space)
        if isinstance(seen, spaces.Box) and seen.shape != plain:
            return found or [*_in_workers(layer), type(layer)][:1]
    return found
