"""PriceTracker against the other baselines on twenty seeded drops of moving users.

python benchmarks/drops.py [DROP...]
"""

import sys
import warnings

import numpy as np

from lsched_agents.experiments.processes import in_processes
from lsched_agents.paper import BASELINES
from lsched_gym import Result, Scenario, evaluate, optimum

RIVALS = ("lambert-strict", "patient-debt-rate", "thrifty-edf", "edf", "m-lwdf")
BURN_IN = 80_000  # with the measured slots, 100,000
N_DROPS = 20
N_PROCESSES = 2


def scenario_of(drop: int) -> Scenario:
    """A cell in which the drop's number sets the users' places, speeds, deadline and target."""
    rng = np.random.default_rng(drop)
    speeds_kmh = (3 * 40 ** rng.random(10)).round()  # log-uniform from 3 to 120
    deadline = int(rng.choice([2, 4, 8]))
    return Scenario.from_physical(
        bandwidth_hz=10e6,
        slot_seconds=0.5e-3,
        packet_bytes=150,
        nrt_packet_bytes=900,
        avg_power_dbm=40,
        max_power_dbm=43,
        cell_radius_m=300,
        drop=drop,
        speed_kmh=speeds_kmh,
        n_rt=5,
        n_nrt=5,
        deadline=deadline,
        delivery_target=0.999 if drop % 2 else 0.99,
    )


def result_of(baseline: str, scenario: Scenario) -> Result:
    agent = BASELINES[baseline](scenario)
    return evaluate(agent, burn_in=BURN_IN, progress=False)


def merit(result: Result) -> tuple[float, float]:
    """Rivals are ranked by their score, and then by their lowest delivery."""
    return result.score or 0, min(result.delivery)


def summary(baseline: str, result: Result) -> str:
    score = result.status if result.score is None else f"{result.score:.1%}"
    return f"{baseline} {score} (delivery {min(result.delivery):.4f})"


def compare(drop: int) -> str:
    """A line with PriceTracker's result on one drop, and that of its best rival."""
    warnings.simplefilter("ignore")
    scenario = scenario_of(drop)
    heading = f"drop {drop:2}, deadline {scenario.deadline}, target {scenario.delivery_target:<5}"
    if not optimum(scenario).feasible:
        return f"{heading}  infeasible"

    results = {name: result_of(name, scenario) for name in ("price-tracker", *RIVALS)}
    best_rival = max(RIVALS, key=lambda name: merit(results[name]))
    tracker_summary = summary("price-tracker", results["price-tracker"])
    rival_summary = summary(best_rival, results[best_rival])
    return f"{heading}  {tracker_summary}, {rival_summary}"


if __name__ == "__main__":
    drops = [int(word) for word in sys.argv[1:]] or range(N_DROPS)
    jobs = [(drop,) for drop in drops]
    for line in in_processes(compare, jobs, N_PROCESSES):
        print(line, flush=True)
