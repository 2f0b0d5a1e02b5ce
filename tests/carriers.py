"""Small carriers for the tests."""

import numpy as np

from lsched_gym import OFDMAScenario

SUBBANDS = "LambertSchedOFDMA-v0"
WEIGHTS = "LambertSchedOFDMAWeights-v0"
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
    """A channel without fading."""

    def sample(self, rng, n_slots, n_users, state):
        return np.ones((n_slots, n_users)), None


def random_fields(seed, n_cells=1):
    """The fields of a small scenario, with a random link, traffic and SNRs."""
    rng = np.random.default_rng(seed)
    n_rt = int(rng.integers(1, 4))
    n_nrt = int(rng.integers(1, 3))
    users = np.arange(n_cells * (n_rt + n_nrt))
    cell_of = users // (n_rt + n_nrt)
    snrs = rng.uniform(-8, 6, (len(users), n_cells))
    snrs[users, cell_of] = rng.uniform(8, 25, len(users))  # a user's own mast is the strongest

    video = {"kind": "video", "mbps": 2, "fps": 300, "jitter_ms": 1}
    small_packets = {"kind": "poisson", "per_second": 2000, "packet_bytes": 60}
    large_packets = {"kind": "poisson", "per_second": 150, "packet_bytes": 900}

    def pick(choices, count):
        return [choices[index] for index in rng.integers(len(choices), size=count)]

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
        "rt_traffic": pick([video, small_packets, large_packets], n_cells * n_rt),
        "nrt_traffic": pick(["full-buffer", large_packets], n_cells * n_nrt),
        "deadline_ms": rng.choice([2.0, 3.5, 6.0], n_cells * n_rt).tolist(),
        "delivery_target": 0.8,
        "fairness": float(rng.choice([0, 1, 2])),
        "report_delay": int(rng.choice([0, 2])),
        "report_period": int(rng.choice([1, 3])),
        "snr_gap_db": 1.5,
        "mcs": [None, [0.5, 1.5, 3.0, 5.0]][rng.integers(2)],
        "error_target": 0.1,
        "harq_delay": int(rng.integers(1, 5)),
        "coordinated": True,
    }
