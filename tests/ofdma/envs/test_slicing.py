"""The slicing environment: Gymnasium's contracts, and its slots against a plain allocator."""

import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS, WEIGHTS, Steady
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import play, sampled_actions

from lsched_agents.ofdma import EDF, FixedShares
from lsched_gym import OFDMAScenario, evaluate, unpack
from lsched_gym.ofdma import Periodic, Poisson
from lsched_gym.wrappers import DictObservation, SingleCost

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SLICING = "LambertSchedSlicing-v0"
SLICED = SMALL.replace(slices=["video", "voice", "voice", "web"], n_subbands=6, period=7)
TWO_BUFFERS = OFDMAScenario(n_rt=0, n_nrt=2, slices=["a", "b"], channel=Steady())


@pytest.mark.parametrize(
    "fields", [{"scenario": "slices"}, {"tdd": "DDDSU", "lend": True}, {"n_rt": 0}, {"n_nrt": 0}]
)
def test_the_checkers_pass(fields):
    from stable_baselines3.common import env_checker

    check_env(gym.make(SLICING, **fields).unwrapped)
    env_checker.check_env(gym.make(SLICING, **fields).unwrapped)


def test_the_native_batch_matches_single_environments():
    fields = {"scenario": SLICED, "max_episode_steps": 45}
    native = gym.make_vec(SLICING, 3, "vector_entry_point", **fields)
    singles = gym.make_vec(SLICING, 3, "sync", **fields)
    actions = sampled_actions(native.action_space, 120)
    np.testing.assert_equal(native.reset(seed=4), singles.reset(seed=4))
    np.testing.assert_equal(play(native, actions), play(singles, actions))


def test_copies_and_specs_play_on_alike():
    env = gym.make(SLICING, scenario=OFDMAScenario.load("slices"), period=9, lend=True)
    actions = sampled_actions(env.action_space, 40)
    from_spec = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(env.reset(seed=1), from_spec.reset(seed=1))
    np.testing.assert_equal(play(env, actions[:13]), play(from_spec, actions[:13]))

    others = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = play(env, actions)
    for other in others:
        np.testing.assert_equal(play(other, actions), expected)


def plain_quotas(credits, shares, n_subbands):
    """Whole sub-bands for each slice. `credits` carries the fractions, and is changed."""
    credits += shares * n_subbands
    quotas = np.zeros(len(shares), int)
    while quotas.sum() < n_subbands and credits.max() >= 1 - 1e-9:
        quotas[credits.argmax()] += 1
        credits[credits.argmax()] -= 1
    return quotas


def plain_assignment(scenario, state, quotas):
    """Hand out one sub-band at a time, to the most urgent user that may still take one."""
    user_slices = scenario.user_slices()
    rates = np.minimum(np.log2(1 + state.reports / 10**0.215), 7.4063)
    bids = rates * state.fair_weights[:, None]
    urgency = [*state.rt_slots_left[:, 0], *[math.inf] * scenario.n_nrt]
    needs = state.backlogs.copy()
    assignment = [0] * scenario.n_subbands
    rounds = [quotas, np.full(len(quotas), 99)] if scenario.lend else [quotas]
    for quotas_left in rounds:
        while options := [
            (urgency[user], -bids[user, subband], subband, user)
            for user in range(scenario.n_users)
            for subband in range(scenario.n_subbands)
            if needs[user] > 1e-3 and quotas_left[user_slices[user]] and not assignment[subband]
        ]:
            *_, subband, user = min(options)
            assignment[subband] = user + 1
            quotas_left[user_slices[user]] -= 1
            needs[user] -= scenario.subband_elements * rates[user, subband]
    return assignment


