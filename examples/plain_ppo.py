"""PPO in plain torch, as a learner for `lsched sweep --learners`. It runs on either model.

It is a starting point, with one stock network and no tuning.
"""

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

from lsched_gym import OFDMAScenario

N_ENVS, N_STEPS, EPOCHS, BATCH, GAMMA, LAMBDA, CLIP = 64, 32, 3, 512, 0.5, 0.5, 0.2


def network(n_inputs, n_outputs):
    layers = nn.Linear(n_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
    return nn.Sequential(*layers, nn.Linear(64, n_outputs))


class Agent(nn.Module):
    """Anything with `predict` can be scored. Its `action_space` tells which
    environment it plays."""

    def __init__(self, observation_space, action_space):
        super().__init__()
        self.action_space, counts = action_space, torch.tensor(action_space.nvec)
        self.is_absent = torch.arange(counts.max()) >= counts[:, None]
        self.actor = network(observation_space.shape[0], self.is_absent.numel())
        self.critic = network(observation_space.shape[0], 1)

    def choices(self, observations):
        logits = self.actor(observations).unflatten(-1, self.is_absent.shape)
        return Categorical(logits=logits.masked_fill(self.is_absent, -1e4), validate_args=False)

    @torch.no_grad()
    def predict(self, observations):
        return self.choices(torch.as_tensor(observations)).logits.argmax(-1).numpy()


@torch.no_grad()
def collect(agent, envs, observations):
    """A batch of steps with their advantages, and the last observations."""
    steps = []
    for _ in range(N_STEPS):
        before = torch.as_tensor(observations)
        actions = (choices := agent.choices(before)).sample()
        observations, rewards, _, truncated, info = envs.step(actions.numpy())
        after = np.stack(info["final_obs"]) if truncated.all() else observations
        values, later = (agent.critic(torch.as_tensor(each))[:, 0] for each in (before, after))
        errors = torch.as_tensor(rewards).float() / 10 + GAMMA * later - values
        steps.append(
            (before, actions, choices.log_prob(actions).sum(-1), values, errors, truncated.all())
        )
    *parts, ends = zip(*steps, strict=True)
    seen, actions, log_probs, values, advantages = map(torch.stack, parts)
    for step in reversed(range(N_STEPS - 1)):
        advantages[step] += GAMMA * LAMBDA * advantages[step + 1] * (not ends[step])
    batch = seen, actions, log_probs, advantages, advantages + values
    return [each.flatten(0, 1) for each in batch], observations


def train(scenario, seed, steps, report):
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    env_id = "LambertSchedOFDMA-v0" if isinstance(scenario, OFDMAScenario) else "LambertSched-v0"
    envs = gym.make_vec(
        env_id, N_ENVS, scenario=scenario, max_episode_steps=128, autoreset_mode="SameStep"
    )
    agent = Agent(envs.single_observation_space, envs.single_action_space)
    optimizer = torch.optim.Adam(agent.parameters(), 2e-3)
    observations, _ = envs.reset(seed=seed * N_ENVS)
    n_rounds = max(steps // (N_ENVS * N_STEPS), 1)
    for done in range(1, n_rounds + 1):
        batch, observations = collect(agent, envs, observations)
        for rows in torch.cat([torch.randperm(N_ENVS * N_STEPS) for _ in range(EPOCHS)]).split(
            BATCH
        ):
            seen, actions, log_probs, advantages, returns = (each[rows] for each in batch)
            gains = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            ratios = (agent.choices(seen).log_prob(actions).sum(-1) - log_probs).exp()
            loss = -torch.minimum(ratios * gains, ratios.clamp(1 - CLIP, 1 + CLIP) * gains).mean()
            loss += nn.functional.huber_loss(agent.critic(seen)[:, 0], returns)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        if (n_rounds - done) % max(n_rounds // 5, 1) == 0:
            report(done * N_ENVS * N_STEPS, agent)
    return agent


if __name__ == "__main__":
    from lsched_gym import Scenario, probe

    small = Scenario.load("small")
    train(small, 0, 8192, lambda step, agent: print(step, probe(agent, small).score))
