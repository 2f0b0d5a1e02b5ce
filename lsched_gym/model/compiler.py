"""How the model is compiled, and how its cache is kept fresh."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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


def _jit(**options: Any) -> Any:
    return numba.jit(**_OPTIONS, **options)


def formula(function: Function) -> Function:
    """Compile a small function that is inlined into its compiled callers."""
    return cast(Function, _jit(forceinline=True)(function))


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, _jit(no_cpython_wrapper=True)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    # numba checks only the function's own file for edits. The cache file is named after the
    # function, so a name that covers the whole model never meets stale code.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    try:
        return cast(Function, _jit(cache=True, nogil=True)(function))
    except RuntimeError:  # no folder is writable: compile in each process
        return cast(Function, _jit(nogil=True)(function))
