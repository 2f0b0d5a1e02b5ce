"""The optimum's one pass, against deciding, scheduling and counting in turn."""

import numpy as np
import pytest

from lsched_gym import Scenario
from lsched_gym.paper.bound.sampling import draw_slots
from lsched_gym.paper.scenario.constants import constants_of, link_array_of
from lsched_gym.paper.step.allocate import allocation_of
from lsched_gym.paper.step.search.decision import best_use, decide


@pytest.mark.parametrize("power_debt", [0, 0.3, 30])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"slot_duration": 1.5},
        {"n_rt": 0},
        {"n_nrt": 0},
        {"channel": {"kind": "on-off", "p_on": 0.6}},
    ],
    ids=str,
)
def test_one_pass_finds_what_the_environment_would_send(fields, power_debt):
    scenario = Scenario(**fields)
    constants, slots = constants_of(scenario), draw_slots(scenario, 1024, seed=1)
    rng = np.random.default_rng(0)
    weights = np.r_[rng.uniform(0, 9, scenario.n_rt), rng.random(scenario.n_nrt), power_debt]
    rows = np.tile(weights, (1024, 1))
    plan = allocation_of(
        constants, link_array_of(scenario), slots, rows, decide(constants, slots, rows).actions
    )
    slot_power = (plan.power * plan.airtime).sum(axis=1) / scenario.slot_duration
    expected = np.column_stack([plan.sent, slot_power])
    np.testing.assert_allclose(best_use(constants, slots, weights), expected, 1e-8, 1e-8)
    totals = np.add.reduceat(expected, np.arange(0, 1024, 100))  # the last group is short
    np.testing.assert_allclose(best_use(constants, slots, weights, 100), totals, 1e-8, 1e-7)


def test_a_search_that_may_lose_too_much_gives_no_optimum():
    """Equal worth for each unit of airtime, and no set that comes near filling the slot."""
    airtimes = np.random.default_rng(0).uniform(0.99, 1.01, 60)
    scenario = Scenario(n_rt=60, n_nrt=0, rt_arrival_rate=1, slot_duration=20.7)
    slots = draw_slots(scenario, 2, seed=1)
    slots.assumed_gains[:] = np.expm1(1 / airtimes) / 20
    slots.assumed_rates[:] = 1 / airtimes
    with pytest.raises(ValueError, match="runs out of its budget"):
        best_use(constants_of(scenario), slots, np.append(airtimes, 0.0))
