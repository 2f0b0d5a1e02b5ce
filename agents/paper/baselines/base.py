"""What the baselines of the paper's model share."""

from typing import Any

from lsched_gym.core.layout import WholeActions
from lsched_gym.core.scenario import as_scenario
from lsched_gym.numerics import Observations
from lsched_gym.paper.envs.layouts import encoding_of
from lsched_gym.paper.scenario.constants import cell_of, link_array_of, users_of
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.encoding import decode
from lsched_gym.paper.step.records import Slots

from ...catalogue import CATALOGUES, catalogue_of
from ...written import WrittenAgent


class Baseline(WrittenAgent):
    """Given another model's scenario, the class makes that model's baseline of the same name."""

    scenario_type = Scenario
    scenario: Scenario

    def __new__(cls, env_or_scenario: Any = None, *args: Any, **kwargs: Any) -> Any:
        if env_or_scenario is not None and cls in CATALOGUES[Scenario.model].baselines.values():
            for kind in catalogue_of(as_scenario(env_or_scenario)).baselines.values():
                if kind is not cls and kind.__name__ == cls.__name__:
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
