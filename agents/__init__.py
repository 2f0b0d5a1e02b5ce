"""Scheduling agents for lsched-gym, and functions that read and score their results.

Importing this package does not import torch.
"""

# Importing `paper` and `ofdma` registers each model's baselines with the `lsched` commands.
from . import paper as paper  # isort: skip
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
