"""The environment in which the agent sets power and airtime."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY
from reference import random_fields, random_state

from lsched_agents import LambertStrict, MaxWeight, RandomAgent
from lsched_gym import Scenario, evaluate

POWER = "LambertSchedPower-v0"


def stated_schedule(scenario, state, action):
    """Each user's airtime and power, by the action's rule, word for word."""
    n_rt = scenario.n_rt
    duration = scenario.slot_duration
    levels, claims = np.clip(action, -1, 1).reshape(2, -1)
    power = scenario.max_power * (levels + 1) / 2

    with np.errstate(divide="ignore"):
        packet_time = scenario.packet_size / np.log1p(power[:n_rt] * state["rt_gains"])
    is_asking = state["rt_arrivals"] & (claims[:n_rt] > 0) & (packet_time <= duration)
    served = np.flatnonzero(is_asking).tolist()
    while packet_time[served].sum() > duration:
        last_user = min(served, key=lambda user: (claims[user] * scenario.deadline[user], -user))
        served.remove(last_user)
    airtime = np.zeros(len(power))
    airtime[served] = packet_time[served]

    time_left = duration - airtime.sum()
    shares = claims[n_rt:].clip(0)
    airtime[n_rt:] = time_left * shares / max(shares.sum(), 1)
    is_sending = (power > 0) & (airtime > 0)
    return np.where(is_sending, airtime, 0), np.where(is_sending, power, 0)


@pytest.mark.slow
def test_levels_and_claims_become_the_stated_schedule():
    rng = np.random.default_rng(0)
    for _ in range(400):
        env = gym.make(POWER, start="empty", **random_fields(rng))
        state = random_state(rng, env.unwrapped.scenario)
        env.reset(options={"state": state})
        action = rng.normal(0.3, 1, env.action_space.shape).round(1)  # with ties and excess
        *_, info = env.step(action)
        airtime, power = stated_schedule(env.unwrapped.scenario, state, action)
        np.testing.assert_allclose(info["airtime"], airtime, atol=1e-12)
        np.testing.assert_allclose(info["power"], power, atol=1e-12)


@pytest.mark.parametrize(
    ("action", "message"),
    [([0] * 9, "shape"), ([0] * 9 + [np.nan], r"action\[9\] is nan"), ([np.inf] * 10, "is inf")],
)
def test_a_bad_action_is_refused(action, message):
    env = gym.make(POWER, **TINY)
    env.reset()
    with pytest.raises(ValueError, match=message):
        env.step(action)


def first_info(envs, agent_class, state):
    """The info of the agent's first slot from this state."""
    observations, _ = envs.reset(seed=0, options={"state": state})
    actions, _ = agent_class(envs).predict(observations)
    *_, info = envs.step(actions)
    return info


@pytest.mark.parametrize("agent_class", [LambertStrict, MaxWeight])
def test_float32_never_drops_a_scheduled_packet(agent_class):
    rng = np.random.default_rng(1)
    full_slots = 0
    for _ in range(30):
        fields = random_fields(rng, 12) | {"start": "empty"}
        set_envs = gym.make_vec("LambertSched-v0", 200, **fields)
        power_envs = gym.make_vec(POWER, 200, **fields)
        state = random_state(rng, set_envs.scenario)
        queues = {name: state[name] for name in ("rt_debt", "nrt_backlog", "power_debt")}
        set_info = first_info(set_envs, agent_class, queues)
        power_info = first_info(power_envs, agent_class, queues)

        np.testing.assert_array_equal(power_info["rt_served"], set_info["rt_served"])
        for name in ("slot_power", "delivered"):
            np.testing.assert_allclose(power_info[name], set_info[name], rtol=1e-4, atol=1e-3)
        rt_time = set_info["airtime"][:, : fields["n_rt"]].sum(axis=1)
        full_slots += np.count_nonzero(rt_time > fields["slot_duration"] * (1 - 1e-9))
    assert full_slots > 200


@pytest.mark.slow
def test_evaluate_picks_the_environment_and_lambert_strict_does_as_well_on_both():
    scenario = Scenario(queue_threshold=10)
    protocol = {"slots": 3000, "burn_in": 2000}
    power_agent = LambertStrict(gym.make(POWER, scenario=scenario))
    power_result = evaluate(power_agent, scenario, **protocol)
    set_result = evaluate(LambertStrict(scenario), scenario, **protocol)
    assert power_result.throughput == pytest.approx(set_result.throughput, abs=0.005)
    assert power_result.delivery == pytest.approx(set_result.delivery, abs=0.001)

    silent_result = evaluate(lambda obs: -np.ones(40), env_id=POWER, slots=5, burn_in=0)
    assert silent_result.avg_power == 0


def test_baselines_answer_in_the_form_of_their_environment(env_id):
    for env in (gym.make(env_id, **TINY), gym.make_vec(env_id, 2, "sync", **TINY)):
        for agent in (LambertStrict(env), RandomAgent(env)):
            observation, _ = env.reset(seed=0)
            action, _ = agent.predict(observation)
            assert action in env.action_space
