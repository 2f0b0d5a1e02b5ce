"""`lsched benchmark`."""

import sys
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym import Scenario, optimum
from lsched_gym.evaluation.protocol import SEEDS
from lsched_gym.support.terminal import say

from ..reports.report import html_report
from ..reports.tables import print_results
from ..runs.evaluation_size import EvaluationSize
from ..runs.files import json_text, new_folder, refuse_used_folder, write_json, write_text
from ..studies.comparison import Comparison
from ..studies.loading import BASELINES
from .options import ScenarioFlags, check_normalize, require_feasible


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
            help=f"A baseline ({', '.join(BASELINES)}), a run folder or model.zip (loading one "
            "runs its pickled code), module:attribute or file.py:attribute. On a link, "
            "edf@0.03 sets a baseline's error target, edf@3db a fixed back-off, and edf@tuned "
            "finds the best target.",
            help_behavior_hint="(default: all baselines)",
        ),
    ] = ()
    json: bool = False
    """Print JSON and nothing else."""
    out: Annotated[Path | None, tyro.conf.arg(metavar="FOLDER")] = None
    """A new or empty folder for results.json and report.html."""
    normalize: Annotated[Path | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="FILE")] = None
    """A saved VecNormalize for the models. By default it is looked for beside each."""
    allow_infeasible: bool = False
    """Go on even if no policy can meet the scenario's constraints."""
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)
    evaluation: _EvaluationSize = field(default_factory=_EvaluationSize)


def run(options: Options) -> None:
    comparison = Comparison(options.cell.resolve(options.agents), options.evaluation)
    check_normalize(options.normalize, options.agents)
    options.evaluation.check()
    if options.out:
        refuse_used_folder(options.out)
    require_feasible(comparison.scenario, options.allow_infeasible)
    with new_folder(options.out) if options.out else nullcontext():
        try:
            with redirect_stdout(sys.stderr):  # what an agent prints must not spoil the output
                names = options.agents or _all_baselines(comparison.scenario)
                comparison.add(names, options.normalize)
        finally:
            if comparison.results or comparison.failures:
                _publish(comparison, options)
    if comparison.failures:
        raise SystemExit(1)


def _all_baselines(scenario: Scenario) -> list[str]:
    """PriceTracker needs prices, which an infeasible scenario does not have."""
    return [name for name in BASELINES if name != "price-tracker" or optimum(scenario).feasible]


def _publish(comparison: Comparison, options: Options) -> None:
    if options.out:
        write_json(options.out / "results.json", comparison.as_json())
        write_text(options.out / "report.html", html_report(comparison))
    if options.json:
        print(json_text(comparison.as_json()), end="")
    else:
        print_results(comparison.results, comparison.scenario)
        if options.out:
            say(f"The report is {options.out / 'report.html'}")
    for name, failure in comparison.failures.items():
        say(f"error: agent {name}: {failure}", file=sys.stderr)
