"""PriceTracker's start, its units, its use of airtime and its state."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY

from lsched_agents import PriceTracker
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import measure

SHORT = {"seeds": 6, "slots": 4000}


@pytest.mark.parametrize("preset", ["default", "low-delay"])
@pytest.mark.slow
def test_every_run_meets_the_targets_from_a_cold_start(preset):
    connection = connect(PriceTracker(preset))
    runs = measure(connection, 30, 1000, 0, None).rollout
    deliveries = runs.rt_served / runs.mean.rt_arrived
    assert deliveries.min() >= 0.89


@pytest.mark.parametrize("rates", [0.1, (0.1, 0.6) * 5])
@pytest.mark.slow
def test_in_light_traffic_it_delivers_what_arrives(rates):
    scenario = Scenario(nrt_arrival_rate=rates, queue_threshold=25)
    result = evaluate(PriceTracker(scenario), scenario, **SHORT, burn_in=4000)
    assert result.score == pytest.approx(1, abs=0.015)


def test_units_do_not_matter():
    sizes = {"packet_size": 64, "slot_duration": 320, "queue_threshold": 640}
    raw = Scenario(mean_gain=2.0**-30, avg_power=10 * 2.0**30, max_power=20 * 2.0**30, **sizes)
    normalised = Scenario(queue_threshold=10)
    raw_result = evaluate(PriceTracker(raw), raw, slots=500, burn_in=0)
    normalised_result = evaluate(PriceTracker(normalised), normalised, slots=500, burn_in=0)
    assert raw_result.throughput == pytest.approx(normalised_result.throughput, rel=1e-3)


def test_it_pays_for_no_airtime_that_a_buffer_cannot_use_and_shares_the_slot():
    envs = gym.make_vec("LambertSchedPower-v0", 50, queue_threshold=3, start="empty")
    agent = PriceTracker(envs)
    state = None
    n_shared_slots = 0
    obs, _ = envs.reset(seed=0)
    for _ in range(50):
        gains = unpack(obs, envs).nrt_gains
        actions, state = agent.predict(obs, state)
        obs, *_, info = envs.step(actions)
        carried = info["airtime"][:, 10:] * np.log1p(info["power"][:, 10:] * gains)
        np.testing.assert_allclose(carried.sum(axis=1), info["delivered"], atol=1e-3)
        n_users_served = (carried > 0).sum(axis=1)
        n_shared_slots += np.count_nonzero(n_users_served > 1)
    assert n_shared_slots > 1400


def test_its_prices_live_in_the_state_and_restart_with_the_episode():
    envs = gym.make_vec("LambertSchedPower-v0", 2, **TINY)
    agent = PriceTracker(envs)
    obs, _ = envs.reset(seed=0)
    first_actions, first_state = agent.predict(obs)
    saved_state = [entry.copy() for entry in first_state]
    _, second_state = agent.predict(obs, first_state, episode_start=[True, False])

    np.testing.assert_equal(agent.predict(obs), (first_actions, first_state))
    np.testing.assert_equal(list(first_state), saved_state)
    assert second_state.power_prices[0] == first_state.power_prices[0]
    assert second_state.power_prices[1] != first_state.power_prices[1]
    with pytest.raises(ValueError, match="state must be"):
        agent.predict(obs[0], second_state)


def test_it_refuses_an_infeasible_scenario():
    with pytest.raises(ValueError, match="infeasible"):
        PriceTracker(Scenario(**TINY, delivery_target=1))
