"""One slot, against brute force, a general optimiser and the design's equations."""

import gymnasium as gym
import numpy as np
import pytest
from reference import achieved_worth, best_worth, nrt_worth, random_fields, random_state
from scipy.optimize import minimize

from lsched_agents import LambertStrict
from lsched_gym import unpack


def random_slot(seed, env_id="LambertSched-v0"):
    rng = np.random.default_rng(seed)
    env = gym.make(env_id, start="empty", **random_fields(rng))
    state = random_state(rng, env.unwrapped.scenario)
    return env, state, env.reset(seed=seed, options={"state": state})[0]


@pytest.mark.parametrize("batch", range(6))
@pytest.mark.slow
def test_lambert_strict_reaches_the_best_of_all_sets(batch):
    for seed in range(100 * batch, 100 * batch + 100):
        env, state, obs = random_slot(seed)
        scenario = env.unwrapped.scenario
        info = env.step(LambertStrict(env).predict(obs)[0])[-1]
        best = best_worth(scenario, state)
        assert achieved_worth(scenario, state, info) == pytest.approx(best, rel=1e-6), seed


def optimise_airtime(scenario, gains, power_price, time_price):
    """The least cost of a set, by SLSQP over its airtimes."""
    size, shortest = scenario.packet_size, 1 / np.log1p(scenario.max_power * gains)
    scale = power_price + time_price

    def cost(airtime):
        return (time_price + power_price * np.expm1(size / airtime) / gains) @ airtime / scale

    found = minimize(
        cost,
        size * shortest,
        method="SLSQP",
        bounds=[(size * each, scenario.slot_duration) for each in shortest],
        constraints={"type": "ineq", "fun": lambda airtime: scenario.slot_duration - airtime.sum()},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return found.fun * scale


def test_power_for_a_given_set_matches_a_general_optimiser():
    compared = 0
    for seed in range(150):
        env, state, _ = random_slot(seed)
        scenario = env.unwrapped.scenario
        info = env.step([1] * scenario.n_rt + [scenario.n_nrt])[-1]
        served = info["rt_served"] > 0
        power_price = state["power_debt"] / scenario.slot_duration
        if not served.any() or power_price == 0:
            continue
        last_user = (state["nrt_backlog"][-1], state["nrt_gains"][-1]) if scenario.n_nrt else (0, 0)
        time_price = nrt_worth(scenario, *last_user, power_price)
        cost = optimise_airtime(scenario, state["rt_gains"][served], power_price, time_price)
        offered = state["rt_debt"][served].sum() + time_price * scenario.slot_duration
        assert offered - achieved_worth(scenario, state, info) == pytest.approx(cost, rel=1e-6)
        compared += 1
    assert compared > 80


@pytest.mark.slow
def test_any_action_gives_a_legal_schedule_and_the_stated_updates(env_id):
    for seed in range(200):
        env, state, _ = random_slot(seed, env_id)
        cell = env.unwrapped.scenario
        env.action_space.seed(seed)
        obs, reward, terminated, _, info = env.step(env.action_space.sample())
        power, airtime, served = info["power"], info["airtime"], info["rt_served"]
        carried = airtime * np.log1p(power * np.append(state["rt_gains"], state["nrt_gains"]))
        assert airtime.sum() <= cell.slot_duration * (1 + 1e-14)
        assert ((power >= 0) & (power <= cell.max_power) & ((power > 0) == (airtime > 0))).all()
        assert (served <= state["rt_arrivals"]).all() and not terminated
        np.testing.assert_allclose(carried[: cell.n_rt], served * cell.packet_size, rtol=1e-9)

        has_space = state["nrt_backlog"] < cell.queue_threshold
        admitted = (state["nrt_arrivals"] & has_space) * np.array(cell.nrt_batch)
        waiting = state["nrt_backlog"] + cell.packet_size * admitted
        slot_power = power @ airtime / cell.slot_duration
        costs = np.append(
            state["rt_arrivals"] * cell.delivery_target - served, slot_power - cell.avg_power
        )
        before = np.r_[state["rt_debt"], state["power_debt"], state["nrt_backlog"]]
        after = np.r_[before[: cell.n_rt + 1] + costs, waiting - carried[cell.n_rt :]].clip(0)
        drift = (after - before) @ (after + before) / 2
        new = unpack(obs, cell)
        seen = np.r_[new.rt_debt, new.power_debt, new.nrt_backlog]
        np.testing.assert_allclose(seen, after, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(info["costs"], costs, atol=1e-9)
        assert info["admitted"] == admitted.sum()
        assert info["slot_power"] == pytest.approx(slot_power)
        delivered = np.minimum(waiting, carried[cell.n_rt :]) / cell.packet_size
        assert info["nrt_delivered"] == pytest.approx(delivered)
        assert info["delivered"] == pytest.approx(delivered.sum())
        unit = cell.queue_threshold * cell.packet_size
        assert reward == pytest.approx(admitted.sum() - drift / unit, abs=1e-7)


@pytest.mark.parametrize(
    ("gains", "served"),
    [([1, 3, 2], [0, 1, 1]), ([2, 2, 2], [1, 1, 0]), ([0, 1e-3, 2], [0, 0, 1])],
)
def test_an_overfull_set_loses_its_weakest_channel_then_its_highest_index(gains, served):
    env = gym.make("LambertSched-v0", n_rt=3, n_nrt=0, slot_duration=0.6, start="empty")
    env.reset(options={"state": {"rt_arrivals": 1, "rt_gains": gains, "power_debt": 1}})
    assert env.step([1, 1, 1, 0])[-1]["rt_served"].tolist() == served


def test_among_equal_users_the_lowest_indices_are_served():
    env = gym.make("LambertSched-v0", n_rt=5, n_nrt=3, slot_duration=0.7, start="empty")
    rt = {"rt_arrivals": 1, "rt_gains": 1, "rt_debt": 500}
    obs, _ = env.reset(options={"state": rt | {"nrt_backlog": 5, "nrt_gains": 1}})
    assert LambertStrict(env).predict(obs)[0].tolist() == [1, 1, 0, 0, 0, 1]
