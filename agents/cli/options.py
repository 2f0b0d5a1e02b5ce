"""Reading the command line, and the flags that describe a scenario."""

import io
import json
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass, field, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import tyro

from lsched_gym.core.optimum import Optimum
from lsched_gym.core.registry import scenario_types
from lsched_gym.core.scenario import BaseScenario, all_fields, as_scenario
from lsched_gym.errors import InputError
from lsched_gym.support.terminal import say
from lsched_gym.support.text import quoted
from lsched_gym.support.validation import is_for_each_user

from .. import pretrained
from ..experiments.loading import is_model, without_setting
from ..model_files import MODEL, STATISTICS, own_scenario

Options = TypeVar("Options")
# A flag that may be repeated, with one word each time; and one with any number of words each time.
Repeated = tyro.conf.UseAppendAction[list[str]]
Words = tyro.conf.UseAppendAction[list[list[str]]]


def parse(
    options: type[Options], program: str, arguments: list[str], default: Any = None
) -> Options:
    config = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff)
    stderr = sys.stderr
    defaults = {} if default is None else {"default": default}
    with redirect_stderr(io.StringIO()) as complaint:
        try:
            parsed: Options = tyro.cli(
                options, prog=program, args=_join_numbers(arguments), config=config, **defaults
            )
        finally:
            if complaint.getvalue():  # it quotes the arguments, which may hold control characters
                say(complaint.getvalue().rstrip(), file=stderr)
    return parsed


def _join_numbers(arguments: list[str]) -> list[str]:
    """Lets a scenario flag take `1 2 3` as well as `1,2,3`."""
    joined: list[str] = []
    for word in arguments:
        flag = joined[-2] if len(joined) > 1 else ""
        is_field = flag.startswith("--") and flag[2:].replace("-", "_") in all_fields()
        if is_field and re.fullmatch(r"[+-]?\.?\d[\d.]*(e[+-]?\d+)?,?", word):
            joined[-1] = f"{joined[-1].rstrip(',')},{word.rstrip(',')}"
        else:
            joined.append(word)
    return joined


def _number(text: str) -> int | float:
    return int(text) if re.fullmatch(r"\s*[+-]?\d+\s*", text) else float(text)


def parse_value(text: str) -> Any:
    """A field's value: a number, numbers with commas, None, JSON, or else the text itself."""
    for read in (int, float, json.loads):
        with suppress(ValueError):
            return read(text)
    if text.lstrip().startswith(("{", "[")):
        raise InputError(f"{quoted(text)} is not valid JSON; names need double quotes")
    with suppress(ValueError):
        return [_number(each) for each in text.removesuffix(",").split(",")]
    return None if text.lower() == "none" else text


def field_name(text: str) -> str:
    """A field's name, which may be written as its flag is."""
    return text.strip().replace("-", "_")


def words_of(repeats: Words) -> list[str]:
    """The words after all repeats of a flag."""
    return [word for words in repeats for word in words]


def split_names(words: Iterable[str]) -> list[str]:
    """Names that were given with spaces or with commas between them."""
    names = []
    for word in words:
        if _has_commas_in_path(word):
            names.append(word)
        else:
            names += [name.strip() for name in word.split(",") if name.strip()]
    return names


def _has_commas_in_path(word: str) -> bool:
    """Whether all of its commas are in a path that exists, as in `Ours=a,b/mine.py:train`."""
    for name in (word, word.partition("=")[2]):
        for path in (name, name.rpartition(":")[0], name.rpartition("@")[0]):
            if 0 < path.count(",") == word.count(",") and os.path.exists(path):  # noqa: PTH110
                return True
    return False


def split_values(text: str) -> list[str]:
    """Split at commas, except those inside a list or a dict."""
    values: list[str] = []
    depth = 0
    for piece in text.split(","):
        if depth > 0:
            values[-1] += f",{piece}"
        else:
            values.append(piece)
        depth += sum(map(piece.count, "[{")) - sum(map(piece.count, "]}"))
    return values


def split_settings(texts: Iterable[str]) -> list[str]:
    """`a=1,2,b=3` is the two settings `a=1,2` and `b=3`."""
    settings = []
    for text in texts:
        first, *pieces = split_values(text)
        settings.append(first)
        for piece in pieces:
            if re.match(r"\s*[A-Za-z][\w.-]*=", piece):
                settings.append(piece)
            else:
                settings[-1] += f",{piece}"
    return settings


def require_feasible(best: Optimum | None, allow_infeasible: bool) -> None:
    reason = best and best.reason
    if reason and not allow_infeasible:
        raise InputError(f"{reason} To run it all the same, add --allow-infeasible.")
    if reason:
        warnings.warn(reason, stacklevel=1)


