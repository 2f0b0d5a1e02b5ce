"""A wrapper may hold an action for several slots, and the agent is scored on all of them."""

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, WEIGHTS

from lsched_gym import Scenario, evaluate, probe

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SIZE = {"seeds": 3, "slots": 601, "burn_in": 103}
# An environment, its scenario, and an action that serves the RT users first.
CASES = {
    "paper": ("LambertSched-v0", Scenario.load("small"), [1, 1, 1, 1, 2]),
    "carrier": (WEIGHTS, SMALL, [0.5, 0.5, 0, 0]),
}
on_both_models = pytest.mark.parametrize("case", CASES)


class Hold(gym.Wrapper):
    """Repeats each action for a number of slots that is drawn from `lengths`."""

    def __init__(self, env, lengths):
        super().__init__(env)
        self.lengths = lengths

    def reset(self, *, seed=None, options=None):
        self.rng = np.random.default_rng(seed)
        self.observation, info = self.env.reset(seed=seed, options=options)
        return self.observation, info

    def step(self, action):
        total = 0.0
        info = {}
        for _ in range(self.rng.choice(self.lengths)):
            self.observation, reward, _, _, info = self.env.step(action)
            total += reward
        return self.observation, total, False, False, info


def held(case, lengths, agent=None, **options):
    env_id, scenario, action = CASES[case]
    wrappers = [lambda env: Hold(env, lengths)] if lengths else []
    agent = agent or (lambda _: action)
    return evaluate(agent, scenario, env_id=env_id, wrappers=wrappers, **SIZE | options)


@on_both_models
@pytest.mark.parametrize("lengths", [[7], [0, 1, 12]])
def test_holding_a_constant_action_changes_no_figure(case, lengths):
    result = held(case, lengths)
    assert result.score is not None
    assert result == held(case, None)


def test_a_held_action_is_scored_as_an_agent_that_repeats_itself():
    def react(observation):
        return np.sin(1e3 * observation[:4])

    class Repeater:
        def predict(self, observations, state, episode_start, deterministic):
            slot, actions = state or (0, None)
            if slot % 5 == 0:
                actions = np.array([react(observation) for observation in observations])
            return actions, (slot + 1, actions)

    assert held("carrier", [5], react) == held("carrier", None, Repeater())
    assert held("carrier", [5], react) != held("carrier", None, react)


@on_both_models
def test_changing_the_virtual_queues_in_mid_step_is_no_change_of_the_dynamics(case, monkeypatch):
    monkeypatch.setattr("lsched_gym.evaluation.thresholds.PROBE_RUNS", 3)
    env_id, scenario, action = CASES[case]
    options = {"scenario": scenario, "env_id": env_id}
    plain = probe(lambda _: action, **options)
    holding = probe(lambda _: action, wrappers=[lambda env: Hold(env, [3, 16])], **options)
    assert holding.score == pytest.approx(plain.score, abs=0.01)
    assert holding.shortfall == pytest.approx(plain.shortfall)


def test_a_wrapper_that_also_tampers_with_the_state_gets_no_score():
    class Forgiving(Hold):
        def step(self, action):
            answer = super().step(action)
            episodes = self.unwrapped.episodes
            episodes.models[0].queues(episodes.simulator.states).rt[:] += 1
            return answer

    env_id, scenario, action = CASES["carrier"]
    wrappers = [lambda env: Forgiving(env, [4])]
    result = evaluate(lambda _: action, scenario, env_id=env_id, wrappers=wrappers, **SIZE)
    assert result.score is None
    assert any("changes the dynamics" in note for note in result.notes)


def test_a_wrapper_that_never_plays_is_refused():
    with pytest.raises(ValueError, match="played no slot in 10,000 steps"):
        held("paper", [0])


@pytest.mark.parametrize("env_id", [WEIGHTS, "LambertSchedSlicing-v0"])
def test_buffers_that_grow_at_other_times_in_a_batch_are_no_change_of_the_dynamics(env_id):
    env = Hold(gym.make(env_id, scenario="slices"), [2])
    action = np.zeros(env.action_space.shape)
    result = evaluate(lambda _: action, env, seeds=3, slots=2500, burn_in=0, bound=False)
    assert not any("changes the dynamics" in note for note in result.notes)
