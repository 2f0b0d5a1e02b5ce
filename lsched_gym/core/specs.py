"""An environment's arguments: a spec that can be written as JSON, and fields that stay fixed."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..channels import Trace
from ..errors import InputError
from ..support.parts import Family
from ..support.validation import Settings
from .registry import model_for
from .scenario import BaseScenario, all_fields

_FIXED_ARGUMENTS = ("scenario", "scenarios", "reward", "start")


def _plain(name: str, value: Any, parts: Mapping[str, Family]) -> Any:
    """Convert an environment's argument to values that JSON can hold.

    Args:
        name: The name of the argument or field; "" for a value inside a part.
        value: Its value.
        parts: The fields that hold a part, such as a channel, each with its family of classes.
    """
    if isinstance(value, BaseScenario) or (name == "scenario" and isinstance(value, dict)):
        return {field: _plain(field, item, parts) for field, item in dict(value).items()}
    if name in parts and isinstance(value, dict):
        if "kind" not in value:  # it changes only some arguments of the part
            return {argument: _plain("", item, parts) for argument, item in value.items()}
        value = parts[name].from_spec(value)
    if isinstance(value, Trace) and isinstance(value.arguments["source"], str):  # from an array
        return _spec_with_readings(value)
    if name in parts:
        return parts[name].spec_of(value)
    if isinstance(value, Settings):
        return {field: _plain("", item, parts) for field, item in value}
    if isinstance(value, list | tuple | range):
        return [_plain(name, item, parts) for item in value]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def _spec_with_readings(trace: Trace) -> dict[str, Any]:
    """Return the spec of a trace that has no file, with its readings written out."""
    table, *other_tables = trace.recording.tables
    if other_tables:
        raise InputError("a trace of series of unequal lengths must be in a file to be saved")
    return trace.recorded().spec | {"source": table.tolist()}


class _PlainSpec(EnvSpec):
    """A spec whose arguments hold objects, such as a scenario, which `to_json` writes as tables."""

    def to_json(self) -> str:
        parts = model_for(self.id).scenario_type.parts
        kwargs = {name: _plain(name, value, parts) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(replace(self, kwargs=kwargs))


def is_fixed(name: str) -> bool:
    """Whether it names an argument of an environment that is read only when that is made."""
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
    """Refuses the assignment of a scenario's field."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):  # a step sets only private attributes
            refuse_change(name)
        super().__setattr__(name, value)


class FixedArguments(FixedFields):
    """Also makes the `spec` that Gymnasium sets writable as JSON."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        try:
            json.dumps(spec and spec.kwargs)
        except TypeError:
            names = [field.name for field in fields(EnvSpec) if field.init]
            arguments = {name: getattr(spec, name) for name in names}
            self._spec = _PlainSpec(**arguments)
