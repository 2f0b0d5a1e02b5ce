"""A carrier's picture: where its masts and users stand, and the users' prices."""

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
    """A panel of the users' prices, beside a map if the scenario is a drop."""
    spots_by_panel = {}
    if scenario.has_drops():
        figure, panels = new_figure("MP", 10, 4.8)
        spots_by_panel[panels["M"]] = _draw_map(panels["M"], scenario)
    else:
        figure, panels = new_figure("P", 5.5, 4.8)

    price_panel = panels["P"]
    if best.prices:
        spots_by_panel[price_panel] = _draw_prices(price_panel, scenario, best.prices)
        price_panel.set_title(f"Prices at the {CEILINGS[best.kind]}")
    else:
        price_panel.set_title("Infeasible, so it has no prices")
    price_panel.set(xlabel="mean SNR (dB)", ylabel="price, in bits of the objective")

    figure.draw_without_rendering()  # names can be kept apart only once the layout is known
    for panel, spots in spots_by_panel.items():
        name_users(panel, spots, scenario.user_names())
    return figure


def _draw_map(panel: Axes, scenario: OFDMAScenario) -> Floats:
    """Draw the masts, with a line to each of their users. Returns the users' spots, (users, 2)."""
    masts, users, _ = scenario.placement()
    for user, mast in zip(users, masts[scenario.cells()], strict=True):
        panel.plot(*np.transpose([user, mast]), color=_GREY, linewidth=0.8)
    draw_users(panel, users, scenario.is_rt())

    n_shown = len(masts) if scenario.neighbour_load else scenario.n_cells
    neighbours = masts[scenario.n_cells : n_shown]
    cell_masts = masts[: scenario.n_cells]
    panel.plot(*neighbours.T, "^", color=_GREY, markersize=7)
    panel.plot(*cell_masts.T, "^", color=_BLACK, markersize=9)
    panel.set(xlabel="metres", aspect="equal", title=f"Drop {scenario.drop}: masts and their users")
    return users


def _draw_prices(panel: Axes, scenario: OFDMAScenario, prices: Prices) -> Floats:
    """Draw each user's price for a bit against its mean SNR. Returns those spots, (users, 2)."""
    is_rt = scenario.is_rt()
    packet_bits = scenario.packet_bits()[is_rt].clip(min=1)
    bit_prices = np.empty(scenario.n_users)
    bit_prices[is_rt] = prices.rt / packet_bits * scenario.bits_for_mbps
    bit_prices[~is_rt] = prices.nrt

    snrs = scenario.serving_snrs()
    channel = scenario.part("channel")
    if isinstance(channel, Trace):
        snrs = snrs * channel.means(scenario.n_users)
    snrs_db = 10 * np.log10(snrs.clip(min=1e-30))

    spots = np.column_stack([snrs_db, bit_prices])
    draw_users(panel, spots, is_rt)
    panel.legend(["RT: y, for a bit of a missed packet", "NRT: w, for a bit"])
    _, top = panel.get_ylim()
    panel.set_ylim(0, 1.2 * top)
    return spots
