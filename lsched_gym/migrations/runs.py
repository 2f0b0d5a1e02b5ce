"""Upgrading the folder of a training run: its recipe (training options) and its saved model."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputValueError
from .formats import Table


def upgraded_recipe(stored: Table) -> Table:
    """Upgrade the `training` section of a run's config, by filling in the older defaults.

    The obsolete option `shrink` is dropped. A run that used it trained on a smaller scenario but
    saved its model for the full one, so it resumes on the full scenario.
    """
    older_defaults = {"reward": "lyapunov", "advantage": "joint"}
    recipe = older_defaults | stored
    recipe.pop("shrink", None)
    if recipe["steps"] is None:  # the run used the older default number of training steps
        is_shared_policy = recipe["policy"] == "shared"  # one network is applied to every user
        chooses_user_sets = recipe["env"] == "set"  # the environment is `LambertSched-v0`
        gamma_is_zero = not recipe["gamma"]  # None stands for the default, which was 0
        had_short_default = is_shared_policy and chooses_user_sets and gamma_is_zero
        recipe["steps"] = 160_000 if had_short_default else 1_000_000
    return recipe


def unrecorded_units(policy_kwargs: dict[str, Any], config: Path) -> list[float] | None:
    """Return the slot duration and packet size that an old shared policy was trained with.

    A shared policy applies one network to every user. In version 1 of the file format, its saved
    arguments (`policy_kwargs`) lack these two values, so they are read from the training run's
    `config` file. Return None if the policy is not shared, or if it records the values itself.
    """
    is_shared_policy = "scales" in policy_kwargs  # only a shared policy has this argument
    if not is_shared_policy or policy_kwargs.get("units"):
        return None
    try:
        fields = json.loads(config.read_bytes())["scenario"]
        return [fields["slot_duration"], fields["packet_size"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputValueError(
            "the model cannot transfer to another size, since it does not record the slot_duration "
            f"that it was trained at; keep it beside its run's {config.name}"
        ) from None
