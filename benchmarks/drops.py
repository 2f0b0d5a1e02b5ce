"""PriceTracker against the other baselines on twenty seeded cells with moving users."""

import sys
import warnings

import numpy as np

from lsched_agents.experiments.processes import in_processes
from lsched_agents.paper import BASELINES
from lsched_gym import Result, Scenario, evaluate, optimum

RIVALS = ("lambert-strict", "patient-debt-rate", "thrifty-edf", "edf", "m-lwdf")
BURN_IN = 80_000  # with the measured slots, 100,000


def cell(drop: int) -> Scenario:
    rng = np.random.default_rng(drop)
    return Scenario.from_physical(
        bandwidth_hz=10e6,
        slot_seconds=0.5e-3,
        packet_bytes=150,
        nrt_packet_bytes=900,
        avg_power_dbm=40,
        max_power_dbm=43,
        cell_radius_m=300,
        drop=drop,
        speed_kmh=(3 * 40 ** rng.random(10)).round(),
        n_rt=5,
        n_nrt=5,
        deadline=int(rng.choice([2, 4, 8])),
        delivery_target=0.999 if drop % 2 else 0.99,
    )


def figure(result: Result) -> str:
    return result.status if result.score is None else f"{result.score:.1%}"


def compare(drop: int) -> str:
    warnings.simplefilter("ignore")
    scenario = cell(drop)
    start = f"drop {drop:2}, deadline {scenario.deadline}, target {scenario.delivery_target:<5}"
    if not optimum(scenario).feasible:
        return f"{start}  infeasible"
    ours, *others = (
        evaluate(BASELINES[name](scenario), burn_in=BURN_IN, progress=False)
        for name in ("price-tracker", *RIVALS)
    )
    name, best = max(
        zip(RIVALS, others, strict=True),
        key=lambda pair: (pair[1].score or 0, min(pair[1].delivery)),
    )
    rival = f"{name} {figure(best)} (delivery {min(best.delivery):.4f})"
    return f"{start}  price-tracker {figure(ours)} (delivery {min(ours.delivery):.4f}), {rival}"


if __name__ == "__main__":
    drops = [(int(each),) for each in sys.argv[1:] or range(20)]
    for line in in_processes(compare, drops, 2):
        print(line, flush=True)
