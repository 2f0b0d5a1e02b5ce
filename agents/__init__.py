"""Policies for lsched-gym. Importing them does not import torch."""

from . import paper as paper  # isort: skip  # each adds its model's catalogue
from . import ofdma as ofdma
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
from .ofdma import ExponentialRule
from .reports.aggregate import score_matrix
from .studies.stored import read_results

__all__ = [
    "EDF",
    "MLWDF",
    "BestChannel",
    "DebtRate",
    "ExponentialRule",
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
    "score_matrix",
]
