"""Plots and tables of a folder that has every status."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import TINY, flags

from lsched_agents import read_results
from lsched_agents.cli import main
from lsched_agents.experiments.study import read_study
from lsched_agents.recipe import Recipe
from lsched_agents.reports.selection import select
from lsched_agents.reports.study_plot import draw_study
from lsched_gym import Scenario
from lsched_gym.support.display import measured

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:only .* jobs")]

SCENARIO_FILE = """n_rt = 1
n_nrt = 3
queue_threshold = 20
fairness = 1
[physical]
bandwidth_hz = 2e6
slot_seconds = 1e-3
packet_bytes = 200
nrt_packet_bytes = 4000
avg_power_dbm = 30
max_power_dbm = 33
cell_radius_m = 500
"""
AGENTS = '''from lsched_agents import LambertStrict

class Fragile(LambertStrict):
    """Crashes on every drop but one."""
    def __init__(self, scenario):
        super().__init__(scenario)
        assert scenario.physical.drop == 3, "out of memory"

def crash(obs):
    raise RuntimeError("no such layer")
'''
DROP = "physical.drop"
TARGETS = [0.5, 0.7, 0.9]
SIZE = ["--slots", "1500", "--burn-in", "3000", "--eval-seeds", "3"]


def edit_job(folder, agent, target, drop, change):
    """Call `change` on the job's record, and return its folder."""
    for path in folder.glob("cells/*/cell.json"):
        record = json.loads(path.read_text())
        if (record["agent"], *record["varied"].values()) == (agent, target, drop):
            change(record)
            path.write_text(json.dumps(record))
            return path.parent
    raise AssertionError("there is no such job")


