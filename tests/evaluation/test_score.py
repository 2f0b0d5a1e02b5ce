"""The scores of known agents, and the cases that have none."""

import warnings

import gymnasium as gym
import pytest
from helpers import TINY, score_from_throughput

from lsched_agents import BestChannel, LambertStrict, LongestQueue, MaxWeight, RoundRobin
from lsched_gym import Scenario, evaluate, optimum

pytestmark = pytest.mark.slow

DEFAULT = Scenario()
UNENDING = {"start": "empty", "max_episode_steps": -1}


class AimsLower:
    """Lambert-Strict, run on debts of its own that follow easier constraints."""

    def __init__(self, easier):
        self.agent = LambertStrict(easier)
        self.twins = gym.make_vec("LambertSched-v0", 10, scenario=easier, **UNENDING)
        self.obs, _ = self.twins.reset(seed=2**62)

    def predict(self, observation):
        actions, _ = self.agent.predict(self.obs)
        self.obs, *_ = self.twins.step(actions)
        return actions, None


def test_aiming_just_inside_the_delivery_tolerance_does_not_pay():
    honest = evaluate(LambertStrict(DEFAULT))
    result = evaluate(AimsLower(DEFAULT.replace(delivery_target=0.896)))
    assert result.feasible
    assert result.throughput > 1.01 * optimum().throughput
    assert result.score < 0.999
    assert result.score == pytest.approx(honest.score, abs=0.003)
    assert honest.score == pytest.approx(0.995, abs=0.005)


@pytest.mark.parametrize(
    ("agent", "throughput"),
    [(RoundRobin, 0.66), (BestChannel, 0.98), (LongestQueue, 1.30), (MaxWeight, 1.94)],
)
def test_simple_baselines_are_feasible_and_far_from_the_optimum(agent, throughput):
    result = evaluate(agent(DEFAULT), seeds=20, slots=5000, burn_in=10_000)
    assert result.throughput == pytest.approx(throughput, abs=0.05)
    expected, margin = score_from_throughput(result, DEFAULT)
    assert result.score == pytest.approx(expected, abs=margin)


def test_round_robin_takes_turns_with_or_without_its_state():
    agent = RoundRobin(Scenario(**TINY))
    obs = [0] * 16
    assert [agent.predict(obs)[0][-1] for _ in range(3)] == [1, 2, 1]
    _, state = agent.predict([obs, obs], state=None, episode_start=[True, True])
    actions, _ = agent.predict([obs, obs], state=state, episode_start=[False, True])
    assert actions[:, -1].tolist() == [2, 1]


def test_there_is_no_score_against_a_bound_of_zero():
    short = {"slots": 2000, "burn_in": 500}
    scenario = Scenario(**TINY | {"n_nrt": 0})
    result = evaluate(LambertStrict(scenario), scenario, **short)
    assert result.feasible
    assert result.score is None
    result = evaluate(lambda obs: [0] * 4, Scenario(**TINY), **short)
    assert not result.feasible
    assert result.score == 0


def test_a_climbing_debt_is_reported_only_where_a_burn_in_can_help():
    with pytest.warns(RuntimeWarning, match="longer burn-in"):
        assert not evaluate(LambertStrict(DEFAULT), burn_in=2000, slots=5000).settled
    with warnings.catch_warnings(action="error"):
        assert evaluate(LambertStrict(Scenario(**TINY)), burn_in=3000, slots=3000).settled
    infeasible = Scenario(**TINY, delivery_target=1)
    with pytest.warns(RuntimeWarning, match="scenario is infeasible"):
        result = evaluate(LambertStrict(infeasible), burn_in=3000, slots=3000)
    assert result.settled
    assert len(result.notes) == 1
