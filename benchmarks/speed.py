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
from lsched_agents.ofdma import EDF
from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.ofdma import Poisson
from lsched_gym.support.progress import progress_bar

ENV_ID = "LambertSched-v0"
POWER_ENV_ID = "LambertSchedPower-v0"
CARRIER_IDS = {"sub-bands": "LambertSchedOFDMA-v0", "weights": "LambertSchedOFDMAWeights-v0"}
ROUNDS = 31  # with 9, a median moved by a quarter from one run to the next on a shared machine
EPISODE_CALLS = 1001  # one episode of a batch, and its reset
Work = Callable[[], float]  # does some work, and returns the seconds for each unit of it


def timed(step: Callable[[Any], object], inputs: list[Any], calls: int, units: int = 1) -> Work:
    """Work that calls `step` so many times, on the inputs in turn. A call does `units` units."""

    def work() -> float:
        start = time.perf_counter()
        for argument in islice(cycle(inputs), calls):
            step(argument)
        return (time.perf_counter() - start) / (calls * units)

    return work


def random_actions(env: Any) -> list[Any]:
    """Reset the environment and draw actions ahead, so that `sample` is not what is timed."""
    env.action_space.seed(0)
    env.reset(seed=0)
    return [env.action_space.sample() for _ in range(200)]


def single(env_id: str, calls: int = 10_000, **fields: Any) -> Work:
    """The steps of a single environment under random actions."""
    env = gym.make(env_id, **fields)

    def step(action: Any) -> None:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()

    return timed(step, random_actions(env), calls)


def vector(env_id: str, n_envs: int, **fields: Any) -> Work:
    """The steps of a native batch under random actions. A unit is one environment's step."""
    envs = gym.make_vec(env_id, n_envs, vectorization_mode="vector_entry_point", **fields)
    return timed(envs.step, random_actions(envs), EPISODE_CALLS, n_envs)


def played(envs: Any, agent: Any, calls: int, units: int) -> Work:
    """The steps of a native batch that an agent plays, with the time of its decisions."""
    observations, _ = envs.reset(seed=0)

    def step(_: None) -> None:
        nonlocal observations
        actions, _ = agent.predict(observations)
        observations = envs.step(actions)[0]

    return timed(step, [None], calls, units)


def edf_per_user(preset: str, n_envs: int) -> Work:
    """EDF on a carrier. A unit is one user's slot."""
    envs = gym.make_vec(CARRIER_IDS["sub-bands"], n_envs, scenario=preset, max_episode_steps=-1)
    n_users = envs.unwrapped.scenario.n_users
    return played(envs, EDF(envs), calls=192, units=n_envs * n_users)


def lambert_strict(n_envs: int, calls: int = EPISODE_CALLS, **fields: Any) -> Work:
    """The steps of a native batch that Lambert-Strict plays, with the time of its decisions."""
    envs = gym.make_vec(ENV_ID, n_envs, **fields)
    return played(envs, LambertStrict(envs), calls, n_envs)


def crowd(n_rt: int) -> Work:
    """Lambert-Strict in one environment with `n_rt` users of each kind."""
    return lambert_strict(1, n_rt=n_rt, n_nrt=n_rt, slot_duration=n_rt / 2, start="steady")


def compare(label: str, work: Work, peer: Work, target: str = "") -> None:
    """Print how many times as fast `work` is as `peer`, over interleaved rounds."""
    seconds = []
    peer_seconds = []
    with progress_bar(label, ROUNDS) as show_progress:
        # A first round warms up, and is not counted.
        work()
        peer()
        show_progress(0)
        for n_done in range(1, ROUNDS + 1):
            seconds.append(work())
            peer_seconds.append(peer())
            show_progress(n_done)

    ratios = np.divide(peer_seconds, seconds)
    rate = 1 / statistics.median(seconds)
    peer_rate = 1 / statistics.median(peer_seconds)
    print(
        f"{label:<46}{statistics.median(ratios):8.2f} x ({min(ratios):.2f} to {max(ratios):.2f})"
        f"  {rate:,.0f} against {peer_rate:,.0f} a second  {target}",
        flush=True,
    )


