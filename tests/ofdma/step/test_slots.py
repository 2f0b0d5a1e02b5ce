"""The OFDMA model's dynamics, against a plain simulator and published figures."""

import math

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS, WEIGHTS, Steady, random_fields
from plain_carrier import PlainCarrier, User

from lsched_agents.ofdma import EDF, BestChannel, ProportionalFair
from lsched_gym import OFDMAScenario, evaluate, unpack
from lsched_gym.ofdma import TDL, Periodic, Poisson
from lsched_gym.ofdma.scenario.sample_paths import SamplePath, Sources
from lsched_gym.ofdma.step.records import END, MISSING, NRT_BUFFER_PACKETS, START, slot_state_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Fixed:
    """Replays the gains of an array."""

    def __init__(self, fading):
        self.fading = fading

    def sample(self, rng, n_slots, n_users, state, carrier):
        first = state or 0
        return self.fading[np.arange(first, first + n_slots) % len(self.fading)], first + n_slots


class Listed:
    """Replays packets that arrive at given times, once a second."""

    def __init__(self, times, sizes):
        self.times = times
        self.sizes = sizes

    def sample(self, rng, seconds, state):
        times = (self.times - (state or 0)) % 1
        return times[times < seconds], self.sizes[times < seconds], (state or 0) + seconds


def plain_users(scenario, deadlines_ms, is_full):
    deadlines = iter(deadlines_ms)
    users = []
    for is_rt, has_full_buffer in zip(scenario.is_rt(), is_full, strict=True):
        deadline_slots = 2 * next(deadlines) if is_rt else None
        users.append(User(deadline_slots, has_full_buffer))
    return users


def packets_seen_in(slot, sources, is_full):
    """Yields the user, arrival in slots, and bits of each packet that is first seen in a slot."""
    for user in np.flatnonzero(~is_full):
        for seconds, size in zip(sources[user].times, sources[user].sizes, strict=True):
            arrival = seconds / 5e-4
            if math.floor(arrival) + 1 == slot:
                yield user, arrival, 8 * size


def assert_same_state(state, users, reports, slot):
    is_stalled = np.array([user.is_stalled(slot) for user in users])
    shown_reports = np.where(is_stalled[:, None], 0, reports)
    backlogs = [user.backlog() for user in users]
    margins = [user.margin for user in users]
    repeat_bits = [getattr(user.repeat(slot), "bits", 0) for user in users]
    assert state.reports == pytest.approx(shown_reports, rel=1e-5, abs=1e-7)
    assert state.backlogs == pytest.approx(backlogs, rel=1e-4, abs=0.5)
    assert state.margins_db == pytest.approx(margins, abs=1e-5)
    assert state.repeat_bits.tolist() == repeat_bits


