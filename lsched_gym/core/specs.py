"""Two mixins for environments: one protects their arguments, and one makes their spec JSON-safe.

`FixedFields` raises an error when code assigns to a scenario's field (a simulation parameter) on an
environment, which would otherwise silently do nothing.

`JsonSpecMixin` also makes Gymnasium's `env.spec.to_json()` work when the arguments include objects.
One such object is a *part* of a scenario: its channel, link or traffic pattern. A part is written
as a dict of its `kind` and its arguments. That dict is also called a "spec", but is unrelated to
Gymnasium's `EnvSpec`.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..channels import Trace
from ..errors import InputValueError
from ..support.parts import Family
from ..support.validation import Settings
from .registry import model_for
from .scenario import BaseScenario, all_fields

_FIXED_ARGUMENTS = ("scenario", "scenarios", "reward", "start")


def _to_json_value(name: str, value: Any, families: Mapping[str, Family]) -> Any:
    """Convert an environment's argument to values that JSON can hold.

    Args:
        name: The name of the argument or field; "" for a value inside a part.
        value: Its value.
        families: For each field that holds a part, such as `channel`, the family of classes that
            the part can have. A family converts between its parts and their specs.
    """
    is_scenario_dict = name == "scenario" and isinstance(value, dict)
    if isinstance(value, BaseScenario) or is_scenario_dict:
        return {field: _to_json_value(field, item, families) for field, item in dict(value).items()}

    if name in families and isinstance(value, dict):
        if "kind" not in value:  # the dict overrides only some of the part's arguments
            return {key: _to_json_value("", item, families) for key, item in value.items()}
        # Build the part, so that the cases below treat it like one that was given as an object.
        value = families[name].from_spec(value)
    # A trace is a channel that replays recorded measurements.
    if isinstance(value, Trace) and _was_made_from_an_array(value):
        return _spec_with_readings(value)
    if name in families:
        return families[name].spec_of(value)

    if isinstance(value, Settings):
        # `Settings` is a pydantic model, so iterating over it gives (field, value) pairs.
        return {field: _to_json_value("", item, families) for field, item in value}
    if isinstance(value, list | tuple | range):
        return [_to_json_value(name, item, families) for item in value]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def _was_made_from_an_array(trace: Trace) -> bool:
    source = trace.arguments["source"]  # either a list of file names, or the text "an array"
    return isinstance(source, str)


def _spec_with_readings(trace: Trace) -> dict[str, Any]:
    """Return the spec of a trace that has no file, with its readings written out."""
    snapshot = trace.recorded()  # the readings, and separately the spec of how to read them
    tables = snapshot.tables  # (slots, series) arrays; several if the series' lengths differ
    if len(tables) > 1:
        raise InputValueError("a trace of series of unequal lengths must be in a file to be saved")
    return snapshot.spec | {"source": tables[0].tolist()}


class _PlainSpec(EnvSpec):
    """An `EnvSpec` whose `to_json` first turns objects, such as a scenario, into plain values."""

    def to_json(self) -> str:
        scenario_type = model_for(self.id).scenario_type  # the scenario class of this environment
        families = scenario_type.parts
        kwargs = {name: _to_json_value(name, item, families) for name, item in self.kwargs.items()}
        return EnvSpec.to_json(replace(self, kwargs=kwargs))


def is_fixed(name: str) -> bool:
    """Whether `name` is an argument that an environment reads only when it is constructed."""
    return name in _FIXED_ARGUMENTS or name in all_fields()


def refuse_change(name: str) -> None:
    """Raise an `AttributeError` if setting this attribute on an environment would do nothing."""
    if not is_fixed(name):
        return
    arguments = f"scenario=env.unwrapped.scenario, {name}=..."
    if name in ("scenario", "scenarios"):
        arguments = "scenario=..."
    raise AttributeError(
        f"{name} cannot be set on an environment, because it is fixed when that is made. Make a "
        f"new one, as in gym.make(env_id, {arguments}). To vary the scenario between episodes, "
        "give a list of them."
    )


class FixedFields:
    """Mixin that raises `AttributeError` on assignment to a scenario field or fixed argument."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):  # skip the check for private attributes, to keep `step` fast
            refuse_change(name)
        super().__setattr__(name, value)


class JsonSpecMixin(FixedFields):
    """Extends `FixedFields` so that the `spec` set by `gym.make` can be written as JSON."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        try:
            # Only a test: it raises TypeError if an argument is not a plain JSON value.
            json.dumps(spec.kwargs if spec else None)
        except TypeError:
            # Rebuild the spec as a `_PlainSpec`, from the same constructor arguments.
            names = [field.name for field in fields(EnvSpec) if field.init]
            arguments = {name: getattr(spec, name) for name in names}
            self._spec = _PlainSpec(**arguments)
