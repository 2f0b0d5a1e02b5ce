"""The registry of each system model's baselines and training settings.

A *model* here is a simulated radio system, such as "paper" or "ofdma", and not a neural network.
Each model registers a `Catalogue`, so that the `lsched` commands need no model-specific code. The
*bound* (an `Optimum`) is the highest throughput that any policy can reach on a scenario.

A catalogue imports torch and Matplotlib only inside the methods that need them.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from lsched_gym.core.optimum import Optimum
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputValueError

CATALOGUES: dict[str, "Catalogue"] = {}  # by the model's name


class Catalogue:
    """The baselines and training settings of one model.

    Each model subclasses this class and overrides the features that it supports. The base class
    itself stands for a model without baselines or training settings, on which only custom agents
    run.
    """

    # The baselines by name. Each is called with a scenario and returns an agent.
    baselines: ClassVar[dict[str, Callable[..., Any]]] = {}
    # The footnote that explains the radio link's block error rate (BLER) in a ranking table.
    link_note: ClassVar[str] = ""
    # The Gymnasium ids of the model's environments, by their names in `--env`.
    env_ids: ClassVar[dict[str, str]] = {}
    # Extra `policy_kwargs` for `PerUserPPO`, which computes a separate advantage for each user.
    per_user_kwargs: ClassVar[dict[str, Any]] = {}

    def reference(self, scenario: Any) -> str | None:
        """Name the default baseline for paired comparisons, which use the same seeds."""
        return None

    def with_setting(self, agent: Any, name: str, setting: str, scenario: Any) -> Any:
        """Build the variant of an agent that the command line writes as `name@setting`.

        For example, `edf@0.03` is the baseline `edf` with a target BLER of 0.03.

        Args:
            agent: The user's own agent, already loaded; or None to build the baseline `name`.
            name: The text before the @.
            setting: The text after the @. Each model defines its own settings.
            scenario: The scenario in which the agent will run.
        """
        raise InputValueError(f"the agents of the model {scenario.model!r} take no @{setting}")

    def suite(self, scenario: Any) -> list[str]:
        """Name the baselines that `lsched suite` measures on the scenario."""
        raise InputValueError(f"the model {scenario.model!r} is not in the suite")

    def usual_env(self, scenario: Any) -> str:
        """Return the key of `env_ids` on which a learner trains by default."""
        return next(iter(self.env_ids))

    def suitable_baselines(self, scenario: Any) -> list[str]:
        """Name the baselines that are meant for a scenario of this kind."""
        return list(self.baselines)

    def usual_baselines(self, scenario: Any, best: Optimum | None) -> list[str]:
        """Name the baselines that `lsched benchmark` ranks by default.

        `best` is the scenario's bound, if known. A subclass may use it to choose the baselines.
        """
        return self.suitable_baselines(scenario)

    def recipe(self, method: Any, scenario: Any) -> tuple[dict[str, Any], list[str]]:
        """Choose training settings that suit the scenario.

        Args:
            method: The user's training options (a `Method` from `recipe.py`). An option that is
                None is to be chosen automatically.
            scenario: The scenario on which to train.

        Returns:
            The chosen values by option name, and the reasons for them, which `lsched train` prints.
        """
        raise InputValueError(f"there is no learner for the model {scenario.model!r}")

    def hyperparameters(self, recipe: Any, scenario: Any) -> dict[str, Any]:
        """Return `n_envs`, `episode_steps` and the keyword arguments of the RL algorithm.

        `recipe` holds all settings of one training run (a `Recipe` from `recipe.py`).
        """
        raise NotImplementedError

    def shared_policy(self, algo: str) -> Any:
        """Return the policy class that applies one shared network to every radio user."""
        raise InputValueError("this model has no shared policy")

    def policy_kwargs(self, scenarios: Sequence[Any], reward: str) -> dict[str, Any]:
        """Return the shared policy's arguments for these scenarios and the reward of this name."""
        raise InputValueError(f"the model {scenarios[0].model!r} has no shared policy")

    def mlp_kwargs(self, scenario: Any, recipe: Any) -> dict[str, Any]:
        """Return extra `policy_kwargs` for `MlpPolicy`. `--algo stock-ppo` ignores them."""
        return {}

    def training_envs(self, envs: Any, recipe: Any) -> Any:
        """Wrap a vector environment for training with the settings in `recipe`."""
        return envs

    def draw(self, scenario: Any, best: Optimum | None) -> Any:
        """Return a Matplotlib figure of the scenario's users.

        If the bound `best` is given, the figure also shows each user's price: the Lagrange
        multiplier of that user's constraint in the optimisation problem that gives the bound.
        """
        raise InputValueError(f"the model {scenario.model!r} has no picture")


def register(scenario_type: type[BaseScenario], catalogue: Catalogue) -> None:
    """Register the catalogue of the model that `scenario_type` describes."""
    CATALOGUES[scenario_type.model] = catalogue


def catalogue_of(scenario: BaseScenario) -> Catalogue:
    """Return the catalogue of the scenario's model, or an empty one if none is registered."""
    return CATALOGUES.get(scenario.model, Catalogue())


def baseline_names() -> list[str]:
    """Name the baselines of all models, each name once."""
    names: list[str] = []
    for catalogue in CATALOGUES.values():
        names += [name for name in catalogue.baselines if name not in names]
    return names
