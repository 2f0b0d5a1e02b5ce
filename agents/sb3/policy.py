"""The shared network as a Stable-Baselines3 policy.

Saved models name this module and its weights, so both must stay loadable.
"""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from .distribution import PowerDistribution, SetDistribution
from .network import SharedNetwork


class SharedParts(BasePolicy):
    """What replaces the stock networks, in a plain or a maskable actor-critic policy."""

    features_dim: int

    def __init__(
        self, *args: Any, n_rt: int, scales: Sequence[Sequence[float]], width: int, **rest: Any
    ) -> None:
        self._shape: dict[str, Any] = {"n_rt": n_rt, "scales": scales, "width": width}
        super().__init__(*args, **rest)

    def _build(self, lr_schedule: Schedule) -> None:
        n_rt, sets_power = self._shape["n_rt"], isinstance(self.action_space, spaces.Box)
        n_nrt = self.features_dim // 3 - n_rt
        network = SharedNetwork(n_nrt=n_nrt, n_outputs=2 if sets_power else 1, **self._shape)
        self.add_module("mlp_extractor", network)
        self.add_module("value_net", nn.Linear(network.latent_dim_vf, 1))
        self.action_dist: Any = SetDistribution(n_rt)
        if sets_power:
            self.log_std = nn.Parameter(torch.full((1,), -1.0))
            self.action_dist = PowerDistribution(n_rt, self.log_std)
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        return self.action_dist.proba_distribution(latent_pi)

    def set_training_mode(self, mode: bool) -> None:
        if mode != self.training:  # `predict` asks every time, and it visits every layer
            self.train(mode)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


class SharedPolicy(SharedParts, ActorCriticPolicy):
    """An actor and critic in which all users of a class share one small network."""
