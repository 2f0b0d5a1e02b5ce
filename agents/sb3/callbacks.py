"""Watching a learner as it trains."""

from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback

from lsched_gym.core.scenario import BaseScenario

from ..runs.measuring import Probe, probe

_PROBES = 20


class ProbeCallback(BaseCallback):
    """Shows progress. At even intervals it adds to the learning curve, logs it and saves."""

    def __init__(
        self,
        scenario: BaseScenario,
        steps: int,
        curve: list[Probe],
        show: Callable[..., None],
        save: Callable[[], None],
    ) -> None:
        super().__init__()
        self._scenario, self._steps, self._curve = scenario, steps, curve
        self._show, self._save = show, save

    def _on_rollout_start(self) -> None:
        done = self.model.num_timesteps
        if not self._curve or done >= self._curve[-1].steps + self._steps / _PROBES:
            self._probe()
            self._save()
        last = self._curve[-1]
        self._show(done, f"throughput {last.throughput:.2f}, delivery {last.delivery:.2f}")

    def _on_training_end(self) -> None:
        self._probe()

    def _probe(self) -> None:
        point = probe(self.model, self._scenario, self.model.num_timesteps)
        self._curve.append(point)
        for measure in Probe._fields[1:]:
            self.logger.record(f"probe/{measure}", getattr(point, measure))
        self.logger.dump(point.steps)

    def _on_step(self) -> bool:
        return True
