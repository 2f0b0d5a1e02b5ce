"""The environments that `gym.make` returns."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from ..model.records import Flags, Floats, Observations
from ..observation import observation_space
from ..scenario.fields import Scenario
from ..support.validation import whole_number
from .controls import Control, PowerControl, SetControl
from .episodes import METADATA, Episodes
from .specs import FixedArguments


class _SingleEnv(FixedArguments, gym.Env[Observations, Any]):
    """A batch of one environment."""

    metadata: dict[str, Any] = METADATA
    _control: ClassVar[type[Control]]

    def __init__(
        self,
        scenario: Any = None,
        *,
        reward: str = "lyapunov",
        start: str = "random",
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.episodes = Episodes(scenario, fields, 1, self._control, reward, start, render_mode)
        self.observation_space = observation_space(self.scenario)
        self.action_space = self.episodes.control.space()
        self.render_mode = render_mode

    @property
    def scenario(self) -> Scenario:
        """The scenario of the present episode."""
        return self.scenarios[int(self.episodes.paths.scenarios[0])]

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return self.episodes.scenarios

    @property
    def reward_name(self) -> str:
        return self.episodes.reward

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        state = self.episodes.check_options(options)
        super().reset(seed=None if seed is None else whole_number("seed", seed, 0))
        observations = self.episodes.begin(np.ones(1, np.bool_), [self.np_random], state)
        return observations[0], self._info(self.episodes.blank_outcomes()[0])

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        episodes = self.episodes
        observations, outcomes = episodes.play(action, ())
        reward = outcomes.item(episodes.reward_column)
        return observations[0], reward, False, False, self._info(outcomes[0])

    def render(self) -> Any:
        frames = self.episodes.render()
        return None if frames is None else frames[0]

    def close(self) -> None:
        self.episodes.close()

    def _info(self, outcome: Floats) -> dict[str, Any]:
        episodes = self.episodes
        info = {name: outcome[at] for name, at in episodes.info_columns.items()}
        if episodes.has_list:
            info["scenario"] = episodes.paths.scenarios[0]
        return info


class LambertSchedEnv(_SingleEnv):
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
    | `n_rt`  | RT debts, `Y / (queue_threshold * packet_size)`  |
    | `n_rt`  | RT peak rates, `ln(1 + max_power * gain)`        |
    | `n_nrt` | NRT arrivals, 0 or 1                             |
    | `n_nrt` | NRT backlogs, `Q / queue_threshold`              |
    | `n_nrt` | NRT peak rates                                   |
    | 1       | power debt, `X / (queue_threshold * packet_size)`|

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

    _control = SetControl

    def action_masks(self) -> Flags:
        """In sb3-contrib's form: it rules out more RT packets than wait, and empty buffers."""
        masks: Flags = self.episodes.action_masks()[0]
        return masks


class LambertSchedPowerEnv(_SingleEnv):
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

    _control = PowerControl
