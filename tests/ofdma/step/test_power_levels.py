"""Power levels, against enumeration by hand and a general solver."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS, WEIGHTS, Steady
from scipy import optimize

from lsched_agents.ofdma import EDF, BestChannel
from lsched_agents.ofdma.baselines.wmmse import wmmse_amplitudes
from lsched_gym import OFDMAScenario, evaluate, optimum, unpack
from lsched_gym.ofdma import Periodic, parallel_env
from lsched_gym.wrappers import BoxActions

MBPS_PER_BIT = 24 * 12 * 14 * 0.86 / 500  # of the whole band, at one bit per resource element


def steady_cells(seed, n_cells, levels_db):
    """Coordinated cells with one full buffer each, whose objective is the sum of the rates."""
    rng = np.random.default_rng(seed)
    snrs_db = rng.uniform(-5, 14, (n_cells, n_cells))
    np.fill_diagonal(snrs_db, rng.uniform(10, 35, n_cells))
    return OFDMAScenario(
        n_cells=n_cells,
        n_rt=0,
        n_nrt=1,
        n_prbs=24,
        n_subbands=1,
        mean_snr_db=snrs_db,
        channel=Steady(),
        snr_gap_db=0,
        fairness=0,
        coordinated=True,
        power_levels_db=levels_db,
    )


def rates(gains, powers, highest=7.4063):
    """Each link's bits per resource element."""
    signals = np.diag(gains) * powers
    return np.minimum(np.log2(1 + signals / (1 + gains @ powers - signals)), highest)


def gains_of(scenario):
    return 10 ** (np.array(scenario.mean_snr_db) / 10)


def powers_of(scenario):
    return [0, *10 ** (np.array(scenario.power_levels_db) / 10)]


def rates_of_all_patterns(scenario):
    patterns = product(powers_of(scenario), repeat=scenario.n_cells)
    return np.array([rates(gains_of(scenario), np.array(powers)) for powers in patterns])


def first_slot(scenario):
    env = gym.make(WEIGHTS, scenario=scenario)
    env.reset(seed=0)
    return env.step(np.zeros(scenario.n_users))[-1]


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_and_the_allocator_find_the_best_pattern(seed):
    scenario = steady_cells(seed, 3, [-10, 0, -4])
    best_mbps = MBPS_PER_BIT * rates_of_all_patterns(scenario).sum(axis=1).max()
    assert optimum(scenario).throughput == pytest.approx(best_mbps, rel=2e-3)
    assert first_slot(scenario)["delivered_bits"].sum() / 500 == pytest.approx(best_mbps, rel=1e-3)


def best_fair_mbps(scenario):
    """The most fair throughput of any mix of patterns, by a general solver."""
    pattern_rates = rates_of_all_patterns(scenario)
    n_patterns = len(pattern_rates)
    best_mix = optimize.minimize(
        lambda shares: -np.log(shares @ pattern_rates + 1e-12).mean(),
        np.full(n_patterns, 1 / n_patterns),
        bounds=[(0, 1)] * n_patterns,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
    )
    return scenario.n_cells * MBPS_PER_BIT * np.exp(-best_mix.fun)


def fair_cells(seed):
    """The same cells with one, two and three levels."""
    level_lists = ([0], [0, -10], [0, -10, -5])
    return [steady_cells(seed, 3, levels_db).replace(fairness=1) for levels_db in level_lists]


@pytest.mark.parametrize("scenario", [*fair_cells(1), *fair_cells(2)])
def test_the_fair_bound_is_just_above_the_best_mix_of_patterns(scenario):
    # Without fading the dual has corners, at which its prices are fitted less well.
    assert 0.9999 < optimum(scenario).throughput / best_fair_mbps(scenario) < 1.005


@pytest.mark.parametrize("seed", range(3))
def test_more_levels_never_lower_the_bound_at_the_same_prices(seed):
    """Without fairness every price is 1, so the fit's error plays no part."""
    bounds = [optimum(scenario.replace(fairness=0)).throughput for scenario in fair_cells(seed)]
    assert bounds == pytest.approx(sorted(bounds), rel=1e-4)


def test_more_levels_raise_the_bound_under_fading():
    one_level = steady_cells(1, 3, [0]).replace(fairness=1, channel="rayleigh")
    two_levels = one_level.replace(power_levels_db=[0, -10])
    assert optimum(two_levels).throughput > optimum(one_level).throughput


@pytest.mark.parametrize("seed", range(5))
def test_beyond_256_patterns_no_single_cell_could_do_better(seed):
    scenario = steady_cells(seed, 6, [0, -10])
    powers = first_slot(scenario)["power"]
    total = rates(gains_of(scenario), powers).sum()
    for cell, power in product(range(6), powers_of(scenario)):
        changed = powers.copy()
        changed[cell] = power
        assert rates(gains_of(scenario), changed).sum() <= total + 1e-4
    assert total > 0.9 * rates_of_all_patterns(scenario).sum(axis=1).max()


