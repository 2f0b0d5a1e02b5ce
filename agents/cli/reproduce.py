"""`lsched reproduce`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym.support.progress import progress_bar
from lsched_gym.support.terminal import say

from ..experiments.files import new_folder, numbered_folder, write_csv
from ..experiments.measuring import EvaluationSize
from ..paper import reproduction, reproduction_plots
from ..reports.plots import save_figure

_FIGURES = (
    (reproduction.throughput_by_users, reproduction_plots.throughput_by_users),
    (reproduction.sets_by_users, reproduction_plots.sets_by_users),
    (reproduction.power_by_gain, reproduction_plots.power_by_gain),
    (reproduction.delay_by_threshold, reproduction_plots.delay_by_threshold),
    (reproduction.score_by_delay, reproduction_plots.score_by_delay),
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
