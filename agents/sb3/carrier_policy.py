"""The shared policy on a carrier. Saved models name this module, so it must stay loadable."""

import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Normal

from lsched_gym import OFDMAScenario
from lsched_gym.core.model import model_of
from lsched_gym.errors import InputError
from lsched_gym.numerics import Observations
from lsched_gym.ofdma.envs.layouts import WEIGHTS_ENV_ID

from .carrier_inputs import N_FEATURES, Inputs, Reader, carrier_of
from .user_rewards import CarrierRewards

_STEP = 0.2  # the change of an action that an output of 1 makes
# Of the actions in training. Without the floor the learned spread would fall to nearly nothing.
_FIRST_SPREAD, _LEAST_SPREAD = 0.02, 0.008


def _network(width: int) -> nn.Sequential:
    layers = nn.Linear(N_FEATURES, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
    return nn.Sequential(*layers, nn.Linear(width, 1))


def _of_some(network: nn.Module, features: Tensor, is_wanted: Tensor) -> Tensor:
    """The network's output for the wanted users, who are a minority, and 0 for the others."""
    places = is_wanted.flatten().nonzero()[:, 0]
    outputs: Tensor = network(features.flatten(0, 1).index_select(0, places))[:, 0]
    return outputs.new_zeros(is_wanted.numel()).index_copy(0, places, outputs).view_as(is_wanted)


class _Weights:
    """A Gaussian action for each user that has a choice. The others' is 0, their fair weight."""

    def __init__(self, means: Tensor, spread: Tensor, has_choice: Tensor) -> None:
        self._normal, self._has_choice = Normal(means, spread, validate_args=False), has_choice

    def sample(self) -> Tensor:
        return self._normal.rsample().detach() * self._has_choice

    def mode(self) -> Tensor:
        return self._normal.mean * self._has_choice

    def user_log_probs(self, actions: Tensor) -> Tensor:
        log_probs: Tensor = self._normal.log_prob(actions) * self._has_choice
        return log_probs

    def user_bonuses(self) -> Tensor:
        entropies: Tensor = self._normal.entropy()
        return entropies


class CarrierPolicy(ActorCriticPolicy):
    """One small network gives the weights of RT users, and of NRT users that must repeat a block.

    Pass it to PPO or A2C on `LambertSchedOFDMAWeights-v0`, with `policy_kwargs=policy_kwargs(env)`.
    Its size does not depend on the numbers of users, cells or sub-bands.

    Args:
        carrier: The scenario's fields on which the meaning of an observation depends.
        width: The size of the hidden layers.

    Raises:
        ValueError: If the environment is not the plain weights environment of that carrier.
    """

    def __init__(self, *args: Any, carrier: dict[str, Any], width: int = 32, **rest: Any) -> None:
        self._shape: dict[str, Any] = {"carrier": carrier, "width": width}
        super().__init__(*args, **rest)

    def _build(self, lr_schedule: Schedule) -> None:
        self.reader = Reader(self._shape["carrier"])
        if (self.observation_space, self.action_space) != spaces_of(self.reader.scenario):
            raise InputError(f"the shared policy needs the plain spaces of {WEIGHTS_ENV_ID}")
        self.actor, self.critic = _network(self._shape["width"]), _network(2 * self._shape["width"])
        with torch.no_grad():
            self.actor.get_parameter("4.weight").mul_(0.1)
        self.log_std = nn.Parameter(torch.full((1,), math.log(_FIRST_SPREAD)))
        self.optimizer = self.optimizer_class(
            self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs}
        )

    def is_made_for(self, scenario: Any) -> bool:
        if not isinstance(scenario, OFDMAScenario):
            return False
        # Saving turns a tuple into a list, so the fields are compared as a scenario holds them.
        return carrier_of(scenario) == carrier_of(self.reader.scenario)

    def changes_for(self, scenario: Any, units: None) -> dict[str, Any]:
        """What a model must replace to use these weights on another scenario."""
        if not isinstance(scenario, OFDMAScenario):
            raise InputError(
                "the model was trained on a carrier, and this scenario is of another model"
            )
        observations, actions = spaces_of(scenario)
        return {
            "policy_kwargs": {"carrier": carrier_of(scenario)},
            "observation_space": observations,
            "action_space": actions,
        }

    @torch.no_grad()
    def _rt_actions(self, features: Any, centres: Any) -> Any:
        outputs = self.actor(torch.from_numpy(features).to(self.log_std.device))
        return centres + _STEP * outputs[:, 0].cpu().numpy()

    def read(self, observations: Observations) -> tuple[Inputs, tuple[Tensor, ...], Tensor]:
        """As `PerUserPPO` needs it."""
        inputs = self.reader.inputs(observations, self._rt_actions)
        arrays, device = (inputs.features, inputs.centres, inputs.has_choice), self.log_std.device
        tensors = tuple(torch.from_numpy(each).to(device) for each in arrays)
        return inputs, tensors, tensors[-1]

    def _choices(self, features: Tensor, centres: Tensor, has_choice: Tensor) -> _Weights:
        means = centres + _STEP * _of_some(self.actor, features, has_choice)
        return _Weights(means, self.log_std.exp() + _LEAST_SPREAD, has_choice)

    def user_outputs(
        self, features: Tensor, centres: Tensor, has_choice: Tensor
    ) -> tuple[_Weights, Tensor]:
        """An RT user has a value even with no data, as a block may yet turn out to be lost."""
        is_valued = has_choice | has_choice.new_tensor(self.reader.is_rt)
        values = 3 * _of_some(self.critic, features, is_valued)
        # All of a user's value counts as carried over.
        return self._choices(features, centres, has_choice), values[..., None].expand(-1, -1, 2)

    def user_rewards(self, envs: Any) -> CarrierRewards:
        return CarrierRewards(self.reader, list(envs.unwrapped.scenarios))

    def _summed(
        self, observations: Any, actions: Tensor | None = None, deterministic: bool = False
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The actions, and what stock algorithms need: values and log-probabilities, summed."""
        choices, values = self.user_outputs(*self.read(observations.cpu().numpy())[1])
        if actions is None:
            actions = choices.mode() if deterministic else choices.sample()
        return actions, values[..., :1].sum(1), choices.user_log_probs(actions).sum(1)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        return self._summed(obs, deterministic=deterministic)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        _, values, log_probs = self._summed(obs, actions)
        return values, log_probs, None

    def predict_values(self, obs: Any) -> Tensor:
        return self._summed(obs, deterministic=True)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        choices = self._choices(*self.read(observation.cpu().numpy())[1])
        return choices.mode() if deterministic else choices.sample()

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


def spaces_of(scenario: OFDMAScenario) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    model = model_of(scenario)
    return model.observation().space(), model.action(WEIGHTS_ENV_ID).space()
