"""What several test files share."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lsched_gym import optimum

ROOT = Path(__file__).parents[1]
ENV_IDS = ["LambertSched-v0", "LambertSchedPower-v0"]
# A scenario that settles within a few hundred slots.
TINY = {"n_rt": 3, "n_nrt": 2, "slot_duration": 2, "queue_threshold": 10}


def flags(fields):
    """A scenario's fields as the words of a command line."""
    words = []
    for name, value in fields.items():
        words += [f"--{name}", str(value)]
    return words


def run_python(*arguments, cwd=None, **variables):
    """Run Python in another process, and return what it printed."""
    process = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | variables,
        timeout=600,
    )
    assert process.returncode == 0, process.stderr
    return process.stdout.strip()


def sampled_actions(space, count, seed=0):
    space.seed(seed)
    return [space.sample() for _ in range(count)]


def play(env, actions):
    return [env.step(action) for action in actions]


def differ(first, second):
    """Whether two nested structures of arrays differ anywhere."""
    try:
        np.testing.assert_equal(first, second)
    except AssertionError:
        return True
    return False


def score_from_throughput(result, scenario):
    """The score from the measured throughput, and its 95% half-width.

    This formula is noisy, but it owes nothing to the losses, so it can check them.
    """
    bound = optimum(scenario)
    shortfall = np.subtract(scenario.delivery_target, result.delivery)
    missing_packets = np.multiply(scenario.rt_arrival_rate, shortfall)
    excess_power = result.avg_power - scenario.avg_power
    charge = missing_packets @ bound.prices.rt + bound.prices.power * excess_power
    score = (result.fair_throughput - max(charge, 0)) / bound.throughput
    half_width = (result.fair_throughput_ci95 or 0) / bound.throughput
    return score, half_width


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def csv_rows(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(lines))


def todays_rows(folder):
    """The `results.csv` that today's code makes of a folder's stored jobs."""
    from lsched_agents.experiments.files import write_csv
    from lsched_agents.experiments.study import read_study

    write_csv(folder / "today.csv", read_study(folder).rows())
    return csv_rows(folder / "today.csv")


def assert_table_is_kept(stored_rows, rows, **changed):
    """Every entry of an earlier release's results.csv is in today's, apart from `changed` ones."""
    for stored_row, row in zip(stored_rows, rows, strict=True):
        for column, text in (stored_row | changed).items():
            if row[column] != text:
                assert float(row[column]) == pytest.approx(float(text), rel=1e-12), column
