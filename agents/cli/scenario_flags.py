"""The flags that describe a scenario: `--scenario`, `--set`, and one flag per scenario field.

Each system *model* (such as "paper" or "ofdma") has a scenario class, whose fields become flags. A
*preset* is a named, ready-made scenario. A *part* is a field that holds a component with its own
arguments, such as the channel or the link. The first half of this file turns the parsed flags into
a scenario. The second half, from `scenario_flags_rule` on, declares the flags to tyro, the
command-line parser.
"""

import sys
from collections.abc import Sequence
from dataclasses import asdict, field, make_dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic.fields import FieldInfo
from tyro.conf import DisallowNone, arg
from tyro.constructors import StructConstructorSpec, StructFieldSpec, StructTypeInfo

from lsched_gym.core.registry import scenario_types
from lsched_gym.core.scenario import BaseScenario, all_fields, as_scenario
from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import is_for_each_user

from .. import pretrained
from ..experiments.loading import is_model, split_setting
from ..model_files import training_scenario
from .parsing import Repeated, field_name, flag, parse_value, split_settings

DEFAULT_PRESET = "default"

_SCENARIO_FLAG = flag(
    "Start from a preset (see `lsched scenarios`), a TOML or JSON file, or a run's config.json. "
    "If it is left out, the scenario is that of the run folders among the agents, or else the "
    "preset `default`.",
    "SOURCE",
)
_SET_FLAG = flag(
    "Change one argument of a part and keep the others, as in link.report_delay=4 or "
    "physical.drop=3. Repeat it for more changes.",
    "NAME=X",
)


class ScenarioFlags:
    """The unparsed scenario flags of a command line.

    Args:
        scenario: The text of `--scenario`.
        set: The text of each `--set`. It is named after the flag, and so shadows the builtin.
        **field_texts: The text of each field's flag, or None if it was left out.
    """

    def __init__(
        self, scenario: str | None = None, set: Sequence[str] = (), **field_texts: str | None
    ) -> None:
        self.scenario = scenario
        self._settings = set
        self._field_texts = field_texts

    def changes(self) -> dict[str, Any]:
        """Return the value of each field that its own flag or `--set` changes."""
        texts = {name: self._field_texts.get(name) for name in all_fields()}
        for setting in split_settings(self._settings):
            name, _, text = setting.partition("=")
            is_repeated = texts.get(field_name(name)) is not None
            if not text or is_repeated:
                raise InputValueError(f"--set takes NAME=X once for each name; got {setting!r}")
            texts[field_name(name)] = text
        return {name: parse_value(text) for name, text in texts.items() if text is not None}

    def resolve(self, agents: Sequence[str] = ()) -> BaseScenario:
        """Build the scenario. Without `--scenario`, start from that of the trained `agents`."""
        source = self.source(agents)
        if source == DEFAULT_PRESET:
            # Given no source, `as_scenario` does not prefix its errors with the preset's name.
            return as_scenario(**self.changes())
        return as_scenario(source, **self.changes())

    def is_left_out(self) -> bool:
        """Whether the command line has no scenario flag at all."""
        return self.scenario is None and not self.changes()

    def source(self, agents: Sequence[str], is_varied: bool = False) -> str | BaseScenario:
        """Return the base scenario: `--scenario`, or else the one that the agents were trained on.

        `is_varied` is whether a sweep varies some of the scenario's fields.
        """
        if self.scenario is not None:
            return self.scenario
        return _implied_scenario(agents, has_field_flags=is_varied or bool(self.changes()))


# The type of a command's field for these flags. The name is the heading of their help.
ScenarioOptions = Annotated[ScenarioFlags, arg(name="scenario")]


def _implied_scenario(agents: Sequence[str], has_field_flags: bool) -> str | BaseScenario:
    """Return the one scenario that the agents were trained on, or else the default preset.

    `has_field_flags` is whether flags set or vary some of the scenario's fields.
    """
    trained_on = _scenarios_by_agent(agents)
    if not trained_on:
        return DEFAULT_PRESET

    recorded = {name: scenario for name, scenario in trained_on.items() if scenario is not None}
    if has_field_flags and not recorded:
        return DEFAULT_PRESET  # No agent records a scenario, so the flags change the default one.
    for name in trained_on:
        if name not in recorded:
            raise InputValueError(
                f"{name} does not record the scenario that it was trained on. Give that with "
                "--scenario; the default one is --scenario default."
            )
    if len(set(recorded.values())) > 1:
        raise InputValueError(
            f"{', '.join(trained_on)} were trained on different scenarios; choose one with "
            "--scenario"
        )
    name, scenario = next(iter(recorded.items()))
    default_scenario = as_scenario()
    if scenario == default_scenario:
        return DEFAULT_PRESET
    say(f"The scenario is that of {name}; --scenario chooses another.", file=sys.stderr)
    return scenario


def _scenarios_by_agent(agents: Sequence[str]) -> dict[str, BaseScenario | None]:
    """Return each trained agent's scenario by the agent's name, or None if it records none."""
    trained_on: dict[str, BaseScenario | None] = {}
    for name in agents:
        plain_name, _ = split_setting(name)  # drops a suffix such as `@0.03`
        is_saved_agent = is_model(name)  # a Stable-Baselines3 file, or its run folder
        if is_saved_agent:
            trained_on[name] = training_scenario(Path(plain_name))
        elif plain_name == pretrained.NAME:
            continue  # `pretrained` without a task implies no scenario
        elif pretrained.is_pretrained_name(plain_name):
            # `pretrained:TASK` names a bundled agent, which was trained on a preset.
            task = pretrained.task_of(plain_name, scenario=None)
            trained_on[name] = as_scenario(pretrained.entries()[task].preset)
    return trained_on


