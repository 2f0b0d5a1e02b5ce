"""`lsched sweep` runs every agent on every scenario of a grid.

The *grid* is a base scenario and the values that `--vary` gives to some of its fields. A *job* is
one agent on one scenario of the grid. A *learner* is an agent that is trained first, and has one
job per training seed. The finished jobs are read back as a `Study`, from which a table and a plot
are written. The plot shows a `Selection` of the study: its `rows` are the jobs on feasible
scenarios, and its `fields` are the names of the varied fields.
"""

import re
import warnings
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from lsched_gym.core.scenario import as_scenario
from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import say

from ..catalogue import catalogue_of
from ..experiments.folder import JobFolder
from ..experiments.loading import parse_labels, with_learners
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import (
    MAX_JOBS,
    Grid,
    Plan,
    agent_specs,
    make_plan,
    require_distinct,
    training_seeds,
)
from ..experiments.study import Study
from ..recipe import Method, is_learner
from ..reports.capacity import capacity_notes, load_field
from ..reports.columns import default_plot_column
from ..reports.plots import save_drawing
from ..reports.selection import Selection, select
from ..reports.study_plot import draw_study
from .jobs import RESULTS_TABLE, exit_if_failed, run_jobs, summary_of, workforce_from_flags
from .options import (
    DEFAULT_AGENT_HELP,
    AllowInfeasibleFlag,
    ClusterFlag,
    FirstSeedFlag,
    JobsFlag,
    LearnersFlag,
)
from .parsing import (
    Repeated,
    Words,
    field_name,
    flag,
    parse_value,
    split_names,
    split_settings,
    split_values,
    words_of,
)
from .scenario_flags import DEFAULT_PRESET, ScenarioFlags, ScenarioOptions

_PICTURE = "results.png"
_PICTURE_DPI = 200
_WHOLE_RANGE = re.compile(r"([+-]?\d+)\.\.([+-]?\d+)")  # such as 0..19
_ANY_RANGE = re.compile(r"[\d.+-]+\.\.[\d.+-]+")  # also matches invalid ranges, such as 0.1..0.5


@dataclass(frozen=True)
class Options:
    """Run every agent on every scenario of a grid.

    If it is stopped, the same command goes on from there.

    Example: lsched sweep --vary deadline=1,2,4 --agents lambert-strict,edf --out grid
    """

    out: Annotated[
        Path, flag("Store the jobs in this folder, which is new or holds this sweep.", "FOLDER")
    ]
    vary: Annotated[
        Repeated,
        flag(
            "Give a field each of these values in turn. It may be a scenario's field, a dotted "
            "name such as link.report_delay, or `scenario` itself. Write a range as 0..19. Repeat "
            "the flag for a grid.",
            "FIELD=X,X...",
        ),
    ] = field(default_factory=list)
    agents: Annotated[
        Words,
        flag(
            "Run these agents. The learners ppo, stock-ppo, a2c and maskable-ppo are trained "
            "first. Name any other agent as for `lsched benchmark`.",
            "AGENT,AGENT...",
            default=DEFAULT_AGENT_HELP,
        ),
    ] = field(default_factory=list)
    learners: LearnersFlag = field(default_factory=list)
    seeds: Annotated[
        int, flag("Train each learner this many times. Other agents are evaluated once.")
    ] = 1
    first_seed: FirstSeedFlag = 0
    jobs: JobsFlag = 1
    cluster: ClusterFlag = None
    allow_infeasible: AllowInfeasibleFlag = False
    training: Method = field(default_factory=Method)
    scenario_flags: ScenarioOptions = field(default_factory=ScenarioFlags)
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    """Plan the sweep, run the jobs that its folder still lacks, and write the results."""
    workforce = workforce_from_flags(options.jobs, options.cluster)  # where the jobs will run
    folder = JobFolder(options.out, _plan(options))
    study = run_jobs(folder, workforce)
    announce(folder, study)
    exit_if_failed(folder, study)


def _plan(options: Options) -> Plan:
    """Make a job for each scenario of the grid, each agent and each training seed."""
    flags = options.scenario_flags
    grid = Grid(
        source=flags.scenario or DEFAULT_PRESET,  # the base scenario
        changes=flags.changes(),  # fields with the same value throughout the grid
        varied=_varied_fields(options.vary),
    )
    names = _agent_names(options, grid)
    if "scenario" not in grid.varied:
        grid = _with_base_scenario(grid, flags, list(names.values()))
    if not any(is_learner(name) for name in names.values()):
        _warn_of_training_flags(options)
    seeds = training_seeds(options.seeds, options.first_seed)
    agents = agent_specs(names, options.training, seeds)
    return make_plan(grid, agents, options.evaluation, options.allow_infeasible)


