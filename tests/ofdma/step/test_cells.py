"""Cells that do not coordinate, beams and layers, and the network of 21 cells."""

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS, WEIGHTS, Steady, random_fields
from helpers import ROOT
from scipy import integrate

from lsched_agents.ofdma import EDF, BestChannel, PriceTracker, ProportionalFair
from lsched_gym import OFDMAScenario, evaluate, optimum, probe, unpack
from lsched_gym.ofdma.envs.allocator import Allocator

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# Two cells with one full buffer each, at an SNR of 100 and an interference of 10.
PAIR = OFDMAScenario(
    n_cells=2,
    n_rt=0,
    n_nrt=1,
    n_prbs=24,
    n_subbands=4,
    mean_snr_db=[[20, 10], [10, 20]],
    channel=Steady(),
    snr_gap_db=0,
)


def test_link_adaptation_is_not_told_who_will_send():
    """The neighbour was silent for long, and then sends."""
    block_errors = {}
    for coordinated in (True, False):
        env = gym.make(SUBBANDS, scenario=PAIR, coordinated=coordinated)
        env.reset(seed=0)
        for _ in range(100):
            env.step([1, 1, 1, 1, 0, 0, 0, 0])
        *_, info = env.step([1] * 8)
        block_errors[coordinated] = info["block_errors"][0]
    assert block_errors == {True: 0, False: 1}


def test_a_report_forgets_a_fifth_of_the_interference_in_each_slot():
    env = gym.make(SUBBANDS, scenario=PAIR, report_delay=2)
    env.reset(seed=0)
    observations = [env.step([0] * 8)[0] for _ in range(6)]
    heard = 100 / unpack(np.array(observations), env).reports[:, 0, 0] - 1
    assert heard == pytest.approx([10, 10, 8, 6.4, 5.12, 4.096], rel=1e-4)


