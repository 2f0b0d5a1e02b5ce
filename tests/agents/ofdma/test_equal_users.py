"""Equal users get equal rates, whatever their places in the list."""

import gymnasium as gym
import numpy as np
import pytest
from carriers import SUBBANDS, WEIGHTS

from lsched_agents import ofdma
from lsched_gym import OFDMAScenario
from lsched_gym.ofdma import Poisson, Video

# At 60 dB every sub-band has the highest efficiency, so equal weights make equal bids.
STRONG = OFDMAScenario(n_rt=0, n_nrt=4, n_prbs=24, n_subbands=4, mean_snr_db=60, fairness=0)


def delivered_bits(act, env_id, scenario, n_slots):
    """Each user's, in eight runs together."""
    envs = gym.make_vec(env_id, 8, scenario=scenario, max_episode_steps=-1)
    observations, _ = envs.reset(seed=0)
    bits = np.zeros(scenario.n_users)
    for _ in range(n_slots):
        observations, *_, info = envs.step(act(observations))
        bits += info["delivered_bits"].sum(axis=0)
    return bits


def bits_under(rule, env_id, scenario, n_slots, **options):
    agent = rule(gym.make(env_id, scenario=scenario), **options)
    return delivered_bits(lambda rows: agent.predict(rows)[0], env_id, scenario, n_slots)


def test_equal_actions_share_the_carrier_equally():
    bits = delivered_bits(lambda rows: np.zeros((len(rows), 4)), WEIGHTS, STRONG, 200)
    assert bits == pytest.approx(bits.mean(), rel=0.02)


@pytest.mark.parametrize("env_id", [SUBBANDS, WEIGHTS])
def test_best_channel_shares_ties(env_id):
    bits = bits_under(ofdma.BestChannel, env_id, STRONG, 200)
    assert bits == pytest.approx(bits.mean(), rel=0.02)


def test_two_cells_that_drown_each_other_take_turns():
    scenario = STRONG.replace(
        n_cells=2, n_nrt=1, mean_snr_db=[[60, 60], [60, 60]], coordinated=True
    )
    bits = bits_under(ofdma.BestChannel, SUBBANDS, scenario, 200)
    assert bits == pytest.approx(bits.mean(), rel=0.02)


@pytest.mark.parametrize("env_id", [SUBBANDS, WEIGHTS])
@pytest.mark.parametrize("rt_traffic", [Video(3), Poisson(4000, 50)])
def test_round_robin_shares_what_rt_users_leave(env_id, rt_traffic):
    scenario = STRONG.replace(n_rt=2, n_nrt=3, mean_snr_db=30, rt_traffic=rt_traffic)
    nrt_bits = bits_under(ofdma.RoundRobin, env_id, scenario, 600)[2:]
    assert nrt_bits == pytest.approx(nrt_bits.mean(), rel=0.03)


@pytest.mark.parametrize("env_id", [SUBBANDS, WEIGHTS])
def test_max_weight_copes_with_a_backlog_beyond_single_precision(env_id):
    scenario = OFDMAScenario(
        n_rt=1,
        n_nrt=1,
        n_prbs=1,
        n_subbands=1,
        rt_traffic=Poisson(2000, 1e9),
        unusual="packet_bytes",
    )
    with np.errstate(invalid="raise"):
        rt_bits, _ = bits_under(ofdma.MaxWeight, env_id, scenario, 50, rt_priority=1)
    assert rt_bits > 0
