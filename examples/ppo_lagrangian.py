"""PPO-Lagrangian, written as a custom learner for `lsched sweep --learners`.

A learner is a function with the signature of `train`. This one supports both simulation models: the
single-channel `Scenario` and the multi-carrier `OFDMAScenario`.

PPO maximises the throughput minus a Lagrange multiplier times the cost of each constraint (the
delivery targets and the power budget). Dual ascent raises a multiplier while its constraint is
violated, and lowers it otherwise. The environment's observation includes virtual queues ("debts"),
which accumulate each constraint's violation. The multipliers do that job here, so the virtual
queues are hidden from the policy. Nothing corrects a violation after training, so the trained agent
may fall just short of a target.
"""

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecNormalize

from lsched_agents.sb3 import VecEnvAdapter
from lsched_gym import OFDMAScenario, Scenario, probe
from lsched_gym.wrappers import BoxActions, DictObservation

N_ENVS = 64
N_STEPS = 32  # steps per environment between two updates of the policy and the multipliers
EPISODE_STEPS = 512
LEARNING_RATE = 2e-3  # the initial value, which decays linearly to 0
# The initial log standard deviation of the actions. The multipliers are fitted to the stochastic
# policy, but the deterministic policy is evaluated. Low noise keeps the two similar.
LOG_STD = -1
INITIAL_MULTIPLIER = 0.75  # in units of std(throughput) / std(cost) under random actions
MULTIPLIER_RATE = 0.04  # the largest relative change in one update
MULTIPLIER_RANGE = 100  # the largest factor between a multiplier and its initial value
N_REPORTS = 8  # the approximate number of points on the learning curve
VIRTUAL_QUEUES = ("rt_debt", "power_debt")  # the observation segments hidden from the policy


class Lagrangian(gym.vector.VectorWrapper):
    """Subtract multiplier-weighted costs from the reward, and adapt the multipliers.

    `info["costs"]` has one cost per constraint. A constraint is met if its mean cost is 0 or less.
    """

    def __init__(self, envs, seed):
        super().__init__(envs)
        self.multipliers = initial_multipliers(envs, seed)
        self.lowest = self.multipliers / MULTIPLIER_RANGE
        self.highest = self.multipliers * MULTIPLIER_RANGE
        self.recent_costs = []

    def step(self, actions):
        observations, throughputs, terminated, truncated, info = self.env.step(actions)
        rewards = throughputs - info["costs"] @ self.multipliers
        self.recent_costs.append(info["costs"])
        if len(self.recent_costs) == N_STEPS:
            self.update_multipliers()
        return observations, rewards, terminated, truncated, info

    def update_multipliers(self):
        """Take a dual ascent step in log space, so that the step size is independent of units."""
        costs = np.mean(self.recent_costs, axis=0)  # shape (environments, constraints)
        self.recent_costs.clear()
        # Divide each mean cost by two standard errors, so that 1 means a significant violation.
        standard_errors = costs.std(axis=0) / np.sqrt(N_ENVS)
        error_margins = 2 * standard_errors + 1e-8  # 1e-8 avoids division by zero
        violations = costs.mean(axis=0) / error_margins  # negative if a constraint is met
        # Without clipping, the large violations early in training would take long to undo. The
        # range is asymmetric so that a multiplier falls more slowly than it rises; otherwise it
        # would become far too low before the policy responds.
        violations = np.clip(violations, -0.5, 1)
        multipliers = self.multipliers * np.exp(MULTIPLIER_RATE * violations)
        self.multipliers = np.clip(multipliers, self.lowest, self.highest)


def initial_multipliers(envs, seed):
    """Choose multipliers so that each weighted cost varies about as much as the throughput.

    The variations are measured under random actions.
    """
    envs.reset(seed=seed)
    envs.action_space.seed(seed)
    throughputs = []
    costs = []
    for _ in range(N_STEPS):
        _, throughput, _, _, info = envs.step(envs.action_space.sample())
        throughputs.append(throughput)
        costs.append(info["costs"])
    return INITIAL_MULTIPLIER * nonzero_std(throughputs) / nonzero_std(costs)


