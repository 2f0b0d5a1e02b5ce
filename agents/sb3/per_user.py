"""PPO with an advantage for each user. A saved model opens with the stock `PPO.load`.

With a single reward, the effect of one user's action is lost in the noise of the other users'
channels. So the reward is split into parts, each with its own value estimate, and each user's
action has its own clipped probability ratio.
See docs/5-background/learner.md.

Two axes recur in the shapes:

- "choices": the components of an action, such as how many packets to send to one user;
- "parts": the terms of the split reward, most of which belong to one user each.

For each part, the critic gives two numbers: the value, and a "carried value" to bootstrap from.
In the OFDMA model, the two are equal. In the single-cell model, they differ for a real-time user:

- the value counts all of the user's waiting packets;
- the carried value counts only the packets carried over from earlier slots, not the new arrivals.

An action's return thus leaves out the packets that arrive later, which would only add noise.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.utils import check_for_correct_spaces, explained_variance
from torch import Tensor

from lsched_gym.core.scenario import BaseScenario, scenarios_of

from .inputs import reward_of
from .user_rewards import UserRewards

_KL_ALLOWANCE = 1.5  # as in PPO, an update stops once the divergence exceeds this times `target_kl`
_VALUE, _CARRIED_VALUE = 0, 1  # indices on the last axis of the critic's output


class _Step(NamedTuple):
    """What one step of a rollout records."""

    actions: Tensor  # (environments, size of an action)
    log_probs: Tensor  # (environments, choices)
    has_choice: Tensor  # (environments, choices) 1 if the user had a choice to make
    not_done: Tensor  # (environments, 1) 0 if the episode ended with this step
    rewards: Tensor  # (environments, parts)
    values: Tensor  # (environments, parts, 2) the value, then the carried value


_Rollout = _Step  # the same fields, each with the steps as an extra first axis


def _stack_steps(steps: Sequence[_Step]) -> _Rollout:
    tensors_by_field = zip(*steps, strict=True)  # all steps' actions, then all their log_probs, …
    return _Rollout._make(torch.stack(tensors) for tensors in tensors_by_field)


class _Batch(NamedTuple):
    """Samples to train on. A sample is one step of one environment."""

    actions: Tensor  # (samples, size of an action)
    log_probs: Tensor  # (samples, choices) under the policy that collected them
    has_choice: Tensor  # (samples, choices)
    advantages: Tensor  # (samples, choices)
    values: Tensor  # (samples, parts) under the policy that collected them
    returns: Tensor  # (samples, parts)


class _StackedInfos(Mapping[str, Any]):
    """The environments' infos as one dict of batches. An entry is stacked when it is first read."""

    def __init__(self, infos: Sequence[Mapping[str, Any]]) -> None:
        self._infos = infos
        self._batches: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._batches:
            self._batches[name] = np.array([info[name] for info in self._infos])
        return self._batches[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._infos[0])

    def __len__(self) -> int:
        return len(self._infos[0])


