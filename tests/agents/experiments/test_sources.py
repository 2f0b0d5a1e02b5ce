"""A sweep never mixes the results of two versions of any code that they depend on."""

import pickle
import shutil
import sys
from pathlib import Path

import pytest
from helpers import TINY, csv_rows, flags

from lsched_agents import pretrained, read_results
from lsched_agents.cli import sweep
from lsched_agents.experiments import folder, work
from lsched_agents.experiments.measuring import EvaluationSize
from lsched_agents.experiments.plan import Grid, evaluated_agent, make_plan
from lsched_agents.experiments.running import Workforce
from lsched_agents.experiments.sources import module_digests

pytestmark = pytest.mark.filterwarnings("ignore")
SIZE = ["--eval-seeds", 2, "--slots", 20, "--burn-in", 0, "--no-bound"]
SWEEP = ["sweep", *flags(TINY), *SIZE]
FILES = {
    "own_agent.py": "import numpy\ndef act(obs):\n    from own_kit import rule\n"
    "    return rule.action()",
    "own_kit/__init__.py": "",
    "own_kit/rule.py": "from .deep.constants import USER\ndef action(): return [1, 1, 1, USER]",
    "own_kit/deep/constants.py": "USER = 1",  # in a folder that has no __init__.py
    "own_kit/unused.py": "",
    "own_channel.py": "from own_kit.deep import constants\nclass Flat:\n"
    "    def sample(self, rng, n_slots, n_users, state):\n"
    "        return rng.uniform(0.5, 1 + constants.USER, (n_slots, n_users)), None",
}


def forget_modules():
    """Drop the user's modules, so that they are imported anew, as by a new command."""
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


def edit_deep_module():
    Path("own_kit/deep/constants.py").write_text("USER = 2  # edited")


@pytest.fixture(autouse=True)
def own_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    # A pool's workers would outlive a command here, with the modules that they have imported.
    monkeypatch.setattr(sweep, "workforce_from_flags", lambda *flags: Workforce())
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    yield
    forget_modules()


def test_the_modules_found_are_those_that_python_imports(lsched):
    module_names = set(module_digests("own_agent:act"))
    assert not module_names & sys.modules.keys()
    lsched("watch", "own_agent:act", *flags(TINY), "--slots", 1)
    imported = [module for name, module in sys.modules.items() if name.startswith("own_")]
    assert module_names == {module.__name__ for module in imported if module.__file__}


@pytest.mark.parametrize("agent", ["own_agent:act", "own_agent.py:act"])
def test_an_edited_module_is_refused_and_a_new_label_compares_the_two(lsched, tmp_path, agent):
    lsched(*SWEEP, "--agents", agent, "--out", "study")
    Path("own_kit/unused.py").write_text("# edited")
    assert "Running" not in lsched(*SWEEP, "--agents", agent, "--out", "study").out
    edit_deep_module()
    forget_modules()
    refusal = lsched(*SWEEP, "--agents", agent, "--out", "study", status=2).err
    assert "own_kit.deep.constants" in refusal

    lsched(*SWEEP, "--agents", f"New={agent}", "--out", "study")
    old, new = csv_rows(tmp_path / "study/results.csv")
    assert old["agent"] == agent
    assert new["agent"] == "New"
    assert old["throughput"] != new["throughput"]


def test_an_edited_module_of_a_channel_is_refused(lsched):
    command = [*SWEEP, "--channel", "own_channel:Flat", "--agents", "edf", "--out", "study"]
    lsched(*command)
    edit_deep_module()
    assert "own_kit.deep.constants of its scenario" in lsched(*command, status=2).err


def test_a_job_fails_if_its_module_is_not_that_of_the_plan():
    def outcome_of(plan):
        return work.attempt(work.run_job, pickle.loads(plan), 0).record

    def new_plan():
        agents = [evaluated_agent("Own", "own_agent:act")]
        size = EvaluationSize(1, 10, 0, no_bound=True)
        return pickle.dumps(make_plan(Grid("default", TINY), agents, size))

    plan = new_plan()
    assert "result" in outcome_of(plan)
    edit_deep_module()
    assert "after the command began" in outcome_of(plan)["error"]
    assert "Restart the workers" in outcome_of(new_plan())["error"]


def test_other_pretrained_weights_are_refused(lsched, tmp_path, monkeypatch):
    command = ["sweep", "--agents", "pretrained:small", *SIZE, "--out", "study"]
    assert "scenario is that of pretrained:small" in lsched(*command).err
    shutil.copy(pretrained.weights_file("default"), tmp_path / "small.npz")
    monkeypatch.setattr(pretrained, "FOLDER", tmp_path)
    assert "pretrained:small has changed" in lsched(*command, status=2).err


def test_a_later_edition_reads_a_folder_but_does_not_go_on(lsched, monkeypatch):
    lsched(*SWEEP, "--agents", "edf", "--out", "study")
    monkeypatch.setattr(folder, "RESULTS_EDITION", folder.RESULTS_EDITION + 1)
    refusal = lsched(*SWEEP, "--agents", "edf,random", "--out", "study", status=2).err
    assert "gives others" in refusal
    assert read_results("study").agent.tolist() == ["edf"]
