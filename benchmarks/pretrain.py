"""Trains the agents that ship with the package, and writes them into agents/pretrained.

    python benchmarks/pretrain.py [TASK...]

Each is the model of `lsched train --seed 300`. With no task, all of the suite's are rebuilt.
"""

import json
import sys
from dataclasses import asdict

from stable_baselines3.common.logger import Logger

from lsched_agents import pretrained
from lsched_agents.cli.suite import POWER_TASKS
from lsched_agents.recipe import Recipe
from lsched_agents.sb3.learners import new_model
from lsched_agents.sb3.pretrained import save_weights
from lsched_gym import evaluate
from lsched_gym.core.registry import scenario_types
from lsched_gym.core.scenario import as_scenario

SEED = 300
TASKS = {name: (name, "set") for kind in scenario_types().values() for name in kind.presets}
TASKS |= {f"{name}-power": (name, "power") for name in POWER_TASKS}


def recipe_of(task, seed=SEED):
    preset, env = TASKS[task]
    return Recipe(env=env, seed=seed).suited_to(as_scenario(preset))


def trained(task, seed=SEED):
    recipe = recipe_of(task, seed)
    model = new_model(as_scenario(TASKS[task][0]), recipe)
    model.set_logger(Logger(None, []))
    return model.learn(recipe.total_steps)


def store(task, model, score):
    save_weights(model, task)
    shape = {k: v for k, v in model.policy_kwargs.items() if not k.startswith("optimizer")}
    entry = pretrained.Entry(TASKS[task][0], asdict(recipe_of(task)), shape, round(score, 4))
    index = json.loads(pretrained.INDEX.read_bytes()) | {task: entry._asdict()}
    lines = [f"{json.dumps(name)}: {json.dumps(index[name])}" for name in TASKS if name in index]
    pretrained.INDEX.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    for task in sys.argv[1:] or TASKS:
        print(f"Training on {task}", flush=True)
        model = trained(task)
        result = evaluate(model, TASKS[task][0])
        if result.score is None or not result.feasible:
            raise SystemExit(f"the agent of {task} did not pass, and is not stored:\n{result}")
        store(task, model, result.score)
        print(f"{task}: {result.score:.1%}", flush=True)


if __name__ == "__main__":
    main()
