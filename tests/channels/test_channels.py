"""The built-in channels and a user's own, alone and in an environment."""

import copy
import json
import pickle
import warnings
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, flags, play, sampled_actions
from scipy import stats
from scipy.optimize import linprog

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate, optimum, unpack
from lsched_gym.channels import GaussMarkov, Nakagami, OnOff, Rayleigh, Rician, Trace

RECORDED = np.random.default_rng(0).gamma(2, 0.5, (501, 3))


@dataclass
class Flicker:
    """A user's own channel: unhashable, with memory, and far from stationary at first."""

    low: float = 0.5

    def sample(self, rng, n_slots, n_users, state):
        first_slot = state or 0
        slots = first_slot + np.arange(n_slots)
        fading = rng.uniform(self.low, 2 - self.low, (n_slots, n_users))
        fading[slots < 100] = 0
        return fading, first_slot + n_slots


CHANNELS = [
    Rayleigh(),
    Rician(3),
    Nakagami(0.8),
    OnOff(0.95),
    GaussMarkov(0.9),
    Trace(RECORDED, "gain"),
    Flicker(),
]


def observed_gains(channel, n_slots, n_envs=1, **fields):
    """The gains that an idle agent observes, as slots × environments × users."""
    fields = {"n_rt": 0, "n_nrt": 4, "start": "empty", "max_episode_steps": -1} | fields
    envs = gym.make_vec("LambertSched-v0", n_envs, channel=channel, **fields)
    idle_actions = [[0]] * n_envs
    observation, _ = envs.reset(seed=0)
    observations = [observation]
    for _ in range(n_slots):
        observation, *_ = envs.step(idle_actions)
        observations.append(observation)
    return unpack(observations, envs).nrt_gains


@pytest.mark.parametrize(
    ("channel", "amplitude"),
    [
        (Rayleigh(), stats.rayleigh(scale=0.5**0.5)),
        (Rician(k=0), stats.rayleigh(scale=0.5**0.5)),
        (Rician(k=3), stats.rice(6**0.5, scale=8**-0.5)),
        (Nakagami(m=0.5), stats.nakagami(0.5)),
        (Nakagami(m=4), stats.nakagami(4)),
        (GaussMarkov(correlation=0.95), stats.rayleigh(scale=0.5**0.5)),
    ],
)
def test_each_law_is_scipys_from_the_first_slot(channel, amplitude):
    fading, _ = channel.sample(np.random.default_rng(0), n_slots=1, n_users=50_000, state=None)
    assert stats.kstest(np.sqrt(fading[0]), amplitude.cdf).pvalue > 0.01

    levels = np.linspace(1e-4, 1 - 1e-4, 99)
    quantiles = np.sort(channel.from_uniform(levels))
    np.testing.assert_allclose(amplitude.cdf(np.sqrt(quantiles)), levels, atol=2e-6)


def test_on_off_is_bernoulli_with_mean_one():
    gains = observed_gains({"kind": "on-off", "p_on": 0.25}, 3000)
    assert np.unique(gains) == pytest.approx([0, 4])
    assert stats.binomtest(np.count_nonzero(gains), gains.size, 0.25).pvalue > 0.01


def test_gauss_markov_keeps_its_memory_in_every_slot_and_users_apart():
    gains = observed_gains({"kind": "gauss-markov", "correlation": 0.9}, 600, 400) - 1
    by_slot = (np.diff(gains, axis=0) ** 2).mean(axis=(1, 2)) / 2  # 1 − correlation of the gain
    assert by_slot.mean() == pytest.approx(1 - 0.81, abs=0.005)
    assert by_slot.max() < 0.3
    assert abs((gains[..., 0] * gains[..., 1]).mean()) < 0.03


