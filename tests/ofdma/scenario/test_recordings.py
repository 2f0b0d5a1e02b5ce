"""Recorded packets, resource blocks and CQIs, and what is stored of them."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from carriers import SUBBANDS
from scipy.io import savemat

from lsched_agents.experiments.run_folder import _store_scenario
from lsched_gym import OFDMAScenario, Scenario, unpack
from lsched_gym.channels import Trace
from lsched_gym.links import Link
from lsched_gym.ofdma import PacketTrace, SubbandTrace

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*missing readings")

# 1,000 bytes every 20 ms on average, which is 0.4 Mbit/s.
TIMES = np.arange(60) * 0.02
SIZES = np.tile([900, 1100], 30)
STAMPS = pd.Timestamp("2024-02-01 23:59:59.5") + pd.to_timedelta(TIMES, "s").round("ms")
ALONE = {"n_rt": 0, "n_nrt": 1}


def mbps(source, **arguments):
    return PacketTrace(source, **arguments).rates()[1]


@pytest.mark.parametrize(
    "times",
    [
        TIMES - 2,
        TIMES[::-1],
        TIMES.reshape(-1, 3)[:, [0, 2, 1]].ravel(),
        STAMPS,
        STAMPS.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        STAMPS.strftime("%d/%m/%Y %H:%M:%S.%f"),
        STAMPS.strftime("%b %d, %Y %H:%M:%S.%f CET"),
        (STAMPS - pd.Timedelta("1h")).strftime("%H:%M:%S,%f"),
    ],
    ids=["negative", "newest first", "B-frames", "dates", "ISO", "day first", "Wireshark", "hours"],
)
def test_times_give_the_same_rate_however_they_are_written(tmp_path, times):
    frame = pd.DataFrame({"time": times, "length": SIZES})
    frame.to_csv(tmp_path / "packets.csv", index=False)
    assert mbps(frame) == pytest.approx(0.4)
    assert mbps(tmp_path / "packets.csv") == pytest.approx(0.4)


def test_times_that_do_not_rise_are_refused_with_their_line(tmp_path):
    path = tmp_path / "packets.csv"
    pd.DataFrame({"time_s": np.tile(TIMES[:20], 3), "bytes": SIZES}).to_csv(path, index=False)
    with pytest.raises(ValueError, match="line 22: times must rise"):
        PacketTrace(path)
    assert mbps(path, unusual="order") == pytest.approx(8e-3 * 59 / 0.38)

    newest_first = np.tile(TIMES[:20][::-1], 3)
    pd.DataFrame({"time_s": newest_first, "bytes": SIZES}).to_csv(path, index=False)
    with pytest.raises(ValueError, match="line 22: the times fall"):
        PacketTrace(path)

    gaps = pd.DataFrame({"time_s": np.tile([0.019, 0.021, 0.02], 20), "bytes": SIZES})
    with pytest.raises(ValueError, match=r"times must rise.*gap_column='time_s'"):
        PacketTrace(gaps)
    assert mbps(gaps, gap_column="time_s") == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("column", "down", "up"),
    [("ip.dst", "10.0.0.2", "10.0.0.1"), ("dir", 0, 1), ("way", "DL", "UL"), ("ue", 7, 8)],
)
def test_packets_of_two_directions_need_where(column, down, up):
    downlink = pd.DataFrame({"time": TIMES, "length": SIZES, column: down})
    uplink = pd.DataFrame({"time": TIMES[::2], "length": 60, column: up})
    capture = pd.concat([downlink, uplink]).sort_values("time")
    with pytest.raises(ValueError, match=f"where={{'{column}'"):
        PacketTrace(capture)
    assert mbps(capture, where={column: down}) == pytest.approx(0.4)


def test_one_user_may_hear_several_servers():
    ends = {"Source": ["a", "b"] * 30, "Destination": "phone"}
    assert mbps(pd.DataFrame({"Time": TIMES, "Length": SIZES, **ends})) == pytest.approx(0.4)


def test_a_unit_is_read_with_its_prefix_and_not_assumed_against_a_comment(tmp_path):
    assert mbps(pd.DataFrame({"time": TIMES, "size (k bytes)": SIZES / 1e3})) == pytest.approx(0.4)
    path = tmp_path / "frames.txt"
    np.savetxt(path, np.c_[TIMES, 8 * SIZES], header="Time of frame   Size [Bit]")
    with pytest.raises(ValueError, match="speak of bits; give size_unit"):
        PacketTrace(path, 1, 0)
    assert mbps(path, size_column=1, time_column=0, size_unit="bits") == pytest.approx(0.4)


@pytest.mark.parametrize("n_users", [1, 3])
def test_a_mat_file_holds_slots_users_and_subbands(tmp_path, n_users):
    snrs = np.random.default_rng(0).normal(12, 3, (20, n_users, 4))
    savemat(tmp_path / "sinr.mat", {"sinr": snrs, "time": np.arange(20)})
    assert SubbandTrace(tmp_path / "sinr.mat", "snr_db", "sinr") == SubbandTrace(snrs, "snr_db")


def carried_mbps(scenario):
    """What the only user gets in a slot from all sub-bands."""
    env = gym.make(SUBBANDS, scenario=scenario)
    env.reset(seed=0)
    info = env.step([1] * scenario.n_subbands)[-1]
    return info["delivered_bits"].sum() / 500  # in a slot of 0.5 ms


@pytest.mark.parametrize("unit", ["snr_db", "gain_db"])
@pytest.mark.parametrize("n_subbands", [1, 3, 5])
def test_a_subband_carries_as_much_as_its_resource_blocks(unit, n_subbands):
    snrs_db = np.array([-5, 3, 30, 12, 7, 0, 15, 22, 9, 4, 28, 35])
    readings = snrs_db - (18 if unit == "gain_db" else 0)
    channel = SubbandTrace(readings[None, None], unit)
    scenario = OFDMAScenario(**ALONE, n_prbs=12, n_subbands=n_subbands, channel=channel)
    bits = np.log2(1 + 10 ** ((snrs_db - 2.15) / 10)).clip(max=7.4063).sum() * 12 * 14 * 0.86
    assert carried_mbps(scenario) == pytest.approx(bits / 500, rel=1e-3)


def test_equal_resource_blocks_keep_their_snr_above_the_highest_rate():
    channel = SubbandTrace(np.repeat([40.0, 5], 4)[None, None], "snr_db")
    env = gym.make(SUBBANDS, **ALONE, n_prbs=8, n_subbands=2, channel=channel)
    reports = unpack(env.reset(seed=0)[0], env).reports
    assert 10 * np.log10(reports.ravel()) == pytest.approx([40, 5], abs=1e-3)


def test_a_transposed_table_is_named():
    channel = SubbandTrace(np.random.default_rng(0).normal(12, 3, (10, 1, 200)), "snr_db")
    with pytest.raises(ValueError, match="transposed"):
        OFDMAScenario(n_subbands=10, channel=channel)
    with pytest.raises(ValueError, match="A row must be a slot"):
        OFDMAScenario(n_subbands=20, channel=channel)


@pytest.mark.parametrize(
    ("table", "mcs", "peak"),
    [(None, None, 438), (1, "nr-256qam", 438), (2, None, 584), (2, "nr-256qam", 584)],
)
def test_the_best_cqi_gives_the_peak_rate_of_ts_38_306(table, mcs, peak):
    scenario = OFDMAScenario(**ALONE, mcs=mcs, channel=Trace([15], "cqi", cqi_table=table))
    assert carried_mbps(scenario) == pytest.approx(peak, abs=0.5)


def test_cqi_table_2_has_the_published_efficiencies():
    published = [0, 0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023]
    published += [4.5234, 5.1152, 5.5547, 6.2266, 6.9141, 7.4063]
    (snrs,) = Trace(range(16), "cqi", cqi_table=2).recording.tables
    assert np.log2(1 + snrs[:, 0]) == pytest.approx(published, abs=1e-4)


def test_256qam_needs_to_know_the_cqi_table():
    channel = Trace([3, 15], "cqi")
    with pytest.raises(ValueError, match="cqi_table=2"):
        OFDMAScenario(channel=channel, mcs="nr-256qam")
    with pytest.raises(ValueError, match="cqi_table=2"):
        Scenario(channel=channel, link=Link(mcs="nr-256qam"))


def test_interference_is_not_counted_twice():
    cells = {"n_cells": 3, "site_distance_m": 200}
    with pytest.raises(ValueError, match="already counts the interference"):
        OFDMAScenario(**cells, channel=Trace([3, 9], "snr_db"))
    OFDMAScenario(**cells, channel=Trace([3, 9], "snr_db", unusual="interference"))


def test_a_run_folders_copies_keep_what_the_user_said(tmp_path):
    cqis = [7, *[np.nan] * 60, 7]
    channel = Trace(cqis, "cqi", cqi_table=2, outages="zero", unusual="constant")
    seldom = PacketTrace(pd.DataFrame({"bytes": [9.5, 20], "gap_s": [10, 30]}), size_unit="bytes")
    scenario = OFDMAScenario(channel=channel, rt_traffic=seldom, mcs="nr-256qam")
    stored = {"format_version": 5, **_store_scenario(tmp_path, scenario)}
    (tmp_path / "config.json").write_text(json.dumps(stored))
    assert OFDMAScenario.load(tmp_path) == scenario


def test_traces_of_format_4_keep_their_meaning(tmp_path):
    (tmp_path / "cqi.csv").write_text("cqi\n15\n" + "-\n" * 60)
    np.savez(tmp_path / "packets_1.npz", table_0=[[10, 9.5], [30, 20]])
    fields = {
        "model": "ofdma",
        "channel": {"kind": "trace", "source": ["cqi.csv"], "unit": "cqi"},
        "rt_traffic": [
            {"kind": "packet-trace", "gap_column": 0, "size_column": 1, "source": "packets_1.npz"}
        ],
        "n_rt": 1,
    }
    (tmp_path / "config.json").write_text(json.dumps({"format_version": 4, "scenario": fields}))
    scenario = OFDMAScenario.load(tmp_path)
    assert scenario.traffic_rates()[0][0] == pytest.approx(0.05 * scenario.slot_seconds)
    bits = np.log2(1 + (2**5.5547 - 1) / 10**0.215) * 273 * 12 * 14 * 0.86
    alone = scenario.replace(**ALONE, rt_traffic="video")
    assert carried_mbps(alone) == pytest.approx(bits / 500, rel=1e-3)
