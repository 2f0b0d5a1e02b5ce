"""Transferring a shared policy to a cell with other numbers of users."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from lsched_gym import Scenario
from lsched_gym.core.model import model_of
from lsched_gym.scenario.constants import cell_of
from lsched_gym.simulation.layouts import POWER_ENV_ID, SET_ENV_ID, observation_of

from .carrier_policy import CarrierPolicy
from .inputs import optional_parts, sizes_of


def transferred(
    model: Any, scenario: Any, units: Sequence[float], **options: Any
) -> OnPolicyAlgorithm:
    """A copy of the model, with the same weights, for `scenario`. `units` are from its training."""
    is_carrier = isinstance(model.policy, CarrierPolicy)
    changes = model.policy.changes_for(scenario) if is_carrier else _changes(model, scenario, units)
    changes |= {
        "policy_kwargs": model.policy_kwargs | changes["policy_kwargs"],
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


def _changes(model: Any, scenario: Any, units: Sequence[float]) -> dict[str, Any]:
    if not isinstance(scenario, Scenario):
        raise ValueError(
            "the model was trained on the paper's model, and this scenario is a carrier"
        )
    shape = {"n_rt": scenario.n_rt, "deadlines": scenario.deadlines().tolist()}
    shape |= {"scales": _transferred_scales(model, units, scenario), "units": sizes_of(scenario)}
    env_id = POWER_ENV_ID if isinstance(model.action_space, spaces.Box) else SET_ENV_ID
    return {
        "policy_kwargs": shape,
        "observation_space": model_of(scenario).observation().space(),
        "action_space": model_of(scenario).action(env_id).space(),
    }


def _transferred_scales(model: Any, units: Sequence[float], scenario: Scenario) -> list[Any]:
    old, new, scales = model.policy.cell, cell_of(scenario), np.array(model.policy_kwargs["scales"])
    if old.longest_deadline != new.longest_deadline:
        raise ValueError(
            f"the model cannot transfer to a longest deadline of {new.longest_deadline}: its "
            f"network has an input for each of {old.longest_deadline} slots"
        )
    if optional_parts(old) != optional_parts(new):
        raise ValueError(
            "the model cannot transfer to a cell with another number of back-offs, history or "
            f"fairness: it has {optional_parts(old) or 'none'}, and the cell "
            f"{optional_parts(new) or 'none'}"
        )
    for users, had, needs in (("RT", old.n_rt, new.n_rt), ("NRT", old.n_nrt, new.n_nrt)):
        if needs and not had:
            raise ValueError(f"the model cannot transfer to a cell with {users} users: it saw none")
    # The policy acts on the price of power, which is the debt divided by the slot's length.
    duration, size = units
    growth = (scenario.slot_duration / scenario.packet_size) / (duration / size)
    result = np.empty((2, observation_of(new).size))
    for then, now in zip(observation_of(old), observation_of(new), strict=True):
        if now.size:
            # All users of a class have the scales of its first.
            first = scales[:, then.columns[:1] if then.shape else then.columns]
            result[:, now.columns] = first * (growth if now.owner == "cell" else 1)
    return [row.tolist() for row in result]
