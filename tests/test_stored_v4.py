"""What format version 4 wrote must open in every later release. Never rewrite `stored/`."""

import json
import pickle
import shutil

import pytest
from helpers import ROOT, assert_table_is_kept, csv_rows, read_json, todays_rows

from lsched_agents import read_results
from lsched_gym import OFDMAScenario

pytestmark = pytest.mark.slow
PROTOCOL = ["--slots", 600, "--burn-in", 200, "--eval-seeds", 2]


@pytest.fixture(autouse=True)
def stored_files(tmp_path):
    shutil.copytree(ROOT / "tests/stored/v4", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("run", ["carrier-run", "cell-run"])
def test_a_stored_run_plays_as_it_did_and_goes_on(lsched, tmp_path, run):
    stored_result = read_json(tmp_path / run / "results.json")["ppo"]
    output = lsched("benchmark", run, *PROTOCOL, "--no-bound", "--json").out
    result = json.loads(output)["agents"][run]
    for name in ("throughput", "delivery"):
        assert result[name] == pytest.approx(stored_result[name], rel=0.05)
    output = lsched("train", "--resume", run, "--steps", 70_000, "--slots", 50, "--burn-in", 0).out
    assert "--advantage per-user" in output


def test_a_stored_sweep_and_benchmark_give_their_tables(lsched, tmp_path):
    table = tmp_path / "sweep/results.csv"
    stored_rows = csv_rows(table)
    lsched("table", "sweep")
    assert_table_is_kept(stored_rows, todays_rows(table.parent), avg_power="")
    stored_results = read_json(tmp_path / "benchmark/results.json")["agents"]
    rates = [result["throughput"] for result in stored_results.values()]
    assert read_results("benchmark").throughput.tolist() == pytest.approx(rates)


def test_a_stored_scenario_bound_and_result_open(tmp_path):
    carrier, bound, result = pickle.loads((tmp_path / "objects.pkl").read_bytes())
    assert carrier == OFDMAScenario.load(tmp_path / "carrier.toml", snr_gap_db=1.5)
    assert carrier.tdd == "DDDSU"
    assert "Mbit/s" in str(bound)
    assert "Mbit/s" in str(result)
    assert 0 < result.fair_throughput < bound.throughput
    assert result.avg_power is None
    assert bound.prices.power is None
    assert "power" not in str(bound) + str(result)


def test_a_suite_of_several_sweeps_is_read_as_one(tmp_path):
    for part in ("baselines-ofdma", "own"):
        shutil.copytree(tmp_path / "sweep", tmp_path / "suite" / part)
    suite = read_results(tmp_path / "suite")
    sweep = read_results(tmp_path / "sweep")
    assert suite.part.tolist() == ["own", "own", "baselines", "baselines"]
    assert suite.throughput.tolist() == 2 * sweep.throughput.tolist()


@pytest.mark.parametrize("drops", ["drop=0..1", "drop=0..2"])
def test_a_stored_sweep_does_not_go_on_and_is_left_as_it_is(lsched, tmp_path, drops):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.glob("sweep/**/*.*")}

    before = contents()
    grid = ["--scenario", "carrier.toml", "--vary", drops, "--agents", "Ours=edf"]
    refusal = lsched("sweep", *grid, *PROTOCOL, "--no-bound", "--out", "sweep", status=2).err
    assert "results of lsched-gym 0.4.0" in refusal
    assert contents() == before


def test_sweeps_of_two_releases_are_not_shown_together(lsched):
    with pytest.raises(ValueError, match="releases of lsched-gym whose results differ"):
        read_results("sweep", ROOT / "tests/stored/v3/sweep")
