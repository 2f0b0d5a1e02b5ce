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

RHO, RATE, TARGET, DURATION = 0.85, 0.8, 0.9, 2.0
# The NRT user's channel has no memory, which keeps the states few.
CELL = Scenario(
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
    gains, nrt_gains = (-np.log1p(-(np.arange(n) + 0.5) / n) for n in (150, 60))
    edges, noise = np.append(-np.log1p(-np.arange(150) / 150), np.inf), (1 - RHO**2) / 2
    moves = np.diff(stats.ncx2.cdf(edges / noise, 2, RHO**2 * gains[:, None] / noise))
    powers = np.geomspace(0.2, 20, 60)
    airtimes = 1 / np.log1p(powers * gains[:, None, None])

    def bound(prices):
        y, c = abs(prices[0]), abs(prices[1]) / DURATION
        power = np.clip(1 / c - 1 / nrt_gains, 0, 20)
        worths = np.log1p(power * nrt_gains) - c * power
        costs = (worths[:, None] + c * powers) * airtimes
        earned = [
            worths * DURATION
            + np.where(k * airtimes <= DURATION, k * (y - costs), -np.inf).max(axis=2)
            for k in range(3)
        ]
        values = np.zeros((2, 150))  # by whether an older packet waits, and by gain
        for _ in range(60):
            later, new_values = (values - values[0].mean()) @ moves.T, np.zeros((2, 150))
            for older, new in np.ndindex(2, 2):
                choices = [
                    earned[k] + later[int(new and k <= older), :, None]
                    for k in range(older + new + 1)
                ]
                new_values[older] += (RATE if new else 1 - RATE) * np.max(choices, axis=0).mean(
                    axis=1
                )
            values = new_values
        return values[0].mean() - y * RATE * TARGET + 10 * c * DURATION

    return optimize.minimize(bound, [3, 0.2], method="Nelder-Mead", options={"xatol": 0.01}).fun


def test_the_exact_optimum_lies_between_price_tracker_and_the_bound(exact):
    best = optimum(CELL)
    assert best.kind == "bound" and not best.notes
    assert exact * 0.998 <= best.throughput + best.throughput_ci95 < 1.01 * exact
    result = evaluate(PriceTracker(CELL), slots=2500, burn_in=1500, seeds=60)
    reached = [(result.score + side * result.score_ci95) * best.throughput for side in (-1, 1)]
    assert result.feasible and reached[0] <= exact and reached[1] > 0.99 * exact


def measured(relaxation, prices):
    balances = [relaxation.measure(prices, 2**14, seed) for seed in range(1, 9)]
    return np.mean([throughput_bound(prices, each, np.ones(1))[0] for each in balances])


def test_poor_tables_still_give_a_bound(exact):
    prices, relaxation = np.concatenate(optimum(CELL).price_arrays()), Penalised(CELL)
    relaxation.fit(prices, relaxation.draw(2**13, 0), is_final=True)
    fitted = measured(relaxation, prices)
    assert fitted < measured(Hindsight(CELL), prices) - 0.02
    bounds = []
    for poor in (0, np.random.default_rng(0).random(len(relaxation.shares)), 0.98):
        relaxation.shares[:, 1] = poor
        bounds.append(measured(relaxation, prices))
    assert min(bounds) > exact and bounds[-1] > fitted


@pytest.mark.parametrize("link", ["ideal", {"waterfall_db": 2, "backoffs_db": [1, 4]}], ids=str)
def test_it_meets_the_bound_without_memory_as_the_correlation_goes_to_0(link):
    cell = Scenario(n_rt=2, n_nrt=2, slot_duration=2, nrt_batch=4, deadline=3, link=link)
    plain, faint = (optimum(cell.replace(channel=GaussMarkov(each))) for each in (0, 0.02))
    assert faint.kind == "bound" and faint.throughput == pytest.approx(plain.throughput, rel=0.006)
