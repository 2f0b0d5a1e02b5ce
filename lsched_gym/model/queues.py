"""What a slot does to the queues, and the report of it."""

from typing import NamedTuple

from .cell import Cell, Floats, Slot, batch_of, deadline_of, target_of
from .compiler import formula, inlined
from .power import rate_at
from .waiting import age_packets

# A report is one row of numbers: these five, then the arrays that `report_layout` places.
LYAPUNOV_REWARD, PRICED_REWARD, DELIVERED, ADMITTED, SLOT_POWER = range(5)


class ReportLayout(NamedTuple):
    """Where each array of a report starts."""

    rt_served: int
    power: int
    airtime: int
    costs: int
    end: int


def report_layout(n_rt: int, n_nrt: int) -> ReportLayout:
    power = SLOT_POWER + 1 + n_rt
    airtime = power + n_rt + n_nrt
    costs = airtime + n_rt + n_nrt
    return ReportLayout(SLOT_POWER + 1, power, airtime, costs, costs + n_rt + 1)


compiled_report_layout = formula(report_layout)


def debt_scale(queue_threshold: float, packet_size: float) -> float:
    """W = max(Bmax·L, 100): under the priced reward, a debt of W is a price of 1."""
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
def admitted_packets(
    cell: Cell, constants: Floats, user: int, arrival: bool, backlog: float
) -> float:
    """r = a·batch if Q < Bmax else 0."""
    return (arrival & (backlog < cell.queue_threshold)) * batch_of(constants, cell, user)


@inlined
def advance_queues(cell: Cell, constants: Floats, slot: Slot, report: Floats) -> None:
    """Play the schedule that the report holds, and fill in the rest of it.

    Y' = max(Y + a·q − served, 0)
    Q' = max(Q + L·r − μR, 0)
    X' = max(X + ΣPμ/T − Pavg, 0)
    priced reward = delivered − Δ(ΣY² + X²)/(2W)
    Lyapunov reward = Σr − (V' − V)/(Bmax·L), with V = (ΣY² + ΣQ² + X²)/2
    """
    arrivals, gains, _, queues, older = slot
    at = compiled_report_layout(cell.n_rt, cell.n_nrt)
    served, costs = report[at.rt_served :], report[at.costs :]
    power, airtime = report[at.power :], report[at.airtime :]
    n_users = cell.n_rt + cell.n_nrt
    energy = growth = delivered = admitted = 0.0

    for user in range(cell.n_rt):
        costs[user] = arrivals[user] * target_of(constants, cell, user) - served[user]
        growth += _add_to_queue(queues, user, costs[user])
        energy += power[user] * airtime[user]
    if cell.longest_deadline > 1:
        for user in range(cell.n_rt):
            deadline = deadline_of(constants, cell, user)
            age_packets(cell, arrivals, older, user, deadline, int(served[user]))

    debt_growth = growth
    for user in range(cell.n_rt, n_users):
        packets = admitted_packets(cell, constants, user, arrivals[user], queues[user])
        admitted += packets
        change = cell.packet_size * packets
        if airtime[user] > 0:
            offered = airtime[user] * rate_at(power[user], gains[user])
            delivered += min(queues[user] + change, offered)
            energy += power[user] * airtime[user]
            change -= offered
        growth += _add_to_queue(queues, user, change)

    slot_power = energy / cell.slot_duration
    costs[cell.n_rt] = slot_power - cell.avg_power
    power_growth = _add_to_queue(queues, n_users, costs[cell.n_rt])
    growth += power_growth

    report[LYAPUNOV_REWARD] = admitted - growth / (2 * cell.queue_threshold * cell.packet_size)
    report[DELIVERED] = delivered / cell.packet_size
    scale = _compiled_debt_scale(cell.queue_threshold, cell.packet_size)
    report[PRICED_REWARD] = report[DELIVERED] - (debt_growth + power_growth) / (2 * scale)
    report[ADMITTED] = admitted
    report[SLOT_POWER] = slot_power
