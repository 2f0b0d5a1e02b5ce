"""The decorators that compile the models with numba, and the invalidation of numba's disk cache.

| decorator              | called from             | notes                                       |
|------------------------|-------------------------|---------------------------------------------|
| `numba_kernel`         | Python                  | cached on disk; releases the GIL            |
| `numba_helper`         | compiled code           | an ordinary compiled function               |
| `numba_small_helper`   | compiled code           | inlined by LLVM                             |
| `numba_summing_helper` | compiled code           | its sums may be reordered                   |
| `numba_formula`        | compiled code or Python | inlined by LLVM; compiled for Python too    |
| `numba_inlined`        | compiled code           | inlined by numba, not compiled separately   |
| `python_and_numba`     | compiled code or Python | runs as plain Python when Python calls it   |

Compiled code cannot allocate arrays, so it writes its results into arrays that it is given.

Three private parts of numba are used: the `_nrt` option, `get_call_template` and the cache class.
Each only adds speed or robustness, so numba's public behaviour takes over if one is missing.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # x/0 gives inf, so a rate of 0 gives an infinite airtime
    "fastmath": {"contract"},  # fused multiply-add only, which loses no accuracy
    "no_cfunc_wrapper": True,  # skip the wrapper for calls from C, which is never used
}
with suppress(AttributeError):
    if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt"):
        # Turn off numba's runtime, so that arrays are not reference-counted and cannot be
        # allocated. That saves three quarters of the time of a step of 256 environments.
        _OPTIONS["_nrt"] = False


@cache
def _source_digest(folder: Path) -> str:
    """A hash of the source of all compiled code that a kernel in this folder may call.

    Each system model (`paper/`, `ofdma/`) keeps its compiled simulator in a `step/` folder. The
    hash covers `folder`, `numerics/`, and the `step/` of the model that contains `folder`, if any.
    For a folder outside this package, such as that of the agents, it covers every model's `step/`.
    """
    numerics = Path(__file__).parent
    package = numerics.parent
    is_outside_package = not folder.is_relative_to(package)

    paths = [*numerics.glob("*.py"), *folder.glob("*.py")]
    for step_folder in package.glob("*/step"):
        model_folder = step_folder.parent
        if is_outside_package or folder.is_relative_to(model_folder):
            paths += step_folder.rglob("*.py")
    sources = [path.read_bytes() for path in sorted(paths)]
    digest = hashlib.sha256(b"".join(sources)).hexdigest()[:12]

    # numba's own cache does not tell code with bounds checks from code without them.
    if os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0":
        return digest + "_checked"
    return digest


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    """Apply `numba.jit` with the project's options, which `options` add to or override."""
    compiled = numba.jit(function, **(_OPTIONS | options))
    # When compiled code calls `function`, numba passes the argument types to `get_call_template`,
    # which compiles a version for those types. That method is wrapped below.
    original_method = getattr(compiled, "get_call_template", None)
    if original_method is None:
        return compiled

    def without_literals(types: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Treat a literal argument, such as 0, as a value of its general type.

        Otherwise `f(i)`, in a loop that starts with `i = 0`, compiles `f` twice: for the literal 0
        and for any integer. Avoiding that saves about a tenth of the first compilation.
        """
        general_types = tuple(map(numba.types.unliteral, types))
        general_keywords = {name: numba.types.unliteral(kind) for name, kind in keywords.items()}
        return original_method(general_types, general_keywords)

    compiled.get_call_template = without_literals
    return compiled


def numba_formula(function: Function) -> Function:
    """Compile a small function that is inlined into its compiled callers."""
    return cast(Function, _jit(function, forceinline=True))


def numba_inlined(function: Function) -> Function:
    """Compile a function only as part of its few callers, which shortens the first compilation."""
    return cast(Function, _jit(function, inline="always"))


def numba_helper(function: Function) -> Function:
    """Compile a function that only compiled code calls.

    Leaving out the code that lets Python and C call it saves a quarter of the first compilation.
    """
    return cast(Function, _jit(function, no_cpython_wrapper=True))


def numba_small_helper(function: Function) -> Function:
    """Compile a small function that only compiled code calls, and inline it into its callers.

    Prefer it to `numba_formula` for a function that takes records or named tuples. `numba_formula`
    also builds an entry point for Python, which for such arguments takes longer to compile than
    the function itself.
    """
    return cast(Function, _jit(function, no_cpython_wrapper=True, forceinline=True))


def numba_summing_helper(function: Function) -> Function:
    """Like `numba_helper`, but a sum may be reordered, so that it compiles to vector instructions.

    That saves a fifth of a step of 256 environments on Jakes fading.
    """
    return cast(Function, _jit(function, no_cpython_wrapper=True, fastmath={"contract", "reassoc"}))


def python_and_numba(function: Function) -> Function:
    """Leave a small function as it is for Python, and let compiled code call it too."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def _tolerate_damage(disk_cache: Any) -> None:
    """Make numba's cache treat a damaged file as an absent one, and ignore a failed write."""
    load = disk_cache.load_overload
    save = disk_cache.save_overload
    clear = disk_cache.flush

    def load_or_clear(*key: Any) -> Any:
        try:
            return load(*key)
        except Exception:  # unpickling a damaged file can raise almost anything
            with suppress(OSError):
                clear()
            return None

    def save_if_possible(*entry: Any) -> None:
        with suppress(Exception):  # a full disk, or damage that could not be cleared
            save(*entry)

    disk_cache.load_overload = load_or_clear
    disk_cache.save_overload = save_if_possible


def numba_kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    # numba invalidates its cache only when the function's own file changes. The cache file is named
    # after the function, so appending a hash of all the source that it may call prevents stale
    # code.
    folder = Path(function.__code__.co_filename).parent
    function.__qualname__ += f"_{_source_digest(folder)}"
    try:
        compiled = _jit(function, nogil=True, cache=True)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(Function, _jit(function, nogil=True))
    with suppress(AttributeError):
        _tolerate_damage(compiled._cache)
    return cast(Function, compiled)


def for_types_of(compiled: Any, *arguments: Any) -> Any:
    """Compile a kernel for the types of these arguments, and return that specialised function.

    The result must be called with the same types and array layouts. It skips numba's type dispatch
    on each call, which saves a fifth of the time of a single environment's step.
    """
    if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT is set
        return compiled
    return compiled.compile(tuple(map(numba.typeof, arguments)))
