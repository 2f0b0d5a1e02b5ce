"""A wireless downlink with hard deadlines and a power budget, as a Gymnasium environment."""

import sys

from . import envs as envs  # it registers the paper's model and its environments
from .core.model import optimum, unpack
from .core.optimum import Optimum
from .evaluation.probing import Probe, probe
from .evaluation.protocol import evaluate
from .ofdma import OFDMAScenario
from .result import Losses, Result
from .scenario.fields import Scenario

__all__ = [
    "Losses",
    "OFDMAScenario",
    "Optimum",
    "Probe",
    "Result",
    "Scenario",
    "evaluate",
    "optimum",
    "probe",
    "unpack",
]

# Stored pickles look for their classes in the modules on the left.
for _old, _new in {
    "channels.readings": "traces.readings",
    "channels.specs": "support.parts",
    "dual.figures": "core.optimum",
    "observation": "simulation.layouts",
}.items():
    sys.modules[f"{__name__}.{_old}"] = sys.modules[f"{__name__}.{_new}"]
