"""Analysing the wrappers of a given environment, so that every run can get the same ones.

Evaluation needs one environment per run, so it must rebuild or copy the one that it was given. Each
*layer* (a wrapper, or the environment at the centre) is one of three kinds:

- A *form* wrapper, such as `BoxActions`, belongs to this package and only changes the form of the
  actions or observations. It is simply applied again.
- A *harmless* layer is ignored. Examples are a reward wrapper and a *recorder*, which is a library
  wrapper that only logs, checks, ends episodes or scales rewards.
- Any other layer is *foreign*. It may change the task, so it must be copied, and evaluation is
  refused if that is impossible.
"""

import copy
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, NoReturn

import gymnasium as gym
import numpy as np

from ..core.registry import is_built_in_env
from ..errors import InputValueError
from ..wrappers import BoxActions, DictObservation, DiscreteActions, SingleCost, UserTokens
from ..wrappers.base import TrainingWrapper
from .layers import copied, is_left_out, is_normaliser, is_recorder, layers, relinked

MakeEnv = Callable[[], gym.Env[Any, Any]]
_FORMS = (BoxActions, DiscreteActions, DictObservation, UserTokens)
# Maps the vector version of each form to its single-environment version.
_SINGLE_FORMS: dict[type, type] = {form.vector_wrapper: form for form in _FORMS}
# To see whether an unknown vector wrapper changes anything, this many steps are played with and
# without it. The observations and these `info` keys are then compared.
_TRIAL_STEPS = 1500
_COMPARED_INFO = ("delivered", "rt_served", "costs")
# A layer's class in Gymnasium's `str(env)`, such as <TimeLimit<LambertSchedEnv<LambertSched-v0>>>.
_LAYER_NAME = re.compile(
    r"""
    (?: ^ | (?<=\w) ) <   # a bracket at the start, or right after the outer layer's name
    (\w+)                 # the class's name, which must be followed by
    (?= <\w               #   an inner layer or the environment's id,
      | ,[ ]              #   or the layer's arguments,
      | [ ]instance       #   or the word "instance"
    )
    """,
    re.VERBOSE,
)
_PASS_A_FUNCTION = "Pass a function that makes one environment, with all of its wrappers."


class Stack(NamedTuple):
    """What stands between an agent and the simulator."""

    # This package's wrappers that give actions or observations another form, innermost first.
    forms: tuple[type, ...] = ()
    # The names of the other layers that may matter, outermost first.
    foreign: tuple[str, ...] = ()
    # If there are foreign layers, a function that makes a single environment with them, or raises
    # an error that says why it cannot.
    make_env: MakeEnv | None = None


def take_apart(env: Any, maker: MakeEnv | None = None, without_normaliser: bool = False) -> Stack:
    """Classify an environment's layers. `maker` is the function that made it, if any.

    A single environment's foreign layers are reproduced in every run. That is impossible for a
    vector wrapper, which is therefore accepted only if it changes nothing but the rewards. If
    `without_normaliser` is true, observation normalisers are left out.
    """
    if isinstance(env, gym.Env):
        return _single_stack(env, maker, without_normaliser)
    if isinstance(env, gym.vector.AsyncVectorEnv):
        maker = env.env_fns[0]
        return _single_stack(maker(), maker, without_normaliser)
    if "remotes" in vars(env):  # Stable-Baselines3's SubprocVecEnv
        return _stack_in_workers(env)
    if isinstance(vars(env).get("envs"), list):  # DummyVecEnv or SyncVectorEnv
        return _common_stack(env, without_normaliser)
    return _vector_stack(env, without_normaliser)


def _refuse(cause: str) -> NoReturn:
    raise InputValueError(f"evaluate makes an environment for each run, and {cause}") from None


def _cannot_copy(what: str) -> NoReturn:
    _refuse(f"cannot copy {what}. {_PASS_A_FUNCTION}")


def _is_harmless(layer_class: Any) -> bool:
    """Whether a class is known to leave the actions, observations and dynamics unchanged."""
    if issubclass(layer_class, gym.RewardWrapper):
        # A subclass that overrides `step` or `reset` could change more than the reward.
        has_inherited_step = layer_class.step is gym.RewardWrapper.step
        return has_inherited_step and layer_class.reset is gym.Wrapper.reset
    return (
        layer_class is gym.Wrapper
        or layer_class in (SingleCost, SingleCost.vector_wrapper)  # these only add to `info`
        or issubclass(layer_class, TrainingWrapper)  # it changes only rewards or episodes' starts
        or is_built_in_env(layer_class)
        or is_recorder(layer_class)
    )


def _stack_of_classes(classes: list[type]) -> Stack:
    """Sort a single environment's layers, outermost first, into forms and foreign layers."""
    forms = []
    foreign = []
    for layer_class in classes:
        if layer_class in _FORMS:
            forms.append(layer_class)
        elif not _is_harmless(layer_class):
            foreign.append(layer_class.__name__)
    return Stack(tuple(reversed(forms)), tuple(foreign))


def _is_patched(layer: Any) -> bool:
    """Whether this object's `step` or `reset` has been replaced by an assignment."""
    return "step" in vars(layer) or "reset" in vars(layer)


def _single_stack(env: Any, maker: MakeEnv | None, without_normaliser: bool) -> Stack:
    """Take apart a single environment. If it has foreign layers, each run gets them too."""
    # Recorders are always left out, and normalisers if `without_normaliser` is true.
    kept_layers = [layer for layer in layers(env) if not is_left_out(layer, without_normaliser)]
    stack = _stack_of_classes([type(layer) for layer in kept_layers])
    patched = [type(layer).__name__ for layer in layers(env) if _is_patched(layer)]
    foreign = (*stack.foreign, *patched)
    if not foreign:
        return stack
    names = ", ".join(foreign)

    def make_env() -> Any:
        if maker:  # make a new environment, and unlink the layers that are left out
            return relinked(maker(), without_normaliser)
        if patched:  # a copy's method would still act on the original
            _cannot_copy(f"{names} (its step or reset has been replaced)")
        try:
            return copied(env, without_normaliser)
        except Exception as error:  # a wrapper may hold anything
            _cannot_copy(f"{names} ({error})")

    return Stack(stack.forms, foreign, make_env)


