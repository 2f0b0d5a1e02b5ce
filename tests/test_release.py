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
from helpers import ROOT, TINY, read_json

from lsched_agents import LambertStrict
from lsched_gym import OFDMAScenario, Optimum, Result, Scenario, evaluate, optimum, unpack
from lsched_gym.channels import GaussMarkov, Nakagami, OnOff, Rayleigh, Rician, Trace
from lsched_gym.core.model import model_of
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.traffic import Bernoulli, Bursty, Periodic

STORED = ROOT / "tests/stored"
FIRST_RELEASE = STORED / "v1-python"
SECOND_RELEASE = STORED / "v2-python"
# Of these files, only each release's presets and the names of its rules are used.
RELEASES = {
    folder.name: read_json(folder / "interface.json") for folder in sorted(STORED.glob("v*-python"))
}


def stored_slots(version, prefix):
    """The arrays of a release whose keys start with the prefix, by the rest of their keys."""
    with np.load(STORED / version / "slots.npz") as arrays:
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def stored_objects(folder):
    return pickle.loads((folder / "objects.pkl").read_bytes())


def released_presets():
    cases = []
    for version, interface in RELEASES.items():
        for name in interface["presets"]:
            cases.append(pytest.param(version, name, id=f"{version}-{name}"))
    return cases


def load_released(version, preset, folder):
    """A preset, from the fields that its release stored."""
    fields = RELEASES[version]["presets"][preset]
    if preset in OFDMAScenario.presets:
        fields = fields | {"model": "ofdma"}
    format_version = int(version.removeprefix("v").removesuffix("-python"))
    config = {"scenario": fields, "format_version": format_version}
    (folder / "config.json").write_text(json.dumps(config))
    return BaseScenario.load(folder)


@pytest.mark.parametrize(("version", "name"), released_presets())
def test_presets_stay(version, name, tmp_path):
    # Since 0.5.0 `urban` counts NR's overhead, and a carrier has NR's gap. All else is as it was.
    changes = {}
    if version < "v5" and name == "urban":
        changes = {"physical.overhead": 0}
    if version < "v5" and name in OFDMAScenario.presets:
        changes = {"snr_gap_db": 1.5}
    todays_preset = BaseScenario.load(name, **changes)
    released_preset = load_released(version, name, tmp_path)
    assert todays_preset == released_preset
    assert todays_preset.units() == released_preset.units()


SEEDED = [("v1-python", preset) for preset in RELEASES["v1-python"]["presets"]]
SEEDED += [("v2-python", preset) for preset in ("deadlines", "bursty", "correlated")]
SEEDED += [("v3-python", preset) for preset in ("noisy", "memory", "mobile", "fair", "urban")]


@pytest.mark.parametrize(("version", "preset"), SEEDED)
def test_a_seed_gives_the_released_slots(env_id, version, preset, tmp_path):
    rules = RELEASES[version].get("rules", release.FIRST_RULES)
    if preset == "urban":
        scenario = load_released(version, preset, tmp_path)
    else:
        scenario = Scenario.load(preset)
    todays_slots = release.thirty_slots(env_id, scenario, rules)
    released_slots = stored_slots(version, f"{env_id} {preset} ")
    assert len(released_slots) >= 15
    for name, released_values in released_slots.items():
        values = todays_slots[name]
        if preset == "urban" and name in rules:
            # Since 0.4.0 a rule takes the back-offs that cost nothing. All else is as it was.
            # The last entries of an action are the back-offs of the 15 users.
            backoff_rises = values[:, -15:] - released_values[:, -15:]
            is_same = (backoff_rises < 1e-5).all(axis=1)
            assert backoff_rises.min() > -1e-5
            assert is_same.sum() >= 8
            values = values[is_same]
            released_values = released_values[is_same]
        np.testing.assert_allclose(values, released_values, rtol=1e-5, atol=1e-5, err_msg=name)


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
    todays_slots = release.thirty_carrier_slots(carrier_id, scenario)
    # Slots are observed as shares of the deadline.
    layout = model_of(scenario).observation()
    for name in ("rt_slots_left", "repeat_slots_left"):
        todays_slots["observations"][:, layout.segments[name].place] *= 21 / 20
    released_slots = stored_slots("v4-python", f"{carrier_id} {preset} ")
    assert len(released_slots) >= 8
    for name, values in released_slots.items():
        np.testing.assert_allclose(todays_slots[name], values, rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    ("carrier_id", "name"),
    [
        ("LambertSchedOFDMAWeights-v0", "xr"),
        ("LambertSchedOFDMAWeights-v0", "three-cells"),
        ("LambertSchedOFDMAWeights-v0", "power-control"),
        ("LambertSchedOFDMA-v0", "power-control"),
        ("LambertSchedOFDMA-v0", "independent"),
        ("LambertSchedSlicing-v0", "slices"),
    ],
)
def test_a_seed_gives_the_slots_of_0_5_on_a_carrier(carrier_id, name):
    scenario = name
    if name == "independent":
        scenario = OFDMAScenario.load("dense-urban", n_cells=3, n_rt=2, n_subbands=4)
    todays_slots = release.thirty_carrier_slots(carrier_id, scenario)
    released_slots = stored_slots("v5-python", f"{carrier_id} {name} ")
    assert len(released_slots) >= 8
    for key, values in released_slots.items():
        np.testing.assert_allclose(todays_slots[key], values, rtol=1e-3, atol=1e-3, err_msg=key)


