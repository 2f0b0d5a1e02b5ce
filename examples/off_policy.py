"""Train DQN and SAC, using wrappers that provide the action space that each one requires.

DQN needs a `Discrete` action space and SAC a `Box`. The runs are only long enough to show how the
pieces connect; increase STEPS to learn a good policy.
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
    # The reward weights each outcome by the current queue lengths, so it already accounts for an
    # action's effect on the future. The discount factor is therefore 0.
    model = learner("MlpPolicy", wrapper(env), gamma=0, buffer_size=STEPS, seed=0)
    model.learn(STEPS)

    # `evaluate` infers the wrapper from the model's action space. Each run starts with `burn_in`
    # slots that are not measured.
    result = evaluate(model, "small", slots=2000, burn_in=2000)
    summary = f"{learner.__name__}: throughput {result.throughput:.2f}"
    # `result.missed` has a description of each constraint that the agent violated.
    print("; ".join([summary, *result.missed]))
