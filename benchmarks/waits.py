"""What users wait for, as a share of release 0.1.0's time: `python benchmarks/waits.py`.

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

RELEASE, ROUNDS = "e48f447", 5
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
_UNEQUAL = "n_rt=30, n_nrt=30, slot_duration=15, mean_gain=np.tile(np.geomspace(0.5, 2, 30), 2)"
_MODEL = f"""{_OURS}; import torch, stable_baselines3 as sb3; torch.set_num_threads(1)
from pathlib import Path; model = sb3.PPO.load(min(Path("runs").glob("*/model.zip")))
evaluate(model, "default", slots=9, burn_in=0)"""
_CSV = """from lsched_gym.channels import Trace; import pandas as pd
rows = pd.DataFrame(np.random.default_rng(0).exponential(size=(10_000, 20)).round(5))
open("trace.csv", "w").write(100 * rows.to_csv(index=False, header=False))"""
_LONG = """from lsched_gym.channels import Trace; import pandas as pd
row, snr = np.arange(10**6), np.random.default_rng(0).normal(9, 5, 10**6).round(2)
log = pd.DataFrame(dict(time=row // 20, cellId=1, IMSI=row % 20, sinr=snr))
log.to_csv("log.csv", index=False)"""
_COLD = "import os, tempfile; os.environ['NUMBA_CACHE_DIR'] = tempfile.mkdtemp(dir='.')"
_MEMORY = f"""import gymnasium as gym, lsched_gym, psutil
before = psutil.Process().memory_info().rss
{_ENVS.format('gym.make_vec("LambertSched-v0", 4096)')}
del actions[1:]
for _ in range(250): env.step(actions[0])
print((psutil.Process().memory_info().rss - before) / 1e6)"""


def _steps(make: str, count: int) -> str:
    return _TIMED.format(_ENVS.format(make), _STEPS.format(count))


# Each program prints its figure last. Training comes first, and leaves the release's model.
WORK = {
    "lsched train": _TIMED.format("", "from lsched_agents.cli import main; main(['train'])"),
    "evaluate a shared policy": _TIMED.format(_MODEL, "evaluate(model, 'default')"),
    "optimum near the edge": _TIMED.format(_WARM, "optimum(Scenario(slot_duration=3.9))"),
    "optimum of 30 + 30 unequal users": _TIMED.format(_WARM, f"optimum(Scenario({_UNEQUAL}))"),
    "256 native environments": _steps('gym.make_vec("LambertSched-v0", 256)', 5005),
    "4096 native environments": _steps('gym.make_vec("LambertSched-v0", 4096)', 1001),
    "a single environment": _steps('gym.make("LambertSched-v0", max_episode_steps=-1)', 200_000),
    "the first compilation": _TIMED.format(_COLD, 'gym.make("lsched_gym:LambertSched-v0").reset()'),
    "memory of 4096 environments, MB": _MEMORY,
    "a million rows of 20 users": _TIMED.format(_CSV, "Trace('trace.csv', 'gain')"),
    "a million rows of one user each": _TIMED.format(_LONG, "Trace('log.csv', 'snr_db', 3, 2)"),
}


def _figure(program: str, folder: Path, code: Path | None) -> float:
    variables = os.environ | ({"PYTHONPATH": str(code)} if code else {})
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
