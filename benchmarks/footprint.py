"""The time to start and to load a trace, and the memory of a batch. `speed.py` reports these."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from lsched_gym.channels import Trace

# These are programs, with a place for an environment's id.
# The first leaves at once, so that Python's shutdown is not counted.
_START = "import os, gymnasium as gym; gym.make({!r}).reset(seed=0); os._exit(0)"
_MEMORY = """
import gymnasium as gym, lsched_gym, psutil

def megabytes():
    return psutil.Process().memory_info().rss / 1e6

before = megabytes()
envs = gym.make_vec({!r}, 4096)
envs.reset(seed=0)
actions = envs.action_space.sample()
for n_calls in (250, 250, 2000):
    for _ in range(n_calls):
        envs.step(actions)
    print(megabytes() - before)
"""
_NETWORK_MEMORY = """
import resource, warnings
from lsched_agents.ofdma import EDF
from lsched_gym import OFDMAScenario, evaluate

warnings.simplefilter("ignore")
evaluate(EDF(OFDMAScenario.load("dense-urban", n_rt=20)), slots=1000, burn_in=0)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def _run(program: str, **variables: str) -> str:
    """Run a program in a new process with these environment variables, and return its output."""
    command = [sys.executable, "-c", program]
    return subprocess.check_output(command, env=os.environ | variables, text=True)


def _seconds_to_start(env_id: str, **variables: str) -> float:
    start = time.perf_counter()
    _run(_START.format(env_id), **variables)
    return time.perf_counter() - start


def report_start() -> None:
    """Print the time to a first observation, with numba's cache empty and then filled."""
    env_id = "lsched_gym:LambertSched-v0"
    with tempfile.TemporaryDirectory() as cache:
        cold = _seconds_to_start(env_id, NUMBA_CACHE_DIR=cache)
        warm = [_seconds_to_start(env_id, NUMBA_CACHE_DIR=cache) for _ in range(5)]
    cartpole = min(_seconds_to_start("CartPole-v1") for _ in range(3))
    print(
        f"import, make and reset: {cold:.1f} s at first (target 25), then {min(warm):.2f} to "
        f"{max(warm):.2f} s (target 2), {min(warm) / cartpole:.1f} x CartPole's {cartpole:.2f} s"
    )


def report_memory() -> None:
    """Print the memory of a large batch as it runs on, beside CartPole's."""
    for env_id in ("LambertSched-v0", "CartPole-v1"):
        output = _run(_MEMORY.format(env_id))
        sizes = ", ".join(f"{float(size):.0f}" for size in output.split())
        print(f"4096 x {env_id}, above the import: {sizes} MB after 1, 2 and 10 million steps")
    peak = float(_run(_NETWORK_MEMORY))
    print(f"evaluate on 21 cells of 20 users, in all: {peak:.0f} MB at most (target 1,000)")


def _seconds_to_load(text: str) -> tuple[float, float]:
    """The time that pandas takes to read a CSV text, and the time that `Trace` takes.

    The file is new each time, since a trace that was read is kept.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        path.write_text(text)
        start = time.perf_counter()
        pd.read_csv(path)
        between = time.perf_counter()
        Trace(path, "gain")
        end = time.perf_counter()
    return between - start, end - between


def report_trace() -> None:
    """Print the time to load a long trace, beside pandas's."""
    gains = np.random.default_rng(0).exponential(size=(10_000, 20)).round(5)
    block = pd.DataFrame(gains).to_csv(index=False, header=False)
    text = 100 * block
    rounds = [_seconds_to_load(text) for _ in range(5)]
    pandas_seconds, trace_seconds = np.transpose(rounds)
    print(
        f"a CSV trace of a million rows and 20 users: {np.median(trace_seconds):.1f} s, "
        f"{np.median(trace_seconds / pandas_seconds):.1f} x pandas"
    )
