"""The code that a job's result depends on, so that results of two versions are never mixed."""

import dis
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType

from lsched_gym.errors import InputError

# Raise this in any release whose code gives a stored job another result: after a change to a model,
# a bound, the score, a baseline or a recipe. Folders of other editions then open, but do not go on.
RESULTS_EDITION = 5

Digests = dict[str, str]  # a SHA-256 for each source, by its name

_OUR_PACKAGES = ("lsched_gym", "lsched_agents")
# The digest of each module with which this process has run jobs. Python imports a module only once.
_versions_in_use: dict[Path, str] = {}


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def changed_source(stored: Mapping[str, str], present: Mapping[str, str]) -> str | None:
    """Name a source whose digest differs, if there is one.

    A source that only one side has is passed over, because the file that imports it differs too.
    """
    for name, digest in stored.items():
        if present.get(name, digest) != digest:
            return name
    return None


def module_digests(reference: str) -> Digests:
    """Hash each of the user's modules that `module:attribute` or `file.py:attribute` needs."""
    return {name: digest_of(path.read_bytes()) for name, path in _user_modules(reference).items()}


def check_modules_here(reference: str, planned: Digests) -> None:
    """Refuse to run a job with other modules than those that its result would be stored under."""
    for name, path in _user_modules(reference).items():
        digest = digest_of(path.read_bytes())
        if planned.get(name, digest) != digest:
            raise InputError(
                f"the module {name} was edited after the command began, or a worker has another "
                "version of it. Make them the same, and run the command again."
            )
        if name in sys.modules and _versions_in_use.get(path, digest) != digest:
            raise InputError(
                f"the module {name} was edited after this process imported it. Restart the "
                "workers, and run the command again."
            )
        _versions_in_use[path] = digest


def _user_modules(reference: str) -> dict[str, Path]:
    """Find the user's modules that a reference needs, by following imports without running any.

    A module is the user's unless it is installed among the libraries. The package that a reference
    names is the user's wherever it lies.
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
    for imported in imports:  # it grows as modules are found
        for name, path in _files_of(imported, folder):
            package = name.partition(".")[0]
            is_library = package != named_package and _is_installed(path)
            if is_library or package in _OUR_PACKAGES:
                break
            if name not in modules:
                modules[name] = path
                is_package = path.stem == "__init__"
                enclosing_package = name if is_package else name.rpartition(".")[0]
                imports += _imports_of(path, enclosing_package)
    return modules


def _files_of(module: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield the name and the file of each package around a module, then those of the module.

    The outermost package comes first. `folder` is searched if Python's own path does not have it.
    """
    package, *inner_names = module.split(".")
    if package in sys.stdlib_module_names or not package.isidentifier():
        return
    try:
        spec = importlib.util.find_spec(package) or PathFinder.find_spec(package, [str(folder)])
    except ValueError:  # such as __main__, which no import has found
        return
    name = package
    while spec:
        origin = Path(str(spec.origin))
        if spec.has_location and origin.is_file():
            yield name, origin.resolve()
        if not (inner_names and spec.submodule_search_locations):
            return
        inner_name = inner_names.pop(0)
        name = f"{name}.{inner_name}"
        spec = PathFinder.find_spec(inner_name, list(spec.submodule_search_locations))


def _is_installed(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return [Path(folder).resolve() for folder in folders]


def _imports_of(path: Path, package: str) -> Iterator[str]:
    """Yield all that a file may import, also inside its functions.

    Some of the names are no modules: `from a import b` gives `a` and `a.b`.
    """
    if path.suffix != ".py":
        return
    try:
        code = compile(path.read_bytes(), path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):  # a job that imports it will say so
        return
    yield from _imports_in(code, package)


def _imports_in(code: CodeType, package: str) -> Iterator[str]:
    """Yield the absolute names that some bytecode imports, and those of the functions in it."""
    instructions = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, instruction in enumerate(instructions):
        if instruction.opname != "IMPORT_NAME":
            continue
        # The two instructions before an import load its number of leading dots and its members.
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
