"""One small network for all users of a class."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lsched_gym.core.layout import ActionLayout, Segment
from lsched_gym.paper.envs.layouts import observation_of
from lsched_gym.paper.step.records import Cell

RULED_OUT = -1e4  # the logit of a choice that is not offered
HIGHEST_INPUT = 1e6
# Of the bell over back-offs, which lie from -2 to 2. A narrower one would stop trying neighbours.
_LEAST_WIDTH = 0.15


def _pooled(users: Tensor) -> list[Tensor]:
    """The mean and the maximum over the users, who are the second axis."""
    return [users.mean(1), users.amax(1)] if users.shape[1] else [users.sum(1)] * 2


class Head(nn.Module):
    """Scores each encoded user, given the cell's context."""

    def __init__(self, width: int, n_outputs: int, encoder: nn.Module | None = None) -> None:
        super().__init__()
        self.encoder: Any = encoder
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


def _user_class(n_inputs: int, width: int, n_outputs: int) -> Head:
    """A head with the `encoder` of each user of a class."""
    layers = nn.Linear(n_inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
    return Head(width, n_outputs, nn.Sequential(*layers))


class _SummingCritic(nn.Module):
    """Sums a value for each RT user, as waiting packets add up. It shares no weights."""

    def __init__(self, n_rt_inputs: int, n_nrt_inputs: int, width: int) -> None:
        super().__init__()
        self.rt = _user_class(n_rt_inputs, width, width)
        self.nrt = _user_class(n_nrt_inputs, width, 1)
        self.context, self.activation = nn.Linear(4 * width, 2 * width), nn.ReLU()

    def forward(self, rt_features: Tensor, nrt_features: Tensor) -> Tensor:
        rt, nrt = self.rt.encoder(rt_features), self.nrt.encoder(nrt_features)
        context = self.activation(self.context(torch.cat(_pooled(rt) + _pooled(nrt), 1)))
        return 10 * torch.cat([self.rt(rt, context).sum(1), context], 1)


class _UserCritic(nn.Module):
    """A value for each part of `CellRewards`. An RT user's is the sum over its waiting packets.

    Packets that have not arrived do not count. They would add noise, and would need a discount,
    which makes a late miss look cheap.
    """

    is_older: Tensor

    def __init__(self, width: int, deadlines: Sequence[int], longest: int) -> None:
        super().__init__()
        self.rt, self.nrt = Head(width, longest), nn.Linear(2 * width, 2)
        is_older = torch.arange(1, longest + 1) < torch.tensor(deadlines)[:, None]
        self.register_buffer("is_older", is_older, persistent=False)

    def forward(self, rt: Tensor, context: Tensor, waiting: Tensor) -> Tensor:
        """The last axis has the value, then how much of it is from earlier slots' packets."""
        packets = self.rt(rt, context) * waiting
        values = torch.cat([packets.sum(2), self.nrt(context)], 1)
        return torch.stack([values, pad((packets * self.is_older).sum(2), (0, 2))], 2)


def _user_columns(segments: Iterable[Segment], cell: Cell) -> tuple[Any, Any]:
    """Where each RT user's entries of these segments are, and each NRT user's, with the cell's."""
    counts = {"rt": cell.n_rt, "nrt": cell.n_nrt}
    columns: dict[str, list[Any]] = {name: [np.empty((n, 0), int)] for name, n in counts.items()}
    for segment in segments:
        for owner, own in columns.items():
            if segment.owner == owner:
                own.append(segment.columns)
            elif segment.owner == "all":
                own.append(np.split(segment.columns, [cell.n_rt])[owner == "nrt"])
            elif segment.owner == "cell":
                own.append(np.full(len(own[0]), segment.columns))
    return np.column_stack(columns["rt"]), np.column_stack(columns["nrt"])


def _feature_columns(cell: Cell, deadlines: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Where each RT user's inputs are in an observation, and each NRT user's.

    An RT user's own flags are its packets. They come first, by slots left from 1 up, and one column
    past the end stands for no packet. The other inputs follow in the observation's order.
    """
    layout = observation_of(cell)
    packets = [each for each in layout if (each.owner, each.kind) == ("rt", "flag")]
    by_age = _user_columns(packets, cell)[0]
    flags = np.full(by_age.shape, layout.size)
    for user, deadline in enumerate(deadlines):
        flags[user, :deadline] = by_age[user, :deadline][::-1]
    rt, nrt = _user_columns((each for each in layout if each not in packets), cell)
    return torch.tensor(np.hstack([flags, rt])), torch.tensor(nrt)


def history_columns(cell: Cell) -> Any:
    """Where each user's peak rates are in an observation: the present one, then the earlier."""
    rates = [each for each in observation_of(cell) if each.kind == "peak rate"]
    return np.vstack(_user_columns(rates, cell))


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
        actions: ActionLayout,
        width: int,
        scales: Sequence[Sequence[float]],
        has_user_values: bool = False,
    ) -> None:
        super().__init__()
        self.longest, self.sets_power = cell.longest_deadline, "levels" in actions.segments
        rt_columns, nrt_columns = _feature_columns(cell, deadlines)
        n_inputs = rt_columns.shape[1], nrt_columns.shape[1]
        self.register_buffer("scales", torch.tensor(scales), persistent=False)
        self.register_buffer("rt_columns", rt_columns, persistent=False)
        self.register_buffer("nrt_columns", nrt_columns, persistent=False)
        columns = torch.tensor(history_columns(cell))
        self.register_buffer("history_columns", columns, persistent=False)
        self.picks_backoffs = actions.segments["backoffs"].size > 0
        if self.picks_backoffs:
            places = torch.linspace(-2, 2, cell.n_backoffs)
            self.register_buffer("backoff_places", places, persistent=False)
            self.backoff_log_width = nn.Parameter(torch.full((1,), -1.0))
        n_further = self.sets_power + self.picks_backoffs
        self.rt = _user_class(n_inputs[0], width, self.longest + n_further)
        self.nrt = _user_class(n_inputs[1], width, 1 + n_further)
        self.context = nn.Sequential(nn.Linear(4 * width, 2 * width), nn.ReLU())
        self.idle = nn.Linear(2 * width, 1)
        self.critic: nn.Module
        if has_user_values:
            self.critic = _UserCritic(width, deadlines, self.longest)
        elif self.longest > 1:
            self.critic, self.latent_dim_vf = _SummingCritic(*n_inputs, width), 3 * width
        else:
            self.critic = nn.Sequential(nn.Linear(2 * width, 2 * width), nn.ReLU())
            self.latent_dim_vf = 2 * width

    def _features(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        mean, spread = self.scales.unbind()
        inputs = with_differences(observations, self.history_columns)
        inputs = ((inputs - mean) / spread).clip(max=HIGHEST_INPUT)
        if self.longest > 1:
            inputs = pad(inputs, (0, 1))
        return inputs[:, self.rt_columns], inputs[:, self.nrt_columns]

    def _encode(self, rt_features: Tensor, nrt_features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rt, nrt = self.rt.encoder(rt_features), self.nrt.encoder(nrt_features)
        return rt, nrt, self.context(torch.cat(_pooled(rt) + _pooled(nrt), 1))

    def _waiting(self, observations: Tensor) -> Tensor:
        return pad(observations, (0, 1))[:, self.rt_columns[:, : self.longest]] > 0.5

    def _count_logits(self, observations: Tensor, scores: Tensor) -> Tensor:
        """The logit of sending k packets is the sum of the scores of the k oldest that wait."""
        waiting = self._waiting(observations)
        sums, counts = (scores * waiting).cumsum(2), waiting.cumsum(2) * waiting
        logits = pad(torch.full_like(scores, RULED_OUT), (1, 0)).scatter(2, counts, sums)
        return logits[..., 1:]

    def backoff_logits(self, centres: Tensor) -> Tensor:
        width = _LEAST_WIDTH + self.backoff_log_width.exp()
        distances = (self.backoff_places - centres[..., None]) / width
        return (-(distances**2) / 2).reshape(centres.shape[0], -1)

    def _act(self, observations: Tensor, rt: Tensor, nrt: Tensor, context: Tensor) -> Tensor:
        rt, nrt = self.rt(rt, context), self.nrt(nrt, context)
        levels, backoffs = [], []
        if self.picks_backoffs:
            backoffs = [self.backoff_logits(torch.cat([rt[..., -1], nrt[..., -1]], 1))]
            rt, nrt = rt[..., :-1], nrt[..., :-1]
        if self.sets_power:
            levels, rt, nrt = [rt[..., -1], nrt[..., -1]], rt[..., :-1], nrt[..., :-1]
        if self.longest > 1:
            rt = self._count_logits(observations, rt)
        return torch.cat([rt.flatten(1), self.idle(context), nrt[..., 0], *levels, *backoffs], 1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = self._features(observations)
        rt, nrt, context = self._encode(*features)
        if isinstance(self.critic, _UserCritic):
            values = self.critic(rt, context, self._waiting(observations))
        else:
            values = self.critic(*features) if self.longest > 1 else self.critic(context)
        return self._act(observations, rt, nrt, context), values

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._act(observations, *self._encode(*self._features(observations)))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[1]

    def has_choice(self, observations: Tensor) -> Tensor:
        """Whether each RT user has a packet, then True for the choice of the NRT user."""
        return pad(self._waiting(observations).any(2), (0, 1), value=True)
