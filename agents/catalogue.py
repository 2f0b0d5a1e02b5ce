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
    """That of a model with no baseline and no recipe, on which users bring their own agents."""

    baselines: ClassVar[dict[str, Callable[..., Any]]] = {}
    reference: ClassVar[str | None] = None  # the baseline that the others are paired with
    link_note: ClassVar[str] = ""  # under a table that has a BLER
    env_ids: ClassVar[dict[str, str]] = {}  # by the name that --env takes
    per_user_kwargs: ClassVar[dict[str, Any]] = {}  # what `PerUserPPO` adds to `policy_kwargs`

    def with_setting(self, agent: Any, name: str, setting: str, scenario: Any) -> Any:
        """The agent as `name@setting` asks for it. `agent` is None if `name` is a baseline's."""
        raise InputError(f"the agents of the model {scenario.model!r} take no @{setting}")

    def suite(self, scenario: Any) -> list[str]:
        """The baselines that `lsched suite` measures on the scenario."""
        raise InputError(f"the model {scenario.model!r} is not in the suite")

    def usual_baselines(self, best: Optimum | None) -> list[str]:
        return list(self.baselines)

    def recipe(self, method: Any, scenario: Any) -> tuple[dict[str, Any], list[str]]:
        """A value for each of the method's settings that may be None, and the reasons for them."""
        raise InputError(f"there is no learner for the model {scenario.model!r}")

    def hyperparameters(self, recipe: Any, scenario: Any) -> dict[str, Any]:
        """The environments' number and length, then the learner's own arguments."""
        raise NotImplementedError

    def shared_policy(self, algo: str) -> Any:
        """The class of the policy whose network all users share."""
        raise InputError("this model has no shared policy")

    def policy_kwargs(self, scenarios: Sequence[Any], reward: str) -> dict[str, Any]:
        """The shared policy's arguments, for an environment with these scenarios and reward."""
        raise InputError(f"the model {scenarios[0].model!r} has no shared policy")

    def training_envs(self, envs: Any, advantage: str | None) -> Any:
        """A vector environment, inside the wrappers that training with this advantage needs."""
        return envs

    def draw(self, scenario: Any, best: Optimum) -> Any:
        """A figure of the users and their prices."""
        raise InputError(f"the model {scenario.model!r} has no picture")


def register(scenario_type: type[BaseScenario], catalogue: Catalogue) -> None:
    """Give a model its agents. All that shared code needs of them comes from the catalogue."""
    CATALOGUES[scenario_type.model] = catalogue


def catalogue_of(scenario: BaseScenario) -> Catalogue:
    return CATALOGUES.get(scenario.model, Catalogue())


def baseline_names() -> list[str]:
    """Those of every model."""
    return list(dict.fromkeys(name for each in CATALOGUES.values() for name in each.baselines))
