"""The shared network as a Stable-Baselines3 policy.

Saved models name this module and its weights, so both must stay loadable.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from lsched_gym import Scenario
from lsched_gym.core.layout import WholeActions
from lsched_gym.core.model import model_of
from lsched_gym.errors import InputError
from lsched_gym.numerics import Observations
from lsched_gym.paper.envs.layouts import POWER_ENV_ID, SET_ENV_ID, action_of, observation_of
from lsched_gym.paper.scenario.constants import cell_of
from lsched_gym.paper.step.records import Cell

from .compiled_actor import actor_outputs
from .distribution import PowerDistribution, SetDistribution
from .inputs import optional_parts, reward_of, sizes_of, transferred_scales
from .network import SharedNetwork
from .user_rewards import CellRewards

_PLAIN_MODULES = SharedNetwork, FlattenExtractor


class _Sum(nn.Module):
    """Stock algorithms take one value: the sum of the users'."""

    def forward(self, values: Tensor) -> Tensor:
        return values[..., :1].sum(1)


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
        n_backoffs: int = 0,
        history: int = 0,
        is_fair: bool = False,
        has_user_values: bool = False,
        **rest: Any,
    ) -> None:
        self._shape: dict[str, Any] = {"n_rt": n_rt, "scales": scales, "width": width}
        self._shape |= {"deadlines": deadlines or [1] * n_rt, "units": units}
        self._shape |= {"n_backoffs": n_backoffs, "history": history, "is_fair": is_fair}
        self._shape["has_user_values"] = has_user_values
        super().__init__(*args, **rest)

    def _build(self, lr_schedule: Schedule) -> None:
        deadlines, scales, width = (self._shape[name] for name in ("deadlines", "scales", "width"))
        optional = [self._shape[name] for name in ("n_backoffs", "history", "is_fair")]
        cell, size = Cell(len(deadlines), 0, max(deadlines, default=1), *optional), len(scales[0])
        if self.observation_space.shape != (size,):
            raise InputError(
                f"the shared policy needs the plain observation of {size} numbers for which its "
                f"policy_kwargs were made; got {self.observation_space}"
            )
        # Saved models do not state the number of NRT users, but each lengthens the observation.
        least, with_one = (observation_of(cell._replace(n_nrt=count)).size for count in (0, 1))
        self.cell = cell._replace(n_nrt=(size - least) // (with_one - least))
        sets = action_of(self.cell, deadlines, SET_ENV_ID)
        powers = action_of(self.cell, deadlines, POWER_ENV_ID)
        actions = sets if isinstance(self.action_space, spaces.MultiDiscrete) else powers
        if self.action_space.shape != (actions.size,):
            raise InputError(
                f"the shared policy needs an environment's own actions; got {self.action_space}"
            )
        has_user_values = self._shape["has_user_values"]
        network = SharedNetwork(self.cell, deadlines, actions, width, scales, has_user_values)
        self.add_module("mlp_extractor", network)
        self.add_module(
            "value_net", _Sum() if has_user_values else nn.Linear(network.latent_dim_vf, 1)
        )
        assert isinstance(sets, WholeActions)
        self.action_dist: Any = SetDistribution(sets)
        if actions is powers:
            self.log_std = nn.Parameter(torch.full((1,), -1.0))
            self.action_dist = PowerDistribution(sets, powers, self.log_std)
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def is_made_for(self, scenario: Any) -> bool:
        """Equal spaces are not enough: the power spaces of 2 + 2 and 1 + 3 users are equal."""
        if not isinstance(scenario, Scenario):
            return False
        has_deadlines = list(self._shape["deadlines"]) == scenario.deadlines().tolist()
        has_parts = optional_parts(self.cell) == optional_parts(cell_of(scenario))
        return has_deadlines and has_parts and self.cell.n_nrt == scenario.n_nrt

    def changes_for(self, scenario: Any, units: Sequence[float] | None) -> dict[str, Any]:
        """What a model must replace to use these weights on another scenario."""
        if not isinstance(scenario, Scenario):
            raise InputError(
                "the model was trained on the paper's model, and this scenario is a carrier"
            )
        units = units or self._shape["units"]
        shape = {"n_rt": scenario.n_rt, "deadlines": scenario.deadlines().tolist()}
        shape["scales"] = transferred_scales(self.cell, self._shape["scales"], units, scenario)
        env_id = POWER_ENV_ID if isinstance(self.action_space, spaces.Box) else SET_ENV_ID
        return {
            "policy_kwargs": shape | {"units": sizes_of(scenario)},
            "observation_space": model_of(scenario).observation().space(),
            "action_space": model_of(scenario).action(env_id).space(),
        }

    def read(self, observations: Observations) -> tuple[Observations, tuple[Tensor], Tensor]:
        """As `PerUserPPO` needs it."""
        network: Any = self.mlp_extractor
        rows = torch.from_numpy(observations).to(self.device)
        return observations, (rows,), network.has_choice(rows)

    def user_outputs(self, observations: Tensor) -> tuple[SetDistribution, Tensor]:
        network: Any = self.mlp_extractor
        logits, values = network(observations)
        return self._get_action_dist_from_latent(logits), values

    def user_rewards(self, envs: Any) -> CellRewards:
        return CellRewards(list(envs.unwrapped.scenarios), reward_of(envs))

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
        """As the stock `predict`, with a quicker path for a batch."""
        is_batch = type(observation) is np.ndarray and observation.ndim == 2 and len(observation)
        if args or not (deterministic and is_batch and self._is_plain(observation.shape[1:])):
            return super().predict(
                observation, state, episode_start, deterministic, *args, **kwargs
            )
        network: Any = self.mlp_extractor
        if self.training:  # as the stock method does
            self.set_training_mode(False)
        with torch.inference_mode():
            logits = actor_outputs(network, np.array(observation, np.float32, order="C"))
            actions = self.action_dist.mode_of(logits, kwargs.get("action_masks"))
        return (actions.clip(-1, 1) if actions.dtype.kind == "f" else actions), state

    def _is_plain(self, shape: tuple[int, ...]) -> bool:
        """Whether the policy is on the CPU, with no method overridden."""
        network: Any = self.mlp_extractor
        return (
            type(self).__module__.startswith(__package__)
            and (type(network), type(self.pi_features_extractor)) == _PLAIN_MODULES
            and shape == self.observation_space.shape
            and network.scales.is_cpu
        )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


class SharedPolicy(SharedParts, ActorCriticPolicy):
    """An actor and critic in which all users of a class share one small network.

    Pass it to PPO or A2C as the policy, with `policy_kwargs=policy_kwargs(env)`.

    Args:
        n_rt: The number of RT users.
        scales: A mean and a spread for each entry of the observation.
        width: The size of the hidden layers.
        deadlines: Each RT user's deadline.
        units: The slot duration and packet size, for rescaling the power debt in another cell.
        n_backoffs: The number of the link's back-offs, or 0 for the ideal link.
        history: The number of earlier reports that are observed.
        is_fair: Whether the scenario has fairness, which adds to the observation.
        has_user_values: Whether the critic gives a value for each user, as `PerUserPPO` needs.

    Raises:
        ValueError: If the environment's observations or actions are wrapped into another form.
    """
