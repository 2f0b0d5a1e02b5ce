"""Policies for lsched-gym. Importing them does not import torch."""

from . import paper as paper  # isort: skip  # each adds its model's catalogue
from . import ofdma as ofdma
from .experiments.joining import read_results
from .ofdma import ExponentialRule
from .paper.baselines.lambert_strict import LambertStrict
from .paper.baselines.outer_loop import OuterLoop
from .paper.baselines.price_tracker import PriceTracker
from .paper.baselines.rules import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from .paper.baselines.textbook import (
    EDF,
    MLWDF,
    DebtRate,
    PatientDebtRate,
    ProportionalFair,
    ThriftyEDF,
    ThriftyMLWDF,
    ThriftyProportionalFair,
)
from .reports.aggregate import score_matrix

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
