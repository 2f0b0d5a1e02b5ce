"""The grids from which the simple rules' constants were picked: `python benchmarks/tune_rules.py`.

The runs use seeds that neither scoring nor training uses.
"""

from itertools import product

from lsched_agents import PatientDebtRate, ThriftyEDF, ThriftyMLWDF, ThriftyProportionalFair
from lsched_agents.experiments.processes import in_processes
from lsched_gym import Scenario
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED, measure

THRIFTY = {"patience": (0.6, 0.7, 0.8), "threshold": (0.75, 1.5, 3)}
GRIDS = {PatientDebtRate: {"patience": (0.35, 0.45, 0.55, 0.65, 0.75)}}
GRIDS |= dict.fromkeys((ThriftyEDF, ThriftyMLWDF, ThriftyProportionalFair), THRIFTY)


def line(rule, constants):
    scores = []
    for preset in ("default", "deadlines", "bursty"):
        cell = Scenario.load(preset)
        agent = rule(cell, **constants)
        result, _ = measure(
            connect(agent, cell), 10, 10_000, None, None, first_seed=FIRST_TUNING_SEED
        )
        scores.append(f"{preset} {f'{result.score:.1%}' if result.score else result.status}")
    return f"{rule.__name__} {constants}: {', '.join(scores)}"


if __name__ == "__main__":
    jobs = [
        (rule, dict(zip(grid, values, strict=True)))
        for rule, grid in GRIDS.items()
        for values in product(*grid.values())
    ]
    for answer in in_processes(line, jobs, 2):
        print(answer, flush=True)
