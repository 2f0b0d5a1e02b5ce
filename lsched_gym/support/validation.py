"""Input validation, with error messages that name the invalid value and say what is allowed.

The module has checks for single arguments, reusable pydantic field types, and `Settings`, the base
class of scenarios and their components. "For each user" refers to the simulated radio users.
"""

import difflib
import importlib.util
import numbers
import reprlib
from collections.abc import Collection, Iterable
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from ..errors import InputTypeError, InputValueError

MAX_VALUES = 20_000  # the longest list in a field: one value per user of the largest cell
_MAX_LISTED = 50  # an error message lists at most this many allowed names
_MAX_LISTED_LENGTH = 60  # and at most this many characters of each
_MAX_MATCHED_LENGTH = 100  # the search for a similar name reads at most this many characters
_MAX_UNKNOWN = 3  # after the first unknown field, an error message lists at most this many more


class UnknownFieldError(InputTypeError, InputValueError):
    """An unknown keyword argument was passed to a `Settings` class.

    It is both a `ValueError` and a `TypeError`. Its message starts with Python's usual "unexpected
    keyword argument", which some libraries look for to find out whether an argument is supported.
    """


def unknown_name_message(what: str, name: object, allowed: Iterable[str]) -> str:
    """Return the error message for an unknown name, with the closest match and the allowed names.

    `what` says what kind of name it is, such as "column". Very long names are truncated.
    """
    allowed_names = list(allowed)
    message = f"Unknown {what} {reprlib.repr(name)}."

    by_lower_case = {allowed_name.lower(): allowed_name for allowed_name in allowed_names}
    name_to_match = str(name)[:_MAX_MATCHED_LENGTH].lower()
    nearest = difflib.get_close_matches(name_to_match, by_lower_case, n=1)
    if nearest:
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"

    shown_names = [full_name[:_MAX_LISTED_LENGTH] for full_name in allowed_names[:_MAX_LISTED]]
    listing = ", ".join(shown_names) or "none"
    if len(allowed_names) > _MAX_LISTED:
        listing += f" and {len(allowed_names) - _MAX_LISTED:,} more"
    return f"{message} Allowed: {listing}."


def check_choice(what: str, name: object, allowed: Collection[str]) -> None:
    """Raise an `InputValueError` unless `name` is allowed. `what` is its kind, such as "unit"."""
    if not isinstance(name, str) or name not in allowed:
        raise InputValueError(unknown_name_message(what, name, allowed))


def checked_integer(name: str, value: object, least: int, most: int | None = None) -> int:
    """The value of the argument `name` as an `int`, which must be from `least` to `most`."""
    message = f"{name} must be a whole number, {least} or more; got {reprlib.repr(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(message)
    if int(value) < least:
        raise InputValueError(message)
    if most is not None and int(value) > most:
        raise InputValueError(f"{name} must be at most {most:,}; got {reprlib.repr(value)}")
    return int(value)


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise an error that says what to install, if an optional dependency is missing.

    `extra` is the pip extra that provides `module`, and `purpose` names the feature that needs it.
    """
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
    """Convert NumPy values to Python values, and lists, ranges and arrays to tuples."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return tuple(value) if isinstance(value, list | range) else value


# Field types for pydantic. Annotating a type with `Plain` applies `as_plain` before validation, so
# that the field also accepts NumPy values, and lists in place of tuples.
Plain = BeforeValidator(as_plain)
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), Plain]
_Value = TypeVar("_Value")
FOR_EACH_USER = "for each user"  # the marker that `is_for_each_user` looks for
# `Each[T]` is either one T that all users share, or a tuple with one T per user.
Each = Annotated[_Value | tuple[_Value, ...], Plain, FOR_EACH_USER]


def is_for_each_user(field: FieldInfo) -> bool:
    """Return whether a field's type is `Each[...]` or `Each[...] | None`."""
    markers = list(field.metadata)
    # pydantic does not collect the annotations inside a union, so look at its members too.
    for alternative in get_args(field.annotation):
        markers += getattr(alternative, "__metadata__", ())
    return FOR_EACH_USER in markers


def setting(default: Any, meaning: str, allowed: str) -> Any:
    """Declare a field of a `Settings` class.

    `meaning` is the field's help text. `allowed` completes the error message "<name> must be ...".
    """
    return Field(default, title=meaning, description=allowed)


class Settings(BaseModel):
    """An immutable pydantic model that reports invalid fields with a readable `InputValueError`."""

    # Each field's `description` says which values it allows; see `setting`.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **fields: Any) -> None:
        type(self)._refuse_unknown(fields)
        type(self)._refuse_too_many_values(fields)
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputValueError(self._explain(error, fields)) from None

    @property
    def arguments(self) -> dict[str, Any]:
        """The fields as a dict. Those that are None are omitted.

        Adding an optional field to a class therefore does not change the dicts already stored.
        """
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
            unknown_name_message(f"{cls.__name__} field", first, field_names),
        ]
        if others:
            examples = ", ".join(map(reprlib.repr, others[:_MAX_UNKNOWN]))
            sentences.append(f"{len(others):,} more are unknown, such as {examples}.")
        raise UnknownFieldError(" ".join(sentences))

    @classmethod
    def _refuse_too_many_values(cls, fields: dict[str, Any]) -> None:
        """Refuse a huge list before pydantic sees it and describes every faulty entry."""
        for name, value in fields.items():
            plain_value = as_plain(value)
            if isinstance(plain_value, tuple) and len(plain_value) > MAX_VALUES:
                allowed = cls.model_fields[name].description
                raise InputValueError(f"{name} must be {allowed}; got {len(plain_value):,} values.")

    @classmethod
    def _explain(cls, error: ValidationError, fields: dict[str, Any]) -> str:
        """Turn pydantic's error into one sentence for each faulty field."""
        messages: dict[str, str] = {}
        for fault in error.errors():
            # "loc" starts with the field's name. It is empty for a fault of the whole object.
            name = str(fault["loc"][0]) if fault["loc"] else ""
            if fault["type"] == "value_error":  # raised by a custom validator, with a full message
                message = str(fault["ctx"]["error"])
            elif name in fields:
                allowed = cls.model_fields[name].description
                message = f"{name} must be {allowed}; got {reprlib.repr(fields[name])}."
            else:
                allowed = cls.model_fields[name].description
                message = f"{name} must be {allowed}; it is missing."
            messages.setdefault(name, message)  # report only the first fault of each field
        return " ".join(messages.values())
