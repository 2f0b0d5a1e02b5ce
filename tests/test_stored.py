"""What format version 1 wrote must open in every later release. Never rewrite `stored/`."""

import csv
import json
import shutil

import pytest
from helpers import ROOT, assert_table_is_kept, csv_rows

from lsched_gym import Result, Scenario

pytestmark = pytest.mark.slow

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
    then = csv_rows(table)
    table.unlink()
    grid = ["--scenario", "cell.toml", "--vary", "n_nrt=1,2"]
    assert "Running" not in lsched("sweep", *grid, *PROTOCOL, "--out", "sweep").out
    assert_table_is_kept(then, csv_rows(table))


def test_a_stored_sweep_that_is_finished_now_says_that_its_scores_are_of_two_kinds(
    lsched, tmp_path
):
    shutil.rmtree(tmp_path / "sweep/cells/0001-lambert-strict")
    grid = ["--scenario", "cell.toml", "--vary", "n_nrt=1,2"]
    assert (
        "the jobs ran on lsched-gym 0.1.0 and"
        in lsched("sweep", *grid, *PROTOCOL, "--out", "sweep").err
    )
    rows = csv.DictReader((tmp_path / "sweep/results.csv").read_text().splitlines())
    assert [row["burn_in"] for row in rows] == ["", "2000"]


def test_a_stored_result_opens_without_the_later_figures(tmp_path):
    result = Result(**json.loads((tmp_path / "run/results.json").read_text())["lambert-strict"])
    assert result.throughput > 0 and result.losses is None and result.score_ci95 is None


def test_a_stored_sweep_does_not_mix_its_recipe_with_todays(lsched, tmp_path):
    shutil.copytree(ROOT / "tests/stored/v1-learner-sweep", tmp_path / "learners")
    cell = ["--n-rt", 1, "--n-nrt", 1, "--queue-threshold", 10, "--slots", 50, "--burn-in", 0]
    command = ["sweep", *cell, "--steps", 1, "--gamma", 0, "--out", "learners"]
    refusal = lsched(*command, "--agents", "ppo", status=2).err
    assert "a recipe that this release does not have" in refusal
    assert "Running 1 of 1" in lsched(*command, "--agents", "New=ppo").out
