"""Every baseline plays alike whether its state is passed back, dropped, or hidden in a function."""

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS
from helpers import TINY

from lsched_agents import OuterLoop, RoundRobin
from lsched_agents.catalogue import catalogue_of
from lsched_gym import Scenario, evaluate
from lsched_gym.evaluation.protocol import FIRST_EVALUATION_SEED
from lsched_gym.ofdma import PerCell

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
CELL = Scenario(**TINY, link=Scenario.load("noisy").link, delivery_target=0.5)
TWO_CELLS = SMALL.replace(n_cells=2, mean_snr_db=[[18, 0]] * 4 + [[0, 16]] * 4)
SLOTS = 40
SIZE = {"slots": SLOTS, "burn_in": 0, "bound": False}


class TakesTurns:
    """A policy for one cell, whose state is its count of slots."""

    def predict(self, observations, state, episode_start):
        turns = np.where(episode_start, 0, 0 if state is None else state)
        return np.tile(turns[:, None] % 4 + 1, 4), turns + 1


AGENTS = {
    f"{scenario.model} {name}": (baseline, env_id, scenario)
    for env_id, scenario in [("LambertSched-v0", CELL), (SUBBANDS, SMALL)]
    for name, baseline in catalogue_of(scenario).baselines.items()
}
AGENTS["outer loop"] = (lambda env: OuterLoop(RoundRobin(env)), "LambertSched-v0", CELL)
AGENTS["per cell"] = (lambda env: PerCell(TakesTurns(), env), SUBBANDS, TWO_CELLS)


@pytest.fixture(params=AGENTS)
def case(request):
    make_agent, env_id, scenario = AGENTS[request.param]
    envs = gym.make_vec(env_id, 2, scenario=scenario, start="empty")
    return make_agent, envs, gym.make(env_id, scenario=scenario, start="empty")


def play(env, choose):
    """The observations and actions of the slots that `evaluate` plays first."""
    observation, _ = env.reset(seed=FIRST_EVALUATION_SEED)
    slots = []
    for _ in range(SLOTS):
        action = choose(observation)
        slots.append((observation, action))
        observation, *_ = env.step(action)
    return slots


def passing_state(agent):
    state = None

    def choose(observation):
        nonlocal state
        action, state = agent.predict(observation, state)
        return action

    return choose


class Watched:
    def __init__(self, agent):
        self.agent = agent
        self.slots = []

    def predict(self, observation, state, episode_start):
        action, state = self.agent.predict(observation, state, episode_start)
        self.slots.append((observation.copy(), action))
        return action, state


def test_a_loop_that_drops_the_state_plays_as_evaluate_does(case):
    make_agent, envs, env = case
    watched = Watched(make_agent(envs))
    evaluate(watched, envs, seeds=2, **SIZE)
    agent = make_agent(envs)
    np.testing.assert_equal(play(envs, lambda rows: agent.predict(rows)[0]), watched.slots)

    expected = play(env, passing_state(make_agent(env)))
    np.testing.assert_equal(play(env, lambda row: agent.predict(row)[0]), expected)


def test_a_used_agent_gives_the_same_result_again(case):
    make_agent, _, env = case
    agent = make_agent(env)
    expected = evaluate(agent, env, seeds=2, **SIZE)
    assert evaluate(agent, env, seeds=2, **SIZE) == expected
    np.testing.assert_equal(play(env, passing_state(agent)), play(env, passing_state(agent)))

    def hidden(observation):
        return agent.predict(observation)[0]

    results = [evaluate(hidden, env, seeds=2, **SIZE) for _ in range(2)]
    assert results[0] == results[1]
    if type(agent).__name__ != "RandomAgent":  # its draws depend on the whole batch
        assert results[0].seed_throughputs == pytest.approx(expected.seed_throughputs)


@pytest.mark.parametrize("is_passed", [True, False])
def test_episode_start_restarts_its_rows_and_no_other(case, is_passed):
    make_agent, envs, _ = case
    observations = [rows for rows, _ in play(envs, passing_state(make_agent(envs)))]

    def answers(first, last, starts):
        """To these observations, with episodes that start after the 13th."""
        agent = make_agent(envs)
        state = None
        actions = []
        for slot in range(first, last):
            is_first = starts if slot == 13 else None
            action, state = agent.predict(
                observations[slot], state if is_passed else None, is_first
            )
            actions.append(action)
        return np.array(actions)[13 - first :]

    fresh = answers(13, SLOTS, None)
    np.testing.assert_equal(answers(0, SLOTS, [True, True]), fresh)
    if type(make_agent(envs)).__name__ != "RandomAgent":  # one generator serves all rows
        mixed = answers(0, SLOTS, [True, False])
        np.testing.assert_equal(mixed[:, 0], fresh[:, 0])
        np.testing.assert_equal(mixed[:, 1], answers(0, SLOTS, None)[:, 1])
