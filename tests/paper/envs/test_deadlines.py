"""Deadlines and batches, against a plain queue of packets."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.wrappers import BoxActions, DictObservation, DiscreteActions

CELL = Scenario(
    n_rt=3, n_nrt=2, deadline=(1, 3, 5), slot_duration=1.5, queue_threshold=10, nrt_batch=(1, 2.5)
)


def sent_by_the_set_rule(action, waiting, gains):
    counts = [min(wanted, len(own)) for wanted, own in zip(action, waiting, strict=False)]
    airtime = 1 / np.log1p(20 * gains)
    while counts @ airtime > CELL.slot_duration:
        counts[min(np.flatnonzero(counts), key=gains.__getitem__)] -= 1
    return counts


def sent_by_the_claims(action, waiting, gains):
    with np.errstate(divide="ignore"):
        airtime = 1 / np.log1p(10 * (np.float64(action[:3]) + 1) * gains)
    claims = sorted(
        (claim, user)
        for user, own in enumerate(waiting)
        for rank in range(len(own))
        if (claim := action[5 + user] * CELL.deadline[user] - rank) > 0 and airtime[user] <= 1.5
    )
    while sum(airtime[user] for _, user in claims) > CELL.slot_duration:
        claims.pop(0)
    return [sum(owner == user for _, owner in claims) for user in range(3)]


@pytest.mark.slow
def test_the_dynamics_are_those_of_a_queue_of_packets(env_id):
    env = gym.make(env_id, scenario=CELL, start="empty", max_episode_steps=-1)
    rule = sent_by_the_claims if "Power" in env_id else sent_by_the_set_rule
    now = unpack(env.reset(seed=3)[0], CELL)
    ages, debts, n_expired = [[], [], []], np.zeros(3), 0
    for action in sampled_actions(env.action_space, 1500):
        ages = [own + [0] * int(new) for own, new in zip(ages, now.rt_arrivals, strict=True)]
        assert [np.flatnonzero(row)[::-1].tolist() for row in now.rt_waiting] == ages
        sent = rule(action, ages, now.rt_gains)
        observation, *_, info = env.step(action)
        assert info["rt_served"].tolist() == sent
        carried = info["airtime"] * np.log1p(info["power"] * np.r_[now.rt_gains, now.nrt_gains])
        np.testing.assert_allclose(carried[:3], sent, rtol=1e-4)
        assert info["airtime"].sum() <= CELL.slot_duration * (1 + 1e-12)

        debts = np.maximum(debts + 0.9 * now.rt_arrivals - sent, 0)
        admitted = now.nrt_arrivals * (now.nrt_backlog < 10) * CELL.nrt_batch
        backlogs = np.maximum(now.nrt_backlog + admitted - carried[3:], 0)
        for user, deadline in enumerate(CELL.deadline):
            kept = [age + 1 for age in ages[user][sent[user] :]]
            n_expired += deadline in kept
            ages[user] = [age for age in kept if age < deadline]
        now = unpack(observation, CELL)
        np.testing.assert_allclose(now.rt_debt, debts, atol=1e-4)
        np.testing.assert_allclose(now.nrt_backlog, backlogs, atol=1e-4)
    assert n_expired > 100


def test_long_queues_lose_their_oldest_packets_and_age():
    cell = Scenario(n_rt=3, n_nrt=1, deadline=(17, 18, 60), slot_duration=6, rt_arrival_rate=0.5)
    env, rng = gym.make("LambertSched-v0", scenario=cell, start="empty"), np.random.default_rng(0)
    now, ages, oldest = unpack(env.reset(seed=0)[0], cell), [[], [], []], 0
    for _ in range(600):
        ages = [own + [0] * int(new) for own, new in zip(ages, now.rt_arrivals, strict=True)]
        assert [np.flatnonzero(row)[::-1].tolist() for row in now.rt_waiting] == ages
        oldest = max([oldest, *ages[2]])
        observation, *_, info = env.step([*rng.choice([0, 1, 9], 3, p=[0.85, 0.12, 0.03]), 0])
        for user, deadline in enumerate(cell.deadline):
            kept = ages[user][int(info["rt_served"][user]) :]
            ages[user] = [age + 1 for age in kept if age + 1 < deadline]
        now = unpack(observation, cell)
    assert oldest == 59


def test_the_priced_reward_is_its_formula(env_id):
    env = gym.make(env_id, scenario=CELL, reward="priced")
    before = unpack(env.reset(seed=0)[0], CELL)
    for observation, reward, *_, info in play(env, sampled_actions(env.action_space, 50)):
        after = unpack(observation, CELL)
        squares = [(each.rt_debt**2).sum() + each.power_debt**2 for each in (before, after)]
        assert reward == pytest.approx(info["delivered"] - np.diff(squares)[0] / 200, abs=0.01)
        before = after


@pytest.mark.parametrize("traffic", ["bernoulli", "periodic", {"kind": "bursty", "mean_burst": 9}])
def test_native_matches_sync(env_id, traffic):
    fields = {"scenario": CELL, "rt_traffic": traffic, "nrt_traffic": traffic, "start": "empty"}
    pair = [
        gym.make_vec(env_id, 3, mode, max_episode_steps=270, **fields) for mode in (None, "sync")
    ]
    actions = sampled_actions(pair[0].action_space, 300)
    np.testing.assert_equal(*((envs.reset(seed=5), play(envs, actions)) for envs in pair))


def test_a_state_is_set_restored_masked_and_shown():
    waiting = [[1, 0, 0, 0, 0], [0, 1, 1, 0, 0], [1, 0, 0, 0, 1]]
    env = gym.make("LambertSched-v0", scenario=CELL, start="empty", render_mode="ansi")
    first, _ = env.reset(seed=0, options={"state": {"rt_waiting": waiting}})
    assert unpack(first, CELL).rt_waiting.tolist() == waiting
    assert env.unwrapped.action_masks()[:12].tolist() == [1, 1, 1, 1, 1, 0, 1, 1, 1, 0, 0, 0]
    np.testing.assert_allclose(env.reset(options={"state": unpack(first, CELL)})[0], first, 1e-5)
    env.step([0, 0, 0, 0])
    assert "expire" in env.render()
    with pytest.raises(ValueError, match="past its user's deadline"):
        env.reset(options={"state": {"rt_waiting": np.ones((3, 5))}})


@pytest.mark.parametrize("wrapper", [BoxActions, DictObservation, DiscreteActions])
@pytest.mark.slow
def test_an_agent_scores_the_same_behind_a_wrapper(wrapper):
    env, short = (
        gym.make("LambertSched-v0", scenario=CELL),
        {"slots": 80, "burn_in": 40, "seeds": 2},
    )
    assert evaluate(LambertStrict(wrapper(env)), **short) == evaluate(LambertStrict(env), **short)


def test_latency_counts_a_packets_own_slot():
    cell = Scenario(n_rt=2, n_nrt=0, deadline=(1, 3), slot_duration=1000, delivery_target=0)

    def in_the_last_slot(observation):
        return [*unpack(observation, cell).rt_waiting[[0, 1], [0, 2]], 0]

    assert evaluate(in_the_last_slot, cell, seeds=1, slots=50, burn_in=0).latency == pytest.approx(
        (1, 3)
    )


def test_too_many_places_are_refused_and_bytes_become_a_batch():
    with pytest.raises(ValueError, match="limit is 100,000"):
        Scenario(n_rt=1000, deadline=101)
    radio = {"bandwidth_hz": 20e6, "slot_seconds": 1e-3, "avg_power_dbm": 30, "max_power_dbm": 33}
    cell = Scenario.from_physical(**radio, mean_snr_db=15, packet_bytes=32, nrt_packet_bytes=1500)
    assert cell.nrt_batch == 46.875


@pytest.mark.parametrize("deadline", [1, 3])
def test_an_unpacked_state_is_changed_and_restored_without_the_parts_that_it_lacks(deadline):
    env = gym.make("LambertSched-v0", n_rt=2, n_nrt=1, deadline=deadline, start="empty")
    state = unpack(env.reset(seed=0, options={"state": {"rt_waiting": 1}})[0], env)
    assert state.acks is state.history is state.nrt_weights is None
    for changed in (state._replace(power_debt=3), state._asdict() | {"power_debt": 3}):
        again = unpack(env.reset(seed=1, options={"state": changed})[0], env)
        assert again.rt_waiting.tolist() == [[True] * deadline] * 2
        assert again.power_debt == pytest.approx(3)
