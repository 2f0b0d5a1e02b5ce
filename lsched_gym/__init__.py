"""A wireless downlink with hard deadlines and a power budget, as a Gymnasium environment.

Importing this package registers its environments with Gymnasium. There are two system models:
`Scenario` configures the single cell of the source paper, and `OFDMAScenario` a 5G carrier that is
divided into sub-bands. `evaluate` measures an agent, and `optimum` computes the throughput bound
that the agent is compared with.
"""

# `import x as x` tells linters and type checkers that the name is re-exported.
# Importing a system model registers it, and the first one becomes the default. So `paper` is first.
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

# Keep the module paths of older versions importable, since stored pickles refer to them.
alias_moved_modules()
