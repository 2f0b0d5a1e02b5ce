"""Rendering for a batch of environments, in Gymnasium's three render modes.

The `Viewer` stores each environment's latest `Frame`: the simulator's state at the start of a slot,
and its outcome (the row of results for that slot). The model, which is the simulated system, draws
a frame as an image or as text. In "human" mode, the first environment is shown in a Matplotlib
window.
"""

import logging
from typing import Any

import numpy as np

from ..numerics import Flags, Floats
from ..support.validation import check_choice
from .model import Frame, Model

MODES = ("rgb_array", "human", "ansi")
FRAMES_A_SECOND = 4  # the frame rate of "human" mode, and Gymnasium's `render_fps`
_DOTS_PER_INCH = 100
_LOG = logging.getLogger(__name__)


def _latest_slots(frame: Frame, n_slots: int) -> tuple[tuple[Floats, Floats], ...]:
    """Return a (state, outcome) pair for each of the frame's last `n_slots` slots, oldest first.

    A frame holds its own slot and a few earlier ones. If it holds fewer than `n_slots` in total,
    all are returned.
    """
    if frame.slot == 0:  # the frame of a reset, before any slot was played
        return ()
    slots = (*frame.earlier, (frame.state, frame.outcome))
    n_dropped = max(len(slots) - n_slots, 0)
    return slots[n_dropped:]


def _has_display(figure: Any) -> bool:
    """Whether a Matplotlib figure's backend can open a window."""
    return bool(figure.canvas.required_interactive_framework)


class Viewer:
    """Holds each environment's model and latest frame, and in "human" mode a window."""

    def __init__(self, mode: str, n_envs: int) -> None:
        check_choice("render_mode", mode, MODES)
        self._mode = mode
        self._frames: list[Any] = [None] * n_envs  # a (model, frame) pair per environment
        self._window: Any = None  # once open, a Matplotlib `FigureImage` that fills its figure

    def note(
        self,
        models: list[Model[Any]],
        states: Floats,
        outcomes: Floats,
        chosen: Flags,
        is_reset: bool,
    ) -> None:
        """Store a new frame for the chosen environments. In "human" mode, show environment 0.

        Args:
            models: Each environment's model.
            states: (environments, state size) at the start of the slot.
            outcomes: (environments, outcome size) of the slot.
            chosen: (environments,) which of them get a new frame.
            is_reset: Whether an episode has just begun, so that no slot was played.
        """
        for row in np.flatnonzero(chosen):
            if is_reset:
                frame = Frame(0, states[row], outcomes[row])
            else:
                _, last_frame = self._frames[row]
                n_earlier = models[row].shown_slots - 1  # a picture shows these and the new slot
                earlier = _latest_slots(last_frame, n_earlier)
                frame = Frame(last_frame.slot + 1, states[row], outcomes[row], earlier)
            self._frames[row] = (models[row], frame)
        if self._mode == "human" and chosen[0]:
            model, frame = self._frames[0]
            self._show(model.draw(frame, as_text=False))

    def render(self) -> tuple[Any, ...]:
        """Return an image or text per environment, or None for each in "human" mode."""
        if self._mode == "human":
            return (None,) * len(self._frames)
        as_text = self._mode == "ansi"
        return tuple(model.draw(frame, as_text) for model, frame in self._frames)

    def _show(self, image: Any) -> None:
        """Show an RGB image for the time of one frame, in a window that opens at the first call."""
        from matplotlib import pyplot

        if self._window is None:
            height, width = image.shape[:2]
            inches = (width / _DOTS_PER_INCH, height / _DOTS_PER_INCH)
            figure = pyplot.figure(figsize=inches, dpi=_DOTS_PER_INCH)
            self._window = figure.figimage(image)
            if _has_display(figure):
                figure.show()
            else:
                # Not `warnings.warn`: Gymnasium's environment checker tries this mode, and should
                # pass without any Python warning.
                _LOG.warning("render_mode='human' found no display; the other modes need none")
        self._window.set_data(image)
        figure = self._window.figure
        if _has_display(figure) and pyplot.fignum_exists(figure.number):  # it may have been closed
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(1 / FRAMES_A_SECOND)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}  # a pickled copy opens a window of its own
