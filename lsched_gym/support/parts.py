"""The swappable parts of a scenario, such as its channel, as objects and as plain values.

A part is an object with a `sample` method. Its spec is the same thing as plain values: a kind's
name, such as `"rayleigh"`, or a dict such as `{"kind": "rician", "k": 3}`. The kind
`module:Class` or `file.py:Class` names a user's own class.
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

from ..errors import InputError, InputTypeError, users_code
from .display import brief
from .importing import existing_file, import_attribute, local_copy
from .validation import Settings, check_choice, is_for_each_user, unknown


class Part(Settings):
    """A built-in part. Its fields may also be given by position."""

    def __init__(self, *values: Any, **fields: Any) -> None:
        names = list(type(self).model_fields)
        if len(values) > len(names):
            allowed = ", ".join(names) or "no argument"
            raise InputTypeError(f"{type(self).__name__} takes {allowed}")
        positional_fields = dict(zip(names, values, strict=False))
        super().__init__(**positional_fields, **fields)

    def per_user(self) -> dict[str, Any]:
        """The arguments that take one value for all users, or one for each."""
        fields = type(self).model_fields
        return {name: value for name, value in self if is_for_each_user(fields[name])}

    def brief(self) -> str:
        """Its name, and the arguments that are not at their defaults."""
        fields = type(self).model_fields
        arguments = []
        for name, value in self:
            if value != fields[name].default:
                arguments.append(f"{name}={brief(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"


class Recorded(NamedTuple):
    """What a run or a sweep stores of a part that replays files, so that it can do without them."""

    tables: tuple[Any, ...]  # the arrays to write to an .npz file
    spec: dict[str, Any]  # the spec that reads that file back, once its `source` is added
    identity: dict[str, Any]  # the same for the same content, wherever its files lie


class Imported:
    """A user's class that a spec names. It keeps the spec, to be saved and sent to workers.

    Attributes:
        kind: `module:Class`, or `file.py:Class` with the file's absolute path.
        arguments: What the class was called with.
        code: The content of the file, which a worker on another machine lacks; None for a module.
        part: The instance of the class.
    """

    def __init__(self, kind: str, arguments: dict[str, Any], code: bytes | None = None) -> None:
        source, class_name = kind.rsplit(":", 1)
        local_reference = kind
        if source.endswith(".py"):
            if code is None:
                path = existing_file(source)
                code = path.read_bytes()
            else:  # from a pickle, so the file need not be here
                path = Path(source)
            local_path = local_copy({path: code})
            kind = f"{path}:{class_name}"
            local_reference = f"{local_path}:{class_name}"
        self.kind = kind
        self.arguments = copy.deepcopy(arguments)
        self.code = code

        users_class = import_attribute(local_reference)
        if not (inspect.isclass(users_class) and hasattr(users_class, "sample")):
            raise InputError(f"{kind} must be a class with a sample method")
        with users_code():
            self.part = users_class(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Imported, (self.kind, self.arguments, self.code)

    def __repr__(self) -> str:
        return repr({"kind": self.kind, **self.arguments})


def _is_required_by_argument(part_class: Any) -> dict[str, bool]:
    """For the name of each argument of a built-in part, whether it is required."""
    if issubclass(part_class, Part):
        return {name: field.is_required() for name, field in part_class.model_fields.items()}
    parameters = inspect.signature(part_class).parameters
    return {name: parameter.default is parameter.empty for name, parameter in parameters.items()}


class Family(NamedTuple):
    """The parts that can fill one field of a scenario, such as all channels."""

    field: str  # its name
    kinds: dict[str, Any]  # the built-in classes, by the name of their kind
    usual_kind: str | None = None  # the kind of a dict that names none

    def from_spec(self, spec: Any) -> Any:
        """The object that a name or a dict describes. An object is checked and returned."""
        is_object = hasattr(spec, "sample") and not inspect.isclass(spec)
        is_of_another_family = isinstance(spec, Part) and not self._is_built_in(spec)
        if isinstance(spec, Imported) or (is_object and not is_of_another_family):
            return spec

        arguments: dict[str, Any] = {}
        if isinstance(spec, str):
            arguments = {"kind": spec}
        elif isinstance(spec, Mapping):
            arguments = {"kind": self.usual_kind, **spec}
        kind = arguments.pop("kind", None)
        if not isinstance(kind, str):
            raise InputError(
                f"{self.field} must be a name or a dict with a kind ({', '.join(self.kinds)}), or "
                f"an object with a sample method; got {reprlib.repr(spec)}"
            )
        if ":" in kind:
            return Imported(kind, arguments)
        kind = kind.strip().lower().replace("_", "-")
        return self._built_in(kind, arguments)

    def _is_built_in(self, part: Any) -> bool:
        return isinstance(part, tuple(self.kinds.values()))

    def _built_in(self, kind: str, arguments: dict[str, Any]) -> Any:
        """Make a built-in part, after refusing an unknown kind and unknown or missing arguments."""
        check_choice(self.field, kind, self.kinds)
        part_class = self.kinds[kind]
        is_required = _is_required_by_argument(part_class)
        for name in arguments:
            if name not in is_required:
                problem = unknown(f"argument of {self.field} {kind!r}:", name, is_required.keys())
                raise InputError(f"{problem} A table's kind is one of {', '.join(self.kinds)}.")

        required_names = [name for name in is_required if is_required[name]]
        missing_names = [name for name in required_names if name not in arguments]
        if missing_names:
            entries = "".join(f', "{name}": ...' for name in required_names)
            example = f'{{"kind": "{kind}"{entries}}}'
            raise InputError(f"{self.field} {kind!r} needs {missing_names[0]}: {example}")
        return part_class(**arguments)

    def object_of(self, spec: Any) -> Any:
        """The object that has the `sample` method, unwrapped if it was imported by name."""
        part = self.from_spec(spec)
        return part.part if isinstance(part, Imported) else part

    def spec_of(self, part: Any) -> Any:
        """A part as plain values."""
        if isinstance(part, str):
            return part
        if isinstance(part, Imported):
            return {"kind": part.kind, **part.arguments}
        for kind, built_in in self.kinds.items():
            if type(part) is built_in:
                return {"kind": kind, **part.arguments}
        raise InputError(f"{self.field} {part!r} has no plain form; name it as module:Class")

    def arguments_of(self, part: Any) -> dict[str, Any]:
        """A part's spec as a new dict, in which the caller can change some arguments."""
        spec = part if isinstance(part, Mapping) else self.spec_of(part)
        arguments = {"kind": spec} if isinstance(spec, str) else dict(spec)
        # Where there is a usual kind, the first kind takes no argument, as the ideal link does.
        # Setting one then means the usual kind.
        first_kind = next(iter(self.kinds), None)
        if self.usual_kind and arguments.get("kind") == first_kind:
            return {}
        return arguments

    def identity_of(self, spec: Any) -> Hashable:
        """A key that is equal for two parts that behave alike.

        A user's object need not be hashable or immutable, so its key is a digest of its present
        state. One that cannot be pickled equals only itself.
        """
        part = self.from_spec(spec)
        if isinstance(part, Imported):
            return repr(part), part.code
        if type(part) in self.kinds.values():  # a subclass may behave otherwise
            return cast(Hashable, part)
        try:
            state = pickle.dumps(part.__getstate__())
            return cast(Hashable, type(part)), hashlib.sha256(state).digest()
        except (pickle.PicklingError, TypeError, AttributeError):
            return id(part)


def checked_sample(owner: str, answer: Any, what: str, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Check that a part's `sample` returned an array of this shape and a state, and return both.

    Errors call the part `owner`, and the array `what`.
    """
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise InputTypeError(f"{owner}: sample must return the pair ({what}, state)")
    values, state = answer
    if np.shape(values) != shape:
        axes = "n_slots, n_users, n_subbands" if len(shape) > 2 else "n_slots, n_users"
        raise InputError(
            f"{owner}: sample returned shape {np.shape(values)}, not ({axes}) = {shape}"
        )
    return values, state