@pytest.mark.parametrize("channel", CHANNELS, ids=lambda channel: type(channel).__name__)
@pytest.mark.slow
def test_lambert_strict_comes_close_to_the_optimum_and_does_not_beat_it(channel):
    fields = {"slot_duration": 2, "delivery_target": 0.8, "queue_threshold": 400}
    scenario = Scenario(n_rt=2, n_nrt=8, channel=channel, **fields)
    result = evaluate(LambertStrict(scenario), scenario, seeds=20, slots=10_000, burn_in=30_000)
    best = optimum(scenario).throughput
    margin = 2 * result.throughput_ci95
    assert result.score > (0.99 if isinstance(channel, GaussMarkov) else 0.998)
    assert result.score * best - margin < result.throughput < best + margin


@pytest.mark.parametrize("channel", CHANNELS[1:], ids=lambda channel: type(channel).__name__)
def test_vector_single_and_copied_environments_agree(env_id, channel):
    fields = {"channel": channel, "start": "empty", "max_episode_steps": 128}
    native = gym.make_vec(env_id, 2, **fields)
    singles = gym.make_vec(env_id, 2, "sync", **fields)
    actions = sampled_actions(native.action_space, 200)
    np.testing.assert_equal(native.reset(seed=1), singles.reset(seed=1))
    np.testing.assert_equal(play(native, actions), play(singles, actions))

    copied = copy.deepcopy(native)
    unpickled = pickle.loads(pickle.dumps(native))
    expected = play(native, actions)
    np.testing.assert_equal(play(copied, actions), expected)
    np.testing.assert_equal(play(unpickled, actions), expected)


def test_with_kinks_everywhere_the_optimum_is_that_of_the_linear_program():
    """Unequal users on on-off channels with free power: each channel state is one knapsack."""
    mean_gains = np.array([0.4, 1, 2, 0.7, 1.5])  # three RT users, then two NRT users
    targets = np.array([0.5, 0.6, 0.4])
    p_on = 0.8
    slot_duration = 0.75
    rates = np.log1p(20 * mean_gains / p_on)
    states = np.array(np.meshgrid(*[[0, 1]] * 5)).reshape(5, -1).T  # whose channel is on

    # The program has a variable for each state and each set of RT users that fits its slot.
    nrt_packets = []
    rt_packets = []
    state_numbers = []
    for state_number, is_on in enumerate(states):
        chance = np.prod(np.where(is_on, p_on, 1 - p_on))
        best_nrt_rate = max(rates[3:] * is_on[3:])
        for is_served in np.unique(states[:, :3] * is_on[:3], axis=0):
            time_left = slot_duration - is_served @ (1 / rates[:3])
            if time_left >= 0:
                nrt_packets.append(chance * time_left * best_nrt_rate)
                rt_packets.append(chance * is_served)
                state_numbers.append(state_number)
    is_of_state = np.arange(len(states))[:, None] == state_numbers
    plan = linprog(
        c=-np.array(nrt_packets),
        A_ub=-np.array(rt_packets).T,
        b_ub=-targets,
        A_eq=is_of_state,
        b_eq=np.ones(len(states)),
    )

    scenario = Scenario(
        n_rt=3,
        n_nrt=2,
        rt_arrival_rate=1,
        nrt_arrival_rate=1,
        delivery_target=targets,
        slot_duration=slot_duration,
        avg_power=20,
        mean_gain=mean_gains,
        channel=OnOff(p_on),
    )
    assert optimum(scenario).throughput == pytest.approx(-plan.fun, rel=2e-3)


def test_a_trace_is_replayed_in_step_from_a_seeded_offset_and_reused_elsewhere():
    readings = np.arange(1.0, 12)
    trace = Trace(np.column_stack([readings, 100 * readings]), "gain")
    gains = observed_gains(trace, n_slots=700, n_envs=8, n_nrt=3).round(2)
    first_user, second_user, third_user = np.moveaxis(gains, -1, 0)

    assert (first_user[1:] == first_user[:-1] % 11 + 1).all()  # in order, and wrapping round
    assert len(set(first_user[0])) > 3  # the environments start at different rows
    assert (second_user == 100 * first_user).all()
    assert (third_user == (first_user + 4) % 11 + 1).all()  # the first column, five rows ahead


