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

both = pytest.mark.parametrize("env_id", [SUBBANDS, WEIGHTS])
forms = pytest.mark.parametrize("action", ["subbands", "weights"])


@both
@pytest.mark.parametrize(
    "fields",
    [{"scenario": "xr", "tdd": "DDDSU"}, {"scenario": "three-cells"}, {"n_rt": 0}, {"n_nrt": 0}],
)
def test_the_checkers_pass(env_id, fields):
    from stable_baselines3.common import env_checker

    check_env(gym.make(env_id, **fields).unwrapped)
    env_checker.check_env(gym.make(env_id, **fields).unwrapped)


@both
def test_the_native_batch_matches_single_environments(env_id):
    fields = {"scenario": SMALL.replace(report_delay=2), "max_episode_steps": 270}
    pair = [gym.make_vec(env_id, 3, mode, **fields) for mode in ("vector_entry_point", "sync")]
    actions = sampled_actions(pair[0].action_space, 600)
    np.testing.assert_equal(*([envs.reset(seed=4), *play(envs, actions)] for envs in pair))


@both
def test_copies_and_specs_play_on_alike(env_id):
    env = gym.make(env_id, scenario="xr")
    actions = sampled_actions(env.action_space, 400)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(
        *([each.reset(seed=1), play(each, actions[:191])] for each in (env, again))
    )
    others = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = play(env, actions)
    for other in others:
        np.testing.assert_equal(play(other, actions), expected)


def test_a_list_of_scenarios_gives_each_its_own_constants():
    cells = [SMALL, SMALL.replace(mean_snr_db=3, harq_delay=7, report_delay=3, mcs="nr-64qam")]
    envs = gym.make_vec(WEIGHTS, 2, scenario=cells)
    envs.reset(seed=0)
    rewards = np.array([envs.step(np.zeros((2, 4)))[1] for _ in range(300)])
    for row, cell in enumerate(cells):
        env = gym.make(WEIGHTS, scenario=cell)
        env.reset(seed=row)
        assert [env.step(np.zeros(4))[1] for _ in range(300)] == rewards[:, row].tolist()
    with pytest.raises(ValueError, match="n_subbands"):
        gym.make(WEIGHTS, scenario=[SMALL, SMALL.replace(n_subbands=3)])


def test_masks_rule_out_just_the_choices_that_stay_silent():
    env = gym.make(SUBBANDS, scenario=SMALL, tdd="DSU", report_delay=2)
    env.reset(seed=0)
    for action in sampled_actions(env.action_space, 300):
        is_allowed = env.unwrapped.action_masks().reshape(4, 5)[np.arange(4), action]
        assert ((env.step(action)[-1]["assignment"] == action) == is_allowed).all()


def test_the_wrappers_work():
    env = BoxActions(DictObservation(SingleCost(gym.make(SUBBANDS, scenario=SMALL, start="empty"))))
    env.reset(seed=0)
    steps = [env.step(action) for action in sampled_actions(env.action_space, 300)]
    assert steps[-1][0] in env.observation_space
    debts = unpack(steps[-1][0], env).rt_debt
    assert (
        sum(step[-1]["cost"] for step in steps) == pytest.approx(debts.sum(), abs=1e-3)
        and debts.any()
    )


def test_a_state_can_be_set_and_bad_input_is_named():
    env = gym.make(SUBBANDS, scenario=SMALL)
    seen = unpack(
        env.reset(options={"state": {"rt_debt": [1, 2], "mean_rates": [0, 0, 1, 4]}})[0], env
    )
    assert seen.rt_debt == pytest.approx([1, 2]) and seen.fair_weights[2:] == pytest.approx(
        [2, 0.5]
    )
    with pytest.raises(ValueError, match="can be set"):
        env.reset(options={"state": {"reports": 1}})
    with pytest.raises(ValueError, match="a user from 1 to 4"):
        env.step([5, 0, 0, 0])
    with pytest.raises(ValueError, match=WEIGHTS):
        gym.make(SUBBANDS).unwrapped.episodes.actions.check(np.zeros(10), ())


def test_a_frame_shows_lost_blocks_and_the_slots_before():
    envs = [
        gym.make(SUBBANDS, scenario=SMALL, report_delay=4, render_mode=mode)
        for mode in ("ansi", "rgb_array")
    ]
    inks = []
    for env in envs:
        env.reset(seed=0)
    for _ in range(30):
        lost, _ = (env.step([3, 3, 4, 0])[-1]["block_errors"] for env in envs)
        marks = ["N0" + "x" * int(lost[2])] * 2 + ["N1" + "x" * int(lost[3]), "."]
        assert envs[0].render().splitlines()[1].split()[2:] == marks
        inks.append((envs[1].render()[64:324, 48:568] < 255).any(axis=2).sum())
    assert (np.diff(inks) > 0).all()


@forms
def test_pettingzoos_own_tests_pass(action):
    parallel_api_test(parallel_env(action=action, max_cycles=30), num_cycles=50)
    parallel_seed_test(lambda: parallel_env(action=action))


@forms
def test_the_cells_play_the_slots_of_the_gymnasium_environment(action):
    cells, whole = parallel_env(action=action), gym.make(SUBBANDS, scenario="three-cells")

    def policy(seen):
        """Any function of one cell's observation."""
        levels = np.sin(1000 * seen[:19])
        return levels if action == "weights" else (3.4 * (levels[:13] + 1)).astype(int)

    agent, (seen, _), (observation, _) = (
        PerCell(policy, cells, action),
        cells.reset(seed=3),
        whole.reset(seed=3),
    )
    for _ in range(200):
        seen, rewards, *_, infos = cells.step({name: policy(own) for name, own in seen.items()})
        observation, reward, *_, info = whole.step(agent.predict(observation)[0])
        assert set(rewards.values()) == {reward} and (cells.state() == observation).all()
        assert (infos["cell_1"]["delivered_bits"] == info["delivered_bits"][6:12]).all()


def test_a_cell_sees_only_its_own_users_and_mutes_what_it_closes():
    scenario = OFDMAScenario.load("three-cells")
    other = scenario.replace(
        rt_traffic=[scenario.rt_traffic] * 4 + [{"kind": "video", "mbps": 9}] * 2
    )
    seen = []
    for cell in (scenario, other):
        env = parallel_env(cell, "weights", start="empty")
        env.reset(seed=0)
        opening = np.append(np.zeros(6), np.where(np.arange(13) < 5, 1, 0))
        steps = [
            env.step({"cell_0": opening, "cell_1": 0 * opening, "cell_2": 0 * opening})
            for _ in range(60)
        ]
        seen.append([[step[0][name] for step in steps] for name in ("cell_0", "cell_2")])
        assert ((steps[-1][-1]["cell_0"]["assignment"] > 0) == (np.arange(13) < 5)).all()
    assert np.array_equal(seen[0][0], seen[1][0]) and not np.array_equal(seen[0][1], seen[1][1])
