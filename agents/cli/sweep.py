"""`lsched sweep`."""

import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from lsched_gym.support.terminal import say
from lsched_gym.support.validation import whole_number

from ..reports.plots import save_figure
from ..reports.sweep_plot import draw_sweep
from ..runs.evaluation_size import EvaluationSize
from ..runs.files import write_csv
from ..runs.recipe import Method
from ..studies.comparison import REFERENCE
from ..sweep.plan import make_plan
from ..sweep.running import finish
from ..sweep.store import Store
from .options import ScenarioFlags, parse_value

_Repeated = tyro.conf.UseAppendAction[list[str]]


@dataclass(frozen=True)
class Options:
    """Run every agent on every scenario of a grid. The same command goes on where it stopped.

    Example: lsched sweep --vary deadline=1,2,4 --agents lambert-strict,edf --out grid
    """

    out: Path
    """A new folder, or one that holds this sweep."""
    vary: Annotated[_Repeated, tyro.conf.arg(metavar="FIELD=X,X...")] = field(default_factory=list)
    """A scenario field, or `scenario` itself, and its values. Repeat it for a grid."""
    agents: Annotated[tuple[str, ...], tyro.conf.arg(metavar="AGENT,AGENT...")] = (REFERENCE,)
    """Learners to train (ppo, a2c, maskable-ppo), and agents as `lsched benchmark` takes them."""
    seeds: int = 1
    """Training runs of each learner. Other agents are evaluated once."""
    jobs: int = 1
    """Local processes, each running one job on one thread."""
    cluster: Annotated[str | None, tyro.conf.arg(metavar="tcp://HOST:PORT")] = None
    """A Dask scheduler to run on instead."""
    training: Method = field(default_factory=Method)
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    whole_number("--jobs", options.jobs, 1)
    agents = [name.strip() for text in options.agents for name in text.split(",") if name.strip()]
    grid = (options.cell.scenario or "default", options.cell.changes(), _varied(options.vary))
    plan = make_plan(*grid, agents, options.seeds, options.training, options.evaluation)
    store = Store(options.out, plan)
    finish(store, options.jobs, options.cluster)

    rows = store.rows()
    write_csv(options.out / "results.csv", rows)
    save_figure(draw_sweep(rows, list(plan.points[0].values)), options.out / "results.png")
    counts = Counter(row["status"] for row in rows)
    summary = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    say(f"{len(rows)} jobs: {summary}. Wrote {options.out / 'results.csv'} and results.png")
    for job, row in zip(store.jobs, rows, strict=True):
        if row["status"] == "failed":
            say(f"error: job {job.name}, agent {job.agent}: {row['error']}", file=sys.stderr)
    if counts["failed"]:
        raise SystemExit(1)


def _varied(texts: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        name = name.strip().replace("-", "_")
        if name in varied or not values:
            raise ValueError(f"--vary takes FIELD=X,X... once for each field; got {text!r}")
        varied[name] = [parse_value(value.strip()) for value in _split_values(values)]
    return varied


def _split_values(text: str) -> list[str]:
    """Split at commas, except those inside a list or a dict."""
    values: list[str] = []
    depth = 0
    for piece in text.split(","):
        values.append(f"{values.pop()},{piece}" if depth > 0 else piece)
        depth += sum(map(piece.count, "[{")) - sum(map(piece.count, "]}"))
    return values
