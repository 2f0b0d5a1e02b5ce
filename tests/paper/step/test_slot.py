"""One slot, against brute force, a general optimiser and the design's equations."""

import gymnasium as gym
import numpy as np
import pytest
from reference import achieved_worth, best_worth, nrt_worth, random_fields, random_state
from scipy.optimize import minimize

from lsched_agents import LambertStrict
from lsched_gym import unpack


def random_slot(seed, env_id="LambertSched-v0"):
    """Reset a random scenario to a random state. Returns the env, the state and the observation."""
    rng = np.random.default_rng(seed)
    env = gym.make(env_id, start="empty", **random_fields(rng))
    state = random_state(rng, env.unwrapped.scenario)
    observation, _ = env.reset(seed=seed, options={"state": state})
    return env, state, observation


@pytest.mark.parametrize("batch", range(6))
@pytest.mark.slow
def test_lambert_strict_reaches_the_best_of_all_sets(batch):
    for seed in range(100 * batch, 100 * batch + 100):
        env, state, obs = random_slot(seed)
        scenario = env.unwrapped.scenario
        action, _ = LambertStrict(env).predict(obs)
        *_, info = env.step(action)
        best = best_worth(scenario, state)
        assert achieved_worth(scenario, state, info) == pytest.approx(best, rel=1e-6), seed


def optimise_airtime(scenario, gains, power_price, time_price):
    """The least cost of a set, by SLSQP over its airtimes."""
    size = scenario.packet_size
    shortest_airtimes = size * (1 / np.log1p(scenario.max_power * gains))
    scale = power_price + time_price

    def cost(airtime):
        power_cost = power_price * np.expm1(size / airtime) / gains
        return (time_price + power_cost) @ airtime / scale

    solution = minimize(
        cost,
        shortest_airtimes,
        method="SLSQP",
        bounds=[(shortest, scenario.slot_duration) for shortest in shortest_airtimes],
        constraints={"type": "ineq", "fun": lambda airtime: scenario.slot_duration - airtime.sum()},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return solution.fun * scale


def test_power_for_a_given_set_matches_a_general_optimiser():
    compared = 0
    for seed in range(150):
        env, state, _ = random_slot(seed)
        scenario = env.unwrapped.scenario
        *_, info = env.step([1] * scenario.n_rt + [scenario.n_nrt])
        served = info["rt_served"] > 0
        power_price = state["power_debt"] / scenario.slot_duration
        if not served.any() or power_price == 0:
            continue
        backlog = state["nrt_backlog"][-1] if scenario.n_nrt else 0
        gain = state["nrt_gains"][-1] if scenario.n_nrt else 0
        time_price = nrt_worth(scenario, backlog, gain, power_price)
        cost = optimise_airtime(scenario, state["rt_gains"][served], power_price, time_price)
        offered = state["rt_debt"][served].sum() + time_price * scenario.slot_duration
        assert offered - achieved_worth(scenario, state, info) == pytest.approx(cost, rel=1e-6)
        compared += 1
    assert compared > 80


@pytest.mark.slow
def test_any_action_gives_a_legal_schedule_and_the_stated_updates(env_id):
    for seed in range(200):
        env, state, _ = random_slot(seed, env_id)
        scenario = env.unwrapped.scenario
        env.action_space.seed(seed)
        obs, reward, terminated, _, info = env.step(env.action_space.sample())
        n_rt = scenario.n_rt
        power = info["power"]
        airtime = info["airtime"]
        served = info["rt_served"]
        gains = np.append(state["rt_gains"], state["nrt_gains"])
        carried = airtime * np.log1p(power * gains)

        # The schedule is legal.
        assert not terminated
        assert airtime.sum() <= scenario.slot_duration * (1 + 1e-14)
        assert (power >= 0).all()
        assert (power <= scenario.max_power).all()
        assert ((power > 0) == (airtime > 0)).all()
        assert (served <= state["rt_arrivals"]).all()
        np.testing.assert_allclose(carried[:n_rt], served * scenario.packet_size, rtol=1e-9)

        # The queues follow their equations.
        has_space = state["nrt_backlog"] < scenario.queue_threshold
        admitted = np.where(state["nrt_arrivals"] & has_space, scenario.nrt_batch, 0)
        buffered = state["nrt_backlog"] + scenario.packet_size * admitted
        slot_power = power @ airtime / scenario.slot_duration
        rt_costs = state["rt_arrivals"] * scenario.delivery_target - served
        costs = np.append(rt_costs, slot_power - scenario.avg_power)
        debts = np.r_[state["rt_debt"], state["power_debt"]]
        before = np.r_[debts, state["nrt_backlog"]]
        after = np.r_[debts + costs, buffered - carried[n_rt:]].clip(0)
        next_state = unpack(obs, scenario)
        observed = np.r_[next_state.rt_debt, next_state.power_debt, next_state.nrt_backlog]
        np.testing.assert_allclose(observed, after, rtol=1e-6, atol=1e-9)

        # So do the info and the reward.
        np.testing.assert_allclose(info["costs"], costs, atol=1e-9)
        assert info["admitted"] == admitted.sum()
        assert info["slot_power"] == pytest.approx(slot_power)
        delivered = np.minimum(buffered, carried[n_rt:]) / scenario.packet_size
        assert info["nrt_delivered"] == pytest.approx(delivered)
        assert info["delivered"] == pytest.approx(delivered.sum())
        drift = (after - before) @ (after + before) / 2
        unit = scenario.queue_threshold * scenario.packet_size
        assert reward == pytest.approx(admitted.sum() - drift / unit, abs=1e-7)


@pytest.mark.parametrize(
    ("gains", "served"),
    [([1, 3, 2], [0, 1, 1]), ([2, 2, 2], [1, 1, 0]), ([0, 1e-3, 2], [0, 0, 1])],
)
def test_an_overfull_set_loses_its_weakest_channel_then_its_highest_index(gains, served):
    env = gym.make("LambertSched-v0", n_rt=3, n_nrt=0, slot_duration=0.6, start="empty")
    env.reset(options={"state": {"rt_arrivals": 1, "rt_gains": gains, "power_debt": 1}})
    *_, info = env.step([1, 1, 1, 0])
    assert info["rt_served"].tolist() == served


def test_among_equal_users_the_lowest_indices_are_served():
    env = gym.make("LambertSched-v0", n_rt=5, n_nrt=3, slot_duration=0.7, start="empty")
    state = {"rt_arrivals": 1, "rt_gains": 1, "rt_debt": 500, "nrt_backlog": 5, "nrt_gains": 1}
    obs, _ = env.reset(options={"state": state})
    action, _ = LambertStrict(env).predict(obs)
    assert action.tolist() == [1, 1, 0, 0, 0, 1]
