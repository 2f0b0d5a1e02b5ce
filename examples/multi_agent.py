"""Train one policy shared by three cells, with SuperSuit and Stable-Baselines3, and score it.

Each radio cell is an agent that observes only its own users.
Requires: pip install supersuit "lsched-gym[train,multiagent]"
"""

import argparse

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from lsched_gym import evaluate
from lsched_gym.ofdma import parallel_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenario", default="power-control", help="A preset or a scenario file.")
parser.add_argument("--steps", type=int, default=100_000, help="Number of training steps.")
parser.add_argument("--slots", type=int, default=20_000, help="Number of slots to evaluate.")
options = parser.parse_args()

# A PettingZoo environment. With action="weights", a cell's action has a scheduling weight for each
# user, followed by a power setting for each sub-band.
multi_agent_env = parallel_env(options.scenario, action="weights")
# SuperSuit turns each cell into one sub-environment of a vector environment, so that all cells
# share the policy.
cell_envs = supersuit.pettingzoo_env_to_vec_env_v1(multi_agent_env)
envs = supersuit.concat_vec_envs_v1(cell_envs, num_vec_envs=4, base_class="stable_baselines3")
envs = VecNormalize(envs, norm_obs=False)  # scales the rewards only

model = PPO("MlpPolicy", envs, n_steps=256, batch_size=512, gamma=0.9)
model.learn(options.steps)

# The burn-in slots are simulated before the measurement starts, to let the queues settle.
result = evaluate(model, options.scenario, slots=options.slots, burn_in=options.slots // 2)
print(result)
