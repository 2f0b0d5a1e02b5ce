"""Lets `evaluate` run a policy that was trained for one cell on a scenario with several cells.

Such a policy comes from the PettingZoo environment `parallel_env`, in which each cell is an agent.
If it was trained without wrappers, `PerCell` turns it into an agent of the whole scenario. If it
needs PettingZoo wrappers, the wrapped environment is presented as one Gymnasium environment by
`_JoinedCells`, and `_JoinedPolicies` acts in it.

Throughout, `model` is the simulated system, not a learned model. `form` is the type of a cell's
action, "subbands" or "weights", and `CellViews(model, form)` has the observation and action spaces
of one cell. `normalize` holds the observation statistics with which a policy was trained.
"""

import copy
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from ...core.model import Adapted, Model
from ...errors import InputValueError
from ...evaluation.layers import is_parallel
from ...evaluation.training_signs import check_plain_training, custom_wrapper_message
from ...numerics import Flags
from ..scenario.fields import OFDMAScenario
from .per_cell import FORMS, SEES_ALL_CELLS_MESSAGE, CellPolicies, CellViews, PerCell, form_of


def for_every_cell(
    model: Model[OFDMAScenario], agent: Any, env: Any, wrappers: Any, normalize: Any
) -> Adapted | None:
    """Make an agent of the whole scenario from a policy for one cell; implements `Model.adapted`.

    `agent`, `env`, `wrappers` and `normalize` are the arguments of `evaluate`. Returns None if
    `agent` needs no adapting. Otherwise, `Adapted.agent` is the new agent, and `Adapted.make_env`
    creates its environment if that needs PettingZoo wrappers.
    """
    if isinstance(agent, PerCell):
        return _adapt_per_cell_agent(model, agent, env, wrappers, normalize)
    if is_parallel(env) and getattr(agent, "observation_space", None) is None:
        # The agent declares no spaces, as a plain function does, so the environment decides.
        return _adapt_policy(model, agent, env.unwrapped.form, env, wrappers, normalize)
    if is_for_one_cell(model, agent):
        return _adapt_policy(model, agent, form_of(agent), env, wrappers, normalize)
    if is_parallel(env) and _observes_all_cells(model, agent):
        raise InputValueError(SEES_ALL_CELLS_MESSAGE)
    return None


def _adapt_per_cell_agent(
    model: Model[OFDMAScenario], agent: PerCell, env: Any, wrappers: Any, normalize: Any
) -> Adapted | None:
    """Rebuild a `PerCell` agent if it needs PettingZoo wrappers or new statistics; else None."""
    policies, form, own_normalize = agent._parts()  # the arguments that `PerCell` was given
    cell_space = CellViews(model, form).observation_space
    # A policy that expects another shape than a cell's needs wrappers, such as frame stacking.
    if is_parallel(env) or any(not _accepts_observations(each, cell_space) for each in policies):
        if normalize is None:
            normalize = own_normalize
        return _adapt_policy(model, policies, form, env, wrappers, normalize)

    # The agent already acts on the whole scenario, and any wrappers apply to the whole scenario's
    # environment.
    if normalize is None:
        return None
    return Adapted(PerCell(policies, model.scenario, form, normalize=normalize))


def _adapt_policy(
    model: Model[OFDMAScenario], policy: Any, form: str, env: Any, wrappers: Any, normalize: Any
) -> Adapted:
    """Make an agent of the whole scenario from one policy for all cells, or a list of one each.

    `wrappers=None` means "those of `env`, if any", whereas an empty list means "no wrappers".
    """
    scenario = model.scenario
    cell_policies = CellPolicies(policy, normalize, scenario.n_cells)
    cell_policies.check_statistics()  # raises if a policy and its statistics do not go together

    if wrappers:
        return _with_joined_cells(cell_policies, partial(_wrapped_cells, scenario, form, wrappers))
    if wrappers is None and _is_wrapped_parallel_env(env):
        if env.unwrapped.scenario != scenario:  # its wrappers cannot be moved to another scenario
            raise InputValueError(custom_wrapper_message(type(env).__name__))
        return _with_joined_cells(cell_policies, partial(copy.deepcopy, env))

    # There are no wrappers, so each policy must accept a cell's plain observations.
    views = CellViews(model, form)
    for cell_policy in cell_policies.policies:
        if _observes_all_cells(model, cell_policy):
            raise InputValueError(SEES_ALL_CELLS_MESSAGE)
        _check_shape(cell_policy, views.observation_space)
        if wrappers is None and normalize is None:  # the caller has not said what training used
            # Raises if the policy seems to need a wrapper, such as one that rescales its actions.
            check_plain_training(cell_policy, views.actions.space())
    return Adapted(PerCell(policy, scenario, form, normalize=normalize))


