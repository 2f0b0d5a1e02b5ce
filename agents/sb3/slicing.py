"""What `lsched train` adds to stock PPO in the slicing environment.

A *slice* is a group of users that gets a share of the band. Real-time (RT) users have packets with
deadlines, and must receive a target share of them. Saved models refer to this module by name, so it
must stay importable. See docs/5-background/learner.md, "Slicing".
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
from lsched_gym.ofdma.scenario.constants import objective_loads
from lsched_gym.wrappers.base import TrainingWrapper

from .miss_prices import MissPrices
from .user_rewards import scenario_indices_of

_FIRST_LOG_STD = -1.5  # of the actions' noise, which is then a factor of about 1.7 on a share
_SMALL_SHARE = 0.005  # added to a share before its logarithm is taken
_STEPS_PER_UPDATE = 64  # of the batch, between two changes of the prices
_FACTOR_LIMITS = (1 / 10, 30.0)  # of a price, as multiples of the environment's fixed one
# The prices aim at this share of the misses that a target allows. They swing around their balance,
# and training may end at any point of a swing.
_AIMED_MISSES = 0.7
_MEAN_STEPS = 1000  # the time constant of the mean reward per share, in steps of the batch


class ShareFeatures(BaseFeaturesExtractor):
    """Gives the network each observed share, and its logarithm.

    An action is the logarithm of a share, and a slice's demand may be anything from a hundredth of
    the band to all of it. The virtual queues are left out, since the prices take their place.

    Args:
        observation_space: The environment's.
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
    n_shares = 3 * len(scenario.slice_names())  # the demands, the backlogs and what was used
    return {
        "features_extractor_class": ShareFeatures,
        "features_extractor_kwargs": {"n_shares": n_shares},
        "log_std_init": _FIRST_LOG_STD,
    }


def _broadband_slice(scenario: OFDMAScenario) -> int | None:
    """Return the slice of all NRT users, if they are full buffers and have one to themselves."""
    user_slices = scenario.user_slices()
    is_rt = scenario.is_rt()
    nrt_slices = set(user_slices[~is_rt].tolist())
    are_full_buffers = np.isinf(objective_loads(scenario)[~is_rt]).all()
    if len(nrt_slices) == 1 and are_full_buffers and nrt_slices.isdisjoint(user_slices[is_rt]):
        return int(nrt_slices.pop())
    return None


class LearnersReward(TrainingWrapper):
    """Changes the fixed-price reward in two ways.

    The fixed price is high enough for most scenarios, and so makes an agent deliver more than it
    must. Here each RT user's price moves until the learner meets that user's target with a small
    margin. That is dual ascent on the logarithms of the prices.

    Most of the reward's noise is the fading of the non-real-time (NRT) users, which the agent
    cannot see. Where they are one slice of full buffers, their throughput is therefore replaced by
    their share of the band, times the mean throughput per share.
    """

    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        scenarios = envs.unwrapped.scenarios
        # (scenarios, RT users)
        self._penalties = np.array([miss_penalties(scenario) for scenario in scenarios])
        self.prices = MissPrices(scenarios, _AIMED_MISSES, _FACTOR_LIMITS, _STEPS_PER_UPDATE)
        self._broadband_slice = _broadband_slice(scenarios[0])
        self._throughput_sum = 0.0  # this and the next forget exponentially
        self._share_sum = 0.0

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        scenarios = scenario_indices_of(info)
        fixed_penalties = self._penalties[scenarios] * info["rt_missed"]
        throughputs = rewards + fixed_penalties.sum(axis=1)
        if self._broadband_slice is not None:
            throughputs = self._without_fading(throughputs, info["used"][:, self._broadband_slice])
        rewards = throughputs - (self.prices.update(info) * fixed_penalties).sum(axis=1)
        return observations, rewards, terminated, truncated, info

    def _without_fading(self, throughputs: Floats, shares: Floats) -> Floats:
        """Return what each environment's share of the band carries on average."""
        memory = 1 - 1 / _MEAN_STEPS
        self._throughput_sum = memory * self._throughput_sum + float(throughputs.sum())
        self._share_sum = memory * self._share_sum + float(shares.sum())
        return shares * self._throughput_sum / max(self._share_sum, _SMALL_SHARE)
