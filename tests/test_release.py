"""Programs, seeds, specs and pickles of release 0.1.0 work in every later one."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import release
from gymnasium.envs.registration import EnvSpec
from helpers import ROOT

from lsched_agents import LambertStrict
from lsched_gym import Optimum, Result, Scenario, evaluate, optimum, unpack
from lsched_gym.channels import GaussMarkov, Nakagami, OnOff, Rayleigh, Rician, Trace

STORED = ROOT / "tests/stored/v1-python"
INTERFACE = json.loads((STORED / "interface.json").read_text())


def test_public_names_are_still_exported():
    for module, name in (path.split(":") for path in INTERFACE["names"]):
        assert name in release.find(f"{module}:__all__") and release.find(f"{module}:{name}")


@pytest.mark.parametrize("path", INTERFACE["arguments"])
def test_a_released_call_still_binds_alike(path):
    then, now = INTERFACE["arguments"][path], release.arguments(release.find(path))
    by_position = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(by_position)] == by_position and all(each in now for each in then)
    assert all(default is not None for *_, default in (each for each in now if each not in then))


@pytest.mark.parametrize("path", INTERFACE["fields"])
def test_fields_stay_and_new_ones_have_defaults(path):
    then, now = INTERFACE["fields"][path], release.fields(release.find(path))
    assert now.items() >= then.items() and all(now[name] for name in now.keys() - then.keys())


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_flags_stay(command):
    assert set(release.flags(command)) >= set(INTERFACE["flags"][command])


@pytest.mark.parametrize("preset", INTERFACE["presets"])
def test_a_seed_gives_the_released_slots(env_id, preset):
    assert Scenario.load(preset) == Scenario(**INTERFACE["presets"][preset])
    now, prefix = release.thirty_slots(env_id, preset), f"{env_id} {preset} "
    with np.load(STORED / "slots.npz") as stored:
        then = {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
    assert len(then) == 15
    for name, values in then.items():
        np.testing.assert_allclose(now[name], values, rtol=1e-5, atol=1e-5, err_msg=name)


def test_the_default_start_is_the_released_one():
    """The steady state is a long run's mean, which another processor's rounding moves a little."""
    with np.load(STORED / "slots.npz") as stored:
        np.testing.assert_allclose(
            gym.make("LambertSched-v0").reset(seed=7)[0], stored["start"], rtol=0.03
        )


def test_a_stored_spec_makes_its_environment():
    env = gym.make(EnvSpec.from_json((STORED / "spec.json").read_text()))
    assert env.unwrapped.scenario == Scenario.load("small", channel=Rician(3))
    assert env.action_space == gym.spaces.Discrete(80)
    assert not unpack(env.reset(seed=0)[0], env).rt_debt.any()


def test_stored_scenarios_open_and_play():
    channels = [Rayleigh(), Rician(3), Nakagami(2), OnOff(0.95), GaussMarkov(0.9)]
    channels += [Trace([[1, 2], [3, 4], [5, 6]], "snr_db")]
    channels += [{"kind": "lsched_gym.channels:Rician", "k": 3}]
    stored = pickle.loads((STORED / "objects.pkl").read_bytes())["scenarios"]
    for then, channel in zip(stored, channels, strict=True):
        now = Scenario.load("small", channel=channel)
        assert then == now and hash(then) == hash(now) and repr(then) == repr(now)
        envs = [gym.make("LambertSched-v0", scenario=each, start="empty") for each in (then, now)]
        np.testing.assert_equal(*(env.reset(seed=0)[0] for env in envs))


def test_a_stored_result_and_optimum_open_and_are_found_again():
    stored = pickle.loads((STORED / "objects.pkl").read_bytes())
    result, best = stored["result"], stored["optimum"]
    assert isinstance(result, Result) and isinstance(best, Optimum) and repr(result) and repr(best)
    assert optimum("small").throughput == pytest.approx(best.throughput, abs=best.throughput_ci95)
    assert optimum("small").prices.rt == pytest.approx(best.prices.rt, rel=0.01)
    again = evaluate(LambertStrict("small"), "small")
    assert again.seed_throughputs == pytest.approx(result.seed_throughputs, rel=0.003)
