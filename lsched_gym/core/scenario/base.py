"""`BaseScenario`, the base class that loads, changes, compares and serialises scenarios.

A scenario holds the parameters of one system *model*, such as "ofdma". Names that start with
`model_`, such as `model_fields`, belong to pydantic, on which the class is built.

This module also defines `Problem`, the objective and constraints that a scenario sets for its
real-time (RT) and non-real-time (NRT) users.
"""

import difflib
import hashlib
import json
import os
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

from pydantic import ValidationInfo, field_validator

from ... import migrations
from ...errors import InputValueError
from ...numerics import Floats
from ...support.display import Rows, Tabular, brief
from ...support.parts import INNER_KEY, Family, Imported, Part, Recorded, innermost
from ...support.units import Units
from ...support.validation import Settings, UnknownFieldError, check_choice
from ..files import read_fields
from ..registry import default_model_name, model_named, scenario_types

ScenarioT = TypeVar("ScenarioT", bound="BaseScenario")

_PRESETS_IN_A_MESSAGE = 3  # the most presets that an error message lists
_MIN_SIMILARITY = 0.75  # the difflib similarity needed to suggest a field for an unknown name


class Preset(NamedTuple):
    """A named scenario: a line that describes it, and the fields that are not at their defaults."""

    summary: str
    fields: dict[str, Any]


class Problem(NamedTuple):
    """The objective and the constraints, as evaluation needs them."""

    delivery_targets: Floats  # (n_rt,) the share of each user's packets to deliver in time
    rt_rates: Floats  # (n_rt,) mean arrivals, in packets per slot
    nrt_loads: Floats  # (n_nrt,) mean arrivals, in the unit of throughput; 0 without traffic
    power_budgets: Floats  # (1,), or empty if the model has none
    fairness: float  # the α of the α-fair objective; 0 is total throughput
    # An RT user's "debt" is the virtual queue that accumulates its shortfall of deliveries. Divided
    # by `debt_unit`, it estimates the Lagrange multiplier of that user's delivery target.
    debt_unit: Floats | float
    settling_slots: int  # how long the virtual queues take to settle from an empty start
    longest_deadline: int  # in slots


