"""Reading and writing a run folder, which holds one training run.

The folder has the model, config.json (the scenario, the training *recipe* and the evaluation
settings), the learning curve and the results. If the scenario replays *traces* (recorded channels
or packet arrivals), they are copied into the folder too. A trace's *spec* is its entry in the
config: the dict of arguments with which to read it.

People keep these folders, so every later release must be able to read this format.
"""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lsched_gym import migrations
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.result import Result
from lsched_gym.support.parts import Recorded
from lsched_gym.support.text import read_text

from ..model_files import CONFIG, MODEL
from ..recipe import Recipe
from .files import library_versions, replacing, write_json
from .measuring import CurvePoint, EvaluationSize
from .sources import RESULTS_EDITION

RESULTS = "results.json"
CHANNEL_TRACE = "trace.npz"
TENSORBOARD = "tensorboard"
CURVE = "learning_curve.json"
CURVE_PICTURE = "learning_curve.png"


class Config(NamedTuple):
    """All that is needed to repeat a run."""

    scenario: BaseScenario
    recipe: Recipe
    evaluation: EvaluationSize


def _origin(spec: dict[str, Any]) -> dict[str, Any]:
    """Return the spec of the original files from which a channel trace was read.

    If `spec` points to the copy in another run folder, return the origin that this other run
    recorded.
    """
    source_files = spec["source"]
    first_file = Path(source_files[0])
    other_config = first_file.with_name(CONFIG)
    is_copy_in_run_folder = first_file.name == CHANNEL_TRACE and other_config.is_file()
    if is_copy_in_run_folder:
        content = json.loads(read_text(other_config))
        return dict(content.get("trace_origin", spec))
    return spec


def _store_scenario(folder: Path, scenario: BaseScenario) -> dict[str, Any]:
    """Copy the scenario's traces into the folder, and return the scenario's config entries.

    The entries refer to the copies, so the folder does not depend on the original files.
    """
    # The file name of each copy, keyed by the trace's content so that equal traces share a file.
    file_names: dict[str, str] = {}

    def store_copy(field: str, recorded: Recorded) -> dict[str, Any]:
        """Save the trace in a scenario's `field`, and return a spec that points to the copy."""
        content_key = str(recorded.identity)
        if content_key not in file_names:
            name = CHANNEL_TRACE if field == "channel" else f"packets_{len(file_names)}.npz"
            _write_tables(folder / name, recorded)
            file_names[content_key] = name
        return recorded.spec | {"source": file_names[content_key]}

    # The scenario's fields as a dict, in which `store_copy` has replaced the spec of each trace.
    fields_with_copies = scenario.with_recordings(store_copy)
    entries = {"scenario": fields_with_copies}
    has_channel_trace = CHANNEL_TRACE in file_names.values()
    if has_channel_trace:
        original_fields = scenario.plain_fields()  # the same dict, with the original specs
        channel_spec = original_fields["channel"]
        entries["trace_origin"] = _origin(channel_spec)
    return entries


def _write_tables(path: Path, recorded: Recorded) -> None:
    """Save a trace's arrays in one .npz file."""
    arrays: dict[str, Any] = {
        f"table_{index}": table for index, table in enumerate(recorded.tables)
    }
    with replacing(path) as temporary_path, temporary_path.open("wb") as file:
        np.savez(file, **arrays)


def write_config(folder: Path, config: Config, settings: dict[str, Any] | None = None) -> None:
    """Write config.json. `settings` are the hyperparameters, by default those of the recipe."""
    content = {
        "format_version": migrations.FORMAT_VERSION,
        "edition": RESULTS_EDITION,  # increases with each release that changes a run's results
        **_store_scenario(folder, config.scenario),
        "training": asdict(config.recipe),
        "hyperparameters": settings or config.recipe.hyperparameters(config.scenario),
        "evaluation": asdict(config.evaluation),
        "versions": library_versions(),
    }
    write_json(folder / CONFIG, content)


def read_config(folder: Path) -> Config:
    """Read a run's config.json, from any release.

    Raises:
        InputValueError: If the folder has none, or it is damaged.
    """
    if not (folder / CONFIG).is_file():
        raise InputValueError(f"{folder} is not a run folder: it has no {CONFIG}")
    scenario = BaseScenario.load(folder / CONFIG)
    try:
        content = json.loads(read_text(folder / CONFIG))
        evaluation = EvaluationSize(**content["evaluation"])
        upgraded_training = migrations.upgraded_recipe(content["training"])
        recipe = Recipe(**upgraded_training)
        return Config(scenario, recipe, evaluation)
    except (KeyError, TypeError, ValueError) as error:
        raise InputValueError(
            f"{folder / CONFIG} is not a run's config ({error!r}). Restore it, or train anew; "
            f"`lsched benchmark {folder} --scenario ...` still measures its model."
        ) from None


def stored_hyperparameters(folder: Path) -> dict[str, Any]:
    """Read a run's stored hyperparameters, which may differ from this release's defaults."""
    content = json.loads(read_text(folder / CONFIG))
    return dict(content.get("hyperparameters", {}))


def leftovers(folder: Path) -> list[str]:
    """Name the files of a run that stopped before saving a model. They are safe to overwrite.

    The list is empty if the folder has a model or is not a run folder.
    """
    try:
        read_config(folder)  # raises unless this is a run folder
    except (ValueError, OSError):
        return []
    if (folder / MODEL).exists():
        return []
    packet_traces = [path.name for path in folder.glob("packets_*.npz")]
    return [CONFIG, CHANNEL_TRACE, TENSORBOARD, *packet_traces]


def read_curve(folder: Path) -> list[CurvePoint]:
    """Read a run's learning curve. It is empty if the file is missing or damaged.

    A damaged file is renamed with a warning, not an error, so that training can still be resumed.
    """
    path = folder / CURVE
    if not path.exists():
        return []
    try:
        points = [CurvePoint(**point) for point in json.loads(read_text(path))]
        np.array(points, float)  # called only to raise an error for non-numeric values
        return points
    except (ValueError, TypeError):
        renamed = path.replace(path.with_name(f"{CURVE}.damaged"))
        message = f"{path} is damaged; it is kept as {renamed.name}, and begun anew"
        warnings.warn(message, stacklevel=1)
        return []


def write_curve(folder: Path, curve: Sequence[CurvePoint]) -> None:
    write_json(folder / CURVE, [point._asdict() for point in curve])


def write_results(folder: Path, results: Mapping[str, Result]) -> None:
    write_json(folder / RESULTS, {name: asdict(result) for name, result in results.items()})
