"""Deadlines and batches, against a plain queue of packets."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import play, sampled_actions

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.wrappers import BoxActions, DictObservation, DiscreteActions

SCENARIO = Scenario(
    n_rt=3, n_nrt=2, deadline=(1, 3, 5), slot_duration=1.5, queue_threshold=10, nrt_batch=(1, 2.5)
)


def sent_by_the_set_rule(action, queues, gains):
    """How many packets each RT user sends: the weakest channel gives way until all fit."""
    counts = [min(wanted, len(queue)) for wanted, queue in zip(action, queues, strict=False)]
    airtime = 1 / np.log1p(20 * gains)
    while counts @ airtime > SCENARIO.slot_duration:
        weakest_user = min(np.flatnonzero(counts), key=lambda user: gains[user])
        counts[weakest_user] -= 1
    return counts


def sent_by_the_claims(action, queues, gains):
    """How many packets each RT user sends: the lowest claim gives way until all fit."""
    power = 10 * (np.float64(action[:3]) + 1)
    with np.errstate(divide="ignore"):
        airtime = 1 / np.log1p(power * gains)

    claims = []
    for user, queue in enumerate(queues):
        for rank in range(len(queue)):
            claim = action[5 + user] * SCENARIO.deadline[user] - rank
            if claim > 0 and airtime[user] <= SCENARIO.slot_duration:
                claims.append((claim, user))
    senders = [user for _, user in sorted(claims)]
    while sum(airtime[user] for user in senders) > SCENARIO.slot_duration:
        senders.pop(0)
    return [senders.count(user) for user in range(3)]


def add_arrivals(queues, state):
    """Each queue lists the ages of an RT user's packets, oldest first."""
    for queue, has_arrival in zip(queues, state.rt_arrivals, strict=True):
        if has_arrival:
            queue.append(0)


def observed_queues(state):
    return [np.flatnonzero(flags)[::-1].tolist() for flags in state.rt_waiting]


def send_and_age(queues, sent, deadlines):
    """Remove the sent packets, and age the others by a slot. Returns how many expire."""
    n_expired = 0
    for user, deadline in enumerate(deadlines):
        unsent = queues[user][int(sent[user]) :]
        ages = [age + 1 for age in unsent]
        n_expired += ages.count(deadline)
        queues[user] = [age for age in ages if age < deadline]
    return n_expired


@pytest.mark.slow
def test_the_dynamics_are_those_of_a_queue_of_packets(env_id):
    env = gym.make(env_id, scenario=SCENARIO, start="empty", max_episode_steps=-1)
    rule = sent_by_the_claims if "Power" in env_id else sent_by_the_set_rule
    observation, _ = env.reset(seed=3)
    state = unpack(observation, SCENARIO)
    queues = [[], [], []]
    debts = np.zeros(3)
    n_expired = 0
    for action in sampled_actions(env.action_space, 1500):
        add_arrivals(queues, state)
        assert observed_queues(state) == queues

        sent = rule(action, queues, state.rt_gains)
        observation, *_, info = env.step(action)
        assert info["rt_served"].tolist() == sent
        gains = np.r_[state.rt_gains, state.nrt_gains]
        carried = info["airtime"] * np.log1p(info["power"] * gains)
        np.testing.assert_allclose(carried[:3], sent, rtol=1e-4)
        assert info["airtime"].sum() <= SCENARIO.slot_duration * (1 + 1e-12)

        debts = np.maximum(debts + 0.9 * state.rt_arrivals - sent, 0)
        is_admitted = state.nrt_arrivals & (state.nrt_backlog < 10)
        admitted = np.where(is_admitted, SCENARIO.nrt_batch, 0)
        backlogs = np.maximum(state.nrt_backlog + admitted - carried[3:], 0)
        n_expired += send_and_age(queues, sent, SCENARIO.deadline)
        state = unpack(observation, SCENARIO)
        np.testing.assert_allclose(state.rt_debt, debts, atol=1e-4)
        np.testing.assert_allclose(state.nrt_backlog, backlogs, atol=1e-4)
    assert n_expired > 100


def test_long_queues_lose_their_oldest_packets_and_age():
    scenario = Scenario(
        n_rt=3, n_nrt=1, deadline=(17, 18, 60), slot_duration=6, rt_arrival_rate=0.5
    )
    env = gym.make("LambertSched-v0", scenario=scenario, start="empty")
    rng = np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    queues = [[], [], []]
    highest_age = 0
    for _ in range(600):
        state = unpack(observation, scenario)
        add_arrivals(queues, state)
        assert observed_queues(state) == queues
        highest_age = max([highest_age, *queues[2]])
        packets = rng.choice([0, 1, 9], 3, p=[0.85, 0.12, 0.03])
        observation, *_, info = env.step([*packets, 0])
        send_and_age(queues, info["rt_served"], scenario.deadline)
    assert highest_age == 59


