"""What the shared policy must know of an environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from lsched_gym import Scenario
from lsched_gym.errors import InputError
from lsched_gym.paper.envs.layouts import SET_ENV_ID, observation_of
from lsched_gym.paper.scenario.constants import cell_of
from lsched_gym.paper.step.account import debt_scale
from lsched_gym.paper.step.records import Cell

from .network import history_columns, with_differences

_SAMPLED_STARTS = 64


def sizes_of(scenario: Scenario) -> list[float]:
    """The slot duration and packet size, for rescaling the power debt in another cell."""
    return [scenario.slot_duration, scenario.packet_size]


def optional_parts(cell: Cell) -> dict[str, Any]:
    """The policy's arguments for the parts that only some cells have."""
    parts = {"n_backoffs": cell.n_backoffs, "history": cell.history, "is_fair": cell.fairness > 0}
    return {name: value for name, value in parts.items() if value}


def _input_scales(scenarios: Sequence[Scenario], reward: str) -> list[list[float]]:
    """A mean and a spread for each entry of an observation, shared by the users of a class."""
    envs = gym.make_vec(SET_ENV_ID, _SAMPLED_STARTS, scenario=scenarios, reward=reward)
    observations, _ = envs.reset(seed=0)
    cell = cell_of(scenarios[0])
    for _ in range(cell.history):  # a start has no earlier reports
        observations, *_ = envs.step(np.zeros_like(envs.action_space.sample()))
    observations = with_differences(observations, history_columns(cell))
    scales = np.ones((2, observations.shape[1]))
    for segment in observation_of(cell):
        if segment.is_past and segment.kind == "flag":  # none is set at a start
            scales[:, segment.place] = [[0], [0.5]]
        elif segment.is_past:  # differences, each with a spread of its own
            spreads = observations[:, segment.columns].std(axis=(0, 1))
            scales[0, segment.place], scales[1, segment.columns] = 0, np.maximum(spreads, 0.01)
        elif (values := observations[:, segment.place]).size:
            # The floor keeps a queue that starts nearly constant from being blown up later.
            scales[:, segment.place] = [[values.mean()], [max(values.std(), 0.1)]]
    return [row.tolist() for row in scales]


def reward_of(env: Any) -> str:
    inner: Any = getattr(env, "unwrapped", None)
    if hasattr(inner, "reward_name"):
        return str(inner.reward_name)
    return str(inner.get_attr("reward_name")[0]) if hasattr(inner, "get_attr") else "lyapunov"


def price_scale(scenario: Scenario, reward: str) -> float:
    """The length at which a virtual queue is a price of 1, under that reward."""
    threshold, size = scenario.queue_threshold, scenario.packet_size
    return float(debt_scale(threshold, size) if reward == "priced" else threshold * size)


def cell_arguments(scenarios: Sequence[Scenario], reward: str) -> dict[str, Any]:
    """Those of `SharedPolicy`: the sizes of the cell, and the scales of the network's inputs."""
    scenario = scenarios[0]
    return {
        "n_rt": scenario.n_rt,
        "scales": _input_scales(scenarios, reward),
        "width": 24 if scenario.longest_deadline() > 1 or scenario.link_tables() else 16,
        "deadlines": scenario.deadlines().tolist(),
        "units": sizes_of(scenario),
        **optional_parts(cell_of(scenario)),
    }


def transferred_scales(
    old: Cell, old_scales: Any, units: Sequence[float], scenario: Scenario
) -> list[Any]:
    """The scales of a policy's inputs in another cell. `units` are from its training."""
    new, scales = cell_of(scenario), np.array(old_scales)
    if old.longest_deadline != new.longest_deadline:
        raise InputError(
            f"the model cannot transfer to a longest deadline of {new.longest_deadline}: its "
            f"network has an input for each of {old.longest_deadline} slots"
        )
    if optional_parts(old) != optional_parts(new):
        raise InputError(
            "the model cannot transfer to a cell with another number of back-offs, history or "
            f"fairness: it has {optional_parts(old) or 'none'}, and the cell "
            f"{optional_parts(new) or 'none'}"
        )
    for users, had, needs in (("RT", old.n_rt, new.n_rt), ("NRT", old.n_nrt, new.n_nrt)):
        if needs and not had:
            raise InputError(f"the model cannot transfer to a cell with {users} users: it saw none")
    # The policy acts on the price of power, which is the debt divided by the slot's length.
    duration, size = units
    growth = (scenario.slot_duration / scenario.packet_size) / (duration / size)
    result = np.empty((2, observation_of(new).size))
    for then, now in zip(observation_of(old), observation_of(new), strict=True):
        if now.size:
            # All users of a class have the scales of its first.
            first = scales[:, then.columns[:1] if then.shape else then.columns]
            result[:, now.columns] = first * (growth if now.owner == "cell" else 1)
    return [row.tolist() for row in result]
