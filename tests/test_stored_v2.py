"""What format version 2 wrote must open in every later release. Never rewrite `stored/`."""

import json
import pickle
import shutil

import pytest
from helpers import ROOT, assert_table_is_kept, csv_rows, read_json, todays_rows

from lsched_gym import Scenario, optimum

pytestmark = pytest.mark.slow

PROTOCOL = ["--slots", 2000, "--burn-in", 4000, "--eval-seeds", 2]


@pytest.fixture(autouse=True)
def stored_files(tmp_path):
    shutil.copytree(ROOT / "tests/stored/v2", tmp_path, dirs_exist_ok=True)


def test_a_stored_run_gives_its_scenario_plays_as_it_did_and_goes_on(lsched, tmp_path):
    assert Scenario.load("run") == Scenario.load("cell.toml")
    stored_result = read_json(tmp_path / "run/results.json")["ppo"]
    report = json.loads(lsched("benchmark", "run", *PROTOCOL, "--json").out)
    result = report["agents"]["run"]
    assert result["throughput"] == pytest.approx(stored_result["throughput"], rel=0.05)
    assert result["latency"] == pytest.approx(stored_result["latency"], rel=0.05)
    lsched("train", "--resume", "run", "--steps", 65_000, "--slots", 50, "--burn-in", 0)


def test_a_stored_sweep_gives_its_table(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    stored_rows = csv_rows(table)
    lsched("table", "sweep")
    assert_table_is_kept(stored_rows, todays_rows(table.parent))


@pytest.mark.filterwarnings("ignore:1 missing reading")
def test_stored_scenarios_and_a_bound_open(tmp_path):
    scenario, trace_scenario, bound = pickle.loads((tmp_path / "objects.pkl").read_bytes())
    assert scenario == Scenario.load(tmp_path / "cell.toml")
    assert trace_scenario == Scenario.load(tmp_path / "trace.toml")
    assert trace_scenario.channel.recording.tables[0].tolist() == [[10, 100], [10, 10]]
    assert bound.kind == "bound"
    assert bound.throughput > 1
    assert optimum(scenario).throughput == pytest.approx(bound.throughput, rel=0.005)