def scenario_flags_rule(type_info: StructTypeInfo) -> StructConstructorSpec | None:
    """Tell tyro which flags make a `ScenarioFlags`. For any other type, return None.

    The flags are generated from the registered models, so that every field has a flag.
    """
    if type_info.type is not ScenarioFlags:
        return None
    # The command's default is a `ScenarioFlags`, or else tyro's marker for a missing default.
    default_source = getattr(type_info.default, "scenario", None)
    # With `DisallowNone`, None can only mean that the flag was left out: it cannot be typed.
    source_type: Any = Annotated[str | None, DisallowNone, _SCENARIO_FLAG]
    set_type: Any = Annotated[Repeated, _SET_FLAG]  # a list, with one text for each `--set`
    specs = [
        StructFieldSpec("scenario", source_type, default_source),
        StructFieldSpec("set", set_type, []),
    ]
    for number, (models, names) in enumerate(_fields_by_models().items()):
        specs.append(_group_spec(f"group_{number}", models, names))
    return StructConstructorSpec(instantiate=_from_groups, fields=tuple(specs))


def _from_groups(scenario: str | None, set: Sequence[str], **groups: Any) -> ScenarioFlags:
    """Choose a scenario. The flags of the next groups change single fields of it.

    A flag with X[,X...] takes one value for all of its users, or one for each.
    """
    # The docstring above is help for users: tyro prints it in `--help`, over the scenario flags.
    # After parsing, tyro calls this function to merge the groups of flags into a `ScenarioFlags`.
    field_texts: dict[str, str | None] = {}
    for group in groups.values():
        field_texts |= asdict(group)
    return ScenarioFlags(scenario, set, **field_texts)


def _fields_by_models() -> dict[tuple[str, ...], list[str]]:
    """Group the fields' names by the models that have them. The most widely shared come first."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in all_fields():
        # `model_fields` is pydantic's name for the fields of a class.
        models = [model for model, cls in scenario_types().items() if name in cls.model_fields]
        groups.setdefault(tuple(models), []).append(name)
    widest_first = sorted(groups, key=len, reverse=True)
    return {models: groups[models] for models in widest_first}


def _group_spec(key: str, models: Sequence[str], names: Sequence[str]) -> StructFieldSpec:
    """Make the flags of some fields as a dataclass, which tyro prints as one box of the help."""
    flags = [(name, _flag_type(name, models), field(default=None)) for name in names]
    group = make_dataclass(key, flags, namespace={"__doc__": _group_summary(models)}, frozen=True)
    heading = arg(name=" and ".join(models), prefix_name=False)  # flags get no group prefix
    group_type: Any = Annotated[group, heading]
    return StructFieldSpec(key, group_type, group())


def _group_summary(models: Sequence[str]) -> str:
    """Say which scenarios a group's flags apply to."""
    if len(models) > 1:
        return f"The models {' and '.join(models)} share these fields."
    scenario_type = scenario_types()[models[0]]
    summary = f"Only the model {models[0]} has these fields."
    if scenario_type.summary:
        summary += f" It is {scenario_type.summary}."
    if scenario_type.presets:
        summary += f" Its presets are {', '.join(scenario_type.presets)}."
    return summary


def _flag_type(name: str, models: Sequence[str]) -> Any:
    """Return the annotated type of a field's flag. Its value is text, which the scenario checks."""
    definitions = {model: scenario_types()[model].model_fields[name] for model in models}
    takes_a_list = any(is_for_each_user(definition) for definition in definitions.values())
    metavar = "X[,X...]" if takes_a_list else "X"
    help_text = _help_text(name, definitions)
    field_flag = flag(help_text, metavar, default=_default_text(name, models))
    return Annotated[str | None, DisallowNone, field_flag]


def _help_text(name: str, definitions: dict[str, FieldInfo]) -> str:
    """Return a field's help: one sentence if all models describe it alike, or one per model."""
    meanings = {model: definition.title or name for model, definition in definitions.items()}
    distinct_meanings = set(meanings.values())
    if len(distinct_meanings) == 1:
        return f"Set {distinct_meanings.pop()}."
    return " ".join(f"In {model}, set {meaning}." for model, meaning in meanings.items())


def _default_text(name: str, models: Sequence[str]) -> str:
    """Describe a field's default: one value if all models agree, or else one per model."""
    defaults = {model: _default_of(scenario_types()[model], name) for model in models}
    distinct_defaults = set(defaults.values())
    if len(distinct_defaults) == 1:
        return distinct_defaults.pop()
    return ", ".join(f"{default} in {model}" for model, default in defaults.items())


def _default_of(scenario_type: type[BaseScenario], name: str) -> str:
    """Format a field's default as it is typed. For a part, give only its kind, such as `tdl`."""
    default = scenario_type.model_fields[name].default
    if name not in scenario_type.parts:
        return str(default)
    spec = scenario_type.parts[name].spec_of(default)  # a name, or a dict of kind and arguments
    return str(spec["kind"] if isinstance(spec, dict) else spec)
