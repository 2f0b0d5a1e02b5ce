"""`lsched benchmark` ranks agents on one scenario, or on many random drops of its users.

A *drop* is one random placement of the radio users. Agents are scored against the *bound*, the
highest throughput that any policy can reach.

In the argument `Ours=runs/first`, "runs/first" is the agent's *name*, which says what to load, and
"Ours" is its *label* in tables. An agent without a label is listed under its name.

Evaluating one agent on one scenario is a *job*. A `Plan` lists the jobs, a `JobFolder` stores their
results on disk, and a `Study` is those results read back.
"""

import io
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from tyro.conf import DisallowNone, Positional

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.numerics.threads import thread_limit
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import checked_integer

from ..catalogue import baseline_names, catalogue_of
from ..experiments.files import json_text, refuse_used_folder, write_csv, write_json, write_text
from ..experiments.folder import JobFolder
from ..experiments.loading import parse_labels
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
from ..experiments.study import Study
from ..recipe import FIRST_TEST_DROP, drops_of
from ..reports.columns import are_rt_only, in_best_unit
from ..reports.ranking import Ranking, ranking_json, ranking_table
from ..reports.report import html_report
from ..reports.selection import by_fields, select
from ..reports.study_tables import as_numbers, table_of, usual_columns
from ..reports.tables import print_table
from .jobs import RESULTS_TABLE, automatic_workforce, exit_if_failed, run_jobs
from .options import (
    DEFAULT_AGENT_HELP,
    AllowInfeasibleFlag,
    JsonFlag,
    NormalizeFlag,
    check_normalize,
    require_feasible,
)
from .parsing import flag, split_names
from .scenario_flags import ScenarioFlags, ScenarioOptions
from .sweep import announce

_MAX_DROPS = 10_000
_REPORT = "report.html"

_AGENTS_HELP = (
    f"Name the agents to rank. The baselines are {', '.join(baseline_names())}. `pretrained` is "
    "the trained agent that ships for the preset, and pretrained:PRESET is that of another one. "
    "Your own agent is a run folder, a model.zip, module:attribute or file.py:attribute. Loading "
    "a model runs its pickled code. Ours=AGENT gives an agent a label.\n\n"
    "A setting may follow an agent's name after an @. In a scenario with a link model, edf@0.03 "
    "sets the agent's target block error rate, edf@3db sets a fixed SNR back-off, and edf@tuned "
    "searches for the best target. On an OFDMA carrier, m-lwdf@tuned runs the rule as usual and "
    "lists the parameter values that it used in the result's notes. With several cells, @alone "
    "lets each cell use every sub-band without coordination, @reuse uses partial frequency "
    "reuse, and @wmmse lets WMMSE set the powers."
)
# `flag` sets an argument's entry in `--help`: its text, its placeholder, and how its default reads.
_AGENTS_HELP_ENTRY = flag(_AGENTS_HELP, metavar="AGENT...", default="all baselines")


@dataclass(frozen=True)
class Options:
    """Rank agents against the optimum, all on the same arrivals and channels.

    Example: lsched benchmark price-tracker runs/first --scenario low-delay --out report
    """

    agents: Annotated[tuple[str, ...], Positional, _AGENTS_HELP_ENTRY] = ()
    versus: Annotated[
        str | None,
        DisallowNone,
        flag(
            "Compare the scores with this agent or label, run by run.",
            "AGENT",
            default=DEFAULT_AGENT_HELP,
        ),
    ] = None
    json: JsonFlag = False
    out: Annotated[
        Path | None,
        flag(
            "Write results.json, results.csv and report.html to this new or empty folder.", "FOLDER"
        ),
    ] = None
    normalize: NormalizeFlag = None
    allow_infeasible: AllowInfeasibleFlag = False
    drops: Annotated[
        int | None,
        DisallowNone,
        flag(
            "Average over this many random drops (placements) of the users. They differ from the "
            "drops that `train --drops` trains on.",
            "INT",
        ),
    ] = None
    scenario_flags: ScenarioOptions = field(default_factory=ScenarioFlags)
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    """Measure the agents. Without `--out`, their jobs are stored in a temporary folder."""
    agent_words = split_names(options.agents)  # each is NAME or LABEL=NAME
    names_by_label = parse_labels(agent_words)
    names = list(names_by_label.values())
    # --scenario defaults to the scenario on which the named agents were trained, if there is one.
    scenario = options.scenario_flags.resolve(names)
    # --normalize names a file with the `VecNormalize` statistics of one saved model.
    check_normalize(options.normalize, names)
    options.evaluation.check()
    with TemporaryDirectory() as scratch:
        path = options.out or Path(scratch)
        if options.drops is None:
            _rank(options, scenario, names_by_label, path)
        else:
            _average_over_drops(options, scenario, names_by_label, path, options.drops)


def _with_reference(
    names_by_label: dict[str, str], versus: str | None
) -> tuple[dict[str, str], str | None]:
    """Put the reference agent `versus` (NAME or LABEL=NAME) first among the agents.

    Returns the new `names_by_label`, and the reference agent's label.
    """
    if versus is None:
        return names_by_label, None
    [(label, name)] = parse_labels([versus]).items()
    is_unlabelled = label == name
    if is_unlabelled and label not in names_by_label:
        # If the agent is already listed under some label, use that one so it is not listed twice.
        for listed_label, listed_name in names_by_label.items():
            if listed_name == name:
                label = listed_label
                break
    reference_first = {label: name, **names_by_label}
    return reference_first, label


