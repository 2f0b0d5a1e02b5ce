"""Measuring baselines on a second core, while this process does other work."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

import gymnasium as gym

from lsched_gym import Scenario
from lsched_gym.dual.solution import remember_solution, solution
from lsched_gym.envs import SET_ENV_ID
from lsched_gym.evaluation.protocol import Measurement
from lsched_gym.model.threads import thread_limit

from ..runs.evaluation_size import EvaluationSize
from ..runs.processes import process_pool
from .loading import BASELINES

_LEAST_SLOTS = 10_000  # with fewer, starting a process takes longer than the work


def _measure(name: str, scenario: Scenario, evaluation: EvaluationSize, env_id: str) -> Measurement:
    """The random agent plays the given environment; the others need only the scenario."""
    cell: Any = gym.make(env_id, scenario=scenario) if name == "random" else scenario
    return evaluation.measure(name, BASELINES[name](cell), scenario)


def _measure_in_worker(solved: Any, *job: Any) -> tuple[Measurement, list[Warning | str]]:
    remember_solution(job[1], solved)
    with warnings.catch_warnings(record=True) as caught:
        return _measure(*job), [each.message for each in caught]


@contextmanager
def measured_aside(
    names: Sequence[str], scenario: Scenario, evaluation: EvaluationSize, env_id: str = SET_ENV_ID
) -> Iterator[Callable[[str], Measurement]]:
    """Yields a function that gives a baseline's measurement, wherever it is made.

    Another process works through `names` in order. One that it has not begun when it is
    asked for is measured here.
    """
    if not names or thread_limit() < 2 or evaluation.slots < _LEAST_SLOTS:
        yield lambda name: _measure(name, scenario, evaluation, env_id)
        return

    waiting, started = list(names), dict[str, Future[tuple[Measurement, list[Warning | str]]]]()

    def start_next(_: object = None) -> None:
        with suppress(IndexError, RuntimeError):  # none is left, or the pool has closed
            name = waiting.pop(0)
            job = name, scenario, evaluation, env_id
            started[name] = pool.submit(_measure_in_worker, solved, *job)
            started[name].add_done_callback(start_next)

    def measurement(name: str) -> Measurement:
        with suppress(ValueError):
            waiting.remove(name)
        if name not in started or started[name].exception():
            return _measure(name, scenario, evaluation, env_id)
        measured, messages = started[name].result()
        for message in messages:
            warnings.warn(message, stacklevel=1)
        return measured

    solved = solution(scenario)
    with process_pool() as pool:
        start_next()
        yield measurement
