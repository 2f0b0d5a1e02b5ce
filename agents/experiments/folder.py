"""Writing the folder of a plan's jobs. Users keep these, so every later release must read it."""

import os
import shutil
from collections.abc import Hashable
from pathlib import Path

from lsched_gym.errors import InputError

from ..recipe import OWN_LEARNER
from .files import LOCK, PARTIAL, holding, json_text, library_versions, write_bytes, write_json
from .keeping import has_kept_agent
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
from .plan import AgentSpec, Plan
from .rows import FAILED, NOT_RUN, JobRecord
from .sources import RESULTS_EDITION, changed_source
from .study import RECORD, Study, read_manifest, read_record, study_of
from .work import Outcome


def _is_done(record: JobRecord) -> bool:
    """A job that failed is tried again."""
    return record["status"] not in (NOT_RUN, FAILED)


def _change_in(agent: AgentSpec, record: JobRecord) -> str | None:
    """How an agent differs from the one of its name that gave a stored result, if it does."""
    if record["agent_sha256"] != agent.digest():
        return f"{agent.name} has changed since it was measured"
    if source := changed_source(record["agent_sources"], agent.sources):
        return f"{agent.name} has changed since it was measured, in {source}"
    return None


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
        done = {folder: record for folder, record in records.items() if _is_done(record)}
        self._done = set(done)
        self._check_edition(done)
        try:
            outdated = self._outdated_agents(stored, done)
            self._manifest = grown(stored, self.plan, self._abandoned, outdated)
            self._check_scenarios(done)
        except DifferentSweepError as error:
            raise InputError(
                f"{self.path} holds a different sweep: {error}. Or give --out a new folder."
            ) from None
        entries = {self._manifest.key_of(job): job for job in self._manifest.jobs}
        self._entries = [entries[job_key(job)] for job in self.plan.jobs]

    def _new_manifest(self) -> Manifest:
        is_used = self.path.is_file()
        if self.path.is_dir():
            is_used = bool(set(self.path.iterdir()) - self._partials() - {self.path / LOCK})
        if is_used:
            raise InputError(
                f"{self.path} is not empty and holds no sweep; give --out a new folder"
            )
        return empty_manifest(self.plan)

    def _abandoned_jobs(self, stored: Manifest, records: dict[str, JobRecord]) -> list[JobEntry]:
        """Those of agents that never gave a result, such as a misspelt one, unless asked for again.

        The failures of any other agent stay, as its means would look better without them. So do
        those of a learner whose trained agent is kept.
        """
        with_results = {
            job.agent
            for job in stored.jobs
            if _is_done(records[job.folder]) or has_kept_agent(self.path / job.folder)
        }
        planned = {job_key(job) for job in self.plan.jobs}
        return [
            job
            for job in stored.jobs
            if job.agent not in with_results and stored.key_of(job) not in planned
        ]

    def _check_edition(self, done: dict[str, JobRecord]) -> None:
        """Even with no job to run, a command must not give another release's results as its own."""
        for record in done.values():
            if record["edition"] != RESULTS_EDITION:
                release = record.get("versions", {}).get("lsched-gym", "of another release")
                raise InputError(
                    f"{self.path} holds results of lsched-gym {release}, and this release gives "
                    "others for the same jobs. Give --out a new folder, or go on with that "
                    "release. `lsched table` and `lsched plot` still read this folder."
                )

    def _outdated_agents(self, stored: Manifest, done: dict[str, JobRecord]) -> set[Hashable]:
        """The keys of the stored agents that have changed. The plan must not use their labels."""
        planned = {(job.agent.part, job.agent.label): job.agent for job in self.plan.jobs}
        outdated = set()
        for job in stored.jobs:
            if job.folder not in done:
                continue
            entry = stored.agents[job.agent]
            for key, agent in planned.items():
                change = _change_in(agent, done[job.folder]) if agent.name == entry.name else None
                if change and key == entry.key():
                    name = agent.name.removeprefix(OWN_LEARNER)
                    raise DifferentSweepError(
                        f"{change}. To compare the two, give the new one a label, as in New={name}"
                    )
                if change:
                    outdated.add(entry.key())
        return outdated

    def _check_scenarios(self, done: dict[str, JobRecord]) -> None:
        """The fields are equal by now, but a module of the user's channel may have changed."""
        planned: dict[str, str] = {}
        for job in self.plan.jobs:
            planned |= job.point.all_sources()
        for record in done.values():
            if source := changed_source(record["scenario_sources"], planned):
                raise DifferentSweepError(
                    f"the module {source} of its scenario has changed since. Restore that module"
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
            "agent_sources": job.agent.sources,
            "scenario_sources": job.point.all_sources(),
            "edition": RESULTS_EDITION,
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
