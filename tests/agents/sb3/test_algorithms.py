"""Each kind of learner trains with the real library, and is then scored."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, flags
from sb3_contrib import QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from lsched_agents.sb3 import VecEnvAdapter, load
from lsched_gym import Scenario, evaluate, unpack
from lsched_gym.wrappers import BoxActions, DictObservation, DiscreteActions

pytestmark = pytest.mark.slow

SCENARIO = Scenario(**TINY)
SHORT = {"seeds": 1, "slots": 150, "burn_in": 0}
SHORT_FLAGS = ["--eval-seeds", SHORT["seeds"], "--slots", SHORT["slots"], "--burn-in", 0]
BRIEF = {"n_steps": 64, "batch_size": 64, "n_epochs": 1}


def make(env_id="LambertSched-v0", **options):
    return gym.make(f"lsched_gym:{env_id}", scenario=SCENARIO, **options)


def played_by_hand(model, env, normalize=lambda obs: obs):
    """The mean power of evaluation's first run, from the loop that a user would write."""
    obs, _ = env.reset(seed=2**62)
    state = None
    powers = []
    for slot in range(150):
        options = {}
        if isinstance(model, MaskablePPO):
            options["action_masks"] = get_action_masks(env)
        episode_start = np.array([slot == 0])
        action, state = model.predict(
            normalize(obs), state, episode_start, deterministic=True, **options
        )
        obs, *_, info = env.step(action)
        powers.append(info["slot_power"])
    return np.mean(powers)


@pytest.mark.parametrize(
    ("learner", "policy", "wrap", "env_id", "settings"),
    [
        (DQN, "MlpPolicy", DiscreteActions, "LambertSched-v0", {"buffer_size": 999}),
        (SAC, "MlpPolicy", BoxActions, "LambertSched-v0", {"buffer_size": 999}),
        (SAC, "MlpPolicy", gym.Wrapper, "LambertSchedPower-v0", {"buffer_size": 999}),
        (PPO, "MultiInputPolicy", DictObservation, "LambertSched-v0", BRIEF),
        (MaskablePPO, "MlpPolicy", gym.Wrapper, "LambertSched-v0", BRIEF),
        (MaskablePPO, "MlpPolicy", DiscreteActions, "LambertSched-v0", BRIEF),
        (RecurrentPPO, "MlpLstmPolicy", gym.Wrapper, "LambertSched-v0", BRIEF),
    ],
)
def test_it_trains_and_is_scored_as_it_plays(lsched, learner, policy, wrap, env_id, settings):
    model = learner(policy, wrap(make(env_id)), gamma=0, seed=1, **settings).learn(128)
    expected = played_by_hand(model, wrap(make(env_id, start="empty")))
    assert evaluate(model, SCENARIO, **SHORT).avg_power == pytest.approx(expected, rel=1e-4)
    model.save("model.zip")
    report = lsched("benchmark", "model.zip", "--json", *flags(TINY), *SHORT_FLAGS)
    avg_power = json.loads(report.out)["agents"]["model.zip"]["avg_power"]
    assert avg_power == pytest.approx(expected, rel=1e-4)
    assert expected > 0


def test_a_model_behind_vec_normalize_is_scored_with_its_statistics(lsched):
    envs = VecNormalize(VecEnvAdapter(gym.make_vec("LambertSched-v0", 2, scenario=SCENARIO)))
    model = PPO("MlpPolicy", envs, gamma=0, seed=0, **BRIEF).learn(256)
    expected = played_by_hand(model, make(start="empty"), envs.normalize_obs)
    assert expected != played_by_hand(model, make(start="empty"))
    model.save("model.zip")
    envs.save("vecnormalize.pkl")
    statistics = ["--normalize", "vecnormalize.pkl"]
    report = lsched("benchmark", "model.zip", "--json", *statistics, *flags(TINY), *SHORT_FLAGS)
    avg_powers = [
        evaluate(model, SCENARIO, **SHORT).avg_power,
        evaluate(PPO.load("model.zip"), SCENARIO, normalize=envs, **SHORT).avg_power,
        evaluate(PPO.load("model.zip"), envs, **SHORT).avg_power,
        json.loads(report.out)["agents"]["model.zip"]["avg_power"],
    ]
    assert avg_powers == pytest.approx([expected] * 4)


@pytest.mark.parametrize("kind", [None, "sync", "subprocesses"])
def test_masks_pass_through_vector_environments(kind):
    if kind != "subprocesses":
        envs = VecEnvAdapter(gym.make_vec("LambertSched-v0", 2, kind, scenario=SCENARIO))
    else:
        envs = make_vec_env(
            "lsched_gym:LambertSched-v0", 2, env_kwargs=TINY, vec_env_cls=SubprocVecEnv
        )
    MaskablePPO("MlpPolicy", envs, **BRIEF).learn(64)
    for _ in range(10):
        arrivals = unpack(envs.reset(), SCENARIO).rt_arrivals
        may_send = get_action_masks(envs)[:, 1:6:2]
        np.testing.assert_array_equal(may_send, arrivals)
    envs.close()


@pytest.mark.parametrize(
    ("learner", "wrap"),
    [(TRPO, gym.Wrapper), (TQC, BoxActions), (QRDQN, DiscreteActions), (CrossQ, BoxActions)],
)
def test_a_contrib_model_loads_as_what_it_is(tmp_path, learner, wrap):
    settings = {} if learner is TRPO else {"buffer_size": 9, "policy_kwargs": {"net_arch": [8]}}
    learner("MlpPolicy", wrap(make()), **settings).save(tmp_path / "model")
    model = load(tmp_path / "model.zip", SCENARIO)
    expected_model = learner.load(tmp_path / "model")
    assert type(model) is learner
    expected = played_by_hand(expected_model, wrap(make(start="empty")))
    assert evaluate(model, **SHORT).avg_power == pytest.approx(expected, rel=1e-4)


def test_the_advice_for_a_frame_stacked_model_works(tmp_path):
    envs = VecFrameStack(DummyVecEnv([lambda: make(start="empty")]), 3)
    model = PPO("MlpPolicy", envs, seed=0)
    model.save(tmp_path / "model")
    with pytest.raises(ValueError, match="3 stacked observations") as caught:
        load(tmp_path / "model.zip", SCENARIO)
    advice = str(caught.value).split("wrappers=")[1].removesuffix(")")
    wrappers = eval(advice, vars(gym.wrappers) | {"partial": partial})
    envs.seed(2**62)
    observations = envs.reset()
    powers = []
    for _ in range(150):
        actions, _ = model.predict(observations, deterministic=True)
        observations, *_, infos = envs.step(actions)
        powers.append(infos[0]["slot_power"])
    result = evaluate(model, SCENARIO, wrappers=wrappers, **SHORT)
    assert result.avg_power == pytest.approx(np.mean(powers))


def test_a_loaded_stock_model_acts_and_learns_as_the_librarys_own(tmp_path):
    PPO("MlpPolicy", make(), seed=0, **BRIEF).save(tmp_path / "model")

    def power_after_training(model):
        model.set_env(make())
        model.set_random_seed(0)
        model.learn(128)
        return played_by_hand(model, make(start="empty"))

    expected = power_after_training(PPO.load(tmp_path / "model"))
    assert power_after_training(load(tmp_path / "model")) == expected
