"""A quicker answer from Stable-Baselines3's own policy, with the same actions."""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from torch import Tensor
from torch.distributions import Categorical


class _LazyMultiCategorical(MultiCategoricalDistribution):
    """The stock class builds a distribution for each user in each slot, even to find the mode."""

    def __init__(self, action_dims: list[int]) -> None:
        self.action_dims = action_dims

    def proba_distribution(self, action_logits: Tensor) -> Self:
        self._logits = action_logits.split(list(self.action_dims), dim=1)
        self._built: list[Categorical] = []
        return self

    @property
    def distribution(self) -> list[Categorical]:  # type: ignore[override]
        self._built = self._built or [Categorical(logits=each) for each in self._logits]
        return self._built

    def mode(self) -> Tensor:
        return torch.stack([each.argmax(1) for each in self._logits], dim=1)


def use_quick_mode(model: Any) -> None:
    """Swap in the lazy distribution. A model that is saved afterwards is still a stock one."""
    own: Any = getattr(model.policy, "action_dist", None)
    if type(own) is MultiCategoricalDistribution:
        model.policy.action_dist = _LazyMultiCategorical(own.action_dims)
