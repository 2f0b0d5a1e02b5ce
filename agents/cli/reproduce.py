"""`lsched reproduce`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym.support.progress import progress_bar
from lsched_gym.support.terminal import say

from ..paper import experiments, plots
from ..reports.plots import save_figure
from ..runs.files import new_folder, numbered_folder, write_csv
from ..runs.measuring import EvaluationSize

_FIGURES = (
    (experiments.throughput_by_users, plots.throughput_by_users),
    (experiments.sets_by_users, plots.sets_by_users),
    (experiments.power_by_gain, plots.power_by_gain),
    (experiments.delay_by_threshold, plots.delay_by_threshold),
    (experiments.score_by_delay, plots.score_by_delay),
)


@dataclass(frozen=True)
class Options:
    """Measure the paper's results and PriceTracker's, each as a picture and a CSV file.

    Example: lsched reproduce --out figures
    """

    out: Annotated[Path | None, tyro.conf.arg(metavar="FOLDER")] = None
    """A new or empty folder. By default reproduction/, numbered if that exists."""
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    options.evaluation.check()
    folder = options.out or numbered_folder(Path("reproduction"))
    with new_folder(folder), progress_bar("Figures", len(_FIGURES)) as show:
        for done, (measure, draw) in enumerate(_FIGURES):
            show(done, measure.__name__)
            rows = list(measure(options.evaluation))
            path = folder / f"{measure.__name__}.png"
            write_csv(path.with_suffix(".csv"), rows)
            save_figure(draw(rows), path)
            say(f"Wrote {path} and .csv")
