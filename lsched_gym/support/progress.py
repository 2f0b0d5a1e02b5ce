"""Progress bars, shown in a notebook, or on standard error when it is a terminal."""

import html
import importlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from .terminal import printable, say

if TYPE_CHECKING:
    from rich.console import Console

_is_hidden = False


def hide_progress() -> None:
    """Turn bars off in a worker, which would draw over those of the process that started it."""
    global _is_hidden
    _is_hidden = True


@cache
def _console() -> "Console":
    """One console for all bars, so that a bar started inside another stacks below it."""
    from rich.console import Console

    return Console(stderr=True)


def _logger(label: str, total: int) -> Callable[..., None]:
    """Prints a line at each tenth of the work."""
    tenths_shown = 0

    def show(done: int, note: str = "") -> None:
        nonlocal tenths_shown
        if (tenths := 10 * done // total) > tenths_shown:
            tenths_shown = tenths
            say(f"{label}: {done:,} of {total:,}  {note}".rstrip(), file=sys.stderr)

    return show


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar(label: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Plain HTML, which needs no widgets. It appears only for work that lasts."""
    handle = importlib.import_module("IPython.display").DisplayHandle()
    draw, drawn_at = handle.display, time.monotonic()

    def show(done: int, note: str = "") -> None:
        nonlocal draw, drawn_at
        if time.monotonic() - drawn_at > 0.25:
            amount = f' value="{done}" max="{total}"' if total else ""
            bar = f"{html.escape(label)} <progress{amount}></progress> {html.escape(note)}"
            draw({"text/html": bar, "text/plain": f"{label}: {done:,}"}, raw=True)
            draw, drawn_at = handle.update, time.monotonic()

    try:
        yield show
    finally:
        if draw == handle.update:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def progress_bar(
    label: str, total: int | None, show: bool = True, *, log: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields a function that takes how much is done, and optionally a note to show.

    Off a terminal nothing is shown, unless `log` asks for plain lines.
    """
    show = show and not _is_hidden
    if show and _is_in_notebook():
        with _notebook_bar(label, total) as update:
            yield update
        return
    if not (show and sys.stderr is not None and sys.stderr.isatty()):
        yield _logger(label, total) if show and log and total else lambda done, note="": None
        return

    from rich import progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
        console=_console(),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(printable(label), total=total, note="")
        yield lambda done, note="": bar.update(task, completed=done, note=printable(note))