@dataclass(frozen=True)
class _ScenarioSource:
    scenario: Annotated[str | None, tyro.conf.DisallowNone] = None
    """A preset (see `lsched scenarios`), a TOML or JSON file, or a run's config.json. Left out,
    it is that of the run folders among the agents, or else `default`."""
    set: Annotated[Repeated, tyro.conf.arg(metavar="NAME=X", help_behavior_hint="(repeatable)")] = (
        field(default_factory=list)
    )
    """Change one argument of a part, and keep the others: link.report_delay=4, physical.drop=3."""

    def changes(self) -> dict[str, Any]:
        """The fields that were given as flags."""
        texts = {name: getattr(self, name, None) for name in all_fields()}
        for setting in split_settings(self.set):
            name, _, text = setting.partition("=")
            if not text or texts.get(field_name(name)) is not None:
                raise InputError(f"--set takes NAME=X once for each name; got {setting!r}")
            texts[field_name(name)] = text
        return {name: parse_value(text) for name, text in texts.items() if text is not None}

    def resolve(self, agents: Sequence[str] = ()) -> BaseScenario:
        source: Any = self.source(agents)
        return as_scenario(None if source == "default" else source, **self.changes())

    def is_left_out(self) -> bool:
        return self.scenario is None and not self.changes()

    def source(self, agents: Sequence[str], is_varied: bool = False) -> str | BaseScenario:
        """What the flags change: `--scenario`, or else that of the trained agents."""
        if self.scenario is not None:
            return self.scenario
        return _scenario_of(agents, is_described=is_varied or bool(self.changes()))


def _scenario_of(agents: Sequence[str], is_described: bool) -> str | BaseScenario:
    """The one scenario of the trained agents. `is_described` is whether flags give fields."""
    trained_on: dict[str, BaseScenario | None] = {}
    for name in agents:
        plain_name, _ = without_setting(name)
        if is_model(name):
            trained_on[name] = own_scenario(Path(plain_name))
        elif plain_name != pretrained.NAME and pretrained.is_named(plain_name):
            entry = pretrained.entries()[pretrained.task_of(plain_name, None)]
            trained_on[name] = as_scenario(entry.preset)

    scenarios = set(trained_on.values())
    if not scenarios or (scenarios == {None} and is_described):
        return "default"
    for name, scenario in trained_on.items():
        if scenario is None:
            raise InputError(
                f"{name} does not record the scenario that it was trained on. Give that with "
                "--scenario; the default one is --scenario default."
            )
    if len(scenarios) > 1:
        raise InputError(
            f"{', '.join(trained_on)} were trained on different scenarios; choose one with "
            "--scenario"
        )
    name, scenario = next(iter(trained_on.items()))
    if scenario is None or scenario == as_scenario():
        return "default"
    say(f"The scenario is that of {name}; --scenario chooses another.", file=sys.stderr)
    return scenario


def check_normalize(path: Path | None, agents: Sequence[str]) -> None:
    if path is None:
        return
    if not path.is_file():
        raise InputError(f"--normalize: there is no file {path}")
    models = {without_setting(name)[0] for name in agents if is_model(name)}
    if not models:
        raise InputError("--normalize is for a saved model, and none of the agents is one")
    if len(models) > 1:
        raise InputError(
            "--normalize gives one model's statistics, and there are several models. Put each in a "
            f"folder of its own as {MODEL}, with its statistics as {STATISTICS}, and name those."
        )


def _flag(name: str) -> tuple[str, Any, Any]:
    described = all_fields()[name]
    meaning, owners = (
        str(described.title),
        [k for k, kind in scenario_types().items() if name in kind.model_fields],
    )
    model = f" Only in the {owners[0]} model." if len(owners) < len(scenario_types()) else ""
    flag = tyro.conf.arg(
        metavar="X[,X...]" if is_for_each_user(described) else "X",
        help=f"{meaning[0].upper()}{meaning[1:]}.{model}",
        help_behavior_hint=f"(default: {described.default})",
    )
    return name, Annotated[str | None, tyro.conf.DisallowNone, flag], field(default=None)


if TYPE_CHECKING:
    ScenarioFlags = _ScenarioSource
else:
    # Made from the scenarios, so that no field can lack its flag.
    ScenarioFlags = make_dataclass(
        "ScenarioFlags",
        [_flag(name) for name in all_fields()],
        bases=(_ScenarioSource,),
        namespace={"__doc__": "The cell. Flags override --scenario; X,X... is one for each user."},
        frozen=True,
    )