class BaseScenario(Tabular, Settings):
    """The fields of one model. A subclass sets `model`, and gives its `problem`.

    Some fields hold a *part*: a channel, a link or a traffic pattern, with arguments of its own. A
    part may be given in three ways:

    - as an object;
    - as a name, such as `"rayleigh"`;
    - as a *spec*: a dict (a "table", in TOML) with that name under `kind`, and the arguments.

    A subclass may refuse physical values that seem to be in the wrong unit. The method `doubts`
    finds them, and the subclass's field `unusual` names those to accept anyway.
    """

    model: ClassVar[str]  # the model's name, as scenario files give it
    summary: ClassVar[str] = ""  # for the commands' help, where it follows "It is"
    # For each field that holds a part, the `Family` of the kinds of part that the field accepts.
    parts: ClassVar[dict[str, Family]] = {}
    presets: ClassVar[dict[str, Preset]] = {}
    drop_field: ClassVar[str] = "drop"  # the field that selects a random placement of the users

    def problem(self) -> Problem:
        """Return the objective and the constraints."""
        raise NotImplementedError

    def units(self) -> Units | None:
        """The radio's units, if the scenario has them."""
        return None

    def has_drops(self) -> bool:
        """Whether the users are placed at random. Each placement is called a drop."""
        return False

    def replace(self, **fields: Any) -> Self:
        """Make a copy with some fields changed.

        Args:
            **fields: The new values. A table without a `kind`, as in `link={"report_delay": 4}`,
                or a dotted name, such as `"physical.drop"`, changes only those arguments of a
                part. An object, a name or a table with a `kind` replaces the part whole.

        Returns:
            The new scenario.

        Raises:
            ValueError: If a field is unknown or out of range.
        """
        registered_type = self.type_of_model(self.model)  # even if `self` is of a subclass
        current_fields = dict(self)
        return registered_type.changed(current_fields, fields)

    @classmethod
    def load(cls, source: str | os.PathLike[str], **fields: Any) -> Self:
        """Open a preset or a file.

        Args:
            source: A preset's name, a TOML or JSON file, or a run folder.
            **fields: Values that change those of the source, as in `replace`.

        Returns:
            The scenario.

        Raises:
            ValueError: If there is no such preset or file, or it is not a valid scenario.
        """
        stored_fields, is_written_by_a_command = _read_preset_or_file(source)
        try:
            scenario_type = cls.type_of_model(stored_fields.pop("model", None))
            if is_written_by_a_command:
                # Upgrade the file if it is old. Old versions accepted implausible physical values,
                # so the upgrade names any such values in `unusual`, to keep the file valid.
                stored_fields = migrations.scenario(stored_fields, doubts_of=scenario_type.doubts)
            else:
                stored_fields = scenario_type.check_hand_written(stored_fields)
            return scenario_type.changed(stored_fields, fields)
        except UnknownFieldError as error:
            raise UnknownFieldError(f"{os.fspath(source)}: {error}") from None
        except (ValueError, TypeError) as error:
            raise InputValueError(f"{os.fspath(source)}: {error}") from None

    @classmethod
    def type_of_model(cls, model: Any) -> type[Self]:
        """Return the class of a model's scenarios, given the model's name.

        If `model` is None, a subclass uses its own model, and `BaseScenario` the default model.

        Raises:
            ValueError: If there is no such model, or this class belongs to another.
        """
        required_model = getattr(cls, "model", None)
        model = model or required_model or default_model_name()
        check_choice("model", model, scenario_types())
        scenario_type = scenario_types()[model]
        if required_model is not None and model != required_model:
            raise InputValueError(
                f"this scenario is of the model {model!r} ({scenario_type.__name__}), but one of "
                f"the model {cls.model!r} ({cls.__name__}) is needed here. "
                f"{_environments_of(model)}"
            )
        return cast(type[Self], scenario_type)

    @classmethod
    def check_hand_written(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Check fields that were written by hand, in a preset or a file, and return them.

        The default accepts everything. A model may override it to refuse fields that are allowed
        only in the complete files that the `lsched` commands save.
        """
        return fields

    @classmethod
    def doubts(cls, fields: Mapping[str, Any]) -> dict[str, str]:
        """Return a warning for each physical value that seems to be in the wrong unit.

        The warnings are keyed by the value's name. `fields` holds all of a scenario's fields, with
        each part as an object or as a table.
        """
        return {}

    @classmethod
    def derived_fields(cls, fields: Mapping[str, Any]) -> set[str]:
        """Return the names of the entries of `fields` that are computed from other entries."""
        return set()

    @classmethod
    def changed(cls, fields: dict[str, Any], changes: Mapping[str, Any]) -> Self:
        """Build a scenario from `fields`, after applying `changes` by the rules of `replace`."""
        return cls(**cls._with_changes(fields, changes))

    @classmethod
    def _with_changes(cls, fields: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """Apply changes to a copy of the fields, by the rules of `replace`."""
        new_fields = dict(fields)
        for name, value in changes.items():
            if _is_partial(value) and cls._has_arguments(name, fields):
                new_fields[name] = cls._arguments_of(name, fields) | dict(value)
            elif "." not in name:
                new_fields[name] = value
        # Dotted names come last, so that they also apply to a part that has just been replaced.
        for name, value in changes.items():
            field, dot, argument = name.partition(".")
            if dot and not argument:
                raise InputValueError(f"{name!r} lacks the name of an argument after its dot")
            if argument:
                new_fields[field] = cls._arguments_of(field, new_fields) | {argument: value}
        return new_fields

    @classmethod
    def _has_arguments(cls, field: str, fields: dict[str, Any]) -> bool:
        """Whether a field holds something whose arguments can be changed one by one."""
        return field in cls.parts

    @classmethod
    def _arguments_of(cls, field: str, fields: dict[str, Any]) -> dict[str, Any]:
        """Return the spec of the part `fields[field]`, or of the default part if there is none."""
        given_part = fields.get(field)
        cls._refuse_unknown({field: given_part})  # raises if this model has no field of that name
        check_choice("field with arguments", field, cls.parts)
        default = cls.model_fields[field].default
        part = given_part or default
        if _is_partial(part):  # a table without a `kind` changes arguments of the default part
            return cls.parts[field].arguments_of(default) | dict(part)
        return cls.parts[field].arguments_of(part)

    @classmethod
    def _refuse_unknown(cls, fields: dict[str, Any]) -> None:
        """Refuse a name that is not a field of this model, and say if another model has it."""
        unknown_names = fields.keys() - cls.model_fields.keys()
        for name in unknown_names:
            for other_type in scenario_types().values():
                if name not in other_type.model_fields:
                    continue
                presets = ", ".join(list(other_type.presets)[:_PRESETS_IN_A_MESSAGE])
                raise UnknownFieldError(
                    f"{cls.__name__} got an unexpected keyword argument {name!r}. It is a field of "
                    f"the model {other_type.model!r}, with the presets {presets}; "
                    f"this scenario is of the model {cls.model!r}. "
                    f"{_environments_of(other_type.model)}{cls.hint_for(name)}"
                )
        super()._refuse_unknown(fields)

    @classmethod
    def hint_for(cls, foreign: str) -> str:
        """Suggest a replacement for `foreign`, which is the name of another model's field.

        A part's argument of the same name is preferred to a field with a similar name. The result
        is a sentence to append to an error message, or "" if there is neither.
        """
        similar_fields = difflib.get_close_matches(
            foreign, cls.model_fields, n=1, cutoff=_MIN_SIMILARITY
        )
        same_named_arguments = []
        for field, family in cls.parts.items():
            for part_class in family.kinds.values():
                if foreign in getattr(part_class, "model_fields", ()):
                    same_named_arguments.append(f"{field}.{foreign}")
        suggestions = same_named_arguments or similar_fields
        if not suggestions:
            return ""
        suggestion = suggestions.pop()  # there is usually only one
        return f" Did you mean {suggestion!r}?"

    @field_validator("*")
    @classmethod
    def _check_part(cls, spec: Any, info: ValidationInfo) -> Any:
        """Turn a part's spec into its object. The name of a built-in part stays a string."""
        field = str(info.field_name)
        family = cls.parts.get(field)
        if family is None:
            return spec
        if _is_partial(spec):
            # Take the missing `kind`, and the other arguments, from the field's default part.
            spec = cls._arguments_of(field, fields={field: spec})
        part = family.from_spec(spec)
        is_custom_class = isinstance(part, Imported)  # named as module:Class or file.py:Class
        if isinstance(spec, str) and not is_custom_class:
            return spec
        return part

    def part(self, field: str) -> Any:
        """Return the channel, link or traffic pattern in `field` as an object, not a name."""
        return self.parts[field].object_of(getattr(self, field))

    def custom_parts(self) -> list[str]:
        """Return the names of the fields that hold a part of a custom (not built-in) class."""
        names = []
        for name, family in self.parts.items():
            built_in_classes = family.kinds.values()
            parts = listed(self.part(name))
            inner_parts = [innermost(part) for part in parts]  # a part may wrap another
            if any(type(part) not in built_in_classes for part in parts + inner_parts):
                names.append(name)
        return names

    def with_recordings(self, spec_of: Callable[[str, Recorded], Any]) -> dict[str, Any]:
        """Return `plain_fields`, with a new spec for each part that replays a trace.

        Such a part has the method `recorded`, which returns a snapshot of its trace.
        `spec_of(field_name, snapshot)` returns the new spec.
        """
        fields = self.plain_fields()
        for name in self.parts:
            specs = []
            for part, spec in zip(listed(self.part(name)), listed(fields[name]), strict=True):
                inner_part = innermost(part)  # the part that it wraps, or else itself
                if hasattr(part, "recorded"):
                    specs.append(spec_of(name, part.recorded()))
                elif hasattr(inner_part, "recorded"):
                    inner_spec = spec_of(name, inner_part.recorded())
                    specs.append(spec | {INNER_KEY: inner_spec})  # replaces the wrapped part's spec
                else:
                    specs.append(spec)
            fields[name] = specs if isinstance(fields[name], list) else specs[0]
        return fields

    def described(self) -> dict[str, Any]:
        """Return JSON values that identify the scenario, for run folders and the disk cache.

        A trace is identified by its content and not by its path. A custom class that was loaded
        from a file is also identified by a hash of that file.
        """
        fields = self.with_recordings(spec_of=lambda _field, snapshot: snapshot.identity)
        for name in self.parts:
            parts = listed(getattr(self, name))
            specs = listed(fields[name])  # not copies, so changing a spec changes `fields`
            for part, spec in zip(parts, specs, strict=True):
                # A part given as file.py:Class keeps that file's bytes in its attribute `code`.
                source_code = getattr(innermost(part), "code", None)
                if source_code:
                    spec["file_sha256"] = hashlib.sha256(source_code).hexdigest()
        as_read_from_json = json.loads(json.dumps(fields))  # tuples become lists, for example
        return dict(as_read_from_json)

    def plain_fields(self) -> dict[str, Any]:
        """Return the fields as JSON values, with a "model" key unless the model is the default."""
        fields: dict[str, Any] = {}
        if self.model != default_model_name():
            fields["model"] = self.model
        for name, value in self:
            if name in self.parts:
                value = self.parts[name].spec_of(value)
            if isinstance(value, Settings):  # a nested group of values, such as `physical`
                value = value.arguments
            fields[name] = value
        return fields

    def _rows(self) -> Rows:
        """Return each field's name and a short text of its value, for the table that is printed."""
        rows = []
        for name, value in self:
            if name == "unusual" and not value:
                continue  # most scenarios have no unusual values, so omit the empty row
            text = _describe_parts(value) if name in self.parts else brief(value)
            rows.append((name, text))
        return rows

    def _identity(self) -> dict[str, Hashable]:
        """The values by which scenarios are compared and hashed."""
        identity = dict(self)
        for name, family in self.parts.items():
            identity[name] = family.identity_of(getattr(self, name))
        identity["unusual"] = None  # ignored, as it only exempts values from the check of units
        return identity

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # Upgrade a scenario that was pickled by an older version.
        fields = migrations.scenario(state["__dict__"], self.doubts)
        super().__setstate__(state | {"__dict__": fields})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseScenario) or other.model != self.model:
            return False
        return self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(tuple(self._identity().values()))


