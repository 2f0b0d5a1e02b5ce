"""Schedulers for the OFDMA model, in which users share the sub-bands of one carrier.

This module exports the baseline schedulers. It also registers `OFDMACatalogue`, through which the
command line finds this model's baselines, training defaults and plots.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from lsched_gym.core.optimum import Optimum
from lsched_gym.errors import InputValueError
from lsched_gym.ofdma import OFDMAScenario
from lsched_gym.ofdma.envs.layouts import SLICING_ENV_ID, SUBBANDS_ENV_ID, WEIGHTS_ENV_ID

from ..catalogue import Catalogue, register
from . import recipes
from .baselines import tuning
from .baselines.price_tracker import PriceTracker
from .baselines.rules import (
    EDF,
    MLWDF,
    BestChannel,
    ExponentialRule,
    MaxWeight,
    ProportionalFair,
    RandomAgent,
    RoundRobin,
)
from .baselines.scheduler import Scheduler, scheduler
from .baselines.shares import DemandShares, FixedShares, ShareRule

__all__ = [
    "EDF",
    "MLWDF",
    "BestChannel",
    "DemandShares",
    "ExponentialRule",
    "FixedShares",
    "MaxWeight",
    "PriceTracker",
    "ProportionalFair",
    "RandomAgent",
    "RoundRobin",
    "scheduler",
]

BASELINES: dict[str, Callable[..., Any]] = {
    "price-tracker": PriceTracker,
    "exponential-rule": ExponentialRule,
    "m-lwdf": MLWDF,
    "proportional-fair": ProportionalFair,
    "edf": EDF,
    "max-weight": MaxWeight,
    "best-channel": BestChannel,
    "round-robin": RoundRobin,
    "random": RandomAgent,
    "demand-shares": DemandShares,
    "fixed-shares": FixedShares,
}
# The baselines of the slicing environment. They divide the band among slices (groups of users).
_SHARE_RULES = ["demand-shares", "fixed-shares"]
# The textbook rules that the benchmark suite runs.
_SUITE_RULES = ("exponential-rule", "m-lwdf", "proportional-fair", "edf", "max-weight")


def _with_note_of_constants(rule: ShareRule) -> ShareRule:
    """Put the rule's constants at the start of `tuning_note`, which its evaluation shows."""
    note = rule.describe_constants()  # this runs the tuning, which may write a `tuning_note`
    if rule.tuning_note:
        note += f" {rule.tuning_note}"
    rule.tuning_note = note
    return rule


class OFDMACatalogue(Catalogue):
    """The OFDMA model's baselines, training defaults and plots, for the command line.

    A scenario with `slices` (groups of users) has other defaults: the agent divides the band among
    the slices, instead of scheduling each user.
    """

    baselines = BASELINES
    link_note = "BLER is the users' mean share of lost first transmissions."
    env_ids: ClassVar[dict[str, str]] = {
        "weights": WEIGHTS_ENV_ID,
        "subbands": SUBBANDS_ENV_ID,
        "slicing": SLICING_ENV_ID,
    }
    recipe = staticmethod(recipes.choices)  # chooses training settings for a scenario
    hyperparameters = staticmethod(recipes.hyperparameters)

    def usual_env(self, scenario: Any) -> str:
        """Return the key of `env_ids` on which an agent trains by default."""
        return "weights" if scenario.slices is None else "slicing"

    def reference(self, scenario: Any) -> str:
        """Name the baseline with which other agents are compared by default."""
        return "exponential-rule" if scenario.slices is None else "demand-shares"

    def suitable_baselines(self, scenario: Any) -> list[str]:
        """Return the baselines' names. The share rules suit only a scenario that has slices."""
        if scenario.slices is None:
            return [name for name in BASELINES if name not in _SHARE_RULES]
        return list(BASELINES)

    def shared_policy(self, algo: str) -> Any:
        """Return the policy class that applies the same network to every user."""
        # Imported here, because torch is optional and slow to import.
        from ..sb3.carrier_policy import CarrierPolicy

        return CarrierPolicy

    def policy_kwargs(self, scenarios: Sequence[Any], reward: str) -> dict[str, Any]:
        """Return the arguments of the `shared_policy` class."""
        from ..sb3.carrier_inputs import carrier_of

        return {"carrier": carrier_of(scenarios[0])}

    def mlp_kwargs(self, scenario: Any, recipe: Any) -> dict[str, Any]:
        """Return extra arguments for Stable-Baselines3's `MlpPolicy`."""
        from ..sb3.slicing import network_arguments

        return network_arguments(scenario) if recipe.env == "slicing" else {}

    def training_envs(self, envs: Any, recipe: Any) -> Any:
        """Wrap `envs` for training, if their reward charges a fixed price per missed packet.

        The wrapper adapts each user's price until its delivery target is just met. Where it can, it
        also removes the noise that fading adds to the reward.
        """
        from ..sb3.slicing import LearnersReward

        return LearnersReward(envs) if recipe.reward == "fixed-price" else envs

    def draw(self, scenario: Any, best: Optimum | None) -> Any:
        from .picture import draw_scenario  # Matplotlib is slow to import

        return draw_scenario(scenario, best)

    def with_setting(self, agent: Any, name: str, setting: str, scenario: Any) -> Any:
        """Build the scheduler for a name such as `edf@reuse`, whose `setting` follows the @.

        Rules tune their constants with or without a setting, so `@tuned` only adds a note of those
        constants to the result. The other settings are for several cells:

        - `@alone`: every cell uses all sub-bands at full power.
        - `@reuse`: some sub-bands are split among neighbouring cells.
        - `@wmmse`: the weighted minimum mean square error (WMMSE) algorithm sets the powers.

        `agent` is a custom agent, or None if `name` is a baseline.
        """
        if name in _SHARE_RULES and setting != "tuned":
            raise InputValueError(f"{name} takes only @tuned; got @{setting}")
        if setting not in tuning.SETTINGS:
            raise InputValueError(
                f"on a carrier a rule takes @tuned, @alone, @reuse or @wmmse; got "
                f"{name}@{setting}. To set a target block error rate, use --error-target."
            )
        is_baseline = agent is None
        rule_class = BASELINES[name] if is_baseline else type(agent)
        if is_baseline and name in _SHARE_RULES:
            return _with_note_of_constants(rule_class(scenario))

        is_rule = is_baseline or isinstance(agent, Scheduler)
        takes_setting = is_rule and rule_class not in (RandomAgent, PriceTracker)
        if not takes_setting:
            raise InputValueError(
                f"{name} takes no @{setting}. Only the textbook rules take a setting, and "
                "functions that have the `scheduler` decorator."
            )
        return tuning.with_setting(rule_class, scenario, setting)

    def suite(self, scenario: Any) -> list[str]:
        """Return the names of the agents that the benchmark suite runs on this scenario."""
        if scenario.slices is not None:
            # For comparison, EDF and the price tracker schedule the users directly in each slot.
            return [*_SHARE_RULES, "edf", "price-tracker"]
        has_power_control = len(scenario.power_levels_db) > 1
        if has_power_control:
            # Only one rule runs with WMMSE, because tuning it takes minutes.
            return [*_SUITE_RULES, "exponential-rule@wmmse", "price-tracker"]
        suffixes = [""]
        if scenario.n_cells > 1:
            suffixes += ["@alone", "@reuse"]
        rules = [name + suffix for name in _SUITE_RULES for suffix in suffixes]
        return [*rules, "price-tracker"]


register(OFDMAScenario, OFDMACatalogue())
