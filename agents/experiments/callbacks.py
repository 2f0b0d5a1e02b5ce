"""Watching a learner as it trains."""

from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback

from lsched_gym.core.scenario import BaseScenario

from .measuring import CurvePoint, curve_point

_PROBES, _SCORES = 20, 5
_LEAST_STEPS = 20_000  # between two scores, each of which takes about as long as so many steps


class ProbeCallback(BaseCallback):
    """Shows progress. At even intervals it adds to the learning curve, logs it and saves."""

    def __init__(
        self,
        scenario: BaseScenario,
        steps: int,
        curve: list[CurvePoint],
        show: Callable[..., None],
        save: Callable[[], None],
        has_bound: bool,
    ) -> None:
        super().__init__()
        self._scenario, self._steps, self._curve = scenario, steps, curve
        self._show, self._save, self._has_bound = show, save, has_bound

    def _on_rollout_start(self) -> None:
        done = self.model.num_timesteps
        if not self._curve or done >= self._curve[-1].steps + self._steps / _PROBES:
            self._probe(max(self._steps / _SCORES, _LEAST_STEPS))
            self._save()
        last = self._curve[-1]
        self._show(done, f"throughput {last.throughput:.2f}, delivery {last.delivery:.2f}")

    def _on_training_end(self) -> None:
        self._probe(0 if self._steps >= _LEAST_STEPS else _LEAST_STEPS)

    def _probe(self, steps_between_scores: float) -> None:
        done = self.model.num_timesteps
        scored_steps = [point.steps for point in self._curve if point.score is not None]
        if scored_steps:
            is_due = done - scored_steps[-1] >= steps_between_scores
        else:  # a curve begins with the untrained agent's score, unless training is very short
            is_due = self._steps >= _LEAST_STEPS or done >= _LEAST_STEPS
        is_scored = self._has_bound and is_due
        point = curve_point(self.model, self._scenario, done, is_scored)
        self._curve.append(point)
        for measure in CurvePoint._fields[1:]:
            if (value := getattr(point, measure)) is not None:
                self.logger.record(f"probe/{measure}", value)
        self.logger.dump(point.steps)

    def _on_step(self) -> bool:
        return True
