"""`lsched suite`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from lsched_gym.core.registry import scenario_types
from lsched_gym.core.scenario import as_scenario
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import whole_number

from ..catalogue import catalogue_of
from ..experiments.files import write_csv
from ..experiments.folder import Store
from ..experiments.loading import labelled, with_learners
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import make_plan
from ..experiments.running import finish
from ..experiments.study import MANIFEST, read_manifest
from ..recipe import Method
from ..reports import suite_report
from ..reports.plots import save_figure
from ..reports.tables import print_table
from .options import split_names

_SHORT = ["deadlines", "bursty", "noisy", "memory", "ofdma", "xr"]
POWER_TASKS = ["low-delay"]  # where setting power and airtime oneself has something to win


@dataclass(frozen=True)
class Options:
    """Measure the simple rules, Lambert-Strict, stock PPO, our learner and PriceTracker on every
    preset. The same command goes on where it stopped.

    Example: lsched suite --jobs 2 --out suite
    """

    out: Annotated[Path, tyro.conf.arg(metavar="FOLDER")]
    """A new folder, or one that holds this suite."""
    presets: Annotated[
        tuple[str, ...] | None,
        tyro.conf.DisallowNone,
        tyro.conf.arg(metavar="NAME...", help_behavior_hint="(default: all)"),
    ] = None
    """The scenarios. `short` stands for six with room to win."""
    stock_presets: Annotated[
        tuple[str, ...], tyro.conf.arg(metavar="NAME...", help_behavior_hint="(default: all)")
    ] = ()
    """Those of them on which stock PPO is trained; on a carrier, with the weights action."""
    agents: Annotated[
        tuple[str, ...], tyro.conf.arg(metavar="AGENT...", help_behavior_hint="")
    ] = ()
    """Further agents, as `lsched benchmark` takes them."""
    learners: Annotated[
        tuple[str, ...], tyro.conf.arg(metavar="NAME=FILE.py:FUNCTION...", help_behavior_hint="")
    ] = ()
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


def _sweeps(options: Options) -> dict[str, Store]:
    every = [name for kind in scenario_types().values() for name in kind.presets]
    if (options.out / "learner" / MANIFEST).is_file():  # an earlier release had fewer presets
        every = [point["scenario"] for point in read_manifest(options.out / "learner")["varied"]]
    presets = split_names(options.presets) if options.presets is not None else every
    presets = [each for name in presets for each in (_SHORT if name == "short" else [name])]
    stock = [name for name in presets if name in split_names(options.stock_presets or presets)]
    baselines: dict[str, Any] = {}
    for name in presets:
        part, agents = catalogue_of(scenario := as_scenario(name)).suite(scenario)
        baselines.setdefault(part, ([], agents, 1, Method()))[0].append(name)
    steps, stores = options.steps, {}
    parts = {
        "learner": (presets, ["ppo"], options.seeds, Method(steps)),
        "learner-power": (presets, ["ppo"], options.seeds, Method(steps, env="power")),
        **baselines,
        "stock": (stock, ["ppo"], 1, Method(steps, "mlp")),
        "stock-power": (stock, ["ppo"], 1, Method(steps, "mlp", "power")),
    }
    for part, (names, agents, seeds, method) in parts.items():
        folder = options.out / part
        if method.env == "power":
            names = [name for name in names if name in POWER_TASKS]
        if (folder / MANIFEST).is_file():
            # A suite from an earlier release goes on with the presets and rules that it had.
            manifest = read_manifest(folder)
            agents = manifest["agents"]
            if options.presets is None:
                names = [point["scenario"] for point in manifest["varied"]]
        if names or not presets:
            runs = (seeds, method, options.evaluation, options.first_seed)
            plan = make_plan("default", {}, {"scenario": names}, labelled(agents), *runs)
            stores[part] = Store(folder, plan)
    if own := with_learners(labelled(split_names(options.agents)), options.learners):
        runs = (options.seeds, Method(steps), options.evaluation, options.first_seed)
        stores["own"] = Store(
            options.out / "own", make_plan("default", {}, {"scenario": presets}, own, *runs)
        )
    return stores


def run(options: Options) -> None:
    whole_number("--jobs", options.jobs, 1)
    rows: list[dict[str, Any]] = []
    for name, store in _sweeps(options).items():
        finish(store, options.jobs, options.cluster)
        rows += [{"part": name} | row for row in store.rows()]
    write_csv(options.out / "results.csv", rows)
    tasks = suite_report.tasks_of(rows)
    save_figure(suite_report.draw_suite(tasks), options.out / "suite.png")
    header, *lines = suite_report.suite_table(tasks)
    print_table(header, lines)
    say(
        suite_report.LEGEND,
        *suite_report.scaling_notes(rows),
        f"Wrote {options.out / 'results.csv'} and suite.png",
    )
    if failed := [row for row in rows if row["status"] == "failed"]:
        raise ValueError(f"{len(failed)} jobs failed; the first: {failed[0]['error']}")
