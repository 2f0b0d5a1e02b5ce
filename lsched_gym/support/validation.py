"""Checks of user input, whose errors name the culprit and what is allowed."""

import difflib
import importlib.util
import numbers
import reprlib
from collections.abc import Collection, Iterable
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from ..errors import InputError, InputTypeError

MAX_VALUES = 20_000  # in one field: one for each user of the largest cell
_MAX_LISTED = 50  # allowed names that one error lists
_MAX_UNKNOWN = 3  # fields that one error names


class UnknownFieldError(InputTypeError, InputError):
    """Also a `TypeError` with Python's wording, as libraries probe for arguments that way."""


def unknown(what: str, name: object, allowed: Iterable[str]) -> str:
    """The message for a name that is not allowed, with the nearest match and the allowed names."""
    allowed_names = list(allowed)
    message = f"Unknown {what} {reprlib.repr(name)}."

    by_lower_case = {allowed_name.lower(): allowed_name for allowed_name in allowed_names}
    nearest = difflib.get_close_matches(str(name)[:100].lower(), by_lower_case, n=1)
    if nearest:
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"

    first_names = [allowed_name[:60] for allowed_name in allowed_names[:_MAX_LISTED]]
    listing = ", ".join(first_names) or "none"
    if len(allowed_names) > _MAX_LISTED:
        listing += f" and {len(allowed_names) - _MAX_LISTED:,} more"
    return f"{message} Allowed: {listing}."


def check_choice(what: str, name: object, allowed: Collection[str]) -> None:
    """Refuse a name that is not one of the allowed ones. The error calls it a `what`."""
    if not isinstance(name, str) or name not in allowed:
        raise InputError(unknown(what, name, allowed))


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """The value of the argument `name` as an `int`, which must be from `least` to `most`."""
    problem = f"{name} must be a whole number, {least} or more; got {reprlib.repr(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(problem)
    if int(value) < least:
        raise InputError(problem)
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}; got {reprlib.repr(value)}")
    return int(value)


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Say what to install if an optional library is missing."""
    try:
        is_installed = importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        is_installed = False
    if not is_installed:
        raise ModuleNotFoundError(
            f"{purpose} needs {module.replace('_', '-')}, which comes with the `{extra}` extra: "
            f'pip install "lsched-gym[{extra}]" (in a clone: pip install -c constraints.txt '
            f'-e ".[{extra}]")',
            name=module,
        )


def as_plain(value: Any) -> Any:
    """NumPy's numbers as Python's, and sequences as tuples."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return tuple(value) if isinstance(value, list | range) else value


# The types of fields. One that is marked `Plain` also takes NumPy's values, and lists for tuples.
Plain = BeforeValidator(as_plain)
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), Plain]
_Value = TypeVar("_Value")
FOR_EACH_USER = "for each user"  # marks the type of a field that takes a value for each user
# One value for all users, or one for each.
Each = Annotated[_Value | tuple[_Value, ...], Plain, FOR_EACH_USER]


def is_for_each_user(field: FieldInfo) -> bool:
    """Whether a field's type has the marker, also if the type is `Each[...] | None`."""
    markers = list(field.metadata)
    for alternative in get_args(field.annotation):
        markers += getattr(alternative, "__metadata__", ())
    return FOR_EACH_USER in markers


def setting(default: Any, meaning: str, allowed: str) -> Any:
    """A field of `Settings`. The texts make its help line and its error message."""
    return Field(default, title=meaning, description=allowed)


class Settings(BaseModel):
    """Immutable fields, validated when made."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **fields: Any) -> None:
        type(self)._refuse_unknown(fields)
        type(self)._refuse_too_many_values(fields)
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(self._explain(error, fields)) from None

    @property
    def arguments(self) -> dict[str, Any]:
        """Its fields, without those that are None, so that stored specs stay equal."""
        return {name: value for name, value in self if value is not None}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # An object that was pickled by an earlier release lacks the fields that were added since.
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        fields = defaults | state["__dict__"]
        super().__setstate__(state | {"__dict__": fields})

    @classmethod
    def _refuse_unknown(cls, fields: dict[str, Any]) -> None:
        """Refuse names that are not fields, and suggest a field for the first of them."""
        field_names = cls.model_fields.keys()
        unknown_names = [name for name in fields if name not in field_names]
        if not unknown_names:
            return
        first, *others = unknown_names
        sentences = [
            f"{cls.__name__} got an unexpected keyword argument {reprlib.repr(first)}.",
            unknown(f"{cls.__name__} field", first, field_names),
        ]
        if others:
            examples = ", ".join(map(reprlib.repr, others[:_MAX_UNKNOWN]))
            sentences.append(f"{len(others):,} more are unknown, such as {examples}.")
        raise UnknownFieldError(" ".join(sentences))

    @classmethod
    def _refuse_too_many_values(cls, fields: dict[str, Any]) -> None:
        """Refuse a huge list early, since pydantic would first describe every faulty entry."""
        for name, value in fields.items():
            plain_value = as_plain(value)
            if isinstance(plain_value, tuple) and len(plain_value) > MAX_VALUES:
                allowed = cls.model_fields[name].description
                raise InputError(f"{name} must be {allowed}; got {len(plain_value):,} values.")

    @classmethod
    def _explain(cls, error: ValidationError, fields: dict[str, Any]) -> str:
        """Turn pydantic's error into one sentence for each faulty field."""
        messages: dict[str, str] = {}
        for fault in error.errors():
            name = str(fault["loc"][0]) if fault["loc"] else ""
            if fault["type"] == "value_error":  # a validator of ours has written the message
                message = str(fault["ctx"]["error"])
            elif name in fields:
                allowed = cls.model_fields[name].description
                message = f"{name} must be {allowed}; got {reprlib.repr(fields[name])}."
            else:
                allowed = cls.model_fields[name].description
                message = f"{name} must be {allowed}; it is missing."
            messages.setdefault(name, message)
        return " ".join(messages.values())
