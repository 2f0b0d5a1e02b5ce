"""Traffic, traces, drops, and what a scenario refuses."""

import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from carriers import SMALL, SUBBANDS
from helpers import ROOT
from scipy import stats

from lsched_gym import OFDMAScenario, Scenario, unpack
from lsched_gym.ofdma import TDL, PacketTrace, Poisson, SubbandTrace, Video
from lsched_gym.ofdma.scenario.cautions import cautions
from lsched_gym.ofdma.scenario.patterns import Patterns, interference_of
from lsched_gym.ofdma.scenario.sample_paths import SamplePath, Sources
from lsched_gym.ofdma.step.records import ARRIVAL_BITS


def packets(source, seconds=200, stretch=0.1, seed=0):
    """The times and sizes of a source's packets, which are drawn a stretch at a time."""
    rng = np.random.default_rng(seed)
    state = None
    stretches = []
    for number in range(round(seconds / stretch)):
        times, sizes, state = source.sample(rng, stretch, state)
        assert ((times >= 0) & (times <= stretch)).all()
        stretches.append([times + number * stretch, sizes])
    times, sizes = np.hstack(stretches)
    return np.sort(times), sizes[times.argsort(kind="stable")]


def test_video_has_the_distributions_of_tr_38_838():
    times, sizes = packets(Video(30))
    assert len(times) == pytest.approx(12_000, abs=1)
    jitters = times - np.arange(len(times)) / 60
    assert stats.kstest((jitters - jitters.mean()) / 2e-3, stats.truncnorm(-2, 2).cdf).pvalue > 0.01
    law = stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, 62_500, 0.105 * 62_500)
    assert stats.kstest(sizes, law.cdf).pvalue > 0.01
    firsts = [packets(Video(jitter_ms=0), 0.1, seed=seed)[0][0] * 60 for seed in range(200)]
    assert stats.kstest(firsts, "uniform").pvalue > 0.01


def test_poisson_gaps_are_exponential():
    times, sizes = packets(Poisson(50, 32))
    assert stats.kstest(np.diff(times) * 50, "expon").pvalue > 0.01
    assert set(sizes) == {32}


@pytest.mark.parametrize(
    "text",
    [
        "frame_bytes,gap_s\n100,0.01\n200,0.02\n300,0.03\n",
        "gap (ms);size (bits)\r\n10,0;800\r\n20,0;1600\r\n30,0;2400\r\n",
        "sizeBits,gapMsec,delay_variation_ms\n800,10,1\n1600,20,1\n2400,30,2\n",
        "# a capture\nTime\tLength\n5.00\t100\n5.01\t200\n5.03\t300\n",
    ],
)
def test_a_packet_trace_is_replayed_in_order(tmp_path, text):
    (tmp_path / "frames.csv").write_text(text)
    times, sizes = packets(PacketTrace(tmp_path / "frames.csv"), 3, 0.007)
    first = sizes.tolist().index(100)
    assert sizes[first : first + 9].tolist() == [100, 200, 300] * 3
    assert np.diff(times)[first : first + 2] == pytest.approx([0.01, 0.02])


