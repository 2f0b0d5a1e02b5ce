"""Speed and memory, beside peers that are measured in the same run: `make bench`."""

import importlib.util
import platform
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any

import gymnasium as gym
import numpy as np
from footprint import report_memory, report_start, report_trace

from lsched_agents import LambertStrict
from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.ofdma import Poisson
from lsched_gym.support.progress import progress_bar

ENV_ID, POWER_ENV_ID = "LambertSched-v0", "LambertSchedPower-v0"
CARRIER_IDS = {"sub-bands": "LambertSchedOFDMA-v0", "weights": "LambertSchedOFDMAWeights-v0"}
ROUNDS = 31  # with 9, a median moved by a quarter from one run to the next on a shared machine
Work = Callable[[], float]  # does some work, and returns the seconds for each unit of it


def timed(step: Callable[[Any], object], inputs: list[Any], calls: int, units: int = 1) -> Work:
    def work() -> float:
        start = time.perf_counter()
        for each in islice(cycle(inputs), calls):
            step(each)
        return (time.perf_counter() - start) / (calls * units)

    return work


def random_actions(env: Any) -> list[Any]:
    """Drawn ahead, so that a space's `sample` is not what is timed."""
    env.action_space.seed(0)
    env.reset(seed=0)
    return [env.action_space.sample() for _ in range(200)]


def single(env_id: str, calls: int = 10_000, **fields: Any) -> Work:
    env = gym.make(env_id, **fields)

    def step(action: Any) -> None:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()

    return timed(step, random_actions(env), calls)


def vector(env_id: str, n_envs: int, **fields: Any) -> Work:
    envs = gym.make_vec(env_id, n_envs, vectorization_mode="vector_entry_point", **fields)
    return timed(envs.step, random_actions(envs), 1001, n_envs)  # one episode and its reset


def lambert_strict(n_envs: int, calls: int = 1001, **fields: Any) -> Work:
    envs = gym.make_vec(ENV_ID, n_envs, **fields)
    agent, (observations, _) = LambertStrict(envs), envs.reset(seed=0)

    def step(_: None) -> None:
        nonlocal observations
        observations = envs.step(agent.predict(observations)[0])[0]

    return timed(step, [None], calls, n_envs)


def crowd(n_rt: int) -> Work:
    return lambert_strict(1, n_rt=n_rt, n_nrt=n_rt, slot_duration=n_rt / 2, start="steady")


def compare(label: str, ours: Work, peer: Work, target: str = "") -> None:
    """Print how many times as fast `ours` is: the median of interleaved rounds, and the range."""
    pairs = []
    with progress_bar(label, ROUNDS) as show:
        for done in range(ROUNDS + 1):
            pairs.append((ours(), peer()))
            show(done)
    pairs = pairs[1:]  # the first round warms up
    ratios = [theirs / mine for mine, theirs in pairs]
    mine, theirs = (1 / statistics.median(times) for times in zip(*pairs, strict=True))
    print(
        f"{label:<46}{statistics.median(ratios):8.2f} x ({min(ratios):.2f} to {max(ratios):.2f})"
        f"  {mine:,.0f} against {theirs:,.0f} a second  {target}",
        flush=True,
    )


def report_hard_states() -> None:
    """300 RT users, of whom the slot fits a third."""
    rng = np.random.default_rng(0)
    duration = 100.5 / np.log(21)
    env = gym.make(ENV_ID, n_rt=300, slot_duration=duration, start="empty")
    agent, gains = LambertStrict(env), rng.uniform(0.5, 2, 300)
    states = {
        "equal gains, equal debts": (1, 400),
        "equal gains, nearly equal debts": (1, 400 + 1e-3 * rng.random(300)),
        "debt in proportion to airtime": (gains, 400 / np.log1p(20 * gains)),
    }
    for label, (gain, debt) in states.items():
        for power_debt in (0, 70):
            state = {"rt_arrivals": 1, "rt_gains": gain, "rt_debt": debt, "power_debt": power_debt}
            observation, _ = env.reset(seed=0, options={"state": state})
            with warnings.catch_warnings(action="ignore"):
                seconds = min(timed(agent.predict, [observation], 1)() for _ in range(5))
            print(f"{f'{label}, X = {power_debt}':<46}{1e3 * seconds:8.2f} ms a decision")


