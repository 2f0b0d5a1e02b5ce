"""`lsched suite` measures the baselines and the learners on every preset, as one sweep.

A *preset* is a named scenario, and a *learner* is an agent that is trained before it is evaluated.
"Our learner" is PPO with this package's policy network, and "stock PPO" is the unmodified PPO of
Stable-Baselines3. On a 5G OFDMA scenario, stock PPO does not assign sub-bands itself, but gives
each user a weight, by which the environment assigns them.

Each agent gets a *part*, its section of the suite's table: "learner" for ours, "stock" for stock
PPO, "baselines" for schedulers that do not learn, and "own" for custom agents. The suffix "-power"
marks a learner that also chooses the transmit power.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

from lsched_gym.core.model import model_of
from lsched_gym.core.registry import scenario_types
from lsched_gym.support.terminal import say

from ..catalogue import catalogue_of
from ..experiments.folder import JobFolder
from ..experiments.loading import parse_labels, with_learners
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import (
    AgentSpec,
    Grid,
    GridPoint,
    Plan,
    agent_specs,
    check_agent,
    jobs_of,
    training_seeds,
)
from ..recipe import STOCK_PPO, Method
from ..reports.plots import save_drawing
from ..reports.suite_report import draw_suite, suite_table, tasks_of
from ..reports.tables import print_table
from .jobs import RESULTS_TABLE, exit_if_failed, run_jobs, workforce_from_flags
from .options import ClusterFlag, FirstSeedFlag, JobsFlag, LearnersFlag
from .parsing import Words, flag, split_names, words_of

# The presets that `--presets short` selects.
_SHORT_PRESETS = ["deadlines", "bursty", "noisy", "memory", "ofdma", "xr"]
# The presets on which an agent can gain by also choosing the transmit power and airtime.
POWER_PRESETS = ["low-delay"]


@dataclass(frozen=True)
class Options:
    """Measure the baselines, stock PPO and our learner on every preset that has a bound.

    The baselines are a random agent, the simple rules, Lambert-Strict and PriceTracker.

    If it is stopped, the same command goes on from there.

    Example: lsched suite --jobs 2 --out suite
    """

    out: Annotated[
        Path, flag("Store the jobs in this folder, which is new or holds this suite.", "FOLDER")
    ]
    presets: Annotated[
        Words,
        flag(
            "Use these presets. `short` stands for six on which a learner has room to win.",
            "NAME...",
            default="all",
        ),
    ] = field(default_factory=list)
    stock_presets: Annotated[
        Words,
        flag(
            "Train stock PPO only on these presets. On a 5G preset it gives users' weights.",
            "NAME...",
            default="all",
        ),
    ] = field(default_factory=list)
    agents: Annotated[
        Words, flag("Measure these agents too. Name them as for `lsched benchmark`.", "AGENT...")
    ] = field(default_factory=list)
    learners: LearnersFlag = field(default_factory=list)
    seeds: Annotated[
        int, flag("Train our learner and yours this many times. Stock PPO is trained once.")
    ] = 3
    first_seed: FirstSeedFlag = 0
    steps: Annotated[
        int | None, flag("Train for this many steps.", "INT", default="what suits each scenario")
    ] = None
    jobs: JobsFlag = 1
    cluster: ClusterFlag = None
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    """Run the suite's remaining jobs, then draw and print the scores."""
    # The jobs run in local processes, or on a Dask cluster.
    workforce = workforce_from_flags(options.jobs, options.cluster)
    folder = JobFolder(options.out, _plan(options))
    study = run_jobs(folder, workforce)
    rows = study.rows()  # one row of results per job
    tasks = tasks_of(rows)  # the rows by preset; agents that set the power form a separate task
    save_drawing(draw_suite(tasks), options.out / "suite.png")
    print_table(suite_table(rows))
    say(f"Wrote {options.out / RESULTS_TABLE} and suite.png")
    exit_if_failed(folder, study)


def _plan(options: Options) -> Plan:
    """Plan one sweep over the presets, each of which has the agents that suit it."""
    options.evaluation.check()
    # Each preset replaces the whole scenario, so `source` is only a placeholder.
    grid = Grid(source="default", varied={"scenario": _presets(options)})
    jobs = []
    for point in grid.points():  # one point per preset
        agents = _agents_at(point, options)
        for agent in agents:
            check_agent(agent, point.scenario)
        jobs += jobs_of([point], agents)
    return Plan(grid, jobs, options.evaluation)


def scored_presets() -> list[str]:
    """Return the names of the presets that have a bound, and so give every agent a score."""
    names = []
    for scenario_type in scenario_types().values():
        for name in scenario_type.presets:
            if model_of(scenario_type.load(name)).why_no_bound() is None:
                names.append(name)
    return names


def _names_in(flag_values: Words) -> list[str]:
    """List the names given to a flag, which may be repeated and may separate names by commas."""
    return split_names(words_of(flag_values))


def _presets(options: Options) -> list[str]:
    """Return the names of the presets that `--presets` asks for, or else all of them."""
    if not options.presets:
        return scored_presets()
    presets: list[str] = []
    for name in _names_in(options.presets):
        if name == "short":
            presets += _SHORT_PRESETS
        else:
            presets.append(name)
    return presets


def _agents_at(point: GridPoint, options: Options) -> list[AgentSpec]:
    """Return the agents for one preset: built-in learners, baselines, and custom agents."""
    preset = point.varied["scenario"]
    seeds = training_seeds(options.seeds, options.first_seed)
    method = Method(steps=options.steps)

    agents = _learner_specs("ppo", "learner", preset, method, seeds)
    stock_presets = _names_in(options.stock_presets)
    if not options.stock_presets or preset in stock_presets:
        agents += _learner_specs(STOCK_PPO, "stock", preset, method, seeds[:1])

    catalogue = catalogue_of(point.scenario)  # the built-in agents of the scenario's system model
    baseline_names = ["random", *catalogue.suite(point.scenario)]
    baselines = parse_labels(baseline_names)  # {label in the table: agent's name}
    agents += agent_specs(baselines, method, seeds, part="baselines")

    custom_agents = parse_labels(_names_in(options.agents))  # parses `label=name`, or a bare name
    training_functions = _names_in(options.learners)
    all_custom_agents = with_learners(custom_agents, training_functions)
    agents += agent_specs(all_custom_agents, method, seeds, part="own")
    return agents


def _learner_specs(
    algorithm: str, part: str, preset: str, method: Method, seeds: range
) -> list[AgentSpec]:
    """Describe a learner and, for one of the `POWER_PRESETS`, a variant that sets the power."""
    names_by_label = {algorithm: algorithm}
    specs = agent_specs(names_by_label, method, seeds, part)
    if preset in POWER_PRESETS:
        with_power = replace(method, env="power")
        specs += agent_specs(names_by_label, with_power, seeds, f"{part}-power")
    return specs
