"""`lsched benchmark`."""

import io
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import tyro

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.numerics.threads import thread_limit
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import whole_number

from ..catalogue import baseline_names, catalogue_of
from ..experiments.files import json_text, refuse_used_folder, write_csv, write_json, write_text
from ..experiments.folder import JobFolder
from ..experiments.loading import labelled
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import (
    AgentSpec,
    Grid,
    Plan,
    check_agent,
    evaluated_agent,
    jobs_of,
    make_plan,
)
from ..experiments.run_folder import RESULTS
from ..experiments.running import Workforce, finish
from ..recipe import FIRST_TEST_DROP, drops_of
from ..reports.columns import are_rt_only, in_best_unit
from ..reports.ranking import Ranking, ranking_json, ranking_table
from ..reports.report import html_report
from ..reports.selection import by_fields, select
from ..reports.study_tables import as_numbers, table_of, usual_columns
from ..reports.tables import print_table
from .jobs import RESULTS_TABLE, exit_if_failed, run_jobs
from .options import ScenarioFlags, check_normalize, require_feasible, split_names
from .sweep import announce

# With fewer agents or slots than these, starting processes takes longer than the work.
_LEAST_AGENTS = 3
_LEAST_SLOTS = 10_000


@dataclass(frozen=True)
class Options:
    """Rank agents against the optimum, all on the same arrivals and channels.

    Example: lsched benchmark price-tracker runs/first --scenario low-delay --out report
    """

    agents: Annotated[
        tuple[str, ...],
        tyro.conf.Positional,
        tyro.conf.arg(
            metavar="AGENT...",
            help=f"A baseline ({', '.join(baseline_names())}); pretrained, for the trained agent "
            "that ships for a preset, or pretrained:PRESET on another one; a run folder or "
            "model.zip (loading one runs its pickled code), module:attribute or "
            "file.py:attribute. On a "
            "link, edf@0.03 sets any agent's error target, edf@3db a fixed back-off, and "
            "edf@tuned finds the best target. On a carrier, m-lwdf@tuned states the tuned "
            "constants; with several cells, @alone is no coordination, and @reuse partial reuse. "
            "Ours=AGENT gives it a label.",
            help_behavior_hint="(default: all baselines)",
        ),
    ] = ()
    versus: Annotated[str | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="AGENT")] = None
    """The agent, or the label, that scores are compared with, run by run. Left out, it is
    lambert-strict, or on a carrier exponential-rule."""
    json: bool = False
    """Print JSON and nothing else."""
    out: Annotated[Path | None, tyro.conf.arg(metavar="FOLDER")] = None
    """A new or empty folder for results.json, results.csv and report.html."""
    normalize: Annotated[Path | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="FILE")] = None
    """The saved VecNormalize of a model. A folder's vecnormalize.pkl needs no flag."""
    allow_infeasible: bool = False
    """Go on even if no policy can meet the scenario's constraints."""
    drops: Annotated[int | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="INT")] = None
    """Measure on so many random drops of the users, none of which `train --drops` uses."""
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    names = labelled(split_names(options.agents))
    scenario = options.cell.resolve(list(names.values()))
    check_normalize(options.normalize, list(names.values()))
    options.evaluation.check()
    with TemporaryDirectory() as scratch:
        path = options.out or Path(scratch)
        if options.drops is None:
            _rank(options, scenario, names, path)
        else:
            _average_over_drops(options, scenario, names, path, options.drops)


def _with_reference(names: dict[str, str], versus: str | None) -> tuple[dict[str, str], str | None]:
    """The agents by label, with the one to compare with first; and that one's label."""
    if versus is None:
        return names, None
    ((label, name),) = labelled([versus]).items()
    if label == name and label not in names:  # it may be among them under another label
        label = next((other for other in names if names[other] == name), label)
    return {label: name} | names, label


def _rank(options: Options, scenario: BaseScenario, names: dict[str, str], path: Path) -> None:
    """A sweep of one point. An agent that fails does not stop the others, and nor does Ctrl-C
    lose those that are done."""
    refuse_used_folder(path)
    bound = options.evaluation.optimum(scenario)
    require_feasible(bound, options.allow_infeasible)
    catalogue = catalogue_of(scenario)
    names = names or labelled(catalogue.usual_baselines(bound))
    names, versus = _with_reference(names, options.versus or catalogue.reference)
    agents = [_agent(label, name, scenario, options.normalize) for label, name in names.items()]

    grid = Grid(scenario, is_guess=options.cell.is_left_out())
    plan = Plan(grid, jobs_of(grid.points(), agents), options.evaluation, options.allow_infeasible)
    folder = JobFolder(path, plan)
    is_long = len(agents) >= _LEAST_AGENTS and options.evaluation.slots >= _LEAST_SLOTS
    processes = thread_limit() if is_long and thread_limit() > 1 else 0
    try:
        finish(folder, Workforce(processes))
    finally:
        ranking = Ranking(folder.study(), scenario, options.evaluation, versus)
        if ranking.standings or ranking.failures():
            _publish(ranking, options)
    exit_if_failed(folder, ranking.study)


def _agent(label: str, name: str, scenario: BaseScenario, normalize: Path | None) -> AgentSpec:
    """A name that cannot work is pointed out at once, while Ctrl-C still saves time."""
    try:
        agent = evaluated_agent(label, name, normalize)
        check_agent(agent, scenario)
    except (ValueError, OSError) as error:
        warnings.warn(f"agent {label} is left out: {error}", stacklevel=1)
        return AgentSpec(label, name)  # its job fails for the same cause, and records it
    return agent


def _publish(ranking: Ranking, options: Options) -> None:
    if options.out:
        write_csv(options.out / RESULTS_TABLE, ranking.study.rows())
        write_json(options.out / RESULTS, ranking_json(ranking))
        write_text(options.out / "report.html", html_report(ranking))
    if options.json:
        print(json_text(ranking_json(ranking)), end="")
        return
    print_table(ranking_table(ranking))
    if options.out:
        say(f"The report is {options.out / 'report.html'}")


def _average_over_drops(
    options: Options, scenario: BaseScenario, names: dict[str, str], path: Path, n_drops: int
) -> None:
    """A sweep over drops that training never uses."""
    whole_number("--drops", n_drops, 1, 10_000)
    drops = list(range(FIRST_TEST_DROP, FIRST_TEST_DROP + n_drops))
    drops_of(scenario, drops[:1])  # it refuses a scenario that has no drops
    catalogue = catalogue_of(scenario)
    names = names or labelled(catalogue.baselines)
    names, _ = _with_reference(names, options.versus or catalogue.reference)
    agents = [evaluated_agent(label, name, options.normalize) for label, name in names.items()]

    grid = Grid(scenario, varied={scenario.drop_field: drops})
    folder = JobFolder(path, make_plan(grid, agents, options.evaluation, options.allow_infeasible))
    with redirect_stdout(sys.stderr if options.out else io.StringIO()):
        study = run_jobs(folder, Workforce(thread_limit()))
        if options.out:
            announce(folder, study)

    shown = select(study, over=[scenario.drop_field])
    columns = ["score", in_best_unit("fair_throughput", shown.rows), "delivery", "jain_index"]
    if are_rt_only(shown.rows):
        columns = usual_columns(shown.rows)
    if options.json:
        means = as_numbers(shown, columns) if shown.rows else []
        n_infeasible = len(by_fields(shown.infeasible, [scenario.drop_field]))
        print(json_text({"drops": drops, "infeasible": n_infeasible, "agents": means}), end="")
    else:
        print_table(table_of(shown, columns, has_bold=False))
    exit_if_failed(folder, study)
