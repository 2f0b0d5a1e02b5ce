"""Plots an OFDMA scenario: a map of its masts and users, their SINRs, and their prices.

The prices are the Lagrange multipliers of the throughput bound: y for a missed packet of a
real-time (RT) user, and w for a bit of a non-real-time (NRT) user. Only a scenario with a "drop", a
random placement of the users, has a map. Each *site* has one mast, with a cell for each sector.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from lsched_gym import OFDMAScenario, Optimum
from lsched_gym.channels import Trace
from lsched_gym.channels.urban import BEAMWIDTH_DEG, SECTOR_BEARINGS_DEG
from lsched_gym.core.optimum import BOUND_NAMES, Prices
from lsched_gym.numerics import Floats
from lsched_gym.ofdma.scenario.patterns import Patterns, interference_of

from ..reports.plots import COLOURS, draw_cdf, new_figure
from ..reports.user_plots import draw_users, name_users

_PANEL_INCHES = 4.8
_MOST_LARGE_MARKERS = 60  # more users than this get smaller markers on the map
_GREY = "#BBBBBB"
_BLACK = "#222222"


def draw_scenario(scenario: OFDMAScenario, bound: Optimum | None) -> Figure:
    """Plot the map if there is one, the users' SINRs, and the prices of `bound` if it is given."""
    # Panel "M" is the map, "S" shows the SINRs, and "P" the prices.
    layout = "MS" if scenario.has_drops() else "S"
    if bound is not None:
        layout += "P"
    figure, panels = new_figure(layout, _PANEL_INCHES * len(layout), _PANEL_INCHES)
    _draw_sinrs(panels["S"], scenario)

    points_by_panel = {}  # the users' coordinates, in the panels that name the users
    if scenario.has_drops():
        points_by_panel[panels["M"]] = _draw_map(panels["M"], scenario)
    if bound is not None:
        price_panel = panels["P"]
        if bound.prices:
            points_by_panel[price_panel] = _draw_prices(price_panel, scenario, bound.prices)
            bound_name = BOUND_NAMES[bound.kind]  # "optimum", "bound" or "loose bound"
            price_panel.set_title(f"Prices at the {bound_name}")
        else:
            price_panel.set_title("Infeasible, so it has no prices")
            price_panel.set_axis_off()
        price_panel.set(xlabel="mean SNR (dB)", ylabel="price, in bits of the objective")

    figure.draw_without_rendering()  # placing labels without overlap needs the final layout
    for panel, points in points_by_panel.items():
        name_users(panel, points, scenario.user_names())
    return figure


