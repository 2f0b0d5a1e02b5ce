"""Progress bars, shown on standard error when it is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_is_hidden = False


def hide_progress() -> None:
    """For a worker, whose bars would be drawn over those of the process that started it."""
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
            print(f"{label}: {done:,} of {total:,}  {note}".rstrip(), file=sys.stderr, flush=True)

    return show


@contextmanager
def progress_bar(
    label: str, total: int | None, show: bool = True, *, log: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields a function that takes how much is done, and optionally a note to show.

    Off a terminal nothing is shown, unless `log` asks for plain lines.
    """
    show = show and not _is_hidden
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
        task = bar.add_task(label, total=total, note="")
        yield lambda done, note="": bar.update(task, completed=done, note=note)
