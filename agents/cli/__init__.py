"""The `lsched` command. Each subcommand is a module with `Options` and `run`."""

import importlib
import os
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import lsched_gym
from lsched_gym.errors import UserError, arose_in_users_code
from lsched_gym.support.terminal import say, tolerate_encodings
from lsched_gym.support.validation import check_choice

_MAX_MESSAGE = 2000
_BAD_INPUT = 2  # exit statuses
_INTERNAL_ERROR = 70
_PACKAGES = tuple(
    f"{Path(path).parent}{os.sep}" for path in (lsched_gym.__file__, Path(__file__).parent)
)
_LIBRARIES = ("<", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
COMMANDS = {
    "train": "Train an agent and compare it with Lambert-Strict.",
    "benchmark": "Rank baselines, trained models and your own agents against the optimum.",
    "optimum": "Find the most that any policy can deliver.",
    "sweep": "Run scenarios x agents x seeds, on this machine or a cluster.",
    "plot": "Draw a paper's figure from a sweep, a benchmark or the suite.",
    "table": "Write a paper's table from them: LaTeX, Markdown or CSV.",
    "suite": "Measure baselines and learners on every preset.",
    "watch": "Show an agent's slots, or record them as a GIF.",
    "trace": "Show what is understood of a file of measured channels.",
    "scenarios": "List the preset scenarios.",
    "reproduce": "Draw the paper's results.",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one subcommand.

    Args:
        arguments: The words after `lsched`. By default, those of this process.

    Raises:
        SystemExit: With status 2 and one message for bad input, 1 if an agent or a job failed, 70
            for an internal error, and 130 after Ctrl-C. `--traceback` raises the error itself.
    """
    tolerate_encodings()
    words = list(sys.argv[1:] if arguments is None else arguments)
    name, *rest = [word for word in words if word != "--traceback"] or ["--help"]
    if name in ("-h", "--help"):
        print(_overview())
    elif name == "--version":
        print(metadata.version("lsched-gym"))
    else:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = partial(_show_warning, set())
                _run(name, rest)
        except BrokenPipeError:  # the reader of the output, such as `head`, has closed it
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SystemExit(1) from None
        except KeyboardInterrupt as interrupt:
            _stop(f"Interrupted. {interrupt}".strip(), 130)
        except Exception as error:
            if "--traceback" in words:
                raise
            _stop(*_explain(error))


def _explain(error: Exception) -> tuple[str, int]:
    """The message and the exit status for an error."""
    if isinstance(error, UserError | OSError | ImportError | MemoryError):
        return f"error: {error}", _BAD_INPUT
    if arose_in_users_code(error):
        return f"error: {error!r} in {_place_of(error)}", _BAD_INPUT
    message = (
        f"internal error: {error!r} in {_place_of(error)}. Unless that file is your own, this is "
        "a fault in lsched-gym. Please report it, with the output of --traceback."
    )
    return message, _INTERNAL_ERROR


def _place_of(error: Exception) -> str:
    """The last file and line on the error's way that is not a library's."""
    frames = traceback.extract_tb(error.__traceback__)
    for frame in reversed(frames):
        if frame.filename.startswith(_PACKAGES) or not frame.filename.startswith(_LIBRARIES):
            break
    return f"{frame.filename}, line {frame.lineno}"


def _run(name: str, arguments: list[str]) -> None:
    from .options import parse

    check_choice("command", name, COMMANDS)
    command = importlib.import_module(f"{__name__}.{name}")
    options = parse(command.Options, f"lsched {name}", arguments)
    if hasattr(command, "stored_defaults") and (defaults := command.stored_defaults(options)):
        options = parse(command.Options, f"lsched {name}", arguments, defaults)
    command.run(options)


def _overview() -> str:
    commands = "".join(f"  {name:<11}{summary}\n" for name, summary in COMMANDS.items())
    more = "`lsched COMMAND --help` has more. --traceback shows where an error arose."
    return f"usage: lsched COMMAND [OPTIONS]\n\n{commands}\n{more}"


def _show_warning(shown: set[str], message: Warning | str, *origin: Any, **more: Any) -> None:
    if str(message) not in shown:  # a command makes many environments of one scenario
        shown.add(str(message))
        say(f"warning: {message}", file=sys.stderr)


def _stop(message: str, status: int) -> NoReturn:
    shown = message if len(message) <= _MAX_MESSAGE else f"{message[:_MAX_MESSAGE]}..."
    say(shown, file=sys.stderr)
    raise SystemExit(status)
