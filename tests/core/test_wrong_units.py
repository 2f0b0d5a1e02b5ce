"""A physical value in another unit is refused, unless the user says that it is meant."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import pytest

from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.core.scenario import BaseScenario

RADIO = {
    "bandwidth_hz": 20e6,
    "slot_seconds": 1e-3,
    "packet_bytes": 200,
    "avg_power_dbm": 40,
    "max_power_dbm": 43,
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def physical_scenario(**arguments):
    return Scenario.from_physical(n_rt=1, n_nrt=2, **RADIO | arguments)


def dropped_carrier(**fields):
    return OFDMAScenario(**{"site_distance_m": 200} | fields)


SLIPS = [
    (physical_scenario, "distance_m", {"distance_m": [0.1, 0.2, 0.4]}),
    (physical_scenario, "distance_m", {"distance_m": 0.3, "path_loss": (40, 3)}),
    (physical_scenario, "cell_radius_m", {"cell_radius_m": 9000}),
    (physical_scenario, "carrier_ghz", {"distance_m": 100, "carrier_ghz": 3500}),
    (physical_scenario, "carrier_ghz", {"mean_snr_db": 15, "speed_kmh": 3, "carrier_ghz": 3500}),
    (
        physical_scenario,
        "carrier_ghz",
        {"distance_m": 100, "path_loss": (40, 3), "carrier_ghz": 28},
    ),
    (physical_scenario, "bandwidth_hz", {"mean_snr_db": 10, "bandwidth_hz": 20}),
    (physical_scenario, "bandwidth_hz", {"mean_snr_db": 10, "bandwidth_hz": 20_000}),
    (physical_scenario, "slot_seconds", {"mean_snr_db": 10, "slot_seconds": 0.5}),
    (physical_scenario, "packet_bytes", {"mean_snr_db": 10, "packet_bytes": 1.5}),
    (physical_scenario, "max_power_dbm", {"mean_snr_db": 10, "max_power_dbm": 80}),
    (physical_scenario, "mean_snr_db", {"mean_snr_db": 100}),
    (physical_scenario, "noise_figure_db", {"distance_m": 100, "noise_figure_db": -94}),
    (physical_scenario, "antenna_gain_db", {"distance_m": 100, "antenna_gain_db": 100}),
    (physical_scenario, "path_loss", {"distance_m": 100, "path_loss": (128.1, 3.76)}),
    (Scenario, "doppler", {"channel": {"kind": "jakes", "doppler": 10}}),
    (dropped_carrier, "carrier_ghz", {"carrier_ghz": 3500}),
    (dropped_carrier, "site_distance_m", {"site_distance_m": 50_000}),
    (dropped_carrier, "power_dbm", {"power_dbm": 100}),
    (dropped_carrier, "path_loss", {"path_loss": (15.3, 37.6)}),
    (OFDMAScenario, "mean_snr_db", {"mean_snr_db": -95}),
    (OFDMAScenario, "delay_spread_ns", {"channel": {"delay_spread_ns": 0.3}}),
    (OFDMAScenario, "speed_kmh", {"channel": {"speed_kmh": 3000}}),
    (OFDMAScenario, "mbps", {"rt_traffic": {"mbps": 8000}}),
    (OFDMAScenario, "jitter_ms", {"rt_traffic": {"jitter_ms": 0.002}}),
    (
        OFDMAScenario,
        "packet_bytes",
        {"nrt_traffic": {"kind": "poisson", "per_second": 5, "packet_bytes": 1.5}},
    ),
]


@pytest.mark.parametrize(("make", "name", "fields"), SLIPS)
def test_a_slip_is_refused_and_the_advice_works(make, name, fields):
    with pytest.raises(ValueError, match=rf'^{name} .*unusual=\["{name}"\]'):
        make(**fields)
    meant = make(**fields, unusual=[name])
    assert meant.replace(fairness=2).unusual == (name,)


@pytest.mark.parametrize(("make", "name", "fields"), SLIPS)
def test_what_an_earlier_release_stored_with_it_still_opens(make, name, fields):
    meant = make(**fields, unusual=name)
    stored = meant.plain_fields()
    del stored["unusual"]
    Path("config.json").write_text(json.dumps({"format_version": 4, "scenario": stored}))
    old_object = meant.model_copy()
    del vars(old_object)["unusual"]
    for scenario in (BaseScenario.load("config.json"), pickle.loads(pickle.dumps(old_object))):
        assert scenario.replace(n_rt=meant.n_rt) == meant
        assert scenario.unusual == (name,)


def test_a_stored_spec_keeps_its_meaning():
    meant = physical_scenario(
        distance_m=5, link={"mcs": "nr-64qam"}, overhead=0, unusual="distance_m"
    )
    stored = json.loads(json.dumps(meant.plain_fields()))
    del stored["unusual"]
    stored["physical"]["overhead"] = None
    scenario = gym.make("LambertSched-v0", scenario=stored, start="empty").unwrapped.scenario
    assert scenario == meant
    assert scenario.units() == meant.units()


def test_a_trimmed_config_of_todays_format_is_not_taken_for_an_earlier_one(tmp_path):
    meant = physical_scenario(
        distance_m=300, link={"mcs": "nr-64qam"}, bandwidth_hz=5e6, slot_seconds=1e-3
    )
    fields = meant.plain_fields()
    del fields["unusual"]
    path = tmp_path / "config.json"
    path.write_text(json.dumps({"format_version": 5, "scenario": fields}))
    assert BaseScenario.load(path) == meant
    assert BaseScenario.load(path).physical.overhead is None

    fields["physical"]["distance_m"] = 0.3
    path.write_text(json.dumps({"format_version": 5, "scenario": fields}))
    with pytest.raises(ValueError, match=r"distance_m is 0\.3"):
        BaseScenario.load(path)


def test_only_the_named_values_are_let_through():
    near = physical_scenario(distance_m=5, unusual="distance_m")
    with pytest.raises(ValueError, match=r"^carrier_ghz is 3500"):
        near.replace(physical={"carrier_ghz": 3500})
    with pytest.raises(ValueError, match="Did you mean 'distance_m'"):
        physical_scenario(distance_m=5, unusual=["distance"])


def test_a_flag_can_say_what_a_file_does_not(lsched):
    lines = [f"{name} = {value}" for name, value in RADIO.items()]
    Path("near.toml").write_text("\n".join(["n_nrt = 0", "[physical]", *lines, "distance_m = 5"]))
    assert "distance_m is 5" in lsched("optimum", "--scenario", "near.toml", status=2).err
    lsched("optimum", "--scenario", "near.toml", "--unusual", "distance_m,speed_kmh", "--n-rt", 1)
