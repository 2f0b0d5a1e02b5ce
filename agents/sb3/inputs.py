"""Computes the arguments of `SharedPolicy` from a scenario of the paper's single-cell model.

The arguments are the sizes of the cell and the "scales": a mean and a spread (a standard deviation)
for each entry of an observation, with which the network standardises its inputs. The network is
shared within each class of users: real-time (RT) and non-real-time (NRT). A "debt" is a virtual
queue, which counts how far a constraint is behind; the "power debt" is that of the power budget.
The "history" is the number of earlier channel reports in an observation.
"""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from lsched_gym import Scenario
from lsched_gym.errors import InputValueError
from lsched_gym.paper.envs.layouts import DISCRETE_ENV_ID, observation_layout_of
from lsched_gym.paper.scenario.constants import constants_of
from lsched_gym.paper.step.account import debt_scale
from lsched_gym.paper.step.records import Constants

from .columns import history_columns, with_differences

# The scales are estimated from the first observations of this many episodes.
_N_SAMPLED_STARTS = 64
# The spread of the 0/1 flags about earlier slots. It cannot be sampled, as none is set when an
# episode starts.
_PAST_FLAG_SPREAD = 0.5
# A floor on the spread of the differences between successive channel reports.
_LEAST_DIFFERENCE_SPREAD = 0.01
# A floor on the other spreads. A queue that is nearly constant at the start would otherwise give
# huge inputs once it grows.
_LEAST_SPREAD = 0.1
# The size of the hidden layers, which are wider if packets can wait or the link is not ideal.
_NARROW_WIDTH = 16
_WIDE_WIDTH = 24


def policy_arguments(scenarios: Sequence[Scenario], reward: str) -> dict[str, Any]:
    """The arguments of `SharedPolicy`, for environments with these scenarios and this reward."""
    scenario = scenarios[0]
    can_wait = scenario.longest_deadline() > 1
    has_ideal_link = scenario.link_tables() is None
    return {
        "n_rt": scenario.n_rt,
        "scales": _input_scales(scenarios, reward),
        "width": _NARROW_WIDTH if has_ideal_link and not can_wait else _WIDE_WIDTH,
        "deadlines": scenario.deadlines().tolist(),
        "units": units_of(scenario),
        **optional_features(constants_of(scenario)),
    }


def units_of(scenario: Scenario) -> list[float]:
    """The slot duration and packet size, for rescaling the power debt in another cell."""
    return [scenario.slot_duration, scenario.packet_size]


def optional_features(constants: Constants) -> dict[str, Any]:
    """Return the policy's arguments for those optional features that the scenario uses.

    The features are back-offs (a choice of safety margins on the rate), history and fairness.
    """
    features = {
        "n_backoffs": constants.n_backoffs,
        "history": constants.history,
        "is_fair": constants.fairness > 0,
    }
    return {name: value for name, value in features.items() if value}


def reward_of(env: Any) -> str:
    """Return the name of a single or vector environment's reward; "lyapunov" if it has none."""
    unwrapped: Any = getattr(env, "unwrapped", None)
    if hasattr(unwrapped, "reward_name"):
        return str(unwrapped.reward_name)
    if hasattr(unwrapped, "get_attr"):
        return str(unwrapped.get_attr("reward_name")[0])
    return "lyapunov"


def price_scale(scenario: Scenario, reward: str) -> float:
    """Return the divisor that turns a virtual queue's length into a price, under this reward.

    The divisor is `queue_threshold * packet_size`. The reward named "priced" (throughput minus a
    charge for the debts' growth) raises it to at least 100, to keep prices steady if the buffers
    are small.
    """
    if reward == "priced":
        return float(debt_scale(scenario.queue_threshold, scenario.packet_size))
    return float(scenario.queue_threshold * scenario.packet_size)


def _sampled_inputs(scenarios: Sequence[Scenario], reward: str) -> Any:
    """Return the network's unscaled inputs at some random starts, one row for each start."""
    envs = gym.make_vec(DISCRETE_ENV_ID, _N_SAMPLED_STARTS, scenario=scenarios, reward=reward)
    observations, _ = envs.reset(seed=0)
    constants = constants_of(scenarios[0])
    for _ in range(constants.history):  # fill the history, which is empty after a reset
        idle_actions = np.zeros_like(envs.action_space.sample())
        observations, *_ = envs.step(idle_actions)
    # The network sees the earlier channel reports as differences between successive slots.
    return with_differences(observations, history_columns(constants))


