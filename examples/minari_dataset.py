"""Record a scheduler as a Minari data set, for offline RL or imitation, and load it back.

The scheduler is PriceTracker, a built-in baseline that needs no training. The script requires `pip
install "minari[create,hdf5]"`. Minari stores data sets in ~/.minari, or in the folder given by the
environment variable MINARI_DATASETS_PATH.
"""

import gymnasium as gym
import minari
import numpy as np

from lsched_agents import PriceTracker

DATASET = "lsched/price-tracker-v0"
EPISODES = 5


def record():
    """Let PriceTracker play a few episodes, and store them as a data set."""
    env = minari.DataCollector(gym.make("LambertSched-v0", scenario="deadlines"))
    agent = PriceTracker(env)
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=episode)
        state = None  # the agent's memory, as for a recurrent policy
        truncated = False
        while not truncated:  # episodes end only at their time limit
            action, state = agent.predict(observation, state)
            observation, _, _, truncated, _ = env.step(action)
    env.create_dataset(
        DATASET,
        eval_env=gym.make("LambertSched-v0", scenario="deadlines"),
        algorithm_name="PriceTracker",
        description="The lsched-gym scenario deadlines.",
    )
    env.close()


def check_actions(dataset):
    """Check that a new PriceTracker reproduces the stored action for each stored observation."""
    agent = PriceTracker(dataset.recover_environment())
    for episode in dataset.iterate_episodes():
        state = None
        observations = episode.observations[:-1]  # no action follows the last one
        for observation, stored_action in zip(observations, episode.actions, strict=True):
            action, state = agent.predict(observation, state)
            np.testing.assert_array_equal(action, stored_action)


if DATASET not in minari.list_local_datasets():
    record()
dataset = minari.load_dataset(DATASET)
check_actions(dataset)
print(f"{dataset.total_steps} steps in {dataset.total_episodes} episodes load back as recorded")
