"""One small network for all users of a class."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from .operations import joined, like, pooled, relu, through

RULED_OUT = -1e4  # the logit of a choice that is not offered


class _UserClass(nn.Module):
    """Encodes each user of a class, and later scores it in the light of the whole cell."""

    def __init__(self, n_inputs: int, width: int, n_outputs: int) -> None:
        super().__init__()
        first, second = nn.Linear(n_inputs, width), nn.Linear(width, width)
        self.encoder = nn.Sequential(first, nn.ReLU(), second, nn.ReLU())
        self.own = nn.Linear(width, width)
        self.context = nn.Linear(2 * width, width, bias=False)
        self.output = nn.Linear(width, n_outputs)
        self._layers = first, second, self.own, self.context, self.output
        with torch.no_grad():
            self.output.weight *= 0.1  # start near the uniform policy

    def encode(self, features: Any) -> Any:
        first, second, *_ = self._layers
        return relu(through(second, relu(through(first, features))))

    def score(self, users: Any, context: Any) -> Any:
        *_, own, of_cell, output = self._layers
        hidden = through(own, users) + through(of_cell, context)[:, None]
        return through(output, relu(hidden))


class _SummingCritic(nn.Module):
    """A worth for each RT user, summed, since waiting packets add up. It shares no weights."""

    def __init__(self, n_rt_inputs: int, width: int) -> None:
        super().__init__()
        self.rt, self.nrt = _UserClass(n_rt_inputs, width, width), _UserClass(4, width, 1)
        self.context = nn.Linear(4 * width, 2 * width)

    def forward(self, rt_features: Tensor, nrt_features: Tensor) -> Tensor:
        rt, nrt = self.rt.encode(rt_features), self.nrt.encode(nrt_features)
        context = self.context(joined(pooled(rt) + pooled(nrt))).relu()
        return 10 * torch.cat([self.rt.score(rt, context).sum(1), context], 1)


def _feature_places(n_rt: int, n_nrt: int, deadlines: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Where in an observation each user's inputs are.

    They are a flag for each number of slots left, from 1 up, then its queue, its peak rate and the
    power debt. One past the end stands for no packet.
    """
    longest, power_debt = max(deadlines, default=1), 3 * (n_rt + n_nrt)
    nowhere = power_debt + 1 + n_rt * (longest - 1)
    rt = []
    for user, deadline in enumerate(deadlines):
        older = [power_debt + user * (longest - 1) + age for age in range(deadline - 1, 0, -1)]
        flags = [*older, user] + [nowhere] * (longest - deadline)
        rt.append([*flags, n_rt + user, 2 * n_rt + user, power_debt])
    nrt = [[*range(3 * n_rt + user, power_debt, n_nrt), power_debt] for user in range(n_nrt)]
    rt_places = torch.tensor(rt, dtype=torch.long).reshape(n_rt, longest + 3)
    return rt_places, torch.tensor(nrt, dtype=torch.long).reshape(n_nrt, 4)


class SharedNetwork(nn.Module):
    """Scores every user from its packets, queue and channel, the power debt and pooled context.

    Its size does not depend on the number of users, and reordering users reorders its outputs.
    They are the logits of sending 1, 2, … packets to each RT user, where none has the logit 0;
    those of idling and of each NRT user; and, if it sets power, each user's level.
    """

    scales: Tensor
    rt_places: Tensor
    nrt_places: Tensor

    def __init__(
        self,
        deadlines: Sequence[int],
        sets_power: bool,
        width: int,
        scales: Sequence[Sequence[float]],
    ) -> None:
        super().__init__()
        n_rt, self._longest = len(deadlines), max(deadlines, default=1)
        self._sets_power = sets_power
        n_nrt = (len(scales[0]) - 1 - n_rt * (self._longest + 2)) // 3
        rt_places, nrt_places = _feature_places(n_rt, n_nrt, deadlines)
        self.register_buffer("scales", torch.tensor(scales), persistent=False)
        self.register_buffer("rt_places", rt_places, persistent=False)
        self.register_buffer("nrt_places", nrt_places, persistent=False)
        self.rt = _UserClass(self._longest + 3, width, self._longest + sets_power)
        self.nrt = _UserClass(4, width, 1 + sets_power)
        self.context = nn.Sequential(nn.Linear(4 * width, 2 * width), nn.ReLU())
        self.idle = nn.Linear(2 * width, 1)
        self._parts = self.rt, self.nrt, self.context[0], self.idle
        self.critic: nn.Module
        if self._longest > 1:
            self.critic, self.latent_dim_vf = _SummingCritic(self._longest + 3, width), 3 * width
        else:
            self.critic = nn.Sequential(nn.Linear(2 * width, 2 * width), nn.ReLU())
            self.latent_dim_vf = 2 * width

    def _features(self, observations: Any) -> tuple[Any, Any]:
        buffers: Any = self._buffers.values()
        scales, rt_places, nrt_places = (like(observations, each) for each in buffers)
        inputs = ((observations - scales[0]) / scales[1]).clip(max=1e6)
        if self._longest > 1:
            inputs = joined([inputs, 0 * inputs[:, :1]])
        return inputs[:, rt_places], inputs[:, nrt_places]

    def _encode(self, rt_features: Any, nrt_features: Any) -> tuple[Any, Any, Any]:
        rt_class, nrt_class, context, _ = self._parts
        rt, nrt = rt_class.encode(rt_features), nrt_class.encode(nrt_features)
        return rt, nrt, relu(through(context, joined(pooled(rt) + pooled(nrt))))

    def _count_logits(self, observations: Tensor, scores: Tensor) -> Tensor:
        """From a score for each waiting packet: k packets have the sum of the k oldest ones'."""
        waiting = pad(observations, (0, 1))[:, self.rt_places[:, : self._longest]] > 0.5
        sums, counts = (scores * waiting).cumsum(2), waiting.cumsum(2) * waiting
        logits = pad(torch.full_like(scores, RULED_OUT), (1, 0)).scatter(2, counts, sums)
        return logits[..., 1:]

    def _act(self, observations: Any, rt: Any, nrt: Any, context: Any) -> Any:
        rt_class, nrt_class, _, idle = self._parts
        rt, nrt = rt_class.score(rt, context), nrt_class.score(nrt, context)
        levels = []
        if self._sets_power:
            levels, rt, nrt = [rt[..., -1], nrt[..., -1]], rt[..., :-1], nrt[..., :-1]
        if self._longest > 1:
            rt = like(rt, self._count_logits(torch.as_tensor(observations), torch.as_tensor(rt)))
        rt, nrt = (each.reshape(len(each), each.shape[1] * each.shape[2]) for each in (rt, nrt))
        return joined([rt, through(idle, context), nrt, *levels])

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = self._features(observations)
        rt, nrt, context = self._encode(*features)
        worth = self.critic(*features) if self._longest > 1 else self.critic(context)
        return self._act(observations, rt, nrt, context), worth

    def forward_actor(self, observations: Any) -> Any:
        """On the CPU it also takes, and then gives, a NumPy array."""
        return self._act(observations, *self._encode(*self._features(observations)))

    def forward_critic(self, observations: Tensor) -> Tensor:
        features = self._features(observations)
        inputs = features if self._longest > 1 else self._encode(*features)[2:]
        worth: Tensor = self.critic(*inputs)
        return worth
