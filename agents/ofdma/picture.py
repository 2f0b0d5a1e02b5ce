"""A carrier's picture: where its masts and users stand, and the users' prices."""

import numpy as np
from matplotlib.figure import Figure

from lsched_gym import OFDMAScenario, Optimum
from lsched_gym.channels import Trace
from lsched_gym.core.optimum import CEILINGS

from ..reports.plots import new_figure
from ..reports.user_plots import draw_users, name_users


def draw_scenario(scenario: OFDMAScenario, best: Optimum) -> Figure:
    figure, panels = new_figure(
        "MP" if scenario.has_drops() else "P", 10 if scenario.has_drops() else 5.5, 4.8
    )
    is_rt, spots = scenario.is_rt(), {}  # by panel, where each user is drawn
    if scenario.has_drops():
        (masts, users, _), panel = scenario.placement(), panels["M"]
        for user, mast in zip(users, masts[scenario.cells()], strict=True):
            panel.plot(*np.transpose([user, mast]), color="#BBBBBB", linewidth=0.8)
        draw_users(panel, users, is_rt)
        shown = len(masts) if scenario.neighbour_load else scenario.n_cells
        panel.plot(*masts[scenario.n_cells : shown].T, "^", color="#BBBBBB", markersize=7)
        panel.plot(*masts[: scenario.n_cells].T, "^", color="#222222", markersize=9)
        panel.set(
            xlabel="metres", aspect="equal", title=f"Drop {scenario.drop}: masts and their users"
        )
        spots[panel] = users
    panel = panels["P"]
    if best.prices:
        prices = np.empty(len(is_rt))
        prices[is_rt] = (
            best.prices.rt / scenario.packet_bits()[is_rt].clip(min=1) * scenario.bits_for_mbps
        )
        prices[~is_rt] = best.prices.nrt
        snrs = scenario.own_snrs()
        if isinstance(channel := scenario.part("channel"), Trace):
            snrs = snrs * channel.means(scenario.n_users)
        spots[panel] = np.c_[10 * np.log10(snrs.clip(min=1e-30)), prices]
        draw_users(panel, spots[panel], is_rt)
        panel.legend(["RT: y, for a bit of a missed packet", "NRT: w, for a bit"])
        panel.set_ylim(0, 1.2 * panel.get_ylim()[1])
    panel.set_title(
        f"Prices at the {CEILINGS[best.kind]}" if best.prices else "Infeasible, so it has no prices"
    )
    panel.set(xlabel="mean SNR (dB)", ylabel="price, in bits of the objective")
    figure.draw_without_rendering()  # names can be kept apart only once the layout is known
    for panel, own in spots.items():
        name_users(panel, own, scenario.user_names())
    return figure
