"""From stored results to a paper's figures and tables."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, TINY, flags
from scipy import stats

from lsched_agents import read_results
from lsched_agents.cli import main
from lsched_agents.experiments.study import read_study
from lsched_agents.reports.plots import styles_of
from lsched_agents.reports.selection import select
from lsched_agents.reports.study_plot import draw_study
from lsched_gym.support.display import measured

pytestmark = pytest.mark.slow

SCENARIO_FILE = """n_rt = 2
n_nrt = 2
deadline = 2
queue_threshold = 20
[physical]
bandwidth_hz = 5e6
slot_seconds = 2e-3
packet_bytes = 1000
nrt_packet_bytes = 4000
avg_power_dbm = 30
max_power_dbm = 33
mean_snr_db = 10
"""
SNRS = [8, 10, 20]
ODD_NAME = r"a_b&c%$^~{<|[#*\x--"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    home = tmp_path_factory.mktemp("study")
    (home / "scenario.toml").write_text(SCENARIO_FILE)
    varied = "--vary physical.mean_snr_db=20,-10,8,10 --vary deadline=1..2"
    size = "--slots 1000 --burn-in 3000 --eval-seeds 3"
    words = f"sweep --agents lambert-strict,edf,random {varied} {size}".split()
    main([*words, "--scenario", str(home / "scenario.toml"), "--out", str(home / "grid")])
    return home / "grid"


def drawn(grid, y, **filters):
    """The figure's first panel, and the texts of its legend followed by its caption."""
    selection = select(read_study(grid), **filters)
    x = selection.fields[0] if selection.fields else None
    figure, caption = draw_study(selection, y, x)
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    return figure.axes[0], [*legend, " ".join(caption)]


def test_the_frame_is_the_csv_and_has_a_radios_units(grid):
    frame = read_results(grid)
    table = pd.read_csv(grid / "results.csv")
    assert list(frame) == list(table)
    assert len(frame) == 24
    np.testing.assert_allclose(frame.score.astype(float), table.score)
    np.testing.assert_allclose(table.throughput_mbps, table.throughput * 8000 / 2e-3 / 1e6)
    np.testing.assert_allclose(table.latency_p99_ms, 2 * table.latency_p99)
    watts = 10 ** (table.avg_power_dbm / 10) / 1000
    row = table.iloc[0]
    np.testing.assert_allclose(watts, table.avg_power / 10)
    rt_throughput = 2 * 0.8 * (1 - row.miss_rate)
    bits_a_second = (row.throughput + rt_throughput) * 4e6
    assert row.energy_nj_per_bit == pytest.approx(1e9 * watts[0] / bits_a_second, rel=0.02)


def test_a_plot_has_true_positions_intervals_and_the_optimum(grid):
    panel, legend = drawn(grid, "net_throughput_mbps", where={"deadline": [1]})
    rows = read_results(grid).query("deadline == 1 and agent == 'lambert-strict'")
    rows = rows.set_index("physical.mean_snr_db").loc[SNRS]
    optimum_line, line = panel.lines[:2]
    np.testing.assert_allclose(optimum_line.get_xydata(), np.c_[SNRS, rows.optimum_mbps])
    np.testing.assert_allclose(line.get_xydata(), np.c_[SNRS, rows.score * rows.optimum_mbps])
    (bar,) = panel.collections[0].get_segments()
    assert np.ptp(bar[:, 1]) == pytest.approx(2 * rows.score_ci95[8] * rows.optimum_mbps[8])
    assert panel.figure.axes[-1].get_xlabel() == "mean SNR (dB)"
    assert panel.get_ylabel() == "net throughput (Mbit/s)"
    assert "optimum" in legend
    assert "one agent's evaluation runs" in legend[-1]


