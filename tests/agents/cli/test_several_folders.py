"""Several folders as one study, and flags that take several values."""

import shutil

import pandas as pd
import pytest
from helpers import ROOT, TINY, flags

from lsched_agents import read_results, score_matrix
from lsched_agents.cli import main, suite, trace
from lsched_agents.cli.options import parse
from lsched_agents.cli.parsing import split_names, split_settings, words_of

SIZE = ["--slots", 200, "--burn-in", 200, "--eval-seeds", 2]
LEARNERS = """from lsched_agents import EDF

def first(scenario, seed, steps, report):
    return EDF(scenario)

second = third = first
"""


def sweep(folder, *words):
    main([str(word) for word in ("sweep", *flags(TINY), *SIZE, *words, "--out", folder)])
    return folder


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("several") / "first"
    return sweep(folder, "--vary", "nrt_batch=1,2", "--agents", "Ours=edf,random")


@pytest.mark.filterwarnings("ignore:.*missed its targets", "ignore:.*no verdict")
def test_folders_give_what_one_sweep_of_all_their_jobs_gives(lsched, first, tmp_path):
    agents = ["--agents", "Ours=edf", "--agents", "random"]
    second = sweep(tmp_path / "second", "--vary", "nrt_batch=2.0,3", *agents)
    whole = sweep(tmp_path / "whole", "--vary", "nrt_batch=1,2", "--vary", "nrt_batch=3", *agents)
    shutil.copytree(first, "copy")
    pd.testing.assert_frame_equal(read_results(first, second, "copy"), read_results(whole))
    scores = score_matrix(first, second)
    random_rows = read_results(whole).query("agent == 'random'")
    assert scores["random"].tolist() == [random_rows.score.tolist()]
    assert scores["random"][0, 0] > 0
    lsched("plot", first, second, "--out", "a.png")
    assert lsched("table", first, second).out == lsched("table", whole).out
    refusal = lsched("table", first, second, "--out", second / "results.csv", status=2).err
    assert "results themselves" in refusal


def test_a_job_that_one_folder_lacks_is_taken_from_the_other(first, tmp_path):
    shutil.copytree(first, tmp_path / "killed")
    shutil.rmtree(min(tmp_path.glob("killed/cells/*")))
    with pytest.warns(UserWarning, match="only 3 of the 4 jobs"):
        frame = read_results(tmp_path / "killed", first)
    pd.testing.assert_frame_equal(frame, read_results(first))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--vary nrt_batch=3 --agents Ours=max-weight", "Ours is edf in one and max-weight"),
        ("--vary nrt_batch=3 --agents edf --slots 100", "different --slots"),
        ("--vary nrt_batch=2 --agents edf --delivery-target 0.5", "differ in delivery_target"),
        ("--vary nrt_batch=3 --agents edf --delivery-target 0.5", "differ in delivery_target"),
        ("--agents edf", "one varies nrt_batch, and the other no field"),
    ],
)
def test_folders_that_clash_are_refused_with_the_cause(lsched, first, tmp_path, words, cause):
    other = sweep(tmp_path / "other", *words.split())
    assert cause in lsched("table", first, other, status=2).err


def test_a_learner_must_be_the_same_in_all_folders(lsched, tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    learner = ["--learners", "Ours=mine.py:first"]
    sweep("a", *learner)
    sweep("more-seeds", *learner, "--first-seed", 1)
    sweep("longer", *learner, "--steps", 7)
    (tmp_path / "mine.py").write_text(LEARNERS + "# changed")
    sweep("changed", *learner)
    assert read_results("a", "more-seeds").seed.tolist() == [0, 1]
    assert "different --steps" in lsched("table", "a", "longer", status=2).err
    assert "file of Ours changed" in lsched("table", "a", "changed", status=2).err


def test_what_follows_from_a_varied_field_may_differ(lsched):
    words = ["sweep", "--scenario", "urban", "--agents", "random", "--no-bound", *SIZE]
    lsched(*words, "--vary", "physical.drop=1", "--out", "a")
    lsched(*words, "--vary", "physical.drop=2", "--out", "b")
    lsched(*words, "--vary", "physical.drop=3", "--set", "physical.cell_radius_m=99", "--out", "c")
    assert read_results("a", "b")["physical.drop"].tolist() == [1, 2]
    assert "differ in physical.cell_radius_m" in lsched("table", "a", "c", status=2).err


@pytest.mark.parametrize("name", ["v1/sweep", "v3/benchmark", "v4/sweep", "v4/benchmark"])
def test_a_stored_folder_joins_its_copy(name, tmp_path):
    folder = ROOT / "tests/stored" / name
    copy = shutil.copytree(folder, tmp_path / "copy")
    pd.testing.assert_frame_equal(read_results(folder, copy), read_results(folder))


def test_learners_may_be_repeated_and_have_commas(lsched, tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    sweep("out", "--learners", "A=mine.py:first,B=mine.py:second", "--learners", "C=mine.py:third")
    assert read_results("out").agent.tolist() == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("command", "required", "names"),
    [
        (suite, "--out x", ["presets", "stock_presets", "agents", "learners"]),
        (trace, "a.csv --unit snr", ["column", "user_column", "missing"]),
    ],
)
def test_no_repeat_of_a_flag_is_dropped(command, required, names):
    for name in names:
        flag = f"--{name.replace('_', '-')}"
        options = parse(command.Options, "lsched", f"{required} {flag} a -1 {flag}=c".split())
        assert words_of(getattr(options, name)) == ["a", "-1", "c"]


def test_a_comma_that_is_part_of_a_value_stays(lsched, tmp_path):
    (tmp_path / "a,b.py").touch()
    names = split_names(["Ours=a,b.py:train", "c.py:f,edf"])
    assert names == ["Ours=a,b.py:train", "c.py:f", "edf"]
    link = 'link={"a": 1,"b": 2}'
    assert split_settings([f"mean_gain=1,2,{link},x.y=3"]) == ["mean_gain=1,2", link, "x.y=3"]
    sweep("out", "--vary", "delivery_target=[0.5,0.6,0.7],0.5,0.6", "--agents", "edf")
    for where, n_rows in {"0.5,0.6,0.7": 1, "0.5,0.6": 2, "[0.5,0.6,0.7],0.5,0.6": 3}.items():
        lsched("table", "out", "--where", f"delivery_target={where}", "--out", "a.csv")
        assert len(pd.read_csv("a.csv")) == n_rows
