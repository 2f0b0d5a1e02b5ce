"""A cell's picture: where its users stand, their SNRs and their prices."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lsched_gym import Optimum, Scenario
from lsched_gym.core.optimum import CEILINGS

from ..reports.plots import DASHED, new_figure
from ..reports.user_plots import draw_users, name_users


def draw_scenario(scenario: Scenario, best: Optimum) -> Figure:
    physical, n_rt, snrs = scenario.physical, scenario.n_rt, scenario.mean_snrs_db()
    has_places = physical is not None and physical.mean_snr_db is None
    figure, panels = new_figure("MP" if has_places else "P", 10 if has_places else 5.5, 4.8)
    is_rt = np.arange(len(snrs)) < n_rt
    names = [f"R{user}" if user < n_rt else f"N{user - n_rt}" for user in range(len(snrs))]
    spots = {}  # by panel, where each user is drawn
    if physical and has_places:
        distances, bearings = physical.positions(len(snrs))
        panel = panels["M"]
        spots[panel] = np.c_[distances * np.cos(bearings), distances * np.sin(bearings)]
        draw_users(panel, spots[panel], is_rt)
        panel.plot(0, 0, "^", color="#222222", markersize=9)
        radius = physical.cell_radius_m
        panel.add_patch(Circle((0, 0), radius or distances.max(), fill=False, **DASHED))
        title = f"Drop {physical.drop}" if radius else "Distances; bearings are made up"
        panel.set(xlabel="metres from the mast", aspect="equal", title=title)
    panel = panels["P"]
    if best.prices:
        spots[panel] = np.c_[snrs, best.prices.rt + best.prices.nrt]
        draw_users(panel, spots[panel], is_rt)
        panel.legend(["RT: y, a delivered packet", "NRT: w, a carried packet"])
        panel.set_ylim(0, 1.2 * panel.get_ylim()[1])
    ceiling = CEILINGS[best.kind]
    panel.set_title(
        f"Prices at the {ceiling}" if best.prices else "Infeasible, so it has no prices"
    )
    panel.set(xlabel="mean SNR at the average power (dB)", ylabel="price, in NRT packets")
    figure.draw_without_rendering()  # names can be kept apart only once the layout is known
    for panel, own in spots.items():
        name_users(panel, own, names)
    return figure
