"""One small network for all users of a class."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lsched_gym.model.records import Cell
from lsched_gym.observation import observation_size, parts_of

RULED_OUT = -1e4  # the logit of a choice that is not offered
# Of the bell over back-offs, which lie from -2 to 2. A narrower one would stop trying neighbours.
_LEAST_WIDTH = 0.15


def _pooled(users: Tensor) -> list[Tensor]:
    """The mean and the maximum over the users, who are the second axis."""
    return [users.mean(1), users.amax(1)] if users.shape[1] else [users.sum(1)] * 2


class _UserClass(nn.Module):
    """`encoder` encodes each user of a class. Calling it scores them, given the cell's context."""

    def __init__(self, n_inputs: int, width: int, n_outputs: int) -> None:
        super().__init__()
        first, second = nn.Linear(n_inputs, width), nn.Linear(width, width)
        self.encoder = nn.Sequential(first, nn.ReLU(), second, nn.ReLU())
        self.own = nn.Linear(width, width)
        self.context = nn.Linear(2 * width, width, bias=False)
        self.activation = nn.ReLU()
        self.output = nn.Linear(width, n_outputs)
        with torch.no_grad():
            self.output.weight *= 0.1  # start near the uniform policy

    def forward(self, users: Tensor, context: Tensor) -> Tensor:
        hidden = self.own(users) + self.context(context)[:, None]
        scores: Tensor = self.output(self.activation(hidden))
        return scores


class _SummingCritic(nn.Module):
    """Sums a value for each RT user, as waiting packets add up. It shares no weights."""

    def __init__(self, n_rt_inputs: int, n_nrt_inputs: int, width: int) -> None:
        super().__init__()
        self.rt = _UserClass(n_rt_inputs, width, width)
        self.nrt = _UserClass(n_nrt_inputs, width, 1)
        self.context, self.activation = nn.Linear(4 * width, 2 * width), nn.ReLU()

    def forward(self, rt_features: Tensor, nrt_features: Tensor) -> Tensor:
        rt, nrt = self.rt.encoder(rt_features), self.nrt.encoder(nrt_features)
        context = self.activation(self.context(torch.cat(_pooled(rt) + _pooled(nrt), 1)))
        return 10 * torch.cat([self.rt(rt, context).sum(1), context], 1)


