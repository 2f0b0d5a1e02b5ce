"""No feasible agent passes the bound, whatever the scenario and its parts."""

import numpy as np
import pytest
from helpers import score_from_throughput
from scipy import integrate, stats

from lsched_agents import EDF, BestChannel, LambertStrict, PatientDebtRate
from lsched_gym import Scenario, evaluate, optimum
from lsched_gym.channels import GaussMarkov, Jakes, OnOff, Rayleigh, Rician, Trace
from lsched_gym.links import Link
from lsched_gym.paper.bound.reception import chance_of
from lsched_gym.traffic import Bursty, Periodic

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
BRIEF = {"slots": 3000, "burn_in": 2000}


class Cycle:
    """Rayleigh fading whose mean goes round a list, from the episode's first slot."""

    def __init__(self, means):
        self.means = np.array(means, float)

    def sample(self, rng, n_slots, n_users, state):
        slots = (state or 0) + np.arange(n_slots)
        means = self.means[slots % len(self.means), None]
        return rng.exponential(size=(n_slots, n_users)) * means, slots[-1] + 1


class EvenSlots:
    def sample(self, rng, n_slots, rates, state):
        slots = (state or 0) + np.arange(n_slots)
        chances = np.where(slots[:, None] % 2 == 0, 2 * rates, 0)
        return rng.random((n_slots, len(rates))) < chances, slots[-1] + 1


class Stronger(Rayleigh):
    def sample(self, rng, n_slots, n_users, state):
        return 1.5 * rng.exponential(size=(n_slots, n_users)), None


class DeafInOddSlots:
    backoffs_db = (0, 2)

    def sample(self, rng, gains, state):
        slots = (state or 0) + np.arange(len(gains))
        return gains, gains * np.where(slots % 2, 0.5, 1)[:, None], slots[-1] + 1


def assert_is_below_the_bound(agent, scenario):
    """Throughput that was bought with the tolerance is charged at the optimum's prices."""
    best = optimum(scenario)
    result = evaluate(agent(scenario), **BRIEF)
    # Just beyond the edge an agent can pass within the tolerance, but it cannot meet the target.
    assert best.feasible or not result.feasible or min(result.delivery) < scenario.delivery_target
    if result.feasible and best.throughput:
        score, margin = score_from_throughput(result, scenario)
        assert score <= 1.002 + 1.5 * (margin + best.throughput_ci95 / best.throughput)
    return result


@pytest.mark.slow
def test_packets_that_come_when_the_channel_is_on_are_not_called_infeasible():
    scenario = Scenario(n_rt=2, n_nrt=2, deadline=2, rt_arrival_rate=0.2, queue_threshold=10)
    scenario = scenario.replace(channel=Cycle([5 / 3] * 3 + [0, 0]), rt_traffic=Periodic(0.8))
    assert min(assert_is_below_the_bound(EDF, scenario).delivery) > 0.99
    assert "one clock" in str(optimum(scenario))
    # Three slots later, both slots of every packet are dead.
    assert not optimum(scenario.replace(rt_traffic=Periodic(0.2))).feasible


@pytest.mark.slow
def test_with_gains_that_alternate_the_exact_optimum_follows_the_arrivals_phase():
    scenario = Scenario(
        n_rt=4, n_nrt=2, nrt_batch=9, rt_arrival_rate=0.5, channel=Cycle([1.8, 0.2])
    )
    good = scenario.replace(rt_traffic=Periodic(0.5), delivery_target=0.8)
    bad = scenario.replace(rt_traffic=Periodic(0), delivery_target=0.8)
    for phased in (good, bad):
        result = evaluate(LambertStrict(phased), slots=5000)
        best = optimum(phased)
        assert best.kind == "exact"
        assert result.score > 0.975
        assert result.throughput == pytest.approx(best.throughput, rel=0.02)
    assert optimum(good).throughput > 1.04 * optimum(bad).throughput


