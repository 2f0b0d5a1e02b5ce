"""The link's model, against plain Python and published figures."""

import collections
import json
import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, differ, play, sampled_actions

from lsched_agents import BestChannel
from lsched_gym import Scenario, unpack
from lsched_gym.channels.trace import Trace
from lsched_gym.links import Link
from lsched_gym.wrappers import BoxActions, DictObservation

STEADY = {"kind": "on-off", "p_on": 1}
EVERYTHING = Link(
    report_delay=2,
    report_period=3,
    report_correlation=[0.9, 1, 0.95, 0.99, 0.8],
    snr_gap_db=1.5,
    waterfall_db=0.5,
    block_loss=0.05,
    mcs="nr-64qam",
    backoffs_db=[-1, 0, 2.5, 6],
)


class Scripted:
    """Reports the channel, and lets a block through as a list of decodable gains says."""

    backoffs_db = (0, 3, 6)

    def __init__(self, decodable=((0.5,),)):
        self.decodable = np.array(decodable)

    def sample(self, rng, gains, state):
        slots = (state or 0) + np.arange(len(gains))
        decodable = self.decodable[slots % len(self.decodable)] * np.ones_like(gains)
        return gains, decodable, slots[-1] + 1


def test_a_plain_queue_of_packets_loses_and_keeps_the_same_ones(env_id):
    decodable = np.random.default_rng(0).exponential(0.7, (97, 5))
    deadlines = [1, 2, 4]
    scenario = Scenario(**TINY, deadline=deadlines, link=Scripted(decodable))
    env = gym.make(env_id, scenario=scenario, start="empty")
    obs, _ = env.reset(seed=0)
    ages = [collections.deque() for _ in deadlines]  # of each RT user's packets, oldest first
    debts = np.zeros(3)
    backlogs = np.zeros(2)
    n_lost = 0
    n_received = 0
    for slot, action in enumerate(sampled_actions(env.action_space, 600)):
        before = unpack(obs, scenario)
        obs, *_, info = env.step(action)
        backoffs = np.round(action[-5:] + 1) if "Power" in env_id else action[-5:]
        assumed = np.r_[before.rt_gains, before.nrt_gains] * 10 ** (-0.3 * backoffs)
        carried = info["airtime"] * np.log1p(info["power"] * assumed)
        is_lost = (carried > 0) & (decodable[slot % 97] < assumed)
        received = np.where(is_lost, 0, carried)
        for user, queue in enumerate(ages):
            queue.extend([0] * int(before.rt_arrivals[user]))
            for _ in range(round(received[user])):
                queue.popleft()
            ages[user] = collections.deque(age + 1 for age in queue if age + 1 < deadlines[user])
        debts = np.maximum(debts + 0.9 * before.rt_arrivals - received[:3].round(), 0)
        admitted = before.nrt_arrivals & (backlogs < 10)
        backlogs = np.maximum(backlogs + admitted - received[3:], 0)

        after = unpack(obs, scenario)
        for is_waiting, queue in zip(after.rt_waiting, ages, strict=True):
            assert set(np.flatnonzero(is_waiting[1:]) + 1) == set(queue)
        np.testing.assert_allclose(info["rt_served"], received[:3], atol=1e-4)
        np.testing.assert_allclose(after.rt_debt, debts, atol=2e-3)
        np.testing.assert_allclose(after.nrt_backlog, backlogs, atol=2e-3)
        np.testing.assert_equal(info["block_errors"], is_lost)
        np.testing.assert_equal(after.nacks, is_lost)
        np.testing.assert_equal(after.acks, received > 0)
        assert info["slot_power"] == pytest.approx(info["power"] @ info["airtime"] / 2)
        n_lost += is_lost.sum()
        n_received += np.count_nonzero(received)
    assert min(n_lost, n_received) > 100


def test_a_link_that_loses_nothing_plays_as_the_ideal_one(env_id):
    ideal = gym.make(env_id, **TINY, deadline=2, link="ideal", start="empty")
    linked = gym.make(env_id, **TINY, deadline=2, link=Link(backoffs_db=0), start="empty")
    assert ideal.action_space == linked.action_space
    size = len(ideal.reset(seed=3)[0])
    actions = sampled_actions(ideal.action_space, 600)
    assert len(linked.reset(seed=3)[0]) == size + 2 * 5
    for ideal_step, linked_step in zip(play(ideal, actions), play(linked, actions), strict=True):
        obs, reward, terminated, truncated, info = linked_step
        assert not info.pop("block_errors").any()
        np.testing.assert_equal(ideal_step, (obs[:size], reward, terminated, truncated, info))


