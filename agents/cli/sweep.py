"""`lsched sweep`."""

import re
import warnings
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import tyro

from lsched_gym.core.scenario import as_scenario
from lsched_gym.errors import InputError
from lsched_gym.support.terminal import say

from ..catalogue import catalogue_of
from ..experiments.folder import JobFolder
from ..experiments.loading import labelled, with_learners
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import (
    MAX_JOBS,
    Grid,
    agent_specs,
    make_plan,
    require_distinct,
    training_seeds,
)
from ..experiments.study import Study
from ..recipe import Method, is_learner
from ..reports.capacity import capacity_notes, load_field
from ..reports.columns import usual_column
from ..reports.plots import save_drawing
from ..reports.selection import select
from ..reports.study_plot import draw_study
from .jobs import RESULTS_TABLE, exit_if_failed, run_jobs, summary_of, workforce_of
from .options import (
    Repeated,
    ScenarioFlags,
    Words,
    field_name,
    parse_value,
    split_names,
    split_settings,
    split_values,
    words_of,
)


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
        Words,
        tyro.conf.arg(
            metavar="AGENT,AGENT...",
            help_behavior_hint="(default: lambert-strict; on a carrier, exponential-rule)",
        ),
    ] = field(default_factory=list)
    """Learners to train (ppo, stock-ppo, a2c, maskable-ppo), and agents as `lsched benchmark`
    takes them."""
    learners: Annotated[
        Words, tyro.conf.arg(metavar="NAME=FILE.py:FUNCTION...", help_behavior_hint="")
    ] = field(default_factory=list)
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
    workforce = workforce_of(options.jobs, options.cluster)
    grid = Grid(options.cell.scenario or "default", options.cell.changes(), _varied(options.vary))
    names = _agent_names(options, grid)
    if "scenario" not in grid.varied:
        source = options.cell.source(list(names.values()), is_varied=bool(grid.varied))
        is_guess = options.cell.is_left_out() and not grid.varied
        grid = replace(grid, source=source, is_guess=is_guess)
    if not any(map(is_learner, names.values())):
        _warn_of_training_flags(options)
    seeds = training_seeds(options.seeds, options.first_seed)
    agents = agent_specs(names, options.training, seeds)
    plan = make_plan(grid, agents, options.evaluation, options.allow_infeasible)
    folder = JobFolder(options.out, plan)
    study = run_jobs(folder, workforce)
    announce(folder, study)
    exit_if_failed(folder, study)


def _agent_names(options: Options, grid: Grid) -> dict[str, str]:
    """By their labels. With none given, it is the first scenario's reference."""
    words = split_names(words_of(options.agents))
    learners = split_names(words_of(options.learners))
    if not options.agents and not options.learners:
        first_source = grid.varied.get("scenario", [grid.source])[0]
        words = [str(catalogue_of(as_scenario(str(first_source))).reference)]
    if words or not learners:
        require_distinct("--agents", words)
    return with_learners(labelled(words), learners)


def _warn_of_training_flags(options: Options) -> None:
    settings = asdict(options.training) | {"seeds": options.seeds, "first-seed": options.first_seed}
    defaults = asdict(Method()) | {"seeds": Options.seeds, "first-seed": Options.first_seed}
    flags = [f"--{name}" for name, value in settings.items() if value != defaults[name]]
    if flags:
        warnings.warn(
            f"No agent is a learner, so these have no effect: {', '.join(flags)}. --eval-seeds "
            "and --slots set the size of an evaluation.",
            stacklevel=1,
        )


def announce(folder: JobFolder, study: Study) -> None:
    """Draw a finished sweep's picture, and say what the folder holds."""
    picture = ", and no picture, as no scenario is feasible"
    shown = select(study)
    if shown.rows:
        y = usual_column(shown.rows)
        x = next(iter(shown.fields), None)
        if y == "satisfied":
            drop = folder.plan.jobs[0].point.scenario.drop_field
            x = load_field(shown) or x
            if drop in shown.fields and load_field(shown) and not shown.infeasible:
                shown = select(study, over=[drop])
            for note in capacity_notes(shown, x):
                say(note)
        save_drawing(draw_study(shown, y, x), folder.path / "results.png", dpi=200)
        picture = " and results.png"
    say(f"{summary_of(study)}. Wrote {folder.path / RESULTS_TABLE}{picture}")


def _varied(texts: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for text in split_settings(texts):
        name, _, listed = text.partition("=")
        if not listed:
            raise InputError(f"--vary takes FIELD=X,X...; got {text!r}")
        values = varied.setdefault(field_name(name), [])
        for word in split_values(listed):
            values += _values(word.strip())
    return varied


def _values(text: str) -> list[Any]:
    """One value, or the whole numbers of a range such as 0..19."""
    if not (ends := re.fullmatch(r"([+-]?\d+)\.\.([+-]?\d+)", text)):
        if re.fullmatch(r"[\d.+-]+\.\.[\d.+-]+", text):
            raise InputError(f"a range is of whole numbers, such as 0..19; got {text}")
        return [parse_value(text)]
    first, last = map(int, ends.groups())
    if not 0 <= last - first < MAX_JOBS:
        raise InputError(f"a range must rise, by less than {MAX_JOBS:,}; got {text}")
    return list(range(first, last + 1))
