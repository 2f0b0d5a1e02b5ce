"""Policies for lsched-gym. Importing them does not import torch."""

from . import paper as paper  # it adds the catalogue of the paper's model
from .baselines.lambert_strict import LambertStrict
from .baselines.outer_loop import OuterLoop
from .baselines.price_tracker import PriceTracker
from .baselines.rules import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from .baselines.textbook import (
    EDF,
    MLWDF,
    DebtRate,
    PatientDebtRate,
    ProportionalFair,
    ThriftyEDF,
    ThriftyMLWDF,
    ThriftyProportionalFair,
)
from .studies.stored import read_results

__all__ = [
    "EDF",
    "MLWDF",
    "BestChannel",
    "DebtRate",
    "LambertStrict",
    "LongestQueue",
    "MaxWeight",
    "OuterLoop",
    "PatientDebtRate",
    "PriceTracker",
    "ProportionalFair",
    "RandomAgent",
    "RoundRobin",
    "ThriftyEDF",
    "ThriftyMLWDF",
    "ThriftyProportionalFair",
    "read_results",
]
