"""An environment's spec, which can be written as JSON whatever form its arguments came in."""

import json
import os
from dataclasses import fields, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..channels import Trace
from ..scenario.fields import PARTS, Scenario


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, Scenario) or (name == "scenario" and isinstance(value, dict)):
        return {field: _plain(field, each) for field, each in dict(value).items()}
    if name in PARTS and isinstance(value, dict):
        value = PARTS[name].from_spec(value)
    if isinstance(value, Trace) and isinstance(value.arguments["source"], str):  # from an array
        table, *others = value.recording.tables
        if others:
            raise ValueError("a trace of series of unequal lengths must be in a file to be saved")
        return {
            "kind": "trace",
            "source": table.tolist(),
            "unit": "snr" if value.is_snr else "gain",
        }
    if name in PARTS:
        return PARTS[name].spec_of(value)
    if isinstance(value, list | tuple | range):
        return [_plain("", each) for each in value]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class _PlainSpec(EnvSpec):
    def to_json(self) -> str:
        kwargs = {name: _plain(name, value) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(replace(self, kwargs=kwargs))


class KeepsPlainSpec:
    """Replaces the `spec` that Gymnasium sets with one that can be written as JSON."""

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
