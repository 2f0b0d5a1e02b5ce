"""Reading the results that a sweep, a benchmark or the suite has stored."""

import json
import os
import re
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ValidationError, model_validator

from lsched_gym.core.files import KNOWN_VERSIONS
from lsched_gym.core.optimum import Optimum
from lsched_gym.evaluation.result import Result
from lsched_gym.support.units import Units

from ..model_files import CONFIG, MODEL
from ..recipe import is_learner
from .rows import Row, result_from, rows_of
from .run_folder import CURVE_PICTURE, RESULTS

if TYPE_CHECKING:
    import pandas as pd

MANIFEST, RECORD = "sweep.json", "cell.json"
SUITE_PARTS = ("learner", "learner-power", "baselines", "stock", "stock-power", "own")
NOT_RUN = "not run"
_RESTORE = "Restore it, or give --out a new folder."


class Study(NamedTuple):
    """What a folder holds: a record and a row for each job that is done."""

    varied: list[str]
    records: list[Row]  # as `rows.py` has them; a sweep's also have the job's `folder`
    rows: list[Row]
    missing: list[Row]  # a record for each job that is not done, with the status "not run"


class _Record(BaseModel):
    """What a job's file must hold. Later formats add the fields that have defaults."""

    varied: dict[str, Any]
    agent: str
    agent_sha256: str | None
    seed: int | None
    status: Literal["ok", "infeasible", "inconclusive", "not settled", "failed"]
    error: str | None = None
    result: Result | None = None
    optimum: float | None = None
    optimum_kind: str | None = None
    optimum_notes: list[str] = []
    fairness: float = 0.0
    units: Units | None = None
    versions: dict[str, str] = {}

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.status != "failed" and "optimum" not in self.model_fields_set:
            raise ValueError("it has no optimum")
        if self.result is None and (
            self.error is None or self.status not in ("failed", "infeasible")
        ):
            raise ValueError("it has neither a result nor an error")
        if self.result and self.result.score is not None and self.optimum is None:
            raise ValueError("it has a score but no optimum")
        return self


class _Training(BaseModel):
    seeds: int
    first_seed: int = 0


class _Manifest(BaseModel):
    format_version: int
    varied: list[dict[str, Any]]
    agents: list[str]
    training: _Training | None
    scenarios: list[dict[str, Any]]
    labels: dict[str, str] = {}


class _Benchmark(BaseModel):
    format_version: int
    optimum: Optimum | None
    agents: dict[str, Result]
    failures: dict[str, str]
    scenario: dict[str, Any]


def runs_of(agents: Sequence[str], seeds: int, first_seed: int) -> list[tuple[str, int | None]]:
    """The agents and training seeds at each point of a sweep."""
    trained = range(first_seed, first_seed + seeds)
    return [
        (agent, seed) for agent in agents for seed in (trained if is_learner(agent) else [None])
    ]


def job_name(index: int, agent: str, seed: int | None) -> str:
    """That of its folder."""
    name = f"{index:04}-{re.sub(r'[^A-Za-z0-9]+', '-', agent)[-40:].strip('-')}"
    return name if seed is None else f"{name}-{seed}"


def with_label(record: Row, labels: Mapping[str, str]) -> Row:
    return record | {"agent": labels.get(record["agent"], record["agent"])}


def _read(path: Path, form: type[BaseModel], way_on: str = _RESTORE) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise ValueError(f"{path} is damaged: it is not a JSON table. {way_on}") from None
    version = content.get("format_version")
    if isinstance(version, int) and version not in KNOWN_VERSIONS:
        raise ValueError(f"{path.parent} has a format unknown here; upgrade lsched-gym")
    try:
        form.model_validate_json(json.dumps(content), strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))[:80] or "the record"
        raise ValueError(f"{path} is damaged at {place}: {fault['msg']}. {way_on}") from None
    return content


def read_record(path: Path) -> Row:
    return _read(path, _Record, f"Delete the folder {path.parent} to run that job again.")


def read_manifest(folder: Path) -> dict[str, Any]:
    return _read(folder / MANIFEST, _Manifest)


def _units_of(stored: Row | None, scenario: Row) -> Row | None:
    """Format 3 does not say whether overhead is left out, but its scenario shows it."""
    link = scenario.get("link")
    has_nr_table = isinstance(link, dict) and isinstance(link.get("mcs"), str)
    return stored and {"omits_overhead": has_nr_table} | stored


def _of_sweep(folder: Path) -> list[Row]:
    """A record for each job of the plan. A folder that is none of those jobs is not read."""
    manifest, records = read_manifest(folder), []
    training = {"seeds": 1, "first_seed": 0} | (manifest["training"] or {})
    runs = runs_of(manifest["agents"], training["seeds"], training["first_seed"])
    points = zip(manifest["varied"], manifest["scenarios"], strict=False)
    for index, ((varied, scenario), (agent, seed)) in enumerate(product(points, runs)):
        job, home = (
            {"varied": varied, "agent": agent, "seed": seed},
            folder / "cells" / job_name(index, agent, seed),
        )
        record: Row = (
            read_record(home / RECORD) if (home / RECORD).is_file() else job | {"status": NOT_RUN}
        )
        if any(record[name] != job[name] for name in job):
            raise ValueError(f"{home} holds another job's results. Delete it to run its own again.")
        record |= {"folder": home, "units": _units_of(record.get("units"), scenario)}
        records.append(with_label(record, manifest.get("labels", {})))
    homes = {record["folder"] for record in records}
    if strangers := sorted(
        p.parent.name for p in folder.glob(f"cells/[!.]*/{RECORD}") if p.parent not in homes
    ):
        warnings.warn(
            f"{reprlib.repr(strangers)} in {folder} are no jobs of it, and are left out",
            stacklevel=1,
        )
    if (done := sum(record["status"] != NOT_RUN for record in records)) < len(records):
        warnings.warn(
            f"only {done} of the {len(records)} jobs in {folder} are done; repeat its command to "
            "finish them",
            stacklevel=1,
        )
    return records


def _of_benchmark(path: Path) -> list[Row]:
    content = _read(path, _Benchmark)
    best: Row = content["optimum"] or {"throughput": None, "kind": None}
    shared = {"varied": {}, "seed": None, "optimum": best["throughput"]}
    shared |= {"optimum_kind": best.get("kind", "exact"), "optimum_notes": best.get("notes", ())}
    shared |= {
        "fairness": best.get("fairness", 0),
        "units": _units_of(best.get("units"), content["scenario"]),
    }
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
    of_models = sorted(path.name for path in folder.glob("baselines-*"))
    parts = [part for part in (*SUITE_PARTS, *of_models) if (folder / part / MANIFEST).is_file()]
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
    missing = [record for record in records if record["status"] == NOT_RUN]
    if not (records := [record for record in records if record["status"] != NOT_RUN]):
        raise ValueError(f"{folder} holds no results yet")
    rows = rows_of(records)
    if "part" in records[0]:
        rows = [{"part": record["part"]} | row for record, row in zip(records, rows, strict=True)]
    return Study(list(records[0]["varied"]), records, rows, missing)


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
