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


class OFDMACatalogue(Catalogue):
    """The OFDMA model's baselines, training defaults and plots, for the command line.

    `Catalogue` describes each member.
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
        return "weights" if scenario.slices is None else "slicing"

    def reference(self, scenario: Any) -> str:
        return "exponential-rule" if scenario.slices is None else "demand-shares"

    def suitable_baselines(self, scenario: Any) -> list[str]:
        """Return the baselines' names. The share rules suit only a scenario that has slices."""
        if scenario.slices is None:
            return [name for name in BASELINES if name not in _SHARE_RULES]
        return list(BASELINES)

    def shared_policy(self, algo: str) -> Any:
        # Imported here, because torch is optional and slow to import.
        from ..sb3.carrier_policy import CarrierPolicy

        return CarrierPolicy

    def policy_kwargs(self, scenarios: Sequence[Any], reward: str) -> dict[str, Any]:
        from ..sb3.carrier_inputs import carrier_of

        return {"carrier": carrier_of(scenarios[0])}

    def mlp_kwargs(self, scenario: Any, recipe: Any) -> dict[str, Any]:
        from ..sb3.slicing import network_arguments

        return network_arguments(scenario) if recipe.env == "slicing" else {}

    def training_envs(self, envs: Any, recipe: Any) -> Any:
        """Under the fixed-price reward, adapt the prices of missed packets and reduce the noise."""
        from ..sb3.slicing import LearnersReward

        return LearnersReward(envs) if recipe.reward == "fixed-price" else envs

    def draw(self, scenario: Any, best: Optimum | None) -> Any:
        from .picture import draw_scenario  # Matplotlib is slow to import

        return draw_scenario(scenario, best)

    def with_setting(self, agent: Any, name: str, setting: str, scenario: Any) -> Any:
        """Build the scheduler for a name such as `edf@reuse`, whose `setting` follows the @.

        `@tuned` runs the rule as usual, and reports its tuned constants. With several cells,
        `@alone` has every cell use all sub-bands, `@reuse` splits some of them among neighbours,
        and `@wmmse` sets the powers by the weighted minimum mean square error (WMMSE) algorithm.

        `agent` is a custom agent, or None if `name` is a baseline.
        """
        if name in _SHARE_RULES and setting != "tuned":
            raise InputValueError(f"{name} takes only @tuned; got @{setting}")
        if setting not in tuning.SETTINGS:
            raise InputValueError(
                f"on a carrier a rule takes @tuned, @alone, @reuse or @wmmse; got "
                f"{name}@{setting}. To set a target block error rate, use --error-target."
            )
        rule_class = BASELINES[name] if agent is None else type(agent)
        if agent is None and name in _SHARE_RULES:
            share_rule: ShareRule = rule_class(scenario)
            # Describing the constants runs their tuning, which may leave a note of its own.
            note = share_rule.describe_constants()
            if share_rule.tuning_note:
                note += f" {share_rule.tuning_note}"
            share_rule.tuning_note = note  # shown with the evaluation's result
            return share_rule
        is_custom_non_scheduler = agent is not None and not isinstance(agent, Scheduler)
        if rule_class in (RandomAgent, PriceTracker) or is_custom_non_scheduler:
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
