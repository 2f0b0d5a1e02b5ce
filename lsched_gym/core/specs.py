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
    if isinstance(value, BaseScenario) or (name == "scenario" and isinstance(value, dict)):
        return {field: _plain(field, each, parts) for field, each in dict(value).items()}
    if name in parts and isinstance(value, dict) and "kind" not in value:
        return {argument: _plain("", each, parts) for argument, each in value.items()}
    if name in parts and isinstance(value, dict):
        value = parts[name].from_spec(value)
    if isinstance(value, Trace) and isinstance(value.arguments["source"], str):  # from an array
        table, *others = value.recording.tables
        if others:
            raise InputError("a trace of series of unequal lengths must be in a file to be saved")
        return value.recorded().spec | {"source": table.tolist()}
    if name in parts:
        return parts[name].spec_of(value)
    if isinstance(value, Settings):
        return {field: _plain("", each, parts) for field, each in value}
    if isinstance(value, list | tuple | range):
        return [_plain(name, each, parts) for each in value]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class _PlainSpec(EnvSpec):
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
            given = {each.name: getattr(spec, each.name) for each in fields(EnvSpec) if each.init}
            self._spec = _PlainSpec(**given)
