"""The baselines on a link."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ENV_IDS, TINY

from lsched_agents import EDF, LambertStrict, OuterLoop, PriceTracker, read_results
from lsched_agents.experiments.loading import load_agent
from lsched_agents.paper import BASELINES
from lsched_agents.paper.baselines import tuning
from lsched_gym import Scenario, evaluate, unpack

SCENARIO = Scenario(
    **TINY | {"slot_duration": 4}, deadline=3, nrt_batch=5, link={"report_correlation": 0.95}
)


@pytest.mark.parametrize("target", [0.03, 0.2])
@pytest.mark.slow
def test_the_outer_loop_reaches_its_target(target):
    result = evaluate(EDF(SCENARIO, error_target=target), slots=2500, burn_in=500)
    assert result.block_error_rates[:3] == pytest.approx([target] * 3, rel=0.1)


def test_the_margins_follow_a_plain_loop_and_restart_with_an_episode():
    env = gym.make("LambertSched-v0", scenario=SCENARIO)
    agent = BASELINES["m-lwdf"](env)
    obs, _ = env.reset(seed=0)
    state = None
    margins = np.zeros(5)
    for _ in range(500):
        slot = unpack(obs, env)
        margins = (margins + 0.5 * slot.nacks - 0.5 / 9 * slot.acks).clip(0, 11)
        action, state = agent.predict(obs, state)
        assert np.abs(action[-5:] - margins).max() <= 0.5 + 1e-9
        obs, *_ = env.step(action)
    assert margins.min() > 1

    obs, _ = env.reset()
    action, _ = agent.predict(obs, state, episode_start=[True])
    assert not action[-5:].any()


@pytest.mark.parametrize(
    "name", [name for name in BASELINES if name not in ("random", "price-tracker")]
)
@pytest.mark.slow
def test_a_rule_sends_the_same_blocks_in_both_environments(name):
    scenario = SCENARIO.replace(**{"link.mcs": "nr-64qam"}, fairness=1, history=1)
    envs = [gym.make(env_id, scenario=scenario, start="empty") for env_id in ENV_IDS]
    for seed in range(20):
        state = {"rt_debt": 60, "nrt_backlog": 8, "power_debt": 5, "rt_waiting": 1, "nacks": 1}
        infos = []
        for env in envs:
            obs, _ = env.reset(seed=seed, options={"state": state})
            action, _ = BASELINES[name](env, backoff_db=2).predict(obs)
            *_, info = env.step(action)
            infos.append(info)
        for key in ("rt_served", "block_errors", "airtime", "power"):
            np.testing.assert_allclose(infos[0][key], infos[1][key], atol=1e-4)


def test_bad_settings_are_named():
    for arguments, cause in [
        ({"error_target": 1}, "error_target"),
        ({"backoff_db": 2.5}, "0, 1, 2, 3"),
    ]:
        with pytest.raises(ValueError, match=cause):
            LambertStrict(SCENARIO, **arguments)
    for name, cause in [
        ("edf@high", "edf@tuned"),
        ("edf@2", "edf@0.03"),
        ("price-tracker@0.1", "its own"),
    ]:
        with pytest.raises(ValueError, match=cause):
            load_agent(name, SCENARIO)


@pytest.mark.slow
def test_tuning_keeps_the_better_target_and_says_so(monkeypatch, lsched):
    monkeypatch.setattr(tuning, "ERROR_TARGETS", (0.4, 0.05))
    monkeypatch.setattr(tuning, "_SLOTS", 1000)
    users = ["--n-rt", 0, "--n-nrt", 1, "--nrt-batch", 20, "--queue-threshold", 10]
    link = ["--link", '{"waterfall_db": 0.7}']
    outcome = lsched("benchmark", "edf@tuned", *users, *link, "--slots", 50, "--burn-in", 0)
    assert "tuned to 0.05" in outcome.out


@pytest.mark.published
def test_price_tracker_predicts_what_late_reports_miss():
    scenario = SCENARIO.replace(
        link={"report_delay": 2, "waterfall_db": 0.5}, channel={"kind": "jakes", "doppler": 0.03}
    )
    # The lead is 0.360. With ten short runs its noise of 0.03 would decide the test.
    tracker = evaluate(PriceTracker(scenario), seeds=100, slots=10_000)
    strict = evaluate(LambertStrict(scenario), seeds=100, slots=10_000)
    assert tracker.feasible
    assert tracker.score > strict.score + 0.35


@pytest.mark.slow
def test_the_target_counts_above_the_blocks_that_no_back_off_saves():
    scenario = Scenario(n_rt=0, n_nrt=2, nrt_batch=9, link={"block_loss": 0.12})
    result = evaluate(LambertStrict(scenario), slots=3000, burn_in=3000)
    assert result.score > 0.95
    assert not result.notes


def test_a_margin_at_its_limit_is_noted():
    scenario = SCENARIO.replace(**{"link.backoffs_db": [0, 1]})
    with pytest.warns(RuntimeWarning, match="sits at its limit of 1 dB"):
        evaluate(EDF(scenario), slots=300, burn_in=300)


@pytest.mark.slow
def test_a_rule_takes_the_back_offs_that_cost_nothing():
    link = Scenario.load("urban").link
    scenario = Scenario(
        n_rt=3, n_nrt=1, delivery_target=0.99, mean_gain=1e8, max_power=10, link=link
    )
    scenario = scenario.replace(channel={"kind": "jakes", "doppler": 0.02})
    result = evaluate(EDF(scenario), slots=2000, burn_in=500)
    assert result.feasible
    assert max(result.block_error_rates) < 0.01


class TooHigh:
    """Each user's reports are too high by 0 to 9 dB, for a whole episode."""

    def sample(self, rng, gains, state):
        if state is None:
            state = 10 ** rng.uniform(0, 0.9, gains.shape[1])
        return gains * state, gains, state


@pytest.mark.slow
def test_price_tracker_learns_the_offset_of_its_reports_from_its_nacks():
    scenario = SCENARIO.replace(link=TooHigh(), queue_threshold=100)
    tracker = evaluate(PriceTracker(scenario), slots=3000)
    rule = evaluate(EDF(scenario), slots=3000)
    assert tracker.score > max(rule.score, 0.96)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_outer_loop_around_any_agent_is_that_of_the_rules(env_id):
    env = gym.make(env_id, scenario=SCENARIO)
    rule = EDF(env, error_target=0.2)
    wrapped = OuterLoop(EDF(env, backoff_db=7), error_target=0.2)
    obs, _ = env.reset(seed=0)
    rule_state = None
    wrapped_state = None
    for _ in range(200):
        rule_action, rule_state = rule.predict(obs, rule_state)
        wrapped_action, wrapped_state = wrapped.predict(obs, wrapped_state)
        np.testing.assert_equal(wrapped_action[-5:], rule_action[-5:])
        obs, *_ = env.step(rule_action)
    margins = wrapped_state[-1]
    assert margins.max() > 1


@pytest.mark.slow
def test_a_setting_follows_any_agents_name(lsched, tmp_path):
    (tmp_path / "mine.py").write_text("def always(obs): return [1]")
    flags = ["--n-rt", 0, "--n-nrt", 1, "--nrt-batch", 9, "--link", '{"waterfall_db": 2}']
    agents = ["mine.py:always@0.3", "mine.py:always@11db", "random@0.05"]
    lsched("sweep", "--agents", *agents, *flags, "--slots", 2000, "--burn-in", 200, "--out", "out")
    assert read_results("out").block_error_rate.tolist() == pytest.approx([0.3, 0, 0.05], abs=0.01)
