"""The distributions of the shared policy's actions."""

import math
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution
from torch import Tensor, nn
from torch.distributions import Categorical, Normal
from torch.nn.functional import pad

from lsched_gym.core.layout import ActionLayout, WholeActions
from lsched_gym.numerics.rows import values_of

from .network import RULED_OUT

_BARRIER = 0.003  # its weight, beside the entropy


def _with_gumbel_noise(logits: Tensor) -> Tensor:
    """The position of the result's largest entry is a draw from the softmax of the logits."""
    return logits - torch.rand_like(logits).clamp_(min=1e-20).log_().neg_().log_()


def _largest(rt: Tensor, nrt: Tensor, backoffs: Tensor) -> Tensor:
    return torch.cat([rt.max(1).indices, nrt.argmax(1, keepdim=True), backoffs.max(1).indices], 1)


class SetDistribution(Distribution):
    """A number of packets for each RT user, one choice of NRT user, and any back-offs.

    It is Stable-Baselines3's `MultiCategoricalDistribution` for this space, without the Python
    loop over users that would take most of the training time.
    """

    def __init__(self, sets: WholeActions) -> None:
        self._sets, (packets, nrt_user, backoffs) = sets, sets
        self._deadlines = sets.highest[packets.place].astype(int).tolist()
        self.n_rt, self._n_nrt = packets.size, int(sets.highest[nrt_user.start])
        self._longest, self._n_choosing = max(self._deadlines, default=1), backoffs.size
        self._n_backoffs = int(sets.choices[backoffs.place].max(initial=1))

    def _split(self, logits: Any) -> tuple[Any, Any, Any, Any]:
        """The network's outputs for RT users, the NRT choice, power levels and back-offs."""
        rt = self.n_rt * self._longest
        nrt, levels = rt + self._n_nrt + 1, logits.shape[1] - self._n_choosing * self._n_backoffs
        return (
            logits[:, :rt].reshape(logits.shape[0], self.n_rt, self._longest),
            logits[:, rt:nrt],
            logits[:, nrt:levels],
            logits[:, levels:].reshape(logits.shape[0], self._n_choosing, self._n_backoffs),
        )

    @property
    def distribution(self) -> Any:  # type: ignore[override]
        """A `Categorical` for each entry of the action, as the stock class has."""
        rt = [self._rt_logits[:, : most + 1, user] for user, most in enumerate(self._deadlines)]
        every = (*rt, self._nrt_logits, *self._backoff_logits.unbind(2))
        return [Categorical(logits=logits) for logits in every]

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> nn.Module:
        return nn.Identity()

    def proba_distribution(self, action_logits: Tensor) -> Self:
        rt, self._nrt_logits, self._levels, backoffs = self._split(action_logits)
        # Counts come before users, as torch is slow along a short last axis.
        self._rt_logits = pad(rt.mT, (0, 0, 1, 0))
        self._backoff_logits = backoffs.mT
        return self

    def apply_masking(self, masks: Any) -> None:
        """Rule out what `action_masks()` does, for MaskablePPO."""
        if masks is not None:
            n_rows = len(self._nrt_logits)
            allowed = torch.as_tensor(masks, dtype=torch.bool, device=self._nrt_logits.device)
            sizes = [int(self._sets.choices[each.place].sum()) for each in self._sets]
            rt, nrt, _ = allowed.reshape(n_rows, -1).split(sizes, 1)
            self._nrt_logits = self._nrt_logits.where(nrt, RULED_OUT)
            if self._longest == 1:  # otherwise the network itself offers only what waits
                rt = rt.reshape(n_rows, self.n_rt, 2).mT
                self._rt_logits = self._rt_logits.where(rt, RULED_OUT)

    def user_log_probs(self, actions: Tensor) -> Tensor:
        """Those of each RT user's choices, then that of the NRT user and its back-off."""
        counts, nrt_user, backoffs = self._sets.split(actions.long()).values()
        rt = self._rt_logits.log_softmax(1).gather(1, counts[:, None])[:, 0]
        users = torch.cat([rt, self._nrt_logits.log_softmax(1).gather(1, nrt_user)], 1)
        if not self._n_choosing:
            return users
        # The back-off of a user that is not sent to has no effect, so it would only add noise.
        is_sent = torch.cat([counts > 0, self._is_chosen(nrt_user[:, 0])], 1)
        each = self._backoff_logits.log_softmax(1).gather(1, backoffs[:, None])[:, 0]
        return users + self._with_nrt_summed(is_sent * each)

    def _with_nrt_summed(self, by_user: Tensor) -> Tensor:
        return torch.cat([by_user[:, : self.n_rt], by_user[:, self.n_rt :].sum(1, keepdim=True)], 1)

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.user_log_probs(actions).sum(1)

    def _is_chosen(self, nrt_user: Tensor) -> Tensor:
        return nn.functional.one_hot(nrt_user, self._n_nrt + 1)[:, 1:]

    def user_entropies(self) -> Tensor:
        """Those of the choice of users. Back-offs explore by their learned width."""
        rt, nrt = self._rt_logits.log_softmax(1), self._nrt_logits.log_softmax(1)
        return -torch.cat([(rt.exp() * rt).sum(1), (nrt.exp() * nrt).sum(1, keepdim=True)], 1)

    def user_bonuses(self) -> Tensor:
        """What keeps each user exploring: its entropy, and for an RT user a log barrier.

        The entropy's gradient vanishes as a choice becomes certain. A policy that learns early to
        send every last-chance packet would then never try giving one up in a deep fade.
        """
        is_offered = self._rt_logits > RULED_OUT / 2
        barriers = (self._rt_logits.log_softmax(1) * is_offered).sum(1)
        return self.user_entropies() + _BARRIER * pad(barriers, (0, 1))

    def entropy(self) -> Tensor:
        return self.user_entropies().sum(1)

    def sample(self) -> Tensor:
        logits = self._rt_logits, self._nrt_logits, self._backoff_logits
        return _largest(*map(_with_gumbel_noise, logits))

    def mode(self) -> Tensor:
        return _largest(self._rt_logits, self._nrt_logits, self._backoff_logits)

    def mode_of(self, logits: Any, masks: Any) -> Any:
        """`mode` for a NumPy array of the network's outputs."""
        if masks is not None or type(self) is not SetDistribution:
            self.proba_distribution(torch.from_numpy(logits)).apply_masking(masks)
            return self.mode().numpy()
        rt, nrt, _, backoffs = self._split(logits)
        counts = (rt.argmax(2) + 1) * (rt.max(2) > 0)
        return np.concatenate([counts, nrt.argmax(1)[:, None], backoffs.argmax(2)], 1)

    def actions_from_params(self, action_logits: Tensor, deterministic: bool = False) -> Tensor:
        return self.proba_distribution(action_logits).get_actions(deterministic)

    def log_prob_from_params(self, action_logits: Tensor) -> tuple[Tensor, Tensor]:
        actions = self.actions_from_params(action_logits)
        return actions, self.log_prob(actions)


