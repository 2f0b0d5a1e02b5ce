"""What users wait for, as a share of the last release's time: `python benchmarks/waits.py`.

The release is taken from git's history, and each piece of work runs in a process of its own.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE = "1283d7a"  # its commit
ROUNDS = 5
ROOT = Path(__file__).parents[1]
STORED_RUN = ROOT / "tests/stored/v2/run"
N_BASELINES = 15  # those of both versions


def _timed(setup: str, work: str, n_units: int = 1) -> str:
    """A program that runs `setup`, and then prints the seconds for each unit of `work`."""
    return f"""
import time, warnings
warnings.simplefilter("ignore")
import gymnasium as gym, numpy as np
{setup}
start = time.perf_counter()
{work}
print((time.perf_counter() - start) / {n_units})
"""


def _warm_env(make: str) -> str:
    """Lines that make `env` by the expression `make`, draw its `actions` and take a first step."""
    return f"""
import lsched_gym
env = {make}
env.reset(seed=0)
env.action_space.seed(0)
actions = [env.action_space.sample() for _ in range(50)]
env.step(actions[0])
"""


def _steps(make: str, n_steps: int) -> str:
    """A program that prints the seconds for so many steps."""
    return _timed(_warm_env(make), f"for step in range({n_steps}): env.step(actions[step % 50])")


def _training(preset: str) -> str:
    """A program that prints the seconds of `lsched train`, with no bound or tuning in the cache."""
    setup = """
import os, tempfile
os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(dir=os.getcwd())
from lsched_agents.cli import main
"""
    return _timed(setup, f"main(['train', '--scenario', '{preset}', '--seed', '299'])")


# This fills numba's cache before anything is timed.
_COMPILE = """
from lsched_gym import *
optimum("small")
from lsched_agents import LambertStrict
evaluate(LambertStrict(), slots=9)
from lsched_agents.cli import main
for preset in ("noisy", "three-cells"):
    main(["train", "--scenario", preset, "--steps", "2048", "--slots", "99", "--burn-in", "9"])
print(0)
"""
_LOAD_MODEL = f"""
from lsched_gym import *
import torch, stable_baselines3
torch.set_num_threads(1)
model = stable_baselines3.PPO.load({str(STORED_RUN / "model.zip")!r})
scenario = Scenario.load({str(STORED_RUN)!r})
evaluate(model, scenario, slots=9, burn_in=0)
"""
_IMPORT_COMMANDS = """
from lsched_gym import *
from lsched_agents.cli import main
"""
_MAKE_LONG_DEADLINES = """
gym.make("lsched_gym:LambertSched-v0", scenario="small").reset()
env = gym.make("LambertSched-v0", scenario="large", deadline=256)
"""
_EMPTY_THE_CACHE = """
import os, tempfile
os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=".")
"""
_FIRST_RESET = 'gym.make("lsched_gym:LambertSched-v0").reset()'
_MEMORY = f"""
import gymnasium as gym, lsched_gym, psutil
before = psutil.Process().memory_info().rss
{_warm_env('gym.make_vec("LambertSched-v0", 4096)')}
del actions[1:]
for _ in range(250):
    env.step(actions[0])
print((psutil.Process().memory_info().rss - before) / 1e6)
"""

# Each program prints its figure last.
WORK = {
    "a single environment": _steps('gym.make("LambertSched-v0", max_episode_steps=-1)', 600_000),
    "256 native environments": _steps('gym.make_vec("LambertSched-v0", 256)', 25_025),
    "evaluate a shared policy": _timed(_LOAD_MODEL, "evaluate(model, scenario, burn_in=0)"),
    "benchmark deadlines, a baseline": _timed(
        _IMPORT_COMMANDS, "main(['benchmark', '--scenario', 'deadlines'])", N_BASELINES
    ),
    "a reset at a deadline of 256": _timed(_MAKE_LONG_DEADLINES, "env.reset()"),
    "import, make and reset": _timed("", _FIRST_RESET),
    "the first compilation": _timed(_EMPTY_THE_CACHE, _FIRST_RESET),
    "memory of 4096 environments, MB": _MEMORY,
}

# Each of these takes minutes, so it is timed only once.
LONG_WORK = {
    "lsched train on noisy": _training("noisy"),
    "lsched train on three-cells": _training("three-cells"),
}


def _figure(program: str, folder: Path, release: Path | None = None) -> float:
    """Run a program in the folder, with a release's code or else today's. Return its figure."""
    variables = dict(os.environ)
    if release:
        variables["PYTHONPATH"] = str(release)
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-c", program]
    process = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if process.returncode:
        raise RuntimeError(process.stderr)
    return float(process.stdout.split()[-1])


def _compare(name: str, program: str, folder: Path, release: Path, rounds: int) -> None:
    """Print today's figure as a share of the release's, over interleaved rounds."""
    released_figures = []
    todays_figures = []
    ratios = []
    for _ in range(rounds):
        released_figures.append(_figure(program, folder, release))
        todays_figures.append(_figure(program, folder))
        ratios.append(todays_figures[-1] / released_figures[-1])
    released = statistics.median(released_figures)
    today = statistics.median(todays_figures)
    print(
        f"{name:<36}{statistics.median(ratios):.2f} of the release's "
        f"({min(ratios):.2f} to {max(ratios):.2f}): {today:.1f} against {released:.1f}",
        flush=True,
    )


def report_waits(words: list[str]) -> None:
    """Compare all work, or that whose name has one of the words."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"The release {RELEASE} is not in this clone's history, so it is not compared.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        release = folder / "release"
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release, filter="data")
        (release / "agents").rename(release / "lsched_agents")

        _figure(_COMPILE, folder, release)
        _figure(_COMPILE, folder)
        for name, program in (WORK | LONG_WORK).items():
            if not words or any(word in name for word in words):
                rounds = 1 if name in LONG_WORK else ROUNDS
                _compare(name, program, folder, release, rounds)


if __name__ == "__main__":
    report_waits(sys.argv[1:])
