"""Every baseline plays alike whether its state is passed back, dropped, or hidden in a function."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS
from helpers import TINY

from lsched_agents import OuterLoop, RoundRobin
from lsched_agents.catalogue import catalogue_of
from lsched_agents.ofdma import DemandShares, FixedShares
from lsched_gym import Scenario, evaluate
from lsched_gym.evaluation.protocol import FIRST_EVALUATION_SEED
from lsched_gym.ofdma import PerCell

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
PAPER_SCENARIO = Scenario(**TINY, link=Scenario.load("noisy").link, delivery_target=0.5)
TWO_CELLS = SMALL.replace(n_cells=2, mean_snr_db=[[18, 0]] * 4 + [[0, 16]] * 4)
SLICING = "LambertSchedSlicing-v0"
SLOTS = 40
RESTART_SLOT = 13
SIZE = {"slots": SLOTS, "burn_in": 0, "bound": False}


class TakesTurns:
    """A policy for one cell, whose state is its count of slots."""

    def predict(self, observations, state, episode_start):
        turns = 0 if state is None else state
        turns = np.where(episode_start, 0, turns)
        users = turns[:, None] % 4 + 1
        return np.tile(users, 4), turns + 1  # one user gets all four sub-bands


def all_agents():
    """For each name: what makes the agent, the id of its environment, and its scenario."""
    agents = {}
    for env_id, scenario in [("LambertSched-v0", PAPER_SCENARIO), (SUBBANDS, SMALL)]:
        for name, baseline in catalogue_of(scenario).baselines.items():
            agents[f"{scenario.model} {name}"] = (baseline, env_id, scenario)
    # The rules of slicing play an environment of their own. Given constants need no tuning.
    fixed = partial(FixedShares, shares=[1, 2])
    following = partial(DemandShares, per_demand=[1, 0], per_backlog=[1, 0], reserves=[0.1, 0])
    agents["ofdma fixed-shares"] = (fixed, SLICING, SMALL.replace(period=1))
    agents["ofdma demand-shares"] = (following, SLICING, SMALL.replace(period=1))
    agents["outer loop"] = (
        lambda env: OuterLoop(RoundRobin(env)),
        "LambertSched-v0",
        PAPER_SCENARIO,
    )
    agents["per cell"] = (lambda env: PerCell(TakesTurns(), env), SUBBANDS, TWO_CELLS)
    return agents


AGENTS = all_agents()


@pytest.fixture(params=AGENTS)
def case(request):
    """What makes an agent, a batch of two environments for it, and a single one."""
    make_agent, env_id, scenario = AGENTS[request.param]
    envs = gym.make_vec(env_id, 2, scenario=scenario, start="empty")
    env = gym.make(env_id, scenario=scenario, start="empty")
    return make_agent, envs, env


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
    """A function from observations to actions, which passes the agent's state back to it."""
    state = None

    def choose(observation):
        nonlocal state
        action, state = agent.predict(observation, state)
        return action

    return choose


def dropping_state(agent):
    """A function from observations to actions, which never gives the agent its state."""

    def choose(observation):
        action, _ = agent.predict(observation)
        return action

    return choose


class Watched:
    """Keeps the observations and actions of the agent that it wraps."""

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
    np.testing.assert_equal(play(envs, dropping_state(agent)), watched.slots)

    expected = play(env, passing_state(make_agent(env)))
    np.testing.assert_equal(play(env, dropping_state(agent)), expected)


def test_a_used_agent_gives_the_same_result_again(case):
    make_agent, _, env = case
    agent = make_agent(env)
    expected = evaluate(agent, env, seeds=2, **SIZE)
    assert evaluate(agent, env, seeds=2, **SIZE) == expected
    np.testing.assert_equal(play(env, passing_state(agent)), play(env, passing_state(agent)))

    function = dropping_state(agent)
    first_result = evaluate(function, env, seeds=2, **SIZE)
    second_result = evaluate(function, env, seeds=2, **SIZE)
    assert first_result == second_result
    if type(agent).__name__ != "RandomAgent":  # its draws depend on the whole batch
        assert first_result.seed_throughputs == pytest.approx(expected.seed_throughputs)


@pytest.mark.parametrize("is_passed", [True, False])
def test_episode_start_restarts_its_rows_and_no_other(case, is_passed):
    make_agent, envs, _ = case
    slots = play(envs, passing_state(make_agent(envs)))
    observations = [observation for observation, _ in slots]

    def late_actions(first_slot, restarts=None):
        """A new agent's actions from `RESTART_SLOT` on, where the rows in `restarts` start anew."""
        agent = make_agent(envs)
        state = None
        actions = []
        for slot in range(first_slot, SLOTS):
            episode_start = restarts if slot == RESTART_SLOT else None
            passed_state = state if is_passed else None
            action, state = agent.predict(observations[slot], passed_state, episode_start)
            if slot >= RESTART_SLOT:
                actions.append(action)
        return np.array(actions)

    fresh_actions = late_actions(RESTART_SLOT)
    np.testing.assert_equal(late_actions(0, restarts=[True, True]), fresh_actions)
    if type(make_agent(envs)).__name__ != "RandomAgent":  # one generator serves all rows
        mixed_actions = late_actions(0, restarts=[True, False])
        unbroken_actions = late_actions(0)
        np.testing.assert_equal(mixed_actions[:, 0], fresh_actions[:, 0])
        np.testing.assert_equal(mixed_actions[:, 1], unbroken_actions[:, 1])