class PerUserPPO(PPO):
    """Each user has its own reward, value and clipped ratio, which keeps out the others' noise.

    It takes any `VecEnv` of this package's environments. The users' rewards are computed from the
    observations and `info`, so a wrapper that changes the reward has no effect on them. The policy
    must have these methods:

    - `read(observations)`: a tuple of `reward_inputs` (the state that the users' rewards depend
      on), `network_inputs` (a sequence of tensors) and `has_choice` (which users have a choice);
    - `user_outputs(*network_inputs)`: the action distribution, and the critic's (samples, parts, 2)
      output. The distribution has `sample`, `user_log_probs` and `user_bonuses` (exploration
      bonuses, which take the place of PPO's entropy);
    - `user_rewards(scenarios, reward)`: the `UserRewards` that splits the reward into its parts.

    Callbacks, the rollout buffer and the logger get what they get from PPO. Their values,
    log-probabilities, returns and advantages are sums over the users.
    """

    policy: Any
    _rewards: UserRewards  # splits each step's reward into its parts
    _batch: _Batch  # the last rollout
    _network_inputs: list[Tensor]  # for the samples of `_batch`

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rewards", "_batch", "_network_inputs"]

    def set_env(self, env: Any, force_reset: bool = True) -> None:
        """Replace the environments. Unlike in PPO, their number may change."""
        check_for_correct_spaces(env, self.observation_space, self.action_space)
        # Whoever fine-tunes a pretrained agent cannot be expected to match its `n_envs`.
        self.n_envs = getattr(env, "num_envs", 1)
        super().set_env(env, force_reset)
        self.rollout_buffer = type(self.rollout_buffer)(
            self.n_steps,
            self.observation_space,
            self.action_space,
            device=self.device,
            gamma=self.gamma,
            gae_lambda=self.gae_lambda,
            n_envs=self.n_envs,
        )

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        """Prepare as PPO does, and start the users' rewards anew if the environments are reset."""
        earlier_observations = self._last_obs
        timesteps_and_callback = super()._setup_learn(*args, **kwargs)
        # The base class replaces `_last_obs` only if it resets the environments.
        was_reset = self._last_obs is not earlier_observations
        if was_reset or not hasattr(self, "_rewards"):
            scenarios = scenarios_of(BaseScenario, self.env)
            self._rewards = self.policy.user_rewards(scenarios, reward_of(self.env))
        return timesteps_and_callback

    @torch.no_grad()
    def collect_rollouts(
        self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        """Play a rollout, and keep it for `train`.

        Callbacks read this method's local variables, so those have the names that PPO gives them.

        Returns:
            False if the callback stopped the training.
        """
        self.policy.set_training_mode(False)
        rollout_buffer.reset()
        steps = []
        inputs_by_step = []
        callback.on_rollout_start()
        for n_steps in range(n_rollout_steps):  # noqa: B007  (callbacks read `n_steps`)
            obs_tensor = torch.as_tensor(self._last_obs, device=self.device)
            reward_inputs, network_inputs, has_choice = self.policy.read(self._last_obs)
            distribution, critic_outputs = self.policy.user_outputs(*network_inputs)
            sampled_actions = distribution.sample()
            user_log_probs = distribution.user_log_probs(sampled_actions)
            values = critic_outputs[..., _VALUE].sum(dim=1, keepdim=True)  # (environments, 1)
            log_probs = user_log_probs.sum(dim=1)
            actions = sampled_actions.cpu().numpy()
            clipped_actions = self._clipped(actions)

            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            self._update_info_buffer(infos, dones)

            # Training uses these (environments, parts) rewards instead of the scalar `rewards`.
            part_rewards = values.new_tensor(self._rewards.of(reward_inputs, _StackedInfos(infos)))
            if dones.any():  # bootstrap the truncated episodes from their last observations
                part_rewards[dones] += self.gamma * self._final_carried_values(infos, dones)
            not_done = values.new_tensor(~dones)[:, None]
            steps.append(
                _Step(
                    actions=sampled_actions,
                    log_probs=user_log_probs,
                    has_choice=has_choice,
                    not_done=not_done,
                    rewards=part_rewards,
                    values=critic_outputs,
                )
            )
            inputs_by_step.append(network_inputs)
            starts = self._last_episode_starts
            rollout_buffer.add(self._last_obs, actions, rewards, starts, values, log_probs)
            self._last_obs = new_obs
            self._last_episode_starts = dones

        rollout = _stack_steps(steps)
        self._batch = self._batch_of(rollout)
        self._network_inputs = [torch.cat(tensors) for tensors in zip(*inputs_by_step, strict=True)]
        returns = self._batch.returns.sum(dim=1).cpu().numpy()
        rollout_buffer.returns = returns.reshape(rollout_buffer.values.shape)
        rollout_buffer.advantages = rollout_buffer.returns - rollout_buffer.values
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    def _clipped(self, actions: Any) -> Any:
        """Return sampled actions within the bounds of the action space."""
        if isinstance(self.action_space, spaces.Box):
            return np.clip(actions, self.action_space.low, self.action_space.high)
        return actions

    def _carried_values(self, observations: Any) -> Tensor:
        """Return the (observations, parts) values to bootstrap from."""
        _, network_inputs, _ = self.policy.read(observations)
        _, critic_outputs = self.policy.user_outputs(*network_inputs)
        carried_values: Tensor = critic_outputs[..., _CARRIED_VALUE]
        return carried_values

    def _final_carried_values(self, infos: Sequence[Mapping[str, Any]], dones: Any) -> Tensor:
        """Return the carried values at the ends of episodes, which are only ever truncated."""
        ended = np.flatnonzero(dones).tolist()
        final_observations = [infos[index]["terminal_observation"] for index in ended]
        return self._carried_values(np.array(final_observations))

    def _batch_of(self, rollout: _Rollout) -> _Batch:
        """Add advantages and returns to a rollout, and merge its steps and environments."""
        values, carried_values = rollout.values.unbind(dim=-1)
        after_last_step = self._carried_values(self._last_obs)
        carried_values = torch.cat([carried_values, after_last_step[None]])
        part_advantages = self._advantages(
            rollout.rewards, values, carried_values, rollout.not_done
        )
        choice_advantages = self._rewards.for_choices(part_advantages)  # last axis: parts → choices
        batch = _Batch(
            actions=rollout.actions,
            log_probs=rollout.log_probs,
            has_choice=rollout.has_choice.to(values.dtype),
            advantages=choice_advantages,
            values=values,
            returns=part_advantages + values,
        )
        return _Batch._make(field.flatten(0, 1) for field in batch)

    def _advantages(
        self, rewards: Tensor, values: Tensor, carried_values: Tensor, not_done: Tensor
    ) -> Tensor:
        """Generalised advantage estimation, for each part of the reward.

            A[t] = reward[t] + γ (carried value[t + 1] + λ A[t + 1]) − value[t]

        Standard GAE has value[t + 1] in place of the carried value. In the single-cell model, the
        carried value leaves out the packets that arrive in slot t + 1.

        Args:
            rewards: (steps, environments, parts).
            values: (steps, environments, parts).
            carried_values: (steps + 1, environments, parts).
            not_done: (steps, environments, 1). It is 0 at an episode's last step, whose reward
                already includes the bootstrapped value.

        Returns:
            (steps, environments, parts).
        """
        advantages = torch.zeros_like(carried_values)
        for step in reversed(range(len(rewards))):
            later_return = carried_values[step + 1] + self.gae_lambda * advantages[step + 1]
            advantages[step] = (
                rewards[step] + self.gamma * not_done[step] * later_return - values[step]
            )
        return advantages[:-1]

    def train(self) -> None:
        """Update the policy from the last rollout, in minibatches."""
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        batch = self._batch
        if not batch.has_choice.any():
            return
        advantages = batch.advantages
        if self.normalize_advantage:
            advantages = advantages / _advantage_scales(batch)

        metrics: defaultdict[str, list[float]] = defaultdict(list)
        for _ in range(self.n_epochs):
            self._n_updates += 1
            is_within_target = self._train_an_epoch(advantages, metrics)
            if not is_within_target:
                break
        self._log(metrics)

    def _train_an_epoch(self, advantages: Tensor, metrics: Mapping[str, list[float]]) -> bool:
        """Take a step for each minibatch, and append its losses and diagnostics to `metrics`.

        Returns:
            False if it stopped because the policy had moved further than `target_kl` allows.
        """
        shuffled_samples = torch.randperm(len(advantages))
        for samples in shuffled_samples.split(self.batch_size):
            losses = self._losses(samples, advantages[samples])
            for name, value in losses.items():
                metrics[name].append(value.item())
            if self.target_kl is not None and losses["approx_kl"] > _KL_ALLOWANCE * self.target_kl:
                return False
            self.policy.optimizer.zero_grad()
            losses["loss"].backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
        return True

    def _scheduled(self, schedule: Any) -> float:
        """Return the present value of a hyperparameter, which PPO holds as a schedule."""
        return float(schedule(self._current_progress_remaining))

    def _losses(self, samples: Tensor, advantages: Tensor) -> dict[str, Any]:
        """Return PPO's loss on a minibatch and its terms, by their names in the logger.

        `samples` has the minibatch's indices. The policy's terms are means over the choices made.
        """
        minibatch = _Batch._make(field[samples] for field in self._batch)
        network_inputs = [tensor[samples] for tensor in self._network_inputs]
        distribution, critic_outputs = self.policy.user_outputs(*network_inputs)
        n_choices = minibatch.has_choice.sum().clamp(min=1)

        def mean_over_choices(terms: Tensor) -> Tensor:
            return (terms * minibatch.has_choice).sum() / n_choices

        clip_range = self._scheduled(self.clip_range)
        log_ratios = distribution.user_log_probs(minibatch.actions) - minibatch.log_probs
        ratios = log_ratios.exp()
        clipped_ratios = ratios.clamp(1 - clip_range, 1 + clip_range)
        objectives = torch.minimum(ratios * advantages, clipped_ratios * advantages)
        policy_loss = -mean_over_choices(objectives)
        entropy_loss = -mean_over_choices(distribution.user_bonuses())

        predicted_returns = critic_outputs[..., _VALUE]
        if self.clip_range_vf is not None:
            max_change = self._scheduled(self.clip_range_vf)
            changes = (predicted_returns - minibatch.values).clamp(-max_change, max_change)
            predicted_returns = minibatch.values + changes
        value_loss = (predicted_returns - minibatch.returns).square().mean()
        return {
            "loss": policy_loss + self.ent_coef * entropy_loss + self.vf_coef * value_loss,
            "policy_gradient_loss": policy_loss,
            "entropy_loss": entropy_loss,
            "value_loss": value_loss,
            "approx_kl": mean_over_choices((ratios - 1 - log_ratios).detach()),
            "clip_fraction": mean_over_choices(ratios != clipped_ratios),
        }

    def _log(self, metrics: Mapping[str, list[float]]) -> None:
        """Record the values that PPO records after an update."""
        for name, values in metrics.items():
            self.logger.record(f"train/{name}", np.mean(values))
        predicted = self._batch.values.flatten().cpu().numpy()
        returns = self._batch.returns.flatten().cpu().numpy()
        self.logger.record("train/explained_variance", explained_variance(predicted, returns))
        if hasattr(self.policy, "log_std"):
            self.logger.record("train/std", self.policy.log_std.exp().mean().item())
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/clip_range", self._scheduled(self.clip_range))
        if self.clip_range_vf is not None:
            self.logger.record("train/clip_range_vf", self._scheduled(self.clip_range_vf))


def _advantage_scales(batch: _Batch) -> Tensor:
    """(choices,) the root mean square of each user's advantages, where it had a choice."""
    sums_of_squares = (batch.has_choice * batch.advantages.square()).sum(dim=0)
    n_samples = batch.has_choice.sum(dim=0).clamp(min=1)
    return (sums_of_squares / n_samples).sqrt() + 1e-8
