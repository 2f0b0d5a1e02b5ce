"""No verdict and no score without the evidence for it."""

import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import TINY, flags
from scipy import stats

from lsched_agents import BestChannel, LambertStrict, PriceTracker
from lsched_gym import Scenario, evaluate, optimum, unpack
from lsched_gym.traffic import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SCENARIO = Scenario(**TINY, nrt_batch=2, delivery_target=0.85)
SHORT = {"slots": 2000, "burn_in": 1000}
# Every packet fits its slot at any power, and there is nothing else to send.
EASY = Scenario(n_rt=1, n_nrt=0, rt_arrival_rate=1, mean_gain=1e12, max_gain=1e3, max_power=10)


class Neglects(LambertStrict):
    """Never serves RT user 0 in some of the runs."""

    def __init__(self, scenario, runs):
        super().__init__(scenario)
        self.runs = runs

    def predict(self, observation):
        actions, _ = super().predict(observation)
        actions[self.runs, 0] = 0
        return actions


def test_an_erratic_agent_gets_no_verdict_until_it_follows_the_advice():
    result = evaluate(Neglects(SCENARIO, slice(3)), **SHORT)
    assert result.delivery[0] == pytest.approx(0.7 * 0.85, abs=0.01)
    assert result.status == "inconclusive"
    assert not result.feasible
    assert result.losses.missed_targets > result.score
    seeds = int(result.notes[0].split("about ")[1].split()[0])
    again = evaluate(Neglects(SCENARIO, np.arange(seeds) % 10 < 3), seeds=seeds, **SHORT)
    assert again.status == "missed its targets"


class SkipsByRun:
    """Skips its own share of the RT user's packets in each run, at even intervals."""

    def __init__(self, shares):
        self.shares = np.array(shares)

    def predict(self, observation, state=None):
        slot = state or 0
        skips = np.floor((slot + 1) * self.shares) > np.floor(slot * self.shares)
        actions = np.column_stack([~skips, np.zeros(len(skips), int)])
        return actions, slot + 1


@pytest.mark.parametrize(("mean", "status"), [(0.108, "ok"), (0.112, "inconclusive")])
def test_the_spread_of_the_runs_widens_the_tolerance_to_twice_itself(mean, status):
    agent = SkipsByRun(mean + 0.05 * np.tile([-1, 1], 5))
    assert evaluate(agent, EASY, slots=4000, burn_in=0).status == status


def test_few_packets_are_counted_and_said_to_be_too_few():
    scenario = EASY.replace(delivery_target=0.99999)
    result = evaluate(SkipsByRun([0] * 10), scenario, slots=6000, burn_in=0)
    assert result.rt_packets == (60_000,)
    assert result.rt_misses == (0,)
    exact = stats.binomtest(60_000, 60_000).proportion_ci()
    assert result.delivery_ci95 == pytest.approx([1 - exact.low])
    seeds = int(result.notes[0].split("use ")[1].split()[0])
    assert 10 <= seeds * 6000 * 1e-5 <= 12
    assert not evaluate(SkipsByRun([0] * 10), EASY, slots=100, burn_in=0).notes[1:]


def test_a_packet_that_still_waits_at_the_end_is_not_a_miss():
    scenario = EASY.replace(deadline=5, delivery_target=0.999)

    def at_the_last_chance(observation):
        return [unpack(observation, scenario).rt_waiting[0, -1], 0]

    result = evaluate(at_the_last_chance, scenario, seeds=2, slots=50, burn_in=0)
    assert result.delivery == (1,)
    assert result.latency_counts == ((0, 0, 0, 0, 92),)


@pytest.mark.parametrize("agent", [LambertStrict, PriceTracker])
@pytest.mark.slow
def test_a_runs_score_is_its_own_and_the_interval_covers_the_mean(agent):
    many = evaluate(agent(SCENARIO), seeds=400, **SHORT)
    assert evaluate(agent(SCENARIO), **SHORT).seed_scores == pytest.approx(many.seed_scores[:10])
    groups = np.reshape(many.seed_scores, (40, 10))
    margins = stats.sem(groups, axis=1) * stats.t.ppf(0.975, 9)
    assert (abs(groups.mean(axis=1) - many.score) <= margins).mean() >= 0.85