def _with_base_scenario(grid: Grid, flags: ScenarioFlags, agent_names: list[str]) -> Grid:
    """Return the grid with its final base scenario.

    The base is the value of --scenario. Without that flag, it is the scenario on which the saved
    agents were trained, or else the default preset.

    The grid also records whether the user gave no scenario at all. Its jobs then refuse a model
    that is imported from Python code, unless it is known to have been trained on the base.
    """
    has_vary_flag = bool(grid.varied)
    # If none of the saved agents records its training scenario, `source` asks for --scenario. But
    # if flags set or vary some fields, it takes them as changes to the default preset.
    base_scenario = flags.source(agent_names, is_varied=has_vary_flag)
    no_scenario_was_given = flags.is_left_out() and not has_vary_flag
    return replace(grid, source=base_scenario, is_default_scenario=no_scenario_was_given)


def _agent_names(options: Options, grid: Grid) -> dict[str, str]:
    """Return the agents' names, keyed by the labels that tables show for them.

    The agents are those of --agents, and the user's own training functions from --learners. With
    neither flag, the only agent is the reference baseline of the first scenario's system model.
    """
    # Each flag may be repeated, and may hold several names separated by commas or spaces.
    agents = split_names(words_of(options.agents))
    custom_learners = split_names(words_of(options.learners))
    if not options.agents and not options.learners:
        sources = grid.varied.get("scenario", [grid.source])
        first_scenario = as_scenario(str(sources[0]))
        agents = [str(catalogue_of(first_scenario).reference(first_scenario))]

    has_only_custom_learners = bool(custom_learners) and not agents
    if not has_only_custom_learners:
        require_distinct("--agents", agents)  # refuses an empty list, as well as a repeated name
    names_by_label = parse_labels(agents)  # reads `label=name`; the default label is the name
    return with_learners(names_by_label, custom_learners)


def _warn_of_training_flags(options: Options) -> None:
    """Name the training flags that were given to a sweep that trains nothing."""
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
    """Plot a finished sweep's results, and print a summary with the paths of its files."""
    table_path = folder.path / RESULTS_TABLE
    selection = select(study)  # leaves out the infeasible scenarios
    if selection.rows:
        _draw_results(folder, study, selection)
        say(f"{summary_of(study)}. Wrote {table_path} and {_PICTURE}")
    else:
        say(f"{summary_of(study)}. Wrote {table_path}, and no picture, as no scenario is feasible")


def _draw_results(folder: JobFolder, study: Study, selection: Selection) -> None:
    """Plot the default metric against the first varied field, and save the plot.

    If the scenarios have only real-time traffic, plot the share of satisfied users against the load
    instead, averaged over the drops (random placements of the users). In that case, also print each
    agent's capacity: the highest load at which enough users are satisfied.
    """
    y_metric = default_plot_column(selection.rows)  # "satisfied" if all traffic is real-time
    x_field = selection.fields[0] if selection.fields else None
    if y_metric == "satisfied":
        load_name = load_field(selection)  # the varied field that sets the load, or None
        x_field = load_name or x_field
        first_scenario = folder.plan.jobs[0].point.scenario
        drop_field = first_scenario.drop_field  # the name of the field that numbers the drops
        # Averages are comparable only if every load has the same drops. `selection` omits
        # infeasible scenarios, so average only if all are feasible.
        all_are_feasible = not selection.infeasible
        if load_name and drop_field in selection.fields and all_are_feasible:
            selection = select(study, over=[drop_field])  # averages over the drops
        for note in capacity_notes(selection, x_field):
            say(note)
    drawing = draw_study(selection, y_metric, x_field)
    save_drawing(drawing, folder.path / _PICTURE, dpi=_PICTURE_DPI)


def _varied_fields(texts: list[str]) -> dict[str, list[Any]]:
    """Read the texts of `--vary` as the values of each field."""
    varied: dict[str, list[Any]] = {}
    for setting in split_settings(texts):
        name, _, value_texts = setting.partition("=")
        if not value_texts:
            raise InputValueError(f"--vary takes FIELD=X,X...; got {setting!r}")
        values = varied.setdefault(field_name(name), [])
        for word in split_values(value_texts):
            values += _values(word.strip())
    return varied


def _values(text: str) -> list[Any]:
    """Read one value, or the whole numbers of a range such as 0..19."""
    ends = _WHOLE_RANGE.fullmatch(text)
    if not ends:
        if _ANY_RANGE.fullmatch(text):
            raise InputValueError(f"a range is of whole numbers, such as 0..19; got {text}")
        return [parse_value(text)]
    first = int(ends[1])
    last = int(ends[2])
    if not 0 <= last - first < MAX_JOBS:
        raise InputValueError(f"a range must rise, by less than {MAX_JOBS:,}; got {text}")
    return list(range(first, last + 1))
