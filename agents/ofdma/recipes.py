"""The default training settings and hyperparameters for the OFDMA model (a "carrier").

A `Method` holds the options given to `lsched train`, and a recipe is a method with all defaults
filled in. The policy is either Stable-Baselines3's MLP, or the "shared" policy, which applies one
small network to every user. The environment decides what an action is:

- "weights": a scheduling weight (a priority) for each user. The shared policy outputs these.
- "subbands": the user to serve on each sub-band.
- "slicing": a division of the band among groups of users.

A virtual queue counts how far a user is behind its delivery target. The "priced" reward is the
throughput minus a penalty for the growth of these queues. The "fixed-price" reward subtracts a
constant for each missed packet instead.
"""

from typing import Any

from lsched_gym import OFDMAScenario
from lsched_gym.errors import InputValueError

from ..recipe import STRICT_TARGET, Method

_MLP: dict[str, Any] = {
    "n_envs": 64,
    "episode_steps": 1024,
    "n_steps": 64,
    "n_epochs": 3,
    "batch_size": 512,
    "learning_rate": 5e-4,
    "gae_lambda": 0.8,
    "ent_coef": 0.0,
}
_SHARED = _MLP | {
    "n_envs": 128,
    "n_steps": 32,
    "n_epochs": 2,
    "learning_rate": 5e-3,
    # Start episodes with short virtual queues. The shared network does not observe them, and long
    # ones are handled by a fixed rule that raises the user's scheduling weight.
    "start": "steady",
}
_SLICING = _MLP | {
    "n_envs": 32,
    "episode_steps": 1000,
    "n_epochs": 5,
    "learning_rate": 3e-3,
}


def choices(method: Method, scenario: OFDMAScenario) -> tuple[dict[str, Any], list[str]]:
    """Return the defaults for the options that `method` leaves unset, and explanations to print.

    Raises:
        InputValueError: If the method does not work on a carrier.
    """
    if method.policy == "shared" and method.env == "subbands":
        # The shared policy outputs a scheduling weight per user, not a user per sub-band.
        raise InputValueError(
            "the shared policy gives weights, so --env subbands needs --policy mlp"
        )
    if method.reward == "lyapunov":
        raise InputValueError("--reward lyapunov is for the paper's model; use --reward priced")
    if method.env == "slicing":
        return {"gamma": 0.8, "reward": "fixed-price", "steps": 400_000}, []
    if method.reward == "fixed-price":
        raise InputValueError("--reward fixed-price is for --env slicing")
    defaults = {"gamma": 0.97, "reward": "priced", "steps": 1_000_000}
    reasons = []
    # PPO with the shared policy can give each user an advantage from its own share of the reward.
    if method.can_be_per_user() and method.advantage != "joint":
        defaults |= {"advantage": "per-user", "steps": 500_000}
        delivery_targets = scenario.problem().delivery_targets  # required on-time shares
        # A target below STRICT_TARGET leaves room to drop the packets that are costly to send.
        has_loose_target = (delivery_targets < STRICT_TARGET).any()
        if has_loose_target:
            defaults["steps"] = 1_500_000
            reasons.append("a target is loose, so it must learn which packets to give up")
    if method.gamma is None:  # explain the default discount
        reasons.append("packets span slots, so it must look ahead")
    return defaults, reasons


def hyperparameters(recipe: Any, scenario: OFDMAScenario) -> dict[str, Any]:
    """The settings of the learner and its environments, for the recipe's policy and algorithm."""
    policy_settings = _SHARED if recipe.policy == "shared" else _MLP
    if recipe.env == "slicing":
        policy_settings = _SLICING
    settings: dict[str, Any] = policy_settings | {"gamma": recipe.gamma}
    if recipe.algo == "a2c":
        del settings["batch_size"], settings["n_epochs"]
        settings |= {"n_steps": 8, "normalize_advantage": True, "use_rms_prop": False}
    return settings
