"""The paper's environments that `gym.make_vec` returns. Stored specs name this module."""

from functools import partialmethod
from typing import Any

from gymnasium.vector import VectorEnv

from ..numerics import Flags, Observations
from ..shell.vector import BatchEnv
from ..simulation.layouts import POWER_ENV_ID, SET_ENV_ID


# skrl looks for `VectorEnv` among the direct bases.
class LambertSchedVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSched-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = SET_ENV_ID
    __init__ = partialmethod(BatchEnv.__init__, reward="lyapunov")

    def action_masks(self) -> Flags:
        """A row for each environment, as the single one gives it."""
        return self.episodes.action_masks()


class LambertSchedPowerVectorEnv(BatchEnv, VectorEnv[Observations, Any, Any]):
    """Many `LambertSchedPower-v0` environments. It matches `SyncVectorEnv` step for step."""

    env_id = POWER_ENV_ID
    __init__ = partialmethod(BatchEnv.__init__, reward="lyapunov")
