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
from lsched_gym.ofdma.model import WEIGHTS_ENV_ID

from .carrier_inputs import N_FEATURES, Inputs, Reader, carrier_of

_STEP = 0.2  # the change of an action that an output of 1 makes
_FIRST_SPREAD = 0.05  # of the actions in training


def _network(width: int) -> nn.Sequential:
    layers = nn.Linear(N_FEATURES, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
    return nn.Sequential(*layers, nn.Linear(width, 1))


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
        self._rt_users = self.reader.is_rt.nonzero()[0].tolist()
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

    def changes_for(self, scenario: Any) -> dict[str, Any]:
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

    def choices(self, features: Tensor, centres: Tensor) -> Normal:
        """Each RT user's action."""
        return Normal(
            centres + _STEP * self.actor(features)[..., 0], self.log_std.exp(), validate_args=False
        )

    def values(self, features: Tensor) -> Tensor:
        values: Tensor = 3 * self.critic(features)[..., 0]
        return values

    def tensors(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
        """The features and centres, and whether each RT user has data, without which its
        action is idle."""
        has_data = inputs.seen.needs[:, self.reader.is_rt] > 0
        features, centres, mask = (
            torch.from_numpy(each).to(self.device)
            for each in (inputs.features, inputs.centres, has_data)
        )
        return features, centres, mask

    def with_nrt_users(self, of_rt_users: Tensor) -> Tensor:
        actions = of_rt_users.new_zeros((len(of_rt_users), len(self.reader.is_rt)))
        actions[:, self._rt_users] = of_rt_users
        return actions

    def _read(self, observations: Any) -> tuple[Tensor, Tensor, Tensor]:
        return self.tensors(self.reader.inputs(observations.cpu().numpy()))

    # Stock algorithms see one value and one probability: the sums over the users.
    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        features, centres, has_data = self._read(obs)
        choices = self.choices(features, centres)
        actions = choices.mean if deterministic else choices.rsample().detach()
        log_probs = (choices.log_prob(actions) * has_data).sum(1)
        return self.with_nrt_users(actions), self.values(features).sum(1, keepdim=True), log_probs

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        features, centres, has_data = self._read(obs)
        log_probs = self.choices(features, centres).log_prob(actions[:, self._rt_users])
        return self.values(features).sum(1, keepdim=True), (log_probs * has_data).sum(1), None

    def predict_values(self, obs: Any) -> Tensor:
        return self.values(self._read(obs)[0]).sum(1, keepdim=True)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        choices = self.choices(*self._read(observation)[:2])
        return self.with_nrt_users(choices.mean if deterministic else choices.rsample())

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


def spaces_of(scenario: OFDMAScenario) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    model = model_of(scenario)
    return model.observation().space(), model.action(WEIGHTS_ENV_ID).space()
