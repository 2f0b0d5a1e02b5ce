"""Transferring a shared policy to a scenario with other numbers of users.

A shared policy applies one network to every user, so its weights fit any number of users.
"""

import io
from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from lsched_gym.evaluation.training_signs import SCENARIO_ATTRIBUTE


def transferred(
    model: Any, scenario: Any, units: Sequence[float] | None = None, **options: Any
) -> OnPolicyAlgorithm:
    """A copy of the model, with the same weights, for another scenario.

    The model is saved to memory, and loaded with the scenario's spaces and policy arguments.

    Args:
        model: A model with a `SharedPolicy` or a `CarrierPolicy`.
        scenario: The scenario that the copy is to play.
        units: The slot duration and packet size in training, if the model did not record them.
        options: Further arguments of the model's `load`.

    Raises:
        InputValueError: If the policy cannot be transferred to the scenario.
    """
    # The model's attributes that `load` is to replace, by name: the two spaces, and "policy_kwargs"
    # with only those arguments that depend on the scenario.
    changes = model.policy.changes_for(scenario, units)
    changes["policy_kwargs"] = model.policy_kwargs | changes["policy_kwargs"]
    # Clear the attributes that describe the training environments.
    changes[SCENARIO_ATTRIBUTE] = None  # the scenario that is saved with the model
    changes["_last_obs"] = None
    changes["_last_original_obs"] = None
    # With a seed, `load` would reseed the global generators, perhaps in the middle of a run.
    changes["seed"] = None

    file = io.BytesIO()
    model.save(file)
    algorithm = type(model)
    copy: OnPolicyAlgorithm = algorithm.load(file, device="cpu", custom_objects=changes, **options)
    copy.seed = model.seed
    return copy
