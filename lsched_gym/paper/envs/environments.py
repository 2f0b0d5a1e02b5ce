"""The paper's Gymnasium environments, single and vector.

The classes only name and document them. `reset` and `step` are those of `core/`, which finds the
dynamics through `PaperModel`. The symbols Y, Q and X are the queues of docs/model.md, "The cell".
"""

from functools import partialmethod
from typing import Any

from gymnasium.vector import VectorEnv

from ...core.registry import register
from ...core.single import SingleEnv
from ...core.vector import BatchEnv
from ...numerics import Flags, Observations
from .layouts import POWER_ENV_ID, SET_ENV_ID
from .model import PaperModel


class LambertSchedEnv(SingleEnv):
    """A base station that shares each slot between real-time (RT) users, whose packets expire
    after `deadline` slots, and non-real-time (NRT) users, who have buffers. The aim is the most NRT
    throughput that meets every RT user's delivery target and the average power budget.

    ## Action

    `MultiDiscrete([deadline + 1] * n_rt + [n_nrt + 1])`. The environment gives the choice its
    best power and airtime. More packets than wait means all. While they cannot fit the slot at
    `max_power`, the weakest channel's youngest packet is dropped, and goes on waiting.

    | entries | meaning                                          |
    |---------|--------------------------------------------------|
    | `n_rt`  | how many packets that user sends, oldest first   |
    | 1       | the NRT user, counted from 1; 0 is none          |
    | `N`     | with a link, each user's index in `backoffs_db`  |

    `N` is `n_rt + n_nrt`. A link with a single back-off adds no entries.

    ## Observation

    Float32 numbers, never clipped. `unpack` gives them names.

    | entries | meaning                                          |
    |---------|--------------------------------------------------|
    | `n_rt`  | RT arrivals, 0 or 1                              |
    | `n_rt`  | `rt_debt`, `Y / (queue_threshold * packet_size)` |
    | `n_rt`  | RT peak rates, `ln(1 + max_power * gain)`        |
    | `n_nrt` | NRT arrivals, 0 or 1                             |
    | `n_nrt` | NRT backlogs, `Q / queue_threshold`              |
    | `n_nrt` | NRT peak rates                                   |
    | 1       | `power_debt`, `X / (queue_threshold * packet_size)`|

    These follow, where the scenario has them. With a link, peak rates are those of the reports.

    | entries          | with            | meaning                                          |
    |------------------|-----------------|--------------------------------------------------|
    | `n_rt * (D - 1)` | a deadline `D`  | whether the packet of 1, 2, ... slots ago waits  |
    | `N`, then `N`    | `link`          | whether the last slot's block was received; lost |
    | `N * history`    | `history`       | the peak rates of 1, 2, ... slots ago            |
    | `n_nrt`          | `fairness`      | running means of admitted packets                |

    ## Reward

    `"lyapunov"` is the admitted packets less the growth of `(ΣY² + ΣQ² + X²) / 2`, the growth
    divided by `queue_threshold * packet_size`. It averages to the throughput when the
    constraints hold, and already prices the future: train with a discount of 0, or about 0.95 if
    packets can wait.
    `"priced"` is the delivered packets less the growth of `(ΣY² + X²) / 2`, the growth divided by
    `max(queue_threshold * packet_size, 100)`. Its prices stay steady when buffers are short.
    `"throughput"` is the delivered packets, for constrained RL with `info["costs"]`.
    With `fairness`, each NRT user's packets count at its weight, which is higher for slow users.

    ## Start and end

    `"empty"` queues, `"steady"` ones (where Lambert-Strict settles), or `"random"` ones between
    empty and 1.3 times steady. `reset(options={"state": {...}})` sets any of `unpack`'s names.
    An episode never terminates; it is truncated at `max_episode_steps`, 1000 by default.

    ## Arguments

    `scenario`, any field of `Scenario` (which overrides it), `reward`, `start`, and
    `render_mode`: `"rgb_array"`, `"human"` or `"ansi"`. If `scenario` is a list of scenarios with
    the same spaces, each episode draws one, and `info["scenario"]` is its index.
    """

    env_id = SET_ENV_ID
    __init__ = partialmethod(SingleEnv.__init__, reward="lyapunov")

    def action_masks(self) -> Flags:
        """Which choices are of use now, as one flat row of flags, which is sb3-contrib's form.

        It rules out more RT packets than wait, and NRT users whose buffers are empty.
        """
        masks: Flags = self.episodes.action_masks()[0]
        return masks


class LambertSchedPowerEnv(SingleEnv):
    """`LambertSched-v0`, except that the agent sets power and airtime itself.

    ## Action

    `Box(-1, 1, (2 * N,))` for `N = n_rt + n_nrt` users, RT first. Finite values are clipped.

    | entries | meaning                                                                  |
    |---------|--------------------------------------------------------------------------|
    | `N`     | levels: the power is `max_power * (level + 1) / 2`                       |
    | `n_rt`  | RT claims: above 0 asks for the airtime that the packet needs            |
    | `n_nrt` | NRT claims: above 0 is a share of the time that the RT users leave       |
    | `N`     | with a link, `N` more: back-offs, from the first at -1 to the last at 1  |

    A user's `k`-th oldest packet has the claim `claim * deadline - (k - 1)`.
    A packet that alone would overrun the slot is skipped. While the others overflow it, the
    lowest claim is dropped. NRT shares are scaled down if they add up to more than 1.
    """

    env_id = POWER_ENV_ID
    __init__ = partialmethod(SingleEnv.__init__, reward="lyapunov")


# skrl looks for `VectorEnv` among the direct bases.
class LambertSchedVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSched-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = SET_ENV_ID
    __init__ = partialmethod(BatchEnv.__init__, reward="lyapunov")

    def action_masks(self) -> Flags:
        """The masks of `LambertSchedEnv.action_masks`, with a row for each environment."""
        return self.episodes.action_masks()


class LambertSchedPowerVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSchedPower-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = POWER_ENV_ID
    __init__ = partialmethod(BatchEnv.__init__, reward="lyapunov")


register(
    PaperModel,
    {LambertSchedEnv: LambertSchedVectorEnv, LambertSchedPowerEnv: LambertSchedPowerVectorEnv},
)
