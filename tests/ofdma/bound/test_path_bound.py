"""The carrier's bound: against a general LP solver and closed forms, and against agents."""

import itertools
import re

import numpy as np
import pytest
from carriers import SMALL, WEIGHTS, Steady, random_fields
from scipy.optimize import linprog
from scipy.sparse import coo_array

from lsched_agents.ofdma import EDF, ExponentialRule, PriceTracker, scheduler
from lsched_gym import OFDMAScenario, evaluate, optimum
from lsched_gym.ofdma import PacketTrace, Periodic, Poisson, SubbandTrace
from lsched_gym.ofdma.bound.relaxation import Arrivals, Path, Relaxation

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class LinearProgram:
    """Maximises Σ gain·x over x ≥ 0, subject to Σ factor·x ≤ limit in each named constraint."""

    def __init__(self):
        self.gains = []
        self.entries = []
        self.limits = []
        self.rows = {}

    def add_variable(self, gain, *terms):
        """Each term is a constraint's name, the variable's factor in it, and its limit."""
        for name, factor, limit in terms:
            if name not in self.rows:
                self.rows[name] = len(self.limits)
                self.limits.append(limit)
            self.entries.append((factor, self.rows[name], len(self.gains)))
        self.gains.append(gain)

    def maximum(self):
        factors, *places = zip(*self.entries, strict=True)
        return -linprog(-np.array(self.gains), coo_array((factors, places)), self.limits).fun


def best_by_lp(capacities, cells, packets, deadline, y, w):
    """The most of Σ w·carried − Σ y·(the missed share of a packet), if users can share sub-bands.

    Each set of sending cells gets a share of a sub-band, and each cell splits that among its users.
    """
    n_slots, n_sets, _, n_subbands = capacities.shape
    n_rt = len(y)
    program = LinearProgram()
    for slot, subband, index in itertools.product(range(n_slots), range(n_subbands), range(n_sets)):
        sending = [cell for cell in range(cells.max() + 1) if (index + 1) & (1 << cell)]
        takes_airtime = ((slot, subband), 1, 1)
        gives_airtime = [((slot, subband, index, cell), -1, 0) for cell in sending]
        program.add_variable(0, takes_airtime, *gives_airtime)
        for user in np.flatnonzero(np.isin(cells, sending)):
            bits = capacities[slot, index, user, subband]
            airtime = ((slot, subband, index, cells[user]), 1, 0)
            if user >= n_rt:
                program.add_variable(w[user - n_rt] * bits, airtime)
            for first_slot, owner, size in packets:
                if owner == user and first_slot <= slot < first_slot + deadline:
                    fills_packet = (("packet", first_slot, owner), bits / size, 1)
                    program.add_variable(y[user] * bits / size, airtime, fills_packet)
    return program.maximum() - sum(y[owner] for _, owner, _ in packets)


@pytest.mark.parametrize(("seed", "n_cells"), [(0, 1), (1, 1), (2, 1), (3, 2), (4, 3)])
def test_a_paths_bound_is_the_lps_and_poor_prices_only_raise_it(seed, n_cells):
    rng = np.random.default_rng(seed)
    n_slots = 24
    scenario = OFDMAScenario(**random_fields(seed, n_cells) | {"deadline_ms": 3, "n_subbands": 4})
    relaxation = Relaxation(scenario)
    snrs = rng.exponential(size=(n_slots, scenario.n_users, 4)) * scenario.serving_snrs()[:, None]
    capacities = relaxation.capacities(snrs.astype(np.float32), None, np.arange(n_slots))
    # Packets are larger than any sub-band, and some overlap.
    shape = n_slots, relaxation.n_rt
    bits = rng.uniform(6000, 14_000, shape)
    bits[rng.random(shape) >= 0.2] = 0
    bits[-5:] = 0
    y = rng.uniform(8000, 40_000, relaxation.n_rt)
    w = rng.uniform(0.5, 2, n_cells * scenario.n_nrt)
    packets = [(slot, user, bits[slot, user]) for slot, user in np.argwhere(bits)]
    alone = 2**relaxation.cells - 1
    fitting = [
        (slot, user, size)
        for slot, user, size in packets
        if size <= capacities[slot : slot + 6, alone[user], user].sum()
    ]
    best = best_by_lp(capacities, relaxation.cells, fitting, 6, y, w)
    best -= sum(y[packet[1]] for packet in packets if packet not in fitting)

    def bound(first_prices, steps):
        arrivals = Arrivals(1.0 * (bits > 0), bits, bits, 6.0 * (bits > 0))
        path = Path(relaxation, capacities, arrivals, first_prices)
        return path.lowest(y, w, steps)[0].sum()

    scale = capacities.max(axis=(1, 2)).sum()
    assert -1e-5 < (bound(np.ones(len(y)), np.geomspace(0.4, 0.002, 600)) - best) / scale < 0.002
    for _ in range(20):
        assert bound(np.exp(rng.normal(0, 2, len(y))), rng.uniform(0, 3, 2)) > best - 1e-5 * scale


