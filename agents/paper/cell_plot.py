"""A cell's picture: where its users stand, their SNRs and their prices."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.transforms import Bbox

from lsched_gym import Optimum, Scenario
from lsched_gym.numerics import Floats
from lsched_gym.result import CEILINGS

from ..reports.plots import COLOURS, DASHED, new_figure

_MOST_LABELS = 40
# In points: a name goes above its marker, or else at the first of the other places that is free.
_PLACES = ((0, 8), (0, -9), (11, 0), (-11, 0), (0, 17), (0, -18))


def draw_cell(scenario: Scenario, best: Optimum) -> Figure:
    physical, n_rt, snrs = scenario.physical, scenario.n_rt, scenario.mean_snrs_db()
    has_places = physical is not None and physical.mean_snr_db is None
    figure, panels = new_figure("MP" if has_places else "P", 10 if has_places else 5.5, 4.8)
    spots = {}  # by panel, where each user is drawn
    if physical and has_places:
        distances, bearings = physical.positions(len(snrs))
        panel = panels["M"]
        spots[panel] = np.c_[distances * np.cos(bearings), distances * np.sin(bearings)]
        _draw_users(panel, spots[panel], n_rt)
        panel.plot(0, 0, "^", color="#222222", markersize=9)
        radius = physical.cell_radius_m
        panel.add_patch(Circle((0, 0), radius or distances.max(), fill=False, **DASHED))
        title = f"Drop {physical.drop}" if radius else "Distances; bearings are made up"
        panel.set(xlabel="metres from the mast", aspect="equal", title=title)
    panel = panels["P"]
    if best.prices:
        spots[panel] = np.c_[snrs, best.prices.rt + best.prices.nrt]
        _draw_users(panel, spots[panel], n_rt)
        panel.legend(["RT: y, a delivered packet", "NRT: w, a carried packet"])
        panel.set_ylim(0, 1.2 * panel.get_ylim()[1])
    ceiling = CEILINGS[best.kind]
    panel.set_title(
        f"Prices at the {ceiling}" if best.prices else "Infeasible, so it has no prices"
    )
    panel.set(xlabel="mean SNR at the average power (dB)", ylabel="price, in NRT packets")
    figure.draw_without_rendering()  # names can be kept apart only once the layout is known
    for panel, own in spots.items():
        _name_users(panel, own, n_rt)
    return figure


def _draw_users(panel: Any, spots: Floats, n_rt: int) -> None:
    panel.plot(*spots[:n_rt].T, "s", color=COLOURS[1])
    panel.plot(*spots[n_rt:].T, "o", color=COLOURS[0])


def _name_users(panel: Any, spots: Floats, n_rt: int) -> None:
    # Equal users lie on one spot, where the first one's name stands for all.
    _, users = np.unique(spots, axis=0, return_index=True)
    if len(users) > _MOST_LABELS:
        return
    radius = 3 * panel.figure.dpi / 72  # of a marker, in pixels
    taken = [Bbox([at - radius, at + radius]) for at in panel.transData.transform(spots[users])]
    style = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 7}
    for user in users:
        name = f"R{user}" if user < n_rt else f"N{user - n_rt}"
        label = panel.annotate(name, spots[user], _PLACES[0], in_layout=False, **style)
        for place in _PLACES:
            label.xyann = place
            if not label.get_window_extent().count_overlaps(taken):
                break
        taken.append(label.get_window_extent())
