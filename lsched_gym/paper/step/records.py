"""The data structures of one slot: constants, state, actions and outcome.

The state, action and outcome are each stored as one flat row of numbers, because a single array is
quick to allocate, copy and pass to compiled code. The `*_of` functions define the layout of these
rows by splitting them into named views. They accept one row or a batch; the shapes in the comments
are those of one row. `@python_and_numba` lets both Python and numba-compiled code call a function.

Real-time (RT) users have packets that expire, and a virtual queue Y of the packets owed to them.
Non-real-time (NRT) users have a buffer with the backlog Q. X is the virtual queue of the power
spent beyond the budget.

In a scenario with a "link", the scheduler sees only an imperfect report of each channel gain. It
assumes a gain that is lower than the report by a safety margin, the back-off. A transmission (a
block) is lost if the assumed gain is still too high. On the "ideal link" the gains are known, and
nothing is lost.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...core.model import ByKind
from ...numerics import Floats
from ...numerics.compiler import numba_small_helper, python_and_numba
from ...numerics.rows import cut, row_size


class Constants(NamedTuple):
    """The numbers of a scenario that hold for all of its users."""

    n_rt: int  # real-time (RT) users
    n_nrt: int  # non-real-time (NRT) users
    longest_deadline: int = 1  # D, in slots
    n_backoffs: int = 0  # the number of back-offs to choose from; 0 on the ideal link
    history: int = 0  # how many earlier slots' peak rates are observed
    fairness: float = 0.0  # α of the α-fair objective; 0 maximises the total throughput
    n_mcs: int = 0  # the number of modulation and coding schemes (MCS); 0 allows any rate
    packet_size: float = 1.0  # L, in nats
    slot_duration: float = 1.0  # T
    avg_power: float = 1.0  # Pavg, the budget for the mean power
    max_power: float = 1.0  # Pmax
    queue_threshold: float = 1.0  # Bmax, the backlog at which a buffer stops admitting packets


# `Constants` as a record, so that an array can hold one for each scenario.
CONSTANTS = np.dtype(list(Constants.__annotations__.items()), align=True)
# The per-user constants. RT users come before NRT users, here and in every other array.
USER = np.dtype(
    [
        ("delivery_target", float),
        ("deadline", int),
        ("batch", float),  # the number of packets in one NRT arrival
        ("has_traffic", bool),
    ],
    align=True,
)


@numba_small_helper
def _non_negative(number: int) -> Any:
    """Return `number` unchanged, in a form that the compiler knows is not negative.

    Passing it through an unsigned type lets numba omit its negative-index check on every index that
    is computed from it.
    """
    return np.int64(np.uint32(number))


@numba_small_helper
def read_constants(record: Any) -> Constants:
    """A row of a `CONSTANTS` array as a tuple, which compiled code can keep in registers."""
    return Constants(
        _non_negative(record["n_rt"]),
        _non_negative(record["n_nrt"]),
        _non_negative(record["longest_deadline"]),
        _non_negative(record["n_backoffs"]),
        _non_negative(record["history"]),
        record["fairness"],
        _non_negative(record["n_mcs"]),
        record["packet_size"],
        record["slot_duration"],
        record["avg_power"],
        record["max_power"],
        record["queue_threshold"],
    )


class SlotState(NamedTuple):
    """The state at the start of a slot, as views of `values`. Flags are 0 or 1.

    A part that the scenario does not have is empty. On the ideal link the reports are the gains
    themselves, and the assumed gains and rates are the same views as the reports and peak rates.
    """

    values: Floats
    arrivals: Floats  # (users,) whether a packet arrived in this slot (`a` in the equations)
    reports: Floats  # (users,) the gain γ as the scheduler is told it
    peak_rates: Floats  # (users,) ln(1 + Pmax·report)
    queues: Floats  # (users + 1,) Y of each RT user, Q of each NRT user, then X
    # (n_rt · (D − 1),) for each RT user, whether its packet of 1, 2, … slots ago still waits
    older: Floats
    acks: Floats  # (users,) whether the last slot's block was received
    nacks: Floats  # (users,) whether the last slot's block was lost
    decodable: Floats  # (users,) the highest assumed gain at which a block is received; hidden
    assumed_gains: Floats  # (users,) the report, lowered by the chosen back-off
    assumed_rates: Floats  # (users,) the highest rate that the assumed gain supports
    history: Floats  # (users · history,) the peak rates of 1, 2, … slots ago
    nrt_mean_rates: Floats  # (n_nrt,) r̄, the running means of admitted packets
    nrt_weights: Floats  # (n_nrt,) v, the α-fair weights, which are larger for a lower r̄


@python_and_numba
def slot_state_of(constants: Constants, values: Any) -> SlotState:
    """Split one row of state, or a batch of rows, into named views."""
    n_users = constants.n_rt + constants.n_nrt
    # The lengths of the parts that exist only with a link, and only with fairness.
    n_link_entries = n_users if constants.n_backoffs > 0 else 0
    n_fair_entries = constants.n_nrt if constants.fairness > 0 else 0

    # `cut(values, start, size)` returns a view of `size` entries, and the start of the next view.
    arrivals, start = cut(values, 0, n_users)
    reports, start = cut(values, start, n_users)
    peak_rates, start = cut(values, start, n_users)
    queues, start = cut(values, start, n_users + 1)
    older, start = cut(values, start, constants.n_rt * (constants.longest_deadline - 1))
    acks, start = cut(values, start, n_link_entries)
    nacks, start = cut(values, start, n_link_entries)
    decodable, start = cut(values, start, n_link_entries)
    backed_off_gains, start = cut(values, start, n_link_entries)
    backed_off_rates, start = cut(values, start, n_link_entries)
    history, start = cut(values, start, n_users * constants.history)
    nrt_mean_rates, start = cut(values, start, n_fair_entries)
    nrt_weights, _ = cut(values, start, n_fair_entries)

    assumed_gains = backed_off_gains if n_link_entries else reports
    assumed_rates = backed_off_rates if n_link_entries else peak_rates
    return SlotState(
        values,
        arrivals,
        reports,
        peak_rates,
        queues,
        older,
        acks,
        nacks,
        decodable,
        assumed_gains,
        assumed_rates,
        history,
        nrt_mean_rates,
        nrt_weights,
    )


def by_kind(values: Any, n_rt: int) -> ByKind:
    """Split an array with one entry per queue into its RT (Y), NRT (Q) and power (X) parts."""
    return ByKind(values[..., :n_rt], values[..., n_rt:-1], values[..., -1:])


class SetActions(NamedTuple):
    """A "set action" of `LambertSched-v0`: integers that select the set of users to serve."""

    packets: Any  # (n_rt,) the number of packets to send to each RT user
    nrt_user: Any  # (1,) counted from 1; 0 is none
    backoffs: Any  # (users,) indices of back-offs; empty if there are fewer than two to pick from


class PowerActions(NamedTuple):
    """An action of `LambertSchedPower-v0`. Every entry is from −1 to 1."""

    levels: Any  # (users,) power levels, from −1 (no power) to 1 (Pmax)
    claims: Any  # (users,) requests for airtime; a value of 0 or less requests none
    backoffs: Any  # (users,) selects a back-off; empty if there are fewer than two to pick from


@python_and_numba
def _backoff_entries(constants: Constants) -> int:
    """How many back-offs an action holds: one for each user, if there is a choice."""
    return constants.n_rt + constants.n_nrt if constants.n_backoffs > 1 else 0


@python_and_numba
def set_actions_of(constants: Constants, values: Any) -> SetActions:
    """Split one set action, or a batch of them, into named views."""
    packets, start = cut(values, 0, constants.n_rt)
    nrt_user, start = cut(values, start, 1)
    backoffs, _ = cut(values, start, _backoff_entries(constants))
    return SetActions(packets, nrt_user, backoffs)


@python_and_numba
def power_actions_of(constants: Constants, values: Any) -> PowerActions:
    """Split one power action, or a batch of them, into named views."""
    n_users = constants.n_rt + constants.n_nrt
    levels, start = cut(values, 0, n_users)
    claims, start = cut(values, start, n_users)
    backoffs, _ = cut(values, start, _backoff_entries(constants))
    return PowerActions(levels, claims, backoffs)


class Outcomes(NamedTuple):
    """The result of one slot, as views of `values`.

    The power, rate, airtime and packets sent are 0 for a user that is not served.
    """

    values: Floats
    sent: Floats  # (users,) in packets
    power: Floats  # (users,)
    rate: Floats  # (users,)
    airtime: Floats  # (users,)
    backoffs: Floats  # (users,) indices of the chosen back-offs; empty on the ideal link
    received: Floats  # (users,) in packets
    block_errors: Floats  # (users,) 1 if the block was lost; empty on the ideal link
    nrt_admitted: Floats  # (n_nrt,) in packets
    nrt_delivered: Floats  # (n_nrt,) the packets received, capped at the buffer's content
    # (n_rt + 1,) by how much this slot violates each constraint:
    # - for each RT user, (packets arrived × delivery target) − packets received;
    # - in the last entry, the slot's mean power − Pavg.
    costs: Floats
    totals: Floats  # (N_TOTALS,) indexed by the names below


# Indices into `Outcomes.totals`. In the rewards, each NRT user's packets count with its weight v.
# Drift-plus-penalty: the NRT packets admitted, minus the growth of (ΣY² + ΣQ² + X²) / (2·Bmax·L).
LYAPUNOV_REWARD = 0
# The NRT packets delivered, minus the growth of (ΣY² + X²) / (2·W), where W is a constant of the
# scenario. Y/W thus acts as the price of a missed packet, and X/W as the price of power.
PRICED_REWARD = 1
THROUGHPUT_REWARD = 2  # the NRT packets delivered
DELIVERED = 3  # NRT packets
ADMITTED = 4  # NRT packets
SLOT_POWER = 5  # the slot's mean power, Σ(power × airtime)/T
N_TOTALS = 6


@python_and_numba
def outcomes_of(constants: Constants, values: Any) -> Outcomes:
    """Split one row of outcome, or a batch of rows, into named views."""
    n_users = constants.n_rt + constants.n_nrt
    n_link_entries = n_users if constants.n_backoffs > 0 else 0

    sent, start = cut(values, 0, n_users)
    power, start = cut(values, start, n_users)
    rate, start = cut(values, start, n_users)
    airtime, start = cut(values, start, n_users)
    backoffs, start = cut(values, start, n_link_entries)
    received, start = cut(values, start, n_users)
    block_errors, start = cut(values, start, n_link_entries)
    nrt_admitted, start = cut(values, start, constants.n_nrt)
    nrt_delivered, start = cut(values, start, constants.n_nrt)
    costs, start = cut(values, start, constants.n_rt + 1)
    totals, _ = cut(values, start, N_TOTALS)
    return Outcomes(
        values,
        sent,
        power,
        rate,
        airtime,
        backoffs,
        received,
        block_errors,
        nrt_admitted,
        nrt_delivered,
        costs,
        totals,
    )


@lru_cache(maxsize=64)
def state_size(constants: Constants) -> int:
    """The length of one row of state: the total size of the parts of a `SlotState`."""
    return row_size(partial(slot_state_of, constants))


@lru_cache(maxsize=64)
def outcome_size(constants: Constants) -> int:
    """The length of one row of outcome."""
    return row_size(partial(outcomes_of, constants))


@lru_cache(maxsize=64)
def power_action_size(constants: Constants) -> int:
    """The length of one power action."""
    return row_size(partial(power_actions_of, constants))