BAND = 100 * 12 * 14 * 0.86 / 500  # Mbit/s at one bit a resource element
PLAIN = {"n_prbs": 100, "n_subbands": 2, "snr_gap_db": 0}


@pytest.mark.parametrize(("n_users", "bits"), [(1, 2.9065), (4, 4.2427)])
def test_equal_rayleigh_users_have_the_closed_form(n_users, bits):
    best = optimum(
        OFDMAScenario(**PLAIN, n_rt=0, n_nrt=n_users, mean_snr_db=10, channel="rayleigh")
    )
    assert best.throughput == pytest.approx(bits * BAND, rel=0.005)


@pytest.mark.parametrize(
    ("fairness", "tdd", "share"), [(1, "D", 1), (2, "DDDSU", 26 / 35), (0, "D", 1)]
)
def test_steady_channels_have_the_closed_form(fairness, tdd, share):
    snrs = np.array([15.0, 20, 5])
    video = {"kind": "video", "mbps": 20, "size_spread": 0}
    fields = {"mean_snr_db": snrs, "channel": Steady(), "rt_traffic": video, "delivery_target": 0.9}
    best = optimum(OFDMAScenario(**PLAIN, **fields, n_rt=1, n_nrt=2, fairness=fairness, tdd=tdd))
    rt, *nrt = share * BAND * np.log2(1 + 10 ** (snrs / 10))
    left = 1 - 0.9 * 20 / rt
    expected = {0: max(nrt), 1: np.sqrt(np.prod(nrt)), 2: 4 / sum(rate**-0.5 for rate in nrt) ** 2}
    assert best.throughput == pytest.approx(left * expected[fairness], rel=0.006)


@pytest.mark.parametrize("interference_db", [-5, 15])
def test_two_steady_cells_either_both_send_or_take_turns(interference_db):
    snrs = [[20, interference_db], [interference_db, 20]]
    scenario = OFDMAScenario(
        **PLAIN, n_cells=2, n_rt=0, n_nrt=1, mean_snr_db=snrs, channel=Steady()
    )
    interference = 10 ** (interference_db / 10)
    alone = np.log2(101)

    together = 2 * np.log2(1 + 100 / (1 + interference))
    best = optimum(scenario.replace(coordinated=True))
    assert best.throughput == pytest.approx(BAND * max(together, alone), rel=0.006)

    # Between cells that do not coordinate the interference fades, and the bound foresees it.
    fades = np.random.default_rng(0).exponential(size=(200_000, 2))
    together = np.log2(1 + 100 / (1 + interference * fades)).sum(axis=1)
    expected = BAND * np.maximum(together, alone).mean()
    assert optimum(scenario).throughput == pytest.approx(expected, rel=0.006)


def test_finite_traffic_is_carried_whole_and_the_rest_goes_to_a_full_buffer():
    light = {"kind": "poisson", "per_second": 500, "packet_bytes": 2500}
    fields = PLAIN | {
        "n_rt": 0,
        "n_nrt": 2,
        "mean_snr_db": [20, 10],
        "channel": Steady(),
        "fairness": 0,
    }
    assert optimum(OFDMAScenario(**fields, nrt_traffic=light)).throughput == pytest.approx(20)
    best = optimum(OFDMAScenario(**fields, nrt_traffic=[light, "full-buffer"]))
    rest = (1 - 10 / (BAND * np.log2(101))) * BAND * np.log2(11)
    assert best.nrt_throughputs == pytest.approx([10, rest], rel=0.01)


def test_an_infeasible_carrier_says_why():
    best = optimum(SMALL.replace(mean_snr_db=[18, -10, 16, 8]))
    assert not best.feasible
    assert "RT users [1]" in best.reason
    assert "carrier peaks at" in optimum(SMALL.replace(**{"rt_traffic.mbps": 40})).reason
    dead = SMALL.replace(mean_snr_db=[18, 12, 16, -120], unusual="mean_snr_db")
    assert "next to 0" in optimum(dead).reason
    assert optimum(SMALL.replace(n_nrt=0, mean_snr_db=15)).throughput == 0


