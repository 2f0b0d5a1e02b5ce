"""What `lsched train` adds to stock PPO in the slicing environment.

A *slice* is a group of users. The agent gives each slice a share of the band, in proportion to
10^action. Real-time (RT) users must receive a target fraction of their packets before a deadline.
The "fixed-price" reward is the throughput of the non-real-time (NRT) users, minus a fixed *price*
for each missed RT packet. See docs/5-background/learner.md, "Slicing".

Saved models refer to this module by name, so it must stay importable.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from lsched_gym import OFDMAScenario
from lsched_gym.numerics import Floats
from lsched_gym.ofdma.envs.slicing_simulator import miss_penalties
from lsched_gym.ofdma.scenario.constants import nrt_offered_mbps_of
from lsched_gym.wrappers.base import TrainingWrapper

from .miss_prices import MissPrices
from .user_rewards import scenario_indices_of

# The initial log standard deviation of the actions. One standard deviation then multiplies a share
# by 10^exp(−1.5) ≈ 1.7.
_FIRST_LOG_STD = -1.5
_SMALL_SHARE = 0.005  # keeps shares away from 0, in a logarithm and in a division
_STEPS_PER_UPDATE = 64  # the vector environment's steps between two changes of the prices
_FACTOR_LIMITS = (1 / 10, 30.0)  # the range of a price, in multiples of the fixed price
# The prices aim for this fraction of the allowed misses: 0.7% of the packets if the target is 99%.
# The margin is needed because the prices oscillate, and training may end while they are low.
_AIMED_MISSES = 0.7
_AVERAGING_STEPS = 1000  # the time constant of the running mean of the throughput per share


class ShareFeatures(BaseFeaturesExtractor):
    """Gives the network each observed share of the band, and its logarithm.

    The observation begins with each slice's demand, backlog and recent use, all as shares of the
    band. Logarithms help because an action is the logarithm of a share, and a demand may be
    anything from a hundredth of the band to all of it.

    The observation ends with the virtual queues, which say how far the RT users are behind their
    targets. They are left out, because the prices of `LearnersReward` enforce the targets instead.

    Args:
        observation_space: The environment's observation space.
        n_shares: The number of entries that come before the virtual queues.
    """

    def __init__(self, observation_space: spaces.Box, n_shares: int) -> None:
        super().__init__(observation_space, features_dim=2 * n_shares)
        self._n_shares = n_shares

    def forward(self, observations: Tensor) -> Tensor:
        shares = observations[:, : self._n_shares]
        # The constants only bring each feature to a range of about −1 to 1.
        linear = 2 * shares.clamp(max=1) - 1
        logarithms = (torch.log(shares + _SMALL_SHARE) + 2.5) / 1.5
        return torch.cat([linear, logarithms], dim=1)


def network_arguments(scenario: OFDMAScenario) -> dict[str, Any]:
    """Return the `policy_kwargs` that give Stable-Baselines3's own policy these features."""
    n_shares = 3 * len(scenario.slice_names())  # each slice's demand, backlog and used share
    return {
        "features_extractor_class": ShareFeatures,
        "features_extractor_kwargs": {"n_shares": n_shares},
        "log_std_init": _FIRST_LOG_STD,
    }


def _broadband_slice(scenario: OFDMAScenario) -> int | None:
    """Return the index of the slice that holds every NRT user and no RT user.

    Returns None if there is no such slice, or if some NRT user can run out of data.
    """
    user_slices = scenario.user_slices()
    is_rt = scenario.is_rt()
    nrt_slices = set(user_slices[~is_rt].tolist())
    nrt_offered_mbps = nrt_offered_mbps_of(scenario)[~is_rt]
    are_full_buffers = np.isinf(nrt_offered_mbps).all()
    if len(nrt_slices) == 1 and are_full_buffers and nrt_slices.isdisjoint(user_slices[is_rt]):
        return int(nrt_slices.pop())
    return None


class LearnersReward(TrainingWrapper):
    """Gives the reward adaptive prices and less noise, for training.

    Prices: the environment's fixed price is high enough for most scenarios, and so makes an agent
    deliver more than it must. Here each RT user's price moves until the learner meets that user's
    target with a small margin. That is dual ascent on the logarithms of the prices.

    Noise: most of it is the fading of the NRT users, which the agent cannot see. If those users
    have one slice to themselves and always have data, their throughput is therefore replaced by
    their share of the band, times the mean throughput per share.
    """

    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        scenarios = envs.unwrapped.scenarios
        # The price of one missed packet, as (scenarios, RT users).
        self._fixed_prices = np.array([miss_penalties(scenario) for scenario in scenarios])
        self.prices = MissPrices(scenarios, _AIMED_MISSES, _FACTOR_LIMITS, _STEPS_PER_UPDATE)
        self._broadband_slice = _broadband_slice(scenarios[0])
        # Exponentially decaying sums, whose ratio is the mean throughput per share.
        self._throughput_sum = 0.0
        self._share_sum = 0.0

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        fixed_prices = self._fixed_prices[scenario_indices_of(info)]  # (environments, RT users)
        fixed_penalties = fixed_prices * info["rt_missed"]
        throughputs = rewards + fixed_penalties.sum(axis=1)  # undoes the environment's penalties
        if self._broadband_slice is not None:
            throughputs = self._without_fading(throughputs, info["used"][:, self._broadband_slice])
        # Count this step's misses, and get the current prices as multiples of the fixed ones.
        price_factors = self.prices.update(info)
        rewards = throughputs - (price_factors * fixed_penalties).sum(axis=1)
        return observations, rewards, terminated, truncated, info

    def _without_fading(self, throughputs: Floats, shares: Floats) -> Floats:
        """Return what each environment's share of the band carries on average."""
        decay = 1 - 1 / _AVERAGING_STEPS
        self._throughput_sum = decay * self._throughput_sum + float(throughputs.sum())
        self._share_sum = decay * self._share_sum + float(shares.sum())
        return shares * self._throughput_sum / max(self._share_sum, _SMALL_SHARE)
