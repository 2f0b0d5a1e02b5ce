"""The measurements behind `lsched reproduce`. Each yields the rows of one table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

from lsched_gym import Scenario, optimum
from lsched_gym.paper.envs.layouts import SET_ENV_ID
from lsched_gym.paper.scenario.constants import cell_of
from lsched_gym.paper.step.encoding import peak_rates_of
from lsched_gym.paper.step.power import lambert_power, rate_at, water_filling
from lsched_gym.paper.step.records import Slots, slots_of

from ..experiments.loading import load_agent
from ..experiments.measuring import EvaluationSize
from .baselines.lambert_strict import SEARCHES, LambertStrict

Row = dict[str, Any]
_SIZES = (2, 4, 6, 8, 10, 12, 14, 20, 30, 40)
_LARGEST_EXHAUSTIVE = 14
_SLOTS_COUNTED = 400


def throughput_by_users(evaluation: EvaluationSize) -> Iterator[Row]:
    # A short threshold and fewer slots, so that the exhaustive search finishes in time.
    evaluation = replace(evaluation, slots=max(evaluation.slots // 4, 1))
    for n_rt in (2, 4, 6, 8, 10):
        scenario = Scenario(n_rt=n_rt, nrt_arrival_rate=1, n_nrt=20, queue_threshold=25)
        for search in SEARCHES:
            agent = LambertStrict(scenario, search=search)
            result = evaluation.evaluate(f"{search}, {n_rt} RT users", agent, scenario)
            yield {
                "n_rt": n_rt,
                "search": search,
                "throughput": result.throughput,
                "throughput_ci95": result.throughput_ci95,
                "feasible": result.feasible,
                "optimum": optimum(scenario).throughput,
            }


def _running_slots(agent: LambertStrict) -> Slots:
    """Slots that Lambert-Strict meets in its steady state."""
    envs = gym.make_vec(SET_ENV_ID, _SLOTS_COUNTED, scenario=agent.scenario, start="steady")
    observations, _ = envs.reset(seed=0)
    for _ in range(500):
        observations, *_ = envs.step(agent.predict(observations)[0])
    return agent._decode(observations)


def _independent_slots(running: Slots, scenario: Scenario) -> Slots:
    """Every RT user has a packet, and a debt that is independent of its gain."""
    rng = np.random.default_rng(0)
    slots = slots_of(cell_of(scenario), running.values.copy())
    slots.arrivals[:], slots.reports[:] = 1, rng.exponential(size=slots.reports.shape)
    slots.peak_rates[:] = peak_rates_of(slots.reports, scenario.max_power)
    slots.queues[:, : scenario.n_rt] *= rng.uniform(0, 2, (len(slots.queues), scenario.n_rt))
    return slots


def sets_by_users(evaluation: EvaluationSize) -> Iterator[Row]:
    for n_rt in _SIZES:
        scenario = Scenario(n_rt=n_rt, slot_duration=n_rt / 2, delivery_target=0.85)
        running = _running_slots(LambertStrict(scenario))
        kinds = {"running": running, "independent": _independent_slots(running, scenario)}
        for states, slots in kinds.items():
            for search in SEARCHES:
                if search != "exhaustive" or n_rt <= _LARGEST_EXHAUSTIVE:
                    sets = LambertStrict(scenario, search=search)._decide(slots).sets
                    yield {"n_rt": n_rt, "states": states, "search": search, "sets": sets.mean()}


def power_by_gain(evaluation: EvaluationSize) -> Iterator[Row]:
    """At the default scenario's optimal prices, with time priced by an NRT user of gain 3."""
    scenario = Scenario()
    prices: Any = optimum(scenario).prices
    peak, power_price = scenario.max_power, prices.power / scenario.slot_duration
    _, time_price = water_filling(prices.nrt[0], 3.0, power_price, peak)
    for gain in np.geomspace(0.02, 20, 121).tolist():
        lambert, _ = lambert_power(time_price / power_price, gain, rate_at(peak, gain), peak)
        filled, _ = water_filling(prices.nrt[0], gain, power_price, peak)
        yield {"gain": gain, "lambert_power": lambert, "water_filling_power": filled}


@cache  # two figures show it
def _at_threshold(name: str, threshold: int, evaluation: EvaluationSize) -> Row:
    scenario = Scenario(queue_threshold=threshold)
    result = evaluation.evaluate(f"{name} at {threshold}", load_agent(name, scenario), scenario)
    return {
        "agent": name,
        "queue_threshold": threshold,
        "throughput": result.throughput,
        "throughput_ci95": result.throughput_ci95,
        "delay": result.delay,
        "score": result.score,
        "score_ci95": result.score_ci95,
        "status": result.status,
        "optimum": optimum(scenario).throughput,
    }


def delay_by_threshold(evaluation: EvaluationSize) -> Iterator[Row]:
    for threshold in (5, 10, 25, 50, 100, 200, 400):
        yield _at_threshold("lambert-strict", threshold, evaluation)


def score_by_delay(evaluation: EvaluationSize) -> Iterator[Row]:
    yield from delay_by_threshold(evaluation)
    for threshold in (2, 3, 5, 10, 25, 100):
        yield _at_threshold("price-tracker", threshold, evaluation)
