"""What the commands know of a model's agents: its baselines, and how to train on it.

A catalogue imports torch and Matplotlib only inside the methods that need them.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from lsched_gym.core.optimum import Optimum
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputError

CATALOGUES: dict[str, "Catalogue"] = {}  # by the model's name


class Catalogue:
    """A model's agents. A model subclasses this, and overrides what it has.

    The base class serves a model with no baseline and no recipe, to which users bring their own
    agents.
    """

    baselines: ClassVar[dict[str, Callable[..., Any]]] = {}  # by name; each takes a scenario
    reference: ClassVar[str | None] = None  # the baseline that the others are paired with
    link_note: ClassVar[str] = ""  # printed under a table that has a block error rate
    env_ids: ClassVar[dict[str, str]] = {}  # by the name that --env takes
    per_user_kwargs: ClassVar[dict[str, Any]] = {}  # what `PerUserPPO` adds to `policy_kwargs`

    def with_setting(self, agent: Any, name: str, setting: str, scenario: Any) -> Any:
        """Return the agent that `name@setting` asks for, such as `edf@0.03`.

        `agent` is the loaded agent of that name, or None if the name is a baseline's.
        """
        raise InputError(f"the agents of the model {scenario.model!r} take no @{setting}")

    def suite(self, scenario: Any) -> list[str]:
        """Name the baselines that `lsched suite` measures on the scenario."""
        raise InputError(f"the model {scenario.model!r} is not in the suite")

    def usual_baselines(self, best: Optimum | None) -> list[str]:
        """Name the baselines that `lsched benchmark` ranks by default, given the bound."""
        return list(self.baselines)

    def recipe(self, method: Any, scenario: Any) -> tuple[dict[str, Any], list[str]]:
        """Pick a value for each of the method's settings that may be None, and give the reasons."""
        raise InputError(f"there is no learner for the model {scenario.model!r}")

    def hyperparameters(self, recipe: Any, scenario: Any) -> dict[str, Any]:
        """Return the environments' number and length, then the learner's own arguments."""
        raise NotImplementedError

    def shared_policy(self, algo: str) -> Any:
        """Return the class of the policy whose network all users share."""
        raise InputError("this model has no shared policy")

    def policy_kwargs(self, scenarios: Sequence[Any], reward: str) -> dict[str, Any]:
        """Return the shared policy's arguments, for training on these scenarios and reward."""
        raise InputError(f"the model {scenarios[0].model!r} has no shared policy")

    def training_envs(self, envs: Any, advantage: str | None) -> Any:
        """Wrap a vector environment as training with this kind of advantage needs."""
        return envs

    def draw(self, scenario: Any, best: Optimum) -> Any:
        """Draw a Matplotlib figure of the users, and of their prices at the optimum."""
        raise InputError(f"the model {scenario.model!r} has no picture")


def register(scenario_type: type[BaseScenario], catalogue: Catalogue) -> None:
    """Give a model its agents. All that shared code needs of them comes from the catalogue."""
    CATALOGUES[scenario_type.model] = catalogue


def catalogue_of(scenario: BaseScenario) -> Catalogue:
    """Return the catalogue of the scenario's model. It is empty if the model registered none."""
    return CATALOGUES.get(scenario.model, Catalogue())


def baseline_names() -> list[str]:
    """Name the baselines of all models, each name once."""
    names: list[str] = []
    for catalogue in CATALOGUES.values():
        names += [name for name in catalogue.baselines if name not in names]
    return names
