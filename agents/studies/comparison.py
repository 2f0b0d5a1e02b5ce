"""Several agents on the same luck."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lsched_gym import Result, Scenario, optimum
from lsched_gym.evaluation.protocol import Measurement
from lsched_gym.evaluation.rollout import Rollout
from lsched_gym.scenario.fields import plain_fields
from lsched_gym.scenario.files import FORMAT_VERSION
from lsched_gym.support.intervals import half_width

from ..runs.evaluation_size import EvaluationSize
from ..runs.files import library_versions
from .aside import measured_aside
from .loading import BASELINES, agent_files, load_agent

REFERENCE = "lambert-strict"


def ranked(results: Mapping[str, Result]) -> dict[str, Result]:
    """Best first; then those that have not settled; infeasible agents last."""

    def merit(name: str) -> tuple[bool, bool, float, float]:
        result = results[name]
        return result.feasible, result.status != "infeasible", result.score or 0, result.throughput

    return {name: results[name] for name in sorted(results, key=merit, reverse=True)}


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


@dataclass
class Comparison:
    """Each agent's result, or why it has none."""

    scenario: Scenario
    evaluation: EvaluationSize
    results: dict[str, Result] = field(default_factory=dict)
    rollouts: dict[str, Rollout] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def add(self, names: Sequence[str], normalize: Path | None = None) -> None:
        """Evaluate the agents, and the reference that they are paired with."""
        for name in names:
            with self._failure_of(name):
                agent_files(name)
            if name in self.failures:  # say so now, while Ctrl-C still saves time
                warnings.warn(f"agent {name} cannot be found, and is left out", stacklevel=1)
        names = list(dict.fromkeys([REFERENCE, *names]))
        baselines = [name for name in names if name in BASELINES]
        # The other process starts on the baselines from one end, and this one from the other.
        order = [*(name for name in names if name not in BASELINES), *baselines[::-1]]
        aside = baselines if len(names) > 1 else []
        with measured_aside(aside, self.scenario, self.evaluation) as baseline:
            for name in order:
                with self._failure_of(name):
                    measured = baseline(name) if name in baselines else self._own(name, normalize)
                    self.results[name], self.rollouts[name] = measured
        self.results = {name: self.results[name] for name in names if name in self.results}

    def _own(self, name: str, normalize: Path | None) -> Measurement:
        agent = load_agent(name, self.scenario, normalize)
        return self.evaluation.measure(name, agent, self.scenario)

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
        if REFERENCE in self.results:
            for name, figures in agents.items():
                result, reference = self.results[name], self.results[REFERENCE]
                pair = _paired(result.seed_throughputs, reference.seed_throughputs)
                figures["difference"], figures["difference_ci95"] = pair
                gain = score_difference(result, reference)
                figures["score_difference"], figures["score_difference_ci95"] = gain
        return {
            "format_version": FORMAT_VERSION,
            "scenario": plain_fields(self.scenario),
            "evaluation": asdict(self.evaluation),
            "optimum": asdict(optimum(self.scenario)),
            "agents": agents,
            "failures": self.failures,
            "versions": library_versions(),
        }
