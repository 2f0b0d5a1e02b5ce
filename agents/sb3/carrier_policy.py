"""The policy for scheduling an OFDMA carrier, which applies one small network to every user.

Each sub-band goes to the user with the highest weight × spectral efficiency, and a user's action
scales its weight. The policy acts only for the users that "have a choice" in the slot: real-time
(RT) users with a packet, and non-real-time (NRT) users that must retransmit a lost block.

A `Reader` computes each user's features from the observation. It also computes the user's "centre",
which is the action that would win it a quarter of the sub-bands. The actor network only has to
learn an offset from that centre.

In the array shapes, "rows" are the observations of a batch.

Saved models refer to this module by name, so it must stay importable. See
docs/5-background/learner.md.
"""

import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Normal

from lsched_gym import OFDMAScenario
from lsched_gym.core.model import model_of
from lsched_gym.errors import InputValueError
from lsched_gym.numerics import Observations
from lsched_gym.ofdma.envs.layouts import WEIGHTS_ENV_ID
from lsched_gym.ofdma.envs.per_cell import SEES_ALL_CELLS_MESSAGE, CellViews

from .carrier_inputs import N_FEATURES, Inputs, Reader, carrier_of
from .carrier_rewards import CarrierRewards

_ACTION_SCALE = 0.2  # action = centre + this × the actor's output
_VALUE_SCALE = 3  # value = this × the critic's output
# In training, the actions' standard deviation is a learned part plus a floor. Without the floor it
# would fall to nearly nothing.
_FIRST_LEARNED_STD = 0.02  # the initial value of the learned part
_STD_FLOOR = 0.008


def _user_network(width: int) -> nn.Sequential:
    """A network from one user's features to one number."""
    return nn.Sequential(
        nn.Linear(N_FEATURES, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, 1),
    )


def _outputs_where(network: nn.Module, features: Tensor, is_wanted: Tensor) -> Tensor:
    """Run the network only for the users in `is_wanted`, to save time. The others get 0.

    `features` is (rows, users, N_FEATURES). `is_wanted` and the result are (rows, users).
    """
    indices = is_wanted.flatten().nonzero()[:, 0]
    wanted_features = features.flatten(0, 1).index_select(0, indices)
    wanted_outputs: Tensor = network(wanted_features)[:, 0]
    zeros = wanted_outputs.new_zeros(is_wanted.numel())
    outputs = zeros.index_copy(0, indices, wanted_outputs)
    return outputs.view_as(is_wanted)


def spaces_of(scenario: OFDMAScenario) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """The observation space and the action space of the scenario's weights environment."""
    model = model_of(scenario)
    observation_space = model.observation().space()
    action_space = model.action(WEIGHTS_ENV_ID).space()
    return observation_space, action_space


class _WeightDistribution(DiagGaussianDistribution):
    """A Gaussian action for each user with a choice. The others get 0, their default weight.

    Actions, and the results of the methods whose names begin with `user_`, are (rows, users).
    """

    distribution: Normal

    def __init__(self, means: Tensor, std: Tensor, has_choice: Tensor) -> None:
        super().__init__(action_dim=means.shape[1])
        self.distribution = Normal(means, std, validate_args=False)
        self._has_choice = has_choice

    def sample(self) -> Tensor:
        return self.distribution.rsample().detach() * self._has_choice

    def mode(self) -> Tensor:
        return self.distribution.mean * self._has_choice

    def user_log_probs(self, actions: Tensor) -> Tensor:
        log_probs: Tensor = self.distribution.log_prob(actions) * self._has_choice
        return log_probs

    def user_bonuses(self) -> Tensor:
        """The bonus for exploring, which is the entropy."""
        entropies: Tensor = self.distribution.entropy()
        return entropies

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.user_log_probs(actions).sum(dim=1)

    def entropy(self) -> Tensor:
        return (self.user_bonuses() * self._has_choice).sum(dim=1)


