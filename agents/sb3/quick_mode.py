"""Making a stock policy find its most likely action, the mode, more quickly."""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from torch import Tensor
from torch.distributions import Categorical


class _LazyMultiCategorical(MultiCategoricalDistribution):
    """The stock distribution of `MultiDiscrete` actions, which builds its parts only on demand.

    The stock class builds a `Categorical` for each user in each slot, even to find the mode.
    Leaving that out saves two thirds of an evaluation.
    """

    def __init__(self, action_dims: list[int]) -> None:
        self.action_dims = action_dims

    def proba_distribution(self, action_logits: Tensor) -> Self:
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
    """Swap in the lazy distribution. A model that is saved afterwards is still a stock one."""
    distribution: Any = getattr(model.policy, "action_dist", None)
    if type(distribution) is MultiCategoricalDistribution:
        model.policy.action_dist = _LazyMultiCategorical(distribution.action_dims)
