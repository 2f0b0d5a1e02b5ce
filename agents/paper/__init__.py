"""Register the baselines, training recipes and plots of the paper's model (a single cell).

The paper is by Ewaisha and Tepedelenlioğlu (arXiv:1705.02068), and its scheduler is Lambert-Strict.

The command-line tools and experiments are model-independent. They look up everything that is
specific to a model in its `Catalogue`, which this module defines for the paper's model. A *rule* is
a hand-written scheduler. On a link that can lose transmissions, a rule's *outer loop* adapts a rate
margin (the back-off) until the block error rate (BLER) meets an *error target*.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

from lsched_gym.core.optimum import Optimum
from lsched_gym.errors import InputValueError
from lsched_gym.paper.envs.layouts import DISCRETE_ENV_ID, POWER_ENV_ID
from lsched_gym.paper.scenario.fields import Scenario

from ..catalogue import Catalogue, register
from . import recipes
from .baselines.lambert_strict import LambertStrict
from .baselines.outer_loop import OuterLoop
from .baselines.price_tracker import PriceTracker
from .baselines.rules import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from .baselines.textbook import (
    EDF,
    MLWDF,
    DebtRate,
    PatientDebtRate,
    ProportionalFair,
    ThriftyEDF,
    ThriftyMLWDF,
    ThriftyProportionalFair,
)
from .baselines.tuning import tuned

BASELINES: dict[str, Callable[..., Any]] = {
    "lambert-strict": LambertStrict,
    "price-tracker": PriceTracker,
    "patient-debt-rate": PatientDebtRate,
    "thrifty-edf": ThriftyEDF,
    "thrifty-m-lwdf": ThriftyMLWDF,
    "thrifty-proportional-fair": ThriftyProportionalFair,
    "debt-rate": DebtRate,
    "edf": EDF,
    "m-lwdf": MLWDF,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
    "longest-queue": LongestQueue,
    "best-channel": BestChannel,
    "round-robin": RoundRobin,
    "random": RandomAgent,
}
# The rules that the benchmark suite evaluates, each with a tuned error target.
_SUITE_RULES = (
    "patient-debt-rate",
    "thrifty-edf",
    "thrifty-m-lwdf",
    "thrifty-proportional-fair",
    "debt-rate",
    "edf",
    "m-lwdf",
    "proportional-fair",
    "max-weight",
    "lambert-strict",
)


class PaperCatalogue(Catalogue):
    """What the commands and the experiments need to know about the paper's model."""

    baselines = BASELINES
    # The choices for `--env`. An action picks the set of users to serve, or each user's power.
    env_ids: ClassVar[dict[str, str]] = {"set": DISCRETE_ENV_ID, "power": POWER_ENV_ID}
    recipe = staticmethod(recipes.choices)  # chooses training settings for a scenario
    hyperparameters = staticmethod(recipes.hyperparameters)
    # Extra policy arguments for training with one advantage per user, rather than one for the whole
    # action. The policy must then estimate a value for each user.
    per_user_kwargs: ClassVar[dict[str, Any]] = {"has_user_values": True}
    # The footnote of a ranking that shows block error rates.
    link_note = (
        "BLER is the users' mean share of lost blocks. Rules aim at 10% unless their name says "
        "otherwise; NAME@tuned finds the best target."
    )

    def with_setting(self, agent: Any, name: str, setting: str, scenario: Any) -> Any:
        """Build the agent that `name@setting` asks for, such as edf@tuned, edf@3db or edf@0.03.

        Args:
            agent: An existing agent, such as a trained model. None builds the baseline `name`.
            name: The text before the @.
            setting: "tuned" to search for the best error target, a fixed back-off such as "3db",
                or an error target such as "0.03".
            scenario: The scenario that the agent will run in.
        """
        # These settings belong to the multi-cell OFDMA model.
        if setting in ("alone", "reuse", "wmmse"):
            raise InputValueError(f"@{setting} is for a carrier with several cells")
        if name == "price-tracker":
            raise InputValueError(
                f"{name} plans its power for its own back-offs, so it takes no @{setting}"
            )
        # The setting configures an outer loop. The "random" baseline and any `agent` that is passed
        # in have none, so they are wrapped in one. The remaining baselines have their own.
        make_agent: Callable[..., Any]
        if name == "random":
            make_agent = partial(OuterLoop, RandomAgent(scenario))
        elif agent is not None:
            make_agent = partial(OuterLoop, agent)
        else:
            make_agent = BASELINES[name]

        if setting == "tuned":
            return tuned(make_agent, scenario)
        if setting.lower().endswith("db"):
            return make_agent(scenario, backoff_db=float(setting[: -len("db")]))
        # Without a link model no block is lost, so an error target has no effect.
        has_link_model = scenario.link_tables() is not None
        if not has_link_model:
            warnings.warn(
                f"{name}@{setting} acts as {name}: the scenario has no link", stacklevel=1
            )
        return make_agent(scenario, error_target=float(setting))

    def suite(self, scenario: Any) -> list[str]:
        """Return the names of the baselines that the benchmark suite evaluates."""
        tuned_rules = [f"{name}@tuned" for name in _SUITE_RULES]
        return [*tuned_rules, "price-tracker"]

    def reference(self, scenario: Any) -> str:
        """Name the default baseline for paired comparisons: the paper's own scheduler."""
        return "lambert-strict"

    def usual_baselines(self, scenario: Any, best: Optimum | None) -> list[str]:
        """Return the names of the baselines to compare with by default.

        `best` is the scenario's optimum, or None if `--no-bound` skipped computing it. PriceTracker
        starts from the optimum's Lagrange multipliers, so it is left out if `best` is None or the
        scenario is infeasible.
        """
        names = list(BASELINES)
        if best is None or not best.feasible:
            names.remove("price-tracker")
        return names

    def shared_policy(self, algo: str) -> Any:
        """Return the policy class that shares its weights between users.

        The imports here and below are local, because Stable-Baselines3 is an optional dependency.
        """
        if algo == "maskable-ppo":
            from ..sb3.maskable import MaskableSharedPolicy

            return MaskableSharedPolicy
        from ..sb3.policy import SharedPolicy

        return SharedPolicy

    def policy_kwargs(self, scenarios: Sequence[Any], reward: str) -> dict[str, Any]:
        """Return the shared policy's arguments, for training on these scenarios and this reward."""
        from ..sb3.inputs import policy_arguments

        return policy_arguments(scenarios, reward)

    def training_envs(self, envs: Any, recipe: Any) -> Any:
        """Wrap the training environments to suit how advantages are estimated.

        With one advantage per user, episodes start from a wider range of states. With one "joint"
        advantage for the whole action, the reward gets potential-based shaping.
        """
        from ..sb3.shaping import shaped
        from ..sb3.starts import WiderStarts

        if recipe.advantage == "per-user":
            return WiderStarts(envs)
        if recipe.advantage == "joint":
            return shaped(envs)
        return envs  # `recipe.advantage` is not set

    def draw(self, scenario: Any, best: Optimum | None) -> Any:
        """Return a Matplotlib figure of the users and their Lagrange multipliers in `best`."""
        # The caller always computes `best`, and gets None only in models that may have no bound.
        assert best is not None
        from .picture import draw_scenario  # Matplotlib is slow to import

        return draw_scenario(scenario, best)


register(Scenario, PaperCatalogue())
