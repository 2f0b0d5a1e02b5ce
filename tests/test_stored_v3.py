"""What format version 3 wrote must open in every later release. Never rewrite `stored/`."""

import json
import pickle
import shutil

import pytest
from helpers import ROOT

from lsched_agents import read_results
from lsched_gym import Scenario, optimum

pytestmark = pytest.mark.slow
PROTOCOL = ["--slots", 1000, "--burn-in", 2000, "--eval-seeds", 2]


@pytest.fixture(autouse=True)
def stored(tmp_path):
    shutil.copytree(ROOT / "tests/stored/v3", tmp_path, dirs_exist_ok=True)


def test_a_stored_run_keeps_its_units_plays_as_it_did_and_goes_on(lsched, tmp_path):
    cell = Scenario.load("run")
    assert cell == Scenario.load("cell.toml") and cell.physical.cell_radius_m == 200
    then = json.loads((tmp_path / "run/results.json").read_text())["ppo"]
    now = json.loads(lsched("benchmark", "run", *PROTOCOL, "--json").out)["agents"]["run"]
    for name in ("throughput", "delivery"):
        assert now[name] == pytest.approx(then[name], rel=0.05)
    assert now["units"].items() >= then["units"].items()
    lsched("train", "--resume", "run", "--steps", 70_000, "--slots", 50, "--burn-in", 0)
    assert (
        json.loads((tmp_path / "run/config.json").read_text())["training"]["advantage"] == "joint"
    )


def test_a_stored_sweep_and_benchmark_give_their_tables_without_running_a_job(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    then = table.read_text()
    table.unlink()
    grid = ["--scenario", "cell.toml", "--vary", "physical.drop=0..1", "--agents", "edf@0.05"]
    assert "Running" not in lsched("sweep", *grid, *PROTOCOL, "--out", "sweep").out
    assert table.read_text() == then and "throughput_mbps" in then
    stored = json.loads((tmp_path / "benchmark/results.json").read_text())["agents"]
    rates = [each["throughput"] * 8 * 200 / 1e-3 / 1e6 for each in stored.values()]
    assert read_results("benchmark").throughput_mbps.tolist() == pytest.approx(rates)


def test_a_stored_scenario_bound_and_result_open(tmp_path):
    cell, bound, result = pickle.loads((tmp_path / "objects.pkl").read_bytes())
    assert cell == Scenario.load(tmp_path / "cell.toml") and cell.physical.speed_kmh == 30
    assert "Mbit/s" in str(bound) and "Mbit/s" in str(result) and bound.throughput > 1
    assert optimum(cell).throughput == pytest.approx(bound.throughput, rel=0.01)


def test_an_unfinished_sweep_of_learners_keeps_the_joint_advantage(lsched, tmp_path):
    grid = ["--scenario", "small", "--vary", "deadline=3", "--agents", "ppo", "--steps", 1]
    command = ["sweep", *grid, "--slots", 50, "--burn-in", 0, "--no-bound", "--out", "old"]
    lsched(*command)
    job = tmp_path / "old/cells/0000-ppo-0"
    assert json.loads((job / "config.json").read_text())["training"]["advantage"] == "per-user"
    manifest = json.loads((tmp_path / "old/sweep.json").read_text()) | {"format_version": 3}
    del manifest["training"]["advantage"]
    (tmp_path / "old/sweep.json").write_text(json.dumps(manifest))
    shutil.rmtree(job)
    assert "an earlier release began this sweep" in lsched(*command).err
    assert json.loads((job / "config.json").read_text())["training"]["advantage"] == "joint"