def test_an_agent_that_missed_its_targets_has_crosses_and_no_line(grid):
    panel, legend = drawn(grid, "score", where={"deadline": [1]})
    colour = styles_of(["random"])["random"]["color"]
    random_lines = [line for line in panel.lines if line.get_color() == colour]
    assert np.isnan(random_lines[0].get_ydata()).all()
    assert [line.get_xdata()[0] for line in random_lines if line.get_marker() == "x"] == SNRS
    assert "missed its targets" in legend
    for curve in ("rate_cdf", "latency_ccdf"):
        _, texts = drawn(grid, curve, over=["deadline", "physical.mean_snr_db"])
        *legend, caption = texts
        assert {"random †", "† missed its targets", "lambert-strict"} <= set(legend)
        assert "random: missed its targets in 6 of 6 runs" in caption


def test_an_agent_that_missed_has_its_score_and_its_mark_in_every_table(lsched, grid, tmp_path):
    where = ["--where", "deadline=1,physical.mean_snr_db=20"]
    columns = ["--y", "score", "--y", "loss_missed_targets,throughput"]
    lsched("table", grid, *where, *columns, "--out", "a.csv")
    row = pd.read_csv("a.csv").set_index("agent").loc["random"]
    assert 0 < row.score < 1
    assert row.loss_missed_targets > 0
    assert row.caveat == "missed its targets"
    assert pd.isna(row.best_in)
    score = measured(100 * row.score, 100 * row.score_ci95).split()[0]
    for ending in ("md", "tex", "html"):
        lsched("table", grid, *where, *columns, "--out", f"a.{ending}")
        lines = (tmp_path / f"a.{ending}").read_text("utf-8").splitlines()
        line = next(line for line in lines if "random" in line)
        assert score in line
        assert "missed its targets" in line
        assert not any(mark in line for mark in ("**", "textbf", "<b>", "‡", "ddagger"))


@pytest.mark.parametrize("column", ["score", "satisfied"])
def test_an_agent_that_missed_is_not_bold_above_one_that_did_not(lsched, grid, tmp_path, column):
    def put_random_first(record):
        record["result"][column] = 1.0 if record["agent"] == "random" else 0.5

    copy_with_edits(grid, tmp_path / "copy", put_random_first)
    lsched("table", "copy", "--y", column, "--where", "physical.mean_snr_db=20", "--out", "a.csv")
    best = set(pd.read_csv("a.csv").dropna(subset="best_in").agent)
    assert "lambert-strict" in best
    assert "random" not in best


def test_the_distributions_end_at_the_miss_rate_and_hold_each_user(grid):
    where = {"deadline": [2], "physical.mean_snr_db": [8]}
    row = read_results(grid).query("deadline == 2 and `physical.mean_snr_db` == 8").iloc[0]
    latency_panel, _ = drawn(grid, "latency_ccdf", where=where)
    latency = latency_panel.lines[0].get_xydata()
    np.testing.assert_allclose(latency[[0, 2]], [[0, 1], [4, row.miss_rate]])
    rate_panel, _ = drawn(grid, "rate_cdf", where=where)
    rates = rate_panel.lines[0].get_xydata()
    assert rates[1:, 0].sum() == pytest.approx(row.throughput_mbps)
    assert rates[:, 1].tolist() == [0, 0.5, 1]


def test_pictures_are_a_column_wide_and_have_no_type_3_fonts(lsched, grid, tmp_path):
    for ending in ("pdf", "svg", "png"):
        outcome = lsched("plot", grid, "--over", "deadline", "--log-x", "--out", f"a.{ending}")
        assert "2 of 8 scenarios are infeasible" in outcome.out
    assert "2 of 8 scenarios are infeasible" in (tmp_path / "a.pdf.caption.txt").read_text("utf-8")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/Type3" not in pdf
    assert b"/FontFile2" in pdf
    assert b"/MediaBox [ 0 0 252 " in pdf


