"""`stock-ppo` is what a user of Stable-Baselines3 gets with the documented settings."""

import gymnasium as gym
import pytest
from stable_baselines3 import PPO

from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import VecEnvAdapter
from lsched_agents.sb3.learners import new_model
from lsched_gym import OFDMAScenario, Scenario

WAITING = Scenario(n_rt=2, n_nrt=2, slot_duration=1, deadline=2, queue_threshold=5)
CARRIER = OFDMAScenario(n_rt=1, n_nrt=1, n_prbs=24, n_subbands=2)


@pytest.mark.parametrize(
    ("env_id", "scenario", "gamma"),
    [("LambertSched-v0", WAITING, 0), ("LambertSchedOFDMAWeights-v0", CARRIER, 0.97)],
)
def test_it_learns_the_same_weights_as_the_librarys_own_ppo(env_id, scenario, gamma):
    recipe = Recipe(algo="stock-ppo", seed=3).suited_to(scenario)
    model = new_model(scenario, recipe).learn(2048)

    envs = gym.make_vec(env_id, 64, scenario=scenario, reward="priced", max_episode_steps=128)
    settings = {"gamma": gamma, "n_steps": 32, "batch_size": 512, "learning_rate": 1e-3}
    settings["policy_kwargs"] = {"log_std_init": -1}
    plain = PPO("MlpPolicy", VecEnvAdapter(envs), seed=3, **settings).learn(2048)

    expected = plain.policy.parameters_to_vector()
    assert model.policy.parameters_to_vector() == pytest.approx(expected, abs=1e-4)
    assert recipe.steps == 100_000


def test_it_takes_the_flags_that_are_given():
    recipe = Recipe(algo="stock-ppo", env="subbands", steps=5, gamma=0.5).suited_to(CARRIER)
    assert recipe.env_id(CARRIER) == "LambertSchedOFDMA-v0"
    assert recipe.steps == 5
    assert recipe.hyperparameters(CARRIER)["gamma"] == 0.5
