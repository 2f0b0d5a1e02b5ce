import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY
from reference import random_fields, random_state

from lsched_agents import LambertStrict, MaxWeight, RandomAgent
from lsched_gym import Scenario, evaluate

POWER = "LambertSchedPower-v0"


def stated_airtime(cell, state, action):
    """The action's rule, word for word."""
    levels, claims = np.clip(action, -1, 1).reshape(2, -1)
    power = cell.max_power * (levels + 1) / 2
    with np.errstate(divide="ignore"):
        needed = cell.packet_size / np.log1p(power[: cell.n_rt] * state["rt_gains"])
    asking = state["rt_arrivals"] & (claims[: cell.n_rt] > 0) & (needed <= cell.slot_duration)
    kept = np.flatnonzero(asking).tolist()
    while needed[kept].sum() > cell.slot_duration:
        kept.remove(min(kept, key=lambda user: (claims[user] * cell.deadline[user], -user)))
    airtime = np.zeros(len(power))
    airtime[kept] = needed[kept]
    shares = claims[cell.n_rt :].clip(0)
    airtime[cell.n_rt :] = (cell.slot_duration - airtime.sum()) * shares / max(shares.sum(), 1)
    return airtime * (power > 0), power * (airtime > 0)


@pytest.mark.slow
def test_levels_and_claims_become_the_stated_schedule():
    rng = np.random.default_rng(0)
    for _ in range(400):
        env = gym.make(POWER, start="empty", **random_fields(rng))
        state = random_state(rng, env.unwrapped.scenario)
        env.reset(options={"state": state})
        action = rng.normal(0.3, 1, env.action_space.shape).round(1)  # with ties and excess
        info = env.step(action)[-1]
        expected = stated_airtime(env.unwrapped.scenario, state, action)
        np.testing.assert_allclose((info["airtime"], info["power"]), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("action", "message"),
    [([0] * 9, "shape"), ([0] * 9 + [np.nan], r"action\[9\] is nan"), ([np.inf] * 10, "is inf")],
)
def test_a_bad_action_is_refused(action, message):
    env = gym.make(POWER, **TINY)
    env.reset()
    with pytest.raises(ValueError, match=message):
        env.step(action)


@pytest.mark.parametrize("agent", [LambertStrict, MaxWeight])
def test_float32_never_drops_a_scheduled_packet(agent):
    rng, full_slots = np.random.default_rng(1), 0
    for _ in range(30):
        fields = random_fields(rng, 12) | {"start": "empty"}
        both = [gym.make_vec(env_id, 200, **fields) for env_id in ("LambertSched-v0", POWER)]
        state = random_state(rng, both[0].scenario)
        queues = {"state": {name: state[name] for name in ("rt_debt", "nrt_backlog", "power_debt")}}
        sets, powers = (
            envs.step(agent(envs).predict(envs.reset(seed=0, options=queues)[0])[0])[-1]
            for envs in both
        )
        np.testing.assert_array_equal(powers["rt_served"], sets["rt_served"])
        for name in ("slot_power", "delivered"):
            np.testing.assert_allclose(powers[name], sets[name], rtol=1e-4, atol=1e-3)
        rt_time = sets["airtime"][:, : fields["n_rt"]].sum(axis=1)
        full_slots += np.count_nonzero(rt_time > fields["slot_duration"] * (1 - 1e-9))
    assert full_slots > 200


@pytest.mark.slow
def test_evaluate_picks_the_environment_and_lambert_strict_does_as_well_on_both():
    cell, short = Scenario(queue_threshold=10), {"slots": 3000, "burn_in": 2000}
    on_power = LambertStrict(gym.make(POWER, scenario=cell))
    results = [evaluate(agent, cell, **short) for agent in (on_power, LambertStrict(cell))]
    assert results[0].throughput == pytest.approx(results[1].throughput, abs=0.005)
    assert results[0].delivery == pytest.approx(results[1].delivery, abs=0.001)
    silent = evaluate(lambda obs: -np.ones(40), env_id=POWER, slots=5, burn_in=0)
    assert silent.avg_power == 0


def test_baselines_answer_in_the_form_of_their_environment(env_id):
    for env in (gym.make(env_id, **TINY), gym.make_vec(env_id, 2, "sync", **TINY)):
        for agent in (LambertStrict(env), RandomAgent(env)):
            assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space
