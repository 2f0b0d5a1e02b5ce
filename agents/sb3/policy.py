"""`SharedPolicy`, the Stable-Baselines3 policy for the paper's single-cell model.

It applies one small network to all real-time (RT) users, and another to all non-real-time (NRT)
users, so its weights fit any number of users. It works on the "set" environment, whose discrete
action selects the users to serve, and on the "power" environment, whose continuous action also sets
their powers. It cannot play the package's other model, the OFDMA "carrier".

In the array shapes, "rows" are the observations of a batch, and "parts" are the terms into which
`PerUserPPO` splits the reward. For each part, the critic outputs the usual value and a "carried
value": the reward expected from only those RT packets that were already waiting in the last slot.
Returns are bootstrapped from the carried value, because new arrivals do not depend on the last
action and would only add noise.

Saved models refer to this module and its weights by name, so those names must not change.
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
from lsched_gym.core.layout import IntegerActions
from lsched_gym.core.model import model_of
from lsched_gym.errors import InputValueError
from lsched_gym.numerics import Observations
from lsched_gym.paper.envs.layouts import (
    DISCRETE_ENV_ID,
    POWER_ENV_ID,
    action_layout_of,
    observation_layout_of,
)
from lsched_gym.paper.scenario.constants import constants_of
from lsched_gym.paper.step.records import Constants

from .cell_rewards import CellRewards
from .compiled_actor import actor_outputs
from .distribution import PowerDistribution, SetDistribution
from .inputs import optional_features, transferred_scales, units_of
from .network import SharedNetwork

_FIRST_LOG_STD = -1.0  # the initial log standard deviation of the power levels


class _Sum(nn.Module):
    """Sums the values of the reward's parts, because standard algorithms expect a single value."""

    def forward(self, values: Tensor) -> Tensor:
        """Reduce the critic's (rows, parts, 2) outputs to (rows, 1) values."""
        usual_values = values[..., :1]  # without the carried values
        return usual_values.sum(dim=1)


