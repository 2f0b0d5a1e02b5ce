"""Backward compatibility: upgrading the files and pickles that older versions stored.

Stored data has a format number, from 1 to `FORMAT_VERSION`. Most functions here are named after a
kind of stored object; they take its fields and return them in the current format. A *spec* is a
dict of plain values that describes an object, such as an environment or a channel. The package has
two system models: the source paper's single cell, and a 5G *carrier* (`OFDMAScenario`). A *sweep*
is a folder of jobs, each of which evaluates one agent on one scenario (a *point*) with one seed;
the *suite* is the standard sweep. An *edition* is a number that changes whenever a release changes
the measured results.
"""

import dataclasses
import importlib
import json
import re
import sys
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from .errors import InputError

FORMAT_VERSION = 5

Table = dict[str, Any]  # a JSON object, or the attributes in a pickle

# Old module path -> current module path. Stored pickles and environment specs use the old paths.
_MOVED_MODULES = {
    "channels.readings": "channels.traces.readings",
    "channels.specs": "support.parts",
    "dual.figures": "core.optimum",
    "dual.solution": "core.optimum",
    "envs.single": "paper.envs.environments",
    "envs.vector": "paper.envs.environments",
    "links.standard": "paper.scenario.links",
    "ofdma.carrier": "ofdma.scenario.carrier",
    "ofdma.channels": "ofdma.scenario.channels",
    "ofdma.observation": "ofdma.step.observation",
    "ofdma.packet_trace": "ofdma.scenario.packet_trace",
    "ofdma.tdl": "ofdma.scenario.tdl",
    "ofdma.traffic": "ofdma.scenario.traffic",
    "ofdma.traffic_kinds": "ofdma.scenario.traffic_kinds",
    "result": "evaluation.result",
    "scenario": "paper.scenario.fields",
    "scenario.fields": "paper.scenario.fields",
    "scenario.physical": "paper.scenario.physical",
    "traces.readings": "channels.traces.readings",
    "traffic.patterns": "paper.scenario.traffic",
}
# Current module path -> classes that stored data looks up in the parent package of that module,
# because in older versions the parent package was a plain module that defined them.
_MOVED_CLASSES = {
    "ofdma.envs.environments": (
        "OFDMAEnv",
        "OFDMAVectorEnv",
        "OFDMAWeightsEnv",
        "OFDMAWeightsVectorEnv",
    ),
    "ofdma.scenario.fields": ("OFDMAScenario",),
}


def alias_moved_modules() -> None:
    """Let stored pickles and specs find their classes under the paths of earlier releases."""
    for old_path, new_path in _MOVED_MODULES.items():
        sys.modules[f"lsched_gym.{old_path}"] = importlib.import_module(f"lsched_gym.{new_path}")
    for new_path, names in _MOVED_CLASSES.items():
        module = importlib.import_module(f"lsched_gym.{new_path}")
        package = sys.modules[str(module.__package__)]
        for name in names:
            setattr(package, name, getattr(module, name))


def unrecorded_units(policy_kwargs: dict[str, Any], config: Path) -> list[float] | None:
    """Return the slot duration and packet size that a shared policy of format 1 was trained with.

    A shared policy applies one network to every user. In format 1 its saved arguments,
    `policy_kwargs`, lack these two values, so they are read from the training run's `config` file.
    For any other policy, return None.
    """
    is_shared_policy = "scales" in policy_kwargs  # only a shared policy has this argument
    if not is_shared_policy or policy_kwargs.get("units"):
        return None
    try:
        fields = json.loads(config.read_bytes())["scenario"]
        return [fields["slot_duration"], fields["packet_size"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            "the model cannot transfer to another size, since it does not record the slot_duration "
            f"that it was trained at; keep it beside its run's {config.name}"
        ) from None


def check_format(stored: Mapping[str, Any]) -> None:
    """Refuse a file with an unknown format number. A hand-written file may omit the number."""
    version = stored.get("format_version")
    if version is not None and version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"format_version {version!r} is not known here; upgrade lsched-gym")


# Scenarios.


