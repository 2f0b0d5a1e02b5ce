"""Keeps the last slot of a batch of cells, and shows it in the chosen mode."""

import logging
from typing import Any

import numpy as np

from ..model import queues
from ..model.cell import Flags, Floats, Slots
from ..scenario.fields import Scenario
from ..support.validation import check_choice
from .scene import Scene
from .terminal import draw_text

MODES = ("rgb_array", "human", "ansi")
FRAMES_A_SECOND = 4
_LOG = logging.getLogger(__name__)


class Viewer:
    def __init__(self, mode: str, scenario: Scenario, n_cells: int) -> None:
        check_choice("render_mode", mode, MODES)
        self._mode, self._scenario = mode, scenario
        self._layout = queues.report_layout(scenario.n_rt, scenario.n_nrt)
        self._slots_played = np.zeros(n_cells, np.int64)
        self._scenes: list[Any] = [None] * n_cells
        self._window: Any = None

    def note(self, slots: Slots, reports: Floats, cells: Flags, is_reset: bool) -> None:
        """Remember, for the chosen cells, the state that a slot began in and its report."""
        at, reports = self._layout, reports.copy()
        self._slots_played[cells] = 0 if is_reset else self._slots_played[cells] + 1
        for cell in np.flatnonzero(cells):
            report = reports[cell]
            self._scenes[cell] = Scene(
                self._scenario,
                int(self._slots_played[cell]),
                **{name: part[cell] for name, part in slots._asdict().items()},
                served=report[at.rt_served : at.power],
                power=report[at.power : at.airtime],
                airtime=report[at.airtime : at.costs],
                delivered=report[queues.DELIVERED],
                slot_power=report[queues.SLOT_POWER],
            )
        if self._mode == "human" and cells[0]:
            self._show(self._scenes[0])

    def render(self) -> tuple[Any, ...]:
        """A frame for each cell; None in `"human"` mode, which shows the first as it is played."""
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
