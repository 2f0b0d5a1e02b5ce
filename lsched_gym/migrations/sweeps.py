"""Upgrading the folders of sweeps, the suite and benchmarks.

A *sweep* is a folder of jobs, each of which evaluates one agent on one scenario (a *point*) with
one seed; the *suite* is the standard sweep. A *format* is a numbered version of the files' layout,
and upgrading converts stored data to the current format. An *edition* is a number that changes
whenever a release changes the measured results.
"""

import re
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from .formats import FORMAT_VERSION, Table
from .results import bound_kind as upgrade_bound_kind
from .results import result as upgrade_result
from .results import units as upgrade_units
from .scenarios import with_coordination, with_overhead

# Before format 5 the suite consisted of several sweeps (its "parts"), one in each of these folders.
_SUITE_PARTS = (
    "learner",
    "learner-power",
    "baselines",
    "stock",
    "stock-power",
    "own",
    "baselines-cells",
    "baselines-ofdma",
)
# The agents that a sweep of formats 1 to 4 trained, besides those named `train:...`.
_LEARNERS = ("ppo", "a2c", "maskable-ppo")
# The newest edition whose records may lack an edition number.
_LAST_UNRECORDED_EDITION = 4
# Defaults for the scenario fields that the paper's model gained after format 1. With these values,
# an old scenario behaves as it did.
_FIELDS_ADDED_AFTER_FORMAT_1 = {
    "deadline": 1,
    "rt_traffic": "bernoulli",
    "nrt_traffic": "bernoulli",
    "nrt_batch": 1.0,
    "link": "ideal",
    "history": 0,
    "fairness": 0.0,
}


def manifest(path: Path, read: Callable[[Path], Table]) -> Table | None:
    """Return the manifest (the list of jobs) of a sweep folder, or None if it has none.

    Args:
        path: The path of the folder's `sweep.json`, which need not exist.
        read: Reads a JSON table from a file.
    """
    if path.is_file():
        stored = read(path)
        if stored["format_version"] == FORMAT_VERSION:
            return stored
        return _manifest_of_grids({None: stored})

    # An older suite has no manifest of its own, but one in the subfolder of each part.
    grids = {}
    for part in _SUITE_PARTS:
        part_path = path.parent / part / path.name
        if part_path.is_file():
            grids[part] = read(part_path)
    return _manifest_of_grids(grids) if grids else None


def _manifest_of_grids(grids: Mapping[Any, Table]) -> Table:
    """Build a manifest in the current format for a sweep of formats 1 to 4.

    Those formats stored a grid: lists of scenarios, agents and seeds, with one job for each
    combination. `grids` maps the name of each part of the suite to its grid. For a sweep that is
    not the suite, the only key is None.
    """
    points: list[Table] = []
    agents: list[Table] = []
    jobs: list[Table] = []
    for part, grid in grids.items():
        point_numbers = []
        for point in _points_of_grid(grid):
            if point not in points:
                points.append(point)
            point_numbers.append(points.index(point))

        runs: list[tuple[int, int | None]] = []  # pairs of (index into `agents`, seed)
        for name in grid["agents"]:
            agent, seeds = _agent_of_grid(grid, name, part)
            agent_number = len(agents)
            agents.append(agent)
            runs += [(agent_number, seed) for seed in seeds]

        # The folder name "cells" refers to the cells of the grid, not to radio cells.
        jobs_folder = f"{part}/cells" if part else "cells"
        for index, (point_number, run) in enumerate(product(point_numbers, runs)):
            agent_number, seed = run
            job_name = _job_name(index, agents[agent_number]["name"], seed)
            job = {
                "folder": f"{jobs_folder}/{job_name}",
                "point": point_number,
                "agent": agent_number,
                "seed": seed,
            }
            jobs.append(job)

    first_grid = next(iter(grids.values()))
    return {
        "format_version": FORMAT_VERSION,
        "evaluation": evaluation_size(first_grid["evaluation"]),
        "allow_infeasible": first_grid.get("allow_infeasible", False),
        "points": points,
        "agents": agents,
        "jobs": jobs,
    }


def _points_of_grid(grid: Table) -> list[Table]:
    """A grid's points. Each is a scenario's fields, and the values that the sweep varied.

    A point from format 1 or 2 has no `physical` field (the radio settings in physical units). Those
    formats stored only values derived from the settings, so the settings are unknown.
    """
    points = []
    for varied, fields in zip(grid["varied"], grid["scenarios"], strict=True):
        is_paper_model = "model" not in fields
        if is_paper_model:
            fields = _FIELDS_ADDED_AFTER_FORMAT_1 | fields
        # Fill in `physical.overhead` and `coordinated` where the older formats only implied them.
        fields = with_coordination(with_overhead(fields))
        points.append({"varied": varied, "scenario": fields})
    return points