def scenario(stored: Table, doubts_of: Callable[[Table], Mapping[str, str]]) -> Table:
    """Upgrade the fields of a scenario from a run's config, a pickle or an environment spec.

    Format 5 refuses a physical value outside its plausible range, unless the field `unusual` lists
    its name. Older formats accepted such values, so their names are added to `unusual` here.
    `doubts_of` takes the fields and returns a mapping whose keys are those names.
    """
    if "unusual" in stored:  # only the current format has this field
        return stored
    fields = with_coordination(_with_overhead(stored))
    fields = {name: _with_trace_arguments(value) for name, value in fields.items()}
    unusual = tuple(sorted(doubts_of(fields)))
    if unusual:
        fields["unusual"] = unusual
    return fields


def written_fields(stored: Table, version: int) -> Table:
    """Prepare the scenario fields from a file of format `version` for the function `scenario`.

    That function recognises the current format by the presence of the field `unusual`. If the file
    is in the current format, the field is restored in case someone deleted it by hand.
    """
    if version < FORMAT_VERSION:
        return stored
    return {"unusual": None} | stored


def is_from_spec(fields: Table) -> bool:
    """Return whether the fields come from a stored spec, rather than from a hand-written file.

    A stored spec lists every field, including combinations that nobody would write by hand.
    """
    paper_fields = {"physical", "packet_size", "slot_duration"}
    carrier_fields = {"mean_snr_db", "site_distance_m", "drop", "rt_traffic", "nrt_traffic"}
    return paper_fields.issubset(fields) or carrier_fields.issubset(fields)


def with_coordination(stored: Table) -> Table:
    """Return a carrier's fields, with `coordinated` set where that was implied.

    Before format 5, several cells always coordinated. A saved `CarrierPolicy` holds such fields
    too.
    """
    if stored.get("n_cells", 1) > 1:
        return {"coordinated": True} | stored
    return stored


def _with_overhead(stored: Table) -> Table:
    """Return a scenario's fields, with `physical.overhead` set to 0 where that was implied.

    The overhead is the share of radio resources that carries no data. Before format 5, a link that
    took its rates from a 5G NR table assumed no overhead unless one was given.
    """
    physical = stored.get("physical")
    if physical is None or dict(physical).get("overhead") is not None:
        return stored
    if not _may_have_nr_table(stored.get("link")):
        return stored
    if isinstance(physical, dict):
        physical = physical | {"overhead": 0.0}
    else:  # a pydantic model, from a pickle
        physical = physical.model_copy(update={"overhead": 0.0})
    return stored | {"physical": physical}


def _may_have_nr_table(link: Any) -> bool:
    """Return whether a link (a dict or an object) may take its rates from a 5G NR table.

    A string in `mcs` is the name of such a table.
    """
    if isinstance(link, dict):
        return isinstance(link.get("mcs"), str) or _names_custom_class(link)
    # A custom link class is wrapped in an `Imported` object, whose `part` is the link itself.
    unwrapped_link = getattr(link, "part", link)
    return isinstance(getattr(unwrapped_link, "mcs", None), str)


def _names_custom_class(spec: Table) -> bool:
    """Return whether the spec's kind has the form `module:Class` or `file.py:Class`."""
    return ":" in spec.get("kind", "")


# Traces (recorded channels or packet streams).
#
# The current code refuses a trace that looks like a mistake, unless the trace's argument `unusual`
# names the failed check (a "doubt"). Formats 1 to 4 replayed such traces, so their specs are
# upgraded to waive all of the following checks.

_READING_DOUBTS = ("blanks", "commas", "constant", "copies", "mixed", "outliers", "unit", "wide")
_TRACE_DOUBTS = (*_READING_DOUBTS, "interference", "range", "unused")
_PACKET_DOUBTS = ("blanks", "mixed", "order", "rate", "unit")


def _with_trace_arguments(spec: Any) -> Any:
    """Return a scenario field's value, with the implied arguments added to each trace spec."""
    if isinstance(spec, list):
        return [_with_trace_arguments(entry) for entry in spec]
    kind = spec.get("kind") if isinstance(spec, dict) else None
    if kind == "packet-trace":
        return {"unusual": list(_PACKET_DOUBTS)} | spec
    if kind in ("trace", "subband-trace"):
        return _trace_arguments(spec)
    return spec


def _trace_arguments(stored: Table) -> Table:
    """Add the arguments that make the current code read a channel trace as formats 1 to 4 did.

    Those formats filled every outage with the last reading. They also subtracted the SNR gap to
    capacity from the SNR derived from a channel quality indicator (CQI).
    """
    implied: Table = {"outages": "hold", "unusual": list(_TRACE_DOUBTS)}
    if stored.get("unit") == "cqi":
        implied |= {"cqi_table": 1, "includes_gap": False}
    return implied | stored


