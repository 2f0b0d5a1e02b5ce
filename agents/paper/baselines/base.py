"""What the baselines of the paper's model share."""

import inspect
from typing import Any

from lsched_gym.core.layout import WholeActions
from lsched_gym.core.scenario import as_scenario
from lsched_gym.errors import InputTypeError
from lsched_gym.numerics import Observations
from lsched_gym.paper.envs.layouts import encoding_of
from lsched_gym.paper.scenario.constants import cell_of, link_array_of, users_of
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.encoding import decode
from lsched_gym.paper.step.records import Slots

from ...catalogue import CATALOGUES, catalogue_of
from ...written import WrittenAgent


def _check_arguments(kind: Any, arguments: dict[str, Any]) -> None:
    """Another model's baseline lacks some arguments that the class of its name documents."""
    accepted = inspect.signature(kind.__init__).parameters
    scenario_type = kind.scenario_type
    for name in arguments:
        if name not in accepted:
            is_a_field = name in scenario_type.model_fields
            remedy = "It is a field of the scenario there." if is_a_field else "Leave it out."
            raise InputTypeError(
                f"{kind.__name__} takes no {name} on the model {scenario_type.model!r}. {remedy}"
            )


class Baseline(WrittenAgent):
    """Given another model's scenario, the class makes that model's baseline of the same name."""

    scenario_type = Scenario
    scenario: Scenario

    def __new__(cls, env_or_scenario: Any = None, *args: Any, **kwargs: Any) -> Any:
        if env_or_scenario is not None and cls in CATALOGUES[Scenario.model].baselines.values():
            for kind in catalogue_of(as_scenario(env_or_scenario)).baselines.values():
                if kind is not cls and kind.__name__ == cls.__name__:
                    _check_arguments(kind, kwargs)
                    return kind(env_or_scenario, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env_or_scenario: Any = None) -> None:
        super().__init__(env_or_scenario)
        self._sets_power = not isinstance(self._actions, WholeActions)
        self._cell, self._users = cell_of(self.scenario), users_of(self.scenario)
        self._encoding, self._link = encoding_of(self._cell), link_array_of(self.scenario)
        self._has_link = self.scenario.link_tables() is not None

    def _decode(self, observations: Observations) -> Slots:
        return decode(self._cell, self._users, self._encoding, observations)
