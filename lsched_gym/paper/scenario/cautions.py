"""What is legal in a scenario but probably a mistake, and what to change in an infeasible one."""

import numpy as np

from ...channels import Trace
from .fields import Scenario


def cautions(scenario: Scenario) -> list[str]:
    if not isinstance(scenario.channel, Trace):
        return []
    caution = scenario.channel.unused_file(scenario.n_users)
    return [caution] if caution else []


def remedy(scenario: Scenario, weakest: int | None, power_helps: bool) -> str:
    """What makes a scenario infeasible, and what to change, in the fields that it was given.

    `weakest` is an RT user that would miss its target even with every slot to itself.
    """
    size, slot, gain = "packet_size", "slot_duration", "mean_gain"
    power = "avg_power" if power_helps else "max_power"
    if own := scenario.physical:
        size, slot, power = "packet_bytes", "bandwidth_hz, slot_seconds", f"{power}_dbm"
        gain = "antenna_gain_db" if own.mean_snr_db is None else "mean_snr_db"
    link, targets = scenario.link_tables(), scenario.per_user("delivery_target")
    losses = np.full(scenario.n_users, link.block_loss if link else 0.0)[: scenario.n_rt]
    reached = 1 - losses ** scenario.deadlines()
    if (is_short := (reached < targets) & (scenario.per_user("rt_arrival_rate") > 0)).any():
        user = int(is_short.argmax())
        return (
            f"link.block_loss alone leaves RT user {user} at most {reached[user]:.4g} of its "
            "packets. Lower it or delivery_target, or raise deadline."
        )
    if weakest is not None:
        return (
            f"A packet must fit one slot, and RT user {weakest}'s too seldom does, even alone at "
            f"the peak power. Lower {size} or delivery_target, or raise {slot}, deadline, {gain} "
            f"or {power.replace('avg', 'max')}. The OFDMA model splits packets over slots."
        )
    return (
        f"Lower delivery_target, rt_arrival_rate, n_rt or {size}, or raise {slot}, deadline, "
        f"{gain} or {power}."
    )
