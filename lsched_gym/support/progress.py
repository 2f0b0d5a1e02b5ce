"""Progress on standard error: a bar in a notebook or on a terminal, and plain lines in a log.

The bars use tqdm, because the `rich` library cannot draw them in a notebook without ipywidgets.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .terminal import printable, say

ProgressCallback = Callable[..., None]  # takes (done: int, note: str = "")
_is_hidden = False  # set by `hide_progress`, for the whole process


def hide_progress() -> None:
    """Turn progress off. Worker processes call this so as not to overwrite their parent's bars."""
    global _is_hidden
    _is_hidden = True


@contextmanager
def progress_bar(
    label: str, total: int | None, show: bool = True, *, log: bool = False
) -> Iterator[ProgressCallback]:
    """Show the progress of some work, for as long as the context lasts.

    Args:
        label: What the work is called.
        total: How much there is to do, or None if that is unknown.
        show: Whether to show anything.
        log: Whether to print a plain line after each tenth of the work, if no bar can be drawn.

    Yields:
        A function that takes how much is done, and optionally a note to show.
    """
    if _is_hidden or not show:
        yield _show_nothing
    elif sys.stderr is not None and sys.stderr.isatty():
        with _open_bar(label, total, dynamic_ncols=True) as update:
            yield update
    elif _is_in_notebook():
        # A notebook cannot stack bars, so all use line 0. The delay, in seconds, keeps very short
        # tasks from cluttering the output.
        with _open_bar(label, total, position=0, delay=0.25) as update:
            yield update
    elif log and total:
        yield _line_printer(label, total)
    else:
        yield _show_nothing


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    # Only an IPython shell that serves a notebook has a `kernel` attribute.
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _show_nothing(done: int, note: str = "") -> None:
    """The progress callback that is used when progress is not shown."""


@contextmanager
def _open_bar(label: str, total: int | None, **style: Any) -> Iterator[ProgressCallback]:
    """Yield a callback that updates a bar, then remove the bar. `style` holds options for tqdm."""
    from tqdm import tqdm  # tqdm.auto warns in a notebook without widgets

    # With `miniters=0`, tqdm may redraw on any update, even one that changes only the note.
    with tqdm(desc=printable(label), total=total, leave=False, unit="", miniters=0, **style) as bar:

        def update(done: int, note: str = "") -> None:
            bar.set_postfix_str(printable(note), refresh=False)
            if total:
                done = min(done, total)
            bar.update(done - bar.n)  # tqdm takes an increment; `bar.n` is its current count

        yield update


def _line_printer(label: str, total: int) -> ProgressCallback:
    """A function that prints a line whenever another tenth of the work is done."""
    tenths_shown = 0

    def update(done: int, note: str = "") -> None:
        nonlocal tenths_shown
        done = min(done, total)
        tenths = 10 * done // total
        if tenths > tenths_shown:
            tenths_shown = tenths
            line = f"{label}: {done:,} of {total:,}"
            say(f"{line}, {note}" if note else line, file=sys.stderr)

    return update
