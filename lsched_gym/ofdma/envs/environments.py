"""The carrier's Gymnasium environments, single and vector."""

from typing import Any

from gymnasium.vector import VectorEnv

from ...core.registry import register
from ...core.single import SingleEnv
from ...core.vector import BatchEnv
from ...numerics import Flags, Observations
from .layouts import SUBBANDS_ENV_ID, WEIGHTS_ENV_ID
from .model import OFDMAModel


class OFDMAEnv(SingleEnv):
    """A 5G carrier whose sub-bands are shared between real-time (RT) users, whose packets have
    deadlines, and non-real-time (NRT) users. The aim is the most fair NRT throughput that meets
    every RT user's delivery target. The environment picks each block's rate, and runs HARQ.

    ## Action

    `MultiDiscrete`: for each cell, then each sub-band, a user of that cell counted from 1, or 0
    for none. A sub-band that is given to a user with nothing to send stays silent.

    ## Observation

    Float32 numbers from 0 up, mostly below 2. `unpack` gives them names and units.

    | entries              | meaning                                                         |
    |----------------------|-----------------------------------------------------------------|
    | users × sub-bands    | CSI reports, as `ln(1 + SNR) / 5`                               |
    | RT users × 4, twice  | the unsent bits of the oldest packets; their slots left         |
    | users                | backlogs, as `x / (1 + x)`, so that a full buffer is 1          |
    | users, then RT users | the bits of a lost block that is due again; its slots left      |
    | users                | the outer loop's margins, over 10 dB                            |
    | RT users             | virtual queues, over 5                                          |
    | users                | running mean rates, in bits a resource element of the band      |
    | the length of `tdd`  | 1 at this slot's place, if the pattern is longer than one       |
    | users × cells        | with several cells, their interference, as reports are          |
    | cells × sub-bands    | with several cells, whether each was used in the last slot      |

    Bits are over what the band carries in a slot at 5 bits a resource element, and slots are over
    the longest deadline.

    ## Reward

    `"throughput"` is the NRT users' Mbit/s in the slot, each at its fair weight, for constrained
    RL with `info["costs"]`. `"priced"`, the default, also charges for the growth of the virtual
    queues, so that a miss costs more the further its user is behind its target.

    ## Start and end

    Buffers start empty. With `start="steady"` the virtual queues and mean rates start near their
    usual levels, with `"random"` the queues are from 0 to five times that, and with
    `"empty"` both are 0. An episode never terminates; it is truncated at `max_episode_steps`,
    1000 by default.

    ## Arguments

    `scenario`, or a list of them; any field of `OFDMAScenario`; `reward`; `start`; and
    `render_mode`: `"rgb_array"`, `"human"` or `"ansi"`.
    """

    env_id = SUBBANDS_ENV_ID

    def action_masks(self) -> Flags:
        """In sb3-contrib's form: it rules out the users that have nothing to send."""
        masks: Flags = self.episodes.action_masks()[0]
        return masks


class OFDMAWeightsEnv(SingleEnv):
    """`LambertSchedOFDMA-v0`, except that the agent gives each user a weight.

    ## Action

    `Box(-1, 1, (users,))`; finite values are clipped. A user's weight is `v * 100**action`, where
    `v` is its fair weight, or 1 for an RT user. Its bid for a sub-band is its weight times its
    reported efficiency there. The highest bid is served first, and so on, until a user's data are
    covered. With several cells, a sub-band goes to the set of cells whose bids add up to the most.
    """

    env_id = WEIGHTS_ENV_ID


# skrl looks for `VectorEnv` among the direct bases.
class OFDMAVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSchedOFDMA-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = SUBBANDS_ENV_ID

    def action_masks(self) -> Flags:
        """A row for each environment, as the single one gives it."""
        return self.episodes.action_masks()


class OFDMAWeightsVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSchedOFDMAWeights-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = WEIGHTS_ENV_ID


register(OFDMAModel, {OFDMAEnv: OFDMAVectorEnv, OFDMAWeightsEnv: OFDMAWeightsVectorEnv})
