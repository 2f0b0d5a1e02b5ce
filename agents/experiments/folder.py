"""The sweep folder. Users keep these, so every later release must read this format."""

import json
import os
import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from lsched_gym.core.files import FORMAT_VERSION
from lsched_gym.core.scenario import BaseScenario

from .files import LOCK, PARTIAL, json_text, library_versions, write_bytes, write_json
from .plan import Job, Plan
from .rows import rows_of
from .study import MANIFEST, RECORD, read_manifest, read_record, with_label
from .work import Outcome


def _migrated(manifest: dict[str, Any]) -> dict[str, Any]:
    """Add the fields that an earlier format lacks, at the values that it ran with."""
    scenarios = []
    for stored in manifest.get("scenarios", ()):
        fields = BaseScenario.kind_named(stored.get("model")).model_fields
        scenarios.append({name: field.default for name, field in fields.items()} | stored)
    training = manifest.get("training")
    if manifest["format_version"] == 1:
        training = training and {"reward": "lyapunov", "shrink": 1} | training
    training = training and {"drops": None, "first_seed": 0, "advantage": "joint"} | training
    evaluation = {"no_bound": False} | manifest.get("evaluation", {})
    added = {"scenarios": scenarios, "training": training, "evaluation": evaluation}
    return {"labels": {}, "allow_infeasible": False} | manifest | added


def _without_units(scenarios: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [fields | {"physical": None} for fields in scenarios]


class Store:
    """A folder that is new, or holds this very sweep. Making one changes nothing on disk."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self.folder, self.plan, self.jobs = folder, plan, plan.jobs()
        self._version = FORMAT_VERSION
        self._load()

    def _load(self) -> None:
        folder = self.folder
        if (folder / MANIFEST).is_file():
            self._check_manifest(read_manifest(folder))
        elif folder.exists() and (
            folder.is_file() or set(folder.iterdir()) - self._partials() - {folder / LOCK}
        ):
            raise ValueError(f"{folder} is not empty and holds no sweep; give --out a new folder")
        self._records = [self._stored(job) for job in self.jobs]

    def _check_manifest(self, manifest: dict[str, Any]) -> None:
        self._version, manifest = manifest["format_version"], _migrated(manifest)
        if self._version == 1:
            self.plan = self.plan.as_in_format_1()
        elif self._version < 4 and self.plan.method.advantage is None:
            self.plan = replace(self.plan, method=replace(self.plan.method, advantage="joint"))
        identity = self.plan.identity()
        if self._version < 3:  # these kept only what follows from the physical values
            identity["scenarios"] = _without_units(identity["scenarios"])
        for part, value in identity.items():
            if manifest.get(part) != value:
                raise ValueError(
                    f"{self.folder} holds a different sweep: see {part!r} in its {MANIFEST}. "
                    "Repeat its command to go on with it, or give --out a new folder."
                )

    def _partials(self) -> set[Path]:
        """What a killed sweep left half written."""
        return {*self.folder.glob(f".*{PARTIAL}"), *self.folder.glob(f"cells/.*{PARTIAL}")}

    def _folder_of(self, job: Job) -> Path:
        return self.folder / "cells" / job.name

    def _stored(self, job: Job) -> dict[str, Any] | None:
        if not (path := self._folder_of(job) / RECORD).is_file():
            return None
        record = read_record(path)
        stored = record["agent_sha256"]
        if record["status"] == "failed" or stored == self.plan.agent_digest(job.agent):
            return record
        if stored != self.plan.agent_digest(job.agent, n_files=1):
            raise ValueError(
                f"{self.folder} holds a different sweep: {job.agent} has changed since it was "
                "measured. Give --out a new folder."
            )
        warnings.warn(
            f"job {job.name} was measured without the statistics that lie beside {job.agent}; "
            "delete its folder to measure it again",
            stacklevel=1,
        )
        return record

    def open(self) -> None:
        """Call it while holding the folder, in which another sweep may have run until now."""
        self._load()
        if self._version in (2, 3) and any(self.jobs[k].seed is not None for k in self.pending()):
            warnings.warn(
                "an earlier release began this sweep. Its remaining jobs keep that recipe, except "
                "that a large cell is not shrunk and bursty traffic gets no shorter run.",
                stacklevel=1,
            )
        for partial in self._partials():
            remove = shutil.rmtree if partial.is_dir() else os.remove
            remove(partial)
        if not (self.folder / MANIFEST).exists():
            manifest = {"format_version": FORMAT_VERSION, **self.plan.identity()}
            write_json(self.folder / MANIFEST, manifest | {"versions": library_versions()})

    def pending(self) -> list[int]:
        """The jobs that are not done. One that failed is tried again."""
        records = enumerate(self._records)
        return [index for index, record in records if not record or record["status"] == "failed"]

    def save(self, index: int, outcome: Outcome) -> None:
        """A job's folder appears whole or not at all."""
        job = self.jobs[index]
        whose = {"agent": job.agent, "agent_sha256": self.plan.agent_digest(job.agent)}
        text = json_text({"varied": job.point.values, **whose, "seed": job.seed, **outcome.record})
        if (record := json.loads(text)) == self._records[index]:
            return
        home = self._folder_of(job)
        partial = home.with_name(f".{home.name}.{os.getpid()}{PARTIAL}")
        partial.mkdir(parents=True)
        for name, content in (outcome.files | {RECORD: text.encode()}).items():
            write_bytes(partial / Path(name).name, content)
        shutil.rmtree(home, ignore_errors=True)  # an earlier failure
        partial.rename(home)
        self._records[index] = record

    def rows(self) -> list[dict[str, Any]]:
        """The table of results, in the plan's order whatever order they came in."""
        records = [with_label(record, self.plan.labels) for record in self._records if record]
        for library in ("lsched-gym", "numpy", "numba", "torch"):
            versions = {each.get("versions", {}).get(library) for each in records} - {None}
            if len(versions) > 1:
                listed = " and ".join(sorted(versions))
                warnings.warn(f"the jobs ran on {library} {listed}", stacklevel=1)
        results = [record["result"] for record in records if "result" in record]
        if len({"losses" in result for result in results}) > 1:
            warnings.warn(
                "the jobs with no burn_in in results.csv were scored from their throughput by an "
                "earlier release, and are less sharp",
                stacklevel=1,
            )
        # A stored sweep keeps the columns that it had.
        is_of_format_1 = bool(results) and not any("losses" in result for result in results)
        return rows_of(records, 1 if is_of_format_1 else max(self._version, 2))
