"""DQN and SAC, each behind the wrapper that gives it its kind of action.

These runs are only long enough to show the plumbing: raise STEPS to learn a good policy.
"""

import gymnasium as gym
import torch
from stable_baselines3 import DQN, SAC

from lsched_gym import evaluate
from lsched_gym.wrappers import BoxActions, DiscreteActions

STEPS = 2000

torch.set_num_threads(1)
for learner, wrapper in ((DQN, DiscreteActions), (SAC, BoxActions)):
    env = gym.make("LambertSched-v0", scenario="small", max_episode_steps=64)
    # The reward already prices the future, so the discount is 0.
    model = learner("MlpPolicy", wrapper(env), gamma=0, buffer_size=STEPS, seed=0)
    model.learn(STEPS)

    # `evaluate` works out which wrapper the model needs.
    result = evaluate(model, "small", slots=2000, burn_in=2000)
    summary = f"{learner.__name__}: throughput {result.throughput:.2f}"
    print("; ".join([summary, *result.missed]))
