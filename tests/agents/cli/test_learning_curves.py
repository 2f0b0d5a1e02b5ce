"""Learning curves, with their baselines, the bound and the violation."""

import json

import numpy as np
import pytest
from helpers import ROOT, TINY, flags

from lsched_agents import read_results
from lsched_agents.experiments.study import Study, read_study
from lsched_agents.reports.selection import select
from lsched_agents.reports.study_plot import draw_study, draw_training_run

MINE = """from lsched_agents import LambertStrict, RandomAgent

def train(scenario, seed, steps, report):
    report(10, RandomAgent(scenario, seed=seed))
    report(20, LambertStrict(scenario))
    return LambertStrict(scenario)
"""


@pytest.mark.slow
def test_curves_stand_beside_the_baselines_and_the_bound_with_their_violation(lsched, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    size = [*flags(TINY), "--slots", 500, "--burn-in", 2000, "--eval-seeds", 2, "--seeds", 2]
    lsched("sweep", "--learners", "Ours=mine.py:train", "--agents", "random", *size, "--out", "out")
    selection = select(read_study(tmp_path / "out"))
    figure, _ = draw_study(selection, "learning_curve", None)
    upper, lower = figure.axes
    curves = [json.loads(path.read_text()) for path in tmp_path.glob("out/*/*/learning_curve.json")]
    random_row = read_results("out").iloc[0]
    for panel, name, scale in ((upper, "score", 100), (lower, "shortfall", 1)):
        random_line, learner_line, *_ = panel.lines
        values = [[point[name] for point in curve] for curve in curves]  # (seeds, points)
        means = np.clip(values, 0, None).mean(axis=0)
        np.testing.assert_allclose(learner_line.get_xydata(), np.c_[[10, 20], scale * means])
        np.testing.assert_allclose(random_line.get_ydata(), scale * random_row[name])
    assert list(upper.lines[-1].get_ydata()) == [100, 100]
    legend = {text.get_text() for text in figure.legends[0].get_texts()}
    assert {"random †", "† missed its targets", "optimum"} <= legend
    assert not figure.texts
    assert len(list(tmp_path.glob("out/*/*/learning_curve.png.caption.txt"))) == 2


@pytest.mark.parametrize("name", ["v1/run", "v2/run", "v3/run", "v4/cell-run", "v4/carrier-run"])
def test_stored_curves_draw(name):
    folder = ROOT / "tests/stored" / name
    run = {"varied": {}, "agent": "ppo", "seed": 0, "status": "ok", "folder": folder}
    upper, lower = draw_training_run(Study([], []), run).figure.axes
    upper.figure.draw_without_rendering()
    points = json.loads((folder / "learning_curve.json").read_text())
    scored = [point for point in points if point.get("score") is not None]
    if scored:
        expected = [[max(100 * point["score"], 0), point["shortfall"]] for point in scored]
    else:
        expected = [[point["throughput"], point["delivery"]] for point in points]
    drawn = np.c_[upper.lines[0].get_ydata(), lower.lines[0].get_ydata()]
    np.testing.assert_allclose(drawn, expected)
