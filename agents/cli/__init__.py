"""The entry point of the `lsched` command.

Each subcommand is a module of this package with an `Options` dataclass, whose fields are its flags,
and a `run(options)` function. `main` imports the module, parses the flags, and turns exceptions
into short messages and exit statuses.
"""

import importlib
import os
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import lsched_gym
from lsched_gym.errors import UserError, arose_in_users_code
from lsched_gym.support.terminal import say, tolerate_encodings
from lsched_gym.support.validation import check_choice

_MAX_MESSAGE_LENGTH = 2000  # longer error messages are truncated

# The exit statuses.
_FAILURE = 1
_BAD_INPUT = 2
_INTERNAL_ERROR = 70  # EX_SOFTWARE in sysexits.h
_INTERRUPTED = 130  # the shell's convention: 128 + SIGINT

# The path prefixes of this project's source files, to recognise its frames in a traceback.
_OUR_FOLDERS = (
    f"{Path(lsched_gym.__file__).parent}{os.sep}",
    f"{Path(__file__).parents[1]}{os.sep}",  # the `agents` package
)
# The path prefixes of the standard library and of installed packages.
_LIBRARY_FOLDERS = (
    "<",  # code that has no file, such as <frozen importlib._bootstrap>
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    sysconfig.get_path("platlib"),
)
COMMANDS = {
    "train": "Train an agent and compare it with Lambert-Strict.",
    "benchmark": "Rank baselines, trained models and your own agents against the optimum.",
    "optimum": "Find the most that any policy can deliver.",
    "sweep": "Run agents on a grid of scenarios, on this machine or a cluster.",
    "plot": "Draw a paper's figure from a sweep, a benchmark or the suite.",
    "table": "Write a paper's table from the same folders, as LaTeX, Markdown or CSV.",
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
    tolerate_encodings()  # printing then replaces any character that it cannot encode
    words = list(sys.argv[1:] if arguments is None else arguments)
    wants_traceback = "--traceback" in words
    words = [word for word in words if word != "--traceback"]
    name, *command_arguments = words or ["--help"]
    if name in ("-h", "--help"):
        print(_overview())
    elif name == "--version":
        print(metadata.version("lsched-gym"))
    else:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _new_warning_printer()
                _run(name, command_arguments)
        except BrokenPipeError:  # the reader of the output, such as `head`, has closed it
            _discard_output()
            raise SystemExit(_FAILURE) from None
        except KeyboardInterrupt as interrupt:
            advice = str(interrupt)  # some commands say here how to resume; otherwise it is empty
            _stop(f"Interrupted. {advice}".strip(), _INTERRUPTED)
        except Exception as error:
            if wants_traceback:
                raise
            message, status = _explain(error)
            _stop(message, status)


def _discard_output() -> None:
    """Redirect stdout to the null device, so that flushing it at exit does not fail again."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, sys.stdout.fileno())


def _explain(error: Exception) -> tuple[str, int]:
    """Return the message and the exit status for an error."""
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
    """Return the file and line of the innermost traceback frame outside third-party code."""
    frames = traceback.extract_tb(error.__traceback__)
    culprit = frames[0]
    for frame in frames:  # from the outermost inwards, so the last match is kept
        # Both can be true, as this project may itself be installed in a library folder.
        is_ours = frame.filename.startswith(_OUR_FOLDERS)
        is_library = frame.filename.startswith(_LIBRARY_FOLDERS)
        if is_ours or not is_library:
            culprit = frame
    return f"{culprit.filename}, line {culprit.lineno}"


def _run(name: str, arguments: list[str]) -> None:
    """Import a command's module, read its options, and run it."""
    from .options import parse  # `lsched --help` and `lsched --version` do not need it

    check_choice("command", name, COMMANDS)
    command = importlib.import_module(f"{__name__}.{name}")
    program = f"lsched {name}"
    options = parse(command.Options, program, arguments)
    # `train` also defines `stored_defaults`, which returns the `Options` saved with the run that
    # `--resume` names, or None. Parsing again fills the omitted flags from those saved options.
    if hasattr(command, "stored_defaults"):
        saved_options = command.stored_defaults(options)
        if saved_options is not None:
            options = parse(command.Options, program, arguments, default=saved_options)
    command.run(options)


def _overview() -> str:
    commands = "".join(f"  {name:<11}{summary}\n" for name, summary in COMMANDS.items())
    footer = "`lsched COMMAND --help` lists its flags. --traceback shows where an error arose."
    return f"usage: lsched COMMAND [OPTIONS]\n\n{commands}\n{footer}"


def _new_warning_printer() -> Callable[..., None]:
    """Return a replacement for `warnings.showwarning` that prints each text only once.

    A command builds many environments of one scenario, and each would repeat the same warning.
    """
    shown_texts: set[str] = set()

    def show_warning(warning: Warning | str, *_args: Any, **_kwargs: Any) -> None:
        text = str(warning)
        if text not in shown_texts:
            shown_texts.add(text)
            say(f"warning: {text}", file=sys.stderr)

    return show_warning


def _stop(message: str, status: int) -> NoReturn:
    if len(message) > _MAX_MESSAGE_LENGTH:
        message = f"{message[:_MAX_MESSAGE_LENGTH]}..."
    say(message, file=sys.stderr)
    raise SystemExit(status)
