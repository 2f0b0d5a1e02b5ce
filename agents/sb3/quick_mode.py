"""Speeds up the deterministic actions of Stable-Baselines3's standard policies.

A deterministic action is the mode (the most likely value) of the policy's distribution.
"""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from torch import Tensor
from torch.distributions import Categorical


class _LazyMultiCategorical(MultiCategoricalDistribution):
    """The standard distribution of `MultiDiscrete` actions, with lazily built `Categorical`s.

    The stock class builds a `Categorical` for each entry of the action at every step, although the
    mode needs only the logits. Leaving that out saves two thirds of the time of an evaluation.
    """

    def __init__(self, action_dims: list[int]) -> None:
        # This replaces the base constructor, which in older versions of Stable-Baselines3 also
        # assigns `distribution`, a read-only property here.
        self.action_dims = action_dims

    def proba_distribution(self, action_logits: Tensor) -> Self:
        # One tensor of the shape (batch, choices) for each entry of the action vector.
        self._logits_by_entry = action_logits.split(list(self.action_dims), dim=1)
        self._categoricals: list[Categorical] = []
        return self

    @property
    def distribution(self) -> list[Categorical]:  # type: ignore[override]
        if not self._categoricals:
            self._categoricals = [Categorical(logits=logits) for logits in self._logits_by_entry]
        return self._categoricals

    def mode(self) -> Tensor:
        modes = [logits.argmax(dim=1) for logits in self._logits_by_entry]
        return torch.stack(modes, dim=1)


def use_quick_mode(model: Any) -> None:
    """Give the policy the lazy distribution, if it has the standard `MultiDiscrete` one.

    The distribution is not saved, so a saved model still loads without this package.
    """
    distribution: Any = getattr(model.policy, "action_dist", None)
    if type(distribution) is MultiCategoricalDistribution:
        model.policy.action_dist = _LazyMultiCategorical(distribution.action_dims)
