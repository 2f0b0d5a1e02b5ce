"""A uniform way to ask any kind of agent for its actions during an evaluation.

An agent is either an object with a Stable-Baselines3-style `predict`, which is called once on the
whole batch, or a function, which is called once per run. A run is one environment of the batch.

A *store* is a dict in which this package's agents save their state between steps. It is needed when
a policy wraps such an agent and drops the state, as `lambda obs: agent.predict(obs)[0]` does.
`call_with_store(store, function, ...)` calls the function, and any agent inside it uses that store.
"""

import copy
import inspect
from collections import defaultdict
from typing import Any

import numpy as np

from ..errors import InputTypeError
from . import normalisation
from .memory import Store, call_with_store

_SB3_KEYWORDS = frozenset({"state", "episode_start", "deterministic"})
_AGENT_FACTORY_ERROR = (
    "this function seems to return an agent, where a policy is expected: a function of one "
    "observation, or an object with predict. Pass what it returns; or, if it trains, give it to "
    "`lsched sweep --learners`."
)


class Caller:
    """Calls an agent with the arguments that it takes, and normalises what it sees.

    Args:
        agent: An object with `predict`, or a function of one observation.
        normalize: The observation statistics: a `VecNormalize`, its file, or Gymnasium's
            `NormalizeObservation`. None uses the agent's own, and False turns normalisation off.
        offers_masks: Whether the environment has action masks.

    Raises:
        TypeError: If `agent` is not an agent, or `normalize` has no statistics.
    """

    def __init__(self, agent: Any, normalize: Any, offers_masks: bool) -> None:
        _check_is_an_agent(agent)
        self._agent = agent
        self.statistics = normalisation.statistics_for(agent, normalize)
        self.takes_batches = hasattr(agent, "predict")
        self._keywords = _keywords_of(agent.predict, offers_masks) if self.takes_batches else set()
        self.takes_masks = "action_masks" in self._keywords
        self._normalize = normalize
        # A function gets one store per run. An agent with `predict` uses store 0 for all runs.
        self._stores: defaultdict[int, Store] = defaultdict(dict)

    def check_statistics(self) -> None:
        """Refuse a model whose observations would not be normalised as they were in training."""
        if self._normalize is not False:
            normalisation.check_statistics(self._agent, self.statistics)

    def act(self, observations: Any, **offered: Any) -> tuple[Any, Any]:
        """Ask the agent for an action in each run.

        Args:
            observations: A batch if `takes_batches`, or else each run's observation.
            **offered: `state`, `episode_start`, `deterministic` and `action_masks`. The agent gets
                those that its `predict` takes.

        Returns:
            The actions, and the agent's next state or None.
        """
        starts_episode = offered["episode_start"]  # one flag per run
        if not self.takes_batches:
            for run in np.flatnonzero(starts_episode).tolist():
                self._stores[run].clear()
            return self._one_by_one(observations), None

        if starts_episode.all():  # the runs share one store, so a single run must not clear it
            self._stores.clear()
        keywords = {name: offered[name] for name in self._keywords}
        observations = self._normalised(observations)
        answer = call_with_store(self._stores[0], self._agent.predict, observations, **keywords)
        if not isinstance(answer, tuple):
            return answer, None
        if len(answer) != 2:
            raise InputTypeError(
                "the agent's predict must return actions, or the pair (actions, state)"
            )
        return answer

    def _one_by_one(self, observations: Any) -> list[Any]:
        """Call an agent that is a function on each run's observation."""
        actions = []
        for run, observation in enumerate(observations):
            action = call_with_store(self._stores[run], self._agent, self._normalised(observation))
            actions.append(copy.copy(action))  # a function may fill and return one array every time
        # If the "action" is itself an agent, the function was a factory and not a policy.
        if callable(actions[0]) or hasattr(actions[0], "predict"):
            raise InputTypeError(_AGENT_FACTORY_ERROR)
        return actions

    def _normalised(self, observations: Any) -> Any:
        if self.statistics is None:
            return observations
        return self.statistics.normalize_obs(observations)


def _check_is_an_agent(agent: Any) -> None:
    """Refuse anything but an object with `predict` or a function of one observation."""
    if inspect.isclass(agent):
        raise InputTypeError(f"agent is the class {agent.__name__}; pass an instance of it")
    if hasattr(agent, "predict"):
        return
    if not callable(agent):
        raise InputTypeError(
            "agent must have a predict method or be a function of one observation; "
            f"got {type(agent).__name__}"
        )
    # Catch a common mistake: passing a function that builds or trains an agent. Such a function
    # takes no argument, or takes a scenario or an environment first.
    if inspect.isfunction(agent):
        parameters = inspect.signature(agent).parameters.values()
        names = [param.name for param in parameters if param.kind is not param.VAR_KEYWORD]
        if not names or names[0] in ("scenario", "env"):
            raise InputTypeError(_AGENT_FACTORY_ERROR)


def _keywords_of(predict: Any, offers_masks: bool) -> set[str]:
    """Return the Stable-Baselines3 and sb3-contrib keyword arguments to pass to `predict`."""
    parameters = inspect.signature(predict).parameters
    keywords = set(_SB3_KEYWORDS)
    takes_any_keyword = any(param.kind is param.VAR_KEYWORD for param in parameters.values())
    if not takes_any_keyword:
        keywords &= parameters.keys()
    if offers_masks and "action_masks" in parameters:
        keywords.add("action_masks")
    return keywords
