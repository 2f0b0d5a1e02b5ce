"""The distributions of the shared policy's actions."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.distributions import Distribution
from torch import Tensor, nn
from torch.distributions import Categorical, Normal
from torch.nn.functional import pad

from .network import RULED_OUT


def _with_gumbel_noise(logits: Tensor) -> Tensor:
    """The position of the result's largest entry is a draw from the softmax of the logits."""
    return logits - torch.rand_like(logits).clamp_(min=1e-20).log_().neg_().log_()


def _largest(rt_logits: Tensor, nrt_logits: Tensor) -> Tensor:
    return torch.cat([rt_logits.max(1).indices, nrt_logits.argmax(1, keepdim=True)], 1)


class SetDistribution(Distribution):
    """A number of packets for each RT user, and one choice of NRT user.

    It is Stable-Baselines3's `MultiCategoricalDistribution` for this space, without the Python
    loop over users that would take most of the training time.
    """

    def __init__(self, deadlines: Sequence[int]) -> None:
        self._deadlines = list(deadlines)
        self.n_rt, self._longest = len(deadlines), max(deadlines, default=1)

    @property
    def distribution(self) -> Any:  # type: ignore[override]
        """A `Categorical` for each entry of the action, as the stock class has."""
        rt = [self._rt_logits[:, : most + 1, user] for user, most in enumerate(self._deadlines)]
        return [Categorical(logits=logits) for logits in (*rt, self._nrt_logits)]

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> nn.Module:
        return nn.Identity()

    def proba_distribution(self, action_logits: Tensor) -> Self:
        rt, self._nrt_logits = action_logits.tensor_split([self.n_rt * self._longest], 1)
        # Counts come before users, as torch is slow along a short last axis.
        self._rt_logits = pad(rt.unflatten(1, (self.n_rt, self._longest)).mT, (0, 0, 1, 0))
        return self

    def apply_masking(self, masks: Any) -> None:
        """Rule out what `action_masks()` does, for MaskablePPO."""
        if masks is not None:
            n_rows, n_choices = self._nrt_logits.shape
            allowed = torch.as_tensor(masks, dtype=torch.bool, device=self._nrt_logits.device)
            rt, nrt = allowed.reshape(n_rows, -1).tensor_split([-n_choices], 1)
            self._nrt_logits = self._nrt_logits.where(nrt, RULED_OUT)
            if self._longest == 1:  # otherwise the network itself offers only what waits
                rt = rt.reshape(n_rows, self.n_rt, 2).mT
                self._rt_logits = self._rt_logits.where(rt, RULED_OUT)

    def log_prob(self, actions: Tensor) -> Tensor:
        counts, nrt_user = actions.long().tensor_split([self.n_rt], 1)
        rt = self._rt_logits.log_softmax(1).gather(1, counts[:, None]).sum((1, 2))
        return rt + self._nrt_logits.log_softmax(1).gather(1, nrt_user)[:, 0]

    def entropy(self) -> Tensor:
        rt, nrt = self._rt_logits.log_softmax(1), self._nrt_logits.log_softmax(1)
        return -(rt.exp() * rt).sum((1, 2)) - (nrt.exp() * nrt).sum(1)

    def sample(self) -> Tensor:
        return _largest(_with_gumbel_noise(self._rt_logits), _with_gumbel_noise(self._nrt_logits))

    def mode(self) -> Tensor:
        return _largest(self._rt_logits, self._nrt_logits)

    def mode_of_array(self, logits: NDArray[Any]) -> NDArray[Any]:
        """`mode`, without torch."""
        n_rows, split = len(logits), self.n_rt * self._longest
        counts = np.zeros((n_rows, self.n_rt, self._longest + 1), logits.dtype)
        counts[..., 1:] = logits[:, :split].reshape(n_rows, self.n_rt, self._longest)
        return np.concatenate([counts.argmax(2), logits[:, split:].argmax(1)[:, None]], axis=1)

    def actions_from_params(self, action_logits: Tensor, deterministic: bool = False) -> Tensor:
        return self.proba_distribution(action_logits).get_actions(deterministic)

    def log_prob_from_params(self, action_logits: Tensor) -> tuple[Tensor, Tensor]:
        actions = self.actions_from_params(action_logits)
        return actions, self.log_prob(actions)


class PowerDistribution(SetDistribution):
    """The same choice of users, written as claims, and a Gaussian level for each one chosen.

    A plain Gaussian over the whole box would seldom give one NRT user all of the time left.
    """

    def __init__(self, deadlines: Sequence[int], n_users: int, log_spread: Tensor) -> None:
        super().__init__(deadlines)
        self._n_users, self.log_spread = n_users, log_spread

    @property
    def distribution(self) -> Any:  # type: ignore[override]
        """The `Normal` of the power levels. The claims follow from the choice of users."""
        return Normal(self._levels, self.log_spread.exp())

    def proba_distribution(self, action_logits: Tensor) -> Self:
        logits, self._levels = action_logits.tensor_split([-self._n_users], 1)
        return super().proba_distribution(logits)

    def _action(self, levels: Tensor, sets: Tensor) -> Tensor:
        counts = sets[:, :-1]
        # The more an RT user is wanted, the later it is dropped from a slot that overflows.
        wanted = (self._rt_logits[:, 1] / 8).sigmoid() + 1e-3
        if self._longest > 1:
            wanted = (counts - 1 + wanted.clamp(max=0.99)) / levels.new_tensor(self._deadlines)
        nrt = nn.functional.one_hot(sets[:, -1], self._nrt_logits.shape[1])[:, 1:]
        return torch.cat([levels, wanted.clamp(max=1).where(counts > 0, -1), 2 * nrt - 1], 1)

    def sample(self) -> Tensor:
        noise = torch.randn_like(self._levels) * self.log_spread.exp()
        return self._action(self._levels + noise, super().sample())

    def mode(self) -> Tensor:
        return self._action(self._levels, super().mode())

    def log_prob(self, actions: Tensor) -> Tensor:
        levels, claims = actions.chunk(2, 1)
        chosen = (claims > 0).float()
        counts = (claims[:, : self.n_rt] * claims.new_tensor(self._deadlines)).ceil().clamp(min=0)
        numbers = torch.arange(1.0, self._nrt_logits.shape[1], device=claims.device)
        sets = torch.cat([counts, (chosen[:, self.n_rt :] @ numbers)[:, None]], 1)
        distances = (levels - self._levels) / self.log_spread.exp()
        densities = -(distances**2) / 2 - self.log_spread - math.log(2 * math.pi) / 2
        # The level of a user that was not chosen has no effect, so it would only add noise.
        return super().log_prob(sets) + (chosen * densities).sum(1)