class SharedParts(BasePolicy):
    """A mixin that replaces the networks of a plain or a maskable actor-critic policy.

    `SharedPolicy`, below, describes the arguments.
    """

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
        deadlines = deadlines or [1] * n_rt  # in the paper, a packet expires after one slot
        # The arguments that shape the network. They are stored first, because the base class's
        # constructor calls `_build`, which needs them.
        self._network_arguments: dict[str, Any] = {
            "n_rt": n_rt,
            "scales": scales,
            "width": width,
            "deadlines": deadlines,
            "units": units,
            "n_backoffs": n_backoffs,
            "history": history,
            "is_fair": is_fair,
            "has_user_values": has_user_values,
        }
        super().__init__(*args, **rest)

    def _build(self, lr_schedule: Schedule) -> None:
        """Make the network, the distribution and the optimizer, in place of the stock ones."""
        deadlines = self._network_arguments["deadlines"]
        has_user_values = self._network_arguments["has_user_values"]
        self.constants = self._infer_constants()

        # A layout says what each entry of an action means.
        discrete_layout = action_layout_of(self.constants, deadlines, DISCRETE_ENV_ID)
        assert isinstance(discrete_layout, IntegerActions)  # for the type checker
        power_layout = action_layout_of(self.constants, deadlines, POWER_ENV_ID)
        is_power_env = not isinstance(self.action_space, spaces.MultiDiscrete)
        action_layout = power_layout if is_power_env else discrete_layout
        if self.action_space.shape != (action_layout.size,):
            raise InputValueError(
                f"the shared policy needs an environment's own actions; got {self.action_space}"
            )

        network = SharedNetwork(
            self.constants,
            deadlines,
            action_layout,
            self._network_arguments["width"],
            self._network_arguments["scales"],
            has_user_values,
        )
        value_net = _Sum() if has_user_values else nn.Linear(network.latent_dim_vf, 1)
        self.add_module("mlp_extractor", network)
        self.add_module("value_net", value_net)

        self.action_dist: Any
        if is_power_env:
            self.log_std = nn.Parameter(torch.full((1,), _FIRST_LOG_STD))
            self.action_dist = PowerDistribution(discrete_layout, power_layout, self.log_std)
        else:
            self.action_dist = SetDistribution(discrete_layout)

        initial_learning_rate = lr_schedule(1)  # the argument is the fraction of training left
        optimizer_kwargs = {"lr": initial_learning_rate, **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **optimizer_kwargs)

    def _infer_constants(self) -> Constants:
        """The sizes of the cell, from the policy's arguments and the length of an observation."""
        means, _ = self._network_arguments["scales"]
        observation_size = len(means)
        if self.observation_space.shape != (observation_size,):
            raise InputValueError(
                f"the shared policy needs the plain observation of {observation_size} numbers for "
                f"which its policy_kwargs were made; got {self.observation_space}"
            )
        deadlines = self._network_arguments["deadlines"]
        constants = Constants(
            n_rt=len(deadlines),
            n_nrt=0,
            longest_deadline=max(deadlines, default=1),
            n_backoffs=self._network_arguments["n_backoffs"],
            history=self._network_arguments["history"],
            # Every positive `fairness` gives the same sizes, so 1 stands for any of them.
            fairness=1.0 if self._network_arguments["is_fair"] else 0.0,
        )
        # Saved models do not state the number of NRT users, but each lengthens the observation.
        size_without_nrt = observation_layout_of(constants).size
        size_with_one_nrt = observation_layout_of(constants._replace(n_nrt=1)).size
        size_per_nrt = size_with_one_nrt - size_without_nrt
        n_nrt = (observation_size - size_without_nrt) // size_per_nrt
        return constants._replace(n_nrt=n_nrt)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._network_arguments

    # Transfer to another scenario

    def is_made_for(self, scenario: Any) -> bool:
        """Whether the policy can play the scenario without a transfer.

        Equal spaces are not enough: the power environment has the same spaces for 2 RT and 2 NRT
        users as for 1 RT and 3 NRT users.
        """
        if not isinstance(scenario, Scenario):
            return False
        has_same_deadlines = (
            list(self._network_arguments["deadlines"]) == scenario.deadlines().tolist()
        )
        # The optional features are back-offs, history and fairness.
        scenario_features = optional_features(constants_of(scenario))
        has_same_features = optional_features(self.constants) == scenario_features
        return has_same_deadlines and has_same_features and self.constants.n_nrt == scenario.n_nrt

    def changes_for(self, scenario: Any, units: Sequence[float] | None) -> dict[str, Any]:
        """The attributes that a loaded algorithm must replace to play another scenario.

        `units` is the (slot duration, packet size) of training, or None for the policy's own record
        of them. An older policy has no such record, so its caller must give them.
        """
        if not isinstance(scenario, Scenario):
            raise InputValueError(
                "the model was trained on the paper's model, and this scenario is a carrier"
            )
        training_units = units or self._network_arguments["units"]
        policy_kwargs = {
            "n_rt": scenario.n_rt,
            "deadlines": scenario.deadlines().tolist(),
            "scales": transferred_scales(
                self.constants, self._network_arguments["scales"], training_units, scenario
            ),
            "units": units_of(scenario),
        }
        env_id = POWER_ENV_ID if isinstance(self.action_space, spaces.Box) else DISCRETE_ENV_ID
        cell = model_of(scenario)  # describes the simulated cell's observations and actions
        return {
            "policy_kwargs": policy_kwargs,
            "observation_space": cell.observation().space(),
            "action_space": cell.action(env_id).space(),
        }

    # What `PerUserPPO` calls

    def read(self, observations: Observations) -> tuple[Observations, tuple[Tensor], Tensor]:
        """Prepare a batch of observations.

        Returns:
            - The unchanged observations, from which the reward's parts are computed.
            - The arguments of `user_outputs`.
            - A (rows, RT users + 1) mask of the decisions to be made. An RT user's column is True
              if it has a packet. The last column, for which NRT user to serve, is always True.
        """
        network: Any = self.mlp_extractor
        tensor = torch.from_numpy(observations).to(self.device)
        return observations, (tensor,), network.has_choice(tensor)

    def user_outputs(self, observations: Tensor) -> tuple[SetDistribution, Tensor]:
        """The distribution of the actions, and the values of the reward's parts.

        The values have shape (rows, parts, 2). [..., 0] is the usual value, and [..., 1] is the
        carried value, from which returns are bootstrapped.
        """
        network: Any = self.mlp_extractor
        logits, values = network(observations)
        return self._get_action_dist_from_latent(logits), values

    def user_rewards(self, scenarios: list[Scenario], reward: str) -> CellRewards:
        """Return the object that splits the named reward into its parts."""
        return CellRewards(scenarios, reward)

    # Methods that Stable-Baselines3's own algorithms call

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        if isinstance(self.action_dist, PowerDistribution):
            # Moving the policy to another device may replace `log_std`, so pass it on again.
            self.action_dist.log_spread = self.log_std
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
        """Predict as the base class does, but use compiled code for a deterministic batch."""
        # Further positional arguments, such as MaskablePPO's masks, are left to the base class.
        can_be_compiled = (
            deterministic
            and not args
            and self._is_batch(observation)
            and self._suits_compiled_code()
        )
        if not can_be_compiled:
            return super().predict(
                observation, state, episode_start, deterministic, *args, **kwargs
            )
        if self.training:  # as the stock method does
            self.set_training_mode(False)
        network: Any = self.mlp_extractor
        observations = np.array(observation, np.float32, order="C")
        with torch.inference_mode():
            logits = actor_outputs(network, observations)
            actions = self.action_dist.mode_of(logits, kwargs.get("action_masks"))
        if actions.dtype.kind == "f":  # a power level may lie outside the action space
            actions = actions.clip(-1, 1)
        return actions, state

    def _is_batch(self, observation: Any) -> bool:
        """Whether it is a plain array with one or more observations as its rows."""
        return (
            type(observation) is np.ndarray
            and observation.shape[1:] == self.observation_space.shape
            and len(observation) > 0
        )

    def _suits_compiled_code(self) -> bool:
        """Whether the policy is on the CPU, and no custom class replaces it or its networks."""
        network: Any = self.mlp_extractor
        is_built_in_class = type(self).__module__.startswith(__package__)
        return (
            is_built_in_class
            and type(network) is SharedNetwork
            and type(self.pi_features_extractor) is FlattenExtractor
            and network.scales.is_cpu  # this tensor moves between devices with the network
        )


class SharedPolicy(SharedParts, ActorCriticPolicy):
    """An actor and critic in which all users of a class share one small network.

    Pass it to PPO or A2C as the policy, with `policy_kwargs=policy_kwargs(env)`.

    Args:
        n_rt: The number of RT users.
        scales: A mean and a spread for each entry of the observation.
        width: The size of the hidden layers.
        deadlines: Each RT user's deadline in slots. The default is 1.
        units: The slot duration and packet size, to rescale the inputs after a transfer.
        n_backoffs: The number of rate back-offs (safety margins) on offer, or 0 for the ideal link.
        history: The number of earlier channel reports that are observed.
        is_fair: Whether the scenario has fairness, which adds to the observation.
        has_user_values: Whether the critic gives a value for each user, as `PerUserPPO` needs.

    Raises:
        ValueError: If the environment's observations or actions are wrapped into another form.
    """
