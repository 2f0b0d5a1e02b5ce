"""Trains the agents that ship with the package, and writes them into agents/pretrained.

    python benchmarks/pretrain.py [TASK...]

Each is the model of `lsched train --seed 300`. With no task, all of the suite's are rebuilt.
"""

import json
import sys
from dataclasses import asdict

from stable_baselines3.common.logger import Logger

from lsched_agents import pretrained
from lsched_agents.cli.suite import POWER_PRESETS, scored_presets
from lsched_agents.recipe import Recipe
from lsched_agents.sb3.learners import new_model
from lsched_agents.sb3.pretrained import save_weights
from lsched_gym import evaluate
from lsched_gym.core.scenario import as_scenario

SEED = 300


def all_tasks():
    """The preset and the kind of environment of each task, by the task's name."""
    tasks = {preset: (preset, "set") for preset in scored_presets()}
    for preset in POWER_PRESETS:
        tasks[f"{preset}-power"] = (preset, "power")
    return tasks


TASKS = all_tasks()


def recipe_of(task, seed=SEED):
    preset, env = TASKS[task]
    return Recipe(env=env, seed=seed).suited_to(as_scenario(preset))


def trained(task, seed=SEED):
    """Train the task's model without any log, and return it."""
    preset, _ = TASKS[task]
    recipe = recipe_of(task, seed)
    model = new_model(as_scenario(preset), recipe)
    model.set_logger(Logger(folder=None, output_formats=[]))
    return model.learn(recipe.total_steps)


def store(task, model, score):
    """Write the model's weights, and its entry in the index of the pretrained agents."""
    save_weights(model, task)
    preset, _ = TASKS[task]
    network_arguments = {
        name: value
        for name, value in model.policy_kwargs.items()
        # A stock network gets its arguments from the recipe.
        if recipe_of(task).policy == "shared" and not name.startswith("optimizer")
    }
    entry = pretrained.Entry(preset, asdict(recipe_of(task)), network_arguments, round(score, 4))

    index = json.loads(pretrained.INDEX.read_bytes())
    index[task] = entry._asdict()
    # Each task has one line, so that a diff shows which agents changed.
    lines = [f"{json.dumps(name)}: {json.dumps(index[name])}" for name in TASKS if name in index]
    pretrained.INDEX.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    for task in sys.argv[1:] or TASKS:
        print(f"Training on {task}", flush=True)
        model = trained(task)
        preset, _ = TASKS[task]
        result = evaluate(model, preset)
        if result.score is None or not result.feasible:
            raise SystemExit(f"the agent of {task} did not pass, and is not stored:\n{result}")
        store(task, model, result.score)
        print(f"{task}: {result.score:.1%}", flush=True)


if __name__ == "__main__":
    main()