def test_a_mean_over_a_field_has_students_interval_and_the_best_is_bold(lsched, grid, tmp_path):
    options = [grid, "--over", "physical.mean_snr_db", "--y", "throughput", "--out"]
    for ending in ("csv", "md", "tex"):
        lsched("table", *options, f"a.{ending}")
    rows = read_results(grid).query("deadline == 1 and agent == 'lambert-strict'")
    values = rows.throughput.dropna()
    mean = values.mean()
    margin = stats.sem(values) * stats.t.ppf(0.975, 2)
    table = pd.read_csv(tmp_path / "a.csv")
    assert [table.throughput[0], table.throughput_ci95[0]] == pytest.approx([mean, margin])
    assert table.missed.tolist() == [0, 0, 3] * 2
    assert table.best_in[0] == "throughput"
    assert 1 < mean < margin < 10  # so the interval is cut at 0
    text = f"{mean:.1f} (0.0 to {mean + margin:.1f})"
    assert f"| 1 | **{text}** |" in (tmp_path / "a.md").read_text("utf-8")
    assert rf"1 & \textbf{{{text}}} &" in (tmp_path / "a.tex").read_text()


def copy_with_edits(grid, folder, change):
    """Copy the sweep to `folder`, and call `change` on each record that has a result."""
    shutil.copytree(grid, folder)
    for path in folder.glob("cells/*/cell.json"):
        record = json.loads(path.read_text())
        if "result" in record:
            change(record)
        path.write_text(json.dumps(record))


def test_an_agent_that_cheats_is_never_the_best_and_bought_throughput_is_marked(
    lsched, grid, tmp_path
):
    def inflate(record):
        if record["agent"] != "lambert-strict":
            inflated = 99 if record["agent"] == "random" else 0.1 + record["optimum"]
            record["result"] |= {"throughput": inflated, "fair_throughput": inflated}

    copy_with_edits(grid, tmp_path / "copy", inflate)
    lsched("table", "copy", "--y", "throughput", "--where", "deadline=1", "--out", "a.md")
    first_row = (tmp_path / "a.md").read_text("utf-8").splitlines()[2]
    *_, bought, cheat, _ = first_row.split("|")
    assert "‡" in bought
    assert "missed its targets" in cheat
    assert "*" not in cheat
    assert "partly from the tolerance" in drawn(tmp_path / "copy", "throughput")[1]


def test_names_stay_text(lsched, grid, tmp_path):
    shutil.copytree(grid, "copy")
    manifest = json.loads((grid / "sweep.json").read_text())
    for agent in manifest["agents"]:
        agent["label"] = f"={ODD_NAME}\n{agent['name']}"
    (tmp_path / "copy/sweep.json").write_text(json.dumps(manifest))
    for ending in ("tex", "md", "csv"):
        lsched("table", "copy", "--out", f"a.{ending}")
    lsched("plot", "copy", "--out", "a.png")
    latex = r"=a\_b\&c\%\$\textasciicircum{}\textasciitilde{}\{\textless{}\textbar{}{[}\#{*}"
    assert latex in (tmp_path / "a.tex").read_text()
    assert r"=a\_b\&c%\$^\~{\<\|\[\#\*\\x" in (tmp_path / "a.md").read_text("utf-8")
    assert f"'={ODD_NAME}" in (tmp_path / "a.csv").read_text()


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_sweeps_of_earlier_releases_are_read(lsched, version):
    folder = ROOT / "tests/stored" / version / "sweep"
    frame = read_results(folder)
    stored_table = pd.read_csv(folder / "results.csv")
    np.testing.assert_allclose(frame.fair_throughput, stored_table.throughput)
    lsched("plot", folder, "--y", "throughput", "--out", "a.png")
    assert "lambert-strict" in lsched("table", folder).out
    refusal = lsched("plot", folder, "--y", "rate_cdf", "--out", "a.png", status=2).err
    assert "no job here has stored" in refusal


