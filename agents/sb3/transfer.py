"""Transferring a shared policy to a scenario with other numbers of users."""

import io
from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from lsched_gym.evaluation.training_signs import CARRIED


def transferred(
    model: Any, scenario: Any, units: Sequence[float] | None = None, **options: Any
) -> OnPolicyAlgorithm:
    """A copy of the model, with the same weights, for `scenario`.

    `units` are from its training, for a model that does not record them.
    """
    changes = model.policy.changes_for(scenario, units)
    changes |= {
        "policy_kwargs": model.policy_kwargs | changes["policy_kwargs"],
        CARRIED: None,
        "_last_obs": None,
        "_last_original_obs": None,
        "seed": None,  # loading would seed the generators of a run that is under way
    }
    saved = io.BytesIO()
    model.save(saved)
    copy: OnPolicyAlgorithm = type(model).load(
        saved, device="cpu", custom_objects=changes, **options
    )
    copy.seed = model.seed
    return copy