def evaluation_size(stored: Table) -> Table:
    """Upgrade the `evaluation` settings of a sweep or benchmark.

    Older formats lack the option `no_bound`, because they always computed the throughput bound.
    """
    return {"no_bound": False} | stored


def _agent_of_grid(grid: Table, name: str, part: str | None) -> tuple[Table, list[int | None]]:
    """An agent's entry in a manifest, and the seeds of its jobs."""
    # The three older parts whose names start with "baselines" are one part in the current suite.
    if part and part.startswith("baselines"):
        part = "baselines"
    labels = grid.get("labels", {})
    agent = {"name": name, "label": labels.get(name, name), "part": part, "training": None}
    is_learner = name in _LEARNERS or name.startswith("train:")
    if not is_learner:
        return agent, [None]

    # Older grids may lack these training options. None means that an option was not given.
    newer_options = {"reward": None, "drops": None, "advantage": None}
    training = newer_options | grid["training"]
    first_seed = training.pop("first_seed", 0)
    n_seeds = training.pop("seeds")
    training.pop("shrink", None)  # an option that no longer exists
    agent["training"] = training
    return agent, list(range(first_seed, first_seed + n_seeds))


def _job_name(index: int, agent_name: str, seed: int | None) -> str:
    """The name that formats 1 to 4 gave a job's folder, such as `0003-ppo-1`."""
    safe_name = re.sub(r"[^A-Za-z0-9]+", "-", agent_name)
    short_name = safe_name[-40:].strip("-")
    job_name = f"{index:04}-{short_name}"
    return job_name if seed is None else f"{job_name}-{seed}"


def _unrecorded_edition(record: Table) -> int:
    """Infer the edition of a record that has none, from the package version that wrote it.

    Each of the releases 0.1 to 0.4 changed some results, so they are the editions 1 to 4.
    """
    version = record.get("versions", {}).get("lsched-gym", "")
    release = re.match(r"0\.([1-4])\.", version)
    return int(release[1]) if release else _LAST_UNRECORDED_EDITION


def job_record(stored: Table, scenario: Table) -> Table:
    """Upgrade the record that a job stored. `scenario` holds the fields of the job's scenario."""
    record: Table = {"agent_sources": {}, "scenario_sources": {}} | stored
    if "edition" not in record:
        record["edition"] = _unrecorded_edition(record)
    if "optimum" in record:
        record["optimum_kind"] = upgrade_bound_kind(record.get("optimum_kind", "exact"))
    if record.get("units"):
        # The flag `omits_overhead` marks 5G NR rates from which no signalling overhead was taken.
        # Format 3 did not store the flag. In that format, it applied to every NR rate table.
        link = scenario.get("link")
        mcs = link.get("mcs") if isinstance(link, dict) else None
        has_nr_table = isinstance(mcs, str)  # a string names such a table, as "nr-256qam" does
        record["units"] = upgrade_units({"omits_overhead": has_nr_table} | record["units"])
    if record.get("result"):
        record["result"] = upgrade_result(record["result"])
        # The status "infeasible" now describes only scenarios. Before format 5, a record with a
        # result used it for an agent that violated its constraints.
        if record.get("status") == "infeasible":
            record["status"] = "missed its targets"
    return record


def benchmark_records(stored: Table, status_of: Callable[[Table], str]) -> list[Table]:
    """A record for each agent of a benchmark that stored only its `results.json`.

    Args:
        stored: The content of that file.
        status_of: Gives the status of a stored result.
    """
    bound = stored["optimum"] or {"throughput": None, "kind": None}
    # If the file records no edition, its format number (at most 4) is taken as the edition.
    implied_edition = min(stored.get("format_version", 1), _LAST_UNRECORDED_EDITION)
    shared = {
        "varied": {},
        "seed": None,
        "agent_sha256": None,
        "edition": stored.get("edition") or implied_edition,
        "optimum": bound["throughput"],
        "optimum_kind": bound.get("kind", "exact"),
        "optimum_notes": bound.get("notes", []),
        "fairness": bound.get("fairness", 0.0),
        "units": bound.get("units"),
    }
    records = []
    for name, metrics in stored["agents"].items():
        record = job_record(shared | {"agent": name, "result": metrics}, stored["scenario"])
        records.append(record | {"status": status_of(record["result"])})
    for name, error in stored["failures"].items():
        record = job_record(shared | {"agent": name, "error": error}, stored["scenario"])
        records.append(record | {"status": "failed"})
    return records