def _rank(
    options: Options, scenario: BaseScenario, names_by_label: dict[str, str], path: Path
) -> None:
    """Measure the agents as a sweep of one scenario, and show their ranking.

    An agent that fails does not stop the others, and Ctrl-C does not lose the finished results.
    """
    refuse_used_folder(path)
    bound = options.evaluation.optimum(scenario)
    require_feasible(bound, options.allow_infeasible)
    catalogue = catalogue_of(scenario)  # the baselines and defaults for this kind of scenario
    if not names_by_label:
        # The bound affects this choice, as one baseline needs a feasible optimum to start from.
        names_by_label = parse_labels(catalogue.usual_baselines(scenario, bound))
    reference = options.versus or catalogue.reference(scenario)
    names_by_label, reference_label = _with_reference(names_by_label, reference)
    agents = [
        _checked_agent(label, name, scenario, options.normalize)
        for label, name in names_by_label.items()
    ]

    # A `Grid` lists the scenarios of a sweep. It also records whether the user chose none, because
    # a model imported from Python code is then refused unless it was trained on this scenario.
    has_no_scenario_flags = options.scenario_flags.is_left_out()
    one_scenario_grid = Grid(scenario, is_default_scenario=has_no_scenario_flags)
    jobs = jobs_of(one_scenario_grid.points(), agents)
    plan = Plan(one_scenario_grid, jobs, options.evaluation, options.allow_infeasible)
    folder = JobFolder(path, plan)
    # The jobs run in this process, or in several if there is enough work.
    workforce = automatic_workforce(len(agents), options.evaluation.slots)
    try:
        finish(folder, workforce)  # runs the jobs, and saves each result as it arrives
    finally:
        ranking = Ranking(folder.study(), scenario, options.evaluation, reference_label)
        has_any_job_ended = bool(ranking.standings or ranking.failures())
        if has_any_job_ended:
            _publish(ranking, options)
    exit_if_failed(folder, ranking.study)


def _checked_agent(
    label: str, name: str, scenario: BaseScenario, normalize: Path | None
) -> AgentSpec:
    """Describe an agent for its job. If it cannot run, warn before any time is spent on jobs."""
    try:
        agent = evaluated_agent(label, name, normalize)
        check_agent(agent, scenario)
    except (ValueError, OSError) as error:
        warnings.warn(
            f"agent {label} cannot run and will be listed as failed: {error}", stacklevel=1
        )
        # The agent still gets a job. That job fails with the same error, which is how the failure
        # is recorded in the results.
        return AgentSpec(label, name)
    return agent


def _publish(ranking: Ranking, options: Options) -> None:
    """Print the ranking, and write its files if there is an `--out` folder."""
    if options.out:
        write_csv(options.out / RESULTS_TABLE, ranking.study.rows())
        write_json(options.out / RESULTS, ranking_json(ranking))
        write_text(options.out / _REPORT, html_report(ranking))
    if options.json:
        print(json_text(ranking_json(ranking)), end="")
        return
    print_table(ranking_table(ranking))
    if options.out:
        say(f"The report is {options.out / _REPORT}")


def _average_over_drops(
    options: Options,
    scenario: BaseScenario,
    names_by_label: dict[str, str],
    path: Path,
    n_drops: int,
) -> None:
    """Measure the agents as a sweep over drops that training never uses, and show their means."""
    checked_integer("--drops", n_drops, 1, _MAX_DROPS)
    drops = list(range(FIRST_TEST_DROP, FIRST_TEST_DROP + n_drops))
    # Build the first drop as a trial. This raises an error if the users are not placed at random.
    drops_of(scenario, [FIRST_TEST_DROP])
    catalogue = catalogue_of(scenario)  # the baselines and defaults for this kind of scenario
    if not names_by_label:
        # Each drop has its own bound, so the baselines are chosen from the scenario alone.
        names_by_label = parse_labels(catalogue.suitable_baselines(scenario))
    reference = options.versus or catalogue.reference(scenario)
    names_by_label, _ = _with_reference(names_by_label, reference)
    agents = [
        evaluated_agent(label, name, options.normalize) for label, name in names_by_label.items()
    ]

    grid = Grid(scenario, varied={scenario.drop_field: drops})
    plan = make_plan(grid, agents, options.evaluation, options.allow_infeasible)
    folder = JobFolder(path, plan)
    # Only the table of means goes to stdout. Progress messages name the output folder, so they go
    # to stderr with --out, and are discarded if the folder is temporary.
    progress_stream = sys.stderr if options.out else io.StringIO()
    with redirect_stdout(progress_stream):
        study = run_jobs(folder, Workforce(processes=thread_limit()))
        if options.out:
            announce(folder, study)  # plots the results, and prints the paths of the files
    _print_means(study, scenario.drop_field, drops, options.json)
    exit_if_failed(folder, study)


def _print_means(study: Study, drop_field: str, drops: list[int], as_json: bool) -> None:
    """Print each agent's metrics, averaged over the drops."""
    # `selection.rows` are the results to average, and `selection.infeasible` are those of the drops
    # on which no policy can meet the constraints.
    selection = select(study, over=[drop_field])
    # This is "fair_throughput_mbps" if the scenario has physical units.
    throughput_column = in_best_unit("fair_throughput", selection.rows)
    columns = ["score", throughput_column, "delivery", "jain_index"]
    if are_rt_only(selection.rows):  # with only real-time traffic there is no throughput score
        columns = usual_columns(selection.rows)
    if as_json:
        means = as_numbers(selection, columns) if selection.rows else []
        infeasible_rows_by_drop = by_fields(selection.infeasible, [drop_field])
        n_infeasible = len(infeasible_rows_by_drop)
        print(json_text({"drops": drops, "infeasible": n_infeasible, "agents": means}), end="")
    else:
        print_table(table_of(selection, columns, has_bold=False))
