"""What the scenarios of all models share: loading, changing, comparing, and their problem."""

import difflib
import hashlib
import json
import os
import reprlib
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

from pydantic import ValidationInfo, field_validator

from .. import migrations
from ..errors import InputError, InputTypeError
from ..numerics import Floats
from ..support.display import Rows, Tabular, brief
from ..support.parts import Family, Imported, Part, Recorded
from ..support.units import Units
from ..support.validation import Settings, UnknownFieldError, check_choice
from .files import read_fields
from .registry import default_model_name, model_named, scenario_types

AScenario = TypeVar("AScenario", bound="BaseScenario")


class Preset(NamedTuple):
    summary: str
    fields: dict[str, Any]


class Problem(NamedTuple):
    """The objective and the constraints, as evaluation needs them."""

    delivery_targets: Floats  # (n_rt,)
    rt_rates: Floats  # (n_rt,) packets a slot
    nrt_loads: Floats  # (n_nrt,) in the unit of throughput; 0 for a user without traffic
    power_budgets: Floats  # (1,), or empty if the model has none
    fairness: float  # α
    debt_unit: Floats | float  # the virtual queue that stands for a price of 1
    settling_slots: int  # how long the virtual queues take to settle from an empty start
    longest_deadline: int  # in slots


class BaseScenario(Tabular, Settings):
    """The fields of one model. A subclass sets `model`, and gives its `problem`."""

    model: ClassVar[str]  # its name in a file
    parts: ClassVar[dict[str, Family]] = {}  # the fields that hold a part, such as a channel
    presets: ClassVar[dict[str, Preset]] = {}
    drop_field: ClassVar[str] = "drop"  # the name that numbers a random drop of the users

    def problem(self) -> Problem:
        raise NotImplementedError

    def units(self) -> Units | None:
        """The radio's units, if the scenario has them."""
        return None

    def has_drops(self) -> bool:
        """Whether the users are dropped at random."""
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
        return self.kind_named(self.model).changed(dict(self), fields)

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
        presets = {name: kind for kind in scenario_types().values() for name in kind.presets}
        if isinstance(source, str) and source in presets:
            owner, is_written = presets[source], False
            stored = owner.presets[source].fields | {"model": owner.model}
        else:
            parts = {name for kind in scenario_types().values() for name in kind.parts}
            stored, is_written = read_fields(source, presets, parts)
        try:
            kind = cls.kind_named(stored.pop("model", None))
            if is_written:
                return kind.changed(migrations.scenario(stored, kind.doubts), fields)
            return kind.changed(kind.as_typed(stored), fields)
        except (ValueError, TypeError) as error:
            again = UnknownFieldError if isinstance(error, UnknownFieldError) else InputError
            raise again(f"{os.fspath(source)}: {error}") from None

    @classmethod
    def kind_named(cls, model: Any) -> type[Self]:
        """The class of that model's scenarios. If this class has a model, it must be that one."""
        model = model or getattr(cls, "model", default_model_name())
        check_choice("model", model, scenario_types())
        kind = scenario_types()[model]
        if model != getattr(cls, "model", model):
            raise InputError(
                f"this scenario is of the model {model!r} ({kind.__name__}), but one of the model "
                f"{cls.model!r} ({cls.__name__}) is needed here. {_environments_of(model)}"
            )
        return cast(type[Self], kind)

    @classmethod
    def as_typed(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Check fields that a user wrote, for what a command's complete file may have."""
        return fields

    @classmethod
    def doubts(cls, fields: Mapping[str, Any]) -> dict[str, str]:
        """By name, a sentence on each physical value that is probably in another unit.

        `fields` are all of a scenario's, with each part as an object or as a table.
        """
        return {}

    @classmethod
    def derived_fields(cls, fields: Mapping[str, Any]) -> set[str]:
        """The names of those of these fields that follow from the others."""
        return set()

    @classmethod
    def changed(cls, fields: dict[str, Any], changes: Mapping[str, Any]) -> Self:
        """The scenario with these fields, after some changes that may have dotted names."""
        return cls(**cls._with_changes(fields, changes))

    @classmethod
    def _with_changes(cls, fields: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        new = dict(fields)
        for name, value in changes.items():
            if _is_partial(value) and cls._has_arguments(name, fields):
                new[name] = cls._arguments_of(name, fields) | dict(value)
            elif "." not in name:
                new[name] = value
        for name, value in changes.items():
            field, dot, argument = name.partition(".")
            if dot and not argument:
                raise InputError(f"{name!r} lacks the name of an argument after its dot")
            if argument:
                new[field] = cls._arguments_of(field, new) | {argument: value}
        return new

    @classmethod
    def _has_arguments(cls, field: str, fields: dict[str, Any]) -> bool:
        return field in cls.parts

    @classmethod
    def _arguments_of(cls, field: str, fields: dict[str, Any]) -> dict[str, Any]:
        cls._refuse_unknown({field: None})
        check_choice("field with arguments", field, cls.parts)
        default = cls.model_fields[field].default
        part = fields.get(field) or default
        if _is_partial(part):
            return cls.parts[field].arguments_of(default) | dict(part)
        return cls.parts[field].arguments_of(part)

    @classmethod
    def _refuse_unknown(cls, fields: dict[str, Any]) -> None:
        for name in fields.keys() - cls.model_fields.keys():
            owners = [kind for kind in scenario_types().values() if name in kind.model_fields]
            if owners:
                kind = owners[0]
                raise UnknownFieldError(
                    f"{cls.__name__} got an unexpected keyword argument {name!r}. It is a field of "
                    f"the model {kind.model!r}, with the presets "
                    f"{', '.join(list(kind.presets)[:3])}; "
                    f"this scenario is of the model {cls.model!r}. {_environments_of(kind.model)}"
                    f"{cls.hint_for(name)}"
                )
        super()._refuse_unknown(fields)

    @classmethod
    def hint_for(cls, foreign: str) -> str:
        """What this model has in place of another's field, as a sentence."""
        own = difflib.get_close_matches(foreign, cls.model_fields, n=1, cutoff=0.75)
        own += [
            f"{field}.{foreign}"
            for field, family in cls.parts.items()
            if any(foreign in getattr(kind, "model_fields", ()) for kind in family.kinds.values())
        ]
        return f" Did you mean {own[-1]!r}?" if own else ""

    @field_validator("*")
    @classmethod
    def _check_part(cls, spec: Any, info: ValidationInfo) -> Any:
        field = str(info.field_name)
        family = cls.parts.get(field)
        if family is None:
            return spec
        if _is_partial(spec):
            spec = cls._arguments_of(field, {field: spec})
        part = family.from_spec(spec)
        return spec if isinstance(spec, str) and not isinstance(part, Imported) else part

    def part(self, field: str) -> Any:
        """The channel, link or traffic pattern, as the object that has `sample`."""
        return self.parts[field].object_of(getattr(self, field))

    def own_parts(self) -> list[str]:
        """The fields that hold an object of a user's class, rather than one of this package's."""
        return [
            name
            for name, family in self.parts.items()
            if any(type(each) not in family.kinds.values() for each in listed(self.part(name)))
        ]

    def with_recordings(self, spec_of: Callable[[str, Recorded], Any]) -> dict[str, Any]:
        """`plain_fields`, but a part that replays files is what `spec_of` makes of it
        and its field."""
        fields = self.plain_fields()
        for name in self.parts:
            parts = zip(listed(self.part(name)), listed(fields[name]), strict=True)
            specs = [
                spec_of(name, each.recorded()) if hasattr(each, "recorded") else spec
                for each, spec in parts
            ]
            fields[name] = specs if isinstance(fields[name], list) else specs[0]
        return fields

    def described(self) -> dict[str, Any]:
        """The fields as JSON values, by which a folder or the cache knows the scenario.

        A trace counts by its content, wherever its files lie, and a user's class by its code too.
        """
        fields = self.with_recordings(lambda field, recorded: recorded.identity)
        for name in self.parts:
            parts = listed(getattr(self, name))
            for part, spec in zip(parts, listed(fields[name]), strict=True):
                if code := getattr(part, "code", None):
                    spec["file_sha256"] = hashlib.sha256(code).hexdigest()
        return dict(json.loads(json.dumps(fields)))

    def plain_fields(self) -> dict[str, Any]:
        """The fields as values that JSON can hold. Files of the default model do not name it."""
        is_default = self.model == default_model_name()
        fields: dict[str, Any] = {} if is_default else {"model": self.model}
        for name, value in self:
            if name in self.parts:
                value = self.parts[name].spec_of(value)
            fields[name] = value.arguments if isinstance(value, Settings) else value
        return fields

    def _rows(self) -> Rows:
        rows = []
        for name, value in self:
            if name in self.parts:
                rows.append((name, _brief(value)))
            elif name != "unusual" or value:
                rows.append((name, brief(value)))
        return rows

    def _identity(self) -> dict[str, Hashable]:
        parts = {name: each.identity_of(getattr(self, name)) for name, each in self.parts.items()}
        return dict(self) | parts | {"unusual": None}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        fields = migrations.scenario(state["__dict__"], self.doubts)
        super().__setstate__(state | {"__dict__": fields})

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, BaseScenario) and other.model == self.model
        return is_alike and self._identity() == cast(Self, other)._identity()

    def __hash__(self) -> int:
        return hash(tuple(self._identity().values()))


def _is_partial(value: Any) -> bool:
    """Whether it is a table that changes some arguments of a part, and keeps the others."""
    return isinstance(value, Mapping) and "kind" not in value


def _environments_of(model: str) -> str:
    env_ids = " and ".join(model_named(model).env_ids)
    return f"The environments of the model {model!r} are {env_ids}."


def listed(value: Any) -> list[Any]:
    """A field's parts: one for all users, or one for each."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _brief(parts: Any) -> str:
    texts = (each.brief() if isinstance(each, Part) else brief(each) for each in listed(parts))
    return ", ".join(dict.fromkeys(texts))


def all_fields() -> dict[str, Any]:
    """The fields of every model. Of two with one name, the earlier model's counts."""
    fields: dict[str, Any] = {}
    for kind in scenario_types().values():
        fields |= {name: each for name, each in kind.model_fields.items() if name not in fields}
    return fields


def as_scenario(source: Any = None, /, **fields: Any) -> BaseScenario:
    """From a scenario, a preset, a file, a dict or an environment, with `fields` changed."""
    return scenario_of(BaseScenario, source, fields)


def scenario_of(
    kind: type[AScenario], source: Any, fields: Mapping[str, Any] | None = None
) -> AScenario:
    """`as_scenario`, for a caller that needs one model."""
    first, *others = scenarios_of(kind, source, fields)
    if isinstance(source, list | tuple):
        raise InputTypeError("scenario must be a single one here, not a list; give each in turn")
    if others:
        raise InputError(
            f"one scenario is needed here, but the environment has {1 + len(others)}; give each of "
            "env.unwrapped.scenarios in turn"
        )
    return first


def scenarios_of(
    kind: type[AScenario], source: Any, fields: Mapping[str, Any] | None = None
) -> list[AScenario]:
    """As `scenario_of`, but also from a list, or from an environment that was made with one."""
    fields = fields or {}
    if isinstance(source, str | os.PathLike):
        return [kind.load(source, **fields)]
    if source is None or isinstance(source, Mapping):
        table = dict(source or {})
        kind = kind.kind_named(table.pop("model", None))
        if migrations.is_from_spec(table):
            table = migrations.scenario(table, kind.doubts)
        return [kind.changed(table, fields)]
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("the list of scenarios is empty")
        return [scenario_of(kind, each, fields) for each in source]
    found = _scenarios_in(source.unwrapped) if hasattr(source, "unwrapped") else (source,)
    if not isinstance(found[0], BaseScenario):
        raise InputTypeError(
            "scenario must be a Scenario, a preset's name, a file or a LambertSched environment; "
            f"got {reprlib.repr(source)}"
        )
    kind.kind_named(found[0].model)
    return [each.replace(**fields) if fields else each for each in found]


def _scenarios_in(inner: Any) -> Any:
    if not hasattr(inner, "scenario") and hasattr(inner, "get_attr"):
        return inner.get_attr("scenarios")[0]
    return getattr(inner, "scenarios", (getattr(inner, "scenario", None),))
