"""The OFDMA model: a 5G downlink with sub-bands, packets that span slots, and HARQ.

In each slot, a scheduler assigns the sub-bands (groups of resource blocks) of one or more cells to
users. This module exports the scenario, channel and traffic classes, and `parallel_env`, the
multi-agent version with one agent per cell.
"""

import sys
from typing import Any

from ..core.registry import EPISODE_STEPS
from ..errors import InputValueError
from ..support.validation import checked_integer, require_extra

# Imported for its side effect, which registers the model and its environments.
from .envs import environments as environments
from .envs.per_cell import PerCell
from .envs.slicing_model import SliceState
from .scenario.carrier import Carrier
from .scenario.channels import SubbandTrace
from .scenario.fields import OFDMAScenario
from .scenario.packet_trace import PacketTrace
from .scenario.sessions import Sessions
from .scenario.tdl import TDL
from .scenario.traffic import PacketSource, Periodic, Poisson, Video
from .step.observation import State

__all__ = [
    "TDL",
    "Carrier",
    "OFDMAScenario",
    "PacketSource",
    "PacketTrace",
    "PerCell",
    "Periodic",
    "Poisson",
    "Sessions",
    "SliceState",
    "State",
    "SubbandTrace",
    "Video",
    "parallel_env",
]


def parallel_env(
    scenario: Any = "three-cells",
    action: str = "subbands",
    *,
    max_episode_steps: int | None = None,
    max_cycles: int | None = None,
    **options: Any,
) -> Any:
    """Make a PettingZoo `ParallelEnv` whose agents, `cell_0`, `cell_1`, …, are the cells.

    Each agent observes its own cell's users, and which sub-bands every cell used in the last slot.
    All agents get the same reward. A seed gives the same channels and packets as it does in
    `LambertSchedOFDMA-v0`.

    Args:
        scenario: An `OFDMAScenario`, a preset's name or a file; or a list of them.
        action: The form of an agent's action. With `"subbands"` it is a user for each sub-band,
            counted from 1, or 0 for none. With `"weights"` it is a number from −1 to 1 for each
            user, as in `LambertSchedOFDMAWeights-v0`, followed by a number for each sub-band. The
            cell uses a sub-band only if that sub-band's number is above 0.
        max_episode_steps: The number of slots after which an episode is truncated (1000 by
            default), or -1 for no limit.
        max_cycles: PettingZoo's name for `max_episode_steps`. Give only one of the two.
        **options: `reward`, `start` (how an episode's first state is chosen), `render_mode`, and
            any field of the scenario.

    Returns:
        The environment.

    Raises:
        ModuleNotFoundError: If the `multiagent` extra is not installed.
        ValueError: If an argument is out of range.
    """
    require_extra("pettingzoo", "multiagent", "parallel_env")
    from .envs.parallel import CellsEnv  # imported here because PettingZoo is optional

    return CellsEnv(scenario, action, _episode_slots(max_episode_steps, max_cycles), **options)


def _episode_slots(max_episode_steps: int | None, max_cycles: int | None) -> int:
    """Return the episode length in slots, from whichever of the two arguments was given."""
    if max_cycles is not None:
        if max_episode_steps is not None:
            raise InputValueError("max_episode_steps and max_cycles are the same; give only one.")
        return checked_integer("max_cycles", max_cycles, 1)
    if max_episode_steps is None:
        return EPISODE_STEPS
    if max_episode_steps == -1:
        return sys.maxsize
    return checked_integer("max_episode_steps", max_episode_steps, 1)
