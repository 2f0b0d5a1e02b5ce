"""The carrier's bound and its interval, where the answer is known."""

import numpy as np
import pytest
from carriers import Steady
from scipy.optimize import minimize
from scipy.special import exp1

from lsched_gym import OFDMAScenario, optimum
from lsched_gym.ofdma import PacketTrace, Poisson, SubbandTrace
from lsched_gym.ofdma.bound import sampling

PLAIN = {"n_prbs": 24, "n_subbands": 2, "snr_gap_db": 0}
BAND = 24 * 12 * 14 * 0.86 / 500  # Mbit/s at one bit a resource element


def efficiency(snrs_db):
    return np.log2(1 + 10 ** (np.asarray(snrs_db) / 10)).clip(max=7.4063)


def test_a_rare_stretch_of_a_trace_counts():
    snrs_db = np.random.default_rng(0).normal(5, 1, (200_000, 2, 2))
    snrs_db[60_000:70_000] += 20
    channel = SubbandTrace(snrs_db, "snr_db")
    best = optimum(OFDMAScenario(**PLAIN, n_rt=0, n_nrt=2, fairness=0, channel=channel))
    exact = BAND * efficiency(snrs_db).max(axis=1).mean()
    assert exact == pytest.approx(17.11, abs=0.01)
    assert best.throughput == pytest.approx(exact, abs=2 * best.throughput_ci95)
    assert best.throughput_ci95 < 0.003 * exact


def test_a_rare_stretch_of_a_packet_trace_counts():
    """A packet fills one sub-band for a slot, but in one second of 200 most of the band."""
    sizes = np.full(40_000, 1442.0)
    sizes[7000:7200] = 20_000
    trace = PacketTrace(np.column_stack([np.full(40_000, 0.005), sizes]), 1, gap_column=0)
    fields = {"mean_snr_db": 20, "channel": Steady(), "delivery_target": 1, "deadline_ms": 5}
    best = optimum(OFDMAScenario(**PLAIN, **fields, n_rt=1, n_nrt=1, rt_traffic=trace))
    exact = BAND * efficiency(20) - 8 * sizes.mean() / 5000
    # Without that second the optimum would be 0.15 higher.
    assert exact - best.throughput_ci95 < best.throughput < exact + 0.1


@pytest.mark.parametrize("tdd", ["U" * 40 + "D" * 40, "D" * 40 + "U" * 40, "D" + "U" * 76])
def test_every_place_in_tdd_counts_alike(tdd):
    fields = {"mean_snr_db": 10, "channel": Steady(), "tdd": tdd}
    best = optimum(OFDMAScenario(**PLAIN, **fields, n_rt=0, n_nrt=1))
    assert best.throughput == pytest.approx(BAND * efficiency(10) * tdd.count("D") / len(tdd))


def fairest_by_solver(fairness, rates_alone, loads):
    """The best fair throughput of users who share the time on steady channels."""

    def fair_throughput(log_shares):
        shares = np.exp(log_shares) / np.exp(log_shares).sum()
        rates = np.minimum(shares * rates_alone, loads)
        return len(rates) * np.mean(rates ** (1 - fairness)) ** (1 / (1 - fairness))

    options = {"xatol": 1e-8, "fatol": 1e-12, "maxiter": 5000}
    start = np.zeros(len(loads))
    return -minimize(
        lambda x: -fair_throughput(x), start, method="Nelder-Mead", options=options
    ).fun


@pytest.mark.parametrize("fairness", [0.2, 3, 5])
@pytest.mark.parametrize(
    ("snrs_db", "load"), [([-5, -10, -15], np.inf), ([25, 5, -15], np.inf), ([20, 10, 0], 1.0)]
)
def test_any_fairness_has_a_general_solvers_optimum(fairness, snrs_db, load):
    first = "full-buffer" if np.isinf(load) else Poisson(125 * load, 1000)
    traffic = [first, "full-buffer", "full-buffer"]
    fields = {"mean_snr_db": snrs_db, "channel": Steady(), "nrt_traffic": traffic}
    best = optimum(OFDMAScenario(**PLAIN, **fields, n_rt=0, n_nrt=3, fairness=fairness))
    exact = fairest_by_solver(fairness, BAND * efficiency(snrs_db), [load, np.inf, np.inf])
    assert exact * 0.9999 < best.throughput < exact * 1.005


def test_the_interval_covers_the_exact_value_about_as_often_as_it_says(monkeypatch):
    snr = 0.1
    exact = BAND * np.exp(1 / snr) * exp1(1 / snr) / np.log(2)
    monkeypatch.setattr(sampling, "_INNER_SLOTS", 64)
    monkeypatch.setattr(sampling, "_WORK_BUDGET", 32 * 64 * 2)
    errors = []
    for seed in range(20):
        monkeypatch.setattr(sampling, "_SEED", seed)
        # The deadline has no effect, but makes it a scenario whose bound is not yet kept.
        fields = {"mean_snr_db": -10, "channel": "rayleigh", "deadline_ms": 1 + seed}
        best = optimum(OFDMAScenario(**PLAIN, **fields, n_rt=0, n_nrt=1))
        errors.append(abs(best.throughput - exact) / best.throughput_ci95)
    assert sum(error < 1 for error in errors) >= 17
    assert np.mean(errors) > 0.2  # nor is it far too wide


@pytest.mark.parametrize("per_second", [0.001, 0.1, 5])
@pytest.mark.parametrize(("packet_bytes", "is_feasible"), [(54_000, True), (56_000, False)])
def test_a_rare_packet_that_never_fits_is_infeasible(per_second, packet_bytes, is_feasible):
    """Its 19 slots carry 54,830 bytes."""
    fields = {"mean_snr_db": 20, "channel": Steady(), "delivery_target": 0.8}
    traffic = Poisson(per_second, packet_bytes)
    best = optimum(OFDMAScenario(**PLAIN, **fields, n_rt=1, n_nrt=1, rt_traffic=traffic))
    assert best.feasible == is_feasible


def test_a_bound_that_would_not_fit_the_memory_is_refused_at_once():
    with pytest.raises(ValueError, match=r"too large for a bound.*Lower deadline_ms"):
        optimum(OFDMAScenario(n_cells=7, site_distance_m=200, deadline_ms=1000))
