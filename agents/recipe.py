"""What is trained, and with which settings. Nothing here needs torch."""

from dataclasses import dataclass
from typing import Any, Literal

from lsched_gym.validation import whole_number

N_ENVS = 64
# Short episodes keep training near the random starts while the policy is still poor.
EPISODE_STEPS = 64


@dataclass(frozen=True)
class Recipe:
    """What to train."""

    steps: int = 160_000
    """Environment steps to train for, rounded up to whole rollouts."""
    seed: int = 0
    """Seeds the network and the training environments."""
    policy: Literal["shared", "mlp"] = "shared"
    """One small network for all users of a class, or Stable-Baselines3's stock one."""

    def check(self) -> None:
        whole_number("--steps", self.steps, 1)
        if not 0 <= self.seed < 2**32:
            raise ValueError(f"--seed must be from 0 to {2**32 - 1}; got {self.seed}")

    def hyperparameters(self) -> dict[str, Any]:
        """The learner's arguments. The learning rate is the first; it falls linearly."""
        gamma = {"gamma": 0.0}  # the reward already prices the future
        if self.policy == "mlp":
            sizes = {"n_steps": 64, "batch_size": 512, "n_epochs": 3}
            return gamma | sizes | {"learning_rate": 1e-3, "ent_coef": 0.01}
        sizes = {"n_steps": 32, "batch_size": 256, "n_epochs": 3}
        # The critic shares the actor's layers, and would crowd it out at the usual weight.
        return gamma | sizes | {"learning_rate": 1e-2, "ent_coef": 0.005, "vf_coef": 0.05}
