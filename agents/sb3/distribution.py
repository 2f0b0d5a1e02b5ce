"""The action distributions of `SharedPolicy`, for the paper's single-cell model.

Real-time (RT) users have packets with deadlines, and one non-real-time (NRT) user gets the rest of
the slot. A scenario may have a *link*, a model of imperfect channel reports and lost blocks. On a
link the policy also picks each user's back-off, a safety margin on its rate, from a fixed list.

An action of `LambertSched-v0`, a "set action", has the number of packets to send to each RT user,
then the NRT user (counted from 1, or 0 for none), and on a link the index of each user's back-off.
An action of `LambertSchedPower-v0` has real numbers from −1 to 1: each user's power level, then
each user's claim on the slot's time, and on a link each user's back-off.

In the shapes, "rows" are the observations of a batch, and D is the longest deadline.
"""

import math
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution
from torch import Tensor, nn
from torch.distributions import Categorical, Normal
from torch.nn.functional import one_hot, pad

from lsched_gym.core.layout import ActionLayout, IntegerActions
from lsched_gym.numerics.rows import values_at_indices

from .network import RULED_OUT

# The threshold that tells possible options from impossible ones, whose logit is RULED_OUT (≪ 0).
_LEAST_OFFERED_LOGIT = RULED_OUT / 2
_BARRIER_WEIGHT = 0.003  # the weight of the log barrier in `user_bonuses`, relative to the entropy
# If the chosen packets do not fit in the slot, RT users are dropped in order of priority. A user's
# priority is sigmoid(its logit / this temperature).
_PRIORITY_TEMPERATURE = 8
_PRIORITY_OFFSET = 1e-3  # added to every priority, to keep the claim of a chosen user above 0
_HIGHEST_PRIORITY = 0.99  # a priority above 1 would be decoded as one more packet


def _with_gumbel_noise(logits: Tensor) -> Tensor:
    """Add noise, such that the position of the largest entry is a draw from the logits' softmax."""
    uniforms = torch.rand_like(logits).clamp_(min=1e-20)
    exponentials = uniforms.log_().neg_()
    return logits - exponentials.log_()


def _best_action(rt_logits: Tensor, nrt_logits: Tensor, backoff_logits: Tensor) -> Tensor:
    """The set action with the largest logits. Each tensor has its options along the second axis."""
    packets = rt_logits.max(dim=1).indices
    nrt_user = nrt_logits.argmax(dim=1, keepdim=True)
    backoffs = backoff_logits.max(dim=1).indices
    return torch.cat([packets, nrt_user, backoffs], dim=1)


def _log_probs_at(logits: Tensor, options: Tensor) -> Tensor:
    """(rows, users) the log-probability of each user's option, from (rows, options, users)."""
    log_probs = logits.log_softmax(dim=1)
    return log_probs.gather(1, options[:, None])[:, 0]


