"""Backward compatibility: upgrading the files and pickles that older versions stored.

Stored data has a format number, from 1 to `FORMAT_VERSION`. Most functions here are named after a
kind of stored object; they take its fields and return them in the current format.
"""

from .formats import FORMAT_VERSION, check_format
from .modules import alias_moved_modules
from .results import optimum, result, units
from .runs import unrecorded_units, upgraded_recipe
from .scenarios import is_from_spec, scenario, trace, with_coordination, written_fields
from .sweeps import benchmark_records, evaluation_size, job_record, manifest

__all__ = [
    "FORMAT_VERSION",
    "alias_moved_modules",
    "benchmark_records",
    "check_format",
    "evaluation_size",
    "is_from_spec",
    "job_record",
    "manifest",
    "optimum",
    "result",
    "scenario",
    "trace",
    "units",
    "unrecorded_units",
    "upgraded_recipe",
    "with_coordination",
    "written_fields",
]
