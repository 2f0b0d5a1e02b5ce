"""The baselines on a link."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ENV_IDS, TINY

from lsched_agents import EDF, LambertStrict, OuterLoop, PriceTracker, read_results
from lsched_agents.experiments.loading import load_agent
from lsched_agents.paper import BASELINES
from lsched_agents.paper.baselines import tuning as link_adaptation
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


@pytest.mark.slow
def test_the_target_counts_above_the_blocks_that_no_back_off_saves():
    cell = Scenario(n_rt=0, n_nrt=2, nrt_batch=9, link={"block_loss": 0.12})
    result = evaluate(LambertStrict(cell), slots=3000, burn_in=3000)
    assert result.score > 0.95 and not result.notes


def test_a_margin_at_its_limit_is_noted():
    cell = CELL.replace(**{"link.backoffs_db": [0, 1]})
    with pytest.warns(RuntimeWarning, match="sits at its limit of 1 dB"):
        evaluate(EDF(cell), slots=300, burn_in=300)


@pytest.mark.slow
def test_a_rule_takes_the_back_offs_that_cost_nothing():
    link = Scenario.load("urban").link
    cell = Scenario(n_rt=3, n_nrt=1, delivery_target=0.99, mean_gain=1e8, max_power=10, link=link)
    result = evaluate(
        EDF(cell.replace(channel={"kind": "jakes", "doppler": 0.02})), slots=2000, burn_in=500
    )
    assert result.feasible and max(result.block_error_rates) < 0.01


class TooHigh:
    """Each user's reports are too high by 0 to 9 dB, for a whole episode."""

    def sample(self, rng, gains, state):
        state = 10 ** rng.uniform(0, 0.9, gains.shape[1]) if state is None else state
        return gains * state, gains, state


@pytest.mark.slow
def test_price_tracker_learns_the_offset_of_its_reports_from_its_nacks():
    cell = CELL.replace(link=TooHigh(), queue_threshold=100)
    tracker, rule = (evaluate(each(cell), slots=3000) for each in (PriceTracker, EDF))
    assert tracker.score > max(rule.score, 0.96)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_outer_loop_around_any_agent_is_that_of_the_rules(env_id):
    env = gym.make(env_id, scenario=CELL)
    rule, wrapped = EDF(env, error_target=0.2), OuterLoop(EDF(env, backoff_db=7), error_target=0.2)
    (obs, _), states = env.reset(seed=0), [None, None]
    for _ in range(200):
        (action, states[0]), (other, states[1]) = map(
            lambda a, s: a.predict(obs, s), (rule, wrapped), states
        )
        np.testing.assert_equal(other[-5:], action[-5:])
        obs, *_ = env.step(action)
    assert states[1][-1].max() > 1


@pytest.mark.slow
def test_a_setting_follows_any_agents_name(lsched, tmp_path):
    (tmp_path / "mine.py").write_text("def always(obs): return [1]")
    cell = ["--n-rt", 0, "--n-nrt", 1, "--nrt-batch", 9, "--link", '{"waterfall_db": 2}']
    agents = ["mine.py:always@0.3", "mine.py:always@11db", "random@0.05"]
    lsched("sweep", "--agents", *agents, *cell, "--slots", 2000, "--burn-in", 200, "--out", "out")
    assert read_results("out").block_error_rate.tolist() == pytest.approx([0.3, 0, 0.05], abs=0.01)
