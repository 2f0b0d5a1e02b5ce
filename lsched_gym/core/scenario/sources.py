"""Making scenarios from a *source*: whatever a user may pass where a scenario is needed.

A scenario holds the parameters (*fields*) of a simulation. Each system *model*, such as the paper's
single cell or OFDMA, has its own subclass of `BaseScenario`.
"""

import os
import reprlib
from collections.abc import Mapping
from itertools import chain
from typing import Any

from ... import migrations
from ...errors import InputTypeError, InputValueError
from .base import BaseScenario, ScenarioT


def as_scenario(source: Any = None, /, **fields: Any) -> BaseScenario:
    """Make a scenario of any model from what a user gives for one.

    Args:
        source: A scenario, a preset's name, a file, a dict of fields or an environment. None is
            the default scenario.
        **fields: Values that change those of the source, as in `replace`.

    Raises:
        TypeError: If `source` is none of those.
        ValueError: If the scenario is not valid, or the environment has several.
    """
    return scenario_of(BaseScenario, source, fields)


def scenario_of(
    required_type: type[ScenarioT], source: Any, fields: Mapping[str, Any] | None = None
) -> ScenarioT:
    """Return the one scenario that `source` gives, which must be of the class `required_type`.

    This is `scenarios_of`, except that it refuses any list, and an environment with several.
    """
    first, *others = scenarios_of(required_type, source, fields)
    if isinstance(source, list | tuple):
        raise InputTypeError("scenario must be a single one here, not a list; give each in turn")
    if others:
        raise InputValueError(
            f"one scenario is needed here, but the environment has {1 + len(others)}; give each of "
            "its scenarios in turn"
        )
    return first


def scenarios_of(
    required_type: type[ScenarioT], source: Any, fields: Mapping[str, Any] | None = None
) -> list[ScenarioT]:
    """Return every scenario that `source` gives, with the changes in `fields` applied.

    `source` is a scenario, a preset's name, a file, a dict of fields, None for the default, a list
    of those, or an environment. Each scenario must be of the class `required_type`.
    """
    changes = fields or {}
    if isinstance(source, str | os.PathLike):
        return [required_type.load(source, **changes)]
    if source is None or isinstance(source, Mapping):
        return [_from_dict(required_type, dict(source or {}), changes)]
    if isinstance(source, list | tuple):
        if not source:
            raise InputValueError("the list of scenarios is empty")
        return [scenario_of(required_type, item, changes) for item in source]

    is_env = hasattr(source, "unwrapped")
    scenarios = _scenarios_in(source.unwrapped) if is_env else (source,)
    if not isinstance(scenarios[0], BaseScenario):
        raise InputTypeError(
            "scenario must be a Scenario, a preset's name, a file or a LambertSched environment; "
            f"got {reprlib.repr(source)}"
        )
    # Called only as a check: it raises ValueError if `required_type` belongs to another model.
    required_type.type_of_model(scenarios[0].model)
    if not changes:
        return list(scenarios)
    return [scenario.replace(**changes) for scenario in scenarios]


def _from_dict(
    required_type: type[ScenarioT], base_fields: dict[str, Any], changes: Mapping[str, Any]
) -> ScenarioT:
    """Build a scenario from `base_fields` and `changes`. An entry "model" picks the class."""
    scenario_type = required_type.type_of_model(base_fields.pop("model", None))
    if migrations.is_from_spec(base_fields):
        # The fields come from a saved Gymnasium `EnvSpec`, so upgrade them to the current format.
        # That format refuses a physically implausible value, unless the field `unusual` names it.
        # So that old specs still load, the upgrade finds such values with the method `doubts`, and
        # adds their names to `unusual`.
        base_fields = migrations.scenario(base_fields, doubts_of=scenario_type.doubts)
    return scenario_type.changed(base_fields, changes)  # applies the changes, then constructs it


def _scenarios_in(env: Any) -> Any:
    """Return the scenarios of an unwrapped environment.

    An environment of another package gives (None,), which fails the caller's type check.
    """
    if not hasattr(env, "scenario") and hasattr(env, "get_attr"):  # such as SB3's `VecEnv`
        # `get_attr` gives a tuple of scenarios for each environment. Usually all are the same.
        distinct_tuples = dict.fromkeys(env.get_attr("scenarios"))
        return tuple(chain.from_iterable(distinct_tuples))
    if hasattr(env, "scenarios"):
        return env.scenarios
    return (getattr(env, "scenario", None),)
