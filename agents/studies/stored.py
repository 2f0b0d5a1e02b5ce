"""Reading the results that a sweep, a benchmark or the suite has stored."""

import json
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lsched_gym.core.files import KNOWN_VERSIONS

from ..runs.recipe import ALGORITHMS
from ..runs.store import CONFIG, CURVE_PICTURE, MODEL, RESULTS
from .rows import Row, result_from, rows_of

if TYPE_CHECKING:
    import pandas as pd

MANIFEST, RECORD = "sweep.json", "cell.json"
RECORD_KEYS = {"varied", "agent", "agent_sha256", "seed", "status"}
SUITE_PARTS = ("learner", "learner-power", "baselines", "stock", "stock-power")
_RESTORE = "Restore it, or give --out a new folder."


class Study(NamedTuple):
    """What a folder holds: a record and a row for each job."""

    varied: list[str]
    records: list[Row]  # as `rows.py` has them; a sweep's also have the job's `folder`
    rows: list[Row]


def read_stored(path: Path, keys: set[str], way_on: str = _RESTORE) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_bytes()))
        if "result" in content:
            result_from(content["result"])
    except (ValueError, TypeError, AttributeError):
        content = {}
    if not keys <= content.keys():
        raise ValueError(f"{path} is damaged. {way_on}")
    if content.get("format_version", KNOWN_VERSIONS[0]) not in KNOWN_VERSIONS:
        raise ValueError(f"{path.parent} has a format unknown here; upgrade lsched-gym")
    return content


def read_record(path: Path) -> Row:
    return read_stored(path, RECORD_KEYS, f"Delete the folder {path.parent} to run that job again.")


def read_manifest(folder: Path) -> dict[str, Any]:
    return read_stored(folder / MANIFEST, {"format_version", "varied", "agents", "training"})


def _of_sweep(folder: Path) -> list[Row]:
    manifest = read_manifest(folder)
    paths = sorted(folder.glob(f"cells/[0-9]*/{RECORD}"), key=_job_number)
    runs = [manifest["training"]["seeds"] if a in ALGORITHMS else 1 for a in manifest["agents"]]
    if len(paths) < (total := len(manifest["varied"]) * sum(runs)):
        warnings.warn(
            f"only {len(paths)} of the {total} jobs in {folder} are done; repeat its command to "
            "finish them",
            stacklevel=1,
        )
    return [read_record(path) | {"folder": path.parent} for path in paths]


def _job_number(path: Path) -> tuple[int, str]:
    number = path.parent.name.partition("-")[0]
    return len(number), number


def _of_benchmark(path: Path) -> list[Row]:
    content = read_stored(path, {"format_version", "optimum", "agents", "failures"})
    best = content["optimum"] or {"throughput": None, "kind": None}
    shared = {"varied": {}, "seed": None, "optimum": best["throughput"]}
    shared |= {"optimum_kind": best.get("kind", "exact"), "optimum_notes": best.get("notes", ())}
    shared |= {"fairness": best.get("fairness", 0), "units": best.get("units")}
    measured = [
        {"agent": name, "status": result_from(result).status, "result": result}
        for name, result in content["agents"].items()
    ]
    failed = [
        {"agent": name, "status": "failed", "error": error}
        for name, error in content["failures"].items()
    ]
    return [shared | record for record in measured + failed]


def read_study(folder: Path) -> Study:
    parts = [part for part in SUITE_PARTS if (folder / part / MANIFEST).is_file()]
    if (folder / MANIFEST).is_file():
        records = _of_sweep(folder)
    elif parts:
        records = [record | {"part": part} for part in parts for record in _of_sweep(folder / part)]
    elif (folder / CONFIG).is_file() and (folder / MODEL).is_file():
        raise ValueError(
            f"{folder} is a training run, whose curve is its {CURVE_PICTURE}. For its figures, "
            f"measure it with `lsched benchmark {folder} --out FOLDER`."
        )
    elif (folder / RESULTS).is_file():
        records = _of_benchmark(folder / RESULTS)
    else:
        raise ValueError(f"{folder} is not the --out folder of a sweep, a benchmark or the suite")
    if not records:
        raise ValueError(f"{folder} holds no results yet")
    rows = rows_of(records)
    if "part" in records[0]:
        rows = [{"part": record["part"]} | row for record, row in zip(records, rows, strict=True)]
    return Study(list(records[0]["varied"]), records, rows)


def read_results(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """Read the folder of a sweep, a benchmark or the suite, from any release.

    Args:
        folder: What the command had as `--out`.

    Returns:
        A row for each job or agent, with the columns of a new sweep's `results.csv`. A figure
        that the job does not have is missing.

    Raises:
        ValueError: If it is not such a folder, or a file in it is damaged.
    """
    import pandas as pd

    return pd.DataFrame(read_study(Path(folder).expanduser()).rows)
