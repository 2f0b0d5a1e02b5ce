"""The bound on a link that can fail, against calculations that share no code with it."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, stats

from lsched_agents import PriceTracker
from lsched_gym import Scenario, evaluate, optimum, unpack
from lsched_gym.links import Link

pytestmark = pytest.mark.slow

SMALL = Scenario(n_rt=2, n_nrt=2, slot_duration=2, nrt_batch=4, deadline=3, delivery_target=0.95)
# Deng, Wang, Chen and Zhao, "Timely Wireless Flows with General Traffic Patterns": one packet fits
# a slot, and these are the corners of what can be delivered, in packets a slot.
DENG = Scenario(
    n_rt=2,
    n_nrt=0,
    slot_duration=0.5,
    avg_power=20,
    deadline=3,
    rt_arrival_rate=1 / 3,
    rt_traffic={"kind": "periodic", "phases": [0, 0]},
    channel={"kind": "on-off", "p_on": 1},
    link=Link(block_loss=[0.2, 0.4], backoffs_db=0),
)
CORNERS = [(0.330667, 0.256), (0.256, 0.312)]


@pytest.mark.parametrize("first", [0, 1])
def test_strict_priority_reaches_dengs_corners_and_the_bound_allows_them(first):
    envs = gym.make_vec("LambertSched-v0", 200, scenario=DENG, start="empty")
    obs, _ = envs.reset(seed=0)
    served = []
    for _ in range(900):
        has_packet = unpack(obs, DENG).rt_waiting.any(axis=2)
        actions = np.zeros((200, 3), int)
        actions[:, first] = has_packet[:, first]
        actions[:, 1 - first] = ~has_packet[:, first]
        obs, *_, info = envs.step(actions)
        served.append(info["rt_served"].mean(axis=0))
    assert np.mean(served, axis=0) == pytest.approx(CORNERS[first], abs=0.002)
    corner_targets = np.round(3 * np.array(CORNERS[first]), 3)
    assert optimum(DENG.replace(delivery_target=corner_targets)).feasible
    # Three tries at a chance of 0.6 deliver 0.936.
    assert not optimum(DENG.replace(delivery_target=[0, 0.94])).feasible


@pytest.mark.parametrize(("correlation", "published"), [(1, 2.906), (0.99, 2.349), (0.9, 1.851)])
def test_one_users_goodput_by_quadrature(correlation, published):
    backoffs = np.arange(-12, 12.1, 0.5)
    link = Link(report_correlation=correlation, backoffs_db=backoffs)
    scenario = Scenario(
        n_rt=0,
        n_nrt=1,
        slot_duration=1,
        packet_size=math.log(2),
        max_power=10,
        nrt_batch=50,
        link=link,
    )
    reports = -np.log1p(-(np.arange(1000) + 0.5) / 1000)[:, None]
    assumed = reports * 10 ** (-backoffs / 10)
    scale = math.sqrt((1 - correlation**2) / 2)
    chances = backoffs >= 0
    if scale:
        chances = stats.ncx2.sf(assumed / scale**2, 2, reports * (correlation / scale) ** 2)
    expected = (chances * np.log2(1 + 10 * assumed)).max(axis=1).mean()
    assert expected == pytest.approx(published, rel=0.005)
    assert optimum(scenario).throughput == pytest.approx(expected, rel=0.002)
    assert optimum(scenario).kind == "bound"


P_ON = 0.8
RATE = 0.7
TARGET = 0.9
DURATION = 1.5
BACKOFFS = (0, 3, 6)
WATERFALL = 3
LOSS = 0.05


def exact_throughput():
    """One RT user with a deadline of 3, and one NRT user: a linear programme over all policies."""
    ways = []  # to send a block: its power, rate and chance of reception
    for backoff in BACKOFFS:
        chance = stats.norm.cdf(backoff / WATERFALL) * (1 - LOSS)
        for power in np.linspace(0.25, 20, 80):
            rate = math.log1p(power * 10 ** (-backoff / 10) / P_ON)
            ways.append((power, rate, chance))
    states = list(itertools.product([0, 1], repeat=5))  # oldest, older, new, RT on, NRT on
    odds = [RATE, P_ON, P_ON]
    chances = [np.prod(np.where(state[2:], odds, np.subtract(1, odds))) for state in states]

    def next_states(packets, received):
        """The chance of each state, after the oldest `received` packets have gone."""
        left = [waits and sum(packets[: k + 1]) > received for k, waits in enumerate(packets)]
        return np.array([list(state[:2]) == left[1:] for state in states]) * chances

    # Rows: the balance of each state, the total, the NRT time, the delivery, the energy.
    columns = []
    for place, (*packets, is_on, nrt_is_on) in enumerate(states):
        for sent in range(sum(packets) * is_on + 1):
            lost = next_states(packets, 0)
            received = next_states(packets, sent)
            for power, rate, chance in ways if sent else [(0, 1, 1)]:
                flow = chance * received + (1 - chance) * lost - np.eye(len(states))[place]
                time = sent / rate
                if time <= DURATION:
                    nrt_time = DURATION - time if nrt_is_on else 0
                    columns.append([*flow, 1, -nrt_time, -sent * chance, power * time])

    # The last columns spend the NRT time in each way.
    n_equalities = len(states) + 1
    worths = np.r_[np.zeros(len(columns)), [rate * chance for _, rate, chance in ways]]
    columns += [[0] * n_equalities + [1, 0, power] for power, *_ in ways]
    table = np.transpose(columns)
    solution = optimize.linprog(
        -worths,
        A_ub=table[n_equalities:],
        b_ub=[0, -RATE * TARGET, 10 * DURATION],
        A_eq=table[:n_equalities],
        b_eq=[0] * len(states) + [1],
    )
    return -solution.fun


def test_the_exact_optimum_lies_between_price_tracker_and_the_bound():
    scenario = Scenario(
        n_rt=1,
        n_nrt=1,
        deadline=3,
        rt_arrival_rate=RATE,
        delivery_target=TARGET,
        slot_duration=DURATION,
        nrt_batch=5,
        channel={"kind": "on-off", "p_on": P_ON},
        link=Link(waterfall_db=WATERFALL, block_loss=LOSS, backoffs_db=BACKOFFS),
    )
    exact = exact_throughput()
    best = optimum(scenario)
    assert best.kind == "bound"
    assert exact <= best.throughput + best.throughput_ci95 < 1.03 * exact
    result = evaluate(PriceTracker(scenario), slots=2500, burn_in=1500, seeds=60)
    lowest = (result.score - result.score_ci95) * best.throughput
    highest = (result.score + result.score_ci95) * best.throughput
    assert result.feasible
    assert lowest <= exact
    assert highest > 0.985 * exact


class Truthful:
    def sample(self, rng, gains, state):
        return gains, gains, None


def test_late_reports_and_a_users_link_get_a_looser_bound_that_says_why(lsched):
    link = {
        "waterfall_db": 1,
        "block_loss": [0.1, 0, 0, 0.2],
        "backoffs_db": np.arange(-1, 6, 0.25),
    }
    fresh = optimum(SMALL.replace(link=link))
    late = optimum(SMALL.replace(link=link | {"report_period": 2}))
    assert fresh.kind == "bound"
    assert fresh.notes == ()
    assert late.kind == "loose"
    assert fresh.throughput < late.throughput < 1.05 * fresh.throughput

    without_waiting = SMALL.replace(deadline=1, delivery_target=0.8)
    ideal = optimum(without_waiting.replace(link="ideal"))
    truthful = optimum(without_waiting.replace(link=Truthful()))
    assert truthful.kind == "loose"
    assert "your link can decode" in str(truthful)
    tolerance = 2 * truthful.throughput_ci95 + 0.002
    assert truthful.throughput == pytest.approx(ideal.throughput, abs=tolerance)

    size = ["--n-rt", 1, "--n-nrt", 1, "--nrt-batch", 20, "--slots", 50, "--burn-in", 0]
    outcome = lsched("benchmark", "edf", *size, "--link", '{"report_delay": 1}')
    assert "in place of late ones" in outcome.out


def test_unequal_users_with_mixed_deadlines_come_near_the_bound_and_stay_below():
    link = Link(
        report_correlation=[0.9, 0.99, 0.95, 1],
        snr_gap_db=1,
        mcs="nr-64qam",
        backoffs_db=[0, 2, 4, 6],
    )
    scenario = SMALL.replace(deadline=[2, 4], mean_gain=[3, 1, 2, 1], slot_duration=3, link=link)
    best = optimum(scenario)
    result = evaluate(PriceTracker(scenario), slots=2500, burn_in=1500, seeds=40)
    assert best.prices.rt[0] != best.prices.rt[1]
    assert result.score > 0.98
    assert result.throughput < best.throughput + result.throughput_ci95
    margin = result.throughput_ci95 + (0.01 + result.score_ci95) * best.throughput
    assert result.throughput == pytest.approx(result.score * best.throughput, abs=margin)


def test_an_agent_that_reads_the_decodable_gains_gets_no_score():
    scenario = SMALL.replace(link=Link(report_correlation=0.8), slot_duration=4)
    twin = gym.make_vec(
        "LambertSched-v0", 10, scenario=scenario, start="empty", max_episode_steps=-1
    )
    twin.reset(seed=2**62)
    hidden = twin.unwrapped.episodes.simulator.named_states

    class Peeks:
        def predict(self, obs):
            margins = np.ceil(10 * np.log10(hidden.reports / hidden.decodable)).clip(0, 11)
            gains = hidden.reports * 10 ** (-margins / 10)
            waiting = unpack(obs, scenario).rt_waiting
            packets = np.where(gains[:, :2] > 0.15, 3, waiting[..., 2])
            nrt_user = gains[:, 2:].argmax(axis=1) + 1
            actions = np.column_stack([packets, nrt_user, margins]).astype(int)
            twin.step(actions)
            return actions

    with pytest.warns(RuntimeWarning, match="knows what a scheduler cannot"):
        assert evaluate(Peeks(), scenario, slots=3000, burn_in=3000).score is None