def _input_scales(scenarios: Sequence[Scenario], reward: str) -> list[list[float]]:
    """A mean and a spread for each entry of an observation, shared by the users of a class."""
    inputs = _sampled_inputs(scenarios, reward)
    layout = observation_layout_of(constants_of(scenarios[0]))
    means = np.zeros(layout.size)
    spreads = np.ones(layout.size)
    # A segment is one quantity of the observation, such as the RT users' debts, and `place` is its
    # slice of the flat vector.
    for segment in layout:
        is_past_flag = segment.is_past and segment.kind == "flag"
        is_past_report = segment.is_past and segment.kind != "flag"
        if is_past_flag:
            spreads[segment.place] = _PAST_FLAG_SPREAD
        elif is_past_report:
            # `columns` holds the same positions as `place`, as a (users, history) index array.
            differences = inputs[:, segment.columns]  # (starts, users, history)
            deviations = differences.std(axis=(0, 1))  # one for each earlier slot
            spreads[segment.columns] = np.maximum(deviations, _LEAST_DIFFERENCE_SPREAD)
        elif segment.size > 0:
            values = inputs[:, segment.place]
            means[segment.place] = values.mean()
            spreads[segment.place] = max(values.std(), _LEAST_SPREAD)
    return [means.tolist(), spreads.tolist()]


def transferred_scales(
    old_constants: Constants, old_scales: Any, old_units: Sequence[float], scenario: Scenario
) -> list[Any]:
    """The scales of a trained policy's inputs in another scenario.

    That scenario may have other numbers of users, another slot duration and another packet size.

    Args:
        old_constants: The sizes of the cell in which it was trained.
        old_scales: The policy's scales in that cell.
        old_units: The slot duration and packet size in that cell.
        scenario: The scenario that it is to play.

    Returns:
        The means and the spreads.

    Raises:
        InputValueError: If the network's inputs would differ in more than the numbers of users.
    """
    new_constants = constants_of(scenario)
    _check_same_inputs(old_constants, new_constants)
    # The power debt acts as the price of a slot's mean power. If slots are twice as long, or
    # packets half as large, a packet adds half as much to that power. The debt must then be twice
    # as large for a packet to cost the same, so it grows with slot_duration / packet_size.
    old_slot_duration, old_packet_size = old_units
    old_ratio = old_slot_duration / old_packet_size
    new_ratio = scenario.slot_duration / scenario.packet_size
    power_debt_growth = new_ratio / old_ratio

    old_scales = np.array(old_scales)
    old_layout = observation_layout_of(old_constants)
    new_layout = observation_layout_of(new_constants)
    new_scales = np.empty((2, new_layout.size))
    for old_segment, new_segment in zip(old_layout, new_layout, strict=True):
        if new_segment.owner == "shared":  # the power debt
            scales = old_scales[:, old_segment.columns]
            new_scales[:, new_segment.columns] = scales * power_debt_growth
        elif new_segment.size > 0:  # the users of a class share their scales, so copy the first's
            first_user_columns = old_segment.columns[:1]
            new_scales[:, new_segment.columns] = old_scales[:, first_user_columns]
    return [row.tolist() for row in new_scales]


def _check_same_inputs(old_constants: Constants, new_constants: Constants) -> None:
    """Refuse a transfer that needs other inputs for a user, or an untrained class of users."""
    if old_constants.longest_deadline != new_constants.longest_deadline:
        raise InputValueError(
            "the model cannot transfer to a longest deadline of "
            f"{new_constants.longest_deadline}: its "
            f"network has an input for each of {old_constants.longest_deadline} slots"
        )
    old_features = optional_features(old_constants)
    new_features = optional_features(new_constants)
    if old_features != new_features:
        raise InputValueError(
            "the model cannot transfer to a cell with another number of back-offs, history or "
            f"fairness: it has {old_features or 'none'}, and the cell {new_features or 'none'}"
        )
    if new_constants.n_rt > 0 and old_constants.n_rt == 0:
        raise InputValueError("the model cannot transfer to a cell with RT users: it saw none")
    if new_constants.n_nrt > 0 and old_constants.n_nrt == 0:
        raise InputValueError("the model cannot transfer to a cell with NRT users: it saw none")