def without_score(status):
    """A change for `edit_job` that takes a job's score away, and gives it this status."""

    def change(record):
        record["result"] |= {"score": None, "score_ci95": None, "losses": None}
        record["result"] |= {"feasible": status == "ok", "notes": [f"A note on {status}."]}
        record["status"] = status

    return change


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A sweep of targets and drops, with failed, infeasible and unscored jobs."""
    home = tmp_path_factory.mktemp("imperfect")
    (home / "scenario.toml").write_text(SCENARIO_FILE)
    (home / "mine.py").write_text(AGENTS)
    agents = (
        f"lambert-strict,Fragile={home}/mine.py:Fragile,Crash={home}/mine.py:crash,random,debt-rate"
    )
    grid = ["--vary", "delivery_target=0.5,0.7,0.9", "--vary", f"{DROP}=0..4", "--agents", agents]
    with pytest.raises(SystemExit):
        main(["sweep", "--scenario", f"{home}/scenario.toml", *grid, *SIZE, "--out", f"{home}/out"])
    for target, status in zip(TARGETS, ["ok", "inconclusive", "not settled"], strict=True):
        edit_job(home / "out", "debt-rate", target, 3, without_score(status))
    return home / "out"


@pytest.fixture(scope="module")
def shared_rows(study):
    """The rows of the drops that are feasible at every target."""
    rows = read_results(study)
    is_infeasible = rows.error.fillna("").str.contains("is infeasible")
    infeasible_drops = rows[is_infeasible][DROP]
    assert 0 < infeasible_drops.nunique() < 4
    assert 3 not in set(infeasible_drops)
    assert len(infeasible_drops) < 15 * infeasible_drops.nunique()  # not at every target
    return rows[~rows[DROP].isin(infeasible_drops)]


def drawing_of(folder, y, log_axes="", **filters):
    """The figure and its caption. With no filter, the rows are averaged over the drops."""
    filters = filters or {"over": [DROP]}
    selection = select(read_study(folder), **filters)
    return draw_study(selection, y, selection.fields[0], log_axes=log_axes)


def figure_of(folder, y, **filters):
    return drawing_of(folder, y, **filters).figure


def lines_of_colour(axes, colour):
    return [line for line in axes.lines if line.get_color() == colour]


def table(lsched, folder, *options):
    lsched("table", folder, "--over", DROP, *options, "--out", "a.csv")
    return pd.read_csv("a.csv").set_index(["agent", "delivery_target"])


def test_runs_without_a_value_stand_in_a_labelled_strip_and_never_among_values(study):
    figure = figure_of(study, "net_throughput_mbps")
    panel, strip = figure.axes
    rows = [label.get_text() for label in strip.get_yticklabels()]
    assert rows == ["no score", "no verdict", "failed"]
    assert figure.legends[0].get_texts()[-1].get_text() == "runs with no value"
    crash_colour = figure.legends[0].get_lines()[2].get_color()
    values = [y for line in lines_of_colour(panel, crash_colour) for y in line.get_ydata()]
    marks = [tuple(line.get_xydata()[0]) for line in lines_of_colour(strip, crash_colour)]
    assert np.isnan(values).all()
    assert marks == [(target, 2) for target in TARGETS]


def test_all_points_average_the_same_drops_and_the_figure_says_which(study, shared_rows):
    figure, caption = drawing_of(study, "net_throughput_mbps")
    optima = (
        shared_rows[shared_rows.agent == "random"].groupby("delivery_target").optimum_mbps.mean()
    )
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), optima)
    assert optima.is_monotonic_decreasing
    assert not figure.texts
    assert f"the same {shared_rows[DROP].nunique()} values of drop, out of 5" in " ".join(caption)


def test_a_mean_of_fewer_runs_is_marked_not_joined_and_never_ranked(lsched, study, shared_rows):
    n_drops = shared_rows[DROP].nunique()
    figure = figure_of(study, "score")
    assert f"1/{n_drops}" in [text.get_text() for text in figure.axes[0].texts]
    fragile_colour = figure.legends[0].get_lines()[1].get_color()
    fragile_line = lines_of_colour(figure.axes[0], fragile_colour)[0]
    assert np.isnan(fragile_line.get_ydata()).all()
    rows = table(lsched, study, "--y", "score")
    assert (rows.loc["Fragile"].score_runs == 1).all()
    assert rows.loc["Fragile"].best_in.isna().all()
    assert rows.caveat["Fragile", 0.5] == f"failed in {n_drops - 1} of {n_drops} runs"
    assert rows.caveat["debt-rate", 0.5].startswith("no score in 1")


def test_nobody_is_best_beside_a_better_figure_that_cannot_be_compared(lsched, study, tmp_path):
    shutil.copytree(study, "copy")
    fragile = json.loads((study / "sweep.json").read_text())["agents"][1]["name"]
    edit_job(tmp_path / "copy", fragile, 0.5, 3, lambda record: record["result"].update(score=1.0))
    edit_job(tmp_path / "copy", fragile, 0.7, 3, lambda record: record["result"].update(score=0.1))
    best = table(lsched, "copy", "--y", "score").best_in.dropna().index
    assert ("lambert-strict", 0.7) in best
    assert 0.5 not in [target for _, target in best]


def test_a_killed_sweep_compares_the_drops_that_are_finished(lsched, study, shared_rows, tmp_path):
    shutil.copytree(study, "copy")
    drops = sorted(set(shared_rows[DROP]))
    job_folder = edit_job(tmp_path / "copy", "lambert-strict", 0.9, drops[-1], lambda record: None)
    shutil.rmtree(job_folder)
    rows = table(lsched, "copy", "--y", "score")
    assert (rows.runs == len(drops) - 1).all()
    assert "feasible and finished" in rows.notes.iloc[0]
    lsched("table", "copy", "--y", "score", "--where", f"{DROP}={drops[-1]}", "--out", "a.md")
    last_row = (tmp_path / "a.md").read_text("utf-8").splitlines()[4]
    assert last_row.startswith("| 0.9 | not run |")
    assert "**" not in last_row


def test_percentiles_and_rates_are_pooled_and_intervals_stay_in_range(lsched, study, shared_rows):
    rows = table(lsched, study, "--y", "rate_p5_mbps,miss_rate,delivery,jain_index")
    results = []
    for record in read_study(study).records:
        is_random = record["agent"] == "random"
        has_target = record["varied"]["delivery_target"] == 0.5
        if is_random and has_target and record["varied"][DROP] in set(shared_rows[DROP]):
            results.append(record["result"])
    rates = np.ravel([result["nrt_throughputs"] for result in results])
    misses = np.ravel([result["rt_misses"] for result in results])
    packets = np.ravel([result["rt_packets"] for result in results])
    assert rows.rate_p5_mbps["random", 0.5] == pytest.approx(np.percentile(rates, 5) * 1.6)
    assert rows.miss_rate["random", 0.5] == pytest.approx(misses.sum() / packets.sum(), rel=1e-12)
    assert rows.filter(like="_low").min().min() == 0
    assert rows.jain_index_high.max() <= 1
    assert (rows.jain_index + rows.jain_index_ci95).max() > 1


def test_the_jobs_notes_and_the_kind_of_interval_reach_the_table(lsched, study):
    over_drops = lsched("table", study, "--over", DROP).out
    assert "A note on inconclusive." in over_drops
    assert "no such layer" in over_drops
    assert "over the values of drop" in over_drops
    assert "% of the optimum)" in over_drops
    one_drop = lsched("table", study, "--where", f"{DROP}=3").out
    assert "evaluation runs" in one_drop
    note_on_intervals = one_drop.split("Intervals")[1][:60]
    assert "seeds." not in note_on_intervals


def test_an_agent_keeps_its_look_from_one_figure_to_the_next(study, lsched):
    def looks(folder, **filters):
        selection = select(read_study(folder), **filters)
        legend = draw_study(selection, "throughput", None).figure.legends[0]
        pairs = zip(legend.get_texts(), legend.get_lines(), strict=False)  # the last is the strip
        return {text.get_text(): (line.get_color(), line.get_marker()) for text, line in pairs}

    lsched("benchmark", "Fragile=edf", "debt-rate", *flags(TINY), *SIZE, "--out", "bench")
    at_one_point = looks(study, where={DROP: [3], "delivery_target": [0.5]})
    over_all_points = looks(study, over=[DROP, "delivery_target"])
    in_benchmark = looks(Path("bench"))
    for agent in ("lambert-strict", "debt-rate", "Fragile"):
        assert at_one_point[agent] == over_all_points[agent] == in_benchmark[agent]


def test_a_repeated_where_keeps_both_values(lsched, study):
    rows = table(lsched, study, "--where", "delivery_target=0.5", "--where", "delivery_target=0.9")
    assert rows.loc["random"].index.tolist() == [0.5, 0.9]


def test_a_copied_job_is_no_job(study, tmp_path):
    shutil.copytree(study, tmp_path / "copy")
    job = min(tmp_path.glob("copy/cells/*"))
    shutil.copytree(job, f"{job} - Copy")
    with pytest.warns(UserWarning, match="are not its jobs"):
        assert len(read_results(tmp_path / "copy")) == 75


@pytest.mark.parametrize(
    "change",
    [
        lambda record: record.pop("optimum"),
        lambda record: record.pop("result"),
        lambda record: record.update(optimum="4.3"),
        lambda record: record.update(status=None),
        lambda record: record.update(units={"packet_bytes": 3}),
        lambda record: record["result"].pop("delivery"),
        lambda record: record["result"].update(score="high"),
        lambda record: record["result"].update(latency_counts=[3]),
    ],
)
def test_a_damaged_job_is_named(lsched, study, tmp_path, change):
    shutil.copytree(study, "copy")
    job = edit_job(tmp_path / "copy", "lambert-strict", 0.5, 3, change)
    assert f"{job.name}/cell.json is damaged" in lsched("table", "copy", status=2).err


def test_benchmark_labels_agents_and_compares_with_the_one_that_is_asked_for(lsched):
    words = ["benchmark", "Ours=lambert-strict", "edf", *flags(TINY), *SIZE, "--versus"]
    stored = json.loads(lsched(*words, "edf", "--json").out)["agents"]
    assert list(stored) == ["Ours", "edf"]
    assert stored["edf"]["difference"] == 0
    assert stored["Ours"]["difference"] == pytest.approx(
        stored["Ours"]["throughput"] - stored["edf"]["throughput"]
    )
    assert "vs Ours" in lsched(*words, "lambert-strict").out
    assert "the same label" in lsched("benchmark", "A=edf", "A=random", status=2).err


def test_flags_without_effect_are_told_and_no_blank_picture_is_written(lsched, tmp_path):
    hopeless = [*flags(TINY), "--packet-size", 50, "--seeds", 5, "--steps", 9, "--out", "out"]
    outcome = lsched("sweep", *hopeless)
    assert "no effect: --steps, --seeds" in outcome.err
    assert "no picture" in outcome.out
    assert not (tmp_path / "out/results.png").exists()
    assert "after its dot" in lsched("optimum", "--set", "link.=4", status=2).err


COUNTED = """import os
import numpy as np

