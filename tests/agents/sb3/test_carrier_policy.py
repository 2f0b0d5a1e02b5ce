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


def untrained(scenario):
    env = gym.make(ENV_ID, scenario=scenario)
    return PPO(CarrierPolicy, env, policy_kwargs=policy_kwargs(env), seed=0).policy


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("n_cells", "coordinated"), [(1, False), (3, True), (3, False)])
def test_just_above_its_centre_a_user_wins_a_quarter_of_the_subbands_and_one_more(
    n_cells, coordinated
):
    silent = {"kind": "poisson", "per_second": 0, "packet_bytes": 1}
    traffic = [HEAVY["rt_traffic"], silent, silent]
    user_cells = np.arange(3 * n_cells) // 3
    snrs = np.where(user_cells[:, None] == np.arange(n_cells), 8, 2)
    fields = HEAVY | {"rt_traffic": traffic[:n_cells], "mean_snr_db": snrs.tolist()}
    scenario = OFDMAScenario(
        **fields, n_cells=n_cells, n_subbands=8, n_prbs=48, coordinated=coordinated
    )
    policy = untrained(scenario)
    envs = gym.make_vec(ENV_ID, 8, scenario=scenario, start="steady")
    observations, _ = envs.reset(seed=0)
    n_checked = 0
    for slot in range(40):
        inputs, _, _ = policy.read(observations)
        nudge = (-1) ** slot * 1e-5  # a larger one can pass the next sub-band's cost too
        observations, *_, info = envs.step((inputs.centres + nudge) * inputs.has_choice)

        # The rows in which the first user alone has a choice, and nothing else moves its weight.
        is_checked = inputs.has_choice[:, 0] & (inputs.has_choice.sum(1) == 1)
        is_checked &= inputs.state.repeat_bits[:, 0] == 0
        is_checked &= abs(inputs.centres[:, 0]) < 0.99
        is_checked &= inputs.state.rt_debt[:, 0] <= 5
        if not scenario.foresees_interference:  # in a deep fade a cost has a floor, which is no bid
            is_checked &= inputs.nrt_bids[::n_cells, :, 1, 0].min(axis=1) > 0.2
        n_won = (info["assignment"][is_checked, :8] == 1).sum(1)
        expected = 3 if nudge > 0 else 2
        assert (n_won == expected).all()
        n_checked += is_checked.sum()
    assert n_checked > 50


def test_the_displaced_bids_are_what_the_nrt_users_lose():
    scenario = OFDMAScenario(**HEAVY, mean_snr_db=15)
    policy = untrained(scenario)
    envs = gym.make_vec(ENV_ID, 32, scenario=scenario, start="steady")
    twin_envs = gym.make_vec(ENV_ID, 32, scenario=scenario, start="steady")
    rt_user_yields = np.tile([-1, 0, 0], (32, 1))
    for batch in (envs, twin_envs):
        batch.reset(seed=0)
        for _ in range(20):
            observations, *_ = batch.step(rt_user_yields)

    inputs, _, _ = policy.read(observations)
    *_, info = envs.step(inputs.centres)
    *_, twin_info = twin_envs.step(rt_user_yields)
    losses = (twin_info["delivered_bits"] - info["delivered_bits"]) * inputs.state.fair_weights
    nrt_loss = losses[:, 1:].sum(1) / scenario.slot_bits_per_mbps
    displaced_bids = policy.reader.displaced(inputs, info["assignment"].astype(int), info["power"])
    costs = policy.reader.in_mbps(inputs, displaced_bids)
    assert (costs[:, 0] > 0).sum() > 10
    assert not costs[:, 1:].any()
    np.testing.assert_allclose(costs[:, 0], nrt_loss, atol=0.02)


def test_a_long_virtual_queue_raises_the_weight_in_proportion_whatever_was_learned():
    scenario = OFDMAScenario.load("xr")
    policy = untrained(scenario)
    weights = []
    for debt in (0, 4, 10, 20):
        envs = gym.make_vec(ENV_ID, 16, scenario=scenario, start="steady")
        envs.reset(seed=0, options={"state": {"rt_debt": debt}})
        for _ in range(10):  # no frame is due yet, so no queue moves
            observations = envs.step(-np.ones((16, 10)))[0]
        has_data = scenario.is_rt() & (unpack(observations, scenario).needs > 0)
        actions, _ = policy.predict(observations, deterministic=True)
        weights.append(WEIGHT_RANGE ** actions[has_data])
    assert has_data.sum() > 5
    np.testing.assert_allclose(np.median(weights / weights[0], axis=1), [1, 1, 2, 4], rtol=0.01)


def test_an_nrt_user_leaves_its_fair_weight_only_to_repeat_a_block():
    scenario = OFDMAScenario.load("xr")
    policy = untrained(scenario)
    envs = gym.make_vec(ENV_ID, 32, scenario=scenario)
    observations, _ = envs.reset(seed=0)
    for _ in range(30):
        actions, _ = policy.predict(observations)
        observations, *_ = envs.step(actions)
    must_repeat = unpack(observations, scenario).repeat_bits[:, 6:] > 0
    actions, _ = policy.predict(observations)
    leaves_fair_weight = actions[:, 6:] != 0
    assert must_repeat.any()
    assert (leaves_fair_weight == must_repeat).all()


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
    scenario = OFDMAScenario.load("xr", **{"n_rt": 2, "n_nrt": 2, "mean_snr_db": 20} | fields)
    model = new_model(scenario, Recipe(advantage=advantage).suited_to(scenario))
    before = model.policy.parameters_to_vector()
    after = model.learn(1).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()


def test_an_nrt_user_without_traffic_leaves_the_fair_weights_as_the_environment_has_them(tmp_path):
    silent = {"kind": "poisson", "per_second": 0, "packet_bytes": 1500}
    scenario = OFDMAScenario.load("ofdma", nrt_traffic=["full-buffer"] * 3 + [silent])
    load("pretrained:ofdma", scenario).save(tmp_path / "model")
    observations = gym.make_vec(ENV_ID, 2, scenario=scenario).reset(seed=0)[0]
    expected = unpack(observations, scenario).fair_weights
    for policy in (untrained(scenario), PPO.load(tmp_path / "model").policy):
        inputs, _, _ = policy.read(observations)
        np.testing.assert_array_equal(inputs.state.fair_weights, expected)


@pytest.mark.parametrize(("target", "has_fallen"), [(0.8, True), (0.99, False)])
def test_the_price_of_a_miss_falls_only_under_a_loose_target(target, has_fallen):
    scenario = OFDMAScenario.load("xr", n_rt=2, n_nrt=2, mean_snr_db=25, delivery_target=target)
    model = new_model(scenario, Recipe().suited_to(scenario)).learn(8000)
    assert ((model._rewards._miss_prices.factors < 1) == has_fallen).all()
