"""The grids from which the simple rules' constants were picked: `python benchmarks/tune_rules.py`.

The runs use seeds that neither scoring nor training uses.
"""

from itertools import product

from lsched_agents import PatientDebtRate, ThriftyEDF, ThriftyMLWDF, ThriftyProportionalFair
from lsched_agents.experiments.processes import in_processes
from lsched_gym import Scenario
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED, measure

PRESETS = ("default", "deadlines", "bursty")
N_PROCESSES = 2
THRIFTY_GRID = {"patience": (0.6, 0.7, 0.8), "threshold": (0.75, 1.5, 3)}
GRIDS = {
    PatientDebtRate: {"patience": (0.35, 0.45, 0.55, 0.65, 0.75)},
    ThriftyEDF: THRIFTY_GRID,
    ThriftyMLWDF: THRIFTY_GRID,
    ThriftyProportionalFair: THRIFTY_GRID,
}


def score_line(rule, constants):
    """A line with the rule's score on each preset, with these constants."""
    scores = []
    for preset in PRESETS:
        scenario = Scenario.load(preset)
        agent = rule(scenario, **constants)
        connection = connect(agent, scenario)
        result, _ = measure(
            connection,
            seeds=10,
            slots=10_000,
            burn_in=None,
            label=None,
            first_seed=FIRST_TUNING_SEED,
        )
        score = f"{result.score:.1%}" if result.score else result.status
        scores.append(f"{preset} {score}")
    return f"{rule.__name__} {constants}: {', '.join(scores)}"


if __name__ == "__main__":
    jobs = []
    for rule, grid in GRIDS.items():
        for values in product(*grid.values()):
            constants = dict(zip(grid, values, strict=True))
            jobs.append((rule, constants))
    for line in in_processes(score_line, jobs, N_PROCESSES):
        print(line, flush=True)
