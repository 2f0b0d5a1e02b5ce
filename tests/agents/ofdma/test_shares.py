"""The rules of the slicing environment, their tuning, and training on slices."""

import json

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, Steady

from lsched_agents.ofdma import DemandShares, FixedShares
from lsched_agents.ofdma.baselines import share_tuning
from lsched_agents.sb3 import VecEnvAdapter, load
from lsched_agents.sb3.slicing import LearnersReward
from lsched_gym import OFDMAScenario, evaluate, unpack
from lsched_gym.ofdma import Periodic, Sessions, Video

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SLICING = "LambertSchedSlicing-v0"
SWINGING = SMALL.replace(
    rt_traffic=Sessions(Video(mbps=3, fps=250, jitter_ms=0.5), 0.1, 0.2),
    deadline_ms=10,
    period=8,
    slices=["video", "video", "web", "web"],
)
BRIEF = ["--slots", 200, "--burn-in", 50, "--eval-seeds", 2, "--no-bound"]


@pytest.fixture
def short_trials(monkeypatch):
    monkeypatch.setattr(share_tuning, "_SHORT", share_tuning._SHORT._replace(n_runs=8, slots=500))
    monkeypatch.setattr(share_tuning, "_LONG", share_tuning._LONG._replace(n_runs=8, slots=2500))


def test_demand_shares_follows_its_formula():
    agent = DemandShares(SWINGING, per_demand=[0.5, 0], per_backlog=[1, 0], reserves=[0.03, 0])
    env = gym.make(SLICING, scenario=SWINGING)
    observation, _ = env.reset(seed=0)
    for _ in range(200):
        state = unpack(observation, env)
        claim = min(0.5 * state.demands[0] + state.backlogs[0] + 0.03, 100 / 101)
        observation, *_, info = env.step(agent.predict(observation)[0])
        assert info["shares"] == pytest.approx([claim, 1 - claim], abs=1e-5)


@pytest.mark.usefixtures("short_trials")
def test_fixed_shares_finds_what_each_slice_needs():
    """The RT slices need 10% and 30% of a steady band, and the NRT slices have 1 and 2 users."""
    slot_bytes = 24 * 12 * 14 * 0.86 * 7.4063 / 8
    scenario = OFDMAScenario(
        n_rt=2,
        n_nrt=3,
        n_prbs=24,
        n_subbands=10,
        mean_snr_db=60,
        channel=Steady(),
        rt_traffic=[Periodic(5, 0.999 * slot_bytes), Periodic(5, 2.999 * slot_bytes)],
        slices=["a", "b", "c", "d", "d"],
    )
    _, _, reserves, weights = FixedShares(scenario).constants
    assert reserves == pytest.approx([0.11, 0.31, 0, 0], abs=0.012)
    assert weights[3] / weights[2] == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.usefixtures("short_trials")
def test_tuned_rules_meet_the_targets_and_following_the_load_pays():
    size = {"seeds": 10, "slots": 6000, "burn_in": 300, "bound": False}
    fixed = evaluate(FixedShares(SWINGING), **size)
    following = evaluate(DemandShares(SWINGING), **size)
    assert fixed.feasible
    assert following.feasible
    assert following.fair_throughput > 1.05 * fixed.fair_throughput

    # The tuned claims are not wasteful: two thirds of them are too little.
    per_demand, per_backlog, reserves, _ = 2 / 3 * np.array(DemandShares(SWINGING).constants)
    thrifty = DemandShares(
        SWINGING, per_demand=per_demand, per_backlog=per_backlog, reserves=reserves
    )
    assert not evaluate(thrifty, **size).feasible


@pytest.mark.usefixtures("short_trials")
def test_a_rule_says_if_no_share_is_enough():
    overloaded = SWINGING.replace(rt_traffic=Video(mbps=60, fps=250))
    result = evaluate(FixedShares(overloaded), seeds=1, slots=200, burn_in=0, bound=False)
    assert any("No shares" in note for note in result.notes)


@pytest.mark.parametrize("shares", [[1], [1, -1], [0, 0], [1, np.nan], "half"])
def test_bad_shares_are_refused(shares):
    with pytest.raises(ValueError, match="shares must"):
        FixedShares(SWINGING, shares=shares)


def test_the_learners_price_rises_for_a_starved_slice_and_falls_for_a_served_one():
    for action, has_risen in (([-1, 1], True), ([1, -1], False)):
        envs = LearnersReward(gym.make_vec(SLICING, 4, scenario=SWINGING))
        envs.reset(seed=0)
        for _ in range(130):
            envs.step(np.tile(action, (4, 1)))
        assert ((envs.prices.factors > 1) == has_risen).all()


@pytest.mark.slow
@pytest.mark.usefixtures("short_trials")
def test_the_commands_pick_the_environment_from_the_agent(lsched):
    flags = ["--scenario", "xr", "--n-subbands", 4, "--period", 10]
    flags += ["--slices", "video,video,video,video,cloud,cloud,web,web,web,web"]
    lsched("train", *flags, "--steps", 1, *BRIEF, "--out", "run")
    assert load("run").action_space.shape == (3,)
    assert "given" in lsched("watch", "run", "--slots", 2).out
    report = lsched("benchmark", "run", "edf", "--versus", "edf", *BRIEF, "--json")
    for result in json.loads(report.out)["agents"].values():
        assert result["slice_names"] == ["video", "cloud", "web"]
    assert "sub-bands" in lsched("watch", "edf", *flags, "--slots", 1).out


@pytest.mark.published
def test_stock_ppo_meets_the_targets_and_beats_fixed_shares_by_15_points():
    from stable_baselines3 import PPO

    envs = VecEnvAdapter(gym.make_vec(SLICING, 32, scenario="slices"))
    model = PPO("MlpPolicy", envs, gamma=0.9, n_steps=64, batch_size=256, seed=0).learn(100_000)
    result = evaluate(model, burn_in=1000)
    assert result.feasible
    assert result.score > evaluate(FixedShares("slices"), burn_in=1000).score + 0.15
