"""The Gymnasium environments, single and vector, of the paper by Ewaisha and Tepedelenlioğlu.

These classes only set an environment ID and a default reward (with `partialmethod`), and hold the
documentation. They inherit `reset` and `step` from `core/`, and the `register` call at the end
links them to `PaperModel`, which provides the dynamics.

Lambert-Strict is the paper's scheduler. A scenario with a `link` has imperfect channel reports and
lost blocks, and the agent chooses each user's safety margin (back-off).
"""

from functools import partialmethod
from typing import Any

from gymnasium.vector import VectorEnv

from ...core.registry import register
from ...core.single import SingleEnv
from ...core.vector import BatchEnv
from ...numerics import Flags, Observations
from .layouts import DISCRETE_ENV_ID, POWER_ENV_ID
from .model import PaperModel


class LambertSchedEnv(SingleEnv):
    """A base station that shares each slot between real-time (RT) users, whose packets expire
    after `deadline` slots, and non-real-time (NRT) users, who have buffers. The aim is the most NRT
    throughput that meets every RT user's delivery target and the average power budget.

    ## Action

    `MultiDiscrete([deadline + 1] * n_rt + [n_nrt + 1])`. The environment computes the optimal
    power and airtime for the chosen users. Asking for more packets than are waiting sends all of
    them. While the packets do not fit in the slot at `max_power`, the youngest packet of the user
    with the weakest channel is left out, and stays in its queue.

    | entries | meaning                                          |
    |---------|--------------------------------------------------|
    | `n_rt`  | how many packets that user sends, oldest first   |
    | 1       | the NRT user, counted from 1; 0 is none          |
    | `N`     | with a link, each user's index in `backoffs_db`  |

    `N` is `n_rt + n_nrt`. A link with a single back-off adds no entries.

    ## Observation

    Float32 numbers, never clipped. `unpack` gives them names. `Y` is an RT user's virtual queue of
    packets owed, `Q` an NRT user's backlog, and `X` the virtual queue of power spent beyond the
    budget (docs/4-reference/cell.md, "The cell"). A buffer admits packets only while `Q` is below
    `queue_threshold` (with `fairness`, times its user's weight), which sets the queues' scale.

    | entries | meaning                                          |
    |---------|--------------------------------------------------|
    | `n_rt`  | RT arrivals, 0 or 1                              |
    | `n_rt`  | `rt_debt`, `Y / (queue_threshold * packet_size)` |
    | `n_rt`  | RT peak rates, `ln(1 + max_power * gain)`        |
    | `n_nrt` | NRT arrivals, 0 or 1                             |
    | `n_nrt` | NRT backlogs, `Q / queue_threshold`              |
    | `n_nrt` | NRT peak rates                                   |
    | 1       | `power_debt`, `X / (queue_threshold * packet_size)`|

    The next entries are present only if the scenario has the feature. With a link, the peak rates
    are computed from the reported gains. `D` is the longest `deadline` of any RT user, so an
    older packet's age is from 1 to `D - 1` slots.

    | entries          | with            | meaning                                          |
    |------------------|-----------------|--------------------------------------------------|
    | `n_rt * (D - 1)` | `D > 1`         | a flag per RT user and age: 1 if a packet waits  |
    | `N`, then `N`    | `link`          | ACKs, then NACKs, of the last slot's blocks      |
    | `N * history`    | `history`       | the peak rates of 1, 2, ... slots ago            |
    | `n_nrt`          | `fairness`      | running means of admitted packets                |

    ## Reward

    `admitted` counts the NRT packets that enter the buffers in a slot, and `delivered` those that
    reach their users. `Δ` is the change over the slot, and `S = queue_threshold * packet_size`.

    `"lyapunov"` is `admitted - Δ(ΣY² + ΣQ² + X²) / (2 * S)`. It averages to the throughput when the
    constraints hold, and the queue term already accounts for an action's future cost. So train
    with a discount of 0, or about 0.95 if packets can wait.

    `"priced"` is `delivered - Δ(ΣY² + X²) / (2 * max(S, 100))`. Each unit added to `Y` thus costs
    about `Y / max(S, 100)`, and likewise for `X`. Without the floor of 100, short buffers (a small
    `S`) would make these prices jump from slot to slot.

    `"throughput"` is `delivered`, for constrained RL with `info["costs"]`.

    With `fairness`, each NRT user's packets count at its weight, which is higher for slow users.

    ## Start and end

    `start` selects the initial queues: `"empty"`, `"steady"` (their long-run means under
    Lambert-Strict), or `"random"` (between empty and about 1.3 times steady).
    `reset(options={"state": {...}})` sets any of the fields that `unpack` returns.
    An episode never terminates; it is truncated at `max_episode_steps`, 1000 by default.

    ## Arguments

    `scenario`, `reward`, `start`, and `render_mode`: `"rgb_array"`, `"human"` or `"ansi"`. Any
    field of `Scenario` can be given too, and overrides the value in `scenario`. If `scenario` is a
    list of scenarios with the same spaces, each episode draws one, and `info["scenario"]` is its
    index.
    """

    env_id = DISCRETE_ENV_ID
    __init__ = partialmethod(SingleEnv.__init__, reward="lyapunov")

    def action_masks(self) -> Flags:
        """The mask of currently useful choices, as one flat array in sb3-contrib's format.

        It excludes sending more RT packets than are waiting, and NRT users whose buffers are empty.
        """
        # `episodes` simulates a batch of environments, which here has only one.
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
    | `N`     | with a link, back-offs: -1 is the first of `backoffs_db`, 1 is the last  |

    An RT user's oldest packet has the priority `claim * deadline`, and each younger packet has 1
    less. Packets with a priority above 0 are sent, except any that alone would overrun the slot.
    For example, a claim of 0.5 with a deadline of 4 gives the priorities 2, 1, 0 and -1, so it asks
    for the two oldest packets. While the packets do not all fit, the one with the lowest priority
    is left out. NRT shares are scaled down if they add up to more than 1.
    """

    env_id = POWER_ENV_ID
    __init__ = partialmethod(SingleEnv.__init__, reward="lyapunov")


# `BatchEnv` is already a `VectorEnv`, but the skrl library checks only a class's direct bases.
class LambertSchedVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSched-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = DISCRETE_ENV_ID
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
