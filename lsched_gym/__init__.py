"""A wireless downlink with hard deadlines and a power budget, as a Gymnasium environment."""

# The model that registers first is the default.
from .paper.envs import environments as environments  # isort: skip
from . import links as links
from . import traffic as traffic
from .core.bounds import optimum
from .core.model import unpack
from .core.optimum import Optimum
from .evaluation.probing import Probe, probe
from .evaluation.protocol import evaluate
from .evaluation.result import Losses, Result
from .migrations import alias_moved_modules
from .ofdma import OFDMAScenario
from .paper.scenario.fields import Scenario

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

alias_moved_modules()