class SetDistribution(Distribution):
    """A number of packets for each RT user, one choice of NRT user, and any back-offs.

    It is Stable-Baselines3's `MultiCategoricalDistribution` for this space, without the Python
    loop over users that would take most of the training time.

    Args:
        sets: The layout of a set action, in three segments: packets, NRT user and back-offs.
            `sets.highest` has each entry's largest value, and `sets.choices` its number of values.
            Indexing them with `segment.place` selects one segment's entries.
    """

    # The options come before the users, as torch is slow along a short last axis.
    _rt_logits: Tensor  # (rows, 1 + D, RT users) of sending 0, 1, … packets
    _nrt_logits: Tensor  # (rows, 1 + NRT users) of idling, then of each NRT user
    _backoff_logits: Tensor  # (rows, back-offs, users); without a link, the last axis is empty
    _mean_levels: Tensor  # (rows, users) of power, which only `PowerDistribution` has

    def __init__(self, sets: IntegerActions) -> None:
        packets, nrt_user, backoffs = sets
        self._set_layout = sets
        self.n_rt = packets.size
        self._n_nrt = int(sets.highest[nrt_user.start])  # NRT users are numbered from 1
        # At most one packet arrives per slot, so a user's largest packet count is its deadline.
        self._deadlines = sets.highest[packets.place].astype(int).tolist()
        self._longest_deadline = max(self._deadlines, default=1)
        self._n_backoff_users = backoffs.size
        self._n_backoffs = int(sets.choices[backoffs.place].max(initial=1))

    def _split(self, outputs: Any) -> tuple[Any, Any, Any, Any]:
        """Split the network's (rows, outputs), as a tensor or an array.

        Returns:
            The RT users' logits (rows, RT users, D), those of the NRT choice, the power levels, and
            the back-offs' logits (rows, users, back-offs).
        """
        n_rows, n_outputs = outputs.shape
        nrt_start = self.n_rt * self._longest_deadline
        levels_start = nrt_start + self._n_nrt + 1
        backoffs_start = n_outputs - self._n_backoff_users * self._n_backoffs
        return (
            outputs[:, :nrt_start].reshape(n_rows, self.n_rt, self._longest_deadline),
            outputs[:, nrt_start:levels_start],
            outputs[:, levels_start:backoffs_start],
            outputs[:, backoffs_start:].reshape(n_rows, self._n_backoff_users, self._n_backoffs),
        )

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> nn.Module:
        return nn.Identity()  # the shared network's outputs are already the logits

    def proba_distribution(self, action_logits: Tensor) -> Self:
        """Take the network's (rows, outputs) as the distribution's parameters."""
        rt_logits, nrt_logits, levels, backoff_logits = self._split(action_logits)
        sending_logits = rt_logits.mT  # (rows, D, RT users) of sending 1, 2, … packets
        # Sending no packet has the fixed logit 0, so put one zero at the start of the second axis.
        self._rt_logits = pad(sending_logits, (0, 0, 1, 0))
        self._nrt_logits = nrt_logits
        self._mean_levels = levels
        self._backoff_logits = backoff_logits.mT
        return self

    @property
    def distribution(self) -> Any:  # type: ignore[override]
        """A `Categorical` for each entry of the action, as the stock class has."""
        logits_by_entry = []
        for user, deadline in enumerate(self._deadlines):
            logits_by_entry.append(self._rt_logits[:, : deadline + 1, user])
        logits_by_entry.append(self._nrt_logits)
        logits_by_entry.extend(self._backoff_logits.unbind(dim=2))
        return [Categorical(logits=logits) for logits in logits_by_entry]

    def apply_masking(self, masks: Any) -> None:
        """Rule out the actions that `action_masks()` forbids, if MaskablePPO passes masks."""
        if masks is None:
            return
        n_rows = len(self._nrt_logits)
        is_allowed = torch.as_tensor(masks, dtype=torch.bool, device=self._nrt_logits.device)
        mask_sizes = [
            int(self._set_layout.choices[segment.place].sum()) for segment in self._set_layout
        ]
        rt_masks, nrt_mask, _ = is_allowed.reshape(n_rows, -1).split(mask_sizes, dim=1)
        self._nrt_logits = self._nrt_logits.where(nrt_mask, RULED_OUT)
        # The RT masks forbid sending more packets than are waiting. The network rules that out
        # itself when D > 1, but not when D = 1, where a user's two options are 0 packets and 1.
        if self._longest_deadline == 1:
            rt_masks = rt_masks.reshape(n_rows, self.n_rt, 2).mT
            self._rt_logits = self._rt_logits.where(rt_masks, RULED_OUT)

    def user_log_probs(self, actions: Tensor) -> Tensor:
        """(rows, RT users + 1) the log-probability of each RT user's choice, then the NRT choice's.

        A choice includes the back-off of the user that is sent to.
        """
        packets, nrt_user, backoffs = self._set_layout.split(actions.long()).values()
        rt_log_probs = _log_probs_at(self._rt_logits, packets)
        nrt_log_prob = self._nrt_logits.log_softmax(dim=1).gather(1, nrt_user)
        log_probs = torch.cat([rt_log_probs, nrt_log_prob], dim=1)
        if self._n_backoff_users == 0:
            return log_probs
        # The back-off of a user that is not sent to has no effect, so it would only add noise.
        is_sent_to = torch.cat([packets > 0, self._nrt_flags(nrt_user)], dim=1)
        backoff_log_probs = _log_probs_at(self._backoff_logits, backoffs)
        return log_probs + self._with_nrt_summed(is_sent_to * backoff_log_probs)

    def _with_nrt_summed(self, values: Tensor) -> Tensor:
        """Turn (rows, users) into (rows, RT users + 1), by summing over the NRT users."""
        rt_values = values[:, : self.n_rt]
        nrt_sum = values[:, self.n_rt :].sum(dim=1, keepdim=True)
        return torch.cat([rt_values, nrt_sum], dim=1)

    def _nrt_flags(self, nrt_user: Tensor) -> Tensor:
        """(rows, NRT users) 1 for the chosen user and else 0, from (rows, 1) the action's entry."""
        flags_with_idling = one_hot(nrt_user[:, 0], self._n_nrt + 1)
        return flags_with_idling[:, 1:]

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.user_log_probs(actions).sum(dim=1)

    def user_entropies(self) -> Tensor:
        """(rows, RT users + 1) the entropies of the choice of users.

        The back-offs are left out. The network gives their logits the shape of a Gaussian, and its
        learned width sets how much they are explored.
        """
        rt_log_probs = self._rt_logits.log_softmax(dim=1)
        nrt_log_probs = self._nrt_logits.log_softmax(dim=1)
        rt_entropies = -(rt_log_probs.exp() * rt_log_probs).sum(dim=1)
        nrt_entropy = -(nrt_log_probs.exp() * nrt_log_probs).sum(dim=1, keepdim=True)
        return torch.cat([rt_entropies, nrt_entropy], dim=1)

    def user_bonuses(self) -> Tensor:
        """(rows, RT users + 1) the bonus for exploring: the entropy, and for an RT user a barrier.

        The log barrier is the sum of the log-probabilities of the user's possible options. Unlike
        the entropy's gradient, the barrier's does not vanish as a choice becomes certain. Without
        it, a policy that learns early to send every packet that is about to expire would never try
        dropping one in a deep fade.
        """
        is_offered = self._rt_logits > _LEAST_OFFERED_LOGIT
        rt_barriers = (self._rt_logits.log_softmax(dim=1) * is_offered).sum(dim=1)
        barriers = pad(rt_barriers, (0, 1))  # the NRT choice has none
        return self.user_entropies() + _BARRIER_WEIGHT * barriers

    def entropy(self) -> Tensor:
        return self.user_entropies().sum(dim=1)

    def sample(self) -> Tensor:
        return _best_action(
            _with_gumbel_noise(self._rt_logits),
            _with_gumbel_noise(self._nrt_logits),
            _with_gumbel_noise(self._backoff_logits),
        )

    def mode(self) -> Tensor:
        return _best_action(self._rt_logits, self._nrt_logits, self._backoff_logits)

    def mode_of(self, logits: Any, masks: Any) -> Any:
        """Return `mode` for `logits`, a NumPy array of the network's (rows, outputs).

        It uses only NumPy, unless there are masks or a subclass defines another kind of action.
        """
        if masks is not None or type(self) is not SetDistribution:
            self.proba_distribution(torch.from_numpy(logits))
            self.apply_masking(masks)
            return self.mode().numpy()
        rt_logits, nrt_logits, _, backoff_logits = self._split(logits)
        is_sending = rt_logits.max(axis=2) > 0  # sending no packet has the logit 0
        packets = (rt_logits.argmax(axis=2) + 1) * is_sending
        nrt_user = nrt_logits.argmax(axis=1)[:, None]
        backoffs = backoff_logits.argmax(axis=2)
        return np.concatenate([packets, nrt_user, backoffs], axis=1)

    def actions_from_params(self, action_logits: Tensor, deterministic: bool = False) -> Tensor:
        return self.proba_distribution(action_logits).get_actions(deterministic)

    def log_prob_from_params(self, action_logits: Tensor) -> tuple[Tensor, Tensor]:
        actions = self.actions_from_params(action_logits)
        return actions, self.log_prob(actions)


