"""A later command adds its jobs to a folder, unless the results could not stand together."""

import json

import pytest
from helpers import TINY, csv_rows, flags

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
SCENARIO_FLAGS = flags({name: value for name, value in TINY.items() if name != "n_nrt"})
SWEEP = ["sweep", *SCENARIO_FLAGS, "--eval-seeds", 2, "--slots", 50, "--burn-in", 0, "--no-bound"]
MINE = """
from lsched_agents import EDF

def train(scenario, seed, steps, report):
    if seed == 1:
        raise RuntimeError("diverged")
    return EDF(scenario)
"""


@pytest.fixture
def sweep(lsched, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)

    def run(*arguments, out="study", status=0):
        return lsched(*SWEEP, *arguments, "--out", out, status=status)

    return run


def jobs_in(folder):
    """The point, the agent and the seed of each row of a folder's results.csv."""
    return [(row["n_nrt"], row["agent"], row["seed"]) for row in csv_rows(folder / "results.csv")]


def test_a_grown_sweep_runs_only_its_new_jobs_and_equals_one_that_ran_whole(sweep, tmp_path):
    learner = ["--learners", "Mine=mine.py:train", "--steps", 1, "--first-seed", 2]
    sweep("--vary", "n_nrt=1,3", "--agents", "edf", *learner)
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("study/cells/*/cell.json")}

    larger = ["--vary", "n_nrt=1,2,3", "--agents", "random,edf", *learner, "--seeds", 2]
    assert "Running 8 of 12" in sweep(*larger).out
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    sweep(*larger, out="whole")
    table = (tmp_path / "study/results.csv").read_bytes()
    assert table == (tmp_path / "whole/results.csv").read_bytes()


def test_jobs_that_a_later_command_leaves_out_stay_in_the_table(sweep, tmp_path):
    sweep("--vary", "n_nrt=1", "--learners", "Mine=mine.py:train", "--seeds", 2, status=1)
    sweep("--vary", "n_nrt=2", "--agents", "edf")
    expected = [("1", "Mine", "0"), ("1", "Mine", "1"), ("2", "edf", "")]
    assert jobs_in(tmp_path / "study") == expected


def test_an_agent_that_never_gave_a_result_goes_when_it_is_left_out(sweep, tmp_path):
    sweep("--vary", "n_nrt=1", "--agents", "edf,mine.py:absent", status=1)
    sweep("--vary", "n_nrt=1", "--agents", "edf")
    assert jobs_in(tmp_path / "study") == [("1", "edf", "")]
    assert len(list(tmp_path.glob("study/cells/*"))) == 1


def test_results_that_could_not_stand_together_are_refused(sweep, tmp_path):
    agents = ["--agents", "Rule=edf", "--learners", "Mine=mine.py:train", "--steps", 1]
    sweep("--vary", "n_nrt=1", *agents)
    manifest = (tmp_path / "study/sweep.json").read_bytes()
    refusals = {
        "another deadline": ["--vary", "n_nrt=2", "--deadline", 2, *agents],
        "it varies n_nrt": ["--vary", "deadline=1,2", "--n-nrt", 1, *agents],
        "its Rule is edf": ["--vary", "n_nrt=1,2", "--agents", "Rule=random"],
        "under the label Rule": ["--vary", "n_nrt=1", "--agents", "edf"],
        "trained with --steps 1": ["--vary", "n_nrt=1,2", *agents, "--steps", 2],
        "see 'evaluation'": ["--vary", "n_nrt=2", *agents, "--slots", 60],
    }
    for cause, arguments in refusals.items():
        assert cause in sweep(*arguments, status=2).err
    (tmp_path / "mine.py").write_text(MINE + "# edited")
    assert "has changed" in sweep("--vary", "n_nrt=2", *agents, status=2).err
    assert (tmp_path / "study/sweep.json").read_bytes() == manifest


def test_a_manifest_cannot_point_outside_its_folder(sweep, tmp_path):
    sweep("--vary", "n_nrt=1", "--agents", "edf")
    path = tmp_path / "study/sweep.json"
    manifest = json.loads(path.read_text())
    manifest["jobs"][0]["folder"] = "cells/../.."
    path.write_text(json.dumps(manifest))
    assert "is not a job's folder" in sweep("--vary", "n_nrt=1", "--agents", "edf", status=2).err
