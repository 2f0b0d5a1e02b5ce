"""For each model: its shared policy, and how that is trained."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.core.scenario import BaseScenario, scenarios_of

from .carrier_inputs import carrier_of
from .carrier_policy import CarrierPolicy
from .inputs import cell_arguments, reward_of
from .policy import SharedPolicy
from .shaping import shaped
from .starts import WiderStarts


class Family(NamedTuple):
    policy: Any
    arguments: Callable[[Any, str], dict[str, Any]]  # the policy's, from the scenarios and reward
    per_user_arguments: dict[str, Any]  # further ones, for `PerUserPPO`
    wrappers: dict[str, Callable[[Any], Any]]  # of the training environments, by the advantage


FAMILIES = {
    Scenario.model: Family(
        SharedPolicy,
        cell_arguments,
        {"has_user_values": True},
        {"joint": shaped, "per-user": WiderStarts},
    ),
    OFDMAScenario.model: Family(
        CarrierPolicy,
        lambda scenarios, reward: {"carrier": carrier_of(scenarios[0])},
        {},
        {},
    ),
}


def policy_kwargs(env: Any) -> dict[str, Any]:
    """The `policy_kwargs` of `SharedPolicy` for an environment, or of `CarrierPolicy` on a carrier.

    Args:
        env: A single or vector environment, or a `VecEnv`. It is neither reset nor stepped.

    Returns:
        The sizes of the cell, and the scales of the network's inputs.

    Raises:
        TypeError: If `env` is not one of this package's environments.
    """
    scenarios = scenarios_of(BaseScenario, env)
    return FAMILIES[scenarios[0].model].arguments(scenarios, reward_of(env))
