"""What the best choice at fixed prices carries and spends: the optimum's inner loop.

It is `use_of` the `schedule` of `decide`, in one pass that takes the search's own powers.
"""

import numpy as np

from .cell import Contenders, Floats, Problems, Slots, new_contenders, read_cell
from .compiler import kernel
from .decision import NO_PLANNING, add_packets, best_nrt_user, warn_once_of_loss
from .power import power_price_of, rate_at, water_filling_power
from .search import find_best_set
from .threads import over_rows


@kernel
def _add_best_use(
    constants: Floats, contenders: Contenders, problems: Problems, group_size: int, totals: Floats
) -> float:
    cell = read_cell(constants)
    arrivals, gains, peak_rates, _, older = problems
    weights = problems.weights[0]
    power_price, worst_loss = power_price_of(weights, cell), 0.0
    for row in range(len(gains)):
        choice, floor = best_nrt_user(gains[row], weights, power_price, cell)
        slot = (arrivals[row], gains[row], peak_rates[row], weights, older[row])
        count = add_packets(contenders, slot, NO_PLANNING, cell)
        count, _, loss = find_best_set(contenders, count, floor, power_price, cell)
        worst_loss = max(worst_loss, loss)

        use, time_left, energy = totals[row // group_size], cell.slot_duration, 0.0
        for packet in contenders[:count]:
            if packet["best"]:
                use[packet["user"]] += 1
                time_left -= packet["best_airtime"]
                energy += packet["best_power"] * packet["best_airtime"]
        if choice > 0 and time_left > 0:
            user = cell.n_rt + choice - 1
            gain = gains[row, user]
            power = water_filling_power(weights[user], gain, power_price, cell.max_power)
            use[user] += time_left * rate_at(power, gain) / cell.packet_size
            energy += power * time_left
        use[-1] += energy / cell.slot_duration
    return worst_loss


def best_use(
    constants: Floats, slots: Problems | Slots, weights: Floats, group_size: int = 1
) -> Floats:
    """The total use of each group of slots. No thread splits a group, so no sum depends on them."""
    n_slots, n_users = slots.gains.shape
    totals = np.zeros((-(-n_slots // group_size), n_users + 1))

    def fill(groups: slice) -> float:
        first, end, _ = groups.indices(len(totals))
        part = Problems._make(each[first * group_size : end * group_size] for each in slots)
        problems = part._replace(weights=weights[None])
        contenders = new_contenders(constants)
        return _add_best_use(constants, contenders, problems, group_size, totals[groups])

    warn_once_of_loss(max(over_rows(fill, len(totals), group_size * n_users)))
    return totals
