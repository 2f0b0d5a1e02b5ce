"""What format version 1 wrote must open in every later release. Never rewrite `stored/`."""

import json
import shutil

import pytest
from helpers import ROOT

from lsched_gym import Scenario

PROTOCOL = ["--slots", 2000, "--burn-in", 2000, "--eval-seeds", 2]


@pytest.fixture(autouse=True)
def stored(tmp_path):
    shutil.copytree(ROOT / "tests/stored/v1", tmp_path, dirs_exist_ok=True)


def test_a_stored_run_gives_its_scenario_plays_as_it_did_and_goes_on(lsched, tmp_path):
    assert Scenario.load("run") == Scenario.load("cell.toml")
    then = json.loads((tmp_path / "run/results.json").read_text())["ppo"]
    report = json.loads(lsched("benchmark", "run", "--scenario", "run", *PROTOCOL, "--json").out)
    assert report["agents"]["run"]["throughput"] == pytest.approx(then["throughput"], rel=0.05)
    lsched("train", "--resume", "run", "--steps", 62_000)


def test_a_stored_sweep_gives_its_table_without_running_a_job(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    then = table.read_text()
    table.unlink()
    grid = ["--scenario", "cell.toml", "--vary", "n_nrt=1,2"]
    assert "Running" not in lsched("sweep", *grid, *PROTOCOL, "--out", "sweep").out
    assert table.read_text() == then
