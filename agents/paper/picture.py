"""Plot a scenario: the users' positions, their mean SNRs and their prices at the optimum.

Users are real-time (RT) or non-real-time (NRT). A user's price is a Lagrange multiplier of the
throughput bound: the worth, in NRT packets, of getting one more packet to that user. It is called y
for an RT user's delivered packet, and w for an NRT user's served ("carried") packet.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lsched_gym import Optimum, Scenario
from lsched_gym.core.optimum import BOUND_NAMES
from lsched_gym.numerics import Flags, Floats
from lsched_gym.paper.scenario.physical import Physical

from ..reports.plots import DASHED, new_figure
from ..reports.user_plots import draw_users, name_users


def draw_scenario(scenario: Scenario, bound: Optimum) -> Figure:
    """Plot each user's price against its SNR, beside a map if the users have distances."""
    physical = scenario.physical  # its settings in physical units (dBm, metres), if it has them
    is_rt = np.arange(scenario.n_users) < scenario.n_rt
    points: dict[Axes, Floats] = {}  # for each panel, the users' coordinates: (users, 2)
    if physical is not None and physical.mean_snr_db is None:  # the SNRs come from distances
        # Each letter of the layout names a panel: M is the map, and P the prices.
        figure, panels = new_figure("MP", width=10, height=4.8)
        points[panels["M"]] = _draw_map(panels["M"], physical, is_rt)
    else:
        figure, panels = new_figure("P", width=5.5, height=4.8)

    price_panel = panels["P"]
    if bound.prices:
        prices = [*bound.prices.rt, *bound.prices.nrt]
        points[price_panel] = np.column_stack([scenario.mean_snrs_db(), prices])
        draw_users(price_panel, points[price_panel], is_rt)
        price_panel.legend(["RT: y, a delivered packet", "NRT: w, a carried packet"])
        _, top = price_panel.get_ylim()
        price_panel.set_ylim(0, 1.2 * top)
        bound_name = BOUND_NAMES[bound.kind]  # such as "optimum"
        price_panel.set_title(f"Prices at the {bound_name}")
    else:
        price_panel.set_title("Infeasible, so it has no prices")
    price_panel.set(xlabel="mean SNR at the average power (dB)", ylabel="price, in NRT packets")

    rt_names = [f"R{user}" for user in range(scenario.n_rt)]
    nrt_names = [f"N{user}" for user in range(scenario.n_nrt)]
    figure.draw_without_rendering()  # fix the layout first, so that labels can avoid overlaps
    for panel, user_points in points.items():
        name_users(panel, user_points, rt_names + nrt_names)
    return figure


def _draw_map(panel: Axes, physical: Physical, is_rt: Flags) -> Floats:
    """Draw the base station, the cell's edge and the users.

    Returns the users' coordinates in metres, with the shape (users, 2).
    """
    distances, bearings = physical.positions(len(is_rt))
    coordinates = np.column_stack([distances * np.cos(bearings), distances * np.sin(bearings)])
    draw_users(panel, coordinates, is_rt)
    panel.plot(0, 0, "^", color="#222222", markersize=9)  # the base station
    if physical.cell_radius_m:  # the users are placed at random; `physical.drop` is the seed
        radius = physical.cell_radius_m
        title = f"Drop {physical.drop}"
    else:  # only the distances are given
        radius = distances.max()
        title = "Distances; bearings are made up"
    panel.add_patch(Circle((0, 0), radius, fill=False, **DASHED))
    panel.set(xlabel="metres from the mast", aspect="equal", title=title)
    return coordinates
