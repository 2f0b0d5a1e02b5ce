"""How the model is compiled, and how its cache is kept fresh."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # x/0 is inf: a dead channel needs endless airtime
    "fastmath": {"contract"},  # fused multiply-add only, which loses no accuracy
    "_nrt": False,  # no reference counts, and an allocation does not compile
    "no_cfunc_wrapper": True,
}

_SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]
if os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0":  # numba's cache does not tell the two apart
    _SOURCE_DIGEST += "_checked"


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.jit(function, **_OPTIONS, **options)
    if compiled is function:  # NUMBA_DISABLE_JIT is set
        return function
    template_for = compiled.get_call_template

    def without_literals(types: tuple[Any, ...], keywords: Any) -> Any:
        """numba would compile once for a counter's first value, 0, and again for any number."""
        return template_for(tuple(map(numba.types.unliteral, types)), keywords)

    compiled.get_call_template = without_literals
    return compiled


def formula(function: Function) -> Function:
    """Compile a small function that is inlined into its compiled callers."""
    return cast(Function, _jit(function, forceinline=True))


def inlined(function: Function) -> Function:
    """Compile a function of few callers only within them, which shortens the first compilation."""
    return cast(Function, _jit(function, inline="always"))


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, _jit(function, no_cpython_wrapper=True))


_FunctionCache: Any = caching.FunctionCache  # it has no annotations


class _Cache(_FunctionCache):  # type: ignore[misc]
    """Takes a damaged file for an absent one."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling raises many kinds
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or damage that could not be cleared
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    # numba checks only the function's own file for edits. The cache file is named after the
    # function, so a name that covers the whole model never meets stale code.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    compiled = _jit(function, nogil=True)
    with suppress(RuntimeError):  # no folder is writable: compile in each process
        compiled._cache = _Cache(function)  # what numba's own cache=True does
    return cast(Function, compiled)
