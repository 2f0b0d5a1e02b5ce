"""`lsched suite`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

import tyro

from lsched_gym.core.registry import scenario_types
from lsched_gym.support.terminal import say

from ..catalogue import catalogue_of
from ..experiments.folder import JobFolder
from ..experiments.loading import labelled, with_learners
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
from .jobs import RESULTS_TABLE, exit_if_failed, run_jobs, workforce_of
from .options import Words, split_names, words_of

_SHORT = ["deadlines", "bursty", "noisy", "memory", "ofdma", "xr"]
POWER_TASKS = ["low-delay"]  # where setting power and airtime oneself has something to win


@dataclass(frozen=True)
class Options:
    """Measure a random agent, the simple rules, Lambert-Strict, stock PPO, our learner and
    PriceTracker on every preset. The same command goes on where it stopped.

    Example: lsched suite --jobs 2 --out suite
    """

    out: Annotated[Path, tyro.conf.arg(metavar="FOLDER")]
    """A new folder, or one that holds this suite."""
    presets: Annotated[
        Words, tyro.conf.arg(metavar="NAME...", help_behavior_hint="(default: all)")
    ] = field(default_factory=list)
    """The scenarios. `short` stands for six with room to win."""
    stock_presets: Annotated[
        Words, tyro.conf.arg(metavar="NAME...", help_behavior_hint="(default: all)")
    ] = field(default_factory=list)
    """Those of them on which stock PPO is trained; on a carrier, with the weights action."""
    agents: Annotated[Words, tyro.conf.arg(metavar="AGENT...", help_behavior_hint="")] = field(
        default_factory=list
    )
    """Further agents, as `lsched benchmark` takes them."""
    learners: Annotated[
        Words, tyro.conf.arg(metavar="NAME=FILE.py:FUNCTION...", help_behavior_hint="")
    ] = field(default_factory=list)
    """Your own learners. Each is called as train(scenario, seed, steps, report), and returns an
    agent; report(step, agent) adds a probe to its learning curve."""
    seeds: int = 3
    """Training runs of our learner and of yours. Stock PPO has one."""
    first_seed: int = 0
    """The seed of the first training run."""
    steps: Annotated[int | None, tyro.conf.arg(metavar="INT")] = None
    """Training steps, in place of those that suit each scenario."""
    jobs: int = 1
    """Local processes, each running one job on one thread."""
    cluster: Annotated[str | None, tyro.conf.arg(metavar="tcp://HOST:PORT")] = None
    """A Dask scheduler to run on instead."""
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    workforce = workforce_of(options.jobs, options.cluster)
    folder = JobFolder(options.out, _plan(options))
    study = run_jobs(folder, workforce)
    rows = study.rows()
    save_drawing(draw_suite(tasks_of(rows)), options.out / "suite.png")
    print_table(suite_table(rows))
    say(f"Wrote {options.out / RESULTS_TABLE} and suite.png")
    exit_if_failed(folder, study)


def _plan(options: Options) -> Plan:
    """One sweep over the presets, each of which has the agents that suit it."""
    options.evaluation.check()
    grid = Grid("default", varied={"scenario": _presets(options)})
    jobs = []
    for point in grid.points():
        agents = _agents_at(point, options)
        for agent in agents:
            check_agent(agent, point.scenario)
        jobs += jobs_of([point], agents)
    return Plan(grid, jobs, options.evaluation)


def _presets(options: Options) -> list[str]:
    if not options.presets:
        return [name for kind in scenario_types().values() for name in kind.presets]
    presets = []
    for name in split_names(words_of(options.presets)):
        presets += _SHORT if name == "short" else [name]
    return presets


def _agents_at(point: GridPoint, options: Options) -> list[AgentSpec]:
    preset = point.varied["scenario"]
    seeds = training_seeds(options.seeds, options.first_seed)
    method = Method(options.steps)
    learners = [("learner", "ppo", seeds)]
    if not options.stock_presets or preset in split_names(words_of(options.stock_presets)):
        learners.append(("stock", STOCK_PPO, seeds[:1]))

    agents = []
    for part, name, part_seeds in learners:
        agents += agent_specs({name: name}, method, part_seeds, part)
        if preset in POWER_TASKS:
            with_power = replace(method, env="power")
            agents += agent_specs({name: name}, with_power, part_seeds, f"{part}-power")
    baselines = labelled(["random", *catalogue_of(point.scenario).suite(point.scenario)])
    agents += agent_specs(baselines, method, seeds, "baselines")
    users_agents = labelled(split_names(words_of(options.agents)))
    users_agents = with_learners(users_agents, split_names(words_of(options.learners)))
    return agents + agent_specs(users_agents, method, seeds, "own")