@pytest.mark.filterwarnings("ignore:Some packets can never be sent")
@pytest.mark.parametrize("seed", range(40))
def test_a_plain_simulator_agrees_slot_for_slot(seed):
    n_slots = 300
    rng = np.random.default_rng(seed)
    fields = random_fields(seed, 1 + seed % 3)
    fields |= {"layers": 1, "beam_gain_db": 0, "power_levels_db": [0]}
    if seed >= 24:
        fields = random_fields(seed, [2, 3, 4, 21][seed // 4 % 4]) | {
            "coordinated": seed % 4 == 3,
            "layers": int(rng.integers(1, 4)),
            "beam_gain_db": rng.uniform(0, 9),
            "power_levels_db": [[0], [-10, 0, -3], [-2]][seed % 3],
        }
        n_slots = 60 if fields["n_cells"] == 21 else n_slots
    may_stall = 18 <= seed < 24
    if may_stall:  # feedback so late that users run out of HARQ processes, and odd deadlines
        fields |= {"harq_delay": 20, "tdd": ["D", "D" * 25 + "U"][seed % 2]}
        fields["deadline_ms"] = rng.choice([0.7, 2.3, 30.1], len(fields["deadline_ms"])).tolist()
    scenario = OFDMAScenario(**fields)
    is_rt = scenario.is_rt()
    is_full = np.isinf(scenario.traffic_rates()[1])

    # Both simulators get the same gains and packets.
    fading = rng.exponential(size=(n_slots + 1, scenario.n_users, scenario.n_subbands))
    sources = [Listed(np.sort(rng.uniform(0, 0.15, 150)), rng.integers(1, 500, 150)) for _ in is_rt]
    traffic = np.where(is_full, "full-buffer", np.array(sources, object))
    env = gym.make(
        SUBBANDS,
        scenario=scenario,
        channel=Fixed(fading),
        rt_traffic=list(traffic[is_rt]),
        nrt_traffic=list(traffic[~is_rt]),
    )
    mean_snrs = 10 ** (np.array(fields["mean_snr_db"]) / 10)
    serving_snrs = mean_snrs[np.arange(scenario.n_users), scenario.cells()]
    serving_snrs *= 10 ** (fields["beam_gain_db"] / 10)
    snrs = (fading * serving_snrs[:, None]).astype(np.float32).tolist()
    users = plain_users(scenario, fields["deadline_ms"], is_full)
    plain = PlainCarrier(fields, users, mean_snrs)

    observation, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    simulator = env.unwrapped.episodes.simulator
    totals = np.zeros(3)
    n_stalls = 0
    for slot in range(n_slots):
        plain.begin(packets_seen_in(slot, sources, is_full))
        reports = plain.reports(snrs)
        assert_same_state(unpack(observation, env), users, reports, slot)
        n_stalls += sum(user.is_stalled(slot) for user in users)

        # The factors on the interference are random, so they are read from the environment.
        fades = slot_state_of(simulator.sizes, simulator.states[0]).fades
        fades = fades.reshape(-1, scenario.n_subbands).tolist()
        action = env.action_space.sample()
        bits, served, missed, lost = np.array(plain.play(action, reports, snrs[slot], fades)).T
        observation, *_, info = env.step(action)
        assert info["delivered_bits"].tolist() == bits.tolist()
        assert info["block_errors"].tolist() == lost.tolist()
        assert info["rt_served"].tolist() == served[is_rt].tolist()
        assert info["rt_missed"].tolist() == missed[is_rt].tolist()
        totals += served.sum(), missed.sum(), bits.sum()
    assert totals.all()
    assert may_stall or n_stalls == 0


def mean_bits(agent, env_id, scenario, n_slots, n_envs=16):
    """Each user's bits a resource element."""
    envs = gym.make_vec(env_id, n_envs, scenario=scenario, max_episode_steps=-1, start="steady")
    observations, _ = envs.reset(seed=0)
    total = 0
    for _ in range(n_slots):
        observations, *_, info = envs.step(agent(observations))
        total += info["delivered_bits"].mean(axis=0)
    return total / n_slots / (scenario.n_prbs * 12 * 14 * 0.86)


@pytest.mark.parametrize(
    ("n_prbs", "mcs", "mbps"), [(51, "nr-64qam", 81.9), (273, "nr-256qam", 584.2)]
)
def test_the_peak_rates_of_ts_38_306(n_prbs, mcs, mbps):
    fields = {"n_rt": 0, "n_nrt": 1, "mean_snr_db": 50, "channel": Steady()}
    env = gym.make(WEIGHTS, n_prbs=n_prbs, mcs=mcs, reward="throughput", **fields)
    env.reset(seed=0)
    assert env.step([0.0])[1] == pytest.approx(mbps, abs=0.05)


ONE_BAND = {"n_rt": 0, "n_prbs": 100, "n_subbands": 1, "snr_gap_db": 0, "channel": "rayleigh"}


@pytest.mark.parametrize(("mcs", "snr_db", "bits"), [(2, 0, 0.651), (2, 10, 1.560), (4, 10, 2.029)])
def test_incremental_redundancy(mcs, snr_db, bits):
    """Caire and Tuninetti's renewal formula."""
    scenario = OFDMAScenario(**ONE_BAND, n_nrt=1, mean_snr_db=snr_db, mcs=[mcs], harq_delay=1)
    efficiencies = mean_bits(lambda rows: np.ones((len(rows), 1), int), SUBBANDS, scenario, 3000)
    assert efficiencies[0] == pytest.approx(bits, rel=0.012)


@pytest.mark.parametrize(("n_users", "bits"), [(1, 2.9065), (2, 3.6586), (4, 4.2427), (8, 4.6865)])
def test_proportional_fairness_reaches_the_multi_user_diversity(n_users, bits):
    scenario = OFDMAScenario(**ONE_BAND, n_nrt=n_users, mean_snr_db=10)
    agent = ProportionalFair(scenario, rt_priority=5)
    efficiencies = mean_bits(lambda rows: agent.predict(rows)[0], SUBBANDS, scenario, 1500)
    assert efficiencies.sum() == pytest.approx(bits, rel=0.01)
    assert efficiencies == pytest.approx(bits / n_users, rel=0.08)


def test_bits_are_conserved():
    finite = {"kind": "poisson", "per_second": 300, "packet_bytes": 1000}
    scenario = SMALL.replace(nrt_traffic=finite, report_delay=3)
    env = gym.make(SUBBANDS, scenario=scenario)
    agent = BestChannel(scenario)
    observation, _ = env.reset(seed=3)
    received = 0
    for _ in range(900):
        observation, *_, info = env.step(agent.predict(observation)[0])
        received += info["delivered_bits"][2:]
    simulator = env.unwrapped.episodes.simulator
    slot = slot_state_of(simulator.sizes, simulator.states[0])
    blocks = simulator._batch.blocks[0, 2:]
    block_bits = blocks[..., END] - blocks[..., START]
    in_flight = np.where(blocks[..., MISSING] > 0, block_bits, 0).sum(axis=1)
    assert (received + in_flight).tolist() == slot.sent[2:].tolist()
    assert (slot.arrived[2:] % 8000 == 0).all()
    assert received.all()


def test_sample_paths_do_not_depend_on_actions():
    def reports_and_packets(action):
        env = gym.make(SUBBANDS, scenario=SMALL, report_delay=2)
        env.reset(seed=5)
        steps = [env.step(action) for _ in range(600)]
        reports = [unpack(observation, env).reports for observation, *_ in steps]
        n_packets = sum(info["rt_served"] + info["rt_missed"] for *_, info in steps)
        return reports, n_packets

    idle_reports, idle_packets = reports_and_packets(np.zeros(4, int))
    busy_reports, busy_packets = reports_and_packets(np.arange(1, 5))
    np.testing.assert_array_equal(idle_reports, busy_reports)
    assert np.abs(idle_packets - busy_packets).max() <= 2  # those that still wait


def test_the_true_channel_shows_only_in_a_late_report_and_an_ack():
    fading = np.random.default_rng(0).exponential(size=(40, 4, 4))
    actions = np.zeros((28, 4), int)
    actions[20] = [3, 3, 4, 4]
    histories = []
    for factor in (1e-2, 1e-3):  # the blocks of slot 20 are lost either way
        faded = fading.copy()
        faded[20] *= factor
        env = gym.make(SUBBANDS, scenario=SMALL, channel=Fixed(faded), report_delay=8, harq_delay=2)
        env.reset(seed=0)
        histories.append([env.step(action)[0] for action in actions])
    first, second = histories
    np.testing.assert_array_equal(first[:27], second[:27])
    assert unpack(first[26], env).repeat_bits[2:].all()
    assert (first[27] != second[27]).any()


def test_the_outer_loop_reaches_its_target():
    scenario = SMALL.replace(n_rt=0, mean_snr_db=12, report_delay=4, error_target=0.2, harq_delay=1)
    env = gym.make(SUBBANDS, scenario=scenario, max_episode_steps=-1)
    observation, _ = env.reset(seed=0)
    errors = []
    for _ in range(6000):
        is_new = not unpack(observation, env).repeat_bits[0]
        observation, *_, info = env.step([1] * 4)
        if is_new:
            errors.append(info["block_errors"][0])
    assert np.mean(errors[500:]) == pytest.approx(0.2, abs=0.015)


def test_the_weights_environment_serves_the_best_pair_first():
    scenario = SMALL.replace(n_subbands=6, fairness=2)
    rng = np.random.default_rng(0)
    env = gym.make(WEIGHTS, scenario=scenario)
    observation, _ = env.reset(seed=1)
    for _ in range(300):
        state = unpack(observation, env)
        action = rng.uniform(-0.4, 0.4, 4)
        rates = np.minimum(np.log2(1 + state.reports / 10**0.215), 7.4063)
        bids = rates * (state.fair_weights * 100**action)[:, None]
        needs = state.backlogs.copy()
        expected = [0] * 6
        for pair in np.argsort(-bids, axis=None, kind="stable"):
            user, subband = divmod(pair, 6)
            if needs[user] > 1e-3 and not expected[subband]:
                expected[subband] = user + 1
                needs[user] -= scenario.subband_elements * rates[user, subband]
        observation, *_, info = env.step(action)
        assert info["assignment"].tolist() == expected


def test_the_priced_reward_charges_for_the_virtual_queues():
    returns = {}
    for reward in ("priced", "throughput"):
        env = gym.make(WEIGHTS, scenario=SMALL, reward=reward, start="empty")
        env.reset(seed=0)
        steps = [env.step([-1, -1, 1, 1]) for _ in range(200)]
        observations, rewards, *_, infos = zip(*steps, strict=True)
        returns[reward] = sum(rewards)
    debts = unpack(observations[-1], env).rt_debt
    assert debts == pytest.approx(sum(info["costs"] for info in infos), abs=0.3)
    worth = 4e6 / 250 / 500  # a frame's bits, over those a slot that make 1 Mbit/s
    charge = returns["throughput"] - returns["priced"]
    assert charge == pytest.approx(worth * (debts**2).sum() / 10, rel=1e-5)


ONE_USER = {"n_prbs": 24, "n_subbands": 1, "mean_snr_db": 30, "channel": Steady()}


@pytest.mark.parametrize(("deadline_ms", "share"), [(1.0, 0), (1.125, 0.25), (1.5, 1)])
def test_a_deadline_runs_from_the_arrival(deadline_ms, share):
    """A packet needs two whole slots of 0.5 ms, and waits up to one more for the first."""
    traffic = Periodic(period_ms=5.0617, packet_bytes=5000)
    scenario = OFDMAScenario(
        **ONE_USER, n_rt=1, n_nrt=0, rt_traffic=traffic, deadline_ms=deadline_ms
    )
    result = evaluate(EDF(scenario), seeds=4, slots=4000, burn_in=0, bound=False)
    assert result.delivery[0] == pytest.approx(share, abs=0.01)


def test_a_latency_runs_from_the_arrival():
    traffic = Periodic(period_ms=5.0617, packet_bytes=5000)
    scenario = OFDMAScenario(**ONE_USER, n_rt=1, n_nrt=0, rt_traffic=traffic)
    result = evaluate(EDF(scenario), seeds=4, slots=4000, burn_in=0, bound=False)
    assert result.latency[0] == pytest.approx(2.5, abs=0.02)


@pytest.mark.parametrize(
    ("tdd", "repeat_slots"),
    [("D", [4, 5, 6, 7]), ("DDDSU", [5, 5, 10, 10]), ("DDDS", [4, 5, 6, 7])],
)
def test_a_nack_waits_for_an_uplink_slot(tdd, repeat_slots):
    fields = ONE_USER | {"mean_snr_db": 0, "mcs": [7.0]}  # every block is lost
    env = gym.make(SUBBANDS, **fields, n_rt=0, n_nrt=1, tdd=tdd)
    for sent_in, expected in enumerate(repeat_slots):
        env.reset(seed=0)
        observations = [env.step([int(slot == sent_in)])[0] for slot in range(12)]
        is_due = unpack(np.array(observations), env).repeat_bits[:, 0] > 0
        assert 1 + is_due.argmax() == expected


@pytest.mark.parametrize(
    ("fields", "n_blocks"), [({"harq_delay": 40}, 32), ({"tdd": "D" * 40 + "U" * 40}, 16), ({}, 80)]
)
def test_a_user_has_16_harq_processes(fields, n_blocks):
    env = gym.make(SUBBANDS, **ONE_USER, n_rt=0, n_nrt=1, **fields)
    env.reset(seed=0)
    is_allowed = []
    is_sent = []
    for _ in range(80):
        is_allowed.append(bool(env.unwrapped.action_masks()[1]))
        is_sent.append(bool(env.step([1])[-1]["delivered_bits"][0]))
    assert sum(is_sent) == n_blocks
    assert is_allowed == is_sent


def test_no_rt_packet_is_lost_for_want_of_room():
    """3,000 packets wait at a time, since the user is served in one slot of 60."""
    scenario = OFDMAScenario(
        **ONE_USER | {"n_prbs": 273}, n_rt=1, n_nrt=0, rt_traffic=Poisson(1e5, 10), deadline_ms=40
    )
    env = gym.make(SUBBANDS, scenario=scenario)
    env.reset(seed=0)
    infos = [env.step([int(slot % 60 == 59)])[-1] for slot in range(900)]
    assert sum(info["rt_missed"][0] for info in infos) == 0
    assert sum(info["rt_served"][0] for info in infos) == pytest.approx(45_000, rel=0.02)


def test_an_nrt_buffer_that_is_never_served_stops_growing():
    env = gym.make(SUBBANDS, **ONE_USER, n_rt=0, n_nrt=1, nrt_traffic=Poisson(1e6, 10))
    env.reset(seed=0)
    observation = [env.step([0])[0] for _ in range(600)][-1]
    backlog = unpack(observation, env).backlogs[0]
    assert backlog == pytest.approx(80 * NRT_BUFFER_PACKETS, rel=1e-3)


def test_too_many_packets_are_refused_at_once():
    with pytest.raises(ValueError, match="3,000 packets in a slot; the limit is 1,000"):
        gym.make(SUBBANDS, rt_traffic=Poisson(1e6, 10))


@pytest.mark.parametrize(("spread_ns", "n_subbands"), [(30, 17), (300, 17), (300, 2)])
def test_a_subband_carries_what_its_resource_blocks_would(spread_ns, n_subbands):
    """For the best of four users, which is what a scheduler takes."""
    channel = TDL("A", spread_ns, 300)
    scenario = OFDMAScenario(
        n_rt=0, n_nrt=4, n_prbs=272, n_subbands=n_subbands, mean_snr_db=8, channel=channel
    )
    gap = 10**0.215
    snrs = SamplePath(Sources(scenario), np.random.default_rng(0)).draw(10_000).snrs
    best = np.log2(1 + snrs / gap).max(axis=1).mean()

    blocks = scenario.replace(n_subbands=272).carrier()
    gains, _ = channel.sample(np.random.default_rng(1), 10_000, 4, None, blocks)
    efficiencies = np.log2(1 + gains * 10**0.8 / gap).reshape(10_000, 4, n_subbands, -1)
    assert best == pytest.approx(efficiencies.mean(axis=3).max(axis=1).mean(), rel=0.01)


def test_the_default_gap_fits_nrs_code():
    """The SNRs at which entries of MCS table 2 reach a BLER of 10% in Sionna, each ± 0.5 dB."""
    rates = np.array([2 * 308, 4 * 378, 4 * 490, 6 * 517, 6 * 772, 8 * 682.5, 8 * 754, 8 * 885])
    snrs_db = [-1.38, 4.19, 6.05, 10.72, 15.53, 18.64, 20.12, 23.28]
    shannon_db = 10 * np.log10(2 ** (rates / 1024) - 1)
    assert OFDMAScenario().snr_gap_db == pytest.approx(np.mean(snrs_db - shannon_db), abs=0.3)


@pytest.mark.parametrize(("distance", "correlation"), [(1, 0.909), (2, 0.715), (4, 0.470)])
def test_tdl_b_correlates_across_frequency_as_published(distance, correlation):
    spread_ns = 0.05 / (12 * 30e3) * 1e9  # a resource block's width times the spread is 0.05
    carrier = OFDMAScenario(n_prbs=8, n_subbands=8).carrier()
    gains, _ = TDL("B", spread_ns, 300).sample(np.random.default_rng(0), 8000, 10, None, carrier)
    measured = np.corrcoef(gains[..., :-distance].ravel(), gains[..., distance:].ravel())[0, 1]
    assert measured == pytest.approx(correlation, abs=0.015)
    assert gains.mean() == pytest.approx(1, abs=0.02)
    assert (gains < 0.1).mean() == pytest.approx(1 - math.exp(-0.1), abs=0.005)


def test_tdl_follows_each_users_doppler():
    from scipy.special import j0

    scenario = OFDMAScenario(n_rt=0, n_nrt=2, channel=TDL("A", 0, [30, 60]))
    path = SamplePath(Sources(scenario), np.random.default_rng(0))
    gains = np.concatenate([path.draw(100).snrs for _ in range(100)])
    for user, speed in enumerate((30, 60)):
        measured = np.corrcoef(gains[:-3, user].ravel(), gains[3:, user].ravel())[0, 1]
        doppler_hz = speed / 3.6 * 3.5e9 / 3e8
        three_slots = 1.5e-3
        assert measured == pytest.approx(j0(2 * np.pi * doppler_hz * three_slots) ** 2, abs=0.04)
