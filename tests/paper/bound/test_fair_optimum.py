"""The fair optimum and the score against it."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize

from lsched_agents import BestChannel, LambertStrict
from lsched_gym import Scenario, evaluate, optimum
from lsched_gym.numerics.fairness import fair_throughput_of

pytestmark = pytest.mark.slow

UNEQUAL = Scenario(
    n_rt=1,
    n_nrt=3,
    slot_duration=2,
    mean_gain=[1, 8, 1, 0.1],
    nrt_batch=3,
    queue_threshold=100,
    fairness=1,
)


@pytest.mark.parametrize(("n_users", "bits"), [(1, 2.9065), (2, 3.6586), (4, 4.2427), (8, 4.6865)])
def test_equal_users_share_the_best_channels_rate(n_users, bits):
    scenario = Scenario(
        n_rt=0,
        n_nrt=n_users,
        slot_duration=1,
        packet_size=math.log(2),
        max_power=10,
        nrt_batch=50,
        fairness=1,
    )
    best = optimum(scenario)
    assert best.throughput == pytest.approx(bits, rel=0.001)
    assert best.kind == "exact"
    assert best.nrt_throughputs == pytest.approx([bits / n_users] * n_users, rel=0.001)


@pytest.mark.parametrize("alpha", [0.3, 1, 2, 5])
def test_a_general_solver_finds_the_same_on_a_tiny_unequal_scenario(alpha):
    p_on = 0.6
    means = np.array([6, 1, 0.15])
    loads = np.array([0.3, 50, 50])
    states = np.array(list(itertools.product([0, 1], repeat=3)))
    chances = np.where(states, p_on, 1 - p_on).prod(axis=1)

    def parts(point):
        """The rates; and each user's time and energy in each state."""
        time, energy = point[3:].reshape(2, 8, 3)
        return point[:3], time, energy

    def slack(point):
        rates, time, energy = parts(point)
        carried = chances @ (time * np.log1p(states * means / p_on * energy / time))
        budgets = [
            1 - time.sum(axis=1),
            (20 * time - energy).ravel(),
            [5 - chances @ energy.sum(axis=1)],
        ]
        return np.concatenate([carried - rates, loads - rates, *budgets])

    def fair(rates):
        if alpha == 1:
            return 3 * np.exp(np.log(rates).mean())
        return 3 * np.mean(rates ** (1 - alpha)) ** (1 / (1 - alpha))

    solution = optimize.minimize(
        lambda point: -fair(point[:3]),
        np.r_[[0.1] * 3, [0.3] * 24, [1.0] * 24],
        method="SLSQP",
        bounds=[(1e-7, None)] * 51,
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 1000, "ftol": 1e-10},
    )
    scenario = Scenario(
        n_rt=0,
        n_nrt=3,
        slot_duration=1,
        avg_power=5,
        mean_gain=means,
        nrt_arrival_rate=loads.clip(max=1),
        nrt_batch=loads.clip(min=1),
        channel={"kind": "on-off", "p_on": p_on},
        fairness=alpha,
    )
    best = optimum(scenario)
    assert best.throughput == pytest.approx(-solution.fun, rel=0.003)
    assert best.nrt_throughputs == pytest.approx(solution.x[:3], abs=0.015)


def test_the_score_is_the_fair_throughputs_share_and_starving_a_user_gives_nothing():
    class Starves(BestChannel):
        def predict(self, observation):
            actions, _ = super().predict(observation)
            actions[:, -1] = np.minimum(actions[:, -1], 2)
            return actions

    size = {"slots": 6000, "burn_in": 6000}
    fair = evaluate(LambertStrict(UNEQUAL), **size)
    greedy = evaluate(BestChannel(UNEQUAL), **size)
    starving = evaluate(Starves(UNEQUAL), **size)
    for result in (fair, greedy):
        share = result.fair_throughput / optimum(UNEQUAL).throughput
        assert result.score == pytest.approx(share, abs=0.02)
        geometric_mean = np.prod(result.nrt_throughputs) ** (1 / 3)
        assert result.fair_throughput == pytest.approx(3 * geometric_mean, rel=0.03)
    assert fair.score > 0.95
    assert greedy.losses.unfairness > 0.3
    assert starving.throughput > fair.throughput / 2
    assert starving.score == 0
    assert "proportional fairness" in str(fair)
    assert "proportional fairness" in str(optimum(UNEQUAL))


def test_users_with_light_traffic_get_it_all_and_those_with_none_do_not_count():
    scenario = UNEQUAL.replace(nrt_arrival_rate=[0.02, 0, 0.8])
    best = optimum(scenario)
    without = scenario.replace(n_nrt=2, mean_gain=[1, 8, 0.1], nrt_arrival_rate=[0.02, 0.8])
    assert best.nrt_throughputs[:2] == pytest.approx([0.06, 0])
    assert best.throughput == pytest.approx(optimum(without).throughput, rel=0.003)
    # The busy user's weight is 0.22, so it needs a high threshold to have a buffer of 100.
    agent = LambertStrict(scenario.replace(queue_threshold=500))
    assert evaluate(agent, slots=4000, burn_in=12_000).score > 0.9
    light = optimum(UNEQUAL.replace(nrt_arrival_rate=[0.001, 0.008, 0.001]))
    assert light.throughput == pytest.approx(3 * 0.006)


@pytest.mark.parametrize(
    "dead",
    [{"mean_gain": [1, 8, 1e-20, 1]}, {"link": {"block_loss": [0, 0, 1, 0], "backoffs_db": 0}}],
    ids=["channel", "link"],
)
def test_a_user_whose_channel_is_dead_is_named(dead):
    best = optimum(UNEQUAL.replace(**dead))
    assert not best.feasible
    assert "NRT users [1] have traffic" in best.reason
    with pytest.warns(UserWarning, match=r"NRT users \[1\] carry nothing"):
        mild = optimum(UNEQUAL.replace(**dead, fairness=0.5))
    others = optimum(UNEQUAL.replace(**dead, fairness=0.5, nrt_arrival_rate=[0.8, 0, 0.8]))
    # At α = 0.5 the objective is (Σ√r)²/n.
    assert mild.throughput == pytest.approx(others.throughput * 2 / 3, rel=0.01)


@pytest.mark.parametrize("rates", [[0.8, 0.8, 0.8], [1e-3, 2, 3e4], [0, 1, 2]])
@pytest.mark.parametrize(
    ("at", "near"), [(1, 1 - 1e-16), (1, 1 + 3e-16), (1, 1 - 1e-10), (0, 1e-12)]
)
def test_the_objective_is_continuous_in_its_fairness(rates, at, near):
    expected, _ = fair_throughput_of(at, np.ones(3), np.array(rates))
    nearby, _ = fair_throughput_of(near, np.ones(3), np.array(rates))
    assert nearby == pytest.approx(expected, rel=1e-8, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 9])
@pytest.mark.parametrize(("at", "near"), [(1, 0.9999999999999999), (0, 1e-12)])
def test_the_optimum_is_continuous_in_its_fairness(batch, at, near):
    scenario = Scenario(n_rt=1, n_nrt=3, nrt_batch=batch, mean_gain=(1, 3, 1, 0.3))
    expected = optimum(scenario.replace(fairness=at)).throughput
    nearby = optimum(scenario.replace(fairness=near)).throughput
    assert nearby == pytest.approx(expected, rel=1e-3)
