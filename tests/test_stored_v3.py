"""What format version 3 wrote must open in every later release. Never rewrite `stored/`."""

import json
import pickle
import shutil

import pytest
from helpers import ROOT, assert_table_is_kept, csv_rows, todays_rows

from lsched_agents import read_results
from lsched_agents.experiments.run_folder import read_config
from lsched_gym import Scenario, optimum

pytestmark = pytest.mark.slow
PROTOCOL = ["--slots", 1000, "--burn-in", 2000, "--eval-seeds", 2]
# The user's own file has a table of NR on 2 MHz, so it needs the changelog's upgrade step.
AS_RELEASED = {"physical.overhead": 0}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/v3", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_stored_run_keeps_its_units_plays_as_it_did_and_goes_on(lsched, tmp_path):
    cell = Scenario.load("run")
    assert cell == Scenario.load("cell.toml", **AS_RELEASED) and cell.physical.cell_radius_m == 200
    then = json.loads((tmp_path / "run/results.json").read_text())["ppo"]
    now = json.loads(lsched("benchmark", "run", *PROTOCOL, "--json").out)["agents"]["run"]
    for name in ("throughput", "delivery"):
        assert now[name] == pytest.approx(then[name], rel=0.05)
    assert now["units"].items() >= then["units"].items()
    lsched("train", "--resume", "run", "--steps", 70_000, "--slots", 50, "--burn-in", 0)
    assert (
        json.loads((tmp_path / "run/config.json").read_text())["training"]["advantage"] == "joint"
    )


def test_a_users_file_is_refused_for_its_band_while_what_the_commands_wrote_opens():
    with pytest.raises(ValueError, match=r"no carrier of 2 MHz.*Give physical\.overhead"):
        Scenario.load("cell.toml")
    for written in ("run", "benchmark/results.json"):
        assert Scenario.load(written) == Scenario.load("cell.toml", **AS_RELEASED)


def test_a_stored_sweep_and_benchmark_give_their_tables(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    then = csv_rows(table)
    lsched("table", "sweep")
    assert_table_is_kept(then, todays_rows(table.parent), optimum_kind="loose")
    stored = json.loads((tmp_path / "benchmark/results.json").read_text())["agents"]
    rates = [each["throughput"] * 8 * 200 / 1e-3 / 1e6 for each in stored.values()]
    assert read_results("benchmark").throughput_mbps.tolist() == pytest.approx(rates)


def test_a_stored_scenario_bound_and_result_open(tmp_path):
    cell, bound, result = pickle.loads((tmp_path / "objects.pkl").read_bytes())
    assert cell == Scenario.load(tmp_path / "cell.toml", **AS_RELEASED)
    assert cell.physical.speed_kmh == 30
    assert cell.replace(history=0).units() == cell.units()
    assert "Mbit/s" in str(bound) and "Mbit/s" in str(result) and bound.throughput > 1
    assert bound.kind == "loose"
    assert optimum(cell).throughput == pytest.approx(bound.throughput, rel=0.01)


def test_a_run_that_trained_on_a_smaller_cell_loads_and_scores(lsched, tmp_path):
    config = json.loads((tmp_path / "run/config.json").read_text())
    config["training"]["shrink"] = 2
    (tmp_path / "run/config.json").write_text(json.dumps(config))
    then = json.loads((tmp_path / "run/results.json").read_text())["ppo"]
    now = json.loads(lsched("benchmark", "run", *PROTOCOL, "--json").out)["agents"]["run"]
    assert now["throughput"] == pytest.approx(then["throughput"], rel=0.05)
    assert read_config(tmp_path / "run").recipe.drops == 2
