"""The bound on Gauss-Markov fading, against dynamic programming."""

import numpy as np
import pytest
from scipy import optimize, stats

from lsched_agents import PriceTracker
from lsched_gym import Scenario, evaluate, optimum
from lsched_gym.channels import GaussMarkov
from lsched_gym.paper.bound.hindsight import Hindsight
from lsched_gym.paper.bound.penalised import Penalised
from lsched_gym.paper.bound.relaxation import throughput_bound

pytestmark = pytest.mark.slow

RHO = 0.85
RATE = 0.8
TARGET = 0.9
DURATION = 2.0
# The NRT user's channel has no memory, which keeps the states few.
SCENARIO = Scenario(
    n_rt=1,
    n_nrt=1,
    deadline=2,
    rt_arrival_rate=RATE,
    delivery_target=TARGET,
    slot_duration=DURATION,
    nrt_batch=10,
    channel=GaussMarkov([RHO, 0]),
)


@pytest.fixture(scope="module")
def exact():
    """The least, over the prices, of what the best policy earns at them."""
    gains = -np.log1p(-(np.arange(150) + 0.5) / 150)
    nrt_gains = -np.log1p(-(np.arange(60) + 0.5) / 60)
    edges = np.append(-np.log1p(-np.arange(150) / 150), np.inf)
    noise = (1 - RHO**2) / 2
    # The chance of moving from each gain to each.
    moves = np.diff(stats.ncx2.cdf(edges / noise, 2, RHO**2 * gains[:, None] / noise))
    powers = np.geomspace(0.2, 20, 60)
    airtimes = 1 / np.log1p(powers * gains[:, None, None])

    def bound(prices):
        rt_price = abs(prices[0])
        energy_price = abs(prices[1]) / DURATION
        nrt_power = np.clip(1 / energy_price - 1 / nrt_gains, 0, 20)
        time_prices = np.log1p(nrt_power * nrt_gains) - energy_price * nrt_power
        costs = (time_prices[:, None] + energy_price * powers) * airtimes

        earned = []  # by packets sent, RT gain and NRT gain, at the best power
        for sent in range(3):
            surpluses = np.where(sent * airtimes <= DURATION, sent * (rt_price - costs), -np.inf)
            earned.append(time_prices * DURATION + surpluses.max(axis=2))

        # Relative value iteration.
        values = np.zeros((2, 150))  # by whether an older packet waits, and by gain
        for _ in range(60):
            later_values = (values - values[0].mean()) @ moves.T
            values = np.zeros((2, 150))
            for older, new in np.ndindex(2, 2):
                choices = []
                for sent in range(older + new + 1):
                    kept = int(new and sent <= older)
                    choices.append(earned[sent] + later_values[kept, :, None])
                chance = RATE if new else 1 - RATE
                values[older] += chance * np.max(choices, axis=0).mean(axis=1)
        return values[0].mean() - rt_price * RATE * TARGET + 10 * energy_price * DURATION

    return optimize.minimize(bound, [3, 0.2], method="Nelder-Mead", options={"xatol": 0.01}).fun


def test_the_exact_optimum_lies_between_price_tracker_and_the_bound(exact):
    best = optimum(SCENARIO)
    assert best.kind == "bound"
    assert not best.notes
    assert exact * 0.998 <= best.throughput + best.throughput_ci95 < 1.01 * exact
    result = evaluate(PriceTracker(SCENARIO), slots=2500, burn_in=1500, seeds=60)
    lowest = (result.score - result.score_ci95) * best.throughput
    highest = (result.score + result.score_ci95) * best.throughput
    assert result.feasible
    assert lowest <= exact
    assert highest > 0.99 * exact


def measured_bound(relaxation, prices):
    balances = [relaxation.measure(prices, 2**14, seed) for seed in range(1, 9)]
    return np.mean([throughput_bound(prices, balance, np.ones(1))[0] for balance in balances])


def test_poor_tables_still_give_a_bound(exact):
    prices = np.concatenate(optimum(SCENARIO).price_arrays())
    relaxation = Penalised(SCENARIO)
    relaxation.fit(prices, relaxation.draw(2**13, 0), is_final=True)
    fitted = measured_bound(relaxation, prices)
    assert fitted < measured_bound(Hindsight(SCENARIO), prices) - 0.02
    bounds = []
    for poor in (0, np.random.default_rng(0).random(len(relaxation.shares)), 0.98):
        relaxation.shares[:, 1] = poor
        bounds.append(measured_bound(relaxation, prices))
    assert min(bounds) > exact
    assert bounds[-1] > fitted


@pytest.mark.parametrize("link", ["ideal", {"waterfall_db": 2, "backoffs_db": [1, 4]}], ids=str)
def test_it_meets_the_bound_without_memory_as_the_correlation_goes_to_0(link):
    scenario = Scenario(n_rt=2, n_nrt=2, slot_duration=2, nrt_batch=4, deadline=3, link=link)
    plain = optimum(scenario.replace(channel=GaussMarkov(0)))
    faint = optimum(scenario.replace(channel=GaussMarkov(0.02)))
    assert faint.kind == "bound"
    assert faint.throughput == pytest.approx(plain.throughput, rel=0.006)
