"""Traffic that comes and goes, and the bound and the score under it."""

import numpy as np
import pytest
from carriers import SMALL, Steady

from lsched_agents.experiments.run_folder import _store_scenario
from lsched_agents.ofdma import EDF
from lsched_gym import OFDMAScenario, evaluate, optimum
from lsched_gym.ofdma import PacketTrace, Periodic, Poisson, Sessions, Video
from lsched_gym.support.statistics import half_width

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TICKS = Periodic(period_ms=10, packet_bytes=100)
OWN_TRAFFIC = """
import numpy as np

class Bursts:
    def sample(self, rng, seconds, state):
        count = rng.poisson(100 * seconds)
        return seconds * rng.random(count), np.full(count, 500.0), None
"""


def arrival_times(sessions, rng, stretch, n_stretches):
    state = None
    times = []
    for number in range(n_stretches):
        new_times, _, state = sessions.sample(rng, stretch, state)
        times += (number * stretch + np.sort(new_times)).tolist()
    return np.array(times)


@pytest.mark.parametrize("stretch", [0.07, 5])
def test_sessions_and_pauses_last_exponential_times(stretch):
    sessions = Sessions(TICKS, on_seconds=0.5, off_seconds=1.5)
    times = arrival_times(sessions, np.random.default_rng(0), stretch, round(3000 / stretch))
    gaps = np.diff(times)
    pauses = gaps[gaps > 0.015]
    assert len(times) / 3000 == pytest.approx(25, rel=0.07)
    assert [pauses.mean(), pauses.std()] == pytest.approx([1.5, 1.5], rel=0.1)


def test_an_episode_starts_in_the_steady_state():
    rng = np.random.default_rng(0)
    sessions = Sessions(TICKS, on_seconds=2, off_seconds=6)
    counts = [len(sessions.sample(rng, 0.1, None)[0]) for _ in range(4000)]
    assert np.mean(counts) == pytest.approx(2.5, rel=0.08)


def test_a_file_gives_the_same_scenario_as_objects(tmp_path):
    path = tmp_path / "sessions.toml"
    path.write_text(
        'model = "ofdma"\n[rt_traffic]\nkind = "sessions"\non-seconds = 1\noff_seconds = "3"\n'
        '[rt_traffic.traffic]\nkind = "video"\nMbps = 8\n'
    )
    scenario = OFDMAScenario.load(path)
    assert scenario == OFDMAScenario(rt_traffic=Sessions(Video(8), 1, 3))
    assert scenario != OFDMAScenario(rt_traffic=Sessions(Video(9), 1, 3))
    assert scenario.traffic_rates()[1][0] == 2
    assert scenario == OFDMAScenario(**{"rt_traffic": scenario.plain_fields()["rt_traffic"]})


def test_custom_traffic_inside_is_known_as_custom(tmp_path):
    (tmp_path / "own.py").write_text(OWN_TRAFFIC)
    scenario = SMALL.replace(rt_traffic=Sessions(f"{tmp_path / 'own.py'}:Bursts", 1, 1))
    assert scenario.custom_parts() == ["rt_traffic"]
    assert "file_sha256" in scenario.described()["rt_traffic"]
    assert scenario.traffic_rates()[1][0] == pytest.approx(0.2, rel=0.02)


def test_a_trace_inside_is_stored_with_a_run(tmp_path):
    packets = np.column_stack([np.arange(500) / 100, 200 + np.arange(500) % 7])
    scenario = SMALL.replace(
        rt_traffic=Sessions(PacketTrace(packets, size_column=1, time_column=0), 1, 1)
    )
    stored = _store_scenario(tmp_path, scenario)["scenario"]
    assert (tmp_path / stored["rt_traffic"]["traffic"]["source"]).is_file()
    assert "sha256" in scenario.described()["rt_traffic"]["traffic"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("full-buffer", 1, 1), "needs packets"),
        ((Sessions(TICKS, 1, 1), 1, 1), "cannot hold other Sessions"),
        ((TICKS, 0, 1), "on_seconds"),
        ((TICKS, 1, np.inf), "off_seconds"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Sessions(*arguments)


def test_a_rate_in_the_wrong_unit_is_refused_inside_too():
    with pytest.raises(ValueError, match="jitter_ms"):
        SMALL.replace(rt_traffic=Sessions(Video(jitter_ms=0.002), 1, 1))


def test_the_bound_takes_the_mean_load_of_long_sessions():
    """On a steady channel, each bit of RT traffic takes one bit from the NRT user."""
    traffic = Sessions(Poisson(1000, 1500), on_seconds=3, off_seconds=5)
    scenario = SMALL.replace(
        n_rt=1, n_nrt=1, mean_snr_db=60, channel=Steady(), rt_traffic=traffic, deadline_ms=10
    )
    peak_mbps = 24 * 12 * 14 * 0.86 * 7.4063 / 500
    bound = optimum(scenario)
    assert bound.throughput_ci95 < 0.003 * bound.throughput
    assert bound.throughput == pytest.approx(peak_mbps - 0.9 * 12 * 3 / 8, rel=0.004)


@pytest.mark.slow
def test_the_scores_interval_covers_a_long_runs_share_of_the_bound():
    traffic = Sessions(Video(mbps=5, fps=250, jitter_ms=0.5), on_seconds=1, off_seconds=1)
    scenario = SMALL.replace(rt_traffic=traffic, mean_snr_db=[22, 18, 16, 8])
    result = evaluate(EDF(scenario), seeds=200, slots=4000, burn_in=500)
    share = result.fair_throughput / optimum(scenario).throughput
    share_ci95 = share * result.fair_throughput_ci95 / result.fair_throughput
    assert result.score == pytest.approx(share, abs=share_ci95 + 0.003)

    groups = np.reshape(result.seed_scores, (20, 10))
    is_covered = [abs(group.mean() - result.score) <= half_width(group) for group in groups]
    assert np.mean(is_covered) >= 0.85
