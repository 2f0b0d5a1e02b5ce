"""The last stage: what a slot's transmissions do to the queues, and the rewards for it."""

from ...numerics import Floats, Records
from ...numerics.compiler import also_compiled, inlined, small_routine
from ...numerics.fairness import update_means, update_weights
from .records import (
    ADMITTED,
    DELIVERED,
    LYAPUNOV_REWARD,
    PRICED_REWARD,
    SLOT_POWER,
    THROUGHPUT_REWARD,
    Cell,
    Outcomes,
    Slots,
)
from .waiting import age_packets


@also_compiled
def debt_scale(queue_threshold: float, packet_size: float) -> float:
    """W = max(Bmax·L, 100). Under the priced reward, a debt of W is a price of 1."""
    return max(queue_threshold * packet_size, 100.0)


@small_routine
def _add_to_queue(queues: Floats, place: int, change: float) -> float:
    """Z' = max(Z + change, 0). Returns Z'² − Z², factored so that large debts lose no digits."""
    before = queues[place]
    after = max(before + change, 0.0)
    queues[place] = after
    return float((after - before) * (after + before))


@small_routine
def _weight(cell: Cell, slot: Slots, member: int) -> float:
    """v, at which an NRT user's packets count."""
    return slot.nrt_weights[member] if cell.fairness else 1.0


@small_routine
def admitted_packets(cell: Cell, users: Records, slot: Slots, user: int) -> float:
    """r = a·batch if Q < Bmax·v, else 0."""
    has_space = slot.queues[user] < cell.queue_threshold * _weight(cell, slot, user - cell.n_rt)
    return float(slot.arrivals[user] * has_space * users[user]["batch"])


@small_routine
def weigh_nrt_users(cell: Cell, users: Records, slot: Slots) -> None:
    has_traffic = users[cell.n_rt :]["has_traffic"]
    update_weights(cell.fairness, has_traffic, slot.nrt_mean_rates, slot.nrt_weights)


@inlined
def account(cell: Cell, users: Records, slot: Slots, outcome: Outcomes) -> None:
    """Update the queues by what was received, and fill in the rest of the outcome.

    Y' = max(Y + a·q − received, 0)
    Q' = max(Q + L·(r − received), 0)
    X' = max(X + ΣPμ/T − Pavg, 0)
    throughput reward = Σ v·delivered
    priced reward = Σ v·delivered − Δ(ΣY² + X²)/(2W)
    Lyapunov reward = Σ v·r − (V' − V)/(Bmax·L), with V = (ΣY² + ΣQ² + X²)/2
    """
    queues, costs, totals = slot.queues, outcome.costs, outcome.totals
    energy = debt_growth = backlog_growth = all_delivered = all_admitted = 0.0
    delivered_worth = admitted_worth = 0.0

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
        admitted_worth += admitted * _weight(cell, slot, member)
        if outcome.airtime[user] > 0:
            delivered = min(queues[user] / cell.packet_size + admitted, received)
            outcome.nrt_delivered[member] = delivered
            all_delivered += delivered
            delivered_worth += delivered * _weight(cell, slot, member)
            energy += outcome.power[user] * outcome.airtime[user]
        backlog_growth += _add_to_queue(queues, user, cell.packet_size * (admitted - received))

    totals[SLOT_POWER] = energy / cell.slot_duration
    costs[cell.n_rt] = totals[SLOT_POWER] - cell.avg_power
    debt_growth += _add_to_queue(queues, cell.n_rt + cell.n_nrt, costs[cell.n_rt])

    drift = (debt_growth + backlog_growth) / 2
    scale = debt_scale(cell.queue_threshold, cell.packet_size)
    totals[ADMITTED], totals[DELIVERED] = all_admitted, all_delivered
    totals[LYAPUNOV_REWARD] = admitted_worth - drift / (cell.queue_threshold * cell.packet_size)
    totals[PRICED_REWARD] = delivered_worth - debt_growth / (2 * scale)
    totals[THROUGHPUT_REWARD] = delivered_worth
    if cell.fairness:
        update_means(slot.nrt_mean_rates, outcome.nrt_admitted)
        weigh_nrt_users(cell, users, slot)
