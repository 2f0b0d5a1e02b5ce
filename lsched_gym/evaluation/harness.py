"""Putting an agent in the environments that it was trained for, with one call a slot."""

import copy
import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from ..envs import ENV_IDS, POWER_ENV_ID
from ..model.records import Floats, slots_of
from ..scenario.fields import Scenario, cell_of
from ..support.validation import check_choice
from .agent_spaces import Connection, env_id_for, wrappers_for
from .normalisation import NO_STATISTICS, statistics_for, was_normalised
from .wrapped_envs import NativeEnvs, WrappedEnvs

_OTHER_ACTIONS = (
    "If the agent was trained behind an action wrapper, pass it as wrappers=[DiscreteActions] or "
    f"[BoxActions]; if it sets power, pass env_id={POWER_ENV_ID!r}."
)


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
    """An agent and a batch of environments that never truncate."""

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
        self.cell, self._keywords = cell_of(scenario), _keywords(agent)
        policy: Any = getattr(agent, "policy", None)
        if hasattr(policy, "is_made_for") and not policy.is_made_for(scenario):
            raise ValueError(
                "the model's policy is for other numbers of users, or other deadlines; save it, "
                "and transfer it with lsched_agents.sb3.load(path, scenario)"
            )
        if env_id is None:
            env_id = env_id_for(agent, scenario)
        check_choice("env_id", str(env_id).removeprefix("lsched_gym:"), ENV_IDS)
        if env_id.endswith(POWER_ENV_ID):
            self._keywords.discard("action_masks")
        self._normalize = statistics_for(agent, normalize)
        is_plain = self._normalize is None and wrappers is None
        self.cautions = (NO_STATISTICS,) if is_plain and was_normalised(agent) else ()

        settings: dict[str, Any] = {
            "scenario": scenario,
            "start": start,
            "render_mode": render_mode,
        }
        settings["max_episode_steps"] = -1
        wrappers = wrappers_for(agent, scenario) if wrappers is None else wrappers
        self.envs: NativeEnvs | WrappedEnvs
        if wrappers:
            singles = [gym.make(env_id, **settings) for _ in range(runs)]
            self.envs = WrappedEnvs(singles, [wrappers] if callable(wrappers) else wrappers)
        else:
            self.envs = NativeEnvs(gym.make_vec(env_id, runs, **settings))

    def reset(self, first_seed: int) -> None:
        self._state, self._is_first = None, True
        self.envs.reset(first_seed)

    def rewind(self, first_seed: int) -> None:
        """Reseed arrivals and channels, but keep the queues and the agent's state."""
        self.envs.reset(first_seed, slots_of(self.cell, self.envs.states()).queues)

    def step(self) -> Floats:
        """Let the agent play a slot. Returns each run's outcome."""
        actions = self._act()
        try:
            return self.envs.step(actions)
        except ValueError as error:
            if not str(error).startswith("action has shape"):
                raise
            raise ValueError(f"{error}. {_OTHER_ACTIONS}") from None

    def _normalized(self, rows: Any) -> Any:
        return rows if self._normalize is None else self._normalize.normalize_obs(rows)

    def _act(self) -> Any:
        if not hasattr(self._agent, "predict"):
            rows = self.envs.observations
            # Copied, as a function may fill and return one array every time.
            return [copy.copy(self._agent(self._normalized(row))) for row in rows]
        offered = {
            "state": self._state,
            "episode_start": np.full(self._runs, self._is_first),
            "deterministic": self._deterministic,
            "action_masks": self.envs.action_masks() if "action_masks" in self._keywords else None,
        }
        answer = self._agent.predict(
            self._normalized(self.envs.batch()), **{name: offered[name] for name in self._keywords}
        )
        if isinstance(answer, tuple) and len(answer) != 2:
            raise TypeError("the agent's predict must return actions, or the pair (actions, state)")
        actions, self._state = answer if isinstance(answer, tuple) else (answer, None)
        self._is_first = False
        return actions
