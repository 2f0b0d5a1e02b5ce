"""The carrier's shared policy, against what the environment does with its weights."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import CarrierPolicy, load, policy_kwargs
from lsched_agents.sb3.learners import new_model
from lsched_gym import OFDMAScenario, unpack
from lsched_gym.ofdma.step.allocate import WEIGHT_RANGE

ENV_ID = "LambertSchedOFDMAWeights-v0"
# A frame of this size needs the whole band, and with timely reports no block is lost.
HEAVY = {"n_rt": 1, "n_nrt": 2, "rt_traffic": {"kind": "video", "mbps": 1000}, "report_delay": 0}


def untrained(cell):
    env = gym.make(ENV_ID, scenario=cell)
    return PPO(CarrierPolicy, env, policy_kwargs=policy_kwargs(env), seed=0).policy


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n_cells", [1, 3])
def test_just_above_its_centre_a_user_wins_a_quarter_of_the_subbands_and_one_more(n_cells):
    traffic = [HEAVY["rt_traffic"]] + [{"kind": "poisson", "per_second": 0, "packet_bytes": 1}] * 2
    snrs = np.where(np.arange(3 * n_cells)[:, None] // 3 == np.arange(n_cells), 8, 2)
    fields = HEAVY | {"rt_traffic": traffic[:n_cells], "mean_snr_db": snrs.tolist()}
    cell = OFDMAScenario(**fields, n_cells=n_cells, n_subbands=8, n_prbs=48)
    policy, envs = untrained(cell), gym.make_vec(ENV_ID, 8, scenario=cell, start="steady")
    observations, n_checked = envs.reset(seed=0)[0], 0
    for slot in range(40):
        inputs, nudge = policy.read(observations)[0], (-1) ** slot * 1e-4
        observations, *_, info = envs.step((inputs.centres + nudge) * inputs.has_choice)
        is_alone = inputs.has_choice[:, 0] & (inputs.has_choice.sum(1) == 1)
        is_alone &= (inputs.seen.repeat_bits[:, 0] == 0) & (abs(inputs.centres[:, 0]) < 0.99)
        is_alone &= inputs.seen.rt_debt[:, 0] <= 5
        won = (info["assignment"][is_alone, :8] == 1).sum(1)
        assert (won == 2 + (nudge > 0)).all()
        n_checked += is_alone.sum()
    assert n_checked > 50


def test_the_displaced_bids_are_what_the_nrt_users_lose():
    cell = OFDMAScenario(**HEAVY, mean_snr_db=15)
    reader = (policy := untrained(cell)).reader
    envs, others = (gym.make_vec(ENV_ID, 32, scenario=cell, start="steady") for _ in range(2))
    for each in (envs, others):
        each.reset(seed=0)
        for _ in range(20):
            observations = each.step(np.tile([-1, 0, 0], (32, 1)))[0]
    inputs = policy.read(observations)[0]
    sent, idle = envs.step(inputs.centres)[-1], others.step(np.tile([-1, 0, 0], (32, 1)))[-1]
    lost = (idle["delivered_bits"] - sent["delivered_bits"]) * inputs.seen.fair_weights
    found = reader.in_mbps(inputs, reader.displaced(inputs, sent["assignment"].astype(int)))
    assert (found[:, 0] > 0).sum() > 10 and not found[:, 1:].any()
    np.testing.assert_allclose(found[:, 0], lost[:, 1:].sum(1) / cell.bits_for_mbps, atol=0.02)


def test_a_long_virtual_queue_raises_the_weight_in_proportion_whatever_was_learned():
    cell = OFDMAScenario.load("xr")
    policy, weights = untrained(cell), []
    for debt in (0, 4, 10, 20):
        envs = gym.make_vec(ENV_ID, 16, scenario=cell, start="steady")
        envs.reset(seed=0, options={"state": {"rt_debt": debt}})
        for _ in range(10):  # no frame is due yet, so no queue moves
            observations = envs.step(-np.ones((16, 10)))[0]
        has_data = cell.is_rt() & (unpack(observations, cell).needs > 0)
        weights.append(
            WEIGHT_RANGE ** policy.predict(observations, deterministic=True)[0][has_data]
        )
    assert has_data.sum() > 5
    np.testing.assert_allclose(np.median(weights / weights[0], axis=1), [1, 1, 2, 4], rtol=0.01)


def test_an_nrt_user_leaves_its_fair_weight_only_to_repeat_a_block():
    cell = OFDMAScenario.load("xr")
    policy, envs = untrained(cell), gym.make_vec(ENV_ID, 32, scenario=cell)
    observations = envs.reset(seed=0)[0]
    for _ in range(30):
        observations = envs.step(policy.predict(observations)[0])[0]
    repeats = unpack(observations, cell).repeat_bits[:, 6:] > 0
    assert repeats.any() and ((policy.predict(observations)[0][:, 6:] != 0) == repeats).all()


@pytest.mark.parametrize("advantage", ["per-user", "joint"])
@pytest.mark.parametrize(
    "fields",
    [
        {"n_rt": 0},
        {"n_nrt": 0},
        {"n_subbands": 1, "tdd": "DDSU", "channel": "rayleigh"},
        {"nrt_traffic": {"kind": "poisson", "per_second": 100, "packet_bytes": 2000}},
    ],
)
def test_training_stays_finite_on_unusual_carriers(fields, advantage):
    cell = OFDMAScenario.load("xr", **{"n_rt": 2, "n_nrt": 2, "mean_snr_db": 20} | fields)
    model = new_model(cell, Recipe(advantage=advantage).suited_to(cell))
    before = model.policy.parameters_to_vector()
    after = model.learn(1).policy.parameters_to_vector()
    assert np.isfinite(after).all() and (after != before).any()


def test_an_nrt_user_without_traffic_leaves_the_fair_weights_as_the_environment_has_them(tmp_path):
    silent = {"kind": "poisson", "per_second": 0, "packet_bytes": 1500}
    cell = OFDMAScenario.load("ofdma", nrt_traffic=["full-buffer"] * 3 + [silent])
    load("pretrained:ofdma", cell).save(tmp_path / "model")
    observations = gym.make_vec(ENV_ID, 2, scenario=cell).reset(seed=0)[0]
    for policy in (untrained(cell), PPO.load(tmp_path / "model").policy):
        seen = policy.read(observations)[0].seen
        np.testing.assert_array_equal(seen.fair_weights, unpack(observations, cell).fair_weights)
