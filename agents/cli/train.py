"""`lsched train`, which is also `python train.py`."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import tyro

from lsched_gym.errors import InputError
from lsched_gym.evaluation.result import MISSED, Result
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import require_extra

from ..catalogue import catalogue_of
from ..experiments import run_folder
from ..experiments.files import holding, numbered_folder, refuse_used_folder
from ..experiments.folder import JobFolder
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import Grid, evaluated_agent, make_plan
from ..experiments.rows import result_from
from ..experiments.running import Workforce, finish
from ..experiments.study import Study
from ..experiments.training import train
from ..model_files import MODEL
from ..recipe import Recipe
from ..reports.plots import save_drawing
from ..reports.ranking import Ranking, ranking_table
from ..reports.study_plot import draw_training_run
from ..reports.tables import print_table
from .jobs import exit_if_failed
from .options import ScenarioFlags, require_feasible

_FAR = 0.1  # of score


@dataclass(frozen=True)
class Options:
    """Train an agent, then measure it beside a random agent and Lambert-Strict, or on a carrier the
    exponential rule.

    Example: lsched train --scenario deadlines --out runs/first
    """

    out: Annotated[Path | None, tyro.conf.arg(metavar="FOLDER")] = None
    """A new or empty folder for the run. By default, a new one under runs/."""
    resume: Annotated[tuple[Path, ...] | None, tyro.conf.arg(metavar="[RUN]")] = None
    """Go on with the run in RUN, or else in --out, up to its own total or that of --steps."""
    tensorboard: bool = False
    """Log throughput, delivery and power to tensorboard/ in the run folder."""
    allow_infeasible: bool = False
    """Go on even if no policy can meet the scenario's constraints."""
    training: Recipe = field(default_factory=Recipe)
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    earlier = _run_to_resume(options)
    config = run_folder.Config(options.cell.resolve(), options.training, options.evaluation)
    if earlier:
        _refuse_another_run(config, run_folder.read_config(earlier))
    config.recipe.check()
    reasons = config.recipe.reasons(config.scenario)  # it refuses what the model does not have
    config.evaluation.check()
    is_in_place = earlier and (options.out or earlier).resolve() == earlier.resolve()
    if options.out and not is_in_place:
        refuse_used_folder(options.out, run_folder.leftovers(options.out))
    config.recipe.require_libraries()
    if options.tensorboard:
        require_extra("tensorboard", "train", "--tensorboard")
    require_feasible(
        config.evaluation.optimum(config.scenario), options.allow_infeasible or bool(earlier)
    )
    config = config._replace(recipe=config.recipe.suited_to(config.scenario))
    config.recipe.check_drops(config.scenario)

    if earlier and is_in_place:
        folder = earlier
    else:
        folder = options.out or numbered_folder(Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}"))
    try:
        with holding(folder):
            if folder != earlier:  # another command may have finished since the first check
                refuse_used_folder(folder, run_folder.leftovers(folder))
            say(_announcement(config.recipe, reasons, folder))
            _train_and_compare(config, folder, earlier, options.tensorboard)
    except KeyboardInterrupt:
        if not (folder / MODEL).exists():
            raise
        advice = f"The model so far is {folder / MODEL}. To go on: --resume {folder}"
        raise KeyboardInterrupt(advice) from None


def _announcement(recipe: Recipe, reasons: list[str], folder: Path) -> str:
    flags = f"--gamma {recipe.gamma:g} --reward {recipe.reward} --advantage {recipe.advantage}"
    flags += f" --drops {recipe.drops}" if recipe.drops else ""
    why = f": {'; '.join(reasons)}" if reasons else ""
    return f"Training {recipe.algo} to {recipe.total_steps:,} steps in {folder}, with {flags}{why}."


def _train_and_compare(
    config: run_folder.Config, folder: Path, earlier: Path | None, tensorboard: bool
) -> None:
    """Train, then benchmark the saved model beside the reference and a random agent."""
    scenario, recipe, evaluation = config
    train(config, folder, earlier=earlier, tensorboard=tensorboard)
    reference = str(catalogue_of(scenario).reference)
    names = {recipe.algo: str(folder / MODEL), reference: reference, "random": "random"}
    agents = [evaluated_agent(label, name) for label, name in names.items()]
    plan = make_plan(Grid(scenario), agents, evaluation, allow_infeasible=True)
    with TemporaryDirectory() as scratch:
        jobs = JobFolder(Path(scratch), plan)
        finish(jobs, Workforce())
        study = jobs.study()
    exit_if_failed(jobs, study)

    results = {record["agent"]: result_from(record["result"]) for record in study.records}
    run_folder.write_results(folder, results)
    model_record, *baseline_records = study.records
    run_record = model_record | {"seed": recipe.seed, "folder": folder}
    picture = draw_training_run(Study([], baseline_records), run_record)
    save_drawing(picture, folder / run_folder.CURVE_PICTURE)
    print_table(ranking_table(Ranking(study, scenario, evaluation, reference)))
    if complaint := _complaint(results[recipe.algo], results[reference], reference):
        say(f"{complaint} {_what_to_try(recipe)}")


def _complaint(learner: Result, reference: Result, reference_name: str) -> str | None:
    """What is wrong with the trained model, where the reference shows that better can be done."""
    complaints = []
    if learner.status == MISSED and reference.feasible:
        complaints.append("missed its targets")
    if learner.score is not None and learner.score < (reference.score or 0) - _FAR:
        complaints.append(f"ended far below {reference_name}")
    return f"The model {' and '.join(complaints)}." if complaints else None


def _what_to_try(recipe: Recipe) -> str:
    flags = []
    if recipe.policy != "shared" and not recipe.is_stock:
        flags.append("--policy shared")
    if recipe.algo == "a2c" or recipe.is_stock:
        flags.append("--algo ppo")
    flags += [f"--steps {3 * recipe.total_steps}", f"--seed {recipe.seed + 1}"]
    return (
        f"Try a new run with {' or '.join(flags)}, in that order; "
        f"{run_folder.CURVE_PICTURE} shows whether it was still improving."
    )


def _run_to_resume(options: Options) -> Path | None:
    if options.resume is None:
        return None
    folders = options.resume or (options.out,)
    if len(folders) > 1 or folders[0] is None:
        raise InputError("--resume takes one run folder")
    return folders[0].parent if folders[0].is_file() else folders[0]


def stored_defaults(options: Options) -> Options | None:
    """With --resume, a flag that is left out has the run's own value."""
    if not (earlier := _run_to_resume(options)):
        return None
    _, recipe, evaluation = run_folder.read_config(earlier)
    cell = ScenarioFlags(str(earlier.absolute()))
    return Options(training=recipe, cell=cell, evaluation=evaluation)


def _refuse_another_run(config: run_folder.Config, stored: run_folder.Config) -> None:
    """Only the total of steps and the evaluation may change."""
    for name, own in asdict(stored.recipe).items():
        if name != "steps" and getattr(config.recipe, name) != own:
            raise InputError(f"--resume cannot change --{name}: the run has {own}")
    if config.scenario != stored.scenario:
        raise InputError("--resume cannot change the scenario; leave its flags out")
