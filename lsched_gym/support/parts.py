"""The interchangeable parts of a scenario, and their conversion to and from plain values.

A *part* is a component such as a channel or a traffic model: an object whose `sample` method draws
its values for the next time slots. A *spec* describes a part in values that JSON can store. It is
either the name of a *kind*, such as `"rayleigh"`, or a dict of the kind and the constructor
arguments, such as `{"kind": "rician", "k": 3}`. A kind of the form `module:Class` or
`file.py:Class` refers to a custom class.
"""

import copy
import hashlib
import inspect
import pickle
import reprlib
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ..errors import InputTypeError, InputValueError, users_code
from .display import brief as brief_value
from .importing import existing_file, import_attribute, local_copy
from .validation import Settings, check_choice, is_for_each_user, unknown_name_message


class Part(Settings):
    """The base class of built-in parts: a pydantic model that also takes positional arguments."""

    def __init__(self, *values: Any, **fields: Any) -> None:
        names = list(type(self).model_fields)
        if len(values) > len(names):
            allowed = ", ".join(names) or "no argument"
            raise InputTypeError(f"{type(self).__name__} takes {allowed}")
        positional_fields = dict(zip(names, values, strict=False))
        super().__init__(**positional_fields, **fields)

    def per_user(self) -> dict[str, Any]:
        """Return the arguments that accept either one shared value or one value per radio user."""
        fields = type(self).model_fields
        # Iterating over a pydantic model yields its (field name, value) pairs.
        return {name: value for name, value in self if is_for_each_user(fields[name])}

    def brief(self) -> str:
        """Return the class name and the non-default arguments, as in `Rician(k=3)`."""
        fields = type(self).model_fields
        arguments = []
        for name, value in self:
            if value != fields[name].default:
                arguments.append(f"{name}={brief_value(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"


# A part may hold another one, as `Sessions` holds its traffic. It then has the property `inner`,
# and its spec has the inner part's spec under this key.
INNER_KEY = "traffic"


def _holds_a_part(part: Any) -> bool:
    return isinstance(part, Part) and hasattr(part, "inner")


def _is_custom_kind(kind: str) -> bool:
    """Whether a kind has the form `module:Class` or `file.py:Class`."""
    return ":" in kind


def innermost(part: Any) -> Any:
    """Return the inner part of a part or a spec, or the argument itself if it has none."""
    if _holds_a_part(part):
        return part.inner
    if isinstance(part, Mapping) and not _is_custom_kind(str(part.get("kind"))):
        return part.get(INNER_KEY, part)
    return part


class Recorded(NamedTuple):
    """A snapshot of a part that replays files, so that a saved experiment does not need them."""

    tables: tuple[Any, ...]  # the arrays to write to an .npz file
    spec: dict[str, Any]  # reads the .npz file back, once its path is added as `source`
    identity: dict[str, Any]  # equal for parts with equal content, whatever their file paths


def _file_holding(code: bytes, path: Path) -> Path:
    """Return `path` if that file holds `code`, or else a new temporary file that does."""
    return local_copy({path: code})


class Imported:
    """An instance of a custom class, together with the spec from which it was created.

    The spec is retained so that the part can be saved, and rebuilt in a worker process.

    Attributes:
        kind: `module:Class`, or `file.py:Class` with the file's absolute path.
        arguments: The keyword arguments of the class's constructor.
        code: The content of `file.py`, for workers on machines that lack the file; None if `kind`
            names a module.
        part: The instance of the class.
    """

    def __init__(self, kind: str, arguments: dict[str, Any], code: bytes | None = None) -> None:
        source, class_name = kind.rsplit(":", 1)
        if source.endswith(".py"):
            if code is None:
                path = existing_file(source)
                code = path.read_bytes()
            else:  # unpickling: the file may not exist on this machine
                path = Path(source)
            self.kind = f"{path}:{class_name}"  # with the absolute path
            name_to_import = f"{_file_holding(code, path)}:{class_name}"
        else:
            self.kind = kind
            name_to_import = kind
        self.arguments = copy.deepcopy(arguments)
        self.code = code

        custom_class = import_attribute(name_to_import)
        if not (inspect.isclass(custom_class) and hasattr(custom_class, "sample")):
            raise InputValueError(f"{self.kind} must be a class with a sample method")
        with users_code():  # marks any exception as coming from the custom class
            self.part = custom_class(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle the spec and not the instance, whose class another process may be unable to import.
        return Imported, (self.kind, self.arguments, self.code)

    def __repr__(self) -> str:
        return repr({"kind": self.kind, **self.arguments})


def _constructor_arguments(part_class: Any) -> dict[str, bool]:
    """Map each constructor argument of a built-in part to whether it is required."""
    if issubclass(part_class, Part):
        return {name: field.is_required() for name, field in part_class.model_fields.items()}
    parameters = inspect.signature(part_class).parameters
    return {name: parameter.default is parameter.empty for name, parameter in parameters.items()}


class Family(NamedTuple):
    """The parts that one field of a scenario accepts, such as all channels."""

    field: str  # the name of the scenario field, for error messages
    kinds: dict[str, Any]  # the built-in classes, by the name of their kind
    usual_kind: str | None = None  # the default kind, for a dict without the key "kind"

    def from_spec(self, spec: Any) -> Any:
        """Build the part that a spec describes. A valid part object is returned unchanged."""
        if self._accepts_as_part(spec):
            return spec

        # Anything but a string or a mapping ends up without a kind, and is refused below.
        arguments: dict[str, Any] = {}
        if isinstance(spec, str):
            arguments = {"kind": spec}
        elif isinstance(spec, Mapping):
            arguments = {"kind": self.usual_kind, **spec}
        kind = arguments.pop("kind", None)
        if not isinstance(kind, str):
            raise InputValueError(
                f"{self.field} must be a name or a dict with a kind ({', '.join(self.kinds)}), or "
                f"an object with a sample method; got {reprlib.repr(spec)}"
            )
        if _is_custom_kind(kind):
            return Imported(kind, arguments)
        kind = kind.strip().lower().replace("_", "-")
        return self._built_in(kind, arguments)

    def _accepts_as_part(self, value: Any) -> bool:
        """Whether `value` is already a part that this family can use."""
        if isinstance(value, Imported):
            return True
        if isinstance(value, Part) and not isinstance(value, tuple(self.kinds.values())):
            return False  # it belongs to another family, like a traffic model given as a channel
        return hasattr(value, "sample") and not inspect.isclass(value)

    def _built_in(self, kind: str, arguments: dict[str, Any]) -> Any:
        """Make a built-in part, after refusing an unknown kind and unknown or missing arguments."""
        check_choice(self.field, kind, self.kinds)
        part_class = self.kinds[kind]
        is_required = _constructor_arguments(part_class)
        known_names = is_required.keys()
        for name in arguments:
            if name not in known_names:
                message = unknown_name_message(
                    f"argument of {self.field} {kind!r}:", name, known_names
                )
                raise InputValueError(  # "table" is the word for a dict in a TOML scenario file
                    f"{message} A table's kind is one of {', '.join(self.kinds)}."
                )

        required_names = [name for name in known_names if is_required[name]]
        missing_names = [name for name in required_names if name not in arguments]
        if missing_names:
            entries = "".join(f', "{name}": ...' for name in required_names)
            example = f'{{"kind": "{kind}"{entries}}}'
            raise InputValueError(f"{self.field} {kind!r} needs {missing_names[0]}: {example}")
        return part_class(**arguments)

    def object_of(self, spec: Any) -> Any:
        """Like `from_spec`, but return the custom instance itself instead of its `Imported`."""
        built = self.from_spec(spec)
        return built.part if isinstance(built, Imported) else built

    def spec_of(self, part: Any) -> Any:
        """Return the spec of a part. This is the inverse of `from_spec`."""
        if isinstance(part, str):
            return part
        if isinstance(part, Imported):
            return {"kind": part.kind, **part.arguments}
        for kind, built_in in self.kinds.items():
            if type(part) is built_in:
                spec = {"kind": kind, **part.arguments}  # its constructor arguments
                if _holds_a_part(part):
                    spec[INNER_KEY] = self.spec_of(part.inner)
                return spec
        raise InputValueError(f"{self.field} {part!r} has no plain form; name it as module:Class")

    def arguments_of(self, part: Any) -> dict[str, Any]:
        """Return a part's spec as a new dict, in which the caller can change some arguments."""
        spec = part if isinstance(part, Mapping) else self.spec_of(part)
        arguments = {"kind": spec} if isinstance(spec, str) else dict(spec)
        # In a family with a `usual_kind`, the first entry of `kinds` takes no arguments (the link
        # "ideal", for example). Drop that kind, so that the caller's arguments go to `usual_kind`.
        first_kind = next(iter(self.kinds), None)
        if self.usual_kind and arguments.get("kind") == first_kind:
            return {}
        return arguments

    def identity_of(self, spec: Any) -> Hashable:
        """A key that is equal for two parts that behave alike.

        A custom object may be mutable or unhashable, so its key is a hash of its current state. If
        that state cannot be pickled, the key is the object's `id`.
        """
        part = self.from_spec(spec)
        if isinstance(part, Imported):
            return repr(part), part.code
        if _holds_a_part(part):
            other_arguments = tuple((name, value) for name, value in part if name != INNER_KEY)
            return type(part).__name__, other_arguments, self.identity_of(part.inner)
        if type(part) in self.kinds.values():  # not `isinstance`: a subclass may behave differently
            return cast(Hashable, part)
        try:
            state = pickle.dumps(part.__getstate__())
            return cast(Hashable, type(part)), hashlib.sha256(state).digest()
        except (pickle.PicklingError, TypeError, AttributeError):
            return id(part)


def checked_sample(owner: str, answer: Any, what: str, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Validate the return value of a part's `sample` method, and return it as (array, state).

    Args:
        owner: The name of the part in error messages, such as "channel Rayleigh".
        answer: What `sample` returned.
        what: The name of the array in error messages, such as "fading".
        shape: The shape that the array must have.
    """
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise InputTypeError(f"{owner}: sample must return the pair ({what}, state)")
    values, state = answer
    if np.shape(values) != shape:
        axes = "n_slots, n_users, n_subbands" if len(shape) > 2 else "n_slots, n_users"
        raise InputValueError(
            f"{owner}: sample returned shape {np.shape(values)}, not ({axes}) = {shape}"
        )
    return values, state
