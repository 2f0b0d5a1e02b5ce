"""What `evaluate` measures, and how it calls an agent."""

import io
import sys

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY
from scipy import stats

from lsched_agents import LambertStrict, RandomAgent
from lsched_gym import Scenario, evaluate, unpack

SCENARIO = Scenario(**TINY, packet_size=0.8)
SHORT = {"seeds": 3, "slots": 200, "burn_in": 50}


def test_figures_are_those_of_a_plain_loop_over_single_environments():
    agent = LambertStrict(SCENARIO)
    env = gym.make("LambertSched-v0", scenario=SCENARIO, start="empty")
    states = []
    infos = []
    for run in range(3):
        obs, _ = env.reset(seed=2**62 + run)
        for slot in range(250):
            state = unpack(obs, SCENARIO)
            obs, *_, info = env.step(agent.predict(obs)[0])
            if slot >= 50:
                states.append(state)
                infos.append(info)
    throughputs = np.reshape([info["delivered"] for info in infos], (3, 200)).mean(1)
    result = evaluate(agent, SCENARIO, **SHORT)
    assert result.throughput == pytest.approx(throughputs.mean())
    assert result.throughput_ci95 == pytest.approx(stats.sem(throughputs) * stats.t.ppf(0.975, 2))
    assert result.avg_power == pytest.approx(np.mean([info["slot_power"] for info in infos]))
    served = sum(info["rt_served"] for info in infos)
    arrived = sum(state.rt_arrivals for state in states)
    assert result.delivery == pytest.approx(served / arrived)


def test_a_plain_function_gets_one_observation_at_a_time():
    agent = LambertStrict(SCENARIO)

    def policy(obs):
        assert obs.shape == (16,)
        return agent.predict(obs)[0].tolist()

    assert evaluate(policy, SCENARIO, **SHORT) == evaluate(agent, SCENARIO, **SHORT)


def test_predict_gets_batches_and_its_state_back():
    calls = []

    class Counter:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((observation.shape, state, episode_start.all(), deterministic))
            return np.zeros((3, 4), int), (state or 0) + 1

    evaluate(Counter(), SCENARIO, **SHORT)
    assert calls[0] == ((3, 16), None, True, True)
    assert calls[1:] == [((3, 16), slot, False, True) for slot in range(1, 250)]


def test_undefined_figures_are_none():
    scenario = SCENARIO.replace(rt_arrival_rate=0)
    idle = evaluate(lambda obs: [0] * 4, scenario, seeds=1, slots=5, burn_in=0)
    assert idle.throughput_ci95 is None
    assert idle.delay is None
    assert idle.delivery == (1, 1, 1)


def test_a_random_agent_misses_the_delivery_target():
    result = evaluate(RandomAgent(SCENARIO), SCENARIO, **SHORT)
    assert not result.feasible
    assert "delivery target missed by 3 of 3" in result.missed[0]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    evaluate(RandomAgent(SCENARIO), SCENARIO, **SHORT)
    assert ("Evaluating" in stream.getvalue()) == is_terminal
