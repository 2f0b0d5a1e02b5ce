"""What format version 5 wrote must open in every later release. Never rewrite `stored/`."""

import pickle
import shutil
from dataclasses import replace

import pytest
from helpers import ROOT, assert_table_is_kept, csv_rows, read_json, todays_rows

from lsched_agents import read_results
from lsched_agents.experiments.run_folder import read_config
from lsched_agents.experiments.training import train
from lsched_gym import OFDMAScenario, Scenario, evaluate

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def stored_files(tmp_path):
    shutil.copytree(ROOT / "tests/stored/v5", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(("run", "file"), [("network-run", "network"), ("slicing-run", "slices")])
def test_a_stored_run_has_its_scenario_and_plays_as_it_did(tmp_path, run, file):
    from lsched_agents.sb3 import load

    assert OFDMAScenario.load(tmp_path / run) == OFDMAScenario.load(tmp_path / f"{file}.toml")
    stored_result = read_json(tmp_path / run / "results.json")["ppo"]
    result = evaluate(load(tmp_path / run), seeds=2, slots=600, burn_in=200, bound=False)
    for name in ("throughput", "delivery"):
        assert getattr(result, name) == pytest.approx(stored_result[name], rel=0.05)


@pytest.mark.parametrize("run", ["network-run", "slicing-run"])
def test_a_stored_run_goes_on(tmp_path, run):
    folder = tmp_path / run
    config = read_config(folder)
    longer_recipe = replace(config.recipe, steps=config.recipe.steps + 2000)
    model = train(config._replace(recipe=longer_recipe), folder, earlier=folder)
    assert model._num_timesteps_at_start >= config.recipe.steps
    assert model.num_timesteps >= longer_recipe.steps


def test_a_stored_sweep_keeps_the_scores_of_agents_that_missed_their_targets(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    stored_rows = csv_rows(table)
    assert "missed" in lsched("table", "sweep", "--y", "score").out
    assert_table_is_kept(stored_rows, todays_rows(table.parent))


def test_a_stored_benchmark_gives_its_scenario_and_scores(tmp_path):
    stored_file = tmp_path / "benchmark/results.json"
    assert Scenario.load(stored_file) == Scenario.load(tmp_path / "cell.toml")
    stored_results = read_json(stored_file)["agents"]
    scores = [result["score"] for result in stored_results.values()]
    assert read_results(tmp_path / "benchmark").score.tolist() == pytest.approx(scores)


def test_a_stored_scenario_bound_and_result_open(tmp_path):
    carrier, bound, result = pickle.loads((tmp_path / "objects.pkl").read_bytes())
    assert carrier == OFDMAScenario.load(tmp_path / "slices.toml")
    assert "Mbit/s" in str(bound)
    assert "slice video" in str(result)
    assert result.score == pytest.approx(0.9774, abs=1e-4)
