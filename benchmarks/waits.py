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

RELEASE, ROUNDS = "ec840d9", 5
ROOT = Path(__file__).parents[1]

_TIMED = """
import time, warnings
warnings.simplefilter("ignore")
import gymnasium as gym, numpy as np
{}
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""
_OURS = "from lsched_gym import *"
_ENVS = """import lsched_gym
env = {}
env.reset(seed=0), env.action_space.seed(0)
actions = [env.action_space.sample() for _ in range(50)]
env.step(actions[0])"""
_STEPS = "for step in range({}): env.step(actions[step % 50])"
_WARM = f"{_OURS}; optimum('small')"
_COMPILE = f"{_WARM}; import lsched_agents as a; evaluate(a.LambertStrict(), slots=9); print(0)"
_MODEL = f"""{_OURS}; import torch, stable_baselines3 as sb3; torch.set_num_threads(1)
model = sb3.PPO.load({str(ROOT / "tests/stored/v2/run/model.zip")!r})
cell = Scenario.load({str(ROOT / "tests/stored/v2/run")!r})
evaluate(model, cell, slots=9, burn_in=0)"""
_BENCHMARK = f"{_OURS}; from lsched_agents.cli import main"
_EACH_BASELINE = "print((time.perf_counter() - start) / 15)"  # the baselines of both versions
_LONG_DEADLINES = """gym.make("lsched_gym:LambertSched-v0", scenario="small").reset()
env = gym.make("LambertSched-v0", scenario="large", deadline=256)"""
_COLD = "import os, tempfile; os.environ['NUMBA_CACHE_DIR'] = tempfile.mkdtemp(dir='.')"
_MEMORY = f"""import gymnasium as gym, lsched_gym, psutil
before = psutil.Process().memory_info().rss
{_ENVS.format('gym.make_vec("LambertSched-v0", 4096)')}
del actions[1:]
for _ in range(250): env.step(actions[0])
print((psutil.Process().memory_info().rss - before) / 1e6)"""


def _steps(make: str, count: int) -> str:
    return _TIMED.format(_ENVS.format(make), _STEPS.format(count))


# Each program prints its figure last.
WORK = {
    "a single environment": _steps('gym.make("LambertSched-v0", max_episode_steps=-1)', 600_000),
    "256 native environments": _steps('gym.make_vec("LambertSched-v0", 256)', 25_025),
    "evaluate a shared policy": _TIMED.format(_MODEL, "evaluate(model, cell, burn_in=0)"),
    "benchmark deadlines, a baseline": _TIMED.format(
        _BENCHMARK, "main(['benchmark', '--scenario', 'deadlines'])"
    )
    + _EACH_BASELINE,
    "a reset at a deadline of 256": _TIMED.format(_LONG_DEADLINES, "env.reset()"),
    "import, make and reset": _TIMED.format("", 'gym.make("lsched_gym:LambertSched-v0").reset()'),
    "the first compilation": _TIMED.format(_COLD, 'gym.make("lsched_gym:LambertSched-v0").reset()'),
    "memory of 4096 environments, MB": _MEMORY,
}


def _figure(program: str, folder: Path, code: Path | None) -> float:
    variables = os.environ | ({"PYTHONPATH": str(code)} if code else {})
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return float(done.stdout.split()[-1])


def report_waits(words: list[str]) -> None:
    """All work, or that whose name has one of the words."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"The release {RELEASE} is not in this clone's history, so it is not compared.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder, release = Path(scratch), Path(scratch, "release")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release, filter="data")
        (release / "agents").rename(release / "lsched_agents")
        for code in (release, None):
            _figure(_COMPILE, folder, code)
        for name, program in WORK.items():
            if words and not any(word in name for word in words):
                continue
            pairs = [
                [_figure(program, folder, code) for code in (release, None)] for _ in range(ROUNDS)
            ]
            ratios = [now / then for then, now in pairs]
            then, now = map(statistics.median, zip(*pairs, strict=True))
            print(
                f"{name:<36}{statistics.median(ratios):.2f} of the release's "
                f"({min(ratios):.2f} to {max(ratios):.2f}): {now:.1f} against {then:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    report_waits(sys.argv[1:])
