"""The agent that a user's learner returns is kept with its job."""

import pickle
import subprocess
import sys

import pytest
from helpers import TINY, flags

from lsched_agents import read_results

SIZE = [*flags(TINY), "--slots", 50, "--burn-in", 0, "--eval-seeds", 2]
MINE = """import threading

class Fixed:
    def __init__(self, action):
        self.action = action

    def predict(self, observations):
        return [self.action] * len(observations)

def plain(scenario, seed, steps, report):
    return Fixed([1, 0, 1, 2])

def illegal(scenario, seed, steps, report):
    report(0, Fixed([1, 0, 1, 2]))
    return Fixed([9, 9])

def locked(scenario, seed, steps, report):
    agent = Fixed([1, 0, 1, 2])
    agent.lock = threading.Lock()
    return agent

def stock(scenario, seed, steps, report):
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    env = VecNormalize(make_vec_env("LambertSched-v0", env_kwargs={"scenario": scenario}))
    return PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=seed).learn(64)
"""


@pytest.fixture(autouse=True)
def learners(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)


def test_a_kept_agent_opens_in_another_process_without_its_file(lsched, tmp_path):
    lsched("sweep", "--learners", "mine.py:plain", *SIZE, "--out", "out")
    (tmp_path / "mine.py").unlink()
    (agent_file,) = tmp_path.glob("out/cells/*/agent.pkl")
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).predict([0]))"
    printed = subprocess.check_output([sys.executable, "-c", code], input=agent_file.read_bytes())
    assert printed.strip() == b"[[1, 0, 1, 2]]"


def test_reading_a_folder_does_not_unpickle_its_agents(lsched, tmp_path):
    command = ["sweep", "--learners", "mine.py:plain", *SIZE, "--out", "out"]
    lsched(*command)
    (agent_file,) = tmp_path.glob("out/cells/*/agent.pkl")
    agent_file.write_bytes(b"cos\nmkdir\n(Vunpickled\ntR.")  # loading it would make that folder
    lsched(*command, "--seeds", 2)
    lsched("table", "out")
    assert "no model.zip" in lsched("benchmark", agent_file.parent, *SIZE, status=1).err
    assert not (tmp_path / "unpickled").exists()


def test_an_agent_that_cannot_be_saved_is_still_measured(lsched, tmp_path):
    outcome = lsched("sweep", "--learners", "mine.py:locked", *SIZE, "--out", "out")
    assert "is not kept" in outcome.err
    assert read_results("out").throughput[0] > 0
    assert not list(tmp_path.glob("out/cells/*/agent.pkl"))


def test_an_agent_whose_evaluation_fails_is_kept(lsched, tmp_path):
    lsched("sweep", "--learners", "mine.py:illegal", *SIZE, "--out", "out", status=1)
    (agent_file,) = tmp_path.glob("out/cells/*/agent.pkl")
    lsched("sweep", "--agents", "edf", *SIZE, "--out", "out")
    assert pickle.loads(agent_file.read_bytes()).action == [9, 9]
    assert read_results("out").status[0] == "failed"


@pytest.mark.slow
def test_a_kept_model_repeats_its_figures_with_its_statistics(lsched, tmp_path):
    lsched("sweep", "--learners", "Ours=mine.py:stock", *SIZE, "--out", "out")
    (job,) = tmp_path.glob("out/cells/*")
    lsched("sweep", "--agents", f"Ours={job}", *SIZE, "--out", "again")
    assert (job / "vecnormalize.pkl").is_file()
    figures = ["throughput", "delivery", "avg_power"]
    assert read_results("again")[figures].equals(read_results("out")[figures])