def unusual_fields(seed):
    """Periodic and file traffic, a trace with a rare good stretch, and long patterns of slots."""
    rng = np.random.default_rng(seed)
    snrs_db = rng.normal(12, 3, (6000, 3, 2))
    snrs_db[1000:1300] += 15
    packets = np.column_stack([rng.exponential(0.004, 500), rng.integers(50, 900, 500)])
    packets[100:120, 1] *= 5
    return {
        "n_rt": 1,
        "n_nrt": 2,
        "n_prbs": 20,
        "n_subbands": 2,
        "tdd": ["U" * 10 + "D" * 10, "D", "DDDDDDDSUU"][seed % 3],
        "channel": [SubbandTrace(snrs_db, "snr_db"), "rayleigh"][seed // 2 % 2],
        "rt_traffic": [Periodic(2.5, 500), PacketTrace(packets, 1, gap_column=0)][seed % 2],
        "nrt_traffic": ["full-buffer", Poisson(20, 20_000)],
        "deadline_ms": 12.3,
        "delivery_target": 0.9,
        "fairness": [0, 1, 5][seed // 2 % 3],
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_nobody_beats_it(seed):
    fields = random_fields(seed, 1 + seed // 4) if seed < 6 else unusual_fields(seed)
    scenario = OFDMAScenario(**fields)
    best = optimum(scenario)
    for rule in (PriceTracker, EDF):
        result = evaluate(rule(scenario), seeds=8, slots=2000, burn_in=1000)
        assert best.feasible or not result.feasible
        if result.feasible:
            allowed = best.throughput + best.throughput_ci95 + 2 * result.fair_throughput_ci95
            assert result.fair_throughput <= allowed
            assert 0 < result.score <= 1


def test_the_losses_explain_the_gap_and_the_link_is_told_apart():
    late = SMALL.replace(report_delay=2, mcs="nr-64qam", harq_delay=1)
    ideal = evaluate(EDF(SMALL), seeds=16, slots=2500, burn_in=500)
    lossy = evaluate(EDF(late), seeds=16, slots=2500, burn_in=500)
    assert ideal.losses.link < 1e-3
    assert lossy.losses.link > 0.1
    for result, scenario in ((ideal, SMALL), (lossy, late)):
        best = optimum(scenario)
        assert result.score == pytest.approx(result.fair_throughput / best.throughput, abs=0.02)
        assert result.score_ci95 < 0.015
        assert 0.99 < result.load <= 1 + 1e-9


def test_idle_starving_and_erratic_agents_get_no_credit():
    size = {"seeds": 6, "slots": 2000, "burn_in": 200}
    assert evaluate(lambda _: [0] * 4, SMALL, **size).status == "missed its targets"
    assert evaluate(lambda _: [1, -1, 0, 0], SMALL, env_id=WEIGHTS, **size).satisfied == 0.5

    @scheduler
    def starving(state, scenario):
        return [1e4, 1e4, 1, 0]

    assert evaluate(starving(SMALL), **size).score == 0

    class Erratic(ExponentialRule):
        def predict(self, observation, state=None):
            actions, _ = super().predict(observation)
            actions[0] = 3  # one run in six never serves an RT user
            return actions, None

    erratic = evaluate(Erratic(SMALL, rt_priority=5), **size)
    steady = evaluate(ExponentialRule(SMALL, rt_priority=5), **size)
    assert not erratic.feasible
    assert steady.feasible
    assert erratic.score < 0.6 * steady.score


def test_packets_that_live_only_in_uplink_slots_make_it_infeasible():
    small = {"kind": "poisson", "per_second": 200, "packet_bytes": 32}
    with pytest.warns(UserWarning, match="never be sent"):
        best = optimum(
            SMALL.replace(tdd="DDDSU", deadline_ms=1, rt_traffic=small, delivery_target=0.99)
        )
    percent = float(re.search(r"than ([\d.]+)%", best.reason)[1])
    assert percent == pytest.approx(80 / 0.99, abs=3)


def test_a_user_for_whom_no_file_arrived_is_not_taken_for_starved():
    traffic = [Poisson(100, 1000), Poisson(0.001, 500_000)]
    scenario = SMALL.replace(n_rt=0, mean_snr_db=12, nrt_traffic=traffic)
    result = evaluate(EDF(scenario), seeds=4, slots=2000, burn_in=100)
    assert result.nrt_throughputs[1] == 0
    assert result.score > 0.98


def test_a_carrier_without_rt_users_is_scored():
    scenario = SMALL.replace(n_rt=0, mean_snr_db=12)
    assert evaluate(EDF(scenario), seeds=4, slots=2000, burn_in=500).score > 0.98
