"""The paper's policy."""

from typing import Any

from numpy.typing import NDArray

from lsched_gym.model.cell import Observations
from lsched_gym.model.decision import decide

from .base import Baseline


class LambertStrict(Baseline):
    """In each slot, the users that maximise the paper's drift-plus-reward bound.

    `env_or_scenario` is an environment, wrapped or vector, or a `Scenario`.
    """

    def _act(self, observations: Observations) -> NDArray[Any]:
        return decide(self._constants, self._decode(observations)).actions
