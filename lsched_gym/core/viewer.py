"""Keeps the last slot of a batch of environments, and shows it in the chosen mode."""

import logging
from typing import Any

import numpy as np

from ..numerics import Flags, Floats
from ..support.validation import check_choice
from .model import Frame, Model

MODES = ("rgb_array", "human", "ansi")
FRAMES_A_SECOND = 4
_LOG = logging.getLogger(__name__)


class Viewer:
    def __init__(self, mode: str, n_envs: int) -> None:
        check_choice("render_mode", mode, MODES)
        self._mode = mode
        self._frames: list[Any] = [None] * n_envs
        self._window: Any = None

    def note(
        self,
        models: list[Model[Any]],
        states: Floats,
        outcomes: Floats,
        chosen: Flags,
        is_reset: bool,
    ) -> None:
        """For the chosen environments, keep the state that a slot began in and its outcome."""
        for row in np.flatnonzero(chosen):
            frame = Frame(0, states[row], outcomes[row])
            if not is_reset:
                last = self._frames[row][1]
                past = (*last.earlier, (last.state, last.outcome)) if last.slot else ()
                kept = past[max(len(past) + 1 - models[row].shown_slots, 0) :]
                frame = frame._replace(slot=last.slot + 1, earlier=kept)
            self._frames[row] = models[row], frame
        if self._mode == "human" and chosen[0]:
            self._show(models[0].draw(self._frames[0][1], as_text=False))

    def render(self) -> tuple[Any, ...]:
        """A frame for each environment. `"human"` mode has shown the first, and gives None."""
        is_shown, as_text = self._mode == "human", self._mode == "ansi"
        return tuple(
            None if is_shown else model.draw(each, as_text) for model, each in self._frames
        )

    def _show(self, frame: Any) -> None:
        from matplotlib import pyplot

        if self._window is None:
            figure = pyplot.figure(figsize=(frame.shape[1] / 100, frame.shape[0] / 100), dpi=100)
            self._window = figure.figimage(frame)
            if figure.canvas.required_interactive_framework:
                figure.show()
            else:  # logged, because Gymnasium's checker tries this mode and must not be warned
                _LOG.warning("render_mode='human' found no display; the other modes need none")
        self._window.set_data(frame)
        figure = self._window.figure
        if figure.canvas.required_interactive_framework and pyplot.fignum_exists(figure.number):
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(1 / FRAMES_A_SECOND)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}  # a copy opens its own
