"""The trained agents that ship with the package."""

import json
import re

import numpy as np
import pytest
from helpers import ROOT

from lsched_agents import pretrained
from lsched_agents.cli.suite import POWER_PRESETS
from lsched_agents.sb3 import load
from lsched_gym import OFDMAScenario, Scenario, evaluate, probe

BRIEF = ["--slots", 50, "--burn-in", 0, "--eval-seeds", 2, "--no-bound"]


def published_scores():
    """The column of the suite's table, by task."""
    page = (ROOT / "docs/4-reference/suite.md").read_text(encoding="utf-8")
    table = re.search(r"(?m)^\| task .*\n(\|.*\n)+", page)[0]
    header, _, *rows = table.splitlines()
    column = header.split(" | ").index("pretrained")
    scores = {}
    for row in rows:
        entries = row.strip("| ").split(" | ")
        task = entries[0].rstrip("\\*").replace(", ", "-")
        scores[task] = float(entries[column]) / 100
    return scores


def test_each_task_has_small_plain_weights_and_its_published_score():
    power_tasks = [f"{preset}-power" for preset in POWER_PRESETS]
    tasks = {*Scenario.presets, *OFDMAScenario.presets, *power_tasks} - {
        "dense-urban"
    }  # it has no score
    scores = {task: entry.score for task, entry in pretrained.entries().items()}
    assert set(scores) == tasks
    assert scores == pytest.approx(published_scores(), abs=0.00056)
    files = [pretrained.weights_file(task) for task in tasks]
    assert sum(path.stat().st_size for path in (*files, pretrained.INDEX)) < 2e6
    for path in files:
        with np.load(path, allow_pickle=False) as arrays:
            assert all(arrays[name].dtype == np.float32 for name in arrays)


@pytest.mark.published
@pytest.mark.parametrize("task", pretrained.entries())
def test_a_probe_finds_the_published_score(task):
    result = probe(load(f"pretrained:{task}"))
    assert result.score == pytest.approx(pretrained.entries()[task].score, abs=0.015)
    assert result.shortfall < 0.025


@pytest.mark.parametrize("task", ["small", "deadlines", "xr"])
def test_an_agent_trains_further_without_forgetting(task):
    model = load(f"pretrained:{task}")
    observations = model.env.reset()
    for _ in range(10):  # a carrier starts with no packets
        actions, _ = model.predict(observations)
        observations, *_ = model.env.step(actions)
    actions_before, _ = model.predict(observations, deterministic=True)
    weights = model.policy.parameters_to_vector()
    model.learn(1)
    actions_after, _ = model.predict(observations, deterministic=True)
    assert (model.policy.parameters_to_vector() != weights).any()
    _, _, has_choice = model.policy.read(observations)  # other entries have no effect
    is_unchanged = np.isclose(actions_before, actions_after, atol=0.05)
    assert is_unchanged[has_choice.numpy()].mean() > 0.9


def test_an_agent_transfers_and_then_trains_on_the_other_scenario():
    scenario = Scenario.load("small", n_rt=3)
    model = load("pretrained:default", scenario).learn(1)
    assert model.env.get_attr("scenario")[0] == scenario
    assert len(evaluate(model, seeds=1, slots=20, burn_in=0).delivery) == 3


def test_the_commands_take_the_name(lsched, tmp_path):
    assert lsched("watch", "pretrained", "--scenario", "xr", "--slots", 2).out
    report = json.loads(lsched("benchmark", "pretrained:small", *BRIEF, "--json").out)
    assert len(report["agents"]["pretrained:small"]["delivery"]) == 4
    grid = ["--vary", "scenario=small,low-delay", "--agents", "pretrained"]
    lsched("sweep", *grid, *BRIEF, "--out", "grid")
    assert "failed" not in (tmp_path / "grid/results.csv").read_text()


def test_a_changed_scenario_or_a_wrong_task_gets_advice(lsched):
    message = lsched("watch", "pretrained", "--n-rt", 3, status=2).err
    assert "no agent was pretrained on exactly this scenario" in message
    assert "pretrained:" in message
    assert "noisy" in lsched("watch", "pretrained:nosy", status=2).err
    assert "not a carrier" in lsched("watch", "pretrained:xr", "--scenario", "small", status=2).err


def test_a_users_own_folder_of_that_name_comes_first(lsched, tmp_path):
    load("pretrained:small").save(tmp_path / "pretrained/model.zip")
    assert load("pretrained").action_space.shape == (5,)
