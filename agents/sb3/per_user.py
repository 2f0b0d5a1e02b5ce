"""PPO with an advantage for each user. A saved model opens with the stock `PPO.load`."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from stable_baselines3 import PPO
from torch import Tensor

from lsched_gym.errors import InputTypeError
from lsched_gym.numerics import Floats

from .adapter import VecEnvAdapter


class UserRewards(Protocol):
    """Each user's part of the reward, worked out from observations and info."""

    def of(self, inputs: Any, info: dict[str, Any]) -> Floats: ...

    def for_choices(self, advantages: Tensor) -> Tensor:
        """The advantage of each user's choice, given that of each part."""


class _Batch(NamedTuple):
    """Each has the samples first, and all but the actions have the users second."""

    actions: Tensor
    log_probs: Tensor
    has_choice: Tensor
    is_played: Tensor
    advantages: Tensor
    returns: Tensor


class PerUserPPO(PPO):
    """Each user has its own reward, value and clipped ratio, which keeps out the others' noise.

    The environments are a `VecEnvAdapter` around a native vector environment. The policy has:

    - `read(observations)`: the inputs of `UserRewards.of`, the network's tensors, and which users
      have a choice to make;
    - `user_outputs(*tensors)`: a distribution with `sample`, `user_log_probs` and `user_bonuses`;
      and for each part of the reward, its value and how much of that the slot before carried over;
    - `user_rewards(envs)`: `UserRewards`.

    A callback's `locals` have `new_obs`, `rewards`, `dones` and the batch's `info`, but no `infos`.
    """

    policy: Any
    _rewards: UserRewards

    def _excluded_save_params(self) -> list[str]:
        own = ["_rewards", "_batch", "_tensors", "_is_restarting"]
        return [*super()._excluded_save_params(), *own]

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(self.env, VecEnvAdapter):
            raise InputTypeError(
                "an advantage for each user needs VecEnvAdapter(gym.make_vec(...)) as the "
                "environment. To train on any other, save the model and open it with PPO.load."
            )
        before, answer = self._last_obs, super()._setup_learn(*args, **kwargs)
        if self._last_obs is not before:  # the environments were reset
            self._rewards = self.policy.user_rewards(self.env.envs)
            self._is_restarting = np.zeros(self.env.num_envs, np.bool_)
        return answer

    @torch.no_grad()
    def collect_rollouts(
        self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        policy, seen, steps = self.policy, [], []
        callback.on_rollout_start()
        for _ in range(n_rollout_steps):
            inputs, tensors, has_choice = policy.read(self._last_obs)
            choices, values = policy.user_outputs(*tensors)
            actions = choices.sample()
            self._last_obs, whole, _, truncated, info = env.envs.step(actions.cpu().numpy())
            # The step that restarts an episode plays no slot.
            is_played = values.new_tensor(~self._is_restarting)[:, None]
            rewards = values.new_tensor(self._rewards.of(inputs, info))
            log_probs = choices.user_log_probs(actions)
            seen.append(tensors)
            steps.append((actions, log_probs, has_choice * is_played, is_played, rewards, values))
            self._is_restarting = truncated
            self.num_timesteps += env.num_envs
            step = {"new_obs": self._last_obs, "rewards": whole, "dones": truncated, "info": info}
            callback.update_locals(step)
            if not callback.on_step():
                return False
        *parts, rewards, values = (torch.stack(each) for each in zip(*steps, strict=True))
        last_values = policy.user_outputs(*policy.read(self._last_obs)[1])[1]
        values, carried = torch.cat([values, last_values[None]]).unbind(-1)
        advantages = self._advantages(rewards, values, carried, is_played=parts[-1])
        parts += [self._rewards.for_choices(advantages), advantages + values[:-1]]
        self._batch = _Batch._make(each.flatten(0, 1) for each in parts)
        self._tensors = [torch.cat(each) for each in zip(*seen, strict=True)]
        callback.on_rollout_end()
        return True

    def _advantages(
        self, rewards: Tensor, values: Tensor, carried: Tensor, is_played: Tensor
    ) -> Tensor:
        """Generalised advantage estimation, by step, environment and part."""
        advantages = torch.zeros_like(values)
        for step in reversed(range(len(rewards))):
            later = carried[step + 1] + self.gae_lambda * advantages[step + 1]
            advantages[step] = is_played[step] * (rewards[step] + self.gamma * later - values[step])
        return advantages[:-1]

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        schedule: Any = self.clip_range
        limit, whole = schedule(self._current_progress_remaining), self._batch
        if not whole.has_choice.any():
            return
        squares = (whole.has_choice * whole.advantages.square()).sum(0)
        spreads = (squares / whole.has_choice.sum(0).clamp(min=1)).sqrt() + 1e-8
        for _ in range(self.n_epochs):
            for rows in torch.randperm(len(whole.actions)).split(self.batch_size):
                batch = _Batch._make(each[rows] for each in whole)
                choices, values = self.policy.user_outputs(*(each[rows] for each in self._tensors))
                ratios = (choices.user_log_probs(batch.actions) - batch.log_probs).exp()
                scaled = batch.advantages / spreads
                clipped = ratios.clamp(1 - limit, 1 + limit)
                objectives = torch.minimum(ratios * scaled, clipped * scaled)
                objectives = objectives + self.ent_coef * choices.user_bonuses()
                loss = -(objectives * batch.has_choice).sum() / batch.has_choice.sum().clamp(min=1)
                loss += (
                    self.vf_coef
                    * (batch.is_played * (values[..., 0] - batch.returns)).square().mean()
                )
                self.policy.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
            self._n_updates += 1