def _with_joined_cells(cell_policies: CellPolicies, make_cells: Callable[[], Any]) -> Adapted:
    """Let the policies act in the wrapped `parallel_env` that `make_cells` creates."""
    return Adapted(agent=_JoinedPolicies(cell_policies), make_env=partial(_JoinedCells, make_cells))


def _observes_all_cells(model: Model[OFDMAScenario], policy: Any) -> bool:
    """Return whether the policy declares the observation space of the whole scenario."""
    return bool(getattr(policy, "observation_space", None) == model.observation().space())


def _is_wrapped_parallel_env(env: Any) -> bool:
    return is_parallel(env) and env is not env.unwrapped


def is_for_one_cell(model: Model[OFDMAScenario], agent: Any) -> bool:
    """Return whether the agent's spaces are those of one cell rather than the whole scenario.

    Wrappers may have changed the observation space, so the action space is considered too.
    """
    observation_space = getattr(agent, "observation_space", None)
    if not isinstance(observation_space, gym.spaces.Box):
        return False
    views = [CellViews(model, form) for form in FORMS]
    cell_space = views[0].observation_space  # the same for both forms
    if observation_space == cell_space:
        return True
    action_space = getattr(agent, "action_space", None)
    if action_space not in [view.actions.space() for view in views]:
        return False
    # The whole scenario has several Gymnasium environments, each with its own action space.
    whole_scenario_spaces = [model.action(env_id).space() for env_id in model.env_ids]
    if action_space not in whole_scenario_spaces:
        return True
    # The action space suits both one cell and the whole scenario. The agent is then for one cell if
    # its observation is a whole number of cell observations, as frame stacking gives.
    return observation_space.high.size % cell_space.high.size == 0


def _accepts_observations(policy: Any, cell_space: gym.spaces.Box) -> bool:
    """Return whether the policy's observations have a cell's shape; True if it declares none."""
    space = getattr(policy, "observation_space", None)
    return space is None or bool(space.shape == cell_space.shape)


def _check_shape(policy: Any, cell_space: gym.spaces.Box) -> None:
    if not _accepts_observations(policy, cell_space):
        shape = policy.observation_space.shape
        raise InputValueError(
            f"the policy for one cell takes observations of shape {shape}, and a cell gives "
            f"{cell_space.shape}. Check the scenario, or pass the wrappers of its parallel_env, as "
            "in evaluate(model, scenario, wrappers=[partial(supersuit.frame_stack_v1, "
            "stack_size=4)])."
        )


def _wrapped_cells(
    scenario: OFDMAScenario, form: str, wrappers: Sequence[Callable[[Any], Any]]
) -> Any:
    """Create a `parallel_env` without a time limit, and apply the wrappers in order."""
    from .parallel import CellsEnv  # PettingZoo is optional

    env = CellsEnv(scenario, form, max_cycles=sys.maxsize)
    for wrap in wrappers:
        env = wrap(env)
    return env


class _JoinedCells(gym.Env[Any, Any]):
    """A wrapped `parallel_env` as one Gymnasium environment whose episodes never end.

    Observations and actions have one row per cell.
    """

    def __init__(self, make_cells: Callable[[], Any]) -> None:
        self._cells = make_cells()
        self._cells.unwrapped.max_cycles = sys.maxsize
        self._names = self._cells.possible_agents
        # `evaluate` reads the simulator through the attribute `episodes`.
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
        shared_reward = rewards[self._names[0]]  # every cell gets the same reward
        return self._joined(observations), shared_reward, False, False, {}

    def _joined(self, observations: dict[str, Any]) -> Any:
        return np.stack([observations[name] for name in self._names])


class _JoinedPolicies:
    """An agent for a batch of `_JoinedCells`. It applies each cell's policy to that cell's row."""

    def __init__(self, cell_policies: CellPolicies) -> None:
        self._cell_policies = cell_policies

    def predict(
        self, observations: Any, state: Any, episode_start: Flags, deterministic: bool
    ) -> tuple[Any, Any]:
        if state is None:  # at the first step, no cell's policy has a recurrent state yet
            state = (None,) * len(self._cell_policies.policies)
        actions, state = self._cell_policies.act(observations, state, episode_start, deterministic)
        return np.stack(actions, axis=1), state  # the actions are (environments, cells, ...)