class Counted:
    def sample(self, rng, n_slots, n_users, state):
        return rng.exponential(size=(n_slots, n_users)), None

    def from_uniform(self, levels):
        with open({!r}, "a") as log:
            print(os.getpid(), file=log)
        return -np.log(levels)
"""


def test_the_jobs_of_a_scenario_share_one_bound(lsched, tmp_path):
    (tmp_path / "own.py").write_text(COUNTED.format(str(tmp_path / "log")))
    scenario = [*flags(TINY), "--channel", "own.py:Counted", "--slots", 500, "--burn-in", 0]
    agents = ["--agents", "edf,random,max-weight,debt-rate"]
    outcome = lsched("sweep", *scenario, *agents, "--jobs", 2, "--out", "out")
    solving_processes = set((tmp_path / "log").read_text().split())
    assert len(solving_processes) == 1
    assert "Finding the scenarios' bounds" in outcome.err


def test_training_on_drops_leaves_out_the_one_that_is_scored():
    scenarios = Recipe(drops=12).training_scenarios(Scenario.load("urban"))
    assert [scenario.physical.drop for scenario in scenarios] == [*range(9), 10, 11, 12]


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [(0.01024, 0.0013, "0.0102 ± 0.0013"), (0.00312, None, "0.003120"), (231.47, 12.2, "231 ± 12")],
)
def test_digits_follow_the_interval(value, margin, text):
    assert measured(value, margin) == text


def test_no_line_passes_over_an_infeasible_scenario(study, shared_rows):
    line = figure_of(study, "score", where={"delivery_target": [0.9]}).axes[0].lines[0]
    assert list(line.get_xdata()) == list(range(5))
    assert set(np.flatnonzero(np.isfinite(line.get_ydata()))) == set(shared_rows[DROP])
