"""PPO in one file, in CleanRL's style, on the package's native vector environment.

Each step is one time slot, in which the agent chooses the users that a base station serves.

The reward weights each slot's outcome by the current queue lengths, so it already accounts for an
action's effect on the future. The discount factor is therefore 0, and the advantage is the reward
minus the critic's prediction of it. For a scenario in which packets can wait several slots for
their deadline, add a discount factor and bootstrap from the next value.
"""

from typing import NamedTuple

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

from lsched_gym import evaluate

SCENARIO = "small"
TOTAL_STEPS = 400_000
N_ENVS = 128
N_STEPS = 32  # steps per environment between two updates
N_EPOCHS = 3
MINIBATCH_SIZE = 512
LEARNING_RATE = 3e-3  # the initial value, which decays linearly to 0
CLIP_RANGE = 0.2
ENTROPY_WEIGHT = 0.01
VALUE_SCALE = 10  # multiplies the critic's output, which can then stay small for large rewards


class Rollout(NamedTuple):
    """The steps of all environments since the last update, with a row for each."""

    observations: torch.Tensor
    actions: torch.Tensor
    log_probs: torch.Tensor
    rewards: torch.Tensor
    advantages: torch.Tensor


def mlp(n_inputs, n_outputs):
    return nn.Sequential(
        nn.Linear(n_inputs, 64),
        nn.Tanh(),
        nn.Linear(64, 64),
        nn.Tanh(),
        nn.Linear(64, n_outputs),
    )


class Agent(nn.Module):
    """An actor with one categorical head for each entry of the action, and a critic.

    Args:
        first_observations: A batch whose mean and standard deviation standardise all later inputs.
        n_choices: The number of values that each entry of the action can take.
    """

    def __init__(self, first_observations, n_choices):
        super().__init__()
        self.mean = first_observations.mean(0)
        self.std = first_observations.std(0) + 0.1  # never 0, even for a constant input
        self.n_choices = n_choices
        n_inputs = len(self.mean)
        self.actor = mlp(n_inputs, sum(n_choices))
        self.critic = mlp(n_inputs, 1)

    def standardised(self, observations):
        return (observations - self.mean) / self.std

    def forward(self, observations):
        """Each head's distribution, and the predicted reward of each observation."""
        inputs = self.standardised(observations)
        head_logits = self.actor(inputs).split(self.n_choices, dim=1)
        heads = [Categorical(logits=logits) for logits in head_logits]
        values = VALUE_SCALE * self.critic(inputs)[:, 0]
        return heads, values

    @torch.no_grad()
    def predict(self, observations):
        """The most likely action for each observation. This is what `evaluate` calls."""
        inputs = self.standardised(torch.from_numpy(observations))
        head_logits = self.actor(inputs).split(self.n_choices, dim=1)
        choices = [logits.argmax(dim=1) for logits in head_logits]
        return torch.stack(choices, dim=1).numpy()


def log_prob(heads, actions):
    """Return each action's log-probability, which is the sum over the independent heads."""
    return sum(head.log_prob(choices) for head, choices in zip(heads, actions.T, strict=True))


@torch.no_grad()
def collect(agent, envs, observations):
    """Play `N_STEPS` steps. Return the rollout, and the observations to continue from."""
    steps = []
    for _ in range(N_STEPS):
        heads, values = agent(observations)
        actions = torch.stack([head.sample() for head in heads], dim=1)
        log_probs = log_prob(heads, actions)
        next_observations, rewards, _, _, _ = envs.step(actions.numpy())
        rewards = torch.from_numpy(rewards).float()
        advantages = rewards - values
        steps.append(Rollout(observations, actions, log_probs, rewards, advantages))
        observations = torch.from_numpy(next_observations)
    rollout = Rollout(
        observations=torch.cat([step.observations for step in steps]),
        actions=torch.cat([step.actions for step in steps]),
        log_probs=torch.cat([step.log_probs for step in steps]),
        rewards=torch.cat([step.rewards for step in steps]),
        advantages=torch.cat([step.advantages for step in steps]),
    )
    return rollout, observations


def update_agent(agent, optimizer, rollout):
    """Take gradient steps on PPO's clipped objective, for a few epochs over the rollout."""
    advantages = rollout.advantages
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    for _ in range(N_EPOCHS):
        for rows in torch.randperm(len(advantages)).split(MINIBATCH_SIZE):
            heads, values = agent(rollout.observations[rows])
            log_probs = log_prob(heads, rollout.actions[rows])
            ratios = (log_probs - rollout.log_probs[rows]).exp()
            clipped_ratios = ratios.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
            surrogate = ratios * advantages[rows]
            clipped_surrogate = clipped_ratios * advantages[rows]
            policy_objective = torch.min(surrogate, clipped_surrogate).mean()
            entropy = sum(head.entropy() for head in heads).mean()
            value_loss = (values - rollout.rewards[rows]).square().mean()
            loss = value_loss - policy_objective - ENTROPY_WEIGHT * entropy

            optimizer.zero_grad()
            loss.backward()
            optimizer.step()


def main():
    torch.set_num_threads(1)
    torch.manual_seed(0)
    envs = gym.make_vec(
        "LambertSched-v0",
        num_envs=N_ENVS,
        scenario=SCENARIO,
        max_episode_steps=64,
        autoreset_mode="SameStep",  # no extra step is spent on a reset
    )
    first_observations, _ = envs.reset(seed=0)
    observations = torch.from_numpy(first_observations)
    agent = Agent(observations, envs.single_action_space.nvec.tolist())
    optimizer = torch.optim.Adam(agent.parameters(), lr=LEARNING_RATE, eps=1e-5)

    rollout_size = N_ENVS * N_STEPS
    n_updates = TOTAL_STEPS // rollout_size
    for update in range(n_updates):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / n_updates)
        rollout, observations = collect(agent, envs, observations)
        update_agent(agent, optimizer, rollout)
        if update % 10 == 0:
            print(f"{update * rollout_size:>7,} steps: reward {rollout.rewards.mean():.2f}")

    print(evaluate(agent, SCENARIO, slots=5000))


if __name__ == "__main__":
    main()
