"""`lsched sweep`."""

import re
import reprlib
import sys
import warnings
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from lsched_gym.core.scenario import as_scenario
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import whole_number

from ..catalogue import catalogue_of
from ..experiments.files import write_csv
from ..experiments.folder import Store
from ..experiments.loading import labelled, with_learners
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import MAX_JOBS, make_plan
from ..experiments.running import finish
from ..experiments.study import read_study
from ..recipe import Method, is_learner
from ..reports.capacity import capacity_notes, load_field
from ..reports.columns import usual_column
from ..reports.plots import save_figure
from ..reports.selection import select
from ..reports.sweep_plot import draw_study
from .options import Repeated, ScenarioFlags, field_name, parse_value, split_names


@dataclass(frozen=True)
class Options:
    """Run every agent on every scenario of a grid. The same command goes on where it stopped.

    Example: lsched sweep --vary deadline=1,2,4 --agents lambert-strict,edf --out grid
    """

    out: Path
    """A new folder, or one that holds this sweep."""
    vary: Annotated[Repeated, tyro.conf.arg(metavar="FIELD=X,X...")] = field(default_factory=list)
    """A scenario field, a dotted name such as link.report_delay, or `scenario` itself, and its
    values. 0..19 is a range. Repeat it for a grid."""
    agents: Annotated[
        tuple[str, ...],
        tyro.conf.arg(
            metavar="AGENT,AGENT...",
            help_behavior_hint="(default: lambert-strict; on a carrier, exponential-rule)",
        ),
    ] = ()
    """Learners to train (ppo, a2c, maskable-ppo), and agents as `lsched benchmark` takes them."""
    learners: Annotated[
        tuple[str, ...], tyro.conf.arg(metavar="NAME=FILE.py:FUNCTION...", help_behavior_hint="")
    ] = ()
    """Your own learners. Each is called as train(scenario, seed, steps, report), and returns an
    agent; report(step, agent) adds a probe to its learning curve."""
    seeds: int = 1
    """Training runs of each learner. Other agents are evaluated once."""
    first_seed: int = 0
    """The seed of the first training run."""
    jobs: int = 1
    """Local processes, each running one job on one thread."""
    cluster: Annotated[str | None, tyro.conf.arg(metavar="tcp://HOST:PORT")] = None
    """A Dask scheduler to run on instead."""
    allow_infeasible: bool = False
    """Run the agents even where no policy can meet a scenario's constraints."""
    training: Method = field(default_factory=Method)
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    whole_number("--jobs", options.jobs, 1)
    grid = (options.cell.scenario or "default", options.cell.changes(), _varied(options.vary))
    names, seeds = split_names(options.agents), options.seeds
    if not options.agents and not options.learners:
        first = grid[2].get("scenario", grid[:1])[0]
        names = [str(catalogue_of(as_scenario(str(first))).reference)]
    if len(agents := labelled(names)) < len(names):
        raise ValueError(
            f"--agents needs one or more values, all different; got {reprlib.repr(names)}"
        )
    agents = with_learners(agents, options.learners)
    given = asdict(options.training) | {"seeds": seeds, "first-seed": options.first_seed}
    usual = asdict(Method()) | {"seeds": 1, "first-seed": 0}
    if not any(map(is_learner, agents.values())) and given != usual:
        flags = ", ".join(f"--{name}" for name in given if given[name] != usual[name])
        warnings.warn(
            f"No agent is a learner, so these have no effect: {flags}. --eval-seeds and --slots "
            "set the size of an evaluation.",
            stacklevel=1,
        )
    rest = options.training, options.evaluation, options.first_seed, options.allow_infeasible
    plan = make_plan(grid[0], grid[1], grid[2], agents, seeds, *rest)
    store = Store(options.out, plan)
    finish(store, options.jobs, options.cluster)
    publish(store)


def publish(store: Store) -> None:
    """Write a finished sweep's table and picture, and report its failed jobs."""
    rows, study = store.rows(), read_study(store.folder)
    shown = select(study)
    write_csv(store.folder / "results.csv", rows)
    picture = ", and no picture, as no scenario is feasible"
    if shown.rows:
        y, drop = usual_column(shown.rows), store.plan.points[0].scenario.drop_field
        if y == "satisfied" and drop in shown.fields and load_field(shown) and not shown.infeasible:
            shown = select(study, over=[drop])
        x = (y == "satisfied" and load_field(shown)) or next(iter(shown.fields), None)
        for note in capacity_notes(shown, x if y == "satisfied" else None):
            say(note)
        figure = draw_study(shown, y, x)
        save_figure(figure, store.folder / "results.png", dpi=200)
        picture = " and results.png"
    counts = Counter(row["status"] for row in rows)
    summary = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    say(f"{len(rows)} jobs: {summary}. Wrote {store.folder / 'results.csv'}{picture}")
    for job, row in zip(store.jobs, rows, strict=True):
        if row["status"] == "failed":
            say(f"error: job {job.name}, agent {job.agent}: {row['error']}", file=sys.stderr)
    if counts["failed"]:
        raise SystemExit(1)


def _varied(texts: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        name = field_name(name)
        if name in varied or not values:
            raise ValueError(f"--vary takes FIELD=X,X... once for each field; got {text!r}")
        varied[name] = [each for value in _split_values(values) for each in _values(value.strip())]
    return varied


def _values(text: str) -> list[Any]:
    """One value, or the whole numbers of a range such as 0..19."""
    if not (ends := re.fullmatch(r"([+-]?\d+)\.\.([+-]?\d+)", text)):
        if re.fullmatch(r"[\d.+-]+\.\.[\d.+-]+", text):
            raise ValueError(f"a range is of whole numbers, such as 0..19; got {text}")
        return [parse_value(text)]
    first, last = map(int, ends.groups())
    if not 0 <= last - first < MAX_JOBS:
        raise ValueError(f"a range must rise, by less than {MAX_JOBS:,}; got {text}")
    return list(range(first, last + 1))


def _split_values(text: str) -> list[str]:
    """Split at commas, except those inside a list or a dict."""
    values: list[str] = []
    depth = 0
    for piece in text.split(","):
        values.append(f"{values.pop()},{piece}" if depth > 0 else piece)
        depth += sum(map(piece.count, "[{")) - sum(map(piece.count, "]}"))
    return values
