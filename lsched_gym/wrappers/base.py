"""What the wrappers share."""

from typing import Any, ClassVar

import gymnasium as gym
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper

from ..core.model import Model, one_model
from ..errors import InputTypeError


class AlsoForVectors:
    """Lets one wrapper class serve single and vector environments.

    Called with a vector environment, the class returns an instance of its `vector_form` instead.
    """

    vector_form: ClassVar[Any]

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return cls.vector_form(env)
        return super().__new__(cls)


class TrainingWrapper(VectorWrapper):
    """A wrapper that changes only the rewards, or how episodes start.

    A measurement uses neither, so it leaves such a wrapper out.
    """


def model_under(name: str, env: Any) -> Model[Any]:
    """The model that an environment simulates. An error calls the wrapper that asks `name`."""
    if not isinstance(env, gym.Env | VectorEnv):
        raise InputTypeError(
            f"{name} wraps an environment from gym.make or gym.make_vec; got {type(env).__name__}"
        )
    return one_model(env)


def single_space(env: Any, kind: str) -> spaces.Space[Any]:
    """One environment's `action` or `observation` space."""
    prefix = "single_" if isinstance(env, VectorEnv) else ""
    space: spaces.Space[Any] = getattr(env, f"{prefix}{kind}_space")
    return space
