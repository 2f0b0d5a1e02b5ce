"""`lsched benchmark`: the ranking, failing agents, and the report."""

import base64
import json
import re
import sys
from xml.etree import ElementTree

import gymnasium as gym
import pytest
from helpers import TINY, flags
from scipy import stats

from lsched_agents.paper import BASELINES

pytestmark = pytest.mark.slow

QUICK = [*flags(TINY), "--eval-seeds", 4, "--slots", 2000, "--burn-in", 1000]
MINE = """
from lsched_agents import MaxWeight
print("loading")
def idle(obs): return [0, 0, 0, 0]
def outside(obs): return [0, 0, 0, 9]
def raises(obs): return 1 / 0
def exits(obs): raise SystemExit(3)
class Mine(MaxWeight): pass
"""


@pytest.fixture(autouse=True)
def own_agents(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "mine.py").write_text(MINE)


def test_all_baselines_are_ranked_and_paired_with_lambert_strict(lsched):
    agents = json.loads(lsched("benchmark", "--json", *QUICK).out)["agents"]
    assert set(agents) == set(BASELINES)
    assert agents["random"]["status"] == "missed its targets"
    scores = [figures["score"] for figures in agents.values() if figures["feasible"]]
    assert len(scores) >= 5
    assert scores == sorted(scores, reverse=True)
    all_scores = [figures["score"] for figures in agents.values()]
    assert all_scores[: len(scores)] == scores
    max_weight = agents["max-weight"]
    strict = agents["lambert-strict"]
    paired = stats.ttest_rel(max_weight["seed_throughputs"], strict["seed_throughputs"])
    difference = max_weight["difference"]
    margin = max_weight["difference_ci95"]
    interval = [difference - margin, difference + margin]
    assert interval == pytest.approx(list(paired.confidence_interval()))


def test_scores_are_paired_also_for_an_agent_that_missed(lsched, tmp_path):
    size = [*flags(TINY), "--eval-seeds", 4, "--slots", 6000]
    table = lsched("benchmark", "max-weight", "random", *size, "--out", "out").out
    agents = json.loads((tmp_path / "out/results.json").read_text())["agents"]
    max_weight = agents["max-weight"]
    strict = agents["lambert-strict"]
    paired = stats.ttest_rel(max_weight["seed_scores"], strict["seed_scores"])
    low, high = paired.confidence_interval()
    gain = max_weight["score_difference"]
    margin = max_weight["score_difference_ci95"]
    assert gain == pytest.approx((low + high) / 2)
    assert margin == pytest.approx((high - low) / 2)
    assert agents["random"]["score_difference"] == pytest.approx(
        agents["random"]["score"] - strict["score"]
    )
    rows = {row.split()[0]: re.split(r"\s\s+", row.strip()) for row in table.splitlines()}
    assert rows["max-weight"][2] == f"{100 * gain:+.2f} ± {100 * margin:.2f}"
    assert rows["max-weight"][3] == f"turned away {100 * max_weight['losses']['turned_away']:.2f}"
    assert rows["random"][1].startswith(f"{agents['random']['score']:.2%} ± ")
    assert rows["random"][1].endswith(", missed its targets")


def test_a_failing_agent_is_named_and_the_others_are_kept(lsched, tmp_path):
    causes = {
        "mine.py:outside": "action[0, 3] is 9",
        "mine.py:raises": "ZeroDivisionError",
        "mine.py:exits": "SystemExit",
        "mine.py:absent": "no attribute 'absent'",
        "gone.py:idle": "no file gone.py",
        "mine.py": "mine.py:attribute",
        "max-wait": "Did you mean 'max-weight'",
        "out": "no model.zip",
    }
    sound_agents = ["mine.py:Mine", "mine:idle", "max-weight"]
    outcome = lsched(
        "benchmark", *causes, *sound_agents, "--json", "--out", "out", *QUICK, status=1
    )
    report = json.loads(outcome.out)
    assert report == json.loads((tmp_path / "out/results.json").read_text())
    assert set(report["agents"]) == {"lambert-strict", *sound_agents}
    assert report["agents"]["mine.py:Mine"] == report["agents"]["max-weight"]
    for name, cause in causes.items():
        assert re.search(f"agent {name}: .*{re.escape(cause)}", outcome.err)


