"""Seeded slots and actions. Each release's own answers are in `stored/v*-python`."""

import gymnasium as gym
import numpy as np

import lsched_agents
from lsched_gym import unpack

FIRST_RULES = ["LambertStrict", "MaxWeight", "LongestQueue", "BestChannel", "RoundRobin"]


def thirty_slots(env_id, scenario, rules):
    """Seeded slots under random actions, the rules' answers to them, and the draws of slot 600."""
    env = gym.make(env_id, scenario=scenario, start="empty")
    rng = np.random.RandomState(0)  # a stream that NumPy has frozen
    state = {
        "rt_debt": rng.uniform(1, 3, scenario.n_rt) * scenario.queue_threshold,
        "nrt_backlog": rng.uniform(0.5, 1, scenario.n_nrt) * scenario.queue_threshold,
        "power_debt": 0.7 * scenario.queue_threshold,
    }
    if "Power" in env_id:
        actions = rng.uniform(-1, 1, (30, *env.action_space.shape)).astype(np.float32)
    else:
        actions = rng.randint(0, env.action_space.nvec, (30, *env.action_space.shape))
    env.reset(seed=7, options={"state": state})
    observations, rewards, _, _, infos = zip(*map(env.step, actions), strict=True)
    record = {"observations": observations, "rewards": rewards}
    record |= {name: [info[name] for info in infos] for name in infos[0]}
    for name in rules:
        record[name] = getattr(lsched_agents, name)(env).predict(np.array(observations))[0]
    for _ in range(570):
        late = unpack(env.step(actions[0])[0], scenario)
    record["late"] = np.hstack([late.rt_arrivals, late.rt_gains, late.nrt_arrivals, late.nrt_gains])
    record["next episode"] = env.reset()[0]
    return {name: np.array(values, np.float32) for name, values in record.items()}


def thirty_carrier_slots(env_id, preset):
    """Seeded slots of a carrier under random actions."""
    env, rng = gym.make(env_id, scenario=preset, start="empty"), np.random.RandomState(0)
    space = env.action_space
    if "Weights" in env_id:
        actions = rng.uniform(-1, 1, (30, *space.shape)).astype(np.float32)
    else:
        actions = rng.randint(0, space.nvec, (30, *space.shape))
    env.reset(seed=7)
    observations, rewards, _, _, infos = zip(*map(env.step, actions), strict=True)
    record = {"observations": observations, "rewards": rewards}
    record |= {name: [info[name] for info in infos] for name in infos[0]}
    return {name: np.array(values, np.float32) for name, values in record.items()}


def model_answers(model, env):
    """A saved model's deterministic actions along seeded slots of random actions."""
    rng, space = np.random.RandomState(0), env.action_space
    env.reset(seed=7, options={"state": {"rt_debt": 60, "nrt_backlog": 15, "power_debt": 10}})
    is_set = isinstance(space, gym.spaces.MultiDiscrete)
    draw = (lambda: rng.randint(0, space.nvec)) if is_set else lambda: rng.rand(*space.shape)
    observations = np.array([env.step(draw())[0] for _ in range(200)])
    return model.predict(observations, deterministic=True)[0]