def report_realistic() -> None:
    rayleigh, deadlines = vector(ENV_ID, 256), vector(ENV_ID, 256, scenario="deadlines")
    markov = vector(ENV_ID, 256, scenario="correlated")
    compare("256 on Gauss-Markov fading, to Rayleigh", markov, rayleigh, "(target 0.55)")
    jakes = vector(ENV_ID, 256, channel={"kind": "jakes", "doppler": 0.024})
    compare("256 on Jakes fading, to Rayleigh", jakes, rayleigh, "(target 0.5)")
    linked = vector(ENV_ID, 256, scenario="deadlines", link={"report_correlation": 0.95})
    compare("256 with a link, to deadlines", linked, deadlines, "(target 0.6)")
    listed = vector(ENV_ID, 256, scenario=[Scenario(mean_gain=1 + k / 100) for k in range(4)])
    compare("256 on a list of scenarios, to one", listed, rayleigh)
    urban = single(ENV_ID, scenario="urban")
    compare("single urban, to CartPole-v1", urban, single("CartPole-v1"), "(target 0.7)")
    if importlib.util.find_spec("linkgym"):
        compare("single urban, to linkgym", urban, single("linkgym:linkgym/LinkAdaptation-v0", 500))


def report_growth() -> None:
    """Ten times the users, history or back-offs may take at most ten times the time and memory."""
    base = Scenario.load("mobile", link={"report_delay": 2})
    larger = {
        "users": base.replace(n_rt=100, n_nrt=100, slot_duration=60),
        "history": base.replace(history=20),
        "back-offs": base.replace(**{"link.backoffs_db": np.linspace(0, 11, 120)}),
    }
    for name, cell in larger.items():
        compare_sizes(f"mobile with a link, to 10 x the {name}", ENV_ID, base, cell, most=10)


def compare_sizes(label: str, env_id: str, small: Any, large: Any, most: int, n_envs=32) -> None:
    works, sizes = [], []
    for scenario in (small, large):
        tracemalloc.start()
        works.append(vector(env_id, n_envs, scenario=scenario, start="empty"))
        sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    compare(label, *works, f"(at most {most}); memory {sizes[1] / sizes[0]:.1f} x")


def report_carrier() -> None:
    base = OFDMAScenario.load("xr", mean_snr_db=18)
    # No packet of these can be sent in time, so each waits for its whole deadline of 10 ms.
    few, many = (
        base.replace(rt_traffic=Poisson(per_second, packet_bytes=500_000))
        for per_second in (2_000, 20_000)
    )
    larger = {
        "users": (base, base.replace(n_rt=60, n_nrt=40)),
        "sub-bands": (base, base.replace(n_subbands=170)),
        "waiting packets": (few, many),
    }
    for name, env_id in CARRIER_IDS.items():
        one = single(env_id, 3000, scenario="xr")
        compare(f"xr by {name}, to CartPole-v1", one, single("CartPole-v1"), "(target 0.4)")
        compare(f"64 xr by {name}, to one", vector(env_id, 64, scenario="xr"), one, "(target 2)")
        for what, pair in larger.items():
            compare_sizes(f"xr by {name}, to 10 x the {what}", env_id, *pair, most=12, n_envs=4)


def main() -> None:
    print(f"Python {platform.python_version()} on {platform.machine()}")
    compare("single, to CartPole-v1", single(ENV_ID), single("CartPole-v1"), "(target 1)")
    if importlib.util.find_spec("mobile_env"):
        peer = single("mobile_env:mobile-medium-central-v0", 20)
        compare("single, to mobile-env with 15 users", single(ENV_ID), peer)
    cartpoles = vector("CartPole-v1", 256)
    compare("256 native, to CartPole's", vector(ENV_ID, 256), cartpoles, "(target 0.3)")
    compare(
        "256 with Lambert-Strict, to CartPole's", lambert_strict(256), cartpoles, "(target 0.15)"
    )
    compare("4096 native, to CartPole's", vector(ENV_ID, 4096), vector("CartPole-v1", 4096))
    compare("256 power environments, to CartPole's", vector(POWER_ENV_ID, 256), cartpoles)
    deadlines = vector(ENV_ID, 256, scenario="deadlines")
    compare("256 on deadlines, to default", deadlines, vector(ENV_ID, 256), "(target 0.5)")
    longer = vector(ENV_ID, 256, scenario="deadlines", deadline=40)
    compare("256 at a deadline of 4, to 40", deadlines, longer, "(target at most 10)")
    compare("100 + 100 users, to 1000 + 1000", crowd(100), crowd(1000), "(target at most 12)")
    report_carrier()
    report_realistic()
    report_growth()
    report_hard_states()
    report_start()
    report_memory()
    report_trace()


if __name__ == "__main__":
    main()