@pytest.mark.parametrize(
    ("table", "arguments", "cause"),
    [
        ({"a": [1, 2], "b": [3, 4]}, {}, "name the packets' size_column"),
        ({"time_s": [1, 2], "size_bytes": [3, 4], "delta_qp": [1, 1]}, {}, "name the packets'"),
        ({"bitrate_kbps": [1, 2], "gap_ms": [3, 4]}, {}, "name the packets'"),
        ({"size_Kb": [1, 2], "gap_ms": [3, 4]}, {}, "give size_unit"),
        ({"size_Mbit": [1, 2], "gap_ms": [3, 4]}, {}, "give size_unit"),
        ({"size (M bytes)": [1, 2], "gap_ms": [3, 4]}, {}, "give size_unit"),
        ({"size (1000 bytes)": [1, 2], "gap_ms": [3, 4]}, {}, "give size_unit"),
        ({"bits/s": [1, 2], "gap_ms": [3, 4]}, {}, "give size_unit"),
        ({"bytes": [4.578, 900, 1.5], "gap_ms": [3, 4, 5]}, {}, "1.234 for 1234"),
        ({"bytes": [1, 2, "lost"], "gap_ms": [3, 4, 5]}, {}, "'lost' is not a number$"),
        ({"size": [27.5, 20.1], "gap_ms": [3, 4]}, {}, "give size_unit"),
        ({"bytes": [1, 2], "gap": [16.7, 16.6]}, {}, "give time_unit"),
        ({"bytes": [5] * 9, "time": range(9)}, {}, "give time_unit"),
        ({"bytes": range(1, 10), "gap_ms": [4] * 9}, {}, "running total"),
        ({"bytes": [5] * 9, "gap_ms": range(9)}, {}, "time_column"),
        ({"bytes": [4e4, 5e4], "gap_us": [16, 17]}, {}, "more than a radio carries"),
        ({"bytes": [1, 2], "time": ["10:30.0", "10:30.5"]}, {}, "row 0: a time is needed"),
        ({"bytes": [1, -2], "gap": [3, 4]}, {}, "row 1: a number from 0"),
        ({"bytes": [1, 2], "gap_ms": [3, 4]}, {"time_unit": "s"}, "header says ms"),
        ({"bytes": [1, 2], "time": [3, 3]}, {}, "two or more times"),
    ],
)
def test_an_unclear_packet_trace_is_refused(table, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        PacketTrace(pd.DataFrame(table), **arguments)


def test_a_subband_trace_is_the_same_from_an_array_and_from_files(tmp_path):
    snrs = np.random.default_rng(0).normal(12, 3, (50, 4, 4)).round(2)
    files = [tmp_path / f"user{k}.csv" for k in range(4)]
    for user, file in enumerate(files):
        pd.DataFrame(snrs[:, user]).add_prefix("rb").rename_axis("slot").to_csv(file)
    np.save(tmp_path / "all.npy", snrs)
    traces = [SubbandTrace(source, "snr_db") for source in (snrs, files, tmp_path / "all.npy")]
    assert len(set(traces)) == 1
    env = gym.make(SUBBANDS, scenario=SMALL, channel=traces[1], mean_snr_db=18)
    env.reset(seed=0)
    observations = np.array([env.step([0] * 4)[0] for _ in range(50)])
    reports_db = 10 * np.log10(unpack(observations, env).reports)
    first_row = np.abs(snrs - reports_db[0]).sum(axis=(1, 2)).argmin()
    assert reports_db == pytest.approx(np.roll(snrs, -first_row, axis=0), abs=1e-3)
    with pytest.raises(ValueError, match="4 sub-bands, but n_subbands is 17"):
        OFDMAScenario(channel=traces[0])
    with pytest.raises(ValueError, match="for an OFDMAScenario"):
        gym.make("LambertSched-v0", channel=traces[0]).reset()


@pytest.mark.parametrize(("n_cells", "load"), [(1, 0.5), (3, 0), (7, 1)])
def test_a_drops_sinrs_match_a_plain_computation(n_cells, load):
    scenario = OFDMAScenario(
        n_cells=n_cells, site_distance_m=300, shadowing_db=0, neighbour_load=load
    )
    masts, users, *_ = scenario.placement()
    assert len(masts) == {1: 19, 3: 27, 7: 37}[n_cells]
    spacings = np.linalg.norm(masts[:, None] - masts, axis=2) + 1e9 * np.eye(len(masts))
    assert spacings.min(axis=1) == pytest.approx(300)
    ground = np.linalg.norm(users[:, None] - masts, axis=2)
    assert ground.min() >= 35
    assert (ground.argmin(axis=1) == scenario.cells()).all()
    path_loss_db = 13.54 + 39.08 * np.log10(np.hypot(ground, 23.5)) + 20 * np.log10(3.5)
    milliwatts = 10 ** ((46 - path_loss_db) / 10)
    signal = milliwatts[np.arange(len(users)), scenario.cells()]
    from_other_cells = milliwatts[:, :n_cells].sum(axis=1) - signal
    from_neighbours = load * milliwatts[:, n_cells:].sum(axis=1)
    noise = 10 ** ((-174 + 7) / 10) * 273 * 12 * 30e3
    expected = signal / (from_other_cells + from_neighbours + noise)

    gap = 10**0.215
    sinrs = (
        scenario.serving_snrs() * Patterns(scenario).at_full_load(interference_of(scenario)) * gap
    )
    assert sinrs == pytest.approx(expected, rel=1e-6)


def test_with_shadowing_each_user_belongs_to_its_strongest_mast():
    scenario = OFDMAScenario.load("three-cells", drop=5)
    assert (scenario.placement().snrs_db.argmax(axis=1) == scenario.cells()).all()
    assert scenario != scenario.replace(drop=6)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"n_subbands": 300}, "from 1 to n_prbs"),
        ({"tdd": "UU"}, "not all U"),
        ({"deadline_ms": 0.2}, "from one slot"),
        ({"rt_traffic": "full-buffer"}, "needs packets"),
        ({"rt_traffic": [Video(), Video()]}, "rt_traffic has 2 values"),
        ({"channel": TDL(speed_kmh=[3, 30])}, "speed_kmh has 2 values"),
        ({"n_cells": 2}, "a row of 2"),
        ({"n_cells": 2, "site_distance_m": 200}, "1, 3 or 7"),
        ({"site_distance_m": 200, "mean_snr_db": 3}, "not both"),
        ({"power_dbm": 30}, "goes with site_distance_m"),
        ({"carrier_ghz": 3.5e9}, "carrier_ghz"),
        ({"avg_power": 3}, "field of the model 'paper'"),
        ({"deadline": 3}, "Did you mean 'deadline_ms'"),
    ],
)
def test_bad_fields_are_named(fields, cause):
    with pytest.raises(ValueError, match=cause):
        OFDMAScenario(**fields)


