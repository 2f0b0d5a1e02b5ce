"""An agent is measured as it was trained, or refused with the cause."""

import json
import shutil
import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, WEIGHTS
from gymnasium.wrappers import NormalizeObservation, RescaleAction, TransformObservation
from helpers import ROOT, TINY, flags
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from lsched_agents import LambertStrict, OuterLoop
from lsched_agents.sb3 import CarrierPolicy, SharedPolicy, load, policy_kwargs
from lsched_gym import Scenario, evaluate, optimum, probe
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import measure
from lsched_gym.wrappers import DiscreteActions

SCENARIO = Scenario(**TINY)
SHORT = {"seeds": 2, "slots": 100, "burn_in": 0}
SHORT_FLAGS = ["--eval-seeds", SHORT["seeds"], "--slots", SHORT["slots"], "--burn-in", 0]
BRIEF = {"n_steps": 64, "batch_size": 64, "n_epochs": 1, "seed": 0}


def make(wrap=gym.Wrapper, env_id="LambertSched-v0"):
    return wrap(gym.make(f"lsched_gym:{env_id}", scenario=SCENARIO))


def doubled(env):
    return TransformObservation(env, lambda obs: 2 * obs, env.observation_space)


@pytest.mark.slow
def test_with_no_scenario_it_is_the_agents_own_or_that_of_its_environment():
    assert evaluate(LambertStrict("low-delay"), slots=5000).score == pytest.approx(0.9, abs=0.005)
    model = PPO("MlpPolicy", make(), **BRIEF)
    assert evaluate(model, **SHORT) == evaluate(model, SCENARIO, **SHORT)


def test_a_loaded_model_needs_a_scenario(lsched):
    PPO("MlpPolicy", gym.make("LambertSched-v0", queue_threshold=10)).save("model")
    model = PPO.load("model")
    for measure_it in (evaluate, probe, OuterLoop):
        for agent in (model, model.policy):
            with pytest.raises(ValueError, match="does not record the scenario"):
                measure_it(agent)
    for command in (["benchmark"], ["watch"], ["sweep", "--out", "study", "--agents"]):
        assert "Give that with --scenario" in lsched(*command, "model.zip", status=2).err
    Path("mine.py").write_text("from stable_baselines3 import PPO\nmodel = PPO.load('model')")
    assert "Give its own with --scenario" in lsched("watch", "mine.py:model", status=2).err
    lsched("watch", "mine.py:model", "--queue-threshold", 10, "--slots", 1)


def test_our_model_carries_its_scenario_until_it_learns_elsewhere(lsched):
    lsched("train", *flags(TINY), "--steps", 1, *SHORT_FLAGS, "--no-bound", "--out", "run")
    shutil.move("run/model.zip", "moved.zip")
    model = PPO.load("moved.zip")
    assert evaluate(model, **SHORT) == evaluate(model, SCENARIO, **SHORT)
    assert connect(load("moved.zip")).scenario == SCENARIO
    assert "scenario is that of moved.zip" in lsched("watch", "moved.zip", "--slots", 1).err

    elsewhere = gym.make("LambertSched-v0", scenario=SCENARIO.replace(avg_power=5))
    PPO.load("moved.zip", elsewhere, n_steps=64).learn(1).save("further.zip")
    with pytest.raises(ValueError, match="does not record the scenario"):
        evaluate(PPO.load("further.zip"))


def test_the_commands_take_a_runs_own_scenario(lsched):
    shutil.copytree(ROOT / "tests/stored/v1/run", "run")
    explicit = lsched("benchmark", "run", "--scenario", "run", *SHORT_FLAGS, "--json")
    implied = lsched("benchmark", "run", *SHORT_FLAGS, "--json")
    assert explicit.out == implied.out
    assert "scenario is that of run" in implied.err
    lsched("watch", "run", "--slots", 1)


