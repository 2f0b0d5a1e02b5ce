"""The distributions of the shared policy's actions."""

import math
from typing import Any, Self

import torch
from stable_baselines3.common.distributions import Distribution
from torch import Tensor, nn


class SetDistribution(Distribution):
    """A coin for each RT user and one choice of NRT user.

    It is Stable-Baselines3's `MultiCategoricalDistribution` for this space, without the Python
    loop over users that would take most of the training time.
    """

    def __init__(self, n_rt: int) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.n_rt = n_rt

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> nn.Module:
        return nn.Identity()

    def proba_distribution(self, action_logits: Tensor) -> Self:
        self._rt_logits = action_logits[:, : self.n_rt]
        self._nrt_logits = action_logits[:, self.n_rt :]
        return self

    def apply_masking(self, masks: Any) -> None:
        """Rule out what `action_masks()` does, for MaskablePPO."""
        if masks is not None:
            allowed = torch.as_tensor(masks, dtype=torch.bool).reshape(len(self._nrt_logits), -1)
            rt, nrt = allowed[:, 1 : 2 * self.n_rt : 2], allowed[:, 2 * self.n_rt :]
            self._rt_logits = self._rt_logits.where(rt, -1e4)
            self._nrt_logits = self._nrt_logits.where(nrt, -1e4)

    def log_prob(self, actions: Tensor) -> Tensor:
        signs = 2 * actions[:, : self.n_rt] - 1
        rt = nn.functional.logsigmoid(signs * self._rt_logits).sum(1)
        return rt + self._nrt_logits.log_softmax(1).gather(1, actions[:, -1:].long())[:, 0]

    def entropy(self) -> Tensor:
        logits, nrt = self._rt_logits, self._nrt_logits.log_softmax(1)
        rt = nn.functional.softplus(logits) - logits * logits.sigmoid()
        return rt.sum(1) - (nrt.exp() * nrt).sum(1)

    def sample(self) -> Tensor:
        served = torch.rand_like(self._rt_logits) < self._rt_logits.sigmoid()
        return torch.cat([served, torch.multinomial(self._nrt_logits.softmax(1), 1)], 1)

    def mode(self) -> Tensor:
        return torch.cat([self._rt_logits > 0, self._nrt_logits.argmax(1, keepdim=True)], 1)

    def actions_from_params(self, action_logits: Tensor, deterministic: bool = False) -> Tensor:
        return self.proba_distribution(action_logits).get_actions(deterministic)

    def log_prob_from_params(self, action_logits: Tensor) -> tuple[Tensor, Tensor]:
        actions = self.actions_from_params(action_logits)
        return actions, self.log_prob(actions)


class PowerDistribution(SetDistribution):
    """The same choice of users, written as claims, and a Gaussian level for each one chosen.

    A plain Gaussian over the whole box would seldom give one NRT user all of the time left.
    """

    def __init__(self, n_rt: int, log_spread: Tensor) -> None:
        super().__init__(n_rt)
        self._log_spread = log_spread

    def proba_distribution(self, action_logits: Tensor) -> Self:
        n_users = action_logits.shape[1] // 2
        self._levels = action_logits[:, -n_users:]
        return super().proba_distribution(action_logits[:, :-n_users])

    def _action(self, levels: Tensor, sets: Tensor) -> Tensor:
        # The more an RT user is wanted, the later it is dropped from a slot that overflows.
        rt = ((self._rt_logits / 8).sigmoid() + 1e-3).clamp(max=1).where(sets[:, :-1] > 0, -1)
        nrt = nn.functional.one_hot(sets[:, -1], self._nrt_logits.shape[1])[:, 1:]
        return torch.cat([levels, rt, 2 * nrt - 1], 1)

    def sample(self) -> Tensor:
        noise = torch.randn_like(self._levels) * self._log_spread.exp()
        return self._action(self._levels + noise, super().sample())

    def mode(self) -> Tensor:
        return self._action(self._levels, super().mode())

    def log_prob(self, actions: Tensor) -> Tensor:
        levels, claims = actions.chunk(2, 1)
        chosen = (claims > 0).float()
        nrt_user = chosen[:, self.n_rt :] @ torch.arange(1.0, self._nrt_logits.shape[1])
        sets = torch.cat([chosen[:, : self.n_rt], nrt_user[:, None]], 1)
        distances = (levels - self._levels) / self._log_spread.exp()
        densities = -(distances**2) / 2 - self._log_spread - math.log(2 * math.pi) / 2
        # The level of a user that was not chosen has no effect, so it would only add noise.
        return super().log_prob(sets) + (chosen * densities).sum(1)
