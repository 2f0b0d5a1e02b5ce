"""Packets at even times."""

import gymnasium as gym
import numpy as np
import pytest
from carriers import SUBBANDS

from lsched_gym import OFDMAScenario
from lsched_gym.ofdma import Periodic


def arrivals_ms(traffic, seed, seconds=0.0137, n_stretches=200):
    rng = np.random.default_rng(seed)
    state = None
    arrivals = []
    for stretch in range(n_stretches):
        times, sizes, state = traffic.sample(rng, seconds, state)
        assert (sizes == traffic.packet_bytes).all()
        arrivals += (1e3 * (times + stretch * seconds)).tolist()
    return np.sort(arrivals)


def test_packets_keep_their_period_from_a_uniform_phase():
    assert np.diff(arrivals_ms(Periodic(2, 32), 0)) == pytest.approx(2)
    phases = [arrivals_ms(Periodic(2, 32), seed, n_stretches=1)[0] for seed in range(4000)]
    assert np.percentile(phases, [0, 25, 50, 100]) == pytest.approx([0, 0.5, 1, 2], abs=0.05)


def test_jitter_is_cut_at_twice_its_spread_and_does_not_add_up():
    arrivals = arrivals_ms(Periodic(2, 32, jitter_ms=0.2), 0)
    offsets = arrivals - 2 * np.arange(len(arrivals))
    assert np.ptp(offsets) <= 0.8
    assert offsets.std() == pytest.approx(0.88 * 0.2, rel=0.05)


def test_a_scenario_takes_it_by_its_kind_and_knows_its_load():
    traffic = {"kind": "periodic", "period_ms": 2, "packet_bytes": 250}
    scenario = OFDMAScenario(n_rt=1, n_nrt=0, rt_traffic=traffic)
    assert scenario == OFDMAScenario(n_rt=1, n_nrt=0, rt_traffic=Periodic(2, 250))
    assert np.ravel(scenario.traffic_rates()) == pytest.approx([0.25, 1.0])
    env = gym.make(SUBBANDS, scenario=scenario)
    env.reset(seed=0)
    served = sum(env.step([1] * 17)[-1]["rt_served"][0] for _ in range(401))
    assert served == 100
