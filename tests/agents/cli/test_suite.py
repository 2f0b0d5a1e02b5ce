"""The suite, on a task of each model."""

import csv

import pytest
from helpers import csv_rows

from lsched_agents import read_results
from lsched_agents.ofdma import OFDMACatalogue
from lsched_agents.paper import PaperCatalogue
from lsched_gym import evaluate, optimum

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
SIZE = ["--steps", 1, "--seeds", 1, "--slots", 300, "--burn-in", 100, "--eval-seeds", 2]


@pytest.fixture(autouse=True)
def two_baselines(monkeypatch):
    """Tuning every rule takes minutes."""
    for catalogue in (PaperCatalogue, OFDMACatalogue):
        monkeypatch.setattr(catalogue, "suite", lambda self, scenario: ["edf", "max-weight"])


def test_each_entry_of_the_results_stands_under_its_own_column(lsched, tmp_path):
    from lsched_agents import EDF

    presets = ["--presets", "small,ofdma", "--stock-presets", "small"]
    table = lsched("suite", *presets, *SIZE, "--out", "suite").out
    assert "Running 9 of 9" in table
    assert "ofdma*" in table

    path = tmp_path / "suite/results.csv"
    lines = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
    assert len({len(line) for line in lines}) == 1
    rows = {(row["scenario"], row["part"], row["agent"]): row for row in csv_rows(path)}
    for preset in ("small", "ofdma"):
        row = rows[preset, "baselines", "edf"]
        result = evaluate(EDF(preset), slots=300, burn_in=100, seeds=2)
        assert float(row["throughput"]) == pytest.approx(result.throughput)
        assert float(row["load"]) == pytest.approx(result.load)
        assert float(row["optimum"]) == pytest.approx(optimum(preset).throughput)
    assert rows["small", "baselines", "edf"]["throughput_mbps"] == ""
    assert rows["ofdma", "baselines", "edf"]["avg_power"] == ""
    assert rows["ofdma", "baselines", "random"]["status"] != "ok"
    assert rows["small", "stock", "stock-ppo"]["seed"] == "0"
    assert read_results("suite").columns.tolist() == lines[0]

    again = lsched("suite", *presets, *SIZE, "--agents", "round-robin", "--out", "suite").out
    assert "Running 2 of 11" in again
