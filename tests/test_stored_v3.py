"""What format version 3 wrote must open in every later release. Never rewrite `stored/`."""

import json
import pickle
import shutil

import pytest
from helpers import ROOT, assert_table_is_kept, csv_rows, read_json, todays_rows

from lsched_agents import read_results
from lsched_agents.experiments.run_folder import read_config
from lsched_gym import Scenario, optimum

pytestmark = pytest.mark.slow
PROTOCOL = ["--slots", 1000, "--burn-in", 2000, "--eval-seeds", 2]
# The user's own file has a table of NR on 2 MHz, so it needs the changelog's upgrade step.
AS_RELEASED = {"physical.overhead": 0}


@pytest.fixture(autouse=True)
def stored_files(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/v3", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_stored_run_keeps_its_units_plays_as_it_did_and_goes_on(lsched, tmp_path):
    scenario = Scenario.load("run")
    assert scenario == Scenario.load("cell.toml", **AS_RELEASED)
    assert scenario.physical.cell_radius_m == 200
    stored_result = read_json(tmp_path / "run/results.json")["ppo"]
    report = json.loads(lsched("benchmark", "run", *PROTOCOL, "--json").out)
    result = report["agents"]["run"]
    for name in ("throughput", "delivery"):
        assert result[name] == pytest.approx(stored_result[name], rel=0.05)
    assert result["units"].items() >= stored_result["units"].items()
    lsched("train", "--resume", "run", "--steps", 70_000, "--slots", 50, "--burn-in", 0)
    config = read_json(tmp_path / "run/config.json")
    assert config["training"]["advantage"] == "joint"


def test_a_users_file_is_refused_for_its_band_while_what_the_commands_wrote_opens():
    with pytest.raises(ValueError, match=r"no carrier of 2 MHz.*Give physical\.overhead"):
        Scenario.load("cell.toml")
    for source in ("run", "benchmark/results.json"):
        assert Scenario.load(source) == Scenario.load("cell.toml", **AS_RELEASED)


def test_a_stored_sweep_and_benchmark_give_their_tables(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    stored_rows = csv_rows(table)
    lsched("table", "sweep")
    assert_table_is_kept(stored_rows, todays_rows(table.parent), optimum_kind="loose")
    stored_results = read_json(tmp_path / "benchmark/results.json")["agents"]
    to_mbps = 8 * 200 / 1e-3 / 1e6  # a packet has 200 bytes, and a slot lasts 1 ms
    rates = [result["throughput"] * to_mbps for result in stored_results.values()]
    assert read_results("benchmark").throughput_mbps.tolist() == pytest.approx(rates)


def test_a_stored_scenario_bound_and_result_open(tmp_path):
    scenario, bound, result = pickle.loads((tmp_path / "objects.pkl").read_bytes())
    assert scenario == Scenario.load(tmp_path / "cell.toml", **AS_RELEASED)
    assert scenario.physical.speed_kmh == 30
    assert scenario.replace(history=0).units() == scenario.units()
    assert "Mbit/s" in str(bound)
    assert "Mbit/s" in str(result)
    assert bound.throughput > 1
    assert bound.kind == "loose"
    assert optimum(scenario).throughput == pytest.approx(bound.throughput, rel=0.01)


def test_a_run_that_trained_on_a_smaller_scenario_loads_and_scores(lsched, tmp_path):
    config = read_json(tmp_path / "run/config.json")
    config["training"]["shrink"] = 2
    (tmp_path / "run/config.json").write_text(json.dumps(config))
    stored_result = read_json(tmp_path / "run/results.json")["ppo"]
    report = json.loads(lsched("benchmark", "run", *PROTOCOL, "--json").out)
    result = report["agents"]["run"]
    assert result["throughput"] == pytest.approx(stored_result["throughput"], rel=0.05)
    assert read_config(tmp_path / "run").recipe.drops == 2