def _draw_map(panel: Axes, scenario: OFDMAScenario) -> Floats:
    """Draw the masts, with a line to each of their users. Return the (users, 2) positions."""
    sites, user_positions, is_indoor, _snrs_db = scenario.placement()  # (x, y) in metres
    cell_of_user = scenario.cells()
    serving_sites = sites[cell_of_user // scenario.sectors]
    for (user_x, user_y), (site_x, site_y) in zip(user_positions, serving_sites, strict=True):
        panel.plot([user_x, site_x], [user_y, site_y], color=_GREY, linewidth=0.5)
    draw_users(panel, user_positions, scenario.is_rt())
    if len(user_positions) > _MOST_LARGE_MARKERS:
        for line in panel.lines:
            line.set_markersize(3.5)
    if is_indoor.any():
        panel.plot(*user_positions[is_indoor].T, ".", color="white", markersize=2)

    # `sites` lists the scenario's own sites first, then the surrounding ones, which only interfere.
    n_own_sites = scenario.n_cells // scenario.sectors
    own_sites = sites[:n_own_sites]
    surrounding_sites = sites[n_own_sites:]
    if scenario.neighbour_load:  # at a load of 0 they are silent, and are not drawn
        panel.plot(*surrounding_sites.T, "^", color=_GREY, markersize=7)
    if scenario.sectors > 1:
        assert scenario.site_distance_m is not None  # every drop has one
        _draw_sectors(panel, own_sites, radius_m=scenario.site_distance_m / 3)
    panel.plot(*own_sites.T, "^", color=_BLACK, markersize=9)
    xlabel = "metres; a white dot marks an indoor user" if is_indoor.any() else "metres"
    panel.set(xlabel=xlabel, aspect="equal", title=f"Drop {scenario.drop}: masts and their users")
    return user_positions


def _draw_sectors(panel: Axes, sites: Floats, radius_m: float) -> None:
    """Draw each sector as a wedge that points along its antenna."""
    for x, y in sites:
        for bearing in SECTOR_BEARINGS_DEG:
            edges = bearing - BEAMWIDTH_DEG / 2, bearing + BEAMWIDTH_DEG / 2
            panel.add_patch(Wedge((x, y), radius_m, *edges, color=COLOURS[0], alpha=0.2))


def _mean_snrs(scenario: OFDMAScenario) -> Floats:
    """(users,) the mean SNR from the serving cell at full power, including the beamforming gain."""
    snrs = scenario.serving_snrs()
    channel = scenario.part("channel")
    # A recorded trace has its own mean gain for each user, which scales the SNR.
    if isinstance(channel, Trace):
        snrs = snrs * channel.means(scenario.n_users)
    return snrs.clip(min=1e-30)  # so that its logarithm is finite


def _draw_sinrs(panel: Axes, scenario: OFDMAScenario) -> None:
    """Draw the distribution of the users' mean SINRs, between an idle network and a full one."""
    power_levels = Patterns(scenario).powers  # those a cell can send at, as shares of full power
    top_power = power_levels.max()
    snrs_db = 10 * np.log10(top_power * _mean_snrs(scenario))
    curves = {"with the scenario's other cells silent": snrs_db}
    if scenario.n_cells > 1:
        inrs = interference_of(scenario)  # (users, cells) interference-to-noise ratios
        noise_rises_db = 10 * np.log10(1 + top_power * inrs.sum(axis=1))
        loaded_sinrs_db = snrs_db - noise_rises_db
        curves["at full load"] = loaded_sinrs_db
        if scenario.beam_gain_db:
            curves["at full load, without the beam"] = loaded_sinrs_db - scenario.beam_gain_db
    for colour, (label, sinrs_db) in zip(COLOURS, curves.items(), strict=False):
        draw_cdf(panel, sinrs_db, {"color": colour, "label": label})
    if len(curves) > 1:
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), frameon=False)
    panel.set(
        xlabel="mean SINR (dB)", ylabel="share of users at or below", title="The users' SINRs"
    )


def _draw_prices(panel: Axes, scenario: OFDMAScenario, prices: Prices) -> Floats:
    """Plot each user's price per bit against its mean SNR. Return the (users, 2) coordinates."""
    is_rt = scenario.is_rt()
    packet_bits = scenario.packet_bits()[is_rt].clip(min=1)
    # The plot shows how many bits of the objective (NRT throughput) one bit of a user is worth.
    bit_prices = np.empty(scenario.n_users)
    bit_prices[~is_rt] = prices.nrt  # already in that unit
    # `prices.rt` is what one RT packet per slot is worth, in Mbit/s of the objective.
    mbps_for_one_bit_per_slot = prices.rt / packet_bits
    bit_prices[is_rt] = mbps_for_one_bit_per_slot * scenario.slot_bits_per_mbps

    snrs_db = 10 * np.log10(_mean_snrs(scenario))
    points = np.column_stack([snrs_db, bit_prices])
    draw_users(panel, points, is_rt)
    rt_markers, nrt_markers = panel.lines  # the two series that `draw_users` added
    if is_rt.any():
        rt_markers.set_label("RT: y, for a bit of a missed packet")
    if not is_rt.all():
        nrt_markers.set_label("NRT: w, for a bit")
    panel.legend()
    _, top = panel.get_ylim()
    panel.set_ylim(0, 1.2 * top)  # leave room above the highest point
    return points
