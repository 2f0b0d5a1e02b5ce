"""A cell's picture: where its users stand, their SNRs and their prices."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lsched_gym import Optimum, Scenario
from lsched_gym.result import CEILINGS
from lsched_gym.scenario.derived import mean_snrs_db

from .plots import COLOURS, DASHED, new_figure

_MOST_LABELS = 40


def draw_cell(scenario: Scenario, best: Optimum) -> Figure:
    physical, n_rt, snrs = scenario.physical, scenario.n_rt, mean_snrs_db(scenario)
    has_places = physical is not None and physical.mean_snr_db is None
    figure, panels = new_figure("MP" if has_places else "P", 10 if has_places else 5.5, 4.8)
    names = [f"R{user}" if user < n_rt else f"N{user - n_rt}" for user in range(len(snrs))]
    if physical and has_places:
        distances, bearings = physical.positions(len(snrs))
        panel = panels["M"]
        _draw_users(panel, distances * np.cos(bearings), distances * np.sin(bearings), names, n_rt)
        panel.plot(0, 0, "^", color="#222222", markersize=9)
        panel.add_patch(
            Circle((0, 0), physical.cell_radius_m or distances.max(), fill=False, **DASHED)
        )
        title = (
            f"Drop {physical.drop}" if physical.cell_radius_m else "Distances; bearings are made up"
        )
        panel.set(xlabel="metres from the mast", aspect="equal", title=title)
    panel = panels["P"]
    if best.prices:
        _draw_users(panel, snrs, np.array(best.prices.rt + best.prices.nrt), names, n_rt)
        panel.legend(["RT: y, a delivered packet", "NRT: w, a carried packet"], frameon=False)
        panel.set_ylim(0, 1.15 * panel.get_ylim()[1])
    title = (
        f"Prices at the {CEILINGS[best.kind]}" if best.prices else "Infeasible, so it has no prices"
    )
    panel.set(
        xlabel="mean SNR at the average power (dB)", ylabel="price, in NRT packets", title=title
    )
    return figure


def _draw_users(panel: Any, x: Any, y: Any, labels: list[str], n_rt: int) -> None:
    panel.plot(x[:n_rt], y[:n_rt], "s", color=COLOURS[1])
    panel.plot(x[n_rt:], y[n_rt:], "o", color=COLOURS[0])
    # Equal users lie on one spot, where the first one's name stands for all.
    spots = dict(reversed(list(zip(zip(x, y, strict=True), labels, strict=True))))
    for spot, label in spots.items() if len(spots) <= _MOST_LABELS else ():
        panel.annotate(label, spot, (0, 5), textcoords="offset points", ha="center", fontsize=7)
