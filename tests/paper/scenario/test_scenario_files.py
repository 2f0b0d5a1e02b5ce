"""Scenarios from files, presets and run folders."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

from lsched_gym import Scenario, optimum
from lsched_gym.channels import Rician, Trace
from lsched_gym.paper.scenario.presets import PRESETS

FIELDS = {"n_rt": 2, "delivery_target": [0.5, 0.6], "channel": {"kind": "rician", "k": 3.5}}
TOML = '# café\nn_rt = 2\ndelivery_target = [0.5, 0.6]\n[channel]\nkind = "rician"\nk = 3.5\n'
RADIO = {
    "bandwidth_hz": 1e6,
    "slot_seconds": 1e-3,
    "packet_bytes": 500,
    "avg_power_dbm": 20,
    "max_power_dbm": 23,
    "mean_snr_db": 15,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cell.toml", TOML),
        ("CELL.TOML", TOML.upper().replace("\n", "\r\n")),
        ("cell.json", json.dumps(FIELDS)),
        ("cell.txt", json.dumps(FIELDS | {"n_rt": 2.0, "delivery_target": ["0.5", "0.6"]})),
    ],
)
def test_a_file_gives_its_scenario(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    env = gym.make("LambertSched-v0", scenario=str(tmp_path / name), n_nrt=1)
    expected = Scenario(n_rt=2, n_nrt=1, delivery_target=(0.5, 0.6), channel=Rician(3.5))
    assert env.unwrapped.scenario == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n_rtt = 2", "Did you mean 'n_rt'"),
        ("n_rt = ", "not valid TOML"),
        ('{"n_rt": 1, "N_RT": 2}', "n_rt is given twice"),
        ('{"format_version": 99}', "upgrade lsched-gym"),
        ('[channel]\nkind = "trace"\nunit = "snr"\nsource = "gone.csv"', "no trace file"),
        ("[physical]\nbandwidth_hz = 1e6", "slot_seconds must be"),
        (" \n", "is empty"),
    ],
)
def test_a_bad_file_is_named(lsched, tmp_path, text, message):
    (tmp_path / "cell.toml").write_text(text)
    outcome = lsched("optimum", "--scenario", "cell.toml", status=2)
    assert "cell.toml" in outcome.err
    assert message in outcome.err


def test_presets_are_listed_and_a_misspelt_one_is_matched(lsched):
    names = [line.split()[0] for line in lsched("scenarios").out.splitlines()]
    assert names == [
        *PRESETS,
        "ofdma",
        "xr",
        "three-cells",
        "power-control",
        "slices",
        "dense-urban",
    ]
    assert "Did you mean 'low-delay'" in lsched("optimum", "--scenario", "low_delay", status=2).err


@pytest.mark.slow
def test_a_run_gives_its_scenario_back_after_the_trace_is_gone(lsched, tmp_path):
    snr = np.random.default_rng(0).normal(12, 4, (50, 2))
    (tmp_path / "cell/logs").mkdir(parents=True)
    np.savetxt(tmp_path / "cell/logs/a.txt", snr)
    (tmp_path / "cell/cell.toml").write_text(
        "n_rt = 1\nn_nrt = 2\nqueue_threshold = 5\n"
        "channel = { kind = 'trace', source = 'logs\\a.txt', unit = 'snr_db' }"
    )
    original = Scenario.load(tmp_path / "cell/cell.toml")
    np.testing.assert_allclose(
        original.channel.recording.tables, Trace(snr, "snr_db").recording.tables
    )
    quick = ["--steps", 1, "--slots", 9, "--burn-in", 0]
    lsched("train", "--scenario", "cell/cell.toml", *quick, "--out", "run")
    shutil.rmtree(tmp_path / "cell")
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert Scenario.load(moved / "config.json") == Scenario.load(moved) == original


def test_physical_units_give_shannons_rate():
    steady = {"kind": "on-off", "p_on": 1}
    scenario = Scenario.from_physical(**RADIO, n_rt=0, n_nrt=3, channel=steady)
    assert scenario.packet_size == 1
    assert scenario.avg_power == 10
    assert scenario.max_power == pytest.approx(19.95, abs=0.01)
    bits_a_second = optimum(scenario).throughput * 8 * 500 / 1e-3
    assert bits_a_second == pytest.approx(1e6 * np.log2(1 + 10**1.5), rel=1e-4)


def test_physical_units_in_a_file_and_their_clashes(tmp_path):
    (tmp_path / "cell.json").write_text(json.dumps({"n_rt": 1, "physical": RADIO}))
    assert Scenario.load(tmp_path / "cell.json") == Scenario.from_physical(**RADIO, n_rt=1)
    with pytest.raises(ValueError, match="avg_power follows from"):
        Scenario.from_physical(**RADIO, avg_power=3)


def test_a_channel_class_is_found_beside_its_file_and_its_faults_are_located(lsched, tmp_path):
    (tmp_path / "cell").mkdir()
    (tmp_path / "cell/mine.py").write_text("class Bad:\n    def sample(*rest):\n        oops")
    (tmp_path / "cell/cell.toml").write_text('channel = "mine.py:Bad"')
    outcome = lsched("optimum", "--scenario", "cell/cell.toml", status=2)
    assert "NameError" in outcome.err
    assert "mine.py, line 3" in outcome.err
