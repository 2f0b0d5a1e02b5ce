"""The last stage: what a slot's transmissions do to the queues, and the rewards for it."""

from ..compiler import formula, inlined
from ..records import (
    ADMITTED,
    DELIVERED,
    LYAPUNOV_REWARD,
    PRICED_REWARD,
    SLOT_POWER,
    Cell,
    Floats,
    Outcomes,
    Records,
    Slots,
)
from .waiting import age_packets


def debt_scale(queue_threshold: float, packet_size: float) -> float:
    """W = max(Bmax·L, 100). Under the priced reward, a debt of W is a price of 1."""
    return max(queue_threshold * packet_size, 100.0)


_compiled_debt_scale = formula(debt_scale)


@formula
def _add_to_queue(queues: Floats, place: int, change: float) -> float:
    """Z' = max(Z + change, 0). Returns Z'² − Z², factored so that large debts lose no digits."""
    before = queues[place]
    after = max(before + change, 0.0)
    queues[place] = after
    return float((after - before) * (after + before))


@formula
def admitted_packets(cell: Cell, users: Records, slot: Slots, user: int) -> float:
    """r = a·batch if Q < Bmax, else 0."""
    has_space = slot.queues[user] < cell.queue_threshold
    return float(slot.arrivals[user] * has_space * users[user]["batch"])


@inlined
def account(cell: Cell, users: Records, slot: Slots, outcome: Outcomes) -> None:
    """Update the queues by what was received, and fill in the rest of the outcome.

    Y' = max(Y + a·q − received, 0)
    Q' = max(Q + L·(r − received), 0)
    X' = max(X + ΣPμ/T − Pavg, 0)
    priced reward = delivered − Δ(ΣY² + X²)/(2W)
    Lyapunov reward = Σr − (V' − V)/(Bmax·L), with V = (ΣY² + ΣQ² + X²)/2
    """
    queues, costs, totals = slot.queues, outcome.costs, outcome.totals
    energy = debt_growth = backlog_growth = all_delivered = all_admitted = 0.0

    for user in range(cell.n_rt):
        costs[user] = slot.arrivals[user] * users[user]["delivery_target"] - outcome.received[user]
        debt_growth += _add_to_queue(queues, user, costs[user])
        energy += outcome.power[user] * outcome.airtime[user]
    if cell.longest_deadline > 1:
        for user in range(cell.n_rt):
            age_packets(cell, slot, user, users[user]["deadline"], outcome.received[user])

    for member in range(cell.n_nrt):
        user = cell.n_rt + member
        admitted, received = admitted_packets(cell, users, slot, user), outcome.received[user]
        outcome.nrt_admitted[member] = admitted
        all_admitted += admitted
        if outcome.airtime[user] > 0:
            delivered = min(queues[user] / cell.packet_size + admitted, received)
            outcome.nrt_delivered[member] = delivered
            all_delivered += delivered
            energy += outcome.power[user] * outcome.airtime[user]
        backlog_growth += _add_to_queue(queues, user, cell.packet_size * (admitted - received))

    totals[SLOT_POWER] = energy / cell.slot_duration
    costs[cell.n_rt] = totals[SLOT_POWER] - cell.avg_power
    debt_growth += _add_to_queue(queues, cell.n_rt + cell.n_nrt, costs[cell.n_rt])

    drift = (debt_growth + backlog_growth) / 2
    scale = _compiled_debt_scale(cell.queue_threshold, cell.packet_size)
    totals[ADMITTED], totals[DELIVERED] = all_admitted, all_delivered
    totals[LYAPUNOV_REWARD] = all_admitted - drift / (cell.queue_threshold * cell.packet_size)
    totals[PRICED_REWARD] = all_delivered - debt_growth / (2 * scale)
