"""The distribution of a set action."""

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