@pytest.mark.parametrize(
    "fields",
    [{}, {"queue_threshold": 1e4}, {"nrt_arrival_rate": 1, "nrt_batch": 20}],
    ids=["light", "large buffers", "heavy"],
)
def test_an_idle_agent_scores_0(fields):
    scenario = Scenario(**{"n_rt": 0, "n_nrt": 2, "nrt_arrival_rate": 0.01} | fields)
    result = evaluate(lambda obs: [0], scenario, seeds=4, slots=1500, burn_in=200)
    assert result.seed_scores == (0,) * 4
    assert result.score_ci95 == 0


class Hoards:
    """Sends to user 0 alone, and only after the burn-in, when its buffer is well stocked."""

    def predict(self, observation, state=None):
        slot = state or 0
        return np.full((len(observation), 1), slot >= 2000), slot + 1


def test_in_light_traffic_the_score_is_the_share_carried_and_a_stock_earns_nothing():
    scenario = Scenario(n_rt=0, n_nrt=2, nrt_arrival_rate=0.05, queue_threshold=5, max_power=10)
    assert evaluate(Hoards(), scenario, slots=2000, burn_in=2000).score == pytest.approx(
        0.5, abs=0.03
    )
    assert evaluate(LambertStrict(scenario), **SHORT).score == pytest.approx(1, abs=0.002)


class Drifts:
    """A Rayleigh channel whose mean gain changes by a factor after 1,500 slots."""

    def __init__(self, factor):
        self.factor = factor

    def sample(self, rng, n_slots, n_users, state):
        first = state or 0
        means = np.where(np.arange(first, first + n_slots) < 1500, 1, self.factor)
        return rng.exponential(size=(n_slots, n_users)) * means[:, None], first + n_slots


@pytest.mark.parametrize("seeds", [1, 10])
@pytest.mark.parametrize("factor", [0.03, 30])
@pytest.mark.slow
def test_a_channel_that_drifts_gets_no_score_and_is_named(factor, seeds):
    scenario = Scenario(n_rt=0, n_nrt=2, nrt_batch=20, avg_power=2, channel=Drifts(factor))
    result = evaluate(LambertStrict(scenario), seeds=seeds, slots=3000, burn_in=2000)
    assert abs(math.log(result.throughput / optimum(scenario).throughput)) > 0.5
    assert result.score is None
    assert "your own channel drifts" in " ".join(result.notes)


@pytest.mark.slow
def test_fixed_phases_are_used_and_seeded_ones_get_a_bound_for_any():
    """One packet fits a slot, so users that share their slots cannot both be served."""
    scenario = Scenario(n_rt=2, n_nrt=1, rt_arrival_rate=0.5, nrt_batch=9, slot_duration=0.6)
    scenario = scenario.replace(mean_gain=1e12, max_gain=1, max_power=10, queue_threshold=10)
    together = scenario.replace(rt_traffic=Periodic([0, 0]))
    apart = scenario.replace(rt_traffic=Periodic([0, 0.5]))
    seeded = scenario.replace(rt_traffic=Periodic(None))
    assert not optimum(together).feasible
    assert optimum(apart).kind == "exact"
    assert optimum(apart).throughput == pytest.approx(0.6 * math.log(11) - 0.9, rel=2e-3)
    assert optimum(seeded).kind == "bound"
    assert "any phases" in str(optimum(seeded))
    assert optimum(seeded).throughput >= 0.999 * optimum(apart).throughput
    assert evaluate(LambertStrict(apart), **SHORT).score > 0.97
    with pytest.raises(ValueError, match="phases has 3 values, but n_rt is 2"):
        scenario.replace(rt_traffic=Periodic([0, 0.1, 0.2]))


