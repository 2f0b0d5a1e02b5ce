"""Putting an agent in the environments that it was trained for, with one call a slot."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from ..envs import ENV_IDS, POWER_ENV_ID
from ..scenario.fields import Scenario
from ..support.validation import check_choice
from .agent_spaces import Connection, Wrap, env_id_for, wrappers_for


class _Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps what the environment itself answered, whatever the wrappers above make of it."""

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**options)
        self.first = observation.copy()
        self.steps: list[Any] = []
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, *_, info = answer = self.env.step(action)
        self.steps.append((observation.copy(), reward, dict(info)))
        return answer


class _WrappedEnvs:
    """Single environments behind wrappers, answering as the native vector environment does.

    `wrapped` holds what the wrappers made of each observation.
    """

    def __init__(self, envs: list[gym.Env[Any, Any]], wrappers: Sequence[Wrap]) -> None:
        self._recorders = [_Recorder(env) for env in envs]
        self.envs: list[gym.Env[Any, Any]] = [*self._recorders]
        for wrap in wrappers:
            self.envs = [wrap(env) for env in self.envs]

    def reset(self, seed: int) -> tuple[Any, ...]:
        self.wrapped = [env.reset(seed=seed + run)[0] for run, env in enumerate(self.envs)]
        return np.array([each.first for each in self._recorders]), {}

    def step(self, actions: Any) -> tuple[Any, ...]:
        if len(actions) != len(self.envs):
            raise ValueError(f"the agent gave {len(actions)} actions for {len(self.envs)} runs")
        self.wrapped = [env.step(action)[0] for env, action in zip(self.envs, actions, strict=True)]
        if any(len(each.steps) != 1 for each in self._recorders):
            raise ValueError("a wrapper must play exactly one slot in each step")
        observations, rewards, infos = zip(
            *(each.steps.pop() for each in self._recorders), strict=True
        )
        info = {name: np.array([each[name] for each in infos]) for name in infos[0]}
        return np.array(observations), np.array(rewards), False, False, info

    def action_masks(self) -> Any:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self.envs])

    def render(self) -> list[Any]:
        return [env.render() for env in self.envs]

    def batch(self) -> Any:
        space = self.envs[0].observation_space
        rows: Any = create_empty_array(space, len(self.envs))
        return concatenate(space, self.wrapped, rows)


def _keywords(agent: Any) -> set[str]:
    """Which of Stable-Baselines3's and sb3-contrib's keywords the agent's `predict` takes."""
    if inspect.isclass(agent):
        raise TypeError(f"agent is the class {agent.__name__}; pass an instance of it")
    if not hasattr(agent, "predict"):
        if callable(agent):
            return set()
        raise TypeError(
            "agent must have a predict method or be a function of one observation; "
            f"got {type(agent).__name__}"
        )
    parameters = inspect.signature(agent.predict).parameters
    usual, masks = {"state", "episode_start", "deterministic"}, {"action_masks"} & set(parameters)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return masks | (usual if takes_any else usual & set(parameters))


class Harness:
    """An agent and a batch of cells that never truncate."""

    def __init__(
        self,
        agent: Any,
        scenario: Scenario,
        runs: int,
        connection: Connection,
        start: str,
        render_mode: str | None = None,
    ) -> None:
        env_id, wrappers, normalize, self._deterministic = connection
        self._agent, self.scenario, self._runs = agent, scenario, runs
        self._keywords = _keywords(agent)
        if env_id is None:
            env_id = env_id_for(agent, scenario)
        check_choice("env_id", str(env_id).removeprefix("lsched_gym:"), ENV_IDS)
        if env_id.endswith(POWER_ENV_ID):
            self._keywords.discard("action_masks")
        if normalize is None and hasattr(agent, "get_vec_normalize_env"):
            normalize = agent.get_vec_normalize_env()
        if normalize is not None and not hasattr(normalize, "normalize_obs"):
            raise TypeError(f"normalize must be a VecNormalize; got {type(normalize).__name__}")
        self._normalize = normalize

        settings: dict[str, Any] = {
            "scenario": scenario,
            "start": start,
            "render_mode": render_mode,
        }
        settings["max_episode_steps"] = -1
        wrappers = wrappers_for(agent, scenario) if wrappers is None else wrappers
        self.envs: Any
        if wrappers:
            singles = [gym.make(env_id, **settings) for _ in range(runs)]
            self.envs = _WrappedEnvs(singles, [wrappers] if callable(wrappers) else wrappers)
        else:
            self.envs = gym.make_vec(env_id, runs, **settings)
        self._is_wrapped = bool(wrappers)

    def reset(self, first_seed: int) -> Any:
        self._state, self._is_first = None, True
        self._observations, _ = self.envs.reset(seed=first_seed)
        return self._observations

    def step(self) -> tuple[Any, Any, dict[str, Any]]:
        """Let the agent play a slot. Returns the environment's own observations, rewards, info."""
        self._observations, rewards, _, _, info = self.envs.step(self._act())
        return self._observations, rewards, info

    def _normalized(self, rows: Any) -> Any:
        return rows if self._normalize is None else self._normalize.normalize_obs(rows)

    def _act(self) -> Any:
        if not hasattr(self._agent, "predict"):
            rows = self.envs.wrapped if self._is_wrapped else self._observations
            # Copied, as a function may fill and return one array every time.
            return [copy.copy(self._agent(self._normalized(row))) for row in rows]
        offered = {
            "state": self._state,
            "episode_start": np.full(self._runs, self._is_first),
            "deterministic": self._deterministic,
            "action_masks": self.envs.action_masks() if "action_masks" in self._keywords else None,
        }
        observations = self.envs.batch() if self._is_wrapped else self._observations
        answer = self._agent.predict(
            self._normalized(observations), **{name: offered[name] for name in self._keywords}
        )
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError("the agent's predict must return the pair (actions, state)")
        actions, self._state = answer
        self._is_first = False
        return actions