def nonzero_std(values_by_step):
    """Return the standard deviation over steps and environments, or 1 where it is 0.

    It is 0 for the cost of an idle user, for example.
    """
    deviations = np.concatenate(values_by_step).std(axis=0)
    return np.where(deviations > 0, deviations, 1)


class WithoutVirtualQueues(BaseFeaturesExtractor):
    """Gives the networks only the listed columns of an observation."""

    def __init__(self, observation_space, columns):
        super().__init__(observation_space, len(columns))
        self.columns = torch.tensor(columns)

    def forward(self, observations):
        return observations[:, self.columns]


def visible_columns(env_id, scenario):
    """The columns of an observation that are not virtual queues."""
    env = gym.make(env_id, scenario=scenario)
    all_columns = np.arange(env.observation_space.shape[0])
    # Splitting the column numbers as if they were an observation tells where each segment lies.
    columns_by_segment = DictObservation(env).observation(all_columns)
    columns = []
    for name, segment_columns in columns_by_segment.items():
        if name not in VIRTUAL_QUEUES:
            columns += segment_columns.tolist()
    return columns


class Reports(BaseCallback):
    """Call `report` before training, then every `interval` steps, and after training."""

    def __init__(self, report, interval):
        super().__init__()
        self.report = report
        self.interval = interval
        self.next_step = 0

    def _on_rollout_start(self):
        if self.model.num_timesteps >= self.next_step:
            self.report(self.model.num_timesteps, self.model)
            self.next_step += self.interval

    def _on_training_end(self):
        self.report(self.model.num_timesteps, self.model)

    def _on_step(self):
        return True  # Stable-Baselines3 requires this method; True continues training


def train(scenario, seed, steps, report):
    """Train an agent for about `steps` steps, and return it. This is what a sweep calls.

    `report(step, agent)` adds a point to the learning curve.
    """
    torch.set_num_threads(1)
    # The reward is the plain throughput, and episodes start with queues near their steady state.
    settings = {"reward": "throughput", "start": "steady", "max_episode_steps": EPISODE_STEPS}
    if isinstance(scenario, OFDMAScenario):
        env_id = "LambertSchedOFDMAWeights-v0"  # the action sets each user's scheduling weight
        envs = gym.make_vec(env_id, N_ENVS, scenario=scenario, **settings)
        gamma = 0.95  # sending one video frame takes many slots, so the horizon is long
        gae_lambda = 0.9
    else:
        env_id = "LambertSched-v0"
        # `BoxActions` replaces the discrete action by a number from −1 to 1 for each user.
        envs = BoxActions(gym.make_vec(env_id, N_ENVS, scenario=scenario, **settings))
        # If all deadlines are one slot, no packet can wait, so an action hardly affects later
        # slots.
        gamma = 0.8 if np.max(scenario.deadline) > 1 else 0
        gae_lambda = 0.2

    envs = Lagrangian(envs, seed)
    envs = VecEnvAdapter(envs)  # from Gymnasium's vector API to that of Stable-Baselines3
    envs = VecNormalize(envs, gamma=gamma)
    model = PPO(
        "MlpPolicy",
        envs,
        # `progress_remaining` is negative if the last rollout overshoots `steps`.
        learning_rate=lambda progress_remaining: LEARNING_RATE * max(progress_remaining, 0),
        n_steps=N_STEPS,
        batch_size=256,
        n_epochs=4,
        gamma=gamma,
        gae_lambda=gae_lambda,
        policy_kwargs={
            "log_std_init": LOG_STD,
            "features_extractor_class": WithoutVirtualQueues,
            "features_extractor_kwargs": {"columns": visible_columns(env_id, scenario)},
        },
        seed=seed,
        device="cpu",
    )
    return model.learn(steps, callback=Reports(report, interval=steps / N_REPORTS))


if __name__ == "__main__":
    small = Scenario.load("small")

    def print_score(step, agent):
        # `probe` is a short evaluation. The score is the fraction of the optimal throughput.
        print(step, probe(agent, small).score)

    train(small, seed=0, steps=2048, report=print_score)
