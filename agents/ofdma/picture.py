"""Plots an OFDMA scenario: a map of its base stations ("masts") and users, and the users' prices.

The prices are the Lagrange multipliers of the throughput bound: y for a missed packet of a
real-time (RT) user, and w for a bit of a non-real-time (NRT) user. Only a scenario with a "drop", a
random placement of the users, has a map.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lsched_gym import OFDMAScenario, Optimum
from lsched_gym.channels import Trace
from lsched_gym.core.optimum import CEILINGS, Prices
from lsched_gym.numerics import Floats

from ..reports.plots import new_figure
from ..reports.user_plots import draw_users, name_users

_GREY = "#BBBBBB"
_BLACK = "#222222"


def draw_scenario(scenario: OFDMAScenario, best: Optimum) -> Figure:
    """Plot the prices of the bound `best`, next to a map if the users have positions."""
    # The users' coordinates in each panel. Panel "M" is the map, and "P" shows the prices.
    spots_by_panel = {}
    if scenario.has_drops():
        figure, panels = new_figure("MP", 10, 4.8)
        spots_by_panel[panels["M"]] = _draw_map(panels["M"], scenario)
    else:
        figure, panels = new_figure("P", 5.5, 4.8)

    price_panel = panels["P"]
    if best.prices:
        spots_by_panel[price_panel] = _draw_prices(price_panel, scenario, best.prices)
        bound_name = CEILINGS[best.kind]  # "optimum", "bound" or "loose bound"
        price_panel.set_title(f"Prices at the {bound_name}")
    else:
        price_panel.set_title("Infeasible, so it has no prices")
    price_panel.set(xlabel="mean SNR (dB)", ylabel="price, in bits of the objective")

    figure.draw_without_rendering()  # placing labels without overlap needs the final layout
    for panel, spots in spots_by_panel.items():
        name_users(panel, spots, scenario.user_names())
    return figure


def _draw_map(panel: Axes, scenario: OFDMAScenario) -> Floats:
    """Draw the masts, with a line to each of their users. Return the (users, 2) positions."""
    masts, user_spots, *_ = scenario.placement()  # (x, y) positions in metres
    serving_masts = masts[scenario.cells()]
    for spot, mast in zip(user_spots, serving_masts, strict=True):
        panel.plot(*np.transpose([spot, mast]), color=_GREY, linewidth=0.8)
    draw_users(panel, user_spots, scenario.is_rt())

    # The masts after the first `n_cells` only interfere, and are shown only if they transmit.
    n_shown = len(masts) if scenario.neighbour_load else scenario.n_cells
    neighbours = masts[scenario.n_cells : n_shown]
    cell_masts = masts[: scenario.n_cells]
    panel.plot(*neighbours.T, "^", color=_GREY, markersize=7)
    panel.plot(*cell_masts.T, "^", color=_BLACK, markersize=9)
    panel.set(xlabel="metres", aspect="equal", title=f"Drop {scenario.drop}: masts and their users")
    return user_spots


def _draw_prices(panel: Axes, scenario: OFDMAScenario, prices: Prices) -> Floats:
    """Plot each user's price per bit against its mean SNR. Return the (users, 2) coordinates."""
    is_rt = scenario.is_rt()
    packet_bits = scenario.packet_bits()[is_rt].clip(min=1)
    bit_prices = np.empty(scenario.n_users)
    # RT prices are in Mbit/s per packet, and `bits_for_mbps` is the bits per slot of 1 Mbit/s.
    bit_prices[is_rt] = prices.rt / packet_bits * scenario.bits_for_mbps
    bit_prices[~is_rt] = prices.nrt

    snrs = scenario.serving_snrs()
    channel = scenario.part("channel")
    # A recorded trace has its own mean gain for each user, which scales the SNR.
    if isinstance(channel, Trace):
        snrs = snrs * channel.means(scenario.n_users)
    snrs_db = 10 * np.log10(snrs.clip(min=1e-30))

    spots = np.column_stack([snrs_db, bit_prices])
    draw_users(panel, spots, is_rt)
    panel.legend(["RT: y, for a bit of a missed packet", "NRT: w, for a bit"])
    _, top = panel.get_ylim()
    panel.set_ylim(0, 1.2 * top)  # leave room above the highest point
    return spots
