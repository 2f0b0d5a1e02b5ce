"""The headline results, by the full protocol."""

import pytest
from helpers import score_from_throughput

from lsched_agents import LambertStrict, MaxWeight, PriceTracker
from lsched_gym import Scenario, evaluate, optimum
from lsched_gym.paper.step.search import decision

pytestmark = pytest.mark.published

WITHOUT_DEADLINES = ["default", "small", "large", "low-delay", "unequal", "correlated", "on-off"]


@pytest.mark.parametrize("preset", WITHOUT_DEADLINES)
def test_the_preset_is_feasible_and_ranks_the_agents(preset, monkeypatch):
    monkeypatch.setattr(decision, "_has_warned", False)
    seeds = 4 if preset == "large" else 10
    strict = evaluate(LambertStrict(preset), seeds=seeds)
    tracker = evaluate(PriceTracker(preset), seeds=seeds)
    assert strict.feasible
    assert tracker.feasible
    assert tracker.score >= strict.score - 0.01
    assert not decision._has_warned, "the search reached its budget"
    for result in (strict, tracker):
        expected, margin = score_from_throughput(result, Scenario.load(preset))
        assert result.score == pytest.approx(expected, abs=margin + result.score_ci95)
        assert result.throughput <= optimum(preset).throughput + 2 * result.throughput_ci95
        assert result.settled
        assert not result.notes
    if preset != "on-off":
        simple = evaluate(MaxWeight(preset), preset, seeds=2, slots=3000, burn_in=3000)
        assert simple.feasible == (preset != "large")
        assert simple.score < strict.score - 0.1
    if preset == "default":
        assert strict.throughput == pytest.approx(4.34, abs=0.03)
        assert strict.score_ci95 <= 0.0005
        assert strict.burn_in == 20_000
        assert strict.delay == pytest.approx(225, abs=3)
    if preset == "low-delay":
        assert tracker.score >= 0.98
        assert tracker.delay <= 20


@pytest.mark.parametrize(("preset", "strict_score"), [("deadlines", 0.70), ("bursty", 0.805)])
def test_planning_wins_where_packets_can_wait(preset, strict_score):
    strict = evaluate(LambertStrict(preset), slots=8000)
    tracker = evaluate(PriceTracker(preset), slots=8000, burn_in=5000)
    assert strict.score == pytest.approx(strict_score, abs=0.015)
    assert tracker.score >= 0.97
    for result in (strict, tracker):
        expected, margin = score_from_throughput(result, Scenario.load(preset))
        assert result.score == pytest.approx(expected, abs=margin + result.score_ci95)
    if preset == "deadlines":
        assert optimum(preset).throughput == pytest.approx(3.365, abs=0.02)
        assert optimum(preset).throughput_ci95 < 0.003


@pytest.mark.parametrize(
    ("preset", "kind", "lowest", "highest", "least_score"),
    [
        ("noisy", "bound", 6.28, 6.40, 0.96),
        ("memory", "bound", 3.85, 3.91, 0.955),
        ("mobile", "loose", 6.48, 6.6, 0.855),
        ("fair", "exact", 4.0, 4.04, 0.985),
        ("urban", "loose", 12.4, 12.6, 0.96),
    ],
)
def test_price_tracker_on_the_realistic_presets(preset, kind, lowest, highest, least_score):
    # The slow users of `urban` need long runs more than many.
    seeds = 10 if preset == "urban" else 30
    slots = 10_000 if preset == "urban" else 3000
    best = optimum(preset)
    result = evaluate(PriceTracker(preset), seeds=seeds, slots=slots, burn_in=2 * slots // 3)
    assert best.kind == kind
    assert lowest < best.throughput < highest
    assert best.throughput_ci95 < 0.0031 * best.throughput
    expected, margin = score_from_throughput(result, Scenario.load(preset))
    assert result.score > least_score
    assert result.score == pytest.approx(expected, abs=margin + result.score_ci95)
