"""Putting an agent in the environments that it was trained for, with one call a slot."""

import copy
import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from ..core.layout import WholeActions
from ..core.model import model_of
from ..core.scenario import BaseScenario
from ..numerics import Floats
from ..support.validation import check_choice
from .connection import Connection, env_id_for, wrappers_for
from .environments import NativeEnvs, WrappedEnvs
from .layers import layers
from .normalisation import NO_STATISTICS, statistics_for, was_normalised
from .result import Result

_MAKES_AN_AGENT = (
    "this function seems to return an agent, where a policy is expected: a function of one "
    "observation, or an object with predict. Pass what it returns; or, if it trains, give it to "
    "`lsched sweep --learners`."
)
_OTHER_ACTIONS = (
    "If the agent was trained behind an action wrapper, pass it as wrappers=[DiscreteActions] or "
    "[BoxActions]; if it is for another environment, pass that as env_id=."
)


def _refuse_a_maker(function: Any) -> None:
    """A function that builds or trains an agent is easily passed in the agent's place."""
    if inspect.isfunction(function):
        parameters = inspect.signature(function).parameters.values()
        names = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
        if not names or names[0] in ("scenario", "env"):
            raise TypeError(_MAKES_AN_AGENT)


def _keywords(agent: Any) -> set[str]:
    """Which of Stable-Baselines3's and sb3-contrib's keywords the agent's `predict` takes."""
    if inspect.isclass(agent):
        raise TypeError(f"agent is the class {agent.__name__}; pass an instance of it")
    if not hasattr(agent, "predict"):
        if callable(agent):
            _refuse_a_maker(agent)
            return set()
        raise TypeError(
            "agent must have a predict method or be a function of one observation; "
            f"got {type(agent).__name__}"
        )
    parameters = inspect.signature(agent.predict).parameters
    usual, masks = {"state", "episode_start", "deterministic"}, {"action_masks"} & set(parameters)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return masks | (usual if takes_any else usual & set(parameters))


class Caller:
    """Calls any kind of agent on a batch, with the arguments that it takes."""

    def __init__(self, agent: Any, normalize: Any, offers_masks: bool) -> None:
        self._agent, self.statistics = agent, statistics_for(agent, normalize)
        self._keywords = _keywords(agent) - (set() if offers_masks else {"action_masks"})
        self.takes_batches = hasattr(agent, "predict")
        self.takes_masks = "action_masks" in self._keywords

    def _normalized(self, rows: Any) -> Any:
        return rows if self.statistics is None else self.statistics.normalize_obs(rows)

    def act(self, observations: Any, **offered: Any) -> tuple[Any, Any]:
        """The actions and the next state. `offered` has all of `predict`'s keywords."""
        if not self.takes_batches:
            # Copied, as a function may fill and return one array every time.
            actions = [copy.copy(self._agent(self._normalized(row))) for row in observations]
            if callable(actions[0]) or hasattr(actions[0], "predict"):
                raise TypeError(_MAKES_AN_AGENT)
            return actions, None
        taken = {name: offered[name] for name in self._keywords}
        answer = self._agent.predict(self._normalized(observations), **taken)
        if isinstance(answer, tuple) and len(answer) != 2:
            raise TypeError("the agent's predict must return actions, or the pair (actions, state)")
        return answer if isinstance(answer, tuple) else (answer, None)


class Harness:
    """An agent and a batch of environments that never truncate."""

    def __init__(
        self,
        agent: Any,
        scenario: BaseScenario,
        runs: int,
        connection: Connection,
        start: str,
        render_mode: str | None = None,
    ) -> None:
        env_id, wrappers, normalize, self._deterministic, make_env, expected = connection
        self.model, self._runs = model_of(scenario), runs
        agent = self._agent = self.model.adapted(agent)
        policy: Any = getattr(agent, "policy", None)
        if hasattr(policy, "is_made_for") and not policy.is_made_for(scenario):
            raise ValueError(
                "the model's policy is for other numbers of users, or other deadlines; save it, "
                "and transfer it with lsched_agents.sb3.load(path, scenario)"
            )
        if env_id is None:
            env_id = env_id_for(agent, scenario)
        env_id = str(env_id).removeprefix("lsched_gym:")
        check_choice("env_id", env_id, self.model.env_ids)
        self._caller = Caller(agent, normalize, isinstance(self.model.action(env_id), WholeActions))
        is_plain = self._caller.statistics is None and wrappers is None and make_env is None
        self.cautions = [NO_STATISTICS] if is_plain and was_normalised(agent) else []

        settings: dict[str, Any] = {"scenario": scenario, "start": start, "max_episode_steps": -1}
        wrappers = wrappers_for(agent, scenario) if wrappers is None else wrappers
        plain = gym.make_vec(env_id, runs, render_mode=render_mode, **settings)

        def wrapped() -> gym.Env[Any, Any]:
            env = gym.make(env_id, render_mode=render_mode, **settings)
            for wrap in [wrappers] if callable(wrappers) else wrappers:
                env = wrap(env)
            return env

        singles = [(make_env or wrapped)() for _ in range(runs if wrappers or make_env else 0)]
        self.envs = WrappedEnvs(singles, plain) if singles else NativeEnvs(plain)
        applied = {type(each).__name__ for env in singles[:1] for each in layers(env)}
        if dropped := [name for name in expected if name not in applied]:
            self.cautions.append(
                f"wrappers= takes the place of the environment's own layers, so these figures are "
                f"without its {', '.join(dropped)}."
            )

    def reset(self, first_seed: int) -> None:
        self._state, self._is_first = None, True
        self.envs.reset(first_seed)

    def step(self) -> Floats:
        """Let the agent play a slot. Returns each run's outcome."""
        caller, envs = self._caller, self.envs
        actions, self._state = caller.act(
            envs.batch() if caller.takes_batches else envs.observations,
            state=self._state,
            episode_start=(np.ones if self._is_first else np.zeros)(self._runs, np.bool_),
            deterministic=self._deterministic,
            action_masks=envs.action_masks() if caller.takes_masks else None,
        )
        self._is_first = False
        try:
            return self.envs.step(actions)
        except ValueError as error:
            if not str(error).startswith("action has shape"):
                raise
            raise ValueError(f"{error}. {_OTHER_ACTIONS}") from None

    def explanations(self, result: Result) -> list[str]:
        """What the model, and one of our own agents from its last state, have to add."""
        explain: Any = getattr(self._agent, "_explain_result", lambda result, state: [])
        return [*explain(result, self._state), *self.model.explanations(self._agent, result.score)]