def test_each_model_refuses_the_other():
    with pytest.raises(ValueError, match=r"Did you mean 'link\.report_delay'"):
        Scenario(report_delay=3)
    for env_id, preset in ((SUBBANDS, "noisy"), ("LambertSched-v0", "xr")):
        with pytest.raises(ValueError, match="is needed here"):
            gym.make(env_id, scenario=preset)


def test_doubtful_values_are_warned_of_and_the_presets_are_not():
    assert "can never be sent" in cautions(OFDMAScenario(tdd="DU", deadline_ms=1))[0]
    for source in (*OFDMAScenario.presets, ROOT / "examples/xr.toml"):
        assert not cautions(OFDMAScenario.load(source))


def test_a_scenario_survives_its_file_and_a_pickle(tmp_path):
    (tmp_path / "frames.csv").write_text("bytes,gap_ms\n100,10\n300,20\n")
    (tmp_path / "carrier.toml").write_text(
        'model = "OFDMA"\nn_rt = 2\nrt_traffic = [{kind = "packet-trace", source = "frames.csv"}, '
        '{kind = "poisson", per_second = 5, packet_bytes = 32}]\n'
    )
    scenario = OFDMAScenario.load(tmp_path / "carrier.toml", **{"channel.speed_kmh": 30})
    assert scenario.traffic_rates()[1][:2] == pytest.approx([400 * 8 / 0.03 / 1e6, 5 * 256 / 1e6])
    fields = scenario.plain_fields()
    del fields["model"]
    assert OFDMAScenario.changed({}, fields) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    assert "PacketTrace" in str(scenario)


def test_each_drop_has_fading_and_traffic_of_its_own():
    def first_slots(drop):
        scenario = OFDMAScenario(site_distance_m=200, drop=drop)
        return SamplePath(Sources(scenario), np.random.default_rng(0)).draw(100)

    first = first_slots(drop=0)
    second = first_slots(drop=1)
    assert np.ptp(np.log(first.snrs / second.snrs)[:, 0]) > 1
    assert not set(first.packets[:, ARRIVAL_BITS]) & set(second.packets[:, ARRIVAL_BITS])


def test_own_traffic_that_starts_again_at_each_call_is_refused():
    class Restarting:
        def sample(self, rng, seconds, state):
            times = np.arange(0, seconds, 1 / 60)
            return times, np.full(len(times), 100), None

    with pytest.raises(ValueError, match="must go on from `state`"):
        gym.make(SUBBANDS, rt_traffic=Restarting())


def test_own_traffic_with_rare_bursts_is_not_taken_for_that():
    class RareBursts:
        def sample(self, rng, seconds, state):
            count = rng.poisson(500 * seconds) + 60_000 * rng.poisson(seconds / 60)
            return seconds * rng.random(count), np.full(count, 100), None

    assert OFDMAScenario(nrt_traffic=RareBursts()).traffic_rates()[0][-1] > 0