def test_the_priced_reward_is_its_formula(env_id):
    def squared_debts(observation):
        state = unpack(observation, SCENARIO)
        return (state.rt_debt**2).sum() + state.power_debt**2

    env = gym.make(env_id, scenario=SCENARIO, reward="priced")
    previous, _ = env.reset(seed=0)
    for observation, reward, *_, info in play(env, sampled_actions(env.action_space, 50)):
        growth = squared_debts(observation) - squared_debts(previous)
        assert reward == pytest.approx(info["delivered"] - growth / 200, abs=0.01)
        previous = observation


@pytest.mark.parametrize("traffic", ["bernoulli", "periodic", {"kind": "bursty", "mean_burst": 9}])
def test_native_matches_sync(env_id, traffic):
    fields = {"scenario": SCENARIO, "rt_traffic": traffic, "nrt_traffic": traffic, "start": "empty"}
    native = gym.make_vec(env_id, 3, max_episode_steps=270, **fields)
    sync = gym.make_vec(env_id, 3, "sync", max_episode_steps=270, **fields)
    actions = sampled_actions(native.action_space, 300)
    np.testing.assert_equal(native.reset(seed=5), sync.reset(seed=5))
    np.testing.assert_equal(play(native, actions), play(sync, actions))


def test_a_state_is_set_restored_masked_and_shown():
    waiting = [[1, 0, 0, 0, 0], [0, 1, 1, 0, 0], [1, 0, 0, 0, 1]]
    env = gym.make("LambertSched-v0", scenario=SCENARIO, start="empty", render_mode="ansi")
    first, _ = env.reset(seed=0, options={"state": {"rt_waiting": waiting}})
    assert unpack(first, SCENARIO).rt_waiting.tolist() == waiting
    assert env.unwrapped.action_masks()[:12].tolist() == [1, 1, 1, 1, 1, 0, 1, 1, 1, 0, 0, 0]
    restored, _ = env.reset(options={"state": unpack(first, SCENARIO)})
    np.testing.assert_allclose(restored, first, rtol=1e-5)
    env.step([0, 0, 0, 0])
    assert "expire" in env.render()
    with pytest.raises(ValueError, match="past its user's deadline"):
        env.reset(options={"state": {"rt_waiting": np.ones((3, 5))}})


@pytest.mark.parametrize("wrapper", [BoxActions, DictObservation, DiscreteActions])
@pytest.mark.slow
def test_an_agent_scores_the_same_behind_a_wrapper(wrapper):
    env = gym.make("LambertSched-v0", scenario=SCENARIO)
    protocol = {"slots": 80, "burn_in": 40, "seeds": 2}
    wrapped_result = evaluate(LambertStrict(wrapper(env)), **protocol)
    plain_result = evaluate(LambertStrict(env), **protocol)
    assert wrapped_result == plain_result


def test_latency_counts_a_packets_own_slot():
    scenario = Scenario(n_rt=2, n_nrt=0, deadline=(1, 3), slot_duration=1000, delivery_target=0)

    def in_the_last_slot(observation):
        waiting = unpack(observation, scenario).rt_waiting
        return [waiting[0, 0], waiting[1, 2], 0]

    result = evaluate(in_the_last_slot, scenario, seeds=1, slots=50, burn_in=0)
    assert result.latency == pytest.approx((1, 3))


def test_too_many_places_are_refused_and_bytes_become_a_batch():
    with pytest.raises(ValueError, match="limit is 100,000"):
        Scenario(n_rt=1000, deadline=101)
    radio = {"bandwidth_hz": 20e6, "slot_seconds": 1e-3, "avg_power_dbm": 30, "max_power_dbm": 33}
    scenario = Scenario.from_physical(
        **radio, mean_snr_db=15, packet_bytes=32, nrt_packet_bytes=1500
    )
    assert scenario.nrt_batch == 46.875


@pytest.mark.parametrize("deadline", [1, 3])
def test_an_unpacked_state_is_changed_and_restored_without_the_parts_that_it_lacks(deadline):
    env = gym.make("LambertSched-v0", n_rt=2, n_nrt=1, deadline=deadline, start="empty")
    observation, _ = env.reset(seed=0, options={"state": {"rt_waiting": 1}})
    state = unpack(observation, env)
    assert state.acks is None
    assert state.history is None
    assert state.nrt_weights is None
    for changed_state in (state._replace(power_debt=3), state._asdict() | {"power_debt": 3}):
        observation, _ = env.reset(seed=1, options={"state": changed_state})
        restored = unpack(observation, env)
        assert restored.rt_waiting.tolist() == [[True] * deadline] * 2
        assert restored.power_debt == pytest.approx(3)
