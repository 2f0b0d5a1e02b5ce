"""The swappable parts of a scenario, such as its channel, as objects and as plain values."""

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
            raise InputTypeError(f"{type(self).__name__} takes {', '.join(names) or 'no argument'}")
        super().__init__(**dict(zip(names, values, strict=False)), **fields)

    def per_user(self) -> dict[str, Any]:
        """The arguments that take one value for all users, or one for each."""
        fields = type(self).model_fields
        return {name: value for name, value in self if is_for_each_user(fields[name])}

    def brief(self) -> str:
        """Its name, and the arguments that are not at their defaults."""
        usual = type(self).model_fields
        own = [f"{name}={brief(each)}" for name, each in self if each != usual[name].default]
        return f"{type(self).__name__}({', '.join(own)})"


class Recorded(NamedTuple):
    """What a part that replays files gives, so that a run or a sweep can do without them."""

    tables: tuple[Any, ...]  # for an .npz file
    spec: dict[str, Any]  # that reads such a file, but for its `source`
    identity: dict[str, Any]  # the same for the same content, wherever its files lie


class Imported:
    """A user's class that a spec names. It keeps the spec, to be saved and sent to workers."""

    def __init__(self, kind: str, arguments: dict[str, Any], code: bytes | None = None) -> None:
        source, attribute = kind.rsplit(":", 1)
        reference = kind
        if source.endswith(".py"):
            path = existing_file(source) if code is None else Path(source)
            code = path.read_bytes() if code is None else code
            kind, reference = f"{path}:{attribute}", f"{local_copy({path: code})}:{attribute}"
        self.kind, self.arguments, self.code = kind, copy.deepcopy(arguments), code
        found = import_attribute(reference)
        if not (inspect.isclass(found) and hasattr(found, "sample")):
            raise InputError(f"{kind} must be a class with a sample method")
        with users_code():
            self.part = found(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Imported, (self.kind, self.arguments, self.code)

    def __repr__(self) -> str:
        return repr({"kind": self.kind, **self.arguments})


def _argument_names(built_in: Any) -> dict[str, bool]:
    """Each argument, and whether it is required."""
    if issubclass(built_in, Part):
        return {name: each.is_required() for name, each in built_in.model_fields.items()}
    parameters = inspect.signature(built_in).parameters
    return {name: each.default is each.empty for name, each in parameters.items()}


class Family(NamedTuple):
    """The parts that can fill one field. A spec is a kind's name, or a dict with `kind`."""

    field: str
    kinds: dict[str, Any]
    usual_kind: str | None = None  # that of a dict which names none

    def from_spec(self, spec: Any) -> Any:
        """The object that a name or a dict describes. An object is checked and returned."""
        is_object = hasattr(spec, "sample") and not inspect.isclass(spec)
        is_of_another_family = isinstance(spec, Part) and not self._is_built_in(spec)
        if isinstance(spec, Imported) or (is_object and not is_of_another_family):
            return spec
        arguments = {"kind": spec} if isinstance(spec, str) else spec
        if isinstance(arguments, Mapping) and self.usual_kind:
            arguments = {"kind": self.usual_kind, **arguments}
        if not isinstance(arguments, Mapping) or not isinstance(arguments.get("kind"), str):
            raise InputError(
                f"{self.field} must be a name or a dict with a kind ({', '.join(self.kinds)}), or "
                f"an object with a sample method; got {reprlib.repr(spec)}"
            )
        arguments = dict(arguments)
        kind = arguments.pop("kind")
        if ":" in kind:
            return Imported(kind, arguments)
        return self._built_in(kind.strip().lower().replace("_", "-"), arguments)

    def _is_built_in(self, part: Any) -> bool:
        return isinstance(part, tuple(self.kinds.values()))

    def _built_in(self, kind: str, arguments: dict[str, Any]) -> Any:
        check_choice(self.field, kind, self.kinds)
        allowed = _argument_names(self.kinds[kind])
        for name in arguments:
            if name not in allowed:
                problem = unknown(f"argument of {self.field} {kind!r}:", name, allowed)
                raise InputError(f"{problem} A table's kind is one of {', '.join(self.kinds)}.")
        required = [name for name in allowed if allowed[name]]
        if missing := [name for name in required if name not in arguments]:
            example = "".join(f', "{name}": ...' for name in required)
            raise InputError(
                f'{self.field} {kind!r} needs {missing[0]}: {{"kind": "{kind}"{example}}}'
            )
        return self.kinds[kind](**arguments)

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
        """A part as a dict, in which a change can set some arguments."""
        spec = part if isinstance(part, Mapping) else self.spec_of(part)
        spec = {"kind": spec} if isinstance(spec, str) else dict(spec)
        # A built-in kind with no argument, such as the ideal link, gives way to the usual kind.
        return {} if self.usual_kind and spec.get("kind") == next(iter(self.kinds)) else spec

    def identity_of(self, spec: Any) -> Hashable:
        """What makes two parts the same. A user's object need not be hashable or immutable."""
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
    """What a part's `sample` returned, if it is a pair whose first has this shape."""
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise InputTypeError(f"{owner}: sample must return the pair ({what}, state)")
    if np.shape(answer[0]) != shape:
        raise InputError(
            f"{owner}: sample returned shape {np.shape(answer[0])}, "
            f"not (n_slots, n_users{', n_subbands' * (len(shape) > 2)}) = {shape}"
        )
    return answer
