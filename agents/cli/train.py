"""`lsched train`, which is also `python train.py`."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from lsched_gym import optimum
from lsched_gym.validation import require_extra

from .. import LambertStrict, RandomAgent, runs
from ..curve import probe
from ..files import claim_folder, numbered_folder, refuse_used_folder
from ..protocol import Protocol
from ..recipe import Recipe
from ..training import train
from .options import ScenarioFlags, require_feasible
from .plots import draw_learning_curve
from .tables import print_results


@dataclass(frozen=True)
class Options:
    """Train an agent, then measure it beside Lambert-Strict and a random agent."""

    out: Path | None = None
    """A new or empty folder for the run. None makes one under runs/."""
    allow_infeasible: bool = False
    """Go on even if no policy can meet the scenario's constraints."""
    training: Recipe = field(default_factory=Recipe)
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)
    evaluation: Protocol = field(default_factory=Protocol)


def run(options: Options) -> None:
    scenario, recipe, protocol = options.cell.resolve(), options.training, options.evaluation
    recipe.check()
    protocol.check()
    if options.out:
        refuse_used_folder(options.out)
    require_extra("stable_baselines3", "train", "Training")
    require_feasible(scenario, options.allow_infeasible)
    if options.out:
        folder = claim_folder(options.out)
    else:
        folder = numbered_folder(Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}"))

    print(f"Training ppo for {recipe.steps:,} steps into {folder}", flush=True)
    try:
        model, curve = train(scenario, recipe, protocol, folder)
        level = probe(LambertStrict(scenario), scenario)
        draw_learning_curve(folder / runs.CURVE_PICTURE, "ppo", curve, level)
        agents = {
            "ppo": model,
            "lambert-strict": LambertStrict(scenario),
            "random": RandomAgent(scenario),
        }
        results = {name: protocol.evaluate(name, agent, scenario) for name, agent in agents.items()}
    except KeyboardInterrupt:
        if (folder / runs.MODEL).exists():
            raise KeyboardInterrupt(f"The model so far is in {folder / runs.MODEL}.") from None
        raise
    runs.write_results(folder, results)
    print_results(results, optimum(scenario))
