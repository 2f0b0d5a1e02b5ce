"""The Gymnasium environments of the OFDMA model, single and vectorised.

The base classes implement `reset` and `step`, and select the simulator by `env_id`. A *virtual
queue* counts a real-time user's deadline misses beyond those that its delivery target allows. A
*fair weight* is the marginal utility of a user's throughput, which is higher for users with a low
mean rate.
"""

from typing import Any

from gymnasium.vector import VectorEnv

from ...core.registry import register
from ...core.single import SingleEnv
from ...core.vector import BatchEnv
from ...numerics import Flags, Observations
from .layouts import SLICING_ENV_ID, SUBBANDS_ENV_ID, WEIGHTS_ENV_ID
from .model import OFDMAModel


class OFDMAEnv(SingleEnv):
    """A 5G carrier whose sub-bands are shared between real-time (RT) users, whose packets have
    deadlines, and non-real-time (NRT) users. The aim is to maximise the α-fair NRT throughput
    while meeting every RT user's delivery target. The environment picks each transport block's
    rate, and runs HARQ.

    ## Action

    `MultiDiscrete`: for each cell, then each sub-band, a user of that cell counted from 1, or 0
    for none. A sub-band that is given to a user with nothing to send stays silent. With several
    `power_levels_db`, an index into that list follows for each cell and sub-band.

    ## Observation

    Non-negative float32 numbers, mostly below 2. `unpack` gives them names and units.

    | entries              | meaning                                                         |
    |----------------------|-----------------------------------------------------------------|
    | users × sub-bands    | CSI reports, as `ln(1 + SNR) / 5`                               |
    | RT users × 4         | the unsent bits of each user's 4 oldest packets                 |
    | RT users × 4         | the slots left to the deadlines of those packets                |
    | users                | backlogs, as `x / (1 + x)`, so that a full buffer is 1          |
    | users                | the bits of a block due for retransmission                      |
    | RT users             | the slots left to the deadline of that block                    |
    | users                | link adaptation's SINR back-off, divided by 10 dB               |
    | RT users             | virtual queues, divided by 5                                    |
    | users                | running mean rates, in bits per resource element of the band    |
    | the length of `tdd`  | one-hot index of this slot, if the pattern has several slots    |
    | users × cells        | interference from each cell, scaled like the CSI reports        |
    | cells × sub-bands    | each cell's share of full power in the last slot                |

    The last two rows are present only with several cells. Numbers of bits are divided by what the
    band carries in one slot at 5 bits per resource element. Numbers of slots are divided by the
    longest deadline.

    ## Reward

    `"throughput"` is the NRT users' Mbit/s in the slot, each multiplied by its fair weight. It is
    meant for constrained RL with `info["costs"]`. `"priced"`, the default, subtracts a penalty for
    the growth of the virtual queues, so that a miss costs more the further its user is behind its
    target.

    ## Start and end

    Buffers start empty. With `start="steady"` the virtual queues and mean rates start near their
    usual levels, with `"random"` the queues are uniform from 0 to five times their usual level,
    and with `"empty"` both are 0. An episode never terminates; it is truncated at
    `max_episode_steps`, 1000 by default.

    ## Arguments

    `scenario`, or a list of them; any field of `OFDMAScenario`; `reward`; `start`; and
    `render_mode`: `"rgb_array"`, `"human"` or `"ansi"`.
    """

    env_id = SUBBANDS_ENV_ID

    def action_masks(self) -> Flags:
        """Return sb3-contrib's flat action mask, which rules out users that cannot be sent data."""
        masks: Flags = self.episodes.action_masks()[0]  # a single environment is a batch of one
        return masks


class OFDMAWeightsEnv(SingleEnv):
    """`LambertSchedOFDMA-v0`, except that the agent gives each user a weight.

    ## Action

    `Box(-1, 1, (users,))`; finite values are clipped. A user's weight is `v * 100**action`, where
    `v` is its fair weight, or 1 for an RT user. Its bid for a sub-band is its weight times its
    reported spectral efficiency there. Sub-bands are handed out from the highest bid down, and a
    user stops bidding once it has enough for its data.

    Cells allocate independently, unless the scenario is `coordinated`. Then they choose their
    powers on each sub-band together, to maximise the sum of their bids. A cell may stay silent.
    """

    env_id = WEIGHTS_ENV_ID


class SlicingEnv(SingleEnv):
    """A 5G carrier whose band the agent divides among slices of users, once in every period.

    A step lasts the scenario's `period` of slots, 20 by default. Within a slice's share, real-time
    (RT) users are served by their deadlines, and non-real-time (NRT) users by fair weight times
    reported efficiency. With `lend=True`, what a slice does not need goes to the others.

    ## Action

    `Box(-1, 1, (slices,))`, in the order in which the names first appear in the scenario's
    `slices`; finite values are clipped. The shares are in proportion to `10**action`.

    ## Observation

    | entries  | meaning                                                    |
    |----------|------------------------------------------------------------|
    | slices   | the share of the band that recent arrivals need            |
    | slices   | the share of one period's sub-bands that the backlog needs |
    | slices   | the share of the band that was used in the last period     |
    | RT users | virtual queues, divided by 100                             |

    ## Reward

    `"fixed-price"`, the default, is the NRT users' throughput at their fair weights, less a price
    for each missed packet. `"priced"` and `"throughput"` are as in `LambertSchedOFDMA-v0`. All are
    means over the period, divided by what the band carries at 4 bits per resource element.
    """

    env_id = SLICING_ENV_ID

    def __init__(
        self, scenario: Any = None, *, reward: str = "fixed-price", **options: Any
    ) -> None:
        super().__init__(scenario, reward=reward, **options)


# `BatchEnv` already derives from `VectorEnv`. It is listed again because the RL library skrl looks
# for it among the direct base classes.
class OFDMAVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSchedOFDMA-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = SUBBANDS_ENV_ID

    def action_masks(self) -> Flags:
        """Return the action masks, with one row per environment; see `OFDMAEnv.action_masks`."""
        return self.episodes.action_masks()


class OFDMAWeightsVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSchedOFDMAWeights-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = WEIGHTS_ENV_ID


class SlicingVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSchedSlicing-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = SLICING_ENV_ID

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        reward: str = "fixed-price",
        **options: Any,
    ) -> None:
        super().__init__(num_envs, scenario, reward=reward, **options)


# Register each single environment with Gymnasium, together with its vector version.
register(
    OFDMAModel,
    {
        OFDMAEnv: OFDMAVectorEnv,
        OFDMAWeightsEnv: OFDMAWeightsVectorEnv,
        SlicingEnv: SlicingVectorEnv,
    },
)
