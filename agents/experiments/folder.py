"""The output folder of a command that runs many jobs, such as `lsched sweep` or `lsched suite`.

A *job* is one agent on one scenario, and a *plan* lists the jobs that a command asks for. A job's
`point` is its scenario, with the values that the sweep varies. Its agent has a `name` by which it
is loaded, such as "edf", and a `label` that tables show. The folder looks like this:

    sweep.json         the *manifest*, which lists all the folder's jobs
    cells/0003-edf/    one job's folder, with its *record* (its result) and any other files

A later command may finish or add jobs, but only if its results are comparable with the stored ones.
To check that, each record holds hashes (*digests*) of the custom code that it depends on. It also
holds the *edition*, a number that is raised whenever a release of lsched-gym changes results.

People keep these folders, so every later release must be able to read this format.
"""

import os
import shutil
from collections.abc import Hashable
from pathlib import Path

from lsched_gym.errors import InputValueError

from ..recipe import CUSTOM_LEARNER_PREFIX
from .files import (
    LOCK,
    PARTIAL,
    json_text,
    library_versions,
    locked_folder,
    write_bytes,
    write_json,
)
from .keeping import has_kept_agent
from .manifest import (
    JOBS_FOLDER,
    MANIFEST,
    DifferentSweepError,
    JobEntry,
    Manifest,
    empty_manifest,
    job_key,
    merged_manifest,
)
from .plan import AgentSpec, Plan
from .rows import FAILED, NOT_RUN, JobRecord
from .sources import RESULTS_EDITION, changed_source
from .study import RECORD, Study, read_manifest, read_record, study_of
from .work import Outcome


def _is_done(record: JobRecord) -> bool:
    """Whether a job need not run again. A failed job is not done, and is retried."""
    return record["status"] not in (NOT_RUN, FAILED)


def _change_in(agent: AgentSpec, record: JobRecord) -> str | None:
    """Describe how the agent's files or code changed since `record` was stored, or return None."""
    if record["agent_sha256"] != agent.digest():
        return f"{agent.name} has changed since it was measured"
    changed_module = changed_source(record["agent_sources"], agent.sources)
    if changed_module:
        return f"{agent.name} has changed since it was measured, in {changed_module}"
    return None