@pytest.mark.parametrize("seed", range(12))
def test_a_general_solver_cannot_improve_wmmse_nearby(seed):
    n_cells = 2 + seed % 3
    gains = gains_of(steady_cells(seed, n_cells, [0]))
    weights = np.random.default_rng(seed).uniform(0.5, 2, n_cells)

    def loss(powers):
        return -weights @ rates(gains, powers, highest=np.inf)

    powers = wmmse_amplitudes(gains[None], weights[None])[0] ** 2
    polished = optimize.minimize(loss, powers, bounds=[(0, 1)] * n_cells)
    assert loss(powers) <= loss(np.ones(n_cells)) + 1e-9
    assert loss(powers) == pytest.approx(polished.fun, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_with_wmmse_rounds_its_powers_to_the_levels(seed):
    scenario = steady_cells(seed, 3, [-10, 0])
    amplitudes = wmmse_amplitudes(gains_of(scenario)[None], np.ones((1, 3)))[0]
    expected = [min((0, 0.1, 1), key=lambda power: abs(power**0.5 - each)) for each in amplitudes]
    env = gym.make(SUBBANDS, scenario=scenario)
    observation, _ = env.reset(seed=0)
    action, _ = BestChannel(scenario, wmmse=True).predict(observation)
    assert env.step(action)[-1]["power"] == pytest.approx(expected)


def test_a_cell_that_wmmse_mutes_moves_to_an_empty_subband():
    """Cells that drown one another need a twentieth of the band, so no packet need be missed."""
    scenario = OFDMAScenario(
        n_cells=3,
        n_rt=1,
        n_nrt=0,
        coordinated=True,
        mean_snr_db=19 + np.eye(3),
        channel="rayleigh",
        rt_traffic=Periodic(0.5, 50),
        deadline_ms=1,
    )
    result = evaluate(EDF(scenario, wmmse=True), seeds=4, slots=1000, burn_in=0, bound=False)
    assert min(result.delivery) > 0.999


def test_wmmse_needs_cells_that_coordinate():
    with pytest.raises(ValueError, match="needs coordinated=True"):
        EDF(steady_cells(0, 2, [0]).replace(coordinated=False), wmmse=True)


def test_an_action_gives_its_levels_in_the_order_of_the_list():
    env = gym.make(SUBBANDS, scenario=steady_cells(0, 3, [-10, 0, -20]))
    assert env.action_space.nvec.tolist() == [2, 2, 2, 3, 3, 3]
    env.reset(seed=0)
    observation, *_, info = env.step([1, 0, 1, 0, 1, 2])
    assert info["power"] == pytest.approx([0.1, 0, 0.01])
    assert unpack(observation, env).sending[:, 0] == pytest.approx([0.1, 0, 0.01])


def test_a_cells_numbers_pick_the_levels_in_equal_steps():
    env = parallel_env(steady_cells(0, 2, [-10, 0, -20]), "weights")
    env.reset(seed=0)
    for number, power in [(-0.5, 0), (0, 0), (0.3, 0.01), (0.4, 0.1), (0.7, 1), (5, 1)]:
        *_, infos = env.step({"cell_0": [0, number], "cell_1": [0, 1]})
        assert infos["cell_0"]["power"] == pytest.approx([power])


def test_a_cells_subband_action_is_followed_by_its_levels():
    env = parallel_env(steady_cells(0, 2, [0, -10]), "subbands")
    env.reset(seed=0)
    *_, infos = env.step({"cell_0": [1, 0], "cell_1": [1, 1]})
    assert [infos[cell]["power"][0] for cell in env.agents] == pytest.approx([1, 0.1])


def test_a_rule_chooses_the_same_levels_behind_box_actions():
    scenario = OFDMAScenario.load("power-control")
    powers = []
    for wrap in (lambda env: env, BoxActions):
        env = wrap(gym.make(SUBBANDS, scenario=scenario))
        observation, _ = env.reset(seed=0)
        action, _ = EDF(env).predict(observation)
        powers.append(env.step(action)[-1]["power"].tolist())
    assert powers[0] == powers[1]
    assert {0.1, 1} <= set(powers[0])


@pytest.mark.parametrize(
    ("levels_db", "cause"),
    [
        ([0, 3], "from -60 to 0"),
        ([0, -np.inf], "from -60 to 0"),
        ([np.nan], "from -60 to 0"),
        ([], "a list of 1 to 8"),
        ([0, -10, -10.0], "more than once"),
    ],
)
def test_a_bad_level_is_named(levels_db, cause):
    with pytest.raises(ValueError, match=f"power_levels_db .*{cause}"):
        SMALL.replace(power_levels_db=levels_db)
