"""`lsched reproduce` reruns the experiments of the Lambert-Strict paper and plots them.

Lambert-Strict is the scheduler that the paper proposes, and PriceTracker is another baseline of
this package. The experiments themselves are in `paper/reproduction.py`.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from lsched_gym.support.progress import progress_bar
from lsched_gym.support.terminal import say

from ..experiments.files import new_folder, numbered_folder, write_csv
from ..experiments.measuring import EvaluationSize
from ..paper import reproduction, reproduction_plots
from ..reports.plots import save_figure
from .parsing import flag

# For each figure, the function that measures its rows and the one that draws them.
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

    out: Annotated[
        Path | None,
        flag(
            "Write to this new or empty folder.",
            "FOLDER",
            default="reproduction/, with a number if that exists",  # only text for --help
        ),
    ] = None
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    """Write a picture and a CSV file for each figure, named after the function that measures it."""
    options.evaluation.check()
    folder = options.out or numbered_folder(Path("reproduction"))  # or reproduction-2, ...
    # `new_folder` refuses a used folder, and locks this one until all figures are written.
    with new_folder(folder), progress_bar("Figures", len(_FIGURES)) as show_progress:
        for n_done, (measure, draw) in enumerate(_FIGURES):
            show_progress(n_done, measure.__name__)
            rows = list(measure(options.evaluation))
            picture_path = folder / f"{measure.__name__}.png"
            write_csv(picture_path.with_suffix(".csv"), rows)
            save_figure(draw(rows), picture_path)
            say(f"Wrote {picture_path} and .csv")
