"""The `lsched` command. Each subcommand is a module with `Options` and `run`."""

import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

from lsched_gym.support.terminal import say, tolerate_encodings
from lsched_gym.support.validation import check_choice

_MAX_MESSAGE = 2000
COMMANDS = {
    "train": "Train an agent and compare it with Lambert-Strict.",
    "benchmark": "Rank baselines, trained models and your own agents against the optimum.",
    "optimum": "Find the most that any policy can deliver.",
    "sweep": "Run scenarios x agents x seeds, on this machine or a cluster.",
    "suite": "Measure the README's table: baselines and learners on every preset.",
    "watch": "Show an agent's slots, or record them as a GIF.",
    "trace": "Show what is understood of a file of measured channels.",
    "scenarios": "List the preset scenarios.",
    "reproduce": "Draw the paper's results.",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one subcommand. Bad input ends it with one message and status 2."""
    tolerate_encodings()
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-h", "--help"):
        print(_overview())
    elif name == "--version":
        print(metadata.version("lsched-gym"))
    else:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                _run(name, rest)
        except BrokenPipeError:  # whoever read the output has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SystemExit(1) from None
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            _stop(f"error: {error}", 2)
        except KeyboardInterrupt as interrupt:
            _stop(f"Interrupted. {interrupt}".strip(), 130)
        except Exception as error:  # most likely from a user's channel
            origin = traceback.extract_tb(error.__traceback__)[-1]
            _stop(f"error: {error!r} in {origin.filename}, line {origin.lineno}", 2)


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
    return f"usage: lsched COMMAND [OPTIONS]\n\n{commands}\n`lsched COMMAND --help` has more."


def _show_warning(message: Warning | str, *origin: Any, **more: Any) -> None:
    say(f"warning: {message}", file=sys.stderr)


def _stop(message: str, status: int) -> NoReturn:
    say(
        message if len(message) <= _MAX_MESSAGE else f"{message[:_MAX_MESSAGE]}...", file=sys.stderr
    )
    raise SystemExit(status)
