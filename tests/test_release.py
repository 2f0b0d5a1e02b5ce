"""The presets, seeds, models, specs and pickles of each release work in every later one."""

import json
import pickle
import re
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import release
from gymnasium.envs.registration import EnvSpec
from helpers import ROOT, TINY

from lsched_agents import LambertStrict
from lsched_gym import OFDMAScenario, Optimum, Result, Scenario, evaluate, optimum, unpack
from lsched_gym.channels import GaussMarkov, Nakagami, OnOff, Rayleigh, Rician, Trace
from lsched_gym.core.model import model_of
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.traffic import Bernoulli, Bursty, Periodic

STORED = ROOT / "tests/stored/v1-python"
SECOND = ROOT / "tests/stored/v2-python"
# Of these files, only each release's presets and the names of its rules are used.
RELEASES = {
    folder.name: json.loads((folder / "interface.json").read_text())
    for folder in sorted(STORED.parent.glob("v*-python"))
}


def stored_slots(version, prefix):
    with np.load(STORED.parent / version / "slots.npz") as stored:
        return {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}


PRESETS = [
    pytest.param(version, name, id=f"{version}-{name}")
    for version, release_data in RELEASES.items()
    for name in release_data["presets"]
]


def released(version, preset, folder):
    """A preset, from the fields that its release stored."""
    fields = {"scenario": RELEASES[version]["presets"][preset], "format_version": int(version[1])}
    if preset in OFDMAScenario.presets:
        fields["scenario"] = fields["scenario"] | {"model": "ofdma"}
    (folder / "config.json").write_text(json.dumps(fields))
    return BaseScenario.load(folder)


@pytest.mark.parametrize(("version", "name"), PRESETS)
def test_presets_stay(version, name, tmp_path):
    # Since 0.4.0 `urban` counts NR's overhead, and a carrier has NR's gap. All else is as it was.
    changes = {"physical.overhead": 0} if name == "urban" else {}
    if name in OFDMAScenario.presets:
        changes = {"snr_gap_db": 1.5}
    now = BaseScenario.load(name, **changes)
    then = released(version, name, tmp_path)
    assert now == then
    assert now.units() == then.units()


SEEDED = [("v1-python", preset) for preset in RELEASES["v1-python"]["presets"]]
SEEDED += [("v2-python", preset) for preset in ("deadlines", "bursty", "correlated")]
SEEDED += [("v3-python", preset) for preset in ("noisy", "memory", "mobile", "fair", "urban")]


@pytest.mark.parametrize(("version", "preset"), SEEDED)
def test_a_seed_gives_the_released_slots(env_id, version, preset, tmp_path):
    rules = RELEASES[version].get("rules", release.FIRST_RULES)
    scenario = released(version, preset, tmp_path) if preset == "urban" else Scenario.load(preset)
    now = release.thirty_slots(env_id, scenario, rules)
    then = stored_slots(version, f"{env_id} {preset} ")
    assert len(then) >= 15
    for name, values in then.items():
        if preset == "urban" and name in rules:
            # Since 0.4.0 a rule takes the back-offs that cost nothing. All else is as it was.
            raised = now[name][:, -15:] - values[:, -15:]
            is_same = (raised < 1e-5).all(axis=1)
            assert raised.min() > -1e-5 and is_same.sum() >= 8
            now[name], values = now[name][is_same], values[is_same]
        np.testing.assert_allclose(now[name], values, rtol=1e-5, atol=1e-5, err_msg=name)


class CentreGains:
    """Gives each sub-band the gain of its centre."""

    def __init__(self, tdl):
        self.tdl = tdl

    def sample(self, rng, n_slots, n_users, state, carrier):
        return self.tdl.sample(rng, n_slots, n_users, state, carrier)


# Drop 0 of `three-cells` in release 0.4.0.
RELEASED_SNRS_DB = [
    [44.99765, 26.46749, 23.1493],
    [48.53001, 28.00085, 22.40688],
    [56.83531, 16.7979, 13.45579],
    [35.25795, 28.30156, 29.19105],
    [40.94617, 15.25374, 12.35774],
    [51.2961, 20.49241, 23.81973],
    [17.977, 58.12508, 30.19932],
    [22.03812, 41.17664, 30.05821],
    [31.81111, 34.46343, 33.73605],
    [35.94673, 48.05372, 29.86734],
    [19.42689, 43.4863, 25.85659],
    [26.47553, 42.3697, 22.27868],
    [18.2542, 20.84715, 46.71693],
    [27.71789, 29.54405, 35.2499],
    [32.97322, 16.10748, 52.4458],
    [27.57987, 29.85775, 47.26975],
    [18.44927, 22.80345, 44.03327],
    [26.2895, 26.38429, 59.57077],
]


def uncorrected(preset):
    """A carrier with the corrections since 0.4.0 undone: gap, gains, drop and a slot more."""
    scenario = OFDMAScenario.load(preset)
    changes = {"snr_gap_db": 1.5, "channel": CentreGains(scenario.channel), "deadline_ms": 10.5}
    if scenario.has_drops():
        changes["mean_snr_db"] = RELEASED_SNRS_DB
    return scenario.replace(**changes)


