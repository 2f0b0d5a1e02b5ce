"""The shared network as a Stable-Baselines3 policy.

Saved models name this module and its weights, so both must stay loadable.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from lsched_gym import Scenario
from lsched_gym.observation import sizes_of
from lsched_gym.scenario.fields import deadlines_of

from .distribution import PowerDistribution, SetDistribution
from .network import SharedNetwork


class SharedParts(BasePolicy):
    """What replaces the stock networks, in a plain or a maskable actor-critic policy."""

    def __init__(
        self,
        *args: Any,
        n_rt: int,
        scales: Sequence[Sequence[float]],
        width: int,
        deadlines: Sequence[int] | None = None,
        units: Sequence[float] | None = None,
        **rest: Any,
    ) -> None:
        """Take the named arguments from `policy_kwargs(env)`."""
        self._shape: dict[str, Any] = {"n_rt": n_rt, "scales": scales, "width": width}
        self._shape |= {"deadlines": deadlines or [1] * n_rt, "units": units}
        super().__init__(*args, **rest)

    def _build(self, lr_schedule: Schedule) -> None:
        deadlines, scales, width = (self._shape[name] for name in ("deadlines", "scales", "width"))
        if self.observation_space.shape != (len(scales[0]),):
            raise ValueError(
                f"the shared policy needs the plain observation of {len(scales[0])} numbers for "
                f"which its policy_kwargs were made; got {self.observation_space}"
            )
        self._row_shape = self.observation_space.shape
        actions, longest = self.action_space, max(deadlines, default=1)
        n_users = (len(scales[0]) - 1 - len(deadlines) * (longest - 1)) // 3
        sets_power = isinstance(actions, spaces.Box) and actions.shape == (2 * n_users,)
        if not (sets_power or isinstance(actions, spaces.MultiDiscrete)):
            raise ValueError(f"the shared policy needs an environment's own actions; got {actions}")
        network = SharedNetwork(deadlines, sets_power, width, scales)
        self.add_module("mlp_extractor", network)
        self.add_module("value_net", nn.Linear(network.latent_dim_vf, 1))
        self.action_dist: Any = SetDistribution(len(deadlines), longest)
        if sets_power:
            self.log_std = nn.Parameter(torch.full((1,), -1.0))
            self.action_dist = PowerDistribution(deadlines, n_users, self.log_std)
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def is_made_for(self, scenario: Scenario) -> bool:
        """Equal spaces do not show it: those for power are alike for 2 + 2 and 1 + 3 users."""
        has_deadlines = list(self._shape["deadlines"]) == deadlines_of(scenario).tolist()
        return has_deadlines and self._row_shape == (sum(sizes_of(scenario)),)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        if isinstance(self.action_dist, PowerDistribution):
            self.action_dist.log_spread = self.log_std  # a move to another device may replace it
        return self.action_dist.proba_distribution(latent_pi)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        *args: Any,
        **kwargs: Any,
    ) -> tuple[Any, Any]:
        """For a batch on the CPU, the stock checks and conversions take longer than the network."""
        network: Any = self._modules["mlp_extractor"]
        is_batch = type(observation) is np.ndarray and observation.shape[1:] == self._row_shape
        if args or not (deterministic and is_batch and network.scales.is_cpu):
            return super().predict(
                observation, state, episode_start, deterministic, *args, **kwargs
            )
        logits = network.forward_actor(observation.astype(np.float32))
        masks, dist = kwargs.get("action_masks"), self.action_dist
        if masks is None and type(dist) is SetDistribution:
            return dist.mode_of_array(logits), state
        with torch.inference_mode():
            choice = self._get_action_dist_from_latent(torch.from_numpy(logits))
            choice.apply_masking(masks)
            actions = choice.mode().numpy()
        return (actions.clip(-1, 1) if actions.dtype.kind == "f" else actions), state

    def set_training_mode(self, mode: bool) -> None:
        if mode != self.training:  # `predict` asks every time, and it visits every layer
            self.train(mode)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


class SharedPolicy(SharedParts, ActorCriticPolicy):
    """An actor and critic in which all users of a class share one small network."""
