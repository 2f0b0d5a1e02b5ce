"""The run folder. Users keep these, so every later release must read this format."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lsched_gym import Result, Scenario
from lsched_gym.channels import Trace
from lsched_gym.channels.readings import save
from lsched_gym.scenario import plain_fields
from lsched_gym.scenario_files import FORMAT_VERSION

from .curve import Point
from .files import library_versions, replacing, write_json
from .protocol import Protocol
from .recipe import EPISODE_STEPS, N_ENVS, Recipe

MODEL, CONFIG, RESULTS = "model.zip", "config.json", "results.json"
TRACE = "trace.npz"
CURVE, CURVE_PICTURE = "learning_curve.json", "learning_curve.png"


def store_scenario(folder: Path, scenario: Scenario) -> dict[str, Any]:
    """The scenario's entries of a config. A trace is copied, so that the folder stands alone."""
    fields, trace = plain_fields(scenario), scenario.channel
    if not isinstance(trace, Trace):
        return {"scenario": fields}
    with replacing(folder / TRACE) as partial, partial.open("wb") as file:
        save(trace._recording, file)
    copy = {"kind": "trace", "source": TRACE, "unit": "snr" if trace._is_snr else "gain"}
    return {"scenario": fields | {"channel": copy}, "trace_origin": fields["channel"]}


def write_config(folder: Path, scenario: Scenario, recipe: Recipe, protocol: Protocol) -> None:
    config = {
        "format_version": FORMAT_VERSION,
        **store_scenario(folder, scenario),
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
