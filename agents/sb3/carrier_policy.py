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
from lsched_gym.numerics import Flags, Observations
from lsched_gym.ofdma.model import WEIGHTS_ENV_ID

from .carrier_inputs import N_FEATURES, Inputs, Reader, carrier_of
from .user_rewards import CarrierRewards

_STEP = 0.2  # the change of an action that an output of 1 makes
_FIRST_SPREAD = 0.03  # of the actions in training


def _network(width: int) -> nn.Sequential:
    layers = nn.Linear(N_FEATURES, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
    return nn.Sequential(*layers, nn.Linear(width, 1))


class _Weights:
    """A Gaussian action for each RT user. The NRT users' are 0, which is their fair weight."""

    def __init__(self, means: Tensor, spread: Tensor, is_rt: Flags) -> None:
        self._normal = Normal(means, spread, validate_args=False)
        self._is_rt = torch.from_numpy(is_rt)

    def _with_nrt_users(self, of_rt_users: Tensor) -> Tensor:
        actions = of_rt_users.new_zeros((len(of_rt_users), len(self._is_rt)))
        actions[:, self._is_rt] = of_rt_users
        return actions

    def sample(self) -> Tensor:
        return self._with_nrt_users(self._normal.rsample().detach())

    def mode(self) -> Tensor:
        return self._with_nrt_users(self._normal.mean)

    def user_log_probs(self, actions: Tensor) -> Tensor:
        log_probs: Tensor = self._normal.log_prob(actions[:, self._is_rt])
        return log_probs

    def user_entropies(self) -> Tensor:
        entropies: Tensor = self._normal.entropy()
        return entropies


class CarrierPolicy(ActorCriticPolicy):
    """One small network gives every RT user its weight. NRT users keep their fair weights.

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
            raise ValueError(f"the shared policy needs the plain spaces of {WEIGHTS_ENV_ID}")
        self.actor, self.critic = _network(self._shape["width"]), _network(2 * self._shape["width"])
        with torch.no_grad():
            self.actor.get_parameter("4.weight").mul_(0.1)
        self.log_std = nn.Parameter(torch.full((1,), math.log(_FIRST_SPREAD)))
        self.optimizer = self.optimizer_class(
            self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs}
        )

    def is_made_for(self, scenario: Any) -> bool:
        return (
            isinstance(scenario, OFDMAScenario) and carrier_of(scenario) == self._shape["carrier"]
        )

    def changes_for(self, scenario: Any, units: None) -> dict[str, Any]:
        """What a model must replace to use these weights on another scenario."""
        if not isinstance(scenario, OFDMAScenario):
            raise ValueError(
                "the model was trained on a carrier, and this scenario is of another model"
            )
        observations, actions = spaces_of(scenario)
        return {
            "policy_kwargs": {"carrier": carrier_of(scenario)},
            "observation_space": observations,
            "action_space": actions,
        }

    def read(self, observations: Observations) -> tuple[Inputs, tuple[Tensor, Tensor], Tensor]:
        """As `PerUserPPO` needs it. An RT user with no data has no choice."""
        inputs = self.reader.inputs(observations)
        has_data = inputs.seen.needs[:, self.reader.is_rt] > 0
        features, centres, has_choice = (
            torch.from_numpy(each).to(self.device)
            for each in (inputs.features, inputs.centres, has_data)
        )
        return inputs, (features, centres), has_choice

    def _choices(self, features: Tensor, centres: Tensor) -> _Weights:
        means = centres + _STEP * self.actor(features)[..., 0]
        return _Weights(means, self.log_std.exp(), self.reader.is_rt)

    def user_outputs(self, features: Tensor, centres: Tensor) -> tuple[_Weights, Tensor]:
        """All of a user's value counts as carried over."""
        return self._choices(features, centres), 3 * self.critic(features).expand(-1, -1, 2)

    def user_rewards(self, envs: Any) -> CarrierRewards:
        return CarrierRewards(self.reader, list(envs.unwrapped.scenarios))

    def _summed(
        self, observations: Any, actions: Tensor | None = None, deterministic: bool = False
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The actions, and what stock algorithms need: values and log-probabilities, summed."""
        _, tensors, has_choice = self.read(observations.cpu().numpy())
        choices, values = self.user_outputs(*tensors)
        if actions is None:
            actions = choices.mode() if deterministic else choices.sample()
        log_probs = (choices.user_log_probs(actions) * has_choice).sum(1)
        return actions, values[..., :1].sum(1), log_probs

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
