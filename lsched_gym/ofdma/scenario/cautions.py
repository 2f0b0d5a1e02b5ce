"""Warnings about OFDMA scenarios that are valid but probably not what was intended.

A `Trace` is a channel that replays recorded gains or SNRs. A *drop* is a random placement of users
from which their mean SNRs are computed. RT users are real-time users, whose packets have deadlines.
`tdd` is the repeating pattern of slots, as a string in which U is an uplink slot.
"""

import re

from ...channels import Trace
from .checks import USUAL_SNR_DB
from .fields import OFDMAScenario


def cautions(scenario: OFDMAScenario) -> list[str]:
    """Return a message for each setting that is valid but probably a mistake."""
    channel = scenario.part("channel")  # the channel object, built from `scenario.channel`
    messages = []
    if isinstance(channel, Trace):
        has_default_snr = scenario.mean_snr_db == USUAL_SNR_DB
        specifies_mean_snrs = scenario.has_drops() or not has_default_snr
        # With several cells, the mean SNRs still set the interference, so they do have an effect.
        if channel.is_snr and specifies_mean_snrs and scenario.n_cells == 1:
            messages.append("The trace holds SNRs, so mean_snr_db and a drop have no effect.")
        # Warn if the trace has more files than the users need.
        unused_file_message = channel.unused_file_warning(scenario.n_users)
        if unused_file_message:
            messages.append(unused_file_message)

    # Repeat the pattern, because a run of uplink slots can wrap around from its end to its start.
    two_periods = scenario.tdd + scenario.tdd
    longest_uplink_run = max(len(run) for run in re.findall("U*", two_periods))
    rt_deadlines = scenario.deadlines()[scenario.is_rt()]  # in slots, for each RT user
    # A packet that arrives partway through a slot cannot use it, so has one whole slot fewer.
    whole_slots_to_deadline = rt_deadlines - 1
    if (whole_slots_to_deadline <= longest_uplink_run).any():
        messages.append(
            "Some packets can never be sent: no whole downlink slot lies between their arrival "
            "and their deadline."
        )
    return messages