class CarrierPolicy(ActorCriticPolicy):
    """One small network gives the weights of RT users, and of NRT users that must retransmit.

    Pass it to PPO or A2C on `LambertSchedOFDMAWeights-v0`, with `policy_kwargs=policy_kwargs(env)`.
    Its size does not depend on the numbers of users, cells or sub-bands.

    Args:
        carrier: A description of the carrier: the values, by name, of those `OFDMAScenario` fields
            that are needed to interpret an observation.
        width: The size of the hidden layers.

    Raises:
        ValueError: If the environment is not the plain weights environment of that carrier.
    """

    def __init__(self, *args: Any, carrier: dict[str, Any], width: int = 32, **rest: Any) -> None:
        # `_network_arguments` holds this class's own arguments. It is set first, because the base
        # class's constructor calls `_build`, which reads it.
        self._network_arguments: dict[str, Any] = {"carrier": carrier, "width": width}
        super().__init__(*args, **rest)

    def _build(self, lr_schedule: Schedule) -> None:
        """Make the actor, the critic and the optimizer, in place of the stock ones."""
        self.reader = Reader(self._network_arguments["carrier"])
        if (self.observation_space, self.action_space) != spaces_of(self.reader.scenario):
            raise InputValueError(f"the shared policy needs the plain spaces of {WEIGHTS_ENV_ID}")

        width = self._network_arguments["width"]
        self.actor = _user_network(width)
        self.critic = _user_network(2 * width)
        with torch.no_grad():
            output_weights = self.actor.get_parameter("4.weight")  # the last linear layer
            output_weights.mul_(0.1)  # start near the centres
        self.log_std = nn.Parameter(torch.full((1,), math.log(_FIRST_LEARNED_STD)))

        initial_lr = lr_schedule(1)  # the argument is the share of training that remains
        optimizer_kwargs = {"lr": initial_lr, **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._network_arguments

    # Transfer to another scenario

    def is_made_for(self, scenario: Any) -> bool:
        """Whether the policy can play the scenario without a transfer."""
        if not isinstance(scenario, OFDMAScenario):
            return False
        # Saving turns tuples into lists, so compare with the reader's rebuilt scenario rather than
        # with the saved `carrier` argument.
        return carrier_of(scenario) == carrier_of(self.reader.scenario)

    def changes_for(self, scenario: Any, units: None) -> dict[str, Any]:
        """The attributes that a model must replace to use these weights on another scenario.

        `units` is unused. It is there to match the method of `SharedPolicy`.
        """
        if not isinstance(scenario, OFDMAScenario):
            raise InputValueError(
                "the model was trained on a carrier, and this scenario is not a carrier"
            )
        observation_space, action_space = spaces_of(scenario)
        return {
            "policy_kwargs": {"carrier": carrier_of(scenario)},
            "observation_space": observation_space,
            "action_space": action_space,
        }

    # What `PerUserPPO` calls

    def read(self, observations: Observations) -> tuple[Inputs, tuple[Tensor, ...], Tensor]:
        """Compute what training needs from a batch of observations.

        Returns:
            inputs: The reader's NumPy arrays, from which each user's reward is computed.
            tensors: The three arguments of `user_outputs`.
            has_choice: (rows, users) whether each user has a choice. It is also in `tensors`, but
                `PerUserPPO` passes those on without looking inside.
        """
        # The features of a retransmitting NRT user depend on the weights of the RT users that it
        # competes with. The reader calls `_rt_actions` to find those.
        inputs = self.reader.inputs(observations, self._rt_actions)
        device = self.log_std.device
        features = torch.from_numpy(inputs.features).to(device)
        centres = torch.from_numpy(inputs.centres).to(device)
        has_choice = torch.from_numpy(inputs.has_choice).to(device)
        tensors = features, centres, has_choice
        return inputs, tensors, has_choice

    @torch.no_grad()
    def _rt_actions(self, features: Any, centres: Any) -> Any:
        """The mean actions of some RT users, from NumPy arrays with a row for each."""
        outputs = self.actor(torch.from_numpy(features).to(self.log_std.device))
        return centres + _ACTION_SCALE * outputs[:, 0].cpu().numpy()

    def user_outputs(
        self, features: Tensor, centres: Tensor, has_choice: Tensor
    ) -> tuple[_WeightDistribution, Tensor]:
        """The distribution of the actions, and the users' values.

        The values are (rows, users, 2), because `PerUserPPO` lets a policy give two: the usual
        value, and one to bootstrap from. This policy gives the same number for both.
        """
        # The critic also runs for RT users with nothing to send, because a block that they were
        # sent earlier may yet turn out to be lost.
        is_rt = has_choice.new_tensor(self.reader.is_rt)
        has_value = has_choice | is_rt
        values = _VALUE_SCALE * _outputs_where(self.critic, features, has_value)
        distribution = self._distribution(features, centres, has_choice)
        return distribution, values[..., None].expand(-1, -1, 2)

    def _distribution(
        self, features: Tensor, centres: Tensor, has_choice: Tensor
    ) -> _WeightDistribution:
        means = centres + _ACTION_SCALE * _outputs_where(self.actor, features, has_choice)
        std = self.log_std.exp() + _STD_FLOOR
        return _WeightDistribution(means, std, has_choice)

    def user_rewards(self, scenarios: list[OFDMAScenario], reward: str) -> CarrierRewards:
        """Return the object that splits the reward among the users. `reward` is unused."""
        return CarrierRewards(self.reader, scenarios)

    # Methods that Stable-Baselines3's own algorithms call

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._joint_outputs(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._joint_outputs(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: Any) -> Tensor:
        _, values = self._joint_outputs(obs)
        return values

    def get_distribution(self, obs: Any) -> _WeightDistribution:
        _, tensors, _ = self.read(obs.cpu().numpy())
        return self._distribution(*tensors)

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        """Convert an observation as the base class does, but refuse a view of only one cell."""
        is_array = isinstance(observation, np.ndarray)
        if is_array and observation.shape[-1:] != self.observation_space.shape:
            self._refuse_per_cell_shape(observation.shape[-1:])
        return super().obs_to_tensor(observation)

    def _refuse_per_cell_shape(self, shape: tuple[int, ...]) -> None:
        """Raise an error if `shape` is that of one cell's view in the multi-agent environment."""
        cell_views = CellViews(model_of(self.reader.scenario), "weights")
        if shape == cell_views.observation_space.shape:
            raise InputValueError(SEES_ALL_CELLS_MESSAGE)

    def _joint_outputs(self, observations: Tensor) -> tuple[_WeightDistribution, Tensor]:
        """The distribution of the actions, and (rows, 1) the sum of the users' values."""
        _, tensors, _ = self.read(observations.cpu().numpy())
        distribution, user_values = self.user_outputs(*tensors)
        state_values = user_values[..., :1]  # without the values to bootstrap from
        return distribution, state_values.sum(dim=1)
