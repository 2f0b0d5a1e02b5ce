"""The shared network as a Stable-Baselines3 policy.

Saved models name this module and its weights, so both must stay loadable.
"""

from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from .distribution import SetDistribution
from .network import SharedNetwork


class SharedPolicy(ActorCriticPolicy):
    """An actor and critic in which all users of a class share one small network."""

    def __init__(
        self,
        *args: Any,
        n_rt: int,
        scales: Sequence[Sequence[float]],
        width: int = 32,
        **kwargs: Any,
    ) -> None:
        self._shape = {"n_rt": n_rt, "scales": scales, "width": width}
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        n_rt = self._shape["n_rt"]
        n_nrt = self.features_dim // 3 - n_rt
        self.mlp_extractor = SharedNetwork(n_nrt=n_nrt, n_outputs=1, **self._shape)
        self.action_dist = SetDistribution(n_rt)
        self.value_net = nn.Linear(self.mlp_extractor.latent_dim_vf, 1)
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> SetDistribution:
        return self.action_dist.proba_distribution(latent_pi)
