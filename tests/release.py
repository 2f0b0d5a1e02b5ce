"""What a release is pinned by. Its answers under release 0.1.0 are in `stored/v1-python`."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import re

import gymnasium as gym
import numpy as np

import lsched_agents
from lsched_agents.cli import main
from lsched_gym import Scenario, unpack

RULES = ["LambertStrict", "MaxWeight", "LongestQueue", "BestChannel", "RoundRobin"]


def find(path):
    """The object that `module:name.attribute` names."""
    module, names = path.split(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def arguments(function):
    """Name, kind and default of each argument, in order."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def fields(record):
    """The default of each field of a pydantic model or a dataclass; None if it has none."""
    if dataclasses.is_dataclass(record):
        pairs = [(each.name, each.default) for each in dataclasses.fields(record)]
        return {name: None if it is dataclasses.MISSING else repr(it) for name, it in pairs}
    pairs = record.model_fields.items()
    return {name: None if it.is_required() else repr(it.default) for name, it in pairs}


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"(?m)(?:^\W? *|, )(--[a-z]+(?:-[a-z]+)*)", text.getvalue())))


def thirty_slots(env_id, preset):
    """Seeded slots under random actions, the rules' answers to them, and the luck of slot 600."""
    env = gym.make(env_id, scenario=preset, start="empty")
    cell, rng = Scenario.load(preset), np.random.RandomState(0)  # a stream that NumPy has frozen
    state = {
        "rt_debt": rng.uniform(1, 3, cell.n_rt) * cell.queue_threshold,
        "nrt_backlog": rng.uniform(0.5, 1, cell.n_nrt) * cell.queue_threshold,
        "power_debt": 0.7 * cell.queue_threshold,
    }
    if "Power" in env_id:
        actions = rng.uniform(-1, 1, (30, 2 * (cell.n_rt + cell.n_nrt))).astype(np.float32)
    else:
        actions = rng.randint(0, [2] * cell.n_rt + [cell.n_nrt + 1], (30, cell.n_rt + 1))
    env.reset(seed=7, options={"state": state})
    observations, rewards, _, _, infos = zip(*map(env.step, actions), strict=True)
    record = {"observations": observations, "rewards": rewards}
    record |= {name: [info[name] for info in infos] for name in infos[0]}
    for name in RULES:
        record[name] = getattr(lsched_agents, name)(env).predict(np.array(observations))[0]
    for _ in range(570):
        late = unpack(env.step(actions[0])[0], cell)
    record["late"] = np.hstack([late.rt_arrivals, late.rt_gains, late.nrt_arrivals, late.nrt_gains])
    return {name: np.array(values, np.float32) for name, values in record.items()}