class PowerDistribution(SetDistribution):
    """The distribution of the power environment's actions.

    Users are chosen as in `SetDistribution`, and the choice is encoded as claims on the slot's
    time. Each chosen user also gets a Gaussian power level.

    A plain Gaussian over the whole action space would seldom give one NRT user all spare time.

    Args:
        sets: The layout of a set action.
        powers: The layout of the power environment's action.
        log_spread: (1,) the logarithm of the levels' standard deviation.
    """

    def __init__(self, sets: IntegerActions, powers: ActionLayout, log_spread: Tensor) -> None:
        super().__init__(sets)
        self._power_layout = powers
        self.log_spread = log_spread

    @property
    def distribution(self) -> Any:  # type: ignore[override]
        """The `Normal` of the power levels. The claims follow from the choice of users."""
        return Normal(self._mean_levels, self.log_spread.exp())

    def sample(self) -> Tensor:
        noise = torch.randn_like(self._mean_levels) * self.log_spread.exp()
        return self._power_actions(self._mean_levels + noise, super().sample())

    def mode(self) -> Tensor:
        return self._power_actions(self._mean_levels, super().mode())

    def user_log_probs(self, actions: Tensor) -> Tensor:
        """(rows, RT users + 1) as for the set action, plus the chosen users' log-densities."""
        levels, claims, backoff_values = self._power_layout.split(actions).values()
        is_chosen = (claims > 0).float()
        set_actions = self._set_actions(claims, backoff_values)
        z_scores = (levels - self._mean_levels) / self.log_spread.exp()
        log_densities = -(z_scores**2) / 2 - self.log_spread - math.log(2 * math.pi) / 2
        set_log_probs = super().user_log_probs(set_actions)
        # The level of a user that was not chosen has no effect, so it would only add noise.
        return set_log_probs + self._with_nrt_summed(is_chosen * log_densities)

    def _power_actions(self, levels: Tensor, set_actions: Tensor) -> Tensor:
        """Write set actions and (rows, users) power levels as the power environment's actions.

        A user that is not chosen claims −1, and the chosen NRT user claims 1. An RT user's claim c
        stands for ⌈c × deadline⌉ packets. The fractional part of c × deadline encodes a priority:
        the higher a user's logit, the later it is dropped if the packets do not fit in the slot.
        """
        packets, nrt_user, backoffs = self._set_layout.split(set_actions).values()
        one_packet_logits = self._rt_logits[:, 1, :]  # (rows, RT users); option 1 sends one packet
        priorities = (one_packet_logits / _PRIORITY_TEMPERATURE).sigmoid() + _PRIORITY_OFFSET
        if self._longest_deadline > 1:
            deadlines = levels.new_tensor(self._deadlines)
            # This lies between packets − 1 and packets, so it rounds up to `packets`.
            fractional_packets = packets - 1 + priorities.clamp(max=_HIGHEST_PRIORITY)
            rt_claims = fractional_packets / deadlines
        else:
            rt_claims = priorities  # with one packet at most, any positive claim stands for it
        rt_claims = rt_claims.clamp(max=1)  # the upper limit of the action space
        rt_claims = torch.where(packets > 0, rt_claims, -1)
        nrt_claims = 2 * self._nrt_flags(nrt_user) - 1
        backoff_values = self._backoff_table(template=levels)[backoffs]
        return torch.cat([levels, rt_claims, nrt_claims, backoff_values], dim=1)

    def _set_actions(self, claims: Tensor, backoff_values: Tensor) -> Tensor:
        """The set actions that `_power_actions` wrote as these claims and back-offs."""
        deadlines = claims.new_tensor(self._deadlines)
        packets = (claims[:, : self.n_rt] * deadlines).ceil().clamp(min=0)

        nrt_flags = (claims[:, self.n_rt :] > 0).float()
        nrt_numbers = torch.arange(1.0, self._n_nrt + 1, device=claims.device)
        # At most one flag is set, so the product is that user's number, or 0 for none.
        nrt_user = nrt_flags @ nrt_numbers

        # Decode each back-off as the nearest entry of the table.
        gaps = backoff_values[..., None] - self._backoff_table(template=backoff_values)
        backoffs = gaps.abs().argmin(dim=2)
        return torch.cat([packets, nrt_user[:, None], backoffs], dim=1)

    def _backoff_table(self, template: Tensor) -> Tensor:
        """(back-offs,) evenly spaced values from −1 to 1, with the template's dtype and device."""
        indices = np.arange(self._n_backoffs)
        return template.new_tensor(values_at_indices(indices, self._n_backoffs))
