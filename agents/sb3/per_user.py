"""PPO with an advantage for each user. A saved model opens with the stock `PPO.load`.

With a single reward, the effect of one user's action is lost in the noise of the other users'
channels. So the reward is split into parts, each with its own value estimate, and each user's
action has its own clipped probability ratio.
See docs/training.md, "What matters".

In the shapes, "choices" are the users' decisions in one slot, and "parts" are the terms of the
split reward. The critic gives two numbers per part: its value, and its "carried value". The carried
value is the portion of the value that is due to earlier slots, and is used for bootstrapping.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from torch import Tensor

from lsched_gym.errors import InputTypeError

from .adapter import VecEnvAdapter
from .user_rewards import UserRewards


class _Step(NamedTuple):
    """What one step of a rollout records. A whole rollout has the steps as a first axis."""

    actions: Tensor  # (environments, size of an action)
    log_probs: Tensor  # (environments, choices)
    has_choice: Tensor  # (environments, choices) 1 if the user had a choice to make
    is_played: Tensor  # (environments, 1) 0 if the step restarted an episode, and played no slot
    rewards: Tensor  # (environments, parts)
    values: Tensor  # (environments, parts, 2) the value, then the carried value


class _Batch(NamedTuple):
    """Samples to train on. A sample is one step of one environment."""

    actions: Tensor  # (samples, size of an action)
    log_probs: Tensor  # (samples, choices) under the policy that collected them
    has_choice: Tensor  # (samples, choices)
    is_played: Tensor  # (samples, 1)
    advantages: Tensor  # (samples, choices)
    returns: Tensor  # (samples, parts)


class PerUserPPO(PPO):
    """Each user has its own reward, value and clipped ratio, which keeps out the others' noise.

    The environments are a `VecEnvAdapter` around this package's own vector environment (not
    Gymnasium's "sync" or "async" one). The policy must have these methods:

    - `read(observations)`: the inputs of `UserRewards.of`, the network's tensors, and which users
      have a choice to make;
    - `user_outputs(*tensors)`: a distribution with `sample`, `user_log_probs` and `user_bonuses`;
      and for each part of the reward, its value and its carried value;
    - `user_rewards(envs)`: the `UserRewards` object that splits the reward into its parts.

    A callback's `locals` have `new_obs`, `rewards`, `dones` and the batch's `info`, but no `infos`.
    """

    policy: Any
    _rewards: UserRewards
    _batch: _Batch  # the last rollout
    _tensors: list[Tensor]  # the network's inputs for the samples of `_batch`

    def _excluded_save_params(self) -> list[str]:
        rollout_attributes = ["_rewards", "_batch", "_tensors", "_is_restarting"]
        return super()._excluded_save_params() + rollout_attributes

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        """Prepare as PPO does, and start the users' rewards anew if the environments are reset."""
        if not isinstance(self.env, VecEnvAdapter):
            raise InputTypeError(
                "an advantage for each user needs VecEnvAdapter(gym.make_vec(...)) as the "
                "environment. To train on any other, save the model and open it with PPO.load."
            )
        earlier_observations = self._last_obs
        timesteps_and_callback = super()._setup_learn(*args, **kwargs)
        # The base class replaces `_last_obs` only if it resets the environments.
        was_reset = self._last_obs is not earlier_observations
        if was_reset:
            self._rewards = self.policy.user_rewards(self.env.envs)
            self._is_restarting = np.zeros(self.env.num_envs, np.bool_)
        return timesteps_and_callback

    @torch.no_grad()
    def collect_rollouts(
        self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        """Play a rollout, and keep it for `train`. PPO's `rollout_buffer` is not used.

        Returns:
            False if the callback stopped the training.
        """
        steps = []
        tensors_by_step = []
        callback.on_rollout_start()
        for _ in range(n_rollout_steps):
            step, tensors = self._play_step(env, callback)
            steps.append(step)
            tensors_by_step.append(tensors)
            if not callback.on_step():
                return False

        rollout = _Step._make(torch.stack(field) for field in zip(*steps, strict=True))
        self._batch = self._batch_of(rollout)
        self._tensors = [torch.cat(tensors) for tensors in zip(*tensors_by_step, strict=True)]
        callback.on_rollout_end()
        return True

    def _play_step(self, env: Any, callback: Any) -> tuple[_Step, Sequence[Tensor]]:
        """Step all environments with sampled actions. Returns the record and the network's inputs.

        This bypasses the adapter, which would split the batched info into one dict per environment.
        The inner environment uses next-step autoreset: the step after an episode's last one only
        resets it, and `is_played` masks that step out.
        """
        reward_inputs, tensors, has_choice = self.policy.read(self._last_obs)
        distribution, values = self.policy.user_outputs(*tensors)
        actions = distribution.sample()
        observations, joint_rewards, _, truncated, info = env.envs.step(actions.cpu().numpy())

        split_rewards = self._rewards.of(reward_inputs, info)
        is_played = values.new_tensor(~self._is_restarting)[:, None]
        step = _Step(
            actions=actions,
            log_probs=distribution.user_log_probs(actions),
            has_choice=has_choice * is_played,
            is_played=is_played,
            rewards=values.new_tensor(split_rewards),
            values=values,
        )
        self._last_obs = observations
        self._is_restarting = truncated
        self.num_timesteps += env.num_envs
        callback.update_locals(
            {"new_obs": observations, "rewards": joint_rewards, "dones": truncated, "info": info}
        )
        return step, tensors

    def _batch_of(self, rollout: _Step) -> _Batch:
        """Add advantages and returns to a rollout, and merge its steps and environments."""
        _, last_tensors, _ = self.policy.read(self._last_obs)
        _, last_values = self.policy.user_outputs(*last_tensors)
        values, carried_values = torch.cat([rollout.values, last_values[None]]).unbind(dim=-1)
        advantages = self._advantages(rollout.rewards, values, carried_values, rollout.is_played)
        batch = _Batch(
            actions=rollout.actions,
            log_probs=rollout.log_probs,
            has_choice=rollout.has_choice,
            is_played=rollout.is_played,
            advantages=self._rewards.for_choices(advantages),
            returns=advantages + values[:-1],
        )
        return _Batch._make(field.flatten(0, 1) for field in batch)

    def _advantages(
        self, rewards: Tensor, values: Tensor, carried_values: Tensor, is_played: Tensor
    ) -> Tensor:
        """Generalised advantage estimation, for each part of the reward.

            A[t] = reward[t] + γ (carried value[t + 1] + λ A[t + 1]) − value[t]

        Standard GAE has value[t + 1] in place of the carried value. In the single-cell model, the
        carried value leaves out the packets that arrive in slot t + 1.

        Args:
            rewards: (steps, environments, parts).
            values: (steps + 1, environments, parts).
            carried_values: (steps + 1, environments, parts).
            is_played: (steps, environments, 1). The advantage is 0 where this is 0.

        Returns:
            (steps, environments, parts).
        """
        advantages = torch.zeros_like(values)
        for step in reversed(range(len(rewards))):
            later_return = carried_values[step + 1] + self.gae_lambda * advantages[step + 1]
            advantage = rewards[step] + self.gamma * later_return - values[step]
            advantages[step] = is_played[step] * advantage
        return advantages[:-1]

    def train(self) -> None:
        """Update the policy from the last rollout, in minibatches."""
        self._update_learning_rate(self.policy.optimizer)
        clip_schedule: Any = self.clip_range
        clip_range = clip_schedule(self._current_progress_remaining)
        batch = self._batch
        if not batch.has_choice.any():
            return
        advantage_scales = _advantage_scales(batch)

        for _ in range(self.n_epochs):
            shuffled_samples = torch.randperm(len(batch.actions))
            for samples in shuffled_samples.split(self.batch_size):
                loss = self._loss(samples, advantage_scales, clip_range)
                self.policy.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
            self._n_updates += 1

    def _loss(self, samples: Tensor, advantage_scales: Tensor, clip_range: float) -> Any:
        """PPO's clipped loss, averaged over the choices that were made, plus the values' loss.

        `samples` has the indices of a minibatch, and `advantage_scales` is (choices,).
        """
        minibatch = _Batch._make(field[samples] for field in self._batch)
        tensors = [tensor[samples] for tensor in self._tensors]
        distribution, values = self.policy.user_outputs(*tensors)

        log_probs = distribution.user_log_probs(minibatch.actions)
        ratios = (log_probs - minibatch.log_probs).exp()
        clipped_ratios = ratios.clamp(1 - clip_range, 1 + clip_range)
        advantages = minibatch.advantages / advantage_scales
        objectives = torch.minimum(ratios * advantages, clipped_ratios * advantages)
        exploration_bonuses = distribution.user_bonuses()
        objectives = objectives + self.ent_coef * exploration_bonuses
        n_choices = minibatch.has_choice.sum().clamp(min=1)
        policy_loss = -(objectives * minibatch.has_choice).sum() / n_choices

        predicted_returns = values[..., 0]  # the carried values are not needed here
        value_errors = minibatch.is_played * (predicted_returns - minibatch.returns)
        value_loss = value_errors.square().mean()
        return policy_loss + self.vf_coef * value_loss


def _advantage_scales(batch: _Batch) -> Tensor:
    """(choices,) the root mean square of each user's advantages, where it had a choice."""
    sums_of_squares = (batch.has_choice * batch.advantages.square()).sum(dim=0)
    n_samples = batch.has_choice.sum(dim=0).clamp(min=1)
    return (sums_of_squares / n_samples).sqrt() + 1e-8
