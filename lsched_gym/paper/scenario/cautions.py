"""Messages about a scenario: warnings of probable mistakes, and advice if it is infeasible.

A scenario is infeasible if no policy can give every real-time (RT) user its delivery target, the
fraction of its packets that must arrive before their deadline.
"""

from typing import NamedTuple

import numpy as np

from ...channels import Trace
from .fields import Scenario


def cautions(scenario: Scenario) -> list[str]:
    """Return warnings about a scenario that is valid, but probably not what was meant.

    The only such case is a recorded channel (a `Trace`) that has a file which no user reads.
    """
    if not isinstance(scenario.channel, Trace):
        return []
    unused_file_warning = scenario.channel.unused_file_warning(scenario.n_users)
    return [unused_file_warning] if unused_file_warning else []


class _FieldNames(NamedTuple):
    """The argument names that the advice uses for each quantity."""

    size: str
    slot: str  # the argument, or both arguments, that set how much a slot can carry
    gain: str
    avg_power: str
    max_power: str


def _field_names(scenario: Scenario) -> _FieldNames:
    """Return the physical argument names if the scenario uses them, else the normalised ones."""
    if scenario.physical is None:
        return _FieldNames("packet_size", "slot_duration", "mean_gain", "avg_power", "max_power")
    return _FieldNames(
        size="packet_bytes",
        slot="bandwidth_hz, slot_seconds",
        gain="antenna_gain_db" if scenario.physical.mean_snr_db is None else "mean_snr_db",
        avg_power="avg_power_dbm",
        max_power="max_power_dbm",
    )


def remedy(scenario: Scenario, weakest: int | None, power_helps: bool) -> str:
    """Return a message that says which fields to change to make an infeasible scenario feasible.

    `weakest` is an RT user that would miss its target even with every slot to itself, or None.
    `power_helps` says whether the average power budget is one of the causes.
    """
    link = scenario.link_tables()  # None on the ideal link, which loses nothing
    # The probability of losing a transmission whatever the SNR: one number, or one for each user.
    block_loss = link.block_loss if link else 0.0
    block_losses = np.full(scenario.n_users, block_loss)
    rt_block_losses = block_losses[: scenario.n_rt]  # RT users come first
    n_attempts = scenario.deadlines()  # a packet has one attempt in each slot until its deadline
    max_delivery = 1 - rt_block_losses**n_attempts
    has_traffic = scenario.per_user("rt_arrival_rate") > 0
    loses_too_much = has_traffic & (max_delivery < scenario.per_user("delivery_target"))
    if loses_too_much.any():
        user = int(loses_too_much.argmax())  # the first such user
        return (
            f"link.block_loss alone leaves RT user {user} at most {max_delivery[user]:.4g} of its "
            "packets. Lower it or delivery_target, or raise deadline."
        )

    names = _field_names(scenario)
    if weakest is not None:
        return (
            f"A packet must fit one slot, and RT user {weakest}'s channel is too often too weak "
            f"for that, even at the peak power. Lower {names.size} or delivery_target, or raise "
            f"{names.slot}, deadline, {names.gain} or {names.max_power}. To split packets over "
            "slots, use the OFDMA model."
        )
    power = names.avg_power if power_helps else names.max_power
    return (
        f"Lower delivery_target, rt_arrival_rate, n_rt or {names.size}, or raise {names.slot}, "
        f"deadline, {names.gain} or {power}."
    )
