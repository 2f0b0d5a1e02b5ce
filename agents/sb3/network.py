"""The shared network of the paper's cell: one small network for all users of a class.

The two classes are the real-time (RT) and the non-real-time (NRT) users. Each user is encoded from
its own inputs, the encodings are pooled into a context of the whole cell, and a head scores each
user against that context. See docs/5-background/learner.md.

If the scenario has a "link" model, transmissions can be lost, and the policy may pick each user's
"back-off", a safety margin on its rate. The "power debt" is the virtual queue of the power budget:
the power spent beyond it so far.

In the shapes, "rows" are the observations of a batch, and D is the longest deadline. Saved weights
are named after the modules' attributes, so those must keep their names.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lsched_gym.core.layout import ActionLayout
from lsched_gym.paper.step.records import Constants

from .columns import feature_columns, history_columns, with_differences

RULED_OUT = -1e4  # the logit of a choice that is not offered
HIGHEST_INPUT = 1e6  # standardised inputs are clipped to this
# The back-offs get evenly spaced positions on a unitless axis from −2 to 2, and their probabilities
# follow a Gaussian "bell" over it. This floor on the bell's width keeps the policy exploring.
_LEAST_BELL_WIDTH = 0.15


def _pool(rt_encodings: Tensor, nrt_encodings: Tensor) -> Tensor:
    """(rows, 4 × width) the mean and the maximum of each class's (rows, users, width) encodings."""
    statistics = []
    for encodings in (rt_encodings, nrt_encodings):
        n_users = encodings.shape[1]
        if n_users > 0:
            statistics += [encodings.mean(dim=1), encodings.amax(dim=1)]
        else:
            zeros = encodings.sum(dim=1)  # a sum over no users gives zeros of the right shape
            statistics += [zeros, zeros]
    return torch.cat(statistics, dim=1)


def _with_no_packet_column(observations: Tensor) -> Tensor:
    """Append a column of zeros to (rows, size of an observation).

    An RT user's first D inputs are 0/1 flags: whether it has a packet with 1, 2, … D slots left.
    The flags beyond its own deadline are always 0, and are read from this column.
    """
    return pad(observations, (0, 1))


class Head(nn.Module):
    """Scores each encoded user, given the cell's context.

    Args:
        width: The size of a user's encoding. The context is twice as large.
        n_outputs: The number of scores for each user.
        encoder: The network that encodes these users. The head only holds it, and `forward` does
            not call it, because the context needs the encodings first.
    """

    def __init__(self, width: int, n_outputs: int, encoder: nn.Module | None = None) -> None:
        super().__init__()
        self.encoder: Any = encoder
        self.own = nn.Linear(width, width)  # for the user's own encoding
        self.context = nn.Linear(2 * width, width, bias=False)
        self.activation = nn.ReLU()
        self.output = nn.Linear(width, n_outputs)
        with torch.no_grad():
            self.output.weight *= 0.1  # start near the uniform policy

    def forward(self, users: Tensor, context: Tensor) -> Tensor:
        """(rows, users, outputs), from (rows, users, width) and (rows, 2 × width)."""
        hidden = self.own(users) + self.context(context)[:, None]
        scores: Tensor = self.output(self.activation(hidden))
        return scores


