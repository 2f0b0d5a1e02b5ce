"""Detecting changes to the code that stored results depend on, so versions are never mixed.

Changes to lsched-gym itself are tracked by `RESULTS_EDITION`. Changes to custom code, such as an
agent or a channel, are tracked by the SHA-256 *digest* of every custom module that it imports. A
*reference* names such code, as `module:attribute` or `file.py:attribute`.
"""

import dis
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType

from lsched_gym.errors import InputValueError

# Increase this number in any release that changes the result of a job: after a change to a system
# model, a bound, the score, a baseline or the training settings. Folders written with another
# edition can still be read, but not resumed or extended.
RESULTS_EDITION = 5

Digests = dict[str, str]  # a SHA-256 for each source, by its name

_OUR_PACKAGES = ("lsched_gym", "lsched_agents")
# The digest that each module had when this process last ran a job with it. Python imports a module
# only once, so after a later edit the process would still run the old code.
_digests_in_use: dict[Path, str] = {}


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def changed_source(stored: Mapping[str, str], current: Mapping[str, str]) -> str | None:
    """Return the name of a module whose digest differs between the two mappings, or None.

    A module that is in only one mapping is ignored. Adding or removing an import also changes the
    importing file, and that change is detected.
    """
    for name, digest in stored.items():
        if name in current and current[name] != digest:
            return name
    return None


def module_digests(reference: str) -> Digests:
    """Hash each custom module that `module:attribute` or `file.py:attribute` needs."""
    return {name: digest_of(path.read_bytes()) for name, path in _custom_modules(reference).items()}


def check_modules_here(reference: str, planned: Digests) -> None:
    """Check that this process would run the same module versions as the `planned` digests.

    A job's result is stored with the planned digests, so it must not come from other code.
    """
    for name, path in _custom_modules(reference).items():
        digest = digest_of(path.read_bytes())
        if name in planned and planned[name] != digest:
            raise InputValueError(
                f"the module {name} was edited after the command began, or a worker has another "
                "version of it. Make them the same, and run the command again."
            )
        is_edited_since_use = path in _digests_in_use and _digests_in_use[path] != digest
        if name in sys.modules and is_edited_since_use:
            raise InputValueError(
                f"the module {name} was edited after this process imported it. Restart the "
                "workers, and run the command again."
            )
        _digests_in_use[path] = digest


def _custom_modules(reference: str) -> dict[str, Path]:
    """Find the custom modules that a reference needs, by following imports without running them.

    A module counts as custom unless it is part of lsched-gym or is in a library folder such as
    site-packages. The package that the reference itself names is custom even if it is installed.
    """
    source = reference.rpartition(":")[0]
    if source.endswith(".py"):
        file = Path(source).resolve()
        folder = file.parent
        named_package = None
        imports = list(_imports_of(file, package="")) if file.is_file() else []
    else:
        folder = Path.cwd()
        named_package = source.partition(".")[0]
        imports = [source]

    modules: dict[str, Path] = {}
    pending = deque(imports)
    while pending:
        for name, path in _files_of(pending.popleft(), folder):
            package = name.partition(".")[0]
            is_library = package != named_package and _is_installed(path)
            if is_library or package in _OUR_PACKAGES:
                break  # the modules inside this package are not custom either
            if name not in modules:
                modules[name] = path
                is_package = path.stem == "__init__"
                enclosing_package = name if is_package else name.rpartition(".")[0]
                pending.extend(_imports_of(path, enclosing_package))
    return modules


def _files_of(module: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield the name and file of a module's parent packages and then of the module itself.

    For `a.b.c` these are `a`, `a.b` and `a.b.c`. `folder` is searched if `a` is not on `sys.path`.
    """
    package, *inner_names = module.split(".")
    if package in sys.stdlib_module_names or not package.isidentifier():
        return
    try:
        spec = importlib.util.find_spec(package) or PathFinder.find_spec(package, [str(folder)])
    except ValueError:  # a loaded module without a `__spec__`, such as `__main__`
        return
    name = package
    while spec:
        origin = Path(str(spec.origin))
        if spec.has_location and origin.is_file():
            yield name, origin.resolve()
        package_folders = spec.submodule_search_locations  # None unless `name` is a package
        if not inner_names or not package_folders:
            return
        inner_name = inner_names.pop(0)
        name = f"{name}.{inner_name}"
        spec = PathFinder.find_spec(inner_name, list(package_folders))


def _is_installed(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return [Path(folder).resolve() for folder in folders]


def _imports_of(path: Path, package: str) -> Iterator[str]:
    """Yield every name that a file may import, including imports inside functions.

    Not all of the names are modules: `from a import b` gives both `a` and `a.b`.
    """
    if path.suffix != ".py":
        return
    try:
        code = compile(path.read_bytes(), path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):  # the job that imports the file will report the error
        return
    yield from _imports_in(code, package)


def _imports_in(code: CodeType, package: str) -> Iterator[str]:
    """Yield the absolute names that a code object and the functions nested in it import."""
    # EXTENDED_ARG only widens the next instruction's argument, and would upset the offsets below.
    instructions = [op for op in dis.get_instructions(code) if op.opname != "EXTENDED_ARG"]
    for index, instruction in enumerate(instructions):
        if instruction.opname != "IMPORT_NAME":
            continue
        # The two instructions before IMPORT_NAME load the number of leading dots and the imported
        # names. For `from ..a import b, c` these are 2 and ("b", "c").
        n_dots = instructions[index - 2].argval
        members = instructions[index - 1].argval or ()
        name_as_written = "." * n_dots + instruction.argval
        try:
            module = importlib.util.resolve_name(name_as_written, package)
        except ImportError:  # a relative import outside any package
            continue
        yield module
        yield from (f"{module}.{member}" for member in members)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports_in(constant, package)
