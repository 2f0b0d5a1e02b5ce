"""Measuring a policy for one cell, behind any wrappers of `parallel_env` that it needs."""

import copy
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from ...core.model import Adapted, Model
from ...errors import InputError
from ...evaluation.layers import is_parallel
from ...evaluation.training_signs import check_plain_training, wrappers_elsewhere
from ...numerics import Flags
from ..scenario.fields import OFDMAScenario
from .per_cell import FORMS, CellPolicies, CellViews, PerCell, form_of


def for_every_cell(
    model: Model[OFDMAScenario], agent: Any, env: Any, wrappers: Any, normalize: Any
) -> Adapted | None:
    """Make an agent of the whole scenario from a policy for one cell. This is `Model.adapted`.

    The policy is played by `PerCell`, or behind the wrappers of `parallel_env` if it needs any.
    `env`, `wrappers` and `normalize` are as `evaluate` got them. Returns None for an agent that
    needs no adapting.
    """
    scenario = model.scenario
    if isinstance(agent, PerCell):
        policy, form, agent_statistics = agent._parts()
        cell_space = CellViews(model, form).observation_space
        if not is_parallel(env) and all(_takes(cell_policy, cell_space) for cell_policy in policy):
            # It is an agent of the whole scenario, and any wrappers are that scenario's.
            if normalize is None:
                return None
            return Adapted(PerCell(policy, scenario, form, normalize=normalize))
        if normalize is None:
            normalize = agent_statistics
    elif is_parallel(env) and getattr(agent, "observation_space", None) is None:
        policy = agent
        form = env.unwrapped.form
    elif is_for_one_cell(model, agent):
        policy = agent
        form = form_of(agent)
    else:
        return None

    cells = CellPolicies(policy, normalize, scenario.n_cells)
    cells.check_statistics()
    if wrappers:
        make_cells = partial(_wrapped_cells, scenario, form, wrappers)
    elif wrappers is None and is_parallel(env) and env is not env.unwrapped:
        if env.unwrapped.scenario != scenario:
            raise InputError(wrappers_elsewhere(type(env).__name__))
        make_cells = partial(copy.deepcopy, env)
    else:
        views = CellViews(model, form)
        for cell_policy in cells.policies:
            _check_shape(cell_policy, views.observation_space)
            if wrappers is None and normalize is None:
                check_plain_training(cell_policy, views.actions.space())
        return Adapted(PerCell(policy, scenario, form, normalize=normalize))
    return Adapted(_JoinedPolicies(cells), partial(_JoinedCells, make_cells))


def is_for_one_cell(model: Model[OFDMAScenario], agent: Any) -> bool:
    """Whether the agent has the spaces of one cell.

    Wrappers may have changed its observations, so its actions count too.
    """
    observation_space = getattr(agent, "observation_space", None)
    if not isinstance(observation_space, gym.spaces.Box):
        return False
    views = [CellViews(model, form) for form in FORMS]
    cell_space = views[0].observation_space
    if observation_space == cell_space:
        return True
    action_space = getattr(agent, "action_space", None)
    if action_space not in [view.actions.space() for view in views]:
        return False
    # One cell's actions may look like those of the whole scenario.
    is_ambiguous = action_space in [model.action(env_id).space() for env_id in model.env_ids]
    is_stacked = observation_space.high.size % cell_space.high.size == 0
    return is_stacked or not is_ambiguous


def _takes(policy: Any, cell_space: gym.spaces.Box) -> bool:
    """Whether the policy takes a cell's observations, as far as it tells."""
    space = getattr(policy, "observation_space", None)
    return space is None or bool(space.shape == cell_space.shape)


def _check_shape(policy: Any, cell_space: gym.spaces.Box) -> None:
    if not _takes(policy, cell_space):
        shape = policy.observation_space.shape
        raise InputError(
            f"the policy for one cell takes observations of shape {shape}, and a cell gives "
            f"{cell_space.shape}. Check the scenario, or pass the wrappers of its parallel_env, as "
            "in evaluate(model, scenario, wrappers=[partial(supersuit.frame_stack_v1, "
            "stack_size=4)])."
        )


def _wrapped_cells(
    scenario: OFDMAScenario, form: str, wrappers: Sequence[Callable[[Any], Any]]
) -> Any:
    from .parallel import CellsEnv  # PettingZoo is optional

    env = CellsEnv(scenario, form, sys.maxsize)
    for wrap in wrappers:
        env = wrap(env)
    return env


class _JoinedCells(gym.Env[Any, Any]):
    """A wrapped `parallel_env` that never ends, with a row for each cell."""

    def __init__(self, make_cells: Callable[[], Any]) -> None:
        self._cells = make_cells()
        self._cells.unwrapped.max_cycles = sys.maxsize
        self._names = self._cells.possible_agents
        self.episodes = self._cells.unwrapped.episodes
        first_cell = self._names[0]
        n_cells = len(self._names)
        self.observation_space = batch_space(self._cells.observation_space(first_cell), n_cells)
        self.action_space = batch_space(self._cells.action_space(first_cell), n_cells)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, _ = self._cells.reset(seed=seed, options=options)
        return self._joined(observations), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observations, rewards, *_ = self._cells.step(dict(zip(self._names, action, strict=True)))
        return self._joined(observations), rewards[self._names[0]], False, False, {}

    def _joined(self, observations: dict[str, Any]) -> Any:
        return np.stack([observations[name] for name in self._names])


class _JoinedPolicies:
    """The agent of a batch of `_JoinedCells`."""

    def __init__(self, cells: CellPolicies) -> None:
        self._cells = cells

    def predict(
        self, observations: Any, state: Any, episode_start: Flags, deterministic: bool
    ) -> tuple[Any, Any]:
        if state is None:
            state = (None,) * len(self._cells.policies)
        actions, state = self._cells.act(observations, state, episode_start, deterministic)
        return np.stack(actions, axis=1), state