def _read_preset_or_file(source: str | os.PathLike[str]) -> tuple[dict[str, Any], bool]:
    """Return the fields of any model's preset or file, and whether a command wrote them."""
    preset_types: dict[str, type[BaseScenario]] = {}
    part_fields: set[str] = set()
    for scenario_type in scenario_types().values():
        preset_types |= dict.fromkeys(scenario_type.presets, scenario_type)
        part_fields.update(scenario_type.parts)

    if isinstance(source, str) and source in preset_types:
        scenario_type = preset_types[source]
        fields = scenario_type.presets[source].fields | {"model": scenario_type.model}
        return fields, False
    return read_fields(source, preset_types, part_fields)


def _is_partial(value: Any) -> bool:
    """Whether `value` is a table that changes some arguments of a part, and keeps the others."""
    return isinstance(value, Mapping) and "kind" not in value


def _environments_of(model: str) -> str:
    *first_ids, last_id = model_named(model).env_ids
    env_ids = f"{', '.join(first_ids)} and {last_id}" if first_ids else last_id
    return f"The environments of the model {model!r} are {env_ids}."


def listed(value: Any) -> list[Any]:
    """Return a field's parts as a list. A field holds one part for all users, or one per user."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _describe_parts(parts: Any) -> str:
    """Describe a field's parts in a few words, listing identical descriptions only once."""
    texts = [part.brief() if isinstance(part, Part) else brief(part) for part in listed(parts)]
    return ", ".join(dict.fromkeys(texts))


def all_fields() -> dict[str, Any]:
    """Return the fields of all models. If two share a name, the model registered first wins."""
    fields: dict[str, Any] = {}
    for scenario_type in scenario_types().values():
        for name, field in scenario_type.model_fields.items():
            fields.setdefault(name, field)
    return fields
