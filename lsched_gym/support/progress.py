"""Progress bars on standard error, shown in a notebook or on a terminal."""

import io
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .terminal import printable, say

_is_hidden = False


def hide_progress() -> None:
    """Turn bars off in a worker, which would draw over those of the process that started it."""
    global _is_hidden
    _is_hidden = True


@contextmanager
def progress_bar(
    label: str, total: int | None, show: bool = True, *, log: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields a function that takes how much is done, and optionally a note to show.

    Off a terminal nothing is shown, unless `log` asks for a plain line at each tenth of the work.
    """
    style: dict[str, Any] = {}
    ipython = sys.modules.get("IPython")
    if sys.stderr is not None and sys.stderr.isatty():
        style = {"miniters": 0, "dynamic_ncols": True}
    elif hasattr(ipython and ipython.get_ipython(), "kernel"):
        # A notebook's cell cannot stack bars, and brief ones would litter it.
        style = {"miniters": 0, "position": 0, "delay": 0.25}
    elif log and total:
        style = {"miniters": total / 10, "mininterval": 0, "maxinterval": math.inf}
        style |= {"file": io.StringIO(), "bar_format": "{desc}: {n:,} of {total:,}{postfix}"}
    if _is_hidden or not (show and style):
        yield lambda done, note="": None
        return

    from tqdm import tqdm  # tqdm.auto warns in a notebook without widgets

    with tqdm(desc=printable(label), total=total, leave=False, unit="", **style) as bar:

        def update(done: int, note: str = "") -> None:
            bar.set_postfix_str(printable(note), refresh=False)
            step = min(done, total or done) - bar.n
            if (bar.update(step) or (step and bar.n == total)) and "file" in style:
                say(bar, file=sys.stderr)

        yield update