@pytest.mark.slow
def test_reports_and_decodable_gains_do_not_depend_on_the_actions(env_id):
    paths = []
    for seed in (0, 1):
        env = gym.make(env_id, **TINY, deadline=3, link=EVERYTHING).unwrapped
        env.reset(seed=5)
        path = []
        for action in sampled_actions(env.action_space, 700, seed):
            obs, *_ = env.step(action)
            state = unpack(obs, env)
            decodable = env.episodes.simulator.named_states.decodable[0]
            path.append([*state.rt_gains, *state.nrt_gains, *decodable])
        paths.append(path)
    np.testing.assert_equal(*paths)


def test_nothing_shows_a_decodable_gain_before_a_block_is_sent():
    before_sending = []
    sending_steps = []
    for decodable in (0, 100):
        env = gym.make("LambertSched-v0", **TINY, link=Scripted([[decodable]]), start="empty")
        first = env.reset(seed=0)
        idle_steps = play(env, [np.zeros(9, int)] * 50)
        before_sending.append([first, idle_steps, env.unwrapped.action_masks()])
        sending_steps.append(env.step([1, 1, 1, 1] + [0] * 5))
    np.testing.assert_equal(*before_sending)
    assert differ(*sending_steps)


@pytest.mark.parametrize(("delay", "period"), [(3, 1), (0, 4), (5, 3), (300, 7)])
def test_a_late_report_is_an_earlier_gain_less_the_gap(delay, period):
    def gains(link):
        env = gym.make(
            "LambertSched-v0", **TINY, link=link, channel={"kind": "rician", "k": 1}, start="empty"
        )
        first, _ = env.reset(seed=1)
        idle = np.zeros(env.action_space.shape, int)
        later = [obs for obs, *_ in play(env, [idle] * 900)]
        return unpack([first, *later], env).rt_gains

    measured = [max(slot // period * period - delay, 0) for slot in range(901)]
    late = gains(Link(report_delay=delay, report_period=period, snr_gap_db=10))
    np.testing.assert_allclose(late, gains("ideal")[measured] / 10, rtol=1e-4)


def test_the_true_gain_keeps_the_mean_and_has_the_square_of_the_correlation():
    rng = np.random.default_rng(0)
    gains = rng.exponential([1, 5], (200_000, 2))
    link = Link(report_correlation=[0.9, 0.5], block_loss=[0, 0.25])
    reports, truth, _ = link.sample(rng, gains, None, np.array([1, 5]))
    kept = truth[:, 1] > 0
    assert (reports == gains).all()
    assert kept.mean() == pytest.approx(0.75, abs=0.005)
    assert [truth[:, 0].mean(), truth[kept, 1].mean()] == pytest.approx([1, 5], rel=0.01)
    correlations = [np.corrcoef(gains[kept, user], truth[kept, user])[0, 1] for user in (0, 1)]
    assert correlations == pytest.approx([0.81, 0.25], abs=0.01)


# Bits a symbol, and the SNR in dB at which NR's LDPC code loses 10% of its blocks, from the tables
# of NVIDIA's Sionna (Apache-2.0).
LONG_BLOCKS = {0.7402: -0.26, 1.3281: 3.68, 2.1602: 7.28, 2.7305: 10, 3.9023: 14, 5.1152: 17.94}
SHORT_BLOCKS = {0.4902: -1.98, 1.0273: 2.11, 2.4062: 8.83, 3.0293: 11.49, 4.2129: 15.6}


@pytest.mark.parametrize(
    ("gap", "waterfall", "within", "thresholds"),
    [(1.55, 0.5, 0.9, LONG_BLOCKS), (1.3, 1, 1.1, SHORT_BLOCKS)],
)
def test_the_error_curve_passes_near_a_real_codes_thresholds(gap, waterfall, within, thresholds):
    def error_rate(bits, snr_db):
        # The back-off brings the assumed gain down to where the one rate needs all of the power.
        margin = snr_db - gap - 10 * math.log10(2**bits - 1) - 1e-6
        link = Link(snr_gap_db=gap, waterfall_db=waterfall, mcs=[bits], backoffs_db=margin)
        scenario = Scenario(
            n_rt=0, n_nrt=1, channel=STEADY, max_power=10 ** (snr_db / 10), link=link
        )
        envs = gym.make_vec("LambertSchedPower-v0", 20, scenario=scenario, start="empty")
        envs.reset(seed=0)
        infos = [step[-1] for step in play(envs, [np.ones((20, 2))] * 200)]
        assert all(info["airtime"].all() for info in infos)
        return np.mean([info["block_errors"] for info in infos])

    for bits, snr_db in thresholds.items():
        assert error_rate(bits, snr_db + within) < 0.1 < error_rate(bits, snr_db - within)


def test_rates_are_entries_of_the_table_with_just_the_power_that_they_need(env_id):
    table = np.array([0.5, 1, 2, 3.5]) * math.log(2)
    link = Link(mcs=[2, 0.5, 1, 3.5], backoffs_db=0)
    env = gym.make(env_id, **TINY, link=link, start="empty")
    ideal = gym.make(env_id, **TINY, link="ideal", start="empty")
    used = set()
    for seed, action in enumerate(sampled_actions(env.action_space, 300)):
        start = {"seed": seed, "options": {"state": {"nrt_backlog": 3, "power_debt": 4}}}
        obs, _ = env.reset(**start)
        ideal.reset(**start)
        state = unpack(obs, env)
        gains = np.r_[state.rt_gains, state.nrt_gains]
        *_, info = env.step(action)
        *_, ideal_info = ideal.step(action)
        rates = np.log1p(info["power"] * gains)
        wanted = np.log1p(ideal_info["power"] * gains)
        assert info["airtime"].sum() <= 2 + 1e-9
        assert info["power"].max() <= 20
        for user in np.flatnonzero(info["airtime"]):
            allowed = table[table <= np.log1p(20 * gains[user])]
            if "Power" in env_id:
                expected = table[table <= np.log1p(10 * (action[user] + 1) * gains[user])][-1]
            elif user >= 3 and wanted[user]:
                expected = [*allowed[allowed >= wanted[user]], allowed[-1]][0]
            else:
                expected = allowed[np.abs(allowed - rates[user]).argmin()]
            assert rates[user] == pytest.approx(expected, rel=1e-5)
            used.add(expected)
    assert used == set(table)


def test_nrs_table_has_its_29_rates():
    bits = Link(mcs="nr-64qam").rates / math.log(2)
    assert len(bits) == 29
    assert bits[[0, 9, -1]] == pytest.approx([0.2344, 1.3262, 5.5547], abs=1e-4)


@pytest.mark.parametrize(
    "fields",
    [
        {"link": EVERYTHING, "history": 2, "fairness": 2},
        {"link": Scripted(), "channel": {"kind": "jakes", "doppler": [0.01, 0.02, 0.3, 1, 0.01]}},
        {
            "link": {"report_delay": 1},
            "channel": {"kind": "trace", "source": np.arange(1.0, 60), "unit": "gain"},
        },
    ],
    ids=["everything", "own", "trace"],
)
@pytest.mark.slow
def test_the_native_batch_matches_single_environments(env_id, fields):
    settings = TINY | fields | {"deadline": 2, "max_episode_steps": 300}
    native = gym.make_vec(env_id, 3, "vector_entry_point", **settings)
    singles = gym.make_vec(env_id, 3, "sync", **settings)
    np.testing.assert_equal(native.reset(seed=4)[0], singles.reset(seed=4)[0])
    actions = sampled_actions(native.action_space, 700)
    np.testing.assert_equal(play(native, actions), play(singles, actions))


def test_masks_wrappers_states_and_specs_know_the_back_offs():
    env = gym.make("LambertSched-v0", **TINY, link=EVERYTHING)
    obs, _ = env.reset(seed=0, options={"state": {"nacks": [1, 0, 0, 0, 1]}})
    assert unpack(obs, env).nacks.tolist() == [True, False, False, False, True]
    masks = env.unwrapped.action_masks()
    assert len(masks) == env.action_space.nvec.sum()
    assert masks[-20:].all()
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    wrapped = DictObservation(BoxActions(env))
    assert {"acks", "nacks"} <= set(wrapped.reset(seed=0)[0])
    lowest = wrapped.env.action(np.full(wrapped.action_space.shape, -1))
    highest = wrapped.env.action(np.full(wrapped.action_space.shape, 1))
    assert lowest[-5:].tolist() == [0] * 5
    assert highest[-5:].tolist() == [3] * 5


@pytest.mark.slow
def test_a_link_comes_from_a_table_a_flag_and_a_users_file(lsched, tmp_path):
    (tmp_path / "cell.toml").write_text('[link]\nreport_delay = 2\nmcs = "nr-64qam"\n')
    assert Scenario.load("cell.toml") == Scenario(link=Link(report_delay=2, mcs="nr-64qam"))
    (tmp_path / "mine.py").write_text(
        "class Halved:\n    def sample(self, rng, gains, state):\n"
        "        return gains, gains / 2, None\n"
    )
    size = ["--n-rt", 1, "--n-nrt", 1, "--nrt-batch", 20, "--slots", 200, "--burn-in", 0, "--json"]
    outcome = lsched("benchmark", "edf@3db", "edf@4db", "--link", "mine.py:Halved", *size)
    report = json.loads(outcome.out)
    rates = [report["agents"][name]["block_error_rates"] for name in ("edf@3db", "edf@4db")]
    assert rates == [[1, 1], [0, 0]]
    assert report["optimum"]["kind"] == "loose"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"report_delay": -1}, "report_delay"),
        ({"report_period": 0}, "report_period"),
        ({"report_correlation": 1.1}, "report_correlation"),
        ({"report_correlation": [0.9, 0.9]}, "has 2 values"),
        ({"block_loss": math.nan}, "block_loss"),
        ({"snr_gap_db": -1}, "snr_gap_db"),
        ({"mcs": "lte"}, "nr-64qam"),
        ({"mcs": []}, "mcs"),
        ({"backoffs_db": [3, 1]}, "rising"),
        ({"report_dealy": 1}, "report_delay"),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Scenario(link=arguments)


