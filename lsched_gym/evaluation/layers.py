"""Taking apart an environment that a user gives, so that it can be measured as it is."""

import copy
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ..core.registry import is_registered
from ..wrappers import BoxActions, DictObservation, DiscreteActions, SingleCost

MakeEnv = Callable[[], gym.Env[Any, Any]]
_OURS = (BoxActions, DictObservation, DiscreteActions, SingleCost)
_SINGLE_FORMS: dict[type, type] = {each.vector_form: each for each in _OURS}
# The libraries' wrappers that only record, check or end episodes. A measurement leaves them out,
# because its runs never end and must not write to the user's logs.
_RECORDERS = re.compile(
    r"(gymnasium|stable_baselines3)\..*\.(TimeLimit|OrderEnforcing|PassiveEnvChecker|Autoreset"
    r"|Record(EpisodeStatistics|Video)|(Vec)?Monitor|VecVideoRecorder|VecCheckNan|NormalizeReward)"
)
_PROBED_STEPS = 1500
_PASS_A_FUNCTION = "Pass a function that makes one environment, with all of its wrappers."


class Stack(NamedTuple):
    """What stands between an agent and the simulator."""

    ours: list[Any]  # this package's wrappers, innermost first
    others: list[str]  # the names of the other layers that may matter
    make: MakeEnv | None = None  # makes a single environment with all of those layers
    refusal: str | None = None  # why such an environment cannot be made


def layers(env: Any) -> Iterator[Any]:
    """Each wrapper and environment in this process, from the outermost inwards."""
    while env is not None:
        yield env
        inner = vars(env).get("env") or vars(env).get("venv") or vars(env).get("envs")
        env = inner[0] if isinstance(inner, list) else inner


def is_normaliser(layer: Any) -> bool:
    """Whether it is `VecNormalize`, or one of Gymnasium's two `NormalizeObservation`."""
    stock = gym.wrappers.NormalizeObservation, gym.wrappers.vector.NormalizeObservation
    return hasattr(type(layer), "normalize_obs") or isinstance(layer, stock)


def _is_recorder(kind: type) -> bool:
    return bool(_RECORDERS.fullmatch(f"{kind.__module__}.{kind.__name__}"))


def _leaves_the_task_alone(kind: Any) -> bool:
    """Whether a class is known to pass on every action, observation and slot unchanged."""
    if issubclass(kind, gym.RewardWrapper):
        return kind.step is gym.RewardWrapper.step and kind.reset is gym.Wrapper.reset
    return is_registered(kind) or kind is gym.Wrapper or _is_recorder(kind)


def _stack_of(kinds: list[type]) -> Stack:
    """`kinds` are the classes of a single environment's layers, outermost first."""
    others = [kind for kind in kinds if kind not in _OURS and not _leaves_the_task_alone(kind)]
    return Stack([kind for kind in kinds[::-1] if kind in _OURS], [k.__name__ for k in others])


def _rebuilt(env: Any, is_copied: bool, without_normaliser: bool = False) -> Any:
    """The layers without the recorders: copies of them, or else themselves, linked anew."""
    memo: dict[int, Any] = {}
    rebuilt = None
    for layer in reversed(list(layers(env))):
        if not (_is_recorder(type(layer)) or (without_normaliser and is_normaliser(layer))):
            new = object.__new__(type(layer)) if is_copied else layer
            if is_copied and rebuilt is None:
                new = copy.deepcopy(layer, memo)
            elif is_copied:
                # Stable-Baselines3's vector wrappers keep their class's members, which don't copy.
                shared = vars(layer).get("class_attributes")
                memo |= {id(layer): new, id(shared): shared}
                vars(new).update(copy.deepcopy(vars(layer), memo))
            elif rebuilt is not None:
                new.env = rebuilt
            if is_normaliser(new) and new.obs_rms.count > 1:  # it has been trained
                new.update_running_mean = False
            rebuilt = new
        memo[id(layer)] = rebuilt
    return rebuilt


