"""Record Lambert-Strict as a Minari data set, for offline RL or imitation, and load it back.

It needs `pip install "minari[create,hdf5]"`. Minari keeps data sets in ~/.minari, or where
MINARI_DATASETS_PATH says.
"""

import gymnasium as gym
import minari
import numpy as np

from lsched_agents import LambertStrict

DATASET = "lsched/lambert-strict-v0"
EPISODES = 5

if DATASET not in minari.list_local_datasets():
    env = minari.DataCollector(gym.make("LambertSched-v0"))
    agent = LambertStrict(env)
    for episode in range(EPISODES):
        obs, _ = env.reset(seed=episode)
        truncated = False
        while not truncated:
            obs, _, _, truncated, _ = env.step(agent.predict(obs)[0])
    env.create_dataset(
        DATASET,
        eval_env="LambertSched-v0",
        algorithm_name="Lambert-Strict",
        description="The default lsched-gym scenario.",
    )
    env.close()

dataset = minari.load_dataset(DATASET)
expert = LambertStrict(dataset.recover_environment())
for recorded in dataset.iterate_episodes():
    np.testing.assert_array_equal(expert.predict(recorded.observations[:-1])[0], recorded.actions)
print(f"{dataset.total_steps} steps in {dataset.total_episodes} episodes load back as recorded")
