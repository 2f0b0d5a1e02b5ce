"""What is trained, and with which settings. Nothing here needs torch."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from lsched_gym.envs import POWER_ENV_ID, SET_ENV_ID
from lsched_gym.support.validation import require_extra, whole_number

Algorithm = Literal["ppo", "a2c", "maskable-ppo"]
ALGORITHMS = get_args(Algorithm)


@dataclass(frozen=True)
class Method:
    """How a learner is trained."""

    steps: int | None = None
    """Environment steps, rounded up to whole rollouts. None is 160,000, or a million where
    learning is slower: with --policy mlp, --env power or a --gamma above 0."""
    policy: Literal["shared", "mlp"] = "shared"
    """One small network for all users of a class, or Stable-Baselines3's stock one."""
    env: Literal["set", "power"] = "set"
    """LambertSched-v0, where the agent picks users, or LambertSchedPower-v0."""
    gamma: float = 0.0
    """The discount. The reward already prices the future, so 0 is best unless buffers are
    short; then try 0.9."""

    @property
    def env_id(self) -> str:
        return POWER_ENV_ID if self.env == "power" else SET_ENV_ID

    @property
    def total_steps(self) -> int:
        is_quick = self.policy == "shared" and self.env == "set" and self.gamma == 0
        return self.steps or (160_000 if is_quick else 1_000_000)


@dataclass(frozen=True)
class Recipe(Method):
    """What to train."""

    algo: Algorithm = "ppo"
    """The learner, from Stable-Baselines3 or sb3-contrib."""
    seed: int = 0
    """Seeds the network and the training environments."""

    def check(self) -> None:
        if self.steps is not None:
            whole_number("--steps", self.steps, 1)
        if not 0 <= self.seed < 2**32:
            raise ValueError(f"--seed must be from 0 to {2**32 - 1}; got {self.seed}")
        if not 0 <= self.gamma < 1:
            raise ValueError(f"--gamma must be from 0 to below 1; got {self.gamma}")
        if self.algo == "maskable-ppo" and self.env == "power":
            raise ValueError("maskable-ppo needs discrete actions, which --env power does not have")

    def require_libraries(self) -> None:
        require_extra("stable_baselines3", "train", "Training")
        if self.algo == "maskable-ppo":
            require_extra("sb3_contrib", "train", "maskable-ppo")

    def hyperparameters(self) -> dict[str, Any]:
        """The environments' number and length, then the learner's own arguments.

        The learning rate is the first; it falls linearly.
        """
        # Short episodes keep training near the random starts while the policy is still poor.
        settings: dict[str, Any] = {"n_envs": 64, "episode_steps": 64, "gamma": self.gamma}
        if self.gamma > 0:
            settings |= {"episode_steps": 256, "gae_lambda": 0.5}
        if self.policy == "shared":
            # The critic shares the actor's layers, and would crowd it out at the usual weight.
            settings |= {"learning_rate": 1e-2, "ent_coef": 0.005, "vf_coef": 0.05}
            sizes = {"n_steps": 32, "batch_size": 256, "n_epochs": 3}
        else:
            settings |= {"learning_rate": 1e-3, "ent_coef": 0.01 if self.env == "set" else 0.0}
            sizes = {"n_steps": 64, "batch_size": 512, "n_epochs": 3}
        if self.algo == "a2c":
            sizes = {"n_steps": 2, "normalize_advantage": True, "use_rms_prop": False}
        return settings | sizes
