"""What format version 1 wrote must open in every later release. Never rewrite `stored/`."""

import json
import shutil

import pytest
from helpers import ROOT, assert_table_is_kept, csv_rows, read_json, todays_rows

from lsched_gym import Result, Scenario

pytestmark = pytest.mark.slow

PROTOCOL = ["--slots", 2000, "--burn-in", 2000, "--eval-seeds", 2]


@pytest.fixture(autouse=True)
def stored_files(tmp_path):
    shutil.copytree(ROOT / "tests/stored/v1", tmp_path, dirs_exist_ok=True)


def test_a_stored_run_gives_its_scenario_plays_as_it_did_and_goes_on(lsched, tmp_path):
    assert Scenario.load("run") == Scenario.load("cell.toml")
    stored_result = read_json(tmp_path / "run/results.json")["ppo"]
    output = lsched("benchmark", "run", "--scenario", "run", *PROTOCOL, "--json").out
    result = json.loads(output)["agents"]["run"]
    assert result["throughput"] == pytest.approx(stored_result["throughput"], rel=0.05)
    lsched("train", "--resume", "run", "--steps", 62_000)


def test_a_stored_sweep_gives_its_table(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    stored_rows = csv_rows(table)
    lsched("table", "sweep")
    assert_table_is_kept(stored_rows, todays_rows(table.parent))


def test_a_stored_sweep_is_not_finished_by_a_release_with_other_results(lsched, tmp_path):
    shutil.rmtree(tmp_path / "sweep/cells/0001-lambert-strict")
    grid = ["--scenario", "cell.toml", "--vary", "n_nrt=1,2"]
    refusal = lsched("sweep", *grid, *PROTOCOL, "--out", "sweep", status=2).err
    assert "results of lsched-gym 0.1.0" in refusal


def test_a_stored_result_opens_without_the_later_figures(tmp_path):
    fields = read_json(tmp_path / "run/results.json")["lambert-strict"]
    result = Result(**fields)
    assert result.throughput > 0
    assert result.losses is None
    assert result.score_ci95 is None


def test_a_stored_sweep_that_has_no_result_yet_is_run(lsched, tmp_path):
    shutil.copytree(ROOT / "tests/stored/v1-learner-sweep", tmp_path / "learners")
    scenario = ["--n-rt", 1, "--n-nrt", 1, "--queue-threshold", 10]
    protocol = ["--slots", 50, "--burn-in", 0]
    command = ["sweep", *scenario, *protocol, "--steps", 1, "--gamma", 0, "--out", "learners"]
    assert "Running 1 of 1" in lsched(*command, "--agents", "ppo").out