@pytest.mark.parametrize("preset", ["ofdma", "xr", "three-cells"])
@pytest.mark.parametrize("carrier_id", ["LambertSchedOFDMA-v0", "LambertSchedOFDMAWeights-v0"])
def test_a_seed_gives_the_released_slots_of_a_carrier(carrier_id, preset):
    scenario = uncorrected(preset)
    now = release.thirty_carrier_slots(carrier_id, scenario)
    # Slots are observed as shares of the deadline.
    layout = model_of(scenario).observation()
    for name in ("rt_slots_left", "repeat_slots_left"):
        now["observations"][:, layout.segments[name].place] *= 21 / 20
    then = stored_slots("v4-python", f"{carrier_id} {preset} ")
    assert len(then) >= 8
    for name, values in then.items():
        np.testing.assert_allclose(now[name], values, rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    ("path", "env_id", "scenario"),
    [
        ("v1/run", "LambertSched-v0", STORED.parent / "v1/run"),
        ("v2/run", "LambertSched-v0", STORED.parent / "v2/run"),
        ("v2-python/power.zip", "LambertSchedPower-v0", STORED.parent / "v2/cell.toml"),
        ("v2-python/maskable.zip", "LambertSched-v0", TINY),
        ("v3/run", "LambertSched-v0", STORED.parent / "v3/run"),
    ],
)
def test_a_released_model_gives_the_same_actions(path, env_id, scenario):
    from lsched_agents.sb3 import load

    env = gym.make(env_id, scenario=scenario, start="empty")
    now = release.model_answers(load(STORED.parent / path), env)
    then = stored_slots("v2-python", "model ") | stored_slots("v3-python", "model ")
    np.testing.assert_allclose(now, then[path], atol=1e-5)


@pytest.mark.parametrize("preset", ["deadlines", "bursty"])
def test_random_starts_with_deadlines_are_the_released_ones(preset):
    now = gym.make("LambertSched-v0", scenario=preset).reset(seed=7)[0]
    np.testing.assert_allclose(now, stored_slots("v2-python", "start ")[preset], rtol=0.03)


@pytest.mark.published
def test_stored_patterns_and_the_figures_for_deadlines_are_found_again():
    stored = pickle.loads((SECOND / "objects.pkl").read_bytes())
    for then, pattern in zip(
        stored["scenarios"], [Bernoulli(), Bursty(20), Periodic()], strict=True
    ):
        now = Scenario.load("deadlines", rt_traffic=pattern)
        assert then == now and hash(then) == hash(now) and repr(then) == repr(now)
    best, result = stored["optimum"], stored["result"]
    assert optimum("deadlines").throughput == pytest.approx(best.throughput, abs=1e-3)
    again = evaluate(LambertStrict("deadlines"))
    assert again.seed_throughputs == pytest.approx(result.seed_throughputs, rel=0.003)
    assert again.score == pytest.approx(result.score, abs=0.001) and str(result) and str(best)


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


@pytest.mark.parametrize(
    ("env_id", "single", "vector"),
    [
        ("LambertSched-v0", "envs.single:LambertSchedEnv", "envs.vector:LambertSchedVectorEnv"),
        (
            "LambertSchedPower-v0",
            "envs.single:LambertSchedPowerEnv",
            "envs.vector:LambertSchedPowerVectorEnv",
        ),
        ("LambertSchedOFDMA-v0", "ofdma.envs:OFDMAEnv", "ofdma.envs:OFDMAVectorEnv"),
        (
            "LambertSchedOFDMAWeights-v0",
            "ofdma.envs:OFDMAWeightsEnv",
            "ofdma.envs:OFDMAWeightsVectorEnv",
        ),
    ],
)
def test_a_spec_with_the_entry_points_of_0_4_makes_its_environments(env_id, single, vector):
    today = gym.make(env_id, n_rt=2, start="empty").spec
    entry_points = {
        "entry_point": f"lsched_gym.{single}",
        "vector_entry_point": f"lsched_gym.{vector}",
    }
    stored = EnvSpec.from_json(json.dumps(json.loads(today.to_json()) | entry_points))
    for make in (gym.make, partial(gym.make_vec, num_envs=2)):
        then = make(stored)
        now = make(today)
        assert type(then.unwrapped) is type(now.unwrapped)
        np.testing.assert_equal(then.reset(seed=0), now.reset(seed=0))


def test_stored_scenarios_open_and_play():
    channels = [Rayleigh(), Rician(3), Nakagami(2), OnOff(0.95), GaussMarkov(0.9)]
    channels += [Trace([[1, 2], [3, 4], [5, 6]], "snr_db")]
    channels += [{"kind": "lsched_gym.channels:Rician", "k": 3}]
    stored = pickle.loads((STORED / "objects.pkl").read_bytes())["scenarios"]
    for then, channel in zip(stored, channels, strict=True):
        now = Scenario.load("small", channel=channel)
        assert then == now
        assert hash(then) == hash(now)
        # A stored trace also spells out the choices that the release made by default.
        spelled_out = re.sub(r"outages='hold', unusual=\[.*?\], ", "", repr(then))
        assert spelled_out == repr(now)
        envs = [gym.make("LambertSched-v0", scenario=each, start="empty") for each in (then, now)]
        np.testing.assert_equal(*(env.reset(seed=0)[0] for env in envs))


@pytest.mark.published
def test_a_stored_result_and_optimum_open_and_are_found_again():
    stored = pickle.loads((STORED / "objects.pkl").read_bytes())
    result, best = stored["result"], stored["optimum"]
    assert isinstance(result, Result) and isinstance(best, Optimum) and repr(result) and repr(best)
    assert optimum("small").throughput == pytest.approx(best.throughput, abs=best.throughput_ci95)
    assert optimum("small").prices.rt == pytest.approx(best.prices.rt, rel=0.01)
    again = evaluate(LambertStrict("small"), "small")
    assert again.seed_throughputs == pytest.approx(result.seed_throughputs, rel=0.003)
