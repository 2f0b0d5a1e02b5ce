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
_MAX_LISTED = 50
_MAX_UNKNOWN = 3  # fields that one error names


class UnknownFieldError(InputTypeError, InputError):
    """Also a `TypeError` with Python's wording, as libraries probe for arguments that way."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not one of `known`, with the nearest match."""
    known = list(known)
    spellings = {each.lower(): each for each in known}
    nearest = difflib.get_close_matches(str(name)[:100].lower(), spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(each[:60] for each in known[:_MAX_LISTED]) or "none"
    more = f" and {len(known) - _MAX_LISTED:,} more" if known[_MAX_LISTED:] else ""
    return f"Unknown {what} {reprlib.repr(name)}.{hint} Allowed: {listed}{more}."


def check_choice(what: str, name: object, known: Collection[str]) -> None:
    if not isinstance(name, str) or name not in known:
        raise InputError(unknown(what, name, known))


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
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
        found = importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        found = False
    if not found:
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
        for name, value in fields.items():  # pydantic would first describe every faulty entry
            if isinstance(value := as_plain(value), tuple) and len(value) > MAX_VALUES:
                raise InputError(
                    f"{name} must be {type(self).model_fields[name].description}; got "
                    f"{len(value):,} values."
                )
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
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @classmethod
    def _refuse_unknown(cls, fields: dict[str, Any]) -> None:
        known = cls.model_fields
        if unknown_names := [name for name in fields if name not in known]:
            first, *others = unknown_names
            also = ", ".join(map(reprlib.repr, others[:_MAX_UNKNOWN]))
            raise UnknownFieldError(
                f"{cls.__name__} got an unexpected keyword argument {reprlib.repr(first)}. "
                + unknown(f"{cls.__name__} field", first, known)
                + (f" {len(others):,} more are unknown, such as {also}." if others else "")
            )

    @classmethod
    def _explain(cls, error: ValidationError, fields: dict[str, Any]) -> str:
        messages: dict[str, str] = {}
        for fault in error.errors():
            name = str(fault["loc"][0]) if fault["loc"] else ""
            if fault["type"] == "value_error":
                message = str(fault["ctx"]["error"])
            else:
                given = f"got {reprlib.repr(fields[name])}" if name in fields else "it is missing"
                message = f"{name} must be {cls.model_fields[name].description}; {given}."
            messages.setdefault(name, message)
        return " ".join(messages.values())
