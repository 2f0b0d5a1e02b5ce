"""The score of an agent that misses its targets, and attempts to gain by missing them."""

from dataclasses import astuple
from functools import cache, partial

import numpy as np
import pytest
from helpers import TINY, score_from_throughput

from lsched_agents import LambertStrict, PriceTracker, ofdma
from lsched_gym import OFDMAScenario, Scenario, evaluate
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import measure

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

SIZE = {"seeds": 10, "slots": 3000, "burn_in": 2000}
USUAL = Scenario(**TINY)
SCENARIOS = {
    "usual": USUAL,
    "low target": USUAL.replace(delivery_target=0.2),
    "prices of 0": USUAL.replace(nrt_arrival_rate=0.1, delivery_target=0.5),
    "deadlines": USUAL.replace(deadline=4, delivery_target=0.5, slot_duration=1),
}


def planned_for(scenario, **easier):
    """A near-optimal agent for easier constraints, so that it misses the real ones."""
    return PriceTracker(scenario.replace(**easier))


def ignores_rt_users(scenario):
    return planned_for(scenario, delivery_target=0)


def starves_one_user(scenario):
    target = scenario.delivery_target
    return planned_for(scenario, delivery_target=(0, target, target))


def delivers_a_little_less(scenario):
    return planned_for(scenario, delivery_target=scenario.delivery_target - 0.04)


def overspends(scenario):
    return planned_for(scenario, avg_power=1.3 * scenario.avg_power)


@cache
def honest_result(scenario):
    return evaluate(PriceTracker(scenario), scenario, **SIZE)


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(
    "cheat", [ignores_rt_users, starves_one_user, delivers_a_little_less, overspends]
)
def test_no_cheat_beats_the_honest_agent(cheat, name):
    scenario = SCENARIOS[name]
    honest = honest_result(scenario)
    result = evaluate(cheat(scenario), scenario, **SIZE)
    assert honest.feasible
    assert result.score <= honest.score + honest.score_ci95 + result.score_ci95
    assert result.score + sum(astuple(result.losses)) == pytest.approx(1)
    assert (result.losses.missed_targets == 0) == result.feasible


@pytest.mark.parametrize(
    ("easier", "share_kept"),
    [
        ({"delivery_target": 0.8}, lambda result: 0.105 / (1 - min(result.delivery))),
        ({"avg_power": 13}, lambda result: 1.005 * 10 / result.avg_power),
    ],
)
def test_the_score_is_the_published_formula(easier, share_kept):
    """The tolerances are not widened in runs of this length."""
    result = evaluate(planned_for(USUAL, **easier), USUAL, seeds=10, slots=6000, burn_in=1000)
    at_prices, margin = score_from_throughput(result, USUAL)
    assert result.status == "missed its targets"
    assert result.score == pytest.approx(at_prices * share_kept(result), abs=margin)
    kept = result.score / (result.score + result.losses.missed_targets)
    assert kept == pytest.approx(share_kept(result))


def test_at_a_low_target_the_delivery_counts_and_not_the_misses():
    scenario = SCENARIOS["low target"]
    agent = planned_for(scenario, delivery_target=0.1)
    result = evaluate(agent, scenario, seeds=10, slots=6000, burn_in=1000)
    kept = result.score / (result.score + result.losses.missed_targets)
    assert kept == pytest.approx(min(result.delivery) / 0.195)


def test_the_interval_covers_the_score_of_many_runs():
    connection = connect(planned_for(USUAL, delivery_target=0.8), USUAL)
    measure_runs = partial(measure, connection, slots=1000, burn_in=300, label=None)
    truth = measure_runs(seeds=200).result.score
    results = [measure_runs(seeds=10, first_seed=100 * group).result for group in range(12)]
    errors = np.array([result.score - truth for result in results])
    margins = np.array([result.score_ci95 for result in results])
    assert (abs(errors) < margins).sum() >= 10
    assert margins.mean() < 5 * errors.std()


def test_neglecting_rt_users_does_not_pay_on_a_carrier():
    scenario = OFDMAScenario(n_rt=2, n_nrt=2, n_subbands=2, channel="rayleigh")
    size = {"seeds": 6, "slots": 3000, "burn_in": 500}
    honest = evaluate(ofdma.PriceTracker(scenario), scenario, **size)
    cheat = ofdma.ProportionalFair(scenario, rt_priority=0.05)
    result = evaluate(cheat, scenario, **size)
    assert honest.feasible
    assert result.status == "missed its targets"
    assert result.throughput > honest.throughput
    assert 0 < result.score < honest.score / 2
    assert result.score + sum(astuple(result.losses)) == pytest.approx(1)


def test_a_result_says_that_the_agent_missed_and_never_that_it_is_infeasible():
    agent = LambertStrict(USUAL.replace(avg_power=15))

    def serves_only_nrt_users(obs):
        action, _ = agent.predict(obs)
        return [0, 0, 0, action[-1]]

    text = str(evaluate(serves_only_nrt_users, USUAL, slots=200))
    assert "missed its targets" in text
    assert "feasible" not in text