class PowerDistribution(SetDistribution):
    """The same choice of users, written as claims, and a Gaussian level for each one chosen.

    A plain Gaussian over the whole box would seldom give one NRT user all of the time left.
    """

    def __init__(self, sets: WholeActions, powers: ActionLayout, log_spread: Tensor) -> None:
        super().__init__(sets)
        self._powers, self.log_spread = powers, log_spread

    @property
    def distribution(self) -> Any:  # type: ignore[override]
        """The `Normal` of the power levels. The claims follow from the choice of users."""
        return Normal(self._levels, self.log_spread.exp())

    def _action(self, levels: Tensor, sets: Tensor) -> Tensor:
        counts, nrt_user, backoffs = self._sets.split(sets).values()
        # The more an RT user is wanted, the later it is dropped from a slot that overflows.
        wanted = (self._rt_logits[:, 1] / 8).sigmoid() + 1e-3
        if self._longest > 1:
            wanted = (counts - 1 + wanted.clamp(max=0.99)) / levels.new_tensor(self._deadlines)
        rt = wanted.clamp(max=1).where(counts > 0, -1)
        nrt = 2 * self._is_chosen(nrt_user[:, 0]) - 1
        return torch.cat([levels, rt, nrt, self._backoff_values(levels)[backoffs]], 1)

    def _backoff_values(self, like: Tensor) -> Tensor:
        return like.new_tensor(values_of(np.arange(self._n_backoffs), self._n_backoffs))

    def sample(self) -> Tensor:
        noise = torch.randn_like(self._levels) * self.log_spread.exp()
        return self._action(self._levels + noise, super().sample())

    def mode(self) -> Tensor:
        return self._action(self._levels, super().mode())

    def user_log_probs(self, actions: Tensor) -> Tensor:
        levels, claims, values = self._powers.split(actions).values()
        backoffs = (values[..., None] - self._backoff_values(values)).abs().argmin(2)
        chosen = (claims > 0).float()
        counts = (claims[:, : self.n_rt] * claims.new_tensor(self._deadlines)).ceil().clamp(min=0)
        numbers = torch.arange(1.0, self._nrt_logits.shape[1], device=claims.device)
        sets = torch.cat([counts, (chosen[:, self.n_rt :] @ numbers)[:, None], backoffs], 1)
        distances = (levels - self._levels) / self.log_spread.exp()
        densities = -(distances**2) / 2 - self.log_spread - math.log(2 * math.pi) / 2
        # The level of a user that was not chosen has no effect, so it would only add noise.
        return super().user_log_probs(sets) + self._with_nrt_summed(chosen * densities)
