"""Small carriers for the tests."""

import numpy as np

from lsched_gym import OFDMAScenario

SUBBANDS, WEIGHTS = "LambertSchedOFDMA-v0", "LambertSchedOFDMAWeights-v0"
# Frames are frequent here, so that short runs see many.
SMALL = OFDMAScenario(
    n_rt=2,
    n_nrt=2,
    n_prbs=24,
    n_subbands=4,
    mean_snr_db=[18, 12, 16, 8],
    rt_traffic={"kind": "video", "mbps": 4, "fps": 250, "jitter_ms": 0.5},
    channel={"kind": "tdl", "delay_spread_ns": 100, "speed_kmh": 30},
    deadline_ms=4,
    delivery_target=0.9,
)


class Steady:
    def sample(self, rng, n_slots, n_users, state):
        return np.ones((n_slots, n_users)), None


def random_fields(seed, n_cells=1):
    rng = np.random.default_rng(seed)
    n_rt, n_nrt = int(rng.integers(1, 4)), int(rng.integers(1, 3))
    snrs = rng.uniform(-8, 6, (n_cells * (n_rt + n_nrt), n_cells))
    snrs[np.arange(len(snrs)), np.arange(len(snrs)) // (n_rt + n_nrt)] = rng.uniform(
        8, 25, len(snrs)
    )
    kinds = [
        {"kind": "video", "mbps": 2, "fps": 300, "jitter_ms": 1},
        {"kind": "poisson", "per_second": 2000, "packet_bytes": 60},
        {"kind": "poisson", "per_second": 150, "packet_bytes": 900},
    ]
    return {
        "n_cells": n_cells,
        "n_rt": n_rt,
        "n_nrt": n_nrt,
        "n_prbs": 20,
        "n_subbands": int(rng.integers(2, 6)),
        "tdd": str(rng.choice(["D", "DDDSU", "DSU"])),
        "mean_snr_db": snrs.tolist(),
        "channel": {
            "kind": "tdl",
            "delay_spread_ns": 100,
            "speed_kmh": float(rng.choice([10, 60])),
        },
        "rt_traffic": [kinds[k] for k in rng.integers(3, size=n_cells * n_rt)],
        "nrt_traffic": [
            ("full-buffer", kinds[2])[k] for k in rng.integers(2, size=n_cells * n_nrt)
        ],
        "deadline_ms": rng.choice([2.0, 3.5, 6.0], n_cells * n_rt).tolist(),
        "delivery_target": 0.8,
        "fairness": float(rng.choice([0, 1, 2])),
        "report_delay": int(rng.choice([0, 2])),
        "report_period": int(rng.choice([1, 3])),
        "snr_gap_db": 1.5,
        "mcs": [None, [0.5, 1.5, 3.0, 5.0]][rng.integers(2)],
        "error_target": 0.1,
        "harq_delay": int(rng.integers(1, 5)),
    }