@pytest.mark.parametrize("lend", [False, True])
@pytest.mark.parametrize("tdd", ["D", "DDU"])
def test_a_period_is_the_carriers_slots_under_a_plain_allocator(lend, tdd):
    scenario = SLICED.replace(lend=lend, tdd=tdd, deadline_ms=[4, 6.5], mean_snr_db=[12, 9, 10, 6])
    env = gym.make(SLICING, scenario=scenario, reward="throughput")
    by_slot = gym.make(SUBBANDS, scenario=scenario, reward="throughput")
    env.reset(seed=2)
    observation, _ = by_slot.reset(seed=2)
    credits = np.zeros(3)
    for action in sampled_actions(env.action_space, 60):
        shares = 10 ** action.astype(float) / (10 ** action.astype(float)).sum()
        infos = []
        rewards = []
        for _ in range(scenario.period):
            state = unpack(observation, by_slot)
            assignment = [0] * 6
            if tdd[state.tdd_slot] != "U":
                assignment = plain_assignment(scenario, state, plain_quotas(credits, shares, 6))
            observation, reward, _, _, info = by_slot.step(assignment)
            infos.append(info)
            rewards.append(reward)

        slice_observation, reward, _, _, info = env.step(action)
        for name in ("delivered_bits", "rt_served", "rt_missed", "costs"):
            assert info[name] == pytest.approx(sum(slot_info[name] for slot_info in infos))
        assert info["shares"] == pytest.approx(shares)
        band_mbps = 4 * 24 * 12 * 14 * 0.86 / 500 * scenario.downlink_shares().mean()
        assert reward == pytest.approx(np.mean(rewards) / band_mbps)
        debts = unpack(observation, by_slot).rt_debt
        assert unpack(slice_observation, env).rt_debt == pytest.approx(debts, rel=1e-5)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.5])
def test_a_slice_never_gets_ahead_of_its_share_and_falls_less_than_a_subband_behind(share):
    env = gym.make(SLICING, scenario=TWO_BUFFERS, period=1)
    env.reset(seed=0)
    action = np.log10([share, 1 - share]) + 1
    used = np.cumsum([env.step(action)[-1]["used"] for _ in range(200)], axis=0)
    behind = 17 * (np.arange(1, 201)[:, None] * [share, 1 - share] - used)
    assert behind.min() > -1e-6
    assert behind.max() < 1 + 1e-6


def test_only_lending_gives_an_idle_slices_share_to_the_others():
    scenario = TWO_BUFFERS.replace(nrt_traffic=[Poisson(0, 100), "full-buffer"])
    for lend, used in ((False, 0.5), (True, 1)):
        env = gym.make(SLICING, scenario=scenario, lend=lend)
        env.reset(seed=0)
        assert env.step([0, 0])[-1]["used"] == pytest.approx([0, used], abs=1.01 / 17 / 20)


def test_demand_and_backlog_are_shares_of_the_band():
    """Each packet needs 10 of the 17 sub-bands, and one comes in every fourth slot."""
    subband_bytes = 273 * 12 * 14 * 0.86 / 17 * 7.4063 / 8
    traffic = Periodic(period_ms=2, packet_bytes=9.99 * subband_bytes)
    scenario = TWO_BUFFERS.replace(nrt_traffic=[traffic, "full-buffer"], mean_snr_db=50)
    env = gym.make(SLICING, scenario=scenario)
    env.reset(seed=0)
    for _ in range(50):
        observation, *_ = env.step([0, 0])
    state = unpack(observation, scenario)
    assert state.demands == pytest.approx([10 / 17 / 4, 1], rel=0.03)
    assert state.used == pytest.approx([10 / 17 / 4, 0.5], abs=0.03)
    starved = [unpack(env.step([-1, 1])[0], env).backlogs[0] for _ in range(11)]
    assert np.diff(starved).mean() == pytest.approx(10 / 17 / 4 - 1 / 101, abs=0.004)


def test_starving_a_slice_costs_more_than_the_whole_band_earns():
    scenario = SLICED.replace(rt_traffic=[Poisson(500, 1e6), Poisson(0, 1)], period=200)
    rewards = {}
    for name in ("fixed-price", "throughput"):
        env = gym.make(SLICING, scenario=scenario, reward=name)
        env.reset(seed=0)
        rewards[name] = np.mean([env.step([0, 0, 0])[1] for _ in range(100)])
    assert rewards["throughput"] - rewards["fixed-price"] == pytest.approx(1.5, rel=0.05)


def test_the_wrappers_know_its_observation():
    env = DictObservation(SingleCost(gym.make(SLICING, scenario=SLICED, start="empty")))
    env.reset(seed=0)
    steps = [env.step([-1, -1, 1]) for _ in range(20)]
    observation = steps[-1][0]
    assert list(observation) == ["demands", "backlogs", "used", "rt_debt"]
    total_cost = sum(info["cost"] for *_, info in steps)
    assert total_cost == pytest.approx(unpack(observation, env).rt_debt.sum(), rel=1e-4)


