"""PPO with an advantage for each user. A saved model opens with the stock `PPO.load`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from torch import Tensor

from .carrier_inputs import UserRewards
from .carrier_policy import CarrierPolicy


class _Batch(NamedTuple):
    """Each has the axes (samples, users) first."""

    features: Tensor
    centres: Tensor
    has_data: Tensor
    actions: Tensor
    log_probs: Tensor
    advantages: Tensor
    returns: Tensor


class PerUserPPO(PPO):
    """Each user has its own reward, value and clipped ratio, so no other's noise enters its update.

    It needs a `CarrierPolicy`, and a `VecEnvAdapter` around a native vector environment that
    restarts an episode in the step after its last.
    """

    policy: CarrierPolicy
    _rewards: UserRewards | None = None

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rewards", "_batch", "_is_restarting"]

    def collect_rollouts(
        self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        policy, envs, reader = self.policy, env.envs, self.policy.reader
        if self._rewards is None:
            self._rewards = UserRewards(reader, list(envs.unwrapped.scenarios))
            self._is_restarting = np.zeros(env.num_envs, np.bool_)
        callback.on_rollout_start()
        steps, rewards, counts = [], [], []
        observations: Any = self._last_obs
        for _ in range(n_rollout_steps):
            features, centres, has_data = policy.tensors(inputs := reader.inputs(observations))
            with torch.no_grad():
                actions = (choices := policy.choices(features, centres)).rsample()
                log_probs = choices.log_prob(actions)
            observations, _, _, truncated, info = envs.step(
                policy.with_nrt_users(actions).cpu().numpy()
            )
            # The step that restarts an episode plays no slot.
            counts.append(centres.new_tensor(~self._is_restarting)[:, None])
            rewards.append(centres.new_tensor(self._rewards.of(inputs, info)))
            steps.append((features, centres, has_data * counts[-1], actions, log_probs))
            self._is_restarting = truncated
            self.num_timesteps += env.num_envs
            if not callback.on_step():
                return False
        self._last_obs = observations
        parts = [torch.stack(each) for each in zip(*steps, strict=True)]
        with torch.no_grad():
            values = policy.values(
                torch.cat([parts[0], policy.tensors(reader.inputs(observations))[0][None]])
            )
        advantages = torch.zeros_like(values)
        for step in reversed(range(n_rollout_steps)):
            later = values[step + 1] + self.gae_lambda * advantages[step + 1]
            advantages[step] = counts[step] * (rewards[step] + self.gamma * later - values[step])
        parts += [advantages[:-1], (advantages + values)[:-1]]
        self._batch = _Batch._make(each.flatten(0, 1) for each in parts)
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        schedule: Any = self.clip_range
        limit, whole = schedule(self._current_progress_remaining), self._batch
        if not whole.has_data.any():  # no RT user had a choice to make
            return
        spread = whole.advantages[whole.has_data > 0].std().nan_to_num(1) + 1e-8
        for _ in range(self.n_epochs):
            for rows in torch.randperm(len(whole.actions)).split(self.batch_size):
                batch = _Batch._make(each[rows] for each in whole)
                log_probs = self.policy.choices(batch.features, batch.centres).log_prob(
                    batch.actions
                )
                ratios, gains = (log_probs - batch.log_probs).exp(), batch.advantages / spread
                clipped = torch.minimum(ratios * gains, ratios.clamp(1 - limit, 1 + limit) * gains)
                loss = -(clipped * batch.has_data).sum() / batch.has_data.sum().clamp(min=1)
                loss += (
                    self.vf_coef
                    * (self.policy.values(batch.features) - batch.returns).square().mean()
                )
                self.policy.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.policy.actor.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
            self._n_updates += 1
