"""Writing the folder of a plan's jobs. Users keep these, so every later release must read it."""

import os
import shutil
from pathlib import Path

from .files import LOCK, PARTIAL, holding, json_text, library_versions, write_bytes, write_json
from .manifest import (
    JOBS_FOLDER,
    MANIFEST,
    DifferentSweepError,
    JobEntry,
    Manifest,
    empty_manifest,
    grown,
    job_key,
)
from .plan import Plan
from .rows import FAILED, NOT_RUN, JobRecord
from .study import RECORD, Study, read_manifest, read_record, study_of
from .work import Outcome


def _is_done(record: JobRecord) -> bool:
    """A job that failed is tried again."""
    return record["status"] not in (NOT_RUN, FAILED)


class JobFolder:
    """A folder that is new, or whose jobs the plan's can join. Making one changes nothing on disk.

    Raises:
        ValueError: If the folder holds something else.
    """

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path = path
        self.plan = plan
        self._load()

    def _load(self) -> None:
        stored = read_manifest(self.path) or self._new_manifest()
        records = {job.folder: read_record(self.path, stored, job) for job in stored.jobs}
        self._abandoned = self._abandoned_jobs(stored, records)
        try:
            self._manifest = grown(stored, self.plan, self._abandoned)
            entries = {self._manifest.key_of(job): job for job in self._manifest.jobs}
            self._entries = [entries[job_key(job)] for job in self.plan.jobs]
            self._done = {folder for folder, record in records.items() if _is_done(record)}
            self._check_agents(records)
        except DifferentSweepError as error:
            raise ValueError(
                f"{self.path} holds a different sweep: {error}. Or give --out a new folder."
            ) from None

    def _new_manifest(self) -> Manifest:
        is_used = self.path.is_file()
        if self.path.is_dir():
            is_used = bool(set(self.path.iterdir()) - self._partials() - {self.path / LOCK})
        if is_used:
            raise ValueError(
                f"{self.path} is not empty and holds no sweep; give --out a new folder"
            )
        return empty_manifest(self.plan)

    def _abandoned_jobs(self, stored: Manifest, records: dict[str, JobRecord]) -> list[JobEntry]:
        """Those of agents that never gave a result, such as a misspelt one, unless asked for again.

        The failures of any other agent stay, as its means would look better without them.
        """
        with_results = {job.agent for job in stored.jobs if _is_done(records[job.folder])}
        planned = {job_key(job) for job in self.plan.jobs}
        return [
            job
            for job in stored.jobs
            if job.agent not in with_results and stored.key_of(job) not in planned
        ]

    def _check_agents(self, records: dict[str, JobRecord]) -> None:
        """New results of an agent must be of the very agent that gave the stored ones."""
        planned = {
            entry.agent: job.agent for entry, job in zip(self._entries, self.plan.jobs, strict=True)
        }
        digests = {place: agent.digest() for place, agent in planned.items()}
        for entry in self._manifest.jobs:
            is_compared = entry.folder in self._done and entry.agent in planned
            if is_compared and records[entry.folder]["agent_sha256"] != digests[entry.agent]:
                name = planned[entry.agent].name
                raise DifferentSweepError(f"{name} has changed since it was measured")
        for index in self.pending():
            agent = self._manifest.agents[self._entries[index].agent]
            if agent.is_recipe_gone:
                raise DifferentSweepError(
                    f"its {agent.label} was trained by a recipe that this release does not have. "
                    f"To train today's beside it, give that a label, as in New={agent.name}"
                )

    def _partials(self) -> set[Path]:
        """What a killed command left half written."""
        patterns = [f".*{PARTIAL}", f"{JOBS_FOLDER}/.*{PARTIAL}"]
        return {path for pattern in patterns for path in self.path.glob(pattern)}

    def open(self) -> None:
        """List the plan's jobs on disk. Call it while holding the folder's lock."""
        self._load()  # another command may have run here until now
        for partial in self._partials():
            if partial.is_dir():
                shutil.rmtree(partial)
            else:
                partial.unlink()
        manifest = self._manifest.model_dump() | {"versions": library_versions()}
        write_json(self.path / MANIFEST, manifest)
        for job in self._abandoned:
            shutil.rmtree(self.path / job.folder, ignore_errors=True)

    def tidy(self) -> None:
        """With no job to run, only jobs that are abandoned make the folder change."""
        if self._abandoned:
            with holding(self.path):
                self.open()

    def pending(self) -> list[int]:
        """The places in the plan of the jobs that are not done."""
        return [
            index for index, entry in enumerate(self._entries) if entry.folder not in self._done
        ]

    def home_of(self, index: int) -> Path:
        """The folder of the plan's job at this place."""
        return self.path / self._entries[index].folder

    def save(self, index: int, outcome: Outcome) -> None:
        """Store what a job gave. Its folder appears whole or not at all."""
        job = self.plan.jobs[index]
        identity = {
            "varied": job.point.varied,
            "agent": job.agent.name,
            "agent_sha256": job.agent.digest(),
            "seed": job.seed,
        }
        files = outcome.files | {RECORD: json_text(identity | outcome.record).encode()}
        home = self.home_of(index)
        partial = home.with_name(f".{home.name}.{os.getpid()}{PARTIAL}")
        partial.mkdir(parents=True)
        for name, content in files.items():
            write_bytes(partial / Path(name).name, content)
        shutil.rmtree(home, ignore_errors=True)  # an earlier failure
        partial.rename(home)
        if _is_done(outcome.record):
            self._done.add(self._entries[index].folder)

    def study(self) -> Study:
        """All of the folder's jobs, also those that only an earlier command asked for."""
        return study_of(self.path, self._manifest)
