"""PPO in plain PyTorch, written as a custom learner for `lsched sweep --learners`.

A learner is a function with the signature of `train`. This one supports both simulation models: the
single-channel `Scenario` and the multi-carrier `OFDMAScenario`. It is a starting point, with a
standard MLP and no tuning.
"""

from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

from lsched_gym import OFDMAScenario, Scenario, probe

N_ENVS = 64
N_STEPS = 32  # steps per environment between two updates
ROLLOUT_SIZE = N_ENVS * N_STEPS
N_EPOCHS = 3
MINIBATCH_SIZE = 512
LEARNING_RATE = 2e-3
# The discount can be low, because the reward of a `Scenario` already counts an action's effect on
# the queues. Try 0.9 or more if packets can wait for several slots.
GAMMA = 0.5
GAE_LAMBDA = 0.5
CLIP_RANGE = 0.2
REWARD_SCALE = 10  # rewards are divided by it
N_REPORTS = 5  # the approximate number of points on the learning curve


class Rollout(NamedTuple):
    """The steps of all environments since the last update, with a row for each."""

    observations: torch.Tensor
    actions: torch.Tensor
    log_probs: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor


def network(n_inputs, n_outputs):
    return nn.Sequential(
        nn.Linear(n_inputs, 64),
        nn.Tanh(),
        nn.Linear(64, 64),
        nn.Tanh(),
        nn.Linear(64, n_outputs),
    )


class Agent(nn.Module):
    """An actor and a critic for a `MultiDiscrete` action.

    Any object with a `predict` method can be evaluated. The evaluation picks the environment ID
    whose actions match the agent's `action_space`.
    """

    def __init__(self, observation_space, action_space):
        super().__init__()
        self.action_space = action_space
        # The logits form a table with one row per entry of the action and one column per choice.
        # A row with fewer choices is padded. `is_absent` is True where a choice does not exist.
        n_choices = torch.tensor(action_space.nvec)
        columns = torch.arange(n_choices.max())
        self.is_absent = columns >= n_choices[:, None]
        n_inputs = observation_space.shape[0]
        self.actor = network(n_inputs, self.is_absent.numel())
        self.critic = network(n_inputs, 1)

    def policy(self, observations):
        """The distribution of each entry of the action, for each observation."""
        logits = self.actor(observations).unflatten(-1, self.is_absent.shape)
        masked_logits = logits.masked_fill(self.is_absent, -1e4)  # a probability of 0
        return Categorical(logits=masked_logits, validate_args=False)

    def values(self, observations):
        return self.critic(observations)[:, 0]

    @torch.no_grad()
    def predict(self, observations):
        """The most likely action for each observation."""
        policy = self.policy(torch.as_tensor(observations))
        return policy.logits.argmax(-1).numpy()


@torch.no_grad()
def collect(agent, envs, observations):
    """Play `N_STEPS` steps. Return the rollout, and the observations to continue from."""
    steps = []
    episode_ends = []
    for _ in range(N_STEPS):
        inputs = torch.as_tensor(observations)
        policy = agent.policy(inputs)
        actions = policy.sample()
        log_probs = policy.log_prob(actions).sum(-1)
        observations, rewards, _, truncated, info = envs.step(actions.numpy())

        # All episodes end together, at their time limit. The observations are then those of the
        # next episodes, so the critic bootstraps from the final ones in `info`.
        has_ended = truncated.all()
        next_observations = np.stack(info["final_obs"]) if has_ended else observations
        values = agent.values(inputs)
        next_values = agent.values(torch.as_tensor(next_observations))
        scaled_rewards = torch.as_tensor(rewards).float() / REWARD_SCALE
        td_errors = scaled_rewards + GAMMA * next_values - values

        steps.append((inputs, actions, log_probs, values, td_errors))
        episode_ends.append(has_ended)

    # Stack each quantity over the steps, to shape (steps, environments, ...).
    by_quantity = zip(*steps, strict=True)
    inputs, actions, log_probs, values, td_errors = map(torch.stack, by_quantity)
    advantages = generalised_advantages(td_errors, episode_ends)
    returns = advantages + values
    rollout = Rollout(
        observations=inputs.flatten(0, 1),
        actions=actions.flatten(0, 1),
        log_probs=log_probs.flatten(0, 1),
        advantages=advantages.flatten(0, 1),
        returns=returns.flatten(0, 1),
    )
    return rollout, observations


def generalised_advantages(td_errors, episode_ends):
    """Compute GAE: A[t] = δ[t] + γ·λ·A[t + 1] within an episode.

    `td_errors` (δ) and the result have shape (steps, environments). `episode_ends` has one flag per
    step, because all environments end their episodes together.
    """
    advantages = td_errors.clone()
    for step in reversed(range(N_STEPS - 1)):
        if not episode_ends[step]:
            advantages[step] += GAMMA * GAE_LAMBDA * advantages[step + 1]
    return advantages


def ppo_loss(agent, rollout, rows):
    """The clipped loss of the policy plus the loss of the critic, on these rows of the rollout."""
    observations = rollout.observations[rows]
    advantages = rollout.advantages[rows]
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

    log_probs = agent.policy(observations).log_prob(rollout.actions[rows]).sum(-1)
    ratios = (log_probs - rollout.log_probs[rows]).exp()
    surrogate = ratios * advantages
    clipped_surrogate = ratios.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE) * advantages
    policy_loss = -torch.minimum(surrogate, clipped_surrogate).mean()

    value_loss = nn.functional.huber_loss(agent.values(observations), rollout.returns[rows])
    return policy_loss + value_loss


def train(scenario, seed, steps, report):
    """Train an agent for about `steps` steps, and return it. This is what a sweep calls.

    `report(step, agent)` adds a point to the learning curve.
    """
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    env_id = "LambertSchedOFDMA-v0" if isinstance(scenario, OFDMAScenario) else "LambertSched-v0"
    envs = gym.make_vec(
        env_id, N_ENVS, scenario=scenario, max_episode_steps=128, autoreset_mode="SameStep"
    )
    agent = Agent(envs.single_observation_space, envs.single_action_space)
    optimizer = torch.optim.Adam(agent.parameters(), lr=LEARNING_RATE)
    # Environment k gets the seed `seed * N_ENVS + k`, so runs with different seeds share none.
    observations, _ = envs.reset(seed=seed * N_ENVS)

    n_updates = max(steps // ROLLOUT_SIZE, 1)
    report_interval = max(n_updates // N_REPORTS, 1)
    for update in range(1, n_updates + 1):
        rollout, observations = collect(agent, envs, observations)
        for _ in range(N_EPOCHS):
            for rows in torch.randperm(ROLLOUT_SIZE).split(MINIBATCH_SIZE):
                loss = ppo_loss(agent, rollout, rows)
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
        # Count from the end, so that the last update is always reported.
        updates_left = n_updates - update
        if updates_left % report_interval == 0:
            report(update * ROLLOUT_SIZE, agent)
    return agent


if __name__ == "__main__":
    small = Scenario.load("small")

    def print_score(step, agent):
        # `probe` is a short evaluation. The score is the fraction of the optimal throughput.
        print(step, probe(agent, small).score)

    train(small, seed=0, steps=8192, report=print_score)
