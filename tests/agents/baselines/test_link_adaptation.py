"""The baselines on a link."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ENV_IDS, TINY

from lsched_agents import EDF, LambertStrict, PriceTracker
from lsched_agents.paper import BASELINES, link_adaptation
from lsched_agents.studies.loading import load_agent
from lsched_gym import Scenario, evaluate, unpack

CELL = Scenario(
    **TINY | {"slot_duration": 4}, deadline=3, nrt_batch=5, link={"report_correlation": 0.95}
)


@pytest.mark.parametrize("target", [0.03, 0.2])
@pytest.mark.slow
def test_the_outer_loop_reaches_its_target(target):
    result = evaluate(EDF(CELL, error_target=target), slots=2500, burn_in=500)
    assert result.block_error_rates[:3] == pytest.approx([target] * 3, rel=0.1)


def test_the_margins_follow_a_plain_loop_and_restart_with_an_episode():
    env = gym.make("LambertSched-v0", scenario=CELL)
    (obs, _), agent, state, margins = env.reset(seed=0), BASELINES["m-lwdf"](env), None, np.zeros(5)
    for _ in range(500):
        seen = unpack(obs, env)
        margins = (margins + 0.5 * seen.nacks - 0.5 / 9 * seen.acks).clip(0, 11)
        action, state = agent.predict(obs, state)
        assert np.abs(action[-5:] - margins).max() <= 0.5 + 1e-9
        obs, *_ = env.step(action)
    assert margins.min() > 1
    assert not agent.predict(env.reset()[0], state, [True])[0][-5:].any()


@pytest.mark.parametrize(
    "name", [name for name in BASELINES if name not in ("random", "price-tracker")]
)
@pytest.mark.slow
def test_a_rule_sends_the_same_blocks_in_both_environments(name):
    cell = CELL.replace(**{"link.mcs": "nr-64qam"}, fairness=1, history=1)
    envs = [gym.make(each, scenario=cell, start="empty") for each in ENV_IDS]
    for seed in range(20):
        state = {"rt_debt": 60, "nrt_backlog": 8, "power_debt": 5, "rt_waiting": 1, "nacks": 1}
        infos = []
        for env in envs:
            obs, _ = env.reset(seed=seed, options={"state": state})
            infos.append(env.step(BASELINES[name](env, backoff_db=2).predict(obs)[0])[-1])
        for key in ("rt_served", "block_errors", "airtime", "power"):
            np.testing.assert_allclose(infos[0][key], infos[1][key], atol=1e-4)


def test_a_loop_that_drops_the_state_is_told():
    obs, agent = gym.make("LambertSched-v0", scenario=CELL).reset(seed=0)[0], EDF(CELL)
    with pytest.warns(RuntimeWarning, match="gets no state"):
        for _ in range(100):
            agent.predict(obs)


def test_bad_settings_are_named():
    for arguments, cause in [
        ({"error_target": 1}, "error_target"),
        ({"backoff_db": 2.5}, "0, 1, 2, 3"),
    ]:
        with pytest.raises(ValueError, match=cause):
            LambertStrict(CELL, **arguments)
    for name, cause in [
        ("edf@high", "edf@tuned"),
        ("edf@2", "edf@0.03"),
        ("price-tracker@0.1", "its own"),
    ]:
        with pytest.raises(ValueError, match=cause):
            load_agent(name, CELL)


@pytest.mark.slow
def test_tuning_keeps_the_better_target_and_says_so(monkeypatch, lsched):
    monkeypatch.setattr(link_adaptation, "ERROR_TARGETS", (0.4, 0.05))
    monkeypatch.setattr(link_adaptation, "_SLOTS", 1000)
    cell = [
        "--n-rt",
        0,
        "--n-nrt",
        1,
        "--nrt-batch",
        20,
        "--queue-threshold",
        10,
        "--link",
        '{"waterfall_db": 0.7}',
    ]
    assert (
        "tuned to 0.05"
        in lsched("benchmark", "edf@tuned", *cell, "--slots", 50, "--burn-in", 0).out
    )


@pytest.mark.slow
def test_price_tracker_predicts_what_late_reports_miss():
    cell = CELL.replace(
        link={"report_delay": 2, "waterfall_db": 0.5}, channel={"kind": "jakes", "doppler": 0.03}
    )
    tracker, strict = (evaluate(each(cell), slots=3000) for each in (PriceTracker, LambertStrict))
    assert tracker.feasible and tracker.score > strict.score + 0.35
