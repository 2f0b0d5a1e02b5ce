"""The run folder. Users keep these, so every later release must read this format."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lsched_gym import migrations
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputError
from lsched_gym.evaluation.result import Result
from lsched_gym.support.parts import Recorded
from lsched_gym.support.text import read_text

from ..model_files import CONFIG, MODEL
from ..recipe import Recipe
from .files import library_versions, replacing, write_json
from .measuring import CurvePoint, EvaluationSize
from .sources import RESULTS_EDITION

RESULTS = "results.json"
TRACE, TENSORBOARD = "trace.npz", "tensorboard"
CURVE, CURVE_PICTURE = "learning_curve.json", "learning_curve.png"


class Config(NamedTuple):
    """All that is needed to repeat a run."""

    scenario: BaseScenario
    recipe: Recipe
    evaluation: EvaluationSize


def _origin(spec: dict[str, Any]) -> dict[str, Any]:
    """Where a trace first came from, even if it was read from another run's copy."""
    source = Path(spec["source"][0])
    if source.name == TRACE and source.with_name(CONFIG).is_file():
        return dict(json.loads(read_text(source.with_name(CONFIG))).get("trace_origin", spec))
    return spec


def _store_scenario(folder: Path, scenario: BaseScenario) -> dict[str, Any]:
    """The scenario's entries of a config. Traces are copied, so that the folder stands alone."""
    files: dict[str, str] = {}  # by their content

    def copy(field: str, recorded: Recorded) -> dict[str, Any]:
        if (key := str(recorded.identity)) not in files:
            files[key] = TRACE if field == "channel" else f"packets_{len(files)}.npz"
            with replacing(folder / files[key]) as partial, partial.open("wb") as file:
                tables: dict[str, Any] = {f"table_{k}": t for k, t in enumerate(recorded.tables)}
                np.savez(file, **tables)
        return recorded.spec | {"source": files[key]}

    entries = {"scenario": scenario.with_recordings(copy)}
    if TRACE in files.values():
        entries["trace_origin"] = _origin(scenario.plain_fields()["channel"])
    return entries


def write_config(folder: Path, config: Config, settings: dict[str, Any] | None = None) -> None:
    """`settings` are the hyperparameters, if they are not those that the recipe has today."""
    content = {
        "format_version": migrations.FORMAT_VERSION,
        "edition": RESULTS_EDITION,
        **_store_scenario(folder, config.scenario),
        "training": asdict(config.recipe),
        "hyperparameters": settings or config.recipe.hyperparameters(config.scenario),
        "evaluation": asdict(config.evaluation),
        "versions": library_versions(),
    }
    write_json(folder / CONFIG, content)


def read_config(folder: Path) -> Config:
    if not (folder / CONFIG).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {CONFIG}")
    scenario = BaseScenario.load(folder / CONFIG)
    try:
        content = json.loads(read_text(folder / CONFIG))
        evaluation = EvaluationSize(**content["evaluation"])
        recipe = Recipe(**migrations.run_recipe(content["training"]))
        return Config(scenario, recipe, evaluation)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder / CONFIG} is not a run's config ({error!r}). Restore it, or train anew; "
            f"`lsched benchmark {folder} --scenario ...` still measures its model."
        ) from None


def stored_settings(folder: Path) -> dict[str, Any]:
    """The hyperparameters of a run. The release that began it may have had others than today's."""
    return dict(json.loads(read_text(folder / CONFIG)).get("hyperparameters", {}))


def leftovers(folder: Path) -> list[str]:
    """What a run wrote if it was stopped before its first model, and so may be written over."""
    try:
        read_config(folder)
    except (ValueError, OSError):
        return []
    packets = [path.name for path in folder.glob("packets_*.npz")]
    return [] if (folder / MODEL).exists() else [CONFIG, TRACE, TENSORBOARD, *packets]


def read_curve(folder: Path) -> list[CurvePoint]:
    """A damaged curve must not keep a sound model from training, so it is only renamed."""
    if not (path := folder / CURVE).exists():
        return []
    try:
        points = [CurvePoint(**point) for point in json.loads(read_text(path))]
        np.array(points, float)  # it refuses what is no number
        return points
    except (ValueError, TypeError):
        kept = path.replace(path.with_name(f"{CURVE}.damaged"))
        warnings.warn(f"{path} is damaged; it is kept as {kept.name}, and begun anew", stacklevel=1)
        return []


def write_curve(folder: Path, curve: Sequence[CurvePoint]) -> None:
    write_json(folder / CURVE, [point._asdict() for point in curve])


def write_results(folder: Path, results: Mapping[str, Result]) -> None:
    write_json(folder / RESULTS, {name: asdict(result) for name, result in results.items()})