def _head_with_encoder(n_inputs: int, width: int, n_outputs: int) -> Head:
    """The layers that all users of one class share."""
    encoder = nn.Sequential(
        nn.Linear(n_inputs, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
    )
    return Head(width, n_outputs, encoder)


class _SummingCritic(nn.Module):
    """A critic with one value for the whole cell, used if packets can wait for a later slot.

    It sums over the RT users, as the values of their waiting packets add up. It shares no weights
    with the actor.
    """

    def __init__(self, n_rt_inputs: int, n_nrt_inputs: int, width: int) -> None:
        super().__init__()
        self.rt = _head_with_encoder(n_rt_inputs, width, n_outputs=width)
        # Only this head's encoder is used. Its other layers stay because saved models contain them.
        self.nrt = _head_with_encoder(n_nrt_inputs, width, n_outputs=1)
        self.context = nn.Linear(4 * width, 2 * width)
        self.activation = nn.ReLU()

    def forward(self, rt_features: Tensor, nrt_features: Tensor) -> Tensor:
        """(rows, 3 × width) the inputs of the policy's last, linear layer for the value."""
        rt_encodings = self.rt.encoder(rt_features)
        nrt_encodings = self.nrt.encoder(nrt_features)
        pooled = _pool(rt_encodings, nrt_encodings)
        context = self.activation(self.context(pooled))
        rt_sum = self.rt(rt_encodings, context).sum(dim=1)
        # A fixed factor, so that the last layer can give large values with small weights.
        return 10 * torch.cat([rt_sum, context], dim=1)


class _UserCritic(nn.Module):
    """The critic of `PerUserPPO`, which splits the reward into parts and learns a value for each.

    The parts of the reward, which `CellRewards` computes, are in this order:

    - one for each RT user: a credit for each packet that leaves its buffer, less the costs of its
      energy, airtime and missed packets;
    - one for the choice of the NRT user: what the chosen user earns per unit of airtime;
    - one for the price of airtime: the NRT earnings that an RT user displaces per unit of airtime.

    An RT user's value is the sum over its waiting packets. Future arrivals do not count. Counting
    them would add noise and require discounting, which makes a later missed deadline look cheap.
    """

    has_waited: Tensor  # (RT users, D) whether a packet with 1, 2, … D slots left arrived earlier

    def __init__(self, width: int, deadlines: Sequence[int], longest_deadline: int) -> None:
        super().__init__()
        self.rt = Head(width, n_outputs=longest_deadline)
        self.nrt = nn.Linear(2 * width, 2)  # the values of the NRT choice and the airtime price
        slots_left = torch.arange(1, longest_deadline + 1)
        slots_waited = torch.tensor(deadlines)[:, None] - slots_left
        self.register_buffer("has_waited", slots_waited > 0, persistent=False)

    def forward(self, rt_encodings: Tensor, context: Tensor, is_waiting: Tensor) -> Tensor:
        """Return each part's value and its "carried value", which leaves out this slot's arrivals.

        The previous step bootstraps from the carried value, so that its return counts only the
        packets that were already waiting then.

        The result has shape (rows, RT users + 2, 2). `is_waiting` has shape (rows, RT users, D).
        """
        packet_values = self.rt(rt_encodings, context) * is_waiting
        rt_values = packet_values.sum(dim=2)
        values = torch.cat([rt_values, self.nrt(context)], dim=1)
        rt_carried_values = (packet_values * self.has_waited).sum(dim=2)
        carried_values = pad(rt_carried_values, (0, 2))  # only RT users carry any value over
        return torch.stack([values, carried_values], dim=2)


class SharedNetwork(nn.Module):
    """Scores every user from its packets, queue and channel, the power debt and pooled context.

    Its size does not depend on the number of users, and reordering users reorders its outputs.
    The actor's outputs for one observation are, in this order:

    - for each RT user, the logits of sending 1, 2, … D packets. Sending none has the logit 0;
    - the logits of idling and of each NRT user;
    - if it sets power, each user's level;
    - with a link, the logits of each user's back-offs. They form a bell around a centre that the
      network gives, so that what is learned of one back-off holds for its neighbours.

    Args:
        constants: The sizes of the cell.
        deadlines: Each RT user's deadline.
        actions: The layout of the environment's action.
        width: The size of the hidden layers.
        scales: (2, size of an observation) the mean and the spread of each entry.
        has_user_values: Whether the critic gives a value for each user, as `PerUserPPO` needs.
    """

    scales: Tensor
    rt_columns: Tensor  # (RT users, inputs) where each user's inputs are in an observation
    nrt_columns: Tensor  # (NRT users, inputs)
    history_columns: Tensor  # (users, 1 + history) where each user's peak rates are
    backoff_places: Tensor  # (back-offs,) the position of each back-off, from −2 to 2

    def __init__(
        self,
        constants: Constants,
        deadlines: Sequence[int],
        actions: ActionLayout,
        width: int,
        scales: Sequence[Sequence[float]],
        has_user_values: bool = False,
    ) -> None:
        super().__init__()
        # D, in slots. Packets can wait for a later slot only if D > 1.
        self.longest_deadline = constants.longest_deadline
        self.sets_power = "levels" in actions.segments
        self.picks_backoffs = actions.segments["backoffs"].size > 0  # always present, maybe empty

        rt_columns, nrt_columns = feature_columns(constants, deadlines)
        self._add_constant("scales", torch.tensor(scales))
        self._add_constant("rt_columns", torch.tensor(rt_columns))
        self._add_constant("nrt_columns", torch.tensor(nrt_columns))
        self._add_constant("history_columns", torch.tensor(history_columns(constants)))

        # A user's scores may be followed by its power level, and then by the centre of its bell.
        n_extra_outputs = 0
        if self.sets_power:
            n_extra_outputs += 1
        if self.picks_backoffs:
            n_extra_outputs += 1
            self._add_constant("backoff_places", torch.linspace(-2, 2, constants.n_backoffs))
            self.backoff_log_width = nn.Parameter(torch.full((1,), -1.0))

        n_rt_inputs = rt_columns.shape[1]
        n_nrt_inputs = nrt_columns.shape[1]
        self.rt = _head_with_encoder(n_rt_inputs, width, self.longest_deadline + n_extra_outputs)
        self.nrt = _head_with_encoder(n_nrt_inputs, width, 1 + n_extra_outputs)
        self.context = nn.Sequential(nn.Linear(4 * width, 2 * width), nn.ReLU())
        self.idle = nn.Linear(2 * width, 1)

        # `latent_dim_vf` is Stable-Baselines3's name for the input size of the last value layer.
        self.critic: nn.Module
        if has_user_values:
            self.critic = _UserCritic(width, deadlines, self.longest_deadline)
        elif self.longest_deadline > 1:
            self.critic = _SummingCritic(n_rt_inputs, n_nrt_inputs, width)
            self.latent_dim_vf = 3 * width
        else:
            self.critic = nn.Sequential(nn.Linear(2 * width, 2 * width), nn.ReLU())
            self.latent_dim_vf = 2 * width

    def _add_constant(self, name: str, tensor: Tensor) -> None:
        """Keep a tensor that follows the network to its device, but is not saved as a weight."""
        self.register_buffer(name, tensor, persistent=False)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The actor's outputs and the critic's, for (rows, size of an observation)."""
        rt_features, nrt_features = self._features(observations)
        rt_encodings, nrt_encodings, context = self._encode(rt_features, nrt_features)
        if isinstance(self.critic, _UserCritic):
            critic_outputs = self.critic(rt_encodings, context, self._is_waiting(observations))
        elif isinstance(self.critic, _SummingCritic):
            critic_outputs = self.critic(rt_features, nrt_features)
        else:
            critic_outputs = self.critic(context)
        actor_outputs = self._act(observations, rt_encodings, nrt_encodings, context)
        return actor_outputs, critic_outputs

    def forward_actor(self, observations: Tensor) -> Tensor:
        rt_features, nrt_features = self._features(observations)
        rt_encodings, nrt_encodings, context = self._encode(rt_features, nrt_features)
        return self._act(observations, rt_encodings, nrt_encodings, context)

    def forward_critic(self, observations: Tensor) -> Tensor:
        _, critic_outputs = self.forward(observations)
        return critic_outputs

    def has_choice(self, observations: Tensor) -> Tensor:
        """(rows, RT users + 1) whether each RT user has a packet, then True for the NRT choice."""
        has_packet = self._is_waiting(observations).any(dim=2)
        return pad(has_packet, (0, 1), value=True)

    def _features(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Each user's standardised inputs: (rows, RT users, inputs), (rows, NRT users, inputs)."""
        mean, spread = self.scales.unbind()
        # Replace each user's past rates by their finite differences, which show the trend.
        inputs = with_differences(observations, self.history_columns)
        inputs = ((inputs - mean) / spread).clip(max=HIGHEST_INPUT)
        if self.longest_deadline > 1:
            # An RT user with a deadline below D reads its unused packet flags from a zero column.
            inputs = _with_no_packet_column(inputs)
        return inputs[:, self.rt_columns], inputs[:, self.nrt_columns]

    def _encode(self, rt_features: Tensor, nrt_features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each class's (rows, users, width) encodings, and the (rows, 2 × width) context."""
        rt_encodings = self.rt.encoder(rt_features)
        nrt_encodings = self.nrt.encoder(nrt_features)
        context = self.context(_pool(rt_encodings, nrt_encodings))
        return rt_encodings, nrt_encodings, context

    def _act(
        self, observations: Tensor, rt_encodings: Tensor, nrt_encodings: Tensor, context: Tensor
    ) -> Tensor:
        """(rows, outputs) the actor's outputs, in the order that the class describes."""
        rt_outputs = self.rt(rt_encodings, context)
        nrt_outputs = self.nrt(nrt_encodings, context)

        # A user's outputs are its scores, then any power level, then any centre of its bell. They
        # are taken off the end, until only the scores are left.
        backoff_outputs = []  # a list of tensors, empty if the policy picks no back-offs
        if self.picks_backoffs:
            centres = torch.cat([rt_outputs[..., -1], nrt_outputs[..., -1]], dim=1)
            backoff_outputs = [self.backoff_logits(centres)]
            rt_outputs = rt_outputs[..., :-1]
            nrt_outputs = nrt_outputs[..., :-1]
        level_outputs = []  # empty if the policy does not set power
        if self.sets_power:
            level_outputs = [rt_outputs[..., -1], nrt_outputs[..., -1]]
            rt_outputs = rt_outputs[..., :-1]
            nrt_outputs = nrt_outputs[..., :-1]

        if self.longest_deadline > 1:
            rt_outputs = self._packet_count_logits(observations, rt_outputs)
        rt_logits = rt_outputs.flatten(1)
        idle_logit = self.idle(context)
        nrt_logits = nrt_outputs[..., 0]
        outputs = [rt_logits, idle_logit, nrt_logits, *level_outputs, *backoff_outputs]
        return torch.cat(outputs, dim=1)

    def _is_waiting(self, observations: Tensor) -> Tensor:
        """(rows, RT users, D) whether each user has a packet with 1, 2, … D slots left."""
        # These 0/1 flags are an RT user's first D inputs.
        flag_columns = self.rt_columns[:, : self.longest_deadline]
        return _with_no_packet_column(observations)[:, flag_columns] > 0.5

    def _packet_count_logits(self, observations: Tensor, scores: Tensor) -> Tensor:
        """The logit of sending k packets is the sum of the scores of the k oldest that wait.

        `scores` is (rows, RT users, D), by the slots that a packet has left. The result has that
        shape too, for k = 1, 2, … D. Sending more packets than wait is ruled out. For one user:

            scores         a   b       c
            is_waiting     1   0       1
            running_sums   a   a       a + c
            packet_ranks   1   0       2
            result         a   a + c   RULED_OUT
        """
        is_waiting = self._is_waiting(observations)
        running_sums = (scores * is_waiting).cumsum(dim=2)
        packet_ranks = is_waiting.cumsum(dim=2) * is_waiting
        # Set logits[rank] = running sum. A spare entry in front takes rank 0, and is then dropped.
        all_ruled_out = pad(torch.full_like(scores, RULED_OUT), (1, 0))
        logits = all_ruled_out.scatter(dim=2, index=packet_ranks, src=running_sums)
        return logits[..., 1:]

    def backoff_logits(self, centres: Tensor) -> Tensor:
        """(rows, users × back-offs) a Gaussian bell around each of the (rows, users) centres."""
        bell_width = _LEAST_BELL_WIDTH + self.backoff_log_width.exp()
        distances = (self.backoff_places - centres[..., None]) / bell_width
        logits = -(distances**2) / 2
        return logits.reshape(centres.shape[0], -1)
