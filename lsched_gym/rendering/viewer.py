"""Keeps the last slot of a batch of environments, and shows it in the chosen mode."""

import logging
from typing import Any

import numpy as np

from ..model.records import Flags, Floats, outcomes_of, slots_of
from ..scenario.derived import cell_of
from ..scenario.fields import Scenario
from ..support.validation import check_choice
from .scene import Scene
from .terminal import draw_text

MODES = ("rgb_array", "human", "ansi")
FRAMES_A_SECOND = 4
_LOG = logging.getLogger(__name__)


class Viewer:
    def __init__(self, mode: str, n_envs: int) -> None:
        check_choice("render_mode", mode, MODES)
        self._mode = mode
        self._slots_played = np.zeros(n_envs, np.int64)
        self._scenes: list[Any] = [None] * n_envs
        self._window: Any = None

    def note(
        self,
        scenarios: list[Scenario],
        states: Floats,
        outcomes: Floats,
        chosen: Flags,
        is_reset: bool,
    ) -> None:
        """For the chosen environments, keep the state that a slot began in and its outcome."""
        self._slots_played[chosen] = 0 if is_reset else self._slots_played[chosen] + 1
        for row in np.flatnonzero(chosen):
            cell = cell_of(scenarios[row])
            state, outcome = slots_of(cell, states[row]), outcomes_of(cell, outcomes[row])
            self._scenes[row] = Scene(scenarios[row], int(self._slots_played[row]), state, outcome)
        if self._mode == "human" and chosen[0]:
            self._show(self._scenes[0])

    def render(self) -> tuple[Any, ...]:
        """A frame for each environment. `"human"` mode has shown the first, and gives None."""
        if self._mode == "rgb_array":
            from .picture import draw_picture

            return tuple(map(draw_picture, self._scenes))
        return tuple(draw_text(scene) if self._mode == "ansi" else None for scene in self._scenes)

    def _show(self, scene: Scene) -> None:
        from matplotlib import pyplot

        from .picture import draw_picture

        frame = draw_picture(scene)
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
