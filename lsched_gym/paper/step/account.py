"""The last stage of a slot: update the queues from the transmissions, and compute the rewards.

Each real-time (RT) user has a virtual queue Y of the packets owed to it, and X is the virtual queue
of the power spent beyond the budget Pavg. Y and X are called debts. Each non-real-time (NRT) user
has a buffer with the backlog Q, which admits packets while Q is below the threshold Bmax.

With α-fairness, each NRT user has a weight v, which is larger for slower users. Its packets count v
times in the rewards, and its threshold is Bmax·v. `constants.fairness` is α, and 0 turns this off.

The other symbols are the packet size L, the slot duration T, and a user's power P, airtime μ,
arrival flag a and delivery target q. An NRT arrival brings `batch` packets at once.

In the per-user arrays, the RT users come before the NRT users. `slot.queues` holds every Y, then
every Q, then X.
"""

from ...numerics import Floats, Records
from ...numerics.compiler import numba_inlined, numba_small_helper, python_and_numba
from ...numerics.fairness import update_means, update_weights
from .records import (
    ADMITTED,
    DELIVERED,
    LYAPUNOV_REWARD,
    PRICED_REWARD,
    SLOT_POWER,
    THROUGHPUT_REWARD,
    Constants,
    Outcomes,
    SlotState,
)
from .waiting import age_packets

_LEAST_DEBT_SCALE = 100.0  # the floor of `debt_scale`


@python_and_numba
def debt_scale(queue_threshold: float, packet_size: float) -> float:
    """The scale W = max(Bmax·L, 100) that turns the debts into prices.

    The "priced" reward of `account` charges about Y/W for each unit that is added to a debt Y.
    The floor of 100 keeps that price steady if Bmax is small.
    """
    return max(queue_threshold * packet_size, _LEAST_DEBT_SCALE)


@numba_small_helper
def _add_to_queue(queues: Floats, index: int, change: float) -> float:
    """Update the queue Z = `queues[index]` to Z' = max(Z + change, 0), and return Z'² − Z².

    The difference of squares is computed in factored form, which stays accurate for large Z.
    """
    before = queues[index]
    after = max(before + change, 0.0)
    queues[index] = after
    return float((after - before) * (after + before))


@numba_small_helper
def _weight(constants: Constants, slot: SlotState, nrt_index: int) -> float:
    """The weight v at which an NRT user's packets count. It is 1 if α is 0."""
    return slot.nrt_weights[nrt_index] if constants.fairness else 1.0


@numba_small_helper
def admitted_packets(constants: Constants, users: Records, slot: SlotState, user: int) -> float:
    """The packets that enter an NRT user's buffer: r = a·batch if Q < Bmax·v, else 0."""
    threshold = constants.queue_threshold * _weight(constants, slot, user - constants.n_rt)
    has_space = slot.queues[user] < threshold
    # Multiply by the flag instead of branching on it: a full buffer crosses its threshold so often
    # that the processor would mispredict the branch.
    return float(slot.arrivals[user] * has_space * users[user]["batch"])


@numba_small_helper
def weigh_nrt_users(constants: Constants, users: Records, slot: SlotState) -> None:
    """Set `slot.nrt_weights` to the fairness weights v for the users' running mean rates."""
    has_traffic = users[constants.n_rt :]["has_traffic"]
    update_weights(constants.fairness, has_traffic, slot.nrt_mean_rates, slot.nrt_weights)


@numba_inlined
def account(constants: Constants, users: Records, slot: SlotState, outcome: Outcomes) -> None:
    """Update the queues by what was received, and fill in the rest of the outcome.

    The queues are those of docs/4-reference/cell.md, "The cell":

        Y' = max(Y + a·q − received, 0)       the packets owed to an RT user
        Q' = max(Q + L·(r − received), 0)     an NRT user's backlog, where r packets are admitted
        X' = max(X + ΣP·μ/T − Pavg, 0)        the power spent beyond the budget

    An NRT transmission may be larger than the backlog. "Delivered" is the part of "received" that
    was really in the buffer. With the fair weights v, and the `debt_scale` W, the rewards are:

        throughput reward = Σ v·delivered
        priced reward = Σ v·delivered − Δ(ΣY² + X²)/(2W)
        Lyapunov reward = Σ v·r − (V' − V)/(Bmax·L), with V = (ΣY² + ΣQ² + X²)/2
    """
    queues = slot.queues
    costs = outcome.costs  # each constraint's excess in this slot: the RT users', then the power's
    totals = outcome.totals  # the slot's sums and rewards, at indices such as `DELIVERED`
    energy = 0.0  # ΣP·μ
    debt_growth = 0.0  # Δ(ΣY² + X²)

    # The RT users' virtual queues, and their waiting packets.
    for user in range(constants.n_rt):
        owed = slot.arrivals[user] * users[user]["delivery_target"]
        costs[user] = owed - outcome.received[user]
        debt_growth += _add_to_queue(queues, user, costs[user])
        energy += outcome.power[user] * outcome.airtime[user]
    if constants.longest_deadline > 1:
        for user in range(constants.n_rt):
            # Remove the received and the expired packets, and make the others one slot older.
            age_packets(constants, slot, user, users[user]["deadline"], outcome.received[user])

    # The NRT users' buffers.
    backlog_growth = 0.0  # ΔΣQ²
    total_admitted = 0.0
    total_delivered = 0.0
    weighted_admitted = 0.0
    weighted_delivered = 0.0
    for nrt_index in range(constants.n_nrt):
        user = constants.n_rt + nrt_index
        admitted = admitted_packets(constants, users, slot, user)
        received = outcome.received[user]
        outcome.nrt_admitted[nrt_index] = admitted
        total_admitted += admitted
        weighted_admitted += admitted * _weight(constants, slot, nrt_index)
        if outcome.airtime[user] > 0:
            buffered = queues[user] / constants.packet_size + admitted
            delivered = min(buffered, received)
            outcome.nrt_delivered[nrt_index] = delivered
            total_delivered += delivered
            weighted_delivered += delivered * _weight(constants, slot, nrt_index)
            energy += outcome.power[user] * outcome.airtime[user]
        backlog_growth += _add_to_queue(queues, user, constants.packet_size * (admitted - received))

    # The power's virtual queue. The power is last in both arrays, but `costs` has no NRT entries.
    totals[SLOT_POWER] = energy / constants.slot_duration
    excess_power = totals[SLOT_POWER] - constants.avg_power
    costs[constants.n_rt] = excess_power
    debt_growth += _add_to_queue(queues, constants.n_rt + constants.n_nrt, excess_power)

    # The rewards.
    drift = (debt_growth + backlog_growth) / 2  # V' − V
    drift_scale = constants.queue_threshold * constants.packet_size  # Bmax·L
    price_scale = debt_scale(constants.queue_threshold, constants.packet_size)  # W
    totals[ADMITTED] = total_admitted
    totals[DELIVERED] = total_delivered
    totals[LYAPUNOV_REWARD] = weighted_admitted - drift / drift_scale
    totals[PRICED_REWARD] = weighted_delivered - debt_growth / (2 * price_scale)
    totals[THROUGHPUT_REWARD] = weighted_delivered

    if constants.fairness:
        # A user's rate, for fairness, is the moving average of its admitted packets per slot.
        update_means(slot.nrt_mean_rates, outcome.nrt_admitted)
        weigh_nrt_users(constants, users, slot)
