"""Record PriceTracker as a Minari data set, for offline RL or imitation, and load it back.

It needs `pip install "minari[create,hdf5]"`. Minari keeps data sets in ~/.minari, or where
MINARI_DATASETS_PATH says.
"""

import gymnasium as gym
import minari
import numpy as np

from lsched_agents import PriceTracker

DATASET = "lsched/price-tracker-v0"
EPISODES = 5

if DATASET not in minari.list_local_datasets():
    env = minari.DataCollector(gym.make("LambertSched-v0", scenario="deadlines"))
    agent = PriceTracker(env)
    for episode in range(EPISODES):
        obs, _ = env.reset(seed=episode)
        truncated, state = False, None
        while not truncated:
            action, state = agent.predict(obs, state)
            obs, _, _, truncated, _ = env.step(action)
    env.create_dataset(
        DATASET,
        eval_env=gym.make("LambertSched-v0", scenario="deadlines"),
        algorithm_name="PriceTracker",
        description="The lsched-gym scenario deadlines.",
    )
    env.close()

dataset = minari.load_dataset(DATASET)
expert = PriceTracker(dataset.recover_environment())
for recorded in dataset.iterate_episodes():
    state = None
    for obs, action in zip(recorded.observations, recorded.actions, strict=False):
        again, state = expert.predict(obs, state)
        np.testing.assert_array_equal(again, action)
print(f"{dataset.total_steps} steps in {dataset.total_episodes} episodes load back as recorded")
