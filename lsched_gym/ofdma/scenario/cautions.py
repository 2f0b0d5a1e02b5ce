"""Warnings about a carrier's scenario."""

import re

from ...channels import Trace
from ..step.records import BUFFER_PACKETS
from .fields import USUAL_SNR_DB, OFDMAScenario
from .tdl import TDL


def cautions(scenario: OFDMAScenario) -> list[str]:
    """What is legal, but probably a mistake."""
    channel, carrier = scenario.part("channel"), scenario.carrier()
    found = []
    # The usual coherence bandwidth is 1/(5 × the delay spread).
    if (
        isinstance(channel, TDL)
        and (ratio := 5e-9 * channel.delay_spread_ns * carrier.subband_hz) > 2.5
    ):
        found.append(
            f"A sub-band of {carrier.subband_hz / 1e6:.3g} MHz is {ratio:.1f} times the coherence "
            "bandwidth, yet has one gain, which overstates the fading and what scheduling wins "
            "from it. Raise n_subbands, or lower channel.delay_spread_ns."
        )
    if isinstance(channel, Trace):
        is_given = scenario.has_drops() or scenario.mean_snr_db != USUAL_SNR_DB
        if channel.is_snr and is_given and scenario.n_cells == 1:
            found.append("The trace holds SNRs, so mean_snr_db and a drop have no effect.")
        found += filter(None, [channel.unused_file(scenario.n_users)])
    gap = max(map(len, re.findall("U*", 2 * scenario.tdd)))
    if (scenario.deadlines()[scenario.is_rt()] <= gap).any():
        found.append(
            "A deadline is no longer than a run of U slots in tdd, so some packets can "
            "never be sent."
        )
    waiting = (scenario.traffic_rates()[0] * scenario.deadlines()).max()
    if waiting > BUFFER_PACKETS / 2:
        found.append(
            f"An RT user gets {waiting:,.0f} packets within its deadline, and a buffer holds "
            f"{BUFFER_PACKETS:,}. Packets that find it full are missed."
        )
    return found
