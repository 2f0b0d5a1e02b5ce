"""The time to start and to load a trace, and memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from lsched_gym.channels import Trace

# It leaves at once, so that Python's shutdown is not counted.
_START = "import os, gymnasium as gym; gym.make({!r}).reset(seed=0); os._exit(0)"
_MEMORY = """
import gymnasium as gym, lsched_gym, psutil
def used(): return psutil.Process().memory_info().rss / 1e6
before = used()
envs = gym.make_vec({!r}, 4096)
envs.reset(seed=0)
actions = envs.action_space.sample()
for calls in (250, 250, 2000):
    for _ in range(calls): envs.step(actions)
    print(used() - before)
"""


def _run(program: str, **variables: str) -> tuple[float, str]:
    start = time.perf_counter()
    command = [sys.executable, "-c", program]
    printed = subprocess.check_output(command, env=os.environ | variables, text=True)
    return time.perf_counter() - start, printed


def report_start() -> None:
    ours = _START.format("lsched_gym:LambertSched-v0")
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (_run(ours, NUMBA_CACHE_DIR=cache)[0] for _ in range(6))
    peer = min(_run(_START.format("CartPole-v1"))[0] for _ in range(3))
    print(
        f"import, make and reset: {cold:.1f} s at first (target 25), then {min(warm):.2f} to "
        f"{max(warm):.2f} s (target 2), {min(warm) / peer:.1f} x CartPole's {peer:.2f} s"
    )


def report_memory() -> None:
    for env_id in ("LambertSched-v0", "CartPole-v1"):
        sizes = ", ".join(f"{float(size):.0f}" for size in _run(_MEMORY.format(env_id))[1].split())
        print(f"4096 x {env_id}, above the import: {sizes} MB after 1, 2 and 10 million steps")


def _seconds_to_load(text: str) -> tuple[float, float]:
    """pandas's time and ours. The file is new each time, since a trace that was read is kept."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        path.write_text(text)
        start = time.perf_counter()
        pd.read_csv(path)
        between = time.perf_counter()
        Trace(path, "gain")
        return between - start, time.perf_counter() - between


def report_trace() -> None:
    rows = pd.DataFrame(np.random.default_rng(0).exponential(size=(10_000, 20)).round(5))
    text = 100 * rows.to_csv(index=False, header=False)
    peer, ours = np.transpose([_seconds_to_load(text) for _ in range(5)])
    print(
        f"a CSV trace of a million rows and 20 users: {np.median(ours):.1f} s, "
        f"{np.median(ours / peer):.1f} x pandas"
    )
