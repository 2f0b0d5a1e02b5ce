"""Reproducible episodes, for checking that the package still behaves as its releases did.

The outputs of these functions under each release are stored in `stored/v*-python`, and the tests
compare them with the current outputs. The seeds and the order of the random draws must therefore
not change. Actions come from `RandomState`, whose stream NumPy guarantees across versions.

RT and NRT stand for real-time and non-real-time users. A "debt" is a virtual queue, which
accumulates the violation of a delivery target or of the power budget.
"""

import gymnasium as gym
import numpy as np

import lsched_agents
from lsched_gym import unpack

# The rule-based schedulers of the first release, by their class names in `lsched_agents`.
FIRST_RULES = ["LambertStrict", "MaxWeight", "LongestQueue", "BestChannel", "RoundRobin"]

_ENV_SEED = 7
_N_RECORDED_SLOTS = 30
_LATE_SLOT = 600  # the arrivals and gains are also recorded after this many slots
_N_MODEL_SLOTS = 200


def _random_actions(rng, space, is_continuous):
    """Draw one action for each recorded slot."""
    shape = (_N_RECORDED_SLOTS, *space.shape)
    if is_continuous:
        return rng.uniform(-1, 1, shape).astype(np.float32)
    return rng.randint(0, space.nvec, shape)


def _record_steps(env, actions):
    """Play the actions, and return the observations, rewards and each `info` entry, by name."""
    steps = [env.step(action) for action in actions]
    observations, rewards, _, _, infos = zip(*steps, strict=True)
    record = {"observations": observations, "rewards": rewards}
    for name in infos[0]:
        record[name] = [info[name] for info in infos]
    return record


def _as_arrays(record):
    return {name: np.array(values, np.float32) for name, values in record.items()}


def thirty_slots(env_id, scenario, rules):
    """Record 30 slots of a single-channel environment under random actions.

    The record also has the actions that each scheduler named in `rules` chooses for those
    observations, the arrivals and gains after 600 slots, and the next episode's first observation.
    """
    env = gym.make(env_id, scenario=scenario, start="empty")
    rng = np.random.RandomState(0)
    initial_state = {
        "rt_debt": rng.uniform(1, 3, scenario.n_rt) * scenario.queue_threshold,
        "nrt_backlog": rng.uniform(0.5, 1, scenario.n_nrt) * scenario.queue_threshold,
        "power_debt": 0.7 * scenario.queue_threshold,
    }
    actions = _random_actions(rng, env.action_space, is_continuous="Power" in env_id)
    env.reset(seed=_ENV_SEED, options={"state": initial_state})
    record = _record_steps(env, actions)

    for name in rules:
        scheduler = getattr(lsched_agents, name)(env)
        rule_actions, _ = scheduler.predict(np.array(record["observations"]))
        record[name] = rule_actions

    # The arrivals and gains do not depend on the actions, so any action will do.
    for _ in range(_LATE_SLOT - _N_RECORDED_SLOTS):
        observation, *_ = env.step(actions[0])
    late = unpack(observation, scenario)
    record["late"] = np.hstack([late.rt_arrivals, late.rt_gains, late.nrt_arrivals, late.nrt_gains])

    first_observation, _ = env.reset()
    record["next episode"] = first_observation
    return _as_arrays(record)


def thirty_carrier_slots(env_id, preset):
    """Record 30 steps of an OFDMA environment under random actions."""
    env = gym.make(env_id, scenario=preset, start="empty")
    rng = np.random.RandomState(0)
    is_continuous = isinstance(env.action_space, gym.spaces.Box)
    actions = _random_actions(rng, env.action_space, is_continuous)
    env.reset(seed=_ENV_SEED)
    return _as_arrays(_record_steps(env, actions))


def model_answers(model, env):
    """Return a model's deterministic actions for observations reached by random actions."""
    rng = np.random.RandomState(0)
    space = env.action_space
    initial_state = {"rt_debt": 60, "nrt_backlog": 15, "power_debt": 10}
    env.reset(seed=_ENV_SEED, options={"state": initial_state})

    observations = []
    for _ in range(_N_MODEL_SLOTS):
        if isinstance(space, gym.spaces.MultiDiscrete):
            random_action = rng.randint(0, space.nvec)
        else:
            random_action = rng.rand(*space.shape)
        observation, *_ = env.step(random_action)
        observations.append(observation)

    actions, _ = model.predict(np.array(observations), deterministic=True)
    return actions