def _probe(envs: Any) -> Any:
    """The observations and deliveries of a copy of a vector environment, under fixed actions."""
    envs = _rebuilt(envs, is_copied=True)
    is_gymnasium = isinstance(envs, gym.vector.VectorEnv)
    space = copy.deepcopy(envs.single_action_space if is_gymnasium else envs.action_space)
    space.seed(0)
    seen = [envs.reset(seed=0)[0] if is_gymnasium else (envs.seed(0), envs.reset())[1]]
    for _ in range(_PROBED_STEPS):
        observations, *_, info = envs.step(np.array([space.sample()] * envs.num_envs))
        first = info if is_gymnasium else info[0]
        seen.append((observations, [first.get(key) for key in ("delivered", "rt_served", "costs")]))
    return seen


def _behaves_as(layer: Any, inner: Any) -> bool:
    try:
        np.testing.assert_equal(_probe(layer), _probe(inner))
    except Exception:  # it differs, or it cannot be copied or played
        return False
    return True


def _subclasses(parent: type) -> Iterator[type]:
    for child in list[type](parent.__subclasses__()):
        yield child
        yield from _subclasses(child)


def _stack_in_workers(envs: Any) -> Stack:
    """A `SubprocVecEnv` is asked only for names: a worker dies if an answer won't pickle."""
    kinds: list[type] = []
    described = envs.env_method("__str__")[0]
    for name in re.findall(r"(?:^|(?<=\w))<(\w+)(?=<\w|, | instance)", described):
        namesakes = [kind for kind in _subclasses(gym.Env) if kind.__name__ == name]
        kinds += namesakes or [type(name, (), {})]
        if any(is_registered(kind) for kind in namesakes):
            break
    stack = _stack_of(kinds)
    cause = f"cannot copy {', '.join(stack.others)} out of a worker process"
    return stack._replace(refusal=f"{cause}. {_PASS_A_FUNCTION}") if stack.others else stack


def _single_stack(env: Any, maker: MakeEnv | None, without_normaliser: bool) -> Stack:
    kept = [each for each in layers(env) if not (without_normaliser and is_normaliser(each))]
    stack = _stack_of([type(each) for each in kept])
    if patched := [type(each).__name__ for each in kept if {"step", "reset"} & set(vars(each))]:
        stack = stack._replace(others=stack.others + patched)
    if maker:
        return stack._replace(make=lambda: _rebuilt(maker(), False, without_normaliser))
    make = partial(_rebuilt, env, True, without_normaliser)
    try:
        if patched:
            raise TypeError("its step or reset has been replaced")
        if stack.others:
            make()
    except Exception as error:  # a wrapper may hold anything
        cause = f"cannot copy {', '.join(stack.others)} ({error})"
        return stack._replace(refusal=f"{cause}. {_PASS_A_FUNCTION}")
    return stack._replace(make=make)


def take_apart(env: Any, maker: MakeEnv | None = None, without_normaliser: bool = False) -> Stack:
    """Sort an environment's layers. `maker` is the function that made it, if there is one.

    A single environment's unknown layers are kept, to be played as they are. A vector wrapper
    cannot be, so it must behave as the environment inside it does, its rewards apart.
    """
    if isinstance(env, gym.Env):
        return _single_stack(env, maker, without_normaliser)
    name, own = type(env).__name__, vars(env)
    if isinstance(env, gym.vector.AsyncVectorEnv):
        return take_apart(env.env_fns[0](), env.env_fns[0], without_normaliser)
    if "remotes" in own:
        return _stack_in_workers(env)
    if isinstance(own.get("envs"), list):
        stacks = [take_apart(each, None, without_normaliser) for each in env.envs]
        kinds = {(e.unwrapped.scenario, str(s[:2])) for e, s in zip(env.envs, stacks, strict=True)}
        if len(kinds) > 1:
            return Stack([], [name], None, f"cannot measure a {name} of unlike environments.")
        return stacks[0]
    _, *inner = layers(env)
    stack = take_apart(inner[0], None, without_normaliser) if inner else Stack([], [])
    if wrap := _SINGLE_FORMS.get(type(env)):
        make = stack.make
        return stack._replace(ours=[*stack.ours, wrap], make=make and (lambda: wrap(make())))
    is_known = "envs" in own or is_normaliser(env) or _leaves_the_task_alone(type(env))
    is_known = is_known or getattr(env, "only_changes_starts", False)  # evaluation has its own
    if is_known or (inner and _behaves_as(env, inner[0])):
        return stack
    cause = f"cannot copy {name}, which works on a whole batch and changes more than its rewards"
    return Stack(stack.ours, [name, *stack.others], None, f"{cause}. {_PASS_A_FUNCTION}")