def _feature_columns(cell: Cell, deadlines: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Where each RT user's inputs are in an observation, and each NRT user's.

    A user's inputs are its own entries and the cell's, in the observation's order. An RT user's
    packet flags come first, by slots left from 1 up. One column past the end stands for no packet.
    """
    parts = dict(parts_of(cell))
    by_age = np.column_stack([parts.pop(name).columns for name in ("rt_arrivals", "rt_waiting")])
    flags = np.full(by_age.shape, observation_size(cell))
    for user, deadline in enumerate(deadlines):
        flags[user, :deadline] = by_age[user, :deadline][::-1]
    columns = {"rt": [flags], "nrt": list[Any]()}
    for part in parts.values():
        for owner, n_users in (("rt", cell.n_rt), ("nrt", cell.n_nrt)):
            if part.owner == owner:
                columns[owner].append(part.columns)
            elif part.owner == "all":
                columns[owner].append(np.split(part.columns, [cell.n_rt])[owner == "nrt"])
            elif part.owner == "cell":
                columns[owner].append(np.full(n_users, part.columns))
    rt, nrt = (torch.tensor(np.column_stack(each)) for each in columns.values())
    return rt, nrt


def history_columns(cell: Cell) -> Any:
    """Where each user's peak rates are in an observation: the present one, then the earlier."""
    parts = parts_of(cell)
    now = np.concatenate([parts[f"{users}_peak_rates"].columns for users in ("rt", "nrt")])
    return np.column_stack([now, parts["history"].columns]) if cell.history else now[:, None]


def with_differences(observations: Any, columns: Any) -> Any:
    """Replace each user's earlier peak rates by the last first difference, then second differences.

    The rates themselves are so nearly equal that a network hardly learns their trend from them.
    """
    if columns.shape[1] == 1:
        return observations
    rates, result = observations[:, columns], 1 * observations
    steps = rates[..., :-1] - rates[..., 1:]
    result[:, columns[:, 1]] = steps[..., 0]
    result[:, columns[:, 2:]] = steps[..., :-1] - steps[..., 1:]
    return result


class SharedNetwork(nn.Module):
    """Scores every user from its packets, queue and channel, the power debt and pooled context.

    Its size does not depend on the number of users, and reordering users reorders its outputs.
    The outputs are the logits of sending 1, 2, … packets to each RT user (sending none has the
    logit 0), the logits of idling and of each NRT user, and, if it sets power, each user's level.
    With a link, the logits of each user's back-offs come last. They form a bell around a centre
    that the network gives, so that what is learned of one back-off holds for its neighbours.
    """

    scales: Tensor
    rt_columns: Tensor
    nrt_columns: Tensor
    history_columns: Tensor
    backoff_places: Tensor

    def __init__(
        self,
        cell: Cell,
        deadlines: Sequence[int],
        sets_power: bool,
        width: int,
        scales: Sequence[Sequence[float]],
    ) -> None:
        super().__init__()
        self._longest, self._sets_power = cell.longest_deadline, sets_power
        rt_columns, nrt_columns = _feature_columns(cell, deadlines)
        n_inputs = rt_columns.shape[1], nrt_columns.shape[1]
        self.register_buffer("scales", torch.tensor(scales), persistent=False)
        self.register_buffer("rt_columns", rt_columns, persistent=False)
        self.register_buffer("nrt_columns", nrt_columns, persistent=False)
        columns = torch.tensor(history_columns(cell))
        self.register_buffer("history_columns", columns, persistent=False)
        self._picks_backoffs = cell.n_backoffs > 1
        if self._picks_backoffs:
            places = torch.linspace(-2, 2, cell.n_backoffs)
            self.register_buffer("backoff_places", places, persistent=False)
            self.backoff_log_width = nn.Parameter(torch.full((1,), -1.0))
        n_further = sets_power + self._picks_backoffs
        self.rt = _UserClass(n_inputs[0], width, self._longest + n_further)
        self.nrt = _UserClass(n_inputs[1], width, 1 + n_further)
        self.context = nn.Sequential(nn.Linear(4 * width, 2 * width), nn.ReLU())
        self.idle = nn.Linear(2 * width, 1)
        self.critic: nn.Module
        if self._longest > 1:
            self.critic, self.latent_dim_vf = _SummingCritic(*n_inputs, width), 3 * width
        else:
            self.critic = nn.Sequential(nn.Linear(2 * width, 2 * width), nn.ReLU())
            self.latent_dim_vf = 2 * width

    def _features(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        mean, spread = self.scales.unbind()
        inputs = with_differences(observations, self.history_columns)
        inputs = ((inputs - mean) / spread).clip(max=1e6)
        if self._longest > 1:
            inputs = pad(inputs, (0, 1))
        return inputs[:, self.rt_columns], inputs[:, self.nrt_columns]

    def _encode(self, rt_features: Tensor, nrt_features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rt, nrt = self.rt.encoder(rt_features), self.nrt.encoder(nrt_features)
        return rt, nrt, self.context(torch.cat(_pooled(rt) + _pooled(nrt), 1))

    def _count_logits(self, observations: Tensor, scores: Tensor) -> Tensor:
        """The logit of sending k packets is the sum of the scores of the k oldest that wait."""
        waiting = pad(observations, (0, 1))[:, self.rt_columns[:, : self._longest]] > 0.5
        sums, counts = (scores * waiting).cumsum(2), waiting.cumsum(2) * waiting
        logits = pad(torch.full_like(scores, RULED_OUT), (1, 0)).scatter(2, counts, sums)
        return logits[..., 1:]

    def _backoff_logits(self, centres: Tensor) -> Tensor:
        width = _LEAST_WIDTH + self.backoff_log_width.exp()
        distances = (self.backoff_places - centres[..., None]) / width
        return (-(distances**2) / 2).reshape(centres.shape[0], -1)

    def _act(self, observations: Tensor, rt: Tensor, nrt: Tensor, context: Tensor) -> Tensor:
        rt, nrt = self.rt(rt, context), self.nrt(nrt, context)
        levels, backoffs = [], []
        if self._picks_backoffs:
            backoffs = [self._backoff_logits(torch.cat([rt[..., -1], nrt[..., -1]], 1))]
            rt, nrt = rt[..., :-1], nrt[..., :-1]
        if self._sets_power:
            levels, rt, nrt = [rt[..., -1], nrt[..., -1]], rt[..., :-1], nrt[..., :-1]
        if self._longest > 1:
            rt = self._count_logits(observations, rt)
        return torch.cat([rt.flatten(1), self.idle(context), nrt[..., 0], *levels, *backoffs], 1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = self._features(observations)
        rt, nrt, context = self._encode(*features)
        value = self.critic(*features) if self._longest > 1 else self.critic(context)
        return self._act(observations, rt, nrt, context), value

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._act(observations, *self._encode(*self._features(observations)))

    def forward_critic(self, observations: Tensor) -> Tensor:
        features = self._features(observations)
        inputs = features if self._longest > 1 else self._encode(*features)[2:]
        value: Tensor = self.critic(*inputs)
        return value