def test_a_wrong_back_off_is_refused():
    sets = gym.make("LambertSched-v0", **TINY, link={}, start="empty")
    powers = gym.make("LambertSchedPower-v0", **TINY, link={}, start="empty")
    sets.reset(seed=0)
    powers.reset(seed=0)
    for action in ([0] * 8 + [12], [0] * 8 + [-1], [0] * 8 + [0.5], [0] * 4):
        with pytest.raises(ValueError, match="back-off as an index from 0 to 11"):
            sets.step(action)
    for action in ([0] * 14 + [math.nan], [0] * 10):
        with pytest.raises(ValueError, match="5 back-offs"):
            powers.step(action)


@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_a_users_link_with_bad_gains_is_named(value):
    with pytest.raises(ValueError, match="link Scripted gave"):
        gym.make("LambertSched-v0", **TINY, link=Scripted([[value]])).reset(seed=0)


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_frames_show_lost_blocks(mode):
    frames = []
    for decodable in (0, 100):
        env = gym.make(
            "LambertSchedPower-v0",
            **TINY,
            link=Scripted([[decodable]]),
            render_mode=mode,
            start="empty",
        )
        env.reset(seed=0)
        env.step(np.ones(15))
        frames.append(env.render())
    if mode == "ansi":
        assert ["×" in frame for frame in frames] == [True, False]
    else:
        dark = [np.count_nonzero(frame[64:348, 48:500].max(axis=2) < 50) for frame in frames]
        assert dark[0] > dark[1] + 500


@pytest.mark.parametrize("cqi", range(2, 16))
@pytest.mark.parametrize("gap_db", [0, 1.55])
def test_a_cqi_is_sent_at_its_own_entry_of_the_table(env_id, cqi, gap_db):
    bits = [2] * 5 + [4] * 3 + [6] * 6
    rates = [120, 193, 308, 449, 602, 378, 490, 616, 466, 567, 666, 772, 873, 948]
    link = Link(mcs="nr-64qam", backoffs_db=0, snr_gap_db=gap_db)
    fields = {"channel": Trace([cqi, cqi], "cqi"), "link": link}
    env = gym.make(env_id, n_rt=0, n_nrt=1, max_power=10, start="empty", **fields)
    obs, _ = env.reset(seed=0, options={"state": {"nrt_backlog": 90}})
    action, _ = BestChannel(env).predict(obs)
    *_, info = env.step(action)
    nats = info["delivered"] / 5
    assert nats / np.log(2) == pytest.approx(bits[cqi - 2] * rates[cqi - 2] / 1024)
