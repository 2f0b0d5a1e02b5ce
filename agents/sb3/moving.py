"""Moving a shared policy to a cell with other numbers of users."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from lsched_gym import Scenario
from lsched_gym.envs.controls import PowerControl, SetControl
from lsched_gym.observation import observation_space, sections, sizes_of
from lsched_gym.scenario.fields import deadlines_of, longest_deadline

from .inputs import units_of


def moved(
    model: Any, scenario: Scenario, units: Sequence[float], **options: Any
) -> OnPolicyAlgorithm:
    """A copy of the model, with the same weights, for `scenario`. `units` are its own cell's."""
    own = model.policy_kwargs
    shape = {"n_rt": scenario.n_rt, "deadlines": deadlines_of(scenario).tolist()}
    shape |= {"scales": _moved_scales(own, units, scenario), "units": units_of(scenario)}
    control = PowerControl if isinstance(model.action_space, spaces.Box) else SetControl
    changes = {
        "policy_kwargs": own | shape,
        "observation_space": observation_space(scenario),
        "action_space": control(scenario).space(),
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


def _moved_scales(own: dict[str, Any], units: Sequence[float], scenario: Scenario) -> list[Any]:
    n_rt, scales = own["n_rt"], np.array(own["scales"])
    longest = max(own.get("deadlines") or [1])
    if longest != longest_deadline(scenario):
        raise ValueError(
            f"the model cannot move to a longest deadline of {longest_deadline(scenario)}: its "
            f"network has an input for each of {longest} slots"
        )
    n_nrt = (scales.shape[1] - 1 - n_rt * (longest + 2)) // 3
    for users, had, needs in (("RT", n_rt, scenario.n_rt), ("NRT", n_nrt, scenario.n_nrt)):
        if needs and not had:
            raise ValueError(f"the model cannot move to a cell with {users} users: it saw none")
    trained = Scenario(n_rt=n_rt, n_nrt=n_nrt, deadline=longest)
    firsts = [min(part.start, scales.shape[1] - 1) for part in sections(trained).values()]
    result = np.repeat(scales[:, firsts], sizes_of(scenario), axis=1)
    # What the policy acts on is the price of power, which is the debt over the slot's length.
    duration, size = units
    growth = (scenario.slot_duration / scenario.packet_size) / (duration / size)
    result[:, sections(scenario)["power_debt"]] *= growth
    return [row.tolist() for row in result]
