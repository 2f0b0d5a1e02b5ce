"""How the model is compiled, and how its cache is kept fresh."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",  # x/0 is inf: a dead channel needs endless airtime
    "fastmath": {"contract"},  # fused multiply-add only, which loses no accuracy
    "_nrt": False,  # no reference counts, and an allocation does not compile
    "no_cfunc_wrapper": True,
}

_SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]


def formula(function: Function) -> Function:
    """Compile a small function that is inlined into its compiled callers."""
    return cast(Function, numba.jit(forceinline=True, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.jit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    # numba checks only the function's own file for edits. The cache file is named after the
    # function, so a name that covers the whole model never meets stale code.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    try:
        return cast(Function, numba.jit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable: compile in each process
        return cast(Function, numba.jit(nogil=True, **_OPTIONS)(function))
