"""The bound for deadlines, against calculations that share no code with it."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special

from lsched_agents import PriceTracker
from lsched_gym import Scenario, evaluate, optimum

P_ON = 0.8
RATE = 0.7
TARGET = 0.9
DURATION = 1.2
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
    odds = np.array([RATE, RATE, P_ON, P_ON, P_ON])
    chances = [np.prod(np.where([*new, *on, nrt], odds, 1 - odds)) for _, new, on, nrt in states]

    # Rows: the balance of each state, the total, the NRT time, two deliveries, the energy.
    columns = []
    for index, (older, new, on, nrt_is_on) in enumerate(states):
        most_packets = np.add(older, new) * on
        for sent in itertools.product(range(most_packets[0] + 1), range(most_packets[1] + 1)):
            # The older packet goes first, so the new one stays unless more were sent.
            kept = tuple(int(new[user] and sent[user] <= older[user]) for user in (0, 1))
            flow = np.array([state[0] == kept for state in states]) * chances
            flow[index] -= 1
            ways = zip(powers, sum(sent) / rates, strict=True) if any(sent) else [(0, 0)]
            for power, time in ways:
                if time <= DURATION:
                    nrt_time = DURATION - time if nrt_is_on else 0
                    columns.append([*flow, 1, -nrt_time, -sent[0], -sent[1], power * time])

    # The last columns spend the NRT time at each power.
    n_equalities = len(states) + 1
    worths = np.r_[np.zeros(len(columns)), rates]
    columns += [[0] * n_equalities + [1, 0, 0, power] for power in powers]
    table = np.transpose(columns)
    solution = optimize.linprog(
        -worths,
        A_ub=table[n_equalities:],
        b_ub=[0, -RATE * TARGET, -RATE * TARGET, 10 * DURATION],
        A_eq=table[:n_equalities],
        b_eq=[0] * len(states) + [1],
    )
    return -solution.fun


@pytest.mark.slow
def test_the_exact_optimum_lies_between_price_tracker_and_the_bound():
    exact = exact_throughput()
    best = optimum(ON_OFF)
    assert best.kind == "bound"
    assert exact <= best.throughput + best.throughput_ci95 < 1.025 * exact
    result = evaluate(PriceTracker(ON_OFF), slots=3000, burn_in=3000, seeds=30)
    assert result.feasible
    assert 0.985 * exact < result.score * best.throughput <= exact


def test_the_stopping_recursion_by_quadrature_where_slots_never_overflow():
    scenario = Scenario(
        n_rt=1, n_nrt=20, deadline=3, slot_duration=40, nrt_batch=50, delivery_target=0.7
    )
    best = optimum(scenario)
    rt_price = best.prices.rt[0]
    nrt_price = best.prices.nrt[0]
    energy_price = best.prices.power / 40

    # Rows are quantiles of the RT user's gain, and columns those of the best of 20 NRT gains.
    levels = (np.arange(1200) + 0.5) / 1200
    gains = -np.log1p(-levels)[:, None]
    nrt_gains = -np.log1p(-(levels ** (1 / 20)))
    nrt_power = np.clip(nrt_price / energy_price - 1 / nrt_gains, 0, 20)
    time_price = nrt_price * np.log1p(nrt_power * nrt_gains) - energy_price * nrt_power
    rates = 1 + special.lambertw((time_price * gains / energy_price - 1) / np.e).real
    rates = np.minimum(rates, np.log1p(20 * gains))
    costs = (time_price + energy_price * np.expm1(rates) / gains) / rates

    worths = [0]  # V[0] to V[3]
    for _ in range(3):
        worths.append(np.maximum(rt_price - costs, worths[-1]).mean())
    rt_term = 0.8 * (worths[3] - 0.7 * rt_price)
    nrt_term = 20 * 40 * (1 - nrt_price)
    bound = 40 * time_price.mean() + rt_term + nrt_term + 10 * best.prices.power
    assert best.throughput == pytest.approx(bound, abs=0.02 + best.throughput_ci95)

    unsent = 1.0
    for worth in worths[:3]:
        unsent *= (rt_price - costs <= worth).mean()
    assert 1 - unsent == pytest.approx(0.7, abs=0.03)  # so that is the price of the target


@pytest.mark.slow
def test_the_bound_never_falls_as_a_deadline_grows():
    scenario = Scenario(n_rt=2, n_nrt=2, slot_duration=1.5, nrt_batch=3)
    optima = [
        optimum(scenario.replace(deadline=deadline)) for deadline in (1, (1, 2), 2, (2, 6), 6)
    ]
    assert [best.kind for best in optima] == ["exact"] + ["bound"] * 4
    assert (np.diff([best.throughput for best in optima]) > 0).all()


@pytest.mark.slow
def test_a_channel_that_can_be_predicted_gets_the_looser_bound_and_tables_say_so(lsched):
    scenario = Scenario(n_rt=2, n_nrt=2, slot_duration=1.2, nrt_batch=3, deadline=2)
    loose = optimum(scenario.replace(channel={"kind": "jakes", "doppler": 0.38}))
    assert loose.kind == "loose"
    assert loose.throughput > optimum(scenario).throughput
    assert str(loose).startswith("loose bound")
    size = ["--n-rt", 2, "--n-nrt", 2, "--slot-duration", 1.2, "--slots", 50, "--burn-in", 0]
    printed = lsched("benchmark", "edf", *size, "--nrt-batch", 3, "--deadline", 2).out
    assert "score, of a bound" in printed
    assert "not an optimum" in printed
    assert "latency" in printed
