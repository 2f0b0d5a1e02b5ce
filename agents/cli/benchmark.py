"""`lsched benchmark`."""

import io
import os
import re
import sys
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import tyro

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.protocol import SEEDS
from lsched_gym.numerics.threads import thread_limit
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import whole_number

from .. import pretrained
from ..catalogue import baseline_names, catalogue_of
from ..experiments.comparison import Comparison, with_reference
from ..experiments.files import json_text, new_folder, refuse_used_folder, write_json, write_text
from ..experiments.folder import Store
from ..experiments.loading import agent_files, labelled
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import make_plan
from ..experiments.rows import are_rt_only
from ..experiments.running import finish
from ..experiments.study import read_study
from ..recipe import FIRST_TEST_DROP, Method, drops_of
from ..reports.columns import in_best_unit
from ..reports.paper_tables import as_numbers, print_study, usual_columns
from ..reports.report import html_report
from ..reports.selection import by_fields, select
from ..reports.tables import print_results
from .options import ScenarioFlags, check_normalize, require_feasible, split_names
from .sweep import publish


@dataclass(frozen=True)
class _EvaluationSize(EvaluationSize):
    """How agents are measured."""

    eval_seeds: Annotated[int, tyro.conf.arg(aliases=["--seeds"])] = SEEDS
    """Evaluation runs of each agent, all agents on the same seeds."""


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
            "edf@tuned finds the best target. On a carrier, m-lwdf@tuned tunes a rule's "
            "constants; with "
            "several cells, so do @alone, for no coordination, and @reuse, for partial reuse. "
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
    """A new or empty folder for results.json and report.html."""
    normalize: Annotated[Path | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="FILE")] = None
    """A saved VecNormalize for the models. By default it is looked for beside each."""
    allow_infeasible: bool = False
    """Go on even if no policy can meet the scenario's constraints."""
    drops: Annotated[int | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="INT")] = None
    """Measure on so many random drops of the users, none of which `train --drops` uses. --out is
    then a sweep's folder."""
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)
    evaluation: _EvaluationSize = field(default_factory=_EvaluationSize)


def _split_baselines(words: tuple[str, ...]) -> tuple[str, ...]:
    """Baselines may have commas between them. Any other word may be a path, so it stays whole."""
    names: list[str] = []
    known = [*baseline_names(), pretrained.NAME]
    for word in words:
        parts = split_names([word])
        is_list = parts and all(
            re.sub("^.*=|@.*|(?<=pretrained):.*", "", part) in known for part in parts
        )
        names += parts if is_list and not os.path.exists(word) else [word]  # noqa: PTH110
    return tuple(names)


def run(options: Options) -> None:
    agents = labelled(_split_baselines(options.agents))
    scenario = options.cell.resolve(list(agents.values()))
    check_normalize(options.normalize, list(agents.values()))
    options.evaluation.check()
    catalogue = catalogue_of(scenario)
    versus = options.versus or catalogue.reference
    if options.drops is not None:
        agents, _ = with_reference(agents or labelled(catalogue.baselines), versus)
        _run_on_drops(options, scenario, agents, options.drops)
        return
    if options.out:
        refuse_used_folder(options.out)
    require_feasible(best := options.evaluation.optimum(scenario), options.allow_infeasible)
    agents, versus = with_reference(agents or labelled(catalogue.usual_baselines(best)), versus)
    comparison = Comparison(scenario, options.evaluation, versus)
    with new_folder(options.out) if options.out else nullcontext():
        try:
            with redirect_stdout(sys.stderr):  # what an agent prints must not spoil the output
                comparison.add(agents, options.normalize)
        finally:
            if comparison.results or comparison.failures:
                _publish(comparison, options)
    if comparison.failures:
        raise SystemExit(1)


def _run_on_drops(
    options: Options, scenario: BaseScenario, agents: dict[str, str], n_drops: int
) -> None:
    if options.normalize:
        raise ValueError("--drops takes no --normalize")
    drops = [FIRST_TEST_DROP + k for k in range(whole_number("--drops", n_drops, 1, 10_000))]
    drops_of(scenario, drops[:1])  # it refuses a scenario that has no drops
    for name in agents.values():
        agent_files(name)  # a sweep would take the name of an algorithm, and train it
    varied = {scenario.drop_field: drops}
    plan = make_plan(
        scenario, {}, varied, agents, 1, Method(), options.evaluation, 0, options.allow_infeasible
    )
    with TemporaryDirectory() as scratch:
        store = Store(options.out or Path(scratch), plan)
        with redirect_stdout(sys.stderr):
            finish(store, thread_limit(), None)
        shown = select(read_study(store.folder), over=[scenario.drop_field])
        columns = ["score", in_best_unit("fair_throughput", shown.rows), "delivery", "jain_index"]
        columns = usual_columns(shown.rows) if are_rt_only(shown.rows) else columns
        if options.json:
            means = as_numbers(shown, columns) if shown.rows else []
            infeasible = n_drops - len(by_fields(shown.rows, [scenario.drop_field]))
            print(json_text({"drops": drops, "infeasible": infeasible, "agents": means}), end="")
        else:
            print_study(shown, columns)
        with redirect_stdout(sys.stderr if options.out else io.StringIO()):
            publish(store)


def _publish(comparison: Comparison, options: Options) -> None:
    if options.out:
        write_json(options.out / "results.json", comparison.as_json())
        write_text(options.out / "report.html", html_report(comparison))
    if options.json:
        print(json_text(comparison.as_json()), end="")
    else:
        print_results(comparison.results, comparison.scenario, comparison.versus)
        if options.out:
            say(f"The report is {options.out / 'report.html'}")
    for name, failure in comparison.failures.items():
        say(f"error: agent {name}: {failure}", file=sys.stderr)
