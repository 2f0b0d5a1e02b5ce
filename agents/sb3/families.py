"""For each model: its shared policy, and how that is trained."""

from collections.abc import Callable
from typing import Any, NamedTuple

from stable_baselines3 import PPO

from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.core.scenario import BaseScenario, scenarios_of

from .carrier_inputs import carrier_of
from .carrier_policy import CarrierPolicy
from .inputs import cell_arguments, reward_of
from .per_user import PerUserPPO
from .policy import SharedPolicy
from .shaping import shaped


class Family(NamedTuple):
    policy: Any
    arguments: Callable[[Any, str], dict[str, Any]]  # the policy's, from the scenarios and reward
    ppo: Any
    shaped: Callable[[Any], Any]  # wraps the environments that it is trained on


FAMILIES = {
    Scenario.model: Family(SharedPolicy, cell_arguments, PPO, shaped),
    OFDMAScenario.model: Family(
        CarrierPolicy,
        lambda scenarios, reward: {"carrier": carrier_of(scenarios[0])},
        PerUserPPO,
        lambda envs: envs,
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