def test_the_bound_counts_the_rayleigh_factor_on_the_interference():
    """On a sub-band both cells send, or one alone, whichever carries more under the two fades."""

    def best_sum(first_fade, second_fade):
        both = np.log2(1 + 100 / (1 + 10 * first_fade)) + np.log2(1 + 100 / (1 + 10 * second_fade))
        return max(both, np.log2(101)) * np.exp(-first_fade - second_fade)

    bits, _ = integrate.dblquad(best_sum, 0, 15, 0, 15, epsabs=1e-3)
    mbps = bits * 24 * 12 * 14 * 0.86 / 500
    assert optimum(PAIR.replace(fairness=0)).throughput == pytest.approx(mbps, rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_scheduler_beats_the_bound_of_cells_that_do_not_coordinate(seed):
    """The link is as good as it can be, so that the schedulers come near the bound."""
    ideal = {"report_delay": 0, "report_period": 1, "mcs": None, "harq_delay": 1}
    fields = random_fields(seed, 2) | ideal | {"coordinated": False, "nrt_traffic": "full-buffer"}
    scenario = OFDMAScenario(**fields, beam_gain_db=6, layers=2)
    bound = optimum(scenario)
    for agent in (PriceTracker(scenario), EDF(scenario)):
        result = evaluate(agent, seeds=6, slots=3000, burn_in=1000)
        assert 0.5 * bound.throughput < result.fair_throughput < bound.throughput
        assert result.score == pytest.approx(result.fair_throughput / bound.throughput, abs=0.05)


def test_the_beam_helps_the_serving_link_alone_and_each_layer_has_its_sinr():
    scenario = PAIR.replace(coordinated=True, beam_gain_db=3, layers=3)
    env = gym.make(SUBBANDS, scenario=scenario)
    env.reset(seed=0)
    *_, info = env.step([1] * 8)
    sinr = 100 * 10**0.3 / 11
    bits = 3 * 24 * 12 * 14 * 0.86 * np.log2(1 + sinr)
    assert info["delivered_bits"] == pytest.approx([bits, bits], abs=1)
    assert scenario.mean_snrs_db() == pytest.approx(np.array([[20, 10], [10, 20]]))


def test_layers_multiply_the_bound():
    one_cell = OFDMAScenario(n_rt=0, n_nrt=1, mean_snr_db=10, channel=Steady(), snr_gap_db=0)
    mbps = 273 * 12 * 14 * 0.86 / 500 * np.log2(1 + 10**1.6)
    bound = optimum(one_cell.replace(layers=2, beam_gain_db=6))
    assert bound.throughput == pytest.approx(2 * mbps, rel=1e-4)


@pytest.mark.parametrize(
    ("users", "level", "sinr"),
    [
        ([1, 1, 1, 1, 1, 1, 1, 1], 0, 100 / 11),
        ([1, 1, 1, 1, 1, 1, 1, 1], 1, 10 / 2),
        ([1, 1, 0, 0, 0, 0, 1, 1], 0, 100),
    ],
)
def test_a_results_sinr_is_that_on_the_users_own_subbands(users, level, sinr):
    scenario = PAIR.replace(tdd="DSU", coordinated=True, power_levels_db=[0, -10])
    action = users + [level] * 8
    result = evaluate(lambda _: action, scenario, seeds=2, slots=30, burn_in=0, bound=False)
    assert result.sinrs_db == pytest.approx([10 * np.log10(sinr)] * 2, abs=1e-4)


def test_a_user_that_is_sent_nothing_has_no_sinr():
    action = [1] * 4 + [0] * 4
    result = evaluate(lambda _: action, PAIR, seeds=1, slots=10, burn_in=0, bound=False)
    assert result.sinrs_db == (pytest.approx(20), None)


def test_overloaded_cells_do_not_mute_one_another_unless_they_coordinate():
    scenario = OFDMAScenario(n_cells=7, n_rt=14, n_nrt=0, site_distance_m=200, n_subbands=4)
    result = evaluate(EDF(scenario), seeds=1, slots=300, burn_in=100, bound=False)
    assert result.load > 0.95


@pytest.mark.parametrize(
    "changes",
    [
        {"n_cells": 3, "coordinated": False},
        {"n_cells": 3, "coordinated": False, "power_levels_db": [-10, 0]},
        {"n_cells": 3, "coordinated": True, "power_levels_db": [-10, 0]},
        {"n_cells": 7, "coordinated": True, "power_levels_db": [0, -10]},
    ],
)
def test_the_weights_environment_allocates_as_the_rules_do(changes):
    scenario = SMALL.replace(site_distance_m=300, path_loss="uma", **changes)
    allocator = Allocator(scenario)
    rng = np.random.default_rng(0)
    env = gym.make(WEIGHTS, scenario=scenario, start="steady")
    observation, _ = env.reset(seed=0)
    for _ in range(60):
        state = unpack(observation[None], env)
        action = rng.uniform(-0.3, 0.3, scenario.n_users)
        users, levels = allocator.by_clusters(state, state.fair_weights * 100**action)
        observation, *_, info = env.step(action)
        assert info["assignment"].tolist() == users[0].tolist()
        powers = np.where(users > 0, allocator.patterns.powers[levels], 0)
        assert info["power"].tolist() == powers[0].tolist()


def test_the_preset_is_the_example():
    assert OFDMAScenario.load("dense-urban") == OFDMAScenario.load(ROOT / "examples/xr.toml")


def test_beyond_256_patterns_there_is_every_figure_but_the_score():
    scenario = OFDMAScenario.load("dense-urban", n_rt=1, n_nrt=1)
    with pytest.raises(ValueError, match="up to 256, and these 21 cells have 2,097,152"):
        optimum(scenario)
    with pytest.raises(ValueError, match="has no bound"):
        probe(BestChannel(scenario))
    agent = ProportionalFair(scenario, rt_priority=10)
    result = evaluate(agent, seeds=2, slots=100, burn_in=20)
    assert result.score is None
    assert result.throughput > 0
    assert len(result.sinrs_db) == 42
    assert any("has no bound" in note for note in result.notes)


def test_pettingzoo_plays_21_cells():
    from pettingzoo.test import parallel_api_test

    from lsched_gym.ofdma import parallel_env

    for action in ("subbands", "weights"):
        env = parallel_env("dense-urban", action, n_rt=2, max_cycles=20)
        assert len(env.possible_agents) == 21
        parallel_api_test(env, num_cycles=30)


@pytest.mark.published
def test_the_capacity_of_dense_urban_is_8_users_under_edf():
    shares = []
    for n_rt in (8, 10):
        scenario = OFDMAScenario.load("dense-urban", n_rt=n_rt)
        shares.append(evaluate(EDF(scenario), seeds=2, slots=10_000, burn_in=500).satisfied)
    assert shares[0] >= 0.9 > shares[1]
