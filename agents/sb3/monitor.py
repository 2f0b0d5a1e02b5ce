"""Watching a learner as it trains."""

from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback

from lsched_gym import Scenario

from ..curve import Point, probe

_PROBES = 20


class Monitor(BaseCallback):
    """Adds to the learning curve at even intervals, and shows progress."""

    def __init__(
        self, scenario: Scenario, steps: int, curve: list[Point], show: Callable[..., None]
    ) -> None:
        super().__init__()
        self._scenario, self._steps, self._curve, self._show = scenario, steps, curve, show

    def _on_rollout_start(self) -> None:
        done = self.model.num_timesteps
        if not self._curve or done >= self._curve[-1].steps + self._steps / _PROBES:
            self._probe()
        last = self._curve[-1]
        self._show(done, f"throughput {last.throughput:.2f}, delivery {last.delivery:.2f}")

    def _on_training_end(self) -> None:
        self._probe()

    def _probe(self) -> None:
        self._curve.append(probe(self.model, self._scenario, self.model.num_timesteps))

    def _on_step(self) -> bool:
        return True
