"""The base class of the hand-written schedulers for the paper's model.

The package has two models: the paper's single cell, and an OFDMA carrier. Each has a *catalogue*
that lists its baselines. Some class names, such as `EDF`, appear in both catalogues.
"""

import inspect
from typing import Any

from lsched_gym.core.layout import IntegerActions
from lsched_gym.core.scenario import as_scenario
from lsched_gym.errors import InputTypeError
from lsched_gym.numerics import Observations
from lsched_gym.paper.envs.layouts import encoding_of
from lsched_gym.paper.scenario.constants import constants_of, link_array_of, users_of
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.encoding import decode
from lsched_gym.paper.step.records import SlotState

from ...catalogue import CATALOGUES, catalogue_of
from ...written import WrittenAgent


class Baseline(WrittenAgent):
    """A hand-written agent, which holds its scenario's parameters in the form Numba code takes.

    If a built-in baseline is given another model's scenario, the constructor returns that model's
    baseline with the same class name. For example, `EDF("ofdma")` returns the OFDMA model's EDF.
    """

    scenario_type = Scenario
    scenario: Scenario

    def __new__(cls, env_or_scenario: Any = None, *args: Any, **kwargs: Any) -> Any:
        other_class = _same_baseline_in_other_model(cls, env_or_scenario)
        if other_class is None:
            return super().__new__(cls)
        _refuse_unknown_keywords(other_class, kwargs)
        return other_class(env_or_scenario, *args, **kwargs)

    def __init__(self, env_or_scenario: Any = None) -> None:
        super().__init__(env_or_scenario)
        # Integer actions only select users. Continuous actions also set powers.
        self._sets_power = not isinstance(self._action_layout, IntegerActions)
        # Whether the link is non-ideal: channel reports are imperfect, and blocks can be lost.
        self._is_link_imperfect = self.scenario.link_tables() is not None
        self._constants = constants_of(self.scenario)  # the scalars that all users share
        self._users = users_of(self.scenario)  # a structured array of each user's parameters
        self._encoding = encoding_of(self._constants)  # how a state maps to an observation
        # One array that packs the link's allowed rates and its back-offs. A back-off scales down
        # the reported channel gain before a rate is chosen, so that fewer blocks are lost.
        self._link = link_array_of(self.scenario)

    def _decode(self, observations: Observations) -> SlotState:
        """Turn a batch of observations back into queues and gains, in the model's units."""
        return decode(self._constants, self._users, self._encoding, observations)


def _same_baseline_in_other_model(agent_class: type, env_or_scenario: Any) -> Any:
    """Return the baseline class with the same name in the scenario's model.

    Returns None if that is `agent_class` itself, if there is none, or if `agent_class` is custom.
    """
    paper_catalogue = CATALOGUES[Scenario.model]  # `Scenario.model` is the paper model's name
    is_built_in = agent_class in paper_catalogue.baselines.values()
    if env_or_scenario is None or not is_built_in:
        return None
    catalogue = catalogue_of(as_scenario(env_or_scenario))
    for baseline in catalogue.baselines.values():
        if baseline is not agent_class and baseline.__name__ == agent_class.__name__:
            return baseline
    return None


def _refuse_unknown_keywords(other_class: Any, kwargs: dict[str, Any]) -> None:
    """Raise a helpful error for a keyword argument that `other_class` does not accept."""
    parameters = inspect.signature(other_class.__init__).parameters
    scenario_type = other_class.scenario_type
    for name in kwargs:
        if name not in parameters:
            is_a_field = name in scenario_type.model_fields
            remedy = "It is a field of the scenario there." if is_a_field else "Leave it out."
            raise InputTypeError(
                f"{other_class.__name__} takes no {name} on the model {scenario_type.model!r}. "
                f"{remedy}"
            )
