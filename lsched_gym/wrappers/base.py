"""Base classes and helper functions shared by the wrappers."""

from typing import Any, ClassVar

import gymnasium as gym
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper

from ..core.model import Model, common_model
from ..errors import InputTypeError


class AlsoForVectors:
    """Lets one wrapper class serve single and vector environments.

    Each subclass sets `vector_wrapper` to its counterpart for vector environments. Given a vector
    environment, the constructor returns `vector_wrapper(env)` and ignores any other arguments.
    """

    vector_wrapper: ClassVar[Any]

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        # `env` has a default because pickle and copy call `__new__` without arguments.
        if isinstance(env, VectorEnv):
            return cls.vector_wrapper(env)
        return super().__new__(cls)


class TrainingWrapper(VectorWrapper):
    """A marker base class for wrappers that change only the rewards, or how episodes start.

    Evaluation depends on neither, so it omits wrappers of this class.
    """


def system_model_of(name: str, env: Any) -> Model[Any]:
    """Return the `Model` (the description of the simulated system) behind an environment.

    All of the environment's scenarios must be observed in the same units, so that one model
    describes them; otherwise an `InputValueError` is raised.

    `name` is the name of the calling wrapper, for the error message.
    """
    if not isinstance(env, gym.Env | VectorEnv):
        raise InputTypeError(
            f"{name} wraps an environment from gym.make or gym.make_vec; got {type(env).__name__}"
        )
    return common_model(env)


def single_space(env: Any, kind: str) -> spaces.Space[Any]:
    """Return the unbatched space of an environment. `kind` is "action" or "observation"."""
    prefix = "single_" if isinstance(env, VectorEnv) else ""
    space: spaces.Space[Any] = getattr(env, f"{prefix}{kind}_space")
    return space
