"""The OFDMA model: a 5G carrier with sub-bands, packets that span slots, and HARQ."""

from . import envs as envs  # it registers the model and its environments
from .carrier import Carrier
from .channels import SubbandTrace
from .observation import State
from .scenario import OFDMAScenario
from .tdl import TDL
from .traffic import PacketSource, PacketTrace, Poisson, Video

__all__ = [
    "TDL",
    "Carrier",
    "OFDMAScenario",
    "PacketSource",
    "PacketTrace",
    "Poisson",
    "State",
    "SubbandTrace",
    "Video",
]