def compare_sizes(
    label: str, env_id: str, small: Any, large: Any, most: int, n_envs: int = 32
) -> None:
    """Print how many times the time and the memory of a small scenario a large one takes."""
    small_work, small_bytes = traced_vector(env_id, n_envs, small)
    large_work, large_bytes = traced_vector(env_id, n_envs, large)
    target = f"(at most {most}); memory {large_bytes / small_bytes:.1f} x"
    compare(label, small_work, large_work, target)


def traced_vector(env_id: str, n_envs: int, scenario: Any) -> tuple[Work, int]:
    """The steps of a native batch, and the bytes that the batch holds."""
    tracemalloc.start()
    work = vector(env_id, n_envs, scenario=scenario, start="empty")
    n_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return work, n_bytes


def report_hard_states() -> None:
    """Time Lambert-Strict's decision in states where many sets of RT users are nearly as good.

    There are 300 RT users, of whom the slot fits a third.
    """
    rng = np.random.default_rng(0)
    slot_duration = 100.5 / np.log(21)
    env = gym.make(ENV_ID, n_rt=300, slot_duration=slot_duration, start="empty")
    agent = LambertStrict(env)
    unequal_gains = rng.uniform(0.5, 2, 300)
    gains_and_debts = {
        "equal gains, equal debts": (1, 400),
        "equal gains, nearly equal debts": (1, 400 + 1e-3 * rng.random(300)),
        "debt in proportion to airtime": (unequal_gains, 400 / np.log1p(20 * unequal_gains)),
    }
    for name, (gain, debt) in gains_and_debts.items():
        for power_debt in (0, 70):
            state = {"rt_arrivals": 1, "rt_gains": gain, "rt_debt": debt, "power_debt": power_debt}
            observation, _ = env.reset(seed=0, options={"state": state})
            decision = timed(agent.predict, [observation], calls=1)
            with warnings.catch_warnings(action="ignore"):
                seconds = min(decision() for _ in range(5))
            label = f"{name}, X = {power_debt}"
            print(f"{label:<46}{1e3 * seconds:8.2f} ms a decision")


def report_realistic() -> None:
    """Compare correlated fading, imperfect links and lists of scenarios with simpler cases."""
    rayleigh = vector(ENV_ID, 256)
    deadlines = vector(ENV_ID, 256, scenario="deadlines")

    markov = vector(ENV_ID, 256, scenario="correlated")
    compare("256 on Gauss-Markov fading, to Rayleigh", markov, rayleigh, "(target 0.6)")

    jakes = vector(ENV_ID, 256, channel={"kind": "jakes", "doppler": 0.024})
    compare("256 on Jakes fading, to Rayleigh", jakes, rayleigh, "(target 0.6)")

    linked = vector(ENV_ID, 256, scenario="deadlines", link={"report_correlation": 0.95})
    compare("256 with a link, to deadlines", linked, deadlines, "(target 0.6)")

    scenarios = [Scenario(mean_gain=1 + percent / 100) for percent in range(4)]
    listed = vector(ENV_ID, 256, scenario=scenarios)
    compare("256 on a list of scenarios, to one", listed, rayleigh)

    urban = single(ENV_ID, scenario="urban")
    compare("single urban, to CartPole-v1", urban, single("CartPole-v1"), "(target 0.7)")
    if importlib.util.find_spec("linkgym"):
        linkgym = single("linkgym:linkgym/LinkAdaptation-v0", calls=500)
        compare("single urban, to linkgym", urban, linkgym)


def report_growth() -> None:
    """Ten times the users, history or back-offs may take at most ten times the time and memory."""
    base = Scenario.load("mobile", link={"report_delay": 2})
    larger_scenarios = {
        "users": base.replace(n_rt=100, n_nrt=100, slot_duration=60),
        "history": base.replace(history=20),
        "back-offs": base.replace(**{"link.backoffs_db": np.linspace(0, 11, 120)}),
    }
    for name, scenario in larger_scenarios.items():
        compare_sizes(f"mobile with a link, to 10 x the {name}", ENV_ID, base, scenario, most=10)


