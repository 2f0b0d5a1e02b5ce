"""What the commands that run jobs share: running a folder, and writing what came of it."""

import sys
from collections import Counter

from lsched_gym.support.terminal import say
from lsched_gym.support.validation import whole_number

from ..experiments.files import write_csv
from ..experiments.folder import JobFolder
from ..experiments.rows import FAILED
from ..experiments.run_folder import CURVE_PICTURE, read_curve
from ..experiments.running import Workforce, finish
from ..experiments.study import Study
from ..reports.plots import save_drawing
from ..reports.study_plot import draw_training_run

RESULTS_TABLE = "results.csv"


def workforce_of(processes: int, cluster: str | None) -> Workforce:
    return Workforce(whole_number("--jobs", processes, 1), cluster)


def run_jobs(folder: JobFolder, workforce: Workforce) -> Study:
    """Finish a folder that the user keeps, and write its table and its learning curves."""
    if pending := folder.pending():
        say(f"Running {len(pending)} of {len(folder.plan.jobs)} jobs in {folder.path}")
    try:
        finish(folder, workforce, log=True)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished jobs are saved; the same command goes on.") from None
    study = folder.study()
    write_csv(folder.path / RESULTS_TABLE, study.rows())
    for record in study.records:
        picture = record["folder"] / CURVE_PICTURE
        if not picture.exists() and read_curve(record["folder"]):
            save_drawing(draw_training_run(study, record), picture)
    return study


def summary_of(study: Study) -> str:
    """Such as "6 jobs: 5 ok, 1 failed"."""
    statuses = Counter(record["status"] for record in study.records)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    return f"{len(study.records)} jobs: {counts}"


def exit_if_failed(folder: JobFolder, study: Study) -> None:
    """Name each of the command's own jobs that failed, and end with status 1 if there is one."""
    homes = {folder.home_of(index) for index in range(len(folder.plan.jobs))}
    failed = [
        record
        for record in study.records
        if record["status"] == FAILED and record["folder"] in homes
    ]
    for record in failed:
        job = record["folder"].name
        say(f"error: job {job}, agent {record['agent']}: {record['error']}", file=sys.stderr)
    if failed:
        raise SystemExit(1)
