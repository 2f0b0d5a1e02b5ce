"""The OFDMA environments behind Gymnasium's, Stable-Baselines3's and PettingZoo's interfaces."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS, WEIGHTS
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import play, sampled_actions
from pettingzoo.test import parallel_api_test, parallel_seed_test

from lsched_gym import OFDMAScenario, unpack
from lsched_gym.ofdma import PerCell, parallel_env
from lsched_gym.wrappers import BoxActions, DictObservation, SingleCost

on_both_environments = pytest.mark.parametrize("env_id", [SUBBANDS, WEIGHTS])
with_both_actions = pytest.mark.parametrize("action", ["subbands", "weights"])


@on_both_environments
@pytest.mark.parametrize(
    "fields",
    [{"scenario": "xr", "tdd": "DDDSU"}, {"scenario": "three-cells"}, {"n_rt": 0}, {"n_nrt": 0}],
)
def test_the_checkers_pass(env_id, fields):
    from stable_baselines3.common import env_checker

    check_env(gym.make(env_id, **fields).unwrapped)
    env_checker.check_env(gym.make(env_id, **fields).unwrapped)


@on_both_environments
def test_the_native_batch_matches_single_environments(env_id):
    fields = {"scenario": SMALL.replace(report_delay=2), "max_episode_steps": 270}
    native = gym.make_vec(env_id, 3, "vector_entry_point", **fields)
    singles = gym.make_vec(env_id, 3, "sync", **fields)
    actions = sampled_actions(native.action_space, 600)
    np.testing.assert_equal(native.reset(seed=4), singles.reset(seed=4))
    np.testing.assert_equal(play(native, actions), play(singles, actions))


@on_both_environments
def test_copies_and_specs_play_on_alike(env_id):
    env = gym.make(env_id, scenario="xr")
    actions = sampled_actions(env.action_space, 400)
    from_spec = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(env.reset(seed=1), from_spec.reset(seed=1))
    np.testing.assert_equal(play(env, actions[:191]), play(from_spec, actions[:191]))

    others = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = play(env, actions)
    for other in others:
        np.testing.assert_equal(play(other, actions), expected)


def test_a_list_of_scenarios_gives_each_its_own_constants():
    scenarios = [SMALL, SMALL.replace(mean_snr_db=3, harq_delay=7, report_delay=3, mcs="nr-64qam")]
    envs = gym.make_vec(WEIGHTS, 2, scenario=scenarios)
    envs.reset(seed=0)
    rewards = np.array([envs.step(np.zeros((2, 4)))[1] for _ in range(300)])
    for row, scenario in enumerate(scenarios):
        env = gym.make(WEIGHTS, scenario=scenario)
        env.reset(seed=row)
        assert [env.step(np.zeros(4))[1] for _ in range(300)] == rewards[:, row].tolist()
    with pytest.raises(ValueError, match="n_subbands"):
        gym.make(WEIGHTS, scenario=[SMALL, SMALL.replace(n_subbands=3)])


def test_masks_rule_out_just_the_choices_that_stay_silent():
    env = gym.make(SUBBANDS, scenario=SMALL, tdd="DSU", report_delay=2)
    env.reset(seed=0)
    for action in sampled_actions(env.action_space, 300):
        is_allowed = env.unwrapped.action_masks().reshape(4, 5)[np.arange(4), action]
        *_, info = env.step(action)
        was_sent = info["assignment"] == action
        assert (was_sent == is_allowed).all()


def test_the_wrappers_work():
    env = BoxActions(DictObservation(SingleCost(gym.make(SUBBANDS, scenario=SMALL, start="empty"))))
    env.reset(seed=0)
    steps = [env.step(action) for action in sampled_actions(env.action_space, 300)]
    observation = steps[-1][0]
    assert observation in env.observation_space
    debts = unpack(observation, env).rt_debt
    total_cost = sum(info["cost"] for *_, info in steps)
    assert total_cost == pytest.approx(debts.sum(), abs=1e-3)
    assert debts.any()


def test_a_state_can_be_set_and_bad_input_is_named():
    env = gym.make(SUBBANDS, scenario=SMALL)
    start = {"rt_debt": [1, 2], "mean_rates": [0, 0, 1, 4]}
    observation, _ = env.reset(options={"state": start})
    state = unpack(observation, env)
    assert state.rt_debt == pytest.approx([1, 2])
    assert state.fair_weights[2:] == pytest.approx([2, 0.5])
    with pytest.raises(ValueError, match="can be set"):
        env.reset(options={"state": {"reports": 1}})
    with pytest.raises(ValueError, match="a user from 1 to 4"):
        env.step([5, 0, 0, 0])
    with pytest.raises(ValueError, match=WEIGHTS):
        gym.make(SUBBANDS).unwrapped.episodes.action_layout.check(np.zeros(10), ())


def test_a_frame_shows_lost_blocks_and_the_slots_before():
    text_env = gym.make(SUBBANDS, scenario=SMALL, report_delay=4, render_mode="ansi")
    image_env = gym.make(SUBBANDS, scenario=SMALL, report_delay=4, render_mode="rgb_array")
    text_env.reset(seed=0)
    image_env.reset(seed=0)
    action = [3, 3, 4, 0]
    coloured_pixels = []
    for _ in range(30):
        *_, info = text_env.step(action)
        first_mark = "N0x" if info["block_errors"][2] else "N0"
        second_mark = "N1x" if info["block_errors"][3] else "N1"
        cell_line = text_env.render().splitlines()[1]
        assert cell_line.split()[2:] == [first_mark, first_mark, second_mark, "."]

        image_env.step(action)
        grid = image_env.render()[64:324, 48:568]
        coloured_pixels.append((grid < 255).any(axis=2).sum())
    assert (np.diff(coloured_pixels) > 0).all()


@with_both_actions
def test_pettingzoos_own_tests_pass(action):
    parallel_api_test(parallel_env(action=action, max_cycles=30), num_cycles=50)
    parallel_seed_test(lambda: parallel_env(action=action))


@with_both_actions
def test_the_cells_play_the_slots_of_the_gymnasium_environment(action):
    cells = parallel_env(action=action)
    whole = gym.make(SUBBANDS, scenario="three-cells")

    def policy(cell_observation):
        """Any function of one cell's observation."""
        levels = np.sin(1000 * cell_observation[:19])
        if action == "weights":
            return levels
        return (3.4 * (levels[:13] + 1)).astype(int)

    agent = PerCell(policy, cells, action)
    cell_observations, _ = cells.reset(seed=3)
    observation, _ = whole.reset(seed=3)
    for _ in range(200):
        cell_actions = {cell: policy(cell_observations[cell]) for cell in cells.agents}
        cell_observations, rewards, *_, infos = cells.step(cell_actions)
        whole_action, _ = agent.predict(observation)
        observation, reward, *_, info = whole.step(whole_action)
        assert set(rewards.values()) == {reward}
        assert (cells.state() == observation).all()
        assert (infos["cell_1"]["delivered_bits"] == info["delivered_bits"][6:12]).all()


def test_a_cell_sees_only_its_own_users_and_mutes_what_it_closes():
    is_open = np.arange(13) < 5
    opening = np.append(np.zeros(6), is_open)
    closing = np.zeros(19)
    actions = {"cell_0": opening, "cell_1": closing, "cell_2": closing}

    def observations_by_cell(scenario):
        env = parallel_env(scenario, "weights", start="empty")
        env.reset(seed=0)
        history = {cell: [] for cell in env.agents}
        for _ in range(60):
            observations, *_, infos = env.step(actions)
            for cell, observation in observations.items():
                history[cell].append(observation)
        assert ((infos["cell_0"]["assignment"] > 0) == is_open).all()
        return history

    scenario = OFDMAScenario.load("three-cells")
    more_in_cell_2 = [scenario.rt_traffic] * 4 + [{"kind": "video", "mbps": 9}] * 2
    before = observations_by_cell(scenario)
    after = observations_by_cell(scenario.replace(rt_traffic=more_in_cell_2))
    assert np.array_equal(before["cell_0"], after["cell_0"])
    assert not np.array_equal(before["cell_2"], after["cell_2"])