@pytest.mark.parametrize(
    ("path", "env_id", "scenario"),
    [
        ("v1/run", "LambertSched-v0", STORED / "v1/run"),
        ("v2/run", "LambertSched-v0", STORED / "v2/run"),
        ("v2-python/power.zip", "LambertSchedPower-v0", STORED / "v2/cell.toml"),
        ("v2-python/maskable.zip", "LambertSched-v0", TINY),
        ("v3/run", "LambertSched-v0", STORED / "v3/run"),
    ],
)
def test_a_released_model_gives_the_same_actions(path, env_id, scenario):
    from lsched_agents.sb3 import load

    env = gym.make(env_id, scenario=scenario, start="empty")
    todays_actions = release.model_answers(load(STORED / path), env)
    released_actions = stored_slots("v2-python", "model ") | stored_slots("v3-python", "model ")
    np.testing.assert_allclose(todays_actions, released_actions[path], atol=1e-5)


@pytest.mark.parametrize("preset", ["deadlines", "bursty"])
def test_random_starts_with_deadlines_are_the_released_ones(preset):
    observation, _ = gym.make("LambertSched-v0", scenario=preset).reset(seed=7)
    released_starts = stored_slots("v2-python", "start ")
    np.testing.assert_allclose(observation, released_starts[preset], rtol=0.03)


@pytest.mark.published
def test_stored_patterns_and_the_figures_for_deadlines_are_found_again():
    objects = stored_objects(SECOND_RELEASE)
    patterns = [Bernoulli(), Bursty(20), Periodic()]
    for released_scenario, pattern in zip(objects["scenarios"], patterns, strict=True):
        todays_scenario = Scenario.load("deadlines", rt_traffic=pattern)
        assert released_scenario == todays_scenario
        assert hash(released_scenario) == hash(todays_scenario)
        assert repr(released_scenario) == repr(todays_scenario)

    stored_bound = objects["optimum"]
    assert optimum("deadlines").throughput == pytest.approx(stored_bound.throughput, abs=1e-3)
    assert str(stored_bound)

    stored_result = objects["result"]
    result = evaluate(LambertStrict("deadlines"))
    assert result.seed_throughputs == pytest.approx(stored_result.seed_throughputs, rel=0.003)
    assert result.score == pytest.approx(stored_result.score, abs=0.001)
    assert str(stored_result)


def test_the_default_start_is_the_released_one():
    """The steady state is a long run's mean, which another processor's rounding moves a little."""
    observation, _ = gym.make("LambertSched-v0").reset(seed=7)
    with np.load(FIRST_RELEASE / "slots.npz") as arrays:
        np.testing.assert_allclose(observation, arrays["start"], rtol=0.03)


def test_a_stored_spec_makes_its_environment():
    spec = EnvSpec.from_json((FIRST_RELEASE / "spec.json").read_text())
    env = gym.make(spec)
    assert env.unwrapped.scenario == Scenario.load("small", channel=Rician(3))
    assert env.action_space == gym.spaces.Discrete(80)
    observation, _ = env.reset(seed=0)
    assert not unpack(observation, env).rt_debt.any()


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
    todays_spec = gym.make(env_id, n_rt=2, start="empty").spec
    entry_points = {
        "entry_point": f"lsched_gym.{single}",
        "vector_entry_point": f"lsched_gym.{vector}",
    }
    released_fields = json.loads(todays_spec.to_json()) | entry_points
    released_spec = EnvSpec.from_json(json.dumps(released_fields))
    for make in (gym.make, partial(gym.make_vec, num_envs=2)):
        released_env = make(released_spec)
        todays_env = make(todays_spec)
        assert type(released_env.unwrapped) is type(todays_env.unwrapped)
        np.testing.assert_equal(released_env.reset(seed=0), todays_env.reset(seed=0))


def test_stored_scenarios_open_and_play():
    channels = [
        Rayleigh(),
        Rician(3),
        Nakagami(2),
        OnOff(0.95),
        GaussMarkov(0.9),
        Trace([[1, 2], [3, 4], [5, 6]], "snr_db"),
        {"kind": "lsched_gym.channels:Rician", "k": 3},
    ]
    stored_scenarios = stored_objects(FIRST_RELEASE)["scenarios"]
    for released_scenario, channel in zip(stored_scenarios, channels, strict=True):
        todays_scenario = Scenario.load("small", channel=channel)
        assert released_scenario == todays_scenario
        assert hash(released_scenario) == hash(todays_scenario)
        # A stored trace also spells out the choices that the release made by default.
        repr_without_defaults = re.sub(
            r"outages='hold', unusual=\[.*?\], ", "", repr(released_scenario)
        )
        assert repr_without_defaults == repr(todays_scenario)
        np.testing.assert_equal(
            first_observation(released_scenario), first_observation(todays_scenario)
        )


def first_observation(scenario):
    env = gym.make("LambertSched-v0", scenario=scenario, start="empty")
    observation, _ = env.reset(seed=0)
    return observation


@pytest.mark.published
def test_a_stored_result_and_optimum_open_and_are_found_again():
    objects = stored_objects(FIRST_RELEASE)
    stored_bound = objects["optimum"]
    assert isinstance(stored_bound, Optimum)
    assert repr(stored_bound)
    bound = optimum("small")
    margin = stored_bound.throughput_ci95
    assert bound.throughput == pytest.approx(stored_bound.throughput, abs=margin)
    assert bound.prices.rt == pytest.approx(stored_bound.prices.rt, rel=0.01)

    stored_result = objects["result"]
    assert isinstance(stored_result, Result)
    assert repr(stored_result)
    result = evaluate(LambertStrict("small"), "small")
    assert result.seed_throughputs == pytest.approx(stored_result.seed_throughputs, rel=0.003)
