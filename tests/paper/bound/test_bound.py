"""The bound for deadlines, against calculations that share no code with it."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special

from lsched_agents import PriceTracker
from lsched_gym import Scenario, evaluate, optimum

P_ON, RATE, TARGET, DURATION = 0.8, 0.7, 0.9, 1.2
ON_OFF = Scenario(
    n_rt=2,
    n_nrt=1,
    deadline=2,
    rt_arrival_rate=RATE,
    delivery_target=TARGET,
    slot_duration=DURATION,
    nrt_batch=5,
    channel={"kind": "on-off", "p_on": P_ON},
)


def exact_throughput():
    """A linear programme over how often each state meets each action, on a grid of powers."""
    powers = np.linspace(0.25, 20, 80)
    rates = np.log1p(powers / P_ON)
    pairs = list(itertools.product([0, 1], repeat=2))
    states = list(itertools.product(pairs, pairs, pairs, [0, 1]))  # older, new, on, NRT on
    chances = [
        np.prod(
            np.where([*new, *on, nrt], [RATE] * 2 + [P_ON] * 3, [1 - RATE] * 2 + [1 - P_ON] * 3)
        )
        for _, new, on, nrt in states
    ]
    # Rows: the balance of each state, the total, the NRT time, two deliveries, the energy.
    columns = []
    for place, (older, new, on, nrt) in enumerate(states):
        most = np.add(older, new) * on
        for sent in itertools.product(*(range(count + 1) for count in most)):
            kept = tuple(int(n and k <= o) for o, n, k in zip(older, new, sent, strict=True))
            flow = np.array([state[0] == kept for state in states]) * chances
            flow[place] -= 1
            for power, time in (
                zip(powers, sum(sent) / rates, strict=True) if any(sent) else [(0, 0)]
            ):
                if time <= DURATION:
                    columns.append(
                        [*flow, 1, -nrt * (DURATION - time), *-np.array(sent), power * time]
                    )
    columns += [[0] * (len(states) + 1) + [1, 0, 0, power] for power in powers]
    table, n_equal = np.transpose(columns), len(states) + 1
    worth = np.r_[np.zeros(len(columns) - len(rates)), rates]
    limits = [0, -RATE * TARGET, -RATE * TARGET, 10 * DURATION]
    balance = [0] * len(states) + [1]
    return -optimize.linprog(-worth, table[n_equal:], limits, table[:n_equal], balance).fun


@pytest.mark.slow
def test_the_exact_optimum_lies_between_price_tracker_and_the_bound():
    exact, best = exact_throughput(), optimum(ON_OFF)
    assert best.kind == "bound" and exact <= best.throughput + best.throughput_ci95 < 1.025 * exact
    result = evaluate(PriceTracker(ON_OFF), slots=3000, burn_in=3000, seeds=30)
    assert result.feasible and 0.985 * exact < result.score * best.throughput <= exact


def test_the_stopping_recursion_by_quadrature_where_slots_never_overflow():
    cell = Scenario(
        n_rt=1, n_nrt=20, deadline=3, slot_duration=40, nrt_batch=50, delivery_target=0.7
    )
    best = optimum(cell)
    y, w, x = best.prices.rt[0], best.prices.nrt[0], best.prices.power
    price, levels = x / 40, (np.arange(1200) + 0.5) / 1200
    gains, best_nrt = -np.log1p(-levels)[:, None], -np.log1p(-(levels ** (1 / 20)))
    power = np.clip(w / price - 1 / best_nrt, 0, 20)
    time_price = w * np.log1p(power * best_nrt) - price * power
    rates = 1 + special.lambertw((time_price * gains / price - 1) / np.e).real
    rates = np.minimum(rates, np.log1p(20 * gains))
    costs, worth = (time_price + price * np.expm1(rates) / gains) / rates, 0
    for _ in range(3):
        worth = np.maximum(y - costs, worth).mean()
    bound = 40 * time_price.mean() + 0.8 * (worth - 0.7 * y) + 20 * 40 * (1 - w) + 10 * x
    assert best.throughput == pytest.approx(bound, abs=0.02 + best.throughput_ci95)
    unsent = 1.0
    for worth in itertools.accumulate(
        range(2), lambda v, _: np.maximum(y - costs, v).mean(), initial=0
    ):
        unsent *= (y - costs <= worth).mean()
    assert 1 - unsent == pytest.approx(0.7, abs=0.03)  # so y is the price of the target


@pytest.mark.slow
def test_the_bound_never_falls_as_a_deadline_grows():
    cell = Scenario(n_rt=2, n_nrt=2, slot_duration=1.5, nrt_batch=3)
    found = [optimum(cell.replace(deadline=each)) for each in (1, (1, 2), 2, (2, 6), 6)]
    assert [each.kind for each in found] == ["exact"] + ["bound"] * 4
    assert (np.diff([each.throughput for each in found]) > 0).all()


@pytest.mark.slow
def test_a_channel_that_can_be_predicted_gets_the_looser_bound_and_tables_say_so(lsched):
    cell = Scenario(n_rt=2, n_nrt=2, slot_duration=1.2, nrt_batch=3, deadline=2)
    loose = optimum(cell.replace(channel={"kind": "jakes", "doppler": 0.38}))
    assert loose.kind == "loose" and loose.throughput > optimum(cell).throughput
    assert str(loose).startswith("loose bound")
    size = ["--n-rt", 2, "--n-nrt", 2, "--slot-duration", 1.2, "--slots", 50, "--burn-in", 0]
    printed = lsched("benchmark", "edf", *size, "--nrt-batch", 3, "--deadline", 2).out
    assert "score, of a bound" in printed and "not an optimum" in printed and "latency" in printed