@pytest.mark.parametrize(
    ("unit", "fields", "gain"),
    [
        ("gain", {}, 30),
        ("gain_db", {}, 1000),
        ("snr", {"avg_power": 5}, 6),
        ("snr_db", {"mean_gain": 2}, 200),
        ("gain", {"max_gain": 7}, 7),
    ],
)
def test_a_traces_unit_and_the_scenario_set_the_gain(unit, fields, gain):
    spec = {"kind": "trace", "source": [[30]], "unit": unit}
    np.testing.assert_allclose(observed_gains(spec, 2, **fields), gain, rtol=1e-5)


def test_scenarios_are_equal_when_their_channels_behave_alike():
    specs = [Rician(3), {"kind": "Rician", "k": 3}, "rayleigh", Rayleigh(), Flicker(), Flicker()]
    specs += [Trace(RECORDED, "gain"), Trace(+RECORDED, "gain"), Trace(RECORDED, "snr")]
    assert len({Scenario(channel=spec) for spec in specs}) == 5


def test_an_edited_channel_object_gets_a_new_optimum():
    channel = Flicker()
    fields = {"n_rt": 0, "n_nrt": 2, "packet_size": 20, "channel": channel}
    before = optimum(Scenario(**fields)).throughput
    channel.low = 0
    assert optimum(Scenario(**fields)).throughput > 1.01 * before


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("rician", "needs k"),
        ({"kind": "ricean", "k": 1}, "Did you mean 'rician'"),
        ({"kind": "on-off", "pon": 1}, "Did you mean 'p_on'"),
        ({"kind": "nakagami", "m": 0.1}, "m must be a number from 0.5"),
        ({"kind": "gauss-markov", "correlation": 1}, "correlation must be"),
        ({"kind": "trace", "source": [[1]]}, "needs unit"),
        ({"kind": "trace", "source": [[1]], "unit": "dB"}, "gain, gain_db, snr, snr_db"),
        ({"kind": "os:getcwd"}, "must be a class with a sample method"),
        (Rayleigh, "an object with a sample method"),
    ],
)
def test_a_wrong_channel_is_explained(spec, message):
    with pytest.raises(ValueError, match=message):
        Scenario(channel=spec)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda shape: np.ones(shape), "pair"),
        (lambda shape: (np.ones(3), None), "shape"),
        (lambda shape: (np.full(shape, np.nan), None), "non-finite"),
    ],
)
def test_a_users_channel_that_answers_wrongly_is_named(answer, message):
    class Broken:
        def sample(self, rng, n_slots, n_users, state):
            return answer((n_slots, n_users))

    with pytest.raises((TypeError, ValueError), match=f"Broken.*{message}"):
        observed_gains(Broken(), 1)


def test_a_users_class_works_from_the_command_line(lsched):
    spec = json.dumps({"kind": "test_channels:Flicker", "low": 0.2})
    output = lsched("optimum", "--json", *flags(TINY), "--n-nrt", 9, "--channel", spec).out
    printed = json.loads(output)
    expected = optimum(Scenario(**TINY | {"n_nrt": 9}, channel=Flicker(0.2)))
    assert printed["throughput"] == expected.throughput
    assert expected.throughput < 7


def test_setting_the_gains_of_a_channel_with_memory_is_refused():
    def reset(channel, **state):
        env = gym.make("LambertSched-v0", n_rt=1, n_nrt=1, channel=channel, start="empty")
        env.reset(seed=0, options={"state": state})

    with pytest.raises(ValueError, match="Leave rt_gains and nrt_gains out"):
        reset(GaussMarkov(0.99), rt_gains=5)
    with warnings.catch_warnings(action="error"):
        reset(GaussMarkov(0.99), rt_debt=5)
        reset("rayleigh", rt_gains=5)
