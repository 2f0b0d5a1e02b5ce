"""Channels as plain values: a name, or a dict with `kind`."""

import copy
import hashlib
import inspect
import pickle
import reprlib
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, cast

from ..support.importing import existing_file, import_attribute, local_copy
from ..support.validation import check_choice
from .laws import GaussMarkov, Law, Nakagami, OnOff, Rayleigh, Rician
from .protocol import Channel
from .trace import Trace

KINDS: dict[str, Any] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "nakagami": Nakagami,
    "on-off": OnOff,
    "gauss-markov": GaussMarkov,
    "trace": Trace,
}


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
        if not (inspect.isclass(found) and issubclass(found, Channel)):
            raise ValueError(f"channel {kind} must be a class with a sample method")
        self.channel = found(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Imported, (self.kind, self.arguments, self.code)

    def __repr__(self) -> str:
        return repr(spec_of(self))


def from_spec(spec: Any) -> Any:
    """The object that a name or a dict describes. An object is checked and returned."""
    if isinstance(spec, Imported) or (isinstance(spec, Channel) and not inspect.isclass(spec)):
        return spec
    arguments = {"kind": spec} if isinstance(spec, str) else spec
    if not isinstance(arguments, Mapping) or not isinstance(arguments.get("kind"), str):
        raise ValueError(
            f"channel must be a name or a dict with a kind ({', '.join(KINDS)}), or an object "
            f"with a sample method; got {reprlib.repr(spec)}"
        )
    arguments = dict(arguments)
    kind = arguments.pop("kind")
    if ":" in kind:
        return Imported(kind, arguments)
    kind = kind.strip().lower().replace("_", "-")
    check_choice("channel", kind, KINDS)
    known = KINDS[kind]
    allowed = list(inspect.signature(Trace).parameters if known is Trace else known.model_fields)
    for name in arguments:
        check_choice(f"argument of channel {kind!r}:", name, allowed)
    if missing := [name for name in allowed[:2] if name not in arguments]:
        example = "".join(f', "{name}": ...' for name in allowed[:2])
        raise ValueError(f'channel {kind!r} needs {missing[0]}: {{"kind": "{kind}"{example}}}')
    return known(**arguments)


def spec_of(channel: Any) -> Any:
    """A channel as plain values."""
    if isinstance(channel, str):
        return channel
    if isinstance(channel, Imported):
        return {"kind": channel.kind, **channel.arguments}
    for kind, known in KINDS.items():
        if type(channel) is known:
            return {"kind": kind, **(channel.arguments if known is Trace else dict(channel))}
    raise ValueError(f"channel {channel!r} has no plain form; name it as module:Class")


def identity_of(channel: Any) -> Hashable:
    """What makes two channels the same. A user's object need not be hashable or immutable."""
    if isinstance(channel, Imported):
        return repr(channel), channel.code
    if isinstance(channel, Law | Trace):
        return channel
    try:
        state = pickle.dumps(channel.__getstate__())
        return cast(Hashable, type(channel)), hashlib.sha256(state).digest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return id(channel)