class JobFolder:
    """The folder in which a plan's jobs are stored. It is new, or holds compatible jobs.

    Constructing this object changes nothing on disk. Methods identify a job by its index in the
    plan.

    Raises:
        InputValueError: If the folder holds something else.
    """

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path = path
        self.plan = plan
        self._load()

    def _load(self) -> None:
        """Read the stored jobs, check that the plan is compatible with them, and merge the two."""
        stored = read_manifest(self.path) or self._new_manifest()
        # Records are keyed by the job's own folder, such as "cells/0003-edf".
        records = {job.folder: read_record(self.path, stored, job) for job in stored.jobs}
        done_records = {folder: record for folder, record in records.items() if _is_done(record)}
        self._abandoned = self._abandoned_jobs(stored, records)  # `open` deletes these
        self._done_folders = set(done_records)
        self._check_edition(done_records)
        try:
            outdated = self._outdated_agents(stored, done_records)
            # Add the plan's jobs to the stored ones. An agent that was edited since its jobs ran
            # (`outdated`) may be added again under a new label.
            self._manifest = merged_manifest(stored, self.plan, self._abandoned, outdated)
            self._check_scenarios(done_records)
        except DifferentSweepError as error:
            # `error` names the difference, and may suggest a remedy. A new folder always works.
            raise InputValueError(
                f"{self.path} holds a different sweep: {error}. Or give --out a new folder."
            ) from None
        entries_by_key = {self._manifest.key_of(job): job for job in self._manifest.jobs}
        # The manifest entry of each planned job, in the plan's order.
        self._entries = [entries_by_key[job_key(job)] for job in self.plan.jobs]

    def _new_manifest(self) -> Manifest:
        """Return an empty manifest for a new folder. Refuse a folder that holds other files."""
        if self.path.is_dir():
            temporary_paths = self._partials() | {self.path / LOCK}
            is_used = any(path not in temporary_paths for path in self.path.iterdir())
        else:
            is_used = self.path.is_file()
        if is_used:
            raise InputValueError(
                f"{self.path} is not empty and holds no sweep; give --out a new folder"
            )
        return empty_manifest(self.plan)

    def _abandoned_jobs(self, stored: Manifest, records: dict[str, JobRecord]) -> list[JobEntry]:
        """Find the stored jobs to delete: unplanned jobs of agents that never gave a result.

        Such an agent typically has a misspelt name. The failed jobs of an agent that has some
        results are not deleted, because its averages would look better without them. Neither are
        the jobs of an agent that was trained and saved.
        """
        agents_with_results: set[int] = set()  # a stored job's `agent` indexes `stored.agents`
        for job in stored.jobs:
            if _is_done(records[job.folder]) or has_kept_agent(self.path / job.folder):
                agents_with_results.add(job.agent)
        planned_keys = {job_key(job) for job in self.plan.jobs}
        unplanned_jobs = [job for job in stored.jobs if stored.key_of(job) not in planned_keys]
        return [job for job in unplanned_jobs if job.agent not in agents_with_results]

    def _check_edition(self, done_records: dict[str, JobRecord]) -> None:
        """Refuse a folder with results of another edition, even if no job is left to run.

        Otherwise the command would present them as the results of this release.
        """
        for record in done_records.values():
            if record["edition"] != RESULTS_EDITION:
                release = record.get("versions", {}).get("lsched-gym", "of another release")
                raise InputValueError(
                    f"{self.path} holds results of lsched-gym {release}, and this release gives "
                    "others for the same jobs. Give --out a new folder, or go on with that "
                    "release. `lsched table` and `lsched plot` still read this folder."
                )

    def _outdated_agents(
        self, stored: Manifest, done_records: dict[str, JobRecord]
    ) -> set[Hashable]:
        """Return the keys of the stored agents whose files or modules have changed since they ran.

        A planned agent with the same name as a stored one loads the same file, but the file may
        have been edited. The edited version needs a new label, to keep the two results apart.

        Raises:
            DifferentSweepError: If the plan has a changed agent under its old label.
        """
        # An agent's key is (part, label). The part is its section of `lsched suite`, such as
        # "baselines" or "learner". In other commands it is None.
        planned_agents = {(job.agent.part, job.agent.label): job.agent for job in self.plan.jobs}
        done_jobs = [job for job in stored.jobs if job.folder in done_records]
        outdated = set()
        for job in done_jobs:
            stored_agent = stored.agents[job.agent]
            record = done_records[job.folder]
            for planned_key, agent in planned_agents.items():
                if agent.name != stored_agent.name:
                    continue
                change = _change_in(agent, record)
                if change is None:
                    continue
                keeps_old_label = planned_key == stored_agent.key()
                if keeps_old_label:
                    # A custom training function's name has a prefix that the user does not type.
                    name = agent.name.removeprefix(CUSTOM_LEARNER_PREFIX)
                    raise DifferentSweepError(
                        f"{change}. To compare the two, give the new one a label, as in New={name}"
                    )
                outdated.add(stored_agent.key())
        return outdated

    def _check_scenarios(self, done_records: dict[str, JobRecord]) -> None:
        """Refuse the plan if a scenario's custom module, such as a channel, has been edited.

        The scenarios' fields are not compared here, because `merged_manifest` has already done
        that.
        """
        planned_digests: dict[str, str] = {}
        for job in self.plan.jobs:
            planned_digests |= job.point.all_sources()
        for record in done_records.values():
            module = changed_source(record["scenario_sources"], planned_digests)
            if module:
                raise DifferentSweepError(
                    f"the module {module} of its scenario has changed since. Restore that module"
                )

    def _partials(self) -> set[Path]:
        """Find the half-written files and folders that a killed command left behind."""
        files = self.path.glob(f".*{PARTIAL}")
        job_folders = self.path.glob(f"{JOBS_FOLDER}/.*{PARTIAL}")
        return {*files, *job_folders}

    def open(self) -> None:
        """Write the manifest, and delete half-written files and abandoned jobs.

        Call it while holding the folder's lock.
        """
        self._load()  # another command may have changed the folder before it was locked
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
        """Delete any abandoned jobs. It is called instead of `open` when no job is left to run."""
        if self._abandoned:
            with locked_folder(self.path):
                self.open()

    def pending(self) -> list[int]:
        """Return the indices of the plan's jobs that are not done."""
        folders = [entry.folder for entry in self._entries]
        return [index for index, folder in enumerate(folders) if folder not in self._done_folders]

    def subfolder_of(self, index: int) -> Path:
        """Return the job's own folder, for the plan's job with this index."""
        return self.path / self._entries[index].folder

    def save(self, index: int, outcome: Outcome) -> None:
        """Store a job's outcome. Its folder is written under a temporary name and then renamed."""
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
        record_text = json_text(identity | outcome.record)
        files = outcome.files | {RECORD: record_text.encode()}
        job_folder = self.subfolder_of(index)
        partial = job_folder.with_name(f".{job_folder.name}.{os.getpid()}{PARTIAL}")
        partial.mkdir(parents=True)
        for name, content in files.items():
            base_name = Path(name).name  # so that the file cannot land outside the job's folder
            write_bytes(partial / base_name, content)
        shutil.rmtree(job_folder, ignore_errors=True)  # left by an earlier, failed attempt
        partial.rename(job_folder)
        if _is_done(outcome.record):
            self._done_folders.add(self._entries[index].folder)

    def study(self) -> Study:
        """Read all of the folder's jobs, also those that only an earlier command asked for."""
        return study_of(self.path, self._manifest)
