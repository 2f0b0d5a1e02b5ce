"""What is legal in a scenario but probably a mistake, and what to change in an infeasible one."""

import numpy as np

from ...channels import Trace
from .fields import Scenario

_LOWEST_DB, _HIGHEST_DB = -30, 65
_SAMPLED_SLOTS = 256


def snr_warning(scenario: Scenario) -> str | None:
    """A warning if every user's SNR at the average power is far outside a radio's range."""
    if not isinstance(scenario.channel, Trace):
        return None
    scales = scenario.gain_scales()
    levels = np.linspace(0, 1, _SAMPLED_SLOTS, endpoint=False)
    fading = scenario.channel.from_uniform(np.repeat(levels[:, None], len(scales), axis=1))
    snrs = scenario.avg_power * scales * np.quantile(fading, 0.75, axis=0)
    lowest, highest = 10 * np.log10(np.array([snrs.min(), snrs.max()]).clip(min=1e-300))
    if snrs.any() and highest < _LOWEST_DB:
        return (
            f"The trace's SNR is about {highest:.0f} dB at best, far below 0 dB. Check its unit: "
            'for received power, give unit="dbm" with noise_dbm.'
        )
    if lowest > _HIGHEST_DB:
        return (
            f"The trace's SNR is about {lowest:.0f} dB at worst, far above any radio's. Check its "
            "unit: the readings may be linear, or a path loss, or noise_dbm may be too low."
        )
    return None


def cautions(scenario: Scenario) -> list[str]:
    found, link, channel = [snr_warning(scenario)], scenario.link_tables(), scenario.channel
    if (
        link
        and link.snr_gap_db
        and isinstance(channel, Trace)
        and channel.arguments["unit"] == "cqi"
    ):
        found.append(
            "A CQI already gives the rate that can be decoded, so snr_gap_db counts the gap twice "
            "on this trace. Set link.snr_gap_db to 0."
        )
    if isinstance(channel, Trace):
        found.append(channel.unused_file(scenario.n_users))
    return [caution for caution in found if caution]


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
