"""What is legal in a scenario, but probably a mistake."""

import numpy as np

from ..channels import Trace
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
    return [caution for caution in found if caution]