def test_a_benchmark_and_a_learners_sweep_are_read(lsched, tmp_path):
    size = ["--scenario", "small", "--slots", 300, "--burn-in", 0, "--eval-seeds", 2]
    stored = json.loads(lsched("benchmark", "edf", *size, "--json", "--out", "bench").out)["agents"]
    throughputs = {agent: figures["throughput"] for agent, figures in stored.items()}
    assert read_results("bench").set_index("agent").throughput.to_dict() == throughputs
    lsched("plot", "bench", "--y", "delay", "--out", "a.png")
    assert "edf" in lsched("table", "bench").out

    training = ["--seeds", 2, "--first-seed", 7, "--steps", 4000]
    lsched("sweep", "--agents", "ppo", *training, *size, "--out", "runs")
    assert read_results("runs").seed.tolist() == [7, 8]
    runs = sorted(tmp_path.glob("runs/cells/*"))
    assert all((run / "learning_curve.png").is_file() for run in runs)
    last_points = [json.loads((run / "learning_curve.json").read_text())[-1] for run in runs]
    panel, _ = drawn(tmp_path / "runs", "learning_curve")
    values = [
        point["throughput"] if point["score"] is None else 100 * point["score"]
        for point in last_points
    ]
    assert panel.lines[0].get_ydata()[-1] == pytest.approx(np.mean(values))
    shutil.rmtree(runs[0])
    with pytest.warns(UserWarning, match="only 1 of the 2 jobs"):
        read_results("runs")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("plot --y troughput --out a.png", "Did you mean 'throughput'"),
        ("plot --out a.jpg", ".pdf, .svg, .png"),
        ("plot --x n_rt --out a.png", "varied field"),
        ("plot --where deadline=7 --out a.png", "it has 1, 2"),
        ("plot --y learning_curve --out a.png", "no job here"),
        ("plot --y block_error_rate --out a.png", "no job has a block_error_rate"),
        ("table --over drop", "varied field"),
        ("table --where physical.mean_snr_db=-10", "infeasible"),
        ("table --out a.xlsx", ".tex, .md, .html or .csv"),
    ],
)
def test_bad_input_is_named(lsched, grid, tmp_path, words, cause):
    command, *rest = words.split()
    assert cause in lsched(command, grid, *rest, status=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        ("physical.mean_snr=1,2", "mean_snr_db"),
        ("link.report_dealy=1,2", "report_delay"),
        ("channel.doppler=0.1", "doppler"),
        ("deadline.x=1", "field with arguments"),
        ("deadline=4..1", "must rise"),
        ("deadline=0.5..2", "whole numbers"),
    ],
)
def test_a_wrong_name_or_range_is_refused_before_any_job(lsched, tmp_path, varied, cause):
    (tmp_path / "scenario.toml").write_text(SCENARIO_FILE)
    outcome = lsched(
        "sweep", "--scenario", "scenario.toml", "--vary", varied, "--out", "out", status=2
    )
    assert cause in outcome.err
    assert not (tmp_path / "out").exists()


def test_training_runs_are_drawn_as_the_seeds_of_one_learner(lsched, tmp_path):
    size = [*flags(TINY), "--steps", 1, "--slots", 50, "--burn-in", 0, "--eval-seeds", 2]
    for seed in (0, 1):
        lsched("train", *size, "--seed", seed, "--out", f"run{seed}")
    lsched("plot", "run0", "run1", "--y", "learning_curve", "--out", "curves.pdf")
    frame = read_results("run0", "run1")
    assert frame.agent.tolist() == ["ppo", "lambert-strict", "random", "ppo"]
    stored = json.loads((tmp_path / "run1/results.json").read_text())
    assert frame[frame.seed == 1].throughput.item() == stored["ppo"]["throughput"]

    (tmp_path / "run1/results.json").unlink()
    assert "--resume run1" in lsched("table", "run1", status=2).err


@pytest.mark.parametrize("run", ["v1/run", "v2/run", "v3/run", "v4/cell-run"])
def test_a_stored_run_gives_its_table_and_its_curve(lsched, run):
    folder = ROOT / "tests/stored" / run
    lsched("plot", folder, "--y", "learning_curve", "--out", "curve.png")
    stored = json.loads((folder / "results.json").read_text())
    stored_throughputs = [result["throughput"] for result in stored.values()]
    assert read_results(folder).throughput.tolist() == stored_throughputs