@pytest.mark.slow
def test_a_subclass_gets_the_optimum_of_its_own_sample():
    class Misdescribed(Stronger):
        from_uniform = staticmethod(Rayleigh.from_uniform)

    scenario = Scenario(n_rt=0, n_nrt=2, nrt_batch=9, max_gain=1e3)
    expected = optimum(scenario.replace(mean_gain=1.5)).throughput
    stronger = optimum(scenario.replace(channel=Stronger()))
    assert stronger.throughput == pytest.approx(expected, rel=2e-3)
    with pytest.warns(UserWarning, match="from_uniform does not give"):
        misdescribed = optimum(scenario.replace(channel=Misdescribed()))
    assert misdescribed.throughput == pytest.approx(expected, rel=2e-3)


def test_a_subclass_of_a_trace_is_another_scenario():
    class Doubled(Trace):
        def sample(self, *arguments):
            fading, state = super().sample(*arguments)
            return 2 * fading, state

    assert Scenario(channel=Doubled([1, 2], "gain")) != Scenario(channel=Trace([1, 2], "gain"))


@pytest.mark.parametrize("waterfall_db", [0.05, 0.7, 3])
@pytest.mark.parametrize("correlation", [0.3, 0.95, 0.9999, 1 - 1e-12])
def test_the_chance_of_reception_is_that_of_a_plain_integral(correlation, waterfall_db):
    """A double integral over the report's complex noise, on a fine grid."""
    reports = np.array([[0.05], [1], [8]])
    factors = 10 ** -np.array([0, 0.055, 0.4])
    grid = np.linspace(-6, 6, 601)
    along, across = np.sqrt((1 - correlation**2) / 2) * np.array(np.meshgrid(grid, grid + 0.01))
    density = np.outer(stats.norm.pdf(grid + 0.01), stats.norm.pdf(grid))
    table = chance_of(correlation, waterfall_db, reports, factors)
    for report, chances in zip(reports, table, strict=True):
        truth = (correlation * np.sqrt(report) + along) ** 2 + across**2
        for factor, chance in zip(factors, chances, strict=True):
            received = stats.norm.cdf(10 * np.log10(truth / (report * factor)) / waterfall_db)
            plain = integrate.trapezoid(integrate.trapezoid(received * density, grid), grid)
            assert chance == pytest.approx(plain, abs=1e-3)


@pytest.mark.slow
def test_nearly_perfect_reports_give_the_bound_of_perfect_ones():
    link = Link(report_correlation=0.9999, waterfall_db=3, backoffs_db=[0.55])
    scenario = Scenario(n_rt=0, nrt_arrival_rate=1, slot_duration=2, max_power=10, link=link)
    perfect = optimum(scenario.replace(**{"link.report_correlation": 1}))
    assert optimum(scenario).throughput == pytest.approx(perfect.throughput, rel=1e-3)
    assert_is_below_the_bound(BestChannel, scenario)


def random_scenario(seed):
    rng = np.random.default_rng([32, seed])

    def one_of(*options):
        return options[rng.integers(len(options))]

    own_channels = Cycle([1.8, 0.2]), Cycle([2, 2, 0, 0]), Stronger()
    laws = "rayleigh", Rician(4), OnOff(0.8), GaussMarkov(0.8), Jakes(0.05)
    noisy = Link(
        report_correlation=one_of(0.9, 0.9999), waterfall_db=one_of(0, 2), backoffs_db=[0.5, 4]
    )
    late = Link(report_delay=1, mcs=[1, 2, 4], backoffs_db=[0, 3, 6], block_loss=0.05)
    return Scenario(
        n_rt=one_of(1, 2),
        n_nrt=one_of(1, 2),
        rt_arrival_rate=one_of(0.25, 0.5),
        delivery_target=one_of(0.5, 0.7, 0.9),
        deadline=one_of(1, 2, 3),
        slot_duration=one_of(0.7, 1.5),
        max_power=one_of(10, 20),
        nrt_batch=5,
        queue_threshold=20,
        fairness=one_of(0, 0, 1),
        channel=one_of(*own_channels) if seed % 2 else one_of(*laws),
        rt_traffic=one_of("bernoulli", Bursty(5), Periodic(0.5), Periodic(0), EvenSlots()),
        link=one_of("ideal", "ideal", noisy, late, DeafInOddSlots()),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_on_a_random_scenario_no_feasible_baseline_passes_the_bound(seed):
    for agent in (LambertStrict, PatientDebtRate, BestChannel):
        assert_is_below_the_bound(agent, random_scenario(seed))
