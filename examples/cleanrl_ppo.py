"""PPO in one file, in CleanRL's style, on the native batch of environments.

The reward already prices the future, so the discount is 0 and the advantage is the reward less
its predicted mean. For a scenario with deadlines, add a discount and bootstrap.
"""

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

from lsched_gym import evaluate

SCENARIO, STEPS, N_ENVS, ROLLOUT = "small", 400_000, 128, 32
EPOCHS, BATCH, RATE, CLIP, ENTROPY = 3, 512, 3e-3, 0.2, 0.01


def mlp(n_inputs, n_outputs):
    hidden = nn.Linear(n_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
    return nn.Sequential(*hidden, nn.Linear(64, n_outputs))


class Agent(nn.Module):
    def __init__(self, first_observations, choices):
        super().__init__()
        self.mean, self.spread = first_observations.mean(0), first_observations.std(0) + 0.1
        self.choices = choices
        self.actor, self.critic = mlp(len(self.mean), sum(choices)), mlp(len(self.mean), 1)

    def forward(self, observations):
        inputs = (observations - self.mean) / self.spread
        parts = self.actor(inputs).split(self.choices, dim=1)
        return [Categorical(logits=part) for part in parts], 10 * self.critic(inputs)[:, 0]

    @torch.no_grad()
    def predict(self, observations):
        inputs = (torch.from_numpy(observations) - self.mean) / self.spread
        parts = self.actor(inputs).split(self.choices, dim=1)
        return torch.stack([part.argmax(1) for part in parts], 1).numpy()


def log_prob(heads, actions):
    return sum(head.log_prob(action) for head, action in zip(heads, actions.T, strict=True))


torch.set_num_threads(1)
torch.manual_seed(0)
# Same-step restarts make every step a real transition.
envs = gym.make_vec(
    "LambertSched-v0", N_ENVS, scenario=SCENARIO, max_episode_steps=64, autoreset_mode="SameStep"
)
observations = torch.from_numpy(envs.reset(seed=0)[0])
agent = Agent(observations, envs.single_action_space.nvec.tolist())
optimizer = torch.optim.Adam(agent.parameters(), RATE, eps=1e-5)
n_updates = STEPS // (N_ENVS * ROLLOUT)

for update in range(n_updates):
    optimizer.param_groups[0]["lr"] = RATE * (1 - update / n_updates)
    steps = []
    for _ in range(ROLLOUT):
        with torch.no_grad():
            heads, values = agent(observations)
            actions = torch.stack([head.sample() for head in heads], 1)
        following, rewards, *_ = envs.step(actions.numpy())
        rewards = torch.from_numpy(rewards).float()
        steps.append((observations, actions, log_prob(heads, actions), rewards, rewards - values))
        observations = torch.from_numpy(following)
    seen, taken, old_log_probs, returns, advantages = map(torch.cat, zip(*steps, strict=True))
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

    for _ in range(EPOCHS):
        for rows in torch.randperm(len(seen)).split(BATCH):
            heads, values = agent(seen[rows])
            ratios = (log_prob(heads, taken[rows]) - old_log_probs[rows]).exp()
            clipped = ratios.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.min(ratios * advantages[rows], clipped * advantages[rows]).mean()
            entropy = sum(head.entropy() for head in heads).mean()
            optimizer.zero_grad()
            ((values - returns[rows]).square().mean() - gain - ENTROPY * entropy).backward()
            optimizer.step()
    if update % 10 == 0:
        print(f"{update * N_ENVS * ROLLOUT:>7,} steps: reward {returns.mean():.2f}")

print(evaluate(agent, SCENARIO, slots=5000))
