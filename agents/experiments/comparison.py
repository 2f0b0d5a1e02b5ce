"""Several agents on the same sample paths."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lsched_gym.core.bounds import bound_of
from lsched_gym.core.files import FORMAT_VERSION
from lsched_gym.core.model import Bound
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.evaluation.protocol import Measurement
from lsched_gym.evaluation.result import Result
from lsched_gym.evaluation.rollout import Rollout
from lsched_gym.numerics.threads import thread_limit
from lsched_gym.support.progress import progress_bar
from lsched_gym.support.statistics import half_width

from .files import library_versions
from .loading import agent_files, check_baseline, is_baseline, labelled, load_agent, without_setting
from .measuring import EvaluationSize
from .processes import in_processes
from .rows import is_rt_only

_LEAST_SLOTS = 10_000  # with fewer, starting processes takes longer than the work


def ranked(results: Mapping[str, Result]) -> dict[str, Result]:
    """Best first; then those without a verdict; then those that missed their targets.

    With no NRT traffic there is no score, so the satisfied users count, and then the miss rate.
    """

    def merit(name: str) -> tuple[float, ...]:
        result = results[name]
        if is_rt_only(result):
            return result.satisfied or 0, -sum(result.rt_misses) / max(sum(result.rt_packets), 1)
        return result.feasible, result.status != "infeasible", result.score or 0, result.throughput

    return {name: results[name] for name in sorted(results, key=merit, reverse=True)}


def with_reference(agents: dict[str, str], versus: str | None) -> tuple[dict[str, str], str | None]:
    """The agents by label, with the one to compare with first, and that one's label."""
    if versus is None:
        return agents, None
    ((label, name),) = labelled([versus]).items()
    if label == name and label not in agents:  # it may be among them under another label
        label = next((other for other in agents if agents[other] == name), label)
    return {label: name} | agents, label


def score_difference(result: Result, reference: Result) -> tuple[float | None, float | None]:
    """The gain in score, seed by seed, and its 95% half-width; None unless both have a score."""
    if not (result.seed_scores and reference.seed_scores):
        return None, None
    return _paired(result.seed_scores, reference.seed_scores)


def _paired(ours: Sequence[float], theirs: Sequence[float]) -> tuple[float, float | None]:
    gains = np.subtract(ours, theirs)
    return float(gains.mean()), half_width(gains)


def describe_failure(error: BaseException) -> str:
    is_explained = type(error) in (ValueError, TypeError, ModuleNotFoundError)
    return str(error) if is_explained else f"{type(error).__name__}: {error}"


def _measure_in_worker(
    label: str, name: str, scenario: BaseScenario, evaluation: EvaluationSize, solved: Bound | None
) -> tuple[str, Measurement | None, list[Warning | str]]:
    """A baseline's measurement and its warnings. If it fails, the parent tries and reports it."""
    if solved:
        bound_of(scenario, solved)
    measured = None
    with warnings.catch_warnings(record=True) as caught, suppress(Exception):
        measured = evaluation.measure(label, load_agent(name, scenario), scenario)
    return label, measured, [each.message for each in caught]


@dataclass
class Comparison:
    """Each agent's result, or why it has none."""

    scenario: BaseScenario
    evaluation: EvaluationSize
    versus: str | None = None  # the label of the agent that the others are paired with
    results: dict[str, Result] = field(default_factory=dict)
    rollouts: dict[str, Rollout] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, agents: Mapping[str, str], normalize: Path | None = None) -> None:
        """Evaluate the agents, which are given by their labels."""
        for label, name in agents.items():
            with self._failure_of(label):
                agent_files(name)
                if is_baseline(name):
                    check_baseline(without_setting(name)[0], self.scenario)
            if label in self.failures:  # say so now, while Ctrl-C still saves time
                warnings.warn(f"agent {label} is left out: {self.failures[label]}", stacklevel=1)
        baselines = {
            k: name for k, name in agents.items() if k not in self.failures and is_baseline(name)
        }
        if len(baselines) > 2 and thread_limit() > 1 and self.evaluation.slots >= _LEAST_SLOTS:
            self._add_in_workers(baselines)
        for label, name in agents.items():
            if label not in self.results:
                with self._failure_of(label):
                    agent = load_agent(name, self.scenario, normalize)
                    measured = self.evaluation.measure(label, agent, self.scenario)
                    self.results[label], self.rollouts[label] = measured
        self.results = {label: self.results[label] for label in agents if label in self.results}

    def _add_in_workers(self, agents: Mapping[str, str]) -> None:
        bound = None if self.evaluation.no_bound else bound_of(self.scenario)
        shared = self.scenario, self.evaluation, bound
        jobs = [(*agent, *shared) for agent in agents.items()]
        answers = in_processes(_measure_in_worker, jobs, min(thread_limit(), len(jobs)))
        with progress_bar("Evaluating the baselines", len(jobs)) as show:
            for done, (name, measured, messages) in enumerate(answers, 1):
                show(done, name)
                if measured:
                    self.results[name], self.rollouts[name] = measured
                    for message in messages:
                        warnings.warn(message, stacklevel=1)

    @contextmanager
    def _failure_of(self, name: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:  # a user's agent may raise anything
            self.failures[name] = describe_failure(error)

    def as_json(self) -> dict[str, Any]:
        agents = {
            name: asdict(result) | {"status": result.status}
            for name, result in ranked(self.results).items()
        }
        if reference := self.results.get(self.versus or ""):
            for name, figures in agents.items():
                result = self.results[name]
                pair = _paired(result.seed_throughputs, reference.seed_throughputs)
                figures["difference"], figures["difference_ci95"] = pair
                gain = score_difference(result, reference)
                figures["score_difference"], figures["score_difference_ci95"] = gain
        best = self.evaluation.optimum(self.scenario)
        return {
            "format_version": FORMAT_VERSION,
            "scenario": self.scenario.plain_fields(),
            "evaluation": asdict(self.evaluation),
            "optimum": best and asdict(best),
            "versus": self.versus,
            "agents": agents,
            "failures": self.failures,
            "versions": library_versions(),
        }
