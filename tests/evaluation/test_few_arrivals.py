"""A user that gets few files in a run has been unlucky, not treated unfairly."""

import pytest
from carriers import Steady

from lsched_agents import LongestQueue
from lsched_agents.ofdma import EDF, scheduler
from lsched_gym import OFDMAScenario, Scenario, evaluate
from lsched_gym.ofdma import Poisson

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# Two files arrive for a user in a run, so most runs have a user that gets none.
SIZE = {"seeds": 10, "slots": 2000, "burn_in": 200}
FILES = OFDMAScenario(
    n_rt=0, n_nrt=10, n_subbands=2, channel="rayleigh", nrt_traffic=Poisson(2, 50_000)
)


@pytest.mark.parametrize("fairness", [1, 3])
def test_delivering_every_file_scores_in_full(fairness):
    result = evaluate(EDF(FILES.replace(fairness=fairness)), **SIZE)
    assert result.score > 0.99
    assert result.fair_throughput == pytest.approx(result.throughput, rel=0.01)


def test_delivering_every_rare_packet_scores_in_full_in_the_papers_model():
    scenario = Scenario(n_rt=0, n_nrt=10, nrt_arrival_rate=0.001, fairness=1)
    assert evaluate(LongestQueue(scenario), **SIZE).score > 0.98


def test_starving_one_user_of_its_files_scores_nothing():
    @scheduler
    def starving(state, scenario):
        return [1] * 9 + [0]

    result = evaluate(starving(FILES), **SIZE)
    assert result.nrt_throughputs[-1] == 0
    assert result.score == 0


def test_the_luck_of_arrivals_does_not_reach_users_whose_buffers_are_never_empty():
    overloaded = OFDMAScenario(
        n_rt=0,
        n_nrt=2,
        n_prbs=2,
        n_subbands=2,
        mean_snr_db=[20, 5],
        channel=Steady(),
        nrt_traffic=Poisson(10, 100_000),
    )
    result = evaluate(EDF(overloaded), seeds=10, slots=2000, burn_in=3000, bound=False)
    strong, weak = result.nrt_throughputs
    assert result.fair_throughput == pytest.approx(2 * (strong * weak) ** 0.5, rel=0.002)