def test_a_saved_model_is_ranked_if_it_fits(lsched, tmp_path):
    from stable_baselines3 import A2C, PPO

    (tmp_path / "run").mkdir()
    A2C("MlpPolicy", gym.make("LambertSched-v0", **TINY)).save("run/model.zip")
    PPO("MlpPolicy", gym.make("LambertSched-v0", n_rt=2, n_nrt=3)).save("swapped.zip")
    (tmp_path / "broken.zip").write_text("no")
    agents = ["run", "run/model.zip", "swapped.zip", "broken.zip"]
    outcome = lsched("benchmark", *agents, "--json", *QUICK, "--slots", 9, status=1)
    report = json.loads(outcome.out)
    assert report["agents"]["run"] == report["agents"]["run/model.zip"]
    assert "does not fit" in report["failures"]["swapped.zip"]
    assert "not a saved" in report["failures"]["broken.zip"]


def test_names_stay_text_in_the_table_and_the_report(lsched, tmp_path):
    name = "_<img src=x>[red]$\\q$雪.py:f"
    (tmp_path / name.split(":")[0]).write_text(MINE + "f = idle")
    outcome = lsched("benchmark", name, "--out", "out", *QUICK)
    assert f"{name}: delivery target missed by 3 of 3" in outcome.out
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<img src=x>" not in page
    assert "&lt;img src=x&gt;" in page
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    assert len(pictures) == page.count('src="') == 7
    for picture in pictures:
        text = "".join(ElementTree.fromstring(base64.b64decode(picture)).itertext())
        assert "<img src=x>[red]$\\q$" in text
        assert "mathdefault" not in text  # the ticks of a logarithmic axis are formulas


@pytest.mark.parametrize("command", ["train", "benchmark"])
def test_an_infeasible_scenario_is_refused_before_any_work(lsched, tmp_path, command):
    outcome = lsched(command, *flags(TINY), "--delivery-target", 1, "--out", "out", status=2)
    assert "infeasible" in outcome.err
    assert "Lower" in outcome.err
    assert not (tmp_path / "out").exists()


def test_an_infeasible_scenario_can_be_run_on_request(lsched):
    impossible = ["--delivery-target", 1, "--allow-infeasible", "--out", "out"]
    outcome = lsched("benchmark", "random", *QUICK, *impossible)
    assert "scenario is infeasible" in outcome.err


def test_set_changes_one_argument_and_keeps_the_others(lsched, tmp_path):
    (tmp_path / "scenario.toml").write_text("[link]\nblock_loss = 0.01\nsnr_gap_db = 1")
    command = ["benchmark", "edf", "--scenario", "scenario.toml", *QUICK, "--slots", 9, "--json"]
    report = json.loads(lsched(*command, "--set", "link.snr-gap-db=0.5").out)
    link = report["scenario"]["link"]
    assert link["block_loss"] == 0.01
    assert link["snr_gap_db"] == 0.5
    assert "NAME=X" in lsched(*command, "--set", "link.snr_gap_db", status=2).err
    assert "once" in lsched(*command, "--set", "n_rt=2", status=2).err
    assert "snr_gap_db" in lsched(*command, "--set", "link.snr_gap=1", status=2).err


def test_a_newcomers_names_work_or_are_explained_at_once(lsched, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    names = ["edf@0.03,random", "edf@3db", "thrifty-efd", "ppo", "mine.py"]
    outcome = lsched("benchmark", *names, *QUICK, "--slots", 9, "--json", status=1)
    report = json.loads(outcome.out)
    assert set(report["agents"]) == {"lambert-strict", "edf@0.03", "random"}
    assert "needs a link" in report["failures"]["edf@3db"]
    warning_text = "".join(line for line in outcome.err.splitlines() if line.startswith("warning"))
    for cause in ("has no link", "'thrifty-edf'?", "lsched train --algo ppo", "mine.py:attribute"):
        assert cause in warning_text
    assert "another scenario" not in warning_text
