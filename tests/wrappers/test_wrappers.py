"""The wrappers for actions, observations and costs, and how agents are scored behind them."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import (
    NormalizeObservation,
    RecordEpisodeStatistics,
    TransformObservation,
    TransformReward,
)
from helpers import TINY, play, sampled_actions

from lsched_agents import LambertStrict, RandomAgent
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.wrappers import BoxActions, DictObservation, DiscreteActions, SingleCost

SHORT = {"seeds": 3, "slots": 100, "burn_in": 20}


def make(**fields):
    return gym.make("LambertSched-v0", **TINY | fields)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrapper", [BoxActions, DictObservation, DiscreteActions])
@pytest.mark.parametrize("fields", [{}, {"n_rt": 0}, {"n_nrt": 0}])
def test_a_wrapped_environment_passes_the_checker_and_is_remade_from_its_spec(wrapper, fields):
    env = wrapper(make(**fields))
    check_env(env, skip_render_check=True)
    assert type(gym.make(env.spec)) is wrapper


def test_discrete_actions_number_every_action_once():
    env = DiscreteActions(make())
    actions = [tuple(env.action(number)) for number in range(env.action_space.n)]
    assert sorted(actions) == list(itertools.product([0, 1], [0, 1], [0, 1], [0, 1, 2]))
    assert actions[0b10_001] == (1, 0, 0, 2)
    for wrong in (-1, 24, 0.5, [1, 2], "a"):
        with pytest.raises(ValueError, match="from 0 to 23"):
            env.step(wrong)


def test_too_many_discrete_actions_are_refused_with_their_number():
    with pytest.raises(ValueError, match=str(3 * 2**30)):
        DiscreteActions(make(n_rt=30))
    with pytest.raises(ValueError, match=r"2\^10000 × 3"):
        DiscreteActions(make(n_rt=10_000))


def test_box_actions_serve_what_is_above_zero():
    env = BoxActions(make())
    assert env.action([0.1, 0, -1, 0.2, 0.7]).tolist() == [1, 0, 0, 2]
    assert env.action([1, 1, 5, -0.2, 0]).tolist() == [1, 1, 1, 0]
    with pytest.raises(ValueError, match="is nan"):
        env.action([np.nan] * 5)
    with pytest.raises(ValueError, match="needs the actions of LambertSched-v0"):
        BoxActions(gym.make("LambertSchedPower-v0"))


def test_dict_observation_names_the_parts_in_order():
    parts, _ = DictObservation(make()).reset(seed=0)
    flat, _ = make().reset(seed=0)
    np.testing.assert_array_equal(np.concatenate(list(parts.values())), flat)
    backlogs = unpack(flat, make()).nrt_backlog
    np.testing.assert_allclose(10 * parts["nrt_backlog"], backlogs, rtol=1e-6)


def test_masks_rule_out_absent_packets_and_empty_buffers():
    env = DiscreteActions(make())
    env.reset(options={"state": {"rt_arrivals": [1, 0, 1], "nrt_backlog": [0, 3]}})
    assert env.unwrapped.action_masks().tolist() == [1, 1, 1, 0, 1, 1, 1, 0, 1]
    allowed = {tuple(env.action(number)) for number in np.flatnonzero(env.action_masks())}
    assert allowed == set(itertools.product([0, 1], [0], [0, 1], [0, 2]))


def test_gymnasiums_statistics_and_normalisation_work(env_id):
    env = NormalizeObservation(RecordEpisodeStatistics(gym.make(env_id, **TINY)))
    env.reset(seed=0)
    steps = play(env, sampled_actions(env.action_space, 1000))
    observations, rewards, _, _, infos = zip(*steps, strict=True)
    assert infos[-1]["episode"]["r"] == pytest.approx(sum(rewards))
    assert np.array(observations)[:, 6].std() == pytest.approx(1, abs=0.1)

    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(env_id, 2, **TINY))
    envs.reset(seed=0)
    steps = play(envs, sampled_actions(envs.action_space, 1000))
    *_, last_info = steps[-1]
    assert last_info["episode"]["l"].tolist() == [1000, 1000]


def test_an_agent_scores_the_same_behind_wrappers():
    scenario = Scenario(**TINY)
    strict = LambertStrict(scenario)
    wrapped_env = DictObservation(DiscreteActions(make()))

    class StrictBehindWrappers:
        observation_space = wrapped_env.observation_space
        action_space = wrapped_env.action_space

        def predict(self, parts):
            actions, _ = strict.predict(np.hstack(list(parts.values())))
            place_values = 2 ** np.arange(4)
            return actions @ place_values, None

    def strict_as_scores(observation):
        action, _ = strict.predict(observation)
        *rt_packets, nrt_user = action
        return [*rt_packets, nrt_user == 1, nrt_user == 2]

    expected = evaluate(strict, scenario, **SHORT)
    assert evaluate(StrictBehindWrappers(), scenario, **SHORT) == expected
    wrappers = [BoxActions, lambda env: TransformReward(env, np.sign)]
    assert evaluate(strict_as_scores, scenario, wrappers=wrappers, **SHORT) == expected


@pytest.mark.parametrize("wrapper", [BoxActions, DictObservation, DiscreteActions])
def test_a_baseline_plays_the_same_on_a_wrapped_environment(wrapper):
    def rewards_on(env):
        agent = LambertStrict(env)
        observation, _ = env.reset(seed=0)
        rewards = []
        for _ in range(50):
            action, _ = agent.predict(observation)
            random_action, _ = RandomAgent(env).predict(observation)
            assert action in env.action_space
            assert random_action in env.action_space
            observation, reward, *_ = env.step(action)
            rewards.append(reward)
        return rewards

    assert rewards_on(make()) == rewards_on(wrapper(make()))


def test_an_environment_given_as_the_scenario_is_followed():
    plain = evaluate(lambda obs: [1, 1, 1, 2], make(), **SHORT)
    assert evaluate(lambda obs: 23, DiscreteActions(make()), **SHORT) == plain
    power = gym.make("LambertSchedPower-v0", **TINY)
    assert evaluate(lambda obs: np.ones(10), power, **SHORT).avg_power == pytest.approx(20)
    shapes = set()

    def agent(obs):
        shapes.add(obs.shape)
        return [1] * 4

    evaluate(agent, gym.wrappers.FrameStackObservation(make(), 2), **SHORT)
    assert shapes == {(2, 16)}


def test_the_single_cost_adds_up_to_the_growth_of_the_debts():
    env = SingleCost(make(start="empty"))
    env.reset(seed=0)
    steps = play(env, sampled_actions(env.action_space, 300))
    observations, *_, infos = zip(*steps, strict=True)
    last_state = unpack(observations[-1], env)
    debts = last_state.rt_debt.sum() + last_state.power_debt / 10
    total_cost = sum(info["cost"] for info in infos)
    assert total_cost == pytest.approx(debts, rel=1e-5)
    assert total_cost > 50

    for changed in (NormalizeObservation(make()), TransformObservation(make(), np.sqrt, None)):
        with pytest.raises(ValueError, match="plain observation"):
            SingleCost(changed)


@pytest.mark.parametrize("n_envs", [None, 2])
def test_gymnasiums_normaliser_is_applied_frozen_and_predict_may_return_actions_alone(n_envs):
    if n_envs:
        env = gym.wrappers.vector.NormalizeObservation(gym.make_vec("LambertSched-v0", 2, **TINY))
    else:
        env = NormalizeObservation(make())
    env.reset(seed=0)
    play(env, sampled_actions(env.action_space, 30))
    env.update_running_mean = False

    class Agent:
        def predict(self, rows):
            return (rows[:, [6, 7, 8, 13]] > 0).astype(int)

    normalise = env.observations if n_envs else env.observation

    def normalising_agent(observation):
        rows = normalise(observation[None])
        return Agent().predict(rows)[0]

    expected = evaluate(normalising_agent, make(), **SHORT)
    assert evaluate(Agent(), env, normalize=env, **SHORT) == expected
    assert evaluate(Agent(), env, **SHORT) == expected
    assert evaluate(Agent(), make(), **SHORT) != expected


def test_actions_of_the_wrong_shape_name_the_cure():
    with pytest.raises(ValueError, match=r"wrappers=.*env_id="):
        evaluate(lambda obs: 3, make(), **SHORT)
    envs = DiscreteActions(gym.make_vec("LambertSched-v0", 2, **TINY))
    plain = evaluate(lambda obs: [1, 1, 1, 2], make(), **SHORT)
    assert evaluate(lambda obs: 23, envs, **SHORT) == plain