@pytest.fixture(scope="module")
def normalised(tmp_path_factory):
    """A model that was trained behind `VecNormalize`, its environments and its checkpoints."""
    folder = tmp_path_factory.mktemp("checkpoints")
    envs = VecNormalize(DummyVecEnv([make]))
    model = PPO("MlpPolicy", envs, **BRIEF)
    model.learn(128, CheckpointCallback(64, folder, save_vecnormalize=True))
    return model, envs, folder


def benchmark(lsched, agent, *extra_flags):
    report = lsched("benchmark", agent, "--json", *flags(TINY), *SHORT_FLAGS, *extra_flags)
    return json.loads(report.out)["agents"][str(agent)]


@pytest.mark.parametrize(
    ("model_file", "statistics"),
    [
        ("a/model.zip", "a/vecnormalize.pkl"),
        ("a/LambertSched-v0.zip", "a/LambertSched-v0/vecnormalize.pkl"),  # as rl_zoo3 has them
    ],
)
def test_statistics_are_read_only_from_a_folder_that_is_named(
    lsched, normalised, model_file, statistics
):
    model, envs, _ = normalised
    Path(statistics).parent.mkdir(parents=True)
    if "/LambertSched-v0/" in statistics:
        Path(statistics).with_name("config.yml").touch()
    model.save(model_file)
    envs.save(statistics)
    assert benchmark(lsched, "a")["avg_power"] == evaluate(model, **SHORT).avg_power
    assert load(model_file).get_vec_normalize_env() is None
    refused = lsched("benchmark", model_file, *flags(TINY), *SHORT_FLAGS, status=1)
    assert "has lost its statistics" in refused.err


def test_checkpoints_cannot_share_statistics(lsched, normalised):
    _, _, folder = normalised
    first = folder / "rl_model_64_steps.zip"
    second = folder / "rl_model_128_steps.zip"
    statistics = folder / "rl_model_vecnormalize_64_steps.pkl"
    expected = evaluate(PPO.load(first), SCENARIO, normalize=statistics, **SHORT)
    assert benchmark(lsched, first, "--normalize", statistics)["avg_power"] == expected.avg_power
    refused = lsched("benchmark", first, second, *flags(TINY), "--normalize", statistics, status=2)
    assert "one model's statistics" in refused.err


def test_lost_statistics_are_refused_and_can_be_given(lsched, normalised):
    model, envs, _ = normalised
    model.save("model.zip")
    envs.save("mine.bin")
    for loaded in (PPO.load("model.zip"), PPO.load("model.zip", make())):
        for options in ({}, {"wrappers": [gym.Wrapper]}):
            with pytest.raises(ValueError, match="normalize=FILE"):
                evaluate(loaded, SCENARIO, **options)
        assert evaluate(loaded, SCENARIO, normalize="mine.bin", **SHORT) == evaluate(model, **SHORT)
    refused = lsched("benchmark", "model.zip", *flags(TINY), "--normalize", "model.zip", status=1)
    assert "not a saved VecNormalize" in refused.err
    assert "no file" in lsched("watch", "model.zip", "--normalize", "gone", status=2).err


def test_an_off_policy_model_shows_its_lost_statistics_too(tmp_path):
    envs = VecNormalize(DummyVecEnv([partial(make, DiscreteActions)]))
    DQN("MlpPolicy", envs, buffer_size=99).learn(16).save(tmp_path / "model")
    with pytest.raises(ValueError, match="has lost its statistics"):
        evaluate(DQN.load(tmp_path / "model"), SCENARIO)


def test_an_off_policy_model_with_a_new_environment_is_not_taken_for_unnormalised(tmp_path):
    envs = VecNormalize(DummyVecEnv([partial(make, DiscreteActions)]))
    model = DQN("MlpPolicy", envs, buffer_size=99).learn(16)
    model.save(tmp_path / "model")
    loaded = DQN.load(tmp_path / "model", make(DiscreteActions))
    with pytest.raises(ValueError, match=r"normalize=False.*normalize=FILE"):
        evaluate(loaded)
    assert evaluate(loaded, normalize=envs, **SHORT) == evaluate(model, **SHORT)


