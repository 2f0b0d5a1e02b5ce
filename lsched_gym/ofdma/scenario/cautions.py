"""Warnings about a carrier's scenario."""

import re

from ...channels import Trace
from .fields import USUAL_SNR_DB, OFDMAScenario


def cautions(scenario: OFDMAScenario) -> list[str]:
    """A message for each thing in the scenario that is legal, but probably a mistake."""
    channel = scenario.part("channel")
    messages = []
    if isinstance(channel, Trace):
        sets_snrs = scenario.has_drops() or scenario.mean_snr_db != USUAL_SNR_DB
        if channel.is_snr and sets_snrs and scenario.n_cells == 1:
            messages.append("The trace holds SNRs, so mean_snr_db and a drop have no effect.")
        unused_file = channel.unused_file(scenario.n_users)
        if unused_file:
            messages.append(unused_file)

    two_periods = 2 * scenario.tdd  # uplink slots may run on from the pattern's end to its start
    longest_uplink = max(len(run) for run in re.findall("U*", two_periods))
    shortest_lives = scenario.deadlines()[scenario.is_rt()] - 1
    if (shortest_lives <= longest_uplink).any():
        messages.append(
            "Some packets can never be sent: no whole downlink slot lies between their arrival "
            "and their deadline."
        )
    return messages