def test_it_draws_the_shares():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = gym.make(SLICING, scenario=TWO_BUFFERS, render_mode=mode)
        env.reset(seed=0)
        env.render()
        env.step([math.log10(3), 0])
        frames[mode] = env.render()
    assert "75% given,  75% used" in frames["ansi"]
    newest_column = frames["rgb_array"][65:352, 652]
    assert (newest_column == (213, 94, 0)).all(axis=1).mean() == pytest.approx(0.75, abs=0.01)


def test_evaluate_counts_slots_whatever_the_period():
    """With one slice, the period changes nothing."""
    one_slice = SMALL.replace(slices=["all"] * 4)
    size = {"seeds": 3, "slots": 503, "burn_in": 101}
    results = [
        evaluate(FixedShares(one_slice.replace(period=period), shares=[1]), **size)
        for period in (1, 64)
    ]
    assert results[0] == results[1]
    assert results[0].score == pytest.approx(evaluate(EDF(one_slice), **size).score, abs=0.01)


def test_results_give_each_slices_figures():
    agent = FixedShares(SLICED, shares=[5, 3, 2])
    result = evaluate(agent, seeds=2, slots=2100, burn_in=0, bound=False)
    assert result.slice_names == ("video", "voice", "web")
    assert result.slice_shares[1:] == pytest.approx([0.3, 0.2], abs=0.002)
    assert result.slice_rates[2] == pytest.approx(result.nrt_throughputs[1])
    assert result.slice_deliveries == (*map(pytest.approx, result.delivery), None)
    assert "slice web" in str(result)


def test_a_wrapped_environment_scores_as_the_native_one():
    size = {"seeds": 2, "slots": 300, "burn_in": 50}
    env = gym.wrappers.RescaleAction(
        gym.make(SLICING, scenario=SLICED), np.float32(0), np.float32(1)
    )
    wrapped = evaluate(lambda _: np.full(3, 0.5, np.float32), env, **size)
    assert wrapped == evaluate(FixedShares(SLICED, shares=[1, 1, 1]), **size)


def test_as_many_slices_as_users_are_told_apart_from_weights():
    class Agent:
        def __init__(self, env):
            self.action_space = env.action_space
            self.observation_space = env.observation_space

        def predict(self, observations):
            return np.tile([0, 1], (len(observations), 1))

    size = {"seeds": 1, "slots": 40, "burn_in": 0, "bound": False}
    for env_id, share in ((SLICING, 1 / 11), (WEIGHTS, 0)):
        scenario = TWO_BUFFERS.replace(fairness=0)
        result = evaluate(Agent(gym.make(env_id, scenario=scenario)), scenario, **size)
        assert result.slice_shares[0] == pytest.approx(share, abs=0.003)

    def function(observation):
        return [0, 1]

    env = gym.make(SLICING, scenario=scenario)
    function.action_space = env.action_space
    assert evaluate(function, env, **size).slice_shares[0] == pytest.approx(1 / 11, abs=0.003)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"slices": ["a", "b"]}, "slices has 2 names, but n_rt \\+ n_nrt is 10"),
        ({"slices": ["a\nb"] * 10}, "a short name for each user"),
        ({"scenario": "three-cells"}, "for one cell"),
        ({"scenario": "three-cells", "slices": ["a"] * 18}, "for one cell"),
        ({"slices": set("abcdefghij")}, "a set has no order"),
        ({"period": 0}, "period must be a whole number from 1"),
        ({"lend": "no"}, "lend must be true or false"),
        ({"scenario": [SLICED, SLICED.replace(period=3)]}, "period"),
    ],
)
def test_bad_arguments_are_named(fields, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(SLICING, **fields)


def test_an_agent_of_another_environment_is_named():
    with pytest.raises(ValueError, match=f"EDF plays .* not {SLICING}"):
        EDF(gym.make(SLICING))
    with pytest.raises(ValueError, match=f"FixedShares plays {SLICING}"):
        FixedShares(gym.make(WEIGHTS))
    with pytest.raises(ValueError, match=SLICING):
        evaluate(lambda _: [0, 0, 0], "slices", bound=False)