def report_carrier() -> None:
    """Time the carrier's environments: one, a batch, and scenarios ten times as large."""
    base = OFDMAScenario.load("xr", mean_snr_db=18)
    # No packet of these can be sent in time, so each waits for its whole deadline of 10 ms.
    few_packets = base.replace(rt_traffic=Poisson(2_000, packet_bytes=500_000))
    many_packets = base.replace(rt_traffic=Poisson(20_000, packet_bytes=500_000))
    small_and_large = {
        "users": (base, base.replace(n_rt=60, n_nrt=40)),
        "sub-bands": (base, base.replace(n_subbands=170)),
        "waiting packets": (few_packets, many_packets),
    }
    for action, env_id in CARRIER_IDS.items():
        one_env = single(env_id, calls=3000, scenario="xr")
        compare(f"xr by {action}, to CartPole-v1", one_env, single("CartPole-v1"), "(target 0.5)")
        batch = vector(env_id, 64, scenario="xr")
        compare(f"64 xr by {action}, to one", batch, one_env, "(target 2)")
        for quantity, (small, large) in small_and_large.items():
            label = f"xr by {action}, to 10 x the {quantity}"
            compare_sizes(label, env_id, small, large, most=12, n_envs=4)
    three_cells = single(CARRIER_IDS["weights"], calls=3000, scenario="three-cells")
    compare("three-cells, to CartPole-v1", three_cells, single("CartPole-v1"), "(target 0.4)")


def report_network() -> None:
    """Compare the cost of a user's slot among 21 cells with that in one cell."""
    for n_envs in (1, 10):
        label = f"{n_envs} xr with EDF, to dense-urban, per user"
        one_cell = edf_per_user("xr", n_envs)
        compare(label, one_cell, edf_per_user("dense-urban", n_envs), "(target at most 2)")


def report_slicing() -> None:
    """Compare a slot of the slicing environment with one of the weights environment."""
    period = OFDMAScenario.load("slices").period
    for n_envs in (1, 32):
        envs = gym.make_vec("LambertSchedSlicing-v0", n_envs, scenario="slices")
        slicing = timed(envs.step, random_actions(envs), 1000 // period, n_envs * period)
        weights = vector(CARRIER_IDS["weights"], n_envs, scenario="slices")
        compare(f"slots of {n_envs} slices, to weights", slicing, weights, "(target 1)")


def report_paper_model() -> None:
    """Compare the paper's model with its peers, and with itself at other deadlines and sizes."""
    compare("single, to CartPole-v1", single(ENV_ID), single("CartPole-v1"), "(target 1)")
    if importlib.util.find_spec("mobile_env"):
        mobile_env = single("mobile_env:mobile-medium-central-v0", calls=20)
        compare("single, to mobile-env with 15 users", single(ENV_ID), mobile_env)

    cartpoles = vector("CartPole-v1", 256)
    compare("256 native, to CartPole's", vector(ENV_ID, 256), cartpoles, "(target 0.3)")
    compare(
        "256 with Lambert-Strict, to CartPole's", lambert_strict(256), cartpoles, "(target 0.25)"
    )
    compare("4096 native, to CartPole's", vector(ENV_ID, 4096), vector("CartPole-v1", 4096))
    compare("256 power environments, to CartPole's", vector(POWER_ENV_ID, 256), cartpoles)

    deadlines = vector(ENV_ID, 256, scenario="deadlines")
    compare("256 on deadlines, to default", deadlines, vector(ENV_ID, 256), "(target 0.5)")
    long_deadlines = vector(ENV_ID, 256, scenario="deadlines", deadline=40)
    compare("256 at a deadline of 4, to 40", deadlines, long_deadlines, "(target at most 10)")
    compare("100 + 100 users, to 1000 + 1000", crowd(100), crowd(1000), "(target at most 12)")


def main() -> None:
    print(f"Python {platform.python_version()} on {platform.machine()}")
    report_paper_model()
    report_carrier()
    report_network()
    report_slicing()
    report_realistic()
    report_growth()
    report_hard_states()
    report_start()
    report_memory()
    report_trace()


if __name__ == "__main__":
    main()
