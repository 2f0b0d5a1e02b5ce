"""Helpers for the commands that run jobs: running them, and reporting their results.

A *job* evaluates one agent on one scenario, after training the agent if necessary. Each job saves
its result in its own subfolder of the command's output folder, the `JobFolder`.

The saved results are read back as a `Study`. It has one *record* per job: a dict with keys such as
"agent", "status" and "folder" (the path of the job's subfolder).
"""

import sys
from collections import Counter

from lsched_gym.numerics.threads import thread_limit
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import checked_integer

from ..experiments.files import write_csv
from ..experiments.folder import JobFolder
from ..experiments.rows import FAILED
from ..experiments.run_folder import CURVE_PICTURE, read_curve
from ..experiments.running import Workforce, finish
from ..experiments.study import Study
from ..reports.plots import save_drawing
from ..reports.study_plot import draw_training_run

RESULTS_TABLE = "results.csv"
# With fewer agents or slots than these, starting processes takes longer than the work.
_MIN_AGENTS_FOR_PROCESSES = 3
_MIN_SLOTS_FOR_PROCESSES = 10_000


def workforce_from_flags(processes: int, cluster: str | None) -> Workforce:
    """Return where to run the jobs: in `--jobs` local processes, or on the `--cluster`."""
    return Workforce(checked_integer("--jobs", processes, 1), cluster)


def automatic_workforce(n_agents: int, n_slots: int) -> Workforce:
    """Choose where to run the jobs: in several processes if the work is long, else in this one.

    The limit on threads (by default, one per core up to eight) also sets the number of processes.
    """
    is_long = n_agents >= _MIN_AGENTS_FOR_PROCESSES and n_slots >= _MIN_SLOTS_FOR_PROCESSES
    if is_long and thread_limit() > 1:
        return Workforce(processes=thread_limit())
    return Workforce()


def run_jobs(folder: JobFolder, workforce: Workforce) -> Study:
    """Run a folder's remaining jobs, then write its results.csv and draw its learning curves."""
    pending = folder.pending()
    if pending:
        say(f"Running {len(pending)} of {len(folder.plan.jobs)} jobs in {folder.path}")
    try:
        finish(folder, workforce, log=True)  # runs the pending jobs, and saves each result
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            "Finished jobs are saved; give the command again to resume."
        ) from None
    study = folder.study()
    write_csv(folder.path / RESULTS_TABLE, study.rows())
    for record in study.records:
        picture = record["folder"] / CURVE_PICTURE
        if picture.exists():
            continue
        learning_curve = read_curve(record["folder"])  # empty if the job has none
        if learning_curve:
            save_drawing(draw_training_run(study, record), picture)
    return study


def summary_of(study: Study) -> str:
    """Count the jobs of each status, as in "6 jobs: 5 ok, 1 failed"."""
    statuses = Counter(record["status"] for record in study.records)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    return f"{len(study.records)} jobs: {counts}"


def exit_if_failed(folder: JobFolder, study: Study) -> None:
    """Print an error for each failed job, and exit with status 1 if there is any.

    Only this command's jobs count. The folder may also hold jobs of earlier commands.
    """
    n_jobs = len(folder.plan.jobs)
    job_subfolders = {folder.subfolder_of(index) for index in range(n_jobs)}
    planned_records = [record for record in study.records if record["folder"] in job_subfolders]
    failures = [record for record in planned_records if record["status"] == FAILED]
    for record in failures:
        job_name = record["folder"].name
        say(f"error: job {job_name}, agent {record['agent']}: {record['error']}", file=sys.stderr)
    if failures:
        raise SystemExit(1)