def _common_stack(batch: Any, without_normaliser: bool) -> Stack:
    """Take apart a batch that holds its environments in a list. They must all be alike."""
    stacks = [
        take_apart(env, maker=None, without_normaliser=without_normaliser) for env in batch.envs
    ]
    scenarios = {getattr(env.unwrapped, "scenario", None) for env in batch.envs}
    layerings = {(stack.forms, stack.foreign) for stack in stacks}
    if len(scenarios) == 1 and len(layerings) == 1:
        return stacks[0]
    name = type(batch).__name__
    refusal = partial(_refuse, f"cannot measure a {name} of unlike environments.")
    return Stack(foreign=(name,), make_env=refusal)


def _stack_in_workers(envs: Any) -> Stack:
    """Take apart a `SubprocVecEnv`, whose environments are in other processes."""
    if envs.closed:  # a trained model may still hold a closed environment
        return Stack()
    # The names run from the outermost wrapper to this package's environment. The environment's id
    # may follow, and is not a layer, so stop at the environment.
    classes: list[type] = []
    for name in _layer_names_in_worker(envs):
        # Several classes may share a name. Keep them all, so the layer is foreign if any one is.
        candidates = _classes_named(name)
        classes += candidates
        if any(map(is_built_in_env, candidates)):
            break
    stack = _stack_of_classes(classes)
    if not stack.foreign:
        return stack
    refusal = partial(_cannot_copy, f"{', '.join(stack.foreign)} out of a worker process")
    return stack._replace(make_env=refusal)


def _layer_names_in_worker(envs: Any) -> list[str]:
    """Return the class names of the first worker's layers, outermost first.

    The names are parsed from `str(env)`. Asking for the layers, their classes or the environment's
    `spec` is unsafe, because a worker process dies if its reply cannot be pickled. `env_is_wrapped`
    does not help either, as it can only confirm a class that this process already knows.
    """
    description = envs.env_method("__str__")[0]
    return _LAYER_NAME.findall(description)


def _classes_named(name: str) -> list[type]:
    """Return every class of environment or wrapper that this name may stand for."""
    classes = [subclass for subclass in _subclasses(gym.Env) if subclass.__name__ == name]
    if classes:
        return classes
    # Only the worker knows this class, so an empty one stands in for it.
    return [type(name, (), {})]


def _subclasses(parent: type) -> Iterator[type]:
    """Yield every direct and indirect subclass of `parent`."""
    children: list[type] = parent.__subclasses__()
    for child in children:
        yield child
        yield from _subclasses(child)


def _vector_stack(outer: Any, without_normaliser: bool) -> Stack:
    """Take apart a vector wrapper, or a vector environment that has no wrapper."""
    _, *inner_layers = layers(outer)
    stack = Stack()
    if inner_layers:
        stack = take_apart(inner_layers[0], maker=None, without_normaliser=without_normaliser)
    if type(outer) in _SINGLE_FORMS:
        return _with_outer_form(_SINGLE_FORMS[type(outer)], stack)
    # A vector normaliser is never copied: evaluation normalises the observations separately.
    if _is_adapter(outer) or is_normaliser(outer) or _is_harmless(type(outer)):
        return stack
    if inner_layers and _behaves_as(outer, inner_layers[0]):
        return stack
    name = type(outer).__name__
    description = f"{name}, which works on a whole batch and changes more than its rewards"
    return Stack(stack.forms, (name, *stack.foreign), partial(_cannot_copy, description))


def _is_adapter(layer: Any) -> bool:
    """Whether a layer is `VecEnvAdapter`, which only provides Stable-Baselines3's interface.

    It is recognised by its attribute `envs`, the vector environment that it wraps. A `DummyVecEnv`
    or `SyncVectorEnv` has a list of that name, but `take_apart` has already dealt with those.
    """
    return "envs" in vars(layer)


def _with_outer_form(form: type, stack: Stack) -> Stack:
    """The stack, with one more of this package's wrappers around it."""
    forms = (*stack.forms, form)
    make_inner = stack.make_env
    if make_inner is None:
        return Stack(forms)
    return Stack(forms, stack.foreign, lambda: form(make_inner()))


def _behaves_as(wrapper: Any, inner: Any) -> bool:
    """Whether a vector wrapper returns the same as its inner environment in a seeded test run."""
    try:
        np.testing.assert_equal(_trial(wrapper), _trial(inner))
    except Exception:  # it differs, or it cannot be copied or played
        return False
    return True


def _trial(envs: Any) -> list[Any]:
    """Play seeded random actions on a copy of `envs`, and return the observations and infos."""
    envs = copied(envs)
    is_gymnasium = isinstance(envs, gym.vector.VectorEnv)
    if is_gymnasium:
        space = copy.deepcopy(envs.single_action_space)
        observations, _ = envs.reset(seed=0)
    else:
        space = copy.deepcopy(envs.action_space)
        envs.seed(0)
        observations = envs.reset()
    space.seed(0)
    history = [observations]
    for _ in range(_TRIAL_STEPS):
        action = space.sample()
        actions = np.array([action] * envs.num_envs)
        observations, *_, infos = envs.step(actions)
        info = infos if is_gymnasium else infos[0]
        history.append((observations, [info.get(key) for key in _COMPARED_INFO]))
    return history