@pytest.mark.parametrize("batch", [1, 47, 2.5])
@pytest.mark.slow
def test_delays_and_rates_are_those_of_plain_queues_of_arrivals(batch):
    scenario = Scenario(n_rt=0, n_nrt=3, nrt_batch=batch, mean_gain=(4, 1, 0.2), packet_size=7)
    agent = BestChannel(scenario)
    delays = [[], [], []]
    rates = np.zeros(3)
    for run in range(2):
        env = gym.make("LambertSched-v0", scenario=scenario, start="empty", max_episode_steps=-1)
        obs, _ = env.reset(seed=2**62 + run)
        queues = [[], [], []]
        for slot in range(1300):
            is_measured = slot >= 300
            state = unpack(obs, scenario)
            obs, *_, info = env.step(agent.predict(obs)[0])
            if is_measured:
                rates += info["nrt_delivered"] / 2000
            for user, queue in enumerate(queues):
                if state.nrt_arrivals[user] and state.nrt_backlog[user] < 100:
                    queue.append({"slot": slot, "size": batch})
                departures = serve(queue, info["nrt_delivered"][user])
                if is_measured:
                    delays[user] += [slot - arrival["slot"] for arrival in departures]

    result = evaluate(agent, seeds=2, slots=1000, burn_in=300)
    mean_delays = [np.mean(user_delays) if user_delays else None for user_delays in delays]
    assert result.nrt_delays == pytest.approx(mean_delays)
    assert result.delay == pytest.approx(np.mean(np.concatenate(delays)))
    assert result.nrt_throughputs == pytest.approx(rates)
    assert result.jain_index == pytest.approx(rates.sum() ** 2 / (3 * rates @ rates))


def serve(queue, packets):
    """Take packets from the front of a queue, and return the arrivals that have wholly left."""
    departures = []
    while queue and queue[0]["size"] <= packets + 1e-9:
        arrival = queue.pop(0)
        packets -= arrival["size"]
        departures.append(arrival)
    if queue:
        queue[0]["size"] -= packets
    return departures


def test_a_miss_after_a_short_burn_in_says_so_and_tables_do_not_say_infeasible(lsched):
    printed = lsched("benchmark", "random", *flags(TINY), *flags(SHORT)).out
    assert "missed its targets" in printed
    assert "infeasible" not in printed
    assert "The burn-in of 1,000 slots may be the cause" in printed
    with warnings.catch_warnings(action="error"):
        result = evaluate(lambda obs: [0] * 4, SCENARIO, seeds=2, slots=100)
    assert result.status == "missed its targets"


class DropsSome:
    """Sends every packet but each `period`-th of a run, whichever user it is for."""

    def __init__(self, period):
        self.period = period

    def predict(self, observation, state=None):
        n_rt = observation.shape[1] // 3
        arrivals = observation[:, :n_rt].astype(int)
        earlier_packets = 0 if state is None else state
        packet_numbers = earlier_packets + arrivals.cumsum(axis=1)
        sends = np.where(packet_numbers % self.period > 0, arrivals, 0)
        actions = np.column_stack([sends, np.zeros(len(sends), int)])
        return actions, packet_numbers[:, -1:]


def test_users_with_few_packets_each_are_judged_together():
    scenario = EASY.replace(n_rt=20, rt_arrival_rate=0.01)
    result = evaluate(DropsSome(8), scenario, slots=1500, burn_in=0)
    assert result.status == "missed its targets"
    assert "20 RT users together" in result.missed[0]
    assert evaluate(DropsSome(10), scenario, slots=2000, burn_in=0).status == "ok"


def test_a_pass_by_the_widened_tolerance_says_so():
    for mean, is_noted in [(0.108, True), (0.104, False)]:
        agent = SkipsByRun(mean + 0.05 * np.tile([-1, 1], 5))
        result = evaluate(agent, EASY, slots=4000, burn_in=0)
        assert result.feasible
        assert ("was widened" in " ".join(result.notes)) == is_noted


def test_two_short_runs_that_both_miss_by_far_are_no_chance():
    scenario = EASY.replace(delivery_target=0.99)
    size = {"seeds": 2, "slots": 300, "burn_in": 0}
    assert evaluate(SkipsByRun([0.18, 0.28]), scenario, **size).status == "missed its targets"
    assert evaluate(SkipsByRun([0, 0.46]), scenario, **size).status == "inconclusive"


def test_a_pass_with_no_score_says_why():
    result = evaluate(SkipsByRun([0, 0]), EASY, seeds=2, slots=300, burn_in=0)
    assert result.status == "ok"
    assert result.score is None
    assert "no score" in result.notes[-1]


def test_the_interval_of_a_score_has_the_bounds_own_error():
    scenario = SCENARIO.replace(deadline=2, nrt_batch=9)
    result = evaluate(LambertStrict(scenario), seeds=5, **SHORT)
    best = optimum(scenario)
    runs_margin = stats.sem(result.seed_scores) * stats.t.ppf(0.975, 4)
    bound_margin = result.score * best.throughput_ci95 / best.throughput
    assert bound_margin > 0
    assert result.score_ci95 == pytest.approx(math.hypot(runs_margin, bound_margin), rel=1e-4)
