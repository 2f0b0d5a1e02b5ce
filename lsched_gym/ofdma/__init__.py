"""The OFDMA model: a 5G carrier with sub-bands, packets that span slots, and HARQ."""

import sys
from typing import Any

from ..core.registry import EPISODE_STEPS
from ..errors import InputError
from ..support.validation import require_extra, whole_number
from .envs import environments as environments  # it registers the model and its environments
from .envs.per_cell import PerCell
from .scenario.carrier import Carrier
from .scenario.channels import SubbandTrace
from .scenario.fields import OFDMAScenario
from .scenario.packet_trace import PacketTrace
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

    Each sees its own users, and where every cell sent in the last slot. All share the reward. A
    seed gives the same slots as in `LambertSchedOFDMA-v0`.

    Args:
        scenario: An `OFDMAScenario`, a preset's name or a file; or a list of them.
        action: `"subbands"`: a user for each sub-band, counted from 1, or 0. `"weights"`: a number
            from −1 to 1 for each user, as in the weights environment, and then one for each
            sub-band, which is muted unless that is above 0.
        max_episode_steps: The slots after which an episode is truncated (1000); -1 for never.
        max_cycles: PettingZoo's name for the same. Give only one of the two.
        **options: `reward`, `start`, `render_mode`, and any field of the scenario.

    Returns:
        The environment.

    Raises:
        ModuleNotFoundError: Without the `multiagent` extra.
        ValueError: If an argument is out of range.
    """
    require_extra("pettingzoo", "multiagent", "parallel_env")
    from .envs.parallel import CellsEnv

    return CellsEnv(scenario, action, _episode_slots(max_episode_steps, max_cycles), **options)


def _episode_slots(max_episode_steps: int | None, max_cycles: int | None) -> int:
    if max_cycles is not None:
        if max_episode_steps is not None:
            raise InputError("max_episode_steps and max_cycles are the same; give only one.")
        return whole_number("max_cycles", max_cycles, 1)
    if max_episode_steps is None:
        return EPISODE_STEPS
    if max_episode_steps == -1:
        return sys.maxsize
    return whole_number("max_episode_steps", max_episode_steps, 1)