def test_a_batch_of_unlike_environments_does_not_stand_for_its_first_scenario():
    weak = SCENARIO.replace(avg_power=3)
    makers = [partial(gym.make, "LambertSched-v0", scenario=one) for one in (SCENARIO, weak)]
    for use in (optimum, LambertStrict):
        with pytest.raises(ValueError, match="the environment has 2"):
            use(DummyVecEnv(makers))
    assert LambertStrict(DummyVecEnv([makers[1]] * 2)).scenario == weak


def test_a_model_that_saw_plain_observations_needs_and_takes_no_statistics(lsched, normalised):
    _, other_statistics, _ = normalised
    rewards_only = VecNormalize(DummyVecEnv([make]), norm_obs=False)
    models = [DQN("MlpPolicy", make(DiscreteActions)), PPO("MlpPolicy", rewards_only, **BRIEF)]
    for model in models:
        model.learn(64).save("model.zip")
        expected = evaluate(model, **SHORT)
        assert benchmark(lsched, "model.zip")["avg_power"] == expected.avg_power
        with pytest.raises(ValueError, match="another model's"):
            evaluate(load("model.zip"), SCENARIO, normalize=other_statistics)
    # With a new environment, the model forgets the observation that showed it.
    unsure = PPO.load("model.zip", make())
    with pytest.raises(ValueError, match="normalize=False"):
        evaluate(unsure)
    assert evaluate(unsure, normalize=False, **SHORT) == expected


@pytest.mark.parametrize(
    "batch", [DummyVecEnv, partial(SubprocVecEnv, start_method="fork"), gym.vector.AsyncVectorEnv]
)
def test_wrappers_are_seen_wherever_they_run(batch):
    doubled_envs = batch([partial(make, doubled)])
    discrete_envs = batch([partial(make, DiscreteActions)])
    if isinstance(doubled_envs, SubprocVecEnv):
        with pytest.raises(ValueError, match="cannot copy TransformObservation"):
            evaluate(lambda obs: [1] * 4, doubled_envs, **SHORT)
    else:  # an arrival reads 2 if the wrapper is there
        result = evaluate(lambda obs: [*(obs[:3] == 2), 0], doubled_envs, **SHORT)
        assert min(result.delivery) > 0.9
    expected = evaluate(lambda obs: [1, 1, 1, 2], SCENARIO, **SHORT)
    assert evaluate(lambda obs: 23, discrete_envs, **SHORT) == expected
    doubled_envs.close()
    discrete_envs.close()


def test_a_model_keeps_the_wrappers_of_its_environment_or_is_refused():
    model = PPO("MlpPolicy", make(doubled), **BRIEF)
    expected = evaluate(model, SCENARIO, wrappers=[doubled], **SHORT)
    assert evaluate(model, **SHORT) == expected
    assert evaluate(model, SCENARIO, **SHORT) == expected
    assert evaluate(model, SCENARIO, wrappers=[], **SHORT) != expected
    with pytest.raises(ValueError, match="has TransformObservation"):
        evaluate(model, SCENARIO.replace(avg_power=5))


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (NormalizeObservation, "changes its observations"),
        (lambda env: TransformObservation(env, lambda obs: obs - 1, None), "its observations"),
        (partial(RescaleAction, min_action=np.float32(0), max_action=np.float32(1)), "rescales"),
    ],
)
def test_a_loaded_model_that_shows_a_wrapper_is_refused_without_it(tmp_path, wrap, cause):
    env = make(wrap, "LambertSchedPower-v0")
    model = PPO("MlpPolicy", env, **BRIEF).learn(64)
    model.save(tmp_path / "model")
    with pytest.raises(ValueError, match=cause):
        evaluate(PPO.load(tmp_path / "model"), SCENARIO)
    assert evaluate(PPO.load(tmp_path / "model"), env, **SHORT) == evaluate(model, **SHORT)


