"""`lsched train` trains an agent and evaluates it. `python train.py` runs the same command.

The model, its configuration, its learning curve and its results are stored in a *run folder*, from
which `--resume` can continue. The `Recipe` holds the training settings. The trained model is
compared with a random agent and with the *reference* baseline: Lambert-Strict, or the exponential
rule on a *carrier* (a scenario of the OFDMA model).
"""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.result import MISSED, Result
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import require_extra

from ..catalogue import catalogue_of
from ..experiments import run_folder
from ..experiments.files import locked_folder, numbered_folder, refuse_used_folder
from ..experiments.folder import JobFolder
from ..experiments.measuring import EvaluationSize
from ..experiments.plan import AgentSpec, Grid, evaluated_agent, make_plan
from ..experiments.rows import result_from
from ..experiments.running import finish
from ..experiments.study import Study
from ..experiments.training import train
from ..model_files import MODEL
from ..recipe import Recipe
from ..reports.plots import save_drawing
from ..reports.ranking import Ranking, ranking_table
from ..reports.study_plot import draw_training_run
from ..reports.tables import print_table
from .jobs import automatic_workforce, exit_if_failed
from .options import AllowInfeasibleFlag, require_feasible
from .parsing import flag
from .scenario_flags import ScenarioFlags, ScenarioOptions

# If the model's score is more than this below the reference's, advice for another run is printed.
_LARGE_SCORE_GAP = 0.1


@dataclass(frozen=True)
class Options:
    """Train an agent, then measure it beside a random agent and Lambert-Strict.

    On a carrier, the exponential rule takes the place of Lambert-Strict.

    Example: lsched train --scenario deadlines --out runs/first
    """

    out: Annotated[
        Path | None,
        flag("Store the run in this new or empty folder.", "FOLDER", default="a new one in runs/"),
    ] = None
    resume: Annotated[
        tuple[Path, ...] | None,
        flag(
            "Go on with the run in RUN, or else in --out, up to its own total or that of --steps.",
            "[RUN]",
        ),
    ] = None
    tensorboard: Annotated[
        bool, flag("Log throughput, delivery and power to the run's tensorboard/.")
    ] = False
    allow_infeasible: AllowInfeasibleFlag = False
    training: Recipe = field(default_factory=Recipe)
    scenario_flags: ScenarioOptions = field(default_factory=ScenarioFlags)
    evaluation: EvaluationSize = field(default_factory=EvaluationSize)


def run(options: Options) -> None:
    """Validate the options before any folder is created, then train and evaluate the model."""
    resumed_run = _run_to_resume(options)
    scenario = options.scenario_flags.resolve()
    config = run_folder.Config(scenario, options.training, options.evaluation)
    if resumed_run:
        _refuse_changed_settings(config, run_folder.read_config(resumed_run))
    config.recipe.check()
    # Work out which settings suit the scenario, and keep the reasons to print them later.
    # This raises an error if the scenario does not support a setting that was given.
    reasons = config.recipe.reasons(scenario)
    _check_before_training(options, config, resumed_run)
    complete_recipe = config.recipe.suited_to(scenario)  # fills in the settings left as None
    config = config._replace(recipe=complete_recipe)
    config.recipe.check_drops(scenario)  # --drops needs a scenario that places users at random

    folder = _folder_for(options, resumed_run)
    try:
        with locked_folder(folder):
            # Check again under the lock, as another command may have written here meanwhile.
            if folder != resumed_run:
                _require_unused(folder)
            say(_announcement(config.recipe, reasons, folder))
            train(config, folder, earlier=resumed_run, tensorboard=options.tensorboard)
            _compare(config, folder)
    except KeyboardInterrupt:
        if not (folder / MODEL).exists():
            raise
        advice = f"The model so far is {folder / MODEL}. To go on: --resume {folder}"
        raise KeyboardInterrupt(advice) from None


def _check_before_training(
    options: Options, config: run_folder.Config, resumed_run: Path | None
) -> None:
    """Refuse a bad evaluation, a used folder, a missing library or an infeasible scenario."""
    config.evaluation.check()
    if options.out and not _resumes_in_place(options, resumed_run):
        _require_unused(options.out)
    config.recipe.require_libraries()
    if options.tensorboard:
        require_extra("tensorboard", "train", "--tensorboard")
    optimum = config.evaluation.optimum(config.scenario)  # also tells if the scenario is feasible
    # Resuming a run on an infeasible scenario does not need --allow-infeasible again.
    require_feasible(optimum, options.allow_infeasible or resumed_run is not None)


def _require_unused(folder: Path) -> None:
    """Refuse a used folder, unless its files are from a run that stopped before saving a model."""
    refuse_used_folder(folder, run_folder.leftovers(folder))


def _resumes_in_place(options: Options, resumed_run: Path | None) -> bool:
    """Whether a resumed run continues in its own folder, not in another one given by `--out`."""
    if resumed_run is None:
        return False
    return options.out is None or options.out.resolve() == resumed_run.resolve()


