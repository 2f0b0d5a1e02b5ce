"""Reading the command line, and the flags that describe a scenario."""

import json
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import tyro

from lsched_gym import Scenario, optimum
from lsched_gym.scenario.fields import as_scenario

Options = TypeVar("Options")


def parse(
    options: type[Options], program: str, arguments: list[str], default: Any = None
) -> Options:
    config = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff)
    defaults = {} if default is None else {"default": default}
    parsed: Options = tyro.cli(
        options, prog=program, args=_join_numbers(arguments), config=config, **defaults
    )
    return parsed


def _join_numbers(arguments: list[str]) -> list[str]:
    """Lets a scenario flag take `1 2 3` as well as `1,2,3`."""
    joined: list[str] = []
    for word in arguments:
        flag = joined[-2] if len(joined) > 1 else ""
        is_field = flag.startswith("--") and flag[2:].replace("-", "_") in Scenario.model_fields
        if is_field and re.fullmatch(r"[+-]?\.?\d[\d.]*(e[+-]?\d+)?,?", word):
            joined[-1] = f"{joined[-1].rstrip(',')},{word.rstrip(',')}"
        else:
            joined.append(word)
    return joined


def parse_value(text: str) -> Any:
    """A field's value: a number, numbers with commas, None, JSON, or else the text itself."""
    for read in (int, float, json.loads):
        with suppress(ValueError):
            return read(text)
    if text.lstrip().startswith(("{", "[")):
        raise ValueError(f"{text} is not valid JSON; names need double quotes")
    with suppress(ValueError):
        return [float(each) for each in text.split(",")]
    return None if text.lower() == "none" else text


def require_feasible(scenario: Scenario, allow_infeasible: bool) -> None:
    reason = optimum(scenario).reason
    if reason and not allow_infeasible:
        raise ValueError(f"{reason} To run it all the same, add --allow-infeasible.")
    if reason:
        warnings.warn(reason, stacklevel=1)


@dataclass(frozen=True)
class _ScenarioSource:
    scenario: str = "default"
    """A preset (see `lsched scenarios`), a TOML or JSON file, or a run's config.json."""

    def changes(self) -> dict[str, Any]:
        """The fields that were given as flags."""
        texts = {name: getattr(self, name) for name in Scenario.model_fields}
        return {name: parse_value(text) for name, text in texts.items() if text is not None}

    def resolve(self) -> Scenario:
        return as_scenario(None if self.scenario == "default" else self.scenario, **self.changes())


def _flag(name: str) -> tuple[str, Any, Any]:
    described = Scenario.model_fields[name]
    meaning = str(described.title)
    flag = tyro.conf.arg(
        metavar="X[,X...]" if "each user" in str(described.description) else "X",
        help=f"{meaning[0].upper()}{meaning[1:]}.",
        help_behavior_hint=f"(default: {described.default})",
    )
    return name, Annotated[str | None, tyro.conf.DisallowNone, flag], field(default=None)


if TYPE_CHECKING:
    ScenarioFlags = _ScenarioSource
else:
    # Made from Scenario, so that no field can lack its flag.
    ScenarioFlags = make_dataclass(
        "ScenarioFlags",
        [_flag(name) for name in Scenario.model_fields],
        bases=(_ScenarioSource,),
        namespace={"__doc__": "The cell. Flags override --scenario; X,X... is one for each user."},
        frozen=True,
    )