def test_a_baseline_names_a_wrapper_that_it_does_not_know():
    rescale = partial(RescaleAction, min_action=np.float32(0), max_action=np.float32(1))
    rescaled = partial(make, rescale, "LambertSchedPower-v0")
    for env in (rescaled(), gym.vector.SyncVectorEnv([rescaled]), DummyVecEnv([rescaled])):
        with pytest.raises(ValueError, match="LambertStrict cannot act behind RescaleAction"):
            LambertStrict(env)
    with pytest.raises(ValueError, match="TransformObservation"):
        LambertStrict(make(doubled))
    with pytest.raises(ValueError, match="Normalize"):
        LambertStrict(make(NormalizeObservation))
    with pytest.raises(ValueError, match="negative"):
        evaluate(LambertStrict(SCENARIO), make(NormalizeObservation), **SHORT)
    LambertStrict(VecNormalize(DummyVecEnv([make]), norm_obs=False))
    with warnings.catch_warnings(action="error"):
        LambertStrict(make(gym.wrappers.RecordEpisodeStatistics))


def test_a_model_may_hold_workers_that_have_been_closed():
    workers = SubprocVecEnv([make], "fork")
    model = PPO("MlpPolicy", workers, **BRIEF)
    expected = evaluate(model, SCENARIO, **SHORT)
    workers.close()
    assert evaluate(model, SCENARIO, **SHORT) == expected


LISTED_SCENARIO = SCENARIO.replace(
    rt_arrival_rate=(0.5, 0.6, 0.7),
    nrt_arrival_rate=(0.5, 0.6),
    delivery_target=(0.7, 0.8, 0.9),
    mean_gain=(1, 2, 1, 2, 1),
    max_gain=(20, 30, 20, 30, 20),
    deadline=(1, 2, 3),
    nrt_batch=(1, 2),
)
LISTED_CARRIERS = [
    SMALL.replace(deadline_ms=(5, 10), delivery_target=(0.8, 0.9)),
    SMALL.replace(mcs=(0.5, 1, 2, 4)),
    SMALL.replace(
        nrt_traffic=("full-buffer", {"kind": "poisson", "per_second": 0, "packet_bytes": 100})
    ),
]


@pytest.mark.parametrize(
    ("policy", "env_id", "scenario"),
    [
        (SharedPolicy, "LambertSched-v0", LISTED_SCENARIO),
        *[(CarrierPolicy, WEIGHTS, carrier) for carrier in LISTED_CARRIERS],
    ],
)
def test_a_reloaded_model_fits_its_scenario_whose_fields_are_tuples(
    policy, env_id, scenario, tmp_path
):
    def throughput(model):
        connection = connect(model, scenario)
        result, _ = measure(connection, seeds=2, slots=20, burn_in=0, label=None, has_bound=False)
        return result.throughput

    env = gym.make(env_id, scenario=scenario)
    model = PPO(policy, env, policy_kwargs=policy_kwargs(env), **BRIEF)
    model.save(tmp_path / "model")
    config = {"format_version": 4, "scenario": scenario.plain_fields(), "training": {}}
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert throughput(PPO.load(tmp_path / "model")) == throughput(model)
    assert load(tmp_path).policy.scenario == scenario


def test_a_reloaded_carrier_model_is_refused_at_other_deadlines(tmp_path):
    env = gym.make(WEIGHTS, scenario=SMALL.replace(deadline_ms=(5, 10)))
    PPO(CarrierPolicy, env, policy_kwargs=policy_kwargs(env), **BRIEF).save(tmp_path / "model")
    with pytest.raises(ValueError, match="other deadlines"):
        evaluate(PPO.load(tmp_path / "model"), SMALL.replace(deadline_ms=(10, 5)))