def _folder_for(options: Options, resumed_run: Path | None) -> Path:
    """Return the folder to write to. By default, create a timestamped one in runs/."""
    if resumed_run and _resumes_in_place(options, resumed_run):
        return resumed_run
    return options.out or numbered_folder(Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}"))


def _announcement(recipe: Recipe, reasons: list[str], folder: Path) -> str:
    """Say what is about to be trained, with the settings that were picked and the reasons."""
    flags = f"--gamma {recipe.gamma:g} --reward {recipe.reward} --advantage {recipe.advantage}"
    if recipe.drops:
        flags += f" --drops {recipe.drops}"
    text = f"Training {recipe.algo} to {recipe.total_steps:,} steps in {folder}, with {flags}"
    if reasons:
        text += f": {'; '.join(reasons)}"
    return f"{text}."


def _compare(config: run_folder.Config, folder: Path) -> None:
    """Evaluate the trained model, the reference and a random agent, and report the results."""
    scenario, recipe, evaluation = config
    reference = str(catalogue_of(scenario).reference(scenario))
    # `label` is shown in the results, and `name` is the model file or the baseline to load.
    agents = [
        evaluated_agent(label=recipe.algo, name=str(folder / MODEL)),
        evaluated_agent(label=reference, name=reference),
        evaluated_agent(label="random", name="random"),
    ]
    study = _benchmark(agents, config)

    results = {record["agent"]: result_from(record["result"]) for record in study.records}
    run_folder.write_results(folder, results)
    _draw_learning_curve(study, recipe.seed, folder)
    print_table(ranking_table(Ranking(study, scenario, evaluation, reference)))
    complaint = _complaint(results[recipe.algo], results[reference], reference)
    if complaint:
        say(f"{complaint} {_what_to_try(recipe)}")


def _benchmark(agents: list[AgentSpec], config: run_folder.Config) -> Study:
    """Evaluate the agents, and end the command if one of them fails."""
    grid = Grid(config.scenario)  # a parameter grid with this scenario as its only point
    # Feasibility was already checked before training.
    plan = make_plan(grid, agents, config.evaluation, allow_infeasible=True)
    with TemporaryDirectory() as scratch:
        job_folder = JobFolder(Path(scratch), plan)
        # Use worker processes if the evaluation is long enough, and otherwise this process.
        workforce = automatic_workforce(len(agents), config.evaluation.slots)
        finish(job_folder, workforce)  # runs one job per agent, and saves the results
        study = job_folder.study()
    exit_if_failed(job_folder, study)
    return study


def _draw_learning_curve(study: Study, seed: int, folder: Path) -> None:
    """Draw the run's learning curve, with the baselines' results for comparison.

    The first record of `study` is the trained model's, and the others are the baselines'.
    """
    model_record, *baseline_records = study.records
    # The plot recognises a trained agent by its seed, and reads the learning curve from its folder.
    run_record = model_record | {"seed": seed, "folder": folder}
    baselines = Study(varied=[], records=baseline_records)  # no scenario field is varied
    drawing = draw_training_run(baselines, run_record)
    save_drawing(drawing, folder / run_folder.CURVE_PICTURE)


def _complaint(learner: Result, reference: Result, reference_name: str) -> str | None:
    """Describe how the trained model falls short of the reference, or return None."""
    complaints = []
    if learner.status == MISSED and reference.feasible:
        complaints.append("missed its targets")
    reference_score = 0 if reference.score is None else reference.score
    if learner.score is not None and learner.score < reference_score - _LARGE_SCORE_GAP:
        complaints.append(f"ended far below {reference_name}")
    return f"The model {' and '.join(complaints)}." if complaints else None


def _what_to_try(recipe: Recipe) -> str:
    """Suggest flags for another run, the most promising first.

    A *stock* recipe trains Stable-Baselines3's unmodified PPO, always with its default network.
    """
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
    """Return the run folder to resume, or None. `--resume` may also name a file in that folder."""
    if options.resume is None:
        return None
    if len(options.resume) == 1:
        path = options.resume[0]
    elif len(options.resume) == 0 and options.out is not None:  # `--resume` without a value
        path = options.out
    else:
        raise InputValueError("--resume takes one run folder")
    return path.parent if path.is_file() else path


def stored_defaults(options: Options) -> Options | None:
    """Return the options stored with the resumed run, as defaults for the omitted flags."""
    resumed_run = _run_to_resume(options)
    if resumed_run is None:
        return None
    config = run_folder.read_config(resumed_run)
    return Options(
        training=config.recipe,
        # `--scenario` accepts a run folder, and loads the scenario that is stored there.
        scenario_flags=ScenarioFlags(scenario=str(resumed_run.absolute())),
        evaluation=config.evaluation,
    )


def _refuse_changed_settings(config: run_folder.Config, stored: run_folder.Config) -> None:
    """Refuse to resume if anything but the total steps or the evaluation settings has changed."""
    for name, stored_value in asdict(stored.recipe).items():
        if name != "steps" and getattr(config.recipe, name) != stored_value:
            raise InputValueError(f"--resume cannot change --{name}: the run has {stored_value}")
    if config.scenario != stored.scenario:
        raise InputValueError("--resume cannot change the scenario; leave its flags out")
