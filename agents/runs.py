"""The run folder. Users keep these, so every later release must read this format."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from lsched_gym import Result, Scenario

from .curve import Point
from .files import library_versions, write_json
from .protocol import Protocol
from .recipe import EPISODE_STEPS, N_ENVS, Recipe

FORMAT_VERSION = 1
MODEL, CONFIG, RESULTS = "model.zip", "config.json", "results.json"
CURVE, CURVE_PICTURE = "learning_curve.json", "learning_curve.png"


def write_config(folder: Path, scenario: Scenario, recipe: Recipe, protocol: Protocol) -> None:
    config = {
        "format_version": FORMAT_VERSION,
        "scenario": dict(scenario),
        "training": asdict(recipe),
        "hyperparameters": {"n_envs": N_ENVS, "episode_steps": EPISODE_STEPS}
        | recipe.hyperparameters(),
        "evaluation": asdict(protocol),
        "versions": library_versions(),
    }
    write_json(folder / CONFIG, config)


def write_curve(folder: Path, curve: Sequence[Point]) -> None:
    write_json(folder / CURVE, [point._asdict() for point in curve])


def write_results(folder: Path, results: Mapping[str, Result]) -> None:
    write_json(folder / RESULTS, {name: asdict(result) for name, result in results.items()})
