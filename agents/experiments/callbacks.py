"""The Stable-Baselines3 callback that records a learning curve and saves checkpoints.

Each point of the curve comes from a short evaluation (a *probe*) of the current model. Some points
also get a *score*, which compares the model with the *bound*, the highest throughput that any
policy can reach. A score takes much longer to estimate, so it is computed less often.
"""

from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback

from lsched_gym.core.scenario import BaseScenario

from .measuring import CurvePoint, curve_point

# The approximate number of points on a learning curve.
_CURVE_POINTS = 20
# The approximate number of those points that also get a score.
_SCORED_POINTS = 5
# Estimating one score takes about as long as training for this many steps.
_MIN_STEPS_BETWEEN_SCORES = 20_000


class ProbeCallback(BaseCallback):
    """Show training progress and, at regular intervals, extend the learning curve and save.

    Args:
        scenario: The scenario on which the curve is measured.
        total_steps: The number of steps at which training ends.
        curve: The learning curve so far. New points are appended to it.
        show_progress: Called with the number of steps done and a short status text.
        save: Saves the model and the curve.
        has_bound: Whether the bound is known, without which there is no score.
    """

    def __init__(
        self,
        scenario: BaseScenario,
        total_steps: int,
        curve: list[CurvePoint],
        show_progress: Callable[..., None],
        save: Callable[[], None],
        has_bound: bool,
    ) -> None:
        super().__init__()
        self._scenario = scenario
        self._total_steps = total_steps
        self._curve = curve
        self._show_progress = show_progress
        self._save = save
        self._has_bound = has_bound

    def _on_rollout_start(self) -> None:
        steps_done = self.model.num_timesteps
        steps_between_points = self._total_steps / _CURVE_POINTS
        if not self._curve or steps_done >= self._curve[-1].steps + steps_between_points:
            steps_between_scores = max(
                self._total_steps / _SCORED_POINTS, _MIN_STEPS_BETWEEN_SCORES
            )
            self._add_point(steps_between_scores)
            self._save()
        last_point = self._curve[-1]
        remark = f"throughput {last_point.throughput:.2f}, delivery {last_point.delivery:.2f}"
        self._show_progress(steps_done, remark)

    def _on_training_end(self) -> None:
        is_long_run = self._total_steps >= _MIN_STEPS_BETWEEN_SCORES
        if is_long_run:
            self._add_point(steps_between_scores=0)  # so the final model gets a score
        else:
            # A short run gets a score only if its last rollout carried it past the minimum.
            self._add_point(steps_between_scores=_MIN_STEPS_BETWEEN_SCORES)

    def _add_point(self, steps_between_scores: float) -> None:
        """Measure the model as it is now, append the point to the curve, and log it.

        The point gets no score if the last score is fewer than `steps_between_scores` steps old.
        """
        is_scored = self._has_bound and self._is_score_due(steps_between_scores)
        point = curve_point(self.model, self._scenario, self.model.num_timesteps, is_scored)
        self._curve.append(point)
        for name, value in point._asdict().items():
            if name != "steps" and value is not None:
                self.logger.record(f"probe/{name}", value)
        self.logger.dump(point.steps)

    def _is_score_due(self, steps_between_scores: float) -> bool:
        steps_done = self.model.num_timesteps
        scored_steps = [point.steps for point in self._curve if point.score is not None]
        if scored_steps:
            return steps_done - scored_steps[-1] >= steps_between_scores
        # The first score is due at once, unless the whole run is too short to be worth one.
        run_length = max(self._total_steps, steps_done)  # the last rollout may overshoot the total
        return run_length >= _MIN_STEPS_BETWEEN_SCORES

    def _on_step(self) -> bool:
        """Return True to continue training. `BaseCallback` requires this method."""
        return True