def trace(stored: Table) -> Table:
    """Upgrade the attributes of a pickled `Trace`."""
    if "_includes_gap" in stored:  # only the current format has this attribute
        return stored
    return stored | {"_includes_gap": False, "_spec": _trace_arguments(stored["_spec"])}


# Results and bounds. Each function takes the fields of a pickle or of a JSON table.


def units(stored: Table) -> Table:
    """Upgrade the fields of `Units`. Format 4 marked a carrier's units with `counts_mbps`."""
    fields = dict(stored)
    if fields.pop("counts_mbps", False):
        fields["throughput_unit"] = "Mbit/s"
        fields["avg_power_dbm"] = None
    return fields


def _bound_kind(kind: str | None) -> str | None:
    """Return the current name of a kind of throughput bound."""
    return "loose" if kind == "hindsight" else kind


def result(stored: Table) -> Table:
    """Upgrade the fields of a `Result`."""
    fields = dict(stored)
    fields["optimum_kind"] = _bound_kind(fields.get("optimum_kind", "exact"))
    # Before format 3 there was no fairness, so the objective was the throughput.
    fields.setdefault("fair_throughput", fields["throughput"])
    fields.setdefault("fair_throughput_ci95", fields["throughput_ci95"])
    if isinstance(fields.get("units"), dict):
        fields["units"] = units(fields["units"])
    # A carrier has no power budget. Format 4 stored its average power as 0 instead of None.
    if _has_no_power_budget(fields.get("units")):
        fields["avg_power"] = None
    return fields


def _has_no_power_budget(stored_units: Any) -> bool:
    """Return whether stored units (a dict, a `Units` or None) are those of a carrier."""
    if not stored_units:
        return False
    fields = stored_units if isinstance(stored_units, dict) else vars(stored_units)
    return fields["avg_power_dbm"] is None


def optimum(stored: Table) -> Table:
    """Upgrade the fields of a pickled `Optimum`."""
    fields: Table = stored | {"kind": _bound_kind(stored.get("kind", "exact"))}
    # A carrier has no power budget. Format 4 stored that constraint's Lagrange multiplier (its
    # price) as 0 instead of None.
    if fields.get("prices") and _has_no_power_budget(fields.get("units")):
        fields["prices"] = dataclasses.replace(fields["prices"], power=None)
    return fields


# Run folders.


def run_recipe(stored: Table) -> Table:
    """Upgrade the `training` section of a run's config, by filling in the older defaults.

    The obsolete option `shrink` is dropped. Such a run trained on a smaller scenario but saved its
    model for the full one, so it resumes on the full scenario.
    """
    recipe = {"reward": "lyapunov", "advantage": "joint"} | stored
    recipe.pop("shrink", None)
    if recipe["steps"] is None:  # the run used the older default number of training steps
        is_shared_on_sets = recipe["policy"] == "shared" and recipe["env"] == "set"
        had_short_default = is_shared_on_sets and not recipe["gamma"]
        recipe["steps"] = 160_000 if had_short_default else 1_000_000
    return recipe


# The folders of sweeps, the suite and benchmarks.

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
# The fields that the paper's model gained after format 1, at the values that change nothing.
# `physical` is left out: formats 1 and 2 stored only values derived from it, so it is unknown.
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
    """A grid's points. Each is a scenario's fields, and the values that the sweep varied."""
    points = []
    for varied, fields in zip(grid["varied"], grid["scenarios"], strict=True):
        is_paper_model = "model" not in fields
        if is_paper_model:
            fields = _FIELDS_ADDED_AFTER_FORMAT_1 | fields
        points.append({"varied": varied, "scenario": with_coordination(_with_overhead(fields))})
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

    training = {"reward": None, "drops": None, "advantage": None} | grid["training"]
    first_seed = training.pop("first_seed", 0)
    n_seeds = training.pop("seeds")
    training.pop("shrink", None)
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
        record["optimum_kind"] = _bound_kind(record.get("optimum_kind", "exact"))
    if record.get("units"):
        # Format 3 did not store `omits_overhead`. It was true if the link used a 5G NR rate table.
        link = scenario.get("link")
        has_nr_table = isinstance(link, dict) and isinstance(link.get("mcs"), str)
        record["units"] = units({"omits_overhead": has_nr_table} | record["units"])
    if record.get("result"):
        record["result"] = result(record["result"])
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
