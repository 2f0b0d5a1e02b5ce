"""Potential-based reward shaping for packets that wait, in the paper's single-cell model.

Each real-time (RT) user must receive a share of its packets, such as 0.9: its delivery target. Its
virtual queue Y, or "debt", grows by that share when a packet arrives, and falls when one is
delivered.

The reward penalises the growth of ΣY²/2W, where W is a constant scale. So a packet is charged on
arrival and refunded only on delivery. The shaping credits most of that charge back while the packet
waits. See docs/5-background/learner.md.
"""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from lsched_gym.core.model import common_model, model_of
from lsched_gym.numerics import Floats, Observations
from lsched_gym.wrappers.base import TrainingWrapper

from .inputs import price_scale, reward_of

# The fraction of a waiting packet's charge that is credited back. With discounting, both extremes
# are biased: 0 favours sending early, to get the refund sooner, and 1 favours sending late, to
# put off the cost of sending.
_CREDITED_SHARE = 0.75


class WaitingPotential(TrainingWrapper):
    """Shapes the reward with a potential, which is most of the charge for the waiting packets.

    Each step adds the new potential minus the old one, with no discount factor. These terms cancel
    over time, so the long-run mean reward is unchanged.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(envs)
        scenario = common_model(envs).scenario
        self._layout = model_of(scenario).observation()
        self._delivery_targets = scenario.per_user("delivery_target")
        # Y is in packets. An observation holds Y divided by this number, which only scales it down.
        self._debt_divisor = scenario.queue_threshold * scenario.packet_size
        # W: a queue of length Y puts a price (Lagrange multiplier) of Y/W on a packet. W equals the
        # divisor above, except that the reward named "priced" raises it to at least 100.
        self._price_scale = price_scale(scenario, reward_of(envs))

    def _potentials(self, observations: Observations) -> Floats:
        """Return each environment's potential: a share of what waiting packets add to ΣY²/2W.

        Each waiting packet has added the delivery target to its user's virtual queue Y. If a user's
        waiting packets have together added A, their charge is

            (Y² − (Y − A)²) / 2W = A (Y − A/2) / W.
        """
        segments = self._layout.split(observations)
        debts = segments["rt_debt"] * np.float64(self._debt_divisor)  # Y
        n_envs, n_rt = debts.shape
        is_waiting = segments["rt_waiting"].reshape(n_envs, n_rt, -1)  # the last axis is packet age
        n_waiting = is_waiting.sum(axis=2)
        added_debts = n_waiting * self._delivery_targets  # A
        user_charges = added_debts * (debts - added_debts / 2)
        total_charges: Floats = user_charges.sum(axis=1) / self._price_scale
        return _CREDITED_SHARE * total_charges

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        self._last_potentials = self._potentials(observations)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        potentials = self._potentials(observations)
        shaped_rewards = rewards + potentials - self._last_potentials
        self._last_potentials = potentials
        return observations, shaped_rewards, terminated, truncated, info


def shaped(envs: VectorEnv[Any, Any, Any]) -> VectorEnv[Any, Any, Any]:
    """Wrap the environments in `WaitingPotential`, unless every deadline is a single slot."""
    scenario = envs.get_attr("scenario")[0]  # type: ignore[attr-defined]
    if scenario.longest_deadline() > 1:
        return WaitingPotential(envs)
    return envs
