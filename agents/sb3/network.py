"""One small network for all users of a class."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from lsched_gym import Scenario
from lsched_gym.model.cell import Observations
from lsched_gym.observation import sections


def input_scales(observations: Observations, scenario: Scenario) -> list[list[float]]:
    """A mean and a spread for each entry of an observation, shared by the users of a class."""
    scales = np.ones((2, observations.shape[1]))
    for part in sections(scenario).values():
        if (values := observations[:, part]).size:
            # The floor keeps a queue that starts nearly constant from being blown up later.
            scales[:, part] = [[values.mean()], [max(values.std(), 0.1)]]
    return [row.tolist() for row in scales]


class _UserClass(nn.Module):
    """Encodes each user of a class, and later scores it in the light of the whole cell."""

    def __init__(self, width: int, n_outputs: int) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            nn.Linear(4, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.own = nn.Linear(width, width)
        self.context = nn.Linear(2 * width, width, bias=False)
        self.output = nn.Linear(width, n_outputs)
        with torch.no_grad():
            self.output.weight *= 0.1  # start near the uniform policy

    def score(self, users: Tensor, context: Tensor) -> Tensor:
        scores: Tensor = self.output((self.own(users) + self.context(context)[:, None]).relu())
        return scores


class SharedNetwork(nn.Module):
    """Scores every user from its arrival, queue and channel, the power debt and pooled context.

    Its size does not depend on the number of users, and reordering users reorders its outputs.
    """

    def __init__(
        self, n_rt: int, n_nrt: int, n_outputs: int, width: int, scales: Sequence[Sequence[float]]
    ) -> None:
        super().__init__()
        self.n_rt, self.n_nrt = n_rt, n_nrt
        self.register_buffer("scales", torch.tensor(scales), persistent=False)
        self.rt, self.nrt = _UserClass(width, n_outputs), _UserClass(width, n_outputs)
        self.context = nn.Sequential(nn.Linear(4 * width, 2 * width), nn.ReLU())
        self.idle = nn.Linear(2 * width, 1)
        self.critic = nn.Sequential(nn.Linear(2 * width, 2 * width), nn.ReLU())
        self.latent_dim_vf = 2 * width

    def _encode(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        mean, spread = self.get_buffer("scales")
        inputs = ((observations - mean) / spread).clamp(max=1e6)
        rt, nrt, power_debt = inputs.split([3 * self.n_rt, 3 * self.n_nrt, 1], 1)
        encoded, pooled = [], []
        for user_class, own in ((self.rt, rt), (self.nrt, nrt)):
            size = own.shape[1] // 3
            features = torch.cat([own, power_debt.expand(-1, size)], 1)
            users = user_class.encoder(features.reshape(len(own), 4, size).transpose(1, 2))
            encoded.append(users)
            pooled += [users.mean(1), users.amax(1)] if size else [users.sum(1)] * 2
        return encoded[0], encoded[1], self.context(torch.cat(pooled, 1))

    def _act(self, rt: Tensor, nrt: Tensor, context: Tensor) -> Tensor:
        rt, nrt = self.rt.score(rt, context), self.nrt.score(nrt, context)
        levels = rt[..., 1:].flatten(1), nrt[..., 1:].flatten(1)  # empty unless it sets power
        return torch.cat([rt[..., 0], self.idle(context), nrt[..., 0], *levels], 1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        rt, nrt, context = self._encode(observations)
        return self._act(rt, nrt, context), self.critic(context)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._act(*self._encode(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        features: Tensor = self.critic(self._encode(observations)[2])
        return features
